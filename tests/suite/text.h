/* Text: the printed report and Stan CSV. */
#include "agreement.h"
#include "remedy_cases.h"
#include <locale.h>

static char printed[8192];

static FILE *open_capture(void) {
    FILE *file = tmpfile();
    REQUIRE(file);
    return file;
}

static void close_capture(FILE *file) {
    rewind(file);
    printed[fread(printed, 1, sizeof printed - 1, file)] = 0;
    fclose(file);
}

static hmala_status capture_csv(const hmala_report *report, int chain) {
    FILE *file = open_capture();
    const hmala_status status = hmala_write_csv(file, report, chain);
    close_capture(file);
    return status;
}

static void capture_report(const hmala_report *report) {
    FILE *file = open_capture();
    OK(hmala_print_report(file, report));
    close_capture(file);
}

/* Two chains of 4 draws, thinned by 3. */
static hmala_report tiny_report(const char *const *names) {
    static target subject;
    hmala_plan plan = hmala_default_plan();
    subject = gaussian_target(2, 0);
    const hmala_model model = target_model(&subject, HMALA_DERIVATIVES_GRADIENT);
    plan.chains = 2, plan.draws = 4, plan.thin = 3, plan.names = names;
    plan.options.seed = UINT64_MAX, plan.options.stream = 6;
    return sample(0, &model, subject.start, &plan);
}

static void csv_has_stans_shape_and_reads_back_exactly(void) {
    static const char *const names[2] = {"mu", "theta[12,3]"};
    const hmala_report report = tiny_report(names);
    size_t row = 4;
    report.draws[8] = REAL(1000000.123456789), report.draws[9] = REAL(-1e-30),
    report.draws[10] = REAL(1e30);
    OK(capture_csv(&report, 1));
    CHECK(
        strstr(printed, "# num_samples = 12\n# num_warmup = 200\n# save_warmup = 0\n# thin = 3\n"));
    CHECK(strstr(printed, "# id = 8\n# seed = 18446744073709551615\n") &&
          strstr(printed, "seconds (Total)\n#\n"));
    CHECK(strstr(printed, "\nlp__,accept_stat__,stepsize__,treedepth__,n_leapfrog__,divergent__,"
                          "energy__,mu,theta_12_3\n"));
    for (char *line = strtok(printed, "\n"); line; line = strtok(NULL, "\n")) {
        hmala_real fields[9];
        if (*line == '#' || *line == 'l') continue;
        for (int i = 0; i < 9; i++) fields[i] = REAL(strtod(line + (i > 0), &line));
        REQUIRE(!*line && row < 8);
        CHECK(fields[0] == report.log_densities[row] && fields[1] == report.acceptances[row]);
        CHECK(fields[7] == report.draws[2 * row] && fields[8] == report.draws[2 * row + 1]);
        row++;
    }
    CHECK(row == 8);
}

static void csv_never_has_a_warmup_of_zero(void) {
    hmala_report report = tiny_report(NULL);
    report.plan.options.warmup = 0;
    OK(capture_csv(&report, 0));
    CHECK(strstr(printed, "\n# num_warmup = 1\n# There was no warm-up"));
}

/* CI makes these locales. Where they are missing, this checks the C locale alone. */
static void csv_has_dots_in_any_locale(void) {
    static const char *const locales[] = {"C", "de_DE.UTF-8", "ps_AF.UTF-8"};
    const hmala_report report = tiny_report(NULL);
    report.divergent[0] = 0;
    report.draws[0] = REAL(1.5), report.draws[1] = REAL(2.25);
    for (size_t i = 0; i < COUNT(locales); i++) {
        const int found = setlocale(LC_NUMERIC, locales[i]) != NULL;
        CHECK(found || !getenv("HMALA_TEST_LOCALES"));
        OK(capture_csv(&report, 0));
        CHECK(strstr(printed, ",0,0,0,NaN,1.5,2.25\n") && strstr(printed, ",x.1,x.2\n"));
    }
    setlocale(LC_NUMERIC, "C");
}

static void csv_refuses_unfit_names_before_writing(void) {
    static const char *const unfit[] = {"a,b", "a\"",  "a\nb",      "<a",   "=a",      "",
                                        "1a",  "a b",  "log.sigma", "lp__", "a[1",     "a[0]",
                                        "a[]", "a.1]", "a[1]b",     "b.1",  "\xc3\xa9"};
    const char *names[2] = {"b[1]", NULL};
    const hmala_report report = tiny_report(names);
    OK(capture_csv(&report, 0));
    for (size_t i = 0; i < COUNT(unfit); i++) {
        names[1] = unfit[i];
        CHECK(capture_csv(&report, 0) == HMALA_ERROR_NAME && !*printed);
    }
    names[1] = "b[10]";
    OK(capture_csv(&report, 0));
    CHECK(capture_csv(&report, 2) == HMALA_ERROR_OPTION &&
          capture_csv(NULL, 0) == HMALA_ERROR_NULL);
}

static void write_errors_are_reported(void) {
    const hmala_report report = tiny_report(NULL);
    FILE *read_only = fopen("tests/data/matrices.txt", "r");
    REQUIRE(read_only);
    CHECK(hmala_write_csv(read_only, &report, 0) == HMALA_ERROR_WRITE);
    clearerr(read_only);
    CHECK(hmala_print_report(read_only, &report) == HMALA_ERROR_WRITE);
    fclose(read_only);
}

static void the_table_shows_a_mean_that_dwarfs_its_sd_and_the_warnings(void) {
    static const char *const names[2] = {"frequency", NULL};
    const hmala_report report = tiny_report(names);
    report.summaries[0].mean = 9192631770.125, report.summaries[0].sd = 0.5;
    capture_report(&report);
    CHECK(strstr(printed, "ess_bulk") && strstr(printed, "\nfrequency ") &&
          strstr(printed, "\nx[2] "));
    CHECK(strstr(printed, " 9192631770.125 ") &&
          strstr(printed, hmala_warning_text(HMALA_WARNING_ESS)));
}

/* A report of one draw, in which column i holds i. Its chain is borrowed from a real one. */
static hmala_report counting_report(const char *const *names, int dim) {
    const size_t n = (size_t)dim;
    hmala_report report = tiny_report(NULL);
    report.plan.names = names, report.plan.chains = 1;
    report.dim = dim, report.draws_per_chain = 1, report.warnings = 0, report.divergent[0] = 0;
    report.draws = hmala__align(scratch(1, 64 + n * sizeof(hmala_real)));
    report.summaries = hmala__align(scratch(2, 64 + n * sizeof(hmala_summary)));
    report.column_work = hmala__align(scratch(3, 64 + n * sizeof(hmala__column)));
    for (int i = 0; i < dim; i++) {
        report.draws[i] = REAL(i);
        report.summaries[i] = (hmala_summary){.sd = 1, .rhat = 1, .ess_bulk = 900, .ess_tail = 900};
    }
    return report;
}

static void csv_orders_arrays_and_flattens_ragged_ones(void) {
    static const struct {
        const char *names[4], *header, *row;
    } cases[] = {
        {{"m[1,1]", "m[1,2]", "m[2,1]", "m[2,2]"},
         "__,m.1.1,m.2.1,m.1.2,m.2.2\n",
         ",NaN,0,2,1,3\n"},
        {{"z[1]", "b[1]", "z.2", "b[2]"}, "__,z.1,z.2,b.1,b.2\n", ",NaN,0,2,1,3\n"},
        {{"s", "b[2]", "bb", "b[1]"}, "__,s,b.1,b.2,bb\n", ",NaN,0,3,1,2\n"},
        {{"L[1,1]", "L[2,1]", "a[1]", "L[2,2]"}, "__,L_1_1,L_2_1,a.1,L_2_2\n", ",NaN,0,1,2,3\n"},
        {{"b[2]", "b[3]", "c", "c[1]"}, "__,b_2,b_3,c,c_1\n", ",NaN,0,1,2,3\n"},
        {{"a[1]", "a[2,1]", "m[2,1]", "m[1,2]"}, "__,a_1,a_2_1,m_2_1,m_1_2\n", ",NaN,0,1,2,3\n"},
        {{"b[2]", "c", "d", "b_2"}, NULL, NULL},
        {{"b[2]", "c", "d", "b_2[1]"}, NULL, NULL},
        {{"c", "a", "d", "c"}, NULL, NULL},
        {{"b[1]", "b[2]", "b[2]", "b[4]"}, NULL, NULL}};
    for (size_t i = 0; i < COUNT(cases); i++) {
        const hmala_report report = counting_report(cases[i].names, 4);
        CHECK(capture_csv(&report, 0) == (cases[i].header ? HMALA_OK : HMALA_ERROR_NAME));
        CHECK(cases[i].header ? strstr(printed, cases[i].header) && strstr(printed, cases[i].row)
                              : !*printed);
    }
}

/* Comparing each pair of names would take 10^9 steps. */
static void csv_transposes_a_large_matrix(void) {
    enum { rows = 300, columns = 150, dim = rows * columns };
    static char text[dim][12];
    static const char *names[dim];
    for (int i = 0; i < dim; i++) {
        snprintf(text[i], sizeof text[i], "m[%d,%d]", i / columns + 1, i % columns + 1);
        names[i] = text[i];
    }
    const hmala_report report = counting_report(names, dim);
    const hmala__column *order = report.column_work;
    OK(capture_csv(&report, 0));
    CHECK(strstr(printed, "__,m.1.1,m.2.1,") && strstr(printed, ",m.9.1,m.10.1,") &&
          strstr(printed, ",m.300.1,m.1.2,"));
    for (int k = 0; k < dim; k++) CHECK(order[k].index == k % rows * columns + k / rows);
}

static void csv_has_divergences_warnings_and_derived_values(void) {
    static const char *const derived_names[3] = {"ratio", "low", "high"};
    hmala_real derived[3] = {NAN, -INFINITY, INFINITY};
    hmala_report report = counting_report(NULL, 1);
    report.plan.derived_count = 3, report.plan.derived_names = derived_names;
    report.derived = derived, report.divergent[0] = 1;
    report.warnings = 2 * HMALA_WARNING_WARMUP - 1;
    report.worst = (hmala_worst){0, 0, 0, 0};
    OK(capture_csv(&report, 0));
    CHECK(strstr(printed, "__,x.1,ratio,low,high\n") &&
          strstr(printed, ",0,0,1,NaN,0,NaN,-inf,inf\n"));
    CHECK(strstr(printed, hmala_warning_text(HMALA_WARNING_CURVATURE)));
    const char *first = strstr(printed, "# Warning: "), *header = strstr(printed, "\nlp__");
    CHECK(!strstr(printed, "Unknown warning"));
    REQUIRE(first && header && first < header);
    for (const char *c = first; c < header; c++) CHECK(*c != '=' && (*c != '\n' || c[1] == '#'));
}

static void a_large_report_shows_the_first_rows_and_the_worst(void) {
    const hmala_report report = counting_report(NULL, 100000);
    int lines = 0;
    report.summaries[77776].rhat = 1.5, report.summaries[99999].ess_tail = 12;
    capture_report(&report);
    for (const char *c = printed; *c; c++) lines += *c == '\n';
    CHECK(lines < 40 && strstr(printed, "\nx[20] ") && strstr(printed, "\nx[77777] ") &&
          strstr(printed, "\nx[100000] ") && strstr(printed, "No warnings."));
}

static void warnings_name_the_worst_and_warmup_comes_first(void) {
    static const char *const names[3] = {"a", "b", "c"};
    hmala_report report = counting_report(names, 3);
    report.warnings = HMALA_WARNING_RHAT | HMALA_WARNING_GRADIENT | HMALA_WARNING_WARMUP;
    report.worst.rhat = 2, report.summaries[2].rhat = 1.25;
    report.mismatch = (hmala_mismatch){.row = 1, .column = -1, .given = 3, .expected = -3};
    capture_report(&report);
    CHECK(strstr(printed, "Doubtful:\nWarning: Warm-up") &&
          strstr(printed, "Worst: c, with R-hat 1.250"));
    CHECK(strstr(printed, "gradient for b is given as 3, but finite differences give -3."));
    report.mismatch.column = 0;
    capture_report(&report);
    CHECK(strstr(printed, "Hessian for b and a"));
}

/* A normal, and far from it a lone point from which no move is accepted. */
static curve lone_point_family(double t, double at) {
    return t == at ? make_curve(1e4, 0, 0) : normal_family(t, 0);
}

static void a_chains_warning_names_that_chain(void) {
    const hmala_real starts[3] = {0, 8, 0};
    target subject = product_target(1, lone_point_family, 8, 0);
    const hmala_model model = target_model(&subject, HMALA_DERIVATIVES_GRADIENT);
    hmala_plan plan = hmala_default_plan();
    plan.chains = 3, plan.draws = 200, plan.own_starts = 1, plan.options.stream = 4;
    plan.options.warmup = 0; /* so that no search takes the chain away */
    const hmala_report report = sample(0, &model, starts, &plan);
    capture_report(&report);
    CHECK(report.warnings & HMALA_WARNING_STUCK &&
          strstr(printed, "Worst: chain 6. It was seen in 1 of 3."));
}

/* The second mode has an sd of 1. The first parameter is fixed, so that the last is not its own
 * axis, and the last is tried with a bound too, so that its x may not be its u. */
static void the_report_says_where_mass_was_missed(void) {
    enum { WANTED = 2, MOST_RUNS = 12 };
    static const char *const names[] = {"held", "first", "second", "split"};
    static const char opening[] = "Mass was seen with ", expected[] = "split near ";
    hmala_plan plan = hmala_default_plan();
    plan.names = names;
    for (int bounded = 0; bounded < 2; bounded++) {
        const double place = bounded ? 16 : -16;
        posterior *problem = outpost_case(4, place, 0.5);
        int told = 0;
        posterior_declare(problem, 0, 0, 0, 0);
        if (bounded) posterior_declare(problem, 3, -100, HUGE_VAL, 0);
        for (int seed = 1; seed <= MOST_RUNS && told < WANTED; seed++) {
            plan.options.seed = (uint64_t)seed;
            const hmala_report report = sample(0, &problem->model, problem->start, &plan);
            capture_report(&report);
            const char *line = strstr(printed, opening);
            if (!line) continue;
            told++, line += strlen(opening);
            CHECK(report.warnings & HMALA_WARNING_MODES);
            if (CHECK(strncmp(line, expected, strlen(expected)) == 0))
                NEAR(strtod(line + strlen(expected), NULL), place, 5);
        }
        CHECK(told == WANTED);
    }
}

/* Most of graze's variance is in mass that the draws hardly ever reach. */
static void a_doubtful_sd_is_printed_beside_its_second_estimate(void) {
    static const char opening[] = "Its sd is ", middle[] = " by the draws, and ";
    const posterior *problem = known_case("graze", HMALA_DERIVATIVES_NONE);
    const hmala_report report = sample(0, &problem->model, problem->start, NULL);
    char *rest = NULL;
    capture_report(&report);
    const char *line = strstr(printed, opening);
    REQUIRE(line && report.worst.tails >= 0);
    const double drawn = strtod(line + strlen(opening), &rest);
    REQUIRE(strncmp(rest, middle, strlen(middle)) == 0);
    NEAR(drawn / report.summaries[report.worst.tails].sd, 1, 0.01);
    CHECK(fabs(drawn / strtod(rest + strlen(middle), NULL) - 1) > 0.05);
}

static void test_text(void) {
    RUN_LONG_IN_FLOAT(a_doubtful_sd_is_printed_beside_its_second_estimate);
    RUN(the_report_says_where_mass_was_missed);
    RUN(csv_has_stans_shape_and_reads_back_exactly);
    RUN(csv_never_has_a_warmup_of_zero);
    RUN(csv_has_dots_in_any_locale);
    RUN(csv_refuses_unfit_names_before_writing);
    RUN(write_errors_are_reported);
    RUN(the_table_shows_a_mean_that_dwarfs_its_sd_and_the_warnings);
    RUN(csv_orders_arrays_and_flattens_ragged_ones);
    RUN_LONG(csv_transposes_a_large_matrix);
    RUN(csv_has_divergences_warnings_and_derived_values);
    RUN(a_large_report_shows_the_first_rows_and_the_worst);
    RUN(warnings_name_the_worst_and_warmup_comes_first);
    RUN(a_chains_warning_names_that_chain);
}
