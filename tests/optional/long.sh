#!/bin/sh
# make test-long: the library's whole suite in both precisions, with the tests that make test has no
# time for, and the released programs in float, with firmware's switches.
. tests/common.sh
fresh_folder long
export SEED

suite $out/double $COMPILE -DLONG_TESTS >$out/1.txt 2>&1 &
suite $out/float $COMPILE -DLONG_TESTS -DHMALA_FLOAT >$out/2.txt 2>&1
run_tests $out/released.log sh tests/released/run.sh float >$out/3.txt 2>&1
wait
cat $out/?.txt | count
