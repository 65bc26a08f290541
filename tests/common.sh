# Shared by the test scripts, which run from the project's root.
: "${CC:=cc}" "${MAKE:=make}"
WARNINGS='-Wall -Wextra -pedantic -Wshadow -Wconversion -Wvla'

# check NAME COMMAND...: prints "ok NAME", or the command's output and "FAIL NAME".
check() {
    check_name=$1
    shift
    if check_output=$("$@" 2>&1); then
        echo "ok $check_name"
    else
        printf '%s\nFAIL %s\n' "$check_output" "$check_name"
    fi
}

# Passes its input through, adds the closing count, and fails unless every test passed.
count() {
    awk '{ print } /^ok / { passed++ } /^FAIL / { failed++ }
         END { printf "%d passed, %d failed\n", passed, failed; exit failed > 0 || passed == 0 }'
}

# need PROGRAM PACKAGES: stops if the program is missing.
need() {
    command -v "$1" >/dev/null || { echo "$1 is missing: apt-get install $2" >&2; exit 2; }
}

# suite FILE COMPILER...: builds the library's tests and runs them.
suite() {
    suite_file=$1
    shift
    "$@" tests/suite/main.c tests/suite/plain.c -o "$suite_file" -lm || { echo "FAIL $suite_file builds"; return; }
    run_tests "$suite_file.log" "$suite_file"
}

# Makes an empty folder for a script's files, in $out.
fresh_folder() {
    out=build/$1
    rm -rf "$out"
    mkdir -p "$out"
}

# library double|float: prints the path of an object file that holds the implementation, and compiles
# it if need be. Under make test, every script shares the suite's two, in $LIBRARIES. One that is
# compiled here is used enough to repay a little optimising, and in float has firmware's switches.
library() {
    library_file=${LIBRARIES:-$out}/hmala-$1.o
    [ "$1" = double ] && library_level=-O1 || library_level=-Og
    [ -f "$library_file" ] ||
        $CC -std=c99 $library_level $(switches_for "$1") -DHMALA_IMPLEMENTATION -x c -c hmala.h -o "$library_file" || return
    echo "$library_file"
}

switches_for() { [ "$1" = double ] || echo -DHMALA_FLOAT -DHMALA_NO_STDIO -DHMALA_NO_SIMD; }

# run_tests LOG COMMAND...: runs a program that prints its own "ok" and "FAIL" lines. A crash is a
# failure too.
run_tests() {
    tests_log=$1
    shift
    "$@" >"$tests_log" 2>&1 || grep -q '^FAIL ' "$tests_log" || echo "FAIL $* ends"
    cat "$tests_log"
}

# code_block LANGUAGE N FILE: prints a Markdown file's Nth block of code in that language.
code_block() {
    awk -v fence='```'"$1" -v n="$2" '/^```$/ && inside { exit } inside { print } $0 == fence && !--n { inside = 1 }' "$3"
}

# The version as the compiler reads it from the header.
header_version() {
    printf '#include "hmala.h"\nHMALA_VERSION_MAJOR HMALA_VERSION_MINOR HMALA_VERSION_PATCH\n' |
        $CC -E -I. - | awk 'NF == 3 && !/^#/ { version = $1 "." $2 "." $3 } END { print version }'
}

# Runs a build of the README's program. By quadrature, the mean of its lifetime is 3.4245.
readme_answer_is_right() {
    "$1" | awk '{ print } /No warnings/ { clean = 1 } $1 == "lifetime" { good = ($2 - 3.4245) ^ 2 < (5 * $3) ^ 2 }
                END { exit !(clean && good) }'
}

# Whether two Stan CSV files hold the same draws. Their comments give each whole run's warnings.
same_draws() { grep -v '^#' "$1" >"$out/draws.txt" && grep -v '^#' "$2" | cmp - "$out/draws.txt"; }
