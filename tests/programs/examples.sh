#!/bin/sh
# The examples, built as their README says and run as a user would. EXAMPLE_FLAGS adds sanitizers.
. tests/common.sh
fresh_folder "examples${EXAMPLE_FLAGS:+-checked}"
unset OMPI_COMM_WORLD_RANK OMPI_COMM_WORLD_SIZE PMI_RANK PMI_SIZE PMI_ID MPI_LOCALNRANKS PMIX_RANK
unset SLURM_PROCID SLURM_STEP_NUM_TASKS SLURM_ARRAY_TASK_ID
tables=tests/data/tables
seed=$((1 + ${SEED:-0}))

# To save compiling the implementation for each example, make test builds copies of them beside a
# header that leaves it out. Run alone, this script builds each just as the README does.
if [ -n "$LIBRARIES" ]; then
    mkdir $out/copy && cp -R examples $out/copy
    printf '#undef HMALA_IMPLEMENTATION\n#include "%s/hmala.h"\n' "$PWD" >$out/copy/hmala.h
fi
builds() {
    if [ -n "$LIBRARIES" ] && ! grep -Eq '^#define HMALA_(FLOAT|STATIC)' "$1"; then
        $CC -Werror=implicit-function-declaration "$out/copy/$1" "$(library double)" -o "$2" -lm 2>/dev/null && return
    fi
    $CC $EXAMPLE_FLAGS "$1" -o "$2" -lm
}
for source in examples/*.c; do
    name=$(basename "$source" .c)
    # Under make test, the scripts for the companion and the lessons build these and run them.
    case ${LIBRARIES:+$name} in curve | hierarchy | fit | intensity | period | paper | firmware) continue ;; esac
    check "$source builds" builds "$source" "$out/$name"
done
regression=$out/regression

calibration_is_right() {
    $CC -O1 tests/programs/calibrate_truth.c -o $out/truth -lm && $out/calibrate | $out/truth
}
check 'calibrate matches quadrature' calibration_is_right
check 'threads give the serial draws' sh tests/programs/threads.sh $out/threads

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
    $regression $out/groups.csv --seed $seed --predictors 'Group (0/1)' >$out/linear.txt &&
        row_is $out/linear.txt b_Group_0_1 3 0.1006 && row_is $out/linear.txt sigma 1.0057 0.0358
}
logistic_is_right() { # log 3, with variance 1/50 + 1/150 + 2/100
    $regression $out/groups.csv --seed $seed --logistic --response hit --predictors='Group (0/1)' >$out/logistic.txt &&
        row_is $out/logistic.txt b_Group_0_1 1.0986 0.216
}
check 'linear regression matches least squares' linear_is_right
check 'logistic regression matches the log odds ratio' logistic_is_right

short_run() { $regression --chains 1 --draws 20 --warmup 20 "$@" || [ $? = 1 ]; }
short_run $tables/good-plain.csv >$out/plain.txt
reads_like_plain() { short_run "$1" >$out/variant.txt && grep b_age $out/variant.txt && cmp $out/plain.txt $out/variant.txt; }
for file in $tables/good-*.csv; do check "regression reads ${file##*/}" reads_like_plain "$file"; done

# notes MESSAGE ARGUMENT...
notes() {
    message=$1
    shift
    short_run "$@" >$out/noted.txt 2>$out/notes.txt && grep '^note: ' $out/notes.txt | grep -F -e "$message"
}
# The latest run's numbers are the plain file's, whatever its columns are called.
fit_is_plain() {
    for file in plain noted; do awk 'NR > 2 && NR < 7 { $1 = ""; print }' $out/$file.txt >$out/$file.numbers; done
    grep '[0-9]' $out/noted.numbers && cmp $out/plain.numbers $out/noted.numbers
}
columns_are_numbered() { notes 'the columns are V1 to' "$1" && fit_is_plain && grep '^b_V2 ' $out/noted.txt; }
for file in $tables/no-header*.csv; do check "regression numbers the columns of ${file##*/}" columns_are_numbered "$file"; done
check 'regression says that it leaves out dates' notes 'column 1 ("day") is left out' $tables/good-dates.csv
check 'regression says that it leaves out remarks' notes '("remarks") is left out' $tables/good-remarks.csv --predictors age
check 'regression says that it leaves out an unnamed last column' \
    notes 'column 4 ("") is left out, as it has no name' $tables/good-unnamed-last.csv

# The two groups again, in words whose alphabetical order is that of the numbers for the predictor,
# and the reverse for the response, which turns the slope's sign.
awk -F, 'NR == 1 { print "sex,fate,y"; next }
    { print ($1 ? (NR % 3 ? "male" : "Male") : "female") "," ($2 ? "died" : "lived") "," $3 }' $out/groups.csv >$out/words.csv
words_are_coded() {
    $regression $out/words.csv --seed $seed --logistic --response fate --predictors sex >$out/words.txt 2>$out/notes.txt
    row_is $out/words.txt b_sex -1.0986 0.216 && grep -F '"died" is read as 0 and "lived" as 1' $out/notes.txt
}
check 'regression reads two words as 0 and 1, and says which is which' words_are_coded
check 'regression leaves out words unless they are asked for' notes '("sex") is left out' $out/words.csv

gaps_are_dropped() { notes 'dropped 12 of 22 rows' $tables/bad-gaps.csv --drop-missing && fit_is_plain; }
header_can_be_given() {
    short_run $tables/bad-years.csv --header yes | grep 'of 2020, on 3 rows' &&
        short_run $tables/bad-years.csv --header no | grep 'of V3, on 4 rows'
}
check 'regression drops rows with missing values when asked' gaps_are_dropped
check 'regression keeps a row that lacks only an unused value' \
    notes 'dropped 8 of 22 rows' $tables/bad-gaps.csv --drop-missing --predictors dose
check 'a doubtful first row can be called names or data' header_can_be_given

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
check '--drop-missing does not hide a slip' refuses 'age is "4x5"' $tables/bad-word.csv --drop-missing
check '--drop-missing does not hide a short row' refuses 'has 2 cells' $tables/bad-short-row.csv --drop-missing
check 'a linear response cannot be words' refuses 'not a plain number' $out/words.csv --response fate
sed '5s/^[A-Za-z]*/mael/' $out/words.csv >$out/third.csv
check 'regression refuses a third word' refuses 'line 5: sex is "mael", a third word' $out/third.csv --predictors sex
sed '5s/^[A-Za-z]*/NA/' $out/words.csv >$out/gap.csv
check 'a missing value is not a word' refuses 'line 5: sex is missing' $out/gap.csv --predictors sex
check 'a decimal mark can be given' short_run $tables/bad-ambiguous.csv --decimal point
dd if=/dev/zero of=$out/large.csv bs=1048576 count=0 seek=33 2>/dev/null
check 'regression has a size limit' refuses 'limit of 32 MiB' $out/large.csv
check 'regression refuses a bad count' refuses '--draws takes a whole number' --draws -5
check 'regression refuses a response that is not 0 or 1' refuses 'line 2: mpg is 21' --logistic --response mpg
check 'regression reports a file it cannot write' refuses "$out/none/fit-1.csv" --output $out/none/fit
cp $tables/good-plain.csv $out/mine-1.csv
check 'regression will not write over data' refuses 'left alone' $out/mine-1.csv --output $out/mine
check 'regression has help' sh -c "$regression --help | grep -e --logistic"

brief='--draws 20 --warmup 20'
$regression $brief --chains 8 --output $out/serial >/dev/null
check 'regression plots its draws' grep -c '<path' $out/serial.svg
check 'regression writes over its own earlier draws' short_run --output $out/serial

# runs_chains NUMBERS VARIABLES ARGUMENT...: writes those chains of the serial run, and no others.
runs_chains() {
    numbers=$1 variables=$2
    shift 2
    rm -f $out/own-*
    env $variables $regression $brief "$@" --output $out/own
    for chain in $numbers; do same_draws $out/serial-$chain.csv $out/own-$chain.csv && rm $out/own-$chain.csv || return; done
    ! ls $out/own-*.csv
}
while IFS='|' read -r numbers variables arguments; do
    check "regression runs chains $numbers given [$variables] [$arguments]" runs_chains "$numbers" "$variables" $arguments
done <<'CASES'
2||--chain 2
3|SLURM_PROCID=2|
1|SLURM_PROCID=0 SLURM_STEP_NUM_TASKS=4|
1 2 3 4|SLURM_PROCID=0|
1 2 3 4|SLURM_PROCID=0 SLURM_STEP_NUM_TASKS=1 PMIX_RANK=0|
1 2 3 4|OMPI_COMM_WORLD_RANK=0 OMPI_COMM_WORLD_SIZE=1 PMIX_RANK=0|
1|SLURM_PROCID=0 PMI_RANK=0 PMI_SIZE=4|
2|SLURM_PROCID=0 PMIX_RANK=1|
1 2 3 4|PMIX_RANK=0|
1|PMI_ID=0 MPI_LOCALNRANKS=4|
3|SLURM_PROCID=0 PMI_ID=2 MPI_LOCALNRANKS=4|
1 2 3 4|PMI_ID=0 MPI_LOCALNRANKS=1|
3 4|OMPI_COMM_WORLD_RANK=1|--chains 2
7|OMPI_COMM_WORLD_RANK=2 OMPI_COMM_WORLD_SIZE=4|--chain 5
7 8|PMI_RANK=1|--chain 5 --chains 2
3|SLURM_PROCID=0 SLURM_ARRAY_TASK_ID=3|--chain 3
CASES
job_array_is_told() { export SLURM_ARRAY_TASK_ID=3 && notes 'its own --chain'; }
check 'a job array is told to give --chain' job_array_is_told
check 'regression refuses a chain past the limit' refuses 'past the limit' --chain 1048575 --chains 3
