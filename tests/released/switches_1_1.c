/* Firmware written against release 1.1, with the three switches that it added and its own copy of
 * the implementation. It must build and pass with each later header. Add nothing newer to it. */
#define HMALA_FLOAT
#define HMALA_NO_EXPLORE
#define HMALA_NO_LEAN
#define HMALA_NO_LOCAL
#define HMALA_IMPLEMENTATION
#include "truth.h"

#define RUN(test) (test(), end_test("release 1.1:", #test))

static unsigned char memory[1 << 16];

static void check_refusal(hmala_options options, const char *name) {
    const known_model known = small_model(HMALA_DERIVATIVES_HESSIAN);
    const hmala_plan plan = {options, 1, 1, 10};
    hmala_chain *chain = NULL;
    char text[256];
    CHECK(hmala_chain_init(&chain, &known.model, known.start, &options, memory, sizeof memory) ==
          HMALA_ERROR_OPTION);
    CHECK(hmala_explain(text, sizeof text, &known.model, known.start, &plan) == HMALA_ERROR_OPTION);
    CHECK(strstr(text, name));
}

static void each_switch_refuses_its_option(void) {
    check_refusal((hmala_options){1, 0, 200, HMALA_CURVATURE_LOCAL}, "HMALA_NO_LOCAL");
    check_refusal((hmala_options){1, 0, 200, HMALA_CURVATURE_AUTO, 1}, "HMALA_NO_LEAN");
    check_refusal((hmala_options){1, 0, 200, HMALA_CURVATURE_AUTO, 0, 1}, "HMALA_NO_EXPLORE");
}

/* Firmware sizes its buffer by the macro, so its RAM must not grow with a later header. */
static void a_chain_of_four_needs_only_2_kib(void) {
    enum { RELEASED_SIZE = 2048 };
    const known_model known = small_model(HMALA_DERIVATIVES_GRADIENT);
    hmala_chain *chain = NULL;
    CHECK(HMALA_CHAIN_SIZE(SMALL_DIM) <= RELEASED_SIZE);
    CHECK(hmala_chain_size(&known.model, NULL) <= RELEASED_SIZE);
    REQUIRE(hmala_chain_init(&chain, &known.model, known.start, NULL, memory, RELEASED_SIZE) ==
            HMALA_OK);
    take_steps(chain, hmala_default_options().warmup);
    check_sampling(chain, &known, 3000);
    OK(hmala_step_hmala(chain, REAL(0.1)));
}

int main(void) {
    RUN(each_switch_refuses_its_option);
    RUN(a_chain_of_four_needs_only_2_kib);
    return failed_tests > 0;
}
