# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

"""Guests that move, share addresses or misbehave."""

import json
import signal
import socket
import struct

from lazyctrl_fabric import (FAULTS, NOBODY, Watch, counter, fabric, gre, main,
                             raw, same, settle, token, total, udp, until)
from lazyctrl_lab import HostSpec, frames, hog

OVERLOAD = r'upcall|lost \d+ packet|handler'


def twins(lab, *switches):
    """Returns a port on each of 'switches', all with the same addresses."""
    return lab.add_hosts(
        HostSpec(s, number=99, name=f'twin{i}', bare=True, silent=True)
        for i, s in enumerate(switches))


def reaches(watch, src, dst):
    frame = udp(src, dst, token())
    src.send(frame)
    settle(watch.lab)
    return [host for host, _ in watch.arrivals(frame)] == [dst]


def migration(how):
    """The new place wins while the old switch cannot even answer."""
    with fabric(5, 3, warnings=FAULTS) as lab:
        callers = lab.add_hosts(HostSpec(s, bare=True) for s in ('s1', 's4'))
        old, near, far = twins(lab, 's2', 's3', 's5')
        lab.announce([old])
        with Watch(lab) as watch:
            for caller in callers:
                watch.unicast(caller, old)
            frozen = lab.switch(old).vswitchd
            frozen.signal(signal.SIGSTOP)
            near.send(frames.rarp(near.mac))

            def arrives(caller, place):
                caller.send(udp(caller, place, payload))
                return place.name in watch.count(payload)
            for caller in callers:
                payload = token()
                until(lambda: arrives(caller, near))
            frozen.signal(signal.SIGCONT)

            lab.switch(near).vsctl('del-port', near.port)
            far.send(frames.rarp(far.mac) if how == 'rarp'
                     else frames.arp_request(far.mac, far.ipv4, far.ipv4))
            for caller in callers:
                until(lambda: reaches(watch, caller, far))


def virtual_address():
    """VRRP moves an IP address to a MAC in another group, and back."""
    with fabric(4, 2) as lab:
        routers = lab.add_hosts(HostSpec(s, bare=True) for s in ('s2', 's4'))
        callers = lab.add_hosts(HostSpec(s, bare=True) for s in lab.switches)
        vip = '10.0.7.7'
        with Watch(lab) as watch:
            for router in *routers, routers[0]:
                claim = frames.arp_request(router.mac, vip, vip) + token()
                router.send(claim)
                watch.expect(claim, {*routers, *callers} - {router})
                until(lambda: [row['mac'] for row
                               in lab.controller.query('hosts')
                               if vip in row['ips']], [router.mac])
                for caller in callers:
                    ask = frames.arp_request(caller.mac, caller.ipv4,
                                             vip) + token()
                    caller.send(ask)
                    until(lambda: watch.count(ask)[router.name], 1)


def suppression():
    with fabric(3, 2) as lab:
        a, *others = lab.add_hosts(HostSpec(s, bare=True)
                                   for s in ('s1', 's1', 's2', 's3'))
        s1 = lab.switch(a)
        with Watch(lab) as watch:
            for value in 'off', 'on':
                s1.vsctl('lazyctrl-set', 'br0', f'arp-suppression={value}')
                s1.appctl('revalidator/wait')
                for target in others[:2]:
                    ask = frames.arp_request(a.mac, a.ipv4,
                                             target.ipv4) + token()
                    a.send(ask)
                    watch.expect(ask, others if value == 'off' else [target])


def aged_out():
    with fabric(3, 2, settings={'host-idle': '1'}) as lab:
        a, near, far = lab.add_hosts((HostSpec(s) for s in lab.switches),
                                     wait=False)
        for quiet in near, far:
            assert a.ping(quiet)
            until(lambda: (lab.controller.status()['hosts'],
                           total(lab, 'switch.hosts_learned')
                           - total(lab, 'switch.hosts_expired')), (0, 0))
            assert a.ping(quiet)


def duplicate_mac(where):
    with fabric(3, 2) as lab:
        a, b = lab.add_hosts(HostSpec(s) for s in ('s1', 's3'))
        pair = twins(lab, 's1', where)
        switches = {lab.switch(twin) for twin in pair}

        def quarrel():
            for twin in pair:
                twin.send(raw(twin, a.mac, b''))
                settle(lab)
            return {(row['failure'], row['tenant'], row['mac'])
                    for row in lab.controller.query('failures')}
        until(quarrel, {('duplicate-mac', 1, pair[0].mac)})
        until(lambda: quarrel() and any(
            'duplicate MAC' in s.vsctl('lazyctrl-show') for s in switches))

        # Undamped, each of these frames would be a move.
        moves = lab.controller.status()['moves']
        for _ in range(20):
            quarrel()
        assert lab.controller.status()['moves'] - moves < 20
        assert total(lab, 'switch.moves_damped') >= 10
        assert a.ping(b)

        lab.remove_hosts(pair[:1])
        pair[1].send(frames.rarp(pair[1].mac))
        with Watch(lab) as watch:
            until(lambda: reaches(watch, b, pair[1]))


def split_horizon():
    """What came out of a tunnel goes into no other."""
    with fabric(3) as lab:
        a, b, c = lab.add_hosts(HostSpec(s, bare=True) for s in lab.switches)
        s1, s2, _ = lab.switches.values()
        with Watch(lab) as watch, \
                lab.underlay.socket(socket.AF_PACKET, socket.SOCK_RAW,
                                    socket.htons(3)) as wire, \
                s1.socket(socket.AF_INET, socket.SOCK_RAW, 47) as tunnel:
            wire.bind((s2.name, 3))
            wire.setblocking(False)
            payload = token()
            for dst in frames.BROADCAST, NOBODY, c.mac:
                tunnel.sendto(gre(1, raw(a, dst, payload)), (s2.address, 0))
            watch.unicast(a, b)
            senders = []
            try:
                while packet := wire.recv(2048):
                    if payload in packet and packet[23] == 47:
                        senders.append(socket.inet_ntoa(packet[26:30]))
            except BlockingIOError:
                same(senders, [s1.address] * 3)


def fair_share():
    """While the controller lags, one port cannot use up the questions."""
    with fabric(2, 1, warnings=f'{FAULTS}|{OVERLOAD}') as lab:
        greedy, a, b = lab.add_hosts(HostSpec(s, bare=True)
                                     for s in ('s1', 's1', 's2'))
        s1 = lab.switch(a)
        settle(lab)
        lab.controller.daemon.signal(signal.SIGSTOP)
        with hog.flood(greedy, 'unknown destinations'):
            until(lambda: counter(s1, 'switch.frames_not_held') > 0)
        with b.packet_socket() as ear:
            held = counter(s1, 'switch.frames_held')
            frame = udp(a, b, token())
            a.send(frame)
            until(lambda: counter(s1, 'switch.frames_held') > held)
            lab.controller.daemon.signal(signal.SIGCONT)
            until(lambda: frame in ear.drain())


def flood(kind):
    """The guest meets a limit, and others' first packets get through."""
    kind, limit = {
        'macs': ('MACs', 'hosts_refused'), 'arp': ('ARP', 'floods_dropped'),
        'announcements': ('announcements', 'updates_ignored'),
        'unknown': ('unknown destinations', 'frames_not_held')}[kind]
    with fabric(3, 2, settings={'port-hosts': '500'},
                warnings=OVERLOAD) as lab:
        greedy, _ = lab.add_hosts(HostSpec(s, bare=True) for s in ('s2', 's3'))
        a, far = lab.add_hosts(HostSpec(s, 2, silent=True)
                               for s in ('s2', 's3'))
        s2 = lab.switch(greedy)
        with hog.flood(greedy, kind):
            until(lambda: counter(s2, f'switch.{limit}') > 0)
            assert a.ping(far, timeout=30)
            assert s2.status()['hosts'] <= 501
        same(total(lab, 'switch.takeovers'), 0)


def tenant_limit():
    """A tenant's ports together leave room for the other tenants."""
    with fabric(1, warnings=OVERLOAD) as lab:
        *greedy, other = lab.add_hosts(HostSpec('s1', tenant, bare=True)
                                       for tenant in (1, 1, 2))
        s1 = lab.switch(other)

        def invent(host, first):
            host.send(*(frames.ethernet(frames.numbered_mac(first + i),
                                        host.mac, 0x88b5, b'')
                        for i in range(100)))
            settle(lab)
        for i in range(1, 1000):
            invent(greedy[i % 2], i * 100)
            if counter(s1, 'switch.hosts_refused'):
                break
        same(s1.status()['hosts'], 12288 + 1)
        invent(other, 100)
        until(lambda: s1.status()['hosts'], 12288 + 101)


def routed_tunnel(tunnel):
    """A hypervisor that routes does not carry a guest's tunnel frames."""
    with fabric(2, settings={'tunnel': tunnel}) as lab:
        guest, peer, *victims = lab.add_hosts(
            HostSpec(s, tenant, bare=True)
            for tenant in (1, 2) for s in lab.switches)
        s1, s2 = lab.switches.values()
        s1.sysctl({'ipv4/conf/all/forwarding': 1,
                   'ipv4/conf/all/accept_local': 1,
                   'ipv4/conf/all/rp_filter': 0})
        link, = json.loads(s1.run('ip', '-j', 'link', 'show', guest.port))
        payload = token()

        def forge(dst_mac, src, dst, victim):
            inner = raw(guest, victim.mac, payload)
            if tunnel == 'vxlan':
                return frames.udp(guest.mac, dst_mac, src.address, dst.address,
                                  struct.pack('!II', 1 << 27, 2 << 8) + inner,
                                  dst_port=4789)
            body = gre(2, inner)
            head = struct.pack('!BxH4xBB', 0x45, 20 + len(body), 64, 47)
            ends = src.ip_address.packed + dst.ip_address.packed
            return frames.ethernet(
                guest.mac, dst_mac, frames.ETH_IP,
                head + frames.checksum(head + ends) + ends + body)

        def attack(*dst_macs):
            for dst_mac in link['address'], *dst_macs:
                guest.send(forge(dst_mac, s1, s2, victims[1]),
                           forge(dst_mac, s2, s1, victims[0]))

        with Watch(lab) as watch:
            watch.unicast(*victims)
            attack(peer.mac, frames.BROADCAST)
            watch.unicast(guest, peer)
            s1.vswitchd.stop()
            attack()
            settle(lab)
            same(set(watch.count(payload)), {peer.name})


if __name__ == '__main__':
    main(globals())
