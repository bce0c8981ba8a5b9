# `make demo` and `make test` install all that they need into .venv.
BIN = .venv/bin
INSTALL = $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt
COMPILE = scripts/compile_kernels.sh $(BIN)/ridecast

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
	@PYTHON='$(PYTHON)' scripts/make_venv.sh
