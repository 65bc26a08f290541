/* Posteriors with several modes of known weight. Tests may include this too. It works with
 * HMALA_FLOAT, though the densities are computed in double. */
#ifndef MODE_CASES_H
#define MODE_CASES_H

#include "hard_densities.h"
#include "verdict.h"
#include <string.h>

enum { MODES_MAX_DIM = 70, MODES_MOST = 50, MODES_READINGS = 36 };

typedef enum mode_family {
    MODES_PAIR,  /* the paper's two normals, 20 sd apart, with weights 0.2 and 0.8 */
    MODES_COMB,  /* equal normals in a row, 20 sd apart, in a box */
    MODES_LABELS /* the labellings of a mixture of three normals, fitted to data */
} mode_family;

typedef struct mode_case {
    const char *name;
    mode_family family;
    int dim, modes;
    int side; /* a pair's start: -1 in the light mode, 1 in the heavy one, 0 between */
    int beyond_limits;
} mode_case;

static const mode_case mode_cases[] = {
    {"pair2_light", MODES_PAIR, 2, 2, -1, 0},   {"pair2_heavy", MODES_PAIR, 2, 2, 1, 0},
    {"pair2_between", MODES_PAIR, 2, 2, 0, 0},  {"pair10_light", MODES_PAIR, 10, 2, -1, 0},
    {"pair10_heavy", MODES_PAIR, 10, 2, 1, 0},  {"pair10_between", MODES_PAIR, 10, 2, 0, 0},
    {"labels3", MODES_LABELS, 3, 6, 0, 0},      {"labels9", MODES_LABELS, 9, 6, 0, 0},
    {"comb12", MODES_COMB, 2, 12, 0, 0},        {"comb50", MODES_COMB, 2, 50, 0, 1},
    {"pair40_light", MODES_PAIR, 40, 2, -1, 1}, {"pair70_light", MODES_PAIR, 70, 2, -1, 1},
};
enum { MODE_CASES = sizeof mode_cases / sizeof *mode_cases, MODES_APART = 20 };

/* A case made ready to sample. The model points into it, so it must stay where it is. */
typedef struct mode_problem {
    const mode_case *which;
    hmala_model model;
    hmala_real start[MODES_MAX_DIM], lower[MODES_MAX_DIM], upper[MODES_MAX_DIM];
    double readings[MODES_READINGS];
} mode_problem;

/* NULL if there is none. */
static inline const mode_case *mode_case_named(const char *name) {
    for (int i = 0; i < MODE_CASES; i++)
        if (strcmp(name, mode_cases[i].name) == 0) return mode_cases + i;
    return NULL;
}

/* The paper's covariance has 3 on its diagonal and 2 elsewhere, so the variance along the line
 * through the modes is 1 + 2 dim. Each coordinate of the heavy mode is this, and of the light one
 * its negative. */
static inline double pair_offset(int dim) { return MODES_APART * sqrt(2 + 1.0 / dim) / 2; }

/* It is normalised. */
static inline double pair_density(const double *x, double *gradient, int dim) {
    const double along = 1 + 2 * dim, offset = pair_offset(dim);
    double sum = 0, squares = 0;
    for (int i = 0; i < dim; i++) sum += x[i];
    const double mean = sum / dim;
    for (int i = 0; i < dim; i++) squares += (x[i] - mean) * (x[i] - mean);
    const double light = log(0.2) - dim * (mean + offset) * (mean + offset) / (2 * along);
    const double heavy = log(0.8) - dim * (mean - offset) * (mean - offset) / (2 * along);
    const double both = fmax(light, heavy) + log1p(exp(-fabs(light - heavy)));
    const double pull = offset * (2 * exp(heavy - both) - 1) - mean;
    for (int i = 0; i < dim; i++) gradient[i] = mean - x[i] + pull / along;
    return both - (squares + log(along) + dim * log(2 * HARD_PI)) / 2;
}

/* Each mode is in the middle of its own stretch of the first axis. It is normalised. */
static inline double comb_density(const double *x, double *gradient, int modes) {
    gradient[0] = MODES_APART / 2.0 - fmod(x[0], MODES_APART);
    gradient[1] = -x[1];
    return -(gradient[0] * gradient[0] + x[1] * x[1]) / 2 - log(2 * HARD_PI * modes);
}

/* The parameters are three means with priors N(0, 5). If there are nine, three log sds and three
 * log weights follow, with priors N(0, 0.5). No prior tells the components apart. */
static inline double labels_density(const double *x, double *gradient, const mode_problem *self) {
    enum { PARTS = 3, LOG_SD = PARTS, LOG_WEIGHT = 2 * PARTS, ALL = 3 * PARTS };
    double full[ALL] = {0}, slopes[ALL], inverse_sds[PARTS], total_weight = 0, sum = 0;
    memcpy(full, x, (size_t)self->which->dim * sizeof *x);
    for (int i = 0; i < ALL; i++) {
        slopes[i] = -full[i] / (i < PARTS ? 25 : 0.25);
        sum += slopes[i] * full[i] / 2;
    }
    for (int k = 0; k < PARTS; k++) {
        inverse_sds[k] = exp(-full[LOG_SD + k]);
        total_weight += exp(full[LOG_WEIGHT + k]);
    }
    for (int i = 0; i < MODES_READINGS; i++) {
        double scores[PARTS], terms[PARTS], top = -HUGE_VAL, mass = 0;
        for (int k = 0; k < PARTS; k++) {
            scores[k] = (self->readings[i] - full[k]) * inverse_sds[k];
            terms[k] = full[LOG_WEIGHT + k] - full[LOG_SD + k] - scores[k] * scores[k] / 2;
            if (terms[k] > top) top = terms[k];
        }
        for (int k = 0; k < PARTS; k++) mass += terms[k] = exp(terms[k] - top);
        for (int k = 0; k < PARTS; k++) {
            const double share = terms[k] / mass;
            slopes[k] += share * scores[k] * inverse_sds[k];
            slopes[LOG_SD + k] += share * (scores[k] * scores[k] - 1);
            slopes[LOG_WEIGHT + k] += share;
        }
        sum += top + log(mass);
    }
    for (int k = LOG_WEIGHT; k < ALL; k++)
        slopes[k] -= MODES_READINGS * exp(full[k]) / total_weight;
    memcpy(gradient, slopes, (size_t)self->which->dim * sizeof *x);
    return sum - MODES_READINGS * log(total_weight);
}

static inline hmala_real mode_problem_density(const hmala_real *x, hmala_real *gradient,
                                              hmala_real *hessian, void *user) {
    const mode_problem *self = (const mode_problem *)user;
    const mode_case *which = self->which;
    double point[MODES_MAX_DIM] = {0}, slopes[MODES_MAX_DIM] = {0}, value = 0;
    (void)hessian;
    for (int i = 0; i < which->dim; i++) point[i] = (double)x[i];
    switch (which->family) {
    case MODES_PAIR: value = pair_density(point, slopes, which->dim); break;
    case MODES_COMB: value = comb_density(point, slopes, which->modes); break;
    case MODES_LABELS: value = labels_density(point, slopes, self); break;
    }
    for (int i = 0; gradient && i < which->dim; i++) gradient[i] = (hmala_real)slopes[i];
    return (hmala_real)value;
}

static inline void mode_problem_init(mode_problem *self, const mode_case *which,
                                     hmala_derivatives derivatives) {
    static const double means[] = {-6, 0, 7};
    hard_data noise;
    memset(self, 0, sizeof *self);
    hard_data_init(&noise, 1);
    for (int i = 0; i < MODES_READINGS; i++) self->readings[i] = means[i % 3] + noise.normal[i];
    for (int i = 0; i < which->dim; i++) {
        self->start[i] = (hmala_real)(which->side * pair_offset(which->dim));
        self->lower[i] = -INFINITY;
        self->upper[i] = INFINITY;
    }
    if (which->family == MODES_COMB) {
        self->start[0] = (hmala_real)MODES_APART / 2;
        self->lower[0] = 0;
        self->upper[0] = (hmala_real)(MODES_APART * which->modes);
    }
    self->which = which;
    self->model = (hmala_model){.dim = which->dim,
                                .log_density = mode_problem_density,
                                .derivatives = derivatives,
                                .user = self,
                                .lower = self->lower,
                                .upper = self->upper};
}

/* The mode that x belongs to, from 0. */
static inline int mode_of(const mode_case *which, const hmala_real *x) {
    hmala_real sum = 0;
    if (which->family == MODES_COMB) return (int)(x[0] / MODES_APART);
    if (which->family == MODES_LABELS) return 2 * ((x[0] > x[1]) + (x[0] > x[2])) + (x[1] > x[2]);
    for (int i = 0; i < which->dim; i++) sum += x[i];
    return sum > 0;
}

static inline double mode_weight(const mode_case *which, int mode) {
    if (which->family == MODES_PAIR) return mode ? 0.8 : 0.2;
    return 1.0 / which->modes;
}

#endif
