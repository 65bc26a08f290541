#!/bin/sh
# The examples, built as their README says and run as a user would. EXAMPLE_FLAGS adds sanitizers.
. tests/common.sh
fresh_folder "examples${EXAMPLE_FLAGS:+-checked}"
unset OMPI_COMM_WORLD_RANK PMI_RANK PMIX_RANK SLURM_PROCID
tables=tests/data/tables

for source in examples/*.c; do
    check "$source builds" $CC $EXAMPLE_FLAGS "$source" -o "$out/$(basename "$source" .c)" -lm
done
regression=$out/regression

calibration_is_right() {
    $CC -O1 tests/programs/calibrate_truth.c -o $out/truth -lm && $out/calibrate | $out/truth
}
check 'calibrate matches quadrature' calibration_is_right
check 'threads give the serial draws' $out/threads

# row_is FILE NAME MEAN SD: the mean is within 5 MCSE and 5% of an sd, which allows for the weak
# prior, and the sd is within 8%.
row_is() {
    awk -v name="$2" -v mean="$3" -v sd="$4" '$1 == name { print; found = 1
        good = ($2 - mean) ^ 2 < (5 * $3 + sd / 20) ^ 2 && ($4 / sd - 1) ^ 2 < 0.0064 }
        END { exit !(found && good) }' "$1"
}

# Two groups of 200, where both models have closed forms.
awk 'BEGIN { print "Group (0/1),hit,y"
    for (i = 0; i < 400; i++) { g = i % 2; k = int(i / 2)
        print g "," (k % 4 < 1 + g) "," 1000 + 3 * g + (k % 2 ? 1 : -1) } }' >$out/groups.csv
linear_is_right() {
    $regression $out/groups.csv --predictors 'Group (0/1)' >$out/linear.txt &&
        row_is $out/linear.txt b_Group_0_1 3 0.1006 && row_is $out/linear.txt sigma 1.0057 0.0358
}
logistic_is_right() { # log 3, with variance 1/50 + 1/150 + 2/100
    $regression $out/groups.csv --logistic --response hit --predictors='Group (0/1)' >$out/logistic.txt &&
        row_is $out/logistic.txt b_Group_0_1 1.0986 0.216
}
check 'linear regression matches least squares' linear_is_right
check 'logistic regression matches the log odds ratio' logistic_is_right

short_run() { $regression --chains 1 --draws 20 --warmup 20 "$@" || [ $? = 1 ]; }
short_run $tables/good-plain.csv >$out/plain.txt
reads_like_plain() { short_run "$1" >$out/variant.txt && grep b_age $out/variant.txt && cmp $out/plain.txt $out/variant.txt; }
for file in $tables/good-*.csv; do check "regression reads ${file##*/}" reads_like_plain "$file"; done

# refuses MESSAGE ARGUMENT...
refuses() {
    message=$1
    shift
    $regression "$@" >$out/refusal.txt 2>&1
    [ $? = 2 ] && grep -F -e "$message" $out/refusal.txt || { cat $out/refusal.txt; return 1; }
}
while read -r name message; do
    check "regression refuses bad-$name.csv" refuses "$message" "$tables/bad-$name.csv"
done <$tables/messages.txt
check 'a decimal mark can be given' short_run $tables/bad-ambiguous.csv --decimal point
dd if=/dev/zero of=$out/large.csv bs=1048576 count=0 seek=33 2>/dev/null
check 'regression has a size limit' refuses 'limit of 32 MiB' $out/large.csv
check 'regression refuses a bad count' refuses '--draws takes a whole number' --draws -5
check 'regression refuses a response that is not 0 or 1' refuses 'line 2: mpg is 21' --logistic --response mpg
check 'regression reports a file it cannot write' refuses "$out/none/fit-1.csv" --output $out/none/fit
cp $tables/good-plain.csv $out/mine-1.csv
check 'regression will not write over data' refuses 'left alone' $out/mine-1.csv --output $out/mine
check 'regression has help' sh -c "$regression --help | grep -e --logistic"

numbered_chains_equal_serial() {
    $regression --output $out/serial && grep -c '<path' $out/serial.svg &&
        $regression --chain 2 --output $out/own && cmp $out/serial-2.csv $out/own-2.csv &&
        SLURM_PROCID=2 $regression --output $out/own && cmp $out/serial-3.csv $out/own-3.csv &&
        OMPI_COMM_WORLD_RANK=1 $regression --chains 2 --output $out/own && cmp $out/serial-4.csv $out/own-4.csv
}
check 'numbered chains equal the serial run' numbered_chains_equal_serial
