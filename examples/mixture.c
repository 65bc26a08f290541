/* The paper's two-mode mixture, at its step sizes. The chains start at the saddle between the
 * modes, where the Hessian is indefinite. The model is in support/paper_models.h. */
#define HMALA_IMPLEMENTATION
#include "../hmala.h"
#include "support/compare.h"
#include "support/paper_models.h"

int main(void) {
    static const double deltas[SAMPLERS] = {2, 2, 6};
    const hmala_model model = {
        .dim = 2, .log_density = mixture_log_density, .derivatives = HMALA_DERIVATIVES_HESSIAN};
    const hmala_real saddle[2] = {0, 0};
    puts("Two Gaussians, at (4, 4) and (-4, -4). Each coordinate has mean 0 and sd 4.359.");
    return compare_samplers(&model, saddle, NULL, deltas);
}
