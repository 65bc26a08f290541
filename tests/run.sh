#!/bin/sh
# make test: the library's suite in both precisions, and the programs built on it. SEED, if it is
# set, chooses another set of seeds for the statistical tests.
. tests/common.sh
case $SEED in *[!0-9]*) echo "SEED takes a whole number, not \"$SEED\"." >&2 && exit 2 ;; esac
fresh_folder test
export SEED LIBRARIES="$PWD/$out"

# The longest come first, so that the two lanes end together.
parts='float lessons examples companion vendoring released'

# A higher level than these costs more to compile than it saves in running.
run_part() {
    case $1 in
    double) suite $out/double $COMPILE -O1 ;;
    float) suite $out/float $COMPILE -Og -DHMALA_FLOAT ;;
    companion | released) [ ! -f tests/$1/run.sh ] || run_tests $out/$1.log sh tests/$1/run.sh ;;
    *) run_tests $out/$1.log sh tests/programs/$1.sh ;;
    esac
}

# Runs each part that the other lane has not claimed. Only one lane's mkdir can succeed.
lane() {
    for part in $parts; do
        if mkdir $out/$part.claimed 2>/dev/null; then run_part $part >$out/$part.txt 2>&1; fi
    done
}

# The suite in double is the longest part, and needs neither library, so it starts at once.
run_part double >$out/double.txt 2>&1 &
double_suite=$!
library float >/dev/null
library double >/dev/null
lane &
wait $double_suite
lane
wait
for part in double $parts; do cat $out/$part.txt; done | count
