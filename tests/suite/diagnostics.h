/* Diagnostics: running moments, summaries of stored draws, and the verdict on a run. */
#include "check.h"

/* ---- Running moments ---- */

/* Values k + 1000 and 3 - 2 k, for k cycling through 0 to 4, have known moments. */
static void running_moments_hold_up_over_millions_of_draws(void) {
    enum { DRAWS = BY_PRECISION(1000000, 5000000) };
    const size_t size = hmala_moments_size(2);
    const hmala_real bad[2] = {1, NAN};
    const double wanted[4] = {2, -4, -4, 8};
    hmala_real mean[2] = {0}, covariance[4] = {0};
    hmala_moments *moments = NULL;
    CHECK(hmala_moments_init(&moments, 2, scratch(0, size), size - 1) == HMALA_ERROR_MEMORY);
    REQUIRE(hmala_moments_init(&moments, 2, scratch(0, size), size) == HMALA_OK);
    CHECK(hmala_moments_get(moments, mean, NULL) == HMALA_ERROR_TOO_SHORT);
    for (int i = 0; i < DRAWS; i++) { /* in five runs, so the mean keeps drifting */
        const int k = i / (DRAWS / 5);
        const hmala_real x[2] = {REAL(k + 1000), REAL(3 - 2 * k)};
        hmala_moments_add(moments, x);
    }
    CHECK(hmala_moments_add(moments, bad) == HMALA_ERROR_NOT_FINITE);
    OK(hmala_moments_get(moments, mean, covariance));
    NEAR(mean[0], 1002, 1000 * EPSILON);
    NEAR(mean[1], -1, 16 * EPSILON);
    for (int i = 0; i < 4; i++) NEAR(covariance[i], wanted[i] * DRAWS / (DRAWS - 1), 64 * EPSILON);
}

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

/* ---- Summaries and quantiles ---- */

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

/* R-hat has an sd of 0.0015 here. The estimate of ESS leans low by a few percent. */
static void independent_normals_look_independent(void) {
    hmala_rng rng = seeded(12);
    tally rhat = {0, 0, 0}, ess = rhat;
    for (int run = 0; run < 24; run++) {
        for (int i = 0; i < 1000; i++) series[i] = hmala_rng_normal(&rng);
        const hmala_summary got = summary_of(1, 1000, HMALA_OK);
        tally_add(&rhat, got.rhat), tally_add(&ess, got.ess_bulk);
    }
    NEAR(rhat.mean, 1, 0.003);
    NEAR(ess.mean, 1000, 30 + tally_tolerance(&ess));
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

/* ---- Judging a run, mostly on draws made here from known laws ---- */

/* A report of standard normal AR(1) draws, with room for its summaries. */
static hmala_report simulated_report(hmala_rng *rng, int dim, int chains, size_t length,
                                     double phi) {
    const size_t n = (size_t)dim, rows = (size_t)chains * length;
    hmala_report report = {.plan = hmala_default_plan(), .dim = dim, .draws_per_chain = length};
    report.plan.chains = chains, report.plan.draws = length;
    report.draws = hmala__align(scratch(0, 64 + rows * n * sizeof(hmala_real)));
    report.summaries = hmala__align(scratch(1, 64 + n * sizeof(hmala_summary)));
    report.work = scratch(2, hmala_summary_work_size(chains, length));
    for (size_t i = 0; i < rows * n; i++) {
        const double noise = hmala_rng_normal(rng);
        report.draws[i] =
            REAL(i / n % length ? phi * report.draws[i - n] + sqrt(1 - phi * phi) * noise : noise);
    }
    return report;
}

static unsigned verdict_on(hmala_report *report, hmala_model model) {
    double shortfall = 0;
    model.dim = report->dim;
    return hmala__assess(report, &shortfall, &model);
}

static const hmala_model unbounded_model = {.dim = 0};

static void a_fixed_parameter_is_its_value_and_draws_no_warning(void) {
    const hmala_real lower[2] = {REAL(0.1), -INFINITY}, upper[2] = {REAL(0.1), INFINITY};
    hmala_rng rng = seeded(41);
    hmala_report report = simulated_report(&rng, 2, 4, 1000, 0);
    for (size_t row = 0; row < 4000; row++) report.draws[2 * row] = lower[0];
    report.plan.target_ess = 1500;
    CHECK(verdict_on(&report, (hmala_model){.lower = lower, .upper = upper}) == 0);
    CHECK(report.summaries->mean == lower[0] && report.summaries->q95 == lower[0] &&
          report.summaries->sd == 0);
    CHECK(verdict_on(&report, unbounded_model) == HMALA_WARNING_ESS && report.worst.ess == 0);
}

/* Wrapped normals on a clock of 24 hours from 1 to 25, with their mean on the seam. The resultant
 * has length R = exp(-s^2 / 2) in radians, and the circular mean has variance (1 - R^4) / (2 n
 * R^2). */
static void angles_are_summarised_on_their_circle(void) {
    const hmala_real lower = 1, upper = 25;
    const int periodic = 1;
    const hmala_model clock = {.lower = &lower, .upper = &upper, .periodic = &periodic};
    const double spreads[] = {0.01, 2, 6.5, 40}, radian = 12 / acos(-1.0);
    hmala_rng rng = seeded(42);
    for (size_t k = 0; k < COUNT(spreads); k++) {
        const double length = exp(-pow(spreads[k] / radian, 2) / 2);
        const double error = radian * sqrt((1 - pow(length, 4)) / 8000) / length;
        hmala_report report = simulated_report(&rng, 1, 4, 1000, 0);
        const hmala_summary *got = report.summaries;
        for (size_t i = 0; i < 4000; i++)
            report.draws[i] = REAL(13 + remainder(spreads[k] * report.draws[i] + 12, 24));
        CHECK(verdict_on(&report, clock) == 0 && got->mean >= lower && got->mean <= upper);
        if (k < 2) NEAR(got->sd / spreads[k], 1, 5 / sqrt(8000.0));
        if (k < 3) NEAR(remainder(got->mean - 1, 24), 0, 5 * error);
        if (k < 3) NEAR(got->mcse / error, 1, 0.35);
        if (k == 3) CHECK(fabs(got->sd - sqrt(48.0)) < 0.3 && got->mcse > 0.8);
    }
    hmala_report apart = simulated_report(&rng, 1, 4, 1000, 0);
    for (size_t i = 0; i < 4000; i++) apart.draws[i] = apart.draws[i] / 10 + (i < 2000 ? 2 : 24);
    CHECK(verdict_on(&apart, clock) & HMALA_WARNING_RHAT);
}

static void an_early_visit_to_a_minor_mode_is_doubted(void) {
    static const int visits[][2] = {{1, 60}, {5, 20}, {20, 9}, {20, 16}}; /* draws, and distance */
    hmala_rng rng = seeded(43);
    for (size_t k = 0; k < COUNT(visits); k++) {
        hmala_report report = simulated_report(&rng, 3, 4, 1000, 0.3);
        for (int i = 0; i < visits[k][0]; i++)
            report.draws[3 * (2000 + i) + 1] += REAL(visits[k][1]);
        CHECK(verdict_on(&report, unbounded_model) & HMALA_WARNING_TAILS &&
              report.worst.tails == 1);
    }
}

static void a_run_too_short_for_an_ess_is_not_said_to_have_modes(void) {
    hmala_rng rng = seeded(51);
    for (int run = 0; run < 20; run++) {
        hmala_report report = simulated_report(&rng, 1, 4, 5, 0);
        CHECK(!(verdict_on(&report, unbounded_model) & HMALA_WARNING_MODES));
    }
}

static void short_normal_runs_and_mildly_skewed_scales_are_not_doubted(void) {
    hmala_rng rng = seeded(44);
    int doubted = 0;
    for (int run = 0; run < 100; run++) {
        hmala_report report = simulated_report(&rng, 1, 1, 150, 0.5);
        doubted += (verdict_on(&report, unbounded_model) & HMALA_WARNING_TAILS) != 0;
    }
    CHECK(doubted <= 2);
    hmala_report report = simulated_report(&rng, 20, 4, 1000, 0.3);
    for (size_t i = 0; i < (size_t)20 * 4000; i++) report.draws[i] = REAL(exp(report.draws[i] / 2));
    CHECK(verdict_on(&report, unbounded_model) == 0);
}

static void a_bound_excuses_a_long_tail_whose_log_is_well_behaved(void) {
    const hmala_real zero = 0, wide = REAL(1e12);
    const hmala_model scale = {.lower = &zero};
    hmala_rng rng = seeded(46);
    hmala_report report = simulated_report(&rng, 1, 4, 1000, 0.3);
    for (size_t i = 0; i < 4000; i++) report.draws[i] = REAL(exp(3 * report.draws[i]));
    CHECK(verdict_on(&report, scale) == HMALA_WARNING_TAILS); /* its sd is beyond any estimate */
    for (size_t i = 0; i < 4000; i++) report.draws[i] = REAL(pow(report.draws[i], 0.25));
    report.draws[0] = 40; /* five sds out in the log, which alone makes the kurtosis over 100 */
    CHECK(verdict_on(&report, unbounded_model) == HMALA_WARNING_TAILS);
    CHECK(verdict_on(&report, scale) == 0);
    CHECK(verdict_on(&report, (hmala_model){.lower = &zero, .upper = &wide}) == 0);
    for (size_t i = 0; i < 20; i++) report.draws[i] *= REAL(1e20);
    CHECK(verdict_on(&report, scale) & HMALA_WARNING_TAILS);
}

/* The same far draws of a scale are harmless if they are scattered, and not if they are one visit.
 * Its log is then well behaved, and its bulk ESS ample. */
static void a_bound_does_not_excuse_a_tail_that_a_chain_sticks_in(void) {
    enum { FAR_DRAWS = 30 };
    const hmala_real zero = 0;
    for (size_t gap = 1; gap <= 100; gap *= 100) {
        hmala_rng rng = seeded(50);
        hmala_report report = simulated_report(&rng, 1, 4, 1000, 0);
        for (size_t i = 0; i < FAR_DRAWS; i++) report.draws[485 + gap * i] = 4;
        for (size_t i = 0; i < 4000; i++) report.draws[i] = REAL(exp(report.draws[i] / 4));
        const unsigned warnings = verdict_on(&report, (hmala_model){.lower = &zero});
        CHECK(warnings == (gap == 1 ? HMALA_WARNING_TAILS : 0));
    }
}

/* A share p of the draws is near 1 or -1, and the rest near 0. So the mean absolute deviation is
 * sqrt(p) sds, and the sd's relative error is sqrt((1 / p - 1) / 4000) / 2. One draw then takes a
 * share w of the variance, which makes them about sqrt(p (1 - w)) and w / 2. */
static int spiked_draws_are_doubted(hmala_rng *rng, double p, double w) {
    hmala_report report = simulated_report(rng, 1, 4, 1000, 0);
    double left = floor(4000 * p);
    for (int i = 0; i < 4000; i++) {
        const int spike = hmala_rng_uniform(rng) * (4000.0 - i) < left;
        report.draws[i] = REAL(report.draws[i] / 1000 + spike * (2 * fmod(left, 2) - 1));
        left -= spike;
    }
    report.draws[1234] += REAL(sqrt(4000 * p * w / (1 - w)));
    return (verdict_on(&report, unbounded_model) & HMALA_WARNING_TAILS) != 0;
}

static void tails_are_doubted_just_past_each_limit(void) {
    hmala_rng rng = seeded(47);
    CHECK(!spiked_draws_are_doubted(&rng, 0.7, 0.18)); /* errors of 9% and 11% */
    CHECK(spiked_draws_are_doubted(&rng, 0.7, 0.22));
    CHECK(!spiked_draws_are_doubted(&rng, 1.0 / 27, 0)); /* 4% and 6%, all from the tail */
    CHECK(spiked_draws_are_doubted(&rng, 1.0 / 59, 0));
    CHECK(!spiked_draws_are_doubted(&rng, 0.46, 0.14)); /* 7%, with deviations of 0.63 and 0.57 */
    CHECK(spiked_draws_are_doubted(&rng, 0.37, 0.14));
}

/* One chain is moved away by degrees. */
static void rhat_is_warned_of_just_past_its_limit(void) {
    hmala_rng rng = seeded(48);
    hmala_report report = simulated_report(&rng, 1, 4, 1000, 0);
    int near[2] = {0, 0};
    for (int k = 0; k < 60; k++) {
        const int warned = (verdict_on(&report, unbounded_model) & HMALA_WARNING_RHAT) != 0;
        CHECK(warned == (report.summaries->rhat > 1.01) && report.worst.rhat == warned - 1);
        near[warned] += fabs(report.summaries->rhat - 1.01) < 0.001;
        for (size_t i = 0; i < 1000; i++) report.draws[i] += REAL(0.01);
    }
    CHECK(near[0] && near[1]);
}

/* Makes one parameter of a report an AR(1) series with the given true ESS, and returns the estimate
 * that the verdict then uses. */
static double slow_down(hmala_report *report, hmala_rng *rng, int parameter, double ess,
                        unsigned *warnings) {
    const size_t length = report->draws_per_chain, rows = (size_t)report->plan.chains * length;
    const double phi = ((double)rows - ess) / ((double)rows + ess);
    double value = 0;
    for (size_t i = 0; i < rows; i++) {
        const double noise = hmala_rng_normal(rng);
        value = i % length ? phi * value + sqrt(1 - phi * phi) * noise : noise;
        report->draws[i * (size_t)report->dim + (size_t)parameter] = REAL(value);
    }
    *warnings = verdict_on(report, unbounded_model);
    return fmin(report->summaries[parameter].ess_bulk, report->summaries[parameter].ess_tail);
}

static void ess_is_warned_of_just_below_its_floor_or_target(void) {
    static const int cases[][3] = {{1, 0, 100}, {4, 0, 400}, {8, 0, 400}, {4, 600, 600}};
    hmala_rng rng = seeded(49);
    for (size_t k = 0; k < COUNT(cases); k++) { /* chains, target, and the ESS needed */
        hmala_report report = simulated_report(&rng, 1, cases[k][0], 500, 0);
        const double needed = cases[k][2];
        int near[2] = {0, 0};
        report.plan.target_ess = cases[k][1];
        for (int run = 0; run < 100; run++) {
            unsigned warnings = 0;
            const double ess = slow_down(&report, &rng, 0, needed, &warnings);
            const int warned = (warnings & HMALA_WARNING_ESS) != 0;
            CHECK(warned == (ess < needed) && report.worst.ess == warned - 1);
            near[warned] += fabs(ess / needed - 1) < 0.1;
        }
        CHECK(near[0] && near[1]);
    }
}

/* Among 200 parameters the floor of 400 is lowered to 245. */
static void one_slow_parameter_among_many_is_warned_of(void) {
    enum { many = 200, culprit = 77 };
    static const double sizes[] = {110, 190, 220, 280, 310, 380};
    hmala_rng rng = seeded(50);
    hmala_report report = simulated_report(&rng, many, 4, 400, 0);
    int excused = 0;
    for (size_t k = 0; k < COUNT(sizes); k++) {
        unsigned warnings = 0;
        const double ess = slow_down(&report, &rng, culprit, sizes[k], &warnings);
        if (ess < 244 || k == 0) CHECK(warnings & HMALA_WARNING_ESS && report.worst.ess == culprit);
        if (ess > 246) CHECK(!(warnings & HMALA_WARNING_ESS));
        excused += ess > 246 && ess < 400;
    }
    CHECK(excused > 0);
}

/* Every parameter has a true ESS of 520. */
static void the_least_ess_of_very_many_may_be_low_by_chance(void) {
    enum { many = RUNS_EVERYTHING ? 10000 : 1000 };
    hmala_rng rng = seeded(51);
    double least = HUGE_VAL;
    int quiet = 0;
    for (int run = 0; run < 3 && !quiet; run++) {
        hmala_report report = simulated_report(&rng, many, 4, 250, 0.316);
        quiet = verdict_on(&report, unbounded_model) == 0;
        for (int i = 0; i < many; i++) least = fmin(least, report.summaries[i].ess_bulk);
    }
    CHECK(quiet && least < 400);
}

/* At an ESS of 670, about one sound parameter in twenty has an R-hat above 1.01. */
static void many_parameters_excuse_chance_but_not_disagreement(void) {
    enum { many = 400, culprit = 123 };
    hmala_rng rng = seeded(45);
    hmala_report report;
    double largest = 0;
    int quiet = 0;
    for (int run = 0; run < 2 && !quiet; run++) { /* the rule allows one false alarm in 1,000 */
        report = simulated_report(&rng, many, 4, 500, 0.5);
        quiet = !(verdict_on(&report, unbounded_model) & HMALA_WARNING_RHAT);
    }
    for (int i = 0; i < many; i++) largest = fmax(largest, report.summaries[i].rhat);
    CHECK(quiet && largest > 1.01);
    for (size_t i = 0; i < 500; i++) report.draws[i * many + culprit] += REAL(1.2);
    CHECK(verdict_on(&report, unbounded_model) ==
          (HMALA_WARNING_RHAT | HMALA_WARNING_ESS | HMALA_WARNING_MODES));
    CHECK(report.worst.rhat == culprit && report.worst.ess == culprit);
    hmala_report small = simulated_report(&rng, 1, 4, 5000, 0);
    for (size_t i = 0; i < 5000; i++) small.draws[i] += REAL(0.45); /* an R-hat of 1.02 */
    CHECK(verdict_on(&small, unbounded_model) & HMALA_WARNING_RHAT);
}

/* The two autocorrelations give an ESS of 33% and of 18% of the draws. */
static void chains_that_disagree_are_in_other_modes_only_if_each_mixes_well(void) {
    for (int slow = 0; slow < 2; slow++) {
        hmala_rng rng = seeded(46);
        hmala_report report = simulated_report(&rng, 1, 4, 5000, slow ? 0.7 : 0.5);
        for (size_t i = 0; i < 5000; i++) report.draws[i] += 2;
        const unsigned warnings = verdict_on(&report, unbounded_model);
        CHECK(warnings & HMALA_WARNING_RHAT);
        CHECK((warnings & HMALA_WARNING_MODES) == (slow ? 0U : HMALA_WARNING_MODES));
    }
}

typedef enum box_law {
    negated_normal,
    negated_half_normal,
    negated_logistic,
    negated_gamma,
    tiny_exponential, /* the first that is sound */
    arcsine,
    twin_spikes,
    steep_beta,
    power_law,
    far_normal,
    angle_on_seam,
    cauchy_on_seam,
    box_laws
} box_law;

/* Each is on the unit interval. */
static double box_log_density(box_law law, double x) {
    const double chord = sin(acos(-1.0) * x);
    switch (law) {
    case negated_normal: return pow((x - 0.4) / 0.05, 2) / 2;
    case negated_half_normal: return pow(x / 0.01, 2) / 2;
    case negated_logistic: return 30 * log(cosh(20 * (x - 0.3)));
    case negated_gamma: return 2000 * (x + 1e-4) - 20 * log(x + 1e-4);
    case tiny_exponential: return -1e7 * x;
    case arcsine: return -0.5 * log(x * (1 - x));
    case twin_spikes: return -0.9 * log(x) - 0.5 * log(1 - x) - 3 * x;
    case steep_beta: return (1e6 - 1) * log1p(-x);
    case power_law: return -200 * log(x + 0.1);
    case far_normal: return -pow((x + 1) / 0.02, 2) / 2;
    case angle_on_seam: return -400 * chord * chord;
    default: return -20 * log1p(100 * chord * chord);
    }
}

/* A normal parameter, and then the one on the box. */
static hmala_real box_model(const hmala_real *x, hmala_real *gradient, hmala_real *hessian,
                            void *user) {
    (void)gradient, (void)hessian;
    CHECK(x[1] > 0 && x[1] < 1);
    return REAL(box_log_density(*(const box_law *)user, x[1]) - x[0] * x[0] / 2);
}

static void a_negated_density_is_told_from_one_that_hugs_a_bound(void) {
    const hmala_real lower[2] = {-10, 0}, upper[2] = {10, 1}, start[2] = {0, REAL(0.6)};
    hmala_plan plan = hmala_default_plan();
    plan.chains = 2, plan.draws = 200;
    for (box_law law = negated_normal; law < box_laws; law++) {
        const hmala_model model = {
            .dim = 2, .log_density = box_model, .user = &law, .lower = lower, .upper = upper};
        const hmala_report report = sample(0, &model, start, &plan);
        const int negated = law < tiny_exponential;
        if (!CHECK(!(report.warnings & HMALA_WARNING_SIGN) == !negated))
            printf("    law %d\n", (int)law);
        CHECK(report.worst.sign == (negated ? 1 : -1));
    }
}

/* A density on the unit interval that falls from 0. With a climb, it is straight on each side of
 * its lowest point. Otherwise it is a parabola, with this second difference over quarters. */
typedef struct hollow {
    double climb, bend;
} hollow;

static hmala_real hollow_density(const hmala_real *x, hmala_real *gradient, hmala_real *hessian,
                                 void *user) {
    const hollow *self = (const hollow *)user;
    const double past = x[0] - 0.125;
    (void)gradient, (void)hessian;
    if (self->climb > 0) return REAL(past < 0 ? -100 * past : self->climb * past / 0.875);
    return REAL(8 * self->bend * pow(x[0] - 0.9, 2));
}

static int looks_negated(hollow shape, double pile_depth) {
    const hmala_real lower = 0, upper = 1;
    const hmala_model model = {
        .dim = 1, .log_density = hollow_density, .user = &shape, .lower = &lower, .upper = &upper};
    hmala_rng rng = seeded(52);
    hmala_report report = simulated_report(&rng, 1, 1, 100, 0);
    for (int i = 0; i < 100; i++) report.draws[i] = REAL(pile_depth * (i + 0.5) / 50);
    return hmala__find_negation(&report, &model) == 0;
}

static void the_sign_is_doubted_just_past_each_limit(void) {
    CHECK(!looks_negated((hollow){.climb = 14.5}, 0.01));
    CHECK(looks_negated((hollow){.climb = 15.5}, 0.01));
    CHECK(!looks_negated((hollow){.bend = 0.95}, 0.01));
    CHECK(looks_negated((hollow){.bend = 1.05}, 0.01));
    CHECK(!looks_negated((hollow){.bend = 10}, 0.026));
    CHECK(looks_negated((hollow){.bend = 10}, 0.024));
}

static void test_diagnostics(void) {
    RUN(running_moments_hold_up_over_millions_of_draws);
    RUN_LONG_IN_FLOAT(running_errors_match_the_exact_ones_of_ar1_series);
    RUN(a_run_shorter_than_its_memory_is_too_short);
    RUN(the_moments_size_macro_matches_the_query);
    RUN(summaries_match_r_posterior_at_any_scale);
    RUN(moments_and_quantiles_match_closed_forms);
    RUN(constant_or_nan_draws_are_undefined);
    RUN_LONG(one_long_stuck_chain_gives_a_large_rhat);
    RUN(short_chains_give_a_value_or_too_short);
    RUN(independent_normals_look_independent);
    RUN(summaries_name_each_fault);
    RUN(quantiles_are_the_order_statistics_of_any_draws);
    RUN(quantiles_interpolate_and_name_each_fault);
    RUN(a_fixed_parameter_is_its_value_and_draws_no_warning);
    RUN(angles_are_summarised_on_their_circle);
    RUN(an_early_visit_to_a_minor_mode_is_doubted);
    RUN(a_run_too_short_for_an_ess_is_not_said_to_have_modes);
    RUN(short_normal_runs_and_mildly_skewed_scales_are_not_doubted);
    RUN(a_bound_excuses_a_long_tail_whose_log_is_well_behaved);
    RUN(a_bound_does_not_excuse_a_tail_that_a_chain_sticks_in);
    RUN(tails_are_doubted_just_past_each_limit);
    RUN_LONG_IN_FLOAT(rhat_is_warned_of_just_past_its_limit);
    RUN_LONG_IN_FLOAT(ess_is_warned_of_just_below_its_floor_or_target);
    RUN_LONG_IN_FLOAT(one_slow_parameter_among_many_is_warned_of);
    RUN_LONG_IN_FLOAT(the_least_ess_of_very_many_may_be_low_by_chance);
    RUN_LONG_IN_FLOAT(many_parameters_excuse_chance_but_not_disagreement);
    RUN(chains_that_disagree_are_in_other_modes_only_if_each_mixes_well);
    RUN_LONG_IN_FLOAT(a_negated_density_is_told_from_one_that_hugs_a_bound);
    RUN(the_sign_is_doubted_just_past_each_limit);
}
