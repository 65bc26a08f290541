/* A program written against release 1.1. It uses every function, type, field, enum value and macro
 * that 1.1 added to hmala.h, and must build and pass with that header and with each later one. Add
 * nothing newer to it. Link with the library. SEED in the environment offsets its seeds. */
#include "layout.h"
#include "truth.h"

#define RUN(test) (test(), end_test("release 1.1:", #test))
#define CLOSE(got, wanted) NEAR(got, wanted, 200 * EPSILON)
#define BY_PRECISION(in_double, in_float) ((size_t)(EPSILON < 1e-10 ? (in_double) : (in_float)))
#define TWO_PI 6.283185307179586

enum { WARMUP = 200, ROOM = 1 << 23 };

static uint64_t seed = 1;
static unsigned char memory[2][ROOM]; /* far more than any size query here should ask for */

static hmala_options seeded_options(void) {
    const hmala_options options = {seed, 0, WARMUP, HMALA_CURVATURE_AUTO, 0, 0, 0};
    return options;
}

static hmala_chain *new_chain(int slot, const known_model *known, hmala_options options) {
    const size_t size = hmala_chain_size(&known->model, &options);
    hmala_chain *chain = NULL;
    REQUIRE(size <= ROOM);
    REQUIRE(hmala_chain_init(&chain, &known->model, known->start, &options, memory[slot], size) ==
            HMALA_OK);
    return chain;
}

static hmala_chain *warm_chain(const known_model *known, hmala_options options) {
    hmala_chain *chain = new_chain(0, known, options);
    take_steps(chain, options.warmup);
    return chain;
}

static hmala_report run(const known_model *known, const hmala_plan *plan) {
    const size_t size = hmala_sample_size(&known->model, plan);
    hmala_report report;
    REQUIRE(size <= ROOM);
    REQUIRE(hmala_sample(&report, &known->model, known->start, plan, *memory, size) == HMALA_OK);
    return report;
}

/* ---- Declarations ---- */

static void constants_keep_their_values(void) {
    static const hmala_warning warnings[] = {HMALA_WARNING_GRADIENT, HMALA_WARNING_SIGN,
                                             HMALA_WARNING_MODES,    HMALA_WARNING_TAILS,
                                             HMALA_WARNING_EXPLORE,  HMALA_WARNING_WARMUP};
    const hmala_plan plan = hmala_default_plan();
#if HMALA_VERSION_MAJOR != 1 || HMALA_VERSION_MINOR < 1 || HMALA_VERSION_PATCH < 0
#error "the version must be 1.1 or a later 1.x"
#endif
    CHECK(HMALA_MAX_LEAN_DIM == 1048576);
    CHECK(HMALA_ERROR_LEAN == 26 && HMALA_ERROR_NOT_CONVERGED == 27);
    CHECK(strstr(hmala_status_text(HMALA_ERROR_LEAN), "lean"));
    CHECK(strstr(hmala_status_text(HMALA_ERROR_NOT_CONVERGED), "converge"));
    for (size_t i = 0; i < COUNT(warnings); i++) {
        CHECK((unsigned)warnings[i] == 256U << i);
        for (unsigned bit = 1; bit < (unsigned)warnings[i]; bit *= 2)
            CHECK(strcmp(hmala_warning_text(warnings[i]), hmala_warning_text((hmala_warning)bit)));
    }
    CHECK(!plan.options.lean && !plan.options.explore && !plan.options.max_calls);
    CHECK(!plan.derive && !plan.derived_count && !plan.derived_names);
}

static void a_model_and_its_options_keep_their_fields(void) {
    union {
        hmala_model today;
        struct {
            int dim;
            hmala_log_density_fn *log_density;
            hmala_derivatives derivatives;
            void *user;
            const hmala_real *lower, *upper;
            const int *periodic;
            void (*hessian_product)(hmala_real *, const hmala_real *, const hmala_real *, void *);
        } released;
    } model;
    union {
        hmala_options today;
        struct {
            uint64_t seed;
            int stream, warmup;
            hmala_curvature curvature;
            int lean, explore, max_calls;
        } released;
    } options;
    SAME_FIELD(model, periodic);
    SAME_FIELD(model, hessian_product);
    SAME_FIELD(options, lean);
    SAME_FIELD(options, explore);
    SAME_FIELD(options, max_calls);
}

static void a_plan_and_the_stats_keep_their_fields(void) {
    union {
        hmala_plan today;
        struct {
            hmala_options options;
            int chains, thin;
            size_t draws;
            double target_ess;
            int own_starts;
            const char *const *names;
            hmala_progress_fn *on_draw;
            void *user;
            void (*derive)(hmala_real *, const hmala_real *, hmala_rng *, void *);
            int derived_count;
            const char *const *derived_names;
        } released;
    } plan;
    union {
        hmala_stats today;
        struct {
            hmala_real log_density, acceptance;
            uint64_t model_calls, outcomes[HMALA_OUTCOMES], divergences;
        } released;
    } stats;
    SAME_FIELD(plan, derive);
    SAME_FIELD(plan, derived_count);
    SAME_FIELD(plan, derived_names);
    SAME_FIELD(stats, divergences);
}

/* The report's last field in 1.1 was private, and is left out. */
static void a_report_keeps_its_fields(void) {
    union {
        hmala_report today;
        struct {
            hmala_plan plan;
            int dim;
            unsigned warnings;
            size_t draws_per_chain;
            hmala_real *draws, *log_densities, *acceptances;
            hmala_summary *summaries;
            hmala_chain **chains;
            hmala_real *derived;
            unsigned char *divergent;
            hmala_mismatch mismatch;
            void *work;
            size_t work_size;
            hmala_worst worst;
        } released;
    } report;
    union {
        hmala_worst today;
        struct {
            int rhat, ess, tails, sign;
        } released;
    } worst;
    SAME_FIELD(report, derived);
    SAME_FIELD(report, divergent);
    SAME_FIELD(report, mismatch);
    SAME_FIELD(report, work);
    SAME_FIELD(report, work_size);
    SAME_FIELD(report, worst);
    SAME_FIELD(worst, rhat);
    SAME_FIELD(worst, ess);
    SAME_FIELD(worst, tails);
    SAME_FIELD(worst, sign);
}

/* ---- Memory ---- */

/* user points to the dimension. */
static hmala_real standard_normal(const hmala_real *x, hmala_real *gradient, hmala_real *hessian,
                                  void *user) {
    double sum = 0;
    (void)hessian;
    for (int i = 0; i < *(const int *)user; i++) {
        sum -= (double)x[i] * x[i] / 2;
        if (gradient) gradient[i] = -x[i];
    }
    return REAL(sum);
}

/* A buffer of exactly size bytes at an odd address, followed by bytes that must stay as they are.
 */
enum { FENCE = 4096, FENCE_BYTE = 0x5a };

static void *fenced_buffer(size_t size) {
    memset(*memory, FENCE_BYTE, 1 + size + FENCE);
    return *memory + 1;
}

static int fence_is_whole(size_t size) {
    const unsigned char *fence = *memory + 1 + size;
    return **memory == FENCE_BYTE && *fence == FENCE_BYTE && !memcmp(fence, fence + 1, FENCE - 1);
}

/* These are the answers of hmala_chain_size in 1.1, on a 64-bit machine. */
static void chains_fit_the_buffers_of_1_1(void) {
    const struct {
        int dim, lean, explore;
        size_t size;
    } buffers[] = {
        {1, 0, 0, BY_PRECISION(2872, 1316)},         {2, 0, 0, BY_PRECISION(3224, 1496)},
        {4, 0, 0, BY_PRECISION(4312, 2048)},         {10, 0, 0, BY_PRECISION(19896, 9400)},
        {64, 0, 0, BY_PRECISION(476856, 239248)},    {80, 0, 0, BY_PRECISION(832568, 417296)},
        {2, 1, 0, BY_PRECISION(38264, 19528)},       {80, 1, 0, BY_PRECISION(147640, 74832)},
        {1000, 1, 0, BY_PRECISION(1428280, 718832)}, {2, 0, 1, BY_PRECISION(9352, 4712)},
        {10, 0, 1, BY_PRECISION(71432, 35320)}};
    static const hmala_real start[1000] = {1};
    for (size_t i = 0; i < COUNT(buffers); i++) {
        int dim = buffers[i].dim;
        const size_t size = buffers[i].size;
        const hmala_model model = {dim, standard_normal, HMALA_DERIVATIVES_GRADIENT, &dim};
        const hmala_options options = {
            seed, 0, WARMUP, HMALA_CURVATURE_AUTO, buffers[i].lean, buffers[i].explore, 0};
        void *buffer = fenced_buffer(size);
        hmala_mismatch worst;
        hmala_chain *chain = NULL;
        OK(hmala_check_derivatives(&model, &worst, start, buffer, size));
        OK(hmala_chain_init(&chain, &model, start, &options, buffer, size));
        if (chain) take_steps(chain, dim <= 10 ? WARMUP + 10 : 2);
        CHECK(fence_is_whole(size));
    }
}

/* x[0] is standard normal, and x[1] is N(x[0]^2 / 2, 1/4). There is one mode, on a bent ridge. */
static hmala_real bent_density(const hmala_real *x, hmala_real *gradient, hmala_real *hessian,
                               void *user) {
    const double along = x[0], across = 2.0 * x[1] - along * along;
    (void)gradient, (void)hessian, (void)user;
    return REAL(-(along * along + across * across) / 2);
}

static known_model bent_model(void) {
    const known_model made = {{2, bent_density}, {1, 1}, {0, 0.5}, {1, 0.75}};
    return made;
}

/* A curved posterior is where a later release is likeliest to want more room. */
static void a_buffer_of_1_1_gives_right_draws(void) {
    const size_t size = BY_PRECISION(3224, 1496);
    const known_model known = bent_model();
    const hmala_options options = seeded_options();
    hmala_chain *chain = NULL;
    REQUIRE(hmala_chain_init(&chain, &known.model, known.start, &options, fenced_buffer(size),
                             size) == HMALA_OK);
    take_steps(chain, WARMUP);
    check_draws(chain, &known, 8000);
    CHECK(fence_is_whole(size));
}

/* These are the answers of hmala_sample_size in 1.1, for the default chains and draws. */
static void runs_fit_the_buffers_of_1_1(void) {
    const struct {
        known_model known;
        int lean, explore;
        size_t size;
    } buffers[] = {{bent_model(), 0, 0, BY_PRECISION(418544, 347104)},
                   {two_mode_model(), 0, 1, BY_PRECISION(443056, 359968)},
                   {small_model(HMALA_DERIVATIVES_GRADIENT), 0, 0, BY_PRECISION(487040, 381456)},
                   {small_model(HMALA_DERIVATIVES_GRADIENT), 1, 0, BY_PRECISION(633216, 456592)}};
    for (size_t i = 0; i < COUNT(buffers); i++) {
        const known_model *known = &buffers[i].known;
        const size_t size = buffers[i].size;
        hmala_plan plan = hmala_default_plan();
        hmala_report report;
        plan.options.seed = seed;
        plan.options.lean = buffers[i].lean;
        plan.options.explore = buffers[i].explore;
        const hmala_status status =
            hmala_sample(&report, &known->model, known->start, &plan, fenced_buffer(size), size);
        CHECK(status == HMALA_OK && fence_is_whole(size));
        for (int j = 0; status == HMALA_OK && j < report.dim; j++)
            NEAR(report.summaries[j].mean, known->mean[j], 5.5 * report.summaries[j].mcse);
    }
}

/* ---- Warm-up, tuning and modes ---- */

/* Warm-up is over after exactly options.warmup calls of hmala_step, and a refresh counts alike. */
static void warm_up_lasts_its_count_of_steps(void) {
    enum { REFRESH = 60 };
    const known_model known = bent_model();
    hmala_chain *chain = new_chain(0, &known, seeded_options());
    take_steps(chain, WARMUP - 1);
    CHECK(hmala_chain_mode(chain, NULL, NULL, 0) == HMALA_ERROR_TOO_SHORT);
    take_steps(chain, 1);
    OK(hmala_chain_mode(chain, NULL, NULL, 0));
    check_sampling(chain, &known, 8000);
    OK(hmala_chain_refresh(chain, REFRESH));
    take_steps(chain, REFRESH - 1);
    CHECK(hmala_chain_mode(chain, NULL, NULL, 0) == HMALA_ERROR_TOO_SHORT);
    take_steps(chain, 1);
    OK(hmala_chain_mode(chain, NULL, NULL, 0));
}

static void a_curved_posterior_has_one_mode(void) {
    const known_model known = bent_model();
    hmala_chain *chain = warm_chain(&known, seeded_options());
    hmala_real x[2] = {NAN, NAN}, share = 0;
    take_steps(chain, 100);
    CHECK(hmala_chain_mode_count(chain) == 1);
    OK(hmala_chain_mode(chain, x, &share, 0));
    CHECK(share == 1 && fabs(x[0]) < 1 && fabs(x[1]) < 1.5);
    CHECK(hmala_chain_mode(chain, x, &share, 1) == HMALA_ERROR_OPTION);
}

/* The share's tolerance is 5 errors, if the draws are worth a quarter as many independent ones. */
static void exploring_finds_both_modes(void) {
    enum { DRAWS = 4000 };
    const known_model known = two_mode_model();
    hmala_options options = seeded_options();
    options.explore = 1;
    hmala_chain *chain = warm_chain(&known, options);
    check_draws(chain, &known, DRAWS);
    CHECK(hmala_chain_mode_count(chain) == 2);
    for (int rank = 0; rank < 2; rank++) {
        hmala_real x[2] = {NAN, NAN}, share = 0;
        OK(hmala_chain_mode(chain, x, &share, rank));
        NEAR(x[0], rank == 0 ? 5 : -5, 1);
        NEAR(share, rank == 0 ? 0.7 : 0.3, 5 * sqrt(0.7 * 0.3 * 4 / DRAWS));
    }
}

/* Independent normals so far from their bounds that the maps are all but straight across them. */
static const hmala_real narrow_mean[3] = {1002, 0.75F, -47}, narrow_sd[3] = {10, 0.002F, 0.5F};

static hmala_real narrow_density(const hmala_real *x, hmala_real *gradient, hmala_real *hessian,
                                 void *user) {
    double sum = 0;
    (void)gradient, (void)hessian, (void)user;
    for (int i = 0; i < 3; i++) sum -= pow(((double)x[i] - narrow_mean[i]) / narrow_sd[i], 2) / 2;
    return REAL(sum);
}

/* The coordinates are log(x - lower), the logit of the place in a box, and log(upper - x). A
 * tuning in any others would be read wrongly, and would hardly move the chain that it is set in. */
static void a_tuning_is_in_the_mapped_coordinates(void) {
    static const hmala_real lower[3] = {2, 0, -INFINITY}, upper[3] = {INFINITY, 1, -7};
    const double center[3] = {log(1000), log(3), log(40)};
    const double sd[3] = {10.0 / 1000, 0.002 / (0.75 * 0.25), 0.5 / 40};
    known_model known = {{3, narrow_density, HMALA_DERIVATIVES_NONE, NULL, lower, upper}};
    hmala_real given_center[3], given_factor[9] = {0};
    hmala_tuning read;
    for (int i = 0; i < 3; i++) {
        known.mean[i] = known.start[i] = narrow_mean[i];
        known.variance[i] = pow(narrow_sd[i], 2);
        given_center[i] = REAL(center[i]);
        given_factor[i * 3 + i] = REAL(sd[i]);
    }
    REQUIRE(hmala_chain_get_tuning(warm_chain(&known, seeded_options()), &read) == HMALA_OK);
    for (int i = 0; i < 3; i++) {
        NEAR(read.center[i], center[i], sd[i]);
        NEAR(log(read.factor[i * 3 + i] / sd[i]), 0, log(2));
    }
    const hmala_tuning given = {3,  HMALA_CURVATURE_FITTED, 1,           16, 1,
                                50, given_center,           given_factor};
    hmala_chain *chain = new_chain(1, &known, seeded_options());
    OK(hmala_chain_set_tuning(chain, &given));
    check_sampling(chain, &known, 2000);
}

/* Past 64 parameters the fit need not be dense, but its tuning is. */
static void a_wide_tuning_is_a_cholesky_factor(void) {
    known_model known = wide_model();
    hmala_chain *tuned = warm_chain(&known, seeded_options());
    hmala_tuning tuning;
    REQUIRE(hmala_chain_get_tuning(tuned, &tuning) == HMALA_OK && tuning.dim == WIDE_DIM);
    for (int i = 0; i < WIDE_DIM; i++) {
        const hmala_real *row = tuning.factor + (ptrdiff_t)i * WIDE_DIM;
        double variance = 0;
        for (int j = 0; j < WIDE_DIM; j++) variance += pow(row[j], 2);
        for (int j = i + 1; j < WIDE_DIM; j++) CHECK(row[j] == 0);
        CHECK(row[i] > 0);
        NEAR(log(variance / known.variance[i]), 0, log(4));
    }
    memcpy(known.start, hmala_position(tuned), sizeof known.start);
    hmala_chain *chain = new_chain(1, &known, seeded_options());
    OK(hmala_chain_set_tuning(chain, &tuning));
    check_draws(chain, &known, 1200);
}

/* ---- Options and models ---- */

static void negate(hmala_real *product, const hmala_real *x, const hmala_real *vector, void *user) {
    (void)x;
    for (int i = 0; i < *(const int *)user; i++) product[i] = -vector[i];
}

/* On a Gaussian the paper's step is always accepted, if its products with the Hessian are right. */
static void a_lean_chain_samples_and_has_no_tuning(void) {
    int dim = SMALL_DIM;
    hmala_hessian_product_fn *const product = negate;
    const known_model known = {
        {dim, standard_normal, HMALA_DERIVATIVES_GRADIENT, &dim, NULL, NULL, NULL, product},
        {1, 2, 3, 4},
        {0},
        {1, 1, 1, 1}};
    hmala_options options = seeded_options();
    hmala_tuning tuning;
    options.lean = 1;
    hmala_chain *chain = warm_chain(&known, options);
    check_draws(chain, &known, 2000);
    CHECK(hmala_chain_stats(chain)->divergences == 0);
    CHECK(hmala_chain_get_tuning(chain, &tuning) == HMALA_ERROR_LEAN);
    OK(hmala_step_hmala(chain, 2));
    NEAR(hmala_chain_stats(chain)->acceptance, 1, 1e-3);
    REQUIRE(hmala_chain_get_tuning(new_chain(1, &known, seeded_options()), &tuning) == HMALA_OK);
    CHECK(hmala_chain_set_tuning(chain, &tuning) == HMALA_ERROR_LEAN);
}

/* The least caps are 8 with a gradient, and 2 dim + 8 without. */
static void a_cap_is_never_passed(void) {
    for (int gradient = 0; gradient < 2; gradient++) {
        const known_model known = small_model((hmala_derivatives)gradient);
        hmala_options options = seeded_options();
        options.max_calls = gradient ? 8 : 2 * SMALL_DIM + 8;
        options.warmup = 1000;
        hmala_chain *chain = new_chain(0, &known, options);
        for (int step = 0; step < options.warmup + 200; step++) {
            const uint64_t before = hmala_chain_stats(chain)->model_calls;
            take_steps(chain, 1);
            CHECK(hmala_chain_stats(chain)->model_calls - before <= (uint64_t)options.max_calls);
        }
        check_draws(chain, &known, 8000);
    }
}

/* x[0] is an angle with von Mises's law about 0, and x[2] is N(x[1], 1). */
static hmala_real angle_density(const hmala_real *x, hmala_real *gradient, hmala_real *hessian,
                                void *user) {
    (void)gradient, (void)hessian, (void)user;
    return REAL(4 * cos(x[0]) - pow((double)x[2] - x[1], 2) / 2);
}

static void a_parameter_may_be_periodic_or_fixed(void) {
    static const hmala_real lower[3] = {0, 7, -INFINITY}, upper[3] = {REAL(TWO_PI), 7, INFINITY};
    static const int periodic[3] = {1, 0, 0};
    const known_model known = {
        {3, angle_density, HMALA_DERIVATIVES_NONE, NULL, lower, upper, periodic}};
    const hmala_plan plan = {seeded_options(), 2, 1, 1000};
    const hmala_report report = run(&known, &plan);
    const hmala_summary *summaries = report.summaries;
    hmala_tuning tuning;
    NEAR(remainder(summaries[0].mean, TWO_PI), 0, 5.5 * summaries[0].mcse);
    CHECK(summaries[0].sd < 1 && summaries[1].mean == 7 && summaries[1].sd == 0);
    NEAR(summaries[2].mean, 7, 5.5 * summaries[2].mcse);
    CHECK(hmala_chain_get_tuning(report.chains[0], &tuning) == HMALA_OK && tuning.dim == 2);
}

/* A unit normal about the number that user points to. */
static hmala_real moving_density(const hmala_real *x, hmala_real *gradient, hmala_real *hessian,
                                 void *user) {
    (void)gradient, (void)hessian;
    return REAL(-pow(*x - *(const double *)user, 2) / 2);
}

static void a_refresh_takes_in_new_data(void) {
    known_model known = {{1, moving_density}, {0}, {0}, {1}};
    known.model.user = known.mean;
    hmala_chain *chain = warm_chain(&known, seeded_options());
    *known.mean = 30;
    OK(hmala_chain_refresh(chain, 100));
    take_steps(chain, 100);
    check_sampling(chain, &known, 2000);
    *known.mean = NAN;
    CHECK(hmala_chain_refresh(chain, 100) == HMALA_ERROR_START_BAD_DENSITY);
}

/* The bent density's integral is sqrt(2 pi) times sqrt(2 pi) / 2. */
static void the_evidence_is_the_integral(void) {
    const known_model known = bent_model();
    hmala_chain *chain = new_chain(0, &known, seeded_options());
    hmala_real log_evidence = 0, error = 0;
    CHECK(hmala_evidence(chain, &log_evidence, &error, 2000) == HMALA_ERROR_TOO_SHORT);
    take_steps(chain, WARMUP);
    OK(hmala_evidence(chain, &log_evidence, &error, 2000));
    NEAR(log_evidence, log(TWO_PI / 2), 5.5 * error);
    CHECK(error < 0.05);
    OK(hmala_evidence(chain, &log_evidence, NULL, 100));
}

/* ---- Runs and tools ---- */

/* user points to a factor. */
static void derive(hmala_real *derived, const hmala_real *x, hmala_rng *rng, void *user) {
    derived[0] = *(const hmala_real *)user * x[1];
    derived[1] = x[0] + hmala_rng_normal(rng);
}

static void a_run_derives_quantities(void) {
    enum { CHAINS = 2, DRAWS = 1000 };
    static const char *const names[2] = {"twice", "noisy"};
    const double half = 0.5;
    const known_model known = small_model(HMALA_DERIVATIVES_GRADIENT);
    hmala_derive_fn *const function = derive;
    hmala_real factor = 2;
    const hmala_plan plan = {seeded_options(), CHAINS,   1, DRAWS, 0, 0, NULL, NULL,
                             &factor,          function, 2, names};
    const hmala_report report = run(&known, &plan);
    const hmala_summary *derived = report.summaries + SMALL_DIM;
    double medians[2];
    for (size_t draw = 0; draw < (size_t)CHAINS * DRAWS; draw++) {
        CHECK(report.derived[2 * draw] == 2 * report.draws[SMALL_DIM * draw + 1]);
        CHECK(report.divergent[draw] <= 1);
    }
    NEAR(derived[1].mean, known.mean[0], 5.5 * derived[1].mcse);
    OK(hmala_quantiles(medians, &half, 1, report.derived, CHAINS, DRAWS, 2, report.work,
                       report.work_size));
    CLOSE(medians[0], derived[0].median), CLOSE(medians[1], derived[1].median);
    CHECK(report.mismatch.row == -1 && report.worst.sign == -1);
    CHECK((report.worst.rhat >= 0) == !!(report.warnings & HMALA_WARNING_RHAT));
    CHECK((report.worst.tails >= 0) == !!(report.warnings & HMALA_WARNING_TAILS));
}

static hmala_real slipped_density(const hmala_real *x, hmala_real *gradient, hmala_real *hessian,
                                  void *user) {
    const hmala_real value = small_density(x, gradient, hessian, user);
    if (gradient) gradient[2] += 3;
    return value;
}

static void a_report_names_what_is_wrong(void) {
    known_model known = small_model(HMALA_DERIVATIVES_GRADIENT);
    const hmala_plan plan = {seeded_options(), 1, 1, 20};
    known.model.log_density = slipped_density;
    const hmala_report report = run(&known, &plan);
    CHECK(report.warnings & HMALA_WARNING_GRADIENT && report.mismatch.row == 2);
    CHECK(report.warnings & HMALA_WARNING_ESS && report.worst.ess >= 0);
}

static void a_refusal_is_explained(void) {
    static const char *const names[SMALL_DIM] = {"level", "rate", "share", "depth"};
    known_model known = small_model(HMALA_DERIVATIVES_NONE);
    hmala_plan plan = hmala_default_plan();
    char text[256];
    OK(hmala_explain(NULL, 0, &known.model, known.start, NULL));
    plan.names = names;
    known.start[1] = -3;
    CHECK(hmala_explain(text, sizeof text, &known.model, known.start, &plan) ==
          HMALA_ERROR_START_OUT_OF_BOUNDS);
    CHECK(strstr(text, "rate"));
}

/* Type 7 quantiles of the numbers 0 to 4 are 4 p. */
static void quantiles_match_their_closed_form(void) {
    const hmala_real draws[5] = {3, 0, 4, 1, 2};
    const double probabilities[4] = {0, 0.3, 1, 1.5};
    const size_t size = hmala_summary_work_size(1, 5);
    double quantiles[4];
    OK(hmala_quantiles(quantiles, probabilities, 3, draws, 1, 5, 1, *memory, size));
    for (int i = 0; i < 3; i++) CLOSE(quantiles[i], 4 * probabilities[i]);
    CHECK(hmala_quantiles(quantiles, probabilities, 4, draws, 1, 5, 1, *memory, size) ==
          HMALA_ERROR_OPTION);
}

/* An error from some dozens of batches is within a factor of 4 but for one time in billions. */
static void moments_give_the_error_of_a_mean(void) {
    enum { DRAWS = 10000 };
    hmala_moments *moments = NULL;
    hmala_real error = 0;
    hmala_rng rng;
    hmala_rng_seed(&rng, seed);
    REQUIRE(hmala_moments_init(&moments, 1, *memory, hmala_moments_size(1)) == HMALA_OK);
    CHECK(hmala_moments_error(moments, &error) == HMALA_ERROR_TOO_SHORT && error == INFINITY);
    for (int i = 0; i < DRAWS; i++) {
        const hmala_real x = hmala_rng_normal(&rng);
        OK(hmala_moments_add(moments, &x));
    }
    OK(hmala_moments_error(moments, &error));
    NEAR(log(error * sqrt(DRAWS)), 0, log(4));
}

/* user points to the three entries of a diagonal matrix. */
static void apply_diagonal(hmala_real *product, const hmala_real *vector, void *user) {
    for (int i = 0; i < 3; i++) product[i] = ((const hmala_real *)user)[i] * vector[i];
}

static void lanczos_matches_a_closed_form(void) {
    const hmala_real vector[3] = {1, 2, 3};
    const size_t size = hmala_krylov_work_size(3);
    hmala_operator_fn *const apply = apply_diagonal;
    hmala_real diagonal[3] = {-2, 0, 1}, out[3];
    OK(hmala_phi1_krylov(out, apply, diagonal, vector, 3, *memory, size));
    CLOSE(out[0], expm1(-2) / -2), CLOSE(out[1], 2), CLOSE(out[2], 3 * expm1(1));
    diagonal[0] = NAN;
    CHECK(hmala_phi1_krylov(out, apply, diagonal, vector, 3, *memory, size) ==
          HMALA_ERROR_NOT_FINITE);
}

int main(void) {
    const char *offset = getenv("SEED");
    if (offset) seed += strtoull(offset, NULL, 10);
    RUN(constants_keep_their_values);
    RUN(a_model_and_its_options_keep_their_fields);
    RUN(a_plan_and_the_stats_keep_their_fields);
    RUN(a_report_keeps_its_fields);
    RUN(chains_fit_the_buffers_of_1_1);
    RUN(a_buffer_of_1_1_gives_right_draws);
    RUN(runs_fit_the_buffers_of_1_1);
    RUN(warm_up_lasts_its_count_of_steps);
    RUN(a_curved_posterior_has_one_mode);
    RUN(exploring_finds_both_modes);
    RUN(a_tuning_is_in_the_mapped_coordinates);
    RUN(a_wide_tuning_is_a_cholesky_factor);
    RUN(a_lean_chain_samples_and_has_no_tuning);
    RUN(a_cap_is_never_passed);
    RUN(a_parameter_may_be_periodic_or_fixed);
    RUN(a_refresh_takes_in_new_data);
    RUN(the_evidence_is_the_integral);
    RUN(a_run_derives_quantities);
    RUN(a_report_names_what_is_wrong);
    RUN(a_refusal_is_explained);
    RUN(quantiles_match_their_closed_form);
    RUN(moments_give_the_error_of_a_mean);
    RUN(lanczos_matches_a_closed_form);
    return failed_tests > 0;
}
