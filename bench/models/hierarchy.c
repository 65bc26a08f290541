/* A simulated hierarchy of any size: y ~ N(alpha[group], sigma) and alpha ~ N(mu, tau), with
 * mu ~ N(0, 10), and tau and sigma ~ N(0, 1). Groups have 1 to 8 members. Given tau and sigma the
 * posterior is normal, so its moments need quadrature in only those two. */
#include "models.h"

enum { MU, TAU, SIGMA, ALPHA };
enum { LARGEST_GROUP = 8, DATA_SEED = 2026 };
static const double true_mu = 2, true_tau = 0.8, true_sigma = 1, mu_prior_variance = 100;

typedef struct grouped {
    int groups, count;
    double *y; /* group by group */
} grouped;

static int group_size(int group) { return 1 + group % LARGEST_GROUP; }

static double log_density(const double *x, double *gradient, double *hessian, void *user) {
    const grouped *data = user;
    const double mu = x[MU], tau = x[TAU], sigma = x[SIGMA], *y = data->y;
    const double between = 1 / (tau * tau), within = 1 / (sigma * sigma);
    double offsets = 0, offset_squares = 0, miss_squares = 0;
    (void)hessian;
    for (int j = 0; j < data->groups; j++) {
        const double alpha = x[ALPHA + j], offset = alpha - mu;
        double misses = 0, squares = 0;
        for (const double *end = y + group_size(j); y < end; y++) {
            misses += *y - alpha;
            squares += (*y - alpha) * (*y - alpha);
        }
        miss_squares += squares;
        offsets += offset;
        offset_squares += offset * offset;
        if (gradient) gradient[ALPHA + j] = misses * within - offset * between;
    }
    if (gradient) {
        gradient[MU] = offsets * between - mu / mu_prior_variance;
        gradient[TAU] = (offset_squares * between - data->groups) / tau - tau;
        gradient[SIGMA] = (miss_squares * within - data->count) / sigma - sigma;
    }
    return -data->groups * log(tau) - data->count * log(sigma) -
           (offset_squares * between + miss_squares * within + mu * mu / mu_prior_variance +
            tau * tau + sigma * sigma) /
               2;
}

/* Only the quadrature uses these sufficient statistics. */
typedef struct statistics {
    double *means;         /* of each group */
    double within_squares; /* about those means */
} statistics;

static statistics simulate(grouped *data) {
    statistics made = {must_allocate((size_t)data->groups, sizeof *made.means), 0};
    hmala_rng rng;
    hmala_rng_seed(&rng, DATA_SEED);
    data->y = must_allocate((size_t)data->groups * LARGEST_GROUP, sizeof *data->y);
    for (int j = 0; j < data->groups; j++) {
        const int size = group_size(j);
        const double alpha = true_mu + true_tau * hmala_rng_normal(&rng);
        double *y = data->y + data->count;
        for (int i = 0; i < size; i++) {
            y[i] = alpha + true_sigma * hmala_rng_normal(&rng);
            made.means[j] += y[i] / size;
        }
        for (int i = 0; i < size; i++) made.within_squares += pow(y[i] - made.means[j], 2);
        data->count += size;
    }
    return made;
}

/* The posterior at one tau and sigma, with alpha integrated out: a group's mean is then
 * N(mu, sqrt(tau^2 + sigma^2 / size)). */
typedef struct slice {
    double tau, sigma, log_mass, mu_mean, mu_variance;
} slice;

static slice slice_at(const grouped *data, const statistics *seen, double tau, double sigma) {
    double precision = 1 / mu_prior_variance, pull = 0;
    double deviance = tau * tau + sigma * sigma + seen->within_squares / (sigma * sigma) +
                      2 * (data->count - data->groups) * log(sigma);
    for (int j = 0; j < data->groups; j++) {
        const double weight = 1 / (tau * tau + sigma * sigma / group_size(j));
        precision += weight;
        pull += weight * seen->means[j];
        deviance += weight * seen->means[j] * seen->means[j] - log(weight);
    }
    deviance += log(precision) - pull * pull / precision;
    return (slice){tau, sigma, -deviance / 2, pull / precision, 1 / precision};
}

typedef struct normal {
    double mean, variance;
} normal;

static normal conditional(const slice *at, const statistics *seen, int parameter) {
    if (parameter == MU) return (normal){at->mu_mean, at->mu_variance};
    if (parameter < ALPHA) return (normal){parameter == TAU ? at->tau : at->sigma, 0};
    const int group = parameter - ALPHA;
    const double between = 1 / (at->tau * at->tau);
    const double precision = between + group_size(group) / (at->sigma * at->sigma);
    const double pooling = between / precision;
    return (normal){pooling * at->mu_mean + (1 - pooling) * seen->means[group],
                    1 / precision + pooling * pooling * at->mu_variance};
}

/* The sds of tau and sigma are near 0.8 / sqrt(groups) and 0.7 / sqrt(count). The grid's steps are
 * under one sd, and it reaches about ten each way. */
enum { REACH = 16, SIDE = 2 * REACH + 1, SLICES = SIDE * SIDE };
static const double grid_step = 0.5;

static void add_truths(posterior *out, const grouped *data, const statistics *seen) {
    slice *slices = must_allocate(SLICES, sizeof *slices), *next = slices;
    for (int i = -REACH; i <= REACH; i++)
        for (int j = -REACH; j <= REACH; j++)
            *next++ = slice_at(data, seen, true_tau + grid_step * i / sqrt(data->groups),
                               true_sigma + grid_step * j / sqrt(data->count));
    for (int k = 0; k < ALPHA + JUDGED_LATENTS; k++) {
        const int parameter = k < ALPHA ? k : ALPHA + judged_latent(k - ALPHA, data->groups);
        double mass = 0, first = 0, second = 0;
        for (const slice *at = slices; at < slices + SLICES; at++) {
            const double weight = exp(at->log_mass - slices[SLICES / 2].log_mass);
            const normal law = conditional(at, seen, parameter);
            mass += weight;
            first += weight * law.mean;
            second += weight * (law.variance + law.mean * law.mean);
        }
        posterior_exact(out, parameter, first / mass, sqrt(second / mass - pow(first / mass, 2)));
    }
    free(slices);
}

void hierarchy_load(posterior *out, const case_source *from) {
    grouped *data = must_allocate(1, sizeof *data);
    data->groups = from->dim - ALPHA;
    const statistics seen = simulate(data);
    posterior_init(out, from->dim, log_density, HMALA_DERIVATIVES_GRADIENT, data);
    posterior_positive(out, TAU);
    posterior_positive(out, SIGMA);
    add_truths(out, data, &seen);
    free(seen.means);
}
