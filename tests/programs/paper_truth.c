/* Reads the output of examples/paper.c, and checks each step's moments against quadrature. */
#include "lesson.h"

enum { DIM = 2 };

/* The counts of mites, from 0 up. Given r, p has a beta law, so only r needs a grid. */
static void integrate(moments *truths) {
    enum { STEPS = 4000, VALUES = 8 };
    static const int leaves[VALUES] = {70, 38, 17, 10, 9, 3, 2, 1};
    for (int step = 0; step < STEPS; step++) {
        const double r = 20 * (step + 0.5) / STEPS;
        double a = 1, b = 1, log_weight = 0;
        for (int mites = 0; mites < VALUES; mites++) {
            a += leaves[mites] * mites;
            b += leaves[mites] * r;
            log_weight += leaves[mites] * (lgamma(mites + r) - lgamma(r));
        }
        const double weight = exp(log_weight + lgamma(a) + lgamma(b) - lgamma(a + b));
        const double mean = a / (a + b), sd = sqrt(mean * (1 - mean) / (a + b + 1));
        add_point(&truths[0], weight, r);
        add_point(&truths[1], weight / 2, mean - sd);
        add_point(&truths[1], weight / 2, mean + sd);
    }
}

/* The error of an sd is that of the mean times sqrt(kurtosis - 1) / 2, and no kurtosis here reaches
 * 17. A chain that hardly moved would pass on the width of its error, so that is limited too. */
static int line_matches(const char *line, const moments *truth, double least_ess) {
    const double mean = truth->sum / truth->weight;
    const double sd = sqrt(truth->squares / truth->weight - mean * mean);
    const double error = number_after(line, "+-") + 0.00005; /* with its rounding */
    return is_near("a mean", number_after(line, "mean"), mean, ALLOWED_ERRORS * error) &&
           is_near("its sd", number_after(line, "sd"), sd, 2 * ALLOWED_ERRORS * error) &&
           error < sd / sqrt(least_ess);
}

/* One stay in r's long tail can leave the first two worth only a few dozen independent draws. */
int main(void) {
    static const struct {
        const char *label;
        double least_ess;
    } steps[] = {{"The random walk at", 10}, {"\nMALA at", 10}, {"\nHMALA at", 1000}};
    static const char *const names[DIM] = {"  r:", "  p:"};
    const char *text = read_output();
    moments truths[DIM] = {{0}};
    int good = 1;
    fputs(text, stdout);
    integrate(truths);
    for (size_t k = 0; k < sizeof steps / sizeof *steps; k++)
        for (int i = 0; i < DIM; i++)
            good &= line_matches(after(after(text, steps[k].label), names[i]), &truths[i],
                                 steps[k].least_ess);
    return !good;
}
