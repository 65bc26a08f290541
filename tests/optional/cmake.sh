#!/bin/sh
# make test-cmake: the two CMake recipes in examples/README.md, and pkg-config's flags, build the
# README's program.
. tests/common.sh
need cmake cmake
need git git
need pkg-config pkgconf
out=$(mktemp -d)
trap 'rm -rf "$out"' EXIT
unset MAKEFLAGS
version=$(header_version)
major=${version%%.*}
moved="$out/moved here"

# builds NAME OPTION...: builds and runs the project whose CMakeLists.txt is on standard input.
builds() {
    project=$out/$1
    shift
    mkdir "$project" && cat >"$project/CMakeLists.txt" && code_block c 1 README.md >"$project/program.c" &&
        cmake -S "$project" -B "$project/build" "$@" && cmake --build "$project/build" &&
        readme_answer_is_right "$project/build/program"
}

from_a_moved_install() {
    $MAKE install PREFIX="$out/first place" && mv "$out/first place" "$moved" &&
        code_block cmake 1 examples/README.md | builds found -DCMAKE_PREFIX_PATH="$moved"
}

# pkg-config escapes a space for the shell, which eval then reads as a Makefile's recipe would.
from_pkg_config() {
    flags=$(PKG_CONFIG_LIBDIR="$moved/share/pkgconfig" pkg-config --cflags --libs "hmala = $version") &&
        code_block c 1 README.md >"$out/program.c" &&
        eval "$CC \"\$out/program.c\" -o \"\$out/program\" $flags" && readme_answer_is_right "$out/program"
}

# finds REQUEST: asks twice, as a project and one of its parts might.
finds() {
    project=$(mktemp -d "$out/request.XXXXXX")
    request="find_package(hmala $1 REQUIRED PATHS \"$moved\" NO_DEFAULT_PATH)"
    printf '%s\n' 'cmake_minimum_required(VERSION 3.19)' 'project(request NONE)' "$request" "$request" \
        >"$project/CMakeLists.txt"
    cmake -S "$project" -B "$project/build" 2>&1
}
refuses() { finds "$1" | grep -F "version: $version"; }

# The repository is made from the files as they stand, so that changes not yet committed are tested.
from_a_git_url() {
    git init -q -b main "$out/repository" && cp hmala.h Makefile README.md LICENSE "$out/repository" &&
        git -C "$out/repository" add . &&
        git -C "$out/repository" -c user.name=test -c user.email=test@example.invalid \
            -c commit.gpgsign=false commit -q -m 'Add the header' &&
        code_block cmake 2 examples/README.md | sed "s|/path/to/hmala|$out/repository|" | builds fetched
}

{
    check 'find_package works after the install is moved' from_a_moved_install
    check 'so does pkg-config' from_pkg_config
    for request in '' "$major" "$version EXACT" "$major...<$((major + 1))" "0...$version"; do
        check "find_package accepts version '$request'" finds "$request"
    done
    for request in $((major + 1)) "$major.999" "$((major - 1)).1" "$version.1 EXACT" "0...<$version"; do
        check "find_package refuses version '$request'" refuses "$request"
    done
    check 'FetchContent works from a local git URL' from_a_git_url
} | count
