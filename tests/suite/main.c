/* The library's tests, a file to each section of the header. They share this translation unit so
 * that they can reach its private functions. Run from the project's root: suite [PART OF A NAME] */
#define HMALA_IMPLEMENTATION
#include "../../hmala.h"

#include "random.h"
#include "kernels.h"
#include "matrix_functions.h"
#include "proposals.h"
#include "arguments.h"
#include "target.h"
#include "chain.h"
#include "tuning.h"
#include "moments.h"
#include "diagnostics.h"
#include "judging.h"
#include "checkpoints.h"
#include "output.h"
#include "driver.h"

int main(int argc, char **argv) {
    if (argc > 1) test_filter = argv[1];
    read_seed_offset();
    test_random();
    test_kernels();
    test_matrix_functions();
    test_proposals();
    test_arguments();
    test_target();
    test_chain();
    test_tuning();
    test_moments();
    test_diagnostics();
    test_judging();
    test_checkpoints();
    test_output();
    test_driver();
    return failed_tests > 0;
}
