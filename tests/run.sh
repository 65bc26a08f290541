#!/bin/sh
# make test: the library's suite in both precisions, and the programs built on it. SEED, if it is
# set, chooses another set of seeds for the statistical tests.
. tests/common.sh
case $SEED in *[!0-9]*) echo "SEED takes a whole number, not \"$SEED\"." >&2 && exit 2 ;; esac
fresh_folder test
export SEED LIBRARIES="$PWD/$out"

# build_suite double|float FLAGS...: a suite holds the whole implementation, so with its main renamed
# it is also the library that the other programs link with. If CFLAGS make it unfit for that, a
# library is compiled apart. A higher level than -Og costs more to compile than it saves in running.
build_suite() {
    precision=$1 object=$out/hmala-$1.o
    shift
    $COMPILE -Og "$@" -Dmain=suite -r -nostdlib tests/suite/main.c tests/suite/plain.c -o $object &&
        $COMPILE $out/main.c $object -o $out/$precision -lm || echo "FAIL $out/$precision builds"
    $CC $out/main.c $object -o $out/$precision.probe -lm 2>/dev/null || rm -f $object
    library $precision >/dev/null
}

run_part() {
    case $1 in
    double | float) [ ! -f $out/$1 ] || run_tests $out/$1.log $out/$1 ;;
    companion) run_tests $out/$1.log sh tests/companion/run.sh ;;
    released) run_tests $out/$1.log sh tests/released/run.sh double ;;
    *) run_tests $out/$1.log sh tests/programs/$1.sh ;;
    esac
}

# The longest come first, so that the two lanes end together.
parts='double lessons companion vendoring examples released'

# Runs each part that the other lane has not claimed. Only one lane's mkdir can succeed.
lane() {
    for part in $parts; do
        if mkdir $out/$part.claimed 2>/dev/null; then run_part $part >$out/$part.txt 2>&1; fi
    done
}

echo 'int suite(int, char **); int main(int n, char **words) { return suite(n, words); }' >$out/main.c
build_suite double >$out/build.txt 2>&1 &
{ build_suite float -DHMALA_FLOAT && run_part float; } >$out/float.txt 2>&1
wait
lane &
lane
wait
for part in build float $parts; do cat $out/$part.txt; done | count
