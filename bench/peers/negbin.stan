// The same tabulated likelihood as the C model: above[j] counts exceed j - 1.
data {
  real N;
  vector[7] above;
}
transformed data {
  vector[7] j = [0, 1, 2, 3, 4, 5, 6]';
  real total = sum(above);
}
parameters {
  real<lower=0, upper=20> r;
  real<lower=0, upper=1> p;
}
model {
  target += dot_product(above, log(r + j)) + total * log(p) + N * r * log1m(p);
}
