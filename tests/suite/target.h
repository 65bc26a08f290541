/* The target: fixed parameters and periodic axes. */
#include "agreement.h"

/* Holding the middle of three AR(1) values at 1 leaves the others N(r, 1 - r^2). */
static void equal_bounds_fix_a_parameter(void) {
    for (int level = 0; level <= HMALA_DERIVATIVES_HESSIAN; level++) {
        target subject = gaussian_target(3, 0.6);
        const hmala_model model = target_model(&subject, (hmala_derivatives)level);
        tally means = {0, 0, 0}, variances = means;
        subject.lower[1] = subject.upper[1] = 1;
        hmala_chain *chain = new_chain(0, &model, subject.start, options_for(level, 0));
        const hmala_real *x = hmala_position(chain);
        take_steps(chain, hmala_default_options().warmup);
        for (int i = 0; i < 1000; i++) {
            take_steps(chain, 4);
            OK(hmala_step_hmala(chain, 30)); /* an independent draw, on a Gaussian */
            CHECK(x[1] == 1);
            tally_add(&means, x[0]), tally_add(&variances, pow(x[2] - 0.6, 2));
        }
        AGREES(means, 0.6);
        NEAR(variances.mean, 0.64, 5.5 * 0.64 * sqrt(2 / variances.count));
    }
}

static void wrapping_keeps_the_angle_and_stays_strictly_inside(void) {
    for (int quarter = -40; quarter <= 40; quarter++) {
        const hmala_real u = REAL(1 + 6 * quarter), x = hmala__wrap(u, 1, 25);
        CHECK(x > 1 && x < 25);
        NEAR(remainder(x - u, 24), 0, 64 * EPSILON);
    }
}

static void test_target(void) {
    RUN(equal_bounds_fix_a_parameter);
    RUN(wrapping_keeps_the_angle_and_stays_strictly_inside);
}
