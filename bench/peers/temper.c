/* Gives temper.R the catalogue's posteriors of several modes, through R's .C interface. */
#include "../cases/modes.h"
#include "density.h"

void temper_choose(char *const *name, int *dim, int *modes);
void temper_describe(double *start, double *weights);
void temper_density(const double *x, double *value);
void temper_mode(const double *x, int *mode);

static posterior subject;

/* The others work on this case. A name that is not in the group of modes leaves dim alone. */
void temper_choose(char *const *name, int *dim, int *modes) {
    const case_entry *which = entry_among(mode_entries, *name);
    if (!which) return;
    posterior_free(&subject);
    subject = entry_make(which, HMALA_DERIVATIVES_NONE, NULL);
    *dim = subject.model.dim;
    *modes = subject.modes.count;
}

void temper_describe(double *start, double *weights) {
    memcpy(start, subject.start, (size_t)subject.model.dim * sizeof *start);
    memcpy(weights, subject.modes.weights, (size_t)subject.modes.count * sizeof *weights);
}

void temper_density(const double *x, double *value) { density_anywhere(value, &subject, x); }

void temper_mode(const double *x, int *mode) {
    *mode = subject.modes.mode_of(x, subject.model.dim);
}
