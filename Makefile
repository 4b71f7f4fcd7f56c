PYTHON ?= python3
BIN := .venv/bin

.PHONY: install demo test lint bench

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check $(PIP_FLAGS) -c constraints.txt -e ".[dev]"
	@# Compiles the annealer now, so that the first sweep does not wait for it.
	$(BIN)/python -c "import alf_ray; alf_ray.tune(alf_ray.Problem.from_arrays([-1, -2], [1, 1], '<=', 1), sweeps=1)"
	touch $@

demo: install
	$(BIN)/alf-ray run sweeps/quickstart.yaml

test: install
	$(BIN)/pytest -q -n 2 --dist loadfile --no-loadscope-reorder

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: install
	$(BIN)/python -m benchmarks $(ONLY)
