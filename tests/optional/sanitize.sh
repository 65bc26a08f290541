#!/bin/sh
# make test-sanitize: the whole suite and the examples under AddressSanitizer and UBSan, with this
# machine's widest vectors in double, and the threads under ThreadSanitizer.
. tests/common.sh
need clang 'clang libclang-rt-dev'
fresh_folder sanitize
export SEED
flags='-g -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all'

threads_are_clean() {
    clang -O1 -g -fsanitize=thread examples/threads.c -o $out/threads -lm &&
        CC=clang EXAMPLE_FLAGS=-fsanitize=thread sh tests/programs/threads.sh $out/threads
}

suite $out/double clang -O1 -DLONG_TESTS -march=native $flags >$out/1.txt 2>&1 &
suite $out/float clang -O1 -DLONG_TESTS -DHMALA_FLOAT $flags >$out/2.txt 2>&1
# The examples leave by exit() on bad input, with their memory still held.
ASAN_OPTIONS=detect_leaks=0 CC=clang EXAMPLE_FLAGS=$flags sh tests/programs/examples.sh >$out/3.txt 2>&1
check 'threads under ThreadSanitizer' threads_are_clean >$out/4.txt
wait
cat $out/?.txt | count
