/* A benchmark posterior: a model, its data, and how its parameters map to the reported ones. */
#ifndef POSTERIOR_H
#define POSTERIOR_H

#include "../hmala.h"
#include "../examples/support/fail.h"

enum { POSTERIOR_MAX_DIM = 26 };

typedef struct posterior {
    hmala_model model;
    double start[POSTERIOR_MAX_DIM], lower[POSTERIOR_MAX_DIM], upper[POSTERIOR_MAX_DIM];
    void (*report)(double *x); /* converts a draw in place, or is NULL */
} posterior;

typedef struct posterior_entry {
    const char *name;      /* short */
    const char *data;      /* posteriordb's name for the data, or NULL if they are built in */
    const char *reference; /* its name for the posterior */
    void (*load)(posterior *out, const char *json);
} posterior_entry;

enum { POSTERIORS = 11 };
extern const posterior_entry posteriors[POSTERIORS];

/* These print the cause and exit on failure. What they allocate lasts for the run. */

char *read_json(const char *root, const char *folder, const char *name);
double *json_numbers(const char *json, const char *key,
                     int count); /* nested arrays are flattened */
double json_number(const char *json, const char *key);
void posterior_load(posterior *out, const posterior_entry *entry, const char *root);

/* For the models: starts at zero with no bounds. A positive parameter starts at 1, and a
 * probability at one half. */
void posterior_init(posterior *out, int dim, hmala_log_density_fn *log_density,
                    hmala_derivatives derivatives, void *data);
void posterior_positive(posterior *out, int parameter);
void posterior_probability(posterior *out, int parameter);

typedef struct posterior_result {
    hmala_report report;   /* in the reported parameters, and valid until the next run */
    double seconds, calls; /* processor time and model calls, warm-up included */
} posterior_result;

posterior_result posterior_run(const posterior *self, hmala_plan plan);
void summarize(hmala_summary *summaries, const double *draws, int chains, size_t length, int dim);

void ark_load(posterior *out, const char *json);
void diamonds_load(posterior *out, const char *json);
void earnings_load(posterior *out, const char *json);
void eight_schools_load(posterior *out, const char *json);
void garch_load(posterior *out, const char *json);
void gauss_mix_load(posterior *out, const char *json);
void kidiq_load(posterior *out, const char *json);
void kilpisjarvi_load(posterior *out, const char *json);
void mesquite_load(posterior *out, const char *json);
void negbin_load(posterior *out, const char *json);
void sblrc_load(posterior *out, const char *json);

#endif
