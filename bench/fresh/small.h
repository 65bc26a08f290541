/* Posteriors of a few parameters. Most get their moments by quadrature. */
#ifndef FRESH_SMALL_H
#define FRESH_SMALL_H

#include "problem.h"

#ifndef GRID_CELLS
#define GRID_CELLS 100 /* along each axis. Build with another number to check the quadrature. */
#endif

/* The midpoint rule in three dimensions, over a box that holds all but a trace of the mass. */
static void integrate(problem *p, const double box[3][2]) {
    blend moments[3] = {{0, 0, 0, 0}};
    for (int cell = 0; cell < GRID_CELLS * GRID_CELLS * GRID_CELLS; cell++) {
        double x[3], g[3] = {0};
        for (int i = 0, rest = cell; i < 3; i++, rest /= GRID_CELLS)
            x[i] = box[i][0] + (box[i][1] - box[i][0]) * (rest % GRID_CELLS + 0.5) / GRID_CELLS;
        const double height = p->density(p, x, g);
        for (int i = 0; i < 3; i++) blend_add(moments + i, height, x[i], 0);
    }
    for (int i = 0; i < 3; i++) know_blend(p, i, moments + i);
}

/* A line in a spectrum of counts, over a background of 20: its height, position and width. */
static double peak_density(const problem *p, const double *x, double *g) {
    double sum = 0;
    for (int k = 0; k < p->count; k++) {
        const double z = (k - x[1]) / x[2], shape = exp(-z * z / 2), mean = 20 + x[0] * shape;
        const double pull = (p->y[k] / mean - 1) * shape;
        sum += p->y[k] * log(mean / 20) - (mean - 20);
        g[0] += pull, g[1] += pull * x[0] * z / x[2], g[2] += pull * x[0] * z * z / x[2];
    }
    return sum;
}

static void make_peak(problem *p) {
    const double box[3][2] = {{0, 50}, {0, 30}, {0.7, 4}};
    p->density = peak_density, p->count = 31;
    for (int k = 0; k < p->count; k++)
        p->y[k] = poisson(p, 20 + p->knob * exp(-square((k - 19) / 1.5) / 2));
    for (int i = 0; i < 3; i++) declare(p, i, box[i][0], box[i][1], (box[i][0] + box[i][1]) / 2);
    integrate(p, box);
}

/* Counts whose rate changes once: the time, and the two rates. y holds the running totals. */
static double change_density(const problem *p, const double *x, double *g) {
    const int k = (int)x[0];
    (void)g;
    return p->y[k] * log(x[1]) - (k + 0.2) * x[1] + (p->y[p->count] - p->y[k]) * log(x[2]) -
           (p->count - k + 0.2) * x[2];
}

/* Given the time, the rates have gamma posteriors. */
static void make_change(problem *p) {
    blend moments[3] = {{0, 0, 0, 0}};
    p->density = change_density, p->count = 90;
    for (int k = 0; k < p->count; k++) p->y[k + 1] = p->y[k] + poisson(p, k < 61 ? 4 : 7);
    for (int k = 0; k < p->count; k++) {
        const double shape[2] = {p->y[k] + 1, p->y[p->count] - p->y[k] + 1};
        const double rate[2] = {k + 0.2, p->count - k + 0.2};
        double height = 0;
        for (int i = 0; i < 2; i++) height += lgamma(shape[i]) - shape[i] * log(rate[i]);
        blend_add(moments, height, k + 0.5, 1.0 / 12);
        for (int i = 0; i < 2; i++)
            blend_add(moments + 1 + i, height, shape[i] / rate[i], shape[i] / square(rate[i]));
    }
    declare(p, 0, 0, p->count, 20);
    for (int i = 1; i < 3; i++) declare(p, i, 0, HUGE_VAL, 1);
    for (int i = 0; i < 3; i++) know_blend(p, i, moments + i);
}

/* A damped oscillator: its amplitude, damping and frequency. The last has many minor modes. */
static double ring_density(const problem *p, const double *x, double *g) {
    double sum = 0;
    for (int k = 0; k < p->count; k++) {
        const double t = p->t[k], decay = exp(-x[1] * t), wave = decay * cos(x[2] * t);
        const double miss = p->y[k] - x[0] * wave, pull = miss / 0.04;
        sum -= pull * miss / 2;
        g[0] += pull * wave, g[1] -= pull * x[0] * t * wave;
        g[2] -= pull * x[0] * t * decay * sin(x[2] * t);
    }
    return sum;
}

static void make_ring(problem *p) {
    const double box[3][2] = {{1, 3.2}, {0, 0.4}, {3.5, 3.9}};
    p->density = ring_density, p->count = 30;
    for (int k = 0; k < p->count; k++) {
        const double t = p->t[k] = 12 * uniform(p);
        p->y[k] = 2 * exp(-0.15 * t) * cos(3.7 * t) + 0.2 * normal(p);
    }
    declare(p, 0, 0, 10, 1), declare(p, 1, 0, 2, 0.5), declare(p, 2, 0, 8, 2);
    integrate(p, box);
}

/* Logistic regression on a dose that separates the outcomes, and on a group. Priors have sd 10. */
static double separated_density(const problem *p, const double *x, double *g) {
    double sum = 0;
    for (int i = 0; i < 3; i++) sum -= square(x[i]) / 200, g[i] -= x[i] / 100;
    for (int k = 0; k < p->count; k++) {
        const double margin = p->y[k] * (x[0] + x[1] * p->t[k] + x[2] * (k % 2));
        const double pull = p->y[k] / (1 + exp(margin));
        sum -= fmax(-margin, 0) + log1p(exp(-fabs(margin)));
        g[0] += pull, g[1] += pull * p->t[k], g[2] += pull * (k % 2);
    }
    return sum;
}

static void make_separated(problem *p) {
    const double box[3][2] = {{-40, 10}, {0, 50}, {-25, 25}};
    p->density = separated_density, p->count = 24;
    for (int k = 0; k < p->count; k++) p->t[k] = normal(p), p->y[k] = p->t[k] > 0.4 ? 1 : -1;
    integrate(p, box);
}

/* A Hill curve: its top in counts, its midpoint in moles a litre, and its slope. */
static double dose_density(const problem *p, const double *x, double *g) {
    double sum = -x[0] / 1e5 - x[1] / 1e-6 - x[2] / 2;
    g[0] -= 1e-5, g[1] -= 1e6, g[2] -= 0.5;
    for (int k = 0; k < p->count; k++) {
        const double gap = log(x[1] / p->t[k]), share = 1 / (1 + exp(x[2] * gap));
        const double miss = p->y[k] - x[0] * share, pull = miss / square(1500);
        const double bend = pull * x[0] * share * (1 - share);
        sum -= pull * miss / 2;
        g[0] += pull * share, g[1] -= bend * x[2] / x[1], g[2] -= bend * gap;
    }
    return sum;
}

static void make_dose(problem *p) {
    const double box[3][2] = {{3.4e4, 5e4}, {1.5e-8, 6e-8}, {0.6, 2.4}};
    p->density = dose_density, p->count = 16;
    for (int k = 0; k < p->count; k++) {
        p->t[k] = 1e-9 * pow(10, k / 5.0);
        p->y[k] = 4e4 / (1 + pow(3e-8 / p->t[k], 1.2)) + 1500 * normal(p);
    }
    for (int i = 0; i < 3; i++) declare(p, i, 0, HUGE_VAL, 1);
    integrate(p, box);
}

/* A line with uniform errors of unknown half-width, so that each datum makes two walls. */
static double corridor_density(const problem *p, const double *x, double *g) {
    for (int k = 0; k < p->count; k++)
        if (fabs(p->y[k] - x[0] - x[1] * p->t[k]) >= x[2]) return -HUGE_VAL;
    g[2] -= (p->count + 1) / x[2];
    return -(p->count + 1) * log(x[2]);
}

static void make_corridor(problem *p) {
    const double box[3][2] = {{1.3, 2.7}, {0.3, 1.7}, {0.3, 1}};
    p->density = corridor_density, p->count = 25;
    for (int k = 0; k < p->count; k++)
        p->t[k] = 2 * uniform(p) - 0.5, p->y[k] = 1.5 + p->t[k] + uniform(p);
    p->start[2] = 20;
    integrate(p, box);
}

/* A line with Student t errors of 2 degrees of freedom, and a cluster of outliers. */
static double robust_density(const problem *p, const double *x, double *g) {
    double sum = -(p->count + 1) * log(x[2]);
    g[2] -= (p->count + 1) / x[2];
    for (int k = 0; k < p->count; k++) {
        const double z = (p->y[k] - x[0] - x[1] * p->t[k]) / x[2];
        const double pull = 3 * z / (2 + z * z) / x[2];
        sum -= 1.5 * log1p(z * z / 2);
        g[0] += pull, g[1] += pull * p->t[k], g[2] += pull * z;
    }
    return sum;
}

static void make_robust(problem *p) {
    const double box[3][2] = {{290, 310}, {-4, 0}, {0.3, 6}};
    p->density = robust_density, p->count = 30;
    for (int k = 0; k < p->count; k++)
        p->t[k] = 10 * uniform(p), p->y[k] = 300 - 2 * p->t[k] + normal(p) + (k < 4 ? 25 : 0);
    declare(p, 2, 0, HUGE_VAL, 1);
    integrate(p, box);
}

/* An AR(2) series close to a unit root, held stationary by walls. */
static double ar2_density(const problem *p, const double *x, double *g) {
    if (x[1] <= -1 || x[1] >= 1 - fabs(x[0])) return -HUGE_VAL;
    double sum = -(p->count - 1) * log(x[2]);
    g[2] -= (p->count - 1) / x[2];
    for (int k = 2; k < p->count; k++) {
        const double z = (p->y[k] - x[0] * p->y[k - 1] - x[1] * p->y[k - 2]) / x[2];
        sum -= z * z / 2;
        g[0] += z * p->y[k - 1] / x[2], g[1] += z * p->y[k - 2] / x[2], g[2] += z * z / x[2];
    }
    return sum;
}

/* The box is such that the wall runs between the midpoints of the cells. */
static void make_ar2(problem *p) {
    const double box[3][2] = {
        {0.6, 1.9}, {-0.9 + 0.65 / GRID_CELLS, 0.4 + 0.65 / GRID_CELLS}, {0.5, 1.8}};
    p->density = ar2_density, p->count = 50;
    for (int k = 2; k < p->count; k++)
        p->y[k] = 1.25 * p->y[k - 1] - 0.28 * p->y[k - 2] + normal(p);
    declare(p, 2, 0, HUGE_VAL, 1);
    integrate(p, box);
}

/* Headings along a track. Each is von Mises about the one before, and the first about 0.3. */
static double headings_density(const problem *p, const double *x, double *g) {
    double sum = 0;
    for (int i = 0; i < p->dim; i++) {
        const double turn = x[i] - (i ? x[i - 1] : 0.3), pull = p->knob * sin(turn);
        sum += p->knob * cos(turn);
        g[i] -= pull;
        if (i) g[i - 1] += pull;
    }
    return sum;
}

/* The Fourier coefficients of the turns multiply, and the series of x^2 gives the variance. */
static void make_headings(problem *p) {
    enum { TERMS = 40, POINTS = 256 };
    double bessel[TERMS] = {0};
    p->density = headings_density;
    for (int m = 0; m < TERMS; m++)
        for (int k = 0; k < POINTS; k++)
            bessel[m] += cos(2 * PI * m * k / POINTS) * exp(p->knob * cos(2 * PI * k / POINTS));
    for (int i = 0; i < p->dim; i++) {
        double variance = PI * PI / 3;
        for (int m = 1; m < TERMS; m++)
            variance += (m % 2 ? -4 : 4) * pow(bessel[m] / bessel[0], i + 1) / (m * m);
        declare(p, i, 0, 2 * PI, 3), know(p, i, 0.3, variance);
        p->periodic[i] = 1;
    }
}

/* Concentrations measured near the limit of detection, kept positive by walls. */
static double censored_density(const problem *p, const double *x, double *g) {
    double sum = 0;
    for (int i = 0; i < p->dim; i++) {
        if (x[i] < 0) return -HUGE_VAL;
        sum -= square(x[i] - p->y[i]) / 2, g[i] -= x[i] - p->y[i];
    }
    return sum;
}

static void make_censored(problem *p) {
    p->density = censored_density;
    for (int i = 0; i < p->dim; i++) {
        const double y = p->y[i] = p->knob * uniform(p) + normal(p);
        const double hazard = sqrt(2 / PI) * exp(-y * y / 2) / erfc(-y / sqrt(2));
        p->start[i] = 1;
        know(p, i, y + hazard, 1 - hazard * (y + hazard));
    }
}

#endif
