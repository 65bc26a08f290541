/* Seeds that germinate on each plate: n ~ Binomial(N, p), with
 * logit p = alpha0 + alpha1 x1 + alpha2 x2 + alpha12 x1 x2 + b, and b ~ N(0, 1 / sqrt(tau)).
 * alpha ~ N(0, 1000) and tau ~ Gamma(0.001, rate 0.001). tau is reported by its log. */
#include "taped.h"

enum { ALPHA0, ALPHA1, ALPHA2, ALPHA12, TAU, B };
enum { EFFECTS = TAU };
static const double alpha_sd = 1000, vague = 0.001;

typedef struct plates {
    ad_binomial_data counts;
    double *design; /* a row of EFFECTS for each plate */
} plates;

static ad_var density(ad_tape *t, const ad_var *p, const void *user) {
    const plates *data = user;
    const int rows = data->counts.rows;
    const ad_term terms[] = {ad_slopes(p, EFFECTS, data->design), ad_by_row(p + B, rows)};
    const ad_var sd = ad_div(t, ad_const(1), ad_sqrt(t, p[TAU]));
    ad_var lp = ad_binomial_logit_sum(t, &data->counts, terms, 2);
    lp = ad_add(t, lp, ad_normal_each(t, p + B, rows, ad_const(0), sd));
    lp = ad_add(t, lp, ad_normal_each(t, p, EFFECTS, ad_const(0), ad_const(alpha_sd)));
    return ad_add(t, lp, ad_gamma_lpdf(t, p[TAU], ad_const(vague), ad_const(vague)));
}

static double plain(const double *x, const void *user) {
    const plates *data = user;
    double lp = (vague - 1) * log(x[TAU]) - vague * x[TAU];
    for (int k = 0; k < EFFECTS; k++) lp += plain_normal(x[k], 0, alpha_sd);
    for (int i = 0; i < data->counts.rows; i++) {
        double logit = x[B + i];
        for (int k = 0; k < EFFECTS; k++) logit += x[k] * data->design[i * EFFECTS + k];
        lp += data->counts.y[i] * logit - data->counts.trials[i] * plain_log1p_exp(logit);
    }
    return lp + plain_normal_each(x + B, data->counts.rows, 0, 1 / sqrt(x[TAU]));
}

static void report(double *x) { x[TAU] = log(x[TAU]); }

void seeds_load(posterior *out, const case_source *from) {
    char *json = read_json(from, "data", "seeds_data");
    plates *data = must_allocate(1, sizeof *data);
    const int rows = (int)json_number(json, "I");
    double *x1 = json_numbers(json, "x1", rows), *x2 = json_numbers(json, "x2", rows);
    data->counts =
        ad_binomial_prepare(json_counts(json, "n", rows), json_counts(json, "N", rows), rows);
    data->design = must_allocate((size_t)rows * EFFECTS, sizeof *data->design);
    for (int i = 0; i < rows; i++) {
        const double row[EFFECTS] = {1, x1[i], x2[i], x1[i] * x2[i]};
        for (int k = 0; k < EFFECTS; k++) data->design[i * EFFECTS + k] = row[k];
    }
    taped_init(out, B + rows, density, plain, data);
    posterior_positive(out, TAU);
    out->report = report;
    posterior_estimated(out, ALPHA0, -0.552, 0.193);
    posterior_estimated(out, ALPHA2, 1.354, 0.275);
    posterior_estimated(out, TAU, 2.81, 1.24);
    free(json), free(x1), free(x2);
}
