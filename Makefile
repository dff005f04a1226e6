PYTHON ?= python3
PYSTRA_PYTHON ?= python3.12
BIN := .venv/bin

.PHONY: run test lint bench accuracy clean

run: .venv/.core
	@$(BIN)/relcli run problems/breakwater.yaml

test: .venv/.dev
	$(BIN)/pytest -q -rs -n auto --dist loadfile

lint: .venv/.dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

bench: .venv/.bench
	@$(BIN)/python -m compileall -q relcli
	$(BIN)/python -m benchmarks.speed

accuracy: .venv/.core
	$(BIN)/python -m benchmarks.accuracy

clean:
	rm -rf .venv dist .mypy_cache .pytest_cache .ruff_cache .hypothesis

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("relcli needs Python 3.11 or later. Name one with: make run PYTHON=python3.12")'
	$(PYTHON) -m venv .venv || { rm -rf .venv; exit 1; }

.venv/.core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	@$(BIN)/python -m compileall -q relcli
	@touch $@

.venv/.dev: pyproject.toml | $(BIN)/python
	@# Most modules of these packages are never imported, and compiling them all takes half a minute.
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[all,dev]"
	@$(BIN)/python -m compileall -q relcli
	@touch $@ .venv/.core

.venv/.bench: .venv/.dev
	$(BIN)/python -m pip install --quiet openturns
	@# Pystra 2 needs Python 3.12, and is left out of the tables where there is none.
	-$(PYSTRA_PYTHON) -m venv .venv/pystra && .venv/pystra/bin/pip install --quiet "pystra>=2"
	@touch $@
