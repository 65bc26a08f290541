/* Splits CSV text into a header and rows of cells. It finds the separator, and passes over title
 * rows, # comments and empty rows. Anything else that is irregular ends the program, with its line.
 */
#ifndef TABLE_H
#define TABLE_H

#include "fail.h"
#include <string.h>

enum { TABLE_MAX_COLUMNS = 1000 };

typedef struct table {
    const char *path;
    char separator;
    int columns;
    size_t rows;
    const char **names, **cells; /* [column], and [row][column] */
    long header_line, *lines;    /* where the header and each row began */
    char *text;                  /* which the names and cells point into */
} table;

typedef struct scanner {
    const char *at;
    char *out; /* where the next cell is copied, unquoted and trimmed */
    char separator;
    long line;
} scanner;

typedef struct record {
    const char *cells[TABLE_MAX_COLUMNS];
    int count, width; /* of all its cells, and up to the last that is not empty */
    int hash;         /* whether it begins with # */
    long line;
    const char *fault; /* or NULL */
} record;

static inline int is_padding(const scanner *scan, char c) {
    return (c == ' ' || c == '\t') && c != scan->separator;
}

static inline const char *scan_cell(scanner *scan, const char **fault) {
    char *cell = scan->out;
    while (is_padding(scan, *scan->at)) scan->at++;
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
    while (scan->out > cell && (scan->out[-1] == ' ' || scan->out[-1] == '\t')) scan->out--;
    *scan->out++ = 0;
    return cell + strspn(cell, " \t");
}

/* Reads the next row that is not empty, or returns 0 at the end. A line that begins with # is a
 * comment unless it has as many cells as a row needs. */
static inline int scan_record(scanner *scan, record *row, int needed) {
    while (*scan->at) {
        row->hash = *scan->at == '#';
        row->count = row->width = 0;
        row->line = scan->line;
        row->fault = NULL;
        for (int more = 1; more; scan->at += *scan->at != 0) {
            const char *cell = scan_cell(scan, &row->fault);
            more = *scan->at == scan->separator;
            if (row->count == TABLE_MAX_COLUMNS) {
                row->fault = "there are more columns than the limit of 1000";
                continue;
            }
            row->cells[row->count++] = cell;
            if (*cell) row->width = row->count;
        }
        scan->line++;
        if (row->fault ||
            (row->width > 0 && !(row->hash && (row->width < needed || row->width == 1))))
            return 1;
    }
    return 0;
}

/* Takes the separator under which the most rows have the same width, and returns that width. A tie
 * goes against the comma, which may be a decimal mark. Counts the rows too. */
static inline int choose_separator(table *self, const char *text) {
    size_t best = 0;
    int width = 1;
    self->separator = ',';
    for (const char *separator = "\t;|,"; *separator; separator++) {
        scanner scan = {text, self->text, *separator, 1};
        size_t counts[TABLE_MAX_COLUMNS + 1] = {0};
        record row;
        while (scan_record(&scan, &row, 0)) {
            if (++counts[row.width] <= best || row.width < 2) continue;
            best = counts[row.width];
            width = row.width;
            self->separator = *separator;
        }
    }
    return width;
}

static inline void read_header(table *self, scanner *scan, int width) {
    record row;
    for (;;) {
        if (!scan_record(scan, &row, width))
            FAIL("%s: there is no row of column names", self->path);
        if (row.fault) FAIL("%s: line %ld: %s", self->path, row.line, row.fault);
        if (row.width >= width) break;
        if (row.width > 1 && row.width + 1 == width)
            fprintf(stderr, "note: if line %ld is the header, it lacks a cell for the row names\n",
                    row.line);
        fprintf(stderr, "note: %s: line %ld is taken for a title\n", self->path, row.line);
    }
    self->columns = row.width;
    self->header_line = row.line;
    self->names = must_allocate((size_t)row.width, sizeof *self->names);
    memcpy(self->names, row.cells, (size_t)row.width * sizeof *self->names);
}

static inline table table_parse(const char *text, const char *path) {
    const size_t length = strlen(text);
    table made = {path, ',', 0, 0, NULL, NULL, 0, NULL, must_allocate(length + 1, 1)};
    const int hinted =
        strncmp(text, "sep=", 4) == 0 && text[4] && text[5] == '\n'; /* Excel's hint */
    size_t lines = 1;
    for (const char *c = text; *c; c++) lines += *c == '\n';
    text += hinted ? 6 : 0;
    const int width = choose_separator(&made, text);
    scanner scan = {text, made.text, made.separator, 1 + hinted};
    record row;
    read_header(&made, &scan, width);
    const size_t columns = (size_t)made.columns, room = length / columns + 1;
    made.lines = must_allocate(lines, sizeof *made.lines);
    made.cells = must_allocate((lines < room ? lines : room) * columns, sizeof *made.cells);
    for (int hash = 0; scan_record(&scan, &row, width); hash = row.hash) {
        if (made.rows > 0 && row.hash != hash)
            FAIL("%s: line %ld begins with # but has a full row of cells. Remove the row or the #.",
                 path, hash ? made.lines[made.rows - 1] : row.line);
        if (row.fault) FAIL("%s: line %ld: %s", path, row.line, row.fault);
        if (row.count < made.columns || row.width > made.columns)
            FAIL("%s: line %ld has %d cells, but the header on line %ld has %d", path, row.line,
                 row.count, made.header_line, made.columns);
        memcpy(made.cells + made.rows * columns, row.cells, columns * sizeof *made.cells);
        made.lines[made.rows++] = row.line;
    }
    if (made.rows == 0)
        FAIL("%s: there are no rows below the header on line %ld", path, made.header_line);
    return made;
}

static inline const char *table_cell(const table *self, size_t row, int column) {
    return self->cells[row * (size_t)self->columns + (size_t)column];
}

static inline void table_free(table *self) {
    free(self->names), free(self->cells), free(self->lines), free(self->text);
}

#endif
