/* Metropolis-Hastings, and the paper's steps. */
#include "../../examples/support/paper_models.h"
#include "agreement.h"

static void mala_ratio_matches_hand_calculation(void) {
    target subject = gaussian_target(1, 0);
    const hmala_model model = target_model(&subject, HMALA_DERIVATIVES_GRADIENT);
    for (int from = 0; from < 2; from++) { /* the log ratio is +0.125 from 1 to 0, so -0.125 back */
        subject.start[0] = REAL(from);
        hmala_chain *chain = new_chain(0, &model, subject.start, options_for(1, 0));
        chain->walker.proposed.z[0] = REAL(1 - from);
        hmala__langevin_finish(&chain->walker, HMALA_DERIVATIVES_GRADIENT, 1);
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

enum { PAIR_MOMENTS = 5 };

/* A law of two parameters, and what the means of its features should be. */
typedef struct pair_truth {
    double mean[2], sd[2];
    double limit; /* on a standardised value. Without one, a long tail would skew the squares. */
    double moments[PAIR_MOMENTS];
} pair_truth;

/* The features are the two standardised values, their squares, and their product. */
static void add_pair_features(double *sums, const pair_truth *law, const hmala_real *x,
                              double weight) {
    double t[2];
    for (int i = 0; i < 2; i++) {
        t[i] = fmax(fmin((x[i] - law->mean[i]) / law->sd[i], law->limit), -law->limit);
        sums[i] += weight * t[i], sums[2 + i] += weight * t[i] * t[i];
    }
    sums[4] += weight * t[0] * t[1];
}

/* A delta of 0 leaves that sampler out. hmala_step comes last. */
static void check_two_parameters(const hmala_model *model, const double *deltas, int draws,
                                 const pair_truth *law) {
    const hmala_real start[2] = {REAL(law->mean[0]), REAL(law->mean[1])};
    for (int kind = 0; kind < 4; kind++) {
        if (kind < 3 && deltas[kind] == 0) continue;
        const int length = kind < 3 ? draws : draws / 5;
        tally tallies[PAIR_MOMENTS] = {{0, 0, 0}};
        for (int stream = 0; stream < REPLICATES; stream++) {
            hmala_chain *chain = new_chain(0, model, start, options_for(1, stream));
            double sums[PAIR_MOMENTS] = {0};
            for (int i = -length / 5; i < length; i++) {
                OK(kind < 3 ? published_steps[kind](chain, REAL(deltas[kind])) : hmala_step(chain));
                if (i >= 0) add_pair_features(sums, law, hmala_position(chain), 1.0 / length);
            }
            for (int i = 0; i < PAIR_MOMENTS; i++) tally_add(tallies + i, sums[i]);
        }
        for (int i = 0; i < PAIR_MOMENTS; i++)
            if (!AGREES(tallies[i], law->moments[i]))
                printf("    for sampler %d, moment %d\n", kind, i);
    }
}

/* Fills in the moments by the midpoint rule, over a box with a corner at the origin. */
static void integrate_pair(pair_truth *law, const hmala_model *model) {
    enum { SLICES = 200 };
    const hmala_real middle[2] = {REAL(law->mean[0]), REAL(law->mean[1])};
    const double top = model->log_density(middle, NULL, NULL, model->user);
    double total = 0;
    for (int i = 0; i < SLICES; i++) {
        for (int j = 0; j < SLICES; j++) {
            const double root = (i + 0.5) / SLICES; /* the first parameter's slices widen with it */
            const hmala_real x[2] = {REAL(root * root * model->upper[0]),
                                     REAL((j + 0.5) / SLICES * model->upper[1])};
            const double mass = root * exp(model->log_density(x, NULL, NULL, model->user) - top);
            total += mass;
            add_pair_features(law->moments, law, x, mass);
        }
    }
    for (int i = 0; i < PAIR_MOMENTS; i++) law->moments[i] /= total;
}

static void every_step_recovers_a_gaussian_covariance(void) {
    const double deltas[3] = {2, 1, 1};
    const pair_truth law = {{0, 0}, {sqrt(2.0), 1}, HUGE_VAL, {0, 0, 1, 1, 0.5 / sqrt(2.0)}};
    target subject = gaussian_target(2, law.moments[4]);
    subject.laws[0].scale = law.sd[0];
    const hmala_model model = target_model(&subject, HMALA_DERIVATIVES_HESSIAN);
    check_two_parameters(&model, deltas, 10000, &law);
}

static void every_step_matches_quadrature_on_the_negative_binomial(void) {
    const double deltas[3] = {0.1, 0.003, 0.3};
    pair_truth mites = {{1.17666, 0.504028}, {0.36209, 0.074348}, 3, {0}};
    pair_truth simulated = {{1.29026, 0.442455}, {0.63161, 0.097040}, 3, {0}};
    count_table counts = mite_counts;
    const hmala_model model = {.dim = 2,
                               .log_density = negbin_log_density,
                               .derivatives = HMALA_DERIVATIVES_HESSIAN,
                               .user = &counts,
                               .lower = negbin_lower,
                               .upper = negbin_upper};
    integrate_pair(&mites, &model);
    NEAR(mites.moments[3], 1, 0.02); /* p is nearly normal, so the limit hardly touches it */
    check_two_parameters(&model, deltas, 10000, &mites);
    counts = simulated_counts;
    integrate_pair(&simulated, &model);
    /* These counts give r a long, narrowing tail, which RW and MALA are too slow to explore. */
    const double tail_deltas[3] = {0, 0, 0.5};
    check_two_parameters(&model, tail_deltas, 10000, &simulated);
}

static void every_step_matches_the_mixtures_exact_moments(void) {
    const double deltas[3] = {2, 2, 6};
    const pair_truth law = {{0, 0}, {sqrt(19.0), sqrt(19.0)}, HUGE_VAL, {0, 0, 1, 1, 18.0 / 19}};
    const hmala_model model = {
        .dim = 2, .log_density = mixture_log_density, .derivatives = HMALA_DERIVATIVES_HESSIAN};
    check_two_parameters(&model, deltas, 10000, &law);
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

/* ---- The paper's step on a lean chain ---- */

enum { LINKED_LARGEST = 300 };

/* The log density is the sum of well t^2 / 2 - quartic t^4 / 4 - link (t - t before)^2 / 2, where
 * t = x / unit. It is Gaussian if quartic is 0, and has an indefinite Hessian if well is positive.
 */
typedef struct linked {
    int dim;
    double well, quartic, link, unit;
    int failing;                     /* whether the product gives up */
    hmala_real seen[LINKED_LARGEST]; /* the last x whose density was asked for */
} linked;

static linked make_linked(int dim, double well, double quartic, double link) {
    const linked made = {dim, well, quartic, link, 1, 0, {0}};
    return made;
}

static double linked_pull(const linked *self, const hmala_real *v, int i) {
    const double left = i > 0 ? v[i - 1] : v[i], right = i + 1 < self->dim ? v[i + 1] : v[i];
    return (self->well * (double)v[i] + self->link * (left + right - 2 * (double)v[i])) /
           self->unit;
}

static void linked_product(hmala_real *product, const hmala_real *x, const hmala_real *vector,
                           void *user) {
    const linked *self = (const linked *)user;
    for (int i = 0; i < self->dim; i++) {
        const double t = (double)x[i] / self->unit, v = (double)vector[i] / self->unit;
        product[i] =
            REAL((linked_pull(self, vector, i) - 3 * self->quartic * t * t * v) / self->unit);
    }
    if (self->failing) product[0] = NAN;
}

static hmala_real linked_density(const hmala_real *x, hmala_real *gradient, hmala_real *hessian,
                                 void *user) {
    linked *self = (linked *)user;
    double sum = 0;
    (void)hessian;
    for (int i = 0; i < self->dim; i++) {
        const double t = (double)x[i] / self->unit, pull = linked_pull(self, x, i);
        sum += t * pull / 2 - self->quartic * t * t * t * t / 4;
        if (gradient) gradient[i] = REAL((pull - self->quartic * t * t * t) / self->unit);
        self->seen[i] = x[i];
    }
    return REAL(sum);
}

/* How a chain gets its products: from the model, from its gradient, or from its density alone. */
typedef enum product_source { BY_PRODUCT, BY_GRADIENT, BY_DENSITY } product_source;

static hmala_chain *linked_chain(linked *subject, product_source source, const hmala_real *start,
                                 int seed) {
    hmala_options options = options_for(seed, 0);
    const hmala_model model = {.dim = subject->dim,
                               .log_density = linked_density,
                               .derivatives = (hmala_derivatives)(source != BY_DENSITY),
                               .user = subject,
                               .hessian_product = source == BY_PRODUCT ? linked_product : NULL};
    options.lean = 1;
    return new_chain(0, &model, start, options);
}

static const hmala_real linked_origin[LINKED_LARGEST] = {0};

/* Each chain starts at the mode, where the gradient is zero. */
static void lean_step_always_accepts_on_a_gaussian(void) {
    static const int dims[] = {1, 2, 9, 90, LINKED_LARGEST};
    static const double deltas[] = {1e-3, 0.3, 5, 1e30};
    for (int trial = 0; trial < 8 * (int)COUNT(dims); trial++) {
        linked subject = make_linked(dims[trial / 8], -1, 0, 10);
        const product_source source = (product_source)(trial % 2);
        const double delta = deltas[trial / 2 % 4];
        subject.unit = delta > 5 ? 1 : pow(BY_PRECISION(1e40, 1e10), trial % 3 - 1);
        hmala_chain *chain = linked_chain(&subject, source, linked_origin, trial);
        for (int i = 0; i < 4; i++) {
            OK(hmala_step_hmala(chain, REAL(delta * subject.unit * subject.unit)));
            NEAR(hmala_chain_stats(chain)->acceptance, 1, BY_PRECISION(1e-5, 1e-2));
        }
        CHECK(hmala_position(chain)[0] != 0);
    }
}

/* The jump is m + R xi, where xi is the chain's first normal draws. The dense route gives m and a
 * factor of S = R R, and so the jump's length in the metric of S, which must be that of xi. */
static void lean_step_makes_the_dense_proposal(void) {
    static const int dims[] = {1, 3, 20, 100};
    static hmala_real hessian[100 * 100], factor[100 * 100];
    for (int trial = 0; trial < 3 * (int)COUNT(dims); trial++) {
        const int n = dims[trial / 3];
        const size_t size = hmala_work_size(n);
        linked subject = make_linked(n, 3, 1, 20);
        hmala_real start[100], gradient[100], mean[100], at_mean = 0, at_draw = 0;
        hmala_rng rng = seeded((uint64_t)trial);
        double square = 0;
        for (int i = 0; i < n; i++) start[i] = REAL(trial % 3 ? sin(i / 4.0 + trial) : 0);
        for (int i = 0; i < n; i++) {
            hmala_real axis[100] = {0};
            axis[i] = 1;
            linked_product(hessian + (ptrdiff_t)i * n, start, axis, &subject);
            square += pow(hmala_rng_normal(&rng), 2);
        }
        linked_density(start, gradient, NULL, &subject);
        OK(hmala_proposal(mean, factor, gradient, hessian, REAL(0.5), n, scratch(1, size), size));
        for (int i = 0; i < n; i++) mean[i] += start[i];
        OK(hmala_step_hmala(linked_chain(&subject, BY_PRODUCT, start, trial), REAL(0.5)));
        OK(hmala_gaussian_log_density(&at_mean, mean, mean, factor, n, scratch(1, size), size));
        OK(hmala_gaussian_log_density(&at_draw, subject.seen, mean, factor, n, scratch(1, size),
                                      size));
        NEAR(2 * (at_mean - at_draw), square, BY_PRECISION(1e-7, 1e-4) * n);
    }
}

static void differences_take_the_same_step_as_the_models_product(void) {
    enum { DIM = 12 };
    for (int seed = 0; seed < 10; seed++) {
        linked subject = make_linked(DIM, 1, 1, 2);
        hmala_real start[DIM], reached[DIM], acceptance = 0;
        for (int i = 0; i < DIM; i++) start[i] = REAL(sin(i / 2.0 + seed));
        for (int source = BY_PRODUCT; source <= BY_PRECISION(BY_DENSITY, BY_GRADIENT); source++) {
            hmala_chain *chain = linked_chain(&subject, (product_source)source, start, seed);
            const double tolerance = BY_PRECISION(source == BY_DENSITY ? 1e-4 : 1e-6, 1e-3);
            OK(hmala_step_hmala(chain, REAL(0.1)));
            if (source == BY_PRODUCT) {
                memcpy(reached, hmala_position(chain), sizeof reached);
                acceptance = hmala_chain_stats(chain)->acceptance;
            }
            NEAR(hmala_chain_stats(chain)->acceptance, acceptance, tolerance);
            for (int i = 0; i < DIM; i++) NEAR(hmala_position(chain)[i], reached[i], tolerance);
        }
    }
}

/* The mean square of the first of two linked parameters, by the midpoint rule. */
static double linked_mean_square(linked *subject) {
    enum { SLICES = 100 };
    double total = 0, sum = 0;
    for (int i = 0; i < SLICES; i++) {
        for (int j = 0; j < SLICES; j++) {
            const hmala_real x[2] = {REAL((i + 0.5) * 10 / SLICES - 5),
                                     REAL((j + 0.5) * 10 / SLICES - 5)};
            const double mass = exp((double)linked_density(x, NULL, NULL, subject));
            total += mass, sum += mass * (double)x[0] * (double)x[0];
        }
    }
    return sum / total;
}

/* Two double wells, whose Hessian is indefinite over much of their mass. */
static void lean_step_leaves_an_indefinite_target_invariant(void) {
    enum { DROPPED = 50, KEPT = 1000 };
    linked subject = make_linked(2, 1, 1, 0.5);
    const double wanted = linked_mean_square(&subject);
    for (int source = BY_PRODUCT; source <= BY_GRADIENT; source++) {
        tally squares = {0, 0, 0};
        for (int seed = 0; seed < REPLICATES; seed++) {
            hmala_chain *chain =
                linked_chain(&subject, (product_source)source, linked_origin, seed);
            double sum = 0;
            for (int i = -DROPPED; i < KEPT; i++) {
                OK(hmala_step_hmala(chain, REAL(0.6)));
                if (i >= 0) sum += pow(hmala_position(chain)[0], 2) / KEPT;
            }
            tally_add(&squares, sum);
        }
        AGREES(squares, wanted);
        CHECK(tally_error(&squares) < 0.02);
    }
}

/* How far the next product is from symmetric. A little strains a run without failing it. */
static double linked_skew;

static void skewed_product(hmala_real *product, const hmala_real *vector, void *user) {
    ++*(int *)user;
    product[0] = -vector[0] + REAL(linked_skew) * vector[1];
    product[1] = -2 * vector[1];
}

static void a_strained_proposal_makes_the_runs_of_its_reverse(void) {
    const hmala_real gradient[2] = {1, 1};
    hmala_real memory[2 * hmala__krylov_vectors], jump[2], log_hastings = 0;
    for (int strained = 0; strained < 2; strained++) {
        int products = 0;
        const hmala__krylov_end end = {{skewed_product, &products}, gradient};
        hmala_rng rng = seeded(1);
        hmala__krylov krylov;
        linked_skew = 0.01 * strained;
        hmala__krylov_init(&krylov, 1, 2, memory);
        OK(hmala__krylov_draw(&krylov, jump, &end, &rng));
        OK(hmala__krylov_hastings(&krylov, &log_hastings, jump, &end, &end, &rng));
        CHECK(products == 2 * (strained ? 10 : 6));
    }
}

static void a_run_that_fails_is_a_counted_rejection(void) {
    linked subject = make_linked(100, -1, 0, 1);
    hmala_chain *chain = linked_chain(&subject, BY_PRODUCT, linked_origin, 1);
    subject.failing = 1;
    OK(hmala_step_hmala(chain, 1));
    CHECK(hmala_chain_stats(chain)->outcomes[HMALA_REJECTED_NO_PROPOSAL] == 1);
    CHECK(hmala_chain_stats(chain)->acceptance == 0 && hmala_position(chain)[0] == 0);

    hmala_real start[100]; /* curvatures over twelve decades, which 400 steps cannot resolve */
    for (int i = 0; i < 100; i++) start[i] = REAL(pow(1.15, i));
    subject = make_linked(100, 0, 1, 0);
    chain = linked_chain(&subject, BY_PRODUCT, start, 1);
    OK(hmala_step_hmala(chain, 1));
    CHECK(hmala_chain_stats(chain)->outcomes[HMALA_REJECTED_NO_PROPOSAL] == 1);
    CHECK(same_bytes(hmala_position(chain), start, sizeof start));
}

static void a_lean_proposal_that_overflows_is_an_error_that_loses_nothing(void) {
    linked subject = make_linked(5, 1, 1, 1);
    hmala_chain *chain = linked_chain(&subject, BY_PRODUCT, linked_origin, 1);
    CHECK(hmala_step_hmala(chain, 1000) == HMALA_ERROR_OVERFLOW);
    CHECK(hmala_position(chain)[0] == 0);
    for (int i = 0; i < 20; i++) OK(hmala_step_hmala(chain, REAL(0.05)));
    CHECK(hmala_position(chain)[0] != 0);
}

static void test_metropolis(void) {
    RUN(mala_ratio_matches_hand_calculation);
    RUN(hmala_accepts_everything_on_gaussians);
    RUN_LONG(published_steps_sample_a_quartic_from_its_flat_point);
    RUN_LONG(published_steps_sample_a_beta_that_is_nan_outside);
    RUN_LONG(every_step_recovers_a_gaussian_covariance);
    RUN_LONG(every_step_matches_quadrature_on_the_negative_binomial);
    RUN_LONG(every_step_matches_the_mixtures_exact_moments);
    RUN(a_step_makes_one_call_for_only_what_it_uses);
    RUN(faulty_points_are_never_accepted_and_are_counted);
    RUN(a_position_with_no_proposal_is_named_and_can_be_left);
    RUN(lean_step_always_accepts_on_a_gaussian);
    RUN(lean_step_makes_the_dense_proposal);
    RUN(differences_take_the_same_step_as_the_models_product);
    RUN_LONG_IN_FLOAT(lean_step_leaves_an_indefinite_target_invariant);
    RUN(a_strained_proposal_makes_the_runs_of_its_reverse);
    RUN(a_run_that_fails_is_a_counted_rejection);
    RUN(a_lean_proposal_that_overflows_is_an_error_that_loses_nothing);
}
