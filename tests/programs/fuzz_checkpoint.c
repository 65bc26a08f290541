/* A libFuzzer target for hmala_chain_load. An input is a list of edits to a real checkpoint, so
 * that most inputs get past the header. Its first byte picks the checkpoint, and whether to mend
 * the CRC. */
#define HMALA_IMPLEMENTATION
#include "../../hmala.h"
#include "../suite/targets.h"
#include <stdlib.h>

enum { ROOM = 2048, STAGES = 4 };

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void require(int claim) {
    if (!claim) abort();
}

static hmala_chain *fresh_chain(target *subject) {
    static unsigned char memory[HMALA_CHAIN_SIZE(3)];
    const hmala_model model = target_model(subject, HMALA_DERIVATIVES_HESSIAN);
    hmala_chain *chain = NULL;
    require(hmala_chain_init(&chain, &model, subject->start, NULL, memory, sizeof memory) ==
            HMALA_OK);
    return chain;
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
    static const int steps[STAGES] = {1, 20, 160, 30};
    static unsigned char stages[STAGES][ROOM];
    static target subject;
    static size_t length;
    unsigned char bytes[ROOM];
    if (length == 0) {
        subject = regression_target(3, 8, 5, 1);
        hmala_chain *source = fresh_chain(&subject);
        length = hmala_checkpoint_size(source);
        for (int stage = 0; stage < STAGES; stage++) {
            for (int i = 0; i < steps[stage]; i++) hmala_step(source);
            require(hmala_chain_save(source, stages[stage], ROOM) == HMALA_OK);
        }
    }
    hmala_chain *chain = fresh_chain(&subject);
    try_loading(chain, data, size);
    if (size == 0) return 0;
    memcpy(bytes, stages[data[0] % STAGES], ROOM);
    for (size_t i = 1; i + 3 <= size; i += 3)
        bytes[(data[i] + 256U * data[i + 1]) % length] = data[i + 2];
    const uint32_t crc = hmala__crc(bytes, length - 4);
    for (size_t i = 0; data[0] < 224 && i < 4; i++)
        bytes[length - 4 + i] = (unsigned char)(crc >> 8 * i);
    try_loading(chain, bytes, length);
    require(subject.strays == 0);
    return 0;
}
