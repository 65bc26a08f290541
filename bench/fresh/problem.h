/* A posterior on simulated data, with its true moments. Densities are computed in double, even with
 * HMALA_FLOAT. */
#ifndef FRESH_PROBLEM_H
#define FRESH_PROBLEM_H

#include "../../examples/support/fail.h"
#include "../verdict.h"
#include <string.h>

#define PI 3.14159265358979323846

enum { MOST_DIM = 2000, MOST_DATA = 2000, MOST_COLUMNS = 250 };

typedef struct problem problem;

/* Returns the log density, and adds its gradient to g, which is never NULL. */
typedef double density_fn(const problem *p, const double *x, double *g);

struct problem {
    int dim;
    double knob; /* what sets a case apart from its kin */
    density_fn *density;
    hmala_rng rng; /* for the data */
    int count;
    double t[MOST_DATA], y[MOST_DATA], constant;
    double matrix[MOST_COLUMNS][MOST_COLUMNS];
    hmala_real lower[MOST_DIM], upper[MOST_DIM], start[MOST_DIM];
    int periodic[MOST_DIM];
    known_moments truth[MOST_DIM];
};

static inline double square(double x) { return x * x; }

/* The data come from the generator's raw bits, so that they are the same in both precisions. */
static inline double uniform(problem *p) {
    return ldexp((double)(hmala_rng_next(&p->rng) >> 12) + 0.5, -52);
}

static inline double normal(problem *p) {
    const double radius = sqrt(-2 * log(uniform(p)));
    return radius * cos(2 * PI * uniform(p));
}

static inline int poisson(problem *p, double mean) {
    int count = -1;
    for (; mean > 0; count++) mean += log(uniform(p));
    return count;
}

static inline void declare(problem *p, int i, double lower, double upper, double start) {
    p->lower[i] = (hmala_real)lower;
    p->upper[i] = (hmala_real)upper;
    p->start[i] = (hmala_real)start;
}

static inline void know(problem *p, int i, double mean, double variance) {
    p->truth[i] = (known_moments){.parameter = i, .mean = mean, .sd = sqrt(variance)};
}

/* The moments of a mixture, whose parts come one at a time with the logs of their weights. */
typedef struct blend {
    double top, weight, first, second;
} blend;

static inline void blend_add(blend *b, double log_weight, double mean, double variance) {
    if (!isfinite(log_weight)) return;
    if (b->weight == 0 || log_weight > b->top) {
        const double shrink = b->weight == 0 ? 0 : exp(b->top - log_weight);
        *b = (blend){log_weight, b->weight * shrink, b->first * shrink, b->second * shrink};
    }
    const double weight = exp(log_weight - b->top);
    b->weight += weight;
    b->first += weight * mean;
    b->second += weight * (variance + mean * mean);
}

static inline void know_blend(problem *p, int i, const blend *b) {
    const double mean = b->first / b->weight;
    know(p, i, mean, b->second / b->weight - mean * mean);
}

#endif
