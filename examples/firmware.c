/* A main loop with a deadline: a thermometer that predicts where its reading will settle.
 *
 * A reading arrives each second, and a timer ticks many times in between. A tick may call the model
 * only BUDGET times. It either takes in a reading or makes one draw. Once the readings end, the
 * loop stops as soon as the answer's Monte Carlo error is small enough. Then two models are
 * weighed:
 *
 *     settling   reading ~ normal(final - (final - first) exp(-time / lag), noise)
 *     drifting   reading ~ normal(first + slope time, noise)
 *
 * All memory is static, and all arithmetic but printf's is in float. There are no derivatives.
 * HMALA_NO_EXPLORE would save more flash, but it leaves out the mixture. This posterior is curved,
 * and without the mixture so tight a budget often draws a warning. */
#define HMALA_FLOAT 1
#define HMALA_NO_LEAN 1 /* These two switches save flash. */
#define HMALA_NO_LOCAL 1
#define HMALA_IMPLEMENTATION
#include "../hmala.h"
#include "support/probe.h"
#include <stdlib.h>

#ifndef SEED
#define SEED 1 /* A device would take this from its own source of noise. */
#endif
#define TOLERANCE 0.005F /* the Monte Carlo error that will do, in degrees */

enum { FIRST, FINAL, LOG_LAG, SETTLING_DIM };
enum { SLOPE = FIRST + 1, DRIFTING_DIM };
enum { BUDGET = 24, TICKS_A_READING = 1000, LAST_TICK = 60000 };
enum { FIRST_READINGS = 10, REFRESH_STEPS = 200, EVIDENCE_DRAWS = 2000 };

typedef struct sensor {
    float readings[PROBE_READINGS];
    int count;
    int calls; /* of the settling model, in this tick */
} sensor;

typedef struct estimator {
    hmala_chain *chain;
    hmala_moments *moments; /* of the final temperature, since the last reading */
    int warmup_left;
    unsigned char chain_memory[HMALA_CHAIN_SIZE(SETTLING_DIM)];
    unsigned char moments_memory[HMALA_MOMENTS_SIZE(1)];
} estimator;

/* Evidence needs every constant, of the priors and of the likelihood. */
static float log_normal(float x, float mean, float sd) {
    const float z = (x - mean) / sd, root_two_pi = 2.5066283F;
    return -z * z / 2 - logf(sd * root_two_pi);
}

static float settling(const float *x, float *gradient, float *hessian, void *user) {
    sensor *probe = user;
    const float lag = expf(x[LOG_LAG]);
    float sum = log_normal(x[FIRST], 25, 5) + log_normal(x[FINAL], 37, 3) +
                log_normal(x[LOG_LAG], logf(10), 0.5F);
    (void)gradient, (void)hessian;
    for (int t = 0; t < probe->count; t++) {
        const float expected = x[FINAL] - (x[FINAL] - x[FIRST]) * expf((float)-t / lag);
        sum += log_normal(probe->readings[t], expected, PROBE_NOISE);
    }
    probe->calls++;
    return sum;
}

static float drifting(const float *x, float *gradient, float *hessian, void *user) {
    const sensor *probe = user;
    float sum = log_normal(x[FIRST], 25, 5) + log_normal(x[SLOPE], 0, 0.5F);
    (void)gradient, (void)hessian;
    for (int t = 0; t < probe->count; t++)
        sum += log_normal(probe->readings[t], x[FIRST] + x[SLOPE] * (float)t, PROBE_NOISE);
    return sum;
}

static void require(hmala_status status) {
    if (status == HMALA_OK) return;
    printf("%s\n", hmala_status_text(status));
    exit(2);
}

/* A device would read its converter here. */
static void take_reading(sensor *probe) {
    probe->readings[probe->count] = probe_reading[probe->count];
    probe->count++;
}

/* Draws made before the data changed are of another posterior, so the moments begin again. */
static void forget_draws(estimator *self, int warmup) {
    self->warmup_left = warmup;
    require(
        hmala_moments_init(&self->moments, 1, self->moments_memory, sizeof self->moments_memory));
}

static void begin(estimator *self, const hmala_model *model, const float *start) {
    hmala_options options = hmala_default_options();
    options.seed = SEED;
    options.max_calls = BUDGET;
    require(hmala_chain_init(&self->chain, model, start, &options, self->chain_memory,
                             sizeof self->chain_memory));
    forget_draws(self, options.warmup);
}

/* Takes one step, and returns whether the answer is now precise enough. */
static int advance(estimator *self) {
    float error = 0;
    hmala_step(self->chain);
    if (self->warmup_left > 0) {
        self->warmup_left--;
        return 0;
    }
    require(hmala_moments_add(self->moments, &hmala_position(self->chain)[FINAL]));
    return hmala_moments_error(self->moments, &error) == HMALA_OK && error < TOLERANCE;
}

static void print_estimate(const estimator *self, int readings) {
    float mean = 0, variance = 0, error = 0;
    require(hmala_moments_get(self->moments, &mean, &variance));
    const int rough = hmala_moments_error(self->moments, &error) != HMALA_OK;
    printf("After %d readings: final %.4f, sd %.4f, error %.4f%s\n", readings, (double)mean,
           (double)sqrtf(variance), (double)error, rough ? " or so" : "");
}

/* Each pass is one tick. Returns whether the answer became precise enough in time. */
static int main_loop(estimator *self, sensor *probe) {
    int tick = 0, busiest = 0, done = 0;
    while (!done && tick < LAST_TICK) {
        tick++;
        probe->calls = 0;
        if (tick % TICKS_A_READING == 0 && probe->count < PROBE_READINGS) {
            if (probe->count % 5 == 0) print_estimate(self, probe->count);
            take_reading(probe);
            require(hmala_chain_refresh(self->chain, REFRESH_STEPS));
            forget_draws(self, REFRESH_STEPS);
        } else {
            done = advance(self) && probe->count == PROBE_READINGS;
        }
        if (probe->calls > busiest) busiest = probe->calls;
    }
    print_estimate(self, probe->count);
    printf("%s at tick %d. The busiest tick made %d model calls.\n", done ? "Done" : "Gave up",
           tick, busiest);
    return done;
}

/* hmala_evidence makes all its draws in one call, which max_calls does not cap. So it belongs
 * outside the loop, or in a task that ticks may interrupt. Returns the chain's warnings. */
static unsigned weigh(estimator *self, const char *name) {
    float log_evidence = 0, error = 0;
    for (; self->warmup_left > 0; self->warmup_left--) hmala_step(self->chain);
    require(hmala_evidence(self->chain, &log_evidence, &error, EVIDENCE_DRAWS));
    printf("Log evidence for %s: %.3f +- %.3f\n", name, (double)log_evidence, (double)error);
    return hmala_chain_warnings(self->chain);
}

int main(void) {
    static sensor probe;
    static estimator fit;
    const hmala_model curve = {.dim = SETTLING_DIM, .log_density = settling, .user = &probe};
    const hmala_model line = {.dim = DRIFTING_DIM, .log_density = drifting, .user = &probe};
    const float curve_start[SETTLING_DIM] = {25, 37, logf(10)}, line_start[DRIFTING_DIM] = {25, 0};

    while (probe.count < FIRST_READINGS) take_reading(&probe);
    begin(&fit, &curve, curve_start);
    const int done = main_loop(&fit, &probe);
    unsigned warnings = weigh(&fit, "settling");
    begin(&fit, &line, line_start); /* The second model takes over the first one's memory. */
    warnings |= weigh(&fit, "drifting");

    for (unsigned bit = 1; bit <= warnings; bit *= 2)
        if (warnings & bit) printf("Warning: %s\n", hmala_warning_text((hmala_warning)bit));
    return !done || warnings != 0;
}
