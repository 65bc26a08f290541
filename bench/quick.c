/* The quick benchmark: whether default runs of hmala_sample are right, and what they cost. With no
 * names it runs the 21 real posteriors. Try --help. */
#include "catalogue.h"
#include "run.h"

/* Prints one row, adds to the totals, and returns the bulk ESS a call. */
static double measure(const entry *which, const settings *given, verdicts *totals) {
    const int seeds = given->seeds ? given->seeds : which->seeds.quick;
    const posterior subject = entry_load(which, given, NULL);
    const hmala_options options = settings_plan(given, 0).options;
    run_result *runs = must_allocate((size_t)seeds, sizeof *runs);
    double most_calls = 0;
    for (int i = 0; i < seeds; i++) {
        runs[i] = run_hmala(&subject, settings_plan(given, i));
        most_calls = fmax(most_calls, runs[i].calls);
        if (runs[i].status == HMALA_OK) verdicts_add(totals, runs[i].wrong, runs[i].warnings);
        if (runs[i].status != HMALA_OK || given->flags & SETTING_VERBOSE)
            run_describe(runs + i, which->name, given->first_seed + i);
    }
    const verdicts tally = verdicts_of(runs, seeds);
    const run_medians typical = medians_of(runs, seeds);
    totals->refused += tally.refused;
    printf("| %-21s | %5d | %2d | %2d | %2d | %2d | %4u ", which->name, subject.model.dim,
           tally.right, tally.right_warned, tally.wrong_warned, tally.silently_wrong,
           tally.warnings);
    printf("| %8.0f | %8.0f | %3.0f%% | %8.3g | %9.1f | %7.2f | %7.0f |\n", typical.calls,
           most_calls, 100 * typical.warmup_share, typical.bulk_a_call, typical.bulk_a_second,
           1e6 * typical.seconds_a_call, (double)hmala_chain_size(&subject.model, &options) / 1024);
    fflush(stdout);
    free(runs);
    return typical.bulk_a_call;
}

int main(int argc, char **argv) {
    const settings given = settings_read(argc, argv,
                                         SETTING_DATA | SETTING_NO_DERIVATIVES | SETTING_EXPLORE |
                                             SETTING_LEAN | SETTING_VERBOSE);
    verdicts totals = {0};
    double log_yields = 0;
    int rows = 0;
    puts("| posterior | dim | right | right, warned | wrong, warned | silently wrong "
         "| warning bits | median calls | most calls | in warm-up | bulk ESS a call | a second "
         "| microseconds a call | chain, KiB |\n"
         "| --- | --- | --- | --- | --- | --- | --- | --- | --- | --- | --- | --- | --- | --- |");
    for (const entry *which = catalogue; which < catalogue + ENTRIES; which++) {
        if (!entry_wanted(which, &given, GROUP_REAL)) continue;
        log_yields += log(measure(which, &given, &totals));
        rows++;
    }
    printf("\n%d right, %d right but warned, %d wrong and warned, %d silently wrong, %d refused.\n",
           totals.right, totals.right_warned, totals.wrong_warned, totals.silently_wrong,
           totals.refused);
    printf("The geometric mean of bulk ESS a call is %.3g.\n", exp(log_yields / rows));
    return totals.refused > 0;
}
