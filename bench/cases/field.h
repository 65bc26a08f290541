/* Posteriors of the kinds that people report trouble with, on simulated data. */
#ifndef CASES_FIELD_H
#define CASES_FIELD_H

#include "hard.h"

/* Fills the fixed noise, from which each of these takes its own stretch. */
static void field_noise(dataset *data) {
    seed_congruential(data, 31);
    for (int i = 0; i < MOST_DATA; i++) data->normal[i] = draw_normal(data);
    for (int i = 0; i < MOST_DATA; i++) data->uniform[i] = draw_uniform(data);
}

static int poisson_quantile(double mean, double level) {
    double chance = exp(-mean);
    int count = 0;
    while (level > chance) {
        level -= chance;
        count++;
        chance *= mean / count;
    }
    return count;
}

/* ---- Ridges ---- */

/* A positive gain, and four signals that it multiplies. Only the products are measured. */
static double gain_density(const double *x, double *gradient, const dataset *data) {
    double sum = normal_term(x[0], 5, gradient);
    for (int j = 1; j < data->dim; j++) {
        double slope = 0;
        sum += normal_term(x[j], 5, gradient + j);
        sum += normal_term(x[0] * x[j] - data->y[j - 1], 0.1, &slope);
        gradient[0] += slope * x[j];
        gradient[j] += slope * x[0];
    }
    return sum;
}

static void prepare_gain(posterior *out, dataset *data) {
    (void)out;
    field_noise(data);
    for (int j = 0; j < data->dim - 1; j++) data->y[j] = 3 * data->normal[j + 10];
}

/* An efficiency, and five shares with Beta(3, 3) priors. Only the products are measured. */
static double shares_density(const double *x, double *gradient, const dataset *data) {
    double sum = 0;
    for (int j = 1; j < data->dim; j++) {
        double slope = 0;
        sum +=
            2 * log(x[j] * (1 - x[j])) + normal_term(x[0] * x[j] - data->y[j - 1], 0.003, &slope);
        gradient[0] += slope * x[j];
        gradient[j] += slope * x[0] + 2 / x[j] - 2 / (1 - x[j]);
    }
    return sum;
}

static void prepare_shares(posterior *out, dataset *data) {
    (void)out;
    field_noise(data);
    for (int j = 0; j < data->dim - 1; j++)
        data->y[j] = 0.4 * (0.2 + 0.6 * data->uniform[j]) + 0.003 * data->normal[j];
}

/* Michaelis and Menten's top rate and constant. The data never saturate, so a thin ridge runs to
 * the edge of a huge prior. */
static double saturation_density(const double *x, double *gradient, const dataset *data) {
    double sum = 0;
    for (int i = 0; i < data->count; i++) {
        const double share = data->t[i] / (x[1] + data->t[i]);
        double slope = 0;
        sum += normal_term(x[0] * share - data->y[i], 0.04, &slope);
        gradient[0] += slope * share;
        gradient[1] -= slope * x[0] * share * share / data->t[i];
    }
    return sum;
}

static void prepare_saturation(posterior *out, dataset *data) {
    (void)out;
    field_noise(data);
    data->count = 10;
    for (int i = 0; i < data->count; i++) {
        data->t[i] = i + 1;
        data->y[i] = 10 * data->t[i] / (40 + data->t[i]) + 0.04 * data->normal[i + 20];
    }
}

/* The positive amplitudes of eight decays of known rate. They are collinear, and most are pressed
 * on zero. matrix and y hold the normal equations. */
static double decays_density(const double *x, double *gradient, const dataset *data) {
    double sum = 0;
    for (int j = 0; j < data->dim; j++) {
        double fitted = 0;
        for (int k = 0; k < data->dim; k++) fitted += data->matrix[j][k] * x[k];
        sum += x[j] * (data->y[j] - fitted / 2);
        gradient[j] = data->y[j] - fitted;
    }
    return sum;
}

/* There are 40 readings of two decays. The rates double from 0.1. */
static void prepare_decays(posterior *out, dataset *data) {
    const double sd = 0.005;
    field_noise(data);
    data->matrix = new_matrix(out, data->dim, data->dim);
    for (int i = 0; i < 40; i++) {
        const double t = 0.02 * pow(1.17, i);
        const double reading = exp(-0.3 * t) + 0.5 * exp(-3 * t) + sd * data->normal[i + 1400];
        for (int j = 0; j < data->dim; j++) {
            data->y[j] += reading * exp(-t * 0.1 * (1 << j)) / square(sd);
            for (int k = 0; k < data->dim; k++)
                data->matrix[j][k] += exp(-t * 0.1 * ((1 << j) + (1 << k))) / square(sd);
        }
    }
}

/* ---- Counts ---- */

/* In the first two of these, y[k] tallies the counts of k, which are all below this. */
enum { TALLIED_COUNTS = 10 };

/* A negative binomial's mean and shape, and a share of extra zeros. Those trade against the shape,
 * whose prior is Gamma(0.01, 0.01). The log mean's is N(0, 2.5). */
static double zeros_density(const double *x, double *gradient, const dataset *data) {
    const double mu = x[0], shape = x[1], extra = x[2], total = mu + shape, *y = data->y;
    const double log_share = -log1p(mu / shape), own_zero = exp(shape * log_share);
    const double any_zero = extra + (1 - extra) * own_zero;
    const double own_zeros = y[0] * (1 - extra) * own_zero / any_zero;
    double sum = y[0] * log(any_zero) - 0.99 * log(shape) - 0.01 * shape - log(mu) -
                 square(log(mu) / 2.5) / 2;
    double rising = 0, rising_slope = 0;
    gradient[0] = -own_zeros * shape / total - (1 + log(mu) / 6.25) / mu;
    gradient[1] = own_zeros * (log_share + mu / total) - 0.99 / shape - 0.01;
    gradient[2] = y[0] * (1 - own_zero) / any_zero;
    for (int k = 1; k < TALLIED_COUNTS; k++) {
        rising += log((shape + (k - 1)) * mu / total);
        rising_slope += 1 / (shape + (k - 1));
        sum += y[k] * (log1p(-extra) + rising + shape * log_share);
        gradient[0] += y[k] * (k / mu - (k + shape) / total);
        gradient[1] += y[k] * (rising_slope + log_share + (mu - k) / total);
        gradient[2] -= y[k] / (1 - extra);
    }
    return sum;
}

static void prepare_zeros(posterior *out, dataset *data) {
    (void)out;
    field_noise(data);
    for (int i = 0; i < 80; i++) {
        const double mean = 1.5 * exp(0.4 * data->normal[i + 800]);
        const int is_extra = data->uniform[i + 100] < 0.4;
        data->y[is_extra ? 0 : poisson_quantile(mean, data->uniform[i + 200])]++;
    }
}

/* A negative binomial in its textbook form: the log mean, and the log of a half-Cauchy shape. At a
 * huge shape the lgamma terms cancel to garbage. */
static double dispersion_density(const double *x, double *gradient, const dataset *data) {
    const double shape = exp(x[1]), base = lgamma(shape), log_total = log(exp(x[0]) + shape);
    double sum = x[1] - log1p(square(shape / 5));
    (void)gradient;
    for (int k = 0; k < TALLIED_COUNTS; k++)
        sum += data->y[k] *
               (lgamma(k + shape) - base + shape * (x[1] - log_total) + k * (x[0] - log_total));
    return sum;
}

static void prepare_dispersion(posterior *out, dataset *data) {
    (void)out;
    field_noise(data);
    for (int i = 0; i < 60; i++) data->y[poisson_quantile(3, data->uniform[i + 300])]++;
}

/* A Poisson regression, which is easy but for its wide box. matrix holds the predictors. */
static double poisson_density(const double *x, double *gradient, const dataset *data) {
    double sum = 0;
    for (int i = 0; i < data->count; i++) {
        double log_mean = 0;
        for (int j = 0; j < data->dim; j++) log_mean += data->matrix[i][j] * x[j];
        const double mean = exp(log_mean);
        sum += data->y[i] * log_mean - mean;
        for (int j = 0; j < data->dim; j++) gradient[j] += (data->y[i] - mean) * data->matrix[i][j];
    }
    return sum;
}

/* The first predictor is 1, and the other three are normal, with correlations of a half. */
static void prepare_poisson(posterior *out, dataset *data) {
    static const double slopes[] = {0.5, -0.3, 0.2};
    seed_congruential(data, 31);
    data->count = 100;
    data->matrix = new_matrix(out, data->count, data->dim);
    for (int i = 0; i < data->count; i++) {
        const double shared = draw_normal(data);
        double *row = data->matrix[i], log_mean = 1;
        row[0] = 1;
        for (int j = 0; j < 3; j++) {
            row[j + 1] = (shared + draw_normal(data)) / sqrt(2);
            log_mean += slopes[j] * row[j + 1];
        }
        data->y[i] = draw_poisson(data, exp(log_mean));
    }
}

/* ---- Densities with noise or kinks ---- */

/* Twelve cosines on a level of 1000, summed in float, so that the density has tiny steps. matrix
 * holds the cosines. */
static double single_density(const double *x, double *gradient, const dataset *data) {
    double sum = 0;
    for (int i = 0; i < data->count; i++) {
        const double *waves = data->matrix[i];
        float fitted = 1000;
        double slope = 0;
        for (int j = 0; j < data->dim; j++) fitted += (float)x[j] * (float)waves[j];
        sum += normal_term((double)fitted - data->y[i], 0.01, &slope);
        for (int j = 0; j < data->dim; j++) gradient[j] += slope * waves[j];
    }
    return sum;
}

static void prepare_single(posterior *out, dataset *data) {
    field_noise(data);
    data->count = 32;
    data->matrix = new_matrix(out, data->count, data->dim);
    for (int i = 0; i < data->count; i++) {
        for (int j = 0; j < data->dim; j++)
            data->matrix[i][j] = (double)(float)cos(CASE_PI * (j + 1) * (i + 0.5) / data->count);
        data->y[i] = (double)(1000 + (float)data->matrix[i][0]) + 0.01 * data->normal[i + 40];
    }
}

#define INFUSION_END 2.3

/* The level of a drug that is infused at one rate for a while, and cleared at another. */
static double infused(double inflow, double clearance, double t) {
    return inflow / clearance * -expm1(-clearance * fmin(t, INFUSION_END)) *
           exp(-clearance * fmax(t - INFUSION_END, 0));
}

static double infusion_rate(const double *x, double t, double level) {
    return (t < INFUSION_END ? x[0] : 0) - x[1] * level;
}

/* One step of Bogacki and Shampine's method. Returns its error, as a multiple of a tolerance of
 * 1e-4 relative and 1e-6 absolute. */
static double infusion_step(double *next, const double *x, double t, double level, double dt) {
    const double k1 = infusion_rate(x, t, level);
    const double k2 = infusion_rate(x, t + dt / 2, level + dt * k1 / 2);
    const double k3 = infusion_rate(x, t + 0.75 * dt, level + 0.75 * dt * k2);
    *next = level + dt * (2 * k1 + 3 * k2 + 4 * k3) / 9;
    const double gap = dt * (-5 * k1 / 72 + k2 / 12 + k3 / 9 - infusion_rate(x, t + dt, *next) / 8);
    return fabs(gap) / (1e-6 + 1e-4 * fabs(*next));
}

/* The two rates, by an adaptive solver that leaves the density slightly jagged. The slopes are the
 * true solution's, as sensitivity equations would give. */
static double infusion_density(const double *x, double *gradient, const dataset *data) {
    enum { MOST_STEPS = 1000 };
    const double nudge = 1e-5 * x[1];
    double sum = 0, t = 0, level = 0, step_size = 0.1;
    for (int i = 0, steps = 0; i < data->count; steps++) {
        const double dt = fmin(step_size, data->t[i] - t);
        double next = 0, slope = 0;
        const double error = infusion_step(&next, x, t, level, dt);
        if (steps > MOST_STEPS) return (double)NAN;
        step_size = dt * fmax(0.2, fmin(5, 0.9 / cbrt(error)));
        if (!(error <= 1)) continue;
        t += dt;
        level = next;
        if (t < data->t[i] - 1e-12) continue;
        sum += normal_term(level - data->y[i++], 0.02, &slope);
        if (!data->wants_gradient) continue;
        gradient[0] += slope * infused(1, x[1], t);
        gradient[1] += slope * (infused(x[0], x[1] + nudge, t) - infused(x[0], x[1], t)) / nudge;
    }
    return sum;
}

static void prepare_infusion(posterior *out, dataset *data) {
    (void)out;
    field_noise(data);
    data->count = 8;
    for (int i = 0; i < data->count; i++) {
        data->t[i] = i + 1;
        data->y[i] = infused(2, 0.5, data->t[i]) + 0.02 * data->normal[i + 30];
    }
}

enum { TABLE_HEATS = 11, TABLE_GRAVITIES = 5, TABLE_BANDS = 16 };

/* A star's heat and gravity, by bilinear interpolation in a table of spectra that are each a little
 * off. That leaves kinks, and a mode in each cell. Each row of matrix is a spectrum. */
static double table_density(const double *x, double *gradient, const dataset *data) {
    const int i = (int)x[0], j = (int)x[1], corner = i * TABLE_GRAVITIES + j;
    const double across = x[0] - i, up = x[1] - j;
    double *const *cool = data->matrix + corner, *const *hot = cool + TABLE_GRAVITIES;
    double sum = 0;
    for (int b = 0; b < TABLE_BANDS; b++) {
        const double cool_rise = cool[1][b] - cool[0][b], hot_rise = hot[1][b] - hot[0][b];
        const double low = cool[0][b] + up * cool_rise, high = hot[0][b] + up * hot_rise;
        double slope = 0;
        sum += normal_term(low + across * (high - low) - data->y[b], 0.015, &slope);
        gradient[0] += slope * (high - low);
        gradient[1] += slope * (cool_rise + across * (hot_rise - cool_rise));
    }
    return sum;
}

static double band_flux(double heat, double gravity, int band) {
    return 0.05 * heat * cos(0.2 * band) + 0.03 * gravity * cos(0.2 * band + 0.4);
}

static void prepare_table(posterior *out, dataset *data) {
    const double *noise = data->normal + 100;
    field_noise(data);
    data->matrix = new_matrix(out, TABLE_HEATS * TABLE_GRAVITIES, TABLE_BANDS);
    for (int i = 0; i < TABLE_HEATS; i++)
        for (int j = 0; j < TABLE_GRAVITIES; j++)
            for (int b = 0; b < TABLE_BANDS; b++)
                data->matrix[i * TABLE_GRAVITIES + j][b] = band_flux(i, j, b) + 0.03 * *noise++;
    for (int b = 0; b < TABLE_BANDS; b++)
        data->y[b] = band_flux(5.3, 2.2, b) + 0.015 * data->normal[b + 80];
}

/* ---- Second modes, plateaus and thin tails ---- */

/* The log level of a dose that is absorbed at one rate and cleared at another. */
static double log_dose_level(double in, double out, double t) {
    const double gap = fabs(in - out) + 1e-300;
    return log(in * -expm1(-gap * t) / gap) - fmin(in, out) * t;
}

static double fast_value(const double *x, const dataset *data) {
    const double in = pow(10, x[0]), out = pow(10, x[1]);
    double sum = 0;
    for (int i = 0; i < data->count; i++)
        sum -=
            square((data->y[i] - log_dose_level(in, out, data->t[i]) - x[2] * log(10)) / 0.1) / 2;
    return sum;
}

/* log10 of those rates, and of a scale. A rate too fast to see runs to its bound, and the two can
 * swap. Central differences stand in for an automatic gradient. */
static double fast_density(const double *x, double *gradient, const dataset *data) {
    const double nudge = 1e-5;
    for (int i = 0; data->wants_gradient && i < 3; i++) {
        double above[] = {x[0], x[1], x[2]}, below[] = {x[0], x[1], x[2]};
        above[i] += nudge;
        below[i] -= nudge;
        gradient[i] = (fast_value(above, data) - fast_value(below, data)) / (2 * nudge);
    }
    return fast_value(x, data);
}

static void prepare_fast(posterior *out, dataset *data) {
    (void)out;
    field_noise(data);
    data->count = 6;
    for (int i = 0; i < data->count; i++) {
        data->t[i] = 2 * i + 1;
        data->y[i] = log_dose_level(10, 0.4, data->t[i]) + 2 + 0.1 * data->normal[i + 1340];
    }
}

enum { FACTOR_ITEMS = 5, FACTOR_ANSWERS = 200 };

/* One factor's five loadings, and then five unique sds. Fixing the first loading's sign leaves a
 * false mode on that bound. matrix holds the items' covariances. */
static double factor_density(const double *x, double *gradient, const dataset *data) {
    const double *sds = x + FACTOR_ITEMS;
    double weights[FACTOR_ITEMS], products[FACTOR_ITEMS] = {0};
    double precision = 1, explained = 0, sum = 0; /* The first two are of the factor. */
    for (int i = 0; i < FACTOR_ITEMS; i++) {
        weights[i] = x[i] / square(sds[i]);
        precision += weights[i] * x[i];
    }
    for (int i = 0; i < FACTOR_ITEMS; i++) {
        for (int j = 0; j < FACTOR_ITEMS; j++) products[i] += data->matrix[i][j] * weights[j];
        explained += weights[i] * products[i];
    }
    const double second_moment = (1 + explained / precision) / precision;
    for (int i = 0; i < FACTOR_ITEMS; i++) {
        double *by_sd = gradient + FACTOR_ITEMS + i;
        const double cross_moment = products[i] / precision;
        sum += normal_term(x[i], 2, gradient + i) + normal_term(sds[i], 2, by_sd);
        sum += scatter_term(FACTOR_ANSWERS * data->matrix[i][i], FACTOR_ANSWERS, sds[i], by_sd);
        gradient[i] += FACTOR_ANSWERS * (cross_moment - second_moment * x[i]) / square(sds[i]);
        *by_sd += FACTOR_ANSWERS * weights[i] * (second_moment * x[i] - 2 * cross_moment) / sds[i];
    }
    return sum + FACTOR_ANSWERS * (explained / precision - log(precision)) / 2;
}

/* The first item is worded in reverse. */
static void prepare_factor(posterior *out, dataset *data) {
    const double *noise = data->normal;
    field_noise(data);
    data->matrix = new_matrix(out, FACTOR_ITEMS, FACTOR_ITEMS);
    for (int n = 0; n < FACTOR_ANSWERS; n++, noise += FACTOR_ITEMS + 1) {
        double items[FACTOR_ITEMS];
        for (int i = 0; i < FACTOR_ITEMS; i++)
            items[i] = (i ? 0.8 : -0.6) * noise[FACTOR_ITEMS] + 0.6 * noise[i];
        for (int i = 0; i < FACTOR_ITEMS; i++)
            for (int j = 0; j < FACTOR_ITEMS; j++)
                data->matrix[i][j] += items[i] * items[j] / FACTOR_ANSWERS;
    }
}

enum { PROCESS_POINTS = 12 };

/* The logs of a Gaussian process's length scale, amplitude and noise, each N(0, 3). Signal or noise
 * may explain the data, with plateaus in the length scale. */
static double process_density(const double *x, double *gradient, const dataset *data) {
    double by_lag[PROCESS_POINTS], factor[PROCESS_POINTS][PROCESS_POINTS], scores[PROCESS_POINTS];
    double sum = 0, determinant = 1;
    (void)gradient;
    for (int i = 0; i < PROCESS_POINTS; i++)
        by_lag[i] = exp(2 * x[1] - square(i / exp(x[0])) / 2) + (i ? 0 : exp(2 * x[2]));
    for (int i = 0; i < PROCESS_POINTS; i++) {
        scores[i] = data->y[i];
        for (int j = 0; j <= i; j++) {
            double rest = by_lag[i - j];
            for (int k = 0; k < j; k++) rest -= factor[i][k] * factor[j][k];
            factor[i][j] = j < i ? rest / factor[j][j] : sqrt(rest);
            if (j < i) scores[i] -= factor[i][j] * scores[j];
        }
        scores[i] /= factor[i][i];
        sum -= square(scores[i]) / 2;
        determinant *= factor[i][i];
    }
    return sum - log(determinant) - (square(x[0]) + square(x[1]) + square(x[2])) / 18;
}

static void prepare_process(posterior *out, dataset *data) {
    (void)out;
    field_noise(data);
    for (int i = 0; i < PROCESS_POINTS; i++)
        data->y[i] = sin(0.9 * i) + 0.25 * data->normal[i + 1100];
}

/* The share of a unit disc that is hidden by another, whose centre is at (impact, along). */
static double hidden_share(double radius, double impact, double along) {
    const double apart = sqrt(square(impact) + square(along));
    if (apart >= 1 + radius) return 0;
    if (apart <= 1 - radius) return square(radius);
    const double own_cosine = (square(apart) + square(radius) - 1) / (2 * apart * radius);
    const double unit_cosine = (square(apart) + 1 - square(radius)) / (2 * apart);
    const double sectors = square(radius) * acos(fmin(own_cosine, 1)) + acos(fmin(unit_cosine, 1));
    return (sectors - apart * sqrt(fmax(1 - square(unit_cosine), 0))) / CASE_PI;
}

/* A planet's radius ratio, impact parameter and speed. A thin tail of grazing transits holds 0.007%
 * of the mass, and most of the variance. */
static double transit_density(const double *x, double *gradient, const dataset *data) {
    double sum = 0;
    (void)gradient;
    for (int i = 0; i < data->count; i++)
        sum -= square((data->y[i] - hidden_share(x[0], x[1], data->t[i] * x[2])) / 0.0007) / 2;
    return sum;
}

static void prepare_transit(posterior *out, dataset *data) {
    (void)out;
    field_noise(data);
    data->count = 15;
    for (int i = 0; i < data->count; i++) {
        data->t[i] = 0.04 * i;
        data->y[i] = hidden_share(0.1, 0.88, data->t[i]) + 0.0007 * data->normal[i + 1200];
    }
}

/* ---- Funnels ---- */

/* An AR(1) state, seen with noise that may be near zero: the sds of the shocks and of the noise,
 * the persistence, and the states. */
static double hidden_ar_density(const double *x, double *gradient, const dataset *data) {
    enum { FIRST_STATE = 3 };
    double shocks = 0, misses = 0;
    for (int t = FIRST_STATE; t < data->dim; t++) {
        const double before = t > FIRST_STATE ? x[t - 1] : 0;
        const double shock = x[t] - x[2] * before, miss = data->y[t - FIRST_STATE] - x[t];
        const double pull = shock / square(x[0]);
        shocks += shock * shock;
        misses += miss * miss;
        gradient[t] += miss / square(x[1]) - pull;
        gradient[2] += pull * before;
        if (t > FIRST_STATE) gradient[t - 1] += pull * x[2];
    }
    double sum = normal_term(x[0], 2, gradient) + normal_term(x[1], 2, gradient + 1);
    sum += scatter_term(shocks, data->count, x[0], gradient);
    return sum + scatter_term(misses, data->count, x[1], gradient + 1);
}

static void prepare_hidden_ar(posterior *out, dataset *data) {
    double state = 0;
    (void)out;
    field_noise(data);
    data->count = 50;
    for (int t = 0; t < data->count; t++) {
        state = 0.6 * state + data->normal[t + 400];
        data->y[t] = state + 0.5 * data->normal[t + 500];
    }
}

enum { CROSSED_SUBJECTS = 12, CROSSED_ITEMS = 3 };

/* A mean; the sds of the subjects, the items and the noise; and then those effects, centred. The
 * first two sds are near zero. */
static double crossed_density(const double *x, double *gradient, const dataset *data) {
    enum { SUBJECT = 4, ITEM = SUBJECT + CROSSED_SUBJECTS };
    static const int counts[] = {CROSSED_SUBJECTS, CROSSED_ITEMS, CROSSED_SUBJECTS * CROSSED_ITEMS};
    double squares[3] = {0}, sum = 0;
    for (int k = SUBJECT; k < data->dim; k++) {
        squares[k >= ITEM] += square(x[k]);
        gradient[k] -= x[k] / square(x[1 + (k >= ITEM)]);
    }
    for (int i = 0; i < CROSSED_SUBJECTS; i++)
        for (int j = 0; j < CROSSED_ITEMS; j++) {
            const double miss =
                data->y[CROSSED_ITEMS * i + j] - x[0] - x[SUBJECT + i] - x[ITEM + j];
            const double pull = miss / square(x[3]);
            squares[2] += miss * miss;
            gradient[0] += pull;
            gradient[SUBJECT + i] += pull;
            gradient[ITEM + j] += pull;
        }
    for (int k = 1; k <= 3; k++) {
        sum += normal_term(x[k], 2.5, gradient + k);
        sum += scatter_term(squares[k - 1], counts[k - 1], x[k], gradient + k);
    }
    return sum;
}

static void prepare_crossed(posterior *out, dataset *data) {
    (void)out;
    field_noise(data);
    for (int k = 0; k < CROSSED_SUBJECTS * CROSSED_ITEMS; k++)
        data->y[k] = 5 + data->normal[k / CROSSED_ITEMS + 50] + data->normal[k + 200];
}

/* Each quadrature and each long run was repeated at a second size, and agreed. */
/* clang-format off */
static const case_entry field_entries[] = {
    /* By quadrature over the gain, the rest being normal. */
    {"gain", GROUP_FIELD, CASE_BOTH, 5, .density = gain_density, .prepare = prepare_gain,
     .parameters = {{ABOVE_ZERO, 1, 0.643093, 0.4108},
                    {NO_BOUNDS, 0, 6.77491, 2.829},
                    {NO_BOUNDS, 0, -1.78018, 0.7708},
                    {NO_BOUNDS, 0, 3.86703, 1.624},
                    {NO_BOUNDS, 0, -0.486999, 0.2927}}},
    /* By quadrature. */
    {"zeros", GROUP_FIELD, CASE_BOTH, 3, .density = zeros_density, .prepare = prepare_zeros,
     .parameters = {{ABOVE_ZERO, 1, 1.67729, 0.3825},
                    {ABOVE_ZERO, 1, 7.05081, 20.69},
                    {0, 1, 0.5, 0.297402, 0.1395}}},
    /* By quadrature. */
    {"fast", GROUP_FIELD, CASE_BOTH, 3, .density = fast_density, .prepare = prepare_fast,
     .parameters = {{-3, 3, 0, 1.04717, 1.166},
                    {-3, 3, -1, 0.0949033, 0.7275},
                    {-3, 3, 0, 1.37494, 0.726}}},
    /* By quadrature. */
    {"graze", GROUP_FIELD, CASE_PLAIN | CASE_WARNS, 3, .density = transit_density,
     .prepare = prepare_transit,
     .parameters = {{0, 1, 0.1, 0.0985307, 0.004438},
                    {0, 2, 0.5, 0.854225, 0.0181},
                    {0.1, 10, 1, 1.08155, 0.06212}}},
    /* By closed forms, without the rounding. */
    {"single", GROUP_FIELD, CASE_BOTH, 12, .density = single_density, .prepare = prepare_single,
     .parameters = {{NO_BOUNDS, 0, 0.997291, 0.0025},
                    {NO_BOUNDS, 0, -0.00472212, 0.0025},
                    {NO_BOUNDS, 0, 0.0044536, 0.0025},
                    {NO_BOUNDS, 0, -0.00193683, 0.0025},
                    {NO_BOUNDS, 0, 0.00363169, 0.0025},
                    {NO_BOUNDS, 0, -0.00235605, 0.0025},
                    {NO_BOUNDS, 0, 0.00311412, 0.0025},
                    {NO_BOUNDS, 0, 0.00137435, 0.0025},
                    {NO_BOUNDS, 0, 0.00085413, 0.0025},
                    {NO_BOUNDS, 0, 0.00244146, 0.0025},
                    {NO_BOUNDS, 0, 0.000623126, 0.0025},
                    {NO_BOUNDS, 0, 0.00272724, 0.0025}}},
    /* By quadrature of that same density. */
    {"solver_fine", GROUP_FIELD, CASE_BOTH, 2, .density = infusion_density,
     .prepare = prepare_infusion,
     .parameters = {{ABOVE_ZERO, 1, 2.02102, 0.01819},
                    {ABOVE_ZERO, 1, 0.504436, 0.005663}}},
    /* By quadrature of a stable form. */
    {"dispersion", GROUP_FIELD, CASE_PLAIN | CASE_WARNS, 2, .density = dispersion_density,
     .prepare = prepare_dispersion,
     .parameters = {{NO_BOUNDS, 0, 1.02123, 0.08468},
                    {NO_BOUNDS, 0, 3.09776, 1.131}}},
    /* By a long Metropolis run in the true mode. */
    {"sign", GROUP_FIELD, CASE_BOTH, 10, .density = factor_density, .prepare = prepare_factor,
     .parameters = {{ABOVE_ZERO, 0.5, 0.587388, 0.05465},
                    {NO_BOUNDS, 0.5, -0.7273, 0.06018},
                    {NO_BOUNDS, 0.5, -0.757966, 0.0603},
                    {NO_BOUNDS, 0.5, -0.756942, 0.05915},
                    {NO_BOUNDS, 0.5, -0.697473, 0.06371},
                    {0.05, HUGE_VAL, 1, 0.584222, 0.0346},
                    {0.05, HUGE_VAL, 1, 0.599511, 0.03885},
                    {0.05, HUGE_VAL, 1, 0.584879, 0.03932},
                    {0.05, HUGE_VAL, 1, 0.56261, 0.03889},
                    {0.05, HUGE_VAL, 1, 0.675732, 0.04029}}},
    /* By quadrature. */
    {"table", GROUP_FIELD, CASE_BOTH, 2, .density = table_density, .prepare = prepare_table,
     .parameters = {{0, 10, 5, 5.13851, 0.1978},
                    {0, 4, 2, 2.37813, 0.1841}}},
    /* By quadrature. */
    {"saturation", GROUP_FIELD, CASE_BOTH, 2, .density = saturation_density,
     .prepare = prepare_saturation,
     .parameters = {{0, 1e4, 1, 767.4, 763.1},
                    {0, 1e4, 1, 3670.01, 3657}}},
    /* By a Kalman filter and quadrature. */
    {"hidden_ar", GROUP_FIELD, CASE_GRADIENT | CASE_WARNS, 53, .density = hidden_ar_density,
     .prepare = prepare_hidden_ar,
     .parameters = {{ABOVE_ZERO, 1, 1.02477, 0.1731},
                    {ABOVE_ZERO, 1, 0.402078, 0.2428},
                    {-1, 1, 0, 0.663945, 0.1259}}},
    /* By quadrature, with the effects integrated out. */
    {"crossed", GROUP_FIELD, CASE_BOTH | CASE_WARNS, 19, .density = crossed_density,
     .prepare = prepare_crossed,
     .parameters = {{NO_BOUNDS, 0, 5.30018, 0.5695},
                    {ABOVE_ZERO, 1, 0.393396, 0.2482},
                    {ABOVE_ZERO, 1, 0.612852, 0.6848},
                    {ABOVE_ZERO, 1, 0.93518, 0.1331}}},
    /* By nested quadrature. */
    {"shares", GROUP_FIELD, CASE_BOTH, 6, .density = shares_density, .prepare = prepare_shares,
     .parameters = {{0, 1, 0.5, 0.34054, 0.06144},
                    {0, 1, 0.5, 0.298651, 0.04822},
                    {0, 1, 0.5, 0.64611, 0.1027},
                    {0, 1, 0.5, 0.532856, 0.08493},
                    {0, 1, 0.5, 0.686788, 0.109},
                    {0, 1, 0.5, 0.331443, 0.05333}}},
    /* By a long Metropolis run, as it is log-concave. */
    {"decays", GROUP_FIELD, CASE_BOTH, 8, .density = decays_density, .prepare = prepare_decays,
     .parameters = {{ABOVE_ZERO, 0.1, 0.00658384, 0.006361},
                    {ABOVE_ZERO, 0.1, 0.347649, 0.01764},
                    {ABOVE_ZERO, 0.1, 0.673313, 0.02155},
                    {ABOVE_ZERO, 0.1, 0.011819, 0.01108},
                    {ABOVE_ZERO, 0.1, 0.0155543, 0.0135},
                    {ABOVE_ZERO, 0.1, 0.431894, 0.01639},
                    {ABOVE_ZERO, 0.1, 0.0116979, 0.009516},
                    {ABOVE_ZERO, 0.1, 0.00537266, 0.004565}}},
    /* By quadrature. */
    {"gp", GROUP_FIELD, CASE_PLAIN, 3, .density = process_density, .prepare = prepare_process,
     .parameters = {{NO_BOUNDS, 0, -0.664799, 2.413},
                    {NO_BOUNDS, 0, -1.30827, 1.726},
                    {NO_BOUNDS, 0, -1.40666, 1.659}}},
    /* A box that is written with -INFINITY. By closed forms. */
    {"flat10", GROUP_FIELD, CASE_BOTH | CASE_REPEATS, 10, .density = hard_flat,
     .parameters = {{NO_BOUNDS, 0.5, 0.5, 0.2887}}},
    /* By quadrature. */
    {"poisson_box", GROUP_FIELD, CASE_BOTH, 4, .density = poisson_density,
     .prepare = prepare_poisson,
     .parameters = {{-50, 50, 0, 1.06828, 0.06196},
                    {-50, 50, 0, 0.435891, 0.05708},
                    {-50, 50, 0, -0.317484, 0.06958},
                    {-50, 50, 0, 0.297606, 0.07999}}},
    {.name = NULL}};
/* clang-format on */

#endif
