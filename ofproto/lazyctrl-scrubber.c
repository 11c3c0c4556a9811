/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "lazyctrl-scrubber.h"

#include <bpf/bpf.h>
#include <errno.h>
#include <fcntl.h>
#include <net/if.h>
#include <sched.h>
#include <sys/ioctl.h>
#include <unistd.h>
#include <linux/if_link.h>
#include <linux/lwtunnel.h>
#include <linux/rtnetlink.h>
#include <linux/veth.h>

#include "lazyctrl-fast.h"
#include "lazyctrl-tc.h"
#include "netlink-socket.h"
#include "netlink.h"
#include "openvswitch/ofpbuf.h"
#include "ovs-thread.h"
#include "packets.h"
#include "random.h"
#include "socket-util.h"
#include "util.h"

#define OWN_NAMESPACE "/proc/self/ns/net"

/* The far end of the veth.  Only loopback shares its namespace, apart from the
 * few devices that tunnel modules put in every one. */
#define INSIDE_IFINDEX 1000

/* IPV4_DEVCONF_FORWARDING, whose header clashes with the C library's. */
#define DEVCONF_FORWARDING 1

/* Namespaces that were made while we still had the right to. */
static struct spare {
    struct nl_sock *sock;
    uint32_t tag;
    bool taken;
} spares[8];

struct lazyctrl_scrubber {
    struct spare *spare;        /* Null if the namespace is our own. */
    struct nl_sock *inside;     /* Talks to the namespace, and holds it. */
    int error;                  /* From creating 'inside'. */
    struct {
        char name[IFNAMSIZ];
        int ifindex;
    } devices[LAZYCTRL_K_SCRUB_DEVICES];
    struct lazyctrl_tc *tc;
};

/* A thread of its own, so that no other has to find its way back. */
static void *
create_namespace(void *s_)
{
    struct lazyctrl_scrubber *s = s_;

    s->error = (unshare(CLONE_NEWNET) ? errno
                : nl_sock_create(NETLINK_ROUTE, &s->inside));
    return NULL;
}

/* Makes namespaces for a process that is about to change its user, and has no
 * other thread yet. */
void
lazyctrl_scrubber_reserve(void)
{
    int home = open(OWN_NAMESPACE, O_RDONLY | O_CLOEXEC);

    /* Having left, we must be able to come back. */
    if (home >= 0 && !setns(home, CLONE_NEWNET)) {
        for (size_t i = 0; i < ARRAY_SIZE(spares) && !unshare(CLONE_NEWNET);
             i++) {
            nl_sock_create(NETLINK_ROUTE, &spares[i].sock);
            spares[i].tag = random_uint32();
        }
        if (setns(home, CLONE_NEWNET)) {
            ovs_fatal(errno, "cannot return to the network namespace");
        }
    }
    if (home >= 0) {
        close(home);
    }
}

/* Netlink requests. */

static void
start(struct ofpbuf *request, int type, bool create, const void *header,
      size_t size)
{
    ofpbuf_init(request, 0);
    nl_msg_put_nlmsghdr(request, size, type,
                        (NLM_F_REQUEST | NLM_F_ACK
                         | (create ? NLM_F_CREATE | NLM_F_EXCL : 0)));
    nl_msg_put(request, header, size);
}

static void
start_link(struct ofpbuf *request, int type, int ifindex, unsigned int flags)
{
    struct ifinfomsg ifi = {
        .ifi_index = ifindex, .ifi_flags = flags, .ifi_change = flags,
    };

    start(request, type, type == RTM_NEWLINK, &ifi, sizeof ifi);
}

/* Consumes 'request', which goes to our own namespace if 'sock' is null. */
static int
finish(struct nl_sock *sock, struct ofpbuf *request)
{
    uint64_t stub[1024 / 8];
    struct ofpbuf reply = OFPBUF_STUB_INITIALIZER(stub);
    int error;

    if (!sock) {
        error = nl_transact(NETLINK_ROUTE, request, NULL);
    } else if (!(error = nl_sock_send(sock, request, true))
               && !(error = nl_sock_recv(sock, &reply, NULL, false))
               && !nl_msg_nlmsgerr(&reply, &error, NULL)) {
        error = EPROTO;
    }
    ofpbuf_uninit(&reply);
    ofpbuf_uninit(request);
    return error;
}

static void
put_device(struct ofpbuf *request, const char *name, int netns)
{
    nl_msg_put_string(request, IFLA_IFNAME, name);
    nl_msg_put_u32(request, IFLA_NET_NS_FD, netns);
    nl_msg_put_u32(request, IFLA_MTU, UINT16_MAX);
}

/* These two add a device called 'name' to namespace 'home'. */

static int
add_veth(struct lazyctrl_scrubber *s, const char *name, int home)
{
    struct eth_addr mac = { .ea = { LAZYCTRL_K_SCRUB_MAC0 } };
    struct ofpbuf request;

    start_link(&request, RTM_NEWLINK, INSIDE_IFINDEX, 0);
    nl_msg_put_unspec(&request, IFLA_ADDRESS, &mac, sizeof mac);
    nl_msg_put_u32(&request, IFLA_MTU, UINT16_MAX);
    size_t info = nl_msg_start_nested(&request, IFLA_LINKINFO);
    nl_msg_put_string(&request, IFLA_INFO_KIND, "veth");
    size_t data = nl_msg_start_nested(&request, IFLA_INFO_DATA);
    size_t peer = nl_msg_start_nested(&request, VETH_INFO_PEER);
    ofpbuf_put_zeros(&request, sizeof(struct ifinfomsg));
    put_device(&request, name, home);
    nl_msg_end_nested(&request, peer);
    nl_msg_end_nested(&request, data);
    nl_msg_end_nested(&request, info);
    return finish(s->inside, &request);
}

static int
add_vxlan(struct lazyctrl_scrubber *s, const char *name, int home)
{
    struct ofpbuf request;

    start_link(&request, RTM_NEWLINK, 0, 0);
    put_device(&request, name, home);
    size_t info = nl_msg_start_nested(&request, IFLA_LINKINFO);
    nl_msg_put_string(&request, IFLA_INFO_KIND, "vxlan");
    size_t data = nl_msg_start_nested(&request, IFLA_INFO_DATA);
    nl_msg_put_u8(&request, IFLA_VXLAN_COLLECT_METADATA, true);
    nl_msg_put_u8(&request, IFLA_VXLAN_LEARNING, false);
    nl_msg_put_be16(&request, IFLA_VXLAN_PORT, htons(LAZYCTRL_K_SCRUB_PORT));
    nl_msg_end_nested(&request, data);
    nl_msg_end_nested(&request, info);
    return finish(s->inside, &request);
}

/* Brings up a device that never speaks for itself. */
static int
bring_up(struct nl_sock *sock, int ifindex)
{
    struct ofpbuf request;

    start_link(&request, RTM_SETLINK, ifindex, IFF_NOARP);
    size_t spec = nl_msg_start_nested(&request, IFLA_AF_SPEC);
    size_t family = nl_msg_start_nested(&request, AF_INET6);
    nl_msg_put_u8(&request, IFLA_INET6_ADDR_GEN_MODE, IN6_ADDR_GEN_MODE_NONE);
    nl_msg_end_nested(&request, family);
    nl_msg_end_nested(&request, spec);
    finish(sock, &request);     /* Fails on a host without IPv6. */

    start_link(&request, RTM_SETLINK, ifindex, IFF_UP | IFF_NOARP);
    return finish(sock, &request);
}

static int
enable_forwarding(struct lazyctrl_scrubber *s)
{
    struct ofpbuf request;

    start_link(&request, RTM_SETLINK, INSIDE_IFINDEX, 0);
    size_t spec = nl_msg_start_nested(&request, IFLA_AF_SPEC);
    size_t family = nl_msg_start_nested(&request, AF_INET);
    size_t conf = nl_msg_start_nested(&request, IFLA_INET_CONF);
    nl_msg_put_u32(&request, DEVCONF_FORWARDING, true);
    nl_msg_end_nested(&request, conf);
    nl_msg_end_nested(&request, family);
    nl_msg_end_nested(&request, spec);
    return finish(s->inside, &request);
}

static int
add_address(struct lazyctrl_scrubber *s)
{
    struct ifaddrmsg ifa = {
        .ifa_family = AF_INET, .ifa_prefixlen = 32,
        .ifa_index = INSIDE_IFINDEX,
    };
    struct ofpbuf request;

    start(&request, RTM_NEWADDR, true, &ifa, sizeof ifa);
    nl_msg_put_be32(&request, IFA_LOCAL, htonl(LAZYCTRL_K_SCRUB_ADDRESS));
    return finish(s->inside, &request);
}

static int
add_route(struct lazyctrl_scrubber *s, int prog_fd)
{
    struct rtmsg rtm = {
        .rtm_family = AF_INET, .rtm_table = RT_TABLE_MAIN,
        .rtm_protocol = RTPROT_STATIC, .rtm_type = RTN_UNICAST,
        .rtm_flags = RTNH_F_ONLINK,
    };
    struct ofpbuf request;

    start(&request, RTM_NEWROUTE, true, &rtm, sizeof rtm);
    nl_msg_put_u32(&request, RTA_OIF, INSIDE_IFINDEX);
    nl_msg_put_be32(&request, RTA_GATEWAY, htonl(LAZYCTRL_K_SCRUB_GATEWAY));
    nl_msg_put_u16(&request, RTA_ENCAP_TYPE, LWTUNNEL_ENCAP_BPF);
    size_t encap = nl_msg_start_nested(&request, RTA_ENCAP);
    size_t xmit = nl_msg_start_nested(&request, LWT_BPF_XMIT);
    nl_msg_put_u32(&request, LWT_BPF_PROG_FD, prog_fd);
    nl_msg_put_string(&request, LWT_BPF_PROG_NAME, "lazyctrl");
    nl_msg_end_nested(&request, xmit);
    nl_msg_end_nested(&request, encap);
    return finish(s->inside, &request);
}

/* Life cycle. */

static void
delete_devices(struct lazyctrl_scrubber *s)
{
    for (size_t i = 0; i < LAZYCTRL_K_SCRUB_DEVICES; i++) {
        if (s->devices[i].ifindex) {
            struct ofpbuf request;

            start_link(&request, RTM_DELLINK, s->devices[i].ifindex, 0);
            finish(NULL, &request);
            s->devices[i].ifindex = 0;
        }
    }
}

/* Finds 's' a namespace, and names for its devices. */
static void
find_namespace(struct lazyctrl_scrubber *s)
{
    /* Random, because a dead process's devices take a moment to go. */
    uint32_t tag = random_uint32();

    xpthread_join(ovs_thread_create("netns", create_namespace, s), NULL);
    for (size_t i = 0; s->error && i < ARRAY_SIZE(spares); i++) {
        if (spares[i].sock && !spares[i].taken) {
            s->spare = &spares[i];
            s->spare->taken = true;
            s->inside = s->spare->sock;
            s->error = 0;
            tag = s->spare->tag;
        }
    }

    /* With --monitor, a spare outlives a crash, and so do its devices. */
    for (size_t i = 0; i < LAZYCTRL_K_SCRUB_DEVICES; i++) {
        snprintf(s->devices[i].name, IFNAMSIZ, "lazyctrl%06"PRIx32"%c",
                 tag >> 8, (char) ('0' + i));
        s->devices[i].ifindex = (s->spare ? if_nametoindex(s->devices[i].name)
                                 : 0);
    }
    delete_devices(s);
}

static int
add_device(struct lazyctrl_scrubber *s, int index,
           int (*add)(struct lazyctrl_scrubber *, const char *, int))
{
    const char *name = s->devices[index].name;
    int home = open(OWN_NAMESPACE, O_RDONLY | O_CLOEXEC);

    if (home < 0) {
        return errno;
    }

    int error = add(s, name, home);
    close(home);
    if (!error) {
        s->devices[index].ifindex = if_nametoindex(name);
        error = bring_up(NULL, s->devices[index].ifindex);
    }
    return error;
}

/* Returns the step that failed, with the cause in 's->error', or NULL. */
static const char *
build(struct lazyctrl_scrubber *s, const struct lazyctrl_fast *fast)
{
    find_namespace(s);
    if (s->error) {
        return "create a network namespace";
    } else if ((s->error = add_device(s, LAZYCTRL_K_SCRUB_IN, add_veth))
               || (s->error = bring_up(s->inside, INSIDE_IFINDEX))
               || (s->error = add_address(s))) {
        return "create a veth";
    } else if ((s->error = add_device(s, LAZYCTRL_K_SCRUB_OUT, add_vxlan))) {
        return "create a VXLAN device";
    } else if (!fast->config.vxlan_port
               && ((s->error = enable_forwarding(s))
                   || (s->error = add_route(s, fast->relabel_prog)))) {
        return "add a route with an eBPF program";
    }

    s->error = lazyctrl_tc_attach("", s->devices[LAZYCTRL_K_SCRUB_OUT].ifindex,
                                  fast->scrubbed_prog, LAZYCTRL_TC_LAST,
                                  &s->tc);
    for (uint32_t i = 0; !s->error && i < LAZYCTRL_K_SCRUB_DEVICES; i++) {
        s->error = -bpf_map_update_elem(fast->maps.scrubber, &i,
                                        &s->devices[i].ifindex, BPF_ANY);
    }
    return s->error ? "attach the fast path" : NULL;
}

/* Creates the devices and has 'fast' use them.  Returns NULL, or the reason
 * for failure, which the caller must free. */
char *
lazyctrl_scrubber_open(const struct lazyctrl_fast *fast,
                       struct lazyctrl_scrubber **sp)
{
    struct lazyctrl_scrubber *s = xzalloc(sizeof *s);
    const char *step = build(s, fast);
    char *error = NULL;

    if (step) {
        error = xasprintf("cannot %s (%s)", step, ovs_strerror(s->error));
        lazyctrl_scrubber_close(s);
        s = NULL;
    }
    *sp = s;
    return error;
}

/* Returns false if somebody has taken down or removed a part of 's'. */
bool
lazyctrl_scrubber_is_intact(const struct lazyctrl_scrubber *s)
{
    for (size_t i = 0; i < LAZYCTRL_K_SCRUB_DEVICES; i++) {
        struct ifreq ifr;

        if (af_inet_ifreq_ioctl(s->devices[i].name, &ifr, SIOCGIFFLAGS,
                                "SIOCGIFFLAGS")
            || !(ifr.ifr_flags & IFF_UP)) {
            return false;
        }
    }
    return lazyctrl_tc_is_attached(s->tc);
}

/* The kernel takes a device that is deleted out of the program's map. */
void
lazyctrl_scrubber_close(struct lazyctrl_scrubber *s)
{
    if (s) {
        delete_devices(s);
        lazyctrl_tc_detach(s->tc);
        if (s->spare) {
            s->spare->taken = false;
        } else {
            nl_sock_destroy(s->inside);
        }
        free(s);
    }
}
