/* Splits CSV text into rows of cells. It finds the separator, and passes over empty rows. */
#ifndef TABLE_H
#define TABLE_H

#include "fail.h"
#include "numbers.h"

enum { TABLE_MAX_COLUMNS = 1000 };

/* In order of preference. The comma is last, as it may be a decimal mark. Failing these, a run of
 * spaces separates the cells. */
#define TABLE_SEPARATORS "\t;|,"

typedef struct table_row {
    const char **cells;
    int count, width; /* of all its cells, and up to the last that is not empty */
    int commented;    /* whether it begins with a # that is not a spreadsheet's error */
    long line;        /* where it began */
} table_row;

typedef struct table {
    const char *path;
    char separator;
    size_t row_count;
    table_row *rows;
    int columns;        /* 0 until table_find_header, which also sets the next two */
    const char **names; /* [column] */
    long header_line;   /* or 0 if the file has no names */
    const char **cells; /* which the rows point into */
    char *text;         /* which the cells point into */
} table;

typedef struct scanner {
    const char *at;
    char *out; /* where the next cell is copied, unquoted and trimmed */
    char separator;
    long line;
} scanner;

static inline int is_padding(const scanner *scan, char c) {
    return (c == ' ' || c == '\t') && c != scan->separator;
}

static inline const char *scan_cell(scanner *scan, const char **fault) {
    char *cell = scan->out;
    while (*scan->at == ' ' || is_padding(scan, *scan->at)) scan->at++;
    const int quoted = *scan->at == '"';
    if (quoted) {
        for (scan->at++; *scan->at && (*scan->at != '"' || scan->at[1] == '"'); scan->at++) {
            scan->at += *scan->at == '"';
            scan->line += *scan->at == '\n';
            *scan->out++ = *scan->at;
        }
        if (!*scan->at) *fault = "a quote is never closed";
        scan->at += *scan->at == '"';
    }
    for (; *scan->at && *scan->at != '\n' && *scan->at != scan->separator; scan->at++) {
        if (quoted && !is_padding(scan, *scan->at)) *fault = "text follows a closing quote";
        *scan->out++ = *scan->at;
    }
    const char *after_blanks = scan->at + strspn(scan->at, " \t");
    if (scan->separator == ' ' && (!*after_blanks || *after_blanks == '\n'))
        scan->at = after_blanks;
    while (scan->out > cell && (scan->out[-1] == ' ' || scan->out[-1] == '\t')) scan->out--;
    *scan->out++ = 0;
    return cell + strspn(cell, " \t");
}

/* Reads a row into row->cells, which has room for TABLE_MAX_COLUMNS. Returns its fault, or NULL. */
static inline const char *scan_row(scanner *scan, table_row *row) {
    const char *fault = NULL;
    const int hash = *scan->at == '#';
    if (hash && scan->separator == ' ' && scan->at[1] == ' ') scan->at++; /* A lone # is no cell. */
    row->count = row->width = 0;
    row->line = scan->line;
    for (int more = 1; more; scan->at += *scan->at != 0) {
        const char *cell = scan_cell(scan, &fault);
        more = *scan->at == scan->separator;
        if (row->count == TABLE_MAX_COLUMNS) {
            fault = "there are more columns than the limit of 1000";
            continue;
        }
        row->cells[row->count++] = cell;
        if (*cell) row->width = row->count;
    }
    scan->line++;
    row->commented = hash && !is_formula_error(row->cells[0]);
    return fault;
}

/* A separator gains a point for each number that it sets apart. A comma loses one for each cell
 * that still holds another separator, or two numbers, as when 1,5 2,5 is split at its decimal
 * marks. */
static inline int row_score(const table_row *row, char separator) {
    int score = 0;
    for (int i = 0; row->count > 1 && i < row->width; i++) {
        const char *cell = row->cells[i];
        if (is_number(cell) || is_amount(cell))
            score += separator == ',' && strchr(cell, ' ') ? -1 : 1;
        score -= separator == ',' && i + 1 < row->width && strpbrk(cell, "\t;|");
    }
    return score;
}

/* Labels and remarks have spaces too. So a row counts against spaces if it is a lone number, or if
 * one of its words holds another separator that is not a decimal comma. */
static inline int spaced_row_score(const table_row *row) {
    if (row->commented) return 0;
    if (row->width == 1 && is_number(row->cells[0])) return -1;
    for (int i = 0; i < row->width; i++) {
        const char *cell = row->cells[i], *mark = strpbrk(cell, TABLE_SEPARATORS);
        if (mark && !strchr(cell, ' ') && !(is_number(cell) && mark > cell && mark[1])) return -1;
    }
    return row_score(row, ' ');
}

/* The first rows are enough to tell. */
static inline long separator_score(scanner scan) {
    enum { LINES_SCORED = 2000 };
    const char *cells[TABLE_MAX_COLUMNS];
    table_row row = {.cells = cells};
    long score = 0;
    while (*scan.at && scan.line <= LINES_SCORED) {
        scan_row(&scan, &row);
        score += scan.separator == ' ' ? spaced_row_score(&row) : row_score(&row, scan.separator);
    }
    return score;
}

static inline char choose_separator(scanner scan) {
    char chosen = ',';
    long best = 0;
    for (const char *separator = TABLE_SEPARATORS " "; *separator; separator++) {
        scan.separator = *separator;
        const long score = separator_score(scan);
        if (score > best) best = score, chosen = *separator;
    }
    return chosen;
}

/* Ends the program, with the line, if a row cannot be split. */
static inline table table_split(const char *text, const char *path) {
    const size_t length = strlen(text);
    const int hinted = length > 5 && strncmp(text, "sep=", 4) == 0 && text[5] == '\n'; /* Excel */
    table made = {.path = path, .text = must_allocate(length + 1, 1)};
    scanner scan = {text + (hinted ? 6 : 0), made.text, ',', 1 + hinted};
    size_t lines = 1, separators = 0;
    made.separator = scan.separator = choose_separator(scan);
    for (const char *c = text; *c; c++) lines += *c == '\n', separators += *c == made.separator;
    made.rows = must_allocate(lines, sizeof *made.rows);
    made.cells = must_allocate(lines + separators, sizeof *made.cells);
    for (table_row row = {.cells = made.cells}; *scan.at; row.cells += row.width) {
        const char *fault = scan_row(&scan, &row);
        if (fault) FAIL("%s: line %ld: %s", path, row.line, fault);
        if (row.width > 0) made.rows[made.row_count++] = row;
    }
    return made;
}

/* Empty beyond the row's end. */
static inline const char *row_cell(const table_row *row, int column) {
    return column < row->width ? row->cells[column] : "";
}

static inline void table_free(table *self) {
    free(self->names), free(self->cells), free(self->rows), free(self->text);
}

#endif
