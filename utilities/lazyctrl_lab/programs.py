# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

"""Finds the programs and the schema that belong with this package."""

from __future__ import annotations

import os
import shutil
from pathlib import Path

from .errors import LabError

# The top of the build tree, or $(pkgdatadir).  Links stay unresolved, because
# the files of a build tree are links into the checkout.
TOP = Path(os.path.abspath(__file__)).parents[2]

# Searched before $PATH.  The launcher puts the configured directories here.
directories = [TOP / name
               for name in ("utilities", "vswitchd", "ovsdb", "lazyctrl")
               if (TOP / "config.status").exists()]


def search_path() -> str:
    """Return a $PATH that prefers our programs and includes 'ip'."""
    return os.pathsep.join([*map(str, directories),
                            os.environ.get("PATH", os.defpath),
                            "/usr/sbin", "/sbin"])


def find(name: str) -> str:
    path = shutil.which(name, path=search_path())
    if not path:
        raise LabError(f"{name} is not installed or not in $PATH")
    return path


def schema(program: str = "ovs-vswitchd", name: str = "vswitch") -> Path:
    daemon = Path(find(program)).parent
    places = [daemon, TOP, TOP / "vswitchd",
              daemon.parent / "share/openvswitch"]
    for place in places:
        if (path := place / f"{name}.ovsschema").exists():
            return path
    raise LabError(f"{name}.ovsschema is in none of "
                   + ", ".join(map(str, places)))
