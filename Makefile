PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# They are run seldom, so `lint` checks that each can still be imported.
BENCHMARKS := $(shell basename -s .py benchmarks/[a-z]*.py | paste -s -d ,)

# Without cached bytecode, each of the tests' processes compiles the source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo kernels test lint

demo: $(VENV)/installed
	$(BIN)/sdstream demo $(ARGS)

kernels: $(VENV)/installed-for-tests
	$(BIN)/python -m tests.compile_kernels

test: kernels
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 3 --dist loadfile --no-loadscope-reorder $(ARGS)

lint: $(VENV)/installed-for-tests
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/python -c "from benchmarks import $(BENCHMARKS)"

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/installed-for-tests: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[test]'
	touch $@ $(VENV)/installed
