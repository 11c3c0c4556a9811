# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

"""Plays flows as numbered frames and checks where each one arrives."""

from __future__ import annotations

import os
import struct
import time
from collections import Counter

from . import frames
from .host import Host, HostSpec
from .lab import Lab
from .packets import PacketSocket
from .trace import Flow, Selection

WINDOW = 64             # Frames in flight; any socket buffer holds that many.
PATIENCE = 5.0          # Seconds until a frame stops counting as in flight.
MAX_OVERDUE = 256       # The fabric is broken: do not send the rest.
LINGER = 0.5            # Seconds of listening for late copies.

PAYLOAD = struct.Struct("!8sQ")
FAULTS = ("lost", "duplicated", "misdelivered", "altered", "unsent",
          "capture_drops")


class Ledger:
    """Sends numbered frames between bare hosts and accounts for each."""

    def __init__(self, sock: PacketSocket, hosts: list[Host],
                 window: int = WINDOW) -> None:
        self._sock = sock
        self._window = window
        self._by_device = {host.device: host for host in hosts}
        self._token = os.urandom(8)
        self._sent: list[tuple[bytes, Host]] = []
        self._in_flight: dict[int, float] = {}      # Deadlines, oldest first.
        self._copies: Counter[int] = Counter()
        self._strays: Counter[str] = Counter()
        self.overdue = 0

    def send(self, src: Host, dst: Host) -> None:
        self.settle(self._window - 1)
        number = len(self._sent)
        frame = frames.udp(src.mac, dst.mac, src.ipv4, dst.ipv4,
                           PAYLOAD.pack(self._token, number),
                           src_port=1024 + number % 64512)
        self._sent.append((frame, dst))
        self._in_flight[number] = time.monotonic() + PATIENCE
        self._sock.send(frame, src.device)

    def settle(self, in_flight: int = 0) -> None:
        """Listen until at most 'in_flight' frames are on their way."""
        while self._receive(0):
            pass
        while len(self._in_flight) > in_flight:
            number, deadline = next(iter(self._in_flight.items()))
            if not self._receive(deadline - time.monotonic()):
                del self._in_flight[number]
                self.overdue += 1

    def listen_until(self, deadline: float) -> None:
        while (left := deadline - time.monotonic()) > 0:
            self._receive(min(left, PATIENCE))

    def _receive(self, timeout: float) -> bool:
        arrival = self._sock.receive_from(timeout)
        if arrival and (start := arrival[0].find(self._token)) >= 0:
            frame, device = arrival
            number = int.from_bytes(frame[start + 8:start + 16], "big")
            self._account(number, frame, self._by_device[device])
        return bool(arrival)

    def _account(self, number: int, frame: bytes, receiver: Host) -> None:
        if number >= len(self._sent):
            self._strays["altered"] += 1
            return
        original, dst = self._sent[number]
        if receiver.tenant != dst.tenant:
            self._strays["other_tenant"] += 1
        elif receiver is not dst:
            self._strays["other_host"] += 1
        else:
            self._strays["altered"] += frame != original
            self._copies[number] += 1
            self._in_flight.pop(number, None)

    def totals(self, planned: int) -> dict[str, int]:
        once = sum(copies == 1 for copies in self._copies.values())
        strays = self._strays
        return {"delivered_once": once,
                "lost": len(self._sent) - len(self._copies),
                "duplicated": len(self._copies) - once,
                "misdelivered": strays["other_host"] + strays["other_tenant"],
                "to_other_tenant": strays["other_tenant"],
                "altered": strays["altered"],
                "unsent": planned - len(self._sent),
                "capture_drops": self._sock.drops()}


def _due(flow: Flow, index: int, first: Flow, speed: float | None,
         rate: float | None) -> float:
    """Return how many seconds into the play 'flow' may be sent."""
    return max((flow.time - first.time) / speed if speed else 0,
               index / rate if rate else 0)


def play(lab: Lab, selection: Selection, speed: float | None = None,
         rate: float | None = None,
         window: int = WINDOW) -> dict[str, int | float]:
    """Play on 'lab', which has a switch for each one in 'selection'."""
    switches = dict(zip(selection.switches, lab.switches))
    tenants: dict[str, int] = {}
    hosts = dict(zip(selection.homes, lab.add_hosts([
        HostSpec(switches[home], tenants.setdefault(tenant, len(tenants) + 1),
                 bare=True)
        for (tenant, _), home in selection.homes.items()])))

    everyone = list(hosts.values())
    with PacketSocket(everyone[0], None) as sock:
        ledger = Ledger(sock, everyone, window)
        requests, forwarded = lab.requests(), lab.forwarded()
        start = time.monotonic()
        for index, flow in enumerate(selection.flows):
            if ledger.overdue >= MAX_OVERDUE:
                break
            ledger.listen_until(
                start + _due(flow, index, selection.flows[0], speed, rate))
            for host, switch in flow.ends():
                if hosts[host].spec.switch != switches[switch]:
                    ledger.settle()
                    lab.move_host(hosts[host], switches[switch])
            ledger.send(*(hosts[host] for host, _ in flow.ends()))
        ledger.settle()
        elapsed = time.monotonic() - start
        ledger.listen_until(time.monotonic() + LINGER)
        totals = ledger.totals(len(selection.flows))

    return {**selection.summary(), "groups": len(lab.groups()), **totals,
            "requests": lab.requests() - requests,
            "kernel_forwarded": lab.forwarded() - forwarded,
            "play_seconds": round(elapsed, 3)}
