PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# pip compiles modules on one core; COMPILE uses them all, and ignores packages' sample files that do not parse.
INSTALL := $(BIN)/python -m pip install --quiet --no-compile --constraint constraints.txt
COMPILE := -$(BIN)/python -m compileall -qq -j 0 $(VENV)/lib pipeline kernels

.PHONY: demo test lint warm-up benchmark

demo: $(VENV)/.landtally
	$(BIN)/landtally demo -o landtally-demo

test:
	$(MAKE) --jobs 2 lint warm-up
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder

lint: $(VENV)/.landtally-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Compiles the main kernels once, beside the linters, and not in each test process.
warm-up: $(VENV)/.landtally-test
	$(BIN)/landtally demo --size 64 -o $(VENV)/warm-up > /dev/null

benchmark: $(VENV)/.landtally
	$(INSTALL) --only-binary geone --editable '.[benchmark]'
	$(BIN)/python benchmarks/update_speed.py
	$(BIN)/python benchmarks/update_scale.py scaling

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.landtally: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable .
	$(COMPILE)
	touch $@

$(VENV)/.landtally-test: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable '.[test]'
	$(COMPILE)
	touch $@
