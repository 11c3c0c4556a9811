# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

"""The underlay, and the machines that are plugged into it."""

from __future__ import annotations

from ipaddress import ip_network

from . import frames, netns
from .packets import PacketSocket
from .store import Store

NETWORKS = {False: ip_network("172.16.0.0/16"),
            True: ip_network("fd00:172:16::/64")}

# A device without a link-local address has nothing to say by itself.
MUTE = {"ipv6/conf/default/addr_gen_mode": 1}


class Underlay(netns.Namespace):
    """A Linux bridge, br0, with a port named for each node."""

    def __init__(self, store: Store, mtu: int, ipv6: bool) -> None:
        super().__init__(store.prefix + "underlay")
        self.store = store
        self.mtu = mtu
        self.network = NETWORKS[ipv6]

    def create(self) -> None:
        netns.create([self.netns])
        self.sysctl(MUTE)
        add_bridge(self)


def add_bridge(where: netns.Namespace) -> None:
    """Create br0, a Linux bridge that neither filters nor snoops."""
    where.ip("link add name br0 up type bridge mcast_snooping 0")
    where.sysctl({f"bridge/bridge-nf-call-{table}tables": 0
                  for table in ("arp", "ip", "ip6")}, optional=True)


class Node(netns.Namespace):
    """A namespace with eth0 on the underlay and OVS directories of its own."""

    def __init__(self, underlay: Underlay, name: str, number: int) -> None:
        super().__init__(underlay.store.prefix + name)
        self.underlay = underlay
        self.name = name
        self.number = number
        self.ip_address = underlay.network[number]
        self.address = str(self.ip_address)
        self.mac = frames.numbered_mac(0xff << 24 | number)
        self.directory = underlay.store.directory / name
        self.env = {f"OVS_{kind}DIR": str(self.directory)
                    for kind in ("RUN", "LOG", "DB", "SYSCONF")}

    def create(self) -> None:
        underlay = self.underlay
        self.directory.mkdir()
        netns.create([self.netns])
        self.sysctl({"ipv6/conf/default/accept_dad": 0,
                     "ipv6/conf/default/keep_addr_on_down": 1,
                     "ipv6/conf/default/router_solicitations": 0, **MUTE})
        underlay.ip(f"link add name {self.name} up mtu {underlay.mtu} "
                    f"master br0 type veth peer name eth0 mtu {underlay.mtu} "
                    f"address {self.mac} netns {self.netns}")
        if self.ip_address.version == 6:
            # Neighbour probes are sent from the link-local address.
            self.sysctl({"ipv6/conf/eth0/addr_gen_mode": 0})
        self.ip(f"address add {self.address}/{underlay.network.prefixlen} "
                "dev eth0", "link set dev eth0 up", "link set dev lo up")
        self.wait_running("eth0")
        underlay.wait_running(self.name)

    def packet_socket(self, device: str = "eth0") -> PacketSocket:
        return PacketSocket(self, device)
