# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

"""Several controllers on a Raft cluster of ovsdb-servers."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Sequence

from . import programs
from .controller import Controller
from .wait import NotYet

RAFT_SIZE = 3
RAFT_PORT = 6643
FIRST_ALIAS = 0xff01

HOOK = """#! {python}
import sys
sys.path.insert(0, {path!r})
from lazyctrl_lab import pool, programs
programs.directories = {directories!r}
sys.exit(pool.main({lab!r}, *sys.argv[1:]))
"""


def database_hosts(controllers: Sequence[Controller],
                   founders: int) -> Sequence[Controller]:
    """Return the nodes that run an ovsdb-server.  Two would be no safer than
    one."""
    return controllers[:RAFT_SIZE if founders >= RAFT_SIZE else 1]


def start_database(hosts: Sequence[Controller]) -> None:
    first = hosts[0].remote(RAFT_PORT)
    for host in hosts:
        database = str(host.database)
        if host is hosts[0]:
            host.run("ovsdb-tool", "create-cluster", database,
                     str(programs.schema("lazyctrl-controller", "lazyctrl")),
                     first)
        else:
            host.run("ovsdb-tool", "join-cluster", database, "LazyCtrl",
                     host.remote(RAFT_PORT), first)
        host.ovsdb.start()
        host.run("ovsdb-client", "--timeout=60", "wait", host.remote(),
                 "LazyCtrl", "connected")


def write_hook(path: Path, lab: str) -> None:
    """Write a program for --pool-hook that changes the lab called 'lab'."""
    path.write_text(HOOK.format(
        python=sys.executable, lab=lab,
        path=str(Path(__file__).absolute().parents[1]),
        directories=list(map(str, programs.directories))))
    path.chmod(0o755)


def formed(controllers: Sequence[Controller], switches: int) -> bool:
    """All 'controllers' are up, and connected to that many 'switches'."""
    rows = {row["name"]: row for row in controllers[0].query("controllers")}
    for controller in controllers:
        row = rows.get(controller.member, {"state": "unknown"})
        if row["state"] != "up" or row["connections"] < switches:
            raise NotYet(f"{controller} is {row['state']}, with "
                         f"{row.get('connections', 0)} connections",
                         controller.daemon.log)
    return True
