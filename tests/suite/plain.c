/* A second, static copy of the library with no vector code, for the suite to compare against. */
#define HMALA_IMPLEMENTATION
#define HMALA_STATIC
#define HMALA_NO_SIMD
#include "matrices.h"

hmala_status plain_expm(hmala_real *out, const hmala_real *a, int n, void *work, size_t size) {
    return hmala_expm(out, a, n, work, size);
}

hmala_status plain_proposal(hmala_real *shift, hmala_real *factor, const hmala_real *gradient,
                            const hmala_real *hessian, hmala_real delta, int n, void *work,
                            size_t size) {
    return hmala_proposal(shift, factor, gradient, hessian, delta, n, work, size);
}
