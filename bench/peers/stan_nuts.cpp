// Runs Stan's adaptive NUTS on a C callback, with the settings of its own default services.
#include "stan_nuts.h"

// Stan's samplers reach a model only through two functions. Defining their headers' guards keeps
// out the versions that need automatic differentiation, so that those below serve instead.
#define STAN_MODEL_GRADIENT_HPP
#define STAN_MODEL_LOG_PROB_PROPTO_HPP

#include <stan/math/prim.hpp>
#include <stan/callbacks/logger.hpp>
#include <stan/callbacks/writer.hpp>
#include <stan/services/util/create_rng.hpp>
#include <stan/version.hpp>
#include <boost/random/uniform_real_distribution.hpp>
#include <algorithm>
#include <climits>
#include <cmath>
#include <ctime>
#include <stdexcept>
#include <vector>
#ifdef __GLIBC__
#include <malloc.h>
#endif

using Eigen::VectorXd;

namespace {

// The callback in unconstrained coordinates, by Stan's maps: an exponential beside one bound, and a
// logistic between two. A call allocates nothing, and does extra work only for bounded parameters.
class mapped_model {
  public:
    explicit mapped_model(const stan_job &job) : job_(job), x_(job.dim) {
        for (int i = 0; i < job.dim; i++)
            if (std::isfinite(job.lower[i]) || std::isfinite(job.upper[i]))
                bounded_.push_back({i, job.lower[i], job.upper[i], 0, 0});
    }

    size_t num_params_r() const { return static_cast<size_t>(job_.dim); }
    double calls() const { return calls_; }

    // Fills x, and returns the log of the Jacobian up to a constant.
    double constrain(double *x, const VectorXd &free) const {
        double log_jacobian = 0;
        std::copy_n(free.data(), job_.dim, x);
        for (bound &b : bounded_) log_jacobian += b.apply(x[b.index]);
        return log_jacobian;
    }

    // gradient may be null. A point that rounds onto a bound has zero density.
    double log_density(const VectorXd &free, double *gradient) const {
        const double log_jacobian = constrain(x_.data(), free);
        if (gradient) std::fill_n(gradient, job_.dim, 0.0);
        for (const bound &b : bounded_)
            if (!(x_[b.index] > b.lower && x_[b.index] < b.upper)) return -HUGE_VAL;
        calls_++;
        const double value = job_.log_density(x_.data(), gradient, nullptr, job_.user);
        if (gradient)
            for (const bound &b : bounded_)
                gradient[b.index] = gradient[b.index] * b.slope + b.jacobian_slope;
        return value + log_jacobian;
    }

  private:
    struct bound {
        int index;
        double lower, upper;
        double slope, jacobian_slope; // of the map and of its log Jacobian, at the last point

        double apply(double &value) {
            const double free = value;
            if (std::isfinite(lower) && std::isfinite(upper)) {
                const double odds = std::exp(-std::fabs(free)), far = 1 / (1 + odds);
                const double near = (upper - lower) * odds * far;
                value = free > 0 ? upper - near : lower + near;
                slope = near * far;
                jacobian_slope = std::copysign(2 * far - 1, -free);
                return std::log(slope);
            }
            slope = std::isfinite(lower) ? std::exp(free) : -std::exp(free);
            value = (std::isfinite(lower) ? lower : upper) + slope;
            jacobian_slope = 1;
            return free;
        }
    };

    const stan_job &job_;
    mutable VectorXd x_;
    mutable std::vector<bound> bounded_;
    mutable double calls_ = 0;
};

} // namespace

namespace stan {
namespace model {

template <class Model>
void gradient(const Model &model, const VectorXd &free, double &value, VectorXd &slopes,
              callbacks::logger & /*logger*/) {
    value = model.log_density(free, slopes.data());
}

template <bool Jacobian, class Model> double log_prob_propto(const Model &model, VectorXd &free) {
    return model.log_density(free, nullptr);
}

} // namespace model
} // namespace stan

#include <stan/mcmc/hmc/nuts/adapt_dense_e_nuts.hpp>
#include <stan/mcmc/hmc/nuts/adapt_diag_e_nuts.hpp>

namespace {

using generator = stan::rng_t;

// Stan's defaults.
constexpr int warmup = 1000, first_buffer = 75, last_buffer = 50, first_window = 25;
constexpr int most_depth = 10, start_attempts = 100;
constexpr double start_radius = 2, first_step_size = 1;
constexpr double target_acceptance = 0.8, shrinkage = 0.05, relaxation = 0.75,
                 iteration_offset = 10;

// Reading the clock is a system call, so it is done only once in this many transitions.
constexpr int clock_interval = 128;

double seconds_since(std::clock_t begin) {
    return static_cast<double>(std::clock() - begin) / CLOCKS_PER_SEC;
}

// Stan allocates vectors at every leapfrog step. On a large model, glibc would keep handing their
// pages back to the system and faulting them in again, which can take most of the time.
void keep_freed_memory() {
#ifdef __GLIBC__
    constexpr int largest_vector_bytes = 1 << 24;
    mallopt(M_TRIM_THRESHOLD, INT_MAX);
    mallopt(M_MMAP_THRESHOLD, largest_vector_bytes);
#endif
}

VectorXd find_start(const mapped_model &model, generator &rng) {
    boost::random::uniform_real_distribution<double> uniform(-start_radius, start_radius);
    VectorXd start(model.num_params_r()), gradient(model.num_params_r());
    for (int attempt = 0; attempt < start_attempts; attempt++) {
        for (Eigen::Index i = 0; i < start.size(); i++) start[i] = uniform(rng);
        if (std::isfinite(model.log_density(start, gradient.data())) && gradient.allFinite())
            return start;
    }
    throw std::domain_error("no start has a finite density and gradient");
}

template <class Sampler> void configure(Sampler &sampler, stan::callbacks::logger &logger) {
    sampler.set_nominal_stepsize(first_step_size);
    sampler.set_stepsize_jitter(0);
    sampler.set_max_depth(most_depth);
    auto &adaptation = sampler.get_stepsize_adaptation();
    adaptation.set_mu(std::log(10 * first_step_size));
    adaptation.set_delta(target_acceptance);
    adaptation.set_gamma(shrinkage);
    adaptation.set_kappa(relaxation);
    adaptation.set_t0(iteration_offset);
    sampler.set_window_params(warmup, first_buffer, last_buffer, first_window, logger);
    sampler.engage_adaptation();
}

template <class Sampler>
void run_chain(stan_outcome &outcome, double *draws, const stan_job &job, const mapped_model &model,
               generator rng, std::clock_t begin) {
    stan::callbacks::logger silent;
    stan::mcmc::sample state(find_start(model, rng), 0, 0);
    Sampler sampler(model, rng);
    configure(sampler, silent);
    sampler.z().q = state.cont_params();
    sampler.init_stepsize(silent);
    for (int i = -warmup; i < job.draws; i++) {
        if (i == 0) sampler.disengage_adaptation();
        state = sampler.transition(state, silent);
        if (i >= 0) {
            model.constrain(draws + static_cast<ptrdiff_t>(i) * job.dim, state.cont_params());
            outcome.divergences += sampler.divergent_;
        }
        if (i % clock_interval == 0 && seconds_since(begin) > job.most_seconds) {
            outcome.ending = STAN_ABANDONED;
            return;
        }
    }
}

} // namespace

stan_outcome stan_sample(double *draws, const stan_job *job) {
    const auto run = job->dense ? run_chain<stan::mcmc::adapt_dense_e_nuts<mapped_model, generator>>
                                : run_chain<stan::mcmc::adapt_diag_e_nuts<mapped_model, generator>>;
    const mapped_model model(*job);
    stan_outcome outcome = {STAN_FINISHED, 0, 0, 0};
    keep_freed_memory();
    const std::clock_t begin = std::clock();
    try {
        for (int k = 0; k < job->chains && outcome.ending == STAN_FINISHED; k++) {
            const unsigned chain_id = static_cast<unsigned>(k) + 1;
            run(outcome, draws + static_cast<ptrdiff_t>(k) * job->draws * job->dim, *job, model,
                stan::services::util::create_rng(job->seed, chain_id), begin);
        }
    } catch (const std::exception &) {
        outcome.ending = STAN_FAILED;
    }
    outcome.seconds = seconds_since(begin);
    outcome.calls = model.calls();
    return outcome;
}

const char *stan_version(void) { return STAN_STRING(STAN_MAJOR) "." STAN_STRING(STAN_MINOR); }
