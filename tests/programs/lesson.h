/* Reads numbers from an example's output, and compares them with the truth. */
#ifndef LESSON_H
#define LESSON_H

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define TWO_PI 6.283185307179586

/* Errors are estimated from as few as 32 batches. Student's t with 31 degrees of freedom passes
 * this about 5 times in a million. */
#define ALLOWED_ERRORS 5.5

/* Returns all of standard input. */
static inline const char *read_output(void) {
    static char text[16384];
    text[fread(text, 1, sizeof text - 1, stdin)] = 0;
    return text;
}

/* Returns what follows the first label in text, or an empty string. */
static inline const char *after(const char *text, const char *label) {
    const char *found = strstr(text, label);
    return found ? found + strlen(label) : "";
}

/* A missing number is NaN, which fails every comparison. */
static inline double number_after(const char *text, const char *label) {
    const char *start = after(text, label);
    char *end = NULL;
    const double number = strtod(start, &end);
    return end == start ? NAN : number;
}

static inline int is_near(const char *name, double got, double truth, double tolerance) {
    printf("%s is %.4f, and should be within %.4f of %.4f\n", name, got, tolerance, truth);
    return fabs(got - truth) <= tolerance;
}

/* The label is followed by "estimate +- error", each rounded to three places. An error above 0.1
 * would make the comparison too weak to mean much. */
static inline int evidence_matches(const char *text, const char *label, double truth) {
    const double error = number_after(after(text, label), "+-") + 0.0005;
    return is_near(label, number_after(text, label), truth, ALLOWED_ERRORS * error) && error < 0.1;
}

/* Weighted sums over the points of a quadrature. */
typedef struct moments {
    double weight, sum, squares;
} moments;

static inline void add_point(moments *m, double weight, double value) {
    m->weight += weight;
    m->sum += weight * value;
    m->squares += weight * value * value;
}

/* Checks the named row of a table of summaries. The relative error of an sd is
 * sqrt((kurtosis - 1) / (4 ESS)), and no kurtosis here reaches 13. */
static inline int row_matches(const char *text, const char *name, const moments *m) {
    enum { MEAN, MCSE, SD, Q5, MEDIAN, Q95, ESS_BULK, ESS_TAIL, CELLS, LEAST_ESS = 50 };
    const double mean = m->sum / m->weight, sd = sqrt(m->squares / m->weight - mean * mean);
    const char *next = after(text, name);
    double cell[CELLS];
    for (int i = 0; i < CELLS; i++) {
        char *end = NULL;
        cell[i] = strtod(next, &end);
        next = end;
    }
    const double ess = fmin(cell[ESS_BULK], cell[ESS_TAIL]), rounding = sd / 100;
    return is_near(name, cell[MEAN], mean, ALLOWED_ERRORS * cell[MCSE] + rounding) &&
           is_near("its sd", cell[SD], sd, ALLOWED_ERRORS * sd * sqrt(3 / ess)) && ess > LEAST_ESS;
}

static inline double log_normal(double x, double mean, double sd) {
    return -pow((x - mean) / sd, 2) / 2 - log(sd * sqrt(TWO_PI));
}

#endif
