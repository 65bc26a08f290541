/* Plain matrix arithmetic for the tests to check the library against, and the reference values. */
#ifndef MATRICES_H
#define MATRICES_H

#include "plain.h"

enum { LARGEST = 33, CELLS = LARGEST * LARGEST };

#define WORK(n) scratch(0, hmala_work_size(n)), hmala_work_size(n)

static inline void fill_normal(hmala_real *values, int count, double scale, hmala_rng *rng) {
    for (int i = 0; i < count; i++) values[i] = REAL(scale * hmala_rng_normal(rng));
}

/* out = a b, or a b^T. */
static inline void multiply(hmala_real *out, const hmala_real *a, const hmala_real *b, int n,
                            int transpose) {
    for (int i = 0; i < n * n; i++) {
        double sum = 0;
        for (int k = 0; k < n; k++)
            sum += (double)a[i - i % n + k] * b[transpose ? i % n * n + k : k * n + i % n];
        out[i] = REAL(sum);
    }
}

/* In the Frobenius norm. */
static inline double relative_error(const hmala_real *got, const hmala_real *wanted, int count) {
    double error = 0, size = 0;
    for (int i = 0; i < count; i++)
        error = hypot(error, (double)got[i] - wanted[i]), size = hypot(size, wanted[i]);
    return error == 0 ? 0 : error / size;
}

/* A record of data/matrices.txt, which is from 120-digit arithmetic. */
typedef struct reference {
    char kind[16], name[64];
    int n;
    double tolerance;
    hmala_real values[2 * CELLS];
} reference;

static inline double read_number(FILE *file) {
    char word[64];
    REQUIRE(fscanf(file, "%63s", word) == 1);
    return strtod(word, NULL);
}

/* Calls check on each record of the given kind, and returns how many there were. The file's
 * tolerances are for double precision, and float gets the same multiple of its epsilon. */
static inline int each_reference(const char *kind, void (*check)(const reference *)) {
    static reference record;
    FILE *file = fopen("tests/data/matrices.txt", "r");
    int found = 0;
    REQUIRE(file);
    while (fscanf(file, "%15s %63s", record.kind, record.name) == 2) {
        const int n = record.n = (int)read_number(file);
        const int count = 2 * n * n + (strcmp(record.kind, "proposal") == 0 ? 1 + 2 * n : 0);
        record.tolerance = read_number(file) * (EPSILON / DBL_EPSILON);
        for (int i = 0; i < count; i++) record.values[i] = REAL(read_number(file));
        if (strcmp(record.kind, kind) != 0) continue;
        const int before = failed_checks;
        found++;
        if (record.tolerance < 1) check(&record);
        if (failed_checks > before) printf("    in %s\n", record.name);
    }
    fclose(file);
    return found;
}

#endif
