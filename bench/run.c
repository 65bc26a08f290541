/* Runs, times and scores the benchmark posteriors. */
#include "run.h"
#include "timing.h"

void summarize(hmala_summary *summaries, const double *draws, int chains, size_t length, int dim) {
    const size_t size = hmala_summary_work_size(chains, length);
    void *work = must_allocate(size, 1);
    const hmala_status status = hmala_summarize(summaries, draws, chains, length, dim, work, size);
    if (status != HMALA_OK) FAIL("hmala_summarize: %s", hmala_status_text(status));
    free(work);
}

void *allocate_mapped(size_t size) {
    enum { SMALLEST_PAGE = 4096 };
    void *memory = must_allocate(size, 1);
    for (size_t at = 0; at < size; at += SMALLEST_PAGE) ((volatile char *)memory)[at] = 0;
    return memory;
}

/* An undefined error is the worst of all. */
static double worse(double so_far, double error) {
    return isnan(error) ? HUGE_VAL : fmax(so_far, error);
}

static void score_summaries(run_result *result, const posterior *self, const hmala_summary *rows) {
    result->bulk = result->tail = HUGE_VAL;
    for (int i = 0; i < self->model.dim; i++) {
        result->bulk = fmin(result->bulk, fmax(rows[i].ess_bulk, 1));
        result->tail = fmin(result->tail, fmax(rows[i].ess_tail, 1));
        result->rhat = worse(result->rhat, rows[i].rhat);
    }
    for (int i = 0; i < self->truth_count; i++) {
        const known_moments *truth = self->truths + i;
        const hmala_summary *row = rows + truth->parameter;
        const double off = fabs(row->mean - truth->mean) / hypot(row->mcse, truth->mean_error);
        result->mean_error = worse(result->mean_error, off);
        if (isfinite(truth->sd_error)) {
            const double sd_off = fabs(row->sd / truth->sd - 1);
            result->sd_error = worse(result->sd_error, sd_off);
            result->sd_excess = worse(result->sd_excess, sd_off - truth->sd_error);
        }
        if (result->wrong || !is_wrong(row, truth)) continue;
        result->wrong = 1;
        result->wrong_parameter = truth->parameter;
    }
}

void run_score(run_result *result, const posterior *self, double *draws, int chains,
               size_t length) {
    const int dim = self->model.dim;
    hmala_summary *summaries = must_allocate((size_t)dim, sizeof *summaries);
    for (size_t row = 0; self->report && row < (size_t)chains * length; row++)
        self->report(draws + row * (size_t)dim);
    summarize(summaries, draws, chains, length, dim);
    score_summaries(result, self, summaries);
    free(summaries);
}

/* Stands between the sampler and the model, to see when the calls are made. */
typedef struct meter {
    const hmala_model *model;
    double calls, warmup_calls;
    clock_t end;
} meter;

static double metered_density(const double *x, double *gradient, double *hessian, void *user) {
    meter *self = user;
    self->calls++;
    return self->model->log_density(x, gradient, hessian, self->model->user);
}

/* Reads the clock at the last draw, so that the time leaves out the summary. */
static int on_draw(const hmala_progress *progress, void *user) {
    meter *self = user;
    if (progress->warming) self->warmup_calls = self->calls;
    if (progress->fraction >= 1) self->end = clock();
    return 0;
}

run_result run_hmala(const posterior *self, hmala_plan plan) {
    meter watch = {.model = &self->model};
    hmala_model metered = self->model;
    hmala_report report;
    run_result result = {.status = HMALA_OK};
    metered.log_density = metered_density;
    metered.user = plan.user = &watch;
    plan.on_draw = on_draw;
    const size_t size = hmala_sample_size(&metered, &plan);
    void *memory = allocate_mapped(size);
    const clock_t begin = clock();
    result.status = hmala_sample(&report, &metered, self->start, &plan, memory, size);
    if (result.status == HMALA_OK) {
        result.seconds = (double)((watch.end ? watch.end : clock()) - begin) / CLOCKS_PER_SEC;
        result.warnings = report.warnings;
        result.calls = watch.calls;
        result.warmup_calls = watch.warmup_calls;
        if (self->report)
            run_score(&result, self, report.draws, plan.chains, report.draws_per_chain);
        else
            score_summaries(&result, self, report.summaries);
    }
    free(memory);
    return result;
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
    if (result->wrong) printf(", wrong in x[%d]", result->wrong_parameter + 1);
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
    for (const run_result *run = runs; run < runs + count; run++) {
        if (run->status == HMALA_OK)
            verdicts_add(&tally, run->wrong, run->warnings);
        else
            tally.refused++;
    }
    return tally;
}
