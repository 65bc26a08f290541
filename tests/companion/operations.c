/* Arithmetic, special functions and vectors, against libm, R and differences. */
#include "check.h"

static int scalars(ad_tape *t, ad_var *out, const ad_var *p) {
    const ad_var a = p[0], b = p[1], c = p[2];
    const ad_var results[] = {ad_add(t, a, b),        ad_sub(t, a, b),
                              ad_mul(t, a, b),        ad_div(t, a, b),
                              ad_neg(t, a),           ad_shift(t, a, 3),
                              ad_scale(t, a, 3),      ad_add_scaled(t, a, b, 3),
                              ad_mul_add(t, a, b, c), ad_square(t, b),
                              ad_abs(t, b),           ad_sqrt(t, a),
                              ad_exp(t, b),           ad_expm1(t, b),
                              ad_log(t, a),           ad_log1p(t, a),
                              ad_pow(t, a, b),        ad_pow(t, b, NUMBER(3)),
                              ad_sin(t, b),           ad_cos(t, b),
                              ad_tanh(t, b),          ad_inv_logit(t, b),
                              ad_log1p_exp(t, b),     ad_log_add_exp(t, a, b),
                              ad_lgamma(t, a)};
    for (int i = 0; i < COUNT(results); i++) out[i] = results[i];
    return COUNT(results);
}

static void expect_scalars(double a, double b, double c) {
    const double truths[] = {a + b,
                             a - b,
                             a * b,
                             a / b,
                             -a,
                             a + 3,
                             a * 3,
                             a + b * 3,
                             a * b + c,
                             b * b,
                             fabs(b),
                             sqrt(a),
                             exp(b),
                             expm1(b),
                             log(a),
                             log1p(a),
                             pow(a, b),
                             b * b * b,
                             sin(b),
                             cos(b),
                             tanh(b),
                             1 / (1 + exp(-b)),
                             log(1 + exp(b)),
                             log(exp(a) + exp(b)),
                             lgamma(a)};
    const hmala_real x[3] = {(hmala_real)a, (hmala_real)b, (hmala_real)c};
    for (int k = 0; k < COUNT(truths); k++)
        EXPECT_VALUE(ad_const(evaluate(NULL, NULL, scalars, k, x, 3)), truths[k]);
    expect_gradients(scalars, x, 3);
}

static int vectors(ad_tape *t, ad_var *out, const ad_var *p) {
    static const hmala_real data[3] = {2, -1, 3};
    const hmala_real a = p[0].value, b = p[1].value, c = p[2].value;
    const hmala_real partials[3] = {b * c, a * c, a * b};
    out[0] = ad_sum(t, p, 3);
    out[1] = ad_dot(t, p, p + 1, 3);
    out[2] = ad_dot_data(t, p, data, 3);
    out[3] = ad_log_sum_exp(t, p, 4);
    out[4] = ad_square(t, ad_custom(t, a * b * c, p, partials, 3));
    return 5;
}

static void test_vectors(void) {
    const hmala_real x[4] = {1, -2, 3, 3};
    const double truths[] = {2, 1, 13, log(exp(1) + exp(-2) + 2 * exp(3)), 36};
    for (int k = 0; k < COUNT(truths); k++)
        EXPECT_VALUE(ad_const(evaluate(NULL, NULL, vectors, k, x, 4)), truths[k]);
    expect_gradients(vectors, x, 4);
    conclude("fused operations, and a user's own, have the right values and gradients");
}

static void test_extremes(void) {
    const ad_var terms[] = {NUMBER(-INFINITY), NUMBER(-INFINITY), NUMBER(1000), NUMBER(1000),
                            NUMBER(NAN)};
    EXPECT_VALUE(ad_log_sum_exp(NULL, terms, 0), -INFINITY);
    EXPECT_VALUE(ad_log_sum_exp(NULL, terms, 2), -INFINITY);
    EXPECT_VALUE(ad_log_sum_exp(NULL, terms, 4), 1000 + log(2));
    EXPECT_VALUE(ad_log_sum_exp(NULL, terms, 5), NAN);
    EXPECT_VALUE(ad_log_add_exp(NULL, terms[0], terms[1]), -INFINITY);
    EXPECT_VALUE(ad_log_add_exp(NULL, terms[2], terms[3]), 1000 + log(2));
    EXPECT_VALUE(ad_log_add_exp(NULL, terms[0], terms[4]), NAN);
    EXPECT_VALUE(ad_log_add_exp(NULL, terms[4], terms[0]), NAN);
    EXPECT_VALUE(ad_log1p_exp(NULL, NUMBER(1000)), 1000);
    EXPECT_VALUE(ad_log(NULL, ad_log1p_exp(NULL, NUMBER(-60))), -60);
    EXPECT_VALUE(ad_log(NULL, ad_inv_logit(NULL, NUMBER(-60))), -60);
    conclude("sums of exponentials neither overflow nor hide a NaN");
}

/* The truths are R 4's lgamma and digamma. */
static void test_gamma_function(void) {
    static const double cases[][3] = {{0.03125, 3.4484891277979584, -32.526953288606116},
                                      {2.5, 0.28468287047291918, 0.70315664064524341},
                                      {9.75, 12.242204940050762, 2.225109535044576},
                                      {171.5, 709.14316303092835, 5.1416649814340003}};
    for (int i = 0; i < COUNT(cases); i++) {
        const hmala_real x = (hmala_real)cases[i][0];
        hmala_real slope = 0;
        ad_cell cells[3];
        ad_var a;
        ad_tape tape = {.cells = cells, .capacity = 3};
        ad_tape *t = ad_begin(&tape, &a, &slope, &x, 1);
        EXPECT_VALUE(ad_const(ad_end(t, ad_lgamma(t, a))), cases[i][1]);
        EXPECT_VALUE(ad_const(slope), cases[i][2]);
    }
    EXPECT_VALUE(ad_lgamma(NULL, NUMBER(-1e30)), NAN);
    conclude("log Gamma and its slope match R");
}

void test_operations(void) {
    expect_scalars(1.25, -0.75, 2);
    expect_scalars(0.75, 1.5, -3);
    conclude("arithmetic matches libm, and its gradients match differences");
    test_vectors();
    test_extremes();
    test_gamma_function();
}
