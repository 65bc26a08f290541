#!/bin/sh
# make_version.sh N: makes tests/data/versionN with make_versionN.c, which says which release's header
# it needs. Files that were released must never be remade, so this stops if the folder is there.
. tests/common.sh
set -e
source=tests/released/make_version$1.c
[ -f "$source" ] || { echo "usage: $0 N, where tests/released has make_versionN.c" >&2; exit 2; }
fresh_folder "version$1"
mkdir "tests/data/version$1"
for precision in double float; do
    $CC -std=c99 $WARNINGS $(switches_for $precision) "$source" -o "$out/make" -lm
    "$out/make"
done
