/* The command line that the benchmark runners share: options, then or among them names. */
#ifndef SETTINGS_H
#define SETTINGS_H

#include "../hmala.h"

/* Bits, for the options that only some runners take. All take --seeds and --first-seed. */
typedef enum setting {
    SETTING_DATA = 1,
    SETTING_NO_DERIVATIVES = 2,
    SETTING_GRADIENT = 4,
    SETTING_EXPLORE = 8,
    SETTING_LEAN = 16,
    SETTING_PERIODIC = 32,
    SETTING_VERBOSE = 64,
    SETTING_STAN_ONLY = 128,
    SETTING_CHART = 256,
    SETTING_ALL_CHAINS = 512,
    SETTING_NIST = 1024,
    SETTING_USUAL = 2048,
    SETTING_KEEP = 4096,
    SETTING_REUSE = 8192,
    SETTING_DIFFERENTIAL = 16384
} setting;

typedef struct settings {
    unsigned flags;                 /* the setting bits that were given */
    int seeds;                      /* 0 if not given */
    int first_seed;                 /* 1 if not given */
    const char *posteriordb, *nist; /* folders, or NULL */
    const char *keep;               /* a folder for Stan's results, or NULL */
    const char *chart;              /* an SVG file, or NULL */
    const char *usual;              /* groups with commas between them, or NULL */
    int name_count;
    char **names;
} settings;

/* Prints the usage and exits if an option is not among the allowed bits. It reorders argv. */
settings settings_read(int argc, char **argv, unsigned allowed);

/* The default plan with those settings, for a run counted from 0. */
hmala_plan settings_plan(const settings *given, int run);

#endif
