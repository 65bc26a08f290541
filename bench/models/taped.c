/* Makes a companion model into a callback for any sampler. */
#include "taped.h"

typedef struct taped {
    taped_density_fn *density;
    const void *data;
    int dim;
    ad_var *parameters;
    ad_tape tape;
} taped;

static double log_density(const double *x, double *gradient, double *hessian, void *user) {
    taped *model = user;
    ad_tape *t = ad_begin(&model->tape, model->parameters, gradient, x, model->dim);
    (void)hessian;
    return ad_end(t, model->density(t, model->parameters, model->data));
}

/* An empty tape counts the cells that a gradient needs. A half is inside every model's support. */
static size_t cells_needed(taped *model) {
    double *x = must_allocate(2 * (size_t)model->dim, sizeof *x), *gradient = x + model->dim;
    for (int i = 0; i < model->dim; i++) x[i] = 0.5;
    if (!isfinite(log_density(x, gradient, NULL, model))) FAIL("the data have zero density");
    free(x);
    return model->tape.needed;
}

void taped_init(posterior *out, int dim, taped_density_fn *density, plain_density_fn *plain,
                const void *data) {
    taped *model = must_allocate(1, sizeof *model);
    model->density = density;
    model->data = data;
    model->dim = dim;
    model->parameters = must_allocate((size_t)dim, sizeof *model->parameters);
    const size_t cells = cells_needed(model);
    model->tape = (ad_tape){.cells = must_allocate(cells, sizeof(ad_cell)), .capacity = cells};
    posterior_init(out, dim, log_density, HMALA_DERIVATIVES_GRADIENT, model);
    out->plain = plain;
    out->plain_data = data;
}
