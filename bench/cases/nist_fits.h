/* NIST's regressions as posteriors, with no derivatives. The curve's parameters have flat priors in
 * wide boxes. The last parameter is the residuals' sd, whose prior is flat in its log.
 *
 * A box keeps two peaks or decays from swapping their labels. ENSO is left out for its many modes,
 * and Lanczos1 and Lanczos2 because their only noise is rounding. */
#ifndef CASES_NIST_FITS_H
#define CASES_NIST_FITS_H

#include "../nist.h"
#include "curves.h"
#include <ctype.h>

static double nist_density(const double *x, double *gradient, const dataset *data) {
    const nist_problem *problem = data->more;
    (void)gradient;
    return residuals_term(nist_squares(problem, x), problem->count, x[problem->dim]);
}

/* An entry has its problem's name in lower case. */
static int is_named_for(const char *name, const char *problem) {
    for (; *problem; problem++, name++)
        if (*name != tolower((unsigned char)*problem)) return 0;
    return *name == '\0';
}

static const nist_problem *read_own_problem(posterior *out, dataset *data) {
    nist_problem *problem = posterior_allocate(out, 1, sizeof *problem);
    for (int k = 0; k < NIST_PROBLEMS; k++)
        if (is_named_for(data->name, nist_name(k)))
            nist_read(problem, data->from.nist, nist_name(k));
    data->more = problem;
    return problem;
}

/* For a fit of the group curves, which starts where it is listed. */
static void prepare_listed_fit(posterior *out, dataset *data) {
    read_own_problem(out, data);
    judge_closely(out, data);
}

/* It starts at the nearer of NIST's starts, with sigma halfway between its bounds in the log. */
static void prepare_nist_fit(posterior *out, dataset *data) {
    const nist_problem *problem = read_own_problem(out, data);
    const int sigma = problem->dim;
    for (int i = 0; i < problem->dim; i++) out->start[i] = (hmala_real)problem->starts[1][i];
    out->start[sigma] = (hmala_real)sqrt((double)out->lower[sigma] * (double)out->upper[sigma]);
}

/* Four degrees of freedom leave tails too heavy for an sd to settle. */
static void prepare_danwood(posterior *out, dataset *data) {
    prepare_nist_fit(out, data);
    for (int i = 0; i < out->truth_count; i++) out->truths[i].sd_error = HUGE_VAL;
}

enum { NIST_FIT = CASE_PLAIN | CASE_NIST };

/* curves.h says what quadrature and tempering are. For misra1a and lanczos3, sigma and the
 * amplitudes were first integrated out. */
/* clang-format off */
static const case_entry nist_entries[] = {
    /* By quadrature. */
    {"boxbod", GROUP_CURVES | GROUP_NIST, NIST_FIT, 3, .density = nist_density,
     .prepare = prepare_listed_fit,
     .parameters = {{0, 1000, 100, 207.978, 25.25},
                    {0, 10, 0.75, 1.12764, 1.675},
                    {0.1, 1000, 10, 24.7391, 15.15}}},
    /* By quadrature. */
    {"lanczos3", GROUP_CURVES, NIST_FIT | CASE_WARNS, 7, .density = nist_density,
     .prepare = prepare_listed_fit,
     .parameters = {{0, 10, 0.5, 0.0917566, 0.0184},
                    {0, 2, 0.7, 0.972132, 0.1009},
                    {0, 10, 3.6, 0.859047, 0.04875},
                    {2, 4, 3, 2.98194, 0.1161},
                    {0, 10, 4, 1.56259, 0.06674},
                    {4, 10, 6.3, 4.99803, 0.03954},
                    {1e-07, 1, 0.1, 3.12684e-05, 5.571e-06}}},
    /* By tempering. */
    {"mgh09", GROUP_CURVES | GROUP_NIST, NIST_FIT, 5, .density = nist_density,
     .prepare = prepare_listed_fit,
     .parameters = {{0, 10, 0.25, 0.153624, 0.04056},
                    {0, 10, 0.39, 6.02878, 2.786},
                    {0, 10, 0.415, 3.10363, 2.082},
                    {0, 10, 0.39, 1.84029, 0.8703},
                    {1e-05, 1, 0.01, 0.0112785, 0.003712}}},
    /* By quadrature. */
    {"misra1a", GROUP_CURVES | GROUP_NIST, NIST_FIT, 3, .density = nist_density,
     .prepare = prepare_listed_fit,
     .parameters = {{0, 1000, 250, 239.017, 2.974},
                    {0, 0.01, 0.0005, 0.000550071, 7.973e-06},
                    {0.001, 10, 1, 0.108854, 0.02463}}},
    /* By tempering. */
    {"rat43", GROUP_CURVES | GROUP_NIST, NIST_FIT, 5, .density = nist_density,
     .prepare = prepare_listed_fit,
     .parameters = {{0, 2000, 700, 690.133, 17.41},
                    {0, 30, 5, 11.8173, 6.968},
                    {0, 5, 0.75, 1.44798, 0.7505},
                    {0, 10, 1.3, 3.55011, 2.421},
                    {0.1, 1000, 30, 33.5333, 8.777}}},
    /* By tempering. */
    {"thurber", GROUP_CURVES | GROUP_NIST, NIST_FIT, 8, .density = nist_density,
     .prepare = prepare_listed_fit,
     .parameters = {{0, 5000, 1300, 1289.14, 5.102},
                    {0, 5000, 1500, 1429.41, 71.52},
                    {0, 2000, 500, 538.83, 52.88},
                    {0, 500, 75, 66.8041, 10.32},
                    {0, 5, 1, 0.919828, 0.05724},
                    {0, 2, 0.4, 0.376791, 0.0275},
                    {0, 0.5, 0.05, 0.0401254, 0.01008},
                    {0.1, 1000, 10, 14.402, 2.024}}},
    /* By bench/nist_moments.c, as are the rest. */
    {"bennett5", GROUP_NIST, NIST_FIT, 4, .density = nist_density, .prepare = prepare_nist_fit,
     .parameters = {{-1e5, 0, 0, NO_MOMENTS},
                    {0, 1000, 0, NO_MOMENTS},
                    {0.1, 10, 0, NO_MOMENTS},
                    {1e-5, 0.1, 0, NO_MOMENTS}}},
    {"chwirut1", GROUP_NIST, NIST_FIT, 4, .density = nist_density, .prepare = prepare_nist_fit,
     .parameters = {{0, 10, 0, NO_MOMENTS},
                    {0, 1, 0, NO_MOMENTS},
                    {0, 1, 0, NO_MOMENTS},
                    {0.01, 100, 0, NO_MOMENTS}}},
    {"chwirut2", GROUP_NIST, NIST_FIT, 4, .density = nist_density, .prepare = prepare_nist_fit,
     .parameters = {{0, 10, 0, NO_MOMENTS},
                    {0, 1, 0, NO_MOMENTS},
                    {0, 1, 0, NO_MOMENTS},
                    {0.01, 100, 0, NO_MOMENTS}}},
    {"danwood", GROUP_NIST, NIST_FIT, 3, .density = nist_density, .prepare = prepare_danwood,
     .parameters = {{0, 100, 0, NO_MOMENTS},
                    {0, 100, 0, NO_MOMENTS},
                    {1e-4, 1, 0, NO_MOMENTS}}},
    {"eckerle4", GROUP_NIST, NIST_FIT, 4, .density = nist_density, .prepare = prepare_nist_fit,
     .parameters = {{0, 100, 0, NO_MOMENTS},
                    {0.1, 100, 0, NO_MOMENTS},
                    {400, 500, 0, NO_MOMENTS},
                    {1e-5, 1, 0, NO_MOMENTS}}},
    {"gauss1", GROUP_NIST, NIST_FIT, 9, .density = nist_density, .prepare = prepare_nist_fit,
     .parameters = {{0, 1000, 0, NO_MOMENTS},
                    {0, 1, 0, NO_MOMENTS},
                    {0, 1000, 0, NO_MOMENTS},
                    {0, 125, 0, NO_MOMENTS},
                    {1, 100, 0, NO_MOMENTS},
                    {0, 1000, 0, NO_MOMENTS},
                    {125, 250, 0, NO_MOMENTS},
                    {1, 100, 0, NO_MOMENTS},
                    {0.01, 100, 0, NO_MOMENTS}}},
    {"gauss2", GROUP_NIST, NIST_FIT, 9, .density = nist_density, .prepare = prepare_nist_fit,
     .parameters = {{0, 1000, 0, NO_MOMENTS},
                    {0, 1, 0, NO_MOMENTS},
                    {0, 1000, 0, NO_MOMENTS},
                    {0, 125, 0, NO_MOMENTS},
                    {1, 100, 0, NO_MOMENTS},
                    {0, 1000, 0, NO_MOMENTS},
                    {125, 250, 0, NO_MOMENTS},
                    {1, 100, 0, NO_MOMENTS},
                    {0.01, 100, 0, NO_MOMENTS}}},
    {"gauss3", GROUP_NIST, NIST_FIT, 9, .density = nist_density, .prepare = prepare_nist_fit,
     .parameters = {{0, 1000, 0, NO_MOMENTS},
                    {0, 1, 0, NO_MOMENTS},
                    {0, 1000, 0, NO_MOMENTS},
                    {0, 125, 0, NO_MOMENTS},
                    {1, 100, 0, NO_MOMENTS},
                    {0, 1000, 0, NO_MOMENTS},
                    {125, 250, 0, NO_MOMENTS},
                    {1, 100, 0, NO_MOMENTS},
                    {0.01, 100, 0, NO_MOMENTS}}},
    {"hahn1", GROUP_NIST, NIST_FIT, 8, .density = nist_density, .prepare = prepare_nist_fit,
     .parameters = {{-100, 100, 0, NO_MOMENTS},
                    {-10, 10, 0, NO_MOMENTS},
                    {-1, 1, 0, NO_MOMENTS},
                    {-1e-3, 1e-3, 0, NO_MOMENTS},
                    {-1, 1, 0, NO_MOMENTS},
                    {-0.1, 0.1, 0, NO_MOMENTS},
                    {-1e-4, 1e-4, 0, NO_MOMENTS},
                    {1e-3, 10, 0, NO_MOMENTS}}},
    {"kirby2", GROUP_NIST, NIST_FIT, 6, .density = nist_density, .prepare = prepare_nist_fit,
     .parameters = {{-100, 100, 0, NO_MOMENTS},
                    {-10, 10, 0, NO_MOMENTS},
                    {-1, 1, 0, NO_MOMENTS},
                    {-1, 1, 0, NO_MOMENTS},
                    {-0.01, 0.01, 0, NO_MOMENTS},
                    {1e-3, 10, 0, NO_MOMENTS}}},
    {"mgh10", GROUP_NIST, NIST_FIT, 4, .density = nist_density, .prepare = prepare_nist_fit,
     .parameters = {{0, 10, 0, NO_MOMENTS},
                    {0, 1e5, 0, NO_MOMENTS},
                    {0, 1e4, 0, NO_MOMENTS},
                    {0.01, 1000, 0, NO_MOMENTS}}},
    {"mgh17", GROUP_NIST, NIST_FIT, 6, .density = nist_density, .prepare = prepare_nist_fit,
     .parameters = {{0, 10, 0, NO_MOMENTS},
                    {0, 10, 0, NO_MOMENTS},
                    {-10, 0, 0, NO_MOMENTS},
                    {0, 1, 0, NO_MOMENTS},
                    {0, 1, 0, NO_MOMENTS},
                    {1e-5, 0.1, 0, NO_MOMENTS}}},
    {"misra1b", GROUP_NIST, NIST_FIT, 3, .density = nist_density, .prepare = prepare_nist_fit,
     .parameters = {{0, 1e4, 0, NO_MOMENTS},
                    {0, 0.1, 0, NO_MOMENTS},
                    {1e-3, 10, 0, NO_MOMENTS}}},
    {"misra1c", GROUP_NIST, NIST_FIT, 3, .density = nist_density, .prepare = prepare_nist_fit,
     .parameters = {{0, 1e4, 0, NO_MOMENTS},
                    {0, 0.1, 0, NO_MOMENTS},
                    {1e-3, 10, 0, NO_MOMENTS}}},
    {"misra1d", GROUP_NIST, NIST_FIT, 3, .density = nist_density, .prepare = prepare_nist_fit,
     .parameters = {{0, 1e4, 0, NO_MOMENTS},
                    {0, 0.1, 0, NO_MOMENTS},
                    {1e-3, 10, 0, NO_MOMENTS}}},
    {"nelson", GROUP_NIST, NIST_FIT, 4, .density = nist_density, .prepare = prepare_nist_fit,
     .parameters = {{0, 100, 0, NO_MOMENTS},
                    {0, 1e-3, 0, NO_MOMENTS},
                    {-1, 0, 0, NO_MOMENTS},
                    {1e-3, 10, 0, NO_MOMENTS}}},
    {"rat42", GROUP_NIST, NIST_FIT, 4, .density = nist_density, .prepare = prepare_nist_fit,
     .parameters = {{0, 1000, 0, NO_MOMENTS},
                    {0, 30, 0, NO_MOMENTS},
                    {0, 5, 0, NO_MOMENTS},
                    {0.01, 10, 0, NO_MOMENTS}}},
    {"roszman1", GROUP_NIST, NIST_FIT, 5, .density = nist_density, .prepare = prepare_nist_fit,
     .parameters = {{-10, 10, 0, NO_MOMENTS},
                    {-1e-3, 1e-3, 0, NO_MOMENTS},
                    {0, 1e5, 0, NO_MOMENTS},
                    {-450, 1e4, 0, NO_MOMENTS},
                    {1e-5, 1, 0, NO_MOMENTS}}},
    {.name = NULL}};
/* clang-format on */

#endif
