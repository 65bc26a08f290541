/* A posterior that is ready to sample: its model, its start, and what is known of the answer. The
 * functions here print the cause and exit on failure. */
#ifndef POSTERIOR_H
#define POSTERIOR_H

#include "../hmala.h"
#include "../examples/support/fail.h"
#include <math.h>

/* What is known of one parameter. The errors are the reference's own, and are 0 if it is exact. */
typedef struct known_moments {
    int parameter;
    double mean, sd;
    double mean_error; /* a standard error */
    double sd_error;   /* relative, or infinite if the tail is too heavy for an sd to settle */
    double q5;         /* the 5% quantile, or NaN if that is not known */
} known_moments;

/* Modes whose weights are known. */
typedef struct known_modes {
    int count; /* 0 if there are none to judge */
    double *weights;
    int (*mode_of)(const hmala_real *x, int dim); /* the one that x belongs to, from 0 */
} known_modes;

/* How far a run may be from the truth. judge.h has the rest of the rule. */
typedef struct error_limits {
    double mean; /* in sds, however large the run's own standard error is */
    double sd;   /* relative */
} error_limits;

typedef double plain_density_fn(const double *x, const void *data);

/* A block of memory that a posterior owns. */
typedef struct owned_block {
    void *memory;
    struct owned_block *next;
} owned_block;

/* It may be copied or moved, since the model points only to memory that it owns. */
typedef struct posterior {
    hmala_model model;
    hmala_real *start, *lower, *upper;
    int *periodic;

    void (*report)(hmala_real *x); /* converts a draw to the reported parameters, or is NULL */
    known_moments *truths;         /* of some or all of the reported parameters */
    int truth_count;
    error_limits limits;
    known_modes modes;
    double log_evidence; /* the log of the density's integral, or NaN if that is not known */

    plain_density_fn *plain; /* for a model on a tape: the same in plain C, up to a constant */
    const void *plain_data;
    owned_block *owned;
} posterior;

/* Where a model finds its inputs. */
typedef struct case_source {
    const char *posteriordb, *nist; /* folders, or NULL */
    int dim;                        /* of a simulated model */
    int periodic;                   /* whether to declare periodic an angle that need not be */
} case_source;

/* Zeroed memory that lasts until posterior_free. */
static inline void *posterior_allocate(posterior *self, int count, size_t size) {
    owned_block *block = must_allocate(1, sizeof *block);
    *block = (owned_block){must_allocate((size_t)count, size), self->owned};
    self->owned = block;
    return block->memory;
}

static inline void posterior_free(posterior *self) {
    while (self->owned) {
        owned_block *block = self->owned;
        self->owned = block->next;
        free(block->memory);
        free(block);
    }
}

/* ---- The model ---- */

static inline void posterior_declare(posterior *out, int parameter, double lower, double upper,
                                     double start) {
    out->lower[parameter] = (hmala_real)lower;
    out->upper[parameter] = (hmala_real)upper;
    out->start[parameter] = (hmala_real)start;
}

static inline void posterior_positive(posterior *out, int parameter) {
    posterior_declare(out, parameter, 0, HUGE_VAL, 1);
}

static inline void posterior_probability(posterior *out, int parameter) {
    posterior_declare(out, parameter, 0, 1, 0.5);
}

/* The parameter's bounds must be one period apart. */
static inline void posterior_periodic(posterior *out, int parameter) {
    out->periodic[parameter] = 1;
    out->model.periodic = out->periodic;
}

/* Starts at zero with no bounds, and with nothing known. */
static inline void posterior_init(posterior *out, int dim, hmala_log_density_fn *log_density,
                                  hmala_derivatives derivatives, void *data) {
    /* An sd from 400 effective draws of a skewed law has an error of 4 or 5%. */
    const error_limits usual_limits = {HUGE_VAL, 0.15};
    *out = (posterior){.limits = usual_limits, .log_evidence = (double)NAN};
    out->start = posterior_allocate(out, dim, sizeof *out->start);
    out->lower = posterior_allocate(out, dim, sizeof *out->lower);
    out->upper = posterior_allocate(out, dim, sizeof *out->upper);
    out->periodic = posterior_allocate(out, dim, sizeof *out->periodic);
    out->truths = posterior_allocate(out, dim, sizeof *out->truths);
    out->model = (hmala_model){.dim = dim,
                               .log_density = log_density,
                               .derivatives = derivatives,
                               .user = data,
                               .lower = out->lower,
                               .upper = out->upper};
    for (int i = 0; i < dim; i++) posterior_declare(out, i, -HUGE_VAL, HUGE_VAL, 0);
}

/* ---- The truth ---- */

/* Sets a parameter's moments, as from a closed form or quadrature. The caller may add their errors
 * or a quantile to the result. */
static inline known_moments *posterior_exact(posterior *out, int parameter, double mean,
                                             double sd) {
    int row = 0;
    while (row < out->truth_count && out->truths[row].parameter != parameter) row++;
    if (row == out->truth_count) out->truth_count++;
    out->truths[row] = (known_moments){parameter, mean, sd, 0, 0, (double)NAN};
    return out->truths + row;
}

#endif
