PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/pip install --quiet --constraint constraints.txt
PYTEST := OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist worksteal

.PHONY: demo test test-all test-gpu lint docs benchmark

demo: .venv/base
	@$(BIN)/relprop demo

test: .venv/dev
	$(PYTEST) -m "not slow"

test-all: test
	$(PYTEST) -m slow

test-gpu: .venv/dev
	$(PYTEST) tests/test_cuda.py

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: .venv/docs
	$(BIN)/sphinx-build --fail-on-warning --fresh-env --quiet docs build/docs

benchmark: .venv/benchmark
	$(BIN)/python -m benchmarks $(ARGS)

.venv/base: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(INSTALL) --editable .
	@touch $@

.venv/dev .venv/docs .venv/benchmark: .venv/base
	$(INSTALL) --editable '.[$(@F)]'
	@touch $@
