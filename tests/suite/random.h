/* Random numbers. */
#include "check.h"

static void generator_matches_published_outputs(void) {
    static const uint64_t outputs[] = {41943041, 58720359, UINT64_C(3588806011781223),
                                       UINT64_C(3591011842654386), UINT64_C(9228616714210784205)};
    hmala_rng rng = {{1, 2, 3, 4}};
    for (size_t i = 0; i < COUNT(outputs); i++) CHECK(hmala_rng_next(&rng) == outputs[i]);
    hmala_rng_seed(&rng, 0); /* SplitMix64's first outputs from zero */
    CHECK(rng.state[0] == UINT64_C(0xe220a8397b1dcdaf) &&
          rng.state[1] == UINT64_C(0x6e789e6aa1b965f4));
}

static hmala_rng apply_bit_matrix(const hmala_rng *columns, hmala_rng state) {
    hmala_rng sum = {{0, 0, 0, 0}};
    for (int bit = 0; bit < 256; bit++)
        for (int i = 0; i < 4 && (state.state[bit / 64] >> bit % 64 & 1); i++)
            sum.state[i] ^= columns[bit].state[i];
    return sum;
}

/* A step is linear over GF(2), so squaring its matrix 128 times needs no jump polynomial. */
static void jump_is_two_to_the_128_steps(void) {
    static hmala_rng columns[256], squared[256];
    memset(columns, 0, sizeof columns);
    for (int bit = 0; bit < 256; bit++) {
        columns[bit].state[bit / 64] = UINT64_C(1) << bit % 64;
        hmala_rng_next(columns + bit);
    }
    for (int round = 0; round < 128; round++) {
        for (int bit = 0; bit < 256; bit++) squared[bit] = apply_bit_matrix(columns, columns[bit]);
        memcpy(columns, squared, sizeof columns);
    }
    hmala_rng rng = seeded(7);
    const hmala_rng wanted = apply_bit_matrix(columns, rng);
    hmala_rng_jump(&rng);
    CHECK(same_bytes(&rng, &wanted, sizeof rng));
}

static void extreme_states_give_finite_draws(void) {
    const hmala_rng states[] = {{{0, 0, 0, 0}}, {{0, 1, 2, 0}}, {{0, 1, 2, UINT64_MAX}}};
    for (size_t i = 0; i < COUNT(states); i++) {
        hmala_rng a = states[i], b = a, c = a;
        const hmala_real uniform = hmala_rng_uniform(&a);
        CHECK(hmala_rng_next(&b) == (i == 2 ? UINT64_MAX : 0));
        CHECK(uniform > 0 && uniform < 1);
        CHECK(isfinite(hmala_rng_normal(&c)) && hmala__chi_square(&c, 2) > 0);
    }
}

static void reseeding_repeats_the_normals(void) {
    hmala_rng rng = seeded(0);
    const hmala_real first = hmala_rng_normal(&rng);
    hmala_rng_seed(&rng, offset_seed(0));
    CHECK(hmala_rng_normal(&rng) == first);
    CHECK(hmala_rng_normal(&rng) != first);
}

static void ziggurat_layers_have_equal_areas(void) {
    const double r = hmala__edges[1],
                 area = r * exp(-r * r / 2) + sqrt(acos(0.0)) * erfc(r / sqrt(2.0));
    for (int i = 0; i < 128; i++) {
        const double outer = hmala__edges[i], inner = hmala__edges[i + 1];
        NEAR(outer * (exp(-inner * inner / 2) - (i ? exp(-outer * outer / 2) : 0)), area,
             20 * EPSILON);
    }
}

static void normals_fill_bins_into_the_far_tails(void) {
    enum { BINS = 90, DRAWS = 8000000 };
    double counts[BINS] = {0}, statistic = 0;
    hmala_rng rng = seeded(1);
    for (int i = 0; i < DRAWS; i++) {
        const double bin = 10.0 * hmala_rng_normal(&rng) + BINS / 2.0;
        counts[bin < 0 ? 0 : bin >= BINS ? BINS - 1 : (int)bin]++;
    }
    for (int i = 0; i < BINS; i++) {
        const double low = i ? erfc((i - BINS / 2.0) / sqrt(200.0)) : 2;
        const double high = i < BINS - 1 ? erfc((i + 1 - BINS / 2.0) / sqrt(200.0)) : 0;
        const double wanted = DRAWS * (low - high) / 2;
        statistic += pow(counts[i] - wanted, 2) / wanted;
    }
    NEAR(statistic, BINS - 1, 4 * sqrt(2.0 * BINS));
}

static void uniforms_and_chi_squares_have_their_moments(void) {
    static const double freedoms[] = {2, 2.5, 11, 10000};
    hmala_rng rng = seeded(2);
    for (size_t k = 0; k < COUNT(freedoms); k++) {
        tally cube = {0, 0, 0}, mean = cube, variance = cube;
        for (int i = 0; i < 200000; i++) {
            const double draw = hmala__chi_square(&rng, REAL(freedoms[k]));
            tally_add(&cube, pow(hmala_rng_uniform(&rng), 3));
            tally_add(&mean, draw);
            tally_add(&variance, pow(draw - freedoms[k], 2));
        }
        AGREES(cube, 0.25);
        AGREES(mean, freedoms[k]);
        AGREES(variance, 2 * freedoms[k]);
    }
}

static void test_random(void) {
    RUN(generator_matches_published_outputs);
    RUN_LONG_IN_FLOAT(jump_is_two_to_the_128_steps);
    RUN(extreme_states_give_finite_draws);
    RUN(reseeding_repeats_the_normals);
    RUN(ziggurat_layers_have_equal_areas);
    RUN_LONG_IN_FLOAT(normals_fill_bins_into_the_far_tails);
    RUN_LONG_IN_FLOAT(uniforms_and_chi_squares_have_their_moments);
}
