/* Made the files in tests/data/version2, by way of make_version2.sh. Never remake them with a later
 * header: every release must open them as they are. This program reads the private state of release
 * 1.1 to find each stage of its warm-up, so it does its work only with that header. */
#define HMALA_IMPLEMENTATION
#include "version2.h"

#if HMALA_VERSION_MAJOR != 1 || HMALA_VERSION_MINOR != 1
int main(void) {
    fputs("Build this against the header of release 1.1, as its first comment says.\n", stderr);
    return 2;
}
#else

/* Whether the chain is well inside the stage, so that the stage's working state is in use. */
static int has_reached(const hmala_chain *chain, const cut *self) {
    const hmala__warmup *warmup = &chain->warmup;
    const hmala__study *study = &warmup->as.study;
    const int modes = self->kind == EXPLORING_CHAIN ? 2 : 1;
    if (self->kind == FAMILY_CHAIN && chain->walker.target.families->count == 0) return 0;
    if (self->kind == WIDE_CHAIN && !chain->large->fit.linked) return 0;
    switch (self->stage) {
    case SEARCHING: return warmup->stage == hmala__searching && chain->modes.count >= modes;
    case DESCENDING: return warmup->stage == hmala__descending && study->window.count > 1;
    case LEARNING:
        return warmup->stage == hmala__learning && study->windows > 0 && study->window.count > 2;
    case COMPARING: return warmup->stage == hmala__comparing && study->tried > 0;
    case SAMPLING: return chain->walker.health.draws == 25;
    }
    return 0;
}

/* Returns 0 if this seed's run misses the stage, or rejects the step that shows its generator. */
static int try_seed(const cut *self, uint64_t seed) {
    static unsigned char bytes[CHECKPOINT_ROOM];
    hmala_chain *chain = cut_chain(0, self, seed, CUT_WARMUP);
    const size_t size = hmala_checkpoint_size(chain);
    int steps = 0;
    for (; !has_reached(chain, self); steps++) {
        if (steps == 2 * CUT_WARMUP) return 0;
        OK(hmala_step(chain));
    }
    REQUIRE(hmala_chain_save(chain, bytes, sizeof bytes) == HMALA_OK);
    record seen = record_chain(chain, cut_model(self).model.dim);
    if (seen.values[NEXT_POSITION][0] == seen.values[POSITION][0]) return 0;
    record_add(&seen, STEPS, steps);
    FILE *file = open_cut(self, "checkpoint", "wb");
    REQUIRE(fwrite(bytes, 1, size, file) == size && fclose(file) == 0);
    write_record(open_cut(self, "txt", "wb"), &seen);
    return 1;
}

int main(void) {
    enum { SEEDS_A_CUT = 1000 };
    for (size_t i = 0; i < COUNT(cuts); i++) {
        uint64_t seed = i * SEEDS_A_CUT;
        while (!try_seed(cuts + i, seed)) REQUIRE(++seed % SEEDS_A_CUT != 0);
        end_test("made", cuts[i].name);
    }
    return failed_tests > 0;
}
#endif
