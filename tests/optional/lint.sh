#!/bin/sh
# make lint: clang-format, clang-tidy and both compilers' warnings, as errors, on the files given.
. tests/common.sh
need clang-format clang-format
need clang-tidy clang-tidy
need clang clang
set -e
clang-format --dry-run --Werror "$@"

eigen=${EIGEN:-/usr/include/eigen3}
[ -d "$eigen" ] || { echo 'Eigen is missing: apt-get install libeigen3-dev' >&2; exit 2; }
programs=$(printf '%s\n' "$@" | grep '\.c$')
for compiler in gcc clang; do
    $compiler -std=c99 $WARNINGS -Wstrict-prototypes -Wmissing-prototypes -Werror -fsyntax-only $programs
    $compiler -std=c99 $WARNINGS -Werror -fsyntax-only -DHMALA_FLOAT tests/suite/*.c
done
# stan_nuts.cpp gets only the format check. Its headers come with R and Boost, which would add some
# hundreds of megabytes to every CI run.
clang -std=c++17 $WARNINGS -Werror -fsyntax-only -isystem "$eigen" bench/peers/eigen.cpp

# The implementation is checked by itself in each precision, but its paths, which are the same in
# both and take a minute to follow, only in double. A program is spared it, by the header's own guard,
# unless it needs the private names or static copies. The analyser's usual budget of 225,000
# nodes a function is cut, so that CI ends in time.
budget='-Xclang -analyzer-config -Xclang max-nodes'
tidy_arguments() {
    echo "hmala.h -- -x c -std=c99 -DHMALA_IMPLEMENTATION $budget=50000"
    echo '--checks=-clang-analyzer-* hmala.h -- -x c -std=c99 -DHMALA_IMPLEMENTATION -DHMALA_FLOAT'
    echo "bench/peers/eigen.cpp -- -std=c++17 -isystem $eigen -DHMALA__IMPLEMENTED"
    for program in $programs; do
        if [ "$program" = tests/suite/main.c ] || grep -q 'hmala__\|define HMALA_STATIC' "$program"; then
            echo "$program -- -std=c99 $budget=22500"
        else
            echo "$program -- -std=c99 $budget=22500 -DHMALA__IMPLEMENTED"
        fi
    done
}
tidy_arguments | xargs -P 2 -L 1 clang-tidy --quiet 2>/dev/null
echo 'Lint is clean.'
