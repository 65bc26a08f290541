#!/bin/sh
# make test-arm: real fits on an emulated Cortex-M4F, and the library's footprint there.
. tests/common.sh
need arm-none-eabi-gcc 'gcc-arm-none-eabi libnewlib-arm-none-eabi'
need qemu-system-arm qemu-system-arm
fresh_folder arm
arm="arm-none-eabi-gcc -std=c99 -Os -mcpu=cortex-m4 -mthumb -mfloat-abi=hard -mfpu=fpv4-sp-d16
     -ffunction-sections -fdata-sections -DHMALA_FLOAT $WARNINGS -Werror"
two_switches='-DHMALA_NO_LEAN -DHMALA_NO_EXPLORE'
switches="$two_switches -DHMALA_NO_LOCAL"
with_mixture='-DHMALA_NO_LEAN -DHMALA_NO_LOCAL'

# The linker's flags to keep each group of functions, by their link names in a float build.
chain='-u hmala_default_options -u hmala_chain_init_float -u hmala_position_float'
sampler="$chain -u hmala_step"
refresh='-u hmala_chain_refresh'
evidence='-u hmala_evidence_float'
moments='-u hmala_moments_init_float -u hmala_moments_add_float -u hmala_moments_get_float
         -u hmala_moments_error_float'
optimize='-u hmala_optimize_float'
published='-u hmala_step_rw_float -u hmala_step_mala_float -u hmala_step_hmala_float'

emulate() {
    $arm --specs=rdimon.specs -Wl,--section-start=.vectors=0 tests/arm/startup.c "$@" -o $out/program.elf -lm &&
        timeout 120 qemu-system-arm -M mps2-an386 -nic none -nographic -semihosting -kernel $out/program.elf </dev/null
}

# example_is_right NAME: its answer on the board passes tests/programs/NAME_truth.c.
example_is_right() {
    emulate examples/$1.c >$out/$1.txt && $CC -O1 tests/programs/$1_truth.c -o $out/truth -lm &&
        $out/truth <$out/$1.txt
}

# keep OBJECT FLAGS...: leaves in kept.o what those functions reach. A name that is absent fails.
keep() {
    object=$1
    shift
    arm-none-eabi-ld -r --gc-sections "$@" $out/$object -o $out/kept.o &&
        ! arm-none-eabi-nm -u $out/kept.o | grep hmala_ >&2
}

# link OBJECT FLAGS...: the same as a whole image, with libm and the compiler's helpers.
link() {
    keep "$@" && shift && $arm -nostartfiles -Wl,--gc-sections,-e,0 "$@" $out/kept.o -o $out/image.elf -lm
}

bytes_in() { arm-none-eabi-size $out/$1 | awk 'NR == 2 { print $1 + $2 }'; }
flash() { link "$@" && bytes_in image.elf; }

# Everything that firmware can reach, libm included, is searched for double arithmetic.
uses_no_double() {
    link $1 $sampler $published $refresh $evidence $moments $optimize &&
        arm-none-eabi-nm $out/image.elf >$out/symbols.txt &&
        grep hmala_step $out/symbols.txt && ! grep -E '__aeabi_(d|[a-z]*2d)|df[23]$' $out/symbols.txt
}

evidence_is_dropped() {
    keep small.o $sampler $evidence && arm-none-eabi-nm $out/kept.o | grep -E 'evidence|bridge' &&
        keep small.o $sampler && ! arm-none-eabi-nm $out/kept.o | grep -E 'evidence|bridge'
}

{
    library="$arm -DHMALA_NO_STDIO -DHMALA_IMPLEMENTATION -fstack-usage -x c -c hmala.h"
    $library $switches -o $out/small.o
    $library $two_switches -o $out/local.o &
    $library -o $out/whole.o
    $library $with_mixture -o $out/mixture.o
    $library -DHMALA_PAPER_ONLY -o $out/paper.o
    wait
    check 'the calibration fit matches quadrature' example_is_right calibrate
    check 'the main loop keeps its budget, and matches quadrature' example_is_right firmware
    check "the paper's steps alone match quadrature" example_is_right paper
    check 'a curved fit is right, and cheap with room for the mixture' emulate $with_mixture tests/arm/curved.c $out/mixture.o
    check 'no step, refresh, evidence, running error or best fit uses double arithmetic' uses_no_double small.o
    check 'nor does a lean, exploring or local chain' uses_no_double whole.o
    check 'the linker drops evidence when it is unused' evidence_is_dropped
    base=$(flash small.o $sampler)
    set -- $(emulate $switches tests/arm/stack.c $out/small.o | tr -d '\r')
    # The sampler misses its aim of 32 KiB. This check only keeps it from growing unnoticed.
    check "flash, with libm: $base bytes, has not grown past 37888" test "$base" -le 37888
    [ "$base" -le 32768 ] || echo "That MISSES the aim of 32768 by $((base - 32768)) bytes."
    check "chain memory: $1 bytes, of at most 2048" test "$1" -le 2048
    check "stack: $2 bytes, of at most 1280" test "$2" -le 1280
    echo "Those are with $switches."
    set -- $(emulate tests/arm/stack.c $out/local.o | tr -d '\r')
    check "stack with local curvature: $2 bytes, of at most 1280" test "$2" -le 1280
    echo "Flash is $(flash local.o $sampler) bytes with $two_switches alone," \
        "$(flash mixture.o $sampler) with $with_mixture," \
        "and $(flash whole.o $sampler) with no switch."
    echo "Refresh adds $(($(flash small.o $sampler $refresh) - base)) bytes," \
        "evidence $(($(flash small.o $sampler $evidence) - base))," \
        "and running moments $(($(flash small.o $sampler $moments) - base))."
    echo "By itself hmala_optimize takes $(flash small.o $optimize) bytes," \
        "and the paper's steps take $(flash paper.o $chain $published). All include libm."
} | count
