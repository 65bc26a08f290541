#!/bin/sh
# threads.sh PROGRAM: a build of examples/threads.c gives the serial run's report, however it is
# stopped and resumed, and never spoils a saved run.
. tests/common.sh
threads=$1
out=$1-files
rm -rf "$out" && mkdir "$out" || exit

# Draws are equal only within one build, so these are made as examples.sh makes the example.
[ -n "$LIBRARIES" ] && build="-DHMALA__IMPLEMENTED $(library double)" || build=$EXAMPLE_FLAGS
$CC tests/programs/serial_mites.c $build -o $out/serial -lm &&
    $CC tests/programs/threaded_run.c $build -o $out/threaded -pthread -lm || exit

# is_serial DRAWS FLAGS...: whether the run ends well, with the report of hmala_sample.
is_serial() { "$threads" --draws "$@" >$out/report.txt && $out/serial "$1" | cmp - $out/report.txt; }

# says WORDS FLAGS...
says() {
    words=$1
    shift
    "$threads" "$@" 2>&1 | grep "$words"
}

budgets_add_up() {
    says 'chains of 0 draws' --draws 1000 --calls 40 --save $out/budget &&
        says 'budget of calls is spent' --draws 1000 --calls 3000 --save $out/budget &&
        is_serial 1000 --save $out/budget && is_serial 2500 --save $out/budget &&
        [ ! -e $out/budget.new ]
}

# The file first appears once signals are being caught. The run is far too long to end before the
# signal comes, and the budget keeps it from going on afterwards.
resumes_after_ctrl_c() {
    rm -f $out/signal
    "$threads" --draws 2000000 --save $out/signal >$out/stopped.txt 2>$out/errors.txt &
    while [ ! -e $out/signal ] && kill -0 $!; do sleep 0.01; done
    sleep 0.02 && kill -s INT $!
    ! wait $! && grep Interrupted $out/errors.txt && grep 'chains of' $out/stopped.txt &&
        { "$threads" --draws 2000000 --calls 1 --save $out/signal | cmp - $out/stopped.txt; }
}

bad_files_are_kept() {
    "$threads" --draws 1000 --save $out/whole && cp $out/whole $out/whole.copy &&
        head -c 5000 $out/whole >$out/cut && cp $out/cut $out/cut.copy &&
        says 'truncated or altered' --draws 1000 --save $out/cut && cmp $out/cut $out/cut.copy &&
        says 'cannot resume' --draws 999 --save $out/whole && mkdir $out/whole.new &&
        says 'cannot save' --draws 2000 --save $out/whole && cmp $out/whole $out/whole.copy &&
        says 'cannot read' --save $out
}

bad_flags_are_refused() {
    says usage --draws && says usage --help me && says 'whole number' --calls -3 &&
        says 'too short' --draws 3
}

{
    check 'threads share a run with every callback in use' $out/threaded
    check 'threads give the serial report' is_serial 3000
    check 'threads resume after a budget, and can be lengthened' budgets_add_up
    check 'threads resume after Ctrl-C' resumes_after_ctrl_c
    check 'threads keep a file that they cannot load or replace' bad_files_are_kept
    check 'threads refuse bad flags' bad_flags_are_refused
} | awk '{ print } /^FAIL / { failed = 1 } END { exit failed }'
