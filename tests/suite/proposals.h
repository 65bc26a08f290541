/* Gaussian proposals. */
#include "matrices.h"

static void check_proposal_record(const reference *record) {
    const int n = record->n, cells = n * n;
    const hmala_real *gradient = record->values + 1, *hessian = gradient + n,
                     *mean = hessian + cells;
    hmala_real shift[LARGEST] = {0}, factor[CELLS] = {0}, covariance[CELLS];
    OK(hmala_proposal(shift, factor, gradient, hessian, record->values[0], n, WORK(n)));
    multiply(covariance, factor, factor, n, 1);
    NEAR(relative_error(shift, mean, n), 0, record->tolerance);
    NEAR(relative_error(covariance, mean + n, cells), 0, record->tolerance);
}

static void proposals_match_the_reference_values(void) {
    CHECK(each_reference("proposal", check_proposal_record) == 10);
}

/* Classical Runge-Kutta for y' = rate (H y + forcing) over [0, 1], from y = 0. */
static void runge_kutta(hmala_real *out, const hmala_real *hessian, const hmala_real *forcing,
                        double rate, int n) {
    enum { STEPS = 200 };
    static const double ahead[4] = {0, 0.5, 0.5, 1}, weight[4] = {1, 2, 2, 1};
    double y[LARGEST] = {0}, from[LARGEST] = {0}, slope[LARGEST] = {0}, at[LARGEST];
    for (int stage = 0; stage < 4 * STEPS; stage++) {
        if (stage % 4 == 0) memcpy(from, y, sizeof y);
        for (int i = 0; i < n; i++) at[i] = from[i] + ahead[stage % 4] * slope[i] / STEPS;
        for (int i = 0; i < n; i++) {
            slope[i] = rate * forcing[i];
            for (int j = 0; j < n; j++) slope[i] += rate * hessian[i * n + j] * at[j];
            y[i] += weight[stage % 4] * slope[i] / (6 * STEPS);
        }
    }
    for (int i = 0; i < n; i++) out[i] = REAL(y[i]);
}

static void fill_symmetric(hmala_real *a, int n, hmala_rng *rng) {
    fill_normal(a, n * n, 1 / sqrt(n), rng);
    for (int i = 0; i < n * n; i++) a[i] = a[i % n * n + i / n];
}

/* m' = (H m + v) / 2 and S' = H S + I, for indefinite H. */
static void proposals_solve_the_papers_odes_on_both_paths(void) {
    const double tolerance = BY_PRECISION(1e-8, 2e-5);
    hmala_rng rng = seeded(6);
    for (int n = 1; n <= LARGEST; n++) {
        hmala_real gradient[LARGEST], hessian[CELLS], shift[LARGEST], factor[CELLS], got[CELLS],
            wanted[CELLS];
        const hmala_real delta = REAL(0.5 + n % 3 * 0.5);
        fill_normal(gradient, n, 1, &rng);
        fill_symmetric(hessian, n, &rng);
        REQUIRE(hmala_proposal(shift, factor, gradient, hessian, delta, n, WORK(n)) == HMALA_OK);
        REQUIRE(plain_proposal(wanted, got, gradient, hessian, delta, n, WORK(n)) == HMALA_OK);
        NEAR(relative_error(wanted, shift, n) + relative_error(got, factor, n * n), 0,
             50 * EPSILON);
        runge_kutta(wanted, hessian, gradient, delta / 2, n);
        NEAR(relative_error(shift, wanted, n), 0, tolerance);
        for (int j = 0, at = 0; j < n; j++, at += n) {
            hmala_real unit[LARGEST] = {0};
            unit[j] = 1;
            runge_kutta(wanted + at, hessian, unit, delta, n);
        }
        multiply(got, factor, factor, n, 1);
        NEAR(relative_error(got, wanted, n * n), 0, tolerance);
    }
}

static void hmala_tends_to_mala_at_first_order(void) {
    hmala_rng rng = seeded(7);
    for (int n = 1; n <= 5; n++) {
        hmala_real gradient[5], hessian[25], shift[5] = {0}, factor[25] = {0};
        fill_normal(gradient, n, 1, &rng);
        fill_symmetric(hessian, n, &rng);
        for (int digits = 1; digits <= BY_PRECISION(12, 5); digits++) {
            const double delta = pow(10, -digits);
            OK(hmala_proposal(shift, factor, gradient, hessian, REAL(delta), n, WORK(n)));
            for (int i = 0; i < n; i++) NEAR(2 * shift[i] / delta, gradient[i], 2 * delta);
            for (int i = 0; i < n * n; i++)
                NEAR(factor[i] / sqrt(delta), i % n == i / n, 2 * delta);
        }
    }
}

static void gaussian_density_and_draws_match_closed_forms(void) {
    const hmala_real mean[2] = {1, -2}, factor[4] = {2, 0, 1, 3}; /* covariance [[4, 2], [2, 10]] */
    hmala_real x[2] = {2, 1}, log_density = 0;
    hmala_rng rng = seeded(8);
    tally second = {0, 0, 0}, cross = second, square = second;
    OK(hmala_gaussian_log_density(&log_density, x, mean, factor, 2, WORK(2)));
    NEAR(log_density, -log(6 * 4 * acos(0.0)) - (10 - 12 + 36) / 72.0, 8 * EPSILON);
    for (int i = 0; i < 100000; i++) {
        OK(hmala_gaussian_draw(&rng, x, mean, factor, 2));
        tally_add(&second, x[1]);
        tally_add(&cross, (x[0] - 1) * (x[1] + 2));
        tally_add(&square, (x[1] + 2) * (x[1] + 2));
    }
    AGREES(second, -2);
    AGREES(cross, 2);
    AGREES(square, 10);
}

static void gaussian_density_survives_a_determinant_that_underflows(void) {
    hmala_real factor[CELLS] = {0}, zero[LARGEST] = {0}, log_density = 0;
    for (int i = 0; i < CELLS; i += LARGEST + 1) factor[i] = REAL(1e-20);
    OK(hmala_gaussian_log_density(&log_density, zero, zero, factor, LARGEST, WORK(LARGEST)));
    NEAR(log_density, -LARGEST * log(1e-20 * sqrt(4 * acos(0.0))), 20000 * EPSILON);
    factor[0] = 0;
    CHECK(hmala_gaussian_log_density(&log_density, zero, zero, factor, 2, WORK(2)) ==
          HMALA_ERROR_NOT_POSITIVE_DEFINITE);
}

static void proposals_name_each_fault(void) {
    const hmala_real bad_deltas[] = {0, -1, NAN, INFINITY}, convex[9] = {1, 0, 0, 0, 1, 0, 0, 0, 1};
    const hmala_real gradient[3] = {1, 1, 1}, nan[9] = {NAN};
    hmala_real shift[3], factor[9];
    for (int n = 1; n <= 3; n++) {
        for (size_t i = 0; i < COUNT(bad_deltas); i++)
            CHECK(hmala_proposal(shift, factor, gradient, convex, bad_deltas[i], n, WORK(n)) ==
                  HMALA_ERROR_DELTA);
        CHECK(hmala_proposal(shift, factor, gradient, convex, 1000, n, WORK(n)) ==
              HMALA_ERROR_OVERFLOW);
        CHECK(hmala_proposal(shift, factor, nan, convex, 1, n, WORK(n)) == HMALA_ERROR_NOT_FINITE);
        CHECK(hmala_proposal(shift, factor, gradient, nan, 1, n, WORK(n)) ==
              HMALA_ERROR_NOT_FINITE);
        CHECK(hmala_proposal(shift, NULL, gradient, convex, 1, n, WORK(n)) == HMALA_ERROR_NULL);
        CHECK(hmala_proposal(shift, factor, gradient, convex, 1, n, WORK(n) - 1) ==
              HMALA_ERROR_MEMORY);
    }
}

static void test_proposals(void) {
    RUN(proposals_match_the_reference_values);
    RUN_LONG_IN_FLOAT(proposals_solve_the_papers_odes_on_both_paths);
    RUN(hmala_tends_to_mala_at_first_order);
    RUN(gaussian_density_and_draws_match_closed_forms);
    RUN(gaussian_density_survives_a_determinant_that_underflows);
    RUN(proposals_name_each_fault);
}
