/* y ~ N(mu + tau z, sigma), with z ~ N(0, 1), mu ~ N(0, 5) and tau ~ Cauchy(0, 5).
 * Parameters are z, mu and tau. The reported ones have theta = mu + tau z in place of z. */
#include "models.h"
#include <math.h>

enum { SCHOOLS = 8, MU = SCHOOLS, TAU, DIM };

typedef struct schools {
    const double *y, *sigma;
} schools;

static double log_density(const double *x, double *gradient, double *hessian, void *user) {
    const schools *data = user;
    const double mu = x[MU], tau = x[TAU];
    double sum = -mu * mu / 50 - log(25 + tau * tau);
    double by_mu = -mu / 25, by_tau = -2 * tau / (25 + tau * tau);
    (void)hessian;
    for (int j = 0; j < SCHOOLS; j++) {
        const double miss = data->y[j] - mu - tau * x[j];
        const double pull = miss / (data->sigma[j] * data->sigma[j]);
        sum -= (miss * pull + x[j] * x[j]) / 2;
        by_mu += pull;
        by_tau += pull * x[j];
        if (gradient) gradient[j] = pull * tau - x[j];
    }
    if (gradient) gradient[MU] = by_mu, gradient[TAU] = by_tau;
    return sum;
}

static void report(double *x) {
    for (int j = 0; j < SCHOOLS; j++) x[j] = x[MU] + x[TAU] * x[j];
}

void eight_schools_load(posterior *out, const case_source *from) {
    char *json = read_json(from, "data", "eight_schools");
    schools *data = must_allocate(1, sizeof *data);
    data->y = json_numbers(json, "y", SCHOOLS);
    data->sigma = json_numbers(json, "sigma", SCHOOLS);
    posterior_init(out, DIM, log_density, HMALA_DERIVATIVES_GRADIENT, data);
    posterior_positive(out, TAU);
    out->report = report;
    posterior_published(out, from, "eight_schools-eight_schools_noncentered", NULL);
    free(json);
}
