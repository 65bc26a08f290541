/* y ~ theta N(mu1, sigma1) + (1 - theta) N(mu2, sigma2), with mu and sigma ~ N(0, 2), and
 * theta ~ Beta(5, 5). As with Stan's ordered type, the second parameter is the gap mu2 - mu1. */
#include "models.h"
#include <math.h>

enum { MU1, GAP, SIGMA1, SIGMA2, THETA, DIM };

typedef struct sample {
    int count;
    const double *y;
} sample;

static double log_density(const double *x, double *gradient, double *hessian, void *user) {
    const sample *data = user;
    const double mu[2] = {x[MU1], x[MU1] + x[GAP]}, weight[2] = {x[THETA], 1 - x[THETA]};
    const double *sigma = x + SIGMA1, inverse[2] = {1 / sigma[0], 1 / sigma[1]};
    const double height[2] = {log(weight[0] * inverse[0]), log(weight[1] * inverse[1])};
    double sum = 4 * log(weight[0] * weight[1]);
    double members[2] = {0, 0}, first[2] = {0, 0}, second[2] = {0, 0};
    (void)hessian;
    for (int i = 0; i < data->count; i++) {
        const double t[2] = {(data->y[i] - mu[0]) * inverse[0], (data->y[i] - mu[1]) * inverse[1]};
        const double a = height[0] - t[0] * t[0] / 2, b = height[1] - t[1] * t[1] / 2;
        const double odds = exp(-fabs(a - b));
        sum += (a > b ? a : b) + log(1 + odds);
        if (!gradient) continue;
        const double chance = (a > b ? 1 : odds) / (1 + odds), share[2] = {chance, 1 - chance};
        for (int k = 0; k < 2; k++) {
            members[k] += share[k];
            first[k] += share[k] * t[k];
            second[k] += share[k] * t[k] * t[k];
        }
    }
    for (int k = 0; k < 2; k++) {
        sum -= (mu[k] * mu[k] + sigma[k] * sigma[k]) / 8;
        if (!gradient) continue;
        gradient[GAP] = first[k] * inverse[k] - mu[k] / 4;
        gradient[MU1] += gradient[GAP];
        gradient[SIGMA1 + k] = (second[k] - members[k]) * inverse[k] - sigma[k] / 4;
        gradient[THETA] += (k ? -1 : 1) * (members[k] + 4) / weight[k];
    }
    return sum;
}

static void report(double *x) { x[GAP] += x[MU1]; }

void gauss_mix_load(posterior *out, const case_source *from) {
    char *json = read_json(from, "data", "low_dim_gauss_mix");
    sample *data = must_allocate(1, sizeof *data);
    data->count = (int)json_number(json, "N");
    data->y = json_numbers(json, "y", data->count);
    posterior_init(out, DIM, log_density, HMALA_DERIVATIVES_GRADIENT, data);
    for (int i = GAP; i <= SIGMA2; i++) posterior_positive(out, i);
    posterior_probability(out, THETA);
    out->report = report;
    posterior_published(out, from, "low_dim_gauss_mix-low_dim_gauss_mix", NULL);
    free(json);
}
