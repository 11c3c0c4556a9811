# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

"""Scenarios for the controller's connections; the argument names one."""

import random
import resource
import socket
import ssl
import subprocess
import sys

import lazyctrl_wire as wire
from lazyctrl_mock import Controller, Switch, address, mac, same
from lazyctrl_wire import Claim, Counter, Key, Message

HOST = Key(7, mac(0x101))


def dial(c):
    """Connects to the controller's TCP or TLS listener."""
    target, = (t for t in c.ctl('controllers')[0]['listen'] if 'unix' not in t)
    return socket.create_connection(('127.0.0.1', int(target.split(':')[1])))


def exercise(switch):
    switch.send(wire.hello())
    switch.register()
    same([m.type for m in switch.take()][:2], ['HELLO', 'GROUP'])
    switch.snapshot(claim=[Claim(*HOST)])
    same(switch.lookup(*[HOST] * 512)[-1].address, switch.address)


def versions():
    c = Controller('--listen=ptcp:0:127.0.0.1', '--group-size=1')
    for n, offer in enumerate([(1,), (2,), (3,), (1, 4), (5,), (6, 7)], 1):
        switch = Switch(c, n, dial(c), offer)
        exercise(switch)
        switch.conn.send_openflow(wire.OFPT_ECHO_REQUEST, b'odd', 5)
        same(switch.conn.recv_openflow(),
             wire.openflow(n, wire.OFPT_ECHO_REPLY, b'odd', 5))
    same(c.table('switches', 'openflow', 'datapath_id'),
         [(f'OpenFlow1{n}', f'{n + 1:016x}') for n in range(6)])

    # Packet-In, port status, and somebody else's experimenter message.
    before = c.ctl('status')['messages']
    for ofpt in 10, 12, wire.OFPT_EXPERIMENTER:
        switch.conn.send_openflow(ofpt, bytes(64))
    same(switch.conn.drain(), [])
    assert c.ctl('status')['messages'] >= before + 4
    same(c.status('bad_messages'), 0)

    only_future = wire.openflow(7, 0, bytes.fromhex('0001000800000080'))
    for greeting in only_future, wire.openflow(0, 0), wire.hello().encode():
        conn = wire.Connection(dial(c))
        conn.sock.sendall(greeting)
        same([conn.recv_openflow()[1] for _ in range(2)],
             [wire.OFPT_HELLO, wire.OFPT_ERROR])
        same(conn.sock.recv(1), b'')
    same(c.status('bad_messages', 'connections'), [3, 6])


def tls():
    for name in 'controller', 'switch':
        subprocess.run(
            f'openssl req -x509 -newkey rsa:2048 -nodes -subj /CN={name} '
            f'-keyout {name}.key -out {name}.crt'.split(),
            check=True, capture_output=True)
    c = Controller('--listen=pssl:0:127.0.0.1', '--ca-cert=switch.crt',
                   '--private-key=controller.key',
                   '--certificate=controller.crt')
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname = False
    context.load_verify_locations('controller.crt')
    try:
        Switch(c, 1, context.wrap_socket(dial(c)))
    except (OSError, EOFError):
        pass
    else:
        raise AssertionError('a switch without a certificate got in')

    context.load_cert_chain('switch.crt', 'switch.key')
    exercise(Switch(c, 1, context.wrap_socket(dial(c))))
    assert c.table('switches', 'connection')[0][0].startswith('ssl:')


def malformed():
    c = Controller()
    s = Switch(c, 1)
    n_bad = 0

    def rejects(data, reason):
        nonlocal n_bad
        if isinstance(data, Message):
            data = data.encode()
        s.conn.sock.sendall(data)
        error, = s.take()
        assert error.type == 'ERROR' and reason in error.text, error
        n_bad += 1

    lookup = Message('LOOKUP', key=[HOST])
    rejects(Message('REGISTER', identity=s.identity), 'before HELLO')
    rejects(Message('HELLO', versions=4), 'no version in common')
    s.send(wire.hello())
    c.forget()
    rejects(lookup, 'before REGISTER')
    s.register()
    c.forget()

    rejects(Message('EXCLUDE'), 'not a message that a switch sends')
    rejects(Message('EVICT', claim=[Claim(*HOST)]), 'EVICT: not a message')
    rejects(lookup.encode(1), 'OpenFlow version')
    rejects(wire.envelope(b''), 'too short')
    rejects(wire.envelope(b'\1\x63\0\0'), 'unknown message type 99')
    rejects(wire.envelope(b'\2' + lookup.body()[1:]), 'unsupported version')
    rejects(wire.envelope(lookup.body()[:-1]), 'past the end')
    rejects(Message('LOOKUP'), 'KEY is missing')
    rejects(Message('LOOKUP', key=[HOST] * 4000), 'more than 512')
    rejects(Message('LOOKUP', key=[Key(1 << 24, HOST.mac)]), 'out of range')
    rejects(Message('FLOOD', address=s.address, tenant=1, frame=bytes(16385)),
            'too long')
    rejects(Message('ADVERT', 'SNAPSHOT', 'FIRST', 'LAST', address=s.address,
                    sequence=1, claim=[Claim(*HOST), Claim(7, 'ff' * 6)]),
            'MAC address')

    # An ERROR is not answered, even a bad one.  Unknown TLVs are skipped.
    s.send(Message('ERROR', text='\x1b%s'), Message('ERROR'))
    s.conn.sock.sendall(wire.envelope(lookup.body() + wire.pack_tlv(99, b'x')))
    same([m.type for m in s.take()], ['LOCATION'])
    same(c.status('bad_messages', 'hosts', 'lookups'), [n_bad + 1, 0, 1])

    # A roster that only grows.
    s.snapshot()
    for base in range(1, 258 * 128, 128):
        s.advert(claim=[Claim(1, mac(base + i)) for i in range(128)])
    same([m.text for m in s.take()], ['ADVERT: too many hosts or tenants'])

    # Nothing can follow a length that is shorter than a header.
    s.conn.sock.sendall(b'\4\4\0\7\0\0\0\0')
    s.expect_hang_up()
    same(c.status('bad_messages', 'connected'), [n_bad + 3, 0])


def mutation():
    c = Controller('--group-size=2')
    switches = c.fabric(4)
    rng = random.Random(1)
    n_errors = 0
    for _ in range(6000):
        s = rng.choice(switches)
        other = address(rng.randint(1, 4))
        key = Key(rng.randrange(2), mac(rng.randint(1, 4)))
        claim = Claim(*key, rng.randrange(3000), ('10.1.0.1', '10.1.0.1'))
        register = Message('REGISTER', identity=s.identity)
        body = bytearray(rng.choice([
            wire.hello(), register, Message('LEAVE'),
            Message('ADVERT', 'SNAPSHOT', 'FIRST', 'LAST', address=other,
                    sequence=1, claim=[claim], tenant_added=[key.tenant]),
            Message('ADVERT', address=other, sequence=2, claim=[claim],
                    key=[key], tenant_removed=[0], tenant_added=[1]),
            Message('TRAFFIC', address=s.address,
                    counter=[Counter(other, 1, 2)]),
            Message('LOOKUP', key=[key], source=mac(1)),
            Message('VERIFY', address=other), Message('RING', address=other),
            Message('FLOOD', address=other, tenant=1, frame=bytes(20)),
            Message('MISS', address=s.address, target=other, key=[key]),
        ]).body())
        for _ in range(rng.randrange(3)):
            body[rng.randrange(len(body))] = rng.choice(
                [0, 255, rng.randrange(256)])
        if rng.random() < 0.1:
            del body[rng.randrange(len(body)):]
        if body[1:2] == b'\2':
            continue                    # A bad ERROR gets no answer to count.

        s.conn.sock.sendall(wire.envelope(body))
        s.register()
        n_errors += sum(m.type == 'ERROR' and not m.flags for m in s.inbox)
        s.inbox.clear()
    assert n_errors > 1000, n_errors
    same(c.status('bad_messages', 'connected'), [n_errors, 4])

    # Whatever state that left can be stored and restored.
    groups = c.ctl('groups')
    c.exit()
    c.start('--group-size=2')
    same(c.ctl('groups'), groups)


def silence():
    c = Controller()
    mute, lively = c.fabric(2)
    c.switches.remove(mute)
    no_hello = wire.Connection(c.connect())
    same(no_hello.recv_openflow()[1], wire.OFPT_HELLO)
    c.wait(lambda: c.status('connections') == 1)
    same(mute.conn.recv_openflow()[1], wire.OFPT_ECHO_REQUEST)
    same((mute.conn.sock.recv(1), no_hello.sock.recv(1)), (b'', b''))
    same(c.table('switches', 'connected'), [(False,), (True,)])


def crowd():
    """The controller raises its file limit, to room for 100 connections."""
    resource.setrlimit(resource.RLIMIT_NOFILE, (40, 132))
    c = Controller()
    resource.setrlimit(resource.RLIMIT_NOFILE, (132, 132))
    c.fabric(98)
    silent = [wire.Connection(c.connect()) for _ in range(2)]
    for n, conn in enumerate(silent, 99):
        same(conn.recv_openflow()[1], wire.OFPT_HELLO)
        c.join(n)
        same(conn.sock.recv(1), b'')
    same(c.connect().recv(1), b'')
    same(c.status('connected', 'turned_away', 'groups'), [100, 3, 3])


if __name__ == '__main__':
    globals()[sys.argv[1]]()
