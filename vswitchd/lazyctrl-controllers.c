/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

/* The controllers that a switch has heard of from its master, and dials beside
 * those that the operator gave it.  The database is left as it is. */

#include <config.h>

#include "if-notifier.h"
#include "lazyctrl-addr.h"
#include "lazyctrl-bridge.h"
#include "lazyctrl-state-file.h"
#include "ofproto/ofproto.h"
#include "openvswitch/shash.h"
#include "socket-util.h"
#include "util.h"

static int
compare_members(const void *a_, const void *b_)
{
    const struct lazyctrl_member *a = a_, *b = b_;
    int cmp = memcmp(&a->address, &b->address, sizeof a->address);

    return cmp ? cmp : a->peer_port - b->peer_port;
}

/* Acts on 'msg', a CONTROLLERS.  Returns true if it is news. */
bool
lazyctrl_controllers_learn(struct lazyctrl_bridge *br,
                           const struct lazyctrl_msg *msg)
{
    struct lazyctrl_member members[LAZYCTRL_MAX_CONTROLLERS];
    size_t n = MIN(msg->n_members, ARRAY_SIZE(members));
    bool changed = n != br->n_cluster;

    nullable_memcpy(members, msg->members, n * sizeof *members);
    qsort(members, n, sizeof *members, compare_members);
    for (size_t i = 0; i < n; i++) {
        changed = changed || compare_members(&members[i], &br->cluster[i]);
        br->cluster[i] = members[i];
    }
    br->n_cluster = n;
    if (changed) {
        if_notifier_manual_report();    /* Has bridge.c reconfigure. */
    }
    return changed;
}

void
lazyctrl_controllers_save(struct lazyctrl_bridge *br)
{
    if (br->n_cluster) {
        lazyctrl_state_file_put(br->state, &(struct lazyctrl_msg) {
            .type = LAZYCTRL_CONTROLLERS,
            .members = br->cluster,
            .n_members = br->n_cluster,
        });
    }
}

/* Returns "IP:PORT" for the caller to free, or NULL for any other 'target'. */
static char *
parse_target(const char *target)
{
    struct sockaddr_storage ss;
    char *name = NULL;

    if (!strncmp(target, "tcp:", 4) || !strncmp(target, "ssl:", 4)) {
        bool unresolved = false;

        if (inet_parse_active(target + 4, OFP_PORT, &ss, true, &unresolved)) {
            struct in6_addr address = ss_get_address(&ss);

            name = lazyctrl_addr_with_port(&address, ss_get_port(&ss));
        }
    }
    return name;
}

/* Adds to 'controllers', which maps the operator's targets to their "struct
 * ofproto_controller"s, those of the cluster that it lacks.  They are
 * forgotten if the operator turns to other controllers altogether. */
void
lazyctrl_controllers_add(struct lazyctrl_bridge *br, struct shash *controllers)
{
    struct sset configured = SSET_INITIALIZER(&configured);
    struct sset learned = SSET_INITIALIZER(&learned);
    const struct shash_node *node, *model = NULL;
    const char *name;

    if (!br || ofproto_get_flow_restore_wait()) {
        return;
    }
    for (size_t i = 0; i < br->n_cluster; i++) {
        sset_add_and_free(&learned, lazyctrl_addr_with_port(
                              &br->cluster[i].address,
                              br->cluster[i].peer_port));
    }
    SHASH_FOR_EACH (node, controllers) {
        const struct ofproto_controller *oc = node->data;
        char *parsed = parse_target(node->name);

        if (oc->type == OFCONN_PRIMARY) {
            name = parsed ? parsed : node->name;
            sset_add(&configured, name);
            if (sset_contains(&learned, name)
                || sset_contains(&br->configured, name)) {
                model = node;
            }
        }
        free(parsed);
    }

    br->n_cluster = model ? br->n_cluster : 0;
    SSET_FOR_EACH (name, &learned) {
        if (model && !sset_contains(&configured, name)) {
            struct ofproto_controller *oc = xmemdup(model->data, sizeof *oc);
            bool tls = !strncmp(model->name, "ssl:", 4);

            oc->max_backoff = 1;
            shash_add_nocopy(controllers,
                             xasprintf("%s:%s", tls ? "ssl" : "tcp", name),
                             oc);
        }
    }
    sset_swap(&br->configured, &configured);
    sset_destroy(&configured);
    sset_destroy(&learned);
}
