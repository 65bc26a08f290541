/* Runs posteriors of the catalogue through hmala_sample: whether the runs are right, and what they
 * cost. It fails if a run is refused that should not be, or the reverse. Try --help. */
#include "catalogue.h"
#include "run.h"

/* The measures of cost, each of which is averaged in the log. */
enum { CALLS, CALLS_A_DRAW, ESS_A_SECOND, BULK_A_CALL, MICROSECONDS_A_CALL, MEASURES };

typedef struct log_sums {
    double sums[MEASURES];
    int count;
} log_sums;

static void log_sums_add(log_sums *self, const double values[MEASURES]) {
    for (int k = 0; k < MEASURES; k++) self->sums[k] += log(values[k]);
    self->count++;
}

static void geometric_means(double means[MEASURES], const log_sums *self) {
    for (int k = 0; k < MEASURES; k++) means[k] = exp(self->sums[k] / self->count);
}

/* The runs of one posterior, with one kind of derivatives. */
typedef struct row {
    verdicts counts;
    log_sums costs; /* over the runs that were not refused */
    double most_calls, warmup_shares, weight_squares;
    int modes_listed;
} row;

static void row_add(row *self, const run_result *run) {
    verdicts_add(&self->counts, run);
    if (run->status != HMALA_OK) return;
    const double costs[MEASURES] = {run->calls, calls_a_draw(run),
                                    fmin(run->bulk, run->tail) / run->seconds,
                                    run->bulk / run->calls, 1e6 * run->seconds / run->calls};
    log_sums_add(&self->costs, costs);
    self->most_calls = fmax(self->most_calls, run->calls);
    self->warmup_shares += run->warmup_calls / run->calls;
    self->weight_squares += run->weight_error * run->weight_error;
    self->modes_listed += run->modes_listed;
}

/* The whole table, or its rows with one kind of derivatives. */
typedef struct totals {
    verdicts counts;
    log_sums costs; /* over the rows */
    int unjudged;   /* runs with no truth, which can only count as right */
    int misrefused; /* runs that were refused and should not have been, or the reverse */
    int sound;      /* right runs of the posteriors that should not warn */
    int false_alarms;
} totals;

static int has_truth(const posterior *subject) {
    return subject->truth_count > 0 || subject->modes.count > 0;
}

static void totals_add(totals *self, const case_entry *which, const posterior *subject,
                       const row *runs, int may_warn) {
    const verdicts *counts = &runs->counts;
    self->counts.right += counts->right;
    self->counts.right_warned += counts->right_warned;
    self->counts.wrong_warned += counts->wrong_warned;
    self->counts.silently_wrong += counts->silently_wrong;
    self->counts.refused += counts->refused;
    self->counts.warnings |= counts->warnings;
    self->misrefused += which->traits & CASE_REFUSED ? runs->costs.count : counts->refused;
    if (!has_truth(subject)) {
        self->unjudged += runs->costs.count;
    } else if (!may_warn) {
        self->sound += counts->right + counts->right_warned;
        self->false_alarms += counts->right_warned;
    }
    if (runs->costs.count == 0) return;
    double means[MEASURES];
    geometric_means(means, &runs->costs);
    log_sums_add(&self->costs, means);
}

/* ---- The table ---- */

static const char *const way_names[] = {"none", "gradient"};

static void print_heading(void) {
    puts("An effective draw is one of the least bulk or tail ESS. Calls include warm-up, and costs "
         "are geometric means.\n");
    puts(
        "| case | dim | derivatives | right | right, warned | wrong, warned | silently wrong "
        "| warning bits | calls | calls an effective draw | those draws a second "
        "| bulk ESS a call | microseconds a call | most calls | in warm-up | chain, KiB | notes |\n"
        "| --- | --- | --- | --- | --- | --- | --- | --- | --- | --- | --- | --- | --- | --- | --- "
        "| --- | --- |");
}

static void print_counts_and_costs(const verdicts *counts, const log_sums *costs) {
    double means[MEASURES];
    printf("| %3d | %2d | %2d | %2d | %5u ", counts->right, counts->right_warned,
           counts->wrong_warned, counts->silently_wrong, counts->warnings);
    if (costs->count == 0) {
        printf("| | | | | ");
        return;
    }
    geometric_means(means, costs);
    printf("| %8.0f | %8.1f | %8.0f | %8.3g | %6.2f ", means[CALLS], means[CALLS_A_DRAW],
           means[ESS_A_SECOND], means[BULK_A_CALL], means[MICROSECONDS_A_CALL]);
}

static void print_row(const case_entry *which, const posterior *subject, const row *runs,
                      const hmala_options *options) {
    const int made = runs->costs.count;
    printf("| %-21s | %5d | %-8s ", which->name, subject->model.dim,
           way_names[subject->model.derivatives]);
    print_counts_and_costs(&runs->counts, &runs->costs);
    printf("| %8.0f | %3.0f%% | %5.0f |", runs->most_calls,
           100 * runs->warmup_shares / fmax(made, 1),
           (double)hmala_chain_size(&subject->model, options) / 1024);
    if (runs->counts.refused) printf(" Refused in %d.", runs->counts.refused);
    if (entry_may_warn(which, options->explore)) printf(" May warn.");
    if (!has_truth(subject)) printf(" No truth.");
    if (subject->modes.count > 0 && made > 0)
        printf(" Weights' rms error %.3f; modes listed rightly in %d.",
               sqrt(runs->weight_squares / made), runs->modes_listed);
    puts(" |");
    fflush(stdout);
}

static void print_totals(const totals *self, const char *way) {
    printf("| %-21s | %5s | %-8s ", "all", "", way);
    print_counts_and_costs(&self->counts, &self->costs);
    puts("| | | | |");
}

static void print_closing(const totals *all) {
    printf("\n%d silently wrong. %d false alarms in %d right runs of the cases that should not "
           "warn.\n",
           all->counts.silently_wrong, all->false_alarms, all->sound);
    if (all->unjudged) printf("%d runs had no truth, and were counted as right.\n", all->unjudged);
    if (all->misrefused) printf("%d runs were wrongly refused or accepted.\n", all->misrefused);
}

/* ---- Running ---- */

static row measure(const case_entry *which, const posterior *subject, const settings *given) {
    const int seeds = entry_seeds(which, given, subject->model.dim);
    const char *label = given->flags & SETTING_VERBOSE ? which->name : NULL;
    row runs = {.most_calls = 0};
    for (int i = 0; i < seeds; i++) {
        const run_result run = run_hmala_aloud(subject, entry_plan(which, given, i), label);
        if (!label && run.status != HMALA_OK && !(which->traits & CASE_REFUSED))
            run_describe(&run, which->name, given->first_seed + i);
        row_add(&runs, &run);
    }
    return runs;
}

static void run_entry(const case_entry *which, const settings *given, totals by_way[2],
                      totals *all) {
    const hmala_options options = entry_plan(which, given, 0).options;
    const int may_warn = entry_may_warn(which, options.explore);
    posterior subject = entry_load(which, given, NULL);
    const int lacks_angle = given->flags & SETTING_PERIODIC && !subject.model.periodic;
    for (int way = HMALA_DERIVATIVES_NONE; !lacks_angle && way <= HMALA_DERIVATIVES_GRADIENT;
         way++) {
        subject.model.derivatives = (hmala_derivatives)way;
        if (!entry_runs_with(which, given, subject.model.derivatives, subject.model.dim)) continue;
        const row runs = measure(which, &subject, given);
        print_row(which, &subject, &runs, &options);
        totals_add(by_way + way, which, &subject, &runs, may_warn);
        totals_add(all, which, &subject, &runs, may_warn);
    }
    posterior_free(&subject);
}

int main(int argc, char **argv) {
    const settings given = settings_read(
        argc, argv,
        SETTING_DATA | SETTING_NIST | SETTING_USUAL | SETTING_NO_DERIVATIVES | SETTING_GRADIENT |
            SETTING_EXPLORE | SETTING_LEAN | SETTING_PERIODIC | SETTING_VERBOSE);
    const case_entry **chosen = catalogue_choose(&given, GROUP_HARD);
    totals by_way[2] = {{.sound = 0}, {.sound = 0}}, all = {.sound = 0};
    print_heading();
    for (const case_entry **which = chosen; *which; which++)
        run_entry(*which, &given, by_way, &all);
    if (by_way[0].costs.count > 0 && by_way[1].costs.count > 0)
        for (int way = 0; way < 2; way++) print_totals(by_way + way, way_names[way]);
    print_totals(&all, "");
    print_closing(&all);
    free(chosen);
    return all.misrefused > 0;
}
