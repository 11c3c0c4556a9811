# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

"""A first look at a fabric, which checks everything that it shows."""

from __future__ import annotations

from . import report, survey
from .host import HostSpec
from .lab import Lab

SWITCHES = 8
GROUP_SIZE = 4

# The same address is on a different switch in each tenant, and tenant 1 has
# addresses that tenant 2 must fail to reach.
PLACES = {1: (1, 2, 3, 4, 5, 6, 7, 8), 2: (8, 7, 6, 3, 2, 1)}


def run(lab: Lab) -> bool:
    """Show 'lab' at work and return whether all was well."""
    lab.add_hosts(HostSpec(f"s{number}", tenant)
                  for tenant, numbers in PLACES.items() for number in numbers)
    groups = lab.groups()
    report.table([("group", "designated", "members"),
                  *((group["group"], group["designated"],
                     " ".join(group["members"])) for group in groups)])
    print("\nThe tenants use the same addresses:\n")
    report.hosts(lab)
    print(flush=True)

    requests, forwarded = lab.requests(), lab.forwarded()
    connected = report.reachability(survey.run(list(lab.hosts.values())))
    requests, forwarded = (lab.requests() - requests,
                           lab.forwarded() - forwarded)
    print(f"The kernel forwarded {forwarded} packets, counted at each switch.")
    print(f"The controller saw {requests} requests.")

    problems = []
    if [len(group["members"]) for group in groups] != (
            [GROUP_SIZE] * (SWITCHES // GROUP_SIZE)):
        problems.append(f"the switches are not in groups of {GROUP_SIZE}")
    fast = False
    for switch in lab.switches.values():
        status = switch.status()
        fast |= status["fast_path"]
        if not status["fast_path"]:
            print(f"{switch} has no fast path: {status['fast_path_reason']}")
    if fast and not forwarded:
        problems.append("the fast path is on but forwarded nothing")
    for problem in problems:
        print(f"FAILED: {problem}.")
    return connected and not problems
