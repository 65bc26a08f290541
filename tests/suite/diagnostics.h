/* Diagnostics: summaries and quantiles of stored draws. */
#include "check.h"

enum { LONGEST = 400000 };
static hmala_real series[LONGEST];

static hmala_summary summary_of(int chains, size_t length, hmala_status wanted) {
    const size_t size = hmala_summary_work_size(chains, length);
    hmala_summary summary;
    memset(&summary, 0, sizeof summary);
    CHECK(hmala_summarize(&summary, series, chains, length, 1, scratch(0, size), size) == wanted);
    return summary;
}

/* AR(1) chains driven by Park and Miller's generator, floored onto a grid if there is one. */
static void make_series(double phi, int length, int chains, double grid, double scale) {
    uint64_t state = 1;
    double value = 0;
    for (int i = 0; i < chains * length; i++) {
        state = state * 16807 % 2147483647;
        value = (i % length ? phi * value : 0) + (double)state / 2147483647 - 0.5;
        series[i] = REAL(scale * (grid > 0 ? floor(grid * value) : value));
    }
}

static void summaries_match_r_posterior_at_any_scale(void) {
    /* From posterior 1.4.0: phi, draws, chains, grid, R-hat, bulk ESS, tail ESS, MCSE. */
    static const double rows[][8] = {
        {0.5, 100, 4, 0, 1.019467478, 153.9144475, 281.1894533, 0.02600478331},
        {0.5, 101, 4, 0, 1.007219324, 155.1529055, 286.940628, 0.02596406216},
        {0.5, 100, 1, 0, 0.9970614055, 52.79176755, 78.33932981, 0.04532269926},
        {0.5, 100, 4, 4, 1.022396281, 151.0416028, 252.4959102, 0.1072211183},
        {-0.9, 1000, 1, 0, 0.9993963617, 3000, 288.7387376, 0.01075041814},
        {0.5, 11, 4, 0, 1.188711779, 20, 20, 0.0797194091},
        {0.5, 12, 4, 0, 1.095848664, 29.63154945, 80.69957939, 0.06340946684},
        {0.99, 2000, 4, 0, 1.083728154, 35.56590241, 150.8794467, 0.3355537303}};
    const double scales[] = {1, 1e-17, BY_PRECISION(1e250, 1e30), BY_PRECISION(1e-250, 1e-30)};
    for (size_t i = 0; i < COUNT(rows) * COUNT(scales); i++) {
        /* A power of two, since rounding could swap the two draws that fold to nearly one value. */
        const double *row = rows[i / COUNT(scales)],
                     scale = ldexp(1, ilogb(scales[i % COUNT(scales)]));
        make_series(row[0], (int)row[1], (int)row[2], row[3], scale);
        const hmala_summary got = summary_of((int)row[2], (size_t)row[1], HMALA_OK);
        const double values[4] = {got.rhat, got.ess_bulk, got.ess_tail, got.mcse / scale};
        for (int k = 0; k < 4; k++) NEAR(values[k] / row[4 + k], 1, BY_PRECISION(1e-8, 1e-4));
    }
}

static void moments_and_quantiles_match_closed_forms(void) {
    for (int i = 0; i < 11; i++) series[i] = REAL(1e6 + i * 7 % 11); /* 0 to 10, shuffled */
    const hmala_summary got = summary_of(1, 11, HMALA_OK);
    NEAR(got.mean - 1e6, 5, 1e-9);
    NEAR(got.sd, sqrt(11.0), 1e-12);
    NEAR(got.q5 - 1e6, 0.5, 1e-9);
    NEAR(got.median - 1e6, 5, 0);
    NEAR(got.q95 - 1e6, 9.5, 1e-9);
}

static void constant_or_nan_draws_are_undefined(void) {
    for (int i = 0; i < 1000; i++) series[i] = REAL(0.1);
    hmala_summary got = summary_of(1, 1000, HMALA_OK);
    CHECK(got.mean == REAL(0.1) && got.sd == 0);
    CHECK(isnan(got.rhat) && isnan(got.ess_bulk) && isnan(got.ess_tail) && isnan(got.mcse));
    for (int i = 0; i < 2; i++) {
        make_series(0, 100, 1, 0, 1);
        series[40] = i ? NAN : INFINITY;
        got = summary_of(1, 100, HMALA_OK);
        CHECK(isnan(got.mean) && isnan(got.rhat) && isnan(got.ess_bulk) && isnan(got.ess_tail));
    }
}

/* A quadratic autocovariance would take 10^10 steps here. */
static void one_long_stuck_chain_gives_a_large_rhat(void) {
    make_series(0.5, LONGEST / 2, 2, 0, 1);
    for (int i = 0; i < LONGEST / 2; i++) series[i] = REAL(0.4);
    const hmala_summary got = summary_of(2, LONGEST / 2, HMALA_OK);
    CHECK(got.rhat > 1.2 && got.ess_bulk < 20);
}

static void short_chains_give_a_value_or_too_short(void) {
    for (size_t length = 0; length <= 6; length++) {
        make_series(0, 30, 1, 0, 1);
        const hmala_summary got =
            summary_of(3, length, length < 4 ? HMALA_ERROR_TOO_SHORT : HMALA_OK);
        CHECK(!isfinite(got.rhat) == (length < 4) && !isfinite(got.ess_bulk) == (length < 6));
    }
}

static void independent_normals_look_independent(void) {
    hmala_rng rng = seeded(12);
    for (int i = 0; i < 1000; i++) series[i] = hmala_rng_normal(&rng);
    const hmala_summary got = summary_of(1, 1000, HMALA_OK);
    NEAR(got.rhat, 1, 0.01);
    NEAR(got.ess_bulk, 1000, 300);
}

static void summaries_name_each_fault(void) {
    const size_t size = hmala_summary_work_size(2, 10);
    void *work = scratch(0, size);
    hmala_summary got;
    CHECK(hmala_summarize(&got, series, 2, 10, 1, work, size - 1) == HMALA_ERROR_MEMORY);
    CHECK(hmala_summarize(&got, series, 0, 10, 1, work, size) == HMALA_ERROR_OPTION);
    CHECK(hmala_summarize(&got, series, 2, 10, 0, work, size) == HMALA_ERROR_DIMENSION);
    CHECK(hmala_summarize(&got, series, 2, SIZE_MAX, 1, work, SIZE_MAX) == HMALA_ERROR_TOO_LONG);
    CHECK(hmala_summarize(&got, NULL, 2, 10, 1, work, size) == HMALA_ERROR_NULL);
}

static int compare_reals(const void *a, const void *b) {
    const hmala_real x = *(const hmala_real *)a, y = *(const hmala_real *)b;
    return (x > y) - (x < y);
}

/* The draws are normal, tied, spread over many magnitudes, or crowded by two vast outliers. */
static void quantiles_are_the_order_statistics_of_any_draws(void) {
    enum { count = 513 };
    const size_t size = hmala_summary_work_size(3, count / 3);
    double probabilities[count], got[count];
    hmala_rng rng = seeded(13);
    for (int i = 0; i < count; i++) probabilities[i] = i / (count - 1.0);
    for (int kind = 0; kind < 4; kind++) {
        for (int i = 0; i < count; i++) {
            const double z = hmala_rng_normal(&rng);
            series[i] = REAL(kind == 1 ? floor(z) : kind == 2 ? sinh(12 * z) : z);
        }
        if (kind == 3) series[7] = BY_PRECISION(DBL_MAX, FLT_MAX), series[9] = -series[7];
        OK(hmala_quantiles(got, probabilities, count, series, 3, count / 3, 1, scratch(0, size),
                           size));
        qsort(series, count, sizeof *series, compare_reals);
        for (int i = 0; i < count; i++) CHECK(got[i] == series[i]);
    }
}

static void quantiles_interpolate_and_name_each_fault(void) {
    const hmala_real draws[8] = {40, 1, 10, NAN, 30, 1, 20, 1};
    const double probabilities[4] = {0.975, 0.5, 1.5, NAN};
    const size_t size = hmala_summary_work_size(1, 4);
    void *work = scratch(0, size);
    double got[4] = {0};
    OK(hmala_quantiles(got, probabilities, 2, draws, 1, 4, 2, work, size));
    NEAR(got[0], 39.25, 1e-12);
    CHECK(got[1] == 25 && isnan(got[2]) && isnan(got[3]));
    OK(hmala_quantiles(got, probabilities, 1, draws, 1, 1, 1, work, size));
    CHECK(got[0] == 40);
    for (int k = 2; k < 4; k++)
        CHECK(hmala_quantiles(got, probabilities + k, 1, draws, 1, 4, 2, work, size) ==
              HMALA_ERROR_OPTION);
    CHECK(hmala_quantiles(got, probabilities, 1, draws, 1, 0, 2, work, size) ==
          HMALA_ERROR_TOO_SHORT);
    CHECK(hmala_quantiles(got, probabilities, 1, draws, 1, 4, 2, work, size - 1) ==
          HMALA_ERROR_MEMORY);
    CHECK(hmala_quantiles(got, NULL, 1, draws, 1, 4, 2, work, size) == HMALA_ERROR_NULL);
}

static void test_diagnostics(void) {
    RUN(summaries_match_r_posterior_at_any_scale);
    RUN(moments_and_quantiles_match_closed_forms);
    RUN(constant_or_nan_draws_are_undefined);
    RUN(one_long_stuck_chain_gives_a_large_rhat);
    RUN(short_chains_give_a_value_or_too_short);
    RUN(independent_normals_look_independent);
    RUN(summaries_name_each_fault);
    RUN(quantiles_are_the_order_statistics_of_any_draws);
    RUN(quantiles_interpolate_and_name_each_fault);
}
