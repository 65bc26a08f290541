/* The log densities of the hard cases, and their simulated data. hard_cases.h lists them. */
#ifndef HARD_DENSITIES_H
#define HARD_DENSITIES_H

#include <math.h>
#include <stddef.h>
#include <stdint.h>

#define HARD_PI 3.14159265358979323846

enum { HARD_NOISE = 300, HARD_COMPONENTS = 3 };

typedef struct hard_data {
    int dim;
    double uniform[HARD_NOISE], normal[HARD_NOISE];
    double mixed[HARD_NOISE]; /* draws from 0.3 N(-3, 0.7) + 0.5 N(0, 1) + 0.2 N(4, 0.8) */
} hard_data;

/* gradient is NULL or zeroed. */
typedef double hard_density_fn(const double *x, double *gradient, const hard_data *data);

/* Knuth's linear congruential generator, so that the data owe nothing to the library's. */
static inline double hard_uniform(uint64_t *state) {
    *state = *state * UINT64_C(6364136223846793005) + UINT64_C(1442695040888963407);
    return ((double)(*state >> 11) + 0.5) / 0x1p53;
}

static inline void hard_data_init(hard_data *data, int dim) {
    uint64_t state = 2026;
    data->dim = dim;
    for (int i = 0; i < HARD_NOISE; i++) {
        data->uniform[i] = hard_uniform(&state);
        data->normal[i] =
            sqrt(-2 * log(data->uniform[i])) * cos(2 * HARD_PI * hard_uniform(&state));
    }
    for (int i = 0; i < HARD_NOISE; i++) {
        const double pick = hard_uniform(&state), noise = data->normal[i];
        data->mixed[i] = pick < 0.3 ? -3 + 0.7 * noise : pick < 0.8 ? noise : 4 + 0.8 * noise;
    }
}

/* The log density of one normal residual, y - model. It adds to the gradient, given the model's
 * slopes in the first count parameters. */
static inline double hard_residual(double residual, double sd, double *gradient, int count,
                                   const double *slopes) {
    const double score = residual / sd;
    for (int i = 0; gradient && i < count; i++) gradient[i] += residual / (sd * sd) * slopes[i];
    return -score * score / 2;
}

/* A curve a exp(c - k t). Only a e^c is identified, so the posterior is a curved ridge. */
static inline double hard_ramp(const double *x, double *gradient, const hard_data *data) {
    double sum = 0;
    for (int i = 0; i < 30; i++) {
        const double t = i / 10.0, decay = exp(x[2] - x[1] * t);
        const double y = exp(-t) + 0.05 * data->normal[i];
        const double slopes[] = {decay, -t * x[0] * decay, x[0] * decay};
        sum += hard_residual(y - x[0] * decay, 0.05, gradient, 3, slopes);
    }
    return sum;
}

/* Two decays: a fraction and two rates. Swapping their labels gives a second mode. */
static inline double hard_biexp(const double *x, double *gradient, const hard_data *data) {
    double sum = 0;
    for (int i = 0; i < 30; i++) {
        const double t = i / 5.0, share = x[0], first = exp(-x[1] * t), second = exp(-x[2] * t);
        const double y = 0.6 * exp(-0.4 * t) + 0.4 * exp(-2 * t) + 0.02 * data->normal[i];
        const double slopes[] = {first - second, -t * share * first, -t * (1 - share) * second};
        sum += hard_residual(y - share * first - (1 - share) * second, 0.02, gradient, 3, slopes);
    }
    return sum;
}

/* The same, with the rates put in order by a density of zero. */
static inline double hard_ordered(const double *x, double *gradient, const hard_data *data) {
    return x[1] < x[2] ? hard_biexp(x, gradient, data) : -HUGE_VAL;
}

/* An amplitude, and a phase that is near 0, which is also 2 pi. */
static inline double hard_phase(const double *x, double *gradient, const hard_data *data) {
    double sum = 0;
    for (int i = 0; i < 40; i++) {
        const double t = i * HARD_PI / 10, wave = sin(t + x[1]);
        const double slopes[] = {wave, x[0] * cos(t + x[1])};
        sum +=
            hard_residual(sin(t) + 0.5 * data->normal[i] - x[0] * wave, 0.5, gradient, 2, slopes);
    }
    return sum;
}

/* An amplitude and a frequency, over 25 cycles, which makes many minor modes. */
static inline double hard_sine(const double *x, double *gradient, const hard_data *data) {
    double sum = 0;
    for (int i = 0; i < 100; i++) {
        const double angle = 2 * HARD_PI * 10 * data->uniform[i + 100], wave = sin(angle * x[1]);
        const double y = 1.5 * sin(angle * 2.5) + data->normal[i];
        const double slopes[] = {wave, x[0] * angle * cos(angle * x[1])};
        sum += hard_residual(y - x[0] * wave, 1, gradient, 2, slopes);
    }
    return sum;
}

/* A peak on a plateau, as in any marginal detection. */
static inline double hard_shelf(const double *x, double *gradient, const hard_data *data) {
    const double peak = exp(-x[0] * x[0] / 2), plateau = 1e-3;
    (void)data;
    if (gradient) gradient[0] = -x[0] * peak / (peak + plateau);
    return log(peak + plateau);
}

/* A change point at its simplest. The gradient is zero. */
static inline double hard_stairs(const double *x, double *gradient, const hard_data *data) {
    (void)gradient, (void)data;
    return -fabs(floor(x[0]));
}

/* A change point, and the levels on each side. */
static inline double hard_step(const double *x, double *gradient, const hard_data *data) {
    const double slopes[2][3] = {{0, 1, 0}, {0, 0, 1}};
    double sum = hard_residual(-x[1], 3, gradient, 3, slopes[0]);
    sum += hard_residual(-x[2], 3, gradient, 3, slopes[1]);
    for (int i = 0; i < 60; i++) {
        const int late = i > x[0];
        const double y = 1.5 * (i > 25) + data->normal[i];
        sum += hard_residual(y - x[1 + late], 1, gradient, 3, slopes[late]);
    }
    return sum;
}

/* The rates of the susceptible and infected shares y, in an epidemic. */
static inline void hard_sir_rate(double *rate, const double *y, const double *x) {
    rate[0] = -x[0] * y[0] * y[1];
    rate[1] = -rate[0] - x[1] * y[1];
}

/* One step of Bogacki and Shampine's method. Returns its error, as a multiple of a tolerance of
 * 1e-3 relative and 1e-6 absolute. */
static inline double hard_sir_step(double *next, const double *y, const double *x, double dt) {
    double k[4][2], error = 1e-10;
    hard_sir_rate(k[0], y, x);
    for (int j = 0; j < 2; j++) next[j] = y[j] + dt / 2 * k[0][j];
    hard_sir_rate(k[1], next, x);
    for (int j = 0; j < 2; j++) next[j] = y[j] + dt * 0.75 * k[1][j];
    hard_sir_rate(k[2], next, x);
    for (int j = 0; j < 2; j++) next[j] = y[j] + dt * (2 * k[0][j] + 3 * k[1][j] + 4 * k[2][j]) / 9;
    hard_sir_rate(k[3], next, x);
    for (int j = 0; j < 2; j++) {
        const double gap = dt * (-5 * k[0][j] + 6 * k[1][j] + 8 * k[2][j] - 9 * k[3][j]) / 72;
        error = fmax(error, fabs(gap) / (1e-6 + 1e-3 * fabs(next[j])));
    }
    return error;
}

/* An epidemic by an adaptive solver, whose choices of step make the density slightly rough. */
static inline double hard_ode(const double *x, double *gradient, const hard_data *data) {
    enum { TIMES = 8, MOST_STEPS = 2000 };
    static const double seen[TIMES] = {0.068, 0.243, 0.300, 0.187, 0.092, 0.041, 0.018, 0.007};
    double y[2] = {0.99, 0.01}, next[2], t = 0, step_size = 0.1, sum = 0;
    (void)gradient, (void)data;
    for (int i = 0, steps = 0; i < TIMES; steps++) {
        const double end = 2 * (i + 1), dt = fmin(step_size, end - t);
        const double error = hard_sir_step(next, y, x, dt);
        if (steps > MOST_STEPS) return (double)NAN;
        step_size = dt * fmin(5, fmax(0.2, 0.9 / cbrt(error)));
        if (error > 1) continue;
        y[0] = next[0];
        y[1] = next[1];
        t += dt;
        if (t > end - 1e-12) sum += hard_residual(seen[i++] - y[1], 0.002, NULL, 0, NULL);
    }
    return sum;
}

/* A charge, a count and their product, in SI units. */
static inline double hard_units(const double *x, double *gradient, const hard_data *data) {
    const double slopes[3][2] = {{1, 0}, {0, 1}, {x[1], x[0]}};
    double sum = hard_residual(1.6e-19 - x[0], 8e-21, gradient, 2, slopes[0]);
    (void)data;
    sum += hard_residual(6e23 - x[1], 3e22, gradient, 2, slopes[1]);
    return sum + hard_residual(96485 - x[0] * x[1], 500, gradient, 2, slopes[2]);
}

/* Twenty draws from uniform(0, x), of which the largest is 1. */
static inline double hard_edge(const double *x, double *gradient, const hard_data *data) {
    (void)data;
    if (gradient) gradient[0] = -20 / x[0];
    return x[0] > 1 ? -20 * log(x[0]) : -HUGE_VAL;
}

/* A mean, and excess scatter that the data lack. */
static inline double hard_jitter(const double *x, double *gradient, const hard_data *data) {
    const double variance = 1 + x[1] * x[1];
    double sum = 0;
    for (int i = 0; i < 40; i++) {
        const double miss = 0.7 * data->normal[i] - x[0];
        sum -= (miss * miss / variance + log(variance)) / 2;
        if (!gradient) continue;
        gradient[0] += miss / variance;
        gradient[1] += x[1] * (miss * miss / variance - 1) / variance;
    }
    return sum;
}

/* A unit normal in the first parameter. */
static inline double hard_normal(const double *x, double *gradient, const hard_data *data) {
    (void)data;
    if (gradient) gradient[0] = -x[0];
    return -x[0] * x[0] / 2;
}

/* The unit box, with no declared bounds, as a prior is often written for emcee. */
static inline double hard_flat(const double *x, double *gradient, const hard_data *data) {
    (void)gradient;
    for (int i = 0; i < data->dim; i++)
        if (x[i] <= 0 || x[i] >= 1) return -HUGE_VAL;
    return 0;
}

/* A horseshoe prior that is not centred: pairs of z and log lambda, for weak and strong signals. */
static inline double hard_horseshoe(const double *x, double *gradient, const hard_data *data) {
    double sum = 0;
    for (int i = 0; i < data->dim; i += 2) {
        const double z = x[i], log_lambda = x[i + 1], scale = 0.1 * exp(log_lambda);
        const double miss = (i % 4 ? 5 : 0.5) - scale * z;
        sum -= (z * z + miss * miss) / 2 + log(cosh(log_lambda));
        if (!gradient) continue;
        gradient[i] = miss * scale - z;
        gradient[i + 1] = miss * scale * z - tanh(log_lambda);
    }
    return sum;
}

/* A log gain and an offset. The gradient is wrong on purpose: it forgets the chain rule. */
static inline double hard_slip(const double *x, double *gradient, const hard_data *data) {
    const double prior_slope = 1;
    double sum = hard_residual(-x[0], 10, gradient, 1, &prior_slope);
    for (int i = 0; i < 20; i++) {
        const double input = data->uniform[i], y = 20 * input + data->normal[i + 20];
        const double slopes[] = {input, 1};
        sum += hard_residual(y - exp(x[0]) * input - x[1], 1, gradient, 2, slopes);
    }
    return sum;
}

/* A normal law with unit variances, and every correlation 0.95. */
static inline double hard_wide(const double *x, double *gradient, const hard_data *data) {
    const double shared = 0.95, own = 0.05, pooling = shared / (own + shared * data->dim);
    double sum = 0, squares = 0;
    for (int i = 0; i < data->dim; i++) {
        sum += x[i];
        squares += x[i] * x[i];
    }
    for (int i = 0; gradient && i < data->dim; i++) gradient[i] = (pooling * sum - x[i]) / own;
    return (pooling * sum * sum - squares) / (2 * own);
}

/* A sharp phase at 0, which is also 2 pi, beside unit normals. */
static inline double hard_seam(const double *x, double *gradient, const hard_data *data) {
    const double concentration = 2500;
    double sum = concentration * (cos(x[0]) - 1);
    if (gradient) gradient[0] = -concentration * sin(x[0]);
    for (int i = 1; i < data->dim; i++) {
        sum -= x[i] * x[i] / 2;
        if (gradient) gradient[i] = -x[i];
    }
    return sum;
}

/* Logistic laws, whose gradient is NaN once the first parameter passes 3. */
static inline double hard_nan_slope(const double *x, double *gradient, const hard_data *data) {
    double sum = 0;
    for (int i = 0; i < data->dim; i++) {
        sum -= fabs(x[i]) + 2 * log1p(exp(-fabs(x[i])));
        if (gradient) gradient[i] = x[0] > 3 ? (double)NAN : -tanh(x[i] / 2);
    }
    return sum;
}

/* Three normal components with ordered means. The parameters are the first mean and the logs of two
 * gaps, three log sds, and the logits of two breaks of a stick. The means are N(0, 5), the log sds
 * N(0, 1), and the weights flat on the simplex, for which the Jacobian is their product. */
static inline double hard_mixture(const double *x, double *gradient, const hard_data *data) {
    enum { LOG_SD = HARD_COMPONENTS, BREAK = 2 * HARD_COMPONENTS };
    double means[HARD_COMPONENTS], inverse_sds[HARD_COMPONENTS], heights[HARD_COMPONENTS];
    double sum = x[1] + x[2], log_left = 0;
    (void)gradient;
    for (int k = 0; k < HARD_COMPONENTS; k++) {
        const int last = k == HARD_COMPONENTS - 1;
        const double log_weight = last ? log_left : log_left - log1p(exp(-x[BREAK + k]));
        if (!last) log_left -= log1p(exp(x[BREAK + k]));
        means[k] = k == 0 ? x[0] : means[k - 1] + exp(x[k]);
        inverse_sds[k] = exp(-x[LOG_SD + k]);
        heights[k] = log_weight - x[LOG_SD + k];
        sum += log_weight - means[k] * means[k] / 50 - x[LOG_SD + k] * x[LOG_SD + k] / 2;
    }
    for (int i = 0; i < HARD_NOISE; i++) {
        double terms[HARD_COMPONENTS], top = -HUGE_VAL, mass = 0;
        for (int k = 0; k < HARD_COMPONENTS; k++) {
            const double score = (data->mixed[i] - means[k]) * inverse_sds[k];
            terms[k] = heights[k] - score * score / 2;
            if (terms[k] > top) top = terms[k];
        }
        if (top == -HUGE_VAL) return top;
        for (int k = 0; k < HARD_COMPONENTS; k++) mass += exp(terms[k] - top);
        sum += top + log(mass);
    }
    return sum;
}

#endif
