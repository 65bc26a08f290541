/* The version 2 checkpoints in tests/data/version2, and where each run was cut. */
#ifndef RELEASED_VERSION2_H
#define RELEASED_VERSION2_H

#include "kinds.h"

enum { CUT_VERSION = 2 };

enum { SEARCHING, DESCENDING, LEARNING, COMPARING, SAMPLING };

static const cut cuts[] = {
    {"searching", DEFAULT_CHAIN, SEARCHING},
    {"learning", DEFAULT_CHAIN, LEARNING},
    {"comparing", DEFAULT_CHAIN, COMPARING},
    {"sampling", DEFAULT_CHAIN, SAMPLING},
    {"lean-descending", LEAN_CHAIN, DESCENDING},
    {"lean-learning", LEAN_CHAIN, LEARNING},
    {"lean-sampling", LEAN_CHAIN, SAMPLING},
    {"explore-searching", EXPLORING_CHAIN, SEARCHING},
    {"explore-learning", EXPLORING_CHAIN, LEARNING},
    {"explore-sampling", EXPLORING_CHAIN, SAMPLING},
    {"family-sampling", FAMILY_CHAIN, SAMPLING},
#ifdef HMALA_FLOAT /* In double this file would be twice the size. */
    {"wide-sampling", WIDE_CHAIN, SAMPLING},
#endif
};

#endif
