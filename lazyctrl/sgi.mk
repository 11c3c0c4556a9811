# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

# The grouping algorithm.
noinst_LTLIBRARIES += lazyctrl/libsgi.la
lazyctrl_libsgi_la_SOURCES = \
	lazyctrl/graph.c \
	lazyctrl/graph.h \
	lazyctrl/sgi.c \
	lazyctrl/sgi.h
lazyctrl_libsgi_la_LIBADD = $(METIS_LIBS)
