# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

TESTSUITE_AT += tests/lazyctrl.at
TESTSUITE_AT += tests/lazyctrl-action.at tests/lazyctrl-vsctl.at

TESTSUITE_AT += tests/lazyctrl-offload.at
tests_ovstest_SOURCES += tests/test-lazyctrl-offload.c
TESTSUITE_AT += tests/lazyctrl-lab.at
TESTSUITE_AT += tests/lazyctrl-assemble.at
