/* Checkpoints that release 1.0 saved in every phase of its warm-up open whole, and go on to a right
 * answer. Link with the library, and run from the project's root: checkpoints [PART OF A NAME] */
#include "cuts.h"
#include "truth.h"

enum { CHECKPOINT_ROOM = 1 << 20 };

/* A chain in one of two static buffers. Its options differ from those in any of the files, and its
 * warm-up is far longer, so a load must replace them. */
static hmala_chain *loaded_chain(int slot, const cut *self, const void *bytes, size_t size) {
    static unsigned char memory[2][HMALA_CHAIN_SIZE(WIDE_DIM)];
    const known_model known = cut_model(self);
    const hmala_options options = {987654321, 3, 100000, HMALA_CURVATURE_AUTO};
    hmala_chain *chain = NULL;
    REQUIRE(hmala_chain_init(&chain, &known.model, known.start, &options, memory[slot],
                             HMALA_CHAIN_SIZE(self->dim)) == HMALA_OK);
    OK(hmala_chain_load(chain, bytes, size));
    return chain;
}

static hmala_chain *opened_chain(const cut *self) {
    static unsigned char bytes[CHECKPOINT_ROOM];
    FILE *file = open_cut(self, "checkpoint", "rb");
    const size_t size = fread(bytes, 1, sizeof bytes, file);
    fclose(file);
    return loaded_chain(0, self, bytes, size);
}

static hmala_chain *copied_chain(const cut *self, const hmala_chain *chain) {
    static unsigned char bytes[CHECKPOINT_ROOM];
    OK(hmala_chain_save(chain, bytes, sizeof bytes));
    return loaded_chain(1, self, bytes, hmala_checkpoint_size(chain));
}

/* The settings of an unfinished warm-up are its working state, which a later release may drop. */
static void check_whole(hmala_chain *chain, const cut *self, const record *wanted) {
    check_record(chain, self->dim, wanted, cut_is_tuned(self));
}

static void check_copy_keeps_step(const cut *self, hmala_chain *chain, int steps) {
    hmala_chain *copy = copied_chain(self, chain);
    take_steps(chain, steps);
    take_steps(copy, steps);
    for (int i = 0; i < self->dim; i++) CHECK(hmala_position(copy)[i] == hmala_position(chain)[i]);
    CHECK(hmala_chain_stats(copy)->model_calls == hmala_chain_stats(chain)->model_calls);
}

static void test_cut(const cut *self) {
    enum { COMPARED_STEPS = 5 };
    const known_model known = cut_model(self);
    const record wanted = read_record(open_cut(self, "txt", "rb"));
    const int left = cut_is_tuned(self) ? 0 : RELEASED_WARMUP - (int)wanted.values[STEPS][0];
    hmala_chain *chain = opened_chain(self);
    check_whole(copied_chain(self, chain), self, &wanted);
    check_whole(chain, self, &wanted);

    chain = opened_chain(self);
    check_copy_keeps_step(self, chain, COMPARED_STEPS);
    take_steps(chain, left - COMPARED_STEPS);
    check_sampling(chain, &known, self->dim == WIDE_DIM ? 1000 : 3000);
    check_copy_keeps_step(self, chain, COMPARED_STEPS);
}

int main(int argc, char **argv) {
    for (size_t i = 0; i < COUNT(cuts); i++) {
        if (argc > 1 && !strstr(cuts[i].name, argv[1])) continue;
        test_cut(cuts + i);
        end_test("a version 1 checkpoint opens whole and goes on:", cuts[i].name);
    }
    return failed_tests > 0;
}
