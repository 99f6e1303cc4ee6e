PYTHON ?= python3
BIN := .venv/bin
export ORT_DISABLE_TELEMETRY := 1

.PHONY: demo test lint bench kit deb

demo: .venv/has-export
	$(BIN)/ttp-edge demo $(ARGS)

test: .venv/has-dev
	$(BIN)/python -m pytest -n 2 --dist loadfile $(ARGS)

lint: .venv/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/python .ci/gateway_imports.py

bench: .venv/has-bench
	$(BIN)/python -m benchmarks.speed $(ARGS)

kit: | $(BIN)/python
	$(BIN)/python firmware_cfg/build_kit.py $(ARGS)

deb: | $(BIN)/python
	$(BIN)/python firmware_cfg/build_deb.py $(ARGS)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "ttp-edge needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	@touch $@
