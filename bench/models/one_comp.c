/* A drug in one compartment: C' = D ka exp(-ka t) / V - (Vm / V) C / (Km + C) from C(0) = 0, and
 * log C_hat ~ N(log C, sigma). All four parameters are positive and Cauchy(0, 1). The solver is
 * classical Runge-Kutta, with four steps up to the first time and one between later times. */
#include "taped.h"

enum { KA, KM, VM, SIGMA, DIM };
enum { FIRST_STEPS = 4 };

typedef struct course {
    int count;
    double dose, volume;
    const double *times, *log_seen;
    ad_var *log_fitted; /* work space */
} course;

static int steps_to(int time) { return time == 0 ? FIRST_STEPS : 1; }

typedef struct kinetics {
    ad_var ka, km, first_inflow, most_outflow;
} kinetics;

AD_INLINE ad_var inflow(ad_tape *t, const kinetics *k, double time) {
    return ad_mul(t, k->first_inflow, ad_exp(t, ad_scale(t, k->ka, -time)));
}

AD_INLINE ad_var rate(ad_tape *t, const kinetics *k, ad_var in, ad_var c) {
    return ad_sub(t, in, ad_div(t, ad_mul(t, k->most_outflow, c), ad_add(t, k->km, c)));
}

static ad_var density(ad_tape *t, const ad_var *p, const void *user) {
    const course *data = user;
    const kinetics k = {p[KA], p[KM], ad_scale(t, p[KA], data->dose / data->volume),
                        ad_scale(t, p[VM], 1 / data->volume)};
    ad_var c = ad_const(0), in = k.first_inflow;
    double time = 0;
    for (int i = 0; i < data->count; i++) {
        const double h = (data->times[i] - time) / steps_to(i);
        for (int step = 0; step < steps_to(i); step++) {
            const ad_var middle = inflow(t, &k, time + h / 2), k1 = rate(t, &k, in, c);
            const ad_var k2 = rate(t, &k, middle, ad_add_scaled(t, c, k1, h / 2));
            const ad_var k3 = rate(t, &k, middle, ad_add_scaled(t, c, k2, h / 2));
            time += h;
            in = inflow(t, &k, time);
            const ad_var k4 = rate(t, &k, in, ad_add_scaled(t, c, k3, h));
            const ad_var terms[] = {c, k1, k2, k3, k4};
            const double weights[] = {1, h / 6, h / 3, h / 3, h / 6};
            c = ad_dot_data(t, terms, weights, 5);
        }
        data->log_fitted[i] = ad_log(t, c);
    }
    const ad_term fitted = ad_by_row(data->log_fitted, data->count);
    ad_var lp = ad_normal_sum(t, data->log_seen, data->count, &fitted, 1, p[SIGMA]);
    for (int i = 0; i < DIM; i++) lp = plus_cauchy(t, lp, p[i], 1);
    return lp;
}

static double plain(const double *x, const void *user) {
    const course *data = user;
    const double first = x[KA] * data->dose / data->volume, most = x[VM] / data->volume;
    double c = 0, in = first, time = 0, squares = 0, lp = 0;
    for (int i = 0; i < data->count; i++) {
        const double h = (data->times[i] - time) / steps_to(i);
        for (int step = 0; step < steps_to(i); step++) {
            const double middle = first * exp(-x[KA] * (time + h / 2));
            const double k1 = in - most * c / (x[KM] + c), c2 = c + h / 2 * k1;
            const double k2 = middle - most * c2 / (x[KM] + c2), c3 = c + h / 2 * k2;
            const double k3 = middle - most * c3 / (x[KM] + c3), c4 = c + h * k3;
            time += h;
            in = first * exp(-x[KA] * time);
            c += h / 6 * (k1 + 2 * (k2 + k3) + in - most * c4 / (x[KM] + c4));
        }
        const double miss = data->log_seen[i] - log(c);
        squares += miss * miss;
    }
    for (int i = 0; i < DIM; i++) lp += plain_cauchy(x[i], 1);
    return lp + plain_normal_squares(squares, data->count, x[SIGMA]);
}

void one_comp_load(posterior *out, const case_source *from) {
    char *json = read_json(from, "data", "one_comp_mm_elim_abs");
    course *data = must_allocate(1, sizeof *data);
    data->count = (int)json_number(json, "N_t");
    data->dose = json_number(json, "D");
    data->volume = json_number(json, "V");
    data->times = json_numbers(json, "times", data->count);
    data->log_seen = logs(json_numbers(json, "C_hat", data->count), data->count);
    data->log_fitted = must_allocate((size_t)data->count, sizeof *data->log_fitted);
    taped_init(out, DIM, density, plain, data);
    for (int i = 0; i < DIM; i++) posterior_positive(out, i);
    posterior_published(out, from, "one_comp_mm_elim_abs-one_comp_mm_elim_abs", NULL);

    /* For large Km the data fix only Vm / Km. Along that ridge the density falls as the inverse
     * cube, so neither has a finite variance. */
    out->truths[KM].sd_error = out->truths[VM].sd_error = HUGE_VAL;
    free(json);
}
