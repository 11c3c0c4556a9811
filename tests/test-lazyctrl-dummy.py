# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

"""One switch on the dummy datapath, with a mock controller and a mock peer.

The caller has started ovs-vswitchd with bridge br0, whose ports 1 and 2 are in
VLAN 7 and port 3 in VLAN 8.  None of this needs root.
"""

import json
import random
import re
import socket
import subprocess

import lazyctrl_wire as wire
from lazyctrl_fabric import main, same, until
from lazyctrl_wire import Claim, Key, Location, Message

SWITCH, PEER, FAR, STRANGER = (f'127.0.0.{n}' for n in (1, 2, 3, 4))
A, B, NEAR, REMOTE, UNKNOWN = (f'02:00:00:00:00:0{n}' for n in range(1, 6))
TUNNEL_PORT = 65279


def run(*command):
    return subprocess.run(command, check=True, text=True,
                          stdout=subprocess.PIPE).stdout


def query(table):
    return json.loads(run('ovs-appctl', f'lazyctrl/{table}', '--json', 'br0'))


def bad_messages():
    return query('stats')['switch']['bad_messages']


def receive(port, src, dst):
    run('ovs-appctl', 'netdev-dummy/receive', f'p{port}',
        f'eth(src={src},dst={dst}),eth_type(0x88b5)')


class Fabric:
    """The switch, in a group whose designated switch is our mock peer."""

    def __init__(self, version=4):
        with socket.create_server((SWITCH, 0)) as probe:
            self.peer_port = probe.getsockname()[1]
        with socket.create_server((SWITCH, 0)) as server:
            run('ovs-vsctl', 'lazyctrl-enable', 'br0', f'local-ip={SWITCH}',
                f'peer-port={self.peer_port}', '--', 'set-controller', 'br0',
                f'tcp:{SWITCH}:{server.getsockname()[1]}')
            self.control = wire.Connection(server.accept()[0])
        self.control.handshake([version]).expect('HELLO')
        self.control.send(wire.hello())
        identity = self.control.expect('REGISTER').identity
        same((identity.address, identity.peer_port), (SWITCH, self.peer_port))

        # The mock never sends keep-alives, so they are far apart.
        self.group = Message('GROUP', group=wire.Group(5, 1, 600000), member=[
            wire.Member(SWITCH, identity.mac, self.peer_port, 'member'),
            wire.Member(PEER, '02:00:00:00:01:02', 1, 'designated')])
        self.control.send(self.group)
        until(lambda: query('status')['group'], 1)

        self.peer = self.dial(PEER)
        self.peer.send(wire.hello(PEER))
        same(self.peer.recv(), wire.hello(SWITCH))
        self.snapshot = self.peer.expect('ADVERT')
        self.peer.send(
            Message('SHARED', 'FIRST', tenant_added=[7]),
            Message('ADVERT', 'SNAPSHOT', 'FIRST', 'LAST', address=PEER,
                    sequence=40, tenant_added=[7],
                    claim=[Claim(7, NEAR, 0, ('10.0.0.3',))]))
        until(lambda: query('status')['synced'])

    def dial(self, source):
        return wire.Connection(socket.create_connection(
            (SWITCH, self.peer_port), source_address=(source, 0)))


def trace():
    """Prints translation's account of each kind of decision."""
    fabric = Fabric()
    receive(1, A, NEAR)
    receive(2, B, REMOTE)
    lookup = fabric.control.expect('LOOKUP')
    same((lookup.key, lookup.source), ([Key(7, REMOTE)], B))
    fabric.control.send(Message('LOCATION', 'ANSWER',
                                location=[Location(7, REMOTE, FAR)]))
    until(lambda: len(query('rules')), 1)

    def tunneled(source):
        return (f'in_port={TUNNEL_PORT},tun_src={source},tun_dst={SWITCH},'
                f'tun_id=7,dl_src={NEAR}')

    arp = (f'in_port=1,dl_src={A},dl_dst=ff:ff:ff:ff:ff:ff,arp,arp_op=1,'
           'arp_spa=10.0.0.1')
    for title, flow in (
            ('local', f'in_port=1,dl_src={A},dl_dst={B}'),
            ('other tenant', f'in_port=3,dl_src={A},dl_dst={B}'),
            ('group', f'in_port=1,dl_src={A},dl_dst={NEAR}'),
            ('rule', f'in_port=1,dl_src={A},dl_dst={REMOTE}'),
            ('known ARP', f'{arp},arp_tpa=10.0.0.3'),
            ('unknown ARP', f'{arp},arp_tpa=10.0.0.9'),
            ('decap', f'{tunneled(PEER)},dl_dst={A}'),
            ('decap miss', f'{tunneled(FAR)},dl_dst={REMOTE}'),
            ('stranger', f'{tunneled(STRANGER)},dl_dst={A}')):
        text = run('ovs-appctl', 'ofproto/trace', 'br0', flow)
        print(f'{title}:')
        for line in text.splitlines():
            if 'lazyctrl: ' in line:
                print('  ' + line.partition('lazyctrl: ')[2])
        print('  ' + re.sub(r'size=\d+,', '', text.splitlines()[-1]))


def adverts():
    """Deltas follow the snapshot, and a gap brings a RESYNC."""
    fabric = Fabric()
    peer, sequence = fabric.peer, fabric.snapshot.sequence
    same((fabric.snapshot.flags, fabric.snapshot.tenant_added),
         ({'SNAPSHOT', 'FIRST', 'LAST'}, [7, 8]))

    receive(1, A, NEAR)
    delta = peer.expect('ADVERT')
    same((delta.flags, delta.sequence, [claim[:2] for claim in delta.claim]),
         (set(), sequence + 1, [(7, A)]))

    def advert(sequence, *flags, **values):
        peer.send(Message('ADVERT', *flags, address=PEER, sequence=sequence,
                          **values))

    # An older claim to our host changes nothing, and a newer one takes it.
    advert(41, claim=[Claim(7, A, 3600000)])
    until(lambda: query('status')['group_hosts'], 2)
    same(query('status')['hosts'], 1)
    advert(42, claim=[Claim(7, A, 0)])
    same(peer.expect('ADVERT').key, [Key(7, A)])

    advert(44, key=[Key(7, NEAR)])
    same(peer.expect('RESYNC').address, PEER)
    status = query('status')
    same((status['synced'], status['group_hosts']), (False, 2))
    advert(9, 'SNAPSHOT', 'FIRST', claim=[Claim(7, B)])
    advert(9, 'SNAPSHOT', 'LAST')
    until(lambda: [query('status')[key] for key in ('synced', 'group_hosts')],
          [True, 1])

    # An older grouping is ignored.
    fabric.group.group = wire.Group(4, 2)
    fabric.control.send(fabric.group)
    fabric.control.drain()
    same(query('status')['group'], 1)


def broken_bodies(fabric):
    """Yields bodies that no link may carry, each with the reason given."""
    def body(type, *tlvs):
        return Message(type).body() + b''.join(wire.pack_tlv(*tlv)
                                               for tlv in tlvs)
    address = (3, wire.pack_address(PEER))
    group = fabric.group.body()
    yield b'\1', 'too short'
    yield b'\2' + group[1:], 'unsupported version 2'
    yield b'\1\xc8\0\0', 'unknown message type 200'
    yield group[:-4], 'runs past the end'
    yield group + group[-32:], 'listed twice'
    yield group[:-32], 'not exactly one designated'
    yield group + group[-32:] * 255, 'more than 256 of TLV MEMBER'
    yield body('RESYNC'), 'ADDRESS is missing'
    yield body('RESYNC', (3, bytes(15))), 'ADDRESS: too short'
    yield body('RESYNC', (3, bytes(16))), 'not a unicast address'
    yield (body('FLOOD', address, (16, b'\1\0\0\0'), (17, bytes(60))),
           'tenant out of range')
    yield (body('FLOOD', address, (16, bytes(4)), (17, bytes(65000))),
           'frame is too long')
    yield (Message('EVICT', claim=[Claim(7, A, 0, (FAR,) * 17)]).body(),
           'too many IP addresses')
    yield Message('LEAVE').body(), 'not a message'


def malformed(version):
    fabric = Fabric(int(version))
    count = 0
    for conn in fabric.control, fabric.peer:
        for body, reason in broken_bodies(fabric):
            conn.sock.sendall(wire.envelope(body, conn.version))
            text = conn.expect('ERROR').text
            assert reason in text, (reason, text)
            count += 1
    same(bad_messages(), count)

    # Unknown TLVs and flags are skipped.
    fabric.control.sock.sendall(wire.envelope(
        b'\1\x0a\x80\0' + wire.pack_tlv(999, b'new')
        + Message('LOCATION', location=[Location(7, REMOTE, FAR)]).body()[4:],
        fabric.control.version))
    until(lambda: len(query('rules')), 1)

    # A caller must be a member, and come from the address that it gives.
    for source, claimed in (STRANGER, STRANGER), (STRANGER, PEER):
        conn = fabric.dial(source)
        conn.send(wire.hello(claimed))
        assert wire.hello(SWITCH).encode() not in conn.sock.makefile(
            'rb').read()
    same(bad_messages(), count + 1)
    same(query('status')['synced'], True)

    # Framing cannot recover from a length shorter than a header.
    fabric.peer.sock.sendall(b'\4\4\0\4\0\0\0\0')
    until(lambda: query('status')['synced'], False)
    same(bad_messages(), count + 2)


def mutated(seed='1'):
    """Damaged messages of every type leave the switch in working order."""
    fabric = Fabric()
    rng = random.Random(int(seed))
    claim = Claim(7, NEAR, 5, ('10.0.0.3', 'fd00::3'))
    frame = bytes.fromhex('ff' * 6 + '02' * 6 + '0806') + bytes(46)
    samples = [message.body() for message in (
        fabric.group, wire.hello(PEER), Message('ERROR', text='oh'),
        Message('ADVERT', 'SNAPSHOT', 'FIRST', 'LAST', address=PEER,
                sequence=1, claim=[claim], key=[Key(7, B)], tenant_added=[7]),
        Message('RESYNC', address=SWITCH), Message('EVICT', claim=[claim]),
        Message('LOCATION', location=[Location(7, REMOTE, FAR, 2)]),
        Message('PEER', 'UP', address=FAR), Message('KEEPALIVE'),
        Message('FLOOD', 'GROUP', address=FAR, tenant=7, frame=frame),
        Message('SHARED', tenant_added=[7], tenant_removed=[8]),
        Message('MISS', address=FAR, target=SWITCH, key=[Key(7, REMOTE)]))]

    # Damage spares the addresses of members, so that the switch dials nobody.
    members = range(28, len(samples[0]))
    for conn in fabric.peer, fabric.control:
        for _ in range(3000):
            sample = rng.choice(samples)
            body = bytearray(sample)
            for _ in range(rng.randrange(3)):
                at = rng.randrange(len(body))
                if sample is not samples[0] or at not in members:
                    body[at] = rng.choice([0, 255, rng.randrange(256)])
            if rng.random() < 0.1:
                del body[rng.randrange(len(body)):]
            conn.sock.sendall(wire.envelope(bytes(body)))
        conn.sock.sendall(wire.envelope(b'\1\xfe\0\0'))
        while 'type 254' not in conn.expect('ERROR').text:
            pass
    assert bad_messages() > 1000

    receive(1, A, B)
    until(lambda: [row['mac'] for row in query('lfib')], [A])


if __name__ == '__main__':
    main(globals())
