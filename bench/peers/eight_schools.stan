data {
  int J;
  vector[J] y;
  vector[J] sigma;
}
parameters {
  vector[J] z;
  real mu;
  real<lower=0> tau;
}
model {
  z ~ std_normal();
  mu ~ normal(0, 5);
  tau ~ cauchy(0, 5);
  y ~ normal(mu + tau * z, sigma);
}
generated quantities {
  vector[J] theta = mu + tau * z;
}
