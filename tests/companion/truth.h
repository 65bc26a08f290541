/* Compares an example's printed table with moments found by quadrature. */
#ifndef TRUTH_H
#define TRUTH_H

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* An estimate may miss by this many Monte Carlo errors, which chance does about once in 20 million.
 */
#define ALLOWED_ERRORS 5.5

/* A run must be worth this many independent draws, the fewest that hmala.h trusts in 4 chains. */
#define LEAST_ESS 400

typedef struct moments {
    double weight, sum, squares;
    int heavy_tailed; /* if so, a run's sd has no useful error, and is not judged */
} moments;

/* Adds a grid point, at which the quantity has this mean and variance. */
static inline void add_point(moments *m, double weight, double mean, double variance) {
    m->weight += weight;
    m->sum += weight * mean;
    m->squares += weight * (mean * mean + variance);
}

/* The row's mean may also be off by its rounding, which is under 1% of an sd. The relative error of
 * an sd is sqrt((kurtosis - 1) / (4 ESS)), and no kurtosis here is much above 9. Taking 13 allows
 * for that error's long upper tail. */
static inline int row_matches(const char *line, const char *name, const moments *m) {
    enum { MEAN, MCSE, SD, Q5, MEDIAN, Q95, ESS_BULK, ESS_TAIL, CELLS };
    const double mean = m->sum / m->weight, sd = sqrt(m->squares / m->weight - mean * mean);
    double cell[CELLS];
    const char *next = line + strlen(name);
    for (int i = 0; i < CELLS; i++) {
        char *end = NULL;
        cell[i] = strtod(next, &end);
        next = end;
    }
    const double ess = fmin(cell[ESS_BULK], cell[ESS_TAIL]);
    printf("%s  should have mean %g and sd %g\n", line, mean, sd);
    return ess > LEAST_ESS && fabs(cell[MEAN] - mean) < ALLOWED_ERRORS * cell[MCSE] + sd / 100 &&
           (m->heavy_tailed || fabs(cell[SD] / sd - 1) < ALLOWED_ERRORS * sqrt(3 / ess));
}

/* Whether the table on standard input has every named row, and each is right. */
static inline int table_matches(const char *const *names, const moments *truths, int count) {
    char line[400];
    int right = 0;
    while (fgets(line, sizeof line, stdin))
        for (int i = 0; i < count; i++)
            if (!strncmp(line, names[i], strlen(names[i])) && line[strlen(names[i])] == ' ')
                right += row_matches(line, names[i], &truths[i]);
    return right == count;
}

#endif
