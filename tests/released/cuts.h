/* The version 1 checkpoints in tests/data/version1: where each run was cut, and what is recorded of
 * it. NAME-PRECISION.checkpoint has its record in NAME-PRECISION.txt, a field to a line. */
#ifndef RELEASED_CUTS_H
#define RELEASED_CUTS_H

#include "models.h"

enum { RELEASED_WARMUP = 200 };

typedef enum stage {
    UNSTARTED,
    FIRST_CLIMB,
    SECOND_CLIMB,
    LEARNING,
    CHOOSING,
    IDLE, /* the choice is made, and calls of warm-up remain */
    SAMPLING
} stage;

/* What was done between reaching the stage and saving. */
typedef enum last_call { NO_CALL, SET_TUNING, PUBLISHED_STEP } last_call;

typedef struct cut {
    const char *name;
    int dim;
    hmala_derivatives derivatives;
    hmala_curvature curvature;
    stage stage;
    last_call last_call;
} cut;

static const cut cuts[] = {
    {"unstarted", SMALL_DIM, HMALA_DERIVATIVES_GRADIENT, HMALA_CURVATURE_AUTO, UNSTARTED},
    {"first-climb", SMALL_DIM, HMALA_DERIVATIVES_HESSIAN, HMALA_CURVATURE_AUTO, FIRST_CLIMB},
    {"second-climb", SMALL_DIM, HMALA_DERIVATIVES_GRADIENT, HMALA_CURVATURE_AUTO, SECOND_CLIMB},
    {"learning", SMALL_DIM, HMALA_DERIVATIVES_NONE, HMALA_CURVATURE_AUTO, LEARNING},
    {"choosing", SMALL_DIM, HMALA_DERIVATIVES_HESSIAN, HMALA_CURVATURE_AUTO, CHOOSING},
    {"idle", SMALL_DIM, HMALA_DERIVATIVES_GRADIENT, HMALA_CURVATURE_AUTO, IDLE},
    {"fitted", SMALL_DIM, HMALA_DERIVATIVES_NONE, HMALA_CURVATURE_FITTED, SAMPLING},
    {"frozen", SMALL_DIM, HMALA_DERIVATIVES_GRADIENT, HMALA_CURVATURE_FROZEN, SAMPLING},
    {"local", SMALL_DIM, HMALA_DERIVATIVES_HESSIAN, HMALA_CURVATURE_LOCAL, SAMPLING},
    {"set-tuning", SMALL_DIM, HMALA_DERIVATIVES_GRADIENT, HMALA_CURVATURE_AUTO, UNSTARTED,
     SET_TUNING},
    {"published-learning", SMALL_DIM, HMALA_DERIVATIVES_HESSIAN, HMALA_CURVATURE_AUTO, LEARNING,
     PUBLISHED_STEP},
    {"published-sampling", SMALL_DIM, HMALA_DERIVATIVES_HESSIAN, HMALA_CURVATURE_AUTO, SAMPLING,
     PUBLISHED_STEP},
#ifdef HMALA_FLOAT /* In double these files would be twice the size. */
    {"wide-learning", WIDE_DIM, HMALA_DERIVATIVES_GRADIENT, HMALA_CURVATURE_AUTO, LEARNING},
    {"wide-sampling", WIDE_DIM, HMALA_DERIVATIVES_GRADIENT, HMALA_CURVATURE_AUTO, SAMPLING},
#endif
};

static inline known_model cut_model(const cut *self) {
    return self->dim == WIDE_DIM ? wide_model() : small_model(self->derivatives);
}

static inline int cut_is_tuned(const cut *self) {
    return self->stage == SAMPLING || self->last_call == SET_TUNING;
}

static inline FILE *open_cut(const cut *self, const char *ending, const char *mode) {
    char path[128];
    snprintf(path, sizeof path, "tests/data/version1/%s-%s.%s", self->name, PRECISION, ending);
    FILE *file = fopen(path, mode);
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

static inline void record_tuning(record *self, const hmala_chain *chain) {
    hmala_tuning tuning;
    REQUIRE(hmala_chain_get_tuning(chain, &tuning) == HMALA_OK);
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

#endif
