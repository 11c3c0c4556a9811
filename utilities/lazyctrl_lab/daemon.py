# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

"""A detached Open vSwitch daemon, known by its pidfile."""

from __future__ import annotations

import json
import os
import signal
import socket
from pathlib import Path

from . import netns
from .errors import LabError
from .wait import TIMEOUT, wait_until


class Daemon:
    def __init__(self, where: netns.Namespace, directory: Path, program: str,
                 *arguments: str) -> None:
        self.where = where
        self.directory = directory
        self.program = program
        self.arguments = list(arguments)
        self.log = directory / f"{program}.log"

    def __str__(self) -> str:
        return f"{self.program} on {self.where}"

    @property
    def pid(self) -> int | None:
        """The process ID, or None if the daemon is not running."""
        try:
            pid = int((self.directory / f"{self.program}.pid").read_text())
        except (FileNotFoundError, ValueError):
            return None
        return pid if netns.contains(self.where.netns, pid) else None

    def _live_pid(self) -> int:
        if pid := self.pid:
            return pid
        raise LabError(f"{self} is not running", self.log)

    def start(self, *extra: str) -> None:
        """Start the daemon and return once it is ready."""
        self.where.run(self.program, *self.arguments, "--detach", "--pidfile",
                       "--log-file", "-vconsole:err", "-vsyslog:off", *extra)

    def stop(self, number: int = signal.SIGTERM) -> None:
        """End the daemon with a signal and return once it is gone."""
        netns.end_processes([self._live_pid()], number)

    def signal(self, number: int) -> None:
        """Send a signal.  SIGSTOP has taken effect when this returns."""
        pid = self._live_pid()
        os.kill(pid, number)
        if number == signal.SIGSTOP:
            wait_until(lambda: _stopped(pid), f"{self} to stop")

    def call(self, command: str, *arguments: str) -> str:
        """Do what ovs-appctl does, without starting a process."""
        name = f"{self.program}.{self._live_pid()}.ctl"
        request = {"id": 0, "method": command, "params": arguments}
        try:
            reply = _transact(self.directory, name, request)
        except OSError as error:
            raise LabError(f"{self} does not answer {command}: {error}",
                           self.log) from None
        if reply.get("error") is not None:
            raise LabError(f"{self}: {command}: {reply['error']}".rstrip())
        return str(reply["result"])


def _stopped(pid: int) -> bool:
    try:
        return all(stat.read_text().rpartition(") ")[2][0] in "Tt"
                   for stat in Path(f"/proc/{pid}/task").glob("*/stat"))
    except (FileNotFoundError, ProcessLookupError):
        return False


def _transact(directory: Path, name: str,
              request: object) -> dict[str, object]:
    with socket.socket(socket.AF_UNIX) as sock:
        sock.settimeout(TIMEOUT)

        # The directory's own name may be too long for a socket address.
        fd = os.open(directory, os.O_PATH)
        try:
            sock.connect(f"/proc/self/fd/{fd}/{name}")
        finally:
            os.close(fd)

        sock.sendall(json.dumps(request).encode())
        data = bytearray()
        while chunk := sock.recv(1 << 20):
            data += chunk
            if data.endswith(b"}"):
                try:
                    return dict(json.loads(data))
                except ValueError:
                    continue    # That brace was inside a string.
    raise ConnectionError("connection closed")
