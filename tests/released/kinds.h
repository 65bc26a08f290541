/* The kinds of chain whose checkpoints are kept, from version 2 on. Files were saved from these
 * models, so they must never change. */
#ifndef RELEASED_KINDS_H
#define RELEASED_KINDS_H

#include "record.h"

enum { CUT_WARMUP = 200, CHECKPOINT_ROOM = 1 << 18, CHAIN_ROOM = 1 << 20 };

typedef enum chain_kind {
    DEFAULT_CHAIN,
    LEAN_CHAIN,
    EXPLORING_CHAIN,
    WIDE_CHAIN, /* too many parameters to begin with a dense fit, and it ends with a linked one */
    FAMILY_CHAIN,
    SCRAMBLED_CHAIN, /* as wide, but no series, so it ends with a dense fit */
    RIDGE_CHAIN,     /* a Gaussian with no gradient */
    POSITIVE_RIDGE_CHAIN
} chain_kind;

typedef struct cut {
    const char *name;
    chain_kind kind;
    int stage; /* of those that its version lists */
} cut;

/* Where the wide model's parameter i is stored, so that none is near its neighbours. */
static inline int scrambled(int i) { return 11 * i % WIDE_DIM; }

static inline hmala_real scrambled_density(const hmala_real *x, hmala_real *gradient,
                                           hmala_real *hessian, void *user) {
    hmala_real ordered[WIDE_DIM], slopes[WIDE_DIM];
    for (int i = 0; i < WIDE_DIM; i++) ordered[i] = x[scrambled(i)];
    const hmala_real value = wide_density(ordered, slopes, hessian, user);
    for (int i = 0; gradient && i < WIDE_DIM; i++) gradient[scrambled(i)] = slopes[i];
    return value;
}

static inline known_model scrambled_model(void) {
    known_model made = wide_model();
    made.model.log_density = scrambled_density;
    for (int i = 0; i < WIDE_DIM; i++) {
        made.mean[scrambled(i)] = wide_mean(i);
        made.variance[scrambled(i)] = wide_sd(i) * wide_sd(i);
    }
    return made;
}

/* x[0] is N(6, 1), and x[1] is N(12 - x[0], 1 / 10000). */
static inline hmala_real ridge_density(const hmala_real *x, hmala_real *gradient,
                                       hmala_real *hessian, void *user) {
    (void)gradient, (void)hessian, (void)user;
    return REAL(-pow(x[0] - 6.0, 2) / 2 - 5000 * pow((double)x[0] + x[1] - 12, 2));
}

/* Bounds at 0 leave the moments as they are, but their logarithms would bend the ridge. */
static inline known_model ridge_model(int positive) {
    static const hmala_real lower[] = {0, 0};
    const known_model made = {
        {2, ridge_density, HMALA_DERIVATIVES_NONE, NULL, positive ? lower : NULL, NULL},
        {5, 5},
        {6, 6},
        {1, 1.0001}};
    return made;
}

static inline known_model cut_model(const cut *self) {
    switch (self->kind) {
    case EXPLORING_CHAIN: return two_mode_model();
    case WIDE_CHAIN: return wide_model();
    case FAMILY_CHAIN: return family_model();
    case SCRAMBLED_CHAIN: return scrambled_model();
    case RIDGE_CHAIN: return ridge_model(0);
    case POSITIVE_RIDGE_CHAIN: return ridge_model(1);
    default: return small_model(HMALA_DERIVATIVES_GRADIENT);
    }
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

static inline FILE *open_cut(const cut *self, int version, const char *ending, const char *mode) {
    char folder[32];
    snprintf(folder, sizeof folder, "version%d", version);
    return open_data(folder, self->name, ending, mode);
}

#endif
