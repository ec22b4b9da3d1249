PYTHON ?= python3
VENV   ?= .venv
BIN    := $(VENV)/bin

.PHONY: demo test test-slow test-lowest test-containers test-podman docs mutants lint bench bench-links

# The paper's 20 users and 5 providers as 25 processes, on a lossy network.
demo: $(VENV)/.has-product
	$(BIN)/bandmarket run examples/paper.toml

test: $(VENV)/.has-test
	$(BIN)/pytest -n 3 --dist worksteal

# Needs root for its network namespaces. Most of these tests wait, so several share a core.
test-slow: $(VENV)/.has-test
	$(BIN)/pytest -n 4 --dist worksteal -m slow

# The main job with the lowest declared version of every dependency, in an environment of its own.
test-lowest: $(VENV)/.has-test
	$(BIN)/pytest -m lowest tests/test_lowest.py

# Needs root and Docker Engine: see docs/deployment.md.
test-containers: $(VENV)/.has-test $(VENV)/.has-containers
	$(BIN)/pytest -m containers tests/containers

test-podman: export ENGINE = podman
test-podman: test-containers

# Changes the source in small ways, and lists the changes that no test notices. Not part of CI.
mutants: $(VENV)/.has-test
	$(BIN)/python -m tests.mutants $(ONLY)

# The manual, in build/docs. A warning is an error, and the docstrings' examples are run.
docs: $(VENV)/.has-test $(VENV)/.has-docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs build/docs
	$(BIN)/pytest --quiet --doctest-modules bandmarket nodes orchestrator

lint: $(VENV)/.has-test $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: export OPENBLAS_NUM_THREADS = 1
bench: $(VENV)/.has-bench
	$(BIN)/python -m benchmarks.solve
	$(BIN)/python -m benchmarks.throughput
	$(BIN)/python -m benchmarks.simulator
	$(BIN)/python -m benchmarks.sweep
	$(BIN)/python -m benchmarks.packed
	$(BIN)/python -m benchmarks.keys
	$(BIN)/python -m benchmarks.mixed
	$(BIN)/python -m benchmarks.events
	$(BIN)/python -m benchmarks.traffic_cost
	$(BIN)/python -m benchmarks.agents

# Needs root: real packet loss beside the link models, in network namespaces.
bench-links: $(VENV)/.has-product
	$(BIN)/python -m benchmarks.reliable

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "bandmarket needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

# One stamp for the product, and one for each extra.
$(VENV)/.has-%: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.$(if $(filter product,$*),,[$*])'
	@touch $@
