# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

"""The command line of lazyctrl-lab."""

from __future__ import annotations

import math
import os
import re
import signal
import sys
from argparse import (REMAINDER, ArgumentParser, ArgumentTypeError,
                      Namespace as Args)
from typing import Callable

from . import commands, signals
from .bench import MEASURES
from .errors import LabError
from .host import MAX_NUMBER, MAX_TENANT
from .lab import (MAX_ALIASES, MAX_CONTROLLERS, MAX_GROUP_SIZE, MAX_HOSTS,
                  MAX_SWITCHES)
from .peers import PEERS
from .switch import MAX_VLAN


def _integer(low: int, high: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if re.fullmatch(r"[0-9]{1,18}", text) and low <= int(text) <= high:
            return int(text)
        raise ArgumentTypeError(f"{text!r} is not a whole number from {low} "
                                f"to {high}")
    return parse


def _positive(text: str) -> float:
    try:
        if 0 < float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise ArgumentTypeError(f"{text!r} is not a number above 0")


def _setting(text: str) -> tuple[str, str]:
    if not (match := re.fullmatch(r"([a-z][a-z0-9-]*)=(.+)", text)):
        raise ArgumentTypeError(f"{text!r} is not KEY=VALUE")
    if match[1] == "local-ip":
        raise ArgumentTypeError("the lab gives each switch its local-ip")
    return match[1], match[2]


def _one_of(text: str, *choices: str) -> str:
    if text not in choices:
        raise ArgumentTypeError(f"{text!r} is not one of {', '.join(choices)}")
    return text


def _openflow(text: str) -> str:
    version = _one_of(text, *(f"1.{minor}" for minor in range(6)))
    return "OpenFlow" + version.replace(".", "")


def _tenants(text: str) -> list[int]:
    return [_integer(0, MAX_TENANT)(word) for word in text.split(",")]


def _bench_names(text: str) -> list[str]:
    return [_one_of(word, *PEERS, *MEASURES, "latency", "offloads", "recovery")
            for word in text.split(",")]


def _name_option(parser: ArgumentParser) -> None:
    parser.add_argument("-n", "--name", help="the lab's name")


def _json_option(parser: ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON")


def _logs_option(parser: ArgumentParser) -> None:
    parser.add_argument("--save-logs", metavar="DIR",
                        help="copy the daemons' logs to DIR at the end")


def _silent_option(parser: ArgumentParser) -> None:
    parser.add_argument("--silent", action="store_true",
                        help="hosts do not announce themselves")


def _underlay_options(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--ipv6", action="store_true", help="use an IPv6 underlay")
    add("--mtu", type=_integer(1280, 65000), metavar="N",
        help="the underlay's MTU (1600)")
    add("--datapath", choices=("netdev", "system"),
        help="the datapath type of br0 (netdev)")
    add("--timeout", type=_positive, metavar="SECONDS",
        help="how long to wait for the fabric at each step (60)")


def _fabric_options(parser: ArgumentParser, group_size: int | None) -> None:
    add = parser.add_argument
    _name_option(parser)
    if group_size:
        add("--group-size", type=_integer(1, MAX_GROUP_SIZE), metavar="N",
            default=group_size, help="most switches in a group (%(default)s)")
    add("--tunnel", dest="settings", action="append", default=[],
        type=lambda text: ("tunnel", _one_of(text, "gre", "vxlan")),
        metavar="{gre,vxlan}", help="the encapsulation (gre)")
    add("--fast-path", dest="settings", action="append",
        type=lambda text: ("fast-path", _one_of(text, "auto", "on", "off")),
        metavar="{auto,on,off}", help="whether the kernel forwards (auto)")
    add("--set", dest="settings", action="append", type=_setting,
        metavar="KEY=VALUE", help="any other setting of lazyctrl-enable")
    add("--openflow", type=_openflow, metavar="VERSION",
        help="allow only this OpenFlow version, such as 1.3")
    add("--controller-arg", dest="controller_args", action="append",
        metavar="ARG", help="pass ARG to lazyctrl-controller")
    add("--controllers", type=_integer(1, MAX_CONTROLLERS), metavar="N",
        help="run a cluster of N controllers, on a Raft database")
    add("--aliases", type=_integer(1, MAX_ALIASES), metavar="N",
        help="each switch dials one of N addresses that move in the cluster")
    add("--pool", action="store_true",
        help="let the cluster start and stop controllers")
    _underlay_options(parser)
    _logs_option(parser)


def _size_options(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--switches", type=_integer(1, MAX_SWITCHES), default=4, metavar="N",
        help="number of switches (%(default)s)")
    add("--tenants", type=_integer(1, MAX_VLAN), default=2, metavar="N",
        help="number of tenants (%(default)s)")
    add("--hosts", type=_integer(0, MAX_HOSTS), default=1, metavar="N",
        help="hosts of each tenant on each switch (%(default)s)")
    _silent_option(parser)
    _fabric_options(parser, group_size=2)


def _add_host_options(parser: ArgumentParser) -> None:
    add = parser.add_argument
    _name_option(parser)
    add("switch", metavar="SWITCH")
    add("host", metavar="HOST", nargs="?", default="",
        help="the host's name (tTENANThNUMBER)")
    port = parser.add_mutually_exclusive_group().add_argument
    port("--tenant", type=_integer(0, MAX_TENANT), default=1, metavar="N",
         help="the tenant of an access port (%(default)s)")
    port("--trunks", type=_tenants, default=[], metavar="N,...",
         help="the tenants of a trunk port")
    add("--number", type=_integer(1, MAX_NUMBER), default=0, metavar="N",
        help="decides the host's addresses (the tenant's next)")
    add("--tap", action="store_true", help="use a tap instead of a veth")
    add("--mtu", type=_integer(1280, 65000), default=1500, metavar="N",
        help="the host's MTU (%(default)s)")
    _silent_option(parser)


def _play_options(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("trace", metavar="TRACE", help="CSV, plain or gzip; - reads stdin")
    add("--busiest", type=_integer(1, MAX_SWITCHES), default=16, metavar="N",
        help="keep the flows among the N busiest switches (%(default)s)")
    add("--limit", type=_integer(1, 10**9), metavar="N",
        help="play only the first N of those")
    add("--speed", type=_positive, metavar="X",
        help="follow the trace's clock, X times as fast")
    add("--rate", type=_positive, metavar="N",
        help="send at most N flows a second")
    add("--dry-run", action="store_true",
        help="only read the trace and say what would be played")
    _json_option(parser)
    _fabric_options(parser, group_size=8)


def _bench_options(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--rounds", type=_integer(1, 1000), default=9, metavar="N",
        help="runs of each measure on each peer (%(default)s)")
    add("--seconds", type=_integer(1, 3600), default=1, metavar="N",
        help="length of a run (%(default)s)")
    add("--only", type=_bench_names, action="extend", default=[],
        metavar="NAME,...", help=f"choose peers ({', '.join(PEERS)}) and "
        f"measures ({', '.join(MEASURES)}), latency, "
        "recovery, or the long table of offloads")
    _json_option(parser)
    _underlay_options(parser)


def _soak_options(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--switches", type=_integer(2, MAX_SWITCHES), default=32, metavar="N",
        help="number of switches (%(default)s)")
    add("--minutes", type=_positive, default=20, metavar="N",
        help="how long to go on (%(default)s)")
    add("--seed", type=_integer(0, 10**9), default=1, metavar="N",
        help="decides the faults (%(default)s)")
    _json_option(parser)
    _fabric_options(parser, group_size=8)


def _parser(version: str) -> ArgumentParser:
    parser = ArgumentParser(
        prog="lazyctrl-lab", allow_abbrev=False,
        description="Runs a LazyCtrl fabric in network namespaces.",
        epilog="'lazyctrl-lab COMMAND --help' lists a command's options.")
    parser.add_argument("-V", "--version", action="version",
                        version=f"%(prog)s (Open vSwitch) {version}")
    subparsers = parser.add_subparsers(metavar="COMMAND", required=True)

    def command(name: str, handler: Callable[[Args], int], summary: str,
                *adders: Callable[[ArgumentParser], None]) -> ArgumentParser:
        sub = subparsers.add_parser(name, help=summary, description=summary,
                                    allow_abbrev=False)
        sub.set_defaults(handler=handler)
        for adder in adders:
            adder(sub)
        return sub

    command("up", commands.up, "build a lab and leave it running",
            _size_options)
    sub = command("down", commands.down, "remove a lab and all that runs in "
                  "it", _logs_option)
    which = sub.add_mutually_exclusive_group().add_argument
    which("-n", "--name", help="the lab to remove")
    which("--all", action="store_true", help="remove every lab")
    command("list", commands.list_labs, "name the labs that are up",
            _json_option)
    command("show", commands.show, "list a lab's nodes and hosts",
            _name_option, _json_option)
    sub = command("exec", commands.execute, "run a command on a host, a "
                  "switch or the controller", _name_option)
    sub.add_argument("node", metavar="NODE")
    sub.add_argument("command", nargs=REMAINDER, metavar="COMMAND")
    command("add-host", commands.add_host, "plug a new host into a switch",
            _add_host_options)
    sub = command("move-host", commands.move_host, "migrate a host to another "
                  "switch", _name_option)
    sub.add_argument("host", metavar="HOST")
    sub.add_argument("switch", metavar="SWITCH")
    sub = command("run", commands.run, "build a lab, run a command or wait, "
                  "and remove the lab", _size_options)
    sub.add_argument("command", nargs=REMAINDER, metavar="-- COMMAND")
    command("ping", commands.ping, "check who reaches whom", _name_option)
    command("play", commands.play_trace, "send a trace's flows through a new "
            "lab", _play_options)
    _fabric_options(command("demo", commands.run_demo, "show two tenants on "
                            "eight switches in two groups"), group_size=None)
    command("bench", commands.run_bench, "compare LazyCtrl's speed with other "
            "data paths", _bench_options)
    command("soak", commands.run_soak, "watch the daemons' memory under churn "
            "and faults", _soak_options)
    return parser


def main(version: str) -> int:
    signals.catch()
    args = _parser(version).parse_args()
    if getattr(args, "command", [])[:1] == ["--"]:
        del args.command[0]
    try:
        status: int = args.handler(args)
        sys.stdout.flush()
        return status
    except BrokenPipeError:
        # Python would try to flush again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 128 + signal.SIGPIPE
    except (LabError, OSError) as error:
        print(f"lazyctrl-lab: {error}", file=sys.stderr)
        return 1
