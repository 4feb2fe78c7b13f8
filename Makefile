PYTHON ?= python3
VENV ?= .venv
# Instruction sets to compile, such as ISAS=avx2 for quick rebuilds; empty builds them all.
ISAS ?=
JOBS ?= $(shell getconf _NPROCESSORS_ONLN)
# How many random problems `make sweep` solves, and the seed of the first.
COUNT ?= 1000
SEED ?= 0

BUILD := build/$(if $(ISAS),incremental,all)
BIN := $(abspath $(VENV))/bin
RUN := PATH="$(BIN):$$PATH" PYTHONPATH="$(CURDIR)/python"
CPP_FILES = $(shell find cpp examples tests -name '*.hpp' -o -name '*.cpp')

CONFIGURE = cmake -S . -G Ninja --log-level=WARNING -DCMAKE_BUILD_TYPE=Release -DLINVEX_PYTHON=ON \
    -DPython_EXECUTABLE="$(BIN)/python" -DCMAKE_INSTALL_MESSAGE=NEVER

.PHONY: demo test sweep lint format bench build sanitize dist-check clean

demo: $(VENV)/.has-examples build
	$(RUN) python examples/demo.py

test: $(VENV)/.has-test lint build
	$(RUN) pytest -q -n $(JOBS)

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

bench: $(VENV)/.has-bench build
	$(RUN) env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE python -m bench $(ARGS)

# Compiles in place, and makes the checkout importable from the environment.
build: $(VENV)/.has-build
	$(RUN) $(CONFIGURE) -B $(BUILD) -DLINVEX_ISAS="$(ISAS)" -DLINVEX_INCREMENTAL=$(if $(ISAS),ON,OFF)
	$(RUN) cmake --build $(BUILD) -j $(JOBS)
	$(RUN) cmake --install $(BUILD) --component python --prefix python

# The tests on a copy of the package that is built with AddressSanitizer and UBSan. Python itself
# frees little at exit, so leaks are left to the test of memory use.
sanitize: $(VENV)/.has-build $(VENV)/.has-test
	$(RUN) $(CONFIGURE) -B build/sanitize -DLINVEX_SANITIZE=ON -DLINVEX_ISAS=$(or $(ISAS),portable)
	$(RUN) cmake --build build/sanitize -j $(JOBS)
	rm -rf build/sanitized && cp -r python build/sanitized && rm -f build/sanitized/linvex/_core/*.so
	$(RUN) cmake --install build/sanitize --component python --prefix build/sanitized
	PYTHONPATH="$(CURDIR)/build/sanitized" ASAN_OPTIONS=detect_leaks=0 \
	    LD_PRELOAD="$$($(CXX) -print-file-name=libasan.so) $$($(CXX) -print-file-name=libstdc++.so)" \
	    $(BIN)/python -m pytest -q -n $(JOBS) tests --ignore tests/test_manual.py

# The C++ example needs a system FFTW and LAPACK.
dist-check: $(VENV)/.has-build
	PATH="$(BIN):$$PATH" tools/dist_check.sh

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)
	echo "$(CURDIR)/python" > "$$($@ -c 'import site; print(site.getsitepackages()[0])')/linvex.pth"

$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python tools/requirements.py $* > $@.txt
	$(BIN)/python -m pip install -q -r $@.txt
	touch $@

clean:
	rm -rf build output python/linvex/_core/*.so
