/* Choosing the bounds to map. */
#ifndef TEST_BOUNDS_H
#define TEST_BOUNDS_H

#include "agreement.h"

/* How many of so many chains with no gradient leave both lower bounds unmapped. */
static int chains_that_unmap(target subject, int chains) {
    const hmala_model model = target_model(&subject, HMALA_DERIVATIVES_NONE);
    int count = 0;
    for (int seed = 1; seed <= chains; seed++) {
        hmala_chain *chain = new_chain(0, &model, subject.start, options_for(seed, 0));
        take_steps(chain, hmala_default_options().warmup);
        count += chain->walker.target.axes[0].unmapped && chain->walker.target.axes[1].unmapped;
    }
    return count;
}

/* The logs of the two parameters are correlated normals. It has no derivatives. */
static double lognormal_joint(const target *self, const double *x, double *gradient,
                              double *hessian) {
    const double logs[2] = {log(x[0]), log(x[1])};
    return product_joint(self, logs, gradient, hessian) - logs[0] - logs[1];
}

static void a_logarithm_is_dropped_only_where_it_bends_a_ridge(void) {
    enum { CHAINS = 12 };
    target curved = positive_ridge();
    curved.joint = lognormal_joint;
    CHECK(chains_that_unmap(positive_ridge(), CHAINS) >= CHAINS - 2);
    CHECK(chains_that_unmap(curved, CHAINS) == 0);
}

static void a_ridge_with_unmapped_bounds_is_right(void) { check_defaults(positive_ridge(), 2); }

static void test_bounds(void) {
    RUN(a_logarithm_is_dropped_only_where_it_bends_a_ridge);
    RUN_LONG(a_ridge_with_unmapped_bounds_is_right);
}

#endif
