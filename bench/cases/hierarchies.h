/* Normal hierarchies of up to 2,000 parameters: mu ~ N(0, 10), tau ~ half N(0, 5), and group j is
 * seen as y[j] with error t[j]. Their moments are by quadrature over tau. */
#ifndef CASES_HIERARCHIES_H
#define CASES_HIERARCHIES_H

#include "simulation.h"

static double hyperprior(const double *x, double *gradient) {
    gradient[0] -= x[0] / 100;
    gradient[1] -= x[1] / 25;
    return -square(x[0]) / 200 - square(x[1]) / 50;
}

static double centred_density(const double *x, double *gradient, const dataset *data) {
    double sum = hyperprior(x, gradient) - (data->dim - 2) * log(x[1]);
    for (int j = 2; j < data->dim; j++) {
        const double z = (x[j] - x[0]) / x[1], miss = (data->y[j] - x[j]) / data->t[j];
        sum -= (z * z + miss * miss) / 2;
        gradient[0] += z / x[1];
        gradient[1] += (z * z - 1) / x[1];
        gradient[j] += miss / data->t[j] - z / x[1];
    }
    return sum;
}

static double noncentred_density(const double *x, double *gradient, const dataset *data) {
    double sum = hyperprior(x, gradient);
    for (int j = 2; j < data->dim; j++) {
        const double miss = data->y[j] - x[0] - x[1] * x[j], pull = miss / square(data->t[j]);
        sum -= (x[j] * x[j] + miss * pull) / 2;
        gradient[0] += pull;
        gradient[1] += pull * x[j];
        gradient[j] += pull * x[1] - x[j];
    }
    return sum;
}

/* Given tau, all else is Gaussian. */
static void add_hierarchy_given(const dataset *data, blend *moments, double tau) {
    double precision = 0.01, total = 0, height = -tau * tau / 50;
    for (int j = 2; j < data->dim; j++) {
        const double weight = 1 / (tau * tau + square(data->t[j]));
        precision += weight;
        total += weight * data->y[j];
        height += (log(weight) - weight * square(data->y[j])) / 2;
    }
    const double mu = total / precision;
    height += (total * mu - log(precision)) / 2;
    blend_add(moments, height, mu, 1 / precision);
    blend_add(moments + 1, height, tau, 0);
    for (int j = 2; j < data->dim; j++) {
        const double gain = tau / (tau * tau + square(data->t[j])), pooled = 1 - gain * tau;
        const double z = gain * (data->y[j] - mu);
        if (data->density == centred_density)
            blend_add(moments + j, height, mu + tau * z, pooled * (tau * tau + pooled / precision));
        else
            blend_add(moments + j, height, z, pooled + gain * gain / precision);
    }
}

/* The knob is the typical error, where the groups' own sd is 2. */
static void prepare_hierarchy(posterior *out, dataset *data) {
    blend *moments = must_allocate((size_t)data->dim, sizeof *moments);
    seed_library(data);
    for (int j = 2; j < data->dim; j++) {
        data->t[j] = data->knob * exp(draw_normal(data) / 3);
        data->y[j] = 7 + hypot(2, data->t[j]) * draw_normal(data);
    }
    for (int k = 0; k < 1500; k++) add_hierarchy_given(data, moments, (k + 0.5) / 100);
    for (int i = 0; i < data->dim; i++) know_blend(out, i, moments + i);
    posterior_positive(out, 1);
    free(moments);
}

/* clang-format off */
static const case_entry hierarchy_entries[] = {
    {"centred20_weak", GROUP_HIERARCHIES, CASE_GRADIENT, 20, .density = centred_density,
     .prepare = prepare_hierarchy, .knob = 4},
    {"centred20_strong", GROUP_HIERARCHIES, CASE_BOTH, 20, .density = centred_density,
     .prepare = prepare_hierarchy, .knob = 0.3},
    {"centred150_weak", GROUP_HIERARCHIES, CASE_GRADIENT, 150, .density = centred_density,
     .prepare = prepare_hierarchy, .knob = 4},
    {"centred150_strong", GROUP_HIERARCHIES, CASE_GRADIENT, 150, .density = centred_density,
     .prepare = prepare_hierarchy, .knob = 0.3},
    {"centred2000_weak", GROUP_HIERARCHIES, CASE_GRADIENT, 2000, .density = centred_density,
     .prepare = prepare_hierarchy, .knob = 4},
    {"centred2000_strong", GROUP_HIERARCHIES, CASE_GRADIENT, 2000, .density = centred_density,
     .prepare = prepare_hierarchy, .knob = 0.3},
    {"noncentred20_weak", GROUP_HIERARCHIES, CASE_BOTH, 20, .density = noncentred_density,
     .prepare = prepare_hierarchy, .knob = 4},
    {"noncentred20_strong", GROUP_HIERARCHIES, CASE_GRADIENT, 20, .density = noncentred_density,
     .prepare = prepare_hierarchy, .knob = 0.3},
    {"noncentred150_weak", GROUP_HIERARCHIES, CASE_GRADIENT, 150, .density = noncentred_density,
     .prepare = prepare_hierarchy, .knob = 4},
    {"noncentred150_strong", GROUP_HIERARCHIES, CASE_GRADIENT, 150, .density = noncentred_density,
     .prepare = prepare_hierarchy, .knob = 0.3},
    {"noncentred2000_weak", GROUP_HIERARCHIES, CASE_GRADIENT, 2000, .density = noncentred_density,
     .prepare = prepare_hierarchy, .knob = 4},
    {"noncentred2000_strong", GROUP_HIERARCHIES, CASE_GRADIENT, 2000,
     .density = noncentred_density, .prepare = prepare_hierarchy, .knob = 0.3},
    {.name = NULL}};
/* clang-format on */

#endif
