# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

"""A node that runs ovsdb-server and ovs-vswitchd, with one bridge, br0."""

from __future__ import annotations

import json
from typing import Any, Mapping, Sequence

from . import programs
from .daemon import Daemon
from .errors import LabError
from .node import Node, Underlay

MAX_VLAN = 4094


class Switch(Node):
    def __init__(self, underlay: Underlay, number: int) -> None:
        super().__init__(underlay, f"s{number}", number)
        self.database = self.directory / "conf.db"
        self.ovsdb = Daemon(self, self.directory, "ovsdb-server",
                            str(self.database), "--remote=punix:db.sock")
        self.vswitchd = Daemon(self, self.directory, "ovs-vswitchd")
        self.openflow: str | None = None
        self.joined = False
        self.vlans: dict[int, int] = {}     # By tenant.

    def start(self, datapath: str, commands: Sequence[str]) -> None:
        """Start afresh, adding br0 and 'commands' in one transaction."""
        self.run("ovsdb-tool", "create", str(self.database),
                 str(programs.schema()))
        self.ovsdb.start()
        self.vswitchd.start()
        self.configure(
            "set", "Open_vSwitch", ".", "other_config:n-handler-threads=1",
            "other_config:n-revalidator-threads=1", "--", "add-br", "br0",
            "--", "set", "Bridge", "br0", f"datapath_type={datapath}",
            *([f"protocols={self.openflow}"] if self.openflow else []),
            *commands)

    def join_commands(self, target: str,
                      settings: Mapping[str, str]) -> list[str]:
        """Return the two commands that make br0 part of a fabric."""
        return ["--", "lazyctrl-enable", "br0", f"local-ip={self.address}",
                *(f"{key}={value}" for key, value in settings.items()),
                "--", "set-controller", "br0", *target.split()]

    def port_commands(self, port: str, tenants: Sequence[int],
                      trunk: bool) -> list[str]:
        """Return commands that add 'port', reserving VLANs for 'tenants'."""
        commands = []
        for tenant in tenants:
            if tenant not in self.vlans:
                vlan = self.vlans[tenant] = self._free_vlan(tenant)
                if vlan != tenant:
                    commands += ["--", "lazyctrl-set-tenant", "br0",
                                 str(vlan), str(tenant)]
        vlans = ",".join(str(self.vlans[tenant]) for tenant in tenants)
        return [*commands, "--", "add-port", "br0", port,
                f"trunks={vlans}" if trunk else f"tag={vlans}"]

    def _free_vlan(self, tenant: int) -> int:
        taken = set(self.vlans.values())
        if tenant <= MAX_VLAN and tenant not in taken:
            return tenant
        for vlan in range(MAX_VLAN, 0, -1):
            if vlan not in taken:
                return vlan
        raise LabError(f"{self} has no VLAN left for tenant {tenant}")

    def configure(self, *arguments: str) -> None:
        """Like vsctl(), but a bridge or port that fails is an error too."""
        result = self.attempt("ovs-vsctl", "--timeout=60", *arguments)
        if result.returncode or any("|timeval|" not in line
                                    for line in result.stderr.splitlines()):
            refused = result.returncode == 1
            raise LabError(f"{self}: {result.stderr.strip()}",
                           None if refused else self.vswitchd.log)

    def vsctl(self, *arguments: str) -> str:
        return self.run("ovs-vsctl", "--timeout=60", *arguments)

    def ofctl(self, command: str, *arguments: str) -> str:
        """Run "ovs-ofctl COMMAND br0 ARGUMENTS"."""
        versions = ["-O", self.openflow] if self.openflow else []
        return self.run("ovs-ofctl", *versions, command, "br0", *arguments)

    def appctl(self, command: str, *arguments: str) -> str:
        return self.vswitchd.call(command, *arguments)

    def query(self, table: str) -> Any:
        """Return "ovs-appctl lazyctrl/TABLE --json br0", parsed."""
        return json.loads(self.appctl(f"lazyctrl/{table}", "--json", "br0"))

    def status(self) -> dict[str, Any]:
        return dict(self.query("status"))

    def stats(self) -> dict[str, Any]:
        return dict(self.query("stats"))
