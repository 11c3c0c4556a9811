/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "lazyctrl-cluster-world.h"

#include "openvswitch/ofp-msgs.h"
#include "openvswitch/ofpbuf.h"
#include "random.h"
#include "util.h"
#include "uuid.h"

#define REDIAL_MS 200
#define ALIAS_EXPIRY_MS (LAZYCTRL_ALIAS_LIFE_MS + 300)

struct world world;

struct packet {
    struct ovs_list node;
    long long int due;
    size_t size;
    uint32_t data[];
};

/* One direction of a connection. */
struct pipe {
    struct ovs_list packets;
    bool reading;               /* The far end has not closed it. */
    bool writing;
    unsigned int distance;      /* In milliseconds. */
    long long int last_due;
    long long int stuck_at;     /* Since when it has been cut, or 0. */
};

/* Between a controller and a switch, or a controller with a higher index. */
static struct connection {
    struct pipe out, in;        /* As that first controller sees it. */
    long long int dial_at;
    struct core_session *session;
    struct line *line;
    bool hung_up;
    struct uuid ends[2];        /* Of two controllers. */
} lines[WORLD_MAX_CONTROLLERS][WORLD_MAX_SWITCHES],
  mesh[WORLD_MAX_CONTROLLERS][WORLD_MAX_CONTROLLERS];

static struct cluster_member members[WORLD_MAX_CONTROLLERS];
static struct world_controller *running;

/* Pipes. */

static void
pipe_clear(struct pipe *pipe)
{
    struct packet *packet;

    if (pipe->packets.next) {
        LIST_FOR_EACH_POP (packet, node, &pipe->packets) {
            free(packet);
        }
    }
    *pipe = (struct pipe) { .reading = false };
    ovs_list_init(&pipe->packets);
}

/* 'data' may hold several messages. */
static void
pipe_put(void *pipe_, const void *data, size_t size)
{
    struct pipe *pipe = pipe_;

    if (pipe->reading && pipe->writing) {
        struct packet *packet = xmalloc(sizeof *packet + size);

        pipe->last_due = MAX(pipe->last_due,
                             (world.now + pipe->distance
                              + random_range(world.max_delay + 1)));
        packet->due = pipe->last_due;
        packet->size = size;
        memcpy(packet->data, data, size);
        ovs_list_push_back(&pipe->packets, &packet->node);
    }
}

/* Returns a packet for the caller to free, or NULL. */
static struct packet *
pipe_get(struct pipe *pipe)
{
    if (!pipe->reading || ovs_list_is_empty(&pipe->packets)) {
        return NULL;
    }

    struct packet *packet = CONTAINER_OF(ovs_list_front(&pipe->packets),
                                         struct packet, node);
    if (packet->due > world.now) {
        return NULL;
    }
    ovs_list_remove(&packet->node);
    return packet;
}

/* Returns true if the reader of 'pipe' finds that it has ended. */
static bool
pipe_has_ended(struct pipe *pipe, bool cut)
{
    pipe->stuck_at = !cut ? 0 : pipe->stuck_at ? pipe->stuck_at : world.now;
    return (pipe->reading
            && (cut ? world.now > pipe->stuck_at + LAZYCTRL_UNACKED_MS
                : !pipe->writing && ovs_list_is_empty(&pipe->packets)));
}

static void
close_end(struct pipe *out, struct pipe *in)
{
    out->writing = in->reading = false;
}

/* Opens 'c' afresh and returns true, if both ends are done with it. */
static bool
reopen(struct connection *c)
{
    if (c->out.reading || c->in.reading) {
        c->dial_at = world.now + random_range(REDIAL_MS);
        return false;
    } else if (world.now < c->dial_at) {
        return false;
    }
    pipe_clear(&c->out);
    pipe_clear(&c->in);
    c->out.reading = c->out.writing = c->in.reading = c->in.writing = true;
    c->hung_up = false;
    return true;
}

/* From the controllers. */

static void
send_msg(void *connection, const struct lazyctrl_msg *msg)
{
    struct ofpbuf b;

    ofpbuf_init(&b, 128);
    lazyctrl_msg_encode(msg, OFP13_VERSION, &b);
    pipe_put(&((struct connection *) connection)->out, b.data, b.size);
    ofpbuf_uninit(&b);
}

static void
send_openflow(void *connection, struct ofpbuf *b)
{
    ofpmsg_update_length(b);
    pipe_put(&((struct connection *) connection)->out, b->data, b->size);
    ofpbuf_delete(b);
}

static void
hang_up(void *connection, const char *reason OVS_UNUSED)
{
    ((struct connection *) connection)->hung_up = true;
}

static size_t
get_backlog(void *pipe OVS_UNUSED)
{
    return 0;
}

static void
drop_peer(void *pipe)
{
    for (size_t i = 0; i < world.n_controllers; i++) {
        for (size_t j = 0; j < world.n_controllers; j++) {
            struct connection *c = &mesh[i][j];

            if (pipe == &c->out || pipe == &c->in) {
                close_end(pipe, pipe == &c->out ? &c->in : &c->out);
            }
        }
    }
}

static void
commit(const struct cluster_record *record, uint64_t old, void *controller)
{
    struct world_controller *c = controller;

    ovs_assert(!c->commit_at);
    c->commit_at = world.now + 1 + random_range(4 * world.max_delay + 1);
    c->proposal = *record;
    c->old_generation = old;
}

static void
announce_change(void)
{
    for (size_t i = 0; i < world.n_controllers; i++) {
        struct world_controller *c = &world.controllers[i];

        c->next_read = MIN(c->next_read,
                           world.now + random_range(world.max_delay + 1));
    }
}

static void
forget(const struct cluster_member *member, void *aux OVS_UNUSED)
{
    for (size_t i = 0; i < world.n_controllers; i++) {
        if (uuid_equals(&members[i].instance, &member->instance)) {
            members[i].port = 0;
        }
    }
    announce_change();
}

static void
get_usage(struct cluster_usage *usage, void *aux OVS_UNUSED)
{
    *usage = (struct cluster_usage) { .memory = 0 };
}

static void
ignore_command(struct peer *peer OVS_UNUSED,
               const struct mesh_msg *msg OVS_UNUSED, void *aux OVS_UNUSED)
{
}

static void
log_event(enum vlog_level level OVS_UNUSED, const char *text)
{
    if (world.trace) {
        printf("%lld c%d: %s\n", world.now,
               (int) (running - world.controllers), text);
    }
}

/* From the switches. */

static struct model *
find_switch(const struct in6_addr *address)
{
    uint32_t number = model_number(address);

    return number - 1 < world.n_switches ? &world.switches[number - 1] : NULL;
}

static void
receive(struct model *m, const struct lazyctrl_msg *msg)
{
    if (world.receive) {
        world.receive(m, msg);
    }
}

/* Life and death. */

void
world_start_controller(size_t i)
{
    static const struct core_callbacks core_callbacks = {
        NULL, NULL, log_event
    };
    static const struct cluster_callbacks callbacks = {
        send_msg, send_openflow, hang_up, pipe_put, get_backlog, drop_peer,
        commit, forget, get_usage, ignore_command,
    };
    struct world_controller *c = &world.controllers[i];

    *c = (struct world_controller) {
        .cut_off = c->cut_off,
        .member.instance = { { random_uint32(), i + 1 } },
        .member.address = model_address(1000 + i),
        .member.port = OFP_PORT,
    };
    c->core = core_create(&core_callbacks, world.group_size);
    c->core->settings.quick = true;
    c->cluster = cluster_create(c->core, &world.settings, &c->member,
                                &callbacks, c, world.now);
}

static void
close_line(size_t i, struct connection *line)
{
    if (line->line) {
        cluster_close(world.controllers[i].cluster, line->line, world.now);
        core_session_destroy(line->session);
        line->line = NULL;
    }
    close_end(&line->out, &line->in);
}

/* With 'deregister', it takes its row out, as it does on a clean exit. */
void
world_kill_controller(size_t i, bool deregister)
{
    struct world_controller *c = running = &world.controllers[i];

    for (size_t j = 0; j < world.n_controllers; j++) {
        drop_peer(i < j ? &mesh[i][j].out : &mesh[j][i].in);
    }
    for (size_t j = 0; j < world.n_switches; j++) {
        close_end(&lines[i][j].out, &lines[i][j].in);
    }
    for (size_t j = 0; j < world.n_switches; j++) {
        close_line(i, &lines[i][j]);
    }
    cluster_destroy(c->cluster);
    core_destroy(c->core);
    c->cluster = NULL;
    if (deregister) {
        c->alias_until = 0;
        forget(&c->member, NULL);
    }
}

void
world_break_line(size_t controller, size_t sw)
{
    lines[controller][sw].out.writing = false;
    lines[controller][sw].in.writing = false;
}

void
world_break_mesh(size_t i, size_t j)
{
    mesh[MIN(i, j)][MAX(i, j)].out.writing = false;
    mesh[MIN(i, j)][MAX(i, j)].in.writing = false;
}

static void
clear_connections(void)
{
    for (size_t i = 0; i < WORLD_MAX_CONTROLLERS; i++) {
        for (size_t j = 0; j < WORLD_MAX_SWITCHES; j++) {
            struct connection *both[] = {
                &lines[i][j], &mesh[i][j % WORLD_MAX_CONTROLLERS]
            };

            for (size_t k = 0; k < ARRAY_SIZE(both); k++) {
                pipe_clear(&both[k]->out);
                pipe_clear(&both[k]->in);
                both[k]->dial_at = 0;
            }
        }
    }
}

/* The caller must have filled in the sizes and settings, and zeroed the rest.
 */
void
world_start(void)
{
    static const struct model_callbacks callbacks = {
        pipe_put, find_switch, receive
    };

    world.now = 1000000;
    memset(members, 0, sizeof members);
    clear_connections();
    for (size_t i = 0; i < world.n_switches; i++) {
        model_init(&world.switches[i], i + 1, &callbacks);
    }
    for (size_t i = 0; i < world.n_controllers; i++) {
        world_start_controller(i);
    }
}

void
world_end(void)
{
    for (size_t i = 0; i < world.n_controllers; i++) {
        if (world.controllers[i].cluster) {
            world_kill_controller(i, false);
        }
    }
    for (size_t i = 0; i < world.n_switches; i++) {
        model_destroy(&world.switches[i]);
    }
    clear_connections();
}

/* Time. */

static bool
is_awake(const struct world_controller *c)
{
    return c->cluster && world.now >= c->paused_until;
}

static struct peer *
find_peer(size_t i, size_t j)
{
    const struct connection *c = &mesh[MIN(i, j)][MAX(i, j)];

    return cluster_find_peer(world.controllers[i].cluster, &c->ends[i < j]);
}

/* Gives controller 'to' the whole messages in 'data', as if from the
 * controller or the switch 'from'. */
void
world_inject(size_t to, bool from_peer, size_t from, const void *data,
             size_t size)
{
    struct world_controller *c = running = &world.controllers[to];
    struct ofpbuf b = ofpbuf_const_initializer(data, size);
    struct peer *peer = from_peer && from != to ? find_peer(to, from) : NULL;
    const struct ofp_header *oh;

    while (b.size >= sizeof *oh && (oh = b.data)
           && ntohs(oh->length) >= sizeof *oh && ntohs(oh->length) <= b.size) {
        if (world.tap) {
            world.tap(to, from_peer, from, oh);
        }
        if (peer && peer->link) {
            cluster_receive_peer(c->cluster, peer, oh, world.now);
        } else if (!from_peer && lines[to][from].line) {
            cluster_receive(c->cluster, lines[to][from].line, oh, world.now);
        }
        ofpbuf_pull(&b, MIN(ROUND_UP(ntohs(oh->length), 4), b.size));
    }
    c->next_run = world.now;
}

static void
run_database(size_t i)
{
    struct world_controller *c = &world.controllers[i];
    bool committing = c->commit_at && world.now >= c->commit_at;
    bool reachable = !c->cut_off && !world.db_down;
    struct cluster_member listed[WORLD_MAX_CONTROLLERS];
    size_t n = 0;

    if (!committing && world.now < c->next_read && reachable) {
        return;
    }

    /* A commit may go through just as its session breaks. */
    bool success = (committing && c->old_generation == world.record.generation
                    && (reachable || !random_range(4)));
    if (success) {
        ovs_assert(c->proposal.generation > world.record.generation);
        world.record = c->proposal;
        announce_change();
    }

    if (!reachable) {
        cluster_lose_db(c->cluster, world.now);
        c->next_read = world.now + 1;
    } else {
        if (!members[i].port
            || !uuid_equals(&members[i].instance, &c->member.instance)) {
            members[i] = c->member;
            announce_change();
        }
        for (size_t j = 0; j < world.n_controllers; j++) {
            listed[n] = members[j];
            n += members[j].port != 0;
        }
        cluster_set_members(c->cluster, listed, n, world.now);
        cluster_set_record(c->cluster, &world.record, world.now, world.now);
        c->next_read = world.now + (world.settings.n_aliases
                                    ? LAZYCTRL_ALIAS_LEASE_MS / 4 : 60000);
        c->next_run = world.now;
    }
    if (committing) {
        c->commit_at = 0;
        cluster_committed(c->cluster, success && reachable, world.now);
    }
}

static void
run_mesh(size_t i, size_t j)
{
    struct world_controller *c = &world.controllers[i];
    struct world_controller *other = &world.controllers[j];
    struct connection *link = &mesh[MIN(i, j)][MAX(i, j)];
    struct pipe *in = i < j ? &link->in : &link->out;
    struct pipe *out = i < j ? &link->out : &link->in;
    bool cut = c->cut_off != other->cut_off;
    struct packet *packet;

    while (!cut && (packet = pipe_get(in))) {
        world_inject(i, true, j, packet->data, packet->size);
        free(packet);
    }
    if (pipe_has_ended(in, cut)) {
        close_end(out, in);
        cluster_link_peer(c->cluster, find_peer(i, j), NULL, world.now);
        c->next_run = world.now;
    }

    if (i < j && !cut && is_awake(other)
        && cluster_find_peer(c->cluster, &other->member.instance)
        && cluster_find_peer(other->cluster, &c->member.instance)
        && reopen(link)) {
        link->ends[0] = c->member.instance;
        link->ends[1] = other->member.instance;
        cluster_link_peer(c->cluster, find_peer(i, j), out, world.now);
        cluster_link_peer(other->cluster, find_peer(j, i), in, world.now);
        c->next_run = other->next_run = world.now;
    }
}

static void
run_line(size_t i, size_t j)
{
    struct world_controller *c = &world.controllers[i];
    bool cut = c->cut_off != world.switch_cut_off[j];
    struct connection *line = &lines[i][j];
    struct packet *packet;

    while (!cut && !line->hung_up && (packet = pipe_get(&line->in))) {
        world_inject(i, false, j, packet->data, packet->size);
        free(packet);
    }
    if (pipe_has_ended(&line->in, cut) || (line->hung_up && line->line)) {
        close_line(i, line);
        c->next_run = world.now;
    }

    if (!cut && reopen(line)) {
        line->session = core_open(line, lazyctrl_addr_name(
                                      &world.switches[j].identity.address).s);
        line->in.distance = world.distances[i];
        line->session->openflow = OFP13_VERSION;
        line->line = cluster_open(c->cluster, line->session, &in6addr_any);
        model_connect(&world.switches[j], i, &line->in);
    }
}

static void
run_controller(size_t i)
{
    struct world_controller *c = running = &world.controllers[i];

    for (size_t j = 0; j < world.n_controllers; j++) {
        if (j != i) {
            run_mesh(i, j);
        }
    }
    run_database(i);
    for (size_t j = 0; j < world.n_switches; j++) {
        run_line(i, j);
    }
    if (world.now < c->next_run) {
        return;
    }

    /* This database has no switches in it. */
    if (cluster_needs_restore(c->cluster, 0)) {
        cluster_restored(c->cluster);
    }
    c->next_run = cluster_run(c->cluster, world.now);

    struct regroup_job *job = regroup_take_job(c->core);
    if (job) {
        regroup_job_run(job);
        regroup_finish_job(c->core, job, world.now);
        c->next_run = world.now;
    }
    c->alias_until = (cluster_get_aliases(c->cluster)
                      ? world.now + ALIAS_EXPIRY_MS : 0);
}

static void
run_switch(size_t j)
{
    struct model *m = &world.switches[j];

    for (size_t i = 0; i < world.n_controllers; i++) {
        bool cut = world.controllers[i].cut_off != world.switch_cut_off[j];
        struct connection *line = &lines[i][j];
        struct packet *packet;

        while (!cut && (packet = pipe_get(&line->out))) {
            model_receive(m, i, (const void *) packet->data, world.now);
            free(packet);
        }
        if (pipe_has_ended(&line->out, cut)) {
            close_end(&line->in, &line->out);
            model_disconnect(m, i);
        }
    }
    if (m->cookie && !random_range(world.max_delay + 1)) {
        model_tell_removal(m);
    }
}

/* Lets a millisecond pass. */
void
world_step(void)
{
    world.now++;
    for (size_t i = 0; i < world.n_controllers; i++) {
        if (is_awake(&world.controllers[i])) {
            run_controller(i);
        }
    }
    for (size_t j = 0; j < world.n_switches; j++) {
        run_switch(j);
    }
}
