/* Linear regressions with closed forms. The coefficients are N(0, 10 sigma), and sigma, which is
 * last, has the prior 1 / sigma. matrix holds X'X + I / 100, y holds X'y, and constant y'y. */
#ifndef CASES_REGRESSIONS_H
#define CASES_REGRESSIONS_H

#include "simulation.h"

enum { MOST_COLUMNS = 250 };

static double regression_density(const double *x, double *gradient, const dataset *data) {
    const int n = data->dim - 1, power = data->count + n + 1;
    const double precision = 1 / square(x[n]);
    double squares = data->constant;
    for (int i = 0; i < n; i++) {
        double fitted = 0;
        for (int j = 0; j < n; j++) fitted += data->matrix[i][j] * x[j];
        squares += x[i] * (fitted - 2 * data->y[i]);
        gradient[i] += (data->y[i] - fitted) * precision;
    }
    gradient[n] += (squares * precision - power) / x[n];
    return -power * log(x[n]) - squares * precision / 2;
}

static void add_observation(dataset *data, const double *row, double y) {
    for (int i = 0; i < data->dim - 1; i++) {
        for (int j = 0; j < data->dim - 1; j++) data->matrix[i][j] += row[i] * row[j];
        data->y[i] += row[i] * y;
    }
    data->constant += y * y;
    data->count++;
}

/* Gauss-Jordan elimination in place, which needs no pivoting on a positive definite matrix. */
static void invert_in_place(double **a, int n) {
    for (int k = 0; k < n; k++) {
        const double pivot = a[k][k];
        a[k][k] = 1;
        for (int j = 0; j < n; j++) a[k][j] /= pivot;
        for (int i = 0; i < n; i++) {
            if (i == k) continue;
            const double factor = a[i][k];
            a[i][k] = 0;
            for (int j = 0; j < n; j++) a[i][j] -= factor * a[k][j];
        }
    }
}

/* The posterior is normal and inverse gamma. */
static void solve_regression(posterior *out, dataset *data) {
    const int n = data->dim - 1;
    double **inverse = new_matrix(out, n, n);
    double mean[MOST_COLUMNS] = {0}, squares = data->constant;
    for (int i = 0; i < n; i++) data->matrix[i][i] += 0.01;
    for (int i = 0; i < n; i++) memcpy(inverse[i], data->matrix[i], (size_t)n * sizeof **inverse);
    invert_in_place(inverse, n);
    for (int i = 0; i < n; i++) {
        for (int j = 0; j < n; j++) mean[i] += inverse[i][j] * data->y[j];
        squares -= mean[i] * data->y[i];
    }
    const double variance = squares / (data->count - 2), shape = data->count / 2.0;
    const double sigma = sqrt(squares / 2) * exp(lgamma(shape - 0.5) - lgamma(shape));
    for (int i = 0; i < n; i++) know_variance(out, i, mean[i], variance * inverse[i][i]);
    know_variance(out, n, sigma, variance - sigma * sigma);
    posterior_positive(out, n);
}

/* Neighbouring predictors have the knob's correlation, as in a spectrum, and are not centred. */
static void prepare_regression(posterior *out, dataset *data) {
    double row[MOST_COLUMNS] = {1};
    seed_library(data);
    data->matrix = new_matrix(out, data->dim, data->dim);
    for (int k = 0; k < 3 * data->dim; k++) {
        double level = draw_normal(data), y = 40 + 3 * draw_normal(data);
        for (int i = 1; i < data->dim - 1; i++) {
            level = data->knob * level + sqrt(1 - square(data->knob)) * draw_normal(data);
            row[i] = 2 + level;
            y += sin(i * i) * row[i];
        }
        add_observation(data, row, y);
    }
    solve_regression(out, data);
}

/* A curve made of bumps that overlap, by as many of their spacings as the knob says. */
static void prepare_bumps(posterior *out, dataset *data) {
    double row[MOST_COLUMNS] = {0};
    seed_library(data);
    data->matrix = new_matrix(out, data->dim, data->dim);
    for (int k = 0; k < 4 * data->dim; k++) {
        const double t = (data->dim - 2) * draw_uniform(data);
        for (int i = 0; i < data->dim - 1; i++) row[i] = exp(-square((t - i) / data->knob) / 2);
        add_observation(data, row, 5 * sin(t / 6) + 0.3 * draw_normal(data));
    }
    solve_regression(out, data);
}

/* clang-format off */
static const case_entry regression_entries[] = {
    {"regression30", GROUP_REGRESSIONS, CASE_BOTH, 30, .density = regression_density,
     .prepare = prepare_regression, .knob = 0.9},
    {"regression80", GROUP_REGRESSIONS, CASE_GRADIENT, 80, .density = regression_density,
     .prepare = prepare_regression, .knob = 0.95},
    {"regression250", GROUP_REGRESSIONS, CASE_GRADIENT, 250, .density = regression_density,
     .prepare = prepare_regression, .knob = 0.8},
    {"bumps100", GROUP_REGRESSIONS, CASE_GRADIENT, 100, .density = regression_density,
     .prepare = prepare_bumps, .knob = 2},
    {.name = NULL}};
/* clang-format on */

#endif
