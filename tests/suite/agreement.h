/* Checks many independent chains against a target's true marginals. */
#ifndef AGREEMENT_H
#define AGREEMENT_H

#include "check.h"
#include "targets.h"

enum { REPLICATES = 24, WATCHED = 2, FEATURES = 2 + TRUTH_LEVELS };

typedef hmala_status step_fn(hmala_chain *chain, hmala_real delta);

static step_fn *const published_steps[3] = {hmala_step_rw, hmala_step_mala, hmala_step_hmala};

static inline hmala_status tuned_step(hmala_chain *chain, hmala_real delta) {
    (void)delta;
    return hmala_step(chain);
}

typedef struct experiment {
    step_fn *step;
    double delta;
    hmala_derivatives derivatives;
    hmala_curvature curvature;
    int draws;
    int moments; /* how many of the mean and variance have a finite Monte Carlo error */
} experiment;

/* Adds one chain's means of the features to the tallies. The features are a parameter's
 * standardised value, its square, and whether it is below each true quantile. */
static inline void tally_chain(tally (*tallies)[FEATURES], hmala_chain *chain,
                               const experiment *how, const int *watched, const truth *truths) {
    double sums[WATCHED][FEATURES] = {{0}};
    for (int i = -hmala_default_options().warmup; i < how->draws; i++) {
        OK(how->step(chain, REAL(how->delta)));
        for (int k = 0; i >= 0 && k < WATCHED; k++) {
            const double x = hmala_position(chain)[watched[k]],
                         t = (x - truths[k].mean) / truths[k].sd;
            sums[k][0] += t, sums[k][1] += t * t;
            for (int level = 0; level < TRUTH_LEVELS; level++)
                sums[k][2 + level] += x <= truths[k].quantile[level];
        }
    }
    for (int k = 0; k < WATCHED; k++) {
        for (int i = 0; i < FEATURES; i++) tally_add(&tallies[k][i], sums[k][i] / how->draws);
        /* No one bad warm-up may hide in the scatter. An ESS of 100 puts 6 errors of the mass below
         * the median within 0.3, and a mass, unlike a mean, is not upset by one long excursion. */
        NEAR(sums[k][2 + TRUTH_LEVELS / 2] / how->draws, 0.5, 0.3);
    }
}

/* For a positive quantity that rare visits add to. Chains that happen to make few such visits have
 * both a low mean and a small scatter. So, as in a score test, the error is scaled up to what it
 * would be at the true mean, and it is never taken to be less than least_error. */
static inline void check_skewed(tally replicates, double wanted, double least_error) {
    const double shortfall = wanted / fmax(replicates.mean, wanted / 2);
    const double error = fmax(tally_error(&replicates) * sqrt(fmax(shortfall, 1)), least_error);
    NEAR(replicates.mean, wanted, errors_allowed(replicates.count) * error);
}

static inline void check_features(const tally *tallies, const experiment *how) {
    const double draws = how->draws * tallies->count;
    if (how->moments > 0) AGREES(tallies[0], 0);
    if (how->moments > 1) check_skewed(tallies[1], 1, sqrt(1 / draws));
    for (int level = 0; level < TRUTH_LEVELS; level++) {
        const double mass = fmin(truth_levels[level], 1 - truth_levels[level]);
        tally tail = tallies[2 + level];
        if (truth_levels[level] > 0.5) tail.mean = 1 - tail.mean;
        check_skewed(tail, mass, sqrt(mass * (1 - mass) / draws));
    }
}

/* Checks the first and last parameters. The chains take turns at so many levels of derivatives,
 * from the experiment's own upward. */
static inline void check_chains(target *subject, experiment how, int chains, int levels) {
    const int watched[WATCHED] = {0, subject->laws[subject->dim - 1].family ? subject->dim - 1 : 0};
    const int before = failed_checks;
    const truth first = integrate_marginal(subject->laws);
    const truth truths[WATCHED] = {
        first, watched[1] ? integrate_marginal(subject->laws + watched[1]) : first};
    tally tallies[WATCHED][FEATURES];
    memset(tallies, 0, sizeof tallies);
    for (int seed = 0; seed < chains; seed++) {
        const hmala_model model =
            target_model(subject, (hmala_derivatives)((int)how.derivatives + seed % levels));
        hmala_options options = options_for(seed, 0);
        options.curvature = how.curvature;
        tally_chain(tallies, new_chain(0, &model, subject->start, options), &how, watched, truths);
    }
    for (int k = 0; k < (watched[1] ? WATCHED : 1); k++) check_features(tallies[k], &how);
    CHECK(subject->strays == 0);
    if (failed_checks > before)
        printf("    with dim %d, shape %g, derivatives %d, curvature %d\n", subject->dim,
               subject->laws->shape, how.derivatives, how.curvature);
}

static inline void check_agreement(target *subject, experiment how) {
    check_chains(subject, how, REPLICATES, 1);
}

/* hmala_step with default options, at every level of derivatives. */
static inline void check_defaults(target subject, int moments) {
    const experiment how = {
        tuned_step, 0, HMALA_DERIVATIVES_NONE, HMALA_CURVATURE_AUTO, BY_PRECISION(1000, 600),
        moments};
    check_chains(&subject, how, BY_PRECISION(36, REPLICATES), 3);
}

#endif
