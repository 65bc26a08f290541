/* Checks the output of examples/hierarchy.c, on standard input, with neither sampler nor companion.
 *
 * The visits are balanced, so a child's least-squares line is normal about the population's means,
 * with covariance V = S + noise^2 diag(1/4, 1/20), where S is the covariance of the true lines. The
 * means integrate out exactly. That leaves a grid over two sds, the correlation and the noise. */
#include "../../examples/support/orthodont.h"
#include "truth.h"

enum {
    MEAN_SIZE,
    MEAN_GROWTH,
    SD_SIZE,
    SD_GROWTH,
    NOISE,
    CORRELATION,
    FIRST_SIZE,
    FIRST_GROWTH,
    ROWS
};
enum { CHILDREN = ORTHODONT_CHILDREN, STEPS = 20 };

typedef struct pair {
    double size, growth;
} pair;
typedef struct symmetric {
    double size, both, growth;
} symmetric;

typedef struct statistics {
    pair first, mean;  /* of the least-squares lines */
    symmetric scatter; /* of those lines about their mean */
    double squares;    /* of the visits about those lines */
} statistics;

static double determinant(symmetric a) { return a.size * a.growth - a.both * a.both; }

static symmetric inverse(symmetric a) {
    const double d = determinant(a);
    return (symmetric){a.growth / d, -a.both / d, a.size / d};
}

static double form(symmetric a, pair u, pair v) {
    return u.size * (a.size * v.size + a.both * v.growth) +
           u.growth * (a.both * v.size + a.growth * v.growth);
}

static statistics summarise(void) {
    statistics s = {.squares = 0};
    pair lines[CHILDREN] = {{0, 0}};
    for (int j = 0; j < CHILDREN; j++) {
        for (int k = 0; k < ORTHODONT_VISITS; k++) {
            lines[j].size += orthodont_distance[j][k] / 4.0;
            lines[j].growth += orthodont_distance[j][k] * (orthodont_age[k] - 11.0) / 20;
            s.squares += pow(orthodont_distance[j][k], 2);
        }
        s.squares -= 4 * pow(lines[j].size, 2) + 20 * pow(lines[j].growth, 2);
        s.mean.size += lines[j].size / CHILDREN;
        s.mean.growth += lines[j].growth / CHILDREN;
    }
    for (int j = 0; j < CHILDREN; j++) {
        const double size = lines[j].size - s.mean.size, growth = lines[j].growth - s.mean.growth;
        s.scatter.size += size * size;
        s.scatter.both += size * growth;
        s.scatter.growth += growth * growth;
    }
    s.first = lines[0];
    return s;
}

/* The first child's line, given the means, is its least-squares line less D V^-1 times that line's
 * distance from the means, where D = V - S. row is one row of D, and own its diagonal entry. */
static void add_child(moments *m, double weight, double estimate, pair row, double own,
                      pair distance, symmetric precision, symmetric doubt) {
    const pair pull = {form(precision, row, (pair){1, 0}), form(precision, row, (pair){0, 1})};
    add_point(m, weight, estimate - form(precision, row, distance),
              own - form(precision, row, row) + form(doubt, pull, pull));
}

static void add_grid_point(moments *m, const statistics *s, pair sd, double correlation,
                           double noise) {
    const pair prior_mean = {25, 0}, prior_variance = {100, 4};
    const pair error = {noise * noise / 4, noise * noise / 20};
    const symmetric v = {sd.size * sd.size + error.size, correlation * sd.size * sd.growth,
                         sd.growth * sd.growth + error.growth};
    const symmetric precision = inverse(v);
    const symmetric of_mean = {v.size / CHILDREN + prior_variance.size, v.both / CHILDREN,
                               v.growth / CHILDREN + prior_variance.growth};
    const pair miss = {s->mean.size - prior_mean.size, s->mean.growth - prior_mean.growth};
    const double misfit = precision.size * s->scatter.size + 2 * precision.both * s->scatter.both +
                          precision.growth * s->scatter.growth + s->squares / (noise * noise) +
                          form(inverse(of_mean), miss, miss) + pow(sd.size / 5, 2) +
                          pow(sd.growth, 2) + pow(noise / 5, 2);
    const double weight = (1 - correlation * correlation) * exp(-misfit / 2) *
                          pow(noise, -2 * CHILDREN) * pow(determinant(v), -(CHILDREN - 1) / 2.0) /
                          sqrt(determinant(of_mean));

    /* The posterior mean and covariance of the population's means. */
    const pair mean = {
        prior_mean.size + form(inverse(of_mean), (pair){prior_variance.size, 0}, miss),
        prior_mean.growth + form(inverse(of_mean), (pair){0, prior_variance.growth}, miss)};
    const symmetric doubt = inverse(
        (symmetric){CHILDREN * precision.size + 1 / prior_variance.size, CHILDREN * precision.both,
                    CHILDREN * precision.growth + 1 / prior_variance.growth});
    const pair distance = {s->first.size - mean.size, s->first.growth - mean.growth};
    add_point(&m[MEAN_SIZE], weight, mean.size, doubt.size);
    add_point(&m[MEAN_GROWTH], weight, mean.growth, doubt.growth);
    add_point(&m[SD_SIZE], weight, sd.size, 0);
    add_point(&m[SD_GROWTH], weight, sd.growth, 0);
    add_point(&m[NOISE], weight, noise, 0);
    add_point(&m[CORRELATION], weight, correlation, 0);
    add_child(&m[FIRST_SIZE], weight, s->first.size, (pair){error.size, 0}, error.size, distance,
              precision, doubt);
    add_child(&m[FIRST_GROWTH], weight, s->first.growth, (pair){0, error.growth}, error.growth,
              distance, precision, doubt);
}

static double midpoint(int i, double low, double high) {
    return low + (high - low) * (i + 0.5) / STEPS;
}

int main(void) {
    static const char *const names[ROWS] = {"mean_size",  "mean_growth", "sd_size",
                                            "sd_growth",  "noise",       "correlation",
                                            "first_size", "first_growth"};
    const statistics s = summarise();
    moments truths[ROWS] = {{0}};
    for (int i = 0; i < STEPS; i++)
        for (int j = 0; j < STEPS; j++)
            for (int k = 0; k < STEPS; k++)
                for (int l = 0; l < STEPS; l++)
                    add_grid_point(truths, &s, (pair){midpoint(i, 1, 5.5), midpoint(j, 0, 0.8)},
                                   midpoint(k, -1, 1), midpoint(l, 0.8, 2.3));
    return !table_matches(names, truths, ROWS);
}
