/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_LIMITS_H
#define LAZYCTRL_LIMITS_H 1

/* The limits and timers of a fabric, apart from those private to a module.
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
#define LAZYCTRL_MAX_POSTPONED 262144   /* Answers, after a restart. */
#define LAZYCTRL_MAX_FAULTS 512         /* That one switch has reported. */
#define LAZYCTRL_MAX_HOOKS 16           /* Running at one time. */
#define LAZYCTRL_MAX_TOTAL_BACKLOG (512 * 1024 * 1024) /* Over all links. */
#define LAZYCTRL_MAX_EPOCH_JUMP (UINT64_C(1) << 32) /* On a switch's word. */

/* A cluster of controllers. */
#define LAZYCTRL_MAX_CONTROLLERS 16
#define LAZYCTRL_MAX_ALIASES 64
#define LAZYCTRL_MAX_MIGRATIONS 32      /* Under way at one time. */
#define LAZYCTRL_MAX_HANDOVER (8 * 1024 * 1024) /* Bytes kept during one. */
#define LAZYCTRL_MAX_GENERATION (UINT64_C(1) << 62)
#define LAZYCTRL_MAX_COMMANDS 256       /* Waiting for the coordinator. */
#define LAZYCTRL_MAX_TRACES 16          /* Under way at once. */
#define LAZYCTRL_MAX_EVENTS 1000        /* Kept for lazyctrl-ctl. */
#define LAZYCTRL_DEFAULT_WEIGHTS { 0.2, 0.4, 0.3, 0.05, 0.05 }
#define LAZYCTRL_DEFAULT_SPREAD 5       /* Of load, in percent. */
#define LAZYCTRL_DEFAULT_MAX_REQUESTS 200000 /* A second, for a controller. */
#define LAZYCTRL_DEFAULT_POOL_HIGH 80   /* Percent. */
#define LAZYCTRL_DEFAULT_POOL_LOW 20
#define LAZYCTRL_DEFAULT_POOL_MIN 2

/* One switch's tables. */
#define LAZYCTRL_MAX_HOSTS 16384        /* In the L-FIB. */
#define LAZYCTRL_MAX_HOST_IPS 16        /* Addresses advertised per host. */
#define LAZYCTRL_MAX_TENANTS 4096       /* One per VLAN. */
#define LAZYCTRL_MAX_RULES 262144
#define LAZYCTRL_MAX_DIRECTORY 1048576  /* The most that may be set. */
#define LAZYCTRL_MAX_PEERS LAZYCTRL_MAX_SWITCHES
#define LAZYCTRL_MAX_PATHS 256          /* Being probed, or detoured. */
#define LAZYCTRL_MAX_FLAPS LAZYCTRL_MAX_HOSTS /* Hosts that lately moved. */
#define LAZYCTRL_MAX_RECENT_FLOODS 4096 /* Remembered, to drop repeats. */
#define LAZYCTRL_MAX_QUESTION_FRAMES 256 /* Frames behind one question. */

/* What guests share, each as a struct lazyctrl_quota: the amount that is
 * always open to a port, and the most for a port, a tenant and the switch. */
#define LAZYCTRL_HOST_QUOTA     { 64, 8192, 12288, LAZYCTRL_MAX_HOSTS }
#define LAZYCTRL_UPCALL_QUOTA   { 16, 1024, 2048, 4096 }
#define LAZYCTRL_QUESTION_QUOTA { 16, 1024, 2048, 4096 }
#define LAZYCTRL_SOLICIT_QUOTA  { 16, 1024, 2048, 4096 }
#define LAZYCTRL_HELD_QUOTA     { 1 << 16, 4 << 20, 8 << 20, 16 << 20 }

/* Events a second on one switch.  A burst may be one second's worth. */
#define LAZYCTRL_LOOKUP_QUOTA   { 50, 2000, 5000, 10000 }
#define LAZYCTRL_FLOOD_QUOTA    { 50, 2000, 3000, 5000 }
#define LAZYCTRL_UPDATE_QUOTA   { 50, 500, 1000, 2000 }
#define LAZYCTRL_TOO_BIG_QUOTA  { 10, 500, 500, 1000 }
#define LAZYCTRL_MISS_QUOTA     { 0, 1000, 500, 1000 }

/* Floods a second for a tenant, at a designated switch and at the controller.
 */
#define LAZYCTRL_RELAY_QUOTA    { 0, UINT_MAX, 10000, UINT_MAX }

/* Times that a host may take its address back from another port: a burst, and
 * then one in each interval.  Announcements are counted apart. */
#define LAZYCTRL_FLAP_MOVES 5
#define LAZYCTRL_FLAP_MOVE_MS 4000
#define LAZYCTRL_FLAP_ANNOUNCEMENTS 20
#define LAZYCTRL_FLAP_ANNOUNCEMENT_MS 1000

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
#define LAZYCTRL_SLOW_INTERVALS 4       /* Between less urgent keep-alives. */
#define LAZYCTRL_BUSY_MS 10000          /* A main loop may be held up. */
#define LAZYCTRL_UNACKED_MS 3000        /* Then a TCP link is given up. */
#define LAZYCTRL_COMPLAINT_MS 3000      /* A member lacks a live designated. */
#define LAZYCTRL_HOLD_FIRST_MS 1000     /* Distrust after a flap: doubles... */
#define LAZYCTRL_HOLD_MAX_MS 32000      /* ...up to this. */
#define LAZYCTRL_CALM_MS 64000          /* Flaps are then forgotten. */
#define LAZYCTRL_DEAF_MS 400            /* Sending to a peer, hearing none. */
#define LAZYCTRL_SOUND_MS 2000          /* A path is not probed again. */
#define LAZYCTRL_UNUSED_PATH_MS 30000   /* A broken one is then let be. */
#define LAZYCTRL_DUPLICATE_MS 10000     /* A duplicate MAC stays on show. */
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
#define LAZYCTRL_TAKEOVER_MS 2000       /* A designated switch is away. */
#define LAZYCTRL_START_TAKEOVER_MS 10000 /* For switches to redial us. */
#define LAZYCTRL_VERDICT_MS 1500        /* For the ring to speak. */
#define LAZYCTRL_DEFAULT_RESTART_DELAY 5 /* Seconds dead, before the hook. */
#define LAZYCTRL_HOOK_MS 60000          /* Then it is killed, or run again. */
#define LAZYCTRL_AGE_DRIFT_MS 1000      /* Delay in a repeated claim. */
#define LAZYCTRL_RESYNC_REPEAT_MS 1000
#define LAZYCTRL_HANDSHAKE_MS 10000     /* For TLS and OpenFlow's HELLO. */
#define LAZYCTRL_PROBE_MS 5000          /* Idle, then again for the reply. */
#define LAZYCTRL_STORE_RETRY_MS 1000
#define LAZYCTRL_POLL_MS 250            /* For fresh traffic reports. */
#define LAZYCTRL_TRACE_MS 2000          /* For switches to answer TRACE. */
#define LAZYCTRL_DRAIN_MS 2000          /* Regrouping: for floods to land... */
#define LAZYCTRL_SETTLE_MS 5000         /* ...and for new groups to form. */

/* A cluster's timers, in milliseconds. */
#define LAZYCTRL_CLUSTER_BEAT_MS 100
#define LAZYCTRL_CLUSTER_MISSES 6
#define LAZYCTRL_CLUSTER_TURN_MS 300    /* For one candidate to win. */
#define LAZYCTRL_CLUSTER_SETTLE_MS 2000 /* For links, after we were away. */
#define LAZYCTRL_CLUSTER_FORGET_MS 300000 /* A controller that is down. */
#define LAZYCTRL_CLUSTER_DB_MS 5000     /* For a transaction, or to start. */
#define LAZYCTRL_MIGRATION_MS 2000      /* For each phase. */
#define LAZYCTRL_RELIEF_MS 10000        /* For a drain, or for a command. */
#define LAZYCTRL_DIGEST_MS 2000
#define LAZYCTRL_SAMPLE_MIN_MS 200      /* Between samples of the load. */
#define LAZYCTRL_SAMPLE_MAX_MS 1000
#define LAZYCTRL_BALANCE_MS 500
#define LAZYCTRL_UNEVEN_MS 1000         /* Before load is rebalanced... */
#define LAZYCTRL_REBALANCED_MS 2000     /* ...and before the next look. */
#define LAZYCTRL_GROW_MS 3000           /* Above the high threshold. */
#define LAZYCTRL_SHRINK_MS 10000        /* Below the low one. */
#define LAZYCTRL_RESIZE_MS 10000        /* Between changes to the pool. */
#define LAZYCTRL_ALIAS_LEASE_MS 1000    /* The database's word is good. */
#define LAZYCTRL_ALIAS_LIFE_MS 2000     /* Then the kernel drops one. */
#define LAZYCTRL_ALIAS_WAIT_MS 6000     /* For a silent holder to let go. */

#endif /* lazyctrl-limits.h */
