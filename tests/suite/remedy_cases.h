/* Posteriors that raise a warning, and the changes to a model that the manual advises. Each truth
 * is a closed form or comes from quadrature. */
#ifndef TEST_REMEDY_CASES_H
#define TEST_REMEDY_CASES_H

#include "known.h"

/* ---- Changes to any case ---- */

/* The density that a change is built on. As with known_case, there is one at a time. */
static case_density_fn *unchanged_density;

static posterior *with_density(posterior *problem, case_density_fn *density) {
    dataset *data = (dataset *)problem->model.user;
    unchanged_density = data->density;
    data->density = density;
    return problem;
}

/* A cost in place of the log density. It has no gradient. */
static double negated_density(const double *x, double *gradient, const dataset *data) {
    return -unchanged_density(x, gradient, data);
}

/* With this constant, the log density is rounded to about a half. */
static double lifted_density(const double *x, double *gradient, const dataset *data) {
    return unchanged_density(x, gradient, data) + 0.5 / EPSILON;
}

/* The two_way case with each effect written as its mean plus its sd times a standard normal. Only
 * the sds are judged, and they are the same in both forms. */
static double noncentred_two_way_density(const double *z, double *gradient, const dataset *data) {
    enum { MEAN = 3, ROW = 5, COLUMN = ROW + TWO_WAY_ROWS, DIM = COLUMN + TWO_WAY_COLUMNS };
    double x[DIM];
    memcpy(x, z, sizeof x);
    for (int k = ROW; k < DIM; k++) x[k] = z[MEAN + (k >= COLUMN)] + z[k >= COLUMN] * z[k];
    double sum = unchanged_density(x, gradient, data);
    for (int k = ROW; k < DIM; k++) {
        const int way = k >= COLUMN;
        sum += log(z[way]);
        gradient[way] += gradient[k] * z[k] + 1 / z[way];
        gradient[MEAN + way] += gradient[k];
        gradient[k] *= z[way];
    }
    return sum;
}

/* The slip case, with the chain rule that its gradient forgets. */
static double mended_slip_density(const double *x, double *gradient, const dataset *data) {
    const double sum = unchanged_density(x, gradient, data), prior_slope = -x[0] / 100;
    gradient[0] = prior_slope + (gradient[0] - prior_slope) * exp(x[0]);
    return sum;
}

/* ---- Shrinkage: pairs of z and log lambda, as in the horseshoe case ---- */

/* Each effect is 0.1 lambda z, and is seen once with an error of 1. Its lambda is half Cauchy, or
 * half normal if the knob is not 0. */
static double shrinkage_reading(int i) { return i % 4 ? 5 : 0.5; }

static double shrinkage_prior(double log_lambda, double *slope, const dataset *data) {
    if (data->knob != 0) {
        *slope += 1 - exp(2 * log_lambda);
        return log_lambda - exp(2 * log_lambda) / 2;
    }
    *slope -= tanh(log_lambda);
    return -log(cosh(log_lambda));
}

static double shrinkage_density(const double *x, double *gradient, const dataset *data) {
    double sum = 0;
    for (int i = 0; i < data->dim; i += 2) {
        const double scale = 0.1 * exp(x[i + 1]), miss = shrinkage_reading(i) - scale * x[i];
        sum += shrinkage_prior(x[i + 1], gradient + i + 1, data);
        sum += normal_term(x[i], 1, gradient + i) - miss * miss / 2;
        gradient[i] += miss * scale;
        gradient[i + 1] += miss * scale * x[i];
    }
    return sum;
}

/* Given lambda, z is normal. */
static void prepare_shrinkage(posterior *out, dataset *data) {
    for (int i = 0; i < data->dim; i += 2) {
        const double reading = shrinkage_reading(i);
        blend z = {0}, log_scale = {0};
        for (int k = -1000; k <= 1000; k++) {
            const double log_lambda = k / 50.0, scale = 0.1 * exp(log_lambda);
            const double total = 1 + scale * scale;
            double slope = 0;
            const double height = shrinkage_prior(log_lambda, &slope, data) -
                                  (reading * reading / total + log(total)) / 2;
            blend_add(&z, height, scale * reading / total, 1 / total);
            blend_add(&log_scale, height, log_lambda, 0);
        }
        know_blend(out, i, &z);
        know_blend(out, i + 1, &log_scale);
    }
}

/* ---- Small laws ---- */

/* The data fix only x0 + x1, as N(3, 1). Each has a normal prior whose sd is the knob. */
static double summed_density(const double *x, double *gradient, const dataset *data) {
    double slope = 0;
    const double sum = normal_term(x[0] + x[1] - 3, 1, &slope);
    gradient[0] = gradient[1] = slope;
    return sum + normal_term(x[0], data->knob, gradient) +
           normal_term(x[1], data->knob, gradient + 1);
}

/* Each is Beta(2, 2). Outside (0, 1), the log density is the knob. */
static double humped_density(const double *x, double *gradient, const dataset *data) {
    double sum = 0;
    for (int i = 0; i < data->dim; i++) {
        if (x[i] <= 0 || x[i] >= 1) return data->knob;
        sum += log(x[i] * (1 - x[i]));
        gradient[i] = 1 / x[i] - 1 / (1 - x[i]);
    }
    return sum;
}

/* A unit normal whose mean is the knob. */
static double shifted_density(const double *x, double *gradient, const dataset *data) {
    return normal_term(x[0] - data->knob, 1, gradient);
}

/* The same, but zero past 10 sds, except at the one point 0. */
static double islanded_density(const double *x, double *gradient, const dataset *data) {
    if (x[0] == 0) return 0;
    return fabs(x[0] - data->knob) < 10 ? shifted_density(x, gradient, data) : -HUGE_VAL;
}

/* Unit normals at 0, 10, 20 and so on, in any order. If the knob is not 0, they must be rising. */
static double shuffled_density(const double *x, double *gradient, const dataset *data) {
    double sum = 0;
    for (int i = 0; i < data->dim; i++) {
        int rank = 0;
        for (int j = 0; j < data->dim; j++) rank += x[j] < x[i] || (x[j] == x[i] && j < i);
        if (data->knob != 0 && rank != i) return -HUGE_VAL;
        sum += normal_term(x[i] - 10 * rank, 1, gradient + i);
    }
    return sum;
}

static void prepare_shuffled(posterior *out, dataset *data) {
    for (int i = 0; i < data->dim; i++) {
        posterior_declare(out, i, -10, 10 * data->dim, 20 + i);
        if (data->knob != 0) posterior_exact(out, i, 10 * i, 1);
    }
}

/* Unit normals, but for the last. A share of its mass is in a second unit normal, whose mean is the
 * knob. The constant is the log of that one's odds. */
static double outpost_density(const double *x, double *gradient, const dataset *data) {
    const int last = data->dim - 1;
    const double home = -square(x[last]) / 2;
    const double away = data->constant - square(x[last] - data->knob) / 2;
    double sum = fmax(home, away) + log1p(exp(-fabs(home - away)));
    gradient[last] = data->knob * exp(away - sum) - x[last];
    for (int i = 0; i < last; i++) sum += normal_term(x[i], 1, gradient + i);
    return sum;
}

static posterior *outpost_case(int dim, double distance, double share) {
    const case_entry entry = {"outpost",       0, CASE_BOTH, dim, .density = outpost_density,
                              .knob = distance};
    posterior *problem = made_from(&entry, HMALA_DERIVATIVES_GRADIENT, NULL);
    ((dataset *)problem->model.user)->constant = log(share / (1 - share));
    for (int i = 0; i < dim - 1; i++) posterior_exact(problem, i, 0, 1);
    know_variance(problem, dim - 1, share * distance, 1 + share * (1 - share) * square(distance));
    return problem;
}

/* A von Mises angle about 0, which is also 2 pi, and then unit normals. The knob is its
 * concentration. */
static double bearing_density(const double *x, double *gradient, const dataset *data) {
    double sum = data->knob * (cos(x[0]) - 1);
    gradient[0] = -data->knob * sin(x[0]);
    for (int i = 1; i < data->dim; i++) sum += normal_term(x[i], 1, gradient + i);
    return sum;
}

/* The angle's moments are over the turn about 0 if it is periodic, and else between its bounds. */
static posterior *bearing_case(int dim, double concentration, int periodic) {
    enum { CELLS_A_TURN = 2000 };
    const case_entry entry = {
        "bearing", 0, CASE_BOTH, dim, .density = bearing_density, .knob = concentration};
    posterior *problem = made_from(&entry, HMALA_DERIVATIVES_GRADIENT, NULL);
    blend moments = {0};
    for (int k = 0; k < CELLS_A_TURN; k++) {
        const double angle = 2 * CASE_PI * ((k + 0.5) / CELLS_A_TURN - 0.5 * periodic);
        blend_add(&moments, concentration * cos(angle), angle, 0);
    }
    posterior_declare(problem, 0, 0, 2 * CASE_PI, 0.2);
    if (periodic) posterior_periodic(problem, 0);
    know_blend(problem, 0, &moments);
    for (int i = 1; i < dim; i++) posterior_exact(problem, i, 0, 1);
    return problem;
}

/* clang-format off */
static const case_entry remedy_entries[] = {
    {"heavy_scales", 0, CASE_GRADIENT, 20, .density = shrinkage_density,
     .prepare = prepare_shrinkage},
    {"light_scales", 0, CASE_GRADIENT, 20, .density = shrinkage_density,
     .prepare = prepare_shrinkage, .knob = 1},
    {"sum_flat", 0, CASE_BOTH, 2, .density = summed_density, .knob = HUGE_VAL},
    {"sum_with_prior", 0, CASE_BOTH | CASE_REPEATS, 2, .density = summed_density, .knob = 2,
     .parameters = {{NO_BOUNDS, 0, 4.0 / 3, 1.490712}}},
    {"sum_with_bounds", 0, CASE_BOTH, 2, .density = summed_density, .knob = HUGE_VAL,
     .parameters = {{-3, 3, 0, 0, 1.732051},
                    {NO_BOUNDS, 0, 3, 2}}},
    {"humps_in_nan", 0, CASE_BOTH | CASE_REPEATS, 6, .density = humped_density, .knob = (double)NAN,
     .parameters = {{NO_BOUNDS, 0.5, 0.5, 0.223607}}},
    {"humps_in_zero", 0, CASE_BOTH | CASE_REPEATS, 6, .density = humped_density, .knob = -HUGE_VAL,
     .parameters = {{NO_BOUNDS, 0.5, 0.5, 0.223607}}},
    {"humps_in_bounds", 0, CASE_BOTH | CASE_REPEATS, 6, .density = humped_density,
     .knob = (double)NAN, .parameters = {{0, 1, 0.5, 0.5, 0.223607}}},
    {"far_from_zero", 0, CASE_BOTH, 1, .density = shifted_density, .knob = 1 / EPSILON,
     .parameters = {{NO_BOUNDS, 1 / EPSILON, 1 / EPSILON, 1}}},
    {"from_its_mean", 0, CASE_BOTH, 1, .density = shifted_density,
     .parameters = {{NO_BOUNDS, 0, 0, 1}}},
    {"island", 0, CASE_BOTH, 1, .density = islanded_density, .knob = 1000,
     .parameters = {{NO_BOUNDS, 0, 1000, 1}}},
    {"shuffled", 0, CASE_BOTH, 5, .density = shuffled_density, .prepare = prepare_shuffled},
    {"rising", 0, CASE_BOTH, 5, .density = shuffled_density, .prepare = prepare_shuffled,
     .knob = 1},
    {"comb80", 0, CASE_BOTH, 2, .density = comb_density, .prepare = prepare_comb, .knob = 80},
    {"noncentred_sharp", 0, CASE_GRADIENT, 20, .density = noncentred_density,
     .prepare = prepare_hierarchy, .knob = 0.03},
    {"centred_sharp", 0, CASE_GRADIENT, 20, .density = centred_density,
     .prepare = prepare_hierarchy, .knob = 0.03},
    {.name = NULL}};
/* clang-format on */

static posterior *remedy_case(const char *name, hmala_derivatives derivatives) {
    const case_entry *which = entry_among(remedy_entries, name);
    REQUIRE(which);
    return made_from(which, derivatives, NULL);
}

#endif
