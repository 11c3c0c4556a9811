# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

"""Text for people to read."""

from __future__ import annotations

from typing import Mapping, Sequence

from .lab import Lab
from .survey import Survey

MAX_PROBLEMS = 20


def table(rows: Sequence[Sequence[object]], gap: int = 2) -> None:
    widths = [max(len(str(cell)) for cell in column) for column in zip(*rows)]
    for row in rows:
        print((" " * gap).join(str(cell).ljust(width) for cell, width
                               in zip(row, widths)).rstrip())


def figures(values: Mapping[str, object]) -> None:
    table([(key.replace("_", " ") + ":", value)
           for key, value in values.items()])


def describe(lab: Lab) -> dict[str, object]:
    """Return what 'lab' is made of.  This asks nothing of its daemons."""
    return {
        "name": lab.name, "directory": str(lab.store.directory),
        "nodes": [{"name": node.name, "address": node.address,
                   "namespace": node.netns}
                  for node in (*lab.controllers, *lab.switches.values(),
                               *lab.nodes.values())],
        "hosts": [{"name": host.name, "switch": host.spec.switch,
                   "tenants": host.spec.tenants, "mac": host.mac,
                   "ipv4": host.ipv4, "ipv6": host.ipv6,
                   "namespace": host.netns} for host in lab.hosts.values()]}


def layout(lab: Lab) -> None:
    print(f"Lab {lab.name}, with logs in {lab.store.directory}\n")
    table([("node", "underlay"),
           *((node.name, node.address) for node
             in (*lab.controllers, *lab.switches.values(),
                 *lab.nodes.values()))])
    if lab.hosts:
        print()
        hosts(lab)


def hosts(lab: Lab) -> None:
    table([("host", "switch", "tenant", "MAC", "IPv4", "IPv6"),
           *((host.name, host.spec.switch,
              ",".join(map(str, host.spec.tenants)), host.mac, host.ipv4,
              host.ipv6) for host in lab.hosts.values())])


def reachability(survey: Survey) -> bool:
    """Print 'survey' and return whether it found everything in order."""
    print("Who reached whom (4: IPv4, 6: IPv6, b: broadcast):\n")
    table(survey.matrix(), gap=1)
    print()
    problems = survey.problems()
    for problem in problems[:MAX_PROBLEMS]:
        print(problem)
    if problems:
        print(f"FAILED: {len(problems)} problems in {survey.probes} probes.")
    else:
        print(f"{survey.probes} probes: each host reached every other host of "
              "its tenant once, and no other.")
    return not problems
