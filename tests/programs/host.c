/* A host program, in C or C++, that has taken some common names and includes the header twice.
 * Compiled twice under HMALA_STATIC, with SECOND_FILE for one of them, it makes one program. */
#include <float.h>
#include <limits.h>
#include <math.h>
#include <stdio.h>
#include <string.h>

#define near
#define far
#define small char
#define min(a, b) ((a) < (b) ? (a) : (b))
#define max(a, b) ((a) > (b) ? (a) : (b))
#define I 0

#include "../../hmala.h"
#define HMALA_IMPLEMENTATION
#include "../../hmala.h"

int second_file(void);

static hmala_real log_density(const hmala_real *x, hmala_real *gradient, hmala_real *hessian,
                              void *user) {
    (void)gradient, (void)hessian, (void)user;
    return -((x[0] - 3) * (x[0] - 3) + x[1] * x[1] + x[2] * x[2]) / 2;
}

#ifdef HMALA_NO_LEAN
static const int with_lean = 0;
#else
static const int with_lean = 1;
#endif
#ifdef HMALA_NO_EXPLORE
static const int with_explore = 0;
#else
static const int with_explore = 1;
#endif
#ifdef HMALA_NO_LOCAL
static const int with_local = 0;
#else
static const int with_local = 1;
#endif

static unsigned char memory[1 << 19];
static const hmala_real start[3] = {0, 0, 0};

static hmala_model normal_model(void) {
    hmala_model model; /* C++11 has no designated initialisers */
    memset(&model, 0, sizeof model);
    model.dim = 3, model.log_density = log_density;
    return model;
}

/* The options work if the build has their feature, and else are refused by the switch's name. */
static int follows_switch(hmala_options options, int built, const char *name) {
    const hmala_model model = normal_model();
    const hmala_status wanted = built ? HMALA_OK : HMALA_ERROR_OPTION;
    hmala_plan plan = hmala_default_plan();
    hmala_chain *chain = NULL;
    hmala_report report;
    char text[256];
    plan.options = options, plan.chains = 1, plan.draws = 10;
    return hmala_chain_init(&chain, &model, start, &options, memory, sizeof memory) == wanted &&
           hmala_sample(&report, &model, start, &plan, memory, sizeof memory) == wanted &&
           hmala_explain(text, sizeof text, &model, start, &plan) == wanted &&
           (built || strstr(text, name));
}

/* A tuning is the other way to ask for local curvature. The paper's step is in every build. */
static int tuning_follows_switch(void) {
    const hmala_model model = normal_model();
    hmala_chain *chain = NULL;
    hmala_tuning tuning;
    if (hmala_chain_init(&chain, &model, start, NULL, memory, sizeof memory) != HMALA_OK ||
        hmala_chain_get_tuning(chain, &tuning) != HMALA_OK)
        return 0;
    tuning.curvature = HMALA_CURVATURE_LOCAL;
    return hmala_chain_set_tuning(chain, &tuning) == (with_local ? HMALA_OK : HMALA_ERROR_OPTION) &&
           hmala_step_hmala(chain, 1) == HMALA_OK && 10 * hmala_chain_stats(chain)->acceptance > 9;
}

static int follows_switches(void) {
    hmala_options lean = hmala_default_options(), explore = lean, local = lean;
    lean.lean = explore.explore = 1;
    local.curvature = HMALA_CURVATURE_LOCAL;
    return follows_switch(lean, with_lean, "HMALA_NO_LEAN") &&
           follows_switch(explore, with_explore, "HMALA_NO_EXPLORE") &&
           follows_switch(local, with_local, "HMALA_NO_LOCAL") && tuning_follows_switch();
}

static int samples_rightly(void) {
    const hmala_model model = normal_model();
    hmala_plan plan = hmala_default_plan();
    hmala_report report;
    if (with_local) plan.options.curvature = HMALA_CURVATURE_LOCAL;
    return hmala_sample(&report, &model, start, &plan, memory, sizeof memory) == HMALA_OK &&
           !report.warnings && fabs(report.summaries->mean - 3) < 5 * report.summaries->mcse;
}

static int works(void) { return samples_rightly() && follows_switches(); }

#ifdef SECOND_FILE
int second_file(void) { return works(); }
#elif defined(HMALA_STATIC)
int main(void) { return !works() || !second_file(); }
#else
int main(void) { return !works(); }
#endif
