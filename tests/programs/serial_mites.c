/* What examples/threads.c should print for the number of draws given, from hmala_sample. */
#define HMALA_IMPLEMENTATION
#include "../../hmala.h"
#include "../../examples/support/paper_models.h"
#include "../suite/check.h"

int main(int argc, char **argv) {
    static const char *const names[2] = {"r", "p"};
    const hmala_real start[2] = {1, 0.5F};
    count_table counts = mite_counts;
    const hmala_model model = {.dim = 2,
                               .log_density = negbin_log_density,
                               .derivatives = HMALA_DERIVATIVES_GRADIENT,
                               .user = &counts,
                               .lower = negbin_lower,
                               .upper = negbin_upper};
    hmala_plan plan = hmala_default_plan();
    REQUIRE(argc == 2);
    plan.names = names;
    plan.draws = strtoul(argv[1], NULL, 10);
    const hmala_report report = sample(0, &model, start, &plan);
    return hmala_print_report(stdout, &report) != HMALA_OK;
}
