# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

"""Creates hosts' namespaces and cables them to switches, many at a time."""

from __future__ import annotations

import os
import subprocess
import sys
import time

from . import netns, tap
from .errors import LabError
from .host import Host
from .node import MUTE

# Listener reports cannot be turned off, but they can be made so prompt that
# they are over before the port is added to a bridge.
QUIET = {"ipv6/conf/default/accept_dad": 0,
         "ipv6/conf/default/accept_ra": 0,
         "ipv6/conf/default/keep_addr_on_down": 1,
         "ipv6/conf/default/mldv2_unsolicited_report_interval": 1,
         "ipv6/conf/default/router_solicitations": 0,
         "ipv4/ping_group_range": f"{os.getegid()} {os.getegid()}"}
REPORT_SECONDS = 0.05

# A migrated guest keeps its neighbours.  Older kernels lack these.
MIGRATABLE = {"ipv4/conf/default/arp_evict_nocarrier": 0,
              "ipv6/conf/default/ndisc_evict_nocarrier": 0}


def create(hosts: list[Host]) -> None:
    """Create the namespaces that 'hosts' need, as yet without devices."""
    new = {host.netns: host for host in hosts
           if not (netns.NETNS_DIR / host.netns).exists()}
    netns.create(new)
    for host in new.values():
        if host.spec.bare:
            host.sysctl(MUTE)
        else:
            host.sysctl(QUIET)
        host.sysctl(MIGRATABLE, optional=True)


def cable(hosts: list[Host], where: netns.Namespace) -> None:
    """Connect each of 'hosts' to a new device in 'where'."""
    lines = []
    for host in hosts:
        mtu = host.spec.mtu
        if host.spec.tap:
            _connect_taps(host, where)
            lines.append(f"link set dev {host.port} up mtu {mtu}")
        else:
            lines.append(f"link add name {host.port} up mtu {mtu} type veth "
                         f"peer name {host.device} mtu {mtu} "
                         f"netns {host.netns}")
    where.ip(*lines)

    if bare := [host for host in hosts if host.spec.bare]:
        bare[0].ip(*(f"link set dev {host.device} up" for host in bare))
    for host in hosts:
        if not host.spec.bare:
            host.configure()
    wait_plugged(hosts, where)


def remove(host: Host, where: netns.Namespace) -> None:
    """Undo create() and, if it got that far, cable()."""
    where.attempt("ip", "link", "delete", "dev", host.port)
    if not host.spec.bare:
        netns.destroy([netns.NETNS_DIR / host.netns])


def wait_plugged(hosts: list[Host], where: netns.Namespace) -> None:
    """Wait until the links are up and the hosts have fallen silent."""
    for host in hosts:
        where.wait_running(host.port)
        host.wait_running(host.device)
    if not all(host.spec.bare for host in hosts):
        time.sleep(REPORT_SECONDS)


def _connect_taps(host: Host, where: netns.Namespace) -> None:
    with where.enter(), tap.create(host.port) as port, \
            host.enter(), tap.create(host.device) as device:
        fds = (port.fileno(), device.fileno())
        null = subprocess.DEVNULL
        if host.popen(sys.executable, "-IS", tap.__file__, *map(str, fds),
                      pass_fds=fds, start_new_session=True, cwd="/",
                      stdin=null, stdout=null, stderr=null).wait():
            raise LabError(f"cannot start the tap relay of {host}")
