/* Data and reference moments from posteriordb. The functions here print the cause and exit on
 * failure. What they allocate lasts until the program ends, unless the caller frees it. */
#ifndef POSTERIORDB_H
#define POSTERIORDB_H

#include "posterior.h"

/* The text of folder/name.json, in posteriordb's folder. */
char *read_json(const case_source *from, const char *folder, const char *name);

/* The first count numbers under a key, with nested arrays flattened. */
double *json_numbers(const char *json, const char *key, int count);
double json_number(const char *json, const char *key);

/* Whole numbers that are not negative; and indices from 1 to limit, as indices from 0. */
int *json_counts(const char *json, const char *key, int count);
int *json_indices(const char *json, const char *key, int count, int limit);

/* Replaces the values by their logs, and returns them. */
double *logs(double *values, int count);

/* Sets a parameter's moments, as from a long run of Stan. */
void posterior_estimated(posterior *out, int parameter, double mean, double sd);

/* Reads posteriordb's moments of every parameter. Parameter i has row rows[i] there, in rising
 * order, or row i if rows is NULL. */
void posterior_published(posterior *out, const case_source *from, const char *name,
                         const int *rows);

#endif
