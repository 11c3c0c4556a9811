/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "lazyctrl-quota.h"

#include "flow.h"
#include "lazyctrl-limits.h"
#include "util.h"

#define SECOND 1000000          /* In the units of a rate. */

/* A port's or a tenant's part of a table or of a rate. */
struct account {
    struct hmap_node node;
    uint32_t id;
    union {
        size_t n;
        struct {
            struct lazyctrl_rate limit, floor;
        };
    };
};

static struct account *
find_account(const struct hmap *accounts, uint32_t id)
{
    struct account *account;

    HMAP_FOR_EACH_IN_BUCKET (account, node, hash_int(id, 0), accounts) {
        if (account->id == id) {
            return account;
        }
    }
    return NULL;
}

static struct account *
open_account(struct hmap *accounts, uint32_t id)
{
    struct account *account = find_account(accounts, id);

    if (!account) {
        account = xzalloc(sizeof *account);
        account->id = id;
        hmap_insert(accounts, &account->node, hash_int(id, 0));
    }
    return account;
}

static void
destroy_accounts(struct hmap *accounts)
{
    struct account *account;

    HMAP_FOR_EACH_POP (account, node, accounts) {
        free(account);
    }
    hmap_destroy(accounts);
}

/* Shares. */

void
lazyctrl_shares_init(struct lazyctrl_shares *shares)
{
    hmap_init(&shares->ports);
    hmap_init(&shares->tenants);
    shares->total = 0;
}

void
lazyctrl_shares_destroy(struct lazyctrl_shares *shares)
{
    destroy_accounts(&shares->ports);
    destroy_accounts(&shares->tenants);
}

static size_t
get_share(const struct hmap *accounts, uint32_t id)
{
    const struct account *account = find_account(accounts, id);

    return account ? account->n : 0;
}

size_t
lazyctrl_shares_of_port(const struct lazyctrl_shares *shares, ofp_port_t port)
{
    return get_share(&shares->ports, ofp_to_u16(port));
}

/* Returns true if 'port' may hold 'n' more, for 'tenant'. */
bool
lazyctrl_shares_allow(const struct lazyctrl_shares *shares,
                      const struct lazyctrl_quota *quota,
                      ofp_port_t port, uint32_t tenant, size_t n)
{
    size_t own = lazyctrl_shares_of_port(shares, port) + n;

    return (own <= quota->port
            && (own <= quota->floor
                || (get_share(&shares->tenants, tenant) + n <= quota->tenant
                    && shares->total + n <= quota->total)));
}

static void
adjust_share(struct hmap *accounts, uint32_t id, int delta)
{
    struct account *account = open_account(accounts, id);

    account->n += delta;
    if (!account->n) {
        hmap_remove(accounts, &account->node);
        free(account);
    }
}

void
lazyctrl_shares_adjust(struct lazyctrl_shares *shares, ofp_port_t port,
                       uint32_t tenant, int delta)
{
    adjust_share(&shares->ports, ofp_to_u16(port), delta);
    adjust_share(&shares->tenants, tenant, delta);
    shares->total += delta;
}

/* Rates. */

static bool
has_credit(const struct lazyctrl_rate *rate, long long int now)
{
    return rate->paid_until < now * 1000 + SECOND;
}

static void
charge(struct lazyctrl_rate *rate, unsigned int per_second, long long int now)
{
    rate->paid_until = MAX(rate->paid_until, now * 1000) + SECOND / per_second;
}

/* Returns true, and counts the event, if one more keeps to 'per_second'. */
bool
lazyctrl_rate_allow(struct lazyctrl_rate *rate, unsigned int per_second,
                    long long int now)
{
    if (!per_second || !has_credit(rate, now)) {
        return false;
    }
    charge(rate, per_second, now);
    return true;
}

void
lazyctrl_rates_init(struct lazyctrl_rates *rates)
{
    *rates = (struct lazyctrl_rates) { .next_sweep = 0 };
    hmap_init(&rates->ports);
    hmap_init(&rates->tenants);
}

void
lazyctrl_rates_destroy(struct lazyctrl_rates *rates)
{
    destroy_accounts(&rates->ports);
    destroy_accounts(&rates->tenants);
}

static void
close_paid_accounts(struct hmap *accounts, long long int now)
{
    struct account *account;

    HMAP_FOR_EACH_SAFE (account, node, accounts) {
        if (MAX(account->limit.paid_until, account->floor.paid_until)
            <= now * 1000) {
            hmap_remove(accounts, &account->node);
            free(account);
        }
    }
}

/* Returns true, and counts the event, if 'port' may cause one more for
 * 'tenant'.  An event that is refused costs nobody anything. */
bool
lazyctrl_rates_allow(struct lazyctrl_rates *rates,
                     const struct lazyctrl_quota *quota,
                     ofp_port_t port, uint32_t tenant, long long int now)
{
    if (now >= rates->next_sweep) {
        rates->next_sweep = now + LAZYCTRL_SWEEP_MS;
        close_paid_accounts(&rates->ports, now);
        close_paid_accounts(&rates->tenants, now);
    }

    struct account *own = open_account(&rates->ports, ofp_to_u16(port));
    if (lazyctrl_rate_allow(&own->floor, quota->floor, now)) {
        return true;
    }

    struct account *common = open_account(&rates->tenants, tenant);
    if (!has_credit(&own->limit, now) || !has_credit(&common->limit, now)
        || !has_credit(&rates->total, now)) {
        return false;
    }
    charge(&own->limit, quota->port, now);
    charge(&common->limit, quota->tenant, now);
    charge(&rates->total, quota->total, now);
    return true;
}

/* Returns true, and counts the event, if one more keeps to 'burst' at once and
 * then one every 'interval_ms'.  '*paid_until' holds the state, and starts out
 * as 0. */
bool
lazyctrl_burst_allow(long long int *paid_until, int burst, int interval_ms,
                     long long int now)
{
    long long int until = MAX(*paid_until, now) + interval_ms;

    if (until > now + (long long int) burst * interval_ms) {
        return false;
    }
    *paid_until = until;
    return true;
}

/* Dampers. */

/* Notes a failure.  The first costs nothing, and each further one that comes
 * before things have calmed down doubles the hold. */
void
lazyctrl_damper_note(struct lazyctrl_damper *damper, long long int now)
{
    damper->hold = (now >= damper->calm_at ? 0
                    : MIN(MAX(2 * damper->hold, LAZYCTRL_HOLD_FIRST_MS),
                          LAZYCTRL_HOLD_MAX_MS));
    damper->calm_at = now + LAZYCTRL_CALM_MS;
}

/* Returns how long the thing must now work before it is trusted again. */
long long int
lazyctrl_damper_hold(const struct lazyctrl_damper *damper, long long int now)
{
    return now < damper->calm_at ? damper->hold : 0;
}
