/* A long run: one chain to a thread, one report, a budget of model calls, and a file to resume
 * from.
 *
 *     threads [--draws N] [--calls N] [--save FILE]
 *
 * Ctrl-C stops it, and the same command then goes on from FILE. A later command may raise either N.
 * However the run is cut up, its draws are those of hmala_sample. The callback must be safe to call
 * from several threads: lgamma, for one, is not. Older C libraries need -pthread. */
#define _POSIX_C_SOURCE 200809L /* NOLINT(bugprone-reserved-identifier): for nanosleep */
#define HMALA_IMPLEMENTATION
#include "../hmala.h"
#include "support/fail.h"
#include "support/paper_models.h"
#include <errno.h>
#include <pthread.h>
#include <signal.h>
#include <string.h>
#include <time.h>

enum { CHAINS = 4, SECONDS_BETWEEN_SAVES = 60 };

typedef struct team {
    hmala_report report;
    uint64_t budget; /* of model calls, for each chain. Its last step may pass this. */
    pthread_mutex_t lock;
    int working, pausing; /* guarded by the lock */
} team;

typedef struct worker {
    team *team;
    int chain;
    int paused; /* with more to do */
} worker;

static volatile sig_atomic_t interrupted;

/* A second signal ends the program at once. */
static void interrupt(int number) {
    interrupted = 1;
    signal(number, SIG_DFL);
}

static void *work(void *argument) {
    worker *self = argument;
    team *all = self->team;
    const hmala_stats *stats = hmala_chain_stats(all->report.chains[self->chain]);
    while (!self->paused && stats->model_calls < all->budget &&
           hmala_run_step(&all->report, self->chain)) {
        pthread_mutex_lock(&all->lock);
        self->paused = all->pausing;
        pthread_mutex_unlock(&all->lock);
    }
    pthread_mutex_lock(&all->lock);
    all->working--;
    pthread_mutex_unlock(&all->lock);
    return NULL;
}

/* Steps the chains until they end, a signal comes, or it is time to save. Returns whether any has
 * more to do. A signal handler may not take a lock, so this thread passes its flag on.
 */
static int work_a_while(team *all) {
    const time_t deadline = time(NULL) + SECONDS_BETWEEN_SAVES;
    worker workers[CHAINS];
    pthread_t threads[CHAINS];
    int more = 0;
    all->working = CHAINS;
    all->pausing = 0;
    for (int k = 0; k < CHAINS; k++) {
        workers[k] = (worker){.team = all, .chain = k};
        if (pthread_create(threads + k, NULL, work, workers + k) != 0)
            FAIL("cannot start a thread");
    }
    for (int working = CHAINS; working > 0;) {
        nanosleep(&(struct timespec){.tv_nsec = 10000000}, NULL);
        pthread_mutex_lock(&all->lock);
        all->pausing = interrupted || time(NULL) >= deadline;
        working = all->working;
        pthread_mutex_unlock(&all->lock);
    }
    for (int k = 0; k < CHAINS; k++) {
        pthread_join(threads[k], NULL);
        more |= workers[k].paused;
    }
    return more;
}

/* Writes a new file and then renames it, so that being killed midway leaves the last one whole.
 * On Windows, rename will not replace a file: use MoveFileEx there. */
static void save(const hmala_report *report, const char *path) {
    const size_t size = hmala_run_checkpoint_size(report), length = strlen(path) + sizeof ".new";
    void *bytes = must_allocate(size, 1);
    char *draft = must_allocate(length, 1);
    snprintf(draft, length, "%s.new", path);
    const hmala_status status = hmala_run_save(report, bytes, size);
    if (status != HMALA_OK) FAIL("cannot save: %s", hmala_status_text(status));
    FILE *file = fopen(draft, "wb");
    if (!file || fwrite(bytes, size, 1, file) != 1 || fclose(file) != 0 || rename(draft, path) != 0)
        FAIL("cannot save %s: %s", path, strerror(errno));
    free(draft);
    free(bytes);
}

/* A file that is there but will not load ends the program, and is left as it is. */
static void resume(hmala_report *report, const char *path) {
    FILE *file = fopen(path, "rb");
    if (!file && errno == ENOENT) return;
    const long size = file && fseek(file, 0, SEEK_END) == 0 ? ftell(file) : -1;
    if (size < 0 || fseek(file, 0, SEEK_SET) != 0 || (fgetc(file) == EOF && ferror(file)))
        FAIL("cannot read %s: %s", path, strerror(errno));
    rewind(file);
    void *bytes = must_allocate((size_t)size, 1);
    const hmala_status status = hmala_run_load(report, bytes, fread(bytes, 1, (size_t)size, file));
    if (status != HMALA_OK) FAIL("cannot resume from %s: %s", path, hmala_status_text(status));
    fprintf(stderr, "Resuming from %s.\n", path);
    fclose(file);
    free(bytes);
}

typedef struct flags {
    uint64_t draws, calls;
    const char *path; /* or NULL */
} flags;

static uint64_t must_parse_count(const char *text) {
    char *end = NULL;
    const double count = strtod(text, &end);
    if (*end || !(count >= 1 && count <= 1e15) || count != floor(count))
        FAIL("\"%s\" is not a whole number from 1 to 1e15", text);
    return (uint64_t)count;
}

static flags read_flags(int argc, char **argv) {
    flags given = {.draws = 10000, .calls = UINT64_MAX};
    for (int i = 1; i < argc; i += 2) {
        const char *flag = i + 1 < argc ? argv[i] : "";
        if (strcmp(flag, "--draws") == 0)
            given.draws = must_parse_count(argv[i + 1]);
        else if (strcmp(flag, "--calls") == 0)
            given.calls = must_parse_count(argv[i + 1]);
        else if (strcmp(flag, "--save") == 0)
            given.path = argv[i + 1];
        else
            FAIL("usage: threads [--draws N] [--calls N] [--save FILE]");
    }
    return given;
}

int main(int argc, char **argv) {
    static const char *const names[2] = {"r", "p"};
    static team all = {.lock = PTHREAD_MUTEX_INITIALIZER};
    const flags given = read_flags(argc, argv);
    const hmala_real start[2] = {1, 0.5F};
    count_table counts = mite_counts; /* only read. Give any scratch through plan.chain_users. */
    const hmala_model model = {.dim = 2,
                               .log_density = negbin_log_density,
                               .derivatives = HMALA_DERIVATIVES_GRADIENT,
                               .user = &counts,
                               .lower = negbin_lower,
                               .upper = negbin_upper};
    hmala_plan plan = hmala_default_plan();
    plan.chains = CHAINS;
    plan.draws = given.draws < SIZE_MAX ? (size_t)given.draws : SIZE_MAX;
    plan.names = names;
    const size_t size = hmala_sample_size(&model, &plan);
    void *memory = must_allocate(size, 1);
    const hmala_status status = hmala_run_init(&all.report, &model, start, &plan, memory, size);
    if (status != HMALA_OK) FAIL("cannot begin: %s", hmala_status_text(status));
    all.budget = given.calls / CHAINS;

    signal(SIGINT, interrupt);
    signal(SIGTERM, interrupt); /* as a batch queue sends when the time is up */
    if (given.path) resume(&all.report, given.path);
    if (given.path) save(&all.report, given.path); /* to learn now if that cannot be done */
    for (int more = 1; more && !interrupted;) {
        more = work_a_while(&all);
        if (given.path) save(&all.report, given.path);
    }

    hmala_run_finish(&all.report);
    const int printed = hmala_print_report(stdout, &all.report) == HMALA_OK;
    if (all.report.draws_per_chain < plan.draws)
        fputs(interrupted ? "Interrupted.\n" : "The budget of calls is spent.\n", stderr);
    free(memory);
    return !printed || interrupted || all.report.warnings != 0;
}
