# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

"""Measures the peers in turn, so that a noisy machine treats all alike."""

from __future__ import annotations

import json
import statistics
import subprocess
import sys
from contextlib import ExitStack
from typing import Any, Callable, NamedTuple

from . import programs, report
from .errors import LabError
from .host import Host
from .lab import Lab
from .peers import BASELINES, PEERS, Pair
from .wait import TIMEOUT, wait_until

# With UDP, IPv4 and Ethernet headers and the FCS, this makes 64 bytes.
SMALL_PAYLOAD = 18


def _iperf(client: Host, server: Host, seconds: int, *arguments: str) -> float:
    """Return the bytes a second that 'server' received."""
    with server.popen("iperf3", "--server", "--one-off", "--forceflush",
                      "--interval=0", stdout=subprocess.PIPE,
                      stderr=subprocess.STDOUT) as process:
        try:
            assert process.stdout
            if not any("listening" in line for line in process.stdout):
                raise LabError("the iperf3 server did not start")
            result = json.loads(client.run(
                "iperf3", "--json", f"--time={seconds}", "--interval=0",
                "--client", *arguments, timeout=seconds + TIMEOUT))
        finally:
            process.kill()
    if "error" in result:
        raise LabError(f"iperf3: {result['error']}")
    if "sum_received" not in result["end"]:
        raise LabError("this iperf3 does not report what was received; "
                       "install version 3.11 or later")
    return float(result["end"]["sum_received"]["bits_per_second"]) / 8


def tcp4(client: Host, server: Host, seconds: int) -> float:
    return _iperf(client, server, seconds, server.ipv4) * 8 / 1e9


def tcp6(client: Host, server: Host, seconds: int) -> float:
    return _iperf(client, server, seconds, server.ipv6) * 8 / 1e9


def small_packets(client: Host, server: Host, seconds: int) -> float:
    return _iperf(client, server, seconds, server.ipv4, "--udp", "--bitrate=0",
                  f"--length={SMALL_PAYLOAD}") / SMALL_PAYLOAD / 1e3


class Measure(NamedTuple):
    title: str
    unit: str
    take: Callable[[Host, Host, int], float]


MEASURES = {
    "tcp4": Measure("TCP over IPv4", "Gbit/s", tcp4),
    "tcp6": Measure("TCP over IPv6", "Gbit/s", tcp6),
    "pps": Measure("64-byte packets received", "thousands a second",
                   small_packets),
}


def _build(stack: ExitStack, peer: str, options: dict[str, Any]) -> Pair:
    print(f"building {peer}", file=sys.stderr)
    one, other = PEERS[peer](stack.enter_context(
        Lab(**options, switches=0, controller=False)))
    wait_until(lambda: all(one.ping(other, ipv6, timeout=1)
                           for ipv6 in (False, True)), f"a ping over {peer}")
    return one, other


def _summarize(samples: dict[str, list[float]]) -> dict[str, Any]:
    medians = {peer: statistics.median(values)
               for peer, values in samples.items()}
    return {peer: {"median": medians[peer], "min": min(values),
                   "max": max(values), "samples": values,
                   "ratios": {base: medians[peer] / medians[base]
                              for base in BASELINES if medians.get(base)}}
            for peer, values in samples.items()}


def run(only: list[str], rounds: int, seconds: int,
        options: dict[str, Any]) -> dict[str, Any]:
    """Benchmark.  'only' may name peers, measures, both or neither."""
    peers = [name for name in PEERS if name in only] or list(PEERS)
    measures = [name for name in MEASURES if name in only] or list(MEASURES)
    samples: dict[str, dict[str, list[float]]] = {
        measure: {peer: [] for peer in peers} for measure in measures}
    programs.find("iperf3")
    with ExitStack() as stack:
        pairs = {peer: _build(stack, peer, options) for peer in peers}
        for number in range(rounds):
            print(f"round {number + 1} of {rounds}", file=sys.stderr)
            for measure in measures:
                for peer in reversed(peers) if number % 2 else peers:
                    try:
                        value = MEASURES[measure].take(*pairs[peer], seconds)
                    except LabError as error:
                        raise LabError(f"{measure} over {peer}: "
                                       f"{error}") from None
                    samples[measure][peer].append(value)
    return {"rounds": rounds, "seconds": seconds,
            "measures": {name: {"unit": MEASURES[name].unit,
                                "peers": _summarize(samples[name])}
                         for name in measures}}


def show(results: dict[str, Any]) -> None:
    print(f"Medians of {results['rounds']} runs of {results['seconds']} s.")
    for name, measure in results["measures"].items():
        print(f"\n{MEASURES[name].title}, {measure['unit']}")
        peers = measure["peers"]
        bases = list(next(iter(peers.values()))["ratios"])
        report.table([
            ("peer", "median", "spread", *(f"vs {base}" for base in bases)),
            *((peer, f"{result['median']:.2f}",
               f"{result['min']:.2f}-{result['max']:.2f}",
               *(f"{result['ratios'][base]:.2f}x" for base in bases))
              for peer, result in peers.items())])
