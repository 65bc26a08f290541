/* Reads the output of examples/intensity.c, and checks it against quadrature. Given the volatility,
 * the log rate is a hidden Markov chain, which one pass forward and one back sum over a lattice. */
#include "../../examples/support/coal.h"
#include "lesson.h"

#define FORTNIGHT (14 / 365.25)
#define LOWEST (-4.0) /* log rate on the lattice */
#define HIGHEST 3.0

enum { FORTNIGHTS = COAL_LAST_DAY / 14 + 1, RATES = 6, APART = 20 * 26 };
enum { VOLATILITIES = 14, MOST_SITES = 1024 };

typedef struct lattice {
    int sites;
    double rate[MOST_SITES], quiet[MOST_SITES]; /* quiet is the chance of no disaster */
} lattice;

/* A walk that moves one site each way with chance 1/6 has a normal step's first five moments, if
 * the sites are sqrt(3) sds apart. */
static void diffuse(double *mass, const lattice *grid) {
    double before = 0;
    for (int i = 0; i < grid->sites; i++) {
        const double here = mass[i];
        mass[i] = (before + 4 * here + mass[i + 1]) / 6;
        before = here;
    }
}

/* The product of these factors over the whole series is well within a double's range. */
static void observe(double *mass, const lattice *grid, int disasters) {
    for (int i = 0; i < grid->sites; i++) mass[i] *= grid->quiet[i];
    for (int k = 0; k < disasters; k++)
        for (int i = 0; i < grid->sites; i++) mass[i] *= grid->rate[i];
}

static void add_volatility(moments *truths, double volatility, double prior, const int *disasters) {
    const double spacing = volatility * sqrt(3 * FORTNIGHT);
    lattice grid = {.sites = (int)((HIGHEST - LOWEST) / spacing)};
    double past[MOST_SITES] = {0}, future[MOST_SITES] = {0}, saved[RATES][MOST_SITES];
    for (int i = 0; i < grid.sites; i++) {
        const double log_rate = LOWEST + spacing * i;
        grid.rate[i] = exp(log_rate);
        grid.quiet[i] = exp(-grid.rate[i] * FORTNIGHT);
        past[i] = prior * spacing * exp(-log_rate * log_rate / 2);
        future[i] = 1;
    }
    for (int t = 0; t <= (RATES - 1) * APART; t++) {
        if (t % APART == 0) memcpy(saved[t / APART], past, sizeof past);
        observe(past, &grid, disasters[t]);
        diffuse(past, &grid);
    }
    for (int t = FORTNIGHTS - 1; t >= 0; t--) {
        diffuse(future, &grid);
        observe(future, &grid, disasters[t]);
        for (int i = 0; t % APART == 0 && i < grid.sites; i++) {
            const double weight = saved[t / APART][i] * future[i];
            add_point(&truths[1 + t / APART], weight, grid.rate[i]);
            if (t == 0) add_point(&truths[0], weight, volatility);
        }
    }
}

int main(void) {
    static const char *const names[1 + RATES] = {
        "volatility", "rate_1851", "rate_1871", "rate_1891", "rate_1911", "rate_1930", "rate_1950"};
    static int disasters[FORTNIGHTS];
    moments truths[1 + RATES] = {{0}};
    for (int i = 0; i < COAL_DISASTERS; i++) disasters[coal_day[i] / 14]++;
    /* Volatilities from 0.04 to 0.54 reach nearly five posterior sds each way. */
    for (int k = 0; k < VOLATILITIES; k++) {
        const double volatility = 0.04 * exp(0.2 * k), z = log(volatility / 0.15) / 0.5;
        add_volatility(truths, volatility, exp(-z * z / 2), disasters);
    }
    const char *text = read_output();
    int good = 1;
    for (int i = 0; i < 1 + RATES; i++) good &= row_matches(text, names[i], &truths[i]);
    return !good;
}
