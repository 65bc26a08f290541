#!/bin/sh
# run.sh double|float: released programs and checkpoints still work with today's header.
. tests/common.sh
precision=${1:?give double or float}
fresh_folder released-$precision

# passes NAME PRECISION ARGUMENT...: builds the program, which prints its own verdicts, and runs it.
# Warnings are errors, since a changed type may draw no more than a warning.
passes() {
    source=tests/released/$1.c program=$out/$1-$2
    shift 2
    if $CC -std=c99 $WARNINGS -Werror $source "$@" -o $program -lm; then
        run_tests $program.log $program
    else
        echo "FAIL $program builds"
    fi
}

formats=$(cd tests/released && echo version*.c | sed 's/\.c//g')
for name in interface interface_1_1 companion_1_1 checkpoints $formats; do
    passes $name $precision $(switches_for $precision) "$(library $precision)"
done
[ $precision = double ] || passes switches_1_1 float
