# Every target sets up what it needs in .venv, at the versions in constraints.txt.
# With an empty CONSTRAINTS, it takes the newest versions.

PYTHON ?= python3
BIN := .venv/bin
CONSTRAINTS ?= constraints.txt
PIP := $(BIN)/python -m pip install --quiet $(addprefix --constraint=,$(CONSTRAINTS))
INSTALL := $(PIP) --editable
# cuDNN 9.11 dropped the cards below compute capability 7.5, such as the V100.
CAPABILITY := $(shell nvidia-smi --query-gpu=compute_cap --format=csv,noheader 2>/dev/null | sort -n | grep -m1 '^[0-9]')
CUDA := $(if $(CAPABILITY),$(if $(filter 5.% 6.% 7.0 7.2,$(CAPABILITY)),[volta],[cuda12]))

.PHONY: demo test lint docs install

demo: install
	$(BIN)/tide train --config=demo
	$(BIN)/tide eval --workdir=runs/demo
	$(BIN)/tide report --workdir=runs/demo

test: .venv/neurogym
	$(BIN)/pytest --numprocesses=auto --maxprocesses=4 --dist=loadfile

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

docs: .venv/dev
	$(BIN)/mkdocs build --strict

install: .venv/installed

$(BIN)/python:
	@$(PYTHON) scripts/check_platform.py
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) '.$(CUDA)'
	@touch $@

.venv/dev: .venv/installed
	$(INSTALL) '.[dev,docs,corruptions,parquet,nwb]'
	@touch $@

# NeuroGym pins an older NumPy and Matplotlib, but its tasks run with ours, so pip is not to see them.
.venv/neurogym: .venv/dev
	$(PIP) gymnasium loguru natsort pydantic-settings tomlkit
	$(PIP) --no-deps neurogym
	@touch $@
