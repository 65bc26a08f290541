/* Ends an example, with the cause in words, if the library refuses a call. */
#ifndef REQUIRE_H
#define REQUIRE_H

#include "../../hmala.h"
#include "fail.h"

static inline void require(hmala_status status) {
    if (status != HMALA_OK) FAIL("%s", hmala_status_text(status));
}

#endif
