/* A curve through points with error bars: the best fit, then the posterior, then a picture of both.
 * Usage: fit [PLOT.svg [SEED]]
 *
 * A galaxy turns faster with the distance r from its centre, and then levels off:
 *
 *     speed = top u / (1 + u^sharpness)^(1 / sharpness),   where u = r / bend
 *
 * To fit your own data, change the curve, the points, and the names, bounds and start in main. No
 * derivatives are needed. */
#define HMALA_IMPLEMENTATION
#include "../hmala.h"
#include "companion.h"
#include "support/band_plot.h"
#include "support/corner_plot.h"
#include "support/galaxy.h"
#include "support/seed.h"
#include <string.h>

enum { TOP, BEND, SHARPNESS, DIM };

static double curve(const double *x, double radius) {
    const double u = radius / x[BEND];
    return x[TOP] * u / pow(1 + pow(u, x[SHARPNESS]), 1 / x[SHARPNESS]);
}

/* Each miss is counted in error bars. The squares add up to chi-square, and companion.h makes that
 * into the log density -chi^2 / 2. This takes the errors to be normal and independent. */
static void residuals(double *r, double *jacobian, const double *x, void *user) {
    (void)jacobian, (void)user;
    for (int i = 0; i < GALAXY_POINTS; i++)
        r[i] = (curve(x, galaxy[i].radius) - galaxy[i].speed) / galaxy[i].error;
}

/* These errors come from the curvature at the top, so they suppose that the posterior is Gaussian.
 * If the curve and the error bars are right, chi-square is near its degrees of freedom. */
static void print_best_fit(const hmala_optimum *best, const char *const *names) {
    double errors[DIM];
    printf("%-10s %10s %10s   correlations\n", "", "best fit", "error");
    for (int i = 0; i < DIM; i++) {
        errors[i] = sqrt(best->covariance[i * DIM + i]);
        printf("%-10s %10.6g %10.3g ", names[i], best->x[i], errors[i]);
        for (int j = 0; j <= i; j++)
            printf(" %6.3f", best->covariance[i * DIM + j] / (errors[i] * errors[j]));
        putchar('\n');
    }
    printf("chi-square %.2f, with %d degrees of freedom\n", -2 * best->log_density,
           GALAXY_POINTS - DIM);
    for (unsigned bit = 1; bit <= best->warnings; bit *= 2)
        if (best->warnings & bit) printf("Warning: %s\n", hmala_warning_text((hmala_warning)bit));
    putchar('\n');
}

static void draw(const char *path, const hmala_report *report, const hmala_optimum *best) {
    const plot p = {.file = svg_open(path, 1040, 490),
                    .left = 60,
                    .top = 30,
                    .width = 470,
                    .height = 410,
                    .x = {.high = 12, .label = "distance from the centre (kpc)"},
                    .y = {.high = 125, .label = "speed (km/s)"}};
    if (!p.file) FAIL("cannot write %s: %s", path, strerror(errno));
    plot_axes(&p, "The rotation of ESO 116-G012: the median curve and its 95% band", 38);
    plot_band(&p, report, curve);
    for (int i = 0; i < GALAXY_POINTS; i++)
        plot_error_bar(&p, galaxy[i].radius, galaxy[i].speed, galaxy[i].error);
    plot_corner(p.file, 610, p.top, p.height, report, best);
    if (!svg_close(p.file)) FAIL("cannot write %s: %s", path, strerror(errno));
}

int main(int argc, char **argv) {
    static const char *const names[DIM] = {"top", "bend", "sharpness"};
    static double work[AD_LEAST_SQUARES_WORK(GALAXY_POINTS, DIM)];
    /* The prior is flat between the bounds. The start need only be rough. */
    const double lower[DIM] = {0, 0.1, 0.5}, upper[DIM] = {500, 50, 20}, start[DIM] = {100, 10, 1};
    ad_least_squares problem = {.dim = DIM,
                                .rows = GALAXY_POINTS,
                                .residuals = residuals,
                                .lower = lower,
                                .upper = upper,
                                .work = work,
                                .capacity = sizeof work / sizeof *work};
    hmala_plan plan = hmala_default_plan();
    hmala_model model;
    hmala_optimum best;
    hmala_report report;

    if (argc > 3 || (argc > 1 && argv[1][0] == '-')) FAIL("usage: fit [PLOT.svg [SEED]]");
    if (argc > 2) plan.options.seed = must_parse_seed(argv[2]);
    plan.names = names;
    plan.draws = 4000; /* The default is 1000, but a long tail takes more. */
    require(ad_least_squares_model(&model, &problem));

    const size_t best_size = hmala_optimize_size(&model, NULL);
    void *best_memory = must_allocate(best_size, 1);
    require(hmala_optimize(&best, &model, start, NULL, best_memory, best_size));
    print_best_fit(&best, names);

    /* Draws suppose no shape, and here they show a bent ridge with a long tail, which the errors
     * above miss. They start afresh, since a best fit may lie on a bound and a start may not. With
     * so few parameters, derivatives by differences would not repay their cost. */
    model.derivatives = HMALA_DERIVATIVES_NONE;
    const size_t run_size = hmala_sample_size(&model, &plan);
    void *run_memory = must_allocate(run_size, 1);
    require(hmala_sample(&report, &model, start, &plan, run_memory, run_size));
    require(hmala_print_report(stdout, &report));

    if (argc > 1)
        draw(argv[1], &report, &best);
    else
        puts("Give a file name, such as fit.svg, to draw the band and a corner plot.");
    free(run_memory);
    free(best_memory);
    return best.warnings != 0 || report.warnings != 0;
}
