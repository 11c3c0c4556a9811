# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

"""What an operator asks of a running fabric, and what it answers."""

import json
import re
import signal
import subprocess
from pathlib import Path

from lazyctrl_fabric import (DATAPATH, FAULTS, fabric, main, same, settle,
                             until)
from lazyctrl_lab import HostSpec, LabError, faults


def refused(lab, reason, *command):
    try:
        lab.controller.ctl(*command)
    except LabError as error:
        assert reason in str(error), error
    else:
        raise AssertionError(f'{command} succeeded')


def trace():
    with fabric(3, 2, warnings=FAULTS) as lab:
        first, second = sorted(lab.controller.query('groups'),
                               key=lambda group: -len(group['members']))
        by_address = {s.address: s for s in lab.switches.values()}
        s1, s2, s3 = (by_address[address] for address
                      in first['members'] + second['members'])
        a, local, near, far = lab.add_hosts(HostSpec(s.name)
                                            for s in (s1, s1, s2, s3))
        stranger = lab.add_host(s1, tenant=2, number=9)

        def path(src, dst, *fields):
            answer = lab.controller.query('trace', '1', src, dst, *fields)
            hops = [(by_address[hop['switch']], hop['outcome'])
                    for hop in answer['hops']]
            same(answer['delivered'], hops[-1][1] == 'delivered')
            return hops

        same(path(a.mac, local.mac), [(s1, 'delivered')])
        until(lambda: path(a.ipv4, near.ipv4),
              [(s1, 'tunneled'), (s2, 'delivered')])
        same(path(a.mac, stranger.mac), [(s1, 'asks')])

        # A trace teaches the switches nothing.
        for _ in range(2):
            same(path(a.mac, far.mac), [(s1, 'asks'), (s3, 'delivered')])
        assert a.ping(far)
        same(path(a.mac, far.mac), [(s1, 'tunneled'), (s3, 'delivered')])

        s3.ofctl('add-flow', f'tcp,nw_src={a.ipv4},tp_dst=22,actions=drop')
        s1.ofctl('add-flow', 'udp,actions=ct(table=1)')
        same(path(a.mac, far.mac, 'tcp,tp_dst=80')[1], (s3, 'delivered'))
        same(path(a.mac, far.mac, 'tcp,tp_dst=22')[1], (s3, 'dropped'))
        same(path(a.mac, far.mac, 'udp,tp_dst=53'), [(s1, 'recirculated')])
        text = lab.controller.ctl('trace', '1', a.mac, far.mac,
                                  'tcp,tp_dst=22')
        assert re.search(f'switch {s3.address}: dropped\n.*tp_dst=22', text)

        # Whatever the rules and the frame, the daemons only answer.
        s1.ofctl('add-flow', 'arp,actions=learn(table=9,NXM_OF_ETH_SRC[]),'
                 'controller,flood')
        for fields in ('arp', 'mpls', 'sctp6', 'dl_vlan=5,ip', 'in_port=7',
                       'eth_type=0x894f', 'ip,ip_frag=later', 'tun_id=5',
                       'icmp6,icmpv6_type=135', 'packet_type=(1,0x800)', ''):
            assert path(a.mac, far.mac, fields)[0][1] != 'no-answer', fields
        assert 'table=9,' not in s1.ofctl('dump-flows', 'table=9')

        s1.vsctl('clear', 'Port', a.port, 'tag')
        a.send(bytes.fromhex('ffffffffffff' + a.mac.replace(':', '')
                             + '8100000188b5') + bytes(46))
        until(lambda: lab.controller.query('hosts', '1', f'mac={a.mac}') != [])
        settle(lab)
        same(path(a.mac, local.mac), [(s1, 'delivered')])

        refused(lab, 'not a tenant', 'trace', 'x', a.mac, far.mac)
        refused(lab, 'no switch has heard', 'trace', '2', a.mac, far.mac)
        refused(lab, 'is known to have', 'trace', '1', a.mac, '192.0.2.9')
        refused(lab, 'one host', 'trace', '1', a.mac, 'ff:ff:ff:ff:ff:ff')
        refused(lab, 'mix IPv4', 'trace', '1', a.mac, far.ipv4, 'tcp6')
        refused(lab, 'unknown field', 'trace', '1', a.mac, far.mac, 'hue=1')

        s3.vswitchd.signal(signal.SIGSTOP)
        same(path(a.mac, far.mac)[1], (s3, 'no-answer'))
        s3.vswitchd.signal(signal.SIGCONT)


def listings():
    with fabric(4, 3) as lab:
        node = lab.controller
        a, b, c = lab.add_hosts([HostSpec('s1'), HostSpec('s4'),
                                 HostSpec('s2', tenant=2, number=9)])
        assert a.ping(b)
        s1, s4 = lab.switch(a), lab.switch(b)

        def macs(*filters):
            return {row['mac'] for row in node.query('hosts', *filters)}
        same(macs(f'switch={s1.address}'), {a.mac})
        same(macs('tenant!=1'), {c.mac})
        same(macs('1', 'mac=*:*', f'ips!={a.ipv4}'), {b.mac})
        same(node.ctl('-f', 'csv', '--columns=switch,tenant', 'hosts',
                      f'mac={b.mac.upper()}').split(),
             ['switch,tenant', f'{s4.address},1'])
        refused(lab, 'no column "hue"', 'hosts', 'hue=red')
        refused(lab, 'no column "hue"', 'failures', 'hue=red')
        for listing in ('switches', 'groups', 'hosts', 'tenants', 'events'):
            same(node.query(listing, *(f'{key}=nothing' for key
                                       in node.query(listing)[0])), [])
        refused(lab, 'no column "hue"', '--columns=hue', 'groups')

        event, = node.query('events', f'event=* {s4.address} registered*')
        same(event['level'], 'info')

        metrics = node.ctl('metrics')
        for line in ('lazyctrl_hosts 3', 'lazyctrl_tenant_hosts{tenant="1"} 2',
                     f'lazyctrl_switch_hosts{{switch="{s1.address}"}} 1'):
            assert line in metrics.splitlines(), metrics
        subprocess.run(['promtool', 'check', 'metrics'], text=True, check=True,
                       input=metrics.rstrip() + '\n')

        def picture():
            return json.loads(subprocess.run(
                ['dot', '-Tjson0'], input=node.ctl('graph'), text=True,
                check=True, stdout=subprocess.PIPE).stdout)

        def edges(key, value):
            dot = picture()
            return sorted((dot['objects'][e['tail']]['name'],
                           dot['objects'][e['head']]['name'])
                          for e in dot['edges'] if e.get(key) == value)
        until(lambda: (s1.address, s4.address) in edges('color', 'blue'))
        ring = max((row['ring'] for row in node.query('groups')), key=len)
        same(edges('style', 'dashed'), sorted(zip(ring, ring[1:] + ring[:1])))
        same(sorted(len(o['nodes']) for o in picture()['objects']
                    if 'nodes' in o), [1, 3])


def advice():
    with fabric(2, 2, warnings='.') as lab:
        node, s1, s2 = lab.controller, lab.switch('s1'), lab.switch('s2')

        def says(function, text):
            def condition():
                output = function()
                assert len(output.splitlines()) <= 24, output
                return text in output or output
            until(condition)

        def status():
            return node.ctl('status')

        def show():
            return s1.vsctl('lazyctrl-show')
        assert 'problem' not in status() + show(), status() + show()

        a, b = lab.add_hosts(HostSpec(s) for s in lab.switches)
        assert a.ping(b)
        with faults.cut_path(s1, s2):
            until(lambda: not a.ping(b, timeout=1) and 'unreach' in show())
            says(status, f'has a broken data path to {s2.address}')
            same(node.query('trace', '1', a.mac,
                            b.mac)['hops'][1]['outcome'], 'unreachable')

        s1.ofctl('add-flow', 'priority=0,actions=controller')
        says(show, 'ovs-ofctl del-flows')
        says(status, f'{s1.address}: a catch-all flow')
        s1.ofctl('del-flows')
        says(lambda: node.ctl('metrics').split('# TYPE lazyctrl_problems')[1]
             .splitlines()[1], 'lazyctrl_problems 0')

        s1.vsctl('lazyctrl-set', 'br0', 'fast-path=off')
        says(show, 'note: fast path off')
        says(status, f'{s1.address}: fast path off')

        device = s1.run('ip', '-o', 'address', 'show', 'to',
                        s1.address).split()[1]
        s1.run('ip', 'link', 'set', device, 'mtu', '1300')
        says(show, 'problem: MTU too small')
        says(status, f'{s1.address}: MTU too small')

        warning = s2.attempt('ovs-vsctl', 'lazyctrl-set', 'br0',
                             'local-ip=192.0.2.77').stderr
        assert 'not an address of this host' in warning, warning
        says(lambda: s2.vsctl('lazyctrl-show'), 'problem: local-ip is not')
        says(status, '192.0.2.77 cannot join: local-ip')
        s2.vsctl('lazyctrl-disable', 'br0')
        until(lambda: node.query('status')['refused'], [])

        s1.run('openssl', 'req', '-x509', '-newkey', 'rsa:2048', '-nodes',
               '-subj', '/CN=s1', '-keyout', f'{s1.directory}/key', '-out',
               f'{s1.directory}/crt')
        target = s1.vsctl('get-controller', 'br0').strip()
        s1.vsctl('set-ssl', *(f'{s1.directory}/{name}'
                              for name in ('key', 'crt', 'crt')),
                 '--', 'set-controller', 'br0', 'ssl' + target[3:])
        says(status, f'handshake failed: tcp:{s1.address}')
        says(show, 'check for pssl:')

        s1.vswitchd.signal(signal.SIGKILL)
        says(show, 'problem: the bridge is not running')
        assert 'state:' not in show()


def manual():
    """The getting-started page, with only its addresses and the names of its
    namespaces changed.  It has the README's two commands."""
    top = Path(__file__).resolve().parent.parent
    page = (top / 'docs/getting-started.md').read_text()
    joining = re.findall(r'^ovs-vsctl .*', (top / 'README.md').read_text(),
                         re.M)
    assert len(joining) == 2 and '\n'.join(joining) in page, joining
    blocks = re.findall(r'^```(\w+)\n(.*?)^```', page, re.M | re.S)

    with fabric(0, controller=False) as lab:
        switches = [lab.add_switch(join=False) for _ in range(2)]
        for switch in switches:
            switch.vsctl('del-br', 'br0')

        def run(node, script):
            script = re.sub(r'(netns(?: add| exec)?|-n) web1',
                            rf'\1 {node.netns}-web', script)
            for old, new in (
                    ('192.0.2.100', lab.controller.address),
                    ('192.0.2.1', node.address),
                    ('10.0.0.1/', f'10.0.0.{node.number}/'),
                    ('add-br br0', 'add-br br0 -- set Bridge br0 '
                     f'datapath_type={DATAPATH.split(",")[0]}')):
                script = script.replace(old, new)
            return node.attempt('sh', '-ec', script)

        def succeed(node, script):
            result = run(node, script)
            assert not result.returncode, result

        for place, script in blocks[:-1]:
            for node in {'controller': [lab.controller], 'xml': [],
                         'hypervisor': switches, 'check': switches[:1]}[place]:
                succeed(node, script)

        # Addresses reach the controller a moment after the ping.
        until(lambda: f'switch {switches[1].address}: delivered'
              in run(lab.controller, blocks[-1][1]).stdout)


if __name__ == '__main__':
    main(globals())
