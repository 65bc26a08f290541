/* Runs the paper's three samplers on a model of two parameters, and prints their summaries. */
#ifndef COMPARE_H
#define COMPARE_H

#include "../../hmala.h"
#include <stdlib.h>

typedef struct sampler {
    const char *name;
    hmala_status (*step)(hmala_chain *chain, hmala_real delta);
} sampler;

enum { SAMPLERS = 3 };
static const sampler samplers[SAMPLERS] = {
    {"RW", hmala_step_rw}, {"MALA", hmala_step_mala}, {"HMALA", hmala_step_hmala}};

/* Fills draws with one chain, and adds its mean acceptance probability to *acceptance. */
static inline hmala_status run_chain(hmala_real *draws, double *acceptance, size_t length,
                                     const hmala_model *model, const hmala_real *start,
                                     const sampler *how, hmala_real delta, int stream) {
    unsigned char memory[HMALA_CHAIN_SIZE(2)];
    hmala_options options = hmala_default_options();
    hmala_chain *chain = NULL;
    options.stream = stream;
    hmala_status status = hmala_chain_init(&chain, model, start, &options, memory, sizeof memory);
    for (size_t i = 0; i < length && status == HMALA_OK; i++) {
        status = how->step(chain, delta);
        draws[2 * i] = hmala_position(chain)[0];
        draws[2 * i + 1] = hmala_position(chain)[1];
        *acceptance += (double)hmala_chain_stats(chain)->acceptance / (double)length;
    }
    return status;
}

/* Four chains of each sampler, at its own delta. Returns a status for main. */
static inline int compare_samplers(const hmala_model *model, const hmala_real *start,
                                   const char *const *names, const double *deltas) {
    enum { CHAINS = 4, LENGTH = 100000 };
    static hmala_real draws[CHAINS][2 * LENGTH];
    const size_t size = hmala_summary_work_size(CHAINS, LENGTH);
    void *work = malloc(size);
    hmala_status status = HMALA_OK;
    for (int s = 0; s < SAMPLERS && status == HMALA_OK; s++) {
        hmala_summary summaries[2];
        double acceptance = 0;
        for (int k = 0; k < CHAINS && status == HMALA_OK; k++)
            status = run_chain(draws[k], &acceptance, LENGTH, model, start, samplers + s,
                               (hmala_real)deltas[s], k);
        if (status == HMALA_OK)
            status = hmala_summarize(summaries, draws[0], CHAINS, LENGTH, 2, work, size);
        if (status != HMALA_OK) break;
        printf("\n%s at delta = %g: acceptance %.2f, over %d chains of %d steps\n",
               samplers[s].name, deltas[s], acceptance / CHAINS, CHAINS, LENGTH);
        status = hmala_print_summary(stdout, summaries, names, 2);
    }
    free(work);
    if (status != HMALA_OK) fprintf(stderr, "%s\n", hmala_status_text(status));
    return status != HMALA_OK;
}

#endif
