/* Reads the benchmark runners' command line. */
#include "settings.h"
#include "../examples/support/fail.h"
#include <string.h>

typedef struct option {
    setting bit;
    const char *name, *value, *meaning; /* value is empty for a flag */
} option;

static const option options[] = {
    {SETTING_DATA, "--data", "DIR", "read posteriordb's files from this folder"},
    {SETTING_NIST, "--nist", "DIR", "read NIST's files from this folder"},
    {SETTING_USUAL, "--usual", "LIST", "with no names, run these groups, such as hard,modes"},
    {SETTING_NO_DERIVATIVES, "--no-derivatives", "", "run only without derivatives"},
    {SETTING_GRADIENT, "--gradient", "", "run only with a gradient"},
    {SETTING_EXPLORE, "--explore", "", "set options.explore"},
    {SETTING_LEAN, "--lean", "", "set options.lean"},
    {SETTING_PERIODIC, "--periodic", "", "run the cases with an angle, declared periodic"},
    {SETTING_VERBOSE, "--verbose", "", "describe each run"},
    {SETTING_STAN_ONLY, "--stan-only", "", "leave out hmala.h's runs"},
    {SETTING_ALL_CHAINS, "--all-chains", "", "run four chains even where Stan is slowest"},
    {SETTING_KEEP, "--keep", "DIR", "keep Stan's results in this folder"},
    {SETTING_REUSE, "--reuse", "", "use those that were kept, and run Stan only for the rest"},
    {SETTING_DIFFERENTIAL, "--differential", "", "give emcee its differential evolution move"},
    {SETTING_CHART, "--chart", "FILE", "draw the ratios in this SVG file"},
};
enum { OPTIONS = sizeof options / sizeof *options, MOST_SEEDS = 1000000 };

static void exit_with_usage(const char *program, const char *culprit, unsigned allowed) {
    fprintf(stderr, "usage: %s [OPTION...] [NAME or GROUP...]\n", program);
    fputs("  --seeds          N    make this many runs of each\n"
          "  --first-seed     N    count seeds from here\n",
          stderr);
    for (const option *o = options; o < options + OPTIONS; o++)
        if (allowed & (unsigned)o->bit)
            fprintf(stderr, "  %-16s %-4s %s\n", o->name, o->value, o->meaning);
    if (strcmp(culprit, "--help") == 0) exit(0);
    FAIL("there is no option %s", culprit);
}

/* Gives the argument after argv[*at], and steps over it. */
static const char *take_value(char **argv, int *at) {
    if (!argv[*at + 1]) FAIL("%s needs a value", argv[*at]);
    return argv[++*at];
}

/* make passes an empty name for a folder that it was not given. */
static const char *take_folder(char **argv, int *at) {
    const char *folder = take_value(argv, at);
    return *folder ? folder : NULL;
}

static int take_count(char **argv, int *at) {
    const char *name = argv[*at], *text = take_value(argv, at);
    char *end = NULL;
    const long count = strtol(text, &end, 10);
    if (*end || count < 1 || count > MOST_SEEDS)
        FAIL("%s needs a whole number from 1 to %d, not '%s'", name, MOST_SEEDS, text);
    return (int)count;
}

static void take_option(settings *given, char **argv, int *at, unsigned allowed) {
    for (const option *o = options; o < options + OPTIONS; o++) {
        if (!(allowed & (unsigned)o->bit) || strcmp(argv[*at], o->name) != 0) continue;
        given->flags |= (unsigned)o->bit;
        if (o->bit == SETTING_DATA) given->posteriordb = take_folder(argv, at);
        if (o->bit == SETTING_NIST) given->nist = take_folder(argv, at);
        if (o->bit == SETTING_USUAL) given->usual = take_value(argv, at);
        if (o->bit == SETTING_KEEP) given->keep = take_folder(argv, at);
        if (o->bit == SETTING_CHART) given->chart = take_value(argv, at);
        return;
    }
    exit_with_usage(argv[0], argv[*at], allowed);
}

settings settings_read(int argc, char **argv, unsigned allowed) {
    settings given = {.first_seed = 1, .names = argv + 1};
    for (int at = 1; at < argc; at++) {
        if (argv[at][0] != '-')
            given.names[given.name_count++] = argv[at];
        else if (strcmp(argv[at], "--seeds") == 0)
            given.seeds = take_count(argv, &at);
        else if (strcmp(argv[at], "--first-seed") == 0)
            given.first_seed = take_count(argv, &at);
        else
            take_option(&given, argv, &at, allowed);
    }
    return given;
}

hmala_plan settings_plan(const settings *given, int run) {
    hmala_plan plan = hmala_default_plan();
    plan.options.seed = (uint64_t)given->first_seed + (uint64_t)run;
    plan.options.explore = (given->flags & SETTING_EXPLORE) != 0;
    plan.options.lean = (given->flags & SETTING_LEAN) != 0;
    return plan;
}
