# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

"""What each command does.  Each function returns the exit status."""

from __future__ import annotations

import json
import os
import signal
import subprocess
import sys
import time
from argparse import Namespace as Args
from contextlib import suppress
from typing import Any

from . import (bench, demo, latency, offloads, play, programs, recovery,
               report, soak, store, survey, trace)
from .errors import LabError
from .host import HostSpec
from .lab import MAX_HOSTS, Lab

DEFAULT_NAME = "lab"
GRACE_SECONDS = 2


def _options(args: Args) -> dict[str, Any]:
    """Return the lab options that 'args' has a value for."""
    options = {key: getattr(args, key) for key in
               ("datapath", "openflow", "ipv6", "mtu", "timeout", "save_logs",
                "group_size", "controller_args", "controllers", "aliases",
                "pool")
               if getattr(args, key, None) is not None}
    return {**options, "settings": dict(getattr(args, "settings", []))}


def _existing_name(args: Args) -> str:
    """Return the lab that was named, or else the only or the default one."""
    if name := args.name or os.environ.get("LAZYCTRL_LAB"):
        return str(name)
    names = store.names()
    if len(names) > 1 and DEFAULT_NAME not in names:
        raise LabError("several labs are up; choose one with --name: "
                       + ", ".join(names))
    return names[0] if len(names) == 1 else DEFAULT_NAME


def _load(args: Args) -> Lab:
    store.require_root()
    return Lab.load(_existing_name(args))


def _new_lab(args: Args, name: str | None) -> Lab:
    if args.switches * args.tenants * args.hosts > MAX_HOSTS:
        raise LabError(f"a lab has at most {MAX_HOSTS} hosts")
    return Lab(name, switches=args.switches, **_options(args))


def _populate(lab: Lab, args: Args) -> None:
    lab.add_hosts(HostSpec(switch, tenant, silent=args.silent)
                  for tenant in range(1, args.tenants + 1)
                  for switch in lab.switches for _ in range(args.hosts))


def _print_json(value: object) -> None:
    print(json.dumps(value, indent=2))


def up(args: Args) -> int:
    name = args.name or os.environ.get("LAZYCTRL_LAB") or DEFAULT_NAME
    with _new_lab(args, name) as lab:
        _populate(lab, args)
        lab.keep()
    report.layout(lab)
    return 0


def down(args: Args) -> int:
    store.require_root()
    for name in store.names() if args.all else [_existing_name(args)]:
        footprint = store.Store(name)
        footprint.require()
        footprint.destroy(args.save_logs)
    return 0


def list_labs(args: Args) -> int:
    if args.json:
        _print_json(store.names())
    else:
        for name in store.names():
            print(name)
    return 0


def show(args: Args) -> int:
    lab = Lab.load(_existing_name(args))
    if args.json:
        _print_json(report.describe(lab))
    else:
        report.layout(lab)
    return 0


def _cannot_run(program: str, error: OSError) -> int:
    print(f"lazyctrl-lab: {program}: {error.strerror}", file=sys.stderr)
    return 127 if isinstance(error, FileNotFoundError) else 126


def execute(args: Args) -> int:
    if not args.command:
        raise LabError("exec needs a command to run")
    lab = _load(args)
    node = lab.find(args.node)
    for number in (signal.SIGPIPE, signal.SIGXFSZ):     # Python ignores these.
        signal.signal(number, signal.SIG_DFL)
    with node.enter():
        try:
            os.execvpe(args.command[0], args.command,
                       {**node.environment(), "LAZYCTRL_LAB": lab.name})
        except OSError as error:
            return _cannot_run(args.command[0], error)


def add_host(args: Args) -> int:
    store.require_root()
    name = _existing_name(args)
    with store.Store(name).locked():
        host = Lab.load(name).add_host(
            args.switch, args.tenant, name=args.host, number=args.number,
            trunks=args.trunks, tap=args.tap, mtu=args.mtu, silent=args.silent)
    print(host.name, host.mac, host.ipv4, host.ipv6)
    return 0


def move_host(args: Args) -> int:
    store.require_root()
    name = _existing_name(args)
    with store.Store(name).locked():
        lab = Lab.load(name)
        if args.host not in lab.hosts:
            raise LabError(f"lab {name} has no host named {args.host!r}")
        lab.move_host(lab.hosts[args.host], args.switch)
    return 0


def _supervise(command: list[str], lab: Lab) -> int:
    try:
        process = subprocess.Popen(command, env={
            **os.environ, "PATH": programs.search_path(),
            "LAZYCTRL_LAB": lab.name})
    except OSError as error:
        return _cannot_run(command[0], error)
    try:
        status = process.wait()
    finally:
        process.terminate()
        with suppress(subprocess.TimeoutExpired):
            process.wait(GRACE_SECONDS)
        process.kill()
    return status if status >= 0 else 128 - status


def run(args: Args) -> int:
    with _new_lab(args, args.name) as lab:
        _populate(lab, args)
        if args.command:
            return _supervise(args.command, lab)
        report.layout(lab)
        print("\nReady.  Press Ctrl-C to take the lab down.", flush=True)
        while lab.store.exists():
            time.sleep(1)
    return 0


def ping(args: Args) -> int:
    lab = _load(args)
    with lab.store.locked():
        result = survey.run(list(lab.hosts.values()))
    if len(result.hosts) < 2:
        raise LabError(f"lab {lab.name} has fewer than two hosts to ping")
    return 0 if report.reachability(result) else 1


def play_trace(args: Args) -> int:
    if not args.dry_run:
        store.require_root()
    selection = trace.select(trace.read(args.trace), args.busiest, args.limit)
    if args.dry_run:
        result = selection.summary()
    elif len(selection.homes) > MAX_HOSTS:
        raise LabError(f"these flows join {len(selection.homes)} hosts and a "
                       f"lab has at most {MAX_HOSTS}; use --busiest or "
                       "--limit")
    else:
        with Lab(args.name, switches=len(selection.switches),
                 **_options(args)) as lab:
            result = play.play(lab, selection, args.speed, args.rate)
    if args.json:
        _print_json(result)
    else:
        report.figures(result)
    if faults := [f"{result[key]} {key.replace('_', ' ')}"
                  for key in play.FAULTS if result.get(key)]:
        raise LabError("not every flow arrived exactly once: "
                       + ", ".join(faults))
    return 0


def run_demo(args: Args) -> int:
    store.require_root()
    print(f"Starting a controller and {demo.SWITCHES} switches in network "
          "namespaces.\n", flush=True)
    with Lab(args.name, switches=demo.SWITCHES, group_size=demo.GROUP_SIZE,
             **_options(args)) as lab:
        return 0 if demo.run(lab) else 1


def run_bench(args: Args) -> int:
    store.require_root()
    results: dict[str, Any] = {"rounds": args.rounds, "seconds": args.seconds,
                               "measures": {}}
    if not args.only or set(args.only) - {"offloads", "latency", "recovery"}:
        results = bench.run(args.only, args.rounds, args.seconds,
                            _options(args))
    if not args.only or "latency" in args.only:
        results["latency"] = latency.run(args.rounds, _options(args))
    if "offloads" in args.only:
        results["offloads"] = offloads.run(bench.tcp4, args.rounds,
                                           args.seconds, _options(args))
    if "recovery" in args.only:
        results["recovery"] = recovery.run(args.rounds, _options(args))
    if args.json:
        _print_json(results)
    else:
        if results["measures"]:
            bench.show(results)
        if "latency" in results:
            latency.show(results["latency"])
        if "offloads" in results:
            offloads.show(results["offloads"])
        if "recovery" in results:
            recovery.show(results["recovery"])
    return 0


def run_soak(args: Args) -> int:
    store.require_root()
    options = _options(args)
    options["settings"] = {**soak.SETTINGS, **options["settings"]}
    options["controller_args"] = [*soak.CONTROLLER_ARGS,
                                  *options.get("controller_args", [])]
    with Lab(args.name, switches=args.switches, **options) as lab:
        result = soak.run(lab, args.minutes * 60, args.seed)
    if args.json:
        _print_json(result)
    else:
        soak.show(result)
    if grown := [name for name, row in result["daemons"].items()
                 if not row["flat"]]:
        raise LabError(f"these have grown: {', '.join(grown)}")
    return 0
