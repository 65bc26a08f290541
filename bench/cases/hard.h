/* Small posteriors of the kinds that trouble samplers: several modes, plateaus, change points,
 * ridges, undeclared edges, extreme units and faulty gradients. */
#ifndef CASES_HARD_H
#define CASES_HARD_H

#include "simulation.h"

enum { HARD_NOISE = 300, HARD_COMPONENTS = 3 };

/* Fills the fixed noise, from which most of these densities make their data as they go. */
static void hard_noise(posterior *out, dataset *data) {
    (void)out;
    seed_congruential(data, 2026);
    for (int i = 0; i < HARD_NOISE; i++) {
        data->uniform[i] = draw_uniform(data);
        data->normal[i] = draw_normal_from(data, data->uniform[i]);
    }
}

/* The log density of one normal residual, y - model. It adds to the gradient, given the model's
 * slopes in the first count parameters. */
static double hard_residual(double residual, double sd, double *gradient, int count,
                            const double *slopes) {
    const double score = residual / sd;
    for (int i = 0; i < count; i++) gradient[i] += residual / (sd * sd) * slopes[i];
    return -score * score / 2;
}

/* A curve a exp(c - k t). Only a e^c is identified, so the posterior is a curved ridge. */
static double hard_ramp(const double *x, double *gradient, const dataset *data) {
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
static double hard_biexp(const double *x, double *gradient, const dataset *data) {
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
static double hard_ordered(const double *x, double *gradient, const dataset *data) {
    return x[1] < x[2] ? hard_biexp(x, gradient, data) : -HUGE_VAL;
}

/* An amplitude, and a phase that is near 0, which is also 2 pi. */
static double hard_phase(const double *x, double *gradient, const dataset *data) {
    double sum = 0;
    for (int i = 0; i < 40; i++) {
        const double t = i * CASE_PI / 10, wave = sin(t + x[1]);
        const double slopes[] = {wave, x[0] * cos(t + x[1])};
        sum +=
            hard_residual(sin(t) + 0.5 * data->normal[i] - x[0] * wave, 0.5, gradient, 2, slopes);
    }
    return sum;
}

/* An amplitude and a frequency, over 25 cycles, which makes many minor modes. */
static double hard_sine(const double *x, double *gradient, const dataset *data) {
    double sum = 0;
    for (int i = 0; i < 100; i++) {
        const double angle = 2 * CASE_PI * 10 * data->uniform[i + 100], wave = sin(angle * x[1]);
        const double y = 1.5 * sin(angle * 2.5) + data->normal[i];
        const double slopes[] = {wave, x[0] * angle * cos(angle * x[1])};
        sum += hard_residual(y - x[0] * wave, 1, gradient, 2, slopes);
    }
    return sum;
}

/* A peak on a plateau, as in any marginal detection. */
static double hard_shelf(const double *x, double *gradient, const dataset *data) {
    const double peak = exp(-x[0] * x[0] / 2), plateau = 1e-3;
    (void)data;
    gradient[0] = -x[0] * peak / (peak + plateau);
    return log(peak + plateau);
}

/* A change point at its simplest. The gradient is zero. */
static double hard_stairs(const double *x, double *gradient, const dataset *data) {
    (void)gradient, (void)data;
    return -fabs(floor(x[0]));
}

/* A change point, and the levels on each side. */
static double hard_step(const double *x, double *gradient, const dataset *data) {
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
static void hard_sir_rate(double *rate, const double *y, const double *x) {
    rate[0] = -x[0] * y[0] * y[1];
    rate[1] = -rate[0] - x[1] * y[1];
}

/* One step of Bogacki and Shampine's method. Returns its error, as a multiple of a tolerance of
 * 1e-3 relative and 1e-6 absolute. */
static double hard_sir_step(double *next, const double *y, const double *x, double dt) {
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
static double hard_ode(const double *x, double *gradient, const dataset *data) {
    enum { TIMES = 8, MOST_STEPS = 2000 };
    static const double seen[TIMES] = {0.068, 0.243, 0.300, 0.187, 0.092, 0.041, 0.018, 0.007};
    double y[2] = {0.99, 0.01}, next[2], t = 0, step_size = 0.1, sum = 0;
    (void)data;
    for (int i = 0, steps = 0; i < TIMES; steps++) {
        const double end = 2 * (i + 1), dt = fmin(step_size, end - t);
        const double error = hard_sir_step(next, y, x, dt);
        if (steps > MOST_STEPS) return (double)NAN;
        step_size = dt * fmin(5, fmax(0.2, 0.9 / cbrt(error)));
        if (error > 1) continue;
        y[0] = next[0];
        y[1] = next[1];
        t += dt;
        if (t > end - 1e-12) sum += hard_residual(seen[i++] - y[1], 0.002, gradient, 0, NULL);
    }
    return sum;
}

/* A charge, a count and their product, in SI units. */
static double hard_units(const double *x, double *gradient, const dataset *data) {
    const double slopes[3][2] = {{1, 0}, {0, 1}, {x[1], x[0]}};
    double sum = hard_residual(1.6e-19 - x[0], 8e-21, gradient, 2, slopes[0]);
    (void)data;
    sum += hard_residual(6e23 - x[1], 3e22, gradient, 2, slopes[1]);
    return sum + hard_residual(96485 - x[0] * x[1], 500, gradient, 2, slopes[2]);
}

/* Twenty draws from uniform(0, x), of which the largest is 1. */
static double hard_edge(const double *x, double *gradient, const dataset *data) {
    (void)data;
    gradient[0] = -20 / x[0];
    return x[0] > 1 ? -20 * log(x[0]) : -HUGE_VAL;
}

/* A mean, and excess scatter that the data lack. */
static double hard_jitter(const double *x, double *gradient, const dataset *data) {
    const double variance = 1 + x[1] * x[1];
    double sum = 0;
    for (int i = 0; i < 40; i++) {
        const double miss = 0.7 * data->normal[i] - x[0];
        sum -= (miss * miss / variance + log(variance)) / 2;
        gradient[0] += miss / variance;
        gradient[1] += x[1] * (miss * miss / variance - 1) / variance;
    }
    return sum;
}

/* A unit normal in the first parameter. */
static double hard_normal(const double *x, double *gradient, const dataset *data) {
    (void)data;
    gradient[0] = -x[0];
    return -x[0] * x[0] / 2;
}

/* The unit box, with no declared bounds, as a prior is often written for emcee. */
static double hard_flat(const double *x, double *gradient, const dataset *data) {
    (void)gradient;
    for (int i = 0; i < data->dim; i++)
        if (x[i] <= 0 || x[i] >= 1) return -HUGE_VAL;
    return 0;
}

/* A horseshoe prior that is not centred: pairs of z and log lambda, for weak and strong signals. */
static double hard_horseshoe(const double *x, double *gradient, const dataset *data) {
    double sum = 0;
    for (int i = 0; i < data->dim; i += 2) {
        const double z = x[i], log_lambda = x[i + 1], scale = 0.1 * exp(log_lambda);
        const double miss = (i % 4 ? 5 : 0.5) - scale * z;
        sum -= (z * z + miss * miss) / 2 + log(cosh(log_lambda));
        gradient[i] = miss * scale - z;
        gradient[i + 1] = miss * scale * z - tanh(log_lambda);
    }
    return sum;
}

/* A log gain and an offset. The gradient is wrong on purpose: it forgets the chain rule. */
static double hard_slip(const double *x, double *gradient, const dataset *data) {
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
static double hard_wide(const double *x, double *gradient, const dataset *data) {
    const double shared = 0.95, own = 0.05, pooling = shared / (own + shared * data->dim);
    double sum = 0, squares = 0;
    for (int i = 0; i < data->dim; i++) {
        sum += x[i];
        squares += x[i] * x[i];
    }
    for (int i = 0; i < data->dim; i++) gradient[i] = (pooling * sum - x[i]) / own;
    return (pooling * sum * sum - squares) / (2 * own);
}

/* A sharp phase at 0, which is also 2 pi, beside unit normals. */
static double hard_seam(const double *x, double *gradient, const dataset *data) {
    const double concentration = 2500;
    double sum = concentration * (cos(x[0]) - 1);
    gradient[0] = -concentration * sin(x[0]);
    for (int i = 1; i < data->dim; i++) {
        sum -= x[i] * x[i] / 2;
        gradient[i] = -x[i];
    }
    return sum;
}

/* Logistic laws, whose gradient is NaN once the first parameter passes 3. */
static double hard_nan_slope(const double *x, double *gradient, const dataset *data) {
    double sum = 0;
    for (int i = 0; i < data->dim; i++) {
        sum -= fabs(x[i]) + 2 * log1p(exp(-fabs(x[i])));
        gradient[i] = x[0] > 3 ? (double)NAN : -tanh(x[i] / 2);
    }
    return sum;
}

/* Three normal components with ordered means. The parameters are the first mean and the logs of two
 * gaps, three log sds, and the logits of two breaks of a stick. The means are N(0, 5), the log sds
 * N(0, 1), and the weights flat on the simplex, for which the Jacobian is their product. */
static double hard_mixture(const double *x, double *gradient, const dataset *data) {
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
            const double score = (data->y[i] - means[k]) * inverse_sds[k];
            terms[k] = heights[k] - score * score / 2;
            if (terms[k] > top) top = terms[k];
        }
        if (top == -HUGE_VAL) return top;
        for (int k = 0; k < HARD_COMPONENTS; k++) mass += exp(terms[k] - top);
        sum += top + log(mass);
    }
    return sum;
}

/* y holds draws from 0.3 N(-3, 0.7) + 0.5 N(0, 1) + 0.2 N(4, 0.8). */
static void prepare_mixture(posterior *out, dataset *data) {
    hard_noise(out, data);
    for (int i = 0; i < HARD_NOISE; i++) {
        const double pick = draw_uniform(data), noise = data->normal[i];
        data->y[i] = pick < 0.3 ? -3 + 0.7 * noise : pick < 0.8 ? noise : 4 + 0.8 * noise;
    }
}

/* If the angle is to be periodic, it is judged by these circular moments. */
static void offer_angle(posterior *out, const dataset *data, int angle, double mean, double sd) {
    if (!data->from.periodic) return;
    posterior_periodic(out, angle);
    posterior_exact(out, angle, mean, sd);
}

static void prepare_phase(posterior *out, dataset *data) {
    hard_noise(out, data);
    offer_angle(out, data, 1, 0.0395396, 0.114877);
}

static void prepare_seam(posterior *out, dataset *data) { offer_angle(out, data, 0, 0, 0.020002); }

/* The moments are closed forms, or midpoint quadrature checked at a second resolution. Those of
 * mixture are from a long Gibbs run, with standard errors under 0.01 sd. */
/* clang-format off */
static const case_entry hard_entries[] = {
    {"ramp", GROUP_HARD, CASE_BOTH, 3, .density = hard_ramp, .prepare = hard_noise,
     .parameters = {{0.1, 10, 1, 5.04959, 2.857},
                    {0, 10, 1, 1.02084, 0.04577},
                    {-3, 3, 0, -1.32806, 0.8857}}},
    {"ordered", GROUP_HARD, CASE_BOTH, 3, .density = hard_ordered, .prepare = hard_noise,
     .parameters = {{0, 1, 0.5, 0.60208, 0.0578},
                    {0, 10, 0.5, 0.398376, 0.03086},
                    {0, 10, 1, 2.15461, 0.4061}}},
    {"labels", GROUP_HARD, CASE_BOTH | CASE_FAR_MASS, 3, .density = hard_biexp,
     .prepare = hard_noise,
     .parameters = {{0, 1, 0.5, 0.5, 0.1173},
                    {0, 10, 0.5, 1.27649, 0.9241},
                    {0, 10, 1, 1.27649, 0.9241}}},
    {"phase", GROUP_HARD, CASE_BOTH, 2, .density = hard_phase,
     .prepare = prepare_phase,
     .parameters = {{0, 10, 1, 0.979929, 0.1122},
                    {0, 2 * CASE_PI, 0.1, 2.32967, 2.935}}},
    {"sine", GROUP_HARD, CASE_BOTH, 2, .density = hard_sine, .prepare = hard_noise,
     .parameters = {{0, 10, 1, 1.45487, 0.1393},
                    {0, 5, 2.5, 2.49717, 0.002386}}},
    {"sine_rough", GROUP_HARD, CASE_BOTH | CASE_FAR_MASS, 2, .density = hard_sine,
     .prepare = hard_noise,
     .parameters = {{0, 10, 1, 1.45487, 0.1393},
                    {0, 5, 2.2, 2.49717, 0.002386}}},
    {"shelf", GROUP_HARD, CASE_BOTH | CASE_FAR_MASS, 1, .density = hard_shelf,
     .parameters = {{-50, 50, 0, 0, 5.739}}},
    {"step", GROUP_HARD, CASE_BOTH, 3, .density = hard_step, .prepare = hard_noise,
     .parameters = {{0, 60, 30, 45.5635, 9.371},
                    {NO_BOUNDS, 0, 0.472718, 0.2244},
                    {NO_BOUNDS, 0, 2.17801, 0.4797}}},
    {"stairs", GROUP_HARD, CASE_BOTH, 1, .density = hard_stairs,
     .parameters = {{-30, 30, 0.5, 0.5, 1.387}}},
    {"ode", GROUP_HARD, CASE_PLAIN, 2, .density = hard_ode,
     .parameters = {{ABOVE_ZERO, 1, 1.49, 0.003954},
                    {ABOVE_ZERO, 1, 0.486045, 0.002058}}},
    {"units", GROUP_HARD, CASE_BOTH, 2, .density = hard_units,
     .parameters = {{NO_BOUNDS, 1e-19, 1.60498e-19, 5.658e-21},
                    {NO_BOUNDS, 1e+23, 6.01869e+23, 2.122e+22}}},
    {"units_zero", GROUP_HARD, CASE_BOTH, 2, .density = hard_units,
     .parameters = {{NO_BOUNDS, 0, 1.60498e-19, 5.658e-21},
                    {NO_BOUNDS, 0, 6.01869e+23, 2.122e+22}}},
    {"edge", GROUP_HARD, CASE_BOTH, 1, .density = hard_edge,
     .parameters = {{ABOVE_ZERO, 2, 1.05556, 0.05873}}},
    {"jitter", GROUP_HARD, CASE_BOTH, 2, .density = hard_jitter, .prepare = hard_noise,
     .parameters = {{NO_BOUNDS, 0, 0.035653, 0.1626},
                    {ABOVE_ZERO, 0.1, 0.192184, 0.1457}}},
    {"jitter_zero", GROUP_HARD, CASE_BOTH | CASE_REFUSED, 2, .density = hard_jitter,
     .prepare = hard_noise,
     .parameters = {{NO_BOUNDS, 0, 0.035653, 0.1626},
                    {ABOVE_ZERO, 0, 0.192184, 0.1457}}},
    {"fixed", GROUP_HARD, CASE_PLAIN, 2, .density = hard_normal,
     .parameters = {{NO_BOUNDS, 0, 0, 1},
                    {5, 5, 5, 5, 0}}},
    {"flat3", GROUP_HARD, CASE_BOTH | CASE_REPEATS, 3, .density = hard_flat,
     .parameters = {{NO_BOUNDS, 0.5, 0.5, 0.2887}}},
    {"horseshoe", GROUP_HARD, CASE_BOTH | CASE_WARNS | CASE_REPEATS, 20, .density = hard_horseshoe,
     .parameters = {{NO_BOUNDS, 0, 0.0694789, 0.9715},
                    {NO_BOUNDS, 0, -0.162008, 1.409},
                    {NO_BOUNDS, 0, 1.2514, 0.6559},
                    {NO_BOUNDS, 0, 3.71886, 0.7082}}},
    {"slip", GROUP_HARD, CASE_BOTH | CASE_WARNS, 2, .density = hard_slip, .prepare = hard_noise,
     .parameters = {{NO_BOUNDS, 0, 3.00206, 0.03925},
                    {NO_BOUNDS, 0, -0.0955515, 0.3903}}},
    {"wide300", GROUP_HARD, CASE_GRADIENT | CASE_REPEATS, 300, .density = hard_wide,
     .parameters = {{-10, 10, 1, 0, 1}}},
    {"seam", GROUP_HARD, CASE_BOTH | CASE_FAR_MASS, 3, .density = hard_seam,
     .prepare = prepare_seam,
     .parameters = {{0, 2 * CASE_PI, 0.2, CASE_PI, 3.126},
                    {NO_BOUNDS, 0, 0, 1},
                    {NO_BOUNDS, 0, 0, 1}}},
    {"nan_slope", GROUP_HARD, CASE_GRADIENT | CASE_WARNS | CASE_REPEATS, 10,
     .density = hard_nan_slope,
     .parameters = {{NO_BOUNDS, 0, 0, 1.8138}}},
    {"mixture", GROUP_HARD, CASE_PLAIN, 8, .density = hard_mixture, .prepare = prepare_mixture,
     .parameters = {{NO_BOUNDS, 0, -3.0512, 0.1531},
                    {NO_BOUNDS, 0, 1.0693, 0.05498},
                    {NO_BOUNDS, 0, 1.3906, 0.06322},
                    {NO_BOUNDS, 0, -0.3394, 0.1878},
                    {NO_BOUNDS, 0, 0.1153, 0.1901},
                    {NO_BOUNDS, 0, -0.1417, 0.1268},
                    {NO_BOUNDS, 0, -0.9517, 0.2933},
                    {NO_BOUNDS, 0, 0.7952, 0.2241}}},
    {.name = NULL}};
/* clang-format on */

#endif
