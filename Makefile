PYTHON ?= python3
BIN := .venv/bin
INSTALL ?= $(BIN)/python -m pip install
TESTS ?= --ignore tests/containers

.PHONY: demo test test-fast test-containers test-image test-lowest lint types reference docs
.DELETE_ON_ERROR:

demo: .venv/.product
	$(BIN)/tieline demo

# The tests start hundreds of processes. Each would compile its modules anew, and start threads that spin.
TEST_VARIABLES := PYTHONDONTWRITEBYTECODE= OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1
SIDE_BY_SIDE := -q --durations 10 -n 3 --dist loadfile --no-loadscope-reorder

test: .venv/.tools
	$(TEST_VARIABLES) $(BIN)/python -m pytest $(SIDE_BY_SIDE) $(TESTS)

test-fast: .venv/.tools
	$(TEST_VARIABLES) $(BIN)/python -m pytest -q -n 2 --dist loadfile \
		-m "not service and not browser" $(TESTS)

test-containers: .venv/.tools test-image
	$(BIN)/python -m pytest -q tests/containers

# From these two, the image builds with no registry and no network.
test-image: build/base.tar build/wheels/.fetched
	$(BIN)/python -m tests.containers.image

build/base.tar:
	mkdir -p $(@D)
	mmdebstrap --quiet --variant=essential --include=python3-venv,libstdc++6 \
		$(foreach unused,doc locale man,--dpkgopt='path-exclude=/usr/share/$(unused)/*') bookworm $@

# For the base's Python and glibc, which need not be this machine's.
build/wheels/.fetched: pyproject.toml requirements.txt | $(BIN)/python
	rm -rf $(@D)
	$(BIN)/python -m pip download -q -c requirements.txt -d $(@D) --only-binary :all: --python-version 3.11 \
		$(foreach glibc,2014 $(addprefix _2_,$(shell seq 17 36)),--platform manylinux$(glibc)_$(shell uname -m)) \
		setuptools $$($(BIN)/python -c 'import tomllib; print(*tomllib.load(open("$<", "rb"))["project"]["dependencies"])')
	touch $@

# With each dependency at its lower bound. PyPSA needs pandas 3, and so is left to `make test`.
LOWEST := build/lowest
LOWEST_TESTS ?= --ignore tests/containers \
	$(addprefix --ignore ,$(shell grep -rlE --include='test_*.py' '^(import|from) (pypsa|schemathesis)' tests))

test-lowest: $(LOWEST)/.installed
	$(TEST_VARIABLES) $(LOWEST)/bin/python -m pytest $(SIDE_BY_SIDE) $(LOWEST_TESTS)

$(LOWEST)/.installed: pyproject.toml
	$(PYTHON) -m venv --clear $(LOWEST)
	grep -oE '[a-z0-9-]+>=[0-9.]+' $< | sed 's/>=/==/' | grep -v setuptools > $(LOWEST)/bounds.txt
	$(LOWEST)/bin/python -m pip install -q -c $(LOWEST)/bounds.txt -e '.[test]'
	touch $@

lint: .venv/.tools build/tree
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PYTHONPATH=build/tree $(BIN)/lint-imports --no-logo
	PYTHONPATH=build/tree $(BIN)/python .ci/import_circles.py

types: .venv/.tools build/tree
	$(BIN)/mypy

reference: .venv/.product
	$(BIN)/python .ci/reference.py

# The pages keep their places, so that one link works in the repository and in the manual.
docs: .venv/.tools
	rm -rf build/pages && mkdir -p build/pages
	cd build/pages && ln -s $(addprefix ../../,README.md CHANGELOG.md CONTRIBUTING.md deploy docs) .
	$(BIN)/python -m mkdocs build --strict

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.product: pyproject.toml requirements.txt | $(BIN)/python
	$(BIN)/python -m pip install -q -c requirements.txt -e .
	touch $@

# Most of these packages' modules are never imported, and compiling them all would take as long as the rest.
.venv/.tools: pyproject.toml requirements.txt | $(BIN)/python
	$(INSTALL) -q --no-compile -c requirements.txt -e '.[dev]'
	touch $@ .venv/.product

# mypy and import-linter need the packages laid out under the name that they are installed by.
build/tree: $(wildcard api/*)
	rm -rf $@ && mkdir -p $@/tieline
	cd $@/tieline && ln -s $(addprefix ../../../,$(filter-out %__pycache__,$^) cli coordinator services shared study) .
