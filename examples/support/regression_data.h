/* Picks the response and predictors of regression.c out of a table, and names its parameters. */
#ifndef REGRESSION_DATA_H
#define REGRESSION_DATA_H

#include "cars.h"
#include "regression_options.h"
#include "table_columns.h"
#include "text_file.h"

enum { NAME_SIZE = 64 };

typedef struct dataset {
    size_t rows;
    int columns, logistic; /* column 0 is the response, and the rest are predictors */
    double *values;        /* [row][column] */
    double mean[MAX_PREDICTORS + 1], sd[MAX_PREDICTORS + 1];
    char response[NAME_SIZE], names[MAX_PREDICTORS + 2][NAME_SIZE]; /* intercept, slopes, sigma */
} dataset;

static inline int find_column(const table *from, const char *name, size_t length) {
    int found = -1;
    for (int i = 0; i < from->columns; i++) {
        if (strlen(from->names[i]) != length || strncmp(from->names[i], name, length) != 0)
            continue;
        if (found >= 0)
            FAIL("%s: line %ld names two columns \"%s\"", from->path, from->header_line,
                 from->names[i]);
        found = i;
    }
    if (found < 0 && !from->header_line)
        FAIL("%s has no row of names, so its columns are V1 to V%d, and none is \"%.*s\"",
             from->path, from->columns, (int)length, name);
    if (found < 0)
        FAIL("%s: line %ld names no column \"%.*s\"", from->path, from->header_line, (int)length,
             name);
    return found;
}

static inline void add_predictor(int *columns, int *count, const table *from, int column) {
    for (int i = 0; i < *count; i++)
        if (columns[i] == column) FAIL("the column \"%s\" is used twice", from->names[column]);
    if (*count > MAX_PREDICTORS)
        FAIL("there are more predictors than the limit of %d", MAX_PREDICTORS);
    columns[(*count)++] = column;
}

/* The last column of numbers. A later one of measures, such as 5 mg, was probably meant instead. */
static inline int default_response(const table *from) {
    for (int i = from->columns; i-- > 0;) {
        const column_kind kind = kind_of_column(from, i);
        if (kind == COLUMN_OF_MEASURES)
            FAIL("%s: the numbers in \"%s\" have units or symbols. Remove those, or name another "
                 "column with --response.",
                 from->path, from->names[i]);
        if (kind == COLUMN_OF_NUMBERS && *from->names[i])
            return find_column(from, from->names[i], strlen(from->names[i]));
    }
    FAIL("%s has no named column of numbers. Separate the cells by commas, semicolons, tabs, "
         "bars or spaces.",
         from->path);
    return 0;
}

static inline void note_left_out(const table *from, int column) {
    fprintf(stderr, "note: %s: column %d (\"%s\") is left out, as it %s\n", from->path, column + 1,
            from->names[column],
            *from->names[column] ? "does not hold plain numbers" : "has no name");
}

/* Fills columns with the response and then the predictors, and returns how many there are. */
static inline int choose_columns(int *columns, const table *from,
                                 const regression_options *options) {
    const char *response = options->response;
    int count = 1;
    columns[0] = response ? find_column(from, response, strlen(response)) : default_response(from);
    for (const char *name = options->predictors; name && *name; name += *name == ',') {
        const size_t length = strcspn(name, ",");
        add_predictor(columns, &count, from, find_column(from, name, length));
        name += length;
    }
    for (int i = 0; i < from->columns; i++) {
        const char *name = from->names[i];
        const int could_be_response = !response && i > columns[0];
        if (i == columns[0] || (options->predictors && !could_be_response)) continue;
        if (*name && kind_of_column(from, i) == COLUMN_OF_NUMBERS)
            add_predictor(columns, &count, from, find_column(from, name, strlen(name)));
        else
            note_left_out(from, i);
    }
    return count;
}

/* Makes a name that Stan CSV allows: b_, then the letters and digits. A number settles any clash.
 */
static inline void name_slope(dataset *data, int column, const char *heading) {
    char *name = data->names[column];
    const char *whole = heading;
    size_t length = 2;
    memset(name, 0, NAME_SIZE);
    memcpy(name, "b_", 3);
    for (; *heading && length < NAME_SIZE - 16; heading++) {
        const int plain = (unsigned char)*heading < 0x80 && isalnum((unsigned char)*heading);
        if (plain || name[length - 1] != '_') name[length++] = (char)(plain ? *heading : '_');
    }
    if (name[length - 1] == '_') length--;
    name[length] = 0;
    for (int other = 1, suffix = 2; other < column; other++) {
        if (strcmp(name, data->names[other]) != 0) continue;
        snprintf(name + length, 16, "_%d", suffix++);
        other = 0;
    }
    if (strcmp(name + 2, whole) != 0)
        fprintf(stderr, "note: %s is the slope of \"%s\"\n", name, whole);
}

static inline void describe_column(dataset *data, int column, const char *heading) {
    const double *values = data->values + column;
    const size_t stride = (size_t)data->columns;
    double shift = 0, squares = 0;
    for (size_t row = 0; row < data->rows; row++)
        shift += (values[row * stride] - *values) / (double)data->rows;
    data->mean[column] = *values + shift;
    for (size_t row = 0; row < data->rows; row++)
        squares += pow(values[row * stride] - data->mean[column], 2);
    data->sd[column] = sqrt(squares / (double)data->rows);
    if (!(squares < HUGE_VAL)) FAIL("the values of \"%s\" are too large. Rescale them.", heading);
    if (squares == 0)
        FAIL("\"%s\" is the same in every row. Choose columns with --response and --predictors.",
             heading);
}

/* Ends the program, with the line and the cause, if the data cannot be used. */
static inline void load_dataset(dataset *data, regression_options options) {
    char *text = options.path ? read_text_file(options.path) : NULL;
    table from = table_split(text ? text : cars_csv, text ? options.path : "the built-in cars");
    int columns[MAX_PREDICTORS + 1] = {0};
    if (!text && options.logistic && !options.response) options.response = "manual";
    table_find_header(&from, options.header);
    table_check_rows(&from);
    data->logistic = options.logistic;
    data->columns = choose_columns(columns, &from, &options);
    if (options.drop_missing) table_drop_missing(&from, columns, data->columns);
    for (int i = data->logistic ? 0 : 1; i < data->columns; i++)
        if (holds_words(&from, columns[i])) table_code_words(&from, columns[i]);
    data->rows = from.row_count;
    data->values = table_numbers(&from, columns, data->columns, options.decimal);
    for (size_t row = 0; data->logistic && row < data->rows; row++) {
        const double y = data->values[row * (size_t)data->columns];
        if (y != 0 && y != 1)
            FAIL("%s: line %ld: %s is %g, but --logistic needs 0 or 1", from.path,
                 from.rows[row].line, from.names[*columns], y);
    }
    snprintf(data->response, NAME_SIZE, "%s", from.names[*columns]);
    snprintf(data->names[0], NAME_SIZE, "intercept");
    snprintf(data->names[data->columns], NAME_SIZE, "sigma");
    for (int i = 0; i < data->columns; i++) {
        describe_column(data, i, from.names[columns[i]]);
        if (i > 0) name_slope(data, i, from.names[columns[i]]);
    }
    table_free(&from);
    free(text);
}

#endif
