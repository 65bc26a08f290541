# The benchmarks' rules, which the Makefile includes. ARGS goes to the runner: try ARGS=--help.
BENCH_OUT ?= build/bench
BENCH_DATA = --data '$(POSTERIORDB)'
BENCH_FOLDERS = $(BENCH_DATA) --nist '$(NIST)'

# The sampler is an object of its own, and so is each model, so that neither side of a comparison
# can inline the other.
BENCH_HEADERS = hmala.h examples/companion.h $(wildcard examples/support/*.h) \
	$(wildcard bench/*.h bench/cases/*.h bench/models/*.h bench/peers/*.h)
BENCH_SAMPLER = $(BENCH_OUT)/hmala.o $(BENCH_OUT)/settings.o

# The files in bench/models work only in double. The rest of the catalogue works in float too.
CASE_SOURCES = $(addprefix bench/,catalogue.c nist.c posteriordb.c run.c)
CATALOGUE_SOURCES = $(CASE_SOURCES) $(wildcard bench/models/*.c)
BENCH_MODELS = $(patsubst bench/%.c,$(BENCH_OUT)/%.o,$(CATALOGUE_SOURCES))

# Each of these is the runner, on its own groups unless ARGS names others.
RUNNER_TARGETS = bench-all bench-hard bench-modes bench-quick bench-fresh bench-curves bench-field \
	bench-latent bench-nist
FLOAT_TARGETS = bench-float bench-fresh-float
BENCH_GROUPS = $(@:bench-%=%)
bench-quick: BENCH_GROUPS = real
bench-float: BENCH_GROUPS = all
bench-fresh bench-fresh-float: BENCH_GROUPS = small,hierarchies,regressions,scales,series

.PHONY: bench $(RUNNER_TARGETS) $(FLOAT_TARGETS) bench-evidence bench-gradients figures reference \
	nist-moments need-posteriordb

bench: $(addprefix $(BENCH_OUT)/,steps growth krylov runner evidence)
	@$(BENCH_OUT)/steps && $(BENCH_OUT)/growth
	@echo && $(BENCH_OUT)/krylov
	@echo && $(BENCH_OUT)/runner hard
	@echo && $(BENCH_OUT)/runner modes
	@echo && $(BENCH_OUT)/evidence
	@echo && $(BENCH_OUT)/runner --seeds 1 simulated

$(RUNNER_TARGETS): $(BENCH_OUT)/runner
	@$< $(BENCH_FOLDERS) --usual $(BENCH_GROUPS) $(ARGS)

$(FLOAT_TARGETS): $(BENCH_OUT)/runner_float
	@$< $(BENCH_FOLDERS) --usual $(BENCH_GROUPS) $(ARGS)

bench-evidence: $(BENCH_OUT)/evidence
	@$< $(ARGS)

nist-moments: $(BENCH_OUT)/nist_moments
	@$< --nist '$(NIST)' $(ARGS)

bench-gradients: $(BENCH_OUT)/gradients need-posteriordb
	@$< $(BENCH_DATA) $(ARGS)

reference: $(BENCH_OUT)/reference $(BENCH_OUT)/gradients need-posteriordb
	@$(BENCH_OUT)/gradients $(BENCH_DATA) && echo
	@$< $(BENCH_DATA) $(ARGS)

figures: $(BENCH_OUT)/figures
	@$< bench

need-posteriordb:
	@test -d '$(POSTERIORDB)/data' || { echo 'Give POSTERIORDB=DIR: see bench/README.md.'; exit 2; }

$(BENCH_OUT)/hmala.o: hmala.h
	@mkdir -p $(@D)
	$(COMPILE) -DHMALA_IMPLEMENTATION -x c -c $< -o $@

$(BENCH_OUT)/%.o: bench/%.c $(BENCH_HEADERS)
	@mkdir -p $(@D)
	@$(COMPILE) -c $< -o $@

$(addprefix $(BENCH_OUT)/,steps krylov runner evidence reference gradients nist_moments): \
		%: %.o $(BENCH_SAMPLER) $(BENCH_MODELS)
	@$(COMPILE) $^ -o $@ -lm

$(BENCH_OUT)/growth $(BENCH_OUT)/figures: %: %.o
	@$(COMPILE) $^ -o $@ -lm

$(BENCH_OUT)/hmala_float.o: hmala.h
	@mkdir -p $(@D)
	$(COMPILE) -DHMALA_FLOAT -DHMALA_IMPLEMENTATION -x c -c $< -o $@

$(BENCH_OUT)/runner_float: bench/runner.c bench/settings.c $(CASE_SOURCES) \
		$(BENCH_OUT)/hmala_float.o $(BENCH_HEADERS)
	@$(COMPILE) -DHMALA_FLOAT $(filter %.c %.o,$^) -o $@ -lm

include bench/peers/peers.mk
