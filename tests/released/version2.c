/* Checkpoints that release 1.1 saved in every stage of its warm-up open whole, and go on to a right
 * answer. Link with the library, and run from the project's root: version2 [PART OF A NAME] */
#include "version2.h"
#include "opening.h"

int main(int argc, char **argv) {
    return test_cuts(cuts, COUNT(cuts), CUT_VERSION, argc > 1 ? argv[1] : "");
}
