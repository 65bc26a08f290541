# Comparisons with other programs. Each needs other packages, and says which if one is missing.
.PHONY: bench-peers bench-eigen bench-stan bench-emcee bench-minpack bench-temper \
	need-eigen need-stan need-emcee need-minpack need-temper need-nist

bench-peers: need-eigen need-minpack need-emcee need-stan need-posteriordb need-nist
	@$(MAKE) -s bench-eigen
	@echo && $(MAKE) -s bench-minpack
	@echo && $(MAKE) -s bench-emcee
	@echo && $(MAKE) -s bench-stan

need-nist:
	@test -f '$(NIST)/Misra1a.dat' || { echo 'Give NIST=DIR: see bench/README.md.'; exit 2; }

# ---- One proposal, against Eigen. This is Debian's folder. ----

EIGEN ?= /usr/include/eigen3

bench-eigen: $(BENCH_OUT)/eigen
	@$<

need-eigen:
	@test -d '$(EIGEN)/Eigen' && command -v $(firstword $(CXX)) >/dev/null || \
		{ echo 'Eigen is needed: apt-get install g++ libeigen3-dev, or set EIGEN.'; exit 2; }

$(BENCH_OUT)/eigen: bench/peers/eigen.cpp bench/timing.h hmala.h | need-eigen
	@mkdir -p $(@D)
	$(CC) -O2 -march=native -DHMALA_IMPLEMENTATION -x c -c hmala.h -o $@-hmala.o
	$(CXX) -O2 -march=native -DNDEBUG -w -isystem '$(EIGEN)' $< $@-hmala.o -o $@

# ---- Effective draws a second, against Stan ----

# Only CmdStan's headers are used, so it need not be built. Conda's package sets CMDSTAN itself.
STAN = $(CMDSTAN)/stan
STAN_LIBRARIES = $(STAN)/lib/stan_math/lib
STAN_INCLUDES = $(STAN)/src $(STAN)/lib/stan_math $(wildcard $(STAN_LIBRARIES)/eigen_* \
	$(STAN_LIBRARIES)/boost_* $(STAN_LIBRARIES)/sundials_*/include $(STAN_LIBRARIES)/tbb_*/include)

# Each version has its own folder, for its object and for the results that ARGS=--reuse takes up.
STAN_VERSION = $(shell awk '/define STAN_(MAJOR|MINOR|PATCH)/ { printf "-%s", $$3 }' \
	'$(STAN)/src/stan/version.hpp' 2>/dev/null)
STAN_OUT := $(BENCH_OUT)/stan$(if $(CMDSTAN),$(STAN_VERSION))

# Only a whole run with the usual settings redraws the published chart.
bench-stan: $(STAN_OUT)/against_stan
	@mkdir -p $(STAN_OUT)/kept
	@$< $(BENCH_DATA) --keep $(STAN_OUT)/kept $(ARGS) \
		$(if $(filter-out --reuse,$(ARGS)),,$(if $(POSTERIORDB),--chart bench/stan.svg))

need-stan:
	@test -f '$(STAN)/src/stan/services/util/create_rng.hpp' && \
		command -v $(firstword $(CXX)) >/dev/null || \
		{ echo 'Give CMDSTAN=DIR, the folder of CmdStan 2.35 or later, and install g++.'; exit 2; }

# Stan gets the same CFLAGS as we do, with Eigen's and Boost's assertions off.
$(STAN_OUT)/stan_nuts.o: bench/peers/stan_nuts.cpp bench/peers/stan_nuts.h | need-stan
	@mkdir -p $(@D)
	$(CXX) -std=c++17 $(CFLAGS) -DNDEBUG -DBOOST_DISABLE_ASSERTS -D_REENTRANT -w \
		$(addprefix -isystem ,$(STAN_INCLUDES)) -c $< -o $@

$(STAN_OUT)/against_stan: $(STAN_OUT)/stan_nuts.o $(BENCH_OUT)/peers/against_stan.o \
		$(BENCH_SAMPLER) $(BENCH_MODELS)
	@$(CXX) $(CFLAGS) $^ -o $@ -lm

# ---- The best fit, against MINPACK ----

bench-minpack: need-nist need-minpack $(BENCH_OUT)/against_minpack
	@$(BENCH_OUT)/against_minpack --nist '$(NIST)' $(ARGS)

need-minpack:
	@echo | $(CC) $(CFLAGS) -E -include cminpack-1/cminpack.h - >/dev/null 2>&1 || \
		{ echo 'MINPACK is needed: apt-get install libcminpack-dev.'; exit 2; }

$(BENCH_OUT)/against_minpack: $(BENCH_OUT)/peers/against_minpack.o $(BENCH_OUT)/nist.o \
		$(BENCH_SAMPLER)
	@$(COMPILE) $^ -o $@ -lcminpack -lm

# ---- Curve fits in model calls, against emcee. Debian's package is for Debian's Python. ----

PYTHON ?= /usr/bin/python3

bench-emcee: need-emcee $(BENCH_OUT)/emcee_cases.so
	@$(PYTHON) bench/peers/against_emcee.py $(BENCH_OUT)/emcee_cases.so $(BENCH_FOLDERS) $(ARGS)

need-emcee:
	@$(PYTHON) -c 'import emcee' >/dev/null 2>&1 || \
		{ echo 'emcee is needed: apt-get install python3-emcee, or set PYTHON.'; exit 2; }

$(BENCH_OUT)/hmala_shared.o: hmala.h
	@mkdir -p $(@D)
	$(COMPILE) -fPIC -DHMALA_IMPLEMENTATION -x c -c $< -o $@

$(BENCH_OUT)/emcee_cases.so: bench/peers/emcee_cases.c bench/settings.c $(CATALOGUE_SOURCES) \
		$(BENCH_OUT)/hmala_shared.o $(BENCH_HEADERS)
	@$(COMPILE) -fPIC -shared $(filter %.c %.o,$^) -o $@ -lm

# ---- The weights of modes, against the parallel tempering of R's mcmc package ----

bench-temper: need-temper $(BENCH_OUT)/temper.so
	@Rscript bench/peers/temper.R $(BENCH_OUT)/temper.so $(ARGS)

need-temper:
	@Rscript -e 'library(mcmc)' >/dev/null 2>&1 || \
		{ echo 'The mcmc package for R is needed: apt-get install r-cran-mcmc.'; exit 2; }

$(BENCH_OUT)/temper.so: bench/peers/temper.c $(BENCH_HEADERS)
	@mkdir -p $(@D)
	@$(COMPILE) -fPIC -shared $< -o $@ -lm
