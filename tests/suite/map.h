/* The map: its bounds, and the chain rule through them and the fit. */
#ifndef TEST_MAP_H
#define TEST_MAP_H

#include "agreement.h"

static const double bound_pairs[][2] = {{0, HUGE_VAL},  {-HUGE_VAL, -2}, {0, 1},
                                        {3, 10},        {-1, 0},         {-2, 5},
                                        {-3, HUGE_VAL}, {-HUGE_VAL, 4}};

static void unit_interval_map_is_monotone_far_out(void) {
    static const hmala_real points[] = {-30, -40, -700, -800};
    hmala_real last_x = 1, last_log_slope = 0, x = 0, slope = 0, bend = 0;
    for (size_t i = 0; i < COUNT(points); i++) {
        const hmala_real log_slope = hmala__constrain(&x, &slope, &bend, points[i], 0, 1);
        CHECK(x > 0 && x <= last_x && log_slope < last_log_slope);
        last_x = x, last_log_slope = log_slope;
    }
    CHECK(last_log_slope == -800);
}

static target bounded_wave(size_t first, size_t second) {
    target made = product_target(2, wave_family, 0.3, 0);
    const size_t pairs[2] = {first, second};
    made.mixing = 0.5;
    for (int i = 0; i < 2; i++) {
        made.lower[i] = REAL(bound_pairs[pairs[i]][0]),
        made.upper[i] = REAL(bound_pairs[pairs[i]][1]);
        made.start[i] =
            isfinite(made.lower[i]) ? made.lower[i] + REAL(0.7) : made.upper[i] - REAL(0.7);
    }
    return made;
}

/* The chain rule, through each kind of bound and a full factor, against differences of values. */
static void whitened_derivatives_match_differences(void) {
    const hmala_real h = REAL(BY_PRECISION(1e-5, 1e-2));
    for (size_t pair = 0; pair < COUNT(bound_pairs); pair++) {
        target subject = bounded_wave(pair, (pair + 3) % COUNT(bound_pairs));
        const hmala_model model = target_model(&subject, HMALA_DERIVATIVES_HESSIAN);
        hmala_chain *chain = new_chain(0, &model, subject.start, options_for(1, 0));
        hmala__walker *walker = &chain->walker;
        hmala__point *at = &walker->current, *beside = &walker->proposed;
        chain->sampler->map.fit.factor[2] = REAL(0.4),
        chain->sampler->map.fit.center[0] -= REAL(0.3);
        hmala__enter_frame(walker, hmala__whitened_frame);
        CHECK(hmala__evaluate(&walker->target, at, HMALA_DERIVATIVES_HESSIAN) == hmala__no_flaw);
        for (int i = 0; i < 2; i++) {
            double differences[3] = {0, 0, 0};
            NEAR(at->x[i], subject.start[i], 16 * EPSILON);
            for (int side = -1; side <= 1; side += 2) {
                memcpy(beside->z, at->z, 2 * sizeof h);
                beside->z[i] += REAL(side) * h;
                hmala__evaluate(&walker->target, beside, HMALA_DERIVATIVES_GRADIENT);
                differences[2] += side / (2.0 * h) * beside->log_target;
                for (int j = 0; j < 2; j++)
                    differences[j] += side / (2.0 * h) * beside->gradient[j];
            }
            NEAR(at->gradient[i], differences[2], 40 * h * h);
            for (int j = 0; j < 2; j++) NEAR(at->hessian[2 * i + j], differences[j], 40 * h * h);
        }
    }
}

static void every_kind_of_bound_keeps_its_distribution(void) {
    for (size_t pair = 0; pair < COUNT(bound_pairs); pair++) {
        const double lower = bound_pairs[pair][0], upper = bound_pairs[pair][1];
        const experiment how = {tuned_step,           0,    HMALA_DERIVATIVES_GRADIENT,
                                HMALA_CURVATURE_AUTO, 1000, 2};
        target subject = bounded_wave(pair, pair);
        subject.dim = 1;
        subject.laws[0] = isfinite(upper - lower)
                              ? make_marginal(beta_family, 3, lower, upper - lower)
                          : isfinite(lower) ? make_marginal(gamma_family, 3, lower, 1)
                                            : make_marginal(gamma_family, 3, upper, -1);
        check_agreement(&subject, how);
    }
}

static void distant_bounds_cost_no_precision(void) {
    target subject = gaussian_target(2, 0.5);
    subject.lower[0] = REAL(BY_PRECISION(-1e90, -1e15));
    subject.lower[1] = BY_PRECISION(-DBL_MAX, -FLT_MAX),
    subject.upper[1] = REAL(BY_PRECISION(1e30, 1e10));
    check_defaults(subject, 2);
    subject = product_target(1, gamma_family, 3, 1);
    subject.laws[0].scale = 1e-15, subject.lower[0] = 0,
    subject.upper[0] = BY_PRECISION(DBL_MAX, FLT_MAX);
    check_defaults(subject, 2);
}

static void an_infinite_bound_is_an_absent_one(void) {
    target subject = product_target(1, gamma_family, 2, 1);
    subject.lower[0] = 0;
    hmala_model model = target_model(&subject, HMALA_DERIVATIVES_GRADIENT);
    const hmala_report both = sample(0, &model, subject.start, NULL);
    model.upper = NULL;
    CHECK(same_bytes(both.draws, sample(1, &model, subject.start, NULL).draws,
                     4000 * sizeof(hmala_real)));
}

static curve crowded_family(double t, double power) {
    return make_curve(power * log(1 - t), -power / (1 - t), 0);
}

/* Beta(1, 0.1), whose mass within rounding of 1 is 2.4% in double and a fifth in float. */
static void mass_that_rounds_to_a_bound_never_sticks_and_is_reported(void) {
    target subject = product_target(1, crowded_family, -0.9, 0.5);
    hmala_plan plan = hmala_default_plan();
    subject.lower[0] = 0, subject.upper[0] = 1;
    plan.draws = 8000;
    for (int level = 0; level < 2; level++) {
        const hmala_model model = target_model(&subject, (hmala_derivatives)level);
        const hmala_report report = sample(0, &model, subject.start, &plan);
        NEAR(report.summaries[0].mean, 0.90909,
             5 * report.summaries[0].mcse + BY_PRECISION(0, 0.02));
        CHECK(report.warnings == HMALA_WARNING_ROUNDING && subject.strays == 0);
    }
}

static void test_map(void) {
    RUN(unit_interval_map_is_monotone_far_out);
    RUN(whitened_derivatives_match_differences);
    RUN_LONG(every_kind_of_bound_keeps_its_distribution);
    RUN(distant_bounds_cost_no_precision);
    RUN(an_infinite_bound_is_an_absent_one);
    RUN_LONG(mass_that_rounds_to_a_bound_never_sticks_and_is_reported);
}

#endif
