# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

"""Restarts of each daemon, and what they keep."""

import json
import signal
import struct

from lazyctrl_fabric import (FAST_ON, FAULTS, Watch, counter, fabric, main,
                             same, settle, until)
from lazyctrl_lab import HostSpec, Pinger, frames
from lazyctrl_lab.recovery import wait_healthy


def maps(switch, port):
    """Returns the IDs of the maps of the program on 'port', by name."""
    shown, = json.loads(switch.run('bpftool', '-j', 'net', 'show', 'dev',
                                   port))
    program = json.loads(switch.run('bpftool', '-j', 'prog', 'show', 'id',
                                    str(shown['tc'][0]['id'])))
    return {row['name']: row['id']
            for row in json.loads(switch.run('bpftool', '-j', 'map', 'show'))
            if row['id'] in program['map_ids'] and '.' not in row['name']}


def lossless(tunnel, how):
    number = {'kill': signal.SIGKILL, 'term': signal.SIGTERM}[how]
    with fabric(4, 2, settings={**FAST_ON, 'tunnel': tunnel},
                warnings=FAULTS) as lab:
        # s1 is a designated switch, and s4 is not.
        a, near, far = lab.add_hosts(HostSpec(s) for s in ('s1', 's2', 's4'))
        s1, s4 = lab.switch(a), lab.switch(far)
        members = [group['members'] for group in lab.groups()]
        with Pinger(a, far) as across, Pinger(near, a) as within:
            for daemon in (s1.vswitchd, s4.vswitchd, s1.ovsdb,
                           lab.controller.daemon):
                daemon.stop(number)
                across.wait_answers(20)
                daemon.start()
                if daemon is s1.ovsdb:
                    s1.vsctl('set', 'Bridge', 'br0', 'external_ids:back=1')
                wait_healthy(lab)
                same((str(daemon), across.lost(), within.lost()),
                     (str(daemon), [], []))
            same((across.repeated(), within.repeated()), (0, 0))
        same([group['members'] for group in lab.groups()], members)


def no_database():
    """The switch goes on learning, asking and serving its group."""
    with fabric(3, 2, warnings=FAULTS) as lab:
        hosts = lab.add_hosts(HostSpec(s, silent=True) for s in lab.switches)
        s1 = lab.switch('s1')
        s1.ovsdb.stop(signal.SIGKILL)
        until(lambda: 'connection closed' in s1.vswitchd.log.read_text()
              or 'connection dropped' in s1.vswitchd.log.read_text())
        for src, dst in zip(hosts, (*hosts[1:], hosts[0])):
            assert src.ping(dst)
        s1.ovsdb.start()
        assert lab.add_host(s1).ping(hosts[-1])


def adoption():
    """The maps stay, and lose only what has become untrue."""
    with fabric(3, 2, settings=FAST_ON, warnings=FAULTS) as lab:
        a, moved, removed, near, far = lab.add_hosts(
            HostSpec(s, bare=True) for s in ('s2', 's2', 's2', 's1', 's3'))
        other = lab.add_host('s1', 2, number=9, bare=True)
        s2 = lab.switch(a)
        with Watch(lab) as watch:
            watch.unicast(a, far)
            settle(lab)
            before = maps(s2, a.port)
            s2.vswitchd.stop(signal.SIGKILL)
            s2.vsctl('--no-wait', 'del-port', removed.port, '--',
                     'set', 'Port', moved.port, 'tag=2')
            s2.vswitchd.start()
            wait_healthy(lab)

            after = maps(s2, a.port)
            for name in 'sources', 'lfib', 'bindings', 'rules', 'peers':
                same((name, after[name]), (name, before[name]))
            same([row['mac'] for row in s2.query('lfib')], [a.mac])
            same(s2.run('tc', 'filter', 'show', 'dev', removed.port,
                        'ingress'), '')
            watch.unicast(far, a)
            watch.unicast(a, far)
            same(counter(s2, 'switch.lookups'), 0)
            watch.unicast(removed, a, [])
            watch.unicast(moved, other)
            watch.unicast(a, moved, [near, far])


def other_layout():
    """Maps of another version are replaced, from the saved state."""
    with fabric(2, 1, settings=FAST_ON, warnings=FAULTS) as lab:
        a, b = lab.add_hosts(HostSpec(s) for s in lab.switches)
        s1 = lab.switch(a)
        with Pinger(a, b) as pinger:
            before = maps(s1, a.port)
            s1.vswitchd.stop()
            config, = (str(id_) for name, id_ in before.items()
                       if 'config' in name)
            row, = json.loads(s1.run('bpftool', '-j', 'map', 'dump', 'id',
                                     config))
            value = [*map(str, struct.pack('I', 0xffff)), *row['value'][4:]]
            s1.run('bpftool', 'map', 'update', 'id', config,
                   'key', *row['key'], 'value', *value)
            s1.vswitchd.start()
            wait_healthy(lab)
            assert 'replaced' in s1.vswitchd.log.read_text()
            assert not set(maps(s1, a.port).values()) & set(before.values())
            same(pinger.lost(), [])


def damaged_state():
    """A torn last record is normal.  Worse costs only a relearning."""
    with fabric(2, 1, warnings=FAULTS) as lab:
        a, b = lab.add_hosts(HostSpec(s) for s in lab.switches)
        s1 = lab.switch(a)
        state = s1.directory / 'br0.lazyctrl'
        for damage in (lambda data: data[:-7], lambda data: data[::-1]):
            until(lambda: a.ping(b, timeout=1))
            s1.vswitchd.stop()
            state.write_bytes(damage(state.read_bytes()))
            s1.vswitchd.start()
            wait_healthy(lab)
        until(lambda: b.ping(a, timeout=1))
        same(s1.vswitchd.log.read_text().count('not all restored'), 1)


def order_of_moves():
    """VRRP: the switch that the address left does not win it back by
    restarting, with or without the controller."""
    with fabric(3, 1, warnings=FAULTS) as lab:
        a = lab.add_host('s3', bare=True)
        old, new = lab.add_hosts(
            HostSpec(s, number=9, name=f'at{s}', bare=True, silent=True)
            for s in ('s1', 's2'))
        s1 = lab.switch(old)
        lab.announce([old])
        with Watch(lab) as watch:
            watch.unicast(a, old)
            s1.vswitchd.stop()
            new.send(frames.arp_request(new.mac, new.ipv4, new.ipv4))
            until(lambda: lab.controller.status()['moves'], 1)
            until(lambda: lab.controller.status()['db_pending'], 0)
            lab.controller.daemon.stop(signal.SIGKILL)
            lab.switch(new).vswitchd.stop(signal.SIGKILL)
            for daemon in (s1.vswitchd, lab.controller.daemon,
                           lab.switch(new).vswitchd):
                daemon.start()
            wait_healthy(lab)
            until(lambda: s1.status()['hosts'], 0)
            same([(row['switch'], row['moves'], row['ips'][0])
                  for row in lab.controller.query('hosts')
                  if row['mac'] == new.mac],
                 [(lab.switch(new).address, 1, new.ipv4)])
            watch.unicast(a, new)


if __name__ == '__main__':
    main(globals())
