/* Bird counts at many sites: obs ~ Poisson(exp alpha[site]), with alpha ~ N(mu, s), mu ~ N(0, 10)
 * and s uniform from 0 to 5. s is reported as the logit of s / 5. */
#include "taped.h"

enum { MU, SPREAD, ALPHA };
static const double most_spread = 5;

typedef struct survey {
    int sites;
    const int *site;
    ad_poisson_data counts;
} survey;

static ad_var density(ad_tape *t, const ad_var *p, const void *user) {
    const survey *data = user;
    const ad_term level = ad_by_group(p + ALPHA, data->sites, data->site, NULL);
    ad_var lp = ad_poisson_log_sum(t, &data->counts, &level, 1);
    lp = ad_add(t, lp, ad_normal_each(t, p + ALPHA, data->sites, p[MU], p[SPREAD]));
    return plus_normal(t, lp, p[MU], 0, 10);
}

static double plain(const double *x, const void *user) {
    const survey *data = user;
    double lp = plain_normal(x[MU], 0, 10);
    for (int i = 0; i < data->counts.rows; i++) {
        const double level = x[ALPHA + data->site[i]];
        lp += data->counts.y[i] * level - exp(level);
    }
    return lp + plain_normal_each(x + ALPHA, data->sites, x[MU], x[SPREAD]);
}

static void report(double *x) { x[SPREAD] = log(x[SPREAD] / (most_spread - x[SPREAD])); }

void glmm_load(posterior *out, const case_source *from) {
    char *json = read_json(from, "data", "GLMM_data");
    survey *data = must_allocate(1, sizeof *data);
    const int rows = (int)json_number(json, "nobs");
    data->sites = (int)json_number(json, "nsite");
    data->site = json_indices(json, "obssite", rows, data->sites);
    data->counts = ad_poisson_prepare(json_counts(json, "obs", rows), rows);
    taped_init(out, ALPHA + data->sites, density, plain, data);
    posterior_positive(out, SPREAD);
    out->upper[SPREAD] = most_spread;
    out->report = report;
    posterior_estimated(out, MU, 2.092, 0.0867);
    posterior_estimated(out, SPREAD, -1.018, 0.0694);
    free(json);
}
