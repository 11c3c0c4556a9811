# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

TESTSUITE_AT += tests/lazyctrl.at
TESTSUITE_AT += tests/lazyctrl-action.at tests/lazyctrl-vsctl.at
