/* The fit: its map, dense and of low rank, and the estimates made from draws. */
#include "matrices.h"

enum { FIT_DIM = 21, FIT_CELLS = FIT_DIM * FIT_DIM, FIT_DRAWS = 40 };

/* A fit with room to be of either kind. */
typedef struct owned_fit {
    hmala__fit fit;
    hmala__low_rank low_rank;
    hmala_real center[FIT_DIM], factor[FIT_CELLS], scale[FIT_DIM];
    hmala_real basis[(hmala__most_directions + hmala__new_directions) * FIT_DIM],
        links[hmala__link_size * FIT_DIM];
} owned_fit;

/* Makes the standard normal's fit. */
static void init_fit(owned_fit *self, int n, int low_rank) {
    memset(self, 0, sizeof *self);
    self->low_rank.scale = self->scale, self->low_rank.basis = self->basis;
    self->low_rank.links = self->links;
    self->fit =
        (hmala__fit){(size_t)n, self->center, self->factor, low_rank ? &self->low_rank : NULL};
    hmala__fit_reset(&self->fit);
}

/* Makes a fit with an arbitrary centre, and writes out its L. A negative rank makes it dense. The
 * directions are cosine waves, which are orthonormal. */
static void arbitrary_fit(owned_fit *self, hmala_real *map, int n, int rank, hmala_rng *rng) {
    init_fit(self, n, rank >= 0);
    fill_normal(self->center, n, 1, rng);
    for (int i = 0; i < n; i++) self->scale[i] = REAL(0.5 + hmala_rng_uniform(rng));
    for (int k = 0; k < rank; k++) {
        self->low_rank.width[self->low_rank.rank++] = REAL(k % 2 ? 1.0 / (2 + k) : 3 + k);
        for (int i = 0; i < n; i++)
            self->basis[k * n + i] =
                REAL(sqrt(2.0 / n) * cos(acos(-1.0) * (k + 0.5) * (i + 0.5) / n));
    }
    for (int cell = 0; cell < n * n; cell++) {
        const int i = cell / n, j = cell % n;
        double entry = rank < 0 && j < i ? hmala_rng_uniform(rng) - 0.5 : i == j;
        for (int k = 0; k < rank; k++)
            entry +=
                (self->low_rank.width[k] - 1.0) * self->basis[k * n + i] * self->basis[k * n + j];
        map[cell] = REAL(self->scale[i] * entry);
        if (rank < 0) self->factor[cell] = map[cell];
    }
}

/* Gives such a low-rank fit arbitrary links, and puts them into its L a row at a time. */
static void link_arbitrarily(owned_fit *self, hmala_real *map, hmala_rng *rng) {
    const int n = (int)self->fit.dim;
    self->low_rank.linked = 1;
    for (int i = 0; i < n; i++) {
        hmala_real *link = self->links + (size_t)i * hmala__link_size;
        link[0] = REAL(0.5 + hmala_rng_uniform(rng));
        for (int j = 0; j < n; j++) map[i * n + j] *= link[0];
        for (int lag = 1; lag <= hmala__lags && lag <= i; lag++) {
            link[lag] = REAL((0.2 + 0.2 * hmala_rng_uniform(rng)) * (lag == 2 ? -1 : 1));
            for (int j = 0; j < n; j++)
                map[i * n + j] +=
                    link[lag] * self->scale[i] / self->scale[i - lag] * map[(i - lag) * n + j];
        }
    }
}

static void check_fit_map(const hmala__fit *fit, const hmala_real *map, hmala_rng *rng) {
    const int n = (int)fit->dim;
    hmala_real z[FIT_DIM], u[FIT_DIM], transposed[FIT_DIM];
    fill_normal(z, n, 1, rng);
    memcpy(transposed, z, (size_t)n * sizeof *z);
    hmala__fit_apply(u, fit, z);
    hmala__fit_transpose(transposed, fit);
    for (int i = 0; i < n; i++) {
        double row = 0, column = 0, variance = 0;
        for (int j = 0; j < n; j++) {
            row += (double)map[i * n + j] * z[j], column += (double)map[j * n + i] * z[j];
            variance += pow(map[i * n + j], 2);
        }
        NEAR(u[i], fit->center[i] + row, 500 * EPSILON);
        NEAR(transposed[i], column, 500 * EPSILON);
        if (!fit->low_rank || !fit->low_rank->linked)
            NEAR(hmala__fit_sd(fit, (size_t)i), sqrt(variance), 500 * EPSILON);
        u[i] = REAL(row);
    }
    hmala__fit_solve(u, fit);
    for (int i = 0; i < n; i++) NEAR(u[i], z[i], 5000 * EPSILON);
}

static void a_fit_acts_as_its_matrix_and_expands_to_its_covariance(void) {
    hmala_rng rng = seeded(51);
    for (int trial = 0; trial < 5 * FIT_DIM; trial++) {
        const int n = 1 + trial / 5, rank = trial % 5 - 1;
        hmala_real map[FIT_CELLS], lu[FIT_CELLS], wanted[FIT_CELLS], got[FIT_CELLS];
        int pivots[FIT_DIM];
        double log_volume = 0;
        owned_fit subject;
        if (rank > n) continue;
        arbitrary_fit(&subject, map, n, rank, &rng);
        if (rank >= 0 && trial % 2) link_arbitrarily(&subject, map, &rng);
        check_fit_map(&subject.fit, map, &rng);
        REQUIRE(hmala_lu(lu, pivots, map, n) == HMALA_OK);
        for (int i = 0; i < n; i++) log_volume += log(fabs(lu[i * n + i]));
        NEAR(hmala__fit_log_volume(&subject.fit), log_volume, 1000 * EPSILON);
        hmala__fit_expand(&subject.fit);
        multiply(wanted, map, map, n, 1), multiply(got, subject.factor, subject.factor, n, 1);
        NEAR(relative_error(got, wanted, n * n), 0, 64 * EPSILON);
        for (int cell = 0; cell < n * n; cell++)
            CHECK(cell % n <= cell / n || subject.factor[cell] == 0);
    }
}

/* Trust with no shrinkage and no limits. */
static const hmala__trust full_trust = {.keep = 1, .least = 0, .most = REAL(1e30), .weight = 1};

/* A point and its gradient, -(L L^T)^-1 (point - center), for the Gaussian that a fit stands for.
 */
static void draw_pair(hmala_real *pair, const hmala__fit *law, const hmala_real *map,
                      hmala_rng *rng) {
    const int n = (int)law->dim;
    hmala_real lu[FIT_CELLS], z[FIT_DIM] = {0};
    int pivots[FIT_DIM];
    fill_normal(z, n, 1, rng);
    hmala__fit_apply(pair, law, z);
    for (int cell = 0; cell < n * n; cell++) lu[cell] = -map[cell % n * n + cell / n];
    OK(hmala_lu(lu, pivots, lu, n));
    OK(hmala_lu_solve(pair + n, lu, pivots, z, n));
}

static double covariance_error(const owned_fit *estimate, const hmala_real *map) {
    const int n = (int)estimate->fit.dim;
    hmala_real wanted[FIT_CELLS], got[FIT_CELLS];
    hmala__fit_expand(&estimate->fit);
    multiply(wanted, map, map, n, 1), multiply(got, estimate->factor, estimate->factor, n, 1);
    return relative_error(got, wanted, n * n);
}

/* The centre's correction is limited to three Monte Carlo errors. Below four dimensions chance
 * passes that too often for the centre to be checked. */
static void the_dense_estimate_is_exact_on_a_gaussian(void) {
    static hmala_real spare[FIT_DIM * (3 * FIT_DIM + 6)];
    hmala_rng rng = seeded(52);
    for (int n = 1; n <= 12; n++) {
        hmala_real map[FIT_CELLS], draws[FIT_CELLS] = {0}, gradients[FIT_CELLS] = {0},
                                   pair[2 * FIT_DIM];
        owned_fit law, estimate;
        arbitrary_fit(&law, map, n, -1, &rng);
        init_fit(&estimate, n, 0);
        for (int count = 1; count <= FIT_DRAWS; count++) {
            draw_pair(pair, &law.fit, map, &rng);
            hmala__scatter_add(draws, pair, REAL(count), spare, (size_t)n);
            hmala__scatter_add(gradients, pair + n, REAL(count), spare, (size_t)n);
        }
        CHECK(hmala__refit_dense(&estimate.fit, draws, gradients, FIT_DRAWS, &full_trust, spare) >
              0);
        NEAR(covariance_error(&estimate, map), 0, 2000 * EPSILON);
        for (int i = 0; n >= 4 && i < n; i++)
            NEAR(estimate.center[i], law.center[i], 2000 * EPSILON);
    }
}

/* Refits to fresh draws from the law, which the estimator is given in its own coordinates. */
static void refit_low_rank_to(owned_fit *estimate, const hmala__fit *law, const hmala_real *map,
                              const hmala__trust *trust, hmala_rng *rng) {
    static hmala_real pairs[2 * FIT_DIM * FIT_DRAWS], spare[HMALA__LEAN_WORK(FIT_DIM)];
    hmala_real draws[2 * FIT_DIM] = {0}, gradients[2 * FIT_DIM] = {0}, *pair = pairs;
    for (int count = 1; count <= FIT_DRAWS; count++, pair += 2 * law->dim) {
        draw_pair(pair, law, map, rng);
        for (int i = 0; i < FIT_DIM; i++) pair[i] -= estimate->center[i];
        hmala__fit_solve(pair, &estimate->fit);
        hmala__fit_transpose(pair + FIT_DIM, &estimate->fit);
        hmala__spreads_add(draws, pair, REAL(count), FIT_DIM);
        hmala__spreads_add(gradients, pair + FIT_DIM, REAL(count), FIT_DIM);
        hmala__make_pair(pair, &estimate->fit, pair, pair + FIT_DIM);
    }
    CHECK(hmala__refit_low_rank(&estimate->fit, draws, gradients, FIT_DRAWS, pairs, FIT_DRAWS,
                                trust, spare) > 0);
}

static void the_diagonal_estimate_is_exact_on_independent_gaussians(void) {
    hmala_rng rng = seeded(53);
    hmala_real map[FIT_CELLS];
    owned_fit law, estimate;
    arbitrary_fit(&law, map, FIT_DIM, 0, &rng);
    init_fit(&estimate, FIT_DIM, 1);
    refit_low_rank_to(&estimate, &law.fit, map, &full_trust, &rng);
    CHECK(estimate.low_rank.rank == 0);
    NEAR(covariance_error(&estimate, map), 0, 64 * EPSILON);
    refit_low_rank_to(&estimate, &law.fit, map, &full_trust,
                      &rng); /* the centre needs the scales */
    for (int i = 0; i < FIT_DIM; i++) NEAR(estimate.center[i], law.center[i], 64 * EPSILON);
}

/* A weight of zero holds the diagonal where it is. */
static void given_the_diagonal_the_directions_are_exact_on_a_gaussian(void) {
    hmala_rng rng = seeded(54);
    hmala__trust trust = full_trust;
    trust.weight = 0;
    for (int rank = 1; rank <= 5; rank++) {
        hmala_real map[FIT_CELLS];
        owned_fit law, estimate;
        arbitrary_fit(&law, map, FIT_DIM, rank, &rng);
        init_fit(&estimate, FIT_DIM, 1);
        memcpy(estimate.scale, law.scale, sizeof law.scale);
        refit_low_rank_to(&estimate, &law.fit, map, &trust, &rng);
        CHECK(estimate.low_rank.rank == rank);
        NEAR(covariance_error(&estimate, map), 0, 2000 * EPSILON);
    }
}

/* Whether an unlinked standard fit takes links from draws of the law. */
static int relink_to(owned_fit *estimate, const owned_fit *law, const hmala_real *map,
                     hmala_rng *rng) {
    static hmala_real pairs[2 * FIT_DIM * FIT_DRAWS], spare[HMALA__LEAN_WORK(FIT_DIM)];
    init_fit(estimate, FIT_DIM, 1);
    for (size_t k = 0; k < FIT_DRAWS; k++) draw_pair(pairs + 2 * k * FIT_DIM, &law->fit, map, rng);
    return hmala__relink(&estimate->fit, pairs, FIT_DRAWS, REAL(0.1), spare);
}

static void links_are_exact_on_a_gaussian_series_and_refused_on_another(void) {
    hmala_rng rng = seeded(55);
    hmala_real map[FIT_CELLS];
    owned_fit law, estimate;
    arbitrary_fit(&law, map, FIT_DIM, 0, &rng);
    link_arbitrarily(&law, map, &rng);
    CHECK(relink_to(&estimate, &law, map, &rng));
    NEAR(covariance_error(&estimate, map), 0, 2000 * EPSILON);
    for (int i = 0; i < FIT_DIM; i++) {
        const hmala_real *row = map + (size_t)i * FIT_DIM;
        NEAR(estimate.center[i], law.center[i], 2000 * EPSILON);
        NEAR(estimate.scale[i], sqrt(hmala__dot(row, row, FIT_DIM)), 2000 * EPSILON);
    }
    arbitrary_fit(&law, map, FIT_DIM, -1, &rng);
    CHECK(!relink_to(&estimate, &law, map, &rng) && !estimate.low_rank.linked);
}

static void test_fit(void) {
    RUN(a_fit_acts_as_its_matrix_and_expands_to_its_covariance);
    RUN(the_dense_estimate_is_exact_on_a_gaussian);
    RUN(the_diagonal_estimate_is_exact_on_independent_gaussians);
    RUN(given_the_diagonal_the_directions_are_exact_on_a_gaussian);
    RUN(links_are_exact_on_a_gaussian_series_and_refused_on_another);
}
