/* The paper's negative binomial on the red mite counts, with moments by quadrature. */
#include "../../examples/support/paper_models.h"
#include "models.h"

enum { R, P, DIM };
enum { GRID = 600 }; /* midpoints a side, which puts several within each conditional sd */

static void add_truths(posterior *out) {
    double mass = 0, first[DIM] = {0, 0}, second[DIM] = {0, 0};
    const double offset = negbin_log_density(out->start, NULL, NULL, out->model.user);
    for (int i = 0; i < GRID; i++)
        for (int j = 0; j < GRID; j++) {
            const double x[DIM] = {out->upper[R] * (i + 0.5) / GRID, (j + 0.5) / GRID};
            const double weight = exp(negbin_log_density(x, NULL, NULL, out->model.user) - offset);
            mass += weight;
            for (int k = 0; k < DIM; k++) {
                first[k] += weight * x[k];
                second[k] += weight * x[k] * x[k];
            }
        }
    for (int k = 0; k < DIM; k++) {
        const double mean = first[k] / mass;
        posterior_exact(out, k, mean, sqrt(second[k] / mass - mean * mean));
    }
}

void negbin_load(posterior *out, const case_source *from) {
    count_table *counts = must_allocate(1, sizeof *counts);
    (void)from;
    *counts = mite_counts;
    posterior_init(out, DIM, negbin_log_density, HMALA_DERIVATIVES_HESSIAN, counts);
    posterior_positive(out, R);
    out->upper[R] = negbin_upper[R];
    posterior_probability(out, P);
    add_truths(out);
}
