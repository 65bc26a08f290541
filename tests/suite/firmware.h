/* A single chain that nobody watches: under a cap, loaded, and refreshed. It is judged as firmware
 * would judge it, by its own warnings and running errors. */
#ifndef TEST_FIRMWARE_H
#define TEST_FIRMWARE_H

#include "known.h"

enum { UNWATCHED_MOST_DIM = 10 };

typedef struct unwatched_run {
    int quiet; /* whether it had no warning, and its running errors were to be trusted */
    hmala_real mean[UNWATCHED_MOST_DIM], error[UNWATCHED_MOST_DIM], sd[UNWATCHED_MOST_DIM];
} unwatched_run;

static unwatched_run run_unwatched(hmala_chain *chain, int dim, int draws) {
    static unsigned char memory[HMALA_MOMENTS_SIZE(UNWATCHED_MOST_DIM)];
    hmala_real covariance[UNWATCHED_MOST_DIM * UNWATCHED_MOST_DIM] = {0};
    hmala_moments *moments = NULL;
    unwatched_run run = {0};
    REQUIRE(hmala_moments_init(&moments, dim, memory, sizeof memory) == HMALA_OK);
    for (int i = 0; i < draws; i++) {
        take_steps(chain, 1);
        OK(hmala_moments_add(moments, hmala_position(chain)));
    }
    OK(hmala_moments_get(moments, run.mean, covariance));
    for (int i = 0; i < dim; i++) run.sd[i] = REAL(sqrt((double)covariance[i * dim + i]));
    run.quiet = hmala_moments_error(moments, run.error) == HMALA_OK && !hmala_chain_warnings(chain);
    return run;
}

/* How many stated errors a mean is out by. */
static double errors_out(const unwatched_run *run, int i, double truth) {
    return fabs((double)run->mean[i] - truth) / (double)run->error[i];
}

/* About one sound chain in 100 is over three stated errors out, and skew makes that a few. So of
 * 20 chains three may be, and of 100, eight. */
static void check_few_are_silently_out(int out, int quiet, int chains) {
    if (!CHECK(out <= 2 + chains / 15))
        printf("    %d of %d quiet chains are out, of %d in all\n", out, quiet, chains);
}

static void a_capped_chain_on_a_funnel_is_right_or_warned(void) {
    const int chains = RUNS_EVERYTHING ? 120 : 15;
    const posterior *problem = known_case("schools", HMALA_DERIVATIVES_GRADIENT);
    const known_moments *scale = problem->truths;
    int out = 0, quiet = 0;
    for (int k = 0; k < chains; k++) {
        hmala_options options = options_for(k + 1, 0);
        options.max_calls = 16 + 29 * k / (chains - 1);
        hmala_chain *chain = new_chain(0, &problem->model, problem->start, options);
        take_steps(chain, options.warmup);
        const unwatched_run run = run_unwatched(chain, problem->model.dim, 2000);
        quiet += run.quiet;
        out += run.quiet && errors_out(&run, scale->parameter, scale->mean) > 3;
    }
    check_few_are_silently_out(out, quiet, chains);
}

/* x[0] is standard normal, and x[1] is within a quarter of its square, so its mean is 1. */
static hmala_real narrow_banana(const hmala_real *x, hmala_real *gradient, hmala_real *hessian,
                                void *user) {
    const hmala_real r = 4 * (x[1] - x[0] * x[0]);
    (void)hessian, (void)user;
    if (gradient) gradient[0] = 8 * r * x[0] - x[0], gradient[1] = -4 * r;
    return -(x[0] * x[0] + r * r) / 2;
}

/* Half of the chains ask for paths, which are what a cap cramps most. */
static void a_chain_loaded_under_a_cap_is_right_or_warned(void) {
    const int chains = RUNS_EVERYTHING ? 100 : 20;
    const hmala_real start[] = {1, 1};
    const hmala_model model = {
        .dim = 2, .log_density = narrow_banana, .derivatives = HMALA_DERIVATIVES_GRADIENT};
    int out = 0, quiet = 0;
    for (int k = 0; k < chains; k++) {
        hmala_options options = options_for(k + 1, 0);
        options.curvature = k % 2 ? HMALA_CURVATURE_FROZEN : HMALA_CURVATURE_AUTO;
        hmala_chain *tuned = new_chain(0, &model, start, options);
        take_steps(tuned, options.warmup);
        const size_t size = hmala_checkpoint_size(tuned);
        void *bytes = scratch(2, size);
        OK(hmala_chain_save(tuned, bytes, size));
        options.max_calls = 8;
        hmala_chain *loaded = new_chain(1, &model, start, options);
        OK(hmala_chain_load(loaded, bytes, size));
        const unwatched_run run = run_unwatched(loaded, 2, 2000);
        CHECK(hmala_chain_stats(loaded)->model_calls - hmala_chain_stats(tuned)->model_calls <=
              (uint64_t)2000 * 8);
        quiet += run.quiet;
        out += run.quiet && errors_out(&run, 1, 1) > 3;
    }
    check_few_are_silently_out(out, quiet, chains);
    CHECK(quiet > chains / 4);
}

/* Two standard normals of equal mass, with x[0] about -5 and about what user points to. */
static hmala_real movable_pair(const hmala_real *x, hmala_real *gradient, hmala_real *hessian,
                               void *user) {
    const double a = -pow((double)x[0] + 5, 2) / 2;
    const double b = -pow((double)x[0] - *(const double *)user, 2) / 2;
    (void)gradient, (void)hessian;
    return REAL(fmax(a, b) + log1p(exp(-fabs(a - b)))) - x[1] * x[1] / 2;
}

static void a_refresh_follows_one_of_two_modes_that_has_moved(void) {
    static const double places[] = {6, 8, 12, 25};
    const hmala_real start[] = {0, 0};
    for (int k = 0; k < (RUNS_EVERYTHING ? 40 : 8); k++) {
        double place = 5;
        const hmala_model model = {.dim = 2, .log_density = movable_pair, .user = &place};
        hmala_options options = options_for(k + 1, 0);
        options.explore = 1;
        hmala_chain *chain = new_chain(0, &model, start, options);
        take_steps(chain, options.warmup + 20);
        place = places[k % (int)COUNT(places)];
        OK(hmala_chain_refresh(chain, options.warmup));
        take_steps(chain, options.warmup);
        const unwatched_run run = run_unwatched(chain, 2, 1000);
        if (!CHECK(run.quiet && errors_out(&run, 0, (place - 5) / 2) < 6))
            printf("    moved to %g: mean %g, warnings %u\n", place, (double)run.mean[0],
                   hmala_chain_warnings(chain));
    }
}

/* Ten normals, whose sds user points to. */
static hmala_real ten_normals(const hmala_real *x, hmala_real *gradient, hmala_real *hessian,
                              void *user) {
    const hmala_real *sds = user;
    hmala_real sum = 0;
    (void)hessian;
    for (int i = 0; i < UNWATCHED_MOST_DIM; i++) {
        const hmala_real z = x[i] / sds[i];
        sum -= z * z / 2;
        if (gradient) gradient[i] = -z / sds[i];
    }
    return sum;
}

/* An sd from 1,000 draws has an error near 3%. */
static void a_refresh_sees_one_sd_of_ten_that_has_grown_tenfold(void) {
    const int chains = RUNS_EVERYTHING ? 200 : 20;
    const hmala_real start[UNWATCHED_MOST_DIM] = {0};
    int quiet = 0;
    for (int k = 0; k < chains; k++) {
        hmala_real sds[UNWATCHED_MOST_DIM] = {1, 1, 1, 1, 1, 1, 1, 1, 1, 1};
        const int grown = k / 2 % UNWATCHED_MOST_DIM;
        const hmala_model model = {.dim = UNWATCHED_MOST_DIM,
                                   .log_density = ten_normals,
                                   .derivatives = (hmala_derivatives)(k % 2),
                                   .user = sds};
        hmala_chain *chain = new_chain(0, &model, start, options_for(k + 1, 0));
        take_steps(chain, hmala__usual_warmup + 20);
        sds[grown] = 10;
        OK(hmala_chain_refresh(chain, hmala__usual_warmup));
        take_steps(chain, hmala__usual_warmup);
        const unwatched_run run = run_unwatched(chain, UNWATCHED_MOST_DIM, 1000);
        quiet += run.quiet;
        if (!NEAR((double)run.sd[grown], 10, 2.5))
            printf("    with derivatives %d, quiet %d\n", k % 2, run.quiet);
    }
    CHECK(quiet >= 0.9 * chains);
}

/* ---- Absurd calls ---- */

/* A normal mean and sd. The model notes the range of its calls. */
typedef struct call_range {
    double least_sigma, most_sigma, farthest_mu;
} call_range;

static hmala_real watched_normal(const hmala_real *x, hmala_real *gradient, hmala_real *hessian,
                                 void *user) {
    static const double y[] = {9.79, 9.82, 9.80, 9.84, 9.78, 9.81, 9.83, 9.81};
    const double mu = (double)x[0], sigma = (double)x[1];
    call_range *range = user;
    double sum = 0;
    (void)hessian;
    range->least_sigma = fmin(range->least_sigma, sigma);
    range->most_sigma = fmax(range->most_sigma, sigma);
    range->farthest_mu = fmax(range->farthest_mu, fabs(mu));
    for (size_t i = 0; i < COUNT(y); i++) {
        const double z = (y[i] - mu) / sigma;
        sum -= log(sigma) + z * z / 2;
        if (gradient) gradient[0] += REAL(z / sigma), gradient[1] += REAL((z * z - 1) / sigma);
    }
    return REAL(sum);
}

/* sigma starts at 1 and has its mass between 0.01 and 0.1. mu starts at 0 and has it near 10. */
static void no_call_is_a_billionfold_from_both_the_start_and_the_mass(void) {
    const hmala_real start[] = {0, 1}, lower[] = {-INFINITY, 0};
    for (int k = 0; k < (RUNS_EVERYTHING ? 120 : 12); k++) {
        call_range range = {1, 1, 0};
        const hmala_model model = {.dim = 2,
                                   .log_density = watched_normal,
                                   .derivatives = (hmala_derivatives)(k % 2),
                                   .user = &range,
                                   .lower = lower};
        hmala_plan plan = hmala_default_plan();
        plan.options = options_for(k + 1, 0);
        plan.options.explore = k % 6 > 3;
        const hmala_report report = sample(0, &model, start, &plan);
        NEAR(report.summaries[0].mean, 9.81, 5 * report.summaries[0].mcse);
        if (!CHECK(range.least_sigma > 1e-11 && range.most_sigma < 1e9 && range.farthest_mu < 1e10))
            printf("    derivatives %d, explore %d: sigma from %g to %g, and mu to %g\n", k % 2,
                   plan.options.explore, range.least_sigma, range.most_sigma, range.farthest_mu);
    }
}

static void test_firmware(void) {
    RUN_LONG(a_capped_chain_on_a_funnel_is_right_or_warned);
    RUN_LONG(a_chain_loaded_under_a_cap_is_right_or_warned);
    RUN_LONG_IN_FLOAT(a_refresh_follows_one_of_two_modes_that_has_moved);
    RUN(a_refresh_sees_one_sd_of_ten_that_has_grown_tenfold);
    RUN_LONG(no_call_is_a_billionfold_from_both_the_start_and_the_mass);
}

#endif
