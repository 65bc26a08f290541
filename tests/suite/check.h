/* The test harness. Each test prints "ok NAME" or "FAIL NAME", and tests/run.sh counts the lines.
 */
#ifndef CHECK_H
#define CHECK_H

#include "../../hmala.h"
#include <float.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#ifdef HMALA_FLOAT
#define BY_PRECISION(in_double, in_float) (in_float)
#else
#define BY_PRECISION(in_double, in_float) (in_double)
#endif
#define PRECISION BY_PRECISION("double", "float")
#define EPSILON BY_PRECISION(DBL_EPSILON, (double)FLT_EPSILON)
#define REAL(value) ((hmala_real)(value))
#define COUNT(array) (sizeof(array) / sizeof *(array))

static int failed_checks, failed_tests;
static const char *test_filter = "";

static inline int check_at(int passed, const char *text, const char *file, int line) {
    if (!passed && ++failed_checks <= 10) printf("  %s:%d: %s\n", file, line, text);
    return passed;
}

static inline int near_at(double got, double wanted, double tolerance, const char *text,
                          const char *file, int line) {
    const int passed = check_at(fabs(got - wanted) <= tolerance, text, file, line);
    if (!passed && failed_checks <= 10)
        printf("    got %.17g, wanted %.17g within %.3g\n", got, wanted, tolerance);
    return passed;
}

#define CHECK(claim) check_at((claim) != 0, #claim, __FILE__, __LINE__)
#define NEAR(got, wanted, tolerance) near_at(got, wanted, tolerance, #got, __FILE__, __LINE__)
#define OK(call) CHECK((call) == HMALA_OK)
/* For what the rest of the suite cannot go on without. */
#define REQUIRE(claim)                                                                             \
    do {                                                                                           \
        if (!(claim)) {                                                                            \
            printf("FAIL %s:%d: %s\n", __FILE__, __LINE__, #claim);                                \
            exit(1);                                                                               \
        }                                                                                          \
    } while (0)

static inline void run_test(void (*test)(void), const char *name) {
    if (!strstr(name, test_filter)) return;
    failed_checks = 0;
    test();
    failed_tests += failed_checks > 0;
    printf("%s %s (%s)\n", failed_checks ? "FAIL" : "ok", name, PRECISION);
    fflush(stdout);
}

/* make test-long and make test-sanitize define LONG_TESTS, and run everything. make test leaves out
 * most tests that take over a fifth of a second, but for those of exactness. It runs in double
 * alone the slower of the rest, if their claims owe little to the precision. The conditions are
 * constant, so a test that is left out is checked by the compiler but costs it no code. */
#ifdef LONG_TESTS
enum { RUNS_EVERYTHING = 1 };
#else
enum { RUNS_EVERYTHING = 0 };
#endif
#define RUN(test) run_test(test, #test)
#define RUN_LONG(test) (RUNS_EVERYTHING ? RUN(test) : (void)0)
#define RUN_LONG_IN_FLOAT(test) BY_PRECISION(RUN(test), RUN_LONG(test))

static inline int same_bytes(const void *a, const void *b, size_t size) {
    return memcmp(a, b, size) == 0;
}

/* Chooses the set of seeds. main reads it from the environment variable SEED. */
static int seed_offset;

static inline void read_seed_offset(void) {
    const char *text = getenv("SEED");
    seed_offset = text ? (int)strtol(text, NULL, 10) : 0;
}

/* The offset takes the high half, so sets share no seed, and applying it twice does no harm. */
static inline uint64_t offset_seed(uint64_t seed) { return seed | (uint64_t)seed_offset << 32; }

static inline hmala_rng seeded(uint64_t seed) {
    hmala_rng rng;
    hmala_rng_seed(&rng, offset_seed(seed));
    return rng;
}

/* Memory of exactly the size asked, so that a sanitizer sees any overrun, at an odd address and
 * full of rubbish. It lasts until the slot is next used. */
static inline void *scratch(int slot, size_t size) {
    static unsigned char *slots[4];
    free(slots[slot]);
    slots[slot] = (unsigned char *)malloc(size + 1);
    REQUIRE(slots[slot]);
    return memset(slots[slot] + 1, 0xff, size);
}

static inline hmala_options options_for(int seed, int stream) {
    hmala_options options = hmala_default_options();
    options.seed = offset_seed((uint64_t)seed);
    options.stream = stream;
    return options;
}

static inline hmala_chain *new_chain(int slot, const hmala_model *model, const hmala_real *start,
                                     hmala_options options) {
    const size_t size = hmala_chain_size(model, &options);
    hmala_chain *chain = NULL;
    REQUIRE(hmala_chain_init(&chain, model, start, &options, scratch(slot, size), size) ==
            HMALA_OK);
    return chain;
}

static inline void take_steps(hmala_chain *chain, int count) {
    for (int i = 0; i < count; i++) OK(hmala_step(chain));
}

static inline hmala_report sample(int slot, const hmala_model *model, const hmala_real *start,
                                  const hmala_plan *plan) {
    hmala_plan moved = plan ? *plan : hmala_default_plan();
    moved.options.seed = offset_seed(moved.options.seed);
    const size_t size = hmala_sample_size(model, &moved);
    hmala_report report;
    REQUIRE(hmala_sample(&report, model, start, &moved, scratch(slot, size), size) == HMALA_OK);
    return report;
}

/* Independent replicates of an estimate. Their scatter gives its Monte Carlo error, with no help
 * from the library's own diagnostics. */
typedef struct tally {
    double count, mean, squares;
} tally;

static inline void tally_add(tally *self, double value) {
    const double deviation = value - self->mean;
    self->mean += deviation / ++self->count;
    self->squares += deviation * (value - self->mean);
}

static inline double tally_error(const tally *self) {
    return sqrt(self->squares / (self->count - 1) / self->count);
}

/* The standard errors that a mean of so many normal replicates passes once in a million times: 4.9
 * for many, and 6.6 for 24. This is a close form of Student's quantile. The suite makes thousands
 * of such checks, and skewed replicates fail several times as often as normal ones. */
static inline double errors_allowed(double count) {
    const double normal_quantile = 4.9, freedom = count - 1;
    const double exponent = pow(normal_quantile / (freedom - 1), 2) * (freedom - 1.5);
    return sqrt(freedom * expm1(exponent));
}

static inline double tally_tolerance(const tally *self) {
    return errors_allowed(self->count) * tally_error(self);
}

#define AGREES(tally, wanted) NEAR((tally).mean, wanted, tally_tolerance(&(tally)))

#endif
