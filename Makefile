PYTHON ?= python3
BIN := .venv/bin
PIP := pip install --quiet --disable-pip-version-check $(PIP_FLAGS)
PYTEST := pytest -q -n 2 --dist loadfile --no-loadscope-reorder

.PHONY: install install-dev install-minimums demo test test-quick test-minimums lint bench

install: .venv/installed
install-dev: .venv/installed-dev
install-minimums: .venv-minimums/installed

.venv/installed: pyproject.toml constraints.txt
	@$(PYTHON) -c "import sys; sys.exit(sys.version_info < (3, 11) and 'Python 3.11 or later is needed: make PYTHON=python3.12')"
	$(PYTHON) -m venv .venv
	$(BIN)/$(PIP) -c constraints.txt -e ".[samplers]"
	@# Compiles the kernels now, so that the first command does not wait for them.
	$(BIN)/python -W ignore -c "import alf_ray as a; m = 'examples/depots.lp'; a.fit(m, points=20); a.tune(m, sweeps=1); a.solve(m)"
	touch $@

.venv/installed-dev: .venv/installed
	$(BIN)/$(PIP) -c constraints.txt -e ".[dev]"
	touch $@

# OMMX is tested here, because it takes no pandas as new as the pinned one.
.venv-minimums/installed: pyproject.toml
	$(PYTHON) -m venv .venv-minimums
	$(PYTHON) .ci/minimums.py > .venv-minimums/constraints.txt
	.venv-minimums/bin/$(PIP) -c .venv-minimums/constraints.txt -e ".[test,ommx]"
	touch $@

demo: install
	$(BIN)/alf-ray fit examples/depots.lp
	$(BIN)/alf-ray run sweeps/quickstart.yaml
	$(BIN)/alf-ray solve examples/workshop.lp

test: install-dev
	$(BIN)/$(PYTEST)

test-quick: install-dev
	env -u ALF_RAY_DATA $(BIN)/$(PYTEST) -m "not slow"

test-minimums: install-minimums
	.venv-minimums/bin/$(PYTEST) -m "not slow"

lint: install-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# The solvers that `solve` is measured against. OR-Tools brings a HiGHS and a protobuf of its own.
.venv-peers/installed:
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/$(PIP) ortools==9.15.6755 pyscipopt==6.3.0
	touch $@

bench: install-dev .venv-peers/installed
	$(BIN)/python -m benchmarks $(ONLY)
