#!/bin/sh
# Made tests/data/version3 with the header of release 1.2. Files that were released must never be
# remade, so this stops if the folder is there.
. tests/common.sh
set -e
fresh_folder version3
mkdir tests/data/version3
for precision in double float; do
    $CC -std=c99 $WARNINGS $(switches_for $precision) tests/released/make_version3.c -o $out/make -lm
    $out/make
done
