# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

"""A guest that sends as fast as it can."""

from __future__ import annotations

import itertools
import multiprocessing
import socket
from contextlib import contextmanager
from typing import Callable, Iterator

from . import frames
from .host import Host

FRAMES = 1 << 15
FIRST_NUMBER = 1 << 24

KINDS: dict[str, Callable[[Host, int], bytes]] = {
    "MACs": lambda host, i: frames.rarp(frames.numbered_mac(FIRST_NUMBER + i)),
    "ARP": lambda host, i: frames.arp_request(host.mac, host.ipv4,
                                              f"10.8.{i // 256}.{i % 256}"),
    "announcements": lambda host, i: frames.arp_request(
        host.mac, *[f"10.8.{i // 256}.{i % 256}"] * 2),
    "unknown destinations": lambda host, i: frames.udp(
        host.mac, frames.numbered_mac(FIRST_NUMBER + i), host.ipv4, "10.8.0.1",
        bytes(1400)),
}


@contextmanager
def flood(host: Host, kind: str) -> Iterator[None]:
    """Have 'host' flood one of KINDS, for the length of a "with" block."""
    def send() -> None:
        # The lab kills whatever it finds in its namespaces.
        with host.enter(), socket.socket(socket.AF_PACKET,
                                         socket.SOCK_RAW) as sock:
            sock.bind((host.device, 0))
            for frame in itertools.cycle(KINDS[kind](host, i)
                                         for i in range(FRAMES)):
                try:
                    sock.send(frame)
                except OSError:
                    pass

    process = multiprocessing.get_context("fork").Process(target=send)
    process.start()
    try:
        yield
    finally:
        process.kill()
        process.join()
