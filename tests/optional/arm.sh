#!/bin/sh
# make test-arm: a real fit on an emulated Cortex-M4F, and the library's footprint there.
. tests/common.sh
need arm-none-eabi-gcc 'gcc-arm-none-eabi libnewlib-arm-none-eabi'
need qemu-system-arm qemu-system-arm
fresh_folder arm
arm="arm-none-eabi-gcc -std=c99 -Os -mcpu=cortex-m4 -mthumb -mfloat-abi=hard -mfpu=fpv4-sp-d16
     -ffunction-sections -fdata-sections -DHMALA_FLOAT $WARNINGS -Werror"
sampler='-u hmala_default_options -u hmala_chain_init -u hmala_step -u hmala_position'

emulate() {
    $arm --specs=rdimon.specs -Wl,--section-start=.vectors=0 tests/arm/startup.c "$@" -o $out/program.elf -lm &&
        timeout 120 qemu-system-arm -M mps2-an386 -nic none -nographic -semihosting -kernel $out/program.elf </dev/null
}

fit_is_right() {
    emulate examples/calibrate.c >$out/fit.txt && cc -O1 tests/programs/calibrate_truth.c -o $out/truth -lm &&
        $out/truth <$out/fit.txt
}

# Everything that a step can reach, libm included, is linked and searched for double arithmetic.
steps_use_no_double() {
    $arm -nostartfiles -Wl,--gc-sections,-e,hmala_step $sampler -u hmala_step_hmala -u hmala_moments_add \
        $out/hmala.o -o $out/steps.elf -lm && arm-none-eabi-nm $out/steps.elf >$out/symbols.txt &&
        grep hmala_step $out/symbols.txt && ! grep -E '__aeabi_(d|[a-z]*2d)|df[23]$' $out/symbols.txt
}

{
    $arm -DHMALA_NO_STDIO -DHMALA_IMPLEMENTATION -x c -c hmala.h -o $out/hmala.o
    arm-none-eabi-ld -r --gc-sections $sampler $out/hmala.o -o $out/sampler.o
    check 'the calibration fit matches quadrature' fit_is_right
    check 'no step uses double arithmetic' steps_use_no_double
    flash=$(arm-none-eabi-size $out/sampler.o | awk 'NR == 2 { print $1 + $2 }')
    set -- $(emulate tests/arm/stack.c $out/hmala.o | tr -d '\r')
    check "flash: $flash bytes, of at most 20480" test "$flash" -le 20480
    check "chain memory: $1 bytes, of at most 2048" test "$1" -le 2048
    check "stack: $2 bytes, of at most 1024" test "$2" -le 1024
    echo "With libm and the compiler's helpers, flash is $(arm-none-eabi-size $out/steps.elf | awk 'NR == 2 { print $1 + $2 }') bytes."
} | count
