# The peers need other packages, and say which if one is missing. These are Debian's folders.
EIGEN ?= /usr/include/eigen3
STAN ?= /usr/lib/R/site-library/StanHeaders/include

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

need-stan: need-eigen
	@test -d '$(STAN)/src/stan/mcmc' || \
		{ echo 'Stan is needed: apt-get install r-cran-stanheaders libboost-dev, or set STAN.'; exit 2; }

$(BENCH_OUT)/eigen: bench/peers/eigen.cpp bench/timing.h hmala.h | need-eigen
	@mkdir -p $(@D)
	$(CC) -O2 -march=native -DHMALA_IMPLEMENTATION -x c -c hmala.h -o $@-hmala.o
	$(CXX) -O2 -march=native -DNDEBUG -w -isystem '$(EIGEN)' $< $@-hmala.o -o $@

# Stan gets the same CFLAGS as we do, with Eigen's and Boost's assertions off.
$(BENCH_OUT)/peers/stan_nuts.o: bench/peers/stan_nuts.cpp bench/peers/stan_nuts.h | need-stan
	@mkdir -p $(@D)
	$(CXX) -std=c++14 $(CFLAGS) -DNDEBUG -D_REENTRANT -w -isystem '$(EIGEN)' -isystem '$(STAN)' \
		-isystem '$(STAN)/src' -c $< -o $@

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
