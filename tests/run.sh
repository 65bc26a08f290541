#!/bin/sh
# make test: the library's suite in both precisions, and the programs built on it.
. tests/common.sh
fresh_folder test
suite $out/double $COMPILE >$out/1.txt 2>&1 &
suite $out/float $COMPILE -DHMALA_FLOAT >$out/2.txt 2>&1 &
sh tests/programs/examples.sh >$out/3.txt 2>&1 || echo 'FAIL examples.sh ends' >>$out/3.txt
sh tests/programs/vendoring.sh >$out/4.txt 2>&1 || echo 'FAIL vendoring.sh ends' >>$out/4.txt
wait
cat $out/?.txt | count
