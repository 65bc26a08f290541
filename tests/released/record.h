/* What is recorded of a chain when its checkpoint is made. NAME-PRECISION.checkpoint has its record
 * in NAME-PRECISION.txt, a field to a line. */
#ifndef RELEASED_RECORD_H
#define RELEASED_RECORD_H

#include "models.h"

static inline FILE *open_data(const char *folder, const char *name, const char *ending,
                              const char *mode) {
    char path[128];
    snprintf(path, sizeof path, "tests/data/%s/%s-%s.%s", folder, name, PRECISION, ending);
    FILE *file = fopen(path, mode);
    if (!file) perror(path);
    REQUIRE(file);
    return file;
}

typedef enum field {
    STEPS, /* calls of hmala_step before the cut */
    POSITION,
    LOG_DENSITY,
    ACCEPTANCE,
    MODEL_CALLS,
    OUTCOMES,
    TUNING, /* curvature, moves, delta, legs and freedom */
    CENTER,
    FACTOR_DIAGONAL,
    FACTOR_PRODUCT, /* the factor times (1, 2, 3, ...), which every entry affects */
    NEXT_POSITION,  /* after a further random-walk step, which shows the generator's state */
    FIELDS
} field;

static const char *const field_names[FIELDS] = {
    "steps",  "position", "log_density",     "acceptance",     "model_calls",  "outcomes",
    "tuning", "center",   "factor_diagonal", "factor_product", "next_position"};

typedef struct record {
    int counts[FIELDS];
    double values[FIELDS][WIDE_DIM];
} record;

static inline void record_add(record *self, field which, double value) {
    self->values[which][self->counts[which]++] = value;
}

/* A lean chain gives no tuning, and leaves those fields empty. */
static inline void record_tuning(record *self, const hmala_chain *chain) {
    hmala_tuning tuning;
    if (hmala_chain_get_tuning(chain, &tuning) != HMALA_OK) return;
    const double settings[] = {tuning.curvature, tuning.moves, tuning.delta, tuning.legs,
                               tuning.freedom};
    for (size_t i = 0; i < COUNT(settings); i++) record_add(self, TUNING, settings[i]);
    for (int i = 0; i < tuning.dim; i++) {
        const hmala_real *row = tuning.factor + (size_t)i * (size_t)tuning.dim;
        double product = 0;
        for (int j = 0; j < tuning.dim; j++) product += (j + 1.0) * row[j];
        record_add(self, CENTER, tuning.center[i]);
        record_add(self, FACTOR_DIAGONAL, row[i]);
        record_add(self, FACTOR_PRODUCT, product);
    }
}

/* Records every field but STEPS, and leaves the chain one random-walk step further on. */
static inline record record_chain(hmala_chain *chain, int dim) {
    enum { RELEASED_OUTCOMES = 7 };
    const hmala_real delta = REAL(1e-3); /* small, so that the step is accepted */
    const hmala_stats *stats = hmala_chain_stats(chain);
    record made = {{0}, {{0}}};
    for (int i = 0; i < dim; i++) record_add(&made, POSITION, hmala_position(chain)[i]);
    record_add(&made, LOG_DENSITY, stats->log_density);
    record_add(&made, ACCEPTANCE, stats->acceptance);
    record_add(&made, MODEL_CALLS, (double)stats->model_calls);
    for (int i = 0; i < RELEASED_OUTCOMES; i++)
        record_add(&made, OUTCOMES, (double)stats->outcomes[i]);
    record_tuning(&made, chain);
    OK(hmala_step_rw(chain, delta));
    for (int i = 0; i < dim; i++) record_add(&made, NEXT_POSITION, hmala_position(chain)[i]);
    return made;
}

/* This and write_record close the file. */
static inline record read_record(FILE *file) {
    enum { LINE_ROOM = 4096 };
    record made = {{0}, {{0}}};
    for (int which = 0; which < FIELDS; which++) {
        char line[LINE_ROOM];
        const size_t length = strlen(field_names[which]);
        REQUIRE(fgets(line, sizeof line, file) && strncmp(line, field_names[which], length) == 0);
        for (char *at = line + length; *at == ' ' && made.counts[which] < WIDE_DIM;)
            record_add(&made, (field)which, strtod(at, &at));
    }
    fclose(file);
    return made;
}

static inline void write_record(FILE *file, const record *seen) {
    for (int which = 0; which < FIELDS; which++) {
        fputs(field_names[which], file);
        for (int i = 0; i < seen->counts[which]; i++)
            fprintf(file, " %.17g", seen->values[which][i]);
        fputc('\n', file);
    }
    REQUIRE(fclose(file) == 0);
}

/* Allows this many units of rounding, on the scale of each value or of 1. */
static inline void check_field(const record *got, const record *wanted, field which,
                               double roundings) {
    CHECK(got->counts[which] == wanted->counts[which]);
    for (int i = 0; i < wanted->counts[which]; i++) {
        const double value = wanted->values[which][i];
        near_at(got->values[which][i], value, roundings * EPSILON * (1 + fabs(value)),
                field_names[which], __FILE__, __LINE__);
    }
}

/* What is stored must be exact. What may be computed can round differently in another build. */
static inline void check_record(hmala_chain *chain, int dim, const record *wanted,
                                int settings_too) {
    const record got = record_chain(chain, dim);
    for (int which = POSITION; which <= OUTCOMES; which++)
        check_field(&got, wanted, (field)which, 0);
    if (settings_too) check_field(&got, wanted, TUNING, 16);
    check_field(&got, wanted, CENTER, 4);
    check_field(&got, wanted, FACTOR_DIAGONAL, 4);
    check_field(&got, wanted, FACTOR_PRODUCT, 4.0 * dim);
    check_field(&got, wanted, NEXT_POSITION, 8);
}

#endif
