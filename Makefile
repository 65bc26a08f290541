# run, test, bench, figures and install need only cc and make.
CFLAGS ?= -O2
PREFIX ?= /usr/local
VERSION = 1.0.0
WARNINGS = -Wall -Wextra -pedantic -Wshadow -Wconversion -Wvla
COMPILE = $(CC) -std=c99 $(WARNINGS) $(CFLAGS)

HEADERS = hmala.h $(wildcard examples/support/*.h)
EXAMPLES = $(patsubst examples/%.c,build/%,$(wildcard examples/*.c))
SOURCES = hmala.h $(shell find examples bench tests -name '*.[ch]' -o -name '*.cpp')

.PHONY: run examples test install uninstall clean format lint \
	test-sanitize test-compilers test-arm test-stan test-mpi fuzz

run: build/negbin
	@build/negbin

examples: $(EXAMPLES)

test:
	@CC='$(CC)' COMPILE='$(COMPILE)' MAKE='$(MAKE)' sh tests/run.sh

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

test-sanitize test-compilers test-arm test-stan test-mpi: test-%:
	@sh tests/optional/$*.sh

fuzz:
	@sh tests/optional/fuzz.sh $(RUNS)

lint:
	@sh tests/optional/lint.sh $(SOURCES)

format:
	clang-format -i $(SOURCES)

build:
	mkdir -p build

build/threads: LDLIBS += -pthread

$(EXAMPLES): build/%: examples/%.c $(HEADERS) | build
	$(COMPILE) $< -o $@ $(LDLIBS) -lm

include bench/bench.mk
