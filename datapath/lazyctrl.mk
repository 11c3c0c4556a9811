# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

# The eBPF object is embedded in ovs-vswitchd as an array initializer, so
# there is no file to install or to fall out of step with the daemon.

bpf_headers = $(wildcard $(srcdir)/datapath/*.h)
bpf_compile = $(CLANG) -O2 -g -Wall -Wextra -target bpf -mcpu=v3 \
	-I$(srcdir) $(BPF_CPPFLAGS) $(BPF_CFLAGS)

EXTRA_DIST += datapath/lazyctrl.bpf.c $(bpf_headers)
BUILT_SOURCES += datapath/lazyctrl.bpf.inc
CLEANFILES += datapath/lazyctrl.bpf.o datapath/lazyctrl.bpf.inc

# -g is for BTF, which libbpf needs.  Stripping removes only the DWARF.
datapath/lazyctrl.bpf.o: datapath/lazyctrl.bpf.c $(bpf_headers)
	@$(MKDIR_P) datapath
	$(AM_V_GEN)$(bpf_compile) -c $(srcdir)/datapath/lazyctrl.bpf.c -o $@.tmp
	$(AM_V_at)$(BPF_STRIP) -g $@.tmp
	$(AM_V_at)mv $@.tmp $@

datapath/lazyctrl.bpf.inc: datapath/lazyctrl.bpf.o
	$(AM_V_GEN)od -An -v -tu1 datapath/lazyctrl.bpf.o > $@.tmp
	$(AM_V_at)sed -i 's/[0-9][0-9]*/&,/g' $@.tmp
	$(AM_V_at)mv $@.tmp $@
