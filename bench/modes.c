/* Runs posteriors with several modes through hmala_sample with options.explore, and counts the runs
 * that weigh the modes rightly, that warn, and that are silently wrong. Try --help. */
#include "../examples/support/fail.h"
#include "mode_cases.h"
#include "settings.h"

/* The cases beyond the limits are slow, and need only show that they warn. */
enum { USUAL_SEEDS = 20, SEEDS_BEYOND_LIMITS = 3 };

/* However badly a run mixes, it is allowed no more error than so many independent draws have. */
enum { FEWEST_EFFECTIVE = 400 };

/* How far hmala_chain_mode may be from the draws: a place in their sds, and a share. */
#define PLACE_TOLERANCE 1.0
#define SHARE_TOLERANCE 0.03

typedef struct row {
    verdicts verdicts;
    int well_described; /* runs in which every chain's modes matched its draws */
    double calls, most_calls, squared_error;
} row;

/* The share of the draws that are in a mode, with its Monte Carlo error. */
static hmala_summary share_in(const mode_case *which, const hmala_report *report, int mode) {
    const size_t count = (size_t)report->plan.chains * report->draws_per_chain;
    hmala_real *inside = must_allocate(count, sizeof *inside);
    hmala_summary share;
    for (size_t i = 0; i < count; i++)
        inside[i] = mode_of(which, report->draws + i * (size_t)report->dim) == mode;
    const hmala_status status =
        hmala_summarize(&share, inside, report->plan.chains, report->draws_per_chain, 1,
                        report->work, report->work_size);
    if (status != HMALA_OK) FAIL("hmala_summarize: %s", hmala_status_text(status));
    free(inside);
    return share;
}

/* Returns whether any weight is wrong, and adds their mean squared error to the row. */
static int weights_wrong(const mode_case *which, const hmala_report *report, row *totals) {
    const double count = report->plan.chains * (double)report->draws_per_chain;
    int wrong = 0;
    for (int mode = 0; mode < which->modes; mode++) {
        const hmala_summary share = share_in(which, report, mode);
        const double truth = mode_weight(which, mode), sd = sqrt(truth * (1 - truth));
        const double error = fmin(fmax(share.mcse, sd / sqrt(count)), sd / sqrt(FEWEST_EFFECTIVE));
        wrong |= fabs(share.mean - truth) > WRONG_STANDARD_ERRORS * error;
        totals->squared_error += pow(share.mean - truth, 2) / which->modes;
    }
    return wrong;
}

/* Whether a place is near the mean of all the draws that are in the same mode. */
static int is_central(const mode_case *which, const hmala_report *report, const hmala_real *place) {
    const size_t dim = (size_t)report->dim;
    const size_t count = (size_t)report->plan.chains * report->draws_per_chain;
    double inside = 0, sums[MODES_MAX_DIM] = {0}, squares[MODES_MAX_DIM] = {0};
    for (const hmala_real *x = report->draws; x < report->draws + count * dim; x += dim) {
        if (mode_of(which, x) != mode_of(which, place)) continue;
        inside++;
        for (size_t i = 0; i < dim; i++) {
            sums[i] += x[i] - place[i];
            squares[i] += pow(x[i] - place[i], 2);
        }
    }
    for (size_t i = 0; i < dim; i++) {
        const double miss = sums[i] / inside, sd = sqrt(squares[i] / inside - miss * miss);
        if (!(fabs(miss) <= PLACE_TOLERANCE * sd)) return 0;
    }
    return 1;
}

/* Whether a chain lists every mode, with the share of its own draws and in the right place. */
static int describes_modes(const mode_case *which, const hmala_report *report, int chain) {
    const size_t count = report->draws_per_chain, dim = (size_t)report->dim;
    double listed[MODES_MOST] = {0}, drawn[MODES_MOST] = {0};
    for (size_t i = 0; i < count; i++)
        drawn[mode_of(which, report->draws + ((size_t)chain * count + i) * dim)]++;
    for (int k = 0; k < hmala_chain_mode_count(report->chains[chain]); k++) {
        hmala_real place[MODES_MAX_DIM], share = 0;
        if (hmala_chain_mode(report->chains[chain], place, &share, k) != HMALA_OK) return 0;
        if (share > SHARE_TOLERANCE && !is_central(which, report, place)) return 0;
        listed[mode_of(which, place)] += share;
    }
    for (int mode = 0; mode < which->modes; mode++) {
        const double miss = fabs(listed[mode] - drawn[mode] / (double)count);
        if (!(listed[mode] > 0 && miss <= SHARE_TOLERANCE)) return 0;
    }
    return 1;
}

static void run_once(const mode_problem *problem, const settings *given, int run, row *totals) {
    hmala_plan plan = settings_plan(given, run);
    plan.options.explore = 1;
    const size_t size = hmala_sample_size(&problem->model, &plan);
    void *memory = must_allocate(size, 1);
    hmala_report report;
    const hmala_status status =
        hmala_sample(&report, &problem->model, problem->start, &plan, memory, size);
    if (status != HMALA_OK) FAIL("%s: %s", problem->which->name, hmala_status_text(status));
    const int wrong = weights_wrong(problem->which, &report, totals);
    int described = 1;
    double calls = 0;
    for (int k = 0; k < plan.chains; k++) {
        described &= describes_modes(problem->which, &report, k);
        calls += (double)hmala_chain_stats(report.chains[k])->model_calls;
    }
    verdicts_add(&totals->verdicts, wrong, report.warnings);
    totals->well_described += described;
    totals->calls += calls;
    totals->most_calls = fmax(totals->most_calls, calls);
    if (given->flags & SETTING_VERBOSE) {
        printf("seed %d: %s, warnings %u, %.0f calls, modes by chain", (int)plan.options.seed,
               wrong ? "wrong" : "right", report.warnings, calls);
        for (int k = 0; k < plan.chains; k++)
            printf(" %d", hmala_chain_mode_count(report.chains[k]));
        putchar('\n');
    }
    free(memory);
}

static void print_row(const mode_case *which, hmala_derivatives derivatives,
                      const settings *given) {
    const int usual = which->beyond_limits ? SEEDS_BEYOND_LIMITS : USUAL_SEEDS;
    const int seeds = given->seeds ? given->seeds : usual;
    mode_problem problem;
    row totals = {0};
    mode_problem_init(&problem, which, derivatives);
    for (int run = 0; run < seeds; run++) run_once(&problem, given, run, &totals);
    const verdicts *count = &totals.verdicts;
    printf("| %-14s | %-8s | %2d | %2d | %2d | %2d | %.3f | %2d | %7.0f | %7.0f | %4u |\n",
           which->name, derivatives ? "gradient" : "none", count->right, count->right_warned,
           count->wrong_warned, count->silently_wrong, sqrt(totals.squared_error / seeds),
           totals.well_described, totals.calls / seeds, totals.most_calls, count->warnings);
    fflush(stdout);
}

static void require_known(const char *name) {
    if (mode_case_named(name)) return;
    fputs("The cases are:\n", stderr);
    for (int i = 0; i < MODE_CASES; i++) fprintf(stderr, "  %s\n", mode_cases[i].name);
    FAIL("there is no case called %s", name);
}

int main(int argc, char **argv) {
    const settings given =
        settings_read(argc, argv, SETTING_NO_DERIVATIVES | SETTING_GRADIENT | SETTING_VERBOSE);
    for (int i = 0; i < given.name_count; i++) require_known(given.names[i]);
    puts("| case | derivatives | right | right, warned | wrong, warned | silently wrong "
         "| rms error of a weight | modes listed rightly | mean calls | most calls "
         "| warning bits |\n"
         "| --- | --- | --- | --- | --- | --- | --- | --- | --- | --- | --- |");
    for (int i = 0; i < (given.name_count ? given.name_count : MODE_CASES); i++) {
        const mode_case *which =
            given.name_count ? mode_case_named(given.names[i]) : mode_cases + i;
        if (!(given.flags & SETTING_GRADIENT)) print_row(which, HMALA_DERIVATIVES_NONE, &given);
        if (!(given.flags & SETTING_NO_DERIVATIVES))
            print_row(which, HMALA_DERIVATIVES_GRADIENT, &given);
    }
    return 0;
}
