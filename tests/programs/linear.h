/* A linear regression with known noise and independent normal priors, in closed form. */
#ifndef LINEAR_H
#define LINEAR_H

#include "lesson.h"

enum { MOST_TERMS = 3 };

/* The coefficients' distribution, and the log density of the observations so far. */
typedef struct linear {
    double mean[MOST_TERMS], covariance[MOST_TERMS][MOST_TERMS], log_evidence;
} linear;

/* Kalman's update for y ~ normal(terms . coefficients, noise). */
static inline void observe(linear *fit, const double terms[MOST_TERMS], double y, double noise) {
    double gain[MOST_TERMS] = {0}, miss = y, variance = noise * noise;
    for (int i = 0; i < MOST_TERMS; i++) {
        for (int j = 0; j < MOST_TERMS; j++) gain[i] += fit->covariance[i][j] * terms[j];
        miss -= terms[i] * fit->mean[i];
        variance += terms[i] * gain[i];
    }
    fit->log_evidence -= (miss * miss / variance + log(TWO_PI * variance)) / 2;
    for (int i = 0; i < MOST_TERMS; i++) {
        fit->mean[i] += gain[i] * miss / variance;
        for (int j = 0; j < MOST_TERMS; j++) fit->covariance[i][j] -= gain[i] * gain[j] / variance;
    }
}

#endif
