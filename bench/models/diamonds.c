/* Y ~ N(Xc b + Intercept, sigma), where Xc is X without its first column, centred.
 * b ~ N(0, 1), Intercept ~ t3(8, 10) and sigma ~ t3(0, 10). */
#include "linear.h"

void diamonds_load(posterior *out, const case_source *from) {
    char *json = read_json(from, "data", "diamonds");
    const int n = (int)json_number(json, "N"), columns = (int)json_number(json, "K");
    double *x = json_numbers(json, "X", n * columns);
    linear *model = linear_init(out, json_numbers(json, "Y", n), n, columns);
    for (int k = 1; k < columns; k++) {
        double mean = 0;
        for (int i = 0; i < n; i++) mean += x[i * columns + k] / n;
        for (int i = 0; i < n; i++) x[i * columns + k] -= mean;
        linear_column(model, k - 1, x + k, columns);
        model->priors[k - 1] = (prior){0, 0, 1};
    }
    linear_column(model, columns - 1, NULL, 0);
    model->priors[columns - 1] = (prior){3, 8, 10};
    model->priors[columns] = (prior){3, 0, 10};
    posterior_published(out, from, "diamonds-diamonds", NULL);
    free(json);
}
