/* Threads step the chains of one run, with every callback in use and a finish between their
 * spells. Succeeds if the draws are hmala_sample's. ThreadSanitizer should find no race. */
#define HMALA_IMPLEMENTATION
#include "../../hmala.h"
#include "../suite/check.h"
#include "../suite/run_model.h"
#include <pthread.h>

enum { DRAWS = 300 };

typedef struct job {
    hmala_report *report;
    int chain;
} job;

/* Cancels each chain at intervals of its own, so that they are of unequal lengths at a finish. */
static int cancel_now_and_then(const hmala_progress *progress, void *user) {
    int *steps = user;
    return ++steps[progress->chain] % (60 + 25 * progress->chain) == 0;
}

static void *step_chain(void *argument) {
    const job *self = argument;
    while (hmala_run_step(self->report, self->chain)) continue;
    return NULL;
}

int main(void) {
    long calls[RUN_CHAINS] = {0};
    int steps[RUN_CHAINS] = {0};
    void *const users[RUN_CHAINS] = {calls, calls + 1, calls + 2};
    const hmala_model model = run_model();
    hmala_plan plan = run_plan(DRAWS);
    const hmala_report serial = sample(0, &model, run_start, &plan);
    const size_t size = hmala_sample_size(&model, &plan);
    const size_t column = sizeof(hmala_real) * RUN_CHAINS * DRAWS;
    hmala_report report;
    plan.chain_users = users, plan.on_draw = cancel_now_and_then, plan.user = steps;
    REQUIRE(hmala_run_init(&report, &model, run_start, &plan, scratch(1, size), size) == HMALA_OK);
    while (report.draws_per_chain < DRAWS) {
        pthread_t threads[RUN_CHAINS];
        job jobs[RUN_CHAINS];
        for (int k = 0; k < RUN_CHAINS; k++) {
            jobs[k] = (job){&report, k};
            REQUIRE(pthread_create(threads + k, NULL, step_chain, jobs + k) == 0);
        }
        for (int k = 0; k < RUN_CHAINS; k++) REQUIRE(pthread_join(threads[k], NULL) == 0);
        REQUIRE(hmala_run_finish(&report) == HMALA_OK);
    }
    REQUIRE(same_bytes(report.draws, serial.draws, RUN_DIM * column));
    REQUIRE(same_bytes(report.derived, serial.derived, RUN_DERIVED * column));
    return 0;
}
