/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "addresses.h"

#include <errno.h>
#include <ifaddrs.h>
#include <linux/rtnetlink.h>
#include <net/if.h>
#include <netpacket/packet.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "dp-packet.h"
#include "listener.h"
#include "netlink-socket.h"
#include "netlink.h"
#include "openvswitch/ofpbuf.h"
#include "openvswitch/vlog.h"
#include "socket-util.h"
#include "timeval.h"
#include "util.h"

VLOG_DEFINE_THIS_MODULE(lazyctrl_addresses);

#define RENEW_MS (LAZYCTRL_ALIAS_LIFE_MS / 4)
#define N_ANNOUNCEMENTS 3

struct addresses {
    struct alias {
        struct in6_addr address;
        char device[IFNAMSIZ];
        unsigned int n_renewals; /* 0 if we do not have it. */
        long long int renew_at;
    } aliases[LAZYCTRL_MAX_ALIASES];
    size_t n_aliases;
};

static bool
get_ip(const struct sockaddr *sa, struct in6_addr *address)
{
    if (!sa || (sa->sa_family != AF_INET && sa->sa_family != AF_INET6)) {
        return false;
    }
    *address = sa_get_address(sa);
    return true;
}

static bool
is_loopback(const struct in6_addr *address)
{
    return (IN6_IS_ADDR_V4MAPPED(address) ? address->s6_addr[12] == 127
            : IN6_IS_ADDR_LOOPBACK(address));
}

/* Our own address. */

/* Finds the address that our connections to 'remote' come from. */
static bool
find_source(const char *remote, struct in6_addr *address)
{
    int fd = -1;
    bool found = ((!strncmp(remote, "tcp:", 4) || !strncmp(remote, "ssl:", 4))
                  && !inet_open_active(SOCK_DGRAM, remote + 4, 1, NULL, &fd, 0)
                  && listener_get_local(fd, address));

    if (fd >= 0) {
        close(fd);
    }
    return found;
}

/* Returns how good 'address' is for others to reach us by, 0 for no good. */
static int
rate(const struct in6_addr *address, bool ipv6,
     const struct cluster_settings *settings)
{
    return (!lazyctrl_addr_is_unicast(address)
            || (!ipv6 && !IN6_IS_ADDR_V4MAPPED(address))
            || lazyctrl_roster_has_ip(settings->aliases, settings->n_aliases,
                                      address) ? 0
            : is_loopback(address) ? 1 : 2);
}

/* Chooses the address that leads to the database 'remotes', or failing that
 * any.  It may be an IPv6 one only if 'ipv6'. */
char *
addresses_choose_own(const char *remotes, bool ipv6,
                     const struct cluster_settings *settings,
                     struct in6_addr *own)
{
    char *copy = xstrdup(remotes), *rest = copy;
    struct in6_addr address;
    struct ifaddrs *list;
    int best = 0;

    for (const char *remote; (remote = strsep(&rest, ","));) {
        if (find_source(remote, &address)
            && rate(&address, ipv6, settings) > best) {
            best = rate(&address, ipv6, settings);
            *own = address;
        }
    }
    free(copy);

    if (best < 2 && !getifaddrs(&list)) {
        for (const struct ifaddrs *i = list; i; i = i->ifa_next) {
            if (i->ifa_flags & IFF_UP && get_ip(i->ifa_addr, &address)
                && rate(&address, ipv6, settings) > best) {
                best = rate(&address, ipv6, settings);
                *own = address;
            }
        }
        freeifaddrs(list);
    }
    return best ? NULL : xstrdup("this host has no address to advertise");
}

/* Aliases. */

/* Finds the interface that has another address on the subnet of 'alias'. */
static bool
find_device(struct alias *alias)
{
    struct in6_addr address, mask;
    struct ifaddrs *list;

    if (getifaddrs(&list)) {
        return false;
    }
    for (const struct ifaddrs *i = list; i; i = i->ifa_next) {
        if (get_ip(i->ifa_addr, &address) && get_ip(i->ifa_netmask, &mask)
            && !ipv6_addr_equals(&address, &alias->address)
            && (IN6_IS_ADDR_V4MAPPED(&address)
                == IN6_IS_ADDR_V4MAPPED(&alias->address))) {
            struct in6_addr a = ipv6_addr_bitand(&address, &mask);
            struct in6_addr b = ipv6_addr_bitand(&alias->address, &mask);

            if (ipv6_addr_equals(&a, &b)) {
                ovs_strlcpy(alias->device, i->ifa_name, sizeof alias->device);
            }
        }
    }
    freeifaddrs(list);
    return alias->device[0];
}

/* Adds or renews 'alias', or with RTM_DELADDR removes it.  It is a host route,
 * and for IPv6 deprecated, so that nothing takes it for a source address. */
static int
change(const struct alias *alias, uint16_t type)
{
    bool ipv4 = IN6_IS_ADDR_V4MAPPED(&alias->address);
    size_t size = ipv4 ? sizeof(ovs_be32) : sizeof alias->address;
    struct ifa_cacheinfo life = { .ifa_valid = LAZYCTRL_ALIAS_LIFE_MS / 1000 };
    struct ifaddrmsg ifa = {
        .ifa_family = ipv4 ? AF_INET : AF_INET6,
        .ifa_prefixlen = 8 * size,
        .ifa_flags = ipv4 ? 0 : IFA_F_NODAD,
        .ifa_scope = (is_loopback(&alias->address) ? RT_SCOPE_HOST
                      : RT_SCOPE_UNIVERSE),
        .ifa_index = if_nametoindex(alias->device),
    };
    struct ofpbuf request;

    ofpbuf_init(&request, 0);
    nl_msg_put_nlmsghdr(&request, sizeof ifa, type,
                        (NLM_F_REQUEST | NLM_F_ACK
                         | (type == RTM_NEWADDR ? NLM_F_CREATE | NLM_F_REPLACE
                            : 0)));
    nl_msg_put(&request, &ifa, sizeof ifa);
    nl_msg_put_unspec(&request, IFA_LOCAL,
                      &alias->address.s6_addr[sizeof alias->address - size],
                      size);
    nl_msg_put_unspec(&request, IFA_CACHEINFO, &life, sizeof life);

    int error = nl_transact(NETLINK_ROUTE, &request, NULL);
    ofpbuf_uninit(&request);
    return error;
}

/* Sends a gratuitous ARP, or an unsolicited neighbor advertisement. */
static int
announce(const struct alias *alias)
{
    static const struct eth_addr all_nodes = ETH_ADDR_C(33,33,00,00,00,01);
    ovs_be32 ip = in6_addr_get_mapped_ipv4(&alias->address);
    struct sockaddr_ll to = {
        .sll_family = AF_PACKET,
        .sll_ifindex = if_nametoindex(alias->device),
    };
    int fd = socket(AF_PACKET, SOCK_RAW | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    struct dp_packet packet;
    struct eth_addr mac;
    struct ifreq ifr;

    ovs_strzcpy(ifr.ifr_name, alias->device, sizeof ifr.ifr_name);
    dp_packet_init(&packet, 128);

    bool ok = fd >= 0 && !ioctl(fd, SIOCGIFHWADDR, &ifr);
    if (ok) {
        memcpy(&mac, ifr.ifr_hwaddr.sa_data, sizeof mac);
        if (ip) {
            compose_arp(&packet, ARP_OP_REQUEST, mac, eth_addr_zero, true, ip,
                        ip);
        } else {
            compose_nd_na(&packet, mac, all_nodes, &alias->address,
                          &in6addr_all_hosts, htonl(ND_RSO_OVERRIDE));
        }
        ok = sendto(fd, dp_packet_data(&packet), dp_packet_size(&packet), 0,
                    (struct sockaddr *) &to, sizeof to) > 0;
    }

    int error = ok ? 0 : errno;
    dp_packet_uninit(&packet);
    if (fd >= 0) {
        close(fd);
    }
    return error;
}

/* Also removes any alias that an earlier process has left. */
char *
addresses_create(const struct cluster_settings *settings,
                 struct addresses **addressesp)
{
    struct addresses *a = xzalloc(sizeof *a);

    *addressesp = NULL;
    for (; a->n_aliases < settings->n_aliases; a->n_aliases++) {
        struct alias *alias = &a->aliases[a->n_aliases];
        const char *problem = NULL;

        alias->address = settings->aliases[a->n_aliases];
        if (!find_device(alias)) {
            problem = "no interface is on its subnet";
        } else if (change(alias, RTM_DELADDR) == EPERM) {
            problem = "moving an address takes CAP_NET_ADMIN";
        }
        if (problem) {
            char *error = xasprintf("--alias=%s: %s",
                                    lazyctrl_addr_name(&alias->address).s,
                                    problem);

            free(a);
            return error;
        }
    }
    *addressesp = a;
    return NULL;
}

void
addresses_destroy(struct addresses *a)
{
    addresses_run(a, 0);
    free(a);
}

/* Keeps just the aliases that have their bit in 'wanted'. */
void
addresses_run(struct addresses *a, uint64_t wanted)
{
    static struct vlog_rate_limit rl = VLOG_RATE_LIMIT_INIT(5, 5);

    for (size_t i = 0; i < a->n_aliases; i++) {
        struct alias *alias = &a->aliases[i];
        bool keep = wanted & UINT64_C(1) << i;

        if (keep ? time_msec() < alias->renew_at : !alias->n_renewals) {
            continue;
        }

        struct lazyctrl_addr_name name = lazyctrl_addr_name(&alias->address);
        int error = change(alias, keep ? RTM_NEWADDR : RTM_DELADDR);
        if (!error && keep && alias->n_renewals < N_ANNOUNCEMENTS) {
            error = announce(alias);
        }
        if (error && keep) {
            VLOG_ERR_RL(&rl, "cannot put alias %s on %s (%s)", name.s,
                        alias->device, ovs_strerror(error));
        } else if (!keep || !alias->n_renewals) {
            VLOG_INFO("%s alias %s", keep ? "took" : "gave up", name.s);
        }
        alias->n_renewals = (keep ? MIN(alias->n_renewals + 1, N_ANNOUNCEMENTS)
                             : 0);
        alias->renew_at = keep ? time_msec() + RENEW_MS : 0;
    }
}
