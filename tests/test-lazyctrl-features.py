# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

"""The features of a bridge and its ports hold with the fast path on."""

import re
import socket
import sys

from lazyctrl_fabric import (DATAPATH, FAST_ON, NOBODY, PATIENCE, counter,
                             fabric, main, same, token, udp, until)
from lazyctrl_lab import HostSpec, frames
from lazyctrl_paths import diverted, paths

SKIP = 77
SPARE = HostSpec('s1', 9, name='spare', bare=True, silent=True)


def ports(why, *hosts):
    return sorted(f'port {host.port}: {why}' for host in hosts)


def mirrors():
    with paths(SPARE) as p:
        m, = p.extra

        def mirror(columns):
            p.vsctl(p.s1, f'-- --id=@a get Port {p.a.port} '
                    f'-- --id=@out get Port {m.port} '
                    f'-- --id=@m create Mirror name=m output_port=@out '
                    f'{columns} -- set Bridge br0 mirrors=@m')

        mirror('select_all=true')
        diverted(p.s1, *ports('mirrored', p.a, p.b, m))
        p.check(p.a, p.b, [], [p.b, m])
        p.check(p.a, p.c, [p.s2], [p.c, m])
        p.check(p.c, p.a, [p.s2], [p.a, m])
        p.arp(p.a, p.b, [p.b, m])
        p.arp(p.a, p.c, [p.c, m])
        p.arp(p.c, p.a, [p.a, m])
        for dst in frames.BROADCAST, NOBODY:
            p.broadcast(p.a, [p.b, p.c, p.d, m], dst)
            p.broadcast(p.c, [p.a, p.b, p.d, m], dst)

        mirror('select_src_port=@a')
        diverted(p.s1, *ports('mirrored', p.a, m))
        p.check(p.a, p.c, [p.s2], [p.c, m])
        p.check(p.c, p.a, [p.s2])
        p.check(p.b, p.c, [p.s1, p.s2])

        mirror('select_dst_port=@a')
        p.check(p.a, p.c, [p.s2])
        p.check(p.c, p.a, [p.s2], [p.a, m])
        p.check(p.b, p.a, [], [p.a, m])
        p.arp(p.b, p.a, [p.a, m])
        p.check(p.c, p.b, [p.s1, p.s2])

        for vlan, copies in (1, [m]), (2, []):
            mirror(f'select_all=true select_vlan={vlan}')
            p.check(p.a, p.c, [p.s2], [p.c, *copies])
            p.check(p.c, p.a, [p.s2], [p.a, *copies])

        p.vsctl(p.s1, 'clear Bridge br0 mirrors')
        diverted(p.s1)
        p.check(p.a, p.c, [p.s1, p.s2])


def samplers():
    """Each collector hears of frames in both directions."""
    with paths() as p, p.s1.socket() as collector:
        collector.bind(('127.0.0.1', 0))
        collector.setblocking(False)
        target = 'targets="127.0.0.1:%d"' % collector.getsockname()[1]
        heard = bytearray()

        def reported(src, dst):
            p.s1.appctl('revalidator/purge')
            try:
                while True:
                    heard.extend(collector.recv(65536))
            except BlockingIOError:
                return (socket.inet_aton(src.ipv4)
                        + socket.inet_aton(dst.ipv4)) in heard

        for table, columns in (('sFlow', 'agent=lo sampling=1'),
                               ('IPFIX', 'sampling=1'),
                               ('NetFlow', 'active_timeout=1')):
            p.vsctl(p.s1, f'-- --id=@s create {table} {target} {columns} '
                    f'-- set Bridge br0 {table.lower()}=@s')
            diverted(p.s1, f'everything: {table}')
            for src, dst in (p.a, p.c), (p.c, p.a):
                p.check(src, dst, [p.s2])
                until(lambda: reported(src, dst))
            p.vsctl(p.s1, f'clear Bridge br0 {table.lower()}')
            diverted(p.s1)
            p.check(p.a, p.c, [p.s1, p.s2])
            reported(p.a, p.c)
            heard.clear()

        # Sampling by a rule diverts only that rule's frames.
        p.vsctl(p.s1, '-- --id=@br get Bridge br0 '
                f'-- --id=@i create IPFIX {target} -- create '
                'Flow_Sample_Collector_Set id=1 bridge=@br ipfix=@i')
        p.flows(p.s1, 'udp,tp_dst=1,actions='
                'sample(probability=65535,collector_set_id=1),NORMAL')
        p.check(p.a, p.c, [p.s1, p.s2])
        p.check(p.a, p.c, [p.s2], port=1)
        until(lambda: reported(p.a, p.c))


def policing(enforced=None):
    """A policer drops frames only on the system datapath, in a kernel that has
    one.  The kernel program has to make way in any case."""
    with paths(warnings='policing') as p:
        p.s1.vsctl('set', 'Interface', p.a.port, 'ingress_policing_rate=8',
                   'ingress_policing_burst=80')
        diverted(p.s1, *ports('policed', p.a))
        p.check(p.a, p.c, [p.s2])
        p.check(p.b, p.c, [p.s1, p.s2])
        if enforced:
            if DATAPATH != 'system' or 'police' not in p.s1.run(
                    'tc', 'filter', 'show', 'dev', p.a.port, 'ingress'):
                sys.exit(SKIP)
            payload = token()
            p.a.send(*[udp(p.a, p.c, payload + bytes(1000))] * 200)
            until(lambda: p.count(payload)[p.c.name] > 0)
            text = p.s1.run('tc', '-s', 'qdisc', 'show', 'dev', p.a.port,
                            'ingress')
            dropped = int(re.search(r'dropped (\d+)', text)[1])
            assert dropped > 0, text
            p.expect(payload, [p.c] * (200 - dropped))

        p.s1.vsctl('set', 'Interface', p.a.port, 'ingress_policing_rate=0')
        diverted(p.s1)
        p.check(p.a, p.c, [p.s1, p.s2])


def qos():
    """The kernel's frames pass through the queues of their output port."""
    with paths() as p:
        p.vsctl(p.s1, f'set Port {p.a.port} qos=@qos -- --id=@qos create QoS '
                'type=linux-htb other_config:max-rate=100000000 queues:0=@q '
                'queues:1=@slow -- --id=@q create Queue '
                'other_config:max-rate=1000000 -- --id=@slow create Queue '
                'other_config:max-rate=500000')

        def queued():
            return int(re.search(r'pkts=(\d+)', p.s1.ofctl(
                'queue-stats', p.a.port, '0'))[1])

        diverted(p.s1)
        before = queued()
        p.check(p.b, p.a, [p.s1])
        p.check(p.c, p.a, [p.s1, p.s2])
        same(queued(), before + 2)

        # Only translation rewrites DSCP for a queue.
        p.vsctl(p.s1, f'-- --id=@q create Queue dscp=10 '
                f'-- set QoS {p.a.port} queues:0=@q')
        diverted(p.s1, *ports('QoS sets DSCP', p.a))
        if p.lab.options.datapath == 'system':
            # There, a frame has no queue until an action gives it one.
            p.flows(p.s1, 'actions=set_queue:0,NORMAL')
        payload = token()
        p.c.send(udp(p.c, p.a, payload))
        (_, frame), = p.expect(payload, [p.a])
        same(frame[15], 10 << 2)


def port_config():
    with paths(warnings='error sending|Network is down|Message too') as p:
        both = [p.s1, p.s2]

        def mod_port(port, setting):
            p.s1.ofctl('mod-port', port, setting)
            p.apply(p.s1)

        mod_port(p.a.port, 'no-forward')
        diverted(p.s1, *ports('down or not forwarding', p.a))
        p.check(p.b, p.a, [], [])
        p.check(p.c, p.a, [p.s2], [])
        p.check(p.a, p.c, [p.s2])
        mod_port(p.a.port, 'forward')

        mod_port(p.a.port, 'no-receive')
        p.check(p.a, p.c, [], [])
        p.check(p.c, p.a, [p.s2])
        mod_port(p.a.port, 'receive')

        mod_port(p.a.port, 'no-flood')
        p.broadcast(p.c, [p.b, p.d])
        p.arp(p.b, p.a, [])
        p.arp(p.c, p.a, [])
        p.check(p.c, p.a, both)
        mod_port(p.a.port, 'flood')
        p.arp(p.d, p.a, [p.a])

        mod_port('br0-lc', 'no-forward')
        diverted(p.s1, 'everything: the tunnel port is not forwarding')
        p.check(p.a, p.c, [], [])
        p.broadcast(p.a, [p.b])
        p.broadcast(p.a, [p.b], NOBODY)
        p.check(p.c, p.a, [p.s2])
        mod_port('br0-lc', 'forward')

        mod_port('br0-lc', 'no-receive')
        p.check(p.c, p.a, [p.s2], [])
        p.broadcast(p.c, [p.d])
        mod_port('br0-lc', 'receive')

        p.vsctl(p.s1, f'set Port {p.a.port} protected=true '
                f'-- set Port {p.b.port} protected=true')
        diverted(p.s1, *ports('protected', p.a, p.b))
        p.check(p.a, p.b, [], [])
        p.arp(p.a, p.b, [])
        p.broadcast(p.a, [p.c, p.d], NOBODY)
        p.check(p.a, p.c, [p.s2])
        p.vsctl(p.s1, f'set Port {p.a.port} protected=false '
                f'-- set Port {p.b.port} protected=false')

        # The host's end of the link would take the longer frame.
        p.vsctl(p.s1, f'set Interface {p.b.port} mtu_request=1300')
        size = 14 + 1300 - len(token())
        frame = frames.ethernet(p.a.mac, p.b.mac, 0x88b5, bytes(1400))
        p.check(p.a, p.b, [p.s1], frame=frame[:size])
        p.check(p.a, p.b, [], [], frame=frame[:size + 1])

        mod_port(p.a.port, 'down')
        until(lambda: [row['mac'] for row in p.s1.query('lfib')], [p.b.mac])
        p.check(p.b, p.a, [], [p.c, p.d])


def bond():
    with paths() as p:
        p.vsctl(p.s1, f'del-port {p.a.port} -- del-port {p.b.port} '
                f'-- add-bond br0 bond {p.a.port} {p.b.port} tag=1 '
                'bond_mode=active-backup')
        diverted(p.s1, *ports('bond or LACP', p.a, p.b))
        for active, backup in (p.a, p.b), (p.b, p.a):
            p.s1.appctl('bond/set-active-member', 'bond', active.port)
            p.apply(p.s1)
            frame = udp(p.a, p.c, b'')
            p.check(active, p.c, [p.s2], frame=frame)
            p.check(backup, p.c, [], [], frame=frame)
            p.check(p.c, p.a, [p.s2], [active])


def spanning_tree(protocol):
    """Of two ports that are cabled together, one blocks and breaks the loop.
    """
    with paths() as p:
        s1 = p.s1
        s1.ip('link add name x type veth peer name y', 'link set x up',
              'link set y up')
        p.vsctl(s1, f'set Bridge br0 {protocol}_enable=true '
                'other_config:stp-forward-delay=4 other_config:stp-max-age=6 '
                '-- add-port br0 x tag=1 -- add-port br0 y tag=1 '
                f'-- set Port {p.b.port} other_config:{protocol}-enable=false '
                f'-- set Port {p.a.port} '
                'other_config:rstp-port-admin-edge=true')

        def blocked():
            return [line.split()[1][:-1] for line in s1.status()['diverted']]

        if protocol == 'stp':
            frame = udp(p.b, p.c, token())
            p.a.send(frame)
            p.expect(frame, [])
        until(lambda: blocked() in (['x'], ['y']))
        port, = blocked()
        diverted(s1, f'port {port}: blocked by STP')
        p.apply(s1)
        p.broadcast(p.a, [p.b, p.c, p.d])
        p.check(p.a, p.c, [s1, p.s2])

        # What is sent out of the other port comes in at the blocked one.
        with s1.packet_socket('x' if port == 'y' else 'y') as sock:
            frame = udp(p.a, p.c, token())
            sock.send(frame)
            p.expect(frame, [])


def blocked_hosts(protocol):
    """A port that stops forwarding loses its hosts, and no other port does."""
    with paths() as p:
        def learned():
            return sorted(row['mac'] for row in p.s1.query('lfib'))

        same(learned(), [p.a.mac, p.b.mac])
        p.vsctl(p.s1, f'set Bridge br0 {protocol}_enable=true '
                f'other_config:{protocol}-forward-delay=30 '
                f'-- set Port {p.b.port} other_config:{protocol}-enable=false '
                f'-- set Port {p.a.port} '
                'other_config:rstp-port-auto-edge=false')
        diverted(p.s1, *ports('blocked by STP', p.a))
        same(learned(), [p.b.mac])
        until(lambda: sorted(row['mac'] for row in p.lab.controller.query(
            'hosts')), [p.b.mac, p.c.mac, p.d.mac])
        p.check(p.a, p.c, [], [])
        same(learned(), [p.b.mac])

        p.vsctl(p.s1, f'set Bridge br0 {protocol}_enable=false')
        diverted(p.s1)
        p.unicast(p.a, p.c)
        p.check(p.c, p.a, [p.s1, p.s2])


def lldp():
    """Translation takes an LLDP frame for itself, whatever its destination."""
    with paths() as p:
        both = [p.s1, p.s2]
        frame = frames.ethernet(p.a.mac, p.c.mac, 0x88cc, bytes(2))
        p.check(p.a, p.c, both, frame=frame)
        p.vsctl(p.s1, f'set Interface {p.a.port} lldp:enable=true')
        diverted(p.s1, *ports('LLDP', p.a))
        p.check(p.a, p.c, [], [], frame=frame)
        p.check(p.a, p.c, [p.s2])
        p.check(p.b, p.c, both)
        p.vsctl(p.s1, f'set Interface {p.a.port} lldp:enable=false')
        diverted(p.s1)
        p.check(p.a, p.c, both, frame=frame)


def nested_tunnel():
    """A guest's own tunnel frame, which the kernel cannot encapsulate, still
    reaches a host that several filters match."""
    with fabric(3, settings={**FAST_ON, 'gfib-limit': '64'}) as lab:
        a, b = lab.add_hosts(HostSpec(s) for s in ('s1', 's2'))
        lab.add_hosts(HostSpec(s, bare=True) for s in ('s2', 's3') * 6)
        s1 = lab.switch(a)
        same([row['false_positive_rate'] for row in s1.query('gfib')], [1, 1])
        for host, other in (a, b), (b, a):
            host.sysctl({'ipv6/conf/default/disable_ipv6': 1})
            host.ip(f'link add vx up address {host.mac} type vxlan id 1 '
                    f'remote {other.ipv4} dstport 4789',
                    f'address add 192.0.2.{host.spec.number}/24 dev vx',
                    f'neigh add {other.ipv4} lladdr {other.mac} dev eth0',
                    f'neigh add 192.0.2.{other.spec.number} '
                    f'lladdr {other.mac} dev vx')

        with a.socket() as client, b.socket() as server:
            server.bind((f'192.0.2.{b.spec.number}', 0))
            server.settimeout(PATIENCE)
            client.sendto(b'nested', server.getsockname())
            same(server.recv(100), b'nested')
        until(lambda: counter(s1, 'switch.false_positives'), 1)
        same(counter(s1, 'kernel.errors'), 0)


if __name__ == '__main__':
    main(globals())
