/* Small posteriors of the kinds that trouble samplers, with their true moments. Tests may include
 * this too. It works with HMALA_FLOAT, though the densities are computed in double.
 *
 *     hard_problem problem;
 *     hard_problem_init(&problem, hard_case_named("shelf"), HMALA_DERIVATIVES_NONE);
 *     hmala_sample(&report, &problem.model, problem.start, &plan, memory, size);
 *     wrong = hard_problem_wrong(&problem, report.summaries); */
#ifndef HARD_CASES_H
#define HARD_CASES_H

#include "hard_densities.h"
#include "verdict.h"
#include <string.h>

enum { HARD_MAX_DIM = 300, HARD_MAX_LISTED = 8 };

/* The ways in which a case is worth running, as bits. */
typedef enum hard_ways { HARD_PLAIN = 1, HARD_GRADIENT = 2, HARD_BOTH = 3 } hard_ways;

typedef struct hard_parameter {
    double lower, upper, start, mean, sd;
} hard_parameter;

/* A parameter from 0 to 2 pi, with its moments when it is measured from -pi to pi instead. Its mass
 * lies so near 0 that these are its circular mean and sd, to four places. */
typedef struct hard_angle {
    int parameter;
    double mean, sd; /* the sd is 0 if the case has no angle */
} hard_angle;

typedef struct hard_case {
    const char *name;
    hard_density_fn *density;
    hard_ways ways;
    int dim;
    int listed; /* parameter i takes entry i % listed below */
    hard_parameter parameters[HARD_MAX_LISTED];
    hard_angle angle;
} hard_case;

#define HARD_FREE -HUGE_VAL, HUGE_VAL
#define HARD_POSITIVE 0, HUGE_VAL
#define HARD_CIRCLE 0, 2 * HARD_PI

/* The moments are closed forms, or midpoint quadrature checked at a second resolution. Those of
 * mixture are from a long Gibbs run, with standard errors under 0.01 sd. */
/* clang-format off */
static const hard_case hard_cases[] = {
    {"ramp", hard_ramp, HARD_BOTH, 3, 3,
     {{0.1, 10, 1, 5.04959, 2.857},
      {0, 10, 1, 1.02084, 0.04577},
      {-3, 3, 0, -1.32806, 0.8857}}, {0, 0, 0}},
    {"ordered", hard_ordered, HARD_BOTH, 3, 3,
     {{0, 1, 0.5, 0.60208, 0.0578},
      {0, 10, 0.5, 0.398376, 0.03086},
      {0, 10, 1, 2.15461, 0.4061}}, {0, 0, 0}},
    {"labels", hard_biexp, HARD_BOTH, 3, 3,
     {{0, 1, 0.5, 0.5, 0.1173},
      {0, 10, 0.5, 1.27649, 0.9241},
      {0, 10, 1, 1.27649, 0.9241}}, {0, 0, 0}},
    {"phase", hard_phase, HARD_BOTH, 2, 2,
     {{0, 10, 1, 0.979929, 0.1122},
      {HARD_CIRCLE, 0.1, 2.32967, 2.935}}, {1, 0.0395396, 0.114877}},
    {"sine", hard_sine, HARD_BOTH, 2, 2,
     {{0, 10, 1, 1.45487, 0.1393},
      {0, 5, 2.5, 2.49717, 0.002386}}, {0, 0, 0}},
    {"sine_rough", hard_sine, HARD_BOTH, 2, 2,
     {{0, 10, 1, 1.45487, 0.1393},
      {0, 5, 2.2, 2.49717, 0.002386}}, {0, 0, 0}},
    {"shelf", hard_shelf, HARD_BOTH, 1, 1,
     {{-50, 50, 0, 0, 5.739}}, {0, 0, 0}},
    {"step", hard_step, HARD_BOTH, 3, 3,
     {{0, 60, 30, 45.5635, 9.371},
      {HARD_FREE, 0, 0.472718, 0.2244},
      {HARD_FREE, 0, 2.17801, 0.4797}}, {0, 0, 0}},
    {"stairs", hard_stairs, HARD_BOTH, 1, 1,
     {{-30, 30, 0.5, 0.5, 1.387}}, {0, 0, 0}},
    {"ode", hard_ode, HARD_PLAIN, 2, 2,
     {{HARD_POSITIVE, 1, 1.49, 0.003954},
      {HARD_POSITIVE, 1, 0.486045, 0.002058}}, {0, 0, 0}},
    {"units", hard_units, HARD_BOTH, 2, 2,
     {{HARD_FREE, 1e-19, 1.60498e-19, 5.658e-21},
      {HARD_FREE, 1e+23, 6.01869e+23, 2.122e+22}}, {0, 0, 0}},
    {"units_zero", hard_units, HARD_BOTH, 2, 2,
     {{HARD_FREE, 0, 1.60498e-19, 5.658e-21},
      {HARD_FREE, 0, 6.01869e+23, 2.122e+22}}, {0, 0, 0}},
    {"edge", hard_edge, HARD_BOTH, 1, 1,
     {{HARD_POSITIVE, 2, 1.05556, 0.05873}}, {0, 0, 0}},
    {"jitter", hard_jitter, HARD_BOTH, 2, 2,
     {{HARD_FREE, 0, 0.035653, 0.1626},
      {HARD_POSITIVE, 0.1, 0.192184, 0.1457}}, {0, 0, 0}},
    {"jitter_zero", hard_jitter, HARD_BOTH, 2, 2,
     {{HARD_FREE, 0, 0.035653, 0.1626},
      {HARD_POSITIVE, 0, 0.192184, 0.1457}}, {0, 0, 0}},
    {"fixed", hard_normal, HARD_PLAIN, 2, 2,
     {{HARD_FREE, 0, 0, 1},
      {5, 5, 5, 5, 0}}, {0, 0, 0}},
    {"flat3", hard_flat, HARD_BOTH, 3, 1,
     {{HARD_FREE, 0.5, 0.5, 0.2887}}, {0, 0, 0}},
    {"horseshoe", hard_horseshoe, HARD_BOTH, 20, 4,
     {{HARD_FREE, 0, 0.0694789, 0.9715},
      {HARD_FREE, 0, -0.162008, 1.409},
      {HARD_FREE, 0, 1.2514, 0.6559},
      {HARD_FREE, 0, 3.71886, 0.7082}}, {0, 0, 0}},
    {"slip", hard_slip, HARD_BOTH, 2, 2,
     {{HARD_FREE, 0, 3.00206, 0.03925},
      {HARD_FREE, 0, -0.0955515, 0.3903}}, {0, 0, 0}},
    {"wide300", hard_wide, HARD_GRADIENT, 300, 1,
     {{-10, 10, 1, 0, 1}}, {0, 0, 0}},
    {"seam", hard_seam, HARD_BOTH, 3, 3,
     {{HARD_CIRCLE, 0.2, HARD_PI, 3.126},
      {HARD_FREE, 0, 0, 1},
      {HARD_FREE, 0, 0, 1}}, {0, 0, 0.020002}},
    {"nan_slope", hard_nan_slope, HARD_GRADIENT, 10, 1,
     {{HARD_FREE, 0, 0, 1.8138}}, {0, 0, 0}},
    {"mixture", hard_mixture, HARD_PLAIN, 8, 8,
     {{HARD_FREE, 0, -3.0512, 0.1531},
      {HARD_FREE, 0, 1.0693, 0.05498},
      {HARD_FREE, 0, 1.3906, 0.06322},
      {HARD_FREE, 0, -0.3394, 0.1878},
      {HARD_FREE, 0, 0.1153, 0.1901},
      {HARD_FREE, 0, -0.1417, 0.1268},
      {HARD_FREE, 0, -0.9517, 0.2933},
      {HARD_FREE, 0, 0.7952, 0.2241}}, {0, 0, 0}},
};
/* clang-format on */
enum { HARD_CASES = sizeof hard_cases / sizeof *hard_cases };

#undef HARD_FREE
#undef HARD_POSITIVE
#undef HARD_CIRCLE

/* NULL if there is none. */
static inline const hard_case *hard_case_named(const char *name) {
    for (int i = 0; i < HARD_CASES; i++)
        if (strcmp(name, hard_cases[i].name) == 0) return hard_cases + i;
    return NULL;
}

static inline int hard_case_has_angle(const hard_case *which) { return which->angle.sd > 0; }

/* A case made ready to sample. The model points into it, so it must stay where it is. */
typedef struct hard_problem {
    const hard_case *which;
    hard_data data;
    hmala_model model;
    hmala_real start[HARD_MAX_DIM], lower[HARD_MAX_DIM], upper[HARD_MAX_DIM];
    int periodic[HARD_MAX_DIM];
} hard_problem;

static inline hmala_real hard_problem_density(const hmala_real *x, hmala_real *gradient,
                                              hmala_real *hessian, void *user) {
    const hard_problem *self = (const hard_problem *)user;
    const int dim = self->data.dim;
    double point[HARD_MAX_DIM], slopes[HARD_MAX_DIM];
    (void)hessian;
    point[0] = 0; /* Compilers cannot tell that dim is positive. */
    for (int i = 0; i < dim; i++) {
        point[i] = (double)x[i];
        slopes[i] = 0;
    }
    const double value = self->which->density(point, gradient ? slopes : NULL, &self->data);
    for (int i = 0; gradient && i < dim; i++) gradient[i] = (hmala_real)slopes[i];
    return (hmala_real)value;
}

static inline void hard_problem_init(hard_problem *self, const hard_case *which,
                                     hmala_derivatives derivatives) {
    memset(self, 0, sizeof *self);
    self->which = which;
    hard_data_init(&self->data, which->dim);
    for (int i = 0; i < which->dim; i++) {
        const hard_parameter *parameter = which->parameters + i % which->listed;
        self->start[i] = (hmala_real)parameter->start;
        self->lower[i] = (hmala_real)parameter->lower;
        self->upper[i] = (hmala_real)parameter->upper;
    }
    self->model = (hmala_model){.dim = which->dim,
                                .log_density = hard_problem_density,
                                .derivatives = derivatives,
                                .user = self,
                                .lower = self->lower,
                                .upper = self->upper};
}

/* Declares the case's angle periodic. Its draws must then be unwrapped, and summarised again,
 * before they are judged. */
static inline void hard_problem_declare_periodic(hard_problem *self) {
    self->periodic[self->which->angle.parameter] = hard_case_has_angle(self->which);
    self->model.periodic = self->periodic;
}

/* Measures the periodic parameter from -pi to pi, in each of count draws. */
static inline void hard_problem_unwrap(const hard_problem *self, hmala_real *draws, size_t count) {
    const size_t dim = (size_t)self->which->dim, angle = (size_t)self->which->angle.parameter;
    for (size_t i = angle; self->periodic[angle] && i < count * dim; i += dim)
        draws[i] = (hmala_real)remainder((double)draws[i], 2 * HARD_PI);
}

static inline known_moments hard_problem_truth(const hard_problem *self, int parameter) {
    const hard_case *which = self->which;
    const hard_parameter *listed = which->parameters + parameter % which->listed;
    if (self->periodic[parameter])
        return (known_moments){parameter, which->angle.mean, which->angle.sd, 0, 0};
    return (known_moments){parameter, listed->mean, listed->sd, 0, 0};
}

/* Whether any parameter is wrong, by the rule in verdict.h. */
static inline int hard_problem_wrong(const hard_problem *self, const hmala_summary *summaries) {
    for (int i = 0; i < self->which->dim; i++) {
        const known_moments truth = hard_problem_truth(self, i);
        if (is_wrong(summaries + i, &truth)) return 1;
    }
    return 0;
}

#endif
