/* The two models of T. House, "Hessian corrections to the Metropolis Adjusted Langevin Algorithm"
 * (arXiv:1507.06336), with their gradients and Hessians. */
#ifndef PAPER_MODELS_H
#define PAPER_MODELS_H

#include "../../hmala.h"
#include <math.h>

enum { COUNT_VALUES = 8 };

typedef struct count_table {
    int frequency[COUNT_VALUES]; /* how often 0, 1, 2, ... was seen */
} count_table;

/* Red mites on 150 apple leaves (Bliss and Fisher, Biometrics 9, 1953). */
static const count_table mite_counts = {{70, 38, 17, 10, 9, 3, 2, 1}};

/* 100 counts simulated at the paper's r = 1.5 and p = 0.4. It does not give its own. */
static const count_table simulated_counts = {{50, 32, 6, 6, 2, 1, 3, 0}};

/* The paper samples the bare likelihood, but its mass per unit of log r levels off as r grows, so
 * it is improper. A flat prior on 0 < r < 20 makes it proper. */
static const hmala_real negbin_lower[2] = {0, 0}, negbin_upper[2] = {20, 1};

/* The negative binomial likelihood in x = (r, p), for the count_table in user. For a whole count k,
 * Gamma(k + r) / Gamma(r) is r (r + 1) ... (r + k - 1), so no gamma function is needed. */
static inline hmala_real negbin_log_density(const hmala_real *x, hmala_real *gradient,
                                            hmala_real *hessian, void *user) {
    const int *frequency = ((const count_table *)user)->frequency;
    const double r = x[0], p = x[1], q = 1 - p, log_q = log(q);
    double above = 0, total = 0, sum = 0, first = 0, second = 0;
    for (int j = COUNT_VALUES - 2; j >= 0; j--) {
        above += frequency[j + 1]; /* the counts that have the factor r + j */
        total += above;
        sum += above * log(r + j);
        if (gradient) first += above / (r + j);
        if (hessian) second -= above / ((r + j) * (r + j));
    }
    const double n = above + frequency[0];
    if (gradient) {
        gradient[0] = (hmala_real)(first + n * log_q);
        gradient[1] = (hmala_real)(total / p - n * r / q);
    }
    if (hessian) {
        hessian[0] = (hmala_real)second;
        hessian[1] = hessian[2] = (hmala_real)(-n / q);
        hessian[3] = (hmala_real)(-total / (p * p) - n * r / (q * q));
    }
    return (hmala_real)(sum + total * log(p) + n * r * log_q);
}

/* An equal mixture of Gaussians at (4, 4) and (-4, -4), each with covariance [[3, 2], [2, 3]]. The
 * paper prints both means as (4, 4) but calls the density bimodal, so the sign is our reading.
 * With P the precision and s = 0.8 (x0 + x1), the log density is -x^T P x / 2 + log cosh s. */
static inline hmala_real mixture_log_density(const hmala_real *x, hmala_real *gradient,
                                             hmala_real *hessian, void *user) {
    const double a = x[0], b = x[1], s = 0.8 * (a + b), decay = exp(-2 * fabs(s));
    const double pull = copysign(0.8 * (1 - decay) / (1 + decay), s); /* 0.8 tanh s */
    (void)user;
    if (gradient) {
        gradient[0] = (hmala_real)(pull - 0.6 * a + 0.4 * b);
        gradient[1] = (hmala_real)(pull + 0.4 * a - 0.6 * b);
    }
    if (hessian) {
        hessian[0] = hessian[3] = (hmala_real)(0.64 - pull * pull - 0.6);
        hessian[1] = hessian[2] = (hmala_real)(0.64 - pull * pull + 0.4);
    }
    return (hmala_real)(0.4 * a * b - 0.3 * (a * a + b * b) + fabs(s) + log(1 + decay));
}

#endif
