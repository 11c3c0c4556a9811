# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

"""Sends and captures whole Ethernet frames inside a namespace."""

from __future__ import annotations

import socket
import struct

from . import frames
from .netns import Namespace

ETH_P_ALL = 3
SOL_PACKET = 263
PACKET_STATISTICS = 6
PACKET_AUXDATA = 8
PACKET_IGNORE_OUTGOING = 23
SO_RCVBUFFORCE = 33
TP_STATUS_VLAN_VALID = 0x10

AUXDATA = struct.Struct("I12xHH")
BUFFER_BYTES = 16 << 20
MAX_FRAME = 1 << 17


class PacketSocket:
    """Hears what arrives on 'device', or on every device if that is None."""

    def __init__(self, where: Namespace, device: str | None) -> None:
        self._device = device
        self._sock = where.socket(socket.AF_PACKET, socket.SOCK_RAW,
                                  0 if device else socket.htons(ETH_P_ALL))
        self._sock.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, BUFFER_BYTES)
        self._sock.setsockopt(SOL_PACKET, PACKET_AUXDATA, 1)
        self._sock.setsockopt(SOL_PACKET, PACKET_IGNORE_OUTGOING, 1)
        if device:
            self._sock.bind((device, ETH_P_ALL))

    def __enter__(self) -> PacketSocket:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._sock.close()

    def fileno(self) -> int:
        return self._sock.fileno()

    def send(self, frame: bytes, device: str | None = None) -> None:
        self._sock.settimeout(None)
        self._sock.sendto(frame, (device or self._device, 0))

    def receive_from(self, timeout: float = 0) -> tuple[bytes, str] | None:
        """Return the next frame, VLAN tag included, and its device."""
        self._sock.settimeout(max(timeout, 0))
        try:
            frame, control, _, address = self._sock.recvmsg(
                MAX_FRAME, socket.CMSG_SPACE(AUXDATA.size))
        except (BlockingIOError, socket.timeout):
            return None
        status, tci, tpid = AUXDATA.unpack(control[0][2])
        if status & TP_STATUS_VLAN_VALID:
            frame = frames.tagged(frame, tci, tpid)
        return frame, address[0]

    def receive(self, timeout: float = 0) -> bytes | None:
        """Return the next frame, or None after 'timeout' seconds."""
        arrival = self.receive_from(timeout)
        return arrival[0] if arrival else None

    def drain(self) -> list[bytes]:
        """Return the frames that have arrived so far."""
        return list(iter(self.receive, None))

    def drops(self) -> int:
        """Return how many frames overflowed the buffer since the last call."""
        counters = self._sock.getsockopt(SOL_PACKET, PACKET_STATISTICS, 8)
        return int(struct.unpack("II", counters)[1])
