PYTHON ?= python3
EXTRAS ?= all,dev
JOBS ?= 2
BIN := .venv/bin
# The tests' fits are so short that optimising their code takes longer than it saves.
PYTEST := XLA_FLAGS=--xla_backend_optimization_level=0 OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2

FOR_A_GPU := $(findstring gpu,$(EXTRAS))$(findstring cuda,$(EXTRAS))
# The torch in constraints.txt has no build for CUDA 12 on PyPI.
CONSTRAINTS := $(if $(findstring cuda12,$(EXTRAS)),,--constraint constraints.txt)

.PHONY: setup run test test-slow lint benchmark history tables gpu-check

# With PYTHONDONTWRITEBYTECODE set, each worker process would compile the sources again.
setup: .venv/installed-$(EXTRAS)
	@$(BIN)/python -m compileall -q problems methods bench

.venv/installed-$(EXTRAS): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
ifneq ($(FOR_A_GPU),)
	$(BIN)/python -c "import torch; assert torch.version.cuda" 2>/dev/null || \
		$(BIN)/python -m pip uninstall --quiet --yes torch
endif
	$(BIN)/python -m pip install --quiet $(CONSTRAINTS) --editable ".[$(EXTRAS)]"
	touch $@

run: setup
	@$(BIN)/rombench run --preset quick --jobs $(JOBS)

test: setup
	$(PYTEST) --dist loadfile -m "not slow"

test-slow: setup
	$(PYTEST) --dist worksteal -m slow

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

# It installs nothing, so that it runs on a machine without a network.
gpu-check:
	$(firstword $(wildcard $(BIN)/python) $(PYTHON)) -m tests.gpu.check $(OPTIONS)

tables: setup
	$(BIN)/python -m bench.commands.publish results README.md docs/*.md
	$(BIN)/python -m docs.api
