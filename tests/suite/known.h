/* The catalogue's posteriors and its judge, as the tests use them. */
#ifndef TEST_KNOWN_H
#define TEST_KNOWN_H

#include "../../bench/cases/cases.h"
#include "../../bench/judge.h"
#include "check.h"

/* A posterior lasts until the next one is made, as memory from scratch does. */
static posterior *made_from(const case_entry *which, hmala_derivatives derivatives,
                            const case_source *from) {
    static posterior latest;
    posterior_free(&latest);
    latest = entry_make(which, derivatives, from);
    return &latest;
}

static posterior *known_case(const char *name, hmala_derivatives derivatives) {
    return made_from(case_named(name), derivatives, NULL);
}

/* The same recipe, with another number of parameters. */
static posterior *resized_case(const char *name, int dim, hmala_derivatives derivatives) {
    case_entry resized = *case_named(name);
    resized.dim = dim;
    return made_from(&resized, derivatives, NULL);
}

static const char *name_of(const posterior *problem) {
    return ((const dataset *)problem->model.user)->name;
}

/* A run of the default plan, judged. */
static run_result judged_run(const posterior *problem, int seed, int explore) {
    hmala_plan plan = hmala_default_plan();
    plan.options = options_for(seed, 0);
    plan.options.explore = explore;
    const hmala_report report = sample(0, &problem->model, problem->start, &plan);
    return judge_report(problem, &report);
}

#endif
