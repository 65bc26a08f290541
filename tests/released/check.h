/* The harness of the compatibility tests. It uses only the interface of release 1.0, so that this
 * folder builds against that release's header as well as today's. */
#ifndef RELEASED_CHECK_H
#define RELEASED_CHECK_H

#include "../../hmala.h"
#include <float.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* Programs written for 1.0 may fill its structs by position, and so leave out any later fields. */
#ifdef __GNUC__
#pragma GCC diagnostic ignored "-Wmissing-field-initializers"
#endif

#ifdef HMALA_FLOAT
#define PRECISION "float"
#define EPSILON ((double)FLT_EPSILON)
#else
#define PRECISION "double"
#define EPSILON DBL_EPSILON
#endif
#define REAL(value) ((hmala_real)(value))
#define COUNT(array) (sizeof(array) / sizeof *(array))

static int failed_checks, failed_tests;

static inline void check_at(int passed, const char *text, const char *file, int line) {
    if (!passed && ++failed_checks <= 10) printf("  %s:%d: %s\n", file, line, text);
}

static inline void near_at(double got, double wanted, double tolerance, const char *text,
                           const char *file, int line) {
    if (fabs(got - wanted) <= tolerance || ++failed_checks > 10) return;
    printf("  %s:%d: %s is %.17g, not %.17g within %.3g\n", file, line, text, got, wanted,
           tolerance);
}

#define CHECK(claim) check_at((claim) != 0, #claim, __FILE__, __LINE__)
#define NEAR(got, wanted, tolerance) near_at(got, wanted, tolerance, #got, __FILE__, __LINE__)
#define OK(call) CHECK((call) == HMALA_OK)
/* For what the program cannot go on without. */
#define REQUIRE(claim)                                                                             \
    ((claim) ? (void)0 : (printf("FAIL %s:%d: %s\n", __FILE__, __LINE__, #claim), exit(1)))

/* Reports the checks made since the last test ended. */
static inline void end_test(const char *group, const char *name) {
    printf("%s %s %s (%s)\n", failed_checks ? "FAIL" : "ok", group, name, PRECISION);
    fflush(stdout);
    failed_tests += failed_checks > 0;
    failed_checks = 0;
}

static inline void take_steps(hmala_chain *chain, int count) {
    for (int i = 0; i < count; i++) OK(hmala_step(chain));
}

#endif
