# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

lib_libopenvswitch_la_SOURCES += lib/lazyctrl-limits.h

lib_libopenvswitch_la_SOURCES += \
	lib/lazyctrl-action.h \
	lib/lazyctrl-addr.c \
	lib/lazyctrl-addr.h \
	lib/lazyctrl-config.c \
	lib/lazyctrl-config.h

lib_libopenvswitch_la_SOURCES += \
	lib/lazyctrl-key.h \
	lib/lazyctrl-msg.c \
	lib/lazyctrl-msg.h \
	lib/lazyctrl-tlv.c \
	lib/lazyctrl-tlv.h
