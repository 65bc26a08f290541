#!/bin/sh
# make fuzz [RUNS=N]: seeded libFuzzer runs on the loaders of chains and of runs, in both precisions.
. tests/common.sh
need clang 'clang libclang-rt-dev'
fresh_folder fuzz

# fuzz TARGET PRECISION RUNS LONGEST_INPUT
fuzz() {
    [ "$2" = float ] && switch=-DHMALA_FLOAT || switch=
    clang $level -g -fsanitize=fuzzer,address,undefined,float-cast-overflow -fno-sanitize-recover=all $switch \
        tests/programs/fuzz_$1.c -o "$out/$1-$2" -lm &&
        "$out/$1-$2" -seed=1 -runs="$3" -max_len="$4" -len_control=0 -timeout=20 -artifact_prefix="$out/"
}

# A run holds several chains, so it gets fewer inputs. They are short, since an edit within a chain's
# checkpoint is always refused, and would hide the others.
fuzz_both() {
    check "fuzzing chains in $1" fuzz checkpoint "$1" "$runs" 96
    check "fuzzing runs in $1" fuzz run "$1" $((runs / 4)) 16
}
runs=${1:-20000}
# To optimise this build takes minutes, which only a long run repays.
[ "$runs" -lt 10000 ] && level=-O0 || level=-O1
{
    fuzz_both double &
    fuzz_both float
    wait
} | count
