/* The library's tests, a file to each section of the header. They share this translation unit so
 * that they can reach its private functions. Run from the project's root: suite [PART OF A NAME] */
#define HMALA_IMPLEMENTATION
#include "../../hmala.h"

/* These have variables that would shadow the types in targets.h. */
#include "mixture.h"
#include "search.h"
#include "lean.h"
#include "caps.h"
#include "refresh.h"
#include "evidence.h"
#include "optimize.h"
#include "warnings.h"
#include "remedies.h"
#include "growth.h"
#include "firmware.h"
#include "floors.h"
#include "catalogue.h"

#include "random.h"
#include "kernels.h"
#include "matrix_functions.h"
#include "proposals.h"
#include "arguments.h"
#include "fit.h"
#include "families.h"
#include "finding_families.h"
#include "target.h"
#include "map.h"
#include "differences.h"
#include "checker.h"
#include "metropolis.h"
#include "moves.h"
#include "jumps.h"
#include "bounds.h"
#include "windows.h"
#include "warmup.h"
#include "chains.h"
#include "diagnostics.h"
#include "checkpoints.h"
#include "text.h"
#include "one_call.h"
#include "runs.h"

int main(int argc, char **argv) {
    if (argc > 1) test_filter = argv[1];
    read_seed_offset();
    test_random();
    test_kernels();
    test_matrix_functions();
    test_proposals();
    test_arguments();
    test_fit();
    test_families();
    test_finding_families();
    test_target();
    test_map();
    test_differences();
    test_checker();
    test_mixture();
    test_metropolis();
    test_moves();
    test_jumps();
    test_search();
    test_bounds();
    test_windows();
    test_warmup();
    test_chains();
    test_lean();
    test_caps();
    test_refresh();
    test_diagnostics();
    test_evidence();
    test_checkpoints();
    test_text();
    test_one_call();
    test_runs();
    test_optimize();
    test_warnings();
    test_remedies();
    test_growth();
    test_firmware();
    test_catalogue();
    test_floors();
    return failed_tests > 0;
}
