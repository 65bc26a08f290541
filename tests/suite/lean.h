/* Lean chains, and others with many parameters. */
#ifndef TEST_LEAN_H
#define TEST_LEAN_H

#include "check.h"

enum { TRACK_MOST = 100000 };

/* A stationary autoregression of unit normals, each then scaled and moved. Its gradient is cheap,
 * though its covariance is dense. */
typedef struct track {
    int dim;
    double correlation;
    int spoiled; /* the entry of the gradient that is wrong, or -1 */
} track;

static const hmala_real track_start[TRACK_MOST];

static double track_precision(int i) {
    static const double inverse_sds[] = {1, 8, 0.25, 2};
    return inverse_sds[i % 4];
}

static double track_score(const hmala_real *x, int i) {
    return ((double)x[i] - 1) * track_precision(i);
}

static hmala_real track_density(const hmala_real *x, hmala_real *gradient, hmala_real *hessian,
                                void *user) {
    const track *self = (const track *)user;
    const double keep = self->correlation, sharpness = 1 / (1 - keep * keep);
    double sum = 0, later = 0;
    (void)hessian;
    for (int i = self->dim - 1; i >= 0; i--) {
        const double shock = track_score(x, i) - (i ? keep * track_score(x, i - 1) : 0);
        const double pull = i ? sharpness * shock : shock;
        sum -= shock * pull / 2;
        if (gradient) gradient[i] = REAL((keep * later - pull) * track_precision(i));
        later = pull;
    }
    if (gradient && self->spoiled >= 0) gradient[self->spoiled] *= -1;
    return REAL(sum);
}

static hmala_model track_model(track *target) {
    return (hmala_model){.dim = target->dim,
                         .log_density = track_density,
                         .derivatives = HMALA_DERIVATIVES_GRADIENT,
                         .user = target};
}

/* The mean, variance and correlation along the track, and that the chain mixes well. */
static void check_track(hmala_chain *chain, const track *target) {
    enum { BATCHES = 24, LENGTH = 25 };
    tally means = {0}, squares = {0}, products = {0};
    for (int batch = 0; batch < BATCHES; batch++) {
        double sum = 0, square = 0, product = 0;
        for (int k = 0; k < LENGTH; k++) {
            take_steps(chain, 1);
            const hmala_real *x = hmala_position(chain);
            for (int i = 1; i < target->dim; i++) {
                sum += track_score(x, i);
                square += track_score(x, i) * track_score(x, i);
                product += track_score(x, i) * track_score(x, i - 1);
            }
        }
        const double terms = LENGTH * (target->dim - 1.0);
        tally_add(&means, sum / terms);
        tally_add(&squares, square / terms);
        tally_add(&products, product / terms);
    }
    AGREES(means, 0);
    AGREES(squares, 1);
    AGREES(products, target->correlation);
    NEAR(tally_error(&means), 0, 0.3);
    NEAR(tally_error(&squares), 0, 0.3);
    NEAR(hmala_chain_warnings(chain), 0, 0);
}

static hmala_chain *warm_track(const hmala_model *model, int lean) {
    hmala_options options = options_for(1, 0);
    options.lean = lean;
    hmala_chain *chain = new_chain(0, model, track_start, options);
    take_steps(chain, options.warmup);
    return chain;
}

static void lean_chains_are_right_at_every_size(void) {
    static const int dims[] = {2, 17, 65, 1000};
    for (size_t i = 0; i < COUNT(dims); i++) {
        track target = {dims[i], 0.5, -1};
        hmala_model model = track_model(&target);
        check_track(warm_track(&model, 1), &target);
        model.derivatives = HMALA_DERIVATIVES_NONE;
        if (target.dim < 20) check_track(warm_track(&model, 1), &target);
    }
}

static void a_lean_chain_keeps_at_most_200_reals_a_parameter(void) {
    static const int dims[] = {200, 1001, HMALA_MAX_DIM, TRACK_MOST, HMALA_MAX_LEAN_DIM};
    hmala_options options = hmala_default_options();
    for (size_t i = 0; i < COUNT(dims); i++) {
        track target = {dims[i], 0, -1};
        const hmala_model model = track_model(&target);
        options.lean = target.dim <= HMALA_MAX_DIM;
        const size_t size = hmala_chain_size(&model, &options);
        CHECK(size > 0 && size <= 200 * sizeof(hmala_real) * (size_t)target.dim);
    }
}

static void a_lean_chain_refuses_what_needs_a_matrix(void) {
    track target = {3, 0.5, -1};
    hmala_model model = track_model(&target);
    hmala_options options = options_for(1, 0);
    hmala_tuning tuning, unread;
    OK(hmala_chain_get_tuning(new_chain(1, &model, track_start, options), &tuning));
    hmala_chain *chain = warm_track(&model, 1);
    CHECK(hmala_chain_get_tuning(chain, &unread) == HMALA_ERROR_LEAN);
    CHECK(hmala_chain_set_tuning(chain, &tuning) == HMALA_ERROR_LEAN);
    check_track(chain, &target);

    options.lean = 1;
    const size_t size = hmala_chain_size(&model, &options);
    void *memory = scratch(1, size);
    CHECK(hmala_chain_init(&chain, &model, track_start, &options, memory, size - 1) ==
          HMALA_ERROR_MEMORY);
    options.curvature = HMALA_CURVATURE_LOCAL;
    CHECK(hmala_chain_init(&chain, &model, track_start, &options, memory, size) ==
          HMALA_ERROR_OPTION);
    options.curvature = HMALA_CURVATURE_AUTO;
    model.dim = HMALA_MAX_LEAN_DIM + 1;
    CHECK(hmala_chain_size(&model, &options) == 0);
    CHECK(hmala_chain_init(&chain, &model, track_start, &options, memory, size) ==
          HMALA_ERROR_DIMENSION);
}

static void a_large_tuning_can_be_read_and_given_to_another_chain(void) {
    enum { DIM = 80 };
    track target = {DIM, 0.3, -1};
    const hmala_model model = track_model(&target);
    hmala_chain *tuned = warm_track(&model, 0);
    hmala_chain *other = new_chain(1, &model, hmala_position(tuned), options_for(2, 0));
    hmala_tuning tuning;
    REQUIRE(hmala_chain_get_tuning(tuned, &tuning) == HMALA_OK && tuning.dim == DIM);
    for (int i = 0; i < DIM; i++) {
        double variance = 0;
        for (int j = 0; j < DIM; j++) {
            variance += pow((double)tuning.factor[i * DIM + j], 2);
            if (j > i) CHECK(tuning.factor[i * DIM + j] == 0);
        }
        NEAR(log(sqrt(variance) * track_precision(i)), 0, log(2));
        NEAR(track_score(tuning.center, i), 0, 1);
    }
    OK(hmala_chain_set_tuning(other, &tuning));
    check_track(other, &target);
    check_track(tuned, &target);
}

/* Without links, paths on this track would take about 100 leapfrog steps. */
static void a_long_series_is_linked_and_cheap(void) {
    enum { DRAWS = 100 };
    for (int lean = 0; lean < 2; lean++) {
        track target = {lean ? 1000 : 100, 0.99, -1};
        const hmala_model model = track_model(&target);
        hmala_chain *chain = warm_track(&model, lean);
        const uint64_t before = hmala_chain_stats(chain)->model_calls;
        take_steps(chain, DRAWS);
        CHECK(hmala_chain_stats(chain)->model_calls - before < 15 * (uint64_t)DRAWS);
        check_track(chain, &target);
    }
}

static void a_chain_of_100000_parameters_steps_and_resumes(void) {
    enum { STEPS = 4 };
    static hmala_real draws[STEPS][TRACK_MOST];
    static hmala_summary summaries[TRACK_MOST];
    track target = {TRACK_MOST, 0.5, -1};
    const hmala_model model = track_model(&target);
    hmala_options options = options_for(1, 0);
    options.max_calls = 8;
    options.warmup = 2;
    const size_t chain_size = hmala_chain_size(&model, &options);
    void *memory = malloc(chain_size); /* Filling so much with rubbish would be slow. */
    hmala_chain *chain = NULL;
    REQUIRE(hmala_chain_init(&chain, &model, track_start, &options, memory, chain_size) ==
            HMALA_OK);
    const hmala_real first = hmala_chain_stats(chain)->log_density;
    take_steps(chain, options.warmup);
    const size_t size = hmala_checkpoint_size(chain);
    void *bytes = scratch(1, size);
    CHECK(size <= 200 * sizeof(double) * TRACK_MOST);
    OK(hmala_chain_save(chain, bytes, size));
    for (int k = 0; k < STEPS; k++) {
        take_steps(chain, 1);
        memcpy(draws[k], hmala_position(chain), sizeof draws[k]);
    }
    CHECK(hmala_chain_stats(chain)->log_density > first);
    OK(hmala_chain_load(chain, bytes, size));
    take_steps(chain, STEPS);
    CHECK(same_bytes(hmala_position(chain), draws[STEPS - 1], sizeof draws[0]));
    free(memory);

    const size_t work_size = hmala_summary_work_size(1, STEPS);
    double sum = 0;
    OK(hmala_summarize(summaries, *draws, 1, STEPS, TRACK_MOST, scratch(1, work_size), work_size));
    for (int k = 0; k < STEPS; k++) sum += (double)draws[k][TRACK_MOST - 1];
    NEAR(summaries[TRACK_MOST - 1].mean, sum / STEPS, 1e-12);
}

static void one_wrong_slope_in_100000_is_found(void) {
    static hmala_real x[TRACK_MOST];
    track target = {TRACK_MOST, 0.5, -1};
    const hmala_model model = track_model(&target);
    const size_t size = hmala_chain_size(&model, NULL);
    void *memory = malloc(size);
    hmala_mismatch worst;
    hmala_rng rng = seeded(1);
    for (int i = 0; i < TRACK_MOST; i++)
        x[i] = REAL(1 + (double)hmala_rng_normal(&rng) / track_precision(i));
    x[77777] = 5;
    OK(hmala_check_derivatives(&model, &worst, x, memory, size));
    target.spoiled = 77777;
    CHECK(hmala_check_derivatives(&model, &worst, x, memory, size) == HMALA_ERROR_MISMATCH);
    CHECK(worst.row == target.spoiled && worst.column == -1);
    free(memory);
}

static void test_lean(void) {
    RUN(lean_chains_are_right_at_every_size);
    RUN(a_lean_chain_keeps_at_most_200_reals_a_parameter);
    RUN(a_lean_chain_refuses_what_needs_a_matrix);
    RUN(a_large_tuning_can_be_read_and_given_to_another_chain);
    RUN_LONG_IN_FLOAT(a_long_series_is_linked_and_cheap);
    if (BY_PRECISION(0, 1)) /* It is slow, and float has half as many bytes to save. */
        RUN_LONG(a_chain_of_100000_parameters_steps_and_resumes);
    RUN_LONG(one_wrong_slope_in_100000_is_found);
}

#endif
