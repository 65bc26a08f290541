/* A program written against the companion of release 1.1. It uses each of its public functions,
 * types, fields and macros, and must build and pass with each later one. Add nothing newer to it.
 * Arguments differ from one another, so that a change in their order shows. */
#include "layout.h"
#include "../../examples/companion.h"

#define RUN(test) (test(), end_test("release 1.1's companion:", #test))
#define IS(variable, wanted) NEAR((variable).value, wanted, 1000 * EPSILON)
#define NUMBER(value) ad_const(REAL(value))
#define PI 3.141592653589793

static double log_normal(double y, double mean, double sd) {
    return -pow((y - mean) / sd, 2) / 2 - log(sd * sqrt(2 * PI));
}

static double logistic(double logit) { return 1 / (1 + exp(-logit)); }

static void the_tape_keeps_its_fields(void) {
    union {
        ad_var today;
        struct {
            hmala_real value;
            uint32_t node;
        } released;
    } variable;
    union {
        ad_cell today;
        struct {
            hmala_real partial, adjoint;
            uint32_t operand, result;
        } released;
    } cell;
    union {
        ad_tape today;
        struct {
            ad_cell *cells;
            size_t capacity, needed;
            const char *error;
        } released;
    } tape;
    SAME_FIELD(variable, value), SAME_FIELD(variable, node);
    SAME_FIELD(cell, partial), SAME_FIELD(cell, adjoint);
    SAME_FIELD(cell, operand), SAME_FIELD(cell, result);
    SAME_FIELD(tape, cells), SAME_FIELD(tape, capacity);
    SAME_FIELD(tape, needed), SAME_FIELD(tape, error);
}

static void terms_and_data_keep_their_fields(void) {
    union {
        ad_term today;
        struct {
            ad_term_kind kind;
            int count;
            const ad_var *coefficients;
            const int *group;
            const hmala_real *x;
        } released;
    } term;
    union {
        ad_binomial_data today;
        struct {
            const int *y, *trials;
            int rows;
            hmala_real log_constant;
        } released;
    } binomial;
    union {
        ad_poisson_data today;
        struct {
            const int *y;
            int rows;
            hmala_real log_constant;
        } released;
    } poisson;
    SAME_FIELD(term, kind), SAME_FIELD(term, count), SAME_FIELD(term, coefficients);
    SAME_FIELD(term, group), SAME_FIELD(term, x);
    SAME_FIELD(binomial, y), SAME_FIELD(binomial, trials);
    SAME_FIELD(binomial, rows), SAME_FIELD(binomial, log_constant);
    SAME_FIELD(poisson, y), SAME_FIELD(poisson, rows), SAME_FIELD(poisson, log_constant);
}

/* e^a + a b + a / b, by the three kinds of operation that a user can define. */
AD_INLINE ad_var own_operations(ad_tape *t, const ad_var *p) {
    const hmala_real a = p[0].value, b = p[1].value, power = AD_MATH(exp)(a);
    const hmala_real partials[2] = {1 / b, -a / (b * b)};
    const ad_var parts[3] = {ad_unary(t, power, p[0], power), ad_binary(t, a * b, p[0], b, p[1], a),
                             ad_custom(t, a / b, p, partials, 2)};
    return ad_sum(t, parts, 3);
}

/* The tape has just the cells that 1.1 needed. */
static void a_tape_gives_the_gradient(void) {
    const hmala_real x[2] = {0.5F, 2};
    hmala_real gradient[2] = {0, 0};
    ad_cell cells[11];
    ad_tape tape = {cells, COUNT(cells)}, empty = {0};
    ad_var p[2];
    ad_tape *t = ad_begin(&empty, p, gradient, x, 2);
    ad_end(t, own_operations(t, p));
    CHECK(empty.needed > 0 && empty.needed <= COUNT(cells) && empty.error && isnan(*gradient));
    t = ad_begin(&tape, p, gradient, x, 2);
    IS(ad_const(ad_end(t, own_operations(t, p))), exp(0.5) + 1.25);
    IS(ad_const(gradient[0]), exp(0.5) + 2.5), IS(ad_const(gradient[1]), 0.375);
    CHECK(!tape.error && ad_begin(&tape, p, NULL, x, 2) == NULL);
}

static void operations_keep_their_values(void) {
    const ad_var a = NUMBER(0.75), b = NUMBER(2), c = NUMBER(-3);
    IS(ad_add(NULL, a, b), 2.75);
    IS(ad_sub(NULL, a, b), -1.25);
    IS(ad_mul(NULL, a, b), 1.5);
    IS(ad_div(NULL, a, b), 0.375);
    IS(ad_neg(NULL, a), -0.75);
    IS(ad_shift(NULL, a, 5), 5.75);
    IS(ad_scale(NULL, a, 5), 3.75);
    IS(ad_add_scaled(NULL, a, b, 5), 10.75);
    IS(ad_mul_add(NULL, a, b, c), -1.5);
    IS(ad_square(NULL, c), 9);
    IS(ad_abs(NULL, c), 3);
    IS(ad_sqrt(NULL, a), sqrt(0.75));
    IS(ad_exp(NULL, a), exp(0.75));
    IS(ad_expm1(NULL, a), expm1(0.75));
    IS(ad_log(NULL, a), log(0.75));
    IS(ad_log1p(NULL, a), log(1.75));
    IS(ad_pow(NULL, a, b), 0.5625);
    IS(ad_sin(NULL, a), sin(0.75));
    IS(ad_cos(NULL, a), cos(0.75));
    IS(ad_tanh(NULL, a), tanh(0.75));
    IS(ad_inv_logit(NULL, a), logistic(0.75));
    IS(ad_log1p_exp(NULL, a), log(1 + exp(0.75)));
    IS(ad_log_add_exp(NULL, a, b), log(exp(0.75) + exp(2)));
    IS(ad_lgamma(NULL, a), lgamma(0.75));
}

static void vectors_keep_their_values(void) {
    const ad_var matrix[4] = {NUMBER(4), NUMBER(2), NUMBER(2), NUMBER(10)};
    const hmala_real data[2] = {1, -3};
    ad_var factor[4], residuals[2] = {NUMBER(2), NUMBER(7)};
    IS(ad_sum(NULL, matrix, 4), 18);
    IS(ad_dot(NULL, matrix, matrix + 2, 2), 28);
    IS(ad_dot_data(NULL, matrix, data, 2), -2);
    IS(ad_log_sum_exp(NULL, matrix, 2), log(exp(4) + exp(2)));
    ad_cholesky(NULL, factor, matrix, 2);
    IS(factor[0], 2), IS(factor[1], 0), IS(factor[2], 1), IS(factor[3], 3);
    IS(ad_multi_normal_lpdf(NULL, residuals, factor, 2), log_normal(2, 0, 2) + log_normal(7, 1, 3));
    IS(residuals[0], 1), IS(residuals[1], 2);
}

/* Student's law with one degree is Cauchy's. In two dimensions LKJ's law with a shape of 2 has the
 * density 3 (1 - r^2) / 4. */
static void densities_keep_their_values(void) {
    const ad_var y = NUMBER(0.25), a = NUMBER(2), b = NUMBER(3);
    const ad_var shares[2] = {y, NUMBER(0.75)}, alpha[2] = {a, b};
    const ad_var factor[4] = {NUMBER(1), NUMBER(0), NUMBER(0.6), NUMBER(0.8)};
    const double cauchy = -log(3 * PI * (1 + pow(1.75 / 3, 2))), beta = log(12 * 0.25 * 0.5625);
    const double chance = logistic(0.25);
    IS(ad_normal_lpdf(NULL, y, a, b), log_normal(0.25, 2, 3));
    IS(ad_normal_each(NULL, shares, 2, a, b), log_normal(0.25, 2, 3) + log_normal(0.75, 2, 3));
    IS(ad_student_t_lpdf(NULL, y, NUMBER(1), a, b), cauchy);
    IS(ad_cauchy_lpdf(NULL, y, a, b), cauchy);
    IS(ad_lognormal_lpdf(NULL, y, a, b), log_normal(log(0.25), 2, 3) - log(0.25));
    IS(ad_exponential_lpdf(NULL, y, b), log(3) - 0.75);
    IS(ad_gamma_lpdf(NULL, y, a, b), log(9 * 0.25) - 0.75);
    IS(ad_beta_lpdf(NULL, y, a, b), beta);
    IS(ad_dirichlet_lpdf(NULL, shares, alpha, 2), beta);
    IS(ad_lkj_cholesky_lpdf(NULL, factor, 2, 2), log(0.75 * 0.64));
    IS(ad_bernoulli_logit_lpmf(NULL, 1, y), log(chance));
    IS(ad_binomial_logit_lpmf(NULL, 1, 3, y), log(3 * chance * pow(1 - chance, 2)));
    IS(ad_poisson_log_lpmf(NULL, 3, y), 0.75 - exp(0.25) - log(6));
}

/* The two rows' linear predictors come to 1 and -1/2. */
static void sums_keep_their_values(void) {
    const ad_var p[2] = {NUMBER(0.5), NUMBER(-1)}, scale = NUMBER(2);
    const hmala_real matrix[4] = {4, 1, 0, -0.5F}, x[2] = {1, -1}, y[2] = {3, -0.5F};
    const int group[2] = {1, 0}, hits[2] = {1, 0}, trials[2] = {2, 3}, counts[2] = {3, 0};
    const ad_term terms[4] = {ad_intercept(p), ad_slopes(p, 2, matrix), ad_by_group(p, 2, group, x),
                              ad_by_row(p, 2)};
    const ad_binomial_data binomial = ad_binomial_prepare(hits, trials, 2);
    const ad_poisson_data poisson = ad_poisson_prepare(counts, 2);
    IS(ad_normal_sum(NULL, y, 2, terms, 4, scale), log_normal(3, 1, 2) + log_normal(0, 0, 2));
    IS(ad_student_t_sum(NULL, y, 2, NUMBER(1), terms, 4, scale), -log(4 * PI) - log(2 * PI));
    IS(ad_bernoulli_logit_sum(NULL, hits, 2, terms, 4), log(logistic(1) * logistic(0.5)));
    IS(ad_binomial_logit_sum(NULL, &binomial, terms, 4),
       log(2 * logistic(1) * logistic(-1) * pow(logistic(0.5), 3)));
    IS(ad_poisson_log_sum(NULL, &poisson, terms, 4), 3 - exp(1) - log(6) - exp(-0.5));
}

static void maps_keep_their_values(void) {
    const ad_var unbounded[2] = {NUMBER(0.5), NUMBER(-1)};
    ad_var out[4];
    IS(ad_simplex(NULL, out, unbounded, 2), log(logistic(0.5) * logistic(-0.5)));
    IS(out[0], logistic(0.5)), IS(out[1], logistic(-0.5));
    IS(ad_ordered(NULL, out, unbounded, 2), -1);
    IS(out[0], 0.5), IS(out[1], 0.5 + exp(-1));
    IS(ad_correlation_cholesky(NULL, out, unbounded, 2), -2 * log(cosh(0.5)));
    IS(out[0], 1), IS(out[1], 0), IS(out[2], tanh(0.5)), IS(out[3], 1 / cosh(0.5));
}

int main(void) {
    RUN(the_tape_keeps_its_fields);
    RUN(terms_and_data_keep_their_fields);
    RUN(a_tape_gives_the_gradient);
    RUN(operations_keep_their_values);
    RUN(vectors_keep_their_values);
    RUN(densities_keep_their_values);
    RUN(sums_keep_their_values);
    RUN(maps_keep_their_values);
    return failed_tests > 0;
}
