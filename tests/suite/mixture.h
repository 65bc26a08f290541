/* The mixture: its density, moves between modes, their weights, and the limits. */
#ifndef TEST_MIXTURE_H
#define TEST_MIXTURE_H

#include "known.h"
#include "memory.h"

/* A Student t's density at u, in double and with libm's gamma function. */
static double student_density(const hmala__fit *fit, double freedom, const hmala_real *u) {
    const double n = (double)fit->dim;
    double z[HMALA__SMALL_DIM], squares = 0, volume = 1;
    for (size_t i = 0; i < fit->dim; i++) {
        z[i] = (double)u[i] - (double)fit->center[i];
        for (size_t j = 0; j < i; j++) z[i] -= (double)fit->factor[i * fit->dim + j] * z[j];
        z[i] /= (double)fit->factor[i * fit->dim + i];
        squares += z[i] * z[i], volume *= (double)fit->factor[i * fit->dim + i];
    }
    return tgamma((freedom + n) / 2) / tgamma(freedom / 2) / pow(freedom * CASE_PI, n / 2) /
           volume * pow(1 + squares / freedom, -(freedom + n) / 2);
}

/* The counts of components leave each remainder for the vector kernels. */
static void a_frozen_mixture_has_the_density_of_its_student_laws(void) {
    enum { MOST = 14 };
    hmala_rng rng = seeded(71);
    for (int count = 1; count <= MOST; count++) {
        const posterior *problem =
            resized_case("gamma10", MOST + 1 - count, HMALA_DERIVATIVES_NONE);
        const size_t n = (size_t)problem->model.dim;
        hmala_chain *chain = new_chain(0, &problem->model, problem->start, options_for(1, 0));
        hmala__mixture *mixture = &chain->sampler->mixture;
        hmala_real center[MOST], factor[MOST * MOST], u[MOST];
        const hmala__fit fit = {n, center, factor, NULL};
        double densities[MOST], total = 0;
        for (size_t i = 0; i < n; i++) u[i] = hmala_rng_normal(&rng);
        for (int k = 0; k < count; k++) {
            for (size_t i = 0; i < n * n; i++) factor[i] = hmala_rng_uniform(&rng) / 2;
            for (size_t i = 0; i < n; i++)
                center[i] = hmala_rng_normal(&rng), factor[i * n + i] += 1;
            hmala__set_component(mixture, k, &fit, 100 + hmala_rng_normal(&rng), k);
            densities[k] = student_density(&fit, (double)hmala__mixture_freedom(n), u);
        }
        hmala__freeze(mixture, n);
        for (int k = 0; k < count; k++)
            total += densities[k] *= (double)hmala__mixture_row(mixture, hmala__weight_row)[k];
        NEAR((double)(hmala__weigh(mixture, &chain->walker.target, u) +
                      hmala__weights_constant(mixture, n)),
             log(total), BY_PRECISION(1e-8, 1e-4));
        for (int k = 0; k < count; k++)
            NEAR((double)hmala__mixture_row(mixture, hmala__responsibility_row)[k],
                 densities[k] / total, 200 * EPSILON);
    }
}

/* Two round normals in (u, y). The first parameter is u, or e^u, or u as an angle. */
typedef enum lobes_axis { LOBES_LINE, LOBES_POSITIVE, LOBES_CIRCLE } lobes_axis;

typedef struct lobes {
    lobes_axis axis;
    double weight[2], center[2], sd[2];
} lobes;

enum { LOBES_TURN = 40 }; /* the length of the circle, on which the lobes' tails vanish */

/* One lobe's density in (u, y), and the offset of u from its centre. */
static double lobe_height(double *offset, const lobes *self, int k, const hmala_real *x) {
    const double first = (double)x[0], y = (double)x[1], variance = self->sd[k] * self->sd[k];
    *offset = (self->axis == LOBES_POSITIVE ? log(first) : first) - self->center[k];
    if (self->axis == LOBES_CIRCLE) *offset = remainder(*offset, LOBES_TURN);
    return self->weight[k] * exp(-(*offset * *offset + y * y) / (2 * variance)) / variance;
}

static hmala_real lobes_density(const hmala_real *x, hmala_real *gradient, hmala_real *hessian,
                                void *user) {
    const lobes *self = (const lobes *)user;
    double total = 0, by_u = 0, by_y = 0, offset = 0;
    (void)hessian;
    for (int k = 0; k < 2; k++) {
        const double height = lobe_height(&offset, self, k, x);
        total += height;
        by_u -= height * offset / (self->sd[k] * self->sd[k]);
        by_y -= height * (double)x[1] / (self->sd[k] * self->sd[k]);
    }
    const int positive = self->axis == LOBES_POSITIVE;
    if (gradient) {
        gradient[0] = REAL(positive ? (by_u / total - 1) / (double)x[0] : by_u / total);
        gradient[1] = REAL(by_y / total);
    }
    return REAL(log(total) - (positive ? log((double)x[0]) : 0));
}

/* Weighs each draw by the chance that each lobe made it, which gives that lobe's own moments. */
static void check_lobes(hmala_chain *chain, const lobes *truth) {
    enum { BATCHES = 40, LENGTH = 250, MOMENTS = 3 };
    tally found[2][MOMENTS] = {{{0}}};
    for (int batch = 0; batch < BATCHES; batch++) {
        double sums[2][MOMENTS] = {{0}};
        for (int i = 0; i < LENGTH; i++) {
            double offsets[2], heights[2];
            take_steps(chain, 1);
            const hmala_real *x = hmala_position(chain);
            for (int k = 0; k < 2; k++) heights[k] = lobe_height(offsets + k, truth, k, x);
            for (int k = 0; k < 2; k++) {
                const double share = heights[k] / (heights[0] + heights[1]) / truth->weight[k];
                const double score = offsets[k] / truth->sd[k], other = (double)x[1] / truth->sd[k];
                sums[k][0] += share - 1;
                sums[k][1] += share * score;
                sums[k][2] += share * (score * score + other * other - 2);
            }
        }
        for (int k = 0; k < 2; k++)
            for (int m = 0; m < MOMENTS; m++) tally_add(&found[k][m], sums[k][m] / LENGTH);
    }
    for (int k = 0; k < 2; k++)
        for (int m = 0; m < MOMENTS; m++) AGREES(found[k][m], 0);
    CHECK(tally_error(&found[0][0]) < 0.05);
}

/* The chain is tuned to one target and then given another, whose lobes overlap and have other
 * weights and widths. So the mixture of fits is wrong in every way, and must not matter. */
static void moves_between_modes_are_exact_whatever_the_mixture(void) {
    for (int way = 0; way < 6; way++) {
        lobes target = {(lobes_axis)(way % 3), {0.3, 0.7}, {0, 5}, {0.7, 0.7}};
        const int periodic[] = {target.axis == LOBES_CIRCLE, 0};
        const hmala_real lower[] = {target.axis == LOBES_LINE ? -INFINITY : 0, -INFINITY};
        const hmala_real upper[] = {periodic[0] ? LOBES_TURN : INFINITY, INFINITY};
        const hmala_real start[] = {1, 0};
        const hmala_model model = {.dim = 2,
                                   .log_density = lobes_density,
                                   .derivatives = (hmala_derivatives)(way / 3),
                                   .user = &target,
                                   .lower = lower,
                                   .upper = upper,
                                   .periodic = periodic};
        hmala_options options = options_for(1 + way, 0);
        options.explore = 1;
        options.curvature = way < 3 ? HMALA_CURVATURE_FITTED : HMALA_CURVATURE_FROZEN;
        hmala_chain *chain = new_chain(0, &model, start, options);
        take_steps(chain, options.warmup);
        CHECK(hmala_chain_mode_count(chain) >= 2);
        target = (lobes){target.axis, {0.6, 0.4}, {0.5, 4}, {0.6, 1.1}};
        OK(hmala_chain_refresh(chain, 0));
        check_lobes(chain, &target);
    }
}

static hmala_chain *explored_chain(const posterior *problem) {
    hmala_options options = options_for(1, 0);
    options.explore = 1;
    hmala_chain *chain = new_chain(0, &problem->model, problem->start, options);
    take_steps(chain, options.warmup);
    return chain;
}

static void check_shares(hmala_chain *chain, const posterior *problem) {
    enum { BATCHES = 24, LENGTH = 100, MODES_MOST = 50 };
    tally shares[MODES_MOST] = {{0}};
    for (int batch = 0; batch < BATCHES; batch++) {
        double visits[MODES_MOST] = {0};
        for (int i = 0; i < LENGTH; i++) {
            take_steps(chain, 1);
            visits[mode_at(problem, hmala_position(chain))]++;
        }
        for (int k = 0; k < problem->modes.count; k++) tally_add(shares + k, visits[k] / LENGTH);
    }
    for (int k = 0; k < problem->modes.count; k++) AGREES(shares[k], problem->modes.weights[k]);
}

static void check_weights(const char *name, hmala_derivatives derivatives) {
    const posterior *problem = known_case(name, derivatives);
    hmala_chain *chain = explored_chain(problem);
    check_shares(chain, problem);
}

static void far_modes_get_their_true_weights(void) {
    check_weights("pair2_light", HMALA_DERIVATIVES_NONE);
    check_weights("pair2_heavy", HMALA_DERIVATIVES_GRADIENT);
    check_weights("pair10_between", HMALA_DERIVATIVES_NONE);
    check_weights("comb12", HMALA_DERIVATIVES_GRADIENT);
}

static void all_six_labellings_get_equal_weights(void) {
    check_weights("labels3", HMALA_DERIVATIVES_NONE);
}

static void each_mode_has_a_place_and_the_share_of_its_draws(void) {
    enum { DRAWS = 500 };
    const posterior *problem = known_case("pair2_light", HMALA_DERIVATIVES_GRADIENT);
    hmala_chain *chain = explored_chain(problem);
    double heavy = 0;
    CHECK(hmala_chain_mode_count(chain) == 2);
    for (int i = 0; i < DRAWS; i++) {
        take_steps(chain, 1);
        heavy += mode_at(problem, hmala_position(chain));
    }
    for (int k = 0; k < 2; k++) {
        hmala_real place[2] = {0}, share = 0;
        OK(hmala_chain_mode(chain, place, &share, k));
        NEAR((double)share, k == 0 ? heavy / DRAWS : 1 - heavy / DRAWS, 0.01);
        for (int i = 0; i < 2; i++) NEAR((double)place[i], (1 - 2 * k) * pair_offset(2), sqrt(3));
    }
    OK(hmala_chain_mode(chain, NULL, NULL, 0));
    CHECK(hmala_chain_mode(chain, NULL, NULL, 2) == HMALA_ERROR_OPTION);
    CHECK(hmala_chain_mode(chain, NULL, NULL, -1) == HMALA_ERROR_OPTION);
    CHECK(hmala_chain_mode(NULL, NULL, NULL, 0) == HMALA_ERROR_NULL);
    chain = new_chain(0, &problem->model, problem->start, options_for(1, 0));
    CHECK(hmala_chain_mode(chain, NULL, NULL, 0) == HMALA_ERROR_TOO_SHORT);
}

/* In 40 dimensions the search is not sure to find the other mode, and must say so if it has not. */
static void exploring_many_dimensions_is_right_or_warned_of(void) {
    const posterior *problem = known_case("pair40_light", HMALA_DERIVATIVES_GRADIENT);
    hmala_chain *chain = explored_chain(problem);
    if (!(hmala_chain_warnings(chain) & HMALA_WARNING_EXPLORE)) check_shares(chain, problem);
}

/* The limits are a mode for each component, 64 parameters, and a chain that is not lean. */
static void exploring_warns_at_its_limits(void) {
    const posterior *comb = known_case("comb50", HMALA_DERIVATIVES_GRADIENT);
    hmala_options options = options_for(1, 0);
    options.explore = 1;
    hmala_chain *chain = chain_in_least_memory(0, &comb->model, comb->start, options);
    take_steps(chain, options.warmup);
    CHECK(hmala_chain_warnings(chain) & HMALA_WARNING_EXPLORE);
    chain = explored_chain(comb);
    if (!(hmala_chain_warnings(chain) & HMALA_WARNING_EXPLORE)) check_shares(chain, comb);
    chain = explored_chain(known_case("pair70_light", HMALA_DERIVATIVES_GRADIENT));
    CHECK(hmala_chain_warnings(chain) & HMALA_WARNING_EXPLORE);
    options.lean = 1;
    const posterior *problem = known_case("pair2_light", HMALA_DERIVATIVES_GRADIENT);
    chain = new_chain(0, &problem->model, problem->start, options);
    take_steps(chain, options.warmup);
    CHECK(hmala_chain_warnings(chain) & HMALA_WARNING_EXPLORE);
}

static void test_mixture(void) {
    RUN(a_frozen_mixture_has_the_density_of_its_student_laws);
    RUN_LONG(moves_between_modes_are_exact_whatever_the_mixture);
    RUN_LONG_IN_FLOAT(far_modes_get_their_true_weights);
    RUN_LONG_IN_FLOAT(all_six_labellings_get_equal_weights);
    RUN(each_mode_has_a_place_and_the_share_of_its_draws);
    RUN_LONG(exploring_many_dimensions_is_right_or_warned_of);
    RUN_LONG_IN_FLOAT(exploring_warns_at_its_limits);
}

#endif
