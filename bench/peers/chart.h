/* Draws the ratios to Stan, as bars on a logarithmic axis. */
#ifndef CHART_H
#define CHART_H

#include "../../examples/support/fail.h"
#include "../../examples/support/svg.h"

enum { BULK, TAIL, KINDS_OF_ESS };

typedef struct chart_row {
    const char *name;
    double ratios[KINDS_OF_ESS]; /* 0 and infinity, from failed runs, reach the axis's ends */
} chart_row;

static inline axis chart_axis(const chart_row *rows, int count) {
    const double room = 1.5;
    axis along = {1, 10, 1, "effective draws a second, as a multiple of Stan's"};
    for (const chart_row *row = rows; row < rows + count; row++)
        for (int i = 0; i < KINDS_OF_ESS; i++) {
            const double ratio = row->ratios[i];
            along.low = fmin(along.low, ratio > 0 ? ratio / room : 0.1);
            if (isfinite(ratio)) along.high = fmax(along.high, room * ratio);
        }
    return along;
}

static inline void chart_draw(const char *path, const chart_row *rows, int count) {
    enum { WIDTH = 720, LEFT = 160, TOP = 40, RIGHT = 20, BOTTOM = 50, ROW_HEIGHT = 24 };
    FILE *file = svg_open(path, WIDTH, TOP + ROW_HEIGHT * count + BOTTOM);
    if (!file) FAIL("cannot make %s", path);
    const plot panel = {.file = file,
                        .left = LEFT,
                        .top = TOP,
                        .width = WIDTH - LEFT - RIGHT,
                        .height = ROW_HEIGHT * count,
                        .x = chart_axis(rows, count),
                        .y = {0, count, 0, NULL}};
    plot_axes(&panel, "", 0);
    svg_key(file, LEFT, 24, svg_colour(BULK), "smallest bulk ESS");
    svg_key(file, LEFT + 160, 24, svg_colour(TAIL), "smallest tail ESS");
    for (int row = 0; row < count; row++) {
        const double middle = count - row - 0.5;
        svg_text(file, LEFT - 8, plot_y(&panel, middle) + 4, "end", 0, rows[row].name);
        for (int i = 0; i < KINDS_OF_ESS; i++) {
            const double y = middle + (i == BULK ? 0.18 : -0.18);
            plot_begin(&panel, svg_colour(i), 8);
            plot_to(&panel, 0, 1, y);
            plot_to(&panel, 1, fmin(fmax(rows[row].ratios[i], panel.x.low), panel.x.high), y);
            plot_end(&panel);
        }
    }
    if (!svg_close(file)) FAIL("cannot write %s", path);
}

#endif
