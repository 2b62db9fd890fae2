PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

# LEL's matrices are small, so BLAS threads only get in each other's way.
export OMP_NUM_THREADS := 1
export OPENBLAS_NUM_THREADS := 1

.PHONY: demo test test-databases test-recipes lint

demo: $(VENV)/has-examples
	$(BIN)/python examples/demo.py

test: $(VENV)/has-dev
	$(BIN)/python -m pytest -n 2

# Starts and stops its own servers on 127.0.0.1. On Debian it needs the packages postgresql and mariadb-server.
test-databases: $(VENV)/has-test-databases
	$(BIN)/python -m pytest -m databases tests/optuna_adapter

# Ray and Hydra are large and pin other packages, so they get an environment of their own.
test-recipes:
	$(MAKE) VENV=$(VENV)/recipes $(VENV)/recipes/has-test-recipes
	$(VENV)/recipes/bin/python -m pytest -m recipes tests/recipes

lint: $(VENV)/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# One stamp file for each extra that has been installed.
$(VENV)/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
