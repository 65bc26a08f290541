/* Prints the chain's size at d = 4, and the most stack that any step uses, libm and the callback
 * included. It paints the stack, runs every kind of step at every level of derivatives, and looks
 * for the deepest mark. */
#include "../../hmala.h"
#include <math.h>

enum { DIM = 4, PAINTED = 4096, PAINT = 0x5a };

/* Skewed enough to call for refinement, guards and a second climb. */
static hmala_real log_density(const hmala_real *x, hmala_real *gradient, hmala_real *hessian,
                              void *user) {
    hmala_real sum = 0;
    (void)user;
    for (int i = 0; i < DIM; i++) {
        const hmala_real base = 1 + x[i] * x[i];
        sum -= 2 * (hmala_real)logf((float)base);
        if (gradient) gradient[i] = -4 * x[i] / base;
        if (hessian) hessian[i * DIM + i] = 4 * (base - 2) / (base * base);
    }
    return sum;
}

int main(void) {
    static unsigned char memory[HMALA_CHAIN_SIZE(DIM)];
    static const hmala_real lower[DIM] = {-INFINITY, 0, 0, -9},
                            upper[DIM] = {INFINITY, INFINITY, 9, 9};
    static const hmala_real start[DIM] = {50, 1, 1, 1};
    volatile unsigned char *top = NULL;
    int used = PAINTED;
    __asm__ volatile("mov %0, sp" : "=r"(top));
    for (int i = 1; i <= PAINTED; i++) top[-i] = PAINT;
    for (int run = 0; run < 12; run++) {
        const hmala_model model = {DIM,  log_density, (hmala_derivatives)(run % 3),
                                   NULL, lower,       upper};
        hmala_options options = hmala_default_options();
        hmala_chain *chain = NULL;
        options.curvature = (hmala_curvature)(run / 3);
        if (hmala_chain_init(&chain, &model, start, &options, memory, sizeof memory) != HMALA_OK)
            return 1;
        for (int i = 0; i < 400; i++) hmala_step(chain);
        hmala_step_rw(chain, 1), hmala_step_mala(chain, 1), hmala_step_hmala(chain, 1);
    }
    while (top[-used] == PAINT) used--;
    printf("%d %d\n", (int)sizeof memory, used);
    return 0;
}
