/* The version 3 checkpoints in tests/data/version3, and where each run was cut. */
#ifndef RELEASED_VERSION3_H
#define RELEASED_VERSION3_H

#include "kinds.h"

enum { CUT_VERSION = 3 };

enum {
    SEARCHING,
    DESCENDING,
    LEARNING,
    CHECKING, /* after a refresh */
    GOING_DENSE,
    CHOOSING_BOUNDS,
    SCOUTING,
    GROWING,
    SAMPLING,
    JUMPING /* sampling, with a frozen mixture */
};

static const cut cuts[] = {
    {"searching", DEFAULT_CHAIN, SEARCHING},
    {"learning", DEFAULT_CHAIN, LEARNING},
    {"sampling", DEFAULT_CHAIN, SAMPLING},
    {"ridge-scouting", RIDGE_CHAIN, SCOUTING},
    {"ridge-checking", RIDGE_CHAIN, CHECKING},
    {"positive-choosing", POSITIVE_RIDGE_CHAIN, CHOOSING_BOUNDS},
    {"positive-growing", POSITIVE_RIDGE_CHAIN, GROWING},
    {"positive-jumping", POSITIVE_RIDGE_CHAIN, JUMPING},
    {"lean-descending", LEAN_CHAIN, DESCENDING},
    {"lean-learning", LEAN_CHAIN, LEARNING},
    {"lean-sampling", LEAN_CHAIN, SAMPLING},
    {"explore-searching", EXPLORING_CHAIN, SEARCHING},
    {"explore-jumping", EXPLORING_CHAIN, JUMPING},
    {"family-sampling", FAMILY_CHAIN, SAMPLING},
#ifdef HMALA_FLOAT /* In double this file would be twice the size. */
    {"scrambled-dense", SCRAMBLED_CHAIN, GOING_DENSE},
#endif
};

#endif
