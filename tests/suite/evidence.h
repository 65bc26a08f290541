/* hmala_evidence, against closed forms. */
#ifndef TEST_EVIDENCE_H
#define TEST_EVIDENCE_H

#include "known.h"

/* The stated error comes from 32 batches. */
enum { EVIDENCE_BATCHES = 32 };

/* The posterior of the latest chain. */
static const posterior *evidence_problem;

static hmala_chain *evidence_chain(const char *name, hmala_derivatives derivatives,
                                   hmala_options options) {
    evidence_problem = known_case(name, derivatives);
    options.explore = (case_named(name)->traits & CASE_EXPLORE) != 0;
    hmala_chain *chain = new_chain(0, &evidence_problem->model, evidence_problem->start, options);
    take_steps(chain, options.warmup);
    return chain;
}

static void check_evidence(hmala_chain *chain, int draws, double most_error) {
    const double truth = evidence_problem->log_evidence;
    hmala_real found = 0, error = 0;
    if (!(OK(hmala_evidence(chain, &found, &error, draws)) && CHECK((double)error < most_error) &&
          NEAR((double)found, truth, errors_allowed(EVIDENCE_BATCHES) * (double)error)))
        printf("    in %s\n", name_of(evidence_problem));
}

static void evidence_matches_closed_forms(void) {
    static const char *const names[] = {
        "regression1", "regression10", "variance3", "gamma10", "beta1",  "student10", "banana2",
        "ordered4",    "angles1",      "angles5",   "fixed6",  "shelf1", "pair2"};
    for (size_t i = 0; i < COUNT(names); i++)
        check_evidence(evidence_chain(names[i], HMALA_DERIVATIVES_GRADIENT, options_for(1, 0)),
                       2000, 0.07);
}

static void evidence_needs_no_gradient_or_matrix_and_works_under_a_cap(void) {
    hmala_options options = options_for(2, 0);
    check_evidence(evidence_chain("variance10", HMALA_DERIVATIVES_NONE, options), 2000, 0.05);
    options.max_calls = 24;
    check_evidence(evidence_chain("variance3", HMALA_DERIVATIVES_NONE, options), 2000, 0.05);
    options.max_calls = 0;
    options.lean = 1;
    check_evidence(evidence_chain("fixed6", HMALA_DERIVATIVES_GRADIENT, options), 2000, 0.05);
}

static void evidence_is_right_for_100_parameters(void) {
    check_evidence(evidence_chain("regression100", HMALA_DERIVATIVES_GRADIENT, options_for(1, 0)),
                   500, 0.5);
}

/* Short moves make the draws strongly correlated, and a fit that is too narrow makes that matter.
 * An error that ignored it would be several times too small. */
static void the_stated_error_allows_for_autocorrelation(void) {
    enum { REPEATS = 60 };
    hmala_chain *chain = evidence_chain("variance3", HMALA_DERIVATIVES_NONE, options_for(3, 0));
    const double truth = evidence_problem->log_evidence;
    hmala_real factor[9];
    hmala_tuning tuning;
    tally errors = {0}, stated = {0};
    REQUIRE(hmala_chain_get_tuning(chain, &tuning) == HMALA_OK);
    for (int i = 0; i < 9; i++) factor[i] = tuning.factor[i] / 2;
    tuning.factor = factor;
    tuning.curvature = HMALA_CURVATURE_FITTED;
    tuning.moves = 1;
    tuning.delta = REAL(0.5);
    OK(hmala_chain_set_tuning(chain, &tuning));
    for (int i = 0; i < REPEATS; i++) {
        hmala_real found = 0, error = 0;
        OK(hmala_evidence(chain, &found, &error, 2000));
        tally_add(&errors, (double)found - truth);
        tally_add(&stated, (double)error);
    }
    AGREES(errors, 0);
    NEAR(log(tally_error(&errors) * sqrt(REPEATS) / stated.mean), 0, 5.5 / sqrt(2 * REPEATS));
}

static void evidence_refuses_too_little_and_leaves_the_chain_alone(void) {
    const hmala_options options = options_for(1, 0);
    hmala_real found = 7, error = 7;
    evidence_problem = known_case("variance3", HMALA_DERIVATIVES_NONE);
    hmala_chain *chain = new_chain(0, &evidence_problem->model, evidence_problem->start, options);
    take_steps(chain, options.warmup - 1);
    CHECK(hmala_evidence(chain, &found, &error, 1000) == HMALA_ERROR_TOO_SHORT);
    take_steps(chain, 1);
    const uint64_t calls = hmala_chain_stats(chain)->model_calls;
    CHECK(hmala_evidence(chain, &found, &error, 99) == HMALA_ERROR_TOO_SHORT);
    CHECK(hmala_evidence(chain, &found, &error, -2147483647 - 1) == HMALA_ERROR_TOO_SHORT);
    CHECK(hmala_evidence(chain, NULL, &error, 1000) == HMALA_ERROR_NULL);
    CHECK(hmala_evidence(NULL, &found, &error, 1000) == HMALA_ERROR_NULL);
    CHECK(found == 7 && hmala_chain_stats(chain)->model_calls == calls);
    OK(hmala_evidence(chain, &found, NULL, 100));
}

static void evidence_refuses_a_fit_that_misses_the_mass(void) {
    hmala_chain *chain =
        evidence_chain("regression10", HMALA_DERIVATIVES_GRADIENT, options_for(1, 0));
    hmala_real center[10], found = 0, error = 0;
    hmala_tuning tuning;
    REQUIRE(hmala_chain_get_tuning(chain, &tuning) == HMALA_OK);
    for (int i = 0; i < 10; i++) center[i] = tuning.center[i] + 10;
    tuning.center = center;
    OK(hmala_chain_set_tuning(chain, &tuning));
    CHECK(hmala_evidence(chain, &found, &error, 500) == HMALA_ERROR_TOO_SHORT);
    CHECK(isinf(error));
}

/* Independent normals whose sds are 1/8, 1 and 8 in turn. user points to their number. */
static hmala_real scaled_normals_density(const hmala_real *x, hmala_real *gradient,
                                         hmala_real *hessian, void *user) {
    static const double precisions[] = {64, 1, 1.0 / 64};
    double sum = 0;
    (void)hessian;
    for (int i = 0; i < *(const int *)user; i++) {
        const double pull = precisions[i % 3] * (double)x[i];
        sum -= pull * (double)x[i] / 2;
        if (gradient) gradient[i] = REAL(-pull);
    }
    return REAL(sum);
}

/* The fit is exact, so Monte Carlo error is small, and rounding is much of what is left. */
static void check_evidence_of_normals(int dim, int draws, double most_error) {
    static const hmala_real start[1000];
    const hmala_model model = {.dim = dim,
                               .log_density = scaled_normals_density,
                               .derivatives = HMALA_DERIVATIVES_GRADIENT,
                               .user = &dim};
    const double truth = dim * log(2 * CASE_PI) / 2 - (dim % 3 ? log(8) : 0);
    hmala_options options = options_for(1, 0);
    hmala_real found = 0, error = 0;
    options.lean = dim > HMALA__SMALL_DIM;
    hmala_chain *chain = new_chain(0, &model, start, options);
    take_steps(chain, options.warmup);
    OK(hmala_evidence(chain, &found, &error, draws));
    NEAR((double)found, truth, errors_allowed(EVIDENCE_BATCHES) * (double)error);
    NEAR((double)error, 0, most_error);
}

static void the_stated_error_is_honest_for_1000_parameters(void) {
    check_evidence_of_normals(1000, RUNS_EVERYTHING ? 20000 : 1500, 0.05);
}

static void the_stated_error_is_honest_for_30_million_draws(void) {
    check_evidence_of_normals(1, 30000000, 1e-4);
}

static void test_evidence(void) {
    RUN_LONG_IN_FLOAT(evidence_matches_closed_forms);
    RUN_LONG(evidence_needs_no_gradient_or_matrix_and_works_under_a_cap);
    RUN_LONG_IN_FLOAT(evidence_is_right_for_100_parameters);
    RUN_LONG_IN_FLOAT(the_stated_error_is_honest_for_1000_parameters);
    if (BY_PRECISION(0, 1)) /* It is slow, and only sums in float could lose count. */
        RUN_LONG(the_stated_error_is_honest_for_30_million_draws);
    RUN_LONG_IN_FLOAT(the_stated_error_allows_for_autocorrelation);
    RUN(evidence_refuses_too_little_and_leaves_the_chain_alone);
    RUN(evidence_refuses_a_fit_that_misses_the_mass);
}

#endif
