/* Each side of every threshold of hmala_chain_warnings, and of the doubt about an sd. The counts
 * are written into a sound chain, since no density would put them just where they are wanted. */
#ifndef TEST_WARNINGS_H
#define TEST_WARNINGS_H

#include "check.h"

static hmala_real round_normal(const hmala_real *x, hmala_real *gradient, hmala_real *hessian,
                               void *user) {
    hmala_real sum = 0;
    (void)hessian;
    for (int i = 0; i < *(const int *)user; i++) {
        sum -= x[i] * x[i] / 2;
        if (gradient) gradient[i] = -x[i];
    }
    return sum;
}

/* A chain with the unit fit and one path a step, as if after 10,000 faultless draws. */
static hmala_chain *faultless_chain(int slot, int dim) {
    static const hmala_real start[HMALA__SMALL_DIM + 1];
    static int size;
    const hmala_model model = {.dim = size = dim,
                               .log_density = round_normal,
                               .derivatives = HMALA_DERIVATIVES_GRADIENT,
                               .user = &size};
    hmala_options options = hmala_default_options();
    options.warmup = 0;
    hmala_chain *chain = new_chain(slot, &model, start, options);
    hmala__enter_frame(&chain->walker, hmala__whitened_frame);
    chain->sampler->health.doubts = 0;
    chain->sampler->health.draws = chain->walker.tally.moves = 10000;
    CHECK(hmala_chain_warnings(chain) == 0);
    return chain;
}

/* The field gives no warning at one value, and just this warning at the other. It is left quiet. */
#define CHECK_SIDES(chain, field, quiet, loud, warning)                                            \
    ((field) = (loud), CHECK(hmala_chain_warnings(chain) == (unsigned)(warning)),                  \
     (field) = (quiet), CHECK(hmala_chain_warnings(chain) == 0))

/* The same, just under and over a real limit. */
#define CHECK_LIMIT(chain, field, limit, warning)                                                  \
    CHECK_SIDES(chain, field, REAL(0.99 * (limit)), REAL(1.01 * (limit)), warning)

static void a_stall_warns_if_it_is_long_and_a_tenth_of_the_moves(void) {
    hmala_chain *chain = faultless_chain(0, 2);
    hmala__tally *counts = &chain->walker.tally;
    CHECK_SIDES(chain, counts->longest_stall, 1000, 1001, HMALA_WARNING_STUCK);
    counts->moves = 60;
    CHECK_SIDES(chain, counts->longest_stall, 49, 50, HMALA_WARNING_STUCK);
}

static void counts_warn_above_their_shares(void) {
    hmala_chain *chain = faultless_chain(0, 2);
    hmala__tally *counts = &chain->walker.tally;
    hmala__health *health = &chain->sampler->health;
    CHECK_SIDES(chain, counts->not_numbers, 1002, 1003, HMALA_WARNING_NOT_FINITE);
    CHECK_SIDES(chain, health->outlying, 502, 503, HMALA_WARNING_MODES);
    CHECK_SIDES(chain, health->pinned, 5, 6, HMALA_WARNING_ROUNDING);
    CHECK_SIDES(chain, health->diverged, 0, 1, HMALA_WARNING_CURVATURE);
    counts->not_numbers = health->outlying = health->pinned = 0;
    health->draws = counts->moves = 9;
    CHECK_SIDES(chain, counts->not_numbers, 2, 3, HMALA_WARNING_NOT_FINITE);
    CHECK_SIDES(chain, health->outlying, 2, 3, HMALA_WARNING_MODES);
    CHECK_SIDES(chain, health->pinned, 0, 1, HMALA_WARNING_ROUNDING);
}

static void only_a_large_model_may_have_a_few_divergences(void) {
    hmala_chain *chain = faultless_chain(0, HMALA__SMALL_DIM);
    CHECK_SIDES(chain, chain->sampler->health.diverged, 0, 1, HMALA_WARNING_CURVATURE);
    chain = faultless_chain(0, HMALA__SMALL_DIM + 1);
    CHECK_SIDES(chain, chain->sampler->health.diverged, 5, 6, HMALA_WARNING_CURVATURE);
}

#define VAST_PARAMETER BY_PRECISION(1e270, 1e34)

/* Whether a draw at x, with this log target, adds to a count. */
static uint32_t counts_at(hmala_chain *chain, const uint32_t *count, double x, double log_target) {
    const uint32_t before = *count;
    hmala__point *point = &chain->walker.current;
    point->x[0] = REAL(x);
    hmala__enter_frame(&chain->walker, hmala__whitened_frame);
    point->log_target = REAL(log_target);
    hmala__watch(chain->sampler);
    return *count - before;
}

static void a_draw_is_outlying_if_it_is_far_out_and_yet_typical(void) {
    hmala_chain *chain = faultless_chain(0, 4);
    const uint32_t *outlying = &chain->sampler->health.outlying;
    const double edge = sqrt((double)hmala__outlying_squares + 40);
    CHECK(!counts_at(chain, outlying, 0.999 * edge, 0));
    CHECK(counts_at(chain, outlying, 1.001 * edge, -4.99));
    CHECK(!counts_at(chain, outlying, 1.001 * edge, -5.01));
    CHECK(!counts_at(chain, outlying, -0.99 * VAST_PARAMETER, -99));
    CHECK(counts_at(chain, outlying, -1.01 * VAST_PARAMETER, -99));
}

/* The start is 0, whose width is 2. */
static void outliers_are_put_down_to_another_mode_unless_they_are_very_far(void) {
    hmala_chain *chain = faultless_chain(0, 2);
    chain->sampler->health.outlying = 1000;
    chain->walker.current.x[1] = REAL(1.99) * hmala__widest_start;
    CHECK(hmala_chain_warnings(chain) == HMALA_WARNING_MODES);
    chain->walker.current.x[1] = REAL(2.01) * hmala__widest_start;
    CHECK(hmala_chain_warnings(chain) == HMALA_WARNING_IMPROPER);
}

static void a_chain_has_run_away_if_it_is_remote_or_far_and_swamped(void) {
    hmala_chain *chain = faultless_chain(0, 2);
    hmala__point *point = &chain->walker.current;
    CHECK_LIMIT(chain, point->x[1], 2 * BY_PRECISION(1e100, 1e30), HMALA_WARNING_IMPROPER);
    CHECK_LIMIT(chain, point->log_density, 1 / EPSILON, HMALA_WARNING_IMPROPER);
    point->log_density *= 2;
    CHECK_LIMIT(chain, point->x[1], 2 * (double)hmala__widest_start, HMALA_WARNING_IMPROPER);
}

static void a_tiny_start_does_not_make_ordinary_draws_remote(void) {
    hmala_chain *chain = faultless_chain(0, 2);
    chain->sampler->start[1] = REAL(BY_PRECISION(1e-300, 1e-35));
    chain->walker.current.x[1] = 1;
    CHECK(hmala_chain_warnings(chain) == 0);
}

static void a_draw_is_pinned_within_rounding_of_a_bound(void) {
    static int dim = 1;
    const hmala_real start = 2;
    hmala_real lower = 1;
    const hmala_model model = {
        .dim = 1, .log_density = round_normal, .user = &dim, .lower = &lower};
    hmala_chain *chain = new_chain(0, &model, &start, options_for(1, 0));
    const hmala__health *health = &chain->sampler->health;
    CHECK(counts_at(chain, &health->pinned, 1 + EPSILON, -99));
    CHECK(!counts_at(chain, &health->pinned, 1 + 2 * EPSILON, -99));
    lower = 0;
    chain = new_chain(0, &model, &start, options_for(1, 0));
    health = &chain->sampler->health;
    CHECK(counts_at(chain, &health->outlying, 0.99 / VAST_PARAMETER, -99));
    CHECK(!counts_at(chain, &health->outlying, 1.01 / VAST_PARAMETER, -99));
}

static void a_draw_far_above_all_others_warns_of_another_mode(void) {
    hmala_chain *chain = faultless_chain(0, 3);
    const double depth = (double)hmala__least_depth + 3 * (double)hmala__depth_an_axis;
    chain->sampler->profile.ceiling = 1;
    counts_at(chain, &chain->sampler->health.outlying, 0, 0.99 + depth);
    CHECK(hmala_chain_warnings(chain) == 0);
    counts_at(chain, &chain->sampler->health.outlying, 0, 1.01 + depth);
    CHECK(hmala_chain_warnings(chain) == HMALA_WARNING_MODES);
}

static void the_fit_warns_of_a_ridge_and_of_too_few_digits(void) {
    hmala_chain *chain = faultless_chain(0, 2);
    const hmala__fit *fit = &chain->sampler->map.fit;
    CHECK_LIMIT(chain, fit->factor[2], 0.001 / EPSILON, HMALA_WARNING_IMPROPER);
    CHECK_LIMIT(chain, fit->center[1], -0.25 / EPSILON, HMALA_WARNING_ROUNDING);
    CHECK_LIMIT(chain, chain->walker.current.log_target, -(double)hmala__coarse_noise / EPSILON,
                HMALA_WARNING_ROUNDING);
    fit->center[1] *= 2;
    CHECK_SIDES(chain, chain->sampler->health.draws, 0, 1, HMALA_WARNING_ROUNDING);
}

static void a_failed_derivative_warns_only_at_a_typical_height(void) {
    hmala_chain *chain = faultless_chain(0, 4);
    chain->sampler->profile.height = -10;
    CHECK_SIDES(chain, chain->walker.target.failed_height, REAL(-15.01), REAL(-14.99),
                HMALA_WARNING_GRADIENT);
}

/* 180 probes and the 20 of the prior, on a target whose widest coordinate has an sd of 2. */
static void missed_variance_warns_until_the_chain_goes_there_often(void) {
    for (int dim = 2; dim <= 8; dim *= 2) {
        hmala_chain *chain = faultless_chain(0, dim);
        hmala__health *health = &chain->sampler->health;
        const double limit = (double)hmala__harmless_variance * 4 * 200 / fmin(dim, 4);
        health->probes = 180, chain->sampler->profile.spread = 2;
        CHECK_LIMIT(chain, health->missed, limit, HMALA_WARNING_MODES);
        health->missed *= 100;
        CHECK_SIDES(chain, health->excursions, hmala__ample_excursions, hmala__ample_excursions - 1,
                    HMALA_WARNING_MODES);
    }
}

/* The signs of a funnel are divergences, or a fit that is far from the target. */
static void missed_mass_is_put_down_to_a_funnel_only_in_a_large_model(void) {
    for (int dim = HMALA__FEW_DIM; dim <= HMALA__FEW_DIM + 1; dim++) {
        const unsigned modes = dim > HMALA__FEW_DIM ? 0 : HMALA_WARNING_MODES;
        hmala_chain *chain = faultless_chain(0, dim);
        hmala__sampler *s = chain->sampler;
        s->health.doubts = HMALA_WARNING_MODES;
        CHECK(hmala_chain_warnings(chain) == HMALA_WARNING_MODES);
        s->health.diverged = 1000;
        CHECK(hmala_chain_warnings(chain) == (modes | HMALA_WARNING_CURVATURE));
        s->health.diverged = 0, s->profile.misfit = 2 * hmala__real_misfit;
        CHECK(hmala_chain_warnings(chain) == (modes ? modes : HMALA_WARNING_CURVATURE));
    }
}

/* A move of one leapfrog step is allowed three calls, and two refinements take ten times that. */
static void a_cap_warns_if_it_cramps_paths_or_jumps(void) {
    hmala_chain *chain = faultless_chain(0, 2);
    hmala__sampler *s = chain->sampler;
    s->max_calls = 8;
    CHECK_LIMIT(chain, s->profile.misfit, (double)hmala__funnel_misfit / 2,
                HMALA_WARNING_CURVATURE);
    s->profile.misfit *= 2, s->kernel.moves = 2;
    CHECK_SIDES(chain, s->max_calls, 60, 59, HMALA_WARNING_CURVATURE);
    s->kernel.moves = 0, s->max_calls = 8;
    CHECK_SIDES(chain, s->mixture.jumps, 32, 33, HMALA_WARNING_CURVATURE);
}

static void many_paths_a_draw_warn_if_the_fit_is_poor(void) {
    hmala_chain *chain = faultless_chain(0, HMALA__FEW_DIM + 1);
    hmala__sampler *s = chain->sampler;
    s->kernel.curvature = HMALA_CURVATURE_FROZEN;
    s->kernel.moves = 6;
    CHECK_LIMIT(chain, s->profile.misfit, (double)hmala__good_misfit, HMALA_WARNING_CURVATURE);
    s->profile.misfit *= 2;
    CHECK_SIDES(chain, s->kernel.moves, 5, 6, HMALA_WARNING_CURVATURE);
}

static void a_leaking_family_warns(void) {
    hmala_chain *chain = faultless_chain(0, HMALA__TINY_DIM + 1);
    chain->sampler->map.families->count = 1;
    CHECK_SIDES(chain, chain->sampler->map.families->list[0].leaky, 0, 1, HMALA_WARNING_CURVATURE);
}

static void a_short_warm_up_is_named_only_with_a_cap_or_another_doubt(void) {
    hmala_chain *chain = faultless_chain(0, 2);
    hmala__sampler *s = chain->sampler;
    s->health.doubts = HMALA_WARNING_WARMUP;
    CHECK_SIDES(chain, s->max_calls, 0, 1000, HMALA_WARNING_WARMUP);
    CHECK_SIDES(chain, s->health.diverged, 0, 1, HMALA_WARNING_CURVATURE | HMALA_WARNING_WARMUP);
    s->health.diverged = 1, s->warmup.elapsed = 1;
    CHECK_SIDES(chain, s->warmup.stage, hmala__window_stage, hmala__warm,
                HMALA_WARNING_CURVATURE | HMALA_WARNING_WARMUP);
}

/* ---- An sd that weighted jumps contradict ---- */

typedef struct sd_evidence {
    double sd, ess;         /* of the draws */
    double spike;           /* the share of their variance that is in one of them */
    double variance_error;  /* relative, of each chain's weighted variance */
    double apart;           /* the two chains' weighted means are this far either side of 0 */
    int moves, is_periodic; /* either leaves the jumps out of it */
} sd_evidence;

/* Each chain's weighted variance is 1. */
static double sd_doubt_given(sd_evidence given) {
    enum { CHAINS = 2, LENGTH = 1000, TOTAL = CHAINS * LENGTH };
    hmala_real draws[TOTAL];
    for (int i = 0; i < TOTAL; i++) draws[i] = REAL((i % 2 ? 1 : -1) * sqrt(1 - given.spike));
    if (given.spike > 0) draws[LENGTH / 4] = REAL(sqrt(given.spike * TOTAL));
    const hmala_model model = {.dim = 1, .periodic = &given.is_periodic};
    hmala_summary row = {.sd = given.sd, .ess_bulk = 2 * given.ess, .ess_tail = given.ess};
    hmala_chain *chains[CHAINS] = {faultless_chain(0, 1), faultless_chain(1, 1)};
    const hmala_report report = {.plan = {.chains = CHAINS}, .summaries = &row, .chains = chains};
    hmala__series series;
    for (int k = 0; k < CHAINS; k++) {
        const hmala_real sums[] = {7, REAL(k ? given.apart : -given.apart), 7,
                                   REAL(given.variance_error * given.variance_error)};
        chains[k]->sampler->kernel.moves = given.moves;
        memcpy(hmala__weighted_sums(chains[k]->sampler), sums, sizeof sums);
    }
    hmala__series_init(&series, CHAINS, LENGTH,
                       scratch(2, hmala_summary_work_size(CHAINS, LENGTH)));
    CHECK(hmala__gather(&series, draws, 1, LENGTH));
    return hmala__sd_doubt(&report, &series, &model, 0, 0);
}

static void an_sd_is_doubted_beyond_both_its_tolerance_and_chance(void) {
    static const struct {
        sd_evidence given;
        double doubt;
    } rows[] = {{{.sd = 1.079, .ess = 1e4}, 0},
                {{.sd = 1.081, .ess = 1e4}, 0.081},
                {{.sd = 0.941, .ess = 1e4}, 0},
                {{.sd = 0.939, .ess = 1e4}, 0.061},
                {{.sd = 0.851, .ess = 400}, 0},
                {{.sd = 0.849, .ess = 400}, 0.151},
                {{.sd = 1.25, .ess = 1e4, .apart = 0.75}, 0},
                {{.sd = 1, .ess = 1e4, .apart = 0.75}, 0.2},
                {{.sd = 1.5, .ess = 1e4, .variance_error = 0.21}, 0.5},
                {{.sd = 1.5, .ess = 1e4, .variance_error = 0.215}, 0},
                {{.sd = 1.5, .ess = 1e4, .moves = 1}, 0},
                {{.sd = 1.5, .ess = 1e4, .is_periodic = 1}, 0}};
    for (size_t k = 0; k < COUNT(rows); k++)
        NEAR(sd_doubt_given(rows[k].given), rows[k].doubt, 1e-5);
}

/* One draw that holds a share w of the variance gives the sd an error of about w / 2. */
static void an_sd_that_rests_on_one_draw_is_doubted_though_the_jumps_agree(void) {
    CHECK(sd_doubt_given((sd_evidence){.sd = 1, .ess = 1e4, .spike = 0.22}) == 0);
    NEAR(sd_doubt_given((sd_evidence){.sd = 1, .ess = 1e4, .spike = 0.26}), 0.13, 0.005);
    CHECK(sd_doubt_given((sd_evidence){.sd = 0.95, .ess = 1e4, .spike = 0.21}) > 0.12);
}

static void test_warnings(void) {
    RUN(a_stall_warns_if_it_is_long_and_a_tenth_of_the_moves);
    RUN(counts_warn_above_their_shares);
    RUN(only_a_large_model_may_have_a_few_divergences);
    RUN(a_draw_is_outlying_if_it_is_far_out_and_yet_typical);
    RUN(outliers_are_put_down_to_another_mode_unless_they_are_very_far);
    RUN(a_chain_has_run_away_if_it_is_remote_or_far_and_swamped);
    RUN(a_tiny_start_does_not_make_ordinary_draws_remote);
    RUN(a_draw_is_pinned_within_rounding_of_a_bound);
    RUN(a_draw_far_above_all_others_warns_of_another_mode);
    RUN(the_fit_warns_of_a_ridge_and_of_too_few_digits);
    RUN(a_failed_derivative_warns_only_at_a_typical_height);
    RUN(missed_variance_warns_until_the_chain_goes_there_often);
    RUN(missed_mass_is_put_down_to_a_funnel_only_in_a_large_model);
    RUN(a_cap_warns_if_it_cramps_paths_or_jumps);
    RUN(many_paths_a_draw_warn_if_the_fit_is_poor);
    RUN(a_leaking_family_warns);
    RUN(a_short_warm_up_is_named_only_with_a_cap_or_another_doubt);
    RUN(an_sd_is_doubted_beyond_both_its_tolerance_and_chance);
    RUN(an_sd_that_rests_on_one_draw_is_doubted_though_the_jumps_agree);
}

#endif
