/* y[t] ~ N(mu, sqrt(s[t])), with s[t] = alpha0 + alpha1 (y[t-1] - mu)^2 + beta1 s[t-1], and flat
 * priors. beta1 < 1 - alpha1 is not a box, so the last parameter is the share beta1 / (1 - alpha1),
 * with Jacobian 1 - alpha1. Stan transforms that bound in the same way. */
#include "models.h"
#include <math.h>

enum { MU, ALPHA0, ALPHA1, SHARE, DIM };

typedef struct series {
    int length;
    const double *y;
    double first_variance;
} series;

typedef struct variance { /* s[t], and its derivatives by the parameters */
    double value, first[DIM], second[DIM][DIM];
} variance;

/* Takes the second derivatives from one time to the next, given the last y - mu. */
static void advance_second(variance *s, const double *x, double miss) {
    const double beta = (1 - x[ALPHA1]) * x[SHARE];
    const double beta_by[DIM] = {0, 0, -x[SHARE], 1 - x[ALPHA1]};
    for (int i = 0; i < DIM; i++)
        for (int j = 0; j < DIM; j++)
            s->second[i][j] =
                beta * s->second[i][j] + beta_by[i] * s->first[j] + beta_by[j] * s->first[i];
    s->second[MU][MU] += 2 * x[ALPHA1];
    s->second[MU][ALPHA1] = s->second[ALPHA1][MU] -= 2 * miss;
    s->second[SHARE][ALPHA1] = s->second[ALPHA1][SHARE] -= s->value;
}

/* Adds the Hessian of one observation's term, -(log s + miss^2 / s) / 2. */
static void add_hessian(double *hessian, const variance *s, double miss) {
    const double inverse = 1 / s->value, square = miss * miss * inverse;
    for (int i = 0; i < DIM; i++) {
        for (int j = 0; j < DIM; j++)
            hessian[i * DIM + j] += (square - 1) / 2 * inverse * s->second[i][j] +
                                    (0.5 - square) * inverse * inverse * s->first[i] * s->first[j];
        hessian[MU * DIM + i] -= miss * inverse * inverse * s->first[i];
        hessian[i * DIM + MU] -= miss * inverse * inverse * s->first[i];
    }
    hessian[MU * DIM + MU] -= inverse;
}

static double log_density(const double *x, double *gradient, double *hessian, void *user) {
    const series *data = user;
    const double rest = 1 - x[ALPHA1], beta = rest * x[SHARE];
    variance s = {data->first_variance, {0}, {{0}}};
    double sum = log(rest);
    for (int t = 0; t < data->length; t++) {
        const double miss = data->y[t] - x[MU], inverse = 1 / s.value,
                     square = miss * miss * inverse;
        sum -= (log(s.value) + square) / 2;
        if (hessian) {
            add_hessian(hessian, &s, miss);
            advance_second(&s, x, miss);
        }
        if (gradient) {
            const double weight = (square - 1) / 2 * inverse;
            gradient[MU] += weight * s.first[MU] + miss * inverse;
            for (int i = ALPHA0; i < DIM; i++) gradient[i] += weight * s.first[i];
            s.first[MU] = beta * s.first[MU] - 2 * x[ALPHA1] * miss;
            s.first[ALPHA0] = beta * s.first[ALPHA0] + 1;
            s.first[ALPHA1] = beta * s.first[ALPHA1] + miss * miss - x[SHARE] * s.value;
            s.first[SHARE] = beta * s.first[SHARE] + rest * s.value;
        }
        s.value = x[ALPHA0] + x[ALPHA1] * miss * miss + beta * s.value;
    }
    if (gradient) gradient[ALPHA1] -= 1 / rest;
    if (hessian) hessian[ALPHA1 * DIM + ALPHA1] -= 1 / (rest * rest);
    return sum;
}

static void report(double *x) { x[SHARE] *= 1 - x[ALPHA1]; }

void garch_load(posterior *out, const case_source *from) {
    char *json = read_json(from, "data", "garch");
    series *data = must_allocate(1, sizeof *data);
    data->length = (int)json_number(json, "T");
    data->y = json_numbers(json, "y", data->length);
    data->first_variance = pow(json_number(json, "sigma1"), 2);
    posterior_init(out, DIM, log_density, HMALA_DERIVATIVES_HESSIAN, data);
    posterior_positive(out, ALPHA0);
    posterior_probability(out, ALPHA1);
    posterior_probability(out, SHARE);
    out->report = report;
    posterior_published(out, from, "garch-garch11", NULL);
    free(json);
}
