# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

"""A real lazyctrl-controller in the working directory, and mock switches.

Switch number N has address(N).  Mocks act only when told to: settle() waits
until the controller has acted on all that they sent, and they have all that it
sent in return.
"""

import atexit
import json
import os
import socket
import subprocess
import time
import uuid

import lazyctrl_wire as wire
from lazyctrl_wire import Message


def address(n):
    return f'10.0.{n // 256}.{n % 256}'


def mac(n):
    return (2 << 40 | n).to_bytes(6, 'big').hex(':')


def same(actual, expected):
    assert actual == expected, f'\n     got {actual}\nexpected {expected}'


def run(*argv):
    return subprocess.run(argv, check=True, stdout=subprocess.PIPE,
                          text=True).stdout


class Controller:
    def __init__(self, *options):
        self.switches = []
        self.start(*options)
        atexit.register(self.kill)

    def start(self, *options):
        self.process = subprocess.Popen(
            ['lazyctrl-controller', '--listen=punix:of.sock', '--log-file',
             '-vconsole:off', *options])
        self.ctl_socket = os.path.abspath(
            f'lazyctrl-controller.{self.process.pid}.ctl')
        self.wait(lambda: self.process.poll() is not None
                  or os.path.exists(self.ctl_socket))
        same(self.process.poll(), None)
        self.wait(lambda: not subprocess.run(
            ['lazyctrl-ctl', 'status'], capture_output=True).returncode)

    def kill(self):
        self.process.kill()
        self.process.wait()
        for switch in list(self.switches):
            switch.close()

    def exit(self):
        run('ovs-appctl', '-t', self.ctl_socket, 'exit')
        same(self.process.wait(), 0)
        self.kill()

    def ctl(self, *args):
        return json.loads(run('lazyctrl-ctl', '--json', *args))

    def status(self, *keys):
        self.settle()
        status = self.ctl('status')
        values = [status[key] for key in keys]
        return values if len(keys) > 1 else values[0]

    def table(self, command, *keys):
        self.settle()
        return [tuple(row[key] for key in keys) for row in self.ctl(command)]

    def settle(self):
        # The controller may answer an echo before it sends what it had put
        # off, but it does both before it reads again.
        for _ in range(2):
            for switch in self.switches:
                switch.inbox += switch.conn.drain()

    def wait(self, condition):
        deadline = time.monotonic() + 60
        while not condition():
            assert time.monotonic() < deadline, 'timed out'
            self.settle()
            time.sleep(0.02)

    def wait_stored(self):
        self.wait(lambda: self.status('db_pending') == 0)

    def connect(self):
        sock = socket.socket(socket.AF_UNIX)
        sock.connect('of.sock')
        return sock

    def join(self, n, **identity):
        """Returns a switch whose REGISTER the controller has acted on."""
        switch = Switch(self, n)
        switch.send(wire.hello())
        same(switch.inbox.pop(), wire.hello())
        switch.register(**identity)
        return switch

    def fabric(self, n):
        """Returns switches 1 to 'n', with nothing in their inboxes."""
        switches = [self.join(i) for i in range(1, n + 1)]
        self.forget()
        return switches

    def forget(self):
        self.settle()
        for switch in self.switches:
            switch.inbox.clear()


class Switch:
    def __init__(self, controller, n, sock=None, versions=(4,)):
        self.controller = controller
        self.address = address(n)
        self.identity = wire.Identity(self.address, str(uuid.UUID(int=n)),
                                      mac(n))
        self.conn = wire.Connection(sock or controller.connect(),
                                    datapath_id=n).handshake(versions)
        self.inbox = []
        self.sequence = 0
        controller.switches.append(self)

    def close(self):
        self.controller.switches.remove(self)
        self.conn.close()

    def disconnect(self):
        """Closes the link, and waits for the controller to notice."""
        self.conn.sock.shutdown(socket.SHUT_WR)
        self.expect_hang_up()

    def expect_hang_up(self):
        try:
            while True:
                self.conn.recv_openflow()
        except EOFError:
            self.close()

    def send(self, *messages):
        """Returns once the controller has read 'messages'."""
        self.conn.send(*messages)
        self.inbox += self.conn.drain()

    def register(self, **identity):
        self.identity = self.identity._replace(**identity)
        self.address = self.identity.address
        self.send(Message('REGISTER', identity=self.identity))

    def take(self, *types):
        """Removes and returns what has come, or just that of 'types'."""
        self.controller.settle()
        taken = [m for m in self.inbox if not types or m.type in types]
        self.inbox = [m for m in self.inbox if types and m.type not in types]
        return taken

    def advert(self, *flags, via=None, **tlvs):
        self.sequence += 'SNAPSHOT' not in flags
        (via or self).send(Message('ADVERT', *flags, address=self.address,
                                   sequence=self.sequence, **tlvs))

    def snapshot(self, **tlvs):
        self.advert('SNAPSHOT', 'FIRST', 'LAST', **tlvs)

    def lookup(self, *keys, flags=(), source=None):
        self.send(Message('LOOKUP', *flags, key=keys, source=source))
        answer = self.inbox.pop()
        same((answer.type, answer.flags), ('LOCATION', {'ANSWER'}))
        return answer.location
