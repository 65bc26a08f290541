/* Posteriors with several modes of known weight. */
#ifndef CASES_MODES_H
#define CASES_MODES_H

#include "simulation.h"

enum { MODES_APART = 20 /* sds */, MODES_READINGS = 36 };

static void know_equal_modes(posterior *out, int count,
                             int (*mode_of)(const hmala_real *x, int dim)) {
    double *weights = posterior_allocate(out, count, sizeof *weights);
    for (int k = 0; k < count; k++) weights[k] = 1.0 / count;
    out->modes = (known_modes){count, weights, mode_of};
}

/* ---- The paper's two normals, with weights 0.2 and 0.8 ---- */

/* The paper's covariance has 3 on its diagonal and 2 elsewhere, so the variance along the line
 * through the modes is 1 + 2 dim. Each coordinate of the heavy mode is this, and of the light one
 * its negative. */
static double pair_offset(int dim) { return MODES_APART * sqrt(2 + 1.0 / dim) / 2; }

/* It is normalised. */
static double pair_density(const double *x, double *gradient, const dataset *data) {
    const int dim = data->dim;
    const double along = 1 + 2 * dim, offset = pair_offset(dim);
    double sum = 0, squares = 0;
    for (int i = 0; i < dim; i++) sum += x[i];
    const double mean = sum / dim;
    for (int i = 0; i < dim; i++) squares += (x[i] - mean) * (x[i] - mean);
    const double light = log(0.2) - dim * (mean + offset) * (mean + offset) / (2 * along);
    const double heavy = log(0.8) - dim * (mean - offset) * (mean - offset) / (2 * along);
    const double both = fmax(light, heavy) + log1p(exp(-fabs(light - heavy)));
    const double pull = offset * (2 * exp(heavy - both) - 1) - mean;
    for (int i = 0; i < dim; i++) gradient[i] = mean - x[i] + pull / along;
    return both - (squares + log(along) + dim * log(2 * CASE_PI)) / 2;
}

static int pair_mode(const hmala_real *x, int dim) {
    hmala_real sum = 0;
    for (int i = 0; i < dim; i++) sum += x[i];
    return sum > 0;
}

/* The knob says where it starts: -1 in the light mode, 1 in the heavy one, and 0 between. */
static void prepare_pair(posterior *out, dataset *data) {
    for (int i = 0; i < data->dim; i++)
        out->start[i] = (hmala_real)(data->knob * pair_offset(data->dim));
    know_equal_modes(out, 2, pair_mode);
    out->modes.weights[0] = 0.2;
    out->modes.weights[1] = 0.8;
}

/* ---- As many equal normals in a row as the knob says, in a box ---- */

/* Each mode is in the middle of its own stretch of the first axis. It is normalised. */
static double comb_density(const double *x, double *gradient, const dataset *data) {
    gradient[0] = MODES_APART / 2.0 - fmod(x[0], MODES_APART);
    gradient[1] = -x[1];
    return -(gradient[0] * gradient[0] + x[1] * x[1]) / 2 - log(2 * CASE_PI * data->knob);
}

static int comb_mode(const hmala_real *x, int dim) {
    (void)dim;
    return (int)(x[0] / MODES_APART);
}

static void prepare_comb(posterior *out, dataset *data) {
    posterior_declare(out, 0, 0, MODES_APART * data->knob, MODES_APART / 2.0);
    know_equal_modes(out, (int)data->knob, comb_mode);
}

/* ---- The six labellings of a mixture of three normals, fitted to the readings y ---- */

/* The parameters are three means with priors N(0, 5). If there are nine, three log sds and three
 * log weights follow, with priors N(0, 0.5). No prior tells the components apart. */
static double labels_density(const double *x, double *gradient, const dataset *data) {
    enum { PARTS = 3, LOG_SD = PARTS, LOG_WEIGHT = 2 * PARTS, ALL = 3 * PARTS };
    double full[ALL] = {0}, slopes[ALL], inverse_sds[PARTS], total_weight = 0, sum = 0;
    memcpy(full, x, (size_t)data->dim * sizeof *x);
    for (int i = 0; i < ALL; i++) {
        slopes[i] = -full[i] / (i < PARTS ? 25 : 0.25);
        sum += slopes[i] * full[i] / 2;
    }
    for (int k = 0; k < PARTS; k++) {
        inverse_sds[k] = exp(-full[LOG_SD + k]);
        total_weight += exp(full[LOG_WEIGHT + k]);
    }
    for (int i = 0; i < MODES_READINGS; i++) {
        double scores[PARTS], terms[PARTS], top = -HUGE_VAL, mass = 0;
        for (int k = 0; k < PARTS; k++) {
            scores[k] = (data->y[i] - full[k]) * inverse_sds[k];
            terms[k] = full[LOG_WEIGHT + k] - full[LOG_SD + k] - scores[k] * scores[k] / 2;
            if (terms[k] > top) top = terms[k];
        }
        for (int k = 0; k < PARTS; k++) mass += terms[k] = exp(terms[k] - top);
        for (int k = 0; k < PARTS; k++) {
            const double share = terms[k] / mass;
            slopes[k] += share * scores[k] * inverse_sds[k];
            slopes[LOG_SD + k] += share * (scores[k] * scores[k] - 1);
            slopes[LOG_WEIGHT + k] += share;
        }
        sum += top + log(mass);
    }
    for (int k = LOG_WEIGHT; k < ALL; k++)
        slopes[k] -= MODES_READINGS * exp(full[k]) / total_weight;
    memcpy(gradient, slopes, (size_t)data->dim * sizeof *x);
    return sum - MODES_READINGS * log(total_weight);
}

static int labels_mode(const hmala_real *x, int dim) {
    (void)dim;
    return 2 * ((x[0] > x[1]) + (x[0] > x[2])) + (x[1] > x[2]);
}

static void prepare_labels(posterior *out, dataset *data) {
    static const double means[] = {-6, 0, 7};
    seed_congruential(data, 2026);
    for (int i = 0; i < MODES_READINGS; i++) data->y[i] = means[i % 3] + draw_normal(data);
    know_equal_modes(out, 6, labels_mode);
}

/* A case beyond the limits of exploring need only warn. */
enum { MODES_WITHIN = CASE_BOTH | CASE_EXPLORE, MODES_BEYOND = MODES_WITHIN | CASE_WARNS };

/* clang-format off */
static const case_entry mode_entries[] = {
    {"pair2_light", GROUP_MODES, MODES_WITHIN, 2, .density = pair_density, .prepare = prepare_pair,
     .knob = -1},
    {"pair2_heavy", GROUP_MODES, MODES_WITHIN, 2, .density = pair_density, .prepare = prepare_pair,
     .knob = 1},
    {"pair2_between", GROUP_MODES, MODES_WITHIN, 2, .density = pair_density,
     .prepare = prepare_pair},
    {"pair10_light", GROUP_MODES, MODES_WITHIN, 10, .density = pair_density,
     .prepare = prepare_pair, .knob = -1},
    {"pair10_heavy", GROUP_MODES, MODES_WITHIN, 10, .density = pair_density,
     .prepare = prepare_pair, .knob = 1},
    {"pair10_between", GROUP_MODES, MODES_WITHIN, 10, .density = pair_density,
     .prepare = prepare_pair},
    {"labels3", GROUP_MODES, MODES_WITHIN, 3, .density = labels_density,
     .prepare = prepare_labels},
    {"labels9", GROUP_MODES, MODES_WITHIN, 9, .density = labels_density,
     .prepare = prepare_labels},
    {"comb12", GROUP_MODES, MODES_WITHIN, 2, .density = comb_density, .prepare = prepare_comb,
     .knob = 12},
    {"comb50", GROUP_MODES, MODES_BEYOND, 2, .density = comb_density, .prepare = prepare_comb,
     .knob = 50},
    {"pair40_light", GROUP_MODES, MODES_BEYOND, 40, .density = pair_density,
     .prepare = prepare_pair, .knob = -1},
    {"pair70_light", GROUP_MODES, MODES_BEYOND, 70, .density = pair_density,
     .prepare = prepare_pair, .knob = -1},
    {.name = NULL}};
/* clang-format on */

#endif
