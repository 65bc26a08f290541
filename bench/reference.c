/* Checks hmala_sample against posteriordb's reference moments, and reports each case's worst seed.
 * Usage: reference POSTERIORDB [NAME] */
#define HMALA_IMPLEMENTATION
#include "posterior.h"
#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { SEEDS = 20, DRAWS = 10000 };

typedef struct mode {
    const char *name;
    hmala_derivatives derivatives;
    hmala_curvature curvature;
    int max_dim;
} mode;

/* Warm-up seldom chooses local curvature, so the last mode forces it, to put the Hessians to use.
 */
static const mode modes[] = {
    {"gradient", HMALA_DERIVATIVES_GRADIENT, HMALA_CURVATURE_AUTO, POSTERIOR_MAX_DIM},
    {"Hessian", HMALA_DERIVATIVES_HESSIAN, HMALA_CURVATURE_AUTO, POSTERIOR_MAX_DIM},
    {"none", HMALA_DERIVATIVES_NONE, HMALA_CURVATURE_AUTO, 10},
    {"local", HMALA_DERIVATIVES_HESSIAN, HMALA_CURVATURE_LOCAL, 10},
};

typedef struct reference {
    double *mean, *mcse, *square;
} reference;

typedef struct worst {
    double value;
    int seed;
} worst;

static void keep_worst(worst *so_far, double value, int seed) {
    if (!(value <= so_far->value) && !isnan(so_far->value)) *so_far = (worst){value, seed};
}

/* Prints one row, and returns whether every seed passed. */
static int check(const char *name, posterior *self, const mode *how, const reference *truth) {
    hmala_plan plan = hmala_default_plan();
    worst error = {0, 0}, sd = {0, 0}, rhat = {0, 0};
    int warned = 0;
    self->model.derivatives = how->derivatives;
    plan.options.curvature = how->curvature;
    plan.draws = DRAWS;
    for (int seed = 1; seed <= SEEDS; seed++) {
        plan.options.seed = (uint64_t)seed;
        const hmala_report report = posterior_run(self, plan).report;
        warned += report.warnings != 0;
        for (int i = 0; i < report.dim; i++) {
            const hmala_summary *row = report.summaries + i;
            const double true_sd = sqrt(truth->square[i] - truth->mean[i] * truth->mean[i]);
            keep_worst(&error, fabs(row->mean - truth->mean[i]) / hypot(row->mcse, truth->mcse[i]),
                       seed);
            keep_worst(&sd, fabs(row->sd / true_sd - 1), seed);
            keep_worst(&rhat, row->rhat, seed);
        }
    }
    const int passed = error.value <= 4.5 && sd.value <= 0.1 && rhat.value < 1.01;
    printf("| %s | %s | %.2f (%d) | %.1f%% (%d) | %.4f (%d) | %d | %s |\n", name, how->name,
           error.value, error.seed, 100 * sd.value, sd.seed, rhat.value, rhat.seed, warned,
           passed ? "pass" : "FAIL");
    fflush(stdout);
    return passed;
}

/* The hand-written derivatives are checked first, at a point where no term vanishes. */
static int derivatives_agree(const char *name, const posterior *self) {
    static unsigned char memory[HMALA_CHAIN_SIZE(POSTERIOR_MAX_DIM)];
    double x[POSTERIOR_MAX_DIM];
    hmala_mismatch entry = {0, 0, 0, 0};
    for (int i = 0; i < self->model.dim; i++) x[i] = self->start[i] + 0.1 / (i + 1);
    const hmala_status status =
        hmala_check_derivatives(&self->model, &entry, x, memory, sizeof memory);
    if (status != HMALA_OK)
        printf("%s: %s: entry (%d, %d) is %g, not %g\n", name, hmala_status_text(status), entry.row,
               entry.column, entry.given, entry.expected);
    return status == HMALA_OK;
}

int main(int argc, char **argv) {
    int counts[2] = {0, 0};
    if (argc < 2) return fputs("usage: reference POSTERIORDB [NAME]\n", stderr), 2;
    printf("The worst of %d seeds, with that seed in brackets.\n\n", SEEDS);
    puts("| posterior | derivatives | mean, in standard errors | sd | R-hat | runs warned | |");
    puts("| --- | --- | --- | --- | --- | --- | --- |");
    for (const posterior_entry *entry = posteriors; entry < posteriors + POSTERIORS; entry++) {
        posterior self;
        if (!entry->reference || (argc > 2 && strcmp(argv[2], entry->name) != 0)) continue;
        posterior_load(&self, entry, argv[1]);
        const hmala_model model = self.model;
        char *means = read_json(argv[1], "mean_value", entry->reference);
        char *squares = read_json(argv[1], "mean_squared_value", entry->reference);
        const reference truth = {json_numbers(means, "mean_value", model.dim),
                                 json_numbers(means, "mcse_mean", model.dim),
                                 json_numbers(squares, "mean_squared_value", model.dim)};
        counts[derivatives_agree(entry->name, &self)]++;
        for (const mode *how = modes; how < modes + sizeof modes / sizeof *modes; how++)
            if (how->derivatives <= model.derivatives && model.dim <= how->max_dim)
                counts[check(entry->name, &self, how, &truth)]++;
        free(means), free(squares), free(truth.mean), free(truth.mcse), free(truth.square);
    }
    printf("\n%d passed, %d failed\n", counts[1], counts[0]);
    return counts[0] > 0 || counts[1] == 0;
}
