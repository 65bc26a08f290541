/* What the companion's tests share. Each file includes companion.h for itself, as a user's would.
 */
#ifndef CHECK_H
#define CHECK_H

#include "../../hmala.h"
#include "../../examples/companion.h"
#include <float.h>
#include <stdio.h>

#ifdef HMALA_FLOAT
#define PRECISION "float"
#define EPSILON ((double)FLT_EPSILON)
#else
#define PRECISION "double"
#define EPSILON DBL_EPSILON
#endif

#define COUNT(array) ((int)(sizeof(array) / sizeof *(array)))
#define NUMBER(value) ad_const((hmala_real)(value))

enum { MAX_INPUTS = 12, MAX_OUTPUTS = 40, MAX_CELLS = 6000 };

/* A function under test. It returns how many outputs it filled. */
typedef int function(ad_tape *t, ad_var *out, const ad_var *p);

/* Prints the verdict on the checks made since the last one. */
void conclude(const char *claim);

#define EXPECT(condition) expect(condition, __FILE__, __LINE__)
void expect(int holds, const char *file, int line);

/* The variable's value is the truth but for rounding, or is the same infinity, or both are NaN. */
#define EXPECT_VALUE(variable, truth) expect_value(variable, truth, __FILE__, __LINE__)
void expect_value(ad_var variable, double truth, const char *file, int line);

/* One output, as a model's callback would compute it. gradient may be NULL. */
hmala_real evaluate(ad_tape *tape, hmala_real *gradient, function *f, int output,
                    const hmala_real *x, int dim);

/* A derivative by differences of values. */
double difference(function *f, int output, int input, const hmala_real *x, int dim);
int near_difference(double given, double differenced);

/* Every output's gradient matches differences, and the function is safe on every short tape. */
void expect_gradients(function *f, const hmala_real *x, int dim);

void test_tape(void);
void test_operations(void);
void test_laws(void);
void test_masses(void);
void test_sums(void);
void test_maps(void);
void test_least_squares(void);

#endif
