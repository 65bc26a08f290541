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

static int samples_rightly(void) {
    static unsigned char memory[1 << 19];
    const hmala_real start[3] = {0, 0, 0};
    hmala_plan plan = hmala_default_plan();
    hmala_report report;
    hmala_model model; /* C++11 has no designated initialisers */
    memset(&model, 0, sizeof model);
    model.dim = 3, model.log_density = log_density;
    plan.options.curvature = HMALA_CURVATURE_LOCAL;
    return hmala_sample(&report, &model, start, &plan, memory, sizeof memory) == HMALA_OK &&
           !report.warnings && fabs(report.summaries->mean - 3) < 5 * report.summaries->mcse;
}

#ifdef SECOND_FILE
int second_file(void) { return samples_rightly(); }
#elif defined(HMALA_STATIC)
int main(void) { return !samples_rightly() || !second_file(); }
#else
int main(void) { return !samples_rightly(); }
#endif
