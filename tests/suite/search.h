/* The search for mass, on the hard cases. Those include angles and fixed parameters. */
#ifndef TEST_SEARCH_H
#define TEST_SEARCH_H

#include "known.h"

/* A sound run may warn by chance, so a claim of no warning gets several tries. If one run in five
 * warns, all of them do so less than once in 10,000. */
enum { FIELD_TRIES = 6 };

/* Runs a hard case, which must never be silently wrong, and returns whether it was unwarned. */
static int field_run(const posterior *problem, int seed, int explore) {
    const run_result run = judged_run(problem, seed, explore);
    if (!CHECK(run.warnings || !run.wrong)) printf("    %s is silently wrong\n", name_of(problem));
    return !run.warnings;
}

static void check_field_right(const posterior *problem, int explore) {
    int unwarned = 0;
    for (int seed = 1; seed <= FIELD_TRIES && !unwarned; seed++)
        unwarned = field_run(problem, seed, explore);
    if (!CHECK(unwarned)) printf("    %s always warns\n", name_of(problem));
}

static void walls_and_steps_and_odd_units_are_right_by_default(void) {
    static const char *const names[] = {"units_zero", "edge", "flat3", "stairs", "jitter"};
    for (size_t i = 0; i < COUNT(names); i++)
        check_field_right(known_case(names[i], HMALA_DERIVATIVES_NONE), 0);
    check_field_right(known_case("ordered", HMALA_DERIVATIVES_GRADIENT), 0);
}

static void missed_mass_is_never_silent_by_default(void) {
    static const char *const names[] = {"shelf", "seam", "labels", "sine_rough"};
    for (size_t i = 0; i < COUNT(names); i++)
        field_run(known_case(names[i], HMALA_DERIVATIVES_GRADIENT), 1, 0);
}

static void exploring_finds_that_mass(void) {
    static const char *const names[] = {"shelf", "seam", "labels", "step", "stairs"};
    for (size_t i = 0; i < COUNT(names); i++)
        check_field_right(known_case(names[i], HMALA_DERIVATIVES_NONE), 1);
}

/* A unit normal at 0, and one at 12 with the log weight that user points to. */
static hmala_real rival_density(const hmala_real *x, hmala_real *gradient, hmala_real *hessian,
                                void *user) {
    const double near = -pow((double)x[0], 2) / 2;
    const double far = *(const double *)user - pow((double)x[0] - 12, 2) / 2;
    (void)gradient, (void)hessian;
    return REAL(fmax(near, far) + log1p(exp(-fabs(near - far))) - pow((double)x[1], 2) / 2);
}

static const hmala_real rival_start[] = {0, 0};

static hmala_model rival_model(double *log_weight) {
    static const hmala_real lower[] = {-8, -8}, upper[] = {20, 8};
    return (hmala_model){
        .dim = 2, .log_density = rival_density, .user = log_weight, .lower = lower, .upper = upper};
}

/* A chain that starts in the mode at 0, and has warmed up. */
static hmala_chain *rival_chain(double *log_weight, int seed) {
    const hmala_model model = rival_model(log_weight);
    const hmala_options options = options_for(seed, 0);
    hmala_chain *chain = new_chain(0, &model, rival_start, options);
    take_steps(chain, options.warmup);
    return chain;
}

static int is_at_rival(const hmala_chain *chain) { return hmala_position(chain)[0] > 6; }

/* Returns the share of draws in the mode at 12, and the chain's warnings. */
static double rival_share(unsigned *warnings, double log_weight, int seed) {
    enum { DRAWS = 1000 };
    hmala_chain *chain = rival_chain(&log_weight, seed);
    double count = 0;
    for (int i = 0; i < DRAWS; i++) {
        take_steps(chain, 1);
        count += is_at_rival(chain);
    }
    *warnings = hmala_chain_warnings(chain);
    return count / DRAWS;
}

/* The claim is 19 runs in 20. At that rate, fewer than 31 of 40 come once in 50,000. */
enum { RIVAL_SEEDS = 40, RIVAL_PASSES = 31 };

static void the_search_leaves_a_negligible_mode(void) {
    int right = 0;
    for (int seed = 1; seed <= RIVAL_SEEDS; seed++) {
        unsigned warnings = 0;
        right += rival_share(&warnings, 30, seed) == 1 && !warnings;
    }
    CHECK(right >= RIVAL_PASSES);
}

static void one_chain_warns_of_a_real_rival_or_samples_it(void) {
    int honest = 0;
    for (int seed = 1; seed <= RIVAL_SEEDS; seed++) {
        unsigned warnings = 0;
        honest +=
            fabs(rival_share(&warnings, 0, seed) - 0.5) < 0.25 || (warnings & HMALA_WARNING_MODES);
    }
    CHECK(honest >= RIVAL_PASSES);
}

/* The search finds the rival in most runs. Such a chain must then weigh the two, with no warning.
 */
static void a_default_chain_samples_a_rival_that_it_has_seen(void) {
    enum { WANTED = 6, BATCHES = 24, LENGTH = 50 };
    double log_weight = log(0.25);
    int seen = 0;
    for (int seed = 1; seed <= RIVAL_SEEDS && seen < WANTED; seed++) {
        hmala_chain *chain = rival_chain(&log_weight, seed);
        tally shares = {0};
        if (hmala_chain_mode_count(chain) < 2) continue;
        seen++;
        for (int batch = 0; batch < BATCHES; batch++) {
            double visits = 0;
            for (int i = 0; i < LENGTH; i++) take_steps(chain, 1), visits += is_at_rival(chain);
            tally_add(&shares, visits / LENGTH);
        }
        AGREES(shares, 0.2);
        CHECK(tally_error(&shares) < 0.04 && hmala_chain_warnings(chain) == 0);
    }
    CHECK(seen == WANTED);
}

/* With room for one component, a chain cannot sample a rival, and must say that it saw one. */
static void a_chain_with_no_room_for_a_rival_warns_of_it(void) {
    double log_weight = 0;
    const hmala_model model = rival_model(&log_weight);
    int warned = 0;
    for (int seed = 1; seed <= RIVAL_SEEDS; seed++) {
        const hmala_options options = options_for(seed, 0);
        hmala_chain *chain = new_chain(0, &model, rival_start, options);
        chain->sampler->mixture.room = 1;
        take_steps(chain, options.warmup + 1000);
        warned += (hmala_chain_warnings(chain) & HMALA_WARNING_MODES) != 0;
    }
    CHECK(warned >= RIVAL_PASSES);
}

/* ---- Plateaus ---- */

/* The fit of a narrow bump at 450, by its area, width and place. Away from that place, the density
 * is level for ever. */
static hmala_real bump_density(const hmala_real *x, hmala_real *gradient, hmala_real *hessian,
                               void *user) {
    const double area = (double)x[0], width = (double)x[1], error_bar = 0.007;
    double sum = 0;
    (void)gradient, (void)hessian, (void)user;
    for (int t = 430; t <= 470; t += 2) {
        const double fitted = area / width * exp(-pow((t - (double)x[2]) / width, 2) / 2);
        sum -= pow((fitted - 1.5 / 4 * exp(-pow((t - 450) / 4.0, 2) / 2)) / error_bar, 2) / 2;
    }
    return REAL(sum);
}

static void a_chain_dispersed_onto_a_plateau_finds_the_users_peak(void) {
    static const hmala_real start[] = {1.5F, 5, 450};
    const hmala_model model = {.dim = 3, .log_density = bump_density};
    hmala_plan plan = hmala_default_plan();
    plan.chains = 60, plan.draws = 4;
    const hmala_report report = sample(0, &model, start, &plan);
    int lost = 0;
    for (int k = 0; k < plan.chains; k++)
        lost += !(fabs((double)hmala_position(report.chains[k])[2] - 450) < 1);
    CHECK(lost == 0);
}

static void a_dispersed_chain_measures_its_own_hessian_at_the_users_start(void) {
    const posterior *problem = known_case("banana", HMALA_DERIVATIVES_NONE);
    hmala_chain *chain = new_chain(0, &problem->model, problem->start, options_for(1, 0));
    const hmala__search *search = &chain->sampler->warmup.as.search;
    hmala__chain_disperse(chain);
    while (search->climbs == 0 || search->dispersed) hmala__search_piece(chain->sampler);
    for (int i = 0; i < 2; i++) NEAR(hmala_position(chain)[i], problem->start[i], 100 * EPSILON);
    CHECK(search->task == hmala__climbing && search->climb.task == hmala__taking_hessian);
}

/* In float the neck is noisy. Under one chain in 1,000 is lost there, so three of 400 would be
 * rare. */
static void the_search_leaves_no_chain_down_a_funnels_neck(void) {
    const posterior *problem = known_case("centred20_weak", HMALA_DERIVATIVES_GRADIENT);
    hmala_plan plan = hmala_default_plan();
    plan.options = options_for(1, 0);
    plan.chains = 400, plan.draws = 4;
    const hmala_report report = sample(0, &problem->model, problem->start, &plan);
    int lost = 0;
    for (int k = 0; k < plan.chains; k++)
        lost += !hmala__has_families(report.chains[k]->sampler->map.families) ||
                report.chains[k]->sampler->profile.misfit > 1;
    if (!CHECK(lost <= 2)) printf("    %d chains are lost\n", lost);
}

/* A unit normal, on ground that is e^9 times lower, but so wide that it has nearly all the mass. */
static hmala_real vast_density(const hmala_real *x, hmala_real *gradient, hmala_real *hessian,
                               void *user) {
    const double squares = pow((double)x[0], 2) + pow((double)x[1], 2);
    const double peak = -squares / 2, ground = -9 - squares / 2e6;
    (void)gradient, (void)hessian, (void)user;
    return REAL(fmax(peak, ground) + log1p(exp(-fabs(peak - ground))));
}

static void draws_on_vast_low_ground_are_doubted_unless_a_box_ends_it(void) {
    static const hmala_real lower[] = {-1e4F, -1e4F}, upper[] = {1e4F, 1e4F}, start[] = {1, 1};
    hmala_model model = {.dim = 2, .log_density = vast_density};
    hmala_plan plan = hmala_default_plan();
    plan.options.explore = 1, plan.chains = 2;
    CHECK(sample(0, &model, start, &plan).warnings & HMALA_WARNING_IMPROPER);
    model.lower = lower, model.upper = upper;
    const hmala_report report = sample(0, &model, start, &plan);
    CHECK(!(report.warnings & HMALA_WARNING_IMPROPER));
    NEAR(report.summaries->sd, 1000, 100); /* the peak has under 1% of the mass */
}

/* At a huge shape this model's terms cancel to garbage, whose tops are far above the true one. One
 * chain in 100 or so is still caught there. */
static void exploring_does_not_prefer_garbage_to_a_smooth_top(void) {
    enum { CHAINS = 12 };
    const posterior *problem = known_case("dispersion", HMALA_DERIVATIVES_NONE);
    hmala_plan plan = hmala_default_plan();
    plan.options = options_for(1, 0);
    plan.options.explore = 1, plan.chains = CHAINS, plan.draws = 4;
    const hmala_report report = sample(0, &problem->model, problem->start, &plan);
    int caught = 0;
    for (int k = 0; k < CHAINS; k++) caught += hmala_position(report.chains[k])[1] > 25;
    CHECK(caught <= 2 && report.warnings & HMALA_WARNING_IMPROPER);
}

/* A light, smooth mode at 0, and a heavy one that a wall at 3 cuts short. */
static hmala_real walled_rival(const hmala_real *x, hmala_real *gradient, hmala_real *hessian,
                               void *user) {
    const double light = -square((double)x[0] / 0.3) / 2 - 3;
    const double heavy = -square(((double)x[0] - 3.2) / 0.5) / 2;
    (void)gradient, (void)hessian, (void)user;
    if (x[0] > 3) return REAL(-INFINITY);
    return REAL(fmax(light, heavy) + log1p(exp(-fabs(light - heavy))) - square((double)x[1]) / 2);
}

/* The heavy mode has 0.5 Phi(-0.4) of the mass to the light one's 0.3 e^-3, which is 92%. */
static void a_mode_at_a_wall_near_home_is_not_taken_for_garbage(void) {
    const hmala_real start[] = {REAL(0.01), 0};
    const hmala_model model = {.dim = 2, .log_density = walled_rival};
    hmala_plan plan = hmala_default_plan();
    plan.options = options_for(1, 0);
    plan.options.explore = 1;
    const hmala_report report = sample(0, &model, start, &plan);
    int heavy = 0;
    for (size_t row = 0; row < 4000; row++) heavy += report.draws[2 * row] > 1;
    CHECK(!(report.warnings & HMALA_WARNING_IMPROPER));
    NEAR(heavy / 4000.0, 0.92, 5 * sqrt(0.92 * 0.08 / report.summaries->ess_bulk));
}

/* The doubt goes only when the data have changed so much that the chain searches afresh. */
static void a_refresh_keeps_the_doubt_about_a_plateau_until_it_searches(void) {
    double log_weight = -HUGE_VAL;
    const hmala_model model = rival_model(&log_weight);
    hmala_chain *chain = new_chain(0, &model, rival_start, options_for(1, 0));
    take_steps(chain, hmala__usual_warmup);
    chain->sampler->health.doubts = HMALA_WARNING_IMPROPER;
    OK(hmala_chain_refresh(chain, 0));
    take_steps(chain, 10);
    CHECK(hmala_chain_warnings(chain) == HMALA_WARNING_IMPROPER);
    hmala__begin_warmup(chain->sampler, hmala__usual_warmup, hmala__search_afresh);
    take_steps(chain, hmala__usual_warmup + 10);
    CHECK(hmala_chain_warnings(chain) == 0);
}

/* A unit normal, but for a twentieth of the mass, which is in a spike that is 1,700 times as high.
 */
static hmala_real spiked_density(const hmala_real *x, hmala_real *gradient, hmala_real *hessian,
                                 void *user) {
    const double width = 3e-5, t = (double)x[0];
    const double broad = -t * t / 2, spike = log(0.05 / 0.95 / width) - pow(t / width, 2) / 2;
    (void)gradient, (void)hessian, (void)user;
    return REAL(fmax(broad, spike) + log1p(exp(-fabs(broad - spike))));
}

static void the_ground_below_a_spike_is_no_plateau(void) {
    const hmala_model model = {.dim = 1, .log_density = spiked_density};
    CHECK(!(sample(0, &model, rival_start, NULL).warnings & HMALA_WARNING_IMPROPER));
}

/* A cost in place of a log density, a slope with no end, and an axis that has no effect. */
typedef enum impropriety { A_COST, A_SLOPE, A_FLAT_AXIS, IMPROPRIETIES } impropriety;

static hmala_real improper_density(const hmala_real *x, hmala_real *gradient, hmala_real *hessian,
                                   void *user) {
    const impropriety kind = *(const impropriety *)user;
    (void)gradient, (void)hessian;
    if (kind == A_COST) return ((x[0] - 1) * (x[0] - 1) + x[1] * x[1]) / 2;
    return (kind == A_SLOPE ? x[0] : 0) - x[1] * x[1] / 2;
}

/* About one chain in 20 stops well short of overflow. */
static void every_chain_on_an_improper_density_says_so(void) {
    for (int k = 0; k < IMPROPRIETIES * (RUNS_EVERYTHING ? 100 : 20); k++) {
        impropriety kind = (impropriety)(k % IMPROPRIETIES);
        const hmala_model model = {.dim = 2, .log_density = improper_density, .user = &kind};
        hmala_chain *chain = new_chain(0, &model, rival_start, options_for(k + 1, 0));
        take_steps(chain, hmala__usual_warmup + 200);
        if (!CHECK(hmala_chain_warnings(chain) & HMALA_WARNING_IMPROPER))
            printf("    kind %d\n", kind);
    }
}

/* ---- Periodic parameters ---- */

static void a_sharp_angle_on_the_seam_is_right(void) {
    for (int way = 0; way < 4; way++) {
        const case_source periodic = {.periodic = 1};
        posterior *problem = made_from(case_named(way < 3 ? "seam" : "phase"),
                                       (hmala_derivatives)(way % 2), &periodic);
        if (way < 2) problem->start[0] = way ? problem->upper[0] : problem->lower[0];
        check_field_right(problem, way == 2);
    }
}

/* The second angle follows the first closely, so at 3.3 it is 1.5 of its own sds from where it is
 * expected, although that is over half a turn from the fit's centre. */
static void no_seam_cuts_through_angles_that_move_together(void) {
    static const hmala_real center[] = {0, 0}, factor[] = {1.5F, 0, 1.5F, 0.2F};
    const posterior *problem = resized_case("headings6", 2, HMALA_DERIVATIVES_NONE);
    const hmala_tuning tuning = {2, HMALA_CURVATURE_FITTED, 1, 16, 1, 10, center, factor};
    const hmala_real wrapped[] = {3, REAL(3.3 - 2 * CASE_PI)},
                     a_turn_on[] = {2, REAL(1.5 + 10 * CASE_PI)};
    hmala_chain *chain = new_chain(0, &problem->model, problem->start, options_for(1, 0));
    hmala_real z[2] = {0};
    OK(hmala_chain_set_tuning(chain, &tuning));
    hmala__z_from_u(z, &chain->walker.target, wrapped);
    NEAR(z[0], 2, 1e-4);
    NEAR(z[1], 1.5, 1e-4);
    CHECK(hmala__within_fit_turn(&chain->walker.target, z));
    CHECK(!hmala__within_fit_turn(&chain->walker.target, a_turn_on));
}

/* The mean cosine of a von Mises law, by the trapezium rule. */
static double mean_cosine(double concentration) {
    enum { POINTS = 500 };
    double mass = 0, moment = 0;
    for (int k = 0; k < POINTS; k++) {
        const double cosine = cos(2 * CASE_PI * k / POINTS);
        mass += exp(concentration * (cosine - 1));
        moment += cosine * exp(concentration * (cosine - 1));
    }
    return moment / mass;
}

/* The concentrations are 0.2, 2 and 20, and every mode is on the seam. */
static void angles_from_nearly_uniform_to_sharp_are_right_in_one_call(void) {
    for (int way = 0; way < 3; way++) {
        hmala_plan plan = hmala_default_plan();
        plan.options.lean = way == 2;
        plan.chains = 24;
        plan.draws = 200;
        const posterior *problem = resized_case("angles5", 3, (hmala_derivatives)(way > 0));
        const hmala_report report = sample(0, &problem->model, problem->start, &plan);
        for (int i = 0; i < 3; i++) {
            tally cosines = {0}, sines = {0};
            for (size_t chain = 0; chain < (size_t)plan.chains; chain++) {
                double cosine = 0, sine = 0;
                for (size_t k = chain * plan.draws; k < (chain + 1) * plan.draws; k++) {
                    const hmala_real angle = report.draws[3 * k + (size_t)i];
                    CHECK(angle >= 0 && angle <= problem->upper[i]);
                    cosine += cos((double)angle);
                    sine += sin((double)angle);
                }
                tally_add(&cosines, cosine / (double)plan.draws);
                tally_add(&sines, sine / (double)plan.draws);
            }
            AGREES(cosines, mean_cosine(form_concentration(i)));
            AGREES(sines, 0);
            CHECK(report.summaries[i].rhat < 1.05);
        }
    }
}

/* A delta of 30 takes the nearly uniform angle round the circle several times in one step. */
static void check_published_angle(hmala_status (*step)(hmala_chain *, hmala_real), int dim,
                                  double delta) {
    enum { BATCHES = 30, LENGTH = 500 };
    const posterior *problem = resized_case("angles5", dim, HMALA_DERIVATIVES_GRADIENT);
    tally cosines = {0}, sines = {0};
    hmala_chain *chain = new_chain(0, &problem->model, problem->start, options_for(dim, 0));
    for (int batch = -1; batch < BATCHES; batch++) {
        double cosine = 0, sine = 0;
        for (int i = 0; i < LENGTH; i++) {
            OK(step(chain, REAL(delta)));
            cosine += cos((double)hmala_position(chain)[dim - 1]);
            sine += sin((double)hmala_position(chain)[dim - 1]);
        }
        if (batch < 0) continue;
        tally_add(&cosines, cosine / LENGTH);
        tally_add(&sines, sine / LENGTH);
    }
    AGREES(cosines, mean_cosine(form_concentration(dim - 1)));
    AGREES(sines, 0);
    CHECK(hmala_chain_stats(chain)->outcomes[HMALA_REJECTED_BOUNDS] == 0);
}

static void the_published_steps_cross_the_seam_exactly(void) {
    hmala_status (*const steps[])(hmala_chain *, hmala_real) = {hmala_step_rw, hmala_step_mala,
                                                                hmala_step_hmala};
    for (size_t i = 0; i < COUNT(steps); i++) {
        check_published_angle(steps[i], 1, 30);
        check_published_angle(steps[i], 3, 0.08);
    }
}

/* ---- Fixed parameters ---- */

/* Three normals whose precision has 2 on its diagonal and -1 beside it. With the middle one held at
 * 3, the others are independent, with means of 1.5 and variances of a half. */
static hmala_real held_density(const hmala_real *x, hmala_real *gradient, hmala_real *hessian,
                               void *user) {
    static const hmala_real precision[] = {2, -1, 0, -1, 2, -1, 0, -1, 2};
    hmala_real sum = 0;
    (void)user;
    CHECK(x[1] == 3);
    for (int k = 0; k < 9; k++) {
        sum -= x[k / 3] * precision[k] * x[k % 3] / 2;
        if (gradient) gradient[k / 3] -= precision[k] * x[k % 3];
        if (hessian) hessian[k] = -precision[k];
    }
    return sum;
}

static const hmala_real held_lower[] = {-INFINITY, 3, -INFINITY};
static const hmala_real held_upper[] = {INFINITY, 3, INFINITY};
static const hmala_real held_start[] = {0, 0, 0};

static hmala_model held_model(hmala_derivatives derivatives) {
    return (hmala_model){.dim = 3,
                         .log_density = held_density,
                         .derivatives = derivatives,
                         .lower = held_lower,
                         .upper = held_upper};
}

static void a_fixed_parameter_is_held_in_every_kind_of_chain(void) {
    for (int way = 0; way < 12; way++) {
        const hmala_model model = held_model((hmala_derivatives)(way % 3));
        hmala_plan plan = hmala_default_plan();
        plan.options.lean = way / 3 == 1;
        plan.options.explore = way / 3 == 2;
        if (way / 3 == 3) plan.options.curvature = HMALA_CURVATURE_LOCAL;
        const hmala_report report = sample(0, &model, held_start, &plan);
        CHECK(report.warnings == 0);
        CHECK(report.summaries[1].mean == 3 && report.summaries[1].sd == 0);
        for (int i = 0; i < 3; i += 2) {
            const hmala_summary *found = report.summaries + i;
            NEAR(found->mean, 1.5, 5.5 * found->mcse);
            NEAR(found->sd, sqrt(0.5), 5.5 * sqrt(0.25 / fmin(found->ess_bulk, found->ess_tail)));
        }
    }
}

/* On a Gaussian the published proposal is exact only if it has the right part of the Hessian. */
static void the_published_step_leaves_out_a_fixed_parameter(void) {
    enum { STEPS = 200 };
    const hmala_model model = held_model(HMALA_DERIVATIVES_HESSIAN);
    for (int lean = 0; lean < 2; lean++) {
        hmala_options options = options_for(1, 0);
        options.lean = lean;
        hmala_chain *chain = new_chain(0, &model, held_start, options);
        for (int i = 0; i < STEPS; i++) {
            OK(hmala_step_hmala(chain, 1));
            NEAR((double)hmala_chain_stats(chain)->acceptance, 1, BY_PRECISION(1e-4, 0.05));
        }
    }
}

static void a_model_may_have_every_parameter_fixed(void) {
    static const hmala_real values[] = {1, 3, 2};
    for (int way = 0; way < 9; way++) {
        hmala_model model = held_model((hmala_derivatives)(way % 3));
        hmala_plan plan = hmala_default_plan();
        model.lower = model.upper = values;
        plan.options.lean = way / 3 == 1;
        plan.options.explore = way / 3 == 2;
        plan.draws = 20;
        const hmala_report report = sample(0, &model, held_start, &plan);
        hmala_chain *chain = report.chains[0];
        hmala_real place[3] = {0}, log_evidence = 0;
        CHECK(report.warnings == 0);
        for (int i = 0; i < 3; i++) CHECK(report.summaries[i].mean == (double)values[i]);
        OK(hmala_step_rw(chain, 1));
        OK(hmala_step_mala(chain, 1));
        OK(hmala_step_hmala(chain, 1));
        OK(hmala_chain_refresh(chain, 10));
        take_steps(chain, 10);
        OK(hmala_chain_mode(chain, place, NULL, 0));
        OK(hmala_evidence(chain, &log_evidence, NULL, 100));
        CHECK(log_evidence == -5 && same_bytes(place, values, sizeof place));
        CHECK(same_bytes(hmala_position(chain), values, sizeof values));
    }
}

static void test_search(void) {
    RUN_LONG(walls_and_steps_and_odd_units_are_right_by_default);
    RUN_LONG_IN_FLOAT(missed_mass_is_never_silent_by_default);
    RUN_LONG(exploring_finds_that_mass);
    RUN_LONG_IN_FLOAT(the_search_leaves_a_negligible_mode);
    RUN_LONG_IN_FLOAT(one_chain_warns_of_a_real_rival_or_samples_it);
    RUN(a_default_chain_samples_a_rival_that_it_has_seen);
    RUN_LONG_IN_FLOAT(a_chain_with_no_room_for_a_rival_warns_of_it);
    RUN_LONG_IN_FLOAT(a_chain_dispersed_onto_a_plateau_finds_the_users_peak);
    RUN_LONG_IN_FLOAT(draws_on_vast_low_ground_are_doubted_unless_a_box_ends_it);
    RUN_LONG_IN_FLOAT(exploring_does_not_prefer_garbage_to_a_smooth_top);
    RUN(a_mode_at_a_wall_near_home_is_not_taken_for_garbage);
    RUN(a_dispersed_chain_measures_its_own_hessian_at_the_users_start);
    RUN_LONG(the_search_leaves_no_chain_down_a_funnels_neck);
    RUN(the_ground_below_a_spike_is_no_plateau);
    RUN(a_refresh_keeps_the_doubt_about_a_plateau_until_it_searches);
    RUN(every_chain_on_an_improper_density_says_so);
    RUN(no_seam_cuts_through_angles_that_move_together);
    RUN_LONG_IN_FLOAT(a_sharp_angle_on_the_seam_is_right);
    RUN_LONG_IN_FLOAT(angles_from_nearly_uniform_to_sharp_are_right_in_one_call);
    RUN_LONG_IN_FLOAT(the_published_steps_cross_the_seam_exactly);
    RUN_LONG_IN_FLOAT(a_fixed_parameter_is_held_in_every_kind_of_chain);
    RUN(the_published_step_leaves_out_a_fixed_parameter);
    RUN(a_model_may_have_every_parameter_fixed);
}

#endif
