/* Thousands of parameters: a rate that drifts, under counts. Usage: intensity [PLOT.svg [SEED]]
 *
 * How did the rate of disasters in coal mines change over 111 years? Each fortnight has its own:
 *
 *     disasters[t] ~ Poisson(rate[t] * the length of a fortnight)
 *     log rate[t]  = log rate[t - 1] + volatility * sqrt(the length of a fortnight) * step[t]
 *     step[t]      ~ normal(0, 1)
 *
 * The parameters are the steps, and not the rates. Neighbouring rates are almost equal, which makes
 * them hard to sample, but the steps are nearly independent. The data constrain only a few of their
 * sums, and that is the shape which a lean chain learns: a scale for each parameter, and a few
 * directions. At this size the model must give its gradient, since differences would take
 * thousands of calls. */
#define HMALA_IMPLEMENTATION
#include "../hmala.h"
#include "support/coal.h"
#include "support/require.h"
#include "support/seed.h"
#include "support/svg.h"
#include <string.h>

#define FORTNIGHT (14 / 365.25) /* in years */
#define VOLATILITY_GUESS 0.15   /* the sd of a year's change in the log rate */
#define VOLATILITY_DOUBT 0.5    /* the prior sd of its log */

/* Step 0 is the first fortnight's log rate, so it too has a standard normal prior. */
enum { FORTNIGHTS = COAL_LAST_DAY / 14 + 1 };
enum { LOG_VOLATILITY, STEPS, DIM = STEPS + FORTNIGHTS };

/* The rate is kept for one fortnight in each 26, which is about once a year. */
enum { STRIDE = 26, YEARS = (FORTNIGHTS - 1) / STRIDE + 1 };
enum { VOLATILITY, RATES, KEPT = RATES + YEARS };

/* The volatility is tied to all the other parameters and moves slowly, so a draw is kept only
 * after every THIN calls of hmala_step. */
enum { CHAINS = 2, DRAWS = 500, THIN = 2 };

typedef struct series {
    int disasters[FORTNIGHTS];
    double rate[FORTNIGHTS]; /* a year, as last computed */
} series;

static double step_scale(const double *x) { return exp(x[LOG_VOLATILITY]) * sqrt(FORTNIGHT); }

/* Fills in the rates, and returns the log likelihood. */
static double walk(series *data, const double *x) {
    const double scale = step_scale(x);
    double log_rate = 0, sum = 0;
    for (int t = 0; t < FORTNIGHTS; t++) {
        log_rate += (t > 0 ? scale : 1) * x[STEPS + t];
        data->rate[t] = exp(log_rate);
        sum += data->disasters[t] * log_rate - data->rate[t] * FORTNIGHT;
    }
    return sum;
}

/* A step moves every later rate. So its gradient holds the excess of disasters over their expected
 * number from then on, and one pass backward gives them all. */
static double log_density(const double *x, double *gradient, double *hessian, void *user) {
    series *data = user;
    const double scale = step_scale(x);
    const double z = (x[LOG_VOLATILITY] - log(VOLATILITY_GUESS)) / VOLATILITY_DOUBT;
    double sum = walk(data, x) - z * z / 2, excess = 0;
    (void)hessian;
    if (gradient) gradient[LOG_VOLATILITY] = -z / VOLATILITY_DOUBT;
    for (int t = FORTNIGHTS - 1; t >= 0; t--) {
        const double step = x[STEPS + t];
        sum -= step * step / 2;
        if (!gradient) continue;
        excess += data->disasters[t] - data->rate[t] * FORTNIGHT;
        gradient[STEPS + t] = (t > 0 ? scale : 1) * excess - step;
        if (t > 0) gradient[LOG_VOLATILITY] += scale * step * excess;
    }
    return sum;
}

/* Runs one chain, and returns its warnings. hmala_sample would keep and diagnose every step of
 * every draw. Stepping by hand lets us keep only what we want to know. */
static unsigned run_chain(double kept[DRAWS][KEPT], series *data, const hmala_options *options) {
    const double start[DIM] = {[LOG_VOLATILITY] = log(VOLATILITY_GUESS)};
    const hmala_model model = {.dim = DIM,
                               .log_density = log_density,
                               .derivatives = HMALA_DERIVATIVES_GRADIENT,
                               .user = data};
    const size_t size = hmala_chain_size(&model, options);
    void *memory = must_allocate(size, 1);
    hmala_chain *chain = NULL;
    require(hmala_chain_init(&chain, &model, start, options, memory, size));
    for (int i = 0; i < options->warmup; i++) hmala_step(chain);
    for (int d = 0; d < DRAWS; d++) {
        for (int i = 0; i < THIN; i++) hmala_step(chain);
        walk(data, hmala_position(chain));
        kept[d][VOLATILITY] = exp(hmala_position(chain)[LOG_VOLATILITY]);
        for (size_t y = 0; y < YEARS; y++) kept[d][RATES + y] = data->rate[y * STRIDE];
    }
    printf("Chain %d: %d parameters in %zu KiB, and %.0f model calls.\n", options->stream + 1, DIM,
           size / 1024, (double)hmala_chain_stats(chain)->model_calls);
    const unsigned warnings = hmala_chain_warnings(chain);
    free(memory);
    return warnings;
}

static double date_of(int year) { return COAL_FIRST_YEAR + (year * STRIDE + 0.5) * FORTNIGHT; }

/* The band joins each year's 5% and 95% points. */
static void draw(const char *path, const hmala_summary rates[YEARS]) {
    const plot p = {.file = svg_open(path, 760, 400),
                    .left = 55,
                    .top = 30,
                    .width = 685,
                    .height = 320,
                    .x = {.low = 1850, .high = 1964, .label = "year"},
                    .y = {.high = 6, .label = "disasters a year"}};
    if (!p.file) FAIL("cannot write %s: %s", path, strerror(errno));
    plot_axes(&p, "Coal-mine disasters (ticks): the median rate and its 90% band", 32);
    plot_begin_band(&p, svg_colour(0));
    for (int y = 0; y < YEARS; y++) plot_to(&p, y > 0, date_of(y), rates[y].q5);
    for (int y = YEARS - 1; y >= 0; y--) plot_to(&p, 1, date_of(y), rates[y].q95);
    plot_end(&p);
    plot_begin(&p, svg_colour(0), 2);
    for (int y = 0; y < YEARS; y++) plot_to(&p, y > 0, date_of(y), rates[y].median);
    plot_end(&p);
    plot_begin(&p, "black", 0.6);
    for (int i = 0; i < COAL_DISASTERS; i++) {
        plot_to(&p, 0, COAL_FIRST_YEAR + coal_day[i] / 365.25, 0);
        plot_to(&p, 1, COAL_FIRST_YEAR + coal_day[i] / 365.25, 0.15);
    }
    plot_end(&p);
    if (!svg_close(p.file)) FAIL("cannot write %s: %s", path, strerror(errno));
}

/* The volatility, and the rate in every twentieth year. */
static void print_table(const hmala_summary summaries[KEPT]) {
    enum { ROWS = 7, YEARS_APART = 20 };
    static const char *const names[ROWS] = {"volatility", "rate_1851", "rate_1871", "rate_1891",
                                            "rate_1911",  "rate_1930", "rate_1950"};
    hmala_summary rows[ROWS] = {summaries[VOLATILITY]};
    for (int i = 1; i < ROWS; i++) rows[i] = summaries[RATES + (i - 1) * YEARS_APART];
    require(hmala_print_summary(stdout, rows, names, ROWS));
}

int main(int argc, char **argv) {
    static series data;
    static double kept[CHAINS][DRAWS][KEPT];
    hmala_summary summaries[KEPT];
    hmala_options options = hmala_default_options();
    unsigned warnings = 0;

    if (argc > 3 || (argc > 1 && argv[1][0] == '-')) FAIL("usage: intensity [PLOT.svg [SEED]]");
    if (argc > 2) options.seed = must_parse_seed(argv[2]);
    for (int i = 0; i < COAL_DISASTERS; i++) data.disasters[coal_day[i] / 14]++;
    options.lean = 1;
    for (options.stream = 0; options.stream < CHAINS; options.stream++)
        warnings |= run_chain(kept[options.stream], &data, &options);

    const size_t size = hmala_summary_work_size(CHAINS, DRAWS);
    void *work = must_allocate(size, 1);
    require(hmala_summarize(summaries, &kept[0][0][0], CHAINS, DRAWS, KEPT, work, size));
    free(work);
    print_table(summaries);
    for (unsigned bit = 1; bit <= warnings; bit *= 2)
        if (warnings & bit) printf("Warning: %s\n", hmala_warning_text((hmala_warning)bit));
    if (argc > 1)
        draw(argv[1], summaries + RATES);
    else
        puts("Give a file name, such as intensity.svg, to draw the rate and its band.");
    return warnings != 0;
}
