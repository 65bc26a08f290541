/* The linear regression. Every call passes over all the data: there are no sufficient statistics.
 */
#include "linear.h"
#include <math.h>

/* A block holds this many rows of each column of X in turn, then of y. The last is padded with
 * zeros. Loops of a fixed length are what compilers vectorise at -O2. */
enum { BLOCK = 8 };

static double *cell(const linear *model, int row, int column) {
    const int at = (row / BLOCK * (model->columns + 1) + column) * BLOCK + row % BLOCK;
    return model->cells + at;
}

/* Returns the residual sum of squares, and adds X^T residual to score if that is not NULL. */
static double residual_squares(const linear *model, const double *beta, double *score) {
    double squares = 0;
    for (int row = 0; row < model->rows; row += BLOCK) {
        const double *block = cell(model, row, 0), *x = block,
                     *y = cell(model, row, model->columns);
        double r[BLOCK] = {y[0], y[1], y[2], y[3], y[4], y[5], y[6], y[7]};
        for (int k = 0; k < model->columns; k++, x += BLOCK) {
            const double b = beta[k];
            r[0] -= b * x[0], r[1] -= b * x[1], r[2] -= b * x[2], r[3] -= b * x[3];
            r[4] -= b * x[4], r[5] -= b * x[5], r[6] -= b * x[6], r[7] -= b * x[7];
        }
        squares += (r[0] * r[0] + r[2] * r[2] + r[4] * r[4] + r[6] * r[6]) +
                   (r[1] * r[1] + r[3] * r[3] + r[5] * r[5] + r[7] * r[7]);
        x = block;
        for (int k = 0; score && k < model->columns; k++, x += BLOCK)
            score[k] += (r[0] * x[0] + r[2] * x[2] + r[4] * x[4] + r[6] * x[6]) +
                        (r[1] * x[1] + r[3] * x[3] + r[5] * x[5] + r[7] * x[7]);
    }
    return squares;
}

static double log_prior(const prior *law, double x, double *first, double *second) {
    const double t = (x - law->location) / law->scale, base = law->freedom + t * t;
    const double weight = law->freedom > 0 ? (law->freedom + 1) / base : 1;
    if (first) *first -= weight * t / law->scale;
    if (second)
        *second -=
            weight * (law->freedom > 0 ? 1 - 2 * t * t / base : 1) / (law->scale * law->scale);
    return law->freedom > 0 ? -(law->freedom + 1) / 2 * log(base) : -t * t / 2;
}

static double log_density(const double *x, double *gradient, double *hessian, void *user) {
    const linear *model = user;
    const int last = model->columns, n = last + 1;
    const double sigma = x[last], precision = 1 / (sigma * sigma);
    const double squares = residual_squares(model, x, gradient) * precision;
    double sum = -model->rows * log(sigma) - squares / 2;
    for (int i = 0; gradient && i < last; i++) gradient[i] *= precision;
    if (gradient) gradient[last] = (squares - model->rows) / sigma;
    for (int i = 0; gradient && hessian && i < last; i++) {
        for (int j = 0; j <= i; j++) {
            double cross = 0;
            for (int row = 0; row < model->rows; row++)
                cross += *cell(model, row, i) * *cell(model, row, j);
            hessian[i * n + j] = hessian[j * n + i] = -cross * precision;
        }
        hessian[i * n + last] = hessian[last * n + i] = -2 * gradient[i] / sigma;
    }
    if (hessian) hessian[n * n - 1] = (model->rows - 3 * squares) * precision;
    for (int i = 0; i < n; i++)
        if (model->priors[i].scale > 0)
            sum += log_prior(model->priors + i, x[i], gradient ? gradient + i : NULL,
                             hessian ? &hessian[i * n + i] : NULL);
    return sum;
}

linear *linear_init(posterior *out, const double *y, int rows, int columns) {
    linear *model = must_allocate(1, sizeof *model);
    posterior_init(out, columns + 1, log_density, HMALA_DERIVATIVES_HESSIAN, model);
    posterior_positive(out, columns);
    model->priors = must_allocate((size_t)columns + 1, sizeof *model->priors);
    model->rows = rows;
    model->columns = columns;
    model->cells = must_allocate(((size_t)rows + BLOCK) * ((size_t)columns + 1), sizeof(double));
    linear_column(model, columns, y, 1);
    return model;
}

void linear_column(linear *model, int column, const double *values, int stride) {
    for (int row = 0, at = 0; row < model->rows; row++, at += stride)
        *cell(model, row, column) = values ? values[at] : 1;
}
