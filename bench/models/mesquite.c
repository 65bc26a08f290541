/* log weight ~ N(beta . (1, the logs of five measurements, group), sigma), with flat priors. */
#include "linear.h"

void mesquite_load(posterior *out, const case_source *from) {
    char *json = read_json(from, "data", "mesquite");
    static const char *const logged[5] = {"diam1", "diam2", "canopy_height", "total_height",
                                          "density"};
    const int n = (int)json_number(json, "N");
    linear *model = linear_init(out, logs(json_numbers(json, "weight", n), n), n, 7);
    linear_column(model, 0, NULL, 0);
    for (int k = 0; k < 5; k++)
        linear_column(model, k + 1, logs(json_numbers(json, logged[k], n), n), 1);
    linear_column(model, 6, json_numbers(json, "group", n), 1);
    posterior_published(out, from, "mesquite-logmesquite", NULL);
    free(json);
}
