/* Windows: the fit and the kernel that they leave. */
#ifndef TEST_WINDOWS_H
#define TEST_WINDOWS_H

#include "agreement.h"

static void each_curvature_can_be_fixed_at_each_level(void) {
    target subject = regression_target(3, 20, 1, 1);
    for (int i = 0; i < 9; i++) {
        const experiment how = {
            tuned_step, 0, (hmala_derivatives)(i % 3), (hmala_curvature)(1 + i / 3), 500, 2};
        const hmala_model model = target_model(&subject, how.derivatives);
        hmala_options options = options_for(1, 0);
        hmala_tuning tuning;
        if (i % 3 == 0) check_chains(&subject, how, REPLICATES, 3);
        options.curvature = how.curvature;
        hmala_chain *chain = new_chain(0, &model, subject.start, options);
        take_steps(chain, options.warmup);
        memset(subject.calls, 0, sizeof subject.calls);
        take_steps(chain, 50);
        CHECK(hmala_chain_get_tuning(chain, &tuning) == HMALA_OK &&
              tuning.curvature == how.curvature);
        for (int order = i / 3 + 1; order < 3; order++) CHECK(subject.calls[order] == 0);
    }
}

static hmala_tuning tuning_after(int slot, target *subject, hmala_derivatives level, int warmup,
                                 hmala_chain **chain) {
    const hmala_model model = target_model(subject, level);
    hmala_options options = options_for(warmup, 0);
    hmala_tuning tuning;
    options.warmup = warmup;
    *chain = new_chain(slot, &model, subject->start, options);
    take_steps(*chain, warmup);
    REQUIRE(hmala_chain_get_tuning(*chain, &tuning) == HMALA_OK);
    return tuning;
}

static void warm_up_chooses_by_the_shape_of_the_target(void) {
    target gaussian = gaussian_target(8, 0.9), heavy = product_target(30, student_family, 5, 0);
    hmala_chain *chain = NULL;
    int independent = 0;
    for (int warmup = 200; warmup < 203; warmup++) { /* about one chain in 50 takes paths */
        const hmala_tuning easy =
            tuning_after(0, &gaussian, HMALA_DERIVATIVES_NONE, warmup, &chain);
        independent +=
            easy.curvature == HMALA_CURVATURE_FITTED && easy.moves == 1 && easy.delta == 16;
        NEAR(easy.factor[8] * easy.factor[0], 0.9, 0.01);
    }
    CHECK(independent >= 2);
    CHECK(tuning_after(0, &heavy, HMALA_DERIVATIVES_HESSIAN, 200, &chain).curvature ==
          HMALA_CURVATURE_FROZEN);
}

static void every_warm_up_length_leaves_a_valid_tuning(void) {
    for (int warmup = 0; warmup <= 200; warmup++) {
        target subject = warmup % 2 ? regression_target(3, 8, 50, 1) : banana_target(1);
        hmala_chain *chain = NULL;
        const hmala_tuning tuning =
            tuning_after(0, &subject, (hmala_derivatives)(warmup % 3), warmup, &chain);
        CHECK(isfinite(tuning.delta) && tuning.delta > 0 && tuning.factor[0] > 0);
        OK(hmala_chain_set_tuning(chain, &tuning));
    }
}

static long nan_at_call;

static double hiccup_joint(const target *self, const double *x, double *gradient, double *hessian) {
    const double value = product_joint(self, x, gradient, hessian);
    return self->calls[0] + self->calls[1] == nan_at_call ? (double)NAN : value;
}

static void one_nan_in_warm_up_does_no_harm(void) {
    int slow = 0;
    for (nan_at_call = 2; nan_at_call < 300; nan_at_call++) {
        target subject = gaussian_target(2, 0.8);
        hmala_chain *chain = NULL;
        subject.joint = hiccup_joint, subject.start[0] = 30;
        const hmala_tuning tuning =
            tuning_after(0, &subject, (hmala_derivatives)(nan_at_call % 2), 200, &chain);
        NEAR(tuning.center[0], 0, 0.3); /* a window of 14 draws alone would have this error */
        NEAR(tuning.factor[3], 0.6, 0.1);
        CHECK(tuning.delta > 1 || chain->sampler->kernel.moves == 0); /* a mixture counts as slow */
        slow += tuning.moves > 2;
    }
    CHECK(slow <= 8); /* with no NaN at all, about one warm-up in 600 chooses more moves */
}

static void test_windows(void) {
    RUN_LONG(each_curvature_can_be_fixed_at_each_level);
    RUN(warm_up_chooses_by_the_shape_of_the_target);
    RUN_LONG(every_warm_up_length_leaves_a_valid_tuning);
    RUN(one_nan_in_warm_up_does_no_harm);
}

#endif
