# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

"""How long a fabric takes to notice each failure, and to work around it."""

from __future__ import annotations

import signal
import socket
import statistics
import sys
import time
from collections import defaultdict
from contextlib import ExitStack
from typing import Any, Callable, Iterator

from . import faults, frames, hog, report
from .daemon import Daemon
from .errors import LabError
from .host import Host, HostSpec
from .lab import Lab
from .pinger import Pinger
from .switch import Switch
from .wait import wait_until

Samples = Iterator[tuple[str, float]]

MAX_ROUNDS = 5
POLL = 0.005
MOVE_POLL = 0.0005
MOVER = 99


def _time(lab: Lab, condition: Callable[[], object], start: float) -> float:
    """Return the milliseconds from 'start' until 'condition' holds."""
    while not condition():
        if time.monotonic() > start + lab.options.timeout:
            raise LabError("the fabric did not recover",
                           lab.controller.daemon.log)
        time.sleep(POLL)
    return (time.monotonic() - start) * 1000


def _is_named(lab: Lab, failure: str) -> bool:
    return any(row["failure"] == failure
               for row in lab.controller.query("failures"))


def wait_healthy(lab: Lab) -> None:
    """Wait until nothing reports a failure, and every table is in step."""
    def healthy() -> bool:
        status = lab.controller.status()
        return (not status["failures"] and not status["regrouping"]
                and status["connected"] == len(lab.switches)
                and all(s["state"] == "active" and not s["warnings"]
                        for s in map(Switch.status, lab.switches.values())))
    wait_until(healthy, "every failure to clear", lab.options.timeout)
    lab.wait_ready()


def find_group(lab: Lab, member: Switch) -> tuple[Switch, list[Switch]]:
    """Return the designated switch of 'member', and the rest of the group."""
    status = member.status()
    group = {switch.address: switch for switch in lab.switches.values()
             if switch.address in status["members"]}
    return group.pop(status["designated"]), list(group.values())


def has_moved(old: Switch, members: list[Switch]) -> bool:
    """Return whether 'members' agree on a designated switch but 'old'."""
    named = {switch.status()["designated"] for switch in members}
    return len(named) == 1 and old.address not in named


def _move(lab: Lab, callers: list[Host], place: Host) -> float:
    """Return the milliseconds from a RARP at 'place' until it has heard from
    all of 'callers', which keep sending."""
    with ExitStack() as stack:
        ear = stack.enter_context(place.packet_socket())
        waiting = {frames.udp(host.mac, place.mac, host.ipv4, place.ipv4, b""):
                   (stack.enter_context(host.socket(socket.AF_PACKET,
                                                    socket.SOCK_RAW)), host)
                   for host in callers}
        start = time.monotonic()
        ear.send(frames.rarp(place.mac))
        while waiting:
            if time.monotonic() > start + lab.options.timeout:
                raise LabError(f"{place} stayed out of reach")
            for frame, (sock, host) in waiting.items():
                sock.sendto(frame, (host.device, 0))
            time.sleep(MOVE_POLL)
            for frame in ear.drain():
                waiting.pop(frame, None)
        elapsed = time.monotonic() - start
    return elapsed * 1000


def _moves(lab: Lab) -> Samples:
    callers = lab.add_hosts(HostSpec(s, 2, bare=True) for s in lab.switches)
    places = lab.add_hosts(
        HostSpec(s, 2, MOVER, f"at{s}", bare=True, silent=True)
        for s in ("s2", "s3", "s6", "s7", "s4"))
    _move(lab, callers, places[0])
    for i, (old, new) in enumerate(zip(places, places[1:])):
        if i >= 2:
            lab.remove_hosts([old])
        time.sleep(0.1)         # A migration finds the daemons idle.
        yield (f"host moves {'across groups' if i % 2 else 'in its group'}, "
               f"old port {'gone' if i >= 2 else 'stays'}: all reach it",
               _move(lab, callers, new))


def _floods(lab: Lab) -> Samples:
    greedy, _ = lab.add_hosts(HostSpec(s, 3, bare=True) for s in ("s2", "s6"))
    for tenant, kind in enumerate(("nothing", *reversed(hog.KINDS)), 4):
        a, b = lab.add_hosts(HostSpec(s, tenant) for s in ("s2", "s6"))
        with ExitStack() as stack:
            if kind in hog.KINDS:
                stack.enter_context(hog.flood(greedy, kind))
            time.sleep(1)
            yield (f"first ping while a guest floods {kind}",
                   _time(lab, lambda: a.ping(b), time.monotonic()))
    lab.remove_hosts([greedy])
    wait_healthy(lab)


def _restarts(lab: Lab, a: Host, b: Host) -> Samples:
    daemons: list[Daemon] = [lab.switch(a).vswitchd, lab.switch(a).ovsdb,
                             lab.controller.daemon]
    for daemon in daemons:
        with Pinger(a, b) as pinger:
            daemon.stop(signal.SIGKILL)
            daemon.start()
            wait_healthy(lab)
            yield (f"{daemon.program} killed and restarted: outage",
                   pinger.outage() * 1000)


def _links(lab: Lab, a: Host, b: Host) -> Samples:
    near, far = lab.switch(a), lab.switch(b)
    with Pinger(a, b) as pinger:
        with faults.cut_path(near, far):
            pinger.wait_answers()
            yield "data path cut: outage", pinger.outage() * 1000
        yield "data path mended: direct again", _time(
            lab, lambda: not near.status()["warnings"], time.monotonic())
    wait_healthy(lab)

    with faults.cut_link(near, lab.controller):
        yield "control link cut: relayed", _time(
            lab, lambda: near.status()["relay"], time.monotonic())
    wait_healthy(lab)

    designated, others = find_group(lab, near)
    with faults.cut_link(designated, others[0]):
        yield "peer link to designated cut: role moved", _time(
            lab, lambda: has_moved(designated, others), time.monotonic())
    wait_healthy(lab)


def _deaths(lab: Lab, first: Switch, second: Switch) -> Samples:
    designated, others = find_group(lab, first)
    with faults.unplug(designated):
        start = time.monotonic()
        yield "designated dies: replaced", _time(
            lab, lambda: has_moved(designated, others), start)
        yield "switch dies: named by the controller", _time(
            lab, lambda: _is_named(lab, "switch"), start)
    start = time.monotonic()
    wait_healthy(lab)
    yield "switch returns: in step", (time.monotonic() - start) * 1000

    designated, others = find_group(lab, second)
    lab.controller.daemon.stop(signal.SIGKILL)
    with faults.unplug(designated):
        yield "designated dies, no controller: replaced", _time(
            lab, lambda: has_moved(designated, others), time.monotonic())


def run(rounds: int, options: dict[str, Any]) -> dict[str, list[float]]:
    """Return milliseconds for each case.  Each round has a new lab, since a
    failure that recurs is damped."""
    samples = defaultdict(list)
    for i in range(min(rounds, MAX_ROUNDS)):
        print(f"recovery, round {i + 1}", file=sys.stderr)
        with Lab(switches=12, group_size=4, **options) as lab:
            a, b = lab.add_hosts(HostSpec(s) for s in ("s2", "s6"))
            for part in (_moves(lab), _floods(lab), _restarts(lab, a, b),
                         _links(lab, a, b),
                         _deaths(lab, lab.switch(b), lab.switch("s9"))):
                for case, value in part:
                    samples[case].append(value)
    return dict(samples)


def show(samples: dict[str, list[float]]) -> None:
    print("\nDetection and recovery, milliseconds")
    report.table([("case", "median", "worst"),
                  *((case, f"{statistics.median(v):.0f}", f"{max(v):.0f}")
                    for case, v in samples.items())])
