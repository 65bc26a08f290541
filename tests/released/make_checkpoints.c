/* Made the files in tests/data/version1. Never remake them with a later header: every release must
 * open them as they are. This program reads the private state of release 1.0 to find each phase of
 * its warm-up, so it does its work only with that header. From the project's root:
 *
 *     mkdir -p build/1.0/tests && cp -r tests/released build/1.0/tests
 *     git show 80c49f3:hmala.h >build/1.0/hmala.h
 *     cc -O2 build/1.0/tests/released/make_checkpoints.c -o build/1.0/make -lm && build/1.0/make
 *
 * Then repeat the last line with -DHMALA_FLOAT. interface.c and checkpoints.c build in the same
 * way. */
#define HMALA_IMPLEMENTATION
#include "cuts.h"

#ifdef HMALA_VERSION_MAJOR /* Release 1.0 had no version macros. */
int main(void) {
    fputs("Build this against the header of release 1.0, as its first comment says.\n", stderr);
    return 2;
}
#else

/* Whether the chain is well inside the stage, so that the stage's working state is in use. */
static int has_reached(const hmala_chain *chain, stage wanted) {
    const hmala__tuner *tuner = &chain->tuner;
    const int climbing = tuner->phase == hmala__climbing && tuner->mass > -FLT_MAX;
    const int choosing = tuner->phase == hmala__choosing && tuner->elapsed < tuner->warmup;
    switch (wanted) {
    case UNSTARTED: return 1;
    case FIRST_CLIMB: return climbing && tuner->window == 0;
    case SECOND_CLIMB: return climbing && tuner->window > 0;
    case LEARNING:
        return tuner->phase == hmala__learning && tuner->learned && tuner->positions.count > 2;
    case CHOOSING: return choosing && tuner->window_left == tuner->warmup / 10;
    case IDLE: return choosing && tuner->window_left == 0;
    case SAMPLING: return chain->health.draws == 25;
    }
    return 0;
}

/* Gives the chain the tuning of another, which has warmed up. */
static void borrow_tuning(hmala_chain *chain, const known_model *known) {
    static unsigned char memory[HMALA_CHAIN_SIZE(SMALL_DIM)];
    hmala_chain *tuned = NULL;
    hmala_tuning tuning;
    OK(hmala_chain_init(&tuned, &known->model, known->start, NULL, memory, sizeof memory));
    take_steps(tuned, RELEASED_WARMUP);
    OK(hmala_chain_get_tuning(tuned, &tuning));
    OK(hmala_chain_set_tuning(chain, &tuning));
}

static void write_files(const cut *self, const unsigned char *bytes, size_t size,
                        const record *seen) {
    FILE *file = open_cut(self, "checkpoint", "wb");
    REQUIRE(fwrite(bytes, 1, size, file) == size && fclose(file) == 0);
    write_record(open_cut(self, "txt", "wb"), seen);
}

/* Returns 0 if this seed's run misses the stage, or rejects the step that shows its generator. */
static int try_seed(const cut *self, uint64_t seed) {
    static unsigned char memory[HMALA_CHAIN_SIZE(WIDE_DIM)], bytes[sizeof memory];
    const hmala_real typical[SMALL_DIM] = {2, 3, 1, -1};
    const known_model known = cut_model(self);
    const hmala_real *start = self->last_call == SET_TUNING ? typical : known.start;
    const hmala_options options = {seed, 1, RELEASED_WARMUP, self->curvature};
    hmala_chain *chain = NULL;
    int steps = 0;
    REQUIRE(!hmala_chain_init(&chain, &known.model, start, &options, memory, sizeof memory));
    for (; !has_reached(chain, self->stage); steps++) {
        if (steps == 2 * RELEASED_WARMUP) return 0;
        OK(hmala_step(chain));
    }
    if (self->last_call == SET_TUNING) borrow_tuning(chain, &known);
    if (self->last_call == PUBLISHED_STEP) OK(hmala_step_hmala(chain, REAL(0.1)));
    OK(hmala_chain_save(chain, bytes, sizeof bytes));
    record seen = record_chain(chain, self->dim);
    if (seen.values[NEXT_POSITION][0] == seen.values[POSITION][0]) return 0;
    record_add(&seen, STEPS, steps);
    write_files(self, bytes, hmala_checkpoint_size(chain), &seen);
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
