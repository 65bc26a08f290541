/* Yearly counts with a cubic trend and centred year effects:
 * C ~ Poisson(exp(alpha + beta1 year + beta2 year^2 + beta3 year^3 + eps)), with eps ~ N(0, s).
 * alpha is uniform within 20 of zero, each beta within 10, and s from 0 to 5. s is reported as the
 * logit of s / 5. */
#include "taped.h"

enum { ALPHA, BETA1, BETA2, BETA3, EPS };
enum { POWERS = EPS };
static const double most_alpha = 20, most_beta = 10, most_spread = 5;

enum { YEARS = 40, SPREAD = EPS + YEARS, DIM };

typedef struct census {
    ad_poisson_data counts;
    double powers[YEARS * POWERS]; /* a row for each year, from its zeroth power up */
} census;

static ad_var density(ad_tape *t, const ad_var *p, const void *user) {
    const census *data = user;
    const ad_term terms[] = {ad_slopes(p, POWERS, data->powers), ad_by_row(p + EPS, YEARS)};
    const ad_var lp = ad_poisson_log_sum(t, &data->counts, terms, 2);
    return ad_add(t, lp, ad_normal_each(t, p + EPS, YEARS, ad_const(0), p[SPREAD]));
}

static double plain(const double *x, const void *user) {
    const census *data = user;
    double lp = plain_normal_each(x + EPS, YEARS, 0, x[SPREAD]);
    for (int i = 0; i < YEARS; i++) {
        double level = x[EPS + i];
        for (int k = 0; k < POWERS; k++) level += x[k] * data->powers[i * POWERS + k];
        lp += data->counts.y[i] * level - exp(level);
    }
    return lp;
}

static void report(double *x) { x[SPREAD] = log(x[SPREAD] / (most_spread - x[SPREAD])); }

void glmm_poisson_load(posterior *out, const case_source *from) {
    char *json = read_json(from, "data", "GLMM_Poisson_data");
    census *data = must_allocate(1, sizeof *data);
    double *year = json_numbers(json, "year", YEARS);
    data->counts = ad_poisson_prepare(json_counts(json, "C", YEARS), YEARS);
    for (int i = 0; i < YEARS; i++)
        for (int k = 0; k < POWERS; k++) data->powers[i * POWERS + k] = pow(year[i], k);
    taped_init(out, DIM, density, plain, data);
    for (int k = 0; k < POWERS; k++) {
        out->upper[k] = k == ALPHA ? most_alpha : most_beta;
        out->lower[k] = -out->upper[k];
    }
    posterior_positive(out, SPREAD);
    out->upper[SPREAD] = most_spread;
    out->report = report;
    posterior_exact(out, SPREAD, -5.27, 1.03); /* by quadrature */
    free(json), free(year);
}
