# Each target sets up what it needs in .venv. Choose the interpreter with PYTHON=python3.13.
PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
export PATH := $(BIN):$(PATH)
# Python compiles the few modules that are used on their first import, and must keep the result.
unexport PYTHONDONTWRITEBYTECODE
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile
# What to install as cpbart: this folder, or a wheel that has been built from it.
PACKAGE ?= .
SOURCES := pyproject.toml meson.build meson.options $(shell find cpbart -type f -not -name '*.pyc')
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n logical --dist worksteal

.PHONY: demo docs test test-quick lint wheel-check mutants sanitize compilers aarch64 benchmarks clean

demo: $(VENV)/has-cpbart $(VENV)/has-demo
	$(BIN)/python examples/demo.py

docs: $(VENV)/has-cpbart $(VENV)/has-docs
	rm -rf docs/generated
	$(BIN)/sphinx-build -W --keep-going -q -E docs build/html
	@echo "Open build/html/index.html"

test: $(VENV)/has-cpbart $(VENV)/has-test
	$(PYTEST) $(TESTS)

test-quick: $(VENV)/has-cpbart $(VENV)/has-test
	$(PYTEST) -m "not slow" $(TESTS)

lint: $(VENV)/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/cython-lint $(shell find cpbart examples -name '*.pyx' -o -name '*.pxd')
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

wheel-check: $(VENV)/has-wheel
	$(BIN)/python tools/check_package.py $(FROM)

mutants: $(VENV)/has-test $(VENV)/has-build
	$(BIN)/python tools/mutants.py

sanitize: $(VENV)/has-test $(VENV)/has-build
	tools/sanitize.sh $(TESTS)

compilers: $(VENV)/has-compilers
	tools/compilers.sh

aarch64: $(VENV)/has-build
	tools/aarch64.sh $(TESTS)

benchmarks: $(VENV)/has-cpbart $(VENV)/has-benchmarks

clean:
	rm -rf $(VENV) build demo.png docs/generated

$(VENV)/pyvenv.cfg:
	@$(PYTHON) -c 'import sys; sys.exit("cpbart needs Python 3.11 or later: try make PYTHON=python3.11" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv $(VENV) || { rm -f $@; exit 1; }

$(VENV)/has-cpbart: $(SOURCES) | $(VENV)/pyvenv.cfg
	@echo "Installing cpbart; a build takes a few minutes."
	$(INSTALL) --no-deps --force-reinstall $(PACKAGE)
	@touch $@

# An extra's requirements and the package's, without building the package again.
$(VENV)/has-%: pyproject.toml | $(VENV)/pyvenv.cfg
	$(BIN)/python tools/requirements.py $* > $@.txt
	$(INSTALL) -r $@.txt
	@touch $@
