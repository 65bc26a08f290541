/* The paper's negative binomial on the red mite counts. Stan's model tabulates the counts too. */
#include "../../examples/support/paper_models.h"
#include "../posterior.h"

void negbin_load(posterior *out, const char *json) {
    static count_table counts;
    (void)json;
    counts = mite_counts;
    posterior_init(out, 2, negbin_log_density, HMALA_DERIVATIVES_HESSIAN, &counts);
    posterior_positive(out, 0);
    out->upper[0] = negbin_upper[0];
    posterior_probability(out, 1);
}
