# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

EXTRA_DIST += $(wildcard $(srcdir)/docs/*.md)
