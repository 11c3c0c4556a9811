# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

"""A switch as its operator, its controller and its underlay see it."""

import json
import os
import signal
import socket
import struct
from contextlib import suppress
from pathlib import Path

from lazyctrl_fabric import (FAST_ON, Watch, counter, fabric, gre, main, raw,
                             same, settle, token, transfer, udp, until)
from lazyctrl_lab import HostSpec, frames

NO_BPF = '-bpf,-sys_admin,-perfmon'
NO_CONTROLLER = 'connection (dropped|failed)'


def tshark(node, packets, *fields):
    """Returns 'fields' of each of 'packets', as tshark decodes them."""
    pcap = node.directory / 'underlay.pcap'
    pcap.write_bytes(struct.pack('IHH8xII', 0xa1b2c3d4, 2, 4, 65535, 1)
                     + b''.join(struct.pack('8xII', len(p), len(p)) + p
                                for p in packets))
    text = node.run('tshark', '-n', '-r', str(pcap), '-Tfields',
                    '-o', 'ip.check_checksum:TRUE',
                    *(f'-e{field}' for field in fields))
    return [line.split('\t') for line in text.splitlines()]


def wire_format():
    """Both executors send standard GRE."""
    with fabric(2, settings=FAST_ON) as lab:
        a, b = lab.add_hosts(HostSpec(s, 70000, bare=True)
                             for s in lab.switches)
        s1, s2 = lab.switches.values()
        payload = token()
        packets = []
        with Watch(lab) as watch, s2.packet_socket() as underlay:
            for n, mode in enumerate(('on', 'off'), 1):
                s1.vsctl('lazyctrl-set', 'br0', f'fast-path={mode}')
                a.send(frames.udp(a.mac, b.mac, a.ipv4, b.ipv4, payload,
                                  61001, 61001))
                watch.expect(payload, [b] * n)
                packets += [p for p in underlay.drain() if payload in p]
                same(counter(s1, 'kernel.encap'), 2 - n)
        same(tshark(s1, packets, 'frame.protocols', 'ip.src',
                    'ip.checksum.status', 'gre.key', 'gre.proto'),
             [['eth:ethertype:ip:gre:eth:ethertype:ip:udp:data',
               f'{s1.address},{a.ipv4}', '1,1', '0x00011170', '0x6558']] * 2)


def stock_gre_port():
    """A bridge without LazyCtrl reads our frames with its own GRE port."""
    with fabric(2, settings=FAST_ON, warnings=NO_CONTROLLER) as lab:
        a, b = lab.add_hosts(HostSpec(s, 42, bare=True) for s in lab.switches)
        s1, s2 = lab.switches.values()

        # It takes the place of s2.  With no controller to say so, the kernel
        # of s1 keeps sending there.
        lab.controller.daemon.stop()
        s2.vsctl('lazyctrl-disable', 'br0', '--', 'del-controller', 'br0',
                 '--', 'add-port', 'br0', 'gre1', 'tag=42', '--', 'set',
                 'Interface', 'gre1', 'type=gre', 'options:key=42',
                 f'options:remote_ip={s1.address}')
        if lab.options.datapath == 'netdev':
            s2.ip('address flush dev eth0')
            s2.vsctl('add-br', 'phy', '--', 'set', 'Bridge', 'phy',
                     'datapath_type=netdev', f'other_config:hwaddr="{s2.mac}"',
                     '--', 'add-port', 'phy', 'eth0')
            s2.ip(f'address add {s2.address}/16 dev phy',
                  'link set dev phy up')
            until(lambda: s2.address in s2.appctl('tnl/ports/show', '-v'))
            s2.appctl('revalidator/purge')

        with b.packet_socket() as sock:
            def arrives():
                frame = udp(a, b, token())
                a.send(frame)
                until(lambda: frame in sock.drain())

            arrives()
            same(counter(s1, 'kernel.encap'), 1)
            s1.ofctl('add-flow', f'in_port={a.port},actions='
                     f'lazyctrl_encap(remote={s2.address},tenant=42)')
            s1.appctl('revalidator/wait')
            arrives()
            same(counter(s1, 'kernel.encap'), 1)


def strangers():
    with fabric(2, 1) as lab:
        a, b = lab.add_hosts(HostSpec(s, bare=True) for s in lab.switches)
        s1, s2 = lab.switches.values()
        outsider = lab.add_node('outsider')
        s1.ofctl('add-flow', f'tun_id=9,actions=output:{a.port}')

        def tunnel(node, tenant):
            payload = token()
            with node.socket(socket.AF_INET, socket.SOCK_RAW, 47) as sock:
                sock.sendto(gre(tenant, udp(b, a, payload)), (s1.address, 0))
            return payload

        with Watch(lab) as watch:
            payloads = [tunnel(outsider, tenant) for tenant in (1, 1, 9)]
            until(lambda: counter(s1, 'switch.stranger_frames'), 3)
            for payload in payloads:
                watch.expect(payload, [])

            # A switch that it has never dealt with is vouched for, once.
            watch.expect(tunnel(s2, 1), [a])
            verifies = counter(s1, 'switch.verifies')
            watch.expect(tunnel(s2, 9), [a])
            same(counter(s1, 'switch.verifies'), verifies)

            s2.vsctl('lazyctrl-disable', 'br0')
            until(lambda: lab.controller.status()['switches'], 1)
            settle(lab)
            s1.appctl('revalidator/wait')
            payload = tunnel(s2, 1)
            until(lambda: counter(s1, 'switch.stranger_frames'), 4)
            watch.expect(payload, [])


def former_member():
    """A switch that leaves is a stranger to its own group too."""
    with fabric(2) as lab:
        a, b = lab.add_hosts(HostSpec(s, bare=True) for s in lab.switches)
        s1, s2 = lab.switches.values()
        s2.vsctl('lazyctrl-disable', 'br0')
        until(lambda: s1.status()['members'], [s1.address])
        with Watch(lab) as watch, \
                s2.socket(socket.AF_INET, socket.SOCK_RAW, 47) as sock:
            frame = udp(b, a, token())
            sock.sendto(gre(1, frame), (s1.address, 0))
            until(lambda: counter(s1, 'switch.stranger_frames'), 1)
            watch.expect(frame, [])


def former_designated():
    """One that lost the role while it was away catches up on tenants."""
    with fabric(3, 2) as lab:
        s1, s2, s3 = lab.switches.values()
        s1.vsctl('del-controller', 'br0')
        until(lambda: s2.status()['role'], 'designated')
        lab.add_hosts([HostSpec('s2', bare=True), HostSpec('s3', bare=True)],
                      wait=False)
        until(lambda: lab.controller.status()['hosts'], 2)
        s1.vsctl('set-controller', 'br0', lab.controller.target)
        a = lab.add_host('s1', bare=True)
        settle(lab)
        with Watch(lab) as watch:
            watch.unicast(a, lab.hosts['t1h2'])


def forged_tunnel():
    """A guest cannot pass for a switch by tunneling to its own hypervisor."""
    with fabric(2, datapath='netdev') as lab:
        guest, victim = lab.add_hosts([HostSpec('s1', 1, bare=True),
                                       HostSpec('s1', 2, 2, bare=True)])
        s1, s2 = lab.switches.values()
        link, = json.loads(s1.run('ip', '-j', 'link', 'show', guest.port))
        with Watch(lab) as watch:
            payload = token()
            body = gre(2, raw(guest, victim.mac, payload))
            head = struct.pack('!BxH4xBB', 0x45, 20 + len(body), 64, 47)
            ends = socket.inet_aton(s2.address) + socket.inet_aton(s1.address)

            def forge():
                # This first line of defence is put back every second.
                s1.sysctl({f'ipv4/conf/{name}/rp_filter': 0
                           for name in ('all', guest.port)})
                guest.send(frames.ethernet(
                    guest.mac, link['address'], frames.ETH_IP,
                    head + frames.checksum(head + ends) + ends + body))
                return counter(s1, 'switch.forged_frames') > 0
            until(forge)
            watch.expect(payload, [])


def kernel_objects(switch):
    """Returns the programs and maps that 'switch''s daemon has open."""
    found = set()
    for info in Path(f'/proc/{switch.vswitchd.pid}/fdinfo').iterdir():
        with suppress(FileNotFoundError):
            found |= {(line.split('_')[0], line.split()[1])
                      for line in info.read_text().splitlines()
                      if line.startswith(('prog_id:', 'map_id:'))}
    return found


def footprint(switch):
    """Returns what exists because of 'switch''s daemon."""
    return {
        'devices': [link['ifname']
                    for link in json.loads(switch.run('ip', '-j', 'link'))],
        'qdiscs': switch.run('tc', 'qdisc', 'show'),
        'bpf': kernel_objects(switch),
        'sockets': sorted(line.split()[0] + line.split()[4] for line in
                          switch.run('ss', '-Hlntuw0').splitlines()),
        'ports': switch.ofctl('dump-ports-desc').count('addr:'),
        'files': sorted(os.listdir(switch.directory)),
        'status': switch.vsctl('get', 'Bridge', 'br0', 'status'),
    }


def disable(tunnel):
    with fabric(1, settings={**FAST_ON, 'tunnel': tunnel}) as lab:
        s2 = lab.add_switch(join=False)
        a, b, c = lab.add_hosts(HostSpec(s) for s in ('s1', 's2', 's2'))
        s2.vsctl('set-controller', 'br0', lab.controller.target)
        until(lambda: lab.controller.status()['connections'], 2)
        before = footprint(s2)

        for _ in range(2):
            s2.vsctl('lazyctrl-enable', 'br0', f'local-ip={s2.address}',
                     f'tunnel={tunnel}', 'fast-path=on')
            until(lambda: s2.status()['synced'])
            transfer(a, b)
            objects = kernel_objects(s2)
            same({kind for kind, _ in objects}, {'prog', 'map'})

            s2.vsctl('lazyctrl-disable', 'br0')
            until(lambda: footprint(s2), before)
            for kind, number in objects:
                until(lambda: 'No such' in s2.attempt(
                    'bpftool', kind, 'show', 'id', number).stderr)
            until(lambda: lab.controller.status()['switches'], 1)

        s2.vsctl('del-controller', 'br0')
        assert b.ping(c)


def crash():
    """What a killed daemon left attached is cleared away by the next."""
    with fabric(2, settings=FAST_ON) as lab:
        a, b = lab.add_hosts(HostSpec(s) for s in lab.switches)
        s2 = lab.switch(b)
        s2.vswitchd.stop(signal.SIGKILL)
        assert a.ping(b)
        s2.vswitchd.start()
        lab.announce([b])
        with Watch(lab) as watch:
            watch.unicast(a, b)
            watch.unicast(b, a)

        s2.vswitchd.stop(signal.SIGKILL)
        s2.vsctl('--no-wait', 'lazyctrl-disable', 'br0')
        assert 'clsact' in s2.run('tc', 'qdisc', 'show')
        s2.vswitchd.start()
        assert 'clsact' not in s2.run('tc', 'qdisc', 'show')


def no_fast_path():
    """Without the right to load eBPF, "auto" manages and "on" does not."""
    with fabric(2, settings={'fast-path': 'auto'},
                warnings='kernel refused the eBPF program') as lab:
        a, b = lab.add_hosts(HostSpec(s) for s in lab.switches)
        s2 = lab.switch(b)
        s2.appctl('exit')
        until(lambda: s2.vswitchd.pid, None)
        s2.run('setpriv', f'--bounding-set={NO_BPF}', f'--inh-caps={NO_BPF}',
               'ovs-vswitchd', '--detach', '--pidfile', '--log-file')
        lab.announce([b])

        status = s2.status()
        same(status['fast_path'], False)
        assert 'CAP_BPF' in status['fast_path_reason']
        until(lambda: status['fast_path_reason']
              in s2.vswitchd.log.read_text())
        assert 'CAP_BPF' in s2.vsctl('lazyctrl-show')
        transfer(a, b)
        transfer(b, a)

        result = s2.attempt('ovs-vsctl', 'lazyctrl-set', 'br0', 'fast-path=on')
        same(result.returncode, 1)
        assert 'CAP_BPF' in result.stderr
        same(s2.status()['state'], 'error')
        until(lambda: lab.controller.status()['switches'], 1)

        s2.vsctl('lazyctrl-set', 'br0', 'fast-path=off')
        lab.announce([b])
        assert a.ping(b)


def ring():
    with fabric(4) as lab:
        s1, s2, s3, s4 = lab.switches.values()

        def neighbors(switch):
            return {row['address']: row['state']
                    for row in switch.status()['ring']}

        # The order is by MAC address, and follows a change of it.
        until(lambda: neighbors(s3), {s2.address: 'up', s4.address: 'up'})
        s3.ip('link set dev eth0 address 02:00:00:00:00:01')
        for node in s1, s2, s4, lab.controller:
            node.ip('neigh flush dev eth0')
        until(lambda: neighbors(s3), {s4.address: 'up', s1.address: 'up'})
        same(s3.status()['members'], [s.address for s in (s3, s1, s2, s4)])

        def lost():
            return {row['address']: row['ring_lost']
                    for row in lab.controller.query('switches')
                    if row['ring_lost']}

        s4.vswitchd.signal(signal.SIGSTOP)
        until(lost, {s2.address: [s4.address], s3.address: [s4.address]})
        same(neighbors(s3)[s4.address], 'lost')
        s4.vswitchd.signal(signal.SIGCONT)
        until(lost, {})


def traffic():
    """Statistics reach the controller from both executors."""
    with fabric(3, 2) as lab:
        a, near, far = lab.add_hosts(HostSpec(s, bare=True)
                                     for s in ('s2', 's1', 's3'))
        settle(lab)
        far.send(udp(far, a, b''))
        until(lambda: len(lab.switch(a).query('rules')), 1)
        a.send(*[udp(a, near, bytes(58))] * 7, *[udp(a, far, bytes(58))] * 5)
        until(lambda: {row['to']: (row['packets'], row['bytes'])
                       for row in lab.controller.query('traffic')
                       if row['from'] == lab.switch(a).address},
              {lab.switch(near).address: (7, 700),
               lab.switch(far).address: (5, 500)})


def new_designated():
    with fabric(4, 3) as lab:
        a, b, far = lab.add_hosts(HostSpec(s, bare=True)
                                  for s in ('s2', 's3', 's4'))
        lab.switch('s1').vswitchd.stop(signal.SIGKILL)
        until(lambda: lab.switch(b).status()['designated'],
              lab.switch(a).address)
        c = lab.add_host('s3', bare=True, wait=False)
        until(lambda: lab.controller.status()['hosts'], 4)
        settle(lab)
        with Watch(lab) as watch:
            watch.broadcast(b, [a, c, far])
            watch.unicast(far, c)
            watch.unicast(a, c)


def controller_restart():
    """The fabric carries on meanwhile, and rules are watched again after."""
    with fabric(3, 2, warnings=NO_CONTROLLER) as lab:
        a, far = lab.add_hosts(HostSpec(s, bare=True) for s in ('s2', 's3'))
        s2 = lab.switch(a)
        groups = lab.groups()
        settle(lab)
        with Watch(lab) as watch:
            watch.unicast(a, far)
        lab.controller.daemon.call('exit')
        until(lambda: s2.status()['master'], None)
        until(lambda: lab.controller.daemon.pid, None)

        near = lab.add_host('s1', bare=True, wait=False)
        until(lambda: s2.status()['group_hosts'], 1)
        with Watch(lab) as watch:
            watch.unicast(a, far)
            watch.unicast(a, near)
            watch.broadcast(a, [near])

        lab.controller.daemon.start()
        until(lambda: [lab.controller.status()[key]
                       for key in ('connected', 'hosts')], [3, 3])
        same([group['members'] for group in lab.groups()],
             [group['members'] for group in groups])
        lab.remove_hosts([far])
        until(lambda: s2.query('rules'), [])


def openflow(version):
    """Table misses, NORMAL and lazyctrl_encap, in one OpenFlow version."""
    with fabric(2, 1, openflow=version) as lab:
        a, b, other = lab.add_hosts([HostSpec('s1', bare=True),
                                     HostSpec('s2', bare=True),
                                     HostSpec('s2', 2, 2, bare=True)])
        s1, s2 = lab.switches.values()
        settle(lab)
        with Watch(lab) as watch:
            watch.unicast(a, b)
            watch.broadcast(b, [a])
            s1.ofctl('add-flow', 'table=1,actions=NORMAL')
            encap = f'lazyctrl_encap(remote={s2.address},tenant=2)'
            for actions, receivers in (('drop', []), (encap, [other]),
                                       ('resubmit(,1)', [b])):
                s1.ofctl('add-flow', f'udp,actions={actions}')
                s1.appctl('revalidator/wait')
                assert f'actions={actions}' in s1.ofctl('dump-flows')
                watch.unicast(a, b, receivers)


def plain_controller():
    """A controller that knows nothing of LazyCtrl gets an ordinary switch."""
    with fabric(1, controller=False, warnings=NO_CONTROLLER) as lab:
        s1 = lab.switch('s1')
        a, b = lab.add_hosts([HostSpec('s1')] * 2)
        lab.controller.run('ovs-testcontroller', '--detach', 'ptcp:6653')
        until(lambda: s1.status()['state'], 'plain')
        until(lambda: a.ping(b, timeout=1))
        assert f'dl_dst={b.mac}' in s1.ofctl('dump-flows')


def wrong_settings():
    """The status names what is wrong, and the switch recovers by itself."""
    with fabric(1, warnings='172.16.9.9|refused|carp|controller says') as lab:
        s2 = lab.add_switch(join=False)
        s2.vsctl('lazyctrl-enable', 'br0', 'local-ip=172.16.9.9', '--',
                 'set-controller', 'br0', lab.controller.target)
        until(lambda: s2.status()['master'], lab.controller.target)
        assert 'not an address of this host' in s2.vsctl('lazyctrl-show')
        same(lab.controller.status()['switches'], 1)
        s2.ip('address add 172.16.9.9/32 dev br0')
        until(lambda: 'is on a port' in s2.status()['error'])
        same(lab.controller.status()['switches'], 1)
        s2.ip('address del 172.16.9.9/32 dev br0',
              'address add 172.16.9.9/32 dev lo')
        until(lambda: [s2.status()[key] for key in ('synced', 'error')],
              [True, None])

        # A bad value, written behind ovs-vsctl's back, stops nothing.
        s2.vsctl('set', 'Bridge', 'br0', 'other_config:lazyctrl-tunnel=carp')
        status = s2.status()
        same((status['state'], status['synced']), ('error', True))
        assert 'carp' in status['error']

        s2.vsctl('lazyctrl-set', 'br0', 'tunnel=vxlan')
        until(lambda: 'refused' in (s2.status()['error'] or ''))
        s2.vsctl('lazyctrl-set', 'br0', 'tunnel=gre')
        until(lambda: s2.status()['state'], 'active')


if __name__ == '__main__':
    main(globals())
