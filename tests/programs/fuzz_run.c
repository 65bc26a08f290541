/* A libFuzzer target for hmala_run_load. An input is a list of edits to a real saved run, so that
 * most inputs get past the header. Its first byte picks the run, and whether to mend the CRC. Run
 * it from the project's root, where it finds the file of version 1. */
#define HMALA_IMPLEMENTATION
#include "../../hmala.h"
#include "../suite/run_model.h"
#include <stdlib.h>

enum { ROOM = 65536, SAMPLES = 4, CRC_BYTES = 4, STRAY_CALL = 1000000 };

typedef struct sample {
    size_t length;
    unsigned char bytes[ROOM];
} sample;

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void require(int claim) {
    if (!claim) abort();
}

static long calls;

static hmala_report fresh_run(void) {
    static void *memory;
    const hmala_plan plan = run_plan(RUN_SAVED_DRAWS);
    hmala_model model = run_model();
    hmala_report report;
    model.user = &calls;
    calls = 0;
    const size_t size = hmala_sample_size(&model, &plan);
    require(size > 0);
    free(memory);
    memory = malloc(size);
    require(hmala_run_init(&report, &model, run_start, &plan, memory, size) == HMALA_OK);
    return report;
}

static void save(sample *saved, const hmala_report *report) {
    saved->length = hmala_run_checkpoint_size(report);
    require(hmala_run_save(report, saved->bytes, ROOM) == HMALA_OK);
}

/* A run in warm-up, just after it and at its end, and then the file. */
static void make_samples(sample *samples) {
    static const int steps[SAMPLES - 1] = {5, 150, 100};
    hmala_report report = fresh_run();
    for (int i = 0; i < SAMPLES - 1; i++) {
        for (int step = 0; step < steps[i] * RUN_CHAINS; step++)
            hmala_run_step(&report, step % RUN_CHAINS);
        save(samples + i, &report);
    }
    FILE *file = fopen(RUN_SAVED_PATH, "rb");
    require(file != NULL);
    samples[SAMPLES - 1].length = fread(samples[SAMPLES - 1].bytes, 1, ROOM, file);
    fclose(file);
}

/* A refusal must change nothing. What is accepted must step, finish, keep the model within its
 * bounds, and save and load again. */
static void try_loading(hmala_report *report, const unsigned char *bytes, size_t size) {
    static sample before, after;
    unsigned char *exact = malloc(size + 1);
    require(exact != NULL);
    save(&before, report);
    const hmala_status status = hmala_run_load(report, memcpy(exact + 1, bytes, size), size);
    free(exact);
    if (status == HMALA_OK) {
        for (int step = 0; step < 2 * RUN_CHAINS; step++) hmala_run_step(report, step % RUN_CHAINS);
        require(hmala_run_finish(report) == HMALA_OK && calls < STRAY_CALL);
    }
    save(&after, report);
    require(status == HMALA_OK ? hmala_run_load(report, after.bytes, after.length) == HMALA_OK
                               : after.length == before.length &&
                                     memcmp(before.bytes, after.bytes, after.length) == 0);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    enum { unmended_from = 224 };
    static sample samples[SAMPLES], edited;
    if (samples->length == 0) make_samples(samples);
    if (size == 0) return 0;
    edited = samples[data[0] % SAMPLES];
    const size_t end = edited.length - CRC_BYTES;
    hmala_report report = fresh_run();
    try_loading(&report, data, size);
    for (size_t i = 1; i + 3 <= size; i += 3)
        edited.bytes[(data[i] + 256U * data[i + 1]) % end] = data[i + 2];
    const uint32_t crc = hmala__crc(edited.bytes, end);
    for (size_t i = 0; data[0] < unmended_from && i < CRC_BYTES; i++)
        edited.bytes[end + i] = (unsigned char)(crc >> 8 * i);
    try_loading(&report, edited.bytes, edited.length);
    return 0;
}
