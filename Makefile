PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Containers often set this. Every command would then compile its source anew, as no installed copy does.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint bench papers schema aarch64

demo: $(VENV)/with-fit
	@$(BIN)/rtclassify demo

test: $(VENV)/with-test
	$(BIN)/pytest -q -n auto --dist loadfile

lint: $(VENV)/with-test $(VENV)/with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/with-bench
	$(BIN)/python -m benchmarks

papers: $(VENV)/with-test
	$(BIN)/python -m benchmarks.papers

aarch64: $(VENV)/with-test
	$(BIN)/python -m benchmarks.aarch64 $(VENV)/aarch64

schema: $(VENV)/with-fit
	$(BIN)/python -c 'import json, rtclassify.model.files as f; print(json.dumps(f.json_schema(), indent=1))' > docs/model.schema.json

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("rtclassify needs Python 3.11 or later: make PYTHON=python3.11")'
	@$(PYTHON) -c 'import sys; sys.maxsize > 2**32 or sys.exit("rtclassify needs a 64-bit system. On a Raspberry Pi, install Raspberry Pi OS (64-bit).")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/with-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[$*]'
	@touch $@
