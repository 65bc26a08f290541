/* Posteriors of tens to thousands of parameters, whose moments are closed forms or sums of them. */
#ifndef FRESH_LARGE_H
#define FRESH_LARGE_H

#include "problem.h"

/* ---- Hierarchies: mu ~ N(0, 10), tau ~ half N(0, 5), and group j is seen with error t[j] ---- */

static double hyperprior(const double *x, double *g) {
    g[0] -= x[0] / 100, g[1] -= x[1] / 25;
    return -square(x[0]) / 200 - square(x[1]) / 50;
}

static double centred_density(const problem *p, const double *x, double *g) {
    double sum = hyperprior(x, g) - (p->dim - 2) * log(x[1]);
    for (int j = 2; j < p->dim; j++) {
        const double z = (x[j] - x[0]) / x[1], miss = (p->y[j] - x[j]) / p->t[j];
        sum -= (z * z + miss * miss) / 2;
        g[0] += z / x[1], g[1] += (z * z - 1) / x[1], g[j] += miss / p->t[j] - z / x[1];
    }
    return sum;
}

static double noncentred_density(const problem *p, const double *x, double *g) {
    double sum = hyperprior(x, g);
    for (int j = 2; j < p->dim; j++) {
        const double miss = p->y[j] - x[0] - x[1] * x[j], pull = miss / square(p->t[j]);
        sum -= (x[j] * x[j] + miss * pull) / 2;
        g[0] += pull, g[1] += pull * x[j], g[j] += pull * x[1] - x[j];
    }
    return sum;
}

/* Given tau, all else is Gaussian. */
static void add_hierarchy_given(const problem *p, blend *moments, double tau) {
    double precision = 0.01, total = 0, height = -tau * tau / 50;
    for (int j = 2; j < p->dim; j++) {
        const double weight = 1 / (tau * tau + square(p->t[j]));
        precision += weight, total += weight * p->y[j];
        height += (log(weight) - weight * square(p->y[j])) / 2;
    }
    const double mu = total / precision;
    height += (total * mu - log(precision)) / 2;
    blend_add(moments, height, mu, 1 / precision), blend_add(moments + 1, height, tau, 0);
    for (int j = 2; j < p->dim; j++) {
        const double gain = tau / (tau * tau + square(p->t[j])), pooled = 1 - gain * tau;
        const double z = gain * (p->y[j] - mu);
        if (p->density == centred_density)
            blend_add(moments + j, height, mu + tau * z, pooled * (tau * tau + pooled / precision));
        else
            blend_add(moments + j, height, z, pooled + gain * gain / precision);
    }
}

/* The knob is the typical error, where the groups' own sd is 2. */
static void make_hierarchy(problem *p, density_fn *density) {
    blend *moments = must_allocate(MOST_DIM, sizeof *moments);
    p->density = density;
    for (int j = 2; j < p->dim; j++) {
        p->t[j] = p->knob * exp(normal(p) / 3);
        p->y[j] = 7 + hypot(2, p->t[j]) * normal(p);
    }
    for (int k = 0; k < 1500; k++) add_hierarchy_given(p, moments, (k + 0.5) / 100);
    for (int i = 0; i < p->dim; i++) know_blend(p, i, moments + i);
    declare(p, 1, 0, HUGE_VAL, 1);
    free(moments);
}

static void make_centred(problem *p) { make_hierarchy(p, centred_density); }
static void make_noncentred(problem *p) { make_hierarchy(p, noncentred_density); }

/* ---- Regressions: the coefficients are N(0, 10 sigma), and sigma, which is last, has the prior
 * 1 / sigma. matrix holds X'X + I / 100, y holds X'y, and constant y'y. ---- */

static double regression_density(const problem *p, const double *x, double *g) {
    const int n = p->dim - 1, power = p->count + n + 1;
    const double precision = 1 / square(x[n]);
    double squares = p->constant;
    for (int i = 0; i < n; i++) {
        double fitted = 0;
        for (int j = 0; j < n; j++) fitted += p->matrix[i][j] * x[j];
        squares += x[i] * (fitted - 2 * p->y[i]);
        g[i] += (p->y[i] - fitted) * precision;
    }
    g[n] += (squares * precision - power) / x[n];
    return -power * log(x[n]) - squares * precision / 2;
}

static void add_row(problem *p, const double *row, double y) {
    for (int i = 0; i < p->dim - 1; i++) {
        for (int j = 0; j < p->dim - 1; j++) p->matrix[i][j] += row[i] * row[j];
        p->y[i] += row[i] * y;
    }
    p->constant += y * y, p->count++;
}

/* Gauss-Jordan elimination in place, which needs no pivoting on a positive definite matrix. */
static void invert(double (*a)[MOST_COLUMNS], int n) {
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
static void solve_regression(problem *p) {
    const int n = p->dim - 1;
    double(*inverse)[MOST_COLUMNS] = must_allocate(MOST_COLUMNS, sizeof *inverse);
    double mean[MOST_COLUMNS] = {0}, squares = p->constant;
    for (int i = 0; i < n; i++) p->matrix[i][i] += 0.01;
    memcpy(inverse, p->matrix, sizeof p->matrix);
    invert(inverse, n);
    for (int i = 0; i < n; i++) {
        for (int j = 0; j < n; j++) mean[i] += inverse[i][j] * p->y[j];
        squares -= mean[i] * p->y[i];
    }
    const double variance = squares / (p->count - 2), shape = p->count / 2.0;
    const double sigma = sqrt(squares / 2) * exp(lgamma(shape - 0.5) - lgamma(shape));
    for (int i = 0; i < n; i++) know(p, i, mean[i], variance * inverse[i][i]);
    know(p, n, sigma, variance - sigma * sigma);
    declare(p, n, 0, HUGE_VAL, 1);
    p->density = regression_density;
    free(inverse);
}

/* Neighbouring predictors have the knob's correlation, as in a spectrum, and are not centred. */
static void make_regression(problem *p) {
    double row[MOST_COLUMNS] = {1};
    for (int k = 0; k < 3 * p->dim; k++) {
        double level = normal(p), y = 40 + 3 * normal(p);
        for (int i = 1; i < p->dim - 1; i++) {
            level = p->knob * level + sqrt(1 - square(p->knob)) * normal(p);
            row[i] = 2 + level;
            y += sin(i * i) * row[i];
        }
        add_row(p, row, y);
    }
    solve_regression(p);
}

/* A curve made of bumps that overlap, by as many of their spacings as the knob says. */
static void make_bumps(problem *p) {
    double row[MOST_COLUMNS] = {0};
    for (int k = 0; k < 4 * p->dim; k++) {
        const double t = (p->dim - 2) * uniform(p);
        for (int i = 0; i < p->dim - 1; i++) row[i] = exp(-square((t - i) / p->knob) / 2);
        add_row(p, row, 5 * sin(t / 6) + 0.3 * normal(p));
    }
    solve_regression(p);
}

/* ---- Parameters with centres y and scales t, from 1e-6 to 1e6, started the knob's sds out ---- */

static void scatter_scales(problem *p, density_fn *density, double variance) {
    p->density = density;
    for (int i = 0; i < p->dim; i++) {
        p->t[i] = pow(10, 12 * uniform(p) - 6), p->y[i] = 10 * p->t[i] * normal(p);
        p->start[i] = (hmala_real)(p->y[i] + p->knob * p->t[i] * normal(p));
        know(p, i, p->y[i], variance * square(p->t[i]));
    }
}

/* Gaussian, with a correlation of 0.6 between neighbours. */
static double scales_density(const problem *p, const double *x, double *g) {
    double sum = 0, last = 0;
    for (int i = 0; i < p->dim; i++) {
        const double z = (x[i] - p->y[i]) / p->t[i], miss = z - 0.6 * last;
        const double pull = i ? miss / 0.64 : miss;
        sum -= pull * miss / 2, g[i] -= pull / p->t[i];
        if (i) g[i - 1] += 0.6 * pull / p->t[i - 1];
        last = z;
    }
    return sum;
}

/* Student t with 8 degrees of freedom, whose pull fades with distance. */
static double heavy_density(const problem *p, const double *x, double *g) {
    double sum = 0;
    for (int i = 0; i < p->dim; i++) {
        const double z = (x[i] - p->y[i]) / p->t[i];
        sum -= 4.5 * log(1 + z * z / 8), g[i] -= 9 * z / (8 + z * z) / p->t[i];
    }
    return sum;
}

static void make_scales(problem *p) { scatter_scales(p, scales_density, 1); }
static void make_heavy(problem *p) { scatter_scales(p, heavy_density, 8.0 / 6); }

/* Proportions and rates in turn, from y events in t trials or seconds, with Jeffreys's priors. */
static double bounded_density(const problem *p, const double *x, double *g) {
    double sum = 0;
    for (int i = 0; i < p->dim; i++) {
        const double events = p->y[i] - 0.5, others = p->t[i] - p->y[i] - 0.5;
        sum += events * log(x[i]) + (i % 2 ? -p->t[i] * x[i] : others * log1p(-x[i]));
        g[i] += events / x[i] - (i % 2 ? p->t[i] : others / (1 - x[i]));
    }
    return sum - p->constant;
}

static void make_bounded(problem *p) {
    double means[MOST_DIM] = {0}, unused[MOST_DIM] = {0};
    p->density = bounded_density;
    for (int i = 0; i < p->dim; i++) {
        const double trials = p->t[i] = floor(5 * pow(p->knob, uniform(p)));
        const double shape = (p->y[i] = floor(trials * square(uniform(p)))) + 0.5;
        const double mean = means[i] = shape / (i % 2 ? trials : trials + 1);
        know(p, i, mean, i % 2 ? mean / trials : mean * (1 - mean) / (trials + 2));
        declare(p, i, 0, i % 2 ? HUGE_VAL : 1, 0.5);
    }
    p->constant = bounded_density(p, means, unused);
}

/* ---- Stochastic volatility. Log variances h follow an AR(1) from 0, whose shocks have the sd
 * x[0], with a gamma prior. y holds the squared returns. ---- */

#define PERSISTENCE 0.9

static double shock_prior(double sd) { return 3 * log(sd) - 10 * sd; }

static double volatility_density(const problem *p, const double *x, double *g) {
    double sum = shock_prior(x[0]) - (p->dim - 1) * log(x[0]);
    g[0] += 3 / x[0] - 10;
    for (int k = 1; k < p->dim; k++) {
        const double z = (x[k] - (k > 1 ? PERSISTENCE * x[k - 1] : 0)) / x[0];
        const double surprise = p->y[k] * exp(-x[k]);
        sum -= (z * z + x[k] + surprise) / 2;
        g[0] += (z * z - 1) / x[0], g[k] += (surprise - 1) / 2 - z / x[0];
        if (k > 1) g[k - 1] += PERSISTENCE * z / x[0];
    }
    return sum;
}

/* The same in terms of the standard shocks. */
static double shocks_density(const problem *p, const double *x, double *g) {
    double sum = shock_prior(x[0]), h = 0, pull = 0;
    for (int k = 1; k < p->dim; k++) {
        h = PERSISTENCE * h + x[0] * x[k];
        const double surprise = p->y[k] * exp(-h);
        sum -= (x[k] * x[k] + h + surprise) / 2;
        g[k] = (surprise - 1) / 2;
    }
    g[0] += 3 / x[0] - 10;
    for (int k = p->dim - 1; k > 0; k--) {
        pull = PERSISTENCE * pull + g[k];
        g[0] += pull * x[k], g[k] = pull * x[0] - x[k];
    }
    return sum;
}

enum { LEVELS = 61 };

/* A hidden Markov model on a grid of h, which stands in for the AR(1). */
typedef struct grid_filter {
    double h[LEVELS], move[LEVELS][LEVELS], seen[MOST_DIM][LEVELS], forward[MOST_DIM][LEVELS];
} grid_filter;

/* Returns the log likelihood of that sd of the shocks. */
static double filter_forward(grid_filter *f, const problem *p, double sd) {
    const double spacing = 0.4; /* in sds of a shock */
    const int middle = LEVELS / 2;
    double height = 0;
    for (int a = 0; a < LEVELS; a++) {
        f->h[a] = (a - middle) * spacing * sd, f->forward[0][a] = a == middle;
        for (int b = 0; b < LEVELS; b++)
            f->move[a][b] = exp(-square(spacing * (b - middle - PERSISTENCE * (a - middle))) / 2);
    }
    for (int k = 1; k < p->dim; k++) {
        double total = 0, *now = f->forward[k];
        for (int b = 0; b < LEVELS; b++) {
            f->seen[k][b] = exp(-(f->h[b] + p->y[k] * exp(-f->h[b])) / 2), now[b] = 0;
            for (int a = 0; a < LEVELS; a++) now[b] += f->forward[k - 1][a] * f->move[a][b];
            now[b] *= f->seen[k][b], total += now[b];
        }
        for (int b = 0; b < LEVELS; b++) now[b] /= total;
        height += log(total);
    }
    return height;
}

/* Adds the moments of each h or shock, from the joint chances of neighbouring levels. */
static void filter_back(const grid_filter *f, const problem *p, blend *moments, double sd,
                        double height) {
    double later[LEVELS];
    for (int b = 0; b < LEVELS; b++) later[b] = 1;
    for (int k = p->dim - 1; k > 0; k--) {
        double earlier[LEVELS] = {0}, total = 0, first = 0, second = 0;
        for (int a = 0; a < LEVELS; a++)
            for (int b = 0; b < LEVELS; b++) {
                const double onward = f->move[a][b] * f->seen[k][b] * later[b];
                const double chance = f->forward[k - 1][a] * onward;
                const double x =
                    p->density == shocks_density ? (f->h[b] - PERSISTENCE * f->h[a]) / sd : f->h[b];
                earlier[a] += onward, total += chance, first += chance * x,
                    second += chance * x * x;
            }
        blend_add(moments + k, height, first / total, second / total - square(first / total));
        for (int a = 0; a < LEVELS; a++) later[a] = earlier[a] / total;
    }
}

static void make_returns(problem *p, density_fn *density) {
    grid_filter *filter = must_allocate(1, sizeof *filter);
    blend *moments = must_allocate(MOST_DIM, sizeof *moments);
    double h = 0;
    p->density = density;
    for (int k = 1; k < p->dim; k++) {
        h = PERSISTENCE * h + p->knob * normal(p);
        p->y[k] = exp(h) * square(normal(p));
    }
    for (int k = 0; k < 40; k++) {
        const double sd = 0.04 * (k + 0.5),
                     height = filter_forward(filter, p, sd) + shock_prior(sd);
        blend_add(moments, height, sd, 0);
        filter_back(filter, p, moments, sd, height);
    }
    for (int i = 0; i < p->dim; i++) know_blend(p, i, moments + i);
    declare(p, 0, 0, HUGE_VAL, 1);
    free(filter), free(moments);
}

static void make_volatility(problem *p) { make_returns(p, volatility_density); }
static void make_shocks(problem *p) { make_returns(p, shocks_density); }

#endif
