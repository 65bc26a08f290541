/* kid_score ~ N(beta1 + beta2 mom_iq, sigma), with sigma ~ Cauchy(0, 2.5). */
#include "linear.h"

void kidiq_load(posterior *out, const case_source *from) {
    char *json = read_json(from, "data", "kidiq");
    const int n = (int)json_number(json, "N");
    linear *model = linear_init(out, json_numbers(json, "kid_score", n), n, 2);
    linear_column(model, 0, NULL, 0);
    linear_column(model, 1, json_numbers(json, "mom_iq", n), 1);
    model->priors[2] = (prior){1, 0, 2.5};
    posterior_published(out, from, "kidiq-kidscore_momiq", NULL);
    free(json);
}
