#!/bin/sh
# make test-stan: rstan loads our Stan CSV, and R's posterior package gives our summary's numbers.
. tests/common.sh
need Rscript 'r-cran-rstan r-cran-posterior'
fresh_folder stan

r_agrees() {
    cc -O2 tests/programs/write_fit.c -o $out/write_fit -lm && $out/write_fit $out >$out/summary.txt &&
        Rscript tests/programs/read_fit.R $out
}
check 'rstan and posterior agree with us' r_agrees | count
