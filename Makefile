# `make demo` and `make test` install all that they need into .venv.
SUPPORTED = import sys; sys.exit(sys.version_info[:2] not in ((3, 11), (3, 12)))
PYTHON ?= $(shell for p in python3 python3.12 python3.11; do $$p -c '$(SUPPORTED)' 2>/dev/null && echo $$p && break; done)
BIN = .venv/bin
INSTALL = $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt
# Numba compiles the inner loops on their first use and keeps them, so a tiny run does it now.
COMPILE = scratch=$$(mktemp -d) && $(BIN)/ridecast simulate --city tiny --days 1 --out $$scratch/city >/dev/null \
  && $(BIN)/ridecast run $$scratch/city --network $$scratch/city/gtfs --out $$scratch/out >/dev/null && rm -r $$scratch

.PHONY: demo test lint test-kafka dev

demo: .venv/installed
	$(BIN)/ridecast demo --out demo

test: dev
	$(BIN)/pytest -q -n 2 --dist loadfile

test-kafka: dev
	$(BIN)/python scripts/local_kafka.py --fetch-only
	$(BIN)/pytest -q -m kafka --broker apache

lint: dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

dev: .venv/installed-dev

.venv/installed: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing Ridecast into .venv"
	@$(INSTALL) --editable .
	@$(COMPILE)
	@touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing Ridecast and its development tools into .venv"
	@$(INSTALL) --editable '.[dev,neural,registry]'
	@$(COMPILE)
	@touch $@ .venv/installed

$(BIN)/pip:
	@$(or $(PYTHON),false) -c '$(SUPPORTED)' 2>/dev/null || { \
	  echo "Ridecast needs Python 3.11 or 3.12, the versions that Bytewax and River share." >&2; \
	  echo "Found: $$($(or $(PYTHON),python3) --version 2>&1). Install one, or name it: make demo PYTHON=/path/to/python3.12" >&2; \
	  exit 1; }
	@$(PYTHON) -m venv .venv
