/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "node.h"

#include <unistd.h>

#include "addresses.h"
#include "errands.h"
#include "hook.h"
#include "lazyctrl-tls.h"
#include "listener.h"
#include "mesh-links.h"
#include "openvswitch/vlog.h"
#include "registry.h"
#include "server.h"
#include "timeval.h"
#include "util.h"
#include "uuid.h"

VLOG_DEFINE_THIS_MODULE(lazyctrl_node);

#define STATM_FILE "/proc/self/statm"

struct node {
    struct server *server;
    struct cluster *cluster;
    struct mesh_links *links;
    struct registry *registry;
    struct addresses *addresses;
    struct hook *pool_hook;

    long long int start_by;
    long long int trouble_at;   /* Since when there has been an error, or 0. */
    char *error;                /* As last logged. */
    long long int exit_at;      /* At the latest, or 0. */
};

/* From the cluster. */

static void
commit(const struct cluster_record *record, uint64_t old, void *node)
{
    registry_commit(((struct node *) node)->registry, record, old);
}

static void
forget(const struct cluster_member *member, void *node)
{
    registry_forget(((struct node *) node)->registry, &member->instance);
}

/* Returns the thousandths of the machine's memory that we have. */
static unsigned int
get_memory(void)
{
    FILE *file = fopen(STATM_FILE, "r");
    unsigned long int pages = 0;
    char line[128];

    if (file) {
        if (fgets(line, sizeof line, file)) {
            ovs_scan(line, "%*u %lu", &pages);
        }
        fclose(file);
    }
    return pages * 1000 / MAX(sysconf(_SC_PHYS_PAGES), 1);
}

/* Only the thread that answers requests counts: more controllers would not
 * share the work of the others. */
static void
get_usage(struct cluster_usage *usage, void *node_)
{
    const struct node *node = node_;
    struct timespec cpu;

    xclock_gettime(CLOCK_THREAD_CPUTIME_ID, &cpu);
    usage->cpu_us = cpu.tv_sec * UINT64_C(1000000) + cpu.tv_nsec / 1000;
    usage->bytes = (server_get_stats(node->server).bytes
                    + mesh_links_count_bytes(node->links));
    usage->memory = get_memory();
}

static const struct cluster_callbacks callbacks = {
    .send = server_send,
    .send_openflow = server_send_openflow,
    .hang_up = server_hang_up,
    .send_peer = mesh_links_send,
    .get_backlog = mesh_links_get_backlog,
    .drop_peer = mesh_links_drop,
    .commit = commit,
    .forget = forget,
    .get_usage = get_usage,
    .command = errands_receive,
};

/* Starting and stopping. */

/* Fills in where switches reach us: at the first listener that has a port. */
static char *
describe_self(const struct node_settings *s, const struct server *server,
              struct cluster_member *self)
{
    const struct listener *listener;
    struct in6_addr bound = in6addr_any;

    for (size_t i = 0; !self->port; i++) {
        if (!(listener = server_get_listener(server, i))) {
            return xstrdup("a cluster needs a ptcp: or pssl: listener");
        }
        self->port = listener_get_address(listener, &bound);
    }

    bool wildcard = !lazyctrl_addr_is_unicast(&bound);
    if (!wildcard && s->cluster.n_aliases) {
        return xstrdup("with --alias, the first --listen must have no "
                       "address");
    }
    self->address = ipv6_addr_is_set(&s->advertise) ? s->advertise : bound;
    return (lazyctrl_addr_is_unicast(&self->address) ? NULL
            : addresses_choose_own(s->remotes, !IN6_IS_ADDR_V4MAPPED(&bound),
                                   &s->cluster, &self->address));
}

/* Makes 'server', which has its listeners, part of a cluster.  Returns NULL,
 * or why not, which the caller must free. */
char *
node_create(const struct node_settings *s, struct server *server,
            struct node **nodep)
{
    struct cluster_member self = { .cluster_port = s->cluster_port };
    struct addresses *addresses = NULL;
    struct mesh_links *links;

    *nodep = NULL;
    uuid_generate(&self.instance);
    if (s->certificate) {
        self.fingerprint = lazyctrl_tls_read_fingerprint(s->certificate);
    }

    char *error = describe_self(s, server, &self);
    error = error ? error : addresses_create(&s->cluster, &addresses);
    if (error) {
        return error;
    }

    int failure = mesh_links_create(&self, &links);
    if (failure) {
        addresses_destroy(addresses);
        return xasprintf("cannot listen for other controllers on %s (%s)",
                         lazyctrl_addr_name(&self.address).s,
                         ovs_strerror(failure));
    }

    struct node *node = *nodep = xzalloc(sizeof *node);
    node->server = server;
    node->links = links;
    node->addresses = addresses;
    node->pool_hook = s->pool_hook;
    node->registry = registry_create(s->remotes, &s->cluster, &self);
    node->cluster = cluster_create(server_get_core(server), &s->cluster, &self,
                                   &callbacks, node, time_msec());
    node->start_by = time_msec() + LAZYCTRL_CLUSTER_DB_MS;

    struct peer *peer = cluster_get_peer(node->cluster, 0);
    peer->report[REPORT_PID] = getpid();
    VLOG_INFO("joining the cluster as %s", peer->name);
    return NULL;
}

/* Closes the server's connections, too. */
void
node_destroy(struct node *node)
{
    if (node) {
        server_close_all(node->server);
        addresses_destroy(node->addresses);
        mesh_links_destroy(node->links);
        cluster_destroy(node->cluster);
        registry_destroy(node->registry);
        free(node->error);
        free(node);
    }
}

/* Returns true once we can take switches, or have said why we cannot. */
bool
node_has_started(const struct node *node)
{
    return (!node || node->error || time_msec() >= node->start_by
            || peer_is(cluster_get_peer(node->cluster, 0), PEER_READY));
}

/* Starts to hand our switches to the others, and returns true once they have
 * them or cannot take them. */
bool
node_may_exit(struct node *node)
{
    if (!node) {
        return true;
    }

    struct peer *self = cluster_get_peer(node->cluster, 0);
    if (!node->exit_at) {
        node->exit_at = time_msec() + LAZYCTRL_RELIEF_MS;
        cluster_drain(node->cluster, self, true);
    }
    return (cluster_is_drained(node->cluster, self)
            || !cluster_has_relief(node->cluster, self)
            || time_msec() >= node->exit_at);
}

/* The main loop. */

/* A change of Raft leader is no error. */
static void
check_registry(struct node *node)
{
    char *error = registry_get_error(node->registry);

    if (registry_is_hopeless(node->registry)) {
        VLOG_FATAL("cannot use the database: %s", error);
    } else if (!error) {
        if (node->error) {
            VLOG_INFO("the database can be used again");
        }
        node->trouble_at = 0;
    } else if (!node->trouble_at) {
        node->trouble_at = time_msec();
    }

    if (error && (node->error || time_msec() < (node->trouble_at
                                                + LAZYCTRL_UNACKED_MS))) {
        free(error);
        return;
    } else if (error) {
        VLOG_ERR("cannot use the database, retrying: %s", error);
    }
    free(node->error);
    node->error = error;
}

static void
resize_pool(struct node *node)
{
    const struct peer *peer;
    const char *action;

    hook_run(node->pool_hook);
    if (hook_has_room(node->pool_hook)
        && (action = cluster_take_resize(node->cluster, &peer))) {
        hook_start(node->pool_hook, (const char *[]) {
            action, peer ? peer->name : NULL, NULL
        });
    }
}

void
node_receive(struct node *node)
{
    if (node) {
        mesh_links_receive(node->links, node->cluster);
        registry_receive(node->registry, node->cluster);
        check_registry(node);
    }
}

void
node_send(struct node *node)
{
    if (node) {
        /* An alias must be gone before our heartbeat says so. */
        addresses_run(node->addresses, cluster_get_aliases(node->cluster));
        mesh_links_flush(node->links);
        registry_send(node->registry);
        resize_pool(node);
    }
}

void
node_wait(struct node *node)
{
    if (node) {
        mesh_links_wait(node->links);
        registry_wait(node->registry);
        hook_wait(node->pool_hook);
    }
}
