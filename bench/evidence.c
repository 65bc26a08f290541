/* Compares hmala_evidence, from one chain and 4,000 draws, with closed forms. Try --help. */
#include "catalogue.h"

enum { DRAWS = 4000 };

typedef struct row {
    int answered, covered, warned; /* covered: within two stated errors of the truth */
    double errors, squared_errors, worst_error, stated_errors, calls;
    unsigned warnings;
} row;

static void run_once(const posterior *subject, hmala_options options, const settings *given,
                     row *totals) {
    const size_t size = hmala_chain_size(&subject->model, &options);
    void *memory = must_allocate(size, 1);
    hmala_chain *chain = NULL;
    hmala_real found = 0, stated = 0;
    const hmala_status status =
        hmala_chain_init(&chain, &subject->model, subject->start, &options, memory, size);
    if (status != HMALA_OK) FAIL("hmala_chain_init: %s", hmala_status_text(status));
    for (int i = 0; i < options.warmup; i++) hmala_step(chain);
    const int answered = hmala_evidence(chain, &found, &stated, DRAWS) == HMALA_OK;
    const double error = found - subject->log_evidence;
    const unsigned warnings = hmala_chain_warnings(chain);
    if (answered) {
        totals->answered++;
        totals->covered += fabs(error) <= 2 * stated;
        totals->errors += error;
        totals->squared_errors += error * error;
        totals->worst_error = fmax(totals->worst_error, fabs(error));
        totals->stated_errors += stated;
    }
    totals->warned += warnings != 0;
    totals->warnings |= warnings;
    totals->calls += (double)hmala_chain_stats(chain)->model_calls;
    if (given->flags & SETTING_VERBOSE)
        printf("seed %d: error %.4f, stated %.4f, warnings %u\n", (int)options.seed, error, stated,
               warnings);
    free(memory);
}

static void print_errors(const row *totals) {
    const double count = totals->answered;
    if (totals->answered == 0)
        printf("| | | | | ");
    else
        printf("| %7.4f | %.4f | %.4f | %.4f | %3.0f%% ", totals->errors / count,
               sqrt(totals->squared_errors / count), totals->worst_error,
               totals->stated_errors / count, 100 * totals->covered / count);
}

/* Adds the row's counts to all. */
static void print_row(const case_entry *which, const posterior *subject, const settings *given,
                      row *all) {
    const int seeds = entry_seeds(which, given, subject->model.dim);
    row totals = {0};
    for (int run = 0; run < seeds; run++)
        run_once(subject, entry_plan(which, given, run).options, given, &totals);
    printf("| %-13s | %-8s ", which->name, subject->model.derivatives ? "gradient" : "none");
    print_errors(&totals);
    printf("| %2d | %2d | %7.0f | %4u |\n", seeds - totals.answered, totals.warned,
           totals.calls / seeds, totals.warnings);
    fflush(stdout);
    all->answered += totals.answered;
    all->covered += totals.covered;
}

int main(int argc, char **argv) {
    const settings given = settings_read(argc, argv,
                                         SETTING_NO_DERIVATIVES | SETTING_GRADIENT |
                                             SETTING_EXPLORE | SETTING_LEAN | SETTING_VERBOSE);
    const case_entry **chosen = catalogue_choose(&given, GROUP_EVIDENCE);
    row all = {0};
    puts("| case | derivatives | mean error | rms error | worst error | mean stated error "
         "| within two | refused | warned | mean calls | warning bits |\n"
         "| --- | --- | --- | --- | --- | --- | --- | --- | --- | --- | --- |");
    for (const case_entry **which = chosen; *which; which++) {
        posterior subject = entry_load(*which, &given, NULL);
        if (isnan(subject.log_evidence)) FAIL("the evidence of %s is not known", (*which)->name);
        for (int way = HMALA_DERIVATIVES_NONE; way <= HMALA_DERIVATIVES_GRADIENT; way++) {
            subject.model.derivatives = (hmala_derivatives)way;
            if (entry_runs_with(*which, &given, subject.model.derivatives, subject.model.dim))
                print_row(*which, &subject, &given, &all);
        }
        posterior_free(&subject);
    }
    free(chosen);
    printf("| all | | | | | | %.1f%% | | | | |\n", 100.0 * all.covered / all.answered);
    return 0;
}
