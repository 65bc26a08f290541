/* Textbook laws, with their Hessians. marginals.h builds them. */
#ifndef CASES_LAWS_H
#define CASES_LAWS_H

#include "../entry.h"
#include "marginals.h"

/* Every known marginal gives a truth. */
static void adopt_target(posterior *out, target built) {
    posterior_init(out, built.dim, target_log_density, HMALA_DERIVATIVES_HESSIAN, NULL);
    target *own = out->model.user = posterior_allocate(out, 1, sizeof *own);
    *own = built;
    for (int i = 0; i < built.dim; i++) {
        posterior_declare(out, i, (double)built.lower[i], (double)built.upper[i],
                          (double)built.start[i]);
        if (!built.laws[i].family) continue;
        const truth moments = integrate_marginal(built.laws + i);
        posterior_exact(out, i, moments.mean, moments.sd);
    }
}

/* Neighbours have a correlation of 0.9. */
static void load_gaussian(posterior *out, const case_source *from) {
    adopt_target(out, gaussian_target(from->dim, 0.9));
}

static void load_linear(posterior *out, const case_source *from) {
    adopt_target(out, regression_target(from->dim, 20 + 2 * from->dim, 10, 1));
}

static void load_student(posterior *out, const case_source *from) {
    adopt_target(out, student_target(from->dim, 8));
}

static void load_laplace(posterior *out, const case_source *from) {
    adopt_target(out, product_target(from->dim, laplace_family, 2, 0));
}

static void load_log_gamma(posterior *out, const case_source *from) {
    adopt_target(out, product_target(from->dim, log_gamma_family, 1, 0));
}

static void load_quartic(posterior *out, const case_source *from) {
    adopt_target(out, product_target(from->dim, quartic_family, 2, 0));
}

static void load_bend(posterior *out, const case_source *from) {
    (void)from;
    adopt_target(out, banana_target(0.5));
}

static void load_funnel(posterior *out, const case_source *from) {
    adopt_target(out, funnel_target(from->dim, 3));
}

static void load_seen_funnel(posterior *out, const case_source *from) {
    adopt_target(out, hierarchy_target(from->dim - 1));
}

static const case_entry law_entries[] = {
    {"gaussian4", GROUP_LAWS, CASE_BOTH, 4, .load = load_gaussian},
    {"gaussian100", GROUP_LAWS, CASE_GRADIENT, 100, .load = load_gaussian},
    {"linear5", GROUP_LAWS, CASE_BOTH, 5, .load = load_linear},
    {"linear20", GROUP_LAWS, CASE_BOTH, 20, .load = load_linear},
    {"student5", GROUP_LAWS, CASE_BOTH, 5, .load = load_student},
    {"laplace2", GROUP_LAWS, CASE_BOTH, 2, .load = load_laplace},
    {"log_gamma2", GROUP_LAWS, CASE_BOTH, 2, .load = load_log_gamma},
    {"quartic2", GROUP_LAWS, CASE_BOTH, 2, .load = load_quartic},
    {"mild_banana", GROUP_LAWS, CASE_BOTH, 2, .load = load_bend},
    {"funnel2", GROUP_LAWS, CASE_GRADIENT | CASE_WARNS, 2, .load = load_funnel},
    {"funnel10", GROUP_LAWS, CASE_GRADIENT | CASE_WARNS, 10, .load = load_funnel},
    {"seen_funnel21", GROUP_LAWS, CASE_GRADIENT, 21, .load = load_seen_funnel},
    {.name = NULL}};

#endif
