/* Writes a thinned fit as Stan CSV into the folder given, and prints its summary in full. */
#define HMALA_IMPLEMENTATION
#include "../../hmala.h"
#include "../suite/check.h"
#include "../suite/targets.h"

int main(int argc, char **argv) {
    static const char *const names[3] = {"beta[1]", "beta[2]", "sigma"};
    target subject = regression_target(3, 15, 1e6, 2);
    const hmala_model model = target_model(&subject, HMALA_DERIVATIVES_GRADIENT);
    hmala_plan plan = hmala_default_plan();
    REQUIRE(argc == 2);
    plan.names = names, plan.thin = 3, plan.draws = 501;
    const hmala_report report = sample(0, &model, subject.start, &plan);
    for (int k = 0; k < plan.chains; k++) {
        char path[1024];
        snprintf(path, sizeof path, "%s/fit-%d.csv", argv[1], k + 1);
        FILE *file = fopen(path, "w");
        REQUIRE(file && hmala_write_csv(file, &report, k) == HMALA_OK && fclose(file) == 0);
    }
    for (int i = 0; i < model.dim; i++) {
        const hmala_summary *s = report.summaries + i;
        printf("%s %.17g %.17g %.17g %.17g %.17g %.17g %.17g %.17g %.17g\n", names[i], s->mean,
               s->sd, s->mcse, s->rhat, s->ess_bulk, s->ess_tail, s->q5, s->median, s->q95);
    }
    return 0;
}
