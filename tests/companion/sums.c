/* The sums over data, against the laws of single rows, which laws.c tests. */
#include "check.h"
#include <string.h>

/* There are enough rows for several blocks, and a last one that is not a multiple of four. */
enum { ROWS = 135, GROUPS = 3, COLUMNS = 2 };
enum { INTERCEPT, SLOPES, BY_GROUP = SLOPES + COLUMNS, SCALE = BY_GROUP + GROUPS, DEGREES, DIM };
enum { NORMAL, STUDENT, BERNOULLI, BINOMIAL, POISSON, EACH, LAWS };

static const hmala_real point[DIM] = {0.25F, -0.5F, 0.75F, 0.5F, -1, 0.125F, 1.5F, 4.5F};
static hmala_real y[ROWS], covariate[ROWS], matrix[ROWS * COLUMNS];
static int sorted[ROWS], shuffled[ROWS], hit[ROWS], counts[ROWS], trials[ROWS];
static int rows; /* how many of them are in use */

static void make_data(void) {
    for (int i = 0; i < ROWS; i++) {
        y[i] = (hmala_real)(2 * sin(i));
        covariate[i] = (hmala_real)cos(3 * i);
        sorted[i] = i * GROUPS / ROWS;
        shuffled[i] = i * i % 7 % GROUPS;
        hit[i] = i % 5 < 2;
        counts[i] = i % 3;
        trials[i] = 2 + i % 5;
    }
    for (int i = 0; i < ROWS * COLUMNS; i++) matrix[i] = (hmala_real)sin(7 * i + 1);
}

static int fused(ad_tape *t, ad_var *out, const ad_var *p) {
    const ad_binomial_data binomial = ad_binomial_prepare(counts, trials, rows);
    const ad_poisson_data poisson = ad_poisson_prepare(counts, rows);
    ad_var own[ROWS] = {{0}};
    for (int i = 0; i < rows; i++) own[i] = ad_scale(t, p[i % DEGREES], y[i] / 4);
    const ad_term terms[] = {ad_intercept(&p[INTERCEPT]),
                             ad_slopes(&p[SLOPES], COLUMNS, matrix),
                             ad_by_row(own, rows),
                             ad_by_group(&p[BY_GROUP], GROUPS, sorted, NULL),
                             ad_by_group(&p[BY_GROUP], GROUPS, shuffled, covariate),
                             ad_slopes(&p[SLOPES], 1, covariate)};
    out[NORMAL] = ad_normal_sum(t, y, rows, terms, COUNT(terms), p[SCALE]);
    out[STUDENT] = ad_student_t_sum(t, y, rows, p[DEGREES], terms, COUNT(terms), p[SCALE]);
    out[BERNOULLI] = ad_bernoulli_logit_sum(t, hit, rows, terms, COUNT(terms));
    out[BINOMIAL] = ad_binomial_logit_sum(t, &binomial, terms, COUNT(terms));
    out[POISSON] = ad_poisson_log_sum(t, &poisson, terms, COUNT(terms));
    out[EACH] = ad_normal_each(t, own, rows, p[INTERCEPT], p[SCALE]);
    return LAWS;
}

static int row_by_row(ad_tape *t, ad_var *out, const ad_var *p) {
    for (int k = 0; k < LAWS; k++) out[k] = NUMBER(0);
    for (int i = 0; i < rows; i++) {
        const ad_var own = ad_scale(t, p[i % DEGREES], y[i] / 4);
        const ad_var parts[] = {
            p[INTERCEPT],
            ad_dot_data(t, &p[SLOPES], &matrix[(ptrdiff_t)i * COLUMNS], COLUMNS),
            own,
            p[BY_GROUP + sorted[i]],
            ad_scale(t, p[BY_GROUP + shuffled[i]], covariate[i]),
            ad_scale(t, p[SLOPES], covariate[i])};
        const ad_var mean = ad_sum(t, parts, COUNT(parts));
        const ad_var terms[LAWS] = {
            ad_normal_lpdf(t, ad_const(y[i]), mean, p[SCALE]),
            ad_student_t_lpdf(t, ad_const(y[i]), p[DEGREES], mean, p[SCALE]),
            ad_bernoulli_logit_lpmf(t, hit[i], mean),
            ad_binomial_logit_lpmf(t, counts[i], trials[i], mean),
            ad_poisson_log_lpmf(t, counts[i], mean),
            ad_normal_lpdf(t, own, p[INTERCEPT], p[SCALE])};
        for (int k = 0; k < LAWS; k++) out[k] = ad_add(t, out[k], terms[k]);
    }
    return LAWS;
}

static void expect_agreement(void) {
    static ad_cell cells[MAX_CELLS];
    ad_tape tape = {.cells = cells, .capacity = MAX_CELLS};
    hmala_real gradient[DIM], expected[DIM];
    for (int k = 0; k < LAWS; k++) {
        const hmala_real value = evaluate(&tape, expected, row_by_row, k, point, DIM);
        EXPECT_VALUE(ad_const(evaluate(&tape, gradient, fused, k, point, DIM)), value);
        EXPECT_VALUE(ad_const(evaluate(NULL, NULL, fused, k, point, DIM)), value);
        for (int i = 0; i < DIM; i++) EXPECT_VALUE(ad_const(gradient[i]), expected[i]);
    }
    EXPECT(!tape.error);
}

static ad_term bad_term;

static int with_bad_term(ad_tape *t, ad_var *out, const ad_var *p) {
    bad_term.coefficients = p;
    *out = ad_normal_sum(t, y, ROWS, &bad_term, 1, p[SCALE]);
    return 1;
}

static void expect_refusal(ad_term term, const char *cause) {
    ad_cell cells[2 * ROWS];
    ad_tape tape = {.cells = cells, .capacity = COUNT(cells)};
    hmala_real gradient[DIM];
    bad_term = term;
    EXPECT(isnan(evaluate(NULL, NULL, with_bad_term, 0, point, DIM)));
    EXPECT(isnan(evaluate(&tape, gradient, with_bad_term, 0, point, DIM)) && isnan(gradient[0]));
    EXPECT(tape.error && strstr(tape.error, cause));
}

static void test_bad_data(void) {
    rows = ROWS;
    shuffled[ROWS - 1] = -1;
    expect_refusal(ad_by_group(NULL, GROUPS - 1, sorted, NULL), "group outside");
    expect_refusal(ad_by_group(NULL, GROUPS, shuffled, covariate), "group outside");
    expect_refusal(ad_by_group(NULL, GROUPS, NULL, covariate), "no group");
    expect_refusal(ad_by_row(NULL, DIM), "number of rows");
    expect_refusal(ad_slopes(NULL, -1, covariate), "negative");
    expect_refusal(ad_slopes(NULL, 1, NULL), "no x");
    make_data();
    hit[ROWS - 1] = 2;
    counts[ROWS - 1] = -1;
    for (int k = BERNOULLI; k <= POISSON; k++)
        EXPECT_VALUE(ad_const(evaluate(NULL, NULL, fused, k, point, DIM)), -INFINITY);
    conclude("a bad term is named, and an impossible count has no mass");
}

void test_sums(void) {
    static const int lengths[] = {0, 1, 64, 65, ROWS};
    make_data();
    for (int i = 0; i < COUNT(lengths); i++) {
        rows = lengths[i];
        expect_agreement();
    }
    conclude("sums over data equal their rows, in value and gradient");
    rows = 7;
    expect_gradients(fused, point, DIM);
    conclude("the sums' gradients match differences");
    test_bad_data();
}
