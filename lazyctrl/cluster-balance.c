/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

/* Which controller each switch should have, and how many there should be.
 *
 * Switches move in "units": a group, or all that dial one alias.  This only
 * sets wishes, which cluster-assign.c carries out. */

#include <config.h>

#include "cluster-private.h"
#include "util.h"

/* A controller is near a unit if it is within this of the nearest. */
#define NEAR(RTT_MS) (2 * (RTT_MS) + 2)

/* Migrations must take this share off the variance of the load. */
#define MIN_GAIN 0.25

#define MAX_MOVES 256

struct unit {
    struct hmap_node node;
    uint64_t key;
    int alias;
    struct seat **seats;
    size_t n_seats, allocated_seats;

    double rate, load;
    bool held;                  /* The operator has placed a part of it. */
    struct peer *home;          /* The master of most of it, or null. */
    size_t n_mastered[LAZYCTRL_MAX_CONTROLLERS];
    size_t n_connected[LAZYCTRL_MAX_CONTROLLERS];
    double rtt_sums[LAZYCTRL_MAX_CONTROLLERS];
};

struct plan {
    struct cluster *c;
    struct hmap units;
    double loads[LAZYCTRL_MAX_CONTROLLERS]; /* As they will be. */
    double per_switch, per_request;
};

/* Returns the controller that 'seat' has, or is about to have. */
static struct peer *
get_destination(const struct seat *seat)
{
    return (seat->wish ? seat->wish
            : seat->order.target ? seat->order.target : seat->master);
}

static int
get_alias(const struct seat *seat)
{
    for (size_t i = 0; i < LAZYCTRL_MAX_CONTROLLERS; i++) {
        if (seat->views[i].state) {
            return seat->views[i].alias;
        }
    }
    return NO_ALIAS;
}

static struct unit *
get_unit(struct plan *p, uint64_t key, int alias)
{
    struct unit *unit;

    HMAP_FOR_EACH_WITH_HASH (unit, node, hash_uint64(key), &p->units) {
        if (unit->key == key && unit->alias == alias) {
            return unit;
        }
    }
    unit = xzalloc(sizeof *unit);
    unit->key = key;
    unit->alias = alias;
    hmap_insert(&p->units, &unit->node, hash_uint64(key));
    return unit;
}

static void
add_seat(struct plan *p, struct seat *seat)
{
    const struct edge *edge = switches_find(&p->c->core->switches,
                                            &seat->address);
    const struct peer *peer, *destination = get_destination(seat);
    int alias = get_alias(seat);
    struct unit *unit = get_unit(p, (alias != NO_ALIAS ? 0
                                     : edge ? edge->group->number
                                     : (uintptr_t) seat), alias);
    uint32_t rate = 0;

    if (unit->n_seats == unit->allocated_seats) {
        unit->seats = x2nrealloc(unit->seats, &unit->allocated_seats,
                                 sizeof *unit->seats);
    }
    unit->seats[unit->n_seats++] = seat;

    PEER_FOR_EACH (peer, p->c) {
        const struct view *view = &seat->views[peer->index];

        if (view->state) {
            unit->n_connected[peer->index]++;
            unit->rtt_sums[peer->index] += view->rtt_ms;
        }
        rate = peer == seat->master ? view->rate : rate;
    }

    double load = p->per_switch + rate * p->per_request;
    unit->rate += rate;
    unit->load += load;
    if (seats_is_held(seat)) {
        unit->held = true;
    } else if (destination) {
        unit->n_mastered[destination->index]++;
    }
    if (seat->master) {
        p->loads[seat->master->index] -= load;
    }
    if (destination) {
        p->loads[destination->index] += load;
    }
}

static void
plan_init(struct plan *p, struct cluster *c)
{
    struct peer *peer;
    struct seat *seat;
    struct unit *unit;

    *p = (struct plan) { .c = c };
    hmap_init(&p->units);
    load_get_prices(c, &p->per_switch, &p->per_request);
    PEER_FOR_EACH (peer, c) {
        p->loads[peer->index] = cluster_get_load(c, peer);
    }
    HMAP_FOR_EACH (seat, node, &c->seats) {
        add_seat(p, seat);
    }
    HMAP_FOR_EACH (unit, node, &p->units) {
        PEER_FOR_EACH (peer, c) {
            if (unit->n_mastered[peer->index]
                > (unit->home ? unit->n_mastered[unit->home->index] : 0)) {
                unit->home = peer;
            }
        }
    }

    /* An alias that nobody dials yet still needs a place of its own. */
    for (size_t i = 0; i < c->settings.n_aliases; i++) {
        unit = get_unit(p, 0, i);
        unit->home = (c->alias_wishes[i] ? c->alias_wishes[i]
                      : cluster_find_peer(c, &c->record.holders[i]));
        unit->held = unit->home && unit->home == c->alias_holds[i];
        if (!unit->n_seats) {
            unit->load = p->per_switch / c->settings.n_aliases;
            if (unit->home) {
                p->loads[unit->home->index] += unit->load;
            }
        }
    }
}

static void
plan_destroy(struct plan *p)
{
    struct unit *unit;

    HMAP_FOR_EACH_POP (unit, node, &p->units) {
        free(unit->seats);
        free(unit);
    }
    hmap_destroy(&p->units);
}

/* Returns a bit for each controller that could take 'unit': those that the
 * most of it is connected to and, if 'near', only the near ones of those. */
static uint32_t
get_options(const struct plan *p, const struct unit *unit, bool near)
{
    double rtts[LAZYCTRL_MAX_CONTROLLERS], best = UINT16_MAX;
    const struct peer *peer;
    uint32_t options = 0;
    size_t most = 1;

    PEER_FOR_EACH (peer, p->c) {
        if (peer_is_eligible(peer)) {
            most = MAX(most, unit->n_connected[peer->index]);
        }
    }
    PEER_FOR_EACH (peer, p->c) {
        size_t i = peer->index;

        if (peer_is_eligible(peer)
            && (unit->alias == NO_ALIAS ? unit->n_connected[i] == most
                : alias_is_possible(p->c, peer))) {
            rtts[i] = unit->alias == NO_ALIAS ? unit->rtt_sums[i] / most : 0;
            best = MIN(best, rtts[i]);
            options |= 1u << i;
        }
    }
    for (size_t i = 0; near && i < LAZYCTRL_MAX_CONTROLLERS; i++) {
        if (options & 1u << i && rtts[i] > NEAR(best)) {
            options &= ~(1u << i);
        }
    }
    return options;
}

static struct peer *
find_lightest(const struct plan *p, uint32_t options)
{
    struct peer *peer, *lightest = NULL;

    PEER_FOR_EACH (peer, p->c) {
        if (options & 1u << peer->index
            && (!lightest
                || p->loads[peer->index] < p->loads[lightest->index])) {
            lightest = peer;
        }
    }
    return lightest;
}

/* Returns a bit for each controller that is ready to take 'seat', and has none
 * of the flags in 'not'. */
static uint32_t
get_standbys(const struct seat *seat, uint64_t not)
{
    const struct peer *peer;
    uint32_t options = 0;

    PEER_FOR_EACH (peer, seat->cluster) {
        if (seat->views[peer->index].state == VIEW_STANDBY
            && peer_is(peer, PEER_READY) && !peer->shunned
            && !(peer->report[REPORT_FLAGS] & not)) {
            options |= 1u << peer->index;
        }
    }
    return options;
}

/* Sends 'seat' to 'home' if that is right, or if it must move, anywhere. */
static void
place_seat(struct plan *p, struct seat *seat, struct peer *home, bool gather)
{
    uint32_t options = get_standbys(seat, PEER_DRAINING);
    bool vacant = seats_is_vacant(seat);
    bool must = vacant || peer_must_empty(seat->master);

    if (seat->wish || seat->order.generation) {
        return;
    } else if (home && options & 1u << home->index
               && (must || (gather && seat->master && !seats_is_held(seat)))) {
        seat->wish = home;
    } else if (must) {
        seat->wish = find_lightest(p, (options || !vacant ? options
                                       : get_standbys(seat, 0)));
    }
    seat->wish_held = false;
}

static void
set_home(struct plan *p, struct unit *unit, struct peer *home)
{
    if (unit->home) {
        p->loads[unit->home->index] -= unit->load;
    }
    unit->home = home;
    p->loads[home->index] += unit->load;
}

static void
place_unit(struct plan *p, struct unit *unit, bool gather)
{
    struct cluster *c = p->c;

    if (unit->alias != NO_ALIAS) {
        struct peer *holder = cluster_find_peer(
            c, &c->record.holders[unit->alias]);

        c->alias_wishes[unit->alias] = (unit->home && unit->home->live
                                        && unit->home != holder
                                        ? unit->home : NULL);
    }
    for (size_t i = 0; i < unit->n_seats; i++) {
        place_seat(p, unit->seats[i], unit->home, gather);
    }
}

static int
compare_by_load(const void *a_, const void *b_)
{
    const struct unit *a = *(struct unit *const *) a_;
    const struct unit *b = *(struct unit *const *) b_;

    return (a->load != b->load ? (a->load < b->load ? 1 : -1)
            : a->key != b->key ? (a->key < b->key ? -1 : 1)
            : a->alias - b->alias);
}

/* Returns the units, heaviest first, in an array for the caller to free. */
static struct unit **
sort_units(const struct plan *p)
{
    struct unit **units = xmalloc(hmap_count(&p->units) * sizeof *units);
    struct unit *unit;
    size_t n = 0;

    HMAP_FOR_EACH (unit, node, &p->units) {
        units[n++] = unit;
    }
    qsort(units, n, sizeof *units, compare_by_load);
    return units;
}

static bool
needs_placing(const struct cluster *c)
{
    const struct seat *seat;

    HMAP_FOR_EACH (seat, node, &c->seats) {
        if (!get_destination(seat) || peer_must_empty(get_destination(seat))) {
            return true;
        }
    }
    return c->settings.n_aliases > 0;
}

/* Finds a place for whatever has none, or is being drained. */
void
balance_place(struct cluster *c)
{
    struct plan p;

    if (!needs_placing(c)) {
        return;
    }
    plan_init(&p, c);

    struct unit **units = sort_units(&p);
    for (size_t i = 0; i < hmap_count(&p.units); i++) {
        struct unit *unit = units[i];

        if (!peer_is_eligible(unit->home)) {
            struct peer *home = find_lightest(&p, get_options(&p, unit, true));

            if (home) {
                set_home(&p, unit, home);
            }
        }
        place_unit(&p, unit, false);
    }
    free(units);
    plan_destroy(&p);
}

/* Rebalancing. */

/* Returns the difference between the heaviest and the lightest controller, and
 * stores the sum of the squares of the differences from the mean. */
static double
get_spread(const struct plan *p, double *squares)
{
    double min = 1e9, max = 0, sum = 0;
    const struct peer *peer;
    size_t n = 0;

    *squares = 0;
    PEER_FOR_EACH (peer, p->c) {
        if (peer_is_eligible(peer)) {
            double load = p->loads[peer->index];

            min = MIN(min, load);
            max = MAX(max, load);
            sum += load;
            *squares += load * load;
            n++;
        }
    }
    *squares -= n ? sum * sum / n : 0;
    return n ? max - min : 0;
}

/* Makes the move that most reduces the variance.  A controller that is at its
 * limit may send a unit far.  Returns false if no move helps. */
static bool
make_best_move(struct plan *p)
{
    struct unit *unit, *best = NULL;
    struct peer *best_home = NULL;
    double best_gain = 0;

    HMAP_FOR_EACH (unit, node, &p->units) {
        if (unit->held || !peer_is_eligible(unit->home)
            || (unit->alias != NO_ALIAS && !cluster_is_whole(p->c))) {
            continue;
        }

        bool near = (cluster_get_utilization(p->c, unit->home)
                     < p->c->settings.pool_high);
        struct peer *home = find_lightest(p, get_options(p, unit, near));
        double gain = !home ? 0 : unit->load * (p->loads[unit->home->index]
                                                - p->loads[home->index]
                                                - unit->load);
        if (gain > best_gain) {
            best = unit;
            best_home = home;
            best_gain = gain;
        }
    }
    if (best) {
        set_home(p, best, best_home);
    }
    return best != NULL;
}

/* Returns true if 'condition' has held for 'ms', keeping track in '*since'. */
static bool
has_lasted(const struct cluster *c, bool condition, long long int *since,
           long long int ms)
{
    *since = !condition ? 0 : *since ? *since : c->now;
    return condition && c->now >= *since + ms;
}

/* Changes the homes in 'p'.  Returns true if that is worth carrying out. */
static bool
even_out(struct plan *p)
{
    double threshold = p->c->settings.threshold;
    double before, after;

    if (!threshold || get_spread(p, &before) <= threshold) {
        return false;
    }
    for (int i = 0; (get_spread(p, &after) > threshold / 2 && i < MAX_MOVES
                     && make_best_move(p)); i++) {
        continue;
    }
    return after < before * (1 - MIN_GAIN);
}

/* The pool. */

/* Returns true if the units of 'leaver' fit, heaviest first, in what the
 * others have to spare. */
static bool
can_spare(const struct plan *p, const struct peer *leaver)
{
    const struct cluster *c = p->c;
    double total = leaver->report[REPORT_METRICS + CLUSTER_REQUESTS];
    double utilization = cluster_get_utilization(c, leaver);
    double added[LAZYCTRL_MAX_CONTROLLERS] = { 0 };
    struct unit **units = sort_units(p);
    bool fits = true;

    for (size_t i = 0; fits && i < hmap_count(&p->units); i++) {
        uint32_t options = get_options(p, units[i], false);
        double share = utilization * units[i]->rate / MAX(total, 1);
        const struct peer *peer;

        fits = units[i]->home != leaver;
        PEER_FOR_EACH (peer, c) {
            if (!fits && peer != leaver && options & 1u << peer->index
                && (units[i]->alias != NO_ALIAS
                    || units[i]->n_connected[peer->index] == units[i]->n_seats)
                && (cluster_get_utilization(c, peer) + added[peer->index]
                    + share < c->settings.pool_high)) {
                added[peer->index] += share;
                fits = true;
            }
        }
    }
    free(units);
    return fits;
}

static void
resize(struct plan *p)
{
    struct cluster *c = p->c;
    const struct cluster_settings *s = &c->settings;
    struct peer *peer, *leaver = NULL;
    size_t n = 0, n_high = 0, n_low = 0;

    PEER_FOR_EACH (peer, c) {
        if (peer_is_eligible(peer)) {
            double utilization = cluster_get_utilization(c, peer);

            n++;
            n_high += utilization >= s->pool_high;
            n_low += utilization < s->pool_low;
            if (peer != c->self && utilization < s->pool_low
                && (!leaver || strcmp(peer->name, leaver->name) > 0)) {
                leaver = peer;
            }
        }
    }

    /* Another controller is no help if one is idle already. */
    bool grow = has_lasted(c, (n < s->pool_min || (n_high && !n_low))
                              && n < s->pool_max,
                           &c->high_at, LAZYCTRL_GROW_MS);
    bool shrink = has_lasted(c, n_low >= 2 && !n_high && n > s->pool_min,
                             &c->low_at, LAZYCTRL_SHRINK_MS);
    if (c->now < c->next_resize) {
        return;
    }

    c->shrinking = NULL;
    if (grow) {
        c->grow = true;
    } else if (shrink && leaver && can_spare(p, leaver)) {
        /* It returns to work if the hook has not stopped it by then. */
        uint64_t ms = LAZYCTRL_RESIZE_MS + LAZYCTRL_HOOK_MS;

        c->shrinking = leaver;
        cluster_send(c, leaver, &(struct mesh_msg) {
            .type = MESH_DRAIN,
            .flags = MESH_F_YES,
            .values = &ms,
            .n_values = 1,
        });
    } else {
        return;
    }
    c->next_resize = c->now + LAZYCTRL_RESIZE_MS;
}

/* Returns "grow", or "shrink" and stores the controller that has been drained
 * for it in '*peerp', or returns NULL. */
const char *
cluster_take_resize(struct cluster *c, const struct peer **peerp)
{
    *peerp = NULL;
    if (c->grow) {
        c->grow = false;
        return "grow";
    } else if (c->shrinking && cluster_is_drained(c, c->shrinking)) {
        *peerp = c->shrinking;
        c->shrinking = NULL;
        return "shrink";
    }
    return NULL;
}

/* Call this at each heartbeat. */
void
balance_run(struct cluster *c)
{
    struct unit *unit;
    struct plan p;

    if (!cluster_decides(c) || c->core->frozen || c->now < c->next_balance
        || !cluster_is_settled(c)) {
        return;
    }
    c->next_balance = c->now + LAZYCTRL_BALANCE_MS;
    c->unassigned = true;

    plan_init(&p, c);
    bool uneven = even_out(&p);
    if (has_lasted(c, uneven, &c->uneven_at, LAZYCTRL_UNEVEN_MS)) {
        core_log(c->core, VLL_INFO, "rebalancing the controllers");
        c->uneven_at = 0;
        c->next_balance = c->now + LAZYCTRL_REBALANCED_MS;
    } else {
        plan_destroy(&p);
        plan_init(&p, c);
        if (c->settings.pool && !uneven) {
            resize(&p);
        }
    }

    HMAP_FOR_EACH (unit, node, &p.units) {
        place_unit(&p, unit, true);
    }
    plan_destroy(&p);
}
