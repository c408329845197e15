PYTHON ?= python3
BIN := .venv/bin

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
	$(BIN)/pytest -q -n 3 -m realtime
	$(BIN)/pytest -q -n 2 -m "not realtime"
	$(BIN)/vil suite --out runs/make-test --overwrite

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.test: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@ .venv/.run
