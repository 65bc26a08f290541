/* A trace and a density for each parameter of a report, coloured by chain. */
#ifndef TRACE_PLOTS_H
#define TRACE_PLOTS_H

#include "../../hmala.h"
#include "svg.h"

enum { DENSITY_BINS = 120, TRACE_POINTS = 500, PLOTTED_CHAINS = SVG_COLOURS };

static inline double plotted_draw(const hmala_report *report, int chain, size_t draw,
                                  int parameter) {
    return report->draws[((size_t)chain * report->draws_per_chain + draw) * (size_t)report->dim +
                         (size_t)parameter];
}

/* An axis that holds the first chains' draws, with a margin. */
static inline axis range_of_draws(const hmala_report *report, int chains, int parameter) {
    axis range = {HUGE_VAL, -HUGE_VAL, 0, "value"};
    for (int k = 0; k < chains; k++) {
        for (size_t i = 0; i < report->draws_per_chain; i++) {
            range.low = fmin(range.low, plotted_draw(report, k, i, parameter));
            range.high = fmax(range.high, plotted_draw(report, k, i, parameter));
        }
    }
    const double margin =
        range.high > range.low ? (range.high - range.low) / 20 : 1 + fabs(range.low);
    range.low -= margin, range.high += margin;
    return range;
}

static inline double bin_place(const axis *range, int bin) {
    return range->low + (range->high - range->low) * bin / DENSITY_BINS;
}

/* A binned Gaussian kernel estimate, with Silverman's bandwidth. Returns its peak. */
static inline double estimate_density(double *density, const hmala_report *report, int chain,
                                      int parameter, const axis *range) {
    const hmala_summary *summary = report->summaries + parameter;
    const double count = (double)report->draws_per_chain,
                 bin = (range->high - range->low) / DENSITY_BINS;
    const double width = fmax(1.06 * (summary->q95 - summary->q5) / 3.29 * pow(count, -0.2), bin);
    double counts[DENSITY_BINS + 1] = {0}, peak = 0;
    for (size_t i = 0; i < report->draws_per_chain; i++)
        counts[lround(DENSITY_BINS *
                      axis_share(range, plotted_draw(report, chain, i, parameter)))]++;
    for (int i = 0; i <= DENSITY_BINS; i++) {
        density[i] = 0;
        for (int j = 0; j <= DENSITY_BINS; j++)
            density[i] +=
                counts[j] * exp(-pow((i - j) * bin / width, 2) / 2) / (2.506628 * width * count);
        peak = fmax(peak, density[i]);
    }
    return peak;
}

static inline void plot_parameter(FILE *file, const hmala_report *report, int chains, int parameter,
                                  const char *name) {
    const size_t length = report->draws_per_chain,
                 skip = (length + TRACE_POINTS - 1) / TRACE_POINTS;
    const double top = 55 + 190.0 * parameter;
    double densities[PLOTTED_CHAINS][DENSITY_BINS + 1], peak = 0;
    const axis range = range_of_draws(report, chains, parameter);
    for (int k = 0; k < chains; k++)
        peak = fmax(peak, estimate_density(densities[k], report, k, parameter, &range));
    const plot trace = {file, 85, top, 440, 120, {0, (double)length, 0, "draw"}, range};
    const plot density = {file, 620, top, 330, 120, range, {0, 1.05 * peak, 0, "density"}};
    plot_axes(&trace, name, 65);
    plot_axes(&density, name, 60);
    for (int k = 0; k < chains; k++) {
        plot_begin(&trace, svg_colour(k), 0.5);
        for (size_t i = 0; i < length; i += skip)
            plot_to(&trace, i > 0, (double)i, plotted_draw(report, k, i, parameter));
        plot_end(&trace);
        plot_begin(&density, svg_colour(k), 1.5);
        for (int i = 0; i <= DENSITY_BINS; i++)
            plot_to(&density, i > 0, bin_place(&range, i), densities[k][i]);
        plot_end(&density);
    }
}

/* Plots up to six chains, of four draws or more. Returns whether the file was written. */
static inline int write_trace_plots(const char *path, const hmala_report *report,
                                    const char *const *names) {
    const int chains = report->plan.chains < PLOTTED_CHAINS ? report->plan.chains : PLOTTED_CHAINS;
    FILE *file = svg_open(path, 980, 35 + 190 * report->dim);
    if (!file) return 0;
    for (int k = 0; k < chains; k++) {
        char label[32];
        snprintf(label, sizeof label, "chain %d", report->plan.options.stream + k + 1);
        svg_key(file, 85 + 100.0 * k, 22, svg_colour(k), label);
    }
    for (int i = 0; i < report->dim; i++) plot_parameter(file, report, chains, i, names[i]);
    return svg_close(file);
}

#endif
