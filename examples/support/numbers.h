/* Reads a table's cells as numbers. Where a cell could mean two things, it stops and says so. */
#ifndef NUMBERS_H
#define NUMBERS_H

#include "table.h"
#include <ctype.h>
#include <math.h>

#define DIGITS "0123456789"

/* In any case, and with or without a closing colon. */
static inline int same_word(const char *text, const char *lower_case) {
    while (*text && tolower((unsigned char)*text) == *lower_case) text++, lower_case++;
    return !*lower_case && !text[*text == ':'];
}

/* A finite decimal number with the given mark and no grouping, or true, false, yes or no. */
static inline int parse_number(double *value, const char *cell, char mark) {
    char text[128], *end = NULL;
    const size_t length = strlen(cell);
    *value = same_word(cell, "true") || same_word(cell, "yes");
    if (*value > 0 || same_word(cell, "false") || same_word(cell, "no")) return 1;
    if (length == 0 || length >= sizeof text ||
        cell[strspn(cell, mark == ',' ? DIGITS "+-eE," : DIGITS "+-eE.")])
        return 0;
    memcpy(text, cell, length + 1);
    if (strchr(text, ',')) *strchr(text, ',') = '.';
    *value = strtod(text, &end);
    return !*end && fabs(*value) < HUGE_VAL;
}

static inline int is_number(const char *cell) {
    double value = 0;
    return parse_number(&value, cell, '.') || parse_number(&value, cell, ',');
}

/* As in 1,234 or 12.500, where the mark could group thousands. */
static inline int could_be_grouped(const char *cell) {
    cell += *cell == '-' || *cell == '+';
    const size_t lead = strspn(cell, DIGITS);
    return lead >= 1 && lead <= 3 && *cell != '0' && (cell[lead] == '.' || cell[lead] == ',') &&
           strspn(cell + lead + 1, DIGITS) == 3 && !cell[lead + 4];
}

/* The decimal mark of the given columns, from the first cell that can be read only one way. In a
 * comma-separated file a dot is always a decimal point. */
static inline char find_decimal_mark(const table *self, const int *columns, int count) {
    const char *doubtful = NULL;
    long line = 0;
    for (size_t row = 0; row < self->rows; row++) {
        for (int i = 0; i < count; i++) {
            const char *cell = table_cell(self, row, columns[i]), *mark = strpbrk(cell, ".,");
            if (!mark || !is_number(cell)) continue;
            if (!could_be_grouped(cell) || (*mark == '.' && self->separator == ',')) return *mark;
            if (!doubtful) doubtful = cell, line = self->lines[row];
        }
    }
    if (doubtful)
        FAIL(
            "%s: line %ld: the mark in \"%s\" could be decimal, or could group thousands. If it is "
            "decimal, give --decimal %s. If not, remove the grouping.",
            self->path, line, doubtful, strchr(doubtful, ',') ? "comma" : "point");
    return '.';
}

/* A header with a number in it is more likely to be data, and a row labelled Total is not data. */
static inline void check_labels(const table *self) {
    static const char *const labels[] = {"total", "totals", "grand total", "subtotal",
                                         "sum",   "mean",   "average"};
    for (int column = 0; column < self->columns; column++) {
        const char *name = self->names[column];
        if (is_number(name) && strpbrk(name, DIGITS))
            FAIL("%s: line %ld should name the columns, but holds the number %s", self->path,
                 self->header_line, name);
        for (size_t row = 0; row < self->rows; row++) {
            const char *cell = table_cell(self, row, column);
            for (size_t i = 0; i < sizeof labels / sizeof *labels; i++)
                if (same_word(cell, labels[i]))
                    FAIL("%s: line %ld is a \"%s\" row. Remove it.", self->path, self->lines[row],
                         cell);
        }
    }
}

/* Amounts such as $1,200 or 5% count too, so that they are refused and not left out. */
static inline int column_has_numbers(const table *self, int column) {
    for (size_t row = 0; row < self->rows; row++) {
        const char *cell = table_cell(self, row, column);
        cell += *cell == '-';
        if (is_number(cell) || (strpbrk(cell, DIGITS) && !cell[strspn(cell, DIGITS ".,' $%")]))
            return 1;
    }
    return 0;
}

/* Returns the given columns as [row][count]. mark is '.', ',', or 0 to find it. */
static inline double *table_numbers(const table *self, const int *columns, int count, char mark) {
    double *values = must_allocate(self->rows * (size_t)count, sizeof *values), *next = values;
    if (!mark) mark = find_decimal_mark(self, columns, count);
    for (size_t row = 0; row < self->rows; row++) {
        for (int i = 0; i < count; i++) {
            const char *cell = table_cell(self, row, columns[i]), *name = self->names[columns[i]];
            if (parse_number(next++, cell, mark)) continue;
            if (!*cell || same_word(cell, "na") || same_word(cell, "nan"))
                FAIL("%s: line %ld: %s is missing. Fill it in, or remove the row.", self->path,
                     self->lines[row], name);
            FAIL("%s: line %ld: %s is \"%.40s\", not a plain number with a decimal %s", self->path,
                 self->lines[row], name, cell, mark == ',' ? "comma" : "point");
        }
    }
    return values;
}

#endif
