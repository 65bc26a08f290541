/* Dense kernels: LU and Cholesky. */
#include "matrices.h"

static void lu_solves_at_every_size(void) {
    hmala_rng rng = seeded(3);
    for (int n = 1; n <= LARGEST; n++) {
        hmala_real a[CELLS], lu[CELLS], b[LARGEST], x[LARGEST];
        int pivots[LARGEST];
        fill_normal(a, n * n, 1, &rng);
        fill_normal(b, n, 1, &rng);
        if (n > 1) a[0] = 0; /* so that it must pivot */
        REQUIRE(hmala_lu(lu, pivots, a, n) == HMALA_OK &&
                hmala_lu_solve(x, lu, pivots, b, n) == HMALA_OK);
        for (int i = 0; i < n; i++) {
            double sum = 0, size = 0;
            for (int j = 0; j < n; j++) sum += (double)a[i * n + j] * x[j], size += fabs(x[j]);
            for (int j = 0; j < i; j++) CHECK(fabs(lu[i * n + j]) <= 1);
            NEAR(sum, b[i], 4 * n * EPSILON * size);
        }
    }
}

static void lu_tells_small_from_singular(void) {
    hmala_real a[4] = {REAL(2e-20), REAL(1e-20), REAL(1e-20), REAL(3e-20)},
               x[2] = {REAL(4e-20), REAL(7e-20)};
    const hmala_real singular[4] = {1, 2, 2, 4}, bad[4] = {1, NAN, 0, 1};
    int pivots[2] = {0, 0};
    OK(hmala_lu(a, pivots, a, 2));
    OK(hmala_lu_solve(x, a, pivots, x, 2));
    NEAR(x[0], 1, 8 * EPSILON);
    NEAR(x[1], 2, 8 * EPSILON);
    pivots[1] = 2;
    CHECK(hmala_lu_solve(x, a, pivots, x, 2) == HMALA_ERROR_OPTION);
    CHECK(hmala_lu(a, pivots, singular, 2) == HMALA_ERROR_SINGULAR);
    CHECK(hmala_lu(a, pivots, bad, 2) == HMALA_ERROR_NOT_FINITE);
    CHECK(hmala_lu(a, NULL, singular, 2) == HMALA_ERROR_NULL);
}

static void cholesky_rebuilds_its_matrix_or_refuses(void) {
    hmala_rng rng = seeded(4);
    for (int n = 1; n <= LARGEST; n++) {
        hmala_real a[CELLS], factor[CELLS], rebuilt[CELLS];
        fill_normal(factor, n * n, 1, &rng);
        multiply(a, factor, factor, n, 1);
        for (int i = 0; i < n; i++) a[i * n + i] += 1;
        OK(hmala_cholesky(factor, a, n));
        for (int i = 0; i < n * n; i++) CHECK(i % n <= i / n || factor[i] == 0);
        multiply(rebuilt, factor, factor, n, 1);
        NEAR(relative_error(rebuilt, a, n * n), 0, 8 * EPSILON);
        a[n * n - 1] = 0;
        CHECK(hmala_cholesky(a, a, n) == HMALA_ERROR_NOT_POSITIVE_DEFINITE);
    }
}

static void every_status_and_warning_has_its_own_text(void) {
    for (int a = HMALA_OK; a <= HMALA_ERROR_WRITE; a++)
        for (int b = a + 1; b <= HMALA_ERROR_WRITE + 1; b++)
            CHECK(strcmp(hmala_status_text((hmala_status)a), hmala_status_text((hmala_status)b)) !=
                  0);
    for (int a = 1; a <= HMALA_WARNING_CANCELLED; a *= 2)
        for (int b = 0; b < a; b++)
            CHECK(strcmp(hmala_warning_text((hmala_warning)a),
                         hmala_warning_text((hmala_warning)b)) != 0);
}

static void test_kernels(void) {
    RUN(lu_solves_at_every_size);
    RUN(lu_tells_small_from_singular);
    RUN(cholesky_rebuilds_its_matrix_or_refuses);
    RUN(every_status_and_warning_has_its_own_text);
}
