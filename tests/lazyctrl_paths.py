# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

"""For tests that care which way a frame went: by the kernel, or not."""

from contextlib import contextmanager

from lazyctrl_fabric import (FAST_ON, Watch, fabric, same, settle, token, udp,
                             until)
from lazyctrl_lab import HostSpec, frames


class Paths(Watch):
    """Hosts 'a' and 'b' on switch 's1', and 'c' and 'd' on 's2'."""

    def __init__(self, lab):
        super().__init__(lab)
        self.s1, self.s2 = lab.switches.values()
        self.a, self.b, self.c, self.d, *self.extra = lab.hosts.values()

    def forwarded(self):
        return [switch.stats()['kernel']['forwarded']
                for switch in (self.s1, self.s2)]

    def check(self, src, dst, kernel, receivers=None, port=9, frame=None):
        """Sends a UDP frame, or 'frame', from 'src' to 'dst'.  It must reach
        'receivers', by default just 'dst', and be forwarded by the kernels of
        the switches in 'kernel' and no others."""
        before = self.forwarded()
        payload = token()
        src.send(frame + payload if frame else frames.udp(
            src.mac, dst.mac, src.ipv4, dst.ipv4, payload, dst_port=port))
        self.expect(payload, [dst] if receivers is None else receivers)
        same([new - old for new, old in zip(self.forwarded(), before)],
             [switch in kernel for switch in (self.s1, self.s2)])

    def arp(self, src, dst, receivers):
        """Has 'src' ask for 'dst', which must reach 'receivers'."""
        payload = token()
        src.send(frames.arp_request(src.mac, src.ipv4, dst.ipv4) + payload)
        self.expect(payload, receivers)

    def burst(self, src, dst, n):
        """Sends 'n' frames from 'src' to 'dst', and returns their bytes."""
        frame = udp(src, dst, token())
        src.send(*[frame] * n)
        self.expect(frame, [dst] * n)
        return n * len(frame)

    def apply(self, switch):
        """Waits for a change to 'switch' to reach its datapath flows."""
        settle(self.lab)
        switch.appctl('revalidator/purge')

    def flows(self, switch, *flows):
        """Replaces the flow table of 'switch'."""
        switch.ofctl('del-flows')
        switch.run('ovs-ofctl', '--bundle', 'add-flows', 'br0', '-',
                   stdin='\n'.join(flows))
        self.apply(switch)

    def vsctl(self, switch, command):
        switch.configure(*command.split())
        self.apply(switch)


def diverted(switch, *lines):
    until(lambda: switch.status()['diverted'], list(lines))


@contextmanager
def paths(*extra, group_size=2, bare=True, settings=None, **options):
    """'extra' are more HostSpecs."""
    with fabric(2, group_size, settings={**FAST_ON, **(settings or {})},
                **options) as lab:
        lab.add_hosts([*(HostSpec(switch, bare=bare)
                         for switch in ('s1', 's1', 's2', 's2')), *extra])
        with Paths(lab) as watch:
            yield watch
