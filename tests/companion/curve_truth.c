/* Checks examples/curve.c by quadrature, with neither sampler nor companion. The table comes on
 * standard input, and the one argument is the plot. */
#include "../../examples/support/puromycin.h"
#include "truth.h"

enum { TOP, HALF, NOISE, EFFICIENCY, NEW_RATE, ROWS };
enum { STEPS = 120, NOISE_STEPS = 30, POINTS = 121 };

typedef struct point {
    double x, y;
} point;

static double mass[STEPS][STEPS], total; /* by top and half, with the noise summed out */

/* The grid is even in each parameter's log. */
static double top_at(double i) { return 140 * pow(340.0 / 140, i / STEPS); }
static double half_at(double j) { return 0.01 * pow(30, j / STEPS); }
static double noise_at(double k) { return 3.5 * pow(20, k / NOISE_STEPS); }

static void integrate(moments *m, int i, int j) {
    const double top = top_at(i), half = half_at(j);
    const double prior = exp(-(pow(log(top / 200), 2) + pow(log(half / 0.1) / 2, 2)) / 2);
    double squares = 0;
    for (int run = 0; run < PUROMYCIN_RUNS; run++)
        squares += pow(puromycin_rate[run] - top / (1 + half / puromycin_concentration[run]), 2);
    for (int k = 0; k < NOISE_STEPS; k++) {
        const double noise = noise_at(k);
        const double weight = prior * pow(noise, 1 - PUROMYCIN_RUNS) *
                              exp(-noise / 20 - squares / (2 * noise * noise));
        mass[i][j] += weight;
        total += weight;
        add_point(&m[TOP], weight, top, 0);
        add_point(&m[HALF], weight, half, 0);
        add_point(&m[NOISE], weight, noise, 0);
        add_point(&m[EFFICIENCY], weight, top / half, 0);
        add_point(&m[NEW_RATE], weight, top / (1 + half / 0.4), noise * noise);
    }
}

/* The posterior probability that the curve passes below the point. */
static double chance_below(point at) {
    double sum = 0;
    for (int j = 0; j < STEPS; j++) {
        const double edge =
            log(at.y * (1 + half_at(j) / at.x) / top_at(0)) / log(top_at(1) / top_at(0));
        for (int i = 0; i < STEPS; i++) sum += mass[i][j] * fmin(1, fmax(0, edge - i + 0.5));
    }
    return sum / total;
}

/* Reads the points of the path that follows the marker, and returns how many there are. */
static int read_path(point *points, int room, const char *svg, const char *marker) {
    const char *start = strstr(svg, marker);
    char *next = start ? strstr(start, " d='") : NULL;
    int count = 0;
    if (!next) return 0;
    for (next += strlen(" d='"); count < room && (*next == 'M' || *next == 'L'); count++) {
        points[count].x = strtod(next + 1, &next);
        points[count].y = strtod(next, &next);
    }
    return count;
}

/* The dots are the data, so the first and the last give the scale from pixels to units. */
static point in_units(point pixel, const char *svg) {
    enum { LAST = PUROMYCIN_RUNS - 1 };
    point dots[PUROMYCIN_RUNS];
    for (int i = 0; i < PUROMYCIN_RUNS; i++) {
        char *end = NULL;
        svg = strstr(svg, "cx='");
        if (!svg) return (point){NAN, NAN};
        dots[i].x = strtod(svg + strlen("cx='"), &end);
        dots[i].y = strtod(end + strlen("' cy='"), &end);
        svg = end;
    }
    const double across = (pixel.x - dots[0].x) / (dots[LAST].x - dots[0].x);
    const double up = (pixel.y - dots[0].y) / (dots[LAST].y - dots[0].y);
    return (point){puromycin_concentration[0] * (1 - across) +
                       puromycin_concentration[LAST] * across,
                   puromycin_rate[0] * (1 - up) + puromycin_rate[LAST] * up};
}

/* The chance of being below a sample quantile has the error of a share of ESS draws. The 4,000
 * draws are taken to be worth a third as many. */
static int is_quantile(point pixel, const char *svg, double probability) {
    const double chance = chance_below(in_units(pixel, svg)), ess = 4000.0 / 3;
    printf("the plot has probability %g where it should have %g\n", chance, probability);
    return fabs(chance - probability) <
           ALLOWED_ERRORS * sqrt(probability * (1 - probability) / ess);
}

static int plot_matches(const char *path) {
    static char svg[1 << 15];
    point band[2 * POINTS], median[POINTS];
    FILE *file = fopen(path, "r");
    if (!file) return 0;
    svg[fread(svg, 1, sizeof svg - 1, file)] = 0;
    fclose(file);
    int good = read_path(band, 2 * POINTS, svg, "fill-opacity") == 2 * POINTS &&
               read_path(median, POINTS, svg, "stroke-linejoin") == POINTS && strstr(svg, "</svg>");
    for (int i = 10; good && i < POINTS; i += 55)
        good = is_quantile(band[i], svg, 0.025) && is_quantile(median[i], svg, 0.5) &&
               is_quantile(band[2 * POINTS - 1 - i], svg, 0.975);
    return good;
}

int main(int argc, char **argv) {
    static const char *const names[ROWS] = {"top", "half", "noise", "efficiency", "new_rate"};
    moments truths[ROWS] = {{0}};
    truths[EFFICIENCY].heavy_tailed = 1; /* it divides by half, which may be near 0 */
    for (int i = 0; i < STEPS; i++)
        for (int j = 0; j < STEPS; j++) integrate(truths, i, j);
    return !(argc == 2 && table_matches(names, truths, ROWS) && plot_matches(argv[1]));
}
