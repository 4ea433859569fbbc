PYTHON ?= python3
VENV ?= .venv
CONSTRAINTS ?= constraints.txt
BIN := $(VENV)/bin
# pip compiles modules on one core; COMPILE uses them all, and ignores packages' sample files that do not parse.
INSTALL := $(BIN)/python -m pip install --quiet --no-compile --constraint $(CONSTRAINTS)
COMPILE := -$(BIN)/python -m compileall -qq -j 0 $(VENV)/lib pipeline kernels
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder

.PHONY: demo test test-oldest pytest lint warm-up benchmark

demo: $(VENV)/.landtally
	$(BIN)/landtally demo -o landtally-demo

test:
	$(MAKE) --jobs 2 lint warm-up
	$(PYTEST)

test-oldest:
	$(MAKE) pytest VENV=.venv-oldest CONSTRAINTS=.venv-oldest/constraints.txt

pytest: warm-up
	$(PYTEST) -m "not install"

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

$(VENV)/.landtally: pyproject.toml $(CONSTRAINTS) | $(BIN)/python
	$(INSTALL) --editable .
	$(COMPILE)
	touch $@

$(VENV)/.landtally-test: pyproject.toml $(CONSTRAINTS) | $(BIN)/python
	$(INSTALL) --editable '.[test]'
	$(COMPILE)
	touch $@

# Each lower bound x.y becomes the series x.y.*.
.venv-oldest/constraints.txt: pyproject.toml
	mkdir -p $(@D)
	sed -nE 's/.*"([a-z0-9-]+)(\[.*\])?>=([0-9.]+)".*/\1~=\3.0/p' $< > $@
