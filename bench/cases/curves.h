/* Small posteriors that are skewed or curved, and have no derivatives. Priors are flat between the
 * bounds unless a comment says otherwise. nist_fits.h and kinetics.h have the rest of the group.
 *
 * Quadrature is the midpoint rule on a fine grid. Tempering is a run of 0.7 to 13 million calls of
 * parallel tempering, which shares no move with this library. Its means have a standard error of at
 * most 0.015 sd. */
#ifndef CASES_CURVES_H
#define CASES_CURVES_H

#include "simulation.h"

/* These posteriors are small enough for their sds to be held to a tighter limit than usual. */
static void judge_closely(posterior *out, dataset *data) {
    (void)data;
    out->limits.sd = 0.1;
}

/* The log density of normal residuals whose sd has a prior that is flat in its log. */
static double residuals_term(double squares, int count, double sd) {
    return -squares / (2 * square(sd)) - (count + 1) * log(sd);
}

/* ---- Curves, fitted to points t and y with normal errors ---- */

typedef double curve_shape_fn(const double *b, double t);

static double curve_squares(curve_shape_fn *shape, const double *b, const dataset *data) {
    double squares = 0;
    for (int i = 0; i < data->count; i++) squares += square(data->y[i] - shape(b, data->t[i]));
    return squares;
}

/* Only b[0] exp(b[2]) is identified, so the posterior is a thin curved ridge. */
static double ramp_shape(const double *b, double t) { return b[0] * exp(b[2] - b[1] * t); }

/* The second rate is the first plus b[3], so that the labels cannot swap. */
static double biexp_shape(const double *b, double t) {
    return b[0] * exp(-b[1] * t) + b[2] * exp(-(b[1] + b[3]) * t);
}

static double peak_shape(const double *b, double t) {
    return b[0] * exp(-square((t - b[1]) / b[2]) / 2);
}

static double logistic_shape(const double *b, double t) {
    return b[0] + (b[1] - b[0]) / (1 + exp(b[3] * (b[2] - t)));
}

static double triplet_shape(const double *b, double t) {
    return b[0] + peak_shape(b + 1, t) + peak_shape(b + 4, t) + peak_shape(b + 7, t);
}

/* A curve's true parameters, and the evenly spaced points at which it is measured. */
typedef struct curve_design {
    curve_shape_fn *shape;
    int size; /* of b. If the posterior has one more parameter, that is an unknown sigma. */
    int count;
    double first, step, sigma, b[MOST_LISTED];
} curve_design;

enum { CURVE_RAMP, CURVE_BIEXP, CURVE_PEAK, CURVE_LOGISTIC, CURVE_TRIPLET, CURVE_DESIGNS };

static const curve_design curve_designs[CURVE_DESIGNS] = {
    {ramp_shape, 3, 30, 0, 0.1, 0.05, {1, 1, 0}},
    {biexp_shape, 4, 30, 0, 0.2, 0.02, {0.6, 0.4, 0.4, 1.6}},
    {peak_shape, 3, 25, -3, 0.25, 0.25, {1, 0.3, 0.6}},
    {logistic_shape, 4, 12, -3, 0.5, 5, {5, 100, 1, 1.2}},
    {triplet_shape, 10, 60, 0, 1.0 / 6, 0.08, {0.1, 1, 3, 0.7, 0.8, 5, 0.7, 1.2, 7, 0.8}},
};

static double curve_density(const double *x, double *gradient, const dataset *data) {
    const curve_design *design = data->more;
    const double squares = curve_squares(design->shape, x, data);
    (void)gradient;
    if (data->dim == design->size) return -squares / (2 * square(design->sigma));
    return residuals_term(squares, data->count, x[design->size]);
}

/* The designs take their noise in turn from one stream. This passes over the first so many. */
static void seed_after_designs(dataset *data, int designs) {
    seed_congruential(data, 2026);
    for (int k = 0; k < designs; k++)
        for (int i = 0; i < curve_designs[k].count; i++) draw_normal(data);
}

/* The knob chooses the design. */
static void prepare_curve(posterior *out, dataset *data) {
    const curve_design *design = curve_designs + (int)data->knob;
    seed_after_designs(data, (int)data->knob);
    data->more = design;
    data->count = design->count;
    for (int i = 0; i < design->count; i++) {
        data->t[i] = design->first + design->step * i;
        data->y[i] = design->shape(design->b, data->t[i]) + design->sigma * draw_normal(data);
    }
    judge_closely(out, data);
}

/* ---- Other densities ---- */

/* The mean and sd of eight measurements. */
static double measurements_density(const double *x, double *gradient, const dataset *data) {
    enum { READINGS = 8 };
    static const double y[READINGS] = {9.79, 9.82, 9.80, 9.84, 9.78, 9.81, 9.83, 9.81};
    double squares = 0;
    (void)gradient, (void)data;
    for (int i = 0; i < READINGS; i++) squares += square(y[i] - x[0]);
    return -squares / (2 * square(x[1])) - READINGS * log(x[1]);
}

/* x[0] ~ N(0, 1), and x[1] ~ N(x[0]^2, 0.25), where 0.25 is the sd. */
static double thin_banana_density(const double *x, double *gradient, const dataset *data) {
    (void)gradient, (void)data;
    return -square(x[0]) / 2 - square((x[1] - square(x[0])) / 0.25) / 2;
}

#define GARCH_FIRST_VARIANCE 0.25

/* GARCH(1, 1), in mu, alpha0, alpha1 and beta1 / (1 - alpha1). The prior is flat in beta1. */
static double garch_density(const double *x, double *gradient, const dataset *data) {
    double variance = GARCH_FIRST_VARIANCE, sum = log(1 - x[2]);
    (void)gradient;
    for (int t = 0; t < data->count; t++) {
        const double miss = square(data->y[t] - x[0]);
        sum -= (log(variance) + miss / variance) / 2;
        variance = x[1] + x[2] * miss + (1 - x[2]) * x[3] * variance;
    }
    return sum;
}

static void prepare_garch(posterior *out, dataset *data) {
    double variance = GARCH_FIRST_VARIANCE;
    seed_after_designs(data, CURVE_DESIGNS);
    data->count = 200;
    for (int t = 0; t < data->count; t++) {
        data->y[t] = 5 + sqrt(variance) * draw_normal(data);
        variance = 1.5 + 0.55 * square(data->y[t] - 5) + 0.3 * variance;
    }
    judge_closely(out, data);
}

/* clang-format off */
static const case_entry curve_entries[] = {
    /* By closed forms. */
    {"normal", GROUP_CURVES, CASE_PLAIN, 2, .density = measurements_density,
     .prepare = judge_closely,
     .parameters = {{NO_BOUNDS, 0, 9.81, 0.009354},
                    {ABOVE_ZERO, 1, 0.0248697, 0.009028}}},
    /* By closed forms. */
    {"banana", GROUP_CURVES, CASE_PLAIN, 2, .density = thin_banana_density,
     .prepare = judge_closely,
     .parameters = {{NO_BOUNDS, 1, 0, 1},
                    {NO_BOUNDS, 1, 1, 1.436}}},
    /* By quadrature. */
    {"ramp_fit", GROUP_CURVES, CASE_PLAIN, 3, .density = curve_density, .prepare = prepare_curve,
     .knob = CURVE_RAMP,
     .parameters = {{0.1, 10, 1, 5.04985, 2.858},
                    {0, 10, 1, 1.02084, 0.04577},
                    {-3, 3, 0, -1.3281, 0.8857}}},
    /* By tempering. */
    {"biexp", GROUP_CURVES, CASE_PLAIN, 5, .density = curve_density, .prepare = prepare_curve,
     .knob = CURVE_BIEXP,
     .parameters = {{0, 5, 1, 0.218729, 0.08442},
                    {0, 5, 1, 0.162733, 0.07821},
                    {0, 5, 1, 0.764335, 0.08073},
                    {0, 20, 1, 0.874111, 0.08091},
                    {0.0001, 10, 0.1, 0.0210557, 0.003066}}},
    /* By quadrature. */
    {"peak", GROUP_CURVES, CASE_PLAIN, 3, .density = curve_density, .prepare = prepare_curve,
     .knob = CURVE_PEAK,
     .parameters = {{0, 10, 1, 0.807003, 0.1322},
                    {-3, 3, 0, 0.222481, 0.1454},
                    {0.1, 5, 1, 0.747021, 0.1324}}},
    /* By tempering. */
    {"logistic", GROUP_CURVES, CASE_PLAIN, 5, .density = curve_density, .prepare = prepare_curve,
     .knob = CURVE_LOGISTIC,
     .parameters = {{-50, 50, 0, -1.50525, 5.553},
                    {0, 300, 100, 177.208, 50.8},
                    {-5, 5, 0, 2.08916, 0.7512},
                    {0, 10, 1, 0.755441, 0.191},
                    {0.01, 100, 5, 3.87652, 1.074}}},
    /* By tempering. */
    {"triplet", GROUP_CURVES, CASE_PLAIN, 11, .density = curve_density, .prepare = prepare_curve,
     .knob = CURVE_TRIPLET,
     .parameters = {{-1, 1, 0, -0.00739829, 0.07778},
                    {0, 10, 1, 0.780224, 0.1223},
                    {0, 4, 3, 2.82433, 0.04468},
                    {0.1, 3, 1, 0.521476, 0.06144},
                    {0, 10, 1, 0.88125, 0.09256},
                    {4, 6, 5, 5.21839, 0.2553},
                    {0.1, 3, 1, 1.86292, 0.5272},
                    {0, 10, 1, 0.779165, 0.1925},
                    {6, 10, 7, 7.11324, 0.07522},
                    {0.1, 3, 1, 0.685429, 0.1144},
                    {0.001, 10, 0.1, 0.0776592, 0.007934}}},
    /* By tempering. */
    {"garch_simulated", GROUP_CURVES, CASE_PLAIN, 4, .density = garch_density,
     .prepare = prepare_garch,
     .parameters = {{NO_BOUNDS, 0, 4.91384, 0.1254},
                    {ABOVE_ZERO, 1, 1.84233, 0.5809},
                    {0, 1, 0.5, 0.433506, 0.1321},
                    {0, 1, 0.5, 0.436603, 0.214}}},
    {.name = NULL}};
/* clang-format on */

#endif
