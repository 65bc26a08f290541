/* Models with known moments. The checkpoints in tests/data were saved from them, so they must never
 * change. */
#ifndef RELEASED_MODELS_H
#define RELEASED_MODELS_H

#include "check.h"

enum { SMALL_DIM = 4, FAMILY_DIM = 10, WIDE_DIM = 80 };

typedef struct known_model {
    hmala_model model;
    hmala_real start[WIDE_DIM];
    double mean[WIDE_DIM], variance[WIDE_DIM];
} known_model;

/* One parameter has each kind of bound. x[1] is Gamma(3, 1), x[0] is N(x[1], 1), (x[2] + 1) / 5 is
 * Beta(2, 3), and 2 - x[3] is Gamma(4, 1). */
static inline hmala_real small_density(const hmala_real *x, hmala_real *gradient,
                                       hmala_real *hessian, void *user) {
    const double gap = (double)x[0] - x[1], rate = x[1];
    const double above = x[2] + 1.0, below = 4.0 - x[2], depth = 2.0 - x[3];
    (void)user;
    if (gradient) {
        gradient[0] = REAL(-gap);
        gradient[1] = REAL(gap + 2 / rate - 1);
        gradient[2] = REAL(1 / above - 2 / below);
        gradient[3] = REAL(1 - 3 / depth);
    }
    if (hessian) {
        hessian[0] = -1;
        hessian[1] = hessian[SMALL_DIM] = 1;
        hessian[SMALL_DIM + 1] = REAL(-1 - 2 / (rate * rate));
        hessian[2 * SMALL_DIM + 2] = REAL(-1 / (above * above) - 2 / (below * below));
        hessian[3 * SMALL_DIM + 3] = REAL(-3 / (depth * depth));
    }
    return REAL(-gap * gap / 2 + 2 * log(rate) - rate + log(above) + 2 * log(below) +
                3 * log(depth) - depth);
}

static inline known_model small_model(hmala_derivatives derivatives) {
    static const hmala_real lower[SMALL_DIM] = {-INFINITY, 0, -1, -INFINITY};
    static const hmala_real upper[SMALL_DIM] = {INFINITY, INFINITY, 4, 2};
    const known_model made = {{SMALL_DIM, small_density, derivatives, NULL, lower, upper},
                              {-20, 30, 3, -25},
                              {3, 3, 1, -2},
                              {4, 3, 1, 4}};
    return made;
}

static inline double wide_mean(int i) { return i / 10.0; }
static inline double wide_sd(int i) { return 1 + i % 5; }

/* A Gaussian whose standardised values are a stationary AR(1) series. */
static inline hmala_real wide_density(const hmala_real *x, hmala_real *gradient,
                                      hmala_real *hessian, void *user) {
    const double correlation = 0.8;
    double sum = 0, previous = 0;
    (void)hessian, (void)user;
    for (int i = 0; i < WIDE_DIM; i++) {
        const double value = (x[i] - wide_mean(i)) / wide_sd(i);
        const double innovation = value - correlation * previous;
        const double pull = innovation / (i > 0 ? 1 - correlation * correlation : 1);
        sum -= pull * innovation / 2;
        if (gradient) gradient[i] = REAL(-pull / wide_sd(i));
        if (gradient && i > 0) gradient[i - 1] += REAL(correlation * pull / wide_sd(i - 1));
        previous = value;
    }
    return REAL(sum);
}

static inline known_model wide_model(void) {
    known_model made = {{WIDE_DIM, wide_density, HMALA_DERIVATIVES_GRADIENT, NULL, NULL, NULL}};
    for (int i = 0; i < WIDE_DIM; i++) {
        made.mean[i] = wide_mean(i);
        made.variance[i] = wide_sd(i) * wide_sd(i);
    }
    return made;
}

/* x[0] is N(0, 1/4), and x[1] is N(2, 1). Each of the rest is N(x[1], e^(2 x[0])). */
static inline hmala_real family_density(const hmala_real *x, hmala_real *gradient,
                                        hmala_real *hessian, void *user) {
    const double sd = exp(x[0]);
    double sum = -2.0 * x[0] * x[0] - pow(x[1] - 2.0, 2) / 2, slopes[2] = {-4.0 * x[0], 2.0 - x[1]};
    (void)hessian, (void)user;
    for (int i = 2; i < FAMILY_DIM; i++) {
        const double z = ((double)x[i] - x[1]) / sd;
        sum -= z * z / 2 + x[0];
        slopes[0] += z * z - 1, slopes[1] += z / sd;
        if (gradient) gradient[i] = REAL(-z / sd);
    }
    if (gradient) gradient[0] = REAL(slopes[0]), gradient[1] = REAL(slopes[1]);
    return REAL(sum);
}

static inline known_model family_model(void) {
    known_model made = {{FAMILY_DIM, family_density, HMALA_DERIVATIVES_GRADIENT, NULL, NULL, NULL},
                        {0, 0, 1, -1},
                        {0, 2},
                        {0.25, 1}};
    for (int i = 2; i < FAMILY_DIM; i++) made.mean[i] = 2, made.variance[i] = 1 + exp(0.5);
    return made;
}

/* x[0] has unit normals at -5 and 5, with weights 0.3 and 0.7, and x[1] is standard normal. */
static inline hmala_real two_mode_density(const hmala_real *x, hmala_real *gradient,
                                          hmala_real *hessian, void *user) {
    const double light = log(0.3) - pow(x[0] + 5.0, 2) / 2,
                 heavy = log(0.7) - pow(x[0] - 5.0, 2) / 2;
    (void)gradient, (void)hessian, (void)user;
    return REAL(fmax(light, heavy) + log1p(exp(-fabs(light - heavy))) - pow((double)x[1], 2) / 2);
}

static inline known_model two_mode_model(void) {
    static const hmala_real lower[] = {-20, -INFINITY}, upper[] = {20, INFINITY};
    const known_model made = {{2, two_mode_density, HMALA_DERIVATIVES_NONE, NULL, lower, upper},
                              {-5, 0},
                              {2, 0},
                              {22, 1}};
    return made;
}

#endif
