/* Reads the output of examples/period.c, and checks it against quadrature over the frequency and
 * the noise. A Rayleigh amplitude with a uniform phase is a normal sine plus a normal cosine, so
 * the rest of the model is linear. */
#include "../../examples/support/pegasi.h"
#include "linear.h"

enum { FREQUENCIES = 4000, NOISES = 24, PEAKS = 3 };

static const double peak_periods[PEAKS] = {3.932, 4.229, 4.573};

/* The evidence at one frequency. The grid of noises runs from 1.6 to 160. */
static double evidence_at(double frequency, double amplitude_scale) {
    const double spacing = 0.2, variance = amplitude_scale * amplitude_scale;
    double terms[PEGASI_VELOCITIES][MOST_TERMS], sum = 0;
    for (int i = 0; i < PEGASI_VELOCITIES; i++) {
        terms[i][0] = 1;
        terms[i][1] = sin(TWO_PI * frequency * pegasi_day[i]);
        terms[i][2] = cos(TWO_PI * frequency * pegasi_day[i]);
    }
    for (int k = 0; k < NOISES; k++) {
        const double log_noise = 0.5 + spacing * k, noise = exp(log_noise);
        linear fit = {.mean = {-33250}, .covariance = {{1e4}, {0, variance}, {0, 0, variance}}};
        for (int i = 0; i < PEGASI_VELOCITIES; i++)
            observe(&fit, terms[i], pegasi_velocity[i], noise);
        sum += spacing * exp(fit.log_evidence + log_normal(log_noise, log(20), 1));
    }
    return sum;
}

static void add_to_peak(double shares[PEAKS], double period, double share) {
    for (int k = 0; k < PEAKS; k++)
        if (fabs(period - peak_periods[k]) < 0.1) shares[k] += share;
}

/* The shares come from 1,000 draws, which are taken to be worth 250. A mode that holds under 1% is
 * not listed. */
static int modes_match(const char *text, const double masses[PEAKS], double total) {
    double shares[PEAKS] = {0};
    int good = 1;
    for (const char *line = strstr(text, "  period "); line; line = strstr(line + 1, "  period "))
        add_to_peak(shares, number_after(line, "period"), number_after(line, "share"));
    for (int k = 0; k < PEAKS; k++) {
        const double share = masses[k] / total, error = sqrt(share * (1 - share) / 250);
        good &= is_near("a mode's share", shares[k], share, ALLOWED_ERRORS * error);
    }
    return good;
}

int main(void) {
    const char *text = read_output();
    double masses[PEAKS] = {0};
    moments periods = {0};
    for (int k = 0; k < FREQUENCIES; k++) {
        const double period = 2 * pow(5, (k + 0.5) / FREQUENCIES);
        const double weight = evidence_at(1 / period, 50) / FREQUENCIES;
        add_point(&periods, weight, period);
        add_to_peak(masses, period, weight);
    }
    int good = row_matches(text, "\nperiod ", &periods);
    good &= modes_match(text, masses, periods.weight);
    good &= evidence_matches(text, "no planet:", log(evidence_at(0, 0)));
    good &= evidence_matches(text, "one planet:", log(periods.weight));
    return !good;
}
