# Each target sets up what it needs in $(VENV). For another Python:
#   make test PYTHON=python3.13 VENV=.venv-3.13
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

PYTEST = OMP_NUM_THREADS=1 $(BIN)/python -m pytest -n 2 --durations 10
# Only the modules that are imported get compiled, so their bytecode has to be kept.
INSTALL = -m pip install --quiet --no-compile
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow test-pymc test-all test-lowest references lint docs benchmark clean

demo: $(VENV)/installed
	$(BIN)/bayes-psmi demo --report demo-report.html

# The quick tests of a file share fixtures. The long ones are better spread one by one.
test: $(VENV)/installed
	$(PYTEST) --dist loadfile -m 'not slow and not pymc'

test-slow: $(VENV)/installed
	$(PYTEST) --dist worksteal -m 'slow and not pymc'

test-pymc: $(VENV)/installed
	$(PYTEST) --dist worksteal -m pymc

test-all: $(VENV)/installed
	$(PYTEST) --dist worksteal

# The demo, with each dependency at the lowest version that pyproject.toml allows.
test-lowest:
	$(PYTHON) -m venv --clear .venv-lowest
	.venv-lowest/bin/python .ci/lowest.py > .venv-lowest/constraints.txt
	.venv-lowest/bin/python $(INSTALL) --constraint .venv-lowest/constraints.txt .
	.venv-lowest/bin/bayes-psmi demo --report .venv-lowest/demo-report.html

# The stored posteriors of PyMC's own samplers: all of them, or such as MODELS="square rate".
references: $(VENV)/installed
	$(BIN)/python -m tests.imputation.reference $(MODELS)

lint: $(VENV)/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The manual, as a site with search, in build/docs.
docs: $(VENV)/installed
	$(BIN)/python $(INSTALL) --editable '.[docs]'
	$(BIN)/sphinx-build --quiet --fail-on-warning docs build/docs

benchmark: $(VENV)/installed
	$(BIN)/python -m benchmarks.first_run
	$(BIN)/python -m benchmarks.speed $(if $(RHC),--rhc $(RHC))

clean:
	rm -rf $(VENV) .venv-lowest demo-report.html build .mypy_cache .pytest_cache .ruff_cache

$(VENV)/installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python $(INSTALL) --editable '.[dev]'
	touch $@
