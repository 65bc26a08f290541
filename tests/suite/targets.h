/* Test targets: the catalogue's laws, and some densities that serve only to probe the library. */
#ifndef TARGETS_H
#define TARGETS_H

#include "../../bench/cases/marginals.h"

/* Not a law, but every derivative is known and none vanishes. */
static inline curve wave_family(double t, double phase) {
    return make_curve(sin(t + phase), cos(t + phase), -sin(t + phase));
}

/* A standard normal, spoiled above 1 in the way that gives the outcome named. */
static inline curve faulty_family(double t, double outcome) {
    curve at = normal_family(t, 0);
    if (t <= 1) return at;
    if (outcome == HMALA_REJECTED_ZERO_DENSITY) at.value = -HUGE_VAL;
    if (outcome == HMALA_REJECTED_BAD_DENSITY) at.value = t < 1.5 ? HUGE_VAL : (double)NAN;
    if (outcome == HMALA_REJECTED_DERIVATIVES) at.first = NAN;
    if (outcome == HMALA_REJECTED_NO_PROPOSAL) at.second = 1e6;
    return at;
}

/* For tests in which only the shape of a model matters. */
static inline hmala_real uniform_density(const hmala_real *x, hmala_real *gradient,
                                         hmala_real *hessian, void *user) {
    (void)x, (void)gradient, (void)hessian, (void)user;
    return 0;
}

/* A thin straight ridge of positive parameters, which their logarithms would bend. */
static inline target positive_ridge(void) {
    target made = gaussian_target(2, -0.9999);
    for (int i = 0; i < 2; i++) made.laws[i].location = 5, made.start[i] = 4, made.lower[i] = 0;
    return made;
}

/* A series that is stored out of order, so that no parameter is near its neighbours. It has no
 * Hessian, and dim must not be a multiple of 11. */
static inline double scrambled_joint(const target *self, const double *x, double *gradient,
                                     double *hessian) {
    double ordered[TARGET_MAX_DIM] = {0}, slopes[TARGET_MAX_DIM] = {0};
    (void)hessian;
    for (int i = 0; i < self->dim; i++) ordered[i] = x[11 * i % self->dim];
    const double value = product_joint(self, ordered, slopes, NULL);
    for (int i = 0; i < self->dim; i++) gradient[11 * i % self->dim] = slopes[i];
    return value;
}

#endif
