/* The maps onto constrained spaces, at single points. sampling.c draws known laws through them. */
#include "check.h"

enum { ORDER = 4, FREE = ORDER * (ORDER - 1) / 2 };

/* Each of these gives FREE free coordinates of its output, and then the log Jacobian. */
static int simplex(ad_tape *t, ad_var *out, const ad_var *p) {
    const ad_var log_jacobian = ad_simplex(t, out, p, FREE + 1);
    EXPECT_VALUE(ad_sum(NULL, out, FREE + 1), 1);
    out[FREE] = log_jacobian;
    return FREE + 1;
}

static int ordered(ad_tape *t, ad_var *out, const ad_var *p) {
    out[FREE] = ad_ordered(t, out, p, FREE);
    for (int i = 1; i < FREE; i++) EXPECT(out[i].value > out[i - 1].value);
    return FREE + 1;
}

static int correlation(ad_tape *t, ad_var *out, const ad_var *p) {
    ad_var factor[ORDER * ORDER];
    int n = 0;
    out[FREE] = ad_correlation_cholesky(t, factor, p, ORDER);
    for (int i = 0; i < ORDER; i++) {
        const ad_var *row = factor + (ptrdiff_t)i * ORDER;
        EXPECT_VALUE(ad_dot(NULL, row, row, ORDER), 1);
        EXPECT(row[i].value > 0);
        for (int j = 0; j < i; j++) out[n++] = row[j];
    }
    return FREE + 1;
}

/* No coordinate depends on a later parameter, so the determinant is the diagonal's product. */
static void expect_jacobian(function *map, const char *claim) {
    static const hmala_real x[FREE] = {0.5F, -0.75F, 0.25F, 1, -0.5F, 0.125F};
    double log_determinant = 0;
    for (int i = 0; i < FREE; i++) {
        log_determinant += log(difference(map, i, i, x, FREE));
        for (int j = i + 1; j < FREE; j++)
            EXPECT(near_difference(0, difference(map, i, j, x, FREE)));
    }
    EXPECT(near_difference(evaluate(NULL, NULL, map, FREE, x, FREE), log_determinant));
    expect_gradients(map, x, FREE);
    conclude(claim);
}

static void test_ends(void) {
    const ad_var zeros[3] = {{0}}, far[2] = {NUMBER(-500), NUMBER(500)};
    ad_var out[9];
    ad_simplex(NULL, out, zeros, 4);
    for (int i = 0; i < 4; i++) EXPECT_VALUE(out[i], 0.25);
    ad_correlation_cholesky(NULL, out, zeros, 3);
    for (int i = 0; i < 9; i++) EXPECT_VALUE(out[i], i % 4 == 0);
    EXPECT_VALUE(ad_simplex(NULL, out, far, 3), -1000 - log(2));
    for (int i = 0; i < 2; i++)
        EXPECT_VALUE(ad_correlation_cholesky(NULL, out, far + i, 2), log(4) - 1000);
    EXPECT(ad_simplex(NULL, out, NULL, 1).value == 0 && out[0].value == 1);
    EXPECT(ad_correlation_cholesky(NULL, out, NULL, 1).value == 0 && out[0].value == 1);
    EXPECT(ad_ordered(NULL, out, far, 1).value == 0 && out[0].value == -500);
    conclude("maps are right at their centres, far out, and at size 1");
}

void test_maps(void) {
    expect_jacobian(simplex, "the simplex's Jacobian and gradients match differences");
    expect_jacobian(ordered, "the ordered map's Jacobian and gradients match differences");
    expect_jacobian(correlation, "the correlation map's Jacobian and gradients match differences");
    test_ends();
}
