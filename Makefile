PYTHON ?= python3
VENV ?= .venv
TESTS ?=
BIN := $(VENV)/bin
INSTALL ?= $(BIN)/python -m pip install -q

.PHONY: demo test test-long examples docs lint benchmark benchmark-device benchmark-sweeps

demo: $(VENV)/.core
	$(BIN)/jaxlife fit examples/data/fans.csv

test: $(VENV)/.test
	$(BIN)/python -m pytest -q -n 2 --dist worksteal -m "not sweep and not long" $(TESTS)

test-long: $(VENV)/.test
	$(BIN)/python -m pytest -q -n 2 --dist worksteal -m "long and not sweep" $(TESTS)

examples: $(VENV)/.test
	$(BIN)/python -m pytest -q -n 2 --dist worksteal tests/manual_and_examples.py

docs: $(VENV)/.docs
	$(BIN)/sphinx-build -q -W --keep-going -c docs -d $(VENV)/doctrees . site

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: $(VENV)/.benchmark
	$(BIN)/python -m benchmarks

benchmark-device: $(VENV)/.core
	$(BIN)/python -m benchmarks.device

benchmark-sweeps: $(VENV)/.test
	$(BIN)/python -m pytest -q -n 2 --dist worksteal -m sweep $(TESTS)

$(VENV)/.core: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	VIRTUAL_ENV=$(VENV) $(INSTALL) -e .
	touch $@

$(VENV)/.test $(VENV)/.docs $(VENV)/.lint $(VENV)/.benchmark: $(VENV)/.%: $(VENV)/.core
	VIRTUAL_ENV=$(VENV) $(INSTALL) -e ".[$*]"
	touch $@
