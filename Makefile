PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Compiling every library to bytecode would double the time, and most of it is never imported.
# The rest is compiled at its first import, so that bytecode must be kept.
unexport PYTHONDONTWRITEBYTECODE
INSTALL := $(BIN)/python -m pip install --quiet --no-compile --constraint constraints.txt --editable

.PHONY: run test quick lint types unchanged brokers lowest benchmark

run: $(VENV)/.run
	$(BIN)/cachefleet run $(ARGS)

# Many tests wait for a broker, so it takes four workers to keep two cores busy.
test: $(VENV)/.test
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n 4 --dist worksteal -m "not docker" $(ARGS)

quick: $(VENV)/.test
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n 2 --dist worksteal --quick -q $(ARGS)

lint: $(VENV)/.lint types
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

# mypy and import-linter can't see through the package mapping, so they get the wheel's layout.
types: $(VENV)/.lint
	tree=$$(mktemp -d) && trap 'rm -rf "$$tree"' EXIT && \
	$(BIN)/python -m cachefleet.cli.compose.package "$$tree" && cd "$$tree" && \
	"$(abspath $(BIN))/mypy" --config-file "$(CURDIR)/pyproject.toml" \
		--cache-dir "$(CURDIR)/.mypy_cache" -p cachefleet && \
	"$(abspath $(BIN))/lint-imports" --no-logo --no-cache "$(CURDIR)/pyproject.toml"

unchanged: $(VENV)/.test
	$(BIN)/python tests/releases/unchanged.py $(ARGS)

# Needs Debian's mosquitto, rabbitmq-server and nats-server.
brokers: $(VENV)/.test
	$(BIN)/python -m pytest tests/broker/more_brokers.py $(ARGS)

# The tests, with each library at the lowest version that pyproject.toml allows.
lowest:
	$(PYTHON) -m venv --clear $(VENV)-lowest
	$(PYTHON) tests/releases/lowest.py > $(VENV)-lowest/constraints.txt
	$(VENV)-lowest/bin/python -m pip install --quiet --no-compile \
		--constraint $(VENV)-lowest/constraints.txt --editable '.[test,dask,formats]'
	touch $(VENV)-lowest/.test
	$(MAKE) test VENV=$(VENV)-lowest

benchmark: $(VENV)/.benchmark
	$(BIN)/python -m benchmarks $(ARGS)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "cachefleet needs Python 3.11 or newer: try make PYTHON=python3.11")'
	@echo "Making a virtual environment in $(VENV)."
	@$(PYTHON) -m venv $(VENV) || { rm -rf $(VENV); exit 1; }
	@# Python 3.11 puts a setuptools there that nothing uses.
	@$(BIN)/python -m pip uninstall --quiet --quiet --yes setuptools

$(VENV)/.run: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing cachefleet and its libraries into $(VENV). This happens once, and takes a minute or so."
	@$(INSTALL) . && touch $@
	@# pip has done its work, and its bytecode takes 8 MB.
	@find $(VENV)/lib/*/site-packages/pip -name __pycache__ -prune -exec rm -r {} +

$(VENV)/.test: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) '.[test,dask,formats]' && touch $@

$(VENV)/.lint $(VENV)/.benchmark: $(VENV)/.%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) '.[$*]' && touch $@
