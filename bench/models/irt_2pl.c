/* Item response: person j gets item i right with logit a[i] (theta[j] - b[i]).
 * theta ~ N(0, sigma_theta), log a ~ N(0, sigma_a), b ~ N(mu, sigma_b), mu ~ N(0, 5), and each
 * sigma ~ Cauchy(0, 2). The vectors come last: a, b, then theta. The sigmas are reported by their
 * logs. */
#include "taped.h"

enum { SIGMA_THETA, SIGMA_A, SIGMA_B, MU, A };

typedef struct answers {
    int items, people;
    const int *right; /* [item][person] */
    ad_var *logits;   /* work space, for one item */
} answers;

static ad_var density(ad_tape *t, const ad_var *p, const void *user) {
    const answers *data = user;
    const ad_var *a = p + A, *b = a + data->items, *theta = b + data->items;
    const ad_term logits = ad_by_row(data->logits, data->people);
    const int *right = data->right;
    ad_var lp = ad_normal_each(t, theta, data->people, ad_const(0), p[SIGMA_THETA]);
    lp = ad_add(t, lp, ad_normal_each(t, b, data->items, p[MU], p[SIGMA_B]));
    for (int i = 0; i < data->items; i++, right += data->people) {
        const ad_var offset = ad_neg(t, ad_mul(t, a[i], b[i]));
        for (int j = 0; j < data->people; j++)
            data->logits[j] = ad_mul_add(t, a[i], theta[j], offset);
        lp = ad_add(t, lp, ad_bernoulli_logit_sum(t, right, data->people, &logits, 1));
        lp = ad_add(t, lp, ad_lognormal_lpdf(t, a[i], ad_const(0), p[SIGMA_A]));
    }
    for (int k = SIGMA_THETA; k <= SIGMA_B; k++) lp = plus_cauchy(t, lp, p[k], 2);
    return plus_normal(t, lp, p[MU], 0, 5);
}

static double plain(const double *x, const void *user) {
    const answers *data = user;
    const double *a = x + A, *b = a + data->items, *theta = b + data->items;
    double lp = plain_normal(x[MU], 0, 5), squares = 0;
    for (int i = 0; i < data->items; i++) {
        const double log_a = log(a[i]);
        squares += log_a * log_a;
        lp -= log_a;
        for (int j = 0; j < data->people; j++) {
            const double logit = a[i] * (theta[j] - b[i]);
            lp += data->right[i * data->people + j] * logit - plain_log1p_exp(logit);
        }
    }
    for (int k = SIGMA_THETA; k <= SIGMA_B; k++) lp += plain_cauchy(x[k], 2);
    return lp + plain_normal_squares(squares, data->items, x[SIGMA_A]) +
           plain_normal_each(b, data->items, x[MU], x[SIGMA_B]) +
           plain_normal_each(theta, data->people, 0, x[SIGMA_THETA]);
}

static void report(double *x) {
    for (int k = SIGMA_THETA; k <= SIGMA_B; k++) x[k] = log(x[k]);
}

void irt_2pl_load(posterior *out, const case_source *from) {
    char *json = read_json(from, "data", "irt_2pl");
    answers *data = must_allocate(1, sizeof *data);
    data->items = (int)json_number(json, "I");
    data->people = (int)json_number(json, "J");
    data->right = json_counts(json, "y", data->items * data->people);
    data->logits = must_allocate((size_t)data->people, sizeof *data->logits);
    taped_init(out, A + 2 * data->items + data->people, density, plain, data);
    for (int k = SIGMA_THETA; k <= SIGMA_B; k++) posterior_positive(out, k);
    for (int i = 0; i < data->items; i++) posterior_positive(out, A + i);
    out->report = report;
    posterior_estimated(out, SIGMA_THETA, 0.003, 0.169);
    posterior_estimated(out, SIGMA_A, -0.76, 0.42);
    posterior_estimated(out, MU, -0.94, 0.554);
    free(json);
}
