# Runs the parallel tempering of Geyer and Johnson's mcmc package on the catalogue's modes.
# usage: Rscript temper.R LIBRARY [--seeds N] [NAME...]
#
# temper tunes nothing, so it is given a geometric ladder, and random walks that have the true shape
# of a mode, for free. Only new points count as calls, since swaps could use stored values.
calls <- 100000
hottest <- 1 / 100 # the power at which modes 20 sd apart are 2 sd apart
burn_in <- 0.1

arguments <- commandArgs(trailingOnly = TRUE)
library_of_cases <- dyn.load(arguments[1])
density_symbol <- getNativeSymbolInfo("temper_density", library_of_cases)$address
mode_symbol <- getNativeSymbolInfo("temper_mode", library_of_cases)$address
cases <- arguments[-1]
seeds <- 20
if (identical(cases[1], "--seeds")) {
    seeds <- as.integer(cases[2])
    cases <- cases[-(1:2)]
}
if (length(cases) == 0) cases <- c("pair2_light", "pair10_light", "labels3", "labels9", "comb12")

log_density <- function(x) .C(density_symbol, x, value = 0)$value
mode_of <- function(x) .C(mode_symbol, x, mode = 0L)$mode

# A factor of the covariance at the mode near the start. The nudge leaves any saddle.
mode_shape <- function(start) {
    peak <- optim(start + seq_along(start) / 2, log_density, method = "BFGS", hessian = TRUE,
                  control = list(fnscale = -1))
    t(chol(solve(-peak$hessian)))
}

# Gives the share of the coldest chain's draws in each mode, and the swaps' acceptance.
run_once <- function(start, shape, modes) {
    dim <- length(start)
    rungs <- ceiling(1 - log(hottest) * sqrt(dim) / 2) # for swaps that succeed a third of the time
    powers <- hottest^seq(0, 1, length.out = rungs)
    spacing <- 2 * rungs # Half of the iterations are swaps, so this is one move of each chain.
    run <- mcmc::temper(function(state) powers[state[1]] * log_density(state[-1]),
                        initial = matrix(start, rungs, dim, byrow = TRUE),
                        neighbors = abs(outer(1:rungs, 1:rungs, "-")) == 1,
                        nbatch = calls %/% rungs, nspac = spacing, parallel = TRUE,
                        scale = lapply(powers, function(power) 2.38 / sqrt(dim * power) * shape),
                        outfun = function(state) as.numeric(mode_of(state[1, ])))
    kept <- run$batch[-seq_len(burn_in * length(run$batch))]
    list(shares = tabulate(kept + 1, modes) / length(kept), swaps = mean(run$accepti, na.rm = TRUE))
}

cat("| case | calls | rms error of a weight | worst error | swaps accepted |\n")
cat("| --- | --- | --- | --- | --- |\n")
for (name in cases) {
    size <- .C("temper_choose", name, dim = 0L, modes = 0L)
    if (size$dim == 0) stop("the group of modes has no case called ", name)
    case <- .C("temper_describe", start = numeric(size$dim), weights = numeric(size$modes))
    shape <- mode_shape(case$start)
    runs <- lapply(seq_len(seeds), function(seed) {
        set.seed(seed)
        run_once(case$start, shape, size$modes)
    })
    errors <- sapply(runs, function(run) run$shares - case$weights)
    cat(sprintf("| %-14s | %d | %.3f | %.3f | %.2f |\n", name, calls, sqrt(mean(errors^2)),
                max(abs(errors)), mean(sapply(runs, function(run) run$swaps))))
}
