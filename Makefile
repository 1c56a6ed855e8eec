PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/$(if $(filter Windows_NT,$(OS)),Scripts,bin)
LOWEST := .venv-lowest
PEER := .venv-peer
SIMULATORS := .venv-simulators
# decent-bench needs it.
PYTHON_313 ?= python3.13

.PHONY: run test test-slow test-lowest test-docker lint reference docs bench soak

run: $(VENV)/.product
	$(BIN)/nrc run spambase

# Without bytecode, each process that a test starts would compile the package again.
COMPILE := -m compileall -q agent coordinator protocol scenarios stats

test: $(VENV)/.tools
	$(BIN)/python $(COMPILE)
	$(BIN)/pytest -q -n 3

test-slow: $(VENV)/.tools
	$(BIN)/python $(COMPILE)
	$(BIN)/pytest -q -n 3 -m slow

# On the lowest version of each dependency that pyproject.toml allows. Those releases need Python 3.11 or 3.12.
test-lowest: $(LOWEST)/.tools
	$(LOWEST)/bin/pytest -q -n 3

# Needs Docker with Compose. The two-host and Swarm tests also need the engines that docs/development.md describes.
test-docker: $(VENV)/.tools
	$(BIN)/pytest -q -m docker

lint: $(VENV)/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Writes docs/reference from the docstrings, the flags and the scenario's keys.
reference: $(VENV)/.tools
	PYTHONPATH=docs $(BIN)/python -m reference_writer

docs: $(VENV)/.tools
	$(BIN)/sphinx-build -q -E -W docs docs/_build/html
	@echo "open docs/_build/html/index.html"

# ONLY="round start" picks some of the benchmarks. They need bytecode, as pip leaves it, whatever the environment says.
bench: $(VENV)/.tools $(PEER)/.peer $(SIMULATORS)/.peer
	$(BIN)/python $(COMPILE)
	$(BIN)/python benchmarks/speed.py --peer $(PEER) --simulators $(SIMULATORS) $(ONLY)

soak: $(VENV)/.tools
	$(BIN)/python $(COMPILE)
	$(BIN)/pytest -q -n 3 -m soak
	$(BIN)/python benchmarks/soak_kills.py
	$(BIN)/python benchmarks/soak_control.py

$(VENV)/.product: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install -q -e .
	touch $@

$(VENV)/.tools: $(VENV)/.product
	$(BIN)/python -m pip install -q -e ".[dev]"
	touch $@

$(LOWEST)/.tools: pyproject.toml
	$(PYTHON) -m venv --clear $(LOWEST)
	sed -n 's/^    "\(.*\)>=\(.*\)",$$/\1==\2/p' $< > $(LOWEST)/lowest.txt
	$(LOWEST)/bin/python -m pip install -q -c $(LOWEST)/lowest.txt -e ".[dev]"
	touch $@

$(PEER)/.peer: benchmarks/peer-requirements.txt
	$(PYTHON) -m venv $(PEER)
	$(PEER)/bin/python -m pip install -q -r $<
	touch $@

$(SIMULATORS)/.peer: benchmarks/simulator-requirements.txt
	$(PYTHON_313) -m venv $(SIMULATORS)
	$(SIMULATORS)/bin/python -m pip install -q -r $<
	touch $@
