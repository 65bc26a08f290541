/* Runs each hard case through hmala_sample, without derivatives and with its gradient, and counts
 * the runs that are right, warned and silently wrong. Try --help. */
#include "hard_cases.h"
#include "../examples/support/fail.h"
#include "settings.h"

enum { USUAL_SEEDS = 20, PARAMETERS_SHOWN = 8 };

static void summarize_unwrapped(const hard_problem *problem, const hmala_report *report) {
    const int chains = report->plan.chains;
    const size_t size = hmala_summary_work_size(chains, report->draws_per_chain);
    void *work = must_allocate(size, 1);
    hard_problem_unwrap(problem, report->draws, (size_t)chains * report->draws_per_chain);
    const hmala_status status = hmala_summarize(report->summaries, report->draws, chains,
                                                report->draws_per_chain, report->dim, work, size);
    if (status != HMALA_OK) FAIL("hmala_summarize: %s", hmala_status_text(status));
    free(work);
}

static double calls_in(const hmala_report *report) {
    double calls = 0;
    for (int k = 0; k < report->plan.chains; k++)
        calls += (double)hmala_chain_stats(report->chains[k])->model_calls;
    return calls;
}

/* Shows the first parameters, and any others that are wrong. */
static void describe(const hard_problem *problem, const hmala_report *report, int wrong) {
    printf("%s, seed %d: %s, warnings %u, calls by chain", problem->which->name,
           (int)report->plan.options.seed, wrong ? "wrong" : "right", report->warnings);
    for (int k = 0; k < report->plan.chains; k++)
        printf(" %.0f", (double)hmala_chain_stats(report->chains[k])->model_calls);
    putchar('\n');
    for (int i = 0; i < report->dim; i++) {
        const hmala_summary *row = report->summaries + i;
        const known_moments truth = hard_problem_truth(problem, i);
        if (i >= PARAMETERS_SHOWN && !is_wrong(row, &truth)) continue;
        printf("  x[%d]: mean %.4g for %.4g, sd %.4g for %.4g, R-hat %.3f, ESS %.0f and %.0f%s\n",
               i + 1, row->mean, truth.mean, row->sd, truth.sd, row->rhat, row->ess_bulk,
               row->ess_tail, is_wrong(row, &truth) ? ": wrong" : "");
    }
}

/* Adds one run's verdict to the row's and the whole table's, and returns its model calls. */
static double run_once(const hard_problem *problem, const settings *given, int run, verdicts *row,
                       verdicts *totals) {
    const hmala_plan plan = settings_plan(given, run);
    const size_t size = hmala_sample_size(&problem->model, &plan);
    void *memory = must_allocate(size, 1);
    hmala_report report;
    double calls = 0;
    const hmala_status status =
        hmala_sample(&report, &problem->model, problem->start, &plan, memory, size);
    if (status == HMALA_OK) {
        if (problem->model.periodic) summarize_unwrapped(problem, &report);
        const int wrong = hard_problem_wrong(problem, report.summaries);
        verdicts_add(row, wrong, report.warnings);
        verdicts_add(totals, wrong, report.warnings);
        calls = calls_in(&report);
        if (given->flags & SETTING_VERBOSE) describe(problem, &report, wrong);
    } else {
        row->refused++;
        totals->refused++;
        if (given->flags & SETTING_VERBOSE) printf("refused: %s\n", hmala_status_text(status));
    }
    free(memory);
    return calls;
}

static void print_row(const hard_case *which, hmala_derivatives derivatives, const settings *given,
                      verdicts *totals) {
    const int seeds = given->seeds ? given->seeds : USUAL_SEEDS;
    hard_problem problem;
    verdicts row = {0};
    double calls = 0, most_calls = 0;
    hard_problem_init(&problem, which, derivatives);
    if (given->flags & SETTING_PERIODIC) hard_problem_declare_periodic(&problem);
    for (int i = 0; i < seeds; i++) {
        const double made = run_once(&problem, given, i, &row, totals);
        calls += made;
        most_calls = fmax(most_calls, made);
    }
    printf("| %-11s | %-8s | %2d | %2d | %2d | %2d | %2d | %8.0f | %8.0f | %4u |\n", which->name,
           derivatives ? "gradient" : "none", row.right, row.right_warned, row.wrong_warned,
           row.silently_wrong, row.refused, calls / fmax(seeds - row.refused, 1), most_calls,
           row.warnings);
    fflush(stdout);
}

static void require_known(const char *name) {
    if (hard_case_named(name)) return;
    fputs("The cases are:\n", stderr);
    for (int i = 0; i < HARD_CASES; i++) fprintf(stderr, "  %s\n", hard_cases[i].name);
    FAIL("there is no case called %s", name);
}

static int is_wanted(const hard_case *which, const settings *given) {
    for (int i = 0; i < given->name_count; i++)
        if (strcmp(given->names[i], which->name) == 0) return 1;
    return given->name_count == 0 &&
           (!(given->flags & SETTING_PERIODIC) || hard_case_has_angle(which));
}

int main(int argc, char **argv) {
    const settings given =
        settings_read(argc, argv,
                      SETTING_NO_DERIVATIVES | SETTING_GRADIENT | SETTING_EXPLORE | SETTING_LEAN |
                          SETTING_PERIODIC | SETTING_VERBOSE);
    verdicts totals = {0};
    for (int i = 0; i < given.name_count; i++) require_known(given.names[i]);
    puts("| case | derivatives | right | right, warned | wrong, warned | silently wrong | refused "
         "| mean calls | most calls | warning bits |\n"
         "| --- | --- | --- | --- | --- | --- | --- | --- | --- | --- |");
    for (const hard_case *which = hard_cases; which < hard_cases + HARD_CASES; which++) {
        if (!is_wanted(which, &given)) continue;
        if (which->ways & HARD_PLAIN && !(given.flags & SETTING_GRADIENT))
            print_row(which, HMALA_DERIVATIVES_NONE, &given, &totals);
        if (which->ways & HARD_GRADIENT && !(given.flags & SETTING_NO_DERIVATIVES))
            print_row(which, HMALA_DERIVATIVES_GRADIENT, &given, &totals);
    }
    printf("| all | | %d | %d | %d | %d | %d | | | |\n", totals.right, totals.right_warned,
           totals.wrong_warned, totals.silently_wrong, totals.refused);
    return 0;
}
