/* hmala.h: Bayesian sampling in one C header. The licence is at the end of the file.
 */
#ifndef HMALA_H
#define HMALA_H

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
#else
typedef double hmala_real;
#endif

/* The largest matrix order and model dimension. Size queries give 0 beyond it. */
#define HMALA_MAX_DIM 4096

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

/* ==== Random numbers ========================================================================= */

/* xoshiro256++, seeded through SplitMix64. Any seed will do. rng must not be NULL. */
typedef struct hmala_rng {
    uint64_t state[4];
} hmala_rng;

HMALA__API void hmala_rng_seed(hmala_rng *rng, uint64_t seed);
HMALA__API void hmala_rng_jump(hmala_rng *rng); /* 2^128 outputs ahead */
HMALA__API uint64_t hmala_rng_next(hmala_rng *rng);
HMALA__API hmala_real hmala_rng_uniform(hmala_rng *rng); /* never 0, never 1 */
HMALA__API hmala_real hmala_rng_normal(hmala_rng *rng);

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

/* e^a, and phi1(a) = sum of a^k / (k + 1)!, for any real matrix. Failure leaves out unchanged. */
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

/* ==== Models ================================================================================= */

/* Returns the log density up to a constant: -INFINITY or NaN outside the support. gradient and
 * hessian are NULL when not wanted, and zeroed when wanted. A wanted hessian comes with a gradient
 * and needs both triangles. x is finite and strictly inside the bounds. */
typedef hmala_real hmala_log_density_fn(const hmala_real *x, hmala_real *gradient,
                                        hmala_real *hessian, void *user);

typedef enum hmala_derivatives { /* the highest that the callback can fill */
                                 HMALA_DERIVATIVES_NONE = 0,
                                 HMALA_DERIVATIVES_GRADIENT,
                                 HMALA_DERIVATIVES_HESSIAN
} hmala_derivatives;

typedef struct hmala_model { /* start from {0}: zero is the default of every optional field */
    int dim;
    hmala_log_density_fn *log_density;
    hmala_derivatives derivatives;
    void *user;
    const hmala_real *lower, *upper; /* NULL, or dim bounds each; an infinite one is absent */
} hmala_model;

typedef struct hmala_mismatch {
    int row, column;            /* gradient[row] where column is -1, else the Hessian's entry */
    hmala_real given, expected; /* from the callback, and from finite differences */
} hmala_mismatch;

/* Compares the callback's derivatives at x with finite differences. Gives HMALA_ERROR_MISMATCH and
 * the worst entry, a wrong gradient before a wrong Hessian. Choose an x where the density is smooth
 * and no term vanishes. Needs HMALA_CHAIN_SIZE(dim) bytes, and refuses what hmala_chain_init does.
 */
HMALA__API hmala_status hmala_check_derivatives(const hmala_model *model, hmala_mismatch *worst,
                                                const hmala_real *x, void *memory,
                                                size_t memory_size);

/* ==== Chains ================================================================================= */

typedef enum hmala_curvature { /* where hmala_step gets its quadratic model of the log density */
                               HMALA_CURVATURE_AUTO = 0, /* warm-up chooses */
                               HMALA_CURVATURE_FITTED,   /* all from the fit made in warm-up: no
                                                            derivatives */
                               HMALA_CURVATURE_FROZEN,   /* the model's gradient, and the fit's
                                                            Hessian */
                               HMALA_CURVATURE_LOCAL /* the model's gradient and Hessian, as in the
                                                        paper */
} hmala_curvature;

#define HMALA_MAX_STREAM 1048575

typedef struct hmala_options { /* start from hmala_default_options() */
    uint64_t seed;
    int stream; /* chain number: the same seed, jumped this many times */
    int warmup; /* the first this many calls of hmala_step tune the sampler */
    hmala_curvature curvature;
} hmala_options;

/* Seed 1, stream 0, warmup 200, and automatic curvature. */
HMALA__API hmala_options hmala_default_options(void);

typedef struct hmala_chain hmala_chain; /* opaque; lives in the caller's memory */

/* Bytes for a chain: a constant expression for static buffers, and a checked query. */
#define HMALA_CHAIN_SIZE(dim)                                                                      \
    (448 + 36 * sizeof(void *) +                                                                   \
     sizeof(hmala_real) * (28 + (size_t)(dim) * (7 * (size_t)(dim) + 26) +                         \
                           96 * (((size_t)(dim) + 3) / 4) * (((size_t)(dim) + 3) / 4)))
HMALA__API size_t hmala_chain_size(const hmala_model *model, const hmala_options *options);

/* Makes a chain at start, with up to two model calls. NULL options are the defaults. The model and
 * its bounds are copied. memory must stay where it is. A refusal changes neither it nor *chain. */
HMALA__API hmala_status hmala_chain_init(hmala_chain **chain, const hmala_model *model,
                                         const hmala_real *start, const hmala_options *options,
                                         void *memory, size_t memory_size);

typedef enum hmala_outcome { /* what became of a proposal */
                             HMALA_ACCEPTED = 0,
                             HMALA_REJECTED_BY_RATIO, /* the ordinary Metropolis-Hastings rejection
                                                       */
                             HMALA_REJECTED_BOUNDS, /* outside the declared bounds, so the model was
                                                       not called */
                             HMALA_REJECTED_ZERO_DENSITY, /* the log density was -INFINITY */
                             HMALA_REJECTED_BAD_DENSITY,  /* the log density was NaN or +INFINITY */
                             HMALA_REJECTED_DERIVATIVES,  /* a derivative was not finite */
                             HMALA_REJECTED_NO_PROPOSAL, /* the reverse proposal overflowed or could
                                                            not be factorised */
                             HMALA_OUTCOMES
} hmala_outcome;

typedef struct hmala_stats {
    hmala_real log_density;            /* the callback's value at the position */
    hmala_real acceptance;             /* the last step's probability, averaged over its moves */
    uint64_t model_calls;              /* since hmala_chain_init, as are the outcomes */
    uint64_t outcomes[HMALA_OUTCOMES]; /* proposals, counted by hmala_outcome */
} hmala_stats;

/* These point into the chain, and follow it as it steps. They give NULL for a NULL chain. */
HMALA__API const hmala_real *hmala_position(const hmala_chain *chain); /* the model's coordinates */
HMALA__API const hmala_stats *hmala_chain_stats(const hmala_chain *chain);

/* One Metropolis-Hastings step, exactly as published. delta is a variance. A rejected proposal is
 * HMALA_OK. A step makes one model call, apart from finite differences, and one more if it needs
 * derivatives at the position that the last step did not. If no proposal can be built from the
 * position, the chain stays and the status says why: take a smaller delta or another step. */
HMALA__API hmala_status hmala_step_rw(hmala_chain *chain, hmala_real delta);
HMALA__API hmala_status hmala_step_mala(hmala_chain *chain, hmala_real delta);
HMALA__API hmala_status hmala_step_hmala(hmala_chain *chain, hmala_real delta);

#ifdef __cplusplus
}
#endif

#undef HMALA__API
#endif /* HMALA_H */

#if defined(HMALA_IMPLEMENTATION) && !defined(HMALA__IMPLEMENTED)
#define HMALA__IMPLEMENTED

/* ==== 1. Configuration and workspace ========================================================= */

#include <float.h>
#include <math.h>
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
#else
#define HMALA__MATH(name) name
#define HMALA__R(literal) literal
#define HMALA__EPSILON DBL_EPSILON
#define HMALA__TINY DBL_MIN
#define HMALA__HUGE DBL_MAX
#endif
#define HMALA__INFINITY ((hmala_real)INFINITY)
#define HMALA__ALIGN 32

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
    case HMALA_ERROR_BOUNDS: return "a bound is NaN, or a lower bound is not below its upper";
    case HMALA_ERROR_START_NOT_FINITE: return "the start is NaN or infinite";
    case HMALA_ERROR_START_OUT_OF_BOUNDS: return "the start is on or outside a bound";
    case HMALA_ERROR_START_ZERO_DENSITY: return "the log density at the start is -infinity";
    case HMALA_ERROR_START_BAD_DENSITY: return "the log density at the start is NaN or +infinity";
    case HMALA_ERROR_DERIVATIVES: return "the derivatives at this position are not finite";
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

void hmala_rng_jump(hmala_rng *rng) {
    static const uint64_t polynomial[4] = {
        UINT64_C(0x180ec6d33cfd0aba), UINT64_C(0xd5a61266f0c9392c), UINT64_C(0xa9582618e03fc9aa),
        UINT64_C(0x39abdc4529b1661c)};
    hmala_rng sum = {{0, 0, 0, 0}};
    for (int power = 0; power < 256; power++) {
        const uint64_t mask = 0 - (polynomial[power / 64] >> (power % 64) & 1);
        for (int i = 0; i < 4; i++) sum.state[i] ^= rng->state[i] & mask;
        hmala__next(rng);
    }
    *rng = sum;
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
 * f(x[i + 1]) = f(x[i]) + A / x[i]. The base includes the tail beyond x[1], and x[0] f(x[1]) = A.
 */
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

/* Finishes a draw of the given size that fell outside its layer's core. Negative means try again.
 */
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
        if (v > 0 && hmala__log(hmala_rng_uniform(rng)) < x * x / 2 + d * (1 - v + hmala__log(v)))
            return 2 * d * v;
    }
}

/* ==== 3. Dense kernels ======================================================================= */

/* The kernels are written once, on a type that is a vector where the compiler and processor have
 * them, and a plain number otherwise. */
#if defined(HMALA_NO_SIMD) || !defined(__GNUC__) ||                                                \
    !(defined(__SSE2__) || defined(__ARM_NEON) || defined(__VSX__) || defined(__wasm_simd128__))
typedef hmala_real hmala__vector;
#elif defined(__AVX__) && !defined(HMALA_FLOAT)
typedef hmala_real hmala__vector __attribute__((vector_size(32)));
#else
typedef hmala_real hmala__vector __attribute__((vector_size(16)));
#endif
enum { hmala__lanes = sizeof(hmala__vector) / sizeof(hmala_real) };

static inline hmala__vector hmala__load(const hmala_real *from) {
    hmala__vector value;
    memcpy(&value, from, sizeof value);
    return value;
}

static inline void hmala__store(hmala_real *to, hmala__vector value) {
    memcpy(to, &value, sizeof value);
}

static inline hmala_real hmala__dot(const hmala_real *a, const hmala_real *b, size_t count) {
    hmala_real sum = 0;
    size_t i = 0;
    if (count >= 2 * (size_t)hmala__lanes) {
        hmala__vector even = {0}, odd = {0};
        hmala_real lane[hmala__lanes];
        for (; i + 2 * (size_t)hmala__lanes <= count; i += 2 * (size_t)hmala__lanes) {
            even += hmala__load(a + i) * hmala__load(b + i);
            odd += hmala__load(a + i + hmala__lanes) * hmala__load(b + i + hmala__lanes);
        }
        hmala__store(lane, even + odd);
        for (size_t k = 0; k < hmala__lanes; k++) sum += lane[k];
    }
    for (; i < count; i++) sum += a[i] * b[i];
    return sum;
}

/* out = p a + q b. out may be a or b. */
static inline void hmala__combine(hmala_real *out, hmala_real p, const hmala_real *a, hmala_real q,
                                  const hmala_real *b, size_t count) {
    size_t i = 0;
    for (; i + hmala__lanes <= count; i += hmala__lanes)
        hmala__store(out + i, p * hmala__load(a + i) + q * hmala__load(b + i));
    for (; i < count; i++) out[i] = p * a[i] + q * b[i];
}

/* x - x is 0 for a finite x, and NaN for any other. */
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

/* Work matrices are padded with zeros to a multiple of 4 each way, so blocks have no ragged edge.
 */
typedef struct hmala__shape {
    size_t n, stride;
} hmala__shape;

static size_t hmala__padded(size_t n) { return (n + 3) / 4 * 4; }

/* Four rows of out = p a b + q c, where a has depth columns and b has depth rows. out may be c. The
 * block of 4 rows by 2 vectors stays in registers. A last single vector is computed twice over. */
static void hmala__product_rows(hmala_real *out, hmala_real p, const hmala_real *a,
                                const hmala_real *b, hmala_real q, const hmala_real *c,
                                size_t depth, size_t columns, size_t stride) {
    const size_t row1 = stride, row2 = 2 * stride, row3 = 3 * stride;
    for (size_t i = 0; i < columns; i += 2 * (size_t)hmala__lanes) {
        const size_t j = i + hmala__lanes < columns ? i + hmala__lanes : i;
        hmala__vector i0 = {0}, i1 = {0}, i2 = {0}, i3 = {0};
        hmala__vector j0 = {0}, j1 = {0}, j2 = {0}, j3 = {0};
        for (size_t k = 0; k < depth; k++) {
            const hmala__vector left = hmala__load(b + k * stride + i);
            const hmala__vector right = hmala__load(b + k * stride + j);
            i0 += a[k] * left, j0 += a[k] * right;
            i1 += a[row1 + k] * left, j1 += a[row1 + k] * right;
            i2 += a[row2 + k] * left, j2 += a[row2 + k] * right;
            i3 += a[row3 + k] * left, j3 += a[row3 + k] * right;
        }
#define HMALA__FINISH(row, left, right)                                                            \
    (left) = p * (left) + q * hmala__load(c + (row) + i);                                          \
    (right) = p * (right) + q * hmala__load(c + (row) + j);                                        \
    hmala__store(out + (row) + i, left);                                                           \
    hmala__store(out + (row) + j, right)
        HMALA__FINISH(0, i0, j0);
        HMALA__FINISH(row1, i1, j1);
        HMALA__FINISH(row2, i2, j2);
        HMALA__FINISH(row3, i3, j3);
    }
}

typedef enum hmala__symmetry { hmala__general, hmala__symmetric } hmala__symmetry;

/* out = p a b + q b, for padded matrices. Where the result is known to be symmetric and is large
 * enough to gain, its lower blocks are computed and mirrored. */
static void hmala__product(hmala_real *out, hmala_real p, const hmala_real *a, const hmala_real *b,
                           hmala_real q, hmala__shape shape, hmala__symmetry symmetry) {
    const size_t n = shape.n, stride = shape.stride;
    const int mirror = symmetry == hmala__symmetric && n > 4 * (size_t)hmala__lanes;
    for (size_t i = 0; i < n; i += 4) {
        const size_t at = i * stride, columns = mirror ? i + 4 : stride;
        hmala__product_rows(out + at, p, a + at, b, q, b + at, n, columns, stride);
        for (size_t j = 0; mirror && j < i; j++) {
            hmala_real *to = out + j * stride + i;
            const hmala_real *from = out + at + j;
            to[0] = from[0], to[1] = from[stride], to[2] = from[2 * stride];
            to[3] = from[3 * stride];
        }
    }
}

/* Replaces a by its LU factors, and applies the same row exchanges to rhs if there is one. */
static hmala_status hmala__lu(hmala_real *a, int *pivots, hmala_real *rhs, hmala__shape shape) {
    const size_t n = shape.n, stride = shape.stride;
    for (size_t k = 0; k < n; k++) {
        hmala_real *top = a + k * stride;
        size_t best = k;
        for (size_t i = k + 1; i < n; i++)
            if (hmala__abs(a[i * stride + k]) > hmala__abs(a[best * stride + k])) best = i;
        if (pivots) pivots[k] = (int)best;
        if (best != k) hmala__swap(top, a + best * stride, n);
        if (best != k && rhs) hmala__swap(rhs + k * stride, rhs + best * stride, n);
        if (top[k] == 0) return HMALA_ERROR_SINGULAR;
        for (size_t i = k + 1; i < n; i++) {
            hmala_real *row = a + i * stride;
            row[k] /= top[k];
            hmala__combine(row + k + 1, 1, row + k + 1, -row[k], top + k + 1, n - k - 1);
        }
    }
    return HMALA_OK;
}

/* b = U^-1 L^-1 b for padded matrices, four rows at a time so that most of the work is products. */
static void hmala__lu_solve_matrix(hmala_real *b, const hmala_real *lu, hmala__shape shape) {
    const size_t n = shape.n, stride = shape.stride;
    for (size_t i = 0; i < n; i++) {
        hmala_real *row = b + i * stride;
        if (i > 0 && i % 4 == 0)
            hmala__product_rows(row, -1, lu + i * stride, b, 1, row, i, stride, stride);
        for (size_t k = i - i % 4; k < i; k++)
            hmala__combine(row, 1, row, -lu[i * stride + k], b + k * stride, stride);
    }
    for (size_t i = n; i-- > 0;) {
        const size_t first = i - i % 4, end = first + 4;
        hmala_real *row = b + i * stride, *block = b + first * stride;
        if (i % 4 == 3 && end < n)
            hmala__product_rows(block, -1, lu + first * stride + end, b + end * stride, 1, block,
                                n - end, stride, stride);
        for (size_t k = i + 1; k < end && k < n; k++)
            hmala__combine(row, 1, row, -lu[i * stride + k], b + k * stride, stride);
        hmala__combine(row, 1 / lu[i * stride + i], row, 0, row, stride);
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
    const hmala__shape shape = {(size_t)n, (size_t)n};
    hmala_status status = lu && pivots ? hmala__check_matrix(a, n) : HMALA_ERROR_NULL;
    if (status != HMALA_OK) return status;
    hmala__copy(lu, a, shape.n * shape.n);
    status = hmala__lu(lu, pivots, NULL, shape);
    return hmala__all_finite(lu, shape.n * shape.n) ? status : HMALA_ERROR_OVERFLOW;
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

size_t hmala_work_size(int n) {
    if (!hmala__valid_dim(n)) return 0;
    const uint64_t stride = hmala__padded((size_t)n);
    return hmala__fit_size(HMALA__ALIGN + 6 * stride * stride * sizeof(hmala_real));
}

/* Lays the matrices out in aligned memory, with a zeroed and the rest undefined. */
static void hmala__work_init(hmala__work *work, size_t n, hmala__symmetry symmetry, void *memory) {
    const size_t stride = hmala__padded(n), count = stride * stride;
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

/* With e^A ~ (V + A W) / (V - A W), where V and W are polynomials in A^2, phi1(A) ~ 2 W / (V - A
 * W). Needs a and square. The coefficients obey c[k + 1] = c[k] (m - k) / ((2 m - k) (k + 1)). */
static hmala_status hmala__pade(hmala__work *work, int degree) {
    const size_t n = work->shape.n, stride = work->shape.stride, count = stride * stride;
    hmala_real *even = work->growth, *odd = work->phi; /* V and 2 W */
    const hmala_real *power = work->square;
    hmala_real c = HMALA__R(0.5);
    for (int k = 1; k < degree; k += 2) {
        const hmala_real keep = k > 1 ? 1 : 0;
        if (k > 1) {
            hmala__work_product(work, &work->power, 1, work->square, power, 0);
            power = work->power;
        }
        c *= (hmala_real)(degree - k) / (hmala_real)((2 * degree - k) * (k + 1));
        hmala__combine(even, c, power, keep, k > 1 ? even : power, count);
        c *= (hmala_real)(degree - k - 1) / (hmala_real)((2 * degree - k - 1) * (k + 2));
        hmala__combine(odd, 2 * c, power, keep, k > 1 ? odd : power, count);
    }
    /* The identity terms go in last: V - A W = I + even - A (I + odd) / 2. */
    hmala__work_product(work, &work->power, HMALA__R(-0.5), odd, work->a, HMALA__R(-0.5));
    hmala__combine(even, 1, even, 1, work->power, count);
    for (size_t i = 0; i < n; i++) even[i * stride + i] += 1, odd[i * stride + i] += 1;
    if (hmala__lu(even, NULL, odd, work->shape) != HMALA_OK) return HMALA_ERROR_OVERFLOW;
    hmala__lu_solve_matrix(odd, even, work->shape);
    hmala__work_product(work, &work->growth, 1, work->a, odd, 0);
    return HMALA_OK;
}

/* Leaves the results for A / 2^halvings. The error series is in even powers of A, so the norm of
 * A^2 decides the degree (Al-Mohy and Higham 2009). It may undo up to three of the halvings. */
static hmala_status hmala__scaled_pade(hmala__work *work, int *halvings) {
    const size_t count = work->shape.stride * work->shape.stride;
    const hmala_real reach = hmala__pade_reach[hmala__pade_degrees - 1];
    hmala_real norm = hmala__norm(work->a, work->shape), scale = 1;
    int choice = 0;
    if (!hmala__finite(norm)) return HMALA_ERROR_OVERFLOW;
    for (*halvings = 0; norm * scale > 8 * reach; ++*halvings) scale /= 2;
    if (*halvings > 0) hmala__combine(work->a, scale, work->a, 0, work->a, count);
    hmala__work_product(work, &work->square, 1, work->a, work->a, 0);
    norm = hmala__sqrt(hmala__norm(work->square, work->shape));
    for (scale = 1; norm * scale > reach; ++*halvings) scale /= 2;
    if (scale < 1) {
        hmala__combine(work->a, scale, work->a, 0, work->a, count);
        hmala__combine(work->square, scale * scale, work->square, 0, work->square, count);
    }
    while (norm * scale > hmala__pade_reach[choice]) choice++;
    return hmala__pade(work, 3 + 2 * choice);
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

static hmala_status hmala__matrix_function(hmala_status (*function)(hmala__work *), hmala_real *out,
                                           const hmala_real *a, int n, void *memory, size_t size) {
    const size_t order = (size_t)n, stride = hmala__padded(order);
    hmala__work work;
    hmala_status status = hmala__check_memory(out ? memory : NULL, size, hmala_work_size(n));
    if (status == HMALA_OK) status = hmala__check_matrix(a, n);
    if (status != HMALA_OK) return status;
    hmala__work_init(&work, order, hmala__general, hmala__align(memory));
    for (size_t i = 0; i < order; i++) hmala__copy(work.a + i * stride, a + i * order, order);
    status = function(&work);
    if (status != HMALA_OK) return status;
    if (!hmala__all_finite(work.phi, order * stride)) return HMALA_ERROR_OVERFLOW;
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
    return (ratio < 0 ? -1 : 1) / (size + root);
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

static hmala_real hmala__phi1_scalar(hmala_real x, hmala_real growth) {
    return x == 0 ? 1 : growth / x;
}

/* The proposal for n of 1 or 2, where one rotation makes the Hessian diagonal. */
static void hmala__proposal_closed(hmala_real *shift, hmala_real *factor,
                                   const hmala_real *gradient, const hmala_real *hessian,
                                   hmala_real delta, size_t n) {
    const size_t last = n - 1;
    const hmala_real cross = last ? hessian[1] / 2 + hessian[2] / 2 : 0;
    const hmala_real t = hmala__jacobi_tangent(hessian[0], cross, hessian[3 * last]);
    const hmala_real weight = 1 / (1 + t * t); /* the squared cosine */
    const hmala_real eigenvalue[2] = {hessian[0] - t * cross, hessian[3 * last] + t * cross};
    hmala_real mean[2] = {gradient[0] - t * gradient[last], t * gradient[0] + gradient[last]};
    hmala_real variance[2] = {0, 0};
    for (size_t i = 0; i < n; i++) {
        const hmala_real x = eigenvalue[i] * delta / 2, growth = hmala__expm1(x);
        const hmala_real half = delta / 2 * hmala__phi1_scalar(x, growth);
        mean[i] *= weight * half;
        variance[i] = half * (growth + 2);
    }
    shift[0] = mean[0] + t * mean[1];
    factor[0] = hmala__sqrt(weight * (variance[0] + t * t * variance[1]));
    if (n == 1) return;
    shift[1] = mean[1] - t * mean[0];
    factor[1] = 0;
    factor[2] = weight * t * (variance[1] - variance[0]) / factor[0];
    factor[3] = hmala__sqrt(variance[0]) / factor[0] * hmala__sqrt(variance[1]);
}

/* With A = H delta / 2: shift = (delta / 2) phi1(A) v, and the covariance is delta phi1(2 A). */
static hmala_status hmala__proposal(hmala_real *shift, hmala_real *factor,
                                    const hmala_real *gradient, const hmala_real *hessian,
                                    hmala_real delta, size_t n, void *aligned) {
    const size_t stride = hmala__padded(n);
    const hmala_real quarter = delta / 4;
    hmala__work work;
    if (n <= 2) {
        hmala__proposal_closed(shift, factor, gradient, hessian, delta, n);
        const int valid = hmala__all_finite(shift, n) && hmala__positive(factor[0]) &&
                          hmala__positive(factor[n * n - 1]);
        return valid ? HMALA_OK : HMALA_ERROR_OVERFLOW;
    }
    hmala__work_init(&work, n, hmala__symmetric, aligned);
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

/* ==== 6. The target ========================================================================== */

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

static int hmala__is_bounded(const hmala__target *target, size_t i) {
    return hmala__finite(target->model.lower[i]) || hmala__finite(target->model.upper[i]);
}

/* log(1 + x / gap), for x > -gap, without overflow. */
static hmala_real hmala__log_gap_ratio(hmala_real x, hmala_real gap) {
    return hmala__finite(x / gap) ? HMALA__MATH(log1p)(x / gap) : hmala__log(x) - hmala__log(gap);
}

static hmala_real hmala__unconstrain(const hmala__target *target, size_t i, hmala_real x) {
    const hmala_real lower = target->model.lower[i], upper = target->model.upper[i];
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
            log_jacobian += hmala__constrain(x + i, target->slope + i, target->bend + i, x[i],
                                             target->model.lower[i], target->model.upper[i]);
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
    hmala_real step = hmala__sqrt(wanted) * (sized ? size : 1), too_short = 0, too_long = 0;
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
    wanted = hmala__at_least(wanted, 256 * hmala__noise(point));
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
    if (!hmala__take_differences(target, first, point, order, hmala__sqrt(hmala__noise(point))))
        return 0;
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

static size_t hmala__chain_size(const hmala_model *model) {
    const uint64_t work = model ? hmala_work_size(model->dim) : 0;
    return hmala__fit_size(3 * work) == 0 ? 0 : HMALA_CHAIN_SIZE(model->dim);
}

static hmala_real hmala__bound(const hmala_real *bounds, size_t i, hmala_real absent) {
    return bounds ? bounds[i] : absent;
}

static hmala_status hmala__check_model(const hmala_model *model, const hmala_real *start) {
    if (!model || !model->log_density || !start) return HMALA_ERROR_NULL;
    if (!hmala__valid_dim(model->dim)) return HMALA_ERROR_DIMENSION;
    if ((unsigned)model->derivatives > HMALA_DERIVATIVES_HESSIAN) return HMALA_ERROR_OPTION;
    for (size_t i = 0; i < (size_t)model->dim; i++) {
        const hmala_real lower = hmala__bound(model->lower, i, -HMALA__INFINITY);
        const hmala_real upper = hmala__bound(model->upper, i, HMALA__INFINITY);
        if (!(lower < upper)) return HMALA_ERROR_BOUNDS;
        if (!hmala__finite(start[i])) return HMALA_ERROR_START_NOT_FINITE;
        if (start[i] <= lower || start[i] >= upper) return HMALA_ERROR_START_OUT_OF_BOUNDS;
    }
    return HMALA_OK;
}

/* Checks everything before touching the memory, which may hold a live chain and even the start.
 * Then zeroes it, but for a copy of the start at its very end, to which *start is pointed. */
static hmala_status hmala__admit(const hmala_model *model, const hmala_real **start,
                                 hmala_real *log_density, void *memory, size_t memory_size) {
    const size_t size = hmala__chain_size(model);
    hmala_status status = hmala__check_model(model, *start);
    if (status == HMALA_OK) status = hmala__check_memory(memory, memory_size, size);
    if (status != HMALA_OK) return status;
    *log_density = model->log_density(*start, NULL, NULL, model->user);
    if (!hmala__finite(*log_density))
        return *log_density < 0 ? HMALA_ERROR_START_ZERO_DENSITY : HMALA_ERROR_START_BAD_DENSITY;
    const size_t n = (size_t)model->dim, rest = size - HMALA__ALIGN - n * sizeof(hmala_real);
    hmala_real *kept = (hmala_real *)hmala__align((unsigned char *)memory + rest);
    hmala__copy(kept, *start, n);
    memset(memory, 0, rest);
    *start = kept;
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

/* Sets up a zeroed target in zeroed memory, with the point at start in the model's frame. The
 * whitened frame begins as the identity about start. */
static void hmala__target_init(hmala__target *target, hmala__point *point, const hmala_model *model,
                               const hmala_real *start, hmala_real **next) {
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
        lower[i] = hmala__bound(model->lower, i, -HMALA__INFINITY);
        upper[i] = hmala__bound(model->upper, i, HMALA__INFINITY);
        target->bounded |= hmala__is_bounded(target, i);
        target->center[i] = hmala__unconstrain(target, i, start[i]);
        target->factor[i * n + i] = target->slope[i] = 1;
        point->z[i] = point->x[i] = start[i];
    }
}

/* Keeps the worst mismatch so far. fine and coarse are estimates from two steps: their difference
 * measures the truncation error, and slack bounds the rounding error. */
static void hmala__compare(hmala_mismatch *worst, hmala_real *worst_excess, hmala_mismatch entry,
                           hmala_real coarse, hmala_real slack) {
    const hmala_real tolerance = slack + 4 * hmala__abs(entry.expected - coarse) +
                                 8 * hmala__sqrt(HMALA__EPSILON) * hmala__abs(entry.expected);
    const hmala_real error = hmala__abs(entry.given - entry.expected);
    const hmala_real excess = hmala__at_most(error / (tolerance + HMALA__TINY), HMALA__HUGE);
    if (excess > *worst_excess) *worst = entry, *worst_excess = excess;
}

/* Checks the gradient against the density, or the Hessian against the gradient. */
static hmala_status hmala__check_order(hmala__target *target, hmala_mismatch *worst,
                                       const hmala__point *point, hmala_derivatives order) {
    const size_t n = target->dim;
    const hmala_real noise = hmala__noise(point);
    const hmala_real wanted = hmala__at_least(hmala__sqrt(noise), 256 * noise);
    hmala_real *coarse_row = order == HMALA_DERIVATIVES_HESSIAN ? point->shift : NULL;
    hmala_real *row = coarse_row ? point->factor : NULL, excess = 1;
    hmala__copy(target->probe.z, point->z, n);
    for (size_t i = 0; i < n; i++) {
        hmala__differences coarse, fine;
        if (!hmala__scale_step(target, &coarse, coarse_row, point, i, wanted) ||
            !hmala__straddle(target, &fine, row, point, i, coarse.step / 2))
            return HMALA_ERROR_DERIVATIVES;
        if (!row) {
            const hmala_mismatch entry = {(int)i, -1, point->gradient[i], fine.first / fine.step};
            const hmala_real slack = 16 * noise + hmala__abs(fine.second) / 64;
            target->steps[i] = fine.step;
            hmala__compare(worst, &excess, entry, coarse.first / coarse.step, slack / fine.step);
        }
        for (size_t j = 0; row && j < n; j++) {
            const hmala_mismatch entry = {(int)j, (int)i, point->hessian[j * n + i],
                                          row[j] / fine.step};
            const hmala_real slack =
                16 * HMALA__EPSILON * hmala__abs(point->gradient[j]) + noise / target->steps[j];
            hmala__compare(worst, &excess, entry, coarse_row[j] / coarse.step, slack / fine.step);
        }
    }
    return excess > 1 ? HMALA_ERROR_MISMATCH : HMALA_OK;
}

hmala_status hmala_check_derivatives(const hmala_model *model, hmala_mismatch *worst,
                                     const hmala_real *x, void *memory, size_t memory_size) {
    hmala__target target;
    hmala__point point;
    uint64_t calls = 0;
    if (!worst) return HMALA_ERROR_NULL;
    hmala_status status = hmala__admit(model, &x, &point.log_density, memory, memory_size);
    if (status != HMALA_OK) return status;
    hmala_real *next = (hmala_real *)hmala__align(memory);
    memset(&target, 0, sizeof target);
    target.calls = &calls;
    hmala__target_init(&target, &point, model, x, &next);
    hmala__call(&target, &point, model->derivatives);
    for (int order = 1; status == HMALA_OK && order <= (int)model->derivatives; order++)
        status = hmala__check_order(&target, worst, &point, (hmala_derivatives)order);
    return status;
}

/* ==== 7. The chain =========================================================================== */

struct hmala_chain {
    hmala__target target;
    hmala__point current, proposed;
    hmala_rng rng;
    hmala_stats stats;
    hmala_real *noise; /* a vector of scratch */
    hmala_real *work;  /* aligned, and of hmala_work_size */
};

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
    const hmala_options options = {1, 0, 200, HMALA_CURVATURE_AUTO};
    return options;
}

static int hmala__valid_options(const hmala_options *options) {
    return options->stream >= 0 && options->stream <= HMALA_MAX_STREAM && options->warmup >= 0 &&
           (unsigned)options->curvature <= HMALA_CURVATURE_LOCAL;
}

size_t hmala_chain_size(const hmala_model *model, const hmala_options *options) {
    (void)options; /* no option changes the size */
    return hmala__chain_size(model);
}

hmala_status hmala_chain_init(hmala_chain **chain, const hmala_model *model,
                              const hmala_real *start, const hmala_options *options, void *memory,
                              size_t memory_size) {
    const hmala_options chosen = options ? *options : hmala_default_options();
    hmala_real log_density = 0;
    if (!chain) return HMALA_ERROR_NULL;
    if (!hmala__valid_options(&chosen)) return HMALA_ERROR_OPTION;
    const hmala_status status = hmala__admit(model, &start, &log_density, memory, memory_size);
    if (status != HMALA_OK) return status;

    const size_t n = (size_t)model->dim, stride = hmala__padded(n);
    hmala_chain *made = (hmala_chain *)hmala__align(memory);
    hmala_real *next = (hmala_real *)hmala__align(made + 1);
    made->work = hmala__take(&next, 6 * stride * stride);
    made->noise = hmala__take(&next, n);
    hmala__point_init(&made->proposed, n, n * n, &next);
    hmala__target_init(&made->target, &made->current, model, start, &next);
    made->target.calls = &made->stats.model_calls;
    made->stats.model_calls = 1;
    made->stats.log_density = made->current.log_density = made->current.log_target = log_density;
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
    chain->stats.outcomes[outcome]++;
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

#undef HMALA__MATH
#undef HMALA__R
#undef HMALA__EPSILON
#undef HMALA__TINY
#undef HMALA__HUGE
#undef HMALA__INFINITY
#undef HMALA__ALIGN
#undef HMALA__ROW
#undef HMALA__FINISH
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
