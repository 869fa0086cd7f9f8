# Each target makes what it needs in .venv. PYTHON=python3.12 chooses the interpreter.

PYTHON ?= python3
BIN := .venv/bin
# Two compute, and the others mostly wait for servers. tests/conftest.py shares the tests out.
WORKERS ?= 5
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: demo test lint bench clean

demo: .venv/.runtime
	$(BIN)/starwatch demo $(ARGS)

test: .venv/.dev
	sh .ci/debian-packages
	$(BIN)/pytest --numprocesses $(WORKERS) --dist loadgroup --no-loadscope-reorder $(ARGS)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.bench
	sh .ci/debian-packages
	$(BIN)/python -m bench $(ARGS)

clean:
	rm -rf .venv

.venv/.made:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' \
		|| { echo "starwatch needs Python 3.11 or later. Name one: make PYTHON=python3.12"; exit 1; }
	@$(PYTHON) -c 'import ensurepip' 2>/dev/null || sh .ci/debian-packages python3-venv
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet 'pip>=25.1'
	@touch $@

.venv/.runtime: .venv/.made pyproject.toml constraints.txt
	$(INSTALL) --editable .
	@touch $@

.venv/.dev: .venv/.runtime
	$(INSTALL) --group dev
	@touch $@

.venv/.bench: .venv/.dev
	$(INSTALL) --group bench
	@touch $@
