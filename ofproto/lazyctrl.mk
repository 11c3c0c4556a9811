# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

ofproto_libofproto_la_CPPFLAGS += $(LIBBPF_CFLAGS)
ofproto_libofproto_la_LIBADD += $(LIBBPF_LIBS)
