# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

ofproto_libofproto_la_CPPFLAGS += $(LIBBPF_CFLAGS)
ofproto_libofproto_la_LIBADD += $(LIBBPF_LIBS)
ofproto_libofproto_la_SOURCES += \
	ofproto/lazyctrl-adopt.c \
	ofproto/lazyctrl-adopt.h \
	ofproto/lazyctrl-control.c \
	ofproto/lazyctrl-control.h \
	ofproto/lazyctrl-divert.c \
	ofproto/lazyctrl-dpif-private.h \
	ofproto/lazyctrl-dpif.c \
	ofproto/lazyctrl-dpif.h \
	ofproto/lazyctrl-fast.c \
	ofproto/lazyctrl-fast.h \
	ofproto/lazyctrl-fdb.c \
	ofproto/lazyctrl-feed.c \
	ofproto/lazyctrl-ports.c \
	ofproto/lazyctrl-punt.c \
	ofproto/lazyctrl-scrubber.c \
	ofproto/lazyctrl-scrubber.h \
	ofproto/lazyctrl-tc.c \
	ofproto/lazyctrl-tc.h \
	ofproto/lazyctrl-trace.c \
	ofproto/lazyctrl-uplinks.c \
	ofproto/lazyctrl-xlate.h
