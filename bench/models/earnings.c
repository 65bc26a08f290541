/* log earn ~ N(beta . (1, height, male, height male), sigma), with flat priors. */
#include "linear.h"

void earnings_load(posterior *out, const case_source *from) {
    char *json = read_json(from, "data", "earnings");
    const int n = (int)json_number(json, "N");
    double *height = json_numbers(json, "height", n);
    const double *male = json_numbers(json, "male", n);
    linear *model = linear_init(out, logs(json_numbers(json, "earn", n), n), n, 4);
    linear_column(model, 0, NULL, 0);
    linear_column(model, 1, height, 1);
    linear_column(model, 2, male, 1);
    for (int i = 0; i < n; i++) height[i] *= male[i];
    linear_column(model, 3, height, 1);
    posterior_published(out, from, "earnings-logearn_interaction", NULL);
    free(json);
}
