PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip
INSTALL := $(PIP) install --quiet --constraint configs/constraints.txt --editable

# Three processes on two cores, since many tests spend their time waiting for Ray or a server.
PYTEST := -m pytest --numprocesses 3 --dist loadgroup

.PHONY: sweep test kernels test-quick test-oldest test-newest lint install

sweep: .venv/.product
	$(BIN)/faga-sweep run configs/paper.toml

test: kernels
	$(BIN)/python $(PYTEST)

# Compiles them once, before the tests split over processes.
kernels: .venv/.tools
	$(BIN)/python -m tests.warm_up

# The tests that start no Ray, server or browser, and take under a second each.
test-quick: .venv/.tools
	$(BIN)/python $(PYTEST) --numprocesses 2 -m 'not slow'

# All the tests again, with the oldest version of each dependency that pyproject.toml allows.
test-oldest: .venv/.tools
	$(PIP) install --quiet uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python .venv/oldest
	$(BIN)/uv pip compile --quiet --resolution lowest-direct --no-deps --no-annotate --no-header \
		--python $(BIN)/python pyproject.toml >.venv/oldest.txt
	$(BIN)/uv pip install --quiet --python .venv/oldest --constraint .venv/oldest.txt --editable '.[test]'
	.venv/oldest/bin/python -m tests.warm_up
	$(WRAP) .venv/oldest/bin/python $(PYTEST) $(TESTS)

# The same with the newest versions, on another Python if you like: make test-newest PYTHON=python3.14
test-newest: .venv/.tools
	$(PIP) install --quiet uv
	$(BIN)/uv venv --quiet --clear --python $(PYTHON) .venv/newest
	$(BIN)/uv pip install --quiet --python .venv/newest --editable '.[test]'
	.venv/newest/bin/python -m tests.warm_up
	$(WRAP) .venv/newest/bin/python $(PYTEST) $(TESTS)

lint: .venv/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

install: .venv/.tools

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit("faga-sweep needs Python 3.11+; try make PYTHON=python3.11" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv .venv

.venv/.product: pyproject.toml configs/constraints.txt | $(BIN)/python
	$(INSTALL) .
	@touch $@

.venv/.tools: pyproject.toml configs/constraints.txt | $(BIN)/python
	$(INSTALL) '.[test]'
	@touch $@ .venv/.product
