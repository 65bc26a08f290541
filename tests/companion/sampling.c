/* Samples a known law through each map, and compares its moments. Usage: sampling [SEED] */
#include "../../hmala.h"
#include "../../examples/companion.h"
#include "../../examples/support/seed.h"

enum { ORDER = 4, PAIRS = ORDER * (ORDER - 1) / 2, CELLS = 300 };
enum { LKJ_SHAPE = 2 };

/* A mean may miss by this many Monte Carlo errors. The 28 of them then fail together by chance
 * about once in a million runs. */
static const double allowed_errors = 5.5;

/* Returns the log density, and fills the quantities whose moments are known. */
typedef ad_var law(ad_tape *t, ad_var *quantities, const ad_var *p);

typedef struct trial {
    const char *name;
    law *density;
    int dim, quantities;
    double means[PAIRS], squares[PAIRS];
    ad_tape tape;
} trial;

static ad_var dirichlet(ad_tape *t, ad_var *shares, const ad_var *p) {
    const ad_var alpha[ORDER] = {ad_const(1), ad_const(4), ad_const(2), ad_const(3)};
    const ad_var log_jacobian = ad_simplex(t, shares, p, ORDER);
    return ad_add(t, log_jacobian, ad_dirichlet_lpdf(t, shares, alpha, ORDER));
}

/* Sorted standard normals. Their distribution function turns them into sorted uniforms. */
static ad_var sorted_normals(ad_tape *t, ad_var *uniforms, const ad_var *p) {
    ad_var values[ORDER];
    const ad_var log_jacobian = ad_ordered(t, values, p, ORDER);
    for (int i = 0; i < ORDER; i++) uniforms[i] = ad_const(erfc(-values[i].value / sqrt(2)) / 2);
    return ad_add(t, log_jacobian, ad_normal_each(t, values, ORDER, ad_const(0), ad_const(1)));
}

static ad_var lkj(ad_tape *t, ad_var *correlations, const ad_var *p) {
    ad_var factor[ORDER * ORDER];
    const ad_var log_jacobian = ad_correlation_cholesky(t, factor, p, ORDER);
    for (ptrdiff_t i = 0; i < ORDER; i++)
        for (ptrdiff_t j = 0; j < i; j++)
            *correlations++ = ad_dot(NULL, factor + i * ORDER, factor + j * ORDER, ORDER);
    return ad_add(t, log_jacobian, ad_lkj_cholesky_lpdf(t, factor, ORDER, LKJ_SHAPE));
}

static double log_density(const double *x, double *gradient, double *hessian, void *user) {
    trial *self = user;
    ad_var p[PAIRS], quantities[PAIRS];
    ad_tape *t = ad_begin(&self->tape, p, gradient, x, self->dim);
    (void)hessian;
    return ad_end(t, self->density(t, quantities, p));
}

static void derive(double *moments, const double *x, hmala_rng *rng, void *user) {
    const trial *self = user;
    ad_var p[PAIRS], quantities[PAIRS];
    (void)rng;
    self->density(ad_begin(NULL, p, NULL, x, self->dim), quantities, p);
    for (int i = 0; i < self->quantities; i++) {
        moments[i] = quantities[i].value;
        moments[self->quantities + i] = quantities[i].value * quantities[i].value;
    }
}

/* The floor on the ESS keeps a poor run from passing by its wide errors. */
static int matches(const hmala_summary *summary, double truth) {
    if (fabs(summary->mean - truth) < allowed_errors * summary->mcse && summary->ess_bulk > 400)
        return 1;
    printf("%g +- %g, with an ESS of %g, should be %g\n", summary->mean, summary->mcse,
           summary->ess_bulk, truth);
    return 0;
}

static void run(trial *self, uint64_t seed) {
    static ad_cell cells[CELLS];
    const double start[PAIRS] = {0};
    const hmala_model model = {.dim = self->dim,
                               .log_density = log_density,
                               .derivatives = HMALA_DERIVATIVES_GRADIENT,
                               .user = self};
    hmala_plan plan = hmala_default_plan();
    hmala_report report;
    self->tape = (ad_tape){.cells = cells, .capacity = CELLS};
    plan.options.seed = seed;
    plan.derive = derive;
    plan.derived_count = 2 * self->quantities;
    plan.user = self;
    const size_t size = hmala_sample_size(&model, &plan);
    void *memory = must_allocate(size, 1);
    int good =
        hmala_sample(&report, &model, start, &plan, memory, size) == HMALA_OK && !self->tape.error;
    for (int i = 0; good && i < self->quantities; i++) {
        const hmala_summary *derived = report.summaries + self->dim;
        good = matches(derived + i, self->means[i]) &&
               matches(derived + self->quantities + i, self->squares[i]);
    }
    printf("%s companion samples %s\n", good ? "ok" : "FAIL", self->name);
    free(memory);
}

static void set_beta_moments(trial *self, int i, double a, double b) {
    self->means[i] = a / (a + b);
    self->squares[i] = self->means[i] * (a + 1) / (a + b + 1);
}

/* A Dirichlet share and a sorted uniform are both beta. So is an LKJ correlation, stretched over -1
 * to 1, with both shapes equal to LKJ_SHAPE - 1 + ORDER / 2. */
int main(int argc, char **argv) {
    static const double alpha[ORDER] = {1, 4, 2, 3}, total = 10;
    const uint64_t seed = argc > 1 ? must_parse_seed(argv[1]) : 0;
    trial simplex = {.name = "a Dirichlet law through the simplex",
                     .density = dirichlet,
                     .dim = ORDER - 1,
                     .quantities = ORDER};
    trial ordered = {.name = "order statistics through the ordered map",
                     .density = sorted_normals,
                     .dim = ORDER,
                     .quantities = ORDER};
    trial correlation = {.name = "an LKJ law through the correlation map",
                         .density = lkj,
                         .dim = PAIRS,
                         .quantities = PAIRS};
    for (int i = 0; i < ORDER; i++) {
        set_beta_moments(&simplex, i, alpha[i], total - alpha[i]);
        set_beta_moments(&ordered, i, i + 1, ORDER - i);
    }
    for (int i = 0; i < PAIRS; i++) correlation.squares[i] = 1.0 / (2 * LKJ_SHAPE + ORDER - 1);
    run(&simplex, seed);
    run(&ordered, seed);
    run(&correlation, seed);
    return 0;
}
