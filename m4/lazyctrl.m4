dnl Copyright (c) 2026 The LazyCtrl Authors.
dnl SPDX-License-Identifier: Apache-2.0

dnl LAZYCTRL_CONFIGURE
dnl
dnl The fork's one hook in upstream's configure.ac.  It runs before upstream's
dnl feature checks so that it can change their defaults.
AC_DEFUN([LAZYCTRL_CONFIGURE],
  [AC_REQUIRE([AC_CANONICAL_HOST])
   AS_CASE([$host_os], [linux*], [],
           [AC_MSG_ERROR([LazyCtrl runs only on Linux, not on $host_os])])

   dnl Upstream goes on without TLS or --user when their libraries are missing.
   : "${enable_ssl=yes}" "${enable_libcapng=yes}"

   dnl The system's interpreter is the one that sees the system's packages.
   AS_IF([test -z "$PYTHON3" && test -x /usr/bin/python3],
         [PYTHON3=/usr/bin/python3])

   dnl One line a file keeps warnings visible; "make V=1" shows the commands.
   : "${enable_silent_rules=yes}"

   dnl Linting upstream's Python is no part of building the fork.
   : "${ovs_cv_flake8=no}"

   dnl Upstream's search for AF_XDP leaves libbpf in LIBS, and so in every
   dnl program, even when it goes on to fail for want of libxdp.
   PKG_CHECK_EXISTS([libxdp], [], [: "${enable_afxdp=no}"])

   LAZYCTRL_CHECK_BPF
   LAZYCTRL_CHECK_LIB([METIS], [metis], [metis.h], [METIS_SetDefaultOptions],
                      [libmetis-dev], [group switches])
   LAZYCTRL_CHECK_LIB([ZLIB], [z], [zlib.h], [inflate],
                      [zlib1g-dev], [read compressed traces])])

dnl LAZYCTRL_CHECK_LIB(NAME, LIBRARY, HEADER, FUNCTION, PACKAGE, PURPOSE)
dnl
dnl Requires a library and substitutes NAME_LIBS.  LIBS stays as it is, so that
dnl only the programs that use the library depend on it.
AC_DEFUN([LAZYCTRL_CHECK_LIB],
  [AC_CHECK_HEADER([$3], [AC_CHECK_LIB([$2], [$4], [$1_LIBS=-l$2])])
   AS_IF([test -z "$$1_LIBS"],
     [AC_MSG_ERROR([lib$2 is required to $6.  Install $5.])])
   AC_SUBST([$1_LIBS])])

dnl LAZYCTRL_CHECK_BPF
dnl
dnl Finds what compiles the eBPF datapath (CLANG, BPF_CPPFLAGS, BPF_STRIP) and
dnl what loads it (LIBBPF_CFLAGS, LIBBPF_LIBS).
AC_DEFUN([LAZYCTRL_CHECK_BPF],
  [PKG_CHECK_MODULES([LIBBPF], [libbpf >= 1.0], [],
     [AC_MSG_ERROR([libbpf 1.0 or later is required to load the eBPF datapath.
Install libbpf-dev and pkg-config, or set LIBBPF_CFLAGS and LIBBPF_LIBS.])])

   AC_ARG_VAR([CLANG], [compiler for the eBPF datapath])
   AC_CHECK_PROGS([CLANG], [clang], [no])
   AS_IF([test "$CLANG" = no],
     [AC_MSG_ERROR([clang is required to compile the eBPF datapath.
Install it, or name it with CLANG=PROGRAM.])])

   dnl With "-target bpf", clang does not search the multiarch directory, which
   dnl is where Debian keeps <asm/types.h>.
   BPF_CPPFLAGS=$LIBBPF_CFLAGS
   lazyctrl_arch=$($CC -print-multiarch 2>/dev/null)
   AS_IF([test -n "$lazyctrl_arch"],
     [BPF_CPPFLAGS="$BPF_CPPFLAGS -idirafter /usr/include/$lazyctrl_arch"])
   AC_SUBST([BPF_CPPFLAGS])

   AC_MSG_CHECKING([whether $CLANG compiles eBPF])
   AS_IF([printf '@%:@include <%s>\n' linux/bpf.h bpf/bpf_helpers.h |
          $CLANG -target bpf -mcpu=v3 $BPF_CPPFLAGS -x c -c - -o conftest.o \
            >&AS_MESSAGE_LOG_FD 2>&1],
     [AC_MSG_RESULT([yes])],
     [AC_MSG_RESULT([no])
      AC_MSG_FAILURE([$CLANG cannot compile for "-target bpf -mcpu=v3" with
the kernel's and libbpf's headers])])
   rm -f conftest.o

   AC_ARG_VAR([BPF_STRIP], [strip program that understands eBPF objects])
   AC_CHECK_PROGS([BPF_STRIP], [llvm-strip], [:])])
