/* The log densities. Each long number is from R 4: dnorm, dt, dcauchy, dlnorm, dexp, dgamma, dbeta,
 * plogis, dbinom and dpois, with log = TRUE. */
#include "check.h"

typedef ad_var law(ad_tape *t, ad_var y, ad_var a, ad_var b);

static ad_var at(law *f, double y, double a, double b) {
    return f(NULL, NUMBER(y), NUMBER(a), NUMBER(b));
}

static ad_var student(double y, double degrees, double centre, double scale) {
    return ad_student_t_lpdf(NULL, NUMBER(y), NUMBER(degrees), NUMBER(centre), NUMBER(scale));
}

static ad_var exponential(double y, double rate) {
    return ad_exponential_lpdf(NULL, NUMBER(y), NUMBER(rate));
}

static ad_var binomial(int y, int trials, double logit) {
    return ad_binomial_logit_lpmf(NULL, y, trials, NUMBER(logit));
}

static ad_var poisson(int y, double log_mean) {
    return ad_poisson_log_lpmf(NULL, y, NUMBER(log_mean));
}

static void test_continuous_values(void) {
    EXPECT_VALUE(at(ad_normal_lpdf, 1.25, 0.5, 2), -1.6823982137646181);
    EXPECT_VALUE(at(ad_normal_lpdf, -40, 2, 0.5), -3528.2257913526446);
    EXPECT_VALUE(student(1.25, 3.5, 0.5, 2), -1.7712536756684338);
    EXPECT_VALUE(student(-40, 0.5, 2, 0.5), -7.7835244734120703);
    EXPECT_VALUE(student(1.25, 30, 0.5, 2), -1.6929039981392695);
    EXPECT_VALUE(student(2, 1e6, 0, 1), -2.9189367832113398);
    EXPECT_VALUE(at(ad_cauchy_lpdf, 1.25, 0.5, 2), -1.9694534241980646);
    EXPECT_VALUE(at(ad_cauchy_lpdf, -40, 2, 0.5), -9.3133580162902856);
    EXPECT_VALUE(at(ad_lognormal_lpdf, 1.25, 0.5, 2), -1.8448104517261914);
    EXPECT_VALUE(at(ad_lognormal_lpdf, 40, -2, 0.5), -68.641369693638012);
    EXPECT_VALUE(exponential(1.25, 2.5), -2.2087092681258449);
    EXPECT_VALUE(at(ad_gamma_lpdf, 1.25, 3.5, 2), -0.71709959210174123);
    EXPECT_VALUE(at(ad_gamma_lpdf, 0.125, 0.125, 0.5), -0.34905040615393285);
    EXPECT_VALUE(at(ad_gamma_lpdf, 6, 25, 4), -1.1251431086417336);
    EXPECT_VALUE(at(ad_beta_lpdf, 0.25, 3.5, 2), -0.99657760997986511);
    EXPECT_VALUE(at(ad_beta_lpdf, 0.875, 0.25, 0.5), -0.51723720088317227);
    EXPECT_VALUE(at(ad_beta_lpdf, 0.375, 12, 20), 1.5308407814439666);
    conclude("continuous laws match R");
}

static void test_discrete_values(void) {
    EXPECT_VALUE(ad_bernoulli_logit_lpmf(NULL, 1, NUMBER(0.75)), -0.38687100611489994);
    EXPECT_VALUE(ad_bernoulli_logit_lpmf(NULL, 0, NUMBER(0.75)), -1.1368710061148999);
    EXPECT_VALUE(ad_bernoulli_logit_lpmf(NULL, 1, NUMBER(-800)), -800);
    EXPECT_VALUE(binomial(7, 20, -0.75), -1.7291288757333512);
    EXPECT_VALUE(binomial(0, 20, 1.5), -34.028265559655047);
    EXPECT_VALUE(poisson(7, 1.5), -2.5068504314034792);
    EXPECT_VALUE(poisson(0, -2), -0.1353352832366127);
    EXPECT_VALUE(poisson(40, 3.5), -3.4360916734497118);
    conclude("discrete laws match R");
}

/* R gave the Dirichlet as a product of betas, the normal by mahalanobis and determinant, and LKJ in
 * two dimensions as a beta. Correlation matrices of order 3 fill a volume of pi^2 / 2 (Rousseeuw
 * and Molenberghs), and at the identity the factor's Jacobian is 1. */
static void test_multivariate_values(void) {
    const ad_var shares[3] = {NUMBER(0.25), NUMBER(0.125), NUMBER(0.625)};
    const ad_var alpha[3] = {NUMBER(1.5), NUMBER(0.5), NUMBER(3)};
    const ad_var pair[4] = {NUMBER(1), NUMBER(0), NUMBER(0.375), NUMBER(sqrt(1 - 0.375 * 0.375))};
    const double covariance[9] = {4, 1, 0.5, 1, 2, -0.75, 0.5, -0.75, 3};
    ad_var residuals[3] = {NUMBER(1), NUMBER(-0.5), NUMBER(2)}, factor[9], identity[9];
    for (int i = 0; i < 9; i++) factor[i] = NUMBER(covariance[i]), identity[i] = NUMBER(i % 4 == 0);
    ad_cholesky(NULL, factor, factor, 3);
    EXPECT(factor[1].value == 0 && factor[2].value == 0 && factor[5].value == 0);
    EXPECT_VALUE(ad_multi_normal_lpdf(NULL, residuals, factor, 3), -4.9236303257930381);
    EXPECT_VALUE(ad_dirichlet_lpdf(NULL, shares, alpha, 3), 1.4398902762870471);
    EXPECT_VALUE(ad_dirichlet_lpdf(NULL, shares, alpha, 2), -INFINITY);
    EXPECT_VALUE(ad_dirichlet_lpdf(NULL, shares, identity, 3), NAN);
    EXPECT_VALUE(ad_lkj_cholesky_lpdf(NULL, pair, 2, (hmala_real)2.5), -0.39122548002847568);
    EXPECT_VALUE(ad_lkj_cholesky_lpdf(NULL, identity, 3, 1), -log(pow(acos(-1), 2) / 2));
    EXPECT_VALUE(ad_lkj_cholesky_lpdf(NULL, identity, 3, 0), NAN);
    identity[3] = NUMBER(2);
    ad_cholesky(NULL, factor, identity, 3);
    EXPECT_VALUE(ad_multi_normal_lpdf(NULL, residuals, factor, 3), NAN);
    conclude("multivariate laws match known values");
}

static void test_edges(void) {
    law *const scaled[] = {ad_normal_lpdf, ad_cauchy_lpdf, ad_lognormal_lpdf, ad_gamma_lpdf,
                           ad_beta_lpdf};
    const ad_var impossible[] = {at(ad_lognormal_lpdf, 0, 0, 1),
                                 exponential(-1, 1),
                                 at(ad_gamma_lpdf, -1, 1, 1),
                                 at(ad_gamma_lpdf, 0, 2, 1),
                                 at(ad_beta_lpdf, -1, 1, 1),
                                 at(ad_beta_lpdf, 2, 1, 1),
                                 binomial(-1, 3, 1),
                                 binomial(4, 3, 1),
                                 poisson(-1, 0),
                                 poisson(1, -INFINITY)};
    const ad_var certain[] = {exponential(0, 1),         at(ad_gamma_lpdf, 0, 1, 1),
                              at(ad_beta_lpdf, 0, 1, 1), at(ad_beta_lpdf, 1, 1, 1),
                              binomial(3, 3, INFINITY),  binomial(0, 0, 1),
                              poisson(0, -INFINITY)};
    for (int i = 0; i < COUNT(impossible); i++) EXPECT_VALUE(impossible[i], -INFINITY);
    for (int i = 0; i < COUNT(certain); i++) EXPECT_VALUE(certain[i], 0);
    for (int bad = -1; bad <= 0; bad++) {
        for (int i = 0; i < COUNT(scaled); i++) EXPECT_VALUE(at(scaled[i], 0.5, 1, bad), NAN);
        EXPECT_VALUE(student(0.5, bad, 0, 1), NAN);
        EXPECT_VALUE(student(0.5, 3, 0, bad), NAN);
        EXPECT_VALUE(exponential(1, bad), NAN);
        EXPECT_VALUE(at(ad_gamma_lpdf, 0.5, bad, 1), NAN);
        EXPECT_VALUE(at(ad_beta_lpdf, 0.5, bad, 1), NAN);
    }
    conclude("laws are right at and beyond their edges, and NaN for bad parameters");
}

/* p holds a share, two positive numbers and a real. Constant operands take other paths. */
static int laws(ad_tape *t, ad_var *out, const ad_var *p) {
    law *const simple[] = {ad_normal_lpdf, ad_cauchy_lpdf, ad_lognormal_lpdf, ad_gamma_lpdf,
                           ad_beta_lpdf};
    const ad_var third = ad_scale(t, p[0], (hmala_real)0.25), two = NUMBER(2);
    const ad_var shares[3] = {ad_sub(t, p[0], third), third, ad_sub(t, NUMBER(1), p[0])};
    const ad_var alpha[3] = {p[1], two, p[2]};
    ad_var matrix[9] = {p[1], two, two, p[0], p[2], two, p[0], p[0], ad_exp(t, p[1])};
    ad_var residuals[3] = {p[3], two, p[0]};
    int n = 0;
    for (int i = 0; i < COUNT(simple); i++)
        for (int fixed = 0; fixed < 4; fixed++)
            out[n++] = simple[i](t, p[0], fixed & 1 ? two : p[1], fixed & 2 ? two : p[2]);
    out[n++] = ad_student_t_lpdf(t, p[3], p[1], p[0], p[2]);
    out[n++] = ad_student_t_lpdf(t, p[3], ad_scale(t, p[1], 20), p[0], p[2]);
    out[n++] = ad_exponential_lpdf(t, p[1], p[2]);
    out[n++] = ad_bernoulli_logit_lpmf(t, 0, p[3]);
    out[n++] = ad_binomial_logit_lpmf(t, 7, 20, p[3]);
    out[n++] = ad_poisson_log_lpmf(t, 3, p[3]);
    out[n++] = ad_dirichlet_lpdf(t, shares, alpha, 3);
    ad_cholesky(t, matrix, matrix, 3);
    out[n++] = ad_multi_normal_lpdf(t, residuals, matrix, 3);
    out[n++] = ad_lkj_cholesky_lpdf(t, matrix, 3, 3);
    return n;
}

void test_laws(void) {
    static const hmala_real points[2][4] = {{0.375F, 2.5F, 1.75F, -0.75F},
                                            {0.625F, 0.75F, 3, 1.5F}};
    test_continuous_values();
    test_discrete_values();
    test_multivariate_values();
    test_edges();
    for (int i = 0; i < COUNT(points); i++) expect_gradients(laws, points[i], 4);
    conclude("every law's gradient matches differences");
}
