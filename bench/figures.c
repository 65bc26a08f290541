/* Redraws the three figures of House's paper from their captions. Usage: figures FOLDER */
#define HMALA_IMPLEMENTATION
#include "../hmala.h"
#include "../examples/support/compare.h"
#include "../examples/support/fail.h"
#include "../examples/support/paper_models.h"
#include "../examples/support/svg.h"
#include "timing.h"

enum { CHAINS = 100, LENGTH = 10000, DELTAS = 13 };

static FILE *open_figure(const char *folder, int number, int height) {
    char path[4096];
    snprintf(path, sizeof path, "%s/figure%d.svg", folder, number);
    FILE *file = svg_open(path, 900, height);
    if (!file) FAIL("cannot write %s", path);
    return file;
}

/* Neal's N / (1 + 2 sum of autocorrelations), with the sum cut off where they first fall below
 * 0.05. A chain that never moves counts as one draw. */
static double autocorrelation_ess(const double *draws, int parameter) {
    static double x[LENGTH];
    double mean = 0, time = 1;
    for (int i = 0; i < LENGTH; i++) mean += x[i] = draws[2 * i + parameter] - draws[parameter];
    for (int i = 0; i < LENGTH; i++) x[i] -= mean / LENGTH;
    const double variance = hmala__dot(x, x, LENGTH);
    for (size_t lag = 1; lag < LENGTH && variance > 0; lag++) {
        const double correlation = hmala__dot(x, x + lag, LENGTH - lag) / variance;
        if (correlation < 0.05) break;
        time += 2 * correlation;
    }
    return variance > 0 ? LENGTH / time : 1;
}

typedef struct spread {
    double delta, mean, low, high;
} spread;

static void measure_ess(spread *r, spread *p, const hmala_model *model, const sampler *how,
                        double delta) {
    static double draws[2 * LENGTH];
    const double start[2] = {1.5, 0.4};
    double ess[2][CHAINS], acceptance = 0;
    for (int k = 0; k < CHAINS; k++) {
        const hmala_status status =
            run_chain(draws, &acceptance, LENGTH, model, start, how, delta, k);
        if (status != HMALA_OK)
            FAIL("%s at delta = %g: %s", how->name, delta, hmala_status_text(status));
        for (int i = 0; i < 2; i++) ess[i][k] = autocorrelation_ess(draws, i);
    }
    for (int i = 0; i < 2; i++) {
        spread made = {delta, 0, 0, 0};
        qsort(ess[i], CHAINS, sizeof(double), compare_doubles);
        for (int k = 0; k < CHAINS; k++) made.mean += ess[i][k] / CHAINS;
        made.low = median(ess[i], CHAINS / 2);
        made.high = median(ess[i] + CHAINS / 2, CHAINS / 2);
        *(i ? p : r) = made;
    }
}

/* Returns the point with the best mean. */
static spread plot_spreads(const plot *panel, const spread *points, const char *colour) {
    spread best = points[0];
    plot_begin_band(panel, colour);
    for (int i = 0; i < DELTAS; i++) plot_to(panel, i > 0, points[i].delta, points[i].low);
    for (int i = DELTAS; i-- > 0;) plot_to(panel, 1, points[i].delta, points[i].high);
    plot_end(panel);
    plot_begin(panel, colour, 2);
    for (int i = 0; i < DELTAS; i++) {
        plot_to(panel, i > 0, points[i].delta, points[i].mean);
        if (points[i].mean > best.mean) best = points[i];
    }
    plot_end(panel);
    return best;
}

static void figure_ess(FILE *file, const hmala_model *model) {
    static const double ranges[SAMPLERS][2] = {{0.003, 10}, {0.0002, 0.03}, {0.003, 3}};
    static const char *const titles[2] = {"Parameter r", "Parameter p"};
    spread points[2][SAMPLERS][DELTAS];
    for (int s = 0; s < SAMPLERS; s++) {
        for (int i = 0; i < DELTAS; i++) {
            const double delta =
                ranges[s][0] * pow(ranges[s][1] / ranges[s][0], i / (DELTAS - 1.0));
            fprintf(stderr, "\rFigure 1: %d of %d step sizes", s * DELTAS + i + 1,
                    SAMPLERS * DELTAS);
            measure_ess(&points[0][s][i], &points[1][s][i], model, samplers + s, delta);
        }
        svg_key(file, 70 + 90.0 * s, 22, svg_colour(s), samplers[s].name);
    }
    fputc('\n', stderr);
    svg_text(file, 880, 22, "end", 0, "Lines: mean of 100 chains. Bands: the middle 50%.");
    for (int i = 0; i < 2; i++) {
        const plot panel = {file,
                            70 + 440.0 * i,
                            55,
                            370,
                            260,
                            {1e-4, 10, 1, "step size δ"},
                            {0, 700, 0, "ESS in 10,000 steps"}};
        plot_axes(&panel, titles[i], 42);
        for (int s = 0; s < SAMPLERS; s++) {
            const spread best = plot_spreads(&panel, points[i][s], svg_colour(s));
            printf("%s, %s: best mean ESS %.0f, at delta = %.2g\n", titles[i], samplers[s].name,
                   best.mean, best.delta);
        }
    }
}

enum { GRID = 70 };

static double grid_value(const axis *along, double index) {
    return along->low + (along->high - along->low) * (index + 0.5) / GRID;
}

/* Marching squares: in each cell, joins the points where the level crosses its sides. */
static void plot_contour(const plot *panel, double (*heights)[GRID], double level) {
    static const int across[5] = {0, 1, 1, 0, 0}, up[5] = {0, 0, 1, 1, 0};
    plot_begin(panel, "#888", 0.8);
    for (int cell = 0; cell < (GRID - 1) * (GRID - 1); cell++) {
        const int i = cell / (GRID - 1), j = cell % (GRID - 1);
        for (int side = 0, crossings = 0; side < 4; side++) {
            const double from = heights[i + across[side]][j + up[side]] - level;
            const double to = heights[i + across[side + 1]][j + up[side + 1]] - level;
            if ((from < 0) == (to < 0)) continue;
            const double share = from / (from - to);
            plot_to(
                panel, crossings++ % 2,
                grid_value(&panel->x, i + across[side] + share * (across[side + 1] - across[side])),
                grid_value(&panel->y, j + up[side] + share * (up[side + 1] - up[side])));
        }
    }
    plot_end(panel);
}

static void plot_density(const plot *panel, const hmala_model *model) {
    static double heights[GRID][GRID];
    double top = -HUGE_VAL;
    for (int i = 0; i < GRID; i++) {
        for (int j = 0; j < GRID; j++) {
            const double x[2] = {grid_value(&panel->x, i), grid_value(&panel->y, j)};
            heights[i][j] = model->log_density(x, NULL, NULL, model->user);
            top = fmax(top, heights[i][j]);
        }
    }
    for (int sds = 1; sds <= 4; sds++) plot_contour(panel, heights, top - sds * sds / 2.0);
}

typedef struct clouds {
    int count;
    double deltas[SAMPLERS], points[3][2];
    axis x, y;
} clouds;

/* MALA's proposal is HMALA's with no Hessian, and the random walk's has no gradient either. Returns
 * how many proposals fell outside the axes. */
static int plot_cloud(const plot *panel, const hmala_model *model, const clouds *how, int order,
                      int point) {
    static unsigned char work[4096];
    const double *x = how->points[point];
    double gradient[2] = {0}, hessian[4] = {0}, mean[2], factor[4], draw[2];
    hmala_rng rng;
    int outside = 0;
    hmala_rng_seed(&rng, (uint64_t)point);
    model->log_density(x, order > 0 ? gradient : NULL, order > 1 ? hessian : NULL, model->user);
    hmala_status status =
        hmala_proposal(mean, factor, gradient, hessian, how->deltas[order], 2, work, sizeof work);
    if (status != HMALA_OK) FAIL("%s", hmala_status_text(status));
    mean[0] += x[0], mean[1] += x[1];
    for (int i = 0; i < how->count; i++) {
        status = hmala_gaussian_draw(&rng, draw, mean, factor, 2);
        outside += status != HMALA_OK || !plot_dot(panel, draw[0], draw[1], 1.3, svg_colour(point));
    }
    return outside;
}

static void figure_clouds(FILE *file, const hmala_model *model, const clouds *how) {
    char text[96];
    for (int s = 0; s < SAMPLERS; s++) {
        const plot panel = {file, 55 + 295.0 * s, 55, 240, 240, how->x, how->y};
        int outside = 0;
        snprintf(text, sizeof text, "%s, δ = %g", samplers[s].name, how->deltas[s]);
        plot_axes(&panel, text, 36);
        plot_density(&panel, model);
        for (int i = 0; i < 3; i++) outside += plot_cloud(&panel, model, how, s, i);
        for (int i = 0; i < 3; i++) {
            plot_dot(&panel, how->points[i][0], how->points[i][1], 5, "black");
            plot_dot(&panel, how->points[i][0], how->points[i][1], 3, svg_colour(i));
        }
        snprintf(text, sizeof text, "%d of %d fall outside the axes", outside, 3 * how->count);
        svg_text(file, panel.left + 120, 346, "middle", 0, text);
    }
    for (int i = 0; i < 3; i++) {
        snprintf(text, sizeof text, "proposals from (%g, %g)", how->points[i][0],
                 how->points[i][1]);
        svg_key(file, 55 + 210.0 * i, 22, svg_colour(i), text);
    }
    svg_key(file, 685, 22, "#888", "density contours");
}

int main(int argc, char **argv) {
    static const clouds counts_clouds = {200,
                                         {0.6, 0.006, 0.5},
                                         {{0.7, 0.58}, {1.5, 0.4}, {3, 0.22}},
                                         {0, 5, 0, "r"},
                                         {0, 1, 0, "p"}};
    static const clouds mixture_clouds = {
        300, {2, 2, 6}, {{4, 4}, {0, 0}, {-8, 2}}, {-13, 13, 0, "θ₁"}, {-13, 13, 0, "θ₂"}};
    count_table counts = simulated_counts;
    const hmala_model negbin = {.dim = 2,
                                .log_density = negbin_log_density,
                                .derivatives = HMALA_DERIVATIVES_HESSIAN,
                                .user = &counts,
                                .lower = negbin_lower,
                                .upper = negbin_upper};
    const hmala_model mixture = {
        .dim = 2, .log_density = mixture_log_density, .derivatives = HMALA_DERIVATIVES_HESSIAN};
    if (argc != 2) FAIL("usage: figures FOLDER");
    for (int number = 1; number <= 3; number++) {
        FILE *file = open_figure(argv[1], number, 360);
        if (number == 1) figure_ess(file, &negbin);
        if (number == 2) figure_clouds(file, &negbin, &counts_clouds);
        if (number == 3) figure_clouds(file, &mixture, &mixture_clouds);
        if (!svg_close(file)) FAIL("cannot write figure %d", number);
        fprintf(stderr, "Figure %d: written\n", number);
    }
    return 0;
}
