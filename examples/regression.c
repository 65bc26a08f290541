/* Linear or logistic regression on a CSV file. Try --help. */
#define HMALA_IMPLEMENTATION
#include "../hmala.h"
#include "support/regression_data.h"
#include "support/regression_output.h"
#include <signal.h>
#ifdef _WIN32
#include <io.h>
#else
#include <unistd.h>
#endif

enum { MAX_DIM = MAX_PREDICTORS + 2 };

/* The parameters are the intercept, a slope for each predictor, and for a linear model sigma. The
 * priors are weak and follow the data's units. With s the response's sd, or 1 on the logit scale:
 * slope ~ N(0, 2.5 s / the predictor's sd), the prediction at the predictors' means ~ N(the
 * response's mean or 0, 2.5 s), and sigma is exponential with mean s. */
static double log_density(const double *x, double *gradient, double *hessian, void *user) {
    const dataset *data = user;
    const int n = data->columns;
    const double s = data->logistic ? 1 : data->sd[0], sigma = data->logistic ? 1 : x[n];
    const double precision = 1 / (6.25 * s * s);
    double score[MAX_DIM] = {0}, central = x[0], sum = 0;
    (void)hessian;
    for (int j = 1; j < n; j++) central += x[j] * data->mean[j];
    for (const double *row = data->values; row < data->values + data->rows * (size_t)n; row += n) {
        double eta = central, pull = 0; /* pull is the derivative of this row's term by eta */
        for (int j = 1; j < n; j++) eta += x[j] * (row[j] - data->mean[j]);
        if (data->logistic) {
            const double odds = exp(-fabs(eta));
            sum += row[0] * eta - fmax(eta, 0) - log1p(odds);
            pull = row[0] - (eta > 0 ? 1 : odds) / (1 + odds);
        } else {
            pull = (row[0] - eta) / (sigma * sigma);
            sum -= pull * (row[0] - eta) / 2;
        }
        score[0] += pull;
        for (int j = 1; gradient && j < n; j++) score[j] += pull * (row[j] - data->mean[j]);
    }
    if (!data->logistic) {
        if (gradient) gradient[n] = (-2 * sum - (double)data->rows) / sigma - 1 / s;
        sum -= (double)data->rows * log(sigma) + sigma / s;
        central -= data->mean[0];
    }
    sum -= precision * central * central / 2;
    if (gradient) gradient[0] = score[0] - precision * central;
    for (int j = 1; j < n; j++) {
        const double shrink = precision * data->sd[j] * data->sd[j] * x[j];
        sum -= shrink * x[j] / 2;
        if (gradient) gradient[j] = score[j] + gradient[0] * data->mean[j] - shrink;
    }
    return sum;
}

static volatile sig_atomic_t interrupted;

/* The first Ctrl-C keeps the draws so far. A second ends the program. */
static void interrupt(int number) {
    interrupted = 1;
    signal(number, SIG_DFL);
}

/* user is the percentage last shown, or NULL if nobody is watching. */
static int on_draw(const hmala_progress *progress, void *user) {
    int *shown = user;
    if (shown && *shown != (int)(100 * progress->fraction)) {
        *shown = (int)(100 * progress->fraction);
        fprintf(stderr, "\r%s %3d%%", progress->warming ? "warming up" : "sampling  ", *shown);
    }
    return interrupted;
}

int main(int argc, char **argv) {
    static dataset data;
    regression_options options = parse_options(argc, argv);
    const char *names[MAX_DIM];
    double start[MAX_DIM] = {0}, lower[MAX_DIM];
    int shown = -1;

    load_dataset(&data, options);
    if (options.output) check_output(&options);
    for (int i = 0; i < MAX_DIM; i++) names[i] = data.names[i], lower[i] = -HUGE_VAL;
    start[0] = data.logistic ? 0 : data.mean[0];
    start[data.columns] = data.sd[0];
    lower[data.columns] = 0;
    const hmala_model model = {.dim = data.columns + !data.logistic,
                               .log_density = log_density,
                               .derivatives = HMALA_DERIVATIVES_GRADIENT,
                               .user = &data,
                               .lower = lower};
    options.plan.names = names;
    options.plan.on_draw = on_draw;
    options.plan.user = isatty(2) ? &shown : NULL;

    const size_t size = hmala_sample_size(&model, &options.plan);
    void *memory = must_allocate(size, 1);
    hmala_report report;
    printf("%s regression of %s, on %.0f rows\n", data.logistic ? "Logistic" : "Linear",
           data.response, (double)data.rows);
    signal(SIGINT, interrupt);
    hmala_status status = hmala_sample(&report, &model, start, &options.plan, memory, size);
    if (options.plan.user) fputs("\r               \r", stderr);
    if (status == HMALA_OK) status = hmala_print_report(stdout, &report);
    if (status != HMALA_OK) FAIL("%s", hmala_status_text(status));
    if (options.output) write_files(&report, &options);
    free(memory);
    free(data.values);
    return report.warnings != 0;
}
