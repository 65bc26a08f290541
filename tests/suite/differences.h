/* Differences, which supply the derivatives that a model lacks. */
#include "agreement.h"

static void differences_follow_the_scale_and_respect_bounds(void) {
    static const double cases[][3] = {
        {0, 1, 1}, {0, 1e-8, 1}, {0, 1e8, 1}, {BY_PRECISION(1e8, 100), 1, 1}, {0, 1, 0.01}};
    for (size_t i = 0; i < 2 * COUNT(cases); i++) {
        const double location = cases[i / 2][0], scale = cases[i / 2][1], t = cases[i / 2][2];
        target subject = product_target(1, wave_family, 1 - t, location + scale * t);
        subject.laws[0].location = location, subject.laws[0].scale = scale;
        subject.lower[0] = REAL(location);
        const hmala_model model = target_model(&subject, (hmala_derivatives)(i % 2));
        hmala_chain *chain = new_chain(0, &model, subject.start, options_for(1, 0));
        CHECK(hmala__require(&chain->walker, hmala__evaluate, HMALA_DERIVATIVES_HESSIAN) &&
              subject.strays == 0);
        NEAR(chain->walker.current.gradient[0] * scale, 0.5403023, BY_PRECISION(1e-6, 1e-3));
        NEAR(chain->walker.current.hessian[0] * scale * scale, -0.841471, BY_PRECISION(1e-6, 1e-2));
    }
}

static void differences_find_cross_terms(void) {
    for (int level = 0; level < 2; level++) {
        target subject = banana_target(2);
        subject.start[0] = 1, subject.start[1] = REAL(0.5);
        const hmala_model model = target_model(&subject, (hmala_derivatives)level);
        hmala_chain *chain = new_chain(0, &model, subject.start, options_for(1, 0));
        const double wanted[4] = {-15, 4, 4, -1};
        CHECK(hmala__require(&chain->walker, hmala__evaluate, HMALA_DERIVATIVES_HESSIAN));
        for (int i = 0; i < 4; i++)
            NEAR(chain->walker.current.hessian[i], wanted[i], BY_PRECISION(1e-5, 0.1));
    }
}

/* They do so only for hmala_step. The paper's steps reject such a point. */
static void zeros_stand_in_for_derivatives_that_fail(void) {
    target subject = product_target(1, faulty_family, HMALA_REJECTED_DERIVATIVES, 0);
    const hmala_model model = target_model(&subject, HMALA_DERIVATIVES_HESSIAN);
    hmala__walker *walker = &new_chain(0, &model, subject.start, options_for(1, 0))->walker;
    hmala__point *point = &walker->proposed;
    point->z[0] = 3;
    CHECK(hmala__evaluate(&walker->target, point, model.derivatives) == hmala__bad_derivatives);
    hmala__enter_frame(walker, hmala__whitened_frame);
    CHECK(hmala__evaluate(&walker->target, point, model.derivatives) == hmala__no_flaw);
    CHECK(point->x[0] > 1 && point->gradient[0] == 0 && point->hessian[0] == 0);
}

static void test_differences(void) {
    RUN(differences_follow_the_scale_and_respect_bounds);
    RUN(differences_find_cross_terms);
    RUN(zeros_stand_in_for_derivatives_that_fail);
}
