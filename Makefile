PYTHON ?= python3
VENV ?= .venv
# The instruction sets to compile: any of host, portable, avx2, avx512 and all, joined by commas.
# Naming them also compiles file by file, which is slower at first and quicker after an edit.
ISAS ?=
# "oldest" holds every requirement to the least version that pyproject.toml allows.
VERSIONS ?= newest
JOBS ?= $(shell getconf _NPROCESSORS_ONLN)
# How many random problems `make sweep` solves, and the seed of the first.
COUNT ?= 1000
SEED ?= 0

BUILD ?= build/$(if $(ISAS),incremental,unity)
BIN := $(abspath $(VENV))/bin
RUN := env -u PYTHONPATH PATH="$(BIN):$$PATH"
CPP_FILES = $(shell find cpp examples tests -name '*.hpp' -o -name '*.cpp')
SOURCES = examples/common.py $(shell find cpp python -name '*.py' -o -name '*pp')
PICTURES = $(patsubst examples/%.py,output/%.png,$(filter-out %/common.py,$(wildcard examples/*.py)))

# The benchmarks compare the instruction sets.
DEFAULT_ISAS := host $(if $(filter bench,$(MAKECMDGOALS)),all)

# pip builds a wheel and installs it. The build folder persists, so only what has changed compiles.
INSTALL = CMAKE_BUILD_PARALLEL_LEVEL=$(JOBS) $(RUN) python -m pip install -q --no-build-isolation \
    --no-deps --force-reinstall . -C build-dir="$(BUILD)" \
    -C cmake.define.LINVEX_INCREMENTAL=$(if $(ISAS),ON,OFF)

.PHONY: demo test suite test-with sweep lint format docs bench build sanitize dist-check \
    aarch64-check clean

demo: $(VENV)/.has-examples build
	$(RUN) python examples/demo.py

test: lint suite

suite: $(VENV)/.has-test build
	$(RUN) pytest -q -n $(JOBS) $(ARGS)

# The suite in an environment of its own: make test-with PYTHON=python3.13 CXX=clang++ VERSIONS=oldest
test-with: OTHER = build/with/$(shell $(PYTHON) -V | tr -d ' ')-$(notdir $(CXX))-$(VERSIONS)
test-with:
	CXX="$(CXX)" $(MAKE) suite VENV=$(OTHER)/venv BUILD=$(OTHER)/cmake

sweep: $(VENV)/.has-test build
	$(RUN) python -m tests.sweep --count $(COUNT) --first-seed $(SEED) --jobs $(JOBS)

lint: $(VENV)/.has-lint $(VENV)/.has-test
	$(RUN) ruff check .
	$(RUN) ruff format --check .
	@$(RUN) clang-format --dry-run --Werror $(CPP_FILES)
	$(RUN) mypy

format: $(VENV)/.has-lint
	$(RUN) ruff format -q .
	@$(RUN) clang-format -i $(CPP_FILES)
	$(RUN) ruff check -q --fix .

# The site goes to output/site. Its gallery shows the pictures that the examples draw.
docs: $(VENV)/.has-docs $(PICTURES) | build
	rm -rf build/site output/site
	$(RUN) python tools/site/pages.py build/site/pages
	$(RUN) sphinx-build -q -W -c tools/site -d build/site/trees build/site/pages output/site

output/%.png: examples/%.py $(SOURCES) | $(VENV)/.has-examples build
	$(RUN) MPLBACKEND=Agg python $<

bench: $(VENV)/.has-bench build
	$(RUN) python -m pip install -q --no-deps adelie
	$(RUN) env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE python -m bench $(ARGS)

# A linvex.pth would put python/ on the path, and hide what the wheel lacks.
build: $(VENV)/.has-build
	rm -f $(VENV)/lib/python*/site-packages/linvex.pth
	$(INSTALL) -C cmake.define.LINVEX_ISAS="$(or $(ISAS),$(strip $(DEFAULT_ISAS)))"

# The tests on a copy of the package that is built with AddressSanitizer and UBSan. Python itself
# frees little at exit, so leaks are left to the test of memory use.
sanitize: BUILD = build/sanitize
sanitize: $(VENV)/.has-build $(VENV)/.has-test
	rm -rf build/sanitized
	$(INSTALL) --target build/sanitized -C cmake.define.LINVEX_SANITIZE=ON -C install.strip=false \
	    -C cmake.define.LINVEX_ISAS="$(or $(ISAS),portable)"
	PYTHONPATH="$(CURDIR)/build/sanitized" ASAN_OPTIONS=detect_leaks=0 \
	    LD_PRELOAD="$$($(CXX) -print-file-name=libasan.so) $$($(CXX) -print-file-name=libstdc++.so)" \
	    $(BIN)/python -m pytest -q -n $(JOBS) tests --ignore tests/test_manual.py

# The C++ example needs a system FFTW and LAPACK.
dist-check: $(VENV)/.has-build
	$(RUN) tools/dist_check.sh

aarch64-check: $(VENV)/.has-build
	$(RUN) tools/aarch64_check.sh

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)
	$@ -m pip install -q 'pip>=23.1'

.PRECIOUS: $(VENV)/.has-%
$(VENV)/.has-%: pyproject.toml tools/requirements.py | $(BIN)/python
	$(BIN)/python tools/requirements.py $* --versions $(VERSIONS) > $@.txt
	$(RUN) python -m pip install -q -r $@.txt
	touch $@

clean:
	rm -rf build output
