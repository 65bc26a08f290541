/* y ~ N(alpha + beta x, sigma), with normal priors on alpha and beta given in the data. */
#include "linear.h"

void kilpisjarvi_load(posterior *out, const case_source *from) {
    char *json = read_json(from, "data", "kilpisjarvi_mod");
    const int n = (int)json_number(json, "N");
    linear *model = linear_init(out, json_numbers(json, "y", n), n, 2);
    model->priors[0] = (prior){0, json_number(json, "pmualpha"), json_number(json, "psalpha")};
    model->priors[1] = (prior){0, json_number(json, "pmubeta"), json_number(json, "psbeta")};
    linear_column(model, 0, NULL, 0);
    linear_column(model, 1, json_numbers(json, "x", n), 1);
    posterior_published(out, from, "kilpisjarvi_mod-kilpisjarvi", NULL);
    free(json);
}
