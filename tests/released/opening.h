/* Opens the checkpoints of one version, from 2 on. */
#ifndef RELEASED_OPENING_H
#define RELEASED_OPENING_H

#include "kinds.h"
#include "truth.h"

typedef struct checkpoint {
    size_t size;
    unsigned char bytes[CHECKPOINT_ROOM];
} checkpoint;

/* The chain is made with another seed and a far longer warm-up, so a load must replace them. */
static inline hmala_chain *loaded_chain(int slot, const cut *self, const checkpoint *saved) {
    hmala_chain *chain = cut_chain(slot, self, 987654321, 100000);
    OK(hmala_chain_load(chain, saved->bytes, saved->size));
    return chain;
}

/* A buffer of today's size takes in the file. While the header still writes the file's version,
 * saving gives the file back, which covers the state that no public function shows. */
static inline void save_again(checkpoint *again, const hmala_chain *chain, const checkpoint *file) {
    enum { VERSION_AT = 8 };
    again->size = hmala_checkpoint_size(chain);
    OK(hmala_chain_save(chain, again->bytes, sizeof again->bytes));
    CHECK(again->size >= file->size);
    if (again->bytes[VERSION_AT] == file->bytes[VERSION_AT])
        CHECK(again->size == file->size && memcmp(again->bytes, file->bytes, file->size) == 0);
}

static inline void test_cut(const cut *self, int version) {
    static checkpoint saved, again;
    const known_model known = cut_model(self);
    const record wanted = read_record(open_cut(self, version, "txt", "rb"));
    const int left = CUT_WARMUP - (int)wanted.values[STEPS][0];
    FILE *file = open_cut(self, version, "checkpoint", "rb");
    saved.size = fread(saved.bytes, 1, sizeof saved.bytes, file);
    fclose(file);

    hmala_chain *chain = loaded_chain(0, self, &saved);
    save_again(&again, chain, &saved);
    check_record(loaded_chain(1, self, &saved), known.model.dim, &wanted, 1);
    check_record(loaded_chain(1, self, &again), known.model.dim, &wanted, 1);
    hmala_chain *copy = loaded_chain(1, self, &again);
    take_steps(chain, left > 0 ? left : 1);
    take_steps(copy, left > 0 ? left : 1);
    for (int i = 0; i < known.model.dim; i++)
        CHECK(hmala_position(copy)[i] == hmala_position(chain)[i]);
    CHECK(hmala_chain_mode_count(chain) == (self->kind == EXPLORING_CHAIN ? 2 : 1));
    check_sampling(chain, &known, known.model.dim == WIDE_DIM ? 1000 : 3000);
}

/* Tests the cuts whose names hold the filter, and returns the program's exit status. */
static inline int test_cuts(const cut *list, size_t count, int version, const char *filter) {
    char group[64];
    snprintf(group, sizeof group, "a version %d checkpoint opens whole and goes on:", version);
    for (size_t i = 0; i < count; i++) {
        if (!strstr(list[i].name, filter)) continue;
        test_cut(list + i, version);
        end_test(group, list[i].name);
    }
    return failed_tests > 0;
}

#endif
