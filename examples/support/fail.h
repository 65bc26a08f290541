/* Ends a program with a message, for the examples and the benchmarks. */
#ifndef FAIL_H
#define FAIL_H

#include <stdio.h>
#include <stdlib.h>

/* Takes printf's arguments. */
#define FAIL(...)                                                                                  \
    (fputs("error: ", stderr), fprintf(stderr, __VA_ARGS__), fputc('\n', stderr), exit(2))

/* Zeroed memory, or the end of the program. */
static inline void *must_allocate(size_t count, size_t size) {
    void *memory = calloc(count + 1, size);
    if (!memory) FAIL("out of memory");
    return memory;
}

#endif
