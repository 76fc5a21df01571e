# Every target sets up what it needs in .venv. Only Python 3.11 or later and make are assumed.
PYTHON ?= python3
VENV := .venv
NEWEST_VENV := .venv-newest
# The newest that the benchmark's peers have wheels for.
NEWEST_PYTHON ?= python3.14
BIN := $(VENV)/bin
PYTEST := $(BIN)/python -m pytest -q --numprocesses auto --maxprocesses 4

.PHONY: demo test test-thorough test-all test-wheel test-git test-lowest newest lint manual benchmark clean

demo: $(VENV)/has-jdfo
	$(BIN)/python experiments/demo.py

test: $(VENV)/has-test
	$(PYTEST) -m 'not thorough'

test-thorough: $(VENV)/has-test
	$(PYTEST) -m thorough

test-all: $(VENV)/has-test
	$(PYTEST)

test-wheel:
	$(PYTHON) tests/installed.py wheel

test-git:
	$(PYTHON) tests/installed.py git

test-lowest:
	$(PYTHON) tests/installed.py lowest

manual: $(VENV)/has-docs
	$(BIN)/mkdocs build

lint: $(VENV)/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

benchmark: $(VENV)/has-benchmark $(VENV)/has-evox
	$(BIN)/python experiments/speed.py $(PARTS)

# The newest JAX needs a newer Python than jdfo does. The environment is made anew, so that nothing in it is old.
newest:
	rm -rf $(NEWEST_VENV)
	$(MAKE) PYTHON=$(NEWEST_PYTHON) VENV=$(NEWEST_VENV) test benchmark

clean:
	rm -rf $(VENV) $(NEWEST_VENV) .jax_cache *.egg-info

$(VENV)/has-jdfo: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("jdfo needs Python 3.11 or later. Name one: make PYTHON=python3.12 ...")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	@touch $@

$(VENV)/has-%: $(VENV)/has-jdfo
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[$*]'
	@touch $@
