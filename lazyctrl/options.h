/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_OPTIONS_H
#define LAZYCTRL_OPTIONS_H 1

/* The controller's command line.  A bad one ends the process, before anything
 * has been created. */

#include "node.h"
#include "svec.h"

struct options {
    struct svec targets;
    unsigned int group_size;
    struct core_settings core;
    char *db;                   /* An absolute file name, or remotes. */
    struct node_settings node;  /* If it has 'remotes'. */
    struct hook *restart_hook;
    const char *unixctl;
    const char *private_key, *certificate, *ca_cert;
};

void options_parse(int argc, char *argv[], struct options *);
void options_destroy(struct options *);

#endif /* options.h */
