# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

"""The group directory, and what it spares the controller."""

import json
import signal
import subprocess

from lazyctrl_fabric import (NOBODY, Watch, counter, fabric, main, raw, same,
                             settle, token, total, until)
from lazyctrl_lab import HostSpec, frames, play, trace


def bare(lab, *switches, **spec):
    hosts = lab.add_hosts(HostSpec(s, bare=True, **spec) for s in switches)
    settle(lab)
    return hosts


def table(switch, name='directory'):
    return {row['mac']: row['remote'] for row in switch.query(name)}


def shared_answers():
    """One request serves every member, both ways."""
    with fabric(4, 3) as lab:
        a, b, c, far, next_door = bare(lab, 's2', 's3', 's1', 's4', 's4')
        before = lab.requests()
        with Watch(lab) as watch:
            watch.unicast(a, far)
            same(lab.requests(), before + 1)
            for host in a, b, c:
                watch.unicast(host, far)
                watch.unicast(next_door, host)
                watch.unicast(host, next_door)
        same(lab.requests(), before + 1)

        s1, s2, s3, s4 = lab.switches.values()
        for switch in s1, s2, s3:
            same(table(switch), dict.fromkeys((far.mac, next_door.mac),
                                              s4.address))
        same(counter(s1, 'switch.directory_misses'), 1)


def withdrawals():
    with fabric(4, 2) as lab:
        a, far, _ = bare(lab, 's2', 's3', 's3')
        s1, s2, s3, s4 = lab.switches.values()

        def beliefs():
            return [table(s1).get(far.mac), table(s2).get(far.mac),
                    table(s2, 'rules').get(far.mac)]

        with Watch(lab) as watch:
            watch.unicast(a, far)
        same(beliefs(), [s3.address] * 3)

        # The old port stays, so only the controller knows who has won.
        twin = lab.add_host(s4, name='twin', number=far.spec.number,
                            bare=True, silent=True)
        twin.send(frames.rarp(far.mac))
        until(beliefs, [s4.address] * 3)

        lab.remove_hosts([twin])
        until(beliefs, [None] * 3)
        lookups = lab.controller.status()['lookups']
        far.send(frames.rarp(far.mac))
        until(lambda: table(s1).get(far.mac), s3.address)
        with Watch(lab) as watch:
            watch.unicast(a, far)
        same(lab.controller.status()['lookups'], lookups)
        same(total(lab, 'switch.unwanted_frames'), 0)


def takeover():
    """A backup serves the directory, and keeps it true."""
    with fabric(5, 3, warnings='connection') as lab:
        a, b, far, _ = bare(lab, 's2', 's3', 's4', 's5')
        s1, s2, s3, s4, s5 = lab.switches.values()
        with Watch(lab) as watch:
            watch.unicast(a, far)
            before = lab.requests()
            s1.vswitchd.stop(signal.SIGKILL)
            until(lambda: s3.status()['designated'], s2.address)
            until(lambda: [row['state'] for row in s3.status()['ring']
                           if row['address'] == s2.address], ['up'])
            watch.unicast(b, far)
        same(lab.requests(), before)

        lab.remove_hosts([far])
        until(lambda: [table(s, 'rules') for s in (s2, s3)], [{}, {}])


def no_controller():
    """Known hosts stay in reach of members that have not yet asked."""
    with fabric(3, 2, warnings='connection') as lab:
        a, b, far = bare(lab, 's1', 's2', 's3')
        with Watch(lab) as watch:
            watch.unicast(a, far)
            lab.controller.daemon.stop()
            until(lambda: [s.status()['master'] for s in lab.switches.values()
                           ], [None] * 3)
            watch.unicast(b, far)
            watch.unicast(far, b)


def absent():
    """Addresses that do not exist cost little, until they do."""
    with fabric(3, 2) as lab:
        a, b, _ = bare(lab, 's1', 's2', 's3')
        s1, _, s3 = lab.switches.values()
        late = lab.add_host(s3, bare=True, silent=True)

        def cost(n, make):
            """Returns the look-ups and floods that 'n' frames cause."""
            before = lab.controller.status()
            with Watch(lab) as watch:
                for i in range(n):
                    src, dst = (a, b) if i % 2 else (b, a)
                    payload = token()
                    src.send(make(src) + payload)
                    until(lambda: watch.count(payload)[dst.name], 1)
            settle(lab)
            after = lab.controller.status()
            return [after[key] - before[key] for key in ('lookups', 'floods')]

        # How many floods pass depends on how long the frames take.
        lookups, floods = cost(300, lambda src: raw(src, late.mac, b''))
        assert lookups <= 2 and 32 <= floods < 150, (lookups, floods)
        same(table(s1), {late.mac: None})
        lookups, floods = cost(40, lambda src: frames.arp_request(
            src.mac, src.ipv4, '10.0.9.9'))
        assert lookups <= 2 and 3 <= floods < 20, (lookups, floods)

        late.send(raw(late, a.mac, token()))
        until(lambda: table(s1), {late.mac: s3.address})
        with Watch(lab) as watch:
            watch.unicast(b, late)


def bounded():
    """Neither many hosts nor many absent ones outgrow the limit."""
    with fabric(3, 2, settings={'directory-entries': '16'}) as lab:
        a, *far = bare(lab, 's2', *['s3'] * 12)
        s1 = lab.switch('s1')
        with Watch(lab) as watch:
            for host in far:
                watch.unicast(a, host)
            known = {mac for mac, remote in table(s1).items() if remote}
            assert 0 < len(known) < len(far), known

            a.send(*(raw(a, f'{NOBODY[:-2]}{i:02x}', b'') for i in range(99)))
            until(lambda: counter(s1, 'switch.directory_misses') >= 99)
        same({mac for mac, remote in table(s1).items() if remote}, known)
        assert s1.status()['directory'] <= 16

        # The rule for a host that was pushed out is still withdrawn.
        gone = next(host for host in far if host.mac not in known)
        lab.remove_hosts([gone])
        until(lambda: gone.mac in table(lab.switch(a), 'rules'), False)


def resolution():
    """No bystander sees ARP or ND for a known host, however often it is
    asked for."""
    with fabric(4, 2) as lab:
        a, near, far = lab.add_hosts(HostSpec(s) for s in ('s2', 's1', 's4'))
        bystanders = bare(lab, *lab.switches)
        before = lab.requests()
        with Watch(lab) as watch:
            for _ in range(3):
                for host in a, near, far:
                    host.ip('neighbor flush all')
                for target in near, far:
                    assert a.ping(target) and a.ping(target, ipv6=True)
                settle(lab)
            same([frame for host, frame in watch.arrivals(b'')
                  if host in bystanders and (frame[12:14] == b'\x08\x06'
                                             or frame[54:55] == b'\x87')], [])
        same(lab.requests(), before + 1)


def addresses():
    """An address that a host has given up is no longer sent its way, and one
    with many keeps the newest."""
    with fabric(3, 2) as lab:
        a, near, far = bare(lab, 's2', 's1', 's3')
        with Watch(lab) as watch:
            def ask(ip, receivers):
                frame = frames.arp_request(a.mac, a.ipv4, ip) + token()
                a.send(frame)
                watch.expect(frame, receivers)

            watch.unicast(a, far)
            ips = [f'10.0.1.{i}' for i in range(20)]
            for ip in ips:
                far.send(frames.arp_request(far.mac, ip, ip))
            until(lambda: [row['ips'] for row in lab.controller.query('hosts')
                           if row['mac'] == far.mac], [ips[4:]])
            settle(lab)
            ask(ips[-1], [far])
            ask(far.ipv4, [near, far])


def removed_switch():
    """The hosts of a switch that left are found when they turn up again."""
    with fabric(4, 2) as lab:
        a, far, _ = bare(lab, 's2', 's3', 's4')
        s1, _, s3, s4 = lab.switches.values()
        with Watch(lab) as watch:
            watch.unicast(a, far)
        twin = lab.add_host(s4, name='twin', number=far.spec.number,
                            bare=True, silent=True)
        s3.configure('lazyctrl-disable', 'br0')
        until(lambda: table(s1)[far.mac], None)
        twin.send(frames.rarp(far.mac))
        until(lambda: table(s1)[far.mac], s4.address)


def reactive():
    with fabric(3, controller_args=['--mode=reactive']) as lab:
        a, b, c = bare(lab, *lab.switches)
        status = lab.controller.status()
        same([status['mode'], status['groups']], ['reactive', 0])
        same([s.status()['members'] for s in lab.switches.values()],
             [[s.address] for s in lab.switches.values()])
        with Watch(lab) as watch:
            for n, (src, dst) in enumerate([(a, c), (b, c), (a, b)], 1):
                watch.unicast(src, dst)
                watch.unicast(dst, src)
                same(lab.requests(), status['requests'] + n)
            ask = frames.arp_request(a.mac, a.ipv4, c.ipv4)
            a.send(ask)
            watch.expect(ask, [c])
            watch.broadcast(a, [b, c])
        assert 'no groups' in lab.controller.attempt('lazyctrl-ctl',
                                                     'regroup').stderr


def agreement(mode):
    """The lab and a replay make the same requests for one trace."""
    subprocess.run('lazyctrl-plan generate --switches=6 --hosts=48 --flows=150'
                   ' --tenant-size=6-12 --duration=10 > trace.csv',
                   shell=True, check=True)
    replay = json.loads(subprocess.check_output(
        'lazyctrl-plan replay --json --group-size=2 trace.csv'.split()))[mode]
    selection = trace.select(trace.read('trace.csv'), 6, None)
    with fabric(len(selection.switches), 2,
                controller_args=[f'--mode={mode}']) as lab:
        real = play.play(lab, selection, window=1)
    same([real['delivered_once'], replay['undelivered']], [150, 0])
    assert replay['requests'] >= 5, replay

    # A real frame can overtake the message that prepares for it.
    extra = real['requests'] - replay['requests']
    assert abs(extra) <= 2 + replay['requests'] // 20, (real, replay)


main(globals())
