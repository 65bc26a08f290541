/* Warm-up, judged by the draws that follow it on targets whose marginals are known. */
#include "windows.h"

static void small_samples_get_their_skewed_scales_right(void) {
    check_defaults(regression_target(2, 5, 3, 2), 1);
    check_defaults(regression_target(2, 10, 3, 2), 2);
    check_defaults(regression_target(5, 20, 100, 1), 2);
}

static void student_targets_get_their_tails_right(void) {
    check_defaults(student_target(1, 3), 1);
    check_defaults(student_target(5, 4), 1);
    check_defaults(product_target(3, student_family, 5, 0), 1);
}

static void bananas_get_their_tips_right(void) {
    check_defaults(banana_target(0.5), 2);
    check_defaults(banana_target(2), 1);
}

static void distant_starts_are_climbed_from(void) {
    target gaussian = gaussian_target(4, 0.99);
    for (int i = 0; i < 4; i++) gaussian.start[i] = REAL(i % 2 ? 5000 : -3000);
    check_defaults(gaussian, 2);
    check_defaults(product_target(2, student_family, 6, 4000), 1);
    check_defaults(product_target(2, quartic_family, 0, 3000), 2);
    check_defaults(regression_target(2, 12, 100, 0.01), 2);
}

/* Gaussian along each axis, with an exponential wall across the diagonal. */
static double corner_joint(const target *self, const double *x, double *gradient, double *hessian) {
    return product_joint(self, x, gradient, hessian) - exp(500 * x[0] * x[1]);
}

/* The second target's failures, high on an exponential wall, show only over many seeds. */
static void steep_walls_never_crush_the_fit(void) {
    target subject = gaussian_target(2, 0);
    subject.joint = corner_joint;
    hmala_model model = target_model(&subject, HMALA_DERIVATIVES_NONE);
    hmala_chain *chain = new_chain(0, &model, subject.start, options_for(1, 0));
    while (chain->sampler->warmup.stage == hmala__search_stage) take_steps(chain, 1);
    CHECK(chain->sampler->map.fit.factor[0] > 0.01);
    subject = product_target(3, log_gamma_family, 1, BY_PRECISION(600, 70));
    model = target_model(&subject, HMALA_DERIVATIVES_NONE);
    for (int seed = 0; seed < 100; seed++) {
        chain = new_chain(0, &model, subject.start, options_for(seed, 0));
        take_steps(chain, 110);
        NEAR(log10(chain->sampler->map.fit.factor[0]), 0, 2);
    }
}

static void sizes_and_offsets_do_not_matter(void) {
    target mixed = gaussian_target(3, 0.9), offset = product_target(2, log_gamma_family, 5, 0);
    mixed.laws[0].scale = 1e-8, mixed.laws[2].scale = 1e8;
    mixed.start[0] = mixed.start[2] = 1;
    check_defaults(mixed, 2);
    for (int i = 0; i < 2; i++) {
        offset.laws[i] = make_marginal(log_gamma_family, 5, BY_PRECISION(1e9, 3), 1e-3);
        offset.start[i] = REAL(offset.laws[i].location - 3);
    }
    check_defaults(offset, 2);
    mixed = gaussian_target(2, 0.5);
    mixed.laws[1].location = BY_PRECISION(1e12, 1e4);
    check_defaults(mixed, 2);
}

static void kinks_saddles_and_odd_tails_are_sampled(void) {
    check_defaults(product_target(1, laplace_family, 1, 0), 2);
    check_defaults(product_target(2, laplace_family, 2, 5000), 2);
    check_defaults(product_target(2, quartic_family, 2, 0), 2);
    check_defaults(product_target(2, log_gamma_family, 1, BY_PRECISION(700, 80)), 2);
    check_defaults(product_target(1, log_gamma_family, 0.5, -5000), 2);
}

static void undeclared_walls_are_sampled(void) {
    check_defaults(product_target(1, beta_family, 2, 0.05), 2);
    check_defaults(product_target(2, gamma_family, 1, 1), 2);
}

static void large_and_hierarchical_models_are_sampled(void) {
    const experiment how = {tuned_step,           0,   HMALA_DERIVATIVES_GRADIENT,
                            HMALA_CURVATURE_AUTO, 400, 2};
    target hierarchy = hierarchy_target(20), regression = regression_target(20, 70, 10, 1),
           gaussian = gaussian_target(100, 0.9);
    check_agreement(&hierarchy, how);
    check_agreement(&regression, how);
    check_agreement(&gaussian, how);
}

static void nothing_adapts_after_warm_up_and_a_tuning_can_be_handed_on(void) {
    target subject = regression_target(3, 10, 50, 1);
    hmala_chain *first = NULL;
    hmala_tuning tuning = tuning_after(0, &subject, HMALA_DERIVATIVES_GRADIENT, 200, &first), later;
    const hmala_model model = target_model(&subject, HMALA_DERIVATIVES_GRADIENT);
    hmala_chain *second = new_chain(1, &model, hmala_position(first), options_for(2, 0));
    tally mean = {0, 0, 0};
    OK(hmala_chain_set_tuning(second, &tuning));
    for (int batch = 0; batch < REPLICATES; batch++) {
        double sum = 0;
        for (int i = 0; i < 200; i++)
            take_steps(first, 1), take_steps(second, 1), sum += *hmala_position(second);
        tally_add(&mean, sum / 200);
    }
    AGREES(mean, 50);
    for (int i = 0; i < 2; i++) {
        REQUIRE(hmala_chain_get_tuning(i ? second : first, &later) == HMALA_OK);
        NEAR(later.delta, tuning.delta, 1e4 * EPSILON);
        CHECK(later.curvature == tuning.curvature && later.legs == tuning.legs &&
              later.moves == tuning.moves);
    }
    CHECK(same_bytes(later.factor, tuning.factor, 9 * sizeof(hmala_real)));
    tuning.legs = NAN;
    CHECK(hmala_chain_set_tuning(second, &tuning) == HMALA_ERROR_OPTION);
    tuning.delta = 0;
    CHECK(hmala_chain_set_tuning(second, &tuning) == HMALA_ERROR_DELTA);
    tuning.dim = 2;
    CHECK(hmala_chain_set_tuning(second, &tuning) == HMALA_ERROR_DIMENSION);
}

typedef struct survival {
    double times[6];
} survival;

/* Weibull lifetimes, with lognormal priors on the shape and the scale. */
static hmala_real weibull_log_density(const hmala_real *x, hmala_real *gradient,
                                      hmala_real *hessian, void *user) {
    const survival *data = user;
    const double shape = x[0], log_shape = log(shape), log_scale = log(x[1]);
    double sum = -2 * log_shape * log_shape - log_shape - log_scale * log_scale / 2 - log_scale;
    (void)gradient, (void)hessian;
    for (size_t i = 0; i < COUNT(data->times); i++) {
        const double power = shape * (log(data->times[i]) - log_scale);
        sum += log_shape + power - exp(power);
    }
    return REAL(sum);
}

/* Simulation-based calibration (Talts et al. 2018): a parameter drawn from the prior has a uniform
 * rank among draws from the posterior of data simulated with it. */
static void calibration_gives_uniform_ranks(void) {
    enum { TRIALS = BY_PRECISION(800, 300), RANKS = 10 };
    const hmala_real lower[2] = {0, 0}, start[2] = {1, 1};
    double counts[2][RANKS] = {{0}};
    survival data;
    const hmala_model model = {
        .dim = 2, .log_density = weibull_log_density, .user = &data, .lower = lower};
    hmala_rng rng = seeded(11);
    for (int trial = 0; trial < TRIALS; trial++) {
        const double shape = exp(hmala_rng_normal(&rng) / 2),
                     drawn[2] = {shape, exp(hmala_rng_normal(&rng))};
        int ranks[2] = {0, 0};
        for (size_t i = 0; i < COUNT(data.times); i++)
            data.times[i] = drawn[1] * pow(-log(hmala_rng_uniform(&rng)), 1 / shape);
        hmala_chain *chain = new_chain(0, &model, start, options_for(trial, 1));
        take_steps(chain, hmala_default_options().warmup);
        for (int draw = 1; draw < RANKS; draw++) {
            take_steps(chain, 5);
            for (int i = 0; i < 2; i++) ranks[i] += hmala_position(chain)[i] < drawn[i];
        }
        for (int i = 0; i < 2; i++) counts[i][ranks[i]]++;
    }
    for (int i = 0; i < 2; i++) {
        double statistic = 0;
        for (int rank = 0; rank < RANKS; rank++)
            statistic += pow(counts[i][rank] * RANKS - TRIALS, 2) / (TRIALS * RANKS);
        CHECK(statistic < 42); /* the 99.9997% point of chi-square with 9 degrees of freedom */
    }
}

static void a_large_model_that_is_no_series_goes_dense_and_is_right(void) {
    const experiment how = {tuned_step,           0,   HMALA_DERIVATIVES_GRADIENT,
                            HMALA_CURVATURE_AUTO, 200, 2};
    target subject = gaussian_target(70, 0.95);
    subject.joint = scrambled_joint;
    const hmala_model model = target_model(&subject, how.derivatives);
    hmala_chain *chain = new_chain(0, &model, subject.start, options_for(1, 0));
    take_steps(chain, hmala_default_options().warmup);
    CHECK(!hmala__is_low_rank(&chain->sampler->map.fit));
    check_agreement(&subject, how);
}

static void test_warmup(void) {
    RUN_LONG(a_large_model_that_is_no_series_goes_dense_and_is_right);
    RUN_LONG(small_samples_get_their_skewed_scales_right);
    RUN_LONG(student_targets_get_their_tails_right);
    RUN_LONG(bananas_get_their_tips_right);
    RUN_LONG(distant_starts_are_climbed_from);
    RUN_LONG(steep_walls_never_crush_the_fit);
    RUN(sizes_and_offsets_do_not_matter);
    RUN_LONG(kinks_saddles_and_odd_tails_are_sampled);
    RUN_LONG(undeclared_walls_are_sampled);
    RUN_LONG(large_and_hierarchical_models_are_sampled);
    RUN_LONG_IN_FLOAT(nothing_adapts_after_warm_up_and_a_tuning_can_be_handed_on);
    RUN_LONG(calibration_gives_uniform_ranks);
}
