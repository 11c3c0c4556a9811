# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

"""Waiting on conditions."""

from __future__ import annotations

import time
from pathlib import Path
from typing import Callable, TypeVar

from .errors import LabError

TIMEOUT = 60.0

T = TypeVar("T")


class NotYet(Exception):
    """Raised by a condition to say why it does not hold."""

    def __init__(self, reason: str, log: Path | None = None) -> None:
        super().__init__(reason)
        self.log = log


def wait_until(condition: Callable[[], T], what: str = "a condition",
               timeout: float = TIMEOUT) -> T:
    """Poll 'condition' and return its first true value."""
    deadline = time.monotonic() + timeout
    pause = 0.002
    while True:
        reason, log = "", None
        try:
            if value := condition():
                return value
        except NotYet as not_yet:
            reason, log = f": {not_yet}", not_yet.log
        if time.monotonic() > deadline:
            raise LabError(f"waited {timeout:g} s for {what}{reason}", log)
        time.sleep(pause)
        pause = min(pause * 1.5, 0.2)
