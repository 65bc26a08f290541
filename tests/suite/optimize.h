/* hmala_optimize, against closed forms. Most problems are tried at every level of derivatives. */
#ifndef TEST_OPTIMIZE_H
#define TEST_OPTIMIZE_H

#include "check.h"

enum { HILL_MOST_DIM = 100, HILL_LEVELS = HMALA_DERIVATIVES_HESSIAN + 1 };

#define HILL_TURN 6.283185307179586

typedef struct hill hill;

/* The log density at t. It adds its derivatives to arrays that are zeroed and never NULL. */
typedef double hill_fn(const hill *self, const double *t, double *gradient, double *hessian);

/* A shape in standard coordinates t, which the model shows as x = offset + unit t. */
struct hill {
    hill_fn *shape;
    int dim;
    hmala_derivatives derivatives;
    double knob, level, unit[HILL_MOST_DIM], offset[HILL_MOST_DIM];
    double lower[HILL_MOST_DIM], upper[HILL_MOST_DIM], start[HILL_MOST_DIM]; /* in t */
    int periodic[HILL_MOST_DIM];
    int rounds_to_float;
    uint64_t calls, calls_outside;
};

static hill hill_of(hill_fn *shape, int dim, int derivatives, double knob) {
    hill made = {.shape = shape, .dim = dim, .knob = knob};
    made.derivatives = (hmala_derivatives)derivatives;
    for (int i = 0; i < dim; i++) {
        made.unit[i] = 1, made.lower[i] = -HUGE_VAL, made.upper[i] = HUGE_VAL;
        made.start[i] = i % 2 ? -1.3 : 1.7;
    }
    return made;
}

static hmala_real hill_x(const hill *self, int i, double t) {
    return REAL(self->offset[i] + self->unit[i] * t);
}

static double hill_t(const hill *self, int i, hmala_real x) {
    return ((double)x - self->offset[i]) / self->unit[i];
}

static hmala_real hill_density(const hmala_real *x, hmala_real *gradient, hmala_real *hessian,
                               void *user) {
    static double t[HILL_MOST_DIM], first[HILL_MOST_DIM], second[HILL_MOST_DIM * HILL_MOST_DIM];
    hill *self = user;
    const int n = self->dim;
    self->calls++;
    for (int i = 0; i < n; i++) {
        const hmala_real lower = hill_x(self, i, self->lower[i]);
        const hmala_real upper = hill_x(self, i, self->upper[i]);
        self->calls_outside += lower == upper ? x[i] != lower : !(x[i] > lower && x[i] < upper);
        t[i] = hill_t(self, i, x[i]);
        first[i] = 0;
    }
    if (hessian) memset(second, 0, (size_t)(n * n) * sizeof *second);
    const double value = self->level + self->shape(self, t, first, second);
    for (int i = 0; gradient && i < n; i++) gradient[i] = REAL(first[i] / self->unit[i]);
    for (int i = 0; hessian && i < n * n; i++)
        hessian[i] = REAL(second[i] / self->unit[i / n] / self->unit[i % n]);
    return self->rounds_to_float ? (hmala_real)(float)value : REAL(value);
}

/* Every climb is checked for its count of calls, and for keeping to the bounds. */
static hmala_optimum hill_climb(hill *self, const hmala_options *options) {
    hmala_real lower[HILL_MOST_DIM], upper[HILL_MOST_DIM], start[HILL_MOST_DIM];
    const hmala_model model = {self->dim, hill_density, self->derivatives, self,
                               lower,     upper,        self->periodic,    NULL};
    hmala_optimum top;
    for (int i = 0; i < self->dim; i++) {
        lower[i] = hill_x(self, i, self->lower[i]), upper[i] = hill_x(self, i, self->upper[i]);
        start[i] = hill_x(self, i, self->start[i]);
    }
    const size_t size = hmala_optimize_size(&model, options);
    self->calls = self->calls_outside = 0;
    REQUIRE(hmala_optimize(&top, &model, start, options, scratch(0, size), size) == HMALA_OK);
    CHECK(top.model_calls == self->calls);
    CHECK(self->calls_outside == 0);
    for (int i = 0; i < self->dim; i++) CHECK(top.x[i] >= lower[i] && top.x[i] <= upper[i]);
    return top;
}

static int hill_says(int passed, const hill *self, const hmala_optimum *top) {
    if (!passed)
        printf("    dim %d, derivatives %d, knob %g, level %g, unit %g, offset %g, start %g: "
               "warnings %u at t = %g ... %g after %d calls\n",
               self->dim, (int)self->derivatives, self->knob, self->level, self->unit[0],
               self->offset[0], self->start[0], top->warnings, hill_t(self, 0, top->x[0]),
               hill_t(self, self->dim - 1, top->x[self->dim - 1]), (int)top->model_calls);
    return passed;
}

#define HILL_CHECK(self, top, claim) hill_says(CHECK(claim), self, top)

/* The rounding error in the log density near a top. */
static double hill_noise(const hill *self) {
    return (self->rounds_to_float ? (double)FLT_EPSILON : EPSILON) * (1 + fabs(self->level));
}

static double hill_covariance(const hill *self, const hmala_optimum *top, int i, int j) {
    return (double)top->covariance[i * self->dim + j] / self->unit[i] / self->unit[j];
}

/* Rounding hides a top within about the root of the noise, in sds. A second difference is good to
 * about its cube root at worst. An entry whose true sd is 0 must be exact. */
static void hill_expect(hill *self, const double *place, const double *covariance) {
    const hmala_optimum top = hill_climb(self, NULL);
    const int n = self->dim;
    const double noise = hill_noise(self);
    int placed = 1, spread = 1;
    for (int i = 0; i < n; i++) {
        const double sd = sqrt(covariance[i * n + i]);
        const double grain = EPSILON * fabs(self->offset[i] / self->unit[i]);
        double miss = hill_t(self, i, top.x[i]) - hill_t(self, i, hill_x(self, i, place[i]));
        if (self->periodic[i]) miss = remainder(miss, self->upper[i] - self->lower[i]);
        placed &= fabs(miss) <= 20 * sqrt(noise + grain) * sd;
        for (int j = 0; j < n; j++)
            spread &= fabs(hill_covariance(self, &top, i, j) - covariance[i * n + j]) <=
                      fmin(10 * cbrt(noise + grain), 0.1) * sd * sqrt(covariance[j * n + j]);
    }
    if (HILL_CHECK(self, &top, top.warnings == 0) && HILL_CHECK(self, &top, placed))
        HILL_CHECK(self, &top, spread);
}

/* One of the given warnings and no other, with no covariance. */
static hmala_optimum hill_expect_warning(hill *self, unsigned allowed) {
    const hmala_optimum top = hill_climb(self, NULL);
    HILL_CHECK(self, &top, top.warnings && !(top.warnings & ~allowed));
    return top;
}

/* ---- Smooth tops ---- */

/* Adds a term in r = t[i] - knob t[i - 1], given its two derivatives in r. */
static void add_link(const hill *self, int i, double first, double second, double *gradient,
                     double *hessian) {
    const int n = self->dim;
    gradient[i] += first, hessian[i * n + i] += second;
    if (i == 0) return;
    gradient[i - 1] -= self->knob * first;
    hessian[i * n + i - 1] -= self->knob * second, hessian[(i - 1) * n + i] -= self->knob * second;
    hessian[(i - 1) * n + i - 1] += self->knob * self->knob * second;
}

static double link_of(const hill *self, const double *t, int i) {
    return t[i] - (i > 0 ? self->knob * t[i - 1] : 0);
}

/* These three have their tops at 0, with the curvature of an autoregression. */
static double normal_links(const hill *self, const double *t, double *gradient, double *hessian) {
    double sum = 0;
    for (int i = 0; i < self->dim; i++) {
        const double r = link_of(self, t, i);
        sum -= r * r / 2;
        add_link(self, i, -r, -1, gradient, hessian);
    }
    return sum;
}

static double skewed_links(const hill *self, const double *t, double *gradient, double *hessian) {
    double sum = 0;
    for (int i = 0; i < self->dim; i++) {
        const double r = link_of(self, t, i);
        sum += r + 1 - exp(r);
        add_link(self, i, 1 - exp(r), -exp(r), gradient, hessian);
    }
    return sum;
}

static double heavy_links(const hill *self, const double *t, double *gradient, double *hessian) {
    double sum = 0;
    for (int i = 0; i < self->dim; i++) {
        const double r = link_of(self, t, i), base = 1 + r * r / 2;
        sum -= log(base);
        add_link(self, i, -r / base, (base - 2) / (base * base), gradient, hessian);
    }
    return sum;
}

static hill_fn *const linked_shapes[] = {normal_links, skewed_links, heavy_links};

static void expect_linked_top(hill *self) {
    static double covariance[HILL_MOST_DIM * HILL_MOST_DIM];
    const double origin[HILL_MOST_DIM] = {0};
    const int n = self->dim;
    double variance = 0;
    for (int i = 0; i < n; i++) {
        variance = 1 + self->knob * self->knob * variance;
        for (int j = i; j < n; j++)
            covariance[i * n + j] = covariance[j * n + i] = variance * pow(self->knob, j - i);
    }
    hill_expect(self, origin, covariance);
}

static void expect_linked_tops_in(int dim) {
    for (int run = 0; run < HILL_LEVELS * (int)COUNT(linked_shapes); run++) {
        hill problem = hill_of(linked_shapes[run / HILL_LEVELS], dim, run % HILL_LEVELS, 0.7);
        problem.level = -dim;
        expect_linked_top(&problem);
    }
}

static void optimize_finds_tops_of_up_to_twenty_parameters(void) {
    static const int dims[] = {1, 2, 3, 5, 9, 20};
    for (size_t k = 0; k < COUNT(dims); k++) expect_linked_tops_in(dims[k]);
}

static void optimize_finds_tops_of_a_hundred_parameters(void) { expect_linked_tops_in(100); }

/* Each row has a unit for each of three parameters, and their distance from 0 in those units. */
static void optimize_works_in_any_units(void) {
    const double vast = BY_PRECISION(1e100, 1e12), distant = BY_PRECISION(1e9, 1e3);
    const double rows[][4] = {
        {1e-9, 1e-9, 1e-9, 0},  {1e9, 1e9, 1e9, 0}, {1e-12, 1, 1e12, 0},       {1e-12, 1, 1e12, 30},
        {1 / vast, vast, 1, 5}, {1, 1, 1, distant}, {1e-6, 1e3, 1e8, -distant}};
    const double levels[] = {0, -12, BY_PRECISION(-1e7, -300), BY_PRECISION(1e4, 100)};
    for (size_t row = 0; row < COUNT(rows) * COUNT(levels); row++)
        for (int run = 0; run < HILL_LEVELS * (int)COUNT(linked_shapes); run++) {
            const double *units = rows[row % COUNT(rows)];
            hill problem = hill_of(linked_shapes[run / HILL_LEVELS], 3, run % HILL_LEVELS, 0.9);
            for (int i = 0; i < 3; i++)
                problem.unit[i] = units[i], problem.offset[i] = units[3] * units[i];
            problem.level = levels[row / COUNT(rows)];
            expect_linked_top(&problem);
        }
}

/* A start of 0 says nothing of the units. The others are on the top, beside it and far away. */
static void optimize_works_from_any_start(void) {
    static const double units[] = {1e-9, 1, 1e9}, starts[] = {-3, 0, 1e-7, 20, -1000};
    for (size_t row = 0; row < COUNT(units) * COUNT(starts); row++)
        for (int run = 0; run < HILL_LEVELS * (int)COUNT(linked_shapes); run++) {
            hill problem = hill_of(linked_shapes[run / HILL_LEVELS], 2, run % HILL_LEVELS, 0.5);
            for (int i = 0; i < 2; i++) {
                problem.unit[i] = units[row % COUNT(units)];
                problem.offset[i] = 3 * problem.unit[i];
                problem.start[i] = starts[row / COUNT(units)];
            }
            expect_linked_top(&problem);
        }
}

/* A sum of squares that was not divided by the errors, in very small or very large units. */
static double scaled_squares(const hill *self, const double *t, double *gradient, double *hessian) {
    const double r = exp(t[0] - 2) - 1;
    gradient[0] = -self->knob * r * (r + 1), hessian[0] = -self->knob * (2 * r + 1) * (r + 1);
    return -self->knob * (r * r + 1) / 2;
}

static void optimize_takes_a_density_of_any_size(void) {
    const double sizes[] = {BY_PRECISION(1e-24, 1e-10), 1e-6, BY_PRECISION(1e9, 1e3)};
    for (int run = 0; run < HILL_LEVELS * (int)COUNT(sizes); run++) {
        hill problem = hill_of(scaled_squares, 1, run % HILL_LEVELS, sizes[run / HILL_LEVELS]);
        const hmala_optimum top = hill_climb(&problem, NULL);
        HILL_CHECK(&problem, &top, !top.warnings && fabs((double)*top.x - 2) < 20 * sqrt(EPSILON));
        HILL_CHECK(&problem, &top, fabs((double)*top.covariance * problem.knob - 1) < 0.05);
    }
}

static void optimize_allows_for_a_model_that_rounds_to_float(void) {
    static const double levels[] = {0, -1, -40, -300};
    for (size_t row = 0; row < COUNT(levels); row++)
        for (int run = 0; run < HILL_LEVELS * (int)COUNT(linked_shapes); run++) {
            hill problem = hill_of(linked_shapes[run / HILL_LEVELS], 3, run % HILL_LEVELS, 0.7);
            problem.rounds_to_float = 1, problem.level = levels[row];
            expect_linked_top(&problem);
        }
}

/* Sets the derivatives of a shape in two parameters. */
static void plane_derivatives(double *gradient, double *hessian, double by_0, double by_1,
                              double by_00, double by_01, double by_11) {
    gradient[0] = by_0, gradient[1] = by_1;
    hessian[0] = by_00, hessian[1] = hessian[2] = by_01, hessian[3] = by_11;
}

/* Rosenbrock's valley, whose steepness is the knob. */
static double bent_valley(const hill *self, const double *t, double *gradient, double *hessian) {
    const double k = self->knob, r = t[1] - t[0] * t[0];
    plane_derivatives(gradient, hessian, 1 - t[0] + 2 * k * r * t[0], -k * r,
                      2 * k * r - 4 * k * t[0] * t[0] - 1, 2 * k * t[0], -k);
    return -(k * r * r + (1 - t[0]) * (1 - t[0])) / 2;
}

static void optimize_follows_a_bent_valley(void) {
    for (int run = 0; run < 2 * HILL_LEVELS; run++) {
        const double steepness = run < HILL_LEVELS ? 10 : BY_PRECISION(1e4, 100);
        const double place[] = {1, 1}, covariance[] = {1, 2, 2, 4 + 1 / steepness};
        hill problem = hill_of(bent_valley, 2, run % HILL_LEVELS, steepness);
        problem.start[0] = -1.2, problem.start[1] = 1;
        hill_expect(&problem, place, covariance);
    }
}

/* Fits a e^(-b s) to pairs of points that lie one error bar either side of 5 e^(-s / 2), so the
 * best fit is known, and there Gauss and Newton's Hessian, which this gives, is the true one. */
static double decay_fit(const hill *self, const double *t, double *gradient, double *hessian) {
    const double error_bar = self->knob;
    double sum = 0;
    for (int point = 0; point < 12; point++) {
        const double s = floor(point / 2.0), fall = exp(-t[1] * s);
        const double r = (5 * exp(-s / 2) - t[0] * fall) / error_bar + (point % 2 ? 1 : -1);
        const double slopes[] = {fall / error_bar, -s * t[0] * fall / error_bar};
        sum -= r * r / 2;
        for (int i = 0; i < 2; i++) gradient[i] += r * slopes[i];
        for (int i = 0; i < 4; i++) hessian[i] -= slopes[i / 2] * slopes[i % 2];
    }
    return sum;
}

static void optimize_fits_a_curve_with_a_gauss_newton_hessian(void) {
    static const double starts[][2] = {{1, 1}, {100, 0.01}, {0.1, 3}, {4, -0.5}, {0, 0}};
    for (int run = 0; run < HILL_LEVELS * (int)COUNT(starts); run++) {
        hill problem = hill_of(decay_fit, 2, run % HILL_LEVELS, 0.1);
        double place[] = {5, 0.5}, gradient[2] = {0}, h[4] = {0};
        decay_fit(&problem, place, gradient, h);
        const double det = h[0] * h[3] - h[1] * h[1];
        const double covariance[] = {-h[3] / det, h[1] / det, h[1] / det, -h[0] / det};
        memcpy(problem.start, starts[run / HILL_LEVELS], sizeof *starts);
        hill_expect(&problem, place, covariance);
    }
}

/* ---- Fixed and periodic parameters ---- */

/* Given t[1] = 1, the others are independent. */
static void optimize_leaves_fixed_parameters_alone(void) {
    for (int level = 0; level < HILL_LEVELS; level++) {
        const double place[] = {0.4, 1, 0.5}, covariance[] = {0.8, 0, 0, 0, 0, 0, 0, 0, 1};
        const double all_fixed[] = {2, 1, 2}, none[9] = {0};
        hill problem = hill_of(normal_links, 3, level, 0.5);
        problem.lower[1] = problem.upper[1] = 1;
        hill_expect(&problem, place, covariance);
        problem.lower[0] = problem.upper[0] = problem.lower[2] = problem.upper[2] = 2;
        hill_expect(&problem, all_fixed, none);
    }
}

/* An angle whose top is at the knob, and a normal whose mean follows its sine. */
static double angle_hill(const hill *self, const double *t, double *gradient, double *hessian) {
    const double s = sin(t[0] - self->knob), c = cos(t[0] - self->knob), r = t[1] - s;
    plane_derivatives(gradient, hessian, r * c - 4 * s, -r, -4 * c - c * c - r * s, c, -1);
    return 4 * c - r * r / 2;
}

static void optimize_crosses_a_seam(void) {
    static const double tops[] = {0, 1e-9, -1e-3, 0.3, 3}, starts[] = {0, 1, 3.3, 6, HILL_TURN};
    for (size_t row = 0; row < COUNT(tops) * COUNT(starts); row++)
        for (int level = 0; level < HILL_LEVELS; level++) {
            const double place[] = {tops[row % COUNT(tops)], 0};
            const double covariance[] = {0.25, 0.25, 0.25, 1.25};
            hill problem = hill_of(angle_hill, 2, level, place[0]);
            problem.periodic[0] = 1, problem.lower[0] = 0, problem.upper[0] = HILL_TURN;
            problem.start[0] = starts[row / COUNT(tops)];
            hill_expect(&problem, place, covariance);
        }
}

/* ---- Bounds ---- */

/* With t[0] held at b, the top of t[1] is at knob times b. Starts are near the bound and far. */
static void optimize_finds_a_top_on_a_bound(void) {
    static const double bounds[] = {1, -1, 0.01, -8}, gaps[] = {1e-4, 0.7, 30};
    for (size_t row = 0; row < 2 * COUNT(bounds) * COUNT(gaps); row++)
        for (int run = 0; run < HILL_LEVELS * (int)COUNT(linked_shapes); run++) {
            const double bound = bounds[row / 2 % COUNT(bounds)];
            const double place[] = {bound, bound / 2}, covariance[] = {0, 0, 0, 1};
            hill problem = hill_of(linked_shapes[run / HILL_LEVELS], 2, run % HILL_LEVELS, 0.5);
            *(bound > 0 ? problem.lower : problem.upper) = bound;
            problem.offset[0] = row % 2 ? -bound : 0; /* which puts the bound at x = 0 */
            problem.start[0] = bound + copysign(gaps[row / 2 / COUNT(bounds)], bound);
            hill_expect(&problem, place, covariance);
        }
}

static void optimize_finds_a_top_just_inside_a_bound(void) {
    const double gaps[] = {1, 0.1, 0.01, BY_PRECISION(1e-4, 0.03)};
    for (size_t row = 0; row < 2 * COUNT(gaps); row++)
        for (int run = 0; run < HILL_LEVELS * (int)COUNT(linked_shapes); run++) {
            hill problem = hill_of(linked_shapes[run / HILL_LEVELS], 2, run % HILL_LEVELS, 0.5);
            problem.lower[0] = -gaps[row / 2];
            problem.offset[0] = row % 2 ? gaps[row / 2] : 0;
            problem.level = -1;
            expect_linked_top(&problem);
        }
}

static void optimize_leaves_a_bound_that_it_starts_beside(void) {
    const double gaps[] = {1e-3, 1e-6, BY_PRECISION(1e-14, 1e-5)};
    for (size_t row = 0; row < 2 * COUNT(gaps); row++)
        for (int run = 0; run < HILL_LEVELS * (int)COUNT(linked_shapes); run++) {
            hill problem = hill_of(linked_shapes[run / HILL_LEVELS], 2, run % HILL_LEVELS, 0.5);
            problem.lower[0] = -2, problem.upper[1] = 2;
            problem.offset[0] = row % 2 ? 2 : 0;
            problem.start[0] = gaps[row / 2] - 2, problem.start[1] = 2 - gaps[row / 2];
            expect_linked_top(&problem);
        }
}

/* A concave density is at its top in a box just when no slope leads inward. */
static int meets_kuhn_and_tucker(const hill *self, const hmala_optimum *top) {
    static double hessian[HILL_MOST_DIM * HILL_MOST_DIM];
    double t[HILL_MOST_DIM] = {0}, slopes[HILL_MOST_DIM] = {0};
    int met = 1;
    for (int i = 0; i < self->dim; i++) t[i] = hill_t(self, i, top->x[i]);
    const double slack = 20 * sqrt(EPSILON * (1 - self->shape(self, t, slopes, hessian)));
    for (int i = 0; i < self->dim; i++) {
        const int on_lower = top->x[i] == hill_x(self, i, self->lower[i]);
        const int on_upper = top->x[i] == hill_x(self, i, self->upper[i]);
        met &= (on_upper || slopes[i] < slack) && (on_lower || slopes[i] > -slack);
        met &= (on_lower || on_upper) == (hill_covariance(self, top, i, i) == 0);
    }
    return met;
}

/* Central differences have no room within a few of their steps of a bound, so a top there may be
 * doubted. In float that is about a hundredth of an sd. */
static int is_cramped_by_a_bound(const hill *self, const hmala_optimum *top) {
    const double room = 20 * sqrt(EPSILON * (1 - (double)top->log_density));
    int cramped = 0;
    for (int i = 0; i < self->dim; i++) {
        const double t = hill_t(self, i, top->x[i]);
        cramped |= hill_covariance(self, top, i, i) != 0 &&
                   fmin(t - self->lower[i], self->upper[i] - t) < room;
    }
    return cramped;
}

/* These tops are on no bound, on some, and at corners. */
static void optimize_finds_the_top_in_random_boxes(void) {
    hmala_rng rng = seeded(1);
    for (int run = 0; run < 300; run++) {
        hill problem = hill_of(linked_shapes[run / 3 % 2], 1 + run % 7, run % HILL_LEVELS, 0.9);
        for (int i = 0; i < problem.dim; i++) {
            const double width = 0.2 + 4 * (double)hmala_rng_uniform(&rng);
            problem.lower[i] = (double)hmala_rng_normal(&rng) - width / 2;
            problem.upper[i] = problem.lower[i] + width;
            problem.start[i] =
                problem.lower[i] + width * (0.01 + 0.98 * (double)hmala_rng_uniform(&rng));
            problem.unit[i] = pow(10, 2 * (double)hmala_rng_normal(&rng));
        }
        const hmala_optimum top = hill_climb(&problem, NULL);
        HILL_CHECK(&problem, &top,
                   top.warnings ? is_cramped_by_a_bound(&problem, &top)
                                : meets_kuhn_and_tucker(&problem, &top));
    }
}

static double tilted_plane(const hill *self, const double *t, double *gradient, double *hessian) {
    plane_derivatives(gradient, hessian, self->knob, -2 * self->knob, 0, 0, 0);
    return self->knob * (t[0] - 2 * t[1]);
}

static void optimize_takes_a_linear_density_to_its_corner(void) {
    static const double slopes[] = {1e-3, 1, 1e4};
    for (int run = 0; run < HILL_LEVELS * (int)COUNT(slopes); run++) {
        const double place[] = {3, -2}, none[4] = {0};
        hill problem = hill_of(tilted_plane, 2, run % HILL_LEVELS, slopes[run / HILL_LEVELS]);
        problem.lower[0] = 0, problem.upper[0] = 3, problem.lower[1] = -2;
        hill_expect(&problem, place, none);
    }
}

/* A sum of squares, as if the user had forgotten its minus sign. */
static double forgotten_minus(const hill *self, const double *t, double *gradient,
                              double *hessian) {
    const double weight = self->knob;
    plane_derivatives(gradient, hessian, weight * t[0], weight * t[1], weight, 0, weight);
    return weight * (t[0] * t[0] + t[1] * t[1]) / 2;
}

/* The valley lies at the middle of the box, and then at its very edge. */
static void optimize_warns_of_a_wrong_sign(void) {
    for (int run = 0; run < 2 * HILL_LEVELS; run++) {
        hill problem = hill_of(forgotten_minus, 2, run % HILL_LEVELS, 1);
        for (int i = 0; i < 2; i++) {
            problem.lower[i] = run < HILL_LEVELS ? -10 : 0;
            problem.upper[i] = 10, problem.start[i] = 2;
        }
        hill_expect_warning(&problem, HMALA_WARNING_SIGN);
    }
}

/* ---- Walls ---- */

/* A gamma's log, whose top is at 1. Below 0 it is the knob. */
static double walled_gamma(const hill *self, const double *t, double *gradient, double *hessian) {
    if (t[0] <= 0 || t[1] <= 0) return self->knob;
    plane_derivatives(gradient, hessian, 1 / t[0] - 1, 4 / t[1] - 4, -1 / (t[0] * t[0]), 0,
                      -4 / (t[1] * t[1]));
    return log(t[0]) - t[0] + 4 * (log(t[1]) - t[1]);
}

/* A normal that is cut off short of its top. */
static double cliff(const hill *self, const double *t, double *gradient, double *hessian) {
    plane_derivatives(gradient, hessian, -t[0], -t[1], -1, 0, -1);
    return t[0] < 1 ? self->knob : -(t[0] * t[0] + t[1] * t[1]) / 2;
}

static void optimize_keeps_off_undeclared_walls(void) {
    static const double starts[] = {1e-6, 0.1, 30, 1e4};
    for (int run = 0; run < 2 * HILL_LEVELS; run++) {
        const double beyond = run < HILL_LEVELS ? -HUGE_VAL : (double)NAN;
        const double place[] = {1, 1}, covariance[] = {1, 0, 0, 0.25};
        hill problem = hill_of(walled_gamma, 2, run % HILL_LEVELS, beyond);
        for (size_t k = 0; k < COUNT(starts) * COUNT(starts); k++) {
            problem.start[0] = starts[k % COUNT(starts)];
            problem.start[1] = starts[k / COUNT(starts)];
            hill_expect(&problem, place, covariance);
        }
        problem = hill_of(cliff, 2, run % HILL_LEVELS, beyond);
        const hmala_optimum top = hill_expect_warning(&problem, HMALA_WARNING_STUCK);
        HILL_CHECK(&problem, &top, top.x[0] >= 1 && top.x[0] < REAL(1.1));
    }
}

/* ---- Densities with no proper top ---- */

/* It has a saddle at 0, and tops at t[0] = 1 and -1. */
static double twin_tops(const hill *self, const double *t, double *gradient, double *hessian) {
    const double square = t[0] * t[0];
    plane_derivatives(gradient, hessian, t[0] * (1 - square), -t[1], 1 - 3 * square, 0, -1);
    return self->knob + square / 2 - square * square / 4 - t[1] * t[1] / 2;
}

static void optimize_leaves_a_saddle_that_it_starts_on(void) {
    for (int run = 0; run < 4 * HILL_LEVELS; run++) {
        hill problem = hill_of(twin_tops, 2, run % HILL_LEVELS, run % 2 ? -10 : 0);
        problem.start[0] = 0, problem.start[1] = run < 2 * HILL_LEVELS ? 0 : 2;
        const hmala_optimum top = hill_climb(&problem, NULL);
        HILL_CHECK(&problem, &top, !top.warnings && fabs(fabs((double)top.x[0]) - 1) < 0.01);
    }
}

/* An approximate Hessian that curves upward at the top, where no step can gain. */
static double false_saddle(const hill *self, const double *t, double *gradient, double *hessian) {
    plane_derivatives(gradient, hessian, -t[0], -t[1], -1, 0, self->knob);
    return -(t[0] * t[0] + t[1] * t[1]) / 2;
}

static void optimize_warns_of_a_saddle_that_it_cannot_leave(void) {
    hill problem = hill_of(false_saddle, 2, HMALA_DERIVATIVES_HESSIAN, 1);
    problem.start[1] = 0;
    CHECK(isnan(*hill_expect_warning(&problem, HMALA_WARNING_CURVATURE).covariance));
}

/* Only t[0] + knob t[1] matters. */
static double straight_ridge(const hill *self, const double *t, double *gradient, double *hessian) {
    const double k = self->knob, r = t[0] + k * t[1] - 1;
    plane_derivatives(gradient, hessian, -r, -k * r, -1, -k, -k * k);
    return -r * r / 2;
}

/* Only the product matters. */
static double curved_ridge(const hill *self, const double *t, double *gradient, double *hessian) {
    const double r = t[0] * t[1] - self->knob;
    plane_derivatives(gradient, hessian, -r * t[1], -r * t[0], -t[1] * t[1], -r - t[0] * t[1],
                      -t[0] * t[0]);
    return -r * r / 2;
}

static void optimize_warns_of_a_flat_direction(void) {
    static const double knobs[] = {0, 1, 0.37, -40, -1, -6, 2.5};
    for (size_t row = 0; row < 2 * COUNT(knobs); row++)
        for (int level = 0; level < HILL_LEVELS; level++) {
            hill problem =
                hill_of(row < 8 ? straight_ridge : curved_ridge, 2, level, knobs[row / 2]);
            problem.level = row % 2 ? -25 : 0;
            const hmala_optimum top = hill_expect_warning(&problem, HMALA_WARNING_IMPROPER);
            HILL_CHECK(&problem, &top, isnan(top.covariance[0]));
            HILL_CHECK(&problem, &top, (double)top.log_density > problem.level - 1e-3);
        }
}

/* t[0] to the power of the knob, or its log if that is 0, beside a standard normal. */
static double endless_rise(const hill *self, const double *t, double *gradient, double *hessian) {
    const double k = self->knob, slope = (k == 0 ? 1 : k) * pow(t[0], k - 1);
    plane_derivatives(gradient, hessian, slope, -t[1], (k - 1) * slope / t[0], 0, -1);
    return (k == 0 ? log(t[0]) : pow(t[0], k)) - t[1] * t[1] / 2;
}

/* A normal's likelihood for one point, which has a pole where the sd is 0. */
static double one_point_fit(const hill *self, const double *t, double *gradient, double *hessian) {
    plane_derivatives(gradient, hessian, -self->knob / t[0], -t[1], self->knob / t[0] / t[0], 0,
                      -1);
    return -self->knob * log(t[0]) - t[1] * t[1] / 2;
}

static void optimize_warns_of_an_unbounded_density(void) {
    static const double powers[] = {1, 2, 0.5, 0, -1};
    for (int level = 0; level < HILL_LEVELS; level++) {
        hill problem = hill_of(tilted_plane, 2, level, 1);
        CHECK(isnan(*hill_expect_warning(&problem, HMALA_WARNING_IMPROPER).covariance));
        for (size_t k = 0; k < COUNT(powers); k++) {
            problem = hill_of(endless_rise, 2, level, powers[k]);
            problem.lower[0] = 0;
            hill_expect_warning(&problem, HMALA_WARNING_IMPROPER);
        }
        for (int k = 0; k < 4; k++) {
            problem = hill_of(one_point_fit, 2, level, k % 2 ? 0.5 : 3);
            problem.lower[0] = 0, problem.offset[0] = k < 2 ? 0 : 1;
            hill_expect_warning(&problem, HMALA_WARNING_IMPROPER);
        }
    }
}

/* Its top is a kink at t[0] = 0. */
static double kinked_hill(const hill *self, const double *t, double *gradient, double *hessian) {
    const double slope = t[0] > 0 ? -1 : self->knob;
    plane_derivatives(gradient, hessian, slope - t[0], -t[1], -1, 0, -1);
    return slope * t[0] - (t[0] * t[0] + t[1] * t[1]) / 2;
}

static void optimize_warns_of_a_kink(void) {
    for (int run = 0; run < 4 * HILL_LEVELS; run++) {
        hill problem = hill_of(kinked_hill, 2, run % HILL_LEVELS, run % 2 ? 1 : 3);
        problem.level = run < 2 * HILL_LEVELS ? 0 : -10;
        const hmala_optimum top = hill_expect_warning(&problem, HMALA_WARNING_STUCK);
        HILL_CHECK(&problem, &top, fabs((double)top.x[0]) < 0.05);
    }
}

/* From some starts, the last Hessian's directions only graze the kink. About one in 200 is missed.
 */
static void optimize_warns_of_a_kink_from_nearly_every_start(void) {
    enum { STARTS = 100, MOST_MISSED = 4 };
    int missed = 0;
    for (int run = 0; run < STARTS; run++) {
        hill problem = hill_of(kinked_hill, 2, HMALA_DERIVATIVES_NONE, run % 2 ? 1 : 3);
        problem.start[0] += 0.013 * run, problem.start[1] += 0.03 * run;
        missed += hill_climb(&problem, NULL).warnings == 0;
    }
    CHECK(missed <= MOST_MISSED);
}

/* The slope that it gives for t[0] is out by the knob, or has the wrong sign if that is 0. */
static double wrong_slope(const hill *self, const double *t, double *gradient, double *hessian) {
    plane_derivatives(gradient, hessian, self->knob == 0 ? t[0] : self->knob - t[0], -t[1], -1, 0,
                      -1);
    return -(t[0] * t[0] + t[1] * t[1]) / 2;
}

static void optimize_warns_of_a_wrong_gradient(void) {
    static const double slips[] = {0, 0.5, -0.5, 3};
    for (size_t k = 0; k < COUNT(slips); k++)
        for (int level = HMALA_DERIVATIVES_GRADIENT; level < HILL_LEVELS; level++) {
            hill problem = hill_of(wrong_slope, 2, level, slips[k]);
            hill_expect_warning(&problem, HMALA_WARNING_STUCK);
        }
}

/* ---- Several tops ---- */

/* Tops near every whole turn of t[0], of which that at two turns is the highest. */
static double rolling_hills(const hill *self, const double *t, double *gradient, double *hessian) {
    const double k = self->knob, r = t[0] - 2 * HILL_TURN;
    plane_derivatives(gradient, hessian, -k * sin(r) - r / 50, -t[1], -k * cos(r) - 1.0 / 50, 0,
                      -1);
    return k * (cos(r) - 1) - r * r / 100 - t[1] * t[1] / 2;
}

/* A broad top at 0 that has nearly all the mass, and a narrow one at 4 that is higher. */
static double hill_and_spire(const hill *self, const double *t, double *gradient, double *hessian) {
    const double broad = -(t[0] * t[0] + t[1] * t[1]) / 2;
    const double narrow = 1 - ((t[0] - 4) * (t[0] - 4) + self->knob * t[1] * t[1]) / 2;
    plane_derivatives(gradient, hessian, 0, 0, 0, 0, 0);
    return fmax(broad, fabs(t[0] - 4) < 2 ? narrow : -HUGE_VAL);
}

static void optimize_explores_for_the_highest_top(void) {
    hmala_options options = options_for(1, 0);
    options.explore = 1;
    for (int run = 0; run < 2 * HILL_LEVELS; run++) {
        hill problem = hill_of(rolling_hills, 2, run % HILL_LEVELS, 10);
        if (run < HILL_LEVELS) problem.lower[0] = -20, problem.upper[0] = 20;
        problem.start[0] = 0.5;
        hmala_optimum top = hill_climb(&problem, NULL);
        HILL_CHECK(&problem, &top, !top.warnings && fabs((double)top.x[0]) < 0.1);
        top = hill_climb(&problem, &options);
        HILL_CHECK(&problem, &top, !top.warnings && fabs((double)top.x[0] - 2 * HILL_TURN) < 1e-3);
    }
}

static void optimize_prefers_height_to_mass(void) {
    hmala_options options = options_for(1, 0);
    hill problem = hill_of(hill_and_spire, 2, HMALA_DERIVATIVES_NONE, 100);
    options.explore = 1;
    const hmala_optimum top = hill_climb(&problem, &options);
    HILL_CHECK(&problem, &top, !top.warnings && fabs((double)top.log_density - 1) < 1e-3);
}

static void optimize_warns_when_it_cannot_explore(void) {
    hmala_options options = options_for(1, 0);
    hill problem = hill_of(normal_links, HMALA__SMALL_DIM + 1, HMALA_DERIVATIVES_HESSIAN, 0);
    options.explore = 1;
    const hmala_optimum top = hill_climb(&problem, &options);
    CHECK(top.warnings == HMALA_WARNING_EXPLORE);
    NEAR((double)top.covariance[0], 1, 1e-3);
}

/* ---- Arguments and memory ---- */

static void optimize_refuses_what_a_chain_would(void) {
    static unsigned char memory[1 << 14];
    const hmala_real start[] = {1, 1}, not_finite[] = {1, (hmala_real)NAN}, below[] = {0, 1};
    const hmala_real lower[] = {2, 0}, upper[] = {1, 2};
    hill problem = hill_of(cliff, 2, HMALA_DERIVATIVES_NONE, -HUGE_VAL);
    hmala_model model = {.dim = 2, .log_density = hill_density, .user = &problem};
    hmala_options lean = hmala_default_options();
    hmala_optimum top;
    const size_t size = hmala_optimize_size(&model, NULL);
    REQUIRE(size <= sizeof memory);
    CHECK(hmala_optimize(NULL, &model, start, NULL, memory, size) == HMALA_ERROR_NULL);
    CHECK(hmala_optimize(&top, NULL, start, NULL, memory, size) == HMALA_ERROR_NULL);
    CHECK(hmala_optimize(&top, &model, NULL, NULL, memory, size) == HMALA_ERROR_NULL);
    CHECK(hmala_optimize(&top, &model, start, NULL, NULL, size) == HMALA_ERROR_NULL);
    CHECK(hmala_optimize(&top, &model, start, NULL, memory, size - 1) == HMALA_ERROR_MEMORY);
    CHECK(hmala_optimize(&top, &model, not_finite, NULL, memory, size) ==
          HMALA_ERROR_START_NOT_FINITE);
    CHECK(hmala_optimize(&top, &model, below, NULL, memory, size) ==
          HMALA_ERROR_START_ZERO_DENSITY);
    problem.knob = (double)NAN;
    CHECK(hmala_optimize(&top, &model, below, NULL, memory, size) == HMALA_ERROR_START_BAD_DENSITY);
    lean.lean = 1;
    CHECK(hmala_optimize(&top, &model, start, &lean, memory, size) == HMALA_ERROR_LEAN);
    CHECK(hmala_optimize_size(&model, &lean) == 0 && hmala_optimize_size(NULL, NULL) == 0);
    model.lower = lower;
    CHECK(hmala_optimize(&top, &model, start, NULL, memory, size) ==
          HMALA_ERROR_START_OUT_OF_BOUNDS);
    model.upper = upper;
    CHECK(hmala_optimize(&top, &model, start, NULL, memory, size) == HMALA_ERROR_BOUNDS);
    model.dim = 0;
    CHECK(hmala_optimize(&top, &model, start, NULL, memory, size) == HMALA_ERROR_DIMENSION);
}

static void optimize_refuses_a_model_too_large_for_a_hessian(void) {
    static const hmala_real start[HMALA_MAX_DIM + 1];
    const hmala_model model = {.dim = HMALA_MAX_DIM + 1, .log_density = hill_density};
    hmala_optimum top;
    CHECK(hmala_optimize_size(&model, NULL) == 0);
    CHECK(hmala_optimize(&top, &model, start, NULL, scratch(0, 1), 1) == HMALA_ERROR_LEAN);
}

/* Returns the first parameter's variance, from memory that begins so many bytes into a block. */
static hmala_real climb_between_guards(hill *problem, const hmala_options *options, size_t shift) {
    enum { GUARD = 128, PAINT = 0xff };
    const hmala_model model = {
        problem->dim, hill_density, problem->derivatives, problem, NULL, NULL, NULL, NULL};
    const hmala_real start[HILL_MOST_DIM] = {1};
    const size_t size = hmala_optimize_size(&model, options), n = (size_t)problem->dim;
    unsigned char *block = scratch(0, size + 2 * (size_t)GUARD), *memory = block + shift;
    hmala_optimum top;
    int intact = 1;
    REQUIRE(hmala_optimize(&top, &model, start, options, memory, size) == HMALA_OK);
    for (size_t i = 0; i < shift; i++) intact &= block[i] == PAINT;
    for (size_t i = 0; i < GUARD; i++) intact &= memory[size + i] == PAINT;
    CHECK(intact);
    HILL_CHECK(problem, &top, !(top.warnings & ~(unsigned)HMALA_WARNING_EXPLORE));
    CHECK((unsigned char *)top.x >= memory && (unsigned char *)(top.x + n) <= memory + size);
    CHECK((unsigned char *)(top.covariance + n * n) <= memory + size);
    return top.covariance[0];
}

static void optimize_keeps_to_its_memory_at_any_alignment(void) {
    hmala_options options = options_for(1, 0);
    for (int dim = 1; dim <= 9; dim++) {
        hill problem = hill_of(skewed_links, dim, dim % HILL_LEVELS, 0.5);
        const hmala_real first = climb_between_guards(&problem, NULL, 0);
        for (size_t shift = 1; shift < 64; shift++)
            CHECK(climb_between_guards(&problem, NULL, shift) == first);
        options.explore = 1;
        NEAR((double)climb_between_guards(&problem, &options, 7 * (size_t)dim), 1, 0.05);
    }
}

static void optimize_ignores_the_options_that_do_not_apply(void) {
    hill problem = hill_of(heavy_links, 3, HMALA_DERIVATIVES_NONE, 0.5);
    const hmala_real usual = *hill_climb(&problem, NULL).x;
    hmala_options options = options_for(7, 3);
    options.max_calls = 1, options.warmup = 0, options.curvature = HMALA_CURVATURE_LOCAL;
    CHECK(*hill_climb(&problem, &options).x == usual);
}

static void test_optimize(void) {
    RUN(optimize_finds_tops_of_up_to_twenty_parameters);
    RUN_LONG(optimize_finds_tops_of_a_hundred_parameters);
    RUN(optimize_works_in_any_units);
    RUN(optimize_works_from_any_start);
    RUN(optimize_takes_a_density_of_any_size);
    RUN(optimize_allows_for_a_model_that_rounds_to_float);
    RUN(optimize_follows_a_bent_valley);
    RUN(optimize_fits_a_curve_with_a_gauss_newton_hessian);
    RUN(optimize_leaves_fixed_parameters_alone);
    RUN(optimize_crosses_a_seam);
    RUN(optimize_finds_a_top_on_a_bound);
    RUN(optimize_finds_a_top_just_inside_a_bound);
    RUN(optimize_leaves_a_bound_that_it_starts_beside);
    RUN_LONG(optimize_finds_the_top_in_random_boxes);
    RUN(optimize_takes_a_linear_density_to_its_corner);
    RUN(optimize_warns_of_a_wrong_sign);
    RUN(optimize_keeps_off_undeclared_walls);
    RUN(optimize_leaves_a_saddle_that_it_starts_on);
    RUN(optimize_warns_of_a_saddle_that_it_cannot_leave);
    RUN(optimize_warns_of_a_flat_direction);
    RUN(optimize_warns_of_an_unbounded_density);
    RUN(optimize_warns_of_a_kink);
    RUN(optimize_warns_of_a_kink_from_nearly_every_start);
    RUN(optimize_warns_of_a_wrong_gradient);
    RUN_LONG_IN_FLOAT(optimize_explores_for_the_highest_top);
    RUN(optimize_prefers_height_to_mass);
    RUN(optimize_warns_when_it_cannot_explore);
    RUN(optimize_refuses_what_a_chain_would);
    RUN(optimize_refuses_a_model_too_large_for_a_hessian);
    RUN_LONG(optimize_keeps_to_its_memory_at_any_alignment);
    RUN(optimize_ignores_the_options_that_do_not_apply);
}

#endif
