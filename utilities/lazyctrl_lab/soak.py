# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

"""Churn and faults for a long time, to show that the daemons do not grow."""

from __future__ import annotations

import os
import random
import signal
import statistics
import sys
import time
from collections import Counter, defaultdict
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, ContextManager, Iterator

from . import faults, frames, recovery, report
from .daemon import Daemon
from .errors import LabError
from .host import Host, HostSpec
from .lab import Lab
from .wait import NotYet, wait_until

TENANTS = (1, 2)
ETH_TEST = 0x88b5
FIRST_VISITOR = 0x10000
CALLERS = 8

# Short lives bring the tables to a steady size early in the run.
SETTINGS = {"host-idle": "20", "rule-idle": "10"}
CONTROLLER_ARGS = ["--regroup-interval=30", "--high-load=1"]

# What the last quarter of a run may have beyond the second.  A switch that
# gains a role also gains a link to each member.
MEMORY_SLACK = 0.05
MEMORY_SLACK_KB = 256


@contextmanager
def _paused(daemon: Daemon) -> Iterator[None]:
    daemon.signal(signal.SIGSTOP)
    try:
        yield
    finally:
        daemon.signal(signal.SIGCONT)


@contextmanager
def _killed(daemon: Daemon) -> Iterator[None]:
    daemon.stop(signal.SIGKILL)
    yield
    daemon.start()


class Soak:
    def __init__(self, lab: Lab, seed: int) -> None:
        self.lab = lab
        self.random = random.Random(seed)
        self.switches = list(lab.switches.values())
        self.hosts = lab.add_hosts(HostSpec(switch, tenant, bare=True)
                                   for tenant in TENANTS
                                   for switch in lab.switches)
        self.events: Counter[str] = Counter()
        self.samples: dict[str, list[tuple[int, int]]] = defaultdict(list)

        # A restart would hide a leak, so most daemons are spared.
        spared = len(self.switches) - max(len(self.switches) // 4, 1)
        self.mortal = self.switches[spared:]
        self.watched = [lab.controller.daemon,
                        *(s.vswitchd for s in self.switches[:spared])]

    def pick_fault(self) -> ContextManager[None]:
        lab = self.lab
        a, b = self.random.sample(self.switches, 2)
        designated, others = recovery.find_group(lab, a)
        mortal = self.random.choice(self.mortal)
        name, fault = self.random.choice([
            ("control links cut", faults.cut_link(a, lab.controller)),
            ("peer links cut", faults.cut_link(
                designated, self.random.choice(others or [b]))),
            ("data paths cut", faults.cut_path(a, b)),
            ("switches unplugged", faults.unplug(a)),
            ("switches unplugged", faults.unplug(designated)),
            ("switches paused", _paused(a.vswitchd)),
            ("controller outages", faults.unplug(lab.controller)),
            ("daemons killed", _killed(mortal.vswitchd)),
            ("daemons killed", _killed(mortal.ovsdb))])
        self.events[name] += 1
        return fault

    def churn(self, seconds: float) -> None:
        """Have new addresses turn up, move, talk and fall silent."""
        end = time.monotonic() + seconds
        while time.monotonic() < end:
            tenant = self.random.choice(TENANTS)
            first, second, peer = self.random.choices(
                [host for host in self.hosts if host.tenant == tenant], k=3)
            number = FIRST_VISITOR + self.events["hosts come and gone"]
            mac, ip = frames.numbered_mac(number), f"10.9.{number % 200}.1"
            first.send(frames.arp_request(mac, ip, peer.ipv4))
            peer.send(frames.udp(peer.mac, mac, peer.ipv4, ip, b""))
            second.send(frames.rarp(mac),
                        frames.udp(mac, peer.mac, ip, peer.ipv4, b""))
            self.events["hosts come and gone"] += 1
            time.sleep(0.02)

    def replug(self) -> None:
        host = self.random.choice(self.hosts)
        self.lab.move_host(host, self.random.choice(self.switches), wait=False)
        self.events["ports moved"] += 1

    def check(self) -> None:
        """Some hosts reach all of their tenant, and nobody else's."""
        waiting = {
            frames.ethernet(src.mac, dst.mac, ETH_TEST, os.urandom(16)):
            (src, dst) for src in self.random.choices(self.hosts, k=CALLERS)
            for dst in self.hosts
            if dst is not src and dst.tenant == src.tenant}
        tenants = {frame: src.tenant for frame, (src, _) in waiting.items()}
        self.events["pairs checked"] += len(waiting)

        def reached() -> bool:
            for frame, (src, _) in waiting.items():
                src.send(frame)
            time.sleep(0.1)
            for host, ear in ears.items():
                for frame in ear.drain():
                    if tenants.get(frame, host.tenant) != host.tenant:
                        raise LabError(f"a frame crossed tenants, to {host}")
                    if frame in waiting and waiting[frame][1] is host:
                        del waiting[frame]
            for src, dst in waiting.values():
                raise NotYet(f"{src} does not reach {dst}")
            return True

        with ExitStack() as stack:
            ears: dict[Host, Any] = {
                host: stack.enter_context(host.packet_socket())
                for host in self.hosts}
            wait_until(reached, "the hosts", self.lab.options.timeout)

    def sample(self) -> None:
        for daemon in self.watched:
            if not daemon.pid:
                raise LabError(f"{daemon} has died", daemon.log)
            proc = Path(f"/proc/{daemon.pid}")
            status = (proc / "status").read_text().split()
            self.samples[str(daemon)].append(
                (int(status[status.index("RssAnon:") + 1]),
                 len(os.listdir(proc / "fd"))))

    def run_round(self) -> None:
        self.replug()
        with self.pick_fault():
            self.churn(self.random.uniform(1, 6))
        recovery.wait_healthy(self.lab)
        self.check()
        self.sample()
        self.events["rounds"] += 1


def _summarize(samples: list[tuple[int, int]],
               group_size: int) -> dict[str, Any]:
    """Compare the second quarter, after warming up, with the last."""
    n = len(samples)
    quarters = [samples[n * i // 4:n * (i + 1) // 4] for i in range(4)]
    kb, fds = ([statistics.median_low(sample[i] for sample in part)
                for part in quarters] for i in range(2))
    return {"kb": kb, "descriptors": fds,
            "flat": (kb[3] <= kb[1] * (1 + MEMORY_SLACK) + MEMORY_SLACK_KB
                     and fds[3] < fds[1] + group_size)}


def run(lab: Lab, seconds: float, seed: int) -> dict[str, Any]:
    soak = Soak(lab, seed)
    end = time.monotonic() + seconds
    while time.monotonic() < end or soak.events["rounds"] < 4:
        soak.run_round()
        print(f"round {soak.events['rounds']}: "
              f"{max(end - time.monotonic(), 0):.0f} s left", file=sys.stderr)
    soak.events["regroupings"] = lab.controller.status()["regroupings"]
    return {"events": dict(sorted(soak.events.items())),
            "daemons": {name: _summarize(samples, lab.options.group_size)
                        for name, samples in soak.samples.items()}}


def show(result: dict[str, Any]) -> None:
    report.figures(result["events"])
    print("\nMedians in each quarter of the run")
    report.table([("daemon", "private kB", "descriptors", ""), *(
        (name, *(" ".join(map(str, row[key]))
                 for key in ("kb", "descriptors")),
         "" if row["flat"] else "GREW")
        for name, row in result["daemons"].items())])
