/* Reads the output of examples/fit.c. It checks the best fit against Gauss and Newton's iteration
 * with derivatives worked out by hand, and the draws against quadrature. */
#include "../../examples/support/galaxy.h"
#include "lesson.h"

enum { TOP, BEND, SHARPNESS, DIM };

static const char *const labels[DIM] = {"\ntop ", "\nbend ", "\nsharpness "};

/* Returns the curve for a top of 1, and fills the derivatives of the whole curve. */
static double shape(double *slopes, const double *x, double radius) {
    const double log_ratio = log(x[BEND] / radius), power = exp(x[SHARPNESS] * log_ratio);
    const double height = exp(-log1p(power) / x[SHARPNESS]), share = power / (1 + power);
    slopes[TOP] = height;
    slopes[BEND] = -x[TOP] * height * share / x[BEND];
    slopes[SHARPNESS] = x[TOP] * height * (-log(height) - share * log_ratio) / x[SHARPNESS];
    return height;
}

/* By cofactors. */
static void invert(double inverse[DIM][DIM], double a[DIM][DIM]) {
    double determinant = 0;
    for (int i = 0; i < DIM; i++)
        for (int j = 0; j < DIM; j++)
            inverse[j][i] = a[(i + 1) % DIM][(j + 1) % DIM] * a[(i + 2) % DIM][(j + 2) % DIM] -
                            a[(i + 1) % DIM][(j + 2) % DIM] * a[(i + 2) % DIM][(j + 1) % DIM];
    for (int j = 0; j < DIM; j++) determinant += a[0][j] * inverse[j][0];
    for (int k = 0; k < DIM * DIM; k++) inverse[k / DIM][k % DIM] /= determinant;
}

/* Moves x by one step, and returns chi-square and the covariance where it was. */
static double gauss_newton(double *x, double covariance[DIM][DIM]) {
    double information[DIM][DIM] = {{0}}, score[DIM] = {0}, chi_square = 0;
    for (int row = 0; row < GALAXY_POINTS; row++) {
        const double weight = pow(galaxy[row].error, -2);
        double slopes[DIM];
        const double miss = galaxy[row].speed - x[TOP] * shape(slopes, x, galaxy[row].radius);
        chi_square += weight * miss * miss;
        for (int i = 0; i < DIM; i++) {
            score[i] += weight * miss * slopes[i];
            for (int j = 0; j < DIM; j++) information[i][j] += weight * slopes[i] * slopes[j];
        }
    }
    invert(covariance, information);
    for (int k = 0; k < DIM * DIM; k++) x[k / DIM] += covariance[k / DIM][k % DIM] * score[k % DIM];
    return chi_square;
}

/* The fit may miss by a hundredth of its error. The rest are allowed little more than rounding. */
static int best_fit_matches(const char *text) {
    enum { ITERATIONS = 100 };
    double x[DIM] = {120, 2, 1.5}, covariance[DIM][DIM], chi_square = 0;
    for (int k = 0; k < ITERATIONS; k++) chi_square = gauss_newton(x, covariance);
    int good = is_near("chi-square", number_after(text, "chi-square"), chi_square, 0.006) &&
               number_after(text, ", with") == GALAXY_POINTS - DIM;
    for (int i = 0; i < DIM; i++) {
        const double error = sqrt(covariance[i][i]);
        char *next = NULL;
        good &= is_near(labels[i], strtod(after(text, labels[i]), &next), x[i], error / 100);
        good &= is_near("its error", strtod(next, &next), error, error / 200);
        for (int j = 0; j <= i; j++)
            good &= is_near("a correlation", strtod(next, &next),
                            covariance[i][j] / (error * sqrt(covariance[j][j])), 0.002);
    }
    return good;
}

/* Given the other two, top is normal and far from its bounds, so two points of Gauss and Hermite's
 * rule stand for it. The grid is even in the logs of the others, and fills their bounds. */
static void integrate(moments *truths) {
    enum { STEPS = 200 };
    for (int cell = 0; cell < STEPS * STEPS; cell++) {
        const int across = cell % STEPS, up = cell / STEPS;
        double x[DIM] = {1, 0.1 * pow(500, (across + 0.5) / STEPS),
                         0.5 * pow(40, (up + 0.5) / STEPS)};
        double precision = 0, pull = 0, squares = 0, slopes[DIM];
        for (int row = 0; row < GALAXY_POINTS; row++) {
            const double height = shape(slopes, x, galaxy[row].radius) / galaxy[row].error;
            const double speed = galaxy[row].speed / galaxy[row].error;
            precision += height * height;
            pull += height * speed;
            squares += speed * speed;
        }
        const double sd = 1 / sqrt(precision);
        const double weight =
            x[BEND] * x[SHARPNESS] * sd * exp((pull * pull / precision - squares) / 2);
        for (int side = -1; side <= 1; side += 2) {
            x[TOP] = pull / precision + side * sd;
            for (int i = 0; i < DIM; i++) add_point(&truths[i], weight, x[i]);
        }
    }
}

int main(void) {
    const char *text = read_output();
    moments truths[DIM] = {{0}};
    const char *table = after(text, "mcse");
    int good = best_fit_matches(text) && strstr(text, "freedom\n\n"); /* with no warning between */
    integrate(truths);
    for (int i = 0; i < DIM; i++) good &= row_matches(table, labels[i], &truths[i]);
    return !good;
}
