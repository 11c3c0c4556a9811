# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

"""Sharing a host with other programs' tc state, and with a second bridge."""

import json
import socket
import struct
import sys

from lazyctrl_fabric import (FAST_ON, Watch, counter, fabric, main, raw, same,
                             token, transfer, until)
from lazyctrl_lab import HostSpec, frames, wiring
from lazyctrl_lab.host import Host

SKIP = 77
SIZE = 1 << 18

# Classic BPF programs that give tc a verdict.
CONTINUE = ('bpf', 'da', 'bytecode', '1,6 0 0 4294967295')
ACCEPT = ('bpf', 'da', 'bytecode', '1,6 0 0 0')
NO_MATCH = ('u32', 'match', 'u32', '0xdeadbeef', '0xffffffff', 'flowid', '1:1')
MATCH_ALL = ('u32', 'match', 'u32', '0', '0', 'flowid', '1:1')


def add_filter(switch, device, direction, priority, kind):
    switch.run('tc', 'filter', 'add', 'dev', device, direction, 'prio',
               str(priority), 'protocol', 'all', *kind)


def filters(switch, device, direction='ingress'):
    """Returns a line for each filter."""
    text = switch.run('tc', 'filter', 'show', 'dev', device, direction)
    return [line for line in text.splitlines()
            if ' handle ' in line or ' fh ' in line]


def ours(switch, device):
    return [line for line in filters(switch, device) if 'lazyctrl' in line]


def foreign(switch, *devices):
    return [line for device in devices for direction in ('ingress', 'egress')
            for line in filters(switch, device, direction)
            if 'lazyctrl' not in line]


def qdiscs(switch, device):
    return sorted(qdisc['kind'] for qdisc in json.loads(
        switch.run('tc', '-json', 'qdisc', 'show', 'dev', device)))


def fast_path(switch, value):
    switch.vsctl('lazyctrl-set', 'br0', f'fast-path={value}')


def in_kernel(lab, a, b):
    """Waits until a's switch forwards both ways in the kernel."""
    switch = lab.switch(a)

    def forwarded():
        before = switch.stats()['kernel']
        transfer(a, b, SIZE)
        after = switch.stats()['kernel']
        return all(after[key] > before[key] for key in ('encap', 'decap'))
    until(forwarded)


def neighbours():
    with fabric(settings=FAST_ON) as lab:
        a, b = lab.add_hosts(HostSpec(s) for s in lab.switches)
        s1 = lab.switch(a)
        devices = a.port, 'eth0'

        def populate(*priorities):
            for device in devices:
                for direction in 'ingress', 'egress':
                    for priority, kind in priorities:
                        add_filter(s1, device, direction, priority, kind)

        # Filters that come after ours keep the qdisc that we added.
        populate((5, NO_MATCH), (65535, CONTINUE))
        theirs = foreign(s1, *devices)
        assert len(theirs) >= 8
        in_kernel(lab, a, b)
        fast_path(s1, 'off')
        same((foreign(s1, *devices), ours(s1, a.port), ours(s1, 'eth0')),
             (theirs, [], []))

        # Filters that come before ours, even at our priorities.
        populate((1, CONTINUE), (0xff4c, CONTINUE))
        s1.run('tc', 'qdisc', 'add', 'dev', 'eth0', 'root', 'tbf', 'rate',
               '10gbit', 'burst', '1mb', 'limit', '10mb')
        theirs = foreign(s1, *devices)
        fast_path(s1, 'on')
        in_kernel(lab, a, b)
        same(foreign(s1, *devices), theirs)
        fast_path(s1, 'off')
        same(foreign(s1, *devices), theirs)
        same(qdiscs(s1, 'eth0'), ['clsact', 'tbf'])

        # Qdiscs that are not ours stay, even when they are empty.
        for device in devices:
            s1.run('tc', 'qdisc', 'del', 'dev', device, 'clsact')
        s1.run('tc', 'qdisc', 'add', 'dev', a.port, 'clsact')
        s1.run('tc', 'qdisc', 'add', 'dev', 'eth0', 'ingress')
        fast_path(s1, 'on')
        in_kernel(lab, a, b)
        s1.vsctl('lazyctrl-disable', 'br0')
        same(qdiscs(s1, 'eth0'), ['ingress', 'tbf'])
        assert 'clsact' in qdiscs(s1, a.port)
        same(filters(s1, 'eth0') + filters(s1, a.port), [])


def shadowed():
    """A filter that accepts every frame ahead of ours loses no traffic."""
    with fabric(settings=FAST_ON, warnings='cannot attach') as lab:
        a, b = lab.add_hosts(HostSpec(s) for s in lab.switches)
        s1 = lab.switch(a)
        for device in a.port, 'eth0':
            add_filter(s1, device, 'ingress', 1, ACCEPT)
        transfer(a, b, SIZE)

        fast_path(s1, 'off')
        s1.run('tc', 'filter', 'del', 'dev', a.port, 'ingress')
        add_filter(s1, a.port, 'ingress', 1, MATCH_ALL)
        theirs = foreign(s1, a.port)
        fast_path(s1, 'on')
        transfer(a, b, SIZE)
        same(foreign(s1, a.port), theirs)
        if lab.options.datapath == 'netdev':
            same(s1.status()['diverted'],
                 [f'port {a.port}: another tc filter has its priority'])

        for device in a.port, 'eth0':
            s1.run('tc', 'filter', 'del', 'dev', device, 'ingress', 'prio',
                   '1')
        in_kernel(lab, a, b)


def deleted():
    with fabric(settings=FAST_ON) as lab:
        a, b = lab.add_hosts(HostSpec(s) for s in lab.switches)
        s1 = lab.switch(a)
        for what, where in ('qdisc', 'clsact'), ('filter', 'ingress'):
            for device in a.port, 'eth0':
                s1.run('tc', what, 'del', 'dev', device, where)
                until(lambda: len(ours(s1, device)), 1)
            in_kernel(lab, a, b)
        s1.vsctl('lazyctrl-disable', 'br0')
        assert 'clsact' not in s1.run('tc', 'qdisc', 'show')


def set_policing(switch, host, rate):
    switch.vsctl('set', 'Interface', host.port, 'ingress_policing_burst=16',
                 f'ingress_policing_rate={rate}')


def policer_qdisc():
    """Makes way for a policer, whether or not the kernel has one."""
    with fabric(settings=FAST_ON, warnings='polic') as lab:
        a, b = lab.add_hosts(HostSpec(s) for s in lab.switches)
        s1 = lab.switch(a)
        set_policing(s1, a, 1000000)
        assert 'ingress' in qdiscs(s1, a.port)
        same(s1.status()['diverted'], [f'port {a.port}: policed'])
        assert a.ping(b)
        set_policing(s1, a, 0)
        in_kernel(lab, a, b)
        same(s1.status()['diverted'], [])
        s1.vsctl('lazyctrl-disable', 'br0')
        assert 'clsact' not in s1.run('tc', 'qdisc', 'show')


def policing():
    with fabric(settings=FAST_ON) as lab:
        a, b = lab.add_hosts(HostSpec(s) for s in lab.switches)
        s1 = lab.switch(a)
        b.run('tc', 'qdisc', 'add', 'dev', 'eth0', 'ingress')
        if b.attempt('tc', 'filter', 'add', 'dev', 'eth0', 'ingress',
                     *NO_MATCH, 'police', 'rate', '1mbit', 'burst', '10k',
                     'drop').returncode:
            sys.exit(SKIP)

        def dropped():
            return sum(qdisc['drops'] for qdisc in json.loads(s1.run(
                'tc', '-json', '-s', 'qdisc', 'show', 'dev', a.port))
                if qdisc['kind'] == 'ingress')

        def check_policed():
            """The policer's place and its drops are as on a stock bridge."""
            before = dropped()
            until(lambda: a.send(*[raw(a, b.mac, bytes(1000))] * 50)
                  or dropped() > before)
            same(ours(s1, a.port), [])

        set_policing(s1, a, 8)
        check_policed()

        s1.vsctl('lazyctrl-disable', 'br0')
        s1.vsctl('lazyctrl-enable', 'br0', f'local-ip={s1.address}',
                 'fast-path=on')
        lab.wait_ready()
        check_policed()

        set_policing(s1, a, 0)
        in_kernel(lab, a, b)


def add_bridge(lab, switch):
    switch.vsctl('add-br', 'br1', '--', 'set', 'Bridge', 'br1',
                 f'datapath_type={lab.options.datapath}',
                 '--', 'set-controller', 'br1', lab.controller.target)


def status(switch, bridge):
    return json.loads(switch.appctl('lazyctrl/status', '--json', bridge))


def two_bridges(tunnel):
    with fabric(settings={**FAST_ON, 'tunnel': tunnel}) as lab:
        a, b = lab.add_hosts(HostSpec(s) for s in lab.switches)
        s1, s2 = lab.switches.values()
        second = str(lab.underlay.network[100])
        s1.ip(f'address add {second}/16 dev eth0')
        add_bridge(lab, s1)
        s1.vsctl('lazyctrl-enable', 'br1', f'local-ip={second}',
                 f'tunnel={tunnel}', 'fast-path=on')
        c = Host(lab.store.prefix, HostSpec('s1', 1, 9, 'guest'))
        wiring.create([c])
        wiring.cable([c], s1)
        s1.vsctl('add-port', 'br1', c.port, 'tag=1')
        until(lambda: len(status(s1, 'br1')['members']), 3)
        until(lambda: c.ping(b, timeout=1) and c.ping(a, timeout=1))
        transfer(c, b, SIZE)
        transfer(c, a, SIZE)
        transfer(a, c, SIZE)
        in_kernel(lab, a, b)
        same(len(ours(s1, 'eth0')), 2)

        # A guest of one bridge is not on the underlay of the other.
        if tunnel == 'vxlan' and lab.options.datapath == 'netdev':
            with Watch(lab) as watch:
                inner = raw(b, a.mac, token())
                mac = json.loads(s1.run('ip', '-json', 'link', 'show', 'dev',
                                        c.port))[0]['address']
                c.send(frames.udp(c.mac, mac, s2.address, s1.address,
                                  struct.pack('!II', 8 << 24, 1 << 8) + inner,
                                  dst_port=4789))
                until(lambda: counter(s1, 'switch.forged_frames'), 1)
                same([frame for _, frame in watch.arrivals(inner)
                      if frame == inner], [])

        # The bridge that added the qdisc goes first.
        s1.vsctl('lazyctrl-disable', 'br0')
        same(len(ours(s1, 'eth0')), 1)
        before = counter(s2, 'kernel.decap')
        transfer(c, b, SIZE)
        assert counter(s2, 'kernel.decap') > before
        s1.vsctl('lazyctrl-disable', 'br1')
        assert 'clsact' not in s1.run('tc', 'qdisc', 'show')


def same_address():
    with fabric(warnings='already uses') as lab:
        a, b = lab.add_hosts(HostSpec(s) for s in lab.switches)
        s1 = lab.switch(a)
        add_bridge(lab, s1)
        s1.vsctl('set', 'Bridge', 'br1',
                 f'other_config:lazyctrl-local-ip={s1.address}')
        refusal = f'local-ip: bridge br0 already uses {s1.address}'
        same(s1.vsctl('get', 'Bridge', 'br1', 'status:lazyctrl_error'),
             f'"{refusal}"\n')
        same(s1.status()['state'], 'active')
        transfer(a, b, SIZE)

        s1.vsctl('lazyctrl-disable', 'br0')
        until(lambda: status(s1, 'br1')['state'], 'active')


def loopback():
    with fabric(0) as lab:
        switch = lab.add_switch(join=False)
        switch.configure('lazyctrl-enable', 'br0', 'local-ip=127.3.2.1', '--',
                         'set-controller', 'br0', lab.controller.target)
        until(lambda: switch.status()['state'], 'active')
        with switch.socket(kind=socket.SOCK_STREAM) as sock:
            sock.connect(('127.3.2.1', 6654))


if __name__ == '__main__':
    main(globals())
