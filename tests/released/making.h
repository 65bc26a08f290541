/* Makes the checkpoints of one version, from 2 on, and their records. */
#ifndef RELEASED_MAKING_H
#define RELEASED_MAKING_H

#include "kinds.h"

/* Takes a new chain to its cut. Returns the steps since its warm-up began, or -1 if it misses. */
typedef int advance_fn(hmala_chain *chain, const cut *self);

static inline int steps_until(int (*has_reached)(const hmala_chain *, const cut *),
                              hmala_chain *chain, const cut *self) {
    for (int steps = 0; steps <= 2 * CUT_WARMUP; steps++) {
        if (has_reached(chain, self)) return steps;
        OK(hmala_step(chain));
    }
    return -1;
}

/* Returns 0 if this seed's run misses the stage, or rejects the step that shows its generator. */
static inline int try_seed(const cut *self, int version, advance_fn *advance, uint64_t seed) {
    static unsigned char bytes[CHECKPOINT_ROOM];
    hmala_chain *chain = cut_chain(0, self, seed, CUT_WARMUP);
    const size_t size = hmala_checkpoint_size(chain);
    const int steps = advance(chain, self);
    if (steps < 0) return 0;
    REQUIRE(hmala_chain_save(chain, bytes, sizeof bytes) == HMALA_OK);
    record seen = record_chain(chain, cut_model(self).model.dim);
    if (seen.values[NEXT_POSITION][0] == seen.values[POSITION][0]) return 0;
    record_add(&seen, STEPS, steps);
    FILE *file = open_cut(self, version, "checkpoint", "wb");
    REQUIRE(fwrite(bytes, 1, size, file) == size && fclose(file) == 0);
    write_record(open_cut(self, version, "txt", "wb"), &seen);
    return 1;
}

static inline int make_cuts(const cut *list, size_t count, int version, advance_fn *advance) {
    enum { SEEDS_A_CUT = 1000 };
    for (size_t i = 0; i < count; i++) {
        uint64_t seed = i * SEEDS_A_CUT;
        while (!try_seed(list + i, version, advance, seed)) REQUIRE(++seed % SEEDS_A_CUT != 0);
        end_test("made", list[i].name);
    }
    return failed_tests > 0;
}

#endif
