/* Matrix functions: expm and phi1, the eigensolver, and phi1 of an operator. */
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

/* ---- The eigensolver, and functions of an operator ---- */

enum { EIGEN_LARGEST = 40, EIGEN_KINDS = 7, OPERATOR_LARGEST = 100, SERIES_LARGEST = 5000 };

/* Entries of matrices that are random, of rank one, graded each way, tridiagonal, near overflow,
 * and zero. */
static double awkward_entry(int kind, int i, int j, double normal) {
    switch (kind) {
    case 0: return normal;
    case 1: return 1;
    case 2: return normal * pow(10, -i - j);
    case 3: return normal * pow(10, (i + j) / 4.0 - 30);
    case 4: return i == j + 1;
    case 5: return normal * BY_PRECISION(1e305, 1e35);
    default: return 0;
    }
}

static void check_eigensystem(const hmala_real *matrix, int n) {
    static hmala_real rows[EIGEN_LARGEST * EIGEN_LARGEST];
    hmala_real values[EIGEN_LARGEST], spare[2 * EIGEN_LARGEST];
    double largest = 0;
    for (int i = 0; i < n * n; i++)
        rows[i] = matrix[i], largest = fmax(largest, fabs((double)matrix[i]));
    CHECK(hmala__eigen(rows, values, spare, (size_t)n));
    for (int i = 0; i < n * n; i++) {
        double entry = 0, overlap = 0;
        for (int k = 0; k < n; k++) {
            entry += (double)rows[k * n + i / n] * (double)values[k] * (double)rows[k * n + i % n];
            overlap += (double)rows[i / n * n + k] * (double)rows[i % n * n + k];
        }
        NEAR(entry, matrix[i], 32 * n * EPSILON * largest);
        NEAR(overlap, i / n == i % n, 32 * n * EPSILON);
    }
}

static void eigenvectors_are_orthonormal_and_rebuild_the_matrix(void) {
    static const int orders[] = {1, 2, 3, 7, 16, EIGEN_LARGEST};
    static hmala_real matrix[EIGEN_LARGEST * EIGEN_LARGEST];
    hmala_rng rng = seeded(1);
    for (int trial = 0; trial < EIGEN_KINDS * (int)COUNT(orders); trial++) {
        const int n = orders[trial / EIGEN_KINDS];
        for (int i = 0; i < n; i++)
            for (int j = 0; j <= i; j++)
                matrix[i * n + j] = matrix[j * n + i] =
                    REAL(awkward_entry(trial % EIGEN_KINDS, i, j, hmala_rng_normal(&rng)));
        check_eigensystem(matrix, n);
    }
}

static void eigensolver_refuses_what_is_not_finite(void) {
    const hmala_real bad[] = {NAN, INFINITY, BY_PRECISION(DBL_MAX, FLT_MAX)};
    for (size_t k = 0; k < COUNT(bad); k++) {
        hmala_real matrix[4] = {bad[k], bad[k], bad[k], bad[k]}, values[2], spare[4];
        CHECK(!hmala__eigen(matrix, values, spare, 2));
    }
}

typedef struct test_operator {
    int n, products;
    const hmala_real *entries; /* a whole matrix, or a diagonal */
} test_operator;

static void apply_whole(hmala_real *product, const hmala_real *vector, void *user) {
    test_operator *self = (test_operator *)user;
    self->products++;
    for (int i = 0; i < self->n; i++)
        for (int j = 0; j < self->n; j++) product[i] += self->entries[i * self->n + j] * vector[j];
}

static void apply_diagonal(hmala_real *product, const hmala_real *vector, void *user) {
    test_operator *self = (test_operator *)user;
    self->products++;
    for (int i = 0; i < self->n; i++) product[i] = self->entries[i] * vector[i];
}

static hmala_status phi1_of(hmala_real *out, hmala_operator_fn *apply, test_operator *matrix,
                            const hmala_real *vector) {
    const size_t size = hmala_krylov_work_size(matrix->n);
    matrix->products = 0;
    return hmala_phi1_krylov(out, apply, matrix, vector, matrix->n, scratch(0, size), size);
}

static void krylov_phi1_agrees_with_the_dense_one_on_indefinite_matrices(void) {
    static const int orders[] = {1, 2, 5, 30, 80, 81, OPERATOR_LARGEST};
    static hmala_real a[OPERATOR_LARGEST * OPERATOR_LARGEST],
        phi[OPERATOR_LARGEST * OPERATOR_LARGEST];
    hmala_real vector[OPERATOR_LARGEST], out[OPERATOR_LARGEST];
    hmala_rng rng = seeded(2);
    for (int trial = 0; trial < 3 * (int)COUNT(orders); trial++) {
        const int n = orders[trial / 3];
        const double radius = pow(20, trial % 3 - 1); /* of the spectrum */
        const size_t size = hmala_work_size(n);
        test_operator matrix = {n, 0, a};
        double error = 0, length = 0;
        for (int i = 0; i < n; i++) {
            vector[i] = hmala_rng_normal(&rng);
            for (int j = 0; j <= i; j++)
                a[i * n + j] = a[j * n + i] = REAL(radius / sqrt(4 * n)) * hmala_rng_normal(&rng);
        }
        OK(hmala_phi1(phi, a, n, scratch(1, size), size));
        OK(phi1_of(out, apply_whole, &matrix, vector));
        for (int i = 0; i < n; i++) {
            double wanted = 0;
            for (int j = 0; j < n; j++) wanted += (double)phi[i * n + j] * (double)vector[j];
            error = hypot(error, (double)out[i] - wanted), length = hypot(length, wanted);
        }
        NEAR(error / length, 0, 64 * EPSILON * (1 + radius));
    }
}

/* The relative error for eigenvalues spread evenly from top to bottom, with out as the input. */
static double diagonal_error(int n, double top, double bottom, double size, int *products) {
    static hmala_real diagonal[SERIES_LARGEST], out[SERIES_LARGEST];
    test_operator matrix = {n, 0, diagonal};
    double error = 0, length = 0;
    for (int i = 0; i < n; i++)
        diagonal[i] = REAL(top + (bottom - top) * i / (n - 1)), out[i] = REAL(size * cos(i));
    OK(phi1_of(out, apply_diagonal, &matrix, out));
    for (int i = 0; i < n; i++) {
        const double x = diagonal[i], wanted = (x == 0 ? 1 : expm1(x) / x) * size * cos(i);
        error = hypot(error, (double)out[i] - wanted), length = hypot(length, wanted);
    }
    *products = matrix.products;
    return error / length;
}

static void krylov_phi1_outruns_its_stored_basis_on_singular_operators(void) {
    static const int orders[] = {100, 400, SERIES_LARGEST};
    int products = 0;
    for (size_t k = 0; k < 3 * COUNT(orders); k++) {
        const double norm = 100 * pow(7, (double)(k % 3));
        NEAR(diagonal_error(orders[k / 3], 0, -norm, 1, &products), 0, 16 * EPSILON * norm);
        CHECK(products < 2 * 8 * sqrt(norm));
    }
    CHECK(products > 2 * hmala__lanczos_vectors);
}

static void krylov_phi1_takes_any_scale_and_stops_at_a_breakdown(void) {
    const double vast = BY_PRECISION(1e200, 1e25);
    int products = 0;
    NEAR(diagonal_error(200, -vast, -4 * vast, vast, &products), 0, 64 * EPSILON);
    NEAR(diagonal_error(200, 1 / vast, -1 / vast, 1 / vast, &products), 0, 64 * EPSILON);
    NEAR(diagonal_error(200, -3, -3, 1, &products), 0, 64 * EPSILON);
    CHECK(products <= 4);
    NEAR(diagonal_error(200, 0, 0, 1, &products), 0, 64 * EPSILON);
    CHECK(products == 1);
}

static void krylov_phi1_names_each_failure_and_leaves_the_output(void) {
    enum { ORDER = 128 };
    hmala_real entries[ORDER], vector[ORDER] = {0}, out[ORDER];
    test_operator matrix = {ORDER, 0, entries}, pair = {2, 0, entries};
    const size_t size = hmala_krylov_work_size(ORDER);
    for (int i = 0; i < ORDER; i++) entries[i] = REAL(-pow(1.2, i)), out[i] = 7;
    OK(phi1_of(out, apply_diagonal, &pair, vector));
    CHECK(out[0] == 0 && out[1] == 0 && pair.products == 0);
    for (int i = 0; i < ORDER; i++) vector[i] = 1, out[i] = 7;
    CHECK(phi1_of(out, apply_diagonal, &matrix, vector) == HMALA_ERROR_NOT_CONVERGED);
    entries[1] = 1;
    CHECK(phi1_of(out, apply_whole, &pair, vector) ==
          HMALA_ERROR_NOT_CONVERGED); /* not symmetric */
    entries[1] = 1000;
    CHECK(phi1_of(out, apply_diagonal, &pair, vector) == HMALA_ERROR_OVERFLOW);
    entries[1] = NAN;
    CHECK(phi1_of(out, apply_diagonal, &pair, vector) == HMALA_ERROR_NOT_FINITE);
    CHECK(phi1_of(out, apply_diagonal, &pair, entries) == HMALA_ERROR_NOT_FINITE);
    CHECK(phi1_of(out, NULL, &pair, vector) == HMALA_ERROR_NULL);
    CHECK(hmala_phi1_krylov(out, apply_diagonal, &matrix, vector, ORDER, scratch(0, size),
                            size - 1) == HMALA_ERROR_MEMORY);
    pair.n = HMALA_MAX_LEAN_DIM + 1;
    CHECK(phi1_of(out, apply_diagonal, &pair, vector) == HMALA_ERROR_DIMENSION);
    CHECK(hmala_krylov_work_size(0) == 0 && hmala_krylov_work_size(HMALA_MAX_LEAN_DIM) > 0);
    for (int i = 0; i < ORDER; i++) CHECK(out[i] == 7);
}

static void test_matrix_functions(void) {
    RUN(matrix_functions_match_the_reference_values);
    RUN(matrix_functions_obey_their_identities_on_both_paths);
    RUN(badly_scaled_matrices_keep_every_entry);
    RUN(matrix_functions_name_each_fault);
    RUN(eigenvectors_are_orthonormal_and_rebuild_the_matrix);
    RUN(eigensolver_refuses_what_is_not_finite);
    RUN(krylov_phi1_agrees_with_the_dense_one_on_indefinite_matrices);
    RUN(krylov_phi1_outruns_its_stored_basis_on_singular_operators);
    RUN(krylov_phi1_takes_any_scale_and_stops_at_a_breakdown);
    RUN(krylov_phi1_names_each_failure_and_leaves_the_output);
}
