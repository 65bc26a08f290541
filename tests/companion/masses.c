/* The negative binomial, categorical and ordinal laws. Each long number is from mpmath 1.3, which
 * worked out the textbook formula and its derivatives with 120 digits or more. */
#include "check.h"

#define NEGATIVE_BINOMIAL(y, log_mean, shape)                                                      \
    ad_negative_binomial_log_lpmf(NULL, y, NUMBER(log_mean), NUMBER(shape))

/* The derivatives are judged against their own size, which by a huge shape is tiny. */
static void test_negative_binomial(void) {
    static const struct {
        int y;
        double log_mean, shape, value, by_log_mean, by_shape;
    } cases[] = {{7, 1.5, 2.5, -2.7910472902740234, 0.90175561540009774, 0.10687884681725957},
                 {0, -2, 0.125, -0.091707076733328239, -0.064981243396044783, -0.21380666669826765},
                 {3, 0.5, 0x1p-20, -14.961569902224726, 7.8162336831985763e-7, 1048562.3174631132},
                 {40, 3.5, 12, -3.6741649513915816, 1.8311814003622108, 0.022019233025734589},
                 {7, 1.5, 64, -2.5131310246796893, 2.3535035669582122, 0.00011404736629903901},
                 {7, 1.5, 0x1p12, -2.5069310768763562, 2.5155585002097413, 1.9764330117117937e-8},
                 {7, 1.5, 0x1p24, -2.5068504510167058, 2.5183102569470131, 1.1690405138696058e-15},
                 {7, 1.5, 0x1p50, -2.5068504314034794, 2.5183109296619252, 2.5957864944282412e-31},
                 {0, 2, 0x1p50, -7.389056098930626, -7.3890560989306017, -2.1535173029269202e-29},
                 {1, -3, 0x1p40, -3.0497870683679081, 0.95021293163209303, 4.0157709837816347e-26},
                 {3, 800, 0.5, -401.50972440008565, -0.5, -796.62648051389328}};
    for (int i = 0; i < COUNT(cases); i++) {
        const hmala_real x[2] = {(hmala_real)cases[i].log_mean, (hmala_real)cases[i].shape};
        hmala_real gradient[2];
        ad_cell cells[5];
        ad_tape tape = {.cells = cells, .capacity = COUNT(cells)};
        ad_var p[2];
        ad_tape *t = ad_begin(&tape, p, gradient, x, 2);
        const ad_var mass = ad_negative_binomial_log_lpmf(t, cases[i].y, p[0], p[1]);
        EXPECT_VALUE(ad_const(ad_end(t, mass)), cases[i].value);
        EXPECT_VALUE(NEGATIVE_BINOMIAL(cases[i].y, x[0], x[1]), cases[i].value);
        EXPECT_VALUE(NUMBER(gradient[0] / cases[i].by_log_mean), 1);
        EXPECT_VALUE(NUMBER(gradient[1] / cases[i].by_shape), 1);
    }
    EXPECT_VALUE(NEGATIVE_BINOMIAL(7, 1.5, 0x1p100), -2.5068504314034791);
    EXPECT_VALUE(NEGATIVE_BINOMIAL(7, 1.5, INFINITY), -2.5068504314034791);
    conclude("the negative binomial and its derivatives are right from a tiny shape to a huge one");
}

static void test_categorical(void) {
    static const double truths[3] = {-1.7840726046861715, -0.28407260468617147,
                                     -2.5340726046861715};
    const ad_var logits[3] = {NUMBER(0), NUMBER(1.5), NUMBER(-0.75)};
    const ad_var extreme[3] = {NUMBER(900), NUMBER(-INFINITY), NUMBER(0)};
    for (int y = 0; y < 3; y++) {
        EXPECT_VALUE(ad_categorical_logit_lpmf(NULL, y, logits, 3), truths[y]);
        EXPECT_VALUE(ad_categorical_logit_lpmf(NULL, y, extreme, 3), extreme[y].value - 900);
    }
    conclude("the categorical law matches known values");
}

static void test_ordinal(void) {
    static const double predictors[3] = {0.25, 800, -800};
    static const double truths[3][4] = {
        {-1.5019290813453729, -1.0803509601496704, -1.1437542976153629, -2.1269280110429725},
        {-801, -799.75248245892545, -797.94088686669355, 0},
        {0, -799.25248245892545, -800.69088686669355, -802.25}};
    const ad_var cuts[3] = {NUMBER(-1), NUMBER(0.5), NUMBER(2.25)};
    const ad_var close[2] = {NUMBER(1), NUMBER(1 + 0x1p-20)};
    for (int i = 0; i < 3; i++)
        for (int y = 0; y <= 3; y++)
            EXPECT_VALUE(ad_ordered_logistic_lpmf(NULL, y, NUMBER(predictors[i]), cuts, 3),
                         truths[i][y]);
    EXPECT_VALUE(ad_ordered_logistic_lpmf(NULL, 1, NUMBER(0.25), close, 2), -15.386685794306891);
    conclude("the ordinal law matches known values, far into its tails");
}

static void test_mass_edges(void) {
    const ad_var zero = NUMBER(0), list[3] = {NUMBER(1), NUMBER(1), NUMBER(-1)};
    const ad_var impossible[] = {NEGATIVE_BINOMIAL(-1, 0, 1),
                                 NEGATIVE_BINOMIAL(1, -INFINITY, 1),
                                 ad_categorical_logit_lpmf(NULL, -1, list, 3),
                                 ad_categorical_logit_lpmf(NULL, 3, list, 3),
                                 ad_ordered_logistic_lpmf(NULL, -1, zero, list, 2),
                                 ad_ordered_logistic_lpmf(NULL, 1, zero, list, 2),
                                 ad_ordered_logistic_lpmf(NULL, 3, zero, list, 2)};
    const ad_var invalid[] = {NEGATIVE_BINOMIAL(1, 0, 0),
                              NEGATIVE_BINOMIAL(1, 0, -1),
                              NEGATIVE_BINOMIAL(1, NAN, 1),
                              ad_categorical_logit_lpmf(NULL, 0, list, 0),
                              ad_ordered_logistic_lpmf(NULL, 0, zero, list, 0),
                              ad_ordered_logistic_lpmf(NULL, 0, zero, list, 3)};
    for (int i = 0; i < COUNT(impossible); i++) EXPECT_VALUE(impossible[i], -INFINITY);
    for (int i = 0; i < COUNT(invalid); i++) EXPECT_VALUE(invalid[i], NAN);
    EXPECT_VALUE(NEGATIVE_BINOMIAL(0, -INFINITY, 1), 0);
    conclude("an impossible count or class has no mass, and a bad shape or cut gives NaN");
}

/* p holds a real, and three increasing positive numbers. */
static int masses(ad_tape *t, ad_var *out, const ad_var *p) {
    int n = 0;
    for (int y = 0; y <= 3; y++) {
        out[n++] = ad_ordered_logistic_lpmf(t, y, p[0], p + 1, 3);
        out[n++] = ad_categorical_logit_lpmf(t, y, p, 4);
        out[n++] = ad_negative_binomial_log_lpmf(t, 2 * y, p[0], p[2]);
        out[n++] = ad_negative_binomial_log_lpmf(t, 2 * y, p[3], ad_scale(t, p[2], 20));
        out[n++] = ad_negative_binomial_log_lpmf(t, 2 * y, p[0], NUMBER(2));
    }
    return n;
}

void test_masses(void) {
    static const hmala_real point[4] = {0.875F, 0.25F, 1.25F, 2.5F};
    test_negative_binomial();
    test_categorical();
    test_ordinal();
    test_mass_edges();
    expect_gradients(masses, point, 4);
    conclude("these laws' gradients match differences");
}
