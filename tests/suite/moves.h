/* Moves: each kernel that hmala_step is made of leaves the target invariant. */
#include "agreement.h"

/* Chains start at exact draws and make one move, with a poor tuning. However badly that mixes, the
 * draws must still be exact. A reversible move changes any function by a symmetric amount, so the
 * mean change has a t statistic with no skew. */

#define HALF_TURN 3.14159265358979324

/* The logistic law, whose slope is given as NaN above a point. */
static curve logistic_family(double t, double failing_from) {
    const double below = 1 / (1 + exp(-t));
    return make_curve(-fabs(t) - 2 * log1p(exp(-fabs(t))),
                      t > failing_from ? (double)NAN : 1 - 2 * below, -2 * below * (1 - below));
}
static double logistic_rank(double x) { return 1 / (1 + exp(-x)); }
static double logistic_quantile(double p) { return log(p / (1 - p)); }

static double exponential_rank(double x) { return -expm1(-x); }
static double exponential_quantile(double p) { return -log1p(-p); }

/* A density that rises in a straight line from 0, at the given end of an interval of length 2. */
static curve ramp_family(double t, double end) {
    return make_curve(log(t - end), 1 / (t - end), -1 / pow(t - end, 2));
}
static double ramp_rank(double x) { return pow((x + 0.5) / 2, 2); }
static double ramp_quantile(double p) { return 2 * sqrt(p) - 0.5; }

/* The wrapped Cauchy law with concentration 1/2, on the circle from -pi to pi. Its slope too is
 * given as NaN above a point. */
static curve wrapped_cauchy_family(double t, double failing_from) {
    const double base = 1.25 - cos(t), slope = sin(t) / base;
    return make_curve(-log(base), t > failing_from ? (double)NAN : -slope,
                      slope * slope - cos(t) / base);
}
static double wrapped_cauchy_rank(double x) { return 0.5 + atan(3 * tan(x / 2)) / HALF_TURN; }
static double wrapped_cauchy_quantile(double p) { return 2 * atan(tan(HALF_TURN * (p - 0.5)) / 3); }

typedef struct known_family {
    family_fn *family;
    double (*rank)(double x), (*quantile)(double p);
} known_family;

static const known_family logistic_law = {logistic_family, logistic_rank, logistic_quantile};
static const known_family exponential_law = {gamma_family, exponential_rank, exponential_quantile};
static const known_family ramp_law = {ramp_family, ramp_rank, ramp_quantile};
static const known_family circular_law = {wrapped_cauchy_family, wrapped_cauchy_rank,
                                          wrapped_cauchy_quantile};

/* x0 follows the family, and then x1 is N(0, e^(neck x0)). */
typedef struct exact_law {
    const char *name;
    const known_family *first;
    double shape, neck, lower, upper;
} exact_law;

static const exact_law exact_laws[] = {
    {"funnel", &logistic_law, HUGE_VAL, 1, -HUGE_VAL, HUGE_VAL},
    {"wall", &exponential_law, 1, -0.5, -HUGE_VAL, HUGE_VAL},
    {"nan_slope", &logistic_law, 1, 0.5, -HUGE_VAL, HUGE_VAL},
    {"one bound", &exponential_law, 1, -0.5, 0, HUGE_VAL},
    {"two bounds", &ramp_law, -0.5, -1, -0.5, 1.5},
    {"circle", &circular_law, HUGE_VAL, 0, -HALF_TURN, HALF_TURN},
    {"circle with nan_slope", &circular_law, 1, 0, -HALF_TURN, HALF_TURN}};

static double necked_joint(const target *self, const double *x, double *gradient, double *hessian) {
    const curve at = self->laws->family(x[0], self->laws->shape);
    const double neck = self->shape, precision = exp(-neck * x[0]);
    const double half_square = precision * x[1] * x[1] / 2;
    gradient[0] = at.first + neck * (half_square - 0.5);
    gradient[1] = -precision * x[1];
    add_symmetric(hessian, 2, 0, 0, at.second - neck * neck * half_square);
    add_symmetric(hessian, 2, 0, 1, neck * precision * x[1]);
    add_symmetric(hessian, 2, 1, 1, -precision);
    return at.value - neck * x[0] / 2 - half_square;
}

typedef enum move_kind { MAIN_MOVE, GUARD_MOVE, PROBE_MOVE, JUMPS, WHOLE_STEP } move_kind;

typedef struct move_case {
    move_kind kind;
    hmala_curvature curvature;
    hmala_derivatives derivatives;
    float delta, legs;
    int max_calls;
    int mixed; /* whether the chain has a mixture, and leaves its lower bound unmapped */
} move_case;

/* Two components that suit no law here. The second is so narrow that q is far too low beside it. */
static void give_mixture(hmala_chain *chain) {
    hmala_real centers[2][2] = {{REAL(-0.2), 1}, {REAL(0.8), REAL(-0.3)}};
    hmala_real factors[2][4] = {{REAL(0.8), 0, REAL(-0.4), REAL(0.5)},
                                {REAL(0.3), 0, 0, REAL(0.2)}};
    hmala__sampler *s = chain->sampler;
    hmala__axis *first = chain->walker.target.axes;
    if (first->kind == hmala__bounded_axis) first->unmapped = hmala__lower_side;
    hmala__commit_map(&chain->walker);
    for (int k = 0; k < 2; k++) {
        const hmala__fit fit = {2, centers[k], factors[k], NULL};
        hmala__set_component(&s->mixture, k, &fit, -3, k);
    }
    hmala__freeze(&s->mixture, 2);
    s->mixture.jumps = 2;
    hmala__enter(s, hmala__finish);
}

static hmala_chain *chain_tuned_at(const hmala_model *model, const hmala_real *start,
                                   const move_case *how, hmala_rng *rng) {
    static const hmala_real center[2] = {1, REAL(-0.5)}, factor[4] = {REAL(1.5), 0, REAL(0.5), 2};
    static unsigned char memory[HMALA_CHAIN_SIZE(2)];
    const hmala_options options = {.seed = hmala_rng_next(rng), .max_calls = how->max_calls};
    const hmala_tuning tuning = {.dim = 2,
                                 .curvature = how->curvature,
                                 .moves = 2,
                                 .delta = REAL(how->delta),
                                 .legs = REAL(how->legs),
                                 .freedom = 5,
                                 .center = center,
                                 .factor = factor};
    hmala_chain *chain = NULL;
    REQUIRE(hmala_chain_init(&chain, model, start, &options, memory, sizeof memory) == HMALA_OK);
    OK(hmala_chain_set_tuning(chain, &tuning));
    if (how->mixed) give_mixture(chain);
    return chain;
}

static void make_move(hmala_chain *chain, const move_case *how) {
    const uint64_t before = hmala_chain_stats(chain)->model_calls;
    const long allowance = how->max_calls ? how->max_calls : 100000;
    switch (how->kind) {
    case MAIN_MOVE: hmala__move(chain->sampler, allowance); break;
    case GUARD_MOVE: hmala__guard_move(&chain->walker); break;
    case PROBE_MOVE: hmala__probe_move(chain->sampler); break;
    case JUMPS: hmala__jump(chain->sampler, 3); break;
    case WHOLE_STEP: take_steps(chain, 1); break;
    }
    CHECK(hmala_chain_stats(chain)->model_calls - before <= (uint64_t)allowance);
}

enum { RANK_FEATURES = 7 };

/* Bounded functions of the two independent ranks: their powers, their product, and the tails. */
static void rank_features(double *features, const exact_law *law, const hmala_real *x) {
    const double a = 2 * law->first->rank(x[0]) - 1,
                 b = erf(x[1] * exp(-law->neck * x[0] / 2) / sqrt(2.0));
    const double made[RANK_FEATURES] = {a, b, a * a, b * b, a * b, a<-0.8, a> 0.8};
    memcpy(features, made, sizeof made);
}

static void check_invariance(const exact_law *law, const move_case *how, int trials,
                             hmala_rng *rng) {
    const int failures = failed_checks, periodic[2] = {law->first == &circular_law, 0};
    target subject = blank_target(2, necked_joint, law->neck);
    hmala_model model = target_model(&subject, how->derivatives);
    tally changes[RANK_FEATURES] = {{0, 0, 0}};
    int moved = 0;
    subject.laws[0] = make_marginal(law->first->family, law->shape, 0, 1);
    subject.lower[0] = REAL(law->lower), subject.upper[0] = REAL(law->upper);
    model.periodic = periodic;
    for (int trial = 0; trial < trials; trial++) {
        const double first = law->first->quantile(hmala_rng_uniform(rng));
        const hmala_real start[2] = {REAL(first),
                                     REAL(hmala_rng_normal(rng) * exp(law->neck * first / 2))};
        double before[RANK_FEATURES], after[RANK_FEATURES];
        if (start[0] <= subject.lower[0] || start[0] >= subject.upper[0])
            continue; /* by rounding */
        hmala_chain *chain = chain_tuned_at(&model, start, how, rng);
        make_move(chain, how);
        rank_features(before, law, start), rank_features(after, law, hmala_position(chain));
        for (int k = 0; k < RANK_FEATURES; k++) tally_add(changes + k, after[k] - before[k]);
        moved += fabs(after[0] - before[0]) + fabs(after[1] - before[1]) > 0.01;
    }
    for (int k = 0; k < RANK_FEATURES; k++) AGREES(changes[k], 0);
    CHECK(moved > trials / 40 && subject.strays == 0);
    if (failed_checks > failures)
        printf("    on the %s law, with curvature %d, delta %g and cap %d\n", law->name,
               how->curvature, (double)how->delta, how->max_calls);
}

static void check_on_every_law(const move_case *cases, size_t count, int trials) {
    hmala_rng rng = seeded(10);
    for (size_t i = 0; i < count * COUNT(exact_laws); i++)
        check_invariance(exact_laws + i / count, cases + i % count, trials, &rng);
}

static void fitted_moves_are_invariant(void) {
    static const move_case cases[] = {
        {MAIN_MOVE, HMALA_CURVATURE_FITTED, HMALA_DERIVATIVES_NONE, 16, 1, 0, 0},
        {MAIN_MOVE, HMALA_CURVATURE_FITTED, HMALA_DERIVATIVES_NONE, 0.5F, 1, 0, 0}};
    check_on_every_law(cases, COUNT(cases), 4000);
}

/* Most of these paths are refined, as far as their caps allow. */
static void frozen_moves_are_invariant(void) {
    static const move_case cases[] = {
        {MAIN_MOVE, HMALA_CURVATURE_FROZEN, HMALA_DERIVATIVES_GRADIENT, 16, 1, 0, 0},
        {MAIN_MOVE, HMALA_CURVATURE_FROZEN, HMALA_DERIVATIVES_GRADIENT, 1, 2, 0, 0},
        {MAIN_MOVE, HMALA_CURVATURE_FROZEN, HMALA_DERIVATIVES_GRADIENT, 1, 2, 11, 0},
        {MAIN_MOVE, HMALA_CURVATURE_FROZEN, HMALA_DERIVATIVES_NONE, 1, 1, 0, 0}};
    check_on_every_law(cases, COUNT(cases), 6000);
}

static void local_moves_are_invariant(void) {
    static const move_case cases[] = {
        {MAIN_MOVE, HMALA_CURVATURE_LOCAL, HMALA_DERIVATIVES_HESSIAN, 0.5F, 1, 0, 0},
        {MAIN_MOVE, HMALA_CURVATURE_LOCAL, HMALA_DERIVATIVES_NONE, 0.5F, 1, 0, 0}};
    check_on_every_law(cases, COUNT(cases), 4000);
}

static void guards_and_probes_are_invariant(void) {
    static const move_case cases[] = {
        {GUARD_MOVE, HMALA_CURVATURE_FITTED, HMALA_DERIVATIVES_NONE, 1, 1, 0, 0},
        {PROBE_MOVE, HMALA_CURVATURE_FITTED, HMALA_DERIVATIVES_NONE, 1, 1, 0, 0}};
    check_on_every_law(cases, COUNT(cases), 10000);
}

static void jumps_are_invariant_by_themselves_and_in_a_step(void) {
    static const move_case cases[] = {
        {JUMPS, HMALA_CURVATURE_FITTED, HMALA_DERIVATIVES_NONE, 1, 1, 0, 1},
        {WHOLE_STEP, HMALA_CURVATURE_FROZEN, HMALA_DERIVATIVES_GRADIENT, 1, 2, 8, 1}};
    check_on_every_law(cases, COUNT(cases), 5000);
}

static void whole_steps_are_invariant_with_and_without_a_cap(void) {
    static const move_case cases[] = {
        {WHOLE_STEP, HMALA_CURVATURE_FROZEN, HMALA_DERIVATIVES_GRADIENT, 1, 2, 0, 0},
        {WHOLE_STEP, HMALA_CURVATURE_FROZEN, HMALA_DERIVATIVES_GRADIENT, 1, 2, 8, 0},
        {WHOLE_STEP, HMALA_CURVATURE_FROZEN, HMALA_DERIVATIVES_NONE, 1, 2, 12, 0},
        {WHOLE_STEP, HMALA_CURVATURE_FITTED, HMALA_DERIVATIVES_GRADIENT, 1, 16, 8, 0},
        {WHOLE_STEP, HMALA_CURVATURE_LOCAL, HMALA_DERIVATIVES_HESSIAN, 0.5F, 1, 8, 0},
        {WHOLE_STEP, HMALA_CURVATURE_LOCAL, HMALA_DERIVATIVES_NONE, 0.5F, 1, 12, 0}};
    check_on_every_law(cases, COUNT(cases), 2500);
}

/* Frozen moves alone would creep back from a heavy tail, and be flung about by a steep one. No move
 * may more than halve the distance, so the way back takes about 170 steps, with an sd of 70. */
static void guards_bring_a_chain_back_from_far_tails(void) {
    const hmala_real center = 0, factor = 1;
    const hmala_tuning tuning = {.dim = 1,
                                 .curvature = HMALA_CURVATURE_FROZEN,
                                 .moves = 1,
                                 .delta = 16,
                                 .legs = 1,
                                 .freedom = 9,
                                 .center = &center,
                                 .factor = &factor};
    for (int seed = 0; seed < 20; seed++) {
        target subject = product_target(1, seed % 2 ? student_family : quartic_family, 3, 1000);
        const hmala_model model = target_model(&subject, HMALA_DERIVATIVES_GRADIENT);
        hmala_chain *chain = new_chain(0, &model, subject.start, options_for(seed, 0));
        OK(hmala_chain_set_tuning(chain, &tuning));
        for (int i = 0; i < 800 && fabs(*hmala_position(chain)) > 50; i++) take_steps(chain, 1);
        NEAR(*hmala_position(chain), 0, 50);
    }
}

static void test_moves(void) {
    RUN_LONG_IN_FLOAT(fitted_moves_are_invariant);
    RUN_LONG_IN_FLOAT(frozen_moves_are_invariant);
    RUN_LONG_IN_FLOAT(local_moves_are_invariant);
    RUN_LONG_IN_FLOAT(guards_and_probes_are_invariant);
    RUN_LONG_IN_FLOAT(jumps_are_invariant_by_themselves_and_in_a_step);
    RUN_LONG_IN_FLOAT(whole_steps_are_invariant_with_and_without_a_cap);
    RUN(guards_bring_a_chain_back_from_far_tails);
}
