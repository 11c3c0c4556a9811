# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

# The source is the tarball of "make dist".  The units are those of the Debian
# packages, under the names and paths that Fedora's openvswitch has.

# Both packages would claim the links for the controller's programs.
%global _build_id_links none

%global ovs_version 3.1.0
%global ours assembly/debian
%global units /usr/lib/systemd/system
%global scripts %{_datadir}/openvswitch/scripts

Name: openvswitch-lazyctrl
Version: %{ovs_version}+lazyctrl0.1.0
Release: 1%{?dist}
Summary: Open vSwitch with LazyCtrl tenant networks
License: Apache-2.0 AND BSD-2-Clause AND ISC AND SISSL
Source0: %{name}-%{ovs_version}.tar.gz

BuildRequires: clang gcc llvm make openssl pkgconf python3 python3-sphinx
BuildRequires: libbpf-devel libcap-ng-devel metis-devel openssl-devel zlib-devel
Requires: hostname iproute kmod openssl python3 systemd util-linux
Recommends: logrotate python3-openvswitch

# No Obsoletes, with which any update would switch a host to this fork.
Provides: openvswitch = %{version}-%{release}
Provides: openvswitch%{?_isa} = %{version}-%{release}
Conflicts: openvswitch openvswitch-ipsec openvswitch-test
Conflicts: openvswitch-testcontroller

%description
A fork of Open vSwitch that gives each tenant an isolated layer-2 network
across an IP underlay.  This package holds the switch, its database server and
their tools, and takes the place of openvswitch.

%package -n lazyctrl-controller
Summary: Controller for a fabric of LazyCtrl switches
Requires: systemd
Requires(pre): shadow-utils
Recommends: logrotate

%description -n lazyctrl-controller
The controller sorts switches into groups by their traffic, and tells them
where the hosts of other groups are.

%prep
%setup -q -n %{name}-%{ovs_version}

%build
./configure --prefix=%{_prefix} --sysconfdir=/etc --localstatedir=/var \
    --libdir=%{_libdir} --disable-afxdp \
    CFLAGS='%{optflags}' LDFLAGS='%{?build_ldflags}'
%make_build noinst_PROGRAMS=

%install
%make_install noinst_PROGRAMS=
rm -r %{buildroot}%{_includedir} %{buildroot}%{_libdir}
install %{ours}/lazyctrl-service %{buildroot}%{scripts}
install -d %{buildroot}/etc/openvswitch %{buildroot}/var/log/openvswitch

# Fedora keeps the database itself in /etc, so it needs no link.
adapt() {
    mkdir -p "$(dirname "%{buildroot}$2")"
    sed -e 's,/etc/default/,/etc/sysconfig/,; s/OVS_CTL_OPTS/OPTIONS/' \
        -e 's/openvswitch-switch/openvswitch/; /service prepare/d' \
        "%{ours}/$1" > "%{buildroot}$2"
}
for unit in ovsdb-server ovs-vswitchd ovs-record-hostname; do
    adapt units/$unit.service %{units}/$unit.service
done
adapt units/openvswitch-switch.service %{units}/openvswitch.service
adapt openvswitch-switch.default /etc/sysconfig/openvswitch
adapt %{name}.openvswitch-switch.logrotate /etc/logrotate.d/openvswitch
adapt lazyctrl-controller.service %{units}/lazyctrl-controller.service
adapt lazyctrl-controller.default /etc/sysconfig/lazyctrl-controller
adapt lazyctrl-controller.logrotate /etc/logrotate.d/lazyctrl-controller

# The switch's package gets whatever the controller's does not.
sed -n 's,^usr/,/usr/,p' %{ours}/lazyctrl-controller.install > controller.files
sed 's/^/%%exclude /' controller.files > switch.files

%preun
if [ "$1" = 0 ]; then
    %{scripts}/lazyctrl-service leave || :
    systemctl disable --now openvswitch.service || :
fi

%posttrans
if [ -d /run/systemd/system ]; then
    systemctl daemon-reload || :
    %{scripts}/lazyctrl-service reload || :
fi

%pre -n lazyctrl-controller
getent passwd _lazyctrl > /dev/null ||
    useradd --system --user-group --home-dir / --shell /sbin/nologin _lazyctrl

%preun -n lazyctrl-controller
[ "$1" != 0 ] || systemctl disable --now lazyctrl-controller.service || :

%posttrans -n lazyctrl-controller
if [ -d /run/systemd/system ]; then
    systemctl daemon-reload || :
    systemctl try-restart lazyctrl-controller.service || :
fi

%files -f switch.files
%license LICENSE NOTICE AUTHORS.rst debian/copyright
%doc README.md docs/*.md
%config(noreplace) /etc/logrotate.d/openvswitch
%config(noreplace) /etc/sysconfig/openvswitch
%config /etc/bash_completion.d/*
%dir /etc/openvswitch
%dir %attr(750, root, root) /var/log/openvswitch
%{units}/o*.service
%{_bindir}/*
%{_sbindir}/*
%{_datadir}/openvswitch
%{_mandir}/man*/*

%files -n lazyctrl-controller -f controller.files
%license LICENSE NOTICE AUTHORS.rst debian/copyright
%config(noreplace) /etc/logrotate.d/lazyctrl-controller
%config(noreplace) /etc/sysconfig/lazyctrl-controller
%{units}/lazyctrl-controller.service
