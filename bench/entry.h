/* An entry of the catalogue: the recipe for one posterior. Tests and benchmarks share this format.
 *
 *     posterior subject = entry_make(case_named("shelf"), HMALA_DERIVATIVES_NONE, NULL);
 *     hmala_sample(&report, &subject.model, subject.start, &plan, memory, size);
 *     wrong = judge_report(&subject, &report).wrong;
 *     posterior_free(&subject); */
#ifndef ENTRY_H
#define ENTRY_H

#include "posterior.h"
#include <string.h>

/* An entry may be in several groups. catalogue.c names them. */
typedef enum group {
    GROUP_HARD = 1 << 0,        /* plateaus, edges, extreme units and faulty gradients */
    GROUP_MODES = 1 << 1,       /* several modes of known weight */
    GROUP_EVIDENCE = 1 << 2,    /* densities whose integrals are known */
    GROUP_LAWS = 1 << 3,        /* textbook laws, whose marginals are known */
    GROUP_SMALL = 1 << 4,       /* everyday models, most of three parameters */
    GROUP_HIERARCHIES = 1 << 5, /* normal hierarchies, centred and not */
    GROUP_REGRESSIONS = 1 << 6, /* regressions with correlated predictors */
    GROUP_SCALES = 1 << 7,      /* parameters of very different sizes */
    GROUP_SERIES = 1 << 8,      /* stochastic volatility */
    GROUP_CURVES = 1 << 9,      /* skewed or curved, with few parameters and no derivatives */
    GROUP_FIELD = 1 << 10,      /* of the kinds that people report trouble with */
    GROUP_LATENT = 1 << 11,     /* latent structure with unknown scales */
    GROUP_NIST = 1 << 12,       /* NIST's regressions that have one mode, in wide boxes */
    GROUP_REAL = 1 << 13,       /* the models on real or published data */
    GROUP_BASIC = 1 << 14,      /* of those: small, mostly regressions, with hand gradients */
    GROUP_VARIED = 1 << 15,     /* of those: ODEs, hierarchies and others, up to 100 parameters */
    GROUP_LARGE = 1 << 16,      /* the models of over 100 parameters, real or simulated */
    GROUP_SIMULATED = 1 << 17   /* the models that need no data */
} group;

typedef enum entry_trait {
    /* The ways in which it is worth running. Only an entry with the second has a gradient. */
    CASE_PLAIN = 1 << 0,
    CASE_GRADIENT = 1 << 1,
    CASE_BOTH = CASE_PLAIN | CASE_GRADIENT,

    /* Its right result. With none of these, that is the truth and no warning. */
    CASE_WARNS = 1 << 2,    /* A warning is right too. */
    CASE_FAR_MASS = 1 << 3, /* A warning is right too, unless the run explores. */
    CASE_REFUSED = 1 << 4,  /* It must be refused. */

    CASE_EXPLORE = 1 << 5,     /* It is always run with options.explore. */
    CASE_REPEATS = 1 << 6,     /* The listed parameters repeat in turn, to fill its dimension. */
    CASE_ONE_CHAIN = 1 << 7,   /* It is so slow for Stan that a comparison runs one chain. */
    CASE_POSTERIORDB = 1 << 8, /* It reads posteriordb's files. */
    CASE_NIST = 1 << 9         /* It reads NIST's. */
} entry_trait;

enum { MOST_LISTED = 12, MOST_DATA = 2000 };

typedef struct dataset dataset;

/* Returns the log density, and adds its gradient to one that is zeroed and never NULL. It works in
 * double, even with HMALA_FLOAT. */
typedef double case_density_fn(const double *x, double *gradient, const dataset *data);

/* What a density may read. Each case uses the arrays that it needs, and says what they hold. */
struct dataset {
    const char *name;
    case_source from;
    int dim;
    double knob;
    int wants_gradient; /* If this is 0, a dear gradient may be left out. */

    int count;
    double t[MOST_DATA], w[MOST_DATA], y[MOST_DATA], constant;
    double uniform[MOST_DATA], normal[MOST_DATA]; /* fixed noise */
    double **matrix;
    const void *more; /* whatever fits none of the above */

    /* The generator that simulates the data: see cases/simulation.h. */
    double (*next_uniform)(dataset *data);
    uint64_t state;
    hmala_rng rng;

    /* For dataset_log_density alone. */
    case_density_fn *density;
    double *point, *slopes;
};

typedef struct listed_parameter {
    double lower, upper, start;
    double mean, sd; /* NaN if they are not known, or are worked out with the data */
} listed_parameter;

/* Shorthands for a listed parameter's bounds, and for its moments. */
#define NO_BOUNDS -HUGE_VAL, HUGE_VAL
#define ABOVE_ZERO 0, HUGE_VAL
#define NO_MOMENTS (double)NAN, (double)NAN

/* How many runs each program makes unless it is told. 0 leaves that to the entry's group. */
typedef struct usual_seeds {
    int runner, reference, peers;
} usual_seeds;

typedef struct case_entry {
    const char *name;
    unsigned groups, traits; /* group and entry_trait bits */
    int dim;                 /* 0 if the data decide it */
    usual_seeds seeds;

    /* Most entries are a density and a list of parameters. One that is not listed starts at 0, and
     * has no bounds. prepare may be NULL. It makes the data, and adds what no list can say. */
    case_density_fn *density;
    void (*prepare)(posterior *out, dataset *data);
    double knob; /* what sets it apart from others with the same density */
    listed_parameter parameters[MOST_LISTED];

    /* An entry with its own callback, as for a Hessian or a tape, has this instead. */
    void (*load)(posterior *out, const case_source *from);
} case_entry;

/* A list of entries ends with one that has no name. Returns NULL if the name is not in it. */
static inline const case_entry *entry_among(const case_entry *list, const char *name) {
    for (; list->name; list++)
        if (strcmp(list->name, name) == 0) return list;
    return NULL;
}

/* Whether a warning is a right result. */
static inline int entry_may_warn(const case_entry *self, int explore) {
    return (self->traits & CASE_WARNS) || ((self->traits & CASE_FAR_MASS) && !explore);
}

static inline hmala_real dataset_log_density(const hmala_real *x, hmala_real *gradient,
                                             hmala_real *hessian, void *user) {
    dataset *data = user;
    (void)hessian;
    for (int i = 0; i < data->dim; i++) {
        data->point[i] = (double)x[i];
        data->slopes[i] = 0;
    }
    data->wants_gradient = gradient != NULL;
    const double value = data->density(data->point, data->slopes, data);
    for (int i = 0; gradient && i < data->dim; i++) gradient[i] = (hmala_real)data->slopes[i];
    return (hmala_real)value;
}

/* The list ends at the first row whose bounds were left at zero. */
static inline int entry_listed_count(const case_entry *self) {
    int count = 0;
    while (count < MOST_LISTED &&
           (self->parameters[count].lower != 0 || self->parameters[count].upper != 0))
        count++;
    return count;
}

static inline void entry_declare_listed(posterior *out, const case_entry *self) {
    const int listed = entry_listed_count(self);
    const int declared = listed > 0 && (self->traits & CASE_REPEATS) ? self->dim : listed;
    for (int i = 0; i < declared; i++) {
        const listed_parameter *row = self->parameters + i % listed;
        posterior_declare(out, i, row->lower, row->upper, row->start);
        if (!isnan(row->mean)) posterior_exact(out, i, row->mean, row->sd);
    }
}

/* Makes the posterior with the highest derivatives that it has. from may be NULL if the entry reads
 * no files. */
static inline posterior entry_make_whole(const case_entry *self, const case_source *from) {
    case_source inputs = from ? *from : (case_source){.dim = 0};
    posterior made;
    inputs.dim = self->dim;
    if (self->load) {
        self->load(&made, &inputs);
        return made;
    }
    const hmala_derivatives highest =
        self->traits & CASE_GRADIENT ? HMALA_DERIVATIVES_GRADIENT : HMALA_DERIVATIVES_NONE;
    posterior_init(&made, self->dim, dataset_log_density, highest, NULL);
    dataset *data = made.model.user = posterior_allocate(&made, 1, sizeof *data);
    data->name = self->name;
    data->from = inputs;
    data->dim = self->dim;
    data->knob = self->knob;
    data->density = self->density;
    data->point = posterior_allocate(&made, self->dim, sizeof *data->point);
    data->slopes = posterior_allocate(&made, self->dim, sizeof *data->slopes);
    entry_declare_listed(&made, self);
    if (self->prepare) self->prepare(&made, data);
    return made;
}

/* The same, with a gradient or without, and with no Hessian. */
static inline posterior entry_make(const case_entry *self, hmala_derivatives derivatives,
                                   const case_source *from) {
    posterior made = entry_make_whole(self, from);
    if (derivatives > made.model.derivatives) FAIL("%s lacks those derivatives", self->name);
    made.model.derivatives = derivatives;
    made.model.hessian_product = NULL;
    return made;
}

#endif
