/* Chains: their memory, their refusals, and steps of mixed kinds. */
#include "agreement.h"

static hmala_status shuffled_step(hmala_chain *chain, hmala_real delta) {
    static hmala_rng rng = {{1, 2, 3, 4}};
    const uint64_t bits = hmala_rng_next(&rng);
    if (chain->sampler->warmup.elapsed < chain->sampler->warmup.length || bits % 4 == 3)
        return hmala_step(chain);
    return published_steps[bits % 4](chain, bits & 4 ? delta : delta / 3);
}

static void kinds_of_step_and_deltas_mix_freely(void) {
    target subject = regression_target(3, 20, 1, 1);
    for (int curvature = HMALA_CURVATURE_FITTED; curvature <= HMALA_CURVATURE_LOCAL; curvature++) {
        const experiment how = {
            shuffled_step, 0.05, HMALA_DERIVATIVES_HESSIAN, (hmala_curvature)curvature, 3000, 2};
        check_agreement(&subject, how);
    }
}

/* Each refusal is made in the memory of a live chain, which must go on as its twin does. */
static void bad_input_is_named_and_loses_nothing(void) {
    static const struct {
        double start, lower, upper;
        int cause;
        hmala_status status;
    } cases[] = {{2, -9, 9, HMALA_REJECTED_ZERO_DENSITY, HMALA_ERROR_START_ZERO_DENSITY},
                 {2, -9, 9, HMALA_REJECTED_BAD_DENSITY, HMALA_ERROR_START_BAD_DENSITY},
                 {1.25, -9, 9, HMALA_REJECTED_BAD_DENSITY, HMALA_ERROR_START_BAD_DENSITY},
                 {NAN, -9, 9, 0, HMALA_ERROR_START_NOT_FINITE},
                 {0, 0, 9, 0, HMALA_ERROR_START_OUT_OF_BOUNDS},
                 {10, 0, 9, 0, HMALA_ERROR_START_OUT_OF_BOUNDS},
                 {0, 1, -1, 0, HMALA_ERROR_BOUNDS},
                 {0, -9, NAN, 0, HMALA_ERROR_BOUNDS}};
    const hmala_real bad_deltas[] = {0, -1, NAN, INFINITY};
    const size_t size = HMALA_CHAIN_SIZE(1);
    target good = gaussian_target(1, 0);
    hmala_model model = target_model(&good, HMALA_DERIVATIVES_HESSIAN);
    hmala_chain *chain = NULL, *twin = new_chain(1, &model, good.start, hmala_default_options());
    void *memory = scratch(0, size);
    const hmala_options negative = options_for(1, -1);
    REQUIRE(hmala_chain_init(&chain, &model, good.start, NULL, memory, size) == HMALA_OK);
    for (size_t i = 0; i < COUNT(cases); i++) {
        target bad = product_target(1, faulty_family, cases[i].cause, cases[i].start);
        bad.lower[0] = REAL(cases[i].lower), bad.upper[0] = REAL(cases[i].upper);
        const hmala_model bad_model = target_model(&bad, HMALA_DERIVATIVES_NONE);
        CHECK(hmala_chain_init(&chain, &bad_model, bad.start, NULL, memory, size) ==
              cases[i].status);
    }
    CHECK(hmala_chain_init(&chain, &model, good.start, NULL, memory,
                           hmala__least_chain_size(&model, &negative) - 1) == HMALA_ERROR_MEMORY);
    CHECK(hmala_chain_init(&chain, &model, good.start, &negative, memory, size) ==
          HMALA_ERROR_OPTION);
    CHECK(hmala_chain_init(&chain, &model, NULL, NULL, memory, size) == HMALA_ERROR_NULL);
    CHECK(hmala_chain_init(&chain, NULL, good.start, NULL, memory, size) == HMALA_ERROR_NULL);
    model.dim = INT_MAX;
    CHECK(hmala_chain_init(&chain, &model, good.start, NULL, memory, size) ==
          HMALA_ERROR_DIMENSION);
    CHECK(hmala_chain_size(&model, NULL) == 0 && hmala_step(NULL) == HMALA_ERROR_NULL &&
          !hmala_position(NULL));
    for (int kind = 0; kind < 3; kind++) {
        CHECK(published_steps[kind](NULL, 1) == HMALA_ERROR_NULL);
        for (size_t i = 0; i < COUNT(bad_deltas); i++)
            CHECK(published_steps[kind](chain, bad_deltas[i]) == HMALA_ERROR_DELTA);
    }
    take_steps(chain, 300), take_steps(twin, 300);
    CHECK(*hmala_position(chain) == *hmala_position(twin));
}

static void a_chain_restarts_from_its_own_position(void) {
    target subject = gaussian_target(3, 0);
    const hmala_model model = target_model(&subject, HMALA_DERIVATIVES_GRADIENT);
    static unsigned char memory[HMALA_CHAIN_SIZE(3)];
    hmala_chain *chain = NULL;
    REQUIRE(hmala_chain_init(&chain, &model, subject.start, NULL, memory, sizeof memory) ==
            HMALA_OK);
    take_steps(chain, 300);
    const hmala_real last = hmala_position(chain)[2];
    OK(hmala_chain_init(&chain, &model, hmala_position(chain), NULL, memory, sizeof memory));
    CHECK(last != 0 && hmala_position(chain)[2] == last);
}

static void streams_are_distinct_and_reproducible(void) {
    target subject = gaussian_target(1, 0);
    const hmala_model model = target_model(&subject, HMALA_DERIVATIVES_HESSIAN);
    hmala_real ends[8];
    for (int i = 0; i < 8; i++) {
        hmala_chain *chain = new_chain(0, &model, subject.start, options_for(0, i % 4));
        OK(hmala_step_hmala(chain, 1));
        ends[i] = *hmala_position(chain);
        for (int j = 0; j < i; j++) CHECK((ends[i] == ends[j]) == (i - j == 4));
    }
}

/* Returns the first byte after a chain's last array. */
static const unsigned char *end_of_layout(const hmala_chain *chain) {
    const hmala__sampler *s = chain->sampler;
    const size_t n = (size_t)chain->walker.target.model.dim;
    if (hmala__is_lean_chain(s)) return (const unsigned char *)(s->warmup.notes + 6 * n);
    return (const unsigned char *)hmala__mixture_row(&s->mixture, hmala__mixture_rows(n));
}

/* Returns the components that there is room for in memory of this size. */
static int check_layout(const hmala_model *model, const hmala_options *options,
                        unsigned char *memory, size_t size) {
    static const hmala_real start[HMALA_MAX_DIM + 1];
    const size_t n = (size_t)model->dim;
    hmala_chain *chain = NULL;
    REQUIRE(hmala_chain_init(&chain, model, start, options, memory, size) == HMALA_OK);
    const hmala__walker *walker = &chain->walker;
    CHECK((uintptr_t)chain % sizeof(uint64_t) == 0 &&
          (uintptr_t)walker->work % (HMALA__WIDEST * sizeof(hmala_real)) == 0);
    CHECK(walker->work + 5 * n <= walker->target.scratch); /* for a frozen move's own vectors */
    CHECK((const void *)(walker->target.scratch + hmala__target_vectors * n) <= (void *)chain);
    CHECK((unsigned char *)walker->work >= memory && end_of_layout(chain) <= memory + size);
    return chain->sampler->mixture.room;
}

static void check_both_sizes(int dim, const hmala_options *options, unsigned char *memory) {
    const hmala_model model = {.dim = dim, .log_density = uniform_density};
    const size_t least = hmala__least_chain_size(&model, options);
    const size_t full = hmala_chain_size(&model, options);
    const int fewest = check_layout(&model, options, memory, least);
    const int most = check_layout(&model, options, memory, full);
    const int explores = hmala__can_explore(&model, options), before = failed_checks;
    CHECK(least <= full && (options->lean || options->explore || full == HMALA_CHAIN_SIZE(dim)));
    if (hmala__is_lean(&model, options)) return;
    CHECK(fewest >= (explores ? hmala__fewest_to_explore : 1));
    CHECK(most == (explores ? HMALA__MOST_COMPONENTS : (int)HMALA__COMPONENTS(dim)));
    if (failed_checks > before)
        printf("    %d and %d components, with dim %d\n", fewest, most, dim);
}

static void a_chain_fits_its_size_at_every_dimension_option_and_alignment(void) {
    enum { LARGEST_LAID_OUT = RUNS_EVERYTHING ? 140 : 70, ALIGNMENTS = 64 };
    const size_t size = HMALA_CHAIN_SIZE(LARGEST_LAID_OUT) + HMALA_CHAIN_SIZE(HMALA_MAX_DIM + 1);
    unsigned char *room = scratch(0, size + ALIGNMENTS);
    for (int flags = 0; flags < 4; flags++) {
        const hmala_options options = {.lean = flags % 2, .explore = flags / 2};
        for (size_t shift = 0; shift < ALIGNMENTS && !failed_checks; shift++) {
            for (int dim = 1; dim <= LARGEST_LAID_OUT; dim++)
                check_both_sizes(dim, &options, room + shift);
            check_both_sizes(HMALA_MAX_DIM + 1, &options, room + shift);
        }
    }
}

/* These are release 1.1's size queries, on a machine with 64-bit pointers. */
static void memory_that_served_release_1_1_is_accepted(void) {
    static const struct {
        int dim, lean, explore;
        size_t in_double, in_float;
    } sizes[] = {{1, 0, 0, 2872, 1316},    {4, 0, 0, 4312, 2048},       {5, 0, 0, 7672, 4420},
                 {12, 0, 0, 23224, 11072}, {64, 0, 0, 476856, 239248},  {65, 0, 0, 601376, 295112},
                 {1, 1, 0, 36968, 18876},  {70, 1, 0, 133720, 67832},   {1, 0, 1, 6888, 3476},
                 {12, 0, 1, 94032, 46628}, {64, 0, 1, 2160704, 1081324}};
    for (size_t i = 0; i < COUNT(sizes); i++) {
        const hmala_model model = {.dim = sizes[i].dim, .log_density = uniform_density};
        const hmala_options options = {.lean = sizes[i].lean, .explore = sizes[i].explore};
        const size_t size = BY_PRECISION(sizes[i].in_double, sizes[i].in_float);
        check_layout(&model, &options, scratch(0, size), size);
    }
}

/* The newcomer's first point differs from its start, so it must be built somewhere. */
static void a_refused_model_with_a_fixed_parameter_leaves_a_live_chain_whole(void) {
    enum { LIVE_DIM = 12, STEPS = 25 };
    target good = regression_target(LIVE_DIM, 30, 1, 1);
    const hmala_model model = target_model(&good, HMALA_DERIVATIVES_GRADIENT);
    const hmala_options options = options_for(1, 0);
    const size_t size = hmala_chain_size(&model, &options);
    void *memory = scratch(0, size);
    hmala_chain *chain = NULL, *twin = new_chain(1, &model, good.start, options);
    REQUIRE(hmala_chain_init(&chain, &model, good.start, &options, memory, size) == HMALA_OK);
    for (int dim = 2; dim <= LIVE_DIM; dim++) {
        target bad = product_target(dim, faulty_family, HMALA_REJECTED_ZERO_DENSITY, 0);
        const hmala_model bad_model = target_model(&bad, HMALA_DERIVATIVES_NONE);
        bad.lower[1] = bad.upper[1] = 2;
        CHECK(hmala_chain_init(&chain, &bad_model, bad.start, NULL, memory, size) ==
              HMALA_ERROR_START_ZERO_DENSITY);
        take_steps(chain, STEPS), take_steps(twin, STEPS);
        CHECK(
            same_bytes(hmala_position(chain), hmala_position(twin), sizeof(hmala_real[LIVE_DIM])));
    }
    const size_t length = hmala_checkpoint_size(chain);
    unsigned char *got = scratch(2, length), *wanted = scratch(3, length);
    OK(hmala_chain_save(chain, got, length));
    OK(hmala_chain_save(twin, wanted, length));
    CHECK(same_bytes(got, wanted, length));
}

static void test_chains(void) {
    RUN_LONG(kinds_of_step_and_deltas_mix_freely);
    RUN(bad_input_is_named_and_loses_nothing);
    RUN(a_refused_model_with_a_fixed_parameter_leaves_a_live_chain_whole);
    RUN(memory_that_served_release_1_1_is_accepted);
    RUN(a_chain_restarts_from_its_own_position);
    RUN(streams_are_distinct_and_reproducible);
    RUN_LONG_IN_FLOAT(a_chain_fits_its_size_at_every_dimension_option_and_alignment);
}
