// The seven linear regressions. The data say which priors apply.
data {
  int N;
  int K;
  matrix[N, K] X;
  vector[N] y;
  int normals; // the first this many coefficients have normal priors
  vector[normals] prior_mean;
  vector[normals] prior_sd;
  int student_intercept; // whether the last has t3(8, 10)
  real sigma_freedom; // 0 for a normal prior
  real sigma_scale; // 0 for a flat one
}
parameters {
  vector[K] beta;
  real<lower=0> sigma;
}
model {
  if (normals > 0) head(beta, normals) ~ normal(prior_mean, prior_sd);
  if (student_intercept) beta[K] ~ student_t(3, 8, 10);
  if (sigma_freedom > 0) sigma ~ student_t(sigma_freedom, 0, sigma_scale);
  else if (sigma_scale > 0) sigma ~ normal(0, sigma_scale);
  y ~ normal_id_glm(X, 0, beta, sigma);
}
