# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

"""Random bridges, flow tables and frames, for the differential test.

Addresses and ports come from small pools, so that rules and frames meet.  No
frame teaches anything that another frame's fate depends on, so the order in
which they are handled does not matter.
"""

import itertools
import random
import socket
import struct
from collections import namedtuple

from lazyctrl_lab import frames

N_PORTS = 7
N_PLAIN = 4                     # One in each of the usual VLAN modes.
TUNNEL_PORT = 65279

# Every port takes this much.  A frame that a port refuses costs the userspace
# datapath the rest of its batch, which depends on timing.
MAX_FRAME = 1510

VLANS = [0, 5, 6, 4095]
TENANTS = {0: 0, 5: 5, 6: 0xabcdef, 4095: 4095}
RESERVED_MAC = '00:e0:2b:00:00:04'      # NORMAL drops frames for it.
L4_PORTS = [0, 53, 80, 81, 4789, 0x8000]
ETH_MPLS = 0x8847
ETH_TYPES = [0x0600, 0x8035, ETH_MPLS, 0x8809, 0x88b5, 0x88cc, 0x8902,
             0x894f, 0x9100, 0xffff, 0x0800, 0x0806, 0x86dd, 0x8100, 0x88a8]

Port = namedtuple('Port', 'number mode tag trunks columns config')

# 'place' is a Port, or the number of another switch.
Station = namedtuple('Station', 'vlan number mac place')


def ipv4(number):
    return f'10.0.{number >> 8}.{number & 255}'


def ipv6(number):
    return f'fd00::{number:x}'


def packed(address):
    if address.count(':') == 5 and len(address) == 17:
        return bytes.fromhex(address.replace(':', ''))
    return socket.inet_pton(socket.AF_INET6 if ':' in address
                            else socket.AF_INET, address)


def port_vlans(port):
    if port.mode in ('access', 'dot1q-tunnel'):
        return [port.tag]
    vlans = set(port.trunks or VLANS)
    return sorted(vlans if port.mode == 'trunk' else vlans - {0} | {port.tag})


class World:
    """One switch's ports and tables.  Switches 0 to 'n_members' - 1 are in its
    group, and the two after those are beyond it.  Seeds take turns at
    having no rules, a few, and many."""

    def __init__(self, seed):
        self.rng = rng = random.Random(seed)
        self.n_rules = [0, rng.randint(2, 9), rng.randint(10, 30)][seed % 3]
        self.frags = ['normal', 'nx-match', 'normal', 'nx-match',
                      'drop'][(seed + 2) % 5]
        self.n_members = rng.choice([1, 3, 6, 70])
        self.settings = {
            'gfib-limit': rng.choice([64, 256, 1 << 20]),
            'fast-path-entries': 16 if seed % 7 == 6 and seed % 3 else 4096}
        self.ports = [self.port(n) for n in range(1, N_PORTS + 1)]
        self.fresh = itertools.count(0x1000)
        self.solicited = set()

        # Every tenant has the same addresses, in different places.
        self.local, self.remote = [], []
        for vlan in VLANS:
            ports = [p for p in self.ports if vlan in port_vlans(p)]
            numbers = rng.sample(range(1, 33), 28)
            for port in ports * 2:
                self.local.append(self.station(vlan, numbers.pop(), port))
            for number in numbers[:14]:
                place = rng.choice([rng.randrange(self.n_members)] * 2
                                   + [self.n_members + number % 2])
                self.remote.append(self.station(vlan, number, place))

        # Hosts on the plain ports talk the most.
        self.talkers = self.local + [station for station in self.local * 3
                                     if station.place.number <= N_PLAIN]
        self.flows = self.flow_table()

    def chance(self, probability):
        return self.rng.random() < probability

    def mac(self, number):
        return RESERVED_MAC if number == 32 else frames.numbered_mac(number)

    def station(self, vlan, number, place):
        return Station(vlan, number, self.mac(number), place)

    def port(self, number):
        rng = self.rng
        modes = ['trunk', 'access', 'native-tagged', 'native-untagged']
        plain = number <= N_PLAIN
        mode = (modes[number - 1] if plain
                else rng.choice(modes + ['dot1q-tunnel']))
        trunks = (rng.sample(VLANS, rng.choice([0, 2, 3]))
                  if number > 1 and mode not in ('access', 'dot1q-tunnel')
                  else [])
        tag = (None if mode == 'trunk'
               else rng.choice(VLANS if mode == 'access' else VLANS[1:]))
        columns = [] if plain else rng.choice([
            [], [], ['protected=true'], ['other_config:priority-tags=true']])
        config = None if plain else rng.choice([None, None, 'no-flood',
                                                'no-forward'])
        return Port(number, mode, tag, trunks, columns, config)

    # Flow tables.

    def match(self):
        rng = self.rng

        def some(*options):
            return [option for option in options if self.chance(0.3)]

        def host():
            return rng.randrange(1, 33)

        def l4():
            return f'{rng.choice(L4_PORTS):#x}' + rng.choice(['', '/0xfffe'])

        fields = rng.sample([
            f'in_port={rng.choice([TUNNEL_PORT, rng.randint(1, N_PORTS)])}',
            f'dl_src={self.mac(host())}',
            f'dl_dst={self.mac(host())}/01:00:00:00:00:0{rng.randrange(8)}',
            f'tun_id={rng.choice(list(TENANTS.values()))}',
            rng.choice([f'dl_vlan={rng.choice(VLANS)}', 'vlan_tci=0',
                        f'dl_vlan_pcp={rng.randrange(8)}']),
            rng.choice(['reg0=0', 'reg0=1', 'metadata=0', 'pkt_mark=1',
                        'ct_state=-trk', 'ct_state=+trk'])], rng.randrange(3))
        kind = rng.choice(['ip', 'tcp', 'udp', 'sctp', 'icmp', 'ipv6', 'tcp6',
                           'udp6', 'icmp6', 'arp', 'other', 'any'])
        if kind == 'other':
            return fields + [f'dl_type={rng.choice(ETH_TYPES + [0x5ff])}']
        if kind == 'any':
            return [f for f in fields if not f.startswith('dl_dst')] + [
                f'dl_dst={self.mac(host())}']
        fields.append(kind)
        if kind == 'arp':
            return fields + some(f'arp_op={rng.randrange(3)}',
                                 f'arp_spa={ipv4(host())}/29',
                                 f'arp_tpa={ipv4(host())}/28',
                                 f'arp_sha={self.mac(host())}')
        name, address, bits = (('ipv6', ipv6, 128) if kind.endswith('6')
                               else ('nw', ipv4, 32))
        fields += some(*(
            f'{name}_{end}={address(host())}/{bits - rng.randrange(6)}'
            for end in ('src', 'dst')), rng.choice([
                'nw_tos=32', f'nw_ecn={rng.randrange(4)}', 'nw_ttl=64',
                'nw_frag=no', 'nw_frag=yes', 'nw_frag=first']))
        if kind.startswith('icmp'):
            fields += some(f'icmp_type={rng.choice([0, 8, 135, 136])}',
                           f'icmp_code={rng.randrange(2)}')
        elif not kind.startswith('ip'):
            fields += some(f'tp_src={l4()}', f'tp_dst={l4()}')
        return fields + (some('tcp_flags=+syn') if kind == 'tcp' else [])

    def flow_table(self):
        """No two rules tie, so that each frame has one rule to count it."""
        rng = self.rng
        flows = ['table=1,actions=NORMAL']
        for priority in rng.sample(range(1, 60000), self.n_rules):
            actions = rng.choice(['NORMAL'] * 5 + [
                'drop', 'drop', 'resubmit(,1)', 'NORMAL,output:1',
                f'output:{rng.randint(1, N_PORTS)}',
                f'mod_dl_dst:{self.mac(rng.randrange(1, 33))},NORMAL'])
            flows.append(f'priority={priority},{",".join(self.match())},'
                         f'actions={actions}')
        if len(flows) > 1 and self.chance(0.3):
            flows += ['priority=60000,conj_id=1,actions=drop',
                      'priority=60000,udp,tp_src=53,'
                      'actions=conjunction(1,1/2)',
                      'priority=60000,udp,tp_dst=80/0xfffe,'
                      'actions=conjunction(1,2/2)']
        return flows + ['priority=0,actions=NORMAL'] * self.chance(0.5)

    # Frames.

    def filler(self):
        rng = self.rng
        return rng.randbytes(rng.choice(
            [rng.randrange(64)] * 8
            + [rng.randrange(1260, 1460), rng.randrange(1460)]))

    def segment(self, icmp):
        """Returns an IP protocol number, and what follows the IP header."""
        rng = self.rng
        proto = rng.choice([6, 6, 17, 17, 132, icmp, icmp, 2, 47, 59])
        head = struct.pack('!HH', rng.choice(L4_PORTS), rng.choice(L4_PORTS))
        if proto == icmp:
            head = bytes([rng.choice([0, 8, 128]), rng.randrange(2)])
        elif proto == 6:
            words = rng.choice([5] * 8 + [8, 4, 15])
            head += rng.randbytes(8) + bytes([words << 4, rng.randrange(64)])
            head += rng.randbytes(6)
        data = head + self.filler()
        return proto, data[:rng.randrange(20)] if self.chance(0.05) else data

    def length(self, true):
        """Returns 'true', or at times a lie."""
        return (max(true + self.rng.choice([-300, -21, -1, 1, 300]), 0)
                if self.chance(0.06) else true)

    def tos(self):
        return self.rng.choice([0, 32]) | self.rng.choice([0, 0, 1, 2, 3])

    def ipv4_packet(self, src, dst):
        rng = self.rng
        proto, data = self.segment(1)
        options = b'\1' * 4 * rng.choice([0] * 15 + [1, 10])
        first = (rng.randrange(256) if self.chance(0.03)
                 else 0x45 + len(options) // 4)
        return 0x0800, struct.pack(
            '!BBHHHBBH', first, self.tos(),
            self.length(20 + len(options) + len(data)), rng.getrandbits(16),
            rng.choice([0, 0x4000] * 7 + [0x2000, 0x2003, 3]),
            rng.choice([0, 1, 64, 64]), proto, rng.getrandbits(16),
        ) + packed(ipv4(src)) + packed(ipv4(dst)) + options + data

    def ipv6_header(self, src, dst, proto, data):
        first = 6 << 28 | self.tos() << 20 | self.rng.getrandbits(20)
        return 0x86dd, struct.pack('!IHBB', first, self.length(len(data)),
                                   proto, 64) + src + dst + data

    def ipv6_packet(self, src, dst):
        rng = self.rng
        proto, data = self.segment(58)
        while self.chance(0.12):
            header = rng.choice([0, 43, 44, 51, 60])
            data = struct.pack('!BBH4x', proto, rng.choice([0, 0, 0, 200]),
                               rng.choice([0, 1, 8])) + data
            proto = header
        return self.ipv6_header(packed(ipv6(src)), packed(ipv6(dst)), proto,
                                data)

    def sender(self, src):
        """Returns the number of the address that 'src' speaks for: its own, or
        one for the switch to learn."""
        return next(self.fresh) if self.chance(0.04) else src

    def arp(self, src, dst):
        rng = self.rng
        spa = packed(ipv4(self.sender(src)))
        if self.chance(0.05):
            spa, dst = bytes(4), next(self.fresh)       # A probe.
        formats = rng.choice([(1, 0x800, 6, 4)] * 15 + [(6, 0x800, 6, 4),
                                                        (1, 0x800, 6, 16)])
        return 0x0806, (struct.pack('!HHBBH', *formats,
                                    rng.choice([1, 1, 1, 1, 2, 0x101]))
                        + packed(self.mac(src)) + spa + bytes(6)
                        + packed(ipv4(dst)))

    def nd(self, src, dst):
        rng = self.rng
        own = packed(ipv6(self.sender(src)))
        kind = rng.choice([135, 135, 135, 136])
        probe = self.chance(0.1)
        dst = next(self.fresh) if probe else dst
        data = (struct.pack('!BB6x', kind, self.chance(0.05))
                + (packed(ipv6(dst)) if kind == 135 else own)
                + rng.choice([b'', b'\1\1' + packed(self.mac(src)),
                              bytes(8)]))
        return self.ipv6_header(bytes(16) if probe else own,
                                packed('ff02::1'), 58, data)

    def frame(self, vlan, src, dst, src_mac=None):
        """Returns an untagged frame between the hosts with these numbers."""
        rng = self.rng
        make = rng.choice([self.ipv4_packet] * 5 + [self.ipv6_packet] * 4
                          + [self.arp, self.nd, None, None])
        dst_mac = self.mac(dst)
        if make in (self.arp, self.nd):
            # A repeat is flooded, but only for a while.
            if self.chance(0.7) and (vlan, src, dst) not in self.solicited:
                self.solicited.add((vlan, src, dst))
                dst_mac = (frames.BROADCAST if make == self.arp
                           else '33:33:ff:00:00:01')
        elif self.chance(0.04):
            dst_mac = rng.choice([frames.BROADCAST, '01:00:5e:00:00:01',
                                  '01:80:c2:00:00:00', '00:00:00:00:00:00'])

        eth_type, body = (make(src, dst) if make
                          else (rng.choice(ETH_TYPES), self.filler()))
        if eth_type == ETH_MPLS:
            # The datapath loses count of frames with an unfinished stack.
            body = b'\0\1\1\x40' + body
        elif self.chance(0.03):
            llc = rng.choice([b'\xaa\xaa\3\0\0\0', b'\x42\x42\3\0\0\0'])
            body = llc + struct.pack('!H', eth_type) + body
            eth_type = min(len(body), 1500)
        if self.chance(0.04) and eth_type != ETH_MPLS:
            body = body[:rng.randrange(70)]
        elif self.chance(0.1):
            body += bytes(rng.choice([1, 17, 300]))

        # Linux needs 2 bytes to follow a tag that it finds in a frame.
        body = body.ljust(2, b'\0')
        frame = (packed(dst_mac) + packed(src_mac or self.mac(src))
                 + struct.pack('!H', eth_type) + body)
        if self.chance(0.02):
            frame = frames.tagged(frame, rng.choice(VLANS),
                                  rng.choice([0x8100, 0x88a8]))
        return frame

    def on_wire(self, station, frame):
        """Returns 'frame' with a tag that puts it in 'station''s VLAN."""
        port = station.place
        pcp = self.rng.choice([0, self.rng.randrange(8)]) << 13
        if port.mode == 'dot1q-tunnel':
            return frame
        if (port.mode == 'access' or not station.vlan
                or station.vlan == port.tag and self.chance(0.5)):
            has_tag = frame[12:14] in (b'\x81\0', b'\x88\xa8')
            return (frames.tagged(frame, pcp) if has_tag or self.chance(0.03)
                    else frame)
        return frames.tagged(frame, station.vlan | pcp
                             | self.chance(0.02) << 12,
                             0x88a8 if self.chance(0.02) else 0x8100)

    def destination(self, vlan, *pools):
        numbers = [station.number for station in self.rng.choice(pools)
                   if station.vlan == vlan]
        return (self.rng.randrange(1, 40) if self.chance(0.08)
                else self.rng.choice(numbers))

    def from_port(self):
        """Returns a Port and a frame to send into it."""
        src = self.rng.choice(self.talkers)
        dst = self.destination(src.vlan, self.talkers, self.remote)
        frame = self.frame(src.vlan, src.number, dst)

        # A stranger, or a tag for a VLAN that the port may not have, comes
        # with addresses that nobody else uses.
        if self.chance(0.04):
            number = next(self.fresh)
            frame = self.frame(src.vlan, number, dst, self.rng.choice(
                [None, None, '01:00:00:00:00:01']))
        frame = self.on_wire(src, frame)
        if self.chance(0.02):
            frame = frames.tagged(self.frame(src.vlan, next(self.fresh), dst),
                                  self.rng.choice(VLANS + [7]))
        return src.place, frame[:MAX_FRAME]

    def from_tunnel(self):
        """Returns a switch's number, a tenant and a frame."""
        src = self.rng.choice(self.remote)
        frame = self.frame(src.vlan, src.number,
                           self.destination(src.vlan, self.talkers))
        if self.chance(0.01):
            frame = frame[:self.rng.randrange(14)]
        return (src.place, 6 if self.chance(0.01) else TENANTS[src.vlan],
                frame)
