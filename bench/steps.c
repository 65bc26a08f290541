/* What a step costs and achieves: the four samplers on the mite counts, then hmala_sample on
 * simulated regressions. Every figure is the median of five seeds. */
#include "../hmala.h"
#include "../examples/support/compare.h"
#include "models/linear.h"
#include "run.h"
#include "timing.h"
#include <math.h>

enum { SEEDS = 5, CHAINS = 4, LENGTH = 20000 };

typedef struct score {
    double seconds[SEEDS], bulk[SEEDS], tail[SEEDS], calls[SEEDS];
} score;

static void record_ess(score *self, int seed, const hmala_summary *summaries, int dim) {
    self->bulk[seed] = self->tail[seed] = HUGE_VAL;
    for (int i = 0; i < dim; i++) {
        self->bulk[seed] =
            fmin(self->bulk[seed], fmax(summaries[i].ess_bulk, 0)); /* NaN if stuck */
        self->tail[seed] = fmin(self->tail[seed], fmax(summaries[i].ess_tail, 0));
    }
}

static double median_ratio(const double *above, const double *below) {
    double ratios[SEEDS];
    for (int seed = 0; seed < SEEDS; seed++) ratios[seed] = above[seed] / below[seed];
    return median(ratios, SEEDS);
}

static void print_score(const char *name, score *self, double draws) {
    const double per_second = median_ratio(self->bulk, self->seconds);
    const double per_call = median_ratio(self->bulk, self->calls),
                 tail = median_ratio(self->tail, self->calls);
    printf("| %s | %.0f | %.3f | %.0f | %.3f | %.3f |\n", name,
           1e9 * median(self->seconds, SEEDS) / draws, median(self->bulk, SEEDS) / draws,
           per_second, per_call, tail);
}

/* Keeps the delta with the best ESS, from a grid that doubles. */
static void score_published(const posterior *mites, const sampler *how) {
    static double draws[CHAINS][2 * LENGTH];
    score best = {{0}, {0}, {0}, {0}}, trial;
    char name[64] = "";
    double most = 0;
    for (int power = 0; power < 12; power++) {
        const double delta = ldexp(0.001, power);
        double acceptance = 0;
        for (int seed = 0; seed < SEEDS; seed++) {
            hmala_summary summaries[2];
            const clock_t begin = clock();
            for (int k = 0; k < CHAINS; k++)
                run_chain(draws[k], &acceptance, LENGTH, &mites->model, mites->start, how, delta,
                          CHAINS * seed + k);
            trial.seconds[seed] = (double)(clock() - begin) / CLOCKS_PER_SEC;
            trial.calls[seed] = CHAINS * LENGTH;
            summarize(summaries, draws[0], CHAINS, LENGTH, 2);
            record_ess(&trial, seed, summaries, 2);
        }
        if (!(median_ratio(trial.bulk, trial.calls) > most)) continue;
        most = median_ratio(trial.bulk, trial.calls);
        best = trial;
        snprintf(name, sizeof name, "mites, %s, delta = %g", how->name, delta);
    }
    print_score(name, &best, CHAINS * LENGTH);
}

static void score_tuned(const char *name, posterior *subject, hmala_derivatives derivatives) {
    hmala_plan plan = hmala_default_plan();
    score made;
    subject->model.derivatives = derivatives;
    for (int seed = 0; seed < SEEDS; seed++) {
        plan.options.seed = (uint64_t)seed + 1;
        const run_result result = run_hmala(subject, plan);
        if (result.status != HMALA_OK) FAIL("%s: %s", name, hmala_status_text(result.status));
        made.seconds[seed] = result.seconds;
        made.calls[seed] = result.calls;
        made.bulk[seed] = result.bulk;
        made.tail[seed] = result.tail;
    }
    print_score(name, &made, (double)plan.draws * plan.chains);
}

/* Predictors of mean 10, correlated at one half, with slopes of 1 and unit noise. */
static void simulate_regression(posterior *out, int rows, int columns) {
    double *x = must_allocate((size_t)rows * (size_t)columns, sizeof *x),
           *y = must_allocate((size_t)rows, sizeof *y);
    hmala_rng rng;
    hmala_rng_seed(&rng, 1);
    for (int i = 0; i < rows; i++) {
        const double shared = 10 + hmala_rng_normal(&rng);
        y[i] = hmala_rng_normal(&rng);
        for (int k = 0; k < columns; k++)
            y[i] += x[i * columns + k] = k ? shared + hmala_rng_normal(&rng) : 1;
    }
    linear *model = linear_init(out, y, rows, columns);
    for (int k = 0; k < columns; k++) linear_column(model, k, x + k, columns);
    free(x), free(y);
}

int main(void) {
    static const int sizes[][2] = {{20, 2}, {200, 4}, {1000, 9}, {1000, 24}};
    static const char *const levels[] = {"no derivatives", "gradient"};
    posterior subject;
    char name[96];
    puts("| model and sampler | ns a draw | bulk ESS a draw | a second | a call | tail ESS a call "
         "|");
    puts("| --- | --- | --- | --- | --- | --- |");
    negbin_load(&subject, NULL);
    for (int s = 0; s < SAMPLERS; s++) score_published(&subject, samplers + s);
    for (int model = 0; model <= 4; model++) {
        if (model > 0) simulate_regression(&subject, sizes[model - 1][0], sizes[model - 1][1]);
        for (int level = 1; level >= 0; level--) {
            if (model > 0)
                snprintf(name, sizeof name, "regression, d = %d, %d rows, %s", subject.model.dim,
                         sizes[model - 1][0], levels[level]);
            else
                snprintf(name, sizeof name, "mites, self-tuning, %s", levels[level]);
            score_tuned(name, &subject, (hmala_derivatives)level);
        }
    }
    return 0;
}
