/* Diagnostics: how hmala_sample judges its draws. Most of these draws are made here, from known
 * laws, so that the verdicts do not depend on the sampler. */
#include "check.h"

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

static void short_normal_runs_and_skewed_scales_are_not_doubted(void) {
    const hmala_real zero = 0, wide = REAL(1e12);
    const hmala_model scale = {.lower = &zero};
    hmala_rng rng = seeded(44);
    int doubted = 0;
    for (int run = 0; run < 100; run++) {
        hmala_report report = simulated_report(&rng, 1, 1, 150, 0.5);
        doubted += (verdict_on(&report, unbounded_model) & HMALA_WARNING_TAILS) != 0;
    }
    CHECK(doubted <= 2);
    hmala_report report = simulated_report(&rng, 1, 4, 1000, 0.3);
    for (size_t i = 0; i < 4000; i++) report.draws[i] = REAL(exp(3 * report.draws[i]));
    CHECK(verdict_on(&report, unbounded_model) == HMALA_WARNING_TAILS);
    CHECK(verdict_on(&report, scale) == 0);
    CHECK(verdict_on(&report, (hmala_model){.lower = &zero, .upper = &wide}) == 0);
    for (size_t i = 0; i < 20; i++) report.draws[i] *= REAL(1e20);
    CHECK(verdict_on(&report, scale) & HMALA_WARNING_TAILS);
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
    CHECK(verdict_on(&report, unbounded_model) == (HMALA_WARNING_RHAT | HMALA_WARNING_ESS));
    CHECK(report.worst.rhat == culprit && report.worst.ess == culprit);
    hmala_report small = simulated_report(&rng, 1, 4, 5000, 0);
    for (size_t i = 0; i < 5000; i++) small.draws[i] += REAL(0.45); /* an R-hat of 1.02 */
    CHECK(verdict_on(&small, unbounded_model) & HMALA_WARNING_RHAT);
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

static void test_judging(void) {
    RUN(a_fixed_parameter_is_its_value_and_draws_no_warning);
    RUN(angles_are_summarised_on_their_circle);
    RUN(an_early_visit_to_a_minor_mode_is_doubted);
    RUN(short_normal_runs_and_skewed_scales_are_not_doubted);
    RUN(many_parameters_excuse_chance_but_not_disagreement);
    RUN(a_negated_density_is_told_from_one_that_hugs_a_bound);
}
