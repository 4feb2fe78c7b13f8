PYTHON ?= python3
VENV ?= .venv
# Instruction sets to compile, such as ISAS=avx2 for quick rebuilds; empty builds them all.
ISAS ?=
JOBS ?= $(shell getconf _NPROCESSORS_ONLN)

BIN := $(abspath $(VENV))/bin
RUN := PATH="$(BIN):$$PATH" PYTHONPATH="$(CURDIR)/python"
CPP_FILES = $(shell find cpp examples tests -name '*.hpp' -o -name '*.cpp')

.PHONY: demo test lint format bench build clean

demo: $(VENV)/.has-examples build
	$(RUN) python examples/demo.py

test: $(VENV)/.has-test lint build
	$(RUN) pytest -q -n $(JOBS)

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
	$(RUN) cmake -S . -B build/python -G Ninja --log-level=WARNING -DCMAKE_BUILD_TYPE=Release \
	    -DLINVEX_PYTHON=ON -DLINVEX_ISAS="$(ISAS)" -DPython_EXECUTABLE="$(BIN)/python" \
	    -DCMAKE_INSTALL_MESSAGE=NEVER
	$(RUN) cmake --build build/python -j $(JOBS)
	$(RUN) cmake --install build/python --component python --prefix python

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)
	echo "$(CURDIR)/python" > "$$($@ -c 'import site; print(site.getsitepackages()[0])')/linvex.pth"

$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python tools/requirements.py $* > $@.txt
	$(BIN)/python -m pip install -q -r $@.txt
	touch $@

clean:
	rm -rf build output python/linvex/_core/*.so
