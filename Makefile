# Every target sets up what it needs in .venv, at the versions in constraints.txt.

PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable
CUDA := $(shell nvidia-smi -L >/dev/null 2>&1 && echo '[cuda12]')

.PHONY: demo test lint install

demo: install
	$(BIN)/tide train --config=demo
	$(BIN)/tide eval --workdir=runs/demo
	$(BIN)/tide report --workdir=runs/demo

test: .venv/dev
	$(BIN)/pytest --numprocesses=auto --maxprocesses=4 --dist=loadfile

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

install: .venv/installed

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "tide-jax needs Python 3.11 or newer: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) '.$(CUDA)'
	@touch $@

.venv/dev: .venv/installed
	$(INSTALL) '.[dev,docs,corruptions,parquet]'
	@touch $@
