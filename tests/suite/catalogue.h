/* The judge and the catalogue themselves, since every other verdict rests on them. */
#ifndef TEST_CATALOGUE_H
#define TEST_CATALOGUE_H

#include "known.h"

/* Whether one summary is wrong for the posterior's first truth. The shifts are in true sds. */
static int judged_wrong(const posterior *problem, double shift, double mcse, double sd_ratio,
                        double q5_shift) {
    const known_moments *known = problem->truths;
    const hmala_summary found = {.mean = known->mean + shift * known->sd,
                                 .mcse = mcse * known->sd,
                                 .sd = sd_ratio * known->sd,
                                 .q5 = known->q5 + q5_shift * known->sd};
    return is_wrong(problem, &found, known);
}

static void the_judge_is_right_on_each_side_of_its_limits(void) {
    const posterior *problem = known_case("edge", HMALA_DERIVATIVES_NONE);
    CHECK(!judged_wrong(problem, 0.09, 0.001, 1, 0) && judged_wrong(problem, 0.11, 0.001, 1, 0));
    CHECK(!judged_wrong(problem, -0.44, 0.1, 1, 0) && judged_wrong(problem, -0.46, 0.1, 1, 0));
    CHECK(!judged_wrong(problem, 0, 0.1, 0.86, 0) && judged_wrong(problem, 0, 0.1, 0.84, 0));
    CHECK(judged_wrong(problem, (double)NAN, 0.1, 1, 0) &&
          judged_wrong(problem, 0, 0.1, (double)NAN, 0));
    problem = known_case("banana", HMALA_DERIVATIVES_NONE);
    CHECK(!judged_wrong(problem, 0, 0.1, 1.09, 0) && judged_wrong(problem, 0, 0.1, 1.11, 0));
    problem = known_case("level", HMALA_DERIVATIVES_GRADIENT);
    CHECK(!judged_wrong(problem, 0.19, 1, 1, 0) && judged_wrong(problem, 0.21, 1, 1, 0));
    CHECK(!judged_wrong(problem, 0, 1, 1, 0.49) && judged_wrong(problem, 0, 1, 1, 0.51));
    problem = known_case("headings6", HMALA_DERIVATIVES_NONE);
    const double turn = 2 * CASE_PI / problem->truths->sd;
    CHECK(!judged_wrong(problem, turn, 0.01, 1, 0) && judged_wrong(problem, turn / 2, 0.01, 1, 0));
}

/* Judges independent draws that are in the paper's heavy mode with this chance. */
static int weight_judged_wrong(double chance) {
    enum { CHAINS = 4, LENGTH = 500, DIM = 2 };
    static hmala_real draws[CHAINS * LENGTH][DIM];
    hmala_rng rng = seeded(1);
    run_result result = {.wrong = 0};
    for (size_t i = 0; i < COUNT(draws); i++) {
        const double center =
            ((double)hmala_rng_uniform(&rng) < chance ? 1 : -1) * pair_offset(DIM);
        for (int k = 0; k < DIM; k++) draws[i][k] = REAL(center) + hmala_rng_normal(&rng);
    }
    judge_draws(&result, known_case("pair2_light", HMALA_DERIVATIVES_NONE), draws[0], CHAINS,
                LENGTH);
    return result.wrong;
}

static void the_judge_sees_a_mode_with_the_wrong_weight(void) {
    CHECK(!weight_judged_wrong(0.8));
    CHECK(weight_judged_wrong(0.7));
    CHECK(weight_judged_wrong(1));
}

/* The start is nudged, so that no term vanishes. */
static void check_case_gradient(const case_entry *which) {
    posterior *problem = made_from(which, HMALA_DERIVATIVES_GRADIENT, NULL);
    const size_t size = hmala_chain_size(&problem->model, NULL);
    hmala_mismatch worst;
    for (int i = 0; i < which->dim; i++) problem->start[i] += REAL(0.1 / (i + 1));
    if (!OK(hmala_check_derivatives(&problem->model, &worst, problem->start, scratch(0, size),
                                    size)))
        printf("    in %s\n", which->name);
}

/* Two cases have rough densities on purpose, and so cannot be differenced. */
static void check_gradients_among(const case_entry *list) {
    for (const case_entry *which = list; which->name; which++) {
        const int is_rough = which->density == single_density || which->density == infusion_density;
        if (which->traits & CASE_GRADIENT && !is_rough) check_case_gradient(which);
    }
}

static void the_field_and_latent_cases_have_true_gradients(void) {
    check_gradients_among(field_entries);
    check_gradients_among(latent_entries);
}

static void test_catalogue(void) {
    RUN(the_judge_is_right_on_each_side_of_its_limits);
    RUN(the_judge_sees_a_mode_with_the_wrong_weight);
    RUN_LONG(the_field_and_latent_cases_have_true_gradients);
}

#endif
