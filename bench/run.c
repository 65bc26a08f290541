/* Times runs, and describes them. */
#include "run.h"
#include "timing.h"

void *allocate_mapped(size_t size) {
    enum { SMALLEST_PAGE = 4096 };
    void *memory = must_allocate(size, 1);
    for (size_t at = 0; at < size; at += SMALLEST_PAGE) ((volatile char *)memory)[at] = 0;
    return memory;
}

/* Stands between the sampler and the model, to see when the calls are made. */
typedef struct meter {
    const hmala_model *model;
    double calls, warmup_calls;
    double earlier_calls; /* up to the last draw of any chain */
    clock_t end;
} meter;

static hmala_real metered_density(const hmala_real *x, hmala_real *gradient, hmala_real *hessian,
                                  void *user) {
    meter *self = user;
    self->calls++;
    return self->model->log_density(x, gradient, hessian, self->model->user);
}

/* Reads the clock at the last draw, so that the time leaves out the summary. */
static int on_draw(const hmala_progress *progress, void *user) {
    meter *self = user;
    if (progress->warming) self->warmup_calls += self->calls - self->earlier_calls;
    self->earlier_calls = self->calls;
    if (progress->fraction >= 1) self->end = clock();
    return 0;
}

static void describe_parameter(const hmala_report *report, int parameter,
                               const known_moments *known, const char *remark) {
    const hmala_summary *row = report->summaries + parameter;
    printf("  x[%d] is %s: mean %.4g, sd %.4g, R-hat %.3f, ESS %.0f and %.0f", parameter + 1,
           remark, row->mean, row->sd, row->rhat, row->ess_bulk, row->ess_tail);
    if (known) printf("; truly %.4g and %.4g", known->mean, known->sd);
    if (known && !isnan(known->q5)) printf("; 5%% quantile %.4g, truly %.4g", row->q5, known->q5);
    putchar('\n');
}

static void describe_report(const posterior *self, const hmala_report *report) {
    enum { MOST_SHOWN = 4 };
    int slowest = 0;
    printf("  calls (and modes) by chain:");
    for (int k = 0; k < report->plan.chains; k++)
        printf(" %.0f (%d)", (double)hmala_chain_stats(report->chains[k])->model_calls,
               hmala_chain_mode_count(report->chains[k]));
    putchar('\n');
    for (int i = 1; i < report->dim; i++)
        if (report->summaries[i].ess_bulk < report->summaries[slowest].ess_bulk) slowest = i;
    describe_parameter(report, slowest, NULL, "slowest");
    for (int i = 0, shown = 0; i < self->truth_count && shown < MOST_SHOWN; i++) {
        const known_moments *known = self->truths + i;
        if (!is_wrong(self, report->summaries + known->parameter, known)) continue;
        describe_parameter(report, known->parameter, known, "wrong");
        shown++;
    }
}

/* With no label it prints nothing. */
run_result run_hmala_aloud(const posterior *self, hmala_plan plan, const char *label) {
    meter watch = {.model = &self->model};
    hmala_model metered = self->model;
    hmala_report report;
    metered.log_density = metered_density;
    metered.user = plan.user = &watch;
    plan.on_draw = on_draw;
    const size_t size = hmala_sample_size(&metered, &plan);
    void *memory = allocate_mapped(size);
    const clock_t begin = clock();
    run_result result = {.status =
                             hmala_sample(&report, &metered, self->start, &plan, memory, size)};
    const clock_t end = watch.end ? watch.end : clock();
    if (result.status == HMALA_OK) {
        result = judge_report(self, &report);
        result.seconds = (double)(end - begin) / CLOCKS_PER_SEC;
        result.calls = watch.calls;
        result.warmup_calls = watch.warmup_calls;
    }
    if (label) run_describe(&result, label, (int)plan.options.seed);
    if (label && result.status == HMALA_OK) describe_report(self, &report);
    free(memory);
    return result;
}

run_result run_hmala(const posterior *self, hmala_plan plan) {
    return run_hmala_aloud(self, plan, NULL);
}

void run_describe(const run_result *result, const char *label, int seed) {
    printf("%s, seed %d: ", label, seed);
    if (result->status != HMALA_OK) {
        printf("refused: %s\n", hmala_status_text(result->status));
        return;
    }
    if (result->warnings == HMALA_WARNING_CANCELLED) {
        printf("stopped unfinished after %.3g s\n", result->seconds);
        return;
    }
    printf("%.3g s, %.0f calls, warnings %u, ESS %.0f and %.0f, R-hat %.3f, mean off by %.1f "
           "errors, sd by %.0f%%",
           result->seconds, result->calls, result->warnings, result->bulk, result->tail,
           result->rhat, result->mean_error, 100 * result->sd_error);
    if (result->wrong) printf(": wrong");
    putchar('\n');
    fflush(stdout);
}

run_medians medians_of(const run_result *runs, int count) {
    enum { CALLS, WARMUP, TIME, BULK_CALL, BULK_SECOND, TAIL_CALL, TAIL_SECOND, MEASURES };
    const size_t n = (size_t)count;
    double *table = must_allocate(MEASURES * n, sizeof *table), middle[MEASURES];
    for (size_t i = 0; i < n; i++) {
        const run_result *run = runs + i;
        if (run->calls == 0) continue;
        table[CALLS * n + i] = run->calls;
        table[WARMUP * n + i] = run->warmup_calls / run->calls;
        table[TIME * n + i] = run->seconds / run->calls;
        table[BULK_CALL * n + i] = run->bulk / run->calls;
        table[BULK_SECOND * n + i] = run->bulk / run->seconds;
        table[TAIL_CALL * n + i] = run->tail / run->calls;
        table[TAIL_SECOND * n + i] = run->tail / run->seconds;
    }
    for (size_t k = 0; k < MEASURES; k++) middle[k] = median(table + k * n, n);
    free(table);
    return (run_medians){middle[CALLS],      middle[WARMUP],      middle[TIME],
                         middle[BULK_CALL],  middle[BULK_SECOND], middle[TAIL_CALL],
                         middle[TAIL_SECOND]};
}

verdicts verdicts_of(const run_result *runs, int count) {
    verdicts tally = {0};
    for (int i = 0; i < count; i++) verdicts_add(&tally, runs + i);
    return tally;
}
