/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "lazyctrl-bridge.h"

#include "connectivity.h"
#include "daemon.h"
#include "if-notifier.h"
#include "lazyctrl-addr.h"
#include "lazyctrl-peer-links.h"
#include "lazyctrl-state-file.h"
#include "lazyctrl-switch.h"
#include "lib/vswitch-idl.h"
#include "ofproto/lazyctrl-control.h"
#include "ofproto/lazyctrl-dpif.h"
#include "openvswitch/poll-loop.h"
#include "openvswitch/vlog.h"
#include "seq.h"
#include "sset.h"
#include "timeval.h"
#include "util.h"

VLOG_DEFINE_THIS_MODULE(lazyctrl_bridge);

#define STATUS_MS 500

struct ovs_list lazyctrl_bridges = OVS_LIST_INITIALIZER(&lazyctrl_bridges);

/* Until the first reconfiguration is over. */
static bool starting = true;

OVS_CONSTRUCTOR(register_privileged_start) {
    daemon_set_privileged_start(lazyctrl_dpif_start_privileged);
}

/* From the switch. */

static void
to_controller(const struct lazyctrl_msg *msg, void *br_)
{
    struct lazyctrl_bridge *br = br_;

    lazyctrl_control_send(br->control, msg);
}

static void
to_peer(const struct in6_addr *address, const struct lazyctrl_msg *msg,
        void *br_)
{
    struct lazyctrl_bridge *br = br_;

    lazyctrl_peer_links_send(br->links, address, msg);
}

static void
to_datapath(const struct lazyctrl_frame *frame, void *br_)
{
    struct lazyctrl_bridge *br = br_;

    lazyctrl_dpif_output(br->dpif, frame);
}

/* A port's number may be another's after a restart, so its name is saved. */
static void
to_store(const struct lazyctrl_msg *msg, ofp_port_t port, void *br_)
{
    struct lazyctrl_bridge *br = br_;
    struct lazyctrl_msg record = *msg;

    record.port = lazyctrl_dpif_get_port_name(br->dpif, port);
    record.port_len = strlen(record.port);
    lazyctrl_state_file_put(br->state, &record);
}

static void
trace(const struct lazyctrl_msg *msg, lazyctrl_emit_func *emit, void *aux,
      void *br_)
{
    struct lazyctrl_bridge *br = br_;

    lazyctrl_dpif_trace(br->dpif, msg, emit, aux);
}

static const struct lazyctrl_switch_ops switch_ops = {
    to_controller, to_peer, to_datapath, to_store, trace
};

/* From the saved state. */

static const char *
on_record(const struct lazyctrl_msg *record, void *br_)
{
    struct lazyctrl_bridge *br = br_;
    ofp_port_t port = OFPP_NONE;

    if (record->type == LAZYCTRL_CONTROLLERS) {
        lazyctrl_controllers_learn(br, record);
        return NULL;
    } else if (record->n_claims == 1 && record->port_len) {
        char *name = xmemdup0(record->port, record->port_len);

        port = lazyctrl_dpif_find_port(br->dpif, name,
                                       record->claims[0].key.tenant);
        free(name);
    }
    return lazyctrl_switch_restore(br->sw, record, port, time_msec());
}

static void
restore(struct lazyctrl_bridge *br)
{
    br->restored = true;
    lazyctrl_dpif_update_ports(br->dpif);
    lazyctrl_dpif_lock(br->dpif);
    lazyctrl_state_file_read(br->state, &br->tls, on_record, br);
    lazyctrl_switch_restore_done(br->sw);
    lazyctrl_dpif_unlock(br->dpif);
}

/* From the datapath. */

static void
on_frame(const struct lazyctrl_frame *frame, void *br_)
{
    struct lazyctrl_bridge *br = br_;

    lazyctrl_switch_from_datapath(br->sw, frame, time_msec());
}

static void
on_flush_port(ofp_port_t port, void *br_)
{
    struct lazyctrl_bridge *br = br_;

    lazyctrl_switch_flush_port(br->sw, port);
}

static void
on_flush_tenant(uint32_t tenant, void *br_)
{
    struct lazyctrl_bridge *br = br_;

    lazyctrl_switch_flush_tenant(br->sw, tenant);
}

static void
on_tenants(const struct lazyctrl_tenants *tenants, void *br_)
{
    struct lazyctrl_bridge *br = br_;

    lazyctrl_switch_set_tenants(br->sw, tenants);
}

static const struct lazyctrl_dpif_ops dpif_ops = {
    on_frame, on_flush_port, on_flush_tenant, on_tenants
};

/* From the controller. */

static void
on_master(bool has_master, void *br_)
{
    struct lazyctrl_bridge *br = br_;

    br->has_master = has_master;
    br->told_master = false;
    br->next_health = 0;
    lazyctrl_switch_set_master(br->sw, false);
    if (has_master) {
        br->tls = !strncmp(lazyctrl_control_get_master(br->control),
                           "ssl:", 4);
    }
}

static const char *
on_message(const struct lazyctrl_msg *msg, void *br_)
{
    struct lazyctrl_bridge *br = br_;
    const char *refusal;

    lazyctrl_dpif_lock(br->dpif);
    refusal = lazyctrl_switch_from_controller(br->sw, msg, time_msec());
    lazyctrl_dpif_unlock(br->dpif);

    if (msg->type == LAZYCTRL_CONTROLLERS) {
        if (lazyctrl_controllers_learn(br, msg)) {
            lazyctrl_controllers_save(br);
        }
        br->next_status = 0;
    } else if (msg->type == LAZYCTRL_GROUP || msg->type == LAZYCTRL_ERROR) {
        br->next_status = 0;
    }
    return refusal;
}

static const struct lazyctrl_control_ops control_ops = {
    on_master, on_message
};

/* Configuration. */

static struct lazyctrl_switch_settings
get_settings(const struct lazyctrl_bridge *br)
{
    const struct lazyctrl_config *config = &br->config;
    struct lazyctrl_dpif_status status;

    lazyctrl_dpif_get_status(br->dpif, &status);
    return (struct lazyctrl_switch_settings) {
        .identity = {
            .address = config->local_ip,
            .uuid = br->uuid,
            .mac = status.mac,
            .peer_port = config->peer_port,
            .tunnel = config->tunnel,
            .tunnel_port = (config->tunnel == LAZYCTRL_TUNNEL_VXLAN
                            ? config->vxlan_port : 0),
            .capacity = config->capacity,
        },
        .host_idle_ms = config->host_idle * 1000LL,
        .rule_idle_ms = config->rule_idle * 1000LL,
        .gfib_limit = config->gfib_limit,
        .directory_limit = config->directory_entries,
        .port_hosts = config->port_hosts,
        .flood_solicits = !config->arp_suppression,
    };
}

static char *
start(struct lazyctrl_bridge *br)
{
    const struct lazyctrl_bridge *other;

    br->blocked = false;
    LIST_FOR_EACH (other, node, &lazyctrl_bridges) {
        if (other->dpif && ipv6_addr_equals(&other->config.local_ip,
                                            &br->config.local_ip)) {
            br->blocked = true;
            return xasprintf("local-ip: bridge %s already uses %s",
                             other->name,
                             lazyctrl_addr_name(&br->config.local_ip).s);
        }
    }

    char *error = lazyctrl_dpif_create(br->ofproto, &br->config, &dpif_ops, br,
                                       &br->dpif);
    if (!error) {
        struct lazyctrl_switch_settings settings = get_settings(br);

        br->sw = lazyctrl_switch_create(lazyctrl_dpif_get_fib(br->dpif),
                                        &settings, &switch_ops, br);
        br->control = lazyctrl_control_create(br->ofproto, &settings.identity,
                                              &control_ops, br);
        br->links = lazyctrl_peer_links_create(br->sw, &br->config.local_ip);
        br->state = lazyctrl_state_file_create(br->name);
        br->has_master = br->told_master = br->restored = false;
    }
    return error;
}

/* Unless 'leave' is true, the kernel goes on forwarding. */
static void
stop(struct lazyctrl_bridge *br, bool leave)
{
    if (br->dpif) {
        lazyctrl_status_retract(br);
        lazyctrl_dpif_lock(br->dpif);
        lazyctrl_switch_destroy(br->sw, leave);
        lazyctrl_dpif_unlock(br->dpif);
        lazyctrl_peer_links_destroy(br->links);
        lazyctrl_control_destroy(br->control);
        lazyctrl_dpif_destroy(br->dpif, !leave);
        lazyctrl_state_file_destroy(br->state);
        if (leave) {
            lazyctrl_state_file_remove(br->name);
        }
        br->dpif = NULL;

        /* Have bridge.c reconfigure, if a bridge waits for the address. */
        const struct lazyctrl_bridge *other;
        LIST_FOR_EACH (other, node, &lazyctrl_bridges) {
            if (other->blocked && ipv6_addr_equals(&other->config.local_ip,
                                                   &br->config.local_ip)) {
                if_notifier_manual_report();
            }
        }
    }
}

static void
find_policed(const struct ovsrec_bridge *cfg, struct sset *names)
{
    for (size_t i = 0; i < cfg->n_ports; i++) {
        for (size_t j = 0; j < cfg->ports[i]->n_interfaces; j++) {
            const struct ovsrec_interface *iface
                = cfg->ports[i]->interfaces[j];

            if (iface->ingress_policing_rate
                || iface->ingress_policing_kpkts_rate) {
                sset_add(names, iface->name);
            }
        }
    }
}

/* Returns NULL, or why 'cfg' is not in force.  Settings that do not parse
 * leave the earlier ones running. */
static char *
apply(struct lazyctrl_bridge *br, const struct ovsrec_bridge *cfg)
{
    struct lazyctrl_config *config = xmalloc(sizeof *config);
    char *bad_config = lazyctrl_config_parse(&cfg->other_config, config);
    char *error = NULL;

    if (!bad_config) {
        if (!ipv6_addr_equals(&config->local_ip, &br->config.local_ip)
            || config->tunnel != br->config.tunnel
            || config->vxlan_port != br->config.vxlan_port) {
            stop(br, true);
        }
        br->config = *config;
        error = br->dpif ? NULL : start(br);
    }
    free(config);

    if (br->dpif) {
        struct sset policed = SSET_INITIALIZER(&policed);

        find_policed(cfg, &policed);
        error = lazyctrl_dpif_configure(br->dpif, &br->config, &policed);
        sset_destroy(&policed);
        if (error) {
            stop(br, true);
        }
    }

    if (bad_config) {
        free(error);
        return bad_config;
    }
    return error;
}

void
lazyctrl_bridges_prepare(void)
{
    if (starting) {
        lazyctrl_dpif_inherit();
    }
}

void
lazyctrl_bridges_conclude(void)
{
    starting = false;
    lazyctrl_dpif_release_unclaimed();
}

/* Creates, updates or destroys '*brp' as 'cfg' says.  There must be a
 * transaction open, and the bridge's ports must not yet have been configured,
 * so that we are out of the way of a new policer. */
void
lazyctrl_bridge_configure(struct lazyctrl_bridge **brp,
                          struct ofproto *ofproto,
                          const struct ovsrec_bridge *cfg)
{
    struct lazyctrl_bridge *br = *brp;

    if (!lazyctrl_config_is_enabled(&cfg->other_config)) {
        if (starting) {
            lazyctrl_state_file_remove(cfg->name);
        }
        if (!br) {
            return;
        }
        lazyctrl_bridge_destroy(brp, true);
    } else {
        if (!br) {
            br = *brp = xzalloc(sizeof *br);
            br->name = xstrdup(cfg->name);
            br->ofproto = ofproto;
            br->uuid = cfg->header_.uuid;
            br->dummy = strstr(cfg->datapath_type, "dummy");
            smap_init(&br->status);
            sset_init(&br->configured);
            ovs_list_push_back(&lazyctrl_bridges, &br->node);
        }

        char *error = apply(br, cfg);
        if (error && !nullable_string_is_equal(error, br->error)) {
            VLOG_ERR("%s: %s", br->name, error);
        }
        free(br->error);
        br->error = error;
        br->next_status = 0;
    }

    /* ovs-vsctl reads this as soon as the transaction commits. */
    lazyctrl_bridge_write_status(*brp, cfg, &cfg->status);
}

/* 'leave' is false if the bridge is expected back, as in a restart. */
void
lazyctrl_bridge_destroy(struct lazyctrl_bridge **brp, bool leave)
{
    struct lazyctrl_bridge *br = *brp;

    if (br) {
        stop(br, leave);
        ovs_list_remove(&br->node);
        smap_destroy(&br->status);
        sset_destroy(&br->configured);
        free(br->error);
        free(br->name);
        free(br);
        *brp = NULL;
    }
}

/* Returns true for the tunnel port, which is not in the database. */
bool
lazyctrl_bridge_owns_port(const struct lazyctrl_bridge *br, const char *name)
{
    return (br && br->dpif
            && !strcmp(name, lazyctrl_dpif_get_tunnel_name(br->dpif)));
}

/* Sets 'cfg''s status column to our keys, plus those of 'others', which may be
 * null, that are not ours. */
void
lazyctrl_bridge_write_status(struct lazyctrl_bridge *br,
                             const struct ovsrec_bridge *cfg,
                             const struct smap *others)
{
    struct smap status = SMAP_INITIALIZER(&status);
    const struct smap_node *node;

    if (br) {
        lazyctrl_status_summarize(br, &status);
    }
    if (others) {
        SMAP_FOR_EACH (node, others) {
            if (strncmp(node->key, "lazyctrl_", strlen("lazyctrl_"))) {
                smap_add(&status, node->key, node->value);
            }
        }
    }
    ovsrec_bridge_set_status(cfg, &status);
    smap_destroy(&status);
}

/* The main loop. */

static void
log_news(const struct lazyctrl_bridge *br, const struct smap *status,
         const char *key, enum vlog_level level)
{
    const char *news = smap_get(status, key);

    if (news && !nullable_string_is_equal(news, smap_get(&br->status, key))) {
        VLOG(level, "%s: %s", br->name, news);
    }
}

/* Has bridge.c refresh the database if our status has changed. */
static void
check_status(struct lazyctrl_bridge *br)
{
    struct smap status = SMAP_INITIALIZER(&status);

    lazyctrl_status_summarize(br, &status);
    if (!smap_equal(&status, &br->status)) {
        if (!br->error) {
            log_news(br, &status, "lazyctrl_error", VLL_WARN);
        }
        log_news(br, &status, "lazyctrl_warning", VLL_INFO);
        smap_destroy(&br->status);
        smap_clone(&br->status, &status);
        seq_change(connectivity_seq_get());
        br->next_health = 0;
    }
    lazyctrl_status_report(br);
    smap_destroy(&status);
}

void
lazyctrl_bridge_run(struct lazyctrl_bridge *br)
{
    if (!br || !br->dpif) {
        return;
    } else if (!br->restored) {
        restore(br);
    }

    lazyctrl_control_run(br->control);
    lazyctrl_dpif_set_plain(br->dpif, lazyctrl_control_is_plain(br->control));
    lazyctrl_dpif_poll(br->dpif);

    /* A switch without its address would be a hole in its group. */
    struct lazyctrl_switch_settings settings = get_settings(br);
    struct lazyctrl_dpif_status status;
    lazyctrl_dpif_get_status(br->dpif, &status);
    lazyctrl_switch_configure(br->sw, &settings);
    if (br->has_master && !br->told_master
        && (status.has_address || br->dummy)) {
        br->told_master = true;
        lazyctrl_switch_set_master(br->sw, true);
    }
    lazyctrl_peer_links_configure(br->links, br->config.peer_port, br->tls);

    lazyctrl_dpif_lock(br->dpif);
    lazyctrl_peer_links_run(br->links);
    br->next_run = lazyctrl_switch_run(br->sw, time_msec());
    lazyctrl_dpif_unlock(br->dpif);

    if (lazyctrl_state_file_restart(br->state, br->tls)) {
        lazyctrl_switch_save(br->sw);
        lazyctrl_controllers_save(br);
    }
    lazyctrl_state_file_flush(br->state);

    struct lazyctrl_switch_status sw;
    lazyctrl_switch_get_status(br->sw, &sw);
    if (sw.master_stale) {
        lazyctrl_control_reconnect(br->control);
    }

    /* Our own tables are ready before anyone hears what they say. */
    lazyctrl_dpif_commit(br->dpif);
    lazyctrl_peer_links_flush(br->links);

    if (time_msec() >= br->next_status) {
        br->next_status = time_msec() + STATUS_MS;
        check_status(br);
    }
}

void
lazyctrl_bridge_wait(struct lazyctrl_bridge *br)
{
    if (br && br->dpif) {
        lazyctrl_control_wait(br->control);
        lazyctrl_dpif_wait(br->dpif);
        lazyctrl_peer_links_wait(br->links);
        poll_timer_wait_until(MIN(br->next_run, br->next_status));
    }
}
