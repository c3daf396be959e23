# Each target sets up what it needs in $(VENV). For another Python:
#   make test PYTHON=python3.13 VENV=.venv-3.13
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test test-all test-lowest lint docs benchmark clean

demo: $(VENV)/installed
	$(BIN)/bayes-psmi demo --report demo-report.html

test: $(VENV)/installed
	$(BIN)/python -m pytest -n 2 --dist worksteal -m 'not slow'

test-all: $(VENV)/installed
	$(BIN)/python -m pytest -n 2 --dist worksteal

# The demo, with each dependency at the lowest version that pyproject.toml allows.
test-lowest:
	$(PYTHON) -m venv --clear .venv-lowest
	.venv-lowest/bin/python .ci/lowest.py > .venv-lowest/constraints.txt
	.venv-lowest/bin/python -m pip install --quiet --constraint .venv-lowest/constraints.txt .
	.venv-lowest/bin/bayes-psmi demo --report .venv-lowest/demo-report.html

lint: $(VENV)/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The manual, as a site with search, in build/docs.
docs: $(VENV)/installed
	$(BIN)/python -m pip install --quiet --editable '.[docs]'
	$(BIN)/sphinx-build --quiet --fail-on-warning docs build/docs

benchmark: $(VENV)/installed
	$(BIN)/python -m benchmarks.speed $(if $(RHC),--rhc $(RHC))

clean:
	rm -rf $(VENV) .venv-lowest demo-report.html build .mypy_cache .pytest_cache .ruff_cache

$(VENV)/installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@
