# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

utilities_ovs_vsctl_SOURCES += \
	utilities/ovs-vsctl-lazyctrl.c \
	utilities/ovs-vsctl-lazyctrl.h \
	utilities/ovs-vsctl-lazyctrl-show.c
MAN_FRAGMENTS += utilities/ovs-vsctl-lazyctrl.man
