#!/bin/sh
# make test-mpi: one chain to a process under Open MPI gives the serial run's draws.
. tests/common.sh
need mpirun openmpi-bin
fresh_folder mpi

ranks_equal_serial() {
    [ "$(id -u)" = 0 ] && as_root=--allow-run-as-root
    cc -O2 examples/regression.c -o $out/regression -lm && $out/regression --output $out/serial &&
        mpirun $as_root --oversubscribe --mca oob_tcp_if_include lo -n 4 $out/regression --draws 1000 --output $out/ranked || return
    for chain in 1 2 3 4; do cmp $out/serial-$chain.csv $out/ranked-$chain.csv || return; done
}
check 'four ranks equal the serial run' ranks_equal_serial | count
