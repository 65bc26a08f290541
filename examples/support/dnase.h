/* Run 1 of an ELISA assay for the protein DNase in rat serum: concentration in ng/ml, and optical
 * density. From Davidian and Giltinan, Nonlinear Models for Repeated Measurement Data (1995), as
 * distributed in R's datasets package. */
#ifndef DNASE_H
#define DNASE_H

enum { DNASE_WELLS = 16 };

static const float dnase_concentration[DNASE_WELLS] = {
    0.048828125F, 0.048828125F, 0.1953125F, 0.1953125F, 0.390625F, 0.390625F, 0.78125F, 0.78125F,
    1.5625F,      1.5625F,      3.125F,     3.125F,     6.25F,     6.25F,     12.5F,    12.5F};
static const float dnase_density[DNASE_WELLS] = {0.017F, 0.018F, 0.121F, 0.124F, 0.206F, 0.215F,
                                                 0.377F, 0.374F, 0.614F, 0.609F, 1.019F, 1.001F,
                                                 1.334F, 1.364F, 1.73F,  1.71F};

#endif
