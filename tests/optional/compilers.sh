#!/bin/sh
# make test-compilers: every compiler, with each switch, and warnings as errors.
. tests/common.sh
need gcc gcc
need g++ g++
need clang clang
need tcc tcc
need x86_64-w64-mingw32-gcc gcc-mingw-w64-x86-64
need arm-none-eabi-gcc 'gcc-arm-none-eabi libnewlib-arm-none-eabi'
fresh_folder compilers
strict="$WARNINGS -Wdouble-promotion -Wcast-qual -Wundef -Werror"

compiles() { "$@" -c $host -o $out/$lane.o; }
runs() {
    case "$*" in
    *HMALA_STATIC*) "$@" -DSECOND_FILE -c $host -o $out/$lane-second.o && second=$out/$lane-second.o ;;
    *) second= ;;
    esac &&
        compiles "$@" && $1 $out/$lane.o $second -o $out/$lane -lm && $out/$lane
}

# with_switches LANE HOST SWITCHES...: tries the host program with each set of switches.
with_switches() {
    lane=$1 host=tests/programs/$2.c
    shift 2
    for switches in "$@"; do
        # Optimising finds more warnings but is slow, so only the two plain builds get it.
        case $switches in '' | -DHMALA_FLOAT) level=-O2 ;; *) level=-O0 ;; esac
        check "gcc $switches" runs gcc $level -std=c99 -pedantic-errors $strict $switches
        check "clang $switches" runs clang $level -std=c99 -pedantic-errors $strict $switches
        # The other compilers meet the switches that only drop code all together.
        case $switches in -DHMALA_NO_*) continue ;; esac
        check "g++ $switches" runs g++ -x c++ -std=c++11 $strict $switches
        check "clang++ $switches" compiles clang -x c++ -std=c++20 $strict $switches
        check "tcc $switches" runs tcc -Wall -Werror $switches
        check "MinGW $switches" compiles x86_64-w64-mingw32-gcc -std=c99 $WARNINGS -Werror $switches
        check "32-bit x86 $switches" compiles gcc -m32 -std=c99 $WARNINGS -Werror $switches
        check "32-bit Arm $switches" compiles arm-none-eabi-gcc -std=c99 $strict $switches
    done
}

# What the header asks of its host: no writable data, and nothing that allocates or ends the program.
keeps_to_itself() {
    gcc -O2 -fno-pic -x c -DHMALA_IMPLEMENTATION -c hmala.h -o $out/alone.o && nm $out/alone.o >$out/symbols.txt &&
        ! grep -E ' [bBdDC] | U .*(alloc|free|abort|exit|assert|qsort)| T hmala__' $out/symbols.txt &&
        ! grep ' T ' $out/symbols.txt | grep -v ' T hmala_'
}

# The header's own lines that the paper's layer compiles, less comments and blanks.
paper_lines() {
    gcc -E -fdirectives-only -DHMALA_PAPER_ONLY -DHMALA_IMPLEMENTATION -x c hmala.h |
        awk '/^# [0-9]+ "/ { own = $3 == "\"hmala.h\""; next } own' |
        gcc -E -fpreprocessed -dD -P -x c - | grep -c '[^ ]'
}

is_exact_on_x87() {
    gcc -std=c99 $WARNINGS -Werror -mfpmath=387 tests/programs/extended_precision.c -o $out/x87 -lm && $out/x87
}

fits_a_curve_as_firmware() {
    gcc -O1 -std=c99 $WARNINGS -Werror -DHMALA_NO_LEAN -DHMALA_NO_LOCAL \
        -DHMALA_IMPLEMENTATION "$@" tests/arm/curved.c -o $out/curved -lm && $out/curved
}

{
    with_switches first host '' -DHMALA_FLOAT -DHMALA_STATIC -DHMALA_NO_LEAN -DHMALA_NO_EXPLORE
    with_switches first paper_host -DHMALA_PAPER_ONLY '-DHMALA_PAPER_ONLY -DHMALA_FLOAT -DHMALA_NO_STDIO'
    lines=$(paper_lines)
    check "the paper's layer: $lines lines of code, of at most 2200" test "$lines" -gt 0 -a "$lines" -le 2200
    check "a curved fit with firmware's switches" fits_a_curve_as_firmware
} >$out/1.txt &
{
    with_switches second host -DHMALA_NO_SIMD -DHMALA_NO_STDIO -DHMALA_NO_LOCAL \
        '-DHMALA_FLOAT -DHMALA_STATIC -DHMALA_NO_SIMD -DHMALA_NO_STDIO -DHMALA_NO_LEAN -DHMALA_NO_EXPLORE -DHMALA_NO_LOCAL'
    check 'probes are exact in x87 arithmetic' is_exact_on_x87
    check 'gcc with AVX2' compiles gcc -O1 -mavx2 -mfma $strict
    check 'gcc with AVX-512' compiles gcc -O2 -mavx512f $strict
    check 'no globals, heap or exit' keeps_to_itself
    for source in examples/*.c; do
        check "MinGW $source" x86_64-w64-mingw32-gcc -std=c99 $WARNINGS -Werror -fsyntax-only "$source"
    done
} >$out/2.txt
wait
cat $out/?.txt | count
