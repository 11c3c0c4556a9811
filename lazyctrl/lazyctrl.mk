# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

# The controller without its I/O, for the daemon and for simulations.
noinst_LTLIBRARIES += lazyctrl/libcore.la
lazyctrl_libcore_la_SOURCES = \
	lazyctrl/answers.c \
	lazyctrl/answers.h \
	lazyctrl/clib.c \
	lazyctrl/clib.h \
	lazyctrl/cluster-alias.c \
	lazyctrl/cluster-assign.c \
	lazyctrl/cluster-balance.c \
	lazyctrl/cluster-election.c \
	lazyctrl/cluster-lines.c \
	lazyctrl/cluster-load.c \
	lazyctrl/cluster-migration.c \
	lazyctrl/cluster-mirror.c \
	lazyctrl/cluster-private.h \
	lazyctrl/cluster-rosters.c \
	lazyctrl/cluster-seats.c \
	lazyctrl/cluster.c \
	lazyctrl/cluster.h \
	lazyctrl/core.c \
	lazyctrl/core.h \
	lazyctrl/faults.c \
	lazyctrl/faults.h \
	lazyctrl/groups.c \
	lazyctrl/groups.h \
	lazyctrl/journal.c \
	lazyctrl/journal.h \
	lazyctrl/json-put.h \
	lazyctrl/mesh.c \
	lazyctrl/mesh.h \
	lazyctrl/placement.c \
	lazyctrl/placement.h \
	lazyctrl/recovery.c \
	lazyctrl/recovery.h \
	lazyctrl/regroup-job.c \
	lazyctrl/regroup-job.h \
	lazyctrl/regroup.c \
	lazyctrl/regroup.h \
	lazyctrl/switches.c \
	lazyctrl/switches.h \
	lazyctrl/tenants.c \
	lazyctrl/tenants.h \
	lazyctrl/traffic.c \
	lazyctrl/traffic.h \
	lazyctrl/wheel.c \
	lazyctrl/wheel.h
lazyctrl_libcore_la_LIBADD = lazyctrl/libsgi.la

sbin_PROGRAMS += lazyctrl/lazyctrl-controller
lazyctrl_lazyctrl_controller_SOURCES = \
	lazyctrl/addresses.c \
	lazyctrl/addresses.h \
	lazyctrl/cluster-commands.c \
	lazyctrl/cluster-commands.h \
	lazyctrl/commands.c \
	lazyctrl/commands.h \
	lazyctrl/dbfile.c \
	lazyctrl/dbfile.h \
	lazyctrl/directives.c \
	lazyctrl/directives.h \
	lazyctrl/errands.c \
	lazyctrl/errands.h \
	lazyctrl/events.c \
	lazyctrl/events.h \
	lazyctrl/hook.c \
	lazyctrl/hook.h \
	lazyctrl/lazyctrl-controller.c \
	lazyctrl/listener.c \
	lazyctrl/listener.h \
	lazyctrl/mesh-links.c \
	lazyctrl/mesh-links.h \
	lazyctrl/node.c \
	lazyctrl/node.h \
	lazyctrl/options.c \
	lazyctrl/options.h \
	lazyctrl/packed.c \
	lazyctrl/packed.h \
	lazyctrl/registry.c \
	lazyctrl/registry.h \
	lazyctrl/remote.c \
	lazyctrl/remote.h \
	lazyctrl/rows.c \
	lazyctrl/rows.h \
	lazyctrl/server.c \
	lazyctrl/server.h \
	lazyctrl/store-file.c \
	lazyctrl/store-remote.c \
	lazyctrl/store.c \
	lazyctrl/store.h \
	lazyctrl/tracer.c \
	lazyctrl/tracer.h \
	lazyctrl/worker.c \
	lazyctrl/worker.h
lazyctrl_lazyctrl_controller_LDADD = \
	lazyctrl/libcore.la ovsdb/libovsdb.la lib/libopenvswitch.la \
	$(CAPNG_LDADD) $(SSL_LIBS)

bin_PROGRAMS += lazyctrl/lazyctrl-ctl
lazyctrl_lazyctrl_ctl_SOURCES = \
	lazyctrl/ctl-graph.c \
	lazyctrl/ctl-metrics.c \
	lazyctrl/ctl-status.c \
	lazyctrl/ctl-table.c \
	lazyctrl/ctl.h \
	lazyctrl/lazyctrl-ctl.c
lazyctrl_lazyctrl_ctl_LDADD = lib/libopenvswitch.la

# The schema is installed for ovsdb-tool, and compiled into the controller.
EXTRA_DIST += lazyctrl/lazyctrl.ovsschema
pkgdata_DATA += lazyctrl/lazyctrl.ovsschema
CLEANFILES += lazyctrl/lazyctrl.ovsschema.inc
lazyctrl/dbfile.$(OBJEXT): lazyctrl/lazyctrl.ovsschema.inc
lazyctrl/lazyctrl.ovsschema.inc: lazyctrl/lazyctrl.ovsschema
	@$(MKDIR_P) lazyctrl
	$(AM_V_GEN)$(run_python) $(srcdir)/build-aux/text2c \
		< $(srcdir)/lazyctrl/lazyctrl.ovsschema > $@.tmp
	$(AM_V_at)mv $@.tmp $@

man_MANS += lazyctrl/lazyctrl-controller.8 lazyctrl/lazyctrl-ctl.8
MAN_ROOTS += lazyctrl/lazyctrl-controller.8.in lazyctrl/lazyctrl-ctl.8.in
CLEANFILES += lazyctrl/lazyctrl-controller.8 lazyctrl/lazyctrl-ctl.8
