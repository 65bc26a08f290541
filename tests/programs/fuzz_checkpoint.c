/* A libFuzzer target for hmala_chain_load. An input is a list of edits to a real checkpoint, so
 * that most inputs get past the header. Its first byte picks the checkpoint, and its second whether
 * to mend the CRC. Run it from the project's root, where it finds the files of older versions. */
#define HMALA_IMPLEMENTATION
#include "../../hmala.h"
#include "../suite/targets.h"
#include <stdlib.h>

/* The last three have the bounds of the models in tests/released. */
typedef enum chain_kind {
    REGRESSION,
    CAPPED,
    GAUSSIAN,
    RIDGE,
    LEAN,
    EXPLORING,
    FAMILY,
    WIDE,
    RELEASED,
    RELEASED_LEAN,
    RELEASED_EXPLORING
} chain_kind;

enum { MOST_SAMPLES = 128, CRC_BYTES = 4, WARMUP = 400, TASKS = hmala__trying + 1 };

typedef struct sample {
    chain_kind kind;
    size_t length, used; /* edits go to the used part, and not to the padding after it */
    unsigned char *bytes;
} sample;

static sample samples[MOST_SAMPLES];
static size_t sample_count;
static target subject;

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void require(int claim) {
    if (!claim) abort();
}

static unsigned char *allocated(size_t size) {
    unsigned char *bytes = malloc(size + (size == 0));
    require(bytes != NULL);
    return bytes;
}

static target released_target(int has_two_modes) {
    target made = product_target(has_two_modes ? 2 : 4, normal_family, 0, 1);
    if (has_two_modes)
        made.lower[0] = -20, made.upper[0] = 20;
    else
        made.lower[1] = 0, made.lower[2] = -1, made.upper[2] = 4, made.upper[3] = 2;
    return made;
}

/* The lean chain's fit is linked, the exploring chain has four modes, and the ridge grows a mixture
 * with its bounds unmapped. */
static target target_for(chain_kind kind) {
    switch (kind) {
    case REGRESSION:
    case CAPPED: return regression_target(2, 12, 3, 2);
    case GAUSSIAN: return gaussian_target(2, 0.5);
    case RIDGE: return positive_ridge();
    case LEAN: return gaussian_target(5, 0.95);
    case EXPLORING: return product_target(2, quartic_family, 8, 1);
    case FAMILY: return funnel_target(6, 2);
    case WIDE: return gaussian_target(HMALA__SMALL_DIM + 1, 0.9);
    default: return released_target(kind == RELEASED_EXPLORING);
    }
}

static hmala_chain *fresh_chain(chain_kind kind) {
    static void *memory;
    const int plain = kind == GAUSSIAN || kind == RIDGE;
    hmala_options options = hmala_default_options();
    hmala_chain *chain = NULL;
    subject = target_for(kind);
    const hmala_model model =
        target_model(&subject, plain ? HMALA_DERIVATIVES_NONE : HMALA_DERIVATIVES_HESSIAN);
    options.warmup = WARMUP;
    options.lean = kind == LEAN || kind == RELEASED_LEAN;
    options.explore = kind == EXPLORING || kind == RELEASED_EXPLORING;
    options.max_calls = plain || kind == CAPPED || kind == LEAN || kind == WIDE ? 12 : 0;
    const size_t size = hmala_chain_size(&model, &options);
    free(memory);
    memory = allocated(size);
    require(hmala_chain_init(&chain, &model, subject.start, &options, memory, size) == HMALA_OK);
    return chain;
}

static unsigned char *saved_bytes(const hmala_chain *chain) {
    const size_t length = hmala_checkpoint_size(chain);
    unsigned char *bytes = allocated(length);
    require(hmala_chain_save(chain, bytes, length) == HMALA_OK);
    return bytes;
}

static void add_sample(chain_kind kind, unsigned char *bytes, size_t length) {
    require(sample_count < MOST_SAMPLES && length > CRC_BYTES);
    sample made = {kind, length, length - CRC_BYTES, bytes};
    while (bytes[made.used - 1] == 0) made.used--;
    samples[sample_count++] = made;
}

/* What the chain is doing within its stage. */
static int task_of(const hmala__sampler *s) {
    switch (s->warmup.stage) {
    case hmala__search_stage:
        return s->mixture.count > 0 ? (int)s->warmup.as.search.task : TASKS - 1;
    case hmala__growth_stage: return (int)s->warmup.as.growth.task;
    case hmala__window_stage: return s->warmup.as.learning.windows > 0;
    case hmala__warm: return s->health.draws > 0;
    default: return 0;
    }
}

/* Saves a chain the first time that it is in each task of each stage, through a warm-up and a
 * refresh. Returns the stages, as bits. The wide chain is slow, and serves only for one. */
static unsigned add_run(chain_kind kind) {
    hmala_chain *chain = fresh_chain(kind);
    int seen[hmala__warm + 1][TASKS] = {{0}};
    unsigned stages = 0;
    for (int step = 0; step < (kind == WIDE ? 2 : WARMUP + 30); step++) {
        if (step == WARMUP + 5) hmala_chain_refresh(chain, WARMUP);
        hmala_step(chain);
        if (kind == WIDE && step == 0) {
            hmala__enter(chain->sampler, hmala__go_dense);
            continue;
        }
        if (seen[chain->sampler->warmup.stage][task_of(chain->sampler)]++) continue;
        stages |= 1U << chain->sampler->warmup.stage;
        add_sample(kind, saved_bytes(chain), hmala_checkpoint_size(chain));
    }
    return stages;
}

static void add_file(chain_kind kind, const char *name) {
    hmala_chain *chain = fresh_chain(kind);
    const size_t room = hmala_checkpoint_size(chain);
    unsigned char *bytes = allocated(room);
    char path[100];
    snprintf(path, sizeof path, "tests/data/%s-%s.checkpoint", name,
             sizeof(hmala_real) == sizeof(float) ? "float" : "double");
    FILE *file = fopen(path, "rb");
    require(file != NULL);
    const size_t length = fread(bytes, 1, room, file);
    fclose(file);
    require(hmala_chain_load(chain, bytes, length) == HMALA_OK);
    add_sample(kind, bytes, length);
}

static void make_samples(void) {
    unsigned stages = 0;
    for (int kind = 0; kind < RELEASED; kind++) stages |= add_run((chain_kind)kind);
    require(stages == (2U << hmala__warm) - 1);
    add_file(REGRESSION, "version1");
    add_file(RELEASED, "version1/first-climb");
    add_file(RELEASED, "version1/local");
    add_file(RELEASED, "version2/searching");
    add_file(RELEASED, "version2/learning");
    add_file(RELEASED, "version2/sampling");
    add_file(RELEASED_LEAN, "version2/lean-learning");
    add_file(RELEASED_EXPLORING, "version2/explore-searching");
    add_file(RELEASED_EXPLORING, "version2/explore-learning");
    add_file(RELEASED_EXPLORING, "version2/explore-sampling");
}

/* A refusal must change nothing. What is accepted must step, stay in bounds, and save and load
 * again. */
static void try_loading(hmala_chain *chain, const unsigned char *bytes, size_t size) {
    const size_t length = hmala_checkpoint_size(chain);
    unsigned char *before = saved_bytes(chain), *exact = allocated(size + 1);
    const hmala_status status = hmala_chain_load(chain, memcpy(exact + 1, bytes, size), size);
    free(exact);
    if (status == HMALA_OK) {
        hmala_real place[TARGET_MAX_DIM];
        hmala_tuning tuning;
        for (int i = 0; i < 3; i++) hmala_step(chain);
        hmala_step_hmala(chain, 1);
        hmala_chain_warnings(chain);
        hmala_chain_get_tuning(chain, &tuning);
        hmala_chain_mode(chain, place, NULL, hmala_chain_mode_count(chain) - 1);
    }
    unsigned char *after = saved_bytes(chain);
    require(status == HMALA_OK ? hmala_chain_load(chain, after, length) == HMALA_OK
                               : memcmp(before, after, length) == 0);
    free(before), free(after);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    enum { unmended_from = 224 };
    if (sample_count == 0) make_samples();
    if (size < 2) return 0;
    const sample *chosen = samples + data[0] % sample_count;
    const size_t end = chosen->length - CRC_BYTES;
    unsigned char *edited = memcpy(allocated(chosen->length), chosen->bytes, chosen->length);
    hmala_chain *chain = fresh_chain(chosen->kind);
    require(hmala_chain_load(chain, data, size) != HMALA_OK); /* it is too short to be whole */
    for (size_t i = 2; i + 3 <= size; i += 3)
        edited[(data[i] + 256U * data[i + 1]) % chosen->used] = data[i + 2];
    const uint32_t crc = hmala__crc(edited, end);
    for (size_t i = 0; data[1] < unmended_from && i < CRC_BYTES; i++)
        edited[end + i] = (unsigned char)(crc >> 8 * i);
    try_loading(chain, edited, chosen->length);
    free(edited);
    require(subject.strays == 0);
    return 0;
}
