/* The paper's negative binomial model on real counts: its three samplers at hand-picked step sizes,
 * then the one call that needs none. The model and its derivatives are in support/paper_models.h.
 */
#define HMALA_IMPLEMENTATION
#include "../hmala.h"
#include "support/compare.h"
#include "support/paper_models.h"

int main(void) {
    static const char *const names[2] = {"r", "p"};
    static const double deltas[SAMPLERS] = {0.1, 0.003, 0.3};
    count_table counts = mite_counts;
    const hmala_model model = {.dim = 2,
                               .log_density = negbin_log_density,
                               .derivatives = HMALA_DERIVATIVES_HESSIAN,
                               .user = &counts,
                               .lower = negbin_lower,
                               .upper = negbin_upper};
    const hmala_real start[2] = {1, 0.5F};

    puts("Red mites on 150 apple leaves. By quadrature, r has mean 1.1767 and sd 0.3621,\n"
         "and p has mean 0.5040 and sd 0.0743.");
    if (compare_samplers(&model, start, names, deltas) != 0) return 1;

    hmala_plan plan = hmala_default_plan();
    hmala_report report;
    plan.names = names;
    plan.draws = 10000;
    const size_t size = hmala_sample_size(&model, &plan);
    void *memory = size ? malloc(size) : NULL; /* hmala_sample names any fault */
    puts("\nhmala_sample, which tunes itself");
    hmala_status status = hmala_sample(&report, &model, start, &plan, memory, size);
    if (status == HMALA_OK) status = hmala_print_report(stdout, &report);
    if (status != HMALA_OK) fprintf(stderr, "%s\n", hmala_status_text(status));
    free(memory);
    return status != HMALA_OK;
}
