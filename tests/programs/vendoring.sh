#!/bin/sh
# The header as a user would take it: copied or installed outside the checkout, split across files,
# and built with flags of the user's own.
. tests/common.sh
out=$(mktemp -d)
trap 'rm -rf "$out"' EXIT

code_block c 1 README.md >"$out/readme.c"
awk '/^ +#define HMALA_IMPLEMENTATION/ { inside = 1 } inside && /^[^ ]/ { exit } inside { print }' hmala.h >"$out/manual.c"
grep -v 'define HMALA_IMPLEMENTATION' "$out/readme.c" >"$out/caller.c"
prefix="/opt/the lab's tools"
installed=$out/stage$prefix

from_a_copy() {
    mkdir "$out/copy" && cp hmala.h "$out/manual.c" "$out/copy" && cd "$out/copy" &&
        $CC -std=c99 -pedantic-errors manual.c -lm && ./a.out | awk '{ print } END { exit !(($NF - 3) ^ 2 < 0.04) }'
}

# No installed file may name its own place, or the tree could not be moved.
from_an_install() {
    $MAKE install DESTDIR="$out/stage" PREFIX="$prefix" && cmp hmala.h "$installed/include/hmala.h" &&
        ! grep -r /opt/ "$installed/share" &&
        $CC -std=c99 -pedantic-errors -I"$installed/include" -c "$out/caller.c" -o "$out/caller.o" &&
        $CC "$out/caller.o" "$(library double)" -o "$out/readme" -lm && readme_answer_is_right "$out/readme"
}

versions_agree() {
    version=$(header_version) && grep -Fx "Version: $version" "$installed/share/pkgconfig/hmala.pc" &&
        grep -Fx "set(PACKAGE_VERSION $version)" "$installed/share/cmake/hmala/hmala-config-version.cmake"
}

uninstall_takes_only_its_own() {
    touch "$installed/include/other.h" && $MAKE uninstall DESTDIR="$out/stage" PREFIX="$prefix" &&
        [ "$(find "$installed" -type f -o -name '*hmala*')" = "$installed/include/other.h" ]
}

# Each of these calls passes reals, and could be the only one that a file makes.
mixed_precisions_do_not_link() {
    for call in 'hmala_sample(0, 0, 0, 0, 0, 0)' '!hmala_position(0)' 'hmala_expm(0, 0, 0, 0, 0)'; do
        printf '#include "hmala.h"\nint main(void) { return (int)%s; }\n' "$call" >"$out/call.c"
        $CC -O2 -I. $(switches_for "$1") -c "$out/call.c" -o "$out/call.o" &&
            $CC "$out/call.o" "$(library "$1")" -o "$out/call" -lm || return
        if $CC "$out/call.o" "$(library "$2")" -o "$out/call" -lm; then echo "$call links" && return 1; fi
    done
}

# The header may refuse such flags, but it must not give a wrong answer under them.
float_moments_hold() {
    if $CC "$@" tests/programs/float_moments.c -o "$out/moments" -lm 2>"$out/moments.txt"; then
        "$out/moments"
    else
        cat "$out/moments.txt" && grep -q '# *error' "$out/moments.txt"
    fi
}

fast_math_stops_the_build() {
    ! $CC -ffast-math -c "$out/manual.c" -I. -o "$out/fast.o" 2>"$out/fast.txt" &&
        grep 'without -ffast-math' "$out/fast.txt"
}

compiler_takes() { echo 'int x;' | $CC -Werror "$@" -x c -c - -o "$out/probe.o" 2>/dev/null; }

check "the manual's program builds from a copy" from_a_copy
check "the README's program builds from an install, with the implementation in another file" from_an_install
check "the installed packages have the header's version" versions_agree
check 'uninstall removes what was installed, and no more' uninstall_takes_only_its_own
check 'a float caller does not link with a double library' mixed_precisions_do_not_link float double
check 'a double caller does not link with a float library' mixed_precisions_do_not_link double float
for flags in '-O2 -funsafe-math-optimizations' '-Os -mfpmath=387'; do
    if compiler_takes $flags; then check "float moments hold under $flags" float_moments_hold $flags; fi
done
if echo __FAST_MATH__ | $CC -ffast-math -E - 2>/dev/null | grep -qx 1; then
    check '-ffast-math stops the build and says why' fast_math_stops_the_build
fi
