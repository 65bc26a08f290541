# The benchmarks' rules, which the Makefile includes.
MODELS = bench/posterior.c $(wildcard bench/models/*.c)
BENCH = $(HEADERS) $(MODELS) $(wildcard bench/*.h bench/models/*.h)

.PHONY: bench figures reference bench-peers need-posteriordb

bench: build/steps build/growth
	@build/steps && build/growth

figures: build/figures
	@build/figures bench

reference: need-posteriordb build/reference
	@build/reference '$(POSTERIORDB)'

bench-peers: build/draws build/chart
	@CC='$(CC)' CXX='$(CXX)' sh bench/peers/run.sh '$(POSTERIORDB)'

need-posteriordb:
	@test -d '$(POSTERIORDB)/data' || { echo 'Give POSTERIORDB=DIR: see bench/README.md.'; exit 2; }

build/steps build/reference: build/%: bench/%.c $(BENCH) | build
	$(COMPILE) $< $(MODELS) -o $@ -lm

build/draws: bench/peers/draws.c $(BENCH) | build
	$(COMPILE) $< $(MODELS) -o $@ -lm

build/growth build/figures: build/%: bench/%.c $(BENCH) | build
	$(COMPILE) $< -o $@ -lm

build/chart: bench/peers/chart.c $(HEADERS) | build
	$(COMPILE) $< -o $@ -lm
