# run, test, test-long, bench, figures and install need only cc and make.
CFLAGS ?= -O2
PREFIX ?= /usr/local
version_part = $(shell sed -n 's/^.define HMALA_VERSION_$(1)  *\([0-9]*\).*/\1/p' hmala.h)
MAJOR = $(call version_part,MAJOR)
VERSION = $(MAJOR).$(call version_part,MINOR).$(call version_part,PATCH)
WARNINGS = -Wall -Wextra -pedantic -Wshadow -Wconversion -Wvla
COMPILE = $(CC) -std=c99 $(WARNINGS) $(CFLAGS)

HEADERS = hmala.h $(wildcard examples/*.h examples/*/*.h)
EXAMPLES = $(patsubst examples/%.c,build/%,$(wildcard examples/*.c))
SOURCES = hmala.h $(shell find examples bench tests -name '*.[ch]' -o -name '*.[ch]pp' -o -name '*.cc')

.PHONY: run examples test test-long install uninstall clean format lint \
	test-sanitize test-compilers test-arm test-stan test-mpi test-cmake fuzz

run: build/negbin
	@build/negbin

examples: $(EXAMPLES)

# make test SEED=N adds N to the seeds of the statistical tests.
SEED ?= 0
test:
	@CC='$(CC)' COMPILE='$(COMPILE)' MAKE='$(MAKE)' SEED='$(SEED)' sh tests/run.sh

test-long:
	@CC='$(CC)' COMPILE='$(COMPILE)' SEED='$(SEED)' sh tests/optional/long.sh

# Both packages find the header from their own place, so the installed tree may be moved.
define PKG_CONFIG_FILE
prefix=$${pcfiledir}/../..
includedir=$${prefix}/include

Name: hmala
Description: Bayesian sampling in one C header
Version: $(VERSION)
Cflags: -I$${includedir}
Libs: -lm
endef

# Unix has a separate libm, as do GCC and Clang on bare metal. Other toolchains keep it in their C
# library.
define CMAKE_CONFIG_FILE
if(NOT TARGET hmala::hmala)
  get_filename_component(_hmala_include "$${CMAKE_CURRENT_LIST_DIR}/../../../include" ABSOLUTE)
  add_library(hmala::hmala INTERFACE IMPORTED)
  set_target_properties(hmala::hmala PROPERTIES INTERFACE_INCLUDE_DIRECTORIES "$${_hmala_include}")
  if(UNIX OR (NOT MSVC AND " $${CMAKE_C_COMPILER_ID} $${CMAKE_CXX_COMPILER_ID} " MATCHES " (GNU|Clang) "))
    set_target_properties(hmala::hmala PROPERTIES INTERFACE_LINK_LIBRARIES m)
  endif()
  unset(_hmala_include)
endif()
endef

# A release serves a request for itself, for an earlier one with its major number, or for a range
# that holds it.
define CMAKE_VERSION_FILE
set(PACKAGE_VERSION $(VERSION))
set(PACKAGE_VERSION_COMPATIBLE FALSE)
if(NOT PACKAGE_VERSION VERSION_LESS PACKAGE_FIND_VERSION)
  if(NOT PACKAGE_FIND_VERSION_RANGE)
    if(PACKAGE_FIND_VERSION_MAJOR EQUAL $(MAJOR))
      set(PACKAGE_VERSION_COMPATIBLE TRUE)
    endif()
  elseif(PACKAGE_VERSION VERSION_LESS PACKAGE_FIND_VERSION_MAX OR
         (PACKAGE_VERSION VERSION_EQUAL PACKAGE_FIND_VERSION_MAX AND
          PACKAGE_FIND_VERSION_RANGE_MAX STREQUAL "INCLUDE"))
    set(PACKAGE_VERSION_COMPATIBLE TRUE)
  endif()
endif()
if(PACKAGE_VERSION VERSION_EQUAL PACKAGE_FIND_VERSION)
  set(PACKAGE_VERSION_EXACT TRUE)
endif()
endef

CMAKE_FOLDER = $$INSTALL_ROOT/share/cmake/hmala
PACKAGE_FILES = "$$INSTALL_ROOT/share/pkgconfig/hmala.pc" "$(CMAKE_FOLDER)/hmala-config.cmake" \
	"$(CMAKE_FOLDER)/hmala-config-version.cmake"

# The path, which may hold spaces or quotes, and the texts reach the shell through its environment.
install uninstall: export INSTALL_ROOT = $(DESTDIR)$(PREFIX)
install: export PKG_CONFIG_TEXT = $(PKG_CONFIG_FILE)
install: export CMAKE_CONFIG_TEXT = $(CMAKE_CONFIG_FILE)
install: export CMAKE_VERSION_TEXT = $(CMAKE_VERSION_FILE)
install:
	umask 022 && mkdir -p "$$INSTALL_ROOT/include" "$$INSTALL_ROOT/share/pkgconfig" "$(CMAKE_FOLDER)"
	install -m 644 hmala.h "$$INSTALL_ROOT/include/hmala.h"
	printf '%s\n' "$$PKG_CONFIG_TEXT" >"$$INSTALL_ROOT/share/pkgconfig/hmala.pc"
	printf '%s\n' "$$CMAKE_CONFIG_TEXT" >"$(CMAKE_FOLDER)/hmala-config.cmake"
	printf '%s\n' "$$CMAKE_VERSION_TEXT" >"$(CMAKE_FOLDER)/hmala-config-version.cmake"
	chmod 644 $(PACKAGE_FILES)
	@echo "Installed under $$INSTALL_ROOT."

uninstall:
	rm -f "$$INSTALL_ROOT/include/hmala.h" $(PACKAGE_FILES)
	test ! -d "$(CMAKE_FOLDER)" || rmdir "$(CMAKE_FOLDER)" || true

clean:
	rm -rf build

# The targets below need other tools, and say which if one is missing.

test-sanitize test-compilers test-arm test-stan test-mpi test-cmake: test-%:
	@CC='$(CC)' MAKE='$(MAKE)' SEED='$(SEED)' sh tests/optional/$*.sh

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
