# Runs Stan and hmala.h in turn on each posterior, and scores both with R's posterior package.
# Usage: Rscript bench/peers/stan.R POSTERIORDB BUILD [NAME...]
# Prints a table, and writes BUILD/stan.tsv for the chart.

arguments <- commandArgs(trailingOnly = TRUE)
root <- arguments[1]
build <- arguments[2]
seeds <- 1:5
source("bench/peers/stan_data.R")
suppressMessages(library(rstan))

compiled <- function(model) {
  file <- file.path("bench/peers", paste0(model, ".stan"))
  cache <- file.path(build, paste0(model, ".rds"))
  if (!file.exists(cache) || file.mtime(cache) < file.mtime(file)) {
    message("compiling ", file)
    boost <- if (dir.exists(system.file("include", package = "BH"))) NULL else "/usr/include"
    saveRDS(stan_model(file, boost_lib = boost), cache)
  }
  readRDS(cache)
}

# draws is [draw, chain, parameter].
score <- function(draws, seconds, calls) {
  bulk <- min(apply(draws, 3, posterior::ess_bulk))
  tail <- min(apply(draws, 3, posterior::ess_tail))
  square <- min(apply(draws, 3, posterior::ess_sd))
  list(rates = c(bulk = bulk / seconds, tail = tail / seconds, sd = square / seconds,
                 per_call = bulk / calls),
       mean = apply(draws, 3, mean), sd = apply(draws, 3, sd))
}

run_stan <- function(model, case, metric, seed) {
  fit <- suppressWarnings(sampling(model, case$data, pars = case$scored, chains = 4, cores = 1,
                                   seed = seed, refresh = 0, control = list(metric = metric)))
  calls <- sum(sapply(get_sampler_params(fit), function(chain) sum(chain[, "n_leapfrog__"])))
  score(as.array(fit, pars = case$scored), sum(get_elapsed_time(fit)), calls)
}

run_ours <- function(name, seed) {
  file <- file.path(build, "draws.bin")
  line <- system2(file.path(build, "draws"), shQuote(c(root, name, seed, file)), stdout = TRUE)
  facts <- scan(text = line, quiet = TRUE)
  draws <- array(readBin(file, "double", 4000 * facts[1]), c(facts[1], 1000, 4))
  score(aperm(draws, c(2, 3, 1)), facts[2], facts[3])
}

medians <- function(runs) apply(sapply(runs, `[[`, "rates"), 1, median)

# Whether some run of each side has the same means, which guards against a slip in either model.
agree <- function(ours, theirs) {
  any(mapply(function(a, b) all(abs(a$mean - b$mean) < 0.2 * a$sd), ours, theirs))
}

compare <- function(name, case) {
  model <- compiled(case$model)
  ours <- lapply(seeds, function(seed) run_ours(name, seed))
  dense <- lapply(seeds, function(seed) run_stan(model, case, "dense_e", seed))
  diagonal <- list(run_stan(model, case, "diag_e", seeds[1]))
  hopeless <- 4 * medians(diagonal)["bulk"] < medians(dense)["bulk"] && agree(ours[1], diagonal)
  if (!hopeless)
    diagonal <- c(diagonal, lapply(seeds[-1], function(seed) run_stan(model, case, "diag_e", seed)))
  metric <- if (medians(diagonal)["bulk"] > medians(dense)["bulk"]) "diagonal" else "dense"
  stopifnot(agree(ours, get(metric)))
  a <- medians(ours)
  b <- medians(get(metric))
  cat(sprintf("| %s | %d | %.0f | %.0f | %s | %.1f | %.1f | %.1f | %.2f | %.3f |\n", name,
              length(ours[[1]]$mean), a["bulk"], b["bulk"], metric, a["bulk"] / b["bulk"],
              a["tail"] / b["tail"], a["sd"] / b["sd"], a["per_call"], b["per_call"]))
  (a / b)[c("bulk", "tail", "sd")]
}

cases <- stan_cases(root)
if (length(arguments) > 2) cases <- cases[arguments[-(1:2)]]
cat(sprintf("Stan %s, through rstan %s.\n\n", stan_version(), packageVersion("rstan")))
cat("| posterior | dim | our bulk ESS/s | Stan's | its metric | bulk ratio | tail ratio | sd ratio",
    "| our ESS/call | Stan's |\n| --- | --- | --- | --- | --- | --- | --- | --- | --- | --- |\n")
ratios <- t(mapply(compare, names(cases), cases))
overall <- exp(colMeans(log(ratios)))
cat(sprintf("| geometric mean | | | | | %.1f | %.1f | %.1f | | |\n", overall[1], overall[2], overall[3]))
write.table(ratios[, 1:2, drop = FALSE], file.path(build, "stan.tsv"), sep = "\t", quote = FALSE,
            col.names = FALSE)
