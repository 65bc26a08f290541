/* A hidden Markov model of two states with equal first weights, and y ~ N(mu of the state, 1). The
 * first two parameters are each state's chance of going to state 1, with flat priors.
 * mu1 ~ N(3, 1) and mu2 ~ N(10, 1), with 0 < mu1 < mu2, so the last parameter is the gap. */
#include "taped.h"

enum { FROM1, FROM2, MU1, GAP, DIM };
enum { STATES = 2 };

typedef struct series {
    int length;
    const double *y;
} series;

/* The forward algorithm, in logs. */
static ad_var density(ad_tape *t, const ad_var *p, const void *user) {
    const series *data = user;
    const ad_var mu[STATES] = {p[MU1], ad_add(t, p[MU1], p[GAP])};
    ad_var move[STATES][STATES], seen[STATES], next[STATES];
    for (int k = 0; k < STATES; k++) {
        move[k][0] = ad_log(t, p[FROM1 + k]);
        move[k][1] = ad_log1p(t, ad_neg(t, p[FROM1 + k]));
        seen[k] = ad_normal_lpdf(t, mu[k], ad_const(data->y[0]), ad_const(1));
    }
    for (int i = 1; i < data->length; i++) {
        for (int k = 0; k < STATES; k++)
            next[k] =
                ad_log_add_exp(t, ad_add(t, seen[0], move[0][k]), ad_add(t, seen[1], move[1][k]));
        for (int k = 0; k < STATES; k++) seen[k] = plus_normal(t, next[k], mu[k], data->y[i], 1);
    }
    const ad_var lp = plus_normal(t, ad_log_add_exp(t, seen[0], seen[1]), mu[0], 3, 1);
    return plus_normal(t, lp, mu[1], 10, 1);
}

static double log_add_exp(double a, double b) { return b + plain_log1p_exp(a - b); }

static double plain(const double *x, const void *user) {
    const series *data = user;
    const double mu[STATES] = {x[MU1], x[MU1] + x[GAP]};
    double move[STATES][STATES], seen[STATES], next[STATES];
    for (int k = 0; k < STATES; k++) {
        move[k][0] = log(x[FROM1 + k]);
        move[k][1] = log1p(-x[FROM1 + k]);
        seen[k] = plain_normal(data->y[0], mu[k], 1);
    }
    for (int i = 1; i < data->length; i++) {
        for (int k = 0; k < STATES; k++)
            next[k] = log_add_exp(seen[0] + move[0][k], seen[1] + move[1][k]);
        for (int k = 0; k < STATES; k++) seen[k] = next[k] + plain_normal(data->y[i], mu[k], 1);
    }
    return log_add_exp(seen[0], seen[1]) + plain_normal(mu[0], 3, 1) + plain_normal(mu[1], 10, 1);
}

static void report(double *x) { x[GAP] += x[MU1]; }

void hmm_load(posterior *out, const case_source *from) {
    static const int rows[DIM] = {0, 2, 4, 5}; /* posteriordb lists both shares of each simplex */
    char *json = read_json(from, "data", "hmm_example");
    series *data = must_allocate(1, sizeof *data);
    data->length = (int)json_number(json, "N");
    data->y = json_numbers(json, "y", data->length);
    taped_init(out, DIM, density, plain, data);
    posterior_probability(out, FROM1);
    posterior_probability(out, FROM2);
    posterior_positive(out, MU1);
    posterior_positive(out, GAP);
    out->report = report;
    posterior_published(out, from, "hmm_example-hmm_example", rows);
    free(json);
}
