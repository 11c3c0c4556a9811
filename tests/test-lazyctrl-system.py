# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

"""Where the kernel's own tunnel devices make a difference.

The cases hold on every datapath.  build-aux/run-qemu-tests runs them on the
one that has such devices.
"""

import json
import signal
import socket
import struct

from lazyctrl_fabric import (Watch, counter, fabric, main, raw, same, settle,
                             token, transfer, udp, until)
from lazyctrl_lab import HostSpec, frames

VXLAN_PORT = 4789
ECN_CE = 3


def tunneled(tunnel, macs, src, dst, tenant, frame, tos=0):
    """Returns 'frame' as switch 'src' would tunnel it to switch 'dst'.  'tos'
    is for GRE over IPv4."""
    if tunnel == 'vxlan':
        return frames.udp(*macs, src.address, dst.address,
                          struct.pack('!II', 1 << 27, tenant << 8) + frame,
                          VXLAN_PORT, VXLAN_PORT)
    body = struct.pack('!HHI', 0x2000, 0x6558, tenant) + frame
    ends = src.ip_address.packed + dst.ip_address.packed
    if src.ip_address.version == 6:
        head = struct.pack('!IHBB', 6 << 28, len(body), socket.IPPROTO_GRE, 64)
        return frames.ethernet(*macs, frames.ETH_IPV6, head + ends + body)
    head = struct.pack('!BBH4xBB', 0x45, tos, 20 + len(body), 64,
                       socket.IPPROTO_GRE)
    return frames.ethernet(*macs, frames.ETH_IP,
                           head + frames.checksum(head + ends) + ends + body)


def links(switch):
    return {link['ifname']: link
            for link in json.loads(switch.run('ip', '-j', 'link'))}


def internal_port(tunnel, underlay):
    """A guest reaches its hypervisor through br0, but not its tunnel."""
    with fabric(2, settings={'tunnel': tunnel},
                ipv6=underlay == 'ipv6') as lab:
        near, far, victim = lab.add_hosts([HostSpec('s1', 0, bare=True),
                                           HostSpec('s2', 0, bare=True),
                                           HostSpec('s1', 2, 3, bare=True)])
        s1, s2 = lab.switches.values()
        s1.sysctl({f'ipv4/conf/{name}/rp_filter': 0
                   for name in ('all', 'br0')})
        s1.ip('link set dev br0 up')
        mac = links(s1)['br0']['address']
        family = socket.AF_INET6 if underlay == 'ipv6' else socket.AF_INET

        with Watch(lab) as watch, s1.socket(family, socket.SOCK_DGRAM) as sock:
            sock.bind((s1.address, 9))
            sock.settimeout(lab.options.timeout)
            for n, guest in enumerate((near, far), 1):
                payload = token()
                guest.send(frames.udp(guest.mac, mac, s2.address, s1.address,
                                      payload))
                same(sock.recv(100), payload)

                # A guest of tenant 0 may see the outer frame, in a flood.
                inner = raw(guest, victim.mac, token())
                guest.send(tunneled(tunnel, (guest.mac, mac), s2, s1, 2,
                                    inner))
                until(lambda: counter(s1, 'switch.forged_frames') >= n
                      or victim.name in watch.count(inner))
                settle(lab)
                same(watch.count(inner)[victim.name], 0)


def congestion():
    """A cut-off packet with a congestion mark takes no good one with it."""
    with fabric(2, warnings='not ECN capable') as lab:
        a, b = lab.add_hosts(HostSpec(s, 1, bare=True) for s in lab.switches)
        s1, s2 = lab.switches.values()
        with Watch(lab) as watch, s1.packet_socket() as underlay:
            def send(payload, end=None):
                frame = udp(a, b, payload + bytes(100))
                frame = frame[:15] + bytes([ECN_CE]) + frame[16:end]
                underlay.send(tunneled('gre', (s1.mac, s2.mac), s1, s2, 1,
                                       frame, ECN_CE))

            before = s2.ofctl('dump-tables')
            send(b'', -1)
            until(lambda: s2.ofctl('dump-tables') != before)
            settle(lab)
            payload = token()
            send(payload)
            watch.expect(payload, [b])


def tunnel_devices():
    """There is one tunnel device at most, and none once it is not needed."""
    with fabric(2) as lab:
        a, b = lab.add_hosts(HostSpec(s) for s in lab.switches)
        s2 = lab.switch(b)
        system = s2.vsctl('get', 'Bridge', 'br0',
                          'datapath_type').strip() == 'system'

        def devices():
            return [name for name in links(s2) if '_sys' in name]

        def check(device):
            until(devices, [device] if system else [])
            lab.announce([a, b])
            until(lambda: a.ping(b, timeout=1))
            transfer(b, a, 1 << 18)

        check('gre_sys')
        for number in signal.SIGKILL, signal.SIGTERM:
            s2.vswitchd.stop(number)
            s2.vswitchd.start()
            check('gre_sys')

        for port in VXLAN_PORT, 8472:
            for switch in lab.switches.values():
                switch.vsctl('lazyctrl-disable', 'br0')
            for switch in lab.switches.values():
                switch.vsctl('lazyctrl-enable', 'br0', 'tunnel=vxlan',
                             f'local-ip={switch.address}',
                             f'vxlan-port={port}')
            check(f'vxlan_sys_{port}')

        s2.vswitchd.stop(signal.SIGKILL)
        s2.vsctl('--no-wait', 'lazyctrl-disable', 'br0')
        s2.vswitchd.start()
        until(devices, [])

        s2.vsctl('lazyctrl-enable', 'br0', f'local-ip={s2.address}',
                 'tunnel=vxlan', f'vxlan-port={port}')
        until(devices, [f'vxlan_sys_{port}'] if system else [])
        s2.vsctl('del-br', 'br0')
        until(devices, [])


if __name__ == '__main__':
    main(globals())
