/* The one call: hmala_sample and its warnings. */
#include "../../examples/support/paper_models.h"
#include "agreement.h"

enum { SEEDS = 20 };

static hmala_report sample_target(target *subject, int level, int seed) {
    const hmala_model model = target_model(subject, (hmala_derivatives)level);
    hmala_plan plan = hmala_default_plan();
    plan.options.seed = (uint64_t)seed;
    return sample(0, &model, subject->start, &plan);
}

static void the_mite_posterior_comes_from_one_call(void) {
    count_table counts = mite_counts;
    const hmala_real start[2] = {1, REAL(0.5)};
    const double means[2] = {1.17666, 0.504028};
    int warned = 0;
    hmala_plan plan = hmala_default_plan();
    for (int seed = 0; seed < SEEDS; seed++) {
        const hmala_model model = {.dim = 2,
                                   .log_density = negbin_log_density,
                                   .derivatives = (hmala_derivatives)(seed % 3),
                                   .user = &counts,
                                   .lower = negbin_lower,
                                   .upper = negbin_upper};
        plan.options.seed = (uint64_t)seed;
        const hmala_report report = sample(0, &model, start, &plan);
        CHECK(report.draws_per_chain == 1000);
        warned += report.warnings != 0;
        for (int i = 0; i < 2; i++) {
            NEAR(report.summaries[i].mean, means[i], 5 * report.summaries[i].mcse);
            CHECK(report.summaries[i].ess_bulk >= 0.3 * 4000);
        }
    }
    CHECK(warned <= 1); /* a false alarm comes in about one run of a thousand */
}

static void easy_targets_draw_no_warning(void) {
    for (int seed = 0; seed < SEEDS; seed++) {
        target easy[] = {gaussian_target(1, 0), gaussian_target(6, 0.99),
                         regression_target(4, 100, 5, 2), product_target(2, gamma_family, 3, 1)};
        easy[3].lower[0] = easy[3].lower[1] = 0;
        for (size_t i = 0; i < COUNT(easy); i++)
            CHECK(sample_target(easy + i, seed % 3, seed).warnings == 0);
    }
}

/* The other parameters have very heavy tails, so TAILS is a true warning. */
static void neals_funnel_is_explored_to_its_end(void) {
    enum { FUNNELS = 8 };
    hmala_plan plan = hmala_default_plan();
    int right = 0, silently_wrong = 0;
    plan.chains = 2; /* fewer chains are quicker, and have less chance to raise a warning */
    for (int seed = 0; seed < FUNNELS; seed++) {
        target funnel = funnel_target(seed ? 2 : 10, 3);
        const hmala_model model = target_model(&funnel, (hmala_derivatives)(seed != 1));
        plan.options.seed = (uint64_t)seed;
        const hmala_report report = sample(0, &model, funnel.start, &plan);
        const hmala_summary *v = report.summaries;
        const int wrong = fabs(v->mean) > 4.5 * v->mcse || fabs(v->sd - 3) > 0.3;
        right += !wrong;
        silently_wrong += wrong && !report.warnings;
    }
    CHECK(silently_wrong == 0 && right >= FUNNELS - 1);
}

static curve twin_family(double t, double gap) {
    const double nearest = t > 0 ? gap : -gap;
    return normal_family(t - nearest, t > 0 ? 0 : -1);
}

/* The modes at 20 and -20 have weights in the ratio e to 1. */
static int has_twin_weights(const hmala_report *report) {
    const double error = fabs(report->summaries->mean - 20 * tanh(0.5));
    return !report->warnings && error < 4.5 * report->summaries->mcse &&
           report->summaries->ess_bulk > 1000;
}

/* With no warm-up there is no search, and each chain stays in the mode where it began. */
static void far_modes_are_sampled_or_warned_of(void) {
    const hmala_real starts[4] = {-20, 20, 20, -20};
    target subject = product_target(1, twin_family, 20, 0);
    hmala_plan plan = hmala_default_plan();
    const int usual_warmup = plan.options.warmup;
    int from_each = 0, from_between = 0, warned = 0;
    plan.own_starts = 1;
    for (int seed = 0; seed < SEEDS; seed++) {
        const hmala_model model = target_model(&subject, (hmala_derivatives)(seed % 3));
        plan.options.seed = (uint64_t)seed;
        plan.options.warmup = usual_warmup;
        hmala_report report = sample(0, &model, starts, &plan);
        from_each += has_twin_weights(&report);
        report = sample_target(&subject, seed % 3, seed);
        from_between += has_twin_weights(&report);
        plan.options.warmup = 0;
        warned += (sample(0, &model, starts, &plan).warnings & HMALA_WARNING_RHAT) != 0;
    }
    CHECK(from_each >= 19 && from_between >= 19 && warned >= 19);
}

/* A narrow peak, and a broad rise of negligible mass that catches any chain dispersed from it. */
static curve needle_family(double t, double depth) {
    const double wide = -depth - pow(t / 100 - 8, 2) / 2;
    return -t * t / 2 > wide ? normal_family(t, 0) : make_curve(wide, 0, 0);
}

static void a_good_start_survives_dispersal(void) {
    target subject = product_target(1, needle_family, 100, 6563);
    subject.laws[0].location = 6563;
    for (int seed = 0; seed < SEEDS; seed++) {
        const hmala_report report = sample_target(&subject, 0, seed);
        NEAR(report.summaries->sd, 1, 0.1);
    }
}

/* Flat, flat along a ridge, flat in log x, flat above a bound, or flat in one parameter. */
static double improper_joint(const target *self, const double *x, double *gradient,
                             double *hessian) {
    const double sum = x[0] + 2 * x[1] - 3;
    (void)hessian;
    if (self->shape == 1) return gradient[0] = -sum, gradient[1] = -2 * sum, -sum * sum / 2;
    if (self->shape == 2)
        return gradient[0] = -1 / x[0], gradient[1] = -x[1], -log(x[0]) - x[1] * x[1] / 2;
    if (self->shape == 4) return gradient[1] = -x[1], -x[1] * x[1] / 2;
    return 0;
}

static void improper_densities_end_and_are_named(void) {
    for (int i = 0; i < 10; i++) {
        target subject = blank_target(2, improper_joint, i % 5);
        subject.start[0] = 1;
        if (i % 5 == 2 || i % 5 == 3) subject.lower[0] = 0;
        CHECK(sample_target(&subject, i / 5, i).warnings & HMALA_WARNING_IMPROPER);
        CHECK(subject.strays == 0);
    }
}

static curve spike_family(double t, double at) { return make_curve(t == at ? 0 : -HUGE_VAL, 0, 0); }

static void stuck_chains_nans_and_rounding_are_named_but_walls_are_not(void) {
    target spike = product_target(1, spike_family, 0, 0),
           wall = product_target(2, gamma_family, 1, 1);
    target coarse = product_target(2, normal_family, BY_PRECISION(5e15, 5e6), 0),
           narrow = gaussian_target(1, 0);
    target holed = product_target(3, faulty_family, HMALA_REJECTED_BAD_DENSITY, 0);
    narrow.laws[0].location = narrow.start[0] = REAL(1 / EPSILON);
    CHECK(sample_target(&spike, 1, 1).warnings & HMALA_WARNING_STUCK);
    CHECK(sample_target(&wall, 1, 1).warnings == 0);
    CHECK(sample_target(&holed, 1, 1).warnings & HMALA_WARNING_NOT_FINITE);
    CHECK(sample_target(&coarse, 1, 1).warnings & HMALA_WARNING_ROUNDING);
    CHECK(sample_target(&narrow, 1, 1).warnings & HMALA_WARNING_ROUNDING);
}

typedef struct watcher {
    int calls, cancel_at, warming;
    double fraction;
} watcher;

static int watch_draw(const hmala_progress *progress, void *user) {
    watcher *self = user;
    CHECK(progress->fraction > self->fraction && progress->chain == self->calls % 4 &&
          isfinite(*progress->x));
    self->fraction = progress->fraction;
    self->warming += progress->warming;
    return ++self->calls == self->cancel_at;
}

/* Whether each chain of part is every thin-th draw of whole's chain, counting from first. */
static int draws_follow(const hmala_report *part, const hmala_report *whole, size_t first,
                        size_t thin) {
    int same = 1;
    for (size_t row = 0; row < (size_t)part->plan.chains * part->draws_per_chain; row++) {
        const size_t chain = first + row / part->draws_per_chain,
                     draw = (row % part->draws_per_chain + 1) * thin - 1;
        const size_t other = chain * whole->draws_per_chain + draw;
        same &=
            same_bytes(part->draws + 2 * row, whole->draws + 2 * other, 2 * sizeof(hmala_real)) &&
            part->log_densities[row] == whole->log_densities[other] &&
            part->acceptances[row] == whole->acceptances[other];
    }
    return same;
}

static void cancelling_keeps_the_draws(void) {
    static const int cancels[][2] = {{0, 1000}, {5, 0}, {800 + 4 * 50 + 2, 51}};
    target subject = banana_target(0.3);
    const hmala_model model = target_model(&subject, HMALA_DERIVATIVES_GRADIENT);
    const hmala_report whole = sample(0, &model, subject.start, NULL);
    for (size_t i = 0; i < COUNT(cancels); i++) {
        hmala_plan plan = hmala_default_plan();
        watcher seen = {0, cancels[i][0], 0, 0};
        plan.on_draw = watch_draw, plan.user = &seen;
        const hmala_report part = sample(1, &model, subject.start, &plan);
        CHECK(part.draws_per_chain == (size_t)cancels[i][1] && draws_follow(&part, &whole, 0, 1));
        CHECK(!(part.warnings & HMALA_WARNING_CANCELLED) == !i &&
              !isfinite(part.summaries->mean) == (i == 1));
        CHECK(i ? seen.calls == seen.cancel_at
                : seen.calls == 4800 && seen.warming == 800 && seen.fraction == 1);
    }
}

static void thinned_and_single_chains_follow_the_serial_run(void) {
    target subject = banana_target(0.3);
    const hmala_model model = target_model(&subject, HMALA_DERIVATIVES_NONE);
    const hmala_report whole = sample(0, &model, subject.start, NULL);
    hmala_plan plan = hmala_default_plan();
    plan.chains = 1, plan.thin = 3, plan.draws = 333;
    for (plan.options.stream = 0; plan.options.stream < 4; plan.options.stream++) {
        const hmala_report part = sample(1, &model, subject.start, &plan);
        CHECK(part.draws_per_chain == 333 &&
              draws_follow(&part, &whole, (size_t)plan.options.stream, 3));
    }
}

static void a_target_ess_stops_the_run_or_is_warned_of(void) {
    target subject = banana_target(0.3);
    const hmala_model model = target_model(&subject, HMALA_DERIVATIVES_GRADIENT);
    hmala_plan plan = hmala_default_plan();
    plan.draws = 10000, plan.target_ess = 1e6;
    const hmala_report whole = sample(0, &model, subject.start, &plan);
    CHECK(whole.warnings == HMALA_WARNING_ESS && whole.draws_per_chain == 10000);
    plan.target_ess = 2000;
    const hmala_report part = sample(1, &model, subject.start, &plan);
    const hmala_summary *rows = part.summaries;
    CHECK(part.warnings == 0 && draws_follow(&part, &whole, 0, 1));
    NEAR(fmin(fmin(rows[0].ess_bulk, rows[0].ess_tail), fmin(rows[1].ess_bulk, rows[1].ess_tail)),
         3000, 1000);
}

static void a_bad_plan_has_no_size_and_bad_memory_is_refused(void) {
    target subject = gaussian_target(2, 0);
    const hmala_model model = target_model(&subject, HMALA_DERIVATIVES_NONE);
    const size_t size = hmala_sample_size(&model, NULL);
    void *memory = scratch(0, size);
    hmala_report report;
    const hmala_plan zeroed = {.chains = 0};
    CHECK(hmala_sample_size(&model, &zeroed) == 0 && hmala_sample_size(NULL, NULL) == 0);
    CHECK(hmala_sample(&report, &model, subject.start, NULL, memory, size / 8) ==
          HMALA_ERROR_MEMORY);
    CHECK(hmala_sample(&report, &model, subject.start, NULL, NULL, size) == HMALA_ERROR_NULL);
    CHECK(hmala_sample(NULL, &model, subject.start, NULL, memory, size) == HMALA_ERROR_NULL);
}

enum { DERIVED = 6 };

/* A sum, a prediction, noise, a constant, an indicator, and one that is sometimes left unset. */
static void derive_examples(hmala_real *derived, const hmala_real *x, hmala_rng *rng, void *user) {
    derived[0] = x[0] + x[1];
    derived[1] = x[0] + hmala_rng_normal(rng);
    derived[2] = hmala_rng_uniform(rng);
    derived[3] = *(const hmala_real *)user;
    derived[4] = x[0] > 3;
    if (x[0] > 0) derived[5] = x[0];
}

static void derived_quantities_are_summarised_and_change_nothing(void) {
    target subject = gaussian_target(2, 0);
    const hmala_model model = target_model(&subject, HMALA_DERIVATIVES_GRADIENT);
    hmala_real constant = 7;
    hmala_plan plan = hmala_default_plan();
    plan.draws = 5000, plan.target_ess = 2000;
    const hmala_report plain = sample(0, &model, subject.start, &plan);
    plan.derive = derive_examples, plan.derived_count = DERIVED, plan.user = &constant;
    const hmala_report report = sample(1, &model, subject.start, &plan);
    const hmala_summary *rows = report.summaries + 2;
    CHECK(report.warnings == 0 && report.draws_per_chain == plain.draws_per_chain &&
          report.draws_per_chain < plan.draws && draws_follow(&report, &plain, 0, 1));
    for (size_t row = 0; row < 4 * report.draws_per_chain; row++)
        CHECK(report.derived[row * DERIVED] ==
              REAL(report.draws[2 * row] + report.draws[2 * row + 1]));
    NEAR(rows[1].mean, 0, 5 * sqrt(2 / 2000.0));
    NEAR(rows[1].sd, sqrt(2.0), 5 * sqrt(1 / 1000.0));
    CHECK(rows[3].mean == 7 && rows[3].sd == 0 && rows[4].median == 0 && isnan(rows[5].mean));

    plan.chains = 1, plan.options.stream = 2, plan.draws = 50, plan.target_ess = 0;
    const hmala_report single = sample(0, &model, subject.start, &plan);
    for (size_t i = 0; i < 50; i++) {
        const hmala_real *third = report.derived + (2 * report.draws_per_chain + i) * DERIVED;
        CHECK(single.derived[i * DERIVED + 2] == third[2] &&
              report.derived[i * DERIVED + 2] != third[2]);
    }
}

static void note_generator(hmala_real *derived, const hmala_real *x, hmala_rng *rng, void *user) {
    *derived = *x;
    *(hmala_rng *)user = *rng;
}

/* A step is linear over GF(2), so squaring a jump's matrix 64 times gives 2^192 steps. */
static void predictions_run_two_to_the_192_ahead_of_their_chain(void) {
    static hmala_rng columns[256], squared[256];
    hmala_plan plan = hmala_default_plan();
    hmala_rng got, chain;
    for (int bit = 0; bit < 256; bit++) {
        columns[bit].state[bit / 64] = UINT64_C(1) << bit % 64;
        hmala_rng_jump(columns + bit);
    }
    for (int round = 0; round < 64; round++) {
        for (int bit = 0; bit < 256; bit++) squared[bit] = apply_bit_matrix(columns, columns[bit]);
        memcpy(columns, squared, sizeof columns);
    }
    target subject = gaussian_target(1, 0);
    const hmala_model model = target_model(&subject, HMALA_DERIVATIVES_NONE);
    plan.chains = plan.options.stream = plan.derived_count = 1;
    plan.derive = note_generator, plan.user = &got;
    hmala_rng_seed(&chain, sample(0, &model, subject.start, &plan).plan.options.seed);
    hmala_rng_jump(&chain);
    const hmala_rng wanted = apply_bit_matrix(columns, chain);
    CHECK(same_bytes(&got, &wanted, sizeof got));
}

static void divergent_draws_are_those_on_which_the_count_rose(void) {
    target funnel = funnel_target(2, 4);
    const hmala_model model = target_model(&funnel, HMALA_DERIVATIVES_GRADIENT);
    hmala_plan plan = hmala_default_plan();
    int flagged = 0;
    plan.chains = 1, plan.thin = 2, plan.draws = 500;
    for (int seed = 1; seed <= 10 && !flagged; seed++) {
        plan.options = options_for(seed, 0);
        plan.options.curvature = HMALA_CURVATURE_FROZEN; /* only its paths can diverge */
        const hmala_report report = sample(0, &model, funnel.start, &plan);
        hmala_chain *chain = new_chain(1, &model, funnel.start, plan.options);
        take_steps(chain, plan.options.warmup);
        for (size_t i = 0; i < plan.draws; i++) {
            const uint64_t before = hmala_chain_stats(chain)->divergences;
            take_steps(chain, plan.thin);
            CHECK(report.divergent[i] == (hmala_chain_stats(chain)->divergences > before));
            flagged += report.divergent[i];
        }
    }
    CHECK(flagged > 0);
}

static void test_one_call(void) {
    RUN(the_mite_posterior_comes_from_one_call);
    RUN_LONG(easy_targets_draw_no_warning);
    RUN_LONG_IN_FLOAT(neals_funnel_is_explored_to_its_end);
    RUN_LONG(far_modes_are_sampled_or_warned_of);
    RUN_LONG_IN_FLOAT(a_good_start_survives_dispersal);
    RUN_LONG(improper_densities_end_and_are_named);
    RUN_LONG_IN_FLOAT(stuck_chains_nans_and_rounding_are_named_but_walls_are_not);
    RUN(cancelling_keeps_the_draws);
    RUN(thinned_and_single_chains_follow_the_serial_run);
    RUN_LONG_IN_FLOAT(a_target_ess_stops_the_run_or_is_warned_of);
    RUN(a_bad_plan_has_no_size_and_bad_memory_is_refused);
    RUN(derived_quantities_are_summarised_and_change_nothing);
    RUN_LONG_IN_FLOAT(predictions_run_two_to_the_192_ahead_of_their_chain);
    RUN_LONG(divergent_draws_are_those_on_which_the_count_rose);
}
