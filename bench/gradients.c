/* Checks each companion model against its plain C density, and times its gradient against that.
 * Try --help. */
#include "catalogue.h"
#include "timing.h"
#include <string.h>

/* The points are draws from the posterior, so that branches go as they do in a run. */
enum { POINTS = 16 };

/* Rounding in sums of ten thousand terms, relative to the log density, stays well under this. */
static const double most_mismatch = 1e-10;

typedef struct trial {
    const posterior *subject;
    size_t dim, next;
    double *points, *gradient;
    volatile double sink;
} trial;

static const double *next_point(trial *self) {
    return self->points + self->next++ % POINTS * self->dim;
}

static void call_plain(void *state) {
    trial *self = state;
    self->sink = self->subject->plain(next_point(self), self->subject->plain_data);
}

static void call_density(void *state) {
    trial *self = state;
    const hmala_model *model = &self->subject->model;
    self->sink = model->log_density(next_point(self), NULL, NULL, model->user);
}

static void call_gradient(void *state) {
    trial *self = state;
    const hmala_model *model = &self->subject->model;
    self->sink = model->log_density(next_point(self), self->gradient, NULL, model->user);
}

/* The plain density leaves out constants, so the two must differ by the same at every point. */
static double mismatch(trial *self) {
    const posterior *subject = self->subject;
    double worst = 0, constant = 0;
    for (size_t i = 0; i < POINTS; i++) {
        const double *x = self->points + i * self->dim;
        const double plain = subject->plain(x, subject->plain_data);
        const double taped =
            subject->model.log_density(x, i % 2 ? self->gradient : NULL, NULL, subject->model.user);
        if (!isfinite(taped - plain)) return HUGE_VAL;
        if (i == 0) constant = taped - plain;
        worst = fmax(worst, fabs(taped - plain - constant) / (1 + fabs(plain)));
    }
    return worst;
}

/* Fills the points with a chain's first draws after warm-up. */
static void draw_points(trial *self) {
    const hmala_options options = hmala_default_options();
    const hmala_model *model = &self->subject->model;
    const size_t size = hmala_chain_size(model, &options);
    void *memory = must_allocate(size, 1);
    hmala_chain *chain = NULL;
    const hmala_status status =
        hmala_chain_init(&chain, model, self->subject->start, &options, memory, size);
    if (status != HMALA_OK) FAIL("hmala_chain_init: %s", hmala_status_text(status));
    for (int i = 0; i < options.warmup; i++) hmala_step(chain);
    for (size_t i = 0; i < POINTS; i++) {
        hmala_step(chain);
        memcpy(self->points + i * self->dim, hmala_position(chain), self->dim * sizeof(double));
    }
    free(memory);
}

/* Prints one row, and returns the ratio of the gradient's time to the plain density's. */
static double measure(const char *name, const posterior *subject) {
    trial self = {.subject = subject, .dim = (size_t)subject->model.dim};
    self.points = must_allocate(POINTS * self.dim, sizeof *self.points);
    self.gradient = must_allocate(self.dim, sizeof *self.gradient);
    draw_points(&self);
    const double off = mismatch(&self);
    if (off > most_mismatch) FAIL("%s differs from its plain density by %g", name, off);
    const double plain = seconds_each(call_plain, &self);
    const double density = seconds_each(call_density, &self);
    const double gradient = seconds_each(call_gradient, &self);
    printf("| %s | %.0e | %.3g | %.2f | %.2f |\n", name, off, 1e6 * plain, density / plain,
           gradient / plain);
    fflush(stdout);
    free(self.points), free(self.gradient);
    return gradient / plain;
}

int main(int argc, char **argv) {
    const settings given = settings_read(argc, argv, SETTING_DATA);
    const case_entry **chosen = catalogue_choose(&given, GROUP_REAL);
    double log_ratios = 0;
    int rows = 0;
    puts("| companion model | mismatch | plain C, microseconds | density over that "
         "| gradient over that |\n| --- | --- | --- | --- | --- |");
    for (const case_entry **next = chosen; *next; next++) {
        const case_entry *which = *next;
        const posterior subject = entry_load(which, &given, NULL);
        if (!subject.plain) continue;
        log_ratios += log(measure(which->name, &subject));
        rows++;
    }
    if (rows > 0) printf("| geometric mean | | | | %.2f |\n", exp(log_ratios / rows));
    free(chosen);
    return 0;
}
