/* Section 6: bounds, finite differences and the derivative checker. */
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

static curve wave_family(double t, double phase) {
    return make_curve(sin(t + phase), cos(t + phase), -sin(t + phase));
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
        hmala__point *at = &chain->current, *beside = &chain->proposed;
        chain->target.factor[2] = REAL(0.4), chain->target.center[0] -= REAL(0.3);
        hmala__enter_frame(chain, hmala__whitened_frame);
        CHECK(hmala__evaluate(&chain->target, at, HMALA_DERIVATIVES_HESSIAN) == HMALA_ACCEPTED);
        for (int i = 0; i < 2; i++) {
            double differences[3] = {0, 0, 0};
            NEAR(at->x[i], subject.start[i], 16 * EPSILON);
            for (int side = -1; side <= 1; side += 2) {
                memcpy(beside->z, at->z, 2 * sizeof h);
                beside->z[i] += REAL(side) * h;
                hmala__evaluate(&chain->target, beside, HMALA_DERIVATIVES_GRADIENT);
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
                                HMALA_CURVATURE_AUTO, 2000, 2};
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
    plan.draws = 30000;
    for (int level = 0; level < 2; level++) {
        const hmala_model model = target_model(&subject, (hmala_derivatives)level);
        const hmala_report report = sample(0, &model, subject.start, &plan);
        NEAR(report.summaries[0].mean, 0.90909, BY_PRECISION(0.005, 0.025));
        CHECK(report.warnings == HMALA_WARNING_ROUNDING && subject.strays == 0);
    }
}

static void differences_follow_the_scale_and_respect_bounds(void) {
    static const double cases[][3] = {
        {0, 1, 1}, {0, 1e-8, 1}, {0, 1e8, 1}, {BY_PRECISION(1e8, 100), 1, 1}, {0, 1, 0.01}};
    for (size_t i = 0; i < 2 * COUNT(cases); i++) {
        const double location = cases[i / 2][0], scale = cases[i / 2][1], t = cases[i / 2][2];
        target subject = product_target(1, wave_family, 1 - t, location + scale * t);
        subject.laws[0].location = location, subject.laws[0].scale = scale;
        subject.lower[0] = REAL(location);
        const hmala_model model = target_model(&subject, (hmala_derivatives)(i % 2));
        hmala_chain *chain = new_chain(0, &model, subject.start, options_for(1, 0));
        CHECK(hmala__require(chain, HMALA_DERIVATIVES_HESSIAN) && subject.strays == 0);
        NEAR(chain->current.gradient[0] * scale, 0.5403023, BY_PRECISION(1e-6, 1e-3));
        NEAR(chain->current.hessian[0] * scale * scale, -0.841471, BY_PRECISION(1e-6, 1e-2));
    }
}

static void differences_find_cross_terms(void) {
    for (int level = 0; level < 2; level++) {
        target subject = banana_target(2);
        subject.start[0] = 1, subject.start[1] = REAL(0.5);
        const hmala_model model = target_model(&subject, (hmala_derivatives)level);
        hmala_chain *chain = new_chain(0, &model, subject.start, options_for(1, 0));
        const double wanted[4] = {-15, 4, 4, -1};
        CHECK(hmala__require(chain, HMALA_DERIVATIVES_HESSIAN));
        for (int i = 0; i < 4; i++)
            NEAR(chain->current.hessian[i], wanted[i], BY_PRECISION(1e-5, 0.1));
    }
}

static int spoiled_entry; /* of the 3 in the gradient, then the 9 in the Hessian */
static double spoiling;

static double spoiled_joint(const target *self, const double *x, double *gradient,
                            double *hessian) {
    const double value = regression_joint(self, x, gradient, hessian);
    if (spoiled_entry < 3) gradient[spoiled_entry] *= spoiling;
    if (spoiled_entry >= 3 && hessian) hessian[spoiled_entry - 3] *= spoiling;
    return value;
}

static hmala_status check_derivatives_of(target *subject, hmala_mismatch *worst) {
    const hmala_model model = target_model(subject, HMALA_DERIVATIVES_HESSIAN);
    const size_t size = HMALA_CHAIN_SIZE(subject->dim);
    return hmala_check_derivatives(&model, worst, subject->start, scratch(0, size), size);
}

static void checker_names_the_wrong_entry_and_both_values(void) {
    static const int entries[] = {0, 1, 2, 3, 5, 7, 8, 9, 11};
    const double factors[] = {-1, 0, BY_PRECISION(1.001, 1.3), NAN};
    for (size_t i = 0; i < COUNT(entries) * COUNT(factors); i++) {
        target subject = regression_target(3, 10, 1, 1);
        hmala_mismatch worst = {-9, -9, 0, 0};
        subject.joint = spoiled_joint;
        spoiled_entry = entries[i / COUNT(factors)], spoiling = factors[i % COUNT(factors)];
        CHECK(check_derivatives_of(&subject, &worst) == HMALA_ERROR_MISMATCH);
        CHECK((worst.column < 0 ? worst.row : 3 + 3 * worst.row + worst.column) == spoiled_entry);
        if (isnan(spoiling)) CHECK(isnan(worst.given) && isfinite(worst.expected));
        if (!isnan(spoiling)) NEAR(worst.given, spoiling * worst.expected, BY_PRECISION(1e-4, 1));
    }
}

static void checker_passes_right_derivatives(void) {
    hmala_rng rng = seeded(9);
    for (int trial = 0; trial < 600; trial++) {
        const double scale = pow(10, trial % 7 * 2 - 6);
        hmala_mismatch worst;
        target subject = trial % 3 == 0   ? regression_target(4, 50, 0, scale)
                         : trial % 3 == 1 ? funnel_target(4, 3)
                                          : student_target(4, 3);
        for (int i = 0; i < 4; i++)
            subject.start[i] = REAL((trial % 3 ? 1 : scale) *
                                    (i < 3 ? hmala_rng_normal(&rng) : exp(hmala_rng_normal(&rng))));
        OK(check_derivatives_of(&subject, &worst));
        CHECK(subject.strays == 0);
    }
}

static void checker_refuses_a_model_with_nothing_to_check(void) {
    target subject = gaussian_target(1, 0);
    const hmala_model model = target_model(&subject, HMALA_DERIVATIVES_NONE);
    const size_t size = HMALA_CHAIN_SIZE(1);
    hmala_mismatch worst;
    CHECK(hmala_check_derivatives(&model, &worst, subject.start, scratch(0, size), size) ==
          HMALA_ERROR_NO_DERIVATIVES);
}

/* A Poisson count's log likelihood in its log rate. Its terms are large and nearly cancel. */
static curve poisson_family(double t, double count) {
    const hmala_real rate = REAL(exp(t)), value = REAL(count * t) - rate - REAL(lgamma(count + 1));
    return make_curve(value, spoiling * (count - rate), -rate);
}

static void checker_allows_for_terms_that_cancel(void) {
    hmala_rng rng = seeded(13);
    for (int trial = 0; trial < 400; trial++) {
        const double count = pow(10, 2 + trial / 2 % BY_PRECISION(8, 2));
        target subject = product_target(1, poisson_family, count,
                                        log(count) + (1 + hmala_rng_uniform(&rng)) / sqrt(count));
        hmala_mismatch worst;
        spoiling = trial % 2 ? 1 : BY_PRECISION(1.05, 1.5);
        CHECK(check_derivatives_of(&subject, &worst) ==
              (trial % 2 ? HMALA_OK : HMALA_ERROR_MISMATCH));
    }
}

static void test_target(void) {
    RUN(unit_interval_map_is_monotone_far_out);
    RUN(whitened_derivatives_match_differences);
    RUN(every_kind_of_bound_keeps_its_distribution);
    RUN(distant_bounds_cost_no_precision);
    RUN(an_infinite_bound_is_an_absent_one);
    RUN(mass_that_rounds_to_a_bound_never_sticks_and_is_reported);
    RUN(differences_follow_the_scale_and_respect_bounds);
    RUN(differences_find_cross_terms);
    RUN(checker_names_the_wrong_entry_and_both_values);
    RUN(checker_passes_right_derivatives);
    RUN(checker_refuses_a_model_with_nothing_to_check);
    RUN(checker_allows_for_terms_that_cancel);
}
