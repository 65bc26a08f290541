/* Reads the output of examples/firmware.c, and checks it against quadrature over the lag. Given the
 * lag, both models are linear. */
#include "../../examples/support/probe.h"
#include "linear.h"

enum { LAGS = 2000, BUDGET = 24 };

typedef struct answer {
    double mean, sd, log_evidence;
} answer;

/* The grid reaches 6 prior sds each way. */
static answer settling(int readings) {
    const double spacing = 6.0 / LAGS;
    double total = 0, sum = 0, squares = 0;
    for (int k = 0; k < LAGS; k++) {
        const double log_lag = log(10) - 3 + spacing * k;
        linear fit = {.mean = {25, 37}, .covariance = {{25}, {0, 9}}};
        for (int t = 0; t < readings; t++) {
            const double left = exp(-t / exp(log_lag)), terms[MOST_TERMS] = {left, 1 - left};
            observe(&fit, terms, probe_reading[t], PROBE_NOISE);
        }
        const double weight = spacing * exp(fit.log_evidence + log_normal(log_lag, log(10), 0.5));
        total += weight;
        sum += weight * fit.mean[1];
        squares += weight * (fit.mean[1] * fit.mean[1] + fit.covariance[1][1]);
    }
    return (answer){sum / total, sqrt(squares / total - pow(sum / total, 2)), log(total)};
}

static double drifting_log_evidence(void) {
    linear fit = {.mean = {25, 0}, .covariance = {{25}, {0, 0.25}}};
    for (int t = 0; t < PROBE_READINGS; t++)
        observe(&fit, (const double[MOST_TERMS]){1, t}, probe_reading[t], PROBE_NOISE);
    return fit.log_evidence;
}

/* The relative error of an sd is sqrt((kurtosis - 1) / (4 ESS)), and no kurtosis here reaches 5.
 * Squares may mix more slowly than the mean, so their ESS is taken to be half as large. */
static int estimate_matches(const char *text, int readings) {
    const answer truth = settling(readings);
    char label[32];
    snprintf(label, sizeof label, "After %d readings:", readings);
    const char *line = after(text, label);
    const double tolerance = ALLOWED_ERRORS * number_after(line, "error");
    return is_near(label, number_after(line, "final"), truth.mean, tolerance) &&
           is_near("its sd", number_after(line, "sd"), truth.sd, sqrt(2) * tolerance);
}

int main(void) {
    const char *text = read_output();
    int good = strstr(text, "Done at tick") != NULL;
    fputs(text, stdout);
    for (int readings = 10; readings <= PROBE_READINGS; readings += 10)
        good &= estimate_matches(text, readings);
    good &= number_after(after(text, "After 30 readings:"), "error") <= 0.005;
    good &= number_after(text, "busiest tick made") <= BUDGET;
    good &= evidence_matches(text, "settling:", settling(PROBE_READINGS).log_evidence);
    good &= evidence_matches(text, "drifting:", drifting_log_evidence());
    return !good;
}
