/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_LIMITS_H
#define LAZYCTRL_LIMITS_H 1

/* Every limit and every timer of a LazyCtrl fabric, in one place.
 * docs/limits.md says what happens when each one is reached. */

/* Tenant IDs are 24 bits wide, so that they fit a VXLAN header. */
#define LAZYCTRL_MAX_TENANT 0xffffff

/* The fabric. */
#define LAZYCTRL_MAX_SWITCHES 16384
#define LAZYCTRL_MAX_GROUP_SIZE 256
#define LAZYCTRL_MAX_BACKUPS 2
#define LAZYCTRL_MAX_CLIB_HOSTS 2097152

/* The controller. */
#define LAZYCTRL_DEFAULT_GROUP_SIZE 46
#define LAZYCTRL_DEFAULT_INTERVAL 120   /* Seconds between regroupings. */
#define LAZYCTRL_DEFAULT_GROWTH 30      /* Percent. */
#define LAZYCTRL_DEFAULT_HIGH_LOAD 10000 /* Flows a second between groups. */
#define LAZYCTRL_LOW_LOAD_SHARE 0.9     /* Of the high load, by default. */
#define LAZYCTRL_HALF_LIFE_INTERVALS 5  /* By default. */
#define LAZYCTRL_MAX_TOLD 16777216      /* (Host, switch that asked) pairs. */
#define LAZYCTRL_MAX_ABSENTEES 65536    /* Hosts asked for and not found. */
#define LAZYCTRL_MAX_NEIGHBORS 128      /* Hosts told along with one. */
#define LAZYCTRL_MAX_TRAFFIC_PAIRS 131072
#define LAZYCTRL_MAX_EXCLUDED 512       /* Hosts that grouping ignores. */
#define LAZYCTRL_MAX_HANDSHAKES 4096    /* Connections yet to say HELLO. */
#define LAZYCTRL_MAX_CONNECTIONS (LAZYCTRL_MAX_SWITCHES + 4096)
#define LAZYCTRL_STORE_BATCH 1024       /* Rows in a compacted record. */
#define LAZYCTRL_COMPACT_SLACK 10000    /* Dead rows that a file may have. */

/* One switch's tables. */
#define LAZYCTRL_MAX_HOSTS 16384        /* In the L-FIB. */
#define LAZYCTRL_MAX_PORT_HOSTS 8192    /* Of those, behind one port. */
#define LAZYCTRL_MAX_HOST_IPS 16        /* Addresses advertised per host. */
#define LAZYCTRL_MAX_TENANTS 4096       /* One per VLAN. */
#define LAZYCTRL_MAX_RULES 262144
#define LAZYCTRL_MAX_DIRECTORY 1048576  /* The most that may be set. */
#define LAZYCTRL_MAX_PEERS LAZYCTRL_MAX_SWITCHES

/* Frames that wait for the protocol modules, or for an answer. */
#define LAZYCTRL_MAX_UPCALLS 4096
#define LAZYCTRL_MAX_QUESTIONS 4096     /* Distinct open questions. */
#define LAZYCTRL_MAX_PORT_QUESTIONS 1024 /* Of those, caused by one port. */
#define LAZYCTRL_MAX_QUESTION_FRAMES 256 /* Frames behind one question. */
#define LAZYCTRL_MAX_HELD_BYTES (16 * 1024 * 1024)
#define LAZYCTRL_MAX_SOLICITS 4096      /* ARP and ND requests followed. */

/* Events a second on one switch.  A burst may be one second's worth. */
#define LAZYCTRL_LOOKUP_RATE 10000
#define LAZYCTRL_FLOOD_RATE 5000
#define LAZYCTRL_MISS_RATE 1000
#define LAZYCTRL_TOO_BIG_RATE 1000

/* Floods for one absent address that may leave a group: a burst, and then one
 * in each interval. */
#define LAZYCTRL_ABSENT_FRAMES 32
#define LAZYCTRL_ABSENT_FRAME_MS 1000
#define LAZYCTRL_ABSENT_SOLICITS 3
#define LAZYCTRL_ABSENT_SOLICIT_MS 8000

/* Messages and links. */
#define LAZYCTRL_MAX_FRAME 16384        /* In a FLOOD message. */
#define LAZYCTRL_MAX_BACKLOG (64 * 1024 * 1024) /* Unsent bytes on a link. */
#define LAZYCTRL_MAX_FLOOD_BACKLOG (1024 * 1024) /* Floods stop here. */
#define LAZYCTRL_MAX_GREETING_LINKS 512 /* Peer links not yet identified. */

/* Timers, in milliseconds. */
#define LAZYCTRL_KEEPALIVE_MS 250       /* Default for GROUP to carry. */
#define LAZYCTRL_KEEPALIVE_MISSES 3
#define LAZYCTRL_RESOLVE_MS 100         /* ARP and ND wait for an answer. */
#define LAZYCTRL_CASCADE_LOCAL_MS 5     /* ARP and ND wait for local ports, */
#define LAZYCTRL_CASCADE_GROUP_MS 25    /* ...and then for the group. */
#define LAZYCTRL_SOLICIT_REPEAT_MS 3000 /* A repeat went unanswered. */
#define LAZYCTRL_ASK_FIRST_MS 500       /* Doubles with each retry. */
#define LAZYCTRL_ASK_TRIES 3
#define LAZYCTRL_UNKNOWN_FIRST_MS 1000  /* Life of a "no", which doubles... */
#define LAZYCTRL_UNKNOWN_MAX_MS 16000   /* ...up to this. */
#define LAZYCTRL_ABSENT_MS 60000        /* Life of a "no" in a directory. */
#define LAZYCTRL_MISS_REPEAT_MS 100     /* Between MISSes for one address. */
#define LAZYCTRL_RETURN_MS 2000         /* For a misled frame to come back. */
#define LAZYCTRL_REGROUP_MS 30000       /* For a regrouping to end. */
#define LAZYCTRL_HOST_IDLE_MS 300000    /* Unless 'host-idle' is set. */
#define LAZYCTRL_SWEEP_MS 1000          /* Ageing and kernel counters. */
#define LAZYCTRL_GREETING_MS 2000       /* For the other end's HELLO. */
#define LAZYCTRL_REDIAL_FIRST_MS 20     /* Peer links: doubles... */
#define LAZYCTRL_REDIAL_MAX_MS 1000     /* ...up to this. */

/* The controller's timers, in milliseconds. */
#define LAZYCTRL_TAKEOVER_MS 2000       /* A designated switch is away... */
#define LAZYCTRL_START_TAKEOVER_MS 10000 /* ...or has yet to redial us. */
#define LAZYCTRL_AGE_DRIFT_MS 1000      /* Delay in a repeated claim. */
#define LAZYCTRL_RESYNC_REPEAT_MS 1000
#define LAZYCTRL_HANDSHAKE_MS 10000     /* For TLS and OpenFlow's HELLO. */
#define LAZYCTRL_PROBE_MS 5000          /* Idle, then again for the reply. */
#define LAZYCTRL_STORE_RETRY_MS 1000
#define LAZYCTRL_POLL_MS 250            /* For fresh traffic reports. */
#define LAZYCTRL_DRAIN_MS 2000          /* Regrouping: for floods to land... */
#define LAZYCTRL_SETTLE_MS 5000         /* ...and for new groups to form. */

#endif /* lazyctrl-limits.h */
