# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

"""Scenarios for the controller's database; the argument names one."""

import json
import os
import resource
import subprocess
import sys
import time

from lazyctrl_mock import Controller, address, mac, run, same
from lazyctrl_wire import ALL_TENANTS, Claim, Key, Location, Message

DB = 'lazyctrl.db'
HOST = Key(7, mac(0x101))
IPS = ('10.1.0.1', 'fd00::1')
MINUTE = 60000


def stored(table, column):
    result, = json.loads(run('ovsdb-tool', 'query', DB, json.dumps(
        ['LazyCtrl', {'op': 'select', 'table': table, 'where': []}])))
    return sorted(row[column] for row in result['rows'])


def state(c):
    return (c.ctl('groups'), c.ctl('hosts'), c.ctl('tenants'),
            c.table('switches', 'address', 'bridge', 'mac', 'role', 'tenants'),
            c.status('epoch'))


def restart():
    c = Controller('--group-size=2')
    a, a2, b, gone = c.fabric(4)
    a.snapshot(tenant_added=[7], claim=[Claim(*HOST, 9 * MINUTE)])
    a2.snapshot(via=a, tenant_added=[8], claim=[Claim(8, HOST.mac)])
    gone.snapshot(via=b, claim=[Claim(9, HOST.mac)])
    c.wait_stored()
    b.snapshot(tenant_added=[ALL_TENANTS],
               claim=[Claim(*HOST, 5 * MINUTE, IPS)])
    gone.send(Message('LEAVE'))
    before = state(c)
    if sys.argv[2] == 'kill':
        c.wait_stored()
        c.kill()
    else:
        c.exit()
    same(stored('Host', 'switch'), [address(2), address(3)])

    c.start('--group-size=2')
    same(state(c), before)
    a = c.join(1)
    group, shared = a.take('GROUP', 'SHARED')
    same(group.group.epoch, before[0][0]['epoch'])
    same(sorted(shared.tenant_added), [7, 8])
    same(a.lookup(HOST), [Location(*HOST, address(3), 1)])

    # The order of arrivals has survived, and so has the move counter.
    a.snapshot(claim=[Claim(*HOST, 7 * MINUTE)])
    same(a.take('EVICT')[0].claim[0].age // MINUTE, 5)
    a.advert(claim=[Claim(*HOST, 3 * MINUTE)])
    same(a.lookup(HOST), [Location(*HOST, address(1), 2)])


def drift():
    c = Controller('--group-size=1')
    a, b = c.fabric(2)
    start = time.monotonic()

    def claim(switch, age, ips=()):
        age += int((time.monotonic() - start) * 1000)
        switch.snapshot(claim=[Claim(*HOST, age, ips)])

    claim(a, MINUTE, IPS)
    claim(b, MINUTE + 400)
    c.wait_stored()
    size = os.path.getsize(DB)

    # As if the loser's copy took 450 ms longer than before to get here.
    claim(b, MINUTE - 50)
    claim(a, MINUTE + 100, IPS[::-1])
    c.wait_stored()
    same((c.status('moves'), os.path.getsize(DB)), (0, size))

    claim(a, MINUTE, IPS[:1])
    c.wait_stored()
    same(stored('Host', 'ips'), [IPS[0]])


def shrink():
    c = Controller('--group-size=5')
    s = c.fabric(6)
    s[4].snapshot(via=s[0], tenant_added=[7], claim=[Claim(*HOST)])
    c.exit()
    c.start('--group-size=2')
    groups = c.table('groups', 'designated', 'members', 'epoch')
    same([group[0] for group in groups[:2]], [address(1), address(6)])
    same([len(group[1]) for group in groups], [2, 2, 2])
    same(sorted(group[2] for group in groups), [7, 8, 9])
    same(c.table('tenants', 'groups'),
         [([c.table('switches', 'group')[4][0]],)])
    before = state(c)
    c.exit()
    c.start()
    same(state(c), before)


def torn():
    c = Controller()
    a, = c.fabric(1)
    c.wait_stored()
    before, size = state(c), os.path.getsize(DB)
    a.snapshot(claim=[Claim(*HOST)])
    c.exit()
    with open(DB, 'rb') as file:
        whole = file.read()

    for length in size + 1, size + 70, len(whole) - 1:
        with open(DB, 'wb') as file:
            file.write(whole[:length])
        c.start()
        same(state(c), before)
        c.join(2)
        c.exit()
        same(stored('Switch', 'address'), [address(1), address(2)])


def compaction():
    c = Controller()
    a, = c.fabric(1)
    a.snapshot()
    sizes = []
    for i in range(8):
        for base in range(1, 2561, 128):
            a.advert(claim=[Claim(7, mac(base + j), 0, (address(i + 1),))
                            for j in range(128)])
        c.wait_stored()
        sizes.append(os.path.getsize(DB))
    assert sizes != sorted(sizes), sizes
    before = state(c)
    c.kill()
    same(stored('Host', 'ips'), [address(8)] * 2560)
    c.start()
    same(state(c), before)


def edited():
    """A later minor version's file, with records that are differences."""
    with open(f'{sys.argv[2]}/lazyctrl/lazyctrl.ovsschema') as file:
        schema = json.load(file)
    schema['tables']['Host']['columns']['note'] = {'type': 'string'}
    schema['tables']['Extra'] = {'columns': {'n': {'type': 'integer'}},
                                 'isRoot': True}
    with open('schema', 'w') as file:
        json.dump(schema, file)
    run('ovsdb-tool', 'create', DB, 'schema')

    c = Controller()
    a, = c.fabric(1)
    a.snapshot(claim=[Claim(*HOST, 0, IPS), Claim(8, HOST.mac)])
    c.exit()
    run('ovsdb-tool', 'transact', DB, json.dumps([
        'LazyCtrl',
        {'op': 'insert', 'table': 'Extra', 'row': {'n': 5}},
        {'op': 'delete', 'table': 'Host', 'where': [['tenant', '==', 8]]},
        {'op': 'update', 'table': 'Host', 'where': [],
         'row': {'note': 'kept', 'ips': IPS[1]}}]))
    with open(DB, 'a') as file:
        file.write('OVSDB')     # A torn record forces a compaction.

    c.start()
    same(c.table('hosts', 'tenant', 'ips'), [(7, [IPS[1]])])
    c.join(1).snapshot(claim=[Claim(*HOST, 0, IPS[:1])])
    c.exit()
    same((stored('Host', 'ips'), stored('Host', 'note'), stored('Extra', 'n')),
         ([IPS[0]], ['kept'], [5]))


def full_disk():
    c = Controller()
    a, = c.fabric(1)
    a.snapshot()

    def limit(size):
        resource.prlimit(c.process.pid, resource.RLIMIT_FSIZE,
                         (size, resource.RLIM_INFINITY))

    def fail(key):
        c.wait_stored()
        limit(100)
        a.advert(claim=[Claim(*key)])
        c.wait(lambda: 'File too large' in (c.status('db_error') or ''))

    fail(HOST)
    same(a.lookup(HOST), [Location(*HOST, a.address)])
    a.advert(claim=[Claim(8, HOST.mac)])
    same((c.status('db_pending'), stored('Host', 'tenant')), (2, []))
    limit(resource.RLIM_INFINITY)
    c.wait_stored()
    same((c.status('db_error'), stored('Host', 'tenant')), (None, [7, 8]))

    fail(Key(9, HOST.mac))
    result = subprocess.run(['ovs-appctl', '-t', c.ctl_socket, 'exit'],
                            capture_output=True, text=True)
    assert result.returncode and 'File too large' in result.stderr, result
    same((c.process.wait(), stored('Host', 'tenant')), (1, [7, 8]))


def acknowledged():
    """A command that succeeds is on disk, whatever happens next."""
    c = Controller()
    c.fabric(2)
    c.ctl('pin', address(1))
    c.kill()
    with open(DB, 'a') as file:
        file.write('OVSDB JSON 99')
    c.start()
    c.wait_stored()

    resource.prlimit(c.process.pid, resource.RLIMIT_FSIZE,
                     (100, resource.RLIM_INFINITY))
    for reason in 'a restart would lose it', 'nothing was changed':
        result = subprocess.run(['lazyctrl-ctl', 'pin', address(2)],
                                capture_output=True, text=True)
        assert result.returncode and reason in result.stderr, result
    c.kill()
    c.start()
    same(c.table('switches', 'pinned'), [(True,), (False,)])


if __name__ == '__main__':
    globals()[sys.argv[1]]()
