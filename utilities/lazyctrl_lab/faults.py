# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

"""Failures of the underlay.  Each lasts until the end of its "with" block."""

from __future__ import annotations

import secrets
from contextlib import contextmanager
from typing import ContextManager, Iterator

from .node import Node
from .switch import Switch

TCP = "meta l4proto tcp"
TUNNEL = "meta l4proto { gre, udp }"


@contextmanager
def drop(match: str, *ways: tuple[Node, Node | None]) -> Iterator[None]:
    """Silently drop what nftables' 'match' selects, from the first node of
    each pair to the second, where None stands for every node."""
    underlay = ways[0][0].underlay
    family = "ip6" if underlay.network.version == 6 else "ip"
    table = f"table netdev cut{secrets.token_hex(4)}"
    chains = "".join(
        f'chain c{i} {{ type filter hook ingress device "{src.name}" '
        f'priority 0; {f"{family} daddr {dst.address}" if dst else ""} '
        f"{match} drop; }}\n" for i, (src, dst) in enumerate(ways))
    underlay.run("nft", "-f", "-", stdin=f"{table} {{\n{chains}}}\n")
    try:
        yield
    finally:
        underlay.run("nft", f"delete {table}")


def cut_link(a: Node, b: Node) -> ContextManager[None]:
    """Cut a control link or a peer link, and leave the data path."""
    return drop(TCP, (a, b), (b, a))


def cut_path(a: Switch, b: Switch) -> ContextManager[None]:
    """Cut the data path, and leave the peer link."""
    return drop(TUNNEL, (a, b), (b, a))


@contextmanager
def unplug(node: Node) -> Iterator[None]:
    """Cut 'node' off from everything, as a loss of power would."""
    node.underlay.ip(f"link set dev {node.name} nomaster")
    try:
        yield
    finally:
        node.underlay.ip(f"link set dev {node.name} master br0")
