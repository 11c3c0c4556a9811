dnl Copyright (c) 2026 The LazyCtrl Authors.
dnl SPDX-License-Identifier: Apache-2.0

dnl The outer configure script only locates upstream's source.  config.status
dnl assembles the fork in _build/ovs and runs the real configure script there,
dnl so checks for what LazyCtrl needs belong in m4/lazyctrl.m4.

AC_PREREQ([2.69])
AC_INIT([openvswitch-lazyctrl], [0.1.0])
AC_CONFIG_SRCDIR([build-aux/assemble])
AC_CONFIG_AUX_DIR([.autotools])
AM_INIT_AUTOMAKE([foreign no-dist])
AC_DISABLE_OPTION_CHECKING

AC_ARG_VAR([CC], [C compiler])
AC_ARG_VAR([CFLAGS], [C compiler flags])
AC_ARG_VAR([CPPFLAGS], [C preprocessor flags])
AC_ARG_VAR([LDFLAGS], [linker flags])
AC_ARG_VAR([CLANG], [compiler for the eBPF datapath])
AC_ARG_VAR([PYTHON3], [Python 3 interpreter])

AC_ARG_WITH([ovs-source],
  [AS_HELP_STRING([--with-ovs-source=TARBALL|TREE],
     [Open vSwitch source to build on
      @<:@/usr/src/openvswitch/openvswitch.tar.gz@:>@.  All other options go
      to Open vSwitch's configure script; once configured, list them with
      "_build/ovs/configure --help".])],
  [], [with_ovs_source=/usr/src/openvswitch/openvswitch.tar.gz])
AC_MSG_CHECKING([for the Open vSwitch source])
AS_IF([test ! -e "$with_ovs_source"],
  [AC_MSG_RESULT([no])
   AC_MSG_ERROR([$with_ovs_source does not exist.
Install the openvswitch-source package ("sudo ./dev deps" does), or name a
tarball or tree of Open vSwitch 3.1 with --with-ovs-source=PATH.])])
AC_SUBST([OVS_SOURCE], [$(realpath -s -- "$with_ovs_source")])
AC_MSG_RESULT([$OVS_SOURCE])

AC_PATH_PROG([PYTHON3], [python3], [no], [/usr/bin:$PATH])
AS_IF([test "$PYTHON3" = no], [AC_MSG_ERROR([Python 3 is required])])

dnl Open vSwitch gets every argument that is not about this directory.
ovs_args=
skip_next=false
eval "set -- $ac_configure_args"
for arg
do
  AS_IF([$skip_next], [skip_next=false; continue])
  AS_CASE([$arg],
    [--srcdir | --cache-file], [skip_next=:],
    [--with-ovs-source=* | --srcdir=* | --cache-file=*], [],
    [AS_VAR_APPEND([ovs_args],
                   [" '$(AS_ECHO(["$arg"]) | sed "s/'/'\\\\''/g")'"])])
done

AC_CONFIG_FILES([Makefile])
AC_CONFIG_COMMANDS([ovs],
  ["$python" "$srcdir/build-aux/assemble" "$ovs_source" _build/ovs || exit
   (cd _build/ovs && rm -f Makefile &&
    { test -f .bootstrapped || { ./boot.sh && touch .bootstrapped; }; } &&
    configure_ovs) || AC_MSG_ERROR([cannot configure _build/ovs])],
  [python='$PYTHON3'
   ovs_source='$OVS_SOURCE'
   configure_ovs () { ./configure $ovs_args; }])
AC_OUTPUT
