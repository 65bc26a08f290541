/* Section 10: checkpoints. */
#include "agreement.h"

enum { CHECKPOINT_ROOM = 4096 };

typedef struct checkpoint {
    unsigned char bytes[CHECKPOINT_ROOM];
    size_t size;
} checkpoint;

static checkpoint saved_from(const hmala_chain *chain) {
    checkpoint made = {{0}, hmala_checkpoint_size(chain)};
    REQUIRE(made.size <= CHECKPOINT_ROOM &&
            hmala_chain_save(chain, made.bytes, made.size) == HMALA_OK);
    return made;
}

static int saves_as(const hmala_chain *chain, const checkpoint *wanted) {
    const checkpoint got = saved_from(chain);
    return got.size == wanted->size && same_bytes(got.bytes, wanted->bytes, got.size);
}

static void scripted_step(hmala_chain *chain, int index) {
    OK(index % 31 < 28 ? hmala_step(chain) : published_steps[index % 3](chain, REAL(0.01)));
}

/* One chain runs straight through. The other is reborn from a checkpoint before every step. */
static void a_run_cut_anywhere_resumes_bit_for_bit(void) {
    for (int i = 0; i < 12; i++) {
        target subject = regression_target(3, 7, 20, 1);
        const hmala_model model = target_model(&subject, (hmala_derivatives)(i % 3));
        hmala_options options = options_for(i, 2);
        options.curvature = (hmala_curvature)(i / 3);
        hmala_chain *whole = new_chain(0, &model, subject.start, options);
        checkpoint latest = saved_from(whole);
        subject.start[0] = 5;
        for (int step = 0; step < 300; step++) {
            hmala_chain *resumed = new_chain(1, &model, subject.start, options_for(99, 0));
            OK(hmala_chain_load(resumed, latest.bytes, latest.size));
            scripted_step(whole, step), scripted_step(resumed, step);
            latest = saved_from(resumed);
            CHECK(
                saves_as(whole, &latest) &&
                same_bytes(hmala_position(whole), hmala_position(resumed), 3 * sizeof(hmala_real)));
            CHECK(hmala_chain_stats(whole)->log_density == hmala_chain_stats(resumed)->log_density);
        }
    }
}

static void reseal(checkpoint *self) {
    const uint32_t crc = hmala__crc(self->bytes, self->size - 4);
    for (size_t i = 0; i < 4; i++) self->bytes[self->size - 4 + i] = (unsigned char)(crc >> 8 * i);
}

/* The model of the committed checkpoints. */
static hmala_chain *fixture_chain(int slot, int dim, double lower) {
    static target subject;
    subject = regression_target(dim, 12, 3, 2);
    subject.lower[dim - 1] = REAL(lower);
    const hmala_model model = target_model(&subject, HMALA_DERIVATIVES_HESSIAN);
    return new_chain(slot, &model, subject.start, options_for(5, 0));
}

static void a_refused_checkpoint_leaves_the_chain_as_it_was(void) {
    hmala_chain *chain = fixture_chain(0, 2, 0);
    checkpoint other = saved_from(chain);
    take_steps(chain, 30);
    const checkpoint before = saved_from(chain);
    CHECK(hmala__crc((const unsigned char *)"123456789", 9) == 0xcbf43926);
    for (size_t i = 0; i < other.size; i++) {
        CHECK(hmala_chain_load(chain, memcpy(scratch(1, i), other.bytes, i), i) ==
              HMALA_ERROR_CHECKPOINT_DAMAGED);
        other.bytes[i] ^= (unsigned char)(1 << i % 8);
        CHECK(hmala_chain_load(chain, other.bytes, other.size) == HMALA_ERROR_CHECKPOINT_DAMAGED);
        other.bytes[i] ^= (unsigned char)(1 << i % 8);
    }
    memset(other.bytes + 28, 0, 32); /* the generator's state, behind a valid checksum */
    reseal(&other);
    CHECK(hmala_chain_load(chain, other.bytes, other.size) == HMALA_ERROR_CHECKPOINT_DAMAGED);
    other.bytes[8] = 2;
    reseal(&other);
    CHECK(hmala_chain_load(chain, other.bytes, other.size) == HMALA_ERROR_CHECKPOINT_VERSION);
    for (int i = 0; i < 2; i++) {
        other = saved_from(i ? fixture_chain(1, 3, 0) : fixture_chain(1, 2, 0.5));
        CHECK(hmala_chain_load(chain, other.bytes, other.size) == HMALA_ERROR_CHECKPOINT_MODEL);
    }
    CHECK(hmala_chain_load(chain, NULL, 1) == HMALA_ERROR_NULL && hmala_checkpoint_size(NULL) == 0);
    CHECK(hmala_chain_save(chain, other.bytes, before.size - 1) == HMALA_ERROR_MEMORY);
    CHECK(saves_as(chain, &before));
}

static checkpoint read_checkpoint(const char *path) {
    checkpoint made = {{0}, 0};
    FILE *file = fopen(path, "rb");
    REQUIRE(file);
    made.size = fread(made.bytes, 1, sizeof made.bytes, file);
    fclose(file);
    return made;
}

/* These files were saved 100 steps into warm-up. Never remake them: every release must open them.
 */
static void version_1_checkpoints_open_whole(void) {
    const checkpoint files[2] = {read_checkpoint("tests/data/version1-double.checkpoint"),
                                 read_checkpoint("tests/data/version1-float.checkpoint")};
    const checkpoint *own = files + BY_PRECISION(0, 1), *foreign = files + BY_PRECISION(1, 0);
    hmala_chain *chain = fixture_chain(0, 2, 0);
    hmala_tuning tuning;
    tally mean = {0, 0, 0};
    CHECK(hmala_chain_load(chain, foreign->bytes, foreign->size) ==
          HMALA_ERROR_CHECKPOINT_PRECISION);
    OK(hmala_chain_load(chain, own->bytes, sizeof own->bytes));
    REQUIRE(hmala_chain_get_tuning(chain, &tuning) == HMALA_OK);
    CHECK(saves_as(chain, own) && chain->tuner.elapsed == 100);
    NEAR(hmala_position(chain)[1], BY_PRECISION(1.7150482, 1.7150497), 1e-6);
    NEAR(tuning.factor[3], BY_PRECISION(0.2249916, 0.2249920), 1e-6);
    take_steps(chain, 100);
    for (int i = 0; i < 500; i++) take_steps(chain, 10), tally_add(&mean, *hmala_position(chain));
    AGREES(mean, 3);
}

static void test_checkpoints(void) {
    RUN(a_run_cut_anywhere_resumes_bit_for_bit);
    RUN(a_refused_checkpoint_leaves_the_chain_as_it_was);
    RUN(version_1_checkpoints_open_whole);
}
