/* A nonlinear calibration curve, as firmware would fit it: no derivatives, no heap, and no room to
 * keep the draws. Add -DHMALA_FLOAT for single precision. */
#define HMALA_IMPLEMENTATION
#include "../hmala.h"
#include "support/dnase.h"
#include <math.h>
#include <stdlib.h>

#ifdef HMALA_FLOAT
#define REAL_EXP expf
#define REAL_LOG logf
#else
#define REAL_EXP exp
#define REAL_LOG log
#endif

enum { PLATEAU, MIDPOINT, WIDTH, NOISE, DIM };
enum { DRAWS = 20000 };

/* density ~ N(plateau / (1 + exp((midpoint - log concentration) / width)), noise). */
static hmala_real log_density(const hmala_real *x, hmala_real *gradient, hmala_real *hessian,
                              void *user) {
    const hmala_real *log_concentration = user;
    hmala_real squares = 0;
    (void)gradient, (void)hessian;
    for (int i = 0; i < DNASE_WELLS; i++) {
        const hmala_real curve =
            x[PLATEAU] / (1 + REAL_EXP((x[MIDPOINT] - log_concentration[i]) / x[WIDTH]));
        const hmala_real miss = (dnase_density[i] - curve) / x[NOISE];
        squares += miss * miss;
    }
    return -DNASE_WELLS * REAL_LOG(x[NOISE]) - squares / 2;
}

static void require(hmala_status status) {
    if (status == HMALA_OK) return;
    printf("%s\n", hmala_status_text(status));
    exit(1);
}

int main(void) {
    static unsigned char chain_memory[HMALA_CHAIN_SIZE(DIM)],
        moments_memory[HMALA_MOMENTS_SIZE(DIM)];
    static const char *const names[DIM] = {"plateau", "midpoint", "width", "noise"};
    /* The prior is flat between the bounds. */
    const hmala_real lower[DIM] = {0, -5, 0, 0}, upper[DIM] = {10, 5, 5, 2},
                     start[DIM] = {1, 0, 1, 1};
    hmala_real log_concentration[DNASE_WELLS], mean[DIM], covariance[DIM * DIM];
    const hmala_model model = {.dim = DIM,
                               .log_density = log_density,
                               .user = log_concentration,
                               .lower = lower,
                               .upper = upper};
    const hmala_options options = hmala_default_options();
    hmala_chain *chain = NULL;
    hmala_moments *moments = NULL;

    for (int i = 0; i < DNASE_WELLS; i++)
        log_concentration[i] = REAL_LOG((hmala_real)dnase_concentration[i]);
    require(hmala_chain_init(&chain, &model, start, &options, chain_memory, sizeof chain_memory));
    require(hmala_moments_init(&moments, DIM, moments_memory, sizeof moments_memory));

    /* The work in one step is bounded, so a main loop can take a step whenever it has time. */
    for (int i = -options.warmup; i < DRAWS; i++) {
        hmala_step(chain);
        if (i >= 0) hmala_moments_add(moments, hmala_position(chain));
    }

    require(hmala_moments_get(moments, mean, covariance));
    for (int i = 0; i < DIM; i++)
        printf("%-8s mean %.5f sd %.5f\n", names[i], (double)mean[i],
               sqrt((double)covariance[i * DIM + i]));
    const unsigned warnings = hmala_chain_warnings(chain);
    for (unsigned bit = 1; bit <= warnings; bit *= 2)
        if (warnings & bit) printf("Warning: %s\n", hmala_warning_text((hmala_warning)bit));
    return warnings != 0;
}
