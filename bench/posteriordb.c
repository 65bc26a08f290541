/* Reads posteriordb's JSON files of data and of reference moments. */
#include "posteriordb.h"
#include <limits.h>
#include <string.h>

/* The long runs of Stan had at least this ESS. */
#define LONG_RUN_ESS 1600.0

/* An sd from those runs has a relative error of about 1 / sqrt(2 ESS). One from posteriordb's
 * rounded squares is off by up to the same. */
#define REFERENCE_SD_ERROR 0.02

char *read_json(const case_source *from, const char *folder, const char *name) {
    enum { LIMIT = 1 << 23 };
    char path[4096];
    if (!from->posteriordb || !*from->posteriordb)
        FAIL("%s needs posteriordb's data: bench/README.md says how to get them", name);
    snprintf(path, sizeof path, "%s/%s/%s.json", from->posteriordb, folder, name);
    FILE *file = fopen(path, "rb");
    if (!file) FAIL("cannot open %s: bench/README.md says how to get it", path);
    char *text = must_allocate(LIMIT, 1);
    if (fread(text, 1, LIMIT, file) == LIMIT) FAIL("%s is larger than 8 MiB", path);
    fclose(file);
    return text;
}

double *json_numbers(const char *json, const char *key, int count) {
    char quoted[64], *end = NULL;
    snprintf(quoted, sizeof quoted, "\"%s\"", key);
    const char *at = strstr(json, quoted);
    if (!at || count < 1) FAIL("the JSON file lacks %s", key);
    double *values = must_allocate((size_t)count, sizeof *values);
    at += strlen(quoted);
    for (int i = 0; i < count; i++, at = end) {
        at += strspn(at, ":[], \t\r\n");
        values[i] = strtod(at, &end);
        if (end == at) FAIL("the JSON file has too few numbers for %s", key);
    }
    return values;
}

double json_number(const char *json, const char *key) {
    double *values = json_numbers(json, key, 1);
    const double value = *values;
    free(values);
    return value;
}

static int *json_integers(const char *json, const char *key, int count, int least, int most) {
    double *values = json_numbers(json, key, count);
    int *integers = must_allocate((size_t)count, sizeof *integers);
    for (int i = 0; i < count; i++) {
        if (!(values[i] >= least && values[i] <= most && values[i] == floor(values[i])))
            FAIL("%s holds %g, not a whole number from %d to %d", key, values[i], least, most);
        integers[i] = (int)values[i];
    }
    free(values);
    return integers;
}

int *json_counts(const char *json, const char *key, int count) {
    return json_integers(json, key, count, 0, INT_MAX);
}

int *json_indices(const char *json, const char *key, int count, int limit) {
    int *indices = json_integers(json, key, count, 1, limit);
    for (int i = 0; i < count; i++) indices[i]--;
    return indices;
}

double *logs(double *values, int count) {
    for (int i = 0; i < count; i++) values[i] = log(values[i]);
    return values;
}

void posterior_estimated(posterior *out, int parameter, double mean, double sd) {
    known_moments *truth = posterior_exact(out, parameter, mean, sd);
    truth->mean_error = sd / sqrt(LONG_RUN_ESS);
    truth->sd_error = REFERENCE_SD_ERROR;
}

void posterior_published(posterior *out, const case_source *from, const char *name,
                         const int *rows) {
    const int dim = out->model.dim, count = rows ? rows[dim - 1] + 1 : dim;
    char *first = read_json(from, "mean_value", name);
    char *second = read_json(from, "mean_squared_value", name);
    double *means = json_numbers(first, "mean_value", count);
    double *errors = json_numbers(first, "mcse_mean", count);
    double *squares = json_numbers(second, "mean_squared_value", count);
    for (int i = 0; i < dim; i++) {
        const int row = rows ? rows[i] : i;
        const double sd = sqrt(squares[row] - means[row] * means[row]);
        known_moments *truth = posterior_exact(out, i, means[row], sd);
        truth->mean_error = errors[row];
        truth->sd_error = REFERENCE_SD_ERROR;
    }
    free(first), free(second), free(means), free(errors), free(squares);
}
