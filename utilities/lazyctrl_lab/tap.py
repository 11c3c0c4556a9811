# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

"""A cable between two tap devices, which attaches a host as a VM would be.

Frames cross with their virtio header, so checksum and segmentation offloads
survive as they do with virtio-net.  Run as a program, this file is the cable:
it imports nothing else from the package.
"""

from __future__ import annotations

import fcntl
import os
import select
import struct
import sys
import time
from contextlib import suppress
from typing import BinaryIO

TUNSETIFF = 0x400454ca
TUNSETOFFLOAD = 0x400454d0
IFF_TAP, IFF_NO_PI, IFF_VNET_HDR = 0x2, 0x1000, 0x4000
TUN_F_CSUM, TUN_F_TSO4, TUN_F_TSO6 = 0x1, 0x2, 0x4

MAX_FRAME = 1 << 17


def create(name: str) -> BinaryIO:
    """Create a tap in the current namespace.  It lasts while it is open."""
    file = open("/dev/net/tun", "r+b", buffering=0)
    fcntl.ioctl(file, TUNSETIFF, struct.pack(
        "16sH22x", name.encode(), IFF_TAP | IFF_NO_PI | IFF_VNET_HDR))
    fcntl.ioctl(file, TUNSETOFFLOAD, TUN_F_CSUM | TUN_F_TSO4 | TUN_F_TSO6)
    return file


def relay(one: int, other: int) -> None:
    """Copy frames both ways until either device is deleted."""
    poll = select.poll()
    poll.register(one, select.POLLIN)
    poll.register(other, select.POLLIN)
    while True:
        for fd, _ in poll.poll():
            try:
                frame = os.read(fd, MAX_FRAME)
            except BlockingIOError:
                time.sleep(0.005)       # Polling reported an error instead.
                continue
            with suppress(OSError):     # The far end is down.
                os.write(other if fd == one else one, frame)


if __name__ == "__main__":
    ends = [int(argument) for argument in sys.argv[1:]]
    for end in ends:
        os.set_blocking(end, False)
    if not os.fork():
        relay(*ends)
