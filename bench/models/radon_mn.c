/* Radon in Minnesota, not centred:
 * log_radon ~ N(mu + spread z[county] + beta1 log_uppm + beta2 floor_measure, sigma).
 * z, spread and sigma ~ N(0, 1), and mu and beta ~ N(0, 10). spread is reported by its log. */
#include "taped.h"

enum { MU, BETA1, BETA2, SPREAD, SIGMA, Z };

typedef struct homes {
    int count, counties;
    const int *county;
    const double *log_radon, *log_uranium, *floor;
    ad_var *levels; /* work space */
} homes;

static ad_var density(ad_tape *t, const ad_var *p, const void *user) {
    const homes *data = user;
    for (int j = 0; j < data->counties; j++)
        data->levels[j] = ad_mul_add(t, p[SPREAD], p[Z + j], p[MU]);
    const ad_term terms[] = {ad_by_group(data->levels, data->counties, data->county, NULL),
                             ad_slopes(p + BETA1, 1, data->log_uranium),
                             ad_slopes(p + BETA2, 1, data->floor)};
    ad_var lp = ad_normal_sum(t, data->log_radon, data->count, terms, 3, p[SIGMA]);
    lp = ad_add(t, lp, ad_normal_each(t, p, SPREAD, ad_const(0), ad_const(10)));
    return ad_add(
        t, lp,
        ad_normal_each(t, p + SPREAD, Z - SPREAD + data->counties, ad_const(0), ad_const(1)));
}

static double plain(const double *x, const void *user) {
    const homes *data = user;
    double squares = 0;
    for (int i = 0; i < data->count; i++) {
        const double miss = data->log_radon[i] - x[MU] - x[SPREAD] * x[Z + data->county[i]] -
                            x[BETA1] * data->log_uranium[i] - x[BETA2] * data->floor[i];
        squares += miss * miss;
    }
    return plain_normal_squares(squares, data->count, x[SIGMA]) +
           plain_normal_each(x, SPREAD, 0, 10) +
           plain_normal_each(x + SPREAD, Z - SPREAD + data->counties, 0, 1);
}

static void report(double *x) { x[SPREAD] = log(x[SPREAD]); }

void radon_mn_load(posterior *out, const case_source *from) {
    char *json = read_json(from, "data", "radon_mn");
    homes *data = must_allocate(1, sizeof *data);
    data->count = (int)json_number(json, "N");
    data->counties = (int)json_number(json, "J");
    data->county = json_indices(json, "county_idx", data->count, data->counties);
    data->log_radon = json_numbers(json, "log_radon", data->count);
    data->log_uranium = json_numbers(json, "log_uppm", data->count);
    data->floor = json_numbers(json, "floor_measure", data->count);
    data->levels = must_allocate((size_t)data->counties, sizeof *data->levels);
    taped_init(out, Z + data->counties, density, plain, data);
    posterior_positive(out, SPREAD);
    posterior_positive(out, SIGMA);
    out->report = report;
    posterior_estimated(out, MU, 1.4154, 0.0378);
    posterior_estimated(out, BETA1, 0.785, 0.102);
    posterior_estimated(out, SPREAD, -1.98, 0.45);

    /* That log has a long left tail, with a kurtosis of 25 by quadrature. So the reference's sd has
     * a relative error of sqrt((25 - 1) / (4 ESS)), at its ESS of 1,600. */
    out->truths[out->truth_count - 1].sd_error = 0.06;
    free(json);
}
