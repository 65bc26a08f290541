/* Our side of the comparison with Stan: one default run, with the gradient. Writes the draws as
 * native doubles, and prints the dimension, the seconds and the model calls.
 * Usage: draws POSTERIORDB NAME SEED FILE */
#define HMALA_IMPLEMENTATION
#include "../posterior.h"
#include "../timing.h"
#include <string.h>

int main(int argc, char **argv) {
    const posterior_entry *entry = posteriors;
    hmala_plan plan = hmala_default_plan();
    posterior self;
    posterior_result result;
    double seconds[5];
    while (argc == 5 && entry < posteriors + POSTERIORS && strcmp(entry->name, argv[2]) != 0)
        entry++;
    if (argc != 5 || entry == posteriors + POSTERIORS)
        return fputs("usage: draws POSTERIORDB NAME SEED FILE\n", stderr), 2;
    posterior_load(&self, entry, argv[1]);
    self.model.derivatives = HMALA_DERIVATIVES_GRADIENT;
    plan.options.seed = strtoull(argv[3], NULL, 10);
    for (int i = 0; i < 5;
         i++) { /* a run can take under a millisecond, so the same one is repeated */
        result = posterior_run(&self, plan);
        seconds[i] = result.seconds;
    }
    const size_t count = (size_t)plan.chains * plan.draws * (size_t)self.model.dim;
    FILE *file = fopen(argv[4], "wb");
    if (!file) return perror(argv[4]), 1;
    const size_t written = fwrite(result.report.draws, sizeof(double), count, file);
    if (fclose(file) != 0 || written != count) return perror(argv[4]), 1;
    printf("%d %.9f %.0f\n", self.model.dim, median(seconds, 5), result.calls);
    return 0;
}
