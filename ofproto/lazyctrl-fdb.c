/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

/* Keeps the bridge's MAC learning table in step with the L-FIB.
 *
 * Tenants' frames are not forwarded by that table, but "fdb/show" prints it
 * and SLB bonds consult it.  Left alone, it would lose the hosts that only the
 * kernel hears from, and keep the ones that have moved to another switch. */

#include <config.h>

#include "lazyctrl-dpif-private.h"
#include "mac-learning.h"
#include "ofproto-dpif-xlate.h"
#include "timeval.h"

/* Each host costs a system call, so a large L-FIB is visited less often. */
#define HOSTS_PER_MS 4

static void
expire_departed(struct lazyctrl_dpif *lc)
{
    struct mac_learning *ml = lc->ofproto->ml;
    struct mac_entry *e;

    ovs_rwlock_wrlock(&ml->rwlock);
    LIST_FOR_EACH_SAFE (e, lru_node, &ml->lrus) {
        struct lazyctrl_key key = { lc->config.tenants[e->vlan], e->mac };

        /* The L-FIB may be about to learn an entry that is new. */
        if (key.tenant != LAZYCTRL_NO_TENANT && mac_entry_age(ml, e) > 1
            && !lazyctrl_fib_find_host(&lc->fib, &key)) {
            mac_learning_expire(ml, e);
        }
    }
    ovs_rwlock_unlock(&ml->rwlock);
}

/* Refreshes the hosts that have been heard from after time 'since'. */
static void
refresh_active(struct lazyctrl_dpif *lc, long long int since)
{
    struct lazyctrl_host *host;

    HMAP_FOR_EACH (host, node, &lc->fib.hosts) {
        const struct lazyctrl_port *port = lazyctrl_ports_find(lc, host->port);

        if (port && port->tc) {
            lazyctrl_feed_collect_host(lc, host);

            int vlan = (lazyctrl_idle(&host->used, since) < 0
                        ? lazyctrl_dpif_tenant_vlan(lc, host->key.tenant)
                        : -1);
            if (vlan >= 0) {
                xlate_mac_learning_update(lc->ofproto, host->port,
                                          host->key.mac, vlan, false);
            }
        }
    }
}

void
lazyctrl_fdb_run(struct lazyctrl_dpif *lc)
{
    long long int now = time_msec();

    if (now - lc->fdb_synced
        >= LAZYCTRL_SWEEP_MS + hmap_count(&lc->fib.hosts) / HOSTS_PER_MS) {
        if (!lazyctrl_dpif_is_plain(lc)) {
            expire_departed(lc);
            refresh_active(lc, lc->fdb_synced);
        }
        lc->fdb_synced = now;
    }
}
