/* Gives temper.R the cases of mode_cases.h, through R's .C interface. */
#include "../mode_cases.h"

void temper_choose(char *const *name, int *dim, int *modes);
void temper_describe(double *start, double *weights);
void temper_density(const double *x, double *value);
void temper_mode(const double *x, int *mode);

static mode_problem problem;

/* The others work on this case. An unknown name leaves dim alone. */
void temper_choose(char *const *name, int *dim, int *modes) {
    const mode_case *which = mode_case_named(*name);
    if (!which) return;
    mode_problem_init(&problem, which, HMALA_DERIVATIVES_NONE);
    *dim = which->dim;
    *modes = which->modes;
}

void temper_describe(double *start, double *weights) {
    memcpy(start, problem.start, (size_t)problem.which->dim * sizeof *start);
    for (int k = 0; k < problem.which->modes; k++) weights[k] = mode_weight(problem.which, k);
}

void temper_density(const double *x, double *value) {
    *value = -HUGE_VAL;
    for (int i = 0; i < problem.which->dim; i++)
        if (x[i] <= problem.lower[i] || x[i] >= problem.upper[i]) return;
    const double found = mode_problem_density(x, NULL, NULL, &problem);
    if (!isnan(found)) *value = found;
}

void temper_mode(const double *x, int *mode) { *mode = mode_of(problem.which, x); }
