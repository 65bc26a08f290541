/* y ~ N(X beta, sigma), with beta and sigma ~ N(0, 10). */
#include "linear.h"

void sblrc_load(posterior *out, const case_source *from) {
    char *json = read_json(from, "data", "sblrc");
    const int n = (int)json_number(json, "N"), columns = (int)json_number(json, "D");
    const double *x = json_numbers(json, "X", n * columns);
    linear *model = linear_init(out, json_numbers(json, "y", n), n, columns);
    for (int k = 0; k < columns; k++) linear_column(model, k, x + k, columns);
    for (int k = 0; k <= columns; k++) model->priors[k] = (prior){0, 0, 10};
    posterior_published(out, from, "sblrc-blr", NULL);
    free(json);
}
