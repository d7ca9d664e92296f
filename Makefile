PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test lint docs benchmarks

run: .venv/installed
	$(BIN)/python examples/network_flow.py

# The quick tests. `make test MARKS=slow` runs the others.
MARKS ?= not slow
test: .venv/installed-test
	$(BIN)/pytest -q -n auto --maxprocesses 4 -m "$(MARKS)"

lint: .venv/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/installed-docs
	$(BIN)/mkdocs build --strict

# NAMES picks some: make benchmarks NAMES=netlib
NAMES ?= all --write
benchmarks: .venv/installed-bench
	env -u OPENBLAS_NUM_THREADS -u OPENBLAS_CORETYPE $(BIN)/python -m benchmarks $(NAMES)

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q -e .
	touch $@

.venv/installed-%: .venv/installed
	$(BIN)/pip install -q -e '.[$*]'
	touch $@
