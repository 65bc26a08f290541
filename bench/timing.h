/* Times short operations by the processor clock, and takes medians. */
#ifndef TIMING_H
#define TIMING_H

#include <stdlib.h>
#include <time.h>

static inline int compare_doubles(const void *a, const void *b) {
    const double x = *(const double *)a, y = *(const double *)b;
    return (x > y) - (x < y);
}

/* Sorts the values. */
static inline double median(double *values, size_t count) {
    qsort(values, count, sizeof *values, compare_doubles);
    return (values[(count - 1) / 2] + values[count / 2]) / 2;
}

static inline double seconds_for(void (*operation)(void *), void *state, long repeats) {
    const clock_t begin = clock();
    for (long i = 0; i < repeats; i++) operation(state);
    return (double)(clock() - begin) / CLOCKS_PER_SEC;
}

/* Seconds for one call: the median of five batches of at least 10 ms each. */
static inline double seconds_each(void (*operation)(void *), void *state) {
    double batches[5];
    long repeats = 1;
    while (seconds_for(operation, state, repeats) < 0.01) repeats *= 2;
    for (int i = 0; i < 5; i++)
        batches[i] = seconds_for(operation, state, repeats) / (double)repeats;
    return median(batches, 5);
}

#endif
