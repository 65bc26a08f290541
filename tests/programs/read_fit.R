# Loads what write_fit.c wrote, and compares the summaries. Other warnings from rstan are errors.
folder <- commandArgs(trailingOnly = TRUE)[1]
suppressMessages(library(rstan))
options(warn = 2)
read_fit <- function(stem) read_stan_csv(file.path(folder, paste0(stem, "-", 1:4, ".csv")))
summary_file <- file.path(folder, "summary.txt")

# rstan remarks on a NaN, as it does in Stan's own files.
fit <- withCallingHandlers(read_fit("fit"), warning = function(w) {
  if (grepl("undefined values: +odd", conditionMessage(w))) invokeRestart("muffleWarning")
})
draws <- as.array(fit)
ours <- as.matrix(read.table(summary_file, row.names = 1))
stopifnot(dim(draws) == c(501, 4, 12))
for (name in rownames(ours)) {
  x <- draws[, , sub("^L\\[(.),(.)\\]$", "L_\\1_\\2", name)] # the ragged array is written flat
  theirs <- c(mean(x), sd(x), posterior::mcse_mean(x), posterior::rhat(x), posterior::ess_bulk(x),
              posterior::ess_tail(x), quantile(x, c(0.05, 0.5, 0.95)))
  print(rbind(ours[name, ], theirs))
  stopifnot(abs(ours[name, ] / theirs - 1) < 1e-6)
}

# rstan rebuilds the matrix from the positions of its columns.
arrays <- extract(fit)
stopifnot(abs(apply(arrays$m, 2:3, mean) - mean(arrays$sigma) - rbind(c(0, 2), c(4, 6))) < 1e-6)
stopifnot(setequal(arrays$odd, c(NaN, Inf, -Inf)))

divergent <- as.integer(sub("#", "", tail(readLines(summary_file), 1)))
stopifnot(divergent > 0, get_num_divergent(read_fit("funnel")) == divergent)
said <- capture.output(check_hmc_diagnostics(read_fit("funnel")), type = "message")
stopifnot(any(grepl(paste(divergent, "of 4000 iterations ended with a divergence"), said)))

stopifnot(dim(as.array(read_fit("cold"))) == c(50, 4, 3))
