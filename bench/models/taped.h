/* For the models that are written with the companion, and so have automatic gradients. Each also
 * has its density in plain C, which checks it and gives a gradient's cost something to be set by.
 */
#ifndef TAPED_H
#define TAPED_H

#include "models.h"
#include "../../examples/companion.h"

typedef ad_var taped_density_fn(ad_tape *t, const ad_var *p, const void *data);

/* As posterior_init, with a tape of the size that the density needs. The data must be complete. */
void taped_init(posterior *out, int dim, taped_density_fn *density, plain_density_fn *plain,
                const void *data);

/* Each of these two adds a prior with fixed parameters to the log density so far. */
AD_INLINE ad_var plus_normal(ad_tape *t, ad_var so_far, ad_var y, double mean, double sd) {
    return ad_add(t, so_far, ad_normal_lpdf(t, y, ad_const(mean), ad_const(sd)));
}

AD_INLINE ad_var plus_cauchy(ad_tape *t, ad_var so_far, ad_var y, double scale) {
    return ad_add(t, so_far, ad_cauchy_lpdf(t, y, ad_const(0), ad_const(scale)));
}

/* The plain log densities leave out constants. These two are for a fixed sd or scale. */
static inline double plain_normal(double y, double mean, double sd) {
    return -(y - mean) * (y - mean) / (2 * sd * sd);
}

static inline double plain_cauchy(double y, double scale) { return -log(scale * scale + y * y); }

/* Of count normal values, given the sum of their squared distances from the mean. */
static inline double plain_normal_squares(double squares, int count, double sd) {
    return -squares / (2 * sd * sd) - count * log(sd);
}

static inline double plain_normal_each(const double *y, int count, double mean, double sd) {
    double squares = 0;
    for (int i = 0; i < count; i++) squares += (y[i] - mean) * (y[i] - mean);
    return plain_normal_squares(squares, count, sd);
}

/* log(1 + e^x). */
static inline double plain_log1p_exp(double x) { return (x > 0 ? x : 0) + log1p(exp(-fabs(x))); }

#endif
