/* The tape's own behaviour. Every gradient test also tries tapes that are too short. */
#include "check.h"

enum { CELLS = 40 };

/* x^n for the whole number n = p[1], so the tape's length depends on the point. */
static int power(ad_tape *t, ad_var *out, const ad_var *p) {
    *out = NUMBER(1);
    for (int i = 0; i < (int)p[1].value; i++) *out = ad_mul(t, *out, p[0]);
    return 1;
}

static int corner_cases(ad_tape *t, ad_var *out, const ad_var *p) {
    out[0] = NUMBER(3);
    out[1] = p[1];
    out[2] = ad_sub(t, p[1], ad_shift(t, p[1], 1));
    out[3] = ad_log_add_exp(t, ad_log(t, p[0]), p[1]); /* The first has an infinite slope. */
    out[4] = ad_mul(t, p[1], ad_shift(t, ad_sqrt(t, NUMBER(0)), 2));
    out[5] = ad_add(t, ad_pow(t, p[0], p[1]), ad_pow(t, p[0], NUMBER(0)));
    out[6] = ad_add(t, ad_add(t, ad_sum(t, p, 0), ad_dot(t, p, p, 0)), p[1]);
    return 7;
}

static void test_corner_cases(void) {
    static const hmala_real x[2] = {0, 2}, slopes[] = {0, 1, 0, 1, 2, 0, 1};
    ad_cell cells[CELLS];
    ad_tape tape = {.cells = cells, .capacity = CELLS};
    for (int k = 0; k < COUNT(slopes); k++) {
        hmala_real gradient[2];
        evaluate(&tape, gradient, corner_cases, k, x, 2);
        EXPECT(gradient[0] == 0 && gradient[1] == slopes[k]);
    }
    conclude("constants, empty sums and unused infinite slopes leave the gradient right");
}

static void test_recovery(void) {
    const hmala_real brief[2] = {2, 3}, lengthy[2] = {1, CELLS};
    hmala_real gradient[2];
    ad_cell cells[CELLS];
    ad_tape tape = {.cells = cells, .capacity = CELLS};
    EXPECT(evaluate(&tape, gradient, power, 0, brief, 2) == 8 && gradient[0] == 12 && !tape.error);
    EXPECT(evaluate(&tape, gradient, power, 0, lengthy, 2) == 1 && isnan(gradient[0]));
    EXPECT(evaluate(&tape, gradient, power, 0, brief, 2) == 8 && gradient[0] == 12);
    EXPECT(tape.error && tape.needed == 3 + 2 * CELLS);
    EXPECT(evaluate(NULL, gradient, power, 0, brief, 2) == 8 && isnan(gradient[0]));
    conclude("a tape that fills at one point serves the next, and remembers");
}

static void test_value_alone(void) {
    const hmala_real x[2] = {2, 3};
    ad_cell cells[CELLS] = {{0}};
    ad_tape tape = {.cells = cells, .capacity = CELLS};
    EXPECT(evaluate(&tape, NULL, power, 0, x, 2) == 8 && tape.needed == 0);
    for (int i = 0; i < CELLS; i++) EXPECT(cells[i].result == 0 && cells[i].adjoint == 0);
    conclude("nothing is recorded when no gradient is wanted");
}

/* The slip is to use one's own tape in place of the one that ad_begin returns. */
static void test_old_gradient(void) {
    const hmala_real x[2] = {2, 3};
    hmala_real gradient[2];
    ad_cell cells[CELLS];
    ad_var p[2];
    ad_tape tape = {.cells = cells, .capacity = CELLS};
    evaluate(&tape, gradient, power, 0, x, 2);
    ad_begin(&tape, p, NULL, x, 2);
    EXPECT(ad_end(&tape, ad_mul(&tape, p[0], p[1])) == 6 && gradient[0] == 12);
    conclude("an earlier call's gradient is never overwritten");
}

void test_tape(void) {
    test_corner_cases();
    test_recovery();
    test_value_alone();
    test_old_gradient();
}
