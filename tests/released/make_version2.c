/* Made the files in tests/data/version2, by way of make_version.sh. Never remake them with a later
 * header: every release must open them as they are. This program reads the private state of release
 * 1.1 to find each stage of its warm-up, so it does its work only with that header. */
#define HMALA_IMPLEMENTATION
#include "version2.h"
#include "making.h"

#if HMALA_VERSION_MAJOR != 1 || HMALA_VERSION_MINOR != 1
int main(void) {
    fputs("Build this against the header of release 1.1, as its first comment says.\n", stderr);
    return 2;
}
#else

/* Whether the chain is well inside the stage, so that the stage's working state is in use. */
static int has_reached(const hmala_chain *chain, const cut *self) {
    const hmala__warmup *warmup = &chain->warmup;
    const hmala__study *study = &warmup->as.study;
    const int modes = self->kind == EXPLORING_CHAIN ? 2 : 1;
    if (self->kind == FAMILY_CHAIN && chain->walker.target.families->count == 0) return 0;
    if (self->kind == WIDE_CHAIN && !chain->large->fit.linked) return 0;
    switch (self->stage) {
    case SEARCHING: return warmup->stage == hmala__searching && chain->modes.count >= modes;
    case DESCENDING: return warmup->stage == hmala__descending && study->window.count > 1;
    case LEARNING:
        return warmup->stage == hmala__learning && study->windows > 0 && study->window.count > 2;
    case COMPARING: return warmup->stage == hmala__comparing && study->tried > 0;
    case SAMPLING: return chain->walker.health.draws == 25;
    }
    return 0;
}

static int advance(hmala_chain *chain, const cut *self) {
    return steps_until(has_reached, chain, self);
}

int main(void) { return make_cuts(cuts, COUNT(cuts), CUT_VERSION, advance); }
#endif
