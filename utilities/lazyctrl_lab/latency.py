# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

"""How long the first frame between two hosts takes, lazy and reactive."""

from __future__ import annotations

import socket
import statistics
import struct
import sys
import time
from contextlib import ExitStack
from typing import Any

from . import frames, report
from .errors import LabError
from .host import Host, HostSpec
from .lab import Lab
from .packets import ETH_P_ALL

MODES = ("lazy", "reactive")

# Where each tenant has a sender and then a receiver for each case.  Groups
# have two switches, and s2 is not a designated one.
SENDER = "s2"
CASES = {"in the group": "s1",
         "another group, first host": "s3",
         "another group, next host": "s4"}

TENANTS_PER_ROUND = 5
SO_TIMESTAMPNS = 35
TIMESPEC = struct.Struct("@ll")
PATIENCE = 5.0

# Each frame is to find the daemons idle, as a first frame does.
PAUSE = 0.02


def _first_frame(sock: socket.socket, src: Host, dst: Host) -> float:
    """Return the microseconds from device to device, by the kernel's clock."""
    frame = frames.udp(src.mac, dst.mac, src.ipv4, dst.ipv4,
                       dst.name.encode())
    seen: dict[str, int] = {}
    time.sleep(PAUSE)
    with src.socket(socket.AF_PACKET, socket.SOCK_RAW) as sender:
        sender.sendto(frame, (src.device, 0))
        while len(seen) < 2:
            try:
                data, control, _, address = sock.recvmsg(
                    2048, socket.CMSG_SPACE(TIMESPEC.size))
            except socket.timeout:
                raise LabError(f"a frame from {src} to {dst} was "
                               "lost") from None
            if data == frame:
                seconds, nanoseconds = TIMESPEC.unpack(control[0][2])
                seen[address[0]] = seconds * 10**9 + nanoseconds
    return (seen[dst.device] - seen[src.device]) / 1e3


def _build(stack: ExitStack, mode: str, tenants: int, options: dict[str, Any]
           ) -> tuple[socket.socket, list[list[Host]]]:
    print(f"building {mode}", file=sys.stderr)
    options = {**options, "switches": 4, "group_size": 2,
               "controller_args": [f"--mode={mode}"]}
    lab = stack.enter_context(Lab(**options))
    places = [SENDER, *CASES.values()]
    hosts = lab.add_hosts(HostSpec(switch, tenant, bare=True)
                          for tenant in range(1, tenants + 1)
                          for switch in places)
    sock = stack.enter_context(hosts[0].socket(
        socket.AF_PACKET, socket.SOCK_RAW, socket.htons(ETH_P_ALL)))
    sock.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
    sock.settimeout(PATIENCE)
    return sock, [hosts[i:i + len(places)]
                  for i in range(0, len(hosts), len(places))]


def run(rounds: int, options: dict[str, Any]) -> dict[str, Any]:
    """Return the samples for each case and mode.  Each is of new hosts."""
    tenants = min(rounds * TENANTS_PER_ROUND, 50)
    samples: dict[str, dict[str, list[float]]] = {
        case: {mode: [] for mode in MODES} for case in CASES}
    with ExitStack() as stack:
        labs = {mode: _build(stack, mode, tenants, options) for mode in MODES}
        for tenant in range(tenants):
            for mode in reversed(MODES) if tenant % 2 else MODES:
                sock, hosts = labs[mode]
                sender, *receivers = hosts[tenant]
                for case, receiver in zip(CASES, receivers):
                    samples[case][mode].append(
                        _first_frame(sock, sender, receiver))
    return samples


def show(samples: dict[str, Any]) -> None:
    def row(case: str) -> list[str]:
        values = [samples[case][mode] for mode in MODES]
        lazy, reactive = (float(statistics.median(v)) for v in values)
        return [case, *(f"{statistics.median(v):.0f} ({min(v):.0f}-"
                        f"{max(v):.0f})" for v in values),
                f"{reactive / lazy:.1f}x"]

    print("\nFirst frame between two hosts, microseconds")
    report.table([["receiver", *MODES, "faster"], *map(row, samples)])
