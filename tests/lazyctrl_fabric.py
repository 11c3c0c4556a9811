# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

"""What the tests that run a real fabric share.

Variables let one set of tests cover other machines:

    LAZYCTRL_TEST_DATAPATH  netdev (the default), system, or both, comma-
                            separated, which switches take in turn
    LAZYCTRL_TEST_FAST      fast-path values, comma-separated, which switches
                            take in turn unless the test sets its own
    LAZYCTRL_TEST_CLUSTER   how many controllers to run, by default 1
    LAZYCTRL_TEST_PATIENCE  seconds to wait for a condition, by default 60
    LAZYCTRL_TEST_CONTROLLER
                            a command to run instead of lazyctrl-controller;
                            see "Testing a controller" in docs/protocol.md
"""

import itertools
import os
import re
import select
import socket
import struct
import sys
import threading
from collections import Counter
from contextlib import contextmanager
from pathlib import Path

from lazyctrl_lab import Lab, LabError, frames, wait_until
from lazyctrl_lab.controller import NotOurs

DATAPATH = os.environ.get('LAZYCTRL_TEST_DATAPATH', 'netdev')
FAST = os.environ.get('LAZYCTRL_TEST_FAST', 'on').split(',')
PATIENCE = float(os.environ.get('LAZYCTRL_TEST_PATIENCE', 60))
FAST_ON = {'fast-path': 'on'}
ETH_TEST = 0x88b5
NOBODY = '02:ee:ee:ee:ee:ee'

# What a busy machine, a shutdown or the removal of any tunnel port can log.
NOISE = (r'\|timeval|\|ovs_rcu|reset by peer|Broken pipe|Dropped \d+ log'
         r'|terminating with signal|\|poll_loop|tunnel port not found'
         r'|ukey installation fails')

# What a daemon can log when another is dead or cut off.
FAULTS = r'connection (dropped|failed|attempt)|inactivity probe|\|reconnect\|'

_serial = itertools.count()


def same(actual, expected):
    assert actual == expected, f'\n got: {actual!r}\nwant: {expected!r}'


def until(function, expected=True):
    """Waits for function() to return 'expected'."""
    seen = None

    def condition():
        nonlocal seen
        seen = function()
        return seen == expected
    try:
        wait_until(condition, repr(expected), PATIENCE)
    except NotOurs:
        raise
    except LabError as error:
        raise AssertionError(f'last saw {seen!r}') from error


class TestLab(Lab):
    def add_switch(self, settings=None, datapath=None, *args, **options):
        types = self.options.datapath.split(',')
        fast = {'fast-path': FAST[len(self.switches) % len(FAST)]}
        return super().add_switch(
            {**fast, **self.options.settings, **(settings or {})},
            datapath or types[len(self.switches) % len(types)],
            *args, **options)


@contextmanager
def fabric(switches=2, group_size=4, warnings=None, **options):
    """Runs a lab.  Afterward, fails if a switch has logged a warning that
    does not match the regular expression 'warnings'."""
    options.setdefault('datapath', DATAPATH)
    options.setdefault('controllers',
                       int(os.environ.get('LAZYCTRL_TEST_CLUSTER', 1)))
    options.setdefault('controller_command',
                       os.environ.get('LAZYCTRL_TEST_CONTROLLER'))
    with TestLab(switches=switches, group_size=group_size, save_logs='logs',
                 timeout=PATIENCE, **options) as lab:
        yield lab
        allowed = NOISE + (f'|{warnings}' if warnings else '')
        for switch in lab.switches.values():
            same([line for line in switch.vswitchd.log.read_text().splitlines()
                  if re.search(r'\|(WARN|ERR|EMER)\|', line)
                  and not re.search(allowed, line)], [])


def counter(switch, name):
    """Returns a lazyctrl/stats counter, such as "kernel.encap"."""
    section, key = name.split('.')
    return switch.stats()[section][key]


def total(lab, name):
    return sum(counter(switch, name) for switch in lab.switches.values()
               if switch.joined)


def settle(lab):
    """Returns once every daemon has gone around its main loop as often as the
    longest path of a frame has hops, so that nothing is left in flight."""
    for _ in range(5):
        for switch in lab.switches.values():
            if switch.vswitchd.pid:
                switch.appctl('version')
        if lab.controller.daemon.pid:
            lab.controller.nudge()


def give_to_nobody(daemon):
    """Lets 'daemon' be started with --user=nobody."""
    daemon.directory.parent.chmod(0o755)
    for path in daemon.directory, *daemon.directory.iterdir():
        os.chown(path, 65534, 65534)


def capabilities(daemon):
    """Returns those of 'daemon', which must be running as nobody."""
    status = Path(f'/proc/{daemon.pid}/status').read_text()
    assert re.search(r'^Uid:(\t65534){4}$', status, re.M), status
    bits = int(re.search(r'^CapPrm:\t(.*)', status, re.M)[1], 16)
    return {bit for bit in range(64) if bits >> bit & 1}


def token():
    """Returns a payload that no other frame has."""
    return b'<lazyctrl test %06d>' % next(_serial)


def raw(src, dst_mac, payload):
    return frames.ethernet(src.mac, dst_mac, ETH_TEST, payload)


def udp(src, dst, payload):
    return frames.udp(src.mac, dst.mac, src.ipv4, dst.ipv4, payload)


def gre(tenant, frame):
    return struct.pack('!HHI', 0x2000, 0x6558, tenant) + frame


class Watch:
    """Records the frames that arrive at every host of a lab."""

    def __init__(self, lab):
        self.lab = lab
        self.sockets = {host.packet_socket(): host
                        for host in lab.hosts.values()}
        self.frames = []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for sock in self.sockets:
            sock.close()

    def arrivals(self, needle):
        """Returns (host, frame) for each frame so far that holds 'needle'."""
        for sock in select.select(list(self.sockets), [], [], 0)[0]:
            self.frames += [(self.sockets[sock], f) for f in sock.drain()]
        return [(host, f) for host, f in self.frames if needle in f]

    def count(self, needle):
        return Counter(host.name for host, _ in self.arrivals(needle))

    def expect(self, needle, hosts, quiesce=True):
        """Checks that 'needle' reaches each of 'hosts' as often as it is
        listed, and nobody else.  Returns the arrivals.  Pass quiesce=False
        while daemons are stopped."""
        wanted = Counter(host.name for host in hosts)
        until(lambda: wanted - self.count(needle), Counter())
        if quiesce:
            settle(self.lab)
        same(self.count(needle), wanted)
        return self.arrivals(needle)

    def unicast(self, src, dst, receivers=None, **options):
        """Sends a frame from 'src' to 'dst', which must reach 'receivers'."""
        frame = udp(src, dst, token())
        src.send(frame)
        return self.expect(frame, [dst] if receivers is None else receivers,
                           **options)

    def broadcast(self, src, receivers, dst_mac=frames.BROADCAST):
        payload = token()
        src.send(raw(src, dst_mac, payload))
        return self.expect(payload, receivers)


def transfer(src, dst, size=4 << 20, ipv6=False):
    """Sends 'size' bytes by TCP, and checks that they arrive intact."""
    family, address = ((socket.AF_INET6, dst.ipv6) if ipv6
                       else (socket.AF_INET, dst.ipv4))
    data = os.urandom(size)
    with dst.socket(family, socket.SOCK_STREAM) as server, \
            src.socket(family, socket.SOCK_STREAM) as client:
        server.bind((address, 0))
        server.listen()
        server.settimeout(PATIENCE)
        client.settimeout(PATIENCE)
        client.connect(server.getsockname())
        with server.accept()[0] as conn:
            conn.settimeout(PATIENCE)
            sender = threading.Thread(target=client.sendall, args=[data],
                                      daemon=True)
            sender.start()
            received = conn.makefile('rb').read(size)
            sender.join()
    assert received == data, f'{len(received)} of {size} bytes, or altered'


def main(cases):
    """Runs the function in 'cases' that the command line names."""
    try:
        cases[sys.argv[1]](*sys.argv[2:])
    except NotOurs as error:
        print(f'skipped: {error}')
        sys.exit(77)
    print('passed')
