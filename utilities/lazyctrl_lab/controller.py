# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

"""The node that runs lazyctrl-controller, or another controller."""

from __future__ import annotations

import json
import shlex
import socket
import subprocess
from typing import Any, Sequence

from .daemon import Daemon
from .errors import LabError
from .node import Node, Underlay
from .wait import TIMEOUT, NotYet, wait_until

NUMBER = 0xfffe
PORT = 6653
DB_PORT = 6641


def endpoint(address: str, port: int) -> str:
    return f"[{address}]:{port}" if ":" in address else f"{address}:{port}"


class Controller(Node):
    """In a cluster, 'index' counts from 0, and some run 'ovsdb' as well."""

    def __init__(self, underlay: Underlay, group_size: int,
                 arguments: Sequence[str], index: int = 0) -> None:
        super().__init__(underlay, f"controller{index + 1 if index else ''}",
                         NUMBER - index)
        anywhere = ":[::]" if self.ip_address.version == 6 else ""
        self.member = endpoint(self.address, PORT)
        self.target = f"tcp:{self.member}"
        self.daemon = Daemon(self, self.directory, "lazyctrl-controller",
                             f"--listen=ptcp:{PORT}{anywhere}",
                             f"--group-size={group_size}", *arguments)
        self.database = self.directory / "raft.db"
        self.ovsdb = Daemon(self, self.directory, "ovsdb-server",
                            str(self.database),
                            f"--remote=ptcp:{DB_PORT}{anywhere}")

    def remote(self, port: int = DB_PORT) -> str:
        return f"tcp:{endpoint(self.address, port)}"

    def ctl(self, *arguments: str) -> str:
        try:
            return self.run("lazyctrl-ctl", *arguments)
        except LabError as error:
            raise LabError(str(error), self.daemon.log) from None

    def query(self, *command: str) -> Any:
        """Return what "lazyctrl-ctl --json COMMAND" prints, parsed."""
        return json.loads(self.ctl("--json", *command))

    def status(self) -> dict[str, Any]:
        return dict(self.query("status"))

    def nudge(self) -> None:
        """Return once the controller has been around its main loop."""
        self.daemon.call("version")


class NotOurs(LabError):
    """Only lazyctrl-controller can do what was asked."""


class ForeignDaemon(Daemon):
    """Any OpenFlow controller that stays in the foreground."""

    def __init__(self, node: Node, command: Sequence[str]) -> None:
        super().__init__(node, node.directory, "controller", *command)
        self.node = node

    def start(self, *extra: str) -> None:
        with self.log.open("a") as log:
            process = self.node.popen(
                *self.arguments, *extra, stdin=subprocess.DEVNULL, stdout=log,
                stderr=log, start_new_session=True)
        (self.directory / f"{self.program}.pid").write_text(str(process.pid))
        wait_until(self.greets, f"{self} to listen")

    def greets(self) -> bool:
        """Connect, and wait for the start of an OpenFlow Hello."""
        self._live_pid()
        family = (socket.AF_INET6 if self.node.ip_address.version == 6
                  else socket.AF_INET)
        with self.node.socket(family, socket.SOCK_STREAM) as sock:
            sock.settimeout(TIMEOUT)
            try:
                sock.connect((self.node.address, PORT))
                return bool(sock.recv(1024))
            except OSError as error:
                raise NotYet(str(error), self.log) from None

    def call(self, command: str, *arguments: str) -> str:
        raise NotOurs(f"{command} needs lazyctrl-controller")


class ForeignController(Controller):
    """Runs 'command', with {address}, {port} and {group_size} filled in."""

    daemon: ForeignDaemon

    def __init__(self, underlay: Underlay, group_size: int,
                 command: str) -> None:
        super().__init__(underlay, group_size, [])
        for name, value in (("address", self.address), ("port", PORT),
                            ("group_size", group_size)):
            command = command.replace(f"{{{name}}}", str(value))
        self.daemon = ForeignDaemon(self, shlex.split(command))

    def ctl(self, *arguments: str) -> str:
        raise NotOurs("lazyctrl-ctl needs lazyctrl-controller")

    def nudge(self) -> None:
        wait_until(self.daemon.greets, f"{self.daemon} to answer")
