/* How fast the spiral galaxy ESO 116-G012 turns, at each distance from its centre. These are the
 * first three columns of ESO116-G012_rotmod.dat, unchanged, in the SPARC compilation of Lelli,
 * McGaugh and Schombert, Astronomical Journal 152, 157 (2016), doi:10.5281/zenodo.16284118, whose
 * licence is CC BY 4.0. */
#ifndef GALAXY_H
#define GALAXY_H

enum { GALAXY_POINTS = 15 };

static const struct galaxy_point {
    double radius;       /* in kiloparsecs */
    double speed, error; /* in km/s */
} galaxy[GALAXY_POINTS] = {{0.25, 20.9, 3.4},  {0.83, 40, 3.29},   {1.38, 51.5, 2.96},
                           {1.85, 67.9, 3.45}, {2.68, 80.2, 2.93}, {3.19, 83.3, 3.08},
                           {3.68, 91.4, 2.83}, {4.13, 102, 5.4},   {5.23, 105, 4.21},
                           {6.05, 109, 2.1},   {6.81, 108, 2.1},   {7.56, 109, 2.1},
                           {8.32, 110, 2.1},   {9.09, 111, 2.33},  {9.86, 112, 4.74}};

#endif
