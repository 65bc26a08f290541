/* The version 1 checkpoints in tests/data/version1, and where each run was cut. */
#ifndef RELEASED_CUTS_H
#define RELEASED_CUTS_H

#include "record.h"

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
    return open_data("version1", self->name, ending, mode);
}

#endif
