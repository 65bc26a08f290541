/* For a build that works in more digits than it stores, as x87 does. A test of equality can then
 * fail unexpectedly, and a probe's density has such edges. Probes alone must keep a uniform law. */
#define HMALA_IMPLEMENTATION
#include "../../hmala.h"

static hmala_real level(const hmala_real *x, hmala_real *gradient, hmala_real *hessian,
                        void *user) {
    (void)x, (void)gradient, (void)hessian, (void)user;
    return 0;
}

/* A tenth of the mass is within 0.05 of a bound. The draws are worth about a tenth as many
 * independent ones, so that share has an error of 0.002. */
int main(void) {
    enum { PROBES = 200000 };
    static unsigned char memory[HMALA_CHAIN_SIZE(1)];
    const hmala_real lower = 0, upper = 1, start = 0.4F;
    const hmala_model model = {.dim = 1, .log_density = level, .lower = &lower, .upper = &upper};
    hmala_chain *chain = NULL;
    double share = 0;
    if (hmala_chain_init(&chain, &model, &start, NULL, memory, sizeof memory) != HMALA_OK) return 1;
    for (int i = 0; i < hmala_default_options().warmup; i++) hmala_step(chain);
    for (int i = 0; i < PROBES; i++) {
        hmala__probe_move(chain->sampler);
        if (fabs((double)hmala_position(chain)[0] - 0.5) > 0.45) share += 1.0 / PROBES;
    }
    printf("The share near a bound is %.4f, for 0.1.\n", share);
    return !(fabs(share - 0.1) < 0.01);
}
