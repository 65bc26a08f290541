/* Families: the map that undoes a hierarchy's funnel, with numbers that suit nothing. */
#include "agreement.h"

enum { KIN_DIM = 7 };

/* Axis 0 is the scale of axes 2 and 3, whose location is axis 1. Axis 6 is the scale of axis 4. */
static void arbitrary_families(hmala__families *families, hmala_rng *rng) {
    static const int belongs[KIN_DIM] = {hmala__no_family, hmala__no_family, 0, 0, 1,
                                         hmala__no_family, hmala__no_family};
    families->count = 2;
    families->list[0] = (hmala__family){0, 1, REAL(0.3), REAL(-0.2), REAL(-0.6), 0, 0, 0, 0};
    families->list[1] = (hmala__family){6, 6, REAL(-0.4), REAL(-0.4), REAL(0.5), 0, 0, 0, 0};
    for (int i = 0; i < KIN_DIM; i++) {
        hmala__member *member = families->members + i;
        member->family = belongs[i];
        member->center = hmala_rng_normal(rng) / 2;
        member->share = i == 2 ? 1 : hmala_rng_uniform(rng);
        for (int k = 0; k < hmala__terms; k++) {
            member->pull[k] = hmala_rng_normal(rng) / 4;
            member->tie[k] = belongs[i] == 0 ? hmala_rng_normal(rng) / 4 : 0;
        }
    }
}

/* Maps v with one axis moved. Returns the log Jacobian. */
static double squeezed(hmala_real *u, hmala__families *families, const hmala_real *v, int axis,
                       double step) {
    memcpy(u, v, KIN_DIM * sizeof *u);
    u[axis] += REAL(step);
    return hmala__squeeze(u, families, hmala__forward, KIN_DIM);
}

/* The Jacobian is triangular, so its determinant is the product of each axis's own slope. */
static void the_map_has_its_inverse_jacobian_and_gradient(void) {
    const double step = cbrt(EPSILON), tolerance = 200 * step * step;
    hmala_rng rng = seeded(61);
    for (int trial = 0; trial < 50; trial++) {
        hmala__member members[KIN_DIM];
        hmala__families families = {.members = members};
        hmala_real v[KIN_DIM], u[KIN_DIM], weights[KIN_DIM], gradient[KIN_DIM];
        double log_slopes = 0;
        arbitrary_families(&families, &rng);
        for (int i = 0; i < KIN_DIM; i++) {
            v[i] = 4 * hmala_rng_uniform(&rng) - 2;
            gradient[i] = weights[i] = 2 * hmala_rng_uniform(&rng) - 1;
        }
        const double log_jacobian = squeezed(u, &families, v, 0, 0);
        hmala__squeeze_gradient(gradient, &families, KIN_DIM);
        hmala__squeeze(u, &families, hmala__backward, KIN_DIM);
        for (int i = 0; i < KIN_DIM; i++) {
            hmala_real up[KIN_DIM], down[KIN_DIM];
            double rise =
                squeezed(up, &families, v, i, step) - squeezed(down, &families, v, i, -step);
            for (int j = 0; j < KIN_DIM; j++) rise += weights[j] * ((double)up[j] - down[j]);
            log_slopes += log(((double)up[i] - down[i]) / (2 * step));
            NEAR(gradient[i], rise / (2 * step), tolerance);
            NEAR(u[i], v[i], 100 * EPSILON);
        }
        NEAR(log_jacobian, log_slopes, tolerance);
    }
}

/* As in moves.h, one step from an exact draw changes any function by a symmetric amount. */
static void steps_are_invariant_under_any_map(void) {
    enum { TRIALS = 4000 };
    static unsigned char memory[HMALA_CHAIN_SIZE(KIN_DIM)];
    target subject = gaussian_target(KIN_DIM, 0);
    const hmala_model model = target_model(&subject, HMALA_DERIVATIVES_GRADIENT);
    hmala_rng rng = seeded(62);
    for (int curvature = HMALA_CURVATURE_FITTED; curvature <= HMALA_CURVATURE_FROZEN; curvature++) {
        tally changes[2 * KIN_DIM] = {{0, 0, 0}};
        int moved = 0;
        for (int trial = 0; trial < TRIALS; trial++) {
            const hmala_options options = {.seed = hmala_rng_next(&rng),
                                           .curvature = (hmala_curvature)curvature};
            hmala_chain *chain = NULL;
            for (int i = 0; i < KIN_DIM; i++) subject.start[i] = hmala_rng_normal(&rng);
            REQUIRE(
                !hmala_chain_init(&chain, &model, subject.start, &options, memory, sizeof memory));
            hmala__zero(chain->sampler->map.fit.center, KIN_DIM);
            arbitrary_families(chain->sampler->map.families, &rng);
            take_steps(chain, 1);
            for (int i = 0; i < KIN_DIM; i++) {
                const double before = tanh(subject.start[i]),
                             after = tanh(hmala_position(chain)[i]);
                tally_add(changes + i, after - before);
                tally_add(changes + KIN_DIM + i, after * after - before * before);
            }
            moved += hmala_position(chain)[3] != subject.start[3];
        }
        for (size_t k = 0; k < COUNT(changes); k++) AGREES(changes[k], 0);
        CHECK(moved > TRIALS / 4);
    }
}

static void test_families(void) {
    RUN(the_map_has_its_inverse_jacobian_and_gradient);
    RUN_LONG_IN_FLOAT(steps_are_invariant_under_any_map);
}
