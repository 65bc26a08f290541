/* The checks, and the program that runs the tests which need no sampler. */
#define HMALA_NO_STDIO /* Tapes fill here on purpose, and should not say so each time. */
#include "check.h"
#include <string.h>

static int failures;

void conclude(const char *claim) {
    printf("%s companion in " PRECISION ": %s\n", failures ? "FAIL" : "ok", claim);
    failures = 0;
}

void expect(int holds, const char *file, int line) {
    if (!holds && failures++ < 5) printf("%s:%d: this does not hold\n", file, line);
}

/* The allowance is for terms, such as log Gammas, that are 100 times their total. */
void expect_value(ad_var variable, double truth, const char *file, int line) {
    const double value = variable.value;
    if (value == truth || (isnan(value) && isnan(truth))) return;
    if (isfinite(truth) && fabs(value - truth) < 200 * EPSILON * (1 + fabs(truth))) return;
    printf("%s:%d: %.17g should be %.17g\n", file, line, value, truth);
    failures++;
}

hmala_real evaluate(ad_tape *tape, hmala_real *gradient, function *f, int output,
                    const hmala_real *x, int dim) {
    ad_var p[MAX_INPUTS], out[MAX_OUTPUTS];
    ad_tape *t = ad_begin(tape, p, gradient, x, dim);
    f(t, out, p);
    return ad_end(t, out[output]);
}

/* The five-point rule errs by step^4 and by EPSILON / step, which balance near EPSILON^(1/5). */
double difference(function *f, int output, int input, const hmala_real *x, int dim) {
    static const double weights[5] = {1, -8, 0, 8, -1};
    const double step = exp2(floor(log2(EPSILON) / 5) - 1);
    hmala_real moved[MAX_INPUTS];
    double sum = 0;
    memcpy(moved, x, (size_t)dim * sizeof *x);
    for (int k = 0; k < 5; k++) {
        moved[input] = (hmala_real)(x[input] + (k - 2) * step);
        sum += weights[k] * evaluate(NULL, NULL, f, output, moved, dim);
    }
    return sum / (12 * step);
}

/* That is 3e-3 in float, and 3e-10 in double, times the size. */
int near_difference(double given, double differenced) {
    return fabs(given - differenced) < 1000 * pow(EPSILON, 0.8) * (1 + fabs(differenced));
}

/* A short tape keeps the value, refuses the gradient, counts its need, and stays in its cells. */
static void expect_refusals(function *f, const hmala_real *x, int dim, size_t needed) {
    static ad_cell cells[MAX_CELLS];
    const unsigned char unused = 0x5a;
    const hmala_real value = evaluate(NULL, NULL, f, 0, x, dim);
    for (size_t capacity = 0; capacity < needed; capacity += 1 + (needed - capacity) / 50) {
        ad_tape tape = {.cells = cells, .capacity = capacity};
        hmala_real gradient[MAX_INPUTS] = {0};
        const unsigned char *beyond = (const unsigned char *)(cells + capacity);
        const size_t size = (needed - capacity) * sizeof *cells;
        memset(cells + capacity, unused, size);
        EXPECT_VALUE(ad_const(evaluate(&tape, gradient, f, 0, x, dim)), value);
        EXPECT(tape.error && !strcmp(tape.error, "the tape is full") && tape.needed == needed);
        EXPECT(*beyond == unused && !memcmp(beyond, beyond + 1, size - 1));
        for (int i = 0; i < dim; i++) EXPECT(isnan(gradient[i]));
    }
}

void expect_gradients(function *f, const hmala_real *x, int dim) {
    static ad_cell cells[MAX_CELLS];
    ad_var p[MAX_INPUTS], plain[MAX_OUTPUTS];
    hmala_real gradient[MAX_INPUTS];
    ad_tape empty = {0};
    const int outputs = f(ad_begin(NULL, p, NULL, x, dim), plain, p);
    evaluate(&empty, gradient, f, 0, x, dim);
    EXPECT(outputs > 0 && empty.needed <= MAX_CELLS);
    if (empty.needed > MAX_CELLS) return;

    ad_tape tape = {.cells = cells, .capacity = empty.needed};
    memset(cells, 0x5a, sizeof cells);
    for (int k = 0; k < outputs; k++) {
        EXPECT_VALUE(ad_const(evaluate(&tape, gradient, f, k, x, dim)), plain[k].value);
        for (int i = 0; i < dim; i++) {
            const double expected = difference(f, k, i, x, dim);
            if (near_difference(gradient[i], expected)) continue;
            printf("output %d by input %d: %.12g should be %.12g\n", k, i, (double)gradient[i],
                   expected);
            failures++;
        }
    }
    EXPECT(!tape.error);
    expect_refusals(f, x, dim, empty.needed);
}

int main(void) {
    test_tape();
    test_operations();
    test_laws();
    test_masses();
    test_sums();
    test_maps();
    test_least_squares();
    return 0;
}
