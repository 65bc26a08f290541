/* Finds a table's row of names, or makes names up. It passes over # comments and title rows. */
#ifndef TABLE_HEADER_H
#define TABLE_HEADER_H

#include "table.h"

typedef enum header_choice { HEADER_UNKNOWN, HEADER_PRESENT, HEADER_ABSENT } header_choice;

/* The commonest width above 1, or 1 if there is none. */
static inline int usual_width(const table *self) {
    size_t counts[TABLE_MAX_COLUMNS + 1] = {0}, best = 0;
    int usual = 1;
    for (const table_row *row = self->rows; row < self->rows + self->row_count; row++) {
        if (row->width < 2 || (row->commented && !is_numeral(row->cells[row->width - 1]))) continue;
        if (++counts[row->width] > best) best = counts[row->width], usual = row->width;
    }
    return usual;
}

static inline int row_has_numeral(const table_row *row) {
    for (int i = 0; i < row->width; i++)
        if (is_numeral(row->cells[i])) return 1;
    return 0;
}

/* Whether a row has the wrong width for names or data. Prose is narrow, unless spaces split it. */
static inline int could_be_prose(const table *self, const table_row *row, int usual) {
    return self->separator == ' ' ? row->width != usual : row->width < usual;
}

/* A line that begins with # is a comment unless it is as wide as a row. Such a line could be data,
 * or the header if no other follows it. */
static inline void drop_comments(table *self, int usual) {
    size_t kept = 0;
    for (size_t i = 0; i < self->row_count; i++) {
        const table_row *row = self->rows + i;
        const int prose = could_be_prose(self, row, usual) || row->width == 1;
        const int before_header = i + 1 < self->row_count && row[1].width >= usual &&
                                  !row_has_numeral(row) && !row_has_numeral(row + 1);
        const int alone = usual > 1 && row->count == 1 && *row->cells[0] == '#'; /* as in #TODO! */
        if (!alone && !(row->commented && (prose || before_header))) self->rows[kept++] = *row;
    }
    self->row_count = kept;
}

typedef struct value_range {
    double low, high; /* low is above high if there are no numbers */
} value_range;

static inline value_range range_below(const table *self, size_t first, int column) {
    value_range range = {HUGE_VAL, -HUGE_VAL};
    for (size_t row = first + 1; row < self->row_count; row++) {
        const char *cell = row_cell(self->rows + row, column);
        double value = 0;
        if (!parse_number(&value, cell, '.') && !parse_number(&value, cell, ',')) continue;
        range.low = fmin(range.low, value), range.high = fmax(range.high, value);
    }
    return range;
}

/* Whether a first row that holds numbers could yet be names. It could if it has text above numbers,
 * if it is 0, 1, 2 and so on, as pandas writes, or if its numbers are whole and rising, as years or
 * doses are, and one lies far from the rest of its column. */
static inline int could_be_names(const table *self, size_t first) {
    const table_row *row = self->rows + first;
    /* In ranges of the other rows. The range of a few rows says little, so they get more room. */
    const double margin = 1 + 30 / (double)(self->row_count - first);
    int numerals = 0, rising = 1, counting = 1, outlying = 0;
    double previous = -HUGE_VAL;
    for (int i = 0; i < row->width; i++) {
        const char *cell = row->cells[i];
        const value_range rest = range_below(self, first, i);
        const double span = rest.high - rest.low, value = strtod(cell, NULL);
        if (!is_numeral(cell)) {
            const int last =
                i + 1 == row->width; /* where a remark may stand above a stray number */
            if (span >= 0 && !is_number(cell) && !is_missing(cell) && !(last && span == 0))
                return 1;
            continue;
        }
        rising &= !cell[strspn(cell, DIGITS)] && value > previous;
        counting &= value == numerals++;
        outlying |= span > 0 && fmax(value - rest.high, rest.low - value) > margin * span;
        previous = value;
    }
    return rising && (outlying || (counting && numerals > 2));
}

/* Whether the row above the one at first is a header whose last names are empty. A title that is
 * padded with empty cells has only one that is not, or has the header below it. */
static inline int has_header_above(const table *self, size_t first) {
    if (first == 0) return 0;
    const table_row *full = self->rows + first, *above = full - 1;
    return above->width > 1 && above->width < full->width && above->count >= full->count &&
           !row_has_numeral(above) && row_has_numeral(full) && !could_be_names(self, first);
}

/* Ends the program unless the row at first is plainly data, with no names above it. full is the
 * first row of the usual width. */
static inline void confirm_no_header(const table *self, size_t first, const table_row *full) {
    if (first > 0) {
        const table_row *above = self->rows + first - 1;
        if (above->width > 1 || full->width == 2 || strpbrk(above->cells[0], TABLE_SEPARATORS))
            FAIL("%s: the header on line %ld has %d cell%s, but line %ld has %d. Give every column "
                 "a "
                 "name, even one of row labels. If that line is a title, give --header no.",
                 self->path, above->line, above->width, above->width == 1 ? "" : "s", full->line,
                 full->width);
    }
    if (could_be_names(self, first))
        FAIL("%s: line %ld should name the columns, but holds numbers. If they are names, give "
             "--header yes. If they are data, give --header no.",
             self->path, self->rows[first].line);
}

/* The names V1, V2 and so on share one block of memory with the pointers to them. */
static inline void make_up_names(table *self) {
    enum { MADE_NAME_SIZE = 16 };
    for (size_t row = 0; row < self->row_count; row++)
        if (self->rows[row].width > self->columns) self->columns = self->rows[row].width;
    self->names = must_allocate((size_t)self->columns, sizeof *self->names + MADE_NAME_SIZE);
    char *name = (char *)(self->names + self->columns);
    for (int i = 0; i < self->columns; i++, name += MADE_NAME_SIZE) {
        snprintf(name, MADE_NAME_SIZE, "V%d", i + 1);
        self->names[i] = name;
    }
    fprintf(stderr,
            "note: %s has no row of names, so line %ld is data and the columns are V1 to V%d\n",
            self->path, self->rows->line, self->columns);
}

/* The header's closing empty cells are columns too, as far as any row of its length fills them. */
static inline void take_names(table *self, const table_row *header) {
    self->columns = header->width;
    for (const table_row *row = header + 1; row < self->rows + self->row_count; row++)
        if (row->count <= header->count && row->width > self->columns) self->columns = row->width;
    self->header_line = header->line;
    self->names = must_allocate((size_t)self->columns, sizeof *self->names);
    for (int i = 0; i < self->columns; i++) self->names[i] = row_cell(header, i);
}

/* Sets the table's columns and names, and leaves only its rows of data. */
static inline void table_find_header(table *self, header_choice choice) {
    const int usual = usual_width(self);
    size_t first = 0;
    drop_comments(self, usual);
    while (first < self->row_count && could_be_prose(self, self->rows + first, usual)) first++;
    if (first == self->row_count)
        FAIL("%s: there is no row of column names, and no data", self->path);
    if (choice != HEADER_ABSENT && has_header_above(self, first)) first--;
    const table_row *full = self->rows + first;
    const int named = choice == HEADER_UNKNOWN ? !row_has_numeral(full) : choice == HEADER_PRESENT;
    /* Earlier rows of numbers are data that end in empty cells. */
    while (!named && first > 0 && row_has_numeral(self->rows + first - 1)) first--;
    if (!named && choice == HEADER_UNKNOWN) confirm_no_header(self, first, full);
    for (size_t row = 0; row < first; row++)
        fprintf(stderr, "note: %s: line %ld is taken for a title\n", self->path,
                self->rows[row].line);
    if (named) take_names(self, self->rows + first++);
    self->row_count -= first;
    memmove(self->rows, self->rows + first, self->row_count * sizeof *self->rows);
    if (!named) make_up_names(self);
    if (self->row_count == 0)
        FAIL("%s: there are no rows below the header on line %ld", self->path, self->header_line);
}

#endif
