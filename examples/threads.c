/* One chain to a thread. The library has no globals, and a chain's draws depend only on its seed
 * and stream, so they equal the serial run's. The callback must be safe to call from several
 * threads: lgamma, for one, is not. Older C libraries need -pthread. */
#define HMALA_IMPLEMENTATION
#include "../hmala.h"
#include "support/paper_models.h"
#include <pthread.h>
#include <stdlib.h>
#include <string.h>

enum { CHAINS = 4, DRAWS = 10000, DIM = 2 };

typedef struct job {
    int stream, chains;
    hmala_real *draws; /* where to leave them */
    hmala_status status;
    unsigned warnings;
} job;

static void *run(void *argument) {
    job *self = argument;
    count_table counts = mite_counts;
    const hmala_model model = {.dim = DIM,
                               .log_density = negbin_log_density,
                               .derivatives = HMALA_DERIVATIVES_GRADIENT,
                               .user = &counts,
                               .lower = negbin_lower,
                               .upper = negbin_upper};
    const hmala_real start[DIM] = {1, 0.5F};
    hmala_plan plan = hmala_default_plan();
    hmala_report report;
    plan.options.stream = self->stream;
    plan.chains = self->chains;
    plan.draws = DRAWS;
    const size_t size = hmala_sample_size(&model, &plan);
    void *memory = size ? malloc(size) : NULL; /* hmala_sample names any fault */
    self->status = hmala_sample(&report, &model, start, &plan, memory, size);
    if (self->status == HMALA_OK) {
        memcpy(self->draws, report.draws, sizeof(hmala_real) * DRAWS * DIM * (size_t)self->chains);
        self->warnings = report.warnings;
    }
    free(memory);
    return NULL;
}

int main(void) {
    static hmala_real parallel[CHAINS * DRAWS * DIM], serial[CHAINS * DRAWS * DIM];
    static const char *const names[DIM] = {"r", "p"};
    job jobs[CHAINS], whole = {.chains = CHAINS, .draws = serial};
    pthread_t threads[CHAINS];
    int good = 1;

    for (int k = 0; k < CHAINS; k++) {
        jobs[k] = (job){.stream = k, .chains = 1, .draws = parallel + (size_t)k * DRAWS * DIM};
        if (pthread_create(threads + k, NULL, run, jobs + k) != 0) return 1;
    }
    for (int k = 0; k < CHAINS; k++)
        good &=
            pthread_join(threads[k], NULL) == 0 && jobs[k].status == HMALA_OK && !jobs[k].warnings;

    /* Only a summary of all the chains together can show that they disagree. */
    hmala_summary summaries[DIM];
    const size_t size = hmala_summary_work_size(CHAINS, DRAWS);
    void *work = malloc(size);
    good = good && hmala_summarize(summaries, parallel, CHAINS, DRAWS, DIM, work, size) == HMALA_OK;
    free(work);
    if (!good) return fputs("A chain failed or warned.\n", stderr), 1;
    hmala_print_summary(stdout, summaries, names, DIM);

    run(&whole);
    for (int i = 0; i < CHAINS * DRAWS * DIM; i++) good &= parallel[i] == serial[i];
    puts(good ? "The draws equal the serial run's." : "The draws differ from the serial run's.");
    return !good;
}
