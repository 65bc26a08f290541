/* Checkpoints that release 1.0 saved in every phase of its warm-up open whole, and go on to a right
 * answer. Link with the library, and run from the project's root: checkpoints [PART OF A NAME] */
#include "cuts.h"
#include "truth.h"

enum { CHECKPOINT_ROOM = 1 << 20, LINE_ROOM = 4096 };

static record read_record(const cut *self) {
    record made = {{0}, {{0}}};
    FILE *file = open_cut(self, "txt", "rb");
    for (int which = 0; which < FIELDS; which++) {
        char line[LINE_ROOM];
        const size_t length = strlen(field_names[which]);
        REQUIRE(fgets(line, sizeof line, file) && strncmp(line, field_names[which], length) == 0);
        for (char *at = line + length; *at == ' ' && made.counts[which] < WIDE_DIM;)
            record_add(&made, (field)which, strtod(at, &at));
    }
    fclose(file);
    return made;
}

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

/* Allows this many units of rounding, on the scale of each value or of 1. */
static void check_field(const record *got, const record *wanted, field which, double roundings) {
    CHECK(got->counts[which] == wanted->counts[which]);
    for (int i = 0; i < wanted->counts[which]; i++) {
        const double value = wanted->values[which][i];
        near_at(got->values[which][i], value, roundings * EPSILON * (1 + fabs(value)),
                field_names[which], __FILE__, __LINE__);
    }
}

/* What is stored must be exact. What may be computed can round differently in another build. The
 * settings of an unfinished warm-up are its working state, which a later release may drop. */
static void check_whole(hmala_chain *chain, const cut *self, const record *wanted) {
    const record got = record_chain(chain, self->dim);
    for (int which = POSITION; which <= OUTCOMES; which++)
        check_field(&got, wanted, (field)which, 0);
    if (cut_is_tuned(self)) check_field(&got, wanted, TUNING, 16);
    check_field(&got, wanted, CENTER, 4);
    check_field(&got, wanted, FACTOR_DIAGONAL, 4);
    check_field(&got, wanted, FACTOR_PRODUCT, 4.0 * self->dim);
    check_field(&got, wanted, NEXT_POSITION, 8);
}

static void check_copy_keeps_step(const cut *self, hmala_chain *chain, int steps) {
    hmala_chain *copy = copied_chain(self, chain);
    take_steps(chain, steps);
    take_steps(copy, steps);
    for (int i = 0; i < self->dim; i++) CHECK(hmala_position(copy)[i] == hmala_position(chain)[i]);
    CHECK(hmala_chain_stats(copy)->model_calls == hmala_chain_stats(chain)->model_calls);
}

/* The draws are right, and warm-up has ended: the tuning is the same after them as before. */
static void check_sampling(hmala_chain *chain, const cut *self) {
    const known_model known = cut_model(self);
    record before = {{0}, {{0}}}, after = before;
    record_tuning(&before, chain);
    check_draws(chain, &known, self->dim == WIDE_DIM ? 1000 : 3000);
    record_tuning(&after, chain);
    for (int which = TUNING; which <= FACTOR_PRODUCT; which++)
        check_field(&after, &before, (field)which, 0);
}

static void test_cut(const cut *self) {
    enum { COMPARED_STEPS = 5 };
    const record wanted = read_record(self);
    const int left = cut_is_tuned(self) ? 0 : RELEASED_WARMUP - (int)wanted.values[STEPS][0];
    hmala_chain *chain = opened_chain(self);
    check_whole(copied_chain(self, chain), self, &wanted);
    check_whole(chain, self, &wanted);

    chain = opened_chain(self);
    check_copy_keeps_step(self, chain, COMPARED_STEPS);
    take_steps(chain, left - COMPARED_STEPS);
    check_sampling(chain, self);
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
