/* Section 10: text output. */
#include "agreement.h"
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
    CHECK(
        strstr(printed, "\nlp__,accept_stat__,stepsize__,treedepth__,divergent__,mu,theta.12.3\n"));
    for (char *line = strtok(printed, "\n"); line; line = strtok(NULL, "\n")) {
        hmala_real fields[7];
        if (*line == '#' || *line == 'l') continue;
        for (int i = 0; i < 7; i++) fields[i] = REAL(strtod(line + (i > 0), &line));
        REQUIRE(!*line && row < 8);
        CHECK(fields[0] == report.log_densities[row] && fields[1] == report.acceptances[row]);
        CHECK(fields[5] == report.draws[2 * row] && fields[6] == report.draws[2 * row + 1]);
        row++;
    }
    CHECK(row == 8);
}

/* CI makes these locales. Where they are missing, this checks the C locale alone. */
static void csv_has_dots_in_any_locale(void) {
    static const char *const locales[] = {"C", "de_DE.UTF-8", "ps_AF.UTF-8"};
    const hmala_report report = tiny_report(NULL);
    report.draws[0] = REAL(1.5), report.draws[1] = REAL(2.25);
    for (size_t i = 0; i < COUNT(locales); i++) {
        const int found = setlocale(LC_NUMERIC, locales[i]) != NULL;
        CHECK(found || !getenv("HMALA_TEST_LOCALES"));
        OK(capture_csv(&report, 0));
        CHECK(strstr(printed, ",0,0,1.5,2.25\n") && strstr(printed, ",x.1,x.2\n"));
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
    FILE *file = open_capture();
    report.summaries[0].mean = 9192631770.125, report.summaries[0].sd = 0.5;
    OK(hmala_print_report(file, &report));
    close_capture(file);
    CHECK(strstr(printed, "ess_bulk") && strstr(printed, "\nfrequency ") &&
          strstr(printed, "\nx[2] "));
    CHECK(strstr(printed, " 9192631770.125 ") &&
          strstr(printed, hmala_warning_text(HMALA_WARNING_ESS)));
}

static void test_output(void) {
    RUN(csv_has_stans_shape_and_reads_back_exactly);
    RUN(csv_has_dots_in_any_locale);
    RUN(csv_refuses_unfit_names_before_writing);
    RUN(write_errors_are_reported);
    RUN(the_table_shows_a_mean_that_dwarfs_its_sd_and_the_warnings);
}
