/* Densities whose integrals are known, for judging hmala_evidence. Tests may include this too. It
 * works with HMALA_FLOAT, though the densities are computed in double. */
#ifndef CLOSED_FORMS_H
#define CLOSED_FORMS_H

#include "mode_cases.h"

enum { FORM_MAX_DIM = 100, FORM_SPARE_ROWS = 30 };

typedef struct form_problem form_problem;

/* A law's log density, which fills the whole gradient, and the log of its integral. */
typedef struct form_law {
    double (*density)(const double *x, double *gradient, const form_problem *problem);
    double (*log_integral)(const form_problem *problem);
    double lower, upper, start; /* of every parameter */
} form_law;

typedef enum form_trait {
    FORM_PLAIN = 0,
    FORM_EXPLORE,  /* needs options.explore */
    FORM_PERIODIC, /* every parameter is an angle */
    FORM_FIXED     /* every second parameter is held at its start */
} form_trait;

typedef struct form_case {
    const char *name;
    const form_law *law;
    int dim;
    form_trait trait;
} form_case;

/* A case made ready to sample. The model points into it, so it must stay where it is. */
struct form_problem {
    const form_case *which;
    int dim;
    hmala_model model;
    hmala_real start[FORM_MAX_DIM], lower[FORM_MAX_DIM], upper[FORM_MAX_DIM];
    int periodic[FORM_MAX_DIM];
    /* A regression's data: X^T X, X^T y and y^T y, from dim + FORM_SPARE_ROWS rows. */
    double xx[FORM_MAX_DIM][FORM_MAX_DIM], xy[FORM_MAX_DIM], yy;
};

#define FORM_LOG_TAU 1.8378770664093455 /* log(2 pi) */

/* ---- Regressions: y ~ N(X b, variance), with b ~ N(0, variance) ---- */

/* Simulates covariates with correlations of a half. */
static inline void form_simulate(form_problem *self) {
    uint64_t state = 2026;
    for (int row = 0; row < self->dim + FORM_SPARE_ROWS; row++) {
        double x[FORM_MAX_DIM], y = 4 * hard_uniform(&state) - 2;
        const double shared = hard_uniform(&state);
        for (int i = 0; i < self->dim; i++) {
            x[i] = 2 * (hard_uniform(&state) + shared - 1);
            y += cos(i) * x[i];
        }
        for (int i = 0; i < self->dim; i++) {
            self->xy[i] += x[i] * y;
            for (int j = 0; j < self->dim; j++) self->xx[i][j] += x[i] * x[j];
        }
        self->yy += y * y;
    }
}

/* Gives |y - X b|^2 + |b|^2 for the first n covariates, and the gradient of minus half of it. */
static inline double form_squares(const double *b, double *gradient, const form_problem *p, int n) {
    double squares = p->yy;
    for (int i = 0; i < n; i++) {
        double slope = p->xy[i] - b[i];
        for (int j = 0; j < n; j++) slope -= p->xx[i][j] * b[j];
        gradient[i] = slope;
        squares -= b[i] * (slope + p->xy[i]);
    }
    return squares;
}

/* Gives the least of those squares, and the log determinant of X^T X + I, by elimination. */
static inline double form_least_squares(double *log_determinant, const form_problem *p, int n) {
    double a[FORM_MAX_DIM][FORM_MAX_DIM], right[FORM_MAX_DIM], least = p->yy;
    memcpy(a, p->xx, sizeof a);
    memcpy(right, p->xy, sizeof right);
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
static inline double form_known(const double *x, double *gradient, const form_problem *p) {
    const int rows = p->dim + FORM_SPARE_ROWS;
    return -(form_squares(x, gradient, p, p->dim) + (rows + p->dim) * FORM_LOG_TAU) / 2;
}

static inline double form_known_integral(const form_problem *p) {
    double log_determinant = 0;
    const double least = form_least_squares(&log_determinant, p, p->dim);
    return -(least + log_determinant + (p->dim + FORM_SPARE_ROWS) * FORM_LOG_TAU) / 2;
}

/* The last parameter is the log variance, and the precision's prior is Gamma(2, 1). */
static inline double form_unknown(const double *x, double *gradient, const form_problem *p) {
    const int n = p->dim - 1, normals = p->dim + FORM_SPARE_ROWS + n;
    const double precision = exp(-x[n]), rate = 1 + form_squares(x, gradient, p, n) / 2;
    const double shape = 2 + normals / 2.0;
    for (int i = 0; i < n; i++) gradient[i] *= precision;
    gradient[n] = rate * precision - shape;
    return -shape * x[n] - rate * precision - normals * FORM_LOG_TAU / 2;
}

static inline double form_unknown_integral(const form_problem *p) {
    const int rows = p->dim + FORM_SPARE_ROWS;
    double log_determinant = 0;
    const double rate = 1 + form_least_squares(&log_determinant, p, p->dim - 1) / 2;
    const double shape = 2 + rows / 2.0;
    return lgamma(shape) - shape * log(rate) - (log_determinant + rows * FORM_LOG_TAU) / 2;
}

/* ---- Other laws ---- */

/* Gamma laws of shape 2, whose rates run from 1 to dim. */
static inline double form_gamma(const double *x, double *gradient, const form_problem *p) {
    double sum = 0;
    for (int i = 0; i < p->dim; i++) {
        sum += log(x[i]) - (i + 1) * x[i];
        gradient[i] = 1 / x[i] - (i + 1);
    }
    return sum;
}

static inline double form_gamma_integral(const form_problem *p) {
    double sum = 0;
    for (int i = 0; i < p->dim; i++) {
        const double rate = i + 1, held = (double)p->lower[i];
        sum += p->lower[i] == p->upper[i] ? log(held) - rate * held : -2 * log(rate);
    }
    return sum;
}

/* Beta(1/2, 3) laws, stretched over -1 to 4. The density is infinite at the lower bound. */
static inline double form_beta(const double *x, double *gradient, const form_problem *p) {
    double sum = 0;
    for (int i = 0; i < p->dim; i++) {
        sum += 2 * log(4 - x[i]) - log(x[i] + 1) / 2;
        gradient[i] = -2 / (4 - x[i]) - 0.5 / (x[i] + 1);
    }
    return sum;
}

static inline double form_beta_integral(const form_problem *p) {
    return p->dim * (2.5 * log(5) + lgamma(0.5) + lgamma(3) - lgamma(3.5));
}

static inline double form_cauchy(const double *x, double *gradient, const form_problem *p) {
    double sum = 0;
    for (int i = 0; i < p->dim; i++) {
        sum -= log1p(x[i] * x[i]);
        gradient[i] = -2 * x[i] / (1 + x[i] * x[i]);
    }
    return sum;
}

static inline double form_cauchy_integral(const form_problem *p) { return p->dim * log(HARD_PI); }

/* The multivariate Student t with 4 degrees of freedom. */
static inline double form_student(const double *x, double *gradient, const form_problem *p) {
    double squares = 0;
    for (int i = 0; i < p->dim; i++) squares += x[i] * x[i];
    for (int i = 0; i < p->dim; i++) gradient[i] = -(4 + p->dim) * x[i] / (4 + squares);
    return -(4 + p->dim) * log1p(squares / 4) / 2;
}

static inline double form_student_integral(const form_problem *p) {
    return p->dim * log(4 * HARD_PI) / 2 - lgamma(2 + p->dim / 2.0);
}

/* Unit normals, of which each second one is centred on the square of the one before. */
static inline double form_banana(const double *x, double *gradient, const form_problem *p) {
    double sum = 0;
    for (int i = 0; i + 1 < p->dim; i += 2) {
        const double miss = x[i + 1] - x[i] * x[i];
        sum -= (x[i] * x[i] + miss * miss) / 2 + FORM_LOG_TAU;
        gradient[i] = x[i] * (2 * miss - 1);
        gradient[i + 1] = -miss;
    }
    return sum;
}

/* Unit normals that a density of zero keeps in order. */
static inline double form_ordered(const double *x, double *gradient, const form_problem *p) {
    double sum = 0;
    for (int i = 0; i < p->dim; i++) {
        sum -= i > 0 && x[i] < x[i - 1] ? HUGE_VAL : (x[i] * x[i] + FORM_LOG_TAU) / 2;
        gradient[i] = -x[i];
    }
    return sum;
}

static inline double form_ordered_integral(const form_problem *p) { return -lgamma(p->dim + 1); }

/* The unit ball, marked by a density of zero outside it. */
static inline double form_ball(const double *x, double *gradient, const form_problem *p) {
    double squares = 0;
    for (int i = 0; i < p->dim; i++) {
        squares += x[i] * x[i];
        gradient[i] = 0;
    }
    return squares < 1 ? 0 : -HUGE_VAL;
}

static inline double form_ball_integral(const form_problem *p) {
    return p->dim * log(HARD_PI) / 2 - lgamma(1 + p->dim / 2.0);
}

/* Von Mises laws on the seam. The first is nearly uniform, and each is sharper than the last. */
static inline double form_concentration(int i) { return 0.2 * pow(10, i); }

static inline double form_angles(const double *x, double *gradient, const form_problem *p) {
    double sum = 0;
    for (int i = 0; i < p->dim; i++) {
        sum += form_concentration(i) * (cos(x[i]) - 1);
        gradient[i] = -form_concentration(i) * sin(x[i]);
    }
    return sum;
}

/* The trapezium rule is exact to rounding on a smooth periodic function. */
static inline double form_angles_integral(const form_problem *p) {
    enum { POINTS = 1000 };
    const double width = 2 * HARD_PI / POINTS;
    double sum = 0;
    for (int i = 0; i < p->dim; i++) {
        double area = 0;
        for (int k = 0; k < POINTS; k++) area += exp(form_concentration(i) * (cos(k * width) - 1));
        sum += log(area * width);
    }
    return sum;
}

static inline double form_pair(const double *x, double *gradient, const form_problem *p) {
    return pair_density(x, gradient, p->dim);
}

/* A unit peak on a plateau, as in a marginal detection. */
static inline double form_shelf(const double *x, double *gradient, const form_problem *p) {
    (void)p;
    return hard_shelf(x, gradient, NULL);
}

static inline double form_shelf_integral(const form_problem *p) {
    return log(sqrt(2 * HARD_PI) + 1e-3 * (double)(p->upper[0] - p->lower[0]));
}

static inline double form_normalised(const form_problem *p) {
    (void)p;
    return 0;
}

#define FORM_FREE -HUGE_VAL, HUGE_VAL
static const form_law known_law = {form_known, form_known_integral, FORM_FREE, 0},
                      unknown_law = {form_unknown, form_unknown_integral, FORM_FREE, 0},
                      gamma_law = {form_gamma, form_gamma_integral, 0, HUGE_VAL, 1.5},
                      beta_law = {form_beta, form_beta_integral, -1, 4, 1},
                      cauchy_law = {form_cauchy, form_cauchy_integral, FORM_FREE, 1},
                      student_law = {form_student, form_student_integral, FORM_FREE, 1},
                      banana_law = {form_banana, form_normalised, FORM_FREE, 1},
                      ordered_law = {form_ordered, form_ordered_integral, FORM_FREE, 0},
                      ball_law = {form_ball, form_ball_integral, FORM_FREE, 0},
                      angles_law = {form_angles, form_angles_integral, 0, 2 * HARD_PI, 1},
                      pair_law = {form_pair, form_normalised, FORM_FREE, -15},
                      shelf_law = {form_shelf, form_shelf_integral, -50, 50, 0};
#undef FORM_FREE

/* clang-format off */
static const form_case form_cases[] = {
    {"regression1", &known_law, 1, FORM_PLAIN},
    {"regression10", &known_law, 10, FORM_PLAIN},
    {"regression100", &known_law, 100, FORM_PLAIN},
    {"variance3", &unknown_law, 3, FORM_PLAIN},
    {"variance10", &unknown_law, 10, FORM_PLAIN},
    {"variance50", &unknown_law, 50, FORM_PLAIN},
    {"gamma1", &gamma_law, 1, FORM_PLAIN},
    {"gamma10", &gamma_law, 10, FORM_PLAIN},
    {"gamma100", &gamma_law, 100, FORM_PLAIN},
    {"beta1", &beta_law, 1, FORM_PLAIN},
    {"beta10", &beta_law, 10, FORM_PLAIN},
    {"cauchy1", &cauchy_law, 1, FORM_PLAIN},
    {"cauchy4", &cauchy_law, 4, FORM_PLAIN},
    {"student10", &student_law, 10, FORM_PLAIN},
    {"student30", &student_law, 30, FORM_PLAIN},
    {"banana2", &banana_law, 2, FORM_PLAIN},
    {"banana10", &banana_law, 10, FORM_PLAIN},
    {"ordered4", &ordered_law, 4, FORM_PLAIN},
    {"ball5", &ball_law, 5, FORM_PLAIN},
    {"angles1", &angles_law, 1, FORM_PERIODIC},
    {"angles5", &angles_law, 5, FORM_PERIODIC},
    {"fixed6", &gamma_law, 6, FORM_FIXED},
    {"shelf1", &shelf_law, 1, FORM_EXPLORE},
    {"pair2", &pair_law, 2, FORM_EXPLORE},
    {"pair10", &pair_law, 10, FORM_EXPLORE},
};
/* clang-format on */
enum { FORM_CASES = sizeof form_cases / sizeof *form_cases };

/* NULL if there is none. */
static inline const form_case *form_case_named(const char *name) {
    for (int i = 0; i < FORM_CASES; i++)
        if (strcmp(name, form_cases[i].name) == 0) return form_cases + i;
    return NULL;
}

static inline hmala_real form_problem_density(const hmala_real *x, hmala_real *gradient,
                                              hmala_real *hessian, void *user) {
    const form_problem *self = (const form_problem *)user;
    const int dim = self->dim;
    double point[FORM_MAX_DIM], slopes[FORM_MAX_DIM];
    (void)hessian;
    point[0] = 0; /* Compilers cannot tell that dim is positive. */
    for (int i = 0; i < dim; i++) point[i] = (double)x[i];
    const double value = self->which->law->density(point, slopes, self);
    for (int i = 0; gradient && i < dim; i++) gradient[i] = (hmala_real)slopes[i];
    return (hmala_real)value;
}

static inline void form_problem_init(form_problem *self, const form_case *which,
                                     hmala_derivatives derivatives) {
    const form_law *law = which->law;
    memset(self, 0, sizeof *self);
    self->which = which;
    self->dim = which->dim;
    form_simulate(self);
    for (int i = 0; i < which->dim; i++) {
        const int held = which->trait == FORM_FIXED && i % 2;
        self->start[i] = (hmala_real)law->start;
        self->lower[i] = (hmala_real)(held ? law->start : law->lower);
        self->upper[i] = (hmala_real)(held ? law->start : law->upper);
        self->periodic[i] = which->trait == FORM_PERIODIC;
    }
    self->model = (hmala_model){.dim = which->dim,
                                .log_density = form_problem_density,
                                .derivatives = derivatives,
                                .user = self,
                                .lower = self->lower,
                                .upper = self->upper,
                                .periodic = self->periodic};
}

static inline double form_problem_truth(const form_problem *self) {
    return self->which->law->log_integral(self);
}

#endif
