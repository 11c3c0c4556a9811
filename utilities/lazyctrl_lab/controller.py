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


class Controller(Node):
    def __init__(self, underlay: Underlay, group_size: int,
                 arguments: Sequence[str]) -> None:
        super().__init__(underlay, "controller", NUMBER)
        if self.ip_address.version == 6:
            listen = f"ptcp:{PORT}:[::]"
            self.target = f"tcp:[{self.address}]:{PORT}"
        else:
            listen = f"ptcp:{PORT}"
            self.target = f"tcp:{self.address}:{PORT}"
        self.daemon = Daemon(self, self.directory, "lazyctrl-controller",
                             f"--listen={listen}",
                             f"--group-size={group_size}", *arguments)

    def ctl(self, *arguments: str) -> str:
        try:
            return self.run("lazyctrl-ctl", *arguments)
        except LabError as error:
            raise LabError(str(error), self.daemon.log) from None

    def query(self, command: str) -> Any:
        """Return what "lazyctrl-ctl --json COMMAND" prints, parsed."""
        return json.loads(self.ctl("--json", command))

    def status(self) -> dict[str, Any]:
        return dict(self.query("status"))
