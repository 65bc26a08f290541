/* The command line of regression.c. */
#ifndef REGRESSION_OPTIONS_H
#define REGRESSION_OPTIONS_H

#include "../../hmala.h"
#include "fail.h"
#include <errno.h>
#include <limits.h>
#include <string.h>

enum { MAX_PREDICTORS = 100 };

static const char regression_usage[] =
    "Usage: regression [FILE] [options]\n"
    "Bayesian linear or logistic regression on a CSV file with a row of column names. The file\n"
    "may be up to 32 MiB, and - is standard input. With no file, it fits 32 cars from 1974.\n\n"
    "  --response NAME    the column to predict (default: the last)\n"
    "  --predictors A,B   up to 100 columns (default: every other named column of numbers)\n"
    "  --logistic         the response is 0 or 1\n"
    "  --decimal MARK     point or comma, for a file that does not make it plain\n"
    "  --output PREFIX    write Stan CSV to PREFIX-1.csv and so on, and plots to PREFIX.svg\n"
    "  --draws N          for each chain (default 1000)\n"
    "  --warmup N         for each chain (default 200)\n"
    "  --seed N           (default 1)\n"
    "  --chains N         to run in this process (default 4, or 1 if it is numbered)\n"
    "  --chain K          number this process's chains from K. Under mpirun or Slurm, the rank\n"
    "                     sets K. The plots then go to PREFIX-K.svg.\n"
    "  --help\n\n"
    "The exit status is 0 for a clean run, 1 for one with warnings, and 2 for an error.\n";

typedef struct regression_options {
    const char *path, *response, *predictors, *output;
    int logistic, numbered;
    char decimal;
    hmala_plan plan;
} regression_options;

static inline unsigned long long whole_number(const char *name, const char *text,
                                              unsigned long long low, unsigned long long high) {
    char *end = NULL;
    errno = 0;
    const unsigned long long value = strtoull(text, &end, 10);
    if (*text < '0' || *text > '9' || *end || errno || value < low || value > high)
        FAIL("%s takes a whole number from %.0f to %.0f, not \"%s\"", name, (double)low,
             (double)high, text);
    return value;
}

static inline void set_option(regression_options *options, const char *name, const char *value) {
    hmala_plan *plan = &options->plan;
    if (strcmp(name, "--response") == 0) {
        options->response = value;
    } else if (strcmp(name, "--predictors") == 0) {
        options->predictors = value;
    } else if (strcmp(name, "--output") == 0) {
        options->output = value;
    } else if (strcmp(name, "--decimal") == 0) {
        if (strcmp(value, "point") != 0 && strcmp(value, "comma") != 0)
            FAIL("--decimal takes point or comma");
        options->decimal = *value == 'p' ? '.' : ',';
    } else if (strcmp(name, "--draws") == 0) {
        plan->draws = (size_t)whole_number(name, value, 4, INT_MAX);
    } else if (strcmp(name, "--warmup") == 0) {
        plan->options.warmup = (int)whole_number(name, value, 0, INT_MAX);
    } else if (strcmp(name, "--seed") == 0) {
        plan->options.seed = whole_number(name, value, 0, UINT64_MAX);
    } else if (strcmp(name, "--chains") == 0) {
        plan->chains = (int)whole_number(name, value, 1, 1000);
    } else if (strcmp(name, "--chain") == 0) {
        plan->options.stream = (int)whole_number(name, value, 1, HMALA_MAX_STREAM) - 1;
        options->numbered = 1;
    } else {
        FAIL("%s is not an option. Try --help.", name);
    }
}

/* Open MPI, MPICH and Slurm each give a process its rank in the environment, so no MPI is linked.
 */
static inline void number_by_rank(regression_options *options) {
    static const char *const names[] = {"OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK",
                                        "SLURM_PROCID"};
    const int chains = options->plan.chains ? options->plan.chains : 1;
    for (size_t i = 0; i < sizeof names / sizeof *names && !options->numbered; i++) {
        const char *rank = getenv(names[i]);
        if (!rank) continue;
        options->plan.options.stream =
            chains * (int)whole_number(names[i], rank, 0, HMALA_MAX_STREAM);
        options->numbered = 1;
    }
    if (options->plan.chains == 0) options->plan.chains = options->numbered ? 1 : 4;
}

static inline regression_options parse_options(int argc, char **argv) {
    regression_options options = {NULL, NULL, NULL, NULL, 0, 0, 0, hmala_default_plan()};
    options.plan.chains = 0;
    for (int i = 1; i < argc; i++) {
        char *word = argv[i], *equals = strchr(word, '=');
        if (strcmp(word, "--help") == 0 || strcmp(word, "-h") == 0) {
            fputs(regression_usage, stdout);
            exit(0);
        } else if (strcmp(word, "--logistic") == 0) {
            options.logistic = 1;
        } else if (word[0] != '-' || !word[1]) {
            if (options.path) FAIL("give one file, not both %s and %s", options.path, word);
            options.path = word;
        } else if (equals) {
            *equals = 0;
            set_option(&options, word, equals + 1);
        } else if (i + 1 < argc) {
            set_option(&options, word, argv[++i]);
        } else {
            FAIL("%s is not an option, or lacks its value. Try --help.", word);
        }
    }
    number_by_rank(&options);
    return options;
}

#endif
