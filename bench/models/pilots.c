/* Pilots' rates of recovery in a simulator, with crossed and centred effects:
 * y ~ N(a[group] + b[scenario], sigma), with a ~ N(10 mu_a, sigma_a) and b ~ N(10 mu_b, sigma_b).
 * Each mu ~ N(0, 1). Each sigma is uniform from 0 to 100, and is reported by its log. */
#include "taped.h"

enum { GROUPS = 5, SCENARIOS = 8 };
enum { A, B = A + GROUPS, MU_A = B + SCENARIOS, MU_B, SIGMA_A, SIGMA_B, SIGMA, DIM };
static const double mean_scale = 10, most_sigma = 100;

typedef struct trials {
    int count;
    const int *group, *scenario;
    const double *y;
} trials;

static ad_var density(ad_tape *t, const ad_var *p, const void *user) {
    const trials *data = user;
    const ad_term terms[] = {ad_by_group(p + A, GROUPS, data->group, NULL),
                             ad_by_group(p + B, SCENARIOS, data->scenario, NULL)};
    const ad_var mean_a = ad_scale(t, p[MU_A], mean_scale);
    const ad_var mean_b = ad_scale(t, p[MU_B], mean_scale);
    ad_var lp = ad_normal_sum(t, data->y, data->count, terms, 2, p[SIGMA]);
    lp = ad_add(t, lp, ad_normal_each(t, p + A, GROUPS, mean_a, p[SIGMA_A]));
    lp = ad_add(t, lp, ad_normal_each(t, p + B, SCENARIOS, mean_b, p[SIGMA_B]));
    return ad_add(t, lp, ad_normal_each(t, p + MU_A, 2, ad_const(0), ad_const(1)));
}

static double plain(const double *x, const void *user) {
    const trials *data = user;
    double squares = 0;
    for (int i = 0; i < data->count; i++) {
        const double miss = data->y[i] - x[A + data->group[i]] - x[B + data->scenario[i]];
        squares += miss * miss;
    }
    return plain_normal_squares(squares, data->count, x[SIGMA]) +
           plain_normal_each(x + A, GROUPS, mean_scale * x[MU_A], x[SIGMA_A]) +
           plain_normal_each(x + B, SCENARIOS, mean_scale * x[MU_B], x[SIGMA_B]) +
           plain_normal_each(x + MU_A, 2, 0, 1);
}

static void report(double *x) { logs(x + SIGMA_A, DIM - SIGMA_A); }

void pilots_load(posterior *out, const case_source *from) {
    char *json = read_json(from, "data", "pilots");
    trials *data = must_allocate(1, sizeof *data);
    data->count = (int)json_number(json, "N");
    data->group = json_indices(json, "group_id", data->count, GROUPS);
    data->scenario = json_indices(json, "scenario_id", data->count, SCENARIOS);
    data->y = json_numbers(json, "y", data->count);
    taped_init(out, DIM, density, plain, data);
    for (int i = SIGMA_A; i < DIM; i++) {
        posterior_positive(out, i);
        out->upper[i] = most_sigma;
    }
    out->report = report;

    /* By quadrature over the three sds, given which the rest is Gaussian. */
    posterior_exact(out, SIGMA_A, -3.316, 1.204);
    posterior_exact(out, SIGMA_B, -0.978, 0.339);
    posterior_exact(out, SIGMA, -1.489, 0.132);
    free(json);
}
