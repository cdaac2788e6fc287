PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: run test lint notebooks benchmark

run: $(VENV)/installed
	@mkdir -p build
	@$(BIN)/railax example glasgow-edinburgh > build/glasgow-edinburgh.toml
	$(BIN)/railax solve build/glasgow-edinburgh.toml

test: $(VENV)/with-dev
	$(BIN)/pytest -n 2 --dist loadfile --no-loadscope-reorder

lint: $(VENV)/with-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

notebooks: $(VENV)/with-dev
	@mkdir -p build
	for notebook in notebooks/*.ipynb; do \
		PATH="$(abspath $(BIN)):$$PATH" jupyter execute $$notebook --output="$(CURDIR)/build/{notebook_name}" || exit 1; \
	done

benchmark: $(VENV)/with-benchmark
	$(BIN)/python benchmarks/run.py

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
