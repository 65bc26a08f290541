/* The curves of NIST's nonlinear regression problems, and a reader of their files. */
#include "nist.h"
#include "../examples/support/fail.h"
#include <math.h>
#include <string.h>

#define PI 3.14159265358979323846

/* ---- The curves, each named for its shape ---- */

static double square(double x) { return x * x; }

static double shifted_power(const double *b, const double *x) {
    return b[0] * pow(b[1] + *x, -1 / b[2]);
}

static double saturation(const double *b, const double *x) { return -b[0] * expm1(-b[1] * *x); }

static double decay_over_line(const double *b, const double *x) {
    return exp(-b[0] * *x) / (b[1] + b[2] * *x);
}

static double power(const double *b, const double *x) { return b[0] * pow(*x, b[1]); }

static double cycle(double period, const double *amplitudes, double x) {
    const double angle = 2 * PI * x / period;
    return amplitudes[0] * cos(angle) + amplitudes[1] * sin(angle);
}

static double three_cycles(const double *b, const double *x) {
    return b[0] + cycle(12, b + 1, *x) + cycle(b[3], b + 4, *x) + cycle(b[6], b + 7, *x);
}

static double one_peak(const double *b, const double *x) {
    return b[0] / b[1] * exp(-square((*x - b[2]) / b[1]) / 2);
}

static double decay_and_two_peaks(const double *b, const double *x) {
    return b[0] * exp(-b[1] * *x) + b[2] * exp(-square((*x - b[3]) / b[4])) +
           b[5] * exp(-square((*x - b[6]) / b[7]));
}

static double cubic_ratio(const double *b, const double *x) {
    const double t = *x;
    return (b[0] + t * (b[1] + t * (b[2] + t * b[3]))) / (1 + t * (b[4] + t * (b[5] + t * b[6])));
}

static double quadratic_ratio(const double *b, const double *x) {
    const double t = *x;
    return (b[0] + t * (b[1] + t * b[2])) / (1 + t * (b[3] + t * b[4]));
}

static double three_decays(const double *b, const double *x) {
    return b[0] * exp(-b[1] * *x) + b[2] * exp(-b[3] * *x) + b[4] * exp(-b[5] * *x);
}

static double monic_ratio(const double *b, const double *x) {
    const double t = *x;
    return b[0] * t * (t + b[1]) / (t * (t + b[2]) + b[3]);
}

static double thermistor(const double *b, const double *x) {
    return b[0] * exp(b[1] / (*x + b[2]));
}

static double level_and_two_decays(const double *b, const double *x) {
    return b[0] + b[1] * exp(-b[3] * *x) + b[2] * exp(-b[4] * *x);
}

static double square_saturation(const double *b, const double *x) {
    return b[0] * (1 - 1 / square(1 + b[1] * *x / 2));
}

static double root_saturation(const double *b, const double *x) {
    return b[0] * (1 - 1 / sqrt(1 + 2 * b[1] * *x));
}

static double hyperbola(const double *b, const double *x) {
    return b[0] * b[1] * *x / (1 + b[1] * *x);
}

/* The predictors are a time and a temperature. */
static double degradation(const double *b, const double *x) {
    return b[0] - b[1] * x[0] * exp(-b[2] * x[1]);
}

static double logistic(const double *b, const double *x) {
    return b[0] / (1 + exp(b[1] - b[2] * *x));
}

static double richards(const double *b, const double *x) {
    return b[0] * exp(-log1p(exp(b[1] - b[2] * *x)) / b[3]);
}

static double line_and_arctangent(const double *b, const double *x) {
    return b[0] - b[1] * *x - atan(b[2] / (*x - b[3])) / PI;
}

typedef struct named_curve {
    const char *name;
    nist_curve_fn *curve;
    int dim;
} named_curve;

static const named_curve curves[NIST_PROBLEMS] = {
    {"Bennett5", shifted_power, 3},
    {"BoxBOD", saturation, 2},
    {"Chwirut1", decay_over_line, 3},
    {"Chwirut2", decay_over_line, 3},
    {"DanWood", power, 2},
    {"Eckerle4", one_peak, 3},
    {"ENSO", three_cycles, 9},
    {"Gauss1", decay_and_two_peaks, 8},
    {"Gauss2", decay_and_two_peaks, 8},
    {"Gauss3", decay_and_two_peaks, 8},
    {"Hahn1", cubic_ratio, 7},
    {"Kirby2", quadratic_ratio, 5},
    {"Lanczos1", three_decays, 6},
    {"Lanczos2", three_decays, 6},
    {"Lanczos3", three_decays, 6},
    {"MGH09", monic_ratio, 4},
    {"MGH10", thermistor, 3},
    {"MGH17", level_and_two_decays, 5},
    {"Misra1a", saturation, 2},
    {"Misra1b", square_saturation, 2},
    {"Misra1c", root_saturation, 2},
    {"Misra1d", hyperbola, 2},
    {"Nelson", degradation, 3},
    {"Rat42", logistic, 3},
    {"Rat43", richards, 4},
    {"Roszman1", line_and_arctangent, 4},
    {"Thurber", cubic_ratio, 7},
};

const char *nist_name(int index) { return curves[index].name; }

double nist_squares(const nist_problem *problem, const double *b) {
    double squares = 0;
    for (int i = 0; i < problem->count; i++)
        squares += square(problem->y[i] - problem->curve(b, problem->x[i]));
    return squares;
}

/* ---- The files ---- */

/* A place in the text of a file. */
typedef struct reader {
    const char *path, *at;
} reader;

static void skip_past(reader *file, const char *label) {
    const char *found = strstr(file->at, label);
    if (!found) FAIL("%s lacks \"%s\"", file->path, label);
    file->at = found + strlen(label);
}

static double next_number(reader *file) {
    char *end = NULL;
    const double number = strtod(file->at, &end);
    if (end == file->at) FAIL("%s has too few numbers", file->path);
    file->at = end;
    return number;
}

static double number_after(reader *file, const char *label) {
    skip_past(file, label);
    return next_number(file);
}

static void read_fit(nist_problem *problem, reader *file) {
    skip_past(file, "Start 2");
    for (int i = 0; i < problem->dim; i++) {
        skip_past(file, "=");
        for (int k = 0; k < NIST_STARTS; k++) problem->starts[k][i] = next_number(file);
        problem->certified[i] = next_number(file);
        problem->certified_sds[i] = next_number(file);
    }
    problem->residual_squares = number_after(file, "Residual Sum of Squares:");
    problem->residual_sd = number_after(file, "Residual Standard Deviation:");
}

static void read_points(nist_problem *problem, reader *file) {
    const int is_nelson = problem->curve == degradation;
    const double count = number_after(file, "Number of Observations:");
    if (!(count >= 1 && count <= NIST_MOST_POINTS))
        FAIL("%s has %g points, not 1 to %d", file->path, count, NIST_MOST_POINTS);
    problem->count = (int)count;
    skip_past(file, "Data:");
    skip_past(file, "\n");
    for (int i = 0; i < problem->count; i++) {
        const double response = next_number(file);
        problem->y[i] = is_nelson ? log(response) : response;
        problem->x[i][0] = next_number(file);
        if (is_nelson) problem->x[i][1] = next_number(file);
    }
}

/* The certified values have 11 digits. Lanczos1 fits its data so nearly that their rounding is
 * most of its residual, hence the allowance for each point. */
static void check_residuals(const nist_problem *problem, const char *path) {
    const double found = nist_squares(problem, problem->certified);
    const double allowed = 1e-8 * problem->residual_squares + 1e-20 * problem->count;
    if (!(fabs(found - problem->residual_squares) <= allowed))
        FAIL("%s certifies a sum of squares of %.10g, but its data give %.10g", path,
             problem->residual_squares, found);
}

void nist_read(nist_problem *problem, const char *folder, const char *name) {
    enum { LONGEST_FILE = 1 << 16 };
    const named_curve *named = curves;
    while (named < curves + NIST_PROBLEMS && strcmp(named->name, name) != 0) named++;
    if (named == curves + NIST_PROBLEMS) FAIL("NIST has no problem called %s", name);
    if (!folder || !*folder) FAIL("%s needs NIST's files: give NIST=DIR", name);

    char path[4096];
    snprintf(path, sizeof path, "%s/%s.dat", folder, name);
    FILE *stream = fopen(path, "rb");
    if (!stream) FAIL("cannot open %s: bench/README.md says how to get it", path);
    char *text = must_allocate(LONGEST_FILE, 1);
    if (fread(text, 1, LONGEST_FILE, stream) == LONGEST_FILE) FAIL("%s is too long", path);
    fclose(stream);

    reader file = {path, text};
    *problem = (nist_problem){.name = named->name, .curve = named->curve, .dim = named->dim};
    read_fit(problem, &file);
    read_points(problem, &file);
    check_residuals(problem, path);
    free(text);
}
