/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_HASH_H
#define LAZYCTRL_HASH_H 1

/* Hash functions on which the kernel program and ovs-vswitchd must agree.
 *
 * Both compile this very file.  The library's own hashes will not do, since
 * they vary with the CPU that Open vSwitch was built for.  None of these
 * values appears in the control protocol. */

#include <linux/types.h>

#define LAZYCTRL_INLINE static inline __attribute__((always_inline))

/* Folds 'word' into 'hash'.  Every input bit reaches every output bit, so
 * that sequential addresses spread as well as random ones. */
LAZYCTRL_INLINE __u64
lazyctrl_hash_add(__u64 hash, __u64 word)
{
    hash = (hash ^ word) * 0x9e3779b97f4a7c15ULL;
    hash = (hash ^ (hash >> 32)) * 0xd6e8feb86659fd93ULL;
    return hash ^ (hash >> 29);
}

LAZYCTRL_INLINE __u64
lazyctrl_load32(const __u8 *p)
{
    return p[0] | p[1] << 8 | p[2] << 16 | (__u64) p[3] << 24;
}

LAZYCTRL_INLINE __u64
lazyctrl_load64(const __u8 *p)
{
    return lazyctrl_load32(p) | lazyctrl_load32(p + 4) << 32;
}

/* Bloom filter keys. */

LAZYCTRL_INLINE __u64
lazyctrl_hash_mac(__u32 tenant, const __u8 mac[6])
{
    return lazyctrl_hash_add(lazyctrl_hash_add(1, (__u64) tenant << 8),
                             (lazyctrl_load32(mac) << 16
                              | mac[4] << 8 | mac[5]));
}

LAZYCTRL_INLINE __u64
lazyctrl_hash_ip(__u32 tenant, const __u8 ip[16])
{
    __u64 hash = lazyctrl_hash_add(2, (__u64) tenant << 8);

    hash = lazyctrl_hash_add(hash, lazyctrl_load64(ip));
    return lazyctrl_hash_add(hash, lazyctrl_load64(ip + 8));
}

/* Each key sets this many bits of a filter. */
#define LAZYCTRL_BLOOM_PROBES 8

/* Steps '*state', which starts as a key's hash, and returns the key's next
 * bit position, to be masked by the filter's size.  Double hashing would be
 * cheaper, but in a small filter it makes two keys collide on every probe far
 * more often than independent hashes do. */
LAZYCTRL_INLINE __u32
lazyctrl_bloom_next(__u64 *state)
{
    *state = *state * 0xd1342543de82ef95ULL + 1;
    return *state >> 38;
}

/* The most rows that lazyctrl_bloom_next() can address. */
#define LAZYCTRL_BLOOM_MAX_ROWS (1u << 26)

/* Returns a hash that is the same for all frames of one flow, given an
 * Ethernet frame of 'len' bytes, of which at most 58 are read.  Fragments and
 * frames with IP options or extension headers hash by address alone. */
LAZYCTRL_INLINE __u32
lazyctrl_flow_hash(const void *frame, __u32 len)
{
    const __u8 *p = frame;
    __u64 hash;

    if (len < 14) {
        return 0;
    }
    hash = lazyctrl_hash_add(lazyctrl_load32(p + 8), lazyctrl_load64(p));

    if (p[12] == 0x08 && p[13] == 0x00 && len >= 38) {
        hash = lazyctrl_hash_add(hash, lazyctrl_load64(p + 26));
        if (p[14] == 0x45 && !(p[20] & 0x3f) && !p[21]
            && (p[23] == 6 || p[23] == 17 || p[23] == 132)) {
            hash = lazyctrl_hash_add(hash, lazyctrl_load32(p + 34));
        }
    } else if (p[12] == 0x86 && p[13] == 0xdd && len >= 58) {
        hash = lazyctrl_hash_add(hash, lazyctrl_load64(p + 30));
        hash = lazyctrl_hash_add(hash, lazyctrl_load64(p + 46));
        if (p[20] == 6 || p[20] == 17 || p[20] == 132) {
            hash = lazyctrl_hash_add(hash, lazyctrl_load32(p + 54));
        }
    }
    return hash >> 32;
}

#endif /* lazyctrl-hash.h */
