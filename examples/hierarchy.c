/* A correlated hierarchy, with its gradient from companion.h. Usage: hierarchy [SEED]
 *
 * Each of 27 children has a straight growth line of their own. Do larger children grow faster?
 *
 *     distance ~ normal(size[child] + growth[child] (age - 11), noise)
 *     (size, growth) ~ normal in two dimensions, with two means, two sds and a correlation
 *
 * Four visits say little about one child's growth, so its sd may be near 0, where the children's
 * values would be squeezed into a funnel. The cure is to non-centre: sample standard normals z, and
 * make each child's pair as mean + sd (L z), where L is the correlation's Cholesky factor.
 *
 * Compiling with -O2 makes this run many times faster. */
#define HMALA_IMPLEMENTATION
#include "../hmala.h"
#include "companion.h"
#include "support/orthodont.h"
#include "support/seed.h"

enum { SIZE, GROWTH, EFFECTS };
enum { CHILDREN = ORTHODONT_CHILDREN, ROWS = CHILDREN * ORTHODONT_VISITS, MIDDLE_AGE = 11 };
enum { CELLS = 1000 }; /* A tape that is too small says how many cells it needs. */

/* Where each group of parameters begins. The correlation is sampled through a map. */
enum {
    MEAN,
    SD = MEAN + EFFECTS,
    NOISE = SD + EFFECTS,
    UNBOUNDED_CORRELATION,
    Z = UNBOUNDED_CORRELATION + EFFECTS * (EFFECTS - 1) / 2,
    DIM = Z + CHILDREN * EFFECTS
};
enum { CORRELATION, FIRST_SIZE, FIRST_GROWTH, DERIVED };

/* A row for each visit, so that children need not have equally many. */
typedef struct study {
    int child[ROWS];
    hmala_real years[ROWS], distance[ROWS];
    ad_tape tape;
} study;

/* One child's size or growth. */
static ad_var effect(ad_tape *t, const ad_var *p, const ad_var *factor, int child, int which) {
    const ad_var mixed =
        ad_dot(t, &factor[(ptrdiff_t)which * EFFECTS], &p[Z + child * EFFECTS], which + 1);
    return ad_mul_add(t, p[SD + which], mixed, p[MEAN + which]);
}

/* The sds have lower bounds of 0, which makes their priors half-normal. LKJ(2) leans gently away
 * from perfect correlation. */
static ad_var log_prior(ad_tape *t, const ad_var *p, const ad_var *factor) {
    const ad_var zero = ad_const(0);
    const ad_var terms[] = {ad_normal_lpdf(t, p[MEAN + SIZE], ad_const(25), ad_const(10)),
                            ad_normal_lpdf(t, p[MEAN + GROWTH], zero, ad_const(2)),
                            ad_normal_lpdf(t, p[SD + SIZE], zero, ad_const(5)),
                            ad_normal_lpdf(t, p[SD + GROWTH], zero, ad_const(1)),
                            ad_normal_lpdf(t, p[NOISE], zero, ad_const(5)),
                            ad_lkj_cholesky_lpdf(t, factor, EFFECTS, 2),
                            ad_normal_each(t, &p[Z], CHILDREN * EFFECTS, zero, ad_const(1))};
    return ad_sum(t, terms, sizeof terms / sizeof *terms);
}

static hmala_real log_density(const hmala_real *x, hmala_real *gradient, hmala_real *hessian,
                              void *user) {
    study *data = user;
    ad_var p[DIM], factor[EFFECTS * EFFECTS], size[CHILDREN], growth[CHILDREN];
    ad_tape *t = ad_begin(&data->tape, p, gradient, x, DIM);
    (void)hessian;

    const ad_var log_jacobian =
        ad_correlation_cholesky(t, factor, &p[UNBOUNDED_CORRELATION], EFFECTS);
    for (int child = 0; child < CHILDREN; child++) {
        size[child] = effect(t, p, factor, child, SIZE);
        growth[child] = effect(t, p, factor, child, GROWTH);
    }
    const ad_term line[] = {ad_by_group(size, CHILDREN, data->child, NULL),
                            ad_by_group(growth, CHILDREN, data->child, data->years)};
    const ad_var log_likelihood = ad_normal_sum(t, data->distance, ROWS, line, 2, p[NOISE]);
    return ad_end(t, ad_add(t, ad_add(t, log_prior(t, p, factor), log_jacobian), log_likelihood));
}

/* With no tape, the model's own parts turn a draw into the quantities that mean something. */
static void derive(hmala_real *derived, const hmala_real *x, hmala_rng *rng, void *user) {
    ad_var p[DIM], factor[EFFECTS * EFFECTS];
    (void)rng, (void)user;
    ad_begin(NULL, p, NULL, x, DIM);
    ad_correlation_cholesky(NULL, factor, &p[UNBOUNDED_CORRELATION], EFFECTS);
    derived[CORRELATION] = factor[GROWTH * EFFECTS + SIZE].value;
    derived[FIRST_SIZE] = effect(NULL, p, factor, 0, SIZE).value;
    derived[FIRST_GROWTH] = effect(NULL, p, factor, 0, GROWTH).value;
}

static void read_visits(study *data) {
    for (int row = 0; row < ROWS; row++) {
        const int child = row / ORTHODONT_VISITS, visit = row % ORTHODONT_VISITS;
        data->child[row] = child;
        data->years[row] = orthodont_age[visit] - MIDDLE_AGE;
        data->distance[row] = orthodont_distance[child][visit];
    }
}

/* The 54 values of z are of no interest, unless there is a warning to explain. */
static hmala_status print(const hmala_report *report) {
    if (report->warnings) return hmala_print_report(stdout, report);
    puts("The population, in mm at age 11 and mm a year:");
    hmala_print_summary(stdout, report->summaries, report->plan.names, NOISE + 1);
    puts("\nThe correlation of size with growth, and the first child's line:");
    return hmala_print_summary(stdout, report->summaries + DIM, report->plan.derived_names,
                               DERIVED);
}

int main(int argc, char **argv) {
    static const char *const names[DIM] = {"mean_size", "mean_growth", "sd_size",
                                           "sd_growth", "noise",       "atanh_correlation"};
    static const char *const derived_names[DERIVED] = {"correlation", "first_size", "first_growth"};
    static ad_cell cells[CELLS];
    study data = {.tape = {.cells = cells, .capacity = CELLS}};
    hmala_real lower[DIM], start[DIM] = {0};
    const hmala_model model = {.dim = DIM,
                               .log_density = log_density,
                               .derivatives = HMALA_DERIVATIVES_GRADIENT,
                               .user = &data,
                               .lower = lower};
    hmala_plan plan = hmala_default_plan();
    hmala_report report;

    if (argc > 2) FAIL("usage: hierarchy [SEED]");
    if (argc > 1) plan.options.seed = must_parse_seed(argv[1]);
    plan.names = names;
    plan.derive = derive;
    plan.derived_count = DERIVED;
    plan.derived_names = derived_names;

    read_visits(&data);
    for (int i = 0; i < DIM; i++) lower[i] = -INFINITY;
    for (int i = SD; i <= NOISE; i++) lower[i] = 0, start[i] = 1;
    start[MEAN + SIZE] = 25;

    const size_t size = hmala_sample_size(&model, &plan);
    void *memory = must_allocate(size, 1);
    hmala_status status = hmala_sample(&report, &model, start, &plan, memory, size);
    if (status == HMALA_OK) status = print(&report);
    free(memory);
    if (data.tape.error) FAIL("%s", data.tape.error);
    if (status != HMALA_OK) FAIL("%s", hmala_status_text(status));
    return report.warnings != 0;
}
