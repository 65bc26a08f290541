/* Lists the benchmark posteriors, and picks them by name. */
#include "catalogue.h"
#include "models/models.h"
#include <string.h>

enum {
    BASIC = GROUP_REAL | GROUP_BASIC,
    VARIED = GROUP_REAL | GROUP_VARIED,
    LARGE = GROUP_REAL | GROUP_LARGE,
    SIMULATED = GROUP_SIMULATED | GROUP_LARGE
};

const entry catalogue[ENTRIES] = {
    {"negbin", negbin_load, BASIC, {10, 5, 5}, 0},
    {"kidiq", kidiq_load, BASIC, {10, 5, 5}, 0},
    {"kilpisjarvi", kilpisjarvi_load, BASIC, {10, 5, 3}, 0},
    {"garch", garch_load, BASIC, {10, 3, 5}, 0},
    {"earnings", earnings_load, BASIC, {10, 3, 3}, 0},
    {"gauss_mix", gauss_mix_load, BASIC, {10, 3, 3}, 0},
    {"sblrc", sblrc_load, BASIC, {10, 5, 5}, 0},
    {"arK", ark_load, BASIC, {10, 5, 5}, 0},
    {"mesquite", mesquite_load, BASIC, {10, 5, 5}, 0},
    {"eight_schools", eight_schools_load, BASIC, {10, 5, 5}, 0},
    {"diamonds", diamonds_load, BASIC, {10, 1, 1}, 0},
    {"gp_regr", gp_regr_load, VARIED, {10, 5, 5}, 0},
    {"hmm_example", hmm_load, VARIED, {10, 5, 5}, 0},
    {"one_comp", one_comp_load, VARIED, {10, 3, 5}, 0},
    {"lotka_volterra", lotka_volterra_load, VARIED, {10, 2, 3}, 0},
    {"eight_schools_centred", eight_schools_centred_load, VARIED, {10, 3, 5}, 0},
    {"seeds", seeds_load, VARIED, {10, 3, 5}, 0},
    {"radon_mn", radon_mn_load, VARIED, {10, 1, 1}, 0},
    {"irt_2pl", irt_2pl_load, LARGE, {3, 1, 1}, 0},
    {"GLMM1", glmm_load, LARGE, {10, 1, 3}, 0},
    {"radon_all", radon_all_load, LARGE, {10, 1, 1}, 0},
    {"hierarchy_1000", hierarchy_load, SIMULATED, {5, 1, 3}, 1000},
    {"series_1000", latent_series_load, SIMULATED, {3, 1, 1}, 1000},
    {"hierarchy_10000", hierarchy_load, SIMULATED, {1, 1, 1}, 10000},
    {"series_10000", latent_series_load, SIMULATED | GROUP_ONE_CHAIN, {1, 1, 1}, 10000},
};

static int answers_to(const entry *self, const char *name) {
    static const char *const groups[] = {"real", "basic", "varied", "large", "simulated"};
    for (unsigned bit = 0; bit < sizeof groups / sizeof *groups; bit++)
        if (strcmp(name, groups[bit]) == 0) return (self->groups & 1U << bit) != 0;
    return strcmp(name, self->name) == 0;
}

static void require_known(const char *name) {
    for (int i = 0; i < ENTRIES; i++)
        if (answers_to(catalogue + i, name)) return;
    fputs("The groups are real, basic, varied, large and simulated. The posteriors are:\n", stderr);
    for (int i = 0; i < ENTRIES; i++) fprintf(stderr, "  %s\n", catalogue[i].name);
    FAIL("there is no posterior or group called %s", name);
}

int entry_wanted(const entry *self, const settings *given, unsigned usual) {
    int wanted = given->name_count == 0 && (self->groups & usual);
    for (int i = 0; i < given->name_count; i++) {
        require_known(given->names[i]);
        wanted |= answers_to(self, given->names[i]);
    }
    return wanted;
}

posterior entry_load(const entry *self, const settings *given, hmala_derivatives *highest) {
    const source from = {given->data, self->dim};
    posterior made;
    self->load(&made, &from);
    if (highest) *highest = made.model.derivatives;
    made.model.derivatives =
        given->flags & SETTING_NO_DERIVATIVES ? HMALA_DERIVATIVES_NONE : HMALA_DERIVATIVES_GRADIENT;
    made.model.hessian_product = NULL;
    return made;
}
