/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "lazyctrl-adopt.h"

#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <unistd.h>

#include "datapath/lazyctrl-abi.h"
#include "lazyctrl-tc.h"
#include "util.h"

#define MAX_PROGRAM_MAPS 64     /* The kernel's own limit. */

/* A map of an earlier process's program. */
struct relic {
    uint32_t prog_id;
    struct bpf_map_info info;
    int fd;
};

static struct relic *relics;
static size_t n_relics, allocated_relics;

static void
open_map(uint32_t prog_id, uint32_t map_id)
{
    struct relic relic = { .prog_id = prog_id,
                           .fd = bpf_map_get_fd_by_id(map_id) };
    uint32_t size = sizeof relic.info;

    if (relic.fd < 0) {
        return;
    } else if (bpf_obj_get_info_by_fd(relic.fd, &relic.info, &size)) {
        close(relic.fd);
        return;
    }
    if (n_relics == allocated_relics) {
        relics = x2nrealloc(relics, &allocated_relics, sizeof *relics);
    }
    relics[n_relics++] = relic;
}

static void
open_program(uint32_t prog_id)
{
    uint32_t map_ids[MAX_PROGRAM_MAPS];
    struct bpf_prog_info info = {
        .nr_map_ids = MAX_PROGRAM_MAPS,
        .map_ids = (uintptr_t) map_ids,
    };
    uint32_t size = sizeof info;

    for (size_t i = 0; i < n_relics; i++) {
        if (relics[i].prog_id == prog_id) {
            return;
        }
    }

    int fd = bpf_prog_get_fd_by_id(prog_id);
    if (fd < 0) {
        return;
    }

    /* Whoever can write the record must not gain another program's maps. */
    if (!bpf_obj_get_info_by_fd(fd, &info, &size)
        && !strncmp(info.name, "lazyctrl_", strlen("lazyctrl_"))) {
        for (size_t i = 0; i < MIN(info.nr_map_ids, MAX_PROGRAM_MAPS); i++) {
            open_map(prog_id, map_ids[i]);
        }
    }
    close(fd);
}

/* Opens the maps of the programs that an earlier process attached.  That takes
 * CAP_SYS_ADMIN, so it comes before any change of user. */
void
lazyctrl_adopt_open(void)
{
    lazyctrl_tc_list_recorded(open_program);
}

void
lazyctrl_adopt_close(void)
{
    while (n_relics) {
        close(relics[--n_relics].fd);
    }
    free(relics);
    relics = NULL;
    allocated_relics = 0;
}

static const struct relic *
find_relic(const char *bridge, const char *name)
{
    for (size_t i = 0; relics && i < n_relics; i++) {
        if (!strcmp(relics[i].info.name, name)
            && lazyctrl_tc_has_inherited(bridge, relics[i].prog_id)) {
            return &relics[i];
        }
    }
    return NULL;
}

static bool
has_our_layout(const char *bridge)
{
    const struct relic *config = find_relic(bridge, "config");
    uint32_t zero = 0;

    if (!config || config->info.type != BPF_MAP_TYPE_ARRAY
        || config->info.value_size < sizeof zero) {
        return false;
    }

    uint32_t *value = xzalloc(config->info.value_size);
    bool same = (!bpf_map_lookup_elem(config->fd, &zero, value)
                 && value[0] == LAZYCTRL_K_LAYOUT);
    free(value);
    return same;
}

/* Has 'object', which is not yet loaded, use the tables that 'bridge' has
 * inherited.  Returns how many there were that fit. */
size_t
lazyctrl_adopt_tables(const char *bridge, struct bpf_object *object)
{
    static const char *const names[] = {
        "sources", "lfib", "bindings", "rules", "peers", "socket_ports",
        "solicits", "recent_flows", "counters",
    };
    size_t n = 0;

    if (!has_our_layout(bridge)) {
        return 0;
    }
    for (size_t i = 0; i < ARRAY_SIZE(names); i++) {
        struct bpf_map *map = bpf_object__find_map_by_name(object, names[i]);
        const struct relic *relic = find_relic(bridge, names[i]);

        n += (relic && relic->info.type == bpf_map__type(map)
              && relic->info.key_size == bpf_map__key_size(map)
              && relic->info.value_size == bpf_map__value_size(map)
              && relic->info.max_entries == bpf_map__max_entries(map)
              && !bpf_map__reuse_fd(map, relic->fd));
    }
    return n;
}
