/* Writes a saved run into tests/data. Released files are never made again: a new version of the
 * format gets new files beside them. From the project's root, with and without -DHMALA_FLOAT:
 *
 *     cc tests/programs/make_saved_run.c -o build/make_saved_run -lm && build/make_saved_run
 */
#define HMALA_IMPLEMENTATION
#include "../../hmala.h"
#include "../suite/run_model.h"

int main(void) {
    static unsigned char memory[1 << 18], bytes[1 << 16];
    const hmala_model model = run_model();
    const hmala_plan plan = run_plan(RUN_SAVED_DRAWS);
    const size_t size = hmala_sample_size(&model, &plan);
    hmala_report report;
    if (size > sizeof memory || hmala_run_init(&report, &model, run_start, &plan, memory, size))
        return 1;
    for (int k = 0; k < RUN_CHAINS; k++)
        for (int i = 0; i < run_saved_steps[k]; i++) hmala_run_step(&report, k);
    if (hmala_run_save(&report, bytes, sizeof bytes) != HMALA_OK) return 1;
    FILE *file = fopen(RUN_SAVED_PATH, "wb");
    if (!file) return 1;
    const int written = fwrite(bytes, hmala_run_checkpoint_size(&report), 1, file) == 1;
    return fclose(file) != 0 || !written;
}
