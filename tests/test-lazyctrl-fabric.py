# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

"""Forwarding across a fabric: unicast, broadcast, tenants and moves."""

import signal

from lazyctrl_fabric import (FAST_ON, NOBODY, Watch, counter, fabric, main,
                             raw, same, settle, token, total, transfer, udp,
                             until)
from lazyctrl_lab import HostSpec, converge, frames, survey


def located(lab, host):
    return [row['switch'] for row
            in converge.locations(lab.controller, lab.switches.values())
            if (row['tenant'], row['mac']) == (host.tenant, host.mac)]


def tenants():
    """Three tenants with the same addresses, in two groups."""
    with fabric(4, 2) as lab:
        hosts = lab.add_hosts(
            HostSpec(switch, tenant) for tenant, switches in (
                (0, 's1 s3'), (7, 's1 s1 s2 s4'), (0xffffff, 's4 s3 s1'))
            for switch in switches.split())
        same(survey.run(hosts).problems(), [])


def stopped():
    """First packets, ARP and ND included, with no daemon running."""
    with fabric(3, settings=FAST_ON) as lab:
        a, b, c = lab.add_hosts(HostSpec(s) for s in ('s2', 's3', 's2'))
        daemons = [lab.controller.daemon,
                   *(switch.vswitchd for switch in lab.switches.values())]
        settle(lab)
        for daemon in daemons:
            daemon.signal(signal.SIGSTOP)
        for dst in b, c:
            assert a.ping(dst) and dst.ping(a, ipv6=True)
        transfer(a, b)


def broadcast():
    with fabric(6, 2) as lab:
        red = lab.add_hosts([*(HostSpec(s, 1, bare=True)
                               for s in ('s1', 's2', 's3', 's4', 's2')),
                             HostSpec('s4', 1, bare=True, silent=True)])
        lab.add_hosts(HostSpec(s, 2, bare=True) for s in lab.switches)
        with Watch(lab) as watch:
            settle(lab)
            before = counter(lab.switch('s5'), 'switch.control_received')
            for src in red[:4]:
                others = [host for host in red if host is not src]
                watch.broadcast(src, others)
                watch.broadcast(src, others, '01:00:5e:01:02:03')
                watch.broadcast(src, others, NOBODY)

            # The third group does not hold the tenant.
            same(counter(lab.switch('s5'), 'switch.control_received'), before)

            # Frames for the link alone are not bridged.
            watch.broadcast(red[0], [], '01:80:c2:00:00:0e')


def lazy_tenant():
    """A tenant that lives in one group is nothing to the controller."""
    with fabric(4, 2) as lab:
        lab.add_hosts([HostSpec('s1', 2), HostSpec('s3', 2)])
        settle(lab)
        requests = lab.requests()
        a, b, silent = lab.add_hosts([HostSpec('s1'), HostSpec('s2'),
                                      HostSpec('s2', silent=True)])
        with Watch(lab) as watch:
            watch.broadcast(b, [a, silent])
            watch.broadcast(b, [a, silent], NOBODY)
            ask = frames.arp_request(b.mac, b.ipv4, '10.0.9.9')
            b.send(ask)
            watch.expect(ask, [a, silent])
            assert a.ping(silent) and a.ping(b, ipv6=True)
            settle(lab)
            same(lab.requests(), requests)

        # It spreads when a port, even a silent one, appears elsewhere.
        far = lab.add_host('s4', silent=True)
        assert a.ping(far)
        assert lab.requests() > requests


def cascade():
    """ARP goes no further than it must, and everywhere when unanswered."""
    with fabric(3, 2) as lab:
        a, local, near, bystander, far = lab.add_hosts(
            HostSpec(s, bare=True) for s in ('s2', 's2', 's1', 's1', 's3'))
        everyone = [local, near, bystander, far]
        settle(lab)
        with Watch(lab) as watch:
            for target in local, near:
                ask = frames.arp_request(a.mac, a.ipv4, target.ipv4)
                floods = lab.controller.status()['floods']
                a.send(ask, ask)
                watch.expect(ask, [target, *everyone])
                same(lab.controller.status()['floods'], floods + 1)

            for sender, target in ((a.ipv4, '10.0.9.9'),
                                   ('0.0.0.0', near.ipv4), (a.ipv4, a.ipv4)):
                ask = frames.arp_request(a.mac, sender, target)
                a.send(ask)
                watch.expect(ask, everyone)

            for target in bystander, far:
                ask = frames.arp_request(a.mac, a.ipv4, target.ipv4)
                a.send(ask)
                watch.expect(ask, [target])


def duplicate_address():
    """IPv6 DAD hears the owner, in any group, and never itself."""
    with fabric(3, 2) as lab:
        a, near, far = lab.add_hosts(HostSpec(s) for s in ('s1', 's2', 's3'))
        a.sysctl({'ipv6/conf/eth0/accept_dad': 1,
                  'ipv6/conf/eth0/dad_transmits': 3})
        a.ip(*(f'address add {ip}/64 dev eth0'
               for ip in (near.ipv6, far.ipv6, 'fd00::99')))

        def having(flag):
            return sorted(line.split()[3] for line in a.run(
                'ip', '-o', '-6', 'address', 'show', flag).splitlines())
        taken = [f'{near.ipv6}/64', f'{far.ipv6}/64']
        until(lambda: having('dadfailed'), taken)
        until(lambda: having('tentative'), taken)

        # The probes taught the free address, and took none from its owner.
        ips = lab.switch(a).query('lfib')[0]['ips']
        assert 'fd00::99' in ips and near.ipv6 not in ips, ips
        assert near.ping(far, ipv6=True)


def learning():
    """Any frame teaches the group and the C-LIB, and silence undoes it."""
    with fabric(3, 2) as lab:
        s1, s2 = lab.switch('s1'), lab.switch('s2')
        peer = lab.add_host('s2', bare=True)
        hosts = lab.add_hosts([HostSpec('s2', bare=True, silent=True)] * 3)
        for host, frame in zip(hosts, (frames.rarp(hosts[0].mac),
                                       raw(hosts[1], NOBODY, b''),
                                       udp(hosts[2], peer, b''))):
            host.send(frame)
            until(lambda: located(lab, host), [s2.address])
        until(lambda: s1.query('gfib')[0]['hosts'], 4)

        s2.vsctl('del-port', 'br0', hosts[0].port)
        s2.ip(f'link set dev {hosts[1].port} down')
        until(lambda: s1.query('gfib')[0]['hosts'], 2)
        s2.vsctl('lazyctrl-set', 'br0', 'host-idle=1')
        until(lambda: converge.locations(lab.controller,
                                         lab.switches.values()), [])
        until(lambda: s1.query('gfib')[0]['false_positive_rate'], 0)


def silent_hosts():
    """One that was never heard is reached by flooding, and only once."""
    with fabric(3, 2) as lab:
        a, near, far = lab.add_hosts([
            HostSpec('s1', bare=True), HostSpec('s2', bare=True, silent=True),
            HostSpec('s3', bare=True, silent=True)])
        settle(lab)
        with Watch(lab) as watch:
            watch.unicast(a, near, [near, far])
            watch.unicast(a, far, [near, far])
            for host in near, far:
                watch.unicast(host, a)

            def still_flooded(host):
                frame = udp(a, host, token())
                a.send(frame)
                until(lambda: watch.count(frame)[host.name], 1)
                settle(lab)
                return len(watch.arrivals(frame)) > 1
            until(lambda: still_flooded(near) or still_flooded(far), False)


def held_frames():
    """Frames for one host make one request, and wait for it in order."""
    with fabric(2, 1) as lab:
        a, b = lab.add_hosts(HostSpec(s, bare=True) for s in ('s1', 's2'))
        s1 = lab.switch(a)
        settle(lab)
        with Watch(lab) as watch:
            payload = token()
            burst = [udp(a, b, payload + bytes([i])) for i in range(100)]
            lab.controller.daemon.signal(signal.SIGSTOP)
            a.send(*burst)
            until(lambda: counter(s1, 'switch.frames_held'), len(burst))

            # Frames that reach s2 before it hears of s1 can be overtaken.
            s1.vswitchd.signal(signal.SIGSTOP)
            lab.controller.daemon.signal(signal.SIGCONT)
            until(lambda: len(lab.switch(b).query('rules')), 1)
            s1.vswitchd.signal(signal.SIGCONT)
            same([burst.index(f) for _, f in watch.expect(payload, [b] * 100)],
                 list(range(100)))

            # Retries aside, that was one look-up, which served the reply too.
            assert counter(s1, 'switch.lookups') <= 3
            watch.unicast(b, a)
            same(total(lab, 'switch.lookups'), counter(s1, 'switch.lookups'))
            same([(rule['mac'], rule['remote']) for rule in s1.query('rules')],
                 [(b.mac, lab.switch(b).address)])

            s1.vsctl('lazyctrl-set', 'br0', 'rule-idle=1')
            until(lambda: s1.query('rules'), [])
            watch.unicast(a, b)


def false_positives():
    """With filters of 8 bits, every member matches everything."""
    with fabric(5, 4, settings={'gfib-limit': '64'}) as lab:
        a, near, far = lab.add_hosts(HostSpec(s, bare=True)
                                     for s in ('s2', 's3', 's5'))
        lab.add_hosts(HostSpec(s, bare=True) for s in ('s1', 's3', 's4')
                      for _ in range(4))
        s2 = lab.switch(a)
        settle(lab)
        same([row['false_positive_rate'] for row in s2.query('gfib')], [1] * 3)

        def rules():
            return {rule['mac']: rule['remote'] for rule in s2.query('rules')}

        with Watch(lab) as watch:
            watch.unicast(a, near)
            until(rules, {near.mac: lab.switch(near).address})
            until(lambda: total(lab, 'switch.unwanted_frames'), 2)
            if s2.status()['fast_path']:
                same(counter(s2, 'kernel.copies'), 3)
            s2.appctl('revalidator/wait')
            watch.unicast(a, near)
            same(total(lab, 'switch.unwanted_frames'), 2)

            # Three members return the first frame, and it is sent again once.
            watch.unicast(a, far)
            same(counter(s2, 'switch.frames_resent'), 1)
            until(lambda: rules().get(far.mac), lab.switch(far).address)
            s2.appctl('revalidator/wait')
            watch.unicast(a, far)
            same(counter(s2, 'switch.false_positives'), 2)


def false_positive_ping():
    """Hosts that have to resolve each other get through one as well."""
    with fabric(3, 2, settings={'gfib-limit': '64'}) as lab:
        lab.add_hosts([HostSpec('s2', bare=True)] * 4)
        a, far = lab.add_hosts([HostSpec('s1'), HostSpec('s3')])
        same(lab.switch(a).query('gfib')[0]['false_positive_rate'], 1)
        until(lambda: a.ping(far, timeout=2))
        until(lambda: a.ping(far, ipv6=True, timeout=2))


def moves():
    """A RARP moves a host, though its old port is still there."""
    with fabric(4, 2) as lab:
        callers = lab.add_hosts(HostSpec(s, bare=True) for s in lab.switches)
        places = lab.add_hosts(
            HostSpec(s, number=99, name=f'at{s}', bare=True, silent=True)
            for s in ('s1', 's2', 's3'))
        with Watch(lab) as watch:
            for i in 0, 1, 2, 0:
                place = places[i]
                place.send(frames.rarp(place.mac))
                until(lambda: located(lab, place), [lab.switch(place).address])
                until(lambda: sum(switch.status()['hosts']
                                  for switch in lab.switches.values()), 5)
                settle(lab)
                for switch in lab.switches.values():
                    switch.appctl('revalidator/wait')
                for caller in callers:
                    watch.unicast(caller, place)
        if not lab.options.controller_command:
            same([row['moves'] for row in lab.controller.query('hosts')
                  if row['mac'] == place.mac], [3])


def address_takeover():
    """A gratuitous ARP takes an IP address from a host on another switch."""
    with fabric(2) as lab:
        a, old, new = lab.add_hosts(HostSpec(s, bare=True)
                                    for s in ('s1', 's1', 's2'))
        new.send(frames.arp_request(new.mac, old.ipv4, old.ipv4))
        until(lambda: [row['ips'] for row in lab.switch(a).query('lfib')
                       if row['mac'] == old.mac], [[old.ipv6]])
        with Watch(lab) as watch:
            ask = frames.arp_request(a.mac, a.ipv4, old.ipv4)
            a.send(ask)
            watch.expect(ask, [new])


def address_reuse():
    """An address that changes hands unannounced is found, and then known."""
    with fabric(3, 2) as lab:
        a, old, near, far = lab.add_hosts(HostSpec(s, bare=True)
                                          for s in ('s1', 's1', 's2', 's3'))

        def owners(ip):
            return [row['mac'] for row in lab.controller.query('hosts')
                    if ip in row['ips']]

        # In the group, the new owner's advertisement is enough.
        reply = frames.arp_request(near.mac, old.ipv4, a.ipv4)
        near.send(reply)
        until(lambda: owners(old.ipv4), [near.mac])

        # Beyond it, a request that has to be repeated clears the way.
        ask = frames.arp_request(a.mac, a.ipv4, old.ipv4)
        with Watch(lab) as watch:
            a.send(ask, ask)
            watch.expect(ask, [near, near, old, far])
        until(lambda: owners(old.ipv4), [])


def trunks():
    """Tags are local: each trunk shows a tenant under its own VLAN."""
    with fabric(3, 2) as lab:
        big = 70000
        lab.add_host('s2', 80000, bare=True)
        access, other, near, far = lab.add_hosts([
            HostSpec('s1', big, 1, bare=True), HostSpec('s1', 5, 1, bare=True),
            HostSpec('s2', number=2, name='near', trunks=[big, 5], bare=True),
            HostSpec('s3', number=3, name='far', trunks=[big], bare=True)])
        vlans = {host: lab.switch(host).vlans[big] for host in (near, far)}
        assert vlans[near] != vlans[far]

        def on_wire(host, frame):
            return (frames.tagged(frame, vlans[host]) if host in vlans
                    else frame)

        settle(lab)
        with Watch(lab) as watch:
            for _ in range(2):      # Asking, and then knowing.
                for src, dst in ((access, near), (near, access), (near, far),
                                 (far, near), (far, access)):
                    payload = token()
                    frame = udp(src, dst, payload)
                    src.send(on_wire(src, frame))
                    same(watch.expect(payload, [dst]),
                         [(dst, on_wire(dst, frame))])
            watch.broadcast(access, [near, far])
            watch.broadcast(other, [near])


def vlan_hopping():
    """No arrangement of tags takes a frame into another tenant."""
    with fabric(2, warnings='dropping VLAN') as lab:
        zero, ten, zero2 = lab.add_hosts([
            HostSpec('s1', 0, bare=True), HostSpec('s1', 10, bare=True),
            HostSpec('s2', 0, bare=True)])
        victims = lab.add_hosts(HostSpec(s, 20, bare=True)
                                for s in lab.switches)
        natives = lab.add_hosts(HostSpec(s, 10, bare=True)
                                for s in lab.switches)
        for host in natives:
            lab.switch(host).vsctl('set', 'Port', host.port, 'trunks=10,20',
                                   'vlan_mode=native-untagged')
        settle(lab)
        with Watch(lab) as watch:
            payload = token()
            for src in zero, ten:
                for dst_mac in frames.BROADCAST, victims[0].mac:
                    for tpid in 0x8100, 0x88a8:
                        hop = frames.tagged(raw(src, dst_mac, payload), 20,
                                            tpid)
                        src.send(hop, frames.tagged(hop, 0),
                                 frames.tagged(hop, 10))
            watch.broadcast(zero, [zero2])
            watch.broadcast(ten, natives)
            watch.expect(payload, [])


def retagging():
    """A port that changes tenant, or a VLAN that does, leaves the old one."""
    with fabric(2) as lab:
        a, red, blue = lab.add_hosts([HostSpec('s1', 1, 1, bare=True),
                                      HostSpec('s2', 1, 2, bare=True),
                                      HostSpec('s2', 2, 2, bare=True)])
        s1 = lab.switch(a)
        with Watch(lab) as watch:
            for command, receiver in (
                    (['set', 'Port', a.port, 'tag=2'], blue),
                    (['lazyctrl-set-tenant', 'br0', '2', '1'], red),
                    (['lazyctrl-del-tenant', 'br0', '2'], blue)):
                s1.vsctl(*command)
                s1.appctl('revalidator/wait')
                for _ in range(2):
                    watch.unicast(a, receiver)
                    watch.unicast(receiver, a)
                watch.unicast(red if receiver is blue else blue, a, [])


def tcp(tunnel='gre', underlay='ipv4'):
    with fabric(3, 2, settings={'tunnel': tunnel},
                ipv6=underlay == 'ipv6') as lab:
        a, *others = lab.add_hosts(HostSpec(s)
                                   for s in ('s1', 's1', 's2', 's3'))
        for dst in others:
            for ipv6 in False, True:
                transfer(a, dst, ipv6=ipv6)
                transfer(dst, a, ipv6=ipv6)


if __name__ == '__main__':
    main(globals())
