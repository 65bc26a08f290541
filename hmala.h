/* hmala.h: Bayesian sampling in one C99 header. MIT or public domain: see the end of the file.

Define HMALA_IMPLEMENTATION in one file before including this one, and link with -lm. There is no
heap, recursion or mutable global. hmala_sample does a whole analysis in one call. This program
takes one step at a time, as a device with no room for draws would:

    #define HMALA_IMPLEMENTATION
    #include "hmala.h"

    static double log_density(const double *x, double *gradient, double *hessian, void *user) {
        return 2 * log(x[0]) - x[0]; // Gamma(3, 1)
    }

    int main(void) {
        static unsigned char memory[HMALA_CHAIN_SIZE(1)];
        const double lower = 0, start = 1;
        const hmala_model model = {.dim = 1, .log_density = log_density, .lower = &lower};
        const hmala_options options = hmala_default_options();
        hmala_chain *chain;
        double sum = 0;
        if (hmala_chain_init(&chain, &model, &start, &options, memory, sizeof memory)) return 1;
        for (int i = -options.warmup; i < 10000; i++) {
            hmala_step(chain);
            if (i >= 0) sum += hmala_position(chain)[0];
        }
        printf("warnings %u, mean %g\n", hmala_chain_warnings(chain), sum / 10000);
    }

LIMITS

  - Parameters are continuous, and bounds form a box. Express other constraints by a change of
    variables, with its Jacobian. The sampler is meant for 1 to about 100 parameters.
  - Chains do not cross between far-apart modes. R-hat warns if they settle in different ones, but
    nothing can warn of a mode that no chain finds. own_starts can put a chain in each.
  - A deep funnel, such as a centred hierarchy with little data, is not explored to its end.
    Expect a warning, and non-centre it.
  - The callback must give the same result whenever it is given the same x.
  - In float, keep the log density below about 1e5 in size, and each mean below about 1e5 sd.
  - -ffast-math stops the build of the implementation. Other files may use it.

SWITCHES

Define these before including the header, and HMALA_FLOAT alike in every file.

    HMALA_FLOAT     hmala_real is float, in the callback, start and bounds too. No step uses double.
    HMALA_STATIC    every function is static, so each file may have its own implementation
    HMALA_NO_STDIO  leaves out the text output
    HMALA_NO_SIMD   plain C in place of the vector code that GCC and Clang get

CONVENTIONS

The object acted on comes first, then outputs, then inputs, then memory and its size. All memory is
the caller's, at any alignment, and has a size query. What can fail returns an hmala_status, and
leaves any chain usable. Separate chains may run on separate threads. A seed gives the same draws
within one build, but not across compilers, switches or releases. Names with hmala__ or HMALA__ are
private.

THE PUBLISHED STEPS

T. House, "Hessian corrections to the Metropolis Adjusted Langevin Algorithm" (arXiv:1507.06336). At
x, with gradient v and Hessian H of the log density, HMALA proposes N(x + m, S), where

    m = (delta / 2) phi1(H delta / 2) v,    S = delta phi1(H delta),    phi1(A) = (e^A - I) / A.

phi1 is computed without inverting H. MALA is the case H = 0, and the random walk has v = 0 too. The
chain is exact for any v and H that are fixed functions of x, so an approximate derivative costs
only efficiency. Finite differences supply those that the model lacks.

THE SELF-TUNING SAMPLER

hmala_step maps bounds away by log and logit, and works in coordinates whitened by a Gaussian fit.
Warm-up has three phases:

    climb   damped Newton steps find the mass, and the curvature there is the first fit
    learn   growing windows of draws and gradients refine the fit, and tune delta
    choose  the sources of v and H are tried, and the best for its cost in model calls is kept

    source  v      H      time a move  suits
    fitted  fit    fit    dim^2        nearly Gaussian targets, and models with no gradient
    frozen  model  fit    dim^2 a leg  most others: legs join up as in Hamiltonian Monte Carlo
    local   model  model  dim^3        seldom the best, and tried only if the model has a Hessian

A step repeats its move until the draw is fairly independent of the last. It adds a few heavy-tailed
guard moves, so that tails are reached and left. A call of warm-up does more work on a harder
target, and none once an easy one has settled, so the default length seldom needs changing.

The work in one call is bounded. After warm-up, a step on an easy target calls the model once or
twice. At worst, warm-up chooses 64 single moves, or 8 paths of up to 96 legs, each refined at most
16-fold, and guards add a quarter as many moves again. A call of the climb takes up to two Hessians
by differences: typically 2 dim calls each with a gradient, and dim^2 without. To keep that work off
a device, tune elsewhere and use hmala_chain_set_tuning.

CONTENTS

The declarations come next, and say what each function needs, gives and refuses. The
implementation's sections follow. Each calls only those above it. Search for "====".

    1 configuration     5 Gaussian proposals       8 the chain    11 checkpoints
    2 random numbers    6 checking the arguments   9 tuning       12 text
    3 dense kernels     7 the target              10 diagnostics  13 the one call
    4 matrix functions
*/
#ifndef HMALA_H
#define HMALA_H

#define HMALA_VERSION_MAJOR 1
#define HMALA_VERSION_MINOR 1
#define HMALA_VERSION_PATCH 0

#include <math.h>
#include <stddef.h>
#include <stdint.h>
#ifndef HMALA_NO_STDIO
#include <stdio.h>
#endif

#if !defined(HMALA_STATIC)
#define HMALA__API extern
#elif defined(__GNUC__)
#define HMALA__API static __attribute__((unused))
#else
#define HMALA__API static
#endif

#ifdef __cplusplus
extern "C" {
#endif

/* ==== Basics ================================================================================= */

#ifdef HMALA_FLOAT
typedef float hmala_real;
#define HMALA__WIDEST ((size_t)4) /* reals in a vector, in any build */
#else
typedef double hmala_real;
#define HMALA__WIDEST ((size_t)8)
#endif

/* In a float build, each function that depends on hmala_real links under another name. So files
 * that disagree about HMALA_FLOAT fail to link, where they would have misread each other's numbers.
 */
#ifdef HMALA_FLOAT
#define hmala_chain_get_tuning hmala_chain_get_tuning_float
#define hmala_chain_init hmala_chain_init_float
#define hmala_chain_set_tuning hmala_chain_set_tuning_float
#define hmala_chain_size hmala_chain_size_float
#define hmala_chain_stats hmala_chain_stats_float
#define hmala_check_derivatives hmala_check_derivatives_float
#define hmala_cholesky hmala_cholesky_float
#define hmala_explain hmala_explain_float
#define hmala_expm hmala_expm_float
#define hmala_gaussian_draw hmala_gaussian_draw_float
#define hmala_gaussian_log_density hmala_gaussian_log_density_float
#define hmala_lu hmala_lu_float
#define hmala_lu_solve hmala_lu_solve_float
#define hmala_moments_add hmala_moments_add_float
#define hmala_moments_error hmala_moments_error_float
#define hmala_moments_get hmala_moments_get_float
#define hmala_moments_init hmala_moments_init_float
#define hmala_moments_size hmala_moments_size_float
#define hmala_phi1 hmala_phi1_float
#define hmala_position hmala_position_float
#define hmala_print_report hmala_print_report_float
#define hmala_proposal hmala_proposal_float
#define hmala_quantiles hmala_quantiles_float
#define hmala_rng_normal hmala_rng_normal_float
#define hmala_rng_uniform hmala_rng_uniform_float
#define hmala_sample hmala_sample_float
#define hmala_sample_size hmala_sample_size_float
#define hmala_step_hmala hmala_step_hmala_float
#define hmala_step_mala hmala_step_mala_float
#define hmala_step_rw hmala_step_rw_float
#define hmala_summarize hmala_summarize_float
#define hmala_work_size hmala_work_size_float
#define hmala_write_csv hmala_write_csv_float
#endif

/* The largest order of a matrix, and the most parameters in a model. A chain with more than
 * HMALA_MAX_DIM parameters is always lean (see hmala_options). Size queries give 0 beyond these. */
#define HMALA_MAX_DIM 4096
#define HMALA_MAX_LEAN_DIM 1048576

/* One code for each cause of failure. New codes are added at the end. */
typedef enum hmala_status {
    HMALA_OK = 0,
    HMALA_ERROR_NULL,
    HMALA_ERROR_DIMENSION,
    HMALA_ERROR_MEMORY,
    HMALA_ERROR_NOT_FINITE,
    HMALA_ERROR_OVERFLOW,
    HMALA_ERROR_SINGULAR,
    HMALA_ERROR_NOT_POSITIVE_DEFINITE,
    HMALA_ERROR_DELTA,
    HMALA_ERROR_OPTION,
    HMALA_ERROR_BOUNDS,
    HMALA_ERROR_START_NOT_FINITE,
    HMALA_ERROR_START_OUT_OF_BOUNDS,
    HMALA_ERROR_START_ZERO_DENSITY,
    HMALA_ERROR_START_BAD_DENSITY,
    HMALA_ERROR_DERIVATIVES,
    HMALA_ERROR_NO_DERIVATIVES,
    HMALA_ERROR_MISMATCH,
    HMALA_ERROR_TOO_SHORT,
    HMALA_ERROR_TOO_LONG,
    HMALA_ERROR_CHECKPOINT_DAMAGED,
    HMALA_ERROR_CHECKPOINT_VERSION,
    HMALA_ERROR_CHECKPOINT_PRECISION,
    HMALA_ERROR_CHECKPOINT_MODEL,
    HMALA_ERROR_NAME,
    HMALA_ERROR_WRITE
} hmala_status;

/* The cause in words. Never NULL. */
HMALA__API const char *hmala_status_text(hmala_status status);

typedef struct hmala_chain hmala_chain; /* one Markov chain: opaque, in the caller's memory */
typedef struct hmala_rng hmala_rng;     /* a generator: see "Random numbers" */

/* ==== The model ============================================================================== */

/* Returns the log density up to a constant: -INFINITY or NaN outside the support. gradient and
 * hessian are NULL when not wanted, and zeroed when wanted. A wanted hessian comes with a gradient
 * and needs both triangles. x is finite and strictly inside the bounds. */
typedef hmala_real hmala_log_density_fn(const hmala_real *x, hmala_real *gradient,
                                        hmala_real *hessian, void *user);

/* Sets product to the Hessian of the log density at x, times vector. */
typedef void hmala_hessian_product_fn(hmala_real *product, const hmala_real *x,
                                      const hmala_real *vector, void *user);

/* The highest that the callback can fill. */
typedef enum hmala_derivatives {
    HMALA_DERIVATIVES_NONE = 0,
    HMALA_DERIVATIVES_GRADIENT,
    HMALA_DERIVATIVES_HESSIAN
} hmala_derivatives;

/* Equal finite bounds fix a parameter at that value, and any finite start will do for it. A
 * periodic parameter, such as an angle, has two finite bounds that are the same point of a circle.
 * It may start on either. Every other parameter starts strictly inside its bounds. */
typedef struct hmala_model { /* start from {0}: zero is the default of every optional field */
    int dim;
    hmala_log_density_fn *log_density;
    hmala_derivatives derivatives;
    void *user;
    const hmala_real *lower, *upper; /* NULL, or dim bounds each; an infinite one is absent */
    const int *periodic;             /* NULL, or dim flags */
    hmala_hessian_product_fn *hessian_product; /* or NULL, for differences of the gradient */
} hmala_model;

typedef struct hmala_mismatch {
    int row, column;            /* gradient[row] where column is -1, else the Hessian's entry */
    hmala_real given, expected; /* from the callback, and from finite differences */
} hmala_mismatch;

/* Compares the declared derivatives at x with finite differences. Gives HMALA_ERROR_MISMATCH and
 * the worst entry, a wrong gradient before a wrong Hessian. Choose an x where the density is smooth
 * and no term vanishes. The memory and the refusals are those of hmala_chain_init. */
HMALA__API hmala_status hmala_check_derivatives(const hmala_model *model, hmala_mismatch *worst,
                                                const hmala_real *x, void *memory,
                                                size_t memory_size);

/* ==== The one call =========================================================================== */

/* Where hmala_step gets its quadratic model of the log density. */
typedef enum hmala_curvature {
    HMALA_CURVATURE_AUTO = 0, /* warm-up chooses */
    HMALA_CURVATURE_FITTED,   /* all from the fit made in warm-up: no derivatives */
    HMALA_CURVATURE_FROZEN,   /* the model's gradient, and the fit's Hessian */
    HMALA_CURVATURE_LOCAL     /* the model's gradient and Hessian, as in the paper */
} hmala_curvature;

#define HMALA_MAX_STREAM 1048575

/* The smallest max_calls is 8 for a model with a gradient, and 2 dim + 8 for one without. */
typedef struct hmala_options { /* start from hmala_default_options() */
    uint64_t seed;
    int stream; /* chain number: the same seed, jumped this many times */
    int warmup; /* the first this many calls of hmala_step tune the sampler */
    hmala_curvature curvature;
    int lean;      /* if not 0, keep no dim by dim matrix. Always so above HMALA_MAX_DIM. */
    int explore;   /* if not 0, search widely for modes, and move between them */
    int max_calls; /* if not 0, the most model calls in any one hmala_step, warm-up included */
} hmala_options;

/* Seed 1, stream 0, warmup 200, automatic curvature, and none of the rest. */
HMALA__API hmala_options hmala_default_options(void);

/* Reasons to doubt a run, as bits. hmala_warning_text gives the remedy for each. */
typedef enum hmala_warning {
    HMALA_WARNING_RHAT = 1,        /* the chains disagree */
    HMALA_WARNING_ESS = 2,         /* there are too few effective draws */
    HMALA_WARNING_STUCK = 4,       /* a chain hardly moved */
    HMALA_WARNING_NOT_FINITE = 8,  /* the model often gave NaN or infinity */
    HMALA_WARNING_IMPROPER = 16,   /* a chain drifted without limit */
    HMALA_WARNING_CURVATURE = 32,  /* paths diverged */
    HMALA_WARNING_ROUNDING = 64,   /* the precision is too low for this density */
    HMALA_WARNING_CANCELLED = 128, /* on_draw ended the run */
    HMALA_WARNING_GRADIENT = 256,  /* a declared derivative is wrong or not finite */
    HMALA_WARNING_SIGN = 512,      /* the log density looks negated */
    HMALA_WARNING_MODES = 1024,    /* mass was seen that the draws miss */
    HMALA_WARNING_TAILS = 2048,    /* an sd or a tail rests on a few excursions */
    HMALA_WARNING_EXPLORE = 4096,  /* exploring met one of its limits */
    HMALA_WARNING_WARMUP = 8192    /* warm-up was too short to finish */
} hmala_warning;

/* One warning in plain words, with what to try. Never NULL. */
HMALA__API const char *hmala_warning_text(hmala_warning warning);

/* As R's posterior package defines them (Vehtari et al. 2021). Undefined values are NaN: all of
 * them if a draw is not finite, and mcse, rhat and the ESS if the draws are all equal. Where only
 * the folded R-hat is undefined, as for draws of two values, rhat is the other. */
typedef struct hmala_summary {
    double mean, sd, mcse, rhat, ess_bulk, ess_tail;
    double q5, median, q95;
} hmala_summary;

typedef struct hmala_progress {
    int chain;           /* from 0 */
    int warming;         /* whether this draw belongs to warm-up */
    double fraction;     /* of the whole run that is done */
    const hmala_real *x; /* the draw */
} hmala_progress;

/* Called for every warm-up draw and every kept draw. Return nonzero to cancel: the other chains
 * make this round's draw, with no more calls, so that all have the same length. That is 0 if
 * warm-up had not ended. */
typedef int hmala_progress_fn(const hmala_progress *progress, void *user);

/* Fills derived with plan.derived_count functions of the kept draw x, such as a ratio or a
 * prediction. They are summarised, printed and written after the parameters, but draw no warning
 * and do not count toward target_ess. derived arrives full of NaN, and a quantity that is ever NaN
 * or infinite has a summary of NaN. rng is for predictions. It depends only on the chain's seed and
 * stream, and overlaps no chain's generator, so the draws are the same without this callback. */
typedef void hmala_derive_fn(hmala_real *derived, const hmala_real *x, hmala_rng *rng, void *user);

typedef struct hmala_plan { /* start from hmala_default_plan() */
    hmala_options options;  /* chain k takes stream options.stream + k */
    int chains;
    int thin;          /* steps for each kept draw */
    size_t draws;      /* kept from each chain, at least 4 */
    double target_ess; /* if not 0, stop as soon as there is no R-hat, ESS or tail warning */
    int own_starts;    /* if not 0, start holds a point for each chain, and none is dispersed */
    const char *const *names;   /* NULL, or dim names. They must last as long as the report. */
    hmala_progress_fn *on_draw; /* or NULL */
    void *user;                 /* for on_draw and derive */
    hmala_derive_fn *derive;    /* or NULL */
    int derived_count;          /* how many quantities derive fills */
    const char *const *derived_names; /* NULL, or that many names, which last as names do */
} hmala_plan;

/* Default options, 4 chains, 1000 draws, no thinning, and none of the rest. */
HMALA__API hmala_plan hmala_default_plan(void);

/* The parameter most to blame for each of these warnings, from 0, or -1 if it was not raised. */
typedef struct hmala_worst {
    int rhat, ess, tails, sign;
} hmala_worst;

/* A fixed parameter is summarised as its value, with an sd and mcse of 0 and no R-hat or ESS. A
 * periodic one has its circular mean, which is within the bounds. The rest of its summary is of the
 * draws unwrapped about that mean, so a quantile may lie beyond a bound, though no draw does. */
typedef struct hmala_report { /* its arrays live in the memory given to hmala_sample */
    hmala_plan plan;
    int dim;
    unsigned warnings;      /* hmala_warning bits: trust the run only if this is 0 */
    size_t draws_per_chain; /* plan.draws, unless the run stopped early */
    hmala_real *draws;      /* [chain][draw][parameter], with no gaps */
    hmala_real *log_densities, *acceptances; /* [chain][draw] */
    hmala_summary *summaries;                /* [parameter], and then [derived quantity] */
    hmala_chain **chains;                    /* [chain], to read, save or step further */
    hmala_real *derived;                     /* [chain][draw][derived quantity] */
    unsigned char *divergent; /* [chain][draw]: 1 if a path diverged on the way to the draw */
    hmala_mismatch mismatch;  /* the worst wrong derivative. Its row is -1 if none was found. */
    void *work;               /* free for hmala_quantiles or hmala_summarize on these draws */
    size_t work_size;
    hmala_worst worst;
    void *column_work; /* private to hmala_write_csv */
} hmala_report;

/* Warms up and runs the chains, a draw each in turn, and diagnoses them. A NULL plan is the
 * default. Stream 0 begins at start, and the others at points dispersed about it. A chain's draws
 * depend only on its seed and stream, so runs of one chain each, on any threads, give the same
 * draws as one run. A doubtful or cancelled run is HMALA_OK with warnings. The size is 0 for an
 * invalid plan. hmala_explain puts any refusal into words.
 *
 * Beside the chains' own warnings, it raises these:
 *
 *     RHAT   An R-hat is above 1.01. Beyond 10 parameters the limit rises to allow for chance.
 *     ESS    A bulk or tail ESS is below target_ess, or below 100 for each of up to four chains.
 * One parameter in each hundred may miss the second limit, by up to a factor of 4. TAILS  Far
 * excursions give an sd a relative error above 6%. For a bounded parameter, the same must be
 * true of the log of its distance from the nearer bound. SIGN   Draws pile against a bound of a
 * box, and across the box the log density is a valley. Looking takes up to 128 model calls, which
 * no chain counts. */
HMALA__API size_t hmala_sample_size(const hmala_model *model, const hmala_plan *plan);
HMALA__API hmala_status hmala_sample(hmala_report *report, const hmala_model *model,
                                     const hmala_real *start, const hmala_plan *plan, void *memory,
                                     size_t memory_size);

/* Gives the status that hmala_sample would refuse these arguments with, memory aside, or HMALA_OK.
 * text gets a sentence that names the field or parameter at fault, with its value. It is cut to fit
 * size, and may be NULL. A NULL plan is the default. To explain a refusal by hmala_chain_init, put
 * its options in a default plan of one chain. The model is called once at each start. Beyond 512
 * parameters, that is skipped unless each fixed one starts at its value and no periodic one starts
 * on a bound. */
HMALA__API hmala_status hmala_explain(char *text, size_t size, const hmala_model *model,
                                      const hmala_real *start, const hmala_plan *plan);

/* ==== Text output ============================================================================ */

#ifndef HMALA_NO_STDIO
/* Each of these flushes the file, and gives HMALA_ERROR_WRITE if it is then in error. */

/* The table of dim summaries. Parameters with no name are x[1], x[2] and so on. */
HMALA__API hmala_status hmala_print_summary(FILE *file, const hmala_summary *summaries,
                                            const char *const *names, int dim);

/* The table, then each warning in words with the worst parameter or chain. A chain is numbered by
 * its stream plus 1, as in Stan CSV. A table of over 100 rows is cut to the first and the worst.
 * Derived quantities with no name are derived[1], derived[2] and so on. */
HMALA__API hmala_status hmala_print_report(FILE *file, const hmala_report *report);

/* One chain, from 0, as Stan CSV: exact to the last bit, and the same in every locale. A name is an
 * ASCII letter, then letters, digits and underscores, then perhaps indices as in b[2,1] or b.2.1.
 * Others, repeats, and names ending in two underscores give HMALA_ERROR_NAME before any writing.
 *
 * Each array's columns are put together and in the order that Stan's readers assume. An array with
 * entries missing is written as scalars, so that L[2,1] becomes L_2_1, unless that repeats a name.
 * The run's warnings are comments. The library reads no clock, so the times are zero, as is
 * treedepth__. There is no energy__, which rstan's check_hmc_diagnostics and cmdstanr's
 * as_cmdstan_fit look for. Separate threads may write separate chains. */
HMALA__API hmala_status hmala_write_csv(FILE *file, const hmala_report *report, int chain);
#endif

/* ==== Chains ================================================================================= */

/* Bytes for a chain: a constant expression for static buffers, and a checked query. */
#define HMALA_CHAIN_SIZE(dim)                                                                      \
    (HMALA__FIXED_SIZE + 6 * HMALA__MATRIX_SIZE(dim) +                                             \
     sizeof(hmala_real) * (size_t)(dim) * (7 * (size_t)(dim) + 25))
HMALA__API size_t hmala_chain_size(const hmala_model *model, const hmala_options *options);

/* Parts of that size: the chain's struct with room to align, and a padded work matrix. */
#define HMALA__FIXED_SIZE                                                                          \
    (264 + 42 * sizeof(void *) + sizeof(hmala_real) * (47 + 2 * HMALA__WIDEST))
#define HMALA__MATRIX_SIZE(n)                                                                      \
    (((size_t)(n) + 3) / 4 * 4 * (((size_t)(n)-1) / HMALA__WIDEST + 1) * HMALA__WIDEST *           \
     sizeof(hmala_real))

/* Makes a chain at start, with up to two model calls. NULL options are the defaults. The model and
 * its bounds are copied. memory must stay where it is. A refusal changes neither it nor *chain. */
HMALA__API hmala_status hmala_chain_init(hmala_chain **chain, const hmala_model *model,
                                         const hmala_real *start, const hmala_options *options,
                                         void *memory, size_t memory_size);

/* What became of a proposal. */
typedef enum hmala_outcome {
    HMALA_ACCEPTED = 0,
    HMALA_REJECTED_BY_RATIO,     /* the ordinary Metropolis-Hastings rejection */
    HMALA_REJECTED_BOUNDS,       /* outside the declared bounds, so the model was not called */
    HMALA_REJECTED_ZERO_DENSITY, /* the log density was -INFINITY */
    HMALA_REJECTED_BAD_DENSITY,  /* the log density was NaN or +INFINITY */
    HMALA_REJECTED_DERIVATIVES,  /* a derivative was not finite */
    HMALA_REJECTED_NO_PROPOSAL,  /* an HMALA proposal overflowed or could not be factorised */
    HMALA_OUTCOMES
} hmala_outcome;

typedef struct hmala_stats {
    hmala_real log_density;            /* the callback's value at the position */
    hmala_real acceptance;             /* the last step's probability, averaged over its moves */
    uint64_t model_calls;              /* since hmala_chain_init, as are the outcomes */
    uint64_t outcomes[HMALA_OUTCOMES]; /* proposals, counted by hmala_outcome */
    uint64_t divergences;              /* paths that diverged, also since hmala_chain_init */
} hmala_stats;

/* These point into the chain, and follow it as it steps. They give NULL for a NULL chain. */
HMALA__API const hmala_real *hmala_position(const hmala_chain *chain); /* the model's coordinates */
HMALA__API const hmala_stats *hmala_chain_stats(const hmala_chain *chain);

/* One draw. The first options.warmup calls tune the sampler, and their draws must be dropped. After
 * them nothing adapts, and the target is exactly invariant. Fails only for a NULL chain. */
HMALA__API hmala_status hmala_step(hmala_chain *chain);

/* The doubts that one chain's steps raise, warm-up aside. R-hat and ESS need hmala_summarize. */
HMALA__API unsigned hmala_chain_warnings(const hmala_chain *chain);

/* ==== Tuning and checkpoints ================================================================= */

/* What warm-up chose. The fit is in unconstrained coordinates, so it suits only the same bounds. */
typedef struct hmala_tuning {
    int dim;
    hmala_curvature curvature;
    int moves;                /* in one step, from 1 to 64 */
    hmala_real delta;         /* in whitened coordinates, where 16 or more stands for infinity */
    hmala_real legs;          /* the mean number of gradient steps in a frozen move, from 1 to 64 */
    hmala_real freedom;       /* of the Student t in a fitted move, from 2 to 10000 */
    const hmala_real *center; /* the fit's mean */
    const hmala_real *factor; /* and the lower Cholesky factor of its covariance */
} hmala_tuning;

/* Reads the tuning so far. center and factor point into the chain. */
HMALA__API hmala_status hmala_chain_get_tuning(const hmala_chain *chain, hmala_tuning *tuning);

/* Copies a tuning into the chain, and ends its warm-up. There is then no climb, so start the chain
 * at a draw from the one that was tuned. */
HMALA__API hmala_status hmala_chain_set_tuning(hmala_chain *chain, const hmala_tuning *tuning);

/* A chain loaded from a checkpoint goes on bit for bit as the saved one would, in the same build.
 * Load into a chain that was initialised for the same model, from any start and with any options.
 * Only its dimension, bounds and precision can be checked: if the data have changed, make a new
 * chain. A refusal leaves the chain as it was. size may be more than is needed. */
HMALA__API size_t hmala_checkpoint_size(const hmala_chain *chain);
HMALA__API hmala_status hmala_chain_save(const hmala_chain *chain, void *bytes, size_t size);
HMALA__API hmala_status hmala_chain_load(hmala_chain *chain, const void *bytes, size_t size);

/* ==== Diagnostics ============================================================================ */

/* Fills dim summaries from draws[chain][draw][parameter]. Chains of fewer than four draws give
 * HMALA_ERROR_TOO_SHORT, and an ESS needs six. */
HMALA__API size_t hmala_summary_work_size(int chains, size_t draws_per_chain);
HMALA__API hmala_status hmala_summarize(hmala_summary *summaries, const hmala_real *draws,
                                        int chains, size_t draws_per_chain, int dim, void *work,
                                        size_t work_size);

/* Fills quantiles[parameter][count] with the quantiles of all chains' draws at count probabilities,
 * by R's default rule (type 7). The draws and the work memory are as for hmala_summarize, and one
 * draw is enough. A parameter with a draw that is not finite gets NaN. A probability outside 0 to 1
 * gives HMALA_ERROR_OPTION. Like the summaries, these are double in every build. */
HMALA__API hmala_status hmala_quantiles(double *quantiles, const double *probabilities, int count,
                                        const hmala_real *draws, int chains, size_t draws_per_chain,
                                        int dim, void *work, size_t work_size);

/* Running means and covariances, for when there is no room to keep draws. The sums are compensated,
 * so single precision holds up over many millions of draws. */
typedef struct hmala_moments hmala_moments; /* opaque; lives in the caller's memory */

#define HMALA_MOMENTS_SIZE(dim) (112 + sizeof(hmala_real) * (size_t)(dim) * ((size_t)(dim) + 70))
HMALA__API size_t hmala_moments_size(int dim);
HMALA__API hmala_status hmala_moments_init(hmala_moments **moments, int dim, void *memory,
                                           size_t memory_size);

/* A draw that is not finite is refused, and changes nothing. */
HMALA__API hmala_status hmala_moments_add(hmala_moments *moments, const hmala_real *x);

/* Either output may be NULL. The mean needs one draw, and the unbiased covariance needs two. */
HMALA__API hmala_status hmala_moments_get(const hmala_moments *moments, hmala_real *mean,
                                          hmala_real *covariance);

/* Fills error with the Monte Carlo standard error of each mean, allowing for autocorrelation. The
 * draws must be one chain's, in order. Gives HMALA_ERROR_TOO_SHORT, with infinite errors, for fewer
 * than 32 draws. It gives that too, with rough errors, while any parameter's draws are worth fewer
 * than about 25 independent ones. A parameter that has never moved has an error of 0. Like any
 * estimate from one chain, it cannot allow for a drift much slower than the run. */
HMALA__API hmala_status hmala_moments_error(const hmala_moments *moments, hmala_real *error);

/* ==== The paper's steps ====================================================================== */

/* One Metropolis-Hastings step, exactly as published. delta is a variance. A rejected proposal is
 * HMALA_OK. A step makes one model call, apart from finite differences, and one more if it needs
 * derivatives at the position that the last step did not. If no proposal can be built from the
 * position, the chain stays and the status says why: take a smaller delta or another step. */
HMALA__API hmala_status hmala_step_rw(hmala_chain *chain, hmala_real delta);
HMALA__API hmala_status hmala_step_mala(hmala_chain *chain, hmala_real delta);
HMALA__API hmala_status hmala_step_hmala(hmala_chain *chain, hmala_real delta);

/* ==== Matrices and Gaussians ================================================================= */

/* Matrices are dense, row-major and n by n. An output may be the same array as the input of its
 * shape. NaN or infinite input gives HMALA_ERROR_NOT_FINITE, and a result too large to represent
 * gives HMALA_ERROR_OVERFLOW. */

/* Bytes of work memory, enough for any call in this group on an n by n matrix. */
HMALA__API size_t hmala_work_size(int n);

/* P a = L U with partial pivoting. lu holds U, and L below the diagonal. Stage k exchanged rows k
 * and pivots[k]. A pivot of exactly zero gives HMALA_ERROR_SINGULAR. */
HMALA__API hmala_status hmala_lu(hmala_real *lu, int *pivots, const hmala_real *a, int n);

/* Solves a x = b for the vector x, given the results of hmala_lu. */
HMALA__API hmala_status hmala_lu_solve(hmala_real *x, const hmala_real *lu, const int *pivots,
                                       const hmala_real *b, int n);

/* a = factor factor^T, with zeros above factor's diagonal, or HMALA_ERROR_NOT_POSITIVE_DEFINITE.
 * a is taken to be symmetric: its lower triangle is used. */
HMALA__API hmala_status hmala_cholesky(hmala_real *factor, const hmala_real *a, int n);

/* e^a, and phi1(a) = sum of a^k / (k + 1)!, for any real matrix. Failure leaves out unchanged. As
 * with any method, the relative error can reach epsilon times the norm of a, or more if a is far
 * from normal. */
HMALA__API hmala_status hmala_expm(hmala_real *out, const hmala_real *a, int n, void *work,
                                   size_t work_size);
HMALA__API hmala_status hmala_phi1(hmala_real *out, const hmala_real *a, int n, void *work,
                                   size_t work_size);

/* The HMALA proposal from x is N(x + shift, factor factor^T), with factor lower triangular. The
 * symmetric part of hessian is used, and may be singular or indefinite. Gives
 * HMALA_ERROR_NOT_POSITIVE_DEFINITE where the covariance is too ill-conditioned to factorise. */
HMALA__API hmala_status hmala_proposal(hmala_real *shift, hmala_real *factor,
                                       const hmala_real *gradient, const hmala_real *hessian,
                                       hmala_real delta, int n, void *work, size_t work_size);

/* A draw from N(mean, factor factor^T), and its normalised log density at x. factor is lower
 * triangular, and a diagonal that is not positive gives HMALA_ERROR_NOT_POSITIVE_DEFINITE. */
HMALA__API hmala_status hmala_gaussian_draw(hmala_rng *rng, hmala_real *x, const hmala_real *mean,
                                            const hmala_real *factor, int n);
HMALA__API hmala_status hmala_gaussian_log_density(hmala_real *log_density, const hmala_real *x,
                                                   const hmala_real *mean, const hmala_real *factor,
                                                   int n, void *work, size_t work_size);

/* ==== Random numbers ========================================================================= */

/* xoshiro256++, seeded through SplitMix64. Any seed will do. rng must not be NULL. */
struct hmala_rng {
    uint64_t state[4];
};

HMALA__API void hmala_rng_seed(hmala_rng *rng, uint64_t seed);
HMALA__API void hmala_rng_jump(hmala_rng *rng); /* 2^128 outputs ahead */
HMALA__API uint64_t hmala_rng_next(hmala_rng *rng);
HMALA__API hmala_real hmala_rng_uniform(hmala_rng *rng); /* never 0, never 1 */
HMALA__API hmala_real hmala_rng_normal(hmala_rng *rng);

#ifdef __cplusplus
}
#endif

#undef HMALA__API
#endif /* HMALA_H */

#if defined(HMALA_IMPLEMENTATION) && !defined(HMALA__IMPLEMENTED)
#define HMALA__IMPLEMENTED

/* ==== 1. Configuration and workspace ========================================================= */

#include <float.h>
#include <limits.h>
#include <string.h>

#if defined(__FAST_MATH__) || defined(_M_FP_FAST) ||                                               \
    (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error "hmala.h must see NaN and infinity to reject them: compile this file without -ffast-math"
#endif

/* HMALA__MATH(exp) is expf or exp, and HMALA__R(0.5) is 0.5f or 0.5, so float code stays float. */
#ifdef HMALA_FLOAT
#define HMALA__MATH(name) name##f
#define HMALA__R(literal) literal##f
#define HMALA__EPSILON FLT_EPSILON
#define HMALA__TINY FLT_MIN
#define HMALA__HUGE FLT_MAX
#define HMALA__VAST 1e34f
#define HMALA__REMOTE 1e18f
#else
#define HMALA__MATH(name) name
#define HMALA__R(literal) literal
#define HMALA__EPSILON DBL_EPSILON
#define HMALA__TINY DBL_MIN
#define HMALA__HUGE DBL_MAX
#define HMALA__VAST 1e270   /* too near overflow to be a parameter in earnest */
#define HMALA__REMOTE 1e100 /* a bound this large only stands for "none" */
#endif
#define HMALA__INFINITY ((hmala_real)INFINITY)
#define HMALA__PI 3.14159265358979324
#define HMALA__ALIGN (HMALA__WIDEST * sizeof(hmala_real))

static hmala_real hmala__abs(hmala_real x) { return HMALA__MATH(fabs)(x); }
static hmala_real hmala__sqrt(hmala_real x) { return HMALA__MATH(sqrt)(x); }
static hmala_real hmala__exp(hmala_real x) { return HMALA__MATH(exp)(x); }
static hmala_real hmala__expm1(hmala_real x) { return HMALA__MATH(expm1)(x); }
static hmala_real hmala__log(hmala_real x) { return HMALA__MATH(log)(x); }
static int hmala__finite(hmala_real x) { return hmala__abs(x) <= HMALA__HUGE; }
static int hmala__positive(hmala_real x) { return x > 0 && x <= HMALA__HUGE; }

/* These take a NaN x to the limit, and the clamp takes it to the lower one. */
static hmala_real hmala__at_least(hmala_real x, hmala_real low) { return x > low ? x : low; }
static hmala_real hmala__at_most(hmala_real x, hmala_real high) { return x < high ? x : high; }
static hmala_real hmala__clamp(hmala_real x, hmala_real low, hmala_real high) {
    return hmala__at_most(hmala__at_least(x, low), high);
}

static void hmala__copy(hmala_real *to, const hmala_real *from, size_t count) {
    memmove(to, from, count * sizeof *to);
}

static void hmala__zero(hmala_real *to, size_t count) { memset(to, 0, count * sizeof *to); }

static int hmala__valid_dim(int n) { return n >= 1 && n <= HMALA_MAX_DIM; }
static int hmala__valid_lean_dim(long n) { return n >= 1 && n <= HMALA_MAX_LEAN_DIM; }

/* Sizes are worked out in 64 bits, where valid arguments cannot overflow. 0 means too large. */
static size_t hmala__fit_size(uint64_t bytes) { return (size_t)bytes == bytes ? (size_t)bytes : 0; }

static hmala_status hmala__check_memory(const void *memory, size_t given, size_t needed) {
    if (!memory) return HMALA_ERROR_NULL;
    if (needed == 0) return HMALA_ERROR_DIMENSION;
    return given < needed ? HMALA_ERROR_MEMORY : HMALA_OK;
}

/* Every size query allows HMALA__ALIGN bytes for each use of this. */
static void *hmala__align(void *memory) {
    return (unsigned char *)memory + (0 - (uintptr_t)memory) % HMALA__ALIGN;
}

static hmala_real *hmala__take(hmala_real **next, size_t count) {
    *next += count;
    return *next - count;
}

const char *hmala_status_text(hmala_status status) {
    switch (status) { /* no default, so that compilers report a code with no text */
    case HMALA_OK: return "no error";
    case HMALA_ERROR_NULL: return "a required pointer is NULL";
    case HMALA_ERROR_DIMENSION: return "the dimension is below 1, too large, or not the chain's";
    case HMALA_ERROR_MEMORY: return "the memory is smaller than its size query asks";
    case HMALA_ERROR_NOT_FINITE: return "an input is NaN or infinite";
    case HMALA_ERROR_OVERFLOW: return "the result overflows";
    case HMALA_ERROR_SINGULAR: return "the matrix is singular";
    case HMALA_ERROR_NOT_POSITIVE_DEFINITE: return "the matrix is not positive definite";
    case HMALA_ERROR_DELTA: return "delta is not finite and positive";
    case HMALA_ERROR_OPTION: return "an option, count or index is out of range";
    case HMALA_ERROR_BOUNDS:
        return "a parameter's bounds are NaN, out of order, or not finite where they must be";
    case HMALA_ERROR_START_NOT_FINITE: return "the start is NaN or infinite";
    case HMALA_ERROR_START_OUT_OF_BOUNDS: return "the start is on or outside a bound";
    case HMALA_ERROR_START_ZERO_DENSITY: return "the log density at the start is -infinity";
    case HMALA_ERROR_START_BAD_DENSITY: return "the log density at the start is NaN or +infinity";
    case HMALA_ERROR_DERIVATIVES: return "the derivatives at this position are not finite";
    case HMALA_ERROR_NO_DERIVATIVES: return "the model declares no derivatives to check";
    case HMALA_ERROR_MISMATCH: return "a derivative disagrees with finite differences";
    case HMALA_ERROR_TOO_SHORT: return "the chain is too short";
    case HMALA_ERROR_TOO_LONG: return "there are too many draws to hold in memory";
    case HMALA_ERROR_CHECKPOINT_DAMAGED: return "the checkpoint is truncated or altered";
    case HMALA_ERROR_CHECKPOINT_VERSION: return "the checkpoint is from a later release";
    case HMALA_ERROR_CHECKPOINT_PRECISION: return "the checkpoint is of another precision";
    case HMALA_ERROR_CHECKPOINT_MODEL: return "the checkpoint has another dimension or bounds";
    case HMALA_ERROR_NAME: return "a parameter name is repeated, or unfit for Stan CSV";
    case HMALA_ERROR_WRITE: return "the file could not be written";
    }
    return "unknown status";
}

/* ==== 2. Random numbers ====================================================================== */

/* The generators and their constants are Blackman and Vigna's (xoshiro256++), and Steele, Lea and
 * Flood's (SplitMix64). */
void hmala_rng_seed(hmala_rng *rng, uint64_t seed) {
    for (int i = 0; i < 4; i++) {
        uint64_t bits = seed += UINT64_C(0x9e3779b97f4a7c15);
        bits = (bits ^ (bits >> 30)) * UINT64_C(0xbf58476d1ce4e5b9);
        bits = (bits ^ (bits >> 27)) * UINT64_C(0x94d049bb133111eb);
        rng->state[i] = bits ^ (bits >> 31);
    }
}

static uint64_t hmala__rotate(uint64_t bits, int by) { return bits << by | bits >> (64 - by); }

static inline uint64_t hmala__next(hmala_rng *rng) {
    const uint64_t a = rng->state[0], b = rng->state[1];
    const uint64_t c = rng->state[2] ^ a, d = rng->state[3] ^ b;
    const uint64_t output = hmala__rotate(a + rng->state[3], 23) + a;
    rng->state[0] = a ^ d;
    rng->state[1] = b ^ c;
    rng->state[2] = c ^ (b << 17);
    rng->state[3] = hmala__rotate(d, 45);
    return output;
}

uint64_t hmala_rng_next(hmala_rng *rng) { return hmala__next(rng); }

/* Advances by the number of outputs that a jump polynomial stands for. */
static void hmala__jump_by(hmala_rng *rng, const uint64_t *polynomial) {
    hmala_rng sum = {{0, 0, 0, 0}};
    for (int power = 0; power < 256; power++) {
        const uint64_t mask = 0 - (polynomial[power / 64] >> (power % 64) & 1);
        for (int i = 0; i < 4; i++) sum.state[i] ^= rng->state[i] & mask;
        hmala__next(rng);
    }
    *rng = sum;
}

void hmala_rng_jump(hmala_rng *rng) {
    static const uint64_t polynomial[4] = {
        UINT64_C(0x180ec6d33cfd0aba), UINT64_C(0xd5a61266f0c9392c), UINT64_C(0xa9582618e03fc9aa),
        UINT64_C(0x39abdc4529b1661c)};
    hmala__jump_by(rng, polynomial);
}

/* 2^192 outputs ahead. */
static void hmala__long_jump(hmala_rng *rng) {
    static const uint64_t polynomial[4] = {
        UINT64_C(0x76e15d3efefdcbbf), UINT64_C(0xc5004e441c522fb3), UINT64_C(0x77710069854ee241),
        UINT64_C(0x39109bb02acbe635)};
    hmala__jump_by(rng, polynomial);
}

/* The midpoint of one of 1 / epsilon equal cells of (0, 1), chosen by the top bits. */
static hmala_real hmala__unit(uint64_t bits) {
#ifdef HMALA_FLOAT
    const hmala_real cell = (hmala_real)(int32_t)(bits >> (65 - FLT_MANT_DIG));
#else
    const hmala_real cell = (hmala_real)(int64_t)(bits >> (65 - DBL_MANT_DIG));
#endif
    return (cell + HMALA__R(0.5)) * HMALA__EPSILON;
}

hmala_real hmala_rng_uniform(hmala_rng *rng) { return hmala__unit(hmala__next(rng)); }

/* Marsaglia and Tsang's ziggurat: 128 layers of equal area A under f(x) = exp(-x^2 / 2). Edges obey
 * f(x[i + 1]) = f(x[i]) + A / x[i]. The base takes in the tail past x[1]: x[0] f(x[1]) = A. */
#define HMALA__ROW(a, b, c, d) HMALA__R(a), HMALA__R(b), HMALA__R(c), HMALA__R(d)
static const hmala_real hmala__edges[129] = {
    HMALA__ROW(3.7130862467403634, 3.4426198558966523, 3.2230849845786187, 3.0832288582142136),
    HMALA__ROW(2.9786962526450171, 2.8943440070186708, 2.8231253505459666, 2.7611693723841539),
    HMALA__ROW(2.7061135731187225, 2.6564064112581924, 2.6109722484286131, 2.5690336259216391),
    HMALA__ROW(2.5300096723854666, 2.4934545220919508, 2.4590181774083502, 2.4264206455302118),
    HMALA__ROW(2.3954342780074676, 2.3658713701139877, 2.3375752413355309, 2.3104136836950020),
    HMALA__ROW(2.2842740596736566, 2.2590595738653296, 2.2346863955870568, 2.2110814088747279),
    HMALA__ROW(2.1881804320720204, 2.1659267937448408, 2.1442701823562613, 2.1231657086697902),
    HMALA__ROW(2.1025731351849988, 2.0824562379877247, 2.0627822745039635, 2.0435215366506694),
    HMALA__ROW(2.0246469733729340, 2.0061338699589668, 1.9879595741230607, 1.9701032608497133),
    HMALA__ROW(1.9525457295488888, 1.9352692282919002, 1.9182573008597321, 1.9014946531003176),
    HMALA__ROW(1.8849670357028692, 1.8686611409895419, 1.8525645117230871, 1.8366654602533841),
    HMALA__ROW(1.8209529965910052, 1.8054167642140488, 1.7900469825946190, 1.7748343955807693),
    HMALA__ROW(1.7597702248942320, 1.7448461281083765, 1.7300541605582436, 1.7153867407081165),
    HMALA__ROW(1.7008366185643009, 1.6863968467734862, 1.6720607540918522, 1.6578219209482075),
    HMALA__ROW(1.6436741568569826, 1.6296114794646783, 1.6156280950371329, 1.6017183802152770),
    HMALA__ROW(1.5878768648844006, 1.5740982160167498, 1.5603772223598407, 1.5467087798535035),
    HMALA__ROW(1.5330878776675561, 1.5195095847593707, 1.5059690368565504, 1.4924614237746154),
    HMALA__ROW(1.4789819769830979, 1.4655259573357946, 1.4520886428822164, 1.4386653166774612),
    HMALA__ROW(1.4252512545068616, 1.4118417124397602, 1.3984319141236063, 1.3850170377251487),
    HMALA__ROW(1.3715922024197322, 1.3581524543224228, 1.3446927517457130, 1.3312079496576765),
    HMALA__ROW(1.3176927832013430, 1.3041418501204216, 1.2905495919178731, 1.2769102735516997),
    HMALA__ROW(1.2632179614460282, 1.2494664995643336, 1.2356494832544811, 1.2217602305309625),
    HMALA__ROW(1.2077917504067577, 1.1937367078237722, 1.1795873846544607, 1.1653356361550469),
    HMALA__ROW(1.1509728421389760, 1.1364898520030755, 1.1218769225722540, 1.1071236475235353),
    HMALA__ROW(1.0922188768965537, 1.0771506248819376, 1.0619059636836194, 1.0464709007525803),
    HMALA__ROW(1.0308302360564556, 1.0149673952392995, 0.9988642334806435, 0.9825008035027604),
    HMALA__ROW(0.9658550793881306, 0.9489026254979119, 0.9316161966013539, 0.9139652510088018),
    HMALA__ROW(0.8959153525662386, 0.8774274290977156, 0.8584568431780508, 0.8389522142812075),
    HMALA__ROW(0.8188539066833177, 0.7980920606262748, 0.7765839878761484, 0.7542306644345100),
    HMALA__ROW(0.7309119106218813, 0.7064796113136080, 0.6807479186459042, 0.6534786387150424),
    HMALA__ROW(0.6243585973090883, 0.5929629424419780, 0.5586921783755180, 0.5206560387251449),
    HMALA__ROW(0.4774378372537879, 0.4265479863033051, 0.3628714310284183, 0.2723208647046638),
    0};

/* Finishes a draw whose size fell outside its layer's core. Negative means try again. */
static hmala_real hmala__normal_fringe(hmala_rng *rng, size_t layer, hmala_real size) {
    const hmala_real outer = hmala__edges[layer], inner = hmala__edges[layer + 1];
    if (layer > 0) {
        const hmala_real bottom = hmala__exp((size - outer) * (size + outer) / 2);
        const hmala_real top = hmala__exp((size - inner) * (size + inner) / 2);
        return bottom + hmala_rng_uniform(rng) * (top - bottom) < 1 ? size : -1;
    }
    for (;;) { /* the tail, by rejection from an exponential (Marsaglia 1964) */
        const hmala_real excess = -hmala__log(hmala_rng_uniform(rng)) / inner;
        if (-2 * hmala__log(hmala_rng_uniform(rng)) > excess * excess) return inner + excess;
    }
}

static inline hmala_real hmala__normal(hmala_rng *rng) {
    for (;;) { /* the layer, the sign and the size come from separate bits */
        const uint64_t bits = hmala__next(rng);
        const size_t layer = (size_t)(bits & 127);
        const hmala_real sign = (hmala_real)(1 - (int)(bits >> 6 & 2));
        hmala_real size = hmala__unit(bits) * hmala__edges[layer];
        if (size < hmala__edges[layer + 1]) return sign * size;
        size = hmala__normal_fringe(rng, layer, size);
        if (size >= 0) return sign * size;
    }
}

hmala_real hmala_rng_normal(hmala_rng *rng) { return hmala__normal(rng); }

static void hmala__normals(hmala_rng *rng, hmala_real *out, size_t count) {
    for (size_t i = 0; i < count; i++) out[i] = hmala__normal(rng);
}

/* Chi-square with at least 2 degrees of freedom, by Marsaglia and Tsang's gamma method. */
static hmala_real hmala__chi_square(hmala_rng *rng, hmala_real freedom) {
    const hmala_real d = freedom / 2 - HMALA__R(1.0) / 3, c = 1 / hmala__sqrt(9 * d);
    for (;;) {
        const hmala_real x = hmala_rng_normal(rng), root = 1 + c * x, v = root * root * root;
        const hmala_real u = hmala_rng_uniform(rng), square = x * x;
        if (v > 0 && (u < 1 - HMALA__R(0.0331) * square * square ||
                      hmala__log(u) < square / 2 + d * (1 - v + hmala__log(v))))
            return 2 * d * v;
    }
}

/* ==== 3. Dense kernels ======================================================================= */

/* The kernels are written once, on types that are vectors where the compiler and processor have
 * them, and plain numbers otherwise. The wide one is for padded matrices. */
#if defined(HMALA_NO_SIMD) || !defined(__GNUC__) ||                                                \
    !(defined(__SSE2__) || defined(__ARM_NEON) || defined(__VSX__) || defined(__wasm_simd128__))
typedef hmala_real hmala__vector;
#elif defined(__AVX__) && !defined(HMALA_FLOAT)
typedef hmala_real hmala__vector __attribute__((vector_size(32)));
#else
typedef hmala_real hmala__vector __attribute__((vector_size(16)));
#endif
#if defined(__AVX512F__) && defined(__GNUC__) && !defined(HMALA_NO_SIMD) && !defined(HMALA_FLOAT)
typedef hmala_real hmala__wide __attribute__((vector_size(64)));
#else
typedef hmala__vector hmala__wide;
#endif
enum {
    hmala__real_bytes = sizeof(hmala_real),
    hmala__lanes = sizeof(hmala__vector) / hmala__real_bytes,
    hmala__wide_lanes = sizeof(hmala__wide) / hmala__real_bytes
};

static inline hmala__vector hmala__load(const hmala_real *from) {
    hmala__vector value;
    memcpy(&value, from, sizeof value);
    return value;
}

static inline void hmala__store(hmala_real *to, hmala__vector value) {
    memcpy(to, &value, sizeof value);
}

static inline hmala_real hmala__dot(const hmala_real *a, const hmala_real *b, size_t count) {
    const size_t whole = count - count % (2 * (size_t)hmala__lanes);
    hmala_real sum = 0;
    if (whole > 0) {
        hmala__vector even = {0}, odd = {0};
        hmala_real lane[hmala__lanes];
        for (size_t i = 0; i < whole; i += 2 * (size_t)hmala__lanes) {
            even += hmala__load(a + i) * hmala__load(b + i);
            odd += hmala__load(a + i + hmala__lanes) * hmala__load(b + i + hmala__lanes);
        }
        hmala__store(lane, even + odd);
        for (size_t k = 0; k < hmala__lanes; k++) sum += lane[k];
    }
    for (size_t i = whole; i < count; i++) sum += a[i] * b[i];
    return sum;
}

/* out = p a + q b. out may be a or b. */
static inline void hmala__combine(hmala_real *out, hmala_real p, const hmala_real *a, hmala_real q,
                                  const hmala_real *b, size_t count) {
    const size_t whole = count - count % hmala__lanes;
    for (size_t i = 0; i < whole; i += hmala__lanes)
        hmala__store(out + i, p * hmala__load(a + i) + q * hmala__load(b + i));
    for (size_t i = whole; i < count; i++) out[i] = p * a[i] + q * b[i];
}

/* 0 x is 0 for a finite x, and NaN for any other. */
static int hmala__all_finite(const hmala_real *values, size_t count) {
    hmala_real sum = 0;
    for (size_t i = 0; i < count; i++) sum += values[i] * 0;
    return sum == 0;
}

static void hmala__swap(hmala_real *a, hmala_real *b, size_t count) {
    for (size_t i = 0; i < count; i++) {
        const hmala_real held = a[i];
        a[i] = b[i];
        b[i] = held;
    }
}

/* Work matrices are padded to whole blocks of 4 rows, and to whole vectors, so that no loop has a
 * ragged end. The padding is computed along with the rest, and never feeds into it. */
typedef struct hmala__shape {
    size_t n, stride;
} hmala__shape;

static size_t hmala__round_up(size_t n, size_t unit) { return (n + unit - 1) / unit * unit; }
static size_t hmala__entries(hmala__shape shape) {
    return hmala__round_up(shape.n, 4) * shape.stride;
}

static inline hmala__wide hmala__load_wide(const hmala_real *from) {
    hmala__wide value;
    memcpy(&value, from, sizeof value);
    return value;
}

static inline void hmala__store_wide(hmala_real *to, hmala__wide value) {
    memcpy(to, &value, sizeof value);
}

/* hmala__combine, for whole vectors. */
static inline void hmala__combine_wide(hmala_real *out, hmala_real p, const hmala_real *a,
                                       hmala_real q, const hmala_real *b, size_t count) {
    for (size_t i = 0; i < count; i += hmala__wide_lanes)
        hmala__store_wide(out + i, p * hmala__load_wide(a + i) + q * hmala__load_wide(b + i));
}

/* A block of 4 rows by 1 vector, as four variables so that it stays in registers. */
#define HMALA__BLOCK(s) hmala__wide s##0 = {0}, s##1 = {0}, s##2 = {0}, s##3 = {0}
#define HMALA__ADD(s, column)                                                                      \
    const hmala__wide s = hmala__load_wide(b + k * stride + (column));                             \
    s##0 += a[k] * (s), s##1 += a[stride + k] * (s);                                               \
    s##2 += a[2 * stride + k] * (s), s##3 += a[3 * stride + k] * (s)
#define HMALA__PUT(sum, at)                                                                        \
    hmala__store_wide(out + (at), p * (sum) + q * hmala__load_wide(c + (at)))
#define HMALA__FINISH(s, column)                                                                   \
    HMALA__PUT(s##0, column), HMALA__PUT(s##1, (column) + stride);                                 \
    HMALA__PUT(s##2, (column) + 2 * stride), HMALA__PUT(s##3, (column) + 3 * stride)

/* The first columns of four rows of out = p a b + q c, two blocks at a time. */
static inline void hmala__product_rows(hmala_real *out, hmala_real p, const hmala_real *a,
                                       const hmala_real *b, hmala_real q, const hmala_real *c,
                                       size_t columns, hmala__shape shape) {
    const size_t stride = shape.stride;
    size_t j = 0;
    for (; j + hmala__wide_lanes < columns; j += 2 * (size_t)hmala__wide_lanes) {
        HMALA__BLOCK(left);
        HMALA__BLOCK(right);
        for (size_t k = 0; k < shape.n; k++) {
            HMALA__ADD(left, j);
            HMALA__ADD(right, j + hmala__wide_lanes);
        }
        HMALA__FINISH(left, j);
        HMALA__FINISH(right, j + hmala__wide_lanes);
    }
    if (j >= columns) return;
    HMALA__BLOCK(last);
    for (size_t k = 0; k < shape.n; k++) {
        HMALA__ADD(last, j);
    }
    HMALA__FINISH(last, j);
}

typedef enum hmala__symmetry { hmala__general, hmala__symmetric } hmala__symmetry;

/* out = p a b + q b, for padded matrices. Where the result is known to be symmetric and is large
 * enough to gain, its lower blocks are computed and mirrored. */
static void hmala__product(hmala_real *out, hmala_real p, const hmala_real *a, const hmala_real *b,
                           hmala_real q, hmala__shape shape, hmala__symmetry symmetry) {
    const size_t n = shape.n, stride = shape.stride;
    const int mirror = symmetry == hmala__symmetric && n > 8;
    for (size_t i = 0; i < n; i += 4) {
        const size_t at = i * stride, columns = mirror && i + 4 < n ? i + 4 : n;
        hmala__product_rows(out + at, p, a + at, b, q, b + at, columns, shape);
        for (size_t j = 0; mirror && j < i - i % hmala__wide_lanes; j++) {
            hmala_real *to = out + j * stride + i;
            const hmala_real *from = out + at + j;
            to[0] = from[0], to[1] = from[stride], to[2] = from[2 * stride];
            to[3] = from[3 * stride];
        }
    }
}

/* The row at or below k with the largest entry in column k. */
static size_t hmala__pivot(const hmala_real *a, size_t k, hmala__shape shape) {
    size_t best = k;
    hmala_real largest = hmala__abs(a[k * shape.stride + k]);
    for (size_t i = k + 1; i < shape.n; i++)
        if (hmala__abs(a[i * shape.stride + k]) > largest)
            largest = hmala__abs(a[i * shape.stride + k]), best = i;
    return best;
}

/* b = a^-1 b for padded matrices, by Gauss-Jordan elimination with partial pivoting, which works on
 * whole vectors throughout. Overwrites a. A singular a leaves b not finite. A symmetric one must be
 * positive definite, as a Pade denominator is, and needs no pivoting. */
static void hmala__solve_matrix(hmala_real *b, hmala_real *a, hmala__shape shape,
                                hmala__symmetry symmetry) {
    const size_t n = shape.n, stride = shape.stride;
    for (size_t k = 0; k < n; k++) {
        const size_t top = k * stride, best = symmetry ? top : hmala__pivot(a, k, shape) * stride;
        const size_t done = (k + 1) - (k + 1) % hmala__wide_lanes;
        if (best != top) hmala__swap(a + top, a + best, n), hmala__swap(b + top, b + best, n);
        const hmala_real inverse = 1 / a[top + k];
        for (size_t row = 0; row < n * stride; row += stride) {
            if (row == top) continue;
            const hmala_real multiple = -a[row + k] * inverse;
            hmala__combine_wide(a + row + done, 1, a + row + done, multiple, a + top + done,
                                stride - done);
            hmala__combine_wide(b + row, 1, b + row, multiple, b + top, stride);
        }
        hmala__combine_wide(a + top + done, inverse, a + top + done, 0, a + top + done,
                            stride - done);
        hmala__combine_wide(b + top, inverse, b + top, 0, b + top, stride);
    }
}

/* factor is unpadded. It may be a, if a is too. Going by columns keeps the dot products
 * independent. */
static hmala_status hmala__cholesky(hmala_real *factor, const hmala_real *a, hmala__shape shape) {
    const size_t n = shape.n, stride = shape.stride;
    for (size_t j = 0; j < n; j++) {
        hmala_real *top = factor + j * n;
        const hmala_real pivot = a[j * stride + j] - hmala__dot(top, top, j);
        if (!hmala__positive(pivot)) return HMALA_ERROR_NOT_POSITIVE_DEFINITE;
        top[j] = hmala__sqrt(pivot);
        const hmala_real inverse = 1 / top[j];
        for (size_t i = j + 1; i < n; i++) {
            factor[i * n + j] = (a[i * stride + j] - hmala__dot(factor + i * n, top, j)) * inverse;
            top[i] = 0;
        }
    }
    return HMALA_OK;
}

/* out = offset + factor x, for a lower triangular factor. out may be offset or x. */
static void hmala__lower_apply(hmala_real *out, const hmala_real *offset, const hmala_real *factor,
                               const hmala_real *x, size_t n) {
    for (size_t i = n; i-- > 0;) out[i] = offset[i] + hmala__dot(factor + i * n, x, i + 1);
}

/* x = factor^T x, which relies on the zeros above factor's diagonal. */
static void hmala__lower_apply_transposed(hmala_real *x, const hmala_real *factor, size_t n) {
    size_t j = 0;
    for (; j + 2 * (size_t)hmala__lanes <= n; j += 2 * (size_t)hmala__lanes) {
        hmala__vector left = {0}, right = {0};
        for (size_t i = j; i < n; i++) {
            left += x[i] * hmala__load(factor + i * n + j);
            right += x[i] * hmala__load(factor + i * n + j + hmala__lanes);
        }
        hmala__store(x + j, left);
        hmala__store(x + j + hmala__lanes, right);
    }
    for (; j < n; j++) {
        hmala_real sum = 0;
        for (size_t i = j; i < n; i++) sum += x[i] * factor[i * n + j];
        x[j] = sum;
    }
}

/* x = factor^-1 x. */
static void hmala__lower_solve(hmala_real *x, const hmala_real *factor, size_t n) {
    for (size_t i = 0; i < n; i++)
        x[i] = (x[i] - hmala__dot(factor + i * n, x, i)) / factor[i * n + i];
}

/* a = a factor. */
static void hmala__times_lower(hmala_real *a, const hmala_real *factor, size_t n) {
    for (size_t i = 0; i < n; i++) hmala__lower_apply_transposed(a + i * n, factor, n);
}

/* a = factor^T a factor, for a symmetric a. */
static void hmala__congruence(hmala_real *a, const hmala_real *factor, size_t n) {
    hmala__times_lower(a, factor, n);
    for (size_t i = 0; i < n; i++)
        for (size_t j = 0; j < i; j++) hmala__swap(a + i * n + j, a + j * n + i, 1);
    hmala__times_lower(a, factor, n);
}

/* The sum of the logs of the diagonal, with a log taken only when the product nears the limits. */
static hmala_real hmala__log_determinant(const hmala_real *factor, size_t n) {
    hmala_real sum = 0, product = 1;
    for (size_t i = 0; i < n; i++) {
        const hmala_real entry = factor[i * n + i], next = product * entry;
        if (next > HMALA__R(1e-30) && next < HMALA__R(1e30)) {
            product = next;
        } else {
            sum += hmala__log(product);
            product = entry;
        }
    }
    return sum + hmala__log(product);
}

static hmala_status hmala__check_matrix(const hmala_real *a, int n) {
    if (!a) return HMALA_ERROR_NULL;
    if (!hmala__valid_dim(n)) return HMALA_ERROR_DIMENSION;
    return hmala__all_finite(a, (size_t)n * (size_t)n) ? HMALA_OK : HMALA_ERROR_NOT_FINITE;
}

hmala_status hmala_lu(hmala_real *lu, int *pivots, const hmala_real *a, int n) {
    const size_t size = (size_t)n;
    const hmala__shape shape = {size, size};
    const hmala_status status = lu && pivots ? hmala__check_matrix(a, n) : HMALA_ERROR_NULL;
    if (status != HMALA_OK) return status;
    hmala__copy(lu, a, size * size);
    for (size_t k = 0; k < size; k++) {
        const size_t best = hmala__pivot(lu, k, shape);
        hmala_real *top = lu + k * size;
        pivots[k] = (int)best;
        hmala__swap(top, lu + best * size, size);
        if (top[k] == 0) return HMALA_ERROR_SINGULAR;
        for (hmala_real *row = top + size; row < lu + size * size; row += size) {
            row[k] /= top[k];
            hmala__combine(row + k + 1, 1, row + k + 1, -row[k], top + k + 1, size - k - 1);
        }
    }
    return hmala__all_finite(lu, size * size) ? HMALA_OK : HMALA_ERROR_OVERFLOW;
}

hmala_status hmala_lu_solve(hmala_real *x, const hmala_real *lu, const int *pivots,
                            const hmala_real *b, int n) {
    const size_t size = (size_t)n;
    const hmala_status status = x && pivots && b ? hmala__check_matrix(lu, n) : HMALA_ERROR_NULL;
    if (status != HMALA_OK) return status;
    if (!hmala__all_finite(b, size)) return HMALA_ERROR_NOT_FINITE;
    for (size_t i = 0; i < size; i++) {
        if (lu[i * size + i] == 0) return HMALA_ERROR_SINGULAR;
        if (pivots[i] < (int)i || pivots[i] >= n) return HMALA_ERROR_OPTION;
    }
    hmala__copy(x, b, size);
    for (size_t i = 0; i < size; i++) {
        hmala__swap(x + i, x + pivots[i], 1);
        x[i] -= hmala__dot(lu + i * size, x, i);
    }
    for (size_t i = size; i-- > 0;) {
        const hmala_real *diagonal = lu + i * size + i;
        x[i] = (x[i] - hmala__dot(diagonal + 1, x + i + 1, size - i - 1)) / *diagonal;
    }
    return hmala__all_finite(x, size) ? HMALA_OK : HMALA_ERROR_OVERFLOW;
}

hmala_status hmala_cholesky(hmala_real *factor, const hmala_real *a, int n) {
    const hmala__shape shape = {(size_t)n, (size_t)n};
    const hmala_status status = factor ? hmala__check_matrix(a, n) : HMALA_ERROR_NULL;
    return status != HMALA_OK ? status : hmala__cholesky(factor, a, shape);
}

/* ==== 4. Matrix functions ==================================================================== */

/* Six padded matrices. a is the argument. The results are phi = phi1(A) and growth = e^A - I. */
typedef struct hmala__work {
    hmala__shape shape;
    hmala__symmetry symmetry;
    hmala_real *a, *phi, *growth, *square, *power, *spare;
} hmala__work;

/* The six matrices, and after them a vector for balancing. */
size_t hmala_work_size(int n) {
    if (!hmala__valid_dim(n)) return 0;
    /* This is HMALA__MATRIX_SIZE in 64 bits, since a narrow size_t would wrap. */
    const uint64_t order = (uint64_t)n, rows = (order + 3) / 4 * 4;
    const uint64_t stride = (order + HMALA__WIDEST - 1) / HMALA__WIDEST * HMALA__WIDEST;
    return hmala__fit_size(HMALA__ALIGN + (6 * rows * stride + order) * sizeof(hmala_real));
}

/* Lays the matrices out in aligned memory, with a zeroed and the rest undefined. */
static void hmala__work_init(hmala__work *work, size_t n, hmala__symmetry symmetry, void *memory) {
    const size_t stride = hmala__round_up(n, hmala__wide_lanes > 4 ? hmala__wide_lanes : 4);
    const size_t count = hmala__round_up(n, 4) * stride;
    hmala_real *next = (hmala_real *)memory;
    work->shape.n = n;
    work->shape.stride = stride;
    work->symmetry = symmetry;
    work->a = hmala__take(&next, count);
    work->phi = hmala__take(&next, count);
    work->growth = hmala__take(&next, count);
    work->square = hmala__take(&next, count);
    work->power = hmala__take(&next, count);
    work->spare = next;
    hmala__zero(work->a, count);
}

/* *result = p a b + q b. The old *result becomes the spare, so it may be a or b. */
static void hmala__work_product(hmala__work *work, hmala_real **result, hmala_real p,
                                const hmala_real *a, const hmala_real *b, hmala_real q) {
    hmala_real *out = work->spare;
    hmala__product(out, p, a, b, q, work->shape, work->symmetry);
    work->spare = *result;
    *result = out;
}

/* The largest row sum of absolute values. */
static hmala_real hmala__norm(const hmala_real *a, hmala__shape shape) {
    hmala_real norm = 0;
    for (size_t i = 0; i < shape.n; i += 4) {
        const hmala_real *row = a + i * shape.stride;
        hmala_real sum[4] = {0, 0, 0, 0};
        for (size_t j = 0; j < shape.n; j++) {
            sum[0] += hmala__abs(row[j]);
            sum[1] += hmala__abs(row[j + shape.stride]);
            sum[2] += hmala__abs(row[j + 2 * shape.stride]);
            sum[3] += hmala__abs(row[j + 3 * shape.stride]);
        }
        for (size_t k = 0; k < 4; k++) norm = hmala__at_least(sum[k], norm);
    }
    return norm;
}

/* The norms up to which Pade degrees 3, 5, 7 and 9 are exact to rounding (Higham 2005). */
#ifdef HMALA_FLOAT
static const hmala_real hmala__pade_reach[] = {0.425f, 1.88f};
#else
static const hmala_real hmala__pade_reach[] = {0.0149, 0.253, 0.950, 2.09};
#endif
enum { hmala__pade_degrees = sizeof hmala__pade_reach / sizeof(hmala_real) };

/* With e^A ~ (V + A W) / (V - A W), where V and W are polynomials in A^2,
 * phi1(A) ~ 2 W / (V - A W). At degree m the coefficient of A^(k + 1) is that of A^k times
 * (m - k) / ((2 m - k) (k + 1)). Needs a and square. */
static void hmala__pade(hmala__work *work, int degree) {
    const size_t n = work->shape.n, stride = work->shape.stride;
    const size_t count = hmala__entries(work->shape);
    hmala_real *even = work->growth, *odd = work->phi; /* V - I and 2 W - I */
    const hmala_real *power = work->square;
    hmala_real c = HMALA__R(0.5);
    for (int k = 1; k < degree; k += 2) {
        const hmala_real keep = k > 1 ? 1 : 0;
        if (k > 1) {
            hmala__work_product(work, &work->power, 1, work->square, power, 0);
            power = work->power;
        }
        c *= (hmala_real)(degree - k) / (hmala_real)((2 * degree - k) * (k + 1));
        hmala__combine_wide(even, c, power, keep, k > 1 ? even : power, count);
        c *= (hmala_real)(degree - k - 1) / (hmala_real)((2 * degree - k - 1) * (k + 2));
        hmala__combine_wide(odd, 2 * c, power, keep, k > 1 ? odd : power, count);
    }
    /* The identity terms go in last: V - A W = I + even - A (I + odd) / 2. */
    hmala__work_product(work, &work->power, HMALA__R(-0.5), odd, work->a, HMALA__R(-0.5));
    hmala__combine_wide(even, 1, even, 1, work->power, count);
    for (size_t i = 0; i < n; i++) even[i * stride + i] += 1, odd[i * stride + i] += 1;
    hmala__solve_matrix(odd, even, work->shape, work->symmetry);
    hmala__work_product(work, &work->growth, 1, work->a, odd, 0);
}

/* Leaves the results for A / 2^halvings. The error series is in even powers of A, so the norm of
 * A^2 decides the degree (Al-Mohy and Higham 2009). It may undo up to three of the halvings. */
static hmala_status hmala__scaled_pade(hmala__work *work, int *halvings) {
    const size_t count = hmala__entries(work->shape);
    const hmala_real reach = hmala__pade_reach[hmala__pade_degrees - 1];
    hmala_real norm = hmala__norm(work->a, work->shape), scale = 1;
    int choice = 0;
    if (!hmala__finite(norm)) return HMALA_ERROR_OVERFLOW;
    for (*halvings = 0; norm * scale > 8 * reach; ++*halvings) scale /= 2;
    if (*halvings > 0) hmala__combine_wide(work->a, scale, work->a, 0, work->a, count);
    hmala__work_product(work, &work->square, 1, work->a, work->a, 0);
    norm = hmala__sqrt(hmala__norm(work->square, work->shape));
    for (scale = 1; norm * scale > reach; ++*halvings) scale /= 2;
    if (scale < 1) {
        hmala__combine_wide(work->a, scale, work->a, 0, work->a, count);
        hmala__combine_wide(work->square, scale * scale, work->square, 0, work->square, count);
    }
    while (choice < hmala__pade_degrees - 1 && norm * scale > hmala__pade_reach[choice]) choice++;
    hmala__pade(work, 3 + 2 * choice);
    return HMALA_OK;
}

/* With G = e^A - I: phi1(2 A) = G phi1(A) / 2 + phi1(A), and e^2A - I = G G + 2 G. Carrying G and
 * not e^A keeps small entries accurate, so a badly scaled matrix loses nothing to many halvings. */
static hmala_status hmala__phi1(hmala__work *work) {
    int halvings = 0;
    const hmala_status status = hmala__scaled_pade(work, &halvings);
    for (; status == HMALA_OK && halvings > 0; halvings--) {
        hmala__work_product(work, &work->phi, HMALA__R(0.5), work->growth, work->phi, 1);
        hmala__work_product(work, &work->growth, 1, work->growth, work->growth, 2);
    }
    return status;
}

/* Leaves e^A in phi. It is carried as D + G with D diagonal. Each entry of D is 1 until that entry
 * of e^A has decayed, then 0, so values near 1 and values near 0 both keep their precision. */
static hmala_status hmala__expm(hmala__work *work) {
    const size_t n = work->shape.n, stride = work->shape.stride;
    int halvings = 0;
    const hmala_status status = hmala__scaled_pade(work, &halvings);
    hmala_real *unit = work->a;
    if (status != HMALA_OK) return status;
    for (size_t i = 0; i < n; i++) unit[i] = 1;
    for (; halvings > 0; halvings--) {
        hmala_real *before = work->growth;
        for (size_t i = 0; i < n; i++)
            if (unit[i] > 0 && before[i * stride + i] < HMALA__R(-0.5))
                before[i * stride + i] += 1, unit[i] = 0;
        hmala__work_product(work, &work->growth, 1, before, before, 0);
        for (size_t i = 0; i < n; i++)
            for (size_t j = 0; j < n; j++)
                work->growth[i * stride + j] += (unit[i] + unit[j]) * before[i * stride + j];
    }
    for (size_t i = 0; i < n; i++) work->growth[i * stride + i] += unit[i];
    work->phi = work->growth;
    return HMALA_OK;
}

/* Osborne's balancing: a becomes D^-1 a D, with rows and columns of like size. D is 2^powers, so
 * nothing is rounded. Without it, halving could push the smallest entries into underflow. */
static void hmala__balance(hmala_real *a, hmala_real *powers, hmala__shape shape) {
    const size_t n = shape.n, stride = shape.stride;
    hmala__zero(powers, n);
    for (int sweep = 0, changed = 1; changed && sweep < 100; sweep++) {
        changed = 0;
        for (size_t i = 0; i < n; i++) {
            hmala_real row = 0, column = 0;
            for (size_t j = 0; j < n; j++) {
                row = hmala__at_least(hmala__abs(a[i * stride + j]), row);
                column = hmala__at_least(hmala__abs(a[j * stride + i]), column);
            }
            const int power = row > 0 && column > 0
                                  ? (HMALA__MATH(ilogb)(row) - HMALA__MATH(ilogb)(column)) / 2
                                  : 0;
            if (power > -4 && power < 4) continue;
            for (size_t j = 0; j < n; j++) {
                if (j != i) a[i * stride + j] = HMALA__MATH(ldexp)(a[i * stride + j], -power);
                if (j != i) a[j * stride + i] = HMALA__MATH(ldexp)(a[j * stride + i], power);
            }
            powers[i] += (hmala_real)power;
            changed = 1;
        }
    }
}

static hmala_status hmala__matrix_function(hmala_status (*function)(hmala__work *), hmala_real *out,
                                           const hmala_real *a, int n, void *memory, size_t size) {
    const size_t order = (size_t)n;
    hmala__work work;
    hmala_status status = hmala__check_memory(out ? memory : NULL, size, hmala_work_size(n));
    if (status == HMALA_OK) status = hmala__check_matrix(a, n);
    if (status != HMALA_OK) return status;
    hmala__work_init(&work, order, hmala__general, hmala__align(memory));
    const size_t stride = work.shape.stride;
    for (size_t i = 0; i < order; i++) hmala__copy(work.a + i * stride, a + i * order, order);
    hmala_real *powers = work.spare + hmala__entries(work.shape);
    hmala__balance(work.a, powers, work.shape);
    status = function(&work);
    if (status != HMALA_OK) return status;
    for (size_t i = 0; i < order; i++) {
        hmala_real *row = work.phi + i * stride;
        for (size_t j = 0; j < order; j++)
            if (powers[i] != powers[j])
                row[j] = HMALA__MATH(ldexp)(row[j], (int)(powers[i] - powers[j]));
        if (!hmala__all_finite(row, order)) return HMALA_ERROR_OVERFLOW;
    }
    for (size_t i = 0; i < order; i++) hmala__copy(out + i * order, work.phi + i * stride, order);
    return HMALA_OK;
}

hmala_status hmala_expm(hmala_real *out, const hmala_real *a, int n, void *work, size_t work_size) {
    return hmala__matrix_function(hmala__expm, out, a, n, work, work_size);
}

hmala_status hmala_phi1(hmala_real *out, const hmala_real *a, int n, void *work, size_t work_size) {
    return hmala__matrix_function(hmala__phi1, out, a, n, work, work_size);
}

/* The tangent of Jacobi's rotation, which takes [[a, b], [b, c]] to diag(a - t b, c + t b). */
static hmala_real hmala__jacobi_tangent(hmala_real a, hmala_real b, hmala_real c) {
    if (b == 0) return 0;
    const hmala_real ratio = (c - a) / (2 * b), size = hmala__abs(ratio);
    const hmala_real root = size < HMALA__R(1e18) ? hmala__sqrt(1 + size * size) : size;
    return 1 / (ratio < 0 ? -size - root : size + root);
}

/* One-sided Jacobi. Rotates the rows of a symmetric matrix until they are orthogonal, when each is
 * an eigenvector times its eigenvalue. Leaves their squared lengths in squares. */
static void hmala__eigen_rows(hmala_real *a, hmala_real *squares, hmala_real *scratch, size_t n) {
    for (int sweep = 0, rotated = 1; rotated; sweep++) {
        for (size_t i = 0; i < n; i++) squares[i] = hmala__dot(a + i * n, a + i * n, n);
        rotated = 0;
        for (size_t i = 0; i < n && sweep < 30; i++) {
            for (size_t j = 0; j < i; j++) {
                hmala_real *p = a + i * n, *q = a + j * n;
                const hmala_real cross = hmala__dot(p, q, n);
                if (!(cross / squares[i] * cross > HMALA__R(1e-9) * squares[j])) continue;
                const hmala_real t = hmala__jacobi_tangent(squares[i], cross, squares[j]);
                const hmala_real cosine = 1 / hmala__sqrt(1 + t * t);
                hmala__combine(scratch, cosine, p, -t * cosine, q, n);
                hmala__combine(q, t * cosine, p, cosine, q, n);
                hmala__copy(p, scratch, n);
                squares[i] -= t * cross;
                squares[j] += t * cross;
                rotated = 1;
            }
        }
    }
}

/* ==== 5. Gaussian proposals ================================================================== */

/* In one dimension the shift is *gain times the gradient. Returns the variance. */
static hmala_real hmala__proposal_scalar(hmala_real *gain, hmala_real hessian, hmala_real delta) {
    const hmala_real x = hessian * (delta / 2), growth = hmala__expm1(x);
    *gain = hmala__abs(x) < HMALA__EPSILON ? delta / 2 : growth / hessian;
    return *gain * (growth + 2);
}

/* In two, one rotation makes the Hessian diagonal. */
static void hmala__proposal_plane(hmala_real *shift, hmala_real *factor, const hmala_real *gradient,
                                  const hmala_real *hessian, hmala_real delta) {
    const hmala_real cross = hessian[1] / 2 + hessian[2] / 2;
    const hmala_real t = hmala__jacobi_tangent(hessian[0], cross, hessian[3]);
    const hmala_real weight = 1 / (1 + t * t); /* the squared cosine */
    hmala_real a = 0, b = 0;
    const hmala_real first = hmala__proposal_scalar(&a, hessian[0] - t * cross, delta);
    const hmala_real second = hmala__proposal_scalar(&b, hessian[3] + t * cross, delta);
    a *= weight * (gradient[0] - t * gradient[1]);
    b *= weight * (gradient[1] + t * gradient[0]);
    shift[0] = a + t * b;
    shift[1] = b - t * a;
    factor[0] = hmala__sqrt(weight * (first + t * t * second));
    factor[1] = 0;
    factor[2] = weight * t * (second - first) / factor[0];
    factor[3] = hmala__sqrt(first) / factor[0] * hmala__sqrt(second);
}

/* With A = H delta / 2: shift = (delta / 2) phi1(A) v, and the covariance is delta phi1(2 A). */
static hmala_status hmala__proposal_pade(hmala_real *shift, hmala_real *factor,
                                         const hmala_real *gradient, const hmala_real *hessian,
                                         hmala_real delta, size_t n, void *aligned) {
    const hmala_real quarter = delta / 4;
    hmala__work work;
    hmala__work_init(&work, n, hmala__symmetric, aligned);
    const size_t stride = work.shape.stride;
    for (size_t i = 0; i < n; i++)
        for (size_t j = 0; j <= i; j++)
            work.a[i * stride + j] = work.a[j * stride + i] =
                quarter * (hessian[i * n + j] + hessian[j * n + i]);
    const hmala_status status = hmala__phi1(&work);
    if (status != HMALA_OK) return status;
    for (size_t i = 0; i < n; i++)
        work.a[i] = delta / 2 * hmala__dot(work.phi + i * stride, gradient, n);
    hmala__work_product(&work, &work.phi, delta / 2, work.growth, work.phi, delta);
    for (size_t i = 0; i < n; i++) {
        shift[i] = work.a[i];
        if (!hmala__finite(shift[i]) || !hmala__finite(work.phi[i * stride + i]))
            return HMALA_ERROR_OVERFLOW;
    }
    return hmala__cholesky(factor, work.phi, work.shape);
}

static inline hmala_status hmala__proposal(hmala_real *shift, hmala_real *factor,
                                           const hmala_real *gradient, const hmala_real *hessian,
                                           hmala_real delta, size_t n, void *aligned) {
    hmala_real gain = 0;
    if (n > 2) return hmala__proposal_pade(shift, factor, gradient, hessian, delta, n, aligned);
    if (n == 2) {
        hmala__proposal_plane(shift, factor, gradient, hessian, delta);
    } else {
        *factor = hmala__sqrt(hmala__proposal_scalar(&gain, *hessian, delta));
        *shift = gain * *gradient;
    }
    const int valid = hmala__all_finite(shift, n) && hmala__positive(factor[0]) &&
                      hmala__positive(factor[n * n - 1]);
    return valid ? HMALA_OK : HMALA_ERROR_OVERFLOW;
}

hmala_status hmala_proposal(hmala_real *shift, hmala_real *factor, const hmala_real *gradient,
                            const hmala_real *hessian, hmala_real delta, int n, void *work,
                            size_t work_size) {
    if (!shift || !factor || !gradient) return HMALA_ERROR_NULL;
    hmala_status status = hmala__check_memory(work, work_size, hmala_work_size(n));
    if (status == HMALA_OK) status = hmala__check_matrix(hessian, n);
    if (status != HMALA_OK) return status;
    if (!hmala__all_finite(gradient, (size_t)n)) return HMALA_ERROR_NOT_FINITE;
    if (!hmala__positive(delta)) return HMALA_ERROR_DELTA;
    return hmala__proposal(shift, factor, gradient, hessian, delta, (size_t)n, hmala__align(work));
}

/* log N(residual; 0, factor factor^T) without its constant. Overwrites residual. */
static hmala_real hmala__gaussian_kernel(hmala_real *residual, const hmala_real *factor, size_t n) {
    hmala__lower_solve(residual, factor, n);
    return -hmala__dot(residual, residual, n) / 2 - hmala__log_determinant(factor, n);
}

static hmala_status hmala__check_gaussian(const hmala_real *mean, const hmala_real *factor, int n) {
    const size_t size = (size_t)n;
    const hmala_status status = mean ? hmala__check_matrix(factor, n) : HMALA_ERROR_NULL;
    if (status != HMALA_OK) return status;
    for (size_t i = 0; i < size; i++)
        if (!(factor[i * size + i] > 0)) return HMALA_ERROR_NOT_POSITIVE_DEFINITE;
    return hmala__all_finite(mean, size) ? HMALA_OK : HMALA_ERROR_NOT_FINITE;
}

hmala_status hmala_gaussian_draw(hmala_rng *rng, hmala_real *x, const hmala_real *mean,
                                 const hmala_real *factor, int n) {
    const size_t size = (size_t)n;
    const hmala_status status =
        rng && x ? hmala__check_gaussian(mean, factor, n) : HMALA_ERROR_NULL;
    if (status != HMALA_OK) return status;
    hmala__copy(x, mean, size);
    for (size_t j = 0; j < size; j++) {
        const hmala_real noise = hmala_rng_normal(rng);
        for (size_t i = j; i < size; i++) x[i] += factor[i * size + j] * noise;
    }
    return hmala__all_finite(x, size) ? HMALA_OK : HMALA_ERROR_OVERFLOW;
}

hmala_status hmala_gaussian_log_density(hmala_real *log_density, const hmala_real *x,
                                        const hmala_real *mean, const hmala_real *factor, int n,
                                        void *work, size_t work_size) {
    const size_t size = (size_t)n;
    if (!log_density || !x) return HMALA_ERROR_NULL;
    hmala_status status = hmala__check_memory(work, work_size, hmala_work_size(n));
    if (status == HMALA_OK) status = hmala__check_gaussian(mean, factor, n);
    if (status != HMALA_OK) return status;
    if (!hmala__all_finite(x, size)) return HMALA_ERROR_NOT_FINITE;
    hmala_real *residual = (hmala_real *)hmala__align(work);
    hmala__combine(residual, 1, x, -1, mean, size);
    const hmala_real constant = (hmala_real)n * HMALA__R(0.91893853320467274); /* log(2 pi) / 2 */
    *log_density = hmala__at_least(hmala__gaussian_kernel(residual, factor, size) - constant,
                                   -HMALA__INFINITY);
    return HMALA_OK;
}

/* ==== 6. Checking the arguments ============================================================== */

/* Each rule for a model, its options or a plan is tested in one place, which gives back the first
 * rule that is broken. A refusal turns that into a status, and hmala_explain puts it into words. So
 * the two always agree, and a program that never explains carries none of the words. */
typedef enum hmala__rule {
    hmala__rules_kept,
    hmala__rule_model,
    hmala__rule_callback,
    hmala__rule_start,
    hmala__rule_dim,
    hmala__rule_derivatives,
    hmala__rule_bounds,
    hmala__rule_period,
    hmala__rule_finite_start,
    hmala__rule_start_inside,
    hmala__rule_zero_density,
    hmala__rule_bad_density,
    hmala__rule_stream,
    hmala__rule_warmup,
    hmala__rule_curvature,
    hmala__rule_lean,
    hmala__rule_explore,
    hmala__rule_max_calls,
    hmala__rule_chains,
    hmala__rule_last_stream,
    hmala__rule_thin,
    hmala__rule_target_ess,
    hmala__rule_derived,
    hmala__rule_few_draws,
    hmala__rule_many_draws
} hmala__rule;

static hmala_status hmala__refusal(hmala__rule broken) {
    switch (broken) {
    case hmala__rules_kept: return HMALA_OK;
    case hmala__rule_model:
    case hmala__rule_callback:
    case hmala__rule_start: return HMALA_ERROR_NULL;
    case hmala__rule_dim: return HMALA_ERROR_DIMENSION;
    case hmala__rule_bounds:
    case hmala__rule_period: return HMALA_ERROR_BOUNDS;
    case hmala__rule_finite_start: return HMALA_ERROR_START_NOT_FINITE;
    case hmala__rule_start_inside: return HMALA_ERROR_START_OUT_OF_BOUNDS;
    case hmala__rule_zero_density: return HMALA_ERROR_START_ZERO_DENSITY;
    case hmala__rule_bad_density: return HMALA_ERROR_START_BAD_DENSITY;
    case hmala__rule_few_draws: return HMALA_ERROR_TOO_SHORT;
    case hmala__rule_many_draws: return HMALA_ERROR_TOO_LONG;
    default: return HMALA_ERROR_OPTION;
    }
}

/* ---- The model ---- */

#ifdef HMALA_NO_LEAN
#define HMALA__MOST_PARAMETERS HMALA_MAX_DIM
#else
#define HMALA__MOST_PARAMETERS HMALA_MAX_LEAN_DIM
#endif

static int hmala__valid_model_dim(long dim) { return dim >= 1 && dim <= HMALA__MOST_PARAMETERS; }

static hmala_real hmala__lower(const hmala_model *model, size_t i) {
    return model->lower ? model->lower[i] : -HMALA__INFINITY;
}

static hmala_real hmala__upper(const hmala_model *model, size_t i) {
    return model->upper ? model->upper[i] : HMALA__INFINITY;
}

static int hmala__is_fixed(const hmala_model *model, size_t i) {
    return hmala__lower(model, i) == hmala__upper(model, i);
}

/* Equal bounds fix a parameter even if it is flagged as periodic. */
static int hmala__is_periodic(const hmala_model *model, size_t i) {
    return model->periodic && model->periodic[i] && !hmala__is_fixed(model, i);
}

/* Where a parameter with a valid start really begins: at its bounds if they fix it, and just inside
 * them if it is periodic and starts on one. */
static hmala_real hmala__first_value(const hmala_model *model, const hmala_real *start, size_t i) {
    const hmala_real lower = hmala__lower(model, i), upper = hmala__upper(model, i);
    if (lower == upper) return lower;
    if (start[i] == lower) return HMALA__MATH(nextafter)(lower, upper);
    return start[i] == upper ? HMALA__MATH(nextafter)(upper, lower) : start[i];
}

static hmala__rule hmala__test_parameter(const hmala_model *model, size_t i, hmala_real start) {
    const hmala_real lower = hmala__lower(model, i), upper = hmala__upper(model, i);
    const int fixed = lower == upper && hmala__finite(lower);
    const int periodic = hmala__is_periodic(model, i);
    if (!(lower < upper) && !fixed) return hmala__rule_bounds;
    if (periodic && !hmala__finite(upper - lower)) return hmala__rule_period;
    if (!hmala__finite(start)) return hmala__rule_finite_start;
    if (fixed || (periodic && (start == lower || start == upper))) return hmala__rules_kept;
    return start > lower && start < upper ? hmala__rules_kept : hmala__rule_start_inside;
}

/* If the broken rule is about one parameter, *parameter says which. */
static hmala__rule hmala__test_model(size_t *parameter, const hmala_model *model,
                                     const hmala_real *start) {
    if (!model) return hmala__rule_model;
    if (!model->log_density) return hmala__rule_callback;
    if (!start) return hmala__rule_start;
    if (!hmala__valid_model_dim(model->dim)) return hmala__rule_dim;
    if ((unsigned)model->derivatives > HMALA_DERIVATIVES_HESSIAN) return hmala__rule_derivatives;
    for (size_t i = 0; i < (size_t)model->dim; i++) {
        const hmala__rule broken = hmala__test_parameter(model, i, start[i]);
        *parameter = i;
        if (broken) return broken;
    }
    return hmala__rules_kept;
}

static hmala__rule hmala__test_start_density(hmala_real log_density) {
    if (hmala__finite(log_density)) return hmala__rules_kept;
    return log_density < 0 ? hmala__rule_zero_density : hmala__rule_bad_density;
}

static hmala_status hmala__check_model(const hmala_model *model, const hmala_real *start) {
    size_t parameter = 0;
    return hmala__refusal(hmala__test_model(&parameter, model, start));
}

/* ---- The options and the plan, for a model of valid dimension ---- */

static int hmala__is_lean(const hmala_model *model, const hmala_options *options) {
    return options->lean || model->dim > HMALA_MAX_DIM;
}

/* The least options.max_calls: a few moves, and with no gradient one central difference too. */
static long hmala__smallest_cap(const hmala_model *model) {
    enum { for_moves = 8 };
    return for_moves + (model->derivatives == HMALA_DERIVATIVES_NONE ? 2L * model->dim : 0);
}

static hmala__rule hmala__test_options(const hmala_model *model, const hmala_options *options) {
    if (options->stream < 0 || options->stream > HMALA_MAX_STREAM) return hmala__rule_stream;
    if (options->warmup < 0) return hmala__rule_warmup;
    if ((unsigned)options->curvature > HMALA_CURVATURE_LOCAL) return hmala__rule_curvature;
#ifdef HMALA_NO_LEAN
    if (options->lean) return hmala__rule_lean;
#endif
#ifdef HMALA_NO_EXPLORE
    if (options->explore) return hmala__rule_explore;
#endif
    if (options->max_calls != 0 && options->max_calls < hmala__smallest_cap(model))
        return hmala__rule_max_calls;
    return hmala__rules_kept;
}

static hmala_status hmala__check_options(const hmala_model *model, const hmala_options *options) {
    return hmala__refusal(hmala__test_options(model, options));
}

/* Split R-hat needs two draws in each half of a chain. */
enum { hmala__fewest_draws = 4 };

static hmala__rule hmala__test_plan(const hmala_model *model, const hmala_plan *plan) {
    const uint64_t most_values = UINT64_C(1) << 54; /* so that no size overflows 64 bits */
    const hmala__rule broken = hmala__test_options(model, &plan->options);
    const long derived = plan->derived_count;
    if (broken) return broken;
    if (plan->chains < 1) return hmala__rule_chains;
    if (plan->chains - 1 > HMALA_MAX_STREAM - plan->options.stream) return hmala__rule_last_stream;
    if (plan->thin < 1) return hmala__rule_thin;
    if (!(plan->target_ess >= 0)) return hmala__rule_target_ess;
    if (plan->derive ? derived < 1 || derived > HMALA_MAX_LEAN_DIM : derived != 0)
        return hmala__rule_derived;
    if (plan->draws < hmala__fewest_draws) return hmala__rule_few_draws;
    const uint64_t columns = (uint64_t)model->dim + (uint64_t)derived;
    return plan->draws > most_values / columns / (uint64_t)plan->chains ? hmala__rule_many_draws
                                                                        : hmala__rules_kept;
}

/* ==== 7. The target ========================================================================== */

/* A chain moves in coordinates z, in one of two frames. In the model's frame z is x. In the
 * whitened frame u = center + factor z is unconstrained, x is u taken into the bounds, and the
 * target carries the Jacobian. Everything below serves both. */
typedef enum hmala__frame { hmala__model_frame, hmala__whitened_frame } hmala__frame;

typedef struct hmala__point {
    hmala_real *z, *x;
    hmala_real *gradient, *hessian; /* of the log target in z, valid up to the order known */
    hmala_real *shift, *factor;     /* the HMALA proposal from here, valid if delta is not 0 */
    hmala_real log_density, log_target, delta;
    hmala_derivatives known;
} hmala__point;

typedef struct hmala__target {
    hmala_model model; /* its bounds are copies, and never NULL */
    size_t dim;
    uint64_t *calls;
    int bounded;
    hmala__frame frame;
    hmala_real *center, *factor;
    hmala_real *slope, *bend; /* dx/du and d log|dx/du| / du at the point last placed */
    hmala_real *steps;        /* the last finite-difference step along each axis */
    hmala__point probe;       /* a neighbour, for finite differences: no Hessian or proposal */
} hmala__target;

/* The map for lower < 0 < upper, either of which may be infinite. It is the logistic or exponential
 * map shifted to take 0 to 0, so that distant bounds cost no precision:
 * x = (e^u - 1) / (1 / -lower + e^u / upper). Returns log dx/du. */
static hmala_real hmala__constrain_across_zero(hmala_real *x, hmala_real *slope, hmala_real *bend,
                                               hmala_real u, hmala_real lower, hmala_real upper) {
    const hmala_real sign = u > 0 ? -1 : 1, decay = hmala__exp(sign * u);
    const hmala_real ahead = 1 / (u > 0 ? upper : -lower), behind = 1 / (u > 0 ? -lower : upper);
    const hmala_real sum = ahead + decay * behind, share = (ahead + behind) / sum;
    *x = sign * hmala__expm1(sign * u) / sum;
    *slope = decay * share / sum;
    *bend = sign * (1 - 2 * decay * behind / sum);
    return sign * u + hmala__log(share) - hmala__log(sum);
}

/* Takes u to x, strictly inside the bounds however far out u is. Returns log |dx/du|, less a
 * constant. That follows u even where x has run out of digits, so the chain never meets a wall. */
static hmala_real hmala__constrain(hmala_real *x, hmala_real *slope, hmala_real *bend, hmala_real u,
                                   hmala_real lower, hmala_real upper) {
    hmala_real log_slope = u;
    if (lower < 0 && upper > 0) {
        log_slope = hmala__constrain_across_zero(x, slope, bend, u, lower, upper);
    } else if (hmala__finite(lower) && hmala__finite(upper)) {
        const hmala_real decay = hmala__exp(-hmala__abs(u)), part = decay / (1 + decay);
        const hmala_real gap = (upper - lower) * part;
        *x = u > 0 ? upper - gap : lower + gap;
        *slope = gap * (1 - part);
        *bend = u > 0 ? 2 * part - 1 : 1 - 2 * part;
        log_slope = -hmala__abs(u) - 2 * hmala__log(1 + decay);
    } else {
        *slope = lower >= 0 ? hmala__exp(u) : -hmala__exp(u);
        *x = (lower >= 0 ? lower : upper) + *slope;
        *bend = 1;
    }
    if (*x - lower < HMALA__TINY) *x = HMALA__MATH(nextafter)(lower + HMALA__TINY, upper);
    if (upper - *x < HMALA__TINY) *x = HMALA__MATH(nextafter)(upper - HMALA__TINY, lower);
    return log_slope;
}

/* A bound such as DBL_MAX is enforced, but is left out of the map. */
static hmala_real hmala__mapped(hmala_real bound, hmala_real absent) {
    return hmala__abs(bound) < HMALA__REMOTE ? bound : absent;
}

static int hmala__is_bounded(const hmala__target *target, size_t i) {
    return hmala__abs(target->model.lower[i]) < HMALA__REMOTE ||
           hmala__abs(target->model.upper[i]) < HMALA__REMOTE;
}

/* log(1 + x / gap), for x > -gap, without overflow. */
static hmala_real hmala__log_gap_ratio(hmala_real x, hmala_real gap) {
    return hmala__finite(x / gap) ? HMALA__MATH(log1p)(x / gap) : hmala__log(x) - hmala__log(gap);
}

static hmala_real hmala__unconstrain(const hmala__target *target, size_t i, hmala_real x) {
    const hmala_real lower = hmala__mapped(target->model.lower[i], -HMALA__INFINITY);
    const hmala_real upper = hmala__mapped(target->model.upper[i], HMALA__INFINITY);
    if (!hmala__is_bounded(target, i)) return x;
    if (lower < 0 && upper > 0)
        return hmala__log_gap_ratio(x, -lower) - hmala__log_gap_ratio(-x, upper);
    if (!hmala__finite(upper)) return hmala__log(x - lower);
    if (!hmala__finite(lower)) return hmala__log(upper - x);
    return hmala__log(x - lower) - hmala__log(upper - x);
}

static int hmala__inside(const hmala_model *model, const hmala_real *x) {
    int inside = 1;
    for (int i = 0; i < model->dim; i++)
        inside &= (x[i] > model->lower[i]) & (x[i] < model->upper[i]);
    return inside;
}

/* Finds x from z, and returns the log Jacobian. */
static hmala_real hmala__place(hmala__target *target, hmala_real *x, const hmala_real *z) {
    hmala_real log_jacobian = 0;
    if (target->frame == hmala__model_frame) {
        hmala__copy(x, z, target->dim);
        return 0;
    }
    hmala__lower_apply(x, target->center, target->factor, z, target->dim);
    for (size_t i = 0; target->bounded && i < target->dim; i++)
        if (hmala__is_bounded(target, i))
            log_jacobian +=
                hmala__constrain(x + i, target->slope + i, target->bend + i, x[i],
                                 hmala__mapped(target->model.lower[i], -HMALA__INFINITY),
                                 hmala__mapped(target->model.upper[i], HMALA__INFINITY));
    return log_jacobian;
}

/* The chain rule from x to z. For every map above, the second derivative of log |dx/du| is
 * (bend^2 - 1) / 2. An unbounded coordinate has slope 1 and bend 0. */
static void hmala__pull_back(const hmala__target *target, hmala_real *gradient,
                             hmala_real *hessian) {
    const size_t n = target->dim;
    for (size_t i = 0; target->bounded && i < n; i++) {
        const hmala_real slope = target->slope[i], bend = target->bend[i];
        for (size_t j = 0; hessian && j < n; j++)
            hessian[i * n + j] = slope * hessian[i * n + j] * target->slope[j];
        if (hessian && hmala__is_bounded(target, i))
            hessian[i * n + i] += gradient[i] * slope * bend + (bend * bend - 1) / 2;
        gradient[i] = gradient[i] * slope + bend;
    }
    hmala__lower_apply_transposed(gradient, target->factor, n);
    if (hessian) hmala__congruence(hessian, target->factor, n);
}

/* The one place where the model is called. It is asked for derivatives up to the given order, as
 * far as it has them. HMALA_ACCEPTED here means that the point is usable. */
static hmala_outcome hmala__call(hmala__target *target, hmala__point *point,
                                 hmala_derivatives order) {
    const size_t n = target->dim;
    if (order > target->model.derivatives) order = target->model.derivatives;
    hmala_real *gradient = order >= HMALA_DERIVATIVES_GRADIENT ? point->gradient : NULL;
    hmala_real *hessian = order >= HMALA_DERIVATIVES_HESSIAN ? point->hessian : NULL;
    const hmala_real log_jacobian = hmala__place(target, point->x, point->z);
    point->known = HMALA_DERIVATIVES_NONE;
    point->delta = 0;
    if (!hmala__inside(&target->model, point->x)) return HMALA_REJECTED_BOUNDS;
    if (gradient) hmala__zero(gradient, n);
    if (hessian) hmala__zero(hessian, n * n);
    ++*target->calls;
    point->log_density = target->model.log_density(point->x, gradient, hessian, target->model.user);
    point->log_target = point->log_density + log_jacobian;
    if (!hmala__finite(point->log_target))
        return point->log_target < 0 ? HMALA_REJECTED_ZERO_DENSITY : HMALA_REJECTED_BAD_DENSITY;
    if (!gradient) return HMALA_ACCEPTED;
    if (target->frame == hmala__whitened_frame) hmala__pull_back(target, gradient, hessian);
    if (!hmala__all_finite(gradient, n) || (hessian && !hmala__all_finite(hessian, n * n)))
        return HMALA_REJECTED_DERIVATIVES;
    point->known = order;
    return HMALA_ACCEPTED;
}

/* Finite differences. Every step below is a fixed function of the point, so the derivatives are
 * too, and their error costs efficiency but never correctness. */

typedef struct hmala__differences {
    hmala_real step, first, second; /* h, (f(+h) - f(-h)) / 2, and f(+h) - 2 f + f(-h) */
} hmala__differences;

/* The rounding error to expect in the log target. */
static hmala_real hmala__noise(const hmala__point *point) {
    return HMALA__EPSILON * (1 + hmala__abs(point->log_target));
}

/* A second difference that spans a good part of a standard deviation, clear of that error. */
static hmala_real hmala__coarse_size(hmala_real noise) {
    return hmala__at_least(HMALA__R(0.1), 256 * noise);
}

/* Central differences along axis i, with the step rounded to one that z can take. row, if not NULL,
 * gets the first difference of the model's gradient. The probe starts and ends at the point.
 * Returns whether both neighbours were usable. */
static int hmala__straddle(hmala__target *target, hmala__differences *out, hmala_real *row,
                           const hmala__point *point, size_t i, hmala_real step) {
    hmala__point *probe = &target->probe;
    const hmala_real size = hmala__abs(point->z[i]);
    const hmala_real reached = size + hmala__at_least(step, size * HMALA__EPSILON);
    int usable = 1;
    out->step = reached - size;
    out->first = out->second = 0;
    if (row) hmala__zero(row, target->dim);
    for (int side = 0; usable && side < 2; side++) {
        const hmala_real half = side ? HMALA__R(-0.5) : HMALA__R(0.5);
        probe->z[i] = point->z[i] + 2 * half * out->step;
        usable = hmala__call(target, probe, (hmala_derivatives)(row != NULL)) == HMALA_ACCEPTED;
        out->first += half * (probe->log_target - point->log_target);
        out->second += probe->log_target - point->log_target;
        if (row) hmala__combine(row, 1, row, half, probe->gradient, target->dim);
    }
    probe->z[i] = point->z[i];
    return usable && hmala__finite(out->second);
}

/* Searches for the step along axis i whose second difference is about the size wanted. That finds
 * the density's own scale, whatever the units. On a straight stretch the first difference ends the
 * search, and by a bound or wall the last usable step does. Returns whether there was any. */
static int hmala__scale_step(hmala__target *target, hmala__differences *out, hmala_real *row,
                             const hmala__point *point, size_t i, hmala_real wanted) {
    const hmala_real enough =
        16 * hmala__sqrt(wanted) * hmala__sqrt(1 + hmala__abs(point->log_target));
    const hmala_real size = hmala__abs(point->z[i]);
    const int sized = target->frame == hmala__model_frame && size > HMALA__EPSILON;
    hmala_real step = hmala__at_most(hmala__sqrt(wanted), 1) * (sized ? size : 1);
    hmala_real too_short = 0, too_long = 0;
    for (int attempt = 0; attempt < 40; attempt++) {
        hmala_real change = HMALA__R(1e-3);
        if (hmala__straddle(target, out, row, point, i, step)) {
            const hmala_real curve = hmala__abs(out->second), rise = hmala__abs(out->first);
            if (curve <= 16 * wanted && (16 * curve >= wanted || 4 * rise >= enough)) return 1;
            change =
                hmala__at_most(hmala__sqrt(wanted / curve), curve > wanted ? 1 : enough / rise);
            change = hmala__clamp(change, HMALA__R(1e-3), HMALA__R(1e3));
            if (change < 1 && out->step <= 2 * size * HMALA__EPSILON) return 1;
        }
        *(change < 1 ? &too_long : &too_short) = out->step;
        step = out->step * change;
        if (too_short > 0 && too_long > 0) {
            if (too_long < 4 * too_short) break;
            if (!(step > 2 * too_short && 2 * step < too_long))
                step = too_short * hmala__sqrt(too_long / too_short);
        }
    }
    return too_short > 0 && hmala__straddle(target, out, row, point, i, too_short);
}

/* The cross difference for axes i and j, from the two corners on their diagonal. */
static hmala_real hmala__cross_difference(hmala__target *target, const hmala__point *point,
                                          size_t i, size_t j) {
    hmala__point *probe = &target->probe;
    hmala_real sum = -point->hessian[i * target->dim + i] - point->hessian[j * target->dim + j];
    int usable = 1;
    for (int side = 1; usable && side >= -1; side -= 2) {
        probe->z[i] = point->z[i] + (hmala_real)side * target->steps[i];
        probe->z[j] = point->z[j] + (hmala_real)side * target->steps[j];
        usable = hmala__call(target, probe, HMALA_DERIVATIVES_NONE) == HMALA_ACCEPTED;
        sum += probe->log_target - point->log_target;
    }
    probe->z[i] = point->z[i];
    probe->z[j] = point->z[j];
    return usable ? sum / 2 : 0;
}

/* Fills first, and the point's Hessian if that order is asked, with differences not yet divided by
 * target->steps. Returns whether every axis had a usable step. */
static int hmala__take_differences(hmala__target *target, hmala_real *first, hmala__point *point,
                                   hmala_derivatives order, hmala_real wanted) {
    const size_t n = target->dim;
    const int second_order = order == HMALA_DERIVATIVES_HESSIAN;
    const int from_gradient = second_order && target->model.derivatives > HMALA_DERIVATIVES_NONE;
    hmala_real *hessian = point->hessian, *steps = target->steps;
    hmala__copy(target->probe.z, point->z, n);
    for (size_t i = 0; i < n; i++) {
        hmala_real *row = hessian + i * n;
        hmala__differences along;
        if (!hmala__scale_step(target, &along, from_gradient ? row : NULL, point, i, wanted))
            return 0;
        steps[i] = along.step;
        if (first) first[i] = along.first;
        if (!second_order) continue;
        row[i] = from_gradient ? row[i] * steps[i] : along.second;
        for (size_t j = 0; j < i; j++)
            row[j] = hessian[j * n + i] =
                from_gradient ? (row[j] * steps[j] + hessian[j * n + i] * steps[i]) / 2
                              : hmala__cross_difference(target, point, i, j);
    }
    return 1;
}

/* In the whitened frame the scale is known and the curvature is near -1. A forward difference
 * corrected for that takes one call an axis. */
static int hmala__forward_gradient(hmala__target *target, hmala__point *point) {
    hmala__point *probe = &target->probe;
    const hmala_real step = hmala__clamp(4 * hmala__sqrt(hmala__noise(point)), HMALA__R(0.01), 1);
    hmala__copy(probe->z, point->z, target->dim);
    for (size_t i = 0; i < target->dim; i++) {
        probe->z[i] += step;
        const int usable = hmala__call(target, probe, HMALA_DERIVATIVES_NONE) == HMALA_ACCEPTED;
        point->gradient[i] = usable ? (probe->log_target - point->log_target) / step + step / 2 : 0;
        probe->z[i] = point->z[i];
    }
    return hmala__all_finite(point->gradient, target->dim);
}

/* Supplies the derivatives, up to the given order, that the model's call did not. */
static int hmala__differentiate(hmala__target *target, hmala__point *point,
                                hmala_derivatives order) {
    const size_t n = target->dim, count = order == HMALA_DERIVATIVES_HESSIAN ? n : 0;
    hmala_real *first = point->known == HMALA_DERIVATIVES_NONE ? point->gradient : NULL;
    if (count == 0 && target->frame == hmala__whitened_frame)
        return hmala__forward_gradient(target, point);
    /* A second difference near the root of the noise balances rounding against truncation. */
    const hmala_real noise = hmala__noise(point);
    const hmala_real wanted = hmala__at_least(hmala__sqrt(noise), 256 * noise);
    if (!hmala__take_differences(target, first, point, order, wanted)) return 0;
    for (size_t i = 0; i < n; i++) {
        if (first) first[i] /= target->steps[i];
        for (size_t j = 0; j < count; j++)
            point->hessian[i * n + j] =
                point->hessian[i * n + j] / target->steps[i] / target->steps[j];
    }
    return hmala__all_finite(point->gradient, n) && hmala__all_finite(point->hessian, count * n);
}

/* Evaluates the target at point->z, with derivatives up to the given order. */
static hmala_outcome hmala__evaluate(hmala__target *target, hmala__point *point,
                                     hmala_derivatives order) {
    const hmala_outcome outcome = hmala__call(target, point, order);
    if (outcome != HMALA_ACCEPTED || point->known == order) return outcome;
    if (!hmala__differentiate(target, point, order)) return HMALA_REJECTED_DERIVATIVES;
    point->known = order;
    return HMALA_ACCEPTED;
}

/* A chain is under three times its work memory, so that bounds the arithmetic. */
static size_t hmala__chain_size(const hmala_model *model) {
    const uint64_t work = model ? hmala_work_size(model->dim) : 0;
    return hmala__fit_size(3 * work) == 0 ? 0 : HMALA_CHAIN_SIZE(model->dim);
}

/* Checks everything before touching the memory, which may hold a live chain and even the start.
 * Then zeroes it, but for *place at its very end. A place is x followed by its log density. */
static hmala_status hmala__admit(hmala_real **place, const hmala_model *model,
                                 const hmala_real *start, void *memory, size_t memory_size) {
    const size_t size = hmala__chain_size(model);
    hmala_status status = hmala__check_model(model, start);
    if (status == HMALA_OK) status = hmala__check_memory(memory, memory_size, size);
    if (status != HMALA_OK) return status;
    for (size_t i = 0; i < (size_t)model->dim; i++) /* this chain needs room about its start */
        if (start[i] <= hmala__lower(model, i) || start[i] >= hmala__upper(model, i))
            return HMALA_ERROR_BOUNDS;
    const hmala_real log_density = model->log_density(start, NULL, NULL, model->user);
    status = hmala__refusal(hmala__test_start_density(log_density));
    if (status != HMALA_OK) return status;
    const size_t n = (size_t)model->dim, spare = ((uintptr_t)memory + size) % sizeof(hmala_real);
    const size_t rest = size - spare - (n + 1) * sizeof(hmala_real);
    *place = (hmala_real *)(void *)((unsigned char *)memory + rest);
    hmala__copy(*place, start, n);
    (*place)[n] = log_density;
    memset(memory, 0, rest);
    return HMALA_OK;
}

static void hmala__point_init(hmala__point *point, size_t n, size_t matrix, hmala_real **next) {
    point->z = hmala__take(next, n);
    point->x = hmala__take(next, n);
    point->gradient = hmala__take(next, n);
    point->shift = hmala__take(next, matrix ? n : 0);
    point->hessian = hmala__take(next, matrix);
    point->factor = hmala__take(next, matrix);
}

/* Centres the whitened frame on x. Its scale is 1, or less where a distant bound makes the map
 * steep. */
static void hmala__first_frame(hmala__target *target, const hmala_real *x) {
    const size_t n = target->dim;
    hmala__zero(target->factor, n * n);
    for (size_t i = 0; i < n; i++) target->center[i] = hmala__unconstrain(target, i, x[i]);
    target->frame = hmala__whitened_frame;
    hmala__place(target, target->probe.x, x); /* for the slopes at the centre */
    target->frame = hmala__model_frame;
    for (size_t i = 0; i < n; i++)
        target->factor[i * n + i] =
            hmala__at_most((1 + hmala__abs(x[i])) / hmala__abs(target->slope[i]), 1);
}

/* Sets up a zeroed target in zeroed memory, with the point at a place, in the model's frame. */
static void hmala__target_init(hmala__target *target, hmala__point *point, const hmala_model *model,
                               const hmala_real *place, hmala_real **next) {
    const size_t n = (size_t)model->dim;
    hmala_real *lower = hmala__take(next, n), *upper = hmala__take(next, n);
    target->model = *model;
    target->model.lower = lower;
    target->model.upper = upper;
    target->dim = n;
    target->center = hmala__take(next, n);
    target->factor = hmala__take(next, n * n);
    target->slope = hmala__take(next, n);
    target->bend = hmala__take(next, n);
    target->steps = hmala__take(next, n);
    hmala__point_init(&target->probe, n, 0, next);
    hmala__point_init(point, n, n * n, next);
    for (size_t i = 0; i < n; i++) {
        lower[i] = hmala__lower(model, i);
        upper[i] = hmala__upper(model, i);
        target->bounded |= hmala__is_bounded(target, i);
        target->slope[i] = 1;
        point->z[i] = point->x[i] = place[i];
    }
    point->log_density = point->log_target = place[n];
    hmala__first_frame(target, place);
}

/* The checker cannot know how noisy the density is, as large terms may cancel in it. So it
 * estimates each derivative down a ladder of steps, and trusts the estimate that best agrees with
 * those on either side. It stops looking once they drift apart again, as Ridders (1982) does. */
typedef struct hmala__ladder {
    hmala_real last, change, best, error;
    int rungs, done;
} hmala__ladder;

static void hmala__descend(hmala__ladder *ladder, hmala_real estimate, hmala_real rounding) {
    const hmala_real change = hmala__abs(estimate - ladder->last);
    const hmala_real error = change + ladder->change + rounding;
    ladder->done |= ++ladder->rungs > 3 && error > 30 * ladder->error;
    if (ladder->rungs <= 3 || (!ladder->done && error < ladder->error))
        ladder->best = ladder->last, ladder->error = error;
    ladder->last = estimate;
    ladder->change = change;
}

/* Estimates the derivative along axis i of the density, or if row is not NULL of the gradient. */
static int hmala__descend_axis(hmala__target *target, hmala__ladder *ladders, hmala_real *row,
                               const hmala__point *point, size_t i) {
    const hmala_real noise = hmala__noise(point);
    const hmala_real finest = hmala__abs(point->z[i]) * HMALA__EPSILON * 2;
    const size_t count = row ? target->dim : 1;
    hmala__differences along;
    memset(ladders, 0, count * sizeof *ladders);
    if (!hmala__scale_step(target, &along, row, point, i, hmala__coarse_size(noise))) return 0;
    for (int rung = 0; rung < 20 && (rung < 3 || along.step > finest); rung++) {
        if (!hmala__straddle(target, &along, row, point, i, along.step * HMALA__R(0.43))) return 0;
        for (size_t j = 0; j < count; j++)
            hmala__descend(ladders + j, (row ? row[j] : along.first) / along.step,
                           (row ? HMALA__EPSILON * hmala__abs(point->gradient[j]) : noise) /
                               along.step);
    }
    return 1;
}

/* Checks the gradient, or the Hessian if row is not NULL. */
static hmala_status hmala__check_order(hmala__target *target, hmala_mismatch *worst,
                                       hmala__ladder *ladders, hmala_real *row,
                                       const hmala__point *point) {
    const size_t n = target->dim;
    hmala_real most = 1;
    for (size_t i = 0; i < n; i++) {
        if (!hmala__descend_axis(target, ladders, row, point, i)) return HMALA_ERROR_DERIVATIVES;
        for (size_t j = 0; j < (row ? n : 1); j++) {
            const hmala_mismatch entry = {(int)(row ? j : i), row ? (int)i : -1,
                                          row ? point->hessian[j * n + i] : point->gradient[i],
                                          ladders[j].best};
            const hmala_real tolerance =
                8 * (ladders[j].error + hmala__sqrt(HMALA__EPSILON) * hmala__abs(entry.expected));
            const hmala_real excess =
                hmala__abs(entry.given - entry.expected) / (tolerance + HMALA__TINY);
            if (hmala__at_most(excess, HMALA__HUGE) > most)
                *worst = entry, most = hmala__at_most(excess, HMALA__HUGE);
        }
    }
    return most > 1 ? HMALA_ERROR_MISMATCH : HMALA_OK;
}

hmala_status hmala_check_derivatives(const hmala_model *model, hmala_mismatch *worst,
                                     const hmala_real *x, void *memory, size_t memory_size) {
    hmala__target target;
    hmala__point point;
    hmala_real *place = NULL;
    uint64_t calls = 0;
    if (!worst || !model) return HMALA_ERROR_NULL;
    if (model->derivatives == HMALA_DERIVATIVES_NONE) return HMALA_ERROR_NO_DERIVATIVES;
    hmala_status status = hmala__admit(&place, model, x, memory, memory_size);
    if (status != HMALA_OK) return status;
    hmala_real *next = (hmala_real *)hmala__align(memory);
    memset(&target, 0, sizeof target);
    target.calls = &calls;
    hmala__target_init(&target, &point, model, place, &next);
    hmala__call(&target, &point, model->derivatives);
    hmala__copy(target.probe.z, point.z, target.dim);
    for (int order = 1; status == HMALA_OK && order <= (int)model->derivatives; order++)
        status = hmala__check_order(&target, worst, (hmala__ladder *)(void *)next,
                                    order > 1 ? point.shift : NULL, &point);
    return status;
}

/* ==== 8. The chain =========================================================================== */

/* First, the state that section 9 keeps in a chain. */

typedef struct hmala__window {
    uint64_t count;
    size_t dim;
    hmala_real *sums; /* pairs of a sum and its lost digits: the means, then a lower triangle */
} hmala__window;

typedef enum hmala__phase { hmala__climbing, hmala__learning, hmala__choosing } hmala__phase;

typedef struct hmala__kernel { /* one source of curvature */
    hmala_real pace;           /* the step size, in (0, 1]: see hmala__delta */
    hmala_real turns, error;   /* how often the acceptance error changed sign, and its last value */
    hmala_real trials, accepted, calls; /* sums over this window's moves */
    hmala_real jump, change;            /* and of the squared change in z and in the log target */
} hmala__kernel;

typedef struct hmala__tuner {
    int warmup, elapsed, window, window_left; /* in calls of hmala_step */
    hmala__phase phase;
    hmala_curvature option, curvature; /* as asked for, and as chosen */
    int learned, strikes;        /* whether a window has closed; climbing steps with no gain */
    int effort, moves;           /* moves in one call, during warm-up and after it */
    hmala_real legs, freedom;    /* as in hmala_tuning */
    hmala_real mass, first_mass; /* the best log mass of this climb, and of the first */
    hmala_real spread, reach;    /* the widest whitened sd, and how much of it a path may cross */
    hmala_real base, height, height_square, misfit; /* a log target, and this window's sums */
    hmala__kernel kernels[3];                       /* fitted, frozen and local */
    hmala__window positions, gradients;             /* of this window, in the whitened frame */
    hmala_real *start;                              /* the chain's first place */
} hmala__tuner;

typedef struct hmala__health { /* counts since warm-up ended */
    uint64_t moves, not_finite, diverged, stall, longest_stall;
    uint64_t draws, outlying, pinned;
} hmala__health;

struct hmala_chain {
    hmala__target target;
    hmala__point current, proposed;
    hmala_rng rng;
    hmala_stats stats;
    hmala__health health;
    hmala__tuner tuner;
    hmala_real *noise; /* a vector of scratch */
    hmala_real *work;  /* six aligned work matrices, which are also scratch between proposals */
};

/* Fails to compile if HMALA_CHAIN_SIZE no longer covers the struct, two alignments and a place's
 * end. */
typedef char hmala__size_holds
    [sizeof(hmala_chain) + 2 * HMALA__ALIGN + 2 * sizeof(hmala_real) <= HMALA__FIXED_SIZE ? 1 : -1];

/* Makes the proposed point current. x is copied, so that hmala_position never changes address. */
static void hmala__adopt(hmala_chain *chain) {
    const hmala__point left = chain->current;
    hmala__copy(left.x, chain->proposed.x, chain->target.dim);
    chain->current = chain->proposed;
    chain->proposed = left;
    chain->proposed.x = chain->current.x;
    chain->current.x = left.x;
    chain->stats.log_density = chain->current.log_density;
}

/* Expresses the position in the given frame, with no model call. */
static void hmala__enter_frame(hmala_chain *chain, hmala__frame frame) {
    hmala__target *target = &chain->target;
    hmala__point *point = &chain->current;
    const int whitened = frame == hmala__whitened_frame;
    target->frame = frame;
    for (size_t i = 0; i < target->dim; i++)
        point->z[i] =
            whitened ? hmala__unconstrain(target, i, point->x[i]) - target->center[i] : point->x[i];
    if (whitened) hmala__lower_solve(point->z, target->factor, target->dim);
    point->log_target = point->log_density + hmala__place(target, chain->noise, point->z);
    point->known = HMALA_DERIVATIVES_NONE;
    point->delta = 0;
}

/* Makes sure of the derivatives at the position. Returns whether they are usable. */
static int hmala__require(hmala_chain *chain, hmala_derivatives order) {
    if (chain->current.known >= order) return 1;
    hmala__copy(chain->proposed.z, chain->current.z, chain->target.dim);
    if (hmala__evaluate(&chain->target, &chain->proposed, order) != HMALA_ACCEPTED) return 0;
    hmala__adopt(chain);
    return 1;
}

hmala_options hmala_default_options(void) {
    const hmala_options options = {1, 0, 200, HMALA_CURVATURE_AUTO, 0, 0, 0};
    return options;
}

size_t hmala_chain_size(const hmala_model *model, const hmala_options *options) {
    if (model && options && hmala__is_lean(model, options) && model->dim > HMALA_MAX_DIM) return 0;
    return hmala__chain_size(model);
}

static void hmala__tuner_init(hmala__tuner *tuner, const hmala_options *options, size_t n,
                              hmala_real **next) {
    tuner->warmup = options->warmup;
    tuner->option = options->curvature;
    tuner->curvature = tuner->option ? tuner->option : HMALA_CURVATURE_FROZEN;
    tuner->effort = tuner->moves = 1;
    tuner->legs = tuner->spread = tuner->reach = 1;
    tuner->freedom = 4;
    tuner->mass = -HMALA__HUGE;
    for (int i = 0; i < 3; i++) tuner->kernels[i].pace = HMALA__R(0.5);
    tuner->positions.dim = tuner->gradients.dim = n;
    tuner->positions.sums = hmala__take(next, n * (n + 3));
    tuner->gradients.sums = hmala__take(next, n * (n + 3));
}

hmala_status hmala_chain_init(hmala_chain **chain, const hmala_model *model,
                              const hmala_real *start, const hmala_options *options, void *memory,
                              size_t memory_size) {
    const hmala_options chosen = options ? *options : hmala_default_options();
    hmala_real *place = NULL;
    if (!chain) return HMALA_ERROR_NULL;
    hmala_status status = hmala__check_model(model, start);
    if (status == HMALA_OK) status = hmala__check_options(model, &chosen);
    if (status == HMALA_OK) status = hmala__admit(&place, model, start, memory, memory_size);
    if (status != HMALA_OK) return status;

    const size_t n = (size_t)model->dim;
    hmala_chain *made = (hmala_chain *)hmala__align(memory);
    hmala_real *next = (hmala_real *)hmala__align(made + 1);
    made->work = hmala__take(&next, 6 * HMALA__MATRIX_SIZE(n) / sizeof(hmala_real));
    made->noise = hmala__take(&next, n);
    hmala__tuner_init(&made->tuner, &chosen, n, &next);
    hmala__point_init(&made->proposed, n, n * n, &next);
    hmala__target_init(&made->target, &made->current, model, place, &next);
    made->target.calls = &made->stats.model_calls;
    made->stats.model_calls = 1;
    made->stats.log_density = place[n];
    made->tuner.start = place;
    hmala__require(made, model->derivatives);
    hmala_rng_seed(&made->rng, chosen.seed);
    for (int i = 0; i < chosen.stream; i++) hmala_rng_jump(&made->rng);
    *chain = made;
    return HMALA_OK;
}

const hmala_real *hmala_position(const hmala_chain *chain) {
    return chain ? chain->current.x : NULL;
}

const hmala_stats *hmala_chain_stats(const hmala_chain *chain) {
    return chain ? &chain->stats : NULL;
}

/* Counts a move's outcome, and the signs of trouble that hmala_chain_warnings weighs. */
static void hmala__record(hmala_chain *chain, hmala_outcome outcome) {
    hmala__health *health = &chain->health;
    chain->stats.outcomes[outcome]++;
    health->moves++;
    health->not_finite += outcome > HMALA_REJECTED_BOUNDS && outcome < HMALA_REJECTED_NO_PROPOSAL;
    health->stall = outcome == HMALA_ACCEPTED ? 0 : health->stall + 1;
    if (health->stall > health->longest_stall) health->longest_stall = health->stall;
}

/* Metropolis-Hastings, for every kind of move. outcome is what evaluating the proposed point gave,
 * and log_hastings is log q(current | proposed) - log q(proposed | current). */
static void hmala__decide(hmala_chain *chain, hmala_outcome outcome, hmala_real log_hastings) {
    hmala_real probability = 0;
    if (outcome == HMALA_ACCEPTED) {
        const hmala_real log_ratio =
            chain->proposed.log_target - chain->current.log_target + log_hastings;
        probability = log_ratio >= 0 ? 1 : log_ratio > -80 ? hmala__exp(log_ratio) : 0;
        if (hmala_rng_uniform(&chain->rng) < probability)
            hmala__adopt(chain);
        else
            outcome = HMALA_REJECTED_BY_RATIO;
    }
    chain->stats.acceptance = probability;
    hmala__record(chain, outcome);
}

/* Makes sure of the HMALA proposal from a point whose Hessian is known. */
static hmala_status hmala__prepare(hmala_chain *chain, hmala__point *point, hmala_real delta) {
    if (point->delta == delta) return HMALA_OK;
    const hmala_status status =
        hmala__proposal(point->shift, point->factor, point->gradient, point->hessian, delta,
                        chain->target.dim, chain->work);
    point->delta = status == HMALA_OK ? delta : 0;
    return status;
}

/* log q(to | from) less a constant, for MALA or HMALA. */
static hmala_real hmala__log_proposal(hmala_chain *chain, const hmala__point *to,
                                      const hmala__point *from, hmala_derivatives order,
                                      hmala_real delta) {
    const size_t n = chain->target.dim;
    hmala_real *residual = chain->noise;
    hmala__combine(residual, 1, to->z, -1, from->z, n);
    if (order == HMALA_DERIVATIVES_HESSIAN) {
        hmala__combine(residual, 1, residual, -1, from->shift, n);
        return hmala__gaussian_kernel(residual, from->factor, n);
    }
    hmala__combine(residual, 1, residual, -delta / 2, from->gradient, n);
    return -hmala__dot(residual, residual, n) / (2 * delta);
}

/* Evaluates the proposed point, and accepts or rejects it. */
static void hmala__langevin_finish(hmala_chain *chain, hmala_derivatives order, hmala_real delta) {
    hmala__point *from = &chain->current, *to = &chain->proposed;
    hmala_outcome outcome = hmala__evaluate(&chain->target, to, order);
    hmala_real log_hastings = 0;
    if (outcome == HMALA_ACCEPTED && order == HMALA_DERIVATIVES_HESSIAN &&
        hmala__prepare(chain, to, delta) != HMALA_OK)
        outcome = HMALA_REJECTED_NO_PROPOSAL;
    if (outcome == HMALA_ACCEPTED && order != HMALA_DERIVATIVES_NONE)
        log_hastings = hmala__log_proposal(chain, from, to, order, delta) -
                       hmala__log_proposal(chain, to, from, order, delta);
    hmala__decide(chain, outcome, log_hastings);
}

/* The paper's step in the present frame. The order of derivatives makes it RW, MALA or HMALA. */
static hmala_status hmala__langevin_move(hmala_chain *chain, hmala_derivatives order,
                                         hmala_real delta) {
    const size_t n = chain->target.dim;
    if (!hmala__require(chain, order)) return HMALA_ERROR_DERIVATIVES;
    hmala__point *from = &chain->current;
    hmala_real *jump = chain->noise;
    if (order == HMALA_DERIVATIVES_HESSIAN) {
        const hmala_status status = hmala__prepare(chain, from, delta);
        if (status != HMALA_OK) return status;
    }
    hmala__normals(&chain->rng, jump, n);
    if (order == HMALA_DERIVATIVES_HESSIAN)
        hmala__lower_apply(jump, from->shift, from->factor, jump, n);
    else if (order == HMALA_DERIVATIVES_GRADIENT)
        hmala__combine(jump, hmala__sqrt(delta), jump, delta / 2, from->gradient, n);
    else
        hmala__combine(jump, hmala__sqrt(delta), jump, 0, jump, n);
    hmala__combine(chain->proposed.z, 1, from->z, 1, jump, n);
    hmala__langevin_finish(chain, order, delta);
    return HMALA_OK;
}

static hmala_status hmala__published_step(hmala_chain *chain, hmala_derivatives order,
                                          hmala_real delta) {
    if (!chain) return HMALA_ERROR_NULL;
    if (!hmala__positive(delta)) return HMALA_ERROR_DELTA;
    if (chain->target.frame != hmala__model_frame) hmala__enter_frame(chain, hmala__model_frame);
    return hmala__langevin_move(chain, order, delta);
}

hmala_status hmala_step_rw(hmala_chain *chain, hmala_real delta) {
    return hmala__published_step(chain, HMALA_DERIVATIVES_NONE, delta);
}

hmala_status hmala_step_mala(hmala_chain *chain, hmala_real delta) {
    return hmala__published_step(chain, HMALA_DERIVATIVES_GRADIENT, delta);
}

hmala_status hmala_step_hmala(hmala_chain *chain, hmala_real delta) {
    return hmala__published_step(chain, HMALA_DERIVATIVES_HESSIAN, delta);
}

/* ==== 9. Tuning ============================================================================== */

/* ---- A window's moments ---- */

/* Kahan's summation into a pair of a sum and its lost digits. */
static void hmala__add_to_pair(hmala_real *pair, hmala_real term) {
    const hmala_real full = term + pair[1], sum = pair[0] + full;
    pair[1] = full - (sum - pair[0]);
    pair[0] = sum;
}

static hmala_real hmala__window_deviation(const hmala__window *moments, const hmala_real *x,
                                          size_t i) {
    return (x[i] - moments->sums[2 * i]) - moments->sums[2 * i + 1];
}

/* Welford's update. */
static void hmala__window_add(hmala__window *moments, const hmala_real *x) {
    const size_t n = moments->dim;
    const hmala_real share = 1 / (hmala_real)++moments->count;
    hmala_real *pair = moments->sums + 2 * n;
    for (size_t i = 0; i < n; i++) {
        const hmala_real weighted = (1 - share) * hmala__window_deviation(moments, x, i);
        for (size_t j = 0; j <= i; j++, pair += 2)
            hmala__add_to_pair(pair, weighted * hmala__window_deviation(moments, x, j));
    }
    for (size_t i = 0; i < n; i++)
        hmala__add_to_pair(moments->sums + 2 * i, share * hmala__window_deviation(moments, x, i));
}

static void hmala__window_clear(hmala__window *moments) {
    moments->count = 0;
    hmala__zero(moments->sums, moments->dim * (moments->dim + 3));
}

static hmala_status hmala__window_get(const hmala__window *moments, hmala_real *mean,
                                      hmala_real *covariance) {
    if (!moments) return HMALA_ERROR_NULL;
    if (moments->count < (covariance ? 2U : 1U)) return HMALA_ERROR_TOO_SHORT;
    const size_t n = moments->dim;
    const hmala_real *pair = moments->sums + 2 * n, divisor = (hmala_real)(moments->count - 1);
    for (size_t i = 0; i < n; i++) {
        if (mean) mean[i] = moments->sums[2 * i];
        for (size_t j = 0; covariance && j <= i; j++, pair += 2)
            covariance[i * n + j] = covariance[j * n + i] = *pair / divisor;
    }
    const int finite = hmala__all_finite(moments->sums, covariance ? n * (n + 3) : 2 * n);
    return finite ? HMALA_OK : HMALA_ERROR_OVERFLOW;
}

/* ---- Moves in the whitened frame ---- */

enum {
    hmala__most_legs = 64,   /* the mean length of a frozen path, before refinement */
    hmala__most_moves = 64,  /* in a step */
    hmala__most_effort = 8,  /* frozen moves in a step, or in one call of warm-up */
    hmala__refinements = 4,  /* halvings of a frozen path's pace */
    hmala__energy_limit = 4, /* the range of energy at which a path is refined */
    hmala__divergence = 50,  /* and at which the finest path is given up */
    hmala__most_freedom = 10000
};

/* With H = -I the proposal turns z through an angle whose cosine is e^(-delta / 2). Step sizes are
 * kept as a pace, the tangent of half that angle, since the coefficients are rational in it. */
static hmala_real hmala__delta(hmala_real pace) {
    const hmala_real square = pace * pace;
    return square < 1 ? hmala__at_most(2 * HMALA__MATH(log1p)(2 * square / (1 - square)), 16) : 16;
}

static hmala_real hmala__pace(hmala_real delta) {
    const hmala_real growth = hmala__expm1(delta / 2);
    return delta < 16 ? hmala__sqrt(growth / (growth + 2)) : 1;
}

static hmala_real hmala__sine(hmala_real pace) { return 2 * pace / (1 + pace * pace); }

/* Fitted, frozen and local curvature need derivatives of order 0, 1 and 2. */
static hmala_derivatives hmala__order(hmala_curvature curvature) {
    return (hmala_derivatives)(curvature - HMALA_CURVATURE_FITTED);
}

/* Fitted curvature: v = -z and H = -I. The noise is scaled so that the move is reversible for the
 * Student t with density (width + z^T z)^(-total / 2), which is a little wider than the fit so that
 * it covers the target's tails. The scale comes from its law given z, or at full pace from its
 * prior, which makes the proposal an independent t. */
static void hmala__fitted_move(hmala_chain *chain, hmala_real pace, hmala_real freedom,
                               hmala_derivatives order) {
    const size_t n = chain->target.dim;
    const hmala_real *from = chain->current.z;
    hmala_real *to = chain->proposed.z;
    const hmala_real total = freedom + (hmala_real)n, width = freedom * (total + 2) / total;
    const hmala_real before = width + hmala__dot(from, from, n);
    const hmala_real variance =
        (pace < 1 ? before : width) / hmala__chi_square(&chain->rng, pace < 1 ? total : freedom);
    const hmala_real sine = hmala__sine(pace);
    hmala__normals(&chain->rng, to, n);
    hmala__combine(to, 1 - pace * sine, from, sine * hmala__sqrt(variance), to, n);
    const hmala_real log_hastings =
        total / 2 * hmala__log((width + hmala__dot(to, to, n)) / before);
    hmala__decide(chain, hmala__evaluate(&chain->target, &chain->proposed, order), log_hastings);
}

/* A frozen move's path. Halving its pace and doubling its legs traces it more finely. */
typedef struct hmala__path {
    hmala_real pace, limit;
    int legs;
    hmala_outcome outcome; /* of the last point evaluated */
} hmala__path;

/* Frozen curvature: the model's v, and H = -I. That proposal is one leapfrog step, with the noise
 * as momentum. More legs carry the momentum on, as in Hamiltonian Monte Carlo. On a standard
 * Gaussian each leg is an exact rotation. Returns 1 as soon as the energy has ranged by more than
 * the limit, which a path and its reverse agree on. */
static int hmala__leapfrog(hmala__target *target, hmala__path *path, hmala__point *end,
                           hmala_real *momentum, const hmala__point *start) {
    const size_t n = target->dim;
    const hmala_real pace = path->pace, sine = hmala__sine(pace), origin = start->log_target;
    hmala_real low = hmala__dot(momentum, momentum, n) / 2, high = low;
    for (int leg = 0; leg < path->legs; leg++, start = end) {
        hmala__combine(momentum, 1, momentum, pace, start->gradient, n);
        hmala__combine(end->z, 1, start->z, sine, momentum, n);
        path->outcome = hmala__evaluate(target, end, HMALA_DERIVATIVES_GRADIENT);
        if (path->outcome != HMALA_ACCEPTED) return 0;
        hmala__combine(momentum, 1, momentum, pace, end->gradient, n);
        const hmala_real energy =
            hmala__dot(momentum, momentum, n) / 2 + (origin - end->log_target);
        low = hmala__at_most(energy, low);
        high = hmala__at_least(energy, high);
        if (high - low > path->limit) return 1;
    }
    return 0;
}

/* Where the curvature is far above the frozen one a path blows up, and a chain that only rejected
 * would all but miss that region. So the path is refined until it holds. The move is its own
 * reverse, and so exact, if every coarser path from the far end blows up too: if not, it is
 * rejected. Returns the number of refinements. */
static int hmala__frozen_move(hmala_chain *chain, hmala_real pace, int legs) {
    hmala__target *target = &chain->target;
    const size_t n = target->dim;
    hmala_real *next = chain->work, *momentum = chain->noise, *drawn = hmala__take(&next, n);
    hmala__path path = {pace, hmala__energy_limit, legs, HMALA_ACCEPTED};
    hmala__point back;
    int depth = 0, blown = 0;
    hmala__normals(&chain->rng, drawn, n);
    for (;; depth++, path.pace /= 2, path.legs *= 2) {
        if (depth == hmala__refinements) path.limit = hmala__divergence;
        hmala__copy(momentum, drawn, n);
        blown = hmala__leapfrog(target, &path, &chain->proposed, momentum, &chain->current);
        if (!blown || depth == hmala__refinements) break;
    }
    hmala_outcome outcome = blown ? HMALA_REJECTED_BY_RATIO : path.outcome;
    const hmala_real log_hastings =
        (hmala__dot(drawn, drawn, n) - hmala__dot(momentum, momentum, n)) / 2;
    if (depth > 0) hmala__point_init(&back, n, 0, &next);
    path.limit = hmala__energy_limit;
    while (path.legs > legs && outcome == HMALA_ACCEPTED) {
        path.pace *= 2, path.legs /= 2;
        hmala__combine(drawn, -1, momentum, 0, momentum, n);
        if (!hmala__leapfrog(target, &path, &back, drawn, &chain->proposed))
            outcome = HMALA_REJECTED_BY_RATIO;
    }
    chain->health.diverged += (uint64_t)blown;
    chain->stats.divergences += (uint64_t)blown;
    hmala__decide(chain, outcome, log_hastings);
    return depth;
}

/* One move of the given kind. If none can start from here, it counts as rejected. A path's length
 * is jittered against resonance. Returns the acceptance probability that the pace itself earned. */
static hmala_real hmala__move(hmala_chain *chain, hmala_curvature curvature, hmala_real pace,
                              hmala_real legs) {
    if (curvature == HMALA_CURVATURE_FITTED) {
        hmala__fitted_move(chain, pace, chain->tuner.freedom, HMALA_DERIVATIVES_NONE);
    } else if (!hmala__require(chain, hmala__order(curvature))) {
        hmala__decide(chain, HMALA_REJECTED_DERIVATIVES, 0);
    } else if (curvature == HMALA_CURVATURE_FROZEN) {
        if (legs > 1) legs *= HMALA__R(0.5) + hmala_rng_uniform(&chain->rng);
        const int count = (int)(legs + HMALA__R(0.8));
        pace *= hmala__at_most(legs / (hmala_real)count, 1);
        if (hmala__frozen_move(chain, pace, count) > 0) return 0;
    } else if (hmala__langevin_move(chain, HMALA_DERIVATIVES_HESSIAN, hmala__delta(pace)) !=
               HMALA_OK) {
        hmala__decide(chain, HMALA_REJECTED_NO_PROPOSAL, 0);
    }
    return chain->stats.acceptance;
}

/* The guards: fitted moves with very heavy tails, which reach far tails and escape from steep ones.
 * Half are independent of the position, and the rest take every pace. There are more after a long
 * path, for a poor fit, and in the few dimensions where they mix well. Their number never depends
 * on the position. */
static void hmala__guard(hmala_chain *chain, hmala_curvature curvature, hmala_real legs) {
    const hmala_derivatives order = hmala__order(curvature);
    const int in_same_call = order <= chain->target.model.derivatives;
    const hmala_real dim = (hmala_real)chain->target.dim;
    const hmala_real rate =
        HMALA__R(0.03) + (1 / chain->tuner.freedom + 1 / (dim * dim)) / 2 + (legs - 1) / 4;
    const int count = (int)(rate + hmala_rng_uniform(&chain->rng));
    for (int i = 0; i < count; i++) {
        const hmala_real root = hmala__at_most(2 * hmala_rng_uniform(&chain->rng), 1);
        hmala__fitted_move(chain, root * root, 2, in_same_call ? order : HMALA_DERIVATIVES_NONE);
    }
}

/* ---- Refitting the frame ---- */

static hmala_real hmala__same(hmala_real x) { return x; }

/* The lower Cholesky factor of f(|a|)^-1, for a symmetric a whose eigenvalues count as at least
 * least in size. Overwrites a, and two vectors of scratch. Returns whether it succeeded. */
static int hmala__inverse_factor(hmala_real *factor, hmala_real *a, hmala_real (*f)(hmala_real),
                                 hmala_real least, hmala_real *scratch, size_t n) {
    const hmala__shape shape = {n, n};
    hmala__eigen_rows(a, scratch, scratch + n, n);
    hmala__zero(factor, n * n);
    for (size_t k = 0; k < n; k++) {
        const hmala_real weight =
            1 / f(hmala__at_least(hmala__sqrt(scratch[k]), least)) / scratch[k];
        const hmala_real *row = a + k * n;
        for (size_t i = 0; i < n; i++)
            hmala__combine(factor + i * n, 1, factor + i * n, weight * row[i], row, i + 1);
    }
    return hmala__cholesky(factor, factor, shape) == HMALA_OK;
}

/* Moves to the frame in which the old z is origin + change z, for a lower triangular change. Keeps
 * the old one, and returns 0, if the new one would not be finite. */
static int hmala__reframe(hmala_chain *chain, const hmala_real *origin, const hmala_real *change) {
    hmala__target *target = &chain->target;
    hmala__point *point = &chain->current;
    const size_t n = target->dim;
    hmala_real *center = chain->proposed.shift, *factor = chain->proposed.factor;
    hmala__lower_apply(center, target->center, target->factor, origin, n);
    hmala__copy(factor, target->factor, n * n);
    hmala__times_lower(factor, change, n);
    if (hmala__check_gaussian(center, factor, target->model.dim) != HMALA_OK) return 0;
    hmala__copy(target->center, center, n);
    hmala__copy(target->factor, factor, n * n);
    hmala__combine(point->z, 1, point->z, -1, origin, n);
    hmala__lower_solve(point->z, change, n);
    hmala__lower_apply_transposed(point->gradient, change, n);
    if (point->known > HMALA_DERIVATIVES_GRADIENT) point->known = HMALA_DERIVATIVES_GRADIENT;
    return 1;
}

/* Reads a window's moments, with the correlations shrunk toward the present frame's zeros. */
static int hmala__shrunk_moments(const hmala__window *moments, hmala_real *mean,
                                 hmala_real *covariance, hmala_real keep) {
    const size_t n = moments->dim;
    if (hmala__window_get(moments, mean, covariance) != HMALA_OK) return 0;
    for (size_t i = 0; i < n; i++)
        for (size_t j = 0; j < n; j++) covariance[i * n + j] *= i == j ? 1 : keep;
    return 1;
}

/* Refits the frame to a window's draws and gradients, whose covariances are X and G. The scale S
 * solves S G S = X, which minimises the Fisher divergence and is exact for a Gaussian, as in the
 * nutpie sampler. With X = R R^T it is R (R^T G R)^(-1/2) R^T. Those eigenvalues are at least 1
 * unless a direction is unexplored or ends in a wall, so a floor that rises with the draws lets the
 * first grow and holds the second. The centre is the mean plus S times the mean gradient, kept
 * within Monte Carlo error of the mean. Returns whether the frame changed. */
static int hmala__refit(hmala_chain *chain, hmala_real count, hmala_real misfit) {
    hmala__tuner *tuner = &chain->tuner;
    const size_t n = chain->target.dim;
    const hmala__shape shape = {n, n};
    const hmala_real dim = (hmala_real)n, sure = count / (count + 40 + 4 * dim);
    const hmala_real keep = count / (count + 10 + dim * hmala__at_most(2 * misfit, HMALA__R(0.5)));
    const hmala_real least = sure * sure * sure * sure;
    hmala_real *next = chain->work, widest = 1;
    hmala_real *root = hmala__take(&next, n * n), *scale = hmala__take(&next, n * n);
    hmala_real *inner = hmala__take(&next, n * n), *mean = hmala__take(&next, n);
    hmala_real *pull = hmala__take(&next, n), *variance = hmala__take(&next, n);
    if (!hmala__shrunk_moments(&tuner->positions, mean, root, keep) ||
        !hmala__shrunk_moments(&tuner->gradients, pull, inner, keep))
        return 0;
    for (size_t i = 0; i < n; i++) variance[i] = root[i * n + i];
    if (hmala__cholesky(root, root, shape) != HMALA_OK) return 0;
    hmala__congruence(inner, root, n);
    for (size_t i = 0; i < n; i++) inner[i * n + i] += least / 1024;
    if (!hmala__inverse_factor(scale, inner, hmala__sqrt, least, next, n)) return 0;
    hmala__times_lower(root, scale, n);
    for (size_t i = 0; i < n; i++)
        widest = hmala__at_least(variance[i] / hmala__dot(root + i * n, root + i * n, n), widest);
    hmala__lower_apply_transposed(pull, root, n);
    const hmala_real allowed = hmala__sqrt(9 * dim / count / hmala__dot(pull, pull, n));
    hmala__combine(pull, hmala__at_most(allowed, 1), pull, 0, pull, n);
    hmala__lower_apply(mean, mean, root, pull, n);
    if (!hmala__reframe(chain, mean, root)) return 0;
    tuner->spread = hmala__at_most(hmala__sqrt(widest), hmala__at_most(1 + 5 * misfit, 4));
    tuner->reach = tuner->spread;
    return 1;
}

/* ---- The climb ---- */

/* Whitens by the curvature about the position, measured over a good part of a standard deviation so
 * that a kink or a straight stretch has a scale too. Convex directions count by their size, which
 * makes Newton's step leave a saddle. Leaves that step, the whitened gradient, in newton. */
static int hmala__whiten_here(hmala_chain *chain, hmala_real *newton) {
    hmala__point *point = &chain->current;
    const size_t n = chain->target.dim;
    const hmala_real wanted = hmala__coarse_size(hmala__noise(point));
    hmala_real *hessian = point->hessian, *change = chain->work, *scale = change + n * n;
    const hmala_real *steps = chain->target.steps;
    if (point->known > HMALA_DERIVATIVES_GRADIENT) point->known = HMALA_DERIVATIVES_GRADIENT;
    if (!hmala__take_differences(&chain->target, newton, point, HMALA_DERIVATIVES_HESSIAN, wanted))
        return 0;
    for (size_t i = 0; i < n; i++) { /* scale to a diagonal of just over 1, so no row can vanish */
        hmala_real *row = hessian + i * n;
        scale[i] = 1 / hmala__sqrt(hmala__at_least(hmala__abs(row[i]), wanted / 16));
        for (size_t j = 0; j < i; j++) /* a corner that met a steep wall must not crush the frame */
            hessian[j * n + i] = row[j] = hmala__clamp(row[j] * scale[i] * scale[j], -100, 100);
        row[i] = row[i] > wanted / 16 ? HMALA__R(1.00001) : HMALA__R(-1.00001);
    }
    if (!hmala__inverse_factor(change, hessian, hmala__same, HMALA__R(0.01), scale + n, n))
        return 0;
    for (size_t i = 0; i < n; i++) {
        hmala__combine(change + i * n, scale[i] * steps[i], change + i * n, 0, change + i * n, n);
        newton[i] /= steps[i];
    }
    hmala__lower_apply_transposed(newton, change, n);
    return hmala__reframe(chain, point->z, change);
}

/* Moves by length times direction, and returns 1, if the log target gains more than least. */
static int hmala__try(hmala_chain *chain, const hmala_real *direction, hmala_real length,
                      hmala_real least) {
    hmala__combine(chain->proposed.z, 1, chain->current.z, length, direction, chain->target.dim);
    if (hmala__call(&chain->target, &chain->proposed, HMALA_DERIVATIVES_NONE) != HMALA_ACCEPTED ||
        !(chain->proposed.log_target - chain->current.log_target > least))
        return 0;
    hmala__adopt(chain);
    return 1;
}

/* Moves along the direction or against it, as far up to length as gains more than least. */
static void hmala__nudge(hmala_chain *chain, const hmala_real *direction, hmala_real length,
                         hmala_real least) {
    for (int tries = 0; tries < 60; tries++) {
        if (hmala__try(chain, direction, length, least)) return;
        length *= tries % 2 ? HMALA__R(-0.25) : -1;
    }
}

/* Shortens Newton's step until it gains. Unless it gained what a quadratic would, goes on doubling
 * while that gains, then closes in: straight and exponential tails need far longer steps. */
static void hmala__line_search(hmala_chain *chain, const hmala_real *newton) {
    const hmala_real slope = hmala__dot(newton, newton, chain->target.dim);
    const hmala_real start = chain->current.log_target;
    hmala_real length = 1;
    for (int tries = 0; !hmala__try(chain, newton, length, 0); tries++) {
        length /= 4;
        if (tries == 30 || length * slope < HMALA__R(0.1)) return;
    }
    if (hmala__abs(chain->current.log_target - start - slope / 2) < 1) return;
    for (int tries = 0; tries < 40 && hmala__try(chain, newton, length, 1); tries++) length *= 2;
    for (int tries = 0; tries < 2; tries++) {
        length /= 2;
        if (!hmala__try(chain, newton, length, 0)) hmala__try(chain, newton, -length, 0);
    }
}

/* A random step of typical size, then a damped Newton step. Progress is judged by the mass near the
 * point, which is density times volume: down the neck of a funnel the density alone would rise for
 * ever. The climb ends when the mass holds steady, or falls three times. Returns 0 then. */
static int hmala__climb_step(hmala_chain *chain) {
    hmala__tuner *tuner = &chain->tuner;
    const size_t n = chain->target.dim;
    const hmala_real length = tuner->mass > -HMALA__HUGE ? HMALA__R(0.7) : HMALA__R(0.3);
    hmala_real *direction = chain->noise, gain = -1;
    hmala__normals(&chain->rng, direction, n);
    hmala__nudge(chain, direction, length, -(hmala_real)n - 2);
    if (hmala__whiten_here(chain, direction)) {
        hmala__line_search(chain, direction);
        const hmala_real mass =
            chain->current.log_target + hmala__log_determinant(chain->target.factor, n);
        gain = mass - tuner->mass;
        tuner->mass = hmala__at_least(mass, tuner->mass);
    }
    tuner->strikes = gain > 0 ? 0 : tuner->strikes + 1;
    return tuner->strikes < 3 && !(hmala__abs(gain) < HMALA__R(0.5));
}

/* Puts the centre of the frame at the position. */
static void hmala__recenter(hmala_chain *chain) {
    hmala__target *target = &chain->target;
    hmala__lower_apply(target->center, target->center, target->factor, chain->current.z,
                       target->dim);
    hmala__zero(chain->current.z, target->dim);
}

static void hmala__return_to(hmala_chain *chain, const hmala_real *place) {
    hmala__copy(chain->current.x, place, chain->target.dim);
    chain->stats.log_density = chain->current.log_density = place[chain->target.dim];
    hmala__enter_frame(chain, hmala__whitened_frame);
}

/* A climb can end in a neck or a minor mode. So if it ends where the target is far from Gaussian,
 * or far below the start that it was dispersed from, a second one is made from the start. The
 * first's place and frame wait in the idle moments. */
static void hmala__climb_again(hmala_chain *chain) {
    hmala__tuner *tuner = &chain->tuner;
    hmala__target *target = &chain->target;
    const size_t n = target->dim;
    hmala__copy(tuner->positions.sums, chain->current.x, n);
    tuner->positions.sums[n] = chain->current.log_density;
    hmala__copy(tuner->gradients.sums, target->center, n);
    hmala__copy(tuner->gradients.sums + n, target->factor, n * n);
    hmala__first_frame(target, tuner->start);
    hmala__return_to(chain, tuner->start);
    tuner->phase = hmala__climbing;
    tuner->first_mass = tuner->mass;
    tuner->mass = -HMALA__HUGE;
    tuner->strikes = 0;
}

/* The first climb stands unless its mass is negligible beside the second's. Chains must stay in the
 * modes that they find, or R-hat could not see that there are several. */
static void hmala__pick_climb(hmala_chain *chain) {
    hmala__tuner *tuner = &chain->tuner;
    const size_t n = chain->target.dim;
    if (tuner->mass > tuner->first_mass + 10) return;
    hmala__copy(chain->target.center, tuner->gradients.sums, n);
    hmala__copy(chain->target.factor, tuner->gradients.sums + n, n * n);
    hmala__return_to(chain, tuner->positions.sums);
}

/* ---- Warm-up ---- */

static hmala__kernel *hmala__kernel_of(hmala_chain *chain, hmala_curvature curvature) {
    return chain->tuner.kernels + hmala__order(curvature);
}

/* The legs that turn the widest direction through a right angle, which makes it independent. A
 * longer turn would raise the ESS of the mean at the cost of the variance's. */
static hmala_real hmala__legs(hmala_chain *chain, hmala_curvature curvature) {
    const hmala_real pace = hmala__kernel_of(chain, curvature)->pace;
    const hmala_real angle = pace * (2 - HMALA__R(0.43) * pace * pace); /* near 2 atan(pace) */
    const hmala_real legs = HMALA__R(1.57) * chain->tuner.reach / angle;
    if (curvature != HMALA_CURVATURE_FROZEN || !(legs > HMALA__R(1.3))) return 1;
    return hmala__at_most(legs, hmala__most_legs);
}

/* Steers the pace by stochastic approximation, with a gain that falls as the error in acceptance
 * changes sign (Kesten 1958). It stays high while the pace is wrong by orders of magnitude. */
static void hmala__steer(hmala__kernel *kernel, hmala_real error) {
    kernel->turns += error * kernel->error < 0 ? 1 : 0;
    kernel->error = error;
    kernel->pace *= hmala__exp(3 * error / (kernel->turns + 4));
    kernel->pace = hmala__clamp(kernel->pace, HMALA__R(1e-12), 1);
}

/* One move in warm-up, which scores its kernel and tunes it. A frozen path that meets a wall would
 * meet it at any pace, so walls shorten the path instead, until about half the paths meet one. */
static void hmala__trial(hmala_chain *chain, hmala_curvature curvature) {
    static const hmala_real aims[3] = {HMALA__R(0.3), HMALA__R(0.85), HMALA__R(0.6)};
    const size_t n = chain->target.dim;
    const uint64_t calls = chain->stats.model_calls, walls = chain->health.not_finite;
    hmala__tuner *tuner = &chain->tuner;
    hmala__kernel *kernel = hmala__kernel_of(chain, curvature);
    const hmala_real legs = hmala__legs(chain, curvature);
    hmala_real error =
        hmala__move(chain, curvature, kernel->pace, legs) - aims[hmala__order(curvature)];
    const hmala_real chance = chain->stats.acceptance;
    const hmala_real height = chain->current.log_target - tuner->base;
    if (chance > 0) { /* the two points are the move's ends, whether or not it was accepted */
        const hmala_real change = chain->current.log_target - chain->proposed.log_target;
        hmala__combine(chain->noise, 1, chain->current.z, -1, chain->proposed.z, n);
        const hmala_real jump =
            hmala__dot(chain->noise, chain->noise, n) / (hmala_real)n / tuner->spread;
        kernel->jump += chance * hmala__at_most(jump, 8 * tuner->spread);
        kernel->change += chance * change * change;
    }
    kernel->trials++;
    kernel->accepted += chance;
    kernel->calls += (hmala_real)(uint32_t)(chain->stats.model_calls - calls);
    tuner->height += height;
    tuner->height_square += height * height;
    if (curvature == HMALA_CURVATURE_FROZEN && chain->health.not_finite > walls) {
        tuner->reach *= HMALA__R(0.8);
        error = legs > 1 ? 0 : HMALA__R(-0.15);
    } else if (curvature == HMALA_CURVATURE_FROZEN) {
        tuner->reach = hmala__clamp(tuner->reach * HMALA__R(1.2), kernel->pace / 2, tuner->spread);
    }
    hmala__steer(kernel, error);
    hmala__guard(chain, curvature, legs);
}

/* Effective draws per move, from the mean squared jump, were the autocorrelation geometric. It is
 * the worse of that for z and that for the log target, which is slow in funnels and heavy tails. */
static hmala_real hmala__yield(const hmala__tuner *tuner, const hmala__kernel *kernel) {
    const hmala_real count =
        tuner->kernels[0].trials + tuner->kernels[1].trials + tuner->kernels[2].trials;
    const hmala_real variance =
        (tuner->height_square - tuner->height * tuner->height / count) / count;
    const hmala_real change =
        variance > 0 ? HMALA__R(1.5) * kernel->change / variance : HMALA__HUGE;
    const hmala_real jump = hmala__at_most(change, kernel->jump) / kernel->trials;
    return hmala__clamp(jump / (4 - hmala__at_most(jump, 2)), HMALA__R(1e-3), 1);
}

/* Opens the next window. They grow by a third, and the last fifth of warm-up is kept for choosing.
 * Once the fit has settled, choosing starts early, and the calls left after it do nothing. */
static void hmala__next_window(hmala_chain *chain, int settled) {
    hmala__tuner *tuner = &chain->tuner;
    const int left = tuner->warmup - tuner->warmup / 5 - tuner->elapsed;
    const int length =
        tuner->window > 0 ? tuner->window + tuner->window / 3 : 4 + tuner->warmup / 64;
    tuner->phase = left > 0 && !settled ? hmala__learning : hmala__choosing;
    if (tuner->phase == hmala__learning) tuner->window = length < left / 2 ? length : left;
    tuner->window_left = tuner->phase == hmala__learning ? tuner->window : tuner->warmup / 5;
    if (tuner->window > INT_MAX / 2) tuner->window = INT_MAX / 2;
    tuner->base = chain->current.log_target;
    tuner->height = tuner->height_square = tuner->misfit = 0;
    hmala__window_clear(&tuner->positions);
    hmala__window_clear(&tuner->gradients);
    hmala__kernel *frozen = hmala__kernel_of(chain, HMALA_CURVATURE_FROZEN);
    frozen->turns = frozen->trials = frozen->accepted = 0;
    frozen->calls = frozen->jump = frozen->change = 0;
}

/* A long climb takes two steps a call, and must leave at least half of warm-up for the rest. */
static void hmala__climb(hmala_chain *chain) {
    hmala__tuner *tuner = &chain->tuner;
    const int second = tuner->window > 0;
    for (int steps = tuner->elapsed < 8 ? 1 : 2; steps > 0; steps--) {
        if (hmala__climb_step(chain) && tuner->elapsed <= tuner->warmup / (second ? 2 : 3))
            continue;
        hmala__recenter(chain);
        if (second) hmala__pick_climb(chain);
        hmala__next_window(chain, 0);
        return;
    }
}

/* The misfit is the mean square of gradient + z, which is 0 where the fit is exact. The greater it
 * is, the heavier the fit's tails, and the more moves each call of warm-up makes. */
static void hmala__close_window(hmala_chain *chain) {
    hmala__tuner *tuner = &chain->tuner;
    hmala__kernel *frozen = hmala__kernel_of(chain, HMALA_CURVATURE_FROZEN);
    const hmala_real count = (hmala_real)(uint32_t)tuner->positions.count;
    const hmala_real dim = (hmala_real)chain->target.dim;
    const int moved = frozen->accepted >= 3, first = tuner->learned == 0;
    const hmala_real misfit = moved ? hmala__at_most(tuner->misfit / count, 100) : 100;
    const hmala_real wanted = hmala__at_most(HMALA__R(2.5) * misfit, 1) * (1 + dim / 40);
    tuner->effort = (int)hmala__clamp(wanted / hmala__yield(tuner, frozen) + HMALA__R(0.5), 1,
                                      hmala__most_effort);
    tuner->freedom = hmala__clamp(HMALA__R(0.7) / misfit, HMALA__R(2.5),
                                  hmala__at_most(dim * (dim + 8), hmala__most_freedom));
    tuner->learned = 1;
    if (moved && hmala__refit(chain, count, misfit))
        frozen->pace = hmala__at_least(frozen->pace, HMALA__R(0.3));
    const int sunk = chain->current.log_density < tuner->start[chain->target.dim] - 10 - 2 * dim;
    if (first && (misfit > HMALA__R(0.2) || sunk) && tuner->elapsed < tuner->warmup / 3)
        hmala__climb_again(chain);
    else
        hmala__next_window(chain, misfit < HMALA__R(0.06) && tuner->elapsed > tuner->warmup / 5);
}

/* Draws by frozen moves, and gathers their moments for the refit. */
static void hmala__learn(hmala_chain *chain) {
    hmala__tuner *tuner = &chain->tuner;
    const hmala__point *point = &chain->current;
    const size_t n = chain->target.dim;
    for (int i = 0; i < tuner->effort; i++) {
        hmala__trial(chain, HMALA_CURVATURE_FROZEN);
        if (!hmala__require(chain, HMALA_DERIVATIVES_GRADIENT)) continue;
        hmala__window_add(&tuner->positions, point->z);
        hmala__window_add(&tuner->gradients, point->gradient);
        hmala__combine(chain->noise, 1, point->z, 1, point->gradient, n);
        tuner->misfit += hmala__dot(chain->noise, chain->noise, n) / (hmala_real)n;
    }
    if (--tuner->window_left <= 0) hmala__close_window(chain);
}

/* The cost of a kernel's average move, in calls for the density alone, or before any trial the
 * least that it could be. Cost is counted and never timed, so that a seed always gives the same
 * draws. */
static hmala_real hmala__cost(hmala_chain *chain, hmala_curvature curvature) {
    const hmala__kernel *kernel = hmala__kernel_of(chain, curvature);
    const hmala_derivatives order = hmala__order(curvature);
    const hmala_derivatives given = chain->target.model.derivatives;
    const hmala_real dim = (hmala_real)chain->target.dim, each[3] = {1, HMALA__R(1.5), 4 + dim};
    const hmala_real calls =
        hmala__at_least(kernel->calls / kernel->trials, order > given ? 1 + dim : 1);
    return calls * each[order < given ? order : given];
}

/* A kernel's yield for its cost. A short trial flatters a kernel that mixes badly, as it misses the
 * places where that one sticks. So a low yield is marked down steeply, and a fitted move's the more
 * as the fit is worse. */
static hmala_real hmala__merit(hmala_chain *chain, hmala_curvature curvature, hmala_real yield) {
    const hmala_real fitted = HMALA__R(0.4) + 1 / chain->tuner.freedom;
    const hmala_real trusted = curvature == HMALA_CURVATURE_FITTED ? fitted : HMALA__R(0.25);
    const hmala_real trust = hmala__at_most(yield / trusted, 1);
    return yield * (trust * trust) * (trust * trust) / hmala__cost(chain, curvature);
}

/* Tries each allowed kernel that could still beat a cheaper one, and keeps the best so far, with
 * enough moves in a step for about half an effective draw. */
static void hmala__choose(hmala_chain *chain) {
    hmala__tuner *tuner = &chain->tuner;
    const int hessian = chain->target.model.derivatives == HMALA_DERIVATIVES_HESSIAN;
    const int first = (int)(tuner->option ? tuner->option : HMALA_CURVATURE_FITTED);
    const int last = tuner->option ? first : (int)HMALA_CURVATURE_FROZEN + hessian;
    hmala_real best = 0;
    tuner->window_left--;
    for (int choice = first; choice <= last; choice++) {
        const hmala_curvature curvature = (hmala_curvature)choice;
        const hmala__kernel *kernel = hmala__kernel_of(chain, curvature);
        const int frozen = curvature == HMALA_CURVATURE_FROZEN;
        const int moves = frozen ? tuner->effort : 3 * tuner->effort - 2;
        for (int i = 0; i < moves && best * hmala__cost(chain, curvature) < 1; i++)
            hmala__trial(chain, curvature);
        if (choice > first && kernel->trials < 8) continue;
        const hmala_real yield = hmala__yield(tuner, kernel);
        const hmala_real merit = hmala__merit(chain, curvature, yield);
        const hmala_real needed = HMALA__R(0.45) / (yield * hmala__sqrt(yield)) + HMALA__R(0.5);
        if (!(merit > best)) continue;
        best = merit;
        tuner->curvature = curvature;
        tuner->legs = hmala__legs(chain, curvature);
        tuner->moves =
            (int)hmala__clamp(needed, 1, frozen ? hmala__most_effort : hmala__most_moves);
    }
}

/* ---- The step ---- */

/* Counts the signs that a draw is nearer a bound than x can resolve, or that the density is
 * improper: the draw is near overflow, or is far from the fit and yet as probable as one in it. */
static void hmala__watch(hmala_chain *chain) {
    const hmala__target *target = &chain->target;
    const hmala__point *point = &chain->current;
    const size_t n = target->dim;
    const hmala_real dim = (hmala_real)n;
    int outlying = hmala__dot(point->z, point->z, n) > 1000 + 10 * dim &&
                   point->log_target > chain->tuner.base - 2 - hmala__sqrt(dim);
    int pinned = 0;
    for (size_t i = 0; i < n; i++) {
        const hmala_real x = point->x[i], size = hmala__abs(x);
        const hmala_real gap =
            hmala__at_most(x - target->model.lower[i], target->model.upper[i] - x);
        outlying |= (size > HMALA__VAST) | (gap < 1 / HMALA__VAST);
        pinned |= gap <= size * HMALA__EPSILON;
    }
    chain->health.draws++;
    chain->health.outlying += (uint64_t)outlying;
    chain->health.pinned += (uint64_t)pinned;
}

hmala_status hmala_step(hmala_chain *chain) {
    if (!chain) return HMALA_ERROR_NULL;
    hmala__tuner *tuner = &chain->tuner;
    if (chain->target.frame != hmala__whitened_frame)
        hmala__enter_frame(chain, hmala__whitened_frame);
    if (tuner->elapsed < tuner->warmup) {
        tuner->elapsed++;
        if (tuner->phase == hmala__climbing)
            hmala__climb(chain);
        else if (tuner->phase == hmala__learning)
            hmala__learn(chain);
        else if (tuner->window_left > 0)
            hmala__choose(chain);
        memset(&chain->health, 0, sizeof chain->health);
        return HMALA_OK;
    }
    const hmala_real pace = hmala__kernel_of(chain, tuner->curvature)->pace;
    hmala_real acceptance = 0;
    for (int i = 0; i < tuner->moves; i++) {
        hmala__move(chain, tuner->curvature, pace, tuner->legs);
        acceptance += chain->stats.acceptance;
    }
    hmala__guard(chain, tuner->curvature, tuner->legs * (hmala_real)tuner->moves);
    hmala__watch(chain);
    chain->stats.acceptance = acceptance / (hmala_real)tuner->moves;
    return HMALA_OK;
}

hmala_status hmala_chain_get_tuning(const hmala_chain *chain, hmala_tuning *tuning) {
    if (!chain || !tuning) return HMALA_ERROR_NULL;
    const hmala__tuner *tuner = &chain->tuner;
    tuning->dim = chain->target.model.dim;
    tuning->curvature = tuner->curvature;
    tuning->moves = tuner->moves;
    tuning->delta = hmala__delta(tuner->kernels[hmala__order(tuner->curvature)].pace);
    tuning->legs = tuner->legs;
    tuning->freedom = tuner->freedom;
    tuning->center = chain->target.center;
    tuning->factor = chain->target.factor;
    return HMALA_OK;
}

hmala_status hmala_chain_set_tuning(hmala_chain *chain, const hmala_tuning *tuning) {
    if (!chain || !tuning) return HMALA_ERROR_NULL;
    if (tuning->dim != chain->target.model.dim) return HMALA_ERROR_DIMENSION;
    const hmala_status status = hmala__check_gaussian(tuning->center, tuning->factor, tuning->dim);
    if (status != HMALA_OK) return status;
    if (!hmala__positive(tuning->delta)) return HMALA_ERROR_DELTA;
    if (tuning->curvature < HMALA_CURVATURE_FITTED || tuning->curvature > HMALA_CURVATURE_LOCAL ||
        tuning->moves < 1 || tuning->moves > hmala__most_moves ||
        !(tuning->legs >= 1 && tuning->legs <= (hmala_real)hmala__most_legs) ||
        !(tuning->freedom >= 2 && tuning->freedom <= (hmala_real)hmala__most_freedom))
        return HMALA_ERROR_OPTION;
    hmala__tuner *tuner = &chain->tuner;
    const size_t n = chain->target.dim;
    hmala__copy(chain->target.center, tuning->center, n);
    for (size_t i = 0; i < n; i++)
        hmala__copy(chain->target.factor + i * n, tuning->factor + i * n, i + 1);
    hmala__enter_frame(chain, hmala__whitened_frame);
    tuner->elapsed = tuner->warmup;
    tuner->base = chain->current.log_target;
    tuner->curvature = tuning->curvature;
    tuner->moves = tuning->moves;
    tuner->legs = tuning->legs;
    tuner->freedom = tuning->freedom;
    hmala__kernel_of(chain, tuner->curvature)->pace = hmala__pace(tuning->delta);
    return HMALA_OK;
}

/* What the fit says. A parameter that the others fix to within rounding lies along an endless
 * ridge, and one whose spread is within rounding of its size has too few values to take. */
static unsigned hmala__frame_warnings(const hmala__target *target) {
    const size_t n = target->dim;
    unsigned warnings = 0;
    for (size_t i = 0; i < n; i++) {
        const hmala_real *row = target->factor + i * n, grain = row[i] / HMALA__EPSILON;
        for (size_t j = 0; j < i; j++)
            if (hmala__abs(row[j]) > grain / 1000) warnings |= HMALA_WARNING_IMPROPER;
        if (hmala__abs(target->center[i]) > grain / 4) warnings |= HMALA_WARNING_ROUNDING;
    }
    return warnings;
}

unsigned hmala_chain_warnings(const hmala_chain *chain) {
    if (!chain) return 0;
    const hmala__health *health = &chain->health;
    unsigned warnings = health->draws > 0 ? hmala__frame_warnings(&chain->target) : 0;
    if (health->longest_stall >= 50 && health->longest_stall > health->moves / 10)
        warnings |= HMALA_WARNING_STUCK;
    if (health->not_finite > health->moves / 10 + 2) warnings |= HMALA_WARNING_NOT_FINITE;
    if (health->outlying > health->draws / 20 + 2) warnings |= HMALA_WARNING_IMPROPER;
    if (health->diverged > 0) warnings |= HMALA_WARNING_CURVATURE;
    if (health->pinned > health->draws / 2000 || hmala__noise(&chain->current) > HMALA__R(0.05))
        warnings |= HMALA_WARNING_ROUNDING;
    return warnings;
}

/* ==== 10. Diagnostics ======================================================================== */

/* ---- Running moments ---- */

/* For its Monte Carlo error, a run is cut into batches of equal length. When all the places are
 * full, neighbours merge and the length doubles. So a long run has 32 to 64 batches, which puts
 * the error's own noise near 15%. */
enum { hmala__most_batches = 64 };

typedef struct hmala__sum { /* Kahan's compensated sum */
    hmala_real total, lost;
} hmala__sum;

typedef struct hmala__track { /* the running state of one parameter */
    hmala__sum mean;
    hmala_real origin; /* the first draw. Batches are measured from it, to save their digits. */
    hmala__sum open;   /* the mean of the unfinished batch, as far as it has got */
    hmala_real batches[hmala__most_batches];
} hmala__track;

struct hmala_moments {
    uint64_t count, batch_length;
    size_t dim, batches;
    hmala__track *tracks;
    hmala__sum *products; /* of deviations from the mean: a lower triangle, by rows */
};

/* Each result is volatile. That rounds it to its type, even on x87, and stops a compiler that may
 * reorder arithmetic from proving that nothing is lost. */
static void hmala__accumulate(hmala__sum *sum, hmala_real term) {
    const volatile hmala_real full = term + sum->lost;
    const volatile hmala_real total = sum->total + full;
    const volatile hmala_real gained = total - sum->total;
    sum->lost = full - gained;
    sum->total = total;
}

static hmala_real hmala__deviation(const hmala__track *track, hmala_real x) {
    const volatile hmala_real rough = x - track->mean.total;
    return rough - track->mean.lost;
}

size_t hmala_moments_size(int dim) {
    const uint64_t n = (uint64_t)dim, triangle = n * (n + 1) / 2;
    if (!hmala__valid_dim(dim)) return 0;
    return hmala__fit_size(HMALA_MOMENTS_SIZE(0) + n * sizeof(hmala__track) +
                           triangle * sizeof(hmala__sum));
}

/* Fails to compile if HMALA_MOMENTS_SIZE no longer follows these structs. */
typedef char
    hmala__moments_size_holds[sizeof(hmala_moments) + HMALA__ALIGN <= HMALA_MOMENTS_SIZE(0) &&
                                      HMALA_MOMENTS_SIZE(1) - HMALA_MOMENTS_SIZE(0) ==
                                          sizeof(hmala__track) + sizeof(hmala__sum)
                                  ? 1
                                  : -1];

hmala_status hmala_moments_init(hmala_moments **moments, int dim, void *memory,
                                size_t memory_size) {
    const size_t size = hmala_moments_size(dim);
    const hmala_status status = hmala__check_memory(moments ? memory : NULL, memory_size, size);
    if (status != HMALA_OK) return status;
    hmala_moments *made = (hmala_moments *)hmala__align(memset(memory, 0, size));
    made->dim = (size_t)dim;
    made->batch_length = 1;
    made->tracks = (hmala__track *)(void *)(made + 1);
    made->products = (hmala__sum *)(void *)(made->tracks + dim);
    *moments = made;
    return HMALA_OK;
}

static void hmala__close_batch(hmala_moments *moments) {
    const int full = moments->batches + 1 == hmala__most_batches;
    for (hmala__track *track = moments->tracks; track < moments->tracks + moments->dim; track++) {
        track->batches[moments->batches] = track->open.total;
        track->open.total = track->open.lost = 0;
        for (size_t k = 0; full && k < hmala__most_batches / 2; k++)
            track->batches[k] = (track->batches[2 * k] + track->batches[2 * k + 1]) / 2;
    }
    moments->batches = full ? hmala__most_batches / 2 : moments->batches + 1;
    if (full) moments->batch_length *= 2;
}

/* The means and the products follow Welford's update. */
hmala_status hmala_moments_add(hmala_moments *moments, const hmala_real *x) {
    if (!moments || !x) return HMALA_ERROR_NULL;
    if (!hmala__all_finite(x, moments->dim)) return HMALA_ERROR_NOT_FINITE;
    const hmala_real share = 1 / (hmala_real)++moments->count;
    const hmala_real batch_share = 1 / (hmala_real)moments->batch_length;
    hmala__track *tracks = moments->tracks;
    hmala__sum *product = moments->products;
    for (size_t i = 0; i < moments->dim; i++) {
        const hmala_real weighted = (1 - share) * hmala__deviation(tracks + i, x[i]);
        for (size_t j = 0; j <= i; j++)
            hmala__accumulate(product++, weighted * hmala__deviation(tracks + j, x[j]));
    }
    for (size_t i = 0; i < moments->dim; i++) {
        if (moments->count == 1) tracks[i].origin = x[i];
        hmala__accumulate(&tracks[i].mean, share * hmala__deviation(tracks + i, x[i]));
        hmala__accumulate(&tracks[i].open, batch_share * (x[i] - tracks[i].origin));
    }
    if (moments->count == (moments->batches + 1) * moments->batch_length)
        hmala__close_batch(moments);
    return HMALA_OK;
}

hmala_status hmala_moments_get(const hmala_moments *moments, hmala_real *mean,
                               hmala_real *covariance) {
    if (!moments) return HMALA_ERROR_NULL;
    if (moments->count < (covariance ? 2U : 1U)) return HMALA_ERROR_TOO_SHORT;
    const size_t n = moments->dim;
    const hmala_real divisor = (hmala_real)(moments->count - 1);
    const hmala__sum *product = moments->products;
    int finite = 1;
    for (size_t i = 0; i < n; i++) {
        if (mean) mean[i] = moments->tracks[i].mean.total;
        finite &= hmala__finite(moments->tracks[i].mean.total);
        for (size_t j = 0; covariance && j <= i; j++, product++) {
            covariance[i * n + j] = covariance[j * n + i] = product->total / divisor;
            finite &= hmala__finite(product->total);
        }
    }
    return finite ? HMALA_OK : HMALA_ERROR_OVERFLOW;
}

/* Centres the batch means and scales the largest to 1, so that no square overflows or vanishes.
 * Returns the scale. */
static hmala_real hmala__standardize_batches(hmala_real *out, const hmala_real *batches,
                                             size_t count) {
    hmala_real mean = 0, scale = 0;
    for (size_t k = 0; k < count; k++) mean += (batches[k] - mean) / (hmala_real)(k + 1);
    for (size_t k = 0; k < count; k++)
        scale = hmala__at_least(scale, hmala__abs(batches[k] - mean));
    for (size_t k = 0; k < count; k++) out[k] = (batches[k] - mean) / (scale > 0 ? scale : 1);
    return scale;
}

/* The autocorrelation time of a short centred series, whose sum of squares is given. The first lag
 * counts if it stands above its noise of 1 / sqrt(count), and later ones while they are positive.
 * Centring lowers every autocovariance. For L lags the divisor (1 - L / count) (1 - (L + 1) /
 * count) undoes that, exactly so for independent values. */
static hmala_real hmala__batch_time(const hmala_real *series, size_t count, hmala_real squares) {
    const hmala_real length = (hmala_real)count, noise = 1 / hmala__sqrt(length);
    hmala_real time = 1;
    size_t lags = 0;
    for (; lags < count / 2; lags++) {
        const hmala_real rho = hmala__dot(series, series + lags + 1, count - lags - 1) / squares;
        if (!(rho > (lags == 0 ? noise : 0))) break;
        time += 2 * rho;
    }
    return time / ((1 - (hmala_real)lags / length) * (1 - (hmala_real)(lags + 1) / length));
}

/* Sets the error of mean i, and returns whether the run is long enough to trust it. A short run
 * understates its own autocorrelation. In trials on AR(1) series, few such runs passed for 25
 * independent draws. The second limit catches a slow drift beneath fast noise. */
static int hmala__mean_error(hmala_real *error, const hmala_moments *moments, size_t i) {
    enum { fewest_effective_draws = 25, fewest_effective_batches = 4 };
    hmala_real series[hmala__most_batches];
    const size_t count = moments->batches;
    const hmala_real draws = (hmala_real)moments->count;
    const hmala_real scale = hmala__standardize_batches(series, moments->tracks[i].batches, count);
    const hmala_real squares = hmala__dot(series, series, count);
    *error = 0;
    if (squares == 0) return 1;
    const hmala_real effective_batches =
        draws / (hmala_real)moments->batch_length / hmala__batch_time(series, count, squares);
    const hmala_real variance = moments->products[i * (i + 3) / 2].total / draws;
    *error = scale * hmala__sqrt(squares / (hmala_real)count / effective_batches);
    return effective_batches >= fewest_effective_batches &&
           variance >= fewest_effective_draws * *error * *error;
}

hmala_status hmala_moments_error(const hmala_moments *moments, hmala_real *error) {
    int long_enough = 1;
    if (!moments || !error) return HMALA_ERROR_NULL;
    for (size_t i = 0; i < moments->dim; i++) error[i] = HMALA__INFINITY;
    if (moments->batches < hmala__most_batches / 2) return HMALA_ERROR_TOO_SHORT;
    for (size_t i = 0; i < moments->dim; i++)
        long_enough &= hmala__mean_error(error + i, moments, i);
    if (!hmala__all_finite(error, moments->dim)) return HMALA_ERROR_OVERFLOW;
    return long_enough ? HMALA_OK : HMALA_ERROR_TOO_SHORT;
}

/* ---- Summaries of stored draws, which are in double precision in every build ---- */

typedef struct hmala__ranked {
    double value;
    size_t index;
} hmala__ranked;

/* One parameter's draws, and room to work on them. Each chain is split into its first and last half
 * draws, so an odd chain's middle draw counts only toward the mean, sd and quantiles. */
typedef struct hmala__series {
    size_t chains, length, half, total, period; /* period: the length of the Fourier transforms */
    double *draws;                              /* chain after chain */
    uint32_t *cells;               /* by index: where each draw lies in their range, for sorting */
    hmala__ranked *sorted, *spare; /* every draw, in order of value */
    double *values;                /* by index: whatever is being diagnosed */
    double *scores;                /* by twice a rank below the middle, and 0 until first needed */
    double *wave, *spectrum, *twiddles; /* complex, real, and half as many complex */
} hmala__series;

static uint64_t hmala__period(uint64_t length) {
    uint64_t period = 4;
    while (period < length) period *= 2;
    return period;
}

size_t hmala_summary_work_size(int chains, size_t draws_per_chain) {
    const uint64_t length = draws_per_chain;
    if (chains < 1 || length > (UINT64_C(1) << 56) / (uint64_t)chains) return 0;
    return hmala__fit_size(HMALA__ALIGN + 4 * hmala__period(length) * sizeof(double) +
                           length * (uint64_t)chains *
                               (2 * sizeof(hmala__ranked) + 3 * sizeof(double) + sizeof(uint32_t)));
}

static void hmala__series_init(hmala__series *series, size_t chains, size_t length, void *work) {
    const size_t total = chains * length, period = (size_t)hmala__period(length);
    series->chains = chains;
    series->length = length;
    series->half = length / 2;
    series->total = total;
    series->period = period;
    series->draws = (double *)hmala__align(work);
    series->values = series->draws + total;
    series->scores = (double *)memset(series->values + total, 0, total * sizeof(double));
    series->wave = series->scores + total;
    series->spectrum = series->wave + 2 * period;
    series->twiddles = series->spectrum + period;
    series->sorted = (hmala__ranked *)(void *)(series->twiddles + period);
    series->spare = series->sorted + total;
    series->cells = (uint32_t *)(void *)(series->spare + total);
    for (size_t k = 0; k < period; k += 2) {
        const double angle = HMALA__PI * (double)k / (double)period;
        series->twiddles[k] = cos(angle);
        series->twiddles[k + 1] = sin(angle);
    }
}

/* Copies one column of a table with stride reals in a row, whose chains begin spacing rows apart.
 * Returns whether every draw is finite. */
static int hmala__gather(hmala__series *series, const hmala_real *column, size_t stride,
                         size_t spacing) {
    double *to = series->draws;
    int finite = 1;
    for (size_t chain = 0; chain < series->chains; chain++) {
        const hmala_real *from = column + chain * spacing * stride;
        for (size_t i = 0; i < series->length; i++) *to++ = (double)from[i * stride];
    }
    for (size_t i = 0; i < series->total; i++) finite &= fabs(series->draws[i]) <= DBL_MAX;
    return finite;
}

/* A bottom-up merge sort, which is O(N log N) for any input. */
static void hmala__merge_sort(hmala__ranked *items, hmala__ranked *spare, size_t count) {
    for (size_t width = 1; width < count; width *= 2) {
        for (size_t start = 0; start < count; start += 2 * width) {
            const size_t middle = count - start > width ? start + width : count;
            const size_t end = count - middle > width ? middle + width : count;
            for (size_t i = start, j = middle, k = start; k < end; k++) {
                const size_t left = j == end || (i < middle && items[i].value <= items[j].value);
                spare[k] = items[left ? i : j];
                i += left;
                j += 1 - left;
            }
        }
        memcpy(items, spare, count * sizeof *items);
    }
}

/* The draws' range is cut into 2^24 equal cells, so that few distinct draws share one. */
enum { hmala__cell_bits = 24, hmala__radix_bits = 8, hmala__radix = 1 << hmala__radix_bits };

static void hmala__assign_cells(hmala__series *series) {
    const double *draws = series->draws;
    double low = draws[0], high = draws[0];
    for (size_t i = 0; i < series->total; i++) {
        low = draws[i] < low ? draws[i] : low;
        high = draws[i] > high ? draws[i] : high;
    }
    const double half_range = fmax(high / 2 - low / 2, 1e-300); /* so that nothing overflows */
    const double scale = (ldexp(1, hmala__cell_bits) - 1) / half_range;
    for (size_t i = 0; i < series->total; i++) {
        series->cells[i] = (uint32_t)((draws[i] / 2 - low / 2) * scale);
        series->sorted[i].value = draws[i];
        series->sorted[i].index = i;
    }
}

/* One stable pass of a radix sort, on the digit of the cell that begins at the given bit. */
static void hmala__sort_digit(hmala__series *series, int bit) {
    hmala__ranked *from = series->sorted, *to = series->spare;
    const uint32_t *cells = series->cells;
    const size_t total = series->total;
    size_t next[hmala__radix + 1] = {0};
    for (size_t i = 0; i < total; i++) next[(cells[i] >> bit) % hmala__radix + 1]++;
    for (size_t digit = 1; digit < hmala__radix; digit++) next[digit] += next[digit - 1];
    for (size_t i = 0; i < total; i++)
        to[next[(cells[from[i].index] >> bit) % hmala__radix]++] = from[i];
    series->sorted = to;
    series->spare = from;
}

/* Sorts the draws by cell in linear time, and then sorts any cell that is out of order. */
static void hmala__sort(hmala__series *series) {
    hmala__assign_cells(series);
    for (int bit = 0; bit < hmala__cell_bits; bit += hmala__radix_bits)
        hmala__sort_digit(series, bit);
    hmala__ranked *sorted = series->sorted;
    for (size_t end = 1; end < series->total; end++) {
        if (sorted[end - 1].value <= sorted[end].value) continue;
        const uint32_t cell = series->cells[sorted[end].index];
        size_t start = end;
        while (start > 0 && series->cells[sorted[start - 1].index] == cell) start--;
        while (end + 1 < series->total && series->cells[sorted[end + 1].index] == cell) end++;
        hmala__merge_sort(sorted + start, series->spare, end + 1 - start);
    }
}

/* Replaces each draw by its distance from the median, in order, by merging from both ends. */
static void hmala__fold(hmala__series *series, double median) {
    hmala__ranked *from = series->sorted, *to = series->spare;
    for (size_t low = 0, high = series->total - 1, k = series->total; k-- > 0;) {
        const size_t left = fabs(from[low].value - median) >= fabs(from[high].value - median);
        to[k] = from[left ? low : high];
        to[k].value = fabs(to[k].value - median);
        low += left;
        high -= 1 - left;
    }
    series->sorted = to;
    series->spare = from;
}

/* R's type 7. */
static double hmala__quantile(const hmala__series *series, double probability) {
    const double position = 1 + (double)(series->total - 1) * probability;
    const hmala__ranked *above = series->sorted + (size_t)position;
    const double weight = position - floor(position), low = above[-1].value;
    return weight == 0 || above->value == low ? low : (1 - weight) * low + weight * above->value;
}

/* The normal quantile for a tail of at most a half: Abramowitz and Stegun's 26.2.23, good to 5e-4,
 * then a third-order Taylor step to about 1e-12. */
static double hmala__upper_quantile(double tail) {
    const double t = sqrt(-2 * log(tail));
    const double x = t - (2.515517 + t * (0.802853 + t * 0.010328)) /
                             (1 + t * (1.432788 + t * (0.189269 + t * 0.001308)));
    const double r =
        (erfc(x * 0.70710678118654752) / 2 - tail) * 2.5066282746310005 * exp(x * x / 2);
    return x + r * (1 + r * (x / 2 + r * (1 + 2 * x * x) / 6));
}

/* The normal score of a rank among the split draws, given as 2 rank - 1, which is whole. */
static double hmala__score(hmala__series *series, size_t doubled) {
    const size_t count = 2 * series->half * series->chains;
    const size_t folded = doubled < count ? doubled : 2 * count - doubled;
    if (folded == count) return 0;
    if (series->scores[folded] == 0)
        series->scores[folded] =
            hmala__upper_quantile(((double)folded / 2 + 0.125) / ((double)count + 0.25));
    return doubled < count ? -series->scores[folded] : series->scores[folded];
}

static size_t hmala__in_split(const hmala__series *series, size_t index) {
    return series->length % 2 == 0 || index % series->length != series->half;
}

/* Sets values to the normal scores of the split draws. Ties share their average rank. */
static void hmala__rank_normalize(hmala__series *series) {
    const hmala__ranked *sorted = series->sorted;
    for (size_t start = 0, end = 0, below = 0; start < series->total; start = end) {
        size_t tied = 0;
        for (; end < series->total && sorted[end].value == sorted[start].value; end++)
            tied += hmala__in_split(series, sorted[end].index);
        const double score = hmala__score(series, 2 * below + tied);
        for (size_t i = start; i < end; i++) series->values[sorted[i].index] = score;
        below += tied;
    }
}

static double *hmala__half_chain(const hmala__series *series, size_t which) {
    return series->values + which / 2 * series->length +
           which % 2 * (series->length - series->half);
}

/* These two keep four sums, so that each addition need not wait for the last. */
static double hmala__sum_products(const double *a, const double *b, size_t count) {
    double sums[4] = {0, 0, 0, 0};
    size_t i = 0;
    for (; i + 4 <= count; i += 4) {
        sums[0] += a[i] * b[i], sums[1] += a[i + 1] * b[i + 1];
        sums[2] += a[i + 2] * b[i + 2], sums[3] += a[i + 3] * b[i + 3];
    }
    for (; i < count; i++) sums[0] += a[i] * b[i];
    return (sums[0] + sums[1]) + (sums[2] + sums[3]);
}

/* Subtracts the mean, and returns it. Working from the first value makes a constant exactly 0. */
static double hmala__remove_mean(double *values, size_t count) {
    const double origin = values[0];
    double sums[4] = {0, 0, 0, 0};
    size_t i = 0;
    for (; i + 4 <= count; i += 4) {
        sums[0] += values[i] - origin, sums[1] += values[i + 1] - origin;
        sums[2] += values[i + 2] - origin, sums[3] += values[i + 3] - origin;
    }
    for (; i < count; i++) sums[0] += values[i] - origin;
    const double mean = origin + ((sums[0] + sums[1]) + (sums[2] + sums[3])) / (double)count;
    for (i = 0; i < count; i++) values[i] -= mean;
    return mean;
}

/* Centres each half chain. Gives their mean variance, with divisor half, and the variance of their
 * means. Both are exactly zero for a constant series. */
static void hmala__center(hmala__series *series, double *within, double *between) {
    const size_t halves = 2 * series->chains;
    double grand_mean = 0;
    *within = *between = 0;
    for (size_t which = 0; which < halves; which++) {
        double *values = hmala__half_chain(series, which);
        const double deviation = hmala__remove_mean(values, series->half) - grand_mean;
        *within += hmala__sum_products(values, values, series->half);
        grand_mean += deviation / (double)(which + 1);
        *between += deviation * deviation * (double)which / (double)(which + 1);
    }
    *within /= (double)(halves * series->half);
    *between /= (double)(halves - 1);
}

/* The radix-2 Fourier transform of wave, in place. */
static void hmala__fourier(hmala__series *series) {
    const size_t period = series->period;
    double *wave = series->wave;
    for (size_t i = 0, reversed = 0; i < period; i++) {
        size_t bit = period / 2;
        if (i < reversed) {
            const double real = wave[2 * i], imaginary = wave[2 * i + 1];
            wave[2 * i] = wave[2 * reversed], wave[2 * i + 1] = wave[2 * reversed + 1];
            wave[2 * reversed] = real, wave[2 * reversed + 1] = imaginary;
        }
        for (; reversed & bit; bit /= 2) reversed ^= bit;
        reversed |= bit;
    }
    for (size_t span = 1, skip = period; span < period; span *= 2, skip /= 2) {
        for (size_t start = 0; start < period; start += 2 * span) {
            for (size_t k = 0; k < span; k++) {
                double *a = wave + 2 * (start + k), *b = a + 2 * span;
                const double *w = series->twiddles + k * skip;
                const double real = w[0] * b[0] - w[1] * b[1],
                             imaginary = w[0] * b[1] + w[1] * b[0];
                b[0] = a[0] - real, b[1] = a[1] - imaginary;
                a[0] += real, a[1] += imaginary;
            }
        }
    }
}

/* Leaves the centred half chains' mean autocovariance, by lag, in spectrum. A chain's two halves go
 * through one transform as its real and imaginary parts. */
static void hmala__autocovariance(hmala__series *series) {
    const size_t period = series->period;
    const double divisor = (double)period * (double)(2 * series->chains * series->half);
    double *wave = series->wave, *spectrum = series->spectrum;
    memset(spectrum, 0, period * sizeof *spectrum);
    for (size_t chain = 0; chain < series->chains; chain++) {
        const double *first = hmala__half_chain(series, 2 * chain);
        const double *second = hmala__half_chain(series, 2 * chain + 1);
        memset(wave, 0, 2 * period * sizeof *wave);
        for (size_t i = 0; i < series->half; i++)
            wave[2 * i] = first[i], wave[2 * i + 1] = second[i];
        hmala__fourier(series);
        for (size_t i = 0; i < period; i++)
            spectrum[i] += wave[2 * i] * wave[2 * i] + wave[2 * i + 1] * wave[2 * i + 1];
    }
    for (size_t i = 0; i < period; i++) wave[2 * i] = spectrum[i], wave[2 * i + 1] = 0;
    hmala__fourier(series);
    for (size_t i = 0; i < series->half; i++) spectrum[i] = wave[2 * i] / divisor;
}

/* The autocovariance at a lag, for lags asked in order. Short ones are summed directly. A chain
 * that needs more gets them all from the transform, so that even a stuck one costs O(N log N). */
static double hmala__at_lag(hmala__series *series, size_t lag) {
    enum { direct = 40 }; /* about as many as the transform costs */
    double sum = 0;
    if (lag == direct) hmala__autocovariance(series);
    if (lag >= direct) return series->spectrum[lag];
    for (size_t which = 0; which < 2 * series->chains; which++) {
        const double *values = hmala__half_chain(series, which);
        sum += hmala__sum_products(values, values + lag, series->half - lag);
    }
    return sum / (double)(2 * series->chains * series->half);
}

/* The split R-hat of values, and if ess is not NULL their ESS, by Geyer's initial monotone
 * sequence. */
static double hmala__mixing(hmala__series *series, double *ess) {
    const double half = (double)series->half, count = 2 * half * (double)series->chains;
    double within = 0, between = 0, sum = 0, smallest = HUGE_VAL;
    hmala__center(series, &within, &between);
    const double pooled = within + between, unbiased = within * half / (half - 1);
    if (ess) *ess = (double)NAN;
    if (!(pooled > 0)) return (double)NAN;
    for (size_t lag = 0; ess && series->half >= 3; lag += 2) {
        const double rho = lag ? 1 - (unbiased - hmala__at_lag(series, lag)) / pooled : 1;
        const double pair = rho + 1 - (unbiased - hmala__at_lag(series, lag + 1)) / pooled;
        if (lag + 5 >= series->half || !(pair > 0)) {
            const double time = lag ? 2 * sum - 1 + (rho > 0 || pair >= 0 ? rho : 0) : 2;
            *ess = count / fmax(time, 1 / log10(count));
            break;
        }
        smallest = fmin(smallest, pair);
        sum += smallest;
    }
    return sqrt(pooled / unbiased);
}

/* The ESS of the indicator of being at or below a quantile. */
static double hmala__quantile_ess(hmala__series *series, double quantile) {
    double ess = 0;
    for (size_t i = 0; i < series->total; i++) series->values[i] = series->draws[i] <= quantile;
    hmala__mixing(series, &ess);
    return ess;
}

/* The mean, sd and MCSE, from draws shifted and scaled so that no size overflows or cancels. */
static void hmala__summarize_moments(hmala_summary *summary, hmala__series *series) {
    const size_t total = series->total;
    const double count = (double)total, middle = summary->median;
    const double unit =
        fmax(fmax(series->sorted[total - 1].value, -series->sorted[0].value), DBL_MIN);
    const double scale = ldexp(1, -ilogb(unit));
    double *values = series->values, ess = 0;
    for (size_t i = 0; i < total; i++) values[i] = series->draws[i] * scale - middle * scale;
    const double mean = hmala__remove_mean(values, total);
    summary->mean = middle + mean / scale;
    summary->sd = sqrt(hmala__sum_products(values, values, total) / (count - 1)) / scale;
    hmala__mixing(series, &ess);
    summary->mcse = summary->sd / sqrt(ess);
}

/* Summarises finite draws. */
static void hmala__summarize_series(hmala_summary *summary, hmala__series *series) {
    hmala__sort(series);
    summary->q5 = hmala__quantile(series, 0.05);
    summary->median = hmala__quantile(series, 0.5);
    summary->q95 = hmala__quantile(series, 0.95);
    hmala__summarize_moments(summary, series);
    const double low = hmala__quantile_ess(series, summary->q5);
    const double high = hmala__quantile_ess(series, summary->q95);
    summary->ess_tail = low + high > 0 ? fmin(low, high) : (double)NAN;
    hmala__rank_normalize(series);
    const double bulk = hmala__mixing(series, &summary->ess_bulk);
    hmala__fold(series, summary->median);
    hmala__rank_normalize(series);
    summary->rhat = fmax(bulk, hmala__mixing(series, NULL));
}

static hmala_summary hmala__undefined_summary(void) {
    const double none = (double)NAN;
    const hmala_summary undefined = {none, none, none, none, none, none, none, none, none};
    return undefined;
}

/* Summarises each column of a table, whose chains begin spacing rows apart. */
static void hmala__summarize_table(hmala_summary *summaries, hmala__series *series,
                                   const hmala_real *table, size_t columns, size_t spacing) {
    for (size_t i = 0; i < columns; i++) {
        summaries[i] = hmala__undefined_summary();
        if (series->length >= hmala__fewest_draws &&
            hmala__gather(series, table + i, columns, spacing))
            hmala__summarize_series(summaries + i, series);
    }
}

static hmala_status hmala__check_table(const hmala_real *draws, int chains, size_t draws_per_chain,
                                       int dim, const void *work, size_t work_size) {
    const size_t size = hmala_summary_work_size(chains, draws_per_chain);
    if (!draws || !work) return HMALA_ERROR_NULL;
    if (!hmala__valid_lean_dim(dim)) return HMALA_ERROR_DIMENSION;
    if (chains < 1) return HMALA_ERROR_OPTION;
    if (size == 0) return HMALA_ERROR_TOO_LONG;
    return work_size < size ? HMALA_ERROR_MEMORY : HMALA_OK;
}

hmala_status hmala_summarize(hmala_summary *summaries, const hmala_real *draws, int chains,
                             size_t draws_per_chain, int dim, void *work, size_t work_size) {
    hmala__series series;
    if (!summaries) return HMALA_ERROR_NULL;
    const hmala_status status =
        hmala__check_table(draws, chains, draws_per_chain, dim, work, work_size);
    if (status != HMALA_OK) return status;
    hmala__series_init(&series, (size_t)chains, draws_per_chain, work);
    hmala__summarize_table(summaries, &series, draws, (size_t)dim, draws_per_chain);
    return draws_per_chain < hmala__fewest_draws ? HMALA_ERROR_TOO_SHORT : HMALA_OK;
}

hmala_status hmala_quantiles(double *quantiles, const double *probabilities, int count,
                             const hmala_real *draws, int chains, size_t draws_per_chain, int dim,
                             void *work, size_t work_size) {
    hmala__series series;
    if (!quantiles || !probabilities) return HMALA_ERROR_NULL;
    const hmala_status status =
        hmala__check_table(draws, chains, draws_per_chain, dim, work, work_size);
    if (status != HMALA_OK) return status;
    if (count < 1) return HMALA_ERROR_OPTION;
    for (int k = 0; k < count; k++)
        if (!(probabilities[k] >= 0 && probabilities[k] <= 1)) return HMALA_ERROR_OPTION;
    if (draws_per_chain == 0) return HMALA_ERROR_TOO_SHORT;
    hmala__series_init(&series, (size_t)chains, draws_per_chain, work);
    for (int i = 0; i < dim; i++) {
        const int finite = hmala__gather(&series, draws + i, (size_t)dim, draws_per_chain);
        if (finite) hmala__sort(&series);
        for (int k = 0; k < count; k++)
            *quantiles++ = finite ? hmala__quantile(&series, probabilities[k]) : (double)NAN;
    }
    return HMALA_OK;
}

/* Summarises finite draws on a circle, and leaves them unwrapped about their circular mean. That
 * mean is the direction of the average unit vector, of length R. By the delta method its error is
 * that of the mean of sin(angle - mean), over R. So it grows as the draws near a uniform circle,
 * up to the sd of a uniform angle. */
static void hmala__summarize_circle(hmala_summary *summary, hmala__series *series, double lower,
                                    double upper) {
    const double period = upper - lower, radian = period / (2 * HMALA__PI);
    const double count = (double)series->total, origin = series->draws[0];
    double *draws = series->draws, along = 0, across = 0, ess = 0;
    for (size_t i = 0; i < series->total; i++) {
        along += cos((draws[i] - origin) / radian) / count;
        across += sin((draws[i] - origin) / radian) / count;
    }
    double mean = origin + radian * atan2(across, along);
    mean = fmin(fmax(mean - period * floor((mean - lower) / period), lower), upper);
    for (size_t i = 0; i < series->total; i++)
        draws[i] -= period * floor((draws[i] - mean) / period + 0.5);
    hmala__summarize_series(summary, series);
    for (size_t i = 0; i < series->total; i++) series->values[i] = sin((draws[i] - mean) / radian);
    const double variance =
        hmala__sum_products(series->values, series->values, series->total) / count;
    hmala__mixing(series, &ess);
    const double error = radian * sqrt(variance / ess / (along * along + across * across));
    summary->mean = mean;
    summary->mcse = error > period / sqrt(12) ? period / sqrt(12) : error;
}

/* The ESS that the summarised draws would have if their half chains agreed: the smaller of those
 * for the two sets of normal scores in R-hat. The usual ESS collapses when they do not agree. */
static double hmala__ess_within(hmala__series *series, double median) {
    double smallest = HUGE_VAL, ess = 0;
    hmala__sort(series);
    for (int folded = 0; folded < 2; folded++) {
        if (folded) hmala__fold(series, median);
        hmala__rank_normalize(series);
        hmala__mixing(series, NULL); /* this centres each half chain */
        hmala__mixing(series, &ess);
        smallest = fmin(smallest, ess);
    }
    return smallest;
}

/* The relative standard error of the sd of values: sqrt((kurtosis - 1) / ESS) / 2, with the ESS of
 * the squared deviations. It is taken as 0 if the kurtosis is at most the given one. */
static double hmala__sd_error(hmala__series *series, double light_kurtosis) {
    const size_t total = series->total;
    double *values = series->values, ess = 0;
    hmala__remove_mean(values, total);
    const double variance = hmala__sum_products(values, values, total) / (double)total;
    const double precision = 1 / variance;
    for (size_t i = 0; i < total; i++) values[i] *= values[i] * precision;
    const double kurtosis = hmala__sum_products(values, values, total) / (double)total;
    if (!(kurtosis > light_kurtosis)) return 0;
    hmala__mixing(series, &ess);
    return sqrt((kurtosis - 1) / ess) / 2;
}

/* ---- Judging the draws of a run ---- */

/* The limits of Vehtari et al. (2021): an R-hat of 1.01, and an ESS of 100 for each of up to four
 * chains. */
static const double hmala__rhat_limit = 1.01;
static double hmala__ess_floor(int chains) { return 100 * fmin(chains, 4); }

/* The smaller of the bulk and tail ESS, or 0 if either is undefined. */
static double hmala__smaller_ess(const hmala_summary *row) {
    return row->ess_bulk + row->ess_tail > 0 ? fmin(row->ess_bulk, row->ess_tail) : 0;
}

/* The R-hat that sound chains with this ESS pass with the given probability. For M half chains,
 * R-hat^2 - 1 is about M / ESS times a chi-square over its M - 1 degrees of freedom. The quantile
 * is Wilson and Hilferty's (1931). */
static double hmala__chance_rhat(size_t chains, double ess, double probability) {
    const double halves = 2 * (double)chains, variance = 2 / (9 * (halves - 1));
    const double root = 1 - variance + hmala__upper_quantile(probability) * sqrt(variance);
    return sqrt(1 + halves / ess * root * root * root);
}

/* Whether the summarised series, one of count parameters, has too high an R-hat. The largest of
 * many passes 1.01 by chance. So between 10 and 100 parameters, the limit moves from there to what
 * the worst of them reaches in one sound run in 1,000. */
static int hmala__chains_disagree(const hmala_summary *row, hmala__series *series, double count) {
    const double small_model = 10, false_alarms = 0.001;
    const double allowance = fmin(log10(count / small_model), 1);
    if (!(row->rhat > hmala__rhat_limit)) return 0;
    if (allowance <= 0) return 1;
    const double ess =
        fmax(hmala__ess_within(series, row->median), hmala__ess_floor((int)series->chains));
    const double chance = hmala__chance_rhat(series->chains, ess, false_alarms / (2 * count));
    return row->rhat > hmala__rhat_limit + allowance * (chance - hmala__rhat_limit);
}

/* An sd is doubted if its relative error is over 6%, so that it may well be 15% out. Draws with a
 * kurtosis up to Laplace's 6 have no far excursions, and are left to the ESS. */
static const double hmala__sd_error_limit = 0.06, hmala__light_kurtosis = 6;

/* The relative error of the sd of parameter i, which has been summarised. A bounded parameter is
 * often a scale, whose long tail is no fault. So it is also judged by the log of its distance from
 * the nearer bound, and the smaller error counts. */
static double hmala__tail_doubt(const hmala_summary *row, hmala__series *series,
                                const hmala_model *model, size_t i) {
    const double lower = (double)hmala__lower(model, i), upper = (double)hmala__upper(model, i);
    const double bound = row->median - lower < upper - row->median ? lower : upper;
    const double scale = 1 / row->sd;
    const int bounded = fabs(bound) < (double)HMALA__REMOTE && !hmala__is_periodic(model, i);
    for (size_t k = 0; k < series->total; k++)
        series->values[k] = (series->draws[k] - row->median) * scale;
    const double error = hmala__sd_error(series, hmala__light_kurtosis);
    if (!(error > hmala__sd_error_limit) || !bounded) return error;
    for (size_t k = 0; k < series->total; k++)
        series->values[k] = log(fabs(series->draws[k] - bound));
    return fmin(error, hmala__sd_error(series, hmala__light_kurtosis));
}

typedef struct hmala__verdict {   /* on the parameters that are not fixed */
    double count, short_of_floor; /* how many there are, and how many have too small an ESS */
    double rhat, ess, sd_error;   /* the worst of each that was found at fault, and the least ESS */
} hmala__verdict;

/* Summarises a parameter of a report whose chains begin plan.draws rows apart, and weighs it. */
static void hmala__judge_parameter(hmala_report *report, hmala__verdict *verdict,
                                   hmala__series *series, const hmala_model *model, size_t i) {
    const hmala_real lower = hmala__lower(model, i), upper = hmala__upper(model, i);
    hmala_summary *row = report->summaries + i;
    *row = hmala__undefined_summary();
    if (hmala__is_fixed(model, i)) {
        row->mean = row->q5 = row->median = row->q95 = (double)lower;
        row->sd = row->mcse = 0;
        return;
    }
    if (series->length >= hmala__fewest_draws &&
        hmala__gather(series, report->draws + i, (size_t)report->dim, report->plan.draws)) {
        if (hmala__is_periodic(model, i))
            hmala__summarize_circle(row, series, (double)lower, (double)upper);
        else
            hmala__summarize_series(row, series);
        const double sd_error = hmala__tail_doubt(row, series, model, i);
        if (sd_error > verdict->sd_error)
            verdict->sd_error = sd_error, report->worst.tails = (int)i;
        if (row->rhat > verdict->rhat && hmala__chains_disagree(row, series, verdict->count))
            verdict->rhat = row->rhat, report->worst.rhat = (int)i;
    }
    const double ess = hmala__smaller_ess(row);
    verdict->short_of_floor += ess < hmala__ess_floor(report->plan.chains);
    if (ess < verdict->ess) verdict->ess = ess, report->worst.ess = (int)i;
}

/* An estimate of ESS is noisy, and the least of many is far below the truth. So one parameter in
 * each hundred may miss the floor, by up to a factor of 4. None may miss a target. */
static int hmala__too_few_draws(const hmala__verdict *verdict, const hmala_plan *plan) {
    const double excused_share = 0.01, excused_factor = 4;
    return verdict->short_of_floor > excused_share * verdict->count ||
           verdict->ess < fmax(plan->target_ess, hmala__ess_floor(plan->chains) / excused_factor);
}

/* Summarises the parameters' draws so far, and returns the warnings that more draws could cure.
 * Sets *shortfall to the factor by which the least ESS misses what is wanted. */
static unsigned hmala__assess(hmala_report *report, double *shortfall, const hmala_model *model) {
    const hmala_plan *plan = &report->plan;
    const size_t dim = (size_t)report->dim;
    hmala__verdict verdict = {0, 0, 0, HUGE_VAL, hmala__sd_error_limit};
    hmala__series series;
    hmala__series_init(&series, (size_t)plan->chains, report->draws_per_chain, report->work);
    report->worst.rhat = report->worst.ess = report->worst.tails = -1;
    for (size_t i = 0; i < dim; i++) verdict.count += !hmala__is_fixed(model, i);
    for (size_t i = 0; i < dim; i++) hmala__judge_parameter(report, &verdict, &series, model, i);
    *shortfall = fmax(plan->target_ess, hmala__ess_floor(plan->chains)) / verdict.ess;
    if (!hmala__too_few_draws(&verdict, plan)) report->worst.ess = -1;
    unsigned warnings = 0;
    if (report->worst.rhat >= 0) warnings |= HMALA_WARNING_RHAT;
    if (report->worst.ess >= 0) warnings |= HMALA_WARNING_ESS;
    if (report->worst.tails >= 0) warnings |= HMALA_WARNING_TAILS;
    return warnings;
}

/* ---- A log density with the wrong sign ---- */

/* Negation turns a peak into a valley, and on a box the draws then pile against the bounds. Sound
 * posteriors can pile there too, so the draws alone cannot tell. What tells is the log density
 * along a line from the pile to the opposite bound. */
typedef struct hmala__transect {
    const hmala_model *model;
    hmala_real *x; /* a draw, of which one parameter is moved and then put back */
    size_t parameter;
    double from, to; /* the bound that the draw is near, and the other */
} hmala__transect;

/* The log density at a share of the way across, or NaN if that rounds to a bound. */
static double hmala__height(const hmala__transect *line, double share) {
    const hmala_model *model = line->model;
    const size_t i = line->parameter;
    const hmala_real kept = line->x[i];
    double height = (double)NAN;
    line->x[i] = (hmala_real)(line->from + share * (line->to - line->from));
    if (line->x[i] > hmala__lower(model, i) && line->x[i] < hmala__upper(model, i))
        height = (double)model->log_density(line->x, NULL, NULL, model->user);
    line->x[i] = kept;
    return height;
}

/* Whether a pile of this mean depth is the top of a peak, as where an angle meets its seam. Over
 * these two spans a half normal falls by 3.8 and then 8.9, and a slope falls equally. */
static int hmala__is_summit(const hmala__transect *line, double depth) {
    const double top = hmala__height(line, depth / 2), middle = hmala__height(line, 3.5 * depth);
    const double foot = hmala__height(line, 6.5 * depth);
    const double rounding = 16 * (double)HMALA__EPSILON * fabs(top);
    return middle - foot > 1.2 * (top - middle) + rounding;
}

/* Whether the log density falls and then climbs again by over 15 toward the far bound. On the way
 * to 2^-16 from it, an integrable spike such as a beta density's climbs by at most 11.1. */
static int hmala__is_valley(const hmala__transect *line) {
    static const double gaps[] = {0.875,    0.75,      0.5,        0.25,       0.125,
                                  1.0 / 32, 1.0 / 256, 1.0 / 4096, 1.0 / 65536};
    const double least_climb = 15;
    double lowest = HUGE_VAL, last = -HUGE_VAL;
    for (size_t k = 0; k < sizeof gaps / sizeof *gaps; k++) {
        const double height = hmala__height(line, 1 - gaps[k]);
        if (height > -HUGE_VAL) last = height, lowest = fmin(lowest, height);
    }
    return last - lowest > least_climb;
}

/* Whether the log density is an upturned parabola that levels out by the far bound, as a negated
 * normal is wherever its mean lies in the box. A power law also bends upward, but ever less. */
static int hmala__is_bowl(const hmala__transect *line) {
    const double least_bend = 1; /* a normal whose sd is a quarter of the box has this */
    double height[4];
    for (int k = 0; k < 4; k++) height[k] = hmala__height(line, (2 * k + 1) / 8.0);
    const double near_bend = height[0] - 2 * height[1] + height[2];
    const double far_bend = height[1] - 2 * height[2] + height[3];
    return near_bend > least_bend && far_bend > 0.75 * near_bend &&
           height[2] - height[3] < 2 * far_bend;
}

/* The mean distance of a parameter's draws from the nearer bound, as a share of the box. */
static double hmala__pile_depth(const hmala_report *report, size_t i, double lower, double upper) {
    const size_t rows = (size_t)report->plan.chains * report->draws_per_chain;
    double sum = 0;
    for (size_t row = 0; row < rows; row++) {
        const double x = (double)report->draws[row * (size_t)report->dim + i];
        sum += x - lower < upper - x ? x - lower : upper - x;
    }
    return sum / (double)rows / (upper - lower);
}

/* A parameter that shows the log density of a finished run to be negated, or -1. Nearly all would
 * show it, so only a few piles are probed, at up to 16 model calls each. */
static int hmala__find_negation(hmala_report *report, const hmala_model *model) {
    const double deepest_pile = 0.025;
    int probes_left = 8;
    for (size_t i = 0; i < (size_t)report->dim && probes_left > 0; i++) {
        const double lower = (double)hmala__lower(model, i), upper = (double)hmala__upper(model, i);
        const double width = upper - lower, x = (double)report->draws[i];
        if (!(width > 0 && width < (double)HMALA__REMOTE) || hmala__is_periodic(model, i)) continue;
        const double depth = hmala__pile_depth(report, i, lower, upper);
        if (!(depth < deepest_pile)) continue;
        const int low = x - lower < upper - x;
        const hmala__transect line = {model, report->draws, i, low ? lower : upper,
                                      low ? upper : lower};
        probes_left--;
        if (!hmala__is_summit(&line, depth) && (hmala__is_valley(&line) || hmala__is_bowl(&line)))
            return (int)i;
    }
    return -1;
}

/* ==== 11. Checkpoints ======================================================================== */

/* Checkpoint format, version 1. Integers are unsigned and little-endian. Reals are IEEE 754, of the
 * width in the header, and little-endian.
 *
 *     8 bytes   "hmalackp"
 *     4, 8      the version, and the length of the whole checkpoint in bytes
 *     4, 4      the bytes in a real, and the dimension
 *     ...       the fields in the order of hmala__walk: 8 bytes for a count, 4 for an int
 *     4         the CRC-32 (as in zip and PNG) of all that comes before
 *
 * Later versions will keep the first 20 bytes and the CRC where they are. */
enum { hmala__version = 1, hmala__header_bytes = 28, hmala__crc_bytes = 4 };
#define HMALA__MAGIC UINT64_C(0x706b63616c616d68)

/* One walk over the fields serves to measure, save, check and load. It always stores the scalars,
 * so all but the load itself walk a copy of the chain's struct. The arrays change only on commit.
 */
typedef struct hmala__cursor {
    unsigned char *out;
    const unsigned char *in;
    size_t at;
    int commit, valid, same_model;
} hmala__cursor;

static hmala__cursor hmala__cursor_on(void *out, const void *in) {
    const hmala__cursor cursor = {(unsigned char *)out, (const unsigned char *)in, 0, 0, 1, 1};
    return cursor;
}

/* Writes the value, or returns the one read. */
static uint64_t hmala__pass(hmala__cursor *cursor, uint64_t value, size_t bytes) {
    if (cursor->in) value = 0;
    for (size_t i = 0; i < bytes; i++, cursor->at++) {
        if (cursor->in) value |= (uint64_t)cursor->in[cursor->at] << 8 * i;
        if (cursor->out) cursor->out[cursor->at] = (unsigned char)(value >> 8 * i);
    }
    return value;
}

static void hmala__pass_count(hmala__cursor *cursor, uint64_t *count) {
    *count = hmala__pass(cursor, *count, 8);
}

static int hmala__pass_int(hmala__cursor *cursor, int value, int low, int high) {
    const uint64_t passed = hmala__pass(cursor, (uint64_t)value, 4);
    if (passed >= (uint64_t)low && passed <= (uint64_t)high) return (int)passed;
    cursor->valid = 0;
    return low;
}

#ifdef HMALA_FLOAT
typedef uint32_t hmala__bits;
#else
typedef uint64_t hmala__bits;
#endif

static hmala_real hmala__pass_real(hmala__cursor *cursor, hmala_real value) {
    hmala__bits bits = 0;
    memcpy(&bits, &value, sizeof value);
    bits = (hmala__bits)hmala__pass(cursor, bits, sizeof value);
    memcpy(&value, &bits, sizeof value);
    return value;
}

static hmala_real hmala__pass_within(hmala__cursor *cursor, hmala_real value, hmala_real low,
                                     hmala_real high) {
    value = hmala__pass_real(cursor, value);
    cursor->valid &= value >= low && value <= high;
    return value;
}

/* An array that is not in use is saved as zeros. */
static void hmala__pass_array(hmala__cursor *cursor, hmala_real *values, size_t count, int used) {
    for (size_t i = 0; i < count; i++) {
        const hmala_real value = hmala__pass_real(cursor, used ? values[i] : 0);
        if (cursor->commit) values[i] = value;
    }
}

static void hmala__pass_position(hmala__cursor *cursor, hmala_real *x, const hmala_model *model) {
    for (int i = 0; i < model->dim; i++) {
        const hmala_real value = hmala__pass_real(cursor, x[i]);
        cursor->valid &= value > model->lower[i] && value < model->upper[i];
        if (cursor->commit) x[i] = value;
    }
}

static void hmala__pass_place(hmala__cursor *cursor, hmala_real *place, const hmala_model *model) {
    hmala__pass_position(cursor, place, model);
    const hmala_real value =
        hmala__pass_within(cursor, place[model->dim], -HMALA__HUGE, HMALA__HUGE);
    if (cursor->commit) place[model->dim] = value;
}

static void hmala__walk_target(hmala__cursor *cursor, hmala__target *target, hmala__point *point) {
    const hmala_model *model = &target->model;
    const size_t n = target->dim;
    for (size_t i = 0; i < n; i++) {
        cursor->same_model &= hmala__pass_real(cursor, model->lower[i]) == model->lower[i];
        cursor->same_model &= hmala__pass_real(cursor, model->upper[i]) == model->upper[i];
    }
    target->frame = (hmala__frame)hmala__pass_int(cursor, (int)target->frame, 0, 1);
    hmala__pass_array(cursor, target->center, n, 1);
    for (size_t i = 0; i < n; i++) hmala__pass_array(cursor, target->factor + i * n, i + 1, 1);
    point->known = (hmala_derivatives)hmala__pass_int(cursor, (int)point->known, 0, 2);
    point->log_density = hmala__pass_within(cursor, point->log_density, -HMALA__HUGE, HMALA__HUGE);
    point->log_target = hmala__pass_real(cursor, point->log_target);
    hmala__pass_position(cursor, point->x, model);
    hmala__pass_array(cursor, point->z, n, 1);
    hmala__pass_array(cursor, point->gradient, n, point->known >= HMALA_DERIVATIVES_GRADIENT);
    hmala__pass_array(cursor, point->hessian, n * n, point->known >= HMALA_DERIVATIVES_HESSIAN);
}

/* Whatever sets the length of a loop or indexes an array is held to its range. */
static void hmala__walk_tuner(hmala__cursor *cursor, hmala__tuner *tuner) {
    hmala_real *const reals[] = {&tuner->mass,          &tuner->first_mass, &tuner->spread,
                                 &tuner->reach,         &tuner->base,       &tuner->height,
                                 &tuner->height_square, &tuner->misfit};

    tuner->warmup = hmala__pass_int(cursor, tuner->warmup, 0, INT_MAX);
    tuner->elapsed = hmala__pass_int(cursor, tuner->elapsed, 0, tuner->warmup);
    tuner->window = hmala__pass_int(cursor, tuner->window, 0, INT_MAX / 2);
    tuner->window_left = hmala__pass_int(cursor, tuner->window_left, 0, INT_MAX);
    tuner->phase = (hmala__phase)hmala__pass_int(cursor, (int)tuner->phase, 0, hmala__choosing);
    cursor->valid &= tuner->phase != hmala__learning || tuner->window_left > 0;
    tuner->option =
        (hmala_curvature)hmala__pass_int(cursor, (int)tuner->option, 0, HMALA_CURVATURE_LOCAL);
    tuner->curvature =
        (hmala_curvature)hmala__pass_int(cursor, (int)tuner->curvature, 1, HMALA_CURVATURE_LOCAL);
    tuner->learned = hmala__pass_int(cursor, tuner->learned, 0, 1);
    tuner->strikes =
        hmala__pass_int(cursor, tuner->strikes, 0, tuner->phase == hmala__climbing ? 2 : 3);
    tuner->effort = hmala__pass_int(cursor, tuner->effort, 1, hmala__most_effort);
    tuner->moves = hmala__pass_int(cursor, tuner->moves, 1, hmala__most_moves);
    tuner->legs = hmala__pass_within(cursor, tuner->legs, 1, hmala__most_legs);
    tuner->freedom = hmala__pass_within(cursor, tuner->freedom, 2, hmala__most_freedom);
    for (size_t i = 0; i < sizeof reals / sizeof *reals; i++)
        *reals[i] = hmala__pass_real(cursor, *reals[i]);
    for (hmala__kernel *kernel = tuner->kernels; kernel < tuner->kernels + 3; kernel++) {
        hmala_real *const sums[] = {&kernel->turns,    &kernel->error, &kernel->trials,
                                    &kernel->accepted, &kernel->calls, &kernel->jump,
                                    &kernel->change};
        kernel->pace = hmala__pass_within(cursor, kernel->pace, 0, 1);
        for (size_t i = 0; i < sizeof sums / sizeof *sums; i++)
            *sums[i] = hmala__pass_real(cursor, *sums[i]);
    }
}

/* During a second climb, the moments of the positions begin with the first climb's place. */
static void hmala__walk_moments(hmala__cursor *cursor, hmala__tuner *tuner,
                                const hmala_model *model) {
    const size_t n = (size_t)model->dim;
    const size_t held = tuner->phase == hmala__climbing && tuner->window > 0 ? n + 1 : 0;
    hmala__pass_count(cursor, &tuner->positions.count);
    if (held) hmala__pass_place(cursor, tuner->positions.sums, model);
    hmala__pass_array(cursor, tuner->positions.sums + held, n * (n + 3) - held, 1);
    hmala__pass_count(cursor, &tuner->gradients.count);
    hmala__pass_array(cursor, tuner->gradients.sums, n * (n + 3), 1);
    hmala__pass_place(cursor, tuner->start, model);
}

static void hmala__walk(hmala__cursor *cursor, hmala_chain *chain) {
    hmala__health *health = &chain->health;
    uint64_t *const counts[] = {&chain->stats.model_calls,
                                &health->moves,
                                &health->not_finite,
                                &health->diverged,
                                &health->stall,
                                &health->longest_stall,
                                &health->draws,
                                &health->outlying,
                                &health->pinned};
    uint64_t *state = chain->rng.state;
    cursor->at = hmala__header_bytes;
    for (size_t i = 0; i < 4; i++) hmala__pass_count(cursor, state + i);
    cursor->valid &= (state[0] | state[1] | state[2] | state[3]) != 0;
    for (size_t i = 0; i < HMALA_OUTCOMES; i++)
        hmala__pass_count(cursor, chain->stats.outcomes + i);
    for (size_t i = 0; i < sizeof counts / sizeof *counts; i++)
        hmala__pass_count(cursor, counts[i]);
    chain->stats.acceptance = hmala__pass_within(cursor, chain->stats.acceptance, 0, 1);
    hmala__walk_target(cursor, &chain->target, &chain->current);
    hmala__walk_tuner(cursor, &chain->tuner);
    hmala__walk_moments(cursor, &chain->tuner, &chain->target.model);
}

static uint32_t hmala__crc(const unsigned char *bytes, size_t size) {
    uint32_t crc = UINT32_MAX;
    for (size_t i = 0; i < size; i++) {
        crc ^= bytes[i];
        for (int bit = 0; bit < 8; bit++) crc = crc >> 1 ^ (crc & 1 ? UINT32_C(0xedb88320) : 0);
    }
    return ~crc;
}

size_t hmala_checkpoint_size(const hmala_chain *chain) {
    if (!chain) return 0;
    hmala__cursor cursor = hmala__cursor_on(NULL, NULL);
    hmala_chain copy = *chain;
    hmala__walk(&cursor, &copy);
    return cursor.at + hmala__crc_bytes;
}

hmala_status hmala_chain_save(const hmala_chain *chain, void *bytes, size_t size) {
    const size_t length = hmala_checkpoint_size(chain);
    const hmala_status status = hmala__check_memory(chain ? bytes : NULL, size, length);
    if (status != HMALA_OK) return status;
    hmala__cursor cursor = hmala__cursor_on(bytes, NULL);
    hmala_chain copy = *chain;
    hmala__pass(&cursor, HMALA__MAGIC, 8);
    hmala__pass(&cursor, hmala__version, 4);
    hmala__pass(&cursor, length, 8);
    hmala__pass(&cursor, sizeof(hmala_real), 4);
    hmala__pass(&cursor, chain->target.dim, 4);
    hmala__walk(&cursor, &copy);
    hmala__pass(&cursor, hmala__crc(cursor.out, cursor.at), hmala__crc_bytes);
    return HMALA_OK;
}

/* Whether the bytes are a whole checkpoint of this version, precision and dimension. */
static hmala_status hmala__check_header(const hmala_chain *chain, const void *bytes, size_t size) {
    hmala__cursor cursor = hmala__cursor_on(NULL, bytes);
    const size_t least = hmala__header_bytes + hmala__crc_bytes;
    if (size < least || hmala__pass(&cursor, 0, 8) != HMALA__MAGIC)
        return HMALA_ERROR_CHECKPOINT_DAMAGED;
    const uint64_t version = hmala__pass(&cursor, 0, 4), length = hmala__pass(&cursor, 0, 8);
    const uint64_t width = hmala__pass(&cursor, 0, 4), dim = hmala__pass(&cursor, 0, 4);
    if (length < least || length > size) return HMALA_ERROR_CHECKPOINT_DAMAGED;
    cursor.at = (size_t)length - hmala__crc_bytes;
    const uint32_t crc = hmala__crc(cursor.in, cursor.at);
    if (hmala__pass(&cursor, 0, hmala__crc_bytes) != crc) return HMALA_ERROR_CHECKPOINT_DAMAGED;
    if (version != hmala__version) return HMALA_ERROR_CHECKPOINT_VERSION;
    if (width != sizeof(hmala_real)) return HMALA_ERROR_CHECKPOINT_PRECISION;
    if (dim != chain->target.dim) return HMALA_ERROR_CHECKPOINT_MODEL;
    return length == hmala_checkpoint_size(chain) ? HMALA_OK : HMALA_ERROR_CHECKPOINT_DAMAGED;
}

hmala_status hmala_chain_load(hmala_chain *chain, const void *bytes, size_t size) {
    const hmala_status status =
        chain && bytes ? hmala__check_header(chain, bytes, size) : HMALA_ERROR_NULL;
    if (status != HMALA_OK) return status;
    hmala__cursor cursor = hmala__cursor_on(NULL, bytes);
    hmala_chain copy = *chain;
    hmala__walk(&cursor, &copy);
    if (!cursor.same_model) return HMALA_ERROR_CHECKPOINT_MODEL;
    if (!cursor.valid) return HMALA_ERROR_CHECKPOINT_DAMAGED;
    cursor.commit = 1;
    hmala__walk(&cursor, chain);
    chain->current.delta = 0;
    chain->stats.log_density = chain->current.log_density;
    return HMALA_OK;
}

/* ==== 12. Text =============================================================================== */

/* ---- The warnings in words ---- */

static const char *hmala__more_warning_text(hmala_warning warning) {
    switch (warning) {
    case HMALA_WARNING_GRADIENT:
        return "A declared derivative is wrong or not finite. Find it with "
               "hmala_check_derivatives, "
               "or set model.derivatives to HMALA_DERIVATIVES_NONE.";
    case HMALA_WARNING_SIGN:
        return "The draws are piled against the bounds, as when the log density has the wrong "
               "sign. "
               "Return log prior + log likelihood, not a cost to minimise. If the sign is right, "
               "the bounds shut out the values that the data favour.";
    case HMALA_WARNING_MODES:
        return "There is probability in a region that the draws miss, such as another mode. Set "
               "options.explore, or if the parameter is an angle, declare it in model.periodic.";
    case HMALA_WARNING_TAILS:
        return "An sd or a tail rests on a few far excursions, so it may be well off. Take more "
               "draws, or set options.explore.";
    case HMALA_WARNING_EXPLORE:
        return "Exploring met its limit on parameters, modes or model calls, so modes may be "
               "missed. Narrow the bounds, order any interchangeable parameters, or raise "
               "options.warmup.";
    case HMALA_WARNING_WARMUP:
        return "Warm-up was too short to finish, which may be the cause of any other warning. "
               "Raise "
               "options.warmup, or options.max_calls if it is set. hmala_default_plan gives a "
               "length that suits most models.";
    default: return "Unknown warning.";
    }
}

const char *hmala_warning_text(hmala_warning warning) {
    switch (warning) {
    case HMALA_WARNING_RHAT:
        return "The chains disagree (R-hat is too high). Take more draws and a longer warm-up. "
               "If that does not help, look for several modes, or reparameterise.";
    case HMALA_WARNING_ESS:
        return "There are too few effective draws (ESS) to trust the summary, or to meet the "
               "target. Take more draws, or thin more.";
    case HMALA_WARNING_STUCK:
        return "A chain was stuck for much of its run. Check the derivatives with "
               "hmala_check_derivatives, and try a longer warm-up or another start.";
    case HMALA_WARNING_NOT_FINITE:
        return "Over a tenth of the proposals had a NaN or infinite density or derivative. Declare "
               "the bounds of the support, and check the model for overflow.";
    case HMALA_WARNING_IMPROPER:
        return "The density looks improper: a chain drifted without limit. Give every parameter a "
               "proper prior or bounds, check that the data can tell the parameters apart, and "
               "check the log density's sign.";
    case HMALA_WARNING_CURVATURE:
        return "Some paths diverged where the density bends sharply, so that region may be missed. "
               "Reparameterise any funnel (non-centre a hierarchy), and check the derivatives.";
    case HMALA_WARNING_ROUNDING:
        return "Rounding swamps the detail of the density. Subtract a constant from a large log "
               "density, measure a parameter from its mean or nearest bound, or use double "
               "precision.";
    case HMALA_WARNING_CANCELLED: return "The run was cancelled. The draws made so far are kept.";
    default: return hmala__more_warning_text(warning);
    }
}

/* ---- Sentences in the caller's memory, which need no stdio ---- */

typedef struct hmala__writer {
    char *next;
    size_t room; /* the characters that still fit, counting the final zero */
} hmala__writer;

static hmala__writer hmala__writer_on(char *text, size_t size) {
    const hmala__writer writer = {text, text ? size : 0};
    if (writer.room > 0) *text = 0;
    return writer;
}

static void hmala__put_char(hmala__writer *writer, char c) {
    if (writer->room < 2) return;
    *writer->next++ = c;
    *writer->next = 0;
    writer->room--;
}

static void hmala__put(hmala__writer *writer, const char *text) {
    while (*text) hmala__put_char(writer, *text++);
}

/* Writes digits / 10^decimals, with no zeros at the end of its fraction. */
static void hmala__put_decimal(hmala__writer *writer, uint64_t digits, int decimals) {
    char reversed[24];
    int count = 0;
    for (; decimals > 0 && digits % 10 == 0; decimals--) digits /= 10;
    for (; digits > 0 || count <= decimals; digits /= 10)
        reversed[count++] = (char)('0' + digits % 10);
    while (count > 0) {
        if (count == decimals) hmala__put_char(writer, '.');
        hmala__put_char(writer, reversed[--count]);
    }
}

/* Writes whole numbers in full, and others much as %g would, with nearly all of a real's digits. */
static void hmala__put_number(hmala__writer *writer, double value) {
    const int decimals = sizeof(hmala_real) == sizeof(float) ? 6 : 13;
    const double size = fabs(value);
    if (value < 0) hmala__put_char(writer, '-');
    if (!(size <= DBL_MAX)) {
        hmala__put(writer, size > 0 ? "infinity" : "NaN");
    } else if (size < 1e15 && size == floor(size)) {
        hmala__put_decimal(writer, (uint64_t)size, 0);
    } else {
        const int exponent = (int)floor(log10(size)), part = exponent / 2;
        const int plain = exponent >= -4 && exponent <= decimals;
        const double leading = size / pow(10, part) / pow(10, exponent - part);
        hmala__put_decimal(writer, (uint64_t)(leading * pow(10, decimals) + 0.5),
                           plain ? decimals - exponent : decimals);
        if (plain) return;
        hmala__put(writer, exponent < 0 ? "e-" : "e");
        hmala__put_decimal(writer, (uint64_t)(exponent < 0 ? -exponent : exponent), 0);
    }
}

/* Writes the pattern, with the next of the two numbers in place of each #. */
static void hmala__say(hmala__writer *writer, const char *pattern, double first, double second) {
    for (int used = 0; *pattern; pattern++) {
        if (*pattern == '#')
            hmala__put_number(writer, used++ ? second : first);
        else
            hmala__put_char(writer, *pattern);
    }
}

/* The columns of a report are its parameters, and then its derived quantities. */
typedef struct hmala__names {
    const char *const *parameters, *const *derived;
    int dim, columns;
} hmala__names;

enum { hmala__text_size = 48 }; /* holds any number, and any name that is made up here */

/* A column's name. If it has none, one is made up in text. */
static const char *hmala__name(char *text, const hmala__names *names, int column) {
    const int derived = column >= names->dim, i = derived ? column - names->dim : column;
    const char *const *given = derived ? names->derived : names->parameters;
    if (given && given[i]) return given[i];
    hmala__writer writer = hmala__writer_on(text, hmala__text_size);
    hmala__say(&writer, derived ? "derived[#]" : "x[#]", i + 1, 0);
    return text;
}

#ifndef HMALA_NO_STDIO

/* ---- The printed table ---- */

static hmala__names hmala__names_of(const hmala_plan *plan, int dim) {
    const hmala__names names = {plan->names, plan->derived_names, dim, dim + plan->derived_count};
    return names;
}

static hmala_status hmala__finish_writing(FILE *file) {
    return fflush(file) != 0 || ferror(file) ? HMALA_ERROR_WRITE : HMALA_OK;
}

/* Enough digits to show where the mean lies within its spread. */
static int hmala__digits(const hmala_summary *summary) {
    const double ratio = fabs(summary->mean) / summary->sd;
    return ratio > 100 && summary->sd > 0 ? (int)fmin(3 + log10(ratio), 17) : 4;
}

static void hmala__print_row(FILE *file, const hmala_summary *row, int width) {
    const int digits = hmala__digits(row), constant = row->sd == 0;
    fprintf(file, " %*.*g %8.2g %9.3g %*.*g %*.*g %*.*g", width, digits, row->mean, row->mcse,
            row->sd, width, digits, row->q5, width, digits, row->median, width, digits, row->q95);
    if (constant)
        fprintf(file, " %8s %8s %6s\n", "-", "-", "-");
    else
        fprintf(file, " %8.0f %8.0f %6.3f\n", row->ess_bulk, row->ess_tail, row->rhat);
}

/* Prints the count rows that are listed, or the first count if the list is NULL. */
static void hmala__print_table(FILE *file, const hmala_summary *summaries,
                               const hmala__names *names, const int *rows, int count) {
    enum { longest_label = 40, sign_point_and_exponent = 6 };
    char text[hmala__text_size];
    int label = 0, width = 10;
    for (int k = 0; k < count; k++) {
        const int i = rows ? rows[k] : k;
        const int needed = hmala__digits(summaries + i) + sign_point_and_exponent;
        const size_t length = strlen(hmala__name(text, names, i));
        if (length > (size_t)label) label = length < longest_label ? (int)length : longest_label;
        if (needed > width) width = needed;
    }
    fprintf(file, "%*s %*s %8s %9s %*s %*s %*s %8s %8s %6s\n", label, "", width, "mean", "mcse",
            "sd", width, "5%", width, "50%", width, "95%", "ess_bulk", "ess_tail", "rhat");
    for (int k = 0; k < count; k++) {
        const int i = rows ? rows[k] : k;
        if (rows && k > 0 && i != rows[k - 1] + 1) fputs("...\n", file);
        fprintf(file, "%-*s", label, hmala__name(text, names, i));
        hmala__print_row(file, summaries + i, width);
    }
}

hmala_status hmala_print_summary(FILE *file, const hmala_summary *summaries,
                                 const char *const *names, int dim) {
    const hmala__names labels = {names, NULL, dim, dim};
    if (!file || !summaries) return HMALA_ERROR_NULL;
    if (!hmala__valid_lean_dim(dim)) return HMALA_ERROR_DIMENSION;
    hmala__print_table(file, summaries, &labels, NULL, dim);
    return hmala__finish_writing(file);
}

/* A report of over 100 rows shows the first 20 parameters, the 5 worst of the rest by ESS and then
 * by R-hat, and the first 20 derived quantities. That is about a page. */
enum { hmala__most_rows = 100, hmala__first_rows = 20, hmala__worst_rows = 5 };

static double hmala__badness(const hmala_summary *row, int by_ess) {
    const double badness = by_ess ? -hmala__smaller_ess(row) : row->rhat;
    return row->sd == 0 || isnan(badness) ? -HUGE_VAL : badness;
}

/* Adds the worst parameter that is not yet in the ascending list. Returns the new count. */
static int hmala__list_worst(int *rows, int count, const hmala_report *report, int by_ess) {
    int worst = -1, place = 0;
    for (int i = 0, passed = 0; i < report->dim; i++) {
        if (passed < count && rows[passed] == i)
            passed++;
        else if (worst < 0 || hmala__badness(report->summaries + i, by_ess) >
                                  hmala__badness(report->summaries + worst, by_ess))
            worst = i, place = passed;
    }
    if (worst < 0) return count;
    memmove(rows + place + 1, rows + place, (size_t)(count - place) * sizeof *rows);
    rows[place] = worst;
    return count + 1;
}

static void hmala__print_excerpt(FILE *file, const hmala_report *report,
                                 const hmala__names *names) {
    int rows[2 * (hmala__first_rows + hmala__worst_rows)], count = 0;
    for (int i = 0; i < hmala__first_rows && i < report->dim; i++) rows[count++] = i;
    for (int k = 0; k < 2 * hmala__worst_rows; k++)
        count = hmala__list_worst(rows, count, report, k < hmala__worst_rows);
    for (int i = 0; i < hmala__first_rows && i < report->plan.derived_count; i++)
        rows[count++] = report->dim + i;
    hmala__print_table(file, report->summaries, names, rows, count);
    fprintf(file,
            "These are the first and the worst of %d rows. hmala_print_summary prints them all.\n",
            names->columns);
}

/* ---- The printed warnings ---- */

static void hmala__print_mismatch(FILE *file, const hmala_mismatch *mismatch,
                                  const hmala__names *names) {
    char text[hmala__text_size];
    fprintf(file, "Worst: the %s for %s", mismatch->column < 0 ? "gradient" : "Hessian",
            hmala__name(text, names, mismatch->row));
    if (mismatch->column >= 0) fprintf(file, " and %s", hmala__name(text, names, mismatch->column));
    fprintf(file, " is given as %.6g, but finite differences give %.6g.\n", (double)mismatch->given,
            (double)mismatch->expected);
}

/* The parameter to blame for a warning, or -1. */
static int hmala__worst_parameter(const hmala_report *report, unsigned warning) {
    switch (warning) {
    case HMALA_WARNING_RHAT: return report->worst.rhat;
    case HMALA_WARNING_ESS: return report->worst.ess;
    case HMALA_WARNING_TAILS: return report->worst.tails;
    case HMALA_WARNING_SIGN: return report->worst.sign;
    default: return -1;
    }
}

/* How badly a chain fared: by its divergent draws for that warning, and else by its rejections. */
static double hmala__chain_trouble(const hmala_report *report, int chain, unsigned warning) {
    const size_t first = (size_t)chain * report->draws_per_chain;
    const int by_divergences = warning == HMALA_WARNING_CURVATURE && report->divergent;
    double trouble = 0;
    for (size_t row = first; row < first + report->draws_per_chain; row++)
        trouble += by_divergences ? report->divergent[row] : 1 - (double)report->acceptances[row];
    return trouble;
}

/* The worst of the chains that raised a warning, or -1. *raised counts them. */
static int hmala__worst_chain(int *raised, const hmala_report *report, unsigned warning) {
    double most = -HUGE_VAL;
    int worst = -1;
    *raised = 0;
    for (int k = 0; report->chains && k < report->plan.chains; k++) {
        if (!(hmala_chain_warnings(report->chains[k]) & warning)) continue;
        const double trouble = hmala__chain_trouble(report, k, warning);
        if (trouble > most) worst = k, most = trouble;
        ++*raised;
    }
    return worst;
}

/* Prints a warning, and on a second line what is to blame. Each line begins with the margin. */
static void hmala__print_warning(FILE *file, const char *margin, const hmala_report *report,
                                 unsigned warning) {
    const hmala__names names = hmala__names_of(&report->plan, report->dim);
    char text[hmala__text_size];
    int raised = 0;
    const int parameter = hmala__worst_parameter(report, warning);
    const int chain = hmala__worst_chain(&raised, report, warning);
    fprintf(file, "%sWarning: %s\n", margin, hmala_warning_text((hmala_warning)warning));
    if (warning == HMALA_WARNING_GRADIENT && report->mismatch.row >= 0) {
        fprintf(file, "%s  ", margin);
        hmala__print_mismatch(file, &report->mismatch, &names);
    } else if (parameter >= 0) {
        const hmala_summary *row = report->summaries + parameter;
        fprintf(file, "%s  Worst: %s, with R-hat %.3f and ESS %.0f.\n", margin,
                hmala__name(text, &names, parameter), row->rhat, hmala__smaller_ess(row));
    } else if (chain >= 0) {
        fprintf(file, "%s  Worst: chain %d. It was seen in %d of %d.\n", margin,
                report->plan.options.stream + chain + 1, raised, report->plan.chains);
    }
}

/* The likely causes of other warnings come first: an unfinished warm-up, then slips in the model.
 */
static void hmala__print_warnings(FILE *file, const char *margin, const hmala_report *report) {
    const unsigned groups[] = {HMALA_WARNING_WARMUP, HMALA_WARNING_GRADIENT | HMALA_WARNING_SIGN,
                               UINT_MAX};
    unsigned left = report->warnings;
    for (size_t k = 0; k < sizeof groups / sizeof *groups; left &= ~groups[k++])
        for (unsigned bit = 1; bit != 0; bit <<= 1)
            if (left & groups[k] & bit) hmala__print_warning(file, margin, report, bit);
}

hmala_status hmala_print_report(FILE *file, const hmala_report *report) {
    if (!file || !report || !report->summaries) return HMALA_ERROR_NULL;
    if (!hmala__valid_lean_dim(report->dim)) return HMALA_ERROR_DIMENSION;
    const hmala__names names = hmala__names_of(&report->plan, report->dim);
    if (names.columns > hmala__most_rows)
        hmala__print_excerpt(file, report, &names);
    else
        hmala__print_table(file, report->summaries, &names, NULL, names.columns);
    fprintf(file, "%d chain%s of %.0f draws. %s\n", report->plan.chains,
            report->plan.chains == 1 ? "" : "s", (double)report->draws_per_chain,
            report->warnings ? "Doubtful:" : "No warnings.");
    hmala__print_warnings(file, "", report);
    return hmala__finish_writing(file);
}

#endif /* HMALA_NO_STDIO */

/* ---- The order of Stan CSV's columns ---- */

/* Stan's readers rebuild an array from the positions of its columns, and ignore their indices. So
 * each array must be together, complete, and in order with its first index changing fastest. The
 * entries of any other are written flat, as scalars: L[2,1] becomes L_2_1. */
typedef struct hmala__column {
    int index; /* among the report's columns */
    int first; /* the least index in its array, which is where the array is written */
    int place; /* within its array */
    int flat;
} hmala__column;

/* Up to this many columns are ordered on the stack. Beyond it, the report has room for each
 * chain's, so that separate threads may write separate chains. */
enum { hmala__stack_columns = 64 };

#ifndef HMALA_NO_STDIO

#define HMALA__LETTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"
#define HMALA__DIGITS "0123456789"

static size_t hmala__stem_length(const char *name) { return strcspn(name, "[."); }

static int hmala__fit_for_csv(const char *name) {
    const size_t stem = strspn(name, HMALA__LETTERS HMALA__DIGITS "_");
    const char *rest = name + stem;
    const int bracket = *rest == '[';
    if (strspn(name, HMALA__LETTERS) == 0 || (stem > 2 && strncmp(rest - 2, "__", 2) == 0))
        return 0;
    for (char lead = bracket ? '[' : '.'; *rest == lead; lead = bracket ? ',' : '.') {
        if (rest[1] < '1' || rest[1] > '9') return 0;
        rest += 1 + strspn(rest + 1, HMALA__DIGITS);
    }
    return strcmp(rest, bracket ? "]" : "") == 0;
}

/* A character of a name as it is written, with the given mark before each index. */
static int hmala__marked(char c, int mark) {
    return c == '[' || c == ',' || c == '.' ? mark : c == ']' ? 0 : c;
}

/* Reads the index that follows *rest, and moves past it. Gives 0 if there are no more. */
static double hmala__next_index(const char **rest) {
    double index = 0;
    if (hmala__marked(**rest, '.') != '.') return 0;
    for (++*rest; **rest >= '0' && **rest <= '9'; ++*rest) index = 10 * index + (**rest - '0');
    return index;
}

/* The place of a name in the complete array that ends with last, or -1 if it has none. */
static double hmala__array_place(const char *name, const char *last) {
    double place = 0, stride = 1;
    name += hmala__stem_length(name);
    last += hmala__stem_length(last);
    for (;;) {
        const double index = hmala__next_index(&name), extent = hmala__next_index(&last);
        if (index == 0 || index > extent) return index == extent ? place : -1;
        place += (index - 1) * stride;
        stride *= extent;
    }
}

/* Each of these orders is negative, zero or positive, as strcmp is. */
typedef int hmala__order_fn(const hmala__column *a, const hmala__column *b,
                            const hmala__names *names);

/* By the variable that a reader sees: the stem of an array, or the whole of a flat name. */
static int hmala__by_variable(const hmala__column *a, const hmala__column *b,
                              const hmala__names *names) {
    char a_text[hmala__text_size], b_text[hmala__text_size];
    const char *p = hmala__name(a_text, names, a->index), *q = hmala__name(b_text, names, b->index);
    const int a_mark = a->flat ? '_' : 0, b_mark = b->flat ? '_' : 0;
    while (hmala__marked(*p, a_mark) && hmala__marked(*p, a_mark) == hmala__marked(*q, b_mark))
        p++, q++;
    return hmala__marked(*p, a_mark) - hmala__marked(*q, b_mark);
}

/* By stem, and then by the last index that differs. */
static int hmala__by_indices(const hmala__column *a, const hmala__column *b,
                             const hmala__names *names) {
    char a_text[hmala__text_size], b_text[hmala__text_size];
    int order = hmala__by_variable(a, b, names);
    if (order != 0) return order;
    const char *p = hmala__name(a_text, names, a->index), *q = hmala__name(b_text, names, b->index);
    p += hmala__stem_length(p);
    q += hmala__stem_length(q);
    for (;;) {
        const double i = hmala__next_index(&p), j = hmala__next_index(&q);
        if (i == 0 && j == 0) return order;
        if (i != j) order = i < j ? -1 : 1;
    }
}

static int hmala__by_place(const hmala__column *a, const hmala__column *b,
                           const hmala__names *names) {
    (void)names;
    return a->first != b->first ? a->first - b->first : a->place - b->place;
}

/* Puts an item in the hole at the root of a heap of count columns, and lets it sink. */
static void hmala__sift(hmala__column *heap, int root, int count, hmala__column item,
                        hmala__order_fn *order, const hmala__names *names) {
    while (root < count / 2) {
        int child = 2 * root + 1;
        if (child + 1 < count && order(heap + child, heap + child + 1, names) < 0) child++;
        if (order(&item, heap + child, names) >= 0) break;
        heap[root] = heap[child];
        root = child;
    }
    heap[root] = item;
}

/* Heapsort, which needs no memory and is O(N log N) for any input. */
static void hmala__sort_columns(hmala__column *columns, hmala__order_fn *order,
                                const hmala__names *names) {
    for (int root = names->columns / 2; root-- > 0;)
        hmala__sift(columns, root, names->columns, columns[root], order, names);
    for (int count = names->columns - 1; count > 0; count--) {
        const hmala__column item = columns[count];
        columns[count] = columns[0];
        hmala__sift(columns, 0, count, item, order, names);
    }
}

/* Places count columns that share a stem and are in order. Returns whether they form an array. */
static int hmala__place_array(hmala__column *columns, int count, const hmala__names *names) {
    char text[hmala__text_size], last_text[hmala__text_size];
    const char *last = hmala__name(last_text, names, columns[count - 1].index);
    int complete = 1, first = columns[0].index;
    for (int k = 0; k < count; k++) {
        complete &= hmala__array_place(hmala__name(text, names, columns[k].index), last) == k;
        if (columns[k].index < first) first = columns[k].index;
    }
    for (int k = 0; k < count; k++) {
        columns[k].first = complete ? first : columns[k].index;
        columns[k].place = k;
        columns[k].flat = !complete;
    }
    return complete;
}

/* Whether a flat name is also that of another variable. Repeated names are always flat. */
static int hmala__names_clash(hmala__column *columns, const hmala__names *names) {
    hmala__sort_columns(columns, hmala__by_variable, names);
    for (int k = 1; k < names->columns; k++)
        if ((columns[k - 1].flat || columns[k].flat) &&
            hmala__by_variable(columns + k - 1, columns + k, names) == 0)
            return 1;
    return 0;
}

static hmala_status hmala__order_columns(hmala__column *columns, const hmala__names *names) {
    char text[hmala__text_size];
    int complete = 1;
    for (int i = 0; i < names->columns; i++) {
        const hmala__column column = {i, i, 0, 0};
        if (!hmala__fit_for_csv(hmala__name(text, names, i))) return HMALA_ERROR_NAME;
        columns[i] = column;
    }
    hmala__sort_columns(columns, hmala__by_indices, names);
    for (int start = 0, end = 1; start < names->columns; start = end++) {
        while (end < names->columns &&
               hmala__by_variable(columns + start, columns + end, names) == 0)
            end++;
        complete &= hmala__place_array(columns + start, end - start, names);
    }
    if (!complete && hmala__names_clash(columns, names)) return HMALA_ERROR_NAME;
    hmala__sort_columns(columns, hmala__by_place, names);
    return HMALA_OK;
}

/* ---- Stan CSV ---- */

/* Prints a number and then after, with a dot for whatever decimal mark the locale has. */
static void hmala__write_number(FILE *file, hmala_real value, const char *after) {
    char text[hmala__text_size];
    if (!hmala__finite(value)) {
        fprintf(file, "%s%s", value > 0 ? "inf" : value < 0 ? "-inf" : "NaN", after);
        return;
    }
    snprintf(text, sizeof text, "%.*g", sizeof value == sizeof(float) ? 9 : 17, (double)value);
    const size_t whole = strspn(text, HMALA__DIGITS "e+-");
    const char *fraction = text + whole + strcspn(text + whole, HMALA__DIGITS);
    fprintf(file, "%.*s%s%s%s", (int)whole, text, *fraction ? "." : "", fraction, after);
}

/* Prints a 64-bit number in decimal, which not every printf can. */
static void hmala__write_setting(FILE *file, const char *key, uint64_t value) {
    char text[hmala__text_size];
    hmala__writer writer = hmala__writer_on(text, sizeof text);
    hmala__put_decimal(&writer, value, 0);
    fprintf(file, "# %s = %s\n", key, text);
}

/* Readers pass over a comment here if it has no equals sign, so the warnings must have none. */
static void hmala__write_preamble(FILE *file, const hmala_report *report, int chain) {
    const hmala_plan *plan = &report->plan;
    fputs("# model = hmala\n# method = sample\n", file);
    hmala__write_setting(file, "num_samples",
                         (uint64_t)report->draws_per_chain * (uint64_t)plan->thin);
    hmala__write_setting(file, "num_warmup", (uint64_t)plan->options.warmup);
    hmala__write_setting(file, "save_warmup", 0);
    hmala__write_setting(file, "thin", (uint64_t)plan->thin);
    fputs("# algorithm = hmala\n# max_depth = 10\n# metric = unit_e\n", file);
    hmala__write_setting(file, "id", (uint64_t)plan->options.stream + (uint64_t)chain + 1);
    hmala__write_setting(file, "seed", plan->options.seed);
    hmala__print_warnings(file, "# ", report);
}

static void hmala__write_names(FILE *file, const hmala__column *columns,
                               const hmala__names *names) {
    char text[hmala__text_size];
    fputs("lp__,accept_stat__,stepsize__,treedepth__,divergent__", file);
    for (int k = 0; k < names->columns; k++) {
        const int mark = columns[k].flat ? '_' : '.';
        fputc(',', file);
        for (const char *c = hmala__name(text, names, columns[k].index); hmala__marked(*c, mark);
             c++)
            fputc(hmala__marked(*c, mark), file);
    }
    fputc('\n', file);
}

static void hmala__write_row(FILE *file, const hmala_report *report, size_t row,
                             const hmala__column *columns, hmala_real step_size) {
    const size_t dim = (size_t)report->dim, derived = (size_t)report->plan.derived_count;
    hmala__write_number(file, report->log_densities[row], ",");
    hmala__write_number(file, report->acceptances[row], ",");
    hmala__write_number(file, step_size,
                        report->divergent && report->divergent[row] ? ",0,1," : ",0,0,");
    for (size_t k = 0; k < dim + derived; k++) {
        const size_t i = (size_t)columns[k].index;
        const hmala_real value =
            i < dim ? report->draws[row * dim + i] : report->derived[row * derived + i - dim];
        hmala__write_number(file, value, k + 1 < dim + derived ? "," : "\n");
    }
}

/* A chain that cannot give its tuning, such as a lean one, is written with a step size of 1. */
static hmala_real hmala__step_size_for_csv(const hmala_chain *chain) {
    hmala_tuning tuning;
    return hmala_chain_get_tuning(chain, &tuning) == HMALA_OK ? tuning.delta : 1;
}

hmala_status hmala_write_csv(FILE *file, const hmala_report *report, int chain) {
    hmala__column few[hmala__stack_columns] = {{0, 0, 0, 0}}, *columns = few;
    if (!file || !report || !report->chains) return HMALA_ERROR_NULL;
    if (chain < 0 || chain >= report->plan.chains) return HMALA_ERROR_OPTION;
    const hmala__names names = hmala__names_of(&report->plan, report->dim);
    if (names.columns > hmala__stack_columns) {
        if (!report->column_work) return HMALA_ERROR_NULL;
        columns = (hmala__column *)report->column_work + (size_t)chain * (size_t)names.columns;
    }
    const hmala_status status = hmala__order_columns(columns, &names);
    if (status != HMALA_OK) return status;
    const hmala_real step_size = hmala__step_size_for_csv(report->chains[chain]);
    const size_t first = (size_t)chain * report->draws_per_chain;
    hmala__write_preamble(file, report, chain);
    hmala__write_names(file, columns, &names);
    fputs("# Adaptation terminated\n# Step size = ", file);
    hmala__write_number(file, step_size, "\n");
    for (size_t row = first; row < first + report->draws_per_chain && !ferror(file); row++)
        hmala__write_row(file, report, row, columns, step_size);
    fputs("#\n#  Elapsed Time: 0.000 seconds (Warm-up)\n#                0.000 seconds (Sampling)\n"
          "#                0.000 seconds (Total)\n#\n",
          file);
    return hmala__finish_writing(file);
}

#endif /* HMALA_NO_STDIO */

/* ==== 13. The one call ======================================================================= */

hmala_plan hmala_default_plan(void) {
    hmala_plan plan;
    memset(&plan, 0, sizeof plan);
    plan.options = hmala_default_options();
    plan.chains = 4;
    plan.draws = 1000;
    plan.thin = 1;
    return plan;
}

/* ---- Memory ---- */

/* The sizes in bytes of the parts of a run's memory. Each part is aligned. */
typedef struct hmala__parts {
    uint64_t summaries, draws, derived, per_draw, divergent, addresses, generators, columns, work;
    uint64_t chain; /* one of plan.chains, which align themselves */
} hmala__parts;

enum { hmala__aligned_parts = 10 }; /* per_draw serves for two */

static hmala__parts hmala__measure(const hmala_model *model, const hmala_plan *plan) {
    const uint64_t chains = (uint64_t)plan->chains, rows = chains * plan->draws;
    const uint64_t dim = (uint64_t)model->dim, derived = (uint64_t)plan->derived_count;
    hmala__parts parts;
    parts.summaries = (dim + derived) * sizeof(hmala_summary);
    parts.draws = rows * dim * sizeof(hmala_real);
    parts.derived = rows * derived * sizeof(hmala_real);
    parts.per_draw = rows * sizeof(hmala_real);
    parts.divergent = rows;
    parts.addresses = chains * sizeof(hmala_chain *);
    parts.generators = plan->derive ? chains * sizeof(hmala_rng) : 0;
    parts.columns =
        dim + derived > hmala__stack_columns ? chains * (dim + derived) * sizeof(hmala__column) : 0;
    parts.work = hmala_summary_work_size(plan->chains, plan->draws);
    parts.chain = hmala_chain_size(model, &plan->options);
    return parts;
}

size_t hmala_sample_size(const hmala_model *model, const hmala_plan *plan) {
    const hmala_plan chosen = plan ? *plan : hmala_default_plan();
    if (!model || !hmala__valid_model_dim(model->dim) || hmala__test_plan(model, &chosen)) return 0;
    const hmala__parts parts = hmala__measure(model, &chosen);
    if (parts.chain == 0 || parts.work == 0) return 0;
    return hmala__fit_size(hmala__aligned_parts * HMALA__ALIGN + parts.summaries + parts.draws +
                           parts.derived + 2 * parts.per_draw + parts.divergent + parts.addresses +
                           parts.generators + parts.columns + parts.work +
                           (uint64_t)chosen.chains * parts.chain);
}

static void *hmala__carve(unsigned char **next, uint64_t bytes) {
    unsigned char *part = (unsigned char *)hmala__align(*next);
    *next = part + (size_t)bytes;
    return part;
}

/* ---- Refusals ---- */

typedef struct hmala__fault {
    hmala__rule broken;
    size_t chain, parameter; /* whose start or bounds broke it, if any did */
} hmala__fault;

static size_t hmala__start_count(const hmala_plan *plan) {
    return plan->own_starts ? (size_t)plan->chains : 1;
}

/* Tests every rule of hmala_sample that needs no model call. */
static hmala__fault hmala__find_fault(const hmala_model *model, const hmala_real *start,
                                      const hmala_plan *plan) {
    hmala__fault fault = {hmala__rules_kept, 0, 0};
    fault.broken = hmala__test_model(&fault.parameter, model, start);
    if (!fault.broken) fault.broken = hmala__test_plan(model, plan);
    if (!fault.broken && hmala_sample_size(model, plan) == 0) fault.broken = hmala__rule_many_draws;
    while (!fault.broken && fault.chain + 1 < hmala__start_count(plan)) {
        fault.chain++;
        fault.broken =
            hmala__test_model(&fault.parameter, model, start + fault.chain * (size_t)model->dim);
    }
    return fault;
}

/* Tests the density where a chain would begin. If that is not start itself, it is built on the
 * stack, and a model too large for that is passed untried. */
static hmala__rule hmala__try_start(const hmala_model *model, const hmala_real *start) {
    enum { room = 512 };
    const size_t dim = (size_t)model->dim;
    hmala_real first[room];
    for (size_t i = 0; i < dim; i++) {
        const hmala_real value = hmala__first_value(model, start, i);
        if (dim <= room)
            first[i] = value;
        else if (value != start[i])
            return hmala__rules_kept;
    }
    return hmala__test_start_density(
        model->log_density(dim <= room ? first : start, NULL, NULL, model->user));
}

/* The words for a rule about one field, with # for its value and then its limit. */
typedef struct hmala__sentence {
    const char *pattern;
    double value, limit;
} hmala__sentence;

static hmala__sentence hmala__words(const char *pattern, double value, double limit) {
    const hmala__sentence sentence = {pattern, value, limit};
    return sentence;
}

static hmala__sentence hmala__plan_sentence(hmala__rule broken, const hmala_plan *plan) {
    switch (broken) {
    case hmala__rule_chains:
        return hmala__words("plan.chains is #, but must be at least 1. Start a plan from "
                            "hmala_default_plan(), not from zeros.",
                            plan->chains, 0);
    case hmala__rule_last_stream:
        return hmala__words("plan.chains is #, but only # streams are left from options.stream on.",
                            plan->chains, HMALA_MAX_STREAM + 1.0 - plan->options.stream);
    case hmala__rule_thin:
        return hmala__words("plan.thin is #, but must be at least 1. Start a plan from "
                            "hmala_default_plan(), not from zeros.",
                            plan->thin, 0);
    case hmala__rule_target_ess:
        return hmala__words("plan.target_ess is #, but must be 0 or more.", plan->target_ess, 0);
    case hmala__rule_derived:
        return hmala__words(
            plan->derive ? "plan.derived_count is #, but with plan.derive it must be from 1 to #."
                         : "plan.derived_count is #, but plan.derive is NULL.",
            plan->derived_count, HMALA_MAX_LEAN_DIM);
    case hmala__rule_few_draws:
        return hmala__words("plan.draws is #, but must be at least #. Start a plan from "
                            "hmala_default_plan(), not from zeros.",
                            (double)plan->draws, hmala__fewest_draws);
    default:
        return hmala__words(
            "plan.draws is # and plan.chains is #, which for this model.dim needs more "
            "memory than can be addressed.",
            (double)plan->draws, plan->chains);
    }
}

static hmala__sentence hmala__field_sentence(hmala__rule broken, const hmala_model *model,
                                             const hmala_plan *plan) {
    const hmala_options *options = &plan->options;
    switch (broken) {
    case hmala__rules_kept: return hmala__words("No fault was found.", 0, 0);
    case hmala__rule_model: return hmala__words("model is NULL.", 0, 0);
    case hmala__rule_callback: return hmala__words("model.log_density is NULL.", 0, 0);
    case hmala__rule_start: return hmala__words("start is NULL.", 0, 0);
    case hmala__rule_dim:
        return hmala__words(HMALA__MOST_PARAMETERS < HMALA_MAX_LEAN_DIM
                                ? "model.dim is #, but with HMALA_NO_LEAN it must be from 1 to #."
                                : "model.dim is #, but must be from 1 to #.",
                            model->dim, HMALA__MOST_PARAMETERS);
    case hmala__rule_derivatives:
        return hmala__words("model.derivatives is #, which is not an hmala_derivatives.",
                            (int)model->derivatives, 0);
    case hmala__rule_stream:
        return hmala__words("options.stream is #, but must be from 0 to #.", options->stream,
                            HMALA_MAX_STREAM);
    case hmala__rule_warmup:
        return hmala__words("options.warmup is #, but must not be negative.", options->warmup, 0);
    case hmala__rule_curvature:
        return hmala__words("options.curvature is #, which is not an hmala_curvature.",
                            (int)options->curvature, 0);
    case hmala__rule_lean:
        return hmala__words("options.lean is #, but this build has HMALA_NO_LEAN.", options->lean,
                            0);
    case hmala__rule_explore:
        return hmala__words("options.explore is #, but this build has HMALA_NO_EXPLORE.",
                            options->explore, 0);
    case hmala__rule_max_calls:
        return hmala__words(
            "options.max_calls is #, but for this model it must be at least #, or 0 for no cap.",
            options->max_calls, (double)hmala__smallest_cap(model));
    default: return hmala__plan_sentence(broken, plan);
    }
}

/* With own starts, says which chain's is meant, counting from 1 as the printed report does. */
static void hmala__say_which_start(hmala__writer *writer, hmala__fault fault,
                                   const hmala_plan *plan) {
    if (plan->own_starts)
        hmala__say(writer, " in chain # (own_starts, counting from 1)", (double)fault.chain + 1, 0);
}

static void hmala__explain_parameter(hmala__writer *writer, hmala__fault fault,
                                     const hmala_model *model, const hmala_real *start,
                                     const hmala_plan *plan) {
    const hmala__names names = {plan->names, NULL, model->dim, model->dim};
    const size_t i = fault.parameter;
    const double lower = (double)hmala__lower(model, i), upper = (double)hmala__upper(model, i);
    const int of_bounds = hmala__refusal(fault.broken) == HMALA_ERROR_BOUNDS;
    char text[hmala__text_size];
    hmala__put(writer, of_bounds ? "The bounds of " : "The start of ");
    hmala__put(writer, hmala__name(text, &names, (int)i));
    if (of_bounds) {
        hmala__say(writer, " are # and #, but ", lower, upper);
        hmala__put(writer,
                   fault.broken == hmala__rule_period
                       ? "model.periodic needs two finite bounds."
                       : "model.lower must be below model.upper, or equal to it and finite.");
        return;
    }
    hmala__say_which_start(writer, fault, plan);
    hmala__say(writer, " is #, but must be ", (double)start[i], 0);
    if (fault.broken == hmala__rule_finite_start) {
        hmala__put(writer, "finite.");
        return;
    }
    if (!hmala__is_periodic(model, i)) hmala__put(writer, "strictly ");
    hmala__say(writer, "between its bounds, # and #.", lower, upper);
}

static void hmala__explain_density(hmala__writer *writer, hmala__fault fault,
                                   const hmala_model *model, const hmala_real *start,
                                   const hmala_plan *plan) {
    enum { most_shown = 8 };
    const hmala__names names = {plan->names, NULL, model->dim, model->dim};
    char text[hmala__text_size];
    hmala__put(writer, "model.log_density is ");
    hmala__put(writer, fault.broken == hmala__rule_zero_density ? "-infinity" : "NaN or +infinity");
    hmala__put(writer, " at the start");
    hmala__say_which_start(writer, fault, plan);
    for (int i = 0; i < model->dim && i < most_shown; i++) {
        hmala__put(writer, i == 0 ? ", where " : ", ");
        hmala__put(writer, hmala__name(text, &names, i));
        hmala__say(writer, " = #", (double)hmala__first_value(model, start, (size_t)i), 0);
    }
    if (model->dim > most_shown) hmala__put(writer, " and so on");
    hmala__put(writer, ". Start where it is finite.");
}

hmala_status hmala_explain(char *text, size_t size, const hmala_model *model,
                           const hmala_real *start, const hmala_plan *plan) {
    const hmala_plan chosen = plan ? *plan : hmala_default_plan();
    hmala__writer writer = hmala__writer_on(text, size);
    hmala__fault fault = hmala__find_fault(model, start, &chosen);
    for (size_t k = 0; !fault.broken && k < hmala__start_count(&chosen); k++) {
        fault.chain = k;
        fault.broken = hmala__try_start(model, start + k * (size_t)model->dim);
    }
    if (fault.broken >= hmala__rule_bounds && fault.broken <= hmala__rule_bad_density) {
        const hmala_real *own = start + fault.chain * (size_t)model->dim;
        if (fault.broken >= hmala__rule_zero_density)
            hmala__explain_density(&writer, fault, model, own, &chosen);
        else
            hmala__explain_parameter(&writer, fault, model, own, &chosen);
    } else {
        const hmala__sentence sentence = hmala__field_sentence(fault.broken, model, &chosen);
        hmala__say(&writer, sentence.pattern, sentence.value, sentence.limit);
    }
    return hmala__refusal(fault.broken);
}

/* ---- The run ---- */

/* Moves a new chain by up to 2 in each unconstrained coordinate, as Stan does. A start that is
 * neither 0 nor near 1 in size tells of the parameter's units, and the distance follows that. */
static void hmala__disperse(hmala_chain *chain) {
    const hmala__target *target = &chain->target;
    hmala__enter_frame(chain, hmala__whitened_frame);
    for (size_t i = 0; i < target->dim; i++) {
        const hmala_real size = hmala__abs(chain->current.x[i]);
        hmala_real width = size > 0 ? hmala__at_most(2 * size, 2 + size / 4) : 2;
        if (hmala__is_bounded(target, i))
            width = hmala__at_most(width / hmala__abs(target->slope[i]), 2);
        chain->noise[i] =
            width * (2 * hmala_rng_uniform(&chain->rng) - 1) / target->factor[i * target->dim + i];
    }
    hmala__nudge(chain, chain->noise, 1, -HMALA__HUGE);
}

typedef struct hmala__run {
    hmala_report report; /* until the run ends, its chains begin plan.draws rows apart */
    const hmala_model *model;
    hmala_rng *generators; /* [chain], for plan.derive */
    int cancelled;
} hmala__run;

/* Lays out the report. Returns the rest of the memory, which is for the chains. */
static unsigned char *hmala__lay_out(hmala__run *run, const hmala__parts *parts, void *memory) {
    hmala_report *report = &run->report;
    unsigned char *next = (unsigned char *)memory;
    report->dim = run->model->dim;
    report->summaries = (hmala_summary *)hmala__carve(&next, parts->summaries);
    report->draws = (hmala_real *)hmala__carve(&next, parts->draws);
    report->derived = (hmala_real *)hmala__carve(&next, parts->derived);
    report->log_densities = (hmala_real *)hmala__carve(&next, parts->per_draw);
    report->acceptances = (hmala_real *)hmala__carve(&next, parts->per_draw);
    report->divergent = (unsigned char *)hmala__carve(&next, parts->divergent);
    report->chains = (hmala_chain **)hmala__carve(&next, parts->addresses);
    run->generators = (hmala_rng *)hmala__carve(&next, parts->generators);
    report->column_work = hmala__carve(&next, parts->columns);
    report->work = hmala__carve(&next, parts->work);
    report->work_size = (size_t)parts->work;
    report->mismatch.row = report->mismatch.column = report->worst.sign = -1;
    return next;
}

static hmala_status hmala__make_chains(hmala__run *run, const hmala_real *start,
                                       unsigned char *memory, size_t size_each) {
    const hmala_plan *plan = &run->report.plan;
    hmala_chain **chains = run->report.chains;
    hmala_options options = plan->options;
    for (size_t k = 0; k < (size_t)plan->chains; k++, options.stream++) {
        const hmala_real *own = plan->own_starts ? start + k * (size_t)run->model->dim : start;
        const hmala_status status = hmala_chain_init(chains + k, run->model, own, &options,
                                                     memory + k * size_each, size_each);
        if (status != HMALA_OK) return status;
        if (!plan->own_starts && options.stream > 0) hmala__disperse(chains[k]);
    }
    return HMALA_OK;
}

/* Each generator runs 2^192 outputs ahead of its chain's. All the streams end before 2^148. */
static void hmala__seed_generators(hmala_rng *generators, const hmala_plan *plan) {
    hmala_rng rng;
    hmala_rng_seed(&rng, plan->options.seed);
    hmala__long_jump(&rng);
    for (int k = -plan->options.stream; k < plan->chains; k++, hmala_rng_jump(&rng))
        if (k >= 0) generators[k] = rng;
}

/* Takes one chain to its next kept draw, and stores that. */
static void hmala__keep_draw(hmala__run *run, int k) {
    hmala_report *report = &run->report;
    const hmala_plan *plan = &report->plan;
    const size_t dim = (size_t)report->dim, count = (size_t)plan->derived_count;
    const size_t row = (size_t)k * plan->draws + report->draws_per_chain;
    hmala_chain *chain = report->chains[k];
    const hmala_stats *stats = hmala_chain_stats(chain);
    const uint64_t divergences = stats->divergences;
    for (int i = 0; i < plan->thin; i++) hmala_step(chain);
    hmala__copy(report->draws + row * dim, hmala_position(chain), dim);
    report->log_densities[row] = stats->log_density;
    report->acceptances[row] = stats->acceptance;
    report->divergent[row] = stats->divergences != divergences;
    if (!plan->derive) return;
    hmala_real *derived = report->derived + row * count;
    for (size_t i = 0; i < count; i++) derived[i] = (hmala_real)NAN;
    plan->derive(derived, report->draws + row * dim, run->generators + k, plan->user);
}

/* Advances every chain by one draw. done counts the earlier rounds, warm-up's included. */
static void hmala__sample_round(hmala__run *run, int warming, double done) {
    hmala_report *report = &run->report;
    const hmala_plan *plan = &report->plan;
    const double total = plan->options.warmup + (double)plan->draws;
    for (int k = 0; k < plan->chains; k++) {
        if (warming)
            hmala_step(report->chains[k]);
        else
            hmala__keep_draw(run, k);
        if (!plan->on_draw || run->cancelled) continue;
        const hmala_progress progress = {k, warming, (done + (k + 1.0) / plan->chains) / total,
                                         hmala_position(report->chains[k])};
        run->cancelled = plan->on_draw(&progress, plan->user) != 0;
    }
    report->draws_per_chain += !warming;
}

/* Makes and assesses the kept draws. With a target they are also assessed on the way, at lengths
 * that grow by a fifth to twofold, so that checking stays cheap. Returns the warnings. */
static unsigned hmala__make_draws(hmala__run *run) {
    hmala_report *report = &run->report;
    const hmala_plan *plan = &report->plan;
    double check = plan->target_ess > 0 ? fmax(100, plan->target_ess / plan->chains) : HUGE_VAL;
    double shortfall = 0;
    while (report->draws_per_chain < plan->draws && !run->cancelled) {
        const double kept = (double)report->draws_per_chain;
        if (kept >= check) {
            if (hmala__assess(report, &shortfall, run->model) == 0) return 0;
            check = kept * fmin(fmax(1.05 * shortfall, 1.2), 2);
        }
        hmala__sample_round(run, 0, plan->options.warmup + kept);
    }
    return hmala__assess(report, &shortfall, run->model);
}

/* Closes the gaps that an early stop leaves between the chains. */
static void hmala__close_gaps(hmala_report *report) {
    const size_t dim = (size_t)report->dim, count = (size_t)report->plan.derived_count;
    const size_t kept = report->draws_per_chain;
    for (size_t k = 1; k < (size_t)report->plan.chains && kept < report->plan.draws; k++) {
        const size_t from = k * report->plan.draws, to = k * kept;
        hmala__copy(report->draws + to * dim, report->draws + from * dim, kept * dim);
        hmala__copy(report->derived + to * count, report->derived + from * count, kept * count);
        hmala__copy(report->log_densities + to, report->log_densities + from, kept);
        hmala__copy(report->acceptances + to, report->acceptances + from, kept);
        memmove(report->divergent + to, report->divergent + from, kept);
    }
}

/* Summarises the derived quantities, and adds the warnings that do not come from summaries. */
static void hmala__finish_run(hmala__run *run) {
    hmala_report *report = &run->report;
    hmala__series series;
    hmala__close_gaps(report);
    hmala__series_init(&series, (size_t)report->plan.chains, report->draws_per_chain, report->work);
    hmala__summarize_table(report->summaries + report->dim, &series, report->derived,
                           (size_t)report->plan.derived_count, report->draws_per_chain);
    for (int k = 0; k < report->plan.chains; k++)
        report->warnings |= hmala_chain_warnings(report->chains[k]);
    if (run->cancelled)
        report->warnings |= HMALA_WARNING_CANCELLED;
    else
        report->worst.sign = hmala__find_negation(report, run->model);
    if (report->worst.sign >= 0) report->warnings |= HMALA_WARNING_SIGN;
    if (report->mismatch.row >= 0) report->warnings |= HMALA_WARNING_GRADIENT;
}

hmala_status hmala_sample(hmala_report *report, const hmala_model *model, const hmala_real *start,
                          const hmala_plan *plan, void *memory, size_t memory_size) {
    const hmala_plan chosen = plan ? *plan : hmala_default_plan();
    hmala__run run;
    if (!report) return HMALA_ERROR_NULL;
    hmala_status status = hmala__refusal(hmala__find_fault(model, start, &chosen).broken);
    if (status != HMALA_OK) return status;
    status = hmala__check_memory(memory, memory_size, hmala_sample_size(model, &chosen));
    if (status != HMALA_OK) return status;

    const hmala__parts parts = hmala__measure(model, &chosen);
    memset(&run, 0, sizeof run);
    run.model = model;
    run.report.plan = chosen;
    status =
        hmala__make_chains(&run, start, hmala__lay_out(&run, &parts, memory), (size_t)parts.chain);
    if (status != HMALA_OK) return status;
    if (chosen.derive) hmala__seed_generators(run.generators, &chosen);

    for (int i = 0; i < chosen.options.warmup && !run.cancelled; i++)
        hmala__sample_round(&run, 1, i);
    run.report.warnings = hmala__make_draws(&run);
    hmala__finish_run(&run);
    *report = run.report;
    return HMALA_OK;
}

#undef HMALA__MATH
#undef HMALA__R
#undef HMALA__EPSILON
#undef HMALA__TINY
#undef HMALA__HUGE
#undef HMALA__VAST
#undef HMALA__REMOTE
#undef HMALA__INFINITY
#undef HMALA__PI
#undef HMALA__ALIGN
#undef HMALA__MOST_PARAMETERS
#undef HMALA__ROW
#undef HMALA__BLOCK
#undef HMALA__ADD
#undef HMALA__PUT
#undef HMALA__FINISH
#undef HMALA__MAGIC
#undef HMALA__LETTERS
#undef HMALA__DIGITS
#endif /* HMALA_IMPLEMENTATION */

/*
hmala.h is available under either of these terms, at your choice.

A. The MIT licence

Copyright (c) 2026 The hmala.h authors

Permission is hereby granted, free of charge, to any person obtaining a copy of this software and
associated documentation files (the "Software"), to deal in the Software without restriction,
including without limitation the rights to use, copy, modify, merge, publish, distribute,
sublicense, and/or sell copies of the Software, and to permit persons to whom the Software is
furnished to do so, subject to the following conditions:

The above copyright notice and this permission notice shall be included in all copies or
substantial portions of the Software.

THE SOFTWARE IS PROVIDED "AS IS", WITHOUT WARRANTY OF ANY KIND, EXPRESS OR IMPLIED, INCLUDING BUT
NOT LIMITED TO THE WARRANTIES OF MERCHANTABILITY, FITNESS FOR A PARTICULAR PURPOSE AND
NONINFRINGEMENT. IN NO EVENT SHALL THE AUTHORS OR COPYRIGHT HOLDERS BE LIABLE FOR ANY CLAIM,
DAMAGES OR OTHER LIABILITY, WHETHER IN AN ACTION OF CONTRACT, TORT OR OTHERWISE, ARISING FROM, OUT
OF OR IN CONNECTION WITH THE SOFTWARE OR THE USE OR OTHER DEALINGS IN THE SOFTWARE.

B. The public domain

The authors dedicate this software to the public domain, and waive their copyright and related
rights in it worldwide, as far as the law allows. Anyone may use it for any purpose, with no
conditions. The disclaimer of warranty and liability above applies here too.
*/
