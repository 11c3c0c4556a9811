/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_BRIDGE_H
#define LAZYCTRL_BRIDGE_H 1

/* LazyCtrl on one bridge: the shell that joins the protocol modules to the
 * database, the controller, peer links, the datapath and the clock.
 *
 * bridge.c keeps a pointer to one of these, which is null unless the bridge is
 * configured for LazyCtrl.  Each function that it calls accepts that. */

#include "lazyctrl-msg.h"
#include "openvswitch/list.h"
#include "openvswitch/uuid.h"
#include "smap.h"
#include "sset.h"

struct ofproto;
struct ovsrec_bridge;
struct shash;

struct lazyctrl_bridge {
    struct ovs_list node;       /* In 'lazyctrl_bridges'. */
    char *name;
    struct ofproto *ofproto;
    struct uuid uuid;
    char *error;                /* Why the configuration is not in force. */
    bool blocked;               /* By another bridge with its local-ip. */

    /* While it runs, none of these is null. */
    struct lazyctrl_config config;
    struct lazyctrl_dpif *dpif;
    struct lazyctrl_switch *sw;
    struct lazyctrl_control *control;
    struct lazyctrl_peer_links *links;
    struct lazyctrl_state_file *state;

    bool dummy;                 /* Its datapath has no real devices. */
    bool restored;              /* Saved state has been looked for. */
    bool has_master;
    bool told_master;           /* What 'sw' believes about that. */
    bool tls;
    long long int next_run;

    /* The controllers of a cluster, as its master has listed them. */
    struct lazyctrl_member cluster[LAZYCTRL_MAX_CONTROLLERS];
    size_t n_cluster;
    struct sset configured;     /* The operator's own, as "IP:PORT". */

    struct smap status;         /* As last offered to the database. */
    long long int next_status;
    long long int next_health;
    bool complained;            /* The last HEALTH was not empty. */
};

extern struct ovs_list lazyctrl_bridges;

/* These go before and after each reconfiguration of all bridges. */
void lazyctrl_bridges_prepare(void);
void lazyctrl_bridges_conclude(void);

void lazyctrl_bridge_configure(struct lazyctrl_bridge **, struct ofproto *,
                               const struct ovsrec_bridge *);
void lazyctrl_bridge_destroy(struct lazyctrl_bridge **, bool leave);
bool lazyctrl_bridge_owns_port(const struct lazyctrl_bridge *,
                               const char *name);
void lazyctrl_bridge_run(struct lazyctrl_bridge *);
void lazyctrl_bridge_wait(struct lazyctrl_bridge *);
void lazyctrl_bridge_write_status(struct lazyctrl_bridge *,
                                  const struct ovsrec_bridge *,
                                  const struct smap *others);

/* In lazyctrl-controllers.c. */
bool lazyctrl_controllers_learn(struct lazyctrl_bridge *,
                                const struct lazyctrl_msg *);
void lazyctrl_controllers_save(struct lazyctrl_bridge *);
void lazyctrl_controllers_add(struct lazyctrl_bridge *, struct shash *);

/* In lazyctrl-status.c. */
void lazyctrl_status_summarize(struct lazyctrl_bridge *, struct smap *);
struct json *lazyctrl_status_to_json(struct lazyctrl_bridge *);
void lazyctrl_status_report(struct lazyctrl_bridge *);
void lazyctrl_status_retract(struct lazyctrl_bridge *);

/* In lazyctrl-unixctl.c. */
void lazyctrl_unixctl_init(void);

#endif /* lazyctrl-bridge.h */
