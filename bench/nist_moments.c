/* Works out most of the moments that cases/nist_fits.h lists, with none of the library's moves. It
 * runs ter Braak's differential-evolution Metropolis (Statistics and Computing 16, 2006) from the
 * certified fit, and takes its errors from the scatter of batches. --seeds gives the number of
 * batches.
 *
 * It is too slow along the thin ridges of bennett5, boxbod and mgh17, and gives sds there that are
 * too small. The catalogue has those by quadrature. */
#include "cases/simulation.h"
#include "catalogue.h"
#include "nist.h"

enum { WALKERS = 40, SWEEPS_A_BATCH = 2500, USUAL_BATCHES = 20, BURN_IN_BATCHES = 2 };

typedef struct walker {
    double u[MOST_LISTED], x[MOST_LISTED], log_density;
} walker;

typedef struct population {
    posterior subject;
    dataset *data; /* which also holds the generator */
    walker walkers[WALKERS];
} population;

/* A parameter of fixed sign is walked in the log of its size, which straightens most ridges. This
 * is that sign, or 0. */
static int sign_of(const posterior *subject, int i) {
    return (subject->lower[i] >= 0) - (subject->upper[i] <= 0);
}

/* Fills in the rest of a walker from its u. */
static void evaluate(walker *self, const posterior *subject) {
    double log_jacobian = 0;
    self->log_density = -HUGE_VAL;
    for (int i = 0; i < subject->model.dim; i++) {
        const int sign = sign_of(subject, i);
        self->x[i] = sign ? sign * exp(self->u[i]) : self->u[i];
        if (sign) log_jacobian += self->u[i];
        if (!(self->x[i] > subject->lower[i] && self->x[i] < subject->upper[i])) return;
    }
    self->log_density =
        log_jacobian + subject->model.log_density(self->x, NULL, NULL, subject->model.user);
}

static void scatter_walkers(population *self) {
    const nist_problem *problem = self->data->more;
    for (walker *one = self->walkers; one < self->walkers + WALKERS; one++) {
        for (int i = 0; i <= problem->dim; i++) {
            const double best = i < problem->dim ? problem->certified[i] : problem->residual_sd;
            const double x = best * (1 + 1e-6 * draw_normal(self->data));
            one->u[i] = sign_of(&self->subject, i) ? log(fabs(x)) : x;
        }
        evaluate(one, &self->subject);
    }
}

/* One that is not the mover. */
static const walker *another(population *self, int mover) {
    const int ahead = 1 + (int)(draw_uniform(self->data) * (WALKERS - 1));
    return self->walkers + (mover + ahead) % WALKERS;
}

/* Each walker proposes a share of the gap between two others. The share is spread evenly in the log
 * from 0.05 to 1, since a curved ridge needs short steps. */
static void sweep(population *self) {
    for (int k = 0; k < WALKERS; k++) {
        const walker *from = another(self, k), *to = another(self, k);
        const double share = pow(0.05, draw_uniform(self->data));
        walker trial = self->walkers[k];
        for (int i = 0; i < self->subject.model.dim; i++)
            trial.u[i] += share * (to->u[i] - from->u[i]);
        evaluate(&trial, &self->subject);
        if (log(draw_uniform(self->data)) < trial.log_density - self->walkers[k].log_density)
            self->walkers[k] = trial;
    }
}

/* Over the batches: the moments of the draws, and those of each batch's mean and variance. */
typedef struct estimate {
    blend draws, means, variances;
} estimate;

static double mean_of(const blend *sums) { return sums->first / sums->weight; }

static double variance_of(const blend *sums) {
    return sums->second / sums->weight - square(mean_of(sums));
}

static void add_batch(population *self, estimate *estimates) {
    blend batch[MOST_LISTED] = {{0, 0, 0, 0}};
    for (int done = 0; done < SWEEPS_A_BATCH; done++) {
        sweep(self);
        for (const walker *one = self->walkers; one < self->walkers + WALKERS; one++)
            for (int i = 0; i < self->subject.model.dim; i++) blend_add(batch + i, 0, one->x[i], 0);
    }
    for (int i = 0; i < self->subject.model.dim; i++) {
        blend_add(&estimates[i].draws, 0, mean_of(batch + i), variance_of(batch + i));
        blend_add(&estimates[i].means, 0, mean_of(batch + i), 0);
        blend_add(&estimates[i].variances, 0, variance_of(batch + i), 0);
    }
}

static void print_moments(const case_entry *which, const settings *given) {
    const int batches = given->seeds ? given->seeds : USUAL_BATCHES;
    population all = {.subject = entry_load(which, given, NULL)};
    estimate estimates[MOST_LISTED] = {{.draws = {0, 0, 0, 0}}};
    all.data = all.subject.model.user;
    seed_congruential(all.data, (uint64_t)given->first_seed);
    scatter_walkers(&all);
    for (int done = 0; done < BURN_IN_BATCHES * SWEEPS_A_BATCH; done++) sweep(&all);
    for (int done = 0; done < batches; done++) add_batch(&all, estimates);
    for (int i = 0; i < all.subject.model.dim; i++) {
        const double variance = variance_of(&estimates[i].draws);
        printf("| %s | %d | %.6g | %.4g | %.3f | %.3f |\n", which->name, i + 1,
               mean_of(&estimates[i].draws), sqrt(variance),
               sqrt(variance_of(&estimates[i].means) / (batches - 1) / variance),
               sqrt(variance_of(&estimates[i].variances) / (batches - 1)) / (2 * variance));
    }
    fflush(stdout);
    posterior_free(&all.subject);
}

int main(int argc, char **argv) {
    const settings given = settings_read(argc, argv, SETTING_NIST);
    const case_entry **chosen = catalogue_choose(&given, GROUP_NIST);
    puts("| case | parameter | mean | sd | the mean's error, in sds | the sd's, relative |\n"
         "| --- | --- | --- | --- | --- | --- |");
    for (const case_entry **which = chosen; *which; which++) {
        if (!((*which)->traits & CASE_NIST)) FAIL("%s is not one of NIST's", (*which)->name);
        print_moments(*which, &given);
    }
    free(chosen);
    return 0;
}
