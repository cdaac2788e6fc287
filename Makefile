PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
SEEDS ?= 500
RANDOM := tests/solve/test_random.py tests/solve/risk/test_least_energy.py tests/studies/test_nearest.py \
	tests/studies/replanning/test_random_delays.py tests/studies/days/test_unaided.py \
	tests/studies/coordination/test_random_supplies.py
PYTEST := pytest -n 2 --dist loadgroup --no-loadscope-reorder
NOTEBOOKS := PATH="$(abspath $(BIN)):$$PATH" python notebooks/execute.py

.PHONY: run test slow-tests whole-days lint notebooks notebook-outputs random floors benchmark tuning

run: $(VENV)/installed
	@mkdir -p build
	@$(BIN)/railax example glasgow-edinburgh > build/glasgow-edinburgh.toml
	$(BIN)/railax solve build/glasgow-edinburgh.toml

test: $(VENV)/with-dev
	$(BIN)/$(PYTEST)

slow-tests: $(VENV)/with-dev
	$(BIN)/$(PYTEST) -m slow

# These need RAILAX_DATA, and compile as for a user.
whole-days: $(VENV)/with-dev
	XLA_FLAGS= $(BIN)/pytest -n 2 -m whole_day tests/solve/test_real_days.py

lint: $(VENV)/with-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

notebooks: $(VENV)/with-dev
	$(NOTEBOOKS)

notebook-outputs: $(VENV)/with-dev
	$(NOTEBOOKS) --store

random: $(VENV)/with-dev
	XLA_FLAGS= RAILAX_SEEDS=$(SEEDS) $(BIN)/pytest -n 2 -m "" $(RANDOM)

# The tests again, with each dependency at exactly the oldest version that is allowed.
# Old libraries call what their own newest dependencies deprecate, so those warnings pass.
floors:
	$(PYTHON) -m venv --clear build/floors
	sed -n '/^dependencies/,/^]/s/ *"\(.*\)>=\(.*\)",/\1==\2/p' pyproject.toml > build/floors/pins.txt
	build/floors/bin/pip install --quiet --requirement build/floors/pins.txt --editable ".[test]"
	build/floors/bin/$(PYTEST) -m "not whole_day" -W ignore::DeprecationWarning

benchmark: $(VENV)/with-benchmark
	$(BIN)/python benchmarks/run.py

tuning: $(VENV)/installed
	$(BIN)/python benchmarks/tuning.py

# A stamp for each extra that has been installed.
$(VENV)/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	@touch $@

$(VENV)/with-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable ".[$*]"
	@touch $@

$(BIN)/pip:
	@$(PYTHON) -c "import sys; sys.exit(sys.version_info < (3, 11) and 'railax needs Python 3.11 or later: try make PYTHON=python3.11')"
	$(PYTHON) -m venv $(VENV)
