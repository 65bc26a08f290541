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

/* The first and last parameters' standardised moments, and their mass below five true quantiles.
 * Every chain must also come near the mean, so that no one bad warm-up can hide in the scatter. */
static inline void check_agreement(target *subject, experiment how) {
    const hmala_model model = target_model(subject, how.derivatives);
    const int watched[WATCHED] = {0, subject->laws[subject->dim - 1].family ? subject->dim - 1 : 0};
    const int before = failed_checks;
    const truth truths[WATCHED] = {integrate_marginal(subject->laws),
                                   integrate_marginal(subject->laws + watched[1])};
    tally tallies[WATCHED][FEATURES];
    memset(tallies, 0, sizeof tallies);
    for (int seed = 0; seed < REPLICATES; seed++) {
        hmala_options options = options_for(seed, 0);
        double sums[WATCHED][FEATURES] = {{0}};
        options.curvature = how.curvature;
        hmala_chain *chain = new_chain(0, &model, subject->start, options);
        for (int i = -options.warmup; i < how.draws; i++) {
            OK(how.step(chain, REAL(how.delta)));
            for (int k = 0; i >= 0 && k < WATCHED; k++) {
                const double x = hmala_position(chain)[watched[k]],
                             t = (x - truths[k].mean) / truths[k].sd;
                sums[k][0] += t, sums[k][1] += t * t;
                for (int level = 0; level < TRUTH_LEVELS; level++)
                    sums[k][2 + level] += x <= truths[k].quantile[level];
            }
        }
        for (int i = 0; i < WATCHED * FEATURES; i++)
            tally_add(&tallies[i / FEATURES][i % FEATURES],
                      sums[i / FEATURES][i % FEATURES] / how.draws);
        for (int k = 0; k < WATCHED; k++)
            NEAR(sums[k][0] / how.draws, 0, 0.5); /* 5 errors at an ESS of 100 */
    }
    for (int k = 0; k < WATCHED; k++) {
        for (int power = 0; power < how.moments; power++) AGREES(tallies[k][power], power);
        for (int level = 0; level < TRUTH_LEVELS; level++)
            AGREES(tallies[k][2 + level], truth_levels[level]);
    }
    CHECK(subject->strays == 0);
    if (failed_checks > before)
        printf("    with dim %d, derivatives %d, curvature %d\n", subject->dim, how.derivatives,
               how.curvature);
}

/* hmala_step with default options, at each level of derivatives. */
static inline void check_defaults(target subject, int moments) {
    for (int level = 0; level <= HMALA_DERIVATIVES_HESSIAN; level++) {
        const experiment how = {tuned_step,           0,    (hmala_derivatives)level,
                                HMALA_CURVATURE_AUTO, 1200, moments};
        check_agreement(&subject, how);
    }
}

#endif
