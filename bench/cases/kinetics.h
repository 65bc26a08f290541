/* posteriordb's one_comp_mm_elim_abs, as it would be written by one who has no derivatives. */
#ifndef CASES_KINETICS_H
#define CASES_KINETICS_H

#include "../posteriordb.h"
#include "curves.h"

/* A drug in one compartment, by classical Runge-Kutta. ka, Km, Vm and sigma are half-Cauchy. The
 * parameters are their logs, since Km and Vm have no finite variance. y holds the concentrations at
 * the times t, w[0] the dose and w[1] the volume. */
static double kinetics_density(const double *x, double *gradient, const dataset *data) {
    const double ka = exp(x[0]), km = exp(x[1]), most = exp(x[2]) / data->w[1];
    double c = 0, in = data->w[0] / data->w[1] * ka, squares = 0;
    (void)gradient;
    for (int i = 0; i < data->count; i++) {
        const int steps = i == 0 ? 4 : 1;
        const double h = (data->t[i] - (i == 0 ? 0 : data->t[i - 1])) / steps;
        const double decay = exp(-ka * h / 2);
        for (int step = 0; step < steps; step++) {
            const double k1 = in - most * c / (km + c), c2 = c + h / 2 * k1;
            const double k2 = in * decay - most * c2 / (km + c2), c3 = c + h / 2 * k2;
            const double k3 = in * decay - most * c3 / (km + c3), c4 = c + h * k3;
            in *= square(decay);
            c += h / 6 * (k1 + 2 * (k2 + k3) + in - most * c4 / (km + c4));
        }
        if (!(c > 0)) return -HUGE_VAL;
        squares += square(log(data->y[i] / c));
    }
    double sum = -squares * exp(-2 * x[3]) / 2 - data->count * x[3];
    for (int i = 0; i < data->dim; i++) sum += x[i] - log1p(exp(2 * x[i]));
    return sum;
}

static void prepare_kinetics(posterior *out, dataset *data) {
    char *json = read_json(&data->from, "data", "one_comp_mm_elim_abs");
    const double count = json_number(json, "N_t");
    if (!(count >= 1 && count <= MOST_DATA)) FAIL("N_t is %g, not 1 to %d", count, MOST_DATA);
    data->count = (int)count;
    double *times = json_numbers(json, "times", data->count);
    double *seen = json_numbers(json, "C_hat", data->count);
    memcpy(data->t, times, (size_t)data->count * sizeof *times);
    memcpy(data->y, seen, (size_t)data->count * sizeof *seen);
    data->w[0] = json_number(json, "D");
    data->w[1] = json_number(json, "V");
    judge_closely(out, data);
    free(json);
    free(times);
    free(seen);
}

/* clang-format off */
static const case_entry kinetics_entries[] = {
    /* By tempering. */
    {"one_comp_logs", GROUP_CURVES, CASE_PLAIN | CASE_POSTERIORDB, 4, .density = kinetics_density,
     .prepare = prepare_kinetics,
     .parameters = {{NO_BOUNDS, 0, -0.27825, 0.1003},
                    {NO_BOUNDS, 0, -0.0959594, 1.453},
                    {NO_BOUNDS, 0, -0.0772161, 0.2896},
                    {NO_BOUNDS, 0, -2.05995, 0.1764}}},
    {.name = NULL}};
/* clang-format on */

#endif
