/* What the cases share: generators for their data, terms of a density, and sums for their truths.
 */
#ifndef CASES_SIMULATION_H
#define CASES_SIMULATION_H

#include "../entry.h"

#define CASE_PI 3.14159265358979323846

static inline double square(double x) { return x * x; }

/* A zeroed matrix that the posterior owns, as pointers to its rows. */
static inline double **new_matrix(posterior *owner, int rows, int columns) {
    double **matrix = posterior_allocate(owner, rows, sizeof *matrix);
    double *cells = posterior_allocate(owner, rows * columns, sizeof *cells);
    for (int i = 0; i < rows; i++) matrix[i] = cells + (size_t)i * (size_t)columns;
    return matrix;
}

/* ---- Generators. Each gives the same data in both precisions. ---- */

static inline double congruential_uniform(dataset *data) {
    data->state = data->state * UINT64_C(6364136223846793005) + UINT64_C(1442695040888963407);
    return ((double)(data->state >> 11) + 0.5) / 0x1p53;
}

/* Knuth's linear congruential generator, for data that owe nothing to the library. */
static inline void seed_congruential(dataset *data, uint64_t seed) {
    data->state = seed;
    data->next_uniform = congruential_uniform;
}

static inline double library_uniform(dataset *data) {
    return ldexp((double)(hmala_rng_next(&data->rng) >> 12) + 0.5, -52);
}

/* The raw bits of the library's generator. */
static inline void seed_library(dataset *data) {
    hmala_rng_seed(&data->rng, 2718);
    data->next_uniform = library_uniform;
}

static inline double draw_uniform(dataset *data) { return data->next_uniform(data); }

/* Box and Muller's transform, given the uniform that sets the radius. */
static inline double draw_normal_from(dataset *data, double uniform) {
    return sqrt(-2 * log(uniform)) * cos(2 * CASE_PI * draw_uniform(data));
}

static inline double draw_normal(dataset *data) {
    return draw_normal_from(data, draw_uniform(data));
}

/* Counts the arrivals of a unit-rate process before the mean. */
static inline int draw_poisson(dataset *data, double mean) {
    int count = -1;
    for (; mean > 0; count++) mean += log(draw_uniform(data));
    return count;
}

/* ---- Terms of a density ---- */

/* The log of a normal density at a distance from its mean, less its constant. It adds the
 * derivative by that distance to *slope. */
static inline double normal_term(double distance, double sd, double *slope) {
    *slope -= distance / (sd * sd);
    return -square(distance / sd) / 2;
}

/* The same for count distances with this sum of squares, whose sd is a parameter. It adds the
 * derivative by that sd. */
static inline double scatter_term(double squares, int count, double sd, double *slope) {
    *slope += (squares / square(sd) - count) / sd;
    return -count * log(sd) - squares / square(sd) / 2;
}

/* ---- Truths ---- */

/* The moments of a mixture, whose parts come one at a time with the logs of their weights. */
typedef struct blend {
    double top, weight, first, second;
} blend;

static inline void blend_add(blend *sums, double log_weight, double mean, double variance) {
    if (!isfinite(log_weight)) return;
    if (sums->weight == 0 || log_weight > sums->top) {
        const double shrink = sums->weight == 0 ? 0 : exp(sums->top - log_weight);
        *sums =
            (blend){log_weight, sums->weight * shrink, sums->first * shrink, sums->second * shrink};
    }
    const double weight = exp(log_weight - sums->top);
    sums->weight += weight;
    sums->first += weight * mean;
    sums->second += weight * (variance + mean * mean);
}

static inline void know_variance(posterior *out, int parameter, double mean, double variance) {
    posterior_exact(out, parameter, mean, sqrt(variance));
}

static inline void know_blend(posterior *out, int parameter, const blend *sums) {
    const double mean = sums->first / sums->weight;
    know_variance(out, parameter, mean, sums->second / sums->weight - mean * mean);
}

#endif
