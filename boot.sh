#! /bin/sh
# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

cd "$(dirname "$0")" && exec autoreconf --install --force
