/* Compares hmala_evidence, from one chain and 4,000 draws, with closed forms. Try --help. */
#include "../examples/support/fail.h"
#include "closed_forms.h"
#include "settings.h"

/* Larger models are run without a gradient only on request, as that takes minutes. */
enum { USUAL_SEEDS = 20, DRAWS = 4000, LARGEST_WITHOUT_GRADIENT = 10 };

typedef struct row {
    int answered, covered, warned; /* covered: within two stated errors of the truth */
    double errors, squared_errors, worst_error, stated_errors, calls;
    unsigned warnings;
} row;

static void run_once(const form_problem *problem, const settings *given, int run, row *totals) {
    hmala_options options = settings_plan(given, run).options;
    options.explore |= problem->which->trait == FORM_EXPLORE;
    const size_t size = hmala_chain_size(&problem->model, &options);
    void *memory = must_allocate(size, 1);
    hmala_chain *chain = NULL;
    hmala_real found = 0, stated = 0;
    const hmala_status status =
        hmala_chain_init(&chain, &problem->model, problem->start, &options, memory, size);
    if (status != HMALA_OK) FAIL("%s: %s", problem->which->name, hmala_status_text(status));
    for (int i = 0; i < options.warmup; i++) hmala_step(chain);
    const int answered = hmala_evidence(chain, &found, &stated, DRAWS) == HMALA_OK;
    const double error = found - form_problem_truth(problem);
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
static void print_row(const form_case *which, hmala_derivatives derivatives, const settings *given,
                      row *all) {
    const int seeds = given->seeds ? given->seeds : USUAL_SEEDS;
    form_problem *problem = must_allocate(1, sizeof *problem);
    row totals = {0};
    form_problem_init(problem, which, derivatives);
    for (int run = 0; run < seeds; run++) run_once(problem, given, run, &totals);
    printf("| %-13s | %-8s ", which->name, derivatives ? "gradient" : "none");
    print_errors(&totals);
    printf("| %2d | %2d | %7.0f | %4u |\n", seeds - totals.answered, totals.warned,
           totals.calls / seeds, totals.warnings);
    fflush(stdout);
    all->answered += totals.answered;
    all->covered += totals.covered;
    free(problem);
}

static void require_known(const char *name) {
    if (form_case_named(name)) return;
    fputs("The cases are:\n", stderr);
    for (int i = 0; i < FORM_CASES; i++) fprintf(stderr, "  %s\n", form_cases[i].name);
    FAIL("there is no case called %s", name);
}

int main(int argc, char **argv) {
    const settings given = settings_read(argc, argv,
                                         SETTING_NO_DERIVATIVES | SETTING_GRADIENT |
                                             SETTING_EXPLORE | SETTING_LEAN | SETTING_VERBOSE);
    const int only_plain = (given.flags & SETTING_NO_DERIVATIVES) != 0;
    row all = {0};
    for (int i = 0; i < given.name_count; i++) require_known(given.names[i]);
    puts("| case | derivatives | mean error | rms error | worst error | mean stated error "
         "| within two | refused | warned | mean calls | warning bits |\n"
         "| --- | --- | --- | --- | --- | --- | --- | --- | --- | --- | --- |");
    for (int i = 0; i < (given.name_count ? given.name_count : FORM_CASES); i++) {
        const form_case *which =
            given.name_count ? form_case_named(given.names[i]) : form_cases + i;
        const int affordable = which->dim <= LARGEST_WITHOUT_GRADIENT;
        if (only_plain || (affordable && !(given.flags & SETTING_GRADIENT)))
            print_row(which, HMALA_DERIVATIVES_NONE, &given, &all);
        if (!only_plain) print_row(which, HMALA_DERIVATIVES_GRADIENT, &given, &all);
    }
    printf("| all | | | | | | %.1f%% | | | | |\n", 100.0 * all.covered / all.answered);
    return 0;
}
