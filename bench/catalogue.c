/* Joins the lists of entries, and picks from them by name and by group. */
#include "catalogue.h"
#include "cases/cases.h"
#include "cases/kinetics.h"
#include "cases/nist_fits.h"
#ifndef HMALA_FLOAT
#include "models/entries.h"
#endif

/* This comes last, as the variables of the others would shadow its types. */
#include "cases/laws.h"

static const case_entry *const other_lists[] = {kinetics_entries, nist_entries, law_entries,
#ifndef HMALA_FLOAT
                                                model_entries
#endif
};
enum { LISTS = CASE_LISTS + sizeof other_lists / sizeof(const case_entry *) };

/* A larger posterior is slow, and so gets fewer seeds and is seldom run without its gradient. */
enum { MOST_SMALL_DIM = 30 };

typedef struct named_group {
    const char *name;
    group bit;
    int seeds_if_small, seeds_if_large;
} named_group;

static const named_group groups[] = {
    {"hard", GROUP_HARD, 20, 20},
    {"modes", GROUP_MODES, 20, 3},
    {"evidence", GROUP_EVIDENCE, 20, 20},
    {"laws", GROUP_LAWS, 5, 5},
    {"small", GROUP_SMALL, 5, 1},
    {"hierarchies", GROUP_HIERARCHIES, 5, 1},
    {"regressions", GROUP_REGRESSIONS, 5, 1},
    {"scales", GROUP_SCALES, 5, 1},
    {"series", GROUP_SERIES, 5, 1},
    {"curves", GROUP_CURVES, 5, 5},
    {"field", GROUP_FIELD, 10, 10},
    {"latent", GROUP_LATENT, 3, 3},
    {"nist", GROUP_NIST, 3, 3},
    {"real", GROUP_REAL, 10, 3},
    {"basic", GROUP_BASIC, 10, 3},
    {"varied", GROUP_VARIED, 10, 3},
    {"large", GROUP_LARGE, 3, 3},
    {"simulated", GROUP_SIMULATED, 1, 1},
};
enum { GROUPS = sizeof groups / sizeof *groups };

const case_entry *catalogue_entry(int index) {
    for (int i = 0; i < (int)LISTS; i++) {
        const case_entry *which = i < CASE_LISTS ? case_lists[i] : other_lists[i - CASE_LISTS];
        for (; which->name; which++)
            if (index-- == 0) return which;
    }
    return NULL;
}

const case_entry *catalogue_named(const char *name) {
    for (int i = 0; catalogue_entry(i); i++)
        if (strcmp(catalogue_entry(i)->name, name) == 0) return catalogue_entry(i);
    return NULL;
}

static void exit_with_names(const char *culprit, size_t length) {
    for (const named_group *set = groups; set < groups + GROUPS; set++) {
        fprintf(stderr, "%s:", set->name);
        for (int i = 0; catalogue_entry(i); i++)
            if (catalogue_entry(i)->groups & set->bit)
                fprintf(stderr, " %s", catalogue_entry(i)->name);
        fputc('\n', stderr);
    }
    FAIL("there is no posterior or group called %.*s. The group all has those above.", (int)length,
         culprit);
}

/* The bits of the group that has the first length characters for its name. */
static unsigned group_bits(const char *name, size_t length) {
    if (length == strlen("all") && strncmp(name, "all", length) == 0) return ~0U;
    for (const named_group *set = groups; set < groups + GROUPS; set++)
        if (length == strlen(set->name) && strncmp(name, set->name, length) == 0) return set->bit;
    exit_with_names(name, length);
    return 0;
}

static unsigned chosen_groups(const settings *given, unsigned usual) {
    unsigned bits = 0;
    for (int i = 0; i < given->name_count; i++)
        if (!catalogue_named(given->names[i]))
            bits |= group_bits(given->names[i], strlen(given->names[i]));
    if (given->name_count > 0) return bits;
    if (!given->usual) return usual;
    for (const char *name = given->usual; *name; name += strspn(name, ",")) {
        const size_t length = strcspn(name, ",");
        bits |= group_bits(name, length);
        name += length;
    }
    return bits;
}

static int entry_is_named(const case_entry *self, const settings *given) {
    for (int i = 0; i < given->name_count; i++)
        if (strcmp(given->names[i], self->name) == 0) return 1;
    return 0;
}

/* The make variable that would give the entry its files, or NULL if it lacks none. */
static const char *missing_folder(const case_entry *self, const settings *given) {
    if (self->traits & CASE_POSTERIORDB && !given->posteriordb) return "POSTERIORDB";
    if (self->traits & CASE_NIST && !given->nist) return "NIST";
    return NULL;
}

const case_entry **catalogue_choose(const settings *given, unsigned usual) {
    const unsigned wanted = chosen_groups(given, usual);
    size_t size = 0, count = 0;
    while (catalogue_entry((int)size)) size++;
    const case_entry **chosen = must_allocate(size + 1, sizeof(const case_entry *));
    for (int i = 0; catalogue_entry(i); i++) {
        const case_entry *which = catalogue_entry(i);
        const char *missing = missing_folder(which, given);
        if (!(which->groups & wanted) && !entry_is_named(which, given)) continue;
        if (missing)
            fprintf(stderr, "%s is left out: it needs %s=DIR.\n", which->name, missing);
        else
            chosen[count++] = which;
    }
    if (count == 0) FAIL("there is nothing to run: see bench/README.md");
    return chosen;
}

int entry_seeds(const case_entry *self, const settings *given, int dim) {
    const named_group *set = groups;
    if (given->seeds) return given->seeds;
    if (self->seeds.runner) return self->seeds.runner;
    while (set + 1 < groups + GROUPS && !(self->groups & set->bit)) set++;
    return dim <= MOST_SMALL_DIM ? set->seeds_if_small : set->seeds_if_large;
}

posterior entry_load(const case_entry *self, const settings *given, hmala_derivatives *highest) {
    const case_source from = {.posteriordb = given->posteriordb,
                              .nist = given->nist,
                              .periodic = (given->flags & SETTING_PERIODIC) != 0};
    const int has_gradient =
        self->traits & CASE_GRADIENT && !(given->flags & SETTING_NO_DERIVATIVES);
    posterior made = entry_make_whole(self, &from);
    if (highest) *highest = made.model.derivatives;
    made.model.derivatives = has_gradient ? HMALA_DERIVATIVES_GRADIENT : HMALA_DERIVATIVES_NONE;
    made.model.hessian_product = NULL;
    return made;
}

hmala_plan entry_plan(const case_entry *self, const settings *given, int run) {
    hmala_plan plan = settings_plan(given, run);
    plan.options.explore |= (self->traits & CASE_EXPLORE) != 0;
    return plan;
}

int entry_runs_with(const case_entry *self, const settings *given, hmala_derivatives derivatives,
                    int dim) {
    if (derivatives != HMALA_DERIVATIVES_NONE)
        return self->traits & CASE_GRADIENT && !(given->flags & SETTING_NO_DERIVATIVES);
    if (given->flags & SETTING_GRADIENT) return 0;
    if (self->traits & CASE_PLAIN) return 1;
    return given->flags & SETTING_NO_DERIVATIVES &&
           (dim <= MOST_SMALL_DIM || entry_is_named(self, given));
}
