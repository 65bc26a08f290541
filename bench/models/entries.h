/* The catalogue's entries for the models in this folder. Each has a callback in double. */
#ifndef MODELS_ENTRIES_H
#define MODELS_ENTRIES_H

#include "../entry.h"
#include "models.h"

enum {
    BASIC = GROUP_REAL | GROUP_BASIC,
    VARIED = GROUP_REAL | GROUP_VARIED,
    LARGE = GROUP_REAL | GROUP_LARGE,
    SIMULATED = GROUP_SIMULATED | GROUP_LARGE
};

enum { READS_DATA = CASE_GRADIENT | CASE_POSTERIORDB };

static const case_entry model_entries[] = {
    {"negbin", BASIC, CASE_GRADIENT, 0, .load = negbin_load, .seeds = {10, 5, 5}},
    {"kidiq", BASIC, READS_DATA, 0, .load = kidiq_load, .seeds = {10, 5, 5}},
    {"kilpisjarvi", BASIC, READS_DATA, 0, .load = kilpisjarvi_load, .seeds = {10, 5, 3}},
    {"garch", BASIC, READS_DATA, 0, .load = garch_load, .seeds = {10, 3, 5}},
    {"earnings", BASIC, READS_DATA, 0, .load = earnings_load, .seeds = {10, 3, 3}},
    {"gauss_mix", BASIC, READS_DATA, 0, .load = gauss_mix_load, .seeds = {10, 3, 3}},
    {"sblrc", BASIC, READS_DATA, 0, .load = sblrc_load, .seeds = {10, 5, 5}},
    {"arK", BASIC, READS_DATA, 0, .load = ark_load, .seeds = {10, 5, 5}},
    {"mesquite", BASIC, READS_DATA, 0, .load = mesquite_load, .seeds = {10, 5, 5}},
    {"eight_schools", BASIC, READS_DATA, 0, .load = eight_schools_load, .seeds = {10, 5, 5}},
    {"diamonds", BASIC, READS_DATA, 0, .load = diamonds_load, .seeds = {10, 1, 1}},
    {"gp_regr", VARIED, READS_DATA, 0, .load = gp_regr_load, .seeds = {10, 5, 5}},
    {"hmm_example", VARIED, READS_DATA, 0, .load = hmm_load, .seeds = {10, 5, 5}},
    /* Two of its parameters have no finite variance, so TAILS is right. */
    {"one_comp", VARIED, READS_DATA | CASE_WARNS, 0, .load = one_comp_load, .seeds = {10, 3, 5}},
    {"lotka_volterra", VARIED, READS_DATA, 0, .load = lotka_volterra_load, .seeds = {10, 2, 3}},
    {"eight_schools_centred", VARIED, READS_DATA, 0, .load = eight_schools_centred_load,
     .seeds = {10, 3, 5}},
    {"seeds", VARIED, READS_DATA, 0, .load = seeds_load, .seeds = {10, 3, 5}},
    {"radon_mn", VARIED, READS_DATA, 0, .load = radon_mn_load, .seeds = {10, 1, 1}},
    {"pilots", VARIED, READS_DATA | CASE_WARNS, 0, .load = pilots_load, .seeds = {10, 1, 3}},
    {"GLMM_Poisson", VARIED, READS_DATA, 0, .load = glmm_poisson_load, .seeds = {10, 1, 3}},
    {"accel_splines", VARIED, READS_DATA, 0, .load = accel_splines_load, .seeds = {3, 1, 1}},
    {"irt_2pl", LARGE, READS_DATA, 0, .load = irt_2pl_load, .seeds = {3, 1, 1}},
    {"GLMM1", LARGE, READS_DATA, 0, .load = glmm_load, .seeds = {10, 1, 3}},
    {"radon_all", LARGE, READS_DATA, 0, .load = radon_all_load, .seeds = {10, 1, 1}},
    {"hierarchy_1000", SIMULATED, CASE_GRADIENT, 1000, .load = hierarchy_load, .seeds = {5, 1, 3}},
    {"series_1000", SIMULATED, CASE_GRADIENT, 1000, .load = latent_series_load, .seeds = {3, 1, 1}},
    {"hierarchy_10000", SIMULATED, CASE_GRADIENT, 10000, .load = hierarchy_load,
     .seeds = {1, 1, 1}},
    {"series_10000", SIMULATED, CASE_GRADIENT | CASE_ONE_CHAIN, 10000, .load = latent_series_load,
     .seeds = {1, 1, 1}},
    {.name = NULL}};

#endif
