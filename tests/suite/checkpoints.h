/* Checkpoints: what is refused, what is carried over, and that a run resumes bit for bit. */
#include "finding_families.h"
#include "memory.h"
#include "plain.h"

enum { CHECKPOINT_ROOM = 65536 };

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

/* A load calls no model, so any will do that has the bounds of those in tests/released. */
static hmala__stage stage_on_opening(const char *name, int lean, int explore) {
    static const hmala_real small[][4] = {{-INFINITY, 0, -1, -INFINITY},
                                          {INFINITY, INFINITY, 4, 2}};
    static const hmala_real two_modes[][4] = {{-20, -INFINITY}, {20, INFINITY}},
                            start[] = {1, 1, 1, 1};
    const hmala_real(*bounds)[4] = explore ? two_modes : small;
    const hmala_model model = {.dim = explore ? 2 : 4,
                               .log_density = uniform_density,
                               .lower = bounds[0],
                               .upper = bounds[1]};
    hmala_chain *chain =
        new_chain(0, &model, start, (hmala_options){.lean = lean, .explore = explore});
    char path[100];
    snprintf(path, sizeof path, "tests/data/%s-%s.checkpoint", name, PRECISION);
    const checkpoint file = read_checkpoint(path);
    OK(hmala_chain_load(chain, file.bytes, file.size));
    return chain->sampler->warmup.stage;
}

static void older_checkpoints_keep_what_their_warm_up_had_learned(void) {
    static const struct {
        const char *name;
        int lean, explore;
        hmala__stage stage;
    } files[] = {{"version1/first-climb", 0, 0, hmala__search_stage},
                 {"version1/learning", 0, 0, hmala__window_stage},
                 {"version1/choosing", 0, 0, hmala__window_stage},
                 {"version1/idle", 0, 0, hmala__warm},
                 {"version1/frozen", 0, 0, hmala__warm},
                 {"version1/set-tuning", 0, 0, hmala__warm},
                 {"version2/searching", 0, 0, hmala__search_stage},
                 {"version2/learning", 0, 0, hmala__window_stage},
                 {"version2/comparing", 0, 0, hmala__window_stage},
                 {"version2/sampling", 0, 0, hmala__warm},
                 {"version2/lean-descending", 1, 0, hmala__descent_stage},
                 {"version2/lean-learning", 1, 0, hmala__window_stage},
                 {"version2/lean-sampling", 1, 0, hmala__warm},
                 {"version2/explore-searching", 0, 1, hmala__search_stage},
                 {"version2/explore-learning", 0, 1, hmala__window_stage},
                 {"version2/explore-sampling", 0, 1, hmala__warm}};
    for (size_t i = 0; i < COUNT(files); i++)
        if (!CHECK(stage_on_opening(files[i].name, files[i].lean, files[i].explore) ==
                   files[i].stage))
            printf("    in %s\n", files[i].name);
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

/* What the checkpoints of some runs have held, as a bit for each value. */
typedef struct coverage {
    unsigned stages, search_tasks, growth_tasks;
    int unmapped, mixed;
} coverage;

static coverage covered;

static void note_coverage(const hmala_chain *chain) {
    const hmala__sampler *s = chain->sampler;
    const hmala__stage stage = s->warmup.stage;
    covered.stages |= 1U << stage;
    if (stage == hmala__search_stage) covered.search_tasks |= 1U << s->warmup.as.search.task;
    if (stage == hmala__growth_stage) covered.growth_tasks |= 1U << s->warmup.as.growth.task;
    covered.unmapped |= chain->walker.target.axes->unmapped;
    covered.mixed |= s->mixture.jumps > 0;
}

typedef struct script {
    int steps;
    int published;  /* whether some of the steps are the paper's */
    int refresh_at; /* if not 0, the step before which the target shifts and the chain is refreshed
                     */
} script;

/* The paper's steps may refuse a remote point that the search is climbing from. */
static hmala_status scripted_step(hmala_chain *chain, script plan, int step) {
    if (step > 0 && step == plan.refresh_at) OK(hmala_chain_refresh(chain, 40));
    if (!plan.published || step % 31 < 28) return hmala_step(chain);
    const hmala_status status = published_steps[step % 3](chain, REAL(0.01));
    CHECK(status == HMALA_OK || chain->sampler->warmup.stage == hmala__search_stage);
    return status;
}

/* A checkpoint may be loaded into a chain that has been used, so none of this may show through. */
static void spoil_working_state(hmala__sampler *s) {
    memset(&s->warmup.as, 0x47, sizeof s->warmup.as);
    for (int k = 0; k < s->mixture.room; k++)
        hmala__mixture_row(&s->mixture, hmala__weight_row)[k] = 7;
}

/* One chain runs straight through. The other is reborn from a checkpoint before every step, with
 * only the options that shape its memory. */
static void check_resumption_of(hmala_chain *whole, const hmala_model *model, hmala_options options,
                                script plan) {
    target *subject = model->user;
    const hmala_options bare = {.seed = 99, .lean = options.lean, .explore = options.explore};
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
        spoil_working_state(resumed->sampler);
        OK(hmala_chain_load(resumed, latest, size));
        if (step > 0 && step == plan.refresh_at) subject->laws[0].location += subject->shape;
        CHECK(scripted_step(whole, plan, step) == scripted_step(resumed, plan, step));
        CHECK(same_bytes(hmala_position(whole), hmala_position(resumed), x_size));
        CHECK(got->log_density == wanted->log_density && got->model_calls == wanted->model_calls);
        CHECK(hmala_chain_warnings(resumed) == hmala_chain_warnings(whole));
        CHECK(walked_bytes(resumed, 0) + hmala__crc_bytes <= size);
        OK(hmala_chain_save(resumed, latest, size));
        note_coverage(resumed);
        if (failed_checks > failures) printf("    at step %d, with dim %d\n", step, model->dim);
    }
    CHECK(hmala_chain_save(whole, last, size) == HMALA_OK && same_bytes(last, latest, size));
}

/* The same from the start. Returns the chain that ran straight through. */
static hmala_chain *check_resumption(const hmala_model *model, hmala_options options, script plan) {
    hmala_chain *whole = new_chain(0, model, ((const target *)model->user)->start, options);
    check_resumption_of(whole, model, options, plan);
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

/* Resumes a run whose cap cuts each stage many times, and which is refreshed after warm-up. */
static void check_capped_resumption(target subject, hmala_derivatives derivatives, int seed,
                                    int warmup, int lean) {
    const hmala_model model = target_model(&subject, derivatives);
    hmala_options options = options_for(seed, 0);
    options.max_calls = (int)hmala__smallest_cap(&model);
    options.warmup = warmup, options.lean = lean;
    check_resumption(&model, options, (script){.steps = warmup + 50, .refresh_at = warmup + 5});
}

/* Which stages a run goes through is partly chance, so seeds are added until all have been met. */
static void every_stage_of_a_small_model_resumes_bit_for_bit_under_the_least_cap(void) {
    const unsigned stages = ((2U << hmala__warm) - 1) & ~(1U << hmala__dense_stage);
    const unsigned growth_tasks = (2U << hmala__trying) - 1;
    for (int level = 0; level < 2; level++) {
        const hmala_derivatives derivatives = (hmala_derivatives)level;
        int complete = 0;
        memset(&covered, 0, sizeof covered);
        for (int seed = 1; seed <= 8 && !complete && !failed_checks; seed++) {
            check_capped_resumption(gaussian_target(2, 0.5), derivatives, seed, 100, 0);
            check_capped_resumption(gaussian_target(3, 0.9), derivatives, seed, 100, 1);
            check_capped_resumption(banana_target(4), derivatives, seed, 500, 0);
            check_capped_resumption(positive_ridge(), derivatives, seed, 400, 0);
            complete = covered.stages == stages && covered.growth_tasks == growth_tasks &&
                       covered.unmapped && covered.mixed;
        }
        if (!CHECK(complete))
            printf("    with derivatives %d: stages %#x, growth %#x, unmapped %d, mixed %d\n",
                   level, covered.stages, covered.growth_tasks, covered.unmapped, covered.mixed);
    }
}

/* A normal whose value has noise of an sd near 3, which is a fixed function of the point. */
static curve garbled_family(double t, double size) {
    return make_curve(size * (fmod(1e5 * fabs(sin(1e6 * t)), 1) - t * t / 2), -size * t, -size);
}

static void every_task_of_the_search_resumes_bit_for_bit(void) {
    memset(&covered, 0, sizeof covered);
    const unsigned tasks = (2U << hmala__ending) - 1;
    for (int seed = 1; seed <= 4 || (seed <= 20 && covered.search_tasks != tasks); seed++)
        check_capped_resumption(product_target(1, garbled_family, 10, 3),
                                (hmala_derivatives)(seed % 2), seed, 100, 0);
    if (!CHECK(covered.search_tasks == tasks)) printf("    tasks %#x\n", covered.search_tasks);
}

/* The chain is sent to the dense stage at once, since under a cap it would take
 * thousands of steps to choose that itself. */
static void the_dense_stage_resumes_bit_for_bit(void) {
    for (int level = 0; level < 2; level++) {
        target subject = gaussian_target(HMALA__SMALL_DIM + 1, 0.9);
        const hmala_model model = target_model(&subject, (hmala_derivatives)level);
        hmala_options options = options_for(1, 0);
        options.max_calls = (int)hmala__smallest_cap(&model);
        hmala_chain *chain = new_chain(0, &model, subject.start, options);
        take_steps(chain, 1);
        hmala__enter(chain->sampler, hmala__go_dense);
        take_steps(chain, 1);
        CHECK(chain->sampler->warmup.stage == hmala__dense_stage);
        check_resumption_of(chain, &model, options, (script){.steps = 60});
        CHECK(!hmala__is_low_rank(&chain->sampler->map.fit));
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
    s->mixture.jumps = (short)(s->mixture.count > 0);
    if (s->map.families) {
        s->map.families->count = hmala__most_families;
        s->map.families->members->family = hmala__no_family;
    }
    if (!s->large) return;
    s->large->fit.linked = s->large->fit.scaled = 1;
    s->large->fit.rank = hmala__most_directions;
}

/* Release 1.1's hmala_checkpoint_size. */
static size_t version_2_size(size_t n, const hmala_options *options) {
    const size_t fit = n * (n + 3) / 2;
    size_t bytes = 352 + n, reals = 60 + 13 * n;
    if (!options->lean) reals += 2 * n * n + 3 * fit;
    if (options->lean || n > 64) reals += 16 + 118 * n;
    if (n > 4) reals += 24 + 9 * n, bytes += 96 + 4 * n;
    if (options->explore && n <= 64) reals += 33 * (6 + n + 2 * fit), bytes += 396;
    return bytes + reals * sizeof(hmala_real);
}

static void check_checkpoint_size(hmala_chain *chain, const hmala_options *options) {
    const size_t size = hmala_checkpoint_size(chain), n = chain->walker.target.dim;
    if (!CHECK((options->lean || size >= version_1_size(n)) && size >= version_2_size(n, options)))
        printf("    %zu bytes, with dim %zu\n", size, n);
    for (int low_rank = options->lean; low_rank <= (chain->sampler->large != NULL); low_rank++)
        for (int stage = 0; stage <= hmala__warm; stage++) {
            fill_state(chain, (hmala__stage)stage, low_rank);
            if (!hmala__stage_is_possible(chain->sampler)) continue;
            const size_t used = walked_bytes(chain, 0) + hmala__crc_bytes;
            if (!CHECK(used <= size))
                printf("    %zu bytes in %zu, with dim %zu in stage %d\n", used, size, n, stage);
        }
}

static void the_fullest_state_fits_a_size_no_less_than_older_versions_took(void) {
    static const int dims[] = {1, 2, 3, 4, 5, 8, 12, 13, 17, 64, 65, 100};
    for (size_t i = 0; i < 3 * COUNT(dims); i++) {
        target subject = gaussian_target(dims[i / 3], 0);
        const hmala_model model = target_model(&subject, HMALA_DERIVATIVES_GRADIENT);
        const hmala_options options = {.warmup = 9, .lean = i % 3 == 1, .explore = i % 3 == 2};
        check_checkpoint_size(new_chain(0, &model, subject.start, options), &options);
        check_checkpoint_size(chain_in_least_memory(0, &model, subject.start, options), &options);
    }
}

static void a_checkpoint_moves_to_other_memory_if_its_mixture_fits(void) {
    target subject = banana_target(4);
    const hmala_model model = target_model(&subject, HMALA_DERIVATIVES_NONE);
    const hmala_options options = options_for(1, 0);
    hmala_chain *small = chain_in_least_memory(0, &model, subject.start, options);
    hmala_chain *full = new_chain(1, &model, subject.start, options);
    take_steps(small, 2), take_steps(full, options.warmup);
    const checkpoint from_small = saved_from(small), from_full = saved_from(full);
    CHECK(full->sampler->mixture.count > small->sampler->mixture.room);
    CHECK(hmala_chain_load(small, from_full.bytes, from_full.size) == HMALA_ERROR_MEMORY);
    CHECK(saves_as(small, &from_small));
    OK(hmala_chain_load(full, from_small.bytes, from_small.size));
    take_steps(small, options.warmup + 20), take_steps(full, options.warmup + 20);
    CHECK(same_bytes(hmala_position(small), hmala_position(full), 2 * sizeof(hmala_real)));
}

static void a_build_without_families_refuses_one_as_another_model(void) {
    target subject = groups_target(CENTRED, 8);
    const hmala_model model = target_model(&subject, HMALA_DERIVATIVES_GRADIENT);
    hmala_chain *chain = new_chain(0, &model, subject.start, options_for(1, 0));
    checkpoint saved = saved_from(chain);
    OK(plain_load(&model, subject.start, saved.bytes, saved.size));
    take_steps(chain, hmala_default_options().warmup);
    CHECK(chain->sampler->map.families->count == 1);
    saved = saved_from(chain);
    CHECK(plain_load(&model, subject.start, saved.bytes, saved.size) ==
          HMALA_ERROR_CHECKPOINT_MODEL);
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
    RUN_LONG_IN_FLOAT(a_refused_checkpoint_leaves_the_chain_as_it_was);
    RUN(version_1_checkpoints_open_whole);
    RUN(older_checkpoints_keep_what_their_warm_up_had_learned);
    RUN_LONG(a_run_cut_anywhere_resumes_bit_for_bit_with_or_without_a_cap);
    RUN_LONG_IN_FLOAT(every_stage_of_a_small_model_resumes_bit_for_bit_under_the_least_cap);
    RUN(every_task_of_the_search_resumes_bit_for_bit);
    RUN_LONG(the_dense_stage_resumes_bit_for_bit);
    RUN_LONG(a_lean_or_large_run_resumes_bit_for_bit);
    RUN_LONG_IN_FLOAT(a_run_with_a_family_resumes_bit_for_bit);
    RUN_LONG_IN_FLOAT(an_exploring_run_resumes_bit_for_bit);
    RUN_LONG(a_run_with_periodic_and_fixed_parameters_resumes_bit_for_bit);
    RUN_LONG_IN_FLOAT(a_refreshed_run_resumes_bit_for_bit);
    RUN_LONG_IN_FLOAT(the_fullest_state_fits_a_size_no_less_than_older_versions_took);
    RUN(a_checkpoint_moves_to_other_memory_if_its_mixture_fits);
    RUN(a_build_without_families_refuses_one_as_another_model);
    RUN_LONG_IN_FLOAT(an_unknown_warm_up_layout_resumes_from_the_lasting_state);
}
