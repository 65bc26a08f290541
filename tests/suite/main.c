/* The library's tests, a file to each section of the header. They share this translation unit so
 * that they can reach its private functions. Run from the project's root: suite [PART OF A NAME] */
#define HMALA_IMPLEMENTATION
#include "../../hmala.h"

/* These have variables that would shadow the types in targets.h. */
#include "mixtures.h"
#include "search.h"
#include "lean.h"
#include "caps.h"
#include "refresh.h"
#include "evidence.h"
#include "floors.h"
#include "catalogue.h"

#include "random.h"
#include "kernels.h"
#include "matrix_functions.h"
#include "proposals.h"
#include "arguments.h"
#include "fit.h"
#include "families.h"
#include "target.h"
#include "differences.h"
#include "checker.h"
#include "metropolis.h"
#include "moves.h"
#include "warmup.h"
#include "chains.h"
#include "diagnostics.h"
#include "checkpoints.h"
#include "text.h"
/* For one_call.h, which names the generators of derived quantities by an older function. */
#define hmala__seed_generators(rng, plan)                                                          \
    (hmala_rng_seed(rng, (plan)->options.seed), hmala_rng_jump(rng), hmala__long_jump(rng))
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
    test_target();
    test_differences();
    test_checker();
    test_mixtures();
    test_metropolis();
    test_moves();
    test_search();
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
    test_catalogue();
    test_floors();
    return failed_tests > 0;
}
