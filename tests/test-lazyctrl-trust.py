# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

"""Who may speak for a switch, and what the daemons are allowed to do."""

import json
import os
import re
import signal
import socket
import ssl
import struct
import uuid
from contextlib import contextmanager, suppress
from pathlib import Path

import lazyctrl_wire as wire
from lazyctrl_fabric import (FAST_ON, FAULTS, NOBODY, Watch, capabilities,
                             counter, fabric, give_to_nobody, main, raw, same,
                             token, until)
from lazyctrl_lab import HostSpec, Pinger, frames, programs
from lazyctrl_lab.recovery import find_group, wait_healthy
from lazyctrl_wire import Message

CONTROL_PORT, PEER_PORT = 6655, 6654
TLS_HANDSHAKE = b'\x16'

# udev opens this device to everyone, but a container may have no udev.
PUBLIC_TUN = ('mount -t tmpfs none /dev/net && '
              'mknod -m 666 /dev/net/tun c 10 200 && exec "$@"')
REFUSALS = f'{FAULTS}|stream_ssl|bad message from peer'


class Pki:
    """As ovs-pki has it: one CA for switches, and one for controllers."""

    def __init__(self, node, name):
        self.node = node
        self.directory = Path(name).absolute()
        self.run('init')

    def run(self, *arguments):
        self.node.run('ovs-pki', f'--dir={self.directory}', '-b',
                      f'--log={self.directory}.log', *arguments)

    def certify(self, name, kind='switch'):
        """Returns a key, its certificate, and the other kind's CA."""
        self.run('req+sign', name, kind)
        other = 'controller' if kind == 'switch' else 'switch'
        return [os.path.abspath(f'{name}-privkey.pem'),
                os.path.abspath(f'{name}-cert.pem'),
                str(self.directory / f'{other}ca' / 'cacert.pem')]


@contextmanager
def secured(names):
    """Runs one group over TLS.  In 'names', which are the certificates', None
    stands for the switch's address."""
    with fabric(0, controller=False, warnings=REFUSALS) as lab:
        lab.pki = Pki(lab.controller, 'pki')
        key, cert, ca = lab.pki.certify('controller', 'controller')
        daemon = lab.controller.daemon
        daemon.arguments = [f'--listen=pssl:{CONTROL_PORT}', '-p', key,
                            '-c', cert, '-C', ca, '--group-size=3']
        daemon.start()
        for name in names:
            switch = lab.add_switch(join=False, wait=False)
            switch.files = lab.pki.certify(name or switch.address)
            switch.vsctl('set-ssl', *switch.files, *switch.join_commands(
                f'ssl:{lab.controller.address}:{CONTROL_PORT}', {}))
            switch.joined = True
            lab.wait_ready()
        yield lab


def dial(src, dst, port, files=None):
    sock = src.socket(kind=socket.SOCK_STREAM)
    sock.settimeout(30)
    sock.connect((dst.address, port))
    if files:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.check_hostname = False
        context.verify_mode = ssl.CERT_NONE
        context.load_cert_chain(files[1], files[0])
        sock = context.wrap_socket(sock)
    return wire.Connection(sock)


def is_turned_away(talk):
    """Returns whether the other end ends what talk() starts, unanswered."""
    with suppress(EOFError, ssl.SSLError, ConnectionError):
        return talk().recv().type == 'ERROR'
    return True


def identities():
    with secured([None, 'rack7', None]) as lab:
        s1, s2, s3 = lab.switches.values()
        a, b = lab.add_hosts(HostSpec(s) for s in ('s1', 's2'))
        stranger = lab.add_node('stranger')
        before = lab.controller.query('groups'), lab.controller.query('hosts')

        def register(files, address):
            row = next((row for row in lab.controller.query('switches')
                        if row['address'] == address),
                       {'bridge': '9' * 32, 'mac': NOBODY})
            link = dial(stranger, lab.controller, CONTROL_PORT, files)
            link.handshake().send(wire.hello(), Message(
                'REGISTER', identity=wire.Identity(address, row['bridge'],
                                                   row['mac'])))
            link.expect('HELLO')
            return link

        for files, address, reason in (
                (s3.files, s1.address, 'is not for address'),
                (s3.files, stranger.address, 'is not for address'),
                (s2.files, s1.address, 'bound to another certificate'),
                (lab.pki.certify('rack8'), s2.address, 'bound to another')):
            text = register(files, address).expect('ERROR').text
            assert reason in text, text

        foreign = Pki(stranger, 'foreign').certify(stranger.address)
        assert is_turned_away(lambda: register(foreign, stranger.address))
        same((lab.controller.query('groups'), lab.controller.query('hosts')),
             before)

        # A switch of another group may register, but not speak for these.
        link = register(lab.pki.certify('rack9'), stranger.address)
        link.expect('GROUP')
        link.send(Message('ADVERT', 'SNAPSHOT', 'FIRST', 'LAST',
                          address=s1.address, sequence=1000),
                  Message('RING', address=s1.address))
        link.drain()
        same((lab.controller.query('hosts'),
              lab.controller.query('failures')), (before[1], []))
        assert a.ping(b)


def peer_links():
    """Only a member's certificate feeds its link, or keeps it alive."""
    with secured([None] * 3) as lab:
        designated, (backup, third) = find_group(lab, lab.switch('s1'))
        a, b = lab.add_hosts(HostSpec(s.name, bare=True)
                             for s in (designated, backup))
        stranger = lab.add_node('stranger')
        valid = lab.pki.certify('valid')
        payload = token()

        def feed(src, files):
            link = dial(src, backup, PEER_PORT, files)
            claimed = designated if src is stranger else src
            link.send(wire.hello(claimed.address), Message('KEEPALIVE'),
                      Message('FLOOD', address=claimed.address, tenant=1,
                              frame=raw(a, frames.BROADCAST, payload)))
            return link

        # Record a new link from the end that dials, up to its keep-alives.
        with backup.packet_socket() as wire_tap:
            third.vswitchd.stop(signal.SIGKILL)
            third.vswitchd.start()
            wait_healthy(lab)
            recording = b''.join(
                packet[34 + 4 * (packet[46] >> 4):]
                for packet in wire_tap.drain()
                if packet[26:30] == third.ip_address.packed
                and packet[23] == socket.IPPROTO_TCP)
        same(recording[:1], TLS_HANDSHAKE)

        def replay():
            """Returns once the backup has answered, and then hung up."""
            with dial(third, backup, PEER_PORT).sock as sock, \
                    suppress(ConnectionResetError):
                sock.sendall(recording)
                while sock.recv(65536):
                    pass

        with Watch(lab) as watch:
            for src, files in ((stranger, valid), (stranger, designated.files),
                               (designated, valid), (designated, third.files)):
                assert is_turned_away(lambda: feed(src, files))
            watch.expect(payload, [])
            with backup.packet_socket() as wire_tap:
                (_, frame), = watch.broadcast(a, [b])
                assert not any(frame in packet for packet in wire_tap.drain())

        losses = counter(backup, 'switch.ring_losses')

        def is_lost():
            replay()
            is_turned_away(lambda: feed(third, valid))
            return counter(backup, 'switch.ring_losses') > losses
        third.vswitchd.stop(signal.SIGKILL)
        until(is_lost)


def cluster():
    """Controllers have TLS to switches, to the database and between them."""
    with fabric(0, 1, REFUSALS, controller=False) as lab:
        first, second = lab.controller, lab.add_controller()
        pki = Pki(first, 'pki')

        def options(name, kind):
            return [word for pair in zip(('-p', '-c', '-C'),
                                         pki.certify(name, kind))
                    for word in pair]
        first.run('ovsdb-tool', 'create', str(first.database),
                  str(programs.schema('lazyctrl-controller', 'lazyctrl')))
        first.ovsdb.start('--remote=pssl:6642', *options('db', 'switch'))
        for node in first, second:
            node.daemon.arguments = [
                '--listen=pssl:6653', '--group-size=1', '--cluster-port=6656',
                f'--db=ssl:{first.address}:6642',
                *options(node.name, 'controller')]
            node.daemon.start()
        for _ in range(2):
            switch = lab.add_switch(join=False, wait=False)
            switch.files = pki.certify(switch.address)
            switch.vsctl('set-ssl', *switch.files,
                         *switch.join_commands(f'ssl:{first.member}', {}))
            switch.joined = True
            lab.wait_ready()
        lab.wait_cluster()
        a, b = lab.add_hosts(HostSpec(s, bare=True) for s in lab.switches)
        for group, node in enumerate((first, second), 1):
            first.ctl('migrate', str(group), node.member)
        with Watch(lab) as watch, second.packet_socket() as wire_tap:
            (_, frame), = watch.broadcast(a, [b])
            seen = wire_tap.drain()
            assert seen and not any(frame in packet for packet in seen)

        # Knowing both instances is not enough, with a switch's certificate.
        rows, = json.loads(first.run('ovsdb-tool', 'query', str(
            first.database), json.dumps(['LazyCtrl', {
                'op': 'select', 'table': 'Controller', 'where': []}])))
        ids = {row['address']: uuid.UUID(row['instance'][1]).bytes
               for row in rows['rows']}
        link = dial(switch, first, 6656, switch.files)
        link.sock.sendall(struct.pack('!BBHHHI16s16x16s', 1, 1, 60, 0, 2, 0,
                                      ids[second.address], ids[first.address]))
        assert is_turned_away(lambda: link)
        assert 'does not have the certificate' in first.daemon.log.read_text()


def user(tunnel):
    with fabric(2, 1, settings={**FAST_ON, 'tunnel': tunnel},
                warnings=FAULTS) as lab:
        a, b = lab.add_hosts(HostSpec(s) for s in lab.switches)
        s1 = lab.switch(a)
        with Pinger(a, b) as pinger:
            for daemon in s1.vswitchd, lab.controller.daemon, s1.vswitchd:
                daemon.stop(signal.SIGKILL)
                give_to_nobody(daemon)
                daemon.where.run('unshare', '--mount', 'sh', '-c', PUBLIC_TUN,
                                 'sh', daemon.program, *daemon.arguments,
                                 '--detach', '--pidfile', '--log-file',
                                 '--user=nobody')
                wait_healthy(lab)
            same(pinger.lost(), [])

        # NET_BIND_SERVICE to IPC_LOCK are upstream's; then PERFMON and BPF.
        same(capabilities(s1.vswitchd), {10, 11, 12, 13, 14, 38, 39})
        same(capabilities(lab.controller.daemon), set())

        new = lab.add_host(s1)
        assert new.ping(b)
        s1.vswitchd.signal(signal.SIGSTOP)
        assert new.ping(b) and a.ping(new)
        s1.vswitchd.signal(signal.SIGCONT)


def private_kb(daemon):
    status = Path(f'/proc/{daemon.pid}/status').read_text()
    return int(re.search(r'RssAnon:\s*(\d+)', status)[1])


def slow_peer():
    """A member that reads nothing costs a bounded queue, and only itself."""
    os.environ['ASAN_OPTIONS'] = (os.environ.get('ASAN_OPTIONS', '')
                                  + ':quarantine_size_mb=0')
    with fabric(3, warnings=f'{FAULTS}|upcall') as lab:
        designated, (fine, stuck) = find_group(lab, lab.switch('s1'))
        a, b, _ = lab.add_hosts(HostSpec(s.name, bare=True)
                                for s in (designated, fine, stuck))
        stuck.vswitchd.signal(signal.SIGSTOP)
        frame = raw(a, frames.BROADCAST, bytes(1400))

        def pour(count):
            goal = counter(fine, 'switch.floods_received') + count
            until(lambda: a.send(*[frame] * 200)
                  or counter(fine, 'switch.floods_received') > goal)
            return private_kb(designated.vswitchd)
        full = pour(3000)
        grown = pour(3000) - full
        assert grown < 2000, grown
        stuck.vswitchd.signal(signal.SIGCONT)
        wait_healthy(lab)


def slow_switch():
    """One that asks and never listens is no longer read, or is dropped."""
    with fabric(2, 1) as lab:
        a, b = lab.add_hosts(HostSpec(s) for s in lab.switches)
        deaf = lab.add_node('deaf')
        link = dial(deaf, lab.controller, 6653).handshake()
        link.send(wire.hello(), Message('REGISTER', identity=wire.Identity(
            deaf.address, '9' * 32, NOBODY)))
        link.expect('GROUP')
        question = Message('LOOKUP', key=[wire.Key(1, a.mac)] * 500).encode()
        link.sock.settimeout(2)
        try:
            # The answers would be 250 MB.
            for _ in range(15000):
                link.sock.sendall(question)
            raise AssertionError('the controller read it all')
        except (socket.timeout, ConnectionError):
            assert a.ping(b)


if __name__ == '__main__':
    main(globals())
