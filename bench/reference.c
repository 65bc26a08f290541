/* Checks long runs of hmala_sample against the reference moments, with each kind of derivative,
 * and reports each case's worst seed. Try --help. */
#include "catalogue.h"
#include "run.h"
#include <limits.h>

enum { DRAWS = 10000, MOST_HESSIAN_DIM = 100 };

/* A run passes if every mean is within WRONG_STANDARD_ERRORS, and these hold. An sd is
 * allowed the reference's own error too, which for most is 2%. */
static const double most_sd_excess = 0.08, most_rhat = 1.01;

typedef struct mode {
    const char *name;
    hmala_derivatives derivatives;
    hmala_curvature curvature;
    int max_dim;
} mode;

/* Warm-up seldom chooses local curvature, so the last mode forces it, to use the Hessians. */
static const mode modes[] = {
    {"gradient", HMALA_DERIVATIVES_GRADIENT, HMALA_CURVATURE_AUTO, INT_MAX},
    {"Hessian", HMALA_DERIVATIVES_HESSIAN, HMALA_CURVATURE_AUTO, MOST_HESSIAN_DIM},
    {"none", HMALA_DERIVATIVES_NONE, HMALA_CURVATURE_AUTO, 10},
    {"local", HMALA_DERIVATIVES_HESSIAN, HMALA_CURVATURE_LOCAL, 10},
};

typedef struct worst {
    double value;
    int seed;
} worst;

static void keep_worst(worst *so_far, double value, int seed) {
    if (value > so_far->value) *so_far = (worst){value, seed};
}

/* Prints one row, and returns whether no run missed the limits without a warning. A run that
 * misses them and warns is shown, and is the right result on a funnel. */
static int check(const case_entry *which, posterior *subject, const mode *how,
                 const settings *given) {
    const int seeds = given->seeds             ? given->seeds
                      : which->seeds.reference ? which->seeds.reference
                                               : 1;
    worst error = {0, 0}, sd = {0, 0}, rhat = {0, 0};
    verdicts tally = {0};
    subject->model.derivatives = how->derivatives;
    for (int i = 0; i < seeds; i++) {
        const int seed = given->first_seed + i;
        hmala_plan plan = entry_plan(which, given, i);
        plan.options.curvature = how->curvature;
        plan.draws = DRAWS;
        run_result run = run_hmala(subject, plan);
        if (run.status != HMALA_OK) FAIL("%s: %s", which->name, hmala_status_text(run.status));
        if (given->flags & SETTING_VERBOSE) run_describe(&run, which->name, seed);
        keep_worst(&error, run.mean_error, seed);
        keep_worst(&sd, run.sd_error, seed);
        keep_worst(&rhat, run.rhat, seed);
        run.wrong = run.mean_error > WRONG_STANDARD_ERRORS || run.sd_excess > most_sd_excess ||
                    run.rhat > most_rhat;
        verdicts_add(&tally, &run);
    }
    const char *outcome = tally.wrong_warned ? "missed, and warned" : "pass";
    printf("| %s | %s | %.2f (%d) | %.1f%% (%d) | %.4f (%d) | %d of %d | %s |\n", which->name,
           how->name, error.value, error.seed, 100 * sd.value, sd.seed, rhat.value, rhat.seed,
           tally.right_warned + tally.wrong_warned, seeds, tally.silently_wrong ? "FAIL" : outcome);
    fflush(stdout);
    return tally.silently_wrong == 0;
}

/* The derivatives are checked first, at a point where no term vanishes. */
static int derivatives_agree(const char *name, const posterior *subject) {
    const hmala_model *model = &subject->model;
    const size_t size = hmala_chain_size(model, NULL);
    void *memory = must_allocate(size, 1);
    double *x = must_allocate((size_t)model->dim, sizeof *x);
    hmala_mismatch at = {.row = 0};
    for (int i = 0; i < model->dim; i++) x[i] = subject->start[i] + 0.1 / (i + 1);
    const hmala_status status = hmala_check_derivatives(model, &at, x, memory, size);
    if (status != HMALA_OK)
        printf("%s: %s: entry (%d, %d) is %g, not %g\n", name, hmala_status_text(status), at.row,
               at.column, at.given, at.expected);
    free(memory), free(x);
    return status == HMALA_OK;
}

int main(int argc, char **argv) {
    const settings given = settings_read(argc, argv, SETTING_DATA | SETTING_NIST | SETTING_VERBOSE);
    const case_entry **chosen = catalogue_choose(&given, GROUP_REAL);
    int counts[2] = {0, 0};
    puts("The worst of the seeds, with that seed in brackets.\n");
    puts("| posterior | derivatives | mean, in standard errors | sd | R-hat | runs warned | |");
    puts("| --- | --- | --- | --- | --- | --- | --- |");
    for (const case_entry **next = chosen; *next; next++) {
        const case_entry *which = *next;
        hmala_derivatives highest = HMALA_DERIVATIVES_NONE;
        posterior subject = entry_load(which, &given, &highest);
        subject.model.derivatives =
            subject.model.dim <= MOST_HESSIAN_DIM ? highest : subject.model.derivatives;
        counts[derivatives_agree(which->name, &subject)]++;
        for (const mode *how = modes; how < modes + sizeof modes / sizeof *modes; how++)
            if (how->derivatives <= highest && subject.model.dim <= how->max_dim)
                counts[check(which, &subject, how, &given)]++;
    }
    printf("\n%d passed, %d failed\n", counts[1], counts[0]);
    free(chosen);
    return counts[0] > 0;
}
