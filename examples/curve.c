/* A curve fit with priors, derived quantities and a 95% band. Usage: curve [PLOT.svg [SEED]]
 *
 * An enzyme's rate rises with the concentration c of its substrate, by Michaelis and Menten's law:
 *
 *     rate ~ normal(top c / (half + c), noise)
 *
 * The curve is written once, with companion.h. It serves the likelihood with a tape, and the
 * prediction and the plot without one. Any function of the draws has its own posterior, so neither
 * the derived quantities nor the band needs a formula for propagating errors. */
#define HMALA_IMPLEMENTATION
#include "../hmala.h"
#include "companion.h"
#include "support/band_plot.h"
#include "support/puromycin.h"
#include "support/seed.h"
#include <string.h>

enum { TOP, HALF, NOISE, DIM };
enum { EFFICIENCY, NEW_RATE, DERIVED };
enum { CELLS = 200 }; /* on the tape */

static ad_var curve(ad_tape *t, const ad_var *p, hmala_real concentration) {
    return ad_div(t, ad_scale(t, p[TOP], concentration), ad_shift(t, p[HALF], concentration));
}

static hmala_real curve_at(const hmala_real *x, hmala_real concentration) {
    ad_var p[DIM];
    ad_begin(NULL, p, NULL, x, DIM);
    return curve(NULL, p, concentration).value;
}

/* The priors give orders of magnitude: top is about 200, half is very roughly 0.1, and noise is
 * about 20. */
static hmala_real log_density(const hmala_real *x, hmala_real *gradient, hmala_real *hessian,
                              void *user) {
    ad_var p[DIM];
    ad_tape *t = ad_begin(user, p, gradient, x, DIM);
    (void)hessian;

    ad_var lp = ad_lognormal_lpdf(t, p[TOP], ad_const(log(200)), ad_const(1));
    lp = ad_add(t, lp, ad_lognormal_lpdf(t, p[HALF], ad_const(log(0.1)), ad_const(2)));
    lp = ad_add(t, lp, ad_exponential_lpdf(t, p[NOISE], ad_const(1.0 / 20)));
    for (int i = 0; i < PUROMYCIN_RUNS; i++) {
        const ad_var mean = curve(t, p, puromycin_concentration[i]);
        lp = ad_add(t, lp, ad_normal_lpdf(t, ad_const(puromycin_rate[i]), mean, p[NOISE]));
    }
    return ad_end(t, lp);
}

/* The efficiency is the curve's slope at 0. The new rate is what one more run at 0.4 ppm would
 * measure, so it has noise of its own. */
static void derive(hmala_real *derived, const hmala_real *x, hmala_rng *rng, void *user) {
    (void)user;
    derived[EFFICIENCY] = x[TOP] / x[HALF];
    derived[NEW_RATE] = curve_at(x, 0.4) + x[NOISE] * hmala_rng_normal(rng);
}

static void draw(const char *path, const hmala_report *report) {
    const plot p = {.file = svg_open(path, 640, 420),
                    .left = 65,
                    .top = 30,
                    .width = 555,
                    .height = 340,
                    .x = {.high = 1.2, .label = "substrate concentration (ppm)"},
                    .y = {.high = 250, .label = "rate (counts/min/min)"}};
    if (!p.file) FAIL("cannot write %s: %s", path, strerror(errno));
    plot_axes(&p, "An enzyme treated with puromycin: the median curve and its 95% band", 42);
    plot_band(&p, report, curve_at);
    for (int i = 0; i < PUROMYCIN_RUNS; i++)
        plot_dot(&p, puromycin_concentration[i], puromycin_rate[i], 3, "black");
    if (!svg_close(p.file)) FAIL("cannot write %s: %s", path, strerror(errno));
}

int main(int argc, char **argv) {
    static const char *const names[DIM] = {"top", "half", "noise"};
    static const char *const derived_names[DERIVED] = {"efficiency", "new_rate"};
    static ad_cell cells[CELLS];
    ad_tape tape = {.cells = cells, .capacity = CELLS};
    const hmala_real lower[DIM] = {0, 0, 0}, start[DIM] = {200, 0.1, 20};
    const hmala_model model = {.dim = DIM,
                               .log_density = log_density,
                               .derivatives = HMALA_DERIVATIVES_GRADIENT,
                               .user = &tape,
                               .lower = lower};
    hmala_plan plan = hmala_default_plan();
    hmala_report report;

    if (argc > 3 || (argc > 1 && argv[1][0] == '-')) FAIL("usage: curve [PLOT.svg [SEED]]");
    if (argc > 2) plan.options.seed = must_parse_seed(argv[2]);
    plan.names = names;
    plan.derive = derive;
    plan.derived_count = DERIVED;
    plan.derived_names = derived_names;

    const size_t size = hmala_sample_size(&model, &plan);
    void *memory = must_allocate(size, 1);
    require(hmala_sample(&report, &model, start, &plan, memory, size));
    if (tape.error) FAIL("%s", tape.error);
    require(hmala_print_report(stdout, &report));
    if (argc > 1)
        draw(argv[1], &report);
    else
        puts("Give a file name, such as curve.svg, to draw the curve and its band.");
    free(memory);
    return report.warnings != 0;
}
