/* Loads the benchmark posteriors from posteriordb's JSON files, and runs them. */
#include "posterior.h"
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

const posterior_entry posteriors[POSTERIORS] = {
    {"negbin", NULL, NULL, negbin_load},
    {"kidiq", "kidiq", "kidiq-kidscore_momiq", kidiq_load},
    {"kilpisjarvi", "kilpisjarvi_mod", "kilpisjarvi_mod-kilpisjarvi", kilpisjarvi_load},
    {"garch", "garch", "garch-garch11", garch_load},
    {"earnings", "earnings", "earnings-logearn_interaction", earnings_load},
    {"gauss_mix", "low_dim_gauss_mix", "low_dim_gauss_mix-low_dim_gauss_mix", gauss_mix_load},
    {"sblrc", "sblrc", "sblrc-blr", sblrc_load},
    {"arK", "arK", "arK-arK", ark_load},
    {"mesquite", "mesquite", "mesquite-logmesquite", mesquite_load},
    {"eight_schools", "eight_schools", "eight_schools-eight_schools_noncentered",
     eight_schools_load},
    {"diamonds", "diamonds", "diamonds-diamonds", diamonds_load},
};

char *read_json(const char *root, const char *folder, const char *name) {
    enum { LIMIT = 1 << 23 };
    char path[4096];
    snprintf(path, sizeof path, "%s/%s/%s.json", root, folder, name);
    FILE *file = fopen(path, "rb");
    if (!file) FAIL("cannot open %s: bench/README.md says how to get it", path);
    char *text = must_allocate(LIMIT, 1);
    if (fread(text, 1, LIMIT, file) == LIMIT) FAIL("%s is larger than 8 MiB", path);
    fclose(file);
    return text;
}

double *json_numbers(const char *json, const char *key, int count) {
    char quoted[64], *end = NULL;
    snprintf(quoted, sizeof quoted, "\"%s\"", key);
    const char *at = strstr(json, quoted);
    if (!at || count < 1) FAIL("the JSON file lacks %s", key);
    double *values = must_allocate((size_t)count, sizeof *values);
    at += strlen(quoted);
    for (int i = 0; i < count; i++, at = end) {
        at += strspn(at, ":[], \t\r\n");
        values[i] = strtod(at, &end);
        if (end == at) FAIL("the JSON file has too few numbers for %s", key);
    }
    return values;
}

double json_number(const char *json, const char *key) {
    double *values = json_numbers(json, key, 1);
    const double value = *values;
    free(values);
    return value;
}

void posterior_load(posterior *out, const posterior_entry *entry, const char *root) {
    char *json = entry->data ? read_json(root, "data", entry->data) : NULL;
    entry->load(out, json);
    free(json);
}

void posterior_init(posterior *out, int dim, hmala_log_density_fn *log_density,
                    hmala_derivatives derivatives, void *data) {
    const hmala_model model = {dim, log_density, derivatives, data, out->lower, out->upper};
    if (dim > POSTERIOR_MAX_DIM) FAIL("the data have more columns than POSTERIOR_MAX_DIM");
    out->model = model;
    out->report = NULL;
    for (int i = 0; i < dim; i++) {
        out->start[i] = 0;
        out->lower[i] = -HUGE_VAL;
        out->upper[i] = HUGE_VAL;
    }
}

void posterior_positive(posterior *out, int parameter) {
    out->lower[parameter] = 0;
    out->start[parameter] = 1;
}

void posterior_probability(posterior *out, int parameter) {
    out->lower[parameter] = 0;
    out->upper[parameter] = 1;
    out->start[parameter] = 0.5;
}

/* Reads the clock at the last draw, so that the time leaves out the summary. */
static int stamp(const hmala_progress *progress, void *user) {
    if (progress->fraction >= 1) *(clock_t *)user = clock();
    return 0;
}

posterior_result posterior_run(const posterior *self, hmala_plan plan) {
    static void *memory;
    static size_t size;
    const size_t needed = hmala_sample_size(&self->model, &plan), dim = (size_t)self->model.dim;
    posterior_result result = {0};
    clock_t end = 0;
    if (needed > size) {
        free(memory);
        memory = must_allocate(needed, 1);
        size = needed;
    }
    plan.on_draw = stamp;
    plan.user = &end;
    const clock_t begin = clock();
    const hmala_status status =
        hmala_sample(&result.report, &self->model, self->start, &plan, memory, size);
    if (status != HMALA_OK) FAIL("hmala_sample: %s", hmala_status_text(status));
    result.seconds = (double)(end - begin) / CLOCKS_PER_SEC;
    for (int k = 0; k < plan.chains; k++)
        result.calls += (double)hmala_chain_stats(result.report.chains[k])->model_calls;
    for (size_t row = 0; self->report && row < (size_t)plan.chains * plan.draws; row++)
        self->report(result.report.draws + row * dim);
    if (self->report)
        summarize(result.report.summaries, result.report.draws, plan.chains, plan.draws,
                  self->model.dim);
    return result;
}

void summarize(hmala_summary *summaries, const double *draws, int chains, size_t length, int dim) {
    const size_t size = hmala_summary_work_size(chains, length);
    void *work = must_allocate(size, 1);
    hmala_summarize(summaries, draws, chains, length, dim, work, size);
    free(work);
}
