/* Section 4: expm and phi1. */
#include "matrices.h"

static void check_function_record(const reference *record) {
    const int n = record->n, cells = n * n;
    hmala_real out[CELLS] = {0};
    OK((*record->kind == 'e' ? hmala_expm : hmala_phi1)(out, record->values, n, WORK(n)));
    NEAR(relative_error(out, record->values + cells, cells), 0, record->tolerance);
}

static void matrix_functions_match_the_reference_values(void) {
    CHECK(each_reference("expm", check_function_record) == 16);
    CHECK(each_reference("phi1", check_function_record) == 16);
}

static void matrix_functions_obey_their_identities_on_both_paths(void) {
    static const double norms[] = {0.003, 0.1, 0.5, 1.2, 3};
    hmala_rng rng = seeded(5);
    for (int trial = 0; trial < LARGEST * (int)COUNT(norms); trial++) {
        const int n = 1 + trial % LARGEST;
        hmala_real a[CELLS], e[CELLS], other[CELLS], product[CELLS];
        fill_normal(a, n * n, norms[trial / LARGEST] / sqrt(n), &rng);
        REQUIRE(hmala_expm(e, a, n, WORK(n)) == HMALA_OK &&
                plain_expm(other, a, n, WORK(n)) == HMALA_OK);
        NEAR(relative_error(other, e, n * n), 0, 50 * EPSILON);
        OK(hmala_phi1(other, a, n, WORK(n)));
        multiply(product, a, other, n, 0);
        for (int i = 0; i < n; i++) product[i * n + i] += 1;
        NEAR(relative_error(product, e, n * n), 0, 200 * EPSILON);
        for (int i = 0; i < n * n; i++) a[i] /= 3;
        OK(hmala_expm(a, a, n, WORK(n)));
        multiply(other, a, a, n, 0);
        multiply(product, other, a, n, 0);
        NEAR(relative_error(product, e, n * n), 0, 50 * EPSILON);
    }
}

/* e^[[a, b], [0, c]] has b (e^a - e^c) / (a - c) in its corner. Each entry must be right. */
static void badly_scaled_matrices_keep_every_entry(void) {
    static const double cases[][3] = {
        {1, 1e18, -1}, {1, 1e18, -0.5}, {-50, 1e18, -51}, {-1e10, 1, -30}, {1e-9, 1e30, 2}};
    for (size_t i = 0; i < COUNT(cases); i++) {
        const hmala_real a[4] = {REAL(cases[i][0]), REAL(cases[i][1]), 0, REAL(cases[i][2])};
        const double wanted[4] = {exp(a[0]), a[1] * (exp(a[0]) - exp(a[3])) / ((double)a[0] - a[3]),
                                  0, exp(a[3])};
        hmala_real out[4] = {0};
        OK(hmala_expm(out, a, 2, WORK(2)));
        for (int k = 0; k < 4; k++) NEAR(out[k], wanted[k], 300 * EPSILON * wanted[k]);
    }
    const hmala_real far_apart[4] = {0, REAL(BY_PRECISION(1e200, 1e30)),
                                     REAL(BY_PRECISION(1e-200, 1e-30)), 0};
    hmala_real out[4] = {0};
    OK(hmala_expm(out, far_apart, 2, WORK(2)));
    for (int k = 0; k < 4; k++)
        NEAR(k % 3 ? out[k] / far_apart[k] : out[k], k % 3 ? sinh(1) : cosh(1), 8 * EPSILON);
    hmala_real tiny = REAL(1e-12);
    OK(hmala_phi1(&tiny, &tiny, 1, WORK(1)));
    NEAR(tiny, 1.0000000000005, EPSILON);
}

static void matrix_functions_name_each_fault(void) {
    const hmala_real fine[4] = {0, 1, 0, 0}, huge[4] = {800, 1, 1, 800};
    const hmala_real nan[4] = {0, 0, 0, NAN}, infinite[4] = {0, -INFINITY, 0, 0};
    const size_t size = hmala_work_size(2);
    hmala_real out[4] = {7, 7, 7, 7};
    void *work = scratch(0, size);
    CHECK(hmala_expm(out, nan, 2, work, size) == HMALA_ERROR_NOT_FINITE);
    CHECK(hmala_phi1(out, infinite, 2, work, size) == HMALA_ERROR_NOT_FINITE);
    CHECK(hmala_expm(out, huge, 2, work, size) == HMALA_ERROR_OVERFLOW);
    CHECK(hmala_phi1(out, huge, 2, work, size) == HMALA_ERROR_OVERFLOW);
    CHECK(hmala_expm(out, fine, 2, work, size - 1) == HMALA_ERROR_MEMORY);
    CHECK(hmala_expm(out, fine, 2, NULL, size) == HMALA_ERROR_NULL);
    CHECK(hmala_expm(NULL, fine, 2, work, size) == HMALA_ERROR_NULL);
    CHECK(hmala_expm(out, NULL, 2, work, size) == HMALA_ERROR_NULL);
    CHECK(hmala_expm(out, fine, 0, work, size) == HMALA_ERROR_DIMENSION);
    CHECK(hmala_expm(out, fine, HMALA_MAX_DIM + 1, work, SIZE_MAX) == HMALA_ERROR_DIMENSION);
    CHECK(hmala_work_size(-1) == 0 && hmala_work_size(INT_MAX) == 0 &&
          hmala_work_size(HMALA_MAX_DIM) > 0);
    CHECK(out[0] == 7 && out[3] == 7);
}

static void test_matrix_functions(void) {
    RUN(matrix_functions_match_the_reference_values);
    RUN(matrix_functions_obey_their_identities_on_both_paths);
    RUN(badly_scaled_matrices_keep_every_entry);
    RUN(matrix_functions_name_each_fault);
}
