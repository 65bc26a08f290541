/* Gives against_emcee.py the catalogue's posteriors, our sampler and the judge, through ctypes. */
#include "../catalogue.h"
#include "../run.h"
#include "../timing.h"
#include "density.h"

/* against_emcee.py repeats these two layouts. */
typedef struct case_terms {
    const char *name; /* NULL after the last case */
    int dim, seed, differential;
} case_terms;

typedef struct case_score {
    double calls_a_draw;
    int runs, wrong, warned;
} case_score;

/* Takes a command line, which must last. */
void cases_choose(int argc, char **argv);

/* Moves to the next case, on which the others then work. */
case_terms cases_next(void);

/* Fills the log density at count points, and returns the model calls that it took. */
int case_densities(double *values, const double *points, int count);

/* Fills count draws from a run of ours. count must be a multiple of the default plan's chains. */
void case_sample(double *draws, int count);

/* The cost is the median over the seeds. */
case_score case_score_ours(void);

/* Scores draws[walker][step][parameter] as if each walker were a chain, and may overwrite them. */
case_score case_score_walkers(double *draws, int walkers, int steps, double calls);

/* The standard error of the mean of one correlated series. */
double series_mcse(const double *values, int count);

static settings given;
static const case_entry **chosen, *present;
static int taken;
static posterior subject;

void cases_choose(int argc, char **argv) {
    given = settings_read(argc, argv, SETTING_DATA | SETTING_NIST | SETTING_DIFFERENTIAL);
    given.flags |= SETTING_NO_DERIVATIVES;
    chosen = catalogue_choose(&given, GROUP_CURVES);
}

case_terms cases_next(void) {
    posterior_free(&subject);
    present = chosen[taken];
    if (!present) return (case_terms){.name = NULL};
    taken++;
    subject = entry_load(present, &given, NULL);
    for (int i = 0; i < subject.model.dim; i++)
        if (is_held(&subject, i) || subject.periodic[i])
            FAIL("%s has a fixed or periodic parameter, which emcee lacks", present->name);
    return (case_terms){present->name, subject.model.dim, given.first_seed,
                        (given.flags & SETTING_DIFFERENTIAL) != 0};
}

int case_densities(double *values, const double *points, int count) {
    int calls = 0;
    for (int i = 0; i < count; i++, points += subject.model.dim)
        calls += density_anywhere(values + i, &subject, points);
    return calls;
}

void case_sample(double *draws, int count) {
    hmala_plan plan = entry_plan(present, &given, 0);
    plan.draws = (size_t)(count / plan.chains);
    const size_t size = hmala_sample_size(&subject.model, &plan);
    void *memory = must_allocate(size, 1);
    hmala_report report;
    const hmala_status status =
        hmala_sample(&report, &subject.model, subject.start, &plan, memory, size);
    if (status != HMALA_OK) FAIL("%s: %s", present->name, hmala_status_text(status));
    memcpy(draws, report.draws, (size_t)count * (size_t)report.dim * sizeof *draws);
    free(memory);
}

case_score case_score_ours(void) {
    case_score score = {.runs = entry_seeds(present, &given, subject.model.dim)};
    double *costs = must_allocate((size_t)score.runs, sizeof *costs);
    for (int i = 0; i < score.runs; i++) {
        const run_result run = run_hmala(&subject, entry_plan(present, &given, i));
        if (run.status != HMALA_OK) FAIL("%s: %s", present->name, hmala_status_text(run.status));
        costs[i] = calls_a_draw(&run);
        score.wrong += run.wrong;
        score.warned += run.warnings != 0;
    }
    score.calls_a_draw = median(costs, (size_t)score.runs);
    free(costs);
    return score;
}

case_score case_score_walkers(double *draws, int walkers, int steps, double calls) {
    run_result run = {.calls = calls};
    judge_draws(&run, &subject, draws, walkers, (size_t)steps);
    return (case_score){calls_a_draw(&run), 1, run.wrong, 0};
}

double series_mcse(const double *values, int count) {
    hmala_summary summary;
    summarize(&summary, values, 1, (size_t)count, 1);
    return summary.mcse;
}
