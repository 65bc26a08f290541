/* An autoregression of order K, with alpha and beta ~ N(0, 10), and sigma ~ Cauchy(0, 2.5). */
#include "linear.h"

void ark_load(posterior *out, const case_source *from) {
    char *json = read_json(from, "data", "arK");
    const int length = (int)json_number(json, "T"), order = (int)json_number(json, "K");
    const double *y = json_numbers(json, "y", length) + order;
    linear *model = linear_init(out, y, length - order, order + 1);
    for (int lag = 0; lag <= order; lag++) {
        linear_column(model, lag, lag ? y - lag : NULL, 1);
        model->priors[lag] = (prior){0, 0, 10};
    }
    model->priors[order + 1] = (prior){1, 0, 2.5};
    posterior_published(out, from, "arK-arK", NULL);
    free(json);
}
