# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

"""The conditions under which a fabric is ready.  Each raises NotYet."""

from __future__ import annotations

from typing import Any, Iterable, Mapping

from .controller import Controller, ForeignController
from .errors import LabError
from .host import Host
from .switch import Switch
from .wait import NotYet


def grouped(switch: Switch) -> dict[str, Any]:
    """Return the status of 'switch', provided that it has a group."""
    status = switch.status()
    if status["state"] == "error":
        raise LabError(f"{switch}: {status['error']}", switch.vswitchd.log)
    if status["group"] is None:
        raise NotYet(f"{switch} has no group (its state is {status['state']})",
                     switch.vswitchd.log)
    return status


def synced(switches: Iterable[Switch]) -> bool:
    """Every switch agrees with its group on the members and their hosts."""
    statuses = {switch: grouped(switch) for switch in switches}
    for switch, status in statuses.items():
        peers = {other.address: theirs["hosts"]
                 for other, theirs in statuses.items()
                 if other is not switch and theirs["group"] == status["group"]}
        listed = set(status["members"]) - {switch.address}
        expected = sum(peers.values())
        if missing := sorted(peers.keys() - listed):
            problem = f"does not list {', '.join(missing)} in its group"
        elif not status["synced"]:
            problem = "is not in sync with its group"
        elif listed == peers.keys() and status["group_hosts"] != expected:
            problem = (f"knows {status['group_hosts']} hosts on other "
                       f"members, which have {expected}")
        else:
            continue
        raise NotYet(f"{switch} {problem}", switch.vswitchd.log)
    return True


def locations(controller: Controller,
              switches: Iterable[Switch]) -> list[dict[str, Any]]:
    """Return the C-LIB or, if that cannot be read, the switches' L-FIBs."""
    if not isinstance(controller, ForeignController):
        return list(controller.query("hosts"))
    rows = [{**row, "switch": switch.address} for switch in switches
            if switch.joined for row in switch.query("lfib")]
    controller.nudge()
    return rows


def unlocated(controller: Controller, switches: Mapping[str, Switch],
              hosts: Iterable[Host]) -> list[Host]:
    """Return those of 'hosts' that the C-LIB lacks or has elsewhere."""
    clib = {(row["tenant"], row["mac"]): row["switch"]
            for row in locations(controller, switches.values())}
    return [host for host in hosts
            if any(clib.get((tenant, host.mac))
                   != switches[host.spec.switch].address
                   for tenant in host.spec.tenants)]
