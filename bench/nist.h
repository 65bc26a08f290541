/* The 27 nonlinear regressions of NIST's Statistical Reference Datasets. The curves are in nist.c.
 * The numbers are read from NIST's own files, in a folder that the user names. */
#ifndef NIST_H
#define NIST_H

enum {
    NIST_PROBLEMS = 27,
    NIST_STARTS = 2,
    NIST_MOST_PARAMETERS = 9,
    NIST_MOST_POINTS = 250,
    NIST_MOST_PREDICTORS = 2 /* Only Nelson has two. */
};

/* The curve with parameters b, at one point's predictors x. */
typedef double nist_curve_fn(const double *b, const double *x);

typedef struct nist_problem {
    const char *name;
    nist_curve_fn *curve;
    int dim, count; /* of the parameters, and of the points */
    double x[NIST_MOST_POINTS][NIST_MOST_PREDICTORS];
    double y[NIST_MOST_POINTS]; /* what the curve predicts: for Nelson, the log of the response */
    double starts[NIST_STARTS][NIST_MOST_PARAMETERS]; /* the far one, then the near one */

    /* The certified least-squares fit: its parameters, their sds, and its residuals. */
    double certified[NIST_MOST_PARAMETERS], certified_sds[NIST_MOST_PARAMETERS];
    double residual_squares, residual_sd;
} nist_problem;

/* The name of a problem from 0 to NIST_PROBLEMS - 1, as NIST spells it, in alphabetical order. */
const char *nist_name(int index);

/* Reads folder/name.dat, and checks that the curve gives the certified residuals. On failure it
 * prints the cause and exits. */
void nist_read(nist_problem *problem, const char *folder, const char *name);

/* The sum of the squared residuals at the parameters b. */
double nist_squares(const nist_problem *problem, const double *b);

#endif
