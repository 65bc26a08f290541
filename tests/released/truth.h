/* Compares a chain's draws with its model's true moments. The errors come from batch means, with no
 * help from the library's own diagnostics. */
#ifndef RELEASED_TRUTH_H
#define RELEASED_TRUTH_H

#include "record.h"

enum { BATCHES = 40 };

/* With 40 batches, chance passes 6.5 standard errors once in 10 million for a symmetric statistic,
 * which leaves room for skewed ones. A chain that hardly moves would pass on the width of its
 * errors, so they are limited too. */
static inline void check_batches(const double *batches, double wanted, double largest_error) {
    double mean = 0, squares = 0;
    for (int i = 0; i < BATCHES; i++) mean += batches[i] / BATCHES;
    for (int i = 0; i < BATCHES; i++) squares += pow(batches[i] - mean, 2);
    const double error = sqrt(squares / (BATCHES - 1) / BATCHES);
    NEAR(mean, wanted, 6.5 * error);
    NEAR(error, 0, largest_error);
}

/* The limits on the errors are those of about 100 effective draws. */
static inline void check_draws(hmala_chain *chain, const known_model *known, int draws) {
    double firsts[WIDE_DIM][BATCHES] = {{0}}, seconds[WIDE_DIM][BATCHES] = {{0}};
    const int length = draws / BATCHES;
    for (int draw = 0; draw < length * BATCHES; draw++) {
        OK(hmala_step(chain));
        for (int i = 0; i < known->model.dim; i++) {
            const double z = (hmala_position(chain)[i] - known->mean[i]) / sqrt(known->variance[i]);
            firsts[i][draw / length] += z / length;
            seconds[i][draw / length] += z * z / length;
        }
    }
    for (int i = 0; i < known->model.dim; i++) {
        check_batches(firsts[i], 0, 0.1);
        check_batches(seconds[i], 1, 0.2);
    }
}

/* The draws are right, and warm-up has ended: the tuning is the same after them as before. */
static inline void check_sampling(hmala_chain *chain, const known_model *known, int draws) {
    record before = {{0}, {{0}}}, after = before;
    record_tuning(&before, chain);
    check_draws(chain, known, draws);
    record_tuning(&after, chain);
    for (int which = TUNING; which <= FACTOR_PRODUCT; which++)
        check_field(&after, &before, (field)which, 0);
}

#endif
