#!/bin/sh
# make fuzz [RUNS=N]: a seeded libFuzzer run on the checkpoint loader, in both precisions.
. tests/common.sh
need clang 'clang libclang-rt-dev'
fresh_folder fuzz

fuzz() {
    clang -O1 -g -fsanitize=fuzzer,address,undefined,float-cast-overflow -fno-sanitize-recover=all $2 \
        tests/programs/fuzz_checkpoint.c -o "$out/$1" -lm &&
        "$out/$1" -seed=1 -runs="$runs" -max_len=96 -len_control=0 -timeout=20 -artifact_prefix="$out/"
}
runs=${1:-20000}
{
    check 'fuzzing in double' fuzz double '' &
    check 'fuzzing in float' fuzz float -DHMALA_FLOAT
    wait
} | count
