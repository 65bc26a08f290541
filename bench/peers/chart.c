/* Draws the ratios to Stan, from lines of a name and two numbers. Usage: chart FILE < stan.tsv */
#include "../../examples/support/fail.h"
#include "../../examples/support/svg.h"
#include <string.h>

enum { MOST_ROWS = 32, LINE_SIZE = 128 };

int main(int argc, char **argv) {
    char names[MOST_ROWS][LINE_SIZE];
    double ratios[MOST_ROWS][2], low = 1, high = 10;
    int rows = 0;
    for (; rows < MOST_ROWS && fgets(names[rows], LINE_SIZE, stdin); rows++) {
        char *tab = strchr(names[rows], '\t'), *rest = tab;
        if (!tab) FAIL("line %d has no tab", rows + 1);
        for (int i = 0; i < 2; i++) {
            ratios[rows][i] = strtod(rest, &rest);
            if (!(ratios[rows][i] > 0)) FAIL("line %d lacks a positive ratio", rows + 1);
            low = fmin(low, ratios[rows][i]), high = fmax(high, 1.5 * ratios[rows][i]);
        }
        *tab = 0;
    }
    FILE *file = argc == 2 && rows > 0 ? svg_open(argv[1], 720, 90 + 24 * rows) : NULL;
    if (!file) FAIL("usage: chart FILE < stan.tsv");
    const plot panel = {file,
                        110,
                        40,
                        590,
                        24.0 * rows,
                        {low, high, 1, "effective draws a second, as a multiple of Stan's"},
                        {0, rows, 0, NULL}};
    plot_axes(&panel, "", 0);
    svg_key(file, 110, 24, svg_colour(0), "smallest bulk ESS");
    svg_key(file, 270, 24, svg_colour(1), "smallest tail ESS");
    for (int row = 0; row < rows; row++) {
        const double y = rows - row - 0.5;
        svg_text(file, 102, plot_y(&panel, y) + 4, "end", 0, names[row]);
        for (int i = 0; i < 2; i++) {
            plot_begin(&panel, svg_colour(i), 8);
            plot_to(&panel, 0, 1, y + 0.18 - 0.36 * i);
            plot_to(&panel, 1, ratios[row][i], y + 0.18 - 0.36 * i);
            plot_end(&panel);
        }
    }
    return !svg_close(file);
}
