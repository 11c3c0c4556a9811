# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

"""The kernel's tables: first packets, filters that change, and full maps."""

import json
import threading

from lazyctrl_fabric import (FAST_ON, Watch, counter, fabric, main, same,
                             settle, token, total, udp, until)
from lazyctrl_lab import HostSpec, frames


def first_packet():
    with fabric(2, settings=FAST_ON) as lab:
        a, b = lab.add_hosts(HostSpec(s, bare=True) for s in lab.switches)
        settle(lab)
        misses = total(lab, 'kernel.misses')
        with Watch(lab) as watch:
            watch.unicast(a, b)
        same(total(lab, 'kernel.misses'), misses)
        same((total(lab, 'kernel.encap'), total(lab, 'kernel.decap')), (1, 1))


def changing_filters():
    """A host that stays loses nothing while its filter grows and shrinks, and
    while the group takes a new member."""
    with fabric(2, settings=FAST_ON) as lab:
        a, b, crowd = lab.add_hosts(HostSpec(s, bare=True)
                                    for s in ('s1', 's2', 's2'))
        s1, s2 = lab.switches.values()
        frame = udp(a, b, token())
        done = threading.Event()
        sent = 0

        def pump(sock):
            nonlocal sent
            while not done.is_set():
                for _ in range(10):
                    sock.send(frame)
                sent += 10
                done.wait(0.001)

        def filter_of_s2():
            return next(row for row in s1.query('gfib')
                        if row['member'] == s2.address)

        def received():
            link, = json.loads(b.run('ip', '-json', '-stats', 'link', 'show',
                                     'dev', b.device))
            return link['stats64']['rx']['packets']

        settle(lab)
        small = filter_of_s2()['bits']
        misses = counter(s1, 'kernel.misses')
        with a.packet_socket() as sock:
            thread = threading.Thread(target=pump, args=(sock,), daemon=True)
            before = received()
            thread.start()
            for start in range(0, 600, 100):
                # Frames for the port that they came from go nowhere.
                for number in range(start, start + 100):
                    crowd.send(frames.ethernet(
                        frames.numbered_mac(0xee << 24 | number), crowd.mac,
                        0x88b5, token()))
                until(lambda: filter_of_s2()['hosts'], start + 102)
            assert filter_of_s2()['bits'] > small
            lab.add_hosts([HostSpec(lab.add_switch().name, bare=True)])
            lab.remove_hosts([crowd])
            until(lambda: filter_of_s2()['hosts'], 1)
            done.set()
            thread.join()
        until(lambda: received() >= before + sent)
        assert sent
        same(counter(s2, 'kernel.decap'), sent)
        same(counter(s1, 'kernel.misses'), misses)


def full_table():
    """Hosts for which the kernel has no room are served by Open vSwitch."""
    with fabric(2, settings={**FAST_ON, 'fast-path-entries': '16'},
                warnings='kernel table refused') as lab:
        a, *many = lab.add_hosts([HostSpec('s1', bare=True),
                                  *[HostSpec('s2', bare=True)] * 20])
        same(counter(lab.switch(a), 'kernel.table_full'), 0)
        assert counter(lab.switch('s2'), 'kernel.table_full') >= 4
        with Watch(lab) as watch:
            for host in many:
                watch.unicast(a, host, quiesce=False)
                watch.unicast(host, a, quiesce=False)
            watch.unicast(many[0], many[-1])
        same(counter(lab.switch('s2'), 'kernel.decap'), 16)


if __name__ == '__main__':
    main(globals())
