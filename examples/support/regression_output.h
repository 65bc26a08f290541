/* The files that regression.c writes under --output. */
#ifndef REGRESSION_OUTPUT_H
#define REGRESSION_OUTPUT_H

#include "regression_options.h"
#include "trace_plots.h"

/* PREFIX-number.ending, or PREFIX.ending if the number is 0. It lasts until the next call. */
static inline const char *output_path(const regression_options *options, int number,
                                      const char *ending) {
    static char path[4096];
    const int length =
        number ? snprintf(path, sizeof path, "%s-%d.%s", options->output, number, ending)
               : snprintf(path, sizeof path, "%s.%s", options->output, ending);
    if (length >= (int)sizeof path) FAIL("the --output prefix is too long");
    return path;
}

/* Finds out before the sampling whether each file can be written, and holds nothing but old draws.
 */
static inline void check_output(const regression_options *options) {
    const int first = options->plan.options.stream + 1, end = first + options->plan.chains;
    for (int number = first; number < end; number++) {
        const char *path = output_path(options, number, "csv");
        char line[32] = "";
        FILE *file = fopen(path, "a+");
        if (!file) FAIL("%s: %s", path, strerror(errno));
        rewind(file);
        const int empty = !fgets(line, sizeof line, file);
        fclose(file);
        if (empty) remove(path);
        if (!empty && strncmp(line, "# model = hmala", 15) != 0)
            FAIL("%s is not from an earlier run, so it is left alone", path);
    }
    FILE *stale = options->numbered ? NULL : fopen(output_path(options, end, "csv"), "r");
    if (!stale) return;
    fprintf(stderr, "note: %s is not from this run\n", output_path(options, end, "csv"));
    fclose(stale);
}

static inline void write_files(const hmala_report *report, const regression_options *options) {
    const int first = report->plan.options.stream + 1;
    if (report->draws_per_chain < 4)
        FAIL("the run ended with too few draws, so no files are written");
    for (int k = 0; k < report->plan.chains; k++) {
        const char *path = output_path(options, first + k, "csv");
        FILE *file = fopen(path, "w");
        if (!file) FAIL("%s: %s", path, strerror(errno));
        const hmala_status status = hmala_write_csv(file, report, k);
        if (fclose(file) != 0 || status != HMALA_OK)
            FAIL("%s: %s", path,
                 hmala_status_text(status != HMALA_OK ? status : HMALA_ERROR_WRITE));
        printf("Wrote %s\n", path);
    }
    const char *path = output_path(options, options->numbered ? first : 0, "svg");
    if (!write_trace_plots(path, report, report->plan.names)) FAIL("%s: %s", path, strerror(errno));
    printf("Wrote %s\n", path);
}

#endif
