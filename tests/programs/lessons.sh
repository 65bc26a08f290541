#!/bin/sh
# The examples of a best fit, lean chains, exploring, firmware and the paper, against quadrature.
# SEED, a whole number, changes the draws.
. tests/common.sh
fresh_folder lessons
seed=$((1 + ${SEED:-0}))

# build NAME double|float FLAGS...: links the example with the shared copy of the implementation.
build() {
    name=$1 precision=$2
    shift 2
    sed '/define HMALA_IMPLEMENTATION/d' examples/$name.c >$out/$name.c &&
        $CC -std=c99 $WARNINGS -Werror "$@" -Iexamples $out/$name.c "$(library $precision)" -o $out/$name -lm
}

# answers_match NAME ARGUMENTS...: a warning, which is status 1, may be chance, so the numbers decide.
answers_match() {
    $CC -O1 tests/programs/$1_truth.c -o $out/truth -lm || return
    $out/"$@" >$out/$1.txt
    [ $? -le 1 ] && $out/truth <$out/$1.txt
}

# The file is whole, its coordinates are numbers, and it has a path of at least 100 points.
is_a_plot() {
    tail -n 1 "$1" | grep -q '^</svg>$' && ! grep -Eq '[ML -](nan|inf)' "$1" &&
        awk 'gsub(/[ML][0-9.]+ [0-9.]+/, "") >= 100 { found = 1 } END { exit !found }' "$1"
}

refuses() {
    message=$1
    shift
    "$@" 2>$out/error.txt
    [ $? = 2 ] && grep "$message" $out/error.txt
}

for example in fit intensity period; do
    build $example double -O1
    check "the $example example matches quadrature" answers_match $example $out/$example.svg $seed
    check "the $example example draws its plot" is_a_plot $out/$example.svg
    check "the $example example refuses a bad seed" refuses 'whole number' $out/$example $out/unused.svg 1x
done
# Each of the corner plot's three pairs has 1,000 draws and the best fit, and the curve has 15 points.
check "the fit example draws every point and pair" test "$(grep -c '<circle' $out/fit.svg)" = $((3 * 1001 + 15))
check 'the fit example names a file that it cannot write' refuses "cannot write $out/absent" $out/fit $out/absent/fit.svg

# This one has its own copy of the implementation, since it keeps only the paper's part.
for precision in double float; do
    $CC -std=c99 $WARNINGS -Werror -O1 $([ $precision = double ] || echo -DHMALA_FLOAT) -DSEED=$seed \
        examples/paper.c -o $out/paper -lm || rm -f $out/paper
    check "the paper example matches quadrature in $precision" answers_match paper
done
build firmware float -DSEED=$seed
check 'the firmware example keeps its budget, and matches quadrature' answers_match firmware
