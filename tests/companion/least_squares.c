/* The model made from residuals, against derivatives worked out by hand. */
#include "check.h"

enum { HEIGHT, CENTRE, WIDTH, BASE, PEAK_DIM };
enum { PEAK_ROWS = 21, PEAK_WORK = AD_LEAST_SQUARES_WORK(PEAK_ROWS, PEAK_DIM) };

/* A Gaussian peak on a base, measured at times about origin. */
typedef struct peak {
    hmala_real x[PEAK_DIM];
    double origin, time_unit, height_unit;
    double grain; /* if not 0, the curve is rounded to multiples of this many height units */
    const hmala_real *lower, *upper;
    int calls, strays; /* of the residuals, and those of them that were not inside the bounds */
} peak;

static const peak plain_peak = {{3, 0.25F, 1.5F, 0.5F}, 0, 1, 1, 0, NULL, NULL, 0, 0};

/* Returns a residual, and fills its derivatives. */
static double peak_row(double *slopes, const peak *self, const hmala_real *x, int row) {
    const double time = self->origin + self->time_unit * (row - 10) / 2;
    const double measured = self->height_unit * (2 + sin(row));
    const double error = self->height_unit / (4 + row % 3);
    const double z = (time - x[CENTRE]) / x[WIDTH], bell = exp(-z * z / 2);
    const double curve = x[HEIGHT] * bell + x[BASE], grain = self->grain * self->height_unit;
    slopes[HEIGHT] = bell / error;
    slopes[CENTRE] = x[HEIGHT] * bell * z / x[WIDTH] / error;
    slopes[WIDTH] = slopes[CENTRE] * z;
    slopes[BASE] = 1 / error;
    return ((grain > 0 ? grain * round(curve / grain) : curve) - measured) / error;
}

static void peak_residuals(hmala_real *residuals, hmala_real *jacobian, const hmala_real *x,
                           void *user) {
    peak *self = user;
    self->calls++;
    for (int j = 0; self->lower && j < PEAK_DIM; j++)
        self->strays += x[j] != self->x[j] && !(x[j] > self->lower[j] && x[j] < self->upper[j]);
    for (int row = 0; row < PEAK_ROWS; row++) {
        double slopes[PEAK_DIM];
        residuals[row] = (hmala_real)peak_row(slopes, self, x, row);
        for (int j = 0; jacobian && j < PEAK_DIM; j++)
            jacobian[row * PEAK_DIM + j] += (hmala_real)slopes[j];
    }
}

typedef struct quadratic {
    double value, gradient[PEAK_DIM], hessian[PEAK_DIM][PEAK_DIM];
} quadratic;

/* A fixed parameter has no derivatives. */
static quadratic by_hand(const peak *self) {
    quadratic sums = {0, {0}, {{0}}};
    for (int row = 0; row < PEAK_ROWS; row++) {
        double slopes[PEAK_DIM];
        const double residual = peak_row(slopes, self, self->x, row);
        for (int j = 0; self->lower && j < PEAK_DIM; j++)
            if (self->lower[j] == self->upper[j]) slopes[j] = 0;
        sums.value -= residual * residual / 2;
        for (int j = 0; j < PEAK_DIM; j++) {
            sums.gradient[j] -= residual * slopes[j];
            for (int k = 0; k < PEAK_DIM; k++) sums.hessian[j][k] -= slopes[j] * slopes[k];
        }
    }
    return sums;
}

/* The tolerance is relative to the lengths of the residuals and of the Jacobian's columns. Returns
 * how many calls the derivatives took. The work starts as NaN, and has one real to spare. */
static int expect_derivatives(peak self, int has_jacobian, double tolerance) {
    hmala_real work[PEAK_WORK + 1], gradient[PEAK_DIM] = {0}, hessian[PEAK_DIM * PEAK_DIM] = {0};
    ad_least_squares problem = {PEAK_DIM,   PEAK_ROWS,  peak_residuals, has_jacobian, &self,
                                self.lower, self.upper, work,           PEAK_WORK};
    const quadratic truth = by_hand(&self);
    hmala_model model = {0};
    for (int i = 0; i <= PEAK_WORK; i++) work[i] = NAN;
    EXPECT(ad_least_squares_model(&model, &problem) == HMALA_OK);
    if (!model.log_density) return 0;
    EXPECT(model.dim == PEAK_DIM && model.derivatives == HMALA_DERIVATIVES_HESSIAN);
    EXPECT(model.lower == self.lower && model.upper == self.upper);
    EXPECT_VALUE(ad_const(model.log_density(self.x, NULL, NULL, model.user)), truth.value);
    EXPECT(self.calls == 1);
    EXPECT_VALUE(ad_const(model.log_density(self.x, gradient, hessian, model.user)), truth.value);
    for (int j = 0; j < PEAK_DIM; j++) {
        const double allowance = tolerance * sqrt(-truth.hessian[j][j]);
        EXPECT(fabs(gradient[j] - truth.gradient[j]) <= allowance * sqrt(-2 * truth.value));
        for (int k = 0; k < PEAK_DIM; k++)
            EXPECT(fabs(hessian[j * PEAK_DIM + k] - truth.hessian[j][k]) <=
                   allowance * sqrt(-truth.hessian[k][k]));
    }
    EXPECT(self.strays == 0 && isnan(work[PEAK_WORK]));
    return self.calls - 1;
}

/* Central differences can reach EPSILON^(2/3). This is 4e-9 in double, and 2e-3 in float. */
static double differenced(void) { return 100 * pow(EPSILON, 2.0 / 3); }

static void test_units(void) {
    const double unit = EPSILON < 1e-10 ? 1e-34 : 1e-12;
    peak scaled = plain_peak, dated = plain_peak;
    scaled.time_unit = unit, scaled.height_unit = 1 / unit;
    scaled.x[CENTRE] *= (hmala_real)unit, scaled.x[WIDTH] *= (hmala_real)unit;
    scaled.x[HEIGHT] /= (hmala_real)unit, scaled.x[BASE] /= (hmala_real)unit;
    EXPECT(expect_derivatives(scaled, 0, differenced()) == 1 + 2 * PEAK_DIM);
    dated.origin = EPSILON < 1e-10 ? 2460000 : 2000;
    dated.x[CENTRE] += (hmala_real)dated.origin;
    expect_derivatives(dated, 0, differenced());
    for (int power = 2; power < 330; power += 1 + power / 4) {
        peak near_zero = plain_peak;
        near_zero.x[CENTRE] = near_zero.x[BASE] = (hmala_real)pow(10, -power);
        expect_derivatives(near_zero, 0, differenced());
    }
    conclude("differences hold in any units, at a distant origin, and at and near zero");
}

static void test_bounds(void) {
    const hmala_real hair = (hmala_real)(8 * EPSILON);
    const hmala_real lower[PEAK_DIM] = {3 - hair, -INFINITY, 1.5F, 0.499F};
    const hmala_real upper[PEAK_DIM] = {INFINITY, 0.25F + hair, 1.5F, 0.501F};
    peak bounded = plain_peak;
    bounded.lower = lower, bounded.upper = upper;
    expect_derivatives(bounded, 0, differenced());
    conclude("differences stay inside the bounds, and leave a fixed parameter alone");
}

/* The usual step in double would move this curve by less than its grain. */
static void test_noise(void) {
    peak rough = plain_peak, flat = plain_peak;
    rough.grain = 1e-5;
    expect_derivatives(rough, 0, 0.01);
    flat.x[HEIGHT] = 0;
    EXPECT(expect_derivatives(flat, 0, differenced()) < 30);
    conclude("differences outgrow a model's noise, and give up on a parameter with no effect");
}

static void test_refusals(void) {
    hmala_real work[PEAK_WORK], gradient[PEAK_DIM] = {0};
    peak self = plain_peak;
    const ad_least_squares sound = {PEAK_DIM, PEAK_ROWS, peak_residuals, 0,        &self,
                                    NULL,     NULL,      work,           PEAK_WORK};
    ad_least_squares problems[] = {sound, sound, sound, sound, sound, sound};
    static const hmala_status statuses[] = {HMALA_ERROR_NULL,      HMALA_ERROR_NULL,
                                            HMALA_ERROR_DIMENSION, HMALA_ERROR_DIMENSION,
                                            HMALA_ERROR_MEMORY,    HMALA_OK};
    hmala_model model = {0};
    problems[0].residuals = NULL, problems[1].work = NULL;
    problems[2].dim = 0, problems[3].rows = -1;
    problems[4].capacity--;
    for (int i = 0; i < COUNT(problems); i++) {
        EXPECT(model.dim == 0);
        EXPECT(ad_least_squares_model(&model, &problems[i]) == statuses[i]);
    }
    self.x[BASE] = NAN;
    EXPECT(model.log_density && isnan(model.log_density(self.x, gradient, NULL, model.user)));
    EXPECT(self.calls == 1);
    conclude("a bad problem is refused, and a NaN residual rejects its point at once");
}

void test_least_squares(void) {
    EXPECT(expect_derivatives(plain_peak, 1, 20 * EPSILON) == 1);
    conclude("residuals with a Jacobian give chi-square, its gradient and Gauss-Newton's Hessian");
    EXPECT(expect_derivatives(plain_peak, 0, differenced()) == 1 + 2 * PEAK_DIM);
    conclude("residuals alone give the same, in two more calls for each parameter");
    test_units();
    test_bounds();
    test_noise();
    test_refusals();
}
