# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

# The grouping algorithm.
noinst_LTLIBRARIES += lazyctrl/libsgi.la
lazyctrl_libsgi_la_SOURCES = \
	lazyctrl/graph.c \
	lazyctrl/graph.h \
	lazyctrl/sgi-anneal.c \
	lazyctrl/sgi-fit.c \
	lazyctrl/sgi-match.c \
	lazyctrl/sgi-metis.c \
	lazyctrl/sgi-pairs.c \
	lazyctrl/sgi-private.h \
	lazyctrl/sgi-problem.c \
	lazyctrl/sgi-region.c \
	lazyctrl/sgi-search.c \
	lazyctrl/sgi-split.c \
	lazyctrl/sgi.c \
	lazyctrl/sgi.h
lazyctrl_libsgi_la_LIBADD = $(METIS_LIBS)

TESTSUITE_AT += tests/lazyctrl-sgi.at
noinst_PROGRAMS += tests/test-lazyctrl-sgi
tests_test_lazyctrl_sgi_SOURCES = \
	tests/lazyctrl-graphs.h \
	tests/test-lazyctrl-sgi.c
tests_test_lazyctrl_sgi_LDADD = lazyctrl/libsgi.la lib/libopenvswitch.la

noinst_PROGRAMS += tests/lazyctrl-bench-sgi
tests_lazyctrl_bench_sgi_SOURCES = \
	tests/lazyctrl-bench-sgi.c \
	tests/lazyctrl-graphs.h
tests_lazyctrl_bench_sgi_LDADD = \
	lazyctrl/libplan.la \
	lazyctrl/libsgi.la \
	lib/libopenvswitch.la
