/* What plain.c gives from its copy of the library, which has HMALA_NO_SIMD and HMALA_NO_LEAN. */
#ifndef PLAIN_H
#define PLAIN_H

#include "check.h"

hmala_status plain_expm(hmala_real *out, const hmala_real *a, int n, void *work, size_t size);
hmala_status plain_proposal(hmala_real *shift, hmala_real *factor, const hmala_real *gradient,
                            const hmala_real *hessian, hmala_real delta, int n, void *work,
                            size_t size);

/* Loads a checkpoint into a new chain. */
hmala_status plain_load(const hmala_model *model, const hmala_real *start, const void *bytes,
                        size_t size);

#endif
