/* Each of these makes one posterior, and has a file of its own. */
#ifndef MODELS_H
#define MODELS_H

#include "../posteriordb.h"

void accel_splines_load(posterior *out, const case_source *from);
void ark_load(posterior *out, const case_source *from);
void diamonds_load(posterior *out, const case_source *from);
void earnings_load(posterior *out, const case_source *from);
void eight_schools_load(posterior *out, const case_source *from);
void eight_schools_centred_load(posterior *out, const case_source *from);
void garch_load(posterior *out, const case_source *from);
void gauss_mix_load(posterior *out, const case_source *from);
void glmm_load(posterior *out, const case_source *from);
void glmm_poisson_load(posterior *out, const case_source *from);
void gp_regr_load(posterior *out, const case_source *from);
void hierarchy_load(posterior *out, const case_source *from);
void hmm_load(posterior *out, const case_source *from);
void irt_2pl_load(posterior *out, const case_source *from);
void kidiq_load(posterior *out, const case_source *from);
void kilpisjarvi_load(posterior *out, const case_source *from);
void latent_series_load(posterior *out, const case_source *from);
void lotka_volterra_load(posterior *out, const case_source *from);
void mesquite_load(posterior *out, const case_source *from);
void negbin_load(posterior *out, const case_source *from);
void one_comp_load(posterior *out, const case_source *from);
void pilots_load(posterior *out, const case_source *from);
void radon_all_load(posterior *out, const case_source *from);
void radon_mn_load(posterior *out, const case_source *from);
void sblrc_load(posterior *out, const case_source *from);
void seeds_load(posterior *out, const case_source *from);

/* A simulated model is judged on this many of its latent values, evenly spaced. Among thousands,
 * some would miss their limits by chance. */
enum { JUDGED_LATENTS = 20 };

static inline int judged_latent(int which, int latents) {
    return which * (latents - 1) / (JUDGED_LATENTS - 1);
}

#endif
