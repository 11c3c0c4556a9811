# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

"""A steady stream of pings, to show what a failure costs."""

from __future__ import annotations

import select
import socket
import struct
import threading
import time

from .host import Host
from .wait import TIMEOUT, wait_until

ECHO = struct.Struct("!B7xQ")
ECHO_REQUEST = 8


class Pinger:
    """Pings 'dst' from 'src' for the length of a "with" block."""

    def __init__(self, src: Host, dst: Host, interval: float = 0.01) -> None:
        self._sock = src.socket(socket.AF_INET, socket.SOCK_DGRAM,
                                socket.IPPROTO_ICMP)
        self._target = (dst.ipv4, 0)
        self._interval = interval
        self._running = True
        self._thread = threading.Thread(target=self._run, daemon=True)
        self.sent: list[float] = []     # When each request left.
        self.answered: list[int] = []   # Indexes into 'sent'.

    def __enter__(self) -> Pinger:
        self._thread.start()
        self.wait_answers()
        return self

    def __exit__(self, *_: object) -> None:
        self._running = False
        self._thread.join()
        self._sock.close()

    def _run(self) -> None:
        due = time.monotonic()
        while self._running:
            now = time.monotonic()
            if now >= due:
                due = now + self._interval
                self.sent.append(now)
                self._sock.sendto(ECHO.pack(ECHO_REQUEST, len(self.sent) - 1),
                                  self._target)
            elif select.select([self._sock], [], [], due - now)[0]:
                self.answered.append(ECHO.unpack(self._sock.recv(64))[1])

    def wait_answers(self, count: int = 5, timeout: float = TIMEOUT) -> None:
        """Wait for answers to 'count' pings that have yet to be sent."""
        first = len(self.sent)
        wait_until(lambda: sum(i >= first for i in self.answered) >= count,
                   f"answers from {self._target[0]}", timeout)

    def lost(self) -> list[int]:
        """Return the pings that later ones have overtaken for good."""
        last = len(self.sent)
        self.wait_answers(20)
        return sorted(set(range(last)) - set(self.answered))

    def repeated(self) -> int:
        answered = self.answered[:]
        return len(answered) - len(set(answered))

    def outage(self) -> float:
        """Return the seconds from the first lost ping to just after the
        last."""
        lost = self.lost()
        return self.sent[lost[-1] + 1] - self.sent[lost[0]] if lost else 0.0
