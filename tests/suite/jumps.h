/* Jumps, in two states that the laws in moves.h never reach. As there, a chain starts at an exact
 * draw, so the mean change in any function of it must be 0. This file follows families.h. */
#include "agreement.h"

/* Gives the chain a mixture of one component in u, with unit scales. */
static void give_round_component(hmala_chain *chain, hmala_real *center) {
    const size_t n = chain->walker.target.dim;
    hmala_real factor[KIN_DIM * KIN_DIM] = {0};
    const hmala__fit fit = {n, center, factor, NULL};
    hmala__sampler *s = chain->sampler;
    for (size_t i = 0; i < n; i++) factor[i * n + i] = 1;
    hmala__commit_map(&chain->walker);
    hmala__set_component(&s->mixture, 0, &fit, 0, 0);
    hmala__freeze(&s->mixture, n);
    s->mixture.jumps = 1;
    hmala__enter(s, hmala__finish);
}

/* The target is standard normal, and folded on any axis that has a lower bound. */
static void check_jumps(target *subject, void (*prepare)(hmala_chain *chain, hmala_rng *rng)) {
    enum { TRIALS = 6000, JUMPS_A_TRIAL = 12 };
    static unsigned char memory[HMALA_CHAIN_SIZE(KIN_DIM)];
    const hmala_model model = target_model(subject, HMALA_DERIVATIVES_NONE);
    hmala_rng rng = seeded(63);
    tally changes[KIN_DIM] = {{0, 0, 0}};
    int moved = 0;
    for (int trial = 0; trial < TRIALS; trial++) {
        const hmala_options options = {.seed = hmala_rng_next(&rng)};
        hmala_chain *chain = NULL;
        for (int i = 0; i < subject->dim; i++) {
            const hmala_real draw = hmala_rng_normal(&rng);
            subject->start[i] = subject->lower[i] == 0 ? REAL(fabs(draw) + EPSILON) : draw;
        }
        REQUIRE(!hmala_chain_init(&chain, &model, subject->start, &options, memory, sizeof memory));
        prepare(chain, &rng);
        hmala__jump(chain->sampler, JUMPS_A_TRIAL);
        for (int i = 0; i < subject->dim; i++)
            tally_add(changes + i, tanh(hmala_position(chain)[i]) - tanh(subject->start[i]));
        moved += hmala_position(chain)[0] != subject->start[0];
    }
    for (int i = 0; i < subject->dim; i++) AGREES(changes[i], 0);
    CHECK(moved > TRIALS / 2 && subject->strays == 0);
}

/* q is off centre, so a jump that kept a stale value of it would drift. */
static void miss_the_centre(hmala_chain *chain, hmala_rng *rng) {
    hmala_real center[KIN_DIM] = {1};
    (void)rng;
    give_round_component(chain, center);
}

static void a_run_of_jumps_is_invariant_under_a_mixture_that_is_off_centre(void) {
    target subject = gaussian_target(1, 0);
    check_jumps(&subject, miss_the_centre);
}

enum { FOLDED_MEMBER = 4 };

/* The family moves that member so far that much of its mass has a u beyond the unmapped bound. If
 * such a u were drawn again, a chain could leave that mass and not come back. */
static void unmap_a_member(hmala_chain *chain, hmala_rng *rng) {
    hmala_real center[KIN_DIM] = {0};
    hmala__families *families = chain->sampler->map.families;
    arbitrary_families(families, rng);
    families->members[FOLDED_MEMBER].pull[1] = 2;
    chain->walker.target.axes[FOLDED_MEMBER].unmapped = hmala__lower_side;
    give_round_component(chain, center);
}

static void jumps_are_invariant_when_a_family_member_has_an_unmapped_bound(void) {
    target subject = gaussian_target(KIN_DIM, 0);
    subject.lower[FOLDED_MEMBER] = 0;
    check_jumps(&subject, unmap_a_member);
}

static void test_jumps(void) {
    RUN(a_run_of_jumps_is_invariant_under_a_mixture_that_is_off_centre);
    RUN_LONG_IN_FLOAT(jumps_are_invariant_when_a_family_member_has_an_unmapped_bound);
}
