# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

"""Other people's controllers.  See "Testing a controller" in protocol.md."""

import os
import shlex
import subprocess
import sys
from pathlib import Path

from lazyctrl_fabric import FAULTS, Watch, fabric, main, same, until
from lazyctrl_lab import HostSpec, survey

TESTS = Path(os.path.abspath(__file__)).parent

# The cases that ask of a controller only what the protocol does.
PORTABLE = {
    'compat': 'membership restart',
    'fabric': 'tenants stopped broadcast duplicate_address learning '
              'silent_hosts held_frames false_positives false_positive_ping '
              'moves address_takeover trunks vlan_hopping retagging tcp'}

LEARNING_SWITCH = '''
from os_ken.base.app_manager import OSKenApp
from os_ken.controller import handler, ofp_event
from os_ken.lib.packet.ethernet import ethernet


class LearningSwitch(OSKenApp):
    OFP_VERSIONS = [4]
    ports = {}

    def add_flow(self, link, actions, **fields):
        make = link.ofproto_parser
        link.send_msg(make.OFPFlowMod(
            link, priority=len(fields), match=make.OFPMatch(**fields),
            instructions=[make.OFPInstructionActions(
                link.ofproto.OFPIT_APPLY_ACTIONS, actions)]))

    @handler.set_ev_cls(ofp_event.EventOFPStateChange, handler.MAIN_DISPATCHER)
    def connected(self, event):
        link = event.datapath
        self.add_flow(link, [link.ofproto_parser.OFPActionOutput(
            link.ofproto.OFPP_CONTROLLER, link.ofproto.OFPCML_NO_BUFFER)])

    @handler.set_ev_cls(ofp_event.EventOFPPacketIn, handler.MAIN_DISPATCHER)
    def missed(self, event):
        link, data = event.msg.datapath, event.msg.data
        frame = ethernet.parser(data)[0]
        source = self.ports[frame.src] = event.msg.match['in_port']
        actions = [link.ofproto_parser.OFPActionOutput(
            self.ports.get(frame.dst, link.ofproto.OFPP_FLOOD))]
        if frame.dst in self.ports:
            self.add_flow(link, actions, eth_src=frame.src, eth_dst=frame.dst)
        link.send_packet_out(in_port=source, actions=actions, data=data)
'''


def groups(lab):
    """Returns the members that each switch says it has, by name."""
    names = {switch.address: name for name, switch in lab.switches.items()}
    return [' '.join(sorted(names[a] for a in switch.status()['members']))
            for switch in lab.switches.values() if switch.joined]


def membership():
    """Groups form, refuse a misfit, and outlive their designated switch."""
    with fabric(3, 2, warnings='refused|controller says|' + FAULTS) as lab:
        same(groups(lab), ['s1 s2', 's1 s2', 's3'])
        a, b, far = lab.add_hosts(HostSpec(s, bare=True) for s in lab.switches)

        s4 = lab.add_switch({'tunnel': 'vxlan'}, wait=False)
        until(lambda: 'refused' in (s4.status()['error'] or ''))
        same(s4.status()['group'], None)
        s4.vsctl('lazyctrl-set', 'br0', 'tunnel=gre')
        until(lambda: groups(lab), ['s1 s2', 's1 s2', 's3 s4', 's3 s4'])

        if lab.switch(b).status()['role'] == 'designated':
            a, b = b, a
        leaver = lab.switch(a)
        lab.remove_hosts([a])
        leaver.vsctl('lazyctrl-disable', 'br0')
        leaver.joined = False
        until(lambda: lab.switch(b).status()['role'], 'designated')
        same(groups(lab), [lab.switch(b).name, 's3 s4', 's3 s4'])
        lab.announce([b, far])
        with Watch(lab) as watch:
            for src, dst in (b, far), (far, b):
                watch.unicast(src, dst)
                watch.broadcast(src, [dst])


def restart():
    """Hosts that never met can do so after the controller has restarted."""
    with fabric(3, 2, warnings=FAULTS) as lab:
        a, *others = lab.add_hosts(HostSpec(s) for s in lab.switches)
        lab.controller.daemon.stop()
        assert a.ping(others[0])
        lab.controller.daemon.start()
        until(lambda: survey.run([a, *others]).problems(), [])


def learning_switch():
    """A controller that knows nothing of LazyCtrl decides where frames go."""
    Path('learning.py').write_text(LEARNING_SWITCH)
    command = shlex.join([sys.executable, '-m', 'os_ken.cmd.manager',
                          'learning.py'])
    with fabric(0, controller_command=command, controllers=1) as lab:
        s1 = lab.add_switch(wait=False)
        until(lambda: s1.status()['state'], 'plain')
        until(lambda: s1.vsctl('get', 'Bridge', 'br0',
                               'status:lazyctrl_state').strip(), 'plain')
        assert 'plain' in s1.vsctl('lazyctrl-show')

        a, b = lab.add_hosts([HostSpec('s1')] * 2, wait=False)
        until(lambda: a.ping(b, timeout=1))

        def used(host):
            return any(f'dl_dst={host.mac}' in flow
                       and 'n_packets=0,' not in flow
                       for flow in s1.ofctl('dump-flows').splitlines())
        until(lambda: a.ping(b, timeout=1) and used(a) and used(b))
        same(s1.status()['state'], 'plain')


def portable():
    """Runs every case in PORTABLE, each in a directory of its own."""
    failed = []
    for script, cases in PORTABLE.items():
        for case in cases.split():
            os.makedirs(case, exist_ok=True)
            print(f'{case}: ', end='', flush=True)
            if subprocess.call([sys.executable, '-B',
                                TESTS / f'test-lazyctrl-{script}.py', case],
                               cwd=case):
                failed.append(case)
    if failed:
        sys.exit(f'failed: {" ".join(failed)}')


if __name__ == '__main__':
    main(globals())
