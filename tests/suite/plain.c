/* A second, static copy of the library with no vector code and no lean chains, for the suite to
 * compare against. */
#define HMALA_IMPLEMENTATION
#define HMALA_STATIC
#define HMALA_NO_SIMD
#define HMALA_NO_LEAN
#include "plain.h"

hmala_status plain_expm(hmala_real *out, const hmala_real *a, int n, void *work, size_t size) {
    return hmala_expm(out, a, n, work, size);
}

hmala_status plain_proposal(hmala_real *shift, hmala_real *factor, const hmala_real *gradient,
                            const hmala_real *hessian, hmala_real delta, int n, void *work,
                            size_t size) {
    return hmala_proposal(shift, factor, gradient, hessian, delta, n, work, size);
}

hmala_status plain_load(const hmala_model *model, const hmala_real *start, const void *bytes,
                        size_t size) {
    hmala_chain *chain = new_chain(0, model, start, hmala_default_options());
    return hmala_chain_load(chain, bytes, size);
}
