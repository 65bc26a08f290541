/* The whole catalogue of known posteriors, and the choice of some by a command line. */
#ifndef CATALOGUE_H
#define CATALOGUE_H

#include "entry.h"
#include "settings.h"

/* Entry number index, from 0, or NULL past the last. */
const case_entry *catalogue_entry(int index);

/* NULL if there is none. */
const case_entry *catalogue_named(const char *name);

/* The entries that the command line names, singly or by group, in the catalogue's order and ending
 * with NULL. With no names, those in the groups of --usual, or else in the usual group bits. An
 * entry whose files were not given is left out with a note. A name that fits nothing, or a choice
 * that leaves nothing, ends the program. The caller frees the list. */
const case_entry **catalogue_choose(const settings *given, unsigned usual);

/* Whether to run it with those derivatives: in its own ways, unless the settings choose one. Under
 * --no-derivatives, one that usually has its gradient is run if it is small or was named singly. */
int entry_runs_with(const case_entry *self, const settings *given, hmala_derivatives derivatives,
                    int dim);

/* How many runs to make: --seeds, or the entry's own number, or its group's for that dimension. */
int entry_seeds(const case_entry *self, const settings *given, int dim);

/* As entry_make, with the folders and flags of the command line. It has a gradient if the entry
 * does, unless the settings ask for none. If highest is not NULL, it gets what the model can
 * supply.
 */
posterior entry_load(const case_entry *self, const settings *given, hmala_derivatives *highest);

/* The settings' plan for a run counted from 0, exploring if the entry must. */
hmala_plan entry_plan(const case_entry *self, const settings *given, int run);

#endif
