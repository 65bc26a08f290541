/* A benchmark posterior: a model, its data, and what is known of its moments. The functions here
 * print the cause and exit on failure. What they allocate lasts until the program ends. */
#ifndef POSTERIOR_H
#define POSTERIOR_H

#include "../hmala.h"
#include "../examples/support/fail.h"
#include "verdict.h"

typedef double plain_density_fn(const double *x, const void *data);

typedef struct posterior {
    hmala_model model;
    double *start, *lower, *upper;
    void (*report)(double *x); /* converts a draw to the reported parameters, or is NULL */
    known_moments *truths;     /* of some or all of the reported parameters */
    int truth_count;
    plain_density_fn *plain; /* for a model on a tape: the same in plain C, up to a constant */
    const void *plain_data;
} posterior;

/* Where a model finds its inputs. */
typedef struct source {
    const char *root; /* posteriordb's folder, or NULL */
    int dim;          /* of a simulated model */
} source;

/* The text of root/folder/name.json, for the caller to free. */
char *read_json(const source *from, const char *folder, const char *name);

/* The first count numbers under a key, with nested arrays flattened. */
double *json_numbers(const char *json, const char *key, int count);
double json_number(const char *json, const char *key);

/* Whole numbers that are not negative; and indices from 1 to limit, as indices from 0. */
int *json_counts(const char *json, const char *key, int count);
int *json_indices(const char *json, const char *key, int count, int limit);

/* Replaces the values by their logs, and returns them. */
double *logs(double *values, int count);

/* Starts at zero with no bounds. A positive parameter starts at 1, and a probability at a half. */
void posterior_init(posterior *out, int dim, hmala_log_density_fn *log_density,
                    hmala_derivatives derivatives, void *data);
void posterior_positive(posterior *out, int parameter);
void posterior_probability(posterior *out, int parameter);

/* Each adds to the truths. The first is for closed forms and quadrature, and the second for long
 * runs of Stan. The third reads posteriordb's moments of every parameter. Parameter i has row
 * rows[i] there, in rising order, or row i if rows is NULL. */
void posterior_exact(posterior *out, int parameter, double mean, double sd);
void posterior_estimated(posterior *out, int parameter, double mean, double sd);
void posterior_published(posterior *out, const source *from, const char *name, const int *rows);

#endif
