# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

"""TCP throughput under each combination of offload settings.

Every LazyCtrl figure stands beside that of Linux's bridge and VXLAN with the
same settings, measured in the same minute.
"""

from __future__ import annotations

import itertools
import statistics
import sys
from typing import Any, Callable, Iterable, NamedTuple

from . import netns, report
from .host import Host, HostSpec
from .lab import Lab
from .node import Node
from .peers import join_by_vxlan, two_hosts

BASELINE = "bridge-vxlan"
TUNNELS = ("gre", "vxlan")
PEERS = (BASELINE, *(f"lazyctrl-{tunnel}" for tunnel in TUNNELS))


class Setting(NamedTuple):
    """Where checksum and segmentation offloads are on."""

    sender: bool
    underlay: str               # "on", "off", or "gro": off, but with GRO.
    receiver: bool


SETTINGS = [Setting(*values) for values in itertools.product(
    (True, False), ("on", "gro", "off"), (True, False))]


def _word(on: bool) -> str:
    return "on" if on else "off"


def set_device(where: netns.Namespace, device: str, on: bool,
               gro: bool = False) -> None:
    """Without offloads, 'device' sends only final bytes and verifies all."""
    where.run("ethtool", "-K", device, "tx", _word(on), "gro", _word(gro))
    # A tap has no such setting.
    where.attempt("ethtool", "-K", device, "rx", _word(on))


def set_port(host: Host, switch: netns.Namespace, on: bool) -> None:
    set_device(host, host.device, on)
    set_device(switch, host.port, on)


def set_underlay(nodes: Iterable[Node], mode: str) -> None:
    for node in nodes:
        set_device(node, "eth0", mode == "on", gro=mode == "gro")
        set_device(node.underlay, node.name, mode == "on")


class Path:
    """Two hosts, on a node each.  It remembers its setting."""

    def __init__(self, hosts: list[Host], nodes: list[Node]) -> None:
        self.hosts = hosts
        self.nodes = nodes
        self._setting: Setting | None = None

    def apply(self, new: Setting) -> None:
        old, self._setting = self._setting, new
        if not old or old.sender != new.sender:
            set_port(self.hosts[0], self.nodes[0], new.sender)
        if not old or old.underlay != new.underlay:
            set_underlay(self.nodes, new.underlay)
        if not old or old.receiver != new.receiver:
            set_port(self.hosts[1], self.nodes[1], new.receiver)


def _linux(lab: Lab, tap: bool) -> Path:
    hosts = list(two_hosts(lab, tap))
    return Path(hosts, join_by_vxlan(lab, hosts))


def _lazyctrl(lab: Lab, tap: bool, tunnel: str) -> Path:
    lab.controller.daemon.start()
    nodes: list[Node] = [lab.add_switch({"tunnel": tunnel, "fast-path": "on"})
                         for _ in range(2)]
    return Path(lab.add_hosts(HostSpec(node.name, tap=tap) for node in nodes),
                nodes)


def run(take: Callable[[Host, Host, int], float], rounds: int, seconds: int,
        options: dict[str, Any]) -> list[dict[str, Any]]:
    """Return a row for each kind of port and setting, measured by 'take'."""
    rows = []
    options = {**options, "switches": 0, "controller": False}
    for ports in "veth", "tap":
        print(f"offloads on {ports}", file=sys.stderr)
        tap = ports == "tap"
        with Lab(**options) as linux, Lab(**options) as gre, \
                Lab(**options) as vxlan:
            paths = dict(zip(PEERS, (_linux(linux, tap),
                                     _lazyctrl(gre, tap, "gre"),
                                     _lazyctrl(vxlan, tap, "vxlan"))))
            for setting in SETTINGS:
                samples: dict[str, list[float]] = {peer: [] for peer in PEERS}
                for number in range(rounds):
                    for peer in reversed(PEERS) if number % 2 else PEERS:
                        paths[peer].apply(setting)
                        client, server = paths[peer].hosts
                        samples[peer].append(take(client, server, seconds))
                rows.append({"ports": ports, "sender": _word(setting.sender),
                             "underlay": setting.underlay,
                             "receiver": _word(setting.receiver),
                             "medians": {peer: statistics.median(values)
                                         for peer, values in samples.items()},
                             "samples": samples})
    return rows


def show(rows: list[dict[str, Any]]) -> None:
    def cell(medians: dict[str, float], peer: str) -> str:
        text = f"{medians[peer]:.2f}"
        if peer != BASELINE and medians[BASELINE]:
            text += f" ({medians[peer] / medians[BASELINE]:.2f}x)"
        return text

    keys = ("ports", "sender", "underlay", "receiver")
    print("\nTCP over IPv4 with offloads on and off, Gbit/s")
    report.table([(*keys, *PEERS),
                  *((*(row[key] for key in keys),
                     *(cell(row["medians"], peer) for peer in PEERS))
                    for row in rows)])
