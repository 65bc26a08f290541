/* A libFuzzer target for hmala_chain_load. An input is a list of edits to a real checkpoint, so
 * that most inputs get past the header. Its first byte picks the checkpoint, and whether to mend
 * the CRC. Run it from the project's root, where it finds the version 1 files. */
#define HMALA_IMPLEMENTATION
#include "../../hmala.h"
#include "../suite/targets.h"
#include <stdlib.h>

/* A chain of each kind is saved at several stages. The last sample is a version 1 file. */
typedef enum chain_kind { DENSE, CAPPED, LEAN, EXPLORING, FAMILY, KINDS } chain_kind;
enum { ROOM = 16384, STAGES = 6, SAMPLES = KINDS * STAGES + 1, CRC_BYTES = 4 };

typedef struct sample {
    chain_kind kind;
    size_t length, used; /* edits go to the used part, and not to the padding after it */
    unsigned char bytes[ROOM];
} sample;

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void require(int claim) {
    if (!claim) abort();
}

static target subject;

/* The lean chain's fit is linked, and the exploring chain has four modes. The first two kinds have
 * the model of the version 1 files. */
static target target_for(chain_kind kind) {
    switch (kind) {
    case LEAN: return gaussian_target(5, 0.95);
    case EXPLORING: return product_target(2, quartic_family, 8, 1);
    case FAMILY: return funnel_target(6, 2);
    default: return regression_target(2, 12, 3, 2);
    }
}

static hmala_chain *fresh_chain(chain_kind kind) {
    static void *memory;
    hmala_options options = hmala_default_options();
    hmala_chain *chain = NULL;
    subject = target_for(kind);
    const hmala_model model = target_model(&subject, HMALA_DERIVATIVES_HESSIAN);
    options.lean = kind == LEAN, options.explore = kind == EXPLORING;
    options.max_calls = kind == CAPPED || kind == LEAN ? 10 : 0;
    const size_t size = hmala_chain_size(&model, &options);
    require(size > 0);
    free(memory);
    memory = malloc(size);
    require(hmala_chain_init(&chain, &model, subject.start, &options, memory, size) == HMALA_OK);
    return chain;
}

static void measure(sample *made, chain_kind kind, size_t length) {
    made->kind = kind, made->length = length, made->used = length - CRC_BYTES;
    while (made->bytes[made->used - 1] == 0) made->used--;
}

static void make_samples(sample *samples) {
    static const int steps[STAGES] = {1, 4, 15, 30, 40, 130};
    for (int kind = 0; kind < KINDS; kind++) {
        hmala_chain *source = fresh_chain((chain_kind)kind);
        for (int stage = 0; stage < STAGES; stage++, samples++) {
            for (int i = 0; i < steps[stage]; i++) hmala_step(source);
            require(hmala_chain_save(source, samples->bytes, ROOM) == HMALA_OK);
            measure(samples, (chain_kind)kind, hmala_checkpoint_size(source));
        }
    }
    FILE *file =
        fopen(sizeof(hmala_real) == sizeof(float) ? "tests/data/version1-float.checkpoint"
                                                  : "tests/data/version1-double.checkpoint",
              "rb");
    require(file != NULL);
    measure(samples, DENSE, fread(samples->bytes, 1, ROOM, file));
    fclose(file);
    require(hmala_chain_load(fresh_chain(DENSE), samples->bytes, samples->length) == HMALA_OK);
}

/* A refusal must change nothing. What is accepted must step, stay in bounds, and save and load
 * again. */
static void try_loading(hmala_chain *chain, const unsigned char *bytes, size_t size) {
    unsigned char before[ROOM] = {0}, after[ROOM] = {0}, *exact = malloc(size + 1);
    require(exact && hmala_chain_save(chain, before, ROOM) == HMALA_OK);
    const hmala_status status = hmala_chain_load(chain, memcpy(exact + 1, bytes, size), size);
    free(exact);
    if (status == HMALA_OK) {
        for (int i = 0; i < 3; i++) hmala_step(chain);
        hmala_step_hmala(chain, 1);
        hmala_chain_warnings(chain);
    }
    require(hmala_chain_save(chain, after, ROOM) == HMALA_OK);
    require(status == HMALA_OK ? hmala_chain_load(chain, after, ROOM) == HMALA_OK
                               : memcmp(before, after, ROOM) == 0);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    enum { choices = 32, unmended_from = 224 }; /* the choices past the samples are version 1 too */
    static sample samples[SAMPLES];
    if (samples->length == 0) make_samples(samples);
    if (size == 0) return 0;
    sample edited = samples[data[0] % choices < SAMPLES ? data[0] % choices : SAMPLES - 1];
    const size_t end = edited.length - CRC_BYTES;
    hmala_chain *chain = fresh_chain(edited.kind);
    try_loading(chain, data, size);
    for (size_t i = 1; i + 3 <= size; i += 3)
        edited.bytes[(data[i] + 256U * data[i + 1]) % edited.used] = data[i + 2];
    const uint32_t crc = hmala__crc(edited.bytes, end);
    for (size_t i = 0; data[0] < unmended_from && i < CRC_BYTES; i++)
        edited.bytes[end + i] = (unsigned char)(crc >> 8 * i);
    try_loading(chain, edited.bytes, edited.length);
    require(subject.strays == 0);
    return 0;
}
