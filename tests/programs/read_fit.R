# Loads what write_fit.c wrote, and compares the summaries. Any warning from rstan is an error.
folder <- commandArgs(trailingOnly = TRUE)[1]
suppressMessages(library(rstan))
options(warn = 2)
draws <- as.array(read_stan_csv(file.path(folder, paste0("fit-", 1:4, ".csv"))))
ours <- as.matrix(read.table(file.path(folder, "summary.txt"), row.names = 1))
stopifnot(dim(draws) == c(501, 4, 4))
for (name in rownames(ours)) {
  x <- draws[, , name]
  theirs <- c(mean(x), sd(x), posterior::mcse_mean(x), posterior::rhat(x), posterior::ess_bulk(x),
              posterior::ess_tail(x), quantile(x, c(0.05, 0.5, 0.95)))
  print(rbind(ours[name, ], theirs))
  stopifnot(abs(ours[name, ] / theirs - 1) < 1e-6)
}
