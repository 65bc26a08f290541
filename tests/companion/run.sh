#!/bin/sh
# examples/companion.h, and the two examples that use it. SEED, a whole number, changes the draws.
. tests/common.sh
fresh_folder companion
here=tests/companion
CC=${CC:-cc}
COMPILE=${COMPILE:-$CC -std=c99 $WARNINGS -O2}
seed=$((1 + ${SEED:-0}))

# program NAME COMPILER...: builds a program that prints its own verdicts, and runs it.
program() {
    name=$1
    shift
    "$@" -o "$out/$name" -lm || { echo "FAIL companion's $name builds"; return; }
    "$out/$name" $seed || echo "FAIL companion's $name ends"
}

# Compiling takes most of the time. So only what needs speed is optimised, the programs share one
# copy of the sampler, and the tests form one file, which links with check.c as a second.
printf '#include "%s.c"\n' tape operations laws masses sums maps least_squares >$out/tests.c
sources="-I$here $out/tests.c $here/check.c"
program double $COMPILE -O0 $sources
program float $COMPILE -O0 -DHMALA_FLOAT $sources
sampler=$(library double)
program sampling $COMPILE -Og $here/sampling.c "$sampler"

# Each public function's name and arguments, as it is defined, must stand in the manual.
manual_is_whole() {
    sed '/^#ifndef HMALA_COMPANION_H/,$d' examples/companion.h >$out/manual.txt
    tr '\n' ' ' <examples/companion.h | grep -Eo '(AD_INLINE|static inline) [a-z_]+ \*?ad_[a-z][a-z0-9_]*\([^)]*\)' |
        sed -E 's/^[^(]*[ *](ad_[a-z0-9_]*\()/\1/; s/([(,])[^,]*[ *]([a-z_]+)/\1 \2/g; s/\( /(/' >$out/functions.txt
    while read -r call; do grep -qF "$call" $out/manual.txt || { echo "$call is missing"; return 1; }; done <$out/functions.txt
    grep -q '^ad_poisson_prepare(y, rows)$' $out/functions.txt
}
check "the companion's manual gives each function's arguments" manual_is_whole

stops_the_build() {
    ! $CC "$1" -I. -x c -c examples/companion.h -o $out/fast.o 2>$out/fast.txt && grep -e "without.* $1" $out/fast.txt
}
if echo __FAST_MATH__ | $CC -ffast-math -E - 2>/dev/null | grep -qx 1; then
    for flag in -ffast-math -ffinite-math-only; do check "the companion refuses $flag" stops_the_build $flag; done
fi

# build_example NAME LEVEL [SED-SCRIPT]
build_example() {
    sed -e '/define HMALA_IMPLEMENTATION/d' -e "${3:-}" examples/$1.c >$out/$1.c &&
        $COMPILE $2 -Iexamples $out/$1.c "$sampler" -o $out/$1 -lm
}

# answers_match NAME [PLOT]: a warning, which is status 1, may be chance, so the numbers decide.
answers_match() {
    $COMPILE -O0 $here/$1_truth.c -o $out/truth -lm || return
    $out/"$@" $seed >$out/table.txt
    [ $? -le 1 ] && $out/truth ${2:-} <$out/table.txt
}

# says MESSAGE COMMAND...: the command stops with status 2, and gives the message exactly once.
says() {
    message=$1
    shift
    "$@" >/dev/null 2>$out/error.txt
    [ $? = 2 ] && [ "$(grep -c "$message" $out/error.txt)" = 1 ]
}

build_example hierarchy -Og
check 'the hierarchy example matches quadrature' answers_match hierarchy
check 'the hierarchy example refuses a bad seed' says 'whole number' $out/hierarchy 1x
build_example curve -O0
check 'the curve example and its band match quadrature' answers_match curve $out/curve.svg
check 'the curve example names a file that it cannot write' \
    says "cannot write $out/absent/curve.svg" $out/curve $out/absent/curve.svg
build_example curve -O0 's/CELLS = [0-9]*/CELLS = 10/'
check 'a full tape says once how many cells it needs' \
    says 'tape is full: it has 10 cells, and the model needs [0-9][0-9]' $out/curve
