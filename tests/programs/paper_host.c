/* A host program, in C or C++, to build with HMALA_PAPER_ONLY. It calls each kind of function
 * that the layer promises, and checks the three steps on a normal whose mean is 3. */
#define HMALA_IMPLEMENTATION
#include "../../hmala.h"
#include <math.h>
#include <string.h>

static hmala_real log_density(const hmala_real *x, hmala_real *gradient, hmala_real *hessian,
                              void *user) {
    (void)gradient, (void)hessian, (void)user;
    return -((x[0] - 3) * (x[0] - 3) + x[1] * x[1]) / 2;
}

static unsigned char memory[HMALA_CHAIN_SIZE(2)];

/* The slowest step makes one effective draw in about ten, so the mean's error is at most 0.04. */
static int samples_rightly(hmala_status (*step)(hmala_chain *, hmala_real)) {
    const unsigned draws = 8000;
    const hmala_real start[2] = {3, 0};
    const hmala_options options = hmala_default_options();
    hmala_chain *chain = NULL;
    hmala_model model; /* C++11 has no designated initialisers */
    double mean = 0, variance = 0;
    memset(&model, 0, sizeof model);
    model.dim = 2, model.log_density = log_density;
    if (hmala_chain_size(&model, &options) > sizeof memory ||
        hmala_chain_init(&chain, &model, start, &options, memory, sizeof memory) != HMALA_OK)
        return 0;
    for (unsigned i = 0; i < draws; i++) {
        if (step(chain, 2) != HMALA_OK) return 0;
        const double offset = (double)*hmala_position(chain) - 3;
        mean += offset / draws, variance += offset * offset / draws;
    }
    return fabs(mean) < 0.2 && fabs(variance - 1) < 0.25 &&
           hmala_chain_stats(chain)->model_calls > draws;
}

static int has_its_tools(void) {
    const hmala_real one = 1;
    hmala_real e = 0;
    hmala_rng rng;
    hmala_rng_seed(&rng, 1);
    return hmala_expm(&e, &one, 1, memory, sizeof memory) == HMALA_OK &&
           fabs(log((double)e) - 1) < 1e-5 && hmala_rng_uniform(&rng) < 1 &&
           strlen(hmala_status_text(HMALA_ERROR_DELTA)) > 0;
}

int main(void) {
    return !(samples_rightly(hmala_step_rw) && samples_rightly(hmala_step_mala) &&
             samples_rightly(hmala_step_hmala) && has_its_tools());
}
