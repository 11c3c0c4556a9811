# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

"""Finds out who reaches whom, through the hosts' own IP stacks.

An echo request cannot tell apart hosts that share their addresses, so the
probes are UDP datagrams that name their sender, and each host records what it
hears.  Every host probes every address in use in any tenant, and broadcasts.
"""

from __future__ import annotations

import json
import selectors
import socket
import time
from collections import Counter
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Iterator

from .host import IPV4, Host

PORT = 7
BROADCAST = str(IPV4.broadcast_address)
PATIENCE = 5.0          # Seconds for one host's probes to be answered.
LINGER = 0.5            # Seconds of listening for what should not arrive.


@dataclass
class Survey:
    hosts: list[Host]
    probes: int = 0

    # Datagrams by (sender, address probed, receiver), as names.
    heard: Counter[tuple[str, str, str]] = field(default_factory=Counter)

    # Answers that came back to the sender of the probe, with the same key.
    answered: Counter[tuple[str, str, str]] = field(default_factory=Counter)

    def expected(self, src: Host) -> Iterator[tuple[str, str, str]]:
        for dst in self.hosts:
            if dst.tenant == src.tenant and dst is not src:
                for address in (dst.ipv4, dst.ipv6, BROADCAST):
                    yield src.name, address, dst.name

    def reached(self, src: Host, dst: Host) -> str:
        """Return the marks of the probes that 'dst' heard from 'src'."""
        return "".join(mark for mark, address in (("4", dst.ipv4),
                                                  ("6", dst.ipv6),
                                                  ("b", BROADCAST))
                       if self.heard[src.name, address, dst.name])

    def problems(self) -> list[str]:
        wanted = {key for src in self.hosts for key in self.expected(src)}
        found = []
        for key in sorted(wanted | {*self.heard, *self.answered}):
            counts = self.heard[key], self.answered[key]
            if counts != ((1, 1) if key in wanted else (0, 0)):
                found.append(
                    "{} to {}: {} heard it {} times, and {} answers came back"
                    .format(*key, *counts)
                    + ("" if key in wanted else "; it was not for that host"))
        return found

    def matrix(self) -> list[list[str]]:
        """Return a table with a row for each sender."""
        return [["from \\ to", *(dst.name for dst in self.hosts)],
                *([src.name, *(self.reached(src, dst) or "."
                               for dst in self.hosts)] for src in self.hosts)]


def _send(sock: socket.socket, address: str, *message: str) -> None:
    if ":" not in address:
        address = "::ffff:" + address
    sock.sendto(json.dumps(message).encode(), (address, PORT))


def _listen(selector: selectors.BaseSelector, survey: Survey,
            timeout: float) -> None:
    for key, _ in selector.select(timeout):
        sock, me = key.data
        data, sender = sock.recvfrom(512)
        src, address, *answerer = json.loads(data)
        if answerer:
            # An answer to somebody else shows as a probe gone astray.
            tally = survey.answered if src == me else survey.heard
            tally[src, address, answerer[0] if src == me else me] += 1
        elif src != me:         # A host's stack loops its broadcasts back.
            survey.heard[src, address, me] += 1
            _send(sock, sender[0], src, address, me)


def run(hosts: list[Host]) -> Survey:
    """Survey those of 'hosts' that have an IP stack on an access port."""
    survey = Survey([host for host in hosts
                     if not host.spec.bare and not host.spec.trunks])
    addresses = dict.fromkeys(address for host in survey.hosts
                              for address in (host.ipv4, host.ipv6))
    with ExitStack() as stack:
        selector = stack.enter_context(selectors.DefaultSelector())
        socks = {}
        for host in survey.hosts:
            sock = socks[host] = stack.enter_context(
                host.socket(socket.AF_INET6))
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
            sock.bind(("::", PORT))
            selector.register(sock, selectors.EVENT_READ, (sock, host.name))

        for src, sock in socks.items():
            for address in (*addresses, BROADCAST):
                if address not in (src.ipv4, src.ipv6):
                    _send(sock, address, src.name, address)
                    survey.probes += 1
                    _listen(selector, survey, 0)
            deadline = time.monotonic() + PATIENCE
            for key in survey.expected(src):
                while (not survey.answered[key]
                       and (left := deadline - time.monotonic()) > 0):
                    _listen(selector, survey, left)

        deadline = time.monotonic() + LINGER
        while (left := deadline - time.monotonic()) > 0:
            _listen(selector, survey, left)
    return survey
