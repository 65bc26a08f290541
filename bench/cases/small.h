/* Everyday models on simulated data. Most have three parameters, and moments by quadrature. */
#ifndef CASES_SMALL_H
#define CASES_SMALL_H

#include "simulation.h"

#ifndef GRID_CELLS
#define GRID_CELLS 100 /* along each axis. Build with another number to check the quadrature. */
#endif

/* The midpoint rule in three dimensions, over a box that holds all but a trace of the mass. */
static void integrate_box(posterior *out, dataset *data, const double box[3][2]) {
    blend moments[3] = {{0, 0, 0, 0}};
    for (int cell = 0; cell < GRID_CELLS * GRID_CELLS * GRID_CELLS; cell++) {
        double x[3], gradient[3] = {0};
        for (int i = 0, rest = cell; i < 3; i++, rest /= GRID_CELLS)
            x[i] = box[i][0] + (box[i][1] - box[i][0]) * (rest % GRID_CELLS + 0.5) / GRID_CELLS;
        const double height = data->density(x, gradient, data);
        for (int i = 0; i < 3; i++) blend_add(moments + i, height, x[i], 0);
    }
    for (int i = 0; i < 3; i++) know_blend(out, i, moments + i);
}

/* A line in a spectrum of counts, over a background of 20: its height, position and width. */
static double peak_density(const double *x, double *gradient, const dataset *data) {
    double sum = 0;
    for (int k = 0; k < data->count; k++) {
        const double z = (k - x[1]) / x[2], shape = exp(-z * z / 2), mean = 20 + x[0] * shape;
        const double pull = (data->y[k] / mean - 1) * shape;
        sum += data->y[k] * log(mean / 20) - (mean - 20);
        gradient[0] += pull;
        gradient[1] += pull * x[0] * z / x[2];
        gradient[2] += pull * x[0] * z * z / x[2];
    }
    return sum;
}

static void prepare_peak(posterior *out, dataset *data) {
    const double box[3][2] = {{0, 50}, {0, 30}, {0.7, 4}};
    seed_library(data);
    data->count = 31;
    for (int k = 0; k < data->count; k++)
        data->y[k] = draw_poisson(data, 20 + data->knob * exp(-square((k - 19) / 1.5) / 2));
    for (int i = 0; i < 3; i++)
        posterior_declare(out, i, box[i][0], box[i][1], (box[i][0] + box[i][1]) / 2);
    integrate_box(out, data, box);
}

/* Counts whose rate changes once: the time, and the two rates. y holds the running totals. */
static double change_density(const double *x, double *gradient, const dataset *data) {
    const int k = (int)x[0];
    (void)gradient;
    return data->y[k] * log(x[1]) - (k + 0.2) * x[1] +
           (data->y[data->count] - data->y[k]) * log(x[2]) - (data->count - k + 0.2) * x[2];
}

/* Given the time, the rates have gamma posteriors. */
static void prepare_change(posterior *out, dataset *data) {
    blend moments[3] = {{0, 0, 0, 0}};
    seed_library(data);
    data->count = 90;
    for (int k = 0; k < data->count; k++)
        data->y[k + 1] = data->y[k] + draw_poisson(data, k < 61 ? 4 : 7);
    for (int k = 0; k < data->count; k++) {
        const double shape[2] = {data->y[k] + 1, data->y[data->count] - data->y[k] + 1};
        const double rate[2] = {k + 0.2, data->count - k + 0.2};
        double height = 0;
        for (int i = 0; i < 2; i++) height += lgamma(shape[i]) - shape[i] * log(rate[i]);
        blend_add(moments, height, k + 0.5, 1.0 / 12);
        for (int i = 0; i < 2; i++)
            blend_add(moments + 1 + i, height, shape[i] / rate[i], shape[i] / square(rate[i]));
    }
    posterior_declare(out, 0, 0, data->count, 20);
    for (int i = 1; i < 3; i++) posterior_positive(out, i);
    for (int i = 0; i < 3; i++) know_blend(out, i, moments + i);
}

/* A damped oscillator: its amplitude, damping and frequency. The last has many minor modes. */
static double ring_density(const double *x, double *gradient, const dataset *data) {
    double sum = 0;
    for (int k = 0; k < data->count; k++) {
        const double t = data->t[k], decay = exp(-x[1] * t), wave = decay * cos(x[2] * t);
        const double miss = data->y[k] - x[0] * wave, pull = miss / 0.04;
        sum -= pull * miss / 2;
        gradient[0] += pull * wave;
        gradient[1] -= pull * x[0] * t * wave;
        gradient[2] -= pull * x[0] * t * decay * sin(x[2] * t);
    }
    return sum;
}

static void prepare_ring(posterior *out, dataset *data) {
    const double box[3][2] = {{1, 3.2}, {0, 0.4}, {3.5, 3.9}};
    seed_library(data);
    data->count = 30;
    for (int k = 0; k < data->count; k++) {
        const double t = data->t[k] = 12 * draw_uniform(data);
        data->y[k] = 2 * exp(-0.15 * t) * cos(3.7 * t) + 0.2 * draw_normal(data);
    }
    posterior_declare(out, 0, 0, 10, 1);
    posterior_declare(out, 1, 0, 2, 0.5);
    posterior_declare(out, 2, 0, 8, 2);
    integrate_box(out, data, box);
}

/* Logistic regression on a dose that separates the outcomes, and on a group. Priors have sd 10. */
static double separated_density(const double *x, double *gradient, const dataset *data) {
    double sum = 0;
    for (int i = 0; i < 3; i++) sum += normal_term(x[i], 10, gradient + i);
    for (int k = 0; k < data->count; k++) {
        const double margin = data->y[k] * (x[0] + x[1] * data->t[k] + x[2] * (k % 2));
        const double pull = data->y[k] / (1 + exp(margin));
        sum -= fmax(-margin, 0) + log1p(exp(-fabs(margin)));
        gradient[0] += pull;
        gradient[1] += pull * data->t[k];
        gradient[2] += pull * (k % 2);
    }
    return sum;
}

static void prepare_separated(posterior *out, dataset *data) {
    const double box[3][2] = {{-40, 10}, {0, 50}, {-25, 25}};
    seed_library(data);
    data->count = 24;
    for (int k = 0; k < data->count; k++) {
        data->t[k] = draw_normal(data);
        data->y[k] = data->t[k] > 0.4 ? 1 : -1;
    }
    integrate_box(out, data, box);
}

/* A Hill curve: its top in counts, its midpoint in moles a litre, and its slope. */
static double dose_density(const double *x, double *gradient, const dataset *data) {
    double sum = -x[0] / 1e5 - x[1] / 1e-6 - x[2] / 2;
    gradient[0] -= 1e-5;
    gradient[1] -= 1e6;
    gradient[2] -= 0.5;
    for (int k = 0; k < data->count; k++) {
        const double gap = log(x[1] / data->t[k]), share = 1 / (1 + exp(x[2] * gap));
        const double miss = data->y[k] - x[0] * share, pull = miss / square(1500);
        const double bend = pull * x[0] * share * (1 - share);
        sum -= pull * miss / 2;
        gradient[0] += pull * share;
        gradient[1] -= bend * x[2] / x[1];
        gradient[2] -= bend * gap;
    }
    return sum;
}

static void prepare_dose(posterior *out, dataset *data) {
    const double box[3][2] = {{3.4e4, 5e4}, {1.5e-8, 6e-8}, {0.6, 2.4}};
    seed_library(data);
    data->count = 16;
    for (int k = 0; k < data->count; k++) {
        data->t[k] = 1e-9 * pow(10, k / 5.0);
        data->y[k] = 4e4 / (1 + pow(3e-8 / data->t[k], 1.2)) + 1500 * draw_normal(data);
    }
    for (int i = 0; i < 3; i++) posterior_positive(out, i);
    integrate_box(out, data, box);
}

/* A line with uniform errors of unknown half-width, so that each datum makes two walls. */
static double corridor_density(const double *x, double *gradient, const dataset *data) {
    for (int k = 0; k < data->count; k++)
        if (fabs(data->y[k] - x[0] - x[1] * data->t[k]) >= x[2]) return -HUGE_VAL;
    gradient[2] -= (data->count + 1) / x[2];
    return -(data->count + 1) * log(x[2]);
}

static void prepare_corridor(posterior *out, dataset *data) {
    const double box[3][2] = {{1.3, 2.7}, {0.3, 1.7}, {0.3, 1}};
    seed_library(data);
    data->count = 25;
    for (int k = 0; k < data->count; k++) {
        data->t[k] = 2 * draw_uniform(data) - 0.5;
        data->y[k] = 1.5 + data->t[k] + draw_uniform(data);
    }
    out->start[2] = 20;
    integrate_box(out, data, box);
}

/* A line with Student t errors of 2 degrees of freedom, and a cluster of outliers. */
static double robust_density(const double *x, double *gradient, const dataset *data) {
    double sum = -(data->count + 1) * log(x[2]);
    gradient[2] -= (data->count + 1) / x[2];
    for (int k = 0; k < data->count; k++) {
        const double z = (data->y[k] - x[0] - x[1] * data->t[k]) / x[2];
        const double pull = 3 * z / (2 + z * z) / x[2];
        sum -= 1.5 * log1p(z * z / 2);
        gradient[0] += pull;
        gradient[1] += pull * data->t[k];
        gradient[2] += pull * z;
    }
    return sum;
}

static void prepare_robust(posterior *out, dataset *data) {
    const double box[3][2] = {{290, 310}, {-4, 0}, {0.3, 6}};
    seed_library(data);
    data->count = 30;
    for (int k = 0; k < data->count; k++) {
        data->t[k] = 10 * draw_uniform(data);
        data->y[k] = 300 - 2 * data->t[k] + draw_normal(data) + (k < 4 ? 25 : 0);
    }
    posterior_positive(out, 2);
    integrate_box(out, data, box);
}

/* An AR(2) series close to a unit root, held stationary by walls. */
static double ar2_density(const double *x, double *gradient, const dataset *data) {
    if (x[1] <= -1 || x[1] >= 1 - fabs(x[0])) return -HUGE_VAL;
    double sum = -(data->count - 1) * log(x[2]);
    gradient[2] -= (data->count - 1) / x[2];
    for (int k = 2; k < data->count; k++) {
        const double z = (data->y[k] - x[0] * data->y[k - 1] - x[1] * data->y[k - 2]) / x[2];
        sum -= z * z / 2;
        gradient[0] += z * data->y[k - 1] / x[2];
        gradient[1] += z * data->y[k - 2] / x[2];
        gradient[2] += z * z / x[2];
    }
    return sum;
}

/* The box is such that the wall runs between the midpoints of the cells. */
static void prepare_ar2(posterior *out, dataset *data) {
    const double box[3][2] = {
        {0.6, 1.9}, {-0.9 + 0.65 / GRID_CELLS, 0.4 + 0.65 / GRID_CELLS}, {0.5, 1.8}};
    seed_library(data);
    data->count = 50;
    for (int k = 2; k < data->count; k++)
        data->y[k] = 1.25 * data->y[k - 1] - 0.28 * data->y[k - 2] + draw_normal(data);
    posterior_positive(out, 2);
    integrate_box(out, data, box);
}

/* Headings along a track. Each is von Mises about the one before, and the first about 0.3. */
static double headings_density(const double *x, double *gradient, const dataset *data) {
    double sum = 0;
    for (int i = 0; i < data->dim; i++) {
        const double turn = x[i] - (i ? x[i - 1] : 0.3), pull = data->knob * sin(turn);
        sum += data->knob * cos(turn);
        gradient[i] -= pull;
        if (i) gradient[i - 1] += pull;
    }
    return sum;
}

/* The Fourier coefficients of the turns multiply, and the series of x^2 gives the variance. */
static void prepare_headings(posterior *out, dataset *data) {
    enum { TERMS = 40, POINTS = 256 };
    double bessel[TERMS] = {0};
    for (int m = 0; m < TERMS; m++)
        for (int k = 0; k < POINTS; k++)
            bessel[m] +=
                cos(2 * CASE_PI * m * k / POINTS) * exp(data->knob * cos(2 * CASE_PI * k / POINTS));
    for (int i = 0; i < data->dim; i++) {
        double variance = CASE_PI * CASE_PI / 3;
        for (int m = 1; m < TERMS; m++)
            variance += (m % 2 ? -4 : 4) * pow(bessel[m] / bessel[0], i + 1) / (m * m);
        posterior_declare(out, i, 0, 2 * CASE_PI, 3);
        know_variance(out, i, 0.3, variance);
        posterior_periodic(out, i);
    }
}

/* Concentrations measured near the limit of detection, kept positive by walls. */
static double censored_density(const double *x, double *gradient, const dataset *data) {
    double sum = 0;
    for (int i = 0; i < data->dim; i++) {
        if (x[i] < 0) return -HUGE_VAL;
        sum -= square(x[i] - data->y[i]) / 2;
        gradient[i] -= x[i] - data->y[i];
    }
    return sum;
}

static void prepare_censored(posterior *out, dataset *data) {
    seed_library(data);
    for (int i = 0; i < data->dim; i++) {
        const double y = data->y[i] = data->knob * draw_uniform(data) + draw_normal(data);
        const double hazard = sqrt(2 / CASE_PI) * exp(-y * y / 2) / erfc(-y / sqrt(2));
        out->start[i] = 1;
        know_variance(out, i, y + hazard, 1 - hazard * (y + hazard));
    }
}

/* clang-format off */
static const case_entry small_entries[] = {
    {"peak_faint", GROUP_SMALL, CASE_BOTH | CASE_FAR_MASS, 3, .density = peak_density,
     .prepare = prepare_peak, .knob = 9},
    {"peak_clear", GROUP_SMALL, CASE_BOTH, 3, .density = peak_density, .prepare = prepare_peak,
     .knob = 16},
    {"change", GROUP_SMALL, CASE_PLAIN, 3, .density = change_density, .prepare = prepare_change},
    {"ring", GROUP_SMALL, CASE_BOTH, 3, .density = ring_density, .prepare = prepare_ring},
    {"separated", GROUP_SMALL, CASE_BOTH, 3, .density = separated_density,
     .prepare = prepare_separated},
    {"dose", GROUP_SMALL, CASE_BOTH, 3, .density = dose_density, .prepare = prepare_dose},
    {"corridor", GROUP_SMALL, CASE_BOTH, 3, .density = corridor_density,
     .prepare = prepare_corridor},
    {"robust", GROUP_SMALL, CASE_BOTH, 3, .density = robust_density, .prepare = prepare_robust},
    {"ar2", GROUP_SMALL, CASE_BOTH, 3, .density = ar2_density, .prepare = prepare_ar2},
    {"headings6", GROUP_SMALL, CASE_BOTH, 6, .density = headings_density,
     .prepare = prepare_headings, .knob = 6},
    {"headings80", GROUP_SMALL, CASE_GRADIENT, 80, .density = headings_density,
     .prepare = prepare_headings, .knob = 100},
    {"censored8", GROUP_SMALL, CASE_BOTH, 8, .density = censored_density,
     .prepare = prepare_censored, .knob = 2},
    {"censored80", GROUP_SMALL, CASE_GRADIENT, 80, .density = censored_density,
     .prepare = prepare_censored, .knob = 10},
    {.name = NULL}};
/* clang-format on */

#endif
