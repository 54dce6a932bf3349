PYTHON ?= python3
EXTRAS ?= all,dev
BIN := .venv/bin

.PHONY: setup run test lint benchmark history tables

setup: .venv/installed-$(EXTRAS)

.venv/installed-$(EXTRAS): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[$(EXTRAS)]"
	touch $@

run: setup
	@$(BIN)/rombench run --preset quick

test: setup
	OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist loadfile

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: setup
	$(BIN)/pytest --benchmark-only

history: setup
	$(BIN)/asv run --show-stderr
	$(BIN)/asv publish

tables: setup
	$(BIN)/python -m bench.commands.publish README.md docs/*.md
	$(BIN)/python -m docs.api
