PYTHON ?= python3
BIN := .venv/bin

unexport PYTHONDONTWRITEBYTECODE # Or each worker would compile all that it imports.

.PHONY: run test

run: .venv/.run
	$(BIN)/vil run

test: .venv/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/coverage run --branch --include=vil/vehicles/ioniq5/engagement.py -m pytest -q tests/ioniq5/test_engagement.py
	$(BIN)/coverage report --show-missing --fail-under=100
	$(BIN)/python -c "from ecodrive.mpc.rehearsal import load_kernels; load_kernels()"
	$(BIN)/pytest -q -n 3 -m realtime
	$(BIN)/pytest -q -n 2 -m "not realtime"
	$(BIN)/vil suite --out runs/make-test --overwrite

# uv installs several times faster than pip. Where it cannot be had, or fails, pip does the job.
UV = $(shell command -v uv || echo $(BIN)/uv)
install = { test -x "$(UV)" || $(BIN)/python -m pip install --quiet uv; } \
	&& "$(UV)" pip install --quiet --python $(BIN)/python --editable $(1) \
	|| $(BIN)/python -m pip install --quiet --editable $(1)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml | $(BIN)/python
	@echo "Installing vil into .venv"
	@$(call install,.)
	@touch $@

.venv/.test: pyproject.toml | $(BIN)/python
	@echo "Installing vil and its test tools into .venv"
	@$(call install,".[dev]")
	@touch $@ .venv/.run
