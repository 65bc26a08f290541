/* Floors on efficiency: the least bulk or tail ESS for each model call, warm-up included. Counts of
 * calls are repeatable, so unlike times they can be tested. Each floor is about 60% of the
 * geometric mean over twelve seeds, which bench/runner.c prints as its inverse. */
#ifndef TEST_FLOORS_H
#define TEST_FLOORS_H

#include "known.h"

/* Runs are added while their geometric mean is under the floor, so that a slow seed or two cannot
 * fail a sound sampler. */
enum { FLOOR_FEWEST_RUNS = 2, FLOOR_MOST_RUNS = 10 };

static void check_floor(const char *name, hmala_derivatives derivatives, double least) {
    const posterior *problem = known_case(name, derivatives);
    tally logs = {0};
    for (int seed = 1; seed <= FLOOR_MOST_RUNS; seed++) {
        const run_result run = judged_run(problem, seed, 0);
        if (!CHECK(run.warnings || !run.wrong)) printf("    %s is silently wrong\n", name);
        tally_add(&logs, -log(calls_a_draw(&run)));
        if (seed >= FLOOR_FEWEST_RUNS && exp(logs.mean) >= least) break;
    }
    if (!CHECK(exp(logs.mean) >= least))
        printf("    %s: an ESS of %.3g a call, for a floor of %.3g\n", name, exp(logs.mean), least);
}

static void near_gaussians_keep_their_floor_without_a_gradient(void) {
    check_floor("sine", HMALA_DERIVATIVES_NONE, 0.26);
    check_floor("peak", HMALA_DERIVATIVES_NONE, 0.16);
    check_floor("poisson_box", HMALA_DERIVATIVES_NONE, 0.3);
    check_floor("headings6", HMALA_DERIVATIVES_NONE, 0.25);
}

static void near_gaussians_keep_their_floor_with_a_gradient(void) {
    check_floor("sine", HMALA_DERIVATIVES_GRADIENT, 0.26);
    check_floor("poisson_box", HMALA_DERIVATIVES_GRADIENT, 0.33);
    check_floor("regression30", HMALA_DERIVATIVES_GRADIENT, 0.072);
}

static void hierarchies_keep_their_floor(void) {
    check_floor("schools", HMALA_DERIVATIVES_GRADIENT, 0.038);
    check_floor("centred20_weak", HMALA_DERIVATIVES_GRADIENT, 0.024);
    check_floor("noncentred20_weak", HMALA_DERIVATIVES_GRADIENT, 0.022);
    check_floor("centred150_strong", HMALA_DERIVATIVES_GRADIENT, 0.17);
}

/* The second is an autoregression whose terms have very different scales. */
static void series_keep_their_floor(void) {
    check_floor("shocks30", HMALA_DERIVATIVES_GRADIENT, 0.037);
    check_floor("scales500", HMALA_DERIVATIVES_GRADIENT, 0.145);
}

static void large_posteriors_keep_their_floor(void) {
    check_floor("regression80", HMALA_DERIVATIVES_GRADIENT, 0.044);
    check_floor("wide300", HMALA_DERIVATIVES_GRADIENT, 0.066);
}

/* Walls must shorten its paths, and not their step size. */
static void a_large_posterior_with_walls_keeps_its_floor(void) {
    check_floor("censored80", HMALA_DERIVATIVES_GRADIENT, 0.002);
}

static void curved_posteriors_keep_their_floor(void) {
    check_floor("normal", HMALA_DERIVATIVES_NONE, 0.1);
    check_floor("banana", HMALA_DERIVATIVES_NONE, 0.085);
    check_floor("biexp", HMALA_DERIVATIVES_NONE, 0.045);
    check_floor("jitter", HMALA_DERIVATIVES_GRADIENT, 0.12);
}

static void test_floors(void) {
    RUN_LONG_IN_FLOAT(near_gaussians_keep_their_floor_without_a_gradient);
    RUN_LONG(near_gaussians_keep_their_floor_with_a_gradient);
    RUN_LONG(hierarchies_keep_their_floor);
    RUN_LONG(series_keep_their_floor);
    RUN_LONG(large_posteriors_keep_their_floor);
    RUN_LONG(a_large_posterior_with_walls_keeps_its_floor);
    RUN_LONG_IN_FLOAT(curved_posteriors_keep_their_floor);
}

#endif
