#!/bin/sh
# Runs each peer that is installed, and says how to get the others. Usage: run.sh POSTERIORDB
set -eu
missing=0

eigen=${EIGEN:-/usr/include/eigen3}
if [ -d "$eigen/Eigen" ] && command -v "${CXX%% *}" >/dev/null; then
    $CC -O2 -march=native -DHMALA_IMPLEMENTATION -x c -c hmala.h -o build/native.o
    $CXX -O2 -march=native -DNDEBUG -w -isystem "$eigen" bench/peers/eigen.cpp build/native.o -o build/eigen
    build/eigen
else
    echo 'For Eigen: apt-get install g++ libeigen3-dev (or set EIGEN to its include folder)'
    missing=2
fi

echo
if ! Rscript -e 'for (p in c("rstan", "posterior", "jsonlite", "RcppEigen")) find.package(p)' >/dev/null 2>&1; then
    echo 'For Stan: apt-get install g++ r-cran-rstan r-cran-bh r-cran-rcppeigen libboost-dev r-cran-posterior r-cran-jsonlite'
    missing=2
elif [ ! -d "$1/data" ]; then
    echo 'For Stan: give POSTERIORDB=DIR, as bench/README.md describes.'
    missing=2
else
    OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 Rscript bench/peers/stan.R "$1" build
    build/chart bench/stan.svg <build/stan.tsv
fi
exit $missing
