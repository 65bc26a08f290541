/* Builds laws whose marginals are known, with their Hessians, and turns those into moments and
 * quantiles by quadrature. laws.h lists some in the catalogue, and tests build many more. */
#ifndef CASES_MARGINALS_H
#define CASES_MARGINALS_H

#include "../../hmala.h"
#include <math.h>
#include <string.h>

enum { TARGET_MAX_DIM = 100 };

/* A log density in one variable, and its first two derivatives. */
typedef struct curve {
    double value, first, second;
} curve;

typedef curve family_fn(double t, double shape);

static inline curve make_curve(double value, double first, double second) {
    const curve made = {value, first, second};
    return made;
}

static inline curve normal_family(double t, double offset) {
    return make_curve(offset - t * t / 2, -t, -1);
}

static inline curve student_family(double t, double freedom) {
    const double base = freedom + t * t, power = freedom + 1;
    return make_curve(-power / 2 * log(base), -power * t / base,
                      -power * (freedom - t * t) / (base * base));
}

/* A kink at zero and straight tails, the right one steeper by the given ratio. */
static inline curve laplace_family(double t, double ratio) {
    return t > 0 ? make_curve(-ratio * t, -ratio, 0) : make_curve(t, 1, 0);
}

/* The log of a gamma variable: one straight tail and one exponential. */
static inline curve log_gamma_family(double t, double shape) {
    return make_curve(shape * t - exp(t), shape - exp(t), -exp(t));
}

/* Two modes about a trough at zero, for a positive depth. */
static inline curve quartic_family(double t, double depth) {
    return make_curve(t * t * (depth - t * t), t * (2 * depth - 4 * t * t), 2 * depth - 12 * t * t);
}

/* Zero density below zero, whether or not that bound is declared. */
static inline curve gamma_family(double t, double shape) {
    if (t <= 0) return make_curve(-HUGE_VAL, 0, 0);
    return make_curve((shape - 1) * log(t) - t, (shape - 1) / t - 1, (1 - shape) / (t * t));
}

/* Beta(shape, shape), which is NaN outside (0, 1). */
static inline curve beta_family(double t, double shape) {
    const double power = shape - 1, rest = 1 - t;
    return make_curve(power * (log(t) + log(rest)), power * (1 / t - 1 / rest),
                      -power * (1 / (t * t) + 1 / (rest * rest)));
}

/* The law of 1 / sqrt(chi-square / freedom). */
static inline curve inverse_chi_family(double t, double freedom) {
    if (t <= 0) return make_curve(-HUGE_VAL, 0, 0);
    return make_curve(-(freedom + 1) * log(t) - freedom / (2 * t * t), 0, 0);
}

/* (x - location) / scale follows the family. */
typedef struct marginal {
    family_fn *family;
    double shape, location, scale;
} marginal;

static inline marginal make_marginal(family_fn *family, double shape, double location,
                                     double scale) {
    const marginal made = {family, shape, location, scale};
    return made;
}

enum { TRUTH_LEVELS = 5 };
static const double truth_levels[TRUTH_LEVELS] = {0.01, 0.05, 0.5, 0.95, 0.99};

typedef struct truth {
    double mean, sd, quantile[TRUTH_LEVELS];
} truth;

/* The midpoint rule in s, where t = sinh(s), which reaches polynomial tails. */
static inline truth integrate_marginal(const marginal *law) {
    enum { SLICES = 40000 };
    static double mass[SLICES];
    const double width = asinh(1.0) / 1000, top = law->family(0.5, law->shape).value;
    double total = 0, first = 0, second = 0, below = 0;
    truth result = {0, 0, {0}};
    for (int i = 0; i < SLICES; i++) {
        const double t = sinh((i + 0.5 - SLICES / 2.0) * width);
        mass[i] = fmax(exp(law->family(t, law->shape).value - top) * sqrt(1 + t * t), 0);
        total += mass[i], first += mass[i] * t, second += mass[i] * t * t;
    }
    result.mean = law->location + law->scale * first / total;
    result.sd = fabs(law->scale) * sqrt(second / total - first * first / (total * total));
    for (int i = 0, level = 0; level < TRUTH_LEVELS; i++) {
        const double part = (truth_levels[level] * total - below) / mass[i];
        below += mass[i];
        if (part >= 1) continue;
        const int slot = law->scale > 0 ? level : TRUTH_LEVELS - 1 - level;
        result.quantile[slot] =
            law->location + law->scale * sinh((i + part - SLICES / 2.0) * width);
        level++;
    }
    return result;
}

typedef struct target target;
typedef double joint_fn(const target *self, const double *x, double *gradient, double *hessian);

struct target {
    int dim;
    joint_fn *joint;
    double shape, mixing;
    marginal laws[TARGET_MAX_DIM]; /* with a NULL family where the marginal is not known */
    hmala_real start[TARGET_MAX_DIM], lower[TARGET_MAX_DIM], upper[TARGET_MAX_DIM];
    long calls[3], strays; /* by the order of derivatives asked; and calls not inside the bounds */
};

static inline hmala_real target_log_density(const hmala_real *x, hmala_real *gradient,
                                            hmala_real *hessian, void *user) {
    static double wide_hessian[TARGET_MAX_DIM * TARGET_MAX_DIM];
    double wide[TARGET_MAX_DIM], wide_gradient[TARGET_MAX_DIM];
    wide[0] = 0; /* the compiler cannot tell that dim is at least 1 */
    target *self = (target *)user;
    const int n = self->dim;
    self->calls[(gradient != NULL) + (hessian != NULL)]++;
    for (int i = 0; i < n; i++) {
        wide[i] = x[i], wide_gradient[i] = 0;
        self->strays += !(x[i] > self->lower[i] && x[i] < self->upper[i]);
    }
    for (int i = 0; hessian && i < n * n; i++) wide_hessian[i] = 0;
    const double value = self->joint(self, wide, wide_gradient, hessian ? wide_hessian : NULL);
    for (int i = 0; gradient && i < n; i++) gradient[i] = (hmala_real)wide_gradient[i];
    for (int i = 0; hessian && i < n * n; i++) hessian[i] = (hmala_real)wide_hessian[i];
    return (hmala_real)value;
}

static inline hmala_model target_model(target *self, hmala_derivatives derivatives) {
    const hmala_model model = {.dim = self->dim,
                               .log_density = target_log_density,
                               .derivatives = derivatives,
                               .user = self,
                               .lower = self->lower,
                               .upper = self->upper};
    return model;
}

static inline target blank_target(int dim, joint_fn *joint, double shape) {
    target made;
    memset(&made, 0, sizeof made);
    made.dim = dim, made.joint = joint, made.shape = shape;
    for (int i = 0; i < dim; i++) made.lower[i] = -INFINITY, made.upper[i] = INFINITY;
    return made;
}

static inline void add_symmetric(double *hessian, int n, int i, int j, double term) {
    if (!hessian) return;
    hessian[i * n + j] += term;
    if (i != j) hessian[j * n + i] += term;
}

/* Independent parameters. With mixing r, normal ones become an AR(1) series of that correlation. */
static inline double product_joint(const target *self, const double *x, double *gradient,
                                   double *hessian) {
    double sum = 0, previous = 0;
    for (int i = 0; i < self->dim; i++) {
        const marginal *law = self->laws + i;
        const double r = i ? self->mixing : 0, root = sqrt(1 - r * r);
        const double t = (x[i] - law->location) / law->scale, own = 1 / (law->scale * root);
        const curve at = law->family((t - r * previous) / root, law->shape);
        sum += at.value;
        gradient[i] += at.first * own;
        add_symmetric(hessian, self->dim, i, i, at.second * own * own);
        previous = t;
        if (r == 0) continue;
        const double other = -r / (law[-1].scale * root);
        gradient[i - 1] += at.first * other;
        add_symmetric(hessian, self->dim, i, i - 1, at.second * own * other);
        add_symmetric(hessian, self->dim, i - 1, i - 1, at.second * other * other);
    }
    return sum;
}

static inline target product_target(int dim, family_fn *family, double shape, double start) {
    target made = blank_target(dim, product_joint, 0);
    for (int i = 0; i < dim; i++) {
        made.laws[i] = make_marginal(family, shape, 0, 1);
        made.start[i] = (hmala_real)start;
    }
    return made;
}

static inline target gaussian_target(int dim, double correlation) {
    target made = product_target(dim, normal_family, 0, 0);
    made.mixing = correlation;
    return made;
}

static inline double student_joint(const target *self, const double *x, double *gradient,
                                   double *hessian) {
    const int n = self->dim;
    const double power = self->shape + n;
    double base = self->shape;
    for (int i = 0; i < n; i++) base += x[i] * x[i];
    for (int i = 0; i < n; i++) {
        gradient[i] = -power * x[i] / base;
        for (int j = 0; hessian && j < n; j++)
            hessian[i * n + j] = power * (2 * x[i] * x[j] / base - (i == j)) / base;
    }
    return -power / 2 * log(base);
}

/* The multivariate t. */
static inline target student_target(int dim, double freedom) {
    target made = product_target(dim, student_family, freedom, 0);
    made.joint = student_joint, made.shape = freedom;
    return made;
}

/* A regression on orthogonal columns with flat priors, to shape observations. The last parameter is
 * sigma, and the residual sum of squares makes its marginal's scale equal to that law's. */
static inline double regression_joint(const target *self, const double *x, double *gradient,
                                      double *hessian) {
    const int n = self->dim, last = n - 1;
    const double count = self->shape, sigma = x[last], precision = 1 / (sigma * sigma);
    double squares = (count - n) * self->laws[last].scale * self->laws[last].scale;
    for (int i = 0; i < last; i++) {
        const double miss = x[i] - self->laws[i].location;
        squares += count * miss * miss;
        gradient[i] = -count * miss * precision;
        add_symmetric(hessian, n, i, i, -count * precision);
        add_symmetric(hessian, n, i, last, -2 * gradient[i] / sigma);
    }
    gradient[last] = (squares * precision - count) / sigma;
    add_symmetric(hessian, n, last, last, (count - 3 * squares * precision) * precision);
    return -count * log(sigma) - squares * precision / 2;
}

static inline target regression_target(int dim, int observations, double location, double scale) {
    target made = blank_target(dim, regression_joint, observations);
    const double freedom = observations - dim;
    for (int i = 0; i < dim; i++)
        made.laws[i] = make_marginal(student_family, freedom, location, scale / sqrt(observations));
    made.laws[dim - 1] = make_marginal(inverse_chi_family, freedom, 0, scale);
    made.lower[dim - 1] = 0, made.start[dim - 1] = 1;
    return made;
}

/* x0 ~ N(0, 1) and x1 ~ N(shape (x0^2 - 1), 1). */
static inline double banana_joint(const target *self, const double *x, double *gradient,
                                  double *hessian) {
    const double miss = x[1] - self->shape * (x[0] * x[0] - 1), slope = 2 * self->shape * x[0];
    gradient[0] = miss * slope - x[0];
    gradient[1] = -miss;
    add_symmetric(hessian, 2, 0, 0, 2 * self->shape * miss - slope * slope - 1);
    add_symmetric(hessian, 2, 0, 1, slope);
    add_symmetric(hessian, 2, 1, 1, -1);
    return -(x[0] * x[0] + miss * miss) / 2;
}

static inline curve banana_family(double t, double bend) {
    double sum = 0;
    for (int i = 0; fabs(t) < 100 * bend + 10 && i < 200; i++) {
        const double x = (i + 0.5) * 0.04, miss = t - bend * (x * x - 1);
        sum += exp(-(x * x + miss * miss) / 2);
    }
    return make_curve(log(sum), 0, 0);
}

static inline target banana_target(double bend) {
    target made = blank_target(2, banana_joint, bend);
    made.laws[0] = make_marginal(normal_family, 0, 0, 1);
    made.laws[1] = make_marginal(banana_family, bend, 0, 1);
    return made;
}

/* x0 ~ N(0, shape), and the rest N(0, e^(x0 / 2)). Shape 3 is Neal's funnel. With mixing m, each of
 * the rest is also observed with precision m, as +-1 in turn: a centred hierarchical model. */
static inline double funnel_joint(const target *self, const double *x, double *gradient,
                                  double *hessian) {
    const int n = self->dim;
    const double precision = exp(-x[0]), prior = 1 / (self->shape * self->shape);
    double sum = -prior * x[0] * x[0] / 2;
    gradient[0] = -prior * x[0];
    add_symmetric(hessian, n, 0, 0, -prior);
    for (int i = 1; i < n; i++) {
        const double half_square = precision * x[i] * x[i] / 2, miss = x[i] - (i % 2 ? 1 : -1);
        sum -= half_square + x[0] / 2 + self->mixing * miss * miss / 2;
        gradient[0] += half_square - 0.5;
        gradient[i] = -precision * x[i] - self->mixing * miss;
        add_symmetric(hessian, n, 0, 0, -half_square);
        add_symmetric(hessian, n, 0, i, precision * x[i]);
        add_symmetric(hessian, n, i, i, -precision - self->mixing);
    }
    return sum;
}

static inline target funnel_target(int dim, double width) {
    target made = blank_target(dim, funnel_joint, width);
    made.laws[0] = make_marginal(normal_family, 0, 0, width);
    return made;
}

/* The marginal of x0 with the given number of groups, observed with precision 10. */
static inline curve hierarchy_family(double t, double groups) {
    const double variance = exp(t) + 0.1;
    return make_curve(-t * t / 18 - groups / 2 * (log(variance) + 1 / variance), 0, 0);
}

static inline target hierarchy_target(int groups) {
    target made = funnel_target(groups + 1, 3);
    made.mixing = 10;
    made.laws[0] = make_marginal(hierarchy_family, groups, 0, 1);
    return made;
}

#endif
