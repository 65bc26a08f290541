/* Prints the chain's size at d = 4, and the most stack that any step uses, libm and the callback
 * included. It paints the stack, runs warm-up, a refresh and every kind of step at every level of
 * derivatives, with and without a cap on calls, and looks for the deepest mark. The depth is
 * counted from the function that calls the library. */
#include "../../hmala.h"
#include <math.h>

enum { DIM = 4, PAINTED = 4096, PAINT = 0x5a };

enum { LEVELS = HMALA_DERIVATIVES_HESSIAN + 1, CAP = 24 };

#ifdef HMALA_NO_LOCAL
enum { CURVATURES = HMALA_CURVATURE_FROZEN + 1 };
#else
enum { CURVATURES = HMALA_CURVATURE_LOCAL + 1 };
#endif

/* Skewed enough to call for refinement, guards and a second climb. user points to its centre. */
static hmala_real log_density(const hmala_real *x, hmala_real *gradient, hmala_real *hessian,
                              void *user) {
    hmala_real sum = 0;
    for (int i = 0; i < DIM; i++) {
        const hmala_real offset = x[i] - *(const hmala_real *)user, base = 1 + offset * offset;
        sum -= 2 * (hmala_real)logf((float)base);
        if (gradient) gradient[i] = -4 * offset / base;
        if (hessian) hessian[i * DIM + i] = 4 * (base - 2) / (base * base);
    }
    return sum;
}

static unsigned char memory[HMALA_CHAIN_SIZE(DIM)];

/* Returns the bytes of stack that one chain's life takes, or 0 if a call fails. */
static int stack_used(hmala_derivatives derivatives, hmala_curvature curvature, int max_calls) {
    static const hmala_real lower[DIM] = {-INFINITY, 0, 0, -9},
                            upper[DIM] = {INFINITY, INFINITY, 9, 9}, start[DIM] = {50, 1, 1, 1};
    static const hmala_real centres[] = {0.1F, 7}; /* a small change in the data, then a jump */
    hmala_real centre = 0;
    const hmala_model model = {.dim = DIM,
                               .log_density = log_density,
                               .derivatives = derivatives,
                               .user = &centre,
                               .lower = lower,
                               .upper = upper};
    hmala_options options = hmala_default_options();
    hmala_chain *chain = NULL;
    volatile unsigned char *top = NULL;
    int used = PAINTED;
    options.curvature = curvature;
    options.max_calls = max_calls;

    __asm__ volatile("mov %0, sp" : "=r"(top));
    for (int i = 1; i <= PAINTED; i++) top[-i] = PAINT;
    if (hmala_chain_init(&chain, &model, start, &options, memory, sizeof memory) != HMALA_OK)
        return 0;
    for (int i = 0; i < 2 * options.warmup; i++) hmala_step(chain);
    for (size_t change = 0; change < sizeof centres / sizeof *centres; change++) {
        centre = centres[change];
        if (hmala_chain_refresh(chain, options.warmup) != HMALA_OK) return 0;
        for (int i = 0; i < 2 * options.warmup; i++) hmala_step(chain);
    }
    hmala_step_rw(chain, 1);
    hmala_step_mala(chain, 1);
    hmala_step_hmala(chain, 1);
    while (top[-used] == PAINT) used--;
    return used;
}

int main(void) {
    int most = 0;
    for (int run = 0; run < 2 * LEVELS * CURVATURES; run++) {
        const hmala_curvature curvature = (hmala_curvature)(run / LEVELS % CURVATURES);
        const int max_calls = run < LEVELS * CURVATURES ? 0 : CAP;
        const int used = stack_used((hmala_derivatives)(run % LEVELS), curvature, max_calls);
        if (used == 0) return printf("run %d failed\n", run), 1;
        if (used > most) most = used;
    }
    printf("%d %d\n", (int)sizeof memory, most);
    return 0;
}
