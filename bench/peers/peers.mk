# The peers need other packages, and say which if one is missing. This is Debian's folder.
EIGEN ?= /usr/include/eigen3

# Only CmdStan's headers are used, so it need not be built. Conda's package sets CMDSTAN itself.
STAN = $(CMDSTAN)/stan
STAN_LIBRARIES = $(STAN)/lib/stan_math/lib
STAN_INCLUDES = $(STAN)/src $(STAN)/lib/stan_math $(wildcard $(STAN_LIBRARIES)/eigen_* \
	$(STAN_LIBRARIES)/boost_* $(STAN_LIBRARIES)/sundials_*/include $(STAN_LIBRARIES)/tbb_*/include)

bench-peers: need-stan need-posteriordb
	@$(MAKE) -s bench-eigen && echo && $(MAKE) -s bench-stan

bench-eigen: $(BENCH_OUT)/eigen
	@$<

# Only a whole run with the usual settings redraws the published chart.
bench-stan: $(BENCH_OUT)/against_stan
	@$< $(BENCH_DATA) $(or $(ARGS),--chart bench/stan.svg)

need-eigen:
	@test -d '$(EIGEN)/Eigen' && command -v $(firstword $(CXX)) >/dev/null || \
		{ echo 'Eigen is needed: apt-get install g++ libeigen3-dev, or set EIGEN.'; exit 2; }

need-stan:
	@test -f '$(STAN)/src/stan/services/util/create_rng.hpp' && \
		command -v $(firstword $(CXX)) >/dev/null || \
		{ echo 'Give CMDSTAN=DIR, the folder of CmdStan 2.35 or later, and install g++.'; exit 2; }

$(BENCH_OUT)/eigen: bench/peers/eigen.cpp bench/timing.h hmala.h | need-eigen
	@mkdir -p $(@D)
	$(CC) -O2 -march=native -DHMALA_IMPLEMENTATION -x c -c hmala.h -o $@-hmala.o
	$(CXX) -O2 -march=native -DNDEBUG -w -isystem '$(EIGEN)' $< $@-hmala.o -o $@

# Stan gets the same CFLAGS as we do, with Eigen's and Boost's assertions off.
$(BENCH_OUT)/peers/stan_nuts.o: bench/peers/stan_nuts.cpp bench/peers/stan_nuts.h \
		$(wildcard $(STAN)/src/stan/version.hpp) | need-stan
	@mkdir -p $(@D)
	$(CXX) -std=c++17 $(CFLAGS) -DNDEBUG -DBOOST_DISABLE_ASSERTS -D_REENTRANT -w \
		$(addprefix -isystem ,$(STAN_INCLUDES)) -c $< -o $@

$(BENCH_OUT)/against_stan: $(BENCH_OUT)/peers/against_stan.o $(BENCH_OUT)/peers/stan_nuts.o \
		$(BENCH_SAMPLER) $(BENCH_MODELS)
	@$(CXX) $(CFLAGS) $^ -o $@ -lm

# Parallel tempering, from R's mcmc package, on the cases of bench-modes.
.PHONY: bench-temper need-temper

bench-temper: need-temper $(BENCH_OUT)/temper.so
	@Rscript bench/peers/temper.R $(BENCH_OUT)/temper.so $(ARGS)

need-temper:
	@Rscript -e 'library(mcmc)' >/dev/null 2>&1 || \
		{ echo 'The mcmc package for R is needed: apt-get install r-cran-mcmc.'; exit 2; }

$(BENCH_OUT)/temper.so: bench/peers/temper.c $(BENCH_HEADERS)
	@mkdir -p $(@D)
	@$(COMPILE) -fPIC -shared $< -o $@ -lm
