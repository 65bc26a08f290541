/* Checkpoints: what is refused, what is carried over, and that a run resumes bit for bit. */
#include "agreement.h"

enum { CHECKPOINT_ROOM = 16384 };

typedef struct checkpoint {
    unsigned char bytes[CHECKPOINT_ROOM];
    size_t size;
} checkpoint;

static checkpoint saved_from(const hmala_chain *chain) {
    checkpoint made = {{0}, hmala_checkpoint_size(chain)};
    REQUIRE(made.size <= CHECKPOINT_ROOM &&
            hmala_chain_save(chain, made.bytes, made.size) == HMALA_OK);
    return made;
}

static int saves_as(const hmala_chain *chain, const checkpoint *wanted) {
    const checkpoint got = saved_from(chain);
    return got.size == wanted->size && same_bytes(got.bytes, wanted->bytes, got.size);
}

static void reseal(checkpoint *self) {
    const uint32_t crc = hmala__crc(self->bytes, self->size - 4);
    for (size_t i = 0; i < 4; i++) self->bytes[self->size - 4 + i] = (unsigned char)(crc >> 8 * i);
}

/* The model of the committed checkpoints. */
static hmala_chain *fixture_chain(int slot, int dim, double lower) {
    static target subject;
    subject = regression_target(dim, 12, 3, 2);
    subject.lower[dim - 1] = REAL(lower);
    const hmala_model model = target_model(&subject, HMALA_DERIVATIVES_HESSIAN);
    return new_chain(slot, &model, subject.start, options_for(5, 0));
}

static void a_refused_checkpoint_leaves_the_chain_as_it_was(void) {
    hmala_chain *chain = fixture_chain(0, 2, 0);
    checkpoint other = saved_from(chain);
    take_steps(chain, 30);
    const checkpoint before = saved_from(chain);
    CHECK(hmala__crc((const unsigned char *)"123456789", 9) == 0xcbf43926);
    for (size_t i = 0; i < other.size; i++) {
        CHECK(hmala_chain_load(chain, memcpy(scratch(1, i), other.bytes, i), i) ==
              HMALA_ERROR_CHECKPOINT_DAMAGED);
        other.bytes[i] ^= (unsigned char)(1 << i % 8);
        CHECK(hmala_chain_load(chain, other.bytes, other.size) == HMALA_ERROR_CHECKPOINT_DAMAGED);
        other.bytes[i] ^= (unsigned char)(1 << i % 8);
    }
    memset(other.bytes + 28, 0, 32); /* the generator's state, behind a valid checksum */
    reseal(&other);
    CHECK(hmala_chain_load(chain, other.bytes, other.size) == HMALA_ERROR_CHECKPOINT_DAMAGED);
    other.bytes[8] = hmala__version + 1;
    reseal(&other);
    CHECK(hmala_chain_load(chain, other.bytes, other.size) == HMALA_ERROR_CHECKPOINT_VERSION);
    for (int i = 0; i < 2; i++) {
        other = saved_from(i ? fixture_chain(1, 3, 0) : fixture_chain(1, 2, 0.5));
        CHECK(hmala_chain_load(chain, other.bytes, other.size) == HMALA_ERROR_CHECKPOINT_MODEL);
    }
    CHECK(hmala_chain_load(chain, NULL, 1) == HMALA_ERROR_NULL && hmala_checkpoint_size(NULL) == 0);
    CHECK(hmala_chain_save(chain, other.bytes, before.size - 1) == HMALA_ERROR_MEMORY);
    CHECK(saves_as(chain, &before));
}

static checkpoint read_checkpoint(const char *path) {
    checkpoint made = {{0}, 0};
    FILE *file = fopen(path, "rb");
    REQUIRE(file);
    made.size = fread(made.bytes, 1, sizeof made.bytes, file);
    fclose(file);
    return made;
}

/* Release 1.0's hmala_checkpoint_size. */
static size_t version_1_size(size_t n) {
    return 260 + sizeof(hmala_real) * (38 + 13 * n + 3 * n * n + n * (n + 1) / 2);
}

/* These files were saved 100 steps into warm-up. Never remake them: every release must open them.
 */
static void version_1_checkpoints_open_whole(void) {
    const checkpoint files[2] = {read_checkpoint("tests/data/version1-double.checkpoint"),
                                 read_checkpoint("tests/data/version1-float.checkpoint")};
    const checkpoint *own = files + BY_PRECISION(0, 1), *foreign = files + BY_PRECISION(1, 0);
    hmala_chain *chain = fixture_chain(0, 2, 0);
    hmala_tuning tuning;
    tally mean = {0, 0, 0};
    CHECK(hmala_chain_load(chain, foreign->bytes, foreign->size) ==
          HMALA_ERROR_CHECKPOINT_PRECISION);
    OK(hmala_chain_load(chain, own->bytes, sizeof own->bytes));
    REQUIRE(hmala_chain_get_tuning(chain, &tuning) == HMALA_OK);
    CHECK(chain->sampler->warmup.elapsed == 100 && own->size == version_1_size(2));
    const checkpoint again = saved_from(chain);
    CHECK(own->bytes[8] == 1 && again.bytes[8] == 3);
    OK(hmala_chain_load(chain, again.bytes, again.size));
    NEAR(hmala_position(chain)[1], BY_PRECISION(1.7150482, 1.7150497), 1e-6);
    NEAR(tuning.factor[3], BY_PRECISION(0.2249916, 0.2249920), 1e-6);
    take_steps(chain, 100);
    for (int i = 0; i < 500; i++) take_steps(chain, 10), tally_add(&mean, *hmala_position(chain));
    AGREES(mean, 3);
}

/* The bytes that a chain's header and state take, or just those up to the end of its lasting state.
 */
static size_t walked_bytes(const hmala_chain *chain, int lasting_only) {
    hmala__cursor cursor = hmala__cursor_on(NULL, NULL, SIZE_MAX);
    hmala__sampler copy = *chain->sampler;
    if (lasting_only)
        hmala__walk_lasting(&cursor, &copy);
    else
        hmala__walk(&cursor, &copy);
    CHECK(cursor.valid);
    return hmala__header_bytes + cursor.at;
}

typedef struct script {
    int steps;
    int published;  /* whether some of the steps are the paper's */
    int refresh_at; /* if not 0, the step before which the target shifts and the chain is refreshed
                     */
} script;

static void scripted_step(hmala_chain *chain, script plan, int step) {
    if (step > 0 && step == plan.refresh_at) OK(hmala_chain_refresh(chain, 40));
    OK(plan.published && step % 31 >= 28 ? published_steps[step % 3](chain, REAL(0.01))
                                         : hmala_step(chain));
}

/* One chain runs straight through. The other is reborn from a checkpoint before every step, with
 * only the options that shape its memory. Returns the first. */
static hmala_chain *check_resumption(const hmala_model *model, hmala_options options, script plan) {
    target *subject = model->user;
    const hmala_options bare = {.seed = 99, .lean = options.lean, .explore = options.explore};
    hmala_chain *whole = new_chain(0, model, subject->start, options);
    const size_t size = hmala_checkpoint_size(whole),
                 x_size = (size_t)model->dim * sizeof(hmala_real);
    const hmala_stats *wanted = hmala_chain_stats(whole);
    unsigned char *latest = scratch(2, size), *last = scratch(3, size);
    const int failures = failed_checks;
    OK(hmala_chain_save(whole, latest, size));
    subject->start[0] += REAL(0.25);
    for (int step = 0; step < plan.steps && failed_checks == failures; step++) {
        hmala_chain *resumed = new_chain(1, model, subject->start, bare);
        const hmala_stats *got = hmala_chain_stats(resumed);
        OK(hmala_chain_load(resumed, latest, size));
        if (step > 0 && step == plan.refresh_at) subject->laws[0].location += subject->shape;
        scripted_step(whole, plan, step), scripted_step(resumed, plan, step);
        CHECK(same_bytes(hmala_position(whole), hmala_position(resumed), x_size));
        CHECK(got->log_density == wanted->log_density && got->model_calls == wanted->model_calls);
        CHECK(hmala_chain_warnings(resumed) == hmala_chain_warnings(whole));
        CHECK(walked_bytes(resumed, 0) + hmala__crc_bytes <= size);
        OK(hmala_chain_save(resumed, latest, size));
        if (failed_checks > failures) printf("    at step %d, with dim %d\n", step, model->dim);
    }
    CHECK(hmala_chain_save(whole, last, size) == HMALA_OK && same_bytes(last, latest, size));
    return whole;
}

static void a_run_cut_anywhere_resumes_bit_for_bit_with_or_without_a_cap(void) {
    for (int i = 0; i < 24; i++) {
        target subject = regression_target(3, 7, 20, 1);
        const hmala_model model = target_model(&subject, (hmala_derivatives)(i % 3));
        hmala_options options = options_for(i, 2);
        options.curvature = (hmala_curvature)(i / 3 % 4);
        options.max_calls = i < 12 ? 0 : 14;
        check_resumption(&model, options, (script){.steps = 230, .published = 1});
    }
}

static int warms_up_dense(const hmala_model *model, hmala_options options) {
    hmala_chain *chain = new_chain(0, model, ((const target *)model->user)->start, options);
    take_steps(chain, options.warmup);
    return !hmala__is_low_rank(&chain->sampler->map.fit);
}

/* Whether a fit goes dense in a short warm-up is partly chance, so a seed is sought for each end.
 */
static void a_lean_or_large_run_resumes_bit_for_bit(void) {
    static const struct {
        int dim, lean, max_calls, warmup;
        double correlation;
        int ends_dense;
    } cases[] = {{9, 1, 0, 60, 0.9, 0},
                 {9, 1, 10, 200, 0.9, 0},
                 {70, 0, 0, 12, 0.3, 0},
                 {70, 0, 0, 30, 0.9, 0},
                 {70, 0, 0, 30, 0.9, 1}};
    for (size_t i = 0; i < COUNT(cases); i++) {
        target subject = gaussian_target(cases[i].dim, cases[i].correlation);
        if (cases[i].ends_dense) subject.joint = scrambled_joint;
        const hmala_model model = target_model(&subject, (hmala_derivatives)(1 + (i == 0)));
        hmala_options options = options_for(1, 0);
        const script plan = {.steps = cases[i].warmup + 4, .published = cases[i].lean};
        options.lean = cases[i].lean, options.max_calls = cases[i].max_calls;
        options.warmup = cases[i].warmup;
        for (int tries = 0; tries < 20 && warms_up_dense(&model, options) != cases[i].ends_dense;
             tries++)
            options.seed++;
        const hmala_chain *chain = check_resumption(&model, options, plan);
        CHECK(hmala__is_low_rank(&chain->sampler->map.fit) == !cases[i].ends_dense);
    }
}

static void a_run_with_a_family_resumes_bit_for_bit(void) {
    for (int lean = 0; lean < 2; lean++) {
        target subject = groups_target(CENTRED, 12);
        const hmala_model model = target_model(&subject, HMALA_DERIVATIVES_GRADIENT);
        hmala_options options = options_for(1, 0);
        options.lean = lean;
        const script plan = {.steps = 230, .published = 1, .refresh_at = 210};
        CHECK(check_resumption(&model, options, plan)->sampler->map.families->count == 1);
    }
}

static void an_exploring_run_resumes_bit_for_bit(void) {
    for (int level = 0; level < 2; level++) {
        target subject = product_target(2, quartic_family, 8, 1);
        const hmala_model model = target_model(&subject, (hmala_derivatives)level);
        hmala_options options = options_for(level, 0);
        options.explore = 1;
        const script plan = {.steps = 260, .published = level, .refresh_at = 210};
        CHECK(hmala_chain_mode_count(check_resumption(&model, options, plan)) >= 4);
    }
}

static void a_run_with_periodic_and_fixed_parameters_resumes_bit_for_bit(void) {
    static const int periodic[3] = {1, 0, 0};
    for (int i = 0; i < 6; i++) {
        target subject = product_target(3, normal_family, 0, 1);
        hmala_model model = target_model(&subject, (hmala_derivatives)(i % 3));
        if (i < 3) {
            subject.laws[0].family = wave_family, model.periodic = periodic;
            subject.lower[0] = 0, subject.upper[0] = REAL(2 * acos(-1.0));
        }
        if (i > 0) subject.lower[1] = subject.upper[1] = 2;
        check_resumption(&model, options_for(i, 0), (script){.steps = 240, .published = 1});
    }
}

/* The target moves a little or a long way, in the middle of warm-up or after it. */
static void a_refreshed_run_resumes_bit_for_bit(void) {
    for (int i = 0; i < 8; i++) {
        target subject = gaussian_target(3, 0.5);
        const hmala_model model = target_model(&subject, HMALA_DERIVATIVES_GRADIENT);
        hmala_options options = options_for(i, 0);
        const script plan = {.steps = 100, .refresh_at = i % 2 ? 3 : 50};
        subject.shape = i / 2 % 2 ? 0.1 : 40;
        options.warmup = 40, options.lean = i / 4;
        check_resumption(&model, options, plan);
    }
}

/* Puts a chain in a stage, with the most of everything else at once. */
static void fill_state(hmala_chain *chain, hmala__stage stage, int low_rank) {
    hmala__sampler *s = chain->sampler;
    hmala__point *point = &chain->walker.current;
    s->map.fit.low_rank = low_rank ? &s->large->fit : NULL;
    memset(&s->warmup.as, 0, sizeof s->warmup.as);
    s->warmup.stage = stage;
    if (hmala__frame_for(stage) == hmala__whitened_frame) {
        s->warmup.as.learning.window.size = 1;
        s->warmup.as.learning.window.kept = low_rank ? hmala__kept_draws : 0;
    }
    if (point->hessian) point->known = HMALA_DERIVATIVES_HESSIAN;
    s->mixture.count = low_rank ? 0 : s->mixture.room;
    s->mixture.jumps = s->mixture.count > 0;
    if (s->map.families) {
        s->map.families->count = hmala__most_families;
        s->map.families->members->family = hmala__no_family;
    }
    if (!s->large) return;
    s->large->fit.linked = s->large->fit.scaled = 1;
    s->large->fit.rank = hmala__most_directions;
}

static void the_fullest_state_fits_a_size_no_less_than_version_1_took(void) {
    static const int dims[] = {1, 2, 3, 4, 5, 8, 17, 64, 65, 100};
    for (size_t i = 0; i < 3 * COUNT(dims); i++) {
        target subject = gaussian_target(dims[i / 3], 0);
        const hmala_model model = target_model(&subject, HMALA_DERIVATIVES_GRADIENT);
        const hmala_options options = {.warmup = 9, .lean = i % 3 == 1, .explore = i % 3 == 2};
        hmala_chain *chain = new_chain(0, &model, subject.start, options);
        const size_t size = hmala_checkpoint_size(chain);
        CHECK(options.lean || size >= version_1_size((size_t)model.dim));
        for (int low_rank = options.lean; low_rank <= (chain->sampler->large != NULL); low_rank++)
            for (int stage = 0; stage <= hmala__warm; stage++) {
                fill_state(chain, (hmala__stage)stage, low_rank);
                if (hmala__stage_is_possible(chain->sampler) &&
                    !CHECK(walked_bytes(chain, 0) + hmala__crc_bytes <= size))
                    printf("    %zu bytes in %zu, with dim %d in stage %d\n",
                           walked_bytes(chain, 0), size, model.dim, stage);
            }
    }
}

/* As a later release might write it: another layout's number, and then bytes that mean nothing. */
static checkpoint with_unknown_layout(const hmala_chain *chain) {
    checkpoint made = saved_from(chain);
    const size_t lasting = walked_bytes(chain, 1);
    memset(made.bytes + lasting, 0xa5, made.size - lasting);
    reseal(&made);
    return made;
}

static void an_unknown_warm_up_layout_resumes_from_the_lasting_state(void) {
    static const int cuts[] = {0, 1, 3, 10, 30, 100, 200, 230};
    for (size_t i = 0; i < COUNT(cuts); i++) {
        hmala_chain *source = fixture_chain(0, 2, 0), *chain = fixture_chain(1, 2, 0);
        tally mean = {0, 0, 0};
        take_steps(source, cuts[i]);
        const checkpoint foreign = with_unknown_layout(source);
        OK(hmala_chain_load(chain, foreign.bytes, foreign.size));
        CHECK(same_bytes(hmala_position(chain), hmala_position(source), 2 * sizeof(hmala_real)));
        CHECK(chain->sampler->warmup.elapsed == source->sampler->warmup.elapsed);
        take_steps(chain, 200), take_steps(source, 200);
        CHECK(cuts[i] < 200 || *hmala_position(chain) == *hmala_position(source));
        for (int k = 0; k < 300; k++)
            take_steps(chain, 6), tally_add(&mean, *hmala_position(chain));
        AGREES(mean, 3);
    }
}

static void test_checkpoints(void) {
    RUN(a_refused_checkpoint_leaves_the_chain_as_it_was);
    RUN(version_1_checkpoints_open_whole);
    RUN(a_run_cut_anywhere_resumes_bit_for_bit_with_or_without_a_cap);
    RUN(a_lean_or_large_run_resumes_bit_for_bit);
    RUN(a_run_with_a_family_resumes_bit_for_bit);
    RUN(an_exploring_run_resumes_bit_for_bit);
    RUN(a_run_with_periodic_and_fixed_parameters_resumes_bit_for_bit);
    RUN(a_refreshed_run_resumes_bit_for_bit);
    RUN(the_fullest_state_fits_a_size_no_less_than_version_1_took);
    RUN(an_unknown_warm_up_layout_resumes_from_the_lasting_state);
}
