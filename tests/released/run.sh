#!/bin/sh
# Released programs and checkpoints still work with today's header, in both precisions.
. tests/common.sh
fresh_folder released

for precision in double float; do
    for name in interface checkpoints version2; do
        program=$out/$name-$precision
        if object=$(library $precision) &&
            $CC -std=c99 $WARNINGS $(switches_for $precision) tests/released/$name.c "$object" -o $program -lm; then
            run_tests $program.log $program
        else
            echo "FAIL $program builds"
        fi
    done
done
