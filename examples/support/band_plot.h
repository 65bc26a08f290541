/* A fitted curve's median and 95% band. */
#ifndef BAND_PLOT_H
#define BAND_PLOT_H

#include "require.h"
#include "svg.h"

/* The curve's height at one place along it, for the parameters x. */
typedef hmala_real curve_fn(const hmala_real *x, hmala_real place);

/* Every draw is a curve. The band holds the middle 95% of their heights at each place. */
static inline void plot_band(const plot *p, const hmala_report *report, curve_fn *curve) {
    enum { LOW, MEDIAN, HIGH, LEVELS, PLACES = 121 };
    static const double probabilities[LEVELS] = {0.025, 0.5, 0.975};
    const size_t draws = (size_t)report->plan.chains * report->draws_per_chain;
    hmala_real *heights = must_allocate(draws, sizeof *heights);
    double places[PLACES], band[PLACES][LEVELS];
    for (int i = 0; i < PLACES; i++) {
        places[i] = p->x.low + (p->x.high - p->x.low) * i / (PLACES - 1);
        for (size_t d = 0; d < draws; d++)
            heights[d] = curve(report->draws + d * (size_t)report->dim, (hmala_real)places[i]);
        require(hmala_quantiles(band[i], probabilities, LEVELS, heights, report->plan.chains,
                                report->draws_per_chain, 1, report->work, report->work_size));
    }
    free(heights);

    plot_begin_band(p, svg_colour(0));
    for (int i = 0; i < PLACES; i++) plot_to(p, i > 0, places[i], band[i][LOW]);
    for (int i = PLACES - 1; i >= 0; i--) plot_to(p, 1, places[i], band[i][HIGH]);
    plot_end(p);
    plot_begin(p, svg_colour(0), 1.25);
    for (int i = 0; i < PLACES; i++) plot_to(p, i > 0, places[i], band[i][MEDIAN]);
    plot_end(p);
}

#endif
