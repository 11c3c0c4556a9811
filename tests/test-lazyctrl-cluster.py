# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

"""A cluster of controllers, with real switches and a real Raft database."""

import json
import signal
import threading
from contextlib import contextmanager

from lazyctrl_fabric import (FAULTS, NOBODY, Watch, capabilities, fabric,
                             give_to_nobody, main, raw, same, token, until)
from lazyctrl_lab import HostSpec, Lab, LabError, faults, frames, hog, survey
from lazyctrl_lab.cluster import RAFT_PORT
from lazyctrl_lab.controller import DB_PORT

STILL = ['--rebalance=0']
DEPOSED = r"not this switch's master|OFPRRFC_STALE|OFPBRC_IS_SECONDARY"


@contextmanager
def cluster(switches=4, group_size=2, controllers=3, warnings=DEPOSED,
            **options):
    with fabric(switches, group_size, f'{FAULTS}|{warnings}',
                controllers=controllers, **options) as lab:
        yield lab


def named(lab, member):
    return next((c for c in lab.controllers
                 if member in (c.member, c.target)), None)


def master(lab, switch):
    """Returns the controller that 'switch' has registered with, or None."""
    status = lab.switch(switch).status()
    return (named(lab, status['master']) if status['state'] == 'active'
            else None)


def coordinator(lab, asking=None):
    return named(lab, (asking or lab.controller).status()['coordinator'])


def described(asking, controller):
    return next(row for row in asking.query('controllers')
                if row['name'] == controller.member)


def others(lab, *controllers):
    return [c for c in lab.controllers if c not in controllers]


def place(lab, *controllers):
    """Gives group N to the Nth of 'controllers'."""
    for number, controller in enumerate(controllers, 1):
        lab.controller.ctl('migrate', str(number), controller.member)
    for group, controller in zip(lab.groups(), controllers):
        for switch in group['members']:
            until(lambda: master(lab, switch), controller)


def locations(controller):
    return {(row['tenant'], row['mac']): row['switch']
            for row in controller.query('--local', 'hosts')}


def truth(lab):
    return {(row['tenant'], row['mac']): switch.address
            for switch in lab.switches.values()
            for row in switch.query('lfib')}


def converged(lab, controllers=None):
    for controller in controllers or lab.controllers:
        until(lambda: locations(controller) == truth(lab))


def new_hosts_talk(lab, tenant, *switches):
    a, *rest = lab.add_hosts((HostSpec(s, tenant) for s in switches),
                             wait=False)
    for host in rest:
        until(lambda: a.ping(host, timeout=2))


def one_view():
    with cluster(6) as lab:
        # Each group gathers at a controller of its own.
        until(lambda: sorted(row['switches'] for row
                             in lab.controller.query('controllers')),
              [2, 2, 2])
        until(lambda: [len({master(lab, s) for s in group['members']})
                       for group in lab.groups()], [1, 1, 1])
        hosts = lab.add_hosts(HostSpec(s, tenant) for tenant in (1, 2)
                              for s in ('s1', 's4', 's6'))
        converged(lab)
        same(survey.run(hosts).problems(), [])
        for command in 'switches', 'groups', 'hosts', 'tenants':
            until(lambda: len({c.ctl('--json', command)
                               for c in lab.controllers}), 1)
        until(lambda: {c.status()['requests'] > 0 for c in lab.controllers},
              {True})

        # A directive takes effect wherever it is given.
        for number, controller in enumerate(lab.controllers, 1):
            controller.ctl('pin', lab.switch(f's{number}').address, '7'
                           if number < 3 else '8')
        for controller in lab.controllers:
            until(lambda: [row['pinned'] for row in controller.query(
                '--local', 'switches')], [True] * 3 + [False] * 3)
        lab.wait_ready()
        same(survey.run(hosts).problems(), [])
        until(lambda: sorted(lab.switch('s1').vsctl(
            '--bare', '--columns=role', 'list', 'Controller').split()),
            ['master', 'slave', 'slave'])


@contextmanager
def numbered_floods(lab, src, dst):
    """Has 'src' send frames that only a controller can get to 'dst', and
    checks that each arrives once."""
    payload, sent, running = token(), [], True

    def send():
        while running:
            sent.append(raw(src, frames.BROADCAST,
                            payload + len(sent).to_bytes(4, 'big')))
            src.send(sent[-1])
            pause.wait(0.005)
    pause = threading.Event()
    with Watch(lab) as watch:
        watch.broadcast(src, [dst])
        thread = threading.Thread(target=send, daemon=True)
        thread.start()
        yield
        running = False
        thread.join()
        watch.expect(payload, [dst] * len(sent), quiesce=False)
        same(sorted(frame for _, frame in watch.arrivals(payload)), sent)


def migration():
    with cluster(2, 1, controller_args=STILL) as lab:
        a, b = lab.add_hosts(HostSpec(s, bare=True) for s in lab.switches)
        s1 = lab.switch(a)
        place(lab, *lab.controllers[:2])
        registered = registrations(lab)
        with numbered_floods(lab, a, b):
            for i in range(12):
                target = lab.controllers[i % 3]
                same(lab.controllers[i % 2].query(
                    'migrate', lab.switch((a, b)[i // 2 % 2]).address,
                    target.member),
                    {'controller': target.member, 'switches': 1})
        same(registrations(lab), registered)
        same(s1.ofctl('dump-flows', '--no-stats', 'table=253'), '')

        # A move is followed by a controller that never gave the answer.
        with Watch(lab) as watch:
            watch.unicast(a, b)
            place(lab, others(lab, master(lab, s1))[0])
            lab.move_host(b, 's1')
            until(lambda: s1.query('rules'), [])


def registrations(lab):
    return sum(c.daemon.log.read_text().count('registered in group')
               for c in lab.controllers)


def rolling_restart():
    with cluster(2, 1) as lab:
        a, b = lab.add_hosts(HostSpec(s, bare=True) for s in lab.switches)
        with numbered_floods(lab, a, b):
            for controller in lab.controllers:
                controller.daemon.stop()
                controller.daemon.start()
                lab.wait_cluster()
        converged(lab)


def drain():
    with cluster(controller_args=STILL) as lab:
        first = coordinator(lab)
        second, third = others(lab, first)
        place(lab, first, second)
        same(third.query('drain', first.member)['switches'], 2)
        assert coordinator(lab) is not first
        second.ctl('drain')
        same({master(lab, s) for s in lab.switches}, {third})
        for command, reason in (
                (['drain', third.member], 'no other controller'),
                (['migrate', '1', first.address], 'is being drained'),
                (['migrate', '9', third.member], 'no connected switch'),
                (['migrate', '1', '192.0.2.1:1'], 'no controller is named')):
            result = first.attempt('lazyctrl-ctl', *command)
            assert result.returncode and reason in result.stderr, result
        first.ctl('undrain')
        until(lambda: described(third, first)['state'], 'up')
        place(lab, first)
        new_hosts_talk(lab, 1, 's1', 's4')


def failover():
    """Down to the last controller, starting with the coordinator."""
    with cluster(controller_args=STILL) as lab:
        alive = list(lab.controllers)
        lab.controller.ctl('pin', lab.switch('s4').address)
        groups = lab.groups()
        for tenant in 1, 2:
            victim = coordinator(lab)
            place(lab, victim)
            victim.daemon.stop(signal.SIGKILL)
            alive.remove(victim)
            lab.controller = alive[0]
            until(lambda: all(master(lab, s) in alive for s in lab.switches))
            new_hosts_talk(lab, tenant, 's2', 's4')
            converged(lab, alive)
        same(lab.groups(), groups)

        # The database has it all, too.
        until(lambda: lab.controller.status()['db_pending'], 0)
        lab.controller.daemon.stop(signal.SIGKILL)
        before = truth(lab)
        for switch in lab.switches.values():
            switch.vswitchd.signal(signal.SIGSTOP)
        victim.daemon.start()
        until(lambda: locations(victim), before)
        same([row['pinned'] for row in victim.query('switches')],
             [False, False, False, True])
        for switch in lab.switches.values():
            switch.vswitchd.signal(signal.SIGCONT)


def generation(lab):
    result, = json.loads(lab.controller.run(
        'ovsdb-client', 'query', lab.controller.remote(), json.dumps(
            ['LazyCtrl', {'op': 'select', 'table': 'Cluster', 'where': []}])))
    return result['rows'][0]['generation']


def paused():
    """A master that wakes after it was replaced is refused."""
    with cluster(2, 1, controller_args=STILL) as lab:
        a, b = lab.add_hosts(HostSpec(s, bare=True) for s in lab.switches)
        sleeper = coordinator(lab)
        place(lab, sleeper, sleeper)
        s1, before = lab.switch(a), generation(lab)
        with Watch(lab) as watch:
            sleeper.daemon.signal(signal.SIGSTOP)

            # It will find this waiting, and try to pass it on.
            stale = token()
            a.send(raw(a, frames.BROADCAST, stale))
            until(lambda: all(master(lab, s) in others(lab, sleeper)
                              for s in lab.switches))
            assert generation(lab) > before
            heir = master(lab, s1)
            sleeper.daemon.signal(signal.SIGCONT)
            lab.wait_cluster()
            until(lambda: "not this switch's master"
                  in lab.switch(b).vswitchd.log.read_text())
            same(master(lab, s1), heir)
            watch.expect(stale, [])
            watch.broadcast(a, [b])
        assert coordinator(lab, sleeper) is not sleeper


def partition(who):
    """A controller and one group on one side, and the rest on the other."""
    with cluster(4, 1, controller_args=STILL) as lab:
        lone = coordinator(lab)
        lone = lone if who == 'coordinator' else others(lab, lone)[0]
        rest = others(lab, lone)
        place(lab, lone, lone, *rest)
        s1, s2, s3, s4 = lab.switches.values()
        ours, theirs = [lone, s1, s2], [*rest, s3, s4]
        twins = lab.add_hosts(
            HostSpec(s, number=number, name=f'h{number}{s}', bare=True,
                     silent=True) for number in (8, 9) for s in ('s1', 's3'))
        lab.announce([twins[0], twins[3]])
        with faults.drop('', *((a, b) for a in ours for b in theirs),
                         *((b, a) for a in ours for b in theirs)):
            until(lambda: lone.status()['db_error'] is not None)
            until(lambda: coordinator(lab, rest[0]) in rest)
            new_hosts_talk(lab, 2, 's1', 's2')
            new_hosts_talk(lab, 3, 's3', 's4')
            result = lone.attempt('lazyctrl-ctl', 'pin', s1.address, '9')
            assert 'nothing was changed' in result.stderr, result
            rest[0].ctl('exclude', '1', NOBODY)

            # One host moves each way.
            for twin in twins[1:3]:
                twin.send(frames.rarp(twin.mac))
            until(lambda: [s.status()['hosts'] for s in (s1, s3)], [3, 3])
            same(master(lab, s1), lone)
        until(lambda: [s.status()['hosts'] for s in (s1, s3)], [2, 2])
        converged(lab)
        same([truth(lab)[1, twin.mac] for twin in twins[1:3]],
             [s3.address, s1.address])
        until(lambda: len(lone.query('--local', 'excluded')), 1)
        new_hosts_talk(lab, 4, 's1', 's3')


def broken_link():
    """Two controllers hear the coordinator, and not each other."""
    with cluster(2, 1, controller_args=STILL) as lab:
        pair = others(lab, coordinator(lab))
        place(lab, *pair)
        ports = f'{{ {DB_PORT}, {RAFT_PORT} }}'
        with faults.drop(f'tcp sport != {ports} tcp dport != {ports}', pair,
                         pair[::-1]):
            until(lambda: sorted(described(lab.controller, c)['state']
                                 for c in pair), ['partly-linked', 'up'])
            new_hosts_talk(lab, 1, 's1', 's2')
        lab.wait_cluster()
        converged(lab)


def stale_heir():
    """One that has missed what was acknowledged takes it from the database."""
    with cluster(3, 2, controller_args=STILL) as lab:
        lab.controller = coordinator(lab)
        sleeper = others(lab, lab.controller)[0]
        place(lab, lab.controller, lab.controller)
        s1, _, s3 = lab.switches.values()
        sleeper.daemon.signal(signal.SIGSTOP)
        until(lambda: described(lab.controller, sleeper)['state'], 'down')
        assert ' is down\n' in lab.controller.ctl('status')
        s3.vswitchd.stop()
        until(lambda: lab.controller.attempt('lazyctrl-ctl', 'del-switch',
                                             s3.address).returncode, 0)
        lab.controller.ctl('pin', s1.address, '7')
        groups = lab.groups()
        for controller in others(lab, sleeper):
            controller.daemon.signal(signal.SIGSTOP)
        sleeper.daemon.signal(signal.SIGCONT)
        lab.controller = sleeper
        until(lambda: (master(lab, s1), lab.groups()), (sleeper, groups))
        del lab.switches['s3']
        new_hosts_talk(lab, 1, 's1', 's2')


def raft_leader():
    with cluster(2, 1, controller_args=STILL) as lab:
        place(lab, *lab.controllers[:2])
        leader, = (c for c in lab.databases if 'Role: leader'
                   in c.ovsdb.call('cluster/status', 'LazyCtrl'))
        registered = registrations(lab)
        leader.ovsdb.stop(signal.SIGKILL)
        new_hosts_talk(lab, 1, 's1', 's2')
        until(lambda: lab.controller.attempt(
            'lazyctrl-ctl', 'migrate', '1',
            lab.controllers[2].member).returncode, 0)
        until(lambda: (lab.controller.status()['db_pending'],
                       lab.controller.status()['db_error']), (0, None))
        same(registrations(lab), registered)


def newcomer():
    """Switches dial one that they were never given, and remember it."""
    with cluster(controllers=2) as lab:
        lab.add_hosts(HostSpec(s, bare=True) for s in lab.switches)
        s1, registered = lab.switch('s1'), registrations(lab)
        configured = s1.vsctl('get-controller', 'br0')
        new = lab.add_controller()
        new.daemon.start()
        lab.wait_cluster()
        same(locations(new), truth(lab))
        same((registrations(lab), s1.vsctl('get-controller', 'br0')),
             (registered, configured))

        lab.controller = new
        for controller in others(lab, new):
            controller.daemon.stop(signal.SIGKILL)
        until(lambda: master(lab, s1), new)
        s1.vswitchd.stop(signal.SIGKILL)
        s1.vswitchd.start()
        until(lambda: master(lab, s1), new)
        s1.vsctl('del-controller', 'br0')
        until(lambda: s1.status()['master'], None)


def pool():
    with cluster(2, 1, controllers=1, pool=True, controller_args=[
            '--pool-size=1,2', '--max-requests=100', '--pool-load=50,80'],
            warnings=f'{DEPOSED}|upcall|handler') as lab:
        a, _ = lab.add_hosts(HostSpec(s, bare=True) for s in lab.switches)

        def running():
            return [bool(c.daemon.pid) for c in Lab.load(lab.name).controllers]
        with hog.flood(a, 'announcements'):
            until(lambda: [row['switches'] for row
                           in lab.controller.query('controllers')], [1, 1])
        until(running, [True, False])
        same({master(lab, s) for s in lab.switches}, {lab.controller})


def holders(lab, alias):
    return [c for c in lab.controllers
            if f' {alias}/' in c.run('ip', '-o', 'address')]


def aliases(underlay):
    with cluster(2, 1, aliases=2, ipv6=underlay == 'ipv6',
                 controller_args=STILL) as lab:
        s1, alias = lab.switch('s1'), lab.aliases[0]

        def holder():
            # A move between two looks could show it twice, but not again.
            found = holders(lab, alias)
            assert len(found) < 2 or len(holders(lab, alias)) < 2, found
            return found[0] if found else None

        def serving():
            row = lab.controller.query('switches')[0]
            return (s1.status()['state'] == 'active'
                    and named(lab, row['master']))
        old = holder()
        new = others(lab, old)[0]

        # One that is not root can take an alias, announce it and give it up.
        new.daemon.stop()
        give_to_nobody(new.daemon)
        new.daemon.start('--user=nobody')
        lab.wait_cluster()
        lab.controller.ctl('migrate', s1.address, new.member)
        same(holders(lab, alias), [new])
        until(serving, new)
        assert alias in described(old, new)['aliases']

        lab.controller = old
        new.daemon.signal(signal.SIGSTOP)
        until(lambda: holder() in others(lab, new))
        new.daemon.signal(signal.SIGCONT)
        until(lambda: serving() == holder() != new)
        new_hosts_talk(lab, 1, 's1', 's2')
        assert 'cannot put alias' not in new.daemon.log.read_text()
        same(capabilities(new.daemon), {12, 13})    # NET_ADMIN and NET_RAW.


def bad_database():
    with fabric(0, controller=False) as lab:
        node = lab.controller
        remote = f'--db={node.remote()}'
        node.daemon.start(remote)
        assert node.remote() + ' is unreachable' in node.daemon.log.read_text()
        assert node.remote() in node.status()['db_error']
        node.daemon.stop()

        schema = node.directory / 'schema'
        schema.write_text('{"name": "LazyCtrl", "version": "1.0.0", "tables":'
                          ' {"T": {"columns": {"c": {"type": "real"}}}}}')
        node.run('ovsdb-tool', 'create', str(node.database), str(schema))
        node.ovsdb.start()
        try:
            node.daemon.start(remote)
            raise AssertionError('it started')
        except LabError as error:
            assert f'{node.remote()} has the wrong schema' in str(error), error


def conversion():
    """A lone controller's file becomes a cluster's database."""
    with fabric(3, 2, warnings=FAULTS) as lab:
        node = lab.controller
        lab.add_hosts(HostSpec(s, bare=True) for s in lab.switches)
        node.ctl('pin', lab.switch('s1').address, '5')
        groups = lab.groups()
        node.daemon.stop()
        node.run('ovsdb-tool', 'create-cluster', str(node.database),
                 str(node.directory / 'lazyctrl.db'), node.remote(6643))
        node.ovsdb.start()
        node.daemon.start(f'--db={node.remote()}')
        same((locations(node), lab.groups()), (truth(lab), groups))
        until(lambda: {master(lab, s) for s in lab.switches}, {node})
        new_hosts_talk(lab, 2, 's1', 's3')


if __name__ == '__main__':
    main(globals())
