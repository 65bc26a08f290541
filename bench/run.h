/* Runs hmala_sample on a benchmark posterior, and scores draws from any sampler. */
#ifndef RUN_H
#define RUN_H

#include "posterior.h"

typedef struct run_result {
    hmala_status status; /* if not HMALA_OK, the run was refused and the rest is 0 */
    unsigned warnings;
    double seconds, calls; /* processor time and model calls, warm-up included */
    double warmup_calls;

    /* The rest are of the reported parameters, and each is the worst of them. */
    double bulk, tail; /* ESS, taken as 1 if the chains never moved */
    double rhat;
    double mean_error;   /* in standard errors, the run's and the reference's combined */
    double sd_error;     /* relative */
    double sd_excess;    /* the same, less the reference's own error */
    int wrong;           /* by the rule in verdict.h */
    int wrong_parameter; /* the first that is wrong */
} run_result;

/* Zeroed memory whose pages are already mapped, so that a timed run does not pay for that. */
void *allocate_mapped(size_t size);

run_result run_hmala(const posterior *self, hmala_plan plan);

/* Converts draws[chain][draw][parameter] to the reported parameters, and fills the scores. */
void run_score(run_result *result, const posterior *self, double *draws, int chains, size_t length);

/* One line on a run. */
void run_describe(const run_result *result, const char *label, int seed);

/* Medians over runs. A refused run counts as 0. */
typedef struct run_medians {
    double calls, warmup_share, seconds_a_call;
    double bulk_a_call, bulk_a_second, tail_a_call, tail_a_second;
} run_medians;

run_medians medians_of(const run_result *runs, int count);
verdicts verdicts_of(const run_result *runs, int count);

void summarize(hmala_summary *summaries, const double *draws, int chains, size_t length, int dim);

#endif
