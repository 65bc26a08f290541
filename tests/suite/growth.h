/* The growing mixture: its mathematics, the exactness of its moves, and its use in every setting.
 */
#ifndef TEST_GROWTH_H
#define TEST_GROWTH_H

#include "caps.h"
#include "warnings.h"

/* ---- Learning and freezing, against plain arithmetic ---- */

enum { PLAIN_DIM = 5, PLAIN_COMPONENTS = 3 };

typedef struct plain_component {
    hmala_real center[PLAIN_DIM], factor[PLAIN_DIM * PLAIN_DIM];
    double log_mass;
} plain_component;

static plain_component read_component(const hmala__mixture *mixture, int k) {
    plain_component copy;
    const hmala__fit fit = {PLAIN_DIM, copy.center, copy.factor, NULL};
    hmala__get_component(&fit, mixture, k);
    copy.log_mass =
        (double)mixture->level + (double)hmala__mixture_row(mixture, hmala__peak_row)[k];
    for (size_t i = 0; i < PLAIN_DIM; i++)
        copy.log_mass += log((double)copy.factor[i * PLAIN_DIM + i]);
    return copy;
}

static double plain_covariance(const plain_component *self, int i, int j) {
    double sum = 0;
    for (int k = 0; k < PLAIN_DIM; k++)
        sum += (double)self->factor[i * PLAIN_DIM + k] * (double)self->factor[j * PLAIN_DIM + k];
    return sum;
}

static hmala_chain *chain_with_random_components(hmala_rng *rng) {
    const posterior *problem = resized_case("gamma10", PLAIN_DIM, HMALA_DERIVATIVES_NONE);
    hmala_chain *chain = new_chain(0, &problem->model, problem->start, options_for(1, 0));
    plain_component made;
    const hmala__fit fit = {PLAIN_DIM, made.center, made.factor, NULL};
    for (int k = 0; k < PLAIN_COMPONENTS; k++) {
        for (size_t i = 0; i < COUNT(made.factor); i++) made.factor[i] = hmala_rng_uniform(rng);
        for (size_t i = 0; i < PLAIN_DIM; i++)
            made.center[i] = hmala_rng_normal(rng), made.factor[i * PLAIN_DIM + i] += 1;
        hmala__set_component(&chain->sampler->mixture, k, &fit, 3 * hmala_rng_normal(rng), k);
    }
    return chain;
}

/* A Student t's natural gradient at an offset d moves its centre by pull w d, and its covariance by
 * pull (w d d^T - covariance), where w is the point's weight. The step takes the exponential of the
 * second, and takes less of both if it would stretch too far. */
static void check_nudge(hmala_chain *chain, double pull, hmala_rng *rng) {
    const hmala__mixture *mixture = &chain->sampler->mixture;
    const plain_component before = read_component(mixture, 1);
    const double freedom = (double)hmala__mixture_freedom(PLAIN_DIM), tolerance = 2000 * EPSILON;
    hmala_real u[PLAIN_DIM], z[PLAIN_DIM], work[PLAIN_DIM];
    double d[PLAIN_DIM], squares = 0;
    for (int i = 0; i < PLAIN_DIM; i++) u[i] = 2 * hmala_rng_normal(rng);
    hmala__weigh(mixture, &chain->walker.target, u);
    for (size_t i = 0; i < PLAIN_DIM; i++) {
        z[i] = hmala__z_row(mixture, i, PLAIN_DIM)[1], d[i] = (double)(u[i] - before.center[i]);
        squares += (double)z[i] * (double)z[i];
    }
    hmala__nudge_component(mixture, 1, REAL(pull), z, work, PLAIN_DIM);
    const plain_component after = read_component(mixture, 1);
    const double w = (freedom + PLAIN_DIM) / (freedom + squares);
    const double taken =
        copysign(fmin(fabs(pull), (double)hmala__most_stretch / w / squares), pull);
    NEAR(after.log_mass, before.log_mass + pull, tolerance);
    for (int i = 0; i < PLAIN_DIM; i++) {
        NEAR((double)after.center[i], (double)before.center[i] + taken * w * d[i], tolerance);
        for (int j = 0; j <= i; j++)
            NEAR(plain_covariance(&after, i, j),
                 exp(-taken) * (plain_covariance(&before, i, j) +
                                expm1(taken * w * squares) * d[i] * d[j] / squares),
                 tolerance);
    }
}

static void a_nudge_is_a_step_of_natural_gradient(void) {
    static const double pulls[] = {0, 0.001, -0.01, 0.05, 0.4, -0.4};
    hmala_rng rng = seeded(1);
    for (size_t k = 0; k < 10 * COUNT(pulls); k++)
        check_nudge(chain_with_random_components(&rng), pulls[k % COUNT(pulls)], &rng);
}

static void freezing_flattens_the_weights_and_keeps_the_mass(void) {
    hmala_rng rng = seeded(2);
    for (int trial = 0; trial < 20; trial++) {
        hmala__mixture *mixture = &chain_with_random_components(&rng)->sampler->mixture;
        const double share = (double)hmala__flat_weight, power = (double)hmala__flat_power;
        double masses[PLAIN_COMPONENTS], total = 0, flattened = 0;
        for (int k = 0; k < PLAIN_COMPONENTS; k++)
            total += masses[k] = exp(read_component(mixture, k).log_mass);
        for (int k = 0; k < PLAIN_COMPONENTS; k++)
            flattened += pow(masses[k] / total + EPSILON, power);
        hmala__freeze(mixture, PLAIN_DIM);
        for (int k = 0; k < PLAIN_COMPONENTS; k++) {
            NEAR((double)hmala__mixture_row(mixture, hmala__weight_row)[k],
                 (1 - share) * masses[k] / total +
                     share * pow(masses[k] / total + EPSILON, power) / flattened,
                 100 * EPSILON);
            NEAR(read_component(mixture, k).log_mass, log(masses[k]), 500 * EPSILON);
        }
        NEAR((double)(mixture->level + hmala__component_log_volume(mixture, 0, PLAIN_DIM)),
             log(total), 500 * EPSILON);
    }
}

/* ---- Exactness with a poor mixture ---- */

/* Chains start at exact draws, and make a few moves. That must leave the chance of every cell of a
 * grid as it was. x[0] has a wave of density over its span. If it has only a lower bound, its log
 * is normal and very wide. x[1] is Cauchy. So the rules of reach refuse many moves on each axis. */
typedef struct wave_law {
    const char *name;
    double lower, upper;
    int periodic, unmapped;
} wave_law;

static const wave_law wave_laws[] = {
    {"circle", -1, 2, 1, 0},
    {"mapped box", 1, 4, 0, 0},
    {"unmapped box", -1, 2, 0, hmala__lower_side | hmala__upper_side},
    {"box with its lower bound mapped", 0, 3, 0, hmala__upper_side},
    {"negative box with its upper bound mapped", -3, 0, 0, hmala__lower_side},
    {"wide logarithm", 0, HUGE_VAL, 0, 0}};

enum { WAVE_LOG_SD = 10, WAVE_GRIDS = 4, WAVE_CELLS = 6, WAVE_CAP = 12 };

/* Where x[0] lies in its range, from 0 to 1. */
static double wave_place(const wave_law *law, double x) {
    if (isinf(law->upper)) return erfc(-log(x) / WAVE_LOG_SD / sqrt(2.0)) / 2;
    return (x - law->lower) / (law->upper - law->lower);
}

static double wave_height(double place) { return (1.2 + cos(2 * CASE_PI * place + 1)) / 2.2; }

static hmala_real wave_density(const hmala_real *x, hmala_real *gradient, hmala_real *hessian,
                               void *user) {
    const wave_law *law = user;
    const double first = (double)x[0], cauchy = -log1p((double)x[1] * (double)x[1]);
    (void)gradient, (void)hessian;
    if (isinf(law->upper)) return REAL(cauchy - pow(log(first) / WAVE_LOG_SD, 2) / 2 - log(first));
    return REAL(cauchy + log(wave_height(wave_place(law, first))));
}

/* Puts the chain at a new exact draw. */
static void redraw_wave(hmala_chain *chain, const wave_law *law, hmala_rng *rng) {
    hmala__point *point = &chain->walker.current;
    hmala_real *x = point->x;
    do {
        x[0] = REAL(isinf(law->upper)
                        ? exp(WAVE_LOG_SD * (double)hmala_rng_normal(rng))
                        : law->lower + (law->upper - law->lower) * (double)hmala_rng_uniform(rng));
    } while (!((double)x[0] > law->lower && (double)x[0] < law->upper) ||
             (!isinf(law->upper) &&
              (double)hmala_rng_uniform(rng) > wave_height(wave_place(law, (double)x[0]))));
    x[1] = REAL(tan(CASE_PI * ((double)hmala_rng_uniform(rng) - 0.5)));
    point->log_density = wave_density(x, NULL, NULL, chain->walker.target.model.user);
    hmala__enter_frame(&chain->walker, hmala__whitened_frame);
}

/* The first component spills far over a circle or an unmapped bound, and the second is narrow. */
static void give_poor_mixture(hmala_chain *chain, const wave_law *law) {
    const double width = isinf(law->upper) ? WAVE_LOG_SD : 1.5;
    const hmala_real middle = isinf(law->upper) ? 1 : REAL((law->lower + law->upper) / 2);
    hmala__sampler *s = chain->sampler;
    chain->walker.target.axes[0].unmapped = (unsigned char)law->unmapped;
    const hmala_real u = hmala__unconstrain(&chain->walker.target, 0, middle);
    hmala_real centers[2][2] = {{u + REAL(0.7), REAL(0.3)}, {u - REAL(0.6), REAL(-0.4)}};
    hmala_real factors[2][4] = {{REAL(width), 0, REAL(0.2), REAL(0.25)},
                                {REAL(width / 6), 0, REAL(-0.1), REAL(0.15)}};
    for (int k = 0; k < 2; k++) {
        const hmala__fit fit = {2, centers[k], factors[k], NULL};
        hmala__set_component(&s->mixture, k, &fit, (hmala_real)k, k);
    }
    hmala__freeze(&s->mixture, 2);
    hmala__get_component(&s->map.fit, &s->mixture, 0);
    s->map.fit.factor[0] = REAL(0.8);
    hmala__commit_map(&chain->walker);
    s->mixture.jumps = 3;
    s->kernel.curvature = HMALA_CURVATURE_FITTED;
    hmala__enter(s, hmala__finish);
}

/* Sets the mixture's level so that jumps are mostly local from about half of the mass. */
static void split_by_local_chance(hmala_chain *chain, const wave_law *law, hmala_rng *rng) {
    enum { DRAWS = 300 };
    hmala__sampler *s = chain->sampler;
    for (int i = 0; i < DRAWS; i++) {
        redraw_wave(chain, law, rng);
        const hmala_real gap = hmala__log_weight(s, &chain->walker.current) - s->mixture.level;
        s->mixture.level += gap > hmala__scout_gap ? REAL(0.1) : REAL(-0.1);
    }
}

/* Adds the position to a cell of each grid. These divide x[0], the size of x[1], and the two things
 * that a jump's choices depend on: the gap, and a component's responsibility. */
static void count_wave_cells(double *cells, double sign, const wave_law *law, hmala_chain *chain) {
    const hmala__sampler *s = chain->sampler;
    const hmala_real *x = hmala_position(chain);
    const hmala_real gap = hmala__log_weight(s, &chain->walker.current) - s->mixture.level;
    const double places[WAVE_GRIDS] = {
        WAVE_CELLS * wave_place(law, (double)x[0]), log(fabs((double)x[1])) + 3,
        (double)(gap - hmala__scout_gap) + WAVE_CELLS / 2.0,
        WAVE_CELLS * (double)*hmala__mixture_row(&s->mixture, hmala__responsibility_row)};
    for (int k = 0; k < WAVE_GRIDS; k++)
        cells[k * WAVE_CELLS + (int)fmin(fmax(places[k], 0), WAVE_CELLS - 1)] += sign;
}

typedef void wave_move_fn(hmala__sampler *s);

static void check_wave_is_kept(wave_law law, wave_move_fn *move, int trials) {
    const hmala_real lower[] = {REAL(law.lower), -INFINITY}, upper[] = {REAL(law.upper), INFINITY};
    const hmala_real start[] = {REAL(law.lower + 1), 0};
    const int periodic[] = {law.periodic, 0}, failures = failed_checks;
    const hmala_model model = {2,        wave_density, HMALA_DERIVATIVES_NONE, &law, lower, upper,
                               periodic, NULL};
    hmala_options options = options_for(3, 0);
    hmala_rng rng = seeded(4);
    tally changes[WAVE_GRIDS * WAVE_CELLS] = {{0}};
    options.warmup = 0;
    hmala_chain *chain = new_chain(0, &model, start, options);
    give_poor_mixture(chain, &law);
    split_by_local_chance(chain, &law, &rng);
    for (int trial = 0; trial < trials; trial++) {
        double cells[WAVE_GRIDS * WAVE_CELLS] = {0};
        redraw_wave(chain, &law, &rng);
        count_wave_cells(cells, -1, &law, chain);
        move(chain->sampler);
        count_wave_cells(cells, 1, &law, chain);
        for (size_t k = 0; k < COUNT(cells); k++) tally_add(changes + k, cells[k]);
    }
    for (size_t k = 0; k < COUNT(changes); k++) AGREES(changes[k], 0);
    CHECK(changes[WAVE_CELLS / 2].squares > trials / 100.0);
    if (failed_checks > failures) printf("    on the %s\n", law.name);
}

static void check_every_wave_is_kept(wave_move_fn *move, int trials) {
    for (size_t k = 0; k < COUNT(wave_laws); k++)
        check_wave_is_kept(wave_laws[k], move, RUNS_EVERYTHING ? 5 * trials : trials);
}

static void jump_four_times(hmala__sampler *s) { hmala__jump(s, 4); }

static void probe_four_times(hmala__sampler *s) {
    for (int i = 0; i < 4; i++) hmala__probe_move(s);
}

/* The mixture would make more jumps than the cap allows. */
static void draw_under_a_cap(hmala__sampler *s) {
    const uint64_t before = s->walker->stats.model_calls;
    s->mixture.jumps = 2 * WAVE_CAP;
    s->kernel.moves = !s->kernel.moves;
    hmala__draw(s, WAVE_CAP);
    CHECK(s->walker->stats.model_calls - before <= WAVE_CAP);
}

static void jumps_keep_the_law_with_a_poor_mixture(void) {
    check_every_wave_is_kept(jump_four_times, 30000);
}

static void probes_keep_the_law_however_the_bounds_are_mapped(void) {
    check_every_wave_is_kept(probe_four_times, 15000);
}

static void capped_draws_keep_the_law_with_a_poor_mixture(void) {
    check_every_wave_is_kept(draw_under_a_cap, 8000);
}

/* So few moves meet these rules that draws could hardly show a lopsided one. */
static void the_rules_of_reach_read_the_same_from_either_end(void) {
    enum { TRIALS = 2000 };
    const posterior *problem = resized_case("gamma10", 1, HMALA_DERIVATIVES_NONE);
    const hmala_chain *chain = new_chain(0, &problem->model, problem->start, options_for(1, 0));
    hmala_rng rng = seeded(5);
    int reached = 0, alike = 0;
    for (int trial = 0; trial < TRIALS; trial++) {
        const hmala_real a = REAL(exp(10 * (double)hmala_rng_normal(&rng)));
        const hmala_real b = REAL(exp(10 * (double)hmala_rng_normal(&rng)));
        const int is_near = hmala__within_reach(a, b, 2);
        const int is_alike = hmala__gaps_are_alike(&chain->walker.target, &a, &b);
        CHECK(is_near == hmala__within_reach(b, a, 2));
        CHECK(is_alike == hmala__gaps_are_alike(&chain->walker.target, &b, &a));
        reached += is_near, alike += is_alike;
    }
    CHECK(reached > 0 && reached < TRIALS && alike > 0 && alike < TRIALS);
}

/* ---- Mixtures that warm-up grows ---- */

/* x[0] is normal about the centre, and x[1] lies close to its square. As an angle, x[0] has its
 * mass across the seam. */
typedef struct thin_arch {
    double center;
    int periodic;
    hmala_derivatives derivatives;
} thin_arch;

enum { ARCH_TURN = 14 };
#define ARCH_WIDTH 0.1

static double arch_offset(const thin_arch *self, hmala_real x) {
    const double offset = (double)x - self->center;
    return self->periodic ? remainder(offset, ARCH_TURN) : offset;
}

static hmala_real arch_density(const hmala_real *x, hmala_real *gradient, hmala_real *hessian,
                               void *user) {
    const double t = arch_offset(user, x[0]), r = ((double)x[1] - t * t) / ARCH_WIDTH;
    (void)hessian;
    if (gradient)
        gradient[0] = REAL(2 * r * t / ARCH_WIDTH - t), gradient[1] = REAL(-r / ARCH_WIDTH);
    return REAL(-(t * t + r * r) / 2);
}

static hmala_model arch_model(thin_arch *arch) {
    static const hmala_real lower[] = {0, -INFINITY}, upper[] = {ARCH_TURN, INFINITY};
    static const int periodic[] = {1, 0};
    hmala_model model = {2, arch_density, arch->derivatives, arch, NULL, NULL, NULL, NULL};
    if (arch->periodic) model.lower = lower, model.upper = upper, model.periodic = periodic;
    return model;
}

static const hmala_real arch_start[] = {1, 1};

static int mixture_does_the_work(const hmala_chain *chain) {
    const hmala__sampler *s = chain->sampler;
    return s->mixture.count > 1 && s->mixture.jumps > 0 && s->kernel.moves == 0;
}

/* The draws must be right and unwarned, and cost less than 30 calls for an effective one. Paths
 * take about ten times that. */
static void check_arch(hmala_chain *chain, const thin_arch *arch) {
    enum { BATCHES = 30, LENGTH = 100, MOST_CALLS = 30 };
    const uint64_t calls = hmala_chain_stats(chain)->model_calls;
    tally moments[3] = {{0}};
    for (int batch = 0; batch < BATCHES; batch++) {
        double sums[3] = {0};
        for (int i = 0; i < LENGTH; i++) {
            take_steps(chain, 1);
            const hmala_real *x = hmala_position(chain);
            const double t = arch_offset(arch, x[0]), r = ((double)x[1] - t * t) / ARCH_WIDTH;
            sums[0] += t, sums[1] += t * t - 1, sums[2] += r * r - 1;
        }
        for (int k = 0; k < 3; k++) tally_add(moments + k, sums[k] / LENGTH);
    }
    for (int k = 0; k < 3; k++) AGREES(moments[k], 0);
    const double spent = (double)(hmala_chain_stats(chain)->model_calls - calls);
    if (!CHECK(mixture_does_the_work(chain) && !hmala_chain_warnings(chain) &&
               spent * pow(tally_error(moments), 2) < MOST_CALLS))
        printf("    periodic %d, derivatives %d, cap %d: %d components, warnings %u, cost %g\n",
               arch->periodic, (int)arch->derivatives, chain->sampler->max_calls,
               chain->sampler->mixture.count, hmala_chain_warnings(chain),
               spent * pow(tally_error(moments), 2));
}

static hmala_chain *warm_arch_chain(thin_arch *arch) {
    const hmala_model model = arch_model(arch);
    const hmala_options options = options_for(1, 0);
    hmala_chain *chain = new_chain(0, &model, arch_start, options);
    take_steps(chain, options.warmup);
    return chain;
}

static void a_mixture_grows_on_a_line_or_a_circle_with_or_without_a_gradient(void) {
    for (int way = 0; way < 4; way++) {
        thin_arch arch = {0.3, way % 2, (hmala_derivatives)(way / 2)};
        check_arch(warm_arch_chain(&arch), &arch);
    }
}

/* A tight cap needs more steps of warm-up for the same calls. Every stage is passed through. */
static void a_mixture_grows_and_is_refreshed_under_a_cap(void) {
    const unsigned wanted = 1U << hmala__search_stage | 1U << hmala__window_stage |
                            1U << hmala__growth_stage | 1U << hmala__warm;
    for (int way = 0; way < 4; way++) {
        thin_arch arch = {0.3, way % 2, (hmala_derivatives)(way / 2)};
        const hmala_model model = arch_model(&arch);
        hmala_options options = options_for(1, 0);
        meter counter;
        unsigned stages = 0;
        options.max_calls = smallest_cap(&model), options.warmup = 1500;
        meter_init(&counter, &model);
        hmala_chain *chain = new_chain(0, &counter.model, arch_start, options);
        for (int i = 0; i < options.warmup; i++) {
            CHECK(busiest_step(chain, &counter, 1) <= options.max_calls);
            stages |= 1U << chain->sampler->warmup.stage;
        }
        CHECK((stages & wanted) == wanted);
        check_arch(chain, &arch);
        arch.center += 0.05;
        OK(hmala_chain_refresh(chain, options.warmup));
        CHECK(busiest_step(chain, &counter, options.warmup + 200) <= options.max_calls);
        check_arch(chain, &arch);
    }
}

static void a_mixture_follows_small_and_large_changes_through_a_refresh(void) {
    static const double changes[] = {0, 0.02, 0.3, 5};
    for (int way = 0; way < 2; way++) {
        thin_arch arch = {0.3, way, HMALA_DERIVATIVES_NONE};
        hmala_chain *chain = warm_arch_chain(&arch);
        for (size_t k = 0; k < COUNT(changes); k++) {
            arch.center += changes[k];
            OK(hmala_chain_refresh(chain, hmala__usual_warmup));
            take_steps(chain, hmala__usual_warmup);
            check_arch(chain, &arch);
        }
    }
}

/* The second component is ten sds out on a normal, and so the farthest, though nothing is there. */
static void a_look_passes_over_a_component_that_has_strayed(void) {
    static int dim = 1;
    hmala_real center = 0, sd = 1;
    const hmala__fit fit = {1, &center, &sd, NULL};
    const hmala_model model = {.dim = 1, .log_density = round_normal, .user = &dim};
    hmala_chain *chain = new_chain(0, &model, &center, options_for(1, 0));
    hmala__sampler *s = chain->sampler;
    s->profile.ceiling = 0;
    hmala__set_component(&s->mixture, 0, &fit, 0, 0);
    center = 10;
    hmala__set_component(&s->mixture, 1, &fit, -2, 0);
    hmala__enter(s, hmala__grow);
    s->warmup.as.growth.heading = 1;
    CHECK(hmala__round_piece(s, 1) == 0 && hmala__round_piece(s, 1) == 1);
    NEAR(hmala_position(chain)[0], (double)hmala__look_sds, 10 * EPSILON);
}

/* Two chains share a warm-up, and one then runs on. Given the other's position and generator, it
 * must make the same draws, which it could not if it had learned anything from its own. */
static void a_frozen_mixture_learns_nothing_from_its_draws(void) {
    thin_arch arch = {0, 0, HMALA_DERIVATIVES_NONE};
    const hmala_model model = arch_model(&arch);
    hmala_chain *used = warm_arch_chain(&arch);
    hmala_chain *fresh = new_chain(1, &model, arch_start, options_for(1, 0));
    int same = 1;
    take_steps(fresh, hmala__usual_warmup);
    take_steps(used, 3000);
    CHECK(mixture_does_the_work(used));
    hmala__point *to = &used->walker.current, *from = &fresh->walker.current;
    hmala__copy(to->z, from->z, 2), hmala__copy(to->x, from->x, 2);
    to->log_density = from->log_density, to->log_target = from->log_target;
    used->walker.rng = fresh->walker.rng;
    for (int i = 0; i < 500; i++) {
        take_steps(used, 1), take_steps(fresh, 1);
        same &= same_bytes(hmala_position(used), hmala_position(fresh), 2 * sizeof(hmala_real));
    }
    CHECK(same);
}

static void test_growth(void) {
    RUN(a_nudge_is_a_step_of_natural_gradient);
    RUN(freezing_flattens_the_weights_and_keeps_the_mass);
    RUN_LONG(jumps_keep_the_law_with_a_poor_mixture);
    RUN_LONG(probes_keep_the_law_however_the_bounds_are_mapped);
    RUN_LONG(capped_draws_keep_the_law_with_a_poor_mixture);
    RUN(the_rules_of_reach_read_the_same_from_either_end);
    RUN_LONG_IN_FLOAT(a_mixture_grows_on_a_line_or_a_circle_with_or_without_a_gradient);
    RUN_LONG(a_mixture_grows_and_is_refreshed_under_a_cap);
    RUN_LONG(a_mixture_follows_small_and_large_changes_through_a_refresh);
    RUN(a_look_passes_over_a_component_that_has_strayed);
    RUN(a_frozen_mixture_learns_nothing_from_its_draws);
}

#endif
