/* Densities whose integrals have closed forms, for judging hmala_evidence. */
#ifndef CASES_EVIDENCE_H
#define CASES_EVIDENCE_H

#include "hard.h"
#include "modes.h"

enum { FORM_MAX_DIM = 100, FORM_SPARE_ROWS = 30 };

#define FORM_LOG_TAU 1.8378770664093455 /* log(2 pi) */

/* ---- Regressions: y ~ N(X b, variance), with b ~ N(0, variance) ---- */

/* Simulates covariates with correlations of a half. matrix holds X'X, y holds X'y, and constant
 * y'y. */
static void form_simulate(posterior *out, dataset *data) {
    seed_congruential(data, 2026);
    data->matrix = new_matrix(out, data->dim, data->dim);
    for (int row = 0; row < data->dim + FORM_SPARE_ROWS; row++) {
        double x[FORM_MAX_DIM], y = 4 * draw_uniform(data) - 2;
        const double shared = draw_uniform(data);
        for (int i = 0; i < data->dim; i++) {
            x[i] = 2 * (draw_uniform(data) + shared - 1);
            y += cos(i) * x[i];
        }
        for (int i = 0; i < data->dim; i++) {
            data->y[i] += x[i] * y;
            for (int j = 0; j < data->dim; j++) data->matrix[i][j] += x[i] * x[j];
        }
        data->constant += y * y;
    }
}

/* Gives |y - X b|^2 + |b|^2 for the first n covariates, and the gradient of minus half of it. */
static double form_squares(const double *b, double *gradient, const dataset *data, int n) {
    double squares = data->constant;
    for (int i = 0; i < n; i++) {
        double slope = data->y[i] - b[i];
        for (int j = 0; j < n; j++) slope -= data->matrix[i][j] * b[j];
        gradient[i] = slope;
        squares -= b[i] * (slope + data->y[i]);
    }
    return squares;
}

/* Gives the least of those squares, and the log determinant of X^T X + I, by elimination. */
static double form_least_squares(double *log_determinant, const dataset *data, int n) {
    double a[FORM_MAX_DIM][FORM_MAX_DIM], right[FORM_MAX_DIM], least = data->constant;
    for (int i = 0; i < n; i++) memcpy(a[i], data->matrix[i], (size_t)n * sizeof **a);
    memcpy(right, data->y, sizeof right);
    *log_determinant = 0;
    for (int k = 0; k < n; k++) {
        const double pivot = a[k][k] + 1;
        *log_determinant += log(pivot);
        least -= right[k] * right[k] / pivot;
        for (int i = k + 1; i < n; i++) {
            right[i] -= a[i][k] / pivot * right[k];
            for (int j = k + 1; j < n; j++) a[i][j] -= a[i][k] / pivot * a[k][j];
        }
    }
    return least;
}

/* The variance is 1. */
static double form_known(const double *x, double *gradient, const dataset *data) {
    const int rows = data->dim + FORM_SPARE_ROWS;
    return -(form_squares(x, gradient, data, data->dim) + (rows + data->dim) * FORM_LOG_TAU) / 2;
}

static void prepare_form_known(posterior *out, dataset *data) {
    double log_determinant = 0;
    form_simulate(out, data);
    const double least = form_least_squares(&log_determinant, data, data->dim);
    out->log_evidence =
        -(least + log_determinant + (data->dim + FORM_SPARE_ROWS) * FORM_LOG_TAU) / 2;
}

/* The last parameter is the log variance, and the precision's prior is Gamma(2, 1). */
static double form_unknown(const double *x, double *gradient, const dataset *data) {
    const int n = data->dim - 1, normals = data->dim + FORM_SPARE_ROWS + n;
    const double precision = exp(-x[n]), rate = 1 + form_squares(x, gradient, data, n) / 2;
    const double shape = 2 + normals / 2.0;
    for (int i = 0; i < n; i++) gradient[i] *= precision;
    gradient[n] = rate * precision - shape;
    return -shape * x[n] - rate * precision - normals * FORM_LOG_TAU / 2;
}

static void prepare_form_unknown(posterior *out, dataset *data) {
    const int rows = data->dim + FORM_SPARE_ROWS;
    double log_determinant = 0;
    form_simulate(out, data);
    const double rate = 1 + form_least_squares(&log_determinant, data, data->dim - 1) / 2;
    const double shape = 2 + rows / 2.0;
    out->log_evidence =
        lgamma(shape) - shape * log(rate) - (log_determinant + rows * FORM_LOG_TAU) / 2;
}

/* ---- Other laws ---- */

/* Gamma laws of shape 2, whose rates run from 1 to dim. */
static double form_gamma(const double *x, double *gradient, const dataset *data) {
    double sum = 0;
    for (int i = 0; i < data->dim; i++) {
        sum += log(x[i]) - (i + 1) * x[i];
        gradient[i] = 1 / x[i] - (i + 1);
    }
    return sum;
}

/* If the knob is not 0, every second parameter is held at its start. */
static void prepare_form_gamma(posterior *out, dataset *data) {
    const double start = 1.5;
    out->log_evidence = 0;
    for (int i = 0; i < data->dim; i++) {
        const double rate = i + 1;
        if (data->knob != 0 && i % 2) {
            posterior_declare(out, i, start, start, start);
            out->log_evidence += log(start) - rate * start;
        } else {
            posterior_declare(out, i, ABOVE_ZERO, start);
            posterior_exact(out, i, 2 / rate, sqrt(2) / rate);
            out->log_evidence -= 2 * log(rate);
        }
    }
}

/* Beta(1/2, 3) laws, stretched over -1 to 4. The density is infinite at the lower bound. */
static double form_beta(const double *x, double *gradient, const dataset *data) {
    double sum = 0;
    for (int i = 0; i < data->dim; i++) {
        sum += 2 * log(4 - x[i]) - log(x[i] + 1) / 2;
        gradient[i] = -2 / (4 - x[i]) - 0.5 / (x[i] + 1);
    }
    return sum;
}

static void prepare_form_beta(posterior *out, dataset *data) {
    const double a = 0.5, b = 3, width = 5;
    for (int i = 0; i < data->dim; i++) {
        posterior_declare(out, i, -1, 4, 1);
        posterior_exact(out, i, width * a / (a + b) - 1,
                        width * sqrt(a * b / (a + b + 1)) / (a + b));
    }
    out->log_evidence =
        data->dim * ((a + b - 1) * log(width) + lgamma(a) + lgamma(b) - lgamma(a + b));
}

static double form_cauchy(const double *x, double *gradient, const dataset *data) {
    double sum = 0;
    for (int i = 0; i < data->dim; i++) {
        sum -= log1p(x[i] * x[i]);
        gradient[i] = -2 * x[i] / (1 + x[i] * x[i]);
    }
    return sum;
}

static void prepare_form_cauchy(posterior *out, dataset *data) {
    for (int i = 0; i < data->dim; i++) out->start[i] = 1;
    out->log_evidence = data->dim * log(CASE_PI);
}

/* The multivariate Student t with 4 degrees of freedom. */
static double form_student(const double *x, double *gradient, const dataset *data) {
    double squares = 0;
    for (int i = 0; i < data->dim; i++) squares += x[i] * x[i];
    for (int i = 0; i < data->dim; i++) gradient[i] = -(4 + data->dim) * x[i] / (4 + squares);
    return -(4 + data->dim) * log1p(squares / 4) / 2;
}

static void prepare_form_student(posterior *out, dataset *data) {
    for (int i = 0; i < data->dim; i++) {
        out->start[i] = 1;
        posterior_exact(out, i, 0, sqrt(2))->sd_error = HUGE_VAL;
    }
    out->log_evidence = data->dim * log(4 * CASE_PI) / 2 - lgamma(2 + data->dim / 2.0);
}

/* Unit normals, of which each second one is centred on the square of the one before. */
static double form_banana(const double *x, double *gradient, const dataset *data) {
    double sum = 0;
    for (int i = 0; i + 1 < data->dim; i += 2) {
        const double miss = x[i + 1] - x[i] * x[i];
        sum -= (x[i] * x[i] + miss * miss) / 2 + FORM_LOG_TAU;
        gradient[i] = x[i] * (2 * miss - 1);
        gradient[i + 1] = -miss;
    }
    return sum;
}

static void prepare_form_banana(posterior *out, dataset *data) {
    for (int i = 0; i < data->dim; i++) {
        out->start[i] = 1;
        know_variance(out, i, i % 2, i % 2 ? 3 : 1);
    }
    out->log_evidence = 0;
}

/* Unit normals that a density of zero keeps in order. */
static double form_ordered(const double *x, double *gradient, const dataset *data) {
    double sum = 0;
    for (int i = 0; i < data->dim; i++) {
        sum -= i > 0 && x[i] < x[i - 1] ? HUGE_VAL : (x[i] * x[i] + FORM_LOG_TAU) / 2;
        gradient[i] = -x[i];
    }
    return sum;
}

static void prepare_form_ordered(posterior *out, dataset *data) {
    out->log_evidence = -lgamma(data->dim + 1);
}

/* The unit ball, marked by a density of zero outside it. */
static double form_ball(const double *x, double *gradient, const dataset *data) {
    double squares = 0;
    for (int i = 0; i < data->dim; i++) {
        squares += x[i] * x[i];
        gradient[i] = 0;
    }
    return squares < 1 ? 0 : -HUGE_VAL;
}

static void prepare_form_ball(posterior *out, dataset *data) {
    for (int i = 0; i < data->dim; i++) know_variance(out, i, 0, 1.0 / (data->dim + 2));
    out->log_evidence = data->dim * log(CASE_PI) / 2 - lgamma(1 + data->dim / 2.0);
}

/* Von Mises laws on the seam. The first is nearly uniform, and each is sharper than the last. */
static double form_concentration(int i) { return 0.2 * pow(10, i); }

static double form_angles(const double *x, double *gradient, const dataset *data) {
    double sum = 0;
    for (int i = 0; i < data->dim; i++) {
        sum += form_concentration(i) * (cos(x[i]) - 1);
        gradient[i] = -form_concentration(i) * sin(x[i]);
    }
    return sum;
}

/* The trapezium rule is exact to rounding on a smooth periodic function. */
static void prepare_form_angles(posterior *out, dataset *data) {
    enum { POINTS = 1000 };
    const double width = 2 * CASE_PI / POINTS;
    out->log_evidence = 0;
    for (int i = 0; i < data->dim; i++) {
        double area = 0;
        for (int k = 0; k < POINTS; k++) area += exp(form_concentration(i) * (cos(k * width) - 1));
        out->log_evidence += log(area * width);
        posterior_declare(out, i, 0, 2 * CASE_PI, 1);
        posterior_periodic(out, i);
    }
}

/* It starts near the light mode. */
static void prepare_form_pair(posterior *out, dataset *data) {
    prepare_pair(out, data);
    for (int i = 0; i < data->dim; i++) out->start[i] = -15;
    out->log_evidence = 0;
}

static void prepare_form_shelf(posterior *out, dataset *data) {
    const double reach = 50, plateau = 1e-3, peak = sqrt(2 * CASE_PI);
    const double area = peak + 2 * reach * plateau;
    (void)data;
    posterior_declare(out, 0, -reach, reach, 0);
    know_variance(out, 0, 0, (peak + 2 * pow(reach, 3) / 3 * plateau) / area);
    out->log_evidence = log(area);
}

/* clang-format off */
static const case_entry evidence_entries[] = {
    {"regression1", GROUP_EVIDENCE, CASE_BOTH, 1, .density = form_known,
     .prepare = prepare_form_known},
    {"regression10", GROUP_EVIDENCE, CASE_BOTH, 10, .density = form_known,
     .prepare = prepare_form_known},
    {"regression100", GROUP_EVIDENCE, CASE_GRADIENT, 100, .density = form_known,
     .prepare = prepare_form_known},
    {"variance3", GROUP_EVIDENCE, CASE_BOTH, 3, .density = form_unknown,
     .prepare = prepare_form_unknown},
    {"variance10", GROUP_EVIDENCE, CASE_BOTH, 10, .density = form_unknown,
     .prepare = prepare_form_unknown},
    {"variance50", GROUP_EVIDENCE, CASE_GRADIENT, 50, .density = form_unknown,
     .prepare = prepare_form_unknown},
    {"gamma1", GROUP_EVIDENCE, CASE_BOTH, 1, .density = form_gamma, .prepare = prepare_form_gamma},
    {"gamma10", GROUP_EVIDENCE, CASE_BOTH, 10, .density = form_gamma,
     .prepare = prepare_form_gamma},
    {"gamma100", GROUP_EVIDENCE, CASE_GRADIENT, 100, .density = form_gamma,
     .prepare = prepare_form_gamma},
    {"beta1", GROUP_EVIDENCE, CASE_BOTH, 1, .density = form_beta, .prepare = prepare_form_beta},
    {"beta10", GROUP_EVIDENCE, CASE_BOTH, 10, .density = form_beta, .prepare = prepare_form_beta},
    {"cauchy1", GROUP_EVIDENCE, CASE_BOTH | CASE_WARNS, 1, .density = form_cauchy,
     .prepare = prepare_form_cauchy},
    {"cauchy4", GROUP_EVIDENCE, CASE_BOTH | CASE_WARNS, 4, .density = form_cauchy,
     .prepare = prepare_form_cauchy},
    {"student10", GROUP_EVIDENCE, CASE_BOTH, 10, .density = form_student,
     .prepare = prepare_form_student},
    {"student30", GROUP_EVIDENCE, CASE_GRADIENT, 30, .density = form_student,
     .prepare = prepare_form_student},
    {"banana2", GROUP_EVIDENCE, CASE_BOTH, 2, .density = form_banana,
     .prepare = prepare_form_banana},
    {"banana10", GROUP_EVIDENCE, CASE_BOTH, 10, .density = form_banana,
     .prepare = prepare_form_banana},
    {"ordered4", GROUP_EVIDENCE, CASE_BOTH, 4, .density = form_ordered,
     .prepare = prepare_form_ordered},
    {"ball5", GROUP_EVIDENCE, CASE_BOTH, 5, .density = form_ball, .prepare = prepare_form_ball},
    {"angles1", GROUP_EVIDENCE, CASE_BOTH, 1, .density = form_angles,
     .prepare = prepare_form_angles},
    {"angles5", GROUP_EVIDENCE, CASE_BOTH, 5, .density = form_angles,
     .prepare = prepare_form_angles},
    {"fixed6", GROUP_EVIDENCE, CASE_BOTH, 6, .density = form_gamma, .prepare = prepare_form_gamma,
     .knob = 1},
    {"shelf1", GROUP_EVIDENCE, CASE_BOTH | CASE_EXPLORE, 1, .density = hard_shelf,
     .prepare = prepare_form_shelf},
    {"pair2", GROUP_EVIDENCE, CASE_BOTH | CASE_EXPLORE, 2, .density = pair_density,
     .prepare = prepare_form_pair},
    {"pair10", GROUP_EVIDENCE, CASE_BOTH | CASE_EXPLORE, 10, .density = pair_density,
     .prepare = prepare_form_pair},
    {.name = NULL}};
/* clang-format on */

#endif
