/* The one judge of runs: whether draws agree with what is known of a posterior. */
#ifndef JUDGE_H
#define JUDGE_H

#include "posterior.h"

/* A mean is wrong if it is off by both of these, so that neither chance nor a negligible bias
 * counts. It is wrong too if it passes the posterior's own limit, and so is an sd. */
#define WRONG_STANDARD_ERRORS 4.5
#define WRONG_SHARE_OF_SD 0.1

/* In sds. This is about four errors of 400 independent draws, in the long left tail of a log. */
#define WRONG_QUANTILE_SHIFT 0.5

/* However badly a run mixes, a mode's weight is allowed no more error than so many independent
 * draws have. */
#define WEIGHT_FEWEST_EFFECTIVE 400.0

/* How far hmala_chain_mode may be from the draws: a place in their sds, and a share. */
#define MODE_PLACE_TOLERANCE 1.0
#define MODE_SHARE_TOLERANCE 0.03

typedef struct run_result {
    hmala_status status; /* if not HMALA_OK, the run was refused and the rest is 0 */
    unsigned warnings;
    double calls;                 /* of the model, warm-up included */
    double warmup_calls, seconds; /* from whoever timed the run, in processor time */

    /* These are of the reported parameters, and each is the worst of them. */
    double bulk, tail; /* ESS, taken as 1 if the chains never moved */
    double rhat;
    double mean_error; /* in standard errors, the run's and the reference's combined */
    double sd_error;   /* relative */
    double sd_excess;  /* the same, less the reference's own error */

    double weight_error; /* the root mean square, over the known modes */
    int modes_listed;    /* whether every chain's own list of them matches its draws */

    int wrong;
} run_result;

/* The usual measure of cost: all calls, over the least bulk or tail ESS. */
static inline double calls_a_draw(const run_result *run) {
    return run->calls / fmin(run->bulk, run->tail);
}

/* ---- Moments ---- */

/* A periodic parameter's mean is measured the shorter way round. */
static inline double mean_shift(const posterior *self, const hmala_summary *found,
                                const known_moments *known) {
    const int i = known->parameter;
    const double shift = found->mean - known->mean;
    const double period = (double)self->upper[i] - (double)self->lower[i];
    return fabs(self->periodic[i] ? remainder(shift, period) : shift);
}

static inline int is_wrong(const posterior *self, const hmala_summary *found,
                           const known_moments *known) {
    const double shift = mean_shift(self, found, known);
    const int by_chance = shift <= WRONG_STANDARD_ERRORS * hypot(found->mcse, known->mean_error) &&
                          shift <= self->limits.mean * known->sd;
    const int mean_right = by_chance || shift <= WRONG_SHARE_OF_SD * known->sd;
    const int sd_right =
        fabs(found->sd - known->sd) <= (self->limits.sd + known->sd_error) * known->sd;
    const int quantile_right =
        isnan(known->q5) || fabs(found->q5 - known->q5) <= WRONG_QUANTILE_SHIFT * known->sd;
    return !(mean_right && sd_right && quantile_right);
}

/* An undefined error is the worst of all. */
static inline double worse_error(double so_far, double error) {
    return isnan(error) ? HUGE_VAL : fmax(so_far, error);
}

static inline int is_held(const posterior *self, int parameter) {
    return self->lower[parameter] == self->upper[parameter];
}

static inline void judge_summaries(run_result *result, const posterior *self,
                                   const hmala_summary *rows) {
    result->bulk = result->tail = HUGE_VAL;
    for (int i = 0; i < self->model.dim; i++) {
        if (is_held(self, i)) continue;
        result->bulk = fmin(result->bulk, fmax(rows[i].ess_bulk, 1));
        result->tail = fmin(result->tail, fmax(rows[i].ess_tail, 1));
        result->rhat = worse_error(result->rhat, rows[i].rhat);
    }
    for (int i = 0; i < self->truth_count; i++) {
        const known_moments *known = self->truths + i;
        const hmala_summary *row = rows + known->parameter;
        result->wrong |= is_wrong(self, row, known);
        if (is_held(self, known->parameter)) continue;
        const double errors = mean_shift(self, row, known) / hypot(row->mcse, known->mean_error);
        result->mean_error = worse_error(result->mean_error, errors);
        if (!isfinite(known->sd_error)) continue;
        const double sd_off = fabs(row->sd / known->sd - 1);
        result->sd_error = worse_error(result->sd_error, sd_off);
        result->sd_excess = worse_error(result->sd_excess, sd_off - known->sd_error);
    }
}

static inline void summarize(hmala_summary *summaries, const hmala_real *draws, int chains,
                             size_t length, int dim) {
    const size_t size = hmala_summary_work_size(chains, length);
    void *work = must_allocate(size, 1);
    const hmala_status status = hmala_summarize(summaries, draws, chains, length, dim, work, size);
    if (status != HMALA_OK) FAIL("hmala_summarize: %s", hmala_status_text(status));
    free(work);
}

/* Converts the draws to the reported parameters, in place, and summarises those. */
static inline void summarize_reported(hmala_summary *summaries, const posterior *self,
                                      hmala_real *draws, int chains, size_t length) {
    const int dim = self->model.dim;
    for (size_t row = 0; self->report && row < (size_t)chains * length; row++)
        self->report(draws + row * (size_t)dim);
    summarize(summaries, draws, chains, length, dim);
}

/* ---- Modes ---- */

static inline int mode_at(const posterior *self, const hmala_real *x) {
    return self->modes.mode_of(x, self->model.dim);
}

static inline void judge_weights(run_result *result, const posterior *self, const hmala_real *draws,
                                 int chains, size_t length) {
    const size_t count = (size_t)chains * length, dim = (size_t)self->model.dim;
    hmala_real *inside = must_allocate(count, sizeof *inside);
    double mean_square = 0;
    for (int mode = 0; mode < self->modes.count; mode++) {
        hmala_summary share;
        for (size_t i = 0; i < count; i++)
            inside[i] = mode_at(self, draws + i * dim) == mode ? 1 : 0;
        summarize(&share, inside, chains, length, 1);
        const double weight = self->modes.weights[mode], sd = sqrt(weight * (1 - weight));
        const double error =
            fmin(fmax(share.mcse, sd / sqrt((double)count)), sd / sqrt(WEIGHT_FEWEST_EFFECTIVE));
        result->wrong |= fabs(share.mean - weight) > WRONG_STANDARD_ERRORS * error;
        mean_square += pow(share.mean - weight, 2) / self->modes.count;
    }
    result->weight_error = sqrt(mean_square);
    free(inside);
}

/* Whether a place is near the mean of all the draws that are in the same mode. */
static inline int is_central(const posterior *self, const hmala_report *report,
                             const hmala_real *place) {
    const size_t dim = (size_t)report->dim;
    const size_t count = (size_t)report->plan.chains * report->draws_per_chain;
    double *sums = must_allocate(2 * dim, sizeof *sums), *squares = sums + dim, inside = 0;
    int central = 1;
    for (const hmala_real *x = report->draws; x < report->draws + count * dim; x += dim) {
        if (mode_at(self, x) != mode_at(self, place)) continue;
        inside++;
        for (size_t i = 0; i < dim; i++) {
            const double offset = (double)(x[i] - place[i]);
            sums[i] += offset;
            squares[i] += offset * offset;
        }
    }
    for (size_t i = 0; i < dim; i++) {
        const double miss = sums[i] / inside, sd = sqrt(squares[i] / inside - miss * miss);
        central &= fabs(miss) <= MODE_PLACE_TOLERANCE * sd;
    }
    free(sums);
    return central;
}

/* Whether a chain lists every mode, with the share of its own draws and in the right place. */
static inline int lists_modes(const posterior *self, const hmala_report *report, int chain) {
    const size_t length = report->draws_per_chain, dim = (size_t)report->dim;
    double *listed = must_allocate(2 * (size_t)self->modes.count, sizeof *listed);
    double *drawn = listed + self->modes.count;
    hmala_real *place = must_allocate(dim, sizeof *place);
    int right = 1;
    for (size_t i = 0; i < length; i++)
        drawn[mode_at(self, report->draws + ((size_t)chain * length + i) * dim)]++;
    for (int k = 0; right && k < hmala_chain_mode_count(report->chains[chain]); k++) {
        hmala_real share = 0;
        right = hmala_chain_mode(report->chains[chain], place, &share, k) == HMALA_OK &&
                ((double)share <= MODE_SHARE_TOLERANCE || is_central(self, report, place));
        if (right) listed[mode_at(self, place)] += (double)share;
    }
    for (int mode = 0; mode < self->modes.count; mode++) {
        const double miss = fabs(listed[mode] - drawn[mode] / (double)length);
        right &= listed[mode] > 0 && miss <= MODE_SHARE_TOLERANCE;
    }
    free(listed);
    free(place);
    return right;
}

/* ---- Runs ---- */

/* Judges draws[chain][draw][parameter] from any sampler, and leaves them converted to the reported
 * parameters. An angle's draws must not be split by its seam. */
static inline void judge_draws(run_result *result, const posterior *self, hmala_real *draws,
                               int chains, size_t length) {
    hmala_summary *summaries = must_allocate((size_t)self->model.dim, sizeof *summaries);
    judge_weights(result, self, draws, chains, length);
    summarize_reported(summaries, self, draws, chains, length);
    judge_summaries(result, self, summaries);
    free(summaries);
}

/* Judges a run of hmala_sample, and leaves its draws and summaries converted in the same way. */
static inline run_result judge_report(const posterior *self, const hmala_report *report) {
    const int chains = report->plan.chains;
    run_result result = {.warnings = report->warnings, .modes_listed = self->modes.count > 0};
    for (int k = 0; k < chains; k++) {
        result.calls += (double)hmala_chain_stats(report->chains[k])->model_calls;
        result.modes_listed = result.modes_listed && lists_modes(self, report, k);
    }
    judge_weights(&result, self, report->draws, chains, report->draws_per_chain);
    if (self->report)
        summarize_reported(report->summaries, self, report->draws, chains, report->draws_per_chain);
    judge_summaries(&result, self, report->summaries);
    return result;
}

typedef struct verdicts {
    int right, right_warned, wrong_warned, silently_wrong, refused;
    unsigned warnings; /* every bit seen */
} verdicts;

static inline void verdicts_add(verdicts *counts, const run_result *run) {
    if (run->status != HMALA_OK) {
        counts->refused++;
        return;
    }
    counts->right += !run->wrong && !run->warnings;
    counts->right_warned += !run->wrong && run->warnings;
    counts->wrong_warned += run->wrong && run->warnings;
    counts->silently_wrong += run->wrong && !run->warnings;
    counts->warnings |= run->warnings;
}

#endif
