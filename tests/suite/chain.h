/* Section 7: the chain and the published steps. */
#include "../../examples/support/paper_models.h"
#include "agreement.h"

static void mala_ratio_matches_hand_calculation(void) {
    target subject = gaussian_target(1, 0);
    const hmala_model model = target_model(&subject, HMALA_DERIVATIVES_GRADIENT);
    for (int from = 0; from < 2; from++) { /* the log ratio is +0.125 from 1 to 0, so -0.125 back */
        subject.start[0] = REAL(from);
        hmala_chain *chain = new_chain(0, &model, subject.start, options_for(1, 0));
        chain->proposed.z[0] = REAL(1 - from);
        hmala__langevin_finish(chain, HMALA_DERIVATIVES_GRADIENT, 1);
        NEAR(hmala_chain_stats(chain)->acceptance, from ? 1 : exp(-0.125), EPSILON);
    }
}

static void hmala_accepts_everything_on_gaussians(void) {
    for (int dim = 1; dim <= 33; dim += dim < 5 ? 1 : 7) {
        target subject = gaussian_target(dim, 0.7);
        const hmala_model model = target_model(&subject, HMALA_DERIVATIVES_HESSIAN);
        hmala_chain *chain = new_chain(0, &model, subject.start, options_for(dim, 0));
        for (int i = 0; i < 120; i++) {
            OK(hmala_step_hmala(chain, REAL(pow(10, i % 15 - 2))));
            NEAR(hmala_chain_stats(chain)->acceptance, 1, 200 * dim * EPSILON);
        }
    }
}

static void check_published(target subject, double delta) {
    for (int kind = 0; kind < 3; kind++) {
        for (int level = 0; level <= kind; level++) {
            const experiment how = {published_steps[kind], delta, (hmala_derivatives)level,
                                    HMALA_CURVATURE_AUTO,  4000,  2};
            check_agreement(&subject, how);
        }
    }
}

static void published_steps_sample_a_quartic_from_its_flat_point(void) {
    const target subject = product_target(1, quartic_family, 0, 0);
    NEAR(pow(integrate_marginal(subject.laws).sd, 2), 0.337989, 1e-6);
    check_published(subject, 0.4);
}

static void published_steps_sample_a_beta_that_is_nan_outside(void) {
    const target subject = product_target(1, beta_family, 2, 0.05);
    NEAR(pow(integrate_marginal(subject.laws).sd, 2), 0.05, 1e-6);
    check_published(subject, 0.01);
}

/* wanted holds the two means, the two sds, and the correlation or NaN. A delta of 0 leaves
 * that sampler out. hmala_step comes last. */
static void check_two_parameters(const hmala_model *model, const double *deltas, int draws,
                                 const double *wanted) {
    const hmala_real start[2] = {REAL(wanted[0]), REAL(wanted[1])};
    for (int kind = 0; kind < 4; kind++) {
        if (kind < 3 && deltas[kind] == 0) continue;
        const int length = kind < 3 ? draws : draws / 5;
        tally tallies[5];
        memset(tallies, 0, sizeof tallies);
        for (int stream = 0; stream < REPLICATES; stream++) {
            hmala_chain *chain = new_chain(0, model, start, options_for(1, stream));
            double sums[5] = {0};
            for (int i = -length / 10; i < length; i++) {
                OK(kind < 3 ? published_steps[kind](chain, REAL(deltas[kind])) : hmala_step(chain));
                const double a = (hmala_position(chain)[0] - wanted[0]) / wanted[2];
                const double b = (hmala_position(chain)[1] - wanted[1]) / wanted[3];
                if (i >= 0)
                    sums[0] += a, sums[1] += b, sums[2] += a * a, sums[3] += b * b,
                        sums[4] += a * b;
            }
            for (int i = 0; i < 5; i++) tally_add(tallies + i, sums[i] / length);
        }
        for (int i = 0; i < 4; i++)
            if (!AGREES(tallies[i], i >= 2)) printf("    for sampler %d, moment %d\n", kind, i);
        if (!isnan(wanted[4])) AGREES(tallies[4], wanted[4]);
    }
}

static void every_step_recovers_a_gaussian_covariance(void) {
    const double deltas[3] = {2, 1, 1}, wanted[5] = {0, 0, sqrt(2.0), 1, 0.5 / sqrt(2.0)};
    target subject = gaussian_target(2, wanted[4]);
    subject.laws[0].scale = wanted[2];
    const hmala_model model = target_model(&subject, HMALA_DERIVATIVES_HESSIAN);
    check_two_parameters(&model, deltas, 10000, wanted);
}

static void every_step_matches_quadrature_on_the_negative_binomial(void) {
    const double deltas[3] = {0.1, 0.003, 0.3};
    const double mites[5] = {1.17666, 0.504028, 0.36209, 0.074348, NAN};
    const double simulated[5] = {1.29026, 0.442455, 0.63161, 0.097040, NAN};
    count_table counts = mite_counts;
    const hmala_model model = {2,       negbin_log_density, HMALA_DERIVATIVES_HESSIAN,
                               &counts, negbin_lower,       negbin_upper};
    check_two_parameters(&model, deltas, 30000, mites);
    counts = simulated_counts;
    /* These counts give r a long, narrowing tail, which RW and MALA are too slow to explore. */
    const double tail_deltas[3] = {0, 0, 0.5};
    check_two_parameters(&model, tail_deltas, 30000, simulated);
}

static void every_step_matches_the_mixtures_exact_moments(void) {
    const double deltas[3] = {2, 2, 6}, wanted[5] = {0, 0, sqrt(19.0), sqrt(19.0), 18.0 / 19};
    const hmala_model model = {2, mixture_log_density, HMALA_DERIVATIVES_HESSIAN, NULL, NULL, NULL};
    check_two_parameters(&model, deltas, 20000, wanted);
}

static void a_step_makes_one_call_for_only_what_it_uses(void) {
    for (int kind = 0; kind < 3; kind++) {
        target subject = gaussian_target(3, 0.5);
        subject.lower[1] = -1;
        const hmala_model model = target_model(&subject, HMALA_DERIVATIVES_HESSIAN);
        hmala_chain *chain = new_chain(0, &model, subject.start, options_for(1, 0));
        const hmala_stats *stats = hmala_chain_stats(chain);
        const hmala_real *x = hmala_position(chain);
        memset(subject.calls, 0, sizeof subject.calls);
        for (int i = 0; i < 1000; i++) OK(published_steps[kind](chain, REAL(0.5 + i % 3)));
        const uint64_t inside = 1000 - stats->outcomes[HMALA_REJECTED_BOUNDS];
        CHECK(inside < 1000 && subject.strays == 0 && stats->model_calls == 2 + inside);
        CHECK(stats->outcomes[HMALA_ACCEPTED] + stats->outcomes[HMALA_REJECTED_BY_RATIO] == inside);
        for (int order = 0; order < 3; order++)
            CHECK(subject.calls[order] == (order == kind ? (long)inside : 0));
        CHECK(x == hmala_position(chain) &&
              stats->log_density == target_log_density(x, NULL, NULL, &subject));
    }
}

static hmala_status shuffled_step(hmala_chain *chain, hmala_real delta) {
    static hmala_rng rng = {{1, 2, 3, 4}};
    const uint64_t bits = hmala_rng_next(&rng);
    if (chain->tuner.elapsed < chain->tuner.warmup || bits % 4 == 3) return hmala_step(chain);
    return published_steps[bits % 4](chain, bits & 4 ? delta : delta / 3);
}

static void kinds_of_step_and_deltas_mix_freely(void) {
    target subject = regression_target(3, 20, 1, 1);
    for (int curvature = HMALA_CURVATURE_FITTED; curvature <= HMALA_CURVATURE_LOCAL; curvature++) {
        const experiment how = {
            shuffled_step, 0.05, HMALA_DERIVATIVES_HESSIAN, (hmala_curvature)curvature, 5000, 2};
        check_agreement(&subject, how);
    }
}

/* A standard normal, spoiled above 1 in the way that gives the outcome named. */
static curve faulty_family(double t, double outcome) {
    curve at = normal_family(t, 0);
    if (t <= 1) return at;
    if (outcome == HMALA_REJECTED_ZERO_DENSITY) at.value = -HUGE_VAL;
    if (outcome == HMALA_REJECTED_BAD_DENSITY) at.value = t < 1.5 ? HUGE_VAL : (double)NAN;
    if (outcome == HMALA_REJECTED_DERIVATIVES) at.first = NAN;
    if (outcome == HMALA_REJECTED_NO_PROPOSAL) at.second = 1e6;
    return at;
}

static void faulty_points_are_never_accepted_and_are_counted(void) {
    for (int cause = HMALA_REJECTED_ZERO_DENSITY; cause < HMALA_OUTCOMES; cause++) {
        target subject = product_target(1, faulty_family, cause, 0);
        const hmala_model model = target_model(&subject, HMALA_DERIVATIVES_HESSIAN);
        hmala_chain *chain = new_chain(0, &model, subject.start, options_for(1, 0));
        const uint64_t *outcomes = hmala_chain_stats(chain)->outcomes;
        for (int i = 0; i < 2000; i++)
            CHECK(hmala_step_hmala(chain, 2) == HMALA_OK && *hmala_position(chain) <= 1);
        CHECK(outcomes[cause] > 100 &&
              outcomes[cause] + outcomes[HMALA_ACCEPTED] + outcomes[HMALA_REJECTED_BY_RATIO] ==
                  2000);
    }
}

static void a_position_with_no_proposal_is_named_and_can_be_left(void) {
    for (int cause = HMALA_REJECTED_DERIVATIVES; cause <= HMALA_REJECTED_NO_PROPOSAL; cause++) {
        target subject = product_target(1, faulty_family, cause, 2);
        const hmala_model model = target_model(&subject, HMALA_DERIVATIVES_HESSIAN);
        hmala_chain *chain = new_chain(0, &model, subject.start, options_for(1, 0));
        CHECK(
            hmala_step_hmala(chain, 1) ==
            (cause == HMALA_REJECTED_DERIVATIVES ? HMALA_ERROR_DERIVATIVES : HMALA_ERROR_OVERFLOW));
        for (int i = 0; i < 100 && *hmala_position(chain) > 1; i++) OK(hmala_step_rw(chain, 1));
        OK(hmala_step_hmala(chain, 1));
    }
}

/* Each refusal is made in the memory of a live chain, which must go on as its twin does. */
static void bad_input_is_named_and_loses_nothing(void) {
    static const struct {
        double start, lower, upper;
        int cause;
        hmala_status status;
    } cases[] = {{2, -9, 9, HMALA_REJECTED_ZERO_DENSITY, HMALA_ERROR_START_ZERO_DENSITY},
                 {2, -9, 9, HMALA_REJECTED_BAD_DENSITY, HMALA_ERROR_START_BAD_DENSITY},
                 {1.25, -9, 9, HMALA_REJECTED_BAD_DENSITY, HMALA_ERROR_START_BAD_DENSITY},
                 {NAN, -9, 9, 0, HMALA_ERROR_START_NOT_FINITE},
                 {0, 0, 9, 0, HMALA_ERROR_START_OUT_OF_BOUNDS},
                 {10, 0, 9, 0, HMALA_ERROR_START_OUT_OF_BOUNDS},
                 {0, 1, 1, 0, HMALA_ERROR_BOUNDS},
                 {0, -9, NAN, 0, HMALA_ERROR_BOUNDS}};
    const hmala_real bad_deltas[] = {0, -1, NAN, INFINITY};
    const size_t size = HMALA_CHAIN_SIZE(1);
    target good = gaussian_target(1, 0);
    hmala_model model = target_model(&good, HMALA_DERIVATIVES_HESSIAN);
    hmala_chain *chain = NULL, *twin = new_chain(1, &model, good.start, hmala_default_options());
    void *memory = scratch(0, size);
    const hmala_options negative = options_for(1, -1);
    REQUIRE(hmala_chain_init(&chain, &model, good.start, NULL, memory, size) == HMALA_OK);
    for (size_t i = 0; i < COUNT(cases); i++) {
        target bad = product_target(1, faulty_family, cases[i].cause, cases[i].start);
        bad.lower[0] = REAL(cases[i].lower), bad.upper[0] = REAL(cases[i].upper);
        const hmala_model bad_model = target_model(&bad, HMALA_DERIVATIVES_NONE);
        CHECK(hmala_chain_init(&chain, &bad_model, bad.start, NULL, memory, size) ==
              cases[i].status);
    }
    CHECK(hmala_chain_init(&chain, &model, good.start, NULL, memory, size - 1) ==
          HMALA_ERROR_MEMORY);
    CHECK(hmala_chain_init(&chain, &model, good.start, &negative, memory, size) ==
          HMALA_ERROR_OPTION);
    CHECK(hmala_chain_init(&chain, &model, NULL, NULL, memory, size) == HMALA_ERROR_NULL);
    CHECK(hmala_chain_init(&chain, NULL, good.start, NULL, memory, size) == HMALA_ERROR_NULL);
    model.dim = INT_MAX;
    CHECK(hmala_chain_init(&chain, &model, good.start, NULL, memory, size) ==
          HMALA_ERROR_DIMENSION);
    CHECK(hmala_chain_size(&model, NULL) == 0 && hmala_step(NULL) == HMALA_ERROR_NULL &&
          !hmala_position(NULL));
    for (int kind = 0; kind < 3; kind++) {
        CHECK(published_steps[kind](NULL, 1) == HMALA_ERROR_NULL);
        for (size_t i = 0; i < COUNT(bad_deltas); i++)
            CHECK(published_steps[kind](chain, bad_deltas[i]) == HMALA_ERROR_DELTA);
    }
    take_steps(chain, 300), take_steps(twin, 300);
    CHECK(*hmala_position(chain) == *hmala_position(twin));
}

static void a_chain_restarts_from_its_own_position(void) {
    target subject = gaussian_target(3, 0);
    const hmala_model model = target_model(&subject, HMALA_DERIVATIVES_GRADIENT);
    static unsigned char memory[HMALA_CHAIN_SIZE(3)];
    hmala_chain *chain = NULL;
    REQUIRE(hmala_chain_init(&chain, &model, subject.start, NULL, memory, sizeof memory) ==
            HMALA_OK);
    take_steps(chain, 300);
    const hmala_real last = hmala_position(chain)[2];
    OK(hmala_chain_init(&chain, &model, hmala_position(chain), NULL, memory, sizeof memory));
    CHECK(last != 0 && hmala_position(chain)[2] == last);
}

static void streams_are_distinct_and_reproducible(void) {
    target subject = gaussian_target(1, 0);
    const hmala_model model = target_model(&subject, HMALA_DERIVATIVES_HESSIAN);
    hmala_real ends[8];
    for (int i = 0; i < 8; i++) {
        hmala_chain *chain = new_chain(0, &model, subject.start, options_for(0, i % 4));
        OK(hmala_step_hmala(chain, 1));
        ends[i] = *hmala_position(chain);
        for (int j = 0; j < i; j++) CHECK((ends[i] == ends[j]) == (i - j == 4));
    }
}

/* The last array carved out ends before the copy of the start, which ends the memory. */
static void a_chain_fits_its_size_at_every_dimension_and_alignment(void) {
    for (int trial = 0; trial < 64 * 18; trial++) {
        target subject = gaussian_target(1 + trial / 64, 0);
        const hmala_model model = target_model(&subject, HMALA_DERIVATIVES_NONE);
        const size_t n = (size_t)subject.dim, size = HMALA_CHAIN_SIZE(n),
                     offset = (size_t)trial % 64;
        unsigned char *memory = (unsigned char *)scratch(0, size + offset) + offset;
        hmala_chain *chain = NULL;
        REQUIRE(hmala_chain_init(&chain, &model, subject.start, NULL, memory, size) == HMALA_OK);
        CHECK(hmala_chain_size(&model, NULL) == size);
        CHECK(chain->current.factor + n * n <= chain->tuner.start);
        CHECK((unsigned char *)(chain->tuner.start + n + 1) <= memory + size);
    }
    CHECK(BY_PRECISION(1, HMALA_CHAIN_SIZE(4) <= 2048));
}

static void test_chain(void) {
    RUN(mala_ratio_matches_hand_calculation);
    RUN(hmala_accepts_everything_on_gaussians);
    RUN(published_steps_sample_a_quartic_from_its_flat_point);
    RUN(published_steps_sample_a_beta_that_is_nan_outside);
    RUN(every_step_recovers_a_gaussian_covariance);
    RUN(every_step_matches_quadrature_on_the_negative_binomial);
    RUN(every_step_matches_the_mixtures_exact_moments);
    RUN(a_step_makes_one_call_for_only_what_it_uses);
    RUN(kinds_of_step_and_deltas_mix_freely);
    RUN(faulty_points_are_never_accepted_and_are_counted);
    RUN(a_position_with_no_proposal_is_named_and_can_be_left);
    RUN(bad_input_is_named_and_loses_nothing);
    RUN(a_chain_restarts_from_its_own_position);
    RUN(streams_are_distinct_and_reproducible);
    RUN(a_chain_fits_its_size_at_every_dimension_and_alignment);
}
