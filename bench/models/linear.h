/* y ~ N(X beta, sigma), which seven of the posteriors share. Parameters are beta, then sigma. */
#ifndef LINEAR_H
#define LINEAR_H

#include "models.h"

typedef struct prior { /* flat if scale is 0; else normal if freedom is 0; else Student t */
    double freedom, location, scale;
} prior;

typedef struct linear {
    int rows, columns;
    double *cells; /* in blocks of rows: see linear.c */
    prior *priors; /* one for each parameter */
} linear;

/* Makes the posterior with flat priors and X all zero, for the caller to fill. */
linear *linear_init(posterior *out, const double *y, int rows, int columns);

/* Sets a column of X to values[0], values[stride], ..., or to ones if values is NULL. */
void linear_column(linear *model, int column, const double *values, int stride);

#endif
