# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

"""The Wireshark dissector, the Mininet classes and Bash completion."""

import json
import os
import random
import re
import shutil
import signal
import struct
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path
from xml.etree import ElementTree

from lazyctrl_fabric import PATIENCE, fabric, main, same, until
from lazyctrl_lab import HostSpec, programs
from lazyctrl_wire import envelope, hello, openflow, pack_address, pack_tlv

TOP = Path(os.path.abspath(__file__)).parents[1]
UTILITIES = TOP / 'utilities'


def run(*command, stdin=''):
    result = subprocess.run(command, input=stdin, text=True,
                            stdout=subprocess.PIPE, stderr=subprocess.PIPE)
    assert not result.returncode, f'{command[0]}: {result.stderr}'
    return result.stdout


def tshark(capture, *options):
    """Returns the packets of 'capture', a pcap file's bytes, as PDML."""
    # Wireshark may be set to refuse scripts from root.  Other users may not be
    # able to reach our files by name, so they get descriptors.
    user = {} if os.getuid() else dict(user=65534, group=65534,
                                       extra_groups=[])
    with open(UTILITIES / 'lazyctrl.lua') as script:
        result = subprocess.run(
            ['tshark', '-n', '-r', '-', '-T', 'pdml', '-X',
             f'lua_script:/dev/fd/{script.fileno()}', *options],
            input=capture, capture_output=True, pass_fds=[script.fileno()],
            cwd='/', env={'PATH': os.environ['PATH'], 'HOME': '/nonexistent'},
            **user)
    assert not result.returncode and b'Lua' not in result.stderr, result.stderr
    packets = ElementTree.fromstring(result.stdout)
    same(shown(packets, '_ws.lua.error', 'showname'), [])
    return packets


def shown(element, name, attribute='show'):
    return [field.get(attribute) for field in element.iter()
            if field.get('name') == name]


def labels(element, name):
    """Returns the names that go with a field's numbers."""
    return [re.search(r': (\S+) \(\d+\)$', text)[1]
            for text in shown(element, name, 'showname')]


def complaints(element):
    return shown(element, 'lazyctrl.malformed', 'showname')


def pcap(frames, snap=1 << 18):
    return struct.pack('=IHHiIII', 0xa1b2c3d4, 2, 4, 0, 0, snap, 1) + b''.join(
        struct.pack('=4I', 0, n, len(frame[:snap]), len(frame)) + frame[:snap]
        for n, frame in enumerate(frames))


def stream(segments, source=40000, port=6653):
    """Yields the frames of one direction of a TCP connection."""
    sequence = 1
    for data in segments:
        yield (bytes(12) + b'\x08\0'
               + struct.pack('!BxH4xBB2xII', 0x45, 40 + len(data), 64, 6, 1, 2)
               + struct.pack('!HHIIBBH4x', source, port, sequence, 1, 0x50,
                             0x18, 0xffff) + data)
        sequence += len(data)


def dissect_each(messages):
    return tshark(pcap(frame for n, data in enumerate(messages)
                       for frame in stream([data], 40000 + n)))


def message(number, *tlvs, flags=0, version=4):
    return envelope(struct.pack('!BBH', 1, number, flags)
                    + b''.join(pack_tlv(*tlv) for tlv in tlvs), version)


SWITCH = pack_address('192.0.2.1')
MAC = bytes.fromhex('020000000007')
KEY = struct.pack('!I6s2x', 70000, MAC)
HOST = dict(tenant='70000', mac='02:00:00:00:00:07')

# For each TLV, a value with all of its optional parts, and its fields.
SAMPLES = {
    'VERSIONS': (b'\0\0\0\2', dict(versions='0x00000002')),
    'TEXT': (b'no way', dict(text='no way')),
    'ADDRESS': (SWITCH, dict(address='192.0.2.1')),
    'TARGET': (pack_address('fd00::2'), dict(target6='fd00::2')),
    'IDENTITY': (
        SWITCH + b'\x11' * 16 + MAC + struct.pack('!4H', 6654, 1, 4789, 9),
        dict(uuid='11111111-1111-1111-1111-111111111111', port='6654',
             tunnel='1', vxlan_port='4789', capacity='9')),
    'GROUP': (struct.pack('!QIII', 1 << 60, 3, 250, 5000),
              dict(epoch=str(1 << 60), group='3', keepalive_ms='250',
                   traffic_ms='5000')),
    'MEMBER': (SWITCH + MAC + struct.pack('!HII', 6654, 2, 1) + b'\xab' * 32,
               dict(member='192.0.2.1', management_mac=HOST['mac'], role='2',
                    digest=':'.join(['ab'] * 32))),
    'SEQUENCE': (struct.pack('!Q', 77), dict(sequence='77')),
    'CLAIM': (KEY + struct.pack('!HIH', 1, 5, 2) + pack_address('10.0.0.7')
              + pack_address('fd00::7'),
              dict(HOST, age_ms=str(2**32 + 5), ip='10.0.0.7', ip6='fd00::7')),
    'KEY': (KEY, HOST),
    'TENANT_ADDED': (b'\xff' * 4, dict(tenant_added='4294967295')),
    'TENANT_REMOVED': (b'\0\0\0\5', dict(tenant_removed='5')),
    'COUNTER': (SWITCH + struct.pack('!3Q', 1, 2, 3) + pack_address('1.2.3.4'),
                dict(remote='192.0.2.1', packets='1', bytes='2', flows='3',
                     sender='1.2.3.4')),
    'SOURCE': (MAC, dict(source=HOST['mac'])),
    'LOCATION': (KEY + SWITCH + b'\0\0\0\4',
                 dict(HOST, location='192.0.2.1', moves='4')),
    'TENANT': (b'\0\0\0\6', dict(tenant='6')),
    'FRAME': (b'\xff' * 6 + MAC + b'\x08\x06!',
              {'frame.src': HOST['mac'], 'frame.type': '0x0806'}),
    'CLOCK': (struct.pack('!Q', 99), dict(clock_ms='99')),
    'MTU': (struct.pack('!I', 1458), dict(mtu='1458')),
    'IP': (pack_address('10.0.0.8'), dict(ip='10.0.0.8')),
    'BINDING': (KEY + pack_address('10.0.0.9'), dict(HOST, ip='10.0.0.9')),
    'ROLES': (struct.pack('!QII', 8, 3, 2) + SWITCH + pack_address('1.2.3.4')
              + pack_address('fd00::3'),
              dict(term='2', designated='192.0.2.1', backup='1.2.3.4',
                   backup6='fd00::3')),
    'MESSAGE': (message(4), dict(type='4')),
}


def documented():
    """Yields (name, TLV names, flag names, bytes) for each message in the
    protocol page's table, once with no flag and once with each."""
    page = (TOP / 'docs/protocol.md').read_text()
    tlvs, flags, messages = (
        re.search(f'(?ms)^## {title}$(.*?)^##', page)[1]
        for title in ('TLVs', 'Flags', 'Messages'))
    row = r'(?m)^\| (\d+) \| `(\w+)` \|(.*)\|$'
    numbers = {name: int(n) for n, name, _ in re.findall(row, tlvs)}
    masks = dict(re.findall(r'`(\w+)` \| (0x\w+)', flags))
    for number, name, rest in re.findall(row, messages):
        used, allowed = (re.findall(r'\w+', cell)
                         for cell in rest.split('|')[2:])
        for flag in None, *allowed:
            yield name, used, [flag] if flag else [], message(
                int(number), *((numbers[n], SAMPLES[n][0]) for n in used),
                flags=int(masks.get(flag, '0'), 16),
                version=1 + int(number) % 6)


def every_message():
    """The dissector agrees with the tables of the protocol page."""
    cases = list(documented())
    assert len({case[0] for case in cases}) >= 24
    packets = dissect_each(case[-1] for case in cases)
    same(len(packets), len(cases))
    for (name, tlvs, flags, _), packet in zip(cases, packets):
        same(labels(packet, 'lazyctrl.type')[0], name)
        same(labels(packet, 'lazyctrl.tlv'), tlvs)
        same(complaints(packet) + shown(packet, 'lazyctrl.extra'), [])
        same([field.get('name').split('.')[2].upper()
              for field in packet.iter('field')
              if field.get('name').startswith('lazyctrl.flags.')
              and field.get('show') in ('1', 'True')], flags)
        for tlv in tlvs:
            for field, value in SAMPLES[tlv][1].items():
                assert value in shown(packet, f'lazyctrl.{field}'), field


def bad_input():
    address = (3, SWITCH)
    relay = message(22, address, (22, message(4)))
    cases = {
        openflow(4, 4, envelope(b'')[8:]): 'The header is too short',
        envelope(b'\2\4\0\0'): 'Unknown version',
        message(200): 'Unknown type',
        message(13): 'PEER lacks ADDRESS',
        message(9): 'LOOKUP lacks KEY',
        message(13, address, address): 'Too many ADDRESS TLVs',
        message(9, *[(10, KEY)] * 513): 'Too many KEY TLVs',
        message(13, (3, SWITCH[:15])): 'ADDRESS is too short',
        message(9, (10, b'\1' + KEY[1:])): 'Tenant is out of range',
        message(9, (10, bytes(12))): 'Host MAC is multicast or zero',
        message(11, (9, KEY + bytes(7) + b'\1')):
            'CLAIM has fewer addresses than it says',
        message(14, address, (16, bytes(4)), (17, bytes(16385))):
            'FRAME is too long',
        envelope(b'\1\4\0\0\0\1\0\x08'):
            'A TLV runs past the end of the message',
        message(22, address, (22, relay)): 'A RELAY is within a RELAY',
        message(22, address, (22, bytes(20))):
            'MESSAGE is not one LazyCtrl message',
        b'\4\4\0\0\0\0\0\0': 'Not an OpenFlow header',
        b'GET / HTTP/1.0\r\n': 'Not an OpenFlow header',

        # These are ways in which the protocol may grow.
        message(13, (3, SWITCH + b'more'), flags=0x8000): None,
        message(4, (999, b'new'), (10, b'')): None,
        message(2, (2, b'')): None,
    }

    # Damage must never raise an error in Lua, which tshark() checks.
    rng = random.Random(1)
    damaged = []
    for *_, data in list(documented()) * 4:
        data = bytearray(data[:rng.choice([None, rng.randint(17, len(data))])])
        data[2:4] = struct.pack('!H', len(data))
        data[rng.randrange(16, len(data))] = rng.choice([0, 1, 17, 255])
        damaged.append(bytes(data))

    packets = dissect_each([*cases, *damaged])
    same([complaints(packet) for packet in packets[:len(cases)]],
         [[text] if text else [] for text in cases.values()])
    assert all(shown(packet, 'lazyctrl') for packet in packets)


def reassembly():
    """Any cut of a stream gives the same messages, on a port of our choice."""
    big = message(9, *[(10, KEY)] * 10)
    data = (openflow(4, 0) + hello().encode() + openflow(4, 2, b'echo') + big
            + openflow(4, 14) + message(4))
    sizes = 1, 7, 21, 100, len(data)
    frames = [frame for size in sizes for frame in stream(
        (data[i:i + size] for i in range(0, len(data), size)),
        40000 + size, 7000)]

    # The capture's length limit cuts this one short.
    frames += stream([message(4) + big * 10], 50000, 7000)
    *_, last = packets = tshark(pcap(frames, snap=1000),
                                '-o', 'lazyctrl.ports:7000')
    same(labels(last, 'lazyctrl.type'), ['LEAVE'] + ['LOOKUP'] * 5)
    same(len(shown(last, 'lazyctrl.incomplete')), 1)
    packets.remove(last)

    same(labels(packets, 'lazyctrl.type'),
         ['HELLO', 'LOOKUP', 'LEAVE'] * len(sizes))
    same(shown(packets, 'openflow_v4.type'), ['0', '2', '14'] * len(sizes))
    same(len(shown(packets, 'lazyctrl.mac')), 10 * len(sizes))
    same(complaints(packets), [])


def capture():
    """Two groups form and talk, over OpenFlow 1.0, 1.3 and 1.5."""
    with fabric(0, 2, controllers=1) as lab:
        tcpdump = lab.underlay.popen(
            'tcpdump', '-i', 'br0', '-U', '--immediate-mode', '-B', '65536',
            '-s', '20000', '-w', '-', 'tcp', stdout=open('lab.pcap', 'wb'),
            stderr=subprocess.PIPE)
        assert 'listening' in tcpdump.stderr.readline()
        for version in '10', '13', '15':
            lab.options.openflow = f'OpenFlow{version}'
            lab.add_switch()
        a, b, c = lab.add_hosts(HostSpec(s, 70000) for s in lab.switches)
        assert b.ping(a) and b.ping(c)

        # Once this is in the file, so is all that came before.
        lab.switch(c).vsctl('lazyctrl-disable', 'br0')
        until(lambda: message(4)[8:] in Path('lab.pcap').read_bytes())
        tcpdump.send_signal(signal.SIGINT)
        tcpdump.communicate(timeout=PATIENCE)

    packets = tshark(Path('lab.pcap').read_bytes())
    same(complaints(packets) + shown(packets, 'lazyctrl.skipped')
         + shown(packets, 'lazyctrl.extra'), [])
    control, peer = (ElementTree.Element('packets') for _ in range(2))
    for packet in packets:
        (peer if '6654' in shown(packet, 'tcp.port') else control).append(
            packet)
    same({'HELLO', 'REGISTER', 'GROUP', 'ADVERT', 'LOCATION', 'LEAVE'}
         - set(labels(control, 'lazyctrl.type')), set())
    same({'HELLO', 'ADVERT'} - set(labels(peer, 'lazyctrl.type')), set())
    same(set(labels(control, 'lazyctrl.openflow')), {'1.0', '1.3', '1.5'})
    same(set(shown(control, 'lazyctrl.member')),
         {switch.address for switch in lab.switches.values()})
    same(set(shown(control, 'lazyctrl.ip')), {a.ipv4, b.ipv4, c.ipv4})
    assert lab.switch(c).address in shown(control, 'lazyctrl.location')
    assert shown(control, 'openflow_v4.type')


@contextmanager
def database():
    for kind in 'RUN', 'LOG', 'DB', 'SYSCONF':
        os.environ[f'OVS_{kind}DIR'] = os.getcwd()
    run('ovsdb-tool', 'create', 'conf.db', programs.schema())
    with subprocess.Popen(['ovsdb-server', '--remote=punix:db.sock',
                           '-vconsole:off', '-vsyslog:off']) as server:
        try:
            run('ovs-vsctl', '--retry', f'--timeout={PATIENCE:.0f}',
                '--no-wait', 'init')
            yield
        finally:
            server.terminate()


def mininet():
    """After an error, mn kills processes by name and removes files from /tmp.
    So it sees only our processes, and of /tmp the directories that we use."""
    os.environ['PATH'] = programs.search_path()
    paths = [resolve(path) for path in ('.', TOP, *sys.path,
                                        *os.get_exec_path())
             for resolve in (os.path.abspath, os.path.realpath)]
    kept = {path.split('/')[2] for path in paths
            if path.startswith('/tmp/') and os.path.isdir(path)}
    run('unshare', '--net', '--pid', '--mount-proc', '--kill-child', 'sh',
        '-ec', '''export HOME="$PWD" TMPDIR="$PWD"
                  cd /tmp
                  mount -t tmpfs tmpfs /tmp
                  while read -r name; do
                      mkdir "/tmp/$name"
                      mount --no-canonicalize --rbind "./$name" "/tmp/$name"
                  done
                  cd "$HOME"
                  ip link set lo up
                  "$@"; exit''',
        'sh', sys.executable, '-B', os.path.abspath(__file__),
        'confined_mininet', stdin=''.join(f'{name}\n' for name in kept))


# More for "mn --custom": h1 and h3 are one tenant, and h2 and h4 another.
TENANTS = '''
from mininet.topo import Topo

class Tenants(Topo):
    def build(self):
        for i in range(4):
            self.addLink(self.addHost(f"h{i + 1}", tenant=10 + i % 2),
                         self.addSwitch(f"s{i + 1}"))

topos = {"tenants": Tenants}
'''


def mn(*options, script=''):
    Path('script').write_text(script)
    Path('tenants.py').write_text(TENANTS)
    return subprocess.run(
        ['mn', f'--custom={UTILITIES}/lazyctrl_mininet.py,tenants.py',
         '--controller=lazyctrl,group_size=2', '--post=script', *options],
        stdin=subprocess.DEVNULL, text=True,
        stdout=subprocess.PIPE, stderr=subprocess.STDOUT,
        timeout=4 * PATIENCE).stdout


def confined_mininet():
    assert os.getppid() == 1, 'this is a part of mininet()'
    with database():
        run('ovs-vswitchd', '--detach', '--pidfile', '--log-file',
            '-vsyslog:off')
        output = mn('--switch=lazyctrl', '--topo=linear,4', '--test=pingall',
                    script='c0 lazyctrl-ctl -f csv groups > groups\n'
                           'sh ovs-vsctl list-ports s2 > ports\n')
        assert '0% dropped (12/12 received)' in output, output
        same([len(set(re.findall(r'127\.76\.0\.\d', line)))
              for line in Path('groups').read_text().splitlines()[1:]], [2, 2])
        same(Path('ports').read_text(), 's2-eth1\n')

        output = mn('--switch=lazyctrl,tunnel=vxlan,fast_path=off', '--mac',
                    '--topo=tenants', '--wait', '--test=none',
                    script='h1 ping -c1 -w60 h3\nh2 ping -c1 -w60 h4\n'
                           'c0 lazyctrl-ctl --json hosts > hosts\n'
                           'sh ovs-vsctl lazyctrl-get s1 tunnel > tunnel\n')
        assert output.count('64 bytes from') >= 2, output
        same({row['mac'][-1]: row['tenant']
              for row in json.loads(Path('hosts').read_text())},
             {'1': 10, '2': 11, '3': 10, '4': 11})
        same(Path('tunnel').read_text(), 'vxlan\n')

        same(run('ovs-vsctl', 'list-br'), '')
        same(list(Path().glob('lazyctrl-c0-*')), [])


def complete(line):
    return sorted(run(
        'bash', '--norc', '-uc', '''
            . "$0"
            COMP_LINE=$1 COMP_POINT=${#1}
            function=$(complete -p "${1%% *}" | grep -o "_lazyctrl[a-z_]*")
            "$function" "${1%% *}"
            echo "${COMPREPLY[*]}"''',
        UTILITIES / 'lazyctrl-bashcomp.bash', line).split())


def completion():
    for line, expected in {
            'lazyctrl-ctl gro': 'groups',
            'lazyctrl-ctl --json un': 'undrain unpin',
            'lazyctrl-ctl mig': 'migrate',
            'lazyctrl-ctl groups gro': '',
            'lazyctrl-ctl groups --js': '--json',
            'lazyctrl-ctl --tar': '--target=',
            'lazyctrl-controller ': '',
            'lazyctrl-controller --pidf': '--pidfile',
            'lazyctrl-controller --mode=': 'lazy reactive',
            'lazyctrl-controller --listen=ptcp:1 --mode=r': 'reactive',
            'lazyctrl-controller --db=': '',
            'lazyctrl-plan ': 'generate group replay',
            'lazyctrl-plan group --': '--help --max-size= --version',
            'lazyctrl-plan generate --hot': '--hot-flows= --hot-pairs=',
            'lazyctrl-lab d': 'demo down',
            'lazyctrl-lab up --tunnel ': 'gre vxlan',
            'lazyctrl-lab run -- ls --': ''}.items():
        same((line, complete(line)), (line, expected.split()))


def vsctl_completion():
    """Upstream's script learns our commands from "ovs-vsctl --commands"."""
    script = (Path(shutil.which('ovs-vsctl')).parent
              / 'ovs-vsctl-bashcomp.bash')
    if (UTILITIES / script.name).exists():
        script = UTILITIES / script.name
    with database():
        run('ovs-vsctl', '--no-wait', 'add-br', 'br7')
        same(run('bash', script, 'test', 'lazyctrl-').split(),
             sorted(set(re.findall(r'lazyctrl-[a-z-]+',
                                   run('ovs-vsctl', '--help')))))
        same(run('bash', script, 'test', 'lazyctrl-enable b').split(), ['br7'])


if __name__ == '__main__':
    main(globals())
