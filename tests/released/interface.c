/* A program written against release 1.0. It uses every function, type, field, enum value and macro
 * of that release, and must build and pass with that header and with each later one. Add nothing
 * newer to it. Link with the library. SEED in the environment offsets its seeds. */
#include "truth.h"

#define RUN(test) (test(), end_test("release 1.0:", #test))
#define CLOSE(got, wanted) NEAR(got, wanted, 200 * EPSILON)

static uint64_t seed = 1;
static unsigned char chain_memory[2][HMALA_CHAIN_SIZE(SMALL_DIM)];
static const hmala_real typical[SMALL_DIM] = {2, 3, 1, -1};

static hmala_chain *new_chain(int slot, const hmala_model *model, const hmala_real *start,
                              hmala_curvature curvature) {
    const hmala_options options = {seed, slot, 200, curvature};
    hmala_chain *chain = NULL;
    CHECK(hmala_chain_size(model, &options) <= HMALA_CHAIN_SIZE(model->dim));
    REQUIRE(hmala_chain_init(&chain, model, start, &options, chain_memory[slot],
                             HMALA_CHAIN_SIZE(model->dim)) == HMALA_OK);
    return chain;
}

static void statuses_keep_their_values(void) {
    static const hmala_status statuses[] = {HMALA_OK,
                                            HMALA_ERROR_NULL,
                                            HMALA_ERROR_DIMENSION,
                                            HMALA_ERROR_MEMORY,
                                            HMALA_ERROR_NOT_FINITE,
                                            HMALA_ERROR_OVERFLOW,
                                            HMALA_ERROR_SINGULAR,
                                            HMALA_ERROR_NOT_POSITIVE_DEFINITE,
                                            HMALA_ERROR_DELTA,
                                            HMALA_ERROR_OPTION,
                                            HMALA_ERROR_BOUNDS,
                                            HMALA_ERROR_START_NOT_FINITE,
                                            HMALA_ERROR_START_OUT_OF_BOUNDS,
                                            HMALA_ERROR_START_ZERO_DENSITY,
                                            HMALA_ERROR_START_BAD_DENSITY,
                                            HMALA_ERROR_DERIVATIVES,
                                            HMALA_ERROR_NO_DERIVATIVES,
                                            HMALA_ERROR_MISMATCH,
                                            HMALA_ERROR_TOO_SHORT,
                                            HMALA_ERROR_TOO_LONG,
                                            HMALA_ERROR_CHECKPOINT_DAMAGED,
                                            HMALA_ERROR_CHECKPOINT_VERSION,
                                            HMALA_ERROR_CHECKPOINT_PRECISION,
                                            HMALA_ERROR_CHECKPOINT_MODEL,
                                            HMALA_ERROR_NAME,
                                            HMALA_ERROR_WRITE};
    for (size_t i = 0; i < COUNT(statuses); i++) {
        CHECK((size_t)statuses[i] == i);
        for (size_t j = 0; j < i; j++)
            CHECK(strcmp(hmala_status_text(statuses[i]), hmala_status_text(statuses[j])) != 0);
    }
}

static void other_constants_keep_their_values(void) {
    static const hmala_derivatives derivatives[] = {
        HMALA_DERIVATIVES_NONE, HMALA_DERIVATIVES_GRADIENT, HMALA_DERIVATIVES_HESSIAN};
    static const hmala_curvature curvatures[] = {HMALA_CURVATURE_AUTO, HMALA_CURVATURE_FITTED,
                                                 HMALA_CURVATURE_FROZEN, HMALA_CURVATURE_LOCAL};
    static const hmala_outcome outcomes[] = {HMALA_ACCEPTED,
                                             HMALA_REJECTED_BY_RATIO,
                                             HMALA_REJECTED_BOUNDS,
                                             HMALA_REJECTED_ZERO_DENSITY,
                                             HMALA_REJECTED_BAD_DENSITY,
                                             HMALA_REJECTED_DERIVATIVES,
                                             HMALA_REJECTED_NO_PROPOSAL};
    static const hmala_warning warnings[] = {HMALA_WARNING_RHAT,     HMALA_WARNING_ESS,
                                             HMALA_WARNING_STUCK,    HMALA_WARNING_NOT_FINITE,
                                             HMALA_WARNING_IMPROPER, HMALA_WARNING_CURVATURE,
                                             HMALA_WARNING_ROUNDING, HMALA_WARNING_CANCELLED};
    for (size_t i = 0; i < COUNT(derivatives); i++) CHECK((size_t)derivatives[i] == i);
    for (size_t i = 0; i < COUNT(curvatures); i++) CHECK((size_t)curvatures[i] == i);
    for (size_t i = 0; i < COUNT(outcomes); i++) CHECK((size_t)outcomes[i] == i);
    for (size_t i = 0; i < COUNT(warnings); i++) {
        CHECK((unsigned)warnings[i] == 1U << i);
        for (size_t j = 0; j < i; j++)
            CHECK(strcmp(hmala_warning_text(warnings[i]), hmala_warning_text(warnings[j])) != 0);
    }
    CHECK((size_t)HMALA_OUTCOMES >= COUNT(outcomes)); /* Later outcomes may follow these. */
    CHECK(HMALA_MAX_DIM == 4096 && HMALA_MAX_STREAM == 1048575);
    CHECK(hmala_work_size(HMALA_MAX_DIM) > 0 && hmala_work_size(HMALA_MAX_DIM + 1) == 0);
}

static void defaults_keep_their_values(void) {
    const hmala_options options = hmala_default_options();
    const hmala_plan plan = hmala_default_plan();
    CHECK(options.seed == 1 && options.stream == 0 && options.warmup == 200);
    CHECK(options.curvature == HMALA_CURVATURE_AUTO && plan.options.warmup == options.warmup);
    CHECK(plan.chains == 4 && plan.thin == 1 && plan.draws == 1000 && plan.target_ess == 0);
    CHECK(!plan.own_starts && !plan.names && !plan.on_draw && !plan.user);
}

/* The first word is SplitMix64's first output from 0. From the state (1, 2, 3, 4), xoshiro256++
 * gives rotl(1 + 4, 23) + 1. A jump is a number of steps, so it commutes with a step. */
static void the_generator_is_the_same(void) {
    enum { DRAWS = 10000 };
    hmala_rng rng = {{1, 2, 3, 4}}, other = rng;
    double uniforms = 0, squares = 0;
    CHECK(hmala_rng_next(&rng) == (5U << 23) + 1);
    hmala_rng_jump(&rng);
    hmala_rng_jump(&other);
    CHECK(hmala_rng_next(&other) != (5U << 23) + 1);
    CHECK(hmala_rng_next(&other) == hmala_rng_next(&rng));
    hmala_rng_seed(&rng, 0);
    CHECK(rng.state[0] == UINT64_C(0xe220a8397b1dcdaf));
    hmala_rng_seed(&rng, seed);
    for (int i = 0; i < DRAWS; i++) {
        uniforms += hmala_rng_uniform(&rng);
        squares += pow(hmala_rng_normal(&rng), 2);
    }
    NEAR(uniforms / DRAWS, 0.5, 5 * sqrt(1.0 / 12 / DRAWS));
    NEAR(squares / DRAWS, 1, 5 * sqrt(2.0 / DRAWS));
}

static void matrix_routines_match_closed_forms(void) {
    const hmala_real square[] = {4, 2, 2, 10}, right[] = {8, 22}, turn[] = {0, 1, -1, 0};
    const hmala_real singular[] = {1, 2, 2, 4};
    const size_t size = hmala_work_size(2);
    void *work = malloc(size);
    hmala_real out[4], x[2];
    int pivots[2];
    OK(hmala_lu(out, pivots, square, 2));
    OK(hmala_lu_solve(x, out, pivots, right, 2));
    CLOSE(x[0], 1), CLOSE(x[1], 2);
    OK(hmala_cholesky(out, square, 2));
    CLOSE(out[0], 2), CLOSE(out[1], 0), CLOSE(out[2], 1), CLOSE(out[3], 3);
    OK(hmala_expm(out, turn, 2, work, size));
    CLOSE(out[0], cos(1)), CLOSE(out[1], sin(1));
    OK(hmala_phi1(out, turn, 2, work, size));
    CLOSE(out[0], sin(1)), CLOSE(out[1], 1 - cos(1));
    CHECK(hmala_lu(out, pivots, singular, 2) == HMALA_ERROR_SINGULAR);
    CHECK(hmala_cholesky(out, turn, 2) == HMALA_ERROR_NOT_POSITIVE_DEFINITE);
    CHECK(hmala_expm(out, turn, 2, work, 1) == HMALA_ERROR_MEMORY);
    free(work);
}

/* With H = -1 and delta = 2, the shift is (1 - 1 / e) v and the variance is 1 - 1 / e^2. */
static void the_proposal_matches_its_closed_form(void) {
    const hmala_real gradient = 3, hessian = -1;
    const size_t size = hmala_work_size(1);
    void *work = malloc(size);
    hmala_real shift = 0, factor = 0, x = 0, log_density = 0;
    hmala_rng rng = {{5, 6, 7, 8}}, same = rng;
    OK(hmala_proposal(&shift, &factor, &gradient, &hessian, 2, 1, work, size));
    CLOSE(shift, 3 * (1 - exp(-1))), CLOSE(factor, sqrt(1 - exp(-2)));
    OK(hmala_gaussian_draw(&rng, &x, &shift, &factor, 1));
    const double normal = hmala_rng_normal(&same);
    CLOSE(x, shift + factor * normal);
    OK(hmala_gaussian_log_density(&log_density, &x, &shift, &factor, 1, work, size));
    CLOSE(log_density, -normal * normal / 2 - log(factor * sqrt(2 * acos(-1))));
    free(work);
}

/* user points to the amount by which the third entry of the gradient is wrong. */
static hmala_real slipped_density(const hmala_real *x, hmala_real *gradient, hmala_real *hessian,
                                  void *user) {
    const hmala_real value = small_density(x, gradient, hessian, NULL);
    if (gradient) gradient[2] += *(const hmala_real *)user;
    return value;
}

static void a_wrong_derivative_is_found(void) {
    hmala_log_density_fn *const function = slipped_density;
    hmala_model model = small_model(HMALA_DERIVATIVES_HESSIAN).model;
    hmala_mismatch worst = {0, 0, 0, 0};
    hmala_real slip = 1;
    OK(hmala_check_derivatives(&model, &worst, typical, *chain_memory, sizeof *chain_memory));
    model.log_density = function;
    model.user = &slip;
    CHECK(hmala_check_derivatives(&model, &worst, typical, *chain_memory, sizeof *chain_memory) ==
          HMALA_ERROR_MISMATCH);
    CHECK(worst.row == 2 && worst.column == -1);
    CLOSE(worst.given, 5.0 / 6);
    NEAR(worst.expected, -1.0 / 6, 0.01);
}

static void refusals_keep_their_statuses(void) {
    const hmala_real outside[SMALL_DIM] = {2, -3, 1, -1}, undefined[SMALL_DIM] = {NAN, 3, 1, -1};
    const hmala_options far_stream = {1, HMALA_MAX_STREAM + 1, 200, HMALA_CURVATURE_AUTO};
    const hmala_model model = small_model(HMALA_DERIVATIVES_NONE).model;
    hmala_model swapped = model, empty = {0};
    hmala_chain *chain = NULL;
    void *memory = *chain_memory;
    const size_t size = sizeof *chain_memory;
    swapped.lower = model.upper, swapped.upper = model.lower;
    empty.log_density = model.log_density;
    CHECK(hmala_chain_init(&chain, NULL, typical, NULL, memory, size) == HMALA_ERROR_NULL);
    CHECK(hmala_chain_init(&chain, &empty, typical, NULL, memory, size) == HMALA_ERROR_DIMENSION);
    CHECK(hmala_chain_init(&chain, &model, typical, NULL, memory, 8) == HMALA_ERROR_MEMORY);
    CHECK(hmala_chain_init(&chain, &swapped, typical, NULL, memory, size) == HMALA_ERROR_BOUNDS);
    CHECK(hmala_chain_init(&chain, &model, typical, &far_stream, memory, size) ==
          HMALA_ERROR_OPTION);
    CHECK(hmala_chain_init(&chain, &model, outside, NULL, memory, size) ==
          HMALA_ERROR_START_OUT_OF_BOUNDS);
    CHECK(hmala_chain_init(&chain, &model, undefined, NULL, memory, size) ==
          HMALA_ERROR_START_NOT_FINITE);
    CHECK(chain == NULL);
}

static hmala_real standard_normal(const hmala_real *x, hmala_real *gradient, hmala_real *hessian,
                                  void *user) {
    ++*(uint64_t *)user;
    if (gradient) *gradient = -*x;
    if (hessian) *hessian = -1;
    return -*x * *x / 2;
}

/* On a standard normal with delta = 2, the random walk accepts 2 atan(sqrt(2)) / pi of its
 * proposals, MALA 2 atan(sqrt(8)) / pi, and HMALA all. */
static void published_steps_accept_at_their_known_rates(void) {
    enum { LENGTH = 100 };
    hmala_status (*const steps[])(hmala_chain *, hmala_real) = {hmala_step_rw, hmala_step_mala,
                                                                hmala_step_hmala};
    const double rates[] = {2 * atan(sqrt(2)) / acos(-1), 2 * atan(sqrt(8)) / acos(-1), 1};
    for (size_t k = 0; k < COUNT(steps); k++) {
        uint64_t calls = 0;
        const hmala_real start = 0;
        const hmala_model model = {1,   standard_normal, HMALA_DERIVATIVES_HESSIAN, &calls, NULL,
                                   NULL};
        hmala_chain *chain = new_chain(0, &model, &start, HMALA_CURVATURE_AUTO);
        const hmala_stats *stats = hmala_chain_stats(chain);
        double acceptances[BATCHES] = {0};
        for (int i = 0; i < BATCHES * LENGTH; i++) {
            OK(steps[k](chain, 2));
            acceptances[i / LENGTH] += (double)stats->acceptance / LENGTH;
        }
        if (rates[k] < 1) check_batches(acceptances, rates[k], 0.02);
        if (rates[k] == 1) CLOSE(acceptances[BATCHES - 1], 1);
        CHECK(stats->outcomes[HMALA_ACCEPTED] + stats->outcomes[HMALA_REJECTED_BY_RATIO] ==
              (uint64_t)BATCHES * LENGTH);
        CHECK(stats->model_calls == calls);
        CLOSE(stats->log_density, -pow(*hmala_position(chain), 2) / 2);
        CHECK(steps[k](chain, 0) == HMALA_ERROR_DELTA);
    }
}

static void each_curvature_gives_right_draws(void) {
    for (int choice = HMALA_CURVATURE_FITTED; choice <= HMALA_CURVATURE_LOCAL; choice++) {
        const known_model known = small_model((hmala_derivatives)(choice - 1));
        hmala_chain *chain = new_chain(0, &known.model, known.start, (hmala_curvature)choice);
        hmala_tuning tuning;
        take_steps(chain, 200);
        REQUIRE(hmala_chain_get_tuning(chain, &tuning) == HMALA_OK);
        CHECK(tuning.dim == SMALL_DIM && (int)tuning.curvature == choice);
        check_draws(chain, &known, 3000);
        CHECK(!(hmala_chain_warnings(chain) & (HMALA_WARNING_STUCK | HMALA_WARNING_IMPROPER)));
    }
}

/* One tuning is read from a chain, and another is written out, as firmware would hold it. */
static void a_tuning_can_be_carried_over(void) {
    const known_model known = small_model(HMALA_DERIVATIVES_GRADIENT);
    hmala_chain *tuned = new_chain(0, &known.model, known.start, HMALA_CURVATURE_AUTO);
    hmala_tuning read, held;
    take_steps(tuned, 200);
    REQUIRE(hmala_chain_get_tuning(tuned, &read) == HMALA_OK);
    const hmala_tuning written = {
        SMALL_DIM, HMALA_CURVATURE_FROZEN, 3, REAL(0.25), 3, 5, read.center, read.factor};
    for (int i = 0; i < 2; i++) {
        const hmala_tuning *given = i ? &written : &read;
        hmala_chain *chain = new_chain(1, &known.model, typical, HMALA_CURVATURE_AUTO);
        OK(hmala_chain_set_tuning(chain, given));
        check_draws(chain, &known, 3000);
        REQUIRE(hmala_chain_get_tuning(chain, &held) == HMALA_OK);
        CHECK(held.curvature == given->curvature && held.moves == given->moves);
        CHECK(held.legs == given->legs && held.freedom == given->freedom);
        NEAR(held.delta, given->delta, 1e-3 * given->delta);
        for (int j = 0; j < SMALL_DIM; j++) CLOSE(held.center[j], given->center[j]);
        for (int j = 0; j < SMALL_DIM * SMALL_DIM; j++) CLOSE(held.factor[j], given->factor[j]);
    }
}

static void a_checkpoint_resumes_exactly(void) {
    const known_model known = small_model(HMALA_DERIVATIVES_GRADIENT);
    hmala_chain *chain = new_chain(0, &known.model, known.start, HMALA_CURVATURE_AUTO);
    hmala_chain *copy = new_chain(1, &known.model, typical, HMALA_CURVATURE_AUTO);
    const size_t size = hmala_checkpoint_size(chain); /* asked once, before any step */
    void *bytes = malloc(size);
    for (int round = 0; round < 8; round++) {
        OK(hmala_chain_save(chain, bytes, size));
        CHECK(hmala_chain_load(copy, bytes, size / 8) == HMALA_ERROR_CHECKPOINT_DAMAGED);
        OK(hmala_chain_load(copy, bytes, size));
        take_steps(chain, 1 << round);
        take_steps(copy, 1 << round);
        for (int i = 0; i < SMALL_DIM; i++)
            CHECK(hmala_position(copy)[i] == hmala_position(chain)[i]);
    }
    free(bytes);
}

/* The draws are (i, 1 - 2 i) for i from 0 to 20. */
static void moments_and_summaries_match_closed_forms(void) {
    enum { DRAWS = 21 };
    static unsigned char memory[HMALA_MOMENTS_SIZE(2)];
    const double variance = DRAWS * (DRAWS + 1) / 12.0;
    const size_t size = hmala_summary_work_size(1, DRAWS);
    void *work = malloc(size);
    hmala_real draws[2 * DRAWS], mean[2], covariance[4];
    hmala_moments *moments = NULL;
    hmala_summary summaries[2];
    CHECK(hmala_moments_size(2) <= sizeof memory);
    OK(hmala_moments_init(&moments, 2, memory, sizeof memory));
    for (size_t i = 0; i < DRAWS; i++) {
        draws[2 * i] = REAL(i), draws[2 * i + 1] = 1 - 2 * REAL(i);
        OK(hmala_moments_add(moments, draws + 2 * i));
    }
    OK(hmala_moments_get(moments, mean, covariance));
    CLOSE(mean[0], 10), CLOSE(mean[1], -19);
    CLOSE(covariance[0] / variance, 1), CLOSE(covariance[1] / variance, -2);
    OK(hmala_summarize(summaries, draws, 1, DRAWS, 2, work, size));
    CLOSE(summaries[1].mean, -19), CLOSE(summaries[0].sd, sqrt(variance));
    CLOSE(summaries[0].q5, 1), CLOSE(summaries[0].median, 10), CLOSE(summaries[0].q95, 19);
    CHECK(summaries[0].rhat > 1.5);
    CHECK(hmala_summarize(summaries, draws, 1, 3, 2, work, size) == HMALA_ERROR_TOO_SHORT);
    free(work);
}

typedef struct watcher {
    int calls[2][2]; /* by chain, and by whether it was warming */
    double fraction, cancel_at;
    hmala_real last; /* the first parameter of the latest draw */
} watcher;

static int watch(const hmala_progress *progress, void *user) {
    watcher *self = user;
    self->calls[progress->chain][progress->warming != 0]++;
    self->fraction = progress->fraction;
    self->last = progress->x[0];
    return progress->fraction > self->cancel_at;
}

#ifndef HMALA_NO_STDIO
/* Counts the lines that begin with the text, and closes the file. */
static int count_lines(FILE *file, const char *text) {
    char line[1024];
    int count = 0;
    rewind(file);
    while (fgets(line, sizeof line, file)) count += strncmp(line, text, strlen(text)) == 0;
    fclose(file);
    return count;
}

static void check_text(const hmala_report *report) {
    FILE *summary = tmpfile(), *whole = tmpfile(), *csv = tmpfile();
    REQUIRE(summary && whole && csv);
    OK(hmala_print_summary(summary, report->summaries, NULL, report->dim));
    OK(hmala_print_report(whole, report));
    OK(hmala_write_csv(csv, report, 1));
    CHECK(count_lines(summary, "x[") == SMALL_DIM);
    CHECK(count_lines(whole, "rate ") == 1);
    CHECK(count_lines(csv, "-") == (int)report->draws_per_chain); /* Every lp__ is negative. */
}
#endif

static void check_report(const hmala_report *report, const known_model *known) {
    const size_t last = (size_t)report->plan.chains * report->draws_per_chain - 1;
    const hmala_real *draw = report->draws + last * SMALL_DIM;
    CHECK(report->dim == SMALL_DIM && report->draws_per_chain == report->plan.draws);
    CHECK(hmala_position(report->chains[1])[3] == draw[3]);
    CLOSE(report->log_densities[last], known->model.log_density(draw, NULL, NULL, NULL));
    CHECK(report->acceptances[last] == hmala_chain_stats(report->chains[1])->acceptance);
    for (int i = 0; i < SMALL_DIM; i++) {
        const hmala_summary *summary = report->summaries + i;
        NEAR(summary->mean, known->mean[i], 5.5 * summary->mcse);
        CHECK(summary->ess_bulk > 200 && summary->ess_tail > 200 && summary->rhat < 1.05);
    }
}

/* The small model, lowered so that its log density is always negative. */
static hmala_real lowered_density(const hmala_real *x, hmala_real *gradient, hmala_real *hessian,
                                  void *user) {
    return small_density(x, gradient, hessian, user) - 4;
}

static void the_one_call_follows_its_plan(void) {
    static const char *const names[SMALL_DIM] = {"level", "rate", "share", "depth"};
    const hmala_real starts[2 * SMALL_DIM] = {2, 3, 1, -1, 9, 1, 0, 1};
    hmala_progress_fn *const on_draw = watch;
    known_model known = small_model(HMALA_DERIVATIVES_GRADIENT);
    watcher seen = {{{0}}, 0, 2, 0};
    hmala_plan plan = {
        {seed, 0, 150, HMALA_CURVATURE_AUTO}, 2, 2, 1000, 0, 1, names, on_draw, &seen};
    hmala_report report;
    known.model.log_density = lowered_density;
    const size_t size = hmala_sample_size(&known.model, &plan);
    void *memory = malloc(size);
    REQUIRE(hmala_sample(&report, &known.model, starts, &plan, memory, size) == HMALA_OK);
    check_report(&report, &known);
    CHECK(seen.calls[0][1] == 150 && seen.calls[1][0] == 1000 && seen.fraction == 1);
    CHECK(seen.last == *hmala_position(report.chains[1]));
#ifndef HMALA_NO_STDIO
    check_text(&report);
#endif
    seen.cancel_at = 0.3;
    OK(hmala_sample(&report, &known.model, starts, &plan, memory, size));
    CHECK(report.warnings & HMALA_WARNING_CANCELLED && report.draws_per_chain < plan.draws / 2);
    free(memory);
}

static void the_one_call_stops_at_its_target(void) {
    const known_model known = small_model(HMALA_DERIVATIVES_GRADIENT);
    const hmala_plan plan = {{seed, 0, 200, HMALA_CURVATURE_AUTO}, 2, 1, 20000, 300, 0, 0, 0, 0};
    const size_t size = hmala_sample_size(&known.model, &plan);
    void *memory = malloc(size);
    hmala_report report;
    REQUIRE(hmala_sample(&report, &known.model, typical, &plan, memory, size) == HMALA_OK);
    CHECK(report.draws_per_chain < plan.draws && report.summaries[0].ess_bulk >= plan.target_ess);
    CHECK(!(report.warnings & (HMALA_WARNING_RHAT | HMALA_WARNING_ESS)));
    free(memory);
}

int main(void) {
    const char *offset = getenv("SEED");
    if (offset) seed += strtoull(offset, NULL, 10);
    RUN(statuses_keep_their_values);
    RUN(other_constants_keep_their_values);
    RUN(defaults_keep_their_values);
    RUN(the_generator_is_the_same);
    RUN(matrix_routines_match_closed_forms);
    RUN(the_proposal_matches_its_closed_form);
    RUN(a_wrong_derivative_is_found);
    RUN(refusals_keep_their_statuses);
    RUN(published_steps_accept_at_their_known_rates);
    RUN(each_curvature_gives_right_draws);
    RUN(a_tuning_can_be_carried_over);
    RUN(a_checkpoint_resumes_exactly);
    RUN(moments_and_summaries_match_closed_forms);
    RUN(the_one_call_follows_its_plan);
    RUN(the_one_call_stops_at_its_target);
    return failed_tests > 0;
}
