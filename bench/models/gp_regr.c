/* A Gaussian process: y is multivariate normal with mean 0 and covariance
 * alpha^2 exp(-(x[i] - x[j])^2 / (2 rho^2)) + sigma I. The last is sigma, not its square.
 * rho ~ Gamma(25, rate 4), alpha ~ N(0, 2) and sigma ~ N(0, 1). */
#include "taped.h"

enum { RHO, ALPHA, SIGMA, DIM };

typedef struct process {
    int n;
    const double *x, *y;
    ad_var *matrix, *residuals; /* work space, as are the next two */
    double *plain_matrix, *plain_residuals;
} process;

static ad_var density(ad_tape *t, const ad_var *p, const void *user) {
    const process *data = user;
    const int n = data->n;
    const ad_var variance = ad_square(t, p[ALPHA]), diagonal = ad_add(t, variance, p[SIGMA]);
    const ad_var decay = ad_div(t, ad_const(-0.5), ad_square(t, p[RHO]));
    for (int i = 0; i < n; i++) {
        for (int j = 0; j < i; j++) {
            const double gap = data->x[i] - data->x[j];
            data->matrix[i * n + j] = ad_mul(t, variance, ad_exp(t, ad_scale(t, decay, gap * gap)));
        }
        data->matrix[i * n + i] = diagonal;
        data->residuals[i] = ad_const(data->y[i]);
    }
    ad_cholesky(t, data->matrix, data->matrix, n);
    ad_var lp = ad_multi_normal_lpdf(t, data->residuals, data->matrix, n);
    lp = ad_add(t, lp, ad_gamma_lpdf(t, p[RHO], ad_const(25), ad_const(4)));
    lp = plus_normal(t, lp, p[ALPHA], 0, 2);
    return plus_normal(t, lp, p[SIGMA], 0, 1);
}

/* Makes the Cholesky factor a row at a time, and whitens y along the way. */
static double plain(const double *x, const void *user) {
    const process *data = user;
    const int n = data->n;
    const double variance = x[ALPHA] * x[ALPHA], decay = -0.5 / (x[RHO] * x[RHO]);
    double *factor = data->plain_matrix, *white = data->plain_residuals;
    double lp =
        24 * log(x[RHO]) - 4 * x[RHO] + plain_normal(x[ALPHA], 0, 2) + plain_normal(x[SIGMA], 0, 1);
    for (int i = 0; i < n; i++) {
        double miss = data->y[i], pivot = variance + x[SIGMA];
        for (int j = 0; j < i; j++) {
            const double gap = data->x[i] - data->x[j];
            double cell = variance * exp(decay * gap * gap);
            for (int k = 0; k < j; k++) cell -= factor[i * n + k] * factor[j * n + k];
            factor[i * n + j] = cell /= factor[j * n + j];
            pivot -= cell * cell;
            miss -= cell * white[j];
        }
        factor[i * n + i] = sqrt(pivot);
        white[i] = miss / factor[i * n + i];
        lp -= (white[i] * white[i] + log(pivot)) / 2;
    }
    return lp;
}

void gp_regr_load(posterior *out, const case_source *from) {
    char *json = read_json(from, "data", "gp_pois_regr");
    process *data = must_allocate(1, sizeof *data);
    data->n = (int)json_number(json, "N");
    data->x = json_numbers(json, "x", data->n);
    data->y = json_numbers(json, "y", data->n);
    const size_t n = (size_t)data->n;
    data->matrix = must_allocate(n * n, sizeof *data->matrix);
    data->residuals = must_allocate(n, sizeof *data->residuals);
    data->plain_matrix = must_allocate(n * n, sizeof *data->plain_matrix);
    data->plain_residuals = must_allocate(n, sizeof *data->plain_residuals);
    taped_init(out, DIM, density, plain, data);
    for (int i = 0; i < DIM; i++) posterior_positive(out, i);
    posterior_published(out, from, "gp_pois_regr-gp_regr", NULL);
    free(json);
}
