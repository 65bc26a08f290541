/* The list of benchmark posteriors, and the groups that they are reported in. */
#ifndef CATALOGUE_H
#define CATALOGUE_H

#include "posterior.h"
#include "settings.h"

typedef enum group {
    GROUP_REAL = 1,       /* the 21 posteriors on real or published data */
    GROUP_BASIC = 2,      /* eleven of them: small, mostly regressions, with hand gradients */
    GROUP_VARIED = 4,     /* seven more, up to 100 parameters: ODEs, hierarchies and others */
    GROUP_LARGE = 8,      /* over 100 parameters, real or simulated */
    GROUP_SIMULATED = 16, /* these need no data */
    GROUP_ONE_CHAIN = 32  /* so slow for Stan that each side of the comparison runs one chain */
} group;

/* How many runs each program makes unless it is told. Slower posteriors get fewer. */
typedef struct usual_seeds {
    int quick, reference, peers;
} usual_seeds;

typedef struct entry {
    const char *name;
    void (*load)(posterior *out, const source *from);
    unsigned groups;
    usual_seeds seeds;
    int dim; /* of a simulated model */
} entry;

enum { ENTRIES = 25 };
extern const entry catalogue[ENTRIES];

/* Whether the command line names the entry or one of its groups. With no names, whether it is in
 * one of the usual groups. A name that fits nothing ends the program. */
int entry_wanted(const entry *self, const settings *given, unsigned usual);

/* Makes the posterior, with a gradient and no Hessian unless the settings ask for neither. If
 * highest is not NULL, it gets what the model can supply. */
posterior entry_load(const entry *self, const settings *given, hmala_derivatives *highest);

#endif
