#!/bin/sh
# make test-stan [CMDSTAN=FOLDER [PYTHON=PROGRAM]]: other tools load our Stan CSV, see its divergences,
# and give our summary's numbers. rstan and R's posterior package are always tried. With CmdStan's
# folder, so are its stansummary and diagnose, and that Python's cmdstanpy and ArviZ.
. tests/common.sh
need Rscript 'r-cran-rstan r-cran-posterior'
: "${PYTHON:=python3}"
if [ -z "$CMDSTAN" ]; then
    echo 'Set CMDSTAN to try CmdStan, cmdstanpy and ArviZ as well.'
elif [ ! -x "$CMDSTAN/bin/stansummary" ] || ! "$PYTHON" -c 'import arviz, cmdstanpy' 2>/dev/null; then
    echo "CMDSTAN must hold bin/stansummary, and PYTHON ($PYTHON) must have cmdstanpy and arviz." >&2
    exit 2
fi
fresh_folder stan

$CC -O2 tests/programs/write_fit.c -o $out/write_fit -lm && $out/write_fit $out >$out/summary.txt || exit
{
    check 'rstan and posterior agree with us' Rscript tests/programs/read_fit.R $out
    [ -z "$CMDSTAN" ] ||
        check 'CmdStan, cmdstanpy and ArviZ agree with us' "$PYTHON" tests/programs/read_fit.py $out "$CMDSTAN"
} | count
