/* Stan's own NUTS on a callback. This interface does not use hmala.h, so Stan's slow compilation
 * is not repeated when that changes. */
#ifndef STAN_NUTS_H
#define STAN_NUTS_H

#ifdef __cplusplus
extern "C" {
#endif

typedef struct stan_job {
    int dim;
    double (*log_density)(const double *x, double *gradient, double *hessian, void *user);
    void *user;
    const double *lower, *upper; /* dim bounds each; an infinite one is absent */
    int dense;                   /* if not 0, the metric is dense, and otherwise diagonal */
    int chains, draws;
    unsigned seed;
    double most_seconds; /* the run is abandoned after this much processor time */
} stan_job;

typedef enum stan_ending { STAN_FINISHED, STAN_ABANDONED, STAN_FAILED } stan_ending;

typedef struct stan_outcome {
    stan_ending ending;
    double seconds, calls; /* warm-up included */
    int divergences;       /* after warm-up */
} stan_outcome;

/* Fills draws[chain][draw][parameter], in the model's coordinates. */
stan_outcome stan_sample(double *draws, const stan_job *job);

const char *stan_version(void);

#ifdef __cplusplus
}
#endif

#endif
