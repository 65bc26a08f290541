/* Checkpoints that release 1.1 saved in every stage of its warm-up open whole, and go on to a right
 * answer. Link with the library, and run from the project's root: version2 [PART OF A NAME] */
#include "version2.h"
#include "truth.h"

typedef struct checkpoint {
    size_t size;
    unsigned char bytes[CHECKPOINT_ROOM];
} checkpoint;

/* The chain is made with another seed and a far longer warm-up, so a load must replace them. */
static hmala_chain *loaded_chain(int slot, const cut *self, const checkpoint *saved) {
    hmala_chain *chain = cut_chain(slot, self, 987654321, 100000);
    OK(hmala_chain_load(chain, saved->bytes, saved->size));
    return chain;
}

/* While the header still writes version 2, saving gives the file back. That covers the state which
 * no public function shows, such as a window's sums and a lean chain's fit. */
static void check_saves_the_same(const hmala_chain *chain, const checkpoint *saved) {
    static unsigned char bytes[CHECKPOINT_ROOM];
    OK(hmala_chain_save(chain, bytes, sizeof bytes));
    CHECK(hmala_checkpoint_size(chain) == saved->size);
    CHECK(memcmp(bytes, saved->bytes, saved->size) == 0);
}

static void test_cut(const cut *self) {
    static checkpoint saved;
    const known_model known = cut_model(self);
    const record wanted = read_record(open_cut(self, "txt", "rb"));
    FILE *file = open_cut(self, "checkpoint", "rb");
    saved.size = fread(saved.bytes, 1, sizeof saved.bytes, file);
    fclose(file);

    hmala_chain *chain = loaded_chain(0, self, &saved);
    check_saves_the_same(chain, &saved);
    check_record(loaded_chain(1, self, &saved), known.model.dim, &wanted, 1);
    take_steps(chain, CUT_WARMUP - (int)wanted.values[STEPS][0]);
    CHECK(hmala_chain_mode_count(chain) == (self->kind == EXPLORING_CHAIN ? 2 : 1));
    check_sampling(chain, &known, self->kind == WIDE_CHAIN ? 1000 : 3000);
}

int main(int argc, char **argv) {
    for (size_t i = 0; i < COUNT(cuts); i++) {
        if (argc > 1 && !strstr(cuts[i].name, argv[1])) continue;
        test_cut(cuts + i);
        end_test("a version 2 checkpoint opens whole and goes on:", cuts[i].name);
    }
    return failed_tests > 0;
}
