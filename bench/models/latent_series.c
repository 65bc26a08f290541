/* A simulated latent series of any length: counts[t] ~ Poisson(2 exp(x[t])), where x is a
 * stationary AR(1) with correlation 0.98 and sd 0.3. It is a Markov chain, so its moments come from
 * forward and backward passes over a grid of states. */
#include "models.h"

enum { DATA_SEED = 2026 };
static const double correlation = 0.98, stationary_sd = 0.3, base_rate = 2;

typedef struct series {
    int length;
    double *counts;
} series;

static double innovation_sd(void) { return stationary_sd * sqrt(1 - correlation * correlation); }

/* The Hessian is tridiagonal. These are its entries beside the diagonal and on it. */
static double coupling(void) { return correlation / (innovation_sd() * innovation_sd()); }

static double curvature(const series *data, const double *x, int t) {
    const double from_before =
        t > 0 ? coupling() / correlation : 1 / (stationary_sd * stationary_sd);
    const double from_after = t + 1 < data->length ? coupling() * correlation : 0;
    return -base_rate * exp(x[t]) - from_before - from_after;
}

static void fill_hessian(double *hessian, const series *data, const double *x) {
    const size_t n = (size_t)data->length;
    for (size_t t = 0; t < n; t++) {
        hessian[t * n + t] = curvature(data, x, (int)t);
        if (t > 0) hessian[t * n + t - 1] = hessian[(t - 1) * n + t] = coupling();
    }
}

static void hessian_product(double *product, const double *x, const double *vector, void *user) {
    const series *data = user;
    for (int t = 0; t < data->length; t++) {
        const double beside =
            (t > 0 ? vector[t - 1] : 0) + (t + 1 < data->length ? vector[t + 1] : 0);
        product[t] = curvature(data, x, t) * vector[t] + coupling() * beside;
    }
}

static double log_density(const double *x, double *gradient, double *hessian, void *user) {
    const series *data = user;
    const double precision = 1 / (innovation_sd() * innovation_sd());
    double pull = x[0] / (stationary_sd * stationary_sd); /* of the prior on x[t], given x[t - 1] */
    double sum = -pull * x[0] / 2;
    if (hessian) fill_hessian(hessian, data, x);
    for (int t = 0; t < data->length; t++) {
        const double rate = base_rate * exp(x[t]);
        const double innovation = t + 1 < data->length ? x[t + 1] - correlation * x[t] : 0;
        const double next_pull = precision * innovation;
        sum += data->counts[t] * x[t] - rate - next_pull * innovation / 2;
        if (gradient) gradient[t] = data->counts[t] - rate - pull + correlation * next_pull;
        pull = next_pull;
    }
    return sum;
}

/* Counts the arrivals of a unit-rate process before the mean. */
static int poisson_draw(hmala_rng *rng, double mean) {
    int count = -1;
    double time = 0;
    for (; time < mean; count++) time -= log(hmala_rng_uniform(rng));
    return count;
}

static void simulate(series *data) {
    hmala_rng rng;
    hmala_rng_seed(&rng, DATA_SEED);
    double x = stationary_sd * hmala_rng_normal(&rng);
    for (int t = 0; t < data->length; t++) {
        data->counts[t] = poisson_draw(&rng, base_rate * exp(x));
        x = correlation * x + innovation_sd() * hmala_rng_normal(&rng);
    }
}

/* The grid spans six stationary sds each way, in steps of 0.75 innovation sds. */
enum { REACH = 40, STATES = 2 * REACH + 1 };

static double state(int index) { return 6 * stationary_sd * (index - REACH) / REACH; }

static double prior_weight(int index) { return exp(-pow(state(index) / stationary_sd, 2) / 2); }

static double likelihood(double count, int index) {
    return exp(count * state(index) - base_rate * exp(state(index)));
}

/* Row t of the result is the law of x[t], given the counts before t if direction is 1, or after t
 * if it is -1. One recursion serves both, as a stationary AR(1) is reversible. */
static double *predictions(const series *data, int direction) {
    double *laws = must_allocate((size_t)data->length * STATES, sizeof *laws);
    double transition[STATES][STATES];
    int t = direction > 0 ? 0 : data->length - 1;
    for (int i = 0; i < STATES; i++) {
        laws[t * STATES + i] = prior_weight(i);
        for (int j = 0; j < STATES; j++)
            transition[i][j] =
                exp(-pow((state(j) - correlation * state(i)) / innovation_sd(), 2) / 2);
    }
    for (int done = 1; done < data->length; done++, t += direction) {
        double *next = &laws[(size_t)(t + direction) * STATES], mass = 0;
        for (int i = 0; i < STATES; i++) {
            const double weight = laws[t * STATES + i] * likelihood(data->counts[t], i);
            mass += weight;
            for (int j = 0; j < STATES; j++) next[j] += weight * transition[i][j];
        }
        for (int j = 0; j < STATES; j++) next[j] /= mass;
    }
    return laws;
}

static void add_truths(posterior *out, const series *data) {
    double *forward = predictions(data, 1), *backward = predictions(data, -1);
    for (int k = 0; k < JUDGED_LATENTS; k++) {
        const int t = judged_latent(k, data->length);
        double mass = 0, first = 0, second = 0;
        for (int i = 0; i < STATES; i++) {
            const double weight = forward[t * STATES + i] * backward[t * STATES + i] *
                                  likelihood(data->counts[t], i) / prior_weight(i);
            mass += weight;
            first += weight * state(i);
            second += weight * state(i) * state(i);
        }
        posterior_exact(out, t, first / mass, sqrt(second / mass - pow(first / mass, 2)));
    }
    free(forward), free(backward);
}

void latent_series_load(posterior *out, const case_source *from) {
    series *data = must_allocate(1, sizeof *data);
    data->length = from->dim;
    data->counts = must_allocate((size_t)data->length, sizeof *data->counts);
    simulate(data);
    posterior_init(out, from->dim, log_density, HMALA_DERIVATIVES_HESSIAN, data);
    out->model.hessian_product = hessian_product;
    add_truths(out, data);
}
