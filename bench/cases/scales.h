/* Posteriors whose parameters differ in size by many powers of ten, with closed forms. */
#ifndef CASES_SCALES_H
#define CASES_SCALES_H

#include "simulation.h"

/* Parameters with centres y and scales t, from 1e-6 to 1e6. They start the knob's sds out. */
static void scatter_scales(posterior *out, dataset *data, double variance) {
    seed_library(data);
    for (int i = 0; i < data->dim; i++) {
        data->t[i] = pow(10, 12 * draw_uniform(data) - 6);
        data->y[i] = 10 * data->t[i] * draw_normal(data);
        out->start[i] = (hmala_real)(data->y[i] + data->knob * data->t[i] * draw_normal(data));
        know_variance(out, i, data->y[i], variance * square(data->t[i]));
    }
}

/* Gaussian, with a correlation of 0.6 between neighbours. */
static double scales_density(const double *x, double *gradient, const dataset *data) {
    double sum = 0, last = 0;
    for (int i = 0; i < data->dim; i++) {
        const double z = (x[i] - data->y[i]) / data->t[i], miss = z - 0.6 * last;
        const double pull = i ? miss / 0.64 : miss;
        sum -= pull * miss / 2;
        gradient[i] -= pull / data->t[i];
        if (i) gradient[i - 1] += 0.6 * pull / data->t[i - 1];
        last = z;
    }
    return sum;
}

/* Student t with 8 degrees of freedom, whose pull fades with distance. */
static double heavy_density(const double *x, double *gradient, const dataset *data) {
    double sum = 0;
    for (int i = 0; i < data->dim; i++) {
        const double z = (x[i] - data->y[i]) / data->t[i];
        sum -= 4.5 * log(1 + z * z / 8);
        gradient[i] -= 9 * z / (8 + z * z) / data->t[i];
    }
    return sum;
}

static void prepare_scales(posterior *out, dataset *data) { scatter_scales(out, data, 1); }
static void prepare_heavy(posterior *out, dataset *data) { scatter_scales(out, data, 8.0 / 6); }

/* Proportions and rates in turn, from y events in t trials or seconds, with Jeffreys's priors. */
static double bounded_density(const double *x, double *gradient, const dataset *data) {
    double sum = 0;
    for (int i = 0; i < data->dim; i++) {
        const double events = data->y[i] - 0.5, others = data->t[i] - data->y[i] - 0.5;
        sum += events * log(x[i]) + (i % 2 ? -data->t[i] * x[i] : others * log1p(-x[i]));
        gradient[i] += events / x[i] - (i % 2 ? data->t[i] : others / (1 - x[i]));
    }
    return sum - data->constant;
}

static void prepare_bounded(posterior *out, dataset *data) {
    double means[MOST_DATA] = {0}, unused[MOST_DATA] = {0};
    seed_library(data);
    for (int i = 0; i < data->dim; i++) {
        const double trials = data->t[i] = floor(5 * pow(data->knob, draw_uniform(data)));
        const double shape = (data->y[i] = floor(trials * square(draw_uniform(data)))) + 0.5;
        const double mean = means[i] = shape / (i % 2 ? trials : trials + 1);
        know_variance(out, i, mean, i % 2 ? mean / trials : mean * (1 - mean) / (trials + 2));
        posterior_declare(out, i, 0, i % 2 ? HUGE_VAL : 1, 0.5);
    }
    data->constant = bounded_density(means, unused, data);
}

/* clang-format off */
static const case_entry scale_entries[] = {
    {"scales40", GROUP_SCALES, CASE_BOTH, 40, .density = scales_density, .prepare = prepare_scales,
     .knob = 1e4},
    {"scales500", GROUP_SCALES, CASE_GRADIENT, 500, .density = scales_density,
     .prepare = prepare_scales, .knob = 1e4},
    {"heavy200", GROUP_SCALES, CASE_GRADIENT, 200, .density = heavy_density,
     .prepare = prepare_heavy, .knob = 30},
    {"bounded400", GROUP_SCALES, CASE_GRADIENT, 400, .density = bounded_density,
     .prepare = prepare_bounded, .knob = 1e4},
    {.name = NULL}};
/* clang-format on */

#endif
