/* Times the published step by dense matrices and by Lanczos, to find where the two cross. The model
 * is the simulated latent series, whose Hessian is tridiagonal. */
#include "models/models.h"
#include "timing.h"

enum { LARGEST_DENSE = 512, LEAST_STEPS = 10 };
static const double delta = 0.3, least_seconds = 0.2;

typedef struct timing {
    double seconds, acceptance; /* a step */
    size_t bytes;
} timing;

static void step(void *chain) {
    const hmala_status status = hmala_step_hmala(chain, delta);
    if (status != HMALA_OK) FAIL("hmala_step_hmala: %s", hmala_status_text(status));
}

/* The caller frees *memory. */
static hmala_chain *new_chain(void **memory, size_t *size, const hmala_model *model,
                              const double *start, int lean) {
    hmala_options options = hmala_default_options();
    hmala_chain *chain = NULL;
    options.lean = lean;
    *size = hmala_chain_size(model, &options);
    *memory = must_allocate(*size, 1);
    const hmala_status status = hmala_chain_init(&chain, model, start, &options, *memory, *size);
    if (status != HMALA_OK) FAIL("hmala_chain_init: %s", hmala_status_text(status));
    return chain;
}

/* A large model's start is far from any typical draw, and would give no typical acceptance. */
static void start_at_a_draw(posterior *series) {
    void *memory = NULL;
    size_t size = 0;
    hmala_chain *chain = new_chain(&memory, &size, &series->model, series->start, 1);
    for (int i = 0; i <= hmala_default_options().warmup; i++) hmala_step(chain);
    for (int i = 0; i < series->model.dim; i++) series->start[i] = hmala_position(chain)[i];
    free(memory);
}

static timing time_steps(const hmala_model *model, const double *start, int lean) {
    void *memory = NULL;
    size_t size = 0;
    hmala_chain *chain = new_chain(&memory, &size, model, start, lean);
    step(chain); /* The first step also builds the proposal at the start, so it is not timed. */
    double seconds = 0;
    long steps = 0;
    for (long batch = LEAST_STEPS; seconds < least_seconds; batch *= 2) {
        seconds += seconds_for(step, chain, batch);
        steps += batch;
    }
    const double accepted = (double)hmala_chain_stats(chain)->outcomes[HMALA_ACCEPTED];
    free(memory);
    return (timing){seconds / (double)steps, accepted / (double)(steps + 1), size};
}

static void print_row(int dim) {
    const case_source from = {.dim = dim};
    posterior series;
    latent_series_load(&series, &from);
    start_at_a_draw(&series);
    hmala_model gradient_only = series.model;
    gradient_only.derivatives = HMALA_DERIVATIVES_GRADIENT;
    gradient_only.hessian_product = NULL;
    const timing products = time_steps(&series.model, series.start, 1);
    const timing differences = time_steps(&gradient_only, series.start, 1);
    printf("| %d | %.3g | %.3g | %.2f | %.0f ", dim, 1e3 * products.seconds,
           1e3 * differences.seconds, products.acceptance, (double)products.bytes / 1024);
    if (dim <= LARGEST_DENSE) {
        const timing dense = time_steps(&series.model, series.start, 0);
        printf("| %.3g | %.2f | %.2f |\n", 1e3 * dense.seconds, dense.acceptance,
               dense.seconds / products.seconds);
    } else {
        puts("| | | |");
    }
    fflush(stdout);
}

int main(void) {
    static const int dims[] = {32, 64, 128, 256, LARGEST_DENSE, 1000, 10000};
    printf("Milliseconds for a published step on a latent series, at delta = %g.\n\n", delta);
    puts("| d | Lanczos | by differences | acceptance | lean chain, KiB | dense | acceptance "
         "| dense over Lanczos |\n| --- | --- | --- | --- | --- | --- | --- | --- |");
    for (size_t i = 0; i < sizeof dims / sizeof *dims; i++) print_row(dims[i]);
    return 0;
}
