# Shared by the test scripts, which run from the project's root.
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

# suite FILE COMPILER...: builds the library's tests and runs them. A crash is a failure too.
suite() {
    suite_file=$1
    shift
    "$@" tests/suite/main.c tests/suite/plain.c -o "$suite_file" -lm || { echo "FAIL $suite_file builds"; return; }
    "$suite_file" >"$suite_file.log" 2>&1 || grep -q '^FAIL ' "$suite_file.log" || echo "FAIL $suite_file ends"
    cat "$suite_file.log"
}

# Makes an empty folder for a script's files, in $out.
fresh_folder() {
    out=build/$1
    rm -rf "$out"
    mkdir -p "$out"
}
