/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "faults.h"

#include "core.h"
#include "util.h"

/* Switches looked at, to find one that can be a detour. */
#define MAX_TRIES 16

void
faults_clear(struct faults *faults)
{
    free(faults->list);
    *faults = (struct faults) { .n = 0 };
}

static struct fault *
find_fault(const struct faults *faults, const struct fault *like)
{
    for (size_t i = 0; i < faults->n; i++) {
        struct fault *fault = &faults->list[i];

        if (ipv6_addr_equals(&fault->address, &like->address)
            && lazyctrl_key_equals(&fault->key, &like->key)) {
            return fault;
        }
    }
    return NULL;
}

static bool
has_broken_path(const struct edge *from, const struct edge *to)
{
    return find_fault(&from->faults, &(struct fault) {
        .address = to->identity.address
    });
}

/* Tells 'from' of a third switch through which it might reach 'to'. */
static void
suggest_detour(struct core *core, const struct edge *from,
               const struct edge *to)
{
    const struct hmap *all = &core->switches.by_address;
    const struct hmap_node *node = hmap_random_node(all);

    for (int i = 0; i < MAX_TRIES; i++) {
        const struct edge *via = CONTAINER_OF(node, struct edge, address_node);

        if (via != from && via != to && wheel_is_alive(via)
            && !has_broken_path(from, via) && !has_broken_path(to, via)) {
            switches_vouch(core, via, &from->identity.address, 0);
            switches_vouch(core, via, &to->identity.address, 0);
            switches_vouch(core, to, &via->identity.address, 0);
            core_send(core, from, &(struct lazyctrl_msg) {
                .type = LAZYCTRL_FAULT,
                .address = to->identity.address,
                .target = via->identity.address,
            });
            return;
        }
        node = hmap_next(all, node);
        node = node ? node : hmap_first(all);
    }
}

static void
log_fault(struct core *core, const struct edge *edge,
          const struct fault *fault)
{
    if (lazyctrl_mac_is_host(fault->key.mac)) {
        core_log(core, VLL_WARN, "switch %s: two ports claim "LAZYCTRL_KEY_FMT,
                 edge->name.s, LAZYCTRL_KEY_ARGS(&fault->key));
    } else if (ipv6_addr_is_set(&fault->via)) {
        core_log(core, VLL_WARN, "switch %s: the data path to %s is broken, "
                 "and detoured through %s", edge->name.s,
                 lazyctrl_addr_name(&fault->address).s,
                 lazyctrl_addr_name(&fault->via).s);
    }
}

/* Acts on 'msg', a FAULT from 'edge'. */
void
faults_report(struct core *core, struct edge *edge,
              const struct lazyctrl_msg *msg)
{
    struct faults *faults = &edge->faults;
    struct fault new = { msg->address, msg->target, .since = core->now };

    if (msg->n_keys) {
        new.key = msg->keys[0];
    }

    struct fault *fault = find_fault(faults, &new);
    if (msg->flags & LAZYCTRL_F_UP) {
        if (fault) {
            *fault = faults->list[--faults->n];
        }
        return;
    } else if (fault) {
        fault->via = new.via;
    } else if (faults->n < LAZYCTRL_MAX_FAULTS) {
        if (faults->n == faults->allocated) {
            faults->list = x2nrealloc(faults->list, &faults->allocated,
                                      sizeof *faults->list);
        }
        faults->list[faults->n++] = new;
    }
    log_fault(core, edge, &new);

    const struct edge *far = switches_find(&core->switches, &msg->address);
    if (far && far != edge && wheel_is_alive(far)
        && !ipv6_addr_is_set(&new.via)) {
        suggest_detour(core, edge, far);
    }
}

/* Acts on 'msg', a HEALTH, whose sender need not have registered. */
void
faults_set_health(struct core *core, struct core_session *session,
                  const struct lazyctrl_msg *msg)
{
    char *text = msg->text_len ? lazyctrl_msg_get_text(msg) : NULL;
    struct health *health = &session->health;

    if (session->edge) {
        if (text && !nullable_string_is_equal(text, health->text)) {
            core_log(core, VLL_INFO, "switch %s: %s%s", session->edge->name.s,
                     msg->flags & LAZYCTRL_F_SLOW ? "fast path off: " : "",
                     text);
        }
    } else if (text && msg->flags & LAZYCTRL_F_REFUSED) {
        switches_set_refusal(core, session, &msg->address, xstrdup(text));
    } else if (health->flags & LAZYCTRL_F_REFUSED) {
        switches_leave(core, session);
    }
    free(health->text);
    *health = (struct health) { msg->flags, msg->mtu, text };
}
