/* Diagnostics: running moments and their errors. */
#include "check.h"

static hmala_moments *new_moments(int dim) {
    const size_t size = hmala_moments_size(dim);
    hmala_moments *moments = NULL;
    REQUIRE(hmala_moments_init(&moments, dim, scratch(0, size), size) == HMALA_OK);
    return moments;
}

/* Adds a stationary AR(1) series of sd 1 about 1000, and a constant beside it. */
static hmala_moments *moments_of_series(hmala_rng *rng, double phi, int count) {
    hmala_moments *moments = new_moments(2);
    double value = hmala_rng_normal(rng);
    for (int i = 0; i < count; i++) {
        value = phi * value + sqrt(1 - phi * phi) * hmala_rng_normal(rng);
        const hmala_real x[2] = {REAL(1000 + value), REAL(0.1)};
        OK(hmala_moments_add(moments, x));
    }
    return moments;
}

/* The error leans high by up to a tenth, and the mean of 24 has a noise of 0.05. */
static void running_errors_match_the_exact_ones_of_ar1_series(void) {
    static const double cases[][2] = {{0, 200}, {0, 4097}, {0.5, 1023}, {0.9, 3000}, {0.99, 25000}};
    hmala_rng rng = seeded(31);
    for (size_t i = 0; i < COUNT(cases); i++) {
        const double phi = cases[i][0], exact = sqrt((1 + phi) / (1 - phi) / cases[i][1]);
        tally ratio = {0, 0, 0};
        int trusted = 0;
        for (int run = 0; run < 24; run++) {
            hmala_real error[2];
            const hmala_moments *moments = moments_of_series(&rng, phi, (int)cases[i][1]);
            trusted += hmala_moments_error(moments, error) == HMALA_OK;
            tally_add(&ratio, error[0] / exact);
            CHECK(error[1] == 0);
        }
        NEAR(ratio.mean, 1.05, 0.25);
        CHECK(trusted >= 21);
    }
}

static void a_run_shorter_than_its_memory_is_too_short(void) {
    hmala_rng rng = seeded(32);
    hmala_real error[2];
    int trusted = 0;
    CHECK(hmala_moments_error(moments_of_series(&rng, 0, 31), error) == HMALA_ERROR_TOO_SHORT);
    CHECK(isinf(error[0]) && isinf(error[1]));
    for (int run = 0; run < 40; run++)
        trusted += hmala_moments_error(moments_of_series(&rng, 0.999, 500), error) == HMALA_OK;
    CHECK(trusted <= 2);
    CHECK(hmala_moments_error(NULL, error) == HMALA_ERROR_NULL);
}

static void the_moments_size_macro_matches_the_query(void) {
    for (int dim = 1; dim <= HMALA_MAX_DIM; dim *= 4)
        CHECK(hmala_moments_size(dim) == HMALA_MOMENTS_SIZE(dim));
    CHECK(hmala_moments_size(-1) == 0 && hmala_moments_size(HMALA_MAX_DIM + 1) == 0);
}

static void test_moments(void) {
    RUN(running_errors_match_the_exact_ones_of_ar1_series);
    RUN(a_run_shorter_than_its_memory_is_too_short);
    RUN(the_moments_size_macro_matches_the_query);
}
