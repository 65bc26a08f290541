/* Hare u and lynx v: u' = (theta1 - theta2 v) u and v' = (theta4 u - theta3) v from z_init. The
 * logs of the pelts are normal about log u and log v, with an sd for each species.
 * theta1 and theta3 ~ N(1, 0.5), theta2 and theta4 ~ N(0.05, 0.05), sigma ~ lognormal(-1, 1) and
 * z_init ~ lognormal(log 10, 1). All are positive. The solver is classical Runge-Kutta. */
#include "taped.h"

enum { GROWTH, PREDATION, DEATH, FEEDING, INITIAL, SIGMA = INITIAL + 2, DIM = SIGMA + 2 };
enum { HARE, LYNX, SPECIES };
enum { STEPS_A_YEAR = 4 };

typedef struct pelts {
    int count; /* of times, with time 0 */
    double *times, *log_seen[SPECIES];
    ad_var *log_fitted[SPECIES]; /* work space */
} pelts;

typedef struct pair {
    ad_var u, v;
} pair;

AD_INLINE pair rate(ad_tape *t, const ad_var *p, pair z) {
    return (pair){ad_mul(t, ad_sub(t, p[GROWTH], ad_mul(t, p[PREDATION], z.v)), z.u),
                  ad_mul(t, ad_sub(t, ad_mul(t, p[FEEDING], z.u), p[DEATH]), z.v)};
}

AD_INLINE pair along(ad_tape *t, pair z, pair slope, double h) {
    return (pair){ad_add_scaled(t, z.u, slope.u, h), ad_add_scaled(t, z.v, slope.v, h)};
}

AD_INLINE pair advance(ad_tape *t, const ad_var *p, pair z, double h) {
    const pair k1 = rate(t, p, z), k2 = rate(t, p, along(t, z, k1, h / 2));
    const pair k3 = rate(t, p, along(t, z, k2, h / 2)), k4 = rate(t, p, along(t, z, k3, h));
    const ad_var u[] = {z.u, k1.u, k2.u, k3.u, k4.u}, v[] = {z.v, k1.v, k2.v, k3.v, k4.v};
    const double weights[] = {1, h / 6, h / 3, h / 3, h / 6};
    return (pair){ad_dot_data(t, u, weights, 5), ad_dot_data(t, v, weights, 5)};
}

static ad_var density(ad_tape *t, const ad_var *p, const void *user) {
    const pelts *data = user;
    pair z = {p[INITIAL + HARE], p[INITIAL + LYNX]};
    ad_var lp = ad_const(0);
    for (int i = 0; i < data->count; i++) {
        for (int step = 0; i > 0 && step < STEPS_A_YEAR; step++)
            z = advance(t, p, z, (data->times[i] - data->times[i - 1]) / STEPS_A_YEAR);
        data->log_fitted[HARE][i] = ad_log(t, z.u);
        data->log_fitted[LYNX][i] = ad_log(t, z.v);
    }
    for (int k = 0; k < SPECIES; k++) {
        const ad_term fitted = ad_by_row(data->log_fitted[k], data->count);
        lp = ad_add(t, lp,
                    ad_normal_sum(t, data->log_seen[k], data->count, &fitted, 1, p[SIGMA + k]));
        lp = ad_add(t, lp, ad_lognormal_lpdf(t, p[SIGMA + k], ad_const(-1), ad_const(1)));
        lp = ad_add(t, lp, ad_lognormal_lpdf(t, p[INITIAL + k], ad_const(log(10)), ad_const(1)));
        lp = plus_normal(t, lp, p[GROWTH + 2 * k], 1, 0.5);
        lp = plus_normal(t, lp, p[PREDATION + 2 * k], 0.05, 0.05);
    }
    return lp;
}

typedef struct plain_pair {
    double u, v;
} plain_pair;

/* The rate at z + h slope. */
static inline plain_pair plain_rate(const double *x, plain_pair z, plain_pair slope, double h) {
    const double u = z.u + h * slope.u, v = z.v + h * slope.v;
    return (plain_pair){(x[GROWTH] - x[PREDATION] * v) * u, (x[FEEDING] * u - x[DEATH]) * v};
}

static double plain(const double *x, const void *user) {
    const pelts *data = user;
    plain_pair z = {x[INITIAL + HARE], x[INITIAL + LYNX]};
    double squares[SPECIES] = {0, 0}, lp = 0;
    for (int i = 0; i < data->count; i++) {
        for (int step = 0; i > 0 && step < STEPS_A_YEAR; step++) {
            const double h = (data->times[i] - data->times[i - 1]) / STEPS_A_YEAR;
            const plain_pair k1 = plain_rate(x, z, z, 0), k2 = plain_rate(x, z, k1, h / 2);
            const plain_pair k3 = plain_rate(x, z, k2, h / 2), k4 = plain_rate(x, z, k3, h);
            z.u += h / 6 * (k1.u + 2 * (k2.u + k3.u) + k4.u);
            z.v += h / 6 * (k1.v + 2 * (k2.v + k3.v) + k4.v);
        }
        squares[HARE] += pow(data->log_seen[HARE][i] - log(z.u), 2);
        squares[LYNX] += pow(data->log_seen[LYNX][i] - log(z.v), 2);
    }
    for (int k = 0; k < SPECIES; k++) {
        const double log_sigma = log(x[SIGMA + k]), log_initial = log(x[INITIAL + k]);
        lp += plain_normal_squares(squares[k], data->count, x[SIGMA + k]) +
              plain_normal(log_sigma, -1, 1) - log_sigma + plain_normal(log_initial, log(10), 1) -
              log_initial + plain_normal(x[GROWTH + 2 * k], 1, 0.5) +
              plain_normal(x[PREDATION + 2 * k], 0.05, 0.05);
    }
    return lp;
}

void lotka_volterra_load(posterior *out, const case_source *from) {
    char *json = read_json(from, "data", "hudson_lynx_hare");
    pelts *data = must_allocate(1, sizeof *data);
    const int years = (int)json_number(json, "N");
    double *times = json_numbers(json, "ts", years), *first = json_numbers(json, "y_init", SPECIES);
    double *later = json_numbers(json, "y", years * SPECIES);
    data->count = years + 1;
    data->times = must_allocate((size_t)data->count, sizeof *data->times);
    for (int i = 0; i < years; i++) data->times[i + 1] = times[i];
    for (int k = 0; k < SPECIES; k++) {
        data->log_fitted[k] = must_allocate((size_t)data->count, sizeof(ad_var));
        data->log_seen[k] = must_allocate((size_t)data->count, sizeof(double));
        data->log_seen[k][0] = log(first[k]);
        for (int i = 0; i < years; i++) data->log_seen[k][i + 1] = log(later[i * SPECIES + k]);
    }
    taped_init(out, DIM, density, plain, data);
    for (int i = 0; i < DIM; i++) posterior_positive(out, i);
    posterior_published(out, from, "hudson_lynx_hare-lotka_volterra", NULL);
    free(json), free(times), free(first), free(later);
}
