/* Reads a table's columns as numbers. Where a row or a cell could mean two things, it stops and
 * says so. */
#ifndef TABLE_COLUMNS_H
#define TABLE_COLUMNS_H

#include "table.h"

typedef enum column_kind { COLUMN_OF_TEXT, COLUMN_OF_MEASURES, COLUMN_OF_NUMBERS } column_kind;

/* A column is judged by most of its cells. So a slip among numbers is refused, as are amounts such
 * as $1,200, while a number among remarks does no harm. Nor does the odd yes or no. */
static inline column_kind kind_of_column(const table *self, int column) {
    size_t numbers = 0, answers = 0, measures = 0, others = 0;
    for (size_t row = 0; row < self->row_count; row++) {
        const char *cell = row_cell(self->rows + row, column);
        if (is_numeral(cell) || is_amount(cell) || is_formula_error(cell))
            numbers++;
        else if (is_number(cell))
            answers++;
        else if (is_measure(cell))
            measures++;
        else if (!is_missing(cell))
            others++;
    }
    const int numeric = numbers > 0 || answers > self->row_count / 2;
    if (numeric && numbers + answers + measures > others) return COLUMN_OF_NUMBERS;
    return measures > self->row_count / 2 ? COLUMN_OF_MEASURES : COLUMN_OF_TEXT;
}

/* A row labelled Total is not data. After a row's numbers, "average" is more likely a remark. */
static inline void check_label(const table *self, const table_row *row) {
    static const char *const totals[] = {"total", "totals", "grand total", "subtotal", "sum", NULL};
    static const char *const means[] = {"mean", "average", NULL};
    int after_numbers = 0;
    for (int i = 0; i < row->width; i++) {
        const char *cell = row->cells[i];
        if (is_among(cell, totals) || (!after_numbers && is_among(cell, means)))
            FAIL("%s: line %ld is a \"%s\" row. Remove it.", self->path, row->line, cell);
        after_numbers = after_numbers || is_numeral(cell);
    }
}

static inline void refuse_length(const table *self, const table_row *row) {
    if (self->header_line)
        FAIL("%s: line %ld has %d cells, but the header on line %ld has %d", self->path, row->line,
             row->count, self->header_line, self->columns);
    const table_row *other = self->rows;
    while (other + 1 < self->rows + self->row_count && other->count == row->count) other++;
    FAIL("%s: line %ld has %d cells, but line %ld has %d", self->path, row->line, row->count,
         other->line, other->count);
}

/* A row may stop short of the remarks and unnamed columns that end a table. But where the rows
 * differ in length, a number among those may have been pushed there by a stray separator. */
static inline void check_lengths(const table *self) {
    const table_row *const end = self->rows + self->row_count;
    int needed = self->columns, longest = 0, ragged = 0;
    while (needed > 1 &&
           (!*self->names[needed - 1] || kind_of_column(self, needed - 1) == COLUMN_OF_TEXT))
        needed--;
    for (const table_row *row = self->rows; row < end; row++) {
        if (row->count < needed || row->width > self->columns) refuse_length(self, row);
        if (row->count > longest) longest = row->count;
        ragged |= row->count != self->rows->count;
    }
    if (longest < self->columns) refuse_length(self, self->rows);
    for (const table_row *row = self->rows; ragged && row < end; row++)
        if (is_numeral(row_cell(row, needed)))
            FAIL("%s: line %ld has the number %s under \"%s\". Look there for a stray separator, "
                 "or give every row the same number of cells.",
                 self->path, row->line, row->cells[needed], self->names[needed]);
}

/* Ends the program at a row that is not plainly data. Every row may begin with #, as labels can. */
static inline void table_check_rows(const table *self) {
    for (const table_row *row = self->rows; row < self->rows + self->row_count; row++) {
        if (row->commented != self->rows->commented)
            FAIL("%s: line %ld begins with # but has a full row of cells. Remove the row or the #.",
                 self->path, row->commented ? row->line : self->rows->line);
        check_label(self, row);
    }
    check_lengths(self);
}

/* Drops the rows that lack a value in any of the given columns, and says how many. */
static inline void table_drop_missing(table *self, const int *columns, int count) {
    size_t kept = 0;
    for (const table_row *row = self->rows; row < self->rows + self->row_count; row++) {
        int whole = 1;
        for (int i = 0; i < count; i++) whole &= !is_missing(row_cell(row, columns[i]));
        if (whole) self->rows[kept++] = *row;
    }
    if (kept == 0)
        FAIL("%s: every row has a missing value. Choose fewer columns with --predictors.",
             self->path);
    fprintf(stderr, "note: %s: dropped %lu of %lu rows for missing values\n", self->path,
            (unsigned long)(self->row_count - kept), (unsigned long)self->row_count);
    self->row_count = kept;
}

/* Whether a column has words, and no digits that could be meant as a quantity. Yes and no alone are
 * numbers already. */
static inline int holds_words(const table *self, int column) {
    int words = 0;
    for (const table_row *row = self->rows; row < self->rows + self->row_count; row++) {
        const char *cell = row_cell(row, column);
        if (is_numeral(cell) || is_amount(cell) || is_measure(cell)) return 0;
        words |= !is_missing(cell) && !is_number(cell);
    }
    return words;
}

/* Orders two words as strcmp does, but in any case. */
static inline int compare_words(const char *a, const char *b) {
    while (*a && tolower((unsigned char)*a) == tolower((unsigned char)*b)) a++, b++;
    return tolower((unsigned char)*a) - tolower((unsigned char)*b);
}

/* Rewrites a column of two words as 0 and 1. The alphabet decides which is which, so that sorting
 * the rows cannot turn a slope's sign. Missing values stay as they are. */
static inline void table_code_words(table *self, int column) {
    const char *zero = NULL, *one = NULL, *name = self->names[column];
    for (const table_row *row = self->rows; row < self->rows + self->row_count; row++) {
        const char *cell = row_cell(row, column);
        if (is_missing(cell)) continue;
        if (!zero) zero = one = cell;
        if (compare_words(cell, zero) == 0 || compare_words(cell, one) == 0) continue;
        if (zero != one)
            FAIL("%s: line %ld: %s is \"%.40s\", a third word after \"%.40s\" and \"%.40s\". Only "
                 "two "
                 "can be read as 0 and 1.",
                 self->path, row->line, name, cell, zero, one);
        if (compare_words(cell, zero) < 0)
            zero = cell;
        else
            one = cell;
    }
    for (table_row *row = self->rows; zero && row < self->rows + self->row_count; row++)
        if (!is_missing(row_cell(row, column)))
            row->cells[column] = compare_words(row->cells[column], zero) == 0 ? "0" : "1";
    if (zero != one)
        fprintf(stderr, "note: %s: in \"%s\", \"%.40s\" is read as 0 and \"%.40s\" as 1\n",
                self->path, name, zero, one);
}

/* The decimal mark of the given columns, from the first cell that can be read only one way. In a
 * comma-separated file a dot is always a decimal point. */
static inline char find_decimal_mark(const table *self, const int *columns, int count) {
    const char *doubtful = NULL;
    long line = 0;
    for (const table_row *row = self->rows; row < self->rows + self->row_count; row++) {
        for (int i = 0; i < count; i++) {
            const char *cell = row_cell(row, columns[i]), *mark = strpbrk(cell, ".,");
            if (!mark || !is_number(cell)) continue;
            if (!could_be_grouped(cell) || (*mark == '.' && self->separator == ',')) return *mark;
            if (!doubtful) doubtful = cell, line = row->line;
        }
    }
    if (doubtful)
        FAIL(
            "%s: line %ld: the mark in \"%s\" could be decimal, or could group thousands. If it is "
            "decimal, give --decimal %s. If not, remove the grouping.",
            self->path, line, doubtful, strchr(doubtful, ',') ? "comma" : "point");
    return '.';
}

/* Returns the given columns as [row][count]. mark is '.', ',', or 0 to find it. */
static inline double *table_numbers(const table *self, const int *columns, int count, char mark) {
    double *values = must_allocate(self->row_count * (size_t)count, sizeof *values), *next = values;
    if (!mark) mark = find_decimal_mark(self, columns, count);
    for (const table_row *row = self->rows; row < self->rows + self->row_count; row++) {
        for (int i = 0; i < count; i++) {
            const char *cell = row_cell(row, columns[i]), *name = self->names[columns[i]];
            if (parse_number(next++, cell, mark)) continue;
            if (is_missing(cell))
                FAIL("%s: line %ld: %s is missing (\"%.40s\"). Fill it in, or give --drop-missing "
                     "to "
                     "leave out such rows.",
                     self->path, row->line, name, cell);
            FAIL("%s: line %ld: %s is \"%.40s\", not a plain number with a decimal %s", self->path,
                 row->line, name, cell, mark == ',' ? "comma" : "point");
        }
    }
    return values;
}

#endif
