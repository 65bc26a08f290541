#!/bin/sh
# make test-mpi: one chain to a process under Open MPI and MPICH gives the serial run's draws.
. tests/common.sh
need mpirun.openmpi openmpi-bin
need mpirun.mpich mpich
fresh_folder mpi
[ "$(id -u)" = 0 ] && as_root=--allow-run-as-root

# Every rank runs on this machine.
open_mpi() { mpirun.openmpi $as_root --oversubscribe --mca oob_tcp_if_include lo "$@"; }
mpich() { mpirun.mpich -launcher fork -hosts localhost "$@"; }
mpich_by_port() { mpich -pmi-port "$@"; }

serial_run() { $CC -O2 examples/regression.c -o $out/regression -lm && $out/regression --chains 8 --output $out/serial; }

# ranks_write NUMBERS RANKS ARGUMENT...: that many ranks write those chains, and no others. A lone
# chain may draw a warning, whose exit status would make mpirun stop the rest.
ranks_write() {
    numbers=$1 ranks=$2
    shift 2
    rm -f $out/ranked*
    $launcher -n "$ranks" sh -c '"$@"; [ $? -lt 2 ]' sh $out/regression --output $out/ranked "$@" || return
    for chain in $numbers; do same_draws $out/serial-$chain.csv $out/ranked-$chain.csv && rm $out/ranked-$chain.csv || return; done
    ! ls $out/ranked-*.csv
}

{
    check 'the serial run is clean' serial_run
    for launcher in open_mpi mpich mpich_by_port; do
        check "$launcher: three ranks equal the serial run" ranks_write '1 2 3' 3
        check "$launcher: ranks count up from --chain" ranks_write '5 6 7 8' 4 --chain 5
        check "$launcher: one rank runs all four chains" ranks_write '1 2 3 4' 1
    done
} | count
