#! /usr/bin/python3
# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

"""An example LazyCtrl controller on os-ken.  See docs/protocol.md.

It fills groups in the order that switches register, and keeps its state in
memory.  It has no TLS, directory, regrouping, failover or clustering,
and after a restart it does not hold back answers until switches have reported.

    lazyctrl-os-ken.py [--group-size=N] [--ofp-listen-host=ADDRESS]
"""

from __future__ import annotations

import itertools
import logging
import struct
import time
from collections import defaultdict
from dataclasses import dataclass, field
from enum import IntEnum
from ipaddress import IPv6Address
from typing import Any, Iterable

from os_ken import cfg  # type: ignore
from os_ken.base import app_manager  # type: ignore
from os_ken.controller import handler, ofp_event  # type: ignore
from os_ken.lib import hub  # type: ignore

EXPERIMENTER = 0x00024c5a
Msg = IntEnum("Msg", "HELLO ERROR REGISTER LEAVE GROUP ADVERT RESYNC TRAFFIC "
              "LOOKUP LOCATION EVICT VERIFY PEER FLOOD SHARED MISS KEEPALIVE "
              "RING RESOLVE PHASE EXCLUDE RELAY FAULT CONTROLLERS TRACE "
              "TRACED HEALTH")
Tlv = IntEnum("Tlv", "VERSIONS TEXT ADDRESS TARGET IDENTITY GROUP MEMBER "
              "SEQUENCE CLAIM KEY TENANT_ADDED TENANT_REMOVED COUNTER SOURCE "
              "LOCATION TENANT FRAME CLOCK")
SNAPSHOT, FIRST, LAST, ANSWER, UP, REFUSED = 1, 2, 4, 0x40, 0x80, 0x100
ALL_TENANTS = b"\xff" * 4
NOWHERE = bytes(16)
KEEPALIVE_MS, REPORT_MS = 1000, 60000

# The size of each value that is read here.  Any bytes beyond are ignored.
SIZES: dict[int, int] = {
    Tlv.ADDRESS: 16, Tlv.TARGET: 16, Tlv.IDENTITY: 44, Tlv.SEQUENCE: 8,
    Tlv.CLAIM: 18, Tlv.KEY: 12, Tlv.TENANT_ADDED: 4, Tlv.TENANT_REMOVED: 4,
    Tlv.SOURCE: 6, Tlv.TENANT: 4, Tlv.CLOCK: 8}


def now() -> int:
    return time.monotonic_ns() // 1000000


def number(value: bytes) -> int:
    return int.from_bytes(value, "big")


class Message:
    """What follows the experimenter header, with the TLVs sorted by type."""

    def __init__(self, body: bytes) -> None:
        self.body = body
        version, kind, self.flags = struct.unpack_from("!BBH", body)
        if version != 1:
            raise ValueError(f"unknown version {version}")
        self.kind = Msg(kind)
        self.all: dict[int, list[bytes]] = defaultdict(list)
        offset = 4
        while offset < len(body):
            tlv, length = struct.unpack_from("!HH", body, offset)
            value = body[offset + 4:offset + 4 + length]
            size = SIZES.get(tlv, 0)
            if not size <= length == len(value):
                raise ValueError(f"TLV {tlv} is too short")
            self.all[tlv].append(value[:size])
            offset += 4 + length + -length % 4

    def __getitem__(self, tlv: Tlv) -> bytes:
        if not self.all[tlv]:
            raise ValueError(f"{self.kind.name} lacks {tlv.name}")
        return self.all[tlv][0]


def transmit(link: Any, body: bytes) -> None:
    if link:
        link.send_msg(link.ofproto_parser.OFPExperimenter(
            link, EXPERIMENTER, 1, body))


def send(link: Any, kind: Msg, flags: int, *tlvs: tuple[Tlv, bytes]) -> None:
    transmit(link, struct.pack("!BBH", 1, kind, flags) + b"".join(
        struct.pack("!HH", tlv, len(value)) + value + bytes(-len(value) % 4)
        for tlv, value in tlvs))


@dataclass(eq=False)
class Switch:
    address: bytes
    group: int
    identity: bytes = b""
    link: Any = None                # Its os-ken Datapath, while connected.

    # Its roster.
    sequence: int | None = None     # None until a snapshot has ended.
    clock_offset: int = 0           # Our clock minus its clock, at least.
    tenants: set[bytes] = field(default_factory=set)
    claims: set[bytes] = field(default_factory=set)
    stale: set[bytes] = field(default_factory=set)  # Not yet in the snapshot.


@dataclass
class Host:
    switch: Switch | None = None
    arrived: int = 0
    moves: int = 0
    told: set[Switch] = field(default_factory=set)


class Controller(app_manager.OSKenApp):  # type: ignore
    OFP_VERSIONS = [4]              # OpenFlow 1.3.

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.switches: dict[bytes, Switch] = {}
        self.links: dict[Any, Switch] = {}
        self.designated: dict[int, Switch] = {}
        self.hosts: dict[bytes, Host] = defaultdict(Host)   # By KEY.
        self.epochs = itertools.count(1)

    # A switch's HELLO comes before os-ken has finished its handshake.
    @handler.set_ev_cls(ofp_event.EventOFPExperimenter,  # type: ignore
                        [handler.CONFIG_DISPATCHER, handler.MAIN_DISPATCHER])
    def received(self, event: Any) -> None:
        link = event.msg.datapath
        if (event.msg.experimenter, event.msg.exp_type) != (EXPERIMENTER, 1):
            return
        body = bytes(event.msg.data)
        if body[1:2] == bytes([Msg.ERROR]):
            self.logger.warning("%s reports %r", link.address, body[8:])
            return
        try:
            message = Message(body)
            if message.kind == Msg.HELLO:
                send(link, Msg.HELLO, 0, (Tlv.VERSIONS, struct.pack("!I", 2)))
            elif message.kind == Msg.REGISTER:
                self.register(link, message[Tlv.IDENTITY])
            elif link in self.links:
                method = getattr(self, f"on_{message.kind.name.lower()}", None)
                if method:
                    method(self.links[link], message)
        except (ValueError, struct.error) as error:
            send(link, Msg.ERROR, 0, (Tlv.TEXT, str(error).encode()))

    @handler.set_ev_cls(ofp_event.EventOFPStateChange,  # type: ignore
                        handler.DEAD_DISPATCHER)
    def disconnected(self, event: Any) -> None:
        if switch := self.links.pop(event.datapath, None):
            switch.link = None
            if self.designated[switch.group] is switch:
                self.publish(switch.group)

    # Groups.

    def members(self, group: int) -> list[Switch]:
        return [s for s in self.switches.values() if s.group == group]

    def register(self, link: Any, identity: bytes) -> None:
        address = identity[:16]
        refusal = self.objection(link, identity)
        earlier = self.links.get(link)
        if earlier and (refusal or earlier.address != address):
            self.on_leave(earlier)
        if refusal:
            send(link, Msg.ERROR, REFUSED, (Tlv.TEXT, refusal))
            return

        if address not in self.switches:
            group = next(n for n in itertools.count(1)
                         if len(self.members(n)) < cfg.CONF.group_size)
            self.switches[address] = Switch(address, group)
        switch = self.switches[address]
        self.links.pop(switch.link, None)
        self.links[link] = switch
        switch.link, switch.identity = link, identity
        self.logger.info("%s is in group %d", IPv6Address(address).ipv4_mapped
                         or IPv6Address(address), switch.group)
        self.publish(switch.group)
        for key in switch.claims:
            self.evict(switch, key)

    def objection(self, link: Any, identity: bytes) -> bytes:
        def underlay(of: bytes) -> tuple[bool, bytes]:
            return IPv6Address(of[:16]).ipv4_mapped is None, of[40:44]

        for other in self.links.values():
            if other.link is link:
                continue
            if other.address == identity[:16]:
                if other.identity[16:32] != identity[16:32]:
                    return b"another switch has this address"
            elif underlay(other.identity) != underlay(identity):
                return b"the fabric has another tunnel or address family"
        return b""

    def publish(self, group: int) -> None:
        """Make sure that 'group' has a designated switch, and tell it all."""
        members = self.members(group)
        chief = self.designated.pop(group, None)
        if not members:
            return
        if not (chief and chief.link):
            chief = next((s for s in members if s.link), members[0])
        self.designated[group] = chief

        header = struct.pack("!QIII", next(self.epochs), group,
                             KEEPALIVE_MS, REPORT_MS)
        listed = [(Tlv.MEMBER, s.address + s.identity[32:40]
                   + struct.pack("!I", 2 if s is chief else 0))
                  for s in members]
        for switch in members:
            send(switch.link, Msg.GROUP, 0, (Tlv.GROUP, header), *listed)
        send(chief.link, Msg.SHARED, FIRST, (Tlv.TENANT_ADDED, ALL_TENANTS))

    def on_leave(self, switch: Switch, _: Message | None = None) -> None:
        del self.links[switch.link], self.switches[switch.address]
        switch.link = None
        self.withdraw(switch, switch.claims)
        self.publish(switch.group)
        for link in self.links:
            send(link, Msg.PEER, 0, (Tlv.ADDRESS, switch.address))

    def origin(self, sender: Switch, message: Message) -> Switch | None:
        """Return the switch in ADDRESS, if 'sender' may speak for it."""
        switch = self.switches.get(message[Tlv.ADDRESS])
        if switch and self.designated[switch.group] is sender:
            return switch
        return None

    # Hosts.

    def on_advert(self, sender: Switch, message: Message) -> None:
        switch = self.origin(sender, message)
        if not switch:
            return
        sequence = number(message[Tlv.SEQUENCE])
        clock = number(message[Tlv.CLOCK]) if message.all[Tlv.CLOCK] else now()
        if message.flags & FIRST:
            switch.sequence, switch.clock_offset = None, now() - clock
            switch.stale = switch.tenants | switch.claims
        elif not message.flags & SNAPSHOT:
            if switch.sequence is None:
                return
            if sequence != switch.sequence + 1:
                switch.sequence = None
                send(sender.link, Msg.RESYNC, 0, (Tlv.ADDRESS, switch.address))
                return
            switch.sequence = sequence
        switch.clock_offset = min(switch.clock_offset, now() - clock)

        switch.tenants.difference_update(message.all[Tlv.TENANT_REMOVED])
        switch.tenants.update(message.all[Tlv.TENANT_ADDED])
        switch.stale.difference_update(message.all[Tlv.TENANT_ADDED])
        self.withdraw(switch, message.all[Tlv.KEY])
        for claim in message.all[Tlv.CLAIM]:
            self.claim(switch, claim[:12],
                       clock + switch.clock_offset - number(claim[12:]))

        if message.flags & LAST:
            switch.sequence = sequence
            switch.tenants -= switch.stale
            self.withdraw(switch, switch.claims & switch.stale)

    def claim(self, switch: Switch, key: bytes, arrived: int) -> None:
        switch.claims.add(key)
        switch.stale.discard(key)
        host = self.hosts[key]
        rival = host.switch
        if rival is switch:
            host.arrived = arrived
        elif rival and arrived < host.arrived:
            self.evict(switch, key)
        else:
            host.switch, host.arrived = switch, arrived
            if rival:
                host.moves += 1
                self.evict(rival, key)
            self.tell(host.told, key)

    def evict(self, switch: Switch, key: bytes) -> None:
        """Tell 'switch' if its claim to 'key' has lost."""
        host = self.hosts[key]
        if host.switch not in (None, switch):
            age = max(now() - host.arrived, 0).to_bytes(6, "big")
            send(switch.link, Msg.EVICT, 0, (Tlv.CLAIM, key + age + bytes(2)))

    def withdraw(self, switch: Switch, keys: Iterable[bytes]) -> None:
        for key in list(keys):
            switch.claims.discard(key)
            host = self.hosts[key]
            if host.switch is switch:
                host.switch = None
                self.tell(host.told, key)

    def tell(self, switches: Iterable[Switch], key: bytes,
             flags: int = 0) -> None:
        host = self.hosts[key]
        where = host.switch.address if host.switch else NOWHERE
        for switch in list(switches):
            host.told.add(switch)
            send(switch.link, Msg.LOCATION, flags,
                 (Tlv.LOCATION, key + where + struct.pack("!I", host.moves)))

    # Traffic.

    def on_lookup(self, sender: Switch, message: Message) -> None:
        for key in message.all[Tlv.KEY]:
            # The far switch gets the rule for the reply before the frame.
            far = self.hosts[key].switch
            for mac in message.all[Tlv.SOURCE]:
                source = key[:4] + mac + bytes(2)
                if (far and far.group != sender.group
                        and self.hosts[source].switch is sender):
                    self.tell([far], source)
            self.tell([sender], key, ANSWER)

    def on_verify(self, sender: Switch, message: Message) -> None:
        address = message[Tlv.ADDRESS]
        send(sender.link, Msg.PEER, UP if address in self.switches else 0,
             (Tlv.ADDRESS, address))

    def on_miss(self, _: Switch, message: Message) -> None:
        if target := self.switches.get(message[Tlv.TARGET]):
            transmit(target.link, message.body)

    def on_flood(self, sender: Switch, message: Message) -> None:
        if self.origin(sender, message):
            covering = {message[Tlv.TENANT], ALL_TENANTS}
            groups = {s.group for s in self.switches.values()
                      if s.tenants & covering}
            for group in groups - {sender.group}:
                transmit(self.designated[group].link, message.body)


def main() -> None:
    hub.patch()
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s")
    cfg.CONF.register_cli_opt(cfg.IntOpt(
        "group-size", default=4, min=1, max=256, help="switches in a group"))
    cfg.CONF(default_config_files=[])
    app_manager.AppManager.run_apps([__name__])


if __name__ == "__main__":
    main()
