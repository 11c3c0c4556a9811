# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

"""A fabric in network namespaces: builds it, changes it, takes it down."""

from __future__ import annotations

import atexit
import secrets
import time
from collections import defaultdict
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, Iterable, Mapping, Sequence

from . import cluster, converge, frames, netns, signals, wiring
from .controller import PORT, Controller, ForeignController, NotOurs, endpoint
from .errors import LabError
from .host import Host, HostSpec, check_name
from .node import Node, Underlay
from .store import Store
from .switch import Switch
from .wait import TIMEOUT, NotYet, wait_until

MAX_SWITCHES = 1000             # A Linux bridge has 1,023 ports.
MAX_NODES = 20
MAX_CONTROLLERS = 16
MAX_ALIASES = 64
MAX_HOSTS = 8192
MAX_GROUP_SIZE = 256

FIRST_NODE = 0x8001
ANNOUNCE_SECONDS = 3.0


@dataclass
class Options:
    switches: int = 2
    group_size: int = 4
    settings: dict[str, str] = field(default_factory=dict)  # lazyctrl-enable.
    datapath: str = "netdev"
    openflow: str | None = None         # For example, "OpenFlow13".
    ipv6: bool = False                  # Of the underlay.
    mtu: int = 1600                     # Of the underlay.
    controller: bool = True             # Whether to start the daemon.
    controller_args: list[str] = field(default_factory=list)
    controller_command: str | None = None   # Instead of our controller.
    controllers: int = 1                # More than one make a cluster.
    aliases: int = 0                    # For its switches to dial in turn.
    pool: bool = False                  # Whether it may grow and shrink.
    timeout: float = TIMEOUT
    save_logs: str | None = None        # Where down() copies the logs.


class Lab:
    """Up for the length of a "with" block.  'options' are those of Options.

    Entering the block makes SIGINT, SIGTERM and SIGHUP raise SystemExit.
    """

    def __init__(self, name: str | None = None, **options: Any) -> None:
        self.name = name or f"lab{secrets.token_hex(3)}"
        self.options = Options(**options)
        self.store = Store(self.name)
        self.underlay = Underlay(self.store, self.options.mtu,
                                 self.options.ipv6)
        self.clustered = (self.options.controllers > 1 or self.options.pool
                          or self.options.aliases > 0)
        self.aliases = [str(self.underlay.network[cluster.FIRST_ALIAS + i])
                        for i in range(self.options.aliases)]
        self.controllers: list[Controller] = []
        for _ in range(self.options.controllers):
            self._new_controller()
        self.controller = self.controllers[0]
        self.switches: dict[str, Switch] = {}
        self.nodes: dict[str, Node] = {}
        self.hosts: dict[str, Host] = {}
        self._owned = True

    def __enter__(self) -> Lab:
        signals.catch()
        with signals.deferred():
            self.store.create()
            # This covers a signal that arrives just as the block is left.
            atexit.register(self.down)
        try:
            self.underlay.create()
            for controller in self.controllers:
                controller.create()
            self._save()
            if self.options.pool:
                cluster.write_hook(self._hook, self.name)
            if self.clustered:
                cluster.start_database(self.databases)
            if self.options.controller:
                for controller in self.controllers:
                    controller.daemon.start()
            for _ in range(self.options.switches):
                self.add_switch(wait=False)
                self._wait_grouped()
            if self.clustered and self.options.controller:
                self.wait_cluster()
            self.wait_ready()
        except BaseException:
            self.down()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        if self._owned:
            self.down()

    def keep(self) -> None:
        """Leave the lab up after the "with" block, for load() to find."""
        self._owned = False
        atexit.unregister(self.down)

    def down(self) -> None:
        """Remove the lab and every process in it."""
        with signals.deferred():
            atexit.unregister(self.down)
            self.store.destroy(self.options.save_logs)

    @classmethod
    def load(cls, name: str) -> Lab:
        """Return the lab 'name', which is already up."""
        state = Store(name).read()
        lab = cls(name, **state["options"])
        while len(lab.controllers) < state.get("controllers", 1):
            lab._new_controller()
        for saved in state["switches"]:
            switch = lab._new_switch()
            switch.joined = saved["joined"]
            switch.vlans = dict(saved["vlans"])
        for node in state["nodes"]:
            lab._new_node(node)
        for spec in state["hosts"]:
            lab.hosts[spec["name"]] = Host(lab.store.prefix, HostSpec(**spec))
        return lab

    def _save(self) -> None:
        self.store.write({
            "options": asdict(self.options),
            "controllers": len(self.controllers),
            "switches": [{"joined": switch.joined,
                          "vlans": list(switch.vlans.items())}
                         for switch in self.switches.values()],
            "nodes": list(self.nodes),
            "hosts": [vars(host.spec) for host in self.hosts.values()]})

    def find(self, name: str) -> netns.Namespace:
        """Return the host, switch or other node called 'name'."""
        everything: dict[str, netns.Namespace] = {
            "underlay": self.underlay, **{c.name: c for c in self.controllers},
            **self.switches, **self.nodes, **self.hosts}
        if name not in everything:
            raise LabError(f"lab {self.name} has no node named {name!r}; "
                           "'lazyctrl-lab show' lists them")
        return everything[name]

    def switch(self, which: Switch | Host | str) -> Switch:
        """Return the switch with this name, or the one that has this host."""
        name = which.spec.switch if isinstance(which, Host) else str(which)
        if name not in self.switches:
            raise LabError(f"lab {self.name} has no switch named {name!r}")
        return self.switches[name]

    @property
    def databases(self) -> Sequence[Controller]:
        """The controllers of a cluster whose nodes run ovsdb-server."""
        return cluster.database_hosts(self.controllers,
                                      self.options.controllers)

    @property
    def _hook(self) -> Path:
        return self.store.directory / "pool-hook"

    def _new_controller(self) -> Controller:
        options = self.options
        if len(self.controllers) >= MAX_CONTROLLERS:
            raise LabError(f"a lab has at most {MAX_CONTROLLERS} controllers")
        if options.controller_command:
            if self.clustered or options.controller_args:
                raise NotOurs("a cluster and controller_args need "
                              "lazyctrl-controller")
            self.controllers.append(ForeignController(
                self.underlay, options.group_size, options.controller_command))
            return self.controllers[-1]
        arguments = [f"--alias={alias}" for alias in self.aliases]
        if options.pool:
            arguments.append(f"--pool-hook={self._hook}")
        if self.clustered:
            founders = [Controller(self.underlay, 0, [], index)
                        for index in range(options.controllers)]
            arguments.append("--db=" + ",".join(
                host.remote()
                for host in cluster.database_hosts(founders, len(founders))))
        self.controllers.append(Controller(
            self.underlay, options.group_size,
            [*arguments, *options.controller_args], len(self.controllers)))
        return self.controllers[-1]

    def add_controller(self) -> Controller:
        """Add a node to a cluster.  Its daemon is yet to be started."""
        controller = self._new_controller()
        if not controller.directory.exists():
            controller.create()
        self._save()
        return controller

    def _targets(self, switch: Switch) -> str:
        if self.aliases:
            alias = self.aliases[(switch.number - 1) % len(self.aliases)]
            return f"tcp:{endpoint(alias, PORT)}"
        return " ".join(c.target
                        for c in self.controllers[:self.options.controllers])

    def _new_switch(self) -> Switch:
        if len(self.switches) >= MAX_SWITCHES:
            raise LabError(f"a lab has at most {MAX_SWITCHES} switches")
        switch = Switch(self.underlay, len(self.switches) + 1)
        switch.openflow = self.options.openflow
        self.switches[switch.name] = switch
        return switch

    def add_switch(self, settings: Mapping[str, str] | None = None,
                   datapath: str | None = None, join: bool = True,
                   wait: bool = True) -> Switch:
        """Add the next switch.  Without 'join', br0 is an ordinary bridge."""
        switch = self._new_switch()
        switch.joined = join
        switch.create()
        commands = switch.join_commands(
            self._targets(switch),
            {**self.options.settings, **(settings or {})}) if join else []
        switch.start(datapath or self.options.datapath, commands)
        self._save()
        if wait:
            self.wait_ready()
        return switch

    def _check_unused(self, name: str) -> None:
        check_name(name)
        if name in self.nodes or name in self.hosts:
            raise LabError(f"lab {self.name} already has a node named {name}")

    def _new_node(self, name: str) -> Node:
        self._check_unused(name)
        if len(self.nodes) >= MAX_NODES:
            raise LabError(f"a lab has at most {MAX_NODES} extra nodes")
        node = Node(self.underlay, name, FIRST_NODE + len(self.nodes))
        self.nodes[name] = node
        return node

    def add_node(self, name: str) -> Node:
        """Add a namespace on the underlay in which nothing runs yet."""
        node = self._new_node(name)
        node.create()
        self._save()
        return node

    def add_host(self, switch: Switch | str, tenant: int = 1,
                 wait: bool = True, **spec: Any) -> Host:
        """Add one host.  'spec' are the other fields of HostSpec."""
        return self.add_hosts([HostSpec(str(switch), tenant, **spec)], wait)[0]

    def add_hosts(self, specs: Iterable[HostSpec],
                  wait: bool = True) -> list[Host]:
        """Add hosts, with one transaction for each switch."""
        new = self._plan_hosts(specs)
        by_switch = defaultdict(list)
        for host in new:
            by_switch[self.switch(host)].append(host)

        wiring.create(new)
        self.hosts.update((host.name, host) for host in new)
        try:
            for switch, hosts in by_switch.items():
                wiring.cable(hosts, switch)
                self._attach(switch, hosts)
        except LabError:
            self.remove_hosts(new)
            raise
        self.announce([host for host in new if not host.spec.silent],
                      wait=wait)
        return new

    def _plan_hosts(self, specs: Iterable[HostSpec]) -> list[Host]:
        """Number, name and check new hosts, and change nothing."""
        highest: dict[int, int] = defaultdict(int)

        def count(spec: HostSpec) -> None:
            for tenant in spec.tenants:
                highest[tenant] = max(highest[tenant], spec.number)

        for host in self.hosts.values():
            count(host.spec)
        new: dict[str, Host] = {}
        for spec in specs:
            number = spec.number or 1 + max(highest[tenant]
                                            for tenant in spec.tenants)
            spec = replace(spec, number=number,
                           name=spec.name or f"t{spec.tenants[0]}h{number}")
            spec.check()
            self._check_unused(spec.name)
            if spec.name in new:
                raise LabError(f"two hosts are named {spec.name}")
            if len(self.hosts) + len(new) >= MAX_HOSTS:
                raise LabError(f"a lab has at most {MAX_HOSTS} hosts")
            count(spec)
            new[spec.name] = Host(self.store.prefix, spec)
        return list(new.values())

    def _attach(self, switch: Switch, hosts: list[Host]) -> None:
        vlans = dict(switch.vlans)
        try:
            switch.configure(*(
                word for host in hosts for word in switch.port_commands(
                    host.port, host.spec.tenants, bool(host.spec.trunks))))
        except LabError:
            switch.vlans = vlans
            raise
        finally:
            self._save()

    def remove_hosts(self, hosts: list[Host]) -> None:
        """Remove as much of 'hosts' as exists."""
        for host in hosts:
            switch = self.switch(host)
            switch.attempt("ovs-vsctl", "--no-wait", "--if-exists",
                           "del-port", "br0", host.port)
            wiring.remove(host, switch)
            del self.hosts[host.name]
        self._save()

    def move_host(self, host: Host, switch: Switch | str,
                  announce: bool = True, wait: bool = True) -> None:
        """Migrate 'host' to 'switch', and announce it by RARP alone."""
        old, new = self.switch(host), self.switch(switch)
        old.configure("del-port", "br0", host.port)
        old.ip(f"link set dev {host.port} netns {new.netns}")
        new.ip(f"link set dev {host.port} up")
        wiring.wait_plugged([host], new)
        host.spec.switch = new.name
        self._attach(new, [host])
        if announce:
            self.announce([host], rarp=True, wait=wait)

    def announce(self, hosts: list[Host], rarp: bool = False,
                 wait: bool = True) -> None:
        """Send a gratuitous ARP and an unsolicited NA from each of 'hosts'.

        With 'wait', return once the controller and the groups know them.
        """
        for host in hosts:
            self._send_announcement(host, rarp)
        hosts = [host for host in hosts if self.switch(host).joined]
        if not (wait and hosts and self._controlled()):
            return
        repeat_at = time.monotonic() + ANNOUNCE_SECONDS

        def located() -> bool:
            nonlocal repeat_at
            missing = converge.unlocated(self.controller, self.switches, hosts)
            if not missing:
                return True
            if time.monotonic() > repeat_at:
                # Hundreds of hosts at once can overflow a queue.
                repeat_at = time.monotonic() + ANNOUNCE_SECONDS
                for host in missing:
                    self._send_announcement(host, rarp)
            switch = self.switch(missing[0])
            raise NotYet(f"{len(missing)} of {len(hosts)} are missing, such "
                         f"as {missing[0]} on {switch}", switch.vswitchd.log)

        wait_until(located, "the controller to learn the hosts",
                   self.options.timeout)
        self.wait_ready()

    def _send_announcement(self, host: Host, rarp: bool) -> None:
        untagged = [frames.rarp(host.mac)] if rarp else [
            frames.arp_request(host.mac, host.ipv4, host.ipv4),
            frames.unsolicited_na(host.mac, host.ipv6)]
        vlans = [self.switch(host).vlans[tenant]
                 for tenant in host.spec.trunks]
        for vlan in vlans or [0]:
            host.send(*(frames.tagged(frame, vlan) if vlan else frame
                        for frame in untagged))

    def _controlled(self) -> bool:
        return self.options.controller or bool(self.controller.daemon.pid)

    def _members(self) -> list[Switch]:
        return [switch for switch in self.switches.values() if switch.joined]

    def _wait_grouped(self) -> None:
        """Wait for the newest switch, so that groups fill in order."""
        if self._controlled():
            switch = self._members()[-1]
            wait_until(lambda: converge.grouped(switch), f"{switch} to join",
                       self.options.timeout)

    def wait_ready(self) -> None:
        """Wait until every switch has a group and knows the group's hosts."""
        if self._controlled():
            wait_until(lambda: converge.synced(self._members()),
                       "the groups to settle", self.options.timeout)

    def wait_cluster(self) -> None:
        """Wait until every controller that runs could take any switch."""
        running = [c for c in self.controllers if c.daemon.pid]
        switches = 0 if self.aliases else len(self._members())
        wait_until(lambda: cluster.formed(running, switches),
                   "the cluster to form", self.options.timeout)

    def groups(self) -> list[dict[str, Any]]:
        """Return the controller's groups, with switches given by name."""
        names = {switch.address: switch.name for switch in self._members()}
        return [{"group": row["group"],
                 "designated": names.get(row["designated"], row["designated"]),
                 "members": [name for address, name in names.items()
                             if address in row["members"]]}
                for row in sorted(self.controller.query("groups"),
                                  key=lambda row: int(row["group"]))]

    def requests(self) -> int:
        """Return how many requests the controller has served."""
        return int(self.controller.status()["requests"])

    def forwarded(self) -> int:
        """Return the sum of the switches' kernel "forwarded" counters."""
        return sum(switch.stats()["kernel"]["forwarded"]
                   for switch in self._members())
