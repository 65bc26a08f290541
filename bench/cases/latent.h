/* Posteriors with latent structure and unknown scales, written as a user would write them.
 *
 * Most truths are by quadrature over the scales, with the normal rest integrated exactly. For
 * counts and grid, the rest was importance sampled. For student_effects and volatility, they are
 * from a run of the non-centred form with an ESS over 13,000. */
#ifndef CASES_LATENT_H
#define CASES_LATENT_H

#include "simulation.h"

/* ---- Terms of a density ---- */

/* A sum of normal terms that share an unknown sd. */
typedef struct normal_sum {
    double sd, precision, squares;
    int count;
} normal_sum;

static normal_sum normals_with_sd(double sd) { return (normal_sum){sd, 1 / (sd * sd), 0, 0}; }

/* Adds a term, and returns the slope of the log density in its mean. */
static double normals_add(normal_sum *terms, double residual) {
    terms->squares += residual * residual;
    terms->count++;
    return residual * terms->precision;
}

/* Adds the term for x[child] about x[parent], and its slopes. */
static void normals_link(normal_sum *terms, const double *x, double *gradient, int child,
                         int parent) {
    const double pull = normals_add(terms, x[child] - x[parent]);
    gradient[parent] += pull;
    gradient[child] -= pull;
}

/* The log density of the terms, and of a half-normal prior on their sd. */
static double normals_total(const normal_sum *terms, double prior_sd, double *slope) {
    const double prior = normal_term(terms->sd, prior_sd, slope);
    return prior + scatter_term(terms->squares, terms->count, terms->sd, slope);
}

/* ---- The scales, which come first and are judged by their logs ---- */

enum { MOST_SCALES = 3 };

/* Of the log of a scale. The sd is 0 in rows that are not used. */
typedef struct scale_truth {
    double mean, sd, q5;
} scale_truth;

static void log_one_scale(hmala_real *x) { x[0] = (hmala_real)log((double)x[0]); }

static void log_two_scales(hmala_real *x) {
    log_one_scale(x);
    log_one_scale(x + 1);
}

static void log_three_scales(hmala_real *x) {
    log_one_scale(x);
    log_two_scales(x + 1);
}

/* Declares the scales and their truths, and seeds the generator. The limits are about four errors
 * of 400 independent draws, and allow for a log's long left tail. */
static void begin_latent(posterior *out, dataset *data, const scale_truth scales[MOST_SCALES]) {
    static void (*const reports[MOST_SCALES])(hmala_real * x) = {log_one_scale, log_two_scales,
                                                                 log_three_scales};
    for (int i = 0; i < MOST_SCALES && scales[i].sd > 0; i++) {
        posterior_positive(out, i);
        posterior_exact(out, i, scales[i].mean, scales[i].sd)->q5 = scales[i].q5;
        out->report = reports[i];
    }
    out->limits = (error_limits){0.2, 0.2};
    seed_congruential(data, 2024);
}

/* ---- Effects about one mean, each seen once with the known error w: tau, mu, the effects ---- */

static double groups_density(const double *x, double *gradient, const dataset *data) {
    normal_sum effects = normals_with_sd(x[0]);
    double sum = normal_term(x[1], 5, gradient + 1);
    for (int j = 2; j < data->dim; j++) {
        normals_link(&effects, x, gradient, j, 1);
        sum += normal_term(x[j] - data->y[j - 2], data->w[j - 2], gradient + j);
    }
    return sum + normals_total(&effects, 10, gradient);
}

/* The eight schools of Rubin (1981). */
static void prepare_schools(posterior *out, dataset *data) {
    static const double effects[] = {28, 8, -3, 7, -1, 1, 18, 12};
    static const double errors[] = {15, 10, 16, 11, 9, 11, 10, 18};
    static const scale_truth scales[MOST_SCALES] = {{1.153, 1.110, -0.984}};
    begin_latent(out, data, scales);
    memcpy(data->y, effects, sizeof effects);
    memcpy(data->w, errors, sizeof errors);
}

static void prepare_groups(posterior *out, dataset *data) {
    static const scale_truth scales[MOST_SCALES] = {{-1.787, 0.936, -3.662}};
    begin_latent(out, data, scales);
    for (int j = 0; j < data->dim - 2; j++) {
        const double effect = 1 + 0.3 * draw_normal(data);
        data->w[j] = 0.7 + draw_uniform(data);
        data->y[j] = effect + data->w[j] * draw_normal(data);
    }
}

/* ---- Nested: three sds, mu, 12 districts, 6 schools in each, and 2 pupils in each of those ----
 */

enum { NESTED_DISTRICTS = 12, NESTED_SCHOOLS = 72, NESTED_PUPILS = 144 };

static double nested_density(const double *x, double *gradient, const dataset *data) {
    enum { MU = 3, DISTRICT, SCHOOL = DISTRICT + NESTED_DISTRICTS };
    normal_sum districts = normals_with_sd(x[0]), schools = normals_with_sd(x[1]);
    normal_sum noise = normals_with_sd(x[2]);
    for (int d = 0; d < NESTED_DISTRICTS; d++)
        normals_link(&districts, x, gradient, DISTRICT + d, MU);
    for (int s = 0; s < NESTED_SCHOOLS; s++)
        normals_link(&schools, x, gradient, SCHOOL + s, DISTRICT + s / 6);
    for (int i = 0; i < NESTED_PUPILS; i++)
        gradient[SCHOOL + i / 2] += normals_add(&noise, data->y[i] - x[SCHOOL + i / 2]);
    return normal_term(x[MU], 5, gradient + MU) + normals_total(&districts, 2, gradient) +
           normals_total(&schools, 2, gradient + 1) + normals_total(&noise, 2, gradient + 2);
}

static void prepare_nested(posterior *out, dataset *data) {
    double district = 0, school = 0;
    static const scale_truth scales[MOST_SCALES] = {
        {-1.575, 0.912, -3.364}, {-1.943, 1.057, -4.019}, {0.118, 0.065, 0.012}};
    begin_latent(out, data, scales);
    for (int i = 0; i < NESTED_PUPILS; i++) {
        if (i % 12 == 0) district = 1 + 0.3 * draw_normal(data);
        if (i % 2 == 0) school = district + 0.3 * draw_normal(data);
        data->y[i] = school + draw_normal(data);
    }
}

/* ---- Crossed: three sds below 100, two means that only a prior tells apart, and effects ---- */

enum { TWO_WAY_ROWS = 5, TWO_WAY_COLUMNS = 8 };

static double two_way_density(const double *x, double *gradient, const dataset *data) {
    enum { ROW_MEAN = 3, COLUMN_MEAN, ROW, COLUMN = ROW + TWO_WAY_ROWS };
    normal_sum rows = normals_with_sd(x[0]), columns = normals_with_sd(x[1]);
    normal_sum noise = normals_with_sd(x[2]);
    for (int k = ROW; k < COLUMN; k++) normals_link(&rows, x, gradient, k, ROW_MEAN);
    for (int k = COLUMN; k < data->dim; k++) normals_link(&columns, x, gradient, k, COLUMN_MEAN);
    for (int i = 0; i < TWO_WAY_ROWS * TWO_WAY_COLUMNS; i++) {
        const int row = ROW + i / TWO_WAY_COLUMNS, column = COLUMN + i % TWO_WAY_COLUMNS;
        const double pull = normals_add(&noise, data->y[i] - x[row] - x[column]);
        gradient[row] += pull;
        gradient[column] += pull;
    }
    return normal_term(x[ROW_MEAN], 10, gradient + ROW_MEAN) +
           normal_term(x[COLUMN_MEAN], 10, gradient + COLUMN_MEAN) +
           normals_total(&rows, HUGE_VAL, gradient) +
           normals_total(&columns, HUGE_VAL, gradient + 1) +
           normals_total(&noise, HUGE_VAL, gradient + 2);
}

static void prepare_two_way(posterior *out, dataset *data) {
    double rows[TWO_WAY_ROWS], columns[TWO_WAY_COLUMNS];
    static const scale_truth scales[MOST_SCALES] = {
        {-2.731, 1.141, -4.872}, {-0.767, 0.339, -1.277}, {-1.288, 0.133, -1.497}};
    begin_latent(out, data, scales);
    for (int i = 0; i < MOST_SCALES; i++) out->upper[i] = 100;
    for (int k = 0; k < TWO_WAY_ROWS; k++) rows[k] = 0.04 * draw_normal(data);
    for (int k = 0; k < TWO_WAY_COLUMNS; k++) columns[k] = 0.4 + 0.35 * draw_normal(data);
    for (int i = 0; i < TWO_WAY_ROWS * TWO_WAY_COLUMNS; i++)
        data->y[i] =
            rows[i / TWO_WAY_COLUMNS] + columns[i % TWO_WAY_COLUMNS] + 0.22 * draw_normal(data);
}

/* ---- A regression of 80 groups' effects on w, and of their 3 members each on t. The parameters
 * are two sds, two coefficients for the groups, one for the members, and the effects. ---- */

enum { MULTILEVEL_GROUPS = 80, MULTILEVEL_MEMBERS = 3 };

static double multilevel_density(const double *x, double *gradient, const dataset *data) {
    enum { BASE = 2, BY_GROUP, BY_MEMBER, EFFECT };
    normal_sum effects = normals_with_sd(x[0]), noise = normals_with_sd(x[1]);
    double sum = 0;
    for (int j = 0; j < MULTILEVEL_GROUPS; j++) {
        const double pull =
            normals_add(&effects, x[EFFECT + j] - x[BASE] - x[BY_GROUP] * data->w[j]);
        gradient[BASE] += pull;
        gradient[BY_GROUP] += pull * data->w[j];
        gradient[EFFECT + j] -= pull;
    }
    for (int i = 0; i < MULTILEVEL_GROUPS * MULTILEVEL_MEMBERS; i++) {
        const int effect = EFFECT + i / MULTILEVEL_MEMBERS;
        const double pull = normals_add(&noise, data->y[i] - x[effect] - x[BY_MEMBER] * data->t[i]);
        gradient[effect] += pull;
        gradient[BY_MEMBER] += pull * data->t[i];
    }
    for (int k = BASE; k < EFFECT; k++) sum += normal_term(x[k], 5, gradient + k);
    return sum + normals_total(&effects, 2, gradient) + normals_total(&noise, 2, gradient + 1);
}

static void prepare_multilevel(posterior *out, dataset *data) {
    static const scale_truth scales[MOST_SCALES] = {{-2.649, 1.073, -4.743},
                                                    {-0.181, 0.047, -0.258}};
    begin_latent(out, data, scales);
    for (int j = 0; j < MULTILEVEL_GROUPS; j++) {
        data->w[j] = draw_normal(data);
        const double effect = 1.5 + 0.7 * data->w[j] + 0.2 * draw_normal(data);
        for (int i = MULTILEVEL_MEMBERS * j; i < MULTILEVEL_MEMBERS * (j + 1); i++) {
            data->t[i] = draw_uniform(data) < 0.3;
            data->y[i] = effect - 0.6 * data->t[i] + 0.8 * draw_normal(data);
        }
    }
}

/* ---- Student t effects with 4 degrees of freedom, seen with errors w: tau, mu, effects ---- */

static double student_effects_density(const double *x, double *gradient, const dataset *data) {
    double sum = normal_term(x[0], 2, gradient) + normal_term(x[1], 5, gradient + 1);
    sum -= (data->dim - 2) * log(x[0]);
    for (int j = 2; j < data->dim; j++) {
        const double z = (x[j] - x[1]) / x[0], pull = 5 * z / (4 + z * z) / x[0];
        gradient[0] += pull * z - 1 / x[0];
        gradient[1] += pull;
        gradient[j] -= pull;
        sum += normal_term(x[j] - data->y[j - 2], data->w[j - 2], gradient + j) -
               2.5 * log1p(z * z / 4);
    }
    return sum;
}

static void prepare_student_effects(posterior *out, dataset *data) {
    static const scale_truth scales[MOST_SCALES] = {{-0.482, 0.698, -1.715}};
    begin_latent(out, data, scales);
    for (int j = 0; j < data->dim - 2; j++) {
        const double first = draw_uniform(data), mixing = -log(first * draw_uniform(data)) / 2;
        const double effect = 1 + 0.4 * draw_normal(data) / sqrt(mixing);
        data->w[j] = 0.7 + draw_uniform(data);
        data->y[j] = effect + data->w[j] * draw_normal(data);
    }
}

/* ---- A Poisson regression on w, with an effect for each count: tau, two coefficients, effects
 * ---- */

static double counts_density(const double *x, double *gradient, const dataset *data) {
    normal_sum effects = normals_with_sd(x[0]);
    double sum = normal_term(x[1], 5, gradient + 1) + normal_term(x[2], 5, gradient + 2);
    for (int i = 0; i < data->dim - 3; i++) {
        const double log_mean = x[1] + x[2] * data->w[i] + x[3 + i], mean = exp(log_mean);
        const double pull = data->y[i] - mean;
        gradient[1] += pull;
        gradient[2] += pull * data->w[i];
        gradient[3 + i] += pull - normals_add(&effects, x[3 + i]);
        sum += data->y[i] * log_mean - mean;
    }
    return sum + normals_total(&effects, 2, gradient);
}

static void prepare_counts(posterior *out, dataset *data) {
    static const scale_truth scales[MOST_SCALES] = {{-2.066, 1.035, -4.102}};
    begin_latent(out, data, scales);
    for (int i = 0; i < data->dim - 3; i++) {
        data->w[i] = draw_normal(data);
        data->y[i] = draw_poisson(data, exp(0.7 + 0.4 * data->w[i] + 0.3 * draw_normal(data)));
    }
}

/* ---- A random walk, seen with noise: the sds of the steps and of the noise, and the levels ----
 */

static double level_density(const double *x, double *gradient, const dataset *data) {
    normal_sum steps = normals_with_sd(x[0]), noise = normals_with_sd(x[1]);
    for (int i = 2; i < data->dim; i++) {
        gradient[i] += normals_add(&noise, data->y[i - 2] - x[i]);
        if (i > 2) normals_link(&steps, x, gradient, i, i - 1);
    }
    return normal_term(x[2], 10, gradient + 2) + normals_total(&steps, 2, gradient) +
           normals_total(&noise, 2, gradient + 1);
}

static void prepare_level(posterior *out, dataset *data) {
    double level = 0;
    static const scale_truth scales[MOST_SCALES] = {{-3.059, 0.525, -3.898},
                                                    {0.002, 0.042, -0.066}};
    begin_latent(out, data, scales);
    for (int i = 0; i < data->dim - 2; i++) {
        level += 0.1 * draw_normal(data);
        data->y[i] = level + draw_normal(data);
    }
}

/* ---- Stochastic volatility: sigma, phi with a Beta(20, 1.5) prior, mu, the log variances ---- */

static double returns_density(const double *x, double *gradient, const dataset *data) {
    const double phi = x[1], mu = x[2], root = sqrt(1 - phi * phi);
    normal_sum steps = normals_with_sd(x[0]);
    const double first_pull = normals_add(&steps, root * (x[3] - mu));
    double sum = normal_term(mu, 5, gradient + 2) + log(root) + 19 * log1p(phi) + 0.5 * log1p(-phi);
    gradient[1] +=
        (first_pull * (x[3] - mu) - 1 / root) * phi / root + 19 / (1 + phi) - 0.5 / (1 - phi);
    gradient[2] += first_pull * root;
    gradient[3] -= first_pull * root;
    for (int i = 3; i < data->dim; i++) {
        const double half_square = square(data->y[i - 3]) * exp(-x[i]) / 2;
        sum -= x[i] / 2 + half_square;
        gradient[i] += half_square - 0.5;
        if (i == 3) continue;
        const double pull = normals_add(&steps, x[i] - mu - phi * (x[i - 1] - mu));
        gradient[1] += pull * (x[i - 1] - mu);
        gradient[2] += pull * (1 - phi);
        gradient[i - 1] += pull * phi;
        gradient[i] -= pull;
    }
    return sum + normals_total(&steps, 2, gradient);
}

static void prepare_volatility(posterior *out, dataset *data) {
    const double phi = 0.95, sigma = 0.25;
    static const scale_truth scales[MOST_SCALES] = {{-1.374, 0.218, -1.746}};
    begin_latent(out, data, scales);
    posterior_declare(out, 1, -1, 1, 0);
    double offset = sigma / sqrt(1 - phi * phi) * draw_normal(data);
    for (int i = 0; i < data->dim - 3; i++) {
        data->y[i] = exp((offset - 1) / 2) * draw_normal(data);
        offset = phi * offset + sigma * draw_normal(data);
    }
}

/* ---- A cubic spline in t: the sds of second differences and of the noise, the coefficients ----
 */

static double spline_density(const double *x, double *gradient, const dataset *data) {
    const int pieces = data->dim - 5;
    normal_sum bends = normals_with_sd(x[0]), noise = normals_with_sd(x[1]);
    for (int k = 4; k < data->dim; k++) {
        const double pull = normals_add(&bends, x[k] - 2 * x[k - 1] + x[k - 2]);
        gradient[k] -= pull;
        gradient[k - 1] += 2 * pull;
        gradient[k - 2] -= pull;
    }
    for (int i = 0; i < data->count; i++) {
        const int piece = (int)(pieces * data->t[i]), first = 2 + piece;
        const double done = pieces * data->t[i] - piece, left = 1 - done;
        const double basis[] = {left * left * left / 6, 2.0 / 3 - done * done * (1 - done / 2),
                                2.0 / 3 - left * left * (1 - left / 2), done * done * done / 6};
        double residual = data->y[i];
        for (int k = 0; k < 4; k++) residual -= basis[k] * x[first + k];
        const double pull = normals_add(&noise, residual);
        for (int k = 0; k < 4; k++) gradient[first + k] += pull * basis[k];
    }
    return normals_total(&bends, 2, gradient) + normals_total(&noise, 2, gradient + 1);
}

static void prepare_spline(posterior *out, dataset *data) {
    static const scale_truth scales[MOST_SCALES] = {{-2.414, 0.418, -3.061},
                                                    {-0.690, 0.061, -0.788}};
    begin_latent(out, data, scales);
    data->count = 150;
    for (int i = 0; i < data->count; i++) {
        data->t[i] = draw_uniform(data);
        data->y[i] = sin(7 * data->t[i]) + data->t[i] + 0.5 * draw_normal(data);
    }
}

/* ---- Counts on a square lattice: tau, and log rates with an intrinsic CAR prior ---- */

enum { LATTICE_SIDE = 16, LATTICE_CELLS = LATTICE_SIDE * LATTICE_SIDE };

static double lattice_density(const double *x, double *gradient, const dataset *data) {
    normal_sum edges = normals_with_sd(x[0]);
    double sum = 0;
    for (int i = 1; i <= LATTICE_CELLS; i++) {
        const double mean = exp(x[i]);
        sum += data->y[i - 1] * x[i] - mean;
        gradient[i] += data->y[i - 1] - mean;
        if (i % LATTICE_SIDE != 0) normals_link(&edges, x, gradient, i + 1, i);
        if (i + LATTICE_SIDE <= LATTICE_CELLS)
            normals_link(&edges, x, gradient, i + LATTICE_SIDE, i);
    }
    edges.count = LATTICE_CELLS - 1; /* the rank of the prior */
    return sum + normals_total(&edges, 2, gradient);
}

static void prepare_lattice(posterior *out, dataset *data) {
    static const scale_truth scales[MOST_SCALES] = {{-1.453, 0.397, -2.106}};
    begin_latent(out, data, scales);
    for (int i = 0; i < LATTICE_CELLS; i++) {
        const int row = i / LATTICE_SIDE, column = i % LATTICE_SIDE;
        const double smooth = 1 + 0.4 * sin(row / 3.0) * cos(column / 4.0);
        data->y[i] = draw_poisson(data, exp(smooth + 0.1 * draw_normal(data)));
    }
}

/* ---- Not centred, though the data are strong: tau, sigma, mu, and standard effects ---- */

enum { READINGS_AN_EFFECT = 50 };

static double well_seen_density(const double *x, double *gradient, const dataset *data) {
    normal_sum noise = normals_with_sd(x[1]);
    const double *y = data->y;
    double sum = normal_term(x[0], 5, gradient) + normal_term(x[2], 5, gradient + 2);
    for (int j = 3; j < data->dim; j++) {
        double pull = 0;
        for (int i = 0; i < READINGS_AN_EFFECT; i++)
            pull += normals_add(&noise, *y++ - x[2] - x[0] * x[j]);
        gradient[0] += pull * x[j];
        gradient[2] += pull;
        gradient[j] += pull * x[0];
        sum += normal_term(x[j], 1, gradient + j);
    }
    return sum + normals_total(&noise, 2, gradient + 1);
}

static void prepare_well_seen(posterior *out, dataset *data) {
    double effect = 0;
    static const scale_truth scales[MOST_SCALES] = {{0.524, 0.170, 0.260}, {-0.682, 0.023, -0.719}};
    begin_latent(out, data, scales);
    for (int i = 0; i < (data->dim - 3) * READINGS_AN_EFFECT; i++) {
        if (i % READINGS_AN_EFFECT == 0) effect = 1 + 2 * draw_normal(data);
        data->y[i] = effect + 0.5 * draw_normal(data);
    }
}

/* A warning is a right result where the sampler has no map that undoes the funnel. */
enum { LATENT_UNMAPPED = CASE_GRADIENT | CASE_WARNS };

/* clang-format off */
static const case_entry latent_entries[] = {
    {"schools", GROUP_LATENT, CASE_GRADIENT, 10, .density = groups_density,
     .prepare = prepare_schools},
    {"groups500", GROUP_LATENT, CASE_GRADIENT, 502, .density = groups_density,
     .prepare = prepare_groups},
    {"nested", GROUP_LATENT, LATENT_UNMAPPED, 88, .density = nested_density,
     .prepare = prepare_nested},
    {"two_way", GROUP_LATENT, LATENT_UNMAPPED, 18, .density = two_way_density,
     .prepare = prepare_two_way},
    {"multilevel", GROUP_LATENT, LATENT_UNMAPPED, 85, .density = multilevel_density,
     .prepare = prepare_multilevel},
    {"student_effects", GROUP_LATENT, LATENT_UNMAPPED, 32, .density = student_effects_density,
     .prepare = prepare_student_effects},
    {"counts", GROUP_LATENT, LATENT_UNMAPPED, 103, .density = counts_density,
     .prepare = prepare_counts},
    {"level", GROUP_LATENT, LATENT_UNMAPPED, 302, .density = level_density,
     .prepare = prepare_level},
    {"volatility", GROUP_LATENT, LATENT_UNMAPPED, 503, .density = returns_density,
     .prepare = prepare_volatility},
    {"spline", GROUP_LATENT, LATENT_UNMAPPED, 42, .density = spline_density,
     .prepare = prepare_spline},
    {"grid", GROUP_LATENT, LATENT_UNMAPPED, 257, .density = lattice_density,
     .prepare = prepare_lattice},
    {"noncentred", GROUP_LATENT, LATENT_UNMAPPED, 23, .density = well_seen_density,
     .prepare = prepare_well_seen},
    {.name = NULL}};
/* clang-format on */

#endif
