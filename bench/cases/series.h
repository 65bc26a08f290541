/* Stochastic volatility. Log variances h follow an AR(1) from 0, whose shocks have the sd x[0],
 * with a gamma prior. y holds the squared returns. The moments come from a filter on a grid. */
#ifndef CASES_SERIES_H
#define CASES_SERIES_H

#include "simulation.h"

#define PERSISTENCE 0.9

static double shock_prior(double sd) { return 3 * log(sd) - 10 * sd; }

static double volatility_density(const double *x, double *gradient, const dataset *data) {
    double sum = shock_prior(x[0]) - (data->dim - 1) * log(x[0]);
    gradient[0] += 3 / x[0] - 10;
    for (int k = 1; k < data->dim; k++) {
        const double z = (x[k] - (k > 1 ? PERSISTENCE * x[k - 1] : 0)) / x[0];
        const double surprise = data->y[k] * exp(-x[k]);
        sum -= (z * z + x[k] + surprise) / 2;
        gradient[0] += (z * z - 1) / x[0];
        gradient[k] += (surprise - 1) / 2 - z / x[0];
        if (k > 1) gradient[k - 1] += PERSISTENCE * z / x[0];
    }
    return sum;
}

/* The same in terms of the standard shocks. */
static double shocks_density(const double *x, double *gradient, const dataset *data) {
    double sum = shock_prior(x[0]), h = 0, pull = 0;
    for (int k = 1; k < data->dim; k++) {
        h = PERSISTENCE * h + x[0] * x[k];
        const double surprise = data->y[k] * exp(-h);
        sum -= (x[k] * x[k] + h + surprise) / 2;
        gradient[k] = (surprise - 1) / 2;
    }
    gradient[0] += 3 / x[0] - 10;
    for (int k = data->dim - 1; k > 0; k--) {
        pull = PERSISTENCE * pull + gradient[k];
        gradient[0] += pull * x[k];
        gradient[k] = pull * x[0] - x[k];
    }
    return sum;
}

enum { GRID_LEVELS = 61 };

/* A hidden Markov model on a grid of h, which stands in for the AR(1). */
typedef struct grid_filter {
    double h[GRID_LEVELS], move[GRID_LEVELS][GRID_LEVELS], seen[MOST_DATA][GRID_LEVELS],
        forward[MOST_DATA][GRID_LEVELS];
} grid_filter;

/* Returns the log likelihood of that sd of the shocks. */
static double filter_forward(grid_filter *f, const dataset *data, double sd) {
    const double spacing = 0.4; /* in sds of a shock */
    const int middle = GRID_LEVELS / 2;
    double height = 0;
    for (int a = 0; a < GRID_LEVELS; a++) {
        f->h[a] = (a - middle) * spacing * sd;
        f->forward[0][a] = a == middle;
        for (int b = 0; b < GRID_LEVELS; b++)
            f->move[a][b] = exp(-square(spacing * (b - middle - PERSISTENCE * (a - middle))) / 2);
    }
    for (int k = 1; k < data->dim; k++) {
        double total = 0, *now = f->forward[k];
        for (int b = 0; b < GRID_LEVELS; b++) {
            f->seen[k][b] = exp(-(f->h[b] + data->y[k] * exp(-f->h[b])) / 2);
            now[b] = 0;
            for (int a = 0; a < GRID_LEVELS; a++) now[b] += f->forward[k - 1][a] * f->move[a][b];
            now[b] *= f->seen[k][b];
            total += now[b];
        }
        for (int b = 0; b < GRID_LEVELS; b++) now[b] /= total;
        height += log(total);
    }
    return height;
}

/* Adds the moments of each h or shock, from the joint chances of neighbouring levels. */
static void filter_back(const grid_filter *f, const dataset *data, blend *moments, double sd,
                        double height) {
    double later[GRID_LEVELS];
    for (int b = 0; b < GRID_LEVELS; b++) later[b] = 1;
    for (int k = data->dim - 1; k > 0; k--) {
        double earlier[GRID_LEVELS] = {0}, total = 0, first = 0, second = 0;
        for (int a = 0; a < GRID_LEVELS; a++)
            for (int b = 0; b < GRID_LEVELS; b++) {
                const double onward = f->move[a][b] * f->seen[k][b] * later[b];
                const double chance = f->forward[k - 1][a] * onward;
                const double x = data->density == shocks_density
                                     ? (f->h[b] - PERSISTENCE * f->h[a]) / sd
                                     : f->h[b];
                earlier[a] += onward;
                total += chance;
                first += chance * x;
                second += chance * x * x;
            }
        blend_add(moments + k, height, first / total, second / total - square(first / total));
        for (int a = 0; a < GRID_LEVELS; a++) later[a] = earlier[a] / total;
    }
}

static void prepare_returns(posterior *out, dataset *data) {
    grid_filter *filter = must_allocate(1, sizeof *filter);
    blend *moments = must_allocate((size_t)data->dim, sizeof *moments);
    double h = 0;
    seed_library(data);
    for (int k = 1; k < data->dim; k++) {
        h = PERSISTENCE * h + data->knob * draw_normal(data);
        data->y[k] = exp(h) * square(draw_normal(data));
    }
    for (int k = 0; k < 40; k++) {
        const double sd = 0.04 * (k + 0.5),
                     height = filter_forward(filter, data, sd) + shock_prior(sd);
        blend_add(moments, height, sd, 0);
        filter_back(filter, data, moments, sd, height);
    }
    for (int i = 0; i < data->dim; i++) know_blend(out, i, moments + i);
    posterior_positive(out, 0);
    free(filter);
    free(moments);
}

/* clang-format off */
static const case_entry series_entries[] = {
    {"shocks30", GROUP_SERIES, CASE_GRADIENT, 30, .density = shocks_density,
     .prepare = prepare_returns, .knob = 0.4},
    {"shocks500", GROUP_SERIES, CASE_GRADIENT, 500, .density = shocks_density,
     .prepare = prepare_returns, .knob = 0.4},
    {"volatility500", GROUP_SERIES, CASE_GRADIENT, 500, .density = volatility_density,
     .prepare = prepare_returns, .knob = 0.4},
    {.name = NULL}};
/* clang-format on */

#endif
