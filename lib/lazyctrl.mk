# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

lib_libopenvswitch_la_SOURCES += \
	lib/lazyctrl-action.h \
	lib/lazyctrl-addr.c \
	lib/lazyctrl-addr.h \
	lib/lazyctrl-config.c \
	lib/lazyctrl-config.h \
	lib/lazyctrl-cookie.h \
	lib/lazyctrl-envelope.c \
	lib/lazyctrl-envelope.h \
	lib/lazyctrl-fib.c \
	lib/lazyctrl-fib.h \
	lib/lazyctrl-frame.c \
	lib/lazyctrl-frame.h \
	lib/lazyctrl-gfib.c \
	lib/lazyctrl-gfib.h \
	lib/lazyctrl-intake.c \
	lib/lazyctrl-intake.h \
	lib/lazyctrl-key.h \
	lib/lazyctrl-limits.h \
	lib/lazyctrl-link.c \
	lib/lazyctrl-link.h \
	lib/lazyctrl-msg.c \
	lib/lazyctrl-msg.h \
	lib/lazyctrl-offload.c \
	lib/lazyctrl-offload.h \
	lib/lazyctrl-peer-sockets.c \
	lib/lazyctrl-peer-sockets.h \
	lib/lazyctrl-quota.c \
	lib/lazyctrl-quota.h \
	lib/lazyctrl-reader.c \
	lib/lazyctrl-reader.h \
	lib/lazyctrl-roster.c \
	lib/lazyctrl-roster.h \
	lib/lazyctrl-tenants.c \
	lib/lazyctrl-tenants.h \
	lib/lazyctrl-tls.c \
	lib/lazyctrl-tls.h \
	lib/lazyctrl-tlv.c \
	lib/lazyctrl-tlv.h \
	lib/lazyctrl-underlay.c \
	lib/lazyctrl-underlay.h \
	lib/netdev-lazyctrl.c \
	lib/netdev-lazyctrl.h \
	lib/netdev-lazyctrl-rx.c \
	lib/netdev-lazyctrl-rx.h \
	lib/netdev-lazyctrl-sockets.c \
	lib/netdev-lazyctrl-sockets.h \
	lib/netdev-lazyctrl-wire.c \
	lib/netdev-lazyctrl-wire.h
