# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

# The protocol modules, which do no I/O, apart from their shell.
noinst_LTLIBRARIES += vswitchd/liblazyctrl-switch.la
vswitchd_liblazyctrl_switch_la_SOURCES = \
	vswitchd/lazyctrl-advert.c \
	vswitchd/lazyctrl-ask.c \
	vswitchd/lazyctrl-backup.c \
	vswitchd/lazyctrl-cascade.c \
	vswitchd/lazyctrl-ctrl-if.c \
	vswitchd/lazyctrl-directory.c \
	vswitchd/lazyctrl-directory.h \
	vswitchd/lazyctrl-fib-maint.c \
	vswitchd/lazyctrl-flaps.c \
	vswitchd/lazyctrl-forward.c \
	vswitchd/lazyctrl-group.c \
	vswitchd/lazyctrl-inquiry.c \
	vswitchd/lazyctrl-miss.c \
	vswitchd/lazyctrl-modules.h \
	vswitchd/lazyctrl-paths.c \
	vswitchd/lazyctrl-regroup.c \
	vswitchd/lazyctrl-relay.c \
	vswitchd/lazyctrl-report.c \
	vswitchd/lazyctrl-ring.c \
	vswitchd/lazyctrl-roles.c \
	vswitchd/lazyctrl-save.c \
	vswitchd/lazyctrl-solicit.c \
	vswitchd/lazyctrl-switch.c \
	vswitchd/lazyctrl-switch.h \
	vswitchd/lazyctrl-traffic.c

vswitchd_ovs_vswitchd_LDADD += \
	vswitchd/liblazyctrl-switch.la \
	lib/libopenvswitch.la
vswitchd_ovs_vswitchd_SOURCES += \
	vswitchd/lazyctrl-bridge.c \
	vswitchd/lazyctrl-bridge.h \
	vswitchd/lazyctrl-controllers.c \
	vswitchd/lazyctrl-peer-links.c \
	vswitchd/lazyctrl-peer-links.h \
	vswitchd/lazyctrl-state-file.c \
	vswitchd/lazyctrl-state-file.h \
	vswitchd/lazyctrl-status.c \
	vswitchd/lazyctrl-unixctl.c
MAN_FRAGMENTS += vswitchd/lazyctrl-unixctl.man
