/* Reads the output of examples/calibrate.c, and checks it against quadrature. */
#include "../../examples/support/dnase.h"
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { DIM = 4, POINTS = 60 };

/* With a flat prior the noise integrates out: the density of the rest is squares^(-(n - 1) / 2).
 * The grid is sheared along the ridge that joins the three, and reaches 9 sd each way. */
static void integrate(double *mean, double *sd) {
    const double n = DNASE_WELLS;
    double total = 0;
    for (int cell = 0; cell < POINTS * POINTS * POINTS; cell++) {
        const int index[3] = {cell % POINTS, cell / POINTS % POINTS, cell / POINTS / POINTS};
        const double midpoint = 0.8 + 1.8 * index[0] / POINTS, off = midpoint - 1.5;
        const double plateau =
            2.36 + 0.96 * off + 0.35 * off * off + 0.3 * (index[1] - POINTS / 2.0) / POINTS;
        const double width = 1.047 + 0.35 * off + 0.3 * (index[2] - POINTS / 2.0) / POINTS;
        double squares = 0;
        for (int i = 0; i < DNASE_WELLS; i++) {
            const double curve =
                plateau / (1 + exp((midpoint - log((double)dnase_concentration[i])) / width));
            squares += (dnase_density[i] - curve) * (dnase_density[i] - curve);
        }
        const double weight = pow(squares, -(n - 1) / 2),
                     noise = sqrt(squares / 2) * tgamma((n - 2) / 2) / tgamma((n - 1) / 2);
        const double x[DIM] = {plateau, midpoint, width, noise};
        total += weight;
        for (int i = 0; i < DIM; i++) {
            mean[i] += weight * x[i];
            sd[i] += weight * (i < 3 ? x[i] * x[i] : squares / (n - 3));
        }
    }
    for (int i = 0; i < DIM; i++) {
        mean[i] /= total;
        sd[i] = sqrt(sd[i] / total - mean[i] * mean[i]);
    }
}

int main(void) {
    /* Five standard errors at an ESS of 4,000 from the 20,000 draws, and a kurtosis of 6. */
    const double mean_tolerance = 5 / sqrt(4000.0), sd_tolerance = 5 * sqrt(5 / (4 * 4000.0));
    double mean[DIM] = {0}, sd[DIM] = {0};
    char line[256];
    int good = 1;
    integrate(mean, sd);
    for (int i = 0; i < DIM; i++) {
        if (!fgets(line, sizeof line, stdin) || !strstr(line, " mean ") || !strstr(line, " sd "))
            return 1;
        const double got_mean = strtod(strstr(line, " mean ") + 6, NULL),
                     got_sd = strtod(strstr(line, " sd ") + 4, NULL);
        printf("%s   truth mean %.5f sd %.5f\n", line, mean[i], sd[i]);
        good &= fabs(got_mean - mean[i]) < mean_tolerance * sd[i] &&
                fabs(got_sd / sd[i] - 1) < sd_tolerance;
    }
    return !good || fgets(line, sizeof line, stdin) != NULL; /* any further line is a warning */
}
