/* Radon in all counties, centred: log_radon ~ N(alpha[county] + beta floor_measure, sigma), with
 * alpha ~ N(mu, spread). mu and beta ~ N(0, 10), and spread and sigma ~ N(0, 1). spread is reported
 * by its log. */
#include "taped.h"

enum { MU, BETA, SPREAD, SIGMA, ALPHA };

typedef struct homes {
    int count, counties;
    const int *county;
    const double *log_radon, *floor;
} homes;

static ad_var density(ad_tape *t, const ad_var *p, const void *user) {
    const homes *data = user;
    const ad_term terms[] = {ad_by_group(p + ALPHA, data->counties, data->county, NULL),
                             ad_slopes(p + BETA, 1, data->floor)};
    ad_var lp = ad_normal_sum(t, data->log_radon, data->count, terms, 2, p[SIGMA]);
    lp = ad_add(t, lp, ad_normal_each(t, p + ALPHA, data->counties, p[MU], p[SPREAD]));
    lp = plus_normal(t, plus_normal(t, lp, p[MU], 0, 10), p[BETA], 0, 10);
    return plus_normal(t, plus_normal(t, lp, p[SPREAD], 0, 1), p[SIGMA], 0, 1);
}

static double plain(const double *x, const void *user) {
    const homes *data = user;
    double squares = 0;
    for (int i = 0; i < data->count; i++) {
        const double miss =
            data->log_radon[i] - x[ALPHA + data->county[i]] - x[BETA] * data->floor[i];
        squares += miss * miss;
    }
    return plain_normal_squares(squares, data->count, x[SIGMA]) +
           plain_normal_each(x + ALPHA, data->counties, x[MU], x[SPREAD]) +
           plain_normal(x[MU], 0, 10) + plain_normal(x[BETA], 0, 10) +
           plain_normal(x[SPREAD], 0, 1) + plain_normal(x[SIGMA], 0, 1);
}

static void report(double *x) { x[SPREAD] = log(x[SPREAD]); }

void radon_all_load(posterior *out, const case_source *from) {
    char *json = read_json(from, "data", "radon_all");
    homes *data = must_allocate(1, sizeof *data);
    data->count = (int)json_number(json, "N");
    data->counties = (int)json_number(json, "J");
    data->county = json_indices(json, "county_idx", data->count, data->counties);
    data->log_radon = json_numbers(json, "log_radon", data->count);
    data->floor = json_numbers(json, "floor_measure", data->count);
    taped_init(out, ALPHA + data->counties, density, plain, data);
    posterior_positive(out, SPREAD);
    posterior_positive(out, SIGMA);
    out->report = report;
    posterior_estimated(out, MU, 0.9668, 0.0318);
    posterior_estimated(out, BETA, -0.0761, 0.0063);
    posterior_estimated(out, SPREAD, -0.602, 0.0456);
    free(json);
}
