# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

"""The failure wheel: each failure is named, worked around and mended."""

import os
import signal
from pathlib import Path

from lazyctrl_fabric import (FAST_ON, FAULTS, Watch, counter, fabric, main,
                             same, settle, total, transfer, until)
from lazyctrl_lab import HostSpec, Pinger, faults
from lazyctrl_lab.recovery import find_group, has_moved, wait_healthy


def failures(lab, *keys):
    """Returns "lazyctrl-ctl failures", with switches given by name."""
    names = {switch.address: name for name, switch in lab.switches.items()}
    return {tuple(names.get(row[key], row[key])
                  for key in ('switch', 'failure', *keys))
            for row in lab.controller.query('failures')}


def ring(lab):
    """Returns the switches in the order of their ring."""
    rows = sorted(lab.controller.query('switches'), key=lambda row: row['mac'])
    by_address = {switch.address: switch for switch in lab.switches.values()}
    return [by_address[row['address']] for row in rows]


def control_link():
    """The switch asks, and is answered, through a ring neighbour."""
    with fabric(4, 3, warnings=FAULTS) as lab:
        s1 = lab.switch('s1')
        neighbours = {row['address'] for row in s1.status()['ring']}
        with faults.cut_link(s1, lab.controller):
            until(lambda: s1.status()['relay'] in neighbours)
            until(lambda: failures(lab), {('s1', 'control-link')})
            assert 'relayed by' in s1.status()['warnings'][0]
            a, far = lab.add_hosts(HostSpec(s) for s in ('s1', 's4'))
            assert a.ping(far) and far.ping(a, ipv6=True)
        wait_healthy(lab)
        same(s1.status()['relay'], None)


def peer_link():
    """Each direction has its own name, and nobody is taken for dead."""
    with fabric(5, 5, warnings=FAULTS) as lab:
        order = ring(lab)
        designated = order.index(find_group(lab, order[0])[0])
        a, b = order[designated - 2], order[designated - 1]
        with faults.cut_link(a, b):
            until(lambda: failures(lab, 'peer'),
                  {(b.name, 'peer-link-up', a.name),
                   (a.name, 'peer-link-down', b.name)})
            x, y = lab.add_hosts(HostSpec(s.name) for s in (a, b))
            assert x.ping(y)
        wait_healthy(lab)
        same(total(lab, 'switch.takeovers'), 0)


def designated_link():
    with fabric(3, warnings=FAULTS) as lab:
        old, (cut_off, third) = find_group(lab, lab.switch('s1'))
        with faults.cut_link(old, cut_off):
            until(lambda: {s.status()['designated']
                           for s in lab.switches.values()}, {third.address})
            until(lambda: lab.groups()[0]['designated'], third.name)
            a, b = lab.add_hosts(HostSpec(s.name) for s in (old, cut_off))
            assert a.ping(b)
        wait_healthy(lab)


def data_path(group_size):
    with fabric(3, int(group_size), warnings=FAULTS) as lab:
        s1, s2, s3 = lab.switches.values()
        a, b = lab.add_hosts(HostSpec(s) for s in ('s1', 's2'))
        lab.add_hosts(HostSpec(s, 2, bare=True) for s in ('s1', 's2', 's3'))
        with Pinger(a, b, 0.1) as pinger:
            with faults.cut_path(s1, s2):
                until(lambda: failures(lab, 'peer', 'via'),
                      {('s1', 'data-path', 's2', 's3'),
                       ('s2', 'data-path', 's1', 's3')})
                pinger.wait_answers()
                transfer(a, b, 1 << 20)
                with Watch(lab) as watch:
                    watch.unicast(a, b)
                    watch.broadcast(b, [a])
                assert counter(s3, 'switch.frames_relayed')

                # With no way left, nothing goes round in search of one.
                with faults.cut_path(s3, s2), Watch(lab) as watch:
                    until(lambda: 'no detour' in str(s1.status()['warnings']))
                    watch.unicast(a, b, [])
                pinger.wait_answers()
            wait_healthy(lab)
            pinger.wait_answers()
            relayed = counter(s3, 'switch.frames_relayed')
            pinger.wait_answers()
            same(counter(s3, 'switch.frames_relayed'), relayed)
            same(pinger.repeated(), 0)


def dead_switch():
    # A shell would choke on this name.
    hook = Path('restart it; $(now)').absolute()
    hook.write_text(f'#! /bin/sh\necho "$# $*" >> "{os.getcwd()}/calls"\n')
    hook.chmod(0o755)
    Path('calls').touch()
    with fabric(4, 3, warnings=FAULTS, controller_args=[
            f'--restart-hook={hook}', '--restart-delay=1']) as lab:
        s1, s2, s3, _ = lab.switches.values()
        a, b, gone = lab.add_hosts(HostSpec(s) for s in ('s1', 's3', 's2'))
        with faults.unplug(s3):
            until(lambda: failures(lab), {('s3', 'switch')})
            for member in s1, s2:
                until(lambda: member.status()['warnings'],
                      [f'member {s3.address} is dead'])
            until(Path('calls').read_text, f'3 {s3.address} 1 1\n')

            # Each side changes while the other cannot hear.
            lab.remove_hosts([gone])
            near, far, behind = lab.add_hosts(
                (HostSpec(s) for s in ('s2', 's4', 's3')), wait=False)
        wait_healthy(lab)
        until(lambda: lab.controller.status()['hosts'], 5)
        assert b.ping(a) and b.ping(near) and far.ping(behind)


def dead_group():
    """With no witness, the controller does not say whose fault it is."""
    with fabric(2, warnings=FAULTS) as lab:
        s1, s2 = lab.switches.values()
        with faults.unplug(s1), faults.unplug(s2):
            until(lambda: failures(lab),
                  {('s1', 'unreachable'), ('s2', 'unreachable')})
        wait_healthy(lab)


def takeover(controller):
    """The group goes on learning, and known traffic beyond it goes on."""
    with fabric(5, 4, warnings=FAULTS) as lab:
        old, others = find_group(lab, lab.switch('s1'))
        a, far = lab.add_hosts(HostSpec(s) for s in (others[0].name, 's5'))
        with Pinger(a, far) as pinger:
            if controller == 'dead':
                lab.controller.daemon.stop(signal.SIGKILL)
                lab.options.controller = False
            with faults.unplug(old):
                until(lambda: has_moved(old, others))
                b, c = lab.add_hosts((HostSpec(s.name) for s in others[1:]),
                                     wait=False)
                until(lambda: others[0].status()['group_hosts'], 2)
                assert a.ping(b) and c.ping(b, ipv6=True)
            same(pinger.lost(), [])

        # The controller, and the switch that returns, accept the new one.
        new = others[0].status()['designated']
        if controller == 'dead':
            lab.controller.daemon.start()
        wait_healthy(lab)
        until(lambda: {s.status()['designated'] for s in (old, *others)},
              {new})
        assert far.ping(c)


def busy():
    """Neither a main loop that is held up nor a machine that is stalled is a
    failure."""
    with fabric(3, settings=FAST_ON, warnings='stream_ssl') as lab:
        designated, others = find_group(lab, lab.switch('s1'))
        a, b = lab.add_hosts(HostSpec(s.name) for s in others)
        daemons = [lab.controller.daemon,
                   *(switch.vswitchd for switch in lab.switches.values())]

        # The pings are the clock: each pause is twice the time to detection.
        with Pinger(a, b) as pinger:
            # The main loop reads a key, and waits for it to end.
            key = designated.directory / 'key'
            os.mkfifo(key)
            designated.vsctl('--no-wait', 'set-ssl', *[str(key)] * 3)
            with open(key, 'w'):
                pinger.wait_answers(150)
                key.unlink()
            designated.vsctl('del-ssl')

            for daemon in daemons:
                daemon.signal(signal.SIGSTOP)
            pinger.wait_answers(150)
            for daemon in daemons:
                os.kill(daemon.pid, signal.SIGCONT)
            pinger.wait_answers(100)
        settle(lab)
        same((total(lab, 'switch.ring_losses'), total(lab, 'switch.takeovers'),
              failures(lab)), (0, 0, set()))


def flapping():
    """A link that keeps failing is distrusted for longer each time."""
    with fabric(3, warnings=FAULTS) as lab:
        s1, s2, s3 = lab.switches.values()
        a, b = lab.add_hosts(HostSpec(s) for s in ('s1', 's2'))
        detoured = []
        with Pinger(a, b) as pinger:
            for _ in range(3):
                with faults.cut_path(s1, s2):
                    until(lambda: 'detoured' in str(s1.status()['warnings']))
                before = counter(s1, 'switch.path_probes')
                until(lambda: s1.status()['warnings'], [])
                detoured.append(counter(s1, 'switch.path_probes') - before)
                pinger.wait_answers()

        # Probes come at a steady rate, so they measure the wait.
        assert detoured[0] < detoured[1] < detoured[2], detoured


if __name__ == '__main__':
    main(globals())
