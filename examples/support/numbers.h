/* Says what one cell of a table holds: a number, a missing value, or something else. */
#ifndef NUMBERS_H
#define NUMBERS_H

#include <ctype.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#define DIGITS "0123456789"

/* In any case, and with or without a closing colon. */
static inline int same_word(const char *text, const char *lower_case) {
    while (*text && tolower((unsigned char)*text) == *lower_case) text++, lower_case++;
    return !*lower_case && !text[*text == ':'];
}

/* words ends in NULL. */
static inline int is_among(const char *text, const char *const *words) {
    while (*words && !same_word(text, *words)) words++;
    return *words != NULL;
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

/* A number in digits. Yes and no are left out, since they could also be names or remarks. */
static inline int is_numeral(const char *cell) { return strpbrk(cell, DIGITS) && is_number(cell); }

/* What a spreadsheet writes for a formula that failed, in any language: #DIV/0!, #NAME?, #N/A. */
static inline int is_formula_error(const char *cell) {
    static const char *const unmarked[] = {"#n/a", "#na", "#nv", "#n/d", "#n/b", "#n/a n/a", NULL};
    if (strncmp(cell, "Err:", 4) == 0 || is_among(cell, unmarked)) return 1;
    if (*cell != '#' || strpbrk(cell, " abcdefghijklmnopqrstuvwxyz")) return 0;
    return strchr("!?", cell[strlen(cell) - 1]) != NULL;
}

/* The last two marks are the en dash and the em dash. */
static inline int is_missing(const char *cell) {
    static const char *const marks[] = {
        "",     "na",   "n/a",          "n.a.",         "<na>", "nan", "-nan",
        "null", "none", "missing",      "\\n",          ".",    "..",  "?",
        "-",    "--",   "\xe2\x80\x93", "\xe2\x80\x94", NULL};
    return is_among(cell, marks) || is_formula_error(cell);
}

/* As in the date 01.03.2024 or the version 1.2.3: several dots that do not group thousands. */
static inline int is_dotted_code(const char *cell) {
    if (strchr(cell, '.') == strrchr(cell, '.')) return 0;
    for (const char *dot = strchr(cell, '.'); dot; dot = strchr(dot + 1, '.'))
        if (strspn(dot + 1, DIGITS) != 3) return 1;
    return 0;
}

/* As in $1,200 or 5%, which are numbers but not plain ones. */
static inline int is_amount(const char *cell) {
    cell += *cell == '-';
    return strpbrk(cell, DIGITS) && !cell[strspn(cell, DIGITS ".,' $%")] && !is_dotted_code(cell);
}

/* As in 5 mg, <0.1 or (12): one number, with a symbol before it or a short unit after it. A day and
 * a month are not one. */
static inline int is_measure(const char *cell) {
    static const char *const months[] = {"jan",  "feb",  "mar", "march", "apr", "april",  "may",
                                         "jun",  "june", "jul", "july",  "aug", "august", "sep",
                                         "sept", "oct",  "nov", "dec",   NULL};
    enum { LONGEST_UNIT = 6 }; /* in bytes */
    const char *number = strpbrk(cell, DIGITS);
    if (!number || is_dotted_code(cell)) return 0;
    for (const char *c = cell; c < number; c++)
        if (isalpha((unsigned char)*c) || *c == '#') return 0;
    const char *unit = number + strspn(number, DIGITS ".,' ");
    return *unit != '-' && strlen(unit) <= LONGEST_UNIT && !strpbrk(unit, DIGITS " ") &&
           !is_among(unit, months);
}

#endif
