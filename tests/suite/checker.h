/* Checking derivatives: entry by entry, many at once, and in the audit of a run. */
#include "agreement.h"

/* ---- Small models ---- */

static int spoiled_entry; /* of the 3 in the gradient, then the 9 in the Hessian */
static double spoiling;

static double spoiled_joint(const target *self, const double *x, double *gradient,
                            double *hessian) {
    const double value = regression_joint(self, x, gradient, hessian);
    if (spoiled_entry < 3) gradient[spoiled_entry] *= spoiling;
    if (spoiled_entry >= 3 && hessian) hessian[spoiled_entry - 3] *= spoiling;
    return value;
}

static hmala_status check_derivatives_of(target *subject, hmala_mismatch *worst) {
    const hmala_model model = target_model(subject, HMALA_DERIVATIVES_HESSIAN);
    const size_t size = HMALA_CHAIN_SIZE(subject->dim);
    return hmala_check_derivatives(&model, worst, subject->start, scratch(0, size), size);
}

static void checker_names_the_wrong_entry_and_both_values(void) {
    static const int entries[] = {0, 1, 2, 3, 5, 7, 8, 9, 11};
    const double factors[] = {-1, 0, BY_PRECISION(1.001, 1.3), NAN};
    for (size_t i = 0; i < COUNT(entries) * COUNT(factors); i++) {
        target subject = regression_target(3, 10, 1, 1);
        hmala_mismatch worst = {-9, -9, 0, 0};
        subject.joint = spoiled_joint;
        spoiled_entry = entries[i / COUNT(factors)], spoiling = factors[i % COUNT(factors)];
        CHECK(check_derivatives_of(&subject, &worst) == HMALA_ERROR_MISMATCH);
        CHECK((worst.column < 0 ? worst.row : 3 + 3 * worst.row + worst.column) == spoiled_entry);
        if (isnan(spoiling)) CHECK(isnan(worst.given) && isfinite(worst.expected));
        if (!isnan(spoiling)) NEAR(worst.given, spoiling * worst.expected, BY_PRECISION(1e-4, 1));
    }
}

static void checker_passes_right_derivatives(void) {
    hmala_rng rng = seeded(9);
    for (int trial = 0; trial < 600; trial++) {
        const double scale = pow(10, trial % 7 * 2 - 6);
        hmala_mismatch worst;
        target subject = trial % 3 == 0   ? regression_target(4, 50, 0, scale)
                         : trial % 3 == 1 ? funnel_target(4, 3)
                                          : student_target(4, 3);
        for (int i = 0; i < 4; i++)
            subject.start[i] = REAL((trial % 3 ? 1 : scale) *
                                    (i < 3 ? hmala_rng_normal(&rng) : exp(hmala_rng_normal(&rng))));
        OK(check_derivatives_of(&subject, &worst));
        CHECK(subject.strays == 0);
    }
}

static void checker_refuses_a_model_with_nothing_to_check(void) {
    target subject = gaussian_target(1, 0);
    const hmala_model model = target_model(&subject, HMALA_DERIVATIVES_NONE);
    const size_t size = HMALA_CHAIN_SIZE(1);
    hmala_mismatch worst;
    CHECK(hmala_check_derivatives(&model, &worst, subject.start, scratch(0, size), size) ==
          HMALA_ERROR_NO_DERIVATIVES);
}

/* A Poisson count's log likelihood in its log rate. Its terms are large and nearly cancel. */
static curve poisson_family(double t, double count) {
    const hmala_real rate = REAL(exp(t)), value = REAL(count * t) - rate - REAL(lgamma(count + 1));
    return make_curve(value, spoiling * (count - rate), -rate);
}

static void checker_allows_for_terms_that_cancel(void) {
    hmala_rng rng = seeded(13);
    for (int trial = 0; trial < 400; trial++) {
        const double count = pow(10, 2 + trial / 2 % BY_PRECISION(8, 2));
        target subject = product_target(1, poisson_family, count,
                                        log(count) + (1 + hmala_rng_uniform(&rng)) / sqrt(count));
        hmala_mismatch worst;
        spoiling = trial % 2 ? 1 : BY_PRECISION(1.05, 1.5);
        CHECK(check_derivatives_of(&subject, &worst) ==
              (trial % 2 ? HMALA_OK : HMALA_ERROR_MISMATCH));
    }
}

/* ---- Large models, products and the audit ---- */

/* A model above HMALA_MAX_DIM needs only lean memory, so it is the cheapest large one to test. */
enum { SUSPECT_LARGEST = HMALA_MAX_DIM + 1, AUDIT_TRIALS = 3200 };

typedef enum terrain {
    TERRAIN_SMOOTH,
    TERRAIN_KINKS,
    TERRAIN_STAIRS,
    TERRAIN_FINE_STAIRS,
    TERRAIN_WALLS,
    TERRAIN_BOUNDS,
    TERRAIN_NOISE,
    TERRAIN_CORRELATED,
    TERRAINS
} terrain;

/* A series in t = x / unit, whose units range over many decades. Entry row of its gradient, or
 * entry (row, column) of its Hessian, is multiplied by factor, and then has offset added. */
typedef struct suspect {
    int dim;
    terrain kind;
    int row, column;
    double factor, offset;
    long calls;
    hmala_real units[SUSPECT_LARGEST], x[SUSPECT_LARGEST], lower[SUSPECT_LARGEST],
        upper[SUSPECT_LARGEST];
} suspect;

static double suspect_link(const suspect *self) {
    return self->kind == TERRAIN_CORRELATED ? 1e4 : 0.25;
}

static double suspect_term(terrain kind, double t, double *slope) {
    *slope = -t - t * t * t / 4;
    if (kind == TERRAIN_KINKS) *slope -= (t > 0) - (t < 0);
    const double smooth = -t * t / 2 - t * t * t * t / 16;
    switch (kind) {
    case TERRAIN_KINKS: return smooth - fabs(t);
    case TERRAIN_STAIRS: return smooth - fabs(floor(2 * t));
    case TERRAIN_FINE_STAIRS:
        return smooth + floor(t * BY_PRECISION(1e4, 30)) / BY_PRECISION(1e4, 30);
    case TERRAIN_WALLS: return t > 0 ? smooth : -HUGE_VAL;
    case TERRAIN_NOISE: return smooth + 1e-4 * sin(1e9 * t);
    default: return smooth;
    }
}

static hmala_real suspect_density(const hmala_real *x, hmala_real *gradient, hmala_real *hessian,
                                  void *user) {
    suspect *self = (suspect *)user;
    double sum = 0;
    (void)hessian;
    self->calls++;
    for (int i = 0; i < self->dim; i++) {
        const int before = i - (i > 0), after = i + (i + 1 < self->dim);
        const double t = (double)x[i] / (double)self->units[i];
        const double gaps = (double)x[before] / (double)self->units[before] +
                            (double)x[after] / (double)self->units[after] - 2 * t;
        double slope = 0;
        sum += suspect_term(self->kind, t, &slope) + suspect_link(self) * t * gaps / 2;
        slope += suspect_link(self) * gaps;
        if (i == self->row && self->column < 0) slope = self->factor * slope + self->offset;
        if (gradient) gradient[i] = REAL(slope / (double)self->units[i]);
    }
    return REAL(sum);
}

static void suspect_product(hmala_real *product, const hmala_real *x, const hmala_real *vector,
                            void *user) {
    const suspect *self = (const suspect *)user;
    for (int i = 0; i < self->dim; i++) {
        const double t = (double)x[i] / (double)self->units[i], link = suspect_link(self);
        const int before = i - (i > 0), after = i + (i + 1 < self->dim);
        for (int j = before; j <= after; j++) {
            double entry = i == j ? -1 - 0.75 * t * t - link * (after - before) : link;
            if (i == self->row && j == self->column) entry *= self->factor;
            product[i] +=
                REAL(entry * (double)vector[j] / (double)self->units[i] / (double)self->units[j]);
        }
    }
}

/* A right model, at a point like a draw. Some entries are on a kink, or very near a bound or wall.
 */
static suspect *new_suspect(int dim, terrain kind, hmala_rng *rng) {
    static suspect made;
    const double shared = hmala_rng_normal(rng);
    made.dim = dim, made.kind = kind, made.row = made.column = -1, made.calls = 0;
    made.factor = 1, made.offset = 0;
    for (int i = 0; i < dim; i++) {
        double t = hmala_rng_normal(rng);
        if (kind == TERRAIN_CORRELATED) t = shared + t / 100;
        if (kind != TERRAIN_SMOOTH && kind != TERRAIN_CORRELATED && hmala_rng_next(rng) % 8 == 0)
            t *= pow(10, -8 * hmala_rng_uniform(rng));
        if (kind == TERRAIN_WALLS || kind == TERRAIN_BOUNDS) t = fabs(t);
        made.units[i] = REAL(pow(10, 16 * hmala_rng_uniform(rng) - 8));
        made.x[i] = REAL(t) * made.units[i];
        made.lower[i] = kind == TERRAIN_BOUNDS ? 0 : -INFINITY;
        made.upper[i] = INFINITY;
    }
    return &made;
}

static hmala_model suspect_model(suspect *self) {
    hmala_model model;
    memset(&model, 0, sizeof model);
    model.dim = self->dim, model.log_density = suspect_density, model.user = self;
    model.derivatives = HMALA_DERIVATIVES_GRADIENT, model.lower = self->lower,
    model.upper = self->upper;
    model.hessian_product = suspect_product;
    return model;
}

static hmala_status check_suspect(suspect *self, hmala_mismatch *worst) {
    const hmala_model model = suspect_model(self);
    const size_t size = hmala_chain_size(&model, NULL);
    return hmala_check_derivatives(&model, worst, self->x, scratch(0, size), size);
}

static void checker_passes_a_large_model_in_few_calls(void) {
    hmala_rng rng = seeded(1);
    for (int trial = 0; trial < 2; trial++) {
        suspect *subject =
            new_suspect(SUSPECT_LARGEST, trial ? TERRAIN_BOUNDS : TERRAIN_SMOOTH, &rng);
        hmala_mismatch worst;
        OK(check_suspect(subject, &worst));
        CHECK(subject->calls < 2500);
    }
}

static void checker_names_a_wrong_gradient_entry_of_a_large_model(void) {
    const double factors[] = {-1, 0, 2, BY_PRECISION(1.001, 3), NAN};
    hmala_rng rng = seeded(2);
    for (size_t k = 0; k < COUNT(factors); k++) {
        suspect *subject = new_suspect(SUSPECT_LARGEST, TERRAIN_SMOOTH, &rng);
        hmala_mismatch worst = {-9, -9, 0, 0};
        subject->row = (int)k * (subject->dim - 1) / 4, subject->factor = factors[k];
        subject->x[subject->row] = 2 * subject->units[subject->row];
        CHECK(check_suspect(subject, &worst) == HMALA_ERROR_MISMATCH);
        CHECK(worst.row == subject->row && worst.column == -1);
        if (!isnan(factors[k]))
            NEAR(worst.given / worst.expected, factors[k], BY_PRECISION(1e-6, 0.1));
    }
}

static void checker_names_a_wrong_entry_of_a_product(void) {
    const double factors[] = {-1, 0, BY_PRECISION(1.001, 2)};
    hmala_rng rng = seeded(3);
    for (int trial = 0; trial < 6; trial++) {
        suspect *subject = new_suspect(trial < 3 ? 6 : SUSPECT_LARGEST, TERRAIN_SMOOTH, &rng);
        hmala_mismatch worst = {-9, -9, 0, 0};
        if (trial < 3) OK(check_suspect(subject, &worst));
        subject->row = 1 + (int)(hmala_rng_next(&rng) % (uint64_t)(subject->dim - 2));
        subject->column = subject->row + trial % 3 - 1, subject->factor = factors[trial % 3];
        CHECK(check_suspect(subject, &worst) == HMALA_ERROR_MISMATCH);
        CHECK(worst.row == subject->row && worst.column == subject->column);
        NEAR(worst.given / worst.expected, subject->factor, BY_PRECISION(1e-6, 0.1));
    }
}

/* Audits a model at x, and leaves in calls the number that the audit made. */
static int audit_at(const hmala_model *model, hmala_mismatch *worst, const hmala_real *x,
                    const hmala_real *scales, hmala_rng *rng, uint64_t *calls) {
    static hmala_real spare[hmala__audit_vectors * SUSPECT_LARGEST];
    hmala_options options = options_for(1, 0);
    options.lean = 1;
    hmala_chain *chain = new_chain(0, model, x, options);
    hmala__call(&chain->walker.target, &chain->walker.current, HMALA_DERIVATIVES_GRADIENT);
    const uint64_t before = hmala_chain_stats(chain)->model_calls;
    const int guilty =
        hmala__audit(&chain->walker.target, worst, &chain->walker.current, scales, rng, spare);
    *calls = hmala_chain_stats(chain)->model_calls - before;
    return guilty;
}

static void audit_never_accuses_a_right_gradient(void) {
    static const int dims[] = {1, 2, 5, 30};
    hmala_rng rng = seeded(4);
    for (int trial = 0; trial < AUDIT_TRIALS; trial++) {
        suspect *subject =
            new_suspect(dims[trial / TERRAINS % 4], (terrain)(trial % TERRAINS), &rng);
        const hmala_model model = suspect_model(subject);
        hmala_mismatch worst;
        uint64_t calls = 0;
        CHECK(!audit_at(&model, &worst, subject->x, subject->units, &rng, &calls));
        if (subject->kind == TERRAIN_SMOOTH) CHECK(calls <= 8);
    }
}

static void audit_of_a_large_right_gradient_takes_few_calls(void) {
    hmala_rng rng = seeded(5);
    suspect *subject = new_suspect(SUSPECT_LARGEST, TERRAIN_SMOOTH, &rng);
    const hmala_model model = suspect_model(subject);
    hmala_mismatch worst;
    uint64_t calls = 0;
    CHECK(!audit_at(&model, &worst, subject->x, subject->units, &rng, &calls));
    CHECK(calls <= 8);
}

/* A wrong sign, an entry left zero, a factor of 2 either way, and a missing term. */
static void audit_names_each_kind_of_slip(void) {
    static const double factors[] = {-1, 0, 2, 0.5, 1};
    static const int dims[] = {1, 3, 20, BY_PRECISION(SUSPECT_LARGEST, 100)};
    static const terrain kinds[] = {TERRAIN_SMOOTH, TERRAIN_BOUNDS,
                                    BY_PRECISION(TERRAIN_KINKS, TERRAIN_SMOOTH)};
    hmala_rng rng = seeded(6);
    int hidden = 0; /* another entry that sits on a kink can draw the search away from a slip */
    for (int trial = 0; trial < 60; trial++) {
        suspect *subject =
            new_suspect(dims[trial % 4], kinds[trial % 3 % (trial % 4 < 2 ? 3 : 2)], &rng);
        const hmala_model model = suspect_model(subject);
        hmala_mismatch worst = {-9, -9, 0, 0};
        uint64_t calls = 0;
        subject->row = (int)(hmala_rng_next(&rng) % (uint64_t)subject->dim);
        subject->factor = factors[trial % 5], subject->offset = trial % 5 == 4 ? 0.3 : 0;
        subject->x[subject->row] = REAL(1.5) * subject->units[subject->row];
        if (!audit_at(&model, &worst, subject->x, subject->units, &rng, &calls)) {
            CHECK(subject->kind == TERRAIN_KINKS && ++hidden <= 2);
            continue;
        }
        CHECK(worst.row == subject->row && worst.column == -1 && calls < 150);
        const double unit = subject->units[subject->row];
        NEAR((double)worst.given * unit,
             subject->factor * (double)worst.expected * unit + subject->offset,
             BY_PRECISION(0.01, 0.1));
    }
}

static void a_fixed_parameter_does_not_shift_the_entry_named(void) {
    hmala_rng rng = seeded(9);
    suspect *subject = new_suspect(5, TERRAIN_SMOOTH, &rng);
    const hmala_model model = suspect_model(subject);
    hmala_mismatch worst = {-9, -9, 0, 0};
    uint64_t calls = 0;
    subject->lower[1] = subject->upper[1] = subject->x[1];
    OK(check_suspect(subject, &worst));
    subject->row = 3, subject->column = 4, subject->factor = 2;
    CHECK(check_suspect(subject, &worst) == HMALA_ERROR_MISMATCH);
    CHECK(worst.row == 3 && worst.column == 4);
    const hmala_real scales[4] = {subject->units[0], subject->units[2], subject->units[3],
                                  subject->units[4]};
    subject->column = -1, subject->factor = 1, subject->offset = 1;
    CHECK(audit_at(&model, &worst, subject->x, scales, &rng, &calls));
    CHECK(worst.row == 3 && worst.column == -1);
}

/* A line whose slope is e^x[0]. The gradient forgets the chain rule, so it is right at x[0] = 0. */
static hmala_real forgetful_density(const hmala_real *x, hmala_real *gradient, hmala_real *hessian,
                                    void *user) {
    double sum = 0;
    (void)hessian, (void)user;
    for (int i = 0; i < 20; i++) {
        const double u = i / 20.0,
                     miss = 20 * u + sin(5 * i) - exp((double)x[0]) * u - (double)x[1];
        sum -= miss * miss / 2;
        if (gradient) gradient[0] += REAL(miss * u), gradient[1] += REAL(miss);
    }
    return REAL(sum);
}

static void audit_catches_a_forgotten_chain_rule(void) {
    const hmala_real x[2] = {REAL(3.03), 0}, scales[2] = {REAL(0.04), REAL(0.4)};
    hmala_rng rng = seeded(7);
    hmala_mismatch worst = {-9, -9, 0, 0};
    uint64_t calls = 0;
    hmala_model model;
    memset(&model, 0, sizeof model);
    model.dim = 2, model.log_density = forgetful_density,
    model.derivatives = HMALA_DERIVATIVES_GRADIENT;
    CHECK(audit_at(&model, &worst, x, scales, &rng, &calls) && worst.row == 0);
    NEAR(worst.expected / worst.given, exp(3.03), 0.5);
}

/* A normal law about 1, whose gradient comes from a solver that puts the peak a little way off. */
static hmala_real solver_density(const hmala_real *x, hmala_real *gradient, hmala_real *hessian,
                                 void *user) {
    const double sd = 0.004, t = ((double)x[0] - 1) / sd;
    (void)hessian;
    if (gradient) gradient[0] = REAL((*(const double *)user / sd - t) / sd);
    return REAL(-t * t / 2);
}

static void audit_allows_for_a_solvers_tolerance_and_no_more(void) {
    const hmala_real x = REAL(1.002), scale = REAL(0.004);
    hmala_rng rng = seeded(8);
    hmala_mismatch worst;
    uint64_t calls = 0;
    double error = 1e-3;
    hmala_model model;
    memset(&model, 0, sizeof model);
    model.dim = 1, model.log_density = solver_density, model.user = &error;
    model.derivatives = HMALA_DERIVATIVES_GRADIENT;
    CHECK(!audit_at(&model, &worst, &x, &scale, &rng, &calls));
    error = 1e-2;
    CHECK(audit_at(&model, &worst, &x, &scale, &rng, &calls));
}

static void test_checker(void) {
    RUN(checker_names_the_wrong_entry_and_both_values);
    RUN(checker_passes_right_derivatives);
    RUN(checker_refuses_a_model_with_nothing_to_check);
    RUN(checker_allows_for_terms_that_cancel);
    RUN_LONG(checker_passes_a_large_model_in_few_calls);
    RUN_LONG(checker_names_a_wrong_gradient_entry_of_a_large_model);
    RUN_LONG(checker_names_a_wrong_entry_of_a_product);
    RUN_LONG_IN_FLOAT(audit_never_accuses_a_right_gradient);
    RUN(audit_of_a_large_right_gradient_takes_few_calls);
    RUN(audit_names_each_kind_of_slip);
    RUN(a_fixed_parameter_does_not_shift_the_entry_named);
    RUN(audit_catches_a_forgotten_chain_rule);
    RUN(audit_allows_for_a_solvers_tolerance_and_no_more);
}
