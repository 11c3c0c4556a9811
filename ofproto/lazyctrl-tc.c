/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "lazyctrl-tc.h"

#include <bpf/libbpf.h>
#include <errno.h>
#include <linux/pkt_sched.h>
#include <linux/rtnetlink.h>
#include <stdio.h>
#include <unistd.h>

#include "dirs.h"
#include "hash.h"
#include "lazyctrl-intake.h"
#include "netlink-socket.h"
#include "netlink.h"
#include "openvswitch/list.h"
#include "openvswitch/ofpbuf.h"
#include "openvswitch/vlog.h"
#include "util.h"

VLOG_DEFINE_THIS_MODULE(lazyctrl_tc);

#define PRIORITY_FIRST 1
#define PRIORITY_LAST 0xff4c

/* The record has this line and then one per filter. */
#define RECORD_HEADER "lazyctrl tc filters, version 1\n"

struct lazyctrl_tc {
    struct ovs_list node;
    int ifindex;
    uint32_t handle;
    uint32_t priority;
    uint32_t prog_id;
    int prog_fd;                /* The caller's. */
    bool owns_qdisc;
    bool inherited;             /* Then it belongs to this file... */
    bool claimed;               /* ...until its bridge releases it. */
};

static struct ovs_list all_filters = OVS_LIST_INITIALIZER(&all_filters);

static uint32_t
handle_of(const char *bridge)
{
    return hash_string(bridge, 0) >> 1 | 1;
}

static char *
record_name(void)
{
    return xasprintf("%s/lazyctrl-filters", ovs_rundir());
}

static void
write_record(void)
{
    static struct vlog_rate_limit rl = VLOG_RATE_LIMIT_INIT(1, 1);
    char *name = record_name();
    char *temp = xasprintf("%s.tmp", name);

    if (ovs_list_is_empty(&all_filters)) {
        unlink(name);
    } else {
        FILE *file = fopen(temp, "w");
        const struct lazyctrl_tc *tc;

        if (file) {
            fputs(RECORD_HEADER, file);
            LIST_FOR_EACH (tc, node, &all_filters) {
                fprintf(file, "%d %"PRIu32" %"PRIu32" %"PRIu32" %d\n",
                        tc->ifindex, tc->handle, tc->priority, tc->prog_id,
                        tc->owns_qdisc);
            }
        }
        if (!file || fclose(file) || rename(temp, name)) {
            VLOG_WARN_RL(&rl, "%s: cannot write (%s)", name,
                         ovs_strerror(errno));
        }
    }
    free(temp);
    free(name);
}

static struct bpf_tc_hook
make_hook(int ifindex, enum bpf_tc_attach_point point)
{
    LIBBPF_OPTS(bpf_tc_hook, hook, .ifindex = ifindex, .attach_point = point);

    return hook;
}

/* Returns true if 'ifindex' has a filter under 'parent', or if unsure.  If
 * 'first' is nonnull, stores there the handle of the first one listed. */
static bool
has_filters(int ifindex, uint32_t parent, uint32_t *first)
{
    uint64_t stub[NL_DUMP_BUFSIZE / 8];
    struct ofpbuf request, reply, buffer;
    struct nl_dump dump;
    struct tcmsg *tcmsg;
    bool found = false;

    ofpbuf_init(&request, 0);
    nl_msg_put_nlmsghdr(&request, sizeof *tcmsg, RTM_GETTFILTER,
                        NLM_F_REQUEST);
    tcmsg = ofpbuf_put_zeros(&request, sizeof *tcmsg);
    tcmsg->tcm_ifindex = ifindex;
    tcmsg->tcm_parent = TC_H_MAKE(TC_H_CLSACT, parent);
    nl_dump_start(&dump, NETLINK_ROUTE, &request);
    ofpbuf_uninit(&request);

    ofpbuf_use_stub(&buffer, stub, sizeof stub);
    while (nl_dump_next(&dump, &reply, &buffer)) {
        tcmsg = ofpbuf_at(&reply, NLMSG_HDRLEN, sizeof *tcmsg);
        if (first && tcmsg && tcmsg->tcm_handle) {
            *first = tcmsg->tcm_handle;
            first = NULL;
        }
        found = true;
    }
    ofpbuf_uninit(&buffer);
    return nl_dump_done(&dump) || found;
}

static void
release_qdisc(int ifindex)
{
    struct lazyctrl_tc *other;

    LIST_FOR_EACH (other, node, &all_filters) {
        /* NOLINTNEXTLINE(*.Malloc): it cannot follow lists. */
        if (other->ifindex == ifindex) {
            other->owns_qdisc = true;
            return;
        }
    }

    if (!has_filters(ifindex, TC_H_MIN_INGRESS, NULL)
        && !has_filters(ifindex, TC_H_MIN_EGRESS, NULL)) {
        struct bpf_tc_hook hook = make_hook(ifindex,
                                            BPF_TC_INGRESS | BPF_TC_EGRESS);

        bpf_tc_hook_destroy(&hook);
    }
}

static int
add_filter(struct lazyctrl_tc *tc)
{
    struct bpf_tc_hook hook = make_hook(tc->ifindex, BPF_TC_INGRESS);
    LIBBPF_OPTS(bpf_tc_opts, opts, .prog_fd = tc->prog_fd,
                .handle = tc->handle, .priority = tc->priority,
                .flags = BPF_TC_F_REPLACE);
    int error = -bpf_tc_hook_create(&hook);

    if (error && error != EEXIST) {
        return error;
    }
    tc->owns_qdisc |= !error;

    error = -bpf_tc_attach(&hook, &opts);
    if (!error) {
        tc->prog_id = opts.prog_id;
    }
    return error == EINVAL ? EADDRINUSE : error;
}

static void
delete_filter(const struct lazyctrl_tc *tc)
{
    struct bpf_tc_hook hook = make_hook(tc->ifindex, BPF_TC_INGRESS);
    LIBBPF_OPTS(bpf_tc_opts, opts, .handle = tc->handle,
                .priority = tc->priority);

    bpf_tc_detach(&hook, &opts);
}

/* Describes an error from attaching or repairing. */
const char *
lazyctrl_tc_strerror(int error)
{
    return (error == EADDRINUSE ? "another tc filter has its priority"
            : ovs_strerror(error));
}

/* Attaches 'prog_fd', which must stay open, on behalf of 'bridge'.  Returns 0
 * or a positive errno value. */
int
lazyctrl_tc_attach(const char *bridge, int ifindex, int prog_fd,
                   enum lazyctrl_tc_order order, struct lazyctrl_tc **tcp)
{
    struct lazyctrl_tc *tc = xzalloc(sizeof *tc);

    *tcp = NULL;
    tc->ifindex = ifindex;
    tc->handle = handle_of(bridge);
    tc->priority = order == LAZYCTRL_TC_FIRST ? PRIORITY_FIRST : PRIORITY_LAST;
    tc->prog_fd = prog_fd;

    int error = add_filter(tc);
    if (error) {
        if (tc->owns_qdisc) {
            release_qdisc(ifindex);
        }
        free(tc);
        return error;
    }

    ovs_list_push_back(&all_filters, &tc->node);
    write_record();
    *tcp = tc;
    return 0;
}

/* Returns false if somebody has removed or replaced 'tc', or its device. */
bool
lazyctrl_tc_is_attached(const struct lazyctrl_tc *tc)
{
    struct bpf_tc_hook hook = make_hook(tc->ifindex, BPF_TC_INGRESS);
    LIBBPF_OPTS(bpf_tc_opts, opts, .handle = tc->handle,
                .priority = tc->priority);

    return !bpf_tc_query(&hook, &opts) && opts.prog_id == tc->prog_id;
}

/* Puts 'tc' back if somebody has removed it, or has got ahead of it when it
 * must be first.  Returns 0, or a positive errno value if it is not in place.
 */
int
lazyctrl_tc_repair(struct lazyctrl_tc *tc)
{
    if (lazyctrl_tc_is_attached(tc)) {
        uint32_t first = tc->handle;

        if (tc->priority == PRIORITY_FIRST) {
            has_filters(tc->ifindex, TC_H_MIN_INGRESS, &first);
        }
        if (first == tc->handle) {
            return 0;
        }

        /* Within a priority, the newest filter runs first. */
        delete_filter(tc);
    }

    int error = add_filter(tc);
    write_record();
    return error;
}

static void
remove_filter(struct lazyctrl_tc *tc)
{
    ovs_list_remove(&tc->node);
    if (lazyctrl_tc_is_attached(tc)) {
        delete_filter(tc);
    }
    if (tc->owns_qdisc) {
        release_qdisc(tc->ifindex);
    }
}

/* Detaches and frees 'tc', if it is nonnull. */
void
lazyctrl_tc_detach(struct lazyctrl_tc *tc)
{
    if (tc) {
        remove_filter(tc);
        write_record();
        free(tc);
    }
}

/* Inheritance. */

static void
add_inherited(const struct lazyctrl_tc *old, void *aux OVS_UNUSED)
{
    struct lazyctrl_tc *tc = xmemdup(old, sizeof *old);

    tc->inherited = true;
    tc->prog_fd = -1;
    ovs_list_push_back(&all_filters, &tc->node);
    if (tc->priority == PRIORITY_FIRST) {
        lazyctrl_intake_inherit(tc->ifindex);
    }
}

/* Leaves the filters of 'bridge' in place when they are next detached, for
 * whoever runs it next. */
void
lazyctrl_tc_bequeath(const char *bridge)
{
    struct lazyctrl_tc *tc;

    LIST_FOR_EACH (tc, node, &all_filters) {
        if (tc->handle == handle_of(bridge)) {
            tc->claimed = false;
            if (!tc->inherited) {
                add_inherited(tc, NULL);
                tc->prog_id = 0;
                tc->owns_qdisc = false;
            }
        }
    }
}

/* Calls 'cb' for each filter in the record that is still in place. */
static void
read_record(void (*cb)(const struct lazyctrl_tc *, void *aux), void *aux)
{
    char *name = record_name();
    FILE *file = fopen(name, "r");
    char line[128];

    if (file && fgets(line, sizeof line, file)
        && !strcmp(line, RECORD_HEADER)) {
        struct lazyctrl_tc tc = { .prog_fd = -1 };
        int owns_qdisc;

        while (fgets(line, sizeof line, file)
               && ovs_scan(line, "%d %"SCNu32" %"SCNu32" %"SCNu32" %d",
                           &tc.ifindex, &tc.handle, &tc.priority, &tc.prog_id,
                           &owns_qdisc)) {
            tc.owns_qdisc = owns_qdisc;
            if (lazyctrl_tc_is_attached(&tc)) {
                cb(&tc, aux);
            }
        }
    }
    if (file) {
        fclose(file);
    }
    free(name);
}

typedef void program_func(uint32_t prog_id);

static void
list_program(const struct lazyctrl_tc *tc, void *cb_)
{
    program_func **cb = cb_;

    (*cb)(tc->prog_id);
}

/* Calls 'cb' with the program of each filter that an earlier process left. */
void
lazyctrl_tc_list_recorded(void (*cb)(uint32_t prog_id))
{
    read_record(list_program, &cb);
}

/* Takes charge of the filters that an earlier process left.  Call this before
 * attaching any, and before any port is opened. */
void
lazyctrl_tc_inherit(void)
{
    read_record(add_inherited, NULL);
    write_record();
}

/* Keeps the inherited filters of 'bridge' until it releases them.  Returns
 * true if there are any. */
bool
lazyctrl_tc_claim(const char *bridge)
{
    struct lazyctrl_tc *tc;
    bool any = false;

    LIST_FOR_EACH (tc, node, &all_filters) {
        if (tc->inherited && tc->handle == handle_of(bridge)) {
            any = tc->claimed = true;
        }
    }
    return any;
}

bool
lazyctrl_tc_has_inherited(const char *bridge, uint32_t prog_id)
{
    const struct lazyctrl_tc *tc;

    LIST_FOR_EACH (tc, node, &all_filters) {
        if (tc->inherited && tc->prog_id == prog_id
            && tc->handle == handle_of(bridge)) {
            return true;
        }
    }
    return false;
}

/* Forgets the inherited filters that have 'handle', or are on 'ifindex', or if
 * both are 0 are unclaimed.  Removes those that have not been replaced. */
static void
release(uint32_t handle, int ifindex)
{
    struct lazyctrl_tc *tc;
    bool changed = false;

    LIST_FOR_EACH_SAFE (tc, node, &all_filters) {
        if (tc->inherited && (handle ? tc->handle == handle
                              : ifindex ? tc->ifindex == ifindex
                              : !tc->claimed)) {
            remove_filter(tc);
            if (tc->priority == PRIORITY_FIRST) {
                lazyctrl_intake_disinherit(tc->ifindex);
            }
            free(tc);
            changed = true;
        }
    }
    if (changed) {
        write_record();
    }
}

void
lazyctrl_tc_release(const char *bridge)
{
    release(handle_of(bridge), 0);
}

void
lazyctrl_tc_release_device(int ifindex)
{
    if (ifindex) {
        release(0, ifindex);
    }
}

void
lazyctrl_tc_release_unclaimed(void)
{
    release(0, 0);
}
