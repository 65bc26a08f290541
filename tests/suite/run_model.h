/* The model and plan of the saved runs in tests/data, which the tests of runs and their fuzzer
 * share. Those files depend on it, so it must not change. */
#ifndef RUN_MODEL_H
#define RUN_MODEL_H

#include "../../hmala.h"

/* An exponential of mean 1 / 50 in a box, which is piled enough to be probed for its sign. Then an
 * angle about its seam, a fixed parameter, and a standard normal. */
enum { RUN_PILED, RUN_ANGLE, RUN_FIXED, RUN_NORMAL, RUN_DIM };
enum { RUN_CHAINS = 3, RUN_DERIVED = 2 };
static const hmala_real run_start[RUN_DIM] = {0.125F, 1, 7, 0};
static const hmala_real run_lower[RUN_DIM] = {0, 0, 7, -INFINITY};
static const hmala_real run_upper[RUN_DIM] = {1, 8, 7, INFINITY};
static const int run_periodic[RUN_DIM] = {0, 1, 0, 0};

/* user, if it is not NULL, counts the calls. One outside the bounds counts for a million. */
static inline hmala_real run_log_density(const hmala_real *x, hmala_real *gradient,
                                         hmala_real *hessian, void *user) {
    const double radian = atan(1.0), angle = radian * (double)x[RUN_ANGLE];
    const double piled = (double)x[RUN_PILED], normal = (double)x[RUN_NORMAL];
    const int inside = piled > 0 && piled < 1 && x[RUN_ANGLE] > 0 && x[RUN_ANGLE] < 8 &&
                       x[RUN_FIXED] == 7 && isfinite(normal);
    (void)hessian;
    if (user) *(long *)user += inside ? 1 : 1000000;
    if (gradient) {
        gradient[RUN_PILED] = -50;
        gradient[RUN_ANGLE] = (hmala_real)(-4 * radian * sin(angle));
        gradient[RUN_NORMAL] = -x[RUN_NORMAL];
    }
    return (hmala_real)(-50 * piled + 4 * cos(angle) - normal * normal / 2);
}

static inline hmala_model run_model(void) {
    const hmala_model model = {.dim = RUN_DIM,
                               .log_density = run_log_density,
                               .derivatives = HMALA_DERIVATIVES_GRADIENT,
                               .lower = run_lower,
                               .upper = run_upper,
                               .periodic = run_periodic};
    return model;
}

static inline void run_derive(hmala_real *derived, const hmala_real *x, hmala_rng *rng,
                              void *user) {
    (void)user;
    derived[0] = 2 * x[RUN_NORMAL];
    derived[1] = hmala_rng_uniform(rng);
}

static inline hmala_plan run_plan(size_t draws) {
    hmala_plan plan = hmala_default_plan();
    plan.options.seed = 12;
    plan.options.stream = 5;
    plan.options.warmup = 150;
    plan.chains = RUN_CHAINS;
    plan.thin = 2;
    plan.draws = draws;
    plan.derive = run_derive;
    plan.derived_count = RUN_DERIVED;
    return plan;
}

/* The saved runs have room for this many draws, and their chains have taken these steps: one has
 * kept 20 draws, one is in warm-up, and one has kept 7. */
enum { RUN_SAVED_DRAWS = 30 };
static const int run_saved_steps[RUN_CHAINS] = {170, 40, 157};

#ifdef HMALA_FLOAT
#define RUN_SAVED_PATH "tests/data/run-version1-float.checkpoint"
#else
#define RUN_SAVED_PATH "tests/data/run-version1-double.checkpoint"
#endif

#endif
