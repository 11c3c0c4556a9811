# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

# The planner.
noinst_LTLIBRARIES += lazyctrl/libplan.la
lazyctrl_libplan_la_SOURCES = \
	lazyctrl/csv.c \
	lazyctrl/csv.h \
	lazyctrl/graph-file.c \
	lazyctrl/graph-file.h \
	lazyctrl/text-file.c \
	lazyctrl/text-file.h \
	lazyctrl/trace-file.c \
	lazyctrl/trace-file.h \
	lazyctrl/trace-order.c \
	lazyctrl/trace-order.h \
	lazyctrl/trace-time.c \
	lazyctrl/trace-time.h \
	lazyctrl/trace.c \
	lazyctrl/trace.h
lazyctrl_libplan_la_LIBADD = $(ZLIB_LIBS)

bin_PROGRAMS += lazyctrl/lazyctrl-plan
lazyctrl_lazyctrl_plan_SOURCES = \
	lazyctrl/generate.c \
	lazyctrl/generate.h \
	lazyctrl/lazyctrl-plan.c \
	lazyctrl/chart.c \
	lazyctrl/chart.h \
	lazyctrl/output-file.c \
	lazyctrl/output-file.h \
	lazyctrl/replay-net.c \
	lazyctrl/replay-net.h \
	lazyctrl/replay.c \
	lazyctrl/replay.h \
	lazyctrl/report-html.c \
	lazyctrl/report-run.c \
	lazyctrl/report.c \
	lazyctrl/report.h
lazyctrl_lazyctrl_plan_LDADD = \
	lazyctrl/libplan.la \
	lazyctrl/libcore.la \
	vswitchd/liblazyctrl-switch.la \
	lib/libopenvswitch.la

man_MANS += lazyctrl/lazyctrl-plan.8
MAN_ROOTS += lazyctrl/lazyctrl-plan.8.in
CLEANFILES += lazyctrl/lazyctrl-plan.8

TESTSUITE_AT += tests/lazyctrl-plan.at
EXTRA_DIST += tests/test-lazyctrl-plan.py
noinst_PROGRAMS += tests/lazyctrl-dump-trace
tests_lazyctrl_dump_trace_SOURCES = tests/lazyctrl-dump-trace.c
tests_lazyctrl_dump_trace_LDADD = lazyctrl/libplan.la lib/libopenvswitch.la
