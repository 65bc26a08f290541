/* The version 2 checkpoints in tests/data/version2, and where each run was cut. */
#ifndef RELEASED_VERSION2_H
#define RELEASED_VERSION2_H

#include "record.h"

enum { CUT_WARMUP = 200, CHECKPOINT_ROOM = 1 << 18, CHAIN_ROOM = 1 << 20 };

typedef enum stage { SEARCHING, DESCENDING, LEARNING, COMPARING, SAMPLING } stage;

/* A wide chain has too many parameters to begin with a dense fit, and ends with a linked one. */
typedef enum chain_kind {
    DEFAULT_CHAIN,
    LEAN_CHAIN,
    EXPLORING_CHAIN,
    WIDE_CHAIN,
    FAMILY_CHAIN
} chain_kind;

typedef struct cut {
    const char *name;
    chain_kind kind;
    stage stage;
} cut;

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

static inline known_model cut_model(const cut *self) {
    if (self->kind == EXPLORING_CHAIN) return two_mode_model();
    if (self->kind == FAMILY_CHAIN) return family_model();
    return self->kind == WIDE_CHAIN ? wide_model() : small_model(HMALA_DERIVATIVES_GRADIENT);
}

/* A chain of the cut's kind, in one of two static buffers. */
static inline hmala_chain *cut_chain(int slot, const cut *self, uint64_t seed, int warmup) {
    static unsigned char memory[2][CHAIN_ROOM];
    const known_model known = cut_model(self);
    const hmala_options options = {.seed = seed,
                                   .stream = 1,
                                   .warmup = warmup,
                                   .lean = self->kind == LEAN_CHAIN,
                                   .explore = self->kind == EXPLORING_CHAIN};
    hmala_chain *chain = NULL;
    REQUIRE(
        !hmala_chain_init(&chain, &known.model, known.start, &options, memory[slot], CHAIN_ROOM));
    return chain;
}

static inline FILE *open_cut(const cut *self, const char *ending, const char *mode) {
    return open_data("version2", self->name, ending, mode);
}

#endif
