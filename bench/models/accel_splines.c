/* The acceleration of a helmet in a crash: Y ~ N(mean, sd), where the mean and the log of the sd
 * are each a penalised spline, intercept + slope Xs + spread Zs z, with z ~ N(0, 1). The intercepts
 * are t3(-13, 36) and t3(0, 10), and the slopes are flat. Each spread is a positive t3(0, 36), and
 * is reported by its log. */
#include "models.h"
#include <math.h>

enum { POINTS = 133, KNOTS = 38 };

/* The parameters of one spline. The mean's come first, and then those of the log sd. */
enum { INTERCEPT, SLOPE, Z, SPREAD = Z + KNOTS, SPLINE_DIM };
enum { MEAN = 0, LOG_SD = SPLINE_DIM, DIM = 2 * SPLINE_DIM };
static const double spread_scale = 36;

typedef struct spline {
    const double *linear, *basis; /* one number, and a row of KNOTS, for each point */
    double centre, scale;         /* of the intercept's prior */
} spline;

typedef struct crash {
    const double *y;
    spline mean, log_sd;
} crash;

/* A t law with three degrees of freedom, up to a constant, and its derivative. */
static double log_t3(double y, double scale) { return -2 * log(3 * scale * scale + y * y); }
static double log_t3_slope(double y, double scale) { return -4 * y / (3 * scale * scale + y * y); }

static double spline_at(const spline *self, const double *p, int point) {
    double wiggle = 0;
    for (int k = 0; k < KNOTS; k++) wiggle += self->basis[point * KNOTS + k] * p[Z + k];
    return p[INTERCEPT] + p[SLOPE] * self->linear[point] + p[SPREAD] * wiggle;
}

static double spline_prior(const spline *self, const double *p) {
    double lp = log_t3(p[INTERCEPT] - self->centre, self->scale) + log_t3(p[SPREAD], spread_scale);
    for (int k = 0; k < KNOTS; k++) lp -= p[Z + k] * p[Z + k] / 2;
    return lp;
}

/* pulls holds the log likelihood's derivative by the spline's value at each point. */
static void spline_gradient(double *gradient, const spline *self, const double *p,
                            const double *pulls) {
    double by_weight[KNOTS] = {0};
    gradient[INTERCEPT] = log_t3_slope(p[INTERCEPT] - self->centre, self->scale);
    gradient[SLOPE] = 0;
    gradient[SPREAD] = log_t3_slope(p[SPREAD], spread_scale);
    for (int i = 0; i < POINTS; i++) {
        gradient[INTERCEPT] += pulls[i];
        gradient[SLOPE] += pulls[i] * self->linear[i];
        for (int k = 0; k < KNOTS; k++) by_weight[k] += pulls[i] * self->basis[i * KNOTS + k];
    }
    for (int k = 0; k < KNOTS; k++) {
        gradient[Z + k] = p[SPREAD] * by_weight[k] - p[Z + k];
        gradient[SPREAD] += p[Z + k] * by_weight[k];
    }
}

static double log_density(const double *x, double *gradient, double *hessian, void *user) {
    const crash *data = user;
    double by_mean[POINTS], by_log_sd[POINTS];
    double lp = spline_prior(&data->mean, x + MEAN) + spline_prior(&data->log_sd, x + LOG_SD);
    (void)hessian;
    for (int i = 0; i < POINTS; i++) {
        const double log_sd = spline_at(&data->log_sd, x + LOG_SD, i), inverse_sd = exp(-log_sd);
        const double miss = (data->y[i] - spline_at(&data->mean, x + MEAN, i)) * inverse_sd;
        lp -= log_sd + miss * miss / 2;
        by_mean[i] = miss * inverse_sd;
        by_log_sd[i] = miss * miss - 1;
    }
    if (gradient) {
        spline_gradient(gradient + MEAN, &data->mean, x + MEAN, by_mean);
        spline_gradient(gradient + LOG_SD, &data->log_sd, x + LOG_SD, by_log_sd);
    }
    return lp;
}

static void report(double *x) {
    x[MEAN + SPREAD] = log(x[MEAN + SPREAD]);
    x[LOG_SD + SPREAD] = log(x[LOG_SD + SPREAD]);
}

void accel_splines_load(posterior *out, const case_source *from) {
    char *json = read_json(from, "data", "mcycle_splines");
    crash *data = must_allocate(1, sizeof *data);
    data->y = json_numbers(json, "Y", POINTS);
    data->mean = (spline){.linear = json_numbers(json, "Xs", POINTS),
                          .basis = json_numbers(json, "Zs_1_1", POINTS * KNOTS),
                          .centre = -13,
                          .scale = 36};
    data->log_sd = (spline){.linear = json_numbers(json, "Xs_sigma", POINTS),
                            .basis = json_numbers(json, "Zs_sigma_1_1", POINTS * KNOTS),
                            .centre = 0,
                            .scale = 10};
    posterior_init(out, DIM, log_density, HMALA_DERIVATIVES_GRADIENT, data);
    posterior_positive(out, MEAN + SPREAD);
    posterior_positive(out, LOG_SD + SPREAD);
    out->report = report;

    /* From 32,000 draws of Stan, with a dense metric and a target acceptance of 0.99. */
    posterior_estimated(out, MEAN + INTERCEPT, -25.13, 2.027);
    posterior_estimated(out, MEAN + SLOPE, 19.3, 62.1);
    posterior_estimated(out, MEAN + SPREAD, 4.143, 0.1872);
    posterior_estimated(out, LOG_SD + INTERCEPT, 2.6766, 0.0742);
    posterior_estimated(out, LOG_SD + SLOPE, -1.63, 3.91);
    posterior_estimated(out, LOG_SD + SPREAD, 0.230, 0.396);
    free(json);
}
