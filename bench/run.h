/* Times a run of hmala_sample on a posterior, and sums up runs of any sampler. */
#ifndef RUN_H
#define RUN_H

#include "judge.h"

/* Zeroed memory whose pages are already mapped, so that a timed run does not pay for that. */
void *allocate_mapped(size_t size);

run_result run_hmala(const posterior *self, hmala_plan plan);

/* The same, and it prints the run, each chain's calls, and the slowest and the wrong parameters. */
run_result run_hmala_aloud(const posterior *self, hmala_plan plan, const char *label);

/* One line on a run. */
void run_describe(const run_result *result, const char *label, int seed);

/* Medians over runs. A refused run counts as 0. */
typedef struct run_medians {
    double calls, warmup_share, seconds_a_call;
    double bulk_a_call, bulk_a_second, tail_a_call, tail_a_second;
} run_medians;

run_medians medians_of(const run_result *runs, int count);
verdicts verdicts_of(const run_result *runs, int count);

#endif
