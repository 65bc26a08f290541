/* The cases that need no files and nothing linked but the library, so that tests may include them.
 * catalogue.c adds the rest. */
#ifndef CASES_H
#define CASES_H

#include "curves.h"
#include "evidence.h"
#include "field.h"
#include "hard.h"
#include "hierarchies.h"
#include "latent.h"
#include "modes.h"
#include "regressions.h"
#include "scales.h"
#include "series.h"
#include "small.h"

static const case_entry *const case_lists[] = {
    hard_entries,      mode_entries,       evidence_entries, small_entries,
    hierarchy_entries, regression_entries, scale_entries,    series_entries,
    field_entries,     latent_entries,     curve_entries};
enum { CASE_LISTS = sizeof case_lists / sizeof(const case_entry *) };

/* A name that fits none of them ends the program. */
static inline const case_entry *case_named(const char *name) {
    for (int i = 0; i < CASE_LISTS; i++) {
        const case_entry *found = entry_among(case_lists[i], name);
        if (found) return found;
    }
    FAIL("there is no case called %s", name);
}

#endif
