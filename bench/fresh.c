/* Runs posteriors that were written after warm-up was designed, with default options, and counts
 * the runs that are right, warned and silently wrong. Try --help. */
#include "fresh/large.h"
#include "fresh/small.h"
#include "settings.h"

enum { SEEDS_IF_SMALL = 5, SEEDS_IF_LARGE = 1, MOST_IF_SMALL = 30, DATA_SEED = 2718 };

/* The ways in which a case is worth running, as bits. */
typedef enum ways { PLAIN = 1, GRADIENT = 2, BOTH = 3 } ways;

typedef struct fresh_case {
    const char *name;
    void (*make)(problem *p);
    ways ways;
    int dim;
    double knob;
} fresh_case;

static const fresh_case cases[] = {
    {"peak_faint", make_peak, BOTH, 3, 9},
    {"peak_clear", make_peak, BOTH, 3, 16},
    {"change", make_change, PLAIN, 3, 0},
    {"ring", make_ring, BOTH, 3, 0},
    {"separated", make_separated, BOTH, 3, 0},
    {"dose", make_dose, BOTH, 3, 0},
    {"corridor", make_corridor, BOTH, 3, 0},
    {"robust", make_robust, BOTH, 3, 0},
    {"ar2", make_ar2, BOTH, 3, 0},
    {"headings6", make_headings, BOTH, 6, 6},
    {"headings80", make_headings, GRADIENT, 80, 100},
    {"censored8", make_censored, BOTH, 8, 2},
    {"censored80", make_censored, GRADIENT, 80, 10},
    {"centred20_weak", make_centred, GRADIENT, 20, 4},
    {"centred20_strong", make_centred, BOTH, 20, 0.3},
    {"centred150_weak", make_centred, GRADIENT, 150, 4},
    {"centred150_strong", make_centred, GRADIENT, 150, 0.3},
    {"centred2000_weak", make_centred, GRADIENT, 2000, 4},
    {"centred2000_strong", make_centred, GRADIENT, 2000, 0.3},
    {"noncentred20_weak", make_noncentred, BOTH, 20, 4},
    {"noncentred20_strong", make_noncentred, GRADIENT, 20, 0.3},
    {"noncentred150_weak", make_noncentred, GRADIENT, 150, 4},
    {"noncentred150_strong", make_noncentred, GRADIENT, 150, 0.3},
    {"noncentred2000_weak", make_noncentred, GRADIENT, 2000, 4},
    {"noncentred2000_strong", make_noncentred, GRADIENT, 2000, 0.3},
    {"regression30", make_regression, BOTH, 30, 0.9},
    {"regression80", make_regression, GRADIENT, 80, 0.95},
    {"regression250", make_regression, GRADIENT, 250, 0.8},
    {"bumps100", make_bumps, GRADIENT, 100, 2},
    {"scales40", make_scales, BOTH, 40, 1e4},
    {"scales500", make_scales, GRADIENT, 500, 1e4},
    {"heavy200", make_heavy, GRADIENT, 200, 30},
    {"bounded400", make_bounded, GRADIENT, 400, 1e4},
    {"shocks30", make_shocks, GRADIENT, 30, 0.4},
    {"shocks500", make_shocks, GRADIENT, 500, 0.4},
    {"volatility500", make_volatility, GRADIENT, 500, 0.4},
};
enum { CASES = sizeof cases / sizeof *cases };

static hmala_real log_density(const hmala_real *x, hmala_real *gradient, hmala_real *hessian,
                              void *user) {
    static double point[MOST_DIM], slope[MOST_DIM];
    const problem *p = user;
    (void)hessian;
    for (int i = 0; i < p->dim; i++) point[i] = x[i], slope[i] = 0;
    const double height = p->density(p, point, slope);
    for (int i = 0; gradient && i < p->dim; i++) gradient[i] = (hmala_real)slope[i];
    return (hmala_real)height;
}

static problem *new_problem(const fresh_case *which) {
    problem *p = must_allocate(1, sizeof *p);
    p->dim = which->dim, p->knob = which->knob;
    hmala_rng_seed(&p->rng, DATA_SEED);
    for (int i = 0; i < p->dim; i++) declare(p, i, -HUGE_VAL, HUGE_VAL, 0);
    which->make(p);
    return p;
}

/* Sums over the runs of one row of the table. */
typedef struct tally {
    verdicts verdicts;
    double calls, least_ess;
    double imbalance; /* the most that one chain cost, over the cheapest in its run */
} tally;

static double calls_of(const hmala_report *report, int chain) {
    return (double)hmala_chain_stats(report->chains[chain])->model_calls;
}

/* Shows the chains' costs, the slowest parameter, and the first few that are wrong. */
static void describe(const problem *p, const hmala_report *report, int slowest) {
    printf("seed %d: warnings %u, calls by chain", (int)report->plan.options.seed,
           report->warnings);
    for (int k = 0; k < report->plan.chains; k++) printf(" %.0f", calls_of(report, k));
    putchar('\n');
    for (int i = 0, shown = 0; i < p->dim; i++) {
        const hmala_summary *row = report->summaries + i;
        const known_moments *truth = p->truth + i;
        if (i != slowest && !(is_wrong(row, truth) && shown++ < 3)) continue;
        printf("  x[%d]: mean %.4g for %.4g, sd %.4g for %.4g, R-hat %.3f, ESS %.0f and %.0f%s\n",
               i + 1, row->mean, truth->mean, row->sd, truth->sd, row->rhat, row->ess_bulk,
               row->ess_tail, is_wrong(row, truth) ? ": wrong" : "");
    }
}

static void judge(tally *row, const problem *p, const hmala_report *report, const settings *given) {
    double cheapest = HUGE_VAL, dearest = 0;
    int wrong = 0, slowest = 0;
    for (int i = 0; i < p->dim; i++) {
        wrong |= is_wrong(report->summaries + i, p->truth + i);
        if (report->summaries[i].ess_bulk < report->summaries[slowest].ess_bulk) slowest = i;
    }
    for (int k = 0; k < report->plan.chains; k++) {
        const double calls = calls_of(report, k);
        row->calls += calls, cheapest = fmin(cheapest, calls), dearest = fmax(dearest, calls);
    }
    verdicts_add(&row->verdicts, wrong, report->warnings);
    row->least_ess += fmax(report->summaries[slowest].ess_bulk, 0);
    row->imbalance = fmax(row->imbalance, dearest / cheapest);
    if (given->flags & SETTING_VERBOSE) describe(p, report, slowest);
}

static void print_row(const char *name, problem *p, hmala_derivatives derivatives,
                      const settings *given) {
    const int usual_seeds = p->dim <= MOST_IF_SMALL ? SEEDS_IF_SMALL : SEEDS_IF_LARGE;
    const int seeds = given->seeds ? given->seeds : usual_seeds;
    const hmala_model model = {.dim = p->dim,
                               .log_density = log_density,
                               .derivatives = derivatives,
                               .user = p,
                               .lower = p->lower,
                               .upper = p->upper,
                               .periodic = p->periodic};
    tally row = {.calls = 0};
    for (int run = 0; run < seeds; run++) {
        const hmala_plan plan = settings_plan(given, run);
        const size_t size = hmala_sample_size(&model, &plan);
        void *memory = must_allocate(size, 1);
        hmala_report report;
        const hmala_status status = hmala_sample(&report, &model, p->start, &plan, memory, size);
        if (status != HMALA_OK) FAIL("%s: %s", name, hmala_status_text(status));
        judge(&row, p, &report, given);
        free(memory);
    }
    const verdicts *v = &row.verdicts;
    printf("| %-21s | %-8s | %2d | %2d | %2d | %2d | %8.0f | %7.2f | %4.1f | %4u |\n", name,
           derivatives ? "gradient" : "none", v->right, v->right_warned, v->wrong_warned,
           v->silently_wrong, row.calls / seeds, 1000 * row.least_ess / row.calls, row.imbalance,
           v->warnings);
    fflush(stdout);
}

static void require_known(const char *name) {
    for (int i = 0; i < CASES; i++)
        if (strcmp(name, cases[i].name) == 0) return;
    fputs("The cases are:\n", stderr);
    for (int i = 0; i < CASES; i++) fprintf(stderr, "  %s\n", cases[i].name);
    FAIL("there is no case called %s", name);
}

static int is_wanted(const fresh_case *which, const settings *given) {
    for (int i = 0; i < given->name_count; i++)
        if (strcmp(given->names[i], which->name) == 0) return 1;
    return given->name_count == 0;
}

int main(int argc, char **argv) {
    const settings given = settings_read(argc, argv,
                                         SETTING_NO_DERIVATIVES | SETTING_GRADIENT |
                                             SETTING_EXPLORE | SETTING_LEAN | SETTING_VERBOSE);
    for (int i = 0; i < given.name_count; i++) require_known(given.names[i]);
    puts("| case | derivatives | right | right, warned | wrong, warned | silently wrong "
         "| mean calls | least ESS in 1,000 calls | dearest chain over cheapest | warning bits |\n"
         "| --- | --- | --- | --- | --- | --- | --- | --- | --- | --- |");
    for (const fresh_case *which = cases; which < cases + CASES; which++) {
        if (!is_wanted(which, &given)) continue;
        problem *p = new_problem(which);
        if (which->ways & PLAIN && !(given.flags & SETTING_GRADIENT))
            print_row(which->name, p, HMALA_DERIVATIVES_NONE, &given);
        if (which->ways & GRADIENT && !(given.flags & SETTING_NO_DERIVATIVES))
            print_row(which->name, p, HMALA_DERIVATIVES_GRADIENT, &given);
        free(p);
    }
    return 0;
}
