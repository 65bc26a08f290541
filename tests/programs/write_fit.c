/* Writes three fits as Stan CSV into the folder given: a thinned regression, whose summary it
 * prints in full, a funnel, which has warnings and divergences, and a run with no warm-up. */
#define HMALA_IMPLEMENTATION
#include "../../hmala.h"
#include "../suite/check.h"
#include "../suite/targets.h"

enum { DIM = 3, DERIVED = 8 };

/* Each derived quantity is sigma plus its place in this list. The matrix is by rows, and is mixed
 * with a ragged one. The last is NaN or infinite. */
static const char *const derived_names[DERIVED] = {"m[1,1]", "L[1,1]", "m[1,2]", "L[2,1]",
                                                   "m[2,1]", "L[2,2]", "m[2,2]", "odd"};

static void derive(hmala_real *derived, const hmala_real *x, hmala_rng *rng, void *user) {
    const hmala_real odd[3] = {NAN, INFINITY, -INFINITY};
    (void)user;
    for (int i = 0; i < DERIVED - 1; i++) derived[i] = x[2] + i;
    derived[DERIVED - 1] = odd[hmala_rng_next(rng) % 3];
}

static void write_chains(const hmala_report *report, const char *folder, const char *stem) {
    for (int k = 0; k < report->plan.chains; k++) {
        char path[1024];
        snprintf(path, sizeof path, "%s/%s-%d.csv", folder, stem, k + 1);
        FILE *file = fopen(path, "w");
        REQUIRE(file && hmala_write_csv(file, report, k) == HMALA_OK && fclose(file) == 0);
    }
}

static void write_regression(const char *folder) {
    static const char *const names[DIM] = {"beta[2]", "beta[1]", "sigma"};
    target subject = regression_target(DIM, 15, 1e6, 2);
    const hmala_model model = target_model(&subject, HMALA_DERIVATIVES_GRADIENT);
    hmala_plan plan = hmala_default_plan();
    plan.names = names, plan.thin = 3, plan.draws = 501;
    plan.derive = derive, plan.derived_count = DERIVED, plan.derived_names = derived_names;
    const hmala_report report = sample(0, &model, subject.start, &plan);
    write_chains(&report, folder, "fit");
    for (int i = 0; i < DIM + DERIVED - 1; i++) {
        const hmala_summary *s = report.summaries + i;
        printf("%s %.17g %.17g %.17g %.17g %.17g %.17g %.17g %.17g %.17g\n",
               i < DIM ? names[i] : derived_names[i - DIM], s->mean, s->sd, s->mcse, s->rhat,
               s->ess_bulk, s->ess_tail, s->q5, s->median, s->q95);
    }
}

/* The report is given every warning, so that each text meets the reader. A comment in the summary
 * has the number of divergent draws. */
static void write_funnel(const char *folder) {
    target subject = funnel_target(4, 4);
    const hmala_model model = target_model(&subject, HMALA_DERIVATIVES_GRADIENT);
    hmala_plan plan = hmala_default_plan();
    plan.options.curvature = HMALA_CURVATURE_FROZEN; /* only its paths can diverge */
    hmala_report report = sample(0, &model, subject.start, &plan);
    int divergent = 0;
    report.warnings = 2 * HMALA_WARNING_WARMUP - 1;
    write_chains(&report, folder, "funnel");
    for (size_t row = 0; row < 4 * report.draws_per_chain; row++)
        divergent += report.divergent[row];
    printf("# %d\n", divergent);
}

static void write_cold(const char *folder) {
    target subject = gaussian_target(2, 0);
    const hmala_model model = target_model(&subject, HMALA_DERIVATIVES_GRADIENT);
    hmala_plan plan = hmala_default_plan();
    plan.options.warmup = 0, plan.draws = 50;
    const hmala_report report = sample(0, &model, subject.start, &plan);
    write_chains(&report, folder, "cold");
}

int main(int argc, char **argv) {
    REQUIRE(argc == 2);
    write_regression(argv[1]);
    write_funnel(argv[1]);
    write_cold(argv[1]);
    return 0;
}
