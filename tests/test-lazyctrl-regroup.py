# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

"""Measuring traffic, and grouping real switches by it."""

import json
import threading
from collections import Counter

from lazyctrl_fabric import (Watch, counter, fabric, main, raw, same, settle,
                             token, total, until)
from lazyctrl_lab import HostSpec, frames

NEIGHBORS = [['s1', 's2'], ['s3', 's4']]
CROSSED = [['s1', 's3'], ['s2', 's4']]
NESTED = [['s1', 's4'], ['s2', 's3']]


def one_each(lab):
    hosts = lab.add_hosts(HostSpec(s, bare=True) for s in lab.switches)
    settle(lab)
    return dict(zip(lab.switches, hosts))


def groups(lab):
    return sorted(group['members'] for group in lab.groups())


def ctl(lab, *words):
    return json.loads(lab.controller.ctl('--json', *map(str, words)))


def refusal(lab, *words):
    result = lab.controller.attempt('lazyctrl-ctl', *map(str, words))
    same(result.returncode, 1)
    return result.stderr.removeprefix('lazyctrl-ctl: ').strip()


class Flows:
    """Starts flows, each with a port that no earlier one had."""

    def __init__(self, lab):
        self.hosts = one_each(lab)
        self.port = 0

    def send(self, pairs, n=50):
        for pair in pairs:
            src, dst = (self.hosts[name] for name in pair)
            src.send(*(frames.udp(src.mac, dst.mac, src.ipv4, dst.ipv4, b'',
                                  src_port=(self.port + i) % 65535 + 1)
                       for i in range(n)))
            self.port += n


def matrix(lab, key):
    names = {s.address: s.name for s in lab.switches.values()}
    return {(names[row['from']], names[row['to']]): row[key]
            for row in ctl(lab, 'traffic')}


def intensities():
    """The kernel counts flows, not packets, and their weight decays."""
    with fabric(3, 2, settings={'fast-path': 'on'},
                controller_args=['--half-life=2']) as lab:
        flows = Flows(lab)
        a, b, c = flows.hosts.values()
        s2 = lab.switch(b)
        with Watch(lab) as watch:
            watch.unicast(b, c)
        upcalls = counter(s2, 'switch.upcalls')
        flows.send([('s2', 's1')], 100)
        b.send(*[frames.udp(b.mac, c.mac, b.ipv4, c.ipv4, b'')] * 200)
        until(lambda: matrix(lab, 'packets'),
              {('s2', 's1'): 100, ('s2', 's3'): 201})
        same(counter(s2, 'switch.upcalls'), upcalls)

        counted = matrix(lab, 'flows')
        assert 95 <= counted['s2', 's1'] <= 100, counted
        assert 1 <= counted['s2', 's3'] <= 3, counted
        first = matrix(lab, 'intensity')['s2', 's1']
        until(lambda: 0 < matrix(lab, 'intensity')['s2', 's1'] < first / 2)


def following():
    """The groups follow the traffic by themselves."""
    with fabric(4, 2, controller_args=['--regroup-interval=1']) as lab:
        flows = Flows(lab)
        same(groups(lab), NEIGHBORS)
        for pattern in CROSSED, NESTED:
            until(lambda: flows.send(pattern, 10) or groups(lab), pattern)
        until(lambda: lab.controller.status()['regrouping'], False)
        lab.wait_ready()


def triggers():
    """Nothing moves before the interval is up, unless the operator says so."""
    with fabric(4, 2, controller_args=['--regroup-interval=3600',
                                       '--half-life=2', '--high-load=1']
                ) as lab:
        flows = Flows(lab)
        until(lambda: flows.send(CROSSED) or
              lab.controller.status()['load'] > 1)
        settle(lab)
        same(groups(lab), NEIGHBORS)
        same(ctl(lab, 'regroup'), {'moved': 2, 'groups': 2,
                                   'crossing_before': 1, 'crossing_after': 0})
        same(groups(lab), CROSSED)
        same(ctl(lab, 'regroup')['moved'], 0)


def lossless():
    """Unicast and broadcast between all hosts, through every kind of change.
    """
    with fabric(5, 2) as lab:
        hosts = list(one_each(lab).values())
        s1, s2, s3, s4, s5 = (s.address for s in lab.switches.values())
        stop = threading.Event()
        wanted, got = Counter(), Counter()

        def talk():
            """Keeps one round of frames in flight."""
            try:
                while not stop.is_set():
                    for src in hosts:
                        others = [host for host in hosts if host is not src]
                        sent = {token(): [dst] for dst in others}
                        sent[token()] = others
                        for payload, receivers in sent.items():
                            wanted.update((payload, h.name) for h in receivers)
                            sockets[src].send(raw(
                                src, frames.BROADCAST if receivers is others
                                else receivers[0].mac, payload))
                    until(lambda: collect() or wanted - got, Counter())
            finally:
                stop.set()

        def collect():
            for host, sock in sockets.items():
                got.update((frame[14:14 + len(token())], host.name)
                           for frame in sock.drain() if b'<lazyctrl' in frame)

        with Watch(lab) as watch:
            sockets = {host: sock for sock, host in watch.sockets.items()}
            thread = threading.Thread(target=talk)
            thread.start()
            try:
                for words in (('pin', s1, 2), ('pin', s4, 1), ('pin', s5, 1),
                              ('set-group-size', 5), ('pin', s1, 1),
                              ('pin', s2, 7), ('unpin', s1), ('unpin', s4),
                              ('set-group-size', 1), ('set-group-size', 3)):
                    n = len(wanted)
                    until(lambda: len(wanted) > n or stop.is_set())
                    ctl(lab, *words)
                assert not stop.is_set(), wanted - got
            finally:
                stop.set()
                thread.join()
            settle(lab)
            collect()
        same((wanted - got, got - wanted), (Counter(), Counter()))
        assert lab.controller.status()['regroupings'] >= 6
        assert total(lab, 'switch.rules_preloaded') > 0
        assert 'without an answer' not in lab.controller.daemon.log.read_text()


def preloading():
    """Preloaded rules go with the old epoch, and the directory does not."""
    with fabric(5, 3) as lab:
        hosts = one_each(lab)
        s1, s2, s3, s4, s5 = lab.switches.values()
        with Watch(lab) as watch:
            watch.unicast(hosts['s2'], hosts['s4'])

            # The group loses its designated switch, and then a backup.
            ctl(lab, 'pin', s1.address, 9)
            ctl(lab, 'pin', s2.address, 8)
            until(lambda: [s.status()['regrouping'] for s in (s1, s2, s3)],
                  [False] * 3)
            same(counter(s3, 'switch.rules_preloaded'), 2)
            same(s3.query('rules'), [])
            same([row['mac'] for row in s2.query('rules')], [hosts['s4'].mac])

            before = lab.requests()
            watch.unicast(hosts['s3'], hosts['s5'])
            same(lab.requests(), before)

        # The switch that moved still hears of changes to its rule.
        lab.remove_hosts([hosts['s4']])
        until(lambda: s2.query('rules'), [])


def directives():
    with fabric(4, 2, warnings='connection') as lab:
        flows = Flows(lab)
        s1, s2, s3, s4 = (s.address for s in lab.switches.values())
        ctl(lab, 'pin', s1)
        ctl(lab, 'pin', s2, 1)
        flows.send(CROSSED)
        until(lambda: len(matrix(lab, 'flows')), 2)
        same(ctl(lab, 'regroup')['moved'], 0)

        same(refusal(lab, 'pin', s3, 1), 'group 1 is full of pinned switches')
        same(refusal(lab, 'set-group-size', 1),
             '2 switches are pinned to group 1')
        same(refusal(lab, 'set-group-size', 257),
             '257 is out of range (1 to 256)')
        same(refusal(lab, 'pin', '192.0.2.9'),
             'no switch has address 192.0.2.9')
        same(refusal(lab, 'exclude', 1, frames.BROADCAST),
             f'"{frames.BROADCAST}" is not a host\'s MAC address')

        ctl(lab, 'unpin', s2)
        ctl(lab, 'regroup')
        same(groups(lab), CROSSED)
        same(ctl(lab, 'set-group-size', 4)['groups'], 1)
        lab.controller.ctl('exclude', '7', '02:00:00:00:00:07')

        lab.controller.daemon.call('exit')
        until(lambda: lab.controller.daemon.pid, None)
        lab.controller.daemon.start()
        same(lab.controller.status()['group_size'], 4)
        same(groups(lab), [list(lab.switches)])
        same([row['pinned'] for row in ctl(lab, 'switches')],
             [True, False, False, False])
        same(ctl(lab, 'excluded'), [{'tenant': 7, 'mac': '02:00:00:00:00:07'}])


def disconnected():
    """A member without a control link of its own holds nothing up."""
    with fabric(4, 3, warnings='connection') as lab:
        hosts = one_each(lab)
        s1, s2, s3, s4 = lab.switches.values()
        s3.configure('del-controller', 'br0')
        until(lambda: s3.status()['relay'] is not None)
        same(ctl(lab, 'pin', s2.address, 2)['moved'], 1)
        same(groups(lab), CROSSED)
        assert 'without an answer' not in lab.controller.daemon.log.read_text()
        with Watch(lab) as watch:
            watch.broadcast(hosts['s2'],
                            [hosts[s] for s in ('s1', 's3', 's4')])
            watch.unicast(hosts['s3'], hosts['s2'])


def exclusion():
    with fabric(4, 2) as lab:
        flows = Flows(lab)
        server = lab.add_host('s4', bare=True)
        flows.hosts['server'] = server
        lab.controller.ctl('exclude', '1', server.mac)
        settle(lab)
        flows.send([('s1', 'server'), ('server', 's1')], 100)
        flows.send(CROSSED, 5)
        until(lambda: [matrix(lab, 'packets').get(pair, 0) >= n for pair, n in
                       ((('s1', 's4'), 100), (('s4', 's1'), 100),
                        (('s1', 's3'), 5), (('s2', 's4'), 5))], [True] * 4)
        counted = matrix(lab, 'flows')
        same([counted['s1', 's4'], counted['s4', 's1']], [0, 0])
        ctl(lab, 'regroup')
        same(groups(lab), CROSSED)

        lab.controller.ctl('include', '1', server.mac)
        until(lambda: flows.send([('s1', 'server')]) or
              matrix(lab, 'flows')['s1', 's4'] > 0)


def bargaining():
    """A switch offers half of its capacity, and concedes it all under load."""
    with fabric(4, 4, controller_args=['--regroup-interval=1', '--high-load=1']
                ) as lab:
        s1 = lab.switch('s1')

        def state():
            return [ctl(lab, 'switches')[0]['group_limit'],
                    len(s1.status()['members'])]

        flows = Flows(lab)
        s1.configure('lazyctrl-set', 'br0', 'capacity=3')
        until(lambda: state()[0] == 2 and state()[1] <= 2)
        star = [('s1', other) for other in ('s2', 's3', 's4')]
        until(lambda: flows.send(star) or state(), [3, 3])


main(globals())
