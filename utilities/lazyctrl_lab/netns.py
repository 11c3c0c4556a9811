# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

"""Named network namespaces.

The calling thread enters a namespace with setns() to open a socket, write a
sysctl or start a program.  That is much cheaper than "ip netns exec", and it
leaves the mounts as they are.
"""

from __future__ import annotations

import ctypes
import fcntl
import os
import select
import shlex
import signal
import socket
import struct
import subprocess
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Iterable, Iterator, Mapping

from . import programs
from .errors import LabError
from .wait import TIMEOUT, wait_until

NETNS_DIR = Path("/run/netns")

CLONE_NEWNET = 0x40000000
MNT_DETACH = 2
SIOCGIFFLAGS = 0x8913
IFF_RUNNING = 0x40

_libc = ctypes.CDLL(None, use_errno=True)


def _setns(fd: int) -> None:
    if _libc.setns(fd, CLONE_NEWNET):
        raise LabError("cannot enter a network namespace: "
                       + os.strerror(ctypes.get_errno()))


class Namespace:
    """A namespace, and the environment of the programs that run in it."""

    def __init__(self, netns: str) -> None:
        self.netns = netns
        self.env: dict[str, str] = {}

    @contextmanager
    def enter(self) -> Iterator[None]:
        """Move the calling thread into the namespace for a while."""
        with open("/proc/thread-self/ns/net") as home, \
                open(NETNS_DIR / self.netns) as target:
            try:
                _setns(target.fileno())
                yield
            finally:
                _setns(home.fileno())

    def environment(self) -> dict[str, str]:
        return {**os.environ, "PATH": programs.search_path(), **self.env}

    def popen(self, *command: str, **options: Any) -> subprocess.Popen[str]:
        """Start 'command'.  It is killed, at the latest, with the lab."""
        with self.enter():
            return subprocess.Popen(command, text=True, errors="replace",
                                    executable=programs.find(command[0]),
                                    env=self.environment(), **options)

    def attempt(self, *command: str, stdin: str = "",
                timeout: float = 2 * TIMEOUT,
                ) -> subprocess.CompletedProcess[str]:
        """Run 'command' and return its status and output."""
        pipe = subprocess.PIPE
        with self.popen(*command, stdin=pipe, stdout=pipe,
                        stderr=pipe) as process:
            try:
                out, err = process.communicate(stdin, timeout)
            except subprocess.TimeoutExpired:
                raise LabError(f"{self}: {shlex.join(command)} did not finish "
                               f"in {timeout:g} s") from None
            finally:
                process.kill()
        return subprocess.CompletedProcess(command, process.returncode,
                                           out, err)

    def run(self, *command: str, stdin: str = "",
            timeout: float = 2 * TIMEOUT) -> str:
        """Run 'command', which must succeed, and return its output."""
        result = self.attempt(*command, stdin=stdin, timeout=timeout)
        if result.returncode:
            raise LabError(f"{self}: {shlex.join(command)} failed with status "
                           f"{result.returncode}:\n"
                           + (result.stderr or result.stdout).rstrip())
        return result.stdout

    def ip(self, *lines: str) -> str:
        """Run each of 'lines' as an "ip" command, all in one process."""
        return self.run("ip", "-batch", "-", stdin="\n".join(lines) + "\n")

    def sysctl(self, settings: Mapping[str, object],
               optional: bool = False) -> None:
        """Write 'settings', whose keys are paths below /proc/sys/net."""
        with self.enter():
            for key, value in settings.items():
                path = Path("/proc/sys/net", key)
                if not optional or path.exists():
                    path.write_text(str(value))

    def socket(self, family: int = socket.AF_INET,
               kind: int = socket.SOCK_DGRAM,
               protocol: int = 0) -> socket.socket:
        with self.enter():
            return socket.socket(family, kind, protocol)

    def wait_running(self, device: str) -> None:
        """Wait for 'device', which drops frames for a moment after "up"."""
        request = struct.pack("40s", device.encode())
        with self.socket() as sock:
            def running() -> bool:
                reply = fcntl.ioctl(sock, SIOCGIFFLAGS, request)
                return bool(struct.unpack_from("H", reply, 16)[0]
                            & IFF_RUNNING)
            wait_until(running, f"a carrier on {device} in {self}")

    def __str__(self) -> str:
        return self.netns.partition(".")[2]


def create(names: Iterable[str]) -> None:
    """Create namespaces.  Call destroy() even if this fails."""
    batch = "".join(f"netns add {name}\n" for name in names)
    with subprocess.Popen([programs.find("ip"), "-batch", "-"], text=True,
                          stdin=subprocess.PIPE,
                          stderr=subprocess.PIPE) as process:
        try:
            errors = process.communicate(batch)[1]
        finally:
            # It must not add a namespace after the clean-up has looked.
            process.kill()
            process.wait()
    if process.returncode:
        raise LabError(f"cannot create a network namespace: {errors.strip()}")


def _identity(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_dev, status.st_ino


def contains(netns: str, pid: int) -> bool:
    """Return whether 'pid' is alive and in the namespace 'netns'."""
    identity = _identity(Path(f"/proc/{pid}/ns/net"))
    return identity is not None and identity == _identity(NETNS_DIR / netns)


def end_processes(pids: Iterable[int], number: int = signal.SIGKILL) -> None:
    """Signal 'pids', stopped or not, and wait until all have exited."""
    handles = {}
    try:
        for pid in pids:
            with suppress(ProcessLookupError):
                handles[pid] = os.pidfd_open(pid)
                signal.pidfd_send_signal(handles[pid], number)
                signal.pidfd_send_signal(handles[pid], signal.SIGCONT)
        for pid, handle in handles.items():
            poll = select.poll()
            poll.register(handle, select.POLLIN)
            if not poll.poll(TIMEOUT * 1000):
                raise LabError(f"process {pid} did not exit within "
                               f"{TIMEOUT:g} s of signal {int(number)}")
    finally:
        for handle in handles.values():
            os.close(handle)


def with_prefix(prefix: str) -> list[Path]:
    return list(NETNS_DIR.glob(prefix + "*"))


def destroy(paths: list[Path]) -> None:
    """Kill every other process in these namespaces, and delete them."""
    doomed = {_identity(path) for path in paths} - {None}
    while pids := [int(entry) for entry in os.listdir("/proc")
                   if entry.isdigit() and int(entry) != os.getpid()
                   and _identity(Path("/proc", entry, "ns/net")) in doomed]:
        end_processes(pids)
    for path in paths:
        # If this fails and it matters, so does the unlink.
        _libc.umount2(bytes(path), MNT_DETACH)
        path.unlink(missing_ok=True)
