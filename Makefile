PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint types

demo: .venv/.product
	$(BIN)/tieline demo

# The tests start hundreds of processes, and without bytecode each would compile its modules anew.
test: .venv/.tools
	PYTHONDONTWRITEBYTECODE= $(BIN)/python -m pytest -q -n 3 --dist loadfile --no-loadscope-reorder

lint: .venv/.tools build/tree
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PYTHONPATH=build/tree $(BIN)/lint-imports

types: .venv/.tools build/tree
	$(BIN)/mypy

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.product: pyproject.toml requirements.txt | $(BIN)/python
	$(BIN)/python -m pip install -q -c requirements.txt -e .
	touch $@

.venv/.tools: pyproject.toml requirements.txt | $(BIN)/python
	$(BIN)/python -m pip install -q -c requirements.txt -e '.[dev]'
	touch $@ .venv/.product

# mypy and import-linter need the packages laid out under the name that they are installed by.
build/tree: $(wildcard api/*)
	rm -rf $@ && mkdir -p $@/tieline
	cd $@/tieline && ln -s $(addprefix ../../../,$(filter-out %__pycache__,$^) cli coordinator services shared study) .
