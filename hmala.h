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

Write the density of the parameters as you think of them, and declare any bounds. A chain never
calls the model outside them. Add a Jacobian only for a change of variables of your own. Equal
bounds fix a parameter, and model.periodic makes one an angle. For any other constraint, return
-INFINITY.

A gradient is optional. It matters little up to about 12 parameters, and a great deal beyond. To
give one, set model.derivatives. examples/companion.h works gradients out for you, has the common
log densities, and makes a model from residuals. The callback must give the same result whenever it
is given the same x, so call hmala_chain_refresh if your data change. It may round to float, or
carry a solver's error: warm-up measures that noise and allows for it.

Expect calls far from the mass. Exploring goes farther still, and an improper posterior may
overflow. If a model is slow or unsafe out there, bound it.

    two bounds  anywhere between them
    one bound   some hundreds of times nearer to it, or farther from it, than the start or the
                draws. No one move goes a millionfold, unless the posterior is that wide.
    no bound    a few times max(|x|, 1) away, or up to 1,000 sds

If a call refuses a model, a start or a plan, hmala_explain names the field or parameter at fault.

THE BEST FIT

hmala_optimize climbs to the top of the same model, and gives the covariance from its curvature
there. That takes some hundreds of calls, where a posterior takes thousands or more. Its errors
suppose a Gaussian, so check them once against hmala_sample. examples/fit.c does both. An error of 0
marks a parameter that is fixed, or ended on a bound. A centred hierarchy has no top: sample it.

WHEN A RUN WARNS

hmala_print_report puts each warning in words, names the worst parameter or chain, and says where
any missed mass was seen. Several often come together. Deal first with the one that is highest here.
The sampler's own terms, such as climb and probe, are defined under THE DEFAULT SAMPLER.

    WARMUP      Warm-up had too few calls. Start from hmala_default_plan(). Under max_calls, or on a
                very curved posterior, raise options.warmup.
    GRADIENT    The gradient is wrong, or is NaN where the density is not. The draws are still
                exact, but slow. hmala_check_derivatives finds the entry.
    SIGN        You may be returning a cost, or chi-square. Return the log density. Where there are
                not two bounds, that slip shows as IMPROPER or NOT_FINITE.
    IMPROPER    A chain drifted without limit, or the search saw a far region that is level without
                end (a plateau), or where rounding swamps the model. The draws may be of the peak or
                of that region. Give every parameter a prior or bounds.
    NOT_FINITE  The model often gave NaN. Look for overflow, and declare the bounds. Where the
                density is truly zero, return -INFINITY.
    ROUNDING    Subtract a constant from the log density, or from a parameter that is large beside
                its sd. Or use double.
    CURVATURE   A funnel is not explored to its end. Non-centre the hierarchy: write theta = mu +
                tau z. If it is already, give its scales lighter tails, or centre the effects that
                the data fix well. Or max_calls is too tight for so curved a target: raise it.
    MODES       There is mass that the draws do not reach. Set options.explore. If it is at the two
                ends of an angle, set model.periodic. A heavy tail can cause this too.
    EXPLORE     The search may have missed a mode. Narrow the bounds, or raise options.warmup.
    STUCK       A chain hardly moved. Try another start, and check the derivatives.
    TAILS       A few far draws decide an sd. Quote quantiles, or take more draws. If a faint second
                mode or a plateau is the cause, set options.explore.
    RHAT, ESS   Take more draws, or raise plan.thin. If that does not help, see MODES and CURVATURE.

No warning can prove that a run is right: a mode that no climb or probe comes near stays unseen. One
chain shows less than four: on a very thin, curved ridge it can keep to one stretch in silence.
R-hat, ESS, TAILS, a run's SIGN and a wrong gradient are judged only by hmala_sample and
hmala_run_finish.

SEVERAL MODES, AND EVIDENCE

By default a chain climbs from a few starts, and moves between the modes that it finds, with their
true weights. Above 12 parameters it has room for only 4, and does not warn of a far plateau. It
often misses a faint mode several sds away, and among dozens of parameters it seldom notices an
angle that is not declared periodic.

If there may be other modes, set options.explore without waiting for a warning. The search then
takes in the whole of any finite bounds, and elsewhere goes up to 60 times as far from the start as
usual. That search costs 10,000 to 36,000 model calls a chain, and on a hard shape a whole chain can
cost ten times more. It serves up to 64 modes and 64 parameters, unless options.lean is set. It
finds a mode by climbing into it, so it can miss a narrow one beside a broad one, with no warning,
in as few as 4 parameters. hmala_chain_mode lists what was found.

hmala_evidence integrates the density, so that two models can be compared. For that the prior must
be proper, and both it and the likelihood must be normalised, with every constant kept.

HIERARCHIES

When several parameters share an unknown scale, as in theta[j] ~ normal(mu, tau), the posterior is a
funnel, which defeats most samplers. In a model of over 4 parameters, warm-up looks for up to 8 such
families, and changes coordinates to undo each funnel. It keeps the change only if it helps. The
prior must be normal, or lognormal for positive parameters. Its mean must be a constant or one other
parameter, best left unbounded. For any other, such as a Student t prior, a regression on the
groups, groups within groups, or a random walk of unknown sd, expect a warning, and non-centre the
model yourself. Do so too if you set options.explore, ask for local curvature, or set a tight
max_calls, since those can rule the families out. Finding one takes about 50 calls in one step, or
100 dim without a gradient.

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
Warm-up then has only options.warmup times that many. A curved model of five parameters needs 10,000
to 20,000 in all, and exploring more, so lengthen it if WARMUP is raised. hmala_moments keeps means,
covariances and their errors in constant memory. examples/firmware.c puts these together. A tight
cap can slow a chain greatly on a curved ridge, and its running error is then too small. That often
raises CURVATURE, but compare with an uncapped run while you develop.

With no cap, a step on an easy target calls the model once or twice, and on most curve fits under
ten times. On a hard one it makes hundreds, or thousands. Let G be 1 for a model with a gradient,
and else dim + 1. Unless you ask for local curvature, no step after warm-up can make more than

    27 + moves (G (47 + 69 legs) + legs / 3)

calls, with moves and legs as in hmala_tuning. A step of warm-up stops at 1,608 G calls, and then
finishes the move or measurement that it is in. For that, G counts as at least 4 if the chain
explores, is lean, or has over 64 parameters.

SWITCHES

Define these before including the header. HMALA_FLOAT and HMALA_PAPER_ONLY must be alike in every
file. The linker can drop any function that you do not call, such as hmala_evidence. The last three
switches drop what hmala_step itself could reach, and those options are then refused.

    HMALA_FLOAT       hmala_real is float, in the callback too. No step uses double. Keep the log
                      density below about 1e5 in size, and each mean below about 1e5 sds.
    HMALA_STATIC      every function is static, so each file may have its own implementation
    HMALA_PAPER_ONLY  leaves the matrices, the generator, the Gaussians, chains and the paper's
                      three steps, and nothing that adapts. examples/paper.c uses it.
    HMALA_NO_STDIO    leaves out the text output
    HMALA_NO_SIMD     plain C in place of the vector code that GCC and Clang get
    HMALA_NO_EXPLORE  leaves out options.explore and the mixture. A chain then keeps to one mode,
                      and warns if a climb or probe finds another. It looks less hard for missed
                      mass, and takes many times the calls on a curved posterior.
    HMALA_NO_LEAN     leaves out what serves many parameters: lean chains, low-rank fits, families
    HMALA_NO_LOCAL    leaves local curvature out of hmala_step. hmala_step_hmala remains.

Never compile the implementation or a model with -ffast-math or -ffinite-math-only. A compiler may
then drop a test for NaN, or a return of -INFINITY, and the answer is silently wrong. The
implementation and companion.h stop such a build. They cannot see Clang's -fno-honor-nans or
-fno-honor-infinities alone, which set no macro, so avoid those too.

libm must have C99's exp, expm1, log, log1p, sqrt, fabs, floor, ldexp, ilogb and nextafter, in float
too for HMALA_FLOAT. Summaries also need erfc, log10, pow, sin, cos, atan2, fmin and fmax. avr-libc
lacks several, so there you must declare and supply them.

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

hmala_step and hmala_sample build the paper's proposal at a few points in warm-up, and then reuse
it, since a Hessian at every draw seldom repays its cost. These are the terms.

    axis       a parameter that is not fixed
    climb      goes uphill by the proposal's mean m, with delta as its trust region
    search     some climbs from different starts. Home is the mode with the most mass.
    fit        one Gaussian for the posterior. The first is the proposal at home, as delta grows.
    map        takes z, in which the fit is standard, to u, in which it is fitted, and on to the
               model's x. It undoes any funnels, and maps bounds away where that is straighter.
    misfit     the mean square of z + gradient, which is 0 if the posterior is exactly the fit
    window     a batch of draws in warm-up, from which the fit and the step size are set again
    mixture    some dozens of Student t laws, for a posterior that no one fit describes. The search
               puts one on each mode. The rest are born as the paper's proposal from a point that
               the others cover badly.
    jump       an independent draw from the mixture, or a step within one of its components
    move       the paper's proposal in z, with v and H from the curvature in the table below
    guard      an occasional move with very heavy tails
    probe      an occasional wide redraw of one axis, which also notices missed mass

    curvature  v      H      what the move then is
    fitted     fit    fit    an autoregressive or independent proposal, given a Student t's tails
    frozen     model  fit    a leapfrog step, and several join into a path, as in Hamiltonian MC
    local      model  model  the paper's step, which is taken only if options.curvature asks

Warm-up searches, and then runs windows. If the fit serves, a small model scouts briefly for mass
that it misses, and if there is none a draw takes about one call. Otherwise a model of up to 12 axes
grows a mixture, and draws by jumps. Paths serve larger models, and whatever the mixture cannot
cover. A step repeats its jump or move until the draw is fairly independent of the last. Each is
accepted or rejected by Metropolis-Hastings, and after warm-up nothing adapts. Warm-up does more
work on a harder target, and none once an easy one has settled, so its length seldom needs changing.

CONTENTS

The declarations come next, and say what each function needs, gives and refuses. The
implementation's sections follow, in three layers. Search for "====". To audit the paper's steps,
read 2 to 10, and for a lean chain 11 and hmala__lean_step in 26. To audit the default draws, add 12
to 16, 18, 19, and hmala_step in 26. The rest of the sampler only chooses among exact kernels. To
follow warm-up, begin at 25.

    the paper                 the adaptive sampler                                the tools
    1 configuration           11 eigenvalues, Lanczos  20 the search              27 the best fit
    2 random numbers          12 settings              21 choosing bounds         28 derivatives
    3 dense kernels           13 the fit               22 growing the mixture     29 diagnostics
    4 matrix functions        14 families              23 finding families        30 evidence
    5 Gaussian proposals      15 the map               24 windows                 31 checkpoints
    6 checking arguments      16 the mixture           25 warm-up                 32 text
    7 the target              17 the climb             26 the adaptive chain      33 runs
    8 differences             18 the sampler's state
    9 Metropolis-Hastings     19 moves
   10 chains
*/
#ifndef HMALA_H
#define HMALA_H

#define HMALA_VERSION_MAJOR 1
#define HMALA_VERSION_MINOR 2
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
#define hmala_optimize hmala_optimize_float
#define hmala_optimize_size hmala_optimize_size_float
#define hmala_phi1 hmala_phi1_float
#define hmala_phi1_krylov hmala_phi1_krylov_float
#define hmala_position hmala_position_float
#define hmala_print_report hmala_print_report_float
#define hmala_proposal hmala_proposal_float
#define hmala_quantiles hmala_quantiles_float
#define hmala_rng_normal hmala_rng_normal_float
#define hmala_rng_uniform hmala_rng_uniform_float
#define hmala_run_checkpoint_size hmala_run_checkpoint_size_float
#define hmala_run_finish hmala_run_finish_float
#define hmala_run_init hmala_run_init_float
#define hmala_run_load hmala_run_load_float
#define hmala_run_save hmala_run_save_float
#define hmala_run_step hmala_run_step_float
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
    HMALA_WARNING_IMPROPER = 16,   /* the density seems to have infinite mass */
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
    void *const *chain_users; /* NULL, or what each chain gives the model in place of model.user */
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
    size_t draws_per_chain; /* plan.draws, unless the run was stopped or finished early */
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
    void *column_work, *run; /* private */
} hmala_report;

/* Warms up and runs the chains, a draw each in turn, and diagnoses them. A NULL plan is the
 * default. Stream 0 begins at start, and the others at points dispersed about it. A chain's draws
 * depend only on its seed and stream, so runs of one chain each, on any threads, give the same
 * draws as one run. A doubtful or cancelled run is HMALA_OK with warnings. The size is 0 for an
 * invalid plan. hmala_explain puts any refusal into words.
 * Beside the chains' own warnings, it raises these:
 *
 * - RHAT, if an R-hat is above 1.01. Beyond 10 parameters the limit rises to allow for chance.
 * - MODES, if those chains have each mixed well, and none has a doubt of its own.
 * - ESS, if a bulk or tail ESS is below target_ess, or below 100 for each of up to four chains.
 *   Beyond 10 parameters the second limit falls to allow for chance: with four chains, it is 245
 *   at 200 parameters and 176 at 10,000.
 * - TAILS, if an sd is in doubt. Where the mixture makes half the draws or more, its proposals
 *   weighted by p / q give a second estimate. If that is precise, or the parameter has two bounds,
 *   the sd must not be 6% below it or 8% above. Nor may that gap and the draws' own error, added in
 *   squares, pass 12%. More is allowed under an ESS of 2,500. Otherwise, and for angles, far
 *   excursions must not give the sd a relative error above 10%, or 5% where the tail holds most of
 *   the variance. A bounded parameter is then excused if the log of its distance from the nearer
 *   bound is well behaved. Up to 12 parameters, that log's own tail must be short too. Nothing
 *   excuses a heavy tail whose squares have an ESS below the second limit above.
 * - SIGN, if draws pile against a bound of a box, and across the box the log density is a valley.
 *   Looking takes up to 128 model calls, which no chain counts.
 * - GRADIENT, if the declared gradient is plainly wrong at one of three draws. That takes about 15
 *   calls, or a few hundred on a rough or noisy density, which the first chain counts.
 *
 * With plan.chain_users, the calls for those last two are given the first chain's. */
HMALA__API size_t hmala_sample_size(const hmala_model *model, const hmala_plan *plan);
HMALA__API hmala_status hmala_sample(hmala_report *report, const hmala_model *model,
                                     const hmala_real *start, const hmala_plan *plan, void *memory,
                                     size_t memory_size);

/* Gives the status that hmala_sample would refuse these arguments with, memory aside, or HMALA_OK.
 * text gets a sentence that names the field or parameter at fault, with its value. It is cut to fit
 * size, and may be NULL. A NULL plan is the default. To explain a refusal by hmala_chain_init, put
 * its options in a default plan of one chain. The model is called once at each start, and
 * with each of plan.chain_users. Beyond 512
 * parameters, that is skipped unless each fixed one starts at its value and no periodic one starts
 * on a bound. */
HMALA__API hmala_status hmala_explain(char *text, size_t size, const hmala_model *model,
                                      const hmala_real *start, const hmala_plan *plan);

/* ==== A run, a step at a time ================================================================ */

/* hmala_sample is the first three of these in turn. The draws are the same however the steps are
 * ordered or threaded, and whenever the run is finished, saved or loaded. examples/threads.c uses
 * them all. */

/* Makes the chains. The arguments, the memory and the refusals are hmala_sample's. The model, the
 * start and the plan need not last, though what the plan names must. */
HMALA__API hmala_status hmala_run_init(hmala_report *report, const hmala_model *model,
                                       const hmala_real *start, const hmala_plan *plan,
                                       void *memory, size_t memory_size);

/* One step of warm-up, or one kept draw, of one chain, from 0. Returns whether that chain has more
 * to do, and 0 if there is no such chain. Separate threads may step separate chains, and then call
 * the model, plan.derive and plan.on_draw at the same time. plan.chain_users can give each its own
 * scratch. No step may overlap one of the calls below.
 *
 * If on_draw cancels, that chain alone stops, until the next finish has warned of it. Steps do not
 * stop for plan.target_ess: finish now and then, and stop when that gives no warning. */
HMALA__API int hmala_run_step(hmala_report *report, int chain);

/* Summarises and diagnoses as many draws as every chain has, which may be none. A chain that has
 * more keeps them for later. The run may then go on, and the report stands until the next finish.
 * Each finish makes the few model calls that look for a wrong sign or gradient. */
HMALA__API hmala_status hmala_run_finish(hmala_report *report);

/* A saved run holds the chains and the draws so far, so its size grows as the run goes on. Load it
 * into a run that was initialised for the same model, from any start, with as many draws or more.
 * It then gives the draws of a run that was never stopped, bit for bit in the same build. Finish it
 * before you trust its warnings.
 *
 * The saved seed, stream and warmup replace the plan's. Its other options, chains, thin and
 * derived_count must be as they were, or the status is HMALA_ERROR_CHECKPOINT_MODEL. As for a
 * chain, a change in the data cannot be seen. A refusal leaves the run as it was, size may be more
 * than is needed, and every later release opens these. */
HMALA__API size_t hmala_run_checkpoint_size(const hmala_report *report);
HMALA__API hmala_status hmala_run_save(const hmala_report *report, void *bytes, size_t size);
HMALA__API hmala_status hmala_run_load(hmala_report *report, const void *bytes, size_t size);

/* ==== The best fit =========================================================================== */

/* The warnings of a climb are these. The point is still the best that was found. After any but the
 * last, the covariance of the parameters that are not on a bound is NaN.
 *
 * - SIGN: it ended on a bound, and there is a valley between that and the other. You may be
 *   returning a cost, or have an angle that is not declared periodic.
 * - IMPROPER: the density rises without limit, or is flat in some direction.
 * - CURVATURE: it ended on a saddle, or where the density curves upward.
 * - STUCK: it gave up short of a top, as at a jump or a kink, or where the gradient is
 *   wrong, or too near a bound for differences.
 * - EXPLORE: as for a chain. */
typedef struct hmala_optimum { /* its arrays live in the memory given to hmala_optimize */
    hmala_real *x;             /* where the callback is highest. It may be on a bound. */
    hmala_real *covariance; /* dim by dim: minus the inverse Hessian, in the model's coordinates */
    hmala_real log_density;
    uint64_t model_calls;
    unsigned warnings; /* hmala_warning bits: trust the result only if this is 0 */
} hmala_optimum;

/* Climbs from start to the nearest top of the callback. No Jacobian enters. It uses whatever
 * derivatives the model has, and an approximate Hessian, such as Gauss and Newton's, will do: the
 * covariance is then that one's. A parameter that ends on a bound is held there like a fixed one,
 * and both have zeros in the covariance. The model is called just inside that bound. A doubtful
 * climb may call it 1000 times a parameter's size away.
 *
 * NULL options are the defaults. options.explore looks for the highest of several tops, and only
 * then does the seed matter. max_calls does not apply. The refusals are hmala_chain_init's, and a
 * model that is lean, or has over HMALA_MAX_DIM parameters, gets a size of 0 and HMALA_ERROR_LEAN.
 */
HMALA__API size_t hmala_optimize_size(const hmala_model *model, const hmala_options *options);
HMALA__API hmala_status hmala_optimize(hmala_optimum *optimum, const hmala_model *model,
                                       const hmala_real *start, const hmala_options *options,
                                       void *memory, size_t memory_size);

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
 * The run's warnings are comments. The times, treedepth__ and n_leapfrog__ are not measured and are
 * zero, and energy__ is NaN, so ignore what a reader says of E-BFMI. A warm-up of 0 is written as a
 * num_warmup of 1, since cmdstanpy refuses 0. Separate threads may write separate chains. */
HMALA__API hmala_status hmala_write_csv(FILE *file, const hmala_report *report, int chain);
#endif

/* ==== Chains ================================================================================= */

/* Bytes for a chain. The macro is a constant expression for static buffers, and covers any options
 * but lean and explore. The function allows for those too, and gives 0 if the size is too large.
 *
 * Up to 12 parameters, most of that is room for the mixture's 64 components, each of 16 bytes and
 * dim (dim + 5) / 2 + 7 reals. A chain will make do with room for fewer, down to one. With under
 * four it samples a curved posterior by paths, at many times the calls. HMALA_NO_EXPLORE leaves
 * room for one. */
#define HMALA_CHAIN_SIZE(dim)                                                                      \
    ((dim) > HMALA_MAX_DIM ? HMALA__LEAN_SIZE(dim)                                                 \
                           : HMALA__DENSE_SIZE(dim) + HMALA__MIXTURE_SIZE(dim))
HMALA__API size_t hmala_chain_size(const hmala_model *model, const hmala_options *options);

/* Parts of that size, which sections 10 and 26 lay out. They are private. */
#define HMALA__SMALL_DIM 64 /* a larger model begins with a low-rank fit */
#define HMALA__FIXED_SIZE (312 + 30 * sizeof(void *) + sizeof(hmala_real) * (62 + HMALA__WIDEST))
#define HMALA__DENSE_SIZE(n)                                                                       \
    (HMALA__FIXED_SIZE + HMALA__FAMILIES_SIZE(n) + 6 * HMALA__MATRIX_SIZE(n) +                     \
     (size_t)(n) * (8 + sizeof(hmala_real) * (8 * (size_t)(n) + 19)) +                             \
     ((n) > HMALA__SMALL_DIM) * HMALA__LARGE_SIZE(n))
#define HMALA__FEW_DIM 12 /* a larger model's mixture has only a component for each mode */

#define HMALA__MOST_COMPONENTS 64 /* in a chain that explores */
#define HMALA__COMPONENTS(n) ((n) <= HMALA__FEW_DIM ? 64 : (n) <= HMALA__SMALL_DIM ? 4 : 1)
#define HMALA__COMPONENT_SIZE(n)                                                                   \
    (16 + sizeof(hmala_real) * ((size_t)(n) * ((size_t)(n) + 5) / 2 + 7))
#if defined(HMALA_NO_EXPLORE) || defined(HMALA_PAPER_ONLY)
#define HMALA__MIXTURE_SIZE(n) 0
#else
#define HMALA__MIXTURE_SIZE(n) ((size_t)(HMALA__COMPONENTS(n) - 1) * HMALA__COMPONENT_SIZE(n))
#endif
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

/* The doubts that one chain raises. It gives 0 during warm-up, also that after a refresh, so read
 * it once those steps are over. R-hat and ESS need hmala_summarize. */
HMALA__API unsigned hmala_chain_warnings(const hmala_chain *chain);

/* Takes in changed data: call it whenever the callback would no longer give the same values. The
 * chain keeps its position and fit, and the next warmup calls of hmala_step tune it again. After a
 * small change that takes one short window of draws, and the rest of those calls do nothing. If the
 * posterior has jumped, they search afresh, so allow 50 or more, and more under a tight max_calls.
 * A doubt about other modes stays, as does one about a plateau until such a search.
 *
 * It calls the model once. If the position is now impossible it tries others, with up to 200 calls
 * or max_calls. If none will do it gives HMALA_ERROR_START_ZERO_DENSITY or _BAD_DENSITY, and the
 * chain stays where it was and warns: put the data back and refresh, or make a new chain. */
HMALA__API hmala_status hmala_chain_refresh(hmala_chain *chain, int warmup);

/* The modes that a chain moves between, which are those that its search found. hmala_chain_mode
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
 * leaves out any fixed parameters, and so does dim. A tuning holds one Gaussian, for
 * the heaviest mode. It holds no mixture and no families, so where a chain had those, one that is
 * given its tuning makes more moves, mixes worse, and keeps to that mode. A checkpoint has all. */
typedef struct hmala_tuning {
    int dim;
    hmala_curvature curvature;
    int moves;                /* in one step, from 1 to 64 */
    hmala_real delta;         /* in whitened coordinates, where 16 or more stands for infinity */
    hmala_real legs;          /* mean leapfrog steps in a frozen move, from 1 to 512 */
    hmala_real freedom;       /* of the Student t in a fitted move, from 2 to 10000 */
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
 * replace its own, but for a max_calls that it has set. Its options.lean must match the saved
 * chain's, and if that one explored so must it. It needs room for as many components as that one
 * used. Only its dimension, bounds and precision can be checked, so if the data have changed,
 * refresh it. A refusal leaves the chain as it was. size may be more than is needed, and a chain's
 * checkpoints are all of one size.
 *
 * Every later release opens them. One from an earlier release keeps its position, generator,
 * counts, fit and modes, and any warm-up that it had left goes on by today's method. */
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
 * HMALA_ERROR_NOT_FINITE. Failure leaves out unchanged. The rest of the work grows as the cube of
 * the steps. */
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
#if defined(HMALA_NO_LEAN) || defined(HMALA_PAPER_ONLY)
enum { hmala__with_lean = 0 };
#else
enum { hmala__with_lean = 1 };
#endif
#if defined(HMALA_NO_LOCAL) || defined(HMALA_PAPER_ONLY)
enum { hmala__with_local = 0 };
#else
enum { hmala__with_local = 1 };
#endif
#if defined(HMALA_NO_EXPLORE) || defined(HMALA_PAPER_ONLY)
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
static inline hmala_real hmala__square(hmala_real x) { return x * x; }
static int hmala__finite(hmala_real x) { return hmala__abs(x) <= HMALA__HUGE; }
static int hmala__positive(hmala_real x) { return x > 0 && x <= HMALA__HUGE; }

#define HMALA__LENGTH(array) (sizeof(array) / sizeof *(array))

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
        return "the checkpoint has another dimension, bounds, layout or plan, or needs what "
               "HMALA_NO_LEAN or HMALA_NO_EXPLORE leaves out";
    case HMALA_ERROR_NAME: return "a parameter name is repeated, or unfit for Stan CSV";
    case HMALA_ERROR_WRITE: return "the file could not be written";
    case HMALA_ERROR_LEAN:
        return "this needs a dense matrix, and the model is lean or too large for one";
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

/* ==== 3. Dense kernels ======================================================================== */

/* The kernels are written once, on types that are vectors where the compiler and processor have
 * them, and plain numbers otherwise. The wide one is for padded matrices. */
#if defined(HMALA_NO_SIMD) || !defined(__GNUC__) || FLT_EVAL_METHOD == 2 ||                        \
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

/* x = factor^-1 x. */
static void hmala__lower_solve(hmala_real *x, const hmala_real *factor, size_t n) {
    for (size_t i = 0; i < n; i++)
        x[i] = (x[i] - hmala__dot(factor + i * n, x, i)) / factor[i * n + i];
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

/* ==== 5. Gaussian proposals =================================================================== */

/* The tangent of Jacobi's rotation, which takes [[a, b], [b, c]] to diag(a - t b, c + t b). */
static hmala_real hmala__jacobi_tangent(hmala_real a, hmala_real b, hmala_real c) {
    if (b == 0) return 0;
    const hmala_real ratio = (c - a) / (2 * b), size = hmala__abs(ratio);
    const hmala_real root = size < HMALA__R(1e18) ? hmala__sqrt(1 + size * size) : size;
    return 1 / (ratio < 0 ? -size - root : size + root);
}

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

#if defined(HMALA_NO_LEAN) || defined(HMALA_PAPER_ONLY)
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

/* ---- The options, for a model of valid dimension ---- */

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

/* ==== 7. The target =========================================================================== */

/* A chain moves in coordinates z, one for each parameter that is not fixed. These are its axes. The
 * paper's steps work in the model's frame, where z is x itself. The adaptive sampler has two more
 * frames, in which a map takes z to x: see "The map". The log target is the log density plus the
 * map's log Jacobian. In any frame a periodic axis may run past its bounds, and is wrapped back on
 * the way to x. */
typedef enum hmala__frame {
    hmala__model_frame,
    hmala__whitened_frame,
    hmala__unconstrained_frame
} hmala__frame;

typedef enum hmala__kind {
    hmala__open_axis, /* no bounds, or bounds so remote that they only stand for "none" */
    hmala__bounded_axis,
    hmala__periodic_axis
} hmala__kind;

typedef struct hmala__axis {
    uint32_t parameter;     /* its index in x */
    unsigned char kind;     /* a hmala__kind */
    unsigned char unmapped; /* the bounds that the map leaves alone, as hmala__side bits */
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
    hmala__axis *axes;
    struct hmala__map *map; /* for the frames other than the model's */
    uint64_t *calls;
    hmala_real *scratch;            /* hmala__target_vectors vectors, which no caller may rely on */
    const hmala_real *directions;   /* NULL, or rows that differences follow in place of the axes */
    int first_bounded, end_bounded; /* the span of the axes that have any finite bound */
    hmala__frame frame;
    hmala_real failed_height; /* the highest log target at which a derivative was not finite */
    hmala_real noise;         /* in the log target, as a climb last measured it, or 0 */
} hmala__target;

/* The target's scratch: two vectors for the map's slopes at the point last placed, a spare one, and
 * for finite differences their steps and a neighbouring point. */
enum {
    hmala__slope_vector,
    hmala__bend_vector,
    hmala__spare_vector,
    hmala__steps_vector,
    hmala__neighbor_vector,
    hmala__target_vectors = hmala__neighbor_vector + 3
};

/* Memory that is handed out in order. */
typedef struct hmala__arena {
    unsigned char *next, *end;
} hmala__arena;

/* These four are all that this layer asks of the next. Without it, none is reached. */
#ifdef HMALA_PAPER_ONLY
#define hmala__map_forward(target, x) 0
#define hmala__map_pull_back(target, gradient, hessian) (void)0
#define hmala__add_sampler(chain, arena, options) (void)0
#define hmala__lean_step(chain, delta) HMALA_ERROR_LEAN
#else
static hmala_real hmala__map_forward(const hmala__target *target, hmala_real *x);
static void hmala__map_pull_back(const hmala__target *target, hmala_real *gradient,
                                 hmala_real *hessian);
static void hmala__add_sampler(hmala_chain *chain, hmala__arena *arena,
                               const hmala_options *options);
static hmala_status hmala__lean_step(hmala_chain *chain, hmala_real delta);
#endif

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

static hmala_real hmala__axis_lower(const hmala__target *target, size_t i) {
    return target->model.lower[target->axes[i].parameter];
}

static hmala_real hmala__axis_upper(const hmala__target *target, size_t i) {
    return target->model.upper[target->axes[i].parameter];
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
    hmala_real log_jacobian = 0;
    int inside = 1;
    hmala__copy(x, z, target->dim);
    if (target->frame != hmala__model_frame) log_jacobian = hmala__map_forward(target, x);
    for (size_t i = (size_t)target->first_bounded; i < (size_t)target->end_bounded; i++) {
        const hmala_real lower = hmala__axis_lower(target, i), upper = hmala__axis_upper(target, i);
        if (target->axes[i].kind == hmala__periodic_axis) x[i] = hmala__wrap(x[i], lower, upper);
        inside &= x[i] > lower && x[i] < upper;
    }
    inside &= hmala__all_finite(x, target->dim);
    hmala__spread_out(x, target, target->model.lower);
    return inside ? log_jacobian : (hmala_real)NAN;
}

/* The one place where a chain calls the model's log density, at a point just placed. It is asked
 * for derivatives up to the given order, as far as it has them. */
static hmala__flaw hmala__call_placed(hmala__target *target, hmala__point *point,
                                      hmala_derivatives order, hmala_real log_jacobian) {
    const size_t n = target->dim, all = (size_t)target->model.dim;
    if (order > target->model.derivatives) order = target->model.derivatives;
    hmala_real *gradient = order >= HMALA_DERIVATIVES_GRADIENT ? point->gradient : NULL;
    hmala_real *hessian = order >= HMALA_DERIVATIVES_HESSIAN ? point->hessian : NULL;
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
    if (target->frame != hmala__model_frame) hmala__map_pull_back(target, gradient, hessian);
    if (!hmala__all_finite(gradient, n) || (hessian && !hmala__all_finite(hessian, n * n))) {
        target->failed_height = hmala__at_least(point->log_target, target->failed_height);
        return hmala__bad_derivatives;
    }
    point->known = order;
    return hmala__no_flaw;
}

static hmala__flaw hmala__call(hmala__target *target, hmala__point *point,
                               hmala_derivatives order) {
    return hmala__call_placed(target, point, order, hmala__place(target, point->x, point->z));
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
        axis->unmapped = 0;
        axis->kind = hmala__is_periodic(model, j) ? hmala__periodic_axis
                     : bounded                    ? hmala__bounded_axis
                                                  : hmala__open_axis;
        if (axis->kind == hmala__periodic_axis) target->model.periodic = &some;
        if (!hmala__finite(lower[j]) && !hmala__finite(upper[j])) continue;
        if (target->end_bounded == 0) target->first_bounded = (int)target->dim - 1;
        target->end_bounded = (int)target->dim;
    }
    target->frame = hmala__model_frame;
    target->failed_height = -HMALA__HUGE;
}

/* ==== 8. Differences ========================================================================== */

/* Every step below is a fixed function of the point, so the derivatives are too, and their error
 * costs efficiency but never correctness. */

typedef struct hmala__differences {
    hmala_real step, first, second; /* h, (f(+h) - f(-h)) / 2, and f(+h) - 2 f + f(-h) */
    hmala_real least_step;          /* below which z would hardly change */
    int sides; /* how many of the two neighbours were usable: the others count as level with f */
} hmala__differences;

/* The rounding error to expect in the log target. */
static hmala_real hmala__noise(const hmala__point *point) {
    return HMALA__EPSILON * (1 + hmala__abs(point->log_target));
}

/* A point in the target's scratch, whose z starts as another's. */
static hmala__point hmala__neighbor(const hmala__target *target, const hmala__point *point) {
    const hmala__point neighbor =
        hmala__light_point(target, hmala__target_vector(target, hmala__neighbor_vector));
    hmala__copy(neighbor.z, point->z, target->dim);
    return neighbor;
}

/* Moves z by a step along axis i, or along the direction that takes its place. */
static void hmala__displace(const hmala__target *target, hmala_real *z, size_t i, hmala_real step) {
    if (target->directions)
        hmala__combine(z, 1, z, step, target->directions + i * target->dim, target->dim);
    else
        z[i] += step;
}

/* The size of the coordinate that such a step is rounded against. */
static hmala_real hmala__rounding_size(const hmala__target *target, const hmala__point *point,
                                       size_t i) {
    return target->directions ? 0 : hmala__abs(point->z[i]);
}

/* Central differences along axis i, with the step rounded to one that z can take. row, if not NULL,
 * gets the first difference of the model's gradient. Returns whether both sides were usable. */
static int hmala__straddle(hmala__target *target, hmala__differences *out, hmala_real *row,
                           const hmala__point *point, size_t i, hmala_real step) {
    const hmala_real size = hmala__rounding_size(target, point, i);
    const hmala_real reached = size + hmala__at_least(step, size * HMALA__EPSILON);
    out->step = reached - size;
    out->least_step = 2 * size * HMALA__EPSILON;
    out->first = out->second = 0;
    out->sides = 0;
    if (row) hmala__zero(row, target->dim);
    for (int side = 0; side < 2; side++) {
        const hmala_real half = side ? HMALA__R(-0.5) : HMALA__R(0.5);
        hmala__point neighbor = hmala__neighbor(target, point);
        hmala__displace(target, neighbor.z, i, 2 * half * out->step);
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
 * straight stretch it is the first difference that ends the search. A step grows slowly at first,
 * so that the model is not called far beyond the scale that is found. */
static hmala__scaling_state hmala__narrow(hmala__bracket *bracket, const hmala__differences *seen,
                                          const hmala__point *point, hmala_real wanted) {
    const hmala_real tolerance = 16, most_change = 1000, first_growth = 6;
    const int slow_attempts = 4;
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
        change = hmala__clamp(change, 1 / most_change,
                              bracket->attempts > slow_attempts ? most_change : first_growth);
        if (change < 1 && seen->step <= seen->least_step) return hmala__scale_found;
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
        state = hmala__narrow(&bracket, usable ? out : NULL, point, wanted);
    }
    return state != hmala__scale_lost;
}

/* Completes row i of a matrix of second differences as far as the diagonal, and mirrors it. With a
 * gradient the rows hold its first differences. Without, each entry takes two more calls, at the
 * corners on the diagonal of the two axes. */
static void hmala__cross_differences(hmala__target *target, hmala_real *matrix,
                                     const hmala_real *steps, const hmala__point *point, size_t i) {
    const size_t n = target->dim;
    for (size_t j = 0; j < i; j++) {
        hmala_real sum = -matrix[i * n + i] - matrix[j * n + j];
        if (target->model.derivatives > HMALA_DERIVATIVES_NONE)
            sum = matrix[i * n + j] * steps[j] + matrix[j * n + i] * steps[i];
        for (int side = 1; !target->model.derivatives && side >= -1; side -= 2) {
            hmala__point corner = hmala__neighbor(target, point);
            hmala__displace(target, corner.z, i, (hmala_real)side * steps[i]);
            hmala__displace(target, corner.z, j, (hmala_real)side * steps[j]);
            sum += hmala__call(target, &corner, HMALA_DERIVATIVES_NONE)
                       ? HMALA__INFINITY
                       : corner.log_target - point->log_target;
        }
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

/* A kernel that refused points whose derivatives fail could not enter their region, though a kernel
 * that needs none could. So outside the model's frame zeros stand in for derivatives that fail.
 * They too are a fixed function of the point, and every kernel sees the same target. */
static hmala__flaw hmala__stand_in(hmala__point *point, hmala__flaw flaw, hmala_derivatives order,
                                   size_t n) {
    if (flaw && flaw != hmala__bad_derivatives) return flaw;
    if (flaw) hmala__zero(point->gradient, n);
    if (flaw && order == HMALA_DERIVATIVES_HESSIAN) hmala__zero(point->hessian, n * n);
    point->known = order;
    return hmala__no_flaw;
}

/* Evaluates the target at point->z in any frame, with derivatives up to the given order. */
static hmala__flaw hmala__evaluate(hmala__target *target, hmala__point *point,
                                   hmala_derivatives order) {
    hmala__flaw flaw = hmala__call(target, point, order);
    if (!flaw && point->known < order && !hmala__central_derivatives(target, point, order))
        flaw = hmala__bad_derivatives;
    if (target->frame != hmala__model_frame)
        return hmala__stand_in(point, flaw, order, target->dim);
    if (!flaw) point->known = order;
    return flaw;
}

/* ==== 9. Metropolis-Hastings ================================================================== */

/* Signs of trouble in the moves, which hmala_chain_warnings weighs. */
typedef struct hmala__tally {
    uint64_t moves, not_numbers;
    uint32_t stall, longest_stall;
} hmala__tally;

/* A position on a target, and all that a move needs to leave it. */
typedef struct hmala__walker {
    hmala__target target;
    hmala__point current, proposed;
    hmala_rng rng;
    hmala_stats stats;
    hmala__tally tally;
    hmala_real *work; /* aligned scratch, which ends with the target's */
} hmala__walker;

static void hmala__forget_derivatives(hmala__point *point) {
    point->known = HMALA_DERIVATIVES_NONE;
    point->delta = 0;
}

static void hmala__enter_model_frame(hmala__walker *walker) {
    hmala__target *target = &walker->target;
    hmala__point *point = &walker->current;
    target->frame = hmala__model_frame;
    for (size_t i = 0; i < target->dim; i++) point->z[i] = point->x[target->axes[i].parameter];
    point->log_target = point->log_density;
    hmala__forget_derivatives(point);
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
    if (!target->model.periodic || target->frame != hmala__model_frame) return;
    for (size_t i = 0; i < target->dim; i++) point->z[i] = point->x[target->axes[i].parameter];
}

typedef hmala__flaw hmala__evaluator(hmala__target *target, hmala__point *point,
                                     hmala_derivatives order);

/* Makes sure of the derivatives at the position, by the given means. Returns whether they are
 * usable. */
static int hmala__require(hmala__walker *walker, hmala__evaluator *evaluate,
                          hmala_derivatives order) {
    if (walker->current.known >= order) return 1;
    hmala__copy(walker->proposed.z, walker->current.z, walker->target.dim);
    if (evaluate(&walker->target, &walker->proposed, order)) return 0;
    hmala__adopt(walker);
    return 1;
}

/* The chance of accepting a proposal with this log ratio. */
static hmala_real hmala__chance(hmala_real log_ratio) {
    const hmala_real hopeless = -80; /* below which exp would be slow, or underflow in float */
    return log_ratio >= 0 ? 1 : log_ratio > hopeless ? hmala__exp(log_ratio) : 0;
}

/* Metropolis-Hastings, for every kind of move. flaw is what evaluating the proposed point found,
 * and log_hastings is log q(current | proposed) - log q(proposed | current). */
static void hmala__decide(hmala__walker *walker, hmala__flaw flaw, hmala_real log_hastings) {
    hmala__tally *tally = &walker->tally;
    hmala_outcome outcome = (hmala_outcome)flaw;
    hmala_real probability = 0;
    if (!flaw) {
        probability =
            hmala__chance(walker->proposed.log_target - walker->current.log_target + log_hastings);
        if (hmala_rng_uniform(&walker->rng) < probability)
            hmala__adopt(walker);
        else
            outcome = HMALA_REJECTED_BY_RATIO;
    }
    walker->stats.acceptance = probability;
    walker->stats.outcomes[outcome]++;
    tally->moves++;
    tally->not_numbers +=
        outcome == HMALA_REJECTED_BAD_DENSITY || outcome == HMALA_REJECTED_DERIVATIVES;
    tally->stall = outcome == HMALA_ACCEPTED ? 0 : tally->stall + 1;
    if (tally->stall > tally->longest_stall) tally->longest_stall = tally->stall;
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
    if (!hmala__require(walker, hmala__evaluate, order)) return HMALA_ERROR_DERIVATIVES;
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

/* ==== 10. Chains ============================================================================== */

struct hmala_chain {
    hmala__walker walker;
    struct hmala__sampler *sampler; /* the next layer's state */
    uint64_t run_steps;             /* in a run, its steps of warm-up and its kept draws */
    int run_cancelled;              /* by on_draw, since the run was last finished */
};

enum { hmala__usual_warmup = 200, hmala__fewest_to_explore = 33 /* components */ };

hmala_options hmala_default_options(void) {
    hmala_options options;
    memset(&options, 0, sizeof options);
    options.seed = 1;
    options.warmup = hmala__usual_warmup;
    return options;
}

/* ---- Memory ---- */

static int hmala__can_explore(const hmala_model *model, const hmala_options *options) {
    return hmala__with_explore && options->explore && !hmala__is_lean(model, options) &&
           model->dim <= HMALA__SMALL_DIM;
}

/* The least memory that a chain accepts, or 0 if that is too large. Its mixture has as many
 * components as there is then room for. The macros work in size_t, so a bound in 64 bits first
 * makes sure that they cannot wrap. */
static size_t hmala__least_chain_size(const hmala_model *model, const hmala_options *options) {
    if (!model || !hmala__valid_model_dim(model->dim)) return 0;
    const uint64_t n = (uint64_t)model->dim, real = sizeof(hmala_real);
    const uint64_t over_dense = real * 16 * (n + 8) * (n + 8);
    if (hmala__with_lean && hmala__is_lean(model, options))
        return hmala__as_size(real * 200 * (n + 40)) ? HMALA__LEAN_SIZE(n) : 0;
    if (!hmala__as_size(over_dense)) return 0;
    return HMALA__DENSE_SIZE(n) + (hmala__can_explore(model, options)
                                       ? hmala__fewest_to_explore * HMALA__COMPONENT_SIZE(n)
                                       : 0);
}

size_t hmala_chain_size(const hmala_model *model, const hmala_options *options) {
    const hmala_options chosen = options ? *options : hmala_default_options();
    const size_t least = hmala__least_chain_size(model, &chosen);
    if (least == 0 || hmala__is_lean(model, &chosen)) return least;
    if (!hmala__can_explore(model, &chosen)) return HMALA_CHAIN_SIZE(model->dim);
    return HMALA__DENSE_SIZE(model->dim) +
           HMALA__MOST_COMPONENTS * HMALA__COMPONENT_SIZE(model->dim);
}

/* Takes zeroed memory, aligned for any struct here. */
static void *hmala__part(hmala__arena *arena, size_t bytes) {
    unsigned char *part = arena->next + (0 - (uintptr_t)arena->next) % sizeof(uint64_t);
    arena->next = part + bytes;
    return memset(part, 0, bytes);
}

/* Takes reals, and leaves them untouched, so that a large model pays for no page it does not use.
 */
static hmala_real *hmala__reals(hmala__arena *arena, size_t count) {
    hmala_real *reals = (hmala_real *)(void *)arena->next;
    arena->next += count * sizeof *reals;
    return reals;
}

static void hmala__lay_out_point(hmala__point *point, hmala__arena *arena, size_t n, int lean) {
    point->z = hmala__reals(arena, n);
    point->x = hmala__reals(arena, n);
    point->gradient = hmala__reals(arena, n);
    hmala__zero(point->z, 3 * n);
    point->hessian = lean ? NULL : hmala__reals(arena, n * n);
    point->proposal = lean ? NULL : hmala__reals(arena, n * (n + 1));
}

/* Lays out a walker, at the head of a struct of the given size, and copies the model into it. The
 * scratch comes first, and already holds the start. */
static hmala__walker *hmala__lay_out_walker(hmala__arena *arena, size_t size,
                                            const hmala_model *model, int lean,
                                            hmala_real log_density) {
    const size_t n = (size_t)model->dim;
    const size_t count =
        lean ? HMALA__LEAN_WORK(n) : 6 * HMALA__MATRIX_SIZE(n) / sizeof(hmala_real);
    hmala_real *work = hmala__reals(arena, count);
    hmala__walker *walker = (hmala__walker *)hmala__part(arena, size);
    hmala__target *target = &walker->target;
    walker->work = work;
    target->scratch = work + count - hmala__target_vectors * n;
    target->calls = &walker->stats.model_calls;
    target->axes = (hmala__axis *)hmala__part(arena, n * sizeof(hmala__axis));
    hmala__target_init(target, model, hmala__reals(arena, 2 * n));
    hmala__lay_out_point(&walker->current, arena, n, lean);
    hmala__lay_out_point(&walker->proposed, arena, n, lean);
    hmala__copy(walker->current.x, work, n);
    walker->stats.model_calls = 1;
    walker->stats.log_density = walker->current.log_density = log_density;
    hmala__enter_model_frame(walker);
    return walker;
}

/* ---- Beginning ---- */

/* Checks everything, and opens an arena whose first reals are where the chain really begins. The
 * memory may hold a live chain and even the start, so a refusal touches only those reals, which
 * are that chain's scratch. */
static hmala_status hmala__admit(hmala__arena *arena, hmala_real *log_density,
                                 const hmala_model *model, const hmala_real *start,
                                 const hmala_options *options, void *memory, size_t memory_size) {
    hmala_status status = hmala__check_model(model, start);
    if (status == HMALA_OK) status = hmala__check_options(model, options);
    if (status != HMALA_OK) return status;
    status = hmala__check_memory(memory, memory_size, hmala__least_chain_size(model, options));
    if (status != HMALA_OK) return status;
    const size_t n = (size_t)model->dim;
    hmala_real *first = (hmala_real *)hmala__align(memory);
    int differs = 0;
    for (size_t j = 0; j < n; j++) differs |= hmala__first_value(model, start, j) != start[j];
    for (size_t j = 0; differs && j < n; j++) first[j] = hmala__first_value(model, start, j);
    *log_density = model->log_density(differs ? first : start, NULL, NULL, model->user);
    status = hmala__refusal(hmala__test_start_density(*log_density));
    if (status == HMALA_OK && !differs) hmala__copy(first, start, n);
    arena->next = (unsigned char *)first;
    arena->end = (unsigned char *)memory + memory_size;
    return status;
}

hmala_status hmala_chain_init(hmala_chain **chain, const hmala_model *model,
                              const hmala_real *start, const hmala_options *options, void *memory,
                              size_t memory_size) {
    const hmala_options chosen = options ? *options : hmala_default_options();
    hmala__arena arena;
    hmala_real log_density = 0;
    if (!chain) return HMALA_ERROR_NULL;
    const hmala_status status =
        hmala__admit(&arena, &log_density, model, start, &chosen, memory, memory_size);
    if (status != HMALA_OK) return status;

    const int lean = hmala__with_lean && hmala__is_lean(model, &chosen);
    hmala__walker *walker =
        hmala__lay_out_walker(&arena, sizeof(hmala_chain), model, lean, log_density);
    *chain = (hmala_chain *)walker;
    hmala_rng_seed(&walker->rng, chosen.seed);
    for (int i = 0; i < chosen.stream; i++) hmala_rng_jump(&walker->rng);
    hmala__add_sampler(*chain, &arena, &chosen);

    /* The derivatives at the start let a first published step make one call, as later ones do. */
    const int by_hessians = !lean && model->dim <= HMALA__SMALL_DIM;
    hmala__copy(walker->proposed.z, walker->current.z, walker->target.dim);
    if (model->derivatives &&
        !hmala__call(&walker->target, &walker->proposed,
                     by_hessians ? HMALA_DERIVATIVES_HESSIAN : HMALA_DERIVATIVES_GRADIENT))
        hmala__adopt(walker);
    return HMALA_OK;
}

const hmala_real *hmala_position(const hmala_chain *chain) {
    return chain ? chain->walker.current.x : NULL;
}

const hmala_stats *hmala_chain_stats(const hmala_chain *chain) {
    return chain ? &chain->walker.stats : NULL;
}

/* ---- The published steps ---- */

static hmala_status hmala__published_step(hmala_chain *chain, hmala_derivatives order,
                                          hmala_real delta) {
    if (!chain) return HMALA_ERROR_NULL;
    if (!hmala__positive(delta)) return HMALA_ERROR_DELTA;
    hmala__walker *walker = &chain->walker;
    if (walker->target.dim == 0) return HMALA_OK;
    if (walker->target.frame != hmala__model_frame) hmala__enter_model_frame(walker);
    if (hmala__with_lean && order == HMALA_DERIVATIVES_HESSIAN && !walker->current.hessian)
        return hmala__lean_step(chain, delta);
    return hmala__langevin_move(walker, order, delta);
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

#ifndef HMALA_PAPER_ONLY

/* ==== 11. Eigenvalues and Lanczos ============================================================= */

/* The largest absolute value, which passes over any NaN. */
static hmala_real hmala__largest(const hmala_real *values, size_t count) {
    hmala_real largest = 0;
    for (size_t i = 0; i < count; i++) largest = hmala__at_least(hmala__abs(values[i]), largest);
    return largest;
}

/* Rotates a row of the given width with the row after it. */
static void hmala__rotate_rows(hmala_real *upper, size_t width, hmala_real cosine,
                               hmala_real sine) {
    const size_t whole = width - width % hmala__lanes;
    hmala_real *lower = upper + width;
    for (size_t i = 0; i < whole; i += hmala__lanes) {
        const hmala__vector a = hmala__load(upper + i), b = hmala__load(lower + i);
        hmala__store(upper + i, cosine * a - sine * b);
        hmala__store(lower + i, sine * a + cosine * b);
    }
    for (size_t i = whole; i < width; i++) {
        const hmala_real a = upper[i], b = lower[i];
        upper[i] = cosine * a - sine * b;
        lower[i] = sine * a + cosine * b;
    }
}

/* One implicit QL step with Wilkinson's shift, on the block from top to bottom. The shift decides
 * the first rotation. That leaves a bulge outside the band, which the others chase off the top. */
static void hmala__ql_step(hmala_real *diagonal, hmala_real *beside, size_t top, size_t bottom,
                           hmala_real *rows, size_t width) {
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
        hmala__rotate_rows(rows + i * width, width, cosine, sine);
    }
}

/* Replaces the diagonal of a symmetric tridiagonal matrix by its eigenvalues. beside[i] joins rows
 * i and i + 1, and is overwritten. The caller scales the matrix to a norm near 1, so no square can
 * overflow, and what underflows is negligible. The same rotations are applied to n rows of the
 * given width. They take any columns of the identity to those entries of the eigenvectors. Returns
 * whether it converged (Golub and Van Loan, section 8.3). */
static int hmala__eigen_tridiagonal(hmala_real *diagonal, hmala_real *beside, size_t n,
                                    hmala_real *rows, size_t width) {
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
            hmala__ql_step(diagonal, beside, top, bottom, rows, width);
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

/* Replaces the rows of an unpadded symmetric matrix by orthonormal eigenvectors, and fills values
 * to match, in no order. Their error is about epsilon times the largest. scratch is 2 n reals.
 * Returns 0 if an entry or an eigenvalue is not finite, or if the iteration does not converge. */
static int hmala__eigen(hmala_real *a, hmala_real *values, hmala_real *scratch, size_t n) {
    hmala_real *beside = scratch;
    if (!hmala__all_finite(a, n * n)) return 0;
    const hmala_real scale = hmala__at_least(hmala__largest(a, n * n), HMALA__TINY);
    for (size_t i = 0; i < n * n; i++) a[i] /= scale;
    for (size_t i = n; i-- > 1;) beside[i - 1] = hmala__reflect(a, scratch + n, i, n);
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
    if (!hmala__eigen_tridiagonal(values, beside, n, a, n)) return 0;
    hmala__combine(values, scale, values, 0, values, n);
    return hmala__all_finite(values, n);
}

/* ---- Functions of an operator ---- */

/* From b, the Lanczos recurrence makes an orthonormal basis V in which H is a tridiagonal T. Then
 * f(H) b is near |b| V f(T) e1 (Saad 1992). That still holds once rounding has cost V its
 * orthogonality, at the price of more steps (Druskin, Greenbaum and Knizhnerman 1998). */
enum {
    hmala__lanczos_vectors = 100, /* the memory of a run, in vectors of n reals */
    hmala__lanczos_arrays = 8,    /* of which this many arrays have an entry for each step */
    hmala__lanczos_ring = 3,      /* and this many vectors serve in turn once the basis is full */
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

typedef struct hmala__lanczos {
    size_t n;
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
    hmala_real *ends;              /* the first and last entry of each of T's eigenvectors */
    hmala_real *weights, *result;  /* f(T) e1, in the basis of those eigenvectors and of V */
    hmala_real *basis;             /* kept vectors, and then the ring */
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

/* Finds T's eigenvalues, and the entries of its eigenvectors in the given columns: width of them,
 * from first on, and stride apart. Returns whether it converged. */
static int hmala__lanczos_eigen(hmala__lanczos *run, hmala_real *rows, size_t width, size_t first,
                                size_t stride) {
    hmala__zero(rows, run->steps * width);
    for (size_t k = 0; k < width; k++) rows[(first + k * stride) * width + k] = 1;
    for (size_t j = 0; j < run->steps; j++) {
        run->values[j] = run->alpha[j] / run->norm;
        run->beside[j] = run->beta[j] / run->norm;
    }
    return hmala__eigen_tridiagonal(run->values, run->beside, run->steps, rows, width);
}

/* Returns the error over what is allowed, or NaN on overflow, and sets the weights. With v the
 * next vector of V, the error is exactly g(H) v, where
 *
 *     g(t) = beta sum over j of first[j] last[j] (f(values[j]) - f(t)) / (values[j] - t).
 *
 * f bends most at the top of the spectrum, so g is taken just above it: by a quarter of the scale
 * 1 / time on which f bends near 0, or an eighth of the way to 0. Rounding in T moves f by about
 * epsilon over that gap, so no more is asked. If it swamps the gap, the error is infinite. */
static hmala_real hmala__lanczos_excess(hmala__lanczos *run) {
    const size_t m = run->steps;
    hmala_real top = -HMALA__HUGE, error = 0;
    if (!hmala__lanczos_eigen(run, run->ends, 2, 0, m - 1)) return (hmala_real)NAN;
    for (size_t j = 0; j < m; j++) top = hmala__at_least(run->values[j], top);
    const hmala_real bend = hmala__at_most(1 / (4 * run->time * run->norm), 1);
    const hmala_real gap = hmala__at_least(bend, -top / 8);
    const hmala_real resolution = hmala__at_least(top / 8, gap) / HMALA__EPSILON;
    if (resolution < (hmala_real)hmala__least_resolution) return HMALA__INFINITY;
    run->strained |= resolution < (hmala_real)(hmala__least_resolution * hmala__lanczos_margin);
    const hmala_real above = hmala__lanczos_function(run, top + gap);
    for (size_t j = 0; j < m; j++) {
        const hmala_real value = hmala__lanczos_function(run, run->values[j]);
        const hmala_real first = run->ends[2 * j], last = run->ends[2 * j + 1];
        error += first * last * (value - above) / (run->values[j] - (top + gap));
        run->weights[j] = first * value;
    }
    const hmala_real size = hmala__length(run->weights, m);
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

/* Sums T's eigenvectors by their weights. They are held at the end of V's memory, as many of their
 * entries at a time as will fit. Returns how many vectors of V are left intact. */
static size_t hmala__lanczos_sum(hmala__lanczos *run) {
    const size_t m = run->steps, room = (run->kept + hmala__lanczos_ring) * run->n;
    const size_t fitting = (room - run->n) / m, widest = fitting < m ? fitting : m;
    const size_t untouched = (room - m * widest) / run->n;
    hmala_real *rows = run->basis + room - m * widest;
    hmala__zero(run->result, m);
    for (size_t first = 0; first < m; first += widest) {
        const size_t width = m - first < widest ? m - first : widest;
        hmala_real *sum = run->result + first;
        hmala__lanczos_eigen(run, rows, width, first, 1);
        for (size_t j = 0; j < m; j++)
            hmala__combine(sum, 1, sum, run->weights[j], rows + j * width, width);
    }
    return untouched < run->kept ? untouched : run->kept;
}

/* memory is hmala__lanczos_vectors times n reals. */
static void hmala__lanczos_init(hmala__lanczos *run, size_t n, hmala_real tolerance,
                                hmala_real *memory) {
    const size_t most = 4 * n < hmala__lanczos_most ? 4 * n : (size_t)hmala__lanczos_most;
    run->n = n;
    run->tolerance = tolerance;
    run->strained = 0;
    run->steps = run->first_test = 4;
    run->limit = n <= hmala__lanczos_small ? n : most;
    run->alpha = hmala__take(&memory, run->limit);
    run->beta = hmala__take(&memory, run->limit);
    run->values = hmala__take(&memory, run->limit);
    run->beside = hmala__take(&memory, run->limit);
    run->ends = hmala__take(&memory, 2 * run->limit);
    run->weights = hmala__take(&memory, run->limit);
    run->result = hmala__take(&memory, run->limit);
    run->basis = memory;
    run->kept = hmala__lanczos_vectors - hmala__lanczos_ring -
                (hmala__lanczos_arrays * run->limit + n - 1) / n;
}

/* out = (time phi1(time H))^power b. out may be b. The vectors of V that had no place of their own,
 * or lost it to T's eigenvectors, are made again in a second pass. */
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
    const size_t intact = hmala__lanczos_sum(run);
    hmala__zero(out, n);
    for (size_t j = 0; j < run->steps; j++) {
        if (j >= intact && !hmala__lanczos_step(run, j - 1)) return HMALA_ERROR_NOT_FINITE;
        hmala__combine(out, 1, out, length * run->result[j], hmala__lanczos_vector(run, j), n);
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
    if (!hmala__require(walker, hmala__evaluate, HMALA_DERIVATIVES_GRADIENT))
        return HMALA_ERROR_DERIVATIVES;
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

/* ==== 12. Settings ============================================================================ */

/* These are the tuned numbers that steer warm-up, the moves and a chain's warnings. None bears on
 * exactness. Heights, gains and gaps are in units of log density, and n is the number of axes.
 * After changing one, run make test, make bench-curves and make bench-hard. */
#define HMALA__SETTING(name, value) static const hmala_real hmala__##name = HMALA__R(value)
#define HMALA__COUNT(name, value) enum { hmala__##name = (value) }

/* ---- A climb ---- */

HMALA__SETTING(stride, 2.0);       /* most change in a log, or in sizes: more turns a rate stiff */
HMALA__SETTING(first_radius, 3.0); /* in gradient steps: bold, as a failure costs one call */
HMALA__SETTING(step_gain, 0.01);   /* a smaller gain would not change the fit */
HMALA__SETTING(surprising_gain, 1.15); /* this much over the forecast shows a straight tail */
HMALA__SETTING(reach_growth, 30.0);    /* no sd is believed so far beyond what was measured */
HMALA__SETTING(presumed_noise, 3e-6);  /* until measured, a model may round to float */
HMALA__SETTING(noise_margin, 32.0);    /* a second difference must stand clear of the noise */
HMALA__SETTING(noise_spacing, 0.3);    /* in steps: no smooth term shows at this spacing */
HMALA__COUNT(hessian_life, 2);         /* steps an axis, which cost about what a Hessian does */
HMALA__COUNT(stale_failures, 2);       /* failed steps that blame the Hessian, not the radius */
HMALA__COUNT(most_noise_checks, 4);    /* noise that has not settled by then is roughness */

/* ---- The search ---- */

HMALA__SETTING(mass_gain, 0.5);        /* what a top one sd away would add */
HMALA__COUNT(most_setbacks, 1);        /* a second Hessian with no more mass is in a neck */
HMALA__COUNT(most_hessians, 40);       /* ends a climb along an endless ridge */
HMALA__SETTING(outweighed, 5.0);       /* a mode with under 1% of the mass decides nothing */
HMALA__SETTING(negligible, 12.0);      /* one with 1e-5 of it cannot even change an sd */
HMALA__SETTING(least_depth, 8.0);      /* draws fall below their top by no more than this, */
HMALA__SETTING(depth_an_axis, 2.0);    /* and this for each axis: four times their mean fall */
HMALA__SETTING(agreeing_climbs, 7.0);  /* with 6, lotka_volterra keeps a false mode in 5% of runs */
HMALA__SETTING(search_budget, 100.0);  /* in gradients: small beside the cheapest run */
HMALA__SETTING(hopeless_fall, 1000.0); /* times the height: so low a start is garbage */
HMALA__SETTING(explore_calls, 12000.0); /* the least that exploring spends, and a third of most */
HMALA__SETTING(explore_climbs, 200.0);  /* enough to meet a basin with 2% of the starts */
HMALA__SETTING(explore_hits, 5.0);      /* a mode as easy to find is then missed once in 150 */
HMALA__SETTING(widest_start, 60.0);     /* in usual widths: how far exploring goes unbounded */
HMALA__COUNT(tries_along_axis, 128);    /* a needle may fill under 1% of its axis */

/* ---- Choosing bounds ---- */

HMALA__SETTING(cubic_step, 0.05);  /* in sds: third differences clear rounding, yet are local */
HMALA__COUNT(cubic_directions, 3); /* an axis, so that no one direction decides */
HMALA__SETTING(straighter, 0.3);   /* a change must clearly beat the simpler choice */

/* ---- The mixture ---- */

HMALA__COUNT(component_freedom, 4); /* tails that cover a skew, and waste few draws */
HMALA__COUNT(fewest_components, 4); /* with room for fewer, growth cannot follow a bend */
HMALA__SETTING(learning_rate, 2.4); /* over (n + 1)(n + 2): faster leaves the shapes noisy */
HMALA__SETTING(most_stretch, 0.5);  /* so that no one far draw can ruin a component */
HMALA__SETTING(least_responsibility, 0.03); /* a smaller nudge is not worth its n^2 work */
HMALA__SETTING(purity_rate, 0.05);          /* purity is a mean over about 20 draws */
HMALA__SETTING(birth_delta, 4.0);       /* at 12 twice the mass sticks, and 2 takes more births */
HMALA__SETTING(birth_difference, 0.01); /* a tenth of an sd, to keep to a bending ridge */
HMALA__SETTING(birth_gap, 1.0);         /* learning alone mends a narrower gap */
HMALA__SETTING(scout_gap, 3.0);         /* and 20 draws in one place would spoil a tail */
HMALA__SETTING(round_calls, 15.0);      /* an axis: a few times what a birth costs */
HMALA__SETTING(look_calls, 5.0);        /* of those, the ones that feel along a ridge, */
HMALA__SETTING(look_sds, 1.75);         /* in steps of this many sds: 0.7 and 3 both leave holes */
HMALA__SETTING(look_share, 0.05);       /* of draws look across a whole box, for a plateau */
HMALA__SETTING(most_distance, 60.0); /* in sds: at 8 mgh17's tail is lost. one_comp's is endless. */
HMALA__SETTING(faint, 7.5);          /* at 4.5, bennett5 loses its tail */
HMALA__SETTING(least_patience, 80.0); /* calls, times n + 2: at 40, holes are left unseen */
HMALA__SETTING(patience_share, 0.3);  /* and this share of growth so far: more gains little */
HMALA__SETTING(usual_growth, 120.0);  /* calls, times n (n + 2), that double the gap that counts */
HMALA__SETTING(most_growth, 6000.0);  /* calls an axis, past which paths are no dearer */
HMALA__SETTING(flat_weight, 0.3);     /* of the frozen weights are evened out, for the tails, */
HMALA__SETTING(flat_power, 0.2);      /* by taking this power of each */
HMALA__SETTING(pass_depth, 1.0);      /* times root n: draws cross so shallow a pass freely */
HMALA__SETTING(trial_jumps, 150.0);   /* gives the acceptance to about 0.04 */
HMALA__SETTING(least_acceptance, 0.15);  /* at 0.3, decays falls to paths, at ten times the calls */
HMALA__SETTING(ungrown_acceptance, 0.6); /* where no tail was looked for, less would stick */
HMALA__SETTING(jumps_a_step, 2.0);       /* over acceptance squared, for nearly independent draws */
HMALA__SETTING(mixture_cost, 0.25);      /* times n^2: a draw that is cheaper keeps its paths */

/* ---- Moves ---- */

HMALA__SETTING(reach_sds, 12.0);        /* no Gaussian's mass lies farther than this */
HMALA__SETTING(reach_factor, 1e6);      /* nor so many times nearer to a bound, or farther */
HMALA__COUNT(most_redraws, 16);         /* draws outside the bounds are free, but not endless */
HMALA__SETTING(local_share, 0.1);       /* of jumps: few, since they move less far */
HMALA__SETTING(least_local_step, 0.05); /* for a ridge 10 times thinner than its component */
HMALA__SETTING(energy_limit, 4.0);      /* a path with such an error is all but rejected */
HMALA__SETTING(divergence, 50.0);       /* and at this, the leapfrog is plainly unstable */
HMALA__COUNT(most_refinements, 4);      /* each doubles the cost: 16 times is the most worth it */
HMALA__SETTING(side_rate, 0.04);        /* a step: side moves cost an easy target about a tenth */
HMALA__SETTING(guard_dimensions, 7.0);  /* past this many, a heavy-tailed draw is seldom taken */
HMALA__SETTING(core_share, 0.25);       /* of probes stay near, so that far ones can return */
HMALA__SETTING(core_edge, 2.0);         /* in sds: the main kernel covers the rest */
HMALA__SETTING(probe_range, 6.0);       /* in u: a factor of 400 on a mapped axis */
HMALA__SETTING(probe_sds, 1000.0);      /* bounds a probe's reach, so each decade gets its share */

/* ---- Windows ---- */

HMALA__COUNT(first_draws, 8);           /* the fewest that can show a fit to be wrong */
HMALA__SETTING(draws_by_misfit, 300.0); /* a target unlike its fit must be learned from draws, */
HMALA__SETTING(draws_an_axis, 12.0);    /* with this many an axis for a covariance, */
HMALA__SETTING(most_draws, 100.0);      /* but past this, more buy little */
HMALA__SETTING(prior_draws, 10.0);      /* the old fit's worth, against a short window's noise */
HMALA__SETTING(spread_by_misfit, 5.0);  /* how far a misfit lets draws be wider than the fit */
HMALA__SETTING(most_rescaling, 0.4);    /* in the log: after a refresh, more is not chance */
HMALA__SETTING(freedom_by_misfit, 0.7); /* over the misfit: heavier tails for a worse fit */
HMALA__SETTING(fewest_accepted, 3.0);   /* a window with fewer moves says nothing of shape */
HMALA__SETTING(most_drift, 2.5);        /* in spreads: a mean farther off shows a wrong centre */
HMALA__SETTING(times_worse, 3.0);       /* more misfit than this is not chance */
HMALA__SETTING(still_growing, 1.5);     /* a direction that grew so much has farther to go */
HMALA__COUNT(most_restarts, 3);         /* ends a cycle between stages */
HMALA__SETTING(last_gradients, 1600.0); /* in warm-up's last step: what the hardest cases need */

/* ---- Misfit, which is 0 for a Gaussian ---- */

HMALA__SETTING(real_misfit, 0.2);     /* less is as likely to be a short window's noise */
HMALA__SETTING(good_misfit, 0.6);     /* above this, fitted moves stick, and links are wrong */
HMALA__SETTING(unhelped_misfit, 1.0); /* families that leave this much have not helped */
HMALA__SETTING(funnel_misfit, 1.5);   /* in all: more may be a funnel, for families or refining */

/* ---- The kernel ---- */

HMALA__SETTING(first_step, 0.5);       /* a size that is safe for a rough fit */
HMALA__SETTING(steering_gain, 3.0);    /* finds a step size within a short window */
HMALA__SETTING(fitted_aim, 0.3);       /* acceptance: near a random walk's best */
HMALA__SETTING(local_aim, 0.6);        /* near MALA's best */
HMALA__SETTING(path_aim, 0.85);        /* high, since a path that blows up is traced again */
HMALA__SETTING(wide_step, 0.55);       /* a longer step would resonate on a large model's axes */
HMALA__SETTING(hopeless_step, 0.02);   /* no smooth target needs a step so small */
HMALA__SETTING(walled_share, 0.25);    /* of moves: with more, paths in flat10 hardly move */
HMALA__COUNT(least_path_gradients, 4); /* a cap that affords fewer is better spent on jumps */
HMALA__SETTING(reach_change, 0.2);     /* a draw: a path's length settles within a window */
HMALA__SETTING(full_jump, 1.7);        /* the squared jump to aim at: independence gives 2 */
HMALA__SETTING(shorter_paths, 0.7);    /* the most that one noisy window may cut them by */
HMALA__SETTING(moves_a_time, 0.7); /* of the autocorrelation time: at 0.6, crossed is wrong more */
HMALA__SETTING(most_paths, 16.0);  /* a step, unless short: past it the user should thin */
HMALA__SETTING(most_step_calls, 320.0); /* keeps a step's time bounded on a hopeless target */

/* ---- Large models ---- */

HMALA__COUNT(descent_draws, 5);       /* between rescalings: enough to see a gradient's size */
HMALA__COUNT(most_slide, 32);         /* leapfrogs: with no limit, heavy200 takes twice the calls */
HMALA__SETTING(settled_growth, 0.27); /* in the log: scales that grow less have arrived */
HMALA__SETTING(axes_a_leapfrog, 50.0); /* a dense fit on so many costs about one cheap gradient */

/* ---- Warnings ---- */

HMALA__SETTING(far_sds, 8.0);             /* mass beyond this is not an ordinary tail */
HMALA__SETTING(most_tail_chance, 0.02);   /* so that one lucky probe raises no warning */
HMALA__SETTING(harmless_variance, 0.5);   /* probes overstate what is missed, so less is let pass */
HMALA__COUNT(ample_excursions, 25);       /* far mass so often visited is being sampled */
HMALA__SETTING(outlying_squares, 1000.0); /* 30 sds out and as high as ever: no proper tail is */
HMALA__SETTING(coarse_noise, 0.05);       /* noise this large shifts an acceptance by 5% */

/* ==== 13. The fit ============================================================================= */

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

static void hmala__identity(hmala_real *a, size_t n) {
    hmala__zero(a, n * n);
    for (size_t i = 0; i < n; i++) a[i * n + i] = 1;
}

/* Adds weight v v^T to the lower triangle of a. */
static void hmala__add_outer(hmala_real *a, hmala_real weight, const hmala_real *v, size_t n) {
    for (size_t i = 0; i < n; i++) hmala__combine(a + i * n, 1, a + i * n, weight * v[i], v, i + 1);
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

/* Makes a lower triangular factor that of factor factor^T + v v^T, and overwrites v. It works by
 * Givens rotations and never forms that matrix, so a thin ridge keeps its digits. */
static void hmala__add_to_factor(hmala_real *factor, hmala_real *v, size_t n) {
    for (size_t j = 0; j < n; j++) {
        const hmala_real pair[2] = {factor[j * n + j], v[j]}, length = hmala__length(pair, 2);
        if (v[j] == 0) continue;
        const hmala_real cosine = pair[0] / length, sine = pair[1] / length;
        for (size_t i = j; i < n; i++) {
            const hmala_real entry = factor[i * n + j];
            factor[i * n + j] = cosine * entry + sine * v[i];
            v[i] = cosine * v[i] - sine * entry;
        }
    }
}

/* ---- Estimating a dense fit ---- */

/* A running sum of vectors is their mean, followed by the sums of products of their deviations: a
 * lower triangle, packed by rows. */
static size_t hmala__scatter_size(size_t n) { return n * (n + 3) / 2; }

/* Adds v by Welford's update. count includes it. */
static void hmala__scatter_add(hmala_real *scatter, const hmala_real *v, hmala_real count,
                               hmala_real *deviation, size_t n) {
    const hmala_real share = 1 / count;
    hmala_real *row = scatter + n;
    hmala__combine(deviation, 1, v, -1, scatter, n);
    hmala__combine(scatter, 1, scatter, share, deviation, n);
    for (size_t i = 0; i < n; row += ++i)
        hmala__combine(row, 1, row, (1 - share) * deviation[i], deviation, i + 1);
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
    hmala__zero(inner, n * n);
    for (size_t k = 0; k < n; k++) {
        const hmala_real value = hmala__clamp(values[k], trust->least, trust->most);
        hmala__add_outer(inner, 1 / hmala__sqrt(value), g + k * n, n);
    }
    if (hmala__cholesky(inner, inner, shape) != HMALA_OK) return 0;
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

/* Coordinate i's sum of squared deviations, in the running sums that suit a fit. */
static hmala_real hmala__sum_of_squares(const hmala__fit *fit, const hmala_real *sums, size_t i) {
    return sums[fit->dim + (hmala__is_low_rank(fit) ? i : i * (i + 3) / 2)];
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
static void hmala__remove_mean_row(hmala_real *rows, int count, size_t stride, hmala_real *mean) {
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

/* Turns the basis to the covariance's eigenvectors, and keeps those that earn their cost: the ones
 * whose variance is twice off, as in nutpie. */
static void hmala__keep_directions(const hmala__fit *fit, hmala_real *covariance, size_t rank,
                                   hmala_real *scratch) {
    const size_t n = fit->dim;
    hmala__low_rank *low = fit->low_rank;
    hmala_real *values = hmala__take(&scratch, rank), *errors = hmala__take(&scratch, rank);
    hmala_real *kept = hmala__take(&scratch, rank * rank), *column = scratch;
    low->rank = 0;
    if (rank == 0 || !hmala__eigen(covariance, values, scratch, rank)) return;
    for (size_t k = 0; k < rank; k++)
        errors[k] = values[k] > 0 ? hmala__at_least(values[k], 1 / values[k]) : 0;
    while (low->rank < hmala__most_directions && (size_t)low->rank < rank) {
        hmala_real error = 0;
        const size_t k = hmala__take_largest(errors, &error, rank);
        if (!(error > 2) || !hmala__finite(error)) break;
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

    hmala__remove_mean_row(pairs, kept, 2 * n, scratch);
    for (hmala_real *pair = pairs; pair < pairs + 2 * (size_t)kept * n; pair += 2 * n)
        hmala__combine(pair + n, 1, pair + n, 1, pair, n);
    const size_t rank =
        (size_t)hmala__add_directions(fit, fit->low_rank->rank, pairs, (size_t)kept, scratch);
    hmala_real *covariance = hmala__take(&scratch, rank * rank);
    if (rank > 0 &&
        hmala__subspace_covariance(covariance, fit, rank, pairs, (size_t)kept, trust, scratch))
        hmala__keep_directions(fit, covariance, rank, scratch);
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
    hmala__remove_mean_row(pairs, kept, 2 * n, mean);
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

/* ==== 14. Families ============================================================================ */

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

/* ==== 15. The map ============================================================================= */

/* The map takes a chain's z to the model's x in three stages:
 *
 *     z --(the fit)--> u --(any families)--> v --(the bounds)--> x
 *
 * Draws are made in the whitened frame, which has all three. Climbs and the mixture work in the
 * unconstrained frame, where z is u. Every stage is invertible and its Jacobian is counted, so a
 * chain is exact whatever the map is. Whoever changes a stage then calls hmala__commit_map. */
typedef struct hmala__map {
    hmala__fit fit;
    hmala__families *families; /* NULL in a model too small to have them */
} hmala__map;

/* ---- Bounds ---- */

/* A bound is mapped away by a logarithm, unless warm-up finds the target straighter without. A
 * point beyond an unmapped bound is rejected with no model call. */
typedef enum hmala__side {
    hmala__lower_side = 1,
    hmala__upper_side = 2,
    hmala__both_sides = 3
} hmala__side;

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

/* The distance between an axis's bounds, or infinity if either is absent or remote. */
static hmala_real hmala__span(const hmala__target *target, size_t i) {
    const hmala_real lower = hmala__axis_lower(target, i), upper = hmala__axis_upper(target, i);
    return lower > -HMALA__REMOTE && upper < HMALA__REMOTE ? upper - lower : HMALA__INFINITY;
}

/* Whether every axis has two ends, so that no mass can lie at infinity. */
static int hmala__is_boxed(const hmala__target *target) {
    for (size_t i = 0; i < target->dim; i++)
        if (!hmala__finite(hmala__span(target, i))) return 0;
    return 1;
}

/* The bound that the map takes away on one side of an axis, or an infinity if there is none. A
 * bound such as DBL_MAX is enforced, but is never mapped. */
static hmala_real hmala__mapped_bound(const hmala__target *target, size_t i, hmala__side side) {
    const int lower = side == hmala__lower_side;
    const hmala_real bound = lower ? hmala__axis_lower(target, i) : hmala__axis_upper(target, i);
    if (hmala__abs(bound) < HMALA__REMOTE && !(target->axes[i].unmapped & side)) return bound;
    return lower ? -HMALA__INFINITY : HMALA__INFINITY;
}

/* Whether an axis is a logarithm, in which a few units are many orders of magnitude. */
static int hmala__is_mapped(const hmala__target *target, size_t i) {
    return target->axes[i].kind == hmala__bounded_axis &&
           (hmala__finite(hmala__mapped_bound(target, i, hmala__lower_side)) ||
            hmala__finite(hmala__mapped_bound(target, i, hmala__upper_side)));
}

/* One axis's last stage at one point: x, dx/dv, d log |dx/dv| / dv, and log |dx/dv|. */
typedef struct hmala__image {
    hmala_real x, slope, bend, log_slope;
} hmala__image;

static hmala__image hmala__image_of(const hmala__target *target, size_t i, hmala_real v) {
    const hmala_real lower = hmala__mapped_bound(target, i, hmala__lower_side);
    const hmala_real upper = hmala__mapped_bound(target, i, hmala__upper_side);
    hmala__image image = {v, 1, 0, 0};
    if (target->axes[i].kind == hmala__periodic_axis)
        image.x = hmala__wrap(v, hmala__axis_lower(target, i), hmala__axis_upper(target, i));
    else if (hmala__finite(lower) || hmala__finite(upper))
        image.log_slope = hmala__constrain(&image.x, &image.slope, &image.bend, v, lower, upper);
    return image;
}

/* log(1 + x / gap), for x > -gap, without overflow. */
static hmala_real hmala__log_gap_ratio(hmala_real x, hmala_real gap) {
    return hmala__finite(x / gap) ? HMALA__MATH(log1p)(x / gap) : hmala__log(x) - hmala__log(gap);
}

static hmala_real hmala__unconstrain(const hmala__target *target, size_t i, hmala_real x) {
    const hmala_real lower = hmala__mapped_bound(target, i, hmala__lower_side);
    const hmala_real upper = hmala__mapped_bound(target, i, hmala__upper_side);
    if (!hmala__is_mapped(target, i)) return x;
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

/* Takes row i of a dense fit to the coordinate that the axis would have with these bounds unmapped,
 * by the tangent at its centre. A centre beyond an unmapped bound is first brought inside. */
static void hmala__remap_fit(const hmala__fit *fit, const hmala__target *target, size_t i,
                             int unmapped) {
    const size_t n = fit->dim;
    const hmala_real lower = hmala__axis_lower(target, i), upper = hmala__axis_upper(target, i);
    hmala__image before = hmala__image_of(target, i, fit->center[i]);
    hmala__axis axis = target->axes[i];
    hmala__target alone = *target; /* with that one axis, remapped */
    if (unmapped == axis.unmapped) return;
    axis.unmapped = (unsigned char)unmapped;
    alone.axes = &axis;
    const hmala_real inset =
        hmala__at_most(hmala__abs(before.slope) * hmala__fit_sd(fit, i), (upper - lower) / 2);
    if (before.x <= lower) before.x = lower + inset;
    if (before.x >= upper) before.x = upper - inset;
    fit->center[i] = hmala__unconstrain(&alone, 0, before.x);
    const hmala_real gain = before.slope / hmala__image_of(&alone, 0, fit->center[i]).slope;
    hmala__scale(fit->factor + i * n, gain, i + 1);
    if (gain > 0) return;
    for (size_t row = i; row < n; row++) fit->factor[row * n + i] *= -1;
}

/* ---- Periodic axes ---- */

/* A difference along an axis, the short way round if it is periodic. */
static hmala_real hmala__short_way(const hmala__target *target, size_t i, hmala_real offset) {
    if (target->axes[i].kind != hmala__periodic_axis) return offset;
    return hmala__nearest_turn(offset, hmala__span(target, i));
}

/* Whether an offset along an axis is the short way already. */
static int hmala__is_short_way(const hmala__target *target, size_t i, hmala_real offset) {
    return target->axes[i].kind != hmala__periodic_axis ||
           2 * hmala__abs(offset) <= hmala__span(target, i);
}

/* Keeps a fit no wider than the uniform law on each circle, whose sd is 0.29 of a turn. */
static void hmala__fit_to_circles(const hmala__target *target, const hmala__fit *fit) {
    for (size_t i = 0; target->model.periodic && i < target->dim; i++) {
        if (target->axes[i].kind != hmala__periodic_axis) continue;
        const hmala_real gain = HMALA__R(0.3) * hmala__span(target, i) / hmala__fit_sd(fit, i);
        if (gain > 0 && gain < 1) hmala__fit_scale_axis(fit, i, gain);
    }
}

/* ---- The whole map ---- */

/* Takes z to x in place, but for wrapping circles. Returns the log Jacobian, less the fit's. */
static hmala_real hmala__map_forward(const hmala__target *target, hmala_real *x) {
    hmala_real *slope = hmala__target_vector(target, hmala__slope_vector);
    hmala_real *bend = hmala__target_vector(target, hmala__bend_vector);
    if (target->frame == hmala__whitened_frame) hmala__fit_apply(x, &target->map->fit, x);
    hmala_real log_jacobian = hmala__squeeze(x, target->map->families, hmala__forward, target->dim);
    for (size_t i = (size_t)target->first_bounded; i < (size_t)target->end_bounded; i++) {
        if (target->axes[i].kind != hmala__bounded_axis) continue;
        const hmala__image image = hmala__image_of(target, i, x[i]);
        x[i] = image.x, slope[i] = image.slope, bend[i] = image.bend;
        log_jacobian += image.log_slope;
    }
    return log_jacobian;
}

/* The chain rule from x to z, at the point last placed. For every map of a bound, the second
 * derivative of log |dx/dv| is (bend^2 - 1) / 2. A Hessian is asked for only with no families. */
static void hmala__map_pull_back(const hmala__target *target, hmala_real *gradient,
                                 hmala_real *hessian) {
    const size_t n = target->dim;
    for (size_t i = (size_t)target->first_bounded; i < (size_t)target->end_bounded; i++) {
        if (!hmala__is_mapped(target, i)) continue;
        const hmala_real slope = hmala__target_vector(target, hmala__slope_vector)[i];
        const hmala_real bend = hmala__target_vector(target, hmala__bend_vector)[i];
        for (size_t j = 0; hessian && j < n; j++)
            hessian[i * n + j] *= slope, hessian[j * n + i] *= slope;
        if (hessian) hessian[i * n + i] += gradient[i] * slope * bend + (bend * bend - 1) / 2;
        gradient[i] = gradient[i] * slope + bend;
    }
    hmala__squeeze_gradient(gradient, target->map->families, n);
    if (target->frame != hmala__whitened_frame) return;
    hmala__fit_transpose(gradient, &target->map->fit);
    if (hessian) hmala__congruence(hessian, target->map->fit.factor, n);
}

/* Finds u from the model's x. */
static void hmala__map_inverse(hmala_real *u, const hmala__target *target, const hmala_real *x) {
    for (size_t i = 0; i < target->dim; i++)
        u[i] = hmala__unconstrain(target, i, x[target->axes[i].parameter]);
    hmala__squeeze(u, target->map->families, hmala__backward, target->dim);
}

/* These two go between u and the z of the present frame. The output may be the input. Many z stand
 * for one angle, and the one taken is the short way round from where the fit expects it. For a
 * dense fit that is given the axes before it, so that no seam cuts through angles that move
 * together. */
static void hmala__z_from_u(hmala_real *z, const hmala__target *target, const hmala_real *u) {
    const hmala__fit *fit = &target->map->fit;
    const size_t n = target->dim;
    const int in_turn = target->model.periodic && !hmala__is_low_rank(fit);
    hmala__copy(z, u, n);
    if (target->frame != hmala__whitened_frame) return;
    for (size_t i = 0; i < n; i++) {
        const hmala_real expected =
            fit->center[i] + (in_turn ? hmala__dot(fit->factor + i * n, z, i) : 0);
        z[i] = hmala__short_way(target, i, z[i] - expected);
        if (in_turn) z[i] /= fit->factor[i * n + i];
    }
    if (!in_turn) hmala__fit_solve(z, fit);
}

static void hmala__u_from_z(hmala_real *u, const hmala__target *target, const hmala_real *z) {
    hmala__copy(u, z, target->dim);
    if (target->frame == hmala__whitened_frame) hmala__fit_apply(u, &target->map->fit, u);
}

/* Whether z is the one that is taken for its angles. A Gaussian or a Student t covers only those. A
 * whole turn is several sds, so it is not mistaken for rounding. */
static int hmala__within_fit_turn(const hmala__target *target, const hmala_real *z) {
    hmala_real *taken = hmala__target_vector(target, hmala__spare_vector);
    if (!target->model.periodic) return 1;
    hmala__u_from_z(taken, target, z);
    hmala__z_from_u(taken, target, taken);
    hmala__combine(taken, 1, taken, -1, z, target->dim);
    return hmala__dot(taken, taken, target->dim) < HMALA__R(0.01);
}

/* Keeps x, works z out again for a frame of the map, and drops the cached derivatives. */
static void hmala__enter_frame(hmala__walker *walker, hmala__frame frame) {
    hmala__target *target = &walker->target;
    hmala__point *point = &walker->current;
    target->frame = frame;
    hmala__map_inverse(point->z, target, point->x);
    hmala__z_from_u(point->z, target, point->z);
    const hmala_real log_jacobian = hmala__place(target, walker->proposed.x, point->z);
    point->log_target = point->log_density + (hmala__finite(log_jacobian) ? log_jacobian : 0);
    hmala__forget_derivatives(point);
}

/* Follows any change to the map. */
static void hmala__commit_map(hmala__walker *walker) {
    hmala__fit_to_circles(&walker->target, &walker->target.map->fit);
    hmala__enter_frame(walker, walker->target.frame);
}

/* Moves to u, with no test but that its log target is above least. Only warm-up may do so. */
static int hmala__go_to(hmala__walker *walker, const hmala_real *u, hmala_real least) {
    hmala__z_from_u(walker->proposed.z, &walker->target, u);
    if (hmala__call(&walker->target, &walker->proposed, HMALA_DERIVATIVES_NONE) ||
        !(walker->proposed.log_target > least))
        return 0;
    hmala__adopt(walker);
    return 1;
}

/* Centres the fit on x. Its scale is 1, or less where a distant bound makes the map steep. */
static void hmala__first_fit(const hmala__target *target, const hmala_real *x) {
    const hmala__fit *fit = &target->map->fit;
    hmala__fit_reset(fit);
    hmala__map_inverse(fit->center, target, x);
    for (size_t i = 0; i < target->dim; i++) {
        const hmala__image image = hmala__image_of(target, i, fit->center[i]);
        const hmala_real unit = (1 + hmala__abs(image.x)) / hmala__abs(image.slope);
        hmala__fit_scale_axis(fit, i, hmala__at_most(unit, 1));
    }
    hmala__fit_to_circles(target, fit);
}

/* ---- Gradients in the whitened frame ---- */

/* A step, in sds, for a forward difference that stands clear of the given noise. */
static hmala_real hmala__forward_step(hmala_real noise) {
    return hmala__clamp(4 * hmala__sqrt(noise), HMALA__R(0.01), 1);
}

/* In the whitened frame the scale is known and the curvature is near -1. A forward difference
 * corrected for that takes one call an axis. */
static int hmala__forward_gradient(hmala__target *target, hmala__point *point) {
    const hmala_real step = hmala__forward_step(hmala__noise(point) + target->noise);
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

/* The most model calls that a move makes to evaluate one point. */
static long hmala__evaluation_calls(const hmala__target *target, hmala_derivatives order) {
    const long n = (long)target->dim;
    if (order <= target->model.derivatives) return 1;
    return order == HMALA_DERIVATIVES_GRADIENT || !hmala__with_local
               ? 1 + n
               : 1 + n * (n + 2L * hmala__most_attempts + 1);
}

/* Evaluates the target and its gradient at point->z, in the whitened frame. */
static hmala__flaw hmala__evaluate_gradient(hmala__target *target, hmala__point *point) {
    hmala__flaw flaw = hmala__call(target, point, HMALA_DERIVATIVES_GRADIENT);
    if (!flaw && !point->known && !hmala__forward_gradient(target, point))
        flaw = hmala__bad_derivatives;
    return hmala__stand_in(point, flaw, HMALA_DERIVATIVES_GRADIENT, target->dim);
}

/* Makes sure of that gradient at the position. It fails only if the model has changed. */
static int hmala__require_gradient(hmala__walker *walker) {
    if (walker->current.known) return 1;
    hmala__copy(walker->proposed.z, walker->current.z, walker->target.dim);
    if (hmala__evaluate_gradient(&walker->target, &walker->proposed)) return 0;
    hmala__adopt(walker);
    return 1;
}

/* ==== 16. The mixture ========================================================================= */

/* Where one Gaussian cannot describe the target, a mixture q of Student t laws in u does. Its
 * components are placed by the search, one to a mode, and then wherever q falls short. While it is
 * learned q is not normalised, and stands for the target itself. A component's responsibility is
 * its share of q at a point.
 *
 * The numbers are held in rows with an entry for each component, so that the vector kernels work
 * on all the components at once. */
typedef enum hmala__row {
    hmala__peak_row,           /* the log of its density at its centre, less the mixture's level */
    hmala__weight_row,         /* its chance of being drawn, once the mixture is frozen */
    hmala__gain_row,           /* its density is (gain (freedom + z^T z))^-power */
    hmala__squares_row,        /* z^T z at the point last weighed, */
    hmala__responsibility_row, /* and its responsibility there */
    hmala__center_rows /* dim rows, then dim of that point's z, then the factor's lower triangle */
} hmala__row;

typedef struct hmala__component {
    hmala_real height; /* the log target at its centre, when that was last evaluated */
    hmala_real purity; /* its running mean responsibility for its own draws */
    int mode;          /* a label that it shares with the rest of its mode, or hmala__no_mode */
    int hits;          /* the climbs that ended in it */
    uint64_t visits;   /* the draws for which it was most responsible */
} hmala__component;

enum { hmala__no_mode = SHRT_MAX };

typedef struct hmala__mixture {
    int count, room;
    short capacity;   /* of its memory. A loaded mixture may have been given less room. */
    short jumps;      /* its moves in a step of the chain, which are 0 until it is frozen */
    hmala_real level; /* a log target near the highest, which keeps the peaks small */
    hmala__component *list;
    hmala_real *rows;
} hmala__mixture;

/* Whether it is frozen, and drawn from. Under HMALA_NO_EXPLORE it only ever holds home. */
static int hmala__has_jumps(const hmala__mixture *mixture) {
    return hmala__with_explore && mixture->jumps > 0;
}

static size_t hmala__mixture_rows(size_t n) { return hmala__center_rows + n * (n + 5) / 2; }

static hmala_real *hmala__mixture_row(const hmala__mixture *mixture, size_t row) {
    return mixture->rows + row * (size_t)mixture->room;
}

static hmala_real *hmala__center_row(const hmala__mixture *mixture, size_t i) {
    return hmala__mixture_row(mixture, hmala__center_rows + i);
}

static hmala_real *hmala__z_row(const hmala__mixture *mixture, size_t i, size_t n) {
    return hmala__center_row(mixture, n + i);
}

static hmala_real *hmala__factor_row(const hmala__mixture *mixture, size_t i, size_t j, size_t n) {
    return hmala__center_row(mixture, 2 * n + i * (i + 1) / 2 + j);
}

static void hmala__get_center(hmala_real *u, const hmala__mixture *mixture, int k, size_t n) {
    for (size_t i = 0; i < n; i++) u[i] = hmala__center_row(mixture, i)[k];
}

/* ---- Student t laws ---- */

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

/* Half the sum of the dimension and a component's degrees of freedom. It is whole, so that a
 * density needs no logarithm. In many dimensions heavy tails would put most draws at the wrong
 * radius, so there they are lighter. */
static int hmala__mixture_power(size_t n) {
    return (int)(n + hmala__component_freedom + 1 + (n > HMALA__FEW_DIM ? n : 0)) / 2;
}

static hmala_real hmala__mixture_freedom(size_t n) {
    return (hmala_real)(2 * hmala__mixture_power(n) - (int)n);
}

/* ---- One component ---- */

static void hmala__get_component(const hmala__fit *fit, const hmala__mixture *mixture, int k) {
    const size_t n = fit->dim;
    hmala__zero(fit->factor, n * n);
    for (size_t i = 0; i < n; i++) {
        fit->center[i] = hmala__center_row(mixture, i)[k];
        for (size_t j = 0; j <= i; j++)
            fit->factor[i * n + j] = hmala__factor_row(mixture, i, j, n)[k];
    }
}

static void hmala__set_shape(const hmala__mixture *mixture, int k, const hmala__fit *fit) {
    const size_t n = fit->dim;
    for (size_t i = 0; i < n; i++) {
        hmala__center_row(mixture, i)[k] = fit->center[i];
        for (size_t j = 0; j <= i; j++)
            hmala__factor_row(mixture, i, j, n)[k] = fit->factor[i * n + j];
    }
}

/* Makes component k's density at its centre e^peak, up to the level. */
static void hmala__set_gain(const hmala__mixture *mixture, int k, hmala_real peak, size_t n) {
    const hmala_real most = hmala__log(HMALA__HUGE) / 2; /* so that no gain overflows */
    const hmala_real log_gain =
        hmala__clamp(-peak / (hmala_real)hmala__mixture_power(n), -most, most);
    hmala__mixture_row(mixture, hmala__gain_row)[k] =
        hmala__exp(log_gain) / hmala__mixture_freedom(n);
}

static void hmala__set_peak(const hmala__mixture *mixture, int k, hmala_real peak, size_t n) {
    hmala__mixture_row(mixture, hmala__peak_row)[k] = peak;
    hmala__set_gain(mixture, k, peak, n);
}

static hmala_real hmala__component_log_volume(const hmala__mixture *mixture, int k, size_t n) {
    hmala_real sum = 0;
    for (size_t i = 0; i < n; i++) sum += hmala__log(hmala__factor_row(mixture, i, i, n)[k]);
    return sum;
}

/* Up to a constant that all components share. */
static hmala_real hmala__component_log_mass(const hmala__mixture *mixture, int k, size_t n) {
    return hmala__mixture_row(mixture, hmala__peak_row)[k] +
           hmala__component_log_volume(mixture, k, n);
}

/* Makes component k, with the mass of a Gaussian of this shape and height. */
static void hmala__set_component(hmala__mixture *mixture, int k, const hmala__fit *fit,
                                 hmala_real height, int mode) {
    const size_t n = fit->dim;
    const hmala__component component = {height, 1, mode, 1, 0};
    if (mixture->count == 0) mixture->level = height;
    if (k == mixture->count) mixture->count++;
    mixture->list[k] = component;
    hmala__mixture_row(mixture, hmala__weight_row)[k] = 0;
    hmala__set_shape(mixture, k, fit);
    if (!hmala__with_explore) return;
    const hmala_real over_gaussian =
        hmala__student_peak(hmala__mixture_freedom(n), n) + (hmala_real)n * HMALA__HALF_LOG_TAU;
    hmala__set_peak(mixture, k, height - mixture->level + over_gaussian, n);
}

static void hmala__swap_components(const hmala__mixture *mixture, int a, int b, size_t n) {
    const hmala__component held = mixture->list[a];
    mixture->list[a] = mixture->list[b];
    mixture->list[b] = held;
    for (size_t row = 0; row < hmala__mixture_rows(n); row++)
        hmala__swap(hmala__mixture_row(mixture, row) + a, hmala__mixture_row(mixture, row) + b, 1);
}

/* offset = L z, for component k's factor L. offset may be z. */
static void hmala__component_offset(hmala_real *offset, const hmala__mixture *mixture, int k,
                                    const hmala_real *z, size_t n) {
    const size_t room = (size_t)mixture->room;
    for (size_t i = n; i-- > 0;) {
        const hmala_real *entry = hmala__factor_row(mixture, i, 0, n) + k;
        hmala_real sum = 0;
        for (size_t j = 0; j <= i; j++) sum += entry[j * room] * z[j];
        offset[i] = sum;
    }
}

/* Takes z to component k's u, in place. Returns whether that is within its turn of each circle. */
static int hmala__component_place(hmala_real *z, const hmala__mixture *mixture, int k,
                                  const hmala__target *target) {
    int within = 1;
    for (size_t i = 0; target->model.periodic && i < target->dim; i++)
        within &=
            hmala__is_short_way(target, i, hmala__factor_row(mixture, i, i, target->dim)[k] * z[i]);
    hmala__component_offset(z, mixture, k, z, target->dim);
    for (size_t i = 0; i < target->dim; i++) z[i] += hmala__center_row(mixture, i)[k];
    return within;
}

/* ---- The density ---- */

/* Sets each component's z and z^T z for the point u, by forward substitution. */
static void hmala__whiten_all(const hmala__mixture *mixture, const hmala__target *target,
                              const hmala_real *u) {
    const size_t n = target->dim, count = (size_t)mixture->count, room = (size_t)mixture->room;
    const size_t whole = count - count % hmala__lanes;
    const hmala_real *first = hmala__z_row(mixture, 0, n);
    hmala_real *squares = hmala__mixture_row(mixture, hmala__squares_row);
    hmala__zero(squares, count);
    for (size_t i = 0; i < n; i++) {
        const hmala_real *center = hmala__center_row(mixture, i);
        const hmala_real *factor = hmala__factor_row(mixture, i, 0, n);
        hmala_real *z = hmala__z_row(mixture, i, n);
        size_t k = 0;
        for (; k < whole && target->axes[i].kind != hmala__periodic_axis; k += hmala__lanes) {
            hmala__vector left = u[i] - hmala__load(center + k);
            for (size_t at = k; at < i * room; at += room)
                left -= hmala__load(factor + at) * hmala__load(first + at);
            left /= hmala__load(factor + i * room + k);
            hmala__store(z + k, left);
            hmala__store(squares + k, hmala__load(squares + k) + left * left);
        }
        for (; k < count; k++) {
            hmala_real left = u[i] - center[k];
            for (size_t at = k; at < i * room; at += room) left -= factor[at] * first[at];
            z[k] = hmala__short_way(target, i, left) / factor[i * room + k];
            squares[k] += z[k] * z[k];
        }
    }
}

/* Returns log q(u) less the level, and sets the responsibilities. Densities are taken relative to
 * the greatest, so that their sum cannot underflow. */
static hmala_real hmala__weigh(const hmala__mixture *mixture, const hmala__target *target,
                               const hmala_real *u) {
    const size_t count = (size_t)mixture->count;
    const int power = hmala__mixture_power(target->dim);
    const hmala_real freedom = hmala__mixture_freedom(target->dim);
    const hmala_real *gain = hmala__mixture_row(mixture, hmala__gain_row);
    const hmala_real *squares = hmala__mixture_row(mixture, hmala__squares_row);
    hmala_real *share = hmala__mixture_row(mixture, hmala__responsibility_row);
    hmala_real least = HMALA__HUGE, sum = 0;
    hmala__whiten_all(mixture, target, u);
    for (size_t k = 0; k < count; k++) {
        share[k] = hmala__at_most(gain[k] * (freedom + squares[k]), HMALA__HUGE);
        least = hmala__at_most(share[k], least);
    }
    for (size_t k = 0; k < count; k++) {
        hmala_real base = least / share[k], product = power % 2 ? base : 1;
        for (int left = power / 2; left > 0; left /= 2) {
            base *= base;
            if (left % 2) product *= base;
        }
        sum += share[k] = product;
    }
    hmala__scale(share, 1 / sum, count);
    return hmala__log(sum) - (hmala_real)power * hmala__log(least);
}

/* The same at a point z of the present frame. */
static hmala_real hmala__weigh_at(const hmala__mixture *mixture, const hmala__target *target,
                                  const hmala_real *z) {
    hmala_real *u = hmala__target_vector(target, hmala__steps_vector);
    hmala__u_from_z(u, target, z);
    return hmala__weigh(mixture, target, u);
}

/* The component in which the point last weighed has the least z^T z. */
static int hmala__nearest_component(const hmala__mixture *mixture) {
    const hmala_real *squares = hmala__mixture_row(mixture, hmala__squares_row);
    int nearest = 0;
    for (int k = 1; k < mixture->count; k++) nearest = squares[k] < squares[nearest] ? k : nearest;
    return nearest;
}

static hmala_real hmala__least_squares(const hmala__mixture *mixture) {
    return hmala__mixture_row(mixture, hmala__squares_row)[hmala__nearest_component(mixture)];
}

/* The component with the largest entry in a row, of those that belong to a mode. */
static int hmala__best_component(const hmala__mixture *mixture, hmala__row row) {
    const hmala_real *entries = hmala__mixture_row(mixture, row);
    int best = 0;
    for (int k = 1; k < mixture->count; k++)
        if (entries[k] > entries[best] && mixture->list[k].mode != hmala__no_mode) best = k;
    return best;
}

/* Draws a component by the chances in a row. */
static int hmala__pick_component(const hmala__mixture *mixture, hmala__row row, hmala_rng *rng) {
    const hmala_real *chances = hmala__mixture_row(mixture, row);
    hmala_real left = hmala_rng_uniform(rng);
    int k = 0;
    while (k < mixture->count - 1 && (left -= chances[k]) > 0) k++;
    return k;
}

/* Draws u from component k. Returns 0 if it fell where that has no density. */
static int hmala__draw_component(hmala_real *u, const hmala__mixture *mixture, int k,
                                 const hmala__target *target, hmala_rng *rng) {
    hmala__student_draw(rng, u, hmala__mixture_freedom(target->dim), target->dim);
    return hmala__component_place(u, mixture, k, target);
}

/* ---- Weights and modes ---- */

/* Sets the weights to the components' shares of the mass, and returns the log of that mass. */
static hmala_real hmala__share_out(const hmala__mixture *mixture, size_t n) {
    hmala_real *weight = hmala__mixture_row(mixture, hmala__weight_row), most = -HMALA__HUGE,
               sum = 0;
    for (int k = 0; k < mixture->count; k++) {
        weight[k] = hmala__component_log_mass(mixture, k, n);
        most = hmala__at_least(weight[k], most);
    }
    for (int k = 0; k < mixture->count; k++) sum += weight[k] = hmala__exp(weight[k] - most);
    hmala__scale(weight, 1 / sum, (size_t)mixture->count);
    return most + hmala__log(sum);
}

/* What must be added to hmala__weigh's result to give a frozen mixture's normalised log density. */
static hmala_real hmala__weights_constant(const hmala__mixture *mixture, size_t n) {
    return hmala__student_peak(hmala__mixture_freedom(n), n) -
           hmala__component_log_volume(mixture, 0, n);
}

/* Ends learning, and makes q the law that the weights draw from. Some weight goes by a low power of
 * the shares, so that light modes and tails are proposed often. The level is moved so that q keeps
 * its mass. */
static void hmala__freeze(hmala__mixture *mixture, size_t n) {
    hmala_real *weight = hmala__mixture_row(mixture, hmala__weight_row);
    hmala_real *flattened = hmala__mixture_row(mixture, hmala__responsibility_row), sum = 0;
    const hmala_real first = hmala__component_log_volume(mixture, 0, n);
    const hmala_real excess = hmala__share_out(mixture, n) - first;
    mixture->level += excess;
    for (int k = 0; k < mixture->count; k++)
        sum += flattened[k] =
            hmala__exp(hmala__flat_power * hmala__log(weight[k] + HMALA__EPSILON));
    for (int k = 0; k < mixture->count; k++) {
        weight[k] += hmala__flat_weight * (flattened[k] / sum - weight[k]);
        mixture->list[k].visits = 0;
        hmala__mixture_row(mixture, hmala__peak_row)[k] -= excess;
        hmala__set_gain(mixture, k,
                        hmala__log(weight[k]) + first - hmala__component_log_volume(mixture, k, n),
                        n);
    }
}

/* Whether component k is the first of its mode. */
static int hmala__heads_mode(const hmala__mixture *mixture, int k) {
    for (int j = 0; j < k; j++)
        if (mixture->list[j].mode == mixture->list[k].mode) return 0;
    return mixture->list[k].mode != hmala__no_mode;
}

static int hmala__count_modes(const hmala__mixture *mixture) {
    int modes = 0;
    for (int k = 0; k < mixture->count; k++) modes += hmala__heads_mode(mixture, k);
    return modes;
}

/* Sets mean to the weighted mean of the centres in component head's mode. Returns their weight. */
static hmala_real hmala__mode_mean(hmala_real *mean, const hmala__mixture *mixture, int head,
                                   const hmala__target *target) {
    const hmala_real *weight = hmala__mixture_row(mixture, hmala__weight_row);
    hmala_real total = HMALA__TINY; /* since a weight may underflow */
    for (size_t i = 0; i < target->dim; i++) mean[i] = hmala__center_row(mixture, i)[head];
    for (int k = 0; k < mixture->count; k++) {
        if (mixture->list[k].mode != mixture->list[head].mode) continue;
        total += weight[k];
        for (size_t i = 0; i < target->dim; i++)
            mean[i] += weight[k] / total *
                       hmala__short_way(target, i, hmala__center_row(mixture, i)[k] - mean[i]);
    }
    return total;
}

/* Sets a dense fit to the mean and covariance of that mode. A t that has learned the shape of a
 * Gaussian has a narrower factor, which is allowed for. scratch is dim reals. */
static void hmala__fit_mode(const hmala__fit *fit, const hmala__mixture *mixture, int head,
                            const hmala__target *target, hmala_real *scratch) {
    const size_t n = fit->dim;
    const hmala_real total = hmala__mode_mean(fit->center, mixture, head, target);
    const hmala_real widening = hmala__sqrt(1 + 2 / hmala__mixture_freedom(n));
    hmala__zero(fit->factor, n * n);
    for (int k = 0; k < mixture->count; k++) {
        if (mixture->list[k].mode != mixture->list[head].mode) continue;
        const hmala_real root =
            hmala__sqrt(hmala__mixture_row(mixture, hmala__weight_row)[k] / total);
        for (size_t j = 0; j < n; j++) {
            for (size_t i = 0; i < n; i++)
                scratch[i] = i < j ? 0 : widening * root * hmala__factor_row(mixture, i, j, n)[k];
            hmala__add_to_factor(fit->factor, scratch, n);
        }
        for (size_t i = 0; i < n; i++)
            scratch[i] = root * hmala__short_way(target, i,
                                                 hmala__center_row(mixture, i)[k] - fit->center[i]);
        hmala__add_to_factor(fit->factor, scratch, n);
    }
}

/* ==== 17. The climb =========================================================================== */

/* A climb moves by the mean of the paper's proposal, m = (delta / 2) phi1(H delta / 2) v. That is
 * where the gradient's flow would carry it on a quadratic in a time of delta / 2: by Newton's step
 * where the curvature is strong, and by a bounded one elsewhere. So delta is a trust region. A
 * climb needs no exactness. It goes on in pieces of a few model calls, so that it can be put down
 * and taken up again anywhere. */

/* ---- The local quadratic ---- */

/* A quadratic model of the log target about the position, along directions that are rows. In a
 * climb, the directions are orthonormal once each axis is divided by its scale. */
typedef struct hmala__quadratic {
    size_t n;
    hmala_real *directions, *slopes; /* the first derivative along each direction, */
    hmala_real *matrix;              /* the second derivatives, while they are being measured, */
    hmala_real *values;              /* and their diagonal, once the directions make that all */
    hmala_real *steps;               /* along each direction, for differences or for the climb */
    hmala_real *moved;               /* along each, since the slopes were taken */
    hmala_real *scales;              /* of each axis: about its sd with the others held */
} hmala__quadratic;

static size_t hmala__quadratic_size(size_t n) { return n * (2 * n + 5); }

static hmala__quadratic hmala__quadratic_in(hmala_real *notes, size_t n) {
    hmala_real *vectors = notes + 2 * n * n;
    const hmala__quadratic quadratic = {
        n,           notes,           vectors,         notes + n * n,
        vectors + n, vectors + 2 * n, vectors + 3 * n, vectors + 4 * n};
    return quadratic;
}

/* out = the sum of weights[k] times row k. */
static void hmala__sum_rows(hmala_real *out, const hmala_real *weights, const hmala_real *rows,
                            size_t n) {
    hmala__zero(out, n);
    for (size_t k = 0; k < n; k++) hmala__combine(out, 1, out, weights[k], rows + k * n, n);
}

/* v = rows v, with n reals of scratch. */
static void hmala__project(hmala_real *v, const hmala_real *rows, hmala_real *scratch, size_t n) {
    for (size_t k = 0; k < n; k++) scratch[k] = hmala__dot(rows + k * n, v, n);
    hmala__copy(v, scratch, n);
}

/* Turns the directions to the matrix's eigenvectors. Returns whether that succeeded. */
static int hmala__diagonalize(const hmala__quadratic *q, hmala_real *scratch) {
    const size_t n = q->n;
    if (!hmala__eigen(q->matrix, q->values, scratch, n)) return 0;
    hmala__project(q->slopes, q->matrix, scratch, n);
    for (size_t k = 0; k < n; k++)
        hmala__sum_rows(scratch + k * n, q->matrix + k * n, q->directions, n);
    hmala__copy(q->directions, scratch, n * n);
    return 1;
}

static void hmala__direct_along_axes(const hmala__quadratic *q) {
    hmala__zero(q->directions, q->n * q->n);
    for (size_t i = 0; i < q->n; i++) q->directions[i * q->n + i] = q->scales[i];
}

/* The directions become the columns of a dense fit's factor, so that a unit is one of its sds. */
static void hmala__direct_along_fit(const hmala__quadratic *q, const hmala__fit *fit) {
    for (size_t k = 0; k < q->n; k++)
        for (size_t i = 0; i < q->n; i++) q->directions[k * q->n + i] = fit->factor[i * q->n + k];
}

/* Sets a fit's factor to that of the paper's covariance, delta phi1(H delta). For an infinite delta
 * that is -H^-1, and an upward curvature counts by its size. Returns whether it is usable. scratch
 * is n reals. */
static int hmala__factor_proposal(const hmala__fit *fit, const hmala__quadratic *q,
                                  hmala_real delta, hmala_real *scratch) {
    const size_t n = q->n;
    hmala__zero(fit->factor, n * n);
    for (size_t k = 0; k < n; k++) {
        hmala_real gain = 0;
        const hmala_real value = hmala__finite(delta) ? q->values[k] : -hmala__abs(q->values[k]);
        const hmala_real sd = hmala__sqrt(hmala__proposal_scalar(&gain, value, delta));
        hmala__combine(scratch, sd, q->directions + k * n, 0, q->directions + k * n, n);
        hmala__add_to_factor(fit->factor, scratch, n);
    }
    return hmala__finite(hmala__log_determinant(fit->factor, n)) &&
           hmala__all_finite(fit->factor, n * n);
}

/* ---- Measuring it by differences ---- */

/* A second difference that spans a third of a standard deviation, or more to be clear of the
 * given noise. */
static hmala_real hmala__coarse_size(hmala_real noise) {
    return hmala__at_least(HMALA__R(0.1), 256 * noise);
}

typedef struct hmala__measurement {
    short row, crossing; /* the direction in hand, and whether its step has been found */
    short walled;        /* whether any direction met a wall or a jump */
    hmala_real wanted;   /* the size of second difference that the steps aim at */
    hmala__bracket bracket;
} hmala__measurement;

typedef enum hmala__measuring {
    hmala__unfinished,
    hmala__finished,
    hmala__failed
} hmala__measuring;

/* How far a difference or a step may go along one axis. More than a quarter of a turn tells
 * nothing, and a long way in a logarithm is an absurd value to call the model at. */
static hmala_real hmala__axis_stride(const hmala__target *target, size_t i) {
    if (target->axes[i].kind == hmala__periodic_axis) return hmala__span(target, i) / 4;
    return target->frame != hmala__model_frame && hmala__is_mapped(target, i) ? hmala__stride
                                                                              : HMALA__INFINITY;
}

/* The longest step along direction k that keeps to every axis's stride. */
static hmala_real hmala__direction_stride(const hmala__quadratic *q, const hmala__target *target,
                                          size_t k) {
    const hmala_real *direction = q->directions + k * q->n;
    hmala_real stride = HMALA__INFINITY;
    for (size_t i = 0; i < q->n; i++)
        stride = hmala__at_most(hmala__axis_stride(target, i) / hmala__abs(direction[i]), stride);
    return stride;
}

/* Begins the search for a direction's step, from the guess that is in q->steps. */
static void hmala__begin_row(hmala__measurement *measurement, const hmala__quadratic *q,
                             const hmala__target *target, int row) {
    const hmala_real longest = 2 * hmala__direction_stride(q, target, (size_t)row);
    const hmala__bracket bracket = {hmala__at_most(q->steps[row], longest / 2), 0,
                                    hmala__finite(longest) ? longest : 0, 0};
    measurement->row = (short)row;
    measurement->crossing = 0;
    measurement->walled = (short)(row > 0 && measurement->walled);
    measurement->bracket = bracket;
}

/* One straddle. Differences may span a good part of an sd, so that a kink or a straight stretch has
 * a scale too. Beside a wall the open side gives the scale, and no slope leads into the wall. Where
 * the search is limited, the step is all that is known of the sd. */
static hmala__measuring hmala__scale_row(hmala__measurement *measurement, const hmala__quadratic *q,
                                         hmala__walker *walker) {
    hmala__target *target = &walker->target;
    const size_t n = q->n, k = (size_t)measurement->row;
    const hmala_real wanted = measurement->wanted;
    hmala_real *row = q->matrix + k * n;
    hmala__differences along;
    hmala__zero(row, n);
    hmala__straddle(target, &along, target->model.derivatives ? row : NULL, &walker->current, k,
                    measurement->bracket.step);
    if (along.sides == 1) {
        along.first = along.second > 0 ? 2 * along.first : 0;
        along.second = -hmala__abs(along.second);
        hmala__zero(row, n);
    }
    const hmala__scaling_state state =
        hmala__narrow(&measurement->bracket, along.sides ? &along : NULL, &walker->current, wanted);
    if (state == hmala__scale_lost) return hmala__failed;
    if (state == hmala__still_looking) return hmala__unfinished;
    if (target->frame == hmala__model_frame && along.first == 0 && along.second == 0) {
        along.step = q->steps[k]; /* It has no effect here, as a rate has at an amplitude of 0. */
        hmala__zero(row, n);
    }
    hmala__project(row, q->directions, walker->work, n);
    row[k] = along.second > wanted / 16 ? along.second : hmala__at_most(along.second, -wanted / 16);
    if (state == hmala__scale_limited) row[k] = -10 * wanted;
    q->steps[k] = along.step;
    q->slopes[k] = along.first / along.step;
    if (state == hmala__scale_limited || along.sides == 1) measurement->walled = 1;
    measurement->crossing = 1;
    return hmala__unfinished;
}

/* Divides the differences by their steps. A corner on a steep wall must not crush the rest. */
static void hmala__end_measurement(const hmala__quadratic *q) {
    const hmala_real most_cross = 100;
    const size_t n = q->n;
    for (size_t i = n; i-- > 0;) {
        hmala_real *row = q->matrix + i * n;
        for (size_t j = 0; j < i; j++) {
            const hmala_real most = most_cross * hmala__sqrt(hmala__abs(row[i])) *
                                    hmala__sqrt(hmala__abs(q->matrix[j * n + j]));
            q->matrix[j * n + i] = row[j] =
                hmala__clamp(row[j], -most, most) / q->steps[i] / q->steps[j];
        }
        row[i] = row[i] / q->steps[i] / q->steps[i];
    }
}

/* The most model calls in the next piece of a measurement. */
static long hmala__measuring_calls(const hmala__measurement *measurement,
                                   const hmala__target *target) {
    return measurement->crossing && !target->model.derivatives ? 2L * measurement->row : 2;
}

/* One piece. When it is finished, the quadratic has its slopes and its matrix. */
static hmala__measuring hmala__measure_on(hmala__measurement *measurement,
                                          const hmala__quadratic *q, hmala__walker *walker) {
    hmala__target *target = &walker->target;
    hmala__measuring state = hmala__unfinished;
    target->directions = q->directions;
    if (!measurement->crossing) {
        state = hmala__scale_row(measurement, q, walker);
    } else {
        hmala__cross_differences(target, q->matrix, q->steps, &walker->current,
                                 (size_t)measurement->row);
        if ((size_t)measurement->row + 1 < q->n)
            hmala__begin_row(measurement, q, target, measurement->row + 1);
        else
            state = hmala__finished;
    }
    target->directions = NULL;
    if (state == hmala__finished) hmala__end_measurement(q);
    return state;
}

/* The noise in the log target near the position, as from rounding to float or from an adaptive
 * solver. A sixth difference takes out all that is smooth, and multiplies the variance of what is
 * left by 924 (More and Wild 2011). The points are spaced by a share of the step whose second
 * difference would be of the given size where the curvature is strongest. In the model's
 * frame they are all to one side, so that a kink at the top does not pass for noise. */
enum { hmala__noise_calls = 8 };

static hmala_real hmala__measure_noise(const hmala__quadratic *q, hmala__walker *walker,
                                       hmala_real size) {
    enum { order = 6, points = hmala__noise_calls + 1 };
    const int own_point = walker->target.frame == hmala__model_frame ? 0 : points / 2;
    hmala_real heights[points] = {0}, *spacing = walker->work;
    const hmala_real step = hmala__noise_spacing *
                            hmala__sqrt(size / hmala__largest(q->values, q->n) / (hmala_real)q->n);
    for (size_t k = 0; k < q->n; k++) q->steps[k] = step;
    hmala__sum_rows(spacing, q->steps, q->directions, q->n);
    for (int i = 0; i < points; i++) {
        const int offset = i - own_point;
        if (offset == 0) continue;
        hmala__combine(walker->proposed.z, 1, walker->current.z, (hmala_real)offset, spacing, q->n);
        if (hmala__call(&walker->target, &walker->proposed, HMALA_DERIVATIVES_NONE)) return 0;
        heights[i] = walker->proposed.log_target - walker->current.log_target;
    }
    for (int pass = 1; pass <= order; pass++)
        for (int i = 0; i < points - pass; i++) heights[i] = heights[i + 1] - heights[i];
    const hmala_real size_left = hmala__length(heights, points - order); /* NaN on overflow */
    return hmala__at_most(size_left, HMALA__HUGE) / hmala__sqrt(924 * (points - order));
}

/* ---- A climb's state ---- */

typedef enum hmala__climb_task {
    hmala__taking_hessian,
    hmala__taking_slopes, /* and updating the Hessian from their change */
    hmala__stepping,
    hmala__extending, /* a step that did better than the quadratic said */
    hmala__taking_noise
} hmala__climb_task;

/* What a piece of a climb brought about. */
typedef enum hmala__climb_news {
    hmala__no_news,
    hmala__has_moved,
    hmala__has_hessian, /* freshly measured at the position */
    hmala__has_stopped, /* no step gains, with a fresh Hessian */
    hmala__is_lost      /* no Hessian could be had */
} hmala__climb_news;

/* A precise climb is in the model's frame, and goes to the very top. The sampler's wants only the
 * shape of the mass, and takes coarse differences. */
typedef struct hmala__climb {
    hmala__climb_task task;
    short hessians;      /* measured so far */
    short age, failures; /* steps since the last, and poor ones since a good one */
    short noise_checks;  /* made so far */
    short setbacks;      /* Hessians that showed the search no more mass */
    short refinements;   /* of a precise climb's differences, each by a factor of 16 */
    hmala_real radius;   /* of the trust region, in the axes' scales */
    hmala_real longest;  /* of the steps that have gained since the last Hessian */
    hmala_real flattest; /* the least curvature that the last measurement could have shown */
    hmala_real unit;     /* of a precise climb: a log target near 0 is rounded as if it were this */
    hmala__measurement measurement;
} hmala__climb;

static int hmala__is_precise(const hmala__walker *walker) {
    return walker->target.frame == hmala__model_frame;
}

/* The size of second difference to aim at. For a precise climb, its ratio to the noise balances
 * that against truncation. Otherwise it spans a third of an sd, or more to stand clear of noise.
 * Once that has been measured, it allows for the entries' errors gathering in the eigenvalues. */
static hmala_real hmala__wanted_size(const hmala__climb *climb, const hmala__walker *walker) {
    const hmala_real height = hmala__abs(walker->current.log_target),
                     measured = walker->target.noise;
    const hmala_real gathering = climb->noise_checks > 0 && !hmala__is_precise(walker)
                                     ? hmala__sqrt((hmala_real)walker->target.dim)
                                     : 1;
    const hmala_real coarse = hmala__at_least(hmala__coarse_size(HMALA__EPSILON * height),
                                              hmala__noise_margin * measured * gathering);
    const hmala_real noise = HMALA__EPSILON * (height + climb->unit) + measured;
    const hmala_real ratio =
        hmala__exp(-hmala__log(HMALA__EPSILON) / 3) / (hmala_real)(1 << 4 * climb->refinements);
    return hmala__is_precise(walker)
               ? hmala__at_most(hmala__at_least(ratio, hmala__noise_margin) * noise, coarse)
               : coarse;
}

/* The least gain that is worth a step. */
static hmala_real hmala__least_gain(const hmala__climb *climb, const hmala__walker *walker) {
    const hmala_real noise =
        HMALA__EPSILON * hmala__abs(walker->current.log_target) + walker->target.noise;
    if (hmala__is_precise(walker)) return 8 * noise + HMALA__EPSILON * climb->unit;
    return hmala__at_least(hmala__step_gain, noise);
}

/* A step along direction k whose second difference should be of the given size. */
static hmala_real hmala__step_for(const hmala__quadratic *q, size_t k, hmala_real size) {
    return hmala__sqrt(size / hmala__abs(q->values[k]));
}

static void hmala__begin_hessian(hmala__climb *climb, const hmala__quadratic *q,
                                 const hmala__walker *walker) {
    climb->task = hmala__taking_hessian;
    climb->measurement.wanted = hmala__wanted_size(climb, walker);
    for (size_t k = 0; k < q->n; k++)
        q->steps[k] = hmala__step_for(q, k, hmala__at_most(climb->measurement.wanted, 1));
    hmala__begin_row(&climb->measurement, q, &walker->target, 0);
}

/* Begins with nothing known but a guess at the scales, which are in the quadratic. */
static void hmala__begin_climb(hmala__climb *climb, const hmala__quadratic *q,
                               const hmala__walker *walker) {
    memset(climb, 0, sizeof *climb);
    hmala__direct_along_axes(q);
    for (size_t k = 0; k < q->n; k++) q->values[k] = -1, q->slopes[k] = q->moved[k] = 0;
    hmala__begin_hessian(climb, q, walker);
}

/* Begins with a fit's Hessian in place of a measured one. */
static void hmala__begin_climb_in(hmala__climb *climb, const hmala__quadratic *q,
                                  const hmala__fit *fit, hmala__walker *walker) {
    const size_t n = q->n;
    hmala_real *rows = walker->work;
    for (size_t i = 0; i < n; i++) q->scales[i] = hmala__fit_sd(fit, i);
    hmala__begin_climb(climb, q, walker);
    for (size_t i = 0; i < n; i++) {
        hmala__combine(rows + i * n, 1 / q->scales[i], fit->factor + i * n, 0, fit->factor + i * n,
                       n);
        for (size_t j = 0; j <= i; j++)
            q->matrix[i * n + j] = q->matrix[j * n + i] = hmala__dot(rows + i * n, rows + j * n, n);
    }
    if (!hmala__diagonalize(q, walker->work)) {
        hmala__begin_climb(climb, q, walker);
        return;
    }
    for (size_t k = 0; k < n; k++)
        q->values[k] = -1 / hmala__at_least(q->values[k], HMALA__EPSILON);
    climb->task = hmala__taking_slopes;
    climb->age = climb->noise_checks = 1;
}

/* ---- Taking in a Hessian ---- */

/* Expresses the measured slopes and matrix along the axes, and scales each axis by its curvature.
 * A precise climb remembers the largest curvature seen, as MINPACK does, so that a parameter whose
 * effect fades cannot run away. Returns the longest of the differences' steps, in the new scales.
 */
static hmala_real hmala__rescale_axes(const hmala__climb *climb, const hmala__quadratic *q,
                                      const hmala__walker *walker) {
    const size_t n = q->n;
    const hmala_real memory = climb->hessians > 0 && hmala__is_precise(walker)
                                  ? hmala__sqrt(hmala__sqrt(HMALA__EPSILON))
                                  : 1;
    hmala_real *turned = walker->work, *gains = turned + n * n, longest = 0;
    for (size_t k = 0; k < n; k++)
        for (size_t i = 0; i < n; i++) q->directions[k * n + i] /= q->scales[i];
    hmala__sum_rows(gains, q->slopes, q->directions, n);
    hmala__copy(q->slopes, gains, n);
    for (size_t k = 0; k < n; k++)
        hmala__sum_rows(turned + k * n, q->matrix + k * n, q->directions, n);
    for (size_t i = 0; i < n; i++) {
        for (size_t k = 0; k < n; k++) gains[k] = q->directions[k * n + i];
        hmala__sum_rows(q->matrix + i * n, gains, turned, n);
    }
    for (size_t i = 0; i < n; i++) {
        const hmala_real own = 1 / hmala__sqrt(hmala__abs(q->matrix[i * n + i]));
        gains[i] = hmala__positive(own) ? hmala__clamp(1, memory * own, own) : 1;
    }
    for (size_t i = 0; i < n; i++) {
        for (size_t j = 0; j < n; j++) {
            q->matrix[i * n + j] *= gains[i] * gains[j];
            turned[j] = q->directions[i * n + j] / gains[j];
        }
        longest = hmala__at_least(q->steps[i] * hmala__length(turned, n), longest);
        q->slopes[i] *= gains[i];
        q->scales[i] *= gains[i];
    }
    hmala__direct_along_axes(q);
    return longest;
}

/* Fills the quadratic from the model's own derivatives, which only a precise climb trusts. */
static hmala__measuring hmala__take_model_hessian(const hmala__quadratic *q,
                                                  hmala__walker *walker) {
    const size_t n = q->n;
    if (!hmala__require(walker, hmala__call, HMALA_DERIVATIVES_HESSIAN)) return hmala__failed;
    const hmala__point *point = &walker->current;
    hmala__direct_along_axes(q);
    for (size_t i = 0; i < n; i++) {
        q->slopes[i] = point->gradient[i] * q->scales[i];
        for (size_t j = 0; j < n; j++)
            q->matrix[i * n + j] = (point->hessian[i * n + j] + point->hessian[j * n + i]) / 2 *
                                   q->scales[i] * q->scales[j];
    }
    return hmala__finished;
}

static hmala_derivatives hmala__trusted_order(const hmala__walker *walker) {
    return hmala__is_precise(walker) ? walker->target.model.derivatives : HMALA_DERIVATIVES_NONE;
}

/* Sets slopes to the model's gradient along the directions, if it has a usable one. */
static int hmala__model_slopes(hmala_real *slopes, const hmala__quadratic *q,
                               hmala__walker *walker) {
    if (!walker->target.model.derivatives ||
        !hmala__require(walker, hmala__call, HMALA_DERIVATIVES_GRADIENT))
        return 0;
    for (size_t k = 0; k < q->n; k++)
        slopes[k] = hmala__dot(q->directions + k * q->n, walker->current.gradient, q->n);
    return 1;
}

/* A first Hessian is measured along the axes, whose scales are guesses. Each step that is found
 * becomes its axis's scale, since in the units of a bad guess the curvature could overflow. */
static void hmala__adopt_step(const hmala__quadratic *q, size_t k) {
    const hmala_real step = q->steps[k];
    for (size_t j = 0; j < k; j++) q->matrix[j * q->n + k] *= step;
    q->directions[k * q->n + k] *= step;
    q->scales[k] *= step;
    q->slopes[k] *= step;
    q->steps[k] = 1;
}

/* A curvature far below what the longest step could show may be all error, and is taken as that
 * least one. The next measurement, along its direction, then goes farther. */
static hmala__climb_news hmala__take_hessian(hmala__climb *climb, const hmala__quadratic *q,
                                             hmala__walker *walker) {
    const int given = hmala__trusted_order(walker) == HMALA_DERIVATIVES_HESSIAN;
    const hmala__measuring state = given ? hmala__take_model_hessian(q, walker)
                                         : hmala__measure_on(&climb->measurement, q, walker);

    if (state == hmala__unfinished && climb->measurement.crossing && !climb->hessians &&
        !climb->age && !hmala__is_precise(walker))
        hmala__adopt_step(q, (size_t)climb->measurement.row);
    if (state != hmala__finished) return state == hmala__failed ? hmala__is_lost : hmala__no_news;
    const hmala_real longest = hmala__rescale_axes(climb, q, walker);
    if (!hmala__diagonalize(q, walker->work)) return hmala__is_lost;
    const hmala_real resolved =
        given ? 0 : climb->measurement.wanted / hmala__square(hmala__reach_growth * longest);
    const hmala_real strongest = hmala__largest(q->values, q->n);
    const hmala_real yardstick =
        strongest > 0 ? 4 * strongest : HMALA__EPSILON * hmala__largest(q->slopes, q->n);
    climb->flattest = hmala__at_least(resolved, HMALA__EPSILON * yardstick + HMALA__TINY);
    for (size_t k = 0; k < q->n; k++) {
        if (hmala__abs(q->values[k]) < climb->flattest) q->values[k] = -climb->flattest;
        q->moved[k] = 0;
    }
    if (hmala__trusted_order(walker)) hmala__model_slopes(q->slopes, q, walker);
    climb->hessians++;
    climb->age = climb->failures = 0;
    climb->task = climb->noise_checks == 0 ? hmala__taking_noise : hmala__stepping;
    climb->radius = hmala__at_least(climb->radius, climb->longest);
    climb->longest = 0;
    return hmala__has_hessian;
}

/* Whether the Hessian curves clearly down in every direction. */
static int hmala__is_concave(const hmala__climb *climb, const hmala__quadratic *q) {
    for (size_t k = 0; k < q->n; k++)
        if (!(q->values[k] < -climb->flattest)) return 0;
    return 1;
}

/* How far below its top the quadratic puts the position, were all its curvatures downward. */
static hmala_real hmala__promise(const hmala__quadratic *q) {
    hmala_real sum = 0;
    for (size_t k = 0; k < q->n; k++)
        sum += q->slopes[k] / hmala__abs(q->values[k]) * q->slopes[k] / 2;
    return sum;
}

/* ---- Between Hessians ---- */

/* Forward differences along the directions, corrected for the curvature. A ridge turns as it is
 * followed, so the step along a flat direction allows for some of the strongest curvature. */
static void hmala__difference_slopes(hmala_real *slopes, const hmala__climb *climb,
                                     const hmala__quadratic *q, hmala__walker *walker) {
    const hmala_real noise =
        HMALA__EPSILON * hmala__abs(walker->current.log_target) + walker->target.noise;
    const hmala_real wanted = hmala__wanted_size(climb, walker),
                     strongest = hmala__sqrt(hmala__largest(q->values, q->n));
    const hmala_real size = hmala__clamp(hmala__square(hmala__noise_margin) * noise,
                                         wanted * hmala__sqrt(HMALA__EPSILON), wanted);
    for (size_t k = 0; k < q->n; k++) {
        const hmala_real step =
            hmala__at_most(hmala__sqrt(size / (strongest * hmala__sqrt(hmala__abs(q->values[k])))),
                           hmala__direction_stride(q, &walker->target, k));
        hmala__combine(walker->proposed.z, 1, walker->current.z, step, q->directions + k * q->n,
                       q->n);
        slopes[k] = hmala__call(&walker->target, &walker->proposed, HMALA_DERIVATIVES_NONE)
                        ? 0
                        : (walker->proposed.log_target - walker->current.log_target) / step -
                              q->values[k] * step / 2;
    }
}

/* A Hessian is dear, so one serves several steps. Each corrects it by the secant that it showed.
 * Where that curves down the update is Broyden, Fletcher, Goldfarb and Shanno's, and elsewhere it
 * is the symmetric one of rank one, since the paper's mean is at home with any curvature. Either
 * takes time n^3, which in many dimensions would dwarf a step of one model call, so there the
 * Hessian is only scaled. */
static hmala__climb_news hmala__take_slopes(hmala__climb *climb, const hmala__quadratic *q,
                                            hmala__walker *walker) {
    const hmala_real least_surprise = HMALA__R(0.02); /* below which an update is all noise */
    const hmala_real most_scaling = 4;
    const size_t n = q->n;
    hmala_real *change = walker->work, *expected = change + n;
    hmala__zero(q->steps, n); /* for a gradient that fails, as a cap might not afford differences */
    if (!hmala__model_slopes(q->steps, q, walker) &&
        (!walker->target.model.derivatives || hmala__is_precise(walker)))
        hmala__difference_slopes(q->steps, climb, q, walker);
    hmala__combine(change, 1, q->steps, -1, q->slopes, n);
    hmala__multiply(expected, NULL, q->values, q->moved, n);
    hmala__copy(q->slopes, q->steps, n);
    const hmala_real seen = hmala__dot(change, q->moved, n),
                     said = hmala__dot(expected, q->moved, n);
    const int concave = seen < 0 && said < 0;
    hmala__zero(q->moved, n);
    climb->task = hmala__stepping;
    if (!concave && !(hmala__abs(seen - said) > least_surprise * hmala__abs(said)))
        return hmala__no_news;
    if (n > HMALA__FEW_DIM && walker->target.model.derivatives) {
        if (concave)
            hmala__scale(q->values, hmala__clamp(seen / said, 1 / most_scaling, most_scaling), n);
        return hmala__no_news;
    }
    if (!concave) hmala__combine(change, 1, change, -1, expected, n);
    for (size_t k = 0; k < n; k++) {
        hmala__combine(q->matrix + k * n, change[k] / (concave ? seen : seen - said), change,
                       concave ? -expected[k] / said : 0, expected, n);
        q->matrix[k * n + k] += q->values[k];
    }
    if (!hmala__diagonalize(q, walker->work)) return hmala__is_lost;
    const hmala_real least =
        hmala__at_least(climb->flattest, HMALA__EPSILON * hmala__largest(q->values, n));
    for (size_t k = 0; k < n; k++)
        if (hmala__abs(q->values[k]) < least) q->values[k] = -least;
    return hmala__no_news;
}

/* ---- Steps ---- */

/* Sets the steps to the paper's mean for this delta, and returns the gain that the quadratic gives
 * it. A direction that curves upward is given some slope, so that a saddle is left. */
static hmala_real hmala__paper_mean(const hmala__quadratic *q, hmala_real delta,
                                    hmala_real least_gain) {
    hmala_real gain = 0;
    for (size_t k = 0; k < q->n; k++) {
        const hmala_real nudge = hmala__sqrt(least_gain * hmala__at_least(q->values[k], 0));
        hmala_real by_slope = 0;
        hmala__proposal_scalar(&by_slope, q->values[k], delta);
        q->steps[k] = by_slope * (q->slopes[k] + (q->slopes[k] < 0 ? -nudge : nudge));
        gain += q->steps[k] * (q->slopes[k] + q->values[k] * q->steps[k] / 2);
    }
    return gain;
}

/* Takes about the largest delta whose mean is within the radius. Until a step has failed, it goes
 * on to one whose gain would show. */
static void hmala__fill_radius(const hmala__climb *climb, const hmala__quadratic *q,
                               hmala_real radius, hmala_real least_gain) {
    const int most_doublings = 200;
    const hmala_real showing = climb->failures ? 0 : 4 * least_gain;
    hmala_real flattest = HMALA__HUGE, delta = radius / hmala__length(q->slopes, q->n);
    for (size_t k = 0; k < q->n; k++) flattest = hmala__at_most(hmala__abs(q->values[k]), flattest);
    delta = hmala__at_most(delta, 1 / hmala__largest(q->values, q->n));
    hmala_real gain = hmala__paper_mean(q, delta, least_gain);
    for (int i = 0; i < most_doublings && delta * flattest < 64; i++) {
        const hmala_real next = hmala__paper_mean(q, 2 * delta, least_gain);
        if (!hmala__finite(next) || (hmala__length(q->steps, q->n) > radius && gain >= showing))
            break;
        delta *= 2, gain = next;
    }
    hmala__paper_mean(q, delta, least_gain);
}

/* Sets the proposed z a step from the position. Returns the share of that step which keeps to every
 * axis's stride, to a few times its own size or scale, and to most of the way to a bound. */
static hmala_real hmala__aim(const hmala__quadratic *q, hmala__walker *walker) {
    const hmala__target *target = &walker->target;
    const hmala_real *from = walker->current.z, toward_bound = HMALA__R(0.9);
    hmala_real *to = walker->proposed.z, share = 1;
    hmala__sum_rows(to, q->steps, q->directions, q->n);
    for (size_t i = 0; i < q->n; i++) {
        const hmala_real size =
            hmala__stride * hmala__at_least(hmala__abs(from[i]), hmala__at_least(q->scales[i], 1));
        const hmala_real bound =
            to[i] < 0 ? hmala__axis_lower(target, i) : hmala__axis_upper(target, i);
        hmala_real most = hmala__axis_stride(target, i);
        if (!hmala__finite(most))
            most = hmala__at_most(toward_bound * hmala__abs(bound - from[i]), size);
        share = hmala__at_most(most / hmala__abs(to[i]), share);
        to[i] += from[i];
    }
    return share;
}

/* Plans a step, and returns the gain that the quadratic expects. A stride that cuts it short is
 * first met with a smaller delta, which spares the axes that it does not concern. */
static hmala_real hmala__plan_step(hmala__climb *climb, const hmala__quadratic *q,
                                   hmala__walker *walker) {
    const hmala_real least_gain = hmala__least_gain(climb, walker);
    hmala_real gain = 0;
    if (climb->radius == 0)
        climb->radius =
            hmala__first_radius * hmala__length(q->slopes, q->n) / hmala__largest(q->values, q->n) +
            hmala__sqrt(least_gain);
    hmala__fill_radius(climb, q, climb->radius, least_gain);
    const hmala_real share = hmala__aim(q, walker);
    if (share < 1) {
        hmala__fill_radius(climb, q, share * hmala__length(q->steps, q->n), least_gain);
        hmala__scale(q->steps, hmala__aim(q, walker), q->n);
        hmala__aim(q, walker);
    }
    for (size_t k = 0; k < q->n; k++)
        gain += q->steps[k] * (q->slopes[k] + q->values[k] * q->steps[k] / 2);
    return gain;
}

/* Moves to the proposed z if it is higher. Returns the gain, which is 0 if it is not. */
static hmala_real hmala__try_higher(const hmala__quadratic *q, hmala__walker *walker,
                                    hmala_derivatives order) {
    const hmala__flaw flaw = hmala__call(&walker->target, &walker->proposed, order);
    const hmala_real gain = walker->proposed.log_target - walker->current.log_target;
    if ((flaw && flaw != hmala__bad_derivatives) || !(gain > 0)) return 0;
    hmala__adopt(walker);
    hmala__combine(q->moved, 1, q->moved, 1, q->steps, q->n);
    return gain;
}

static hmala__climb_news hmala__end_step(hmala__climb *climb, const hmala__quadratic *q,
                                         const hmala__walker *walker) {
    climb->task = hmala__taking_slopes;
    if (++climb->age > hmala__hessian_life * (int)q->n ||
        hmala__trusted_order(walker) == HMALA_DERIVATIVES_HESSIAN)
        hmala__begin_hessian(climb, q, walker);
    return hmala__has_moved;
}

/* The radius triples after a gain of over three quarters of the quadratic's, and is cut to a third
 * after one of under a quarter. One of under a half counts against the Hessian. */
static hmala__climb_news hmala__try_step(hmala__climb *climb, const hmala__quadratic *q,
                                         hmala__walker *walker) {
    const hmala_real expected = hmala__plan_step(climb, q, walker);
    const hmala_real length = hmala__length(q->steps, q->n);
    const int worthwhile = expected > hmala__least_gain(climb, walker);
    if (climb->age > 0 &&
        (!worthwhile || climb->failures >= hmala__stale_failures + (int)q->n / 4)) {
        hmala__begin_hessian(climb, q, walker);
        return hmala__no_news;
    }
    if (!worthwhile) {
        climb->task = hmala__taking_noise;
        return hmala__no_news;
    }
    const hmala_derivatives order =
        hmala__is_precise(walker) ? HMALA_DERIVATIVES_HESSIAN : HMALA_DERIVATIVES_GRADIENT;
    const hmala_real ratio = hmala__try_higher(q, walker, order) / expected;
    climb->radius = 4 * ratio < 1
                        ? length / 3
                        : hmala__at_least(climb->radius, 4 * ratio > 3 ? 3 * length : length);
    if (4 * ratio > 3) climb->failures = 0;
    if (2 * ratio < 1) climb->failures++;
    if (ratio == 0) return hmala__no_news;
    climb->longest = hmala__at_least(length, climb->longest);
    if (ratio < hmala__surprising_gain) return hmala__end_step(climb, q, walker);
    climb->task = hmala__extending;
    return hmala__no_news;
}

/* Doubles the step for as long as that gains. A straight or exponential tail needs it. */
static hmala__climb_news hmala__extend_step(hmala__climb *climb, const hmala__quadratic *q,
                                            hmala__walker *walker) {
    hmala__copy(q->steps, q->moved, q->n);
    if (hmala__aim(q, walker) == 1 && hmala__try_higher(q, walker, HMALA_DERIVATIVES_NONE) > 0)
        return hmala__no_news;
    return hmala__end_step(climb, q, walker);
}

/* The noise is first measured for the sake of the slopes. After that, it is the last thing that a
 * climb does. It stops only once the noise is known to be about what its differences allowed for.
 */
static hmala__climb_news hmala__take_noise(hmala__climb *climb, const hmala__quadratic *q,
                                           hmala__walker *walker) {
    const hmala_real before = climb->measurement.wanted;
    const hmala_real finer = hmala__is_precise(walker) ? 32 : 1; /* so that no smooth term shows */
    walker->target.noise = hmala__measure_noise(q, walker, before / finer);
    const hmala_real change = hmala__wanted_size(climb, walker) / before;
    climb->task = hmala__stepping;
    if (climb->noise_checks++ == 0) return hmala__no_news;
    const int most_checks = hmala__most_noise_checks * (hmala__is_precise(walker) ? 4 : 1);
    if (climb->noise_checks > most_checks ||
        (change < 4 && (hmala_real)(hmala__is_precise(walker) ? 100 : 10) * change > 1))
        return hmala__has_stopped;
    hmala__begin_hessian(climb, q, walker);
    climb->radius = 0;
    return hmala__no_news;
}

/* Makes the next piece the last, unless the noise then calls for another Hessian. */
static void hmala__wind_up(hmala__climb *climb) {
    climb->task = hmala__taking_noise;
    if (climb->noise_checks == 0) climb->noise_checks = 1;
}

/* The most model calls in the next piece of a climb. */
static long hmala__climb_calls(const hmala__climb *climb, const hmala__target *target) {
    switch (climb->task) {
    case hmala__taking_hessian: return hmala__measuring_calls(&climb->measurement, target);
    case hmala__taking_slopes: return hmala__evaluation_calls(target, HMALA_DERIVATIVES_GRADIENT);
    case hmala__taking_noise: return hmala__noise_calls;
    default: return 1;
    }
}

static hmala__climb_news hmala__climb_on(hmala__climb *climb, const hmala__quadratic *q,
                                         hmala__walker *walker) {
    switch (climb->task) {
    case hmala__taking_hessian: return hmala__take_hessian(climb, q, walker);
    case hmala__taking_slopes: return hmala__take_slopes(climb, q, walker);
    case hmala__stepping: return hmala__try_step(climb, q, walker);
    case hmala__extending: return hmala__extend_step(climb, q, walker);
    case hmala__taking_noise: break;
    }
    return hmala__take_noise(climb, q, walker);
}

/* ==== 18. The sampler's state ================================================================= */

/* All that the adaptive sampler knows is in one struct, which each later section is given. */

/* The moves that a step makes in the whitened frame, beside the mixture's. */
typedef struct hmala__kernel {
    hmala_curvature curvature;
    int moves;            /* 0 if the mixture does all the work */
    hmala_real step_size; /* in (0, 1]: see hmala__delta */
    hmala_real leapfrogs; /* the mean number in a path */
    hmala_real freedom;   /* of the Student t in a fitted move */
} hmala__kernel;

/* What warm-up has seen of the target. */
typedef struct hmala__profile {
    hmala_real spread;  /* the sd of the widest coordinate of z, which is 1 for a Gaussian */
    hmala_real misfit;  /* the mean square of z + gradient, which is 0 for a Gaussian */
    hmala_real height;  /* the typical log target, */
    hmala_real ceiling; /* and the highest */
} hmala__profile;

/* Signs of trouble since warm-up ended. */
typedef struct hmala__health {
    uint64_t draws;
    uint32_t diverged, outlying, pinned;
    hmala_real probes, missed; /* see hmala__probe_move */
    hmala_real missed_at;      /* where mass was seen that the draws miss: this value, */
    int missed_axis;           /* on the axis before this one, or nowhere if it is 0 */
    int excursions;            /* to far mass, counted until they are ample */
    unsigned doubts;           /* hmala_warning bits that need no weighing */
} hmala__health;

typedef enum hmala__search_task {
    hmala__starting,
    hmala__climbing,
    hmala__vetting,
    hmala__ending /* a piece of its own, since to measure the noise may take a whole step's calls */
} hmala__search_task;

typedef enum hmala__scope {
    hmala__old_modes,     /* from the position, and from each mode that was known */
    hmala__whole_search,  /* those, and then from starts of its own */
    hmala__further_search /* only from more such starts */
} hmala__scope;

typedef struct hmala__search {
    hmala__search_task task;
    hmala__scope scope;
    int climbs;              /* finished */
    short hills;             /* that they found, however low */
    short shelved;           /* the old modes that it has yet to go back to */
    unsigned char dispersed; /* whether the first climb began away from the user's start */
    unsigned char smooth;    /* whether it has found a home that is at no cliff */
    short source;            /* 1 + the mode that this climb's start was varied from, or 0 */
    short found, failed;     /* usable and unusable points tried for this climb's start */
    hmala_real calls;
    hmala_real height, log_mass; /* of this climb's best Gaussian, which is the map's fit */
    hmala_real noise;            /* at home */
    hmala__climb climb;
} hmala__search;

typedef enum hmala__growth_task {
    hmala__rechecking, /* each component's centre, after the data have changed */
    hmala__drawing,
    hmala__adding,
    hmala__trying
} hmala__growth_task;

typedef struct hmala__growth {
    hmala__growth_task task;
    int rechecked; /* components */
    int heading;   /* counts through the axes, two kinds of edge, and the two ways along each */
    hmala_real calls, limit; /* made in this task, and those after which it must wind up */
    hmala_real round, quiet; /* calls since the last chance of a birth, and since a wide gap */
    hmala_real gap;          /* this round's widest, as far as it matters: it is at the position */
    hmala_real accepted;     /* in the trial */
    hmala_real log_mass;     /* of the mixture, as the round began */
    hmala__measurement measurement;
} hmala__growth;

/* An adaptation window: some draws, from which the fit and the kernel are then set. */
typedef struct hmala__window {
    int size, count, kept; /* draws: wanted, made, and stored for a low-rank fit */
    int beat;              /* within a draw: the side moves, each main move, then the gathering */
    int gradients;         /* whether they are gathered too */
    hmala_real misfit, squares;        /* sums of the mean square of z + gradient, and of z */
    hmala_real moves, calls, accepted; /* sums over the moves, as are these: */
    hmala_real walls;                  /* that were met */
    hmala_real jump, change;           /* of the squared change in z, and in the log target */
    hmala_real height, scatter, top;   /* the log target's mean, sum of squares and greatest */
} hmala__window;

typedef struct hmala__learning {
    hmala__window window;
    int windows;                 /* closed so far. A descent counts only its first. */
    hmala_real reversals, error; /* how often the acceptance error changed sign, and its value */
    hmala_real reach;            /* a path's length, in right angles */
    hmala_real stretch;          /* the factor beyond the spread that paths have called for */
} hmala__learning;

/* See "Warm-up" for what each stage does, and what may follow it. */
typedef enum hmala__stage {
    hmala__search_stage,
    hmala__descent_stage,
    hmala__window_stage,
    hmala__check_stage,
    hmala__dense_stage,
    hmala__bounds_stage,
    hmala__scout_stage,
    hmala__growth_stage,
    hmala__warm
} hmala__stage;

/* What each piece of warm-up gives back. */
typedef enum hmala__decision {
    hmala__go_on,
    hmala__search_afresh,
    hmala__climb_again,
    hmala__search_further,
    hmala__learn_afresh,
    hmala__check_fit,
    hmala__go_dense,
    hmala__choose_bounds,
    hmala__scout,
    hmala__grow,
    hmala__recheck_mixture,
    hmala__finish
} hmala__decision;

/* What warm-up has tried or found, as bits. A search keeps only tried_dense and families_failed. */
typedef enum hmala__history {
    hmala__tried_dense = 1,
    hmala__tried_bounds = 2,
    hmala__tried_mixture = 4,
    hmala__families_failed = 8,
    hmala__paths_failed = 16
} hmala__history;

typedef struct hmala__warmup {
    hmala__stage stage;
    int length, elapsed;        /* in calls of hmala_step */
    int deadline;               /* the step by which a search must end */
    short restarts, remeasures; /* times that it went back, and that families had gone stale */
    unsigned history;
    hmala_real summit; /* the highest log target at which a climb has found a true top */
    union {
        hmala__search search;
        hmala__learning learning;       /* for a descent, windows and a check */
        hmala__measurement measurement; /* for going dense */
        int directions;                 /* tried, for choosing bounds */
        hmala__growth growth;           /* for scouting too */
    } as;
    hmala_real *notes; /* the arrays of the present stage */
} hmala__warmup;

/* A large model's low-rank fit, and the draws that it is found from. */
typedef struct hmala__large {
    hmala__low_rank fit;
    hmala_real *pairs;
    hmala_real *room; /* the basis's rows for new directions, and then the pairs */
} hmala__large;

typedef struct hmala__sampler {
    hmala__walker *walker;
    hmala__map map;
    hmala__mixture mixture;
    hmala__kernel kernel;
    hmala__profile profile;
    hmala__health health;
    hmala__warmup warmup;
    hmala__large *large; /* NULL for a small model */
    hmala_real *start;   /* the x that the user gave */
    hmala_curvature asked;
    int max_calls;
    short explore, may_explore; /* whether it does, and whether it has the memory to */
} hmala__sampler;

static int hmala__explores(const hmala__sampler *s) { return hmala__with_explore && s->explore; }
static int hmala__is_large(const hmala__sampler *s) { return hmala__with_lean && s->large; }

/* The most model calls in a step. With no cap, it is a number that no step reaches. */
static long hmala__cap(const hmala__sampler *s) {
    return s->max_calls > 0 ? s->max_calls : INT32_MAX / 2;
}

/* The model calls made since there had been so many, which is never billions. */
static hmala_real hmala__calls_since(const hmala__walker *walker, uint64_t calls) {
    return (hmala_real)(uint32_t)(walker->stats.model_calls - calls);
}

/* The model calls in a gradient, but no fewer than so many. */
static hmala_real hmala__gradient_cost(const hmala__sampler *s, hmala_real least) {
    return hmala__at_least(
        (hmala_real)hmala__evaluation_calls(&s->walker->target, HMALA_DERIVATIVES_GRADIENT), least);
}

/* 1 for a warm-up of the usual length. A longer one makes more climbs, births and draws. */
static hmala_real hmala__effort(const hmala__sampler *s) {
    const hmala_real most = 100; /* beyond which nothing would gain */
    return hmala__clamp((hmala_real)s->warmup.length / (hmala_real)hmala__usual_warmup, 1, most);
}

static hmala_real hmala__total_misfit(const hmala__sampler *s) {
    return s->profile.misfit * (hmala_real)s->map.fit.dim;
}

static hmala__quadratic hmala__quadratic_of(const hmala__sampler *s) {
    return hmala__quadratic_in(s->warmup.notes, s->map.fit.dim);
}

/* A dense fit at the head of the walker's scratch. Returns the scratch that follows it. */
static hmala_real *hmala__scratch_fit(hmala__fit *fit, const hmala__walker *walker) {
    const size_t n = walker->target.dim;
    const hmala__fit made = {n, walker->work, walker->work + n, NULL};
    *fit = made;
    return walker->work + n * (n + 1);
}

/* Moves to a component's centre, if the density there is usable. */
static int hmala__go_to_component(hmala__sampler *s, int k) {
    hmala_real *u = s->walker->proposed.z;
    hmala__get_center(u, &s->mixture, k, s->map.fit.dim);
    return hmala__go_to(s->walker, u, -HMALA__HUGE);
}

/* How far below the highest log target a point may be and still matter. Ground that is lower could
 * hold real mass only by being vast, as a plateau at infinity is. */
static hmala_real hmala__depth(size_t n) {
    return hmala__least_depth + hmala__depth_an_axis * (hmala_real)n;
}

/* Whether the position is so far above any ground seen before that it must be on another mode. */
static int hmala__moved_on(const hmala__sampler *s) {
    return s->walker->current.log_target > s->profile.ceiling + hmala__depth(s->map.fit.dim);
}

/* Notes the axis on which a point of missed mass is farthest from the fit, to tell the user. */
static void hmala__note_missed(hmala__sampler *s, size_t axis, hmala_real x) {
    s->health.missed_axis = (int)axis + 1;
    s->health.missed_at = x;
}

/* ==== 19. Moves =============================================================================== */

/* Exact kernels, for whatever map and mixture the chain has. A move is given an allowance of model
 * calls, and cuts its plan to fit the worst case. Neither the allowance nor the plan may depend on
 * the position or on what earlier moves cost, or the chain would not be exact. */

enum {
    hmala__most_moves = 64,      /* in a step, of each kind */
    hmala__most_leapfrogs = 512, /* the limit on a path's mean, before refinement */
    hmala__most_freedom = 10000,
    hmala__infinite_delta = 16 /* e^-8 of the old position is left */
};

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

/* ---- Keeping a proposal near ---- */

/* Heavy tails would now and then call the model at absurd points, where it may be slow or give
 * garbage. So a long way takes several moves. Both rules read the same from either end of a move,
 * so to reject by them is exact. This one is on z^T z at the two ends. */
static int hmala__within_reach(hmala_real from, hmala_real to, size_t n) {
    return hmala__at_least(from, to) <
           hmala__square(hmala__reach_sds) + 2 * (hmala_real)n + 4 * hmala__at_most(from, to);
}

/* This one is on the factor by which the gap to each mapped bound changes. */
static int hmala__gaps_are_alike(const hmala__target *target, const hmala_real *from,
                                 const hmala_real *to) {
    for (size_t i = (size_t)target->first_bounded; i < (size_t)target->end_bounded; i++) {
        const size_t j = target->axes[i].parameter;
        for (int side = hmala__lower_side; side <= hmala__upper_side; side++) {
            const hmala_real bound = hmala__mapped_bound(target, i, (hmala__side)side);
            const hmala_real before = hmala__abs(from[j] - bound),
                             after = hmala__abs(to[j] - bound);
            const hmala_real most = hmala__at_least(before, after),
                             least = hmala__at_most(before, after);
            if (most > hmala__reach_factor * least && target->axes[i].kind == hmala__bounded_axis &&
                hmala__log(most / least) >
                    hmala__reach_sds / 2 * hmala__fit_sd(&target->map->fit, i))
                return 0;
        }
    }
    return 1;
}

/* Evaluates the density at the proposed z, unless that is too far. */
static hmala__flaw hmala__call_near(hmala__walker *walker) {
    hmala__target *target = &walker->target;
    hmala__point *point = &walker->proposed;
    const hmala_real log_jacobian = hmala__place(target, point->x, point->z);
    if (hmala__finite(log_jacobian) && !hmala__gaps_are_alike(target, walker->current.x, point->x))
        return hmala__no_way_back;
    return hmala__call_placed(target, point, HMALA_DERIVATIVES_NONE, log_jacobian);
}

/* ---- Moves that need no derivatives ---- */

/* The paper's proposal with v = -z and H = -I, whose noise is scaled so that it is reversible for
 * the Student t with density (width + z^T z)^-(freedom + n) / 2. The scale comes from its law given
 * z, or at the full step size from its prior, which makes the proposal an independent t. */
static void hmala__student_step(hmala_rng *rng, hmala_real *to, const hmala_real *from,
                                hmala_real step_size, hmala_real freedom, hmala_real width,
                                size_t n) {
    const hmala_real sine = hmala__sine(step_size);
    const hmala_real variance =
        step_size >= 1
            ? width / hmala__chi_square(rng, freedom)
            : (width + hmala__dot(from, from, n)) / hmala__chi_square(rng, freedom + (hmala_real)n);
    hmala__normals(rng, to, n);
    hmala__combine(to, 1 - step_size * sine, from, sine * hmala__sqrt(variance), to, n);
}

/* A fitted move takes that step about the map's fit. Its t is a little wider, so that it covers the
 * target's tails. */
static void hmala__fitted_move(hmala__walker *walker, hmala_real step_size, hmala_real freedom) {
    const size_t n = walker->target.dim;
    const hmala_real *from = walker->current.z;
    hmala_real *to = walker->proposed.z;
    const hmala_real total = freedom + (hmala_real)n, width = freedom * (total + 2) / total;
    hmala__student_step(&walker->rng, to, from, step_size, freedom, width, n);
    const hmala_real before = hmala__dot(from, from, n), after = hmala__dot(to, to, n);
    const int allowed =
        hmala__within_reach(before, after, n) && hmala__within_fit_turn(&walker->target, to);
    hmala__decide(walker, allowed ? hmala__call_near(walker) : hmala__no_way_back,
                  total / 2 * hmala__log((width + after) / (width + before)));
}

/* Draws u from the mixture. A draw outside the bounds costs no call, so it is made again a few
 * times. That multiplies the density inside by a constant, which cancels. A family member's u
 * does not show where its x is, so it is left to be rejected later. */
static int hmala__draw_inside(hmala_real *u, hmala__walker *walker, const hmala__mixture *mixture) {
    const hmala__target *target = &walker->target;
    const hmala__families *families = target->map->families;
    for (int tries = 0; tries < hmala__most_redraws; tries++) {
        const int k = hmala__pick_component(mixture, hmala__weight_row, &walker->rng);
        int inside = hmala__draw_component(u, mixture, k, target, &walker->rng);
        for (size_t i = (size_t)target->first_bounded; i < (size_t)target->end_bounded; i++) {
            if (!target->axes[i].unmapped ||
                (hmala__has_families(families) && hmala__is_member(families, i)))
                continue;
            const hmala_real x = hmala__image_of(target, i, u[i]).x;
            inside &= x > hmala__axis_lower(target, i) && x < hmala__axis_upper(target, i);
        }
        if (inside) return 1;
    }
    return 0;
}

/* Picks a component by its responsibility for the position, and steps to u within it. */
static int hmala__step_in_component(hmala_real *u, hmala__walker *walker,
                                    const hmala__mixture *mixture) {
    const size_t n = walker->target.dim;
    const hmala_real freedom = hmala__mixture_freedom(n);
    hmala_real *from = u + n;
    hmala__weigh_at(mixture, &walker->target, walker->current.z);
    const int k = hmala__pick_component(mixture, hmala__responsibility_row, &walker->rng);
    const hmala_real step_size =
        hmala__exp(hmala__log(hmala__least_local_step) * hmala_rng_uniform(&walker->rng));
    for (size_t i = 0; i < n; i++) from[i] = hmala__z_row(mixture, i, n)[k];
    hmala__student_step(&walker->rng, u, from, step_size, freedom, freedom, n);
    return hmala__component_place(u, mixture, k, &walker->target);
}

/* Jumps propose the tails far more often than the chain goes there. Weighted by p / q, they give a
 * second estimate of each variance, which shows whether the draws have had their share of rare
 * excursions. The sums are at the end of the notes: the weights' total, then each axis's mean, its
 * sum of weighted squared deviations, and the square of that sum's relative error. */
static size_t hmala__weighted_size(size_t n) { return 1 + 3 * n; }

static hmala_real *hmala__weighted_sums(const hmala__sampler *s) {
    return s->warmup.notes + hmala__quadratic_size(s->map.fit.dim) -
           hmala__weighted_size(s->map.fit.dim);
}

static void hmala__weigh_proposal(const hmala__sampler *s, hmala_real gap) {
    const hmala_real most = 30; /* in the log, so that the sums neither overflow nor vanish */
    const hmala__walker *walker = s->walker;
    const size_t n = walker->target.dim;
    hmala_real *total = hmala__weighted_sums(s), *means = total + 1, *squares = means + n,
               *lumps = squares + n;
    const hmala_real weight = hmala__exp(hmala__clamp(gap, -most, most)),
                     share = weight / (*total += weight);
    for (size_t i = 0; i < n; i++) {
        const hmala_real deviation =
            walker->proposed.x[walker->target.axes[i].parameter] - means[i];
        means[i] += share * deviation;
        const hmala_real term = weight * (1 - share) * deviation * deviation,
                         sum = squares[i] + term;
        if (sum > 0)
            lumps[i] = lumps[i] * hmala__square(squares[i] / sum) + hmala__square(term / sum);
        squares[i] = sum;
    }
}

/* A jump is an independent draw from the mixture, so it goes between modes by their true weights.
 * Some are local steps within one component instead, which free a chain where q is too low. Either
 * proposal is reversible for q, so the ratio is that of p / q. Returns the sum of so many jumps'
 * chances of acceptance. */
static hmala_real hmala__jump(hmala__sampler *s, long count) {
    hmala__walker *walker = s->walker;
    const hmala__mixture *mixture = &s->mixture;
    const hmala__target *target = &walker->target;
    hmala_real *u = walker->work, accepted = 0;
    if (!hmala__with_explore || count == 0) return 0;
    hmala_real log_q = hmala__weigh_at(mixture, target, walker->current.z);
    hmala_real squares = hmala__least_squares(mixture);
    for (long made = 0; made < count; made++) {
        const int local = hmala_rng_uniform(&walker->rng) < hmala__local_share;
        const int drawn = local ? hmala__step_in_component(u, walker, mixture)
                                : hmala__draw_inside(u, walker, mixture);
        const hmala_real new_log_q = hmala__weigh(mixture, target, u);
        const hmala_real new_squares = hmala__least_squares(mixture);
        hmala__z_from_u(walker->proposed.z, target, u);
        const hmala__flaw flaw = drawn && hmala__within_reach(squares, new_squares, target->dim)
                                     ? hmala__call_near(walker)
                                     : hmala__no_way_back;
        if (!flaw && !local && s->warmup.stage == hmala__warm)
            hmala__weigh_proposal(s, walker->proposed.log_target - mixture->level - new_log_q);
        hmala__decide(walker, flaw, log_q - new_log_q);
        accepted += walker->stats.acceptance;
        if (walker->tally.stall == 0) log_q = new_log_q, squares = new_squares;
    }
    return accepted;
}

/* ---- Paths ---- */

/* The path of a move with frozen curvature. Halving its step size and doubling its leapfrogs traces
 * it more finely. */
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
static int hmala__trace(hmala__sampler *s, hmala__path path, int refinements) {
    hmala__walker *walker = s->walker;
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
    if (blown && refinements > 1) s->health.diverged++, walker->stats.divergences++;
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
static int hmala__frozen_move(hmala__sampler *s, long gradients) {
    const hmala__path path = hmala__plan_path(&s->walker->rng, &s->kernel, gradients);
    int refinements = hmala__most_refinements;
    while (path.leapfrogs * ((3L << refinements) - 2) > gradients) refinements--;
    return hmala__trace(s, path, refinements);
}

/* ---- One move of any curvature ---- */

/* The calls for the derivatives at the position, and for a path of the kernel's mean length. */
static long hmala__move_calls(const hmala__target *target, const hmala__kernel *kernel) {
    const long each = hmala__evaluation_calls(target, hmala__order(kernel->curvature));
    if (kernel->curvature == HMALA_CURVATURE_FITTED) return 1;
    return each * (kernel->curvature == HMALA_CURVATURE_FROZEN ? 2 + (long)kernel->leapfrogs : 2);
}

/* A kernel that cannot afford two evaluations gives way to a fitted move. Whole turns of a circle
 * change neither the density nor its derivatives, and are taken off. Returns the acceptance
 * probability that the step size itself earned, which is none if the path had to be refined. */
static hmala_real hmala__move(hmala__sampler *s, long allowance) {
    hmala__walker *walker = s->walker;
    const hmala__target *target = &walker->target;
    const hmala_derivatives order = hmala__order(s->kernel.curvature);
    const long evaluations = allowance / hmala__evaluation_calls(target, order);
    int refined = 0;
    if (order == HMALA_DERIVATIVES_NONE || evaluations < 2) {
        hmala__fitted_move(walker, s->kernel.step_size, s->kernel.freedom);
    } else if (hmala__with_local && order == HMALA_DERIVATIVES_HESSIAN) {
        if (hmala__langevin_move(walker, order, hmala__delta(s->kernel.step_size)) != HMALA_OK)
            hmala__decide(walker, hmala__no_proposal, 0);
    } else if (!hmala__require_gradient(walker)) {
        hmala__decide(walker, hmala__bad_derivatives, 0);
    } else {
        refined = hmala__frozen_move(s, evaluations - 1);
    }
    if (!hmala__within_fit_turn(target, walker->current.z)) {
        hmala__u_from_z(walker->current.z, target, walker->current.z);
        hmala__z_from_u(walker->current.z, target, walker->current.z);
    }
    return refined ? 0 : walker->stats.acceptance;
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

static hmala_real hmala__line_draw(hmala__walker *walker, const hmala__line *line) {
    const hmala__target *target = &walker->target;
    const hmala_real choice = hmala_rng_uniform(&walker->rng) - hmala__core_share;
    if (choice < 0) return hmala_rng_normal(&walker->rng);
    if (choice < line->span_share) {
        const hmala_real u = hmala__draw_in_span(target, line->axis, &walker->rng);
        return hmala__short_way(target, line->axis, u - line->middle) / line->unit;
    }
    const hmala_real where = 2 * hmala_rng_uniform(&walker->rng) - 1;
    const hmala_real size =
        hmala__exp(hmala__abs(where) * hmala__log(line->reach / hmala__core_edge));
    return hmala__core_edge * (where < 0 ? -size : size);
}

static hmala_real hmala__line_density(const hmala__target *target, const hmala__line *line,
                                      hmala_real t) {
    const hmala_real size = hmala__abs(t), far_share = 1 - hmala__core_share - line->span_share;
    const size_t i = line->axis;
    const hmala__image image = hmala__image_of(target, i, line->middle + line->unit * t);
    const int in_span = hmala__is_short_way(target, i, line->unit * t) &&
                        image.x >= hmala__axis_lower(target, i) &&
                        image.x <= hmala__axis_upper(target, i);
    hmala_real density = hmala__core_share * hmala__exp(-t * t / 2 - HMALA__HALF_LOG_TAU);
    if (line->span_share > 0 && in_span)
        density += line->span_share * hmala__abs(image.slope) * line->unit / hmala__span(target, i);
    if (size > hmala__core_edge && size < line->reach)
        density += far_share / (2 * size * hmala__log(line->reach / hmala__core_edge));
    return density;
}

/* Sets up the line along an axis, and proposes a point on it. Returns that point's t. The line ends
 * where the axis would be far beyond its own size, or for a logarithm many orders from it. */
static hmala_real hmala__propose_on_line(hmala__walker *walker, hmala__line *line, size_t i) {
    const hmala__target *target = &walker->target;
    const hmala__fit *fit = &target->map->fit;
    const size_t n = target->dim;
    const hmala_real sd = hmala__fit_sd(fit, i);
    const hmala_real range =
        hmala__probe_range + (hmala__is_mapped(target, i) ? 0 : hmala__abs(fit->center[i]));
    hmala_real *direction = walker->work, *to = walker->proposed.z;
    hmala__zero(direction, n);
    direction[i] = sd;
    hmala__fit_solve(direction, fit);
    const hmala_real length = hmala__sqrt(hmala__dot(direction, direction, n));
    hmala__scale(direction, 1 / length, n);
    hmala__fit_apply(to, fit, walker->current.z);
    line->axis = i;
    line->from = hmala__dot(direction, walker->current.z, n);
    line->unit = sd / length;
    line->middle = to[i] - line->from * line->unit;
    line->reach =
        length * hmala__clamp(range / sd, hmala__is_mapped(target, i) ? 4 : 2 * hmala__reach_sds,
                              hmala__probe_sds);
    line->span_share = hmala__finite(hmala__span(target, i)) ? (1 - hmala__core_share) / 2 : 0;
    const hmala_real t = hmala__line_draw(walker, line);
    hmala__combine(to, 1, walker->current.z, t - line->from, direction, n);
    return t;
}

/* Evaluates the point proposed at t, and decides on it. One that is out of reach on an endless line
 * is only looked at. Returns the chance that it would be accepted. */
static hmala_real hmala__line_move(hmala__walker *walker, const hmala__line *line, hmala_real t) {
    const hmala__target *target = &walker->target;
    const hmala_real log_hastings = hmala__log(hmala__line_density(target, line, line->from) /
                                               hmala__line_density(target, line, t));
    const hmala__flaw flaw = hmala__within_fit_turn(target, walker->proposed.z)
                                 ? hmala__call_near(walker)
                                 : hmala__no_way_back;
    if (flaw || line->span_share > 0 || hmala__within_reach(hmala__square(line->from), t * t, 1)) {
        hmala__decide(walker, flaw, log_hastings);
        return walker->stats.acceptance;
    }
    hmala__decide(walker, hmala__no_way_back, 0);
    return hmala__chance(walker->proposed.log_target - walker->current.log_target + log_hastings);
}

/* How many of the fit's sds lie between its centre and u on one axis. It is the less of that in u
 * and that in x, so that a long way in the logarithm of a tiny number counts as a short one. */
static hmala_real hmala__distance(const hmala__target *target, size_t i, hmala_real u) {
    const hmala__fit *fit = &target->map->fit;
    const hmala__image center = hmala__image_of(target, i, fit->center[i]);
    const hmala_real in_x = (hmala__image_of(target, i, u).x - center.x) / center.slope;
    const hmala_real in_u = hmala__short_way(target, i, u - fit->center[i]);
    return hmala__at_most(hmala__abs(in_x), hmala__abs(in_u)) / hmala__fit_sd(fit, i);
}

/* log p - log q at a point, up to a constant. */
static hmala_real hmala__log_weight(const hmala__sampler *s, const hmala__point *point) {
    return point->log_target - hmala__weigh_at(&s->mixture, &s->walker->target, point->z);
}

/* A probe redraws one axis, across its span or out to the line's reach. From the core, its chance
 * of going far is the core's share of probes times the mass out there, so that chance measures mass
 * which the chain may never visit. health.missed sums the variance that such mass would add, in the
 * fit's units. One lucky probe of an ordinary tail must not count for much, so each chance is
 * capped, unless it lands about as high as it left. Mass that the mixture covers is not missed. */
static void hmala__probe_move(hmala__sampler *s) {
    hmala__walker *walker = s->walker;
    const hmala__target *target = &walker->target;
    hmala__health *health = &s->health;
    hmala__line line;
    const hmala_real t =
        hmala__propose_on_line(walker, &line, hmala__index(&walker->rng, target->dim));
    hmala_real chance = hmala__line_move(walker, &line, t);
    const int went = walker->tally.stall == 0;
    const hmala__point *near_end = went ? &walker->proposed : &walker->current;
    const hmala__point *far_end = went ? &walker->current : &walker->proposed;
    const hmala_real u = line.middle + line.unit * t;
    health->probes++;
    if (chance == 0 || hmala__abs(line.from) > hmala__core_edge + 1) return;
    const hmala_real distance = hmala__distance(target, line.axis, u);
    if (distance < hmala__far_sds) return;
    if (hmala__has_jumps(&s->mixture) &&
        hmala__log_weight(s, far_end) < hmala__log_weight(s, near_end) + hmala__scout_gap)
        return;
    if (far_end->log_target < near_end->log_target - 2)
        chance = hmala__at_most(chance, hmala__most_tail_chance);
    const hmala_real variance = chance / hmala__core_share * distance * distance;
    if (variance > health->missed)
        hmala__note_missed(s, line.axis, far_end->x[target->axes[line.axis].parameter]);
    health->missed += variance;
    if (went && health->excursions < SHRT_MAX) health->excursions++;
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
static void hmala__redraw_scales(hmala__sampler *s, long *left) {
    const hmala__families *families = s->map.families;
    for (int f = 0; hmala__has_families(families) && f < families->count && *left != 0; f++) {
        hmala__line line;
        const hmala_real t = hmala__propose_on_line(s->walker, &line, families->list[f].scale);
        hmala__line_move(s->walker, &line, t);
        --*left;
    }
}

/* The side moves of one step take up to a third of its allowance. Fitted moves stick where the
 * target is above its fit, and guards are the way out, so the greater the misfit the more there
 * are. Paths need them to return from far tails, in the few dimensions where guards can. There a
 * costly step affords more of both kinds. Guards come last, as under a cap they could leave no call
 * for a probe. The NaNs of side moves are far from the mass, and are not held against the model.
 * Returns what is left. */
static long hmala__side_moves(hmala__sampler *s, long allowance) {
    hmala__walker *walker = s->walker;
    const hmala__kernel *kernel = &s->kernel;
    const hmala_real dim = (hmala_real)walker->target.dim, moves = (hmala_real)kernel->moves;
    const hmala_real work = moves * kernel->leapfrogs - 1;
    const hmala_real few = hmala__square(hmala__at_most(hmala__guard_dimensions / dim, 1));
    const hmala_real escapes = kernel->curvature == HMALA_CURVATURE_FITTED
                                   ? 2 * moves * hmala__clamp(hmala__total_misfit(s), 0, 1)
                                   : 1 / (2 * dim * dim);
    const hmala_real guards = hmala__side_rate + escapes + few * hmala__at_least(work, 0) / 4;
    const hmala_real probes = hmala__side_rate * (2 + few * (work + (hmala_real)s->mixture.jumps));
    const uint64_t not_numbers = walker->tally.not_numbers;
    const long kept = allowance - allowance / 3;
    long left = allowance - kept;
    for (long i = hmala__ration(&walker->rng, probes, &left); i > 0; i--) hmala__probe_move(s);
    hmala__redraw_scales(s, &left);
    for (long i = hmala__ration(&walker->rng, guards, &left); i > 0; i--) hmala__guard_move(walker);
    walker->tally.not_numbers = not_numbers;
    return kept + left;
}

/* One draw: the side moves, the jumps, and the kernel's moves, as far as the allowance covers. */
static void hmala__draw(hmala__sampler *s, long allowance) {
    hmala__walker *walker = s->walker;
    long left = hmala__side_moves(s, allowance);
    const long for_jumps = s->kernel.moves > 0 ? left / 3 : left;
    const long jumps = s->mixture.jumps < for_jumps ? s->mixture.jumps : for_jumps;
    hmala_real acceptance = hmala__jump(s, jumps);
    left -= jumps;
    long moves = left / hmala__move_calls(&walker->target, &s->kernel);
    if (moves < 1) moves = 1;
    if (moves > s->kernel.moves) moves = s->kernel.moves;
    for (long i = 0; i < moves; i++) {
        hmala__move(s, left / moves);
        acceptance += walker->stats.acceptance;
    }
    walker->stats.acceptance = acceptance / (hmala_real)(jumps + moves);
}

/* ==== 20. The search ========================================================================== */

/* The search climbs from several starts, and leaves a component of the mixture on each mode that it
 * finds. Component 0 is home, where the chain will settle. A climb is judged by the mass about its
 * point, which is density times volume: down the neck of a funnel the density alone would rise for
 * ever. */

/* ---- How far is far ---- */

/* How far in u to disperse from x: up to 2, as Stan does. A start that is neither 0 nor near 1 in
 * size tells of the parameter's units, and the distance follows that. */
static hmala_real hmala__start_width(const hmala__target *target, size_t i, hmala_real x) {
    const hmala_real size = hmala__abs(x);
    const hmala_real width = size > 0 ? hmala__at_most(2 * size, 2 + size / 4) : 2;
    if (!hmala__is_mapped(target, i)) return width;
    const hmala_real slope = hmala__image_of(target, i, hmala__unconstrain(target, i, x)).slope;
    return hmala__at_most(width / hmala__abs(slope), 2);
}

/* The same, but no less than several of a fit's sds. */
static hmala_real hmala__wide_width(const hmala__target *target, const hmala__fit *fit, size_t i,
                                    hmala_real x) {
    return hmala__at_least(hmala__core_edge * 2 * hmala__fit_sd(fit, i),
                           hmala__start_width(target, i, x));
}

/* How many of the user's start's widths the fit or the position reaches from it, on the axes that
 * have no end. A width counts as no less than the given one. A logarithm has little range in
 * float, so halfway to overflow always counts as far. */
static hmala_real hmala__reach_from_start(const hmala__sampler *s, hmala_real least_width) {
    const hmala__target *target = &s->walker->target;
    const hmala__fit *fit = &s->map.fit;
    const hmala_real widest_log = hmala__log(HMALA__VAST) / 2 / hmala__widest_start;
    hmala_real most = 0;
    for (size_t i = 0; i < fit->dim; i++) {
        const size_t j = target->axes[i].parameter;
        if (hmala__finite(hmala__span(target, i))) continue;
        const hmala_real start = hmala__unconstrain(target, i, s->start[j]);
        const hmala_real reach = hmala__at_least(
            hmala__abs(fit->center[i] - start) + hmala__fit_sd(fit, i),
            hmala__abs(hmala__unconstrain(target, i, s->walker->current.x[j]) - start));
        hmala_real width = hmala__start_width(target, i, s->start[j]);
        if (hmala__is_mapped(target, i)) width = hmala__at_most(width, widest_log);
        most = hmala__at_least(reach / hmala__at_least(width, least_width), most);
    }
    return most;
}

/* ---- The list of modes ---- */

static hmala_real hmala__mode_log_mass(const hmala__sampler *s, int k) {
    return s->mixture.list[k].height + hmala__component_log_volume(&s->mixture, k, s->map.fit.dim);
}

/* The known mode that a point belongs to, or -1. It must be about as near as a draw would be, and
 * about as high as that mode's fit expects, or it might be on a narrow peak inside a broad one. */
static int hmala__known_mode(const hmala__sampler *s, const hmala_real *u, hmala_real height) {
    const hmala__mixture *mixture = &s->mixture;
    const hmala_real *squares = hmala__mixture_row(mixture, hmala__squares_row);
    hmala__whiten_all(mixture, &s->walker->target, u);
    for (int k = 0; k < mixture->count; k++) {
        const hmala_real surprise = height - (mixture->list[k].height - squares[k] / 2);
        if (squares[k] < 3 + 2 * (hmala_real)s->map.fit.dim &&
            hmala__abs(surprise) < 1 + squares[k] / 2)
            return k;
    }
    return -1;
}

/* The known mode that the climb's fit is joined to by ground with no deep valley, or -1. The steps
 * of a rough density and the stretches of a ridge each earn a component, but are all one hill. It
 * looks just short of halfway, since between evenly spaced modes the midpoint may be a peak. */
static int hmala__joined_mode(const hmala__sampler *s, hmala_real height) {
    const hmala_real short_of_half = HMALA__R(0.47), *center = s->map.fit.center;
    hmala__walker *walker = s->walker;
    if (s->mixture.count == 0) return -1;
    const int k = hmala__nearest_component(&s->mixture);
    for (size_t i = 0; i < s->map.fit.dim; i++)
        walker->proposed.z[i] =
            center[i] +
            short_of_half * hmala__short_way(&walker->target, i,
                                             hmala__center_row(&s->mixture, i)[k] - center[i]);
    const hmala_real lower = hmala__at_most(height, s->mixture.list[k].height);
    const int usable = !hmala__call(&walker->target, &walker->proposed, HMALA_DERIVATIVES_NONE);
    return usable && walker->proposed.log_target > lower - hmala__outweighed ? k : -1;
}

/* The place in the list for a new mode. In a full one, that is the lightest's. */
static int hmala__make_room(hmala__sampler *s) {
    const hmala__mixture *mixture = &s->mixture;
    hmala__search *search = &s->warmup.as.search;
    int lightest = 0;
    if (mixture->count < mixture->room) {
        if (mixture->count + search->shelved == mixture->room) search->shelved--;
        return mixture->count;
    }
    for (int k = 1; k < mixture->count; k++)
        if (hmala__mode_log_mass(s, k) < hmala__mode_log_mass(s, lightest)) lightest = k;
    return lightest;
}

/* The doubt that is raised where there is no room for a mode of real mass. */
static unsigned hmala__overflow_doubt(const hmala__sampler *s) {
    return hmala__explores(s) ? HMALA_WARNING_EXPLORE : HMALA_WARNING_MODES;
}

/* Whether the climb's last differences met a wall or a jump. */
static int hmala__ends_at_cliff(const hmala__sampler *s) {
    return s->warmup.as.search.climb.measurement.walled || s->walker->target.noise > 1;
}

/* Enters the climb's best Gaussian, unless its place holds more mass already. */
static void hmala__enter_mode(hmala__sampler *s) {
    hmala__mixture *mixture = &s->mixture;
    hmala__search *search = &s->warmup.as.search;
    int k = hmala__known_mode(s, s->map.fit.center, search->height);
    const int same_hill = k < 0 ? hmala__joined_mode(s, search->height) : k;
    const int hits = same_hill < 0 ? 1 : ++mixture->list[same_hill].hits;
    if (same_hill < 0 && search->hills < SHRT_MAX / 2) search->hills++;
    if (k < 0) k = hmala__make_room(s);
    if (k < mixture->count) {
        const hmala_real held = hmala__mode_log_mass(s, k);
        const hmala_real heaviest = hmala__at_least(search->log_mass, hmala__mode_log_mass(s, 0));
        if (same_hill < 0 && hmala__at_most(search->log_mass, held) > heaviest - hmala__outweighed)
            s->health.doubts |= hmala__overflow_doubt(s);
        if (!(search->log_mass > held)) return;
    }
    hmala__set_component(mixture, k, &s->map.fit, search->height, k);
    mixture->list[k].hits = hits;
    if (k > 0 && search->log_mass <= hmala__mode_log_mass(s, 0)) return;
    hmala__swap_components(mixture, 0, k, s->map.fit.dim);
    search->noise = s->walker->target.noise;
    search->smooth = !hmala__ends_at_cliff(s);
}

/* How many modes hold a real share of the mass, and were reached by fewer than so many climbs. */
static int hmala__modes_below(const hmala__sampler *s, hmala_real hits) {
    int count = 0;
    for (int k = 0; k < s->mixture.count; k++)
        count += (hmala_real)s->mixture.list[k].hits < hits &&
                 hmala__mode_log_mass(s, k) > hmala__mode_log_mass(s, 0) - hmala__outweighed;
    return count;
}

/* The calls that a search which is not exploring may spend on starts of its own. A small model with
 * a gradient seldom gets a further search, so its first goes on longer if the climbs disagree. In a
 * larger one they nearly always disagree over a funnel, and not over modes. */
static hmala_real hmala__search_limit(const hmala__sampler *s) {
    const int only = s->walker->target.model.derivatives &&
                     s->warmup.as.search.scope == hmala__whole_search &&
                     s->map.fit.dim <= HMALA__FEW_DIM;
    return hmala__search_budget * hmala__gradient_cost(s, only ? 16 : 4) * hmala__effort(s);
}

/* After N climbs have found w hills, a share w (w + 1) / (N (N - 1)) of starts may be expected to
 * lead to others (Boender and Rinnooy Kan 1987). A first search ends when that is as small as if a
 * few climbs had agreed, and else when its calls are spent. When exploring it goes on until each
 * mode has been found several times, so that by Good's (1953) argument none that is as easy to find
 * is likely to be left. */
static int hmala__searched_enough(const hmala__sampler *s) {
    const hmala__search *search = &s->warmup.as.search;
    const hmala_real effort = hmala__effort(s), climbs = (hmala_real)search->climbs / effort;
    const hmala_real hills = hmala__at_least(search->hills, 1);
    if (search->shelved > 0 || search->scope == hmala__old_modes) return search->shelved == 0;
    if (hmala__explores(s))
        return search->calls > 3 * hmala__explore_calls * effort ||
               (search->calls > hmala__explore_calls * effort && climbs >= hmala__explore_climbs &&
                s->mixture.count > 0 && !hmala__modes_below(s, hmala__explore_hits * effort));
    if (climbs < hmala__agreeing_climbs) return 0;
    return search->calls > hmala__search_limit(s) ||
           (search->scope == hmala__whole_search &&
            2 * climbs * (climbs - 1) >=
                hmala__agreeing_climbs * (hmala__agreeing_climbs - 1) * hills * (hills + 1));
}

/* Whether exploring has probably left real mass unfound: it made few climbs, or found modes only
 * once. A single such among several may be chance. */
static int hmala__search_fell_short(const hmala__sampler *s) {
    const int once = hmala__modes_below(s, 2);
    return 5 * (hmala_real)s->warmup.as.search.climbs < hmala__explore_climbs || once > 1 ||
           3 * once >= hmala__modes_below(s, HMALA__HUGE);
}

/* Keeps the modes that matter, heaviest first. Where the bounds leave room for a plateau at
 * infinity, one far below the highest top is left out, and is a doubt if its mass would have
 * counted. In many dimensions it is more often a climb that stopped on a saddle. */
static void hmala__sift_modes(hmala__sampler *s) {
    hmala__mixture *mixture = &s->mixture;
    const size_t n = s->map.fit.dim;
    hmala_real heaviest = -HMALA__HUGE;
    const hmala_real lowest =
        hmala__is_boxed(&s->walker->target) ? -HMALA__HUGE : s->warmup.summit - hmala__depth(n);
    for (int k = 0; k < mixture->count; k++) {
        if (mixture->list[k].height < lowest || hmala__mode_log_mass(s, k) <= heaviest) continue;
        heaviest = hmala__mode_log_mass(s, k);
        hmala__swap_components(mixture, 0, k, n);
    }
    for (int k = mixture->count - 1; k > 0; k--) {
        const hmala_real share = hmala__mode_log_mass(s, k) - heaviest;
        const int plateau = mixture->list[k].height < lowest;
        if (plateau && share > -hmala__outweighed && n <= HMALA__FEW_DIM)
            s->health.doubts |= HMALA_WARNING_IMPROPER;
        if (plateau || share < -hmala__negligible)
            hmala__swap_components(mixture, k, --mixture->count, n);
    }
    if (mixture->count > 0) mixture->level = mixture->list[0].height;
    for (int k = 0; k < mixture->count; k++) {
        hmala__get_component(&s->map.fit, mixture, k);
        hmala__set_component(mixture, k, &s->map.fit, mixture->list[k].height, k);
    }
}

/* Takes home for the map's fit, and goes there. */
static void hmala__go_home(hmala__sampler *s) {
    if (s->mixture.count == 0) return;
    hmala__get_component(&s->map.fit, &s->mixture, 0);
    hmala__commit_map(s->walker);
    hmala__go_to_component(s, 0);
}

/* ---- Climbs ---- */

/* Whether the climb has ended at a cliff, above a smooth home and far from it on an axis with no
 * end. A model that has lost its digits gives such tops, at any height. A home that happens to be
 * near 0 tells nothing of the units, so no width is taken to be under 2. */
static int hmala__is_remote_cliff(const hmala__sampler *s) {
    const hmala__target *target = &s->walker->target;
    const hmala__search *search = &s->warmup.as.search;
    hmala__fit home;
    if (!search->smooth || !hmala__ends_at_cliff(s) || search->height < s->mixture.list[0].height)
        return 0;
    hmala__scratch_fit(&home, s->walker);
    hmala__get_component(&home, &s->mixture, 0);
    for (size_t i = 0; i < target->dim; i++) {
        const hmala_real x = hmala__image_of(target, i, home.center[i]).x;
        const hmala_real width = hmala__at_least(hmala__wide_width(target, &home, i, x), 2);
        if (!hmala__finite(hmala__span(target, i)) &&
            hmala__abs(s->map.fit.center[i] - home.center[i]) > hmala__probe_range * width)
            return 1;
    }
    return 0;
}

static hmala__decision hmala__end_climb(hmala__sampler *s) {
    hmala__search *search = &s->warmup.as.search;
    if (search->log_mass > -HMALA__HUGE) {
        if (hmala__is_remote_cliff(s))
            s->health.doubts |= HMALA_WARNING_IMPROPER;
        else
            hmala__enter_mode(s);
    }
    s->walker->target.noise = search->noise;
    search->climbs++;
    search->found = search->failed = search->source = 0;
    search->log_mass = -HMALA__HUGE;
    search->task = hmala__starting;
    return hmala__searched_enough(s) ? hmala__learn_afresh : hmala__go_on;
}

static hmala__decision hmala__abandon_climb(hmala__sampler *s) {
    s->warmup.as.search.log_mass = -HMALA__HUGE;
    return hmala__end_climb(s);
}

/* A climb ends as soon as it comes to a known mode. In exploring, one that began at a variant of
 * that mode proves nothing by going back. */
static hmala__decision hmala__end_if_known(hmala__sampler *s) {
    hmala__search *search = &s->warmup.as.search;
    const int known = hmala__known_mode(s, s->walker->current.z, s->walker->current.log_target);
    if (known < 0) return hmala__go_on;
    s->mixture.list[known].hits += known + 1 != search->source || !hmala__explores(s);
    return hmala__abandon_climb(s);
}

/* Whether a climb from a start of the search's own is still far below home when the calls are
 * spent.
 */
static int hmala__is_lagging(const hmala__sampler *s) {
    const hmala__search *search = &s->warmup.as.search;
    return !hmala__explores(s) && search->climbs > 1 && search->scope != hmala__old_modes &&
           s->mixture.count > 0 && search->calls > 2 * hmala__search_limit(s) &&
           s->walker->current.log_target < s->mixture.list[0].height - hmala__depth(s->map.fit.dim);
}

/* Whether each axis's scale is wider than its rounding. Deep in a funnel's neck the differences
 * measure only that, and the mass would seem to rise with the density. A point that is
 * no top must also leave room to measure a family there. */
static int hmala__is_resolved(const hmala__quadratic *q, const hmala_real *z, int at_top) {
    const hmala_real fewest_grains = at_top ? 4 : 1000;
    for (size_t i = 0; i < q->n; i++)
        if (q->scales[i] < fewest_grains * HMALA__EPSILON * hmala__abs(z[i])) return 0;
    return 1;
}

/* Takes a fresh Hessian for the fit if it is at a top, or shows more mass than the best so far. The
 * climb goes on while the mass rises, and the top is more than about an sd away. One that is not
 * resolved is taken only for want of any other, and so not before the user's start is tried. */
static void hmala__weigh_hessian(hmala__sampler *s, const hmala__quadratic *q) {
    hmala__search *search = &s->warmup.as.search;
    const hmala__point *point = &s->walker->current;
    hmala__fit fit;
    hmala_real *scratch = hmala__scratch_fit(&fit, s->walker);
    const int at_top = hmala__is_concave(&search->climb, q) && hmala__promise(q) < hmala__mass_gain;
    const int first =
        search->log_mass == -HMALA__HUGE && s->mixture.count == 0 && !search->dispersed;
    const int usable = hmala__factor_proposal(&fit, q, HMALA__INFINITY, scratch) &&
                       (first || hmala__is_resolved(q, point->z, at_top));
    hmala__copy(fit.center, point->z, q->n);
    hmala__fit_to_circles(&s->walker->target, &fit);
    const hmala_real log_mass = point->log_target + hmala__fit_log_volume(&fit);
    const hmala_real gain = usable ? log_mass - search->log_mass : 0;
    if (gain > 0 || (usable && at_top && !search->climb.measurement.walled)) {
        hmala__fit_copy(&s->map.fit, &fit);
        search->height = point->log_target;
        search->log_mass = log_mass;
    }
    if (at_top) s->warmup.summit = hmala__at_least(point->log_target, s->warmup.summit);
    if (!(gain > hmala__mass_gain)) search->climb.setbacks++;
    if (at_top || search->climb.setbacks > hmala__most_setbacks ||
        search->climb.hessians >= hmala__most_hessians)
        hmala__wind_up(&search->climb);
}

/* A Hessian that did not allow for the noise is forgotten, unless it was taken far below. Down a
 * funnel's neck the noise grows, and says nothing of the mouth. */
static hmala__decision hmala__search_climb(hmala__sampler *s) {
    hmala__search *search = &s->warmup.as.search;
    const hmala__quadratic q = hmala__quadratic_of(s);
    const int taking_noise = search->climb.task == hmala__taking_noise;
    const hmala__climb_news news = hmala__climb_on(&search->climb, &q, s->walker);
    if (news == hmala__has_moved)
        return hmala__is_lagging(s) ? hmala__abandon_climb(s) : hmala__end_if_known(s);
    if (news == hmala__is_lost) return hmala__end_climb(s);
    if (news == hmala__has_hessian) hmala__weigh_hessian(s, &q);
    if (news == hmala__has_stopped)
        search->task = s->walker->target.noise < 1 ? hmala__ending : hmala__vetting;
    if (taking_noise && search->climb.task == hmala__taking_hessian &&
        s->walker->current.log_target < search->height + hmala__outweighed)
        search->log_mass = -HMALA__HUGE, search->climb.setbacks = 0;
    return hmala__go_on;
}

/* A top that is very noisy may be a jump, or may be garbage where the model has lost all its
 * digits. Garbage is as noisy on a far finer scale, and is no mode. */
static hmala__decision hmala__vet_top(hmala__sampler *s) {
    const hmala_real finer = 4096, size = s->warmup.as.search.climb.measurement.wanted;
    const hmala__quadratic q = hmala__quadratic_of(s);
    if (hmala__measure_noise(&q, s->walker, size / finer) > 1)
        s->warmup.as.search.log_mass = -HMALA__HUGE;
    s->warmup.as.search.task = hmala__ending;
    return hmala__go_on;
}

/* ---- Starts ---- */

/* A u for axis i about the user's start, within spread times the usual width. A spread above 1 is
 * for looking widely: it takes in the whole of any finite span, and several of home's sds. */
static hmala_real hmala__scatter_axis(hmala__walker *walker, const hmala_real *start, size_t i,
                                      hmala_real spread) {
    const hmala__target *target = &walker->target;
    const hmala_real x = start[target->axes[i].parameter];
    if (spread > 1 && hmala__finite(hmala__span(target, i)))
        return hmala__draw_in_span(target, i, &walker->rng);
    hmala_real width = spread * (spread > 1 ? hmala__wide_width(target, &target->map->fit, i, x)
                                            : hmala__start_width(target, i, x));
    if (hmala__is_mapped(target, i)) width = hmala__at_most(width, hmala__probe_range);
    return hmala__unconstrain(target, i, x) + width * (2 * hmala_rng_uniform(&walker->rng) - 1);
}

/* Each unusable point halves the spread, since the user's own start is usable. */
static hmala_real hmala__spread_after(int failures) { return 1 / (hmala_real)(1L << failures); }

enum { hmala__most_failures = 30 };

/* A log target so far below a known one that a climb from there would be long, or never end. */
static hmala_real hmala__hopeless_below(hmala_real height, size_t n) {
    return height - hmala__hopeless_fall * (hmala__abs(height) + (hmala_real)n);
}

/* Moves a new chain to a point dispersed about its start, so that the chains of a run begin apart.
 * One that is hopelessly low is pulled back. */
static void hmala__chain_disperse(hmala_chain *chain) {
    hmala__sampler *s = chain->sampler;
    hmala__walker *walker = s->walker;
    const size_t n = walker->target.dim;
    hmala_real *u = walker->work;
    if (n == 0) return;
    hmala__enter_frame(walker, hmala__unconstrained_frame);
    const hmala_real hopeless = hmala__hopeless_below(walker->current.log_target, n);
    for (int failures = 0; failures < hmala__most_failures; failures++) {
        for (size_t i = 0; i < n; i++)
            u[i] = hmala__scatter_axis(walker, s->start, i, hmala__spread_after(failures));
        if (hmala__go_to(walker, u, hopeless)) break;
    }
    if (s->warmup.stage == hmala__search_stage) s->warmup.as.search.dispersed = 1;
}

/* Starts take these kinds in turn.  */
typedef enum hmala__start_kind {
    hmala__wide_start,    /* anywhere in the box */
    hmala__near_start,    /* about the user's start */
    hmala__redrawn_start, /* a known mode with one axis redrawn, which finds a needle along it */
    hmala__nudged_start,  /* the same, but nearby */
    hmala__swapped_start, /* a known mode with two axes exchanged, for interchangeable parts */
    hmala__negated_start, /* a known mode with its open axes negated, for a free sign */
    hmala__far_start,     /* at many times the usual width, with no choosing */
    hmala__start_kinds
} hmala__start_kind;

/* One climb varies one axis in all its tries, or a harmless axis would always give the highest.
 * Every other time it is the one along which home is narrowest, where a needle is hardest to find.
 */
static size_t hmala__axis_in_turn(const hmala__sampler *s) {
    const hmala__fit *home = &s->map.fit;
    const size_t round = (size_t)(s->warmup.as.search.climbs / hmala__start_kinds);
    size_t narrowest = 0;
    if (round % 2 && home->dim > 1) return round / 2 % home->dim;
    for (size_t i = 1; i < home->dim; i++)
        if (hmala__fit_sd(home, i) < hmala__fit_sd(home, narrowest)) narrowest = i;
    return narrowest;
}

/* Redraws one axis of u: widely, or else nearby, where a frequency has its aliases. A phase that
 * suited the old value tells nothing, so the angles are redrawn too. Returns 0 if that axis has not
 * left a known mode, which would always be the highest, and would find nothing. */
static int hmala__redraw_axis(const hmala__sampler *s, hmala_real *u, hmala__start_kind kind,
                              hmala_real spread) {
    hmala__walker *walker = s->walker;
    const hmala__target *target = &walker->target;
    const size_t n = target->dim, i = hmala__axis_in_turn(s);
    const hmala_real radius = 2 * hmala__core_edge * hmala__fit_sd(&s->map.fit, i);
    const hmala_real where = 2 * hmala_rng_uniform(&walker->rng) - 1;
    hmala_real nudge = radius * hmala__exp(hmala__abs(where) * hmala__log(hmala__widest_start / 2));
    if (hmala__is_mapped(target, i)) nudge = hmala__at_most(nudge, hmala__probe_range);
    for (size_t j = 0; j < n; j++)
        if (target->axes[j].kind == hmala__periodic_axis)
            u[j] = hmala__draw_in_span(target, j, &walker->rng);
    if (kind == hmala__nudged_start)
        u[i] += where < 0 ? -nudge : nudge;
    else
        u[i] = hmala__scatter_axis(walker, s->start, i, spread);
    for (int k = 0; k < s->mixture.count; k++)
        if (hmala__abs(hmala__short_way(target, i, u[i] - hmala__center_row(&s->mixture, i)[k])) <
            radius)
            return 0;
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
static int hmala__vary_mode(hmala__sampler *s, hmala_real *u, hmala__start_kind kind,
                            hmala_real spread) {
    hmala__search *search = &s->warmup.as.search;
    int k = search->source - 1;
    if (k < 0 || k >= s->mixture.count)
        k = (int)hmala__index(&s->walker->rng, (size_t)s->mixture.count);
    while (hmala__mode_log_mass(s, k) < hmala__mode_log_mass(s, 0) - hmala__negligible) k--;
    search->source = (short)(k + 1);
    hmala__get_center(u, &s->mixture, k, s->map.fit.dim);
    if (kind == hmala__negated_start) {
        for (size_t i = 0; i < s->map.fit.dim; i++)
            if (s->walker->target.axes[i].kind == hmala__open_axis) u[i] = -u[i];
        return 1;
    }
    if (!hmala__with_explore) return 0;
    return kind == hmala__swapped_start ? hmala__swap_axes(s->walker, u)
                                        : hmala__redraw_axis(s, u, kind, spread);
}

/* How many points to choose the highest of. A call spent on that is cheap beside a climb, but
 * always choosing from many would favour one basin, so exploring takes 1, 4, 16 and 64 in turn. */
static int hmala__choices(const hmala__sampler *s, hmala__start_kind kind) {
    const hmala__search *search = &s->warmup.as.search;
    if (!hmala__explores(s) || search->dispersed || kind >= hmala__swapped_start) return 1;
    return kind >= hmala__redrawn_start ? hmala__tries_along_axis
                                        : 1 << 2 * (search->climbs / hmala__start_kinds % 4);
}

/* Draws a start of the given kind. Returns whether it is worth a call. Every other try after a
 * failure is nearer the user's start, and the rest are not, for a support that is small in its box.
 */
static int hmala__draw_start(hmala__sampler *s, hmala_real *u, hmala__start_kind kind) {
    const hmala__search *search = &s->warmup.as.search;
    const hmala_real just_wide = HMALA__R(1.01);
    hmala_real spread = kind == hmala__near_start ? 1 : just_wide;
    if (hmala__explores(s) && kind != hmala__near_start) {
        const hmala_real share = hmala_rng_uniform(&s->walker->rng);
        spread *= kind == hmala__far_start ? 1 + share * (hmala__widest_start - 1)
                                           : hmala__exp(share * hmala__log(hmala__widest_start));
    }
    if (s->mixture.count > 0 && kind >= hmala__redrawn_start && kind != hmala__far_start)
        return hmala__vary_mode(s, u, kind, spread);
    if (search->failed % 2 == 0) spread *= hmala__spread_after(search->failed / 4);
    for (size_t i = 0; i < s->map.fit.dim; i++)
        u[i] = hmala__scatter_axis(s->walker, s->start, i, search->dispersed ? 0 : spread);
    hmala__squeeze(u, s->map.families, hmala__backward, s->map.fit.dim);
    return 1;
}

/* Whether the search is a default chain's first, which must be cheap, and has found a mode. */
static int hmala__is_first_search(const hmala__sampler *s) {
    return !hmala__explores(s) && s->warmup.as.search.scope == hmala__whole_search &&
           s->mixture.count > 0;
}

static hmala__start_kind hmala__kind_in_turn(const hmala__sampler *s) {
    const hmala__search *search = &s->warmup.as.search;
    if (search->dispersed) return hmala__near_start;
    if (!hmala__is_first_search(s)) return (hmala__start_kind)(search->climbs % hmala__start_kinds);
    return search->climbs + 1 == (int)hmala__agreeing_climbs
               ? hmala__negated_start
               : (hmala__start_kind)(search->climbs % 2);
}

/* The lowest start to climb from. A first search passes over hopeless ones, and takes a negated
 * mode only if it is nearly as high. */
static hmala_real hmala__least_start(const hmala__sampler *s, hmala__start_kind kind) {
    const size_t n = s->map.fit.dim;
    if (!hmala__is_first_search(s) || s->warmup.as.search.dispersed) return -HMALA__HUGE;
    const hmala_real home = s->mixture.list[0].height;
    return kind == hmala__negated_start ? home - 2 * hmala__depth(n)
                                        : hmala__hopeless_below(home, n);
}

/* This climb takes only a guess at each scale from the map's fit. */
static void hmala__set_out_afresh(hmala__sampler *s) {
    const hmala__quadratic q = hmala__quadratic_of(s);
    s->warmup.as.search.task = hmala__climbing;
    s->walker->target.noise = hmala__presumed_noise * hmala__abs(s->walker->current.log_target);
    for (size_t i = 0; i < q.n; i++)
        q.scales[i] = hmala__fit_held_sd(&s->map.fit, i, s->walker->work);
    hmala__begin_climb(&s->warmup.as.search.climb, &q, s->walker);
}

/* Most take the Hessian of the map's fit, until its steps call for one of its own. */
static hmala__decision hmala__set_out(hmala__sampler *s) {
    hmala__search *search = &s->warmup.as.search;
    const hmala__quadratic q = hmala__quadratic_of(s);
    hmala__begin_climb_in(&search->climb, &q, &s->map.fit, s->walker);
    search->task = hmala__climbing;
    return hmala__end_if_known(s);
}

/* A home on an endless plateau would mislead a climb by its scales and noise. It may be on one if
 * it is far below the climb's start. Where a Hessian is cheap, the climb from the user's own start
 * matters too much to risk even otherwise. */
static int hmala__must_start_afresh(const hmala__sampler *s, int from_users_start) {
    const size_t n = s->map.fit.dim;
    if (s->mixture.count == 0) return 1;
    return s->walker->current.log_target > s->mixture.list[0].height + hmala__depth(n) ||
           (from_users_start && n <= HMALA__FEW_DIM && !hmala__is_boxed(&s->walker->target));
}

/* Old modes come first. Then a chain that was dispersed climbs from the user's start, which may be
 * the only point in a narrow basin. */
static hmala__decision hmala__try_starting(hmala__sampler *s) {
    hmala__walker *walker = s->walker;
    hmala__search *search = &s->warmup.as.search;
    if (search->shelved > 0) {
        const int k = s->mixture.room - search->shelved--;
        hmala__get_component(&s->map.fit, &s->mixture, k);
        return hmala__go_to_component(s, k) ? hmala__set_out(s) : hmala__end_climb(s);
    }
    const hmala__start_kind kind = hmala__kind_in_turn(s);
    if (search->found + search->failed == 0 && s->mixture.count > 0)
        hmala__get_component(&s->map.fit, &s->mixture, 0);
    const hmala_real to_beat =
        search->found ? walker->current.log_target : hmala__least_start(s, kind);
    const int moved =
        hmala__draw_start(s, walker->work, kind) && hmala__go_to(walker, walker->work, to_beat);
    if (moved || search->found)
        search->found++;
    else
        search->failed++;
    if (!moved && kind == hmala__negated_start && hmala__is_first_search(s))
        return hmala__end_climb(s);
    if (search->found < hmala__choices(s, kind) && search->failed < hmala__most_failures)
        return hmala__go_on;
    const int from_users_start = search->dispersed;
    search->dispersed = 0;
    if (!search->found) return hmala__end_climb(s);
    if (hmala__must_start_afresh(s, from_users_start)) {
        hmala__first_fit(&walker->target, walker->current.x);
        hmala__set_out_afresh(s);
        return hmala__go_on;
    }
    return hmala__set_out(s);
}

/* ---- The stage ---- */

/* The first climb is from the position. Any modes that are known may have moved, so they are
 * shelved at the far end of the list, to be climbed from in turn. A whole search judges any plateau
 * afresh. */
static void hmala__begin_search(hmala__sampler *s, hmala__scope scope) {
    hmala__search *search = &s->warmup.as.search;
    hmala__mixture *mixture = &s->mixture;
    const hmala__quadratic q = hmala__quadratic_of(s);
    memset(search, 0, sizeof *search);
    hmala__zero(s->warmup.notes, hmala__quadratic_size(q.n));
    search->scope = scope;
    search->log_mass = -HMALA__HUGE;
    search->noise = s->walker->target.noise;
    if (scope == hmala__further_search) {
        search->climbs = hmala__start_kinds + hmala__swapped_start; /* Symmetries are cheapest. */
        return;
    }
    for (int k = mixture->count; k-- > 0;)
        if (hmala__heads_mode(mixture, k))
            hmala__swap_components(mixture, k, mixture->room - ++search->shelved, q.n);
    mixture->count = mixture->jumps = 0;
    s->warmup.summit = -HMALA__HUGE;
    if (scope == hmala__whole_search) s->health.doubts &= ~(unsigned)HMALA_WARNING_IMPROPER;
    search->noise = 0;
    hmala__set_out_afresh(s);
}

/* The most model calls in the next piece. Any may end a climb, which takes one more, and to end the
 * search and go home takes another. */
static long hmala__search_calls(const hmala__sampler *s) {
    const hmala__search *search = &s->warmup.as.search;
    if (search->task == hmala__climbing)
        return 2 + hmala__climb_calls(&search->climb, &s->walker->target);
    return 2 + (search->task == hmala__vetting ? hmala__noise_calls : 1);
}

/* A search that is cut short gives what it has. */
static void hmala__end_search(hmala__sampler *s) {
    const hmala__search *search = &s->warmup.as.search;
    if (search->climbs == 0) s->health.doubts |= HMALA_WARNING_WARMUP;
    if (search->task != hmala__starting) hmala__end_climb(s);
    if (search->shelved > 0) s->health.doubts |= HMALA_WARNING_MODES | HMALA_WARNING_WARMUP;
    if (hmala__explores(s) && search->scope == hmala__whole_search && hmala__search_fell_short(s))
        s->health.doubts |= HMALA_WARNING_EXPLORE;
    hmala__sift_modes(s);
    hmala__go_home(s);
}

/* A piece that makes no call counts for one, so that exploring's budget runs out. */
static hmala__decision hmala__search_piece(hmala__sampler *s) {
    hmala__search *search = &s->warmup.as.search;
    const uint64_t calls = s->walker->stats.model_calls;
    hmala__decision decision = hmala__learn_afresh;
    if (s->warmup.elapsed <= s->warmup.deadline)
        decision = search->task == hmala__starting   ? hmala__try_starting(s)
                   : search->task == hmala__climbing ? hmala__search_climb(s)
                   : search->task == hmala__vetting  ? hmala__vet_top(s)
                                                     : hmala__end_climb(s);
    search->calls += hmala__at_least(hmala__calls_since(s->walker, calls), 1);
    if (decision == hmala__go_on) return decision;
    hmala__end_search(s);
    return search->scope == hmala__further_search ? hmala__choose_bounds : hmala__learn_afresh;
}

/* ==== 21. Choosing the bounds to map ========================================================== */

/* A logarithm straightens some ridges and bends others. Warm-up takes third differences of the log
 * target along random directions about home, with no bound mapped. To change an axis's coordinate
 * adds a known term to each, so least squares finds the coordinates in which they would be
 * smallest.
 *
 * If an axis's present coordinate is v + c v^2 / 2 in the new one, then along a direction z, whose
 * offset is v = L z, the cubic term gains -c v^2 (L^-T z) / 2 on that axis. */

/* The notes are the normal equations for c: a matrix, a vector, and the sum of squares at c = 0. */
static size_t hmala__equations_size(size_t n) { return n * (n + 1) + 1; }

enum { hmala__cubic_calls = 4 };

/* The coefficient of t^3 in the log target at center + t offset, or NaN if there is none. */
static hmala_real hmala__cubic_term(hmala__walker *walker, const hmala_real *center,
                                    const hmala_real *offset) {
    static const hmala_real places[hmala__cubic_calls] = {2, 1, -1, -2},
                            weights[hmala__cubic_calls] = {1, -2, 2, -1};
    const hmala_real noise = walker->target.noise + hmala__noise(&walker->current);
    const hmala_real step = hmala__at_least(hmala__cubic_step, hmala__exp(hmala__log(noise) / 3));
    hmala_real sum = 0;
    for (int i = 0; i < hmala__cubic_calls; i++) {
        hmala__combine(walker->proposed.z, 1, center, places[i] * step, offset, walker->target.dim);
        if (hmala__call(&walker->target, &walker->proposed, HMALA_DERIVATIVES_NONE))
            return (hmala_real)NAN;
        sum += weights[i] * (walker->proposed.log_target - walker->current.log_target);
    }
    return sum / (12 * step * step * step);
}

/* Adds one direction to the equations. Each c is in units of its axis's sd. */
static void hmala__add_direction(hmala__sampler *s) {
    const hmala__fit *fit = &s->map.fit;
    const size_t n = fit->dim;
    hmala_real *equations = s->warmup.notes, *offset = s->walker->work, *term = offset + n;
    hmala__normals(&s->walker->rng, term, n);
    for (size_t i = 0; i < n; i++) offset[i] = hmala__dot(fit->factor + i * n, term, i + 1);
    for (size_t i = n; i-- > 0;) {
        term[i] /= fit->factor[i * n + i];
        hmala__combine(term, 1, term, -term[i], fit->factor + i * n, i);
        term[i] *= -offset[i] * (offset[i] / hmala__fit_sd(fit, i)) / 2;
    }
    const hmala_real cubic = hmala__cubic_term(s->walker, fit->center, offset);
    if (!hmala__finite(cubic)) return;
    for (size_t i = 0; i < n; i++)
        hmala__combine(equations + i * n, 1, equations + i * n, term[i], term, n);
    hmala__combine(equations + n * n, 1, equations + n * n, cubic, term, n);
    equations[n * (n + 1)] += cubic * cubic;
}

/* The c that goes with mapping all but these bounds of an unmapped axis. A bound nearer than so
 * many sds must be mapped, and takes its bit out of *unmapped. */
static hmala_real hmala__bend_of(const hmala__sampler *s, size_t i, int *unmapped,
                                 hmala_real least_sds) {
    const hmala__target *target = &s->walker->target;
    const hmala__image center = hmala__image_of(target, i, s->map.fit.center[i]);
    const hmala_real sd = center.slope * hmala__fit_sd(&s->map.fit, i);
    hmala_real bend = 0;
    for (int side = hmala__lower_side; side <= hmala__upper_side; side++) {
        const hmala_real bound =
            side == hmala__lower_side ? hmala__axis_lower(target, i) : hmala__axis_upper(target, i);
        const hmala_real nearness = sd / (center.x - bound);
        const int can_be_mapped =
            target->axes[i].kind == hmala__bounded_axis && hmala__abs(bound) < HMALA__REMOTE;
        if (!can_be_mapped || hmala__abs(nearness) * least_sds > 1) *unmapped &= ~side;
        if (can_be_mapped && !(*unmapped & side)) bend += nearness;
    }
    return bend;
}

/* Improves a choice one axis at a time. Returns its sum of squares. */
static hmala_real hmala__improve_choice(const hmala__sampler *s, hmala_real *choice,
                                        hmala_real *bends, hmala_real least_sds) {
    const size_t sweeps = 4;
    const size_t n = s->map.fit.dim;
    const hmala_real *equations = s->warmup.notes, *right = equations + n * n;
    hmala_real squares = right[n];
    for (size_t i = 0; i < n; i++) {
        int unmapped = (int)choice[i];
        bends[i] = hmala__bend_of(s, i, &unmapped, least_sds);
        choice[i] = (hmala_real)unmapped;
    }
    for (size_t i = 0; i < n; i++)
        squares += bends[i] * (2 * right[i] + hmala__dot(equations + i * n, bends, n));
    for (size_t turn = 0; turn < sweeps * n; turn++) {
        const size_t i = turn % n;
        for (int option = 0; option <= hmala__both_sides; option++) {
            int unmapped = option;
            const hmala_real change = hmala__bend_of(s, i, &unmapped, least_sds) - bends[i];
            const hmala_real slope = right[i] + hmala__dot(equations + i * n, bends, n);
            const hmala_real rise = change * (2 * slope + change * equations[i * n + i]);
            if (!(rise < 0)) continue;
            squares += rise, bends[i] += change, choice[i] = (hmala_real)unmapped;
        }
    }
    return squares;
}

/* Changes an axis's map, and takes the fit and the components along. */
static void hmala__remap(hmala__sampler *s, size_t i, int unmapped) {
    hmala__target *target = &s->walker->target;
    hmala__mixture *mixture = &s->mixture;
    const unsigned char before = target->axes[i].unmapped;
    hmala__fit fit;
    hmala__scratch_fit(&fit, s->walker);
    for (int k = 0; k < mixture->count && unmapped != before; k++) {
        hmala__get_component(&fit, mixture, k);
        const hmala_real old_scale = fit.factor[i * fit.dim + i];
        hmala__remap_fit(&fit, target, i, unmapped);
        const hmala_real fall = hmala__log(fit.factor[i * fit.dim + i] / old_scale);
        if (k == 0) mixture->level -= fall, s->profile.ceiling -= fall, s->warmup.summit -= fall;
        hmala__set_component(mixture, k, &fit, mixture->list[k].height - fall,
                             mixture->list[k].mode);
    }
    hmala__remap_fit(&s->map.fit, target, i, unmapped);
    target->axes[i].unmapped = (unsigned char)unmapped;
}

/* Maps every bound, unless the best choice from four starts is clearly straighter. */
static void hmala__take_best_choice(hmala__sampler *s, hmala_real least_sds) {
    const size_t n = s->map.fit.dim;
    hmala_real *best = s->warmup.notes + hmala__equations_size(n), *choice = s->walker->work;
    hmala__zero(best, n);
    hmala_real least = hmala__straighter * hmala__improve_choice(s, best, choice, HMALA__HUGE);
    for (int start = 0; start <= hmala__both_sides; start++) {
        for (size_t i = 0; i < n; i++) choice[i] = (hmala_real)start;
        const hmala_real squares = hmala__improve_choice(s, choice, choice + n, least_sds);
        if (!(squares < least)) continue;
        hmala__copy(best, choice, n);
        least = squares;
    }
    for (size_t i = 0; i < n; i++) hmala__remap(s, i, (int)best[i]);
    hmala__commit_map(s->walker);
}

/* Paths would meet an unmapped bound as a wall, so before they take over, near ones are mapped. */
static void hmala__map_near_bounds(hmala__sampler *s) {
    for (size_t i = 0; i < s->map.fit.dim; i++) {
        int unmapped = s->walker->target.axes[i].unmapped;
        hmala__bend_of(s, i, &unmapped, hmala__far_sds);
        hmala__remap(s, i, unmapped);
    }
    hmala__commit_map(s->walker);
}

/* Whether the mixture may add components of its own, and stand in for the kernel. */
static int hmala__can_grow(const hmala__sampler *s) {
    return s->map.fit.dim <= HMALA__FEW_DIM && s->mixture.room >= hmala__fewest_components &&
           s->asked <= HMALA_CURVATURE_FITTED;
}

/* A family's map counts on logarithms, so with one the bounds stay as they are. */
static int hmala__chooses_bounds(const hmala__sampler *s) {
    return s->walker->target.end_bounded > 0 && !hmala__has_families(s->map.families);
}

static void hmala__begin_bounds(hmala__sampler *s) {
    const size_t n = s->map.fit.dim;
    s->warmup.as.directions = 0;
    hmala__zero(s->warmup.notes, hmala__equations_size(n));
    hmala__get_component(&s->map.fit, &s->mixture, 0);
    for (size_t i = 0; i < n && hmala__chooses_bounds(s); i++)
        if (s->walker->target.axes[i].kind == hmala__bounded_axis)
            hmala__remap(s, i, hmala__both_sides);
    hmala__commit_map(s->walker);
}

/* Only the mixture can do without the map of a bound that is near. */
static hmala__decision hmala__bounds_piece(hmala__sampler *s) {
    const int grows = hmala__can_grow(s);
    if (hmala__chooses_bounds(s) &&
        s->warmup.as.directions++ < hmala__cubic_directions * ((int)s->map.fit.dim + 2)) {
        hmala__add_direction(s);
        return hmala__go_on;
    }
    if (hmala__chooses_bounds(s)) hmala__take_best_choice(s, grows ? 0 : hmala__far_sds);
    return grows ? hmala__grow : hmala__learn_afresh;
}

/* ==== 22. Growing the mixture ================================================================= */

/* The mixture is fitted to the log target's values, so it needs no chain and stores no points. Each
 * draw from it shows a gap, log p - log q, which nudges the components that are responsible there.
 * After each round of draws, the paper's proposal from the point with the widest gap is born as a
 * new component. When the gaps that matter have long been narrow, learning slows to a stop, and a
 * trial of the frozen mixture says whether it will serve.
 *
 * Scouting is the same with no learning, on a target that one Gaussian seems to fit. It only looks
 * for a gap that is very wide. */

/* ---- Learning ---- */

/* A step of natural gradient for component k, toward or away from the point last weighed, whose z
 * is given. Its log mass changes by pull. Its factor becomes e^(-pull / 2) L C, where C is the
 * Cholesky factor of I + c z z^T, which has a closed form. scratch is n reals. */
static void hmala__nudge_component(const hmala__mixture *mixture, int k, hmala_real pull,
                                   const hmala_real *z, hmala_real *offset, size_t n) {
    const hmala_real freedom = hmala__mixture_freedom(n), dim = (hmala_real)n;
    const hmala_real squares = hmala__mixture_row(mixture, hmala__squares_row)[k] + HMALA__TINY;
    const hmala_real tempering = (freedom + dim) / (freedom + squares);
    const hmala_real stretch =
        hmala__clamp(pull * tempering * squares, -hmala__most_stretch, hmala__most_stretch);
    const hmala_real shift = stretch / squares, taken = shift / tempering;
    const hmala_real c = hmala__expm1(stretch) / squares, shrink = hmala__exp(-taken / 2);
    hmala_real sum = 1;
    hmala__component_offset(offset, mixture, k, z, n);
    for (size_t i = 0; i < n; i++) hmala__center_row(mixture, i)[k] += shift * offset[i];
    for (size_t j = 0; j < n; j++) {
        const hmala_real next = sum + c * z[j] * z[j], diagonal = hmala__sqrt(next / sum);
        const hmala_real below = c * z[j] / (sum * diagonal);
        for (size_t i = j; i < n; i++) {
            hmala_real *entry = hmala__factor_row(mixture, i, j, n) + k;
            offset[i] -= *entry * z[j];
            *entry = shrink * (diagonal * *entry + (i > j ? below * offset[i] : 0));
        }
        sum = next;
    }
    const hmala_real peak = hmala__mixture_row(mixture, hmala__peak_row)[k];
    hmala__set_peak(mixture, k, peak + pull + (dim * taken - stretch) / 2, n);
}

/* Learns from the gap at the point last weighed. (p - q) / (p + q) is bounded, so that no one draw
 * can do much harm. The rate falls with the number of a component's parameters. */
static void hmala__learn_from_gap(const hmala__sampler *s, hmala_real gap, hmala_real rate) {
    const hmala__mixture *mixture = &s->mixture;
    const size_t n = s->map.fit.dim;
    const hmala_real *responsibility = hmala__mixture_row(mixture, hmala__responsibility_row);
    const hmala_real contrast = 1 - 2 / (1 + hmala__exp(hmala__clamp(gap, -40, 40)));
    const hmala_real pull =
        rate * hmala__learning_rate * contrast / (hmala_real)((n + 1) * (n + 2));
    hmala_real *z = s->walker->work;
    for (int k = 0; k < mixture->count; k++) {
        if (responsibility[k] < hmala__least_responsibility) continue;
        for (size_t i = 0; i < n; i++) z[i] = hmala__z_row(mixture, i, n)[k];
        hmala__nudge_component(mixture, k, pull * responsibility[k], z, z + n, n);
    }
}

/* The component most responsible for the position. */
static int hmala__parent(const hmala__sampler *s) {
    hmala__weigh_at(&s->mixture, &s->walker->target, s->walker->current.z);
    return hmala__best_component(&s->mixture, hmala__responsibility_row);
}

/* Sets u a little way out from component k along the heading, with the other axes where that
 * component expects them. */
static void hmala__look_out_from(hmala_real *u, const hmala__sampler *s, int k) {
    const size_t n = s->map.fit.dim, heading = (size_t)s->warmup.as.growth.heading,
                 i = heading / 4 % n;
    for (size_t j = 0; j < n; j++) u[j] = j > i ? 0 : hmala__factor_row(&s->mixture, i, j, n)[k];
    hmala__scale(u, (heading % 2 ? hmala__look_sds : -hmala__look_sds) / hmala__length(u, n), n);
    hmala__component_place(u, &s->mixture, k, &s->walker->target);
}

/* A component at the mixture's edge, or -1 if none is found. That is by turns the one which lies
 * farthest along the heading, and the one of a few that has the fewest neighbours there, as beside
 * a hole. u is scratch. */
static int hmala__edge_component(const hmala__sampler *s, hmala_real *u) {
    const hmala__mixture *mixture = &s->mixture;
    const size_t heading = (size_t)s->warmup.as.growth.heading, i = heading / 4 % s->map.fit.dim;
    hmala_real most = -HMALA__HUGE;
    int edge = -1;
    for (int k = 0; k < mixture->count; k++) {
        hmala_real exposure = (hmala_real)(heading % 2 ? 1 : -1) * hmala__center_row(mixture, i)[k];
        if (mixture->list[k].purity < 0) continue;
        if (heading / 2 % 2) {
            if (s->warmup.as.growth.quiet > 0 && hmala__index(&s->walker->rng, 2)) continue;
            hmala__look_out_from(u, s, k);
            hmala__weigh(mixture, &s->walker->target, u);
            exposure = hmala__mixture_row(mixture, hmala__responsibility_row)[k];
        }
        if (exposure > most) most = exposure, edge = k;
    }
    return edge;
}

/* Whether the target at a component's centre is far below q. One that fits badly is pushed away as
 * it fades, and can come to lie beyond the true edge, where it would hide that from every look. */
static int hmala__has_strayed(const hmala__sampler *s, int k) {
    hmala__target *target = &s->walker->target;
    hmala__point *center = &s->walker->proposed;
    hmala__get_center(center->z, &s->mixture, k, target->dim);
    return hmala__call(target, center, HMALA_DERIVATIVES_NONE) ||
           center->log_target - s->mixture.level <
               hmala__weigh(&s->mixture, target, center->z) - hmala__outweighed;
}

/* Sets u a random step on from the position, in the shape of the component that is responsible.
 * From the farthest component it never turns back against the heading, or it would drift to the
 * bulk, where the gaps are near 0. */
static void hmala__look_onward(hmala_real *u, const hmala__sampler *s) {
    const size_t n = s->map.fit.dim, heading = (size_t)s->warmup.as.growth.heading;
    const hmala_real step = hmala__look_sds / hmala__sqrt((hmala_real)n);
    hmala__normals(&s->walker->rng, u, n);
    hmala__component_offset(u, &s->mixture, hmala__parent(s), u, n);
    const int onward = heading / 2 % 2 || (u[heading / 4 % n] > 0) == (heading % 2 == 1);
    hmala__combine(u, onward ? step : -step, u, 1, s->walker->current.z, n);
}

/* How much the ground about the point last weighed matters, in the log, where 0 is not at all. It
 * follows the share of the mass that would lie there, were that ground as broad as the component
 * which is responsible. The more axes, the more such places there are. Far ground counts for
 * more, as it does in a variance. */
static hmala_real hmala__importance(const hmala__sampler *s, const hmala__point *point) {
    const hmala__mixture *mixture = &s->mixture;
    const size_t n = s->map.fit.dim;
    const int parent = hmala__best_component(mixture, hmala__responsibility_row);
    const hmala_real log_share = point->log_target - mixture->level +
                                 hmala__component_log_volume(mixture, parent, n) -
                                 s->warmup.as.growth.log_mass + (hmala_real)n / 3;
    hmala_real distance = 1;
    for (size_t i = 0; i < n; i++)
        distance = hmala__at_least(hmala__distance(&s->walker->target, i, point->z[i]), distance);
    return log_share + hmala__faint +
           2 * hmala__log(hmala__at_most(distance, hmala__most_distance));
}

/* Evaluates the proposed point, and moves there if its gap is the round's widest. A gap counts for
 * no more than its importance, and for nothing on ground so low that it may be an endless plateau.
 * Returns the gap, or NaN if the point was refused with no call. */
static hmala_real hmala__try_gap(hmala__sampler *s) {
    hmala__walker *walker = s->walker;
    hmala__growth *growth = &s->warmup.as.growth;
    const hmala__flaw flaw = hmala__call_near(walker);
    if (flaw == hmala__out_of_bounds || flaw == hmala__no_way_back) return (hmala_real)NAN;
    const hmala_real height = flaw ? -HMALA__INFINITY : walker->proposed.log_target;
    const hmala_real gap =
        height - hmala__weigh(&s->mixture, &walker->target, walker->proposed.z) - s->mixture.level;
    const int may_be_plateau = !hmala__is_boxed(&walker->target) &&
                               height < s->profile.ceiling - hmala__depth(s->map.fit.dim);
    if (!(gap > growth->gap) || may_be_plateau) return gap;
    const hmala_real score = hmala__at_most(gap, hmala__importance(s, &walker->proposed));
    if (score > growth->gap) {
        growth->gap = score;
        hmala__adopt(walker);
    }
    return gap;
}

/* Draws from a component picked uniformly, so that light ones explore the tails, and learns at the
 * given rate. A few draws have one axis put anywhere in its span, and only look. Returns whether it
 * made a call. */
static int hmala__growth_draw(hmala__sampler *s, hmala_real rate) {
    const hmala__target *target = &s->walker->target;
    const hmala__mixture *mixture = &s->mixture;
    hmala_rng *rng = &s->walker->rng;
    hmala_real *u = s->walker->proposed.z;
    const int k = (int)hmala__index(rng, (size_t)mixture->count);
    const size_t axis = hmala__index(rng, target->dim);
    const int looks =
        hmala__finite(hmala__span(target, axis)) && hmala_rng_uniform(rng) < hmala__look_share;
    hmala__student_draw(rng, u, hmala__mixture_freedom(target->dim), target->dim);
    if (!hmala__within_reach(0, hmala__dot(u, u, target->dim), target->dim) ||
        !hmala__component_place(u, mixture, k, target))
        return 0;
    if (looks) u[axis] = hmala__draw_in_span(target, axis, rng);
    const hmala_real gap = hmala__try_gap(s);
    if (!(gap < HMALA__INFINITY)) return 0;
    if (looks || rate == 0) return 1;
    const hmala_real own = hmala__mixture_row(mixture, hmala__responsibility_row)[k];
    mixture->list[k].purity += hmala__purity_rate * (own - mixture->list[k].purity);
    hmala__learn_from_gap(s, gap, rate);
    return 1;
}

/* Takes stock of the mass, and of the sds that a gap's distance is measured in. A scout must leave
 * the fit as it is. */
static void hmala__begin_round(hmala__sampler *s) {
    const hmala__mixture *mixture = &s->mixture;
    s->warmup.as.growth.gap = -HMALA__HUGE;
    s->warmup.as.growth.log_mass = hmala__share_out(mixture, s->map.fit.dim);
    if (s->warmup.stage == hmala__growth_stage)
        hmala__fit_mode(&s->map.fit, mixture, hmala__best_component(mixture, hmala__weight_row),
                        &s->walker->target, s->walker->work);
}

/* Draws seldom find where a thin ridge bends away from the mixture's last component. So a round
 * begins at the far end of one axis, and feels its way from there toward wider gaps. A component
 * that has strayed is given a negative purity, so that for a while it is passed over, and is the
 * first to be replaced. A draw that is refused counts for a little, so that growth must end.
 * Returns the calls to count. */
static hmala_real hmala__round_piece(hmala__sampler *s, hmala_real rate) {
    const hmala_real refused = HMALA__R(0.125);
    hmala__growth *growth = &s->warmup.as.growth;
    if (growth->round >= hmala__look_calls * (hmala_real)s->map.fit.dim)
        return hmala__growth_draw(s, rate) ? 1 : refused;
    if (growth->round == 0) {
        hmala__begin_round(s);
        const int edge = hmala__edge_component(s, s->walker->proposed.z);
        if (edge >= 0 && s->mixture.count > 1 && hmala__has_strayed(s, edge)) {
            s->mixture.list[edge].purity = -1;
            return 0;
        }
        hmala__look_out_from(s->walker->proposed.z, s, edge < 0 ? 0 : edge);
    } else {
        hmala__look_onward(s->walker->proposed.z, s);
    }
    hmala__try_gap(s);
    return 1;
}

/* ---- Births ---- */

/* Begins to measure the quadratic at the position, with a fit's sds for its units. */
static void hmala__measure_in_fit(hmala__sampler *s, hmala__measurement *measurement,
                                  const hmala__fit *fit, hmala_real wanted) {
    const hmala__quadratic q = hmala__quadratic_of(s);
    const hmala_real noise = hmala__noise(&s->walker->current) + s->walker->target.noise;
    hmala__direct_along_fit(&q, fit);
    measurement->wanted = hmala__at_least(wanted, hmala__noise_margin * noise);
    for (size_t k = 0; k < q.n; k++)
        q.steps[k] = hmala__at_most(hmala__sqrt(measurement->wanted), 1);
    hmala__begin_row(measurement, &q, &s->walker->target, 0);
}

/* The place for a new component. In a full mixture that is the least pure one's, since others
 * cover its ground. The lightest may be alone on a tail. */
static int hmala__place_for_birth(const hmala__mixture *mixture) {
    int place = 0;
    if (mixture->count < mixture->room) return mixture->count;
    for (int k = 1; k < mixture->count; k++)
        if (mixture->list[k].purity < mixture->list[place].purity) place = k;
    return place;
}

/* Adds the paper's proposal from the position, with a delta small enough that no upward curvature
 * makes it explode. It keeps its shift only if the target rises there. By itself it is as high as
 * the target at its centre, but it takes no more than an even share of the mass. */
static void hmala__give_birth(hmala__sampler *s) {
    hmala__walker *walker = s->walker;
    hmala__mixture *mixture = &s->mixture;
    const hmala__quadratic q = hmala__quadratic_of(s);
    const int mode = mixture->list[hmala__parent(s)].mode;
    hmala_real delta = hmala__birth_delta;
    hmala__fit fit;
    hmala_real *scratch = hmala__scratch_fit(&fit, walker);
    if (!hmala__diagonalize(&q, walker->work)) return;
    for (size_t k = 0; k < q.n; k++)
        if (delta * q.values[k] > 1) delta = 1 / q.values[k];
    hmala__paper_mean(&q, delta, 0);
    if (hmala__aim(&q, walker) > 0) hmala__try_higher(&q, walker, HMALA_DERIVATIVES_NONE);
    if (!hmala__factor_proposal(&fit, &q, delta, scratch)) return;
    hmala__copy(fit.center, walker->current.z, q.n);
    hmala__fit_to_circles(&walker->target, &fit);
    const hmala_real even_share =
        hmala__share_out(mixture, q.n) - hmala__log((hmala_real)mixture->count);
    const int k = hmala__place_for_birth(mixture);
    hmala__set_component(mixture, k, &fit, walker->current.log_target, mode);
    hmala__set_peak(mixture, k,
                    hmala__at_most(walker->current.log_target - mixture->level,
                                   even_share - hmala__fit_log_volume(&fit)),
                    q.n);
}

/* ---- Freezing ---- */

/* Whether q between two components' centres stays above the given log. */
static int hmala__stays_above(const hmala__sampler *s, int a, int b, hmala_real least) {
    const hmala__target *target = &s->walker->target;
    const int parts = 4;
    hmala_real *u = s->walker->work;
    for (int part = 0; part <= parts; part++) {
        const hmala_real share = (hmala_real)((part + parts / 2) % (parts + 1)) / (hmala_real)parts;
        for (size_t i = 0; i < target->dim; i++) {
            const hmala_real *center = hmala__center_row(&s->mixture, i);
            u[i] = center[a] + share * hmala__short_way(target, i, center[b] - center[a]);
        }
        if (hmala__weigh(&s->mixture, target, u) < least) return 0;
    }
    return 1;
}

/* The highest that q is at any centre in a mode. */
static hmala_real hmala__mode_top(const hmala__mixture *mixture, int mode) {
    hmala_real top = -HMALA__HUGE;
    for (int k = 0; k < mixture->count; k++)
        if (mixture->list[k].mode == mode) top = hmala__at_least(mixture->list[k].height, top);
    return top;
}

/* Climbs may stop at several places on one ridge. Two modes are one if a pass between them is
 * nearly as high as the lower. */
static void hmala__merge_modes(const hmala__sampler *s) {
    const hmala__mixture *mixture = &s->mixture;
    const size_t n = s->map.fit.dim;
    hmala__component *list = mixture->list;
    hmala_real *u = s->walker->work;
    for (int k = 0; k < mixture->count; k++) {
        hmala__get_center(u, mixture, k, n);
        list[k].height = hmala__weigh(mixture, &s->walker->target, u) + mixture->level;
    }
    for (int a = 1; a < mixture->count; a++)
        for (int b = 0; b < a; b++) {
            const int from = list[a].mode, to = list[b].mode;
            if (from == to) continue;
            const hmala_real lower =
                hmala__at_most(hmala__mode_top(mixture, from), hmala__mode_top(mixture, to));
            if (!hmala__stays_above(s, a, b,
                                    lower - mixture->level -
                                        hmala__pass_depth * hmala__sqrt((hmala_real)n)))
                continue;
            for (int k = 0; k < mixture->count; k++)
                if (list[k].mode == from) list[k].mode = to;
        }
}

static void hmala__begin_task(hmala__growth *growth, hmala__growth_task task, hmala_real limit) {
    growth->task = task;
    growth->calls = 0;
    growth->limit = limit;
}

static void hmala__begin_trial(hmala__sampler *s) {
    hmala__merge_modes(s);
    hmala__freeze(&s->mixture, s->map.fit.dim);
    hmala__go_to_component(s, hmala__best_component(&s->mixture, hmala__weight_row));
    s->profile.height = 0;
    hmala__begin_task(&s->warmup.as.growth, hmala__trying, hmala__trial_jumps);
}

/* The first component of the mode that has the most weight. */
static int hmala__heaviest_mode(const hmala__sampler *s) {
    hmala_real most = 0;
    int heaviest = 0;
    for (int k = 0; k < s->mixture.count; k++) {
        if (!hmala__heads_mode(&s->mixture, k)) continue;
        const hmala_real weight =
            hmala__mode_mean(s->walker->work, &s->mixture, k, &s->walker->target);
        if (weight > most) most = weight, heaviest = k;
    }
    return heaviest;
}

/* Whether the draws lie far lower than they would about the highest top, on ground that is vast.
 * It holds the mass only by its size, and may end only where the model overflows. */
static int hmala__keeps_to_plateau(const hmala__sampler *s) {
    const hmala_real usual_fall = (hmala_real)s->map.fit.dim / 2;
    return s->profile.height < s->warmup.summit - usual_fall - hmala__outweighed &&
           hmala__reach_from_start(s, 0) > hmala__widest_start;
}

/* The map's fit becomes that of the heaviest mode. A mixture that is accepted often enough does all
 * the work. Otherwise windows must tune a kernel, and the mixture only goes between modes. */
static hmala__decision hmala__end_trial(hmala__sampler *s, hmala_real acceptance) {
    hmala__mixture *mixture = &s->mixture;
    const int head = hmala__heaviest_mode(s);
    const hmala__kernel none = {HMALA_CURVATURE_FITTED, 0, hmala__first_step, 1,
                                hmala__component_freedom};
    const int serves =
        acceptance > (hmala__can_grow(s) ? hmala__least_acceptance : hmala__ungrown_acceptance) &&
        s->asked <= HMALA_CURVATURE_FITTED;
    const hmala_real jumps = hmala__jumps_a_step / (serves ? acceptance * acceptance : acceptance);
    hmala__fit_mode(&s->map.fit, mixture, head, &s->walker->target, s->walker->work);
    hmala__commit_map(s->walker);
    mixture->jumps = (short)hmala__clamp(jumps + HMALA__R(0.5), 1,
                                         serves ? hmala__most_moves : hmala__most_moves / 4);
    s->profile.spread = 1;
    if (serves && hmala__keeps_to_plateau(s)) s->health.doubts |= HMALA_WARNING_IMPROPER;
    if (serves) s->kernel = none;
    if (serves) return hmala__finish;
    hmala__go_to_component(s, head);
    if (hmala__count_modes(mixture) > 1) return hmala__learn_afresh;
    mixture->count = mixture->jumps = 0;
    hmala__map_near_bounds(s);
    return hmala__learn_afresh;
}

/* ---- The stage ---- */

/* budget is about the calls that the rest of warm-up can make. */
static void hmala__begin_growth(hmala__sampler *s, hmala__growth_task task, hmala_real budget) {
    hmala__mixture *mixture = &s->mixture;
    hmala__growth *growth = &s->warmup.as.growth;
    const size_t n = s->map.fit.dim;
    const hmala_real most = hmala__most_growth * (hmala_real)n * hmala__effort(s);
    memset(growth, 0, sizeof *growth);
    hmala__begin_task(growth, task, hmala__can_grow(s) ? hmala__at_most(most, budget / 2) : 0);
    mixture->jumps = 0;
    for (int k = 0; k < mixture->count; k++) {
        hmala__set_gain(mixture, k, hmala__mixture_row(mixture, hmala__peak_row)[k], n);
        if (task == hmala__drawing)
            s->profile.ceiling = hmala__at_least(mixture->list[k].height, s->profile.ceiling);
    }
}

/* After the data have changed, each mode must still have a centre that is about as high, beside q,
 * as the best of all. That one sets the new level. */
static hmala__decision hmala__recheck_piece(hmala__sampler *s) {
    hmala__mixture *mixture = &s->mixture;
    hmala__growth *growth = &s->warmup.as.growth;
    hmala_real best = -HMALA__HUGE;
    if (growth->rechecked < mixture->count) {
        const int k = growth->rechecked++, usable = hmala__go_to_component(s, k);
        mixture->list[k].height = usable ? hmala__log_weight(s, &s->walker->current) : -HMALA__HUGE;
        s->profile.ceiling = hmala__at_least(s->walker->current.log_target, s->profile.ceiling);
        return hmala__go_on;
    }
    best = mixture->list[hmala__best_component(mixture, hmala__weight_row)].height;
    for (int k = 0; k < mixture->count; k++)
        if (hmala__heads_mode(mixture, k) &&
            !(hmala__abs(hmala__mode_top(mixture, mixture->list[k].mode) - best) <
                  hmala__outweighed &&
              best > -HMALA__HUGE))
            return hmala__search_afresh;
    hmala_real drift = 0; /* of the centres from q, as a mean over the mass */
    for (int k = 0; k < mixture->count; k++)
        drift += hmala__mixture_row(mixture, hmala__weight_row)[k] *
                 hmala__at_most(hmala__abs(mixture->list[k].height - best), hmala__outweighed);
    if (drift > hmala__birth_gap) return hmala__search_afresh;
    mixture->level = best;
    hmala__begin_task(growth, hmala__drawing, growth->limit);
    return hmala__go_on;
}

/* One draw. A round ends with a birth if its gap was wide. Growth ends after a wait with no such
 * gap, and the wait is longer the longer it has gone on, since a hard shape hides more. In its
 * second half there are no births, and learning slows to a stop. It takes ever wider gaps to begin
 * the wait again, so that it ends even where the mixture has too little room. A very wide gap that
 * is seen once the calls are spent may stay open. It is a doubt if a warm-up of the usual length,
 * with no cap, would have gone on for it. */
static hmala__decision hmala__drawing_piece(hmala__sampler *s) {
    hmala__growth *growth = &s->warmup.as.growth;
    const int scouting = s->warmup.stage == hmala__scout_stage;
    const hmala_real dim = (hmala_real)s->map.fit.dim, effort = hmala__effort(s);
    const hmala_real patience =
        hmala__at_most(hmala__least_patience * (dim + 2) * effort +
                           hmala__patience_share * (growth->calls - growth->quiet),
                       growth->limit / 2);
    if (growth->quiet >= patience) {
        hmala__begin_trial(s);
        return hmala__go_on;
    }
    const hmala_real calls =
        hmala__round_piece(s, scouting ? 0 : hmala__at_most(2 * (1 - growth->quiet / patience), 1));
    growth->calls += calls, growth->round += calls, growth->quiet += calls;
    if (scouting && growth->gap > hmala__scout_gap) return hmala__search_further;
    if (growth->round < hmala__round_calls * dim) return hmala__go_on;
    if (scouting) return hmala__finish;
    const hmala_real spent = growth->calls / (hmala__usual_growth * dim * (dim + 2) * effort);
    const int has_calls = growth->calls < growth->limit;
    if (has_calls && growth->gap > hmala__birth_gap * (1 + spent)) growth->quiet = 0;
    if (!has_calls &&
        growth->gap > hmala__at_least(hmala__birth_gap * (1 + spent * effort), hmala__scout_gap))
        s->health.doubts |= HMALA_WARNING_WARMUP;
    if (growth->gap > hmala__birth_gap && 2 * growth->quiet < patience) {
        hmala__fit parent;
        hmala__scratch_fit(&parent, s->walker);
        hmala__get_component(&parent, &s->mixture, hmala__parent(s));
        hmala__measure_in_fit(s, &growth->measurement, &parent, hmala__birth_difference);
        growth->task = hmala__adding;
    }
    growth->heading += !(growth->gap > hmala__scout_gap);
    growth->round = 0;
    return hmala__go_on;
}

static hmala__decision hmala__growth_piece(hmala__sampler *s) {
    hmala__growth *growth = &s->warmup.as.growth;
    const hmala__quadratic q = hmala__quadratic_of(s);
    if (growth->task == hmala__rechecking) return hmala__recheck_piece(s);
    if (growth->task == hmala__drawing) return hmala__drawing_piece(s);
    if (growth->task == hmala__adding) {
        const uint64_t calls = s->walker->stats.model_calls;
        const hmala__measuring state = hmala__measure_on(&growth->measurement, &q, s->walker);
        if (state == hmala__finished) hmala__give_birth(s);
        if (state != hmala__unfinished) growth->task = hmala__drawing;
        growth->calls += hmala__calls_since(s->walker, calls);
    } else {
        if (growth->calls >= growth->limit)
            return hmala__end_trial(s, growth->accepted / growth->calls);
        growth->accepted += hmala__jump(s, 1);
        s->profile.height += (s->walker->current.log_target - s->profile.height) / ++growth->calls;
    }
    return hmala__go_on;
}

/* ==== 23. Finding families ==================================================================== */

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
    hmala__target target; /* the walker's, but with this map, whose fit is this diagonal */
    hmala__map map;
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

static void hmala__displace_all(hmala__inquiry *q) {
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
        if (made > 0) hmala__displace_all(q);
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
    return target->axes[i].kind != hmala__periodic_axis &&
           !hmala__is_member(target->map->families, i) &&
           !hmala__leads_family(target->map->families, i);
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
    hmala__families *families = q->map.families;
    const size_t n = q->target.dim;
    const hmala_real *center = q->map.fit.center, *sds = q->diagonal.scale;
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
    const hmala__families *families = q->map.families;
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
    hmala__displace_all(q);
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
        hmala__is_member(q->map.families, q->location) ||
        q->target.axes[q->location].kind == hmala__periodic_axis || !hmala__measure_members(q))
        return;
    const hmala_real factor = hmala__level_factor(q);
    if (!hmala__family_matters(q, factor)) return;
    hmala__add_family(q, factor);
    hmala__families *families = q->map.families;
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
        if (made % 2 == 0) hmala__displace_all(q);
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
    q->map = *walker->target.map;
    q->map.fit.low_rank = &q->diagonal;
    q->target.map = &q->map;
    q->fit = &walker->target.map->fit;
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
        q->diagonal.scale[i] = hmala__fit_held_sd(&walker->target.map->fit, i, q->squares);
}

/* Asks about the likeliest few scales, with at most so many model calls, and leaves the walker at
 * the same x. Returns whether it found a family. scratch is 16 dim reals. */
static int hmala__find_families(hmala__walker *walker, long allowance, hmala_real *scratch) {
    const hmala_real least_suspicion = 1; /* as of two members with half shares */
    const long gradients = allowance / hmala__calls_a_gradient(&walker->target);
    const long affordable = (gradients - hmala__suspect_gradients) / hmala__inquiry_gradients;
    const hmala__families *families = walker->target.map->families;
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
    if (families->count > before) hmala__commit_map(walker);
    return families->count > before;
}

/* A first climb often ends deep in a funnel's neck, where the data's share of each curvature is too
 * small to measure. Returns whether the fit's centre has since moved far toward a mouth. */
static int hmala__families_are_stale(const hmala__target *target) {
    const hmala_real most_log_widening = HMALA__R(1.5);
    int stale = 0;
    for (int f = 0; f < target->map->families->count; f++) {
        const hmala__family *family = target->map->families->list + f;
        const hmala_real moved = target->map->fit.center[family->scale] - family->scale_origin;
        stale |= family->rate * moved < -most_log_widening;
    }
    return stale;
}

/* Does without any families. The fit takes on the place and the widths that their map gives its
 * centre, but its correlations are then wrong, so a new climb should follow. */
static void hmala__dissolve_families(hmala__walker *walker) {
    hmala__families *families = walker->target.map->families;
    const hmala__fit *fit = &walker->target.map->fit;
    if (!hmala__has_families(families)) return;
    hmala__squeeze(fit->center, families, hmala__forward, fit->dim);
    for (size_t i = 0; i < fit->dim; i++)
        if (hmala__is_member(families, i))
            hmala__fit_scale_axis(fit, i, families->members[i].by_own);
    if (hmala__is_low_rank(fit)) fit->low_rank->rank = 0;
    families->count = 0;
    hmala__commit_map(walker);
}

/* ==== 24. Windows ============================================================================= */

/* A window makes draws with the present fit and kernel. Each move steers the step size, and is
 * scored by how far it went. When the window closes, the fit is estimated anew from its draws and
 * their gradients, and the scores set the number of moves in a step. */

enum {
    hmala__fewest_kept = 10, /* pairs, from which directions or links may be found */
    hmala__many_windows = 12 /* after which a fit that will not settle is kept as it is */
};

/* A window's notes: the last draw, the sums of squared jumps from draw to draw, and the running
 * sums of the draws and of their gradients. */
typedef struct hmala__window_notes {
    hmala_real *last, *jumps, *draws, *gradients;
} hmala__window_notes;

static size_t hmala__sums_size(const hmala__fit *fit) {
    return hmala__is_low_rank(fit) ? 2 * fit->dim : hmala__scatter_size(fit->dim);
}

static hmala__window_notes hmala__notes_of(const hmala__sampler *s) {
    const hmala__fit *fit = &s->map.fit;
    hmala_real *at = s->warmup.notes, *sums = at + 2 * fit->dim;
    const hmala__window_notes notes = {at, at + fit->dim, sums, sums + hmala__sums_size(fit)};
    return notes;
}

/* ---- Steering ---- */

/* The right angles that one leapfrog step turns through: 2 atan(step size) / (pi / 2), near enough.
 */
static hmala_real hmala__right_angles(hmala_real step_size) {
    return step_size * (HMALA__R(1.274) - HMALA__R(0.274) * step_size * step_size);
}

/* A path turns the widest direction through a right angle, which makes it independent. A longer
 * turn would raise the ESS of the mean at the cost of the variance's. A small model's fit that
 * needs very long paths is wrong, and they would not mend it. */
static void hmala__set_leapfrogs(hmala__sampler *s) {
    hmala__kernel *kernel = &s->kernel;
    const hmala_real leapfrogs =
        s->warmup.as.learning.reach / hmala__right_angles(kernel->step_size);
    const int most = hmala__is_large(s) ? hmala__most_leapfrogs : hmala__most_moves;
    kernel->leapfrogs = kernel->curvature == HMALA_CURVATURE_FROZEN
                            ? hmala__clamp(leapfrogs, 1, (hmala_real)most)
                            : 1;
}

/* Steers the step size by stochastic approximation, with a gain that falls as the error in
 * acceptance changes sign (Kesten 1958). It stays high while the size is wrong by orders. */
static void hmala__steer(hmala__sampler *s, hmala_real error, hmala_real most_size) {
    hmala__learning *learning = &s->warmup.as.learning;
    const hmala_real least_size = HMALA__R(1e-12);
    learning->reversals += error * learning->error < 0 ? 1 : 0;
    learning->error = error;
    const hmala_real change = hmala__exp(hmala__steering_gain * error / (4 + learning->reversals));
    s->kernel.step_size = hmala__clamp(s->kernel.step_size * change, least_size, most_size);
    hmala__set_leapfrogs(s);
}

static void hmala__note_height(hmala__window *window, const hmala__walker *walker) {
    const hmala_real height = walker->current.log_target, deviation = height - window->height;
    window->height += deviation / ++window->moves;
    window->scatter += deviation * (height - window->height);
    window->top = hmala__at_least(height, window->top);
    window->accepted += walker->stats.acceptance;
}

/* Scores the move just made by its chance, since its two ends are at hand whether or not it was
 * accepted. The squared distance moved, which this section calls a jump, is measured against a
 * variance between the fit's and its widest coordinate's. One long jump in a heavy tail must not
 * count for many. */
static void hmala__score_move(hmala__sampler *s, uint64_t calls_before) {
    const hmala_real most_jump = 8; /* four times that between independent draws */
    hmala__walker *walker = s->walker;
    hmala__window *window = &s->warmup.as.learning.window;
    const size_t n = walker->target.dim;
    const hmala_real chance = walker->stats.acceptance, spread = s->profile.spread;
    window->calls += hmala__calls_since(walker, calls_before);
    hmala__note_height(window, walker);
    if (!(chance > 0)) return;
    hmala__combine(walker->work, 1, walker->current.z, -1, walker->proposed.z, n);
    const hmala_real variance = spread * hmala__at_most(spread, 1);
    const hmala_real jump = hmala__dot(walker->work, walker->work, n) / (hmala_real)n / variance;
    window->jump += chance * hmala__at_most(jump, most_jump * hmala__at_least(spread, 1));
    window->change +=
        chance * hmala__square(walker->current.log_target - walker->proposed.log_target);
}

static uint32_t hmala__walls_met(const hmala_stats *stats) {
    return (uint32_t)(stats->outcomes[HMALA_REJECTED_ZERO_DENSITY] +
                      stats->outcomes[HMALA_REJECTED_BAD_DENSITY]);
}

/* Whether so many moves met walls that those, and not the fit, set how far a path can go. */
static int hmala__is_walled(const hmala__window *window) {
    return window->walls > hmala__walled_share * window->moves;
}

/* Steers by the error in a path's acceptance. A path that meets a wall would meet it at any step
 * size, so walls shorten the path instead, until about half do. */
static void hmala__steer_path(hmala__sampler *s, hmala_real error, int walled,
                              hmala_real most_size) {
    hmala__learning *learning = &s->warmup.as.learning;
    if (walled) {
        learning->reach *= 1 - hmala__reach_change;
        error = s->kernel.leapfrogs > 1 ? 0 : hmala__path_aim - 1;
    } else {
        learning->reach =
            hmala__clamp(learning->reach * (1 + hmala__reach_change), s->kernel.step_size / 2,
                         s->profile.spread * learning->stretch);
    }
    hmala__steer(s, error, most_size);
}

/* One move, which is scored and steers the kernel. */
static void hmala__tune_move(hmala__sampler *s, long allowance) {
    const hmala_real aims[] = {hmala__fitted_aim, hmala__path_aim, hmala__local_aim};
    const hmala_stats *stats = &s->walker->stats;
    const uint64_t calls = stats->model_calls;
    const uint32_t walls = hmala__walls_met(stats);
    const hmala_real error = hmala__move(s, allowance) - aims[hmala__order(s->kernel.curvature)];
    hmala__score_move(s, calls);
    const int walled = hmala__walls_met(stats) != walls;
    s->warmup.as.learning.window.walls += (hmala_real)walled;
    if (s->kernel.curvature == HMALA_CURVATURE_FROZEN)
        hmala__steer_path(s, error, walled, hmala__is_low_rank(&s->map.fit) ? hmala__wide_step : 1);
    else
        hmala__steer(s, error, 1);
}

/* ---- Opening a window ---- */

/* A first window is just long enough to show whether the fit is good. */
static int hmala__first_size(const hmala__fit *fit) {
    const size_t size = hmala__first_draws + (hmala__is_low_rank(fit) ? 4 : fit->dim / 4);
    return size < 3 * (size_t)hmala__first_draws ? (int)size : 3 * hmala__first_draws;
}

/* The draws in a last window: few for a Gaussian, whose gradients say all, and more as the target
 * is less like one. A low-rank fit has few numbers to learn. But among its many axes the misfit may
 * all belong to one slow scale, which a short window would not show to be slow. */
static hmala_real hmala__draws_needed(const hmala__sampler *s) {
    const hmala_real dim = (hmala_real)s->map.fit.dim;
    const hmala_real learned =
        hmala__is_low_rank(&s->map.fit) ? (hmala_real)hmala__kept_draws / 2 : dim;
    const hmala_real misfit = s->profile.misfit * hmala__at_least(dim / HMALA__SMALL_DIM, 1);
    return hmala__effort(s) * hmala__clamp(hmala__draws_by_misfit * misfit,
                                           hmala__draws_an_axis + learned / 2,
                                           hmala__most_draws + learned);
}

/* Windows double, until one that is long enough is within three times the last. That has a margin,
 * since the misfit that it finds will differ a little. */
static int hmala__next_size(const hmala__sampler *s) {
    const hmala_real margin = HMALA__R(1.1), size = (hmala_real)s->warmup.as.learning.window.size;
    const hmala_real last = margin * hmala__draws_needed(s);
    return (int)hmala__at_least(last < 3 * size ? last : 2 * size, size) + 1;
}

/* Gradients make a fit exact from few draws, but only draws can show the covariance of a target
 * that is far from Gaussian, and that is what fitted moves need. */
static void hmala__open_window(hmala__sampler *s, int size) {
    const hmala__fit *fit = &s->map.fit;
    hmala__window *window = &s->warmup.as.learning.window;
    memset(window, 0, sizeof *window);
    window->size = size;
    window->top = -HMALA__HUGE;
    window->gradients = s->kernel.curvature != HMALA_CURVATURE_FITTED ||
                        s->profile.misfit < hmala__real_misfit ||
                        (hmala_real)size < hmala__draws_an_axis * (hmala_real)(fit->dim + 1) ||
                        hmala__is_low_rank(fit);
    hmala__zero(s->warmup.notes, 2 * (fit->dim + hmala__sums_size(fit)));
}

static void hmala__take_curvature(hmala__sampler *s, hmala_curvature curvature) {
    hmala__learning *learning = &s->warmup.as.learning;
    s->kernel.curvature = curvature;
    s->kernel.step_size = curvature == HMALA_CURVATURE_FITTED ? 1 : hmala__first_step;
    s->kernel.moves = curvature == HMALA_CURVATURE_FITTED ? 2 : 1;
    learning->reversals = learning->error = 0;
    hmala__set_leapfrogs(s);
}

/* Begins with nothing known of the kernel. */
static void hmala__begin_learning(hmala__sampler *s, hmala_curvature curvature, int size) {
    hmala__learning *learning = &s->warmup.as.learning;
    const hmala__profile unknown = {1, 0, s->walker->current.log_target,
                                    s->walker->current.log_target};
    memset(learning, 0, sizeof *learning);
    learning->reach = learning->stretch = 1;
    s->profile = unknown;
    hmala__take_curvature(s, curvature);
    hmala__open_window(s, size);
}

/* Goes on with a kernel that is already tuned, for one window that checks the fit. */
static void hmala__begin_check(hmala__sampler *s) {
    const hmala_real settled_reversals = 16;
    hmala__learning *learning = &s->warmup.as.learning;
    memset(learning, 0, sizeof *learning);
    learning->reversals = settled_reversals;
    learning->reach = s->kernel.leapfrogs * hmala__right_angles(s->kernel.step_size);
    learning->stretch = learning->reach / s->profile.spread;
    hmala__open_window(s, hmala__first_size(&s->map.fit) + hmala__first_draws / 2);
}

/* ---- Gathering draws ---- */

/* Keeps the latest draws, in any order. */
static void hmala__keep_pair(hmala__sampler *s) {
    const hmala__fit *fit = &s->map.fit;
    const hmala__point *point = &s->walker->current;
    hmala__window *window = &s->warmup.as.learning.window;
    const int slot =
        window->kept < hmala__kept_draws ? window->kept++ : window->count % hmala__kept_draws;
    hmala__make_pair(s->large->pairs + 2 * fit->dim * (size_t)slot, fit, point->z, point->gradient);
}

/* Takes each angle of z the short way round from a mean. A fit's seam may run through the mass, and
 * draws on its two sides would seem to be a whole turn apart. */
static void hmala__unwrap(const hmala__target *target, hmala_real *z, const hmala_real *mean) {
    hmala__combine(z, 1, z, -1, mean, target->dim);
    hmala__u_from_z(z, target, z);
    hmala__z_from_u(z, target, z);
    hmala__combine(z, 1, z, 1, mean, target->dim);
}

/* In a window without gradients, they are gathered as zeros. */
static void hmala__gather_draw(hmala__sampler *s) {
    hmala__walker *walker = s->walker;
    const hmala__window_notes notes = hmala__notes_of(s);
    hmala__window *window = &s->warmup.as.learning.window;
    hmala__point *point = &walker->current;
    const size_t n = s->map.fit.dim;
    const hmala_real count = (hmala_real)++window->count;
    hmala_real *scratch = walker->work;
    if (!window->gradients || !hmala__require_gradient(walker)) {
        hmala__zero(point->gradient, n);
        hmala__forget_derivatives(point);
    }
    const int unwraps = hmala__is_large(s) && walker->target.model.periodic && window->count > 1;
    if (unwraps) hmala__unwrap(&walker->target, point->z, notes.draws);
    hmala__combine(scratch, 1, point->z, -1, window->count > 1 ? notes.last : point->z, n);
    hmala__multiply(scratch, NULL, scratch, scratch, n);
    hmala__combine(notes.jumps, 1, notes.jumps, 1, scratch, n);
    hmala__copy(notes.last, point->z, n);
    hmala__combine(scratch, 1, point->z, 1, point->gradient, n);
    window->misfit += hmala__dot(scratch, scratch, n) / (hmala_real)n;
    window->squares += hmala__dot(point->z, point->z, n) / (hmala_real)n;
    if (hmala__is_low_rank(&s->map.fit)) {
        hmala__keep_pair(s);
        hmala__spreads_add(notes.draws, point->z, count, n);
        hmala__spreads_add(notes.gradients, point->gradient, count, n);
    } else {
        hmala__scatter_add(notes.draws, point->z, count, scratch, n);
        hmala__scatter_add(notes.gradients, point->gradient, count, scratch, n);
    }
    if (unwraps) hmala__enter_frame(walker, hmala__whitened_frame);
}

/* One beat of a draw: the side moves, one of the main moves, or the gathering. */
static void hmala__window_beat(hmala__sampler *s, long allowance) {
    hmala__window *window = &s->warmup.as.learning.window;
    if (window->beat == 0)
        hmala__side_moves(s, allowance);
    else if (window->beat <= s->kernel.moves)
        hmala__tune_move(s, allowance);
    else
        hmala__gather_draw(s);
    window->beat = window->beat > s->kernel.moves ? 0 : window->beat + 1;
}

/* ---- What a window shows ---- */

typedef struct hmala__findings {
    int stuck;     /* whether too few moves were accepted to tell anything */
    int borne_out; /* whether the draws lie about the fit, and suit it about as well as before */
    hmala_real misfit;   /* as in the profile */
    hmala_real slowest;  /* the largest autocorrelation time of a coordinate of z, in draws */
    hmala_real variance; /* of those coordinates, on average */
} hmala__findings;

/* With a lag-one autocorrelation r, the mean squared jump is 2 (1 - r) times the variance. A
 * geometric autocorrelation then has the time (1 + r) / (1 - r). The log of that has an error of
 * 2 / sqrt(count), and the largest of n such errors is taken off. The misfit is taken over the
 * draws' own size where that is small, so that a fit far too wide for a walled region does not pass
 * for exact. */
static hmala__findings hmala__examine(const hmala__sampler *s) {
    const hmala_real most_misfit = 100;
    const hmala__window *window = &s->warmup.as.learning.window;
    const hmala__window_notes notes = hmala__notes_of(s);
    const size_t n = s->map.fit.dim;
    const hmala_real count = (hmala_real)window->count;
    hmala__findings found = {window->accepted < hmala__fewest_accepted, 0, s->profile.misfit, 1, 0};
    for (size_t i = 0; i < n; i++) {
        const hmala_real squares = hmala__sum_of_squares(&s->map.fit, notes.draws, i);
        found.slowest = hmala__at_least(4 * squares / notes.jumps[i] - 1, found.slowest);
        found.variance += squares / (count - 1) / (hmala_real)n;
    }
    found.slowest *= hmala__exp(-2 * hmala__sqrt(2 * hmala__log((hmala_real)n) / count));
    if (window->gradients)
        found.misfit =
            hmala__at_most(window->misfit / hmala__at_most(window->squares, count), most_misfit);
    found.borne_out = !found.stuck &&
                      hmala__largest(notes.draws, n) < hmala__most_drift * s->profile.spread &&
                      found.misfit < hmala__times_worse * s->profile.misfit + hmala__real_misfit;
    return found;
}

/* The mean squared change in the log target, in the units of a jump in z. A path keeps a third of
 * its energy on any target, which is allowed for. */
static hmala_real hmala__height_jump(const hmala__window *window) {
    return 3 * window->change * window->moves / (2 * window->scatter);
}

/* Sets the length of paths, and returns the slowest coordinate's autocorrelation time in moves, or
 * 0 if it needs no remedy. Where the jumps are short beside the draws' variance, many directions
 * are wider than a low-rank fit can hold, and longer paths cut the time by their length squared. */
static hmala_real hmala__set_reach(hmala__sampler *s, const hmala__findings *found) {
    hmala__learning *learning = &s->warmup.as.learning;
    const hmala__window *window = &learning->window;
    hmala_real slowest = found->slowest;
    if (s->kernel.curvature == HMALA_CURVATURE_FROZEN && hmala__is_large(s)) {
        const hmala_real wanted = hmala__full_jump * found->variance * window->accepted;
        const hmala_real longer =
            hmala__clamp(wanted / (window->jump * s->profile.spread), hmala__shorter_paths, 2);
        learning->stretch = hmala__clamp(learning->stretch * longer, 1, hmala__most_leapfrogs);
        if (longer > 1) slowest /= longer * longer;
    }
    /* A time t in draws is a lag-one autocorrelation of (t - 1) / (t + 1) = e^(-2 moves / time). */
    return slowest > 2 ? 2 * (hmala_real)s->kernel.moves / hmala__log((slowest + 1) / (slowest - 1))
                       : 0;
}

/* The moves that make one effective draw, from the mean squared jump, were the autocorrelation
 * geometric. It is the worse of that for z and that for the log target, which is slow in funnels
 * and heavy tails. On a Gaussian, the acceptance of independent proposals says more than a few
 * jumps. */
static hmala_real hmala__time_in_moves(const hmala__sampler *s) {
    const hmala_real most = 1000;
    const hmala__window *window = &s->warmup.as.learning.window;
    hmala_real jump = hmala__at_most(hmala__height_jump(window), window->jump) / window->moves;
    if (s->kernel.curvature == HMALA_CURVATURE_FITTED && s->profile.misfit < hmala__real_misfit / 4)
        jump = hmala__at_least(
            2 * hmala__square(s->kernel.step_size) * window->accepted / window->moves, jump);
    return hmala__clamp((4 - hmala__at_most(jump, 2)) / jump, 1, most);
}

/* The moves in a step that make most of an effective draw. A target that is far from Gaussian has
 * necks and tails that a window did not visit, and earns up to one more. In a large model a misfit
 * more often means that the fit lacks directions, and that earns none. */
static hmala_real hmala__moves_needed(const hmala__sampler *s, hmala_real time) {
    const hmala_real axes = hmala__at_most((hmala_real)s->map.fit.dim, 4);
    const hmala_real spare =
        hmala__clamp(axes * (s->profile.misfit - hmala__real_misfit / 4), 0, 1);
    return hmala__moves_a_time * time + (hmala__is_large(s) ? 0 : spare);
}

/* Sets the moves in a step, up to a share of the most allowed. Past these limits it is better to
 * warn than to grind on. The limit on calls is higher if they go on differences. */
static void hmala__set_moves(hmala__sampler *s, hmala_real time, hmala_real share) {
    const hmala__window *window = &s->warmup.as.learning.window;
    const long each =
        hmala__evaluation_calls(&s->walker->target, hmala__order(s->kernel.curvature));
    const hmala_real calls = hmala__at_most(hmala__most_step_calls * hmala__sqrt((hmala_real)each),
                                            (hmala_real)hmala__cap(s));
    const hmala_real allowed =
        share * (s->kernel.curvature == HMALA_CURVATURE_FITTED ? 1 : share) *
        hmala__at_least((hmala_real)hmala__most_moves / s->kernel.leapfrogs, hmala__most_paths);
    const hmala_real most = hmala__at_most(calls * window->moves / window->calls, allowed);
    const hmala_real needed =
        hmala__moves_needed(s, hmala__at_least(time, hmala__time_in_moves(s)));
    s->kernel.moves = (int)hmala__at_least(hmala__at_most(needed + HMALA__R(0.4), most), 1);
}

/* ---- Refitting ---- */

/* The floor on the Fisher eigenvalues rises to 1 with the draws, so that early on an unexplored
 * direction can grow fast. A dense fit's correlations are shrunk toward the present ones by a prior
 * worth a few draws, or more where the gradients are noisy, and its ceiling keeps it within a
 * quarter of the draws' sd. */
static hmala__trust hmala__trust_in(const hmala__sampler *s, hmala_real weight) {
    const hmala_real quarter_sd = 256;
    const hmala__window *window = &s->warmup.as.learning.window;
    const hmala_real count = (hmala_real)window->count, misfit = s->profile.misfit;
    hmala_real dim = (hmala_real)s->map.fit.dim;
    hmala__trust trust = {
        count / (count + hmala__prior_draws + dim * hmala__at_most(2 * misfit, HMALA__R(0.5))), 1,
        quarter_sd, weight};
    if (hmala__is_low_rank(&s->map.fit)) {
        dim = hmala__new_directions;
        trust.keep = 1, trust.most = HMALA__HUGE;
    }
    trust.least = hmala__square(hmala__square(count / (count + 4 * (hmala__prior_draws + dim))));
    if (!window->gradients) trust.least = trust.most = 1;
    return trust;
}

/* Makes the given share of the change of fit that the window calls for, and sets what follows from
 * the misfit: the greater it is, the heavier the tails of a fitted move, and the more of the
 * apparent spread is believed. Directions need two draws each, and a whole window's trust. */
static void hmala__refit(hmala__sampler *s, hmala_real weight) {
    const hmala__fit *fit = &s->map.fit;
    hmala__learning *learning = &s->warmup.as.learning;
    const hmala__window_notes notes = hmala__notes_of(s);
    const hmala__trust trust = hmala__trust_in(s, weight);
    const hmala_real count = (hmala_real)learning->window.count, dim = (hmala_real)fit->dim;
    int kept = learning->window.kept;
    hmala_real widest = 0;
    if (hmala__is_low_rank(fit)) {
        if (kept < hmala__fewest_kept || kept < 2 * fit->low_rank->rank || weight < 1) kept = 0;
        widest = hmala__refit_low_rank(fit, notes.draws, notes.gradients, count, s->large->pairs,
                                       kept, &trust, s->walker->work);
    } else {
        widest =
            hmala__refit_dense(fit, notes.draws, notes.gradients, count, &trust, s->walker->work);
    }
    hmala__commit_map(s->walker);
    /* With this many degrees of freedom, a t loses little on a Gaussian. */
    const hmala_real most_freedom = hmala__at_most(dim * (dim + 8), hmala__most_freedom);
    const hmala_real believed = hmala__at_most(1 + hmala__spread_by_misfit * s->profile.misfit, 4);
    s->kernel.freedom =
        hmala__clamp(hmala__freedom_by_misfit / s->profile.misfit, HMALA__R(2.5), most_freedom);
    if (widest == 0 || weight < 1) return;
    /* A poor fit changes much, and the step size must be free to follow it. */
    if (s->profile.misfit > hmala__unhelped_misfit) learning->reversals = 0;
    s->profile.spread = hmala__clamp(hmala__sqrt(widest), 1 / believed, believed);
    if (!hmala__is_walled(&learning->window))
        learning->reach = s->profile.spread * learning->stretch;
    hmala__set_leapfrogs(s);
}

static void hmala__update_profile(hmala__sampler *s, const hmala__findings *found) {
    const hmala__window *window = &s->warmup.as.learning.window;
    s->profile.misfit = found->misfit;
    s->profile.height = window->height;
    s->profile.ceiling = hmala__at_least(window->top, s->profile.ceiling);
}

/* ---- The check after a refresh ---- */

/* On a Gaussian that the fit still suits, the gradient is -z at every draw, so the two have the
 * same spread in every direction however few the draws. Returns the log of the factor by which the
 * sd in some direction has changed, or more if that is so in several. */
static hmala_real hmala__change_of_scale(const hmala__sampler *s) {
    const hmala__fit *fit = &s->map.fit;
    const hmala__window_notes notes = hmala__notes_of(s);
    const size_t n = fit->dim;
    const hmala__shape shape = {n, n};
    hmala_real *matrix = s->walker->work, most = 0, log_ratio = 0;
    for (size_t i = 0; i < n; i++) {
        const hmala_real ratio = hmala__sum_of_squares(fit, notes.draws, i) /
                                 hmala__sum_of_squares(fit, notes.gradients, i);
        most = hmala__at_least(hmala__abs(hmala__log(ratio)) / 4, most);
    }
    if (hmala__is_low_rank(fit) || (size_t)s->warmup.as.learning.window.count < n + 2) return most;
    for (int side = 0; side < 2; side++) {
        hmala__scatter_unpack(matrix, side ? notes.gradients : notes.draws, 1, 1, n);
        if (hmala__cholesky(matrix, matrix, shape) != HMALA_OK) return most;
        log_ratio = hmala__log_determinant(matrix, n) - log_ratio;
    }
    return hmala__at_least(hmala__abs(log_ratio) / 2, most);
}

/* If the window bears the fit out in every direction, it is the only one, and its few draws are
 * weighed against all that the old fit took. */
static hmala__decision hmala__close_check(hmala__sampler *s) {
    const hmala__findings found = hmala__examine(s);
    const hmala_real count = (hmala_real)s->warmup.as.learning.window.count;
    const hmala_real allowed = hmala__most_rescaling + hmala__sqrt(s->profile.misfit);
    const int rescaled =
        s->warmup.as.learning.window.gradients && hmala__change_of_scale(s) > allowed;
    const int outgrown = hmala__has_families(s->map.families) && found.misfit > hmala__good_misfit;
    if (!found.borne_out || rescaled || outgrown) {
        hmala__dissolve_families(s->walker);
        return hmala__search_afresh;
    }
    hmala__update_profile(s, &found);
    hmala__refit(s, count / (count + hmala__draws_needed(s)));
    return hmala__finish;
}

/* ---- The descent ---- */

/* With no draws yet, a parameter's variance is guessed at 1 / |gradient|, as nutpie does. */
static void hmala__guess_scales(hmala__walker *walker) {
    const hmala_real most_slope = HMALA__R(1e10); /* beyond which it tells only of the distance */
    const hmala__fit *fit = &walker->target.map->fit;
    fit->low_rank->scaled = 1;
    if (!hmala__require_gradient(walker)) return;
    for (size_t i = 0; i < fit->dim; i++) {
        const hmala_real slope = hmala__abs(walker->current.gradient[i]);
        hmala__fit_scale_axis(fit, i, 1 / hmala__sqrt(hmala__clamp(slope, 1, most_slope)));
    }
    hmala__commit_map(walker);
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
    for (size_t i = (size_t)target->first_bounded; i < (size_t)target->end_bounded; i++) {
        if (!hmala__is_mapped(target, i)) continue;
        const hmala_real most = hmala__stride / (drift * target->map->fit.low_rank->scale[i]);
        momentum[i] = hmala__clamp(momentum[i], -most, most);
    }
}

/* A short path that ignores any gain in kinetic energy, so that a chain far from the mass can fall
 * toward it. Its noise keeps it out of a funnel's neck, where an optimiser would go. This is not
 * exact, and its draws serve only to scale the diagonal. */
static void hmala__slide(hmala__sampler *s, long allowance) {
    hmala__walker *walker = s->walker;
    hmala__target *target = &walker->target;
    const size_t n = target->dim;
    const long affordable =
        allowance / hmala__evaluation_calls(target, HMALA_DERIVATIVES_GRADIENT) - 1;
    const hmala__path path =
        hmala__plan_path(&walker->rng, &s->kernel,
                         affordable < hmala__most_slide ? affordable : (long)hmala__most_slide);
    const hmala__point *from = &walker->current;
    const uint32_t walls = hmala__walls_met(&walker->stats);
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
    hmala__steer_path(s, 2 * (walker->stats.acceptance - hmala__path_aim),
                      hmala__walls_met(&walker->stats) != walls, 1);
    hmala__note_height(&s->warmup.as.learning.window, walker);
    if (walker->tally.stall == 0) hmala__gather_draw(s);
}

/* The descent is in energy, which is the negative of the log target. It is over when that has
 * stopped falling by more than its own sd, which is sqrt(n / 2) on a Gaussian, and the scales have
 * settled. */
static hmala__decision hmala__descent_piece(hmala__sampler *s, long allowance) {
    hmala__learning *learning = &s->warmup.as.learning;
    const hmala__fit *fit = &s->map.fit;
    if (!fit->low_rank->scaled) {
        hmala__guess_scales(s->walker);
        return hmala__go_on;
    }
    if (learning->window.count < learning->window.size) {
        hmala__slide(s, allowance);
        return hmala__go_on;
    }
    const hmala_real rise = learning->window.height - s->profile.height;
    const hmala_real before = hmala__fit_log_volume(fit), dim = (hmala_real)fit->dim;
    hmala__refit(s, 1);
    const hmala_real growth = hmala__abs(hmala__fit_log_volume(fit) - before) / dim;
    s->profile.height = learning->window.height;
    s->profile.ceiling = learning->window.top;
    learning->reversals = 0;
    if (learning->windows > 0 && rise < hmala__sqrt(dim / 2) && growth < hmala__settled_growth)
        return hmala__learn_afresh;
    learning->windows = 1;
    hmala__open_window(s, learning->window.size);
    return hmala__go_on;
}

/* ==== 25. Warm-up ============================================================================= */

/* Warm-up is a loop over pieces of a few model calls each. A piece belongs to a stage, and returns
 * a decision. hmala__enter carries that out, and is the only function that changes the stage.
 *     stage    what it does                                    what may follow
 *     search   climbs to the modes of a small model            windows; bounds, if a further one
 *     descent  takes its place for a large one                 windows
 *     windows  refit, tune the kernel, find links and families any stage but check, or finish
 *     dense    measures a large model's whole Hessian          windows
 *     bounds   chooses which bounds to map                     growth, or windows
 *     scout    looks for mass that one Gaussian misses         finish, a further search, or bounds
 *     growth   learns the mixture, and tries it                finish; windows, if it is poor
 *     check    one window after a refresh                      finish, or search
 *
 * An easy small model goes search, windows, scout. A curved one goes search, windows, a further
 * search, bounds, growth. A refresh that spoils a mixture goes from growth back to search.
 *
 * From windows, scouting or growth, a chain that comes on far higher ground climbs again. */

/* ---- What follows a window ---- */

/* To look for families or to restart needs a quarter of warm-up to be left. Restarts are limited.
 */
static int hmala__has_time(const hmala__warmup *warmup) {
    return warmup->elapsed <= warmup->length / 4 * 3;
}

static int hmala__may_restart(const hmala__warmup *warmup) {
    return warmup->restarts < hmala__most_restarts && hmala__has_time(warmup);
}

/* Links a low-rank fit if that would take away two thirds of a real misfit and leave little, since
 * directions cannot mend links that are wrong. Returns whether it did. */
static int hmala__try_links(hmala__sampler *s, const hmala__findings *found) {
    const int kept = s->warmup.as.learning.window.kept;
    if (kept < hmala__fewest_kept || !hmala__with_lean || found->stuck ||
        found->misfit < hmala__real_misfit || !hmala__may_restart(&s->warmup) ||
        !hmala__relink(&s->map.fit, s->large->pairs, kept,
                       hmala__at_most(found->misfit / 3, hmala__good_misfit), s->walker->work))
        return 0;
    hmala__commit_map(s->walker);
    s->warmup.restarts++;
    return 1;
}

/* Applies the families' map, or its inverse, to the centre of each known mode. */
static void hmala__squeeze_modes(hmala__sampler *s, hmala__way way) {
    const size_t n = s->map.fit.dim;
    hmala_real *center = s->walker->work;
    for (int k = 0; k < s->mixture.count; k++) {
        hmala__get_center(center, &s->mixture, k, n);
        hmala__squeeze(center, s->map.families, way, n);
        for (size_t i = 0; i < n; i++) hmala__center_row(&s->mixture, i)[k] = center[i];
    }
}

/* Whether a window may end by looking for families. Local curvature would not allow for their map,
 * and a frozen mixture was learned without it. */
static int hmala__seeks_families(const hmala__sampler *s) {
    return hmala__with_lean && s->map.families && s->asked != HMALA_CURVATURE_LOCAL &&
           s->mixture.jumps == 0 && !(s->warmup.history & hmala__families_failed) &&
           hmala__has_time(&s->warmup);
}

/* Looks for families if the misfit is real, and measures stale ones again. They are kept only if
 * they help: they are given up if they will not stay fresh, or if a long window under them is still
 * nothing like its fit. Returns whether they changed. That makes a new target. A funnel's neck
 * often passes for a second mode or its mouth for a plateau, so any other modes are climbed from
 * again. Members deep in a neck pass for a series too, so links that have not helped are dropped.
 */
static int hmala__review_families(hmala__sampler *s, long allowance) {
    hmala__walker *walker = s->walker;
    hmala__warmup *warmup = &s->warmup;
    if (!hmala__seeks_families(s)) return 0;
    const int stale = hmala__families_are_stale(&walker->target);
    const int failed =
        (stale && ++warmup->remeasures > hmala__most_restarts) ||
        (hmala__has_families(s->map.families) && s->profile.misfit > hmala__unhelped_misfit &&
         warmup->as.learning.window.count >= hmala__kept_draws);
    if (!stale && hmala__total_misfit(s) < hmala__funnel_misfit) return 0;
    if (failed) warmup->history |= hmala__families_failed;
    hmala__squeeze_modes(s, hmala__forward);
    if (stale || failed) hmala__dissolve_families(walker);
    const int changed =
        failed ||
        hmala__find_families(walker, allowance, s->large ? s->large->room : walker->work) || stale;
    hmala__squeeze_modes(s, hmala__backward);
    if (changed && s->large && s->profile.misfit > hmala__good_misfit) s->large->fit.linked = 0;
    if (changed && s->mixture.count == 1) s->mixture.count = 0;
    if (changed) s->health.doubts &= ~(unsigned)HMALA_WARNING_IMPROPER;
    return changed;
}

/* A dense fit costs n^2 a leapfrog step, and n^3 to find. It is worth measuring only if the misfit
 * is real, and paths are so long that the saving would cover both. */
static int hmala__dense_would_pay(const hmala__sampler *s) {
    const hmala__fit *fit = &s->map.fit;
    const hmala_real size = (hmala_real)fit->dim / hmala__axes_a_leapfrog;
    return hmala__is_low_rank(fit) && fit->factor && !(s->warmup.history & hmala__tried_dense) &&
           s->warmup.as.learning.windows > 1 && s->profile.misfit > hmala__real_misfit &&
           s->kernel.leapfrogs > 1 + size + 2 * size * size / 3;
}

/* On a smooth density, a path is accepted once its step is small enough. If steering has driven the
 * step far below the fit's own scale, then the density is rough or the gradient is wrong, and paths
 * cannot help at any price. An early fit's scale is ten times less sure, as is a low-rank one's. */
static int hmala__paths_are_hopeless(const hmala__sampler *s) {
    return s->kernel.curvature == HMALA_CURVATURE_FROZEN &&
           s->kernel.step_size <
               hmala__hopeless_step /
                   (hmala_real)(hmala__is_large(s) || s->warmup.as.learning.windows < 3 ? 10 : 1);
}

/* Fitted moves take one call, but stick unless the target is nearly Gaussian. More misfit is borne
 * if a gradient would have to come from differences, and any if paths would often meet walls, or
 * the cap leaves no room for them. In many dimensions, and in a hierarchy, they stick in ways that
 * no window shows. */
static hmala_curvature hmala__best_curvature(const hmala__sampler *s) {
    const hmala__target *target = &s->walker->target;
    const long each = hmala__evaluation_calls(target, HMALA_DERIVATIVES_GRADIENT);
    if (s->warmup.history & hmala__paths_failed) return HMALA_CURVATURE_FITTED;
    if (target->model.derivatives && (hmala__is_large(s) || hmala__has_families(s->map.families)))
        return HMALA_CURVATURE_FROZEN;
    if (hmala__cap(s) < hmala__least_path_gradients * each) return HMALA_CURVATURE_FITTED;
    if (hmala__is_walled(&s->warmup.as.learning.window)) return HMALA_CURVATURE_FITTED;
    const hmala_real borne = hmala__good_misfit * hmala__sqrt((hmala_real)each) *
                             (hmala_real)(s->kernel.curvature == HMALA_CURVATURE_FITTED ? 2 : 1);
    return hmala__total_misfit(s) < borne ? HMALA_CURVATURE_FITTED : HMALA_CURVATURE_FROZEN;
}

/* Whether one Gaussian serves so badly that other coordinates, or a mixture, should repay their
 * calls. With a gradient, that is known only once paths have been tuned for a window. */
static int hmala__fit_is_poor(const hmala__sampler *s) {
    const hmala__learning *learning = &s->warmup.as.learning;
    const hmala_real calls =
        hmala__time_in_moves(s) * learning->window.calls / learning->window.moves;
    const hmala_real unsettled = learning->windows > 1 ? 0 : (hmala_real)s->map.fit.dim / 2;
    if (hmala__total_misfit(s) <
        hmala__good_misfit * hmala__at_least((hmala_real)s->map.fit.dim / 4, 1) + unsettled)
        return 0;
    return !s->walker->target.model.derivatives || hmala__paths_are_hopeless(s) ||
           (learning->windows > 1 &&
            calls > 1 + hmala__mixture_cost * hmala__square((hmala_real)s->map.fit.dim));
}

/* What follows the last window. Several modes need the mixture, and one is scouted if fitted moves
 * are to serve it and a mixture could be the cure. */
static hmala__decision hmala__after_windows(const hmala__sampler *s) {
    if (!hmala__with_explore || s->mixture.count == 0 || s->warmup.history & hmala__tried_mixture)
        return hmala__finish;
    if (s->mixture.count > 1) return hmala__grow;
    const int cheap = !s->walker->target.model.derivatives || 2 * s->map.fit.dim <= HMALA__FEW_DIM;
    return hmala__can_grow(s) && cheap && s->kernel.curvature == HMALA_CURVATURE_FITTED
               ? hmala__scout
               : hmala__finish;
}

/* Refits, and decides what comes next. A change of map comes first, and then a change of kernel.
 * The last window must bear out the fit, be long enough for a target of its shape, and be made with
 * the kernel that is to be kept. It is never the first, nor one after which a low-rank fit's
 * directions were still growing. */
static hmala__decision hmala__close_window(hmala__sampler *s, long allowance) {
    hmala__learning *learning = &s->warmup.as.learning;
    const hmala__findings found = hmala__examine(s);
    const hmala_real stretch = hmala__fit_stretch(&s->map.fit);
    if (hmala__try_links(s, &found)) return hmala__learn_afresh;
    hmala__update_profile(s, &found);
    const hmala_real time = found.stuck ? 0 : hmala__set_reach(s, &found);
    if (!found.stuck) hmala__refit(s, 1);
    hmala__set_moves(s, time, 1);
    /* A derivative that failed before now may only have been at a start on a kink. */
    if (learning->windows == 0) s->walker->target.failed_height = -HMALA__HUGE;
    learning->windows += learning->windows < hmala__many_windows;

    if (hmala__review_families(s, allowance)) return hmala__climb_again;
    if (hmala__dense_would_pay(s)) return hmala__go_dense;
    if (hmala__with_explore && s->mixture.count > 0 && !(s->warmup.history & hmala__tried_bounds) &&
        hmala__fit_is_poor(s))
        return hmala__search_further;

    if (hmala__paths_are_hopeless(s)) s->warmup.history |= hmala__paths_failed;
    const int worn_out = learning->windows == hmala__many_windows;
    const int settled =
        (hmala_real)learning->window.count >= hmala__draws_needed(s) &&
        (worn_out || (found.borne_out && learning->windows > 1 &&
                      hmala__fit_stretch(&s->map.fit) < hmala__still_growing * stretch));
    hmala_curvature curvature = worn_out ? s->kernel.curvature : hmala__best_curvature(s);
    if (s->asked && (settled || s->kernel.curvature == s->asked)) curvature = s->asked;
    if (settled && curvature == s->kernel.curvature) return hmala__after_windows(s);
    if (curvature == s->kernel.curvature)
        hmala__set_moves(s, time, HMALA__R(0.5));
    else
        hmala__take_curvature(s, curvature);
    hmala__open_window(s, hmala__next_size(s));
    return hmala__go_on;
}

/* ---- Going dense ---- */

/* Measures the Hessian in the low-rank fit's frame. The dense fit is the paper's proposal with a
 * delta that lets no sd grow past the limit. If the target curves up, the low-rank fit stands. */
static hmala__decision hmala__dense_piece(hmala__sampler *s) {
    const hmala__quadratic q = hmala__quadratic_of(s);
    const hmala_real delta = hmala__square(hmala__reach_growth);
    const hmala__measuring state = hmala__measure_on(&s->warmup.as.measurement, &q, s->walker);
    hmala__fit fit;
    hmala_real *scratch = hmala__scratch_fit(&fit, s->walker);
    if (state == hmala__unfinished) return hmala__go_on;
    int usable = state == hmala__finished && hmala__diagonalize(&q, s->walker->work);
    for (size_t k = 0; k < q.n; k++) usable = usable && delta * q.values[k] < 1;
    if (usable && hmala__factor_proposal(&fit, &q, delta, scratch)) {
        hmala__copy(fit.center, s->walker->current.z, q.n);
        hmala__fit_copy(&s->map.fit, &fit);
        s->map.fit.low_rank = NULL;
        hmala__commit_map(s->walker);
    }
    return hmala__learn_afresh;
}

/* ---- The loop ---- */

static hmala__frame hmala__frame_for(hmala__stage stage) {
    switch (stage) {
    case hmala__descent_stage:
    case hmala__window_stage:
    case hmala__check_stage:
    case hmala__warm: return hmala__whitened_frame;
    default: return hmala__unconstrained_frame;
    }
}

static hmala__stage hmala__stage_after(const hmala__sampler *s, hmala__decision decision) {
    switch (decision) {
    case hmala__search_further:
        return hmala__explores(s) ? hmala__bounds_stage : hmala__search_stage;
    case hmala__search_afresh:
    case hmala__climb_again:
        return hmala__is_low_rank(&s->map.fit) ? hmala__descent_stage : hmala__search_stage;
    case hmala__learn_afresh: return hmala__window_stage;
    case hmala__check_fit: return hmala__check_stage;
    case hmala__go_dense: return hmala__dense_stage;
    case hmala__choose_bounds: return hmala__bounds_stage;
    case hmala__scout: return hmala__scout_stage;
    case hmala__grow:
    case hmala__recheck_mixture: return hmala__growth_stage;
    case hmala__finish: return hmala__warm;
    case hmala__go_on: break;
    }
    return s->warmup.stage;
}

/* The calls that a step of warm-up stops at. That grows from step to step, so that easy targets
 * take little at a time and hard ones still finish. It is in gradients. Exploring gets as much
 * as if they were differences in a few dimensions. So does a large model, whose paths may be eight
 * times as long, and would otherwise leave it too few windows. */
static hmala_real hmala__step_budget(const hmala__sampler *s, hmala_real share) {
    return ((hmala_real)hmala__first_draws + share * hmala__last_gradients) *
           hmala__gradient_cost(s, hmala__explores(s) || hmala__is_large(s) ? 4 : 1);
}

/* About how many calls the rest of warm-up can make. */
static hmala_real hmala__calls_left(const hmala__sampler *s) {
    return (hmala_real)(s->warmup.length - s->warmup.elapsed) *
           hmala__at_most(hmala__step_budget(s, HMALA__R(0.5)), (hmala_real)hmala__cap(s));
}

/* Windows begin with fitted moves where a gradient is dear or useless. After a descent, they keep
 * its step size. After the dense stage, they need not be short. */
static void hmala__begin_windows(hmala__sampler *s, hmala__stage before) {
    const hmala_real step_size = s->kernel.step_size;
    const int frozen =
        (s->walker->target.model.derivatives && !(s->warmup.history & hmala__paths_failed)) ||
        before == hmala__descent_stage;
    hmala__begin_learning(s, frozen ? HMALA_CURVATURE_FROZEN : HMALA_CURVATURE_FITTED,
                          before == hmala__dense_stage ? hmala__kept_draws
                                                       : hmala__first_size(&s->map.fit));
    if (before == hmala__descent_stage) s->kernel.step_size = step_size;
    s->warmup.as.learning.windows = before == hmala__dense_stage;
    hmala__set_leapfrogs(s);
}

/* Warm-up leaves only its doubts in the chain's health. */
static void hmala__clear_health(hmala__sampler *s, unsigned doubts) {
    memset(&s->health, 0, sizeof s->health);
    memset(&s->walker->tally, 0, sizeof s->walker->tally);
    s->health.doubts = doubts;
}

/* Carries out a decision. It makes no model call. A search may take two fifths of the steps left.
 */
static void hmala__enter(hmala__sampler *s, hmala__decision decision) {
    hmala__warmup *warmup = &s->warmup;
    const hmala__stage before = warmup->stage, stage = hmala__stage_after(s, decision);
    if (decision == hmala__go_on) return;
    warmup->stage = stage;
    if (s->walker->target.frame != hmala__frame_for(stage))
        hmala__enter_frame(s->walker, hmala__frame_for(stage));
    if (stage == hmala__search_stage) {
        warmup->deadline = warmup->elapsed + (warmup->length - warmup->elapsed) / 5 * 2 + 1;
        warmup->history &=
            ~(unsigned)(hmala__tried_bounds | hmala__tried_mixture | hmala__paths_failed);
        hmala__begin_search(s, decision == hmala__search_afresh ? hmala__whole_search
                               : decision == hmala__climb_again ? hmala__old_modes
                                                                : hmala__further_search);
    } else if (hmala__with_lean && stage == hmala__descent_stage) {
        hmala__begin_learning(s, HMALA_CURVATURE_FROZEN, hmala__descent_draws);
    } else if (stage == hmala__window_stage) {
        hmala__begin_windows(s, before);
    } else if (stage == hmala__check_stage) {
        hmala__begin_check(s);
    } else if (hmala__with_lean && stage == hmala__dense_stage) {
        warmup->history |= hmala__tried_dense;
        hmala__fit_expand(&s->map.fit);
        hmala__zero(warmup->notes, hmala__quadratic_size(s->map.fit.dim));
        hmala__measure_in_fit(s, &warmup->as.measurement, &s->map.fit, hmala__coarse_size(0));
    } else if (hmala__with_explore && stage == hmala__bounds_stage) {
        warmup->history |= hmala__tried_bounds;
        hmala__begin_bounds(s);
    } else if (stage == hmala__warm) {
        if (s->mixture.jumps == 0) s->mixture.count = 0;
        if (hmala__has_jumps(&s->mixture))
            hmala__zero(hmala__weighted_sums(s), hmala__weighted_size(s->map.fit.dim));
        hmala__clear_health(s, s->health.doubts);
    } else if (hmala__with_explore) {
        warmup->history |= hmala__tried_mixture | hmala__tried_bounds;
        if (stage == hmala__scout_stage)
            hmala__set_component(&s->mixture, 0, &s->map.fit, s->mixture.list[0].height, 0);
        hmala__begin_growth(s,
                            decision == hmala__recheck_mixture ? hmala__rechecking : hmala__drawing,
                            hmala__calls_left(s));
    }
}

/* The calls that the next piece needs. A path can make do with fewer. */
static long hmala__piece_calls(const hmala__sampler *s) {
    const long for_side_moves = 3;
    const hmala__target *target = &s->walker->target;
    const hmala__window *window = &s->warmup.as.learning.window;
    const hmala__growth *growth = &s->warmup.as.growth;
    switch (s->warmup.stage) {
    case hmala__search_stage: return hmala__search_calls(s);
    case hmala__dense_stage: return hmala__measuring_calls(&s->warmup.as.measurement, target);
    case hmala__bounds_stage: return hmala__cubic_calls;
    case hmala__scout_stage:
    case hmala__growth_stage:
        return 1 + (growth->task == hmala__adding
                        ? hmala__measuring_calls(&growth->measurement, target)
                        : growth->round == 0);
    case hmala__descent_stage: return hmala__move_calls(target, &s->kernel);
    default: break;
    }
    if (window->count >= window->size)
        return hmala__seeks_families(s)
                   ? 1 + (hmala__suspect_gradients + hmala__inquiry_gradients) *
                             hmala__calls_a_gradient(target)
                   : 1;
    if (window->beat == 0) return for_side_moves;
    return window->beat > s->kernel.moves
               ? hmala__evaluation_calls(target, HMALA_DERIVATIVES_GRADIENT)
               : hmala__move_calls(target, &s->kernel);
}

/* A window that has filled is closed. A large model goes dense from the centre of its fit. */
static hmala__decision hmala__window_piece(hmala__sampler *s, long allowance) {
    const hmala__window *window = &s->warmup.as.learning.window;
    if (window->count < window->size) {
        hmala__window_beat(s, allowance);
        return hmala__go_on;
    }
    if (s->warmup.stage == hmala__check_stage) return hmala__close_check(s);
    const hmala__decision decision = hmala__close_window(s, allowance - 1);
    if (decision == hmala__go_dense)
        hmala__go_to(s->walker, s->map.fit.center, s->walker->current.log_target);
    return decision;
}

static hmala__decision hmala__piece(hmala__sampler *s, long allowance) {
    const hmala__stage stage = s->warmup.stage;
    if (stage == hmala__search_stage) return hmala__search_piece(s);
    if (hmala__with_lean && stage == hmala__descent_stage)
        return hmala__descent_piece(s, allowance);
    if (hmala__with_lean && stage == hmala__dense_stage) return hmala__dense_piece(s);
    if (hmala__with_explore && stage == hmala__bounds_stage) return hmala__bounds_piece(s);
    if (stage != hmala__check_stage && hmala__moved_on(s) && hmala__may_restart(&s->warmup)) {
        s->warmup.restarts++;
        return hmala__climb_again;
    }
    return hmala__with_explore && (stage == hmala__scout_stage || stage == hmala__growth_stage)
               ? hmala__growth_piece(s)
               : hmala__window_piece(s, allowance);
}

/* Makes the best of a warm-up whose steps have run out, with no model call. It is a doubt unless a
 * window was closed or a mixture was learned, and so is any mode that goes unsampled. */
static void hmala__cut_short(hmala__sampler *s) {
    const hmala__stage stage = s->warmup.stage;
    const hmala__learning *learning = &s->warmup.as.learning;
    const int tuned =
        stage == hmala__scout_stage || (stage == hmala__window_stage && learning->windows > 0);
    if (!tuned) s->health.doubts |= HMALA_WARNING_WARMUP;
    if (stage == hmala__window_stage && learning->window.moves > (hmala_real)hmala__first_draws)
        hmala__set_moves(s, 0, 1);
    if (hmala__with_explore && s->mixture.count > 1 && s->mixture.jumps == 0) {
        hmala__freeze(&s->mixture, s->map.fit.dim);
        s->mixture.jumps = hmala__first_draws;
    }
    if (s->asked) s->kernel.curvature = s->asked;
    if (s->kernel.moves == 0 && s->mixture.jumps == 0) s->kernel.moves = 1;
    hmala__enter(s, hmala__finish);
}

/* One hmala_step of warm-up. It stops short of the cap, and soon after its budget. Pieces that
 * make no model call are limited too. */
static void hmala__warm_up(hmala__sampler *s) {
    const hmala_real pieces_a_call = 4;
    hmala__warmup *warmup = &s->warmup;
    const long cap = hmala__cap(s);
    const uint64_t calls = s->walker->stats.model_calls;
    const hmala_real budget =
        hmala__step_budget(s, (hmala_real)++warmup->elapsed / (hmala_real)warmup->length);
    for (long pieces = 0;
         warmup->stage != hmala__warm && (hmala_real)pieces < pieces_a_call * budget; pieces++) {
        const long used = (long)hmala__calls_since(s->walker, calls);
        if ((hmala_real)used > budget || (used > 0 && used + hmala__piece_calls(s) > cap)) break;
        hmala__enter(s, hmala__piece(s, cap - used));
    }
    if (warmup->elapsed == warmup->length && warmup->stage != hmala__warm) hmala__cut_short(s);
}

/* ==== 26. The adaptive chain ================================================================== */

/* ---- Beginning ---- */

static int hmala__is_lean_chain(const hmala__sampler *s) {
    return hmala__with_lean && !s->map.fit.factor;
}

/* Fails to compile if the macros in HMALA_CHAIN_SIZE no longer cover what they stand for. A chain
 * of one parameter has the least to spare. */
typedef char hmala__sizes_hold[sizeof(hmala_chain) + sizeof(hmala__sampler) + HMALA__ALIGN + 4 +
                                               HMALA__COMPONENT_SIZE(1) <=
                                           HMALA__FIXED_SIZE + 3 * sizeof(hmala_real) &&
                                       sizeof(hmala__component) <= 16 + 2 * sizeof(hmala_real) &&
                                       sizeof(hmala__large) + 8 <= 256 &&
                                       sizeof(hmala__families) + 16 <= 608 &&
                                       sizeof(hmala__member) <= 12 * sizeof(hmala_real)
                                   ? 1
                                   : -1];

static void hmala__lay_out_large(hmala__large *large, hmala__arena *arena, size_t n) {
    large->fit.scale = hmala__reals(arena, n);
    large->fit.links = hmala__reals(arena, hmala__link_size * n);
    large->fit.basis = hmala__reals(arena, (hmala__most_directions + hmala__new_directions) * n +
                                               HMALA__PAIRS_REALS(n));
    large->room = large->fit.basis + hmala__most_directions * n;
    large->pairs = large->room + hmala__new_directions * n;
}

/* The mixture comes last, with as many components as there is room for. */
static void hmala__lay_out_mixture(hmala__mixture *mixture, hmala__arena *arena, size_t n,
                                   size_t most) {
    const size_t room =
        ((size_t)(arena->end - arena->next) - sizeof(uint32_t)) / HMALA__COMPONENT_SIZE(n);
    mixture->room = mixture->capacity = (short)(room < most ? room : most);
    mixture->list =
        (hmala__component *)hmala__part(arena, (size_t)mixture->room * sizeof(hmala__component));
    mixture->rows = hmala__reals(arena, (size_t)mixture->room * hmala__mixture_rows(n));
    if (n <= HMALA__SMALL_DIM)
        hmala__zero(mixture->rows, (size_t)mixture->room * hmala__mixture_rows(n));
}

static hmala__sampler *hmala__lay_out_sampler(hmala__walker *walker, hmala__arena *arena,
                                              const hmala_options *options) {
    const hmala_model *model = &walker->target.model;
    const size_t n = (size_t)model->dim;
    const int lean = hmala__with_lean && hmala__is_lean(model, options);
    hmala__sampler *s = (hmala__sampler *)hmala__part(arena, sizeof *s);
    s->walker = walker;
    s->explore = s->may_explore = (short)hmala__can_explore(model, options);
    if (hmala__with_lean && n > HMALA__TINY_DIM) {
        s->map.families = (hmala__families *)hmala__part(arena, sizeof(hmala__families));
        s->map.families->members = (hmala__member *)hmala__part(arena, n * sizeof(hmala__member));
    }
    if (lean || (hmala__with_lean && n > HMALA__SMALL_DIM)) {
        s->large = (hmala__large *)hmala__part(arena, sizeof(hmala__large));
        hmala__lay_out_large(s->large, arena, n);
    }
    s->start = hmala__reals(arena, n);
    s->map.fit.dim = walker->target.dim;
    s->map.fit.center = hmala__reals(arena, n);
    s->map.fit.factor = lean ? NULL : hmala__reals(arena, n * n);
    s->warmup.notes = hmala__reals(arena, lean ? 6 * n : hmala__quadratic_size(n));
    if (!lean)
        hmala__lay_out_mixture(&s->mixture, arena, n,
                               !hmala__with_explore ? 1
                               : s->explore         ? HMALA__MOST_COMPONENTS
                                                    : HMALA__COMPONENTS(n));
    return s;
}

/* Begins a warm-up of so many steps with a decision. With none, a chain that has no tuning doubts
 * itself. */
static void hmala__begin_warmup(hmala__sampler *s, int length, hmala__decision decision) {
    const int tuned = decision == hmala__check_fit || decision == hmala__recheck_mixture;
    const int has_axes = s->map.fit.dim > 0;
    s->warmup.length = length;
    s->warmup.elapsed = s->warmup.restarts = s->warmup.remeasures = 0;
    if (length == 0 && has_axes && !tuned) s->health.doubts |= HMALA_WARNING_WARMUP;
    hmala__enter(s, length > 0 && has_axes ? decision : hmala__finish);
}

/* A large model begins with a low-rank fit, unless local curvature needs a dense one. The kernel is
 * a cautious one, for a fit of no worth. */
static void hmala__add_sampler(hmala_chain *chain, hmala__arena *arena,
                               const hmala_options *options) {
    hmala__walker *walker = &chain->walker;
    hmala__sampler *s = chain->sampler = hmala__lay_out_sampler(walker, arena, options);
    const hmala__kernel kernel = {options->curvature ? options->curvature : HMALA_CURVATURE_FROZEN,
                                  1, hmala__first_step, 1, hmala__component_freedom};
    const hmala__profile unknown = {1, 0, walker->current.log_target, HMALA__HUGE};
    walker->target.map = &s->map;
    hmala__copy(s->start, walker->current.x, (size_t)walker->target.model.dim);
    s->asked = options->curvature;
    s->max_calls = options->max_calls;
    s->kernel = kernel;
    if (options->explore && !s->explore) s->health.doubts = HMALA_WARNING_EXPLORE;
    if (hmala__is_large(s) && s->asked != HMALA_CURVATURE_LOCAL)
        s->map.fit.low_rank = &s->large->fit;
    hmala__first_fit(&walker->target, s->start);
    hmala__begin_warmup(s, options->warmup, hmala__search_afresh);
    s->profile = unknown;
    hmala__enter_model_frame(walker);
}

/* ---- Stepping ---- */

/* The step's memory is that of the pairs, so a window that is open loses them. */
static hmala_status hmala__lean_step(hmala_chain *chain, hmala_real delta) {
    hmala__sampler *s = chain->sampler;
    s->warmup.as.learning.window.kept = 0;
    return hmala__krylov_move(&chain->walker, delta, s->large->room);
}

/* Whether a log target is within the usual range of the draws', whose sd is near sqrt(n / 2). */
static int hmala__is_typical(const hmala__sampler *s, hmala_real log_target) {
    return log_target > s->profile.height - (3 + hmala__sqrt((hmala_real)s->map.fit.dim));
}

/* Counts the draw for the mode that is most responsible for it. Returns its least z^T z, in the fit
 * or in any mode's component. */
static hmala_real hmala__visit_mode(hmala__sampler *s) {
    const hmala__mixture *mixture = &s->mixture;
    const hmala_real *z = s->walker->current.z, squares = hmala__dot(z, z, s->map.fit.dim);
    int several = 0;
    for (int k = 1; k < mixture->count; k++)
        several |= mixture->list[k].mode != mixture->list[0].mode;
    if (!hmala__with_explore || !several) return squares;
    hmala__weigh_at(mixture, &s->walker->target, z);
    mixture->list[hmala__best_component(mixture, hmala__responsibility_row)].visits++;
    return hmala__at_most(hmala__least_squares(mixture), squares);
}

/* The position's distance from axis i's nearer bound, or infinity on a circle. */
static hmala_real hmala__gap_to_bound(const hmala__walker *walker, size_t i) {
    return hmala__room(&walker->target, i, walker->current.x[walker->target.axes[i].parameter]);
}

/* Whether the position or its density is near overflow, or its distance from a bound near
 * underflow. */
static int hmala__is_near_overflow(const hmala__walker *walker) {
    const hmala__target *target = &walker->target;
    for (size_t i = (size_t)target->first_bounded; i < (size_t)target->end_bounded; i++)
        if (hmala__gap_to_bound(walker, i) < 1 / HMALA__VAST) return 1;
    return hmala__largest(walker->current.x, (size_t)target->model.dim) > HMALA__VAST ||
           walker->current.log_density > HMALA__REMOTE;
}

/* Counts a draw as pinned if it is nearer a bound than x can resolve. It is outlying if it is near
 * overflow, or is far from the fit and yet as probable as one in it. */
static void hmala__watch(hmala__sampler *s) {
    const hmala__target *target = &s->walker->target;
    const hmala__point *point = &s->walker->current;
    const hmala_real usual = (hmala_real)target->dim * hmala__square(s->profile.spread);
    const int strayed = hmala__visit_mode(s) > hmala__outlying_squares + 10 * usual &&
                        hmala__is_typical(s, point->log_target);
    int pinned = 0;
    for (size_t i = (size_t)target->first_bounded; i < (size_t)target->end_bounded; i++)
        pinned |= hmala__gap_to_bound(s->walker, i) <=
                  hmala__abs(point->x[target->axes[i].parameter]) * HMALA__EPSILON;
    s->health.draws++;
    s->health.outlying += strayed || hmala__is_near_overflow(s->walker);
    s->health.pinned += (uint32_t)pinned;
    if (hmala__moved_on(s)) s->health.doubts |= HMALA_WARNING_MODES;
}

hmala_status hmala_step(hmala_chain *chain) {
    if (!chain) return HMALA_ERROR_NULL;
    hmala__sampler *s = chain->sampler;
    const hmala__frame frame = hmala__frame_for(s->warmup.stage);
    if (chain->walker.target.frame != frame) hmala__enter_frame(&chain->walker, frame);
    if (s->warmup.elapsed < s->warmup.length) {
        hmala__warm_up(s);
    } else if (s->map.fit.dim > 0) {
        hmala__draw(s, hmala__cap(s));
        hmala__watch(s);
    }
    return HMALA_OK;
}

/* ---- Changed data ---- */

/* Evaluates the position again. If it is now impossible, tries the fit's centre, the start, and
 * then ever wider draws from the fit, out to some 20,000 sds. Returns the flaw of the position if
 * none of them is usable. */
static hmala__flaw hmala__find_footing(hmala__sampler *s) {
    const long most_tries = 200, tries = hmala__cap(s) < most_tries ? hmala__cap(s) : most_tries;
    const hmala_real log_widest = 10;
    hmala__walker *walker = s->walker;
    const size_t n = walker->target.dim;
    hmala_real *u = walker->work;
    hmala__copy(walker->proposed.z, walker->current.z, n);
    const hmala__flaw flaw =
        hmala__call(&walker->target, &walker->proposed, HMALA_DERIVATIVES_NONE);
    if (!flaw) hmala__adopt(walker);
    if (!flaw || hmala__go_to(walker, s->map.fit.center, -HMALA__HUGE)) return hmala__no_flaw;
    hmala__map_inverse(u, &walker->target, s->start);
    for (long made = 2; made < tries; made++) {
        if (hmala__go_to(walker, u, -HMALA__HUGE)) return hmala__no_flaw;
        hmala__normals(&walker->rng, u, n);
        hmala__scale(u, hmala__exp(log_widest * (hmala_real)made / (hmala_real)tries), n);
        hmala__fit_apply(u, &s->map.fit, u);
    }
    return flaw;
}

/* Where warm-up must go back to when the data change. A tuning is only checked. */
static hmala__decision hmala__after_change(const hmala__sampler *s) {
    const hmala__stage stage = s->warmup.stage;
    if (s->health.doubts & HMALA_WARNING_WARMUP) return hmala__search_afresh;
    if (stage == hmala__warm && hmala__has_jumps(&s->mixture)) return hmala__recheck_mixture;
    if (stage == hmala__warm || stage == hmala__check_stage) return hmala__check_fit;
    if (stage == hmala__growth_stage) return hmala__recheck_mixture;
    return stage == hmala__window_stage && hmala__is_large(s) ? hmala__learn_afresh
                                                              : hmala__search_afresh;
}

hmala_status hmala_chain_refresh(hmala_chain *chain, int warmup) {
    if (!chain) return HMALA_ERROR_NULL;
    if (warmup < 0) return HMALA_ERROR_OPTION;
    hmala__sampler *s = chain->sampler;
    hmala__walker *walker = &chain->walker;
    const hmala__decision decision = hmala__after_change(s);
    if (walker->target.frame == hmala__model_frame)
        hmala__enter_frame(walker, hmala__frame_for(s->warmup.stage));
    const hmala__flaw flaw = hmala__find_footing(s);
    if (flaw) {
        s->health.doubts |= HMALA_WARNING_STUCK;
        return flaw == hmala__bad_density ? HMALA_ERROR_START_BAD_DENSITY
                                          : HMALA_ERROR_START_ZERO_DENSITY;
    }
    hmala__clear_health(s,
                        s->health.doubts & ~(unsigned)(HMALA_WARNING_WARMUP | HMALA_WARNING_STUCK));
    walker->target.failed_height = -HMALA__HUGE;
    s->profile.height = s->profile.ceiling = walker->current.log_target;
    for (int k = 0; k < s->mixture.count; k++) s->mixture.list[k].visits = 0;
    s->warmup.summit = -HMALA__HUGE;
    if (warmup == 0 && s->warmup.stage != hmala__warm) hmala__cut_short(s);
    hmala__begin_warmup(s, warmup, decision);
    return HMALA_OK;
}

/* ---- The tuning and the modes ---- */

static hmala_real hmala__chain_delta(const hmala_chain *chain) {
    return hmala__delta(chain->sampler->kernel.step_size);
}

/* The map's fit as a dense one, with every bound mapped. Where that differs it is written out in
 * the notes, which a warm chain has no other use for, or else in the scratch. */
static hmala__fit hmala__fit_to_publish(const hmala__sampler *s) {
    const hmala__target *target = &s->walker->target;
    const size_t n = target->dim;
    hmala_real *room = s->warmup.stage == hmala__warm ? s->warmup.notes : s->walker->work;
    const hmala__fit copy = {n, room, room + n, NULL};
    int differs = 0;
    hmala__fit_expand(&s->map.fit);
    for (size_t i = 0; i < n; i++) differs |= target->axes[i].unmapped;
    if (!differs) return s->map.fit;
    hmala__fit_copy(&copy, &s->map.fit);
    for (size_t i = 0; i < n; i++) hmala__remap_fit(&copy, target, i, 0);
    return copy;
}

/* A chain that is given this tuning has one Gaussian where this one had families or a mixture, and
 * needs many more moves. */
hmala_status hmala_chain_get_tuning(const hmala_chain *chain, hmala_tuning *tuning) {
    if (!chain || !tuning) return HMALA_ERROR_NULL;
    const hmala__sampler *s = chain->sampler;
    if (hmala__is_lean_chain(s)) return HMALA_ERROR_LEAN;
    const hmala__fit fit = hmala__fit_to_publish(s);
    tuning->dim = (int)fit.dim;
    tuning->curvature = s->kernel.curvature;
    tuning->moves = s->kernel.moves > 0 ? s->kernel.moves : hmala__most_moves;
    if (hmala__has_families(s->map.families) && tuning->moves < (int)hmala__most_paths)
        tuning->moves = (int)hmala__most_paths;
    tuning->delta = hmala__chain_delta(chain);
    tuning->legs = s->kernel.leapfrogs;
    tuning->freedom = s->kernel.freedom;
    tuning->center = fit.center;
    tuning->factor = fit.factor;
    return HMALA_OK;
}

static hmala_status hmala__check_tuning(const hmala_chain *chain, const hmala_tuning *tuning) {
    if (!chain || !tuning) return HMALA_ERROR_NULL;
    if (hmala__is_lean_chain(chain->sampler)) return HMALA_ERROR_LEAN;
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

/* Takes a fit and a kernel from outside, so that nothing is known of the target but what the tails
 * of a fitted move imply. */
static void hmala__forget_learning(hmala__sampler *s) {
    const hmala__profile profile = {1, hmala__freedom_by_misfit / s->kernel.freedom,
                                    s->walker->current.log_target, HMALA__HUGE};
    s->profile = profile;
    s->mixture.count = s->mixture.jumps = 0;
    s->warmup.history = 0;
}

static void hmala__make_map_plain(hmala__sampler *s) {
    s->map.fit.low_rank = NULL;
    if (s->map.families) s->map.families->count = 0;
    for (size_t i = 0; i < s->map.fit.dim; i++) s->walker->target.axes[i].unmapped = 0;
}

hmala_status hmala_chain_set_tuning(hmala_chain *chain, const hmala_tuning *tuning) {
    const hmala_status status = hmala__check_tuning(chain, tuning);
    if (status != HMALA_OK) return status;
    const hmala__kernel kernel = {tuning->curvature, tuning->moves, hmala__step_size(tuning->delta),
                                  tuning->legs, tuning->freedom};
    hmala__sampler *s = chain->sampler;
    const hmala__fit *fit = &s->map.fit;
    const size_t n = fit->dim;
    hmala__make_map_plain(s);
    hmala__copy(fit->center, tuning->center, n);
    for (size_t i = 0; i < n; i++) {
        hmala__copy(fit->factor + i * n, tuning->factor + i * n, i + 1);
        hmala__zero(fit->factor + i * n + i + 1, n - i - 1);
    }
    hmala__enter_frame(s->walker, hmala__whitened_frame);
    s->kernel = kernel;
    hmala__forget_learning(s);
    s->health.doubts = 0;
    s->warmup.elapsed = s->warmup.length;
    hmala__enter(s, hmala__finish);
    return HMALA_OK;
}

int hmala_chain_mode_count(const hmala_chain *chain) {
    if (!chain) return 0;
    const hmala__mixture *mixture = &chain->sampler->mixture;
    return hmala__has_jumps(mixture) ? hmala__count_modes(mixture) : 1;
}

/* Returns the first component of the mode whose share has the given rank. Until there are draws,
 * the weights stand in. */
static int hmala__rank_mode(const hmala__mixture *mixture, hmala_real *share, int rank) {
    const hmala__component *list = mixture->list;
    hmala_real parts[HMALA__MOST_COMPONENTS] = {0}, all = 0;
    uint64_t draws = 0;
    size_t head = 0;
    for (int k = 0; k < mixture->count; k++) draws += list[k].visits;
    for (int k = 0; k < mixture->count; k++) {
        parts[k] = -1;
        if (!hmala__heads_mode(mixture, k)) continue;
        parts[k] = 0;
        for (int j = k; j < mixture->count; j++)
            if (list[j].mode == list[k].mode)
                parts[k] += draws > 0 ? (hmala_real)list[j].visits
                                      : hmala__mixture_row(mixture, hmala__weight_row)[j];
        all += parts[k];
    }
    for (int passed = 0; passed <= rank; passed++)
        head = hmala__take_largest(parts, share, (size_t)mixture->count);
    *share /= all;
    return (int)head;
}

hmala_status hmala_chain_mode(const hmala_chain *chain, hmala_real *x, hmala_real *share,
                              int rank) {
    if (!chain) return HMALA_ERROR_NULL;
    if (rank < 0 || rank >= hmala_chain_mode_count(chain)) return HMALA_ERROR_OPTION;
    const hmala__sampler *s = chain->sampler;
    const hmala__target *target = &chain->walker.target;
    hmala_real own = 1;
    if (s->warmup.elapsed < s->warmup.length) return HMALA_ERROR_TOO_SHORT;
    const int head = hmala__has_jumps(&s->mixture) ? hmala__rank_mode(&s->mixture, &own, rank) : -1;
    if (share) *share = own;
    if (!x) return HMALA_OK;
    if (head < 0)
        hmala__copy(x, s->map.fit.center, target->dim);
    else
        hmala__mode_mean(x, &s->mixture, head, target);
    hmala__squeeze(x, s->map.families, hmala__forward, target->dim);
    for (size_t i = 0; i < target->dim; i++)
        x[i] = hmala__clamp(hmala__image_of(target, i, x[i]).x, hmala__axis_lower(target, i),
                            hmala__axis_upper(target, i));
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

/* A chain on an improper density need not reach overflow. It may stop where the log density has
 * risen so far that it has no digits left, or wander a flat axis at sizes that only stand for
 * infinity. A tiny start may likewise only stand for 0, and sets no unit for those. */
static int hmala__has_run_away(const hmala__sampler *s) {
    const hmala_real beyond_any_unit = hmala__at_least(HMALA__REMOTE, HMALA__R(1e30));
    const int swamped = s->walker->current.log_density * HMALA__EPSILON > 1;
    return swamped ? hmala__reach_from_start(s, 0) > hmala__widest_start
                   : hmala__reach_from_start(s, 1) > beyond_any_unit;
}

/* Outlying draws within reach of the start are likelier to be on mass that the fit has missed. */
static unsigned hmala__cause_of_outliers(const hmala__sampler *s) {
    return hmala__is_near_overflow(s->walker) || hmala__reach_from_start(s, 0) > hmala__widest_start
               ? HMALA_WARNING_IMPROPER
               : HMALA_WARNING_MODES;
}

/* The probes' estimate of the variance that far mass adds is a mean over the axes, and may all be
 * from one of a few. It is no cause for doubt if the chain goes there often enough to weigh it. */
static int hmala__misses_mass(const hmala__sampler *s) {
    const hmala_real prior_probes = 20, axes = hmala__at_most((hmala_real)s->map.fit.dim, 4);
    const hmala__health *health = &s->health;
    return health->excursions < hmala__ample_excursions &&
           axes * health->missed > hmala__harmless_variance * hmala__square(s->profile.spread) *
                                       (health->probes + prior_probes);
}

/* Whether warm-up ran out of calls before it had a fit, or with a wide gap in its mixture. */
static int hmala__warmup_was_cut(const hmala_chain *chain) {
    return (chain->sampler->health.doubts & HMALA_WARNING_WARMUP) != 0;
}

/* The warnings that come from counts. Each is held to a share of the moves or draws, with a margin
 * for short runs. One draw in 2,000 on a bound can change no summary. Nor can the mass beyond so
 * few diverging paths, and a large hierarchy nearly always has a neck that some path finds. In a
 * small model, a neck is the main feature if it is there at all, and one path is enough. */
static unsigned hmala__count_warnings(const hmala__sampler *s) {
    const uint64_t long_stall = 50, many = 10, some = 20, negligible = 2000, margin = 2;
    const hmala__tally *tally = &s->walker->tally;
    const hmala__health *health = &s->health;
    unsigned warnings = 0;
    if (tally->longest_stall >= long_stall && tally->longest_stall > tally->moves / many)
        warnings |= HMALA_WARNING_STUCK;
    if (tally->not_numbers > tally->moves / many + margin) warnings |= HMALA_WARNING_NOT_FINITE;
    if (health->outlying > health->draws / some + margin) warnings |= hmala__cause_of_outliers(s);
    if (health->diverged > (hmala__is_large(s) ? tally->moves / negligible : 0))
        warnings |= HMALA_WARNING_CURVATURE;
    if (health->pinned > health->draws / negligible) warnings |= HMALA_WARNING_ROUNDING;
    return warnings;
}

/* Whether a draw needs more work than it can have, on a target that is nothing like its fit. Under
 * a cap, paths are then not refined. With none, a model too large for the mixture takes many paths
 * a draw. Either chain seldom nears a neck, so no path need diverge, and its ESS can look ample. */
static int hmala__is_overworked(const hmala__sampler *s) {
    const long for_two_refinements = 10;
    const hmala__kernel *kernel = &s->kernel;
    const size_t n = s->map.fit.dim;
    const long needed =
        for_two_refinements * hmala__move_calls(&s->walker->target, kernel) * kernel->moves;
    if (kernel->moves == 0) return s->mixture.jumps > 4 * hmala__cap(s);
    if (hmala__is_large(s) ||
        hmala__total_misfit(s) <=
            hmala__at_least(hmala__real_misfit * (hmala_real)n, hmala__funnel_misfit))
        return 0;
    return hmala__cap(s) < needed ||
           (kernel->curvature == HMALA_CURVATURE_FROZEN && n > HMALA__FEW_DIM &&
            3 * kernel->moves > (int)hmala__most_paths && s->profile.misfit > hmala__good_misfit);
}

/* Among many parameters, mass that the draws miss is far likelier to lie along a funnel if there
 * are other signs of one, or if the fit is poor and no climb found a second mode. Exploring would
 * not reach it. */
static int hmala__suggests_funnel(const hmala__sampler *s, unsigned warnings) {
    return s->map.fit.dim > HMALA__FEW_DIM &&
           (warnings & HMALA_WARNING_CURVATURE ||
            (s->mixture.count == 0 && hmala__total_misfit(s) > hmala__real_misfit));
}

/* A short warm-up is named only as the cause of other doubts, or where a cap may have starved it.
 */
unsigned hmala_chain_warnings(const hmala_chain *chain) {
    if (!chain) return 0;
    const hmala__sampler *s = chain->sampler;
    const hmala__walker *walker = &chain->walker;
    const hmala__health *health = &s->health;
    if (s->warmup.stage != hmala__warm && s->warmup.elapsed > 0) return 0;
    unsigned warnings =
        (health->doubts & ~(unsigned)HMALA_WARNING_WARMUP) | hmala__count_warnings(s);
    if (health->draws > 0) warnings |= hmala__fit_warnings(&s->map.fit);
    if (health->draws > 0 && hmala__is_typical(s, walker->target.failed_height))
        warnings |= HMALA_WARNING_GRADIENT;
    if (hmala__has_run_away(s)) warnings |= HMALA_WARNING_IMPROPER;
    if (hmala__noise(&walker->current) > hmala__coarse_noise) warnings |= HMALA_WARNING_ROUNDING;
    if (hmala__is_overworked(s) || hmala__any_family_leaks(s->map.families))
        warnings |= HMALA_WARNING_CURVATURE;
    if (hmala__misses_mass(s)) warnings |= HMALA_WARNING_MODES;
    if (warnings & HMALA_WARNING_MODES && hmala__suggests_funnel(s, warnings))
        warnings = (warnings & ~(unsigned)HMALA_WARNING_MODES) | HMALA_WARNING_CURVATURE;
    if (hmala__warmup_was_cut(chain) && health->draws > 0 && (warnings || s->max_calls))
        warnings |= HMALA_WARNING_WARMUP;
    return warnings;
}

/* ==== 27. The best fit ======================================================================== */

/* ---- A wrong sign ---- */

/* Negation turns a peak into a valley, so that the best fit is on a bound, and draws pile against
 * it. That can happen to a sound posterior too. What tells is the log density along a line from
 * there to the opposite bound. */
typedef struct hmala__transect {
    const hmala_model *model;
    hmala_real *x; /* a point, of which one parameter is moved and then put back */
    size_t parameter;
    hmala_real from, to; /* the bound that the point is near, and the other */
    unsigned calls;
} hmala__transect;

static hmala_real hmala__nearer_bound(const hmala_model *model, size_t j, hmala_real x) {
    const hmala_real lower = hmala__lower(model, j), upper = hmala__upper(model, j);
    return x - lower < upper - x ? lower : upper;
}

/* Begins a line for a parameter. Returns whether it has two bounds to run between. */
static int hmala__begin_transect(hmala__transect *line, const hmala_model *model, hmala_real *x,
                                 size_t j) {
    const hmala_real lower = hmala__lower(model, j), upper = hmala__upper(model, j);
    line->model = model, line->x = x, line->parameter = j, line->calls = 0;
    line->from = hmala__nearer_bound(model, j, x[j]);
    line->to = line->from == lower ? upper : lower;
    return upper > lower && upper - lower < HMALA__REMOTE && !hmala__is_periodic(model, j);
}

/* The log density at a share of the way across, or NaN if that rounds to a bound. */
static hmala_real hmala__height(hmala__transect *line, hmala_real share) {
    const hmala_model *model = line->model;
    const size_t j = line->parameter;
    const hmala_real kept = line->x[j];
    hmala_real height = (hmala_real)NAN;
    line->x[j] = line->from + share * (line->to - line->from);
    if (line->x[j] > hmala__lower(model, j) && line->x[j] < hmala__upper(model, j)) {
        height = model->log_density(line->x, NULL, NULL, model->user);
        line->calls++;
    }
    line->x[j] = kept;
    return height;
}

/* Whether the log density falls and then climbs again by over 15 toward the far bound. On the way
 * to 2^-16 from it, an integrable spike such as a beta density's climbs by at most 11.1. */
static int hmala__is_valley(hmala__transect *line) {
    static const float gaps[] = {0.875F,    0.75F,      0.5F,        0.25F,       0.125F,
                                 1.0F / 32, 1.0F / 256, 1.0F / 4096, 1.0F / 65536};
    const hmala_real least_climb = 15;
    hmala_real lowest = HMALA__HUGE, last = -HMALA__HUGE;
    for (size_t k = 0; k < HMALA__LENGTH(gaps); k++) {
        const hmala_real height = hmala__height(line, 1 - (hmala_real)gaps[k]);
        if (height > -HMALA__INFINITY) last = height, lowest = hmala__at_most(height, lowest);
    }
    return last > lowest + least_climb;
}

/* Whether the log density is an upturned parabola that levels out by the far bound, as a negated
 * normal is wherever its mean lies in the box. A power law also bends upward, but ever less. */
static int hmala__is_bowl(hmala__transect *line) {
    const hmala_real least_bend = 1; /* a normal whose sd is a quarter of the box has this */
    hmala_real height[4];
    for (int k = 0; k < 4; k++) height[k] = hmala__height(line, (hmala_real)(2 * k + 1) / 8);
    const hmala_real near_bend = height[0] - 2 * height[1] + height[2];
    const hmala_real far_bend = height[1] - 2 * height[2] + height[3];
    return near_bend > least_bend && 4 * far_bend > 3 * near_bend &&
           height[2] - height[3] < 2 * far_bend;
}

static int hmala__looks_negated(hmala__transect *line) {
    return hmala__is_valley(line) || hmala__is_bowl(line);
}

/* ---- The optimiser ---- */

/* hmala_optimize is a precise climb. A parameter that it drives against a bound is held there, by
 * making its two bounds equal, and the climb goes on in the rest. Once that has stopped, a held
 * parameter is let go if there is higher ground inside. */
typedef struct hmala__optimizer {
    hmala__walker *walker;
    const hmala_model *model;
    const hmala_real *start;
    hmala_real *notes;         /* for the quadratic */
    hmala_real *lower, *upper; /* the model's bounds, but for the held parameters */
    hmala__climb climb;
    unsigned warnings;
} hmala__optimizer;

/* Makes the walker's axes those of the parameters that are not held, and evaluates its x. */
static void hmala__follow_holds(hmala__optimizer *optimizer) {
    hmala__walker *walker = optimizer->walker;
    hmala_model model = *optimizer->model;
    model.lower = optimizer->lower, model.upper = optimizer->upper;
    hmala__target_init(&walker->target, &model, optimizer->lower);
    hmala__enter_model_frame(walker);
}

/* The log density with parameter j moved to a value, or -infinity if it is not usable there. */
static hmala_real hmala__height_with(const hmala__optimizer *optimizer, size_t j,
                                     hmala_real value) {
    hmala__walker *walker = optimizer->walker;
    const hmala_model *model = optimizer->model;
    if (!(value > hmala__lower(model, j) && value < hmala__upper(model, j)))
        return -HMALA__INFINITY;
    hmala__copy(walker->proposed.x, walker->current.x, (size_t)model->dim);
    walker->proposed.x[j] = value;
    walker->stats.model_calls++;
    const hmala_real height = model->log_density(walker->proposed.x, NULL, NULL, model->user);
    return hmala__finite(height) ? height : -HMALA__INFINITY;
}

/* Holds each parameter that is within a few differences' steps of a bound, unless the density falls
 * away there. After a doubtful climb any bound will do. Beside one, the noise may not have been
 * measured, and is given some slack. Returns whether it held any. */
static int hmala__hold_at_bounds(hmala__optimizer *optimizer, const hmala__quadratic *q) {
    const hmala_real nearby = 16;
    hmala__walker *walker = optimizer->walker;
    hmala__point *point = &walker->current;
    const hmala_real wanted = hmala__wanted_size(&optimizer->climb, walker);
    const hmala_real slack = hmala__least_gain(&optimizer->climb, walker) + wanted / 1000;
    int held = 0;
    for (size_t i = 0; i < q->n; i++) {
        const size_t j = walker->target.axes[i].parameter;
        const hmala_real x = point->x[j], bound = hmala__nearer_bound(optimizer->model, j, x);
        const hmala_real gap = hmala__abs(x - bound);
        if (walker->target.axes[i].kind != hmala__bounded_axis ||
            !(optimizer->warnings || gap < nearby * hmala__sqrt(wanted) * q->scales[i]))
            continue;
        const hmala_real inside = HMALA__MATH(nextafter)(
            bound + (hmala_real)(x > bound ? 1 : -1) * hmala__at_most(gap / 2, HMALA__TINY), x);
        const hmala_real height = hmala__height_with(optimizer, j, inside);
        if (height < point->log_density - slack) continue;
        point->x[j] = optimizer->lower[j] = optimizer->upper[j] = inside;
        point->log_density = height;
        held = 1;
    }
    return held;
}

static int hmala__is_held(const hmala__optimizer *optimizer, size_t j) {
    return optimizer->lower[j] == optimizer->upper[j] && !hmala__is_fixed(optimizer->model, j);
}

/* Looks inward from a held parameter, at ever shorter distances. Returns whether it found higher
 * ground, and let the parameter go. The density is improper if it is level at the longest, or has a
 * pole: at the shortest it has still fallen far, and nearly as far as at the one before. */
static int hmala__release(hmala__optimizer *optimizer, size_t j) {
    const hmala_real ratio = HMALA__R(0.03), fewest_gaps = 8;
    const hmala_real lower = hmala__lower(optimizer->model, j);
    const hmala_real upper = hmala__upper(optimizer->model, j);
    hmala__point *point = &optimizer->walker->current;
    const hmala_real held = point->x[j],
                     least_gain = hmala__least_gain(&optimizer->climb, optimizer->walker);
    const hmala_real gap = held - hmala__nearer_bound(optimizer->model, j, held);
    hmala_real distance =
        hmala__clamp(hmala__abs(optimizer->start[j] - held), 1, (upper - lower) / 2);
    hmala_real fall = 0, fall_before = 0;
    do {
        const hmala_real value = gap > 0 ? held + distance : held - distance;
        const hmala_real height = hmala__height_with(optimizer, j, value);
        if (height > point->log_density + least_gain) {
            point->x[j] = value, point->log_density = height;
            optimizer->lower[j] = lower, optimizer->upper[j] = upper;
            return 1;
        }
        fall_before = fall, fall = point->log_density - height;
        distance *= ratio;
    } while (fall > least_gain && distance > fewest_gaps * hmala__abs(gap));
    if (hmala__at_least(fall, fall_before) <= least_gain ||
        (2 * fall > 1 && 3 * fall > fall_before && hmala__finite(fall)))
        optimizer->warnings |= HMALA_WARNING_IMPROPER;
    return 0;
}

/* A parameter's size is the first guess at its scale. That of an angle is its stride. */
static hmala_real hmala__first_scale(const hmala__optimizer *optimizer, size_t i) {
    const hmala__target *target = &optimizer->walker->target;
    const size_t j = target->axes[i].parameter;
    const hmala_real size =
        hmala__abs(optimizer->walker->current.x[j]) + hmala__abs(optimizer->start[j]);
    if (target->axes[i].kind == hmala__periodic_axis) return hmala__axis_stride(target, i);
    return size > 0 ? size : 1;
}

/* Checks direction k of the quadratic against the density itself, at two lengths of step. At a true
 * top both show one curvature. Along a flat ridge that bends, the longer shows more, and at a kink
 * it shows less, or another slope. A direction may only graze a kink, so that test has no more
 * slack than truncation and noise call for. Only a Hessian of the model's own may differ from them.
 */
static unsigned hmala__check_direction(const hmala__optimizer *optimizer, const hmala__quadratic *q,
                                       size_t k) {
    const hmala_real longer = 3, tolerance = HMALA__R(1.5), flat = HMALA__R(0.01);
    const hmala_real least_slack = HMALA__R(0.05);
    hmala__walker *walker = optimizer->walker;
    const hmala_real size = hmala__wanted_size(&optimizer->climb, walker);
    const hmala_real step = hmala__step_for(q, k, size);
    const int measured = walker->target.model.derivatives < HMALA_DERIVATIVES_HESSIAN;
    hmala__differences inner, outer;
    if (q->values[k] == -optimizer->climb.flattest) return HMALA_WARNING_IMPROPER;
    if (!hmala__straddle(&walker->target, &outer, NULL, &walker->current, k, longer * step) ||
        !hmala__straddle(&walker->target, &inner, NULL, &walker->current, k, step))
        return q->values[k] > 0 ? HMALA_WARNING_CURVATURE : 0;
    const hmala_real by_inner = -inner.second / size;
    const hmala_real by_outer = -outer.second / (longer * longer * size);
    const hmala_real skew = hmala__abs(inner.first - outer.first / longer) / size;
    if (hmala__abs(by_outer) < flat) return HMALA_WARNING_IMPROPER;
    const hmala_real slack =
        least_slack + 2 * (size + hmala__least_gain(&optimizer->climb, walker) / size);
    if (by_outer > 0 &&
        (by_inner > hmala__at_most(1 + slack, tolerance) * by_outer || 2 * skew > by_outer))
        return HMALA_WARNING_STUCK;
    if (by_outer > tolerance * hmala__abs(by_inner)) return HMALA_WARNING_IMPROPER;
    if (by_outer < 0 || q->values[k] > 0) return HMALA_WARNING_CURVATURE;
    const int agrees = !measured || (by_inner < tolerance && tolerance * by_inner > 1);
    return agrees && 2 * hmala__abs(outer.first) < -outer.second ? 0 : HMALA_WARNING_STUCK;
}

/* The doubts about a climb that has stopped. */
static unsigned hmala__judge_top(const hmala__optimizer *optimizer, const hmala__quadratic *q) {
    hmala__walker *walker = optimizer->walker;
    unsigned warnings = 0;
    walker->target.directions = q->directions;
    for (size_t k = 0; k < q->n; k++) warnings |= hmala__check_direction(optimizer, q, k);
    walker->target.directions = NULL;
    const int short_of_top = optimizer->climb.measurement.walled ||
                             hmala__promise(q) > hmala__wanted_size(&optimizer->climb, walker);
    return warnings || !short_of_top ? warnings : (unsigned)HMALA_WARNING_STUCK;
}

/* Climbs on from a fresh Hessian until it stops or gives up. Returns the doubts. The unit is at
 * least what the density would lose if a parameter went to 0, so that steps are clear of its
 * digits. */
static unsigned hmala__climb_until_stopped(hmala__optimizer *optimizer, const hmala__quadratic *q) {
    const int most_hessians = 1000; /* the slowest of NIST's problems takes a few hundred */
    hmala__walker *walker = optimizer->walker;
    hmala__climb_news news = hmala__no_news;
    hmala__begin_hessian(&optimizer->climb, q, walker);
    while (news != hmala__has_stopped) {
        if (hmala__largest(walker->current.z, q->n) > HMALA__VAST ||
            walker->current.log_density > HMALA__VAST)
            return HMALA_WARNING_IMPROPER;
        if (news == hmala__is_lost || optimizer->climb.hessians >= most_hessians)
            return HMALA_WARNING_STUCK;
        news = hmala__climb_on(&optimizer->climb, q, walker);
        for (size_t i = 0; news == hmala__has_hessian && i < q->n; i++)
            optimizer->climb.unit = hmala__clamp(hmala__square(walker->current.z[i] / q->scales[i]),
                                                 optimizer->climb.unit, 1);
    }
    return hmala__judge_top(optimizer, q);
}

/* Climbs with nothing known but a guess at the noise. */
static unsigned hmala__climb_afresh(hmala__optimizer *optimizer, const hmala__quadratic *q,
                                    hmala_real unit) {
    hmala__walker *walker = optimizer->walker;
    for (size_t i = 0; i < q->n; i++) q->scales[i] = hmala__first_scale(optimizer, i);
    hmala__begin_climb(&optimizer->climb, q, walker);
    optimizer->climb.unit = unit;
    return hmala__climb_until_stopped(optimizer, q);
}

/* Whether the density is as high again far out along some axis, the way that the climb went. */
static int hmala__runs_away(const hmala__optimizer *optimizer) {
    const hmala_real sizes = 1000;
    const hmala__walker *walker = optimizer->walker;
    for (size_t i = 0; i < walker->target.dim; i++) {
        const size_t j = walker->target.axes[i].parameter;
        const hmala_real x = walker->current.x[j], way = sizes * hmala__first_scale(optimizer, i);
        if (hmala__height_with(optimizer, j, x < optimizer->start[j] ? x - way : x + way) >=
            walker->current.log_density)
            return 1;
    }
    return 0;
}

/* A doubt may come from the scales of ground that was passed long ago, or from a model that rounds
 * to float, so the climb begins again with that much noise. It may also come from differences too
 * long for a narrow ridge, so finer ones may clear it. */
static unsigned hmala__climb_again_in_doubt(hmala__optimizer *optimizer,
                                            const hmala__quadratic *q) {
    const int most_refinements = 3;
    if (hmala__runs_away(optimizer)) return HMALA_WARNING_IMPROPER;
    optimizer->walker->target.noise =
        (hmala_real)FLT_EPSILON * (hmala__abs(optimizer->walker->current.log_target) + 1);
    const unsigned doubts = hmala__climb_afresh(optimizer, q, 1);
    for (short refinements = 0; doubts && refinements <= most_refinements; refinements++) {
        optimizer->climb.refinements = refinements;
        optimizer->climb.noise_checks = 1;
        if (!hmala__climb_until_stopped(optimizer, q)) return 0;
    }
    return doubts;
}

/* Takes a last step, too small to have counted. On a bent ridge the curvature changes even over
 * that, so unless all such steps are minute the Hessian is measured once more. */
static void hmala__polish(hmala__optimizer *optimizer, const hmala__quadratic *q) {
    const hmala_real minute = HMALA__R(1e-10); /* a gain, for a step of 1e-5 sds */
    hmala__walker *walker = optimizer->walker;
    hmala__climb_news news = hmala__no_news;
    for (size_t k = 0; k < q->n; k++) q->steps[k] = -q->slopes[k] / q->values[k];
    if (hmala__aim(q, walker) == 1) hmala__try_higher(q, walker, HMALA_DERIVATIVES_NONE);
    if (hmala__least_gain(&optimizer->climb, walker) < minute) return;
    hmala__begin_hessian(&optimizer->climb, q, walker);
    while (news == hmala__no_news) news = hmala__climb_on(&optimizer->climb, q, walker);
    if (news == hmala__is_lost || !hmala__is_concave(&optimizer->climb, q))
        optimizer->warnings = HMALA_WARNING_STUCK;
}

/* Climbs, holds and releases in turn, until none of them changes anything. A density that is tiny
 * from the start, such as a sum of squares in small units, sets its own unit. */
static void hmala__find_top(hmala__optimizer *optimizer) {
    const size_t all = (size_t)optimizer->model->dim;
    hmala__walker *walker = optimizer->walker;
    const hmala_real size = hmala__abs(walker->current.log_density);
    const hmala_real unit = size > 0 ? hmala__at_most(size, 1) : 1;
    optimizer->climb.unit = unit;
    for (size_t round = 0; round < 4 * (all + 1); round++) {
        hmala__follow_holds(optimizer);
        const hmala__quadratic q = hmala__quadratic_in(optimizer->notes, walker->target.dim);
        walker->target.noise = 0;
        optimizer->warnings = q.n > 0 ? hmala__climb_afresh(optimizer, &q, unit) : 0;
        int changed = hmala__hold_at_bounds(optimizer, &q);
        if (!changed && optimizer->warnings) {
            optimizer->warnings = hmala__climb_again_in_doubt(optimizer, &q);
            changed = hmala__hold_at_bounds(optimizer, &q);
        }
        for (size_t j = 0; j < all && !changed; j++)
            changed = hmala__is_held(optimizer, j) && hmala__release(optimizer, j);
        if (changed) continue;
        if (q.n > 0 && !optimizer->warnings) hmala__polish(optimizer, &q);
        return;
    }
    optimizer->warnings |= HMALA_WARNING_STUCK;
}

/* Looks across from each held parameter for signs that the density is negated. */
static void hmala__check_sign(hmala__optimizer *optimizer) {
    hmala__walker *walker = optimizer->walker;
    for (size_t j = 0; j < (size_t)optimizer->model->dim; j++) {
        hmala__transect line;
        if (!hmala__is_held(optimizer, j) ||
            !hmala__begin_transect(&line, optimizer->model, walker->current.x, j))
            continue;
        if (hmala__looks_negated(&line)) optimizer->warnings |= HMALA_WARNING_SIGN;
        walker->stats.model_calls += line.calls;
    }
}

/* Fills the results, in the model's own order. A covariance that means nothing is NaN. */
static void hmala__report_top(hmala_optimum *optimum, const hmala__optimizer *optimizer) {
    const hmala__walker *walker = optimizer->walker;
    const hmala__axis *axes = walker->target.axes;
    const hmala__quadratic q = hmala__quadratic_in(optimizer->notes, walker->target.dim);
    const size_t all = (size_t)optimizer->model->dim;
    optimum->log_density = walker->current.log_density;
    optimum->warnings = optimizer->warnings;
    for (size_t j = 0; j < all; j++) {
        const hmala_real x = walker->current.x[j];
        optimum->x[j] =
            hmala__is_held(optimizer, j) ? hmala__nearer_bound(optimizer->model, j, x) : x;
    }
    hmala__zero(optimum->covariance, all * all);
    for (size_t i = 0; i < q.n; i++)
        for (size_t j = 0; j <= i; j++) {
            hmala_real sum = optimum->warnings ? (hmala_real)NAN : 0;
            for (size_t k = 0; k < q.n; k++)
                sum -= q.directions[k * q.n + i] / q.values[k] * q.directions[k * q.n + j];
            optimum->covariance[axes[i].parameter * all + axes[j].parameter] = sum;
            optimum->covariance[axes[j].parameter * all + axes[i].parameter] = sum;
        }
}

/* Optimises from x, and reports the top unless it is lower than the one reported already. */
static void hmala__optimize_from(hmala_optimum *optimum, hmala__optimizer *optimizer,
                                 const hmala_real *x, hmala_real log_density) {
    hmala__walker *walker = optimizer->walker;
    for (size_t j = 0; j < (size_t)optimizer->model->dim; j++) {
        optimizer->lower[j] = hmala__lower(optimizer->model, j);
        optimizer->upper[j] = hmala__upper(optimizer->model, j);
        walker->current.x[j] = x[j];
    }
    walker->current.log_density = log_density;
    hmala__find_top(optimizer);
    hmala__check_sign(optimizer);
    if (walker->current.log_density >
        optimum->log_density + hmala__least_gain(&optimizer->climb, walker))
        hmala__report_top(optimum, optimizer);
}

/* Runs an exploring chain's search, and optimises from each mode that it found. */
static void hmala__optimize_modes(hmala_optimum *optimum, hmala__optimizer *optimizer,
                                  hmala_chain *chain) {
    hmala__sampler *sampler = chain->sampler;
    hmala__walker *walker = &chain->walker;
    sampler->warmup.deadline = INT_MAX;
    hmala__enter_frame(walker, hmala__unconstrained_frame);
    while (hmala__search_piece(sampler) == hmala__go_on) continue;
    for (int k = 0; k < sampler->mixture.count; k++)
        if (hmala__go_to_component(sampler, k))
            hmala__optimize_from(optimum, optimizer, walker->current.x,
                                 walker->current.log_density);
    optimum->warnings |= sampler->health.doubts & HMALA_WARNING_EXPLORE;
    optimizer->walker->stats.model_calls += walker->stats.model_calls;
}

/* The walker's part of a chain has room for all that a climb needs. The start and the results come
 * next, and then a chain to explore with. */
static size_t hmala__optimizer_size(size_t n) {
    return HMALA__DENSE_SIZE(n) + (n + 2) * n * sizeof(hmala_real);
}

size_t hmala_optimize_size(const hmala_model *model, const hmala_options *options) {
    const hmala_options chosen = options ? *options : hmala_default_options();
    const size_t chain = hmala_chain_size(model, &chosen);
    if (chain == 0 || hmala__is_lean(model, &chosen)) return 0;
    return hmala__optimizer_size((size_t)model->dim) +
           (hmala__can_explore(model, &chosen) ? chain : 0);
}

hmala_status hmala_optimize(hmala_optimum *optimum, const hmala_model *model,
                            const hmala_real *start, const hmala_options *options, void *memory,
                            size_t memory_size) {
    hmala_options chosen = options ? *options : hmala_default_options();
    hmala__arena arena;
    hmala_real log_density = 0;
    hmala_status status = optimum ? hmala__check_model(model, start) : HMALA_ERROR_NULL;
    if (status != HMALA_OK) return status;
    if (hmala__is_lean(model, &chosen)) return HMALA_ERROR_LEAN;
    chosen.max_calls = 0;
    chosen.curvature = HMALA_CURVATURE_AUTO;
    if (chosen.warmup == 0) chosen.warmup = hmala__usual_warmup;
    status = hmala__check_memory(memory, memory_size, hmala_optimize_size(model, &chosen));
    if (status == HMALA_OK)
        status = hmala__admit(&arena, &log_density, model, start, &chosen, memory, memory_size);
    if (status != HMALA_OK) return status;

    const size_t n = (size_t)model->dim;
    hmala__optimizer optimizer;
    memset(&optimizer, 0, sizeof optimizer);
    hmala__walker *walker = hmala__lay_out_walker(&arena, sizeof *walker, model, 0, log_density);
    hmala_real *first = hmala__reals(&arena, n);
    hmala__copy(first, walker->current.x, n);
    optimizer.walker = walker, optimizer.model = model, optimizer.start = first;
    optimizer.notes = hmala__reals(&arena, hmala__quadratic_size(n));
    optimizer.lower = hmala__reals(&arena, 2 * n), optimizer.upper = optimizer.lower + n;
    optimum->x = hmala__reals(&arena, n);
    optimum->covariance = hmala__reals(&arena, n * n);
    optimum->log_density = -HMALA__INFINITY;
    hmala__optimize_from(optimum, &optimizer, first, log_density);
    hmala_chain *chain = NULL;
    if (hmala__can_explore(model, &chosen) &&
        hmala_chain_init(&chain, model, first, &chosen, arena.next,
                         hmala_chain_size(model, &chosen)) == HMALA_OK)
        hmala__optimize_modes(optimum, &optimizer, chain);
    else if (chosen.explore)
        optimum->warnings |= HMALA_WARNING_EXPLORE;
    optimum->model_calls = walker->stats.model_calls;
    return HMALA_OK;
}

/* ==== 28. Checking derivatives ================================================================ */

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

typedef enum hmala__checked {
    hmala__checking_gradient,
    hmala__checking_hessian,
    hmala__checking_product
} hmala__checked;

/* A check at one point, in the model's frame. The gradient has one row, and a Hessian has dim. */
typedef struct hmala__checker {
    hmala__target *target;
    const hmala__point *point;
    hmala__point probe; /* a neighbour, in the target's scratch */
    hmala__checked checked;
    hmala_real *direction, *move; /* a random direction, and a step along part of it */
    hmala_real *misses;           /* by row: how far the given derivative is from a difference */
    hmala__ladder *ladders;       /* by row */
    hmala_real *scales, *column, *wide; /* an audit does without these */
    hmala_mismatch *worst;
    hmala_real most; /* the worst entry's error over its tolerance, or 1 if there is none */
} hmala__checker;

enum {
    hmala__audit_vectors = 2,    /* an audit's scratch, in vectors of dim reals */
    hmala__checker_vectors = 13, /* and a full check's, in vectors of model.dim reals */
    hmala__most_entrywise = 512  /* parameters. Each costs some 45 calls when checked by itself. */
};

/* Fails to compile if a ladder outgrows the share of that scratch that the seven vectors leave. */
typedef char hmala__ladders_fit
    [sizeof(hmala__ladder) <= (hmala__checker_vectors - 7) * sizeof(hmala_real) ? 1 : -1];

static const hmala_real hmala__axis_ratio = HMALA__R(0.43); /* of each step to the last */

/* Walks the ladders along axis i, below the given step. They estimate the derivative of the
 * density, or if column is not NULL of the gradient. Returns NaN if a step was not usable.
 * Otherwise it returns the least by which gradient[i] misses the density's slope, on the best side,
 * at two steps in a row. That is near 0 for a right entry even beside a kink or a jump. */
static hmala_real hmala__descend_axis(hmala__checker *checker, hmala_real *column, size_t i,
                                      hmala_real step) {
    enum { rungs = 20 };
    const hmala__point *point = checker->point;
    const hmala_real noise = hmala__noise(point);
    const hmala_real finest = hmala__abs(point->z[i]) * HMALA__EPSILON * 2;
    const size_t rows = column ? checker->target->dim : 1;
    hmala_real last = HMALA__INFINITY, least = HMALA__INFINITY;
    memset(checker->ladders, 0, rows * sizeof *checker->ladders);
    for (int rung = 0; rung < rungs && (rung < 3 || step > finest); rung++) {
        hmala__differences along;
        if (!hmala__straddle(checker->target, &along, column, point, i, hmala__axis_ratio * step))
            return (hmala_real)NAN;
        step = along.step;
        for (size_t j = 0; j < rows; j++)
            hmala__descend(checker->ladders + j, column ? column[j] : along.first,
                           column ? HMALA__EPSILON * hmala__abs(point->gradient[j]) : noise, step);
        const hmala_real central = hmala__abs(point->gradient[i] * step - along.first);
        const hmala_real one_sided = hmala__abs(central - hmala__abs(along.second) / 2);
        const hmala_real miss = (hmala__at_most(central, one_sided) + noise) / step;
        least = hmala__at_most(hmala__at_least(miss, last), least);
        last = miss;
    }
    return least;
}

/* out = H move, from the model's Hessian or from its product. */
static void hmala__given_product(hmala__checker *checker, hmala_real *out) {
    const size_t n = checker->target->dim;
    hmala__zero(out, n);
    if (checker->checked == hmala__checking_product) {
        hmala__call_product(checker->target, out, checker->point, checker->move, checker->wide);
        return;
    }
    for (size_t j = 0; j < n; j++)
        out[j] = hmala__dot(checker->point->hessian + j * n, checker->move, n);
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
static int hmala__check_axis(hmala__checker *checker, hmala__checked checked, size_t i,
                             size_t begin, size_t end) {
    hmala__target *target = checker->target;
    const hmala__point *point = checker->point;
    const size_t n = target->dim;
    const hmala_real coarse = hmala__coarse_size(hmala__noise(point));
    hmala_real *column = checked == hmala__checking_gradient ? NULL : checker->column;
    hmala__differences along;
    if (!hmala__scale_step(target, &along, column, point, i, coarse)) return 0;
    if (!(hmala__descend_axis(checker, column, i, along.step) >= 0)) return 0;
    if (checked == hmala__checking_product) {
        hmala__zero(checker->move, n);
        checker->move[i] = 1;
        hmala__given_product(checker, column);
    }
    for (size_t j = begin; j < end; j++) {
        hmala_real given = column ? column[j] : point->gradient[i];
        if (checked == hmala__checking_hessian) given = point->hessian[j * n + i];
        const hmala_real excess = hmala__excess(checker->ladders + j, given);
        if (excess <= checker->most) continue;
        const hmala_mismatch entry = {(int)target->axes[column ? j : i].parameter,
                                      column ? (int)target->axes[i].parameter : -1, given,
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
    size_t row;        /* the one whose miss is followed */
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
        const hmala_real length = hmala__at_least(hmala__abs(wanted), HMALA__EPSILON * size);
        const hmala_real reached = size + hmala__at_most(length, room / 2);
        checker->move[i] = wanted < 0 ? size - reached : reached - size;
    }
}

/* Puts the probe a move ahead of the point or behind it. Returns whether it is usable there. */
static int hmala__visit(hmala__checker *checker, hmala_real side) {
    hmala__target *target = checker->target;
    hmala__combine(checker->probe.z, 1, checker->point->z, side, checker->move, target->dim);
    return !hmala__call(target, &checker->probe, HMALA_DERIVATIVES_GRADIENT);
}

/* Sets the misses along a group, from a central difference. Returns that of the group's row for a
 * unit step, or NaN if a side was not usable. The gradient is averaged by Simpson's rule, so a
 * right one misses by only step^4. */
static hmala_real hmala__miss(hmala__checker *checker, hmala__group group) {
    const hmala__point *point = checker->point, *probe = &checker->probe;
    const size_t n = checker->target->dim, count = group.end - group.begin;
    const hmala_real *move = checker->move + group.begin;
    const int second_order = checker->checked != hmala__checking_gradient;
    hmala_real *misses = checker->misses;
    hmala__set_move(checker, group);
    if (second_order)
        hmala__given_product(checker, misses);
    else
        *misses = 2 * hmala__dot(point->gradient + group.begin, move, count) / 3;
    for (int side = -1; side <= 1; side += 2) {
        const hmala_real sign = (hmala_real)side;
        if (!hmala__visit(checker, sign)) return (hmala_real)NAN;
        if (second_order)
            for (size_t j = 0; j < n; j++)
                misses[j] -= sign * (probe->gradient[j] - point->gradient[j]) / 2;
        else
            *misses += hmala__dot(probe->gradient + group.begin, move, count) / 6 -
                       sign * (probe->log_target - point->log_target) / 2;
    }
    return misses[group.row] / group.step;
}

/* Walks the ladders along a group. They estimate its misses, which should be 0. It leaves the group
 * at the row that most surely misses, and at the step that shows that best. Returns 0 if too few
 * steps were usable, or as soon as one shows that the first row misses by less than tolerated. */
static int hmala__descend_group(hmala__checker *checker, hmala__group *group,
                                hmala_real tolerated) {
    enum { rungs = 16, ratio = 4 };
    const hmala__point *point = checker->point;
    const int second_order = checker->checked != hmala__checking_gradient;
    const size_t rows = second_order ? checker->target->dim : 1;
    const hmala_real noise = hmala__noise(point);
    hmala_real most = -1;
    memset(checker->ladders, 0, rows * sizeof *checker->ladders);
    group->step = 1;
    for (int rung = 0; rung < rungs; rung++) {
        group->step /= (hmala_real)ratio;
        const hmala_real miss = hmala__abs(hmala__miss(checker, *group));
        if (!(miss >= 0)) continue;
        if (miss + noise / group->step < tolerated) return 0;
        for (size_t j = 0; j < rows; j++) {
            const hmala_real rounding =
                second_order
                    ? HMALA__EPSILON * (2 * hmala__abs(point->gradient[j]) + 1 / checker->scales[j])
                    : noise;
            hmala__descend(checker->ladders + j, checker->misses[j], rounding, group->step);
        }
    }
    for (size_t j = 0; j < rows; j++) {
        const hmala_real excess = hmala__excess(checker->ladders + j, 0);
        if (excess > most) most = excess, group->row = j;
    }
    group->step = (hmala_real)ratio * checker->ladders[group->row].best_step;
    return checker->ladders->rungs >= 3;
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

/* Checks the likeliest suspect in a group. Returns whether there were usable steps. */
static int hmala__check_group(hmala__checker *checker, hmala__group group) {
    if (!hmala__descend_group(checker, &group, 0)) return 0;
    if (checker->checked != hmala__checking_gradient) {
        /* A wrong entry of the gradient that its own groups missed would make a right row of the
         * Hessian seem wrong. So that entry is tried by itself first. */
        hmala__check_axis(checker, hmala__checking_gradient, group.row, 0, 1);
        if (checker->most > 1 && checker->worst->column < 0) return 1;
    }
    return hmala__check_axis(checker, checker->checked, hmala__bisect(checker, group), group.row,
                             group.row + 1);
}

/* Checks one kind of derivative. A large model is taken in a fixed number of groups, so that one
 * rough or ill-scaled parameter cannot hide the faults of all the others. */
static hmala_status hmala__check_kind(hmala__checker *checker, hmala__checked checked,
                                      hmala_rng *rng) {
    enum { groups = 8 };
    const size_t n = checker->target->dim;
    const size_t rows = checked == hmala__checking_gradient ? 1 : n;
    int usable = 1;
    checker->checked = checked;
    if (n <= hmala__most_entrywise) {
        for (size_t i = 0; usable && i < n; i++)
            usable = hmala__check_axis(checker, checked, i, 0, rows);
    } else {
        hmala__draw_direction(checker, checker->scales, rng);
        for (size_t k = 0; k < groups; k++) {
            const hmala__group group = {k * n / groups, (k + 1) * n / groups, 0, 0};
            usable &= hmala__check_group(checker, group);
        }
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
    checker.misses = hmala__take(&scratch, n);
    checker.column = hmala__take(&scratch, n);
    checker.wide = hmala__take(&scratch, 2 * (size_t)target->model.dim);
    checker.ladders = (hmala__ladder *)(void *)scratch;
    hmala_rng_seed(&rng, 1);
    hmala__call(target, point, whole ? HMALA_DERIVATIVES_HESSIAN : HMALA_DERIVATIVES_GRADIENT);
    checker.probe = hmala__neighbor(target, point);
    /* No other entry can be judged beside one that is not finite. */
    for (size_t i = 0; i < n; i++) {
        if (hmala__finite(point->gradient[i])) continue;
        const int usable = hmala__check_axis(&checker, hmala__checking_gradient, i, 0, 1);
        return usable ? HMALA_ERROR_MISMATCH : HMALA_ERROR_DERIVATIVES;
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

/* The largest miss to let pass in entry i. along and turn are long differences of the density and
 * of that entry. The gradient from an adaptive solver is often that of a density whose peak is
 * moved by the solver's tolerance, as a share of z, while its curvature is right. That is let pass
 * up to most of a standard deviation. A wrong sign or factor spoils the curvature too, and gets no
 * such allowance. */
static hmala_real hmala__tolerated_miss(const hmala__point *point, size_t i,
                                        const hmala__differences *along, hmala_real turn,
                                        hmala_real scale) {
    const hmala_real solver_tolerance = HMALA__R(0.004), most_moved = HMALA__R(0.75);
    const hmala_real curvature_tolerance = HMALA__R(0.4), bend = hmala__abs(along->second);
    const hmala_real sd = hmala__at_most(along->step / hmala__sqrt(bend), scale);
    const int spoiled = hmala__abs(turn * along->step - along->second) > curvature_tolerance * bend;
    const hmala_real moved = spoiled ? 0 : solver_tolerance * hmala__abs(point->z[i]) / sd;
    return hmala__clamp(moved, hmala__slight, most_moved) / sd +
           hmala__slight * hmala__abs(point->gradient[i]);
}

/* Whether entry i is surely wrong. A fault misses by the same at every step. A solver's error, a
 * kink close by or a fine staircase can do so over a few. So the miss must also show at a step of
 * about half an sd, with the other parameters held, and no step down to the rounding may clear it.
 */
static int hmala__audit_axis(hmala__checker *checker, size_t i, hmala_real scale) {
    const hmala_real most_bend = HMALA__R(0.5), shortest = HMALA__EPSILON * scale;
    const hmala__point *point = checker->point;
    hmala_real *column = checker->move, step = scale / 2; /* the move is no longer needed */
    hmala__differences along;
    while (!hmala__straddle(checker->target, &along, column, point, i, step) ||
           hmala__abs(along.second) > most_bend) {
        step *= hmala__axis_ratio;
        if (!(step > shortest)) return 0;
    }
    const hmala_real tolerated = hmala__tolerated_miss(point, i, &along, column[i], scale);
    const hmala_real least = hmala__descend_axis(checker, NULL, i, step / hmala__axis_ratio);
    const hmala_mismatch entry = {(int)checker->target->axes[i].parameter, -1, point->gradient[i],
                                  checker->ladders->best};
    const hmala_real miss = hmala__abs(entry.given - entry.expected);
    const int steady =
        2 * hmala__abs(along.first / along.step - entry.expected) < miss && 4 * least > miss;
    const int wrong =
        steady && miss > tolerated && hmala__excess(checker->ladders, entry.given) > 1;
    if (wrong) *checker->worst = entry;
    return wrong;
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
    hmala__ladder ladder;
    hmala_real miss = 0;
    if (n == 0 || target->model.derivatives == HMALA_DERIVATIVES_NONE) return 0;
    if (point->known == HMALA_DERIVATIVES_NONE &&
        hmala__call(target, point, HMALA_DERIVATIVES_GRADIENT))
        return 0;
    memset(&checker, 0, sizeof checker);
    checker.target = target, checker.point = point, checker.worst = worst;
    checker.probe = hmala__neighbor(target, point);
    checker.direction = scratch, checker.move = scratch + n;
    checker.misses = &miss, checker.ladders = &ladder;
    /* A sum of n terms gathers rounding. The first step is as short as that allows, with a wide
     * margin for terms that cancel, so that it seldom crosses a kink or a jump. */
    const hmala_real noise = hmala__noise(point) * (1 + hmala__sqrt((hmala_real)n) / 4);
    const hmala_real first_step = hmala__clamp(8192 * noise, HMALA__R(1e-6), HMALA__R(0.25));
    const hmala_real tolerated = hmala__slight / 2 + noise / first_step;
    for (int k = 0; k < directions; k++) {
        hmala__group group = {0, n, first_step, 0};
        hmala__draw_direction(&checker, scales, rng);
        if (hmala__abs(hmala__miss(&checker, group)) < tolerated) continue;
        if (!hmala__descend_group(&checker, &group, tolerated)) continue;
        const size_t i = hmala__bisect(&checker, group);
        if (hmala__audit_axis(&checker, i, scales[i])) return 1;
    }
    return 0;
}

/* ---- The two ways in ---- */

/* The memory is laid out as a walker's. That of a lean chain will do, unless there is a whole
 * Hessian to check, and the checker's scratch is then what follows the walker. */
hmala_status hmala_check_derivatives(const hmala_model *model, hmala_mismatch *worst,
                                     const hmala_real *x, void *memory, size_t memory_size) {
    hmala_options options = hmala_default_options();
    hmala__arena arena;
    hmala_real log_density = 0;
    if (!worst || !model) return HMALA_ERROR_NULL;
    if (model->derivatives == HMALA_DERIVATIVES_NONE) return HMALA_ERROR_NO_DERIVATIVES;
    const size_t dense_size = hmala__least_chain_size(model, &options);
    options.lean = (dense_size == 0 || memory_size < dense_size) && hmala__with_lean &&
                   model->derivatives < HMALA_DERIVATIVES_HESSIAN;
    const hmala_status status =
        hmala__admit(&arena, &log_density, model, x, &options, memory, memory_size);
    if (status != HMALA_OK) return status;
    const int lean = hmala__with_lean && hmala__is_lean(model, &options);
    hmala__walker *walker = hmala__lay_out_walker(&arena, sizeof *walker, model, lean, log_density);
    hmala_real *scratch =
        lean ? hmala__reals(&arena, hmala__checker_vectors * (size_t)model->dim) : walker->work;
    return hmala__check_point(&walker->target, worst, &walker->current, scratch);
}

/* Audits the model's gradient at the draw x, and leaves the chain where it is. Returns whether an
 * entry is surely wrong. A parameter that never moved is measured by the fit's sd. */
static int hmala__audit_draw(hmala_chain *chain, hmala_mismatch *worst, const hmala_real *x,
                             const hmala_summary *summaries, hmala_rng *rng) {
    hmala__walker *walker = &chain->walker;
    const hmala__fit *fit = &chain->sampler->map.fit;
    hmala__target target = walker->target;
    hmala_real *scales = walker->work;
    for (size_t i = 0; i < target.dim; i++) {
        const size_t j = target.axes[i].parameter;
        const hmala__image center = hmala__image_of(&target, i, fit->center[i]);
        walker->proposed.z[i] = x[j];
        scales[i] = summaries[j].sd > 0 ? (hmala_real)summaries[j].sd
                                        : hmala__abs(center.slope) * hmala__fit_sd(fit, i);
    }
    target.frame = hmala__model_frame;
    walker->proposed.known = HMALA_DERIVATIVES_NONE;
    return hmala__audit(&target, worst, &walker->proposed, scales, rng, scales + target.dim);
}

/* ==== 29. Diagnostics ========================================================================= */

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

static int hmala__valid_lean_dim(long n) { return n >= 1 && n <= HMALA_MAX_LEAN_DIM; }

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

/* ---- Judging the draws of a run ---- */

/* The limits of Vehtari et al. (2021): an R-hat of 1.01, and an ESS of 100 for each of up to four
 * chains. */
static const double hmala__rhat_limit = 1.01;
static double hmala__ess_floor(int chains) { return 100 * fmin(chains, 4); }

/* Beyond this many parameters, both limits allow for the worst of them to miss by chance. */
static const double hmala__small_model = 10;

/* The least ESS to accept among count parameters. An estimate of ESS is noisy, and the least of
 * many is far below the truth. So beyond 10 parameters the floor is lowered, to where the estimates
 * of about five would fall by chance if every one were truly on it. The log of an estimate falls
 * short as if it had an sd of 5 / sqrt(ESS), where AR(1) chains show 3 to 6. */
static double hmala__least_ess(int chains, double count) {
    const double wanted = hmala__ess_floor(chains), noise = 5 / sqrt(wanted);
    if (count <= hmala__small_model) return wanted;
    return wanted * exp(-noise * hmala__upper_quantile(hmala__small_model / 2 / count));
}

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
    const double false_alarms = 0.001;
    const double allowance = fmin(log10(count / hmala__small_model), 1);
    if (!(row->rhat > hmala__rhat_limit)) return 0;
    if (allowance <= 0) return 1;
    const double ess =
        fmax(hmala__ess_within(series, row->median), hmala__ess_floor((int)series->chains));
    const double chance = hmala__chance_rhat(series->chains, ess, false_alarms / (2 * count));
    return row->rhat > hmala__rhat_limit + allowance * (chance - hmala__rhat_limit);
}

/* Whether chains that disagree have each mixed well where they are. They are then in different
 * places, and more draws would not bring them together. */
static int hmala__chains_are_apart(const hmala_summary *row, hmala__series *series) {
    const double by_chance = 1e-6, well_mixed = 0.25; /* of the draws, as the ESS */
    const double ess = hmala__ess_within(series, row->median);
    return ess < HUGE_VAL && ess > well_mixed * (double)series->total &&
           row->rhat > hmala__chance_rhat(series->chains, ess, by_chance);
}

static const double hmala__most_sd_error = 0.1;

/* What the summarised draws themselves say of their sd. */
typedef struct hmala__sd_error {
    double relative; /* its Monte Carlo error, or 0 for light tails, which are left to the ESS */
    int sticky;      /* whether the chains stay in a tail so long that its own ESS is too low */
    int doubtful;
} hmala__sd_error;

/* The relative error is sqrt((kurtosis - 1) / ESS) / 2, with the ESS of the squared deviations.
 *
 * An sd can be 15% out in either direction. An excursion that makes it so much too high shows as an
 * error of 12%. To be so much too low, the draws must have missed over a quarter of the variance,
 * and then their error is too low as well. That happens only where the tail holds most of the
 * variance, so the limit is stricter there. The mean absolute deviation tells: it is 0.80 sds for a
 * normal, 0.64 for Student's t with 3 degrees of freedom, and 0.58 for the standard lognormal. */
static hmala__sd_error hmala__own_sd_error(const hmala_summary *row, hmala__series *series,
                                           const hmala_model *model) {
    const double strict_limit = 0.05, long_tailed_deviation = 0.6;
    const double light_kurtosis = 6; /* Laplace's */
    const double count = (double)series->total, scale = 1 / row->sd;
    double *squares = series->values, deviation = 0, ess = 0;
    hmala__sd_error error = {0, 0, 0};
    for (size_t i = 0; i < series->total; i++) {
        const double standard = (series->draws[i] - row->mean) * scale;
        deviation += fabs(standard);
        squares[i] = standard * standard;
    }
    const double kurtosis = hmala__sum_products(squares, squares, series->total) / count;
    if (!(kurtosis > light_kurtosis)) return error;
    hmala__mixing(series, &ess);
    const double limit =
        deviation / count < long_tailed_deviation ? strict_limit : hmala__most_sd_error;
    error.relative = sqrt((kurtosis - 1) / ess) / 2;
    error.sticky = ess < hmala__least_ess((int)series->chains, model->dim);
    error.doubtful = error.sticky || error.relative > limit;
    return error;
}

/* The relative error of the sd of so many independent draws, if their sorted logs go on as a
 * normal's would beyond their top tenth. */
static double hmala__lognormal_sd_error(const hmala__series *logs, double ess) {
    const double log_sd = (hmala__quantile(logs, 0.99) - hmala__quantile(logs, 0.9)) /
                          (hmala__upper_quantile(0.01) - hmala__upper_quantile(0.1));
    const double w = exp(log_sd * log_sd), kurtosis = w * w * (3 + w * (2 + w)) - 3;
    return sqrt((kurtosis - 1) / ess) / 2;
}

/* The relative error of the draws' sd if it is doubtful, and otherwise 0. A bounded parameter is
 * often a scale, whose long tail is no fault unless the chains stick in it. It is excused if the
 * log of its distance from the nearer bound is well behaved. In a small model, whose sds are what
 * is quoted, that log's own tail must also be too short to put the sd in doubt. A larger one nearly
 * always has some precision that would fail that. Overwrites the draws. */
static double hmala__doubtful_tail(const hmala_summary *row, hmala__series *series,
                                   const hmala_model *model, size_t i) {
    const double lower = (double)hmala__lower(model, i), upper = (double)hmala__upper(model, i);
    const double bound = row->median - lower < upper - row->median ? lower : upper;
    const hmala__sd_error error = hmala__own_sd_error(row, series, model);
    hmala_summary of_logs = *row;
    if (!error.doubtful) return 0;
    if (error.sticky || !(fabs(bound) < (double)HMALA__REMOTE) || hmala__is_periodic(model, i))
        return error.relative;
    for (size_t k = 0; k < series->total; k++)
        series->draws[k] = log(fabs(series->draws[k] - bound));
    hmala__remove_mean(series->draws, series->total);
    hmala__sort(series);
    if (model->dim <= HMALA__FEW_DIM &&
        hmala__lognormal_sd_error(series, hmala__smaller_ess(row)) > hmala__most_sd_error)
        return error.relative;
    of_logs.mean = 0;
    of_logs.sd = sqrt(hmala__sum_products(series->draws, series->draws, series->total) /
                      (double)series->total);
    return hmala__own_sd_error(&of_logs, series, model).doubtful ? error.relative : 0;
}

/* The sd of an axis by the chains' weighted jumps, or NaN if most make none. It is NaN too if it is
 * not precise and the axis has no end, since the sd may then be infinite. */
static double hmala__weighted_sd(const hmala_report *report, size_t axis) {
    const double most_error = 0.15; /* of the variance */
    double chains = 0, mean = 0, squares = 0, noise = 0;
    for (int k = 0; report->chains && k < report->plan.chains; k++) {
        const hmala__sampler *s = report->chains[k]->sampler;
        const size_t n = s->map.fit.dim;
        if (s->kernel.moves > 0 || s->warmup.stage != hmala__warm) continue;
        const hmala_real *total = hmala__weighted_sums(s), *own = total + 1 + axis;
        const double deviation = (double)*own - mean, variance = (double)(own[n] / *total);
        mean += deviation / ++chains;
        squares += variance + deviation * ((double)*own - mean);
        noise += variance * variance * (double)own[2 * n];
    }
    if (!report->chains || 2 * chains < report->plan.chains) return (double)NAN;
    const int boxed = hmala__finite(hmala__span(&report->chains[0]->walker.target, axis));
    return boxed || sqrt(noise) < most_error * squares ? sqrt(squares / chains) : (double)NAN;
}

/* How far parameter i's sd may be out, if that puts it in doubt, and otherwise 0. Draws that have
 * missed a rare excursion do not show it themselves. So where weighted jumps give the sd, the draws
 * are judged by that, with a margin for a short run's chance. It errs low, if at all, since it
 * cannot count what is never proposed. So a rare excursion can bring the two together by chance,
 * and their gap is added to the draws' own error. */
static double hmala__sd_doubt(const hmala_report *report, hmala__series *series,
                              const hmala_model *model, size_t i, size_t axis) {
    const double too_low = 0.06, too_high = 0.08, most_error = 0.12, chance_errors = 3;
    const hmala_summary *row = report->summaries + i;
    const double ratio = row->sd / hmala__weighted_sd(report, axis), gap = fabs(ratio - 1);
    const double tolerance = ratio < 1 ? too_low : too_high;
    if (!(gap >= 0) || hmala__is_periodic(model, i))
        return hmala__doubtful_tail(row, series, model, i);
    const double chance = chance_errors / sqrt(hmala__smaller_ess(row));
    const double own = hmala__own_sd_error(row, series, model).relative;
    const double error = sqrt(gap * gap + own * own);
    return gap > fmax(tolerance, chance) || error > fmax(most_error, chance) ? error : 0;
}

typedef struct hmala__verdict { /* on the parameters that are not fixed */
    size_t axis;                /* how many have been judged */
    double count;               /* how many there are */
    double rhat, ess, sd_error; /* the worst of each that was found at fault, and the least ESS */
    int apart;                  /* whether that R-hat comes from chains in different places */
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
        if (row->rhat > verdict->rhat && hmala__chains_disagree(row, series, verdict->count)) {
            verdict->rhat = row->rhat, report->worst.rhat = (int)i;
            verdict->apart = hmala__chains_are_apart(row, series);
        }
        const double sd_error = hmala__sd_doubt(report, series, model, i, verdict->axis);
        if (sd_error > verdict->sd_error)
            verdict->sd_error = sd_error, report->worst.tails = (int)i;
    }
    verdict->axis++;
    const double ess = hmala__smaller_ess(row);
    if (ess < verdict->ess) verdict->ess = ess, report->worst.ess = (int)i;
}

/* Summarises the parameters' draws so far, and returns the warnings that they alone raise.
 * Sets *shortfall to the factor by which the least ESS misses what is wanted. */
static unsigned hmala__assess(hmala_report *report, double *shortfall, const hmala_model *model) {
    const hmala_plan *plan = &report->plan;
    const size_t dim = (size_t)report->dim;
    hmala__verdict verdict = {0, 0, 0, HUGE_VAL, 0, 0};
    hmala__series series;
    hmala__series_init(&series, (size_t)plan->chains, report->draws_per_chain, report->work);
    report->worst.rhat = report->worst.ess = report->worst.tails = -1;
    for (size_t i = 0; i < dim; i++) verdict.count += !hmala__is_fixed(model, i);
    for (size_t i = 0; i < dim; i++) hmala__judge_parameter(report, &verdict, &series, model, i);
    const double wanted = fmax(plan->target_ess, hmala__least_ess(plan->chains, verdict.count));
    *shortfall = wanted / verdict.ess;
    if (verdict.ess >= wanted) report->worst.ess = -1;
    unsigned warnings = 0;
    if (report->worst.rhat >= 0) warnings |= HMALA_WARNING_RHAT;
    if (verdict.apart) warnings |= HMALA_WARNING_MODES;
    if (report->worst.ess >= 0) warnings |= HMALA_WARNING_ESS;
    if (report->worst.tails >= 0) warnings |= HMALA_WARNING_TAILS;
    return warnings;
}

/* ---- A log density with the wrong sign ---- */

/* On a box, the draws of a negated log density pile against the bounds. */

/* Whether a pile of this mean depth is the top of a peak, as where an angle meets its seam. Over
 * these two spans a half normal falls by 3.8 and then 8.9, and a slope falls equally. */
static int hmala__is_summit(hmala__transect *line, hmala_real depth) {
    const hmala_real top = hmala__height(line, depth / 2),
                     middle = hmala__height(line, 7 * depth / 2);
    const hmala_real foot = hmala__height(line, 13 * depth / 2);
    const hmala_real rounding = 16 * HMALA__EPSILON * hmala__abs(top);
    return middle - foot > HMALA__R(1.2) * (top - middle) + rounding;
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
        hmala__transect line;
        if (!hmala__begin_transect(&line, model, report->draws, i)) continue;
        const double depth = hmala__pile_depth(report, i, (double)hmala__lower(model, i),
                                               (double)hmala__upper(model, i));
        if (!(depth < deepest_pile)) continue;
        probes_left--;
        if (!hmala__is_summit(&line, (hmala_real)depth) && hmala__looks_negated(&line))
            return (int)i;
    }
    return -1;
}

/* ==== 30. Evidence ============================================================================ */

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

/* The law q: the mixture if the chain has one, and else a Student t about the fit. */
typedef struct hmala__bridge {
    hmala_chain *chain;
    const hmala__mixture *mixture; /* or NULL */
    hmala_real freedom;
    hmala_real log_constant; /* that normalises q, and is left out of each w */
    int fit_draws;           /* from q, for each of the chain's */
} hmala__bridge;

/* The t has lighter tails than a fitted move's, which in many dimensions would waste most draws. A
 * draw from q takes one call, so a costly step earns more of them. */
static hmala__bridge hmala__bridge_for(hmala_chain *chain) {
    const hmala_real fewest_draws = 2, most_draws = 8;
    const hmala__sampler *s = chain->sampler;
    const size_t n = s->map.fit.dim;
    const hmala_real work =
        (hmala_real)s->kernel.moves * s->kernel.leapfrogs + (hmala_real)s->mixture.jumps;
    hmala__bridge bridge = {
        chain, hmala__has_jumps(&s->mixture) ? &s->mixture : NULL,
        hmala__clamp(s->kernel.freedom, 3 + hmala__sqrt((hmala_real)n), 100 + 4 * (hmala_real)n), 0,
        (int)hmala__clamp(work, fewest_draws, most_draws)};
    bridge.log_constant = bridge.mixture ? hmala__weights_constant(bridge.mixture, n)
                                         : hmala__student_peak(bridge.freedom, n) -
                                               hmala__fit_log_volume(&s->map.fit);
    return bridge;
}

static hmala_real hmala__bridge_weight(const hmala__bridge *bridge, const hmala__point *point) {
    const size_t n = bridge->chain->walker.target.dim;
    if (bridge->mixture) return hmala__log_weight(bridge->chain->sampler, point);
    return point->log_target +
           hmala__student_fall(hmala__dot(point->z, point->z, n), bridge->freedom, n);
}

static hmala_real hmala__weigh_chain_draw(const hmala__bridge *bridge) {
    hmala_step(bridge->chain);
    return hmala__bridge_weight(bridge, &bridge->chain->walker.current);
}

/* The chain stays where it is. */
static hmala_real hmala__weigh_fit_draw(const hmala__bridge *bridge) {
    hmala__walker *walker = &bridge->chain->walker;
    hmala__target *target = &walker->target;
    hmala_real *z = walker->proposed.z;
    if (bridge->mixture) {
        const int k = hmala__pick_component(bridge->mixture, hmala__weight_row, &walker->rng);
        if (!hmala__draw_component(z, bridge->mixture, k, target, &walker->rng))
            return -HMALA__INFINITY;
        hmala__z_from_u(z, target, z);
    } else {
        hmala__student_draw(&walker->rng, z, bridge->freedom, target->dim);
        if (!hmala__within_fit_turn(target, z)) return -HMALA__INFINITY;
    }
    if (hmala__call(target, &walker->proposed, HMALA_DERIVATIVES_NONE)) return -HMALA__INFINITY;
    return hmala__bridge_weight(bridge, &walker->proposed);
}

static hmala_real hmala__logistic(hmala_real x) { return 1 / (1 + hmala__exp(-x)); }

/* The log c at which the pilot's two means are equal, by bisection. */
static hmala_real hmala__pilot(const hmala__bridge *bridge) {
    const hmala_real margin =
        5; /* beyond the weights seen: for a fit that seldom hits the support */
    const int halvings = 40;
    hmala_real own[hmala__pilot_draws], fitted[hmala__pilot_draws];
    hmala_real low = HMALA__HUGE, high = -HMALA__HUGE, best_fitted = -HMALA__HUGE;
    for (int i = 0; i < hmala__pilot_draws; i++) {
        own[i] = hmala__weigh_chain_draw(bridge);
        fitted[i] = hmala__weigh_fit_draw(bridge);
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

/* The two means, over one batch. The sums are compensated, for very long runs in float. */
static void hmala__bridge_batch(hmala_real *means, const hmala__bridge *bridge, hmala_real log_c,
                                int draws) {
    hmala__sum of_fit = {0, 0}, of_chain = {0, 0};
    for (int i = 0; i < draws; i++) {
        hmala__accumulate(&of_chain, hmala__logistic(log_c - hmala__weigh_chain_draw(bridge)));
        for (int k = 0; k < bridge->fit_draws; k++)
            hmala__accumulate(&of_fit, hmala__logistic(hmala__weigh_fit_draw(bridge) - log_c));
    }
    means[0] = of_fit.total / (hmala_real)draws / (hmala_real)bridge->fit_draws;
    means[1] = of_chain.total / (hmala_real)draws;
}

/* The rounding error in a log evidence. Its constant is a sum over the axes, and a difference of
 * large log gamma functions. */
static hmala_real hmala__bridge_rounding(const hmala__bridge *bridge, hmala_real log_c) {
    const hmala_real dim = (hmala_real)bridge->chain->walker.target.dim,
                     total = bridge->freedom + dim;
    return HMALA__EPSILON *
           (total * hmala__log(total) +
            hmala__sqrt(dim) * (hmala__abs(log_c) + hmala__abs(bridge->log_constant)));
}

/* The batches are nearly independent, so their scatter gives the error whatever the
 * autocorrelation. That error means nothing if the two laws hardly overlap, so that a few terms
 * make up a sum. */
hmala_status hmala_evidence(hmala_chain *chain, hmala_real *log_evidence, hmala_real *error,
                            int draws) {
    const hmala_real fewest_terms = 5, batches = hmala__bridge_batches;
    hmala_real sums[5] = {0, 0, 0, 0, 0}, means[2], deviations[2];
    if (!chain || !log_evidence) return HMALA_ERROR_NULL;
    if (draws < 100 || chain->sampler->warmup.elapsed < chain->sampler->warmup.length)
        return HMALA_ERROR_TOO_SHORT;
    hmala_real log_z = chain->walker.current.log_density,
               variance = hmala__square(HMALA__EPSILON * log_z);
    int overlap = 1;
    if (chain->walker.target.dim > 0) {
        const hmala__bridge bridge = hmala__bridge_for(chain);
        const int each = (draws - hmala__pilot_draws / 2) / hmala__bridge_batches;
        const hmala_real log_c = hmala__pilot(&bridge) + hmala__log((hmala_real)bridge.fit_draws);
        for (int b = 1; b <= hmala__bridge_batches; b++) {
            hmala__bridge_batch(means, &bridge, log_c, each);
            hmala__scatter_add(sums, means, (hmala_real)b, deviations, 2);
        }
        const hmala_real top = sums[0], bottom = sums[1];
        log_z = log_c + hmala__log(top / bottom) - bridge.log_constant;
        variance = (sums[2] / top / top - 2 * sums[3] / top / bottom + sums[4] / bottom / bottom) /
                       (batches * (batches - 1)) +
                   hmala__square(hmala__bridge_rounding(&bridge, log_c));
        overlap = hmala__at_most(top * (hmala_real)bridge.fit_draws, bottom) * (hmala_real)draws >
                  fewest_terms;
    }
    *log_evidence = log_z;
    if (error) *error = overlap ? hmala__sqrt(variance) : HMALA__INFINITY;
    return overlap ? HMALA_OK : HMALA_ERROR_TOO_SHORT;
}

/* ==== 31. Checkpoints ========================================================================= */

/* Checkpoint format, version 3. Integers are unsigned and little-endian: 8 bytes for a count, and 4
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
 * versions 1 and 2. Later versions will keep the first 20 bytes and the CRC where they are. */
enum {
    hmala__version = 3,
    hmala__warmup_layout = 3,
    hmala__header_bytes = 28,
    hmala__crc_bytes = 4
};
#define HMALA__MAGIC UINT64_C(0x706b63616c616d68)

/* One walk over the fields serves to save, check and load. It always stores the chain's own
 * scalars, so all but the load itself walk a copy of its structs. What they point to changes only
 * on commit. */
typedef struct hmala__cursor {
    unsigned char *out;
    const unsigned char *in;
    size_t at, end;
    int commit, valid, same_model, has_room;
    uint64_t version;
} hmala__cursor;

static hmala__cursor hmala__cursor_on(void *out, const void *in, size_t size) {
    const hmala__cursor cursor = {
        (unsigned char *)out, (const unsigned char *)in, 0, size, 0, 1, 1, 1, hmala__version};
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

/* A count of rare events, which a chain holds in 4 bytes. */
static uint32_t hmala__pass_count(hmala__cursor *cursor, uint32_t count) {
    const uint64_t passed = hmala__pass(cursor, count, 8);
    return passed < UINT32_MAX ? (uint32_t)passed : UINT32_MAX;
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

/* ---- The lasting state ---- */

/* The generator, the counts and the bounds, as every version has them. */
static void hmala__walk_counts(hmala__cursor *cursor, hmala__sampler *s) {
    hmala__walker *walker = s->walker;
    const hmala_model *model = &walker->target.model;
    hmala__tally *tally = &walker->tally;
    hmala__health *health = &s->health;
    uint64_t *state = walker->rng.state, *outcomes = walker->stats.outcomes;
    for (size_t i = 0; i < 4; i++) state[i] = hmala__pass(cursor, state[i], 8);
    cursor->valid &= (state[0] | state[1] | state[2] | state[3]) != 0;
    for (size_t i = 0; i < HMALA_OUTCOMES; i++) outcomes[i] = hmala__pass(cursor, outcomes[i], 8);
    walker->stats.model_calls = hmala__pass(cursor, walker->stats.model_calls, 8);
    tally->moves = hmala__pass(cursor, tally->moves, 8);
    tally->not_numbers = hmala__pass(cursor, tally->not_numbers, 8);
    health->diverged = hmala__pass_count(cursor, health->diverged);
    tally->stall = hmala__pass_count(cursor, tally->stall);
    tally->longest_stall = hmala__pass_count(cursor, tally->longest_stall);
    health->draws = hmala__pass(cursor, health->draws, 8);
    health->outlying = hmala__pass_count(cursor, health->outlying);
    health->pinned = hmala__pass_count(cursor, health->pinned);
    walker->stats.acceptance = hmala__pass_within(cursor, walker->stats.acceptance, 0, 1);
    for (size_t j = 0; j < (size_t)model->dim; j++) {
        cursor->same_model &= hmala__pass_real(cursor, model->lower[j]) == model->lower[j];
        cursor->same_model &= hmala__pass_real(cursor, model->upper[j]) == model->upper[j];
    }
    walker->target.frame = (hmala__frame)hmala__pass_int(cursor, (int)walker->target.frame, 0,
                                                         hmala__unconstrained_frame);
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

static void hmala__walk_fit(hmala__cursor *cursor, hmala__sampler *s) {
    hmala__fit *fit = &s->map.fit;
    const int low_rank =
        hmala__pass_int(cursor, hmala__is_low_rank(fit), hmala__is_lean_chain(s), 1);
    cursor->same_model &= !low_rank || hmala__is_large(s);
    if (!cursor->same_model) return;
    fit->low_rank = low_rank ? &s->large->fit : NULL;
    if (low_rank)
        hmala__pass_array(cursor, fit->center, fit->dim);
    else
        hmala__pass_dense_fit(cursor, fit);
    /* Version 2 may hold a low-rank fit beside a dense one. */
    if (!hmala__pass_int(cursor, low_rank, low_rank, 1)) return;
    cursor->same_model &= hmala__is_large(s);
    if (!hmala__is_large(s)) return;
    hmala__low_rank low = s->large->fit;
    low.scaled = hmala__pass_flag(cursor, low.scaled);
    low.rank = hmala__pass_int(cursor, low.rank, 0, hmala__most_directions);
    low.linked = hmala__pass_flag(cursor, low.linked);
    low.expanded = 0;
    hmala__pass_array(cursor, low.width, (size_t)low.rank);
    hmala__pass_array(cursor, low.scale, fit->dim);
    hmala__pass_array(cursor, low.basis, (size_t)low.rank * fit->dim);
    if (low.linked) hmala__pass_array(cursor, low.links, hmala__link_size * fit->dim);
    if (cursor->commit) s->large->fit = low;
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

static void hmala__walk_families(hmala__cursor *cursor, const hmala__map *map) {
    const int room = hmala__with_lean && map->families;
    const int count =
        hmala__pass_int(cursor, room ? map->families->count : 0, 0, hmala__most_families);
    cursor->same_model &= room || count == 0;
    if (!room) return;
    hmala__families families = *map->families;
    families.count = count;
    for (hmala__family *family = families.list; family < families.list + count; family++) {
        const int last_axis = (int)map->fit.dim - 1;
        hmala_real *const reals[] = {&family->scale_origin, &family->location_origin,
                                     &family->rate};
        family->scale = (size_t)hmala__pass_int(cursor, (int)family->scale, 0, last_axis);
        family->location = (size_t)hmala__pass_int(cursor, (int)family->location, 0, last_axis);
        family->leaky = hmala__pass_flag(cursor, family->leaky);
        hmala__pass_reals(cursor, reals, HMALA__LENGTH(reals));
    }
    for (size_t i = 0; count > 0 && i < map->fit.dim; i++)
        if (hmala__walk_member(cursor, families.members + i, count) != hmala__no_family)
            cursor->valid &= !hmala__leads_family(&families, i);
    if (cursor->commit) *map->families = families;
}

static void hmala__walk_tuning(hmala__cursor *cursor, hmala__sampler *s) {
    hmala__kernel *kernel = &s->kernel;
    hmala__profile *profile = &s->profile;
    hmala_real *const reals[] = {&profile->spread, &profile->misfit, &profile->height,
                                 &profile->ceiling};
    const int last =
        hmala__is_low_rank(&s->map.fit) ? HMALA_CURVATURE_FROZEN : HMALA_CURVATURE_LOCAL;
    kernel->curvature = (hmala_curvature)hmala__pass_int(cursor, (int)kernel->curvature,
                                                         HMALA_CURVATURE_FITTED, last);
    kernel->moves = hmala__pass_int(cursor, kernel->moves, 0, hmala__most_moves);
    kernel->leapfrogs = hmala__pass_within(cursor, kernel->leapfrogs, 1, hmala__most_leapfrogs);
    kernel->freedom = hmala__pass_within(cursor, kernel->freedom, 2, hmala__most_freedom);
    kernel->step_size = hmala__pass_within(cursor, kernel->step_size, 0, 1);
    hmala__pass_reals(cursor, reals, HMALA__LENGTH(reals));
    s->warmup.length = hmala__pass_int(cursor, s->warmup.length, 0, INT_MAX);
    s->warmup.elapsed = hmala__pass_int(cursor, s->warmup.elapsed, 0, s->warmup.length);
    s->asked = (hmala_curvature)hmala__pass_int(cursor, (int)s->asked, 0, last);
}

/* The options that shape a chain's memory must be ones that this chain has room for. A chain's own
 * cap on calls stands, since its deadline is a fact about the host. */
static void hmala__walk_options(hmala__cursor *cursor, hmala__sampler *s) {
    const hmala__target *target = &s->walker->target;
    const int lean = hmala__is_lean_chain(s);
    cursor->same_model &= hmala__pass_flag(cursor, lean) == lean;
    s->explore = (short)hmala__pass_flag(cursor, s->explore);
    cursor->same_model &= !s->explore || s->may_explore;
    const int cap = hmala__pass_int(cursor, s->max_calls, 0, INT_MAX);
    cursor->same_model &= s->max_calls || cap == 0 || cap >= hmala__smallest_cap(&target->model);
    if (s->max_calls == 0) s->max_calls = cap;
    for (hmala__axis *axis = target->axes; axis < target->axes + target->dim; axis++) {
        const uint64_t both = hmala__pass(cursor, axis->kind + 4U * axis->unmapped, 1);
        cursor->same_model &= both % 4 == axis->kind;
        cursor->valid &=
            both / 4 <= (axis->kind == hmala__bounded_axis ? (unsigned)hmala__both_sides : 0U);
        if (cursor->commit) axis->unmapped = (unsigned char)(both / 4);
    }
}

/* All that versions 2 and 3 have alike. Returns a count that only version 2 has a use for. */
static int hmala__walk_core(hmala__cursor *cursor, hmala__sampler *s, int crossings) {
    hmala__walker *walker = s->walker;
    hmala__target *target = &walker->target;
    hmala__health *health = &s->health;
    hmala__point *point = &walker->current;
    const size_t n = target->dim;
    hmala_real *const reals[] = {&health->probes, &health->missed, &target->failed_height};
    hmala__walk_counts(cursor, s);
    hmala__walk_options(cursor, s);
    walker->stats.divergences = hmala__pass(cursor, walker->stats.divergences, 8);
    hmala__pass_reals(cursor, reals, HMALA__LENGTH(reals));
    health->excursions = hmala__pass_int(cursor, health->excursions, 0, SHRT_MAX);
    crossings = hmala__pass_int(cursor, crossings, 0, SHRT_MAX);
    health->doubts = (unsigned)hmala__pass_int(cursor, (int)health->doubts, 0, SHRT_MAX);
    hmala__walk_fit(cursor, s);
    hmala__walk_families(cursor, &s->map);
    hmala__walk_point(cursor, point, target);
    hmala__pass_array(cursor, point->gradient, point->known >= HMALA_DERIVATIVES_GRADIENT ? n : 0);
    hmala__pass_array(cursor, point->hessian,
                      point->known >= HMALA_DERIVATIVES_HESSIAN ? n * n : 0);
    hmala__pass_position(cursor, s->start, &target->model);
    hmala__walk_tuning(cursor, s);
    return crossings;
}

static void hmala__pass_entry(hmala__cursor *cursor, const hmala__mixture *mixture, size_t row,
                              int k) {
    hmala__pass_array(cursor, hmala__mixture_row(mixture, row) + k, 1);
}

/* A component's centre, and then the lower triangle of its factor by rows. */
static void hmala__pass_shape(hmala__cursor *cursor, const hmala__mixture *mixture, int k,
                              size_t n) {
    for (size_t row = hmala__center_rows; row < hmala__mixture_rows(n); row++)
        if (row < hmala__center_rows + n || row >= hmala__center_rows + 2 * n)
            hmala__pass_entry(cursor, mixture, row, k);
}

static void hmala__walk_component(hmala__cursor *cursor, const hmala__mixture *mixture, int k,
                                  size_t n) {
    hmala__component component = mixture->list[k];
    component.height = hmala__pass_real(cursor, component.height);
    component.purity = hmala__pass_real(cursor, component.purity);
    component.mode = hmala__pass_int(cursor, component.mode, 0, hmala__no_mode - (k == 0));
    component.hits = hmala__pass_tally(cursor, component.hits);
    component.visits = hmala__pass(cursor, component.visits, 8);
    if (cursor->commit) mixture->list[k] = component;
    for (size_t row = hmala__peak_row; row <= hmala__gain_row; row++)
        hmala__pass_entry(cursor, mixture, row, k);
    hmala__pass_shape(cursor, mixture, k, n);
}

/* The mixture goes on with the room that it had, if this chain has as much. */
static void hmala__walk_mixture(hmala__cursor *cursor, hmala__mixture *mixture, size_t n) {
    const int room =
        hmala__pass_int(cursor, mixture->room, mixture->capacity > 0, HMALA__MOST_COMPONENTS);
    mixture->room = room < mixture->capacity ? room : mixture->capacity;
    mixture->count = hmala__pass_int(cursor, mixture->count, 0, room);
    mixture->jumps = (short)hmala__pass_int(cursor, mixture->jumps, 0,
                                            mixture->count > 0 ? hmala__most_moves : 0);
    mixture->level = hmala__pass_real(cursor, mixture->level);
    cursor->same_model &= hmala__with_explore || (mixture->count <= 1 && mixture->jumps == 0);
    cursor->has_room &= mixture->count <= mixture->room;
    for (int k = 0; k < mixture->count && cursor->has_room; k++)
        hmala__walk_component(cursor, mixture, k, n);
}

/* How a release that cannot read warm-up's working state should go on. */
typedef enum hmala__readiness {
    hmala__has_nothing,
    hmala__has_fit,
    hmala__has_tuning
} hmala__readiness;

static hmala__readiness hmala__walk_lasting(hmala__cursor *cursor, hmala__sampler *s) {
    const hmala__stage stage = s->warmup.stage;
    const int readiness =
        (stage != hmala__search_stage && stage != hmala__descent_stage) + (stage == hmala__warm);
    hmala__walk_core(cursor, s, 0);
    s->walker->target.noise =
        hmala__pass_within(cursor, s->walker->target.noise, 0, HMALA__INFINITY);
    s->health.missed_at = hmala__pass_real(cursor, s->health.missed_at);
    s->health.missed_axis = hmala__pass_int(cursor, s->health.missed_axis, 0, (int)s->map.fit.dim);
    hmala__walk_mixture(cursor, &s->mixture, s->map.fit.dim);
    return (hmala__readiness)hmala__pass_int(cursor, readiness, 0, hmala__has_tuning);
}

/* ---- Warm-up's working state ---- */

static void hmala__pass_tallies(hmala__cursor *cursor, short *const *tallies, size_t count) {
    const int most = SHRT_MAX / 2; /* which leaves room to add to them */
    for (size_t i = 0; i < count; i++)
        *tallies[i] =
            (short)hmala__pass_int(cursor, *tallies[i] < most ? *tallies[i] : most, 0, most);
}

static void hmala__walk_measurement(hmala__cursor *cursor, hmala__measurement *measurement,
                                    size_t n) {
    hmala__bracket *bracket = &measurement->bracket;
    hmala_real *const reals[] = {&measurement->wanted, &bracket->step, &bracket->too_short,
                                 &bracket->too_long};
    short *const tallies[] = {&measurement->crossing, &measurement->walled};
    bracket->attempts = hmala__pass_tally(cursor, bracket->attempts);
    measurement->row = (short)hmala__pass_int(cursor, measurement->row, 0, (int)n - 1);
    hmala__pass_tallies(cursor, tallies, HMALA__LENGTH(tallies));
    hmala__pass_reals(cursor, reals, HMALA__LENGTH(reals));
}

static void hmala__walk_search(hmala__cursor *cursor, hmala__search *search,
                               const hmala__mixture *mixture, size_t n) {
    hmala__climb *climb = &search->climb;
    hmala_real *const reals[] = {&search->calls, &search->height, &search->log_mass, &search->noise,
                                 &climb->radius, &climb->longest, &climb->flattest};
    search->climbs = hmala__pass_tally(cursor, search->climbs);
    short *const tallies[] = {&search->hills,  &search->source,  &search->found,
                              &search->failed, &climb->setbacks, &climb->hessians,
                              &climb->age,     &climb->failures, &climb->noise_checks};
    search->dispersed = (unsigned char)hmala__pass_flag(cursor, search->dispersed);
    search->smooth = (unsigned char)hmala__pass_flag(cursor, search->smooth);
    search->task = (hmala__search_task)hmala__pass_int(cursor, (int)search->task, 0, hmala__ending);
    search->scope =
        (hmala__scope)hmala__pass_int(cursor, (int)search->scope, 0, hmala__further_search);
    climb->task =
        (hmala__climb_task)hmala__pass_int(cursor, (int)climb->task, 0, hmala__taking_noise);
    hmala__pass_tallies(cursor, tallies, HMALA__LENGTH(tallies));
    hmala__pass_reals(cursor, reals, HMALA__LENGTH(reals));
    climb->refinements = 0, climb->unit = 0; /* which only a precise climb has */
    cursor->same_model &= hmala__with_explore || search->scope != hmala__further_search;
    cursor->valid &= (!search->smooth || mixture->count > 0) && search->noise >= 0 &&
                     search->failed <= hmala__most_failures;
    hmala__walk_measurement(cursor, &climb->measurement, n);
    search->shelved = (short)hmala__pass_int(cursor, search->shelved, 0, HMALA__MOST_COMPONENTS);
    cursor->has_room &= mixture->count + search->shelved <= mixture->room;
    for (int k = 0; k < search->shelved && cursor->has_room; k++)
        hmala__walk_component(cursor, mixture, mixture->room - 1 - k, n);
}

static void hmala__walk_growth(hmala__cursor *cursor, hmala__growth *growth, size_t n) {
    hmala_real *const reals[] = {&growth->calls,   &growth->limit, &growth->round,
                                 &growth->quiet,   &growth->gap,   &growth->accepted,
                                 &growth->log_mass};
    growth->task = (hmala__growth_task)hmala__pass_int(cursor, (int)growth->task, 0, hmala__trying);
    growth->rechecked = hmala__pass_tally(cursor, growth->rechecked);
    growth->heading = hmala__pass_tally(cursor, growth->heading);
    hmala__pass_reals(cursor, reals, HMALA__LENGTH(reals));
    hmala__walk_measurement(cursor, &growth->measurement, n);
}

static void hmala__walk_learning(hmala__cursor *cursor, hmala__sampler *s) {
    const hmala__fit *fit = &s->map.fit;
    hmala__learning *learning = &s->warmup.as.learning;
    hmala__window *window = &learning->window;
    hmala_real *const reals[] = {&window->misfit,  &window->squares,  &window->moves,
                                 &window->calls,   &window->accepted, &window->walls,
                                 &window->jump,    &window->change,   &window->height,
                                 &window->scatter, &window->top,      &learning->reversals,
                                 &learning->error, &learning->reach,  &learning->stretch};
    window->size = hmala__pass_int(cursor, window->size, 1, INT_MAX / 4);
    window->count = hmala__pass_int(cursor, window->count, 0, window->size);
    window->kept =
        hmala__pass_int(cursor, window->kept, 0, hmala__is_low_rank(fit) ? hmala__kept_draws : 0);
    window->beat = hmala__pass_int(cursor, window->beat, 0, hmala__most_moves + 1);
    window->gradients = hmala__pass_flag(cursor, window->gradients);
    learning->windows = hmala__pass_int(cursor, learning->windows, 0, hmala__many_windows);
    hmala__pass_reals(cursor, reals, HMALA__LENGTH(reals));
    hmala__pass_array(cursor, s->warmup.notes, 2 * (fit->dim + hmala__sums_size(fit)));
    if (window->kept > 0)
        hmala__pass_array(cursor, s->large->pairs, 2 * fit->dim * (size_t)window->kept);
}

/* Whether a chain with this fit and mixture can be in its stage. */
static int hmala__stage_is_possible(const hmala__sampler *s) {
    const hmala__stage stage = s->warmup.stage;
    if (hmala__is_low_rank(&s->map.fit))
        return s->mixture.count == 0 && (hmala__frame_for(stage) == hmala__whitened_frame ||
                                         (stage == hmala__dense_stage && s->map.fit.factor));
    if (stage == hmala__bounds_stage || stage == hmala__scout_stage || stage == hmala__growth_stage)
        return s->mixture.count > 0;
    return stage != hmala__descent_stage && stage != hmala__dense_stage;
}

static void hmala__walk_warmup(hmala__cursor *cursor, hmala__sampler *s) {
    hmala__warmup *warmup = &s->warmup;
    const size_t n = s->map.fit.dim;
    const hmala__stage stage = warmup->stage =
        (hmala__stage)hmala__pass_int(cursor, (int)warmup->stage, 0, hmala__warm);
    warmup->history = (unsigned)hmala__pass_tally(cursor, (int)warmup->history);
    cursor->same_model &=
        hmala__with_explore || stage < hmala__bounds_stage || stage == hmala__warm;
    cursor->valid &= hmala__stage_is_possible(s) &&
                     (stage == hmala__warm || (warmup->elapsed < warmup->length && n > 0));
    if (stage == hmala__warm && hmala__has_jumps(&s->mixture) && cursor->valid)
        hmala__pass_array(cursor, hmala__weighted_sums(s), hmala__weighted_size(n));
    if (stage == hmala__warm || !cursor->valid) return;
    warmup->restarts = (short)hmala__pass_int(cursor, warmup->restarts, 0, hmala__most_restarts);
    warmup->remeasures = (short)hmala__pass_int(cursor, warmup->remeasures, 0, SHRT_MAX);
    warmup->deadline = hmala__pass_int(cursor, warmup->deadline, 0, INT_MAX);
    warmup->summit = hmala__pass_real(cursor, warmup->summit);
    if (hmala__frame_for(stage) == hmala__whitened_frame) {
        hmala__walk_learning(cursor, s);
        return;
    }
    if (stage == hmala__search_stage)
        hmala__walk_search(cursor, &warmup->as.search, &s->mixture, n);
    else if (stage == hmala__dense_stage)
        hmala__walk_measurement(cursor, &warmup->as.measurement, n);
    else if (stage == hmala__bounds_stage)
        warmup->as.directions = hmala__pass_tally(cursor, warmup->as.directions);
    else
        hmala__walk_growth(cursor, &warmup->as.growth, n);
    hmala__pass_array(cursor, warmup->notes, hmala__quadratic_size(n));
}

/* Takes up warm-up from the lasting state alone. The tuning and the health read as they were saved.
 */
static void hmala__resume_warmup(hmala__sampler *s, hmala__readiness readiness) {
    const hmala__kernel kernel = s->kernel;
    const hmala__health health = s->health;
    const hmala__tally tally = s->walker->tally;
    const int over = readiness == hmala__has_tuning || s->warmup.elapsed == s->warmup.length ||
                     s->map.fit.dim == 0;
    s->warmup.restarts = s->warmup.remeasures = 0;
    s->warmup.history = 0;
    s->warmup.summit = -HMALA__HUGE;
    if (!over) s->mixture.jumps = 0;
    hmala__enter(s, over                          ? hmala__finish
                    : readiness == hmala__has_fit ? hmala__learn_afresh
                                                  : hmala__search_afresh);
    s->kernel = kernel, s->health = health, s->walker->tally = tally;
}

static void hmala__walk(hmala__cursor *cursor, hmala__sampler *s) {
    const hmala__readiness readiness = hmala__walk_lasting(cursor, s);
    if (!cursor->same_model || !cursor->has_room) return;
    if (hmala__pass(cursor, hmala__warmup_layout, 4) == hmala__warmup_layout)
        hmala__walk_warmup(cursor, s);
    else if (cursor->commit)
        hmala__resume_warmup(s, readiness);
}

/* ---- Version 2, which is only read ---- */

/* Reads a mode's Gaussian as component k, if there is room for it. */
static void hmala__read_second_mode(hmala__cursor *cursor, hmala__sampler *s, int k,
                                    hmala_real height, int mode) {
    hmala__fit fit;
    hmala__scratch_fit(&fit, s->walker);
    hmala__pass_dense_fit(cursor, &fit);
    if (cursor->commit && k < s->mixture.room)
        hmala__set_component(&s->mixture, k, &fit, height, mode);
}

/* Its mixture was the modes and a broad component, which belongs to none. Each mode is centred on
 * the mean of its draws, and the map's fit becomes the first mode's. */
static void hmala__read_second_mixture(hmala__cursor *cursor, hmala__sampler *s, int modes) {
    hmala__mixture *mixture = &s->mixture;
    const size_t n = s->map.fit.dim;
    hmala__pass_tally(cursor, 0); /* the component whose fit the chain was in */
    mixture->jumps = (short)hmala__pass_int(cursor, 0, 1, hmala__most_moves);
    hmala__read_second_mode(cursor, s, modes, mixture->level, hmala__no_mode);
    if (cursor->commit) hmala__get_component(&s->map.fit, mixture, 0);
    for (int k = 0; k <= modes; k++) hmala__pass_entry(cursor, mixture, hmala__weight_row, k);
    hmala__skip(cursor, (size_t)modes + 1); /* the log volumes */
    for (int k = 0; k <= modes; k++)
        for (size_t i = 0; i < n; i++) {
            const hmala_real offset = hmala__pass_real(cursor, 0);
            if (cursor->commit) hmala__center_row(mixture, i)[k] += offset;
        }
    for (int k = 0; k <= modes; k++) {
        const uint64_t visits = hmala__pass(cursor, 0, 8);
        if (!cursor->commit) continue;
        const hmala_real weight = hmala__mixture_row(mixture, hmala__weight_row)[k];
        mixture->list[k].visits = visits;
        hmala__set_peak(mixture, k,
                        hmala__log(weight) + hmala__component_log_volume(mixture, 0, n) -
                            hmala__component_log_volume(mixture, k, n),
                        n);
    }
    if (!cursor->commit) return;
    mixture->level -= hmala__mixture_row(mixture, hmala__peak_row)[0];
    hmala__enter_frame(s->walker, hmala__whitened_frame);
}

/* Its warm-up searched or descended, then learned and compared, and then was over. A chain with no
 * mixture kept a second mode only as a doubt, until it had gone to and fro often enough. */
static void hmala__read_second(hmala__cursor *cursor, hmala__sampler *s) {
    enum { most_modes = 32, layout = 1, learning = 2, warmed = 4, ample_crossings = 20 };
    hmala__mixture *mixture = &s->mixture;
    const int crossings = hmala__walk_core(cursor, s, 0);
    if (!cursor->same_model) return;
    const int modes = hmala__pass_int(cursor, 0, 0,
                                      s->explore              ? most_modes
                                      : mixture->capacity > 0 ? 2
                                                              : 0);
    s->health.missed_axis = mixture->count = mixture->jumps = 0;
    mixture->room = mixture->capacity;
    s->walker->target.noise = 0;
    for (int k = 0; k < modes; k++) {
        const hmala_real height = hmala__pass_real(cursor, 0);
        hmala__skip(cursor, 1); /* its log mass */
        hmala__pass_tally(cursor, 0);
        hmala__read_second_mode(cursor, s, k, height, k);
    }
    const int mixed = hmala__pass_int(cursor, 0, 0, s->explore && modes > 0);
    if (mixed) hmala__read_second_mixture(cursor, s, modes);
    const int known = hmala__pass(cursor, 0, 4) == layout,
              stage = known ? hmala__pass_int(cursor, 0, 0, warmed) : 0;
    cursor->valid &= s->kernel.moves > 0 && (modes == 0 || !hmala__is_low_rank(&s->map.fit));
    if (!cursor->commit) return;
    if (stage == warmed && !mixed && modes > 1 && crossings < ample_crossings)
        s->health.doubts |= HMALA_WARNING_MODES;
    if (stage != warmed && mixed) mixture->count = modes;
    hmala__resume_warmup(s, stage == warmed              ? hmala__has_tuning
                            : stage >= learning || mixed ? hmala__has_fit
                                                         : hmala__has_nothing);
}

/* ---- Version 1, which is only read ---- */

/* Its warm-up climbed, learned and then chose. Their sums are passed over. */
static hmala__readiness hmala__read_first_tuner(hmala__cursor *cursor, hmala__sampler *s) {
    enum { choosing = 2, own_reals = 8, kernel_sums = 7 };
    hmala__kernel *kernel = &s->kernel;
    s->warmup.length = hmala__pass_int(cursor, 0, 0, INT_MAX);
    s->warmup.elapsed = hmala__pass_int(cursor, 0, 0, s->warmup.length);
    hmala__pass_tally(cursor, 0); /* the window's length */
    const int left = hmala__pass_int(cursor, 0, 0, INT_MAX);
    const int phase = hmala__pass_int(cursor, 0, 0, choosing);
    s->asked = (hmala_curvature)hmala__pass_int(cursor, 0, 0, HMALA_CURVATURE_LOCAL);
    kernel->curvature =
        (hmala_curvature)hmala__pass_int(cursor, 0, HMALA_CURVATURE_FITTED, HMALA_CURVATURE_LOCAL);
    for (int i = 0; i < 3; i++) hmala__pass_tally(cursor, 0); /* learned, strikes and effort */
    kernel->moves = hmala__pass_int(cursor, 0, 1, hmala__most_moves);
    kernel->leapfrogs = hmala__pass_within(cursor, 0, 1, hmala__most_leapfrogs);
    kernel->freedom = hmala__pass_within(cursor, 0, 2, hmala__most_freedom);
    hmala__skip(cursor, own_reals);
    for (int k = HMALA_CURVATURE_FITTED; k <= HMALA_CURVATURE_LOCAL; k++) {
        const hmala_real step_size = hmala__pass_within(cursor, 0, 0, 1);
        if (k == (int)kernel->curvature) kernel->step_size = step_size;
        hmala__skip(cursor, kernel_sums);
    }
    if (phase == choosing && left == 0) return hmala__has_tuning;
    return phase > 0 ? hmala__has_fit : hmala__has_nothing;
}

/* Version 1 left a constant out of the log Jacobian, so the log target is worked out again. */
static void hmala__migrate_first(hmala__sampler *s, hmala__readiness readiness) {
    hmala__walker *walker = s->walker;
    hmala__make_map_plain(s);
    hmala__enter_frame(walker, hmala__whitened_frame);
    hmala__forget_learning(s);
    walker->stats.divergences = s->health.diverged;
    s->health.probes = s->health.missed = walker->target.noise = 0;
    s->health.excursions = s->health.missed_axis = s->explore = 0;
    s->health.doubts = 0;
    walker->target.failed_height = -HMALA__HUGE;
    hmala__resume_warmup(s, readiness);
}

static void hmala__read_first(hmala__cursor *cursor, hmala__sampler *s) {
    const hmala__target *target = &s->walker->target;
    hmala__point *point = &s->walker->current;
    const size_t n = target->dim;
    cursor->same_model &= !hmala__is_lean_chain(s) && !target->model.periodic;
    hmala__walk_counts(cursor, s);
    if (!cursor->same_model) return;
    hmala__pass_dense_fit(cursor, &s->map.fit);
    hmala__walk_point(cursor, point, target);
    hmala__pass_array(cursor, point->gradient, n);
    hmala__pass_array(cursor, point->hessian, n * n);
    const hmala__readiness readiness = hmala__read_first_tuner(cursor, s);
    for (int i = 0; i < 2; i++) { /* the moments of the draws and of the gradients */
        hmala__pass(cursor, 0, 8);
        hmala__skip(cursor, n * (n + 3));
    }
    hmala__pass_position(cursor, s->start, &target->model);
    hmala__skip(cursor, 1);
    cursor->valid &= cursor->at == cursor->end;
    if (cursor->commit) hmala__migrate_first(s, readiness);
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

/* Room for the most that any stage holds. It is never less than an earlier version took, so a
 * buffer of this size can take in an old file too. */
size_t hmala_checkpoint_size(const hmala_chain *chain) {
    enum { fixed_bytes = 368, fixed_reals = 60, component_bytes = 16, component_reals = 5 };
    if (!chain) return 0;
    const hmala__sampler *s = chain->sampler;
    const size_t n = (size_t)chain->walker.target.model.dim, fit = hmala__scatter_size(n);
    const size_t components = (size_t)s->mixture.capacity;
    size_t bytes = fixed_bytes + n + components * component_bytes;
    size_t reals = fixed_reals + 13 * n + components * (component_reals + fit);
    if (!hmala__is_lean_chain(s)) reals += 2 * n * n + 3 * fit;
    if (s->may_explore) reals += hmala__fewest_to_explore * (1 + n + fit);
    if (hmala__is_large(s))
        reals += hmala__most_directions +
                 (2 + hmala__most_directions + hmala__link_size + 2 * hmala__kept_draws) * n;
    if (s->map.families) {
        reals += 3 * (size_t)hmala__most_families + (3 + 2 * hmala__terms) * n;
        bytes += 12 * (size_t)hmala__most_families + 4 * n;
    }
    return bytes + reals * sizeof(hmala_real);
}

static void hmala__walk_version(hmala__cursor *cursor, hmala__sampler *s) {
    if (cursor->version == 1)
        hmala__read_first(cursor, s);
    else if (cursor->version == 2)
        hmala__read_second(cursor, s);
    else
        hmala__walk(cursor, s);
}

static void hmala__walk_copy(hmala__cursor *cursor, const hmala_chain *chain) {
    hmala__walker walker = chain->walker;
    hmala__sampler sampler = *chain->sampler;
    sampler.walker = &walker;
    walker.target.map = &sampler.map;
    hmala__walk_version(cursor, &sampler);
}

hmala_status hmala_chain_save(const hmala_chain *chain, void *bytes, size_t size) {
    const size_t length = hmala_checkpoint_size(chain);
    const hmala_status status = hmala__check_memory(chain ? bytes : NULL, size, length);
    if (status != HMALA_OK) return status;
    hmala__cursor cursor = hmala__cursor_on(memset(bytes, 0, length), NULL, length);
    hmala__pass(&cursor, HMALA__MAGIC, 8);
    hmala__pass(&cursor, hmala__version, 4);
    hmala__pass(&cursor, length, 8);
    hmala__pass(&cursor, sizeof(hmala_real), 4);
    hmala__pass(&cursor, (uint64_t)chain->walker.target.model.dim, 4);
    hmala__walk_copy(&cursor, chain);
    cursor.at = length - hmala__crc_bytes;
    hmala__pass(&cursor, hmala__crc(cursor.out, cursor.at), hmala__crc_bytes);
    return HMALA_OK;
}

/* Whether the bytes are a whole checkpoint of a known version, and of this precision and dimension.
 * If so, leaves the cursor between the header and the CRC. */
static hmala_status hmala__check_header(hmala__cursor *cursor, const hmala_chain *chain) {
    const size_t least = hmala__header_bytes + hmala__crc_bytes;
    if (cursor->end < least || hmala__pass(cursor, 0, 8) != HMALA__MAGIC)
        return HMALA_ERROR_CHECKPOINT_DAMAGED;
    cursor->version = hmala__pass(cursor, 0, 4);
    const uint64_t length = hmala__pass(cursor, 0, 8);
    const uint64_t width = hmala__pass(cursor, 0, 4), dim = hmala__pass(cursor, 0, 4);
    if (length < least || length > cursor->end) return HMALA_ERROR_CHECKPOINT_DAMAGED;
    const size_t end = cursor->at = (size_t)length - hmala__crc_bytes;
    if (hmala__pass(cursor, 0, hmala__crc_bytes) != hmala__crc(cursor->in, end))
        return HMALA_ERROR_CHECKPOINT_DAMAGED;
    cursor->at = hmala__header_bytes;
    cursor->end = end;
    if (cursor->version < 1 || cursor->version > hmala__version)
        return HMALA_ERROR_CHECKPOINT_VERSION;
    if (width != sizeof(hmala_real)) return HMALA_ERROR_CHECKPOINT_PRECISION;
    return dim == (uint64_t)chain->walker.target.model.dim ? HMALA_OK
                                                           : HMALA_ERROR_CHECKPOINT_MODEL;
}

/* The status that hmala_chain_load would give. It changes nothing. */
static hmala_status hmala__check_checkpoint(const hmala_chain *chain, const void *bytes,
                                            size_t size) {
    hmala__cursor cursor = hmala__cursor_on(NULL, bytes, size);
    const hmala_status status =
        chain && bytes ? hmala__check_header(&cursor, chain) : HMALA_ERROR_NULL;
    if (status != HMALA_OK) return status;
    hmala__walk_copy(&cursor, chain);
    if (!cursor.same_model) return HMALA_ERROR_CHECKPOINT_MODEL;
    if (!cursor.has_room) return HMALA_ERROR_MEMORY;
    return cursor.valid ? HMALA_OK : HMALA_ERROR_CHECKPOINT_DAMAGED;
}

hmala_status hmala_chain_load(hmala_chain *chain, const void *bytes, size_t size) {
    hmala__cursor cursor = hmala__cursor_on(NULL, bytes, size);
    const hmala_status status = hmala__check_checkpoint(chain, bytes, size);
    if (status != HMALA_OK) return status;
    hmala__check_header(&cursor, chain);
    cursor.commit = 1;
    hmala__walk_version(&cursor, chain->sampler);
    chain->walker.current.delta = 0;
    chain->walker.stats.log_density = chain->walker.current.log_density;
    return HMALA_OK;
}

/* ==== 32. Text ================================================================================ */

/* ---- The warnings in words ---- */

/* What a printed warning goes on to name. The first four are the parameters in hmala_worst. The
 * last two choose among the chains that raised it, which also serves where nothing else is known.
 */
typedef enum hmala__blame {
    hmala__blame_rhat,
    hmala__blame_ess,
    hmala__blame_tails,
    hmala__blame_sign,
    hmala__blame_derivative,
    hmala__blame_divergences,
    hmala__blame_rejections
} hmala__blame;

typedef struct hmala__advice {
    hmala_warning warning;
    hmala__blame blame;
    const char *text; /* with no equals sign, which would make it a setting in Stan CSV */
} hmala__advice;

/* They are printed in this order, in which a warning may be the cause of any below it. */
static const hmala__advice hmala__advices[] = {
    {HMALA_WARNING_WARMUP, hmala__blame_rejections,
     "Warm-up was too short to finish, which may be the cause of any other warning. Raise "
     "options.warmup, or options.max_calls if it is set. hmala_default_plan gives a length that "
     "suits most models."},
    {HMALA_WARNING_GRADIENT, hmala__blame_derivative,
     "A declared derivative is wrong or not finite. Find it with hmala_check_derivatives, or set "
     "model.derivatives to HMALA_DERIVATIVES_NONE."},
    {HMALA_WARNING_SIGN, hmala__blame_sign,
     "The result is pressed against a bound, as when the log density has the wrong sign. Return "
     "log prior + log likelihood, not a cost to minimise. If the sign is right, the bounds shut "
     "out the values that the data favour."},
    {HMALA_WARNING_IMPROPER, hmala__blame_rejections,
     "The density looks improper: it rises without limit, or is flat in some direction or on a far "
     "plateau. Give every parameter a proper prior or bounds, check that the data can tell the "
     "parameters apart, and check the log density's sign."},
    {HMALA_WARNING_NOT_FINITE, hmala__blame_rejections,
     "Over a tenth of the proposals had a NaN or +infinite density or derivative. Declare the "
     "bounds of the support, and check the model for overflow and for its sign."},
    {HMALA_WARNING_ROUNDING, hmala__blame_rejections,
     "Rounding swamps the detail of the density. Subtract a constant from a large log density, "
     "measure a parameter from its mean or nearest bound, or use double precision."},
    {HMALA_WARNING_CURVATURE, hmala__blame_divergences,
     "The density has a funnel or a sharp bend, so a region may be missed. If a hierarchy is "
     "centred, non-centre it. If it is already, give its scales lighter tails, or centre the "
     "effects that the data fix well. Raise any max_calls. From hmala_optimize, this means a "
     "saddle: try another start."},
    {HMALA_WARNING_MODES, hmala__blame_rejections,
     "There is probability in a region that the draws miss, such as another mode. Set "
     "options.explore, or if the parameter is an angle, declare it in model.periodic."},
    {HMALA_WARNING_EXPLORE, hmala__blame_rejections,
     "Exploring met its limit on parameters, modes or model calls, so modes may be missed. Narrow "
     "the bounds, order any interchangeable parameters, or raise options.warmup."},
    {HMALA_WARNING_STUCK, hmala__blame_rejections,
     "A chain was stuck for much of its run, or a climb gave up short of a top. Check the "
     "derivatives with hmala_check_derivatives, and try a longer warm-up or another start."},
    {HMALA_WARNING_TAILS, hmala__blame_tails,
     "An sd or a tail rests on a few far excursions, so it may be well off. Quote quantiles, or "
     "take more draws. If a faint mode is the cause, options.explore helps."},
    {HMALA_WARNING_RHAT, hmala__blame_rhat,
     "The chains disagree (R-hat is too high). Take more draws and a longer warm-up. If that does "
     "not help, look for several modes, or reparameterise."},
    {HMALA_WARNING_ESS, hmala__blame_ess,
     "There are too few effective draws (ESS) to trust the summary, or to meet the target. Take "
     "more draws, or thin more."},
    {HMALA_WARNING_CANCELLED, hmala__blame_rejections,
     "The run was cancelled. The draws made so far are kept."}};

enum { hmala__advice_count = sizeof hmala__advices / sizeof *hmala__advices };

const char *hmala_warning_text(hmala_warning warning) {
    for (int k = 0; k < hmala__advice_count; k++)
        if (hmala__advices[k].warning == warning) return hmala__advices[k].text;
    return "Unknown warning.";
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

static void hmala__print_mismatch(FILE *file, const char *margin, const hmala_mismatch *mismatch,
                                  const hmala__names *names) {
    char text[hmala__text_size];
    fprintf(file, "%s  Worst: the %s for %s", margin, mismatch->column < 0 ? "gradient" : "Hessian",
            hmala__name(text, names, mismatch->row));
    if (mismatch->column >= 0) fprintf(file, " and %s", hmala__name(text, names, mismatch->column));
    fprintf(file, " is given as %.6g, but finite differences give %.6g.\n", (double)mismatch->given,
            (double)mismatch->expected);
}

/* Names the worst of the chains that raised a warning, if any did. */
static void hmala__print_worst_chain(FILE *file, const char *margin, const hmala_report *report,
                                     const hmala__advice *advice) {
    const int by_divergences = advice->blame == hmala__blame_divergences && report->divergent;
    const size_t length = report->draws_per_chain;
    double most = -HUGE_VAL;
    int worst = 0, raised = 0;
    for (int k = 0; report->chains && k < report->plan.chains; k++) {
        if (!(hmala_chain_warnings(report->chains[k]) & (unsigned)advice->warning)) continue;
        double sum = 0;
        for (size_t row = (size_t)k * length; row < (size_t)(k + 1) * length; row++)
            sum += by_divergences ? report->divergent[row] : 1 - (double)report->acceptances[row];
        if (sum > most) worst = k, most = sum;
        raised++;
    }
    if (raised > 0)
        fprintf(file, "%s  Worst: chain %d. It was seen in %d of %d.\n", margin,
                report->plan.options.stream + worst + 1, raised, report->plan.chains);
}

/* Says where the chain that missed the most saw mass that its draws do not reach, if any did. */
static void hmala__print_missed(FILE *file, const char *margin, const hmala_report *report,
                                hmala_warning warning) {
    const hmala__names names = hmala__names_of(&report->plan, report->dim);
    const hmala__sampler *worst = NULL;
    char text[hmala__text_size];
    for (int k = 0; report->chains && k < report->plan.chains; k++) {
        const hmala__sampler *s = report->chains[k]->sampler;
        if (hmala_chain_warnings(report->chains[k]) & (unsigned)warning &&
            s->health.missed_axis > 0 && hmala__misses_mass(s) &&
            (!worst || s->health.missed > worst->health.missed))
            worst = s;
    }
    if (!worst) return;
    const size_t parameter = worst->walker->target.axes[worst->health.missed_axis - 1].parameter;
    fprintf(file, "%s  Mass was seen with %s near %.4g.\n", margin,
            hmala__name(text, &names, (int)parameter), (double)worst->health.missed_at);
}

/* Gives the second estimate of a doubtful sd, if there is one. */
static void hmala__print_weighted_sd(FILE *file, const char *margin, const hmala_report *report) {
    const size_t parameter = (size_t)report->worst.tails;
    const hmala__target *target = report->chains ? &report->chains[0]->walker.target : NULL;
    for (size_t i = 0; target && i < target->dim; i++) {
        if (target->axes[i].parameter != parameter) continue;
        const double sd = hmala__weighted_sd(report, i);
        if (sd >= 0)
            fprintf(file, "%s  Its sd is %.3g by the draws, and %.3g by the weighted proposals.\n",
                    margin, report->summaries[parameter].sd, sd);
    }
}

/* The parameter to blame, or -1. */
static int hmala__blamed_parameter(const hmala_worst *worst, hmala__blame blame) {
    const int parameters[] = {worst->rhat, worst->ess, worst->tails, worst->sign};
    return blame <= hmala__blame_sign ? parameters[blame] : -1;
}

/* Prints each warning, and on a second line what is to blame. Each line begins with the margin. */
static void hmala__print_warnings(FILE *file, const char *margin, const hmala_report *report) {
    const hmala__names names = hmala__names_of(&report->plan, report->dim);
    char text[hmala__text_size];
    for (int k = 0; k < hmala__advice_count; k++) {
        const hmala__advice *advice = hmala__advices + k;
        const int parameter = hmala__blamed_parameter(&report->worst, advice->blame);
        if (!(report->warnings & (unsigned)advice->warning)) continue;
        fprintf(file, "%sWarning: %s\n", margin, advice->text);
        if (advice->blame == hmala__blame_derivative && report->mismatch.row >= 0) {
            hmala__print_mismatch(file, margin, &report->mismatch, &names);
        } else if (parameter >= 0) {
            const hmala_summary *row = report->summaries + parameter;
            fprintf(file, "%s  Worst: %s, with R-hat %.3f and ESS %.0f.\n", margin,
                    hmala__name(text, &names, parameter), row->rhat,
                    fmin(row->ess_bulk, row->ess_tail));
            if (advice->blame == hmala__blame_tails) hmala__print_weighted_sd(file, margin, report);
        } else {
            hmala__print_worst_chain(file, margin, report, advice);
        }
        if (advice->warning == HMALA_WARNING_MODES || (advice->warning == HMALA_WARNING_CURVATURE &&
                                                       !(report->warnings & HMALA_WARNING_MODES)))
            hmala__print_missed(file, margin, report, advice->warning);
    }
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

/* Compares, as strcmp does, the variables that a reader sees: the stem of an array, or the whole of
 * a flat name. */
static int hmala__by_variable(const hmala__column *a, const hmala__column *b,
                              const hmala__names *names) {
    char a_text[hmala__text_size], b_text[hmala__text_size];
    const char *p = hmala__name(a_text, names, a->index), *q = hmala__name(b_text, names, b->index);
    const int a_mark = a->flat ? '_' : 0, b_mark = b->flat ? '_' : 0;
    while (hmala__marked(*p, a_mark) && hmala__marked(*p, a_mark) == hmala__marked(*q, b_mark))
        p++, q++;
    return hmala__marked(*p, a_mark) - hmala__marked(*q, b_mark);
}

/* Compares by first, then by variable, and then by the last index that differs. */
static int hmala__compare_columns(const hmala__column *a, const hmala__column *b,
                                  const hmala__names *names) {
    char a_text[hmala__text_size], b_text[hmala__text_size];
    int order = a->first != b->first ? a->first - b->first : hmala__by_variable(a, b, names);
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

/* Shell's sort, which needs no memory, with Knuth's gaps: at worst N^1.5 comparisons. */
static void hmala__sort_columns(hmala__column *columns, const hmala__names *names) {
    int gap = 1;
    while (gap < names->columns / 3) gap = 3 * gap + 1;
    for (; gap > 0; gap /= 3)
        for (int next = gap; next < names->columns; next++) {
            const hmala__column item = columns[next];
            int k = next;
            for (; k >= gap && hmala__compare_columns(&item, columns + k - gap, names) < 0;
                 k -= gap)
                columns[k] = columns[k - gap];
            columns[k] = item;
        }
}

/* Where the sorted columns of one variable end, given where they begin. */
static int hmala__variable_end(const hmala__column *columns, int begin, const hmala__names *names) {
    int end = begin + 1;
    while (end < names->columns && hmala__by_variable(columns + begin, columns + end, names) == 0)
        end++;
    return end;
}

/* Marks as flat the columns of each variable that is not a complete array. Repeated names never
 * are. */
static void hmala__flatten_ragged(hmala__column *columns, const hmala__names *names) {
    char text[hmala__text_size], last_text[hmala__text_size];
    hmala__sort_columns(columns, names);
    for (int begin = 0, end = 0; begin < names->columns; begin = end) {
        end = hmala__variable_end(columns, begin, names);
        const char *last = hmala__name(last_text, names, columns[end - 1].index);
        int flat = 0;
        for (int k = begin; k < end; k++)
            flat |=
                hmala__array_place(hmala__name(text, names, columns[k].index), last) != k - begin;
        for (int k = begin; k < end; k++) columns[k].flat = flat;
    }
}

static hmala_status hmala__order_columns(hmala__column *columns, const hmala__names *names) {
    char text[hmala__text_size];
    for (int i = 0; i < names->columns; i++) {
        const hmala__column column = {i, 0, 0};
        if (!hmala__fit_for_csv(hmala__name(text, names, i))) return HMALA_ERROR_NAME;
        columns[i] = column;
    }
    hmala__flatten_ragged(columns, names);
    hmala__sort_columns(columns, names); /* a flat name may now be that of another variable */
    for (int begin = 0, end = 0; begin < names->columns; begin = end) {
        int first = names->columns;
        end = hmala__variable_end(columns, begin, names);
        for (int k = begin; k < end; k++) {
            if (columns[k].flat && end - begin > 1) return HMALA_ERROR_NAME;
            if (columns[k].index < first) first = columns[k].index;
        }
        for (int k = begin; k < end; k++) columns[k].first = first;
    }
    hmala__sort_columns(columns, names);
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

/* Readers pass over a comment here if it has no equals sign. cmdstanpy refuses a file with no
 * warm-up. No draw of warm-up is written, so its length changes nothing that a reader computes. */
static void hmala__write_preamble(FILE *file, const hmala_report *report, int chain) {
    const hmala_plan *plan = &report->plan;
    fputs("# model = hmala\n# method = sample\n", file);
    hmala__write_setting(file, "num_samples",
                         (uint64_t)report->draws_per_chain * (uint64_t)plan->thin);
    if (plan->options.warmup > 0)
        hmala__write_setting(file, "num_warmup", (uint64_t)plan->options.warmup);
    else
        fputs("# num_warmup = 1\n# There was no warm-up, but some readers refuse a zero.\n", file);
    hmala__write_setting(file, "save_warmup", 0);
    hmala__write_setting(file, "thin", (uint64_t)plan->thin);
    fputs("# algorithm = hmala\n# max_depth = 10\n# metric = unit_e\n", file);
    hmala__write_setting(file, "id", (uint64_t)plan->options.stream + (uint64_t)chain + 1);
    hmala__write_setting(file, "seed", plan->options.seed);
    fputs("# Tree depth, leapfrog steps, energy and time are not measured, so ignore E-BFMI.\n",
          file);
    hmala__print_warnings(file, "# ", report);
}

/* cmdstanpy looks for divergences only in a file that has all seven of these columns. */
static void hmala__write_names(FILE *file, const hmala__column *columns,
                               const hmala__names *names) {
    char text[hmala__text_size];
    fputs("lp__,accept_stat__,stepsize__,treedepth__,n_leapfrog__,divergent__,energy__", file);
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
                        report->divergent && report->divergent[row] ? ",0,0,1,NaN,"
                                                                    : ",0,0,0,NaN,");
    for (size_t k = 0; k < dim + derived; k++) {
        const size_t i = (size_t)columns[k].index;
        const hmala_real value =
            i < dim ? report->draws[row * dim + i] : report->derived[row * derived + i - dim];
        hmala__write_number(file, value, k + 1 < dim + derived ? "," : "\n");
    }
}

hmala_status hmala_write_csv(FILE *file, const hmala_report *report, int chain) {
    hmala__column few[hmala__stack_columns] = {{0, 0, 0}}, *columns = few;
    if (!file || !report || !report->chains) return HMALA_ERROR_NULL;
    if (chain < 0 || chain >= report->plan.chains) return HMALA_ERROR_OPTION;
    const hmala__names names = hmala__names_of(&report->plan, report->dim);
    if (names.columns > hmala__stack_columns) {
        if (!report->column_work) return HMALA_ERROR_NULL;
        columns = (hmala__column *)report->column_work + (size_t)chain * (size_t)names.columns;
    }
    const hmala_status status = hmala__order_columns(columns, &names);
    if (status != HMALA_OK) return status;
    const hmala_real step_size = hmala__chain_delta(report->chains[chain]);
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

/* ==== 33. Runs ================================================================================ */

/* 2^192 outputs ahead. */
static void hmala__long_jump(hmala_rng *rng) {
    static const uint64_t polynomial[4] = {
        UINT64_C(0x76e15d3efefdcbbf), UINT64_C(0xc5004e441c522fb3), UINT64_C(0x77710069854ee241),
        UINT64_C(0x39109bb02acbe635)};
    hmala__jump_by(rng, polynomial);
}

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

/* A run's state, apart from each chain's run_steps and run_cancelled. */
typedef struct hmala__run {
    size_t shared;         /* the draws that every chain had when the run was last assessed */
    hmala_rng *generators; /* [chain], for plan.derive */
} hmala__run;

typedef struct hmala__layout {
    unsigned char *base; /* NULL while only measuring */
    uint64_t used;
} hmala__layout;

static void *hmala__carve(hmala__layout *layout, uint64_t bytes) {
    unsigned char *part = layout->base ? layout->base + layout->used : NULL;
    layout->used += (bytes + sizeof(uint64_t) - 1) / sizeof(uint64_t) * sizeof(uint64_t);
    return part;
}

/* Lays out all but the chains, for the report's plan and dim, or only measures that if memory is
 * NULL. Returns the bytes that it may take, at any alignment. */
static uint64_t hmala__lay_out_run(hmala_report *report, void *memory) {
    const hmala_plan *plan = &report->plan;
    const uint64_t chains = (uint64_t)plan->chains, rows = chains * plan->draws;
    const uint64_t dim = (uint64_t)report->dim, derived = (uint64_t)plan->derived_count;
    const uint64_t columns = dim + derived, real = sizeof(hmala_real);
    hmala__layout layout = {memory ? (unsigned char *)hmala__align(memory) : NULL, 0};
    report->work_size = hmala_summary_work_size(plan->chains, plan->draws);
    report->run = hmala__carve(&layout, sizeof(hmala__run));
    report->summaries = (hmala_summary *)hmala__carve(&layout, columns * sizeof(hmala_summary));
    report->draws = (hmala_real *)hmala__carve(&layout, rows * dim * real);
    report->derived = (hmala_real *)hmala__carve(&layout, rows * derived * real);
    report->log_densities = (hmala_real *)hmala__carve(&layout, rows * real);
    report->acceptances = (hmala_real *)hmala__carve(&layout, rows * real);
    report->divergent = (unsigned char *)hmala__carve(&layout, rows);
    report->chains = (hmala_chain **)hmala__carve(&layout, chains * sizeof(hmala_chain *));
    report->work = hmala__carve(&layout, report->work_size);
    report->column_work = hmala__carve(
        &layout, columns > hmala__stack_columns ? chains * columns * sizeof(hmala__column) : 0);
    void *generators = hmala__carve(&layout, plan->derive ? chains * sizeof(hmala_rng) : 0);
    const hmala__run run = {0, (hmala_rng *)generators};
    if (memory) *(hmala__run *)report->run = run;
    return HMALA__ALIGN + layout.used;
}

static hmala_report hmala__empty_report(const hmala_model *model, const hmala_plan *plan) {
    hmala_report report;
    memset(&report, 0, sizeof report);
    report.plan = *plan;
    report.dim = model->dim;
    return report;
}

size_t hmala_sample_size(const hmala_model *model, const hmala_plan *plan) {
    const hmala_plan chosen = plan ? *plan : hmala_default_plan();
    if (!model || !hmala__valid_model_dim(model->dim) || hmala__test_plan(model, &chosen)) return 0;
    hmala_report report = hmala__empty_report(model, &chosen);
    const uint64_t own = hmala__lay_out_run(&report, NULL);
    const uint64_t each = hmala_chain_size(model, &chosen.options);
    if (each == 0 || report.work_size == 0) return 0;
    return hmala__as_size(own + (uint64_t)chosen.chains * each);
}

/* ---- Refusals ---- */

typedef struct hmala__fault {
    hmala__rule broken;
    size_t chain, parameter; /* whose start or bounds broke it, if any did */
} hmala__fault;

static const hmala_real *hmala__start_of(const hmala_model *model, const hmala_real *start,
                                         const hmala_plan *plan, size_t chain) {
    return plan->own_starts ? start + chain * (size_t)model->dim : start;
}

static hmala_model hmala__model_for(const hmala_model *model, const hmala_plan *plan,
                                    size_t chain) {
    hmala_model own = *model;
    if (plan->chain_users) own.user = plan->chain_users[chain];
    return own;
}

/* Tests every rule of a run that needs no model call. */
static hmala__fault hmala__find_fault(const hmala_model *model, const hmala_real *start,
                                      const hmala_plan *plan) {
    hmala__fault fault = {hmala__rules_kept, 0, 0};
    fault.broken = hmala__test_model(&fault.parameter, model, start);
    if (!fault.broken) fault.broken = hmala__test_plan(model, plan);
    if (!fault.broken && hmala_sample_size(model, plan) == 0) fault.broken = hmala__rule_many_draws;
    while (!fault.broken && plan->own_starts && ++fault.chain < (size_t)plan->chains)
        fault.broken = hmala__test_model(&fault.parameter, model,
                                         hmala__start_of(model, start, plan, fault.chain));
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

typedef struct hmala__sentence {
    hmala__rule rule;
    double value, limit;
    const char *pattern; /* with # for the value, and then for the limit */
} hmala__sentence;

/* Explains a rule about one field. */
static void hmala__explain_field(hmala__writer *writer, hmala__rule broken,
                                 const hmala_model *model, const hmala_plan *plan) {
    const hmala_options *options = &plan->options;
    const double chains = plan->chains, draws = (double)plan->draws, stream = options->stream;
    const double cap = hmala__valid_model_dim(model->dim) ? (double)hmala__smallest_cap(model) : 0;
    const hmala__sentence sentences[] = {
        {hmala__rules_kept, 0, 0, "No fault was found. Memory was not checked."},
        {hmala__rule_callback, 0, 0, "model.log_density is NULL."},
        {hmala__rule_start, 0, 0, "start is NULL."},
        {hmala__rule_dim, (double)model->dim, HMALA__MOST_PARAMETERS,
         hmala__with_lean ? "model.dim is #, but must be from 1 to #."
                          : "model.dim is #, but with HMALA_NO_LEAN it must be from 1 to #."},
        {hmala__rule_derivatives, (double)(int)model->derivatives, 0,
         "model.derivatives is #, which is not an hmala_derivatives."},
        {hmala__rule_stream, stream, HMALA_MAX_STREAM,
         "options.stream is #, but must be from 0 to #."},
        {hmala__rule_warmup, (double)options->warmup, 0,
         "options.warmup is #, but must not be negative."},
        {hmala__rule_curvature, (double)(int)options->curvature, 0,
         "options.curvature is #, which is not an hmala_curvature."},
        {hmala__rule_lean, 0, 0, "options.lean is set, but this build has HMALA_NO_LEAN."},
        {hmala__rule_lean_curvature, 0, 0,
         "options.curvature is local, which a lean chain or HMALA_NO_LOCAL rules out."},
        {hmala__rule_explore, 0, 0, "options.explore is set, but this build has HMALA_NO_EXPLORE."},
        {hmala__rule_max_calls, (double)options->max_calls, cap,
         "options.max_calls is #, but for this model it must be at least #, or 0 for no cap."},
        {hmala__rule_chains, chains, 0,
         "plan.chains is #, but must be at least 1. Start a plan from hmala_default_plan()."},
        {hmala__rule_last_stream, chains, HMALA_MAX_STREAM + 1 - stream,
         "plan.chains is #, but only # streams are left from options.stream on."},
        {hmala__rule_thin, (double)plan->thin, 0,
         "plan.thin is #, but must be at least 1. Start a plan from hmala_default_plan()."},
        {hmala__rule_target_ess, plan->target_ess, 0,
         "plan.target_ess is #, but must be 0 or more."},
        {hmala__rule_derived, (double)plan->derived_count, HMALA_MAX_LEAN_DIM,
         plan->derive ? "plan.derived_count is #, but with plan.derive it must be from 1 to #."
                      : "plan.derived_count is #, but plan.derive is NULL."},
        {hmala__rule_few_draws, draws, hmala__fewest_draws,
         "plan.draws is #, but must be at least #. Start a plan from hmala_default_plan()."},
        {hmala__rule_many_draws, draws, chains,
         "plan.draws is # and plan.chains is #, which needs more memory than can be addressed."}};
    for (size_t k = 0; k < HMALA__LENGTH(sentences); k++)
        if (sentences[k].rule == broken)
            hmala__say(writer, sentences[k].pattern, sentences[k].value, sentences[k].limit);
}

/* Where the chains differ, says which is meant, counting from 1 as the printed report does. */
static void hmala__say_which_chain(hmala__writer *writer, size_t chain, const hmala_plan *plan) {
    if (!plan->own_starts && !plan->chain_users) return;
    hmala__say(writer, " in chain # (", (double)chain + 1, 0);
    hmala__put(writer, plan->own_starts ? "own_starts" : "chain_users");
    hmala__put(writer, ", counting from 1)");
}

static void hmala__explain_parameter(hmala__writer *writer, hmala__fault fault,
                                     const hmala_model *model, const hmala_real *start,
                                     const hmala_plan *plan) {
    const hmala__names names = {plan->names, NULL, model->dim, model->dim};
    const size_t i = fault.parameter;
    const int of_bounds = hmala__refusal(fault.broken) == HMALA_ERROR_BOUNDS;
    const char *rest = "strictly between its bounds, # and #.";
    char text[hmala__text_size];
    if (hmala__is_periodic(model, i)) rest = "between its bounds, # and #.";
    if (fault.broken == hmala__rule_finite_start) rest = "finite.";
    if (fault.broken == hmala__rule_period)
        rest = " are # and #, but model.periodic needs two finite bounds.";
    if (fault.broken == hmala__rule_bounds)
        rest =
            " are # and #, but model.lower must be below model.upper, or equal to it and finite.";
    hmala__put(writer, of_bounds ? "The bounds of " : "The start of ");
    hmala__put(writer, hmala__name(text, &names, (int)i));
    if (!of_bounds) {
        hmala__say_which_chain(writer, fault.chain, plan);
        hmala__say(writer, " is #, but must be ", (double)start[i], 0);
    }
    hmala__say(writer, rest, (double)hmala__lower(model, i), (double)hmala__upper(model, i));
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
    hmala__say_which_chain(writer, fault.chain, plan);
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
    const size_t starts = chosen.own_starts || chosen.chain_users ? (size_t)chosen.chains : 1;
    hmala__writer writer = hmala__writer_on(text, size);
    hmala__fault fault = hmala__find_fault(model, start, &chosen);
    for (size_t k = 0; !fault.broken && k < starts; k++) {
        const hmala_model own = hmala__model_for(model, &chosen, k);
        fault.chain = k;
        fault.broken = hmala__try_start(&own, hmala__start_of(model, start, &chosen, k));
    }
    if (!model)
        hmala__put(&writer, "model is NULL.");
    else if (fault.broken == hmala__rule_zero_density || fault.broken == hmala__rule_bad_density)
        hmala__explain_density(&writer, fault, model,
                               hmala__start_of(model, start, &chosen, fault.chain), &chosen);
    else if (fault.broken >= hmala__rule_bounds && fault.broken <= hmala__rule_start_inside)
        hmala__explain_parameter(&writer, fault, model,
                                 hmala__start_of(model, start, &chosen, fault.chain), &chosen);
    else
        hmala__explain_field(&writer, fault.broken, model, &chosen);
    return hmala__refusal(fault.broken);
}

/* ---- The draws ---- */

static size_t hmala__kept_by(const hmala_report *report, size_t chain) {
    const uint64_t steps = report->chains[chain]->run_steps;
    const uint64_t warmup = (uint64_t)report->plan.options.warmup;
    return steps > warmup ? (size_t)(steps - warmup) : 0;
}

/* Each array of draws begins with the first shared draws of every chain, which the public reads.
 * Room for the rest of each chain's follows. So no step moves a draw, or meets another chain's. */
static size_t hmala__row_of(const hmala_plan *plan, size_t shared, size_t chain, size_t draw) {
    if (draw < shared) return chain * shared + draw;
    return (size_t)plan->chains * shared + chain * (plan->draws - shared) + (draw - shared);
}

/* Moves an array's rows from the run's number of shared draws to the report's. They pass through
 * the work memory, as much of each row at a time as it has room for. */
static void hmala__move_rows(const hmala_report *report, void *array, size_t row_size) {
    const hmala_plan *plan = &report->plan;
    const size_t chains = (size_t)plan->chains, room = report->work_size / (chains * plan->draws);
    const size_t shared[2] = {((const hmala__run *)report->run)->shared, report->draws_per_chain};
    for (size_t done = 0; done < row_size; done += room) {
        const size_t size = row_size - done < room ? row_size - done : room;
        for (int back = 0; back < 2; back++) {
            unsigned char *held = (unsigned char *)report->work;
            for (size_t k = 0; k < chains; k++)
                for (size_t i = 0, kept = hmala__kept_by(report, k); i < kept; i++, held += size) {
                    unsigned char *row = (unsigned char *)array + done +
                                         hmala__row_of(plan, shared[back], k, i) * row_size;
                    memcpy(back ? row : held, back ? held : row, size);
                }
        }
    }
}

/* Shows the public as many draws as every chain has. */
static void hmala__share_draws(hmala_report *report) {
    hmala__run *run = (hmala__run *)report->run;
    const size_t real = sizeof(hmala_real);
    report->draws_per_chain = hmala__kept_by(report, 0);
    for (size_t k = 1; k < (size_t)report->plan.chains; k++)
        if (hmala__kept_by(report, k) < report->draws_per_chain)
            report->draws_per_chain = hmala__kept_by(report, k);
    if (report->draws_per_chain == run->shared) return;
    hmala__move_rows(report, report->draws, (size_t)report->dim * real);
    hmala__move_rows(report, report->derived, (size_t)report->plan.derived_count * real);
    hmala__move_rows(report, report->log_densities, real);
    hmala__move_rows(report, report->acceptances, real);
    hmala__move_rows(report, report->divergent, 1);
    run->shared = report->draws_per_chain;
}

/* ---- Diagnosing ---- */

/* The first chain's copy of the model, since the caller's need not last. The flags are put in few,
 * which has room for hmala__stack_columns, or else in the memory for ordering more columns. */
static hmala_model hmala__model_of(const hmala_report *report, int *few) {
    const hmala__target *target = &report->chains[0]->walker.target;
    int *periodic = report->dim > hmala__stack_columns ? (int *)report->column_work : few;
    hmala_model model = target->model;
    memset(periodic, 0, (size_t)report->dim * sizeof *periodic);
    for (size_t i = 0; i < target->dim; i++)
        periodic[target->axes[i].parameter] = target->axes[i].kind == hmala__periodic_axis;
    model.periodic = periodic;
    return model;
}

/* Summarises the parameters, and sets the warnings that the draws alone raise. Returns the factor
 * by which the least ESS misses what is wanted. */
static double hmala__assess_run(hmala_report *report) {
    int few[hmala__stack_columns];
    const hmala_model model = hmala__model_of(report, few);
    double shortfall = 0;
    hmala__share_draws(report);
    hmala_report gapless = *report;
    gapless.plan.draws = report->draws_per_chain;
    report->warnings = hmala__assess(&gapless, &shortfall, &model);
    report->worst = gapless.worst;
    return shortfall;
}

/* All of a report that needs no model call. */
static void hmala__summarize_run(hmala_report *report) {
    hmala__series series;
    hmala__assess_run(report);
    hmala__series_init(&series, (size_t)report->plan.chains, report->draws_per_chain, report->work);
    hmala__summarize_table(report->summaries + report->dim, &series, report->derived,
                           (size_t)report->plan.derived_count, report->draws_per_chain);
    report->mismatch.row = report->mismatch.column = report->worst.sign = -1;
    unsigned own = 0;
    int cut = 0;
    for (int k = 0; k < report->plan.chains; k++) {
        own |= hmala_chain_warnings(report->chains[k]);
        cut |= hmala__warmup_was_cut(report->chains[k]);
        if (report->chains[k]->run_cancelled) report->warnings |= HMALA_WARNING_CANCELLED;
        report->chains[k]->run_cancelled = 0;
    }
    /* A chain's own doubt names the cause of a disagreement better than its draws can. */
    if (own || cut) report->warnings &= ~(unsigned)HMALA_WARNING_MODES;
    report->warnings |= own;
}

/* Looks for a wrong sign, and audits the gradient at a few draws that lie far apart, since a slip
 * may vanish at any one. Only the first chain's scratch and its count of calls are touched. */
static void hmala__audit_run(hmala_report *report) {
    const size_t audits = 3, rows = (size_t)report->plan.chains * report->draws_per_chain;
    int few[hmala__stack_columns];
    const hmala_model model = hmala__model_of(report, few);
    hmala_rng rng;
    hmala_rng_seed(&rng, report->plan.options.seed);
    report->worst.sign = hmala__find_negation(report, &model);
    for (size_t k = 0; k < audits && report->mismatch.row < 0; k++)
        hmala__audit_draw(report->chains[0], &report->mismatch,
                          report->draws + (rows - 1) / (audits - 1) * k * (size_t)report->dim,
                          report->summaries, &rng);
}

hmala_status hmala_run_finish(hmala_report *report) {
    if (!report || !report->run) return HMALA_ERROR_NULL;
    hmala__summarize_run(report);
    if (report->draws_per_chain > 0 && !(report->warnings & HMALA_WARNING_CANCELLED))
        hmala__audit_run(report);
    for (int k = 0; k < report->plan.chains && report->warnings; k++)
        if (hmala__warmup_was_cut(report->chains[k])) report->warnings |= HMALA_WARNING_WARMUP;
    if (report->worst.sign >= 0) report->warnings |= HMALA_WARNING_SIGN;
    if (report->mismatch.row >= 0) report->warnings |= HMALA_WARNING_GRADIENT;
    return HMALA_OK;
}

/* ---- Beginning and stepping ---- */

/* Each chain's generator is one jump on from the last, so the time is linear in their number. That
 * for its derived quantities runs 2^192 outputs ahead of it. All the streams end before 2^148. */
static hmala_status hmala__make_chains(hmala_report *report, const hmala_model *model,
                                       const hmala_real *start, unsigned char *memory,
                                       size_t each) {
    const hmala_plan *plan = &report->plan;
    hmala_rng rng, *generators = ((hmala__run *)report->run)->generators;
    hmala_options options = plan->options;
    hmala_rng_seed(&rng, options.seed);
    for (; options.stream > 0; options.stream--) hmala_rng_jump(&rng);
    for (size_t k = 0; k < (size_t)plan->chains; k++, hmala_rng_jump(&rng)) {
        const hmala_model own = hmala__model_for(model, plan, k);
        const hmala_status status =
            hmala_chain_init(report->chains + k, &own, hmala__start_of(model, start, plan, k),
                             &options, memory + k * each, each);
        if (status != HMALA_OK) return status;
        report->chains[k]->walker.rng = rng;
        if (!plan->own_starts && (k > 0 || plan->options.stream > 0))
            hmala__chain_disperse(report->chains[k]);
        if (!plan->derive) continue;
        generators[k] = rng;
        hmala__long_jump(generators + k);
    }
    return HMALA_OK;
}

/* The chains share all the memory that is left, and each can do with less than its size query. */
hmala_status hmala_run_init(hmala_report *report, const hmala_model *model, const hmala_real *start,
                            const hmala_plan *plan, void *memory, size_t memory_size) {
    const hmala_plan chosen = plan ? *plan : hmala_default_plan();
    if (!report) return HMALA_ERROR_NULL;
    hmala_status status = hmala__refusal(hmala__find_fault(model, start, &chosen).broken);
    if (status != HMALA_OK) return status;
    hmala_report made = hmala__empty_report(model, &chosen);
    const size_t own = (size_t)hmala__lay_out_run(&made, NULL), chains = (size_t)chosen.chains;
    status = hmala__check_memory(memory, memory_size,
                                 own + chains * hmala__least_chain_size(model, &chosen.options));
    if (status != HMALA_OK) return status;
    hmala__lay_out_run(&made, memory);
    status = hmala__make_chains(&made, model, start, (unsigned char *)memory + own,
                                (memory_size - own) / chains);
    if (status != HMALA_OK) return status;
    hmala__summarize_run(&made);
    *report = made;
    return HMALA_OK;
}

/* Takes one chain to its next kept draw, and stores that. */
static void hmala__keep_draw(const hmala_report *report, size_t k) {
    const hmala__run *run = (const hmala__run *)report->run;
    const hmala_plan *plan = &report->plan;
    const size_t dim = (size_t)report->dim, count = (size_t)plan->derived_count;
    const size_t row = hmala__row_of(plan, run->shared, k, hmala__kept_by(report, k));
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

int hmala_run_step(hmala_report *report, int chain) {
    if (!report || !report->run || chain < 0 || chain >= report->plan.chains) return 0;
    const hmala_plan *plan = &report->plan;
    hmala_chain *own = report->chains[chain];
    const uint64_t warmup = (uint64_t)plan->options.warmup, total = warmup + plan->draws;
    const int warming = own->run_steps < warmup;
    if (own->run_cancelled || own->run_steps == total) return 0;
    if (warming)
        hmala_step(own);
    else
        hmala__keep_draw(report, (size_t)chain);
    const double done = (double)own->run_steps++ + (chain + 1.0) / plan->chains;
    const hmala_progress progress = {chain, warming, done / (double)total, hmala_position(own)};
    own->run_cancelled = plan->on_draw && plan->on_draw(&progress, plan->user);
    return !own->run_cancelled && own->run_steps < total;
}

/* Steps every chain once, and returns whether all have more to do. Once on_draw has cancelled, the
 * other chains catch up without it. */
static int hmala__step_all(const hmala_report *report) {
    hmala_report round = *report;
    int more = 1;
    for (int k = 0; k < report->plan.chains; k++) {
        more &= hmala_run_step(&round, k);
        if (report->chains[k]->run_cancelled) round.plan.on_draw = NULL;
    }
    return more;
}

/* With a target, the draws are assessed at lengths that grow by a fifth to twofold, so that
 * checking stays cheap. */
hmala_status hmala_sample(hmala_report *report, const hmala_model *model, const hmala_real *start,
                          const hmala_plan *plan, void *memory, size_t memory_size) {
    const hmala_status status = hmala_run_init(report, model, start, plan, memory, memory_size);
    if (status != HMALA_OK) return status;
    const double target = report->plan.target_ess;
    double check = target > 0 ? fmax(100, target / report->plan.chains) : HUGE_VAL;
    while (hmala__step_all(report)) {
        const double kept = (double)hmala__kept_by(report, 0);
        if (kept < check) continue;
        check = kept * fmin(fmax(1.05 * hmala__assess_run(report), 1.2), 2);
        if (report->warnings == 0) break;
    }
    return hmala_run_finish(report);
}

/* ---- Saving and loading ---- */

/* A saved run, version 1. Integers and reals are as in a chain's checkpoint.
 *
 *     8 bytes   "hmalarun"
 *     4, 8      the version, and the length of the whole in bytes
 *     4 each    chains, thin, derived_count, curvature, lean, explore and max_calls
 *     8, 8      draws and seed
 *     4, 4      stream and warmup
 *     then for each chain:
 *         8, ...    the length of its checkpoint, and that checkpoint, of any version
 *         8         its steps of warm-up and kept draws so far
 *         32        if there are derived quantities, their generator
 *         ...       for each kept draw, the parameters, the derived quantities, the log density
 *                   and the acceptance, and then a byte that is 1 if a path diverged
 *     4         the CRC-32 of all that comes before
 *
 * Later versions will keep the first 20 bytes and the CRC where they are. */
enum { hmala__run_version = 1, hmala__run_header_bytes = 20 };
static const uint64_t hmala__run_magic = UINT64_C(0x6e7572616c616d68);

static void hmala__walk_plan(hmala__cursor *cursor, hmala_plan *plan) {
    hmala_options *options = &plan->options;
    const int alike[] = {plan->chains,        plan->thin,
                         plan->derived_count, (int)options->curvature,
                         options->lean != 0,  options->explore != 0,
                         options->max_calls};
    for (size_t i = 0; i < HMALA__LENGTH(alike); i++)
        cursor->same_model &= hmala__pass_int(cursor, alike[i], 0, INT_MAX) == alike[i];
    cursor->same_model &= hmala__pass(cursor, plan->draws, 8) <= plan->draws;
    if (!cursor->same_model) return;
    options->seed = hmala__pass(cursor, options->seed, 8);
    options->stream =
        hmala__pass_int(cursor, options->stream, 0, HMALA_MAX_STREAM + 1 - plan->chains);
    options->warmup = hmala__pass_int(cursor, options->warmup, 0, INT_MAX);
}

static hmala_status hmala__walk_checkpoint(hmala__cursor *cursor, hmala_chain *chain) {
    const uint64_t length = hmala__pass(cursor, hmala_checkpoint_size(chain), 8);
    const size_t at = cursor->at, size = (size_t)length;
    if (!cursor->valid || length > cursor->end - at) return HMALA_ERROR_CHECKPOINT_DAMAGED;
    cursor->at += size;
    if (cursor->out) return hmala_chain_save(chain, cursor->out + at, size);
    if (cursor->commit) return hmala_chain_load(chain, cursor->in + at, size);
    return cursor->in ? hmala__check_checkpoint(chain, cursor->in + at, size) : HMALA_OK;
}

/* The model will be called at some draws, so each must be within the bounds. */
static void hmala__walk_draw(hmala__cursor *cursor, const hmala_report *report, size_t row) {
    const size_t dim = (size_t)report->dim, count = (size_t)report->plan.derived_count;
    hmala__pass_position(cursor, report->draws + row * dim,
                         &report->chains[0]->walker.target.model);
    hmala__pass_array(cursor, report->derived + row * count, count);
    hmala__pass_array(cursor, report->log_densities + row, 1);
    hmala__pass_array(cursor, report->acceptances + row, 1);
    const uint64_t diverged = hmala__pass(cursor, report->divergent[row], 1);
    if (cursor->commit) report->divergent[row] = diverged != 0;
}

static void hmala__walk_progress(hmala__cursor *cursor, const hmala_report *report, size_t k) {
    const hmala__run *run = (const hmala__run *)report->run;
    const hmala_plan *plan = &report->plan;
    const uint64_t warmup = (uint64_t)plan->options.warmup;
    const uint64_t steps = hmala__pass(cursor, report->chains[k]->run_steps, 8);
    cursor->valid &= steps <= warmup + plan->draws;
    if (cursor->commit) report->chains[k]->run_steps = steps;
    if (plan->derive) {
        hmala_rng rng = run->generators[k];
        for (int i = 0; i < 4; i++) rng.state[i] = hmala__pass(cursor, rng.state[i], 8);
        cursor->valid &= (rng.state[0] | rng.state[1] | rng.state[2] | rng.state[3]) != 0;
        if (cursor->commit) run->generators[k] = rng;
    }
    for (size_t i = 0; cursor->valid && warmup + i < steps; i++)
        hmala__walk_draw(cursor, report, hmala__row_of(plan, run->shared, k, i));
}

/* Measures, saves, checks or loads all that is between the header and the CRC. It always stores
 * into the plan, so it is given a copy of the report. The rest changes only on commit. */
static hmala_status hmala__walk_run(hmala__cursor *cursor, hmala_report *report) {
    cursor->at = hmala__run_header_bytes;
    hmala__walk_plan(cursor, &report->plan);
    if (cursor->valid && !cursor->same_model) return HMALA_ERROR_CHECKPOINT_MODEL;
    for (size_t k = 0; k < (size_t)report->plan.chains; k++) {
        const hmala_status status = hmala__walk_checkpoint(cursor, report->chains[k]);
        if (status != HMALA_OK) return status;
        hmala__walk_progress(cursor, report, k);
    }
    return cursor->valid ? HMALA_OK : HMALA_ERROR_CHECKPOINT_DAMAGED;
}

size_t hmala_run_checkpoint_size(const hmala_report *report) {
    if (!report || !report->run) return 0;
    hmala__cursor cursor = hmala__cursor_on(NULL, NULL, SIZE_MAX - hmala__crc_bytes);
    hmala_report copy = *report;
    return hmala__walk_run(&cursor, &copy) == HMALA_OK ? cursor.at + hmala__crc_bytes : 0;
}

hmala_status hmala_run_save(const hmala_report *report, void *bytes, size_t size) {
    if (!report || !report->run || !bytes) return HMALA_ERROR_NULL;
    const size_t length = hmala_run_checkpoint_size(report);
    if (length == 0) return HMALA_ERROR_CHECKPOINT_DAMAGED; /* a draw was put out of bounds */
    if (size < length) return HMALA_ERROR_MEMORY;
    hmala__cursor cursor = hmala__cursor_on(bytes, NULL, length);
    hmala_report copy = *report;
    hmala__pass(&cursor, hmala__run_magic, 8);
    hmala__pass(&cursor, hmala__run_version, 4);
    hmala__pass(&cursor, length, 8);
    const hmala_status status = hmala__walk_run(&cursor, &copy);
    hmala__pass(&cursor, hmala__crc(cursor.out, cursor.at), hmala__crc_bytes);
    return status;
}

/* Whether the bytes are a whole saved run of a known version. If so, ends the cursor at the CRC. */
static hmala_status hmala__open_run(hmala__cursor *cursor) {
    const uint64_t magic = hmala__pass(cursor, 0, 8), version = hmala__pass(cursor, 0, 4);
    const uint64_t length = hmala__pass(cursor, 0, 8);
    if (!cursor->valid || magic != hmala__run_magic || length < cursor->at + hmala__crc_bytes ||
        length > cursor->end)
        return HMALA_ERROR_CHECKPOINT_DAMAGED;
    const size_t end = cursor->at = (size_t)length - hmala__crc_bytes;
    if (hmala__pass(cursor, 0, hmala__crc_bytes) != hmala__crc(cursor->in, end))
        return HMALA_ERROR_CHECKPOINT_DAMAGED;
    cursor->end = end;
    return version == hmala__run_version ? HMALA_OK : HMALA_ERROR_CHECKPOINT_VERSION;
}

hmala_status hmala_run_load(hmala_report *report, const void *bytes, size_t size) {
    if (!report || !report->run || !bytes) return HMALA_ERROR_NULL;
    hmala__cursor cursor = hmala__cursor_on(NULL, bytes, size);
    hmala_report copy = *report;
    hmala_status status = hmala__open_run(&cursor);
    if (status == HMALA_OK) status = hmala__walk_run(&cursor, &copy);
    if (status != HMALA_OK) return status;
    if (cursor.at != cursor.end) return HMALA_ERROR_CHECKPOINT_DAMAGED;
    cursor.commit = 1;
    status = hmala__walk_run(&cursor, report);
    hmala__summarize_run(report);
    return status;
}
#endif /* HMALA_PAPER_ONLY */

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
#undef HMALA__LENGTH
#undef HMALA__MOST_PARAMETERS
#undef HMALA__ROW
#undef HMALA__BLOCK
#undef HMALA__ADD
#undef HMALA__PUT
#undef HMALA__FINISH
#undef HMALA__MAGIC
#undef HMALA__LETTERS
#undef HMALA__DIGITS
#undef HMALA__SETTING
#undef HMALA__COUNT
#undef HMALA__LEVEL_STEP
#undef HMALA__DISPLACEMENT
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
