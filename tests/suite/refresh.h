/* hmala_chain_refresh, on a sensor whose readings change. */
#ifndef TEST_REFRESH_H
#define TEST_REFRESH_H

#include "check.h"

enum { GAUGE_MOST = 44, GAUGE_FIRST = 40, GAUGE_REFRESH = 50 };

/* Readings on a line with normal noise. The parameters are the offset, the gain and the noise's sd,
 * with a prior of 1 / sd. An offset below the floor is impossible. */
typedef struct gauge {
    int count;
    double inputs[GAUGE_MOST], readings[GAUGE_MOST], floor;
} gauge;

static hmala_real gauge_density(const hmala_real *x, hmala_real *gradient, hmala_real *hessian,
                                void *user) {
    const gauge *self = (const gauge *)user;
    const double sd = (double)x[2];
    double sum = 0, moment = 0, squares = 0;
    (void)hessian;
    if (isnan(self->floor)) return NAN;
    if ((double)x[0] < self->floor) return -INFINITY;
    for (int i = 0; i < self->count; i++) {
        const double miss = self->readings[i] - (double)x[0] - (double)x[1] * self->inputs[i];
        sum += miss;
        moment += miss * self->inputs[i];
        squares += miss * miss;
    }
    if (gradient) {
        gradient[0] = REAL(sum / (sd * sd));
        gradient[1] = REAL(moment / (sd * sd));
        gradient[2] = REAL((squares / (sd * sd) - self->count - 1) / sd);
    }
    return REAL(-(self->count + 1) * log(sd) - squares / (2 * sd * sd));
}

/* The inputs alternate about zero, so any even number of them sum to zero. */
static hmala_chain *warm_gauge(gauge *data, hmala_derivatives derivatives, hmala_options options) {
    static const hmala_real start[] = {0, 0, 1}, lower[] = {-INFINITY, -INFINITY, 0};
    const hmala_model model = {.dim = 3,
                               .log_density = gauge_density,
                               .derivatives = derivatives,
                               .user = data,
                               .lower = lower};
    hmala_rng rng = seeded(options.seed + 100);
    data->count = GAUGE_FIRST;
    data->floor = -HUGE_VAL;
    for (int i = 0; i < GAUGE_MOST; i++) {
        data->inputs[i] = i % 2 ? -data->inputs[i - 1] : (double)hmala_rng_uniform(&rng);
        data->readings[i] = 2 + 3 * data->inputs[i] + 0.5 * (double)hmala_rng_normal(&rng);
    }
    hmala_chain *chain = new_chain(0, &model, start, options);
    take_steps(chain, options.warmup);
    return chain;
}

/* The exact posterior: the offset and gain are Student t, and the variance inverse chi-square. */
typedef struct gauge_truth {
    double offset, gain, variance, offset_sd;
} gauge_truth;

static gauge_truth solve_gauge(const gauge *data) {
    gauge_truth truth = {0, 0, 0, 0};
    double spread = 0;
    for (int i = 0; i < data->count; i++) spread += data->inputs[i] * data->inputs[i];
    for (int i = 0; i < data->count; i++) {
        truth.offset += data->readings[i] / data->count;
        truth.gain += data->readings[i] * data->inputs[i] / spread;
    }
    for (int i = 0; i < data->count; i++) {
        const double miss = data->readings[i] - truth.offset - truth.gain * data->inputs[i];
        truth.variance += miss * miss / (data->count - 4);
    }
    truth.offset_sd = sqrt(truth.variance / data->count);
    return truth;
}

static void check_gauge(hmala_chain *chain, const gauge *data) {
    enum { BATCHES = 30, LENGTH = 60 };
    const gauge_truth truth = solve_gauge(data);
    tally scores = {0}, squares = {0}, gains = {0}, variances = {0};
    for (int batch = 0; batch < BATCHES; batch++) {
        double sum = 0, square = 0, gain = 0, variance = 0;
        for (int i = 0; i < LENGTH; i++) {
            take_steps(chain, 1);
            const hmala_real *x = hmala_position(chain);
            const double score = ((double)x[0] - truth.offset) / truth.offset_sd;
            sum += score;
            square += score * score;
            gain += (double)x[1];
            variance += pow((double)x[2], 2);
        }
        tally_add(&scores, sum / LENGTH);
        tally_add(&squares, square / LENGTH);
        tally_add(&gains, gain / LENGTH);
        tally_add(&variances, variance / LENGTH);
    }
    AGREES(scores, 0);
    AGREES(squares, 1);
    AGREES(gains, truth.gain);
    AGREES(variances, truth.variance);
    CHECK(tally_error(&scores) < 0.1);
    NEAR(hmala_chain_warnings(chain), 0, 0);
}

/* The ways are plain, capped, lean and exploring, each without and with a gradient. */
enum { GAUGE_WAYS = 8 };

static hmala_chain *warm_gauge_in(gauge *data, int way, int seed) {
    hmala_options options = options_for(seed, 0);
    options.max_calls = way / 2 == 1 ? 24 : 0;
    options.lean = way / 2 == 2;
    options.explore = way / 2 == 3;
    return warm_gauge(data, (hmala_derivatives)(way % 2), options);
}

/* The mean share is about 0.19, but one refresh in twelve learns again, and may cost several
 * warm-ups. That gives a single share an sd near 0.4, so 400 put a third at 7 standard errors. */
static void a_tenth_more_data_costs_under_a_third_of_warm_up(void) {
    enum { SEEDS = 400 };
    for (int way = 0; way < GAUGE_WAYS; way++) {
        double fresh = 0, again = 0;
        for (int seed = 1; seed <= (way / 2 == 3 ? 2 : SEEDS); seed++) {
            gauge data;
            hmala_chain *chain = warm_gauge_in(&data, way, seed);
            const double before = (double)hmala_chain_stats(chain)->model_calls;
            data.count = GAUGE_MOST;
            OK(hmala_chain_refresh(chain, GAUGE_REFRESH));
            take_steps(chain, GAUGE_REFRESH);
            fresh += before;
            again += (double)hmala_chain_stats(chain)->model_calls - before;
            if (seed == 1) check_gauge(chain, &data);
        }
        if (!CHECK(again < fresh / 3)) printf("    way %d: %.0f for %.0f\n", way, again, fresh);
    }
}

static void shift_gauge(gauge *data, double sds) {
    const double shift = sds * solve_gauge(data).offset_sd;
    for (int i = 0; i < GAUGE_MOST; i++) data->readings[i] += shift;
}

static void a_chain_follows_a_jump_of_100_sds(void) {
    for (int way = 0; way < GAUGE_WAYS; way++) {
        const int warmup = way / 2 == 1 ? 4 * GAUGE_REFRESH : GAUGE_REFRESH;
        gauge data;
        hmala_chain *chain = warm_gauge_in(&data, way, 1 + way);
        shift_gauge(&data, 100);
        OK(hmala_chain_refresh(chain, warmup));
        take_steps(chain, warmup);
        check_gauge(chain, &data);
    }
}

/* The floor ends 20 sds above the old posterior, and as far below the new one. */
static void a_chain_recovers_when_its_position_is_impossible(void) {
    for (int way = 0; way < GAUGE_WAYS; way++) {
        gauge data;
        hmala_chain *chain = warm_gauge_in(&data, way, 1 + way);
        shift_gauge(&data, 20);
        data.floor = solve_gauge(&data).offset;
        shift_gauge(&data, 20);
        hmala_status status = hmala_chain_refresh(chain, 4 * GAUGE_REFRESH);
        for (int i = 0; i < 3 && status != HMALA_OK && way / 2 == 1;
             i++) /* A cap cuts its tries. */
            status = hmala_chain_refresh(chain, 4 * GAUGE_REFRESH);
        OK(status);
        CHECK((double)hmala_position(chain)[0] >= data.floor);
        take_steps(chain, 4 * GAUGE_REFRESH);
        check_gauge(chain, &data);
    }
}

static void a_chain_with_nowhere_to_go_says_so_and_loses_nothing(void) {
    for (int way = 0; way < 4; way++) {
        gauge data;
        hmala_real position[3];
        hmala_chain *chain = warm_gauge_in(&data, way, 1);
        const uint64_t calls = hmala_chain_stats(chain)->model_calls;
        memcpy(position, hmala_position(chain), sizeof position);
        CHECK(hmala_chain_refresh(NULL, 1) == HMALA_ERROR_NULL);
        CHECK(hmala_chain_refresh(chain, -1) == HMALA_ERROR_OPTION);
        data.floor = way % 2 ? (double)NAN : HUGE_VAL;
        CHECK(hmala_chain_refresh(chain, GAUGE_REFRESH) ==
              (way % 2 ? HMALA_ERROR_START_BAD_DENSITY : HMALA_ERROR_START_ZERO_DENSITY));
        CHECK(hmala_chain_stats(chain)->model_calls - calls <= (way / 2 == 1 ? 24U : 200U));
        CHECK(same_bytes(hmala_position(chain), position, sizeof position));
        CHECK(hmala_chain_warnings(chain) != 0);
        data.floor = -HUGE_VAL;
        OK(hmala_chain_refresh(chain, GAUGE_REFRESH));
        take_steps(chain, GAUGE_REFRESH);
        check_gauge(chain, &data);
    }
}

static void test_refresh(void) {
    RUN_LONG(a_tenth_more_data_costs_under_a_third_of_warm_up);
    RUN_LONG_IN_FLOAT(a_chain_follows_a_jump_of_100_sds);
    RUN_LONG_IN_FLOAT(a_chain_recovers_when_its_position_is_impossible);
    RUN(a_chain_with_nowhere_to_go_says_so_and_loses_nothing);
}

#endif
