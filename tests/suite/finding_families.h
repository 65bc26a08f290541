/* How warm-up finds and measures a family, on hierarchies whose answers are known. */
#ifndef TEST_FINDING_FAMILIES_H
#define TEST_FINDING_FAMILIES_H

#include "agreement.h"

/* x0 = log tau is N(0, 1.5), and x1 = mu is N(0, 3). Each group's level is N(mu, tau), and is seen
 * with an sd of 2, as 3 and -1 in turn. So tau is small or nothing, and the funnel is deep. Under
 * the last two forms no family's map would be true. */
typedef enum hierarchy_form { CENTRED, NOT_CENTRED, HEAVY_TAILED, TWO_LOCATIONS } hierarchy_form;

enum { LOG_TAU, MU, GROUPS };

static double groups_joint(const target *self, const double *x, double *gradient, double *hessian) {
    const hierarchy_form form = (hierarchy_form)self->shape;
    const double tau = exp(x[LOG_TAU]);
    const int last = self->dim - 1, end = form == TWO_LOCATIONS ? last : self->dim;
    double sum = -pow(x[LOG_TAU] / 1.5, 2) / 2 - pow(x[MU] / 3, 2) / 2;
    (void)hessian;
    gradient[LOG_TAU] = -x[LOG_TAU] / 2.25, gradient[MU] = -x[MU] / 9;
    if (form == TWO_LOCATIONS) sum -= x[last] * x[last] / 2, gradient[last] = -x[last];
    for (int j = GROUPS; j < end; j++) {
        const double slope = form == TWO_LOCATIONS ? j % 3 - 1 : 0;
        const double z = form == NOT_CENTRED ? x[j] : (x[j] - x[MU] - slope * x[last]) / tau;
        const double miss = (j % 2 ? -1 : 3) - (form == NOT_CENTRED ? x[MU] + tau * z : x[j]);
        const curve prior = form == HEAVY_TAILED ? student_family(z, 2) : normal_family(z, 0);
        sum += prior.value - miss * miss / 8;
        if (form == NOT_CENTRED) {
            gradient[j] = prior.first + tau * miss / 4;
            gradient[MU] += miss / 4, gradient[LOG_TAU] += tau * z * miss / 4;
        } else {
            sum -= x[LOG_TAU];
            gradient[j] = prior.first / tau + miss / 4;
            gradient[MU] -= prior.first / tau, gradient[LOG_TAU] -= prior.first * z + 1;
            gradient[last] -= slope * prior.first / tau;
        }
    }
    return sum;
}

/* The joint density with mu and an even number of normal groups integrated out, constants and all.
 */
static curve log_tau_family(double t, double groups) {
    const double variance = exp(2 * t) + 4, of_mean = variance / groups + 9;
    const double constant = (groups + 1) / 2 * log(2 * acos(-1.0)) + groups * log(2) + log(3);
    return make_curve(constant - t * t / 4.5 - (groups - 1) / 2 * log(variance) -
                          2 * groups / variance - log(groups * of_mean) / 2 - 1 / (2 * of_mean),
                      0, 0);
}

static target groups_target(hierarchy_form form, int groups) {
    target made = blank_target(GROUPS + groups, groups_joint, form);
    made.laws[LOG_TAU] = make_marginal(log_tau_family, groups, 0, 1);
    return made;
}

/* Looks for families about tau = 2 and mu = 0, where prior and data have equal shares. */
static const hmala__families *families_found(target *subject, hmala_derivatives derivatives) {
    static hmala_real spare[16 * TARGET_MAX_DIM];
    const hmala_model model = target_model(subject, derivatives);
    subject->start[LOG_TAU] = REAL(log(2));
    for (int j = GROUPS; j < subject->dim; j++) subject->start[j] = j % 2 ? -1 : 1;
    hmala_chain *chain = new_chain(0, &model, subject->start, options_for(1, 0));
    hmala__enter_frame(&chain->walker, hmala__whitened_frame);
    hmala__fit_scale_axis(&chain->sampler->map.fit, LOG_TAU, REAL(0.5));
    hmala__fit_scale_axis(&chain->sampler->map.fit, MU, REAL(0.5));
    if (subject->shape == TWO_LOCATIONS) /* so narrow that only the neck shows its effect */
        hmala__fit_scale_axis(&chain->sampler->map.fit, (size_t)subject->dim - 1, REAL(0.3));
    const int found = hmala__find_families(&chain->walker, 10000, spare);
    CHECK(found == (chain->sampler->map.families->count > 0));
    return chain->sampler->map.families;
}

/* Given tau and mu, a centred level is normal with a closed form. The map must take the mean and sd
 * at the origin to those at any other tau. */
static void a_normal_hierarchy_is_measured_exactly_in_either_form(void) {
    const double tau = 0.05, mu = 1.5, tolerance = BY_PRECISION(1e-9, 2e-3);
    for (int way = 0; way < 4; way++) {
        const hierarchy_form form = way % 2 ? NOT_CENTRED : CENTRED;
        target subject = groups_target(form, 12);
        hmala__families families = *families_found(&subject, (hmala_derivatives)(way / 2));
        hmala_real v[GROUPS + 12] = {REAL(log(tau)), REAL(mu)};
        if (!CHECK(families.count == 1)) continue;
        CHECK(families.list->scale == LOG_TAU && families.list->location == MU);
        CHECK(!families.list->leaky);
        for (int j = GROUPS; j < subject.dim; j++) {
            const double one_sd_up = ((j % 2 ? -1 : 3) + mu) / 2 + sqrt(2);
            v[j] = REAL(form == CENTRED ? one_sd_up : (one_sd_up - mu) / 2);
        }
        hmala__squeeze(v, &families, hmala__forward, (size_t)subject.dim);
        for (int j = GROUPS; j < subject.dim; j++) {
            const double variance = 1 / (1 / (tau * tau) + 0.25);
            const double above_mu = variance * ((j % 2 ? -1 : 3) - mu) / 4 + sqrt(variance);
            NEAR(v[j], form == CENTRED ? mu + above_mu : above_mu / tau, tolerance);
        }
    }
}

static void no_family_is_found_where_its_map_would_be_false(void) {
    target others[] = {groups_target(HEAVY_TAILED, 12), groups_target(TWO_LOCATIONS, 13),
                       gaussian_target(14, 0.9), product_target(14, log_gamma_family, 1, 0)};
    for (size_t i = 0; i < COUNT(others); i++)
        CHECK(families_found(others + i, HMALA_DERIVATIVES_GRADIENT)->count == 0);
}

/* This checks log tau down to its 1% point, which lies deep in the neck. */
static void a_deep_funnel_is_right_centred_or_not(void) {
    const experiment how = {tuned_step,           0,   HMALA_DERIVATIVES_GRADIENT,
                            HMALA_CURVATURE_AUTO, 500, 2};
    target subjects[] = {groups_target(CENTRED, 8), groups_target(NOT_CENTRED, 8),
                         groups_target(CENTRED, 80)};
    for (size_t i = 0; i < COUNT(subjects); i++) check_agreement(subjects + i, how);
}

/* Without a family, a draw here takes over 100 calls, and paths still diverge. */
static void a_centred_hierarchy_is_cheap_and_gives_its_evidence(void) {
    enum { CHAINS = 8, DRAWS = 1000, BATCHES = 32 };
    target subject = groups_target(CENTRED, 20);
    const hmala_model model = target_model(&subject, HMALA_DERIVATIVES_GRADIENT);
    double integral = 0;
    int cheap = 0;
    for (int k = -1000; k <= 1000; k++) integral += exp(log_tau_family(k / 100.0, 20).value) / 100;
    for (int seed = 0; seed < CHAINS; seed++) {
        hmala_options options = options_for(seed, 0);
        options.lean = seed % 2;
        hmala_chain *chain = new_chain(0, &model, subject.start, options);
        hmala_real found = 0, error = 0;
        take_steps(chain, options.warmup);
        const uint64_t before = hmala_chain_stats(chain)->model_calls;
        take_steps(chain, DRAWS);
        cheap += hmala_chain_stats(chain)->model_calls - before < 20 * (uint64_t)DRAWS &&
                 hmala_chain_warnings(chain) == 0;
        OK(hmala_evidence(chain, &found, &error, DRAWS));
        NEAR(found, log(integral), errors_allowed(BATCHES) * error);
        NEAR(error, 0, 0.2);
    }
    CHECK(cheap >= CHAINS - 1);
}

/* A bound makes mu's map curve, which a family's cannot follow to the end of the neck. */
static void a_map_that_fails_down_the_neck_warns(void) {
    enum { CHAINS = 8 };
    target subject = groups_target(CENTRED, 8);
    const hmala_model model = target_model(&subject, HMALA_DERIVATIVES_GRADIENT);
    int leaky = 0;
    subject.lower[MU] = -12;
    for (int seed = 0; seed < CHAINS; seed++) {
        hmala_chain *chain = new_chain(0, &model, subject.start, options_for(seed, 0));
        take_steps(chain, hmala_default_options().warmup);
        if (!hmala__any_family_leaks(chain->sampler->map.families)) continue;
        CHECK(hmala_chain_warnings(chain) & HMALA_WARNING_CURVATURE);
        leaky++;
    }
    CHECK(leaky > 0);
}

/* The hierarchy, and a last parameter with equal modes at -2 and 2. */
static double groups_and_modes_joint(const target *self, const double *x, double *gradient,
                                     double *hessian) {
    static target groups;
    const int last = self->dim - 1;
    const curve at = quartic_family(x[last], 8);
    groups.dim = last, groups.shape = CENTRED;
    gradient[last] = at.first;
    return at.value + groups_joint(&groups, x, gradient, hessian);
}

static void a_second_mode_is_not_forgotten_when_a_family_is_found(void) {
    enum { DIM = GROUPS + 9, CHAINS = 40, ENOUGH = RUNS_EVERYTHING ? CHAINS : 8, DRAWS = 200 };
    target subject = blank_target(DIM, groups_and_modes_joint, CENTRED);
    const hmala_model model = target_model(&subject, HMALA_DERIVATIVES_GRADIENT);
    int seen = 0, kept = 0;
    subject.start[DIM - 1] = 1;
    for (int seed = 0; seed < CHAINS && seen < ENOUGH; seed++) {
        hmala_chain *chain = new_chain(0, &model, subject.start, options_for(seed, 0));
        int steps = 0;
        for (; chain->sampler->warmup.stage == hmala__search_stage; steps++) take_steps(chain, 1);
        const hmala__mixture *mixture = &chain->sampler->mixture;
        const hmala_real *centers = hmala__center_row(mixture, DIM - 1);
        if (mixture->count < 2 || centers[0] * centers[1] > 0) continue;
        int sides = 0;
        take_steps(chain, hmala_default_options().warmup - steps);
        for (int i = 0; i < DRAWS && sides != 3; i++)
            take_steps(chain, 1), sides |= hmala_position(chain)[DIM - 1] > 0 ? 2 : 1;
        seen++, kept += sides == 3 && hmala_chain_mode_count(chain) >= 2;
    }
    if (!CHECK(seen >= 4 && kept >= seen - 1)) printf("    %d of %d sample both\n", kept, seen);
}

/* Data that grow a little at a time leave the centre right and the map wrong. A rate that is far
 * off stands in for that. */
static void a_refresh_measures_a_spoiled_family_again(void) {
    enum { CHAINS = 10 };
    target subject = groups_target(CENTRED, 20);
    const hmala_model model = target_model(&subject, HMALA_DERIVATIVES_GRADIENT);
    const int warmup = hmala_default_options().warmup;
    int mended = 0;
    for (int seed = 0; seed < CHAINS; seed++) {
        hmala_chain *chain = new_chain(0, &model, subject.start, options_for(seed, 0));
        hmala__family *family = chain->sampler->map.families->list;
        take_steps(chain, warmup);
        family->rate *= REAL(0.3);
        hmala__enter_frame(&chain->walker, hmala__whitened_frame);
        OK(hmala_chain_refresh(chain, warmup));
        take_steps(chain, warmup);
        mended += fabs(family->rate + 1.0) < 0.01;
    }
    CHECK(mended >= CHAINS - 4);
}

static void a_tuning_that_is_set_takes_the_place_of_families(void) {
    target subject = groups_target(CENTRED, 20);
    const hmala_model model = target_model(&subject, HMALA_DERIVATIVES_GRADIENT);
    hmala_chain *chain = new_chain(0, &model, subject.start, options_for(1, 0));
    hmala_tuning tuning;
    take_steps(chain, hmala_default_options().warmup);
    CHECK(chain->sampler->map.families->count == 1);
    REQUIRE(hmala_chain_get_tuning(chain, &tuning) == HMALA_OK);
    CHECK(tuning.moves >= 16);
    OK(hmala_chain_set_tuning(chain, &tuning));
    CHECK(chain->sampler->map.families->count == 0);
    NEAR(chain->walker.current.log_target, hmala_chain_stats(chain)->log_density, 0);
}

static void test_finding_families(void) {
    RUN(a_normal_hierarchy_is_measured_exactly_in_either_form);
    RUN(no_family_is_found_where_its_map_would_be_false);
    RUN_LONG(a_deep_funnel_is_right_centred_or_not);
    RUN_LONG_IN_FLOAT(a_centred_hierarchy_is_cheap_and_gives_its_evidence);
    RUN(a_map_that_fails_down_the_neck_warns);
    RUN_LONG(a_second_mode_is_not_forgotten_when_a_family_is_found);
    RUN_LONG(a_refresh_measures_a_spoiled_family_again);
    RUN(a_tuning_that_is_set_takes_the_place_of_families);
}

#endif
