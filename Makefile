PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
READY := $(VENV)/.installed

.PHONY: run test lint docs redraw figures install lowest compatibility

run: $(READY)
	$(BIN)/wpccn solve examples/network.json
	@echo "To use wpccn and its Python in this shell, run: . $(BIN)/activate"

test: $(READY)
	$(BIN)/python -c "import wpccn; wpccn.precompile()"
	$(BIN)/python -m pytest -q -n auto --dist worksteal

lint: $(READY)
	$(BIN)/python -m pip install -q ruff mypy "import-linter>=2.18"
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/python .ci/structure.py wpccn

docs: $(READY)
	$(BIN)/python -m pip install -q -e ".[docs]"
	$(BIN)/mkdocs build --strict

redraw: $(READY)
	WPCCN_TEST_REDRAW=1 $(BIN)/python -m pytest -q tests/test_manual.py

figures: $(READY)
	$(BIN)/python experiments/reproduce.py

# The tests on the lowest version of each dependency that pyproject.toml admits.
lowest:
	$(PYTHON) -m venv --clear $(VENV)-lowest
	$(VENV)-lowest/bin/python -m pip install -q uv
	$(VENV)-lowest/bin/uv pip install -q --python $(VENV)-lowest --resolution lowest-direct -e ".[test]"
	NUMBA_CACHE_DIR=$(abspath $(VENV)-lowest)/kernels $(VENV)-lowest/bin/python -m pytest -q -n auto --dist worksteal

# Files, folders and pickles of an earlier commit, opened with today's code: make compatibility COMMIT=...
compatibility: $(READY)
	$(BIN)/python tests/compatibility/check.py $(COMMIT)

install: $(READY)

$(READY): pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install -q -e ".[test]"
	touch $@
