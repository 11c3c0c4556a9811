# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

"""A lab's footprint: one directory, and namespaces that share a prefix.

Both follow from the lab's name, so a lab can be removed whatever state its
creator died in.
"""

from __future__ import annotations

import fcntl
import hashlib
import json
import os
import re
import shutil
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Iterator

from . import netns, signals
from .errors import LabError

FORMAT = 1
NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,31}")


def root() -> Path:
    return Path(os.environ.get("LAZYCTRL_LAB_DIR")
                or "/run/lazyctrl-lab").resolve()


def require_root() -> None:
    if os.geteuid():
        raise LabError("network namespaces need root; run this with sudo")


def names() -> list[str]:
    return sorted(path.stem for path in root().glob("*.lab")
                  if NAME.fullmatch(path.stem))


class Store:
    def __init__(self, name: str) -> None:
        if not NAME.fullmatch(name):
            raise LabError(f"{name!r} cannot name a lab: use up to 32 "
                           "letters, digits, '-' and '_'")
        self.name = name
        self.directory = root() / f"{name}.lab"
        digest = hashlib.sha256(bytes(self.directory)).hexdigest()
        self.prefix = f"{name}-{digest[:8]}."
        self._file = self.directory / "lab.json"

    def exists(self) -> bool:
        return self.directory.exists() or bool(netns.with_prefix(self.prefix))

    def require(self) -> None:
        if not self.exists():
            raise LabError(f"there is no lab named {self.name}; "
                           "'lazyctrl-lab list' names those that are up")

    def create(self) -> None:
        require_root()
        if self.exists():
            raise LabError(f"lab {self.name} is already up; remove it with "
                           f"'lazyctrl-lab down --name={self.name}'")
        self.directory.mkdir(parents=True)

    def read(self) -> dict[str, Any]:
        self.require()
        try:
            state: dict[str, Any] = json.loads(self._file.read_text())
            if state["format"] == FORMAT:
                return state
        except (FileNotFoundError, KeyError, TypeError, ValueError):
            pass
        raise LabError(f"lab {self.name} is incomplete or from another "
                       "version; remove it with "
                       f"'lazyctrl-lab down --name={self.name}'")

    def write(self, state: dict[str, Any]) -> None:
        draft = self._file.with_suffix(".new")
        draft.write_text(json.dumps({"format": FORMAT, **state}))
        draft.replace(self._file)

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep out other processes that want to change the lab."""
        self.require()
        with open(self.directory / "lock", "w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            yield

    def destroy(self, save_logs: str | None = None) -> None:
        with signals.deferred():
            netns.destroy(netns.with_prefix(self.prefix))
            try:
                if save_logs:
                    self._copy_logs(Path(save_logs))
            finally:
                with suppress(FileNotFoundError):
                    shutil.rmtree(self.directory)

    def _copy_logs(self, target: Path) -> None:
        for log in self.directory.glob("*/*.log"):
            target.mkdir(parents=True, exist_ok=True)
            shutil.copy(log, target / f"{log.parent.name}-{log.name}")
