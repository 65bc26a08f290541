/* A posterior's log density for a peer that knows nothing of bounds. */
#ifndef PEERS_DENSITY_H
#define PEERS_DENSITY_H

#include "../posterior.h"

/* The value is minus infinity outside the support. Returns the model calls made, which are none
 * outside the bounds. */
static inline int density_anywhere(double *value, const posterior *self, const double *x) {
    *value = -HUGE_VAL;
    for (int i = 0; i < self->model.dim; i++)
        if (!(x[i] > self->lower[i] && x[i] < self->upper[i])) return 0;
    const double found = self->model.log_density(x, NULL, NULL, self->model.user);
    if (!isnan(found)) *value = found;
    return 1;
}

#endif
