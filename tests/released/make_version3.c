/* Made the files in tests/data/version3, by way of make_version.sh. Never remake them with a later
 * header: every release must open them as they are. This program reads the private state of release
 * 1.2 to find each stage of its warm-up, so it does its work only with that header. */
#define HMALA_IMPLEMENTATION
#include "version3.h"
#include "making.h"

#if HMALA_VERSION_MAJOR != 1 || HMALA_VERSION_MINOR != 2
int main(void) {
    fputs("Build this against the header of release 1.2, as its first comment says.\n", stderr);
    return 2;
}
#else

/* Whether the chain holds what its kind is there to show. */
static int shows_its_kind(const hmala__sampler *s, const cut *self) {
    if (self->kind == FAMILY_CHAIN) return hmala__has_families(s->map.families);
    if (self->kind == EXPLORING_CHAIN) return hmala__count_modes(&s->mixture) == 2;
    if (self->kind == LEAN_CHAIN && self->stage == SAMPLING) return s->large->fit.linked;
    if (self->kind == LEAN_CHAIN && self->stage == LEARNING) return s->large->fit.rank > 0;
    return self->kind != POSITIVE_RIDGE_CHAIN || self->stage == CHOOSING_BOUNDS ||
           s->walker->target.axes->unmapped;
}

/* Whether the chain is well inside the stage, so that the stage's working state is in use. */
static int has_reached(const hmala_chain *chain, const cut *self) {
    enum { DRAWS = 25 };
    const hmala__sampler *s = chain->sampler;
    const hmala__warmup *warmup = &s->warmup;
    const hmala__stage stage = warmup->stage;
    const hmala__learning *learning = &warmup->as.learning;
    if (!shows_its_kind(s, self)) return 0;
    switch (self->stage) {
    case SEARCHING: return stage == hmala__search_stage && s->mixture.count > 0;
    case DESCENDING: return stage == hmala__descent_stage && learning->window.count > 1;
    case LEARNING:
        return stage == hmala__window_stage && learning->windows > 0 && learning->window.count > 2;
    case CHECKING: return stage == hmala__check_stage && learning->window.count > 2;
    case GOING_DENSE: return stage == hmala__dense_stage && warmup->as.measurement.row > 0;
    case CHOOSING_BOUNDS: return stage == hmala__bounds_stage && warmup->as.directions > 0;
    case SCOUTING: return stage == hmala__scout_stage && warmup->as.growth.calls > 0;
    case GROWING: return stage == hmala__growth_stage && warmup->as.growth.calls > 0;
    default: return s->health.draws == DRAWS && (s->mixture.jumps > 0) == (self->stage == JUMPING);
    }
}

static int advance(hmala_chain *chain, const cut *self) {
    if (self->stage == CHECKING) {
        take_steps(chain, CUT_WARMUP);
        OK(hmala_chain_refresh(chain, CUT_WARMUP));
    }
    return steps_until(has_reached, chain, self);
}

int main(void) { return make_cuts(cuts, COUNT(cuts), CUT_VERSION, advance); }
#endif
