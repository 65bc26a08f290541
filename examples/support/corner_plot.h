/* A corner plot: each parameter's density on the diagonal, and each pair's draws below it. The best
 * fit's Gaussian is drawn over both, to show how far its errors can be trusted. */
#ifndef CORNER_PLOT_H
#define CORNER_PLOT_H

#include "trace_plots.h"

enum { CORNER_DOTS = 1000, CORNER_GAP = 10, ELLIPSE_POINTS = 72 };

#define CORNER_TWO_PI 6.283185307179586

static inline double best_covariance(const hmala_report *report, const hmala_optimum *best, int i,
                                     int j) {
    return best->covariance[i * report->dim + j];
}

/* An axis that holds the draws, and three of the best fit's errors each way. */
static inline axis corner_range(const hmala_report *report, const hmala_optimum *best,
                                int parameter) {
    const double reach = 3 * sqrt(best_covariance(report, best, parameter, parameter));
    axis range = range_of_draws(report, report->plan.chains, parameter);
    range.low = fmin(range.low, best->x[parameter] - reach);
    range.high = fmax(range.high, best->x[parameter] + reach);
    return range;
}

/* The panel comes with its place and its x axis. */
static inline void plot_marginal(plot panel, const hmala_report *report, const hmala_optimum *best,
                                 int parameter) {
    const double variance = best_covariance(report, best, parameter, parameter);
    double curves[2][DENSITY_BINS + 1] = {{0}}; /* of the draws, and of the best fit */
    for (int chain = 0; chain < report->plan.chains; chain++) {
        double density[DENSITY_BINS + 1];
        estimate_density(density, report, chain, parameter, &panel.x);
        for (int i = 0; i <= DENSITY_BINS; i++) curves[0][i] += density[i] / report->plan.chains;
    }
    const int count = variance > 0 ? 2 : 1;
    panel.y = (axis){0, 0, 0, NULL};
    for (int i = 0; i <= DENSITY_BINS; i++) {
        const double offset = bin_place(&panel.x, i) - best->x[parameter];
        if (variance > 0)
            curves[1][i] = exp(-offset * offset / (2 * variance)) / sqrt(CORNER_TWO_PI * variance);
        panel.y.high = fmax(panel.y.high, 1.1 * fmax(curves[0][i], curves[1][i]));
    }
    plot_axes(&panel, "", 0);
    for (int k = 0; k < count; k++) {
        plot_begin(&panel, svg_colour(k), 1.5);
        for (int i = 0; i <= DENSITY_BINS; i++)
            plot_to(&panel, i > 0, bin_place(&panel.x, i), curves[k][i]);
        plot_end(&panel);
    }
}

/* The ellipse holds 95% of the best fit's Gaussian. It is a circle, bent by the Cholesky factor. */
static inline void plot_pair(const plot *panel, const hmala_report *report,
                             const hmala_optimum *best, int across, int up) {
    const size_t draws = (size_t)report->plan.chains * report->draws_per_chain;
    const double radius = sqrt(-2 * log(0.05));
    const double width = sqrt(best_covariance(report, best, across, across));
    const double lean = best_covariance(report, best, up, across) / width;
    const double height = sqrt(best_covariance(report, best, up, up) - lean * lean);
    plot_axes(panel, "", 38);
    fputs("<g fill-opacity='0.4'>\n", panel->file);
    for (size_t d = 0; d < draws; d += (draws + CORNER_DOTS - 1) / CORNER_DOTS) {
        const hmala_real *x = report->draws + d * (size_t)report->dim;
        plot_dot(panel, x[across], x[up], 1, svg_colour(0));
    }
    fputs("</g>\n", panel->file);
    if (!(height > 0)) return;
    plot_begin(panel, svg_colour(1), 1.5);
    for (int i = 0; i <= ELLIPSE_POINTS; i++) {
        const double angle = CORNER_TWO_PI * i / ELLIPSE_POINTS;
        plot_to(panel, i > 0, best->x[across] + radius * width * cos(angle),
                best->x[up] + radius * (lean * cos(angle) + height * sin(angle)));
    }
    plot_end(panel);
    plot_dot(panel, best->x[across], best->x[up], 2.5, svg_colour(1));
}

/* Fills a square of side pixels, with labels below it and to its left. The plan must have names. A
 * best fit with no covariance, as on a bound, is left out of those panels. */
static inline void plot_corner(FILE *file, double left, double top, double side,
                               const hmala_report *report, const hmala_optimum *best) {
    const double pitch = (side + CORNER_GAP) / report->dim, size = pitch - CORNER_GAP;
    for (int row = 0; row < report->dim; row++) {
        for (int column = 0; column <= row; column++) {
            plot panel = {file,
                          left + pitch * column,
                          top + pitch * row,
                          size,
                          size,
                          corner_range(report, best, column),
                          corner_range(report, best, row)};
            panel.x.label = row == report->dim - 1 ? report->plan.names[column] : NULL;
            panel.y.label = column == 0 ? report->plan.names[row] : NULL;
            if (column == row)
                plot_marginal(panel, report, best, row);
            else
                plot_pair(&panel, report, best, column, row);
        }
    }
    svg_key(file, left + pitch + CORNER_GAP, top + 20, svg_colour(0), "draws from the posterior");
    svg_key(file, left + pitch + CORNER_GAP, top + 38, svg_colour(1),
            "the best fit's Gaussian, and 95% of it");
}

#endif
