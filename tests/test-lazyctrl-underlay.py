# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

"""Offloads, MTU, VXLAN and routing on the underlay."""

import errno
import json
import os
import select
import signal
import socket
import struct
import threading
from contextlib import contextmanager

from lazyctrl_fabric import (DATAPATH, FAST, FAST_ON, PATIENCE, Watch, counter,
                             fabric, main, raw, same, token, transfer, until)
from lazyctrl_lab import HostSpec, frames, offloads, wiring
from lazyctrl_lab.host import Host

UDP_SEGMENT = 103
SOL_PACKET, PACKET_VNET_HDR = 263, 15
IP_MTU_DISCOVER, IP_PMTUDISC_DONT = 10, 0
OVERHEAD = {('gre', False): 42, ('vxlan', False): 50,
            ('gre', True): 62, ('vxlan', True): 70}
SIZE = 1 << 18


def pair(lab, **spec):
    return lab.add_hosts(HostSpec(s, **spec) for s in ('s1', 's2'))


def datagrams(src, dst, ipv6, size, count=1, fragment=False):
    """Sends 'count' datagrams, as one GSO frame, and checks their arrival."""
    family, address = ((socket.AF_INET6, dst.ipv6) if ipv6
                       else (socket.AF_INET, dst.ipv4))
    data = [os.urandom(size) for _ in range(count)]
    with dst.socket(family) as server, src.socket(family) as client:
        server.bind((address, 0))
        server.settimeout(PATIENCE)
        if count > 1:
            client.setsockopt(socket.SOL_UDP, UDP_SEGMENT, size)
        if fragment:
            client.setsockopt(socket.SOL_IP, IP_MTU_DISCOVER, IP_PMTUDISC_DONT)
        try:
            client.sendto(b''.join(data), server.getsockname())
        except OSError as error:
            # Older kernels segment UDP only for a device that checksums.
            same(error.errno, errno.EIO)
            client.setsockopt(socket.SOL_UDP, UDP_SEGMENT, 0)
            for datagram in data:
                client.sendto(datagram, server.getsockname())
        assert [server.recv(1 << 16) for _ in data] == data


def not_ip(src, dst, size):
    frame = raw(src, dst.mac, token() + os.urandom(size))[:14 + size]
    with dst.packet_socket() as sock:
        src.send(frame)
        until(lambda: frame in sock.drain())


def checksum_errors(host):
    """TCP would hide a bad segment by sending it again."""
    with host.enter(), open('/proc/thread-self/net/snmp') as v4, \
            open('/proc/thread-self/net/snmp6') as v6:
        rows = [line.split() for line in v4]
        values = [*(item for names, row in zip(rows[::2], rows[1::2])
                    for item in zip(names, row)),
                  *(line.split() for line in v6)]
    errors = [int(value) for name, value in values
              if name.endswith(('InCsumErrors', 'InHdrErrors'))]
    assert errors
    return sum(errors)


def carries_udp_gso(host):
    """A netdev bridge needs packet sockets that can read such frames."""
    if 'netdev' not in DATAPATH:
        return True
    with host.socket(socket.AF_PACKET, socket.SOCK_RAW) as reader, \
            host.socket() as sock:
        reader.setsockopt(SOL_PACKET, PACKET_VNET_HDR, 1)
        reader.bind(('lo', frames.ETH_IP))
        reader.settimeout(PATIENCE)
        sock.bind(('127.0.0.1', 0))
        sock.setsockopt(socket.SOL_UDP, UDP_SEGMENT, 100)
        sock.sendto(bytes(200), sock.getsockname())
        try:
            return bool(reader.recv(1000))
        except OSError as error:
            same(error.errno, errno.EINVAL)
            return False


def exercise(a, b, mtu=1500):
    burst = 5 if carries_udp_gso(a) else 1
    for ipv6 in False, True:
        transfer(a, b, SIZE, ipv6)
        datagrams(a, b, ipv6, 1)
        datagrams(a, b, ipv6, mtu - 48)
        datagrams(a, b, ipv6, mtu - 49, count=burst)
    for size in 21, 46, mtu:
        not_ip(a, b, size)
    same((checksum_errors(a), checksum_errors(b)), (0, 0))


def upcalled(lab):
    """Returns how many frames the fast paths have left to the datapath."""
    return sum(counter(s, 'kernel.misses') for s in lab.switches.values())


@contextmanager
def stopped(lab):
    """In this block, only the kernel can forward."""
    for switch in lab.switches.values():
        switch.vswitchd.signal(signal.SIGSTOP)
    yield
    for switch in lab.switches.values():
        switch.vswitchd.signal(signal.SIGCONT)


def offload_matrix(tunnel, ports, family='ipv4'):
    """A veth takes an unfinished checksum on trust, but with its offloads off
    a port finishes the checksum and the host verifies it."""
    with fabric(settings={'tunnel': tunnel}, ipv6=family == 'ipv6') as lab:
        a, b = pair(lab, tap=ports == 'tap')
        path = offloads.Path([a, b], list(lab.switches.values()))
        for setting in offloads.SETTINGS:
            path.apply(setting)
            try:
                exercise(a, b)
            except (AssertionError, OSError) as error:
                raise AssertionError(setting) from error


def jumbo(tunnel):
    with fabric(settings={'tunnel': tunnel}, mtu=9100) as lab:
        a, b = pair(lab, mtu=9000)
        path = offloads.Path([a, b], list(lab.switches.values()))
        for setting in (True, 'on', False), (False, 'off', False):
            path.apply(offloads.Setting(*setting))
            exercise(a, b, 9000)
        same(counter(lab.switch(a), 'switch.too_big'), 0)


def longest_arrival(src, dst, ipv6=False):
    with dst.packet_socket() as sock:
        transfer(src, dst, 4 * SIZE, ipv6)
        return max(map(len, sock.drain()))


def scrubber(switch):
    return [link['ifname']
            for link in json.loads(switch.run('ip', '-json', 'link'))
            if link['ifname'].startswith('lazyctrl')]


def taps(tunnel, family):
    """GSO frames reach a tap whole, through devices that leave no trace."""
    with fabric(settings={**FAST_ON, 'tunnel': tunnel},
                ipv6=family == 'ipv6') as lab:
        s1, s2 = lab.switches.values()
        a, b, twin_a, twin_b = lab.add_hosts(
            HostSpec(switch, tenant, tap=switch == 's2')
            for tenant in (1, 0xffffff) for switch in lab.switches)
        same((len(scrubber(s1)), len(scrubber(s2))), (0, 2))
        with stopped(lab):
            for ipv6 in False, True:
                assert longest_arrival(a, b, ipv6) > 14 + b.spec.mtu
                datagrams(a, b, ipv6, 1000, count=5)
            transfer(twin_a, twin_b, SIZE)

        # The segment size survives.
        offloads.set_port(b, s2, False)
        same(longest_arrival(a, b), 14 + b.spec.mtu)
        offloads.set_port(b, s2, True)

        old = scrubber(s2)
        s2.ip(f'link set dev {old[0]} down')
        until(lambda: len(set(scrubber(s2)) - set(old)), 2)
        until(lambda: longest_arrival(a, b) > 14 + b.spec.mtu)

        s2.vswitchd.stop(signal.SIGKILL)
        until(lambda: scrubber(s2), [])
        transfer(a, b, SIZE)

        s2.vswitchd.start()
        until(lambda: len(scrubber(s2)), 2)
        s2.vsctl('lazyctrl-disable', 'br0')
        same(scrubber(s2), [])


def guest_router(tunnel):
    """A guest routes frames from the tunnel back into it."""
    with fabric(settings={**FAST_ON, 'tunnel': tunnel}) as lab:
        a, router, b = lab.add_hosts(HostSpec(s) for s in ('s1', 's2', 's1'))
        router.sysctl({'ipv4/ip_forward': 1, 'ipv4/conf/all/send_redirects': 0,
                       'ipv4/conf/eth0/send_redirects': 0})
        a.ip(f'route add {b.ipv4} via {router.ipv4}')
        b.ip(f'route add {a.ipv4} via {router.ipv4}')
        offloads.set_port(b, lab.switch(b), False)
        transfer(a, b, SIZE)

        def stays_in_kernel():
            before = upcalled(lab)
            transfer(a, b, SIZE)
            return upcalled(lab) == before
        until(stays_in_kernel)
        same(checksum_errors(b), 0)


def guest_tunnel(tunnel):
    """Guests run VXLAN of their own."""
    with fabric(settings={'tunnel': tunnel}) as lab:
        a, b = pair(lab)
        offloads.set_port(b, lab.switch(b), False)
        for host, other in (a, b), (b, a):
            host.ip(f'link add name vx up type vxlan id 5 remote {other.ipv4} '
                    'dstport 4789 dev eth0',
                    f'address add 10.9.0.{host.spec.number}/24 dev vx')
        a.ipv4, b.ipv4 = '10.9.0.1', '10.9.0.2'
        transfer(a, b, SIZE)
        transfer(b, a, SIZE)
        same((checksum_errors(a), checksum_errors(b)), (0, 0))


def path_mtu(host, address):
    route = json.loads(host.run('ip', '-json', 'route', 'get', address))[0]
    return route.get('metrics', [{}])[0].get('mtu')


def check_too_big(lab, a, b, usable):
    for ipv6 in False, True:
        before = counter(lab.switch(a), 'switch.too_big')
        transfer(a, b, SIZE, ipv6)
        assert counter(lab.switch(a), 'switch.too_big') > before
        same(path_mtu(a, b.ipv6 if ipv6 else b.ipv4), usable)
    same(lab.switch(a).status()['mtu'], usable)

    # Senders that cannot be told are carried in fragments.
    not_ip(b, a, 1500)
    datagrams(b, a, False, 1500 - 28, fragment=True)


def small_underlay(tunnel, family):
    ipv6 = family == 'ipv6'
    usable = 1500 - OVERHEAD[tunnel, ipv6]
    with fabric(settings={'tunnel': tunnel}, mtu=1500, ipv6=ipv6) as lab:
        a, b = pair(lab)
        s1 = lab.switch(a)
        check_too_big(lab, a, b, usable)
        until(lambda: s1.vsctl('get', 'Bridge', 'br0', 'status:lazyctrl_mtu'),
              f'"{usable}"\n')

        # A GSO frame is judged by its segments, and these just fit.
        before = counter(s1, 'switch.too_big')
        transfer(a, b, SIZE)
        datagrams(a, b, False, usable - 28, 5 if carries_udp_gso(a) else 1)
        same(counter(s1, 'switch.too_big'), before)


class Routed:
    """Two switches with local-ip on loopback, and a link from each to each of
    two routers.  The lab's own network carries only the control link."""

    def __init__(self, lab, tunnel):
        self.lab = lab
        self.ipv6 = lab.options.ipv6
        self.routers = [lab.add_node(f'r{n}') for n in (0, 1)]
        self.switches = [lab.add_switch(join=False) for _ in range(2)]
        for r, router in enumerate(self.routers):
            router.sysctl({'ipv4/ip_forward': 1, 'ipv6/conf/all/forwarding': 1,
                           'ipv4/conf/all/rp_filter': 0,
                           'ipv4/conf/default/rp_filter': 0,
                           'ipv6/conf/default/addr_gen_mode': 0})
        for s, switch in enumerate(self.switches):
            switch.sysctl({'ipv4/conf/all/rp_filter': 0,
                           'ipv4/conf/default/rp_filter': 0,
                           'ipv6/conf/default/addr_gen_mode': 0})
            for r in 0, 1:
                self.cable(s, r)
            switch.address = self.address(9, s + 1)
            switch.ip(f'address add {switch.address} dev lo',
                      f'route add {self.net(9)} via {self.gateway(s, 0)}')
            switch.joined = True
            switch.configure(*switch.join_commands(
                lab.controller.target,
                {'fast-path': FAST[s % len(FAST)], 'tunnel': tunnel}))
        lab.wait_ready()

    def address(self, net, host):
        return f'fd00:9:{net}::{host}' if self.ipv6 else f'10.99.{net}.{host}'

    def net(self, net, host=0):
        return f'{self.address(net, host)}/{64 if self.ipv6 else 24}'

    def gateway(self, s, r):
        return self.address(1 + 2 * s + r, 1)

    def cable(self, s, r):
        switch, router = self.switches[s], self.routers[r]
        net = 1 + 2 * s + r
        switch.ip(f'link add name up{r} up mtu 1600 type veth peer '
                  f'name down{s} mtu 1600 netns {router.netns}',
                  f'address add {self.net(net, 2)} dev up{r}')
        router.ip(f'link set dev down{s} up',
                  f'address add {self.net(net, 1)} dev down{s}',
                  *(f'route add {self.address(9, host)} '
                    f'via {self.address(net, 2)}' for host in (s + 1, s + 11)))
        switch.wait_running(f'up{r}')
        router.wait_running(f'down{s}')

    def route(self, s, *routers):
        self.switches[s].ip(f'route replace {self.net(9)} ' + ' '.join(
            f'nexthop via {self.gateway(s, r)}' for r in routers))


@contextmanager
def stream(src, dst):
    """Runs one TCP connection.  Yields a function that waits until bytes that
    were sent after it was called have arrived."""
    with dst.socket(kind=socket.SOCK_STREAM) as server, \
            src.socket(kind=socket.SOCK_STREAM) as client:
        server.bind((dst.ipv4, 0))
        server.listen()
        client.settimeout(PATIENCE)
        client.connect(server.getsockname())
        conn = server.accept()[0]
        conn.settimeout(PATIENCE)
        done = threading.Event()
        rounds = 0

        def pump():
            nonlocal rounds
            with conn, conn.makefile('rb') as reader:
                while not done.wait(0.01):
                    data = os.urandom(8000)
                    client.sendall(data)
                    assert reader.read(len(data)) == data
                    rounds += 1

        def flows():
            goal = rounds + 3
            until(lambda: rounds >= goal)

        thread = threading.Thread(target=pump, daemon=True)
        thread.start()
        yield flows
        done.set()
        thread.join()


def routing(tunnel, family):
    with fabric(0, ipv6=family == 'ipv6',
                warnings='not an address|peer-port') as lab:
        net = Routed(lab, tunnel)
        s1, s2 = net.switches
        a, b = pair(lab)
        fast = all(s.status()['fast_path'] for s in net.switches)
        same(s1.status()['mtu'], 1600 - OVERHEAD[tunnel, net.ipv6])

        def goes_by(router):
            """Checks a's way out, and that no frame leaves the kernel."""
            frame = raw(a, b.mac, token())
            with net.routers[router].packet_socket('down0') as sock:
                until(lambda: a.send(frame)
                      or any(frame in f for f in sock.drain()))

            def stays_in_kernel():
                before = upcalled(lab)
                flows()
                return not fast or upcalled(lab) == before
            until(stays_in_kernel)

        with stream(a, b) as flows:
            goes_by(0)

            # Frames may come in by any next hop.
            net.route(0, 0, 1)
            net.route(1, 0, 1)
            if fast:
                for device in 'up0', 'up1':
                    until(lambda: 'lazyctrl' in s2.run(
                        'tc', 'filter', 'show', 'dev', device, 'ingress'))
            flows()

            net.route(0, 1)
            goes_by(1)

            # The next hop changes its MAC, and says so.
            net.routers[1].sysctl({'ipv4/conf/down0/arp_notify': 1,
                                   'ipv6/conf/down0/ndisc_notify': 1})
            net.routers[1].ip('link set dev down0 address 02:aa:00:00:00:01')
            goes_by(1)

            # Another next hop on the same device.
            other = net.address(2, 7)
            net.routers[1].ip(f'address add {net.net(2, 7)} dev down0')
            s1.ip(f'route replace {net.net(9)} via {other}')
            goes_by(1)

            # The device goes, and another takes its name.
            s1.ip('link delete dev up1')
            net.cable(0, 1)
            net.route(0, 1)
            goes_by(1)

            # The address goes and comes back.
            s1.ip(f'address flush dev lo to {s1.address}')
            until(lambda: s1.status()['error'],
                  f'local-ip {s1.address} is not an address of this host')
            s1.ip(f'address add {s1.address} dev lo')
            until(lambda: s1.status()['error'], None)
            goes_by(1)

            s1.address = net.address(9, 11)
            s1.ip(f'address add {s1.address} dev lo')
            s1.vsctl('lazyctrl-set', 'br0', f'local-ip={s1.address}')
            until(lambda: sorted(s2.status()['members']),
                  sorted([s1.address, s2.address]))
            goes_by(1)


def narrow_router(tunnel, family):
    """Only a router knows that the path is narrower than the uplinks."""
    with fabric(0, ipv6=family == 'ipv6') as lab:
        net = Routed(lab, tunnel)
        a, b = pair(lab)
        for s, switch in enumerate(net.switches):
            net.routers[0].ip(f'route replace {switch.address} via '
                              f'{net.address(1 + 2 * s, 2)} mtu lock 1400')
        usable = 1400 - OVERHEAD[tunnel, net.ipv6]

        # The first long frames are lost in finding that out.
        for src, dst in (a, b), (b, a):
            until(lambda: src.send(raw(src, dst.mac, bytes(1500)))
                  or lab.switch(src).status()['mtu'], usable)
        check_too_big(lab, a, b, usable)


def source_ports(family):
    """Both executors choose the same port for a flow, and flows differ."""
    ipv6 = family == 'ipv6'
    with fabric(settings={**FAST_ON, 'tunnel': 'vxlan'}, ipv6=ipv6) as lab:
        a, b = pair(lab)
        s1, s2 = lab.switches.values()
        flows = [(src, dst, port) for port in range(1000, 1016)
                 for src, dst in ((a.ipv4, b.ipv4), (a.ipv6, b.ipv6))]

        def ports(payload):
            sent = [*(frames.udp(a.mac, b.mac, src, dst, payload, port)
                      for src, dst, port in flows), raw(a, b.mac, payload)]
            udp_at = 54 if ipv6 else 34
            found = {}
            with lab.underlay.socket(socket.AF_PACKET, socket.SOCK_RAW) as s:
                s.bind(('s1', 3))
                s.settimeout(PATIENCE)
                for frame in sent:
                    a.send(frame)
                    while (outer := s.recv(2000))[udp_at + 16:] != frame:
                        pass
                    found[frame] = struct.unpack_from('!H', outer, udp_at)[0]
            return list(found.values())

        with stopped(lab):
            kernel = ports(b'short')
            same(ports(b'long' * 100), kernel)
        assert len(set(kernel)) > len(flows) * 3 // 4 and min(kernel) >= 49152
        s1.vsctl('lazyctrl-set', 'br0', 'fast-path=off')
        slow = ports(b'other')
        if lab.options.datapath == 'netdev':
            same(slow, kernel)
        else:
            # openvswitch.ko has a hash of its own.
            same(ports(b'again'), slow)
            assert len(set(slow)) > len(flows) * 3 // 4


def linux_vxlan(family, checksum):
    """A Linux VXLAN device takes over from a member that has been frozen."""
    ipv6 = family == 'ipv6'
    with fabric(settings={'tunnel': 'vxlan'}, ipv6=ipv6,
                warnings='.') as lab:
        a, b = pair(lab)
        s1, s2 = lab.switches.values()
        fast = s1.status()['fast_path']
        s2.vswitchd.signal(signal.SIGSTOP)

        linux = lab.add_node('linux')
        lab.underlay.ip('link set dev s2 nomaster')
        linux.ip(f'link set dev eth0 address {s2.mac}',
                 f'address add {s2.address}/{lab.underlay.network.prefixlen} '
                 'dev eth0')
        c = Host(lab.store.prefix, HostSpec('', 1, b.spec.number, 'vtep'))
        wiring.create([c])
        options = {(False, 'csum'): 'udpcsum', (False, 'zero'): 'noudpcsum',
                   (True, 'csum'): 'udp6zerocsumrx',
                   (True, 'zero'): 'udp6zerocsumrx udp6zerocsumtx'}
        linux.ip(f'link add name vx netns {c.netns} type vxlan id 1 '
                 f'local {s2.address} remote {s1.address} dstport 4789 '
                 + options[ipv6, checksum])
        c.ip('link set dev vx name eth0')
        c.configure()
        until(lambda: c.ping(a, timeout=1))

        offloads.set_port(a, s1, False)
        for mode in 'on', 'gro', 'off':
            offloads.set_underlay([s1, linux], mode)
            exercise(a, c)
            exercise(c, a)
            if fast and (mode != 'off' or checksum == 'zero'):
                before = counter(s1, 'kernel.decap')
                with stopped(lab):
                    transfer(c, a, SIZE)
                s2.vswitchd.signal(signal.SIGSTOP)
                assert counter(s1, 'kernel.decap') > before


def bad_checksum():
    """A VXLAN frame with a wrong UDP checksum is never delivered."""
    with fabric(settings={'tunnel': 'vxlan'}) as lab:
        a, b = pair(lab)
        s1, s2 = lab.switches.values()
        with Watch(lab) as watch, s2.packet_socket() as sock:
            for mode in 'off', 'gro':
                offloads.set_underlay([s1, s2], mode)
                inner = raw(b, a.mac, token())
                good = frames.udp(s2.mac, s1.mac, s2.address, s1.address,
                                  struct.pack('!II', 8 << 24, 1 << 8) + inner,
                                  dst_port=4789)
                sock.send(good[:-1] + b'!')
                sock.send(good)
                watch.expect(inner[:-1], [a])
                watch.expect(inner, [a])


def udp_gro():
    """GRO may join tunnel frames as though they were plain UDP."""
    with fabric(settings={'tunnel': 'vxlan'}) as lab:
        a, b = pair(lab)
        s1, s2 = lab.switches.values()
        inner = [frames.udp(b.mac, a.mac, b.ipv4, a.ipv4, token())
                 for _ in range(4)]
        header = struct.pack('!II', 8 << 24, 1 << 8)
        with a.packet_socket() as sock, s2.socket() as sender:
            sender.setsockopt(socket.SOL_UDP, UDP_SEGMENT, 8 + len(inner[0]))
            sender.sendto(b''.join(header + frame for frame in inner),
                          (s1.address, 4789))
            seen = []
            while len(seen) < len(inner):
                assert select.select([sock], [], [], PATIENCE)[0]
                seen += [f for f in sock.drain() if b'lazyctrl test' in f]
            same(seen, inner)


def disagreement():
    with fabric(1, warnings='uses tunnel vxlan') as lab:
        s1 = lab.switch('s1')
        s2 = lab.add_switch({'tunnel': 'vxlan'}, wait=False)
        complaint = (f'switch {s2.address} uses tunnel vxlan, '
                     f'but switch {s1.address} uses gre')
        until(lambda: complaint in (s2.status()['error'] or ''))
        until(lambda: complaint in s2.vsctl('lazyctrl-show'))
        until(lambda: complaint in lab.controller.daemon.log.read_text())
        assert complaint in lab.controller.ctl('status')

        s1.vsctl('lazyctrl-set', 'br0', 'tunnel=vxlan')
        until(lambda: s2.status()['state'], 'active')
        transfer(*pair(lab), SIZE)
        assert complaint not in lab.controller.ctl('status')


if __name__ == '__main__':
    main(globals())
