# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

"""The lab's hook for a pool of controllers, which starts and stops them."""

from __future__ import annotations

import sys

from .errors import LabError
from .lab import Lab
from .store import Store


def main(name: str, action: str, member: str | None = None) -> int:
    try:
        with Store(name).locked():
            lab = Lab.load(name)
            if action == "grow":
                idle = [c for c in lab.controllers if not c.daemon.pid]
                (idle[0] if idle else lab.add_controller()).daemon.start()
            for controller in lab.controllers:
                if action == "shrink" and controller.member == member:
                    controller.daemon.stop()
    except LabError as error:
        print(f"lazyctrl-lab: {error}", file=sys.stderr)
        return 1
    return 0
