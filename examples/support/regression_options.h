/* The command line of regression.c. */
#ifndef REGRESSION_OPTIONS_H
#define REGRESSION_OPTIONS_H

#include "../../hmala.h"
#include "fail.h"
#include "table_header.h"
#include <errno.h>
#include <limits.h>
#include <string.h>

enum { MAX_PREDICTORS = 100 };

static const char regression_usage[] =
    "Usage: regression [FILE] [options]\n"
    "Bayesian linear or logistic regression on a CSV file. The file may be up to 32 MiB, and - is\n"
    "standard input. With no file, it fits 32 cars from 1974.\n\n"
    "  --response NAME    the column to predict (default: the last column of numbers)\n"
    "  --predictors A,B   up to 100 columns (default: every other named column of numbers).\n"
    "                     A column of two words is read as 0 and 1, in alphabetical order.\n"
    "  --logistic         the response is 0 or 1, or one of two words\n"
    "  --drop-missing     leave out the rows that lack a value in a column that is used\n"
    "  --header yes|no    whether the first row names the columns, if that is not plain.\n"
    "                     Columns with no names are V1, V2 and so on.\n"
    "  --decimal MARK     point or comma, for a file that does not make it plain\n"
    "  --output PREFIX    write Stan CSV to PREFIX-1.csv and so on, and plots to PREFIX.svg\n"
    "  --draws N          for each chain (default 1000)\n"
    "  --warmup N         for each chain (default 200)\n"
    "  --seed N           (default 1)\n"
    "  --chains N         to run in this process (default 4, or 1 if it is numbered)\n"
    "  --chain K          number this process's chains from K, and plot to PREFIX-K.svg. Under\n"
    "                     mpirun or srun, the ranks count up from K, or from 1. Each task of\n"
    "                     a job array needs its own K.\n"
    "  --help\n\n"
    "The exit status is 0 for a clean run, 1 for one with warnings, and 2 for an error.\n";

typedef struct regression_options {
    const char *path, *response, *predictors, *output;
    int logistic, drop_missing;
    int numbered; /* whether other processes run the other chains */
    header_choice header;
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
    } else if (strcmp(name, "--header") == 0) {
        if (strcmp(value, "yes") != 0 && strcmp(value, "no") != 0) FAIL("--header takes yes or no");
        options->header = *value == 'y' ? HEADER_PRESENT : HEADER_ABSENT;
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

/* The variable that holds this process's rank, or NULL if it was not launched as one of several.
 * Open MPI, MPICH and Slurm each set one, so no MPI is linked. Under -pmi-port, MPICH gives only
 * the number of ranks on this machine. A rank 0 that wrongly seems alone repeats the others'
 * chains. */
static inline const char *rank_variable(void) {
    static const struct launcher {
        const char *rank, *size;
        int may_be_alone; /* whether a lone process, such as a batch script, gets rank 0 and no size
                           */
    } launchers[] = {{"OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE", 0},
                     {"PMI_RANK", "PMI_SIZE", 0},
                     {"PMI_ID", "MPI_LOCALNRANKS", 0},
                     {"SLURM_PROCID", "SLURM_STEP_NUM_TASKS", 1},
                     {"PMIX_RANK", NULL, 1}};
    for (size_t i = 0; i < sizeof launchers / sizeof *launchers; i++) {
        const char *rank = getenv(launchers[i].rank);
        const char *size = launchers[i].size ? getenv(launchers[i].size) : NULL;
        if (!rank || !*rank) continue;
        if (strcmp(rank, "0") != 0) return launchers[i].rank;
        if (size) return strcmp(size, "1") == 0 ? NULL : launchers[i].rank;
        if (!launchers[i].may_be_alone) return launchers[i].rank;
    }
    return NULL;
}

/* Gives each rank its own chains, counting up from the one that --chain names. */
static inline void number_chains(regression_options *options) {
    hmala_plan *plan = &options->plan;
    const char *variable = rank_variable(), *text = variable ? getenv(variable) : NULL;
    const long rank = text ? (long)whole_number(variable, text, 0, HMALA_MAX_STREAM) : 0;
    if (!options->numbered && getenv("SLURM_ARRAY_TASK_ID"))
        fputs("note: the tasks of a job array use the same random numbers, unless each is given "
              "its own --chain\n",
              stderr);
    options->numbered |= text != NULL;
    if (plan->chains == 0) plan->chains = options->numbered ? 1 : hmala_default_plan().chains;
    const long first = plan->options.stream + rank * plan->chains, last = first + plan->chains - 1;
    if (last > HMALA_MAX_STREAM)
        FAIL("chain %ld is past the limit of %d", last + 1, HMALA_MAX_STREAM + 1);
    plan->options.stream = (int)first;
    if (text)
        fprintf(stderr,
                "note: %s is %ld, so this process runs %d of the chains, from number %ld. Its "
                "R-hat does not cover the others.\n",
                variable, rank, plan->chains, first + 1);
}

static inline regression_options parse_options(int argc, char **argv) {
    regression_options options = {.plan = hmala_default_plan()};
    options.plan.chains = 0;
    for (int i = 1; i < argc; i++) {
        char *word = argv[i], *equals = strchr(word, '=');
        if (strcmp(word, "--help") == 0 || strcmp(word, "-h") == 0) {
            fputs(regression_usage, stdout);
            exit(0);
        } else if (strcmp(word, "--logistic") == 0) {
            options.logistic = 1;
        } else if (strcmp(word, "--drop-missing") == 0) {
            options.drop_missing = 1;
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
    number_chains(&options);
    return options;
}

#endif
