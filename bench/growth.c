/* The library's own time and memory as the dimension grows, on a Gaussian that costs almost
 * nothing. It reaches into the header for the product kernel, which is the yardstick for a frozen
 * step. */
#define HMALA_IMPLEMENTATION
#include "../hmala.h"
#include "../examples/support/fail.h"
#include "timing.h"

enum { LARGEST = 512 };

typedef struct subject {
    int dim;
    hmala_chain *chain;
    hmala_rng rng;
    hmala__work work;
    double x[LARGEST], gradient[LARGEST];
} subject;

static double log_density(const double *x, double *gradient, double *hessian, void *user) {
    const size_t n = (size_t)((const subject *)user)->dim;
    if (gradient) hmala__combine(gradient, -1, x, 0, x, n);
    for (size_t i = 0; hessian && i < n; i++) hessian[i * n + i] = -1;
    return -hmala__dot(x, x, n) / 2;
}

static void step_rw(void *state) {
    hmala_step_rw(((subject *)state)->chain, 2.0 / ((subject *)state)->dim);
}
static void step_mala(void *state) { hmala_step_mala(((subject *)state)->chain, 0.3); }
static void step_hmala(void *state) { hmala_step_hmala(((subject *)state)->chain, 4); }
static void step_tuned(void *state) { hmala_step(((subject *)state)->chain); }

static void three_products(void *state) {
    hmala__work *work = &((subject *)state)->work;
    for (int i = 0; i < 3; i++)
        hmala__product(work->phi, 1, work->a, work->a, 0, work->shape, hmala__general);
}

static void eight_normals(void *state) {
    subject *self = state;
    for (int i = 0; i < 8; i++) self->gradient[i] = hmala_rng_normal(&self->rng);
}

static void call_model(void *state) {
    hmala_log_density_fn *volatile callback = log_density;
    callback(((subject *)state)->x, ((subject *)state)->gradient, NULL, state);
}

/* Warms up a new chain, and returns the seconds that took. */
static double warm_up(subject *self, hmala_curvature curvature) {
    static unsigned char memory[HMALA_CHAIN_SIZE(LARGEST)];
    const hmala_model model = {.dim = self->dim,
                               .log_density = log_density,
                               .derivatives = HMALA_DERIVATIVES_HESSIAN,
                               .user = self};
    hmala_options options = hmala_default_options();
    options.curvature = curvature;
    const hmala_status status =
        hmala_chain_init(&self->chain, &model, self->x, &options, memory, sizeof memory);
    if (status != HMALA_OK) FAIL("%s", hmala_status_text(status));
    return seconds_for(step_tuned, self, options.warmup);
}

/* A step of one move, at the largest delta. Its guards are counted in. */
static double seconds_tuned(subject *self, hmala_curvature curvature) {
    hmala_tuning tuning;
    if (hmala_chain_get_tuning(self->chain, &tuning) != HMALA_OK) FAIL("no tuning");
    tuning.curvature = curvature, tuning.delta = 16, tuning.legs = tuning.moves = 1;
    hmala_chain_set_tuning(self->chain, &tuning);
    return seconds_each(step_tuned, self);
}

int main(void) {
    static void (*const published[])(void *) = {step_rw, step_mala, step_hmala};
    static subject self;
    static unsigned char work[4096];
    puts("\nMicroseconds a step, and for a chain's whole warm-up.\n");
    puts("| d | RW | MALA | HMALA | fitted | frozen | local | warm-up | chain, KiB |");
    puts("| --- | --- | --- | --- | --- | --- | --- | --- | --- |");
    for (self.dim = 2; self.dim <= LARGEST; self.dim *= 2) {
        const double warming = warm_up(&self, HMALA_CURVATURE_AUTO);
        printf("| %d |", self.dim);
        for (int i = 0; i < 3; i++) printf(" %.3g |", 1e6 * seconds_each(published[i], &self));
        for (int i = 1; i <= 3; i++)
            printf(" %.3g |", 1e6 * seconds_tuned(&self, (hmala_curvature)i));
        const size_t size = HMALA_CHAIN_SIZE(self.dim);
        printf(" %.0f | %.1f |\n", 1e6 * warming, (double)size / 1024);
        fflush(stdout);
    }
    self.dim = 8;
    warm_up(&self, HMALA_CURVATURE_FROZEN);
    hmala_rng_seed(&self.rng, 1);
    hmala__work_init(&self.work, (size_t)self.dim, hmala__general, hmala__align(work));
    const double own =
        seconds_tuned(&self, HMALA_CURVATURE_FROZEN) - seconds_each(call_model, &self);
    const double products = seconds_each(three_products, &self),
                 normals = seconds_each(eight_normals, &self);
    printf("\nAt d = 8, a frozen step's own time is %.0f ns. Three products take %.0f ns and eight "
           "normals %.0f ns. Ratio: %.2f\n",
           1e9 * own, 1e9 * products, 1e9 * normals, own / (products + normals));
    return 0;
}
