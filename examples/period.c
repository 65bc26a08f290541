/* A period in an uneven series, and the evidence for it. Usage: period [PLOT.svg [SEED]]
 *
 * A planet makes its star's velocity rise and fall. Two models of 15 velocities of 51 Pegasi are
 *
 *     no planet    velocity ~ normal(offset, noise)
 *     one planet   velocity ~ normal(offset + amplitude sin(2 pi frequency time + phase), noise)
 *
 * The series has a gap of 51 days, over which a wave can slip a cycle and still fit. So there are
 * several narrow modes, and an ordinary chain stays in one. options.explore searches the whole box,
 * and then moves between them. The phase is periodic, so that a chain can pass from 2 pi to 0.
 *
 * The evidence for a model is its likelihood averaged over its prior. So each prior here is proper,
 * and every density keeps its constants. Widening a prior lowers the evidence, even where the fit
 * hardly changes. */
#define HMALA_IMPLEMENTATION
#include "../hmala.h"
#include "support/pegasi.h"
#include "support/require.h"
#include "support/seed.h"
#include "support/svg.h"
#include <string.h>

#define TWO_PI 6.283185307179586
#define SHORTEST 2.0 /* the periods that the prior allows, in days */
#define LONGEST 10.0
#define EPOCH 1350.0 /* time 0: in mid-series, phase and frequency are little correlated */

/* The model with no planet has only the parameters that come before AMPLITUDE. */
enum { OFFSET, NOISE, AMPLITUDE, FREQUENCY, PHASE, DIM };
enum { EVIDENCE_DRAWS = 4000, BINS = 100 };

static double log_normal(double x, double mean, double sd) {
    const double z = (x - mean) / sd;
    return -z * z / 2 - log(sd * sqrt(TWO_PI));
}

/* The likelihood, and the priors that both models have. The offset is about -33,250 m/s, and the
 * noise is lognormal about 20 m/s. */
static double log_joint(const double *x, double amplitude, double frequency, double phase) {
    double sum = log_normal(x[OFFSET], -33250, 100);
    double squares = 0;
    sum += log_normal(log(x[NOISE]), log(20), 1) - log(x[NOISE]);
    for (int i = 0; i < PEGASI_VELOCITIES; i++) {
        const double wave = amplitude * sin(TWO_PI * frequency * (pegasi_day[i] - EPOCH) + phase);
        const double miss = (pegasi_velocity[i] - x[OFFSET] - wave) / x[NOISE];
        squares += miss * miss;
    }
    return sum - squares / 2 - PEGASI_VELOCITIES * log(x[NOISE] * sqrt(TWO_PI));
}

static double no_planet(const double *x, double *gradient, double *hessian, void *user) {
    (void)gradient, (void)hessian, (void)user;
    return log_joint(x, 0, 0, 0);
}

/* The amplitude is Rayleigh with a scale of 50 m/s. The log of the frequency is uniform, as is the
 * phase. */
static double one_planet(const double *x, double *gradient, double *hessian, void *user) {
    const double scale = 50, size = x[AMPLITUDE] / scale;
    const double log_prior = log(size / scale) - size * size / 2 -
                             log(x[FREQUENCY] * log(LONGEST / SHORTEST)) - log(TWO_PI);
    (void)gradient, (void)hessian, (void)user;
    return log_prior + log_joint(x, x[AMPLITUDE], x[FREQUENCY], x[PHASE]);
}

static void derive_period(double *derived, const double *x, hmala_rng *rng, void *user) {
    (void)rng, (void)user;
    derived[0] = 1 / x[FREQUENCY];
}

/* Returns the memory that the report lives in. */
static void *fit(hmala_report *report, const hmala_model *model, const hmala_plan *plan) {
    const double start[DIM] = {-33250, 20, 50, 0.3, 0};
    const size_t size = hmala_sample_size(model, plan);
    void *memory = must_allocate(size, 1);
    require(hmala_sample(report, model, start, plan, memory, size));
    require(hmala_print_report(stdout, report));
    return memory;
}

static double print_evidence(const char *name, hmala_chain *chain) {
    double log_evidence = 0, error = 0;
    require(hmala_evidence(chain, &log_evidence, &error, EVIDENCE_DRAWS));
    printf("Log evidence for %s: %.3f +- %.3f\n\n", name, log_evidence, error);
    return log_evidence;
}

static void print_modes(const hmala_chain *chain) {
    puts("\nThe first chain's modes that hold 1% or more of its draws:");
    for (int i = 0; i < hmala_chain_mode_count(chain); i++) {
        double x[DIM], share = 0;
        require(hmala_chain_mode(chain, x, &share, i));
        if (share < 0.01) continue;
        printf("  period %.4f days, amplitude %.0f m/s, share %.3f\n", 1 / x[FREQUENCY],
               x[AMPLITUDE], share);
    }
}

/* A histogram of the periods that lie along the plot's x axis. */
static void draw_periods(plot p, const char *title, const hmala_report *report) {
    const size_t draws = (size_t)report->plan.chains * report->draws_per_chain;
    double shares[BINS] = {0};
    for (size_t d = 0; d < draws; d++) {
        const double bin = BINS * axis_share(&p.x, report->derived[d]);
        if (bin >= 0 && bin < BINS) shares[(int)bin] += 1 / (double)draws;
    }
    for (int i = 0; i < BINS; i++) p.y.high = fmax(p.y.high, 1.1 * shares[i]);
    plot_axes(&p, title, 42);
    plot_begin(&p, svg_colour(0), 0.8 * p.width / BINS);
    for (int i = 0; i < BINS; i++) {
        const double period = p.x.low + (p.x.high - p.x.low) * (i + 0.5) / BINS;
        plot_to(&p, 0, period, 0);
        plot_to(&p, 1, period, shares[i]);
    }
    plot_end(&p);
}

static void draw(const char *path, const hmala_report *report) {
    const hmala_summary *period = &report->summaries[DIM];
    plot p = {.file = svg_open(path, 900, 360),
              .left = 65,
              .top = 30,
              .width = 370,
              .height = 280,
              .x = {.low = SHORTEST, .high = LONGEST, .label = "period (days)"},
              .y = {.high = 0.01, .label = "share of the draws"}};
    if (!p.file) FAIL("cannot write %s: %s", path, strerror(errno));
    draw_periods(p, "51 Pegasi: the posterior of the period", report);
    p.left += 445;
    p.x.low = 0.9 * period->median;
    p.x.high = 1.1 * period->median;
    draw_periods(p, "Within 10% of the median", report);
    if (!svg_close(p.file)) FAIL("cannot write %s: %s", path, strerror(errno));
}

int main(int argc, char **argv) {
    static const char *const names[DIM] = {"offset", "noise", "amplitude", "frequency", "phase"};
    static const char *const derived_names[1] = {"period"};
    static const int periodic[DIM] = {[PHASE] = 1};
    static const double lower[DIM] = {-INFINITY, 0, 0, 1 / LONGEST, 0},
                        upper[DIM] = {INFINITY, INFINITY, INFINITY, 1 / SHORTEST, TWO_PI};
    const hmala_model still = {.dim = AMPLITUDE, .log_density = no_planet, .lower = lower};
    const hmala_model wave = {.dim = DIM,
                              .log_density = one_planet,
                              .lower = lower,
                              .upper = upper,
                              .periodic = periodic};
    hmala_plan plan = hmala_default_plan();
    hmala_report without, with;

    if (argc > 3 || (argc > 1 && argv[1][0] == '-')) FAIL("usage: period [PLOT.svg [SEED]]");
    if (argc > 2) plan.options.seed = must_parse_seed(argv[2]);
    plan.names = names;
    void *still_memory = fit(&without, &still, &plan);
    const double log_without = print_evidence("no planet", without.chains[0]);

    plan.options.explore = 1;
    plan.options.warmup = 600; /* A longer warm-up searches longer, which narrow modes need. */
    plan.derive = derive_period;
    plan.derived_count = 1;
    plan.derived_names = derived_names;
    void *wave_memory = fit(&with, &wave, &plan);
    print_modes(with.chains[0]);
    const double log_with = print_evidence("one planet", with.chains[0]);
    printf("The data favour a planet by a factor of %.3g.\n", exp(log_with - log_without));

    if (argc > 1)
        draw(argv[1], &with);
    else
        puts("Give a file name, such as period.svg, to draw the posterior of the period.");
    free(still_memory);
    free(wave_memory);
    return without.warnings || with.warnings;
}
