# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

"""The data paths that the benchmark compares.

Each builder takes a lab without switches and returns two hosts that are
joined by its path.  To add one, write a builder and list it in PEERS.

The two switches of a path have a cable to each other, eth1, so that the lab's
own underlay bridge is not part of what is measured.
"""

from __future__ import annotations

from functools import partial
from typing import Callable, Sequence

from . import netns, wiring
from .host import Host, HostSpec
from .lab import Lab
from .node import Node, add_bridge

Pair = tuple[Host, Host]


def two_hosts(lab: Lab, tap: bool = False) -> Pair:
    """Return hosts that are not yet cabled, and that 'lab' does not list."""
    one, other = (Host(lab.store.prefix, HostSpec("", 1, n, f"h{n}", tap=tap))
                  for n in (1, 2))
    wiring.create([one, other])
    return one, other


def veth(lab: Lab) -> Pair:
    one, other = two_hosts(lab)
    one.ip(f"link add name eth0 type veth peer name eth0 netns {other.netns}")
    one.configure()
    other.configure()
    return one, other


def _cable_directly(one: Node, other: Node) -> None:
    mtu = one.underlay.mtu
    one.ip(f"link add name eth1 up mtu {mtu} type veth "
           f"peer name eth1 mtu {mtu} netns {other.netns}")
    other.ip("link set dev eth1 up")
    for node, remote in (one, other), (other, one):
        node.wait_running("eth1")
        node.ip(f"address add {node.address} dev eth1",
                f"route add {remote.address} dev eth1")


def join_by_vxlan(lab: Lab, hosts: Sequence[Host]) -> list[Node]:
    """Put each of two hosts on a Linux bridge with a VXLAN device."""
    nodes = [lab.add_node(name) for name in ("left", "right")]
    for host, node, remote in zip(hosts, nodes, reversed(nodes)):
        add_bridge(node)
        wiring.cable([host], node)
        node.ip("link add name vxlan0 up master br0 type vxlan id 1 "
                f"local {node.address} remote {remote.address} dstport 4789",
                f"link set dev {host.port} master br0")
    return nodes


def bridge_vxlan(lab: Lab) -> Pair:
    hosts = two_hosts(lab)
    _cable_directly(*join_by_vxlan(lab, hosts))
    return hosts


def _no_offloads(where: netns.Namespace, device: str) -> None:
    where.run("ethtool", "-K", device, "tx", "off")


def _move_address(node: Node, device: str) -> None:
    address = f"{node.address}/{node.underlay.network.prefixlen}"
    node.sysctl({"ipv4/conf/eth1/arp_ignore": 8,
                 "ipv6/conf/eth1/disable_ipv6": 1})
    node.ip("address flush dev eth0", "address flush dev eth1",
            f"address add {address} dev {device}", f"link set dev {device} up")


def ovs_gre(lab: Lab) -> Pair:
    """Userspace tunnelling as upstream has it, with a second bridge."""
    hosts = two_hosts(lab)
    switches = [lab.add_switch(datapath="netdev", join=False, wait=False)
                for _ in hosts]
    _cable_directly(*switches)
    for host, switch, remote in zip(hosts, switches, reversed(switches)):
        wiring.cable([host], switch)
        _no_offloads(host, "eth0")
        _no_offloads(switch, "eth1")
        kind = "ip6gre" if lab.options.ipv6 else "gre"
        switch.configure(
            "add-br", "br-phy", "--", "set", "Bridge", "br-phy",
            "datapath_type=netdev", "--", "add-port", "br-phy", "eth1",
            "--", "add-port", "br0", host.port,
            "--", "add-port", "br0", "gre1", "--", "set", "Interface", "gre1",
            f"type={kind}", f'options:remote_ip="{remote.address}"',
            "options:key=1")
        _move_address(switch, "br-phy")
    return hosts


def lazyctrl(settings: dict[str, str], lab: Lab) -> Pair:
    lab.controller.daemon.start()
    switches = [lab.add_switch(settings) for _ in range(2)]
    _cable_directly(*switches)
    one, other = lab.add_hosts([HostSpec(switch.name) for switch in switches])
    return one, other


PEERS: dict[str, Callable[[Lab], Pair]] = {
    "veth": veth,
    "bridge-vxlan": bridge_vxlan,
    "ovs-gre": ovs_gre,
    "lazyctrl-gre": partial(lazyctrl, {"tunnel": "gre", "fast-path": "on"}),
    "lazyctrl-vxlan": partial(lazyctrl, {"tunnel": "vxlan",
                                         "fast-path": "on"}),
    "lazyctrl-slow": partial(lazyctrl, {"tunnel": "gre", "fast-path": "off"}),
}

# Every result is also given as a multiple of these.
BASELINES = ("veth", "bridge-vxlan", "ovs-gre")
