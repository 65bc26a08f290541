# run, test, bench, figures and install need only cc and make.
CFLAGS ?= -O2
PREFIX ?= /usr/local
VERSION = 1.0.0
WARNINGS = -Wall -Wextra -pedantic -Wshadow -Wconversion -Wvla
COMPILE = $(CC) -std=c99 $(WARNINGS) $(CFLAGS)

HEADERS = hmala.h $(wildcard examples/support/*.h)
EXAMPLES = $(patsubst examples/%.c,build/%,$(wildcard examples/*.c))
MODELS = bench/posterior.c $(wildcard bench/models/*.c)
BENCH = $(HEADERS) $(MODELS) $(wildcard bench/*.h bench/models/*.h)
SOURCES = hmala.h $(shell find examples bench tests -name '*.[ch]' -o -name '*.cpp')

.PHONY: run examples test bench figures reference bench-peers install uninstall clean format lint \
	test-sanitize test-compilers test-arm test-stan test-mpi fuzz need-posteriordb

run: build/negbin
	@build/negbin

examples: $(EXAMPLES)

test:
	@CC='$(CC)' COMPILE='$(COMPILE)' MAKE='$(MAKE)' sh tests/run.sh

bench: build/steps build/growth
	@build/steps && build/growth

figures: build/figures
	@build/figures bench

reference: need-posteriordb build/reference
	@build/reference '$(POSTERIORDB)'

install:
	mkdir -p '$(DESTDIR)$(PREFIX)/include' '$(DESTDIR)$(PREFIX)/share/pkgconfig'
	install -m 644 hmala.h '$(DESTDIR)$(PREFIX)/include/hmala.h'
	printf '%s\n' 'prefix=$(PREFIX)' 'includedir=$${prefix}/include' '' 'Name: hmala' \
		'Description: Bayesian sampling in one C header' 'Version: $(VERSION)' \
		'Cflags: -I$${includedir}' 'Libs: -lm' >'$(DESTDIR)$(PREFIX)/share/pkgconfig/hmala.pc'
	chmod 644 '$(DESTDIR)$(PREFIX)/share/pkgconfig/hmala.pc'

uninstall:
	rm -f '$(DESTDIR)$(PREFIX)/include/hmala.h' '$(DESTDIR)$(PREFIX)/share/pkgconfig/hmala.pc'

clean:
	rm -rf build

# The targets below need other tools, and say which if one is missing.

bench-peers: build/draws build/chart
	@CC='$(CC)' CXX='$(CXX)' sh bench/peers/run.sh '$(POSTERIORDB)'

test-sanitize test-compilers test-arm test-stan test-mpi: test-%:
	@sh tests/optional/$*.sh

fuzz:
	@sh tests/optional/fuzz.sh $(RUNS)

lint:
	@sh tests/optional/lint.sh $(SOURCES)

format:
	clang-format -i $(SOURCES)

need-posteriordb:
	@test -d '$(POSTERIORDB)/data' || { echo 'Give POSTERIORDB=DIR: see bench/README.md.'; exit 2; }

build:
	mkdir -p build

build/threads: LDLIBS += -pthread

$(EXAMPLES): build/%: examples/%.c $(HEADERS) | build
	$(COMPILE) $< -o $@ $(LDLIBS) -lm

build/steps build/reference: build/%: bench/%.c $(BENCH) | build
	$(COMPILE) $< $(MODELS) -o $@ -lm

build/draws: bench/peers/draws.c $(BENCH) | build
	$(COMPILE) $< $(MODELS) -o $@ -lm

build/growth build/figures: build/%: bench/%.c $(BENCH) | build
	$(COMPILE) $< -o $@ -lm

build/chart: bench/peers/chart.c $(HEADERS) | build
	$(COMPILE) $< -o $@ -lm
