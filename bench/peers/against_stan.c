/* Runs hmala_sample and Stan's NUTS on the same callbacks, and scores both in the same way. With no
 * names it runs every posterior. Try --help. */
#include "../catalogue.h"
#include "../run.h"
#include "chart.h"
#include "stan_nuts.h"

/* Above this, Stan's last window of 500 draws cannot estimate a dense metric well, and it
 * factorises that matrix at every draw. */
enum { MOST_DENSE_DIM = 100 };

/* The worst parameter's ESS is not expected to exceed this many for each draw. A diagonal run is
 * abandoned when even that would not match the dense metric. */
static const double most_ess_a_draw = 2;

/* Stan's runs are warned by hmala_sample's limits, and for any divergence. */
static const double most_rhat = 1.01, least_ess_a_chain = 100;

typedef struct side {
    const char *label;
    run_medians typical;
    verdicts tally;
} side;

static run_result run_stan(const posterior *subject, hmala_plan plan, int dense, double limit) {
    const hmala_model *model = &subject->model;
    const stan_job job = {.dim = model->dim,
                          .log_density = model->log_density,
                          .user = model->user,
                          .lower = subject->lower,
                          .upper = subject->upper,
                          .dense = dense,
                          .chains = plan.chains,
                          .draws = (int)plan.draws,
                          .seed = (unsigned)plan.options.seed,
                          .most_seconds = limit};
    double *draws =
        allocate_mapped((size_t)plan.chains * plan.draws * (size_t)job.dim * sizeof *draws);
    const stan_outcome outcome = stan_sample(draws, &job);
    run_result result = {.seconds = outcome.seconds, .calls = outcome.calls};
    if (outcome.ending == STAN_FINISHED) {
        run_score(&result, subject, draws, plan.chains, plan.draws);
        if (result.rhat > most_rhat) result.warnings |= HMALA_WARNING_RHAT;
        if (fmin(result.bulk, result.tail) < least_ess_a_chain * plan.chains)
            result.warnings |= HMALA_WARNING_ESS;
        if (outcome.divergences > 0) result.warnings |= HMALA_WARNING_CURVATURE;
    } else {
        result.wrong = 1;
        result.warnings = HMALA_WARNING_CANCELLED;
    }
    free(draws);
    return result;
}

typedef enum sampler { OURS, STAN_DIAGONAL, STAN_DENSE } sampler;

/* What both sides are given. */
typedef struct contest {
    posterior subject;
    const settings *given;
    int seeds, chains;
} contest;

/* Once most of the seeds have been abandoned the median is 0, so the rest are not run. */
static side run_side(sampler who, const contest *terms, double limit) {
    static const char *const labels[] = {"ours", "diagonal", "dense"};
    run_result *runs = must_allocate((size_t)terms->seeds, sizeof *runs);
    int made = 0;
    for (int abandoned = 0; made < terms->seeds && 2 * abandoned <= terms->seeds; made++) {
        hmala_plan plan = settings_plan(terms->given, made);
        plan.chains = terms->chains;
        runs[made] = who == OURS ? run_hmala(&terms->subject, plan)
                                 : run_stan(&terms->subject, plan, who == STAN_DENSE, limit);
        abandoned += runs[made].warnings == HMALA_WARNING_CANCELLED;
        if (terms->given->flags & SETTING_VERBOSE)
            run_describe(runs + made, labels[who], (int)plan.options.seed);
    }
    const side result = {labels[who], medians_of(runs, terms->seeds), verdicts_of(runs, made)};
    free(runs);
    return result;
}

static side best_of_stan(const contest *terms) {
    if (terms->subject.model.dim > MOST_DENSE_DIM) return run_side(STAN_DIAGONAL, terms, HUGE_VAL);
    const side dense = run_side(STAN_DENSE, terms, HUGE_VAL);
    const double most_ess = most_ess_a_draw * terms->chains * (double)hmala_default_plan().draws;
    const side diagonal = run_side(STAN_DIAGONAL, terms, most_ess / dense.typical.bulk_a_second);
    return diagonal.typical.bulk_a_second > dense.typical.bulk_a_second ? diagonal : dense;
}

/* Ours over Stan's. */
enum { BULK_A_SECOND, TAIL_A_SECOND, BULK_A_CALL, TAIL_A_CALL, RATIOS };

typedef struct comparison {
    const entry *which;
    double ratios[RATIOS];
} comparison;

static void print_failures(const verdicts *tally) {
    printf("| %d, %d", tally->wrong_warned + tally->silently_wrong,
           tally->right_warned + tally->wrong_warned);
    if (tally->silently_wrong) printf(" (%d silently wrong)", tally->silently_wrong);
    if (tally->refused) printf(" (%d refused)", tally->refused);
    putchar(' ');
}

static comparison compare(const entry *which, const settings *given) {
    const int one_chain = which->groups & GROUP_ONE_CHAIN && !(given->flags & SETTING_ALL_CHAINS);
    const contest terms = {.subject = entry_load(which, given, NULL),
                           .given = given,
                           .seeds = given->seeds ? given->seeds : which->seeds.peers,
                           .chains = one_chain ? 1 : hmala_default_plan().chains};
    side ours = {.label = NULL};
    if (!(given->flags & SETTING_STAN_ONLY)) ours = run_side(OURS, &terms, HUGE_VAL);
    const side stan = best_of_stan(&terms);
    const run_medians *a = &ours.typical, *b = &stan.typical;
    const comparison made = {which,
                             {a->bulk_a_second / b->bulk_a_second,
                              a->tail_a_second / b->tail_a_second, a->bulk_a_call / b->bulk_a_call,
                              a->tail_a_call / b->tail_a_call}};
    printf("| %s | %d | %d%s | %.1f | %.1f | %s | %.3g | %.3g ", which->name,
           terms.subject.model.dim, terms.seeds, one_chain ? ", of one chain" : "",
           a->bulk_a_second, b->bulk_a_second, stan.label, a->bulk_a_call, b->bulk_a_call);
    for (int k = 0; k < RATIOS; k++) printf("| %.2f ", made.ratios[k]);
    print_failures(&ours.tally);
    print_failures(&stan.tally);
    puts("|");
    fflush(stdout);
    return made;
}

/* Prints the geometric mean and the worst of each ratio, over those of the group that were run. */
static void print_group(const char *title, group members, const comparison *rows, int count) {
    int present = 0;
    for (int i = 0; i < count; i++) present += (rows[i].which->groups & members) != 0;
    if (present == 0) return;
    printf("| %s | %d ", title, present);
    for (int k = 0; k < RATIOS; k++) {
        double log_sum = 0, least = HUGE_VAL;
        const char *worst = "none";
        for (const comparison *row = rows; row < rows + count; row++) {
            if (!(row->which->groups & members)) continue;
            log_sum += log(row->ratios[k]);
            if (row->ratios[k] >= least) continue;
            least = row->ratios[k];
            worst = row->which->name;
        }
        printf("| %.2f | %.2f (%s) ", exp(log_sum / present), least, worst);
    }
    puts("|");
}

static void print_groups(const comparison *rows, int count) {
    puts("\n| geometric mean over | posteriors | bulk a second | worst | tail a second | worst "
         "| bulk a call | worst | tail a call | worst |\n"
         "| --- | --- | --- | --- | --- | --- | --- | --- | --- | --- |");
    print_group("real: all but the simulated", GROUP_REAL, rows, count);
    print_group("basic: negbin to diamonds", GROUP_BASIC, rows, count);
    print_group("varied: gp_regr to radon_mn", GROUP_VARIED, rows, count);
    print_group("large: over 100 parameters", GROUP_LARGE, rows, count);
}

int main(int argc, char **argv) {
    const settings given =
        settings_read(argc, argv,
                      SETTING_DATA | SETTING_EXPLORE | SETTING_LEAN | SETTING_VERBOSE |
                          SETTING_STAN_ONLY | SETTING_ALL_CHAINS | SETTING_CHART);
    comparison rows[ENTRIES];
    chart_row bars[ENTRIES];
    int count = 0;
    printf("Against Stan %s, which has only its diagonal metric above %d parameters. Each figure "
           "is the\nmedian over the seeds, and each ratio is ours over Stan's.\n\n",
           stan_version(), MOST_DENSE_DIM);
    puts("| posterior | dim | seeds | our bulk ESS a second | Stan's | its metric "
         "| our bulk ESS a call | Stan's | ratio: bulk a second | tail a second | bulk a call "
         "| tail a call | our runs wrong, warned | Stan's |\n"
         "| --- | --- | --- | --- | --- | --- | --- | --- | --- | --- | --- | --- | --- | --- |");
    for (const entry *which = catalogue; which < catalogue + ENTRIES; which++) {
        if (!entry_wanted(which, &given, GROUP_REAL | GROUP_SIMULATED)) continue;
        const comparison row = compare(which, &given);
        bars[count] =
            (chart_row){which->name, {row.ratios[BULK_A_SECOND], row.ratios[TAIL_A_SECOND]}};
        rows[count++] = row;
    }
    if (given.flags & SETTING_STAN_ONLY) return 0;
    print_groups(rows, count);
    if (given.chart) chart_draw(given.chart, bars, count);
    return 0;
}
