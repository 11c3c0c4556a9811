/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "lazyctrl-underlay.h"

#include <errno.h>
#include <sys/socket.h>
#include <net/if_arp.h>
#include <netinet/in.h>
#include <linux/rtnetlink.h>

#include "netlink.h"
#include "netlink-socket.h"
#include "openvswitch/ofpbuf.h"
#include "openvswitch/poll-loop.h"
#include "openvswitch/vlog.h"
#include "packets.h"
#include "timeval.h"

VLOG_DEFINE_THIS_MODULE(lazyctrl_underlay);

/* How often a watch that has no socket reports a change. */
#define BLIND_WATCH_MS 1000

/* The most notifications that one call reads. */
#define MAX_NOTIFICATIONS 1024

/* The same in every network namespace. */
#define LOOPBACK_IFINDEX 1

/* An address in the form that rtnetlink uses. */
struct address {
    int family;
    const void *bytes;
    size_t size;
};

static struct address
address_from_in6(const struct in6_addr *ip)
{
    return (IN6_IS_ADDR_V4MAPPED(ip)
            ? (struct address) { AF_INET, &ip->s6_addr[12], 4 }
            : (struct address) { AF_INET6, ip->s6_addr, 16 });
}

bool
lazyctrl_underlay_is_loopback(const struct in6_addr *ip)
{
    return (IN6_IS_ADDR_V4MAPPED(ip) ? ip->s6_addr[12] == IN_LOOPBACKNET
            : IN6_IS_ADDR_LOOPBACK(ip));
}

/* Initializes 'request' and returns its fixed header, to be filled in. */
static void *
start_request(struct ofpbuf *request, int type, size_t header_size)
{
    ofpbuf_init(request, 0);
    nl_msg_put_nlmsghdr(request, header_size, type, NLM_F_REQUEST);
    return nl_msg_put_uninit(request, header_size);
}

/* Consumes 'request'.  If successful, the caller must delete '*reply', which
 * holds at least a fixed header of 'header_size' bytes. */
static int
transact(struct ofpbuf *request, size_t header_size, struct ofpbuf **reply)
{
    int error = nl_transact(NETLINK_ROUTE, request, reply);

    ofpbuf_uninit(request);
    if (!error && !ofpbuf_at(*reply, NLMSG_HDRLEN, header_size)) {
        ofpbuf_delete(*reply);
        error = EPROTO;
    }
    return error;
}

static const struct nlattr *
find_attr(const struct ofpbuf *reply, size_t header_size, int type)
{
    return nl_attr_find(reply, NLMSG_SPACE(header_size), type);
}

/* Returns the value of 'attr', or 0 if it is null or not 32 bits long. */
static uint32_t
attr_to_u32(const struct nlattr *attr)
{
    return attr && nl_attr_get_size(attr) == 4 ? nl_attr_get_u32(attr) : 0;
}

static int
get_link(int ifindex, struct lazyctrl_route *route, struct eth_addr *mac)
{
    struct ofpbuf request, *reply;
    const struct nlattr *address;
    struct ifinfomsg *ifi;
    int error;

    ifi = start_request(&request, RTM_GETLINK, sizeof *ifi);
    *ifi = (struct ifinfomsg) { .ifi_index = ifindex };
    error = transact(&request, sizeof *ifi, &reply);
    if (error) {
        return error;
    }

    ifi = ofpbuf_at_assert(reply, NLMSG_HDRLEN, sizeof *ifi);
    route->ifindex = ifindex;
    route->mtu = attr_to_u32(find_attr(reply, sizeof *ifi, IFLA_MTU));
    route->ethernet = ifi->ifi_type == ARPHRD_ETHER;

    address = find_attr(reply, sizeof *ifi, IFLA_ADDRESS);
    *mac = eth_addr_zero;
    if (address && nl_attr_get_size(address) == sizeof *mac) {
        memcpy(mac, nl_attr_get(address), sizeof *mac);
    }
    ofpbuf_delete(reply);
    return 0;
}

int
lazyctrl_underlay_device(int ifindex, struct lazyctrl_route *route)
{
    struct eth_addr mac;

    return get_link(ifindex, route, &mac);
}

static int
get_route(const struct in6_addr *local, const struct in6_addr *remote,
          unsigned int flags, struct ofpbuf **reply)
{
    struct address src = address_from_in6(local);
    struct address dst = address_from_in6(remote);
    struct ofpbuf request;
    struct rtmsg *rtm;

    if (src.family != dst.family) {
        return EAFNOSUPPORT;
    }

    rtm = start_request(&request, RTM_GETROUTE, sizeof *rtm);
    *rtm = (struct rtmsg) {
        .rtm_family = dst.family,
        .rtm_dst_len = 8 * dst.size,
        .rtm_src_len = 8 * src.size,
        .rtm_flags = flags,
    };
    nl_msg_put_unspec(&request, RTA_DST, dst.bytes, dst.size);
    nl_msg_put_unspec(&request, RTA_SRC, src.bytes, src.size);
    return transact(&request, sizeof *rtm, reply);
}

void
lazyctrl_underlay_multipath(const struct in6_addr *local,
                            const struct in6_addr *remote,
                            void (*cb)(int ifindex, void *aux), void *aux)
{
    struct ofpbuf *reply;

    if (get_route(local, remote, RTM_F_FIB_MATCH, &reply)) {
        return;
    }

    const struct nlattr *attr = find_attr(reply, sizeof(struct rtmsg),
                                          RTA_MULTIPATH);
    if (attr) {
        struct ofpbuf hops = ofpbuf_const_initializer(nl_attr_get(attr),
                                                      nl_attr_get_size(attr));
        const struct rtnexthop *hop;

        while ((hop = ofpbuf_at(&hops, 0, sizeof *hop)) && hop->rtnh_len
               && ofpbuf_try_pull(&hops, RTNH_ALIGN(hop->rtnh_len))) {
            cb(hop->rtnh_ifindex, aux);
        }
    }
    ofpbuf_delete(reply);
}

/* Returns the gateway in route 'reply', or 'remote' if it has none. */
static struct in6_addr
get_next_hop(const struct ofpbuf *reply, const struct in6_addr *remote)
{
    /* RTA_VIA has a family ahead of the address, and may be IPv6 for IPv4. */
    const struct nlattr *via = find_attr(reply, sizeof(struct rtmsg), RTA_VIA);
    const struct nlattr *attr
        = via ? via : find_attr(reply, sizeof(struct rtmsg), RTA_GATEWAY);
    size_t skip = via ? sizeof(struct rtvia) : 0;
    size_t size = attr ? nl_attr_get_size(attr) - skip : 0;
    struct in6_addr ip = in6_addr_mapped_ipv4(0);

    if (size != 4 && size != sizeof ip) {
        return *remote;
    }
    memcpy(&ip.s6_addr[sizeof ip - size],
           (const uint8_t *) nl_attr_get(attr) + skip, size);
    return ip;
}

int
lazyctrl_underlay_route(const struct in6_addr *local,
                        const struct in6_addr *remote,
                        struct lazyctrl_route *route)
{
    const struct rtmsg *rtm;
    struct ofpbuf *reply;
    int error = get_route(local, remote, 0, &reply);

    if (error) {
        return error;
    }

    /* The kernel reports a cached path MTU in place of the route's own. */
    const struct nlattr *metrics = find_attr(reply, sizeof *rtm, RTA_METRICS);
    uint32_t mtu = (metrics
                    ? attr_to_u32(nl_attr_find_nested(metrics, RTAX_MTU)) : 0);
    int ifindex = attr_to_u32(find_attr(reply, sizeof *rtm, RTA_OIF));

    rtm = ofpbuf_at_assert(reply, NLMSG_HDRLEN, sizeof *rtm);
    error = (ifindex && (rtm->rtm_type == RTN_UNICAST
                         || rtm->rtm_type == RTN_LOCAL)
             ? lazyctrl_underlay_device(ifindex, route) : ENETUNREACH);
    if (!error) {
        route->mtu = mtu ? MIN(mtu, route->mtu) : route->mtu;
        route->ethernet &= rtm->rtm_type == RTN_UNICAST;
        route->next_hop = get_next_hop(reply, remote);
    }
    ofpbuf_delete(reply);
    return error;
}

/* Returns the device on which 'reply' reports 'address', or 0. */
static int
match_address(const struct ofpbuf *reply, const struct address *address)
{
    const struct ifaddrmsg *ifa = ofpbuf_at(reply, NLMSG_HDRLEN, sizeof *ifa);
    const struct nlattr *attr;

    if (!ifa || ifa->ifa_family != address->family) {
        return 0;
    }

    /* Where both are present, IFA_ADDRESS is a point-to-point peer's. */
    attr = find_attr(reply, sizeof *ifa, IFA_LOCAL);
    attr = attr ? attr : find_attr(reply, sizeof *ifa, IFA_ADDRESS);
    return (attr && nl_attr_get_size(attr) == address->size
            && !memcmp(nl_attr_get(attr), address->bytes, address->size)
            ? ifa->ifa_index : 0);
}

static void
start_address_dump(struct nl_dump *dump, int family)
{
    struct ofpbuf request;
    struct ifaddrmsg *ifa = start_request(&request, RTM_GETADDR, sizeof *ifa);

    *ifa = (struct ifaddrmsg) { .ifa_family = family };
    nl_dump_start(dump, NETLINK_ROUTE, &request);
    ofpbuf_uninit(&request);
}

void
lazyctrl_underlay_addressed(const struct in6_addr *local,
                            void (*cb)(int ifindex, void *aux), void *aux)
{
    struct ofpbuf reply, buffer;
    struct nl_dump dump;

    start_address_dump(&dump, address_from_in6(local).family);
    ofpbuf_init(&buffer, NL_DUMP_BUFSIZE);
    while (nl_dump_next(&dump, &reply, &buffer)) {
        const struct ifaddrmsg *ifa = ofpbuf_at(&reply, NLMSG_HDRLEN,
                                                sizeof *ifa);

        if (ifa && ifa->ifa_scope == RT_SCOPE_UNIVERSE) {
            cb(ifa->ifa_index, aux);
        }
    }
    ofpbuf_uninit(&buffer);
    nl_dump_done(&dump);
}

int
lazyctrl_underlay_find(const struct in6_addr *local,
                       struct lazyctrl_route *route, struct eth_addr *mac)
{
    struct address address = address_from_in6(local);
    struct ofpbuf reply, buffer;
    struct nl_dump dump;
    int ifindex = 0;
    int error;

    if (lazyctrl_underlay_is_loopback(local)) {
        return get_link(LOOPBACK_IFINDEX, route, mac);
    }

    start_address_dump(&dump, address.family);
    ofpbuf_init(&buffer, NL_DUMP_BUFSIZE);
    while (nl_dump_next(&dump, &reply, &buffer)) {
        ifindex = ifindex ? ifindex : match_address(&reply, &address);
    }
    ofpbuf_uninit(&buffer);
    error = nl_dump_done(&dump);

    return (ifindex ? get_link(ifindex, route, mac)
            : error ? error : EADDRNOTAVAIL);
}

struct lazyctrl_underlay_watch {
    struct nl_sock *sock;       /* NULL if it could not be created. */
    long long int next;         /* Without 'sock', when to report a change. */
};

struct lazyctrl_underlay_watch *
lazyctrl_underlay_watch_create(void)
{
    static const unsigned int groups[] = {
        RTNLGRP_LINK, RTNLGRP_TC,
        RTNLGRP_IPV4_IFADDR, RTNLGRP_IPV4_ROUTE, RTNLGRP_IPV4_RULE,
        RTNLGRP_IPV6_IFADDR, RTNLGRP_IPV6_ROUTE, RTNLGRP_IPV6_RULE,
    };
    struct lazyctrl_underlay_watch *watch = xzalloc(sizeof *watch);
    int error = nl_sock_create(NETLINK_ROUTE, &watch->sock);

    for (size_t i = 0; !error && i < ARRAY_SIZE(groups); i++) {
        error = nl_sock_join_mcgroup(watch->sock, groups[i]);
    }
    if (error) {
        VLOG_WARN("cannot watch the underlay (%s), polling it instead",
                  ovs_strerror(error));
        nl_sock_destroy(watch->sock);
        watch->sock = NULL;
    }
    return watch;
}

void
lazyctrl_underlay_watch_destroy(struct lazyctrl_underlay_watch *watch)
{
    if (watch) {
        nl_sock_destroy(watch->sock);
        free(watch);
    }
}

/* Returns the LAZYCTRL_WATCH_* that may have changed since the last call. */
unsigned int
lazyctrl_underlay_watch_changed(struct lazyctrl_underlay_watch *watch)
{
    const unsigned int all = LAZYCTRL_WATCH_ROUTES | LAZYCTRL_WATCH_TC;

    if (!watch->sock) {
        bool due = time_msec() >= watch->next;

        if (due) {
            watch->next = time_msec() + BLIND_WATCH_MS;
        }
        return due ? all : 0;
    }

    uint64_t stub[4096 / 8];
    struct ofpbuf buffer = OFPBUF_STUB_INITIALIZER(stub);
    unsigned int changes = 0;

    for (size_t i = 0; i < MAX_NOTIFICATIONS; i++) {
        int error = nl_sock_recv(watch->sock, &buffer, NULL, false);

        if (error == EAGAIN) {
            break;
        } else if (error) {
            changes = all;      /* Such as an overflow. */
        } else {
            int type = nl_msg_nlmsghdr(&buffer)->nlmsg_type;

            changes |= (type >= RTM_NEWQDISC && type <= RTM_GETTFILTER
                        ? LAZYCTRL_WATCH_TC : LAZYCTRL_WATCH_ROUTES);
        }
    }
    ofpbuf_uninit(&buffer);
    return changes;
}

void
lazyctrl_underlay_watch_wait(struct lazyctrl_underlay_watch *watch)
{
    if (watch->sock) {
        nl_sock_wait(watch->sock, POLLIN);
    } else {
        poll_timer_wait_until(watch->next);
    }
}

/* The host's own stack. */

#define IPV4_SHIELD "/proc/sys/net/ipv4/conf/%s/rp_filter"
#define IPV6_SHIELD "/proc/sys/net/ipv6/conf/%s/disable_ipv6"

/* Opens the setting that, unless it is 0, keeps the host from taking packets
 * of the address family of 'local' from 'device'.  For IPv4, no source passes
 * the filter on a device that has no address.  "forwarding" would not do,
 * since whoever turns on routing resets it for every device. */
static FILE *
open_shield(const struct in6_addr *local, const char *device, const char *mode)
{
    char *path = xasprintf(IN6_IS_ADDR_V4MAPPED(local) ? IPV4_SHIELD
                           : IPV6_SHIELD, device);
    FILE *file = fopen(path, mode);

    free(path);
    return file;
}

/* Returns true if the host takes in, and so might route, what comes in on
 * 'device' in the address family of 'local'. */
bool
lazyctrl_underlay_routes_from(const struct in6_addr *local, const char *device)
{
    FILE *file = open_shield(local, device, "r");
    bool routes = file && getc(file) == '0';

    if (file) {
        fclose(file);
    }
    return routes;
}

/* Changes that.  Returns 0 or a positive errno value. */
int
lazyctrl_underlay_route_from(const struct in6_addr *local, const char *device,
                             bool route)
{
    FILE *file = open_shield(local, device, "w");

    if (!file) {
        return errno;
    }
    putc(route ? '0' : '1', file);
    return fclose(file) ? errno : 0;
}
