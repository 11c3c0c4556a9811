# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

"""The kernel program and translation must treat every frame alike.

    test-lazyctrl-differential.py compare gre|vxlan 4|6 [SEED [COUNT]]

For each of COUNT seeds from SEED on, one real switch is given the same random
ports, tables, rules and frames twice: with the fast path on, and with it off.
A mock controller and a mock designated switch supply the tables.
"""

import re
import socket
import struct
import sys
from collections import Counter, namedtuple
from contextlib import ExitStack, closing

import lazyctrl_wire as wire
from lazyctrl_fabric import (DATAPATH, NOBODY, PATIENCE, fabric, main, same,
                             until)
from lazyctrl_lab import HostSpec, frames
from lazyctrl_random import (N_PORTS, TENANTS, TUNNEL_PORT, World, ipv4, ipv6,
                             packed)
from lazyctrl_wire import Claim, Location, Message

N_FRAMES = 600
UNDERLAY_MTU = 1480
MAX_REMOTES = 72
VXLAN_PORT = 4789
MARKER = 0x88b6                 # The type of the frames that end a run.
WARNINGS = ('connection (dropped|failed)|dropping (VLAN|packet with partial)'
            '|kernel table refused|marked ECN CE but is not ECN capable'
            r'|\(revalidator\d+\)|odp_util\(handler')

# What to send, as (port number, frame).  'lessons' fill the L-FIB and 'trials'
# are compared.  The rest are markers that queue behind the trials: a broadcast
# from each port, a frame from the tunnel, and one that waits for a look-up.
Script = namedtuple('Script', 'lessons trials broadcasts tunneled held')


class Rig:
    """A switch with a host on each port, and a node that plays the fabric."""

    def __init__(self, lab, tunnel):
        self.tunnel = tunnel
        self.switch = switch = lab.add_switch(join=False)
        self.node = node = lab.add_node('mock')
        self.hosts = lab.add_hosts(
            HostSpec(switch.name, bare=True, silent=True)
            for _ in range(N_PORTS))
        self.remotes = [node.address] + [str(lab.underlay.network[0x100 + n])
                                         for n in range(1, MAX_REMOTES)]
        switch.ip(*(f'neigh replace {address} lladdr {node.mac} dev eth0'
                    for address in self.remotes))

    def configure(self, world, fast, server):
        """Starts LazyCtrl afresh, and returns its link to 'server'."""
        switch = self.switch
        host = re.sub('.*:.*', r'[\g<0>]', self.node.address)
        commands = switch.join_commands(
            f'tcp:{host}:{server.getsockname()[1]}',
            {'tunnel': self.tunnel, 'fast-path': fast, **world.settings})
        commands += ['--', 'lazyctrl-set-tenant', 'br0', '6', str(TENANTS[6])]
        for host, port in zip(self.hosts, world.ports):
            commands += [
                '--', 'set', 'Interface', host.port,
                f'ofport_request={port.number}',
                '--', 'set', 'Port', host.port, f'vlan_mode={port.mode}',
                f'tag={[] if port.tag is None else port.tag}',
                f'trunks={port.trunks}', 'protected=false', 'other_config={}',
                *port.columns]
        switch.configure(*commands)

        # A switch that is slow to load the program gives up and dials again.
        while True:
            control = wire.Connection(server.accept()[0], PATIENCE)
            try:
                control.handshake().expect('HELLO')
                return control
            except (EOFError, ConnectionError):
                control.close()

    def join(self, world, control):
        """Gives the switch its group, G-FIB and encap rules, and returns its
        link to the designated switch."""
        switch = self.switch
        control.send(wire.hello())
        identity = control.expect('REGISTER').identity
        members = self.remotes[:world.n_members]
        control.send(
            Message('GROUP', group=wire.Group(1, 1, 600000), member=[
                wire.Member(switch.address, identity.mac, identity.peer_port,
                            'member'),
                *(wire.Member(address, frames.numbered_mac(0xff0000 + n), 1,
                              'member' if n else 'designated')
                  for n, address in enumerate(members))]),
            *(Message('PEER', 'UP', address=address)
              for address in self.remotes[world.n_members:][:2]),
            Message('LOCATION', location=[
                Location(TENANTS[s.vlan], s.mac, self.remotes[s.place])
                for s in world.remote if s.place >= world.n_members]))
        control.drain()
        until(lambda: switch.status()['group'], 1)

        with self.node.enter():
            peer = wire.Connection(socket.create_connection(
                (switch.address, identity.peer_port)), PATIENCE)
        peer.send(wire.hello(self.node.address))
        peer.expect('ADVERT')
        peer.send(Message('SHARED', 'FIRST'), *(
            Message('ADVERT', 'SNAPSHOT', 'FIRST', 'LAST', address=address,
                    sequence=1, tenant_added=TENANTS.values(), claim=[
                        Claim(TENANTS[s.vlan], s.mac, 0,
                              (ipv4(s.number), ipv6(s.number)))
                        for s in world.remote if s.place == n])
            for n, address in enumerate(members)))
        until(lambda: switch.status()['synced'])

        # A rule that is withdrawn keeps a false positive off the last marker.
        control.send(*(
            Message('LOCATION', location=[Location(0, NOBODY, address)])
            for address in (self.node.address, None)))
        control.drain()
        return peer

    def encapsulate(self, rng, remote, tenant, frame, odd):
        """Returns 'frame' as 'remote' sends it.  If 'odd' is true, the outer
        headers are unusual or wrong in some way."""
        oddity = rng.randrange(7) if odd else None
        addresses = packed(self.remotes[remote]) + packed(self.switch.address)
        tos = rng.choice([0, 1, 2, 0x20]) | (3 if oddity in (0, 1) else 0)
        flag = 1 << rng.randrange(32) if oddity == 2 else 0
        if self.tunnel == 'gre':
            proto = socket.IPPROTO_GRE
            data = struct.pack('!II', 0x20006558 ^ flag,
                               tenant | (oddity == 3) << 24) + frame
        else:
            proto = socket.IPPROTO_UDP
            data = struct.pack('!HHHHII', 50000, VXLAN_PORT, 16 + len(frame),
                               oddity == 3, 1 << 27 ^ flag,
                               tenant << 8) + frame
        length = len(data) + {4: 1, 5: -1}.get(oddity, 0)
        if ':' in self.switch.address:
            eth_type = frames.ETH_IPV6
            head = struct.pack('!IHBB', 6 << 28 | tos << 20, length, proto, 9)
        else:
            eth_type = frames.ETH_IP
            head = struct.pack('!BBH4xBB', 0x45, tos, 20 + length, 9, proto)
            head += frames.checksum(head + addresses + b'\1' * (oddity == 6))
        return (packed(self.switch.mac) + packed(self.node.mac)
                + struct.pack('!H', eth_type) + head + addresses + data)

    def script(self, world):
        def tag(station, frame):
            native = station.vlan in (0, station.place.tag)
            return (station.place.number,
                    frame if native else frames.tagged(frame, station.vlan))

        lessons = [tag(s, frame) for s in world.local for frame in (
            frames.arp_request(s.mac, ipv4(s.number), ipv4(s.number)),
            frames.unsolicited_na(s.mac, ipv6(s.number)))]

        trials = []
        for _ in range(N_FRAMES):
            if world.chance(0.6):
                port, frame = world.from_port()
                trials.append((port.number, frame))
            else:
                remote, tenant, frame = world.from_tunnel()
                trials.append((TUNNEL_PORT, self.encapsulate(
                    world.rng, remote, tenant, frame[:UNDERLAY_MTU - 56],
                    world.chance(0.1))))

        def marker(src, dst):
            return frames.ethernet(src, dst, MARKER, b'')

        speakers = {s.place.number: s for s in world.local}
        first = world.local[0]
        return Script(
            lessons, trials,
            [tag(s, marker(s.mac, frames.BROADCAST))
             for s in speakers.values()],
            (TUNNEL_PORT, self.encapsulate(world.rng, 0, 0,
                                           marker(NOBODY, NOBODY), False)),
            tag(first, marker(first.mac, NOBODY)))

    def is_tunneled(self, frame):
        eth_type = frame[12:14]
        proto = (frame[23] if eth_type == b'\x08\0'
                 else frame[20] if eth_type == b'\x86\xdd' else None)
        return proto in (socket.IPPROTO_GRE, socket.IPPROTO_UDP,
                         socket.IPPROTO_FRAGMENT)

    def counters(self):
        """Returns the OpenFlow counters that the fast path adds to."""
        switch = self.switch
        switch.appctl('revalidator/purge')
        switch.query('rules')           # Collects the kernel's counters.
        flows = switch.appctl('bridge/dump-flows', 'br0').splitlines()
        tables = re.findall(r'lookup=\d+, matched=\d+',
                            switch.ofctl('dump-tables'))
        port = re.findall(r'pkts=(\d+), bytes=(\d+)',
                          switch.ofctl('dump-ports', str(TUNNEL_PORT)))
        if DATAPATH == 'system':
            # Its tunnel ports count the bytes of a tag that they do not send.
            port[1] = port[1][:1]
        counts = Counter()
        for flow in flows:
            packets, size, rule = re.search(
                r'n_packets=(\d+), n_bytes=(\d+), (.*)', flow).groups()
            counts[f'packets of {rule}'] += int(packets)
            counts[f'bytes of {rule}'] += int(size)
        for name, values in (('table 0', re.findall(r'\d+', tables[0])),
                             ('tunnel rx', port[0]), ('tunnel tx', port[1])):
            counts.update({f'{name}, counter {i}': int(value)
                           for i, value in enumerate(values)})
        return counts

    def run(self, world, script, fast):
        """Returns everything that the switch did, and the kernel's counters.
        """
        switch = self.switch
        with ExitStack() as stack:
            with self.node.enter():
                server = stack.enter_context(socket.create_server(
                    (self.node.address, 0),
                    family=socket.AF_INET6 if ':' in switch.address
                    else socket.AF_INET))
            server.settimeout(PATIENCE)
            control = stack.enter_context(closing(
                self.configure(world, fast, server)))
            peer = stack.enter_context(closing(self.join(world, control)))
            sockets = {number: stack.enter_context(where.packet_socket())
                       for number, where in (*enumerate(self.hosts, 1),
                                             (TUNNEL_PORT, self.node))}

            for number, frame in script.lessons:
                sockets[number].send(frame)
            until(lambda: sum(len(row['ips']) for row in switch.query('lfib')),
                  len(script.lessons))
            echo(sockets, peer, script.broadcasts)

            configs = [port for port in world.ports if port.config]
            for port in configs:
                switch.ofctl('mod-port', str(port.number), port.config)
            switch.ofctl('set-frags', world.frags)
            guard = [f'priority=65535,dl_type={MARKER},actions=NORMAL']
            switch.run('ovs-ofctl', 'add-flows', 'br0', '-',
                       stdin='\n'.join(world.flows
                                       + guard * (len(world.flows) > 2)))
            before = self.counters()
            for sock in sockets.values():
                sock.drain()

            for number, frame in script.trials:
                sockets[number].send(frame)
            floods = [flood for markers in (
                [script.tunneled, *script.broadcasts], [script.held],
                script.broadcasts) for flood in echo(sockets, peer, markers)]

            seen = self.counters() - before
            seen.update(f'flood in tenant {m.tenant}: {m.frame.hex()}'
                        for m in floods)
            seen.update(f'port {number}: {anonymous(frame, number).hex()}'
                        for number, sock in sockets.items()
                        for frame in sock.drain()
                        if number != TUNNEL_PORT or self.is_tunneled(frame))
            seen.update(f'learned {row["tenant"]} {row["mac"]} {row["port"]} '
                        f'{sorted(row["ips"])}'
                        for row in switch.query('lfib'))
            kernel = switch.stats()['kernel']

            for port in configs:
                switch.ofctl('mod-port', str(port.number), port.config[3:])
            switch.vsctl('lazyctrl-disable', 'br0', '--', 'del-controller',
                         'br0', '--', 'clear', 'Bridge', 'br0', 'other_config')
        return seen, kernel


def echo(sockets, peer, markers):
    """Sends 'markers', and waits for each to come back as a FLOOD or a MISS.
    Returns the FLOODs up to then."""
    for number, frame in markers:
        sockets[number].send(frame)
    floods, waiting = [], len(markers)
    while waiting:
        message = peer.recv()
        if message.type == 'MISS':
            waiting -= message.key[0].mac == NOBODY
        elif message.type == 'FLOOD':
            floods.append(message)
            waiting -= message.frame[12:14] == struct.pack('!H', MARKER)
    return floods


def anonymous(frame, port):
    """Returns 'frame' without what the host chooses in its outer headers: an
    ID for whatever it may have to fragment, and on the system datapath also
    the DSCP and the hash that makes a UDP source port."""
    if port != TUNNEL_PORT:
        return frame
    if frame[12:14] == b'\x08\0':
        same(frames.checksum(frame[14:34]), b'\xff\xff')
        masks = dict.fromkeys([18, 19, 24, 25], 0)
        system = {15: 3}
        first = not (frame[20] & 0x1f or frame[21])
        udp = 34 if first and frame[23] == socket.IPPROTO_UDP else None
    else:
        fragment = frame[20] == socket.IPPROTO_FRAGMENT
        masks = dict.fromkeys(range(58, 62) if fragment else [], 0)
        system = {14: 0xf0, 15: 0x3f}
        first = not (fragment and (frame[56] or frame[57] & 0xf8))
        udp = (54 + 8 * fragment if first
               and frame[54 if fragment else 20] == socket.IPPROTO_UDP
               else None)
    if DATAPATH == 'system':
        masks.update({**system, udp: 0, udp + 1: 0} if udp else system)
    return bytes(byte & masks.get(i, 0xff) for i, byte in enumerate(frame))


def compare(tunnel, version, seed='1', count='1'):
    kernel = Counter()
    with fabric(0, controller=False, ipv6=version == '6', mtu=UNDERLAY_MTU,
                warnings=WARNINGS) as lab:
        rig = Rig(lab, tunnel)
        for seed in range(int(seed), int(seed) + int(count)):
            try:
                world = World(seed)
                script = rig.script(world)
                fast, counters = rig.run(world, script, 'on')
                slow, _ = rig.run(world, script, 'off')
                for only in fast - slow, slow - fast:
                    for what in sorted(only)[:20]:
                        print(f'{fast[what]} on, {slow[what]} off: {what}',
                              file=sys.stderr)
                assert fast == slow, 'the two differ'
                same(counters['errors'], 0)
            except BaseException:
                print(f'to repeat: {sys.argv[0]} compare {tunnel} {version} '
                      f'{seed}', file=sys.stderr)
                raise

            # A frame with copies counts once at most.
            counters['encap'] -= counters['copies'] - (counters['copies']
                                                       // world.n_members)
            kernel.update(counters)

    # One table may divert nearly everything, but several together may not.
    if int(count) > 2:
        share = {key: kernel[key] / (N_FRAMES * int(count))
                 for key in ('local', 'encap', 'decap')}
        assert min(share.values()) > 0.03, share
        assert sum(share.values()) > 0.25, share


if __name__ == '__main__':
    main(globals())
