/* Runs a step at a time, and saved runs. hmala_sample, which one_call.h tests, is their truth. */
#include "check.h"
#include "run_model.h"

typedef struct owned_run {
    hmala_report report;
    void *memory;
    size_t size;
} owned_run;

static owned_run begin_run(int slot, const hmala_model *model, const hmala_real *start,
                           hmala_plan plan) {
    owned_run run = {.size = hmala_sample_size(model, &plan)};
    plan.options.seed = offset_seed(plan.options.seed);
    run.memory = scratch(slot, run.size);
    REQUIRE(hmala_run_init(&run.report, model, start, &plan, run.memory, run.size) == HMALA_OK);
    return run;
}

static void step_run(hmala_report *report, int chain, int steps) {
    for (int i = 0; i < steps; i++) hmala_run_step(report, chain);
}

static void complete_run(hmala_report *report) {
    for (int k = report->plan.chains; k-- > 0;)
        while (hmala_run_step(report, k)) continue;
    OK(hmala_run_finish(report));
}

/* Whether each chain of part, read with no gaps, is how whole's begins. */
static int begins_run(const hmala_report *part, const hmala_report *whole) {
    const size_t length = part->draws_per_chain, size = length * sizeof(hmala_real);
    const size_t dim = (size_t)part->dim, count = (size_t)part->plan.derived_count;
    int same = length <= whole->draws_per_chain;
    for (size_t k = 0; same && k < (size_t)part->plan.chains; k++) {
        const size_t a = k * length, b = k * whole->draws_per_chain;
        same = same_bytes(part->draws + a * dim, whole->draws + b * dim, size * dim) &&
               same_bytes(part->derived + a * count, whole->derived + b * count, size * count) &&
               same_bytes(part->log_densities + a, whole->log_densities + b, size) &&
               same_bytes(part->acceptances + a, whole->acceptances + b, size) &&
               same_bytes(part->divergent + a, whole->divergent + b, length);
    }
    return same;
}

static int same_report(const hmala_report *a, const hmala_report *b) {
    const size_t columns = (size_t)a->dim + (size_t)a->plan.derived_count;
    return a->draws_per_chain == b->draws_per_chain && begins_run(a, b) &&
           same_bytes(a->summaries, b->summaries, columns * sizeof *a->summaries) &&
           a->warnings == b->warnings && same_bytes(&a->worst, &b->worst, sizeof a->worst);
}

/* Steps chains at random, in bursts, and now and then finishes. */
static void check_any_order(const hmala_model *model, const hmala_real *start, hmala_plan plan) {
    const hmala_report whole = sample(0, model, start, &plan);
    const int warmup = plan.options.warmup, total = warmup + (int)plan.draws;
    hmala_report report = begin_run(1, model, start, plan).report;
    hmala_rng rng = seeded(3);
    int steps[RUN_CHAINS] = {0}, least = 0;
    while (least < total) {
        const int k = (int)(hmala_rng_next(&rng) % RUN_CHAINS);
        for (uint64_t burst = hmala_rng_next(&rng) % 12; burst > 0; burst--) {
            steps[k] += steps[k] < total;
            CHECK(hmala_run_step(&report, k) == (steps[k] < total));
        }
        CHECK(begins_run(&report, &whole)); /* steps leave what was last finished in place */
        least = (int)fmin(fmin(steps[0], steps[1]), steps[2]);
        if (hmala_rng_next(&rng) % 3 > 0) continue;
        OK(hmala_run_finish(&report));
        CHECK(report.draws_per_chain == (size_t)(least > warmup ? least - warmup : 0));
    }
    OK(hmala_run_finish(&report));
    CHECK(same_report(&report, &whole));
}

static void no_order_of_steps_and_finishes_changes_the_draws(void) {
    hmala_model model = run_model();
    check_any_order(&model, run_start, run_plan(120));
    model.derivatives = HMALA_DERIVATIVES_NONE;
    check_any_order(&model, run_start, run_plan(120));
}

enum { WIDE_RUN_DIM = 70 };

/* Normals, and last an angle whose mass is about its seam at 0 and 8. */
static hmala_real wide_run_density(const hmala_real *x, hmala_real *gradient, hmala_real *hessian,
                                   void *user) {
    const double radian = atan(1.0), angle = radian * (double)x[WIDE_RUN_DIM - 1];
    double sum = 4 * cos(angle);
    (void)hessian, (void)user;
    for (int i = 0; i < WIDE_RUN_DIM - 1; i++) {
        sum -= (double)(x[i] * x[i]) / 2;
        if (gradient) gradient[i] = -x[i];
    }
    if (gradient) gradient[WIDE_RUN_DIM - 1] = REAL(-4 * radian * sin(angle));
    return REAL(sum);
}

/* On a line, the angle's sd would be near 3.5. About its seam it is near 0.7. */
static void a_wide_run_keeps_its_rows_and_its_angles(void) {
    hmala_real start[WIDE_RUN_DIM], lower[WIDE_RUN_DIM], upper[WIDE_RUN_DIM];
    int periodic[WIDE_RUN_DIM] = {[WIDE_RUN_DIM - 1] = 1};
    for (int i = 0; i < WIDE_RUN_DIM; i++) {
        start[i] = 1;
        lower[i] = periodic[i] ? 0 : -INFINITY;
        upper[i] = periodic[i] ? 8 : INFINITY;
    }
    const hmala_model model = {.dim = WIDE_RUN_DIM,
                               .log_density = wide_run_density,
                               .derivatives = HMALA_DERIVATIVES_GRADIENT,
                               .lower = lower,
                               .upper = upper,
                               .periodic = periodic};
    const hmala_plan plan = run_plan(40);
    check_any_order(&model, start, plan);
    CHECK(sample(0, &model, start, &plan).summaries[WIDE_RUN_DIM - 1].sd < 1.5);
}

static void an_early_finish_is_the_report_of_a_shorter_run(void) {
    const hmala_model model = run_model();
    const hmala_plan shorter = run_plan(60);
    const hmala_report wanted = sample(0, &model, run_start, &shorter);
    hmala_report report = begin_run(1, &model, run_start, run_plan(500)).report;
    CHECK(report.draws_per_chain == 0 && report.warnings != 0 && isnan(report.summaries->mean));
    for (int k = 0; k < RUN_CHAINS; k++) step_run(&report, k, shorter.options.warmup + 62 - k);
    OK(hmala_run_finish(&report));
    CHECK(same_report(&report, &wanted));
}

static void a_run_outlasts_its_arguments(void) {
    hmala_real start[RUN_DIM], lower[RUN_DIM], upper[RUN_DIM];
    int periodic[RUN_DIM];
    hmala_model model = run_model();
    const hmala_plan plan = run_plan(100);
    const hmala_report wanted = sample(0, &model, run_start, &plan);
    model.lower = memcpy(lower, run_lower, sizeof lower);
    model.upper = memcpy(upper, run_upper, sizeof upper);
    model.periodic = memcpy(periodic, run_periodic, sizeof periodic);
    hmala_report report = begin_run(1, &model, memcpy(start, run_start, sizeof start), plan).report;
    for (int i = 0; i < RUN_DIM; i++) start[i] = lower[i] = upper[i] = NAN, periodic[i] = 0;
    memset(&model, 0, sizeof model);
    complete_run(&report);
    CHECK(same_report(&report, &wanted) && report.summaries[RUN_ANGLE].sd < 1.5);
}

/* The first chain also makes the calls that look for a wrong sign, and does not count them. */
static void each_chain_gives_the_model_its_own_user(void) {
    long calls[RUN_CHAINS] = {0}, shared_calls = 0;
    void *const users[RUN_CHAINS] = {calls, calls + 1, calls + 2};
    hmala_model model = run_model();
    hmala_plan plan = run_plan(300);
    model.user = &shared_calls, plan.chain_users = users;
    OK(hmala_explain(NULL, 0, &model, run_start, &plan));
    CHECK(calls[0] == 1 && calls[1] == 1 && calls[2] == 1);
    memset(calls, 0, sizeof calls);
    const hmala_report report = sample(0, &model, run_start, &plan);
    for (int k = 0; k < RUN_CHAINS; k++) {
        const long uncounted = calls[k] - (long)hmala_chain_stats(report.chains[k])->model_calls;
        CHECK(uncounted >= 0 && uncounted <= (k == 0 ? 128 : 0));
    }
    CHECK(shared_calls == 0);
}

static hmala_real given_height(const hmala_real *x, hmala_real *gradient, hmala_real *hessian,
                               void *user) {
    (void)gradient, (void)hessian;
    return *(const hmala_real *)user - *x * *x;
}

static void a_chain_whose_user_spoils_the_start_is_named(void) {
    hmala_real heights[2] = {0, NAN};
    void *const users[RUN_CHAINS] = {heights, heights, heights + 1};
    const hmala_model model = {.dim = 1, .log_density = given_height};
    hmala_plan plan = run_plan(10);
    hmala_report report = {.dim = -1};
    char text[200];
    plan.chain_users = users;
    const size_t size = hmala_sample_size(&model, &plan);
    CHECK(hmala_run_init(&report, &model, run_start, &plan, scratch(0, size), size) ==
          HMALA_ERROR_START_BAD_DENSITY);
    CHECK(hmala_explain(text, sizeof text, &model, run_start, &plan) ==
          HMALA_ERROR_START_BAD_DENSITY);
    CHECK(strstr(text, "in chain 3 (chain_users") && report.dim == -1);
}

static int cancel_second_chain_once(const hmala_progress *progress, void *user) {
    return progress->chain == 1 && !progress->warming && ++*(int *)user == 10;
}

static void a_cancelled_chain_waits_for_the_finish_and_can_go_on(void) {
    const hmala_model model = run_model();
    hmala_plan plan = run_plan(50);
    const hmala_report whole = sample(0, &model, run_start, &plan);
    int seen = 0;
    plan.on_draw = cancel_second_chain_once, plan.user = &seen;
    hmala_report report = begin_run(1, &model, run_start, plan).report;
    step_run(&report, 1, 1000);
    complete_run(&report);
    CHECK(report.draws_per_chain == 10 && report.warnings & HMALA_WARNING_CANCELLED);
    complete_run(&report);
    CHECK(same_report(&report, &whole) && seen == 50);
}

static void the_last_of_many_chains_has_its_own_stream(void) {
    hmala_real height = 0;
    const hmala_model model = {.dim = 1, .log_density = given_height, .user = &height};
    hmala_plan plan = hmala_default_plan();
    plan.chains = 4000, plan.draws = 4, plan.own_starts = 1, plan.options.stream = 3;
    static const hmala_real starts[4000];
    const hmala_report report = begin_run(0, &model, starts, plan).report;
    hmala_chain *alone = new_chain(1, &model, starts, options_for(1, 4002));
    take_steps(alone, 220);
    take_steps(report.chains[3999], 220);
    CHECK(*hmala_position(alone) == *hmala_position(report.chains[3999]));
}

/* What release 1.1's hmala_sample_size gave. */
static size_t released_sample_size(const hmala_model *model, const hmala_plan *plan) {
    const size_t chains = (size_t)plan->chains, rows = chains * plan->draws;
    const size_t columns = (size_t)model->dim + (size_t)plan->derived_count;
    const size_t for_each_chain = hmala__least_chain_size(model, &plan->options) + sizeof(void *) +
                                  (plan->derive ? sizeof(hmala_rng) : 0) +
                                  (columns > 64 ? columns * 4 * sizeof(int) : 0);
    return (size_t)BY_PRECISION(640, 160) + columns * sizeof(hmala_summary) +
           rows * ((columns + 2) * sizeof(hmala_real) + 1) + chains * for_each_chain +
           hmala_summary_work_size(plan->chains, plan->draws);
}

static void the_memory_that_release_1_1_asked_for_will_do(void) {
    hmala_model model = run_model();
    hmala_report report;
    for (int i = 0; i < 12; i++) {
        hmala_plan plan = run_plan(5);
        plan.chains = i < 8 ? 1 : 99, plan.options.warmup = 20;
        plan.derived_count = i % 2 ? 0 : i % 4 ? 3 : 99;
        plan.derive = i % 2 ? NULL : run_derive;
        const size_t size = released_sample_size(&model, &plan), shift = (size_t)i;
        unsigned char *memory = (unsigned char *)scratch(0, size + shift) + shift;
        OK(hmala_sample(&report, &model, run_start, &plan, memory, size));
        CHECK(hmala_sample(&report, &model, run_start, &plan, memory, size / 2) ==
              HMALA_ERROR_MEMORY);
    }
}

static void a_run_that_was_never_begun_is_refused(void) {
    const hmala_model model = run_model();
    hmala_report blank = {.dim = 0}, report = begin_run(0, &model, run_start, run_plan(4)).report;
    unsigned char byte = 0;
    for (int null = 0; null < 2; null++) {
        hmala_report *given = null ? NULL : &blank;
        CHECK(hmala_run_step(given, 0) == 0 && hmala_run_checkpoint_size(given) == 0);
        CHECK(hmala_run_finish(given) == HMALA_ERROR_NULL);
        CHECK(hmala_run_save(given, &byte, 1) == HMALA_ERROR_NULL);
        CHECK(hmala_run_load(given, &byte, 1) == HMALA_ERROR_NULL);
    }
    CHECK(hmala_run_step(&report, -1) == 0 && hmala_run_step(&report, RUN_CHAINS) == 0);
    CHECK(hmala_run_save(&report, NULL, SIZE_MAX) == HMALA_ERROR_NULL);
    CHECK(hmala_run_load(&report, NULL, SIZE_MAX) == HMALA_ERROR_NULL);
}

/* ---- Saved runs ---- */

typedef struct saved_run {
    unsigned char *bytes;
    size_t size;
} saved_run;

static saved_run save_run(const hmala_report *report) {
    saved_run saved = {NULL, hmala_run_checkpoint_size(report)};
    saved.bytes = scratch(2, saved.size);
    CHECK(hmala_run_save(report, saved.bytes, saved.size - 1) == HMALA_ERROR_MEMORY);
    REQUIRE(hmala_run_save(report, saved.bytes, saved.size) == HMALA_OK);
    return saved;
}

/* The run that is loaded into has another seed, stream, warm-up and start, and draws of its own. */
static void a_saved_run_resumes_exactly_and_can_be_lengthened(void) {
    static const int cuts[][RUN_CHAINS] = {
        {0, 0, 0}, {1, 9, 60}, {149, 150, 151}, {190, 160, 175}, {200, 200, 200}};
    const hmala_real other_start[RUN_DIM] = {0.5F, 4, 7, 3};
    const hmala_model model = run_model();
    hmala_plan longer = run_plan(80);
    const hmala_report whole = sample(0, &model, run_start, &longer);
    longer.options = options_for(99, 0);
    for (size_t i = 0; i < COUNT(cuts); i++) {
        hmala_report report = begin_run(1, &model, run_start, run_plan(50)).report;
        for (int k = 0; k < RUN_CHAINS; k++) step_run(&report, k, cuts[i][k]);
        if (i % 2) OK(hmala_run_finish(&report));
        const saved_run saved = save_run(&report);
        report = begin_run(1, &model, other_start, longer).report;
        if (i % 2) complete_run(&report);
        OK(hmala_run_load(&report, saved.bytes, saved.size));
        CHECK(begins_run(&report, &whole));
        complete_run(&report);
        CHECK(same_report(&report, &whole));
        CHECK(report.plan.options.seed == whole.plan.options.seed &&
              report.plan.options.stream == 5 && report.plan.options.warmup == 150);
    }
}

static saved_run save_short_run(void) {
    const hmala_model model = run_model();
    hmala_report report = begin_run(0, &model, run_start, run_plan(RUN_SAVED_DRAWS)).report;
    for (int k = 0; k < RUN_CHAINS; k++) step_run(&report, k, run_saved_steps[k]);
    return save_run(&report);
}

static void expect_no_load(owned_run *run, saved_run saved, hmala_status status) {
    const hmala_report report = run->report;
    const void *before = memcpy(scratch(3, run->size), run->memory, run->size);
    CHECK(hmala_run_load(&run->report, saved.bytes, saved.size) == status);
    CHECK(same_bytes(before, run->memory, run->size) && same_report(&report, &run->report) &&
          report.plan.options.seed == run->report.plan.options.seed);
}

static void a_saved_run_of_another_model_or_plan_is_refused(void) {
    const hmala_real wider[RUN_DIM] = {2, 8, 7, INFINITY};
    const saved_run saved = save_short_run();
    for (int change = 0; change < 9; change++) {
        hmala_model model = run_model();
        hmala_plan plan = run_plan(RUN_SAVED_DRAWS - (change == 0));
        plan.options.seed++;
        plan.chains += change == 1;
        plan.thin += change == 2;
        plan.derived_count += change == 3;
        plan.options.max_calls = change == 4 ? 50 : 0;
        if (change == 5) plan.options.curvature = HMALA_CURVATURE_FROZEN;
        if (change == 6) model.upper = wider;
        if (change == 7) model.periodic = NULL;
        hmala_real height = 0;
        if (change == 8)
            model = (hmala_model){.dim = 1, .log_density = given_height, .user = &height};
        owned_run run = begin_run(1, &model, run_start, plan);
        expect_no_load(&run, saved, HMALA_ERROR_CHECKPOINT_MODEL);
    }
}

static void mend_run_crc(saved_run saved) {
    const uint32_t crc = hmala__crc(saved.bytes, saved.size - 4);
    for (size_t i = 0; i < 4; i++) saved.bytes[saved.size - 4 + i] = (unsigned char)(crc >> 8 * i);
}

/* The file ends with the last chain's checkpoint, its steps, its generator, 7 draws and the CRC.
 * A fault there is met only after the other chains have been found sound. */
static void a_damaged_run_is_refused_and_changes_nothing(void) {
    const size_t row = (RUN_DIM + RUN_DERIVED + 2) * sizeof(hmala_real) + 1;
    const hmala_model model = run_model();
    const saved_run saved = save_short_run();
    const size_t draws = saved.size - 4 - 7 * row, steps = draws - sizeof(hmala_rng) - 8;
    const size_t mended[] = {8, steps - 1, steps + 1, draws + sizeof(hmala_real) - 1};
    hmala_plan plan = run_plan(RUN_SAVED_DRAWS);
    plan.options.seed++;
    owned_run run = begin_run(1, &model, run_start, plan);
    complete_run(&run.report);
    for (size_t at = 0; at < saved.size; at += at < 80 || at + 80 > saved.size ? 1 : 97) {
        expect_no_load(&run, (saved_run){saved.bytes, at}, HMALA_ERROR_CHECKPOINT_DAMAGED);
        saved.bytes[at] ^= 4;
        expect_no_load(&run, saved, HMALA_ERROR_CHECKPOINT_DAMAGED);
        saved.bytes[at] ^= 4;
    }
    for (size_t i = 0; i < COUNT(mended); i++) {
        saved.bytes[mended[i]] ^= 128;
        mend_run_crc(saved);
        expect_no_load(&run, saved,
                       i == 0 ? HMALA_ERROR_CHECKPOINT_VERSION : HMALA_ERROR_CHECKPOINT_DAMAGED);
        saved.bytes[mended[i]] ^= 128;
    }
    mend_run_crc(saved);
    OK(hmala_run_load(&run.report, saved.bytes, saved.size));
}

static void a_saved_run_cannot_hold_more_draws_than_it_declares(void) {
    enum { offset_of_draws = 48 };
    const hmala_model model = run_model();
    const saved_run saved = save_short_run();
    owned_run run = begin_run(1, &model, run_start, run_plan(19));
    REQUIRE(saved.bytes[offset_of_draws] == RUN_SAVED_DRAWS);
    saved.bytes[offset_of_draws] = 19;
    mend_run_crc(saved);
    expect_no_load(&run, saved, HMALA_ERROR_CHECKPOINT_DAMAGED);
}

/* Draws differ between builds, but the generator for derived quantities does not. */
static void a_run_saved_in_version_1_opens_and_goes_on(void) {
    static unsigned char bytes[1 << 16];
    const hmala_model model = run_model();
    hmala_plan plan = run_plan(500);
    hmala_report fresh;
    FILE *file = fopen(RUN_SAVED_PATH, "rb");
    REQUIRE(file && fread(bytes, 1, sizeof bytes, file) > 0 && fclose(file) == 0);
    const size_t size = hmala_sample_size(&model, &plan);
    REQUIRE(hmala_sample(&fresh, &model, run_start, &plan, scratch(0, size), size) == HMALA_OK);
    plan.options = options_for(99, 0);
    hmala_report report = begin_run(1, &model, run_start, plan).report;
    REQUIRE(hmala_run_load(&report, bytes, sizeof bytes) == HMALA_OK);
    for (int k = 0; k < RUN_CHAINS; k++) {
        int steps = run_saved_steps[k] + 1;
        while (hmala_run_step(&report, k)) steps++;
        CHECK(steps == 150 + 500);
    }
    OK(hmala_run_finish(&report));
    for (size_t row = 0; row < RUN_CHAINS * plan.draws; row++) {
        const hmala_real *x = report.draws + row * RUN_DIM;
        const hmala_real *derived = report.derived + row * RUN_DERIVED;
        NEAR(report.log_densities[row], run_log_density(x, NULL, NULL, NULL), 100 * EPSILON);
        CHECK(derived[0] == 2 * x[RUN_NORMAL] &&
              derived[1] == fresh.derived[row * RUN_DERIVED + 1]);
    }
    NEAR(report.summaries[RUN_PILED].mean, 0.02, 5 * report.summaries[RUN_PILED].mcse);
    NEAR(report.summaries[RUN_NORMAL].mean, 0, 5 * report.summaries[RUN_NORMAL].mcse);
}

static void test_runs(void) {
    RUN(no_order_of_steps_and_finishes_changes_the_draws);
    RUN_LONG_IN_FLOAT(a_wide_run_keeps_its_rows_and_its_angles);
    RUN(an_early_finish_is_the_report_of_a_shorter_run);
    RUN(a_run_outlasts_its_arguments);
    RUN(each_chain_gives_the_model_its_own_user);
    RUN(a_chain_whose_user_spoils_the_start_is_named);
    RUN(a_cancelled_chain_waits_for_the_finish_and_can_go_on);
    RUN_LONG_IN_FLOAT(the_last_of_many_chains_has_its_own_stream);
    RUN_LONG(the_memory_that_release_1_1_asked_for_will_do);
    RUN(a_run_that_was_never_begun_is_refused);
    RUN_LONG_IN_FLOAT(a_saved_run_resumes_exactly_and_can_be_lengthened);
    RUN(a_saved_run_of_another_model_or_plan_is_refused);
    RUN(a_damaged_run_is_refused_and_changes_nothing);
    RUN(a_saved_run_cannot_hold_more_draws_than_it_declares);
    RUN(a_run_saved_in_version_1_opens_and_goes_on);
}
