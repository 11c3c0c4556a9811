# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

"""The OpenFlow table comes first, and counts what the kernel forwards."""

import re
import socket
import struct
import time
from contextlib import closing

import lazyctrl_wire as wire
from lazyctrl_fabric import (NOBODY, PATIENCE, counter, main, same, token,
                             transfer, udp, until)
from lazyctrl_lab import frames
from lazyctrl_paths import diverted, paths

OFPT_FLOW_MOD, OFPT_BARRIER_REQUEST, OFPT_BARRIER_REPLY = 14, 20, 21


def narrow():
    """ICMP to one address is dropped, and TCP to it stays in the kernel."""
    with paths(bare=False) as p:
        for host in p.c, p.d:
            assert p.a.ping(host)
        for switch in p.s1, p.s2:
            match = f'icmp,nw_dst={p.c.ipv4}'
            p.flows(switch, f'{match},actions=drop')
            diverted(switch, f'flow {match}: what it matches')
            assert not p.a.ping(p.c, timeout=0.1)
            until(lambda: flow_counts(switch, 'icmp')[0], 1)
            assert p.a.ping(p.d)

            before = p.forwarded()
            transfer(p.a, p.c, 1 << 20)
            same(counter(switch, 'kernel.diverted'), 1)
            assert all(new - old > 10
                       for new, old in zip(p.forwarded(), before))
            p.flows(switch)
            diverted(switch)
            assert p.a.ping(p.c)


def prompt():
    """A change is in the kernel before the switch answers another request."""
    with paths() as p:
        for switch, others in [(p.s1, []), (p.s2, [p.s1])] * 3:
            switch.ofctl('add-flow', 'udp,actions=drop')
            p.check(p.a, p.c, others, [])
            switch.ofctl('del-flows', 'udp')
            p.check(p.a, p.c, [p.s1, p.s2])
            p.apply(switch)


def barrier():
    """A frame that is sent on a barrier's reply meets the rule before it."""
    with paths() as p, p.a.packet_socket() as port, closing(wire.Connection(
            socket.socket(socket.AF_UNIX), PATIENCE)) as link:
        link.sock.connect(str(p.s1.directory / 'br0.mgmt'))
        link.handshake()
        payload = token()

        # No datapath flow has these types, so a stock bridge drops them all.
        for eth_type in range(0x7000, 0x7000 + 200):
            frame = frames.ethernet(p.a.mac, p.b.mac, eth_type, payload)
            drop = struct.pack('!22xHI12xHHIH6x', 1, 0xffffffff, 1, 10,
                               0x80000a02, eth_type)
            link.sock.sendall(wire.openflow(4, OFPT_FLOW_MOD, drop)
                              + wire.openflow(4, OFPT_BARRIER_REQUEST))
            same(link.recv_openflow()[1], OFPT_BARRIER_REPLY)
            port.send(frame)
        p.check(p.a, p.b, [p.s1])
        p.expect(payload, [])


def churn():
    """Changes to a large table leave other traffic in the kernel."""
    with paths() as p:
        both = [p.s1, p.s2]
        p.flows(p.s1, 'priority=1,udp,actions=NORMAL', *(
            f'tcp,tp_dst={n},actions=drop' for n in range(1000, 6000)))
        for port in range(1, 4):
            for flow in (f'table=1,udp,tp_dst={port},actions=drop',
                         f'udp,tp_dst={port},actions=drop'):
                p.s1.ofctl('add-flow', flow)
                p.check(p.a, p.c, both)
            p.check(p.a, p.c, [], [], port=port)
        p.s1.ofctl('del-flows', 'udp,tp_dst=2')
        p.check(p.a, p.c, both, port=2)

        # A rule uncovers the one below it, however it leaves.
        p.s1.ofctl('add-flow', 'priority=2,udp,tp_dst=4,actions=drop')
        p.s1.ofctl('add-flow', 'hard_timeout=1,udp,tp_dst=4,actions=NORMAL')
        until(lambda: 'hard_timeout' in p.s1.ofctl('dump-flows', 'udp'), False)
        p.check(p.a, p.c, [], [], port=4)

        # A bundle that fails leaves nothing behind.
        assert p.s1.attempt(
            'ovs-ofctl', '--bundle', 'add-flows', 'br0', '-',
            stdin='delete udp\nudp,actions=drop\nip,actions=group:1'
        ).returncode
        p.check(p.a, p.c, both)
        p.check(p.a, p.c, [], [], port=3)

        p.flows(p.s1, 'udp,tp_dst=1,actions=learn(table=0,priority=1,'
                'dl_type=0x800,NXM_OF_ETH_SRC[]),NORMAL')
        p.check(p.a, p.c, [p.s2], port=1)
        p.check(p.a, p.c, [], [])
        p.check(p.b, p.c, both)


def unusual_ip():
    """Fragments, options and extensions are diverted only if they match."""
    with paths() as p:
        macs = udp(p.a, p.b, b'')[:12]
        trailer = len(token())

        def ipv4(proto, fragment, options, body):
            return macs + struct.pack(
                '!HBxH2xHBB10x', frames.ETH_IP, 0x45 + len(options) // 4,
                20 + len(options + body) + trailer, fragment, 64,
                proto) + options + body

        def ipv6(proto, body):
            return macs + struct.pack('!HIHBB32x', frames.ETH_IPV6, 6 << 28,
                                      len(body) + trailer, proto, 64) + body

        def check(frame, dropped):
            p.check(p.a, p.b, [] if dropped else [p.s1],
                    [] if dropped else [p.b], frame=frame)

        p.flows(p.s1, 'icmp,actions=drop', 'udp,tp_dst=1,actions=drop',
                'udp6,tp_dst=1,actions=drop')
        for mode in 'normal', 'nx-match':
            p.s1.ofctl('set-frags', mode)
            p.apply(p.s1)
            for port in 1, 2:
                header = struct.pack('!HH4x', 9, port)
                first = port == 1 and mode == 'nx-match'
                check(ipv4(17, 0, b'\1' * 40, header), port == 1)
                check(ipv4(17, 0x2000, b'', header), first)
                check(ipv4(17, 1, b'', header), False)
                check(ipv6(0, struct.pack('!BB78xB7x', 60, 9, 17) + header),
                      port == 1)
                check(ipv6(44, struct.pack('!BxH4x', 17, 1) + header), first)
                check(ipv6(44, struct.pack('!BxH4x', 17, 8) + header), False)
            check(ipv4(1, 1, b'', b''), True)


def priorities():
    with paths() as p:
        both = [p.s1, p.s2]
        p.flows(p.s1, 'priority=30,udp,tp_dst=1,actions=drop',
                f'priority=20,ip,nw_dst={p.c.ipv4},actions=NORMAL',
                'priority=15,udp,tp_dst=2,actions=resubmit(,1)',
                'priority=10,actions=drop', 'table=1,actions=NORMAL')
        p.check(p.a, p.c, [], [], port=1)
        p.check(p.a, p.c, both, port=2)
        p.check(p.a, p.d, [p.s2], port=2)
        p.check(p.a, p.d, [], [], port=3)

        # The kernel cannot see a TTL, so translation decides for all UDP.
        p.flows(p.s1, 'udp,nw_ttl=1,actions=drop')
        diverted(p.s1, 'flow udp,nw_ttl=1: all that it could match')
        p.check(p.a, p.c, [p.s2])
        p.check(p.a, p.c, both, frame=frames.ethernet(p.a.mac, p.c.mac,
                                                      0x88b5, b''))

        # Nor an outer address, but only the tunnel's frames have one.
        p.flows(p.s1, f'tun_src={p.s2.address},actions=drop')
        p.check(p.a, p.c, both)
        p.check(p.c, p.a, [p.s2], [])

        p.flows(p.s1, 'table=1,udp,actions=drop')
        p.check(p.a, p.c, both)
        p.s1.run('ovs-ofctl', '-O', 'OpenFlow11', 'mod-table', 'br0', '0',
                 'continue')
        p.apply(p.s1)
        diverted(p.s1, 'table 0 misses: they go on to table 1')
        p.check(p.a, p.c, [], [])


def floods():
    """Rules see broadcasts, ARP and held frames, once on each switch."""
    with paths(group_size=1) as p:
        def unknown(dst):
            p.s1.appctl('lazyctrl/flush', 'br0')
            payload = token()
            p.a.send(frames.udp(p.a.mac, dst, p.a.ipv4, p.c.ipv4, payload))
            return payload

        p.unicast(p.a, p.c)     # Now s2 knows that s1 is a switch.
        p.flows(p.s1, f'in_port={p.a.port},actions=drop')
        p.broadcast(p.a, [])
        p.arp(p.a, p.b, [])
        p.expect(unknown(p.c.mac), [])
        same(counter(p.s1, 'switch.inquiries'), 1)

        p.flows(p.s1, f'in_port={p.a.port},actions=NORMAL')
        p.flows(p.s2, f'dl_src={p.a.mac},actions=output:{p.d.port}')
        p.broadcast(p.a, [p.b, p.d])
        p.arp(p.a, p.c, [p.d])
        p.expect(unknown(p.c.mac), [p.d])
        p.expect(unknown(NOBODY), [p.b, p.d])
        for switch in p.s1, p.s2:
            until(lambda: flow_counts(switch, '')[0], 4)

        # A held frame leaves as the table left it.
        p.flows(p.s1, 'udp,actions=mod_tp_dst:77,NORMAL')
        (_, frame), = p.expect(unknown(p.c.mac), [p.d])
        same(frame[36:38], bytes([0, 77]))


def crowded():
    """What does not fit in the kernel is obeyed, at little cost to the rest.
    """
    with paths() as p:
        both = [p.s1, p.s2]
        other = frames.ethernet(p.a.mac, p.c.mac, 0x88b5, b'')
        for flows in (
                [f'priority={n},udp,nw_dst=192.0.2.0/{n},actions=drop'
                 for n in range(8, 33)],
                [f'priority=9,udp,tp_dst={n},actions=drop'
                 for n in range(1000, 18000)]):
            p.flows(p.s1, *flows, f'priority=1,udp,nw_src={p.b.ipv4},'
                    'actions=drop')
            assert p.s1.status()['diverted'][-1].endswith('more flows')
            p.check(p.b, p.c, [], [])
            p.check(p.a, p.c, [p.s2])
            p.check(p.a, p.c, both, frame=other)
        for port in 1000, 9000, 17999:
            p.check(p.a, p.c, [], [], port=port)
        assert p.s1.status()['diverted'][0].startswith('flows that do not fit')

        # A change to a large table holds at once, too.
        p.s1.ofctl('add-flow', 'dl_type=0x88b5,actions=drop')
        p.check(p.a, p.c, [], [], frame=other)

        # With more NORMAL rules than counters, each is still counted.
        p.flows(p.s1, 'priority=0,actions=NORMAL', *(
            f'udp,tp_dst={n},actions=NORMAL' for n in range(1000, 2100)))
        p.check(p.a, p.c, both)
        payload = token()
        p.a.send(*(frames.udp(p.a.mac, p.b.mac, p.a.ipv4, p.b.ipv4, payload,
                              dst_port=n) for n in range(1000, 2100)))
        p.expect(payload, [p.b] * 1100)
        until(lambda: p.s1.ofctl('dump-flows', 'udp').count('n_packets=1,'),
              1100)

        # Those that had no room take what the others leave.
        p.s1.ofctl('del-flows', 'udp,tp_dst=0x400/0xfe00')
        diverted(p.s1)


def pipelines():
    """Conjunctions, connection tracking and fragments."""
    with paths() as p:
        both = [p.s1, p.s2]
        p.flows(p.s1, 'conj_id=1,ip,actions=drop',
                f'ip,nw_src={p.a.ipv4},actions=conjunction(1,1/2)',
                'udp,tp_dst=1,actions=conjunction(1,2/2)')
        p.check(p.a, p.c, [], [], port=1)
        p.check(p.a, p.c, [p.s2], port=2)
        p.check(p.b, p.c, [p.s2], port=1)
        p.check(p.b, p.c, both, port=2)
        p.flows(p.s1)

        # 'a' may answer 'c', but not start a conversation.
        p.flows(p.s2, 'udp,ct_state=-trk,actions=ct(table=0)',
                f'udp,in_port={p.c.port},ct_state=+trk,'
                'actions=ct(commit),NORMAL',
                'priority=2,udp,ct_state=+trk+est,actions=NORMAL',
                'priority=1,udp,ct_state=+trk,actions=drop')
        p.check(p.a, p.c, [p.s1], [])
        p.check(p.c, p.a, [p.s1])
        p.check(p.a, p.c, [p.s1])
        p.check(p.a, p.c, both,
                frame=frames.ethernet(p.a.mac, p.c.mac, 0x88b5, b''))

        # A flood is still one when it comes back from the tracker.
        p.flows(p.s2, 'udp,ct_state=-trk,actions=ct(table=0)')
        for dst in frames.BROADCAST, NOBODY:
            payload = token()
            p.a.send(frames.udp(p.a.mac, dst, p.a.ipv4, p.c.ipv4, payload))
            p.expect(payload, [p.b, p.c, p.d])
        p.flows(p.s2)

        whole = udp(p.a, p.b, bytes(24))
        fragment = whole[:20] + b'\x20\0' + whole[22:]
        p.check(p.a, p.b, [p.s1], frame=fragment)
        p.flows(p.s1, 'ip,nw_frag=yes,actions=drop')
        diverted(p.s1, 'flow ip,nw_frag=yes: what it matches')
        p.check(p.a, p.b, [], [], frame=fragment)
        p.check(p.a, p.b, [p.s1])
        p.flows(p.s1)
        p.s1.ofctl('set-frags', 'drop')
        diverted(p.s1, 'IP fragments: they are dropped')
        p.check(p.a, p.b, [], [], frame=fragment)
        p.check(p.a, p.b, [p.s1])


def numbers(pattern, text):
    return [int(n) for n in re.search(pattern, text, re.DOTALL).groups()]


def flow_counts(switch, match):
    return numbers(r'n_packets=(\d+), n_bytes=(\d+)',
                   switch.ofctl('dump-flows', match))


def port_counts(switch, port):
    return numbers(r'rx pkts=(\d+), bytes=(\d+).*tx pkts=(\d+), bytes=(\d+)',
                   switch.ofctl('dump-ports', port))


def table_counts(switch):
    return numbers(r'lookup=(\d+), matched=(\d+)', switch.ofctl('dump-tables'))


def counters():
    with paths() as p:
        p.flows(p.s1, 'udp,actions=NORMAL')
        p.flows(p.s2)

        def read():
            return [*port_counts(p.s1, p.a.port), *port_counts(p.s1, 'br0-lc'),
                    *port_counts(p.s2, 'br0-lc'), *port_counts(p.s2, p.c.port),
                    *flow_counts(p.s1, 'udp'),
                    *table_counts(p.s1), *table_counts(p.s2)]

        before, forwarded = read(), p.forwarded()
        size = p.burst(p.a, p.c, 50)

        # Replacing the kernel's summary, or the rule itself, loses nothing.
        p.s1.ofctl('add-flow', 'tcp,actions=drop')
        p.s1.ofctl('mod-flows', 'udp,actions=NORMAL')
        size += p.burst(p.a, p.c, 50)
        same(p.forwarded(), [n + 100 for n in forwarded])

        rx, tx = [100, size, 0, 0], [0, 0, 100, size]
        wanted = [*rx, *tx, *rx, *tx, 100, size, 100, 100, 100, 0]

        def without_probes():
            n = counter(p.s1, 'switch.path_probes')
            probes = [*[0] * 4, *[n, 44 * n] * 4, *[0] * 6, n, 0, n, 0]
            return [new - old - extra
                    for new, old, extra in zip(read(), before, probes)]
        until(without_probes, wanted)

        # Nor does unloading the program.
        size = p.burst(p.a, p.c, 7)
        before = wanted[-6:-4]
        p.s1.vsctl('lazyctrl-set', 'br0', 'fast-path=off')
        same(flow_counts(p.s1, 'udp'), [before[0] + 7, before[1] + size])


def swaps():
    """Each rule keeps its own count while the kernel's table changes, and one
    that takes over a deleted rule's counter starts from nothing."""
    with paths() as p:
        wanted = {}
        for port in range(1, 9):
            p.s1.ofctl('add-flow', f'udp,tp_dst={port},actions=NORMAL')
            wanted[port] = 0
            for n in wanted:
                frame = frames.udp(p.a.mac, p.b.mac, p.a.ipv4, p.b.ipv4,
                                   token(), dst_port=n)
                p.a.send(*[frame] * n)
                wanted[n] += n
            if port % 2:
                p.s1.ofctl('mod-flows', 'udp,actions=NORMAL')
            else:
                p.s1.ofctl('del-flows', f'udp,tp_dst={port - 1}')
                del wanted[port - 1]
        until(lambda: {n: flow_counts(p.s1, f'udp,tp_dst={n}')
                       for n in wanted},
              {n: [count, count * len(frame)] for n, count in wanted.items()})
        same(counter(p.s1, 'kernel.diverted'), 0)


def fdb(switch):
    return {line.split()[2]: int(line.split()[3]) for line
            in switch.appctl('fdb/show', 'br0').splitlines()[1:]}


def ageing():
    """What only the kernel uses outlives what nobody uses."""
    with paths(group_size=1) as p:
        p.unicast(p.a, p.c)
        p.unicast(p.b, p.d)
        p.flows(p.s1, *(f'idle_timeout=4,dl_src={host.mac},actions=NORMAL'
                        for host in (p.a, p.b)))
        p.s1.vsctl('lazyctrl-set', 'br0', 'host-idle=4', 'rule-idle=4')
        before = p.s1.stats()
        deadline = time.monotonic() + 6

        def state():
            p.a.send(udp(p.a, p.c, b''))
            return (time.monotonic() > deadline,
                    re.findall(r'dl_src=([\w:]+)', p.s1.ofctl('dump-flows')),
                    list(fdb(p.s1)))

        # Listing the L-FIB would itself fetch the kernel's times.
        until(state, (True, [p.a.mac], [p.a.mac]))
        assert fdb(p.s1)[p.a.mac] < 5
        same([row['mac'] for row in p.s1.query('lfib')], [p.a.mac])
        same([row['mac'] for row in p.s1.query('rules')], [p.c.mac])
        after = p.s1.stats()
        for section, key in ('kernel', 'misses'), ('switch', 'lookups'):
            same(after[section][key], before[section][key])

        until(lambda: 'dl_src' in p.s1.ofctl('dump-flows'), False)


if __name__ == '__main__':
    main(globals())
