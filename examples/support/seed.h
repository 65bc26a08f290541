/* Reads a seed from the command line. */
#ifndef SEED_H
#define SEED_H

#include "fail.h"
#include <errno.h>
#include <stdint.h>

static inline uint64_t must_parse_seed(const char *text) {
    char *end = NULL;
    errno = 0;
    const uint64_t seed = strtoull(text, &end, 10);
    if (*text < '0' || *text > '9' || *end || errno)
        FAIL("the seed must be a whole number from 0 to 2^64 - 1, not \"%s\"", text);
    return seed;
}

#endif
