PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt

.PHONY: demo test lint benchmark

demo: $(VENV)/.landtally
	$(BIN)/landtally demo -o landtally-demo

test: lint
	$(BIN)/python -m pytest --numprocesses 2 --dist loadfile

lint: $(VENV)/.landtally-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: $(VENV)/.landtally
	$(INSTALL) --only-binary geone --editable '.[benchmark]'
	$(BIN)/python benchmarks/update_speed.py
	$(BIN)/python benchmarks/update_scale.py scaling

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.landtally: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable .
	touch $@

$(VENV)/.landtally-test: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable '.[test]'
	touch $@
