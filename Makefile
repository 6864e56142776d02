PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-slow test-all test-oldest test-newest lint

demo: $(VENV)/.package
	$(BIN)/pdsir fit --example ebola --generation-time 15

test: $(VENV)/.tools
	$(BIN)/pytest -q --numprocesses auto --maxprocesses 4 $(ARGS)

test-slow: $(VENV)/.tools
	$(BIN)/pytest -q --numprocesses auto --maxprocesses 4 -m slow

# Every dependency at the floor that pyproject.toml gives it.
test-oldest:
	mkdir -p .venv-oldest
	sed -nE '/^dependencies/,/^]/s/ *"([^>]+)>=([^,"]+).*/\1==\2/p' pyproject.toml > .venv-oldest/floors.txt
	PIP_CONSTRAINT=.venv-oldest/floors.txt $(MAKE) test-all PYTHON=python3.11 VENV=.venv-oldest

# Python 3.12 resolves the newest JAX and ArviZ that pyproject.toml allows.
test-newest:
	$(MAKE) test-all PYTHON=python3.12 VENV=.venv-newest

test-all: $(VENV)/.tools
	$(BIN)/pytest -q --numprocesses auto --maxprocesses 4 -m ''

lint: $(VENV)/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(VENV)/.package: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	touch $@

$(VENV)/.tools: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --disable-pip-version-check --editable ".[test]"
	touch $(VENV)/.package $@
