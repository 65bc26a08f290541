/* hmala.h: Bayesian sampling in one C99 header. MIT or public domain: see the end of the file.

You write a function that gives the log density of your parameters:

    log density = log prior + log likelihood

You may leave out any term that does not depend on the parameters. If you leave out the prior, it is
flat. The library then makes draws from the posterior, and says if they should be doubted. There is
nothing to tune. There is no heap, recursion or mutable global.

Define HMALA_IMPLEMENTATION in one file before including this one, and link with -lm. hmala_sample
does a whole analysis in one call, and the README has a program that uses it. This one takes a step
at a time, as a device with no room for draws would:

    #define HMALA_IMPLEMENTATION
    #include "hmala.h"

    static double log_density(const double *x, double *gradient, double *hessian, void *user) {
        const double rate = x[0], log_prior = -rate / 10;  // exponential, with mean 10
        return log_prior + 32 * log(rate) - 10.9 * rate;   // 32 counts in 10.9 seconds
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

WRITING A MODEL

Write the density of the parameters as you think of them, and declare any bounds. Declared bounds
need no Jacobian: the library maps them away, and adds that term itself. You need one only for a
change of variables of your own. Equal bounds fix a parameter, and model.periodic makes one an
angle. For any other constraint you may return -INFINITY, which is exact but slower.

A gradient is optional. It matters little for a few parameters, and a great deal past ten or so. To
give one, set model.derivatives. examples/companion.h works gradients out for you, and has the
common log densities. The callback must give the same result whenever it is given the same x, so
call hmala_chain_refresh if your data change.

If a call refuses a model, a start or a plan, hmala_explain names the field or parameter at fault.

WHEN A RUN WARNS

hmala_print_report puts each warning in words, and names the worst parameter or chain. Several often
come together. Deal first with the one that is highest here.

    WARMUP      Warm-up had too few calls. Start from hmala_default_plan(). Under max_calls, raise
                options.warmup.
    GRADIENT    The gradient is wrong, or is NaN where the density is not. The draws are still
                exact, but slow. hmala_check_derivatives finds the entry.
    SIGN        You may be returning a cost, or chi-square. Return the log density. Where there are
                not two bounds, that slip shows as IMPROPER or NOT_FINITE.
    IMPROPER    A chain drifted without limit. Give every parameter a proper prior, or bounds.
    NOT_FINITE  The model often gave NaN. Look for overflow, and declare the bounds. Where the
                density is truly zero, return -INFINITY.
    ROUNDING    Subtract a constant from the log density, or from a parameter that is large beside
                its sd. Or use double.
    CURVATURE   A funnel is not explored to its end. Non-centre the hierarchy: write theta = mu +
                tau z. Or max_calls is too tight for so curved a target: raise it.
    MODES       There is mass that the draws do not reach. Set options.explore. If it is at the two
                ends of an angle, set model.periodic. A funnel, a heavy tail or an improper
                posterior can cause this too.
    EXPLORE     The search may have missed a mode. Narrow the bounds, or raise options.warmup.
    STUCK       A chain hardly moved. Try another start, and check the derivatives.
    TAILS       A few far draws decide an sd. Quote quantiles, or take more draws. If a faint second
                mode or a plateau is the cause, set options.explore.
    RHAT, ESS   Take more draws, or raise plan.thin. If that does not help, see MODES and CURVATURE.

No warning can prove that a run is right. A default chain looks mainly near its start, and a mode
that no climb or probe comes near stays unseen. If there may be others, set options.explore without
waiting for a warning. One chain shows less than four, and R-hat, ESS, TAILS, SIGN and a wrong
gradient are judged only by hmala_sample.

SEVERAL MODES, AND EVIDENCE

By default a chain climbs from a few starts, settles in one mode, and warns of any other that it
saw. With options.explore, it searches the whole of any finite bounds, and elsewhere up to 60 times
as far from the start as usual. It then moves between the modes, with their true weights. That costs
some 20,000 to 70,000 model calls a chain. It serves up to 32 modes and 64 parameters, on a chain
that is not lean, and is surest up to about 10 parameters. hmala_chain_mode lists what it found.

hmala_evidence integrates the density, so that two models can be compared. For that the prior must
be proper, and both it and the likelihood must be normalised, with every constant kept.

HIERARCHIES

When several parameters share an unknown scale, as in theta[j] ~ normal(mu, tau), the posterior is a
funnel, which defeats most samplers. In a model of over 4 parameters, warm-up looks for up to 8 such
families, and changes coordinates to undo each funnel. The prior must be normal, or lognormal for
positive parameters. Its mean must be a constant or one other parameter, best left unbounded. For
any other, such as a Student t prior, a regression on the groups, or groups within groups, expect a
warning, and non-centre the model yourself. Do so too if you set options.explore, ask for local
curvature, or set a tight max_calls, since those can rule the families out. Finding one takes about
50 calls in one step, or 100 dim without a gradient.

MANY PARAMETERS

Up to 64 parameters, the fit described below is a dense matrix. Beyond that it starts as a diagonal,
gains up to 16 directions, and goes dense only if that would pay. It also learns a series, in which
each parameter depends on the three before it, so keep a series in order in x. Such a model needs a
gradient to be practical, and gets no search for modes. options.lean rules the dense matrices out. A
chain then holds under 200 reals a parameter, from 200 parameters up, and a step takes time in
proportion to their number. hmala_sample keeps every draw as well. If that is too much, call
hmala_step yourself.

FIRMWARE

options.max_calls is a hard cap on the model calls in any one hmala_step, and the chain stays exact.
Warm-up then has only options.warmup times that many, so lengthen it for a hard model or to explore.
hmala_moments keeps means, covariances and their errors in constant memory. examples/firmware.c puts
these together. A tight cap can slow a chain greatly on a curved ridge, and its running error is
then too small. That often raises CURVATURE, but compare with an uncapped run while you develop.

With no cap, a step on an easy target calls the model once or twice. On a hard one it makes a few
hundred calls. Let G be 1 for a model with a gradient, and else dim + 1. Unless you ask for local
curvature, no step after warm-up can make more than

    27 + moves (G (47 + 69 legs) + legs / 3)

calls, with moves and legs as in hmala_tuning. A step of warm-up stops at 1,608 G calls, or 6,432 if
exploring and that is more, and then finishes the move or measurement that it is in.

SWITCHES

Define these before including the header. HMALA_FLOAT must be alike in every file, or they will not
link. The linker can drop any function that you do not call, such as hmala_evidence. The last three
switches drop what hmala_step itself could reach, and those options are then refused.

    HMALA_FLOAT       hmala_real is float, in the callback too. No step uses double. Keep the log
                      density below about 1e5 in size, and each mean below about 1e5 sds.
    HMALA_STATIC      every function is static, so each file may have its own implementation
    HMALA_NO_STDIO    leaves out the text output
    HMALA_NO_SIMD     plain C in place of the vector code that GCC and Clang get
    HMALA_NO_EXPLORE  leaves out options.explore
    HMALA_NO_LEAN     leaves out what serves many parameters: lean chains, low-rank fits, families
    HMALA_NO_LOCAL    leaves local curvature out of hmala_step. hmala_step_hmala remains.

-ffast-math stops the build of the implementation, which must be able to see a NaN. Other files may
use it. libm must have C99's exp, expm1, log, log1p, sqrt, fabs, floor, ldexp, ilogb and nextafter,
in float too for HMALA_FLOAT. Summaries also need erfc, log10, pow, sin, cos, atan2, fmin and fmax.
avr-libc lacks several, so there you must declare and supply them.

CONVENTIONS

The object acted on comes first, then outputs, then inputs, then memory and its size. All memory is
the caller's, at any alignment, and has a size query. What can fail returns an hmala_status, and
leaves any chain usable. Separate chains may run on separate threads. A seed gives the same draws
within one build, but not across compilers, switches or releases. Names with hmala__ or HMALA__ are
private.

THE PAPER'S STEP

T. House, "Hessian corrections to the Metropolis Adjusted Langevin Algorithm" (arXiv:1507.06336). At
x, with gradient v and Hessian H of the log density, HMALA proposes N(x + m, S), where

    m = (delta / 2) phi1(H delta / 2) v,    S = delta phi1(H delta),    phi1(A) = (e^A - I) / A.

phi1 is computed without inverting H: by Pade approximation, or on a lean chain by the Lanczos
method. MALA is the case H = 0, and the random walk has v = 0 too. The chain is exact for any v and
H that are fixed functions of x, so an approximate derivative costs only efficiency. Finite
differences supply those that the model lacks. hmala_step_hmala, hmala_step_mala and hmala_step_rw
are those steps as published, and you must choose delta.

THE DEFAULT SAMPLER

hmala_step and hmala_sample grew from the paper's step, but seldom take it. Warm-up fits a Gaussian
to the posterior, and the chain moves in coordinates in which that fit is standard. The paper's
proposal then needs a v and an H, and there are three places to get them. Each is a "curvature":

    curvature  v      H      what the move then is
    fitted     fit    fit    an autoregressive or independent proposal, given a Student t's tails
    frozen     model  fit    a leapfrog step, and several join up as in Hamiltonian Monte Carlo
    local      model  model  the paper's step

Warm-up keeps the best for its cost in model calls. That is nearly always fitted or frozen, since a
Hessian at every point seldom repays its dim^3 work. So the library's speed comes from the fit, and
is no evidence for the paper's step, which bench/README.md measures by itself.

A step repeats its move until the draw is fairly independent of the last. It adds a few moves with
very heavy tails, called guards, and a few that redraw one parameter widely, called probes. Every
move is accepted or rejected by Metropolis-Hastings, and after warm-up nothing adapts. Warm-up does
more work on a harder target, and none once an easy one has settled, so its length seldom needs
changing.

CONTENTS

The declarations come next, and say what each function needs, gives and refuses. The
implementation's sections follow. Each has one job, and calls only those above it. Search for
"====". To audit the draws, read 7 to 10 and 12 to 14: the later ones choose among exact kernels.

    1 configuration        7 the fit                13 Metropolis-Hastings  19 chains
    2 random numbers       8 families               14 moves                20 diagnostics
    3 dense kernels        9 the target             15 the search           21 evidence
    4 matrix functions    10 differences            16 finding families     22 checkpoints
    5 Gaussian proposals  11 checking derivatives   17 tuning a kernel      23 text
    6 checking arguments  12 mixtures of fits       18 warm-up              24 the one call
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
#define hmala_chain_mode hmala_chain_mode_float
#define hmala_chain_set_tuning hmala_chain_set_tuning_float
#define hmala_chain_size hmala_chain_size_float
#define hmala_chain_stats hmala_chain_stats_float
#define hmala_check_derivatives hmala_check_derivatives_float
#define hmala_cholesky hmala_cholesky_float
#define hmala_evidence hmala_evidence_float
#define hmala_explain hmala_explain_float
#define hmala_expm hmala_expm_float
#define hmala_gaussian_draw hmala_gaussian_draw_float
#define hmala_gaussian_log_density hmala_gaussian_log_density_float
#define hmala_krylov_work_size hmala_krylov_work_size_float
#define hmala_lu hmala_lu_float
#define hmala_lu_solve hmala_lu_solve_float
#define hmala_moments_add hmala_moments_add_float
#define hmala_moments_error hmala_moments_error_float
#define hmala_moments_get hmala_moments_get_float
#define hmala_moments_init hmala_moments_init_float
#define hmala_moments_size hmala_moments_size_float
#define hmala_phi1 hmala_phi1_float
#define hmala_phi1_krylov hmala_phi1_krylov_float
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
    HMALA_ERROR_WRITE,
    HMALA_ERROR_LEAN,
    HMALA_ERROR_NOT_CONVERGED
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

/* Sets product to the Hessian of the log density at x, times vector. Only hmala_step_hmala on a
 * lean chain needs it, and each use counts as a model call. */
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
 * and no term vanishes. The memory and the refusals are those of hmala_chain_init, and a lean
 * chain's memory will do unless the model has a whole Hessian. model.hessian_product is checked
 * too. Beyond 512 parameters the entries are tested in groups, which is quick but in float can miss
 * a fault. */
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

/* The smallest max_calls is 8 for a model with a gradient, and 2 dim + 8 for one without. A lean
 * chain cannot have local curvature. It cannot explore, nor can a model of over 64 parameters: they
 * then sample as usual, and warn. */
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
    HMALA_WARNING_CURVATURE = 32,  /* paths diverged, or a funnel's neck is out of reach */
    HMALA_WARNING_ROUNDING = 64,   /* the precision is too low for this density */
    HMALA_WARNING_CANCELLED = 128, /* on_draw ended the run */
    HMALA_WARNING_GRADIENT = 256,  /* a declared derivative is wrong or not finite */
    HMALA_WARNING_SIGN = 512,      /* the log density looks negated */
    HMALA_WARNING_MODES = 1024,    /* mass was seen that the draws miss */
    HMALA_WARNING_TAILS = 2048,    /* an sd or a tail rests on a few excursions */
    HMALA_WARNING_EXPLORE = 4096,  /* exploring met one of its limits */
    HMALA_WARNING_WARMUP = 8192    /* warm-up was too short to finish */
} hmala_warning;

/* One warning in plain words, with what to try. Pass one bit at a time. Never NULL. */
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
 * Beside the chains' own warnings, it raises these:
 *
 * - RHAT, if an R-hat is above 1.01. Beyond 10 parameters the limit rises to allow for chance.
 * - ESS, if a bulk or tail ESS is below target_ess, or below 100 for each of up to four chains. One
 *   parameter in each hundred may miss the second limit, by up to a factor of 4.
 * - TAILS, if far excursions give an sd a relative error above 6%. A bounded parameter is excused
 * if the log of its distance from the nearer bound is well behaved.
 * - SIGN, if draws pile against a bound of a box, and across the box the log density is a valley.
 *   Looking takes up to 128 model calls, which no chain counts.
 * - GRADIENT, if the declared gradient is plainly wrong at one of three draws. That takes about 15
 *   calls, which the first chain counts. */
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

/* Bytes for a chain. The macro is a constant expression for static buffers, and covers any options
 * but lean and explore. The function allows for those too, and gives 0 if the size is too large. */
#define HMALA_CHAIN_SIZE(dim)                                                                      \
    ((dim) > HMALA_MAX_DIM                                                                         \
         ? HMALA__LEAN_SIZE(dim)                                                                   \
         : HMALA__DENSE_SIZE(dim) + ((dim) > HMALA__SMALL_DIM) * HMALA__LARGE_SIZE(dim))
HMALA__API size_t hmala_chain_size(const hmala_model *model, const hmala_options *options);

/* Parts of that size, which the section "Chains" lays out. They are private. */
#define HMALA__SMALL_DIM 64 /* a larger model begins with a low-rank fit */
#define HMALA__FIXED_SIZE (312 + 30 * sizeof(void *) + sizeof(hmala_real) * (62 + HMALA__WIDEST))
#define HMALA__DENSE_SIZE(n)                                                                       \
    (HMALA__FIXED_SIZE + HMALA__FAMILIES_SIZE(n) + 6 * HMALA__MATRIX_SIZE(n) +                     \
     (size_t)(n) * (8 + sizeof(hmala_real) * (8 * (size_t)(n) + 19)))
#define HMALA__TINY_DIM 4 /* a larger model has room for families */
#define HMALA__FAMILIES_SIZE(n)                                                                    \
    (((n) > HMALA__TINY_DIM) * (608 + 12 * sizeof(hmala_real) * (size_t)(n)))
#define HMALA__PAIRS_REALS(n) (104 * (size_t)(n) + 1024)
#define HMALA__LARGE_SIZE(n) (256 + sizeof(hmala_real) * (29 * (size_t)(n) + HMALA__PAIRS_REALS(n)))
#define HMALA__LEAN_WORK(n) (12 * (size_t)(n) + 3264)
#define HMALA__LEAN_SIZE(n)                                                                        \
    (HMALA__FIXED_SIZE + HMALA__FAMILIES_SIZE(n) + HMALA__LARGE_SIZE(n) + 8 * (size_t)(n) +        \
     sizeof(hmala_real) * (16 * (size_t)(n) + HMALA__LEAN_WORK(n)))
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

/* Takes in changed data: call it whenever the callback would no longer give the same values. The
 * chain keeps its position and fit, and the next warmup calls of hmala_step tune it again. After a
 * small change that takes one short window of draws, and the rest of those calls do nothing. If the
 * posterior has jumped, they search afresh, so allow 50 or more, and more under a tight max_calls.
 *
 * It calls the model once. If the position is now impossible it tries others, with up to 200 calls
 * or max_calls. If none will do it gives HMALA_ERROR_START_ZERO_DENSITY or _BAD_DENSITY, and the
 * chain stays where it was and warns: put the data back and refresh, or make a new chain. */
HMALA__API hmala_status hmala_chain_refresh(hmala_chain *chain, int warmup);

/* The modes that a chain moves between: 1, unless options.explore found more. hmala_chain_mode
 * gives one's centre x, and its share of the chain's draws so far. Either may be NULL. Rank 0 has
 * the largest share, and the last may have none. Gives HMALA_ERROR_TOO_SHORT until warm-up is over.
 */
HMALA__API int hmala_chain_mode_count(const hmala_chain *chain);
HMALA__API hmala_status hmala_chain_mode(const hmala_chain *chain, hmala_real *x, hmala_real *share,
                                         int rank);

/* The log of the integral of exp(log_density) over the bounds, and its standard error, which may be
 * NULL. That is the log evidence for a model only if the log density is a proper, normalised prior
 * plus a normalised likelihood, with every constant kept. Fixed parameters are not integrated over.
 *
 * The chain must have finished warm-up. It takes about this many further draws, at least 100, with
 * 2 to 8 more model calls for each, and stores none. That is all in this one call, whatever
 * max_calls is. Firmware may average short estimates instead. The result is as sound as the chain:
 * heed its warnings, and set options.explore if there may be several modes. Gives
 * HMALA_ERROR_TOO_SHORT in warm-up or for too few draws. It gives that too, with an infinite error,
 * if the fit is so poor that these draws cannot tell, as it may be for hundreds of parameters. */
HMALA__API hmala_status hmala_evidence(hmala_chain *chain, hmala_real *log_evidence,
                                       hmala_real *error, int draws);

/* ==== Tuning and checkpoints ================================================================= */

/* What warm-up chose. The fit is in unconstrained coordinates, so it suits only the same bounds. It
 * leaves out any fixed parameters, and so does dim. A tuning holds one mode: a chain that explores
 * gives its heaviest, and a chain that is given one stops moving between modes. Nor does it hold a
 * hierarchy's families: it then has a fit for their typical scales, and more moves, and mixes
 * worse. A checkpoint holds both. */
typedef struct hmala_tuning {
    int dim;
    hmala_curvature curvature;
    int moves;          /* in one step, from 1 to 64 */
    hmala_real delta;   /* in whitened coordinates, where 16 or more stands for infinity */
    hmala_real legs;    /* mean leapfrog steps in a frozen move: 1 to 64, or 512 if dim > 64 */
    hmala_real freedom; /* of the Student t in a fitted move, from 2 to 10000 */
    const hmala_real *center; /* the fit's mean */
    const hmala_real *factor; /* and the lower Cholesky factor of its covariance */
} hmala_tuning;

/* Reads the tuning so far. center and factor point into the chain, so copy those arrays before you
 * make another chain in the same memory. To go on with new data, hmala_chain_refresh is simpler. A
 * low-rank fit is first written out as a factor, in time dim^3. A lean chain has no room for that,
 * and here and below gives HMALA_ERROR_LEAN. */
HMALA__API hmala_status hmala_chain_get_tuning(const hmala_chain *chain, hmala_tuning *tuning);

/* Copies a tuning into the chain, and ends its warm-up. There is then no climb, so start the chain
 * at a draw from the one that was tuned. */
HMALA__API hmala_status hmala_chain_set_tuning(hmala_chain *chain, const hmala_tuning *tuning);

/* A chain loaded from a checkpoint goes on bit for bit as the saved one would, in the same build.
 * Load into a chain that was initialised for the same model, from any start. The saved options
 * replace its own, but for a max_calls that it has set. It must be lean just if the saved one was,
 * and set explore if that did. Only its dimension, bounds and precision can be checked, so if the
 * data have changed, refresh it. A refusal leaves the chain as it was. size may be more than is
 * needed, and a chain's checkpoints are all of one size.
 *
 * Every later release opens them. One from release 1.0 keeps its position, generator, counts and
 * fit, and any warm-up that it had left goes on by today's method. */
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
 * position, the chain stays and the status says why: take a smaller delta or another step.
 *
 * On a lean chain, HMALA's step takes some hundreds of products with the Hessian instead, and more
 * for a larger delta. It is exact to the tolerance of the Lanczos method, which is 1e-8, or 1e-5 in
 * float. One that does not converge counts as HMALA_REJECTED_NO_PROPOSAL. */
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

/* product = A vector, for a symmetric A. The two arrays are distinct, and product comes zeroed. The
 * same vector must always give the same product. To give up, put a NaN in it. */
typedef void hmala_operator_fn(hmala_real *product, const hmala_real *vector, void *user);

/* out = phi1(A) vector by the Lanczos method, from products alone. A may be singular or indefinite,
 * and out may be vector. The work memory is about 100 n reals. Expect up to about 6 sqrt(norm of A)
 * products, or twice that on a long run, and a relative error of epsilon times that norm. A run
 * that needs over 4 n or 1024 steps, or whose result rounding would swamp, or an A that is plainly
 * not symmetric, gives HMALA_ERROR_NOT_CONVERGED. A product that is not finite gives
 * HMALA_ERROR_NOT_FINITE. Failure leaves out unchanged. */
HMALA__API size_t hmala_krylov_work_size(int n);
HMALA__API hmala_status hmala_phi1_krylov(hmala_real *out, hmala_operator_fn *apply, void *user,
                                          const hmala_real *vector, int n, void *work,
                                          size_t work_size);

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

/* ==== 1. Configuration ======================================================================== */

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
#define HMALA__HALF_LOG_TAU HMALA__R(0.91893853320467274) /* log(2 pi) / 2 */
#define HMALA__ALIGN (HMALA__WIDEST * sizeof(hmala_real))

/* The switches are constants in plain conditions, so that every build checks all of the code, and
 * the compiler drops what cannot run. */
#ifdef HMALA_NO_LEAN
enum { hmala__with_lean = 0 };
#else
enum { hmala__with_lean = 1 };
#endif
#ifdef HMALA_NO_LOCAL
enum { hmala__with_local = 0 };
#else
enum { hmala__with_local = 1 };
#endif
#ifdef HMALA_NO_EXPLORE
enum { hmala__with_explore = 0 };
#else
enum { hmala__with_explore = 1 };
#endif

#ifdef __OPTIMIZE_SIZE__ /* as under -Os, when loops that are only for speed are left out */
enum { hmala__for_speed = 0 };
#else
enum { hmala__for_speed = 1 };
#endif

static hmala_real hmala__abs(hmala_real x) { return HMALA__MATH(fabs)(x); }
static hmala_real hmala__sqrt(hmala_real x) { return HMALA__MATH(sqrt)(x); }
static hmala_real hmala__exp(hmala_real x) { return HMALA__MATH(exp)(x); }
static hmala_real hmala__expm1(hmala_real x) { return HMALA__MATH(expm1)(x); }
static hmala_real hmala__log(hmala_real x) { return HMALA__MATH(log)(x); }
static hmala_real hmala__square(hmala_real x) { return x * x; }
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
static size_t hmala__as_size(uint64_t bytes) { return (size_t)bytes == bytes ? (size_t)bytes : 0; }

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
    case HMALA_ERROR_CHECKPOINT_MODEL:
        return "the checkpoint has another dimension, bounds or layout";
    case HMALA_ERROR_NAME: return "a parameter name is repeated, or unfit for Stan CSV";
    case HMALA_ERROR_WRITE: return "the file could not be written";
    case HMALA_ERROR_LEAN: return "a lean chain has no dense factor to read or set";
    case HMALA_ERROR_NOT_CONVERGED: return "the Lanczos iteration did not converge";
    }
    return "unknown status";
}

/* ==== 2. Random numbers ======================================================================= */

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
    for (int word = 0; word < 4; word++)
        for (uint64_t bit = 1; bit != 0; bit <<= 1) {
            if (polynomial[word] & bit)
                for (int i = 0; i < 4; i++) sum.state[i] ^= rng->state[i];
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

/* The layer, the sign and the size come from separate bits. Returns whether the draw is inside its
 * layer's core, as 97 in 100 are. */
static inline int hmala__normal_core(hmala_real *draw, uint64_t bits) {
    static const hmala_real signs[2] = {1, -1};
    const size_t layer = (size_t)(bits & 127);
    const hmala_real size = hmala__unit(bits) * hmala__edges[layer];
    *draw = signs[bits >> 7 & 1] * size;
    return size < hmala__edges[layer + 1];
}

/* The draw that begins with these bits. */
static hmala_real hmala__normal_from(hmala_rng *rng, uint64_t bits) {
    hmala_real draw = 0;
    for (; !hmala__normal_core(&draw, bits); bits = hmala__next(rng)) {
        const hmala_real size = hmala__normal_fringe(rng, (size_t)(bits & 127), hmala__abs(draw));
        if (size >= 0) return draw < 0 ? -size : size;
    }
    return draw;
}

hmala_real hmala_rng_normal(hmala_rng *rng) { return hmala__normal_from(rng, hmala__next(rng)); }

/* The first loop works on a copy of the generator, which can stay in registers. */
static void hmala__normals(hmala_rng *rng, hmala_real *out, size_t count) {
    size_t i = 0;
    for (; hmala__for_speed && i < count; i++) {
        hmala_rng own = *rng;
        uint64_t bits = hmala__next(&own);
        while (i + 1 < count && hmala__normal_core(out + i, bits)) i++, bits = hmala__next(&own);
        *rng = own;
        out[i] = hmala__normal_from(rng, bits);
    }
    for (; i < count; i++) out[i] = hmala_rng_normal(rng);
}

/* One of 0 to count - 1. The bias is under count / 2^32. */
static size_t hmala__index(hmala_rng *rng, size_t count) {
    return (size_t)((hmala__next(rng) >> 32) * count >> 32);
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

/* ==== 3. Dense kernels ======================================================================== */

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

enum { hmala__unrolled = hmala__for_speed || hmala__lanes > 1 };

static inline hmala__vector hmala__load(const hmala_real *from) {
    hmala__vector value;
    memcpy(&value, from, sizeof value);
    return value;
}

static inline void hmala__store(hmala_real *to, hmala__vector value) {
    memcpy(to, &value, sizeof value);
}

static inline hmala_real hmala__dot(const hmala_real *a, const hmala_real *b, size_t count) {
    const size_t whole = hmala__unrolled ? count - count % (2 * (size_t)hmala__lanes) : 0;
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

/* v = gain v. */
static inline void hmala__scale(hmala_real *v, hmala_real gain, size_t count) {
    const size_t whole = count - count % hmala__lanes;
    for (size_t i = 0; i < whole; i += hmala__lanes) hmala__store(v + i, gain * hmala__load(v + i));
    for (size_t i = whole; i < count; i++) v[i] *= gain;
}

/* out = offset + a b, entry by entry. A NULL offset is zero. out may be any of the inputs. */
static inline void hmala__multiply(hmala_real *out, const hmala_real *offset, const hmala_real *a,
                                   const hmala_real *b, size_t count) {
    const size_t whole = count - count % hmala__lanes;
    for (size_t i = 0; i < whole; i += hmala__lanes) {
        const hmala__vector product = hmala__load(a + i) * hmala__load(b + i);
        hmala__store(out + i, offset ? hmala__load(offset + i) + product : product);
    }
    for (size_t i = whole; i < count; i++) out[i] = (offset ? offset[i] : 0) + a[i] * b[i];
}

/* The first half of a leapfrog step, in one pass: p += kick gradient, and to = from + drift p. */
static inline void hmala__kick_and_drift(hmala_real *to, hmala_real *p, hmala_real kick,
                                         const hmala_real *gradient, hmala_real drift,
                                         const hmala_real *from, size_t count) {
    const size_t whole = count - count % hmala__lanes;
    for (size_t i = 0; i < whole; i += hmala__lanes) {
        const hmala__vector kicked = hmala__load(p + i) + kick * hmala__load(gradient + i);
        hmala__store(p + i, kicked);
        hmala__store(to + i, hmala__load(from + i) + drift * kicked);
    }
    for (size_t i = whole; i < count; i++) to[i] = from[i] + drift * (p[i] += kick * gradient[i]);
}

/* The second half: p += kick gradient. Returns p^T p. */
static inline hmala_real hmala__kick(hmala_real *p, hmala_real kick, const hmala_real *gradient,
                                     size_t count) {
    hmala__combine(p, 1, p, kick, gradient, count);
    return hmala__dot(p, p, count);
}

/* 0 x is 0 for a finite x, and NaN for any other. */
static int hmala__all_finite(const hmala_real *values, size_t count) {
    const size_t block = 4 * (size_t)hmala__lanes;
    const size_t whole = hmala__unrolled ? count - count % block : 0;
    hmala__vector sums = {0};
    hmala_real lane[hmala__lanes], sum = 0;
    for (const hmala_real *at = values; at < values + whole; at += block)
        sums += (hmala__load(at) * 0 + hmala__load(at + hmala__lanes) * 0) +
                (hmala__load(at + block / 2) * 0 + hmala__load(at + block - hmala__lanes) * 0);
    hmala__store(lane, sums);
    for (size_t k = 0; k < hmala__lanes; k++) sum += lane[k];
    for (size_t i = whole; i < count; i++) sum += values[i] * 0;
    return sum == 0;
}

static void hmala__identity(hmala_real *a, size_t n) {
    hmala__zero(a, n * n);
    for (size_t i = 0; i < n; i++) a[i * n + i] = 1;
}

/* Adds weight v v^T to the lower triangle of a. */
static void hmala__add_outer(hmala_real *a, hmala_real weight, const hmala_real *v, size_t n) {
    for (size_t i = 0; i < n; i++) hmala__combine(a + i * n, 1, a + i * n, weight * v[i], v, i + 1);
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
    for (; hmala__unrolled && j + 2 * (size_t)hmala__lanes <= n; j += 2 * (size_t)hmala__lanes) {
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

/* ==== 4. Matrix functions ===================================================================== */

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
    return hmala__as_size(HMALA__ALIGN + (6 * rows * stride + order) * sizeof(hmala_real));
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

/* The largest absolute value, which passes over any NaN. */
static hmala_real hmala__largest(const hmala_real *values, size_t count) {
    hmala_real largest = 0;
    for (size_t i = 0; i < count; i++) largest = hmala__at_least(hmala__abs(values[i]), largest);
    return largest;
}

/* Is told of each rotation, in order. Row i becomes cosine row[i] - sine row[i + 1], and row i + 1
 * becomes sine row[i] + cosine row[i + 1]. */
typedef void hmala__rotation_fn(void *context, size_t i, hmala_real cosine, hmala_real sine);

/* One implicit QL step with Wilkinson's shift, on the block from top to bottom. The shift decides
 * the first rotation. That leaves a bulge outside the band, which the others chase off the top. */
static void hmala__ql_step(hmala_real *diagonal, hmala_real *beside, size_t top, size_t bottom,
                           hmala__rotation_fn *rotate, void *context) {
    const hmala_real tangent = hmala__jacobi_tangent(diagonal[top], beside[top], diagonal[top + 1]);
    hmala_real pivot = diagonal[bottom] - (diagonal[top] - tangent * beside[top]);
    hmala_real bulge = beside[bottom - 1];
    for (size_t i = bottom; i-- > top;) {
        const hmala_real square = pivot * pivot + bulge * bulge;
        hmala_real cosine = 1, sine = 0;
        if (square >= HMALA__TINY) {
            const hmala_real length = hmala__sqrt(square);
            cosine = pivot / length, sine = bulge / length;
            if (i + 1 < bottom) beside[i + 1] = length;
        }
        const hmala_real mixed = (diagonal[i] - diagonal[i + 1]) * sine + 2 * cosine * beside[i];
        diagonal[i] -= sine * mixed;
        diagonal[i + 1] += sine * mixed;
        pivot = beside[i] = cosine * mixed - beside[i];
        if (i > top) bulge = sine * beside[i - 1], beside[i - 1] *= cosine;
        rotate(context, i, cosine, sine);
    }
}

/* Replaces the diagonal of a symmetric tridiagonal matrix by its eigenvalues. beside[i] joins rows
 * i and i + 1, and is overwritten. The caller scales the matrix to a norm near 1, so no square can
 * overflow, and what underflows is negligible. The rotations take the rows of the identity to the
 * eigenvectors. Returns whether it converged (Golub and Van Loan, section 8.3). */
static int hmala__eigen_tridiagonal(hmala_real *diagonal, hmala_real *beside, size_t n,
                                    hmala__rotation_fn *rotate, void *context) {
    size_t steps_left = 30 * n; /* an eigenvalue takes about two */
    for (size_t top = 0; top + 1 < n;) {
        size_t bottom = top;
        for (; bottom + 1 < n; bottom++) {
            const hmala_real size = hmala__abs(diagonal[bottom]) + hmala__abs(diagonal[bottom + 1]);
            if (hmala__abs(beside[bottom]) <= HMALA__EPSILON / 2 * (size + HMALA__EPSILON)) break;
        }
        if (bottom == top)
            top++;
        else if (steps_left-- == 0)
            return 0;
        else
            hmala__ql_step(diagonal, beside, top, bottom, rotate, context);
    }
    return 1;
}

/* Householder's reflection I - u u^T, applied on both sides of a's lower triangle, clears row i up
 * to the entry beside the diagonal, which is returned. u is left in the place of that row. With
 * p = A u - (u^T A u / 2) u, the rows above become A - u p^T - p u^T. */
static hmala_real hmala__reflect(hmala_real *a, hmala_real *p, size_t i, size_t n) {
    hmala_real *u = a + i * n;
    const hmala_real square = hmala__dot(u, u, i);
    if (square < HMALA__TINY / HMALA__EPSILON) return 0; /* so small a u reflects nothing */
    const hmala_real length = u[i - 1] < 0 ? -hmala__sqrt(square) : hmala__sqrt(square);
    u[i - 1] += length;
    hmala__combine(u, 1 / hmala__sqrt(length * u[i - 1]), u, 0, u, i);
    for (size_t j = 0; j < i; j++) {
        p[j] = hmala__dot(a + j * n, u, j + 1);
        hmala__combine(p, 1, p, u[j], a + j * n, j);
    }
    hmala__combine(p, 1, p, -hmala__dot(u, p, i) / 2, u, i);
    for (size_t j = 0; j < i; j++) {
        hmala__combine(a + j * n, 1, a + j * n, -u[j], p, j + 1);
        hmala__combine(a + j * n, 1, a + j * n, -p[j], u, j + 1);
    }
    return -length;
}

typedef struct hmala__rows {
    hmala_real *a, *spare;
    size_t n;
} hmala__rows;

static void hmala__rotate_rows(void *context, size_t i, hmala_real cosine, hmala_real sine) {
    const hmala__rows *rows = (const hmala__rows *)context;
    hmala_real *upper = rows->a + i * rows->n, *lower = upper + rows->n;
    hmala__copy(rows->spare, upper, rows->n);
    hmala__combine(upper, cosine, upper, -sine, lower, rows->n);
    hmala__combine(lower, sine, rows->spare, cosine, lower, rows->n);
}

/* Replaces the rows of an unpadded symmetric matrix by orthonormal eigenvectors, and fills values
 * to match, in no order. Their error is about epsilon times the largest. scratch is 2 n reals.
 * Returns 0 if an entry or an eigenvalue is not finite, or if the iteration does not converge. */
static int hmala__eigen(hmala_real *a, hmala_real *values, hmala_real *scratch, size_t n) {
    hmala_real *beside = scratch;
    hmala__rows rows = {a, scratch + n, n};
    if (!hmala__all_finite(a, n * n)) return 0;
    const hmala_real scale = hmala__at_least(hmala__largest(a, n * n), HMALA__TINY);
    for (size_t i = 0; i < n * n; i++) a[i] /= scale;
    for (size_t i = n; i-- > 1;) beside[i - 1] = hmala__reflect(a, rows.spare, i, n);
    for (size_t i = 0; i < n; i++) { /* the product of the reflections grows from the top left */
        hmala_real *u = a + i * n;
        for (hmala_real *row = a; row < u; row += n) {
            hmala__combine(row, 1, row, -hmala__dot(row, u, i), u, i);
            row[i] = 0;
        }
        values[i] = u[i];
        hmala__zero(u, i);
        u[i] = 1;
    }
    if (!hmala__eigen_tridiagonal(values, beside, n, hmala__rotate_rows, &rows)) return 0;
    hmala__combine(values, scale, values, 0, values, n);
    return hmala__all_finite(values, n);
}

/* ---- Functions of an operator ---- */

/* From b, the Lanczos recurrence makes an orthonormal basis V in which H is a tridiagonal T. Then
 * f(H) b is near |b| V f(T) e1 (Saad 1992). That still holds once rounding has cost V its
 * orthogonality, at the price of more steps (Druskin, Greenbaum and Knizhnerman 1998). */
enum {
    hmala__lanczos_vectors = 100, /* the memory of a run, in vectors of n reals */
    hmala__lanczos_arrays = 6,    /* of which this many arrays have an entry for each step */
    hmala__lanczos_ring = 3,      /* and this many vectors serve in turn once the basis is full */
    hmala__lanczos_tape = 8,      /* and at least this many record rotations */
    hmala__lanczos_small = 80,    /* up to this n, V is kept orthogonal, so n steps are exact */
    hmala__lanczos_most = 1024,   /* steps, beyond which the work on T would dwarf the products */
    hmala__least_resolution = 16, /* epsilons of T's norm, in the scale on which f bends */
    hmala__lanczos_margin = 4     /* a run has ease if it needs only this fraction of its limit */
};

/* Products by differences are not quite those of a symmetric matrix. A run fails if the defect
 * passes the first share of the norm, and has ease only below the second. */
#define HMALA__MOST_DEFECT (HMALA__R(1.0) / 64)
#define HMALA__EASY_DEFECT (HMALA__R(1.0) / 1024)

typedef struct hmala__operator {
    hmala_operator_fn *apply;
    void *user;
} hmala__operator;

/* Each function is a power of time phi1(time H), which is positive for any H. */
typedef enum hmala__power { hmala__whole, hmala__root, hmala__inverse_root } hmala__power;

/* The latest of the rotations that diagonalise T, in a ring of (row, cosine, sine). */
typedef struct hmala__tape {
    hmala_real *begin, *end, *next;
    size_t count, wanted; /* rotations so far, and how many of them come before recording stops */
} hmala__tape;

typedef struct hmala__lanczos {
    size_t n;
    hmala_real *memory; /* hmala__lanczos_vectors times n reals */
    hmala_real tolerance;
    int strained;      /* whether any run so far has lacked ease */
    size_t first_test; /* the step at which a run first tests its error */
    /* The rest belongs to one run. */
    hmala__operator matrix;
    hmala__power power;
    hmala_real time, norm, defect; /* norm is T's largest entry */
    size_t steps, limit, kept;     /* kept is how many vectors of V have a place of their own */
    hmala_real *alpha, *beta;      /* T's diagonal, and the entries beside it */
    hmala_real *values, *beside;   /* a copy of T / norm, which becomes its eigenvalues */
    hmala_real *first, *last;      /* the end entries of T's eigenvectors */
    hmala_real *basis;
    hmala__tape tape;
} hmala__lanczos;

/* The Euclidean length, even where its square is out of range. */
static hmala_real hmala__length(const hmala_real *vector, size_t count) {
    hmala_real square = hmala__dot(vector, vector, count);
    if (square > HMALA__TINY / HMALA__EPSILON && square <= HMALA__HUGE) return hmala__sqrt(square);
    const hmala_real unit = hmala__at_least(hmala__largest(vector, count), HMALA__TINY);
    square = 0;
    for (size_t i = 0; i < count; i++) square += (vector[i] / unit) * (vector[i] / unit);
    return unit * hmala__sqrt(square);
}

/* The run's function at an eigenvalue of T / norm, or NaN if phi1 overflows there. */
static hmala_real hmala__lanczos_function(const hmala__lanczos *run, hmala_real value) {
    const hmala_real rate = value * run->norm, x = rate * run->time;
    const hmala_real whole = hmala__abs(x) < HMALA__EPSILON ? run->time : hmala__expm1(x) / rate;
    if (!hmala__finite(whole)) return (hmala_real)NAN;
    if (run->power == hmala__whole) return whole;
    return run->power == hmala__root ? hmala__sqrt(whole) : 1 / hmala__sqrt(whole);
}

/* The vectors' worth of memory that comes before V. */
static size_t hmala__lanczos_array_vectors(const hmala__lanczos *run) {
    return (hmala__lanczos_arrays * run->limit + run->n - 1) / run->n;
}

static hmala_real *hmala__lanczos_vector(const hmala__lanczos *run, size_t j) {
    const size_t place = j < run->kept ? j : run->kept + (j - run->kept) % hmala__lanczos_ring;
    return run->basis + place * run->n;
}

/* Makes row j of T and vector j + 1 of V. A beta of 0 means that V spans an invariant space, so the
 * run is exact. Returns whether the product was finite. */
static int hmala__lanczos_step(hmala__lanczos *run, size_t j) {
    const size_t n = run->n;
    const hmala_real *vector = hmala__lanczos_vector(run, j);
    const hmala_real *before = j > 0 ? hmala__lanczos_vector(run, j - 1) : NULL;
    hmala_real *next = hmala__lanczos_vector(run, j + 1);
    hmala__zero(next, n);
    run->matrix.apply(next, vector, run->matrix.user);
    if (before) hmala__combine(next, 1, next, -run->beta[j - 1], before, n);
    const hmala_real alpha = hmala__dot(next, vector, n);
    hmala__combine(next, 1, next, -alpha, vector, n);
    if (before) run->defect = hmala__at_least(hmala__abs(hmala__dot(next, before, n)), run->defect);
    for (size_t k = 0; n <= hmala__lanczos_small && k <= j; k++)
        hmala__combine(next, 1, next, -hmala__dot(next, run->basis + k * n, n), run->basis + k * n,
                       n);
    const hmala_real beta = hmala__length(next, n);
    if (!hmala__finite(alpha) || !hmala__finite(beta)) return 0;
    run->norm = hmala__at_least(hmala__at_least(hmala__abs(alpha), beta), run->norm);
    const int spanned =
        beta <= HMALA__EPSILON * hmala__abs(alpha) + HMALA__TINY ||
        (n <= hmala__lanczos_small && (j + 1 == n || beta <= HMALA__EPSILON * run->norm));
    run->alpha[j] = alpha;
    run->beta[j] = spanned ? 0 : beta;
    if (!spanned) hmala__combine(next, 1 / beta, next, 0, next, n);
    return 1;
}

static void hmala__rotate_pair(hmala_real *pair, hmala_real cosine, hmala_real sine) {
    const hmala_real upper = pair[0], lower = pair[1];
    pair[0] = cosine * upper - sine * lower;
    pair[1] = sine * upper + cosine * lower;
}

static void hmala__record_rotation(void *context, size_t i, hmala_real cosine, hmala_real sine) {
    hmala__tape *tape = &((hmala__lanczos *)context)->tape;
    if (tape->count == tape->wanted) return;
    if (tape->next == tape->end) tape->next = tape->begin;
    hmala_real *entry = hmala__take(&tape->next, 3);
    entry[0] = (hmala_real)(int)i, entry[1] = cosine, entry[2] = sine;
    tape->count++;
}

static void hmala__rotate_ends(void *context, size_t i, hmala_real cosine, hmala_real sine) {
    const hmala__lanczos *run = (const hmala__lanczos *)context;
    hmala__rotate_pair(run->first + i, cosine, sine);
    hmala__rotate_pair(run->last + i, cosine, sine);
    hmala__record_rotation(context, i, cosine, sine);
}

/* Finds T's eigenvalues. The tape takes all the memory past the given number of vectors. */
static int hmala__lanczos_eigen(hmala__lanczos *run, hmala__rotation_fn *rotate, size_t vectors,
                                size_t wanted) {
    hmala__tape *tape = &run->tape;
    tape->next = tape->begin = run->basis + vectors * run->n;
    const size_t room = hmala__lanczos_vectors * run->n - (size_t)(tape->begin - run->memory);
    tape->end = tape->begin + room / 3 * 3;
    tape->count = 0;
    tape->wanted = wanted;
    for (size_t j = 0; j < run->steps; j++) {
        run->values[j] = run->alpha[j] / run->norm;
        run->beside[j] = run->beta[j] / run->norm;
    }
    return hmala__eigen_tridiagonal(run->values, run->beside, run->steps, rotate, run);
}

/* Returns the error over what is allowed, or NaN on overflow, and leaves f(T) e1 in first, in the
 * basis of T's eigenvectors. With v the next vector of V, the error is exactly g(H) v, where
 *
 *     g(t) = beta sum over j of first[j] last[j] (f(values[j]) - f(t)) / (values[j] - t).
 *
 * f bends most at the top of the spectrum, so g is taken just above it: by a quarter of the scale
 * 1 / time on which f bends near 0, or an eighth of the way to 0. Rounding in T moves f by about
 * epsilon over that gap, so no more is asked. If it swamps the gap, the error is infinite. */
static hmala_real hmala__lanczos_excess(hmala__lanczos *run) {
    const size_t m = run->steps, full = run->kept + hmala__lanczos_ring;
    hmala_real top = -HMALA__HUGE, error = 0;
    hmala__zero(run->first, m);
    hmala__zero(run->last, m);
    run->first[0] = run->last[m - 1] = 1;
    if (!hmala__lanczos_eigen(run, hmala__rotate_ends, m < full ? m + 1 : full, (size_t)-1))
        return (hmala_real)NAN;
    for (size_t j = 0; j < m; j++) top = hmala__at_least(run->values[j], top);
    const hmala_real bend = hmala__at_most(1 / (4 * run->time * run->norm), 1);
    const hmala_real gap = hmala__at_least(bend, -top / 8);
    const hmala_real resolution = hmala__at_least(top / 8, gap) / HMALA__EPSILON;
    if (resolution < (hmala_real)hmala__least_resolution) return HMALA__INFINITY;
    run->strained |= resolution < (hmala_real)(hmala__least_resolution * hmala__lanczos_margin);
    const hmala_real above = hmala__lanczos_function(run, top + gap);
    for (size_t j = 0; j < m; j++) {
        const hmala_real value = hmala__lanczos_function(run, run->values[j]);
        error += run->first[j] * run->last[j] * (value - above) / (run->values[j] - (top + gap));
        run->first[j] *= value;
    }
    const hmala_real size = hmala__length(run->first, m);
    const hmala_real rounding =
        hmala__at_most(HMALA__EPSILON / (8 * gap), hmala__sqrt(HMALA__EPSILON));
    if (!hmala__positive(size)) return (hmala_real)NAN;
    if (run->beta[m - 1] == 0) return 0;
    if (!hmala__finite(above)) return (hmala_real)NAN;
    return hmala__at_most(hmala__abs(error) / size * (run->beta[m - 1] / run->norm) /
                              (run->tolerance + rounding),
                          HMALA__HUGE);
}

/* A test costs steps^2, so they are few. Early ones suppose that the error will keep falling at its
 * mean rate so far. Past the point of ease, they come at fixed steps. */
static size_t hmala__next_test(const hmala__lanczos *run, hmala_real excess) {
    const size_t m = run->steps, ease = run->limit / hmala__lanczos_margin;
    const hmala_real fallen = -hmala__log(hmala__at_most(excess * run->tolerance, HMALA__R(0.5)));
    const hmala_real share = hmala__at_most(hmala__log(excess) / fallen, 1);
    const size_t next = m + 2 + (size_t)(share * (hmala_real)m);
    if (run->n <= hmala__lanczos_small) return next;
    if (m < ease) return next < ease ? next : ease;
    return m + ease / 2 < run->limit ? m + ease / 2 : run->limit;
}

/* Takes steps until the error is small enough. */
static hmala_status hmala__lanczos_converge(hmala__lanczos *run) {
    const int is_small = run->n <= hmala__lanczos_small;
    const size_t ease = is_small ? run->limit : run->limit / hmala__lanczos_margin;
    size_t test = run->first_test < ease ? run->first_test : ease;
    for (run->steps = 1; run->steps <= run->limit; run->steps++) {
        if (!hmala__lanczos_step(run, run->steps - 1)) return HMALA_ERROR_NOT_FINITE;
        if (run->steps < test && run->beta[run->steps - 1] > 0) continue;
        const hmala_real excess = hmala__lanczos_excess(run);
        const hmala_real defect = run->defect / (run->norm + 1 / run->time);
        if (defect > HMALA__MOST_DEFECT || excess > HMALA__HUGE) break;
        if (!hmala__finite(excess)) return HMALA_ERROR_OVERFLOW;
        run->strained |= defect > HMALA__EASY_DEFECT || run->steps > ease;
        if (excess <= 1) return HMALA_OK;
        test = hmala__next_test(run, excess);
    }
    return HMALA_ERROR_NOT_CONVERGED;
}

/* Takes first from the basis of T's eigenvectors to that of V, by undoing the rotations from last
 * to first. That needs no matrix of eigenvectors. What the tape could not hold is made again, and
 * the tape spreads over the end of V if that would otherwise take more than two goes. Returns how
 * many vectors of V are intact. */
static size_t hmala__lanczos_unwind(hmala__lanczos *run) {
    hmala__tape *tape = &run->tape;
    const size_t n = run->n, places = hmala__lanczos_vectors - hmala__lanczos_array_vectors(run);
    size_t intact = run->steps < run->kept ? run->steps : run->kept;
    for (int go = 0;; go++) {
        for (size_t held = (size_t)(tape->end - tape->begin) / 3; held > 0; held--) {
            if (tape->count-- == 0) return intact;
            tape->next = (tape->next == tape->begin ? tape->end : tape->next) - 3;
            hmala__rotate_pair(run->first + (int)tape->next[0], tape->next[1], -tape->next[2]);
        }
        const size_t needed = 3 * (tape->count / 2 + 1) / n + 1;
        if (go == 0 && intact + needed > places) intact = needed < places ? places - needed : 1;
        hmala__lanczos_eigen(run, hmala__record_rotation, intact, tape->count);
    }
}

static void hmala__lanczos_init(hmala__lanczos *run, size_t n, hmala_real tolerance,
                                hmala_real *memory) {
    const size_t most = 4 * n < hmala__lanczos_most ? 4 * n : (size_t)hmala__lanczos_most;
    run->n = n;
    run->memory = memory;
    run->tolerance = tolerance;
    run->strained = 0;
    run->steps = run->first_test = 4;
    run->limit = n <= hmala__lanczos_small ? n : most;
    run->alpha = hmala__take(&memory, run->limit);
    run->beta = hmala__take(&memory, run->limit);
    run->values = hmala__take(&memory, run->limit);
    run->beside = hmala__take(&memory, run->limit);
    run->first = hmala__take(&memory, run->limit);
    run->last = hmala__take(&memory, run->limit);
    run->basis = memory;
    run->kept = hmala__lanczos_vectors - hmala__lanczos_ring - hmala__lanczos_tape -
                hmala__lanczos_array_vectors(run);
}

/* out = (time phi1(time H))^power b. out may be b. The vectors of V that had no place of their own,
 * or lost it to the tape, are made again in a second pass. */
static hmala_status hmala__lanczos_apply(hmala__lanczos *run, hmala_real *out,
                                         hmala__operator matrix, hmala_real time,
                                         hmala__power power, const hmala_real *b) {
    const size_t n = run->n;
    const hmala_real length = hmala__length(b, n);
    if (!hmala__finite(length)) return HMALA_ERROR_OVERFLOW;
    if (length < HMALA__TINY) {
        hmala__zero(out, n);
        return HMALA_OK;
    }
    run->matrix = matrix, run->time = time, run->power = power;
    run->norm = HMALA__TINY, run->defect = 0;
    hmala__combine(run->basis, 1 / length, b, 0, b, n);
    const hmala_status status = hmala__lanczos_converge(run);
    if (status != HMALA_OK) return status;
    const size_t intact = hmala__lanczos_unwind(run);
    hmala__zero(out, n);
    for (size_t j = 0; j < run->steps; j++) {
        if (j >= intact && !hmala__lanczos_step(run, j - 1)) return HMALA_ERROR_NOT_FINITE;
        hmala__combine(out, 1, out, length * run->first[j], hmala__lanczos_vector(run, j), n);
    }
    return hmala__all_finite(out, n) ? HMALA_OK : HMALA_ERROR_OVERFLOW;
}

/* A run's memory, and a vector to hold the result until it is known to be good. */
size_t hmala_krylov_work_size(int n) {
    if (n < 1 || (uint64_t)n > HMALA_MAX_LEAN_DIM) return 0;
    return hmala__as_size(HMALA__ALIGN +
                          (uint64_t)n * (hmala__lanczos_vectors + 1) * sizeof(hmala_real));
}

hmala_status hmala_phi1_krylov(hmala_real *out, hmala_operator_fn *apply, void *user,
                               const hmala_real *vector, int n, void *work, size_t work_size) {
    const hmala__operator matrix = {apply, user};
    const size_t size = (size_t)n;
    hmala__lanczos run;
    if (!out || !apply || !vector) return HMALA_ERROR_NULL;
    hmala_status status = hmala__check_memory(work, work_size, hmala_krylov_work_size(n));
    if (status != HMALA_OK) return status;
    if (!hmala__all_finite(vector, size)) return HMALA_ERROR_NOT_FINITE;
    hmala_real *result = (hmala_real *)hmala__align(work);
    hmala__lanczos_init(&run, size, 16 * HMALA__EPSILON, result + size);
    status = hmala__lanczos_apply(&run, result, matrix, 1, hmala__whole, vector);
    if (status == HMALA_OK) hmala__copy(out, result, size);
    return status;
}

#undef HMALA__MOST_DEFECT
#undef HMALA__EASY_DEFECT

/* ==== 5. Gaussian proposals =================================================================== */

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
    const hmala_real constant = (hmala_real)n * HMALA__HALF_LOG_TAU;
    *log_density = hmala__at_least(hmala__gaussian_kernel(residual, factor, size) - constant,
                                   -HMALA__INFINITY);
    return HMALA_OK;
}

/* ---- The proposal without a matrix ---- */

/* With R the symmetric root of S, and a standard normal xi, the proposal is y = x + m(x) + R(x) xi.
 * Its Hastings ratio holds det R(x) / det R(y), which products cannot give. A second normal vector
 * eta cancels it, as in the exchange algorithm (Murray, Ghahramani and MacKay 2006). Let
 *
 *     a = R(x) xi        r = R(y)^-1 (x - y - m(y))        u = R(y) eta        w = R(x)^-1 u.
 *
 * The map from (x, xi, eta) to (y, r, w) is its own inverse. From xi to r it scales volume by
 * det R(x) / det R(y), and from eta to w by the reciprocal. So Metropolis-Hastings on the target
 * times the two normal laws has the log Hastings term (xi.xi - r.r + eta.eta - w.w) / 2.
 *
 * A run can fail, and whether it does depends on its vector. To reject on that keeps the step
 * reversible only if the move from (y, r, w) would be rejected too. The two moves share the runs
 * for m(x) and m(y), but where this one makes the four above, its reverse makes
 *
 *     R(y) r             R(x)^-1 a                         R(x) w              R(y)^-1 u.
 *
 * So the rule is that all ten must succeed, which reads the same from either end. The last four are
 * made only if one of the six lacked ease. Otherwise they are taken to succeed: the same operators
 * have just converged from normal vectors, which weigh every eigenvalue, in a quarter of the steps
 * allowed, and four times the steps give about the fourth power of the error. R and its inverse
 * have the same singularities, and so the same rate.
 *
 * Products by differences have a floor of noise. It does not hold up convergence, which is judged
 * on T alone, but the map is then its own inverse only to that noise. The defect of symmetry
 * measures it, and comes under the same rule. The step is exact to the larger of that noise and the
 * tolerance. Nothing is carried from one step to the next, so no verdict depends on the past. */
#ifdef HMALA_FLOAT
static const hmala_real hmala__krylov_tolerance = 1e-5f;
#else
static const hmala_real hmala__krylov_tolerance = 1e-8;
#endif

enum { hmala__krylov_vectors = hmala__lanczos_vectors + 4 }; /* a proposal's memory */

/* What the proposal needs of x or of y. */
typedef struct hmala__krylov_end {
    hmala__operator hessian;
    const hmala_real *gradient;
} hmala__krylov_end;

typedef struct hmala__krylov {
    hmala__lanczos run;
    hmala_real delta, xi_square;
    hmala_real *a, *r, *u, *w;
    size_t root_steps;   /* the length of the last run for R, which the next is likely to need */
    hmala_status status; /* the first failure, after which no run is made */
} hmala__krylov;

/* memory is hmala__krylov_vectors times n reals. */
static void hmala__krylov_init(hmala__krylov *krylov, hmala_real delta, size_t n,
                               hmala_real *memory) {
    krylov->a = hmala__take(&memory, n);
    krylov->r = hmala__take(&memory, n);
    krylov->u = hmala__take(&memory, n);
    krylov->w = hmala__take(&memory, n);
    hmala__lanczos_init(&krylov->run, n, hmala__krylov_tolerance, memory);
    krylov->delta = delta;
    krylov->root_steps = krylov->run.first_test;
    krylov->status = HMALA_OK;
}

/* out = m at the given end. Its function is smoother than R's, and takes about half the steps. */
static void hmala__krylov_shift(hmala__krylov *krylov, hmala_real *out,
                                const hmala__krylov_end *end) {
    if (krylov->status != HMALA_OK) return;
    krylov->run.first_test = krylov->root_steps / 2;
    krylov->status = hmala__lanczos_apply(&krylov->run, out, end->hessian, krylov->delta / 2,
                                          hmala__whole, end->gradient);
}

/* out = R b or R^-1 b at the given end. */
static void hmala__krylov_root(hmala__krylov *krylov, hmala_real *out, const hmala__krylov_end *end,
                               hmala__power power, const hmala_real *b) {
    if (krylov->status != HMALA_OK) return;
    krylov->run.first_test = krylov->root_steps;
    krylov->status = hmala__lanczos_apply(&krylov->run, out, end->hessian, krylov->delta, power, b);
    krylov->root_steps = krylov->run.steps;
}

/* Draws the jump y - x. */
static hmala_status hmala__krylov_draw(hmala__krylov *krylov, hmala_real *jump,
                                       const hmala__krylov_end *from, hmala_rng *rng) {
    const size_t n = krylov->run.n;
    hmala__normals(rng, krylov->a, n);
    krylov->xi_square = hmala__dot(krylov->a, krylov->a, n);
    hmala__krylov_root(krylov, krylov->a, from, hmala__root, krylov->a);
    hmala__krylov_shift(krylov, jump, from);
    if (krylov->status == HMALA_OK) hmala__combine(jump, 1, jump, 1, krylov->a, n);
    return krylov->status;
}

/* The log Hastings term of the jump just drawn. Any failure must be taken as a rejection. */
static hmala_status hmala__krylov_hastings(hmala__krylov *krylov, hmala_real *log_hastings,
                                           const hmala_real *jump, const hmala__krylov_end *from,
                                           const hmala__krylov_end *to, hmala_rng *rng) {
    const size_t n = krylov->run.n;
    hmala_real *a = krylov->a, *r = krylov->r, *u = krylov->u, *w = krylov->w;
    hmala__krylov_shift(krylov, r, to);
    if (krylov->status != HMALA_OK) return krylov->status;
    hmala__combine(r, -1, jump, -1, r, n);
    hmala__krylov_root(krylov, r, to, hmala__inverse_root, r);
    hmala__normals(rng, u, n);
    const hmala_real eta_square = hmala__dot(u, u, n);
    hmala__krylov_root(krylov, u, to, hmala__root, u);
    hmala__krylov_root(krylov, w, from, hmala__inverse_root, u);
    if (krylov->status != HMALA_OK) return krylov->status;
    *log_hastings =
        (krylov->xi_square - hmala__dot(r, r, n)) / 2 + (eta_square - hmala__dot(w, w, n)) / 2;
    if (!krylov->run.strained) return HMALA_OK;
    hmala__krylov_root(krylov, r, to, hmala__root, r);
    hmala__krylov_root(krylov, a, from, hmala__inverse_root, a);
    hmala__krylov_root(krylov, w, from, hmala__root, w);
    hmala__krylov_root(krylov, u, to, hmala__inverse_root, u);
    return krylov->status;
}

/* ==== 6. Checking the arguments =============================================================== */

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
    hmala__rule_lean_curvature,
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
    if (options->lean && !hmala__with_lean) return hmala__rule_lean;
    if (options->explore && !hmala__with_explore) return hmala__rule_explore;
    if ((hmala__is_lean(model, options) || !hmala__with_local) &&
        options->curvature == HMALA_CURVATURE_LOCAL)
        return hmala__rule_lean_curvature;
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

/* ==== 7. The fit ============================================================================== */

/* A fit is a Gaussian approximation to the target, held as a whitening map u = center + L z. Where
 * the fit is good, z is nearly standard normal. A small model's L is a dense lower triangle. A
 * large one's is a diagonal, with a few directions stretched or shrunk. If its parameters form a
 * series, each also leans on the few before it. */

enum {
    hmala__most_directions = 16, /* in a low-rank fit: each costs four flops a parameter, twice */
    hmala__new_directions = 8,   /* that one window of draws may put forward */
    hmala__kept_draws = 48,      /* from which they are found, at two reals a parameter each */
    hmala__lags = 3, /* enough for a smoothing spline, or for three series interleaved */
    hmala__link_size = 1 + hmala__lags
};

/* L = diag(scale) A (I + the sum of (width - 1) b b^T), over the orthonormal rows b of basis. A is
 * I unless the fit is linked. Then v = A w is the autoregression
 * v[i] = link[0] w[i] + link[1] v[i - 1] + ... + link[3] v[i - 3], with a link for each i, and each
 * v[i] has a variance near 1. */
typedef struct hmala__low_rank {
    int rank, linked;
    int scaled;   /* whether scale has been guessed or learned yet */
    int expanded; /* whether the fit's dense factor holds this same covariance */
    hmala_real width[hmala__most_directions];
    hmala_real *scale, *basis, *links;
} hmala__low_rank;

typedef struct hmala__fit {
    size_t dim;
    hmala_real *center, *factor; /* factor is NULL in a lean chain */
    hmala__low_rank *low_rank;   /* NULL while the fit is dense */
} hmala__fit;

static int hmala__is_low_rank(const hmala__fit *fit) { return hmala__with_lean && fit->low_rank; }

/* Multiplies v's part along direction k by gain. */
static void hmala__stretch(hmala_real *v, const hmala__fit *fit, int k, hmala_real gain) {
    const hmala_real *direction = fit->low_rank->basis + (size_t)k * fit->dim;
    const hmala_real along = hmala__dot(direction, v, fit->dim);
    hmala__combine(v, 1, v, (gain - 1) * along, direction, fit->dim);
}

/* The next four set v to A v, A^T v, A^-1 v and A^-T v. Each holds what passes between neighbours
 * in three variables, and so in registers. The first takes entries that are stride apart. */
static void hmala__link(hmala_real *v, size_t stride, const hmala__fit *fit) {
    hmala_real first = 0, second = 0, third = 0;
    for (size_t i = 0; fit->low_rank->linked && i < fit->dim; i++, v += stride) {
        const hmala_real *link = fit->low_rank->links + i * hmala__link_size;
        *v = (link[0] * *v + link[3] * third + link[2] * second) + link[1] * first;
        third = second, second = first, first = *v;
    }
}

static void hmala__link_transposed(hmala_real *v, const hmala__fit *fit) {
    hmala_real first = 0, second = 0, third = 0;
    for (size_t i = fit->dim; fit->low_rank->linked && i-- > 0;) {
        const hmala_real *link = fit->low_rank->links + i * hmala__link_size, sum = v[i] + first;
        first = second + link[1] * sum, second = third + link[2] * sum, third = link[3] * sum;
        v[i] = link[0] * sum;
    }
}

static void hmala__unlink(hmala_real *v, const hmala__fit *fit) {
    hmala_real first = 0, second = 0, third = 0;
    for (size_t i = 0; fit->low_rank->linked && i < fit->dim; i++) {
        const hmala_real *link = fit->low_rank->links + i * hmala__link_size;
        const hmala_real expected = link[1] * first + link[2] * second + link[3] * third;
        third = second, second = first, first = v[i];
        v[i] = (first - expected) / link[0];
    }
}

static void hmala__unlink_transposed(hmala_real *v, const hmala__fit *fit) {
    hmala_real first = 0, second = 0, third = 0;
    for (size_t i = fit->dim; fit->low_rank->linked && i-- > 0;) {
        const hmala_real *link = fit->low_rank->links + i * hmala__link_size, sum = v[i] / link[0];
        v[i] = sum - first;
        first = second + link[1] * sum, second = third + link[2] * sum, third = link[3] * sum;
    }
}

/* u = center + L z. u may be z. */
static void hmala__fit_apply(hmala_real *u, const hmala__fit *fit, const hmala_real *z) {
    if (!hmala__is_low_rank(fit)) {
        hmala__lower_apply(u, fit->center, fit->factor, z, fit->dim);
        return;
    }
    const hmala__low_rank *low = fit->low_rank;
    const int diagonal = low->rank == 0 && !low->linked;
    if (!diagonal) hmala__copy(u, z, fit->dim);
    for (int k = 0; k < low->rank; k++) hmala__stretch(u, fit, k, low->width[k]);
    hmala__link(u, 1, fit);
    hmala__multiply(u, fit->center, low->scale, diagonal ? z : u, fit->dim);
}

/* v = L^T v, which takes a gradient from u to z. */
static void hmala__fit_transpose(hmala_real *v, const hmala__fit *fit) {
    if (!hmala__is_low_rank(fit)) {
        hmala__lower_apply_transposed(v, fit->factor, fit->dim);
        return;
    }
    const hmala__low_rank *low = fit->low_rank;
    hmala__multiply(v, NULL, low->scale, v, fit->dim);
    hmala__link_transposed(v, fit);
    for (int k = low->rank; k-- > 0;) hmala__stretch(v, fit, k, low->width[k]);
}

/* v = L^-1 v. */
static void hmala__fit_solve(hmala_real *v, const hmala__fit *fit) {
    if (!hmala__is_low_rank(fit)) {
        hmala__lower_solve(v, fit->factor, fit->dim);
        return;
    }
    const hmala__low_rank *low = fit->low_rank;
    for (size_t i = 0; i < fit->dim; i++) v[i] /= low->scale[i];
    hmala__unlink(v, fit);
    for (int k = low->rank; k-- > 0;) hmala__stretch(v, fit, k, 1 / low->width[k]);
}

/* log det L. */
static hmala_real hmala__fit_log_volume(const hmala__fit *fit) {
    hmala_real sum = 0;
    if (!hmala__is_low_rank(fit)) return hmala__log_determinant(fit->factor, fit->dim);
    for (size_t i = 0; i < fit->dim; i++) sum += hmala__log(fit->low_rank->scale[i]);
    for (size_t i = 0; fit->low_rank->linked && i < fit->dim; i++)
        sum += hmala__log(fit->low_rank->links[i * hmala__link_size]);
    for (int k = 0; k < fit->low_rank->rank; k++) sum += hmala__log(fit->low_rank->width[k]);
    return sum;
}

/* The standard deviation of u[i], which for a linked fit is only rough. Squares are taken of
 * ratios, so that no units overflow. */
static hmala_real hmala__fit_sd(const hmala__fit *fit, size_t i) {
    const size_t n = fit->dim;
    hmala_real sum = 1;
    if (hmala__is_low_rank(fit)) {
        const hmala__low_rank *low = fit->low_rank;
        for (int k = 0; k < low->rank; k++)
            sum +=
                (hmala__square(low->width[k]) - 1) * hmala__square(low->basis[(size_t)k * n + i]);
        return low->scale[i] * hmala__sqrt(hmala__at_least(sum, HMALA__EPSILON));
    }
    const hmala_real *row = fit->factor + i * n;
    for (size_t j = 0; j < i; j++) sum += hmala__square(row[j] / row[i]);
    return row[i] * hmala__sqrt(sum);
}

/* The standard deviation of u[i] when the others are held. For a low-rank fit it is only rough. */
static hmala_real hmala__fit_held_sd(const hmala__fit *fit, size_t i, hmala_real *scratch) {
    const hmala__low_rank *low = fit->low_rank;
    if (hmala__is_low_rank(fit))
        return low->scale[i] * (low->linked ? low->links[i * hmala__link_size] : 1);
    const hmala_real own = fit->factor[i * fit->dim + i];
    hmala__zero(scratch, fit->dim);
    scratch[i] = own;
    hmala__fit_solve(scratch, fit);
    return own / hmala__sqrt(hmala__dot(scratch, scratch, fit->dim));
}

/* The ratio of a low-rank fit's widest direction to its narrowest, or 1 for a dense fit. */
static hmala_real hmala__fit_stretch(const hmala__fit *fit) {
    hmala_real widest = 1, narrowest = 1;
    for (int k = 0; hmala__is_low_rank(fit) && k < fit->low_rank->rank; k++) {
        widest = hmala__at_least(fit->low_rank->width[k], widest);
        narrowest = hmala__at_most(fit->low_rank->width[k], narrowest);
    }
    return widest / narrowest;
}

/* Multiplies the spread of u[i] by gain, and keeps its correlations. */
static void hmala__fit_scale_axis(const hmala__fit *fit, size_t i, hmala_real gain) {
    if (hmala__is_low_rank(fit))
        fit->low_rank->scale[i] *= gain, fit->low_rank->expanded = 0;
    else
        hmala__scale(fit->factor + i * fit->dim, gain, i + 1);
}

/* L = I. */
static void hmala__fit_reset(const hmala__fit *fit) {
    const size_t n = fit->dim;
    if (hmala__is_low_rank(fit)) {
        fit->low_rank->rank = fit->low_rank->linked = fit->low_rank->expanded = 0;
        for (size_t i = 0; i < n; i++) fit->low_rank->scale[i] = 1;
    } else {
        hmala__identity(fit->factor, n);
    }
}

static void hmala__fit_copy(const hmala__fit *to, const hmala__fit *from) {
    hmala__copy(to->center, from->center, from->dim);
    hmala__copy(to->factor, from->factor, from->dim * from->dim);
}

/* Writes a low-rank fit's covariance as the dense factor too. */
static void hmala__fit_expand(const hmala__fit *fit) {
    const size_t n = fit->dim;
    const hmala__shape shape = {n, n};
    hmala__low_rank *low = fit->low_rank;
    if (!hmala__is_low_rank(fit) || low->expanded) return;
    hmala__identity(fit->factor, n);
    for (int k = 0; k < low->rank; k++)
        hmala__add_outer(fit->factor, hmala__square(low->width[k]) - 1, low->basis + (size_t)k * n,
                         n);
    if (low->rank > 0 && hmala__cholesky(fit->factor, fit->factor, shape) != HMALA_OK)
        hmala__identity(fit->factor, n);
    for (size_t j = 0; j < n; j++) hmala__link(fit->factor + j, n, fit);
    for (size_t i = 0; i < n; i++) hmala__scale(fit->factor + i * n, low->scale[i], i + 1);
    low->expanded = 1;
}

/* Changes a dense fit so that the old z is origin + change z, for a lower triangular change. Keeps
 * the old fit, and returns 0, if the new one would not be finite. scratch holds a fit's arrays. */
static int hmala__fit_compose(const hmala__fit *fit, const hmala_real *origin,
                              const hmala_real *change, hmala_real *scratch) {
    const size_t n = fit->dim;
    const hmala__fit made = {n, scratch, scratch + n, NULL};
    hmala__fit_copy(&made, fit);
    hmala__fit_apply(made.center, fit, origin);
    hmala__times_lower(made.factor, change, n);
    for (size_t i = 0; i < n; i++)
        if (!(made.factor[i * n + i] > 0)) return 0;
    if (!hmala__all_finite(scratch, n * (n + 1))) return 0;
    hmala__fit_copy(fit, &made);
    return 1;
}

/* The lower Cholesky factor of the matrix with these rows as eigenvectors, and these eigenvalues.
 * Returns whether there is one. */
static int hmala__factor_from_eigen(hmala_real *factor, const hmala_real *vectors,
                                    const hmala_real *values, size_t n) {
    const hmala__shape shape = {n, n};
    hmala__zero(factor, n * n);
    for (size_t k = 0; k < n; k++) hmala__add_outer(factor, values[k], vectors + k * n, n);
    return hmala__cholesky(factor, factor, shape) == HMALA_OK;
}

/* ---- Estimating a dense fit ---- */

/* A running sum of vectors is their mean, followed by the sums of products of their deviations: a
 * lower triangle, packed by rows. */
static size_t hmala__scatter_size(size_t n) { return n * (n + 3) / 2; }

/* Adds v with the given weight, by West's (1979) form of Welford's update. total includes it. */
static void hmala__scatter_add(hmala_real *scatter, const hmala_real *v, hmala_real weight,
                               hmala_real total, hmala_real *deviation, size_t n) {
    const hmala_real share = weight / total;
    hmala_real *row = scatter + n;
    hmala__combine(deviation, 1, v, -1, scatter, n);
    hmala__combine(scatter, 1, scatter, share, deviation, n);
    for (size_t i = 0; i < n; row += ++i)
        hmala__combine(row, 1, row, weight * (1 - share) * deviation[i], deviation, i + 1);
}

/* Unpacks the sums of products times gain, with those off the diagonal also times keep. */
static void hmala__scatter_unpack(hmala_real *matrix, const hmala_real *scatter, hmala_real gain,
                                  hmala_real keep, size_t n) {
    const hmala_real *entry = scatter + n;
    for (size_t i = 0; i < n; i++)
        for (size_t j = 0; j <= i; j++)
            matrix[i * n + j] = matrix[j * n + i] = *entry++ * gain * (i == j ? 1 : keep);
}

/* How far the draws of a window are believed. */
typedef struct hmala__trust {
    hmala_real keep;        /* the share of each correlation that is kept */
    hmala_real least, most; /* limits on the product of the variances of z and of its gradient */
    hmala_real worth;       /* how many times off a variance must be to earn a direction */
    hmala_real weight;      /* the share of the change of fit that is made */
} hmala__trust;

/* Given the covariances X of draws and G of their gradients, the covariance S that minimises the
 * Fisher divergence from the target solves S G S = X. It is exact for a Gaussian from any dim + 1
 * draws, and is the estimate that the nutpie sampler uses. With X = R R^T, S is
 * R (R^T G R)^(-1/2) R^T.
 *
 * By the Cramer-Rao bound those eigenvalues are at least 1. Less means that a direction is still
 * unexplored, so that it should grow, or that it ends in a wall, so that X is right. Far more means
 * that the density is far from Gaussian or the gradient is wrong. trust sets limits on both sides.
 *
 * Replaces X by the lower Cholesky factor of S, and overwrites G. scratch is n (n + 3) reals. */
static int hmala__fisher_factor(hmala_real *x, hmala_real *g, const hmala__trust *trust,
                                hmala_real *scratch, size_t n) {
    const hmala__shape shape = {n, n};
    hmala_real *inner = hmala__take(&scratch, n * n), *values = hmala__take(&scratch, n);
    if (hmala__cholesky(x, x, shape) != HMALA_OK) return 0;
    if (trust->least == trust->most) return 1;
    hmala__congruence(g, x, n);
    if (!hmala__eigen(g, values, scratch, n)) return 0;
    for (size_t k = 0; k < n; k++)
        values[k] = 1 / hmala__sqrt(hmala__clamp(values[k], trust->least, trust->most));
    if (!hmala__factor_from_eigen(inner, g, values, n)) return 0;
    hmala__times_lower(x, inner, n);
    return 1;
}

/* The mean gradient is zero, so the part of it that a window shows can correct the window's mean:
 * exactly, for a Gaussian. Returns the share of that whitened correction which lies within three
 * Monte Carlo errors, since at a wall the mean gradient is not zero. */
static hmala_real hmala__pull_share(const hmala_real *pull, hmala_real count, size_t n) {
    return hmala__at_most(3 * hmala__sqrt((hmala_real)n / count / hmala__dot(pull, pull, n)), 1);
}

/* Refits a dense fit to the scatters of count draws of z and their gradients. Returns the largest
 * ratio of a coordinate's variance to what the new fit gives it, or 0 if the fit is unchanged.
 * scratch is n (3 n + 6) reals. */
static hmala_real hmala__refit_dense(const hmala__fit *fit, const hmala_real *draws,
                                     const hmala_real *gradients, hmala_real count,
                                     const hmala__trust *trust, hmala_real *scratch) {
    const size_t n = fit->dim;
    hmala_real *change = hmala__take(&scratch, n * n), *inner = hmala__take(&scratch, n * n);
    hmala_real *variance = hmala__take(&scratch, n), *origin = hmala__take(&scratch, n), widest = 0;
    hmala__scatter_unpack(change, draws, 1 / (count - 1), trust->keep, n);
    hmala__scatter_unpack(inner, gradients, 1 / (count - 1), trust->keep, n);
    for (size_t i = 0; i < n; i++) variance[i] = change[i * n + i];
    if (!hmala__fisher_factor(change, inner, trust, scratch, n)) return 0;
    hmala__copy(origin, gradients, n);
    hmala__lower_apply_transposed(origin, change, n);
    hmala__scale(origin, hmala__pull_share(origin, count, n), n);
    hmala__lower_apply(origin, draws, change, origin, n);
    hmala__scale(origin, trust->weight, n);
    for (size_t i = 0; i < n; i++) {
        hmala_real *row = change + i * n;
        widest = hmala__at_least(variance[i] / hmala__dot(row, row, n), widest);
        hmala__scale(row, trust->weight, n);
        row[i] += 1 - trust->weight;
    }
    return hmala__fit_compose(fit, origin, change, scratch) ? widest : 0;
}

/* ---- Estimating a low-rank fit ---- */

/* Here a running sum of vectors is their mean, followed by each coordinate's sum of squared
 * deviations. count includes v. */
static void hmala__spreads_add(hmala_real *sums, const hmala_real *v, hmala_real count, size_t n) {
    const hmala_real share = 1 / count;
    for (size_t i = 0; i < n; i++) {
        const hmala_real deviation = v[i] - sums[i];
        sums[i] += share * deviation;
        sums[n + i] += (1 - share) * deviation * deviation;
    }
}

/* Sets gains to the Fisher estimate of each coordinate's sd on its own. Returns the largest ratio
 * of a coordinate's variance to that estimate's square. */
static hmala_real hmala__diagonal_gains(hmala_real *gains, const hmala_real *draws,
                                        const hmala_real *gradients, hmala_real count,
                                        const hmala__trust *trust, size_t n) {
    const hmala_real unshrunk = 1 - hmala__sqrt(hmala__sqrt(trust->least));
    hmala_real widest = 1;
    for (size_t i = 0; i < n; i++) {
        const hmala_real variance = draws[n + i] / (count - 1);
        const hmala_real ratio = hmala__sqrt(variance * gradients[n + i] / (count - 1));
        /* The floor limits growth. It must not shrink a coordinate that has hardly moved. */
        const hmala_real most = hmala__at_least(variance / hmala__sqrt(trust->least), unshrunk);
        const hmala_real gain = hmala__sqrt(hmala__at_most(variance / ratio, most));
        gains[i] = hmala__positive(gain) ? 1 - trust->weight + trust->weight * gain : 1;
        widest = hmala__at_least(ratio, widest);
    }
    return widest;
}

/* Makes row k of basis a unit vector at right angles to those before it. Returns whether enough of
 * it was left to do so. Twice is enough (Giraud and others 2005). */
static int hmala__orthonormalize(hmala_real *basis, int k, size_t n) {
    hmala_real *row = basis + (size_t)k * n;
    const hmala_real before = hmala__dot(row, row, n);
    for (int pass = 0; pass < 2; pass++)
        for (const hmala_real *other = basis; other < row; other += n)
            hmala__combine(row, 1, row, -hmala__dot(row, other, n), other, n);
    const hmala_real after = hmala__dot(row, row, n);
    if (!hmala__positive(after) || after < HMALA__EPSILON * before) return 0;
    hmala__scale(row, 1 / hmala__sqrt(after), n);
    return 1;
}

/* Scales the links so that each coordinate has a variance of 1, and sets sds to what they had.
 * Returns whether all of those are usable. */
static int hmala__standardize_links(hmala_real *links, hmala_real *sds, size_t n) {
    hmala_real correlations[hmala__lags] = {0}; /* of lags 1 and 2, 1 and 3, and 2 and 3 */
    for (size_t i = 0; i < n; i++) {
        hmala_real *link = links + i * hmala__link_size;
        for (size_t j = 1; j <= hmala__lags && j <= i; j++) link[j] *= sds[i - j];
        const hmala_real with_lags[hmala__lags] = {
            link[1] + link[2] * correlations[0] + link[3] * correlations[1],
            link[2] + link[1] * correlations[0] + link[3] * correlations[2],
            link[3] + link[1] * correlations[1] + link[2] * correlations[2]};
        const hmala_real inherited =
            hmala__at_least(hmala__dot(link + 1, with_lags, hmala__lags), 0);
        sds[i] = hmala__sqrt(link[0] * link[0] + inherited);
        if (!hmala__positive(sds[i])) return 0;
        hmala__scale(link, 1 / sds[i], hmala__link_size);
        correlations[2] = correlations[0];
        correlations[0] = with_lags[0] / sds[i], correlations[1] = with_lags[1] / sds[i];
    }
    return 1;
}

/* A pair is a draw followed by its gradient, in the coordinates that scale alone would whiten. This
 * makes one from their values in z. */
static void hmala__make_pair(hmala_real *pair, const hmala__fit *fit, const hmala_real *z,
                             const hmala_real *gradient) {
    const size_t n = fit->dim;
    hmala__copy(pair, z, n);
    hmala__copy(pair + n, gradient, n);
    for (int k = 0; k < fit->low_rank->rank; k++) {
        hmala__stretch(pair, fit, k, fit->low_rank->width[k]);
        hmala__stretch(pair + n, fit, k, 1 / fit->low_rank->width[k]);
    }
    hmala__link(pair, 1, fit);
    hmala__unlink_transposed(pair + n, fit);
}

/* Multiplies the diagonal that is next to the directions by gains, which are overwritten. */
static void hmala__apply_gains(const hmala__fit *fit, hmala_real *gains) {
    hmala__low_rank *low = fit->low_rank;
    for (size_t i = 0; low->linked && i < fit->dim; i++)
        low->links[i * hmala__link_size] *= gains[i];
    if (!low->linked || hmala__standardize_links(low->links, gains, fit->dim))
        hmala__multiply(low->scale, NULL, low->scale, gains, fit->dim);
}

/* Prepares for such gains. The count pairs are taken to the coordinates that the new fit would
 * whiten if it had no directions. Those follow, a wide one as a draw does, and a narrow one as a
 * gradient does. Returns how many are left. */
static int hmala__rescale(const hmala__fit *fit, hmala_real *pairs, int count,
                          const hmala_real *gains) {
    const size_t n = fit->dim;
    hmala__low_rank *low = fit->low_rank;
    int rank = 0;
    for (int j = 0; j < count; j++) {
        hmala_real *draw = pairs + 2 * (size_t)j * n, *gradient = draw + n;
        hmala__unlink(draw, fit);
        hmala__link_transposed(gradient, fit);
        for (size_t i = 0; i < n; i++) draw[i] /= gains[i], gradient[i] *= gains[i];
    }
    for (int k = 0; k < low->rank; k++) {
        const hmala_real *from = low->basis + (size_t)k * n, width = low->width[k];
        hmala_real *to = low->basis + (size_t)rank * n;
        for (size_t i = 0; i < n; i++) to[i] = width > 1 ? from[i] / gains[i] : from[i] * gains[i];
        low->width[rank] = width;
        rank += hmala__orthonormalize(low->basis, rank, n);
    }
    return rank;
}

/* Takes the mean from count vectors that lie stride apart. */
static void hmala__center_rows(hmala_real *rows, int count, size_t stride, hmala_real *mean) {
    hmala__zero(mean, stride);
    for (hmala_real *row = rows; row < rows + (size_t)count * stride; row += stride)
        hmala__combine(mean, 1, mean, 1 / (hmala_real)count, row, stride);
    for (hmala_real *row = rows; row < rows + (size_t)count * stride; row += stride)
        hmala__combine(row, 1, row, -1, mean, stride);
}

/* Moves the largest of count scores to the caller: returns its index, and leaves -1 in its place.
 */
static size_t hmala__take_largest(hmala_real *scores, hmala_real *score, size_t count) {
    size_t best = 0;
    for (size_t j = 1; j < count; j++) best = scores[j] > scores[best] ? j : best;
    *score = scores[best];
    scores[best] = -1;
    return best;
}

/* Where a fit is right, a draw and its gradient cancel. So their sums lie along the directions that
 * are too wide or too narrow, and hardly at all along the rest, however many those are. Appends to
 * the basis the sums' leading principal components outside it, and returns the new rank. The second
 * of each pair is that sum. */
static int hmala__add_directions(const hmala__fit *fit, int rank, const hmala_real *pairs,
                                 size_t count, hmala_real *scratch) {
    const size_t n = fit->dim, old = (size_t)rank;
    hmala_real *basis = fit->low_rank->basis, *gram = hmala__take(&scratch, count * count);
    hmala_real *values = hmala__take(&scratch, count), *along = scratch;
    for (size_t a = 0; a < count; a++) {
        const hmala_real *sum = pairs + (2 * a + 1) * n;
        for (size_t k = 0; k < old; k++) along[a * old + k] = hmala__dot(sum, basis + k * n, n);
        for (size_t b = 0; b <= a; b++)
            gram[a * count + b] = gram[b * count + a] =
                hmala__dot(sum, pairs + (2 * b + 1) * n, n) -
                hmala__dot(along + a * old, along + b * old, old);
    }
    if (!hmala__eigen(gram, values, scratch, count)) return rank;
    for (size_t tried = 0; tried < hmala__new_directions && 2 * (size_t)rank < count; tried++) {
        hmala_real value = 0, *row = basis + (size_t)rank * n;
        const hmala_real *weights = gram + hmala__take_largest(values, &value, count) * count;
        /* A direction whose variance is 2 or 1/2 gives 2 + 1/2 - 2 for each draw. */
        if (!(value > (hmala_real)count / 2) || (size_t)rank == n) break;
        hmala__zero(row, n);
        for (size_t a = 0; a < count; a++)
            hmala__combine(row, 1, row, weights[a], pairs + (2 * a + 1) * n, n);
        rank += hmala__orthonormalize(basis, rank, n);
    }
    return rank;
}

/* Sets covariance to the Fisher estimate within the span of the first rank rows of the basis. */
static int hmala__subspace_covariance(hmala_real *covariance, const hmala__fit *fit, size_t rank,
                                      const hmala_real *pairs, size_t count,
                                      const hmala__trust *trust, hmala_real *scratch) {
    const size_t n = fit->dim;
    hmala_real *x = hmala__take(&scratch, rank * rank), *g = covariance;
    hmala_real *draw = scratch, *gradient = scratch + rank;
    hmala__zero(x, rank * rank);
    hmala__zero(g, rank * rank);
    for (const hmala_real *pair = pairs; pair < pairs + 2 * count * n; pair += 2 * n) {
        for (size_t k = 0; k < rank; k++) {
            draw[k] = hmala__dot(pair, fit->low_rank->basis + k * n, n);
            gradient[k] = hmala__dot(pair + n, fit->low_rank->basis + k * n, n) - draw[k];
        }
        hmala__add_outer(x, 1 / (hmala_real)(count - 1), draw, rank);
        hmala__add_outer(g, 1 / (hmala_real)(count - 1), gradient, rank);
    }
    for (size_t i = 0; i < rank; i++)
        for (size_t j = 0; j < i; j++)
            x[i * rank + j] *= trust->keep, g[j * rank + i] = g[i * rank + j] *= trust->keep;
    if (!hmala__fisher_factor(x, g, trust, scratch, rank)) return 0;
    for (size_t i = 0; i < rank; i++)
        for (size_t j = 0; j < rank; j++)
            covariance[i * rank + j] = hmala__dot(x + i * rank, x + j * rank, rank);
    return 1;
}

/* Turns the basis to the covariance's eigenvectors, and keeps those that earn their cost. */
static void hmala__keep_directions(const hmala__fit *fit, hmala_real *covariance, size_t rank,
                                   hmala_real worth_keeping, hmala_real *scratch) {
    const size_t n = fit->dim;
    hmala__low_rank *low = fit->low_rank;
    hmala_real *values = hmala__take(&scratch, rank), *errors = hmala__take(&scratch, rank);
    hmala_real *kept = hmala__take(&scratch, rank * rank), *column = scratch;
    low->rank = 0;
    if (!hmala__eigen(covariance, values, scratch, rank)) return;
    for (size_t k = 0; k < rank; k++)
        errors[k] = values[k] > 0 ? hmala__at_least(values[k], 1 / values[k]) : 0;
    while (low->rank < hmala__most_directions && (size_t)low->rank < rank) {
        hmala_real error = 0;
        const size_t k = hmala__take_largest(errors, &error, rank);
        if (!(error > worth_keeping) || !hmala__finite(error)) break;
        hmala__copy(kept + (size_t)low->rank * rank, covariance + k * rank, rank);
        low->width[low->rank++] = hmala__sqrt(values[k]);
    }
    for (size_t i = 0; low->rank > 0 && i < n; i++) {
        for (size_t k = 0; k < rank; k++) column[k] = low->basis[k * n + i];
        for (size_t k = 0; k < (size_t)low->rank; k++)
            low->basis[k * n + i] = hmala__dot(kept + k * rank, column, rank);
    }
}

/* Refits a low-rank fit, and returns as hmala__refit_dense does. The kept pairs are overwritten.
 * With none, the directions stay as they are. */
static hmala_real hmala__refit_low_rank(const hmala__fit *fit, const hmala_real *draws,
                                        const hmala_real *gradients, hmala_real count,
                                        hmala_real *pairs, int kept, const hmala__trust *trust,
                                        hmala_real *scratch) {
    const size_t n = fit->dim;
    hmala_real *gains = scratch, *center = scratch + n;
    const hmala_real widest = hmala__diagonal_gains(gains, draws, gradients, count, trust, n);
    const hmala_real pull = hmala__pull_share(gradients, count, n);
    hmala__combine(center, trust->weight, draws, trust->weight * pull, gradients, n);
    hmala__fit_apply(center, fit, center);
    for (size_t i = 0; i < n; i++)
        if (!hmala__finite(center[i]) || !hmala__positive(fit->low_rank->scale[i] * gains[i]))
            return 0;
    hmala__copy(fit->center, center, n);
    fit->low_rank->expanded = 0;
    fit->low_rank->rank = hmala__rescale(fit, pairs, kept, gains);
    hmala__apply_gains(fit, gains);
    if (kept == 0) return widest;

    hmala__center_rows(pairs, kept, 2 * n, scratch);
    for (hmala_real *pair = pairs; pair < pairs + 2 * (size_t)kept * n; pair += 2 * n)
        hmala__combine(pair + n, 1, pair + n, 1, pair, n);
    const size_t rank =
        (size_t)hmala__add_directions(fit, fit->low_rank->rank, pairs, (size_t)kept, scratch);
    hmala_real *covariance = hmala__take(&scratch, rank * rank);
    if (rank > 0 &&
        hmala__subspace_covariance(covariance, fit, rank, pairs, (size_t)kept, trust, scratch))
        hmala__keep_directions(fit, covariance, rank, trust->worth, scratch);
    return widest;
}

/* ---- Estimating links ---- */

/* A series has too many wide and narrow directions to list, but its precision is a narrow band, and
 * so is that matrix's Cholesky factor (Rue and Held 2005, section 2.4). The factor's rows are the
 * links. Each comes from a regression, with one entry for each pair in each of these columns: the
 * coordinates before this one, nearest first, this one, and the gradient along its shock. */
enum { hmala__own_column = hmala__lags, hmala__slope_column, hmala__columns };

/* Regresses by modified Gram-Schmidt, which overwrites the columns. On a Gaussian the slope is
 * minus the shock over its variance, so adding it in that proportion takes out all of the noise.
 * Otherwise, a lag is kept only if it stands clear of the noise that is left. Returns this
 * coordinate's misfit, as fresh draws would show it. */
static hmala_real hmala__regress_link(hmala_real *link, hmala_real *columns, size_t count) {
    const hmala_real significant = 9; /* the square of a t statistic */
    hmala_real along[hmala__lags][hmala__columns], squares[hmala__lags];
    hmala_real *own = columns + hmala__own_column * count, *slope = own + count;
    for (size_t j = 0; j < hmala__lags; j++) {
        const hmala_real *lagged = columns + j * count;
        squares[j] = hmala__dot(lagged, lagged, count);
        for (size_t k = j + 1; k < hmala__columns; k++) {
            hmala_real *later = columns + k * count;
            along[j][k] = squares[j] > 0 ? hmala__dot(lagged, later, count) / squares[j] : 0;
            hmala__combine(later, 1, later, -along[j][k], lagged, count);
        }
    }
    const hmala_real variance =
        hmala__sqrt(hmala__dot(own, own, count) / hmala__dot(slope, slope, count));
    hmala__combine(own, 1, own, variance, slope, count);
    const hmala_real noise = hmala__dot(own, own, count) / (hmala_real)(count - 1 - hmala__lags);
    hmala_real errors = 1; /* the noise itself, and a share of it for each lag that is kept */
    for (size_t j = hmala__lags; j-- > 0;) {
        hmala_real weight = along[j][hmala__own_column] + variance * along[j][hmala__slope_column];
        if (!(weight * weight * squares[j] > significant * noise)) weight = 0;
        if (weight != 0) errors += 1 / (hmala_real)(count - 2 - hmala__lags);
        for (size_t k = j + 1; k < hmala__lags; k++) weight -= along[j][k] * link[1 + k];
        link[1 + j] = weight;
    }
    link[0] = hmala__sqrt(variance);
    return errors * noise / variance;
}

static void hmala__gather_column(hmala_real *column, const hmala_real *pairs, size_t i,
                                 size_t count, size_t n) {
    for (size_t a = 0; a < count; a++) column[a] = pairs[2 * a * n + i];
}

/* Finds the links from the last to the first, since a shock's gradient gathers that of all the
 * coordinates after it, as in hmala__link_transposed. Returns whether their mean misfit is within
 * the limit, and gives up as soon as it cannot be. */
static int hmala__estimate_links(hmala_real *links, const hmala_real *pairs, size_t count, size_t n,
                                 hmala_real most_misfit, hmala_real *scratch) {
    hmala_real *columns = hmala__take(&scratch, hmala__columns * count), misfit = 0;
    hmala_real *slope = hmala__take(&scratch, count), *passed = scratch;
    hmala__zero(passed, (hmala__lags + 1) * count); /* to each lag, and nothing beyond them */
    for (size_t i = n; i-- > 0;) {
        hmala_real *link = links + i * hmala__link_size;
        hmala__zero(columns, hmala__lags * count);
        for (size_t j = 0; j < hmala__lags && j < i; j++)
            hmala__gather_column(columns + j * count, pairs, i - 1 - j, count, n);
        hmala__gather_column(columns + hmala__own_column * count, pairs, i, count, n);
        hmala__gather_column(slope, pairs, n + i, count, n);
        hmala__combine(slope, 1, slope, 1, passed, count);
        hmala__copy(columns + hmala__slope_column * count, slope, count);
        misfit += hmala__regress_link(link, columns, count) / (hmala_real)n;
        if (!(misfit < most_misfit)) return 0;
        for (size_t j = 0; j < hmala__lags; j++)
            hmala__combine(passed + j * count, 1, passed + (j + 1) * count, link[1 + j], slope,
                           count);
    }
    return 1;
}

/* Links the fit afresh, with no directions, if the pairs show that its misfit would then be within
 * the limit. Returns whether it did. The pairs lose their mean. The trial is made in the rows that
 * are kept for new directions. */
static int hmala__relink(const hmala__fit *fit, hmala_real *pairs, int kept, hmala_real most_misfit,
                         hmala_real *scratch) {
    const size_t n = fit->dim;
    hmala__low_rank *low = fit->low_rank;
    hmala_real *links = low->basis + hmala__most_directions * n,
               *sds = links + hmala__link_size * n;
    hmala_real *mean = hmala__take(&scratch, 2 * n), *pull = mean + n;
    hmala__center_rows(pairs, kept, 2 * n, mean);
    if (!hmala__estimate_links(links, pairs, (size_t)kept, n, most_misfit, scratch) ||
        !hmala__standardize_links(links, sds, n))
        return 0;
    hmala__copy(low->links, links, hmala__link_size * n);
    hmala__multiply(fit->center, fit->center, low->scale, mean, n);
    hmala__multiply(low->scale, NULL, low->scale, sds, n);
    low->rank = low->expanded = 0;
    low->linked = 1;
    hmala__multiply(pull, NULL, pull, sds, n);
    hmala__link_transposed(pull, fit);
    hmala__scale(pull, hmala__pull_share(pull, (hmala_real)kept, n), n);
    hmala__fit_apply(pull, fit, pull);
    hmala__copy(fit->center, pull, n);
    return 1;
}

/* ==== 8. Families ============================================================================= */

/* In a hierarchy, a family of parameters share a scale that is a parameter too. As it changes they
 * are squeezed into a funnel, which no Gaussian fits. So a map moves and narrows each member, just
 * as a normal prior and a normal likelihood would. Let t and l be the offsets of the family's scale
 * and location from their origins, and y = e^(rate t) - 1. In units of its value at the origins, a
 * member's precision is then q, and its mean is m:
 *
 *     q = 1 + share y (2 + y)
 *     m = center + (pull(y) + l tie(y)) / q      where pull and tie are quadratics
 *     v -> m(y) + (v - m(0)) / sqrt(q)
 *
 * That form holds whether the scale is an sd, a variance or a precision. It also holds for a
 * non-centred hierarchy, though one with strong data is seldom recognised. Kleppe (2019,
 * "Dynamically rescaled Hamiltonian Monte Carlo") derives such maps from a model's text, and here
 * they are measured. A scale or location is never a member, so the Jacobian is triangular, and the
 * chain is exact whatever the numbers are. */

enum { hmala__most_families = 8, hmala__no_family = hmala__most_families, hmala__terms = 3 };

typedef struct hmala__family {
    size_t scale, location; /* axes. With no location, they are the same, and each tie is 0. */
    hmala_real scale_origin, location_origin, rate;
    hmala_real y, l, jacobian_slope; /* where the map was last applied: the last is in t */
    int leaky; /* whether the map fails deep in the neck, so that the chain may miss mass there */
} hmala__family;

typedef struct hmala__member {
    int family;
    hmala_real center, share;
    hmala_real pull[hmala__terms], tie[hmala__terms]; /* from the constant term up */
    hmala_real by_own, by_scale, by_location; /* the map's slopes, where it was last applied */
} hmala__member;

typedef struct hmala__families {
    int count;
    hmala__family list[hmala__most_families];
    hmala__member *members; /* one for each axis, if count is not 0 */
} hmala__families;

static int hmala__has_families(const hmala__families *families) {
    return hmala__with_lean && families && families->count > 0;
}

static int hmala__any_family_leaks(const hmala__families *families) {
    int leaks = 0;
    for (int f = 0; hmala__has_families(families) && f < families->count; f++)
        leaks |= families->list[f].leaky;
    return leaks;
}

static int hmala__is_member(const hmala__families *families, size_t i) {
    return families->count > 0 && families->members[i].family != hmala__no_family;
}

/* Whether an axis is a family's scale or location. */
static int hmala__leads_family(const hmala__families *families, size_t i) {
    for (int f = 0; f < families->count; f++)
        if (families->list[f].scale == i || families->list[f].location == i) return 1;
    return 0;
}

typedef enum hmala__way { hmala__forward, hmala__backward } hmala__way;

/* One member's map, or its inverse. */
static hmala_real hmala__squeeze_member(hmala__member *member, hmala__family *family,
                                        hmala__way way, hmala_real v) {
    const hmala_real y = family->y, l = family->l, *pull = member->pull, *tie = member->tie;
    const hmala_real inverse = 1 / (1 - member->share + member->share * hmala__square(1 + y));
    const hmala_real constant = pull[0] + l * tie[0], linear = pull[1] + l * tie[1],
                     quadratic = pull[2] + l * tie[2];
    const hmala_real shift = (constant + y * (linear + y * quadratic)) * inverse;
    const hmala_real narrowing = hmala__sqrt(inverse), offset = v - member->center;
    if (way == hmala__backward) return member->center + (constant + (offset - shift) / narrowing);
    const hmala_real deviation = (offset - constant) * narrowing, y_slope = family->rate * (1 + y);
    const hmala_real log_sd_slope = -member->share * (1 + y) * inverse * y_slope;
    member->by_own = narrowing;
    member->by_scale =
        (linear + 2 * y * quadratic) * inverse * y_slope + (2 * shift + deviation) * log_sd_slope;
    member->by_location = (tie[0] + y * (tie[1] + y * tie[2])) * inverse - tie[0] * narrowing;
    family->jacobian_slope += log_sd_slope;
    return member->center + (shift + deviation);
}

/* Applies the map or its inverse to v. Going forward, returns the log Jacobian. */
static hmala_real hmala__squeeze(hmala_real *v, hmala__families *families, hmala__way way,
                                 size_t n) {
    const hmala_real safe = HMALA__R(1e12); /* a product within which needs no log yet */
    hmala_real log_jacobian = 0, product = 1;
    if (!hmala__has_families(families)) return 0;
    for (hmala__family *family = families->list; family < families->list + families->count;
         family++) {
        family->y = hmala__expm1(family->rate * (v[family->scale] - family->scale_origin));
        family->l = v[family->location] - family->location_origin;
        family->jacobian_slope = 0;
    }
    for (size_t i = 0; i < n; i++) {
        hmala__member *member = families->members + i;
        if (member->family == hmala__no_family) continue;
        v[i] = hmala__squeeze_member(member, families->list + member->family, way, v[i]);
        if (way == hmala__forward) product *= member->by_own;
        if (product > safe || product < 1 / safe) log_jacobian += hmala__log(product), product = 1;
    }
    return log_jacobian + hmala__log(product);
}

/* Takes a gradient back through the map where it was last applied, and adds the log Jacobian's. */
static void hmala__squeeze_gradient(hmala_real *gradient, const hmala__families *families,
                                    size_t n) {
    if (!hmala__has_families(families)) return;
    for (size_t i = 0; i < n; i++) {
        const hmala__member *member = families->members + i;
        if (member->family == hmala__no_family) continue;
        gradient[families->list[member->family].scale] += gradient[i] * member->by_scale;
        gradient[families->list[member->family].location] += gradient[i] * member->by_location;
        gradient[i] *= member->by_own;
    }
    for (int f = 0; f < families->count; f++)
        gradient[families->list[f].scale] += families->list[f].jacobian_slope;
}

/* ==== 9. The target =========================================================================== */

/* A chain moves in coordinates z, one for each parameter that is not fixed. These are its axes. In
 * the model's frame z is x itself. In the whitened frame the fit takes z to an unconstrained u, any
 * families squeeze that, and a map takes it into the bounds. The log target is the log density plus
 * the log Jacobians of the last two. In both frames, a periodic parameter may run past its bounds,
 * and is wrapped back on the way to x. */
typedef enum hmala__frame { hmala__model_frame, hmala__whitened_frame } hmala__frame;

typedef enum hmala__kind {
    hmala__open_axis, /* no bounds, or bounds so remote that they only stand for "none" */
    hmala__bounded_axis,
    hmala__periodic_axis
} hmala__kind;

typedef struct hmala__axis {
    uint32_t parameter; /* its index in x */
    hmala__kind kind;
} hmala__axis;

/* Why a point cannot be moved to. Each is counted as the outcome of the same value. */
typedef enum hmala__flaw {
    hmala__no_flaw = HMALA_ACCEPTED,
    hmala__no_way_back = HMALA_REJECTED_BY_RATIO,
    hmala__out_of_bounds = HMALA_REJECTED_BOUNDS,
    hmala__zero_density = HMALA_REJECTED_ZERO_DENSITY,
    hmala__bad_density = HMALA_REJECTED_BAD_DENSITY,
    hmala__bad_derivatives = HMALA_REJECTED_DERIVATIVES,
    hmala__no_proposal = HMALA_REJECTED_NO_PROPOSAL
} hmala__flaw;

typedef struct hmala__point {
    hmala_real *z, *x;
    hmala_real *gradient, *hessian; /* of the log target in z, valid up to the order known */
    hmala_real *proposal;           /* HMALA's shift and then its factor, valid if delta is not 0 */
    hmala_real log_density, log_target, delta;
    hmala_derivatives known;
} hmala__point;

typedef struct hmala__target {
    hmala_model model; /* its bounds are copies, and never NULL */
    size_t dim;        /* the number of axes */
    hmala__fit fit;
    hmala__axis *axes;
    hmala__families *families; /* NULL in a model too small to have them */
    uint64_t *calls;
    hmala_real *scratch;            /* hmala__target_vectors vectors, which no caller may rely on */
    int first_bounded, end_bounded; /* the span of the axes that have any finite bound */
    hmala__frame frame;
    hmala_real failed_height; /* the highest log target at which a derivative was not finite */
} hmala__target;

/* The target's scratch: dx/du and d log |dx/du| / du at the point last placed, a spare vector, and
 * for finite differences their steps and a neighbouring point. */
enum {
    hmala__slope_vector,
    hmala__bend_vector,
    hmala__spare_vector,
    hmala__steps_vector,
    hmala__neighbor_vector,
    hmala__target_vectors = hmala__neighbor_vector + 3
};

static hmala_real *hmala__target_vector(const hmala__target *target, int which) {
    return target->scratch + (size_t)which * (size_t)target->model.dim;
}

/* A point with a gradient but no Hessian, in three vectors of the model's dimension. */
static hmala__point hmala__light_point(const hmala__target *target, hmala_real *vectors) {
    const size_t n = (size_t)target->model.dim;
    const hmala__point point = {vectors, vectors + n, vectors + 2 * n,       NULL, NULL, 0,
                                0,       0,           HMALA_DERIVATIVES_NONE};
    return point;
}

/* ---- Bounds ---- */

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

/* Takes u to x, strictly inside the bounds however far out u is. Returns log |dx/du|.
 * That follows u even where x has run out of digits, so the chain never meets a wall. */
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
        log_slope = hmala__log((upper - lower) / hmala__square(1 + decay)) - hmala__abs(u);
    } else {
        *slope = lower >= 0 ? hmala__exp(u) : -hmala__exp(u);
        *x = (lower >= 0 ? lower : upper) + *slope;
        *bend = 1;
    }
    if (*x - lower < HMALA__TINY) *x = HMALA__MATH(nextafter)(lower + HMALA__TINY, upper);
    if (upper - *x < HMALA__TINY) *x = HMALA__MATH(nextafter)(upper - HMALA__TINY, lower);
    return log_slope;
}

static hmala_real hmala__axis_lower(const hmala__target *target, size_t i) {
    return target->model.lower[target->axes[i].parameter];
}

static hmala_real hmala__axis_upper(const hmala__target *target, size_t i) {
    return target->model.upper[target->axes[i].parameter];
}

/* The distance between an axis's bounds, or infinity if either is absent or remote. */
static hmala_real hmala__span(const hmala__target *target, size_t i) {
    const hmala_real lower = hmala__axis_lower(target, i), upper = hmala__axis_upper(target, i);
    return lower > -HMALA__REMOTE && upper < HMALA__REMOTE ? upper - lower : HMALA__INFINITY;
}

/* A bound such as DBL_MAX is enforced, but is left out of the map. */
static hmala_real hmala__mapped(hmala_real bound, hmala_real absent) {
    return hmala__abs(bound) < HMALA__REMOTE ? bound : absent;
}

/* offset, less the whole number of periods that brings it nearest to zero. */
static hmala_real hmala__nearest_turn(hmala_real offset, hmala_real period) {
    return offset - period * HMALA__MATH(floor)(offset / period + HMALA__R(0.5));
}

/* Wraps u to strictly between the bounds, and leaves it as it is if it is there already. */
static hmala_real hmala__wrap(hmala_real u, hmala_real lower, hmala_real upper) {
    const hmala_real middle = lower / 2 + upper / 2;
    if (u > lower && u < upper) return u;
    const hmala_real x = middle + hmala__nearest_turn(u - middle, upper - lower);
    return x <= lower || x >= upper ? lower + (hmala__abs(lower) + upper - lower) * HMALA__EPSILON
                                    : x;
}

/* One axis's map at one point. */
typedef struct hmala__image {
    hmala_real x, slope, bend, log_slope;
} hmala__image;

static hmala__image hmala__image_of(const hmala__target *target, size_t i, hmala_real u) {
    const hmala_real lower = hmala__axis_lower(target, i), upper = hmala__axis_upper(target, i);
    hmala__image image = {u, 1, 0, 0};
    if (target->axes[i].kind == hmala__periodic_axis) image.x = hmala__wrap(u, lower, upper);
    if (target->axes[i].kind == hmala__bounded_axis)
        image.log_slope = hmala__constrain(&image.x, &image.slope, &image.bend, u,
                                           hmala__mapped(lower, -HMALA__INFINITY),
                                           hmala__mapped(upper, HMALA__INFINITY));
    return image;
}

/* log(1 + x / gap), for x > -gap, without overflow. */
static hmala_real hmala__log_gap_ratio(hmala_real x, hmala_real gap) {
    return hmala__finite(x / gap) ? HMALA__MATH(log1p)(x / gap) : hmala__log(x) - hmala__log(gap);
}

static hmala_real hmala__unconstrain(const hmala__target *target, size_t i, hmala_real x) {
    const hmala_real lower = hmala__mapped(hmala__axis_lower(target, i), -HMALA__INFINITY);
    const hmala_real upper = hmala__mapped(hmala__axis_upper(target, i), HMALA__INFINITY);
    if (target->axes[i].kind != hmala__bounded_axis) return x;
    if (lower < 0 && upper > 0)
        return hmala__log_gap_ratio(x, -lower) - hmala__log_gap_ratio(-x, upper);
    if (!hmala__finite(upper)) return hmala__log(x - lower);
    if (!hmala__finite(lower)) return hmala__log(upper - x);
    return hmala__log(x - lower) - hmala__log(upper - x);
}

/* The u of a uniform draw between an axis's two bounds. */
static hmala_real hmala__draw_in_span(const hmala__target *target, size_t i, hmala_rng *rng) {
    const hmala_real x =
        hmala__axis_lower(target, i) + hmala__span(target, i) * hmala_rng_uniform(rng);
    return hmala__unconstrain(target, i, x);
}

/* ---- Periodic axes ---- */

/* u[i] less a fit's centre, the short way round if the axis is periodic. */
static hmala_real hmala__offset(const hmala__target *target, const hmala__fit *fit, size_t i,
                                hmala_real u) {
    const hmala_real offset = u - fit->center[i];
    if (target->axes[i].kind != hmala__periodic_axis) return offset;
    return hmala__nearest_turn(offset, hmala__span(target, i));
}

/* Finds z from u under a fit. Each fit covers one turn of a circle, about its centre. z may be u.
 */
static void hmala__whiten(hmala_real *z, const hmala__target *target, const hmala__fit *fit,
                          const hmala_real *u) {
    for (size_t i = 0; i < target->dim; i++) z[i] = hmala__offset(target, fit, i, u[i]);
    hmala__fit_solve(z, fit);
}

/* Whether z lies outside the turn that the fit covers. If so, leaves its u in the spare vector. */
static int hmala__beyond_turn(const hmala__target *target, const hmala__fit *fit,
                              const hmala_real *z) {
    hmala_real *u = hmala__target_vector(target, hmala__spare_vector);
    int beyond = 0;
    if (!target->model.periodic) return 0;
    hmala__fit_apply(u, fit, z);
    for (size_t i = 0; i < target->dim; i++)
        beyond |= target->axes[i].kind == hmala__periodic_axis &&
                  2 * hmala__abs(u[i] - fit->center[i]) > hmala__span(target, i);
    return beyond;
}

/* Keeps a fit no wider than the uniform law on each circle, whose sd is 0.29 of a turn. */
static void hmala__fit_to_circles(const hmala__target *target, const hmala__fit *fit) {
    for (size_t i = 0; target->model.periodic && i < target->dim; i++) {
        if (target->axes[i].kind != hmala__periodic_axis) continue;
        const hmala_real gain = HMALA__R(0.3) * hmala__span(target, i) / hmala__fit_sd(fit, i);
        if (gain > 0 && gain < 1) hmala__fit_scale_axis(fit, i, gain);
    }
}

/* How many of the fit's sds lie between its centre and u on one axis. It is the less of that in u
 * and that in x, so that a long way in the logarithm of a tiny number counts as a short one. */
static hmala_real hmala__distance(const hmala__target *target, size_t i, hmala_real u) {
    const hmala__image center = hmala__image_of(target, i, target->fit.center[i]);
    const hmala_real in_x = (hmala__image_of(target, i, u).x - center.x) / center.slope;
    const hmala_real in_u = hmala__offset(target, &target->fit, i, u);
    return hmala__at_most(hmala__abs(in_x), hmala__abs(in_u)) / hmala__fit_sd(&target->fit, i);
}

/* ---- Calling the model ---- */

/* Spreads one value for each axis over the model's parameters, in place. A fixed parameter gets its
 * entry of fill, or zero if that is NULL. */
static void hmala__spread_out(hmala_real *v, const hmala__target *target, const hmala_real *fill) {
    size_t i = target->dim;
    for (size_t j = (size_t)target->model.dim; j > i;) {
        j--;
        v[j] = i > 0 && target->axes[i - 1].parameter == j ? v[--i] : fill ? fill[j] : 0;
    }
}

/* Drops the fixed parameters' entries from a vector, and from a matrix if there is one. */
static void hmala__close_up(hmala_real *v, hmala_real *matrix, const hmala__target *target) {
    const size_t n = target->dim, all = (size_t)target->model.dim;
    for (size_t i = 0; n < all && i < n; i++) {
        const size_t from = target->axes[i].parameter;
        v[i] = v[from];
        for (size_t j = 0; matrix && j < n; j++)
            matrix[i * n + j] = matrix[from * all + target->axes[j].parameter];
    }
}

/* Finds x from z. Returns the log Jacobian, or NaN if x is not strictly inside the bounds. */
static hmala_real hmala__place(const hmala__target *target, hmala_real *x, const hmala_real *z) {
    const int whitened = target->frame == hmala__whitened_frame;
    hmala_real *slope = hmala__target_vector(target, hmala__slope_vector);
    hmala_real *bend = hmala__target_vector(target, hmala__bend_vector), log_jacobian = 0;
    int inside = 1;
    if (whitened) {
        hmala__fit_apply(x, &target->fit, z);
        log_jacobian = hmala__squeeze(x, target->families, hmala__forward, target->dim);
    } else {
        hmala__copy(x, z, target->dim);
    }
    for (size_t i = (size_t)target->first_bounded; i < (size_t)target->end_bounded; i++) {
        if (target->axes[i].kind > (whitened ? hmala__open_axis : hmala__bounded_axis)) {
            const hmala__image image = hmala__image_of(target, i, x[i]);
            x[i] = image.x, slope[i] = image.slope, bend[i] = image.bend;
            log_jacobian += image.log_slope;
        }
        inside &= (x[i] > hmala__axis_lower(target, i)) && (x[i] < hmala__axis_upper(target, i));
    }
    inside &= hmala__all_finite(x, target->dim);
    hmala__spread_out(x, target, target->model.lower);
    return inside ? log_jacobian : (hmala_real)NAN;
}

/* The chain rule from x to z, at the point last placed. For every map above, the second derivative
 * of log |dx/du| is (bend^2 - 1) / 2. */
static void hmala__pull_back(const hmala__target *target, hmala_real *gradient,
                             hmala_real *hessian) {
    const size_t n = target->dim;
    for (size_t i = (size_t)target->first_bounded; i < (size_t)target->end_bounded; i++) {
        if (target->axes[i].kind != hmala__bounded_axis) continue;
        const hmala_real slope = hmala__target_vector(target, hmala__slope_vector)[i];
        const hmala_real bend = hmala__target_vector(target, hmala__bend_vector)[i];
        for (size_t j = 0; hessian && j < n; j++)
            hessian[i * n + j] *= slope, hessian[j * n + i] *= slope;
        if (hessian) hessian[i * n + i] += gradient[i] * slope * bend + (bend * bend - 1) / 2;
        gradient[i] = gradient[i] * slope + bend;
    }
    hmala__squeeze_gradient(gradient, target->families, n);
    hmala__fit_transpose(gradient, &target->fit);
    if (hessian) hmala__congruence(hessian, target->fit.factor, n);
}

/* The one place where a chain calls the model's log density. It is asked for derivatives up to the
 * given order, as far as it has them. */
static hmala__flaw hmala__call(hmala__target *target, hmala__point *point,
                               hmala_derivatives order) {
    const size_t n = target->dim, all = (size_t)target->model.dim;
    if (order > target->model.derivatives) order = target->model.derivatives;
    hmala_real *gradient = order >= HMALA_DERIVATIVES_GRADIENT ? point->gradient : NULL;
    hmala_real *hessian = order >= HMALA_DERIVATIVES_HESSIAN ? point->hessian : NULL;
    const hmala_real log_jacobian = hmala__place(target, point->x, point->z);
    point->known = HMALA_DERIVATIVES_NONE;
    point->delta = 0;
    if (!hmala__finite(log_jacobian)) return hmala__out_of_bounds;
    if (gradient) hmala__zero(gradient, all);
    if (hessian) hmala__zero(hessian, all * all);
    ++*target->calls;
    point->log_density = target->model.log_density(point->x, gradient, hessian, target->model.user);
    point->log_target = point->log_density + log_jacobian;
    if (!hmala__finite(point->log_target))
        return point->log_target < 0 ? hmala__zero_density : hmala__bad_density;
    if (!gradient) return hmala__no_flaw;
    hmala__close_up(gradient, hessian, target);
    if (target->frame == hmala__whitened_frame) hmala__pull_back(target, gradient, hessian);
    if (!hmala__all_finite(gradient, n) || (hessian && !hmala__all_finite(hessian, n * n))) {
        target->failed_height = hmala__at_least(point->log_target, target->failed_height);
        return hmala__bad_derivatives;
    }
    point->known = order;
    return hmala__no_flaw;
}

/* ---- Setting up ---- */

/* Copies the model into a target whose pointers are laid out. bounds has room for both sets. The
 * copy's periodic only tells whether any axis is periodic, and is never read through. */
static void hmala__target_init(hmala__target *target, const hmala_model *model,
                               hmala_real *bounds) {
    static const int some = 1;
    const size_t all = (size_t)model->dim;
    hmala_real *lower = bounds, *upper = bounds + all;
    target->model = *model;
    target->model.lower = lower;
    target->model.upper = upper;
    target->model.periodic = NULL;
    target->dim = 0;
    target->first_bounded = target->end_bounded = 0;
    for (size_t j = 0; j < all; j++) {
        lower[j] = hmala__lower(model, j);
        upper[j] = hmala__upper(model, j);
        if (lower[j] == upper[j]) continue;
        hmala__axis *axis = target->axes + target->dim++;
        const int bounded =
            hmala__at_most(hmala__abs(lower[j]), hmala__abs(upper[j])) < HMALA__REMOTE;
        axis->parameter = (uint32_t)j;
        axis->kind = hmala__is_periodic(model, j) ? hmala__periodic_axis
                     : bounded                    ? hmala__bounded_axis
                                                  : hmala__open_axis;
        if (axis->kind == hmala__periodic_axis) target->model.periodic = &some;
        if (!hmala__finite(lower[j]) && !hmala__finite(upper[j])) continue;
        if (target->end_bounded == 0) target->first_bounded = (int)target->dim - 1;
        target->end_bounded = (int)target->dim;
    }
    target->fit.dim = target->dim;
    target->frame = hmala__model_frame;
    target->failed_height = -HMALA__HUGE;
}

/* Centres the fit on x. Its scale is 1, or less where a distant bound makes the map steep. */
static void hmala__first_fit(const hmala__target *target, const hmala_real *x) {
    hmala__fit_reset(&target->fit);
    for (size_t i = 0; i < target->dim; i++) {
        const hmala_real value = x[target->axes[i].parameter];
        const hmala_real u = target->fit.center[i] = hmala__unconstrain(target, i, value);
        const hmala_real slope = hmala__abs(hmala__image_of(target, i, u).slope);
        hmala__fit_scale_axis(&target->fit, i, hmala__at_most((1 + hmala__abs(value)) / slope, 1));
    }
    hmala__fit_to_circles(target, &target->fit);
}

/* ==== 10. Differences ========================================================================= */

/* Every step below is a fixed function of the point, so the derivatives are too, and their error
 * costs efficiency but never correctness. */

typedef struct hmala__differences {
    hmala_real step, first, second; /* h, (f(+h) - f(-h)) / 2, and f(+h) - 2 f + f(-h) */
    int sides; /* how many of the two neighbours were usable: the others count as level with f */
} hmala__differences;

/* The rounding error to expect in the log target. */
static hmala_real hmala__noise(const hmala__point *point) {
    return HMALA__EPSILON * (1 + hmala__abs(point->log_target));
}

/* A second difference that spans a third of a standard deviation, or more to be clear of that
 * error. */
static hmala_real hmala__coarse_size(hmala_real noise) {
    return hmala__at_least(HMALA__R(0.1), 256 * noise);
}

/* A point in the target's scratch, whose z starts as another's. */
static hmala__point hmala__neighbor(const hmala__target *target, const hmala__point *point) {
    const hmala__point neighbor =
        hmala__light_point(target, hmala__target_vector(target, hmala__neighbor_vector));
    hmala__copy(neighbor.z, point->z, target->dim);
    return neighbor;
}

/* Central differences along axis i, with the step rounded to one that z can take. row, if not NULL,
 * gets the first difference of the model's gradient. Returns whether both sides were usable. */
static int hmala__straddle(hmala__target *target, hmala__differences *out, hmala_real *row,
                           const hmala__point *point, size_t i, hmala_real step) {
    hmala__point neighbor = hmala__neighbor(target, point);
    const hmala_real size = hmala__abs(point->z[i]);
    const hmala_real reached = size + hmala__at_least(step, size * HMALA__EPSILON);
    out->step = reached - size;
    out->first = out->second = 0;
    out->sides = 0;
    if (row) hmala__zero(row, target->dim);
    for (int side = 0; side < 2; side++) {
        const hmala_real half = side ? HMALA__R(-0.5) : HMALA__R(0.5);
        neighbor.z[i] = point->z[i] + 2 * half * out->step;
        if (hmala__call(target, &neighbor, (hmala_derivatives)(row != NULL))) continue;
        out->sides++;
        out->first += half * (neighbor.log_target - point->log_target);
        out->second += neighbor.log_target - point->log_target;
        if (row) hmala__combine(row, 1, row, half, neighbor.gradient, target->dim);
    }
    if (!hmala__finite(out->second)) out->sides = 0;
    return out->sides == 2;
}

/* A search for the step along an axis whose second difference is about the size wanted. That finds
 * the density's own scale, whatever the units. It is taken one straddle at a time. */
typedef struct hmala__bracket {
    hmala_real step, too_short, too_long; /* the last two are 0 until known */
    int attempts;
} hmala__bracket;

enum { hmala__most_attempts = 40 }; /* at up to 1000-fold each, enough for any units */

typedef enum hmala__scaling_state {
    hmala__still_looking,
    hmala__scale_found,
    hmala__scale_limited, /* by a wall, a jump or the attempts: the last usable step must serve */
    hmala__scale_lost
} hmala__scaling_state;

static hmala__bracket hmala__first_bracket(hmala_real unit, hmala_real wanted) {
    const hmala__bracket bracket = {hmala__at_most(hmala__sqrt(wanted), 1) * unit, 0, 0, 0};
    return bracket;
}

/* Judges the straddle just made, which is NULL if it was not usable, and sets the next step. On a
 * straight stretch it is the first difference that ends the search. */
static hmala__scaling_state hmala__narrow(hmala__bracket *bracket, const hmala__differences *seen,
                                          const hmala__point *point, size_t i, hmala_real wanted) {
    const hmala_real tolerance = 16, most_change = 1000;
    hmala_real change = 1 / most_change;
    if (bracket->attempts++ >= hmala__most_attempts)
        return seen ? hmala__scale_limited : hmala__scale_lost;
    if (seen) {
        const hmala_real curve = hmala__abs(seen->second), rise = hmala__abs(seen->first);
        const hmala_real enough =
            tolerance * hmala__sqrt(wanted) * hmala__sqrt(1 + hmala__abs(point->log_target));
        if (curve <= tolerance * wanted && (tolerance * curve >= wanted || 4 * rise >= enough))
            return hmala__scale_found;
        change = hmala__at_most(hmala__sqrt(wanted / curve), curve > wanted ? 1 : enough / rise);
        change = hmala__clamp(change, 1 / most_change, most_change);
        if (change < 1 && seen->step <= 2 * hmala__abs(point->z[i]) * HMALA__EPSILON)
            return hmala__scale_found;
        bracket->step = seen->step;
    }
    *(change < 1 ? &bracket->too_long : &bracket->too_short) = bracket->step;
    bracket->step *= change;
    const hmala_real low = bracket->too_short, high = bracket->too_long;
    if (low > 0 && high > 0) {
        if (high < 4 * low) bracket->attempts = hmala__most_attempts;
        if (!(bracket->step > 2 * low && 2 * bracket->step < high))
            bracket->step = low * hmala__sqrt(high / low);
    }
    if (bracket->attempts < hmala__most_attempts) return hmala__still_looking;
    bracket->step = low;
    return low > 0 ? hmala__still_looking : hmala__scale_lost;
}

/* The whole search. Returns whether any step was usable. */
static int hmala__scale_step(hmala__target *target, hmala__differences *out, hmala_real *row,
                             const hmala__point *point, size_t i, hmala_real wanted) {
    const hmala_real size = hmala__abs(point->z[i]);
    const int sized = target->frame == hmala__model_frame && size > HMALA__EPSILON;
    hmala__bracket bracket = hmala__first_bracket(sized ? size : 1, wanted);
    hmala__scaling_state state = hmala__still_looking;
    while (state == hmala__still_looking) {
        const int usable = hmala__straddle(target, out, row, point, i, bracket.step);
        state = hmala__narrow(&bracket, usable ? out : NULL, point, i, wanted);
    }
    return state != hmala__scale_lost;
}

/* Completes row i of a matrix of second differences as far as the diagonal, and mirrors it. With a
 * gradient the rows hold its first differences. Without, each entry takes two more calls, at the
 * corners on the diagonal of the two axes. */
static void hmala__cross_differences(hmala__target *target, hmala_real *matrix,
                                     const hmala_real *steps, const hmala__point *point, size_t i) {
    const size_t n = target->dim;
    hmala__point neighbor = hmala__neighbor(target, point);
    for (size_t j = 0; j < i; j++) {
        hmala_real sum = -matrix[i * n + i] - matrix[j * n + j];
        if (target->model.derivatives > HMALA_DERIVATIVES_NONE)
            sum = matrix[i * n + j] * steps[j] + matrix[j * n + i] * steps[i];
        for (int side = 1; !target->model.derivatives && side >= -1; side -= 2) {
            neighbor.z[i] = point->z[i] + (hmala_real)side * steps[i];
            neighbor.z[j] = point->z[j] + (hmala_real)side * steps[j];
            sum += hmala__call(target, &neighbor, HMALA_DERIVATIVES_NONE)
                       ? HMALA__INFINITY
                       : neighbor.log_target - point->log_target;
        }
        neighbor.z[j] = point->z[j];
        matrix[i * n + j] = matrix[j * n + i] = hmala__finite(sum) ? sum / 2 : 0;
    }
}

/* Supplies the derivatives, up to the given order, that the model's call did not. */
static int hmala__central_derivatives(hmala__target *target, hmala__point *point,
                                      hmala_derivatives order) {
    const size_t n = target->dim, rows = order == HMALA_DERIVATIVES_HESSIAN ? n : 0;
    const int has_gradient = target->model.derivatives > HMALA_DERIVATIVES_NONE;
    hmala_real *steps = hmala__target_vector(target, hmala__steps_vector);
    /* A second difference near the root of the noise balances rounding against truncation. */
    const hmala_real noise = hmala__noise(point);
    const hmala_real wanted = hmala__at_least(hmala__sqrt(noise), 256 * noise);
    for (size_t i = 0; i < n; i++) {
        hmala_real *row = rows ? point->hessian + i * n : NULL;
        hmala__differences along;
        if (!hmala__scale_step(target, &along, has_gradient ? row : NULL, point, i, wanted))
            return 0;
        steps[i] = along.step;
        if (!has_gradient) point->gradient[i] = along.first / along.step;
        if (!row) continue;
        row[i] = has_gradient ? row[i] * along.step : along.second;
        hmala__cross_differences(target, point->hessian, steps, point, i);
    }
    for (size_t i = 0; i < rows; i++)
        for (size_t j = 0; j < n; j++)
            point->hessian[i * n + j] = point->hessian[i * n + j] / steps[i] / steps[j];
    return hmala__all_finite(point->gradient, n) &&
           (!rows || hmala__all_finite(point->hessian, n * n));
}

/* In the whitened frame the scale is known and the curvature is near -1. A forward difference
 * corrected for that takes one call an axis. */
static int hmala__forward_gradient(hmala__target *target, hmala__point *point) {
    const hmala_real step = hmala__clamp(4 * hmala__sqrt(hmala__noise(point)), HMALA__R(0.01), 1);
    hmala__point neighbor = hmala__neighbor(target, point);
    for (size_t i = 0; i < target->dim; i++) {
        neighbor.z[i] += step;
        point->gradient[i] = hmala__call(target, &neighbor, HMALA_DERIVATIVES_NONE)
                                 ? 0
                                 : (neighbor.log_target - point->log_target) / step + step / 2;
        neighbor.z[i] = point->z[i];
    }
    return hmala__all_finite(point->gradient, target->dim);
}

/* The most model calls that those below make for a move in the whitened frame. */
static long hmala__evaluation_calls(const hmala__target *target, hmala_derivatives order) {
    const long n = (long)target->dim;
    if (order <= target->model.derivatives) return 1;
    return order == HMALA_DERIVATIVES_GRADIENT || !hmala__with_local
               ? 1 + n
               : 1 + n * (n + 2L * hmala__most_attempts + 1);
}

/* A kernel that refused points whose derivatives fail could not enter their region, though a kernel
 * that needs none could. So in the whitened frame zeros stand in for derivatives that fail. They
 * too are a fixed function of the point, and every kernel sees the same target. */
static hmala__flaw hmala__stand_in(hmala__point *point, hmala__flaw flaw, hmala_derivatives order,
                                   size_t n) {
    if (flaw && flaw != hmala__bad_derivatives) return flaw;
    if (flaw) hmala__zero(point->gradient, n);
    if (flaw && order == HMALA_DERIVATIVES_HESSIAN) hmala__zero(point->hessian, n * n);
    point->known = order;
    return hmala__no_flaw;
}

/* Evaluates the target and its gradient at point->z, in the whitened frame. */
static hmala__flaw hmala__evaluate_gradient(hmala__target *target, hmala__point *point) {
    hmala__flaw flaw = hmala__call(target, point, HMALA_DERIVATIVES_GRADIENT);
    if (!flaw && !point->known && !hmala__forward_gradient(target, point))
        flaw = hmala__bad_derivatives;
    return hmala__stand_in(point, flaw, HMALA_DERIVATIVES_GRADIENT, target->dim);
}

/* Evaluates the target at point->z in either frame, with derivatives up to the given order. */
static hmala__flaw hmala__evaluate(hmala__target *target, hmala__point *point,
                                   hmala_derivatives order) {
    hmala__flaw flaw = hmala__call(target, point, order);
    if (!flaw && point->known < order && !hmala__central_derivatives(target, point, order))
        flaw = hmala__bad_derivatives;
    if (target->frame == hmala__whitened_frame)
        return hmala__stand_in(point, flaw, order, target->dim);
    if (!flaw) point->known = order;
    return flaw;
}

/* product = H vector by the model's own callback, in the model's frame. The callback's vectors have
 * a place for each fixed parameter too, for which scratch is 2 model.dim reals. product comes
 * zeroed. */
static void hmala__call_product(hmala__target *target, hmala_real *product,
                                const hmala__point *point, const hmala_real *vector,
                                hmala_real *scratch) {
    const hmala_model *model = &target->model;
    const size_t all = (size_t)model->dim;
    hmala_real *wide_vector = scratch, *wide_product = scratch + all;
    ++*target->calls;
    if (target->dim == all) {
        model->hessian_product(product, point->x, vector, model->user);
        return;
    }
    hmala__copy(wide_vector, vector, target->dim);
    hmala__spread_out(wide_vector, target, NULL);
    hmala__zero(wide_product, all);
    model->hessian_product(wide_product, point->x, wide_vector, model->user);
    hmala__close_up(wide_product, NULL, target);
    hmala__copy(product, wide_product, target->dim);
}

/* How far z may go either way along an axis in the model's frame before it meets a bound. */
static hmala_real hmala__room(const hmala__target *target, size_t i, hmala_real z) {
    if (target->axes[i].kind == hmala__periodic_axis) return HMALA__INFINITY;
    return hmala__at_most(z - hmala__axis_lower(target, i), hmala__axis_upper(target, i) - z);
}

/* ==== 11. Checking derivatives ================================================================ */

/* ---- Entry by entry ---- */

/* The checker cannot know how noisy the density is, as large terms may cancel in it. So it
 * estimates each derivative down a ladder of steps, and trusts the estimate that best agrees with
 * those on either side. It stops looking once they drift apart again, as Ridders (1982) does.
 * Noisy estimates can agree by chance. So the rungs after that, whose changes are all noise, set a
 * floor under the error: noise in an estimate goes as one over its step. */
typedef struct hmala__ladder {
    hmala_real last, change, best, error, best_step;
    short rungs, done;
} hmala__ladder;

static void hmala__descend(hmala__ladder *ladder, hmala_real difference, hmala_real rounding,
                           hmala_real step) {
    const hmala_real estimate = difference / step, change = hmala__abs(estimate - ladder->last);
    const hmala_real error = change + ladder->change + rounding / step;
    if (++ladder->rungs > 3 && error > 30 * ladder->error) ladder->done = 1;
    if (ladder->rungs <= 3 || (!ladder->done && error < ladder->error))
        ladder->best = ladder->last, ladder->error = error, ladder->best_step = step;
    if (ladder->done)
        ladder->error = hmala__at_least(change * step / ladder->best_step / 4, ladder->error);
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
            hmala__descend(ladders + j, row ? row[j] : along.first,
                           row ? HMALA__EPSILON * hmala__abs(point->gradient[j]) : noise,
                           along.step);
    }
    return 1;
}

typedef enum hmala__checked {
    hmala__checking_gradient,
    hmala__checking_hessian,
    hmala__checking_product
} hmala__checked;

/* A check at one point, in the model's frame. An audit needs only the first two vectors. */
typedef struct hmala__checker {
    hmala__target *target;
    const hmala__point *point;
    hmala__point probe; /* a neighbour, in the target's scratch */
    hmala__checked checked;
    hmala_real *direction, *move; /* a random direction, and a step along part of it */
    hmala_real *scales, *given, *row, *wide;
    hmala__ladder *ladders;
    hmala_mismatch *worst;
    hmala_real most; /* the worst entry's error over its tolerance, or 1 if there is none */
} hmala__checker;

enum {
    hmala__audit_vectors = 2,    /* an audit's scratch, in vectors of dim reals */
    hmala__checker_vectors = 13, /* and a full check's, in vectors of model.dim reals */
    hmala__most_entrywise = 512  /* parameters. Each costs some 45 calls when checked by itself. */
};

/* given = H move, from the model's Hessian or from its product. */
static void hmala__given_product(hmala__checker *checker) {
    const size_t n = checker->target->dim;
    hmala__zero(checker->given, n);
    if (checker->checked == hmala__checking_product)
        hmala__call_product(checker->target, checker->given, checker->point, checker->move,
                            checker->wide);
    for (size_t j = 0; checker->checked == hmala__checking_hessian && j < n; j++)
        checker->given[j] = hmala__dot(checker->point->hessian + j * n, checker->move, n);
}

/* A given value's error over its tolerance. A NaN is the greatest. */
static hmala_real hmala__excess(const hmala__ladder *ladder, hmala_real given) {
    const hmala_real tolerance =
        8 * (ladder->error + hmala__sqrt(HMALA__EPSILON) * hmala__abs(ladder->best));
    return hmala__at_most(hmala__abs(given - ladder->best) / (tolerance + HMALA__TINY),
                          HMALA__HUGE);
}

/* Checks entry i of the gradient, or the given rows of the Hessian's column i. Every mismatch that
 * hmala_check_derivatives reports is found here. Returns whether there were usable steps. */
static int hmala__check_axis(hmala__checker *checker, size_t i, size_t begin, size_t end) {
    hmala__target *target = checker->target;
    const hmala__point *point = checker->point;
    const size_t n = target->dim;
    hmala_real *row = checker->checked == hmala__checking_gradient ? NULL : checker->row;
    if (!hmala__descend_axis(target, checker->ladders, row, point, i)) return 0;
    if (checker->checked == hmala__checking_product) {
        hmala__zero(checker->move, n);
        checker->move[i] = 1;
        hmala__given_product(checker);
    }
    for (size_t j = row ? begin : 0; j < (row ? end : 1); j++) {
        hmala_real given = point->gradient[i];
        if (checker->checked == hmala__checking_hessian) given = point->hessian[j * n + i];
        if (checker->checked == hmala__checking_product) given = checker->given[j];
        const hmala_real excess = hmala__excess(checker->ladders + j, given);
        if (excess <= checker->most) continue;
        const hmala_mismatch entry = {(int)target->axes[row ? j : i].parameter,
                                      row ? (int)target->axes[i].parameter : -1, given,
                                      checker->ladders[j].best};
        *checker->worst = entry, checker->most = excess;
    }
    return 1;
}

/* ---- Many entries at once ---- */

/* One difference along a random direction tests every entry in it, and halving the direction then
 * leads to a wrong one in log dim calls. That only finds suspects. Each is tried by itself. */
typedef struct hmala__group {
    size_t begin, end; /* the parameters that move */
    hmala_real step;   /* by this many times the direction */
    size_t row;        /* for a Hessian, the entry of its product that is watched */
} hmala__group;

/* Entries have either sign, and from half to all of their scale, so that faults seldom cancel. */
static void hmala__draw_direction(hmala__checker *checker, const hmala_real *scales,
                                  hmala_rng *rng) {
    for (size_t i = 0; i < checker->target->dim; i++) {
        const hmala_real offset = hmala_rng_uniform(rng) - HMALA__R(0.5);
        checker->direction[i] = hmala__clamp(scales[i], 0, HMALA__VAST) *
                                (offset + (offset < 0 ? HMALA__R(-0.5) : HMALA__R(0.5)));
    }
}

/* Sets the move. Each entry stays within half way to a bound, and is one that z can take. */
static void hmala__set_move(hmala__checker *checker, hmala__group group) {
    const hmala_real *z = checker->point->z;
    hmala__zero(checker->move, checker->target->dim);
    for (size_t i = group.begin; i < group.end; i++) {
        const hmala_real wanted = group.step * checker->direction[i], size = hmala__abs(z[i]);
        const hmala_real room = hmala__room(checker->target, i, z[i]);
        const hmala_real reached = size + hmala__at_most(hmala__abs(wanted), room / 2);
        checker->move[i] = wanted < 0 ? size - reached : reached - size;
    }
}

/* Puts the probe a move ahead of the point or behind it. Returns whether it is usable there. */
static int hmala__visit(hmala__checker *checker, hmala_real side) {
    hmala__target *target = checker->target;
    hmala__combine(checker->probe.z, 1, checker->point->z, side, checker->move, target->dim);
    return !hmala__call(target, &checker->probe, HMALA_DERIVATIVES_GRADIENT);
}

/* How far the given derivative along a group is from a central difference, or NaN if a side was not
 * usable. The gradient is averaged by Simpson's rule, so a right one misses by only step^4. */
static hmala_real hmala__miss(hmala__checker *checker, hmala__group group) {
    const hmala__point *point = checker->point, *probe = &checker->probe;
    const size_t count = group.end - group.begin;
    const hmala_real *move = checker->move + group.begin;
    const int second_order = checker->checked != hmala__checking_gradient;
    hmala__set_move(checker, group);
    if (second_order) hmala__given_product(checker);
    hmala_real miss = second_order ? checker->given[group.row]
                                   : 2 * hmala__dot(point->gradient + group.begin, move, count) / 3;
    for (int side = -1; side <= 1; side += 2) {
        const hmala_real sign = (hmala_real)side;
        if (!hmala__visit(checker, sign)) return (hmala_real)NAN;
        if (second_order)
            miss -= sign * (probe->gradient[group.row] - point->gradient[group.row]) / 2;
        else
            miss += hmala__dot(probe->gradient + group.begin, move, count) / 6 -
                    sign * (probe->log_target - point->log_target) / 2;
    }
    return miss / group.step;
}

/* Follows the half that misses by more, down to one parameter. */
static size_t hmala__bisect(hmala__checker *checker, hmala__group group) {
    while (group.end - group.begin > 1) {
        hmala__group low = group, high = group;
        low.end = high.begin = group.begin + (group.end - group.begin) / 2;
        const hmala_real low_miss = hmala__at_least(hmala__abs(hmala__miss(checker, low)), 0);
        group = hmala__abs(hmala__miss(checker, high)) > low_miss ? high : low;
    }
    return group.begin;
}

/* Finds a scale for every parameter at once, whatever the units. Each round makes a small random
 * move, and takes each scale half way, in logs, to where its entry of the gradient changes the log
 * density by about 1. A parameter that shows no slope or curvature stops at a multiple of its size.
 */
static void hmala__find_scales(hmala__checker *checker, hmala_rng *rng) {
    enum { rounds = 12 };
    const hmala_real most_growth = 100, most_sizes = 16;
    const hmala__point *point = checker->point;
    const hmala__group all = {0, checker->target->dim, HMALA__R(0.1), 0};
    const hmala_real caution = HMALA__R(1e-3); /* for a first move, and after an unusable one */
    hmala_real *scales = checker->scales;
    for (size_t i = 0; i < all.end; i++)
        scales[i] = caution * (point->z[i] != 0 ? hmala__abs(point->z[i]) : 1);
    for (int round = 0; round < rounds; round++) {
        hmala__draw_direction(checker, scales, rng);
        hmala__set_move(checker, all);
        const int usable = hmala__visit(checker, 1);
        for (size_t i = 0; i < all.end; i++) {
            const hmala_real slope = point->gradient[i], size = hmala__abs(point->z[i]);
            const hmala_real bend = (checker->probe.gradient[i] - slope) / all.step;
            const hmala_real effect = scales[i] * (hmala__abs(bend) + all.step * hmala__abs(slope));
            scales[i] *= usable ? hmala__at_most(1 / hmala__sqrt(effect), most_growth) : caution;
            scales[i] = hmala__clamp(scales[i], most_growth * HMALA__EPSILON * size,
                                     most_sizes * (1 + size));
        }
    }
}

/* Checks the likeliest suspect in a group of the gradient. The search uses the step whose miss best
 * agrees with that of the next shorter. Returns whether there were usable steps. */
static int hmala__check_gradient_group(hmala__checker *checker, hmala__group group) {
    enum { rungs = 16 };
    const hmala_real ratio = 4, noise = hmala__noise(checker->point);
    hmala_real last = (hmala_real)NAN, least = HMALA__INFINITY, best_step = noise;
    group.step = 1;
    for (int rung = 0; rung < rungs && noise / group.step < least; rung++) {
        const hmala_real miss = hmala__miss(checker, group);
        const hmala_real error = hmala__abs(miss - last) + noise / group.step;
        if (error < least) least = error, best_step = ratio * group.step;
        last = miss;
        group.step /= ratio;
    }
    group.step = best_step;
    return hmala__finite(least) && hmala__check_axis(checker, hmala__bisect(checker, group), 0, 0);
}

/* A wrong entry of the gradient that the groups missed would make a right row of the Hessian seem
 * wrong. So that entry is tried by itself first. Returns whether the gradient is at fault. */
static int hmala__gradient_is_at_fault(hmala__checker *checker, size_t row) {
    const hmala__checked checked = checker->checked;
    checker->checked = hmala__checking_gradient;
    hmala__check_axis(checker, row, 0, 0);
    checker->checked = checked;
    return checker->most > 1 && checker->worst->column < 0;
}

/* Checks the likeliest suspect in the Hessian: first its row, from a ladder along the direction,
 * and then its column. Returns whether there were usable steps. */
static int hmala__check_hessian_group(hmala__checker *checker, hmala__group group) {
    enum { rungs = 7 }; /* about the step that balances rounding against truncation */
    const hmala_real *gradient = checker->point->gradient, *nearby = checker->probe.gradient;
    const size_t n = checker->target->dim;
    const hmala_real balanced = hmala__exp(hmala__log(HMALA__EPSILON) / 3);
    hmala_real most = -1;
    memset(checker->ladders, 0, n * sizeof *checker->ladders);
    group.step = 64 * balanced;
    for (int rung = 0; rung < rungs; rung++) {
        group.step /= 4;
        hmala__set_move(checker, group);
        hmala__given_product(checker);
        if (!hmala__visit(checker, -1)) continue;
        hmala__copy(checker->row, nearby, n);
        if (!hmala__visit(checker, 1)) continue;
        for (size_t j = 0; j < n; j++) { /* these ladders estimate the miss, which should be 0 */
            const hmala_real size =
                hmala__abs(gradient[j]) + hmala__abs(nearby[j]) + 1 / checker->scales[j];
            const hmala_real miss = checker->given[j] - (nearby[j] - checker->row[j]) / 2;
            hmala__descend(checker->ladders + j, miss, HMALA__EPSILON * size, group.step);
        }
    }
    for (size_t j = 0; j < n; j++) {
        const hmala_real excess = hmala__excess(checker->ladders + j, 0);
        if (excess > most) most = excess, group.row = j;
    }
    group.step = balanced;
    if (checker->ladders->rungs < 3) return 0;
    return hmala__gradient_is_at_fault(checker, group.row) ||
           hmala__check_axis(checker, hmala__bisect(checker, group), group.row, group.row + 1);
}

/* Checks one kind of derivative. A large model is taken in a fixed number of groups, so that one
 * rough or ill-scaled parameter cannot hide the faults of all the others. */
static hmala_status hmala__check_kind(hmala__checker *checker, hmala__checked checked,
                                      hmala_rng *rng) {
    enum { groups = 8 };
    const size_t n = checker->target->dim;
    const int entrywise = n <= hmala__most_entrywise;
    int usable = 1;
    checker->checked = checked;
    for (size_t i = 0; usable && entrywise && i < n; i++)
        usable = hmala__check_axis(checker, i, 0, n);
    if (!entrywise) hmala__draw_direction(checker, checker->scales, rng);
    for (size_t k = 0; !entrywise && k < groups; k++) {
        const hmala__group group = {k * n / groups, (k + 1) * n / groups, 0, 0};
        usable &= checked == hmala__checking_gradient ? hmala__check_gradient_group(checker, group)
                                                      : hmala__check_hessian_group(checker, group);
    }
    if (checker->most > 1) return HMALA_ERROR_MISMATCH;
    return usable ? HMALA_OK : HMALA_ERROR_DERIVATIVES;
}

/* Checks all that the model declares at point->z, but a whole Hessian only if the point has room
 * for one. scratch is hmala__checker_vectors times model.dim reals. */
static hmala_status hmala__check_point(hmala__target *target, hmala_mismatch *worst,
                                       hmala__point *point, hmala_real *scratch) {
    const size_t n = target->dim;
    const int whole = point->hessian && target->model.derivatives == HMALA_DERIVATIVES_HESSIAN;
    hmala__checker checker;
    hmala_rng rng;
    checker.target = target, checker.point = point, checker.worst = worst, checker.most = 1;
    checker.direction = hmala__take(&scratch, n);
    checker.move = hmala__take(&scratch, n);
    checker.scales = hmala__take(&scratch, n);
    checker.given = hmala__take(&scratch, n);
    checker.row = hmala__take(&scratch, n);
    checker.wide = hmala__take(&scratch, 2 * (size_t)target->model.dim);
    checker.ladders = (hmala__ladder *)(void *)scratch;
    hmala_rng_seed(&rng, 1);
    hmala__call(target, point, whole ? HMALA_DERIVATIVES_HESSIAN : HMALA_DERIVATIVES_GRADIENT);
    checker.probe = hmala__neighbor(target, point);
    for (size_t i = 0; i < n;
         i++) { /* no other entry can be judged beside one that is not finite */
        if (hmala__finite(point->gradient[i])) continue;
        checker.checked = hmala__checking_gradient;
        return hmala__check_axis(&checker, i, 0, 0) ? HMALA_ERROR_MISMATCH
                                                    : HMALA_ERROR_DERIVATIVES;
    }
    if (n > hmala__most_entrywise) hmala__find_scales(&checker, &rng);
    hmala_status status = hmala__check_kind(&checker, hmala__checking_gradient, &rng);
    if (status == HMALA_OK && whole)
        status = hmala__check_kind(&checker, hmala__checking_hessian, &rng);
    if (status == HMALA_OK && target->model.hessian_product)
        status = hmala__check_kind(&checker, hmala__checking_product, &rng);
    return status;
}

/* ---- The audit of a run ---- */

/* The audit is made unasked, at draws, where the density may be rough or noisy. So it lets pass an
 * error that shifts the log density by less than this over a standard deviation, or is less than
 * this share of the entry. */
static const hmala_real hmala__slight = HMALA__R(0.02);

/* What a step to either side along one axis shows. */
typedef struct hmala__reading {
    hmala_real step, miss;       /* as from hmala__miss, so NaN if a side was not usable */
    hmala_real doubt;            /* what rounding or a kink could explain of the miss */
    hmala_real one_sided;        /* a bound on the miss, from the better side alone */
    hmala_real bend, given_bend; /* minus the second difference, and what the gradient makes it */
} hmala__reading;

/* A kink within the step can make a miss of a third of the gradient's second difference. */
static hmala__reading hmala__read_axis(hmala__checker *checker, size_t i, hmala_real step) {
    const hmala__point *point = checker->point, *probe = &checker->probe;
    const hmala__group group = {i, i + 1, step, 0};
    const hmala_real given = point->gradient[i];
    hmala__reading reading = {0, (hmala_real)NAN, 0, HMALA__INFINITY, (hmala_real)NAN, 0};
    hmala_real slope = 0, bend = 0, kink = 0;
    checker->direction[i] = 1;
    hmala__set_move(checker, group);
    reading.step = checker->move[i];
    for (int side = -1; side <= 1; side += 2) {
        if (reading.step == 0 || !hmala__visit(checker, (hmala_real)side)) return reading;
        const hmala_real move = (hmala_real)side * reading.step, turn = probe->gradient[i] - given;
        const hmala_real rise = probe->log_target - point->log_target;
        const hmala_real bound = hmala__abs(given - rise / move) + hmala__abs(turn);
        slope += rise / move / 2, bend -= rise, kink += turn;
        reading.given_bend -= turn * move / 2;
        reading.one_sided = hmala__at_most(bound, reading.one_sided);
    }
    reading.miss = given + kink / 6 - slope;
    reading.doubt = hmala__abs(kink) + 2 * hmala__noise(point) / reading.step;
    reading.bend = bend;
    return reading;
}

/* The first reading along an axis, about half a standard deviation wide with the others held. */
static hmala__reading hmala__first_reading(hmala__checker *checker, size_t i, hmala_real scale) {
    enum { attempts = 12 };
    hmala__reading reading = hmala__read_axis(checker, i, scale / 2);
    for (int k = 1; k < attempts && reading.step > 0 && !(hmala__abs(reading.bend) <= 1); k++) {
        const hmala_real change =
            hmala__at_least(1 / (2 * hmala__sqrt(hmala__abs(reading.bend))), HMALA__R(0.125));
        reading = hmala__read_axis(checker, i, change * reading.step);
    }
    return reading;
}

/* The largest miss to let pass, given a long reading. The gradient from an adaptive solver is
 * often that of a density whose peak is moved by the solver's tolerance, as a share of z, while its
 * curvature is right. That is let pass up to most of a standard deviation. A wrong sign or factor
 * spoils the curvature too, and gets no such allowance. */
static hmala_real hmala__pardoned(const hmala__reading *reading, hmala_real given, hmala_real z,
                                  hmala_real scale) {
    const hmala_real solver_tolerance = HMALA__R(0.004), most_moved = HMALA__R(0.75);
    const hmala_real curvature_tolerance = HMALA__R(0.4);
    const hmala_real bend = hmala__abs(reading->bend);
    const hmala_real sd = hmala__at_most(reading->step / hmala__sqrt(bend), scale);
    const int spoiled =
        hmala__abs(reading->given_bend - reading->bend) > curvature_tolerance * bend;
    const hmala_real moved = spoiled ? 0 : solver_tolerance * hmala__abs(z) / sd;
    return hmala__clamp(moved, hmala__slight, most_moved) / sd + hmala__slight * hmala__abs(given);
}

/* Whether entry i is surely wrong. A fault misses by the same at every step. A jump or noise misses
 * by more as the step shrinks, and curvature by less, so three long steps in a row must agree. A
 * fine staircase looks like a slope to them, so then no step down to the rounding may clear it, on
 * either side. */
static int hmala__convict(hmala__checker *checker, size_t i, hmala_real scale) {
    enum { long_rungs = 6, rungs = 20, needed = 3 };
    const hmala_real ratio = HMALA__R(0.37), agreement = HMALA__R(0.125);
    const hmala_real given = checker->point->gradient[i], noise = hmala__noise(checker->point);
    hmala__reading reading = hmala__first_reading(checker, i, scale);
    const hmala_real z = checker->point->z[i];
    hmala_real pardoned = hmala__pardoned(&reading, given, z, scale);
    hmala_real miss = 0, least = HMALA__INFINITY;
    int agreed = 0;
    for (int rung = 0; rung < rungs && hmala__finite(reading.miss); rung++) {
        if (agreed < needed) {
            if (rung == long_rungs) return 0;
            const int same = hmala__abs(reading.miss - miss) < agreement * hmala__abs(miss);
            agreed = reading.doubt < hmala__abs(reading.miss) ? 1 + same * agreed : 0;
            miss = reading.miss;
            if (agreed == needed)
                pardoned = hmala__at_least(hmala__pardoned(&reading, given, z, scale), pardoned);
        }
        least =
            hmala__at_most(hmala__at_most(hmala__abs(reading.miss), 8 * reading.one_sided), least);
        if (agreed == needed && ratio * reading.step * hmala__abs(miss) < 4 * noise) break;
        reading = hmala__read_axis(checker, i, ratio * reading.step);
    }
    const hmala_real size = hmala__abs(miss);
    if (agreed < needed || 4 * least < size || size < pardoned) return 0;
    const hmala_mismatch entry = {(int)checker->target->axes[i].parameter, -1, given, given - miss};
    *checker->worst = entry;
    return 1;
}

/* Whether the gradient along the direction is in doubt. The group's step is tried first, then a
 * long one in case of noise, and a short one in case of a kink or a wall. It is left at the best.
 */
static int hmala__suspect(hmala__checker *checker, hmala__group *group, hmala_real noise) {
    const hmala_real steps[3] = {group->step, hmala__at_least(group->step, HMALA__R(0.025)) * 4,
                                 group->step / 16};
    hmala__group trial = *group;
    hmala_real least = HMALA__INFINITY;
    for (int k = 0; k < 3; k++) {
        trial.step = steps[k];
        const hmala_real miss = hmala__abs(hmala__miss(checker, trial)),
                         rounding = noise / trial.step;
        if (miss + rounding < least) least = miss + rounding, group->step = trial.step;
        if (miss < hmala__slight / 2 + noise / steps[0]) return 0;
    }
    return hmala__finite(least);
}

/* Returns 1, and fills worst, if an entry of the model's gradient at point->z is surely wrong. The
 * target is in the model's frame. scales holds each free parameter's posterior sd, and scratch is
 * hmala__audit_vectors times dim reals. A right gradient of a smooth density costs four calls, and
 * one more if the point lacks it. */
static int hmala__audit(hmala__target *target, hmala_mismatch *worst, hmala__point *point,
                        const hmala_real *scales, hmala_rng *rng, hmala_real *scratch) {
    enum { directions = 2 };
    const size_t n = target->dim;
    hmala__checker checker;
    if (n == 0 || target->model.derivatives == HMALA_DERIVATIVES_NONE) return 0;
    if (point->known == HMALA_DERIVATIVES_NONE &&
        hmala__call(target, point, HMALA_DERIVATIVES_GRADIENT))
        return 0;
    memset(&checker, 0, sizeof checker);
    checker.target = target, checker.point = point, checker.worst = worst;
    checker.probe = hmala__neighbor(target, point);
    checker.direction = scratch, checker.move = scratch + n;
    /* A sum of n terms gathers rounding. The first step is as short as that allows, with a wide
     * margin for terms that cancel, so that it seldom crosses a kink or a jump. */
    const hmala_real noise = hmala__noise(point) * (1 + hmala__sqrt((hmala_real)n) / 4);
    hmala__group group = {0, n, hmala__clamp(8192 * noise, HMALA__R(1e-6), HMALA__R(0.25)), 0};
    for (int k = 0; k < directions; k++) {
        hmala__draw_direction(&checker, scales, rng);
        if (!hmala__suspect(&checker, &group, noise)) continue;
        const size_t i = hmala__bisect(&checker, group);
        if (hmala__convict(&checker, i, scales[i])) return 1;
    }
    return 0;
}

/* ==== 12. Mixtures of fits ==================================================================== */

/* A chain that explores has a fit for each mode, and a broad one for the ground between them. Each
 * stands for a Student t law in u, and together they make a mixture q. A component's responsibility
 * r_k(u) is its share of q at u. */

enum {
    hmala__most_modes = 32, /* enough for the 24 labellings of four components */
    hmala__most_components = hmala__most_modes + 1,
    hmala__jumps_accepted = 2, /* in a step, as near as can be had with at most so many: */
    hmala__most_jumps = 16,
    hmala__none_held = -1
};

typedef struct hmala__mixture {
    int count; /* the modes and then the broad component, or 0 until the search has ended */
    int held;  /* the component whose fit the chain is moving in, or hmala__none_held */
    int jumps; /* in one step */
    hmala_real *fits, *scatters; /* one after another: see hmala__stored_fit */
    hmala_real *offsets;         /* from each mode's centre to the mean of its draws, in u */
    hmala_real weight[hmala__most_components], log_volume[hmala__most_components];
    hmala_real responsibility[hmala__most_components]; /* at the point last asked about */
    hmala_real squares[hmala__most_components];        /* and z^T z there, in each fit */
    hmala_real gathered[hmala__most_components];       /* the responsibilities, over a window */
    hmala_real tempered[hmala__most_components];       /* and the weights in each scatter */
    hmala_real jumps_tried, jumps_accepted;            /* in that window */
    uint64_t visits[hmala__most_components];           /* the draws nearest to each mode */
} hmala__mixture;

static int hmala__is_mixed(const hmala__mixture *mixture) {
    return hmala__with_explore && mixture && mixture->count > 0;
}

/* Fit k of those that are stored one after another, each as its centre and then its factor. */
static hmala__fit hmala__stored_fit(hmala_real *fits, int k, size_t n) {
    hmala_real *center = fits + (size_t)k * n * (n + 1);
    const hmala__fit fit = {n, center, center + n, NULL};
    return fit;
}

/* log Gamma(x) by Stirling's series, good to 1e-9. libm's lgamma writes to a global. */
static hmala_real hmala__log_gamma(hmala_real x) {
    hmala_real product = 1;
    for (int i = 0; i < 7; i++) product *= x + (hmala_real)i;
    const hmala_real y = x + 7, r = 1 / (y * y);
    const hmala_real series = (1 - r * (1 - 2 * r / 7) / 30) / (12 * y);
    return (y - HMALA__R(0.5)) * hmala__log(y) - y + HMALA__HALF_LOG_TAU + series -
           hmala__log(product);
}

/* The log density at its centre of a standard Student t in n dimensions. */
static hmala_real hmala__student_peak(hmala_real freedom, size_t n) {
    const hmala_real dim = (hmala_real)n;
    return hmala__log_gamma((freedom + dim) / 2) - hmala__log_gamma(freedom / 2) -
           dim * (HMALA__HALF_LOG_TAU + hmala__log(freedom / 2) / 2);
}

/* And how far below that it is where z^T z is squares. */
static hmala_real hmala__student_fall(hmala_real squares, hmala_real freedom, size_t n) {
    return (freedom + (hmala_real)n) / 2 * HMALA__MATH(log1p)(squares / freedom);
}

static void hmala__student_draw(hmala_rng *rng, hmala_real *z, hmala_real freedom, size_t n) {
    hmala__normals(rng, z, n);
    hmala__scale(z, hmala__sqrt(freedom / hmala__chi_square(rng, freedom)), n);
}

/* Heavy tails make jumps safe. In more dimensions they would put most draws at the wrong radius. */
static hmala_real hmala__mixture_freedom(size_t n) { return 4 + (hmala_real)n; }

/* Returns log q(u) less the peak of the standard t, and sets the responsibilities. */
static hmala_real hmala__mixture_weigh(hmala__mixture *mixture, const hmala__target *target,
                                       const hmala_real *u) {
    const size_t n = target->dim;
    hmala_real *z = hmala__target_vector(target, hmala__spare_vector);
    hmala_real *share = mixture->responsibility, highest = -HMALA__HUGE, sum = 0;
    for (int k = 0; k < mixture->count; k++) {
        const hmala__fit fit = hmala__stored_fit(mixture->fits, k, n);
        hmala__whiten(z, target, &fit, u);
        mixture->squares[k] = hmala__at_most(hmala__dot(z, z, n), HMALA__HUGE);
        share[k] = -hmala__student_fall(mixture->squares[k], hmala__mixture_freedom(n), n) -
                   mixture->log_volume[k];
        highest = hmala__at_least(share[k], highest);
    }
    for (int k = 0; k < mixture->count; k++)
        sum += share[k] = mixture->weight[k] * hmala__exp(share[k] - highest);
    hmala__scale(share, 1 / sum, (size_t)mixture->count);
    return highest + hmala__log(sum);
}

/* The same, at a point z of the target's own fit. */
static hmala_real hmala__mixture_weigh_at(hmala__mixture *mixture, const hmala__target *target,
                                          const hmala_real *z) {
    hmala_real *u = hmala__target_vector(target, hmala__steps_vector);
    hmala__fit_apply(u, &target->fit, z);
    return hmala__mixture_weigh(mixture, target, u);
}

static int hmala__pick(hmala_rng *rng, const hmala_real *chances, int count) {
    hmala_real left = hmala_rng_uniform(rng);
    int k = 0;
    while (k < count - 1 && (left -= chances[k]) > 0) k++;
    return k;
}

/* Draws u from q. Returns 0 if it fell outside its component's turn of a circle, where that
 * component has no density. */
static int hmala__mixture_draw(const hmala__mixture *mixture, const hmala__target *target,
                               hmala_rng *rng, hmala_real *u) {
    const size_t n = target->dim;
    const hmala__fit fit =
        hmala__stored_fit(mixture->fits, hmala__pick(rng, mixture->weight, mixture->count), n);
    hmala__student_draw(rng, u, hmala__mixture_freedom(n), n);
    const int beyond = hmala__beyond_turn(target, &fit, u);
    hmala__fit_apply(u, &fit, u);
    return !beyond;
}

/* ---- Learning the mixture, by steps of the EM algorithm (Peel and McLachlan 2000) ---- */

/* Clears the counts, for a new window or a new run. */
static void hmala__mixture_restart(hmala__mixture *mixture, size_t n) {
    for (int k = 0; k < mixture->count; k++) {
        mixture->gathered[k] = mixture->tempered[k] = 0;
        mixture->visits[k] = 0;
    }
    mixture->jumps_tried = mixture->jumps_accepted = 0;
    hmala__zero(mixture->offsets, (size_t)mixture->count * n);
    hmala__zero(mixture->scatters, (size_t)mixture->count * hmala__scatter_size(n));
}

/* Follows a change of fits or weights. A fifth of the weight is spread evenly, so that a light mode
 * is still proposed often. */
static void hmala__mixture_ready(hmala__mixture *mixture, size_t n) {
    const hmala_real even = HMALA__R(0.2);
    hmala_real total = 0;
    for (int k = 0; k < mixture->count; k++) total += mixture->weight[k];
    for (int k = 0; k < mixture->count; k++) {
        const hmala__fit fit = hmala__stored_fit(mixture->fits, k, n);
        mixture->weight[k] =
            (1 - even) * mixture->weight[k] / total + even / (hmala_real)mixture->count;
        mixture->log_volume[k] = hmala__fit_log_volume(&fit);
    }
    hmala__mixture_restart(mixture, n);
}

/* Shares out the draw at z among the components. A t law gives less weight to its far draws. */
static void hmala__mixture_gather(hmala__mixture *mixture, const hmala__target *target,
                                  const hmala_real *z, hmala_real *scratch) {
    const size_t n = target->dim;
    const hmala_real freedom = hmala__mixture_freedom(n);
    hmala_real *u = scratch, *own = scratch + n;
    hmala__fit_apply(u, &target->fit, z);
    hmala__mixture_weigh(mixture, target, u);
    for (int k = 0; k < mixture->count; k++) {
        const hmala__fit fit = hmala__stored_fit(mixture->fits, k, n);
        const hmala_real weight = mixture->responsibility[k] * (freedom + (hmala_real)n) /
                                  (freedom + mixture->squares[k]);
        mixture->gathered[k] += mixture->responsibility[k];
        if (!(weight > HMALA__R(1e-4))) continue;
        hmala__whiten(own, target, &fit, u);
        hmala__scatter_add(mixture->scatters + (size_t)k * hmala__scatter_size(n), own, weight,
                           mixture->tempered[k] += weight, own + n, n);
    }
}

/* Moves each fit toward its draws. The old fit counts for about as many draws as a covariance
 * needs. */
static void hmala__mixture_refit(hmala__mixture *mixture, const hmala__target *target,
                                 hmala_real *scratch) {
    const size_t n = target->dim;
    const hmala__shape shape = {n, n};
    const hmala_real prior = 10 + (hmala_real)(n * (n + 8)) / 2;
    hmala_real *change = hmala__take(&scratch, n * n);
    for (int k = 0; k < mixture->count; k++) {
        const hmala__fit fit = hmala__stored_fit(mixture->fits, k, n);
        hmala_real *scatter = mixture->scatters + (size_t)k * hmala__scatter_size(n);
        const hmala_real total = prior + mixture->gathered[k];
        mixture->weight[k] = mixture->gathered[k] + prior * mixture->weight[k];
        hmala__scatter_unpack(change, scatter, 1 / total, 1, n);
        for (size_t i = 0; i < n; i++) change[i * n + i] += prior / total;
        hmala__scale(scatter, mixture->gathered[k] / total, n);
        if (hmala__cholesky(change, change, shape) == HMALA_OK)
            hmala__fit_compose(&fit, scatter, change, scratch);
        hmala__fit_to_circles(target, &fit);
    }
    const hmala_real jumps =
        (hmala_real)hmala__jumps_accepted * mixture->jumps_tried / mixture->jumps_accepted;
    mixture->jumps =
        (int)hmala__clamp(jumps + HMALA__R(0.5), hmala__jumps_accepted, hmala__most_jumps);
    hmala__mixture_ready(mixture, n);
}

/* Counts the draw at z for the mode that is most responsible for it. */
static void hmala__mixture_visit(hmala__mixture *mixture, const hmala__target *target,
                                 const hmala_real *z) {
    const size_t n = target->dim;
    hmala_real *u = hmala__target_vector(target, hmala__steps_vector), share = 0;
    hmala__fit_apply(u, &target->fit, z);
    hmala__mixture_weigh(mixture, target, u);
    const size_t k =
        hmala__take_largest(mixture->responsibility, &share, (size_t)mixture->count - 1);
    const hmala__fit fit = hmala__stored_fit(mixture->fits, (int)k, n);
    const hmala_real visits = (hmala_real)++mixture->visits[k];
    hmala_real *mean = mixture->offsets + k * n;
    for (size_t i = 0; i < n; i++)
        mean[i] += (hmala__offset(target, &fit, i, u[i]) - mean[i]) / visits;
}

/* ==== 13. Metropolis-Hastings ================================================================= */

typedef struct hmala__health { /* signs of trouble since warm-up ended */
    uint64_t moves, not_numbers, diverged, stall, longest_stall;
    uint64_t draws, outlying, pinned;
    hmala_real probes, missed;      /* see hmala__probe_move */
    uint16_t excursions, crossings; /* to far mass, and between two modes: counted until ample */
    unsigned doubts;                /* hmala_warning bits that need no weighing */
} hmala__health;

/* A position on a target, and all that a move needs to leave it. */
typedef struct hmala__walker {
    hmala__target target;
    hmala__point current, proposed;
    hmala_rng rng;
    hmala_stats stats;
    hmala__health health;
    hmala__mixture *mixture; /* NULL unless the chain has room to explore */
    hmala_real *work;        /* aligned scratch, which ends with the target's */
} hmala__walker;

/* Expresses the position, whose unconstrained coordinates are u, under a fit that has changed. */
static void hmala__relocate(hmala__walker *walker, const hmala_real *u) {
    hmala__whiten(walker->current.z, &walker->target, &walker->target.fit, u);
    walker->current.known = HMALA_DERIVATIVES_NONE;
    walker->current.delta = 0;
}

/* The position's u, which lasts until the next proposal is made. */
static const hmala_real *hmala__whereabouts(hmala__walker *walker) {
    hmala__fit_apply(walker->proposed.z, &walker->target.fit, walker->current.z);
    return walker->proposed.z;
}

/* Takes a dense fit for the target's own, and stays in place. */
static void hmala__use_fit(hmala__walker *walker, const hmala__fit *fit) {
    const hmala_real *u = hmala__whereabouts(walker);
    hmala__fit_copy(&walker->target.fit, fit);
    hmala__relocate(walker, u);
}

/* Expresses the position in the given frame, with no model call. */
static void hmala__enter_frame(hmala__walker *walker, hmala__frame frame) {
    hmala__target *target = &walker->target;
    hmala__point *point = &walker->current;
    target->frame = frame;
    for (size_t i = 0; i < target->dim; i++) {
        const hmala_real x = point->x[target->axes[i].parameter];
        point->z[i] = frame == hmala__whitened_frame ? hmala__unconstrain(target, i, x) : x;
    }
    if (frame == hmala__whitened_frame) {
        hmala__squeeze(point->z, target->families, hmala__backward, target->dim);
        hmala__relocate(walker, point->z);
    }
    const hmala_real log_jacobian = hmala__place(target, walker->proposed.x, point->z);
    point->log_target = point->log_density + (hmala__finite(log_jacobian) ? log_jacobian : 0);
    point->known = HMALA_DERIVATIVES_NONE;
    point->delta = 0;
}

/* Makes the proposed point current. x is copied, so that hmala_position never changes address. A
 * whole turn of a circle changes neither the density nor its derivatives, and is taken off. */
static void hmala__adopt(hmala__walker *walker) {
    const hmala__target *target = &walker->target;
    const hmala__point left = walker->current;
    hmala__point *point = &walker->current;
    hmala__copy(left.x, walker->proposed.x, (size_t)target->model.dim);
    *point = walker->proposed;
    walker->proposed = left;
    walker->proposed.x = point->x;
    point->x = left.x;
    walker->stats.log_density = point->log_density;
    if (target->frame == hmala__model_frame)
        for (size_t i = 0; target->model.periodic && i < target->dim; i++)
            point->z[i] = point->x[target->axes[i].parameter];
    else if (hmala__beyond_turn(target, &target->fit, point->z))
        hmala__whiten(point->z, target, &target->fit,
                      hmala__target_vector(target, hmala__spare_vector));
}

/* The model calls made since there had been so many, which is never billions. */
static hmala_real hmala__calls_since(const hmala__walker *walker, uint64_t calls) {
    return (hmala_real)(uint32_t)(walker->stats.model_calls - calls);
}

/* Makes sure of the derivatives at the position. Returns whether they are usable. */
static int hmala__require(hmala__walker *walker, hmala_derivatives order) {
    if (walker->current.known >= order) return 1;
    hmala__copy(walker->proposed.z, walker->current.z, walker->target.dim);
    if (hmala__evaluate(&walker->target, &walker->proposed, order)) return 0;
    hmala__adopt(walker);
    return 1;
}

/* The same for a gradient in the whitened frame, which fails only if the model has changed. */
static int hmala__require_gradient(hmala__walker *walker) {
    if (walker->current.known) return 1;
    hmala__copy(walker->proposed.z, walker->current.z, walker->target.dim);
    if (hmala__evaluate_gradient(&walker->target, &walker->proposed)) return 0;
    hmala__adopt(walker);
    return 1;
}

/* Counts a move's outcome, and the signs of trouble that hmala_chain_warnings weighs. */
static void hmala__record(hmala__walker *walker, hmala_outcome outcome) {
    hmala__health *health = &walker->health;
    walker->stats.outcomes[outcome]++;
    health->moves++;
    health->not_numbers +=
        outcome == HMALA_REJECTED_BAD_DENSITY || outcome == HMALA_REJECTED_DERIVATIVES;
    health->stall = outcome == HMALA_ACCEPTED ? 0 : health->stall + 1;
    if (health->stall > health->longest_stall) health->longest_stall = health->stall;
}

/* While component k of a mixture is held, the chain is on the joint law of the position and k,
 * which is the target times r_k. This is the change in log r_k that the proposal would make. */
static hmala_real hmala__responsibility_ratio(hmala__walker *walker) {
    hmala__mixture *mixture = walker->mixture;
    if (!hmala__is_mixed(mixture) || mixture->held == hmala__none_held) return 0;
    if (walker->target.frame == hmala__model_frame) return 0; /* the published steps hold none */
    hmala__mixture_weigh_at(mixture, &walker->target, walker->current.z);
    const hmala_real before = mixture->responsibility[mixture->held];
    hmala__mixture_weigh_at(mixture, &walker->target, walker->proposed.z);
    return hmala__log(mixture->responsibility[mixture->held] / before);
}

/* Metropolis-Hastings, for every kind of move. flaw is what evaluating the proposed point found,
 * and log_hastings is log q(current | proposed) - log q(proposed | current). */
static void hmala__decide(hmala__walker *walker, hmala__flaw flaw, hmala_real log_hastings) {
    const hmala_real hopeless = -80; /* below which exp would be slow, or underflow in float */
    hmala_outcome outcome = (hmala_outcome)flaw;
    hmala_real probability = 0;
    if (!flaw) {
        const hmala_real log_ratio = walker->proposed.log_target - walker->current.log_target +
                                     log_hastings + hmala__responsibility_ratio(walker);
        probability = log_ratio >= 0 ? 1 : log_ratio > hopeless ? hmala__exp(log_ratio) : 0;
        if (hmala_rng_uniform(&walker->rng) < probability)
            hmala__adopt(walker);
        else
            outcome = HMALA_REJECTED_BY_RATIO;
    }
    walker->stats.acceptance = probability;
    hmala__record(walker, outcome);
}

/* ---- The paper's steps ---- */

/* Makes sure of the HMALA proposal from a point whose Hessian is known. */
static hmala_status hmala__prepare(hmala__walker *walker, hmala__point *point, hmala_real delta) {
    const size_t n = walker->target.dim;
    if (point->delta == delta) return HMALA_OK;
    const hmala_status status =
        hmala__proposal(point->proposal, point->proposal + n, point->gradient, point->hessian,
                        delta, n, walker->work);
    point->delta = status == HMALA_OK ? delta : 0;
    return status;
}

/* log q(back) - log q(jump), for MALA or HMALA. The way back is the jump's opposite, however the
 * position is then wrapped. */
static hmala_real hmala__langevin_hastings(hmala__walker *walker, hmala_derivatives order,
                                           hmala_real delta) {
    const size_t n = walker->target.dim;
    hmala_real *residual = walker->work, log_ratio = 0;
    for (int back = 0; back < 2; back++) {
        const hmala__point *from = back ? &walker->proposed : &walker->current;
        const hmala__point *to = back ? &walker->current : &walker->proposed;
        hmala__combine(residual, 1, to->z, -1, from->z, n);
        if (order == HMALA_DERIVATIVES_HESSIAN) {
            hmala__combine(residual, 1, residual, -1, from->proposal, n);
            log_ratio = hmala__gaussian_kernel(residual, from->proposal + n, n) - log_ratio;
        } else {
            hmala__combine(residual, 1, residual, -delta / 2, from->gradient, n);
            log_ratio = -hmala__dot(residual, residual, n) / (2 * delta) - log_ratio;
        }
    }
    return log_ratio;
}

/* Evaluates the proposed point, and accepts or rejects it. */
static void hmala__langevin_finish(hmala__walker *walker, hmala_derivatives order,
                                   hmala_real delta) {
    hmala__flaw flaw = hmala__evaluate(&walker->target, &walker->proposed, order);
    if (!flaw && order == HMALA_DERIVATIVES_HESSIAN &&
        hmala__prepare(walker, &walker->proposed, delta) != HMALA_OK)
        flaw = hmala__no_proposal;
    hmala__decide(walker, flaw,
                  flaw || !order ? 0 : hmala__langevin_hastings(walker, order, delta));
}

/* The paper's step in the present frame. The order of derivatives makes it RW, MALA or HMALA. */
static hmala_status hmala__langevin_move(hmala__walker *walker, hmala_derivatives order,
                                         hmala_real delta) {
    const size_t n = walker->target.dim;
    if (!hmala__require(walker, order)) return HMALA_ERROR_DERIVATIVES;
    hmala__point *from = &walker->current;
    hmala_real *jump = walker->proposed.z;
    if (order == HMALA_DERIVATIVES_HESSIAN) {
        const hmala_status status = hmala__prepare(walker, from, delta);
        if (status != HMALA_OK) return status;
    }
    hmala__normals(&walker->rng, jump, n);
    if (order == HMALA_DERIVATIVES_HESSIAN)
        hmala__lower_apply(jump, from->proposal, from->proposal + n, jump, n);
    else if (order == HMALA_DERIVATIVES_GRADIENT)
        hmala__combine(jump, hmala__sqrt(delta), jump, delta / 2, from->gradient, n);
    else
        hmala__scale(jump, hmala__sqrt(delta), n);
    hmala__combine(walker->proposed.z, 1, from->z, 1, jump, n);
    hmala__langevin_finish(walker, order, delta);
    return HMALA_OK;
}

/* ---- The paper's step on a lean chain ---- */

/* The Hessian at a point in the model's frame, as an operator. */
typedef struct hmala__local_hessian {
    hmala__target *target;
    const hmala__point *point;
    hmala_real *scratch; /* hmala__product_vectors times model.dim reals */
    hmala_real reach;    /* the most that a difference moves any coordinate */
    int central;         /* whether differences take both sides */
} hmala__local_hessian;

enum {
    hmala__product_vectors = 3,
    /* A step's work memory, in vectors of model.dim reals: those, the jump, and the proposal's. */
    hmala__lean_step_vectors = hmala__product_vectors + 1 + hmala__krylov_vectors
};

static void hmala__model_product(hmala_real *product, const hmala_real *vector, void *user) {
    const hmala__local_hessian *local = (const hmala__local_hessian *)user;
    hmala__call_product(local->target, product, local->point, vector, local->scratch);
}

/* A difference of the gradient along the vector, which has length 1. */
static void hmala__difference_product(hmala_real *product, const hmala_real *vector, void *user) {
    const hmala__local_hessian *local = (const hmala__local_hessian *)user;
    const size_t n = local->target->dim;
    const hmala_real step = local->reach / hmala__largest(vector, n);
    const hmala_real weight = 1 / (local->central ? 2 * step : step);
    hmala__point nearby = hmala__light_point(local->target, local->scratch);
    hmala__copy(product, local->point->gradient, n);
    for (int side = local->central ? -1 : 1; side <= 1; side += 2) {
        hmala__combine(nearby.z, 1, local->point->z, (hmala_real)side * step, vector, n);
        if (hmala__evaluate(local->target, &nearby, HMALA_DERIVATIVES_GRADIENT)) {
            *product = (hmala_real)NAN;
            return;
        }
        if (side < 0) hmala__copy(product, nearby.gradient, n);
    }
    hmala__combine(product, 1, nearby.gradient, -1, product, n);
    hmala__combine(product, weight, product, 0, product, n);
}

/* Chooses the differences, from the point and delta alone. Let the target bend over a length L, and
 * the gradient's rounding be worth a move of e. Truncation balances rounding at a step of
 * sqrt(e L) on one side, or cbrt(e L^2) on both. One side is enough only for a model's own gradient
 * in double. The step keeps within the bounds whatever the vector, so they fail no run. */
static void hmala__choose_reach(hmala__local_hessian *local, hmala_real delta) {
    const hmala__target *target = local->target;
    const hmala_real *z = local->point->z;
    const hmala_real precision =
        target->model.derivatives ? HMALA__EPSILON : hmala__sqrt(HMALA__EPSILON);
    const hmala_real size = hmala__largest(z, target->dim);
    const hmala_real length = hmala__at_most(hmala__sqrt(delta), 1 + size);
    const hmala_real share = precision * (1 + size / length); /* e / L */
    local->central = precision > HMALA__R(1e-12);
    local->reach = length * hmala__exp(hmala__log(share) / (hmala_real)(local->central ? 3 : 2));
    for (size_t i = (size_t)target->first_bounded; i < (size_t)target->end_bounded; i++)
        local->reach = hmala__at_most(hmala__room(target, i, z[i]) / 2, local->reach);
}

static hmala__krylov_end hmala__end_at(hmala__local_hessian *local, const hmala__point *point,
                                       hmala_real delta) {
    const int given = local->target->model.hessian_product != NULL;
    const hmala__krylov_end end = {
        {given ? hmala__model_product : hmala__difference_product, local}, point->gradient};
    local->point = point;
    if (!given) hmala__choose_reach(local, delta);
    return end;
}

/* HMALA from products alone, in the model's frame. As on the dense route, a proposal that overflows
 * at the position is an error. Any other run that fails is a rejection. memory is
 * hmala__lean_step_vectors times model.dim reals. */
static hmala_status hmala__krylov_move(hmala__walker *walker, hmala_real delta,
                                       hmala_real *memory) {
    hmala__target *target = &walker->target;
    const size_t n = target->dim;
    hmala_real *next = memory, log_hastings = 0;
    hmala_real *scratch = hmala__take(&next, hmala__product_vectors * (size_t)target->model.dim);
    hmala_real *jump = hmala__take(&next, n);
    hmala__local_hessian here = {target, NULL, scratch, 0, 0}, there = here;
    hmala__krylov krylov;
    hmala__flaw flaw = hmala__no_proposal;
    if (!hmala__require(walker, HMALA_DERIVATIVES_GRADIENT)) return HMALA_ERROR_DERIVATIVES;
    const hmala__krylov_end from = hmala__end_at(&here, &walker->current, delta);
    hmala__krylov_init(&krylov, delta, n, next);
    const hmala_status status = hmala__krylov_draw(&krylov, jump, &from, &walker->rng);
    if (status == HMALA_ERROR_OVERFLOW) return status;
    if (status == HMALA_OK) {
        hmala__combine(walker->proposed.z, 1, walker->current.z, 1, jump, n);
        flaw = hmala__evaluate(target, &walker->proposed, HMALA_DERIVATIVES_GRADIENT);
    }
    if (!flaw) {
        const hmala__krylov_end to = hmala__end_at(&there, &walker->proposed, delta);
        if (hmala__krylov_hastings(&krylov, &log_hastings, jump, &from, &to, &walker->rng) !=
            HMALA_OK)
            flaw = hmala__no_proposal;
    }
    hmala__decide(walker, flaw, log_hastings);
    return HMALA_OK;
}

/* ==== 14. Moves =============================================================================== */

/* Exact kernels in the whitened frame, for whatever fit the target has. A move is given an
 * allowance of model calls, and cuts its plan to fit the worst case. Neither the allowance nor the
 * plan may depend on the position or on what earlier moves cost, or the chain would not be exact.
 */

enum {
    hmala__most_moves = 64,      /* in a step */
    hmala__most_leapfrogs = 512, /* the limit on a frozen path's mean, before refinement */
    hmala__most_refinements = 4, /* halvings of its step size */
    hmala__energy_limit = 4,     /* the range of energy at which a path is refined */
    hmala__divergence = 50,      /* and at which the finest path is given up */
    hmala__most_freedom = 10000,
    hmala__infinite_delta = 16 /* e^-8 of the old position is left */
};

typedef struct hmala__kernel {
    hmala_curvature curvature;
    hmala_real step_size; /* in (0, 1]: see hmala__delta */
    hmala_real leapfrogs; /* the mean number in a frozen move */
    hmala_real freedom;   /* of the Student t in a fitted move */
} hmala__kernel;

/* With H = -I the paper's proposal turns z through an angle whose cosine is e^(-delta / 2). A step
 * size is the tangent of half that angle, since the coefficients are rational in it. */
static hmala_real hmala__delta(hmala_real step_size) {
    const hmala_real square = step_size * step_size;
    const hmala_real delta = 2 * HMALA__MATH(log1p)(2 * square / (1 - square));
    return hmala__at_most(delta, hmala__infinite_delta);
}

static hmala_real hmala__step_size(hmala_real delta) {
    const hmala_real growth = hmala__expm1(delta / 2);
    return delta < (hmala_real)hmala__infinite_delta ? hmala__sqrt(growth / (growth + 2)) : 1;
}

static hmala_real hmala__sine(hmala_real step_size) {
    return 2 * step_size / (1 + step_size * step_size);
}

/* Fitted, frozen and local curvature need derivatives of order 0, 1 and 2. */
static hmala_derivatives hmala__order(hmala_curvature curvature) {
    return (hmala_derivatives)(curvature - HMALA_CURVATURE_FITTED);
}

/* Decides on the proposed z, for a kernel that keeps to the fit's turn of each circle. */
static void hmala__decide_in_turn(hmala__walker *walker, hmala_real log_hastings) {
    hmala__target *target = &walker->target;
    const hmala__flaw flaw = hmala__beyond_turn(target, &target->fit, walker->proposed.z)
                                 ? hmala__no_way_back
                                 : hmala__call(target, &walker->proposed, HMALA_DERIVATIVES_NONE);
    hmala__decide(walker, flaw, log_hastings);
}

/* Fitted curvature: v = -z and H = -I. The noise is scaled so that the move is reversible for the
 * Student t with density (width + z^T z)^(-total / 2), which is a little wider than the fit so that
 * it covers the target's tails. The scale comes from its law given z, or at the full step size from
 * its prior, which makes the proposal an independent t. */
static void hmala__fitted_move(hmala__walker *walker, hmala_real step_size, hmala_real freedom) {
    const size_t n = walker->target.dim;
    const int independent = step_size >= 1;
    const hmala_real *from = walker->current.z;
    hmala_real *to = walker->proposed.z;
    const hmala_real total = freedom + (hmala_real)n, width = freedom * (total + 2) / total;
    const hmala_real before = width + hmala__dot(from, from, n), sine = hmala__sine(step_size);
    const hmala_real variance = (independent ? width : before) /
                                hmala__chi_square(&walker->rng, independent ? freedom : total);
    hmala__normals(&walker->rng, to, n);
    hmala__combine(to, 1 - step_size * sine, from, sine * hmala__sqrt(variance), to, n);
    hmala__decide_in_turn(walker, total / 2 * hmala__log((width + hmala__dot(to, to, n)) / before));
}

/* ---- Frozen curvature ---- */

/* A frozen move's path. Halving its step size and doubling its leapfrogs traces it more finely. */
typedef struct hmala__path {
    hmala_real step_size, limit;
    long leapfrogs;
    hmala__flaw flaw; /* of the last point evaluated */
} hmala__path;

/* The model's v, and H = -I. That proposal is one leapfrog step, with the noise as momentum. More
 * steps carry the momentum on, as in Hamiltonian Monte Carlo, and on a standard Gaussian each is an
 * exact rotation. Returns 1 as soon as the energy has ranged by more than the limit. */
static int hmala__blows_up(hmala__target *target, hmala__path *path, hmala__point *end,
                           hmala_real *momentum, const hmala__point *start) {
    const size_t n = target->dim;
    const hmala_real kick = path->step_size, drift = hmala__sine(kick), origin = start->log_target;
    hmala_real low = hmala__dot(momentum, momentum, n) / 2, high = low;
    for (long made = 0; made < path->leapfrogs; made++, start = end) {
        hmala__kick_and_drift(end->z, momentum, kick, start->gradient, drift, start->z, n);
        path->flaw = hmala__evaluate_gradient(target, end);
        if (path->flaw) return 0;
        const hmala_real energy =
            hmala__kick(momentum, kick, end->gradient, n) / 2 + (origin - end->log_target);
        low = hmala__at_most(energy, low);
        high = hmala__at_least(energy, high);
        if (high - low > path->limit) return 1;
    }
    return 0;
}

/* Where the curvature is far above the frozen one a path blows up, and a chain that only rejected
 * would all but miss that region. So the path is refined until it holds. This is the delayed
 * rejection of Green and Mira (2001) with fixed stages, as in GIST (Bou-Rabee, Carpenter and
 * Marsden 2024). It is exact, because:
 *
 *  1. Let F_k trace the path at refinement k, and then negate the momentum. Like any leapfrog path,
 *     it keeps volume and is its own inverse.
 *  2. Let K(s) be the first k at which the path from the state s does not blow up. The proposal is
 *     s' = F_K(s)(s).
 *  3. The path from s' at that refinement has the same points, so it does not blow up either. Thus
 *     K(s') = K(s) just when every coarser path from s' blows up. That is checked.
 *  4. On the states that pass, s -> s' keeps volume and is its own inverse, so the usual ratio of
 *     densities gives detailed balance. Those that fail are rejected, and none is moved to.
 *
 * Returns the number of refinements. */
static int hmala__trace(hmala__walker *walker, hmala__path path, int refinements) {
    hmala__target *target = &walker->target;
    const size_t n = target->dim;
    hmala_real *momentum = walker->work, *drawn = momentum + n;
    hmala__point back = hmala__light_point(target, drawn + n);
    int depth = 0, blown = 0;
    hmala__normals(&walker->rng, drawn, n);
    for (;; depth++, path.step_size /= 2, path.leapfrogs *= 2) {
        path.limit = depth < refinements ? hmala__energy_limit : hmala__divergence;
        hmala__copy(momentum, drawn, n);
        blown = hmala__blows_up(target, &path, &walker->proposed, momentum, &walker->current);
        if (!blown || depth == refinements) break;
    }
    hmala__flaw flaw = blown ? hmala__no_way_back : path.flaw;
    const hmala_real log_hastings =
        (hmala__dot(drawn, drawn, n) - hmala__dot(momentum, momentum, n)) / 2;
    path.limit = hmala__energy_limit;
    for (int coarser = 0; coarser < depth && !flaw; coarser++) {
        path.step_size *= 2, path.leapfrogs /= 2;
        hmala__combine(drawn, -1, momentum, 0, momentum, n);
        if (!hmala__blows_up(target, &path, &back, drawn, &walker->proposed))
            flaw = hmala__no_way_back;
    }
    /* A path that a tight cap left unrefined says little about the target. */
    if (blown && refinements > 1) walker->health.diverged++, walker->stats.divergences++;
    hmala__decide(walker, flaw, log_hastings);
    return depth;
}

/* Draws a path's length, which is jittered against resonance, and cuts it to so many gradients. */
static hmala__path hmala__plan_path(hmala_rng *rng, const hmala__kernel *kernel, long gradients) {
    const hmala_real shortfall = HMALA__R(0.2); /* of a leapfrog step, that a path may lose */
    hmala_real length = kernel->leapfrogs;
    if (length > 1) length *= HMALA__R(0.5) + hmala_rng_uniform(rng);
    hmala__path path = {kernel->step_size, HMALA__HUGE, (long)(length + 1 - shortfall),
                        hmala__no_flaw};
    path.step_size *= hmala__at_most(length / (hmala_real)path.leapfrogs, 1);
    if (path.leapfrogs > gradients) path.leapfrogs = gradients;
    return path;
}

/* r refinements take at most 2^(r + 1) - 1 times the leapfrogs forward, and 2^r - 1 back. */
static int hmala__frozen_move(hmala__walker *walker, const hmala__kernel *kernel, long gradients) {
    const hmala__path path = hmala__plan_path(&walker->rng, kernel, gradients);
    int refinements = hmala__most_refinements;
    while (path.leapfrogs * ((3L << refinements) - 2) > gradients) refinements--;
    return hmala__trace(walker, path, refinements);
}

/* ---- One move of any curvature ---- */

/* The calls for the derivatives at the position, and for a path of the kernel's mean length. */
static long hmala__move_calls(const hmala__target *target, const hmala__kernel *kernel) {
    const long each = hmala__evaluation_calls(target, hmala__order(kernel->curvature));
    if (kernel->curvature == HMALA_CURVATURE_FITTED) return 1;
    return each * (kernel->curvature == HMALA_CURVATURE_FROZEN ? 2 + (long)kernel->leapfrogs : 2);
}

/* A kernel that cannot afford two evaluations gives way to a fitted move, as it does in a
 * mixture's broad component, which is no guide to the curvature. Returns the acceptance
 * probability that the step size itself earned, which is none if the path had to be refined. */
static hmala_real hmala__move(hmala__walker *walker, const hmala__kernel *kernel, long allowance) {
    const hmala_derivatives order = hmala__order(kernel->curvature);
    const long evaluations = allowance / hmala__evaluation_calls(&walker->target, order);
    const hmala__mixture *mixture = walker->mixture;
    const int broad = hmala__is_mixed(mixture) && mixture->held == mixture->count - 1;
    if (order == HMALA_DERIVATIVES_NONE || evaluations < 2 || broad) {
        hmala__fitted_move(walker, kernel->step_size, kernel->freedom);
    } else if (hmala__with_local && order == HMALA_DERIVATIVES_HESSIAN) {
        if (hmala__langevin_move(walker, order, hmala__delta(kernel->step_size)) != HMALA_OK)
            hmala__decide(walker, hmala__no_proposal, 0);
    } else if (!hmala__require_gradient(walker)) {
        hmala__decide(walker, hmala__bad_derivatives, 0);
    } else if (hmala__frozen_move(walker, kernel, evaluations - 1) > 0) {
        return 0;
    }
    return walker->stats.acceptance;
}

/* ---- Side moves, of one call each, which reach what the main kernel would miss ---- */

/* A guard is a fitted move with very heavy tails. It reaches far tails, and escapes from steep
 * ones. Half are independent of the position, and the rest take every step size. */
static void hmala__guard_move(hmala__walker *walker) {
    const hmala_real root = hmala__at_most(2 * hmala_rng_uniform(&walker->rng), 1);
    hmala__fitted_move(walker, root * root, 2);
}

/* A line along one axis, with the others held. On it u is middle + unit t, and under the fit t is
 * standard normal. A probe draws t from that normal, or uniformly between the axis's two bounds if
 * it has them, or with log |t| uniform from the edge of the core out to reach. */
typedef struct hmala__line {
    size_t axis;
    hmala_real middle, unit, reach, span_share;
    hmala_real from; /* the position's t */
} hmala__line;

#define HMALA__CORE_SHARE HMALA__R(0.25) /* of probes: enough to make the way back likely */
enum { hmala__core_edge = 2 };

static hmala_real hmala__line_draw(hmala__walker *walker, const hmala__line *line) {
    const hmala__target *target = &walker->target;
    const hmala_real choice = hmala_rng_uniform(&walker->rng) - HMALA__CORE_SHARE;
    if (choice < 0) return hmala_rng_normal(&walker->rng);
    if (choice < line->span_share) {
        const hmala_real u = hmala__draw_in_span(target, line->axis, &walker->rng);
        const hmala_real offset = hmala__offset(target, &target->fit, line->axis, u);
        return (target->fit.center[line->axis] - line->middle + offset) / line->unit;
    }
    const hmala_real where = 2 * hmala_rng_uniform(&walker->rng) - 1;
    const hmala_real size =
        hmala__exp(hmala__abs(where) * hmala__log(line->reach / (hmala_real)hmala__core_edge));
    return (hmala_real)hmala__core_edge * (where < 0 ? -size : size);
}

static hmala_real hmala__line_density(const hmala__target *target, const hmala__line *line,
                                      hmala_real t) {
    const hmala_real size = hmala__abs(t), far_share = 1 - HMALA__CORE_SHARE - line->span_share;
    const hmala_real slope =
        hmala__image_of(target, line->axis, line->middle + line->unit * t).slope;
    hmala_real density = HMALA__CORE_SHARE * hmala__exp(-t * t / 2 - HMALA__HALF_LOG_TAU);
    if (line->span_share > 0)
        density += line->span_share * slope * line->unit / hmala__span(target, line->axis);
    if (size > (hmala_real)hmala__core_edge && size < line->reach)
        density += far_share / (2 * size * hmala__log(line->reach / (hmala_real)hmala__core_edge));
    return density;
}

/* Sets up the line along its axis, and leaves its unit direction in z in direction. */
static void hmala__line_init(hmala__walker *walker, hmala__line *line, hmala_real *direction) {
    const hmala_real most_sds = 1000, most_in_u = 12; /* past e^12-fold, models only overflow */
    const hmala__target *target = &walker->target;
    const size_t n = target->dim, i = line->axis;
    const hmala_real sd = hmala__fit_sd(&target->fit, i);
    const hmala_real in_range = hmala__clamp(most_in_u / sd, 2 * hmala__core_edge, most_sds);
    hmala__zero(direction, n);
    direction[i] = sd;
    hmala__fit_solve(direction, &target->fit);
    const hmala_real length = hmala__sqrt(hmala__dot(direction, direction, n));
    hmala__scale(direction, 1 / length, n);
    line->from = hmala__dot(direction, walker->current.z, n);
    line->unit = sd / length;
    line->middle = hmala__whereabouts(walker)[i] - line->from * line->unit;
    line->reach = length * (target->axes[i].kind == hmala__bounded_axis ? in_range : most_sds);
    line->span_share = hmala__finite(hmala__span(target, i)) ? (1 - HMALA__CORE_SHARE) / 2 : 0;
}

/* Redraws the line's axis, and fills in the rest of the line. Returns the t that was proposed. */
static hmala_real hmala__line_move(hmala__walker *walker, hmala__line *line) {
    const hmala__target *target = &walker->target;
    hmala__line_init(walker, line, walker->work);
    const hmala_real to = hmala__line_draw(walker, line);
    hmala__combine(walker->proposed.z, 1, walker->current.z, to - line->from, walker->work,
                   target->dim);
    hmala__decide_in_turn(walker, hmala__log(hmala__line_density(target, line, line->from) /
                                             hmala__line_density(target, line, to)));
    return to;
}

/* A probe redraws one parameter across its whole range. From the core, its chance of going far is
 * the core's share of probes times the mass out there, so that chance measures mass which the chain
 * may never visit. health.missed sums the variance that such mass would add, in the fit's units.
 * One lucky probe of an ordinary tail must not count for much, so each chance is capped, unless it
 * lands about as high as it left. */
static void hmala__probe_move(hmala__walker *walker) {
    const hmala_real near_sds = 3, far_sds = 8, most_chance = HMALA__R(0.02), about_as_high = 2;
    const hmala_real high_ground = walker->current.log_target - about_as_high;
    const hmala__target *target = &walker->target;
    hmala__health *health = &walker->health;
    hmala__line line;
    line.axis = hmala__index(&walker->rng, target->dim);
    const hmala_real to = hmala__line_move(walker, &line);
    const hmala_real distance = hmala__distance(target, line.axis, line.middle + line.unit * to);
    health->probes++;
    if (distance < far_sds || hmala__abs(line.from) > near_sds || walker->stats.acceptance == 0)
        return;
    hmala_real chance = hmala__at_most(walker->stats.acceptance, most_chance);
    if (health->stall == 0 && walker->current.log_target > high_ground) chance = 1;
    health->missed += chance / HMALA__CORE_SHARE * distance * distance;
    if (health->stall == 0 && health->excursions < SHRT_MAX) health->excursions++;
}

/* A jump is an independent draw from the mixture, so it moves between modes by their true weights.
 */
static void hmala__jump_move(hmala__walker *walker) {
    hmala__mixture *mixture = walker->mixture;
    hmala__target *target = &walker->target;
    hmala_real *u = walker->work;
    const hmala_real before = hmala__mixture_weigh_at(mixture, target, walker->current.z);
    if (hmala__mixture_draw(mixture, target, &walker->rng, u)) {
        const hmala_real after = hmala__mixture_weigh(mixture, target, u);
        hmala__whiten(walker->proposed.z, target, &target->fit, u);
        hmala__decide(walker, hmala__call(target, &walker->proposed, HMALA_DERIVATIVES_NONE),
                      before - after);
    } else {
        hmala__decide(walker, hmala__no_way_back, 0);
    }
    mixture->jumps_tried++;
    mixture->jumps_accepted += walker->stats.acceptance;
}

/* Lets go of the component, jumps, and then draws a component by its responsibility for the
 * position, which is a Gibbs step on their joint law. The moves that follow use its fit. */
static void hmala__change_mode(hmala__walker *walker, long jumps) {
    hmala__mixture *mixture = walker->mixture;
    mixture->held = hmala__none_held;
    for (long i = 0; i < jumps; i++) hmala__jump_move(walker);
    hmala__mixture_weigh_at(mixture, &walker->target, walker->current.z);
    mixture->held = hmala__pick(&walker->rng, mixture->responsibility, mixture->count);
    const hmala__fit fit = hmala__stored_fit(mixture->fits, mixture->held, walker->target.dim);
    hmala__use_fit(walker, &fit);
}

/* A whole number with the given mean, cut to what is left, from which it is taken. */
static long hmala__ration(hmala_rng *rng, hmala_real mean, long *left) {
    long count = (long)(mean + hmala_rng_uniform(rng));
    if (count > *left) count = *left;
    *left -= count;
    return count;
}

/* The log of a family's scale has a long tail down the neck, which paths are slow to cross. Under
 * the family's map the others hardly depend on it, so it can be redrawn by itself. */
static void hmala__redraw_scales(hmala__walker *walker, long *left) {
    const hmala__families *families = walker->target.families;
    for (int f = 0; hmala__has_families(families) && f < families->count; f++) {
        hmala__line line;
        if (*left == 0) return;
        line.axis = families->list[f].scale;
        hmala__line_move(walker, &line);
        --*left;
    }
}

/* The side moves that go with so many of the kernel's. There are more guards for a poor fit, and in
 * the few dimensions where they mix well. A costly step affords more of both kinds. Their NaNs are
 * far from the mass, and are not held against the model. Returns the allowance that is left. */
static long hmala__side_moves(hmala__walker *walker, const hmala__kernel *kernel, int moves,
                              long allowance) {
    const hmala_real least_rate = HMALA__R(0.04), share_of_work = HMALA__R(0.05),
                     few_dimensions = 7;
    const hmala_real dim = (hmala_real)walker->target.dim;
    const hmala_real work = (hmala_real)moves * kernel->leapfrogs - 1,
                     few = hmala__square(hmala__at_most(few_dimensions / dim, 1));
    const hmala_real guards = (1 / kernel->freedom + 1 / (dim * dim)) / 2 + work / 4;
    const uint64_t not_numbers = walker->health.not_numbers;
    const long kept = allowance - allowance / 3;
    long left = allowance - kept;
    if (hmala__is_mixed(walker->mixture))
        hmala__change_mode(walker,
                           hmala__ration(&walker->rng, (hmala_real)walker->mixture->jumps, &left));
    for (long i = hmala__ration(&walker->rng, least_rate + few * guards, &left); i > 0; i--)
        hmala__guard_move(walker);
    for (long i = hmala__ration(&walker->rng, 2 * least_rate + few * share_of_work * work, &left);
         i > 0; i--)
        hmala__probe_move(walker);
    hmala__redraw_scales(walker, &left);
    walker->health.not_numbers = not_numbers;
    return kept + left;
}

/* One draw: the side moves, and as many of the kernel's as the allowance covers. */
static void hmala__draw(hmala__walker *walker, const hmala__kernel *kernel, int moves,
                        long allowance) {
    const long left = hmala__side_moves(walker, kernel, moves, allowance);
    const long affordable = left / hmala__move_calls(&walker->target, kernel);
    const long count = affordable < 1 ? 1 : affordable < moves ? affordable : moves;
    hmala_real acceptance = 0;
    for (long i = 0; i < count; i++) {
        hmala__move(walker, kernel, left / count);
        acceptance += walker->stats.acceptance;
    }
    walker->stats.acceptance = acceptance / (hmala_real)count;
}

/* ==== 15. The search ========================================================================== */

/* The search climbs from several starts, and gives back the modes that it finds, each with a dense
 * fit and a log mass. It needs no exactness. It goes on in tasks of a few model calls, so that it
 * can be put down and taken up again anywhere.
 *
 * A climb alternates two things. A survey measures the curvature by differences, and makes that the
 * fit. An ascent goes uphill by the BFGS method, starting from that curvature. Progress is judged
 * by the mass about the point, which is density times volume: down the neck of a funnel the density
 * alone would rise for ever. */

typedef struct hmala__mode {
    hmala_real height, log_mass; /* the log target at the centre, and that plus the log volume */
    int hits;                    /* climbs that ended here */
} hmala__mode;

/* Mode 0 is home, where the chain will settle. */
typedef struct hmala__modes {
    int count, room;
    hmala__mode *list;
    hmala_real *fits;  /* see hmala__stored_fit */
    hmala_real *start; /* the x that the user gave */
} hmala__modes;

typedef enum hmala__task {
    hmala__starting,    /* trying a point to start a climb from */
    hmala__scaling,     /* a survey's search for the step along one axis */
    hmala__crossing,    /* that axis's cross differences */
    hmala__stepping,    /* one try of an ascent's line search */
    hmala__redirecting, /* the gradient where that ended, and the next direction */
    hmala__search_over
} hmala__task;

typedef struct hmala__survey {
    int axis, walled; /* walled: whether any axis met a wall or a jump */
    hmala__bracket bracket;
} hmala__survey;

typedef struct hmala__ascent {
    int iterations, tries;
    hmala_real length, travelled; /* along the direction: to try next, and so far */
} hmala__ascent;

typedef enum hmala__scope {
    hmala__whole_search,
    hmala__one_climb, /* which adds to the modes already known */
    hmala__one_survey /* with no ascent, which gives a mode only if the target is not convex there
                       */
} hmala__scope;

typedef struct hmala__search {
    hmala__scope scope;
    hmala__task task;
    int climbs, surveys; /* finished, and in this climb */
    int dispersed;       /* whether the first climb began away from the user's start */
    int source;          /* 1 + the mode that this climb's start was varied from, or 0 */
    int found, failed;   /* usable and unusable points tried for this climb's start */
    hmala_real calls;    /* since exploring began */
    hmala__mode best;    /* of this climb, whose fit is the target's */
    union {
        hmala__survey survey;
        hmala__ascent ascent;
    } as;
} hmala__search;

/* A survey and an ascent take turns with the same n (n + 2) reals of notes. */
typedef struct hmala__survey_notes {
    hmala_real *first, *steps, *second; /* differences, not yet divided by the steps */
} hmala__survey_notes;

typedef struct hmala__ascent_notes {
    hmala_real *gradient, *direction, *inverse; /* the last is minus the inverse Hessian */
} hmala__ascent_notes;

/* What each task is given. */
typedef struct hmala__searcher {
    hmala__search *search;
    hmala__modes *modes;
    hmala__walker *walker;
    hmala__survey_notes survey;
    hmala__ascent_notes ascent;
    hmala_real effort; /* 1 for a warm-up of the default length */
    int explore;
} hmala__searcher;

static int hmala__is_wide(const hmala__searcher *s) { return hmala__with_explore && s->explore; }

static void hmala__begin_survey(hmala__search *search, int axis, const hmala__walker *walker) {
    const hmala_real wanted = hmala__coarse_size(hmala__noise(&walker->current));
    const hmala__target *target = &walker->target;
    hmala__survey *survey = &search->as.survey;
    search->task = hmala__scaling;
    survey->walled = axis > 0 && survey->walled;
    survey->axis = axis;
    survey->bracket = hmala__first_bracket(1, wanted);
    if (target->axes[axis].kind == hmala__periodic_axis) /* more than half a turn tells nothing */
        survey->bracket.too_long =
            hmala__span(target, (size_t)axis) / 2 / hmala__fit_sd(&target->fit, (size_t)axis);
}

/* The first climb is from the position. Its scale is unknown, so it begins with a survey. */
static void hmala__begin_search(hmala__search *search, hmala__modes *modes,
                                const hmala__walker *walker, hmala__scope scope) {
    memset(search, 0, sizeof *search);
    search->scope = scope;
    search->best.log_mass = -HMALA__HUGE;
    if (scope != hmala__one_climb) modes->count = 0;
    hmala__begin_survey(search, 0, walker);
}

/* ---- The list of modes ---- */

static void hmala__use_home(hmala__walker *walker, const hmala__modes *modes) {
    const hmala__fit home = hmala__stored_fit(modes->fits, 0, walker->target.dim);
    hmala__use_fit(walker, &home);
}

/* z^T z for the point u, under mode k's fit. */
static hmala_real hmala__squares_from(const hmala__modes *modes, int k, const hmala__target *target,
                                      const hmala_real *u) {
    const hmala__fit fit = hmala__stored_fit(modes->fits, k, target->dim);
    hmala_real *z = hmala__target_vector(target, hmala__spare_vector);
    hmala__whiten(z, target, &fit, u);
    return hmala__dot(z, z, target->dim);
}

/* The known mode that a point belongs to, or -1. It must be about as near as a draw would be, and
 * about as high as that mode's fit expects, or it might be on a narrow peak inside a broad one. */
static int hmala__known_mode(const hmala__modes *modes, const hmala__target *target,
                             const hmala_real *u, hmala_real height) {
    const hmala_real dim = (hmala_real)target->dim;
    for (int k = 0; k < modes->count; k++) {
        const hmala_real squares = hmala__squares_from(modes, k, target, u);
        const hmala_real surprise = height - (modes->list[k].height - squares / 2);
        if (squares < 3 + 2 * dim && hmala__abs(surprise) < 1 + squares / 2) return k;
    }
    return -1;
}

static void hmala__swap_modes(hmala__modes *modes, int a, int b, size_t n) {
    const hmala__mode held = modes->list[a];
    modes->list[a] = modes->list[b];
    modes->list[b] = held;
    hmala__swap(hmala__stored_fit(modes->fits, a, n).center,
                hmala__stored_fit(modes->fits, b, n).center, n * (n + 1));
}

/* Modes this far below home in log mass are negligible. A chain stays at home unless another mode
 * outweighs it by the smaller margin, so that chains started in different modes keep to them, and
 * R-hat sees it. */
enum { hmala__negligible = 12, hmala__outweighed = 5 };

/* The known mode that the target's fit is joined to by ground with no deep valley, or -1. The steps
 * of a rough density and the stretches of a ridge each earn a fit, but are all one hill. */
static int hmala__joined_mode(const hmala__searcher *s, hmala_real height) {
    hmala__walker *walker = s->walker;
    hmala__target *target = &walker->target;
    const hmala__modes *modes = s->modes;
    hmala_real least = HMALA__HUGE;
    int nearest = -1;
    for (int k = 0; k < modes->count; k++) {
        const hmala_real squares = hmala__squares_from(modes, k, target, target->fit.center);
        if (squares < least) least = squares, nearest = k;
    }
    if (nearest < 0) return -1;
    hmala__whiten(walker->proposed.z, target, &target->fit,
                  hmala__stored_fit(modes->fits, nearest, target->dim).center);
    hmala__scale(walker->proposed.z, HMALA__R(0.47), target->dim); /* no tooth of a comb is there */
    const hmala_real lower = hmala__at_most(height, modes->list[nearest].height);
    const int usable = !hmala__call(target, &walker->proposed, HMALA_DERIVATIVES_NONE);
    return usable && walker->proposed.log_target > lower - (hmala_real)hmala__outweighed ? nearest
                                                                                         : -1;
}

/* The place in the list for a new mode. In a full one, that is the lightest's. */
static int hmala__make_room(hmala__modes *modes) {
    int lightest = 1;
    if (modes->count < modes->room) {
        modes->list[modes->count].log_mass = -HMALA__INFINITY;
        return modes->count++;
    }
    for (int k = 2; hmala__with_explore && k < modes->count; k++)
        if (modes->list[k].log_mass < modes->list[lightest].log_mass) lightest = k;
    return lightest;
}

/* Enters the mode whose fit is the target's, unless its place holds more mass already. */
static void hmala__enter_mode(const hmala__searcher *s, hmala__mode mode) {
    const hmala__target *target = &s->walker->target;
    hmala__modes *modes = s->modes;
    int k = hmala__known_mode(modes, target, target->fit.center, mode.height);
    const int same_hill = k < 0 && hmala__is_wide(s) ? hmala__joined_mode(s, mode.height) : k;
    if (same_hill >= 0) mode.hits = ++modes->list[same_hill].hits;
    if (k < 0) k = hmala__make_room(modes);
    const hmala_real lost = hmala__at_most(mode.log_mass, modes->list[k].log_mass);
    if (hmala__is_wide(s) && same_hill < 0 && k > 0 &&
        lost > modes->list[0].log_mass - (hmala_real)hmala__outweighed)
        s->walker->health.doubts |= HMALA_WARNING_EXPLORE;
    if (!(mode.log_mass > modes->list[k].log_mass)) return;
    const hmala__fit slot = hmala__stored_fit(modes->fits, k, target->dim);
    hmala__fit_copy(&slot, &target->fit);
    modes->list[k] = mode;
    const int margin = hmala__is_wide(s) ? 0 : hmala__outweighed;
    if (mode.log_mass > modes->list[0].log_mass + (hmala_real)margin)
        hmala__swap_modes(modes, 0, k, target->dim);
}

/* How many modes hold a real share of the mass, and were reached by fewer than so many climbs. */
static int hmala__modes_below(const hmala__modes *modes, hmala_real hits) {
    int count = 0;
    for (int k = 0; k < modes->count; k++)
        count +=
            modes->list[k].log_mass > modes->list[0].log_mass - (hmala_real)hmala__outweighed &&
            (hmala_real)modes->list[k].hits < hits;
    return count;
}

/* Whether exploring has probably left real mass unfound: it made few climbs, or found modes only
 * once. A single such among several may be chance. */
static int hmala__search_fell_short(const hmala__searcher *s) {
    const int fewest_climbs = 40, once = hmala__modes_below(s->modes, 2);
    return s->search->climbs < fewest_climbs || once > 1 ||
           3 * once >= hmala__modes_below(s->modes, HMALA__HUGE);
}

/* By default the search ends if the first few climbs agree. If not, it goes on until home has been
 * found often, or for many more. When exploring it goes on until each mode has been found several
 * times, so that by Good's (1953) argument none that is as easy to find is likely to be left. */
static int hmala__searched_enough(const hmala__searcher *s) {
    const hmala_real agreeing = 3, plenty = 6, disagreeing = 16;
    const hmala_real explore_climbs = 200, explore_hits = 5;
    const hmala_real least_calls = 12000, most_calls = 36000;
    const hmala__search *search = s->search;
    const hmala_real climbs = (hmala_real)search->climbs / s->effort;
    const hmala_real calls = search->calls / s->effort;
    const int home_hits = s->modes->count > 0 ? s->modes->list[0].hits : 0;
    if (hmala__is_wide(s))
        return calls > most_calls ||
               (calls > least_calls && climbs >= explore_climbs && home_hits > 0 &&
                !hmala__modes_below(s->modes, explore_hits * s->effort));
    return (home_hits == search->climbs && climbs >= agreeing) ||
           (hmala_real)home_hits >= plenty * s->effort || climbs >= disagreeing;
}

static void hmala__end_climb(const hmala__searcher *s) {
    hmala__search *search = s->search;
    if (search->best.log_mass > -HMALA__HUGE) hmala__enter_mode(s, search->best);
    search->climbs++;
    search->surveys = search->found = search->failed = search->source = 0;
    search->best.log_mass = -HMALA__HUGE;
    search->task = search->scope != hmala__whole_search || hmala__searched_enough(s)
                       ? hmala__search_over
                       : hmala__starting;
}

/* ---- The ascent ---- */

/* Sets the next direction. The ascent is over when that promises a gain too small to matter. */
static void hmala__aim(const hmala__searcher *s) {
    const hmala_real least_gain = HMALA__R(0.05);
    const size_t n = s->walker->target.dim;
    const hmala__ascent_notes *notes = &s->ascent;
    hmala__ascent *ascent = &s->search->as.ascent;
    for (size_t i = 0; i < n; i++)
        notes->direction[i] = hmala__dot(notes->inverse + i * n, notes->gradient, n);
    s->search->task = hmala__stepping;
    ascent->tries = 0;
    ascent->length = 1;
    ascent->travelled = 0;
    /* BFGS needs about n iterations on a quadratic. After twice that, a fresh survey does better.
     */
    if (!(hmala__dot(notes->direction, notes->gradient, n) > 2 * least_gain) ||
        ascent->iterations >= 12 + 2 * (int)n)
        hmala__begin_survey(s->search, 0, s->walker);
}

static void hmala__begin_ascent(const hmala__searcher *s, const hmala_real *gradient) {
    hmala__copy(s->ascent.gradient, gradient, s->walker->target.dim);
    hmala__identity(s->ascent.inverse, s->walker->target.dim);
    s->search->as.ascent.iterations = 0;
    hmala__aim(s);
}

/* Shortens the step until it gains. If it gains well over the half of its slope that a quadratic
 * would, goes on doubling while that gains: straight and exponential tails need far longer steps.
 */
static void hmala__try_step(const hmala__searcher *s) {
    const hmala_real least_gain = HMALA__R(0.05), large_gain = 20;
    const int most_tries = 60;
    hmala__walker *walker = s->walker;
    hmala__ascent *ascent = &s->search->as.ascent;
    const size_t n = walker->target.dim;
    const hmala_real slope = hmala__dot(s->ascent.direction, s->ascent.gradient, n);
    const int first = ascent->tries++ == 0;
    hmala__combine(walker->proposed.z, 1, walker->current.z, ascent->length, s->ascent.direction,
                   n);
    const hmala__flaw flaw =
        hmala__call(&walker->target, &walker->proposed, (hmala_derivatives)first);
    const hmala_real gain = walker->proposed.log_target - walker->current.log_target;
    if ((!flaw || flaw == hmala__bad_derivatives) && gain > 0) {
        const hmala_real share = gain / (slope * ascent->length);
        const int further =
            ascent->travelled > 0
                ? gain > 1
                : first && share > (gain > large_gain ? HMALA__R(0.6) : HMALA__R(0.85));
        hmala__adopt(walker);
        ascent->length = ascent->travelled += ascent->length;
        if (!further || ascent->tries >= most_tries) s->search->task = hmala__redirecting;
    } else if (ascent->travelled > 0) {
        s->search->task = hmala__redirecting;
    } else { /* to the top of the parabola with this slope and this loss, within reason */
        const hmala_real top = flaw ? 0 : 1 / (2 - 2 * gain / (slope * ascent->length));
        ascent->length *= hmala__clamp(top, HMALA__R(0.1), HMALA__R(0.5));
        if (!(ascent->length * slope > least_gain) || ascent->tries >= most_tries)
            hmala__begin_survey(s->search, 0, walker);
    }
}

/* The BFGS update of the inverse B for a step d over which the gradient fell by y (Nocedal and
 * Wright 2006, equation 6.17). With e = d / y^T d it is B += e v^T + v e^T, where
 * v = d / 2 - B y + (y^T B y / 2) e. */
static void hmala__update_inverse(const hmala__searcher *s, const hmala_real *gradient) {
    const size_t n = s->walker->target.dim;
    hmala_real *inverse = s->ascent.inverse, *d = s->ascent.direction;
    hmala_real *y = s->walker->work, *v = y + n;
    hmala__scale(d, s->search->as.ascent.travelled, n);
    hmala__combine(y, 1, s->ascent.gradient, -1, gradient, n);
    const hmala_real bend = hmala__dot(y, d, n);
    if (!hmala__positive(bend)) return;
    for (size_t i = 0; i < n; i++) v[i] = hmala__dot(inverse + i * n, y, n);
    hmala__combine(v, -1, v, (1 + hmala__dot(y, v, n) / bend) / 2, d, n);
    for (size_t i = 0; i < n; i++) {
        hmala__combine(inverse + i * n, 1, inverse + i * n, d[i] / bend, v, n);
        hmala__combine(inverse + i * n, 1, inverse + i * n, v[i] / bend, d, n);
    }
}

/* Takes the gradient where a line search ended, and picks the next direction. A later climb begins
 * in home's fit, with no survey. It ends as soon as it comes to a known mode. */
static void hmala__redirect(const hmala__searcher *s) {
    hmala__walker *walker = s->walker;
    hmala__ascent *ascent = &s->search->as.ascent;
    const hmala__point *point = &walker->current;
    const size_t n = walker->target.dim;
    const int known =
        hmala__known_mode(s->modes, &walker->target, hmala__whereabouts(walker), point->log_target);
    if (known >= 0) {
        s->modes->list[known].hits +=
            !hmala__is_wide(s) || known + 1 != s->search->source; /* which would prove nothing */
        s->search->best.log_mass = -HMALA__HUGE;
        hmala__end_climb(s);
    } else if (!hmala__require_gradient(walker)) {
        hmala__begin_survey(s->search, 0, walker);
    } else if (ascent->travelled > 0) {
        hmala__update_inverse(s, point->gradient);
        hmala__copy(s->ascent.gradient, point->gradient, n);
        ascent->iterations++;
        hmala__aim(s);
    } else {
        hmala__begin_ascent(s, point->gradient);
    }
}

/* ---- The survey ---- */

/* Differences span a good part of a standard deviation, so that a kink or a straight stretch has a
 * scale too. Beside a wall the open side gives the scale, and no slope leads into the wall. */
static void hmala__try_scale(const hmala__searcher *s) {
    hmala__target *target = &s->walker->target;
    hmala__survey *survey = &s->search->as.survey;
    const hmala__point *point = &s->walker->current;
    const size_t n = target->dim, i = (size_t)survey->axis;
    const hmala_real wanted = hmala__coarse_size(hmala__noise(point));
    hmala_real *row = s->survey.second + i * n;
    hmala__differences along;
    hmala__straddle(target, &along, target->model.derivatives ? row : NULL, point, i,
                    survey->bracket.step);
    if (along.sides == 1) {
        along.first = along.second > 0 ? 2 * along.first : 0;
        along.second = -hmala__abs(along.second);
        hmala__zero(row, n);
    }
    const hmala__scaling_state state =
        hmala__narrow(&survey->bracket, along.sides ? &along : NULL, point, i, wanted);
    if (state == hmala__scale_lost) hmala__end_climb(s);
    if (state == hmala__still_looking || state == hmala__scale_lost) return;
    /* Where the search was limited, the step is all that is known of the sd. */
    row[i] = state == hmala__scale_limited ? -1 : along.second;
    survey->walled |= state == hmala__scale_limited || along.sides == 1;
    s->survey.steps[i] = along.step;
    s->survey.first[i] = along.first;
    s->search->task = hmala__crossing;
}

/* What a survey found. */
typedef struct hmala__bending {
    hmala_real *change; /* the lower triangle that whitens it */
    int concave;        /* whether it curved clearly down in every direction */
    int convex;         /* and whether clearly up in any */
} hmala__bending;

/* Convex directions count by their size, which makes Newton's step leave a saddle. Turns the first
 * differences into the gradient in the whitened coordinates. Returns whether it succeeded. */
static int hmala__whiten_survey(const hmala__searcher *s, hmala__bending *found,
                                hmala_real *scratch) {
    const hmala_real flattest = HMALA__R(1e-3); /* beside the diagonal: the rest may be noise */
    const hmala_real most_cross = 100; /* a corner on a steep wall must not crush the fit */
    const size_t n = s->walker->target.dim;
    const hmala_real least = hmala__coarse_size(hmala__noise(&s->walker->current)) / 16;
    hmala_real *matrix = s->survey.second, *scale = hmala__take(&scratch, n);
    hmala_real *values = hmala__take(&scratch, n);
    for (size_t i = 0; i < n; i++) {
        hmala_real *row = matrix + i * n;
        scale[i] = 1 / hmala__sqrt(hmala__at_least(hmala__abs(row[i]), least));
        for (size_t j = 0; j < i; j++)
            matrix[j * n + i] = row[j] =
                hmala__clamp(row[j] * scale[i] * scale[j], -most_cross, most_cross);
        row[i] = row[i] > least ? 1 : -1;
    }
    if (!hmala__eigen(matrix, values, scratch, n)) return 0;
    found->concave = 1;
    for (size_t k = 0; k < n; k++) {
        found->concave &= values[k] < -flattest;
        found->convex |= values[k] > flattest;
        values[k] = 1 / hmala__at_least(hmala__abs(values[k]), flattest);
    }
    if (!hmala__factor_from_eigen(found->change, matrix, values, n)) return 0;
    for (size_t i = 0; i < n; i++) {
        hmala__scale(found->change + i * n, scale[i] * s->survey.steps[i], n);
        s->survey.first[i] /= s->survey.steps[i];
    }
    hmala__lower_apply_transposed(s->survey.first, found->change, n);
    return 1;
}

/* Takes the survey for the fit if it is at a top, or has more mass than the last. The climb goes on
 * for as long as the mass rises, and the top is more than about a standard deviation away. */
static void hmala__end_survey(const hmala__searcher *s) {
    const hmala_real least_gain = HMALA__R(0.5);
    const int most_surveys = 20;
    hmala__walker *walker = s->walker;
    hmala__target *target = &walker->target;
    hmala__search *search = s->search;
    const size_t n = target->dim;
    hmala__bending found = {walker->work, 0, 0};
    if (!hmala__whiten_survey(s, &found, walker->work + n * n)) {
        hmala__end_climb(s);
        return;
    }
    const hmala_real *gradient = s->survey.first, height = walker->current.log_target;
    const int at_top = found.concave && hmala__dot(gradient, gradient, n) < 1;
    const hmala_real log_mass =
        height + hmala__fit_log_volume(&target->fit) + hmala__log_determinant(found.change, n);
    const hmala_real gain = log_mass - search->best.log_mass;
    const int alone = hmala__with_lean && search->scope == hmala__one_survey;
    const int taken =
        (alone ? !found.convex : gain > 0 || (at_top && !search->as.survey.walled)) &&
        hmala__fit_compose(&target->fit, walker->current.z, found.change, walker->work + n * n);
    if (taken) {
        hmala__fit_to_circles(target, &target->fit);
        hmala__relocate(walker, target->fit.center);
        const hmala__mode mode = {height, height + hmala__fit_log_volume(&target->fit), 1};
        search->best = mode;
    }
    if (!taken || (alone ? found.concave : at_top) || !(gain > least_gain) ||
        ++search->surveys >= most_surveys)
        hmala__end_climb(s);
    else if (alone)
        hmala__begin_survey(search, 0, walker);
    else
        hmala__begin_ascent(s, gradient);
}

static void hmala__cross(const hmala__searcher *s) {
    const int axis = s->search->as.survey.axis;
    hmala__cross_differences(&s->walker->target, s->survey.second, s->survey.steps,
                             &s->walker->current, (size_t)axis);
    if ((size_t)axis + 1 < s->walker->target.dim)
        hmala__begin_survey(s->search, axis + 1, s->walker);
    else
        hmala__end_survey(s);
}

/* ---- Starts ---- */

/* How far in u to disperse from x: up to 2, as Stan does. A start that is neither 0 nor near 1 in
 * size tells of the parameter's units, and the distance follows that. */
static hmala_real hmala__start_width(const hmala__target *target, size_t i, hmala_real x) {
    const hmala_real size = hmala__abs(x);
    const hmala_real width = size > 0 ? hmala__at_most(2 * size, 2 + size / 4) : 2;
    if (target->axes[i].kind != hmala__bounded_axis) return width;
    const hmala_real slope = hmala__image_of(target, i, hmala__unconstrain(target, i, x)).slope;
    return hmala__at_most(width / hmala__abs(slope), 2);
}

/* A u for axis i about the user's start, within spread times the usual width. A spread above 1 is
 * for looking widely: it takes in the whole of any finite span, and several of home's sds. */
static hmala_real hmala__scatter_axis(hmala__walker *walker, const hmala_real *start, size_t i,
                                      hmala_real spread) {
    const hmala_real home_sds = 3, most_in_u = 6;
    const hmala__target *target = &walker->target;
    const hmala_real x = start[target->axes[i].parameter];
    hmala_real width = hmala__start_width(target, i, x);
    if (spread > 1 && hmala__finite(hmala__span(target, i)))
        return hmala__draw_in_span(target, i, &walker->rng);
    if (spread > 1) width = hmala__at_least(home_sds * hmala__fit_sd(&target->fit, i), width);
    width *= spread;
    if (target->axes[i].kind == hmala__bounded_axis) width = hmala__at_most(width, most_in_u);
    return hmala__unconstrain(target, i, x) + width * (2 * hmala_rng_uniform(&walker->rng) - 1);
}

/* Moves to u if the density there is usable and the log target is above least. */
static int hmala__go_to(hmala__walker *walker, const hmala_real *u, hmala_real least) {
    hmala__whiten(walker->proposed.z, &walker->target, &walker->target.fit, u);
    if (hmala__call(&walker->target, &walker->proposed, HMALA_DERIVATIVES_NONE) ||
        !(walker->proposed.log_target > least))
        return 0;
    hmala__adopt(walker);
    return 1;
}

/* Each unusable point halves the spread, since the user's own start is usable. */
static hmala_real hmala__spread_after(int failures) { return HMALA__MATH(ldexp)(1, -failures); }

enum { hmala__most_failures = 30 };

/* Moves a new chain to a point dispersed about its start. */
static void hmala__disperse(hmala__walker *walker, const hmala_real *start) {
    hmala_real *u = walker->work;
    for (int failures = 0; failures < hmala__most_failures; failures++) {
        for (size_t i = 0; i < walker->target.dim; i++)
            u[i] = hmala__scatter_axis(walker, start, i, hmala__spread_after(failures));
        if (hmala__go_to(walker, u, -HMALA__HUGE)) return;
    }
}

/* Starts take these kinds in turn. The last four are only for exploring. */
typedef enum hmala__start_kind {
    hmala__wide_start,    /* anywhere in the box */
    hmala__near_start,    /* about the user's start */
    hmala__redrawn_start, /* a known mode with one axis redrawn, which finds a needle along it */
    hmala__nudged_start,  /* the same, but nearby */
    hmala__swapped_start, /* a known mode with two axes exchanged, for interchangeable parts */
    hmala__far_start,     /* at many times the usual width, with no choosing */
    hmala__start_kinds
} hmala__start_kind;

/* One climb varies one axis in all its tries, or a harmless axis would always give the highest.
 * Every other time it is the one along which home is narrowest, where a needle is hardest to find.
 */
static size_t hmala__axis_in_turn(const hmala__searcher *s) {
    const hmala__fit *home = &s->walker->target.fit;
    const size_t round = (size_t)(s->search->climbs / hmala__start_kinds);
    size_t narrowest = 0;
    if (round % 2) return round / 2 % home->dim;
    for (size_t i = 1; i < home->dim; i++)
        if (hmala__fit_sd(home, i) < hmala__fit_sd(home, narrowest)) narrowest = i;
    return narrowest;
}

/* Redraws one axis of u: widely, or else nearby, where a frequency has its aliases. A phase that
 * suited the old value tells nothing, so the angles are redrawn too. Returns 0 if that axis has not
 * left a known mode, which would always be the highest, and would find nothing. */
static int hmala__redraw_axis(const hmala__searcher *s, hmala_real *u, hmala_real spread) {
    const hmala_real near_sds = 4, nearby_range = 32;
    hmala__walker *walker = s->walker;
    const hmala__target *target = &walker->target;
    const size_t n = target->dim, i = hmala__axis_in_turn(s);
    const hmala_real radius = near_sds * hmala__fit_sd(&target->fit, i);
    const hmala_real where = 2 * hmala_rng_uniform(&walker->rng) - 1;
    const hmala_real nudge = radius * hmala__exp(hmala__abs(where) * hmala__log(nearby_range));
    for (size_t j = 0; j < n; j++)
        if (target->axes[j].kind == hmala__periodic_axis)
            u[j] = hmala__draw_in_span(target, j, &walker->rng);
    if (s->search->climbs % hmala__start_kinds == hmala__nudged_start)
        u[i] += where < 0 ? -nudge : nudge;
    else
        u[i] = hmala__scatter_axis(walker, s->modes->start, i, spread);
    for (int k = 0; k < s->modes->count; k++) {
        const hmala__fit fit = hmala__stored_fit(s->modes->fits, k, n);
        if (hmala__abs(hmala__offset(target, &fit, i, u[i])) < radius) return 0;
    }
    return 1;
}

/* Exchanges two axes of u that have the same bounds. Returns 0 if the pair drawn does not. */
static int hmala__swap_axes(hmala__walker *walker, hmala_real *u) {
    const hmala__target *target = &walker->target;
    const size_t i = hmala__index(&walker->rng, target->dim),
                 j = hmala__index(&walker->rng, target->dim);
    hmala__swap(u + i, u + j, 1);
    return i != j && hmala__axis_lower(target, i) == hmala__axis_lower(target, j) &&
           hmala__axis_upper(target, i) == hmala__axis_upper(target, j);
}

/* Puts a variant of a known mode in u. A climb keeps to one mode, which must not be negligible. */
static int hmala__vary_mode(const hmala__searcher *s, hmala_real *u, hmala__start_kind kind,
                            hmala_real spread) {
    const hmala__mode *list = s->modes->list;
    const size_t n = s->walker->target.dim;
    int k = s->search->source - 1;
    if (k < 0 || k >= s->modes->count)
        k = (int)hmala__index(&s->walker->rng, (size_t)s->modes->count);
    while (list[k].log_mass < list[0].log_mass - (hmala_real)hmala__negligible) k--;
    s->search->source = k + 1;
    hmala__copy(u, hmala__stored_fit(s->modes->fits, k, n).center, n);
    return kind == hmala__swapped_start ? hmala__swap_axes(s->walker, u)
                                        : hmala__redraw_axis(s, u, spread);
}

/* How many points to choose the highest of. A call spent on that is cheap beside a climb, but
 * always choosing from many would favour one basin, so exploring takes 1, 4, 16 and 64 in turn. */
static int hmala__choices(const hmala__searcher *s, hmala__start_kind kind) {
    const int along_an_axis = 128;
    if (!hmala__is_wide(s) || s->search->dispersed || kind >= hmala__swapped_start) return 1;
    return kind >= hmala__redrawn_start ? along_an_axis
                                        : 1 << 2 * (s->search->climbs / hmala__start_kinds % 4);
}

/* Draws a start of the given kind. Returns whether it is worth a call. Every other try after a
 * failure is nearer the user's start, and the rest are not, for a support that is small in its box.
 */
static int hmala__draw_start(const hmala__searcher *s, hmala_real *u, hmala__start_kind kind) {
    const hmala_real widest = 60, just_wide = HMALA__R(1.01);
    hmala_real spread = kind == hmala__near_start ? 1 : just_wide;
    if (hmala__is_wide(s) && kind != hmala__near_start) {
        const hmala_real share = hmala_rng_uniform(&s->walker->rng);
        spread *= kind == hmala__far_start ? 1 + share * (widest - 1)
                                           : hmala__exp(share * hmala__log(widest));
    }
    if (hmala__is_wide(s) && s->modes->count > 0 && kind >= hmala__redrawn_start &&
        kind != hmala__far_start)
        return hmala__vary_mode(s, u, kind, spread);
    if (s->search->failed % 2 == 0) spread *= hmala__spread_after(s->search->failed / 4);
    for (size_t i = 0; i < s->walker->target.dim; i++)
        u[i] =
            hmala__scatter_axis(s->walker, s->modes->start, i, s->search->dispersed ? 0 : spread);
    return 1;
}

/* A chain that was dispersed makes its second climb from the user's start, which may be the only
 * point in a narrow basin. */
static void hmala__try_starting(const hmala__searcher *s) {
    hmala__walker *walker = s->walker;
    hmala__search *search = s->search;
    hmala_real *u = walker->work;
    const int kinds =
        hmala__is_wide(s) && !search->dispersed ? hmala__start_kinds : hmala__redrawn_start;
    const hmala__start_kind kind = (hmala__start_kind)(search->climbs % kinds);
    if (search->found + search->failed == 0 && s->modes->count > 0)
        hmala__use_home(walker, s->modes);
    const hmala_real to_beat = search->found ? walker->current.log_target : -HMALA__HUGE;
    const int moved = hmala__draw_start(s, u, kind) && hmala__go_to(walker, u, to_beat);
    *(moved || search->found ? &search->found : &search->failed) += 1;
    if (search->found >= hmala__choices(s, kind)) {
        search->dispersed = 0;
        memset(&search->as.ascent, 0, sizeof search->as.ascent);
        search->task = hmala__redirecting;
    } else if (search->failed >= hmala__most_failures) {
        search->dispersed = 0;
        hmala__end_climb(s);
    }
}

/* The most model calls that the next task makes. Any may end a climb, which can take one more,
 * and to end the search and go home takes two. */
static long hmala__task_calls(const hmala__search *search, const hmala__target *target) {
    if (search->task == hmala__redirecting)
        return 2 + hmala__evaluation_calls(target, HMALA_DERIVATIVES_GRADIENT);
    if (search->task == hmala__crossing && !target->model.derivatives)
        return 2 + 2L * search->as.survey.axis;
    return 3;
}

static void hmala__do_task(const hmala__searcher *s) {
    const uint64_t calls = s->walker->stats.model_calls;
    switch (s->search->task) {
    case hmala__starting: hmala__try_starting(s); break;
    case hmala__scaling: hmala__try_scale(s); break;
    case hmala__crossing: hmala__cross(s); break;
    case hmala__stepping: hmala__try_step(s); break;
    case hmala__redirecting: hmala__redirect(s); break;
    case hmala__search_over: break;
    }
    /* Only exploring has a budget. A task that made no call counts for one, so that it runs out. */
    if (hmala__is_wide(s))
        s->search->calls += hmala__at_least(hmala__calls_since(s->walker, calls), 1);
}

/* ==== 16. Finding families ==================================================================== */

/* An inquiry asks whether one axis is a family's scale. It takes gradients about the fit's centre,
 * with that axis at three levels. Random displacements of the others then give the diagonal of the
 * curvature at each level (Bekas, Kokiopoulou and Saad 2007). An axis is a member if the part that
 * changes with the level ties it to no other axis but the family's location. Each axis is measured
 * in its sd with the others held. None of this needs to be exact. */

enum { hmala__middle_level, hmala__raised, hmala__lowered, hmala__levels };

enum {
    hmala__most_inquiries = 3,        /* after one window */
    hmala__suspect_displacements = 2, /* which find the likely scales, each taken both ways */
    hmala__first_displacements = 3,   /* which find a location */
    hmala__member_displacements = 6,  /* which measure the members */
    hmala__most_depths = 8,           /* at which a map is tried */
    hmala__suspect_gradients = 1 + 2 * hmala__suspect_displacements,
    hmala__inquiry_gradients =
        hmala__most_depths +
        hmala__levels * (2 + hmala__first_displacements + hmala__member_displacements)
};

#define HMALA__LEVEL_STEP HMALA__R(0.5)    /* of the scale */
#define HMALA__DISPLACEMENT HMALA__R(0.25) /* of each other axis */

/* A reading holds a vector for each level: the gradient at the middle one, and what the other two
 * add to that. A response is the fall in a reading from the centre's, for a unit displacement. */
typedef struct hmala__inquiry {
    hmala__target target; /* the walker's, but with this diagonal for its fit: */
    hmala__low_rank diagonal;
    const hmala__fit *fit; /* the walker's own */
    hmala__point *point;
    hmala_rng *rng;
    size_t scale, location;
    hmala_real *sizes;     /* of each axis's displacement, which is 0 if it is held */
    hmala_real *central;   /* the reading at the centre */
    hmala_real *response;  /* to the last displacement */
    hmala_real *curvature; /* each axis's response to itself */
    hmala_real *ties;      /* the response to the location */
    hmala_real *squares;   /* one vector: the mean square of the raised response */
} hmala__inquiry;

/* ---- Measuring ---- */

static void hmala__set_sizes(hmala__inquiry *q, hmala_real size) {
    for (size_t i = 0; i < q->target.dim; i++) q->sizes[i] = size;
}

static void hmala__displace(hmala__inquiry *q) {
    for (size_t i = 0; i < q->target.dim; i++)
        q->point->z[i] = hmala__index(q->rng, 2) ? q->sizes[i] : -q->sizes[i];
}

static long hmala__calls_a_gradient(const hmala__target *target) {
    return target->model.derivatives ? 1 : 1 + 2 * (long)target->dim;
}

/* Takes the gradient at the point's z. This and the next few return whether the model allowed it.
 * Any error here is magnified down the neck, so differences are central and wide, which is exact
 * for a normal prior. */
static int hmala__take_gradient(hmala__inquiry *q) {
    const hmala_real step = HMALA__R(0.5);
    hmala__point *point = q->point;
    if (hmala__call(&q->target, point, HMALA_DERIVATIVES_GRADIENT)) return 0;
    if (point->known) return 1;
    hmala__point neighbor = hmala__neighbor(&q->target, point);
    hmala__zero(point->gradient, q->target.dim);
    for (size_t i = 0; i < q->target.dim; i++) {
        for (int side = -1; side <= 1; side += 2) {
            neighbor.z[i] = point->z[i] + (hmala_real)side * step;
            if (hmala__call(&q->target, &neighbor, HMALA_DERIVATIVES_NONE)) return 0;
            point->gradient[i] +=
                (neighbor.log_target - point->log_target) / (2 * step * (hmala_real)side);
        }
        neighbor.z[i] = point->z[i];
    }
    return 1;
}

static int hmala__take_reading(hmala__inquiry *q, hmala_real *reading) {
    static const hmala_real steps[hmala__levels] = {0, HMALA__LEVEL_STEP, -HMALA__LEVEL_STEP};
    const size_t n = q->target.dim;
    for (size_t level = 0; level < hmala__levels; level++) {
        q->point->z[q->scale] = steps[level];
        if (!hmala__take_gradient(q)) return 0;
        hmala__copy(reading + level * n, q->point->gradient, n);
        if (level > 0) hmala__combine(reading + level * n, 1, q->point->gradient, -1, reading, n);
    }
    return 1;
}

static int hmala__take_response(hmala__inquiry *q) {
    const hmala_real gain = 1 / HMALA__DISPLACEMENT;
    if (!hmala__take_reading(q, q->response)) return 0;
    hmala__combine(q->response, gain, q->central, -gain, q->response,
                   hmala__levels * q->target.dim);
    return 1;
}

/* The first displacement moves every axis the same way, which a location cannot fail to feel. */
static int hmala__measure_curvatures(hmala__inquiry *q, int displacements) {
    const size_t n = q->target.dim;
    const hmala_real share = 1 / (hmala_real)displacements;
    hmala__zero(q->curvature, hmala__levels * n);
    hmala__zero(q->squares, n);
    hmala__copy(q->point->z, q->sizes, n);
    for (int made = 0; made < displacements; made++) {
        if (made > 0) hmala__displace(q);
        if (!hmala__take_response(q)) return 0;
        for (size_t i = 0; i < n; i++) {
            for (size_t at = i; at < hmala__levels * n; at += n)
                q->curvature[at] += (q->point->z[i] > 0 ? share : -share) * q->response[at];
            q->squares[i] += share * hmala__square(q->response[hmala__raised * n + i]);
        }
    }
    return 1;
}

/* A location feels the pull of all the members, so in the model's own units it responds most. That
 * axis is taken for one if others answer when it alone is displaced. */
static int hmala__find_location(hmala__inquiry *q) {
    const hmala_real least_answer = HMALA__R(1e-4); /* in squares, beside its own */
    const size_t n = q->target.dim;
    hmala_real most = 0, *answers = q->response + hmala__raised * n;
    size_t best = q->scale;
    hmala__set_sizes(q, HMALA__DISPLACEMENT);
    if (!hmala__measure_curvatures(q, hmala__first_displacements)) return 0;
    for (size_t i = 0; i < n; i++) {
        const hmala_real size = hmala__sqrt(q->squares[i]) / q->diagonal.scale[i];
        if (i != q->scale && size > most) most = size, best = i;
    }
    hmala__zero(q->point->z, n);
    q->point->z[best] = HMALA__DISPLACEMENT;
    if (best == q->scale || !hmala__take_response(q)) return 0;
    hmala__copy(q->ties, q->response, hmala__levels * n);
    const hmala_real own = hmala__square(answers[best]);
    answers[best] = answers[q->scale] = 0;
    q->location = hmala__dot(answers, answers, n) > least_answer * own ? best : q->scale;
    if (q->location == q->scale) hmala__zero(q->ties, hmala__levels * n);
    return 1;
}

/* Holds the location, and each axis that the scale did not affect. They would only add noise. */
static int hmala__measure_members(hmala__inquiry *q) {
    const hmala_real least_effect = HMALA__R(1e-5); /* in squares, beside the greatest */
    const size_t n = q->target.dim;
    q->squares[q->scale] = q->squares[q->location] = 0;
    const hmala_real greatest = hmala__largest(q->squares, n);
    for (size_t i = 0; i < n; i++)
        if (!(q->squares[i] > least_effect * greatest)) q->sizes[i] = 0;
    return hmala__measure_curvatures(q, hmala__member_displacements);
}

/* ---- Making the map ---- */

/* Whether an axis is no angle, and has no part in a family yet. */
static int hmala__is_free(const hmala__target *target, size_t i) {
    return target->axes[i].kind != hmala__periodic_axis && !hmala__is_member(target->families, i) &&
           !hmala__leads_family(target->families, i);
}

/* Whether an axis is free, its curvature rises or falls steadily with the level, and its response
 * to the level was nearly all its own. */
static int hmala__may_join(const hmala__inquiry *q, size_t i) {
    const hmala_real least_own = HMALA__R(0.9);
    const size_t n = q->target.dim;
    const hmala_real raised = q->curvature[hmala__raised * n + i];
    return q->sizes[i] > 0 && hmala__is_free(&q->target, i) && q->curvature[i] > 0 &&
           raised * q->curvature[hmala__lowered * n + i] < 0 &&
           raised * raised > least_own * q->squares[i];
}

/* The factor by which raising the level multiplies the changing part of each curvature. Raising
 * adds (factor - 1) times that part, and lowering adds (1 / factor - 1) times. */
static hmala_real hmala__level_factor(const hmala__inquiry *q) {
    const size_t n = q->target.dim;
    hmala_real raised = 0, lowered = 0;
    for (size_t i = 0; i < n; i++) {
        if (!hmala__may_join(q, i)) continue;
        raised += q->curvature[hmala__raised * n + i] / q->curvature[i];
        lowered += q->curvature[hmala__lowered * n + i] / q->curvature[i];
    }
    return -raised / lowered;
}

/* Sets terms to the quadratic in y through one axis's part of a reading, whose entries are n apart.
 */
static void hmala__through_levels(hmala_real *terms, hmala_real factor, const hmala_real *reading,
                                  size_t n) {
    const hmala_real up = hmala__sqrt(factor) - 1, down = 1 / hmala__sqrt(factor) - 1;
    const hmala_real slope_up = reading[hmala__raised * n] / up;
    terms[0] = reading[hmala__middle_level];
    terms[2] = (slope_up - reading[hmala__lowered * n] / down) / (up - down);
    terms[1] = slope_up - terms[2] * up;
}

/* The share of an axis's curvature that changes with the level, or 0 if it is no member. Noise may
 * take a share a little over 1. */
static hmala_real hmala__member_share(const hmala__inquiry *q, hmala_real factor, size_t i) {
    const hmala_real least = HMALA__R(0.01), most = HMALA__R(1.5);
    if (!hmala__may_join(q, i)) return 0;
    const hmala_real share =
        q->curvature[hmala__raised * q->target.dim + i] / (factor - 1) / q->curvature[i];
    return share > least && share < most ? share : 0;
}

/* Each member adds (share rate)^2 / 2 to the variance of the scale's gradient, where rate is that
 * of the log of the factor. Without a funnel that variance would be 1. A family is worth its cost
 * if it adds enough, if its shares are not all slight, and if it leaves out little of what the
 * scale affects, since the rest would still make a funnel. */
static int hmala__family_matters(const hmala__inquiry *q, hmala_real factor) {
    const hmala_real least_variance = HMALA__R(0.25), least_share = HMALA__R(0.25),
                     least_cover = HMALA__R(0.8);
    const hmala_real rate = hmala__log(factor) / HMALA__LEVEL_STEP;
    hmala_real shares = 0, squared_shares = 0, covered = 0, affected = 0;
    for (size_t i = 0; i < q->target.dim; i++) {
        const hmala_real share = hmala__at_most(hmala__member_share(q, factor, i), 1);
        shares += share, squared_shares += share * share;
        covered += share > 0 ? q->squares[i] : 0;
        affected += q->sizes[i] > 0 ? q->squares[i] : 0;
    }
    return squared_shares * rate * rate / 2 > least_variance &&
           squared_shares > least_share * shares && covered > least_cover * affected;
}

/* A member's gradient over its curvature is the way to its mean. */
static void hmala__add_family(const hmala__inquiry *q, hmala_real factor) {
    hmala__families *families = q->target.families;
    const size_t n = q->target.dim;
    const hmala_real *center = q->target.fit.center, *sds = q->diagonal.scale;
    for (size_t i = 0; i < n; i++) {
        hmala__member *member = families->members + i;
        const hmala_real share = hmala__member_share(q, factor, i);
        if (families->count == 0) member->family = hmala__no_family;
        if (share == 0) continue;
        const hmala_real gain = sds[i] / (q->curvature[i] * hmala__at_least(share, 1));
        member->family = families->count;
        member->center = center[i];
        member->share = hmala__at_most(share, 1);
        hmala__through_levels(member->pull, factor, q->central + i, n);
        hmala__through_levels(member->tie, factor, q->ties + i, n);
        hmala__scale(member->pull, gain, hmala__terms);
        hmala__scale(member->tie, -gain / sds[q->location], hmala__terms);
    }
    hmala__family *family = families->list + families->count++;
    family->scale = q->scale, family->scale_origin = center[q->scale];
    family->location = q->location, family->location_origin = center[q->location];
    family->rate = hmala__log(factor) / (2 * HMALA__LEVEL_STEP * sds[q->scale]);
}

static void hmala__drop_last_family(hmala__families *families, size_t n) {
    families->count--;
    for (hmala__member *member = families->members; member < families->members + n; member++)
        if (member->family == families->count) member->family = hmala__no_family;
}

/* Sets gradient to that of the last family's members, with its scale so far down the neck that
 * their prior has narrowed by the given log. Returns the log target, or NaN if there is none. */
static hmala_real hmala__sound_neck(hmala__inquiry *q, hmala_real *gradient, hmala_real depth) {
    const hmala__families *families = q->target.families;
    const int last = families->count - 1;
    q->point->z[q->scale] = depth / (families->list[last].rate * q->diagonal.scale[q->scale]);
    if (!hmala__take_gradient(q)) return (hmala_real)NAN;
    for (size_t i = 0; i < q->target.dim; i++)
        gradient[i] = families->members[i].family == last ? q->point->gradient[i] : 0;
    return q->point->log_target;
}

/* They may differ a little, since a scale between two bounds has no steady rate. */
static int hmala__gradients_agree(const hmala_real *above, const hmala_real *below, size_t n) {
    const hmala_real least_cosine = HMALA__R(0.84), most_growth = 2;
    const hmala_real upper = hmala__sqrt(hmala__dot(above, above, n));
    const hmala_real lower = hmala__sqrt(hmala__dot(below, below, n));
    return hmala__dot(above, below, n) > least_cosine * upper * lower &&
           lower < most_growth * upper;
}

typedef enum hmala__soundness {
    hmala__false_map, /* worse than none, as if the prior is not normal or has a second location */
    hmala__leaky_map, /* true at first, but not as deep as there is mass */
    hmala__sound_map
} hmala__soundness;

/* Under a true map the members' gradients stop changing as the neck narrows, wherever the other
 * axes are. That is tried for the last family, in steps, until the mass has run out. */
static hmala__soundness hmala__test_map(hmala__inquiry *q) {
    const hmala_real step = HMALA__R(1.5), negligible_fall = 4;
    const size_t n = q->target.dim;
    hmala_real *above = q->response, *below = above + n;
    hmala__set_sizes(q, 1);
    q->sizes[q->location] = hmala__fit_sd(q->fit, q->location) / q->diagonal.scale[q->location];
    hmala__displace(q);
    hmala_real highest = hmala__sound_neck(q, above, step);
    for (int depth = 2; depth <= hmala__most_depths; depth++) {
        const hmala_real height = hmala__sound_neck(q, below, step * (hmala_real)depth);
        if (!hmala__finite(highest + height) || !hmala__gradients_agree(above, below, n))
            return depth == 2 ? hmala__false_map : hmala__leaky_map;
        if (height < highest - negligible_fall) break;
        highest = hmala__at_least(height, highest);
        hmala__copy(above, below, n);
    }
    return hmala__sound_map;
}

/* Adds the family that has this axis for its scale, if there is one. */
static void hmala__inquire(hmala__inquiry *q, size_t scale) {
    q->scale = scale;
    hmala__zero(q->point->z, q->target.dim);
    if (!hmala__take_reading(q, q->central) || !hmala__find_location(q) ||
        hmala__is_member(q->target.families, q->location) ||
        q->target.axes[q->location].kind == hmala__periodic_axis || !hmala__measure_members(q))
        return;
    const hmala_real factor = hmala__level_factor(q);
    if (!hmala__family_matters(q, factor)) return;
    hmala__add_family(q, factor);
    hmala__families *families = q->target.families;
    const hmala__soundness soundness = hmala__test_map(q);
    families->list[families->count - 1].leaky = soundness == hmala__leaky_map;
    if (soundness == hmala__false_map) hmala__drop_last_family(families, q->target.dim);
}

/* ---- Choosing what to ask ---- */

/* A scale's gradient holds the sum of its members' squares. So it has a large second difference
 * when all axes are displaced at once, whichever way each goes. Sets suspicions to the size of that
 * term over a whole sd, or to 0 for an axis that cannot be a scale. */
static int hmala__measure_suspicions(hmala__inquiry *q, hmala_real *suspicions) {
    const int count = 2 * hmala__suspect_displacements;
    const size_t n = q->target.dim;
    const hmala_real unit = hmala__square(HMALA__DISPLACEMENT);
    hmala__zero(q->point->z, n);
    if (!hmala__take_gradient(q)) return 0;
    hmala__copy(suspicions, q->point->gradient, n);
    hmala__set_sizes(q, HMALA__DISPLACEMENT);
    for (int made = 0; made < count; made++) {
        if (made % 2 == 0) hmala__displace(q);
        hmala__scale(q->point->z, -1, n);
        if (!hmala__take_gradient(q)) return 0;
        hmala__combine(suspicions, 1, suspicions, -1 / (hmala_real)count, q->point->gradient, n);
    }
    for (size_t i = 0; i < n; i++)
        suspicions[i] = hmala__is_free(&q->target, i) ? hmala__abs(suspicions[i]) / unit : 0;
    return 1;
}

/* Lays an inquiry out in 15 dim reals. */
static void hmala__inquiry_init(hmala__inquiry *q, hmala__walker *walker, hmala_real *scratch) {
    const size_t n = walker->target.dim;
    memset(q, 0, sizeof *q);
    q->target = walker->target;
    q->target.fit.low_rank = &q->diagonal;
    q->fit = &walker->target.fit;
    q->point = &walker->proposed;
    q->rng = &walker->rng;
    q->diagonal.scale = hmala__take(&scratch, n);
    q->sizes = hmala__take(&scratch, n);
    q->central = hmala__take(&scratch, hmala__levels * n);
    q->response = hmala__take(&scratch, hmala__levels * n);
    q->curvature = hmala__take(&scratch, hmala__levels * n);
    q->ties = hmala__take(&scratch, hmala__levels * n);
    q->squares = hmala__take(&scratch, n);
    for (size_t i = 0; i < n; i++)
        q->diagonal.scale[i] = hmala__fit_held_sd(&walker->target.fit, i, q->squares);
}

/* Asks about the likeliest few scales, with at most so many model calls, and leaves the walker at
 * the same x. Returns whether it found a family. scratch is 16 dim reals. */
static int hmala__find_families(hmala__walker *walker, long allowance, hmala_real *scratch) {
    const hmala_real least_suspicion = 1; /* as of two members with half shares */
    const long gradients = allowance / hmala__calls_a_gradient(&walker->target);
    const long affordable = (gradients - hmala__suspect_gradients) / hmala__inquiry_gradients;
    const hmala__families *families = walker->target.families;
    const int before = families->count;
    hmala_real *suspicions = hmala__take(&scratch, walker->target.dim);
    hmala__inquiry inquiry;
    if (affordable < 1) return 0;
    hmala__inquiry_init(&inquiry, walker, scratch);
    if (!hmala__measure_suspicions(&inquiry, suspicions)) return 0;
    for (long made = 0; made < affordable && made < hmala__most_inquiries; made++) {
        hmala_real suspicion = 0;
        const size_t suspect = hmala__take_largest(suspicions, &suspicion, walker->target.dim);
        if (!(suspicion > least_suspicion) || families->count == hmala__most_families) break;
        if (hmala__is_free(&walker->target, suspect)) hmala__inquire(&inquiry, suspect);
    }
    if (families->count > before) hmala__enter_frame(walker, hmala__whitened_frame);
    return families->count > before;
}

/* A first climb often ends deep in a funnel's neck, where the data's share of each curvature is too
 * small to measure. Returns whether the fit's centre has since moved far toward a mouth. */
static int hmala__families_are_stale(const hmala__target *target) {
    const hmala_real most_log_widening = HMALA__R(1.5);
    int stale = 0;
    for (int f = 0; f < target->families->count; f++) {
        const hmala__family *family = target->families->list + f;
        const hmala_real moved = target->fit.center[family->scale] - family->scale_origin;
        stale |= family->rate * moved < -most_log_widening;
    }
    return stale;
}

/* Does without any families. The fit takes on the place and the widths that their map gives its
 * centre, but its correlations are then wrong, so a new climb should follow. */
static void hmala__dissolve_families(hmala__walker *walker) {
    hmala__families *families = walker->target.families;
    const hmala__fit *fit = &walker->target.fit;
    if (!hmala__has_families(families)) return;
    hmala__squeeze(fit->center, families, hmala__forward, fit->dim);
    for (size_t i = 0; i < fit->dim; i++)
        if (hmala__is_member(families, i))
            hmala__fit_scale_axis(fit, i, families->members[i].by_own);
    if (hmala__is_low_rank(fit)) fit->low_rank->rank = 0;
    families->count = 0;
    hmala__enter_frame(walker, hmala__whitened_frame);
}

/* ==== 17. Tuning a kernel ===================================================================== */

/* While warm-up runs, each move steers its kernel's step size, and is scored by how far it went for
 * what it cost. From the scores come the choice of kernel, and the number of moves in a step. */

enum { hmala__curvatures = 3 };

/* What warm-up leaves behind, beside the fit. */
typedef struct hmala__tuning {
    hmala__kernel kernel;
    int moves;
    hmala_real spread; /* the sd of the widest coordinate of z, which is 1 for a Gaussian */
    hmala_real misfit; /* the mean square of z + gradient, which is 0 for a Gaussian */
    hmala_real height, ceiling; /* the typical and the highest log target seen */
} hmala__tuning;

/* A fitted move's degrees of freedom, times the misfit: about the misfit of a t that has so many.
 */
#define HMALA__FREEDOM_BY_MISFIT HMALA__R(0.7)

/* How one kernel is doing. */
typedef struct hmala__scorecard {
    hmala_real step_size;
    hmala_real reversals,
        error;               /* how often the acceptance error changed sign, and its last value */
    hmala_real time;         /* the slowest coordinate's autocorrelation time in moves, or 0 */
    hmala_real moves, calls; /* since the scores were last cleared, as are these sums: */
    hmala_real jump, change; /* of the squared change in z, and in the log target */
} hmala__scorecard;

/* The log target after each move, and how many moves were accepted, since the same time. */
typedef struct hmala__heights {
    hmala_real count, mean, squares, top, accepted;
} hmala__heights;

typedef struct hmala__contest {
    hmala__scorecard scores[hmala__curvatures];
    hmala__heights heights;
    hmala_real reach; /* a frozen path's length, in right angles */
    /* A path should be about as long as the widest sd in z, which is the tuning's spread. This is
     * the further factor that the draws have called for. */
    hmala_real slack;
} hmala__contest;

/* What the functions of this section are given. */
typedef struct hmala__judge {
    hmala__contest *contest;
    hmala__tuning *tuning;
    hmala__walker *walker;
    int large; /* whether the model began with a low-rank fit */
    long cap;  /* on the calls in a step */
} hmala__judge;

static int hmala__is_large(const hmala__judge *judge) { return hmala__with_lean && judge->large; }

static hmala__scorecard *hmala__score_of(const hmala__judge *judge, hmala_curvature curvature) {
    return judge->contest->scores + hmala__order(curvature);
}

static void hmala__clear_scores(hmala__contest *contest) {
    const hmala__heights none = {0, 0, 0, -HMALA__HUGE, 0};
    contest->heights = none;
    for (hmala__scorecard *score = contest->scores; score < contest->scores + hmala__curvatures;
         score++)
        score->moves = score->calls = score->jump = score->change = 0;
}

/* ---- Steering ---- */

/* The right angles that one leapfrog step turns through: 2 atan(step size) / (pi / 2), near enough.
 */
static hmala_real hmala__right_angles(hmala_real step_size) {
    return step_size * (HMALA__R(1.274) - HMALA__R(0.274) * step_size * step_size);
}

/* The kernel as its score now has it. A frozen path turns the widest direction through a right
 * angle, which makes it independent. A longer turn would raise the ESS of the mean at the cost of
 * the variance's. A dense fit that needs very long paths is wrong, and they would not mend it. */
static hmala__kernel hmala__kernel_for(const hmala__judge *judge, hmala_curvature curvature) {
    const hmala_real worth_a_second = HMALA__R(1.3), most_if_small = 64;
    const hmala_real step_size = hmala__score_of(judge, curvature)->step_size;
    const hmala_real leapfrogs = judge->contest->reach / hmala__right_angles(step_size);
    hmala__kernel kernel = {curvature, step_size, 1, judge->tuning->kernel.freedom};
    if (curvature == HMALA_CURVATURE_FROZEN && leapfrogs > worth_a_second)
        kernel.leapfrogs = hmala__at_most(
            leapfrogs, hmala__is_large(judge) ? (hmala_real)hmala__most_leapfrogs : most_if_small);
    return kernel;
}

/* Steers the step size by stochastic approximation, with a gain that falls as the error in
 * acceptance changes sign (Kesten 1958). It stays high while the size is wrong by orders. */
static void hmala__steer(hmala__scorecard *score, hmala_real error, hmala_real most_size) {
    const hmala_real first_gain = HMALA__R(0.75), reversals_to_halve = 4,
                     least_size = HMALA__R(1e-12);
    score->reversals += error * score->error < 0 ? 1 : 0;
    score->error = error;
    score->step_size *=
        hmala__exp(first_gain * error / (1 + score->reversals / reversals_to_halve));
    score->step_size = hmala__clamp(score->step_size, least_size, most_size);
}

static void hmala__note_height(hmala__heights *heights, const hmala__walker *walker) {
    const hmala_real height = walker->current.log_target, deviation = height - heights->mean;
    heights->mean += deviation / ++heights->count;
    heights->squares += deviation * (height - heights->mean);
    heights->top = hmala__at_least(height, heights->top);
    heights->accepted += walker->stats.acceptance;
}

/* Scores the move just made by its chance, since its two ends are at hand whether or not it was
 * accepted. The jump is measured against a variance between the fit's and its widest coordinate's.
 * One long jump in a heavy tail must not count for many. */
static void hmala__score_move(const hmala__judge *judge, hmala__scorecard *score,
                              uint64_t calls_before) {
    const hmala_real most_jump = 8; /* four times that between independent draws */
    hmala__walker *walker = judge->walker;
    const size_t n = walker->target.dim;
    const hmala_real chance = walker->stats.acceptance, spread = judge->tuning->spread;
    score->moves++;
    score->calls += hmala__calls_since(walker, calls_before);
    hmala__note_height(&judge->contest->heights, walker);
    if (!(chance > 0)) return;
    hmala__combine(walker->work, 1, walker->current.z, -1, walker->proposed.z, n);
    const hmala_real variance = spread * hmala__at_most(spread, 1);
    const hmala_real jump = hmala__dot(walker->work, walker->work, n) / (hmala_real)n / variance;
    score->jump += chance * hmala__at_most(jump, most_jump * hmala__at_least(spread, 1));
    score->change +=
        chance * hmala__square(walker->current.log_target - walker->proposed.log_target);
}

static uint32_t hmala__walls_met(const hmala_stats *stats) {
    return (uint32_t)(stats->outcomes[HMALA_REJECTED_ZERO_DENSITY] +
                      stats->outcomes[HMALA_REJECTED_BAD_DENSITY]);
}

/* One move, which scores its kernel and steers it. The acceptances aimed at are near the known
 * optima for a random walk, for paths and for one Langevin step. Paths are held a little above
 * theirs, for the sake of tails, and in many dimensions take at least two steps, as one long one
 * sticks there. A path that meets a wall would meet it at any step size, so walls shorten the path
 * instead, until about half do. */
static void hmala__trial(const hmala__judge *judge, hmala_curvature curvature, long allowance) {
    static const hmala_real aims[hmala__curvatures] = {HMALA__R(0.3), HMALA__R(0.85),
                                                       HMALA__R(0.6)};
    const hmala_real aim_if_large = HMALA__R(0.8), most_if_large = HMALA__R(0.55);
    const hmala_real shorten = HMALA__R(0.8), lengthen = HMALA__R(1.2);
    const hmala_stats *stats = &judge->walker->stats;
    const uint64_t calls = stats->model_calls;
    const uint32_t walls = hmala__walls_met(stats);
    const hmala__kernel kernel = hmala__kernel_for(judge, curvature);
    const int frozen = curvature == HMALA_CURVATURE_FROZEN;
    const int large = frozen && hmala__is_low_rank(&judge->walker->target.fit);
    const hmala_real aim = large ? aim_if_large : aims[hmala__order(curvature)];
    hmala__contest *contest = judge->contest;
    hmala__scorecard *score = hmala__score_of(judge, curvature);
    hmala_real error = hmala__move(judge->walker, &kernel, allowance) - aim;
    hmala__score_move(judge, score, calls);
    if (frozen && hmala__walls_met(stats) != walls) {
        contest->reach *= shorten;
        error = kernel.leapfrogs > 1 ? 0 : aim - 1;
    } else if (frozen) {
        contest->reach = hmala__clamp(contest->reach * lengthen, score->step_size / 2,
                                      judge->tuning->spread * contest->slack);
    }
    hmala__steer(score, error, large ? most_if_large : 1);
}

/* The mean squared change in the log target, in the units of a jump in z. A path keeps part of its
 * energy on any target, which is allowed for. */
static hmala_real hmala__height_jump(const hmala__judge *judge, const hmala__scorecard *score) {
    const hmala_real even_handed = HMALA__R(1.5);
    const hmala__heights *heights = &judge->contest->heights;
    return even_handed * score->change * heights->count / heights->squares;
}

/* Takes in what a window of draws showed: their mean variance, and the slowest coordinate's
 * autocorrelation time in draws. Where the jumps are short beside that variance, many directions
 * are wider than a low-rank fit can hold, and longer paths cut the time by their length squared.
 * Where only a few coordinates are slow, as is a hierarchy's scale, it takes more moves. Where the
 * log target is slower than z, as in a funnel, each fresh momentum is what counts, so paths are
 * cut. */
static void hmala__heed(const hmala__judge *judge, hmala_real variance, hmala_real slowest) {
    const hmala_real brisk = 2; /* a time that needs no remedy */
    /* A squared jump is in variances. Between independent draws it is 2. */
    const hmala_real full_jump = HMALA__R(1.7);
    const hmala_real most_shorter = HMALA__R(0.7), most_longer = 2, funnel_ratio = 2;
    const hmala__tuning *tuning = judge->tuning;
    hmala__contest *contest = judge->contest;
    hmala__scorecard *score = hmala__score_of(judge, tuning->kernel.curvature);
    if (hmala__is_large(judge) && tuning->kernel.curvature == HMALA_CURVATURE_FROZEN) {
        const hmala_real wanted = full_jump * variance * contest->heights.accepted;
        const hmala_real longer =
            hmala__clamp(wanted / (score->jump * tuning->spread), most_shorter, most_longer);
        contest->slack = hmala__clamp(contest->slack * longer, 1, hmala__most_leapfrogs);
        if (longer > 1) slowest /= longer * longer;
    }
    if (tuning->kernel.curvature == HMALA_CURVATURE_FROZEN && !hmala__is_large(judge))
        contest->slack =
            funnel_ratio * hmala__height_jump(judge, score) < score->jump ? most_shorter : 1;
    /* A time t in draws is a lag-one autocorrelation of (t - 1) / (t + 1) = e^(-2 moves / time). */
    const hmala_real decay = hmala__log((slowest + 1) / (slowest - 1));
    score->time = slowest > brisk ? 2 * (hmala_real)tuning->moves / decay : 0;
}

/* ---- Choosing ---- */

/* Effective draws a move, from the mean squared jump, were the autocorrelation geometric. It is the
 * worst of that for z, that for the log target, which is slow in funnels and heavy tails, and what
 * the slowest coordinate last showed. */
static hmala_real hmala__yield(const hmala__judge *judge, hmala_curvature curvature) {
    const hmala_real least = HMALA__R(1e-3);
    const hmala__scorecard *score = hmala__score_of(judge, curvature);
    const hmala_real jump =
        hmala__at_most(hmala__height_jump(judge, score), score->jump) / score->moves;
    const hmala_real yield = jump / (4 - hmala__at_most(jump, 2));
    return score->moves > 0 ? hmala__clamp(yield, least, hmala__at_most(1 / score->time, 1)) : 1;
}

/* A move's cost in calls for the density alone, or before any trial the least that it could be.
 * Cost is counted and never timed, so that a seed always gives the same draws. A gradient costs
 * from 1.1 such calls by hand to 4 from a tape. A Hessian also brings the matrix functions. */
static hmala_real hmala__cost(const hmala__judge *judge, hmala_curvature curvature) {
    const hmala__target *target = &judge->walker->target;
    const hmala__scorecard *score = hmala__score_of(judge, curvature);
    const hmala_derivatives order = hmala__order(curvature), given = target->model.derivatives;
    const hmala_real dim = (hmala_real)target->dim, each[] = {1, HMALA__R(2.5), 4 + dim};
    const hmala_real calls =
        hmala__at_least(score->calls / score->moves, order > given ? 1 + dim : 1);
    return calls * each[order < given ? order : given];
}

/* On a smooth density, a frozen path is accepted once its step is small enough. If steering has
 * driven the step far below the fit's own scale, then the density is rough or the gradient is
 * wrong, and such paths cannot help at any price. A low-rank fit's scale is less sure. */
static int hmala__paths_are_hopeless(const hmala__judge *judge) {
    const hmala_real hopeless_step = hmala__is_large(judge) ? HMALA__R(0.002) : HMALA__R(0.02);
    return hmala__score_of(judge, HMALA_CURVATURE_FROZEN)->step_size < hopeless_step;
}

/* A difference across a jump makes a vast misfit, even where paths were hardly tried. */
static int hmala__seems_rough(const hmala__judge *judge) {
    const hmala_real vast_misfit = 30;
    return hmala__paths_are_hopeless(judge) || judge->tuning->misfit > vast_misfit;
}

/* Whether a quarter of a mixture's jumps are accepted, so that other moves need only unstick them.
 */
static int hmala__jumps_suffice(const hmala__walker *walker) {
    return hmala__is_mixed(walker->mixture) && walker->mixture->jumps <= 4 * hmala__jumps_accepted;
}

enum { hmala__fewest_scored = 5 }; /* moves, from which a kernel may be judged */

/* A kernel's yield for its cost. A short trial flatters fitted moves, as it misses the places where
 * they stick. So a yield that is less than good is marked down, and twice over if the model has a
 * gradient, or has a thin ridge and room for long paths. The fewer the dimensions, the sooner the
 * guards free them, and the less is asked. */
static hmala_real hmala__merit(const hmala__judge *judge, hmala_curvature curvature) {
    const hmala_real good_an_axis = HMALA__R(0.075), least_good = HMALA__R(0.25),
                     most_good = HMALA__R(0.8), ridge_misfit = HMALA__R(0.8);
    const long room_for_paths = 256; /* model calls in a step */
    const hmala__target *target = &judge->walker->target;
    const hmala_real yield = hmala__yield(judge, curvature), dim = (hmala_real)target->dim;
    const hmala_real good_yield = hmala__clamp(good_an_axis * dim, least_good, most_good);
    const hmala_real markdown =
        hmala__clamp(hmala__square(yield / good_yield), 1 / (dim * dim * dim), 1);
    if (hmala__score_of(judge, curvature)->moves < (hmala_real)hmala__fewest_scored) return 0;
    const int twice = target->model.derivatives ||
                      (judge->cap > room_for_paths && judge->tuning->misfit > ridge_misfit);
    if (curvature == HMALA_CURVATURE_FITTED)
        return yield * (twice ? markdown * markdown : markdown);
    if (curvature == HMALA_CURVATURE_FROZEN && hmala__paths_are_hopeless(judge)) return 0;
    return yield / hmala__cost(judge, curvature);
}

/* The moves in a step that make about half an effective draw, and more for safety. A target that is
 * far from Gaussian has necks and tails that a window did not visit, where paths are slower than
 * they seem. A widest coordinate that longer paths do not explain is one sign of that. Once paths
 * seem slow as well, they are slower still in truth, by up to several times if the misfit is great
 * in total. */
static hmala_real hmala__paths_needed(const hmala__judge *judge, hmala_curvature curvature) {
    const hmala_real no_doubt = HMALA__R(0.15), full_doubt = HMALA__R(0.4);
    const hmala_real slow = HMALA__R(2.5), most_slower = 4, total_misfit_to_double = 3,
                     most_spread = HMALA__R(1.6);
    const hmala__tuning *tuning = judge->tuning;
    const hmala_real spread =
        hmala__at_most(tuning->spread / hmala__at_least(judge->contest->slack, 1), most_spread);
    const hmala_real sign =
        hmala__at_least(hmala__is_large(judge) ? 0 : tuning->misfit, spread - 1);
    const hmala_real doubt = hmala__clamp((sign - no_doubt) / (full_doubt - no_doubt), 0, 1);
    const hmala_real time = hmala__at_least(1 / hmala__yield(judge, curvature), spread * spread);
    const hmala_real total_misfit = tuning->misfit * (hmala_real)judge->walker->target.dim;
    const hmala_real slower = hmala__at_most(total_misfit / total_misfit_to_double, most_slower);
    return time / 2 + doubt * (1 + slower * hmala__at_least(time - slow, 0));
}

/* The same for fitted moves, which stick worse. They get spare moves as the misfit grows: many more
 * without a gradient, where there is nothing cheap to fall back on. A rough density hides its other
 * levels altogether. */
static hmala_real hmala__fitted_moves_needed(const hmala__judge *judge) {
    const hmala_real gaussian = HMALA__R(0.05), most_misfit = HMALA__R(0.3), if_rough = 48;
    const hmala_real spare_an_axis = 3, most_spare = 12;
    const hmala__walker *walker = judge->walker;
    const hmala_real dim = (hmala_real)walker->target.dim;
    const hmala_real spare = walker->target.model.derivatives
                                 ? hmala__at_most(spare_an_axis * dim, most_spare)
                                 : most_spare * dim;
    const hmala_real time = 1 / hmala__yield(judge, HMALA_CURVATURE_FITTED);
    const hmala_real needed = time * hmala__sqrt(time) / 2;
    if (hmala__jumps_suffice(walker)) return 2 + (hmala_real)walker->mixture->jumps;
    if (hmala__seems_rough(judge)) return hmala__at_least(needed, if_rough);
    return needed + spare * hmala__clamp(judge->tuning->misfit - gaussian, 0, most_misfit);
}

/* A small model's misfit is very large if its mass trails off along a thin ridge. Any kernel is
 * slow there, and a window seldom goes far enough to show it. Returns 0 to 1 as that seems
 * likelier. */
static hmala_real hmala__trailing(const hmala__judge *judge) {
    const hmala_real unlikely = HMALA__R(0.58), likely = HMALA__R(0.8);
    if (hmala__is_large(judge)) return 0;
    return hmala__clamp((judge->tuning->misfit - unlikely) / (likely - unlikely), 0, 1);
}

/* Takes up a kernel, with a share of the most moves allowed. Past these limits it is better to warn
 * than to grind on. The limit on calls is higher if they go on differences. */
static void hmala__choose(const hmala__judge *judge, hmala_curvature curvature, hmala_real share) {
    const hmala_real most_paths = 16, most_calls = 320, rounding = HMALA__R(0.4);
    const hmala_real moves_for_a_trail = 12, paths_for_a_trail = 2;
    const hmala__scorecard *score = hmala__score_of(judge, curvature);
    const int fitted = curvature == HMALA_CURVATURE_FITTED;
    const long each = hmala__evaluation_calls(&judge->walker->target, hmala__order(curvature));
    const hmala_real calls =
        hmala__at_most(most_calls * hmala__sqrt((hmala_real)each), (hmala_real)judge->cap);
    const hmala_real most =
        hmala__at_most(calls * score->moves / score->calls,
                       fitted ? share * (hmala_real)hmala__most_moves : share * share * most_paths);
    const hmala_real needed =
        (fitted ? hmala__fitted_moves_needed(judge) : hmala__paths_needed(judge, curvature)) +
        hmala__trailing(judge) * (fitted ? moves_for_a_trail : paths_for_a_trail);
    judge->tuning->kernel = hmala__kernel_for(judge, curvature);
    judge->tuning->moves = (int)hmala__at_least(hmala__at_most(needed + rounding, most), 1);
}

/* ==== 18. Warm-up ============================================================================= */

/* Warm-up goes through these stages. Each works in small pieces, and a call of hmala_step makes as
 * many as its allowance covers.
 *
 *     searching   finds the modes of a small model, and gives the first fit
 *     descending  takes its place for a large one, with short paths and a diagonal fit
 *     learning    gathers a window of draws, and refits
 *     comparing   tries the kernels on the new fit, and keeps the best for its cost
 *
 * The last two alternate, with longer windows, until one bears out the fit that it was drawn under
 * and is long enough for a target of that shape. A chain that moves on to higher ground climbs from
 * there, and learns again. So does one that finds a family. */
typedef enum hmala__stage {
    hmala__searching,
    hmala__descending,
    hmala__learning,
    hmala__comparing,
    hmala__warmed
} hmala__stage;

enum {
    hmala__usual_warmup = 200, /* a longer one makes more climbs and longer windows */
    hmala__most_restarts = 3,
    hmala__fewest_kept = 10, /* pairs, from which directions or links may be found */
    hmala__many_windows = 12 /* after which a fit that will not settle is kept as it is */
};

typedef struct hmala__window {
    int size, count, kept; /* draws: wanted, made, and stored for a low-rank fit */
    int beat;              /* within a draw: the side moves, each main move, then the gathering */
    int gradients;         /* whether they are gathered too */
    hmala_real misfit,
        squares; /* sums over the draws of the mean square of z + gradient, and of z */
} hmala__window;

typedef enum hmala__purpose {
    hmala__to_improve,
    hmala__to_finish, /* the comparison after this window is the last */
    hmala__to_refresh /* if this window bears the tuning out, it is the only one */
} hmala__purpose;

/* The state of every stage after the search. */
typedef struct hmala__study {
    hmala__window window;
    hmala__contest contest;
    hmala__purpose purpose;
    hmala_curvature on_trial;
    int tried;   /* the moves that it has made in this comparison */
    int windows; /* closed in this stage. A descent counts only its first. */
} hmala__study;

typedef struct hmala__warmup {
    int length, elapsed; /* in calls of hmala_step */
    int deadline;        /* the call by which the search must end */
    int restarts, tried_dense;
    int owes_search; /* see hmala__try_families */
    hmala_curvature asked;
    hmala__stage stage;
    union {
        hmala__search search;
        hmala__study study;
    } as;
    hmala_real *notes; /* a search's, or a window's */
} hmala__warmup;

/* The room for a low-rank fit, and for the draws that it is found from. */
typedef struct hmala__large {
    hmala__low_rank fit;
    hmala_real *pairs;
    hmala_real *room; /* to borrow: the rows for new directions, and then the pairs */
} hmala__large;

/* A window's notes: the last draw, the sums of squared jumps from draw to draw, and the running
 * sums of the draws and of their gradients. */
typedef struct hmala__window_notes {
    hmala_real *last, *jumps, *draws, *gradients;
} hmala__window_notes;

/* What each piece of warm-up is given. */
typedef struct hmala__tuner {
    hmala__judge judge;
    hmala__warmup *warmup;
    hmala__study *study;
    hmala__tuning *tuning;
    hmala__modes *modes;
    hmala__walker *walker;
    hmala__large *large; /* NULL for a small model */
    int explore;
} hmala__tuner;

static int hmala__explores(const hmala__tuner *t) { return hmala__with_explore && t->explore; }

static hmala_real hmala__effort(const hmala__warmup *warmup) {
    const hmala_real most = 100; /* beyond which a window would gain nothing */
    return hmala__clamp((hmala_real)warmup->length / (hmala_real)hmala__usual_warmup, 1, most);
}

static size_t hmala__sums_size(const hmala__fit *fit) {
    return hmala__is_low_rank(fit) ? 2 * fit->dim : hmala__scatter_size(fit->dim);
}

static hmala__window_notes hmala__notes_of(const hmala__warmup *warmup, const hmala__fit *fit) {
    hmala_real *at = warmup->notes, *sums = at + 2 * fit->dim;
    const hmala__window_notes notes = {at, at + fit->dim, sums, sums + hmala__sums_size(fit)};
    return notes;
}

/* ---- The lengths of windows ---- */

/* A first window is just long enough to show whether the fit is good. A mixture needs draws in each
 * of its components. */
static int hmala__first_size(const hmala__walker *walker) {
    const int fewest = 8, most = 24, if_low_rank = 12, each_component = 20;
    const size_t by_dimension = (size_t)fewest + walker->target.dim / 4;
    if (hmala__is_mixed(walker->mixture)) return each_component * walker->mixture->count;
    if (hmala__is_low_rank(&walker->target.fit)) return if_low_rank;
    return by_dimension < (size_t)most ? (int)by_dimension : most;
}

/* The draws in a last window: few for a Gaussian, whose gradients say all, and more as the target
 * is less like one. A mixture is learned from draws alone, and takes many more. */
static hmala_real hmala__draws_needed(const hmala__tuner *t) {
    const hmala_real per_misfit = 300, fewest = 12, most = 100, fewest_low_rank = 24,
                     most_low_rank = 60;
    const hmala_real for_mixture = 200, each_component = 60, each_axis = 40;
    const hmala__mixture *mixture = t->walker->mixture;
    const hmala_real dim = (hmala_real)t->walker->target.dim,
                     wanted = per_misfit * t->tuning->misfit;
    hmala_real needed = hmala__clamp(wanted, fewest + dim / 2, most + dim);
    if (hmala__is_low_rank(&t->walker->target.fit))
        needed = hmala__clamp(wanted, fewest_low_rank, most_low_rank);
    if (hmala__is_mixed(mixture))
        needed = for_mixture + each_component * (hmala_real)mixture->count + each_axis * dim;
    return needed * hmala__effort(t->warmup);
}

/* Windows double, until one that is long enough is within reach. That has a margin, since the
 * misfit that it finds will differ a little. */
static int hmala__next_size(const hmala__tuner *t) {
    const hmala_real margin = HMALA__R(1.1), within_reach = 3;
    const hmala_real size = (hmala_real)t->study->window.size,
                     last = margin * hmala__draws_needed(t);
    return (int)hmala__at_least(last < within_reach * size ? last : 2 * size, size) + 1;
}

/* ---- Passing from stage to stage ---- */

/* Gradients make a fit exact from few draws, but only draws can show the covariance of a target
 * that is far from Gaussian, and that is what fitted moves need. */
static int hmala__wants_gradients(const hmala__tuner *t, int size) {
    const hmala_real far_from_gaussian = HMALA__R(0.3);
    const size_t draws_an_axis = 12; /* for a covariance */
    const hmala__target *target = &t->walker->target;
    if (hmala__is_mixed(t->walker->mixture)) return 0;
    return t->tuning->kernel.curvature != HMALA_CURVATURE_FITTED ||
           t->tuning->misfit < far_from_gaussian ||
           (size_t)size < draws_an_axis * (target->dim + 1) || hmala__is_low_rank(&target->fit);
}

static void hmala__open_window(const hmala__tuner *t, hmala__stage stage, int size) {
    const hmala__fit *fit = &t->walker->target.fit;
    hmala__window *window = &t->study->window;
    t->warmup->stage = stage;
    memset(window, 0, sizeof *window);
    window->size = size;
    window->gradients = hmala__wants_gradients(t, size);
    hmala__clear_scores(&t->study->contest);
    hmala__zero(t->warmup->notes, 2 * (fit->dim + hmala__sums_size(fit)));
}

/* Begins with nothing known of the kernels. Without a gradient, fitted moves cost far less. They
 * also serve a mixture's first window, which is too long to spend on paths that may be hopeless. */
static void hmala__begin_study(const hmala__tuner *t, hmala__stage stage) {
    const int descent_size = 5, descending = hmala__with_lean && stage == hmala__descending;
    const int frozen =
        descending || (t->walker->target.model.derivatives && !hmala__is_mixed(t->walker->mixture));
    hmala__study *study = t->study;
    hmala__tuning *tuning = t->tuning;
    memset(study, 0, sizeof *study);
    for (int k = 0; k < hmala__curvatures; k++) study->contest.scores[k].step_size = HMALA__R(0.5);
    study->contest.reach = study->contest.slack = tuning->spread = 1;
    study->on_trial = HMALA_CURVATURE_FITTED;
    tuning->misfit = 0;
    tuning->kernel =
        hmala__kernel_for(&t->judge, frozen ? HMALA_CURVATURE_FROZEN : HMALA_CURVATURE_FITTED);
    tuning->moves = frozen ? 1 : 2;
    tuning->height = tuning->ceiling = t->walker->current.log_target;
    hmala__open_window(t, stage, descending ? descent_size : hmala__first_size(t->walker));
}

/* Goes on from a tuning that is already good, with one short window that checks it. */
static void hmala__begin_refresh(const hmala__tuner *t) {
    const hmala_real settled_reversals = 16;
    const int extra_draws = 4; /* as there is no second window */
    const hmala__tuning tuning = *t->tuning;
    hmala__study *study = t->study;
    hmala__begin_study(t, hmala__learning);
    hmala__scorecard *score = hmala__score_of(&t->judge, tuning.kernel.curvature);
    *t->tuning = tuning;
    score->step_size = tuning.kernel.step_size;
    score->reversals = settled_reversals;
    study->purpose = hmala__to_refresh;
    study->windows = 1;
    if (tuning.kernel.curvature == HMALA_CURVATURE_FROZEN)
        study->contest.reach = tuning.kernel.leapfrogs * hmala__right_angles(score->step_size);
    study->contest.slack = study->contest.reach / tuning.spread;
    hmala__open_window(t, hmala__learning, hmala__first_size(t->walker) + extra_draws);
}

/* A search may take two fifths of the steps that are left. A low-rank fit descends instead. */
static void hmala__start_over(const hmala__tuner *t, hmala__scope scope) {
    hmala__warmup *warmup = t->warmup;
    const size_t n = t->walker->target.dim;
    if (hmala__with_explore && t->walker->mixture) t->walker->mixture->count = 0;
    if (hmala__is_low_rank(&t->walker->target.fit)) {
        hmala__begin_study(t, hmala__descending);
        return;
    }
    warmup->stage = hmala__searching;
    warmup->deadline = warmup->elapsed + (warmup->length - warmup->elapsed) / 5 * 2 + 1;
    hmala__zero(warmup->notes, n * (n + 2));
    hmala__begin_search(&warmup->as.search, t->modes, t->walker, scope);
}

/* Going back a stage needs a quarter of warm-up to be left, and is allowed only so often. */
static int hmala__has_time(const hmala__warmup *warmup) {
    return warmup->elapsed <= warmup->length / 4 * 3;
}

static int hmala__could_restart(const hmala__warmup *warmup) {
    return warmup->restarts < hmala__most_restarts && hmala__has_time(warmup);
}

static int hmala__may_restart(hmala__warmup *warmup) {
    if (!hmala__could_restart(warmup)) return 0;
    warmup->restarts++;
    return 1;
}

/* ---- After the search ---- */

/* The broad component covers any finite span, and three of home's sds on the other axes. */
static void hmala__broad_fit(const hmala__fit *broad, const hmala__target *target) {
    const hmala_real logistic_sd = HMALA__R(1.8), home_sds = 3;
    hmala__identity(broad->factor, target->dim);
    for (size_t i = 0; i < target->dim; i++) {
        const hmala_real span = hmala__span(target, i);
        hmala_real sd = home_sds * hmala__fit_sd(&target->fit, i);
        broad->center[i] = target->fit.center[i];
        if (hmala__finite(span)) {
            broad->center[i] =
                hmala__unconstrain(target, i, hmala__axis_lower(target, i) + span / 2);
            sd = target->axes[i].kind == hmala__periodic_axis ? span : logistic_sd;
        }
        hmala__fit_scale_axis(broad, i, sd);
    }
    hmala__fit_to_circles(target, broad);
}

/* Makes a mixture of the modes that are not negligible. One mode in many dimensions is better
 * served by a single fit, as a broad component would never be accepted there. */
static void hmala__build_mixture(hmala__mixture *mixture, hmala__modes *modes,
                                 const hmala__target *target) {
    const size_t n = target->dim, few_dimensions = 12;
    const hmala_real broad_weight = HMALA__R(0.05);
    for (int k = modes->count - 1; k > 0; k--)
        if (modes->list[k].log_mass < modes->list[0].log_mass - (hmala_real)hmala__negligible)
            hmala__swap_modes(modes, k, --modes->count, n);
    if (modes->count == 1 && n > few_dimensions) return;
    for (int k = 0; k < modes->count; k++)
        mixture->weight[k] = hmala__exp(modes->list[k].log_mass - modes->list[0].log_mass);
    const hmala__fit broad = hmala__stored_fit(modes->fits, modes->count, n);
    hmala__broad_fit(&broad, target);
    mixture->weight[modes->count] = broad_weight;
    mixture->count = modes->count + 1;
    mixture->held = 0;
    mixture->jumps = 2 * hmala__jumps_accepted;
    hmala__mixture_ready(mixture, n);
}

/* Goes home, and begins to learn there. A search that was cut short gives what it has. If a large
 * model's survey found no dense fit, the low-rank one stands. A large model has had
 * its short windows already. */
static void hmala__end_search(const hmala__tuner *t, const hmala__searcher *s) {
    hmala__walker *walker = t->walker;
    hmala__target *target = &walker->target;
    const hmala__search *search = s->search;
    const int cut = search->task != hmala__search_over;
    const int surveyed = hmala__with_lean && search->scope == hmala__one_survey;
    if (cut && search->climbs == 0) walker->health.doubts |= HMALA_WARNING_WARMUP;
    if (cut) hmala__end_climb(s);
    if (hmala__explores(t) && search->scope == hmala__whole_search && hmala__search_fell_short(s))
        walker->health.doubts |= HMALA_WARNING_EXPLORE;
    if (t->modes->count > 0) {
        hmala__use_home(walker, t->modes);
        hmala__go_to(walker, target->fit.center, -HMALA__HUGE);
        if (hmala__explores(t)) hmala__build_mixture(walker->mixture, t->modes, target);
    } else if (surveyed) {
        const hmala_real *u = hmala__whereabouts(walker);
        target->fit.low_rank = &t->large->fit;
        hmala__relocate(walker, u);
    }
    hmala__begin_study(t, hmala__learning);
    if (surveyed) t->study->windows = 1, t->study->window.size = hmala__kept_draws;
}

/* ---- Rival modes ---- */

/* A z^T z that a Gaussian seldom reaches: four sds of chi-square, and more in few dimensions. */
static hmala_real hmala__far_squares(size_t n) {
    return (hmala_real)n + 4 * hmala__sqrt(2 * (hmala_real)n) + 4;
}

/* Which of the search's two modes lies outside the fit and would matter, or -1. It holds a
 * hundredth of the mass, or would add a fifth to a variance. Its z is left in the walker's work. */
static int hmala__mode_outside(const hmala__tuner *t) {
    const hmala_real least_share = HMALA__R(0.01), least_variance = HMALA__R(0.2);
    const hmala__target *target = &t->walker->target;
    const hmala__mode *list = t->modes->list;
    const size_t n = target->dim;
    const hmala_real spread = t->tuning->spread;
    hmala_real *z = t->walker->work;
    if (t->modes->count < 2) return -1;
    for (int k = 0; k < 2; k++) {
        const hmala_real *center = hmala__stored_fit(t->modes->fits, k, n).center;
        const hmala_real share = hmala__exp(list[k].log_mass - list[1 - k].log_mass);
        hmala_real distance = 0;
        for (size_t i = 0; i < n; i++)
            distance = hmala__at_least(hmala__distance(target, i, center[i]) / spread, distance);
        hmala__whiten(z, target, &target->fit, center);
        if (hmala__dot(z, z, n) > hmala__far_squares(n) * spread * spread &&
            (share > least_share || share * distance * distance > least_variance))
            return k;
    }
    return -1;
}

/* A mode of like mass that is far from home is a rival even inside the fit, since a chain that
 * crossed once in warm-up may not cross again. */
static int hmala__has_rival(const hmala__tuner *t) {
    const hmala_real like_log_mass = HMALA__R(1.5), twice_as_far = 4;
    const hmala__target *target = &t->walker->target;
    const hmala__modes *modes = t->modes;
    if (modes->count < 2) return 0;
    /* Two climbs that both ended below a typical draw were stopped by walls, and found no top. */
    const hmala_real typical = t->tuning->height;
    if (modes->list[0].height < typical && modes->list[1].height < typical) return 0;
    const hmala_real *other = hmala__stored_fit(modes->fits, 1, target->dim).center;
    return hmala__mode_outside(t) >= 0 ||
           (hmala__abs(modes->list[1].log_mass - modes->list[0].log_mass) < like_log_mass &&
            hmala__squares_from(modes, 0, target, other) >
                twice_as_far * hmala__far_squares(target->dim));
}

/* The modes of a rough density are often just its steps, which one wide fit can cross. So the fit
 * is stretched to span a rival. If the next windows do not cross, they will shrink it again. */
static int hmala__span_rival(const hmala__tuner *t) {
    hmala__walker *walker = t->walker;
    const hmala__fit *fit = &walker->target.fit;
    const size_t n = fit->dim;
    const hmala__shape shape = {n, n};
    const int rival = hmala__is_mixed(walker->mixture) ? -1 : hmala__mode_outside(t);
    if (rival < 0 || !hmala__seems_rough(&t->judge) || !hmala__may_restart(t->warmup)) return 0;
    hmala_real *halfway = walker->work, *change = halfway + n; /* holds the rival's z */
    hmala__scale(halfway, HMALA__R(0.5), n);
    hmala__identity(change, n);
    hmala__add_outer(change, 1, halfway, n);
    const hmala_real *u = hmala__whereabouts(walker);
    if (hmala__cholesky(change, change, shape) == HMALA_OK)
        hmala__fit_compose(fit, halfway, change, change + n * n);
    hmala__relocate(walker, u);
    return 1;
}

/* ---- The comparison ---- */

/* A curvature that the user asked for is kept for the end, as others may learn faster. In many
 * dimensions fitted moves stick in ways that no short trial shows, so there they are a last resort.
 * Local curvature is tried only at the end, if the model has a Hessian and the fit is dense. */
static int hmala__may_use(const hmala__tuner *t, hmala_curvature curvature) {
    const hmala__target *target = &t->walker->target;
    const int last = t->study->purpose == hmala__to_finish;
    if (t->warmup->asked && last) return curvature == t->warmup->asked;
    if (hmala__jumps_suffice(t->walker)) return curvature == HMALA_CURVATURE_FITTED;
    if (curvature == HMALA_CURVATURE_FITTED)
        return !hmala__is_large(&t->judge) || !target->model.derivatives ||
               hmala__paths_are_hopeless(&t->judge);
    return curvature == HMALA_CURVATURE_FROZEN ||
           (hmala__with_local && last && !hmala__is_low_rank(&target->fit) &&
            !hmala__has_families(target->families) &&
            target->model.derivatives == HMALA_DERIVATIVES_HESSIAN);
}

/* The best kernel allowed, or the present one if none has been scored. */
static hmala_curvature hmala__leader(const hmala__tuner *t) {
    hmala_curvature leader = t->tuning->kernel.curvature;
    hmala_real best = hmala__may_use(t, leader) ? 0 : -1;
    for (int k = HMALA_CURVATURE_FITTED; k <= HMALA_CURVATURE_LOCAL; k++) {
        const hmala_curvature curvature = (hmala_curvature)k;
        const hmala_real merit = hmala__merit(&t->judge, curvature);
        if (merit > best && hmala__may_use(t, curvature)) best = merit, leader = curvature;
    }
    return leader;
}

/* The present kernel was scored in the window, and needs only to settle on the last fit. Another's
 * trial goes on while it could still win, for enough moves to judge it, but not for much more than
 * a window of gradients would cost. Between windows, paths that serve well are not questioned. */
static int hmala__trial_goes_on(const hmala__tuner *t, hmala_curvature curvature) {
    const hmala_real fewest_draws = 16, share_of_window = 3, serving_well = HMALA__R(0.02);
    const hmala_real fewest_calls = 60, windows_of_gradients = 4;
    const hmala__judge *judge = &t->judge;
    const hmala__scorecard *score = hmala__score_of(judge, curvature);
    const hmala__target *target = &t->walker->target;
    const hmala_curvature present = t->tuning->kernel.curvature, leader = hmala__leader(t);
    const int last = t->study->purpose == hmala__to_finish;
    const hmala_real size = (hmala_real)t->study->window.size, best = hmala__merit(judge, leader);
    const hmala_real draws = hmala__at_least(size / share_of_window, fewest_draws);
    const hmala_real calls =
        fewest_calls + windows_of_gradients * size * (hmala_real)(1 + target->dim);
    if (!hmala__may_use(t, curvature)) return 0;
    if (curvature == present) return last && (hmala_real)t->study->tried < draws;
    if (score->moves >= (curvature == HMALA_CURVATURE_FITTED ? 2 * draws : draws)) return 0;
    if (curvature == HMALA_CURVATURE_FROZEN && hmala__paths_are_hopeless(judge)) return 0;
    if (curvature == leader) return 1;
    if (!last && leader == HMALA_CURVATURE_FROZEN && target->model.derivatives &&
        best > serving_well)
        return 0;
    return best * hmala__cost(judge, curvature) < 1 &&
           (score->moves < (hmala_real)hmala__fewest_scored || score->calls < calls);
}

/* Ends warm-up, and keeps only its doubts of the chain's health. */
static void hmala__end_warmup(const hmala__tuner *t) {
    hmala__health *health = &t->walker->health;
    const unsigned doubts = health->doubts;
    t->warmup->stage = hmala__warmed;
    memset(health, 0, sizeof *health);
    health->doubts = doubts;
}

/* Takes up the best kernel for good. The list of modes is kept only for a mixture or a rival. */
static void hmala__conclude(const hmala__tuner *t) {
    t->study->purpose = hmala__to_finish;
    hmala__choose(&t->judge, hmala__leader(t), 1);
    if (!hmala__is_mixed(t->walker->mixture) && !hmala__has_rival(t)) t->modes->count = 0;
    hmala__end_warmup(t);
}

/* Windows make do with fewer moves than a step, and with fewer still where jumps do the mixing. */
static void hmala__compare(const hmala__tuner *t, long allowance) {
    const hmala_real share = hmala__is_mixed(t->walker->mixture) ? HMALA__R(0.125) : HMALA__R(0.5);
    hmala__study *study = t->study;
    if (hmala__trial_goes_on(t, study->on_trial)) {
        hmala__trial(&t->judge, study->on_trial, allowance);
        study->tried++;
    } else if (study->on_trial < HMALA_CURVATURE_LOCAL) {
        study->tried = 0;
        study->on_trial = (hmala_curvature)(study->on_trial + 1);
    } else if (study->purpose == hmala__to_finish) {
        hmala__conclude(t);
    } else {
        hmala__choose(&t->judge, hmala__leader(t), share);
        hmala__open_window(t, hmala__learning, hmala__next_size(t));
    }
}

/* ---- Learning ---- */

/* Keeps the latest draws, in any order. */
static void hmala__keep_pair(const hmala__tuner *t) {
    const hmala__fit *fit = &t->walker->target.fit;
    const hmala__point *point = &t->walker->current;
    hmala__window *window = &t->study->window;
    const int slot =
        window->kept < hmala__kept_draws ? window->kept++ : window->count % hmala__kept_draws;
    hmala__make_pair(t->large->pairs + 2 * fit->dim * (size_t)slot, fit, point->z, point->gradient);
}

/* Takes each angle of z the short way round from the window's mean so far. A fit's seam may run
 * through the mass, and draws on its two sides would seem to be a whole turn apart. */
static void hmala__unwrap(const hmala__target *target, hmala_real *z, const hmala_real *mean) {
    hmala_real *u = hmala__target_vector(target, hmala__spare_vector);
    hmala__combine(z, 1, z, -1, mean, target->dim);
    hmala__fit_apply(u, &target->fit, z);
    hmala__whiten(z, target, &target->fit, u);
    hmala__combine(z, 1, z, 1, mean, target->dim);
}

/* In a window without gradients, they are gathered as zeros. */
static void hmala__gather_draw(const hmala__tuner *t) {
    hmala__walker *walker = t->walker;
    const hmala__fit *fit = &walker->target.fit;
    const hmala__window_notes notes = hmala__notes_of(t->warmup, fit);
    hmala__window *window = &t->study->window;
    hmala__point *point = &walker->current;
    const size_t n = fit->dim;
    const hmala_real count = (hmala_real)++window->count;
    hmala_real *scratch = walker->work;
    if (!window->gradients || !hmala__require_gradient(walker)) {
        hmala__zero(point->gradient, n);
        point->known = HMALA_DERIVATIVES_NONE;
    }
    const int unwrap =
        hmala__is_large(&t->judge) && walker->target.model.periodic && window->count > 1;
    if (unwrap) hmala__unwrap(&walker->target, point->z, notes.draws);
    hmala__combine(scratch, 1, point->z, -1, window->count > 1 ? notes.last : point->z, n);
    hmala__multiply(scratch, NULL, scratch, scratch, n);
    hmala__combine(notes.jumps, 1, notes.jumps, 1, scratch, n);
    hmala__copy(notes.last, point->z, n);
    hmala__combine(scratch, 1, point->z, 1, point->gradient, n);
    window->misfit += hmala__dot(scratch, scratch, n) / (hmala_real)n;
    window->squares += hmala__dot(point->z, point->z, n) / (hmala_real)n;
    if (hmala__is_low_rank(fit)) {
        hmala__keep_pair(t);
        hmala__spreads_add(notes.draws, point->z, count, n);
        hmala__spreads_add(notes.gradients, point->gradient, count, n);
    } else {
        hmala__scatter_add(notes.draws, point->z, 1, count, scratch, n);
        hmala__scatter_add(notes.gradients, point->gradient, 1, count, scratch, n);
    }
    if (hmala__is_mixed(walker->mixture))
        hmala__mixture_gather(walker->mixture, &walker->target, point->z, scratch);
    if (unwrap && hmala__beyond_turn(&walker->target, fit, point->z))
        hmala__relocate(walker, hmala__whereabouts(walker));
}

/* One beat of a draw: the side moves, one of the main moves, or the gathering. A mixture's window
 * is too long to finish with paths that have proved hopeless. */
static void hmala__learn(const hmala__tuner *t, long allowance) {
    hmala__window *window = &t->study->window;
    hmala__tuning *tuning = t->tuning;
    if (hmala__is_mixed(t->walker->mixture) && hmala__paths_are_hopeless(&t->judge))
        tuning->kernel.curvature = HMALA_CURVATURE_FITTED;
    tuning->kernel = hmala__kernel_for(&t->judge, tuning->kernel.curvature);
    if (window->beat == 0)
        hmala__side_moves(t->walker, &tuning->kernel, tuning->moves, allowance);
    else if (window->beat <= tuning->moves)
        hmala__trial(&t->judge, tuning->kernel.curvature, allowance);
    else
        hmala__gather_draw(t);
    window->beat = window->beat > tuning->moves ? 0 : window->beat + 1;
}

/* What a window's draws show of the fit and the kernel that they were made with. */
typedef struct hmala__findings {
    hmala_real drift;    /* the largest mean of a coordinate of z, in size */
    hmala_real slowest;  /* the largest autocorrelation time of one, in draws */
    hmala_real variance; /* their average */
} hmala__findings;

/* With a lag-one autocorrelation r, the mean squared jump is 2 (1 - r) times the variance. A
 * geometric autocorrelation then has the time (1 + r) / (1 - r). The log of that has an error of
 * 2 / sqrt(count), and the largest of n such errors is taken off. */
static hmala__findings hmala__examine(const hmala__tuner *t) {
    const hmala__fit *fit = &t->walker->target.fit;
    const hmala__window_notes notes = hmala__notes_of(t->warmup, fit);
    const size_t n = fit->dim;
    const hmala_real count = (hmala_real)t->study->window.count;
    hmala__findings found = {0, 1, 0};
    for (size_t i = 0; i < n; i++) {
        const hmala_real squares = notes.draws[n + (hmala__is_low_rank(fit) ? i : i * (i + 3) / 2)];
        found.drift = hmala__at_least(hmala__abs(notes.draws[i]), found.drift);
        found.slowest = hmala__at_least(4 * squares / notes.jumps[i] - 1, found.slowest);
        found.variance += squares / (count - 1) / (hmala_real)n;
    }
    found.slowest *= hmala__exp(-2 * hmala__sqrt(2 * hmala__log((hmala_real)n) / count));
    return found;
}

/* The floor on the Fisher eigenvalues rises to 1 with the draws, so that early on an unexplored
 * direction can grow fast. A dense fit's correlations are shrunk toward the present ones by a prior
 * worth a few draws, or more where the gradients are noisy, and its ceiling keeps it within a
 * quarter of the draws' sd. A direction earns its cost if its variance is twice off, as in nutpie,
 * and if it is worse than the general run of those left, which set the length of a path anyway. A
 * refresh weighs its few draws against all that the old fit took. */
static hmala__trust hmala__trust_in(const hmala__tuner *t) {
    const hmala_real half_sure = 40, half_sure_an_axis = 4, prior_draws = 10, ceiling = 256;
    const hmala__window *window = &t->study->window;
    const int low_rank = hmala__is_low_rank(&t->walker->target.fit);
    const hmala_real count = (hmala_real)window->count, misfit = t->tuning->misfit;
    const hmala_real dim =
        low_rank ? (hmala_real)hmala__new_directions : (hmala_real)t->walker->target.dim;
    const hmala_real sure = count / (count + half_sure + half_sure_an_axis * dim);
    const hmala_real prior = prior_draws + dim * hmala__at_most(2 * misfit, HMALA__R(0.5));
    hmala__trust trust = {low_rank ? 1 : count / (count + prior), 1, 1, 2, 1};
    if (window->gradients) trust.least = hmala__square(hmala__square(sure));
    if (window->gradients) trust.most = low_rank ? HMALA__HUGE : ceiling;
    const hmala_real always_worth = 4; /* as a great misfit may all be from a few directions */
    if (low_rank)
        trust.worth = hmala__clamp(hmala__square(1 + misfit / 2), trust.worth, always_worth);
    if (t->study->purpose == hmala__to_refresh)
        trust.weight = count / (count + hmala__draws_needed(t));
    return trust;
}

/* Refits by whichever estimator suits the fit. Returns the widest coordinate's variance under the
 * new one, or 0 if that is not known. Directions need two draws each, and a whole window's trust.
 */
static hmala_real hmala__estimate(const hmala__tuner *t, const hmala__trust *trust) {
    hmala__walker *walker = t->walker;
    const hmala__fit *fit = &walker->target.fit;
    const hmala__window *window = &t->study->window;
    const hmala__window_notes notes = hmala__notes_of(t->warmup, fit);
    const hmala_real count = (hmala_real)window->count;
    if (hmala__is_mixed(walker->mixture)) {
        const hmala__fit held = hmala__stored_fit(t->modes->fits, walker->mixture->held, fit->dim);
        hmala__mixture_refit(walker->mixture, &walker->target, walker->work);
        hmala__fit_copy(fit, &held);
        return 1;
    }
    if (!hmala__is_low_rank(fit))
        return hmala__refit_dense(fit, notes.draws, notes.gradients, count, trust, walker->work);
    const int enough =
        window->kept >= hmala__fewest_kept && window->kept >= 2 * fit->low_rank->rank;
    return hmala__refit_low_rank(fit, notes.draws, notes.gradients, count, t->large->pairs,
                                 enough && trust->weight == 1 ? window->kept : 0, trust,
                                 walker->work);
}

/* Refits to the window, and sets what follows from the misfit: the greater it is, the heavier the
 * tails of a fitted move, and the more of the apparent spread is believed. */
static void hmala__refit(const hmala__tuner *t) {
    const hmala_real fewest_freedom = HMALA__R(2.5), spread_per_misfit = 5, most_spread = 4;
    hmala__walker *walker = t->walker;
    hmala__tuning *tuning = t->tuning;
    const hmala__trust trust = hmala__trust_in(t);
    const hmala_real dim = (hmala_real)walker->target.dim, *u = hmala__whereabouts(walker);
    const hmala_real widest = hmala__estimate(t, &trust);
    /* With this many degrees of freedom, a t loses little on a Gaussian. */
    const hmala_real most_freedom = hmala__at_most(dim * (dim + 8), hmala__most_freedom);
    const hmala_real believed = hmala__at_most(1 + spread_per_misfit * tuning->misfit, most_spread);
    hmala__fit_to_circles(&walker->target, &walker->target.fit);
    hmala__relocate(walker, u);
    tuning->kernel.freedom =
        hmala__clamp(HMALA__FREEDOM_BY_MISFIT / tuning->misfit, fewest_freedom, most_freedom);
    if (widest == 0 || trust.weight < 1) return;
    tuning->spread = hmala__clamp(hmala__sqrt(widest), 1 / believed, believed);
    t->study->contest.reach = tuning->spread * t->study->contest.slack;
}

/* ---- Changing the kind of fit ---- */

/* Links a low-rank fit if that would take away most of a real misfit and leave little, since
 * directions cannot mend links that are wrong. The kernels are then studied anew. Returns whether
 * it did. */
static int hmala__try_links(const hmala__tuner *t, hmala_real misfit) {
    const hmala_real real_misfit = HMALA__R(0.2), most_left = HMALA__R(0.5),
                     share_left = HMALA__R(0.33);
    hmala__walker *walker = t->walker;
    const int kept = t->study->window.kept;
    if (!hmala__is_low_rank(&walker->target.fit) || kept < hmala__fewest_kept ||
        misfit < real_misfit || t->study->purpose == hmala__to_refresh ||
        !hmala__could_restart(t->warmup))
        return 0;
    const hmala_real *u = hmala__whereabouts(walker);
    if (!hmala__relink(&walker->target.fit, t->large->pairs, kept,
                       hmala__at_most(share_left * misfit, most_left), walker->work))
        return 0;
    hmala__fit_to_circles(&walker->target, &walker->target.fit);
    hmala__relocate(walker, u);
    t->warmup->restarts++;
    hmala__begin_study(t, hmala__learning);
    return 1;
}

/* Looks for families if the misfit is real, and measures stale ones again. Returns whether they
 * changed. */
static int hmala__review_families(const hmala__tuner *t, long allowance) {
    const hmala_real least_total_misfit = HMALA__R(1.5); /* as a funnel's scale alone would give */
    hmala__walker *walker = t->walker;
    const hmala__target *target = &walker->target;
    const int stale = hmala__families_are_stale(target);
    if (!stale && t->tuning->misfit * (hmala_real)target->dim < least_total_misfit) return 0;
    if (stale) hmala__dissolve_families(walker);
    return hmala__find_families(walker, allowance, t->large ? t->large->room : walker->work) ||
           stale;
}

/* The centre of the search's second mode. It outlasts a single climb, which fills only the first.
 */
static hmala_real *hmala__second_center(const hmala__modes *modes, size_t n) {
    return hmala__stored_fit(modes->fits, 1, n).center;
}

/* A whole search that keeps home, and makes its first climb from the old second mode. */
static void hmala__search_again(const hmala__tuner *t) {
    const int known = t->modes->count > 0;
    hmala__go_to(t->walker, hmala__second_center(t->modes, t->walker->target.dim), -HMALA__HUGE);
    hmala__start_over(t, hmala__whole_search);
    t->warmup->as.search.climbs = t->modes->count = known;
    t->warmup->owes_search = 0;
}

/* New families make a new target, so the chain climbs again. A funnel's neck often passes for a
 * second mode. So if the search saw one, it is made again once the families have settled. Returns
 * whether warm-up went back for either. A mixture is left as it is, and local curvature would not
 * allow for the map. */
static int hmala__try_families(const hmala__tuner *t, long allowance) {
    hmala__warmup *warmup = t->warmup;
    hmala__families *families = t->walker->target.families;
    const size_t n = t->walker->target.dim;
    if (!hmala__with_lean || !families || hmala__is_mixed(t->walker->mixture) ||
        warmup->asked == HMALA_CURVATURE_LOCAL)
        return 0;
    const int has_second = t->modes->count > 1 || warmup->owes_search;
    hmala_real *second = has_second ? hmala__second_center(t->modes, n) : NULL;
    if (second) hmala__squeeze(second, families, hmala__forward, n);
    const int changed = hmala__has_time(warmup) && hmala__review_families(t, allowance);
    if (second) hmala__squeeze(second, families, hmala__backward, n);
    if (changed) {
        warmup->owes_search = has_second;
        t->modes->count = 0;
        hmala__start_over(t, hmala__one_climb);
        return 1;
    }
    if (!warmup->owes_search) return 0;
    hmala__search_again(t);
    return 1;
}

/* A dense fit costs n^2 a leapfrog step, and n^3 to find. It is worth a survey only if the misfit
 * is real, and paths are so long that the saving would cover both. */
static int hmala__dense_would_pay(const hmala__tuner *t) {
    const hmala_real real_misfit = HMALA__R(0.2), axes_a_leapfrog = 50, entries_a_leapfrog = 4000;
    const hmala__fit *fit = &t->walker->target.fit;
    const hmala_real dim = (hmala_real)fit->dim;
    return hmala__is_low_rank(fit) && fit->factor && !t->warmup->tried_dense &&
           t->study->windows > 1 && t->tuning->misfit > real_misfit &&
           hmala__kernel_for(&t->judge, HMALA_CURVATURE_FROZEN).leapfrogs >
               1 + dim / axes_a_leapfrog + dim * dim / entries_a_leapfrog;
}

/* Surveys the curvature at the fit's centre, if that is higher than the position. */
static void hmala__try_dense(const hmala__tuner *t) {
    hmala__walker *walker = t->walker;
    hmala__fit *fit = &walker->target.fit;
    hmala__go_to(walker, fit->center, walker->current.log_target);
    const hmala_real *u = hmala__whereabouts(walker);
    hmala__fit_expand(fit);
    fit->low_rank = NULL;
    hmala__relocate(walker, u);
    t->warmup->tried_dense = 1;
    hmala__start_over(t, hmala__one_survey);
}

/* Changes the kind of fit where another would serve better. One mode whose jumps are seldom
 * accepted gains nothing from a mixture, and loses the use of gradients in its fit. */
static void hmala__reconsider_fit(const hmala__tuner *t, long allowance) {
    hmala__walker *walker = t->walker;
    if (hmala__try_families(t, allowance)) return;
    if (hmala__dense_would_pay(t)) {
        hmala__try_dense(t);
    } else if (hmala__is_mixed(walker->mixture) && t->modes->count == 1 &&
               !hmala__jumps_suffice(walker) && hmala__may_restart(t->warmup)) {
        walker->mixture->count = 0;
        hmala__use_home(walker, t->modes);
        hmala__begin_study(t, hmala__learning);
    }
}

/* ---- Closing a window ---- */

/* The misfit is taken over the draws' own size where that is small, so that a fit far too wide for
 * a walled region does not pass for exact. A mixture has no gradients, and is judged by its jumps.
 */
static hmala_real hmala__window_misfit(const hmala__tuner *t) {
    const hmala_real most = 100, if_jumps_suffice = HMALA__R(0.1), if_they_do_not = HMALA__R(0.5);
    const hmala__window *window = &t->study->window;
    if (hmala__is_mixed(t->walker->mixture))
        return hmala__jumps_suffice(t->walker) ? if_jumps_suffice : if_they_do_not;
    if (!window->gradients) return t->tuning->misfit;
    return hmala__at_most(
        window->misfit / hmala__at_most(window->squares, (hmala_real)window->count), most);
}

/* How a window's draws bear on the fit that they were drawn under. */
typedef enum hmala__bearing {
    hmala__stuck,    /* too few moves were accepted to tell */
    hmala__drifted,  /* they lie away from its centre */
    hmala__worsened, /* they fit it much worse than the last window did the fit before */
    hmala__borne_out
} hmala__bearing;

static hmala__bearing hmala__weigh_window(const hmala__tuner *t, hmala_real drift,
                                          hmala_real misfit) {
    const hmala_real fewest_accepted = 3, most_drift = HMALA__R(2.5);
    const hmala_real times_worse = 3, negligible_misfit = HMALA__R(0.2);
    if (t->study->contest.heights.accepted < fewest_accepted) return hmala__stuck;
    if (!(drift < most_drift * t->tuning->spread)) return hmala__drifted;
    return misfit < times_worse * t->tuning->misfit + negligible_misfit ? hmala__borne_out
                                                                        : hmala__worsened;
}

/* Refits, and decides what comes next. The first window never counts as the last, nor does one
 * after which a low-rank fit's directions were still growing. A derivative that failed before the
 * first closed may only have been at a start on a kink. */
static void hmala__close_window(const hmala__tuner *t, long allowance) {
    const hmala_real still_growing = HMALA__R(1.5);
    const hmala_real outgrown = HMALA__R(0.6); /* a misfit that shows a family to be spoiled */
    hmala__study *study = t->study;
    hmala__tuning *tuning = t->tuning;
    hmala__target *target = &t->walker->target;
    const hmala__findings found = hmala__examine(t);
    const hmala_real misfit = hmala__window_misfit(t), stretch = hmala__fit_stretch(&target->fit);
    const hmala__bearing bearing = hmala__weigh_window(t, found.drift, misfit);
    if (study->purpose == hmala__to_refresh &&
        (bearing <= hmala__drifted ||
         (hmala__has_families(target->families) && misfit > outgrown))) {
        hmala__dissolve_families(t->walker);
        hmala__start_over(t, hmala__whole_search);
        return;
    }
    if (bearing != hmala__stuck && hmala__try_links(t, misfit)) return;
    if (bearing != hmala__borne_out) study->purpose = hmala__to_improve;
    tuning->misfit = misfit;
    tuning->height = study->contest.heights.mean;
    tuning->ceiling = hmala__at_least(study->contest.heights.top, tuning->ceiling);
    if (bearing != hmala__stuck && study->purpose != hmala__to_refresh)
        hmala__heed(&t->judge, found.variance, found.slowest);
    if (bearing != hmala__stuck) hmala__refit(t);
    if (study->purpose == hmala__to_refresh) {
        hmala__end_warmup(t);
        return;
    }
    const int settled = bearing == hmala__borne_out && study->windows > 0 &&
                        hmala__fit_stretch(&target->fit) < still_growing * stretch;
    if ((settled || study->windows == hmala__many_windows) &&
        (hmala_real)study->window.count >= hmala__draws_needed(t) && !hmala__span_rival(t))
        study->purpose = hmala__to_finish;
    if (study->windows == 0) target->failed_height = -HMALA__HUGE;
    study->windows += study->windows < hmala__many_windows;
    study->on_trial = HMALA_CURVATURE_FITTED;
    study->tried = 0;
    t->warmup->stage = hmala__comparing;
    hmala__reconsider_fit(t, allowance);
}

/* ---- The descent ---- */

/* With no draws yet, a parameter's variance is guessed at 1 / |gradient|, as nutpie does. */
static void hmala__guess_scales(hmala__walker *walker) {
    const hmala_real most_slope = HMALA__R(1e10); /* beyond which it tells only of the distance */
    const hmala__fit *fit = &walker->target.fit;
    fit->low_rank->scaled = 1;
    if (!hmala__require_gradient(walker)) return;
    const hmala_real *u = hmala__whereabouts(walker);
    for (size_t i = 0; i < fit->dim; i++) {
        const hmala_real slope = hmala__abs(walker->current.gradient[i]);
        hmala__fit_scale_axis(fit, i, 1 / hmala__sqrt(hmala__clamp(slope, 1, most_slope)));
    }
    hmala__relocate(walker, u);
}

/* Half a leapfrog step's kick, with each entry of the gradient cut to a few times the general size.
 * Far from the mass, a hierarchy's scale feels the pull of all its members, and would be flung. */
static void hmala__gentle_kick(hmala_real *momentum, hmala_real kick, const hmala_real *gradient,
                               size_t n) {
    const hmala_real times_usual = 4;
    hmala_real usual = 1;
    for (size_t i = 0; i < n; i++) usual += hmala__abs(gradient[i]) / (hmala_real)n;
    for (size_t i = 0; i < n; i++)
        momentum[i] += kick * hmala__clamp(gradient[i], -times_usual * usual, times_usual * usual);
}

/* A bounded axis is a logarithm, and a parameter flung down one is next to its bound, where the
 * gradient overflows. So no leapfrog step may change it by more than a factor of about e^2. */
static void hmala__restrain(hmala_real *momentum, const hmala__target *target, hmala_real drift) {
    const hmala_real most_in_u = 2;
    for (size_t i = (size_t)target->first_bounded; i < (size_t)target->end_bounded; i++) {
        if (target->axes[i].kind != hmala__bounded_axis) continue;
        const hmala_real most = most_in_u / (drift * target->fit.low_rank->scale[i]);
        momentum[i] = hmala__clamp(momentum[i], -most, most);
    }
}

/* A short path that ignores any gain in kinetic energy, so that a chain far from the mass can fall
 * toward it. Its noise keeps it out of a funnel's neck, where an optimiser would go. This is not
 * exact, and its draws serve only to scale the diagonal. */
static void hmala__slide(const hmala__tuner *t, long allowance) {
    const hmala_real aim = HMALA__R(0.7), eagerness = 2;
    const long most_leapfrogs = 32;
    hmala__walker *walker = t->walker;
    hmala__target *target = &walker->target;
    const size_t n = target->dim;
    const hmala__kernel kernel = hmala__kernel_for(&t->judge, HMALA_CURVATURE_FROZEN);
    const long affordable =
        allowance / hmala__evaluation_calls(target, HMALA_DERIVATIVES_GRADIENT) - 1;
    const hmala__path path = hmala__plan_path(
        &walker->rng, &kernel, affordable < most_leapfrogs ? affordable : most_leapfrogs);
    const hmala__point *from = &walker->current;
    hmala_real *momentum = walker->work;
    hmala__flaw flaw = hmala__require_gradient(walker) ? hmala__no_flaw : hmala__bad_derivatives;
    hmala__normals(&walker->rng, momentum, n);
    const hmala_real before = hmala__dot(momentum, momentum, n);
    for (long made = 0; made < path.leapfrogs && !flaw; made++, from = &walker->proposed) {
        hmala__gentle_kick(momentum, path.step_size, from->gradient, n);
        hmala__restrain(momentum, target, hmala__sine(path.step_size));
        hmala__combine(walker->proposed.z, 1, from->z, hmala__sine(path.step_size), momentum, n);
        flaw = hmala__evaluate_gradient(target, &walker->proposed);
        hmala__gentle_kick(momentum, path.step_size, walker->proposed.gradient, n);
    }
    hmala__decide(walker, flaw,
                  hmala__at_least((before - hmala__dot(momentum, momentum, n)) / 2, 0));
    hmala__steer(hmala__score_of(&t->judge, HMALA_CURVATURE_FROZEN),
                 eagerness * (walker->stats.acceptance - aim), 1);
    hmala__note_height(&t->study->contest.heights, walker);
    if (walker->health.stall == 0) hmala__gather_draw(t);
}

/* The descent is over when the log target has stopped rising by more than its own sd, which is
 * sqrt(n / 2) on a Gaussian, and the scales have settled. */
static void hmala__close_descent(const hmala__tuner *t) {
    const hmala_real settled_growth = HMALA__R(0.27); /* in the mean log scale */
    hmala__study *study = t->study;
    const hmala__fit *fit = &t->walker->target.fit;
    const hmala_real rise = study->contest.heights.mean - t->tuning->height;
    const hmala_real before = hmala__fit_log_volume(fit), dim = (hmala_real)fit->dim;
    hmala__refit(t);
    const hmala_real growth = hmala__abs(hmala__fit_log_volume(fit) - before) / dim;
    const int over = study->windows > 0 && rise < hmala__sqrt(dim / 2) && growth < settled_growth;
    t->tuning->height = study->contest.heights.mean;
    t->tuning->ceiling = study->contest.heights.top;
    hmala__score_of(&t->judge, HMALA_CURVATURE_FROZEN)->reversals = 0;
    study->windows = !over;
    hmala__open_window(t, over ? hmala__learning : hmala__descending,
                       over ? hmala__first_size(t->walker) : study->window.size);
}

/* The descent is in energy, which is the negative of the log target. */
static void hmala__descent_piece(const hmala__tuner *t, long allowance) {
    if (!t->large->fit.scaled)
        hmala__guess_scales(t->walker);
    else if (t->study->window.count < t->study->window.size)
        hmala__slide(t, allowance);
    else
        hmala__close_descent(t);
}

/* ---- The schedule ---- */

static void hmala__search_on(const hmala__tuner *t) {
    const size_t n = t->walker->target.dim;
    hmala__warmup *warmup = t->warmup;
    hmala_real *notes = warmup->notes;
    const hmala__searcher searcher = {&warmup->as.search,
                                      t->modes,
                                      t->walker,
                                      {notes, notes + n, notes + 2 * n},
                                      {notes, notes + n, notes + 2 * n},
                                      hmala__effort(warmup),
                                      hmala__explores(t)};
    if (searcher.search->task == hmala__search_over || warmup->elapsed > warmup->deadline)
        hmala__end_search(t, &searcher);
    else
        hmala__do_task(&searcher);
}

/* A log target far above any seen means that the chain has left its mode for a better one. Within
 * one mode it varies by about sqrt(n / 2), and down a funnel by a few times n. */
static int hmala__moved_on(const hmala__tuning *tuning, const hmala__walker *walker) {
    const hmala_real margin = 10 + 2 * (hmala_real)walker->target.dim;
    return walker->current.log_target > tuning->ceiling + margin;
}

/* After exploring, a point well above every top that was found must be on a mode that was not. */
static int hmala__above_all_modes(const hmala__tuner *t) {
    const hmala_real margin = 3; /* since climbs stop a little short */
    int above = hmala__is_mixed(t->walker->mixture);
    for (int k = 0; above && k < t->modes->count; k++)
        above = t->walker->current.log_target > t->modes->list[k].height + margin;
    return above;
}

/* The calls that the next piece needs. A frozen move can make do with fewer. */
static long hmala__piece_calls(const hmala__tuner *t) {
    const long for_side_moves = 3; /* or for closing the window */
    const hmala__target *target = &t->walker->target;
    const hmala__stage stage = t->warmup->stage;
    const hmala__study *study = t->study;
    if (stage == hmala__searching) return hmala__task_calls(&t->warmup->as.search, target);
    hmala_curvature curvature =
        stage == hmala__comparing ? study->on_trial : HMALA_CURVATURE_FROZEN;
    if (stage == hmala__learning) {
        if (hmala__with_lean && target->families && study->window.count >= study->window.size)
            return (hmala__suspect_gradients + hmala__inquiry_gradients) *
                   hmala__calls_a_gradient(target);
        if (study->window.beat == 0) return for_side_moves;
        if (study->window.beat > t->tuning->moves)
            return hmala__evaluation_calls(target, HMALA_DERIVATIVES_GRADIENT);
        curvature = t->tuning->kernel.curvature;
    }
    if (stage == hmala__comparing && !hmala__may_use(t, curvature)) return 0;
    const hmala__kernel kernel = hmala__kernel_for(&t->judge, curvature);
    return hmala__move_calls(target, &kernel);
}

/* calls_left is about how many the rest of warm-up can make. It is late when they would only cover
 * a last comparison, and then half a window must do. */
static void hmala__do_piece(const hmala__tuner *t, long allowance, hmala_real calls_left) {
    const hmala_real last_moves = 48;
    hmala__warmup *warmup = t->warmup;
    const hmala__window *window = &t->study->window;
    const long each_move = hmala__move_calls(&t->walker->target, &t->tuning->kernel);
    const int late = calls_left < last_moves * (hmala_real)each_move;
    if (warmup->stage == hmala__searching) {
        hmala__search_on(t);
    } else if (hmala__with_lean && t->large && warmup->stage == hmala__descending) {
        hmala__descent_piece(t, allowance);
    } else if (t->study->purpose != hmala__to_refresh &&
               (hmala__moved_on(t->tuning, t->walker) || hmala__above_all_modes(t)) &&
               hmala__may_restart(warmup)) {
        hmala__start_over(t, hmala__one_climb);
    } else if (warmup->stage == hmala__comparing) {
        if (late) t->study->purpose = hmala__to_finish;
        hmala__compare(t, allowance);
    } else if (window->count < (late ? window->size / 2 + 1 : window->size)) {
        hmala__learn(t, allowance);
    } else {
        hmala__close_window(t, allowance);
    }
}

/* Makes the best of a warm-up whose calls have run out. If no window was ever closed, or a
 * refresh's was not, that is a doubt. */
static void hmala__cut_short(const hmala__tuner *t) {
    const hmala__stage stage = t->warmup->stage;
    const int studied = stage != hmala__searching && t->study->purpose != hmala__to_refresh;
    if (!studied || stage == hmala__descending || t->study->windows == 0)
        t->walker->health.doubts |= HMALA_WARNING_WARMUP;
    if (studied)
        hmala__conclude(t);
    else
        hmala__end_warmup(t);
}

/* One call's worth of warm-up. It stops short of the cap, and soon after a softer limit that grows
 * from call to call, so that easy targets take little at a time and hard ones still finish. That
 * limit is in gradients, and exploring gets as much as if they were differences. Pieces that make
 * no model call are limited too. */
static void hmala__warm(const hmala__tuner *t) {
    const hmala_real first_gradients = 8, last_gradients = 1600, if_exploring = 4,
                     pieces_a_call = 4;
    hmala__warmup *warmup = t->warmup;
    const long cap = t->judge.cap;
    const uint64_t calls = t->walker->stats.model_calls;
    const hmala_real share = (hmala_real)++warmup->elapsed / (hmala_real)warmup->length;
    const hmala_real each =
        (hmala_real)hmala__evaluation_calls(&t->walker->target, HMALA_DERIVATIVES_GRADIENT);
    const hmala_real unit = hmala__at_least(each, hmala__explores(t) ? if_exploring : 1);
    const hmala_real enough = (first_gradients + share * last_gradients) * unit;
    const hmala_real calls_in_all = (hmala_real)(warmup->length - warmup->elapsed + 1) *
                                    hmala__at_most(last_gradients * unit, (hmala_real)cap);
    for (long pieces = 0;
         warmup->stage != hmala__warmed && (hmala_real)pieces < pieces_a_call * enough; pieces++) {
        const long used = (long)hmala__calls_since(t->walker, calls);
        if ((hmala_real)used > enough || (used > 0 && used + hmala__piece_calls(t) > cap)) break;
        hmala__do_piece(t, cap - used, calls_in_all - (hmala_real)used);
    }
    if (warmup->elapsed == warmup->length && warmup->stage != hmala__warmed) hmala__cut_short(t);
}

/* ==== 19. Chains ============================================================================== */

struct hmala_chain {
    hmala__walker walker;
    hmala__tuning tuning;
    hmala__modes modes;
    hmala__warmup warmup;
    hmala__large *large; /* NULL for a small model */
    int explore, max_calls;
};

/* With no cap, a number of calls that no step reaches. */
static long hmala__cap(const hmala_chain *chain) {
    return chain->max_calls > 0 ? chain->max_calls : INT32_MAX / 2;
}

static hmala__tuner hmala__tuner_of(hmala_chain *chain) {
    hmala__study *study = &chain->warmup.as.study;
    const hmala__judge judge = {&study->contest, &chain->tuning, &chain->walker,
                                chain->large != NULL, hmala__cap(chain)};
    const hmala__tuner tuner = {judge,         &chain->warmup, study,        &chain->tuning,
                                &chain->modes, &chain->walker, chain->large, chain->explore};
    return tuner;
}

static int hmala__is_lean_chain(const hmala_chain *chain) {
    return hmala__with_lean && !chain->walker.target.fit.factor;
}

/* ---- Memory ---- */

/* Fails to compile if the macros in HMALA_CHAIN_SIZE no longer cover what they stand for. */
typedef char hmala__sizes_hold[sizeof(hmala_chain) + 2 * sizeof(hmala__mode) + 8 + HMALA__ALIGN <=
                                           HMALA__FIXED_SIZE &&
                                       sizeof(hmala__large) + 8 <= 256 &&
                                       sizeof(hmala__families) + 16 <= 608 &&
                                       sizeof(hmala__member) <= 12 * sizeof(hmala_real)
                                   ? 1
                                   : -1];

static int hmala__starts_low_rank(const hmala_model *model, const hmala_options *options) {
    return hmala__with_lean && (hmala__is_lean(model, options) || model->dim > HMALA__SMALL_DIM);
}

static int hmala__can_explore(const hmala_model *model, const hmala_options *options) {
    return hmala__with_explore && options->explore && !hmala__is_lean(model, options) &&
           model->dim <= HMALA__SMALL_DIM;
}

hmala_options hmala_default_options(void) {
    hmala_options options;
    memset(&options, 0, sizeof options);
    options.seed = 1;
    options.warmup = hmala__usual_warmup;
    return options;
}

/* The macros work in size_t, so a bound in 64 bits first makes sure that they cannot wrap. */
size_t hmala_chain_size(const hmala_model *model, const hmala_options *options) {
    const hmala_options chosen = options ? *options : hmala_default_options();
    if (!model || !hmala__valid_model_dim(model->dim)) return 0;
    const uint64_t n = (uint64_t)model->dim, real = sizeof(hmala_real);
    const uint64_t over_lean = real * 200 * (n + 40), over_dense = real * 16 * (n + 8) * (n + 8);
    if (hmala__with_lean && hmala__is_lean(model, &chosen))
        return hmala__as_size(over_lean) ? HMALA__LEAN_SIZE(n) : 0;
    if (!hmala__as_size(over_dense)) return 0;
    if (!hmala__can_explore(model, &chosen)) return HMALA_CHAIN_SIZE(n);
    return hmala__as_size(HMALA_CHAIN_SIZE(n) + sizeof(hmala__mixture) +
                          hmala__most_components *
                              (sizeof(hmala__mode) + real * (n * (n + 2) + n * (n + 3) / 2)));
}

/* Takes a part of memory, aligned for any struct here. */
static void *hmala__part(unsigned char **next, size_t bytes) {
    unsigned char *part = *next + (0 - (uintptr_t)*next) % sizeof(uint64_t);
    *next = part + bytes;
    return memset(part, 0, bytes);
}

static void hmala__point_init(hmala__point *point, size_t n, int lean, hmala_real **next) {
    point->z = hmala__take(next, n);
    point->x = hmala__take(next, n);
    point->gradient = hmala__take(next, n);
    hmala__zero(point->z, 3 * n);
    point->hessian = lean ? NULL : hmala__take(next, n * n);
    point->proposal = lean ? NULL : hmala__take(next, n * (n + 1));
}

static void hmala__large_init(hmala__large *large, size_t n, hmala_real **next) {
    large->fit.scale = hmala__take(next, n);
    large->fit.links = hmala__take(next, hmala__link_size * n);
    large->fit.basis = hmala__take(next, hmala__most_directions * n);
    large->room = hmala__take(next, hmala__new_directions * n);
    large->pairs = hmala__take(next, HMALA__PAIRS_REALS(n));
}

/* Lays a chain out, and copies the model into it. No matrix is touched until it is used, so a large
 * model pays for the pages only if its fit goes dense. The scratch comes last. */
static hmala_chain *hmala__chain_on(void *memory, const hmala_model *model,
                                    const hmala_options *options) {
    const size_t n = (size_t)model->dim;
    const int lean = hmala__with_lean && hmala__is_lean(model, options);
    const int explore = hmala__can_explore(model, options);
    const size_t fits = lean ? 0 : explore ? hmala__most_components : 2;
    unsigned char *bytes = (unsigned char *)memory;
    hmala_chain *chain = (hmala_chain *)hmala__part(&bytes, sizeof *chain);
    hmala__walker *walker = &chain->walker;
    hmala__target *target = &walker->target;
    if (explore) walker->mixture = (hmala__mixture *)hmala__part(&bytes, sizeof(hmala__mixture));
    if (hmala__starts_low_rank(model, options))
        chain->large = (hmala__large *)hmala__part(&bytes, sizeof(hmala__large));
    if (hmala__with_lean && n > HMALA__TINY_DIM) {
        target->families = (hmala__families *)hmala__part(&bytes, sizeof(hmala__families));
        target->families->members = (hmala__member *)hmala__part(&bytes, n * sizeof(hmala__member));
    }
    chain->modes.room = explore ? hmala__most_modes : (int)fits;
    chain->modes.list = (hmala__mode *)hmala__part(&bytes, fits * sizeof(hmala__mode));
    target->axes = (hmala__axis *)hmala__part(&bytes, n * sizeof(hmala__axis));
    hmala_real *next = (hmala_real *)(void *)bytes;
    hmala__target_init(target, model, hmala__take(&next, 2 * n));
    hmala__point_init(&walker->current, n, lean, &next);
    hmala__point_init(&walker->proposed, n, lean, &next);
    target->fit.center = hmala__take(&next, n);
    target->fit.factor = lean ? NULL : hmala__take(&next, n * n);
    chain->modes.start = hmala__take(&next, n);
    chain->modes.fits = hmala__take(&next, fits * n * (n + 1));
    chain->warmup.notes = hmala__take(&next, lean ? 6 * n : n * (n + 5));
    if (hmala__with_lean && chain->large) hmala__large_init(chain->large, n, &next);
    if (explore) walker->mixture->fits = chain->modes.fits;
    if (explore) walker->mixture->scatters = hmala__take(&next, fits * hmala__scatter_size(n));
    if (explore) walker->mixture->offsets = hmala__take(&next, fits * n);
    walker->work = (hmala_real *)hmala__align(next);
    target->scratch = walker->work +
                      (lean ? HMALA__LEAN_WORK(n) : 6 * HMALA__MATRIX_SIZE(n) / sizeof *next) -
                      hmala__target_vectors * n;
    target->calls = &walker->stats.model_calls;
    return chain;
}

/* ---- Beginning ---- */

/* Checks everything before touching the memory, which may hold a live chain and even the start.
 * Leaves *first, where the chain really begins, at the memory's very end. It is put there before
 * the density is tried only if it differs from start, and there a like chain has only scratch. */
static hmala_status hmala__admit(hmala_real **first, hmala_real *log_density,
                                 const hmala_model *model, const hmala_real *start,
                                 const hmala_options *options, void *memory, size_t memory_size) {
    const size_t size = hmala_chain_size(model, options);
    hmala_status status = hmala__check_model(model, start);
    if (status == HMALA_OK) status = hmala__check_options(model, options);
    if (status == HMALA_OK) status = hmala__check_memory(memory, memory_size, size);
    if (status != HMALA_OK) return status;
    const size_t n = (size_t)model->dim, ragged = ((uintptr_t)memory + size) % sizeof(hmala_real);
    int differs = 0;
    *first = (hmala_real *)(void *)((unsigned char *)memory + size - ragged) - n;
    for (size_t j = 0; j < n; j++) differs |= hmala__first_value(model, start, j) != start[j];
    for (size_t j = 0; differs && j < n; j++) (*first)[j] = hmala__first_value(model, start, j);
    *log_density = model->log_density(differs ? *first : start, NULL, NULL, model->user);
    status = hmala__refusal(hmala__test_start_density(*log_density));
    if (status == HMALA_OK && !differs) hmala__copy(*first, start, n);
    return status;
}

/* A model with local curvature fixed needs a dense fit from the first. */
static void hmala__begin_warmup(hmala_chain *chain, const hmala_options *options) {
    const hmala_real step_size = HMALA__R(0.5), freedom = 4; /* cautious, for a fit of no worth */
    const hmala__kernel kernel = {options->curvature ? options->curvature : HMALA_CURVATURE_FROZEN,
                                  step_size, 1, freedom};
    const hmala__tuning untuned = {kernel, 1, 1, 0, chain->walker.current.log_target, HMALA__HUGE};
    hmala__target *target = &chain->walker.target;
    if (options->curvature != HMALA_CURVATURE_LOCAL && hmala__with_lean && chain->large)
        target->fit.low_rank = &chain->large->fit;
    hmala__first_fit(target, chain->modes.start);
    chain->warmup.asked = options->curvature;
    chain->warmup.length = options->warmup;
    chain->warmup.stage = hmala__warmed;
    if (options->warmup > 0 && target->dim > 0) {
        const hmala__tuner tuner = hmala__tuner_of(chain);
        hmala__start_over(&tuner, hmala__whole_search);
    } else if (target->dim > 0) {
        chain->walker.health.doubts |= HMALA_WARNING_WARMUP;
    }
    chain->tuning = untuned;
}

hmala_status hmala_chain_init(hmala_chain **chain, const hmala_model *model,
                              const hmala_real *start, const hmala_options *options, void *memory,
                              size_t memory_size) {
    const hmala_options chosen = options ? *options : hmala_default_options();
    hmala_real *first = NULL, log_density = 0;
    if (!chain) return HMALA_ERROR_NULL;
    const hmala_status status =
        hmala__admit(&first, &log_density, model, start, &chosen, memory, memory_size);
    if (status != HMALA_OK) return status;

    hmala_chain *made = hmala__chain_on(memory, model, &chosen);
    hmala__walker *walker = &made->walker;
    hmala__copy(made->modes.start, first, (size_t)model->dim);
    hmala__copy(walker->current.x, first, (size_t)model->dim);
    walker->stats.model_calls = 1;
    walker->stats.log_density = walker->current.log_density = log_density;
    hmala__enter_frame(walker, hmala__model_frame);
    made->explore = walker->mixture != NULL;
    made->max_calls = chosen.max_calls;
    if (chosen.explore && !made->explore) walker->health.doubts = HMALA_WARNING_EXPLORE;
    hmala__begin_warmup(made, &chosen);
    hmala__copy(walker->proposed.z, walker->current.z, walker->target.dim);
    if (model->derivatives && /* so that a first published step makes one call, as later ones do */
        !hmala__call(&walker->target, &walker->proposed,
                     made->large ? HMALA_DERIVATIVES_GRADIENT : HMALA_DERIVATIVES_HESSIAN))
        hmala__adopt(walker);
    hmala_rng_seed(&walker->rng, chosen.seed);
    for (int i = 0; i < chosen.stream; i++) hmala_rng_jump(&walker->rng);
    *chain = made;
    return HMALA_OK;
}

/* Moves a new chain away from its start, so that the chains of a run begin apart. */
static void hmala__chain_disperse(hmala_chain *chain) {
    if (chain->walker.target.dim == 0) return;
    hmala__enter_frame(&chain->walker, hmala__whitened_frame);
    hmala__disperse(&chain->walker, chain->modes.start);
    if (chain->warmup.stage == hmala__searching) chain->warmup.as.search.dispersed = 1;
}

const hmala_real *hmala_position(const hmala_chain *chain) {
    return chain ? chain->walker.current.x : NULL;
}

const hmala_stats *hmala_chain_stats(const hmala_chain *chain) {
    return chain ? &chain->walker.stats : NULL;
}

/* ---- Stepping ---- */

static hmala_status hmala__published_step(hmala_chain *chain, hmala_derivatives order,
                                          hmala_real delta) {
    if (!chain) return HMALA_ERROR_NULL;
    if (!hmala__positive(delta)) return HMALA_ERROR_DELTA;
    hmala__walker *walker = &chain->walker;
    if (walker->target.dim == 0) return HMALA_OK;
    if (walker->target.frame != hmala__model_frame) hmala__enter_frame(walker, hmala__model_frame);
    if (order < HMALA_DERIVATIVES_HESSIAN || !hmala__is_lean_chain(chain))
        return hmala__langevin_move(walker, order, delta);
    if (chain->warmup.stage != hmala__warmed) chain->warmup.as.study.window.kept = 0;
    return hmala__krylov_move(walker, delta, chain->large->room);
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

/* After warm-up, a chain with no mixture keeps its list of modes only if it has a rival. That is a
 * doubt until the draws have gone to and fro often enough to weigh the two. */
static int hmala__doubts_rival(const hmala_chain *chain) {
    const int ample = 20;
    return chain->warmup.stage == hmala__warmed && chain->modes.count > 1 &&
           !hmala__is_mixed(chain->walker.mixture) && chain->walker.health.crossings < ample;
}

/* A crossing takes the draw three quarters of the way from the mode that it was at to the other. */
static void hmala__count_crossing(hmala_chain *chain) {
    hmala__walker *walker = &chain->walker;
    const hmala__target *target = &walker->target;
    const size_t n = target->dim;
    const int at = walker->health.crossings % 2;
    hmala_real *from = walker->work, *way = from + n;
    hmala__whiten(from, target, &target->fit, hmala__stored_fit(chain->modes.fits, at, n).center);
    hmala__whiten(way, target, &target->fit, hmala__stored_fit(chain->modes.fits, !at, n).center);
    hmala__combine(way, 1, way, -1, from, n);
    hmala__combine(from, 1, walker->current.z, -1, from, n);
    if (4 * hmala__dot(from, way, n) > 3 * hmala__dot(way, way, n)) walker->health.crossings++;
}

/* Whether a log target is within the usual range of the draws', whose sd is near sqrt(n / 2). */
static int hmala__is_typical(const hmala_chain *chain, hmala_real log_target) {
    const hmala_real margin = 3 + hmala__sqrt((hmala_real)chain->walker.target.dim);
    return log_target > chain->tuning.height - margin;
}

/* Counts the signs that a draw is nearer a bound than x can resolve, or that the density is
 * improper: the draw is near overflow, or is far from the fit and yet as probable as one in it. */
static void hmala__watch(hmala_chain *chain) {
    const hmala_real far_squares = 1000, far_an_axis = 10; /* beyond any but the heaviest tails */
    hmala__walker *walker = &chain->walker;
    const hmala__target *target = &walker->target;
    const hmala__point *point = &walker->current;
    const hmala_real dim = (hmala_real)target->dim;
    int outlying = hmala__dot(point->z, point->z, target->dim) >
                       far_squares + far_an_axis * dim * hmala__square(chain->tuning.spread) &&
                   hmala__is_typical(chain, point->log_target);
    int pinned = 0;
    outlying |= hmala__largest(point->x, (size_t)target->model.dim) > HMALA__VAST;
    for (size_t i = (size_t)target->first_bounded; i < (size_t)target->end_bounded; i++) {
        const hmala_real x = point->x[target->axes[i].parameter];
        const hmala_real gap =
            hmala__at_most(x - hmala__axis_lower(target, i), hmala__axis_upper(target, i) - x);
        if (target->axes[i].kind == hmala__periodic_axis) continue;
        outlying |= gap < 1 / HMALA__VAST;
        pinned |= gap <= hmala__abs(x) * HMALA__EPSILON;
    }
    walker->health.draws++;
    walker->health.outlying += (uint64_t)outlying;
    walker->health.pinned += (uint64_t)pinned;
    if (hmala__moved_on(&chain->tuning, walker)) walker->health.doubts |= HMALA_WARNING_MODES;
    if (hmala__doubts_rival(chain)) hmala__count_crossing(chain);
    if (hmala__is_mixed(walker->mixture)) hmala__mixture_visit(walker->mixture, target, point->z);
}

hmala_status hmala_step(hmala_chain *chain) {
    if (!chain) return HMALA_ERROR_NULL;
    hmala__walker *walker = &chain->walker;
    if (walker->target.frame != hmala__whitened_frame)
        hmala__enter_frame(walker, hmala__whitened_frame);
    if (chain->warmup.elapsed < chain->warmup.length) {
        const hmala__tuner tuner = hmala__tuner_of(chain);
        hmala__warm(&tuner);
    } else if (walker->target.dim > 0) {
        hmala__draw(walker, &chain->tuning.kernel, chain->tuning.moves, hmala__cap(chain));
        hmala__watch(chain);
    }
    return HMALA_OK;
}

/* ---- Checking derivatives ---- */

/* The memory is laid out as a chain's, for its target, its position and its scratch. That
 * of a lean chain will do, unless there is a whole Hessian to check. */
hmala_status hmala_check_derivatives(const hmala_model *model, hmala_mismatch *worst,
                                     const hmala_real *x, void *memory, size_t memory_size) {
    hmala_options options = hmala_default_options();
    hmala_real *first = NULL, log_density = 0;
    if (!worst || !model) return HMALA_ERROR_NULL;
    if (model->derivatives == HMALA_DERIVATIVES_NONE) return HMALA_ERROR_NO_DERIVATIVES;
    const size_t dense_size = hmala_chain_size(model, &options);
    options.lean = hmala__with_lean && model->derivatives < HMALA_DERIVATIVES_HESSIAN &&
                   (dense_size == 0 || memory_size < dense_size);
    const hmala_status status =
        hmala__admit(&first, &log_density, model, x, &options, memory, memory_size);
    if (status != HMALA_OK) return status;
    hmala_chain *chain = hmala__chain_on(memory, model, &options);
    hmala__walker *walker = &chain->walker;
    hmala__copy(walker->current.x, first, (size_t)model->dim);
    hmala__enter_frame(walker, hmala__model_frame);
    return hmala__check_point(&walker->target, worst, &walker->current,
                              hmala__is_lean_chain(chain) ? chain->large->room : walker->work);
}

/* Audits the model's gradient at the draw x, and leaves the chain where it is. Returns whether an
 * entry is surely wrong. A parameter that never moved is measured by the fit's sd. */
static int hmala__audit_draw(hmala_chain *chain, hmala_mismatch *worst, const hmala_real *x,
                             const hmala_summary *summaries, hmala_rng *rng) {
    hmala__walker *walker = &chain->walker;
    hmala__target target = walker->target;
    hmala_real *scales = walker->work;
    for (size_t i = 0; i < target.dim; i++) {
        const size_t j = target.axes[i].parameter;
        const hmala__image center = hmala__image_of(&target, i, target.fit.center[i]);
        walker->proposed.z[i] = x[j];
        scales[i] = summaries[j].sd > 0 ? (hmala_real)summaries[j].sd
                                        : hmala__abs(center.slope) * hmala__fit_sd(&target.fit, i);
    }
    target.frame = hmala__model_frame;
    walker->proposed.known = HMALA_DERIVATIVES_NONE;
    return hmala__audit(&target, worst, &walker->proposed, scales, rng, scales + target.dim);
}

/* ---- Changed data ---- */

/* Tries the position, the fit's centre, the start, and then ever wider draws from the fit. Returns
 * the flaw of the position if none of them is usable. */
static hmala__flaw hmala__find_footing(hmala_chain *chain) {
    const long most_tries = 200;
    const hmala_real widening =
        HMALA__R(0.05); /* in the log, each try: to 20,000 sds at the last */
    hmala__walker *walker = &chain->walker;
    hmala__target *target = &walker->target;
    hmala_real *z = walker->proposed.z;
    hmala__copy(z, walker->current.z, target->dim);
    const hmala__flaw first = hmala__call(target, &walker->proposed, HMALA_DERIVATIVES_NONE);
    hmala__flaw flaw = first;
    const long tries = hmala__cap(chain) < most_tries ? hmala__cap(chain) : most_tries;
    for (long made = 1; flaw && made < tries; made++) {
        const hmala_real stride = (hmala_real)most_tries / (hmala_real)tries;
        hmala__normals(&walker->rng, z, target->dim);
        hmala__scale(z, made > 1 ? hmala__exp(widening * stride * (hmala_real)made) : 0,
                     target->dim);
        for (size_t i = 0; made == 2 && i < target->dim; i++)
            z[i] = hmala__unconstrain(target, i, chain->modes.start[target->axes[i].parameter]);
        if (made == 2) hmala__squeeze(z, target->families, hmala__backward, target->dim);
        if (made == 2) hmala__whiten(z, target, &target->fit, z);
        flaw = hmala__call(target, &walker->proposed, HMALA_DERIVATIVES_NONE);
    }
    if (!flaw) hmala__adopt(walker);
    return flaw ? first : flaw;
}

/* Where warm-up must go back to when the data change: to the search if it has no fit yet, to
 * learning if it has no tuning, and otherwise nowhere. */
static hmala__stage hmala__stage_after_change(const hmala_chain *chain) {
    const hmala__warmup *warmup = &chain->warmup;
    if (warmup->stage < hmala__learning || (chain->walker.health.doubts & HMALA_WARNING_WARMUP))
        return hmala__searching;
    const int tuned =
        warmup->stage == hmala__warmed || warmup->as.study.purpose == hmala__to_refresh;
    return tuned ? hmala__warmed : hmala__learning;
}

hmala_status hmala_chain_refresh(hmala_chain *chain, int warmup) {
    if (!chain) return HMALA_ERROR_NULL;
    if (warmup < 0) return HMALA_ERROR_OPTION;
    hmala__walker *walker = &chain->walker;
    const hmala__tuner tuner = hmala__tuner_of(chain);
    const unsigned doubts =
        walker->health.doubts | (hmala__doubts_rival(chain) ? (unsigned)HMALA_WARNING_MODES : 0U);
    const hmala__stage stage = hmala__stage_after_change(chain);
    if (walker->target.frame != hmala__whitened_frame)
        hmala__enter_frame(walker, hmala__whitened_frame);
    const hmala__flaw flaw = hmala__find_footing(chain);
    if (flaw) {
        walker->health.doubts |= HMALA_WARNING_STUCK;
        return flaw == hmala__bad_density ? HMALA_ERROR_START_BAD_DENSITY
                                          : HMALA_ERROR_START_ZERO_DENSITY;
    }
    memset(&walker->health, 0, sizeof walker->health);
    walker->health.doubts = doubts & (HMALA_WARNING_MODES | HMALA_WARNING_EXPLORE);
    walker->target.failed_height = -HMALA__HUGE;
    if (!hmala__is_mixed(walker->mixture)) chain->modes.count = 0; /* they were of the old data */
    chain->warmup.length = warmup;
    chain->warmup.elapsed = chain->warmup.restarts = chain->warmup.owes_search = 0;
    chain->warmup.stage = hmala__warmed;
    chain->tuning.height = chain->tuning.ceiling = walker->current.log_target;
    if (hmala__is_mixed(walker->mixture))
        hmala__mixture_restart(walker->mixture, walker->target.dim);
    if (walker->target.dim == 0) return HMALA_OK;
    if (warmup == 0 && stage != hmala__warmed) walker->health.doubts |= HMALA_WARNING_WARMUP;
    if (warmup > 0 && stage == hmala__searching) hmala__start_over(&tuner, hmala__whole_search);
    if (warmup > 0 && stage == hmala__learning) hmala__begin_study(&tuner, hmala__learning);
    if (warmup > 0 && stage == hmala__warmed) hmala__begin_refresh(&tuner);
    return HMALA_OK;
}

/* ---- The tuning and the modes ---- */

/* A chain that is given this tuning will have a funnel where this one had a family. */
hmala_status hmala_chain_get_tuning(const hmala_chain *chain, hmala_tuning *tuning) {
    const int moves_for_a_funnel = 16;
    if (!chain || !tuning) return HMALA_ERROR_NULL;
    if (hmala__is_lean_chain(chain)) return HMALA_ERROR_LEAN;
    const hmala__kernel *kernel = &chain->tuning.kernel;
    const hmala__fit home = hmala__stored_fit(chain->modes.fits, 0, chain->walker.target.dim);
    const hmala__fit *fit =
        hmala__is_mixed(chain->walker.mixture) ? &home : &chain->walker.target.fit;
    hmala__fit_expand(fit);
    tuning->dim = (int)fit->dim;
    tuning->curvature = kernel->curvature;
    tuning->moves = chain->tuning.moves;
    if (hmala__has_families(chain->walker.target.families) && tuning->moves < moves_for_a_funnel)
        tuning->moves = moves_for_a_funnel;
    tuning->delta = hmala__delta(kernel->step_size);
    tuning->legs = kernel->leapfrogs;
    tuning->freedom = kernel->freedom;
    tuning->center = fit->center;
    tuning->factor = fit->factor;
    return HMALA_OK;
}

static hmala_status hmala__check_tuning(const hmala_chain *chain, const hmala_tuning *tuning) {
    if (!chain || !tuning) return HMALA_ERROR_NULL;
    if (hmala__is_lean_chain(chain)) return HMALA_ERROR_LEAN;
    if (tuning->dim != (int)chain->walker.target.dim) return HMALA_ERROR_DIMENSION;
    const hmala_status status = hmala__check_gaussian(tuning->center, tuning->factor, tuning->dim);
    if (status != HMALA_OK) return status;
    if (!hmala__positive(tuning->delta)) return HMALA_ERROR_DELTA;
    if (tuning->curvature < HMALA_CURVATURE_FITTED ||
        (int)tuning->curvature > (int)HMALA_CURVATURE_FROZEN + hmala__with_local ||
        tuning->moves < 1 || tuning->moves > hmala__most_moves ||
        !(tuning->legs >= 1 && tuning->legs <= (hmala_real)hmala__most_leapfrogs) ||
        !(tuning->freedom >= 2 && tuning->freedom <= (hmala_real)hmala__most_freedom))
        return HMALA_ERROR_OPTION;
    return HMALA_OK;
}

hmala_status hmala_chain_set_tuning(hmala_chain *chain, const hmala_tuning *tuning) {
    const hmala_status status = hmala__check_tuning(chain, tuning);
    if (status != HMALA_OK) return status;
    const hmala__kernel kernel = {tuning->curvature, hmala__step_size(tuning->delta), tuning->legs,
                                  tuning->freedom};
    hmala__walker *walker = &chain->walker;
    hmala__fit *fit = &walker->target.fit;
    const size_t n = fit->dim;
    fit->low_rank = NULL;
    if (walker->target.families) walker->target.families->count = 0;
    hmala__copy(fit->center, tuning->center, n);
    for (size_t i = 0; i < n; i++) {
        hmala__copy(fit->factor + i * n, tuning->factor + i * n, i + 1);
        hmala__zero(fit->factor + i * n + i + 1, n - i - 1);
    }
    hmala__enter_frame(walker, hmala__whitened_frame);
    if (hmala__is_mixed(walker->mixture)) walker->mixture->count = 0;
    chain->modes.count = 0;
    memset(&walker->health, 0, sizeof walker->health);
    chain->warmup.elapsed = chain->warmup.length;
    chain->warmup.stage = hmala__warmed;
    chain->tuning.kernel = kernel;
    chain->tuning.moves = tuning->moves;
    chain->tuning.misfit = HMALA__FREEDOM_BY_MISFIT / tuning->freedom;
    chain->tuning.height = walker->current.log_target;
    chain->tuning.ceiling = HMALA__HUGE;
    return HMALA_OK;
}

int hmala_chain_mode_count(const hmala_chain *chain) {
    if (!chain) return 0;
    return hmala__is_mixed(chain->walker.mixture) ? chain->walker.mixture->count - 1 : 1;
}

/* Returns the mode whose share has the given rank. Until there are draws, the weights stand in. */
static size_t hmala__rank_mode(const hmala__walker *walker, hmala_real *share, int rank) {
    const hmala__mixture *mixture = walker->mixture;
    const size_t count = (size_t)mixture->count - 1;
    hmala_real parts[hmala__most_modes], all = 0;
    size_t mode = 0;
    for (size_t k = 0; k < count; k++) all += parts[k] = (hmala_real)mixture->visits[k];
    for (size_t k = 0, drawn = all > 0; !drawn && k < count; k++)
        all += parts[k] = mixture->weight[k];
    for (int passed = 0; passed <= rank; passed++) mode = hmala__take_largest(parts, share, count);
    *share /= all;
    return mode;
}

hmala_status hmala_chain_mode(const hmala_chain *chain, hmala_real *x, hmala_real *share,
                              int rank) {
    if (!chain) return HMALA_ERROR_NULL;
    if (rank < 0 || rank >= hmala_chain_mode_count(chain)) return HMALA_ERROR_OPTION;
    if (chain->warmup.elapsed < chain->warmup.length) return HMALA_ERROR_TOO_SHORT;
    const hmala__target *target = &chain->walker.target;
    const hmala__mixture *mixture = chain->walker.mixture;
    const hmala_real *center = target->fit.center, *offset = NULL;
    hmala_real own = 1;
    if (hmala__is_mixed(mixture)) {
        const size_t mode = hmala__rank_mode(&chain->walker, &own, rank);
        center = hmala__stored_fit(mixture->fits, (int)mode, target->dim).center;
        offset = mixture->offsets + mode * target->dim;
    }
    if (share) *share = own;
    if (!x) return HMALA_OK;
    for (size_t i = 0; i < target->dim; i++) x[i] = center[i] + (offset ? offset[i] : 0);
    hmala__squeeze(x, target->families, hmala__forward, target->dim);
    for (size_t i = 0; i < target->dim; i++) x[i] = hmala__image_of(target, i, x[i]).x;
    hmala__spread_out(x, target, target->model.lower);
    return HMALA_OK;
}

/* ---- Warnings ---- */

/* What the fit says. A parameter that the others fix to within rounding lies along an endless
 * ridge, and one whose spread is within rounding of its size has too few values to take. */
static unsigned hmala__fit_warnings(const hmala__fit *fit) {
    const hmala_real ridge_grains = 1000, fewest_grains = 4;
    const int low_rank = hmala__is_low_rank(fit);
    unsigned warnings = 0;
    for (size_t i = 0; i < fit->dim; i++) {
        const hmala_real own = low_rank ? fit->low_rank->scale[i] : fit->factor[i * fit->dim + i];
        const hmala_real resolvable = own / HMALA__EPSILON;
        if (hmala__fit_sd(fit, i) > resolvable / ridge_grains) warnings |= HMALA_WARNING_IMPROPER;
        if (hmala__abs(fit->center[i]) > resolvable / fewest_grains)
            warnings |= HMALA_WARNING_ROUNDING;
    }
    return warnings;
}

/* The probes' estimate of the variance that far mass adds is a mean over the axes, and may all be
 * from one. It is no cause for doubt if the chain goes there often enough to weigh it. */
static int hmala__misses_mass(const hmala__walker *walker, hmala_real spread) {
    const hmala_real harmless_variance = HMALA__R(0.5), fewest_probes = 20, most_axes = 4;
    const int enough_excursions = 25;
    const hmala__health *health = &walker->health;
    const hmala_real axes = hmala__at_most((hmala_real)walker->target.dim, most_axes);
    return !hmala__is_mixed(walker->mixture) && health->excursions < enough_excursions &&
           axes * health->missed >
               harmless_variance * spread * spread * (health->probes + fewest_probes);
}

/* Whether warm-up ended before it had a fit. */
static int hmala__warmup_was_cut(const hmala_chain *chain) {
    return (chain->walker.health.doubts & HMALA_WARNING_WARMUP) != 0;
}

/* The warnings that come from counts. Each is held to a share of the moves or draws, with a margin
 * for short runs. One draw in 2,000 on a bound can change no summary. Nor can the mass beyond so
 * few diverging paths, and a large hierarchy nearly always has a neck that some path finds. In a
 * small model, a neck is the main feature if it is there at all, and one path is enough. */
static unsigned hmala__count_warnings(const hmala__health *health, int large) {
    const uint64_t long_stall = 50, many = 10, some = 20, negligible = 2000, margin = 2;
    unsigned warnings = 0;
    if (health->longest_stall >= long_stall && health->longest_stall > health->moves / many)
        warnings |= HMALA_WARNING_STUCK;
    if (health->not_numbers > health->moves / many + margin) warnings |= HMALA_WARNING_NOT_FINITE;
    if (health->outlying > health->draws / some + margin) warnings |= HMALA_WARNING_IMPROPER;
    if (health->diverged > (large ? health->moves / negligible : 0))
        warnings |= HMALA_WARNING_CURVATURE;
    if (health->pinned > health->draws / negligible) warnings |= HMALA_WARNING_ROUNDING;
    return warnings;
}

/* Whether a cap leaves one short move a step on a target that is nothing like its fit. Such a chain
 * seldom reaches the far end of a curved ridge, and its running error does not show that. */
static int hmala__is_cramped(const hmala_chain *chain) {
    return chain->max_calls && !(hmala__with_lean && chain->large) && chain->tuning.moves == 1 &&
           chain->tuning.misfit > 1;
}

/* A short warm-up is named only as the cause of other doubts, or where a cap may have starved it.
 */
unsigned hmala_chain_warnings(const hmala_chain *chain) {
    const hmala_real coarse_noise = HMALA__R(0.05); /* in the log density */
    if (!chain || (chain->warmup.stage != hmala__warmed && chain->warmup.elapsed > 0)) return 0;
    const hmala__walker *walker = &chain->walker;
    const hmala__health *health = &walker->health;
    unsigned warnings = (health->doubts & ~(unsigned)HMALA_WARNING_WARMUP) |
                        hmala__count_warnings(health, chain->large != NULL);
    if (health->draws > 0) warnings |= hmala__fit_warnings(&walker->target.fit);
    if (health->draws > 0 && hmala__is_typical(chain, walker->target.failed_height))
        warnings |= HMALA_WARNING_GRADIENT;
    if (hmala__noise(&walker->current) > coarse_noise) warnings |= HMALA_WARNING_ROUNDING;
    if (hmala__is_cramped(chain) || hmala__any_family_leaks(walker->target.families))
        warnings |= HMALA_WARNING_CURVATURE;
    if (hmala__misses_mass(walker, chain->tuning.spread) || hmala__doubts_rival(chain))
        warnings |= HMALA_WARNING_MODES;
    if (hmala__warmup_was_cut(chain) && health->draws > 0 && (warnings || chain->max_calls))
        warnings |= HMALA_WARNING_WARMUP;
    return warnings;
}

/* ==== 20. Diagnostics ========================================================================= */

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
    return hmala__as_size(HMALA_MOMENTS_SIZE(0) + n * sizeof(hmala__track) +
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
    hmala_real series[hmala__most_batches] = {0};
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
    return effective_batches >= (hmala_real)fewest_effective_batches &&
           variance >= (hmala_real)fewest_effective_draws * *error * *error;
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
    return hmala__as_size(HMALA__ALIGN + 4 * hmala__period(length) * sizeof(double) +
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
 * the nearer bound, and the smaller error counts. A scale with a heavy-tailed prior has a long tail
 * even in its log, so with only one bound that error counts for a third. */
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
    const double leeway = upper - lower < (double)HMALA__REMOTE ? 1 : 3;
    return fmin(error, hmala__sd_error(series, hmala__light_kurtosis) / leeway);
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

/* ==== 21. Evidence ============================================================================ */

/* Bridge sampling (Meng and Wong 1996) between the target p, whose integral Z is wanted, and the
 * chain's fit or mixture q, whose integral is 1. With w = p / q, and for any constant c,
 *
 *     Z / c = E_q[ w / (w + c) ] / E_p[ c / (w + c) ].
 *
 * Both terms lie between 0 and 1, so heavy tails on either side do no harm. The best c is Z times
 * the ratio of the numbers of draws. It is usually found by iterating over stored draws. Here a
 * short pilot fixes it, and the rest streams. */

enum {
    hmala__pilot_draws = 32,
    hmala__bridge_batches = 32 /* with so many, two estimated errors cover 94.6% */
};

/* Lighter tails than a fitted move's, which in many dimensions would waste most draws. The upper
 * limit keeps the t's constant accurate in float. */
static hmala_real hmala__bridge_freedom(const hmala_chain *chain) {
    const size_t n = chain->walker.target.dim;
    if (hmala__is_mixed(chain->walker.mixture)) return hmala__mixture_freedom(n);
    return hmala__clamp(chain->tuning.kernel.freedom, 3 + hmala__sqrt((hmala_real)n),
                        100 + 4 * (hmala_real)n);
}

/* log w at a point, but for the constant that hmala__bridge_constant gives. */
static hmala_real hmala__log_weight(hmala_chain *chain, const hmala__point *point) {
    hmala__walker *walker = &chain->walker;
    const size_t n = walker->target.dim;
    if (hmala__is_mixed(walker->mixture))
        return point->log_target -
               hmala__mixture_weigh_at(walker->mixture, &walker->target, point->z);
    return point->log_target +
           hmala__student_fall(hmala__dot(point->z, point->z, n), hmala__bridge_freedom(chain), n);
}

static hmala_real hmala__bridge_constant(const hmala_chain *chain) {
    const hmala__fit *fit = &chain->walker.target.fit;
    return (hmala__is_mixed(chain->walker.mixture) ? 0 : hmala__fit_log_volume(fit)) -
           hmala__student_peak(hmala__bridge_freedom(chain), fit->dim);
}

static hmala_real hmala__weigh_chain_draw(hmala_chain *chain) {
    hmala_step(chain);
    return hmala__log_weight(chain, &chain->walker.current);
}

/* The chain stays where it is. */
static hmala_real hmala__weigh_fit_draw(hmala_chain *chain) {
    hmala__walker *walker = &chain->walker;
    hmala__target *target = &walker->target;
    hmala_real *z = walker->proposed.z;
    if (hmala__is_mixed(walker->mixture)) {
        if (!hmala__mixture_draw(walker->mixture, target, &walker->rng, z)) return -HMALA__INFINITY;
        hmala__whiten(z, target, &target->fit, z);
    } else {
        hmala__student_draw(&walker->rng, z, hmala__bridge_freedom(chain), target->dim);
        if (hmala__beyond_turn(target, &target->fit, z)) return -HMALA__INFINITY;
    }
    if (hmala__call(target, &walker->proposed, HMALA_DERIVATIVES_NONE)) return -HMALA__INFINITY;
    return hmala__log_weight(chain, &walker->proposed);
}

static hmala_real hmala__logistic(hmala_real x) { return 1 / (1 + hmala__exp(-x)); }

/* The log c at which the pilot's two means are equal, by bisection. */
static hmala_real hmala__pilot(hmala_chain *chain) {
    const hmala_real margin =
        5; /* beyond the weights seen: for a fit that seldom hits the support */
    const int halvings = 40;
    hmala_real own[hmala__pilot_draws], fitted[hmala__pilot_draws];
    hmala_real low = HMALA__HUGE, high = -HMALA__HUGE, best_fitted = -HMALA__HUGE;
    for (int i = 0; i < hmala__pilot_draws; i++) {
        own[i] = hmala__weigh_chain_draw(chain);
        fitted[i] = hmala__weigh_fit_draw(chain);
        low = hmala__at_most(own[i], low);
        high = hmala__at_least(own[i], high);
        best_fitted = hmala__at_least(fitted[i], best_fitted);
    }
    low = (best_fitted > -HMALA__HUGE ? hmala__at_most(best_fitted, low) : low) - margin;
    for (int pass = 0; pass < halvings; pass++) {
        const hmala_real middle = low / 2 + high / 2;
        hmala_real excess = 0;
        for (int i = 0; i < hmala__pilot_draws; i++)
            excess += hmala__logistic(fitted[i] - middle) - hmala__logistic(middle - own[i]);
        *(excess > 0 ? &low : &high) = middle;
    }
    return low;
}

/* The draws from q for each of the chain's. They take one call each, so a costly step earns more.
 */
static int hmala__fit_draws(const hmala__tuning *tuning) {
    const hmala_real fewest = 2, most = 8;
    return (int)hmala__clamp((hmala_real)tuning->moves * tuning->kernel.leapfrogs, fewest, most);
}

/* The two means, over one batch. */
static void hmala__bridge_batch(hmala_real *means, hmala_chain *chain, hmala_real log_c,
                                int draws) {
    const int fit_draws = hmala__fit_draws(&chain->tuning);
    means[0] = means[1] = 0;
    for (int i = 0; i < draws; i++) {
        means[1] += hmala__logistic(log_c - hmala__weigh_chain_draw(chain));
        for (int k = 0; k < fit_draws; k++)
            means[0] += hmala__logistic(hmala__weigh_fit_draw(chain) - log_c);
    }
    means[0] /= (hmala_real)draws * (hmala_real)fit_draws;
    means[1] /= (hmala_real)draws;
}

/* The batches are nearly independent, so their scatter gives the error whatever the
 * autocorrelation. That error means nothing if the two laws hardly overlap, so that a few terms
 * make up a sum. */
hmala_status hmala_evidence(hmala_chain *chain, hmala_real *log_evidence, hmala_real *error,
                            int draws) {
    const hmala_real fewest_terms = 5, batches = hmala__bridge_batches;
    hmala_real sums[5] = {0, 0, 0, 0, 0}, means[2], deviations[2];
    if (!chain || !log_evidence) return HMALA_ERROR_NULL;
    if (draws < 100 || chain->warmup.elapsed < chain->warmup.length) return HMALA_ERROR_TOO_SHORT;
    hmala_real log_z = chain->walker.current.log_density, variance = 0;
    int overlap = 1;
    if (chain->walker.target.dim > 0) {
        const int each = (draws - hmala__pilot_draws / 2) / hmala__bridge_batches;
        const hmala_real log_c =
            hmala__pilot(chain) + hmala__log((hmala_real)hmala__fit_draws(&chain->tuning));
        for (int b = 1; b <= hmala__bridge_batches; b++) {
            hmala__bridge_batch(means, chain, log_c, each);
            hmala__scatter_add(sums, means, 1, (hmala_real)b, deviations, 2);
        }
        const hmala_real top = sums[0], bottom = sums[1];
        log_z = log_c + hmala__log(top / bottom) + hmala__bridge_constant(chain);
        variance = (sums[2] / top / top - 2 * sums[3] / top / bottom + sums[4] / bottom / bottom) /
                   (batches * (batches - 1));
        overlap = hmala__at_most(top * (hmala_real)hmala__fit_draws(&chain->tuning), bottom) *
                      (hmala_real)draws >
                  fewest_terms;
    }
    *log_evidence = log_z;
    variance += hmala__square(HMALA__EPSILON * log_z);
    if (error) *error = overlap ? hmala__sqrt(variance) : HMALA__INFINITY;
    return overlap ? HMALA_OK : HMALA_ERROR_TOO_SHORT;
}

/* ==== 22. Checkpoints ========================================================================= */

/* Checkpoint format, version 2. Integers are unsigned and little-endian: 8 bytes for a count, and 4
 * for an int. Reals are IEEE 754, of the width in the header, and little-endian.
 *
 *     8 bytes   "hmalackp"
 *     4, 8      the version, and the length of the whole checkpoint in bytes
 *     4, 4      the bytes in a real, and the dimension
 *     ...       the lasting state, in the order of hmala__walk_lasting
 *     4         the layout of warm-up's working state
 *     ...       that state, in the order of hmala__walk_warmup
 *     ...       zeros, so that a chain's checkpoints all have one length
 *     4         the CRC-32 (as in zip and PNG) of all that comes before
 *
 * A release that does not know the layout goes on from the lasting state, and so does this one for
 * version 1. Later versions will keep the first 20 bytes and the CRC where they are. */
enum {
    hmala__version = 2,
    hmala__warmup_layout = 1,
    hmala__header_bytes = 28,
    hmala__crc_bytes = 4
};
#define HMALA__MAGIC UINT64_C(0x706b63616c616d68)

/* One walk over the fields serves to save, check and load. It always stores the chain's own
 * scalars, so all but the load itself walk a copy of its struct. What that points to changes only
 * on commit. */
typedef struct hmala__cursor {
    unsigned char *out;
    const unsigned char *in;
    size_t at, end;
    int commit, valid, same_model;
} hmala__cursor;

static hmala__cursor hmala__cursor_on(void *out, const void *in, size_t size) {
    const hmala__cursor cursor = {
        (unsigned char *)out, (const unsigned char *)in, 0, size, 0, 1, 1};
    return cursor;
}

/* Writes the value, or returns the one read. */
static uint64_t hmala__pass(hmala__cursor *cursor, uint64_t value, size_t bytes) {
    if (cursor->in) value = 0;
    if (bytes > cursor->end - cursor->at) cursor->valid = 0, bytes = 0;
    for (size_t i = 0; i < bytes; i++, cursor->at++) {
        if (cursor->in) value |= (uint64_t)cursor->in[cursor->at] << 8 * i;
        if (cursor->out) cursor->out[cursor->at] = (unsigned char)(value >> 8 * i);
    }
    return value;
}

static void hmala__pass_counts(hmala__cursor *cursor, uint64_t *const *counts, size_t how_many) {
    for (size_t i = 0; i < how_many; i++) *counts[i] = hmala__pass(cursor, *counts[i], 8);
}

/* Whatever sets the length of a loop or indexes an array is held to its range. */
static int hmala__pass_int(hmala__cursor *cursor, int value, int low, int high) {
    const uint64_t passed = hmala__pass(cursor, (uint64_t)value, 4);
    if (high >= low && passed >= (uint64_t)low && passed <= (uint64_t)high) return (int)passed;
    cursor->valid = 0;
    return low;
}

static int hmala__pass_flag(hmala__cursor *cursor, int value) {
    return hmala__pass_int(cursor, value != 0, 0, 1);
}

/* A count that is only ever added to, with room left to do so. */
static int hmala__pass_tally(hmala__cursor *cursor, int value) {
    return hmala__pass_int(cursor, value, 0, INT_MAX / 2);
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

static void hmala__pass_reals(hmala__cursor *cursor, hmala_real *const *reals, size_t count) {
    for (size_t i = 0; i < count; i++) *reals[i] = hmala__pass_real(cursor, *reals[i]);
}

static void hmala__pass_array(hmala__cursor *cursor, hmala_real *values, size_t count) {
    for (size_t i = 0; i < count; i++) {
        const hmala_real value = hmala__pass_real(cursor, cursor->in ? 0 : values[i]);
        if (cursor->commit) values[i] = value;
    }
}

static void hmala__skip(hmala__cursor *cursor, size_t reals) {
    for (size_t i = 0; i < reals; i++) hmala__pass_real(cursor, 0);
}

static void hmala__pass_position(hmala__cursor *cursor, hmala_real *x, const hmala_model *model) {
    for (size_t j = 0; j < (size_t)model->dim; j++) {
        const hmala_real value = hmala__pass_real(cursor, x[j]);
        cursor->valid &= hmala__is_fixed(model, j)
                             ? value == model->lower[j]
                             : value > model->lower[j] && value < model->upper[j];
        if (cursor->commit) x[j] = value;
    }
}

static void hmala__pass_dense_fit(hmala__cursor *cursor, const hmala__fit *fit) {
    const size_t n = fit->dim;
    hmala__pass_array(cursor, fit->center, n);
    if (cursor->commit) hmala__zero(fit->factor, n * n);
    for (size_t i = 0; i < n; i++) hmala__pass_array(cursor, fit->factor + i * n, i + 1);
}

#define HMALA__LENGTH(array) (sizeof(array) / sizeof *(array))

/* ---- The lasting state ---- */

/* The generator and the counts, as far as version 1 had them. */
static void hmala__walk_counts(hmala__cursor *cursor, hmala__walker *walker) {
    hmala__health *health = &walker->health;
    uint64_t *state = walker->rng.state, *outcomes = walker->stats.outcomes;
    uint64_t *const counts[] = {&walker->stats.model_calls,
                                &health->moves,
                                &health->not_numbers,
                                &health->diverged,
                                &health->stall,
                                &health->longest_stall,
                                &health->draws,
                                &health->outlying,
                                &health->pinned};
    for (size_t i = 0; i < 4; i++) state[i] = hmala__pass(cursor, state[i], 8);
    cursor->valid &= (state[0] | state[1] | state[2] | state[3]) != 0;
    for (size_t i = 0; i < HMALA_OUTCOMES; i++) outcomes[i] = hmala__pass(cursor, outcomes[i], 8);
    hmala__pass_counts(cursor, counts, HMALA__LENGTH(counts));
    walker->stats.acceptance = hmala__pass_within(cursor, walker->stats.acceptance, 0, 1);
}

static void hmala__walk_bounds(hmala__cursor *cursor, hmala__target *target) {
    const hmala_model *model = &target->model;
    for (size_t j = 0; j < (size_t)model->dim; j++) {
        cursor->same_model &= hmala__pass_real(cursor, model->lower[j]) == model->lower[j];
        cursor->same_model &= hmala__pass_real(cursor, model->upper[j]) == model->upper[j];
    }
    target->frame = (hmala__frame)hmala__pass_flag(cursor, (int)target->frame);
}

/* The position, up to its derivatives. */
static void hmala__walk_point(hmala__cursor *cursor, hmala__point *point,
                              const hmala__target *target) {
    const int highest = point->hessian ? HMALA_DERIVATIVES_HESSIAN : HMALA_DERIVATIVES_GRADIENT;
    point->known = (hmala_derivatives)hmala__pass_int(cursor, (int)point->known, 0, highest);
    point->log_density = hmala__pass_within(cursor, point->log_density, -HMALA__HUGE, HMALA__HUGE);
    point->log_target = hmala__pass_real(cursor, point->log_target);
    hmala__pass_position(cursor, point->x, &target->model);
    hmala__pass_array(cursor, point->z, target->dim);
}

static void hmala__walk_fit(hmala__cursor *cursor, hmala_chain *chain) {
    hmala__fit *fit = &chain->walker.target.fit;
    const int least = hmala__is_lean_chain(chain), most = hmala__with_lean && chain->large;
    const int low_rank = hmala__pass_int(cursor, hmala__is_low_rank(fit), least, most);
    fit->low_rank = low_rank ? &chain->large->fit : NULL;
    if (!low_rank) hmala__pass_dense_fit(cursor, fit);
    if (low_rank) hmala__pass_array(cursor, fit->center, fit->dim);
    /* While a survey tries a dense fit, the low-rank one is kept to go back to. */
    if (!hmala__pass_int(cursor, most && chain->large->fit.scaled + low_rank, low_rank, most))
        return;
    hmala__low_rank low = chain->large->fit;
    low.scaled = hmala__pass_flag(cursor, low.scaled);
    low.rank = hmala__pass_int(cursor, low.rank, 0, hmala__most_directions);
    low.linked = hmala__pass_flag(cursor, low.linked);
    low.expanded = 0;
    hmala__pass_array(cursor, low.width, (size_t)low.rank);
    hmala__pass_array(cursor, low.scale, fit->dim);
    hmala__pass_array(cursor, low.basis, (size_t)low.rank * fit->dim);
    if (low.linked) hmala__pass_array(cursor, low.links, hmala__link_size * fit->dim);
    if (cursor->commit) chain->large->fit = low;
}

/* Returns the axis's family. */
static int hmala__walk_member(hmala__cursor *cursor, hmala__member *member, int families) {
    const int family = hmala__pass_int(cursor, member->family, 0, hmala__no_family);
    if (cursor->commit) member->family = family;
    if (family == hmala__no_family) return family;
    const hmala_real share = hmala__pass_within(cursor, member->share, 0, 1);
    if (cursor->commit) member->share = share;
    cursor->valid &= family < families;
    hmala__pass_array(cursor, &member->center, 1);
    hmala__pass_array(cursor, member->pull, hmala__terms);
    hmala__pass_array(cursor, member->tie, hmala__terms);
    return family;
}

static void hmala__walk_families(hmala__cursor *cursor, hmala__target *target) {
    const int room = hmala__with_lean && target->families, last_axis = (int)target->dim - 1;
    const int count = hmala__pass_int(cursor, room ? target->families->count : 0, 0,
                                      room ? hmala__most_families : 0);
    if (!room) return;
    hmala__families families = *target->families;
    families.count = count;
    for (hmala__family *family = families.list; family < families.list + count; family++) {
        hmala_real *const reals[] = {&family->scale_origin, &family->location_origin,
                                     &family->rate};
        family->scale = (size_t)hmala__pass_int(cursor, (int)family->scale, 0, last_axis);
        family->location = (size_t)hmala__pass_int(cursor, (int)family->location, 0, last_axis);
        family->leaky = hmala__pass_flag(cursor, family->leaky);
        hmala__pass_reals(cursor, reals, HMALA__LENGTH(reals));
    }
    for (size_t i = 0; count > 0 && i < target->dim; i++)
        if (hmala__walk_member(cursor, families.members + i, count) != hmala__no_family)
            cursor->valid &= !hmala__leads_family(&families, i);
    if (cursor->commit) *target->families = families;
}

static void hmala__walk_tuning(hmala__cursor *cursor, hmala__tuning *tuning,
                               const hmala__fit *fit) {
    hmala__kernel *kernel = &tuning->kernel;
    hmala_real *const reals[] = {&tuning->spread, &tuning->misfit, &tuning->height,
                                 &tuning->ceiling};
    const int last = hmala__is_low_rank(fit) ? HMALA_CURVATURE_FROZEN : HMALA_CURVATURE_LOCAL;
    kernel->curvature = (hmala_curvature)hmala__pass_int(cursor, (int)kernel->curvature,
                                                         HMALA_CURVATURE_FITTED, last);
    tuning->moves = hmala__pass_int(cursor, tuning->moves, 1, hmala__most_moves);
    kernel->leapfrogs = hmala__pass_within(cursor, kernel->leapfrogs, 1, hmala__most_leapfrogs);
    kernel->freedom = hmala__pass_within(cursor, kernel->freedom, 2, hmala__most_freedom);
    kernel->step_size = hmala__pass_within(cursor, kernel->step_size, 0, 1);
    hmala__pass_reals(cursor, reals, HMALA__LENGTH(reals));
}

static void hmala__walk_modes(hmala__cursor *cursor, hmala__modes *modes, size_t n) {
    modes->count = hmala__pass_int(cursor, modes->count, 0, modes->room);
    for (int k = 0; k < modes->count; k++) {
        const hmala__fit fit = hmala__stored_fit(modes->fits, k, n);
        hmala__mode mode = modes->list[k];
        mode.height = hmala__pass_real(cursor, mode.height);
        mode.log_mass = hmala__pass_real(cursor, mode.log_mass);
        mode.hits = hmala__pass_tally(cursor, mode.hits);
        hmala__pass_dense_fit(cursor, &fit);
        if (cursor->commit) modes->list[k] = mode;
    }
}

/* Returns the number of components. */
static int hmala__walk_mixture(hmala__cursor *cursor, hmala__mixture *mixture, int modes,
                               size_t n) {
    const int count =
        hmala__pass_int(cursor, hmala__is_mixed(mixture), 0, mixture && modes > 0) * (modes + 1);
    if (mixture && cursor->commit) mixture->count = count;
    if (count == 0) return 0;
    const hmala__fit broad = hmala__stored_fit(mixture->fits, modes, n);
    const int held = hmala__pass_int(cursor, mixture->held, 0, modes);
    const int jumps = hmala__pass_int(cursor, mixture->jumps, 1, hmala__most_jumps);
    if (cursor->commit) mixture->held = held, mixture->jumps = jumps;
    hmala__pass_dense_fit(cursor, &broad);
    hmala__pass_array(cursor, mixture->weight, (size_t)count);
    hmala__pass_array(cursor, mixture->log_volume, (size_t)count);
    hmala__pass_array(cursor, mixture->offsets, (size_t)count * n);
    for (int k = 0; k < count; k++) {
        const uint64_t visits = hmala__pass(cursor, mixture->visits[k], 8);
        if (cursor->commit) mixture->visits[k] = visits;
    }
    return count;
}

static void hmala__walk_schedule(hmala__cursor *cursor, hmala__warmup *warmup) {
    warmup->length = hmala__pass_int(cursor, warmup->length, 0, INT_MAX);
    warmup->elapsed = hmala__pass_int(cursor, warmup->elapsed, 0, warmup->length);
}

/* The options that shape a chain's memory must be ones that this chain has room for. A chain's own
 * cap on calls stands, since its deadline is a fact about the host. */
static void hmala__walk_options(hmala__cursor *cursor, hmala_chain *chain) {
    const hmala__target *target = &chain->walker.target;
    const int lean = hmala__is_lean_chain(chain);
    cursor->same_model &= hmala__pass_flag(cursor, lean) == lean;
    chain->explore = hmala__pass_flag(cursor, chain->explore);
    cursor->same_model &= !chain->explore || chain->walker.mixture;
    if (chain->walker.mixture) chain->modes.room = chain->explore ? hmala__most_modes : 2;
    const int cap = hmala__pass_int(cursor, chain->max_calls, 0, INT_MAX);
    cursor->same_model &=
        chain->max_calls || cap == 0 || cap >= hmala__smallest_cap(&target->model);
    if (chain->max_calls == 0) chain->max_calls = cap;
    for (size_t i = 0; i < target->dim; i++)
        cursor->same_model &= hmala__pass(cursor, target->axes[i].kind, 1) == target->axes[i].kind;
}

/* Returns the number of components in the mixture. */
static int hmala__walk_lasting(hmala__cursor *cursor, hmala_chain *chain) {
    hmala__walker *walker = &chain->walker;
    hmala__target *target = &walker->target;
    hmala__health *health = &walker->health;
    hmala__point *point = &walker->current;
    const size_t n = target->dim;
    hmala_real *const reals[] = {&health->probes, &health->missed, &target->failed_height};
    hmala__walk_counts(cursor, walker);
    hmala__walk_bounds(cursor, target);
    hmala__walk_options(cursor, chain);
    walker->stats.divergences = hmala__pass(cursor, walker->stats.divergences, 8);
    hmala__pass_reals(cursor, reals, HMALA__LENGTH(reals));
    health->excursions = (uint16_t)hmala__pass_int(cursor, health->excursions, 0, SHRT_MAX);
    health->crossings = (uint16_t)hmala__pass_int(cursor, health->crossings, 0, SHRT_MAX);
    health->doubts = (unsigned)hmala__pass_int(cursor, (int)health->doubts, 0, SHRT_MAX);
    hmala__walk_fit(cursor, chain);
    hmala__walk_families(cursor, target);
    hmala__walk_point(cursor, point, target);
    hmala__pass_array(cursor, point->gradient, point->known >= HMALA_DERIVATIVES_GRADIENT ? n : 0);
    hmala__pass_array(cursor, point->hessian,
                      point->known >= HMALA_DERIVATIVES_HESSIAN ? n * n : 0);
    hmala__pass_position(cursor, chain->modes.start, &target->model);
    hmala__walk_tuning(cursor, &chain->tuning, &target->fit);
    hmala__walk_schedule(cursor, &chain->warmup);
    chain->warmup.asked = (hmala_curvature)hmala__pass_int(
        cursor, (int)chain->warmup.asked, 0,
        hmala__is_low_rank(&target->fit) ? HMALA_CURVATURE_FROZEN : HMALA_CURVATURE_LOCAL);
    hmala__walk_modes(cursor, &chain->modes, n);
    return hmala__walk_mixture(cursor, walker->mixture, chain->modes.count, n);
}

/* ---- Warm-up's working state ---- */

static void hmala__walk_search(hmala__cursor *cursor, hmala__search *search, int n) {
    hmala__survey *survey = &search->as.survey;
    hmala__ascent *ascent = &search->as.ascent;
    hmala_real *const own[] = {&search->calls, &search->best.height, &search->best.log_mass};
    hmala_real *const of_survey[] = {&survey->bracket.step, &survey->bracket.too_short,
                                     &survey->bracket.too_long};
    hmala_real *const of_ascent[] = {&ascent->length, &ascent->travelled};
    int *const tallies[] = {&search->climbs, &search->surveys,   &search->dispersed, &search->found,
                            &search->failed, &search->best.hits, &search->source};
    search->scope = (hmala__scope)hmala__pass_int(cursor, (int)search->scope, 0, hmala__one_survey);
    search->task = (hmala__task)hmala__pass_int(cursor, (int)search->task, 0, hmala__search_over);
    for (size_t i = 0; i < HMALA__LENGTH(tallies); i++)
        *tallies[i] = hmala__pass_tally(cursor, *tallies[i]);
    hmala__pass_reals(cursor, own, HMALA__LENGTH(own));
    if (search->task == hmala__scaling || search->task == hmala__crossing) {
        survey->axis = hmala__pass_int(cursor, survey->axis, 0, n - 1);
        survey->walled = hmala__pass_flag(cursor, survey->walled);
        survey->bracket.attempts = hmala__pass_tally(cursor, survey->bracket.attempts);
        hmala__pass_reals(cursor, of_survey, HMALA__LENGTH(of_survey));
    } else if (search->task == hmala__stepping || search->task == hmala__redirecting) {
        ascent->iterations = hmala__pass_tally(cursor, ascent->iterations);
        ascent->tries = hmala__pass_tally(cursor, ascent->tries);
        hmala__pass_reals(cursor, of_ascent, HMALA__LENGTH(of_ascent));
    }
}

static void hmala__walk_study(hmala__cursor *cursor, hmala__study *study) {
    hmala__window *window = &study->window;
    hmala__contest *contest = &study->contest;
    hmala__heights *heights = &contest->heights;
    hmala_real *const reals[] = {&window->misfit,   &window->squares, &contest->reach,
                                 &contest->slack,   &heights->count,  &heights->mean,
                                 &heights->squares, &heights->top,    &heights->accepted};
    window->size = hmala__pass_int(cursor, window->size, 1, INT_MAX / 4);
    window->count = hmala__pass_int(cursor, window->count, 0, window->size);
    window->kept = hmala__pass_int(cursor, window->kept, 0, hmala__kept_draws);
    window->beat = hmala__pass_int(cursor, window->beat, 0, hmala__most_moves + 1);
    window->gradients = hmala__pass_flag(cursor, window->gradients);
    study->purpose =
        (hmala__purpose)hmala__pass_int(cursor, (int)study->purpose, 0, hmala__to_refresh);
    study->on_trial = (hmala_curvature)hmala__pass_int(
        cursor, (int)study->on_trial, HMALA_CURVATURE_FITTED, HMALA_CURVATURE_LOCAL);
    study->tried = hmala__pass_tally(cursor, study->tried);
    study->windows = hmala__pass_int(cursor, study->windows, 0, hmala__many_windows);
    hmala__pass_reals(cursor, reals, HMALA__LENGTH(reals));
    for (hmala__scorecard *score = contest->scores; score < contest->scores + hmala__curvatures;
         score++) {
        hmala_real *const sums[] = {&score->reversals, &score->error, &score->time,  &score->moves,
                                    &score->calls,     &score->jump,  &score->change};
        score->step_size = hmala__pass_within(cursor, score->step_size, 0, 1);
        hmala__pass_reals(cursor, sums, HMALA__LENGTH(sums));
    }
}

static void hmala__walk_warmup(hmala__cursor *cursor, hmala_chain *chain, int components) {
    hmala__warmup *warmup = &chain->warmup;
    hmala__mixture *mixture = chain->walker.mixture;
    const hmala__fit *fit = &chain->walker.target.fit;
    const size_t n = fit->dim;
    const int low_rank = hmala__is_low_rank(fit);
    warmup->stage = (hmala__stage)hmala__pass_int(cursor, (int)warmup->stage, 0, hmala__warmed);
    warmup->tried_dense = hmala__pass_flag(cursor, warmup->tried_dense);
    warmup->owes_search =
        hmala__pass_int(cursor, warmup->owes_search, 0, !low_rank && chain->walker.target.families);
    if (warmup->owes_search) hmala__pass_array(cursor, hmala__second_center(&chain->modes, n), n);
    cursor->valid &= warmup->stage != (low_rank ? hmala__searching : hmala__descending) &&
                     (components == 0 || warmup->stage != hmala__searching);
    if (warmup->stage == hmala__warmed) return;
    warmup->restarts = hmala__pass_int(cursor, warmup->restarts, 0, hmala__most_restarts);
    if (warmup->stage == hmala__searching) {
        warmup->deadline = hmala__pass_int(cursor, warmup->deadline, 0, INT_MAX);
        hmala__walk_search(cursor, &warmup->as.search, (int)n);
        cursor->valid &= warmup->as.search.scope != hmala__one_survey || chain->large;
        hmala__pass_array(cursor, warmup->notes, low_rank ? 0 : n * (n + 2));
        return;
    }
    hmala__walk_study(cursor, &warmup->as.study);
    hmala__pass_array(cursor, warmup->notes, 2 * (n + hmala__sums_size(fit)));
    if (low_rank)
        hmala__pass_array(cursor, chain->large->pairs,
                          2 * n * (size_t)warmup->as.study.window.kept);
    if (components == 0) return;
    hmala__pass_array(cursor, mixture->gathered, (size_t)components);
    hmala__pass_array(cursor, mixture->tempered, (size_t)components);
    hmala__pass_array(cursor, &mixture->jumps_tried, 1);
    hmala__pass_array(cursor, &mixture->jumps_accepted, 1);
    hmala__pass_array(cursor, mixture->scatters, (size_t)components * hmala__scatter_size(n));
}

/* Takes up an unfinished warm-up from the lasting state alone. The tuning reads as it was saved. */
static void hmala__resume_warmup(hmala_chain *chain, int has_fit) {
    const hmala__tuner tuner = hmala__tuner_of(chain);
    const hmala__tuning tuning = chain->tuning;
    chain->warmup.stage = hmala__warmed;
    chain->warmup.restarts = chain->warmup.owes_search = 0;
    if (chain->warmup.elapsed == chain->warmup.length || chain->walker.target.dim == 0) return;
    if (has_fit)
        hmala__begin_study(&tuner, hmala__learning);
    else
        hmala__start_over(&tuner, hmala__whole_search);
    chain->tuning = tuning;
}

static void hmala__walk(hmala__cursor *cursor, hmala_chain *chain) {
    const int components = hmala__walk_lasting(cursor, chain);
    if (hmala__pass(cursor, hmala__warmup_layout, 4) == hmala__warmup_layout)
        hmala__walk_warmup(cursor, chain, components);
    else if (cursor->commit)
        hmala__resume_warmup(chain, components > 0);
}

/* ---- Version 1, which is only read ---- */

/* Its warm-up climbed, learned and then chose. Returns that phase, from 0, or 3 if all three were
 * over. Their sums are passed over. */
static int hmala__read_first_tuner(hmala__cursor *cursor, hmala_chain *chain) {
    enum { choosing = 2, own_reals = 8, kernel_sums = 7 };
    hmala__kernel *kernel = &chain->tuning.kernel;
    hmala__walk_schedule(cursor, &chain->warmup);
    hmala__pass_tally(cursor, 0); /* the window's length */
    const int left = hmala__pass_int(cursor, 0, 0, INT_MAX);
    const int phase = hmala__pass_int(cursor, 0, 0, choosing);
    chain->warmup.asked = (hmala_curvature)hmala__pass_int(cursor, 0, 0, HMALA_CURVATURE_LOCAL);
    kernel->curvature =
        (hmala_curvature)hmala__pass_int(cursor, 0, HMALA_CURVATURE_FITTED, HMALA_CURVATURE_LOCAL);
    for (int i = 0; i < 3; i++) hmala__pass_tally(cursor, 0); /* learned, strikes and effort */
    chain->tuning.moves = hmala__pass_int(cursor, 0, 1, hmala__most_moves);
    kernel->leapfrogs = hmala__pass_within(cursor, 0, 1, hmala__most_leapfrogs);
    kernel->freedom = hmala__pass_within(cursor, 0, 2, hmala__most_freedom);
    hmala__skip(cursor, own_reals);
    for (int k = HMALA_CURVATURE_FITTED; k <= HMALA_CURVATURE_LOCAL; k++) {
        const hmala_real step_size = hmala__pass_within(cursor, 0, 0, 1);
        if (k == (int)kernel->curvature) kernel->step_size = step_size;
        hmala__skip(cursor, kernel_sums);
    }
    return phase + (phase == choosing && left == 0);
}

/* Version 1 left a constant out of the log Jacobian, so the log target is worked out again. */
static void hmala__migrate_first(hmala_chain *chain, int phase) {
    hmala__walker *walker = &chain->walker;
    hmala__point *point = &walker->current;
    const hmala_real log_jacobian = hmala__place(&walker->target, walker->proposed.x, point->z);
    if (hmala__finite(log_jacobian)) point->log_target = point->log_density + log_jacobian;
    walker->stats.divergences = walker->health.diverged;
    walker->health.probes = walker->health.missed = 0;
    walker->health.excursions = walker->health.crossings = 0;
    walker->health.doubts = 0;
    walker->target.failed_height = -HMALA__HUGE;
    if (walker->mixture) walker->mixture->count = 0;
    chain->explore = chain->modes.count = 0;
    chain->modes.room = 2;
    chain->tuning.spread = 1;
    chain->tuning.misfit = HMALA__FREEDOM_BY_MISFIT / chain->tuning.kernel.freedom;
    chain->tuning.height = point->log_target;
    chain->tuning.ceiling = HMALA__HUGE;
    chain->warmup.stage = hmala__warmed;
    if (phase < 3) hmala__resume_warmup(chain, phase > 0);
}

static void hmala__read_first(hmala__cursor *cursor, hmala_chain *chain) {
    hmala__target *target = &chain->walker.target;
    hmala__point *point = &chain->walker.current;
    const size_t n = target->dim;
    cursor->same_model &= !hmala__is_lean_chain(chain) && !target->model.periodic;
    hmala__walk_counts(cursor, &chain->walker);
    hmala__walk_bounds(cursor, target);
    if (!cursor->same_model) return;
    target->fit.low_rank = NULL;
    if (cursor->commit && target->families) target->families->count = 0;
    hmala__pass_dense_fit(cursor, &target->fit);
    hmala__walk_point(cursor, point, target);
    hmala__pass_array(cursor, point->gradient, n);
    hmala__pass_array(cursor, point->hessian, n * n);
    const int phase = hmala__read_first_tuner(cursor, chain);
    for (int i = 0; i < 2; i++) { /* the moments of the draws and of the gradients */
        hmala__pass(cursor, 0, 8);
        hmala__skip(cursor, n * (n + 3));
    }
    hmala__pass_position(cursor, chain->modes.start, &target->model);
    hmala__skip(cursor, 1);
    cursor->valid &= cursor->at == cursor->end;
    if (cursor->commit) hmala__migrate_first(chain, phase);
}

/* ---- Saving and loading ---- */

static uint32_t hmala__crc(const unsigned char *bytes, size_t size) {
    uint32_t crc = UINT32_MAX, table[16];
    for (uint32_t i = 0; i < 16; i++) {
        table[i] = i;
        for (int bit = 0; bit < 4; bit++)
            table[i] = table[i] >> 1 ^ (table[i] & 1 ? UINT32_C(0xedb88320) : 0);
    }
    for (size_t i = 0; i < size; i++) {
        crc ^= bytes[i];
        crc = crc >> 4 ^ table[crc & 15];
        crc = crc >> 4 ^ table[crc & 15];
    }
    return ~crc;
}

/* Room for the most that any stage holds. It is never less than version 1 took, so a buffer of this
 * size can take in an old file too. */
size_t hmala_checkpoint_size(const hmala_chain *chain) {
    enum { fixed_bytes = 352, fixed_reals = 60 };
    if (!chain) return 0;
    const size_t n = (size_t)chain->walker.target.model.dim, fit = hmala__scatter_size(n);
    size_t bytes = fixed_bytes + n, reals = fixed_reals + 13 * n;
    if (!hmala__is_lean_chain(chain)) reals += 2 * n * n + 3 * fit;
    if (hmala__with_lean && chain->large)
        reals += hmala__most_directions +
                 (2 + hmala__most_directions + hmala__link_size + 2 * hmala__kept_draws) * n;
    if (chain->walker.target.families) {
        reals += 3 * (size_t)hmala__most_families + (3 + 2 * hmala__terms) * n;
        bytes += 12 * (size_t)hmala__most_families + 4 * n;
    }
    if (chain->walker.mixture) {
        reals += hmala__most_components * (6 + n + 2 * fit);
        bytes += hmala__most_components * (size_t)12;
    }
    return bytes + reals * sizeof(hmala_real);
}

hmala_status hmala_chain_save(const hmala_chain *chain, void *bytes, size_t size) {
    const size_t length = hmala_checkpoint_size(chain);
    const hmala_status status = hmala__check_memory(chain ? bytes : NULL, size, length);
    if (status != HMALA_OK) return status;
    hmala__cursor cursor = hmala__cursor_on(memset(bytes, 0, length), NULL, length);
    hmala_chain copy = *chain;
    hmala__pass(&cursor, HMALA__MAGIC, 8);
    hmala__pass(&cursor, hmala__version, 4);
    hmala__pass(&cursor, length, 8);
    hmala__pass(&cursor, sizeof(hmala_real), 4);
    hmala__pass(&cursor, (uint64_t)chain->walker.target.model.dim, 4);
    hmala__walk(&cursor, &copy);
    cursor.at = length - hmala__crc_bytes;
    hmala__pass(&cursor, hmala__crc(cursor.out, cursor.at), hmala__crc_bytes);
    return HMALA_OK;
}

/* Whether the bytes are a whole checkpoint of a known version, and of this precision and dimension.
 * If so, leaves the cursor between the header and the CRC. */
static hmala_status hmala__check_header(hmala__cursor *cursor, uint64_t *version,
                                        const hmala_chain *chain) {
    const size_t least = hmala__header_bytes + hmala__crc_bytes;
    if (cursor->end < least || hmala__pass(cursor, 0, 8) != HMALA__MAGIC)
        return HMALA_ERROR_CHECKPOINT_DAMAGED;
    *version = hmala__pass(cursor, 0, 4);
    const uint64_t length = hmala__pass(cursor, 0, 8);
    const uint64_t width = hmala__pass(cursor, 0, 4), dim = hmala__pass(cursor, 0, 4);
    if (length < least || length > cursor->end) return HMALA_ERROR_CHECKPOINT_DAMAGED;
    const size_t end = cursor->at = (size_t)length - hmala__crc_bytes;
    if (hmala__pass(cursor, 0, hmala__crc_bytes) != hmala__crc(cursor->in, end))
        return HMALA_ERROR_CHECKPOINT_DAMAGED;
    cursor->at = hmala__header_bytes;
    cursor->end = end;
    if (*version < 1 || *version > hmala__version) return HMALA_ERROR_CHECKPOINT_VERSION;
    if (width != sizeof(hmala_real)) return HMALA_ERROR_CHECKPOINT_PRECISION;
    return dim == (uint64_t)chain->walker.target.model.dim ? HMALA_OK
                                                           : HMALA_ERROR_CHECKPOINT_MODEL;
}

hmala_status hmala_chain_load(hmala_chain *chain, const void *bytes, size_t size) {
    hmala__cursor cursor = hmala__cursor_on(NULL, bytes, size);
    uint64_t version = 0;
    const hmala_status status =
        chain && bytes ? hmala__check_header(&cursor, &version, chain) : HMALA_ERROR_NULL;
    if (status != HMALA_OK) return status;
    void (*const walk)(hmala__cursor *, hmala_chain *) =
        version == 1 ? hmala__read_first : hmala__walk;
    hmala_chain copy = *chain;
    walk(&cursor, &copy);
    if (!cursor.same_model) return HMALA_ERROR_CHECKPOINT_MODEL;
    if (!cursor.valid) return HMALA_ERROR_CHECKPOINT_DAMAGED;
    cursor.at = hmala__header_bytes;
    cursor.commit = 1;
    walk(&cursor, chain);
    chain->walker.current.delta = 0;
    chain->walker.stats.log_density = chain->walker.current.log_density;
    return HMALA_OK;
}

/* ==== 23. Text ================================================================================ */

/* ---- The warnings in words ---- */

static const char *hmala__more_warning_text(hmala_warning warning) {
    switch (warning) {
    case HMALA_WARNING_GRADIENT:
        return "A declared derivative is wrong or not finite. Find it with "
               "hmala_check_derivatives, or set model.derivatives to HMALA_DERIVATIVES_NONE.";
    case HMALA_WARNING_SIGN:
        return "The draws are piled against the bounds, as when the log density has the wrong "
               "sign. Return log prior + log likelihood, not a cost to minimise. If the sign is "
               "right, the bounds shut out the values that the data favour.";
    case HMALA_WARNING_MODES:
        return "There is probability in a region that the draws miss, such as another mode. Set "
               "options.explore, or if the parameter is an angle, declare it in model.periodic.";
    case HMALA_WARNING_TAILS:
        return "An sd or a tail rests on a few far excursions, so it may be well off. Quote "
               "quantiles, or take more draws. If a faint mode is the cause, options.explore "
               "helps.";
    case HMALA_WARNING_EXPLORE:
        return "Exploring met its limit on parameters, modes or model calls, so modes may be "
               "missed. Narrow the bounds, order any interchangeable parameters, or raise "
               "options.warmup.";
    case HMALA_WARNING_WARMUP:
        return "Warm-up was too short to finish, which may be the cause of any other warning. "
               "Raise options.warmup, or options.max_calls if it is set. hmala_default_plan "
               "gives a length that suits most models.";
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
        return "Over a tenth of the proposals had a NaN or +infinite density or derivative. "
               "Declare the bounds of the support, and check the model for overflow and for its "
               "sign.";
    case HMALA_WARNING_IMPROPER:
        return "The density looks improper: a chain drifted without limit. Give every parameter a "
               "proper prior or bounds, check that the data can tell the parameters apart, and "
               "check the log density's sign.";
    case HMALA_WARNING_CURVATURE:
        return "The density bends too sharply for some paths, so a region may be missed. "
               "Reparameterise any funnel (non-centre a hierarchy), check the derivatives, and "
               "raise any max_calls.";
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
    return row->sd != 0 && badness > -HUGE_VAL ? badness : -HUGE_VAL; /* a NaN is the least */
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

/* The likely causes of other warnings come first, as in the manual. */
static void hmala__print_warnings(FILE *file, const char *margin, const hmala_report *report) {
    const unsigned groups[] = {HMALA_WARNING_WARMUP,
                               HMALA_WARNING_GRADIENT | HMALA_WARNING_SIGN,
                               HMALA_WARNING_IMPROPER,
                               HMALA_WARNING_NOT_FINITE | HMALA_WARNING_ROUNDING,
                               HMALA_WARNING_CURVATURE,
                               HMALA_WARNING_MODES | HMALA_WARNING_EXPLORE,
                               HMALA_WARNING_STUCK | HMALA_WARNING_TAILS,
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

/* ==== 24. The one call ======================================================================== */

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
    return hmala__as_size(hmala__aligned_parts * HMALA__ALIGN + parts.summaries + parts.draws +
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
    case hmala__rules_kept:
        return hmala__words("No fault was found. Memory was not checked.", 0, 0);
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
    case hmala__rule_lean_curvature:
        return hmala__words("options.curvature is local, which needs a chain that is not lean, and "
                            "a build without HMALA_NO_LOCAL.",
                            0, 0);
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
        if (!plan->own_starts && options.stream > 0) hmala__chain_disperse(chains[k]);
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

/* Audits the gradient at a few draws that lie far apart, since a slip may vanish at any one. */
static void hmala__audit_run(hmala_report *report) {
    const size_t audits = 3, rows = (size_t)report->plan.chains * report->draws_per_chain;
    hmala_rng rng;
    hmala_rng_seed(&rng, report->plan.options.seed);
    for (size_t k = 0; k < audits && rows > 0 && report->mismatch.row < 0; k++)
        hmala__audit_draw(report->chains[0], &report->mismatch,
                          report->draws + (rows - 1) / (audits - 1) * k * (size_t)report->dim,
                          report->summaries, &rng);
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
    if (run->cancelled) {
        report->warnings |= HMALA_WARNING_CANCELLED;
    } else {
        report->worst.sign = hmala__find_negation(report, run->model);
        hmala__audit_run(report);
    }
    for (int k = 0; k < report->plan.chains && report->warnings; k++)
        if (hmala__warmup_was_cut(report->chains[k])) report->warnings |= HMALA_WARNING_WARMUP;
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
#undef HMALA__HALF_LOG_TAU
#undef HMALA__ALIGN
#undef HMALA__CORE_SHARE
#undef HMALA__FREEDOM_BY_MISFIT
#undef HMALA__LENGTH
#undef HMALA__MOST_DEFECT
#undef HMALA__EASY_DEFECT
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
