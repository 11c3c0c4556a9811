# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

"""Tenants' hosts.

A host's addresses follow from its number within its tenant, so all tenants
use the same addresses and any leak between them shows.
"""

from __future__ import annotations

import os
import re
import socket
import struct
from dataclasses import dataclass, field
from ipaddress import ip_network

from . import frames, netns
from .errors import LabError
from .packets import PacketSocket

IPV4 = ip_network("10.0.0.0/16")
IPV6 = ip_network("fd00::/64")
MAX_NUMBER = IPV4.num_addresses - 2
MAX_TENANT = 0xffffff

# The namespace that bare hosts share.
RACK = "hosts"

RESERVED = re.compile(r"all|br0|controller\d*|default|eth0|hosts|lo|s\d+"
                      r"|ovs-netdev|ovs-system|underlay")


def check_name(name: str) -> None:
    """Refuse a name that cannot serve for both a namespace and a device."""
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_-]{0,14}", name):
        raise LabError(f"{name!r} cannot name a host or node: use a letter "
                       "and up to 14 letters, digits, '-' and '_'")
    if RESERVED.fullmatch(name):
        raise LabError(f"the name {name} is reserved")


@dataclass
class HostSpec:
    """What to build.  The lab fills in 'number' and 'name' if left out."""

    switch: str
    tenant: int = 1
    number: int = 0
    name: str = ""
    trunks: list[int] = field(default_factory=list)     # Replace 'tenant'.
    tap: bool = False
    mtu: int = 1500
    silent: bool = False
    bare: bool = False          # Only a veth: no namespace or IP stack.

    @property
    def tenants(self) -> list[int]:
        return self.trunks or [self.tenant]

    def check(self) -> None:
        check_name(self.name)
        for what, value, low, high in (
                ("host number", self.number, 1, MAX_NUMBER),
                ("MTU", self.mtu, 1280, 65000),
                *(("tenant", tenant, 0, MAX_TENANT)
                  for tenant in self.tenants)):
            if not low <= value <= high:
                raise LabError(f"{what} {value} is not between {low} and "
                               f"{high}")
        if self.bare and self.tap:
            raise LabError("a bare host cannot use a tap")


class Host(netns.Namespace):
    """The far end of the switch port that has the host's name."""

    def __init__(self, prefix: str, spec: HostSpec) -> None:
        super().__init__(prefix + (RACK if spec.bare else spec.name))
        self.spec = spec
        self.name = self.port = spec.name
        self.tenant = spec.tenants[0]
        self.device = spec.name if spec.bare else "eth0"
        self.mac = frames.numbered_mac(spec.number)
        self.ipv4 = str(IPV4[spec.number])
        self.ipv6 = str(IPV6[spec.number])

    def __str__(self) -> str:
        return self.name

    def packet_socket(self) -> PacketSocket:
        return PacketSocket(self, self.device)

    def send(self, *to_send: bytes) -> None:
        with self.socket(socket.AF_PACKET, socket.SOCK_RAW) as sock:
            for frame in to_send:
                sock.sendto(frame, (self.device, 0))

    def ping(self, target: Host | str, ipv6: bool = False, size: int = 56,
             timeout: float = 10) -> bool:
        """Send one echo request and return whether it was answered."""
        if isinstance(target, Host):
            target = target.ipv6 if ipv6 else target.ipv4
        family, protocol, request = (
            (socket.AF_INET6, socket.IPPROTO_ICMPV6, 128) if ":" in target
            else (socket.AF_INET, socket.IPPROTO_ICMP, 8))
        payload = os.urandom(size)
        with self.socket(family, socket.SOCK_DGRAM, protocol) as sock:
            sock.settimeout(timeout)
            try:
                sock.sendto(struct.pack("B7x", request) + payload, (target, 0))
                return sock.recv(8 + size)[8:] == payload
            except OSError:
                return False

    def configure(self) -> None:
        """Give eth0 its addresses and bring it up."""
        self.ip(f"link set dev eth0 address {self.mac} mtu {self.spec.mtu}",
                f"address add {self.ipv4}/{IPV4.prefixlen} dev eth0",
                f"address add {self.ipv6}/{IPV6.prefixlen} dev eth0 nodad",
                "link set dev eth0 up", "link set dev lo up")
