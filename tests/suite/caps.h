/* options.max_calls, and the bound on a step that has no cap. */
#ifndef TEST_CAPS_H
#define TEST_CAPS_H

#include "known.h"

/* Wraps a model, so that calls are counted with no help from the library. */
typedef struct meter {
    hmala_model inner, model;
    long calls;
} meter;

static hmala_real metered_density(const hmala_real *x, hmala_real *gradient, hmala_real *hessian,
                                  void *user) {
    meter *self = (meter *)user;
    self->calls++;
    return self->inner.log_density(x, gradient, hessian, self->inner.user);
}

static void meter_init(meter *self, const hmala_model *model) {
    self->inner = self->model = *model;
    self->model.log_density = metered_density;
    self->model.user = self;
    self->calls = 0;
}

/* Takes steps, and returns the most calls in any one. */
static long busiest_step(hmala_chain *chain, meter *counter, int steps) {
    long most = 0;
    for (int i = 0; i < steps; i++) {
        const long before = counter->calls;
        take_steps(chain, 1);
        if (counter->calls - before > most) most = counter->calls - before;
    }
    return most;
}

static int smallest_cap(const hmala_model *model) {
    return model->derivatives == HMALA_DERIVATIVES_NONE ? 2 * model->dim + 8 : 8;
}

/* The ways are each curvature, then exploring, then lean. */
enum { CAP_EXPLORING = HMALA_CURVATURE_LOCAL + 1, CAP_LEAN, CAP_WAYS };

static hmala_options capped_options(int way, int cap) {
    hmala_options options = options_for(1 + way, 0);
    if (way < CAP_EXPLORING) options.curvature = (hmala_curvature)way;
    options.explore = way == CAP_EXPLORING;
    options.lean = way == CAP_LEAN;
    options.max_calls = cap;
    return options;
}

static void check_cap(const posterior *problem, int way, int cap) {
    const hmala_options options = capped_options(way, cap);
    meter counter;
    meter_init(&counter, &problem->model);
    hmala_chain *chain = new_chain(0, &counter.model, problem->start, options);
    const long most = busiest_step(chain, &counter, options.warmup + 40);
    OK(hmala_chain_refresh(chain, 10));
    const long refreshed = busiest_step(chain, &counter, 12);
    CHECK(hmala_chain_stats(chain)->model_calls == (uint64_t)counter.calls);
    if (!CHECK(most <= cap && refreshed <= cap))
        printf("    %s, derivatives %d, way %d: %ld and %ld calls for a cap of %d\n",
               name_of(problem), (int)problem->model.derivatives, way, most, refreshed, cap);
}

/* One case is refused, and the densities of two are too slow for a test. */
static int suits_metering(const case_entry *which) {
    return !(which->traits & CASE_REFUSED) && strcmp(which->name, "mixture") != 0 &&
           strcmp(which->name, "ode") != 0;
}

static void no_step_exceeds_the_cap_on_the_hard_cases(void) {
    for (const case_entry *which = hard_entries; which->name; which++) {
        for (int order = 0; order < 2 && suits_metering(which); order++) {
            if (!(which->traits & (order ? CASE_GRADIENT : CASE_PLAIN))) continue;
            const posterior *problem = made_from(which, (hmala_derivatives)order, NULL);
            for (int way = 0; way < CAP_WAYS; way++) {
                if (which->dim > 20 && way != 0 && way != CAP_LEAN) continue;
                check_cap(problem, way, smallest_cap(&problem->model));
                if (which->dim == 3 && !order) check_cap(problem, way, 24);
            }
        }
    }
}

static void a_cap_below_the_smallest_is_refused(void) {
    for (int order = 0; order < 2; order++) {
        hmala_plan plan = hmala_default_plan();
        char text[200];
        const posterior *problem = known_case("ramp", (hmala_derivatives)order);
        const int caps[] = {-1, 1, smallest_cap(&problem->model) - 1};
        for (size_t i = 0; i < COUNT(caps); i++) {
            plan.options.max_calls = caps[i];
            CHECK(hmala_explain(text, sizeof text, &problem->model, problem->start, &plan) ==
                  HMALA_ERROR_OPTION);
            CHECK(strstr(text, "max_calls"));
        }
    }
}

/* Parameter i is Gamma(2) with rate i + 1. */
static void check_capped_gammas(hmala_derivatives derivatives, int way, int cap) {
    enum { DIM = 3, BATCHES = 30, LENGTH = 100 };
    const double mean_log = 0.4227843350984671; /* digamma(2) */
    const hmala_options options = capped_options(way, cap);
    tally means = {0}, logs = {0};
    const posterior *problem = resized_case("gamma10", DIM, derivatives);
    hmala_chain *chain = new_chain(0, &problem->model, problem->start, options);
    take_steps(chain, options.warmup);
    for (int batch = 0; batch < BATCHES; batch++) {
        double sum = 0, log_sum = 0;
        for (int k = 0; k < LENGTH; k++) {
            take_steps(chain, 1);
            for (int i = 0; i < DIM; i++) {
                sum += (i + 1) * (double)hmala_position(chain)[i];
                log_sum += log((i + 1) * (double)hmala_position(chain)[i]);
            }
        }
        tally_add(&means, sum / (DIM * LENGTH));
        tally_add(&logs, log_sum / (DIM * LENGTH));
    }
    AGREES(means, 2);
    AGREES(logs, mean_log);
    CHECK(tally_error(&means) < 0.1);
}

static void a_capped_chain_is_still_right(void) {
    for (int way = 0; way < CAP_WAYS; way++) {
        check_capped_gammas(HMALA_DERIVATIVES_NONE, way, 14);
        check_capped_gammas(HMALA_DERIVATIVES_NONE, way, 24);
        check_capped_gammas(HMALA_DERIVATIVES_GRADIENT, way, 8);
    }
}

static double gradient_calls(const hmala_model *model) {
    return model->derivatives ? 1 : model->dim + 1;
}

/* A frozen move takes one gradient at the position, and a path of up to 1.5 legs + 1 leapfrog
 * steps, which four refinements and their checks make 46 times as long. */
static double frozen_move_bound(double legs, const hmala_model *model) {
    return gradient_calls(model) * (1 + 46 * (1.5 * legs + 1));
}

/* Side moves add 0.3 calls for each leg, and at most 27 more. */
static double step_bound(const hmala_tuning *tuning, const hmala_model *model) {
    const double legs = (double)tuning->legs;
    const double move =
        tuning->curvature == HMALA_CURVATURE_FITTED ? 1 : frozen_move_bound(legs, model);
    return tuning->moves * (move + 0.3 * legs) + 27;
}

/* A call of warm-up starts no piece once it is past a soft limit. That rises evenly from 8 to 1,608
 * gradients. In exploring, or with over 64 parameters, a gradient counts as at least 4 calls. The
 * largest piece is one frozen move, of at most 64 legs, or 512 with over 64 parameters. */
static double warm_up_bound(double share_done, const hmala_model *model, int explore) {
    const double gradient = gradient_calls(model);
    const int large = model->dim > 64;
    const double soft_limit = (8 + 1600 * share_done) * fmax(gradient, explore || large ? 4 : 1);
    return soft_limit + frozen_move_bound(large ? 512 : 64, model);
}

static void check_uncapped(const case_entry *which, hmala_derivatives derivatives, int explore) {
    hmala_options options = options_for(1, 0);
    hmala_tuning tuning;
    meter counter;
    const posterior *problem = made_from(which, derivatives, NULL);
    meter_init(&counter, &problem->model);
    options.explore = explore;
    hmala_chain *chain = new_chain(0, &counter.model, problem->start, options);
    for (int call = 1; call <= options.warmup; call++) {
        const double bound = warm_up_bound((double)call / options.warmup, &problem->model, explore);
        const long calls = busiest_step(chain, &counter, 1);
        if (!CHECK((double)calls <= bound))
            printf("    %s: %ld calls in step %d of warm-up\n", which->name, calls, call);
    }
    REQUIRE(hmala_chain_get_tuning(chain, &tuning) == HMALA_OK);
    CHECK((double)busiest_step(chain, &counter, 100) <= step_bound(&tuning, &problem->model));
}

static void an_uncapped_step_keeps_to_its_bound_in_warm_up_and_after(void) {
    static const char *const names[] = {"ramp", "shelf", "stairs", "edge", "flat3", "seam"};
    for (size_t i = 0; i < 2 * COUNT(names); i++)
        check_uncapped(case_named(names[i / 2]), (hmala_derivatives)(i % 2), i % 3 == 2);
}

static void an_uncapped_step_keeps_to_its_bound_on_every_hard_case(void) {
    for (const case_entry *which = hard_entries; which->name; which++) {
        for (int way = 0; way < 4 && suits_metering(which); way++) {
            const int order = way % 2, explore = way / 2;
            if (!(which->traits & (order ? CASE_GRADIENT : CASE_PLAIN))) continue;
            if (!explore || which->dim <= 20)
                check_uncapped(which, (hmala_derivatives)order, explore);
        }
    }
}

/* Fitted moves on a poor fit call for more guards than a cap allows. Two steps in 25 should still
 * probe, since nothing else notices missed mass. */
static void guards_leave_room_for_probes_under_a_cap(void) {
    enum { STEPS = 1000 };
    const posterior *problem = known_case("normal", HMALA_DERIVATIVES_NONE);
    const hmala_options options = capped_options(0, smallest_cap(&problem->model));
    hmala_chain *chain = new_chain(0, &problem->model, problem->start, options);
    take_steps(chain, options.warmup);
    hmala__sampler *s = chain->sampler;
    s->kernel.curvature = HMALA_CURVATURE_FITTED, s->kernel.moves = 8, s->profile.misfit = 1;
    s->health.probes = 0;
    take_steps(chain, STEPS);
    CHECK(25 * s->health.probes > 2 * STEPS);
}

/* A fit that is 1,000 times too wide makes every path blow up, and be refined to the limit. */
static void a_poor_tuning_keeps_to_its_bound_too(void) {
    static const hmala_real center[] = {0, 0}, factor[] = {1000, 0, 0, 1000};
    for (int order = 0; order < 2; order++) {
        const hmala_tuning tuning = {.dim = 2,
                                     .curvature = HMALA_CURVATURE_FROZEN,
                                     .moves = 8,
                                     .delta = REAL(1e-4),
                                     .legs = 10,
                                     .freedom = 4,
                                     .center = center,
                                     .factor = factor};
        meter counter;
        const posterior *problem = known_case("jitter", (hmala_derivatives)order);
        meter_init(&counter, &problem->model);
        hmala_chain *chain = new_chain(0, &counter.model, problem->start, options_for(1, 0));
        OK(hmala_chain_set_tuning(chain, &tuning));
        CHECK((double)busiest_step(chain, &counter, 10) <= step_bound(&tuning, &problem->model));
    }
}

/* x0 ~ N(0, 1) and x1 ~ N(bend x0^2, 1). user points to the bend. */
static hmala_real ridge_density(const hmala_real *x, hmala_real *gradient, hmala_real *hessian,
                                void *user) {
    const hmala_real miss = x[1] - *(const hmala_real *)user * x[0] * x[0];
    (void)gradient, (void)hessian;
    return -(x[0] * x[0] + miss * miss) / 2;
}

/* The chains, of 20 with a cap of 24 and no derivatives, that warn of curvature on that ridge. */
static int cramped_chains(hmala_real bend) {
    const hmala_model model = {.dim = 2, .log_density = ridge_density, .user = &bend};
    const hmala_real start[] = {1, 1};
    int warned = 0;
    for (int seed = 1; seed <= 20; seed++) {
        hmala_options options = options_for(seed, 0);
        options.curvature = HMALA_CURVATURE_FROZEN;
        options.max_calls = 24;
        hmala_chain *chain = new_chain(0, &model, start, options);
        take_steps(chain, options.warmup + 10);
        warned += (hmala_chain_warnings(chain) & HMALA_WARNING_CURVATURE) != 0;
    }
    return warned;
}

static void a_cap_too_tight_for_a_curved_ridge_warns(void) {
    CHECK(cramped_chains(10) >= 10);
    CHECK(cramped_chains(REAL(0.1)) == 0);
}

static void test_caps(void) {
    RUN_LONG(no_step_exceeds_the_cap_on_the_hard_cases);
    RUN(a_cap_below_the_smallest_is_refused);
    RUN_LONG_IN_FLOAT(a_capped_chain_is_still_right);
    RUN(a_cap_too_tight_for_a_curved_ridge_warns);
    RUN_LONG_IN_FLOAT(an_uncapped_step_keeps_to_its_bound_in_warm_up_and_after);
    RUN_LONG(an_uncapped_step_keeps_to_its_bound_on_every_hard_case);
    RUN(a_poor_tuning_keeps_to_its_bound_too);
    RUN(guards_leave_room_for_probes_under_a_cap);
}

#endif
