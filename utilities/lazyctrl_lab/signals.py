# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

"""Turns fatal signals into one exception, so that clean-up gets to finish."""

from __future__ import annotations

import signal
import threading
from contextlib import contextmanager
from typing import Iterator

FATAL = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)

_exiting = False


def _exit_once(number: int, _frame: object) -> None:
    global _exiting
    if not _exiting:
        _exiting = True
        raise SystemExit(128 + number)


def catch() -> None:
    """Make the first fatal signal raise SystemExit and the rest do nothing."""
    if threading.current_thread() is threading.main_thread():
        for number in FATAL:
            under_nohup = (number == signal.SIGHUP
                           and signal.getsignal(number) == signal.SIG_IGN)
            if not under_nohup:
                signal.signal(number, _exit_once)


@contextmanager
def deferred() -> Iterator[None]:
    """Hold fatal signals back.  Children would inherit this: start none."""
    previous = signal.pthread_sigmask(signal.SIG_BLOCK, FATAL)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, previous)
