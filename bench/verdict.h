/* Judges a run against known moments, and counts the verdicts. */
#ifndef VERDICT_H
#define VERDICT_H

#include "../hmala.h"
#include <math.h>

/* What is known of one parameter. The errors are the reference's own, and are 0 if it is exact. */
typedef struct known_moments {
    int parameter;
    double mean, sd;
    double mean_error; /* a standard error */
    double sd_error;   /* relative, or infinite if the tail is too heavy for an sd to settle */
} known_moments;

/* A mean is wrong if it is off by both of the first two limits, so that neither chance nor a
 * negligible bias counts. An sd is wrong if it is off by the third. */
#define WRONG_STANDARD_ERRORS 4.5
#define WRONG_SHARE_OF_SD 0.1
#define WRONG_SD_RATIO 0.15

static inline int is_wrong(const hmala_summary *found, const known_moments *truth) {
    const double off = fabs(found->mean - truth->mean);
    const int mean_right = off <= WRONG_STANDARD_ERRORS * hypot(found->mcse, truth->mean_error) ||
                           off <= WRONG_SHARE_OF_SD * truth->sd;
    const int sd_right =
        fabs(found->sd - truth->sd) <= (WRONG_SD_RATIO + truth->sd_error) * truth->sd;
    return !(mean_right && sd_right);
}

typedef struct verdicts {
    int right, right_warned, wrong_warned, silently_wrong, refused;
    unsigned warnings; /* every bit seen */
} verdicts;

static inline void verdicts_add(verdicts *counts, int wrong, unsigned warnings) {
    counts->right += !wrong && !warnings;
    counts->right_warned += !wrong && warnings;
    counts->wrong_warned += wrong && warnings;
    counts->silently_wrong += wrong && !warnings;
    counts->warnings |= warnings;
}

#endif
