# The benchmarks' rules, which the Makefile includes. ARGS goes to the runner: try ARGS=--help.
BENCH_OUT ?= build/bench
BENCH_DATA = --data '$(POSTERIORDB)'

# The sampler is an object of its own, and so is each model, so that neither side of a comparison
# can inline the other.
BENCH_HEADERS = hmala.h examples/companion.h $(wildcard examples/support/*.h) \
	$(wildcard bench/*.h bench/models/*.h bench/peers/*.h)
BENCH_SAMPLER = $(BENCH_OUT)/hmala.o $(BENCH_OUT)/settings.o
BENCH_MODELS = $(patsubst bench/%.c,$(BENCH_OUT)/%.o,\
	bench/catalogue.c bench/posterior.c bench/run.c $(wildcard bench/models/*.c))

.PHONY: bench bench-hard bench-modes bench-evidence bench-quick bench-gradients bench-peers \
	bench-eigen bench-stan figures reference need-posteriordb need-eigen need-stan

bench: $(addprefix $(BENCH_OUT)/,steps growth krylov hard_cases modes evidence quick)
	@$(BENCH_OUT)/steps && $(BENCH_OUT)/growth
	@echo && $(BENCH_OUT)/krylov
	@echo && $(BENCH_OUT)/hard_cases
	@echo && $(BENCH_OUT)/modes
	@echo && $(BENCH_OUT)/evidence
	@echo && $(BENCH_OUT)/quick --seeds 1 simulated

bench-hard: $(BENCH_OUT)/hard_cases
	@$< $(ARGS)

bench-modes: $(BENCH_OUT)/modes
	@$< $(ARGS)

bench-evidence: $(BENCH_OUT)/evidence
	@$< $(ARGS)

bench-quick: $(BENCH_OUT)/quick
	@$< $(BENCH_DATA) $(ARGS)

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

$(addprefix $(BENCH_OUT)/,steps krylov quick reference gradients): \
		%: %.o $(BENCH_SAMPLER) $(BENCH_MODELS)
	@$(COMPILE) $^ -o $@ -lm

$(addprefix $(BENCH_OUT)/,hard_cases modes evidence): %: %.o $(BENCH_SAMPLER)
	@$(COMPILE) $^ -o $@ -lm

$(BENCH_OUT)/growth $(BENCH_OUT)/figures: %: %.o
	@$(COMPILE) $^ -o $@ -lm

# Posteriors that were written after warm-up was designed, in double and in float.
.PHONY: bench-fresh bench-fresh-float

bench-fresh: $(BENCH_OUT)/fresh
	@$< $(ARGS)

bench-fresh-float: $(BENCH_OUT)/fresh_float
	@$< $(ARGS)

$(BENCH_OUT)/fresh.o: $(wildcard bench/fresh/*.h)

$(BENCH_OUT)/fresh: %: %.o $(BENCH_SAMPLER)
	@$(COMPILE) $^ -o $@ -lm

$(BENCH_OUT)/fresh_float: bench/fresh.c bench/settings.c $(wildcard bench/fresh/*.h) $(BENCH_HEADERS)
	@mkdir -p $(@D)
	$(COMPILE) -DHMALA_FLOAT -DHMALA_IMPLEMENTATION -x c -c hmala.h -o $@-hmala.o
	@$(COMPILE) -DHMALA_FLOAT $(filter %.c,$^) $@-hmala.o -o $@ -lm

include bench/peers/peers.mk
