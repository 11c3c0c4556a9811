# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

# Upstream's Makefile.am includes this file last, so the fragments below can
# add to any of its variables.

# The package keeps upstream's name and version, which programs print and
# tests expect.  Only the tarball is renamed.
distdir = $(PACKAGE)-lazyctrl-$(VERSION)

# Libtool 2.4.7 picks its path functions before it has probed the shell, and
# then runs sed twice for each object, which is most of a rebuild's time.
export _G_HAVE_XSI_OPS = yes

EXTRA_DIST += \
	$(wildcard $(srcdir)/*.md) \
	$(shell find $(srcdir)/assembly ! -type d 2>/dev/null) \
	build-aux/assemble \
	build-aux/bench-replay \
	build-aux/build-packages \
	build-aux/install-deps \
	build-aux/lint \
	build-aux/lint-model.h \
	build-aux/run-in-chroot \
	build-aux/run-in-qemu \
	build-aux/run-mutants \
	build-aux/run-qemu-tests \
	build-aux/run-sanitized \
	build-aux/run-suite \
	build-aux/run-tests \
	build-aux/test-packages

include datapath/lazyctrl.mk
include lib/lazyctrl.mk
include ofproto/lazyctrl.mk
include vswitchd/lazyctrl.mk
include lazyctrl/lazyctrl.mk
include lazyctrl/sgi.mk
include lazyctrl/plan.mk
include utilities/lazyctrl.mk
include tests/lazyctrl.mk
include docs/lazyctrl.mk
