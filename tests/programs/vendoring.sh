#!/bin/sh
# The programs in the docs, built outside the checkout from a plain copy and from an installed header.
. tests/common.sh
outside=$(mktemp -d)
trap 'rm -rf "$outside"' EXIT

awk '/^```$/ && inside { exit } inside { print } /^```c$/ { inside = 1 }' README.md >"$outside/readme.c"
awk '/#define HMALA_IMPLEMENTATION/ { inside = 1 } inside && /^[^ ]/ { exit } inside { print }' hmala.h >"$outside/manual.c"

from_a_copy() {
    mkdir "$outside/copy" && cp hmala.h "$outside/manual.c" "$outside/copy" && cd "$outside/copy" &&
        $CC -std=c99 -pedantic-errors manual.c -lm && ./a.out | awk '{ print } END { exit !(($NF - 3) ^ 2 < 0.04) }'
}

# The README's posterior for the mean is a t about the mean of its data.
from_an_install() {
    $MAKE install DESTDIR="$outside/stage" PREFIX=/opt/hm && cd "$outside" &&
        grep -x 'prefix=/opt/hm' stage/opt/hm/share/pkgconfig/hmala.pc &&
        $CC -std=c99 -pedantic-errors -Istage/opt/hm/include readme.c -lm && ./a.out >readme.txt &&
        grep 'No warnings' readme.txt && awk '$1 == "mu" { good = ($2 - 9.81) ^ 2 < (5 * $3) ^ 2 } END { exit !good }' readme.txt
}

fast_math_stops_the_build() {
    ! $CC -ffast-math -c "$outside/manual.c" -I. -o "$outside/fast.o" 2>"$outside/fast.txt" &&
        grep 'without -ffast-math' "$outside/fast.txt"
}

check "the manual's program builds from a copy" from_a_copy
check "the README's program builds from an install" from_an_install
if echo __FAST_MATH__ | $CC -ffast-math -E - 2>/dev/null | grep -qx 1; then
    check '-ffast-math stops the build and says why' fast_math_stops_the_build
fi
