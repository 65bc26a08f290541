/* Chains that are given less memory than their size query asks for. */
#ifndef TEST_MEMORY_H
#define TEST_MEMORY_H

#include "check.h"

static hmala_chain *chain_in_least_memory(int slot, const hmala_model *model,
                                          const hmala_real *start, hmala_options options) {
    const size_t size = hmala__least_chain_size(model, &options);
    hmala_chain *chain = NULL;
    REQUIRE(hmala_chain_init(&chain, model, start, &options, scratch(slot, size), size) ==
            HMALA_OK);
    return chain;
}

#endif
