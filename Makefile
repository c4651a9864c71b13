PYTHON ?= python3
BIN := .venv/bin
export OPENBLAS_NUM_THREADS ?= 1

.PHONY: demo test lint smoke mutants oracle bench notebooks pages
.PRECIOUS: .venv/has-%

demo: .venv/has-core
	$(BIN)/fluidq derive two-thresholds --step model --step "linear system"
	@echo
	$(BIN)/fluidq solve two-thresholds throughput mean mean_delay --digits 50
	@echo
	$(BIN)/fluidq check malhotra2009 | grep -E 'refuted|note:'

# Without bytecode, each of the many processes that the tests start would compile the sources again.
test: .venv/has-dev
	PYTHONDONTWRITEBYTECODE= $(BIN)/python -m pytest --numprocesses auto --dist worksteal -rs

lint: .venv/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# Makes environments of its own, without constraints.txt.
smoke:
	$(PYTHON) .ci/smoke.py

mutants: .venv/has-dev
	FLUIDQ_MUTANTS=3 $(BIN)/python -m pytest --numprocesses auto --dist worksteal tests/checks/test_mutants.py

oracle: .venv/has-dev
	FLUIDQ_RANDOM_MODELS=500 $(BIN)/python -m pytest --numprocesses auto tests/solve/test_random_models.py tests/solve/test_random_wider_models.py

bench: .venv/has-bench
	$(BIN)/python benchmarks/run.py

notebooks: .venv/has-notebooks
	$(BIN)/jupyter lab notebooks

pages: .venv/has-core
	$(BIN)/python docs/generate.py

# One for each extra, and `core` for none.
.venv/has-%: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable ".$(filter-out [core],[$*])"
	touch $@
