/* Compares a struct of today's header with a copy of it as it was released. */
#ifndef RELEASED_LAYOUT_H
#define RELEASED_LAYOUT_H

#include "check.h"

/* both is a union of the two, with the members today and released. A field that has moved fails the
 * check, and one whose type has changed fails the build. Later fields may follow the last. */
#define SAME_FIELD(both, field) CHECK(&(both).today.field == &(both).released.field)

#endif
