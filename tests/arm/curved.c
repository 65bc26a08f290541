/* A curved fit in a firmware build, which also runs on a host. It finds the best fit, and samples
 * in a chain of the least size and in one with room for the mixture. It fails unless each agrees
 * with quadrature, and the room makes an effective draw cheap. */
#include "../../hmala.h"
#include <math.h>
#include <stdio.h>

enum { DIM = 2, POINTS = 8, DRAWS = 4000, MOST_ROOMY_CALLS = 15 };
enum { CRAMPED_BYTES = HMALA__DENSE_SIZE(DIM), ROOMY_BYTES = 6144 };

static const hmala_real lower[DIM] = {0, 0}, upper[DIM] = {40, 60}, start[DIM] = {1, 1};
static const hmala_real best[DIM] = {10, 8};

static hmala_real saturation(const hmala_real *x, hmala_real dose) {
    return x[0] * dose / (x[1] + dose);
}

/* At each of four doses, two readings lie an error bar either side of the best curve. The doses are
 * too low to show where it levels off, so the posterior is a long ridge. */
static hmala_real log_density(const hmala_real *x, hmala_real *gradient, hmala_real *hessian,
                              void *user) {
    hmala_real sum = 0;
    (void)gradient, (void)hessian, (void)user;
    for (int i = 0; i < POINTS; i++) {
        const int dose = 1 + i / 2;
        const hmala_real miss =
            saturation(x, (hmala_real)dose) - saturation(best, (hmala_real)dose);
        const hmala_real residual = 8 * miss + (i % 2 ? 1 : -1);
        sum -= residual * residual / 2;
    }
    return sum;
}

static const hmala_model model = {
    .dim = DIM, .log_density = log_density, .lower = lower, .upper = upper};
static unsigned char memory[ROOMY_BYTES];

/* The mean of the second parameter, by the midpoint rule. */
static double true_mean(void) {
    enum { STEPS = 400 };
    double mass = 0, sum = 0;
    for (int i = 0; i < STEPS; i++)
        for (int j = 0; j < STEPS; j++) {
            const hmala_real x[DIM] = {upper[0] * (hmala_real)(2 * i + 1) / (2 * STEPS),
                                       upper[1] * (hmala_real)(2 * j + 1) / (2 * STEPS)};
            const double weight = exp((double)log_density(x, NULL, NULL, NULL));
            mass += weight, sum += weight * (double)x[1];
        }
    return sum / mass;
}

static int finds_best_fit(void) {
    hmala_optimum top;
    if (hmala_optimize(&top, &model, start, NULL, memory, sizeof memory) != HMALA_OK) return 0;
    printf("The best fit is %g, %g after %d calls, with warnings %u.\n", (double)top.x[0],
           (double)top.x[1], (int)top.model_calls, top.warnings);
    return !top.warnings &&
           fabs((double)(top.x[1] - best[1])) < 0.02 * sqrt((double)top.covariance[3]);
}

/* Returns the calls for an effective draw, warm-up included, or NaN if the answer is wrong or, with
 * the given room, doubted. */
static double cost_in(size_t bytes, double truth) {
    static unsigned char moments_memory[HMALA_MOMENTS_SIZE(DIM)];
    hmala_real mean[DIM] = {0}, error[DIM] = {0}, covariance[DIM * DIM] = {0};
    hmala_moments *moments = NULL;
    hmala_chain *chain = NULL;
    if (hmala_chain_init(&chain, &model, start, NULL, memory, bytes) != HMALA_OK ||
        hmala_moments_init(&moments, DIM, moments_memory, sizeof moments_memory) != HMALA_OK)
        return (double)NAN;
    for (int i = -hmala_default_options().warmup; i < DRAWS; i++) {
        hmala_step(chain);
        if (i >= 0) hmala_moments_add(moments, hmala_position(chain));
    }
    hmala_moments_get(moments, mean, covariance);
    const int settled = hmala_moments_error(moments, error) == HMALA_OK;
    const unsigned warnings = hmala_chain_warnings(chain);
    const double cost = (double)hmala_chain_stats(chain)->model_calls *
                        (double)(error[1] * error[1] / covariance[3]);
    printf("In %d bytes: %g +- %g for %g, at %.1f calls an effective draw, with warnings %u.\n",
           (int)bytes, (double)mean[1], (double)error[1], truth, cost, warnings);
    const int right = settled && fabs((double)mean[1] - truth) < 5 * (double)error[1];
    return right && (bytes < sizeof memory || !warnings) ? cost : (double)NAN;
}

int main(void) {
    const double truth = true_mean();
    const int found = finds_best_fit();
    const double cramped = cost_in(CRAMPED_BYTES, truth);
    const double roomy = cost_in(sizeof memory, truth);
    return !(found && roomy < MOST_ROOMY_CALLS && roomy < cramped);
}
