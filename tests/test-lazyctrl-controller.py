# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

"""Protocol scenarios for lazyctrl-controller.at; the argument names one."""

import random
import subprocess
import sys
import uuid

from lazyctrl_mock import Controller, address, mac, run, same
from lazyctrl_wire import ALL_TENANTS, Claim, Counter, Key, Location, Message

H1, H2, H3 = (Key(7, mac(0x100 + i)) for i in (1, 2, 3))
MINUTE = 60000


def roles(group):
    return {member.address: member.role for member in group.member}


def location(key, switch, moves=0):
    return Location(*key, switch and switch.address, moves)


def told(key, switch, moves=0):
    return Message('LOCATION', location=[location(key, switch, moves)])


def appointment(switch):
    """What follows the GROUP that makes 'switch' designated."""
    return [Message('RESYNC', 'DIRECTORY', address=switch.address),
            Message('SHARED', 'FIRST')]


def peer(switch, *flags):
    return Message('PEER', *flags, address=switch.address)


def evictions(switch):
    """Returns each evicted host, with the winner's age in minutes."""
    return [(Key(claim.tenant, claim.mac), claim.age // MINUTE)
            for msg in switch.take('EVICT') for claim in msg.claim]


def grouping():
    c = Controller('--group-size=4')
    s = [c.join(n, mac=mac(100 - n)) for n in range(1, 7)]
    seen = s[0].take('GROUP')
    same([len(g.member) for g in seen], [1, 2, 3, 4])
    same([g.group.epoch for g in seen], [1, 2, 3, 4])
    same([(m.address, m.role) for m in seen[-1].member],
         [(address(4), 'member'), (address(3), 'backup'),
          (address(2), 'backup'), (address(1), 'designated')])
    same(s[0].take(), appointment(s[0]))
    same(s[3].take(), seen[-1:])
    same(s[5].take()[0].group[:2], (6, 2))

    # Registering again changes nothing for anybody else.
    c.forget()
    s[0].register()
    same(s[0].take(), [seen[-1], *appointment(s[0])])
    same(s[1].take(), [])
    s[3].register(peer_port=7000)
    same(s[1].take()[0].member[0].peer_port, 7000)

    # The designated switch leaves, and the next to join fills the gap.
    c.forget()
    s[0].send(Message('LEAVE'))
    same(s[5].take(), [peer(s[0])])
    gone, group, *rest = s[1].take()
    same((gone, rest), (peer(s[0]), appointment(s[1])))
    same(roles(group), {address(2): 'designated', address(3): 'backup',
                        address(4): 'backup'})
    same(c.join(7).take()[0].group[:2], (9, 1))
    for switch in s[4:]:
        switch.send(Message('LEAVE'))
    same(c.table('groups', 'group'), [(1,)])


def takeover():
    c = Controller('--group-size=4')
    s = c.fabric(6)
    for switch in s[5], s[4], s[1], s[0]:
        switch.disconnect()
    c.wait(lambda: s[2].inbox)
    group, *rest = s[2].take()
    same(roles(group), {address(1): 'member', address(2): 'backup',
                        address(3): 'designated', address(4): 'backup'})
    same(rest, appointment(s[2]))
    same(c.join(1).take(), [group])

    # With nobody to take over, the role waits for the first to return.
    same(c.table('groups', 'designated'), [(address(3),), (address(5),)])
    c.join(6)
    same(c.table('groups', 'designated'), [(address(3),), (address(6),)])

    # After a restart, a switch that never returns loses its role too.
    c.exit()
    c.start('--group-size=4')
    c.join(5)
    c.wait(lambda: c.table('groups', 'designated')[1] == (address(5),))


def lookups():
    c = Controller('--group-size=2')
    a, a2, b = c.fabric(3)
    a.snapshot(claim=[Claim(*H1)])
    a2.snapshot(via=a, claim=[Claim(*H3)])
    b.snapshot(claim=[Claim(*H2)])

    other_tenant = Key(8, H2.mac)
    same(a.lookup(H2, other_tenant, source=H1.mac),
         [location(H2, b), location(other_tenant, None)])
    same(b.take(), [told(H1, a)])
    for source in None, H3.mac, mac(999):
        a.lookup(H2, source=source)
        same(b.take(), [peer(a, 'UP')])
    a.lookup(H3, source=H1.mac)
    same(a2.take(), [peer(a, 'UP')])
    same(a.lookup(H2, flags=['REFRESH'], source=H1.mac), [location(H2, b)])
    same(b.take(), [])

    b.send(Message('VERIFY', address=a.address),
           Message('VERIFY', 'REFRESH', address=address(99)))
    same(b.take(), [peer(a, 'UP'), Message('PEER', address=address(99))])
    same(c.status('lookups', 'requests', 'bad_messages'), [7, 7, 0])

    # 'b' counts as told of H1, and a "no" is corrected too.
    a.advert(key=[H1])
    b.advert(claim=[Claim(*other_tenant)])
    same((b.take(), a.take()), ([told(H1, None)], [told(other_tenant, b)]))

    miss = Message('MISS', address=b.address, target=a.address, key=[H2])
    b.send(miss)
    a2.send(miss)
    same(a.take(), [miss])
    same(a2.take()[0].text, 'MISS: ADDRESS is not the sender')


def thresholds():
    """The load alone, with no growth, regroups from the high threshold on."""
    for high, regroups in (10 ** 9, False), (1, True):
        c = Controller('--group-size=2', '--regroup-interval=1',
                       '--regroup-growth=100000', f'--high-load={high}',
                       f'--db={high}.db')
        s1, s2, s3, s4 = c.fabric(4)

        def report(*pairs):
            """Plays the switches' part, and returns the regroupings."""
            for switch in c.switches:
                switch.send(*(m for m in switch.take('PHASE')
                              if 'LAST' not in m.flags))
            leaders = {member: row['designated'] for row in c.ctl('groups')
                       for member in row['members']}
            for a, b in pairs:
                via, = (s for s in c.switches
                        if s.address == leaders[a.address])
                via.send(Message('TRAFFIC', address=a.address,
                                 counter=[Counter(b.address, 1, 1)] * 500))
            return c.status('regroupings')

        # The first traffic is endless growth, and some of it has to cross.
        first = [(s1, s3), (s2, s4)] * 2 + [(s1, s2)]
        c.wait(lambda: report(*first) == 1 and not c.status('regrouping'))

        # Its weight fades as the traffic shifts, so that moving would pay.
        def shifted():
            moved = report((s1, s4), (s2, s3)) > 1
            load, intensity = c.status('load', 'intensity')
            return moved or (not regroups and load > 0.7 * intensity)
        c.wait(shifted)
        same(c.status('regroupings'), 1 + regroups)
        c.kill()


def moves():
    c = Controller('--group-size=1')
    a, b, asker = c.fabric(3)
    a.snapshot(claim=[Claim(*H1, 9 * MINUTE)])
    asker.lookup(H1, flags=['REFRESH'])
    b.snapshot(claim=[Claim(*H1, 20 * MINUTE)])
    same((evictions(b), asker.take()), ([(H1, 9)], []))

    # The loser has newer evidence.
    b.advert(claim=[Claim(*H1, 5 * MINUTE)])
    same((evictions(a), asker.take()), ([(H1, 5)], [told(H1, b, 1)]))
    a.disconnect()
    a = c.join(1)
    same(evictions(a), [(H1, 5)])
    a.advert(key=[H1])
    same(asker.take(), [])

    # A host that flaps faster than the clock ticks ends where it was last.
    for i in range(10):
        (a, b)[i % 2].advert(claim=[Claim(*H1)])
    same(asker.take(), [told(H1, (a, b)[i % 2], 2 + i) for i in range(10)])

    # The loser's claim does not come back to life.
    c.forget()
    b.send(Message('LEAVE'))
    same(asker.take(), [told(H1, None, 11), peer(b)])
    same(asker.lookup(H1), [location(H1, None)])
    a.register()
    same(evictions(a), [(H1, 0)])
    same(c.status('hosts', 'moves'), [0, 11])


def gaps():
    c = Controller()
    a, b = c.fabric(2)
    resync = [Message('RESYNC', address=b.address)]
    b.advert(via=a, claim=[Claim(*H1)])
    same((a.take(), c.status('hosts')), (resync, 0))
    b.snapshot(via=a, claim=[Claim(*H1), Claim(*H2)])
    b.sequence += 1
    b.advert(via=a, key=[H1])
    same((a.take(), c.status('hosts')), (resync, 2))

    b.advert('SNAPSHOT', 'FIRST', via=a, claim=[Claim(*H3)])
    same(c.status('hosts'), 3)
    b.advert('SNAPSHOT', 'LAST', via=a, claim=[Claim(*H2)])
    b.advert(via=a, key=[H3])
    same(c.table('hosts', 'mac'), [(H2.mac,)])

    # Only the designated switch speaks for a member.
    b.snapshot()
    same((b.take(), c.status('hosts', 'bad_messages')), ([], [1, 0]))


def sharing():
    """Checks SHARED and floods against a recount after each random change."""
    c = Controller('--group-size=2')
    s = c.fabric(8)
    designated = s[::2]
    held = [set() for _ in s]
    shared = [set() for _ in designated]
    rng = random.Random(1)

    def covers(tenants, tenant):
        return bool(tenants & {tenant, ALL_TENANTS})

    def holders(tenant):
        return {i // 2 for i in range(8) if covers(held[i], tenant)}

    def follow():
        for switch, tenants in zip(designated, shared):
            for msg in switch.take('SHARED'):
                if 'FIRST' in msg.flags:
                    tenants.clear()
                assert not tenants & set(msg.tenant_added), 'not a delta'
                assert tenants >= set(msg.tenant_removed), 'not a delta'
                tenants.difference_update(msg.tenant_removed)
                tenants.update(msg.tenant_added)

    n_steps = 400
    for _ in range(n_steps):
        i = rng.randrange(8)
        held[i] = {t for t in (0, 1, 2, ALL_TENANTS) if rng.random() < 0.2}
        s[i].snapshot(via=designated[i // 2], tenant_added=held[i])
        if rng.random() < 0.1:
            rng.choice(designated).register()
        follow()
        for tenant in range(4):
            expected = holders(tenant) if len(holders(tenant)) > 1 else set()
            same({g for g in range(4) if covers(shared[g], tenant)}, expected)

        flood = Message('FLOOD', 'FABRIC', address=s[i].address,
                        tenant=rng.randrange(4), frame=rng.randbytes(61))
        designated[i // 2].send(flood)
        for g, switch in enumerate(designated):
            wanted = g != i // 2 and g in holders(flood.tenant)
            same(switch.take('FLOOD'), [flood] * wanted)
    same([switch.take() for switch in s[1::2]], [[]] * 4)
    same(c.status('floods', 'requests'), [n_steps, n_steps])

    # A set that needs several messages.
    for i, switch in enumerate(s):
        switch.snapshot(via=designated[i // 2])
    for switch in designated[:2]:
        for base in 0, 500, 1000:
            switch.advert(tenant_added=range(base, base + 500))
    designated[0].register()
    follow()
    same(shared, [set(range(1500))] * 2 + [set()] * 2)
    designated[1].send(Message('LEAVE'))
    follow()
    same(shared[0], set())


def refusals():
    c = Controller()
    a = c.join(1, tunnel='vxlan', port=4789)

    def refused(switch, *words):
        error, = switch.take()
        same(error.flags, {'REFUSED'})
        assert all(word in error.text for word in words), error
        same([r['refused'] for r in c.status('refused')], [error.text])
        assert (None, error.text) in c.table('switches', 'group', 'refused')
        assert error.text in run('lazyctrl-ctl', 'status')
        same(c.status('switches'), 1)

    b = c.join(2)
    refused(b, address(1), address(2), 'gre', 'vxlan')
    b.register(tunnel='vxlan', port=8472)
    refused(b, address(1), address(2), '8472', '4789')
    b.register(port=4789, address='fd00::2')
    refused(b, address(1), 'fd00::2', 'IPv4', 'IPv6')
    b.register(address=address(1))
    refused(b, address(1), a.identity.uuid, b.identity.uuid)
    b.register(address=address(2))
    same(c.status('refused', 'switches'), [[], 2])

    # A fabric changes its tunnel type one switch at a time.
    c.forget()
    a.register(tunnel='gre', port=0)
    refused(a, 'gre', 'vxlan')
    b.register(tunnel='gre', port=0)
    a.register()
    same(c.table('switches', 'tunnel'), [('gre',)] * 2)
    same(c.status('bad_messages'), 0)


def clones():
    """Bridges that share a UUID are different switches while both are up."""
    c = Controller()
    for n in 1, 2:
        c.join(n, uuid=str(uuid.UUID(int=7)))
    same(c.status('switches', 'connected'), [2, 2])


def late_claims():
    """A claim that was held up on its way does not pass for the newer."""
    c = Controller()
    a, b = c.fabric(2)
    a.snapshot(clock=5, claim=[Claim(*H1)])
    b.snapshot(via=a, clock=10 * MINUTE)

    # By the clock of 'b', this has taken a minute longer to come.
    b.advert(via=a, clock=9 * MINUTE, claim=[Claim(*H1)])
    same([claim[:2] for claim in b.take('EVICT')[0].claim], [H1])
    same(c.table('hosts', 'switch'), [(a.address,)])


def identities():
    c = Controller()
    a, b = c.fabric(2)
    b.snapshot(via=a, claim=[Claim(*H1)])
    again = c.join(2)
    b.expect_hang_up()
    same(c.status('connected', 'hosts', 'epoch'), [2, 1, 2])

    again.disconnect()
    other = str(uuid.UUID(int=99))
    heir = c.join(2, uuid=other)
    same(c.table('switches', 'bridge', 'hosts')[1:], [(other, 1)])

    heir.disconnect()
    renumbered = c.join(3, uuid=other)
    same(a.take('PEER'), [peer(b)])
    same(c.table('switches', 'address', 'hosts'),
         [(address(1), 0), (address(3), 0)])

    result = subprocess.run(['lazyctrl-ctl', 'del-switch', address(3)],
                            capture_output=True, text=True)
    assert result.returncode == 1 and 'is connected' in result.stderr, result
    renumbered.disconnect()
    run('lazyctrl-ctl', 'del-switch', address(3))
    same(a.take('PEER'), [peer(renumbered)])
    same(c.table('groups', 'members'), [([address(1)],)])


def listings():
    """Prints tables for the .at file to compare."""
    c = Controller('--group-size=2')
    a, b, d = (c.join(n) for n in (10, 9, 100))
    a.snapshot(tenant_added=[10, 7], claim=[
        Claim(10, mac(1)), Claim(*H2, 0, ('fd00::1', '192.168.0.1'))])
    b.snapshot(via=a, tenant_added=[7], claim=[Claim(*H1)])
    d.snapshot(tenant_added=[7, ALL_TENANTS])
    report = Message('TRAFFIC', address=b.address, counter=[
        Counter(d.address, 2, 2**64 - 1), Counter(a.address, 3, 300),
        Counter(address(77), 1, 1)])
    a.send(report, report)
    d.send(report)
    a.send(Message('RING', address=b.address),
           Message('RING', address=d.address))
    b.send(Message('RING', address=a.address))
    same(c.table('switches', 'ring_lost'),
         [([a.address],), ([b.address],), ([],)])
    b.send(Message('RING', 'UP', address=a.address))
    for args in ('switches', 'groups', 'hosts', 'tenants',
                 'hosts 10 --json', '-f csv --no-headings hosts 7'):
        print(run('lazyctrl-ctl', *args.split()), end='')
    same(c.table('traffic', 'to', 'packets', 'bytes', 'flows'),
         [('10.0.0.10', 6, 600, 2), ('10.0.0.100', 4, 2 ** 63 - 1, 2)])
    a.register()
    same(c.table('switches', 'ring_lost'), [([],)] * 3)
    same(c.table('controllers', 'pid', 'switches'), [(c.process.pid, 3)])


if __name__ == '__main__':
    globals()[sys.argv[1]]()
