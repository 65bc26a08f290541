/* Each warning's remedy. A case raises the warning, the remedy is applied as the manual words it,
 * and the run must then be right and unwarned. Only the public interface is used. */
#ifndef TEST_REMEDIES_H
#define TEST_REMEDIES_H

#include "remedy_cases.h"

static run_result planned_run(const posterior *problem, hmala_plan plan, int seed) {
    plan.options.seed = (uint64_t)seed;
    const hmala_report report = sample(0, &problem->model, problem->start, &plan);
    return judge_report(problem, &report);
}

/* Some cases are sampled well in half of their runs. So runs are added until two have raised every
 * one of these warnings. Returns all the warnings that were seen. */
static unsigned check_raises(const posterior *problem, hmala_plan plan, unsigned warnings) {
    enum { WANTED = 2, MOST_RUNS = 20 };
    unsigned seen = 0;
    int raised = 0;
    for (int seed = 1; seed <= MOST_RUNS && raised < WANTED; seed++) {
        const run_result run = planned_run(problem, plan, seed);
        raised += (run.warnings & warnings) == warnings;
        seen |= run.warnings;
    }
    if (!CHECK(raised == WANTED))
        printf("    %s raised %u, and seldom %u\n", name_of(problem), seen, warnings);
    return seen;
}

/* Three runs must be right and unwarned before four are not, and none may be silently wrong. A
 * remedy that works 19 times in 20 fails the first of these about once in 10,000 times. */
static void check_cured(const posterior *problem, hmala_plan plan) {
    enum { WANTED = 3, MOST_RUNS = 6 };
    verdicts counts = {0};
    CHECK(problem->truth_count > 0 || problem->modes.count > 0);
    for (int seed = 1; seed <= MOST_RUNS && counts.right < WANTED; seed++) {
        const run_result run = planned_run(problem, plan, seed);
        verdicts_add(&counts, &run);
    }
    if (!CHECK(counts.right == WANTED && counts.silently_wrong == 0))
        printf("    %s: %d right, %d silently wrong, and warnings %u\n", name_of(problem),
               counts.right, counts.silently_wrong, counts.warnings);
}

static hmala_plan exploring_plan(void) {
    hmala_plan plan = hmala_default_plan();
    plan.options.explore = 1;
    return plan;
}

/* ---- WARMUP, GRADIENT and SIGN ---- */

static void the_default_plan_cures_a_missing_warm_up(void) {
    const posterior *problem = known_case("peak", HMALA_DERIVATIVES_NONE);
    hmala_plan plan = hmala_default_plan();
    plan.options.warmup = 0;
    check_raises(problem, plan, HMALA_WARNING_WARMUP);
    check_cured(problem, hmala_default_plan());
}

static void more_steps_or_more_calls_cure_a_starved_warm_up(void) {
    const posterior *problem = known_case("sine", HMALA_DERIVATIVES_NONE);
    hmala_plan plan = hmala_default_plan();
    plan.options.warmup = 5, plan.options.max_calls = 12;
    check_raises(problem, plan, HMALA_WARNING_WARMUP);
    plan.options.warmup = 400;
    check_cured(problem, plan);
    plan.options.warmup = 5, plan.options.max_calls = 2000;
    check_cured(problem, plan);
}

static void more_steps_cure_a_mixture_that_a_cap_has_starved(void) {
    const posterior *problem = known_case("logistic", HMALA_DERIVATIVES_NONE);
    hmala_plan plan = hmala_default_plan();
    plan.options.max_calls = 20;
    check_raises(problem, plan, HMALA_WARNING_WARMUP);
    plan.options.warmup = 2000;
    check_cured(problem, plan);
}

static void a_wrong_gradient_can_be_found_and_mended_or_left_out(void) {
    posterior *problem = known_case("slip", HMALA_DERIVATIVES_GRADIENT);
    const hmala_real place[] = {2, 1};
    const size_t size = hmala_chain_size(&problem->model, NULL);
    hmala_mismatch worst;
    check_raises(problem, hmala_default_plan(), HMALA_WARNING_GRADIENT);
    CHECK(hmala_check_derivatives(&problem->model, &worst, place, scratch(0, size), size) ==
              HMALA_ERROR_MISMATCH &&
          worst.row == 0 && worst.column == -1);
    check_cured(with_density(problem, mended_slip_density), hmala_default_plan());
    check_cured(known_case("slip", HMALA_DERIVATIVES_NONE), hmala_default_plan());
}

static void the_log_density_cures_a_cost(void) {
    check_raises(with_density(known_case("peak", HMALA_DERIVATIVES_NONE), negated_density),
                 hmala_default_plan(), HMALA_WARNING_SIGN);
    check_cured(known_case("peak", HMALA_DERIVATIVES_NONE), hmala_default_plan());
}

/* ---- IMPROPER, NOT_FINITE and ROUNDING ---- */

/* The remedy is a change of model, under the default plan. */
static void check_change(const char *before, unsigned warning, const char *after) {
    check_raises(remedy_case(before, HMALA_DERIVATIVES_GRADIENT), hmala_default_plan(), warning);
    check_cured(remedy_case(after, HMALA_DERIVATIVES_GRADIENT), hmala_default_plan());
}

static void a_prior_or_bounds_cure_an_improper_ridge(void) {
    check_change("sum_flat", HMALA_WARNING_IMPROPER, "sum_with_prior");
    check_cured(remedy_case("sum_with_bounds", HMALA_DERIVATIVES_GRADIENT), hmala_default_plan());
}

static void bounds_or_a_density_of_zero_cure_nans(void) {
    check_change("humps_in_nan", HMALA_WARNING_NOT_FINITE, "humps_in_bounds");
    check_cured(remedy_case("humps_in_zero", HMALA_DERIVATIVES_GRADIENT), hmala_default_plan());
}

static void subtracting_a_constant_cures_rounding(void) {
    posterior *problem = remedy_case("from_its_mean", HMALA_DERIVATIVES_GRADIENT);
    check_raises(with_density(problem, lifted_density), hmala_default_plan(),
                 HMALA_WARNING_ROUNDING);
    check_change("far_from_zero", HMALA_WARNING_ROUNDING, "from_its_mean");
}

/* ---- CURVATURE ---- */

/* This has 18 parameters and one mode, so exploring would not help it. */
static void crossed_effects_warn_of_a_funnel_not_of_modes_until_they_are_non_centred(void) {
    posterior *problem = known_case("two_way", HMALA_DERIVATIVES_GRADIENT);
    const unsigned seen = check_raises(problem, hmala_default_plan(), HMALA_WARNING_CURVATURE);
    CHECK(!(seen & HMALA_WARNING_MODES));
    check_cured(with_density(problem, noncentred_two_way_density), hmala_default_plan());
}

static void centring_cures_a_hierarchy_with_strong_data(void) {
    check_change("noncentred_sharp", HMALA_WARNING_CURVATURE, "centred_sharp");
}

static void lighter_tails_cure_a_horseshoe(void) {
    check_change("heavy_scales", HMALA_WARNING_CURVATURE, "light_scales");
}

static void a_higher_cap_cures_a_cramped_hierarchy(void) {
    const posterior *problem = known_case("schools", HMALA_DERIVATIVES_GRADIENT);
    hmala_plan plan = hmala_default_plan();
    plan.options.max_calls = 20;
    check_raises(problem, plan, HMALA_WARNING_CURVATURE);
    plan.options.max_calls = 2000;
    check_cured(problem, plan);
}

/* ---- MODES, EXPLORE and STUCK ---- */

static void exploring_cures_a_missed_mode(void) {
    const posterior *problem = outpost_case(3, 16, 0.5);
    check_raises(problem, hmala_default_plan(), HMALA_WARNING_MODES);
    check_cured(problem, exploring_plan());
}

/* A mixture would serve both ends, so the first chain is lean and the second is too large. */
static void a_period_cures_an_angle_with_mass_at_both_ends(void) {
    hmala_plan lean = hmala_default_plan();
    lean.options.lean = 1;
    check_raises(bearing_case(3, 24, 0), lean, HMALA_WARNING_MODES);
    check_cured(bearing_case(3, 24, 1), lean);
    check_raises(bearing_case(14, 24, 0), hmala_default_plan(), HMALA_WARNING_RHAT);
    check_cured(bearing_case(14, 24, 1), hmala_default_plan());
}

/* The second comb is the first with an upper bound that leaves 12 teeth. */
static void narrower_bounds_cure_too_many_modes(void) {
    check_raises(remedy_case("comb80", HMALA_DERIVATIVES_GRADIENT), exploring_plan(),
                 HMALA_WARNING_EXPLORE);
    check_cured(known_case("comb12", HMALA_DERIVATIVES_GRADIENT), exploring_plan());
}

static void an_order_cures_too_many_labellings(void) {
    check_raises(remedy_case("shuffled", HMALA_DERIVATIVES_GRADIENT), exploring_plan(),
                 HMALA_WARNING_EXPLORE);
    check_cured(remedy_case("rising", HMALA_DERIVATIVES_GRADIENT), exploring_plan());
}

static void a_longer_warm_up_cures_a_search_that_was_cut_short(void) {
    const posterior *problem = known_case("comb12", HMALA_DERIVATIVES_GRADIENT);
    hmala_plan plan = exploring_plan();
    plan.options.max_calls = 8;
    check_raises(problem, plan, HMALA_WARNING_EXPLORE);
    plan.options.warmup = 5000;
    check_cured(problem, plan);
}

static void another_start_cures_a_stuck_chain(void) {
    posterior *problem = remedy_case("island", HMALA_DERIVATIVES_GRADIENT);
    check_raises(problem, hmala_default_plan(), HMALA_WARNING_STUCK);
    problem->start[0] = 995;
    check_cured(problem, hmala_default_plan());
}

/* ---- TAILS, RHAT and ESS ---- */

static void more_draws_cure_a_long_tail(void) {
    const posterior *problem = known_case("zeros", HMALA_DERIVATIVES_NONE);
    hmala_plan plan = hmala_default_plan();
    plan.draws = 400;
    check_raises(problem, plan, HMALA_WARNING_TAILS);
    plan.draws = 20000;
    check_cured(problem, plan);
}

static void exploring_cures_a_tail_that_is_a_faint_mode(void) {
    const posterior *problem = outpost_case(3, 9, 0.01);
    hmala_plan plan = exploring_plan();
    check_raises(problem, hmala_default_plan(), HMALA_WARNING_TAILS);
    plan.draws = 4000; /* the sd rests on one draw in a hundred, and is judged to 15% */
    check_cured(problem, plan);
}

static void more_draws_cure_a_short_run(void) {
    const posterior *problem = known_case("peak", HMALA_DERIVATIVES_NONE);
    hmala_plan plan = hmala_default_plan();
    plan.draws = 20;
    check_raises(problem, plan, HMALA_WARNING_RHAT | HMALA_WARNING_ESS);
    check_cured(problem, hmala_default_plan());
}

/* The cap keeps a step from repeating its move until the draw is independent. */
static void thinning_cures_a_slow_chain(void) {
    const posterior *problem = known_case("centred20_strong", HMALA_DERIVATIVES_NONE);
    hmala_plan plan = hmala_default_plan();
    plan.options.curvature = HMALA_CURVATURE_FITTED;
    plan.options.warmup = 1000, plan.options.max_calls = 48, plan.draws = 200;
    check_raises(problem, plan, HMALA_WARNING_ESS);
    plan.thin = 20;
    check_cured(problem, plan);
}

static void test_remedies(void) {
    RUN_LONG(the_default_plan_cures_a_missing_warm_up);
    RUN_LONG(more_steps_or_more_calls_cure_a_starved_warm_up);
    RUN_LONG(more_steps_cure_a_mixture_that_a_cap_has_starved);
    RUN_LONG_IN_FLOAT(a_wrong_gradient_can_be_found_and_mended_or_left_out);
    RUN_LONG(the_log_density_cures_a_cost);
    RUN_LONG(a_prior_or_bounds_cure_an_improper_ridge);
    RUN_LONG(bounds_or_a_density_of_zero_cure_nans);
    RUN_LONG_IN_FLOAT(subtracting_a_constant_cures_rounding);
    RUN_LONG(crossed_effects_warn_of_a_funnel_not_of_modes_until_they_are_non_centred);
    RUN_LONG(centring_cures_a_hierarchy_with_strong_data);
    RUN_LONG(lighter_tails_cure_a_horseshoe);
    RUN_LONG(a_higher_cap_cures_a_cramped_hierarchy);
    RUN_LONG_IN_FLOAT(exploring_cures_a_missed_mode);
    RUN_LONG(a_period_cures_an_angle_with_mass_at_both_ends);
    RUN_LONG(narrower_bounds_cure_too_many_modes);
    RUN_LONG(an_order_cures_too_many_labellings);
    RUN_LONG(a_longer_warm_up_cures_a_search_that_was_cut_short);
    RUN_LONG(another_start_cures_a_stuck_chain);
    RUN_LONG(more_draws_cure_a_long_tail);
    RUN_LONG(exploring_cures_a_tail_that_is_a_faint_mode);
    RUN_LONG(more_draws_cure_a_short_run);
    RUN_LONG(thinning_cures_a_slow_chain);
}

#endif
