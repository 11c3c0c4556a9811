# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

"""The node that runs lazyctrl-controller."""

from __future__ import annotations

import json
from typing import Any, Sequence

from .daemon import Daemon
from .errors import LabError
from .node import Node, Underlay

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
