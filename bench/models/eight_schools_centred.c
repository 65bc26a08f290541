/* y ~ N(theta, sigma), with theta ~ N(mu, tau), mu ~ N(0, 5) and tau ~ Cauchy(0, 5). Sampling theta
 * directly makes a funnel, so a warning is a right result. */
#include "taped.h"

enum { SCHOOLS = 8, MU = SCHOOLS, TAU, DIM };

typedef struct schools {
    const double *y, *sigma;
} schools;

static ad_var density(ad_tape *t, const ad_var *p, const void *user) {
    const schools *data = user;
    ad_var scores[SCHOOLS];
    for (int j = 0; j < SCHOOLS; j++)
        scores[j] = ad_scale(t, ad_shift(t, p[j], -data->y[j]), 1 / data->sigma[j]);
    ad_var lp = ad_normal_each(t, scores, SCHOOLS, ad_const(0), ad_const(1));
    lp = ad_add(t, lp, ad_normal_each(t, p, SCHOOLS, p[MU], p[TAU]));
    return plus_cauchy(t, plus_normal(t, lp, p[MU], 0, 5), p[TAU], 5);
}

static double plain(const double *x, const void *user) {
    const schools *data = user;
    double lp = plain_normal(x[MU], 0, 5) + plain_cauchy(x[TAU], 5);
    for (int j = 0; j < SCHOOLS; j++) lp += plain_normal(data->y[j], x[j], data->sigma[j]);
    return lp + plain_normal_each(x, SCHOOLS, x[MU], x[TAU]);
}

void eight_schools_centred_load(posterior *out, const case_source *from) {
    char *json = read_json(from, "data", "eight_schools");
    schools *data = must_allocate(1, sizeof *data);
    data->y = json_numbers(json, "y", SCHOOLS);
    data->sigma = json_numbers(json, "sigma", SCHOOLS);
    taped_init(out, DIM, density, plain, data);
    posterior_positive(out, TAU);
    posterior_published(out, from, "eight_schools-eight_schools_noncentered", NULL);
    free(json);
}
