/* Runs hmala_sample and Stan's NUTS on the same callbacks, and scores both in the same way. With no
 * names it runs the real and the simulated posteriors. Try --help. */
#include "../catalogue.h"
#include "../run.h"
#include "../timing.h"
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

typedef enum sampler { OURS, STAN_DIAGONAL, STAN_DENSE } sampler;
static const char *const sampler_labels[] = {"ours", "diagonal", "dense"};

typedef struct side {
    sampler who;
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
        judge_draws(&result, subject, draws, plan.chains, plan.draws);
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

/* What both sides are given. */
typedef struct contest {
    const case_entry *which;
    posterior subject;
    const settings *given;
    int seeds, chains;
} contest;

/* Once most of the seeds have been abandoned the median is 0, so the rest are not run. */
static side run_side(sampler who, const contest *terms, double limit) {
    run_result *runs = must_allocate((size_t)terms->seeds, sizeof *runs);
    int made = 0;
    for (int abandoned = 0; made < terms->seeds && 2 * abandoned <= terms->seeds; made++) {
        hmala_plan plan = entry_plan(terms->which, terms->given, made);
        plan.chains = terms->chains;
        runs[made] = who == OURS ? run_hmala(&terms->subject, plan)
                                 : run_stan(&terms->subject, plan, who == STAN_DENSE, limit);
        abandoned += runs[made].warnings == HMALA_WARNING_CANCELLED;
        if (terms->given->flags & SETTING_VERBOSE)
            run_describe(runs + made, sampler_labels[who], (int)plan.options.seed);
    }
    const side result = {who, medians_of(runs, terms->seeds), verdicts_of(runs, made)};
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

/* ---- Stan's results, kept from one run of this program to another ---- */

/* The bytes of one posterior's file. Only the same build of this program need read them. */
typedef struct kept_side {
    char version[16];
    int first_seed, seeds, chains;
    side result;
} kept_side;

static FILE *open_kept(const contest *terms, const char *mode) {
    char path[4096];
    snprintf(path, sizeof path, "%s/%s", terms->given->keep, terms->which->name);
    return fopen(path, mode);
}

static void keep_side(const side *result, const contest *terms) {
    kept_side kept = {"", terms->given->first_seed, terms->seeds, terms->chains, *result};
    snprintf(kept.version, sizeof kept.version, "%s", stan_version());
    FILE *file = open_kept(terms, "wb");
    if (!file || fwrite(&kept, sizeof kept, 1, file) != 1 || fclose(file) != 0)
        FAIL("cannot keep Stan's results in %s", terms->given->keep);
}

/* Returns whether a result was kept, from this Stan and on these terms. */
static int recall_side(side *result, const contest *terms) {
    kept_side kept;
    FILE *file = open_kept(terms, "rb");
    if (!file) return 0;
    const int whole = fread(&kept, sizeof kept, 1, file) == 1 && fgetc(file) == EOF;
    fclose(file);
    if (!whole || strncmp(kept.version, stan_version(), sizeof kept.version) != 0) return 0;
    if (kept.result.who != STAN_DIAGONAL && kept.result.who != STAN_DENSE) return 0;
    *result = kept.result;
    return kept.first_seed == terms->given->first_seed && kept.seeds == terms->seeds &&
           kept.chains == terms->chains;
}

static side stan_side(const contest *terms) {
    side result;
    if (terms->given->flags & SETTING_REUSE && recall_side(&result, terms)) return result;
    result = best_of_stan(terms);
    if (terms->given->keep) keep_side(&result, terms);
    return result;
}

/* ---- The tables ---- */

/* Ours over Stan's. */
enum { BULK_A_SECOND, TAIL_A_SECOND, BULK_A_CALL, TAIL_A_CALL, RATIOS };

typedef struct comparison {
    const case_entry *which;
    double ratios[RATIOS];
} comparison;

static void print_failures(const verdicts *tally) {
    printf("| %d, %d", tally->wrong_warned + tally->silently_wrong,
           tally->right_warned + tally->wrong_warned);
    if (tally->silently_wrong) printf(" (%d silently wrong)", tally->silently_wrong);
    if (tally->refused) printf(" (%d refused)", tally->refused);
    putchar(' ');
}

static contest contest_for(const case_entry *which, const settings *given) {
    const int one_chain = which->traits & CASE_ONE_CHAIN && !(given->flags & SETTING_ALL_CHAINS);
    contest terms = {.which = which,
                     .subject = entry_load(which, given, NULL),
                     .given = given,
                     .seeds = which->seeds.peers,
                     .chains = one_chain ? 1 : hmala_default_plan().chains};
    const hmala_model *model = &terms.subject.model;
    if (given->seeds || !terms.seeds) terms.seeds = entry_seeds(which, given, model->dim);
    if (model->derivatives == HMALA_DERIVATIVES_NONE || model->periodic)
        FAIL("Stan cannot run %s: it needs a gradient, and has no periodic axes", which->name);
    return terms;
}

static comparison compare(const case_entry *which, const settings *given) {
    contest terms = contest_for(which, given);
    side ours = {.who = OURS};
    if (!(given->flags & SETTING_STAN_ONLY)) ours = run_side(OURS, &terms, HUGE_VAL);
    const side stan = stan_side(&terms);
    const run_medians *a = &ours.typical, *b = &stan.typical;
    const comparison made = {which,
                             {a->bulk_a_second / b->bulk_a_second,
                              a->tail_a_second / b->tail_a_second, a->bulk_a_call / b->bulk_a_call,
                              a->tail_a_call / b->tail_a_call}};
    printf("| %s | %d | %d%s | %.1f | %.1f | %s | %.3g | %.3g ", which->name,
           terms.subject.model.dim, terms.seeds, terms.chains == 1 ? ", of one chain" : "",
           a->bulk_a_second, b->bulk_a_second, sampler_labels[stan.who], a->bulk_a_call,
           b->bulk_a_call);
    for (int k = 0; k < RATIOS; k++) printf("| %.2f ", made.ratios[k]);
    print_failures(&ours.tally);
    print_failures(&stan.tally);
    puts("|");
    fflush(stdout);
    posterior_free(&terms.subject);
    return made;
}

/* One ratio, over those of a group that were run. */
typedef struct overview {
    int count;
    double geometric_mean, median, least;
    const char *worst;
} overview;

static overview overview_of(group members, int ratio, const comparison *rows, int count) {
    double *values = must_allocate((size_t)count, sizeof *values), log_sum = 0;
    overview made = {.least = HUGE_VAL, .worst = "none"};
    for (const comparison *row = rows; row < rows + count; row++) {
        if (!(row->which->groups & members)) continue;
        values[made.count++] = row->ratios[ratio];
        log_sum += log(row->ratios[ratio]);
        if (row->ratios[ratio] >= made.least) continue;
        made.least = row->ratios[ratio];
        made.worst = row->which->name;
    }
    if (made.count > 0) {
        made.geometric_mean = exp(log_sum / made.count);
        made.median = median(values, (size_t)made.count);
    }
    free(values);
    return made;
}

static void print_group(const char *title, group members, const comparison *rows, int count) {
    const int present = overview_of(members, BULK_A_SECOND, rows, count).count;
    if (present == 0) return;
    printf("| %s | %d ", title, present);
    for (int k = 0; k < RATIOS; k++) {
        const overview all = overview_of(members, k, rows, count);
        printf("| %.2f | %.2f (%s) ", all.geometric_mean, all.least, all.worst);
    }
    puts("|");
}

static void print_groups(const comparison *rows, int count) {
    puts("\n| geometric mean over | posteriors | bulk a second | worst | tail a second | worst "
         "| bulk a call | worst | tail a call | worst |\n"
         "| --- | --- | --- | --- | --- | --- | --- | --- | --- | --- |");
    print_group("real: all but the simulated", GROUP_REAL, rows, count);
    print_group("basic: negbin to diamonds", GROUP_BASIC, rows, count);
    print_group("varied: gp_regr to accel_splines", GROUP_VARIED, rows, count);
    print_group("large: over 100 parameters", GROUP_LARGE, rows, count);
}

static void print_headline(const comparison *rows, int count) {
    static const char *const titles[RATIOS] = {"bulk ESS a second", "tail ESS a second",
                                               "bulk ESS a call", "tail ESS a call"};
    const int present = overview_of(GROUP_REAL, BULK_A_SECOND, rows, count).count;
    if (present == 0) return;
    printf(
        "\n| ours over Stan %s's, on %d real posteriors | median | worst |\n| --- | --- | --- |\n",
        stan_version(), present);
    for (int k = 0; k < RATIOS; k++) {
        const overview all = overview_of(GROUP_REAL, k, rows, count);
        printf("| %s | %.2f | %.2f (%s) |\n", titles[k], all.median, all.least, all.worst);
    }
}

static void print_head(const settings *given) {
    printf("Against Stan %s, which has only its diagonal metric above %d parameters. Each figure "
           "is the\nmedian over the seeds, and each ratio is ours over Stan's.\n\n",
           stan_version(), MOST_DENSE_DIM);
    if (given->flags & SETTING_REUSE)
        puts("Stan's results are from an earlier run where they were kept. Its times hold only if "
             "the models, the\nflags, the machine and its load are as they were.\n");
    puts("| posterior | dim | seeds | our bulk ESS a second | Stan's | its metric "
         "| our bulk ESS a call | Stan's | ratio: bulk a second | tail a second | bulk a call "
         "| tail a call | our runs wrong, warned | Stan's |\n"
         "| --- | --- | --- | --- | --- | --- | --- | --- | --- | --- | --- | --- | --- | --- |");
}

static void draw_chart(const char *path, const comparison *rows, int count) {
    chart_row *bars = must_allocate((size_t)count, sizeof *bars);
    for (int i = 0; i < count; i++)
        bars[i] = (chart_row){rows[i].which->name,
                              {rows[i].ratios[BULK_A_SECOND], rows[i].ratios[TAIL_A_SECOND]}};
    chart_draw(path, bars, count);
    free(bars);
}

int main(int argc, char **argv) {
    const settings given = settings_read(
        argc, argv,
        SETTING_DATA | SETTING_EXPLORE | SETTING_LEAN | SETTING_VERBOSE | SETTING_STAN_ONLY |
            SETTING_ALL_CHAINS | SETTING_CHART | SETTING_KEEP | SETTING_REUSE);
    if (given.flags & SETTING_REUSE && !given.keep) FAIL("--reuse needs --keep DIR");
    const case_entry **chosen = catalogue_choose(&given, GROUP_REAL | GROUP_SIMULATED);
    int count = 0;
    while (chosen[count]) count++;
    comparison *rows = must_allocate((size_t)count, sizeof *rows);
    print_head(&given);
    for (int i = 0; i < count; i++) rows[i] = compare(chosen[i], &given);
    if (!(given.flags & SETTING_STAN_ONLY)) {
        print_groups(rows, count);
        print_headline(rows, count);
        if (given.chart) draw_chart(given.chart, rows, count);
    }
    free(rows);
    free(chosen);
    return 0;
}
