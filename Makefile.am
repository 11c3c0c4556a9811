# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

# Each target brings the assembled tree up to date and then runs there.  The
# rules that build LazyCtrl are in build-aux/lazyctrl.mk and what it includes.

ovs = _build/ovs
ovs_make = $(MAKE) $(AM_MAKEFLAGS) --no-print-directory -C $(ovs)

# A new upstream source gives a new tree, which has yet to be configured.
assemble: Makefile
	@$(PYTHON3) $(srcdir)/build-aux/assemble '$(OVS_SOURCE)' $(ovs)
	@test -f $(ovs)/Makefile || $(SHELL) ./config.status ovs
.PHONY: assemble

all-local: assemble
	+$(ovs_make) all

check-local: all-local
	+$(ovs_make) check

install-exec-local: all-local
	+$(ovs_make) install

install-strip: all-local
	+$(ovs_make) install-strip

uninstall-local: assemble
	+$(ovs_make) uninstall

dist distcheck: all-local
	+$(ovs_make) $@
	mv $(ovs)/$(PACKAGE)-*.tar.gz .
.PHONY: dist distcheck

# Upstream's other suites.
check-kernel check-system-userspace check-ovsdb-cluster check-valgrind \
check-lcov: all-local
	+$(ovs_make) $@

clean-local:
	+test ! -f $(ovs)/Makefile || $(ovs_make) clean

distclean-local: clean-local
	rm -rf _build
