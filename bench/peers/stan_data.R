# Each posterior as Stan takes it: the model's file, its data, and the parameters to score.

stan_cases <- function(root) {
  read <- function(name) jsonlite::fromJSON(file.path(root, "data", paste0(name, ".json")))
  linear <- function(X, y, mean = numeric(), sd = numeric(), sigma = c(0, 0), student = 0) {
    list(model = "linear", scored = c("beta", "sigma"), data = list(
      N = nrow(X), K = ncol(X), X = X, y = y, normals = length(sd), prior_mean = as.array(mean),
      prior_sd = as.array(sd), student_intercept = student, sigma_freedom = sigma[1],
      sigma_scale = sigma[2]))
  }
  own <- function(model, data, ...) list(model = model, data = data, scored = c(...))
  list(
    negbin = own("negbin", list(N = 150, above = c(80, 42, 25, 15, 6, 3, 1)), "r", "p"),
    kidiq = with(read("kidiq"), linear(cbind(1, mom_iq), kid_score, sigma = c(1, 2.5))),
    kilpisjarvi = with(read("kilpisjarvi_mod"),
      linear(cbind(1, x), y, c(pmualpha, pmubeta), c(psalpha, psbeta))),
    garch = own("garch", read("garch"), "mu", "alpha0", "alpha1", "beta1"),
    earnings = with(read("earnings"), linear(cbind(1, height, male, height * male), log(earn))),
    gauss_mix = own("gauss_mix", read("low_dim_gauss_mix"), "mu", "sigma", "theta"),
    sblrc = with(read("sblrc"), linear(X, y, rep(0, D), rep(10, D), c(0, 10))),
    arK = with(read("arK"), linear(cbind(1, embed(y, K + 1)[, -1]), y[-(1:K)],
      rep(0, K + 1), rep(10, K + 1), c(1, 2.5))),
    mesquite = with(read("mesquite"), linear(
      cbind(1, log(cbind(diam1, diam2, canopy_height, total_height, density)), group), log(weight))),
    eight_schools = own("eight_schools", read("eight_schools"), "theta", "mu", "tau"),
    diamonds = with(read("diamonds"), linear(cbind(scale(X[, -1], scale = FALSE), 1), Y,
      rep(0, K - 1), rep(1, K - 1), c(3, 10), student = 1))
  )
}
