/* Fits NIST's nonlinear regressions from both of their starts, by hmala_optimize and by MINPACK's
 * lmdif. No method is given a derivative of the curve. Try --help. */
#include "../../hmala.h"
#include "../../examples/companion.h"
#include "../../examples/support/fail.h"
#include "../nist.h"
#include "../settings.h"
#include "../timing.h"
#include <cminpack-1/cminpack.h>
#include <float.h>
#include <math.h>
#include <string.h>

enum { MOST_DIM = NIST_MOST_PARAMETERS, ATTEMPTS = NIST_PROBLEMS * NIST_STARTS };

/* ---- A problem, as the methods see it ---- */

/* The methods work on NIST's parameters times these factors, which are taken in turn. */
typedef struct units {
    const char *name;
    double factors[2];
} units;

static const units all_units[] = {{"NIST's", {1, 1}},
                                  {"times 1e6", {1e6, 1e6}},
                                  {"times 1e-6", {1e-6, 1e-6}},
                                  {"times each in turn", {1e6, 1e-6}}};
enum { UNITS = sizeof all_units / sizeof *all_units };

static double unit_factor(const units *self, int parameter) { return self->factors[parameter % 2]; }

typedef struct task {
    const nist_problem *problem;
    const units *units;
    double passes;    /* of the curve over all the points */
    double callbacks; /* fewer than the passes if a callback takes differences itself */
} task;

/* The residuals are in units of the certified residual sd. */
static void find_residuals(double *residuals, task *self, const double *x) {
    const nist_problem *problem = self->problem;
    double b[MOST_DIM];
    for (int k = 0; k < problem->dim; k++) b[k] = x[k] / unit_factor(self->units, k);
    for (int i = 0; i < problem->count; i++)
        residuals[i] = (problem->y[i] - problem->curve(b, problem->x[i])) / problem->residual_sd;
    self->passes++;
}

typedef struct fit {
    double x[MOST_DIM], sds[MOST_DIM];
    char warnings[256]; /* in words, or empty */
} fit;

static void add_warning(fit *self, const char *text) {
    const size_t used = strlen(self->warnings);
    snprintf(self->warnings + used, sizeof self->warnings - used, "%s%s", used ? ", " : "", text);
}

/* ---- Ours ---- */

static void add_hmala_warnings(fit *self, unsigned warnings) {
    static const char *const names[] = {
        "RHAT",      "ESS",      "STUCK", "NOT_FINITE", "IMPROPER", "CURVATURE", "ROUNDING",
        "CANCELLED", "GRADIENT", "SIGN",  "MODES",      "TAILS",    "EXPLORE",   "WARMUP"};
    for (unsigned bit = 0; warnings >> bit; bit++)
        if (warnings >> bit & 1)
            add_warning(self, bit < sizeof names / sizeof *names ? names[bit] : "another");
}

static void companion_residuals(double *residuals, double *jacobian, const double *x, void *user) {
    (void)jacobian;
    find_residuals(residuals, user, x);
}

/* The companion makes the model, and finds any Jacobian by central differences. */
static void fit_by_hmala(fit *out, task *job, hmala_derivatives derivatives) {
    double work[AD_LEAST_SQUARES_WORK(NIST_MOST_POINTS, MOST_DIM)];
    ad_least_squares squares = {.dim = job->problem->dim,
                                .rows = job->problem->count,
                                .residuals = companion_residuals,
                                .user = job,
                                .work = work,
                                .capacity = sizeof work / sizeof *work};
    hmala_model model;
    if (ad_least_squares_model(&model, &squares) != HMALA_OK) FAIL("the companion refuses a fit");
    model.derivatives = derivatives;

    const size_t size = hmala_optimize_size(&model, NULL);
    void *memory = must_allocate(size, 1);
    hmala_optimum top;
    const hmala_status status = hmala_optimize(&top, &model, out->x, NULL, memory, size);
    if (status == HMALA_OK) {
        for (int k = 0; k < model.dim; k++) {
            out->x[k] = top.x[k];
            out->sds[k] = sqrt(top.covariance[k * model.dim + k]);
        }
        job->callbacks = (double)top.model_calls;
        add_hmala_warnings(out, top.warnings);
    } else {
        add_warning(out, hmala_status_text(status));
    }
    free(memory);
}

static void fit_by_density(fit *out, task *job) { fit_by_hmala(out, job, HMALA_DERIVATIVES_NONE); }

static void fit_by_gauss_newton(fit *out, task *job) {
    fit_by_hmala(out, job, HMALA_DERIVATIVES_HESSIAN);
}

/* ---- MINPACK ---- */

static int minpack_residuals(void *user, int count, int dim, const double *x, double *residuals,
                             int purpose) {
    (void)count, (void)dim, (void)purpose;
    find_residuals(residuals, user, x);
    return 0;
}

/* The settings are those of lmdif1, with the tolerance that MINPACK recommends. Its limit of
 * 200 (dim + 1) calls is lifted, as that would stop some fits that go on to succeed. */
static void fit_by_minpack(fit *out, task *job) {
    enum { MOST_CALLS = 100000, AUTOMATIC_SCALES = 1, FIRST_RADIUS = 100 };
    enum { LAST_CONVERGED_CODE = 4, OUT_OF_CALLS_CODE = 5 };
    const int dim = job->problem->dim, count = job->problem->count;
    const double tolerance = sqrt(DBL_EPSILON);
    double residuals[NIST_MOST_POINTS], jacobian[NIST_MOST_POINTS * MOST_DIM];
    double scales[MOST_DIM], rotated[MOST_DIM], work[3][MOST_DIM], long_work[NIST_MOST_POINTS];
    int pivots[MOST_DIM], calls = 0;
    const int code =
        lmdif(minpack_residuals, job, count, dim, out->x, residuals, tolerance, tolerance, 0,
              MOST_CALLS, 0, scales, AUTOMATIC_SCALES, FIRST_RADIUS, 0, &calls, jacobian, count,
              pivots, rotated, work[0], work[1], work[2], long_work);
    job->callbacks = calls;
    if (code == 0) FAIL("lmdif refuses its arguments");
    if (code > LAST_CONVERGED_CODE)
        add_warning(out, code == OUT_OF_CALLS_CODE ? "out of calls" : "no further progress");

    /* This turns the last Jacobian's factor into the covariance, with zeros where it is singular.
     */
    covar(dim, jacobian, count, pivots, 0, work[0]);
    int singular = 0;
    for (int k = 0; k < dim; k++) {
        out->sds[k] = sqrt(jacobian[k * count + k]);
        singular |= !(out->sds[k] > 0);
    }
    if (singular) add_warning(out, "singular Jacobian");
}

/* ---- Judging ---- */

/* A fit is solved if its chi-square is within this of the certified one, which puts every parameter
 * within about 0.01 sd. The rule accepts the same curve with its terms in another order. */
static const double most_excess = 1e-4;

/* Three digits. */
static const double most_sd_error = 1e-3;

/* How far chi-square may move when each residual is off by a rounding of its response. That is over
 * most_excess only for Lanczos1, whose residuals are 1e-13. */
static double rounding_allowance(const nist_problem *problem) {
    double sum = 0;
    for (int i = 0; i < problem->count; i++) sum += fabs(problem->y[i]);
    return 2 * DBL_EPSILON * sum / problem->residual_sd;
}

/* The certified parameter that is nearest to a value in size, since terms may have changed places
 * or signs. */
static int counterpart(const nist_problem *problem, double value) {
    int nearest = 0;
    for (int k = 1; k < problem->dim; k++)
        if (fabs(fabs(value) - fabs(problem->certified[k])) <
            fabs(fabs(value) - fabs(problem->certified[nearest])))
            nearest = k;
    return nearest;
}

typedef struct attempt {
    const char *name;
    int start; /* from 0 */
    fit found;
    double passes, callbacks;
    double excess;   /* of chi-square over the certified one */
    double sd_error; /* relative, and the worst of any parameter */
    int solved;
} attempt;

static void judge_fit(attempt *self, const task *job) {
    const nist_problem *problem = job->problem;
    double b[MOST_DIM];
    for (int k = 0; k < problem->dim; k++) {
        const double factor = unit_factor(job->units, k);
        b[k] = self->found.x[k] / factor;
        const double certified_sd = problem->certified_sds[counterpart(problem, b[k])];
        const double error = fabs(self->found.sds[k] / factor / certified_sd - 1);
        self->sd_error = isnan(error) ? HUGE_VAL : fmax(self->sd_error, error);
    }
    self->excess = (nist_squares(problem, b) - problem->residual_squares) /
                   (problem->residual_sd * problem->residual_sd);
    self->solved = self->excess <= fmax(most_excess, rounding_allowance(problem));
}

/* ---- The tables ---- */

typedef struct method {
    const char *name;
    void (*run)(fit *out, task *job); /* out->x holds the start */
    int has_nist_sds; /* NIST's are from the Gauss-Newton Hessian, and not from the true one. */
} method;

static const method methods[] = {{"ours, from the log density", fit_by_density, 0},
                                 {"ours, with Gauss-Newton", fit_by_gauss_newton, 1},
                                 {"MINPACK's lmdif", fit_by_minpack, 1}};
enum { METHODS = sizeof methods / sizeof *methods };

/* One method in one set of units, from every start. */
typedef struct series {
    const method *method;
    const units *units;
    attempt attempts[ATTEMPTS];
    int count;
} series;

static void try_problem(series *self, const nist_problem *problem) {
    for (int start = 0; start < NIST_STARTS; start++) {
        attempt *next = self->attempts + self->count++;
        task job = {.problem = problem, .units = self->units};
        *next = (attempt){.name = problem->name, .start = start};
        for (int k = 0; k < problem->dim; k++)
            next->found.x[k] = problem->starts[start][k] * unit_factor(self->units, k);
        self->method->run(&next->found, &job);
        next->passes = job.passes;
        next->callbacks = job.callbacks;
        judge_fit(next, &job);
    }
}

static void print_totals(const series *self) {
    double passes[ATTEMPTS], callbacks[ATTEMPTS];
    int solved = 0, right_sds = 0, false_alarms = 0, silent_failures = 0;
    for (int i = 0; i < self->count; i++) {
        const attempt *one = self->attempts + i;
        const int warned = one->found.warnings[0] != '\0';
        passes[i] = one->passes;
        callbacks[i] = one->callbacks;
        solved += one->solved;
        right_sds += one->solved && one->sd_error <= most_sd_error;
        false_alarms += one->solved && warned;
        silent_failures += !one->solved && !warned;
    }
    printf("| %s | %s | %d | %.0f | %.0f | %d | %d | %d |\n", self->method->name, self->units->name,
           solved, median(passes, (size_t)self->count), median(callbacks, (size_t)self->count),
           right_sds, false_alarms, silent_failures);
}

static const char *outcome_of(const attempt *one, const method *by) {
    if (!one->solved) return "not solved";
    if (by->has_nist_sds && one->sd_error > most_sd_error) return "sds off";
    return one->found.warnings[0] ? "solved, warned" : NULL;
}

/* Lists the attempts that fell short in any way, or all of them. */
static void print_attempts(const series *self, int all) {
    for (const attempt *one = self->attempts; one < self->attempts + self->count; one++) {
        const char *fault = outcome_of(one, self->method);
        if (!fault && !all) continue;
        printf("| %s | %s | %s, %d | %s | %.0f | %.2g | %.2g | %s |\n", self->method->name,
               self->units->name, one->name, one->start + 1, fault ? fault : "solved", one->passes,
               one->excess, one->sd_error, one->found.warnings[0] ? one->found.warnings : "none");
    }
}

enum { SERIES = METHODS * UNITS };

static void print_tables(const series *table, int verbose) {
    printf(
        "NIST's %d starts. One is solved if chi-square ends within %g of the certified value, or "
        "within\nits own rounding. A pass is the curve at every point, and those for differences "
        "count. NIST's sds are\nfrom the Gauss-Newton Hessian, so the true one, which the log "
        "density gives, need not match them.\n\n",
        table->count, most_excess);
    puts("| method | parameters | solved | median passes | median callbacks "
         "| certified sds to three digits | solved, warned | not solved, unwarned |\n"
         "| --- | --- | --- | --- | --- | --- | --- | --- |");
    for (int i = 0; i < SERIES; i++) print_totals(table + i);
    puts("\n| method | parameters | problem, start | outcome | passes | excess chi-square "
         "| worst error of an sd | warnings |\n| --- | --- | --- | --- | --- | --- | --- | --- |");
    for (int i = 0; i < SERIES; i++) print_attempts(table + i, verbose);
}

static void try_named(series *table, const settings *given, const char *name) {
    nist_problem problem;
    nist_read(&problem, given->nist, name);
    for (int i = 0; i < SERIES; i++) try_problem(table + i, &problem);
}

int main(int argc, char **argv) {
    const settings given = settings_read(argc, argv, SETTING_NIST | SETTING_VERBOSE);
    const int problems = given.name_count > 0 ? given.name_count : NIST_PROBLEMS;
    if (given.seeds) FAIL("these fits use no seeds");
    if (problems > NIST_PROBLEMS) FAIL("there are only %d problems to name", NIST_PROBLEMS);
    series *table = must_allocate(SERIES, sizeof *table);
    for (int i = 0; i < SERIES; i++) {
        table[i].method = methods + i / UNITS;
        table[i].units = all_units + i % UNITS;
    }
    for (int i = 0; i < problems; i++)
        try_named(table, &given, given.name_count > 0 ? given.names[i] : nist_name(i));
    print_tables(table, (given.flags & SETTING_VERBOSE) != 0);
    free(table);
    return 0;
}
