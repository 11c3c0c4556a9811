# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

utilities_ovs_vsctl_SOURCES += \
	utilities/ovs-vsctl-lazyctrl.c \
	utilities/ovs-vsctl-lazyctrl.h \
	utilities/ovs-vsctl-lazyctrl-show.c
MAN_FRAGMENTS += utilities/ovs-vsctl-lazyctrl.man

bin_SCRIPTS += utilities/lazyctrl-lab
man_MANS += utilities/lazyctrl-lab.8
MAN_ROOTS += utilities/lazyctrl-lab.8.in
EXTRA_DIST += utilities/lazyctrl-lab.in
CLEANFILES += utilities/lazyctrl-lab utilities/lazyctrl-lab.8

lazyctrl_toolsdir = $(pkgdatadir)
dist_lazyctrl_tools_SCRIPTS = utilities/lazyctrl-os-ken.py
dist_lazyctrl_tools_DATA = \
	utilities/lazyctrl.lua \
	utilities/lazyctrl_mininet.py
completion_SCRIPTS += utilities/lazyctrl-bashcomp.bash
EXTRA_DIST += utilities/lazyctrl-bashcomp.bash

lazyctrl_labdir = $(pkgdatadir)/python/lazyctrl_lab
dist_lazyctrl_lab_DATA = \
	utilities/lazyctrl_lab/__init__.py \
	utilities/lazyctrl_lab/bench.py \
	utilities/lazyctrl_lab/cli.py \
	utilities/lazyctrl_lab/cluster.py \
	utilities/lazyctrl_lab/commands.py \
	utilities/lazyctrl_lab/controller.py \
	utilities/lazyctrl_lab/converge.py \
	utilities/lazyctrl_lab/daemon.py \
	utilities/lazyctrl_lab/demo.py \
	utilities/lazyctrl_lab/errors.py \
	utilities/lazyctrl_lab/faults.py \
	utilities/lazyctrl_lab/frames.py \
	utilities/lazyctrl_lab/hog.py \
	utilities/lazyctrl_lab/host.py \
	utilities/lazyctrl_lab/lab.py \
	utilities/lazyctrl_lab/latency.py \
	utilities/lazyctrl_lab/netns.py \
	utilities/lazyctrl_lab/node.py \
	utilities/lazyctrl_lab/offloads.py \
	utilities/lazyctrl_lab/packets.py \
	utilities/lazyctrl_lab/peers.py \
	utilities/lazyctrl_lab/pinger.py \
	utilities/lazyctrl_lab/play.py \
	utilities/lazyctrl_lab/pool.py \
	utilities/lazyctrl_lab/programs.py \
	utilities/lazyctrl_lab/recovery.py \
	utilities/lazyctrl_lab/report.py \
	utilities/lazyctrl_lab/signals.py \
	utilities/lazyctrl_lab/soak.py \
	utilities/lazyctrl_lab/store.py \
	utilities/lazyctrl_lab/survey.py \
	utilities/lazyctrl_lab/switch.py \
	utilities/lazyctrl_lab/table.py \
	utilities/lazyctrl_lab/tap.py \
	utilities/lazyctrl_lab/times.py \
	utilities/lazyctrl_lab/trace.py \
	utilities/lazyctrl_lab/wait.py \
	utilities/lazyctrl_lab/wiring.py
