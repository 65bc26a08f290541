/* Checking the arguments, and hmala_explain's words for each refusal. */
#include "check.h"
#include <limits.h>

typedef struct arguments {
    hmala_model model;
    hmala_plan plan;
    hmala_real start[8], lower[2], upper[2];
    int periodic[2];
} arguments;

/* A standard normal with zero density where the first parameter is above 5, and NaN below -5. */
static hmala_real holed_normal(const hmala_real *x, hmala_real *gradient, hmala_real *hessian,
                               void *user) {
    (void)hessian, (void)user;
    if (gradient) gradient[0] = -x[0], gradient[1] = -x[1];
    if (fabs(x[0]) > 5) return x[0] > 0 ? -INFINITY : NAN;
    return -(x[0] * x[0] + x[1] * x[1]) / 2;
}

/* Arguments that break no rule. They last until the next call. */
static arguments *sound_arguments(void) {
    static const char *const names[2] = {"mu", "sigma"};
    static arguments made;
    const arguments sound = {.model = {.dim = 2,
                                       .log_density = holed_normal,
                                       .lower = made.lower,
                                       .upper = made.upper,
                                       .periodic = made.periodic},
                             .plan = hmala_default_plan(),
                             .start = {1, 1, 1, 1, 1, 1, 1, 1},
                             .lower = {-INFINITY, 0},
                             .upper = {INFINITY, 2}};
    made = sound;
    made.plan.names = names;
    return &made;
}

/* Both hmala_sample and hmala_explain must give the status, and the text must have the words. */
static void expect_refusal(const arguments *given, hmala_status status, const char *words) {
    const size_t size = hmala_sample_size(&given->model, &given->plan);
    hmala_report report;
    char text[300];
    CHECK(hmala_sample(&report, &given->model, given->start, &given->plan, scratch(0, size),
                       size) == status);
    CHECK(hmala_explain(text, sizeof text, &given->model, given->start, &given->plan) == status);
    if (!CHECK(strstr(text, words))) printf("    got \"%s\"\n    wanted \"%s\"\n", text, words);
}

#define REFUSED(change, status, words)                                                             \
    do {                                                                                           \
        arguments *given = sound_arguments();                                                      \
        change;                                                                                    \
        expect_refusal(given, status, words);                                                      \
    } while (0)

static void a_refused_field_is_named_with_its_value(void) {
    REFUSED(given->model.log_density = NULL, HMALA_ERROR_NULL, "model.log_density is NULL");
    REFUSED(given->model.dim = 0, HMALA_ERROR_DIMENSION, "model.dim is 0");
    REFUSED(given->model.dim = HMALA_MAX_LEAN_DIM + 1, HMALA_ERROR_DIMENSION, "is 1048577");
    REFUSED(given->model.derivatives = (hmala_derivatives)3, HMALA_ERROR_OPTION,
            "derivatives is 3");
    REFUSED(given->plan.options.stream = -1, HMALA_ERROR_OPTION, "options.stream is -1");
    REFUSED(given->plan.options.stream = HMALA_MAX_STREAM - 2, HMALA_ERROR_OPTION,
            "only 3 streams");
    REFUSED(given->plan.options.warmup = -7, HMALA_ERROR_OPTION, "options.warmup is -7");
    REFUSED(given->plan.options.curvature = (hmala_curvature)4, HMALA_ERROR_OPTION,
            "curvature is 4");
    REFUSED(given->plan.options.max_calls = -1, HMALA_ERROR_OPTION, "options.max_calls is -1");
    REFUSED(given->plan.chains = 0, HMALA_ERROR_OPTION, "plan.chains is 0");
    REFUSED(given->plan = (hmala_plan){.chains = 0}, HMALA_ERROR_OPTION, "hmala_default_plan");
    REFUSED(given->plan.chains = INT_MAX, HMALA_ERROR_OPTION, "plan.chains is 2147483647");
    REFUSED(given->plan.thin = 0, HMALA_ERROR_OPTION, "plan.thin is 0");
    REFUSED(given->plan.target_ess = NAN, HMALA_ERROR_OPTION, "plan.target_ess is NaN");
    REFUSED(given->plan.derived_count = 2, HMALA_ERROR_OPTION, "is 2, but plan.derive is NULL");
    REFUSED(given->plan.draws = 3, HMALA_ERROR_TOO_SHORT, "plan.draws is 3");
    REFUSED(given->plan.draws = SIZE_MAX, HMALA_ERROR_TOO_LONG, "plan.draws is");
}

static void a_refused_parameter_is_named_with_its_value(void) {
    const hmala_status outside = HMALA_ERROR_START_OUT_OF_BOUNDS;
    REFUSED(given->start[1] = 0, outside,
            "sigma is 0, but must be strictly between its bounds, 0 and 2");
    REFUSED(given->start[1] = REAL(2.00001), outside, "sigma is 2.00001,");
    REFUSED(given->start[1] = REAL(-1.5e-30), outside, "sigma is -1.5e-30,");
    REFUSED(given->start[1] = REAL(-0.00125), outside, "sigma is -0.00125,");
    REFUSED((given->start[1] = 3, given->plan.names = NULL), outside, "x[2] is 3,");
    REFUSED((given->start[1] = 3, given->periodic[1] = 1), outside, "must be between");
    REFUSED(given->start[0] = INFINITY, HMALA_ERROR_START_NOT_FINITE, "mu is infinity");
    REFUSED(given->lower[1] = 3, HMALA_ERROR_BOUNDS, "sigma are 3 and 2");
    REFUSED(given->upper[1] = NAN, HMALA_ERROR_BOUNDS, "sigma are 0 and NaN");
    REFUSED(given->lower[0] = INFINITY, HMALA_ERROR_BOUNDS, "mu are infinity and infinity");
    REFUSED(given->periodic[0] = 1, HMALA_ERROR_BOUNDS, "model.periodic");
    REFUSED(given->start[0] = 6, HMALA_ERROR_START_ZERO_DENSITY, "mu = 6, sigma = 1.");
    REFUSED(given->start[0] = -6, HMALA_ERROR_START_BAD_DENSITY, "NaN");
    REFUSED((given->plan.own_starts = 1, given->start[7] = 2), outside, "sigma in chain 4");
    REFUSED((given->plan.own_starts = 1, given->start[4] = 7), HMALA_ERROR_START_ZERO_DENSITY,
            "chain 3 (own_starts, counting from 1), where mu = 7");
}

static hmala_status explain_status(const arguments *given) {
    return hmala_explain(NULL, 0, &given->model, given->start, &given->plan);
}

static void fixed_and_periodic_starts_are_accepted(void) {
    arguments *given = sound_arguments();
    given->periodic[1] = 1;
    for (int side = 0; side < 2; side++) {
        given->start[1] = REAL(2 * side);
        OK(explain_status(given));
    }
    given->lower[0] = given->upper[0] = 1, given->start[0] = 6; /* of zero density, and not used */
    OK(explain_status(given));
    given->lower[0] = given->upper[0] = 6, given->start[0] = 1;
    CHECK(explain_status(given) == HMALA_ERROR_START_ZERO_DENSITY);
}

static void the_smallest_cap_depends_on_the_gradient(void) {
    for (int gradient = 0; gradient < 2; gradient++) {
        arguments *given = sound_arguments();
        given->model.derivatives = (hmala_derivatives)gradient;
        given->plan.options.max_calls = gradient ? 8 : 12;
        OK(explain_status(given));
        given->plan.options.max_calls--;
        expect_refusal(given, HMALA_ERROR_OPTION, gradient ? "at least 8," : "at least 12,");
    }
}

static void an_explanation_is_cut_to_fit(void) {
    const char whole[] = "model is NULL.";
    for (size_t size = 0; size <= sizeof whole; size++) {
        char *text = scratch(0, size);
        CHECK(hmala_explain(text, size, NULL, NULL, NULL) == HMALA_ERROR_NULL);
        CHECK(size == 0 || (strlen(text) == size - 1 && same_bytes(text, whole, size - 1)));
    }
}

static void test_arguments(void) {
    RUN(a_refused_field_is_named_with_its_value);
    RUN(a_refused_parameter_is_named_with_its_value);
    RUN(fixed_and_periodic_starts_are_accepted);
    RUN(the_smallest_cap_depends_on_the_gradient);
    RUN(an_explanation_is_cut_to_fit);
}
