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

/* The listed start is not used. It starts at the nearer of NIST's starts, with sigma halfway
 * between its bounds in the log. */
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

/* The sd of a parameter with a kurtosis near 40 has an error of 7% from 2,000 effective draws. It
 * is allowed two such errors more than usual. */
#define LONG_TAIL_SD_ERROR 0.14

/* As its two rates merge, their amplitudes run out to the edge of the box. */
static void prepare_mgh17(posterior *out, dataset *data) {
    prepare_nist_fit(out, data);
    out->truths[1].sd_error = out->truths[2].sd_error = LONG_TAIL_SD_ERROR;
}

/* Its second parameter is nearly lognormal. */
static void prepare_nelson(posterior *out, dataset *data) {
    prepare_nist_fit(out, data);
    out->truths[1].sd_error = LONG_TAIL_SD_ERROR;
}

enum { NIST_FIT = CASE_PLAIN | CASE_NIST };

/* curves.h says what quadrature and tempering are. For misra1a and lanczos3, sigma and the
 * amplitudes were first integrated out. For bennett5, mgh17 and nelson, they were drawn from their
 * exact law at each point of the grid. Metropolis is 2 million calls of nist_moments.c, whose means
 * have a standard error under 0.01 sd. */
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
    /* By quadrature. */
    {"bennett5", GROUP_NIST, NIST_FIT, 4, .density = nist_density, .prepare = prepare_nist_fit,
     .parameters = {{-1e5, 0, 0, -2592.94, 315.8},
                    {0, 1000, 0, 46.9439, 1.269},
                    {0.1, 10, 0, 0.929274, 0.0205},
                    {1e-5, 0.1, 0, 0.001874, 0.000109}}},
    /* By Metropolis. */
    {"chwirut1", GROUP_NIST, NIST_FIT, 4, .density = nist_density, .prepare = prepare_nist_fit,
     .parameters = {{0, 10, 0, 0.191195, 0.02247},
                    {0, 1, 0, 0.00613265, 0.0003423},
                    {0, 1, 0, 0.0105244, 0.0007973},
                    {0.01, 100, 0, 3.37422, 0.1655}}},
    /* By Metropolis. */
    {"chwirut2", GROUP_NIST, NIST_FIT, 4, .density = nist_density, .prepare = prepare_nist_fit,
     .parameters = {{0, 10, 0, 0.168737, 0.0402},
                    {0, 1, 0, 0.00515215, 0.000687},
                    {0, 1, 0, 0.0121674, 0.001587},
                    {0.01, 100, 0, 3.22029, 0.3244}}},
    /* By Metropolis. */
    {"danwood", GROUP_NIST, NIST_FIT, 3, .density = nist_density, .prepare = prepare_danwood,
     .parameters = {{0, 100, 0, 0.770077, 0.0255},
                    {0, 100, 0, 3.858, 0.07178},
                    {1e-4, 1, 0, 0.0410025, 0.02076}}},
    /* By Metropolis. */
    {"eckerle4", GROUP_NIST, NIST_FIT, 4, .density = nist_density, .prepare = prepare_nist_fit,
     .parameters = {{0, 100, 0, 1.55456, 0.016},
                    {0.1, 100, 0, 4.09025, 0.04914},
                    {400, 500, 0, 451.541, 0.04836},
                    {1e-5, 1, 0, 0.00692849, 0.0009013}}},
    /* By Metropolis. */
    {"gauss1", GROUP_NIST, NIST_FIT, 9, .density = nist_density, .prepare = prepare_nist_fit,
     .parameters = {{0, 1000, 0, 98.7771, 0.5799},
                    {0, 1, 0, 0.0105003, 0.0001143},
                    {0, 1000, 0, 100.491, 0.5924},
                    {0, 125, 0, 67.4816, 0.1046},
                    {1, 100, 0, 23.1344, 0.1742},
                    {0, 1000, 0, 71.9901, 0.6299},
                    {125, 250, 0, 178.997, 0.1252},
                    {1, 100, 0, 18.3945, 0.2019},
                    {0.01, 100, 0, 2.33927, 0.1068}}},
    /* By Metropolis. */
    {"gauss2", GROUP_NIST, NIST_FIT, 9, .density = nist_density, .prepare = prepare_nist_fit,
     .parameters = {{0, 1000, 0, 99.0298, 0.5399},
                    {0, 1, 0, 0.0109988, 0.0001336},
                    {0, 1000, 0, 101.877, 0.5949},
                    {0, 125, 0, 107.029, 0.1515},
                    {1, 100, 0, 23.5808, 0.2302},
                    {0, 1000, 0, 72.0356, 0.6212},
                    {125, 250, 0, 153.268, 0.1971},
                    {1, 100, 0, 19.5342, 0.2661},
                    {0.01, 100, 0, 2.27788, 0.104}}},
    /* By Metropolis. */
    {"gauss3", GROUP_NIST, NIST_FIT, 9, .density = nist_density, .prepare = prepare_nist_fit,
     .parameters = {{0, 1000, 0, 98.955, 0.5338},
                    {0, 1, 0, 0.0109521, 0.0001261},
                    {0, 1000, 0, 100.648, 0.8239},
                    {0, 125, 0, 111.628, 0.3557},
                    {1, 100, 0, 23.3052, 0.3707},
                    {0, 1000, 0, 73.6904, 1.22},
                    {125, 250, 0, 147.75, 0.4092},
                    {1, 100, 0, 19.6894, 0.3813},
                    {0.01, 100, 0, 2.27519, 0.1039}}},
    /* By Metropolis. */
    {"hahn1", GROUP_NIST, NIST_FIT, 8, .density = nist_density, .prepare = prepare_nist_fit,
     .parameters = {{-100, 100, 0, 1.10293, 0.174},
                    {-10, 10, 0, -0.124653, 0.01228},
                    {-1, 1, 0, 0.00412343, 0.0002313},
                    {-1e-3, 1e-3, 0, -1.44824e-06, 2.837e-07},
                    {-1, 1, 0, -0.00576372, 0.0002503},
                    {-0.1, 0.1, 0, 0.00024237, 1.072e-05},
                    {-1e-4, 1e-4, 0, -1.2438e-07, 1.34e-08},
                    {1e-3, 10, 0, 0.082083, 0.003867}}},
    /* By Metropolis. */
    {"kirby2", GROUP_NIST, NIST_FIT, 6, .density = nist_density, .prepare = prepare_nist_fit,
     .parameters = {{-100, 100, 0, 1.67848, 0.08679},
                    {-10, 10, 0, -0.139511, 0.004008},
                    {-1, 1, 0, 0.00259874, 4.061e-05},
                    {-1, 1, 0, -0.00172041, 5.747e-05},
                    {-0.01, 0.01, 0, 2.1676e-05, 1.96e-07},
                    {1e-3, 10, 0, 0.164434, 0.009737}}},
    /* By Metropolis. */
    {"mgh10", GROUP_NIST, NIST_FIT, 4, .density = nist_density, .prepare = prepare_nist_fit,
     .parameters = {{0, 10, 0, 0.00561682, 0.0001697},
                    {0, 1e5, 0, 6180.69, 25.16},
                    {0, 1e4, 0, 345.201, 0.8474},
                    {0.01, 1000, 0, 2.75848, 0.5928}}},
    /* By quadrature. */
    {"mgh17", GROUP_NIST, NIST_FIT, 6, .density = nist_density, .prepare = prepare_mgh17,
     .parameters = {{0, 10, 0, 0.3761, 0.002336},
                    {0, 10, 0, 2.17827, 0.6937},
                    {-10, 0, 0, -1.70762, 0.6949},
                    {0, 1, 0, 0.0131204, 0.0006348},
                    {0, 1, 0, 0.0217052, 0.001139},
                    {1e-5, 0.1, 0, 0.001442, 0.000202}}},
    /* By Metropolis. */
    {"misra1b", GROUP_NIST, NIST_FIT, 3, .density = nist_density, .prepare = prepare_nist_fit,
     .parameters = {{0, 1e4, 0, 338.06, 3.474},
                    {0, 0.1, 0, 0.000390362, 4.67e-06},
                    {1e-3, 10, 0, 0.0846682, 0.01919}}},
    /* By Metropolis. */
    {"misra1c", GROUP_NIST, NIST_FIT, 3, .density = nist_density, .prepare = prepare_nist_fit,
     .parameters = {{0, 1e4, 0, 636.526, 5.092},
                    {0, 0.1, 0, 0.000208117, 1.934e-06},
                    {1e-3, 10, 0, 0.0623952, 0.0141}}},
    /* By Metropolis. */
    {"misra1d", GROUP_NIST, NIST_FIT, 3, .density = nist_density, .prepare = prepare_nist_fit,
     .parameters = {{0, 1e4, 0, 437.402, 4.011},
                    {0, 0.1, 0, 0.00030228, 3.223e-06},
                    {1e-3, 10, 0, 0.0732069, 0.01644}}},
    /* By quadrature. */
    {"nelson", GROUP_NIST, NIST_FIT, 4, .density = nist_density, .prepare = prepare_nelson,
     .parameters = {{0, 100, 0, 2.5985, 0.0194},
                    {0, 1e-3, 0, 2.17513e-08, 2.368e-08},
                    {-1, 0, 0, -0.054377, 0.003551},
                    {1e-3, 10, 0, 0.1758, 0.0112}}},
    /* By Metropolis, but the first by quadrature: 0.005% of the mass holds most of its variance. */
    {"rat42", GROUP_NIST, NIST_FIT | CASE_WARNS, 4, .density = nist_density,
     .prepare = prepare_nist_fit,
     .parameters = {{0, 1000, 0, 72.5661, 3.360},
                    {0, 30, 0, 2.6284, 0.1106},
                    {0, 5, 0, 0.0676641, 0.004228},
                    {0.01, 10, 0, 1.33182, 0.4858}}},
    /* By Metropolis. */
    {"roszman1", GROUP_NIST, NIST_FIT, 5, .density = nist_density, .prepare = prepare_nist_fit,
     .parameters = {{-10, 10, 0, 0.201006, 0.02019},
                    {-1e-3, 1e-3, 0, -6.08647e-06, 3.373e-06},
                    {0, 1e5, 0, 1208.6, 77.98},
                    {-450, 1e4, 0, -185.729, 52.58},
                    {1e-5, 1, 0, 0.00504417, 0.0008277}}},
    {.name = NULL}};
/* clang-format on */

#endif
