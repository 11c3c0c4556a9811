# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

"""Traces of flows: reads one and chooses the part that a lab will play."""

from __future__ import annotations

import sys
import unicodedata
from collections import Counter
from dataclasses import dataclass
from operator import attrgetter
from typing import Iterator, NamedTuple

from . import times
from .errors import LabError
from .table import Table


class Flow(NamedTuple):
    """A row.  The names are opaque, and a host's is local to its tenant."""

    time: float
    src_switch: str
    src_host: str
    dst_switch: str
    dst_host: str
    tenant: str

    def ends(self) -> Iterator[tuple[tuple[str, str], str]]:
        """Yield the source and the destination as (tenant, host), switch."""
        yield (self.tenant, self.src_host), self.src_switch
        yield (self.tenant, self.dst_host), self.dst_switch


def read(path: str) -> list[Flow]:
    """Return the flows in order of time, and of the file where times tie."""
    table = Table(path, Flow._fields)
    column, names = [], []
    for line, (time, *rest) in table.rows():
        column.append((line, time))
        names.append([sys.intern(unicodedata.normalize("NFC", name))
                      for name in rest])
    if not column:
        raise LabError(f"{table.name}: there are no flows after the header")
    flows = [Flow(time, *row)
             for time, row in zip(times.seconds(table, column), names)]
    return sorted(flows, key=attrgetter("time"))


@dataclass
class Selection:
    rows: int                           # In the whole trace.
    same_host: int                      # Rows left out for having one end.
    switches: list[str]                 # In order of name.
    homes: dict[tuple[str, str], str]   # Each host's first switch.
    moves: int
    flows: list[Flow]

    def summary(self) -> dict[str, int | float]:
        return {"rows": self.rows, "switches": len(self.switches),
                "tenants": len({tenant for tenant, _ in self.homes}),
                "hosts": len(self.homes), "moves": self.moves,
                "same_host": self.same_host, "flows": len(self.flows),
                "trace_seconds": round(self.flows[-1].time
                                       - self.flows[0].time, 6)}


def select(trace: list[Flow], busiest: int, limit: int | None) -> Selection:
    """Keep the first 'limit' flows among the 'busiest' switches."""
    load = Counter(switch for flow in trace if flow.src_host != flow.dst_host
                   for switch in (flow.src_switch, flow.dst_switch))
    # They join in the order that lazyctrl-plan has.
    switches = sorted(switch for switch, _ in load.most_common(busiest))
    chosen = set(switches)

    kept = Selection(len(trace), 0, switches, {}, 0, [])
    where: dict[tuple[str, str], str] = {}
    for flow in trace:
        if len(kept.flows) == limit:
            break
        if flow.src_switch not in chosen or flow.dst_switch not in chosen:
            continue
        if flow.src_host == flow.dst_host:
            kept.same_host += 1
            continue
        kept.flows.append(flow)
        for host, switch in flow.ends():
            kept.homes.setdefault(host, switch)
            kept.moves += where.get(host, switch) != switch
            where[host] = switch
    if not kept.flows:
        raise LabError(f"no flow joins two hosts on the {busiest} busiest "
                       "switches; try a larger --busiest")
    return kept
