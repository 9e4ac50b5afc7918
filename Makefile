PYTHON ?= python3
BIN := .venv/bin
INSTALL := --editable .
COMPAT := ../shared/yardstick/compat.py

.PHONY: demo test lint bench accuracy soak clean

demo: .venv/has-base
	$(BIN)/peakwatch demo $(ARGS)

# Compiling first spares each worker, and each daemon that a test starts, from doing it again.
test: .venv/has-test
	$(BIN)/python -c "import online; online.warm_up()"
	$(BIN)/pytest -n 3 --dist worksteal $(ARGS)

lint: .venv/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	@if [ -f $(COMPAT) ]; then $(BIN)/python $(COMPAT); else echo "$(COMPAT) is not here: released names unchecked"; fi

bench: .venv/has-bench
	$(BIN)/python -m tests.benchmarks.speed
	$(BIN)/python -m tests.benchmarks.rack

accuracy: .venv/has-bench
	$(BIN)/python -m tests.benchmarks.accuracy
	$(BIN)/python -m tests.benchmarks.learning

soak: .venv/has-test
	$(BIN)/python -c "import online; online.warm_up()"
	$(BIN)/pytest -s tests/soak/full.py

clean:
	rm -rf .venv dist .*_cache .hypothesis

.venv/has-base: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "peakwatch needs Python 3.11 or newer: make PYTHON=python3.11")'
	@echo "Installing peakwatch into .venv (once, about a minute)"
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check $(INSTALL)
	$(BIN)/python -m compileall -q daq firmware_sim online peakwatch
	@touch $@

.venv/has-bench: .venv/has-test

.venv/has-%: .venv/has-base
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[$*]'
	@touch $@
