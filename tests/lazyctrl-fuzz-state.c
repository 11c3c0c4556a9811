/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

/* Restores a controller from input that starts with "{", as one record of its
 * database, and from any other input a switch. */

#include <config.h>

#include "flow.h"
#include "lazyctrl-fib.h"
#include "lazyctrl-fuzz.h"
#include "lazyctrl/core.h"
#include "lazyctrl/packed.h"
#include "lazyctrl/rows.h"
#include "openvswitch/json.h"
#include "ovsdb-error.h"
#include "ovsdb/ovsdb.h"
#include "util.h"
#include "vswitchd/lazyctrl-state-file.h"

#define NOW 100000

static const char *
take_record(const struct lazyctrl_msg *record, void *sw)
{
    return lazyctrl_switch_restore(sw, record, u16_to_ofp(record->port_len),
                                   NOW);
}

static void
restore_switch(const struct ofpbuf *input)
{
    struct lazyctrl_fib fib;
    struct lazyctrl_switch *sw = fuzz_create_switch(&fib);
    bool tls;

    free(lazyctrl_state_parse(input->data, input->size, "boot", &tls,
                              take_record, sw));
    lazyctrl_switch_restore_done(sw);
    lazyctrl_switch_run(sw, NOW);
    lazyctrl_switch_run(sw, 2 * NOW);
    lazyctrl_switch_save(sw);
    lazyctrl_switch_destroy(sw, false);
    lazyctrl_fib_destroy(&fib);
}

static struct packed *
create_database(void)
{
    static struct ovsdb_schema *schema;

    if (!schema) {
        struct json *json = json_from_string(
#include "lazyctrl/lazyctrl.ovsschema.inc"
        );

        ovsdb_error_assert(ovsdb_schema_from_json(json, &schema));
        json_destroy(json);
    }
    return packed_create(ovsdb_schema_clone(schema));
}

static void
restore_controller(const struct ofpbuf *input)
{
    static const struct core_callbacks none = { NULL, NULL, NULL };
    char *text = xmemdup0(input->data, input->size);
    struct json *record = json_from_string(text);

    if (record->type == JSON_OBJECT) {
        struct packed *db = create_database();
        struct core *core = core_create(&none, 2);
        struct ovsdb_error *error = packed_apply(db, record);
        char *refusal = error ? NULL : rows_restore(core, db, NOW, NOW);

        if (!error && !refusal) {
            core_run(core, NOW);
            json_destroy(rows_take_changes(core, NOW, NOW));
        }
        free(refusal);
        ovsdb_error_destroy(error);
        core_destroy(core);
        packed_destroy(db);
    }
    json_destroy(record);
    free(text);
}

static void
run(struct ofpbuf *input)
{
    if (input->size && *(const char *) input->data == '{') {
        restore_controller(input);
    } else {
        restore_switch(input);
    }
}

static void
put_record(const struct lazyctrl_msg *msg, void *file)
{
    lazyctrl_msg_encode(msg, OFP13_VERSION, file);
}

#define ROW(N) "\"0000000" #N "-0000-0000-0000-000000000000\":"
#define SWITCH(N, ROLE)                                                 \
    ROW(N) "{\"address\":\"10.0.0." #N "\",\"mac\":\"2:0:0:0:0:1\","    \
    "\"peer_port\":1,\"tunnel\":\"gre\",\"group\":1,\"pin\":0,"         \
    "\"role\":\"" ROLE "\",\"tenants\":7,\"certificate\":\"\"}"

static void
give_samples(fuzz_sample_func *take)
{
    static const char record[] =
        "{\"Fabric\":{" ROW(1) "{\"epoch\":3,\"group_size\":3,"
        "\"group_size_option\":2,\"excluded\":\"7/2:0:0:0:0:9\"}},"
        "\"Group\":{" ROW(2) "{\"number\":1,\"epoch\":3}},"
        "\"Switch\":{" SWITCH(3, "designated") "," SWITCH(4, "backup") ","
        SWITCH(5, "member") "},"
        "\"Host\":{" ROW(6) "{\"tenant\":7,\"mac\":\"2:0:0:0:0:9\","
        "\"switch\":\"10.0.0.3\",\"moves\":1,\"ips\":\"fd00::1\","
        "\"arrived\":5}},\"_is_diff\":false}";
    char *header = xasprintf("%-*s\n", LAZYCTRL_STATE_HEADER - 1,
                             "lazyctrl state 1 boot tcp");
    struct ofpbuf file;

    ofpbuf_init(&file, 0);
    ofpbuf_put(&file, header, LAZYCTRL_STATE_HEADER);
    fuzz_give_messages(put_record, &file);
    take(file.data, file.size);
    take(record, sizeof record - 1);
    ofpbuf_uninit(&file);
    free(header);
}

const struct fuzz_target fuzz_state = { "state", run, give_samples };
