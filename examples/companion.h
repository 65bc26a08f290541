/* companion.h: models for hmala.h without calculus. It has the same licence as hmala.h.

Copy this file beside hmala.h. It gives automatic gradients, the common log densities, maps onto
constrained spaces, and a model made from a curve's residuals. It is C99 with no heap or mutable
global, follows HMALA_FLOAT, and may be included in any number of files.

This is a whole model, of n measurements y:

    static hmala_real log_density(const hmala_real *x, hmala_real *gradient, hmala_real *hessian,
                                  void *user) {
        ad_var p[2]; // The mean, and an sd whose lower bound in the hmala_model is 0.
        ad_tape *t = ad_begin(user, p, gradient, x, 2);
        const ad_term mean = ad_intercept(&p[0]);
        ad_var lp = ad_normal_lpdf(t, p[0], ad_const(0), ad_const(10));
        lp = ad_add(t, lp, ad_exponential_lpdf(t, p[1], ad_const(1)));
        lp = ad_add(t, lp, ad_normal_sum(t, y, n, &mean, 1, p[1]));
        return ad_end(t, lp);
    }

    static ad_cell cells[100];
    ad_tape tape = {.cells = cells, .capacity = 100};
    hmala_model model = {.dim = 2, .log_density = log_density, .lower = lower, .user = &tape,
                         .derivatives = HMALA_DERIVATIVES_GRADIENT};

THE TAPE

An ad_var is a number that remembers how it was made. Each operation writes its partial derivatives
on the tape, and ad_end applies the chain rule backwards. Loops and branches are ordinary C: test
v.value. A variable lasts until ad_end. When no gradient is wanted, ad_begin gives a NULL tape, and
every function then computes values alone. Pass NULL yourself to reuse a model's parts outside the
log density, as in a derived quantity.

A tape needs a cell for each parameter, one more, and about one for each operand of each operation.
To measure it, ask for one gradient with an empty tape, {0}, and read tape.needed. Branches can make
the need vary, so leave room. If a tape fills, the density is still right, the whole gradient is
NaN, and tape.error gives the cause. That is also printed once on stderr, with the size needed,
unless HMALA_NO_STDIO is defined. Each thread needs its own tape.

SPEED

Prefer one fused operation to many small ones: ad_dot, ad_mul_add, ad_add_scaled, ad_normal_each,
and above all the sums over data, which take a cell for each coefficient however many rows there
are. Compile with -O2, and declare the small functions of an inner loop AD_INLINE. Long runs of bare
arithmetic, as in a differential equation, cost the most to record. Where you know a derivative, or
have it from a solver, give it to ad_unary, ad_binary or ad_custom:

    ad_var cube(ad_tape *t, ad_var a) {
        return ad_unary(t, a.value * a.value * a.value, a, 3 * a.value * a.value);
    }

FITTING A CURVE

For points with error bars you need no tape and no derivatives. Write the residuals in plain C:

    static void residuals(hmala_real *r, hmala_real *jacobian, const hmala_real *x, void *user) {
        for (int i = 0; i < ROWS; i++) r[i] = (x[0] * exp(-x[1] * time[i]) - y[i]) / error[i];
    }

    static hmala_real work[AD_LEAST_SQUARES_WORK(ROWS, 2)];
    ad_least_squares problem = {.dim = 2, .rows = ROWS, .residuals = residuals, .lower = lower,
                                .work = work, .capacity = sizeof work / sizeof *work};
    hmala_model model;
    hmala_status status = ad_least_squares_model(&model, &problem);

The model's log density is -chi^2 / 2, with its gradient and the Gauss-Newton Hessian. That Hessian
gives hmala_optimize the usual errors of least squares. It is an approximation, so expect
hmala_check_derivatives to fault it unless you first lower model.derivatives to the gradient. For a
normal prior, add the residual (x - mean) / sd. Each thread needs its own problem and work.

The Jacobian comes from differences, which stay inside the bounds and call your function about 2 dim
times. hmala.h counts all that as one call, so set model.derivatives to HMALA_DERIVATIVES_NONE
before you sample. Or fill the Jacobian yourself, and set has_jacobian. A tape can do it by rows:

    ad_tape *t = ad_begin(&tape, p, jacobian ? jacobian + i * dim : NULL, x, dim);
    r[i] = ad_end(t, residual(t, p, i));

CONVENTIONS

The tape comes first, then outputs, then inputs. Matrices are row-major, and indices start at 0. Log
densities are normalised. They are -INFINITY outside the support and NaN for an invalid parameter,
and hmala.h rejects both. Bounds on single parameters belong in the hmala_model, and need no
Jacobian. Names with ad__ or AD__ are private.

-ffast-math, -Ofast and -ffinite-math-only stop the build of any file that includes this one. They
let a compiler drop a return of -INFINITY, and the answer is then wrong with no warning.

FUNCTIONS

Search for "====" to reach a section, where each function has its types and details. Below, t is the
tape, n and any count are ints, and k is a plain real. Other numbers are ad_var unless a note says.

1 The tape
    ad_begin(tape, parameters, gradient, x, dim)    fills parameters from x, and returns t
    ad_end(t, result)                               fills gradient, and returns a plain real
    ad_const(value)                                 a plain real as a variable
    ad_unary(t, value, a, by_a)                     your own operations, from a plain value
    ad_binary(t, value, a, by_a, b, by_b)           and plain partial derivatives
    ad_custom(t, value, operands, partials, n)

2 Arithmetic
    ad_add(t, a, b)   ad_sub(t, a, b)   ad_mul(t, a, b)   ad_div(t, a, b)   ad_pow(t, a, b)
    ad_neg(t, a)      ad_square(t, a)   ad_abs(t, a)      ad_sqrt(t, a)     ad_exp(t, a)
    ad_expm1(t, a)    ad_log(t, a)      ad_log1p(t, a)    ad_sin(t, a)      ad_cos(t, a)
    ad_tanh(t, a)
    ad_shift(t, a, k)                               a + k
    ad_scale(t, a, k)                               a k
    ad_add_scaled(t, a, b, k)                       a + b k
    ad_mul_add(t, a, b, c)                          a b + c

3 Special functions
    ad_inv_logit(t, a)   ad_log1p_exp(t, a)   ad_log_add_exp(t, a, b)   ad_lgamma(t, a)

4 Vectors
    ad_sum(t, a, n)   ad_dot(t, a, b, n)   ad_log_sum_exp(t, a, n)
    ad_dot_data(t, a, data, n)                      data are plain reals
    ad_cholesky(t, factor, a, n)                    fills factor

5 Log densities
    ad_normal_lpdf(t, y, mean, sd)
    ad_normal_each(t, y, n, mean, sd)               the sum over n variables y
    ad_student_t_lpdf(t, y, degrees, centre, scale)
    ad_cauchy_lpdf(t, y, centre, scale)
    ad_lognormal_lpdf(t, y, mean, sd)               mean and sd are those of log y
    ad_exponential_lpdf(t, y, rate)
    ad_gamma_lpdf(t, y, shape, rate)
    ad_beta_lpdf(t, y, a, b)
    ad_dirichlet_lpdf(t, y, alpha, n)
    ad_multi_normal_lpdf(t, residuals, factor, n)   overwrites residuals
    ad_lkj_cholesky_lpdf(t, factor, n, shape)       shape is a plain real

6 Log masses, where y and trials are ints
    ad_bernoulli_logit_lpmf(t, y, logit)
    ad_binomial_logit_lpmf(t, y, trials, logit)
    ad_poisson_log_lpmf(t, y, log_mean)
    ad_negative_binomial_log_lpmf(t, y, log_mean, shape)    the variance is mean + mean^2 / shape
    ad_categorical_logit_lpmf(t, y, logits, n)              y is from 0 to n - 1
    ad_ordered_logistic_lpmf(t, y, predictor, cuts, n)      n cuts, so y is from 0 to n

7 Sums over data, where y, x, group and trials are plain arrays
    ad_normal_sum(t, y, rows, terms, term_count, sd)
    ad_student_t_sum(t, y, rows, degrees, terms, term_count, scale)
    ad_bernoulli_logit_sum(t, y, rows, terms, term_count)
    ad_binomial_logit_sum(t, data, terms, term_count)
    ad_poisson_log_sum(t, data, terms, term_count)
    ad_binomial_prepare(y, trials, rows)            the data for those last two sums. Make them
    ad_poisson_prepare(y, rows)                     once, outside the log density.
    ad_intercept(a)                                 the terms, of which row i gets *a,
    ad_slopes(b, count, x)                          b times row i of the matrix x,
    ad_by_group(a, count, group, x)                 a[group[i]], times x[i] unless x is NULL,
    ad_by_row(a, count)                             and a[i]

8 Constrained spaces, where each fills its output and returns the log Jacobian
    ad_simplex(t, shares, unbounded, n)                 from n - 1 parameters
    ad_ordered(t, ordered, unbounded, n)                from n
    ad_correlation_cholesky(t, factor, unbounded, n)    from n (n - 1) / 2

9 Least squares
    ad_least_squares_model(model, problem)          fills model, and returns a status
*/
#ifndef HMALA_COMPANION_H
#define HMALA_COMPANION_H

#ifndef HMALA_H
#include "hmala.h"
#endif
#include <float.h>
#include <math.h>
#include <string.h>

#if defined(__FAST_MATH__) || defined(_M_FP_FAST) ||                                               \
    (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error "companion.h needs NaN and infinity: compile without -ffast-math and -ffinite-math-only"
#endif

/* AD_MATH(exp) is exp or expf, to match hmala_real. */
#ifdef HMALA_FLOAT
#define AD_MATH(name) name##f
#define AD__EPSILON FLT_EPSILON
#else
#define AD_MATH(name) name
#define AD__EPSILON DBL_EPSILON
#endif

/* Inlining keeps variables in registers, and lets the compiler work out constants' logarithms. */
#if defined(__GNUC__) && defined(__OPTIMIZE__) && !defined(__OPTIMIZE_SIZE__)
#define AD_INLINE static inline __attribute__((always_inline))
#else
#define AD_INLINE static inline
#endif

#define AD__LOG_2 ((hmala_real)0.69314718055994530942)
#define AD__LOG_PI ((hmala_real)1.14472988584940017414)
#define AD__LOG_ROOT_2PI ((hmala_real)0.91893853320467274178)

/* ==== 1 The tape ============================================================================= */

typedef struct ad_var {
    hmala_real value;
    uint32_t node; /* the cell that gathers its adjoint; 0 for a constant */
} ad_var;

/* A cell holds the partial derivative of one result with respect to one operand. A result's cells
 * are adjacent, and the first is its node. Cell 0 absorbs what flows to constants, and the next dim
 * cells are the parameters' nodes. */
typedef struct ad_cell {
    hmala_real partial;
    hmala_real adjoint; /* in a node, the derivative of the log density with respect to it */
    uint32_t operand, result;
} ad_cell;

typedef struct ad_tape { /* set cells and capacity, and leave the rest zero */
    ad_cell *cells;
    size_t capacity;
    size_t needed;     /* the most cells that any gradient has asked for */
    const char *error; /* NULL, or why some gradient was refused */
    /* The rest is private, and describes the evaluation in progress. */
    size_t used, dim;
    hmala_real *gradient;
    const char *fault;
} ad_tape;

AD_INLINE ad_var ad__var(hmala_real value, size_t node) {
    ad_var result;
    result.value = value;
    result.node = (uint32_t)node;
    return result;
}

AD_INLINE ad_var ad_const(hmala_real value) { return ad__var(value, 0); }

/* Gives a result its cells, and returns whether they exist. A full tape goes on counting. */
AD_INLINE int ad__claim(ad_tape *t, ad_var *result, size_t count) {
    if (!t || count == 0) return 0;
    const size_t first = t->used;
    result->node = (uint32_t)first;
    t->used = first + count;
    if (first + count > t->capacity) return 0;
    t->cells[first].adjoint = 0;
    return 1;
}

/* Fills in one of the cells that a result has claimed. */
AD_INLINE void ad__link(ad_tape *t, ad_var result, size_t index, ad_var operand,
                        hmala_real partial) {
    ad_cell *cell = t->cells + result.node + index;
    cell->partial = partial;
    cell->operand = operand.node;
    cell->result = result.node;
}

/* Starts an evaluation from the callback's arguments, and makes the dim parameters from x. Returns
 * the tape to use, which is NULL if gradient is NULL. */
AD_INLINE ad_tape *ad_begin(ad_tape *tape, ad_var *parameters, hmala_real *gradient,
                            const hmala_real *x, int dim) {
    for (int i = 0; i < dim; i++) parameters[i] = ad__var(x[i], gradient ? (size_t)i + 1 : 0);
    if (!gradient) return NULL;
    if (!tape) {
        for (int i = 0; i < dim; i++) gradient[i] = NAN;
        return NULL;
    }
    if (!tape->cells) tape->capacity = 0;
#if SIZE_MAX > UINT32_MAX
    if (tape->capacity > UINT32_MAX) tape->capacity = UINT32_MAX;
#endif
    tape->dim = (size_t)dim;
    tape->used = tape->dim + 1;
    tape->gradient = gradient;
    tape->fault = NULL;
    return tape;
}

/* The chain rule. Passing over zero adjoints keeps an unused infinite slope from making NaN. */
static inline void ad__sweep(const ad_tape *t, ad_var result) {
    ad_cell *const cells = t->cells;
    const ad_cell *const last_parameter = cells + t->dim;
    for (size_t i = 0; i <= t->dim; i++) cells[i].adjoint = 0;
    cells[result.node].adjoint = 1;
    for (const ad_cell *cell = cells + t->used - 1; cell > last_parameter; cell--) {
        const hmala_real adjoint = cells[cell->result].adjoint;
        if (adjoint != 0) cells[cell->operand].adjoint += adjoint * cell->partial;
    }
    for (size_t i = 0; i < t->dim; i++) t->gradient[i] = cells[i + 1].adjoint;
}

/* An empty tape is being measured, so its being full is not worth printing. */
static inline void ad__refuse(ad_tape *t) {
    for (size_t i = 0; i < t->dim; i++) t->gradient[i] = NAN;
    if (t->error) return;
    t->error = t->fault ? t->fault : "the tape is full";
#ifndef HMALA_NO_STDIO
    if (t->fault)
        fprintf(stderr, "companion.h: %s\n", t->error);
    else if (t->cells)
        fprintf(stderr, "companion.h: %s: it has %lu cells, and the model needs %lu\n", t->error,
                (unsigned long)t->capacity, (unsigned long)t->used);
#endif
}

/* Ends an evaluation: writes the gradient of result, if one is wanted, and returns its value. */
AD_INLINE hmala_real ad_end(ad_tape *t, ad_var result) {
    if (!t || !t->gradient) return result.value;
    if (t->used > t->needed) t->needed = t->used;
    if (t->fault || t->used > t->capacity)
        ad__refuse(t);
    else
        ad__sweep(t, result);
    t->gradient = NULL; /* The callback's array is about to go out of reach. */
    return result.value;
}

/* Operations of your own: a value, and its partial derivative with respect to each operand. */
AD_INLINE ad_var ad_unary(ad_tape *t, hmala_real value, ad_var a, hmala_real by_a) {
    ad_var result = ad_const(value);
    if (ad__claim(t, &result, 1)) ad__link(t, result, 0, a, by_a);
    return result;
}

AD_INLINE ad_var ad_binary(ad_tape *t, hmala_real value, ad_var a, hmala_real by_a, ad_var b,
                           hmala_real by_b) {
    ad_var result = ad_const(value);
    if (!ad__claim(t, &result, 2)) return result;
    ad__link(t, result, 0, a, by_a);
    ad__link(t, result, 1, b, by_b);
    return result;
}

/* partials is not read if t is NULL, so you may then skip the work of finding them. */
AD_INLINE ad_var ad_custom(ad_tape *t, hmala_real value, const ad_var *operands,
                           const hmala_real *partials, int n) {
    ad_var result = ad_const(value);
    if (n > 0 && ad__claim(t, &result, (size_t)n))
        for (int i = 0; i < n; i++) ad__link(t, result, (size_t)i, operands[i], partials[i]);
    return result;
}

/* The last two operands are often a prior's constants, which need no cells. */
AD_INLINE ad_var ad__ternary(ad_tape *t, hmala_real value, ad_var a, hmala_real by_a, ad_var b,
                             hmala_real by_b, ad_var c, hmala_real by_c) {
    ad_var result = ad_const(value);
    if (!t) return result;
    if (!b.node && !c.node) return ad_unary(t, value, a, by_a);
    if (!ad__claim(t, &result, 3)) return result;
    ad__link(t, result, 0, a, by_a);
    ad__link(t, result, 1, b, by_b);
    ad__link(t, result, 2, c, by_c);
    return result;
}

/* ==== 2 Arithmetic =========================================================================== */

AD_INLINE ad_var ad_add(ad_tape *t, ad_var a, ad_var b) {
    return ad_binary(t, a.value + b.value, a, 1, b, 1);
}

AD_INLINE ad_var ad_sub(ad_tape *t, ad_var a, ad_var b) {
    return ad_binary(t, a.value - b.value, a, 1, b, -1);
}

AD_INLINE ad_var ad_mul(ad_tape *t, ad_var a, ad_var b) {
    return ad_binary(t, a.value * b.value, a, b.value, b, a.value);
}

AD_INLINE ad_var ad_div(ad_tape *t, ad_var a, ad_var b) {
    const hmala_real ratio = a.value / b.value, inverse = 1 / b.value;
    return ad_binary(t, ratio, a, inverse, b, -ratio * inverse);
}

AD_INLINE ad_var ad_neg(ad_tape *t, ad_var a) { return ad_unary(t, -a.value, a, -1); }

/* a + k. It has the same derivatives as a, so it shares a's node. */
AD_INLINE ad_var ad_shift(ad_tape *t, ad_var a, hmala_real k) {
    return ad__var(a.value + k, t ? a.node : 0);
}

/* a k. */
AD_INLINE ad_var ad_scale(ad_tape *t, ad_var a, hmala_real k) {
    return ad_unary(t, a.value * k, a, k);
}

/* a + b k. */
AD_INLINE ad_var ad_add_scaled(ad_tape *t, ad_var a, ad_var b, hmala_real k) {
    return ad_binary(t, a.value + b.value * k, a, 1, b, k);
}

/* a b + c. */
AD_INLINE ad_var ad_mul_add(ad_tape *t, ad_var a, ad_var b, ad_var c) {
    return ad__ternary(t, a.value * b.value + c.value, a, b.value, b, a.value, c, 1);
}

AD_INLINE ad_var ad_square(ad_tape *t, ad_var a) {
    return ad_unary(t, a.value * a.value, a, 2 * a.value);
}

AD_INLINE ad_var ad_abs(ad_tape *t, ad_var a) {
    return ad_unary(t, AD_MATH(fabs)(a.value), a, (hmala_real)((a.value > 0) - (a.value < 0)));
}

AD_INLINE ad_var ad_sqrt(ad_tape *t, ad_var a) {
    const hmala_real root = AD_MATH(sqrt)(a.value);
    return ad_unary(t, root, a, 1 / (2 * root));
}

AD_INLINE ad_var ad_exp(ad_tape *t, ad_var a) {
    const hmala_real power = AD_MATH(exp)(a.value);
    return ad_unary(t, power, a, power);
}

AD_INLINE ad_var ad_expm1(ad_tape *t, ad_var a) {
    return ad_unary(t, AD_MATH(expm1)(a.value), a, t ? AD_MATH(exp)(a.value) : 0);
}

AD_INLINE ad_var ad_log(ad_tape *t, ad_var a) {
    return ad_unary(t, AD_MATH(log)(a.value), a, 1 / a.value);
}

AD_INLINE ad_var ad_log1p(ad_tape *t, ad_var a) {
    return ad_unary(t, AD_MATH(log1p)(a.value), a, 1 / (1 + a.value));
}

/* a to the power b. A negative a needs a constant, whole b. */
AD_INLINE ad_var ad_pow(ad_tape *t, ad_var a, ad_var b) {
    const hmala_real power = AD_MATH(pow)(a.value, b.value);
    if (!t) return ad_const(power);
    const hmala_real by_a = b.value == 0 ? 0 : b.value * AD_MATH(pow)(a.value, b.value - 1);
    return ad_binary(t, power, a, by_a, b,
                     b.node && power != 0 ? power * AD_MATH(log)(a.value) : 0);
}

AD_INLINE ad_var ad_sin(ad_tape *t, ad_var a) {
    return ad_unary(t, AD_MATH(sin)(a.value), a, t ? AD_MATH(cos)(a.value) : 0);
}

AD_INLINE ad_var ad_cos(ad_tape *t, ad_var a) {
    return ad_unary(t, AD_MATH(cos)(a.value), a, t ? -AD_MATH(sin)(a.value) : 0);
}

AD_INLINE ad_var ad_tanh(ad_tape *t, ad_var a) {
    const hmala_real value = AD_MATH(tanh)(a.value);
    return ad_unary(t, value, a, (1 - value) * (1 + value));
}

/* ==== 3 Special functions ==================================================================== */

/* log(1 + e^x), and its slope 1 / (1 + e^-x), from one exponential that cannot overflow. */
AD_INLINE hmala_real ad__softplus(hmala_real *slope, hmala_real x) {
    const hmala_real small = AD_MATH(exp)(-AD_MATH(fabs)(x));
    *slope = (x > 0 ? 1 : small) / (1 + small);
    return (x > 0 ? x : 0) + AD_MATH(log1p)(small);
}

/* 1 / (1 + e^-a). */
AD_INLINE ad_var ad_inv_logit(ad_tape *t, ad_var a) {
    const hmala_real small = AD_MATH(exp)(-AD_MATH(fabs)(a.value)), larger = 1 / (1 + small);
    return ad_unary(t, a.value > 0 ? larger : small * larger, a, small * larger * larger);
}

/* log(1 + e^a). */
AD_INLINE ad_var ad_log1p_exp(ad_tape *t, ad_var a) {
    hmala_real slope;
    const hmala_real value = ad__softplus(&slope, a.value);
    return ad_unary(t, value, a, slope);
}

/* log(e^a + e^b), as in a mixture of two laws. */
AD_INLINE ad_var ad_log_add_exp(ad_tape *t, ad_var a, ad_var b) {
    const ad_var high = a.value > b.value ? a : b, low = a.value > b.value ? b : a;
    if (low.value == -INFINITY) return high;
    const hmala_real small = AD_MATH(exp)(low.value - high.value), share = 1 / (1 + small);
    return ad_binary(t, high.value + AD_MATH(log1p)(small), high, share, low, small * share);
}

/* From here up, seven terms of the two series below are exact to double precision. */
enum { AD__STIRLING_FROM = 10, AD__STIRLING_TERMS = 7 };

/* The Bernoulli number B(2k). */
static inline hmala_real ad__bernoulli_number(int k) {
    static const hmala_real numbers[AD__STIRLING_TERMS] = {
        (hmala_real)(1.0 / 6),   (hmala_real)(-1.0 / 30), (hmala_real)(1.0 / 42),
        (hmala_real)(-1.0 / 30), (hmala_real)(5.0 / 66),  (hmala_real)(-691.0 / 2730),
        (hmala_real)(7.0 / 6)};
    return numbers[k - 1];
}

/* Stirling's series, for log Gamma(x) less (x - 1/2) log x - x + log sqrt(2 pi). */
static inline hmala_real ad__stirling_series(hmala_real x) {
    const hmala_real inverse = 1 / x;
    hmala_real series = 0;
    for (int k = AD__STIRLING_TERMS; k > 0; k--)
        series = series * (inverse * inverse) +
                 ad__bernoulli_number(k) / (hmala_real)(2 * k * (2 * k - 1));
    return series * inverse;
}

/* log Gamma(x) for x > 0. A small x is raised by Gamma(x + 1) = x Gamma(x). libm's lgamma is
 * avoided because it writes the global signgam, on which threads would race. */
static inline hmala_real ad__lgamma(hmala_real x) {
    hmala_real product = 1;
    if (!(x > 0)) return NAN;
    if (x == 1 || x == 2) return 0;
    while (x < AD__STIRLING_FROM) product *= x++;
    return (x - (hmala_real)0.5) * AD_MATH(log)(x) - x + AD__LOG_ROOT_2PI + ad__stirling_series(x) -
           AD_MATH(log)(product);
}

/* The derivative of Stirling's series. */
static inline hmala_real ad__stirling_slope(hmala_real x) {
    const hmala_real inverse = 1 / x;
    hmala_real series = 0;
    for (int k = AD__STIRLING_TERMS; k > 0; k--)
        series = (series + ad__bernoulli_number(k) / (hmala_real)(2 * k)) * inverse * inverse;
    return -series;
}

/* The derivative of log Gamma(x), term by term. */
static inline hmala_real ad__digamma(hmala_real x) {
    hmala_real steps = 0;
    if (!(x > 0)) return NAN;
    while (x < AD__STIRLING_FROM) steps += 1 / x++;
    return AD_MATH(log)(x) - 1 / x / 2 + ad__stirling_slope(x) - steps;
}

static inline hmala_real ad__lbeta(hmala_real a, hmala_real b) {
    return ad__lgamma(a) + ad__lgamma(b) - ad__lgamma(a + b);
}

/* log Gamma(a), for a > 0. */
AD_INLINE ad_var ad_lgamma(ad_tape *t, ad_var a) {
    return ad_unary(t, ad__lgamma(a.value), a, t && a.node ? ad__digamma(a.value) : 0);
}

/* ==== 4 Vectors ============================================================================== */

AD_INLINE ad_var ad_sum(ad_tape *t, const ad_var *a, int n) {
    ad_var result = ad_const(0);
    for (int i = 0; i < n; i++) result.value += a[i].value;
    if (n > 0 && ad__claim(t, &result, (size_t)n))
        for (int i = 0; i < n; i++) ad__link(t, result, (size_t)i, a[i], 1);
    return result;
}

AD_INLINE ad_var ad_dot(ad_tape *t, const ad_var *a, const ad_var *b, int n) {
    ad_var result = ad_const(0);
    for (int i = 0; i < n; i++) result.value += a[i].value * b[i].value;
    if (n <= 0 || !ad__claim(t, &result, 2 * (size_t)n)) return result;
    for (int i = 0; i < n; i++) {
        ad__link(t, result, 2 * (size_t)i, a[i], b[i].value);
        ad__link(t, result, 2 * (size_t)i + 1, b[i], a[i].value);
    }
    return result;
}

AD_INLINE ad_var ad_dot_data(ad_tape *t, const ad_var *a, const hmala_real *data, int n) {
    hmala_real sum = 0;
    for (int i = 0; i < n; i++) sum += a[i].value * data[i];
    return ad_custom(t, sum, a, data, n);
}

/* The log of the sum of e^a[i], without overflow. Terms may be -INFINITY. */
static inline ad_var ad_log_sum_exp(ad_tape *t, const ad_var *a, int n) {
    ad_var result = ad_const(-INFINITY);
    hmala_real high = -INFINITY, sum = 0;
    for (int i = 0; i < n; i++) /* The second condition keeps a NaN. */
        if (a[i].value > high || !(a[i].value >= -INFINITY)) high = a[i].value;
    if (!(high > -INFINITY && high < INFINITY)) return ad_const(high);
    const int recorded = ad__claim(t, &result, (size_t)n);
    for (int i = 0; i < n; i++) {
        const hmala_real weight = a[i].value == high ? 1 : AD_MATH(exp)(a[i].value - high);
        sum += weight;
        if (recorded) ad__link(t, result, (size_t)i, a[i], weight);
    }
    for (int i = 0; recorded && i < n; i++) t->cells[result.node + (size_t)i].partial /= sum;
    result.value = high + AD_MATH(log)(sum);
    return result;
}

/* a = factor factor^T, from the lower triangle of the n by n matrix a. factor may be a, and gets
 * zeros above its diagonal. If a is not positive definite, its diagonal has a zero or a NaN. */
static inline void ad_cholesky(ad_tape *t, ad_var *factor, const ad_var *a, int n) {
    for (int i = 0; i < n; i++) {
        ad_var *row = factor + (ptrdiff_t)i * n;
        for (int j = 0; j <= i; j++) {
            const ad_var *above = factor + (ptrdiff_t)j * n;
            const ad_var rest = ad_sub(t, a[(ptrdiff_t)i * n + j], ad_dot(t, row, above, j));
            row[j] = j < i ? ad_div(t, rest, above[j]) : ad_sqrt(t, rest);
        }
        for (int j = i + 1; j < n; j++) row[j] = ad_const(0);
    }
}

/* ==== 5 Log densities ======================================================================== */

/* a b, with 0 times infinity taken as 0, so that a law is right at the edge of its support. */
AD_INLINE hmala_real ad__times(hmala_real a, hmala_real b) {
    return a == 0 && (b == INFINITY || b == -INFINITY) ? 0 : a * b;
}

AD_INLINE ad_var ad_normal_lpdf(ad_tape *t, ad_var y, ad_var mean, ad_var sd) {
    const hmala_real inverse = 1 / sd.value, z = (y.value - mean.value) * inverse;
    return ad__ternary(t, -z * z / 2 - AD_MATH(log)(sd.value) - AD__LOG_ROOT_2PI, y, -z * inverse,
                       mean, z * inverse, sd, (z * z - 1) * inverse);
}

/* The sum of the above over n variables, as in a hierarchy's prior. */
static inline ad_var ad_normal_each(ad_tape *t, const ad_var *y, int n, ad_var mean, ad_var sd) {
    if (n <= 0) return ad_const(0);
    const hmala_real inverse = 1 / sd.value, count = (hmala_real)n;
    hmala_real sum = 0, squares = 0;
    ad_var result = ad_const(0);
    const int recorded = ad__claim(t, &result, (size_t)n + 2);
    for (int i = 0; i < n; i++) {
        const hmala_real z = (y[i].value - mean.value) * inverse;
        sum += z;
        squares += z * z;
        if (recorded) ad__link(t, result, (size_t)i, y[i], -z * inverse);
    }
    result.value = -squares / 2 - count * (AD_MATH(log)(sd.value) + AD__LOG_ROOT_2PI);
    if (!recorded) return result;
    ad__link(t, result, (size_t)n, mean, sum * inverse);
    ad__link(t, result, (size_t)n + 1, sd, (squares - count) * inverse);
    return result;
}

/* The log of Student's density at its centre, for a scale of 1. With many degrees the two log
 * Gammas nearly cancel, so their difference is taken within Stirling's formula. */
static inline ad_var ad__student_t_peak(ad_tape *t, ad_var degrees) {
    const hmala_real nu = degrees.value, half = nu / 2, above = (nu + 1) / 2;
    const hmala_real value =
        half < AD__STIRLING_FROM
            ? ad__lgamma(above) - ad__lgamma(half) - (AD_MATH(log)(nu) + AD__LOG_PI) / 2
            : (nu * AD_MATH(log1p)(1 / nu) - 1) / 2 + ad__stirling_series(above) -
                  ad__stirling_series(half) - AD__LOG_ROOT_2PI;
    if (!t || !degrees.node) return ad_const(value);
    return ad_unary(t, value, degrees, (ad__digamma(above) - ad__digamma(half) - 1 / nu) / 2);
}

AD_INLINE ad_var ad_student_t_lpdf(ad_tape *t, ad_var y, ad_var degrees, ad_var centre,
                                   ad_var scale) {
    const hmala_real nu = degrees.value, z = (y.value - centre.value) / scale.value;
    const hmala_real tail = AD_MATH(log1p)(z * z / nu);
    const hmala_real pull = (nu + 1) * z / (nu + z * z); /* minus the slope in z */
    const ad_var peak = ad__student_t_peak(t, degrees);
    const ad_var operands[5] = {y, centre, scale, degrees, peak};
    const hmala_real partials[5] = {-pull / scale.value, pull / scale.value,
                                    (pull * z - 1) / scale.value, (pull * z / nu - tail) / 2, 1};
    return ad_custom(t, peak.value - AD_MATH(log)(scale.value) - (nu + 1) / 2 * tail, operands,
                     partials, 5);
}

AD_INLINE ad_var ad_cauchy_lpdf(ad_tape *t, ad_var y, ad_var centre, ad_var scale) {
    const hmala_real inverse = 1 / scale.value, z = (y.value - centre.value) * inverse;
    const hmala_real pull = 2 * z / (1 + z * z); /* minus the slope in z */
    return ad__ternary(t, -AD_MATH(log1p)(z * z) - AD_MATH(log)(scale.value) - AD__LOG_PI, y,
                       -pull * inverse, centre, pull * inverse, scale, (pull * z - 1) * inverse);
}

/* mean and sd are those of log y. */
AD_INLINE ad_var ad_lognormal_lpdf(ad_tape *t, ad_var y, ad_var mean, ad_var sd) {
    if (!(sd.value > 0)) return ad_const(NAN);
    if (y.value <= 0) return ad_const(-INFINITY);
    const hmala_real log_y = AD_MATH(log)(y.value), inverse = 1 / sd.value;
    const hmala_real z = (log_y - mean.value) * inverse;
    return ad__ternary(t, -z * z / 2 - log_y - AD_MATH(log)(sd.value) - AD__LOG_ROOT_2PI, y,
                       -(z * inverse + 1) / y.value, mean, z * inverse, sd, (z * z - 1) * inverse);
}

AD_INLINE ad_var ad_exponential_lpdf(ad_tape *t, ad_var y, ad_var rate) {
    if (!(rate.value > 0)) return ad_const(NAN);
    if (y.value < 0) return ad_const(-INFINITY);
    return ad_binary(t, AD_MATH(log)(rate.value) - rate.value * y.value, y, -rate.value, rate,
                     1 / rate.value - y.value);
}

/* The mean is shape / rate. */
AD_INLINE ad_var ad_gamma_lpdf(ad_tape *t, ad_var y, ad_var shape, ad_var rate) {
    const hmala_real a = shape.value, b = rate.value;
    if (!(a > 0 && b > 0)) return ad_const(NAN);
    if (y.value < 0) return ad_const(-INFINITY);
    const hmala_real log_y = AD_MATH(log)(y.value), log_b = AD_MATH(log)(b);
    return ad__ternary(t, a * log_b - ad__lgamma(a) + ad__times(a - 1, log_y) - b * y.value, y,
                       ad__times(a - 1, 1 / y.value) - b, shape,
                       t && shape.node ? log_b + log_y - ad__digamma(a) : 0, rate, a / b - y.value);
}

/* The mean is a / (a + b). */
AD_INLINE ad_var ad_beta_lpdf(ad_tape *t, ad_var y, ad_var a, ad_var b) {
    if (!(a.value > 0 && b.value > 0)) return ad_const(NAN);
    if (y.value < 0 || y.value > 1) return ad_const(-INFINITY);
    const hmala_real log_y = AD_MATH(log)(y.value), log_rest = AD_MATH(log1p)(-y.value);
    const hmala_real value = ad__times(a.value - 1, log_y) + ad__times(b.value - 1, log_rest) -
                             ad__lbeta(a.value, b.value);
    const hmala_real by_y =
        ad__times(a.value - 1, 1 / y.value) - ad__times(b.value - 1, 1 / (1 - y.value));
    if (!t || (!a.node && !b.node)) return ad_unary(t, value, y, by_y);
    const hmala_real both = ad__digamma(a.value + b.value);
    return ad__ternary(t, value, y, by_y, a, log_y + both - ad__digamma(a.value), b,
                       log_rest + both - ad__digamma(b.value));
}

/* y holds n shares that sum to 1, as from ad_simplex. The density is that of the first n - 1. */
static inline ad_var ad_dirichlet_lpdf(ad_tape *t, const ad_var *y, const ad_var *alpha, int n) {
    const hmala_real slack = (hmala_real)1e-4; /* passes rounding in float, but not a lost share */
    hmala_real shares = 0;
    int negative = 0;
    for (int i = 0; i < n; i++) {
        if (!(alpha[i].value > 0)) return ad_const(NAN);
        negative |= y[i].value < 0;
        shares += y[i].value;
    }
    if (negative || AD_MATH(fabs)(shares - 1) > slack) return ad_const(-INFINITY);
    ad_var result = ad_lgamma(t, ad_sum(t, alpha, n));
    for (int i = 0; i < n; i++) {
        const hmala_real a = alpha[i].value, log_y = AD_MATH(log)(y[i].value);
        result = ad__ternary(t, result.value + ad__times(a - 1, log_y) - ad__lgamma(a), result, 1,
                             y[i], ad__times(a - 1, 1 / y[i].value), alpha[i],
                             t && alpha[i].node ? log_y - ad__digamma(a) : 0);
    }
    return result;
}

/* The normal law in n dimensions with covariance factor factor^T. residuals holds y less its mean,
 * and is overwritten with the whitened residuals. */
static inline ad_var ad_multi_normal_lpdf(ad_tape *t, ad_var *residuals, const ad_var *factor,
                                          int n) {
    ad_var result = ad_const(0);
    for (int i = 0; i < n; i++) {
        const ad_var *row = factor + (ptrdiff_t)i * n;
        const ad_var mean = ad_dot(t, row, residuals, i); /* given the earlier coordinates */
        result = ad_add(t, result, ad_normal_lpdf(t, residuals[i], mean, row[i]));
        residuals[i] = ad_div(t, ad_sub(t, residuals[i], mean), row[i]);
    }
    return result;
}

/* The law of Lewandowski, Kurowicka and Joe, under which an n by n correlation matrix has density
 * proportional to its determinant to the power shape - 1. A shape of 1 is uniform. This is the
 * density of the entries below the diagonal of its factor, as from ad_correlation_cholesky. Row i
 * is a unit vector, whose first i entries have density (1 - their squares)^(b - 1) times
 * Gamma(b + i / 2) / (Gamma(b) pi^(i / 2)), where b = shape + (n - 1 - i) / 2. */
static inline ad_var ad_lkj_cholesky_lpdf(ad_tape *t, const ad_var *factor, int n,
                                          hmala_real shape) {
    if (!(shape > 0)) return ad_const(NAN);
    const hmala_real shared = ad__lgamma(shape + (hmala_real)(n - 1) / 2);
    ad_var result = ad_const(0);
    for (int i = 1; i < n; i++) {
        const hmala_real b = shape + (hmala_real)(n - 1 - i) / 2;
        result = ad_add_scaled(t, result, ad_log(t, factor[(ptrdiff_t)i * n + i]), 2 * (b - 1));
        result.value += shared - ad__lgamma(b) - (hmala_real)i / 2 * AD__LOG_PI;
    }
    return result;
}

/* ==== 6 Log masses =========================================================================== */

/* The log of the binomial coefficient: -INFINITY for an impossible y, and NaN for bad trials. */
AD_INLINE hmala_real ad__log_choose(int trials, int y) {
    if (trials < 0) return NAN;
    if (y < 0 || y > trials) return -INFINITY;
    if (y == 0 || y == trials) return 0;
    return ad__lgamma((hmala_real)trials + 1) - ad__lgamma((hmala_real)y + 1) -
           ad__lgamma((hmala_real)(trials - y) + 1);
}

/* The binomial log mass without its coefficient, and its slope. The likelier outcome has log chance
 * -log(1 + e^-|logit|), and the other has |logit| less, so nothing cancels in the tails. */
AD_INLINE hmala_real ad__binomial_kernel(hmala_real *slope, int y, int trials, hmala_real logit) {
    const hmala_real size = AD_MATH(fabs)(logit), small = AD_MATH(exp)(-size);
    const hmala_real all = (hmala_real)trials, hits = (hmala_real)y;
    const hmala_real side = AD_MATH(copysign)(1, logit);
    const hmala_real surprises = (side + 1) / 2 * all - side * hits;
    *slope = side * (all * small / (1 + small) - surprises);
    return -all * AD_MATH(log1p)(small) - ad__times(surprises, size);
}

/* y successes, each with probability 1 / (1 + e^-logit). */
AD_INLINE ad_var ad_binomial_logit_lpmf(ad_tape *t, int y, int trials, ad_var logit) {
    hmala_real slope;
    const hmala_real kernel = ad__binomial_kernel(&slope, y, trials, logit.value);
    return ad_unary(t, kernel + ad__log_choose(trials, y), logit, slope);
}

AD_INLINE ad_var ad_bernoulli_logit_lpmf(ad_tape *t, int y, ad_var logit) {
    return ad_binomial_logit_lpmf(t, y, 1, logit);
}

AD_INLINE ad_var ad_poisson_log_lpmf(ad_tape *t, int y, ad_var log_mean) {
    if (y < 0) return ad_const(-INFINITY);
    const hmala_real count = (hmala_real)y, mean = AD_MATH(exp)(log_mean.value);
    return ad_unary(t, ad__times(count, log_mean.value) - mean - ad__lgamma(count + 1), log_mean,
                    count - mean);
}

/* log(Gamma(a + k) / (Gamma(a) a^k)), which tends to 0 as a grows. The log Gammas then nearly
 * cancel, so their difference is taken within Stirling's formula. */
static inline hmala_real ad__log_rising(hmala_real a, hmala_real k) {
    if (a < AD__STIRLING_FROM) return ad__lgamma(a + k) - ad__lgamma(a) - k * AD_MATH(log)(a);
    return (a + k - (hmala_real)0.5) * AD_MATH(log1p)(k / a) - k + ad__stirling_series(a + k) -
           ad__stirling_series(a);
}

/* digamma(a + k) - digamma(a) - log(1 + k / a), with the same care. */
static inline hmala_real ad__digamma_excess(hmala_real a, hmala_real k) {
    if (a < AD__STIRLING_FROM) return ad__digamma(a + k) - ad__digamma(a) - AD_MATH(log1p)(k / a);
    return k / a / (a + k) / 2 + (ad__stirling_slope(a + k) - ad__stirling_slope(a));
}

/* log(1 + u) - u, given that logarithm too. Near 0 the two cancel, so it is summed there from
 * log(1 + u) = 2 atanh(w), with w = u / (2 + u). Seven terms reach double precision. */
static inline hmala_real ad__log1p_excess(hmala_real u, hmala_real log1p_u) {
    const hmala_real series_below = (hmala_real)0.125, w = u / (2 + u);
    const int terms = 7;
    hmala_real series = 0;
    if (!(AD_MATH(fabs)(u) < series_below)) return log1p_u - u;
    for (int k = terms; k > 0; k--) series = (series + 1 / (hmala_real)(2 * k + 1)) * w * w;
    return w * (2 * series - u);
}

/* A count with variance mean + mean^2 / shape. As the shape grows this becomes Poisson's law, and
 * the value and both derivatives keep their digits all the way. The shape may be INFINITY. */
static inline ad_var ad_negative_binomial_log_lpmf(ad_tape *t, int y, ad_var log_mean,
                                                   ad_var shape) {
    const hmala_real vast = (hmala_real)1e30; /* as good as infinite for any count, and a float */
    const hmala_real a = shape.value == INFINITY ? vast : shape.value;
    const hmala_real count = (hmala_real)y, mean = AD_MATH(exp)(log_mean.value);
    if (!(a > 0)) return ad_const(NAN);
    if (y < 0) return ad_const(-INFINITY);
    /* The inflation is 1 + mean / a. The second form of its log serves where the mean overflows. */
    const hmala_real log_inflation =
        mean < a ? AD_MATH(log1p)(mean / a)
                 : log_mean.value - AD_MATH(log)(a) + AD_MATH(log1p)(a / mean);
    const hmala_real value = ad__log_rising(a, count) - ad__lgamma(count + 1) +
                             ad__times(count, log_mean.value) - (count + a) * log_inflation;
    if (!t) return ad_const(value);
    const hmala_real surplus = mean < INFINITY ? (count - mean) / (mean + a) : -1;
    if (!shape.node) return ad_unary(t, value, log_mean, a * surplus);
    const hmala_real by_shape =
        ad__digamma_excess(a, count) +
        ad__log1p_excess(surplus, AD_MATH(log1p)(count / a) - log_inflation);
    return ad_binary(t, value, log_mean, a * surplus, shape, by_shape);
}

/* Class y of n, whose chances are in proportion to e^logits[i]. Only the logits' differences
 * matter, so make one of them a constant 0. For shares from ad_simplex, use ad_log(t, shares[y]).
 */
static inline ad_var ad_categorical_logit_lpmf(ad_tape *t, int y, const ad_var *logits, int n) {
    if (n < 1) return ad_const(NAN);
    if (y < 0 || y >= n) return ad_const(-INFINITY);
    return ad_sub(t, logits[y], ad_log_sum_exp(t, logits, n));
}

/* Grade y, from 0 to n, is how many of n increasing cuts lie below the predictor plus logistic
 * noise. ad_ordered makes such cuts. The chance of falling between two of them is a difference of
 * logistic functions, and is written here as a product, so that nothing cancels in the tails. */
static inline ad_var ad_ordered_logistic_lpmf(ad_tape *t, int y, ad_var predictor,
                                              const ad_var *cuts, int n) {
    ad_var result = ad_const(0);
    if (n < 1) return ad_const(NAN);
    for (int i = 1; i < n; i++)
        if (!(cuts[i].value >= cuts[i - 1].value)) return ad_const(NAN);
    if (y < 0 || y > n) return ad_const(-INFINITY);
    if (y > 0) result = ad_bernoulli_logit_lpmf(t, 1, ad_sub(t, predictor, cuts[y - 1]));
    if (y < n)
        result = ad_add(t, result, ad_bernoulli_logit_lpmf(t, 0, ad_sub(t, predictor, cuts[y])));
    if (y == 0 || y == n) return result;
    const ad_var gap = ad_sub(t, cuts[y], cuts[y - 1]);
    const hmala_real log_share = AD_MATH(log)(-AD_MATH(expm1)(-gap.value));
    return ad_binary(t, result.value + log_share, result, 1, gap,
                     t ? 1 / AD_MATH(expm1)(gap.value) : 0);
}

/* ==== 7 Sums over data ======================================================================= */

/* Each sum is a log likelihood of many rows. A row's linear predictor is the total of a list of
 * terms. Varying intercepts with one shared slope are
 *
 *     const ad_term terms[] = {ad_by_group(a, counties, county, NULL), ad_slopes(&b, 1, floor)};
 *
 * A term points to its variables and data, and copies neither. */
typedef enum ad_term_kind { AD__INTERCEPT, AD__SLOPES, AD__BY_GROUP, AD__BY_ROW } ad_term_kind;

typedef struct ad_term {
    ad_term_kind kind;
    int count; /* of coefficients */
    const ad_var *coefficients;
    const int *group;
    const hmala_real *x;
} ad_term;

/* Every row gets *a. */
AD_INLINE ad_term ad_intercept(const ad_var *a) {
    const ad_term term = {AD__INTERCEPT, 1, a, NULL, NULL};
    return term;
}

/* Row i gets the dot product of b with row i of x, a matrix of count columns. */
AD_INLINE ad_term ad_slopes(const ad_var *b, int count, const hmala_real *x) {
    const ad_term term = {AD__SLOPES, count, b, NULL, x};
    return term;
}

/* Row i gets a[group[i]], times x[i] unless x is NULL. A group outside 0 to count - 1 makes the
 * sum NaN, and is an error on the tape. */
AD_INLINE ad_term ad_by_group(const ad_var *a, int count, const int *group, const hmala_real *x) {
    const ad_term term = {AD__BY_GROUP, count, a, group, x};
    return term;
}

/* Row i gets a[i], as in a nonlinear model. count must be the number of rows. */
AD_INLINE ad_term ad_by_row(const ad_var *a, int count) {
    const ad_term term = {AD__BY_ROW, count, a, NULL, NULL};
    return term;
}

/* Rows are taken a block at a time, so that each loop is simple and the stack stays small. */
enum { AD__BLOCK = 64 };

/* A sum in progress. ad__next_block puts linear predictors in block. The law replaces each with the
 * slope of the sum, which the next call passes on to the coefficients' cells. */
typedef struct ad__rows {
    ad_tape *tape;
    const ad_term *terms;
    int term_count, rows;
    int first, size; /* the rows that are in block */
    ad_var result;
    ad_cell *cells; /* one for each coefficient, or NULL if nothing is being recorded */
    const char *fault;
    hmala_real block[AD__BLOCK];
} ad__rows;

static inline void ad__rows_begin(ad__rows *s, ad_tape *t, int rows, const ad_term *terms,
                                  int term_count) {
    size_t count = 0;
    s->tape = t;
    s->terms = terms;
    s->term_count = term_count;
    s->rows = rows;
    s->first = s->size = 0;
    s->result = ad_const(0);
    s->cells = NULL;
    s->fault = rows < 0 || term_count < 0 ? "a sum has a negative count of rows or terms" : NULL;
    for (int k = 0; k < term_count; k++) {
        if (terms[k].count < 0) s->fault = "a term has a negative count";
        if (terms[k].kind == AD__BY_ROW && terms[k].count != rows)
            s->fault = "ad_by_row's count is not the number of rows";
        if (terms[k].kind == AD__SLOPES && !terms[k].x) s->fault = "ad_slopes has no x";
        if (terms[k].kind == AD__BY_GROUP && !terms[k].group) s->fault = "ad_by_group has no group";
        count += (size_t)terms[k].count;
    }
    if (s->fault || !ad__claim(t, &s->result, count)) return;
    s->cells = t->cells + s->result.node;
    size_t index = 0;
    for (int k = 0; k < term_count; k++)
        for (int j = 0; j < terms[k].count; j++)
            ad__link(t, s->result, index++, terms[k].coefficients[j], 0);
}

/* The dot product of n reals with n that lie stride apart. Four running sums keep each addition
 * from waiting for the last. */
AD_INLINE hmala_real ad__strided_dot(const hmala_real *a, const hmala_real *b, ptrdiff_t stride,
                                     int n) {
    hmala_real sums[4] = {0, 0, 0, 0};
    int i = 0;
    for (; i + 4 <= n; i += 4) {
        sums[0] += a[i] * b[i * stride];
        sums[1] += a[i + 1] * b[(i + 1) * stride];
        sums[2] += a[i + 2] * b[(i + 2) * stride];
        sums[3] += a[i + 3] * b[(i + 3) * stride];
    }
    for (; i < n; i++) sums[0] += a[i] * b[i * stride];
    return (sums[0] + sums[1]) + (sums[2] + sums[3]);
}

/* block[i] += factor times the ith of n reals that lie stride apart. Loading four before storing
 * any lets a compiler use vector instructions. */
AD_INLINE void ad__strided_add(hmala_real *block, hmala_real factor, const hmala_real *x,
                               ptrdiff_t stride, int n) {
    int i = 0;
    for (; i + 4 <= n; i += 4) {
        const hmala_real a = x[i * stride], b = x[(i + 1) * stride];
        const hmala_real c = x[(i + 2) * stride], d = x[(i + 3) * stride];
        block[i] += factor * a;
        block[i + 1] += factor * b;
        block[i + 2] += factor * c;
        block[i + 3] += factor * d;
    }
    for (; i < n; i++) block[i] += factor * x[i * stride];
}

/* Returns whether every group is in range. */
AD_INLINE int ad__add_groups(hmala_real *block, const ad_var *a, int count, const int *group,
                             const hmala_real *x, int n) {
    for (int i = 0; i < n; i++) {
        const unsigned index = (unsigned)group[i];
        if (index >= (unsigned)count) return 0;
        block[i] += x ? a[index].value * x[i] : a[index].value;
    }
    return 1;
}

/* Rows often come sorted by group, so each run is added up before its cell is touched. */
AD_INLINE void ad__credit_groups(ad_cell *cells, const hmala_real *block, const int *group,
                                 const hmala_real *x, int n) {
    int current = group[0];
    hmala_real run = 0;
    for (int i = 0; i < n; i++) {
        if (group[i] != current) {
            cells[current].partial += run;
            current = group[i];
            run = 0;
        }
        run += x ? block[i] * x[i] : block[i];
    }
    cells[current].partial += run;
}

/* Here and below, the common cases have their own calls, which compile to their own loops. */
static inline void ad__add_term(ad__rows *s, const ad_term *term) {
    const ad_var *a = term->coefficients;
    const ptrdiff_t width = term->count, first = s->first;
    const hmala_real one = 1, *x = term->x;
    const int n = s->size;
    switch (term->kind) {
    case AD__INTERCEPT: ad__strided_add(s->block, a->value, &one, 0, n); break;
    case AD__SLOPES:
        if (width == 1)
            ad__strided_add(s->block, a->value, x + first, 1, n);
        else
            for (int j = 0; j < term->count; j++)
                ad__strided_add(s->block, a[j].value, x + first * width + j, width, n);
        break;
    case AD__BY_GROUP:
        if (!(x ? ad__add_groups(s->block, a, term->count, term->group + first, x + first, n)
                : ad__add_groups(s->block, a, term->count, term->group + first, NULL, n)))
            s->fault = "ad_by_group has a group outside 0 to count - 1";
        break;
    case AD__BY_ROW:
        for (int i = 0; i < n; i++) s->block[i] += a[first + i].value;
        break;
    }
}

/* The transpose of ad__add_term: passes the block's slopes to the term's cells. */
static inline void ad__credit_term(const ad__rows *s, ad_cell *cells, const ad_term *term) {
    const ptrdiff_t width = term->count, first = s->first;
    const hmala_real one = 1, *x = term->x;
    const int n = s->size;
    switch (term->kind) {
    case AD__INTERCEPT: cells->partial += ad__strided_dot(s->block, &one, 0, n); break;
    case AD__SLOPES:
        if (width == 1)
            cells->partial += ad__strided_dot(s->block, x + first, 1, n);
        else
            for (int j = 0; j < term->count; j++)
                cells[j].partial += ad__strided_dot(s->block, x + first * width + j, width, n);
        break;
    case AD__BY_GROUP:
        if (x)
            ad__credit_groups(cells, s->block, term->group + first, x + first, n);
        else
            ad__credit_groups(cells, s->block, term->group + first, NULL, n);
        break;
    case AD__BY_ROW:
        for (int i = 0; i < n; i++) cells[first + i].partial = s->block[i];
        break;
    }
}

/* Takes y from the linear predictors, unless it is NULL. Returns 0 after the last row or a fault.
 */
static inline int ad__next_block(ad__rows *s, const hmala_real *y) {
    ad_cell *cells = s->cells;
    if (s->fault) return 0;
    for (int k = 0; cells && s->size > 0 && k < s->term_count; k++) {
        ad__credit_term(s, cells, &s->terms[k]);
        cells += s->terms[k].count;
    }
    s->first += s->size;
    s->size = s->rows - s->first < AD__BLOCK ? s->rows - s->first : AD__BLOCK;
    if (s->size == 0) return 0;
    for (int i = 0; i < s->size; i++) s->block[i] = 0;
    if (y) ad__strided_add(s->block, -1, y + s->first, 1, s->size);
    for (int k = 0; k < s->term_count; k++) ad__add_term(s, &s->terms[k]);
    return !s->fault;
}

static inline ad_var ad__rows_end(const ad__rows *s, hmala_real value) {
    if (s->fault && s->tape) s->tape->fault = s->fault;
    return ad__var(s->fault ? NAN : value, s->result.node);
}

/* y[i] is normal about row i's linear predictor. */
static inline ad_var ad_normal_sum(ad_tape *t, const hmala_real *y, int rows, const ad_term *terms,
                                   int term_count, ad_var sd) {
    const hmala_real precision = 1 / (sd.value * sd.value), count = (hmala_real)rows;
    hmala_real squares = 0;
    ad__rows s;
    ad__rows_begin(&s, t, rows, terms, term_count);
    /* A residual is the slope of half its square, so the block needs no change. */
    while (ad__next_block(&s, y)) squares += ad__strided_dot(s.block, s.block, 1, s.size);
    const ad_var misfit = ad__rows_end(&s, squares / 2);
    const hmala_real constant = count * (AD_MATH(log)(sd.value) + AD__LOG_ROOT_2PI);
    return ad_binary(t, -misfit.value * precision - constant, misfit, -precision, sd,
                     (squares * precision - count) / sd.value);
}

/* y[i] has Student's law, centred on row i's linear predictor. One degree gives Cauchy's. */
static inline ad_var ad_student_t_sum(ad_tape *t, const hmala_real *y, int rows, ad_var degrees,
                                      const ad_term *terms, int term_count, ad_var scale) {
    const hmala_real nu = degrees.value, inverse = 1 / scale.value, count = (hmala_real)rows;
    hmala_real tails = 0, leverage = 0;
    ad__rows s;
    ad__rows_begin(&s, t, rows, terms, term_count);
    while (ad__next_block(&s, y))
        for (int i = 0; i < s.size; i++) {
            const hmala_real z = -s.block[i] * inverse;
            const hmala_real pull = (nu + 1) * z / (nu + z * z);
            tails += AD_MATH(log1p)(z * z / nu);
            leverage += pull * z;
            s.block[i] = pull * inverse;
        }
    const ad_var fit = ad__rows_end(&s, -(nu + 1) / 2 * tails);
    const ad_var shape =
        ad__ternary(t, fit.value - count * AD_MATH(log)(scale.value), fit, 1, scale,
                    (leverage - count) * inverse, degrees, (leverage / nu - tails) / 2);
    return ad_add_scaled(t, shape, ad__student_t_peak(t, degrees), count);
}

/* Counts, with the part of their log likelihood that no parameter changes. Prepare them once, as
 * that part costs more than the rest. It is -INFINITY if any count is impossible. */
typedef struct ad_binomial_data {
    const int *y, *trials;
    int rows;
    hmala_real log_constant;
} ad_binomial_data;

typedef struct ad_poisson_data {
    const int *y;
    int rows;
    hmala_real log_constant;
} ad_poisson_data;

/* NULL for trials means one in each row, which is Bernoulli's law. */
static inline ad_binomial_data ad_binomial_prepare(const int *y, const int *trials, int rows) {
    ad_binomial_data data = {y, trials, rows, 0};
    for (int i = 0; i < rows; i++)
        data.log_constant += ad__log_choose(trials ? trials[i] : 1, y[i]);
    return data;
}

static inline ad_poisson_data ad_poisson_prepare(const int *y, int rows) {
    ad_poisson_data data = {y, rows, 0};
    for (int i = 0; i < rows; i++)
        data.log_constant -= y[i] < 0 ? INFINITY : ad__lgamma((hmala_real)y[i] + 1);
    return data;
}

/* Row i's linear predictor is the logit of its chance of success. */
static inline ad_var ad_binomial_logit_sum(ad_tape *t, const ad_binomial_data *data,
                                           const ad_term *terms, int term_count) {
    hmala_real sum = data->log_constant;
    ad__rows s;
    ad__rows_begin(&s, t, data->rows, terms, term_count);
    while (ad__next_block(&s, NULL))
        for (int i = 0; i < s.size; i++) {
            const int row = s.first + i, trials = data->trials ? data->trials[row] : 1;
            sum += ad__binomial_kernel(&s.block[i], data->y[row], trials, s.block[i]);
        }
    return ad__rows_end(&s, sum);
}

/* Each y[i] is 0 or 1. */
static inline ad_var ad_bernoulli_logit_sum(ad_tape *t, const int *y, int rows,
                                            const ad_term *terms, int term_count) {
    ad_binomial_data data = {y, NULL, rows, 0};
    for (int i = 0; i < rows; i++)
        if ((unsigned)y[i] > 1) data.log_constant = -INFINITY;
    return ad_binomial_logit_sum(t, &data, terms, term_count);
}

/* Row i's linear predictor is the log of its mean. For an offset, add ad_slopes of a constant 1. */
static inline ad_var ad_poisson_log_sum(ad_tape *t, const ad_poisson_data *data,
                                        const ad_term *terms, int term_count) {
    hmala_real sum = data->log_constant;
    ad__rows s;
    ad__rows_begin(&s, t, data->rows, terms, term_count);
    while (ad__next_block(&s, NULL))
        for (int i = 0; i < s.size; i++) {
            const hmala_real count = (hmala_real)data->y[s.first + i];
            const hmala_real mean = AD_MATH(exp)(s.block[i]);
            sum += ad__times(count, s.block[i]) - mean;
            s.block[i] = count - mean;
        }
    return ad__rows_end(&s, sum);
}

/* ==== 8 Constrained spaces =================================================================== */

/* Each map fills its output from unbounded parameters, and returns the log of its Jacobian. Add
 * that to the log density, and then write the prior for the output. Outputs must not overlap
 * inputs. */

/* n positive shares that sum to 1, from n - 1 parameters, which at zero give equal shares. Share i
 * is a fraction of what the earlier ones left. The Jacobian is the product of all the shares. */
static inline ad_var ad_simplex(ad_tape *t, ad_var *shares, const ad_var *unbounded, int n) {
    ad_var log_left = ad_const(0), log_jacobian = ad_const(0);
    if (n < 1) return ad_const(NAN);
    for (int i = 0; i < n - 1; i++) {
        const ad_var logit = ad_shift(t, unbounded[i], -AD_MATH(log)((hmala_real)(n - 1 - i)));
        const ad_var log_share = ad_sub(t, log_left, ad_log1p_exp(t, ad_neg(t, logit)));
        shares[i] = ad_exp(t, log_share);
        log_left = ad_sub(t, log_share, logit);
        log_jacobian = ad_add(t, log_jacobian, log_share);
    }
    shares[n - 1] = ad_exp(t, log_left);
    return ad_add(t, log_jacobian, log_left);
}

/* n increasing values, from the first value and the logs of the n - 1 gaps. For positive values,
 * give the first parameter a lower bound of 0. */
static inline ad_var ad_ordered(ad_tape *t, ad_var *ordered, const ad_var *unbounded, int n) {
    if (n < 1) return ad_const(NAN);
    ordered[0] = unbounded[0];
    for (int i = 1; i < n; i++) ordered[i] = ad_add(t, ordered[i - 1], ad_exp(t, unbounded[i]));
    return ad_sum(t, unbounded + 1, n - 1);
}

/* log(1 / cosh a), which is half the log of the slope of tanh, and stays finite where tanh is 1. */
AD_INLINE ad_var ad__log_sech(ad_tape *t, ad_var a) {
    hmala_real slope;
    const hmala_real value = AD__LOG_2 + a.value - ad__softplus(&slope, 2 * a.value);
    return ad_unary(t, value, a, 1 - 2 * slope);
}

/* The n by n lower Cholesky factor of a correlation matrix, from n (n - 1) / 2 parameters, taken
 * row by row. Zeros give the identity. Each row has length 1, and each entry takes the fraction
 * tanh(parameter) of the length that is left. */
static inline ad_var ad_correlation_cholesky(ad_tape *t, ad_var *factor, const ad_var *unbounded,
                                             int n) {
    ad_var log_jacobian = ad_const(0);
    if (n < 1) return ad_const(NAN);
    for (int i = 0; i < n; i++) {
        ad_var *row = factor + (ptrdiff_t)i * n;
        ad_var left = ad_const(1), log_left = ad_const(0);
        for (int j = 0; j < i; j++, unbounded++) {
            const ad_var log_sech = ad__log_sech(t, *unbounded);
            row[j] = ad_mul(t, left, ad_tanh(t, *unbounded));
            log_jacobian = ad_add(t, log_jacobian, ad_add_scaled(t, log_left, log_sech, 2));
            log_left = ad_add(t, log_left, log_sech);
            left = ad_exp(t, log_left);
        }
        row[i] = left;
        for (int j = i + 1; j < n; j++) row[j] = ad_const(0);
    }
    return log_jacobian;
}

/* ==== 9 Least squares ======================================================================== */

/* Fills each row's residual at x: the curve less the measurement, divided by its error. jacobian is
 * NULL unless it is wanted and has_jacobian is set. It then comes zeroed, and entry [row][j] takes
 * the derivative of that row's residual with respect to x[j]. A NaN residual rejects x. */
typedef void ad_residual_fn(hmala_real *residuals, hmala_real *jacobian, const hmala_real *x,
                            void *user);

typedef struct ad_least_squares { /* start from {0}: zero is the default of every optional field */
    int dim, rows;
    ad_residual_fn *residuals;
    int has_jacobian;
    void *user;
    const hmala_real *lower, *upper; /* as in an hmala_model */
    hmala_real *work;
    size_t capacity; /* the reals in work */
} ad_least_squares;

/* The reals of work that a problem needs. It is a constant expression. */
#define AD_LEAST_SQUARES_WORK(rows, dim) ((size_t)(rows) * ((size_t)(dim) + 3) + (size_t)(dim))

/* One evaluation, with the work divided into its arrays. */
typedef struct ad__squares {
    const ad_least_squares *problem;
    size_t dim, rows;
    hmala_real *residuals, *jacobian;
    hmala_real *x;          /* a copy, which differences move */
    hmala_real *secants[2]; /* the residuals' slopes from x to two neighbours */
} ad__squares;

static inline ad__squares ad__squares_begin(const ad_least_squares *problem, const hmala_real *x) {
    ad__squares s;
    s.problem = problem;
    s.dim = (size_t)problem->dim;
    s.rows = (size_t)problem->rows;
    s.residuals = problem->work;
    s.jacobian = s.residuals + s.rows;
    s.secants[0] = s.jacobian + s.rows * s.dim;
    s.secants[1] = s.secants[0] + s.rows;
    s.x = s.secants[1] + s.rows;
    for (size_t j = 0; j < s.dim; j++) s.x[j] = x[j];
    return s;
}

/* ---- The Jacobian by differences ---- */

/* What one step in one parameter shows. */
typedef struct ad__difference {
    hmala_real offsets[2]; /* of the two neighbours, as rounded */
    hmala_real change;     /* the length of the change in the residuals over one step */
    hmala_real bend;       /* how far the two secants disagree over it, from curvature or noise */
} ad__difference;

/* Fills the secants. The neighbours lie on each side of x, or both on one side beside a bound. */
static inline ad__difference ad__try_step(const ad__squares *s, size_t j, hmala_real step,
                                          hmala_real lower, hmala_real upper) {
    const hmala_real centre = s->x[j];
    ad__difference seen = {{-step, step}, 0, 0};
    if (centre - step <= lower) seen.offsets[0] = 2 * step;
    if (centre + step >= upper) seen.offsets[1] = -2 * step;
    for (int k = 0; k < 2; k++) {
        s->x[j] = centre + seen.offsets[k];
        seen.offsets[k] = s->x[j] - centre;
        s->problem->residuals(s->secants[k], NULL, s->x, s->problem->user);
        for (size_t i = 0; i < s->rows; i++)
            s->secants[k][i] = (s->secants[k][i] - s->residuals[i]) / seen.offsets[k];
    }
    s->x[j] = centre;
    for (size_t i = 0; i < s->rows; i++) {
        const hmala_real first = s->secants[0][i] * step, second = s->secants[1][i] * step;
        seen.change += (first * first + second * second) / 2;
        seen.bend += (first - second) * (first - second);
    }
    seen.change = AD_MATH(sqrt)(seen.change);
    seen.bend = AD_MATH(sqrt)(seen.bend);
    return seen;
}

/* Sets column j to the slope at x of the parabola through x and its two neighbours. */
static inline void ad__keep_step(const ad__squares *s, size_t j, const ad__difference *seen) {
    const hmala_real weight = seen->offsets[1] / (seen->offsets[1] - seen->offsets[0]);
    for (size_t i = 0; i < s->rows; i++)
        s->jacobian[i * s->dim + j] = weight * s->secants[0][i] + (1 - weight) * s->secants[1][i];
}

/* The usual step is a small fraction of x[j]. That is too short for a parameter near 0 or a noisy
 * model, and too long for one with a distant origin, such as a date. So a step whose secants
 * disagree is lengthened if it hardly changed the residuals, and otherwise shortened. The result
 * depends on x alone, as an exact chain needs. A fixed parameter has no room for any step. */
static inline void ad__difference_column(const ad__squares *s, size_t j) {
    const hmala_real fraction = AD_MATH(cbrt)(AD__EPSILON); /* balances rounding and curvature */
    const hmala_real good = 10 * fraction;       /* a doubt that a smooth model meets at once */
    const hmala_real rounding = good * fraction; /* so a good step is over that fraction of an sd */
    const hmala_real slight = (hmala_real)0.1;   /* a change or a doubt that is well below 1 */
    const hmala_real stride = 16;                /* narrower than the range of good steps */
    const hmala_real negligible = AD_MATH(pow)(AD__EPSILON, 4); /* too small to be in any units */
    const int most_tries = 64;                                  /* enough to climb from there */
    const hmala_real lower = s->problem->lower ? s->problem->lower[j] : -INFINITY;
    const hmala_real upper = s->problem->upper ? s->problem->upper[j] : INFINITY;
    const hmala_real size = AD_MATH(fabs)(s->x[j]), shortest = AD__EPSILON * size;
    const hmala_real longest = AD_MATH(fmin)(AD_MATH(fmax)(size, 1), upper - lower) / 4;
    hmala_real step = AD_MATH(fmin)(fraction * (size > negligible ? size : 1), longest);
    hmala_real kept_doubt = INFINITY, factor = 1;
    for (int tries = 0; tries < most_tries && step > shortest && step <= longest; tries++) {
        const ad__difference seen = ad__try_step(s, j, step, lower, upper);
        const hmala_real doubt = (seen.bend + rounding) / seen.change;
        if (tries == 0) factor = seen.change < slight ? stride : 1 / stride;
        if (tries == 0 || doubt < kept_doubt / 2) {
            ad__keep_step(s, j, &seen);
            kept_doubt = AD_MATH(fmin)(doubt, INFINITY); /* fmin passes over a NaN */
        } else if (kept_doubt < slight) {
            return;
        }
        if (kept_doubt < good) return;
        step *= factor;
    }
}

/* ---- The model ---- */

/* With residuals r and Jacobian J, adds -J^T r to the gradient and -J^T J to any Hessian. */
static inline void ad__gauss_newton(const ad__squares *s, hmala_real *gradient,
                                    hmala_real *hessian) {
    for (size_t i = 0; i < s->rows; i++) {
        const hmala_real *row = s->jacobian + i * s->dim;
        for (size_t j = 0; j < s->dim; j++) {
            gradient[j] -= s->residuals[i] * row[j];
            if (hessian) ad__strided_add(hessian + j * s->dim, -row[j], row, 1, s->problem->dim);
        }
    }
}

static inline hmala_real ad__least_squares_density(const hmala_real *x, hmala_real *gradient,
                                                   hmala_real *hessian, void *user) {
    const ad_least_squares *problem = (const ad_least_squares *)user;
    const ad__squares s = ad__squares_begin(problem, x);
    for (size_t i = 0; gradient && i < s.rows * s.dim; i++) s.jacobian[i] = 0;
    problem->residuals(s.residuals, gradient && problem->has_jacobian ? s.jacobian : NULL, x,
                       problem->user);
    const hmala_real chi_square = ad__strided_dot(s.residuals, s.residuals, 1, problem->rows);
    if (gradient && chi_square < INFINITY) {
        for (size_t j = 0; !problem->has_jacobian && j < s.dim; j++) ad__difference_column(&s, j);
        ad__gauss_newton(&s, gradient, hessian);
    }
    return -chi_square / 2;
}

/* Fills model with the log density -chi^2 / 2, its gradient, the Gauss-Newton Hessian and the
 * bounds. model.user is the problem, which must last as long. Gives HMALA_ERROR_NULL,
 * HMALA_ERROR_DIMENSION for no rows or no parameters, or HMALA_ERROR_MEMORY for too little work. */
static inline hmala_status ad_least_squares_model(hmala_model *model, ad_least_squares *problem) {
    if (!model || !problem || !problem->residuals || !problem->work) return HMALA_ERROR_NULL;
    if (problem->dim < 1 || problem->rows < 1) return HMALA_ERROR_DIMENSION;
    if (problem->capacity < AD_LEAST_SQUARES_WORK(problem->rows, problem->dim))
        return HMALA_ERROR_MEMORY;
    memset(model, 0, sizeof *model);
    model->dim = problem->dim;
    model->log_density = ad__least_squares_density;
    model->derivatives = HMALA_DERIVATIVES_HESSIAN;
    model->user = problem;
    model->lower = problem->lower;
    model->upper = problem->upper;
    return HMALA_OK;
}

#undef AD__EPSILON
#undef AD__LOG_2
#undef AD__LOG_PI
#undef AD__LOG_ROOT_2PI
#endif /* HMALA_COMPANION_H */
