/* Just the paper: its three steps, on its negative binomial model of real counts. HMALA_PAPER_ONLY
 * leaves out the rest of the header, so nothing is tuned, summarised or warned of for you. There is
 * no heap, and with -DHMALA_FLOAT this runs on a bare Cortex-M that has printf. */
#define HMALA_PAPER_ONLY
#define HMALA_NO_STDIO
#define HMALA_IMPLEMENTATION
#include "../hmala.h"
#include "support/paper_models.h"
#include <stdio.h>

#ifndef SEED
#define SEED 1
#endif

enum { DIM = 2 };

/* Draws in a row are correlated, but the means of long batches hardly are. Their scatter gives the
 * Monte Carlo error. One more batch comes first, and is dropped while the chain leaves its start.
 */
enum { BATCHES = 32, LENGTH = 3000 };

typedef hmala_status step_fn(hmala_chain *chain, hmala_real delta);

/* Averages over the kept steps. */
typedef struct averages {
    double x[DIM], squares[DIM], batch_squares[DIM], acceptance;
} averages;

static hmala_status add_batch(averages *total, hmala_chain *chain, step_fn *step,
                              hmala_real delta) {
    double mean[DIM] = {0};
    for (int n = 0; n < LENGTH; n++) {
        const hmala_status status = step(chain, delta); /* A rejected proposal is HMALA_OK too. */
        if (status != HMALA_OK) return status;
        total->acceptance += (double)hmala_chain_stats(chain)->acceptance / (BATCHES * LENGTH);
        for (int i = 0; i < DIM; i++) {
            const double x = hmala_position(chain)[i];
            mean[i] += x / LENGTH;
            total->squares[i] += x * x / (BATCHES * LENGTH);
        }
    }
    for (int i = 0; i < DIM; i++) {
        total->x[i] += mean[i] / BATCHES;
        total->batch_squares[i] += mean[i] * mean[i] / BATCHES;
    }
    return HMALA_OK;
}

static hmala_status run(const char *name, step_fn *step, hmala_real delta) {
    static const char *const names[DIM] = {"r", "p"};
    static unsigned char memory[HMALA_CHAIN_SIZE(DIM)];
    count_table counts = mite_counts;
    const hmala_model model = {.dim = DIM,
                               .log_density = negbin_log_density,
                               .derivatives = HMALA_DERIVATIVES_HESSIAN,
                               .user = &counts,
                               .lower = negbin_lower,
                               .upper = negbin_upper};
    const hmala_real start[DIM] = {1, 0.5F};
    hmala_options options = hmala_default_options();
    hmala_chain *chain = NULL;
    averages dropped = {.acceptance = 0}, kept = dropped;

    options.seed = SEED;
    hmala_status status = hmala_chain_init(&chain, &model, start, &options, memory, sizeof memory);
    for (int batch = -1; batch < BATCHES && status == HMALA_OK; batch++)
        status = add_batch(batch < 0 ? &dropped : &kept, chain, step, delta);
    if (status != HMALA_OK) return status;

    printf("%s at delta = %g: acceptance %.2f\n", name, (double)delta, kept.acceptance);
    for (int i = 0; i < DIM; i++) {
        const double square = kept.x[i] * kept.x[i];
        printf("  %s: mean %.4f +- %.4f, sd %.4f\n", names[i], kept.x[i],
               sqrt((kept.batch_squares[i] - square) / (BATCHES - 1)),
               sqrt(kept.squares[i] - square));
    }
    return HMALA_OK;
}

/* delta is a variance, and is yours to choose. The random walk and MALA must keep it small enough
 * for the posterior's narrowest direction. HMALA's Hessian narrows its proposal there, so it can
 * take long steps along the ridge. */
int main(void) {
    hmala_status status = run("The random walk", hmala_step_rw, 0.1F);
    if (status == HMALA_OK) status = run("MALA", hmala_step_mala, 0.003F);
    if (status == HMALA_OK) status = run("HMALA", hmala_step_hmala, 0.3F);
    if (status != HMALA_OK) printf("%s\n", hmala_status_text(status));
    return status == HMALA_OK ? 0 : 2;
}
