/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_BENCH_CLIENT_H
#define LAZYCTRL_BENCH_CLIENT_H 1

/* A switch's end of a control link, and the load that it can generate.
 *
 * Both controllers are measured by this code, so that they get the same
 * batching and the same window.  Only the requests themselves differ.  It
 * speaks OpenFlow 1.0, whose Packet-In and Flow-Mod are the cheapest.  Every
 * failure is fatal. */

#include "openflow/openflow.h"
#include "openvswitch/list.h"

struct bench_client;
struct bench_daemon;
struct ofpbuf;

struct bench_client_class {
    /* Takes any message but those of the handshake, and echoes. */
    void (*receive)(struct bench_client *, const struct ofp_header *);

    /* Queues a request, and returns the tag that receive() will pass to
     * bench_client_answered() for it. */
    uint32_t (*ask)(struct bench_client *);
};

struct bench_client {
    const struct bench_client_class *class;
    struct lazyctrl_link *link;
    struct ovs_list output_node; /* Empty unless it has output. */
    uint64_t datapath_id;
    bool ready;                 /* The handshake is over. */

    size_t n_open;              /* Requests that await an answer. */
    uint32_t open_tags;         /* The sum of their tags. */
};

void bench_client_open(struct bench_client *,
                       const struct bench_client_class *,
                       const struct bench_daemon *, uint64_t datapath_id);
void bench_client_close(struct bench_client *);

void bench_client_send(struct bench_client *, struct ofpbuf *);
void bench_client_wake(struct bench_client *);
void bench_client_asked(struct bench_client *, uint32_t tag);
void bench_client_answered(struct bench_client *, uint32_t tag);

double bench_now(void);
void bench_run(void);
void bench_run_for(double seconds);
void bench_drain(void);

/* Requests answered in a second. */
struct bench_rate {
    double cpu;                 /* Of the daemon's CPU time. */
    double wall;
};

struct bench_rate bench_load(const struct bench_daemon *,
                             struct bench_client **, size_t n_clients,
                             size_t window, double seconds);

#endif /* lazyctrl-bench-client.h */
