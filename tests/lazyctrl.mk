# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

TESTSUITE_AT += tests/lazyctrl.at
TESTSUITE_AT += tests/lazyctrl-action.at tests/lazyctrl-vsctl.at

TESTSUITE_AT += tests/lazyctrl-offload.at
tests_ovstest_SOURCES += tests/test-lazyctrl-offload.c
TESTSUITE_AT += tests/lazyctrl-lab.at
TESTSUITE_AT += tests/lazyctrl-assemble.at
EXTRA_DIST += tests/lazyctrl_wire.py

TESTSUITE_AT += tests/lazyctrl-fabric.at
EXTRA_DIST += \
	tests/lazyctrl_fabric.py \
	tests/test-lazyctrl-fabric.py \
	tests/test-lazyctrl-switch.py

TESTSUITE_AT += tests/lazyctrl-controller.at
EXTRA_DIST += \
	tests/lazyctrl_mock.py \
	tests/test-lazyctrl-controller.py \
	tests/test-lazyctrl-server.py \
	tests/test-lazyctrl-store.py

TESTSUITE_AT += tests/lazyctrl-dummy.at
EXTRA_DIST += tests/test-lazyctrl-dummy.py
tests_ovstest_SOURCES += \
	tests/lazyctrl-population.h \
	tests/test-lazyctrl-gfib.c

noinst_PROGRAMS += tests/lazyctrl-bench-kernel
tests_lazyctrl_bench_kernel_SOURCES = tests/lazyctrl-bench-kernel.c
tests_lazyctrl_bench_kernel_LDADD = \
	ofproto/libofproto.la \
	lib/libopenvswitch.la

TESTSUITE_AT += tests/lazyctrl-modules.at
noinst_PROGRAMS += tests/lazyctrl-sim
tests_lazyctrl_sim_SOURCES = \
	tests/lazyctrl-sim.c \
	tests/lazyctrl-sim.h \
	tests/lazyctrl-sim-checks.c \
	tests/lazyctrl-sim-datapath.c \
	tests/lazyctrl-sim-net.c \
	tests/lazyctrl-sim-restart.c
tests_lazyctrl_sim_LDADD = \
	lazyctrl/libcore.la \
	vswitchd/liblazyctrl-switch.la \
	lib/libopenvswitch.la

TESTSUITE_AT += tests/lazyctrl-underlay.at
EXTRA_DIST += tests/test-lazyctrl-tc.py tests/test-lazyctrl-underlay.py

TESTSUITE_AT += tests/lazyctrl-exact.at
EXTRA_DIST += \
	tests/lazyctrl_paths.py \
	tests/lazyctrl_random.py \
	tests/test-lazyctrl-differential.py \
	tests/test-lazyctrl-features.py \
	tests/test-lazyctrl-rules.py \
	tests/test-lazyctrl-tables.py

TESTSUITE_AT += tests/lazyctrl-system.at
EXTRA_DIST += tests/test-lazyctrl-system.py

noinst_PROGRAMS += tests/lazyctrl-bench-controller
tests_lazyctrl_bench_controller_SOURCES = \
	tests/lazyctrl-bench-client.c \
	tests/lazyctrl-bench-client.h \
	tests/lazyctrl-bench-controller.c \
	tests/lazyctrl-bench-daemon.c \
	tests/lazyctrl-bench-daemon.h \
	tests/lazyctrl-bench-fabric.c \
	tests/lazyctrl-bench-fabric.h \
	tests/lazyctrl-bench-learning.c \
	tests/lazyctrl-bench-learning.h \
	tests/lazyctrl-bench-samples.c \
	tests/lazyctrl-bench-samples.h
tests_lazyctrl_bench_controller_LDADD = lib/libopenvswitch.la

TESTSUITE_AT += tests/lazyctrl-lazy.at
EXTRA_DIST += tests/test-lazyctrl-directory.py tests/test-lazyctrl-regroup.py

TESTSUITE_AT += \
	tests/lazyctrl-compat.at \
	tests/lazyctrl-operating.at \
	tests/lazyctrl-tools.at
EXTRA_DIST += \
	tests/test-lazyctrl-compat.py \
	tests/test-lazyctrl-operating.py \
	tests/test-lazyctrl-tools.py

TESTSUITE_AT += tests/lazyctrl-cluster.at
EXTRA_DIST += tests/test-lazyctrl-cluster.py
lazyctrl_world_sources = \
	tests/lazyctrl-cluster-world.c \
	tests/lazyctrl-cluster-world.h \
	tests/lazyctrl-model.c \
	tests/lazyctrl-model.h

noinst_PROGRAMS += tests/lazyctrl-bench-cluster
tests_lazyctrl_bench_cluster_SOURCES = \
	tests/lazyctrl-bench-cluster.c \
	tests/lazyctrl-bench-daemon.c \
	tests/lazyctrl-bench-samples.c \
	tests/lazyctrl-bench-testbed.c \
	tests/lazyctrl-bench-testbed.h \
	tests/lazyctrl-model.c
tests_lazyctrl_bench_cluster_LDADD = lib/libopenvswitch.la

noinst_PROGRAMS += tests/lazyctrl-cluster-sim
tests_lazyctrl_cluster_sim_SOURCES = \
	$(lazyctrl_world_sources) \
	tests/lazyctrl-cluster-sim.c
tests_lazyctrl_cluster_sim_LDADD = lazyctrl/libcore.la lib/libopenvswitch.la

# The same targets, with a driver of ours or, in "./dev fuzz", libFuzzer's.
lazyctrl_fuzz_sources = \
	$(lazyctrl_world_sources) \
	tests/lazyctrl-fuzz.c \
	tests/lazyctrl-fuzz.h \
	tests/lazyctrl-fuzz-cluster.c \
	tests/lazyctrl-fuzz-protocol.c \
	tests/lazyctrl-fuzz-state.c \
	lazyctrl/packed.c \
	lazyctrl/rows.c \
	vswitchd/lazyctrl-state-file.c
lazyctrl_fuzz_libraries = \
	lazyctrl/libplan.la \
	lazyctrl/libcore.la \
	vswitchd/liblazyctrl-switch.la \
	ovsdb/libovsdb.la \
	lib/libopenvswitch.la
tests/lazyctrl-fuzz-state.$(OBJEXT): lazyctrl/lazyctrl.ovsschema.inc

noinst_PROGRAMS += tests/lazyctrl-fuzz
tests_lazyctrl_fuzz_SOURCES = \
	$(lazyctrl_fuzz_sources) \
	tests/lazyctrl-fuzz-main.c
tests_lazyctrl_fuzz_LDADD = $(lazyctrl_fuzz_libraries)

EXTRA_PROGRAMS += tests/lazyctrl-libfuzzer
tests_lazyctrl_libfuzzer_SOURCES = $(lazyctrl_fuzz_sources)
tests_lazyctrl_libfuzzer_LDADD = $(lazyctrl_fuzz_libraries)
tests_lazyctrl_libfuzzer_LDFLAGS = -fsanitize=fuzzer

TESTSUITE_AT += tests/lazyctrl-survival.at
EXTRA_DIST += \
	tests/test-lazyctrl-failures.py \
	tests/test-lazyctrl-guests.py \
	tests/test-lazyctrl-restarts.py \
	tests/test-lazyctrl-trust.py
