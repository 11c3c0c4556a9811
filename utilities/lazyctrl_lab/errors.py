# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

"""The one exception that users are meant to see."""

from __future__ import annotations

from collections import deque
from pathlib import Path

LOG_TAIL_LINES = 15


class LabError(Exception):
    """A failure worded for the user, and the log that may explain it."""

    def __init__(self, message: str, log: Path | None = None) -> None:
        # The log is read now, because it is gone once the lab is down.
        if log and log.exists():
            with log.open(errors="replace") as lines:
                tail = "".join("  " + line
                               for line in deque(lines, LOG_TAIL_LINES))
            message += (f"\n{log.parent.name}/{log.name} ends with:\n"
                        + tail.rstrip())
        super().__init__(message)
