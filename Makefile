PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := pytest -n auto --maxprocesses 4 --dist loadfile
# Each is an interpreter's path, or a version for uv to find or fetch. pyenv's newest comes first.
LOWEST_PYTHON ?= 3.11
NEWEST_PYTHON ?= $(or $(shell pyenv prefix 3 2>/dev/null),>=3.13)

.PHONY: demo test test-lowest test-newest lint bench fmus

demo: $(VENV)/.product
	$(BIN)/fmu-observers demo

test: $(VENV)/.tools
	$(BIN)/$(PYTEST)

# The product's dependencies at their floors. The tools of the tests come second, and move none.
test-lowest: $(BIN)/uv
	$(BIN)/uv venv --quiet --clear --python '$(LOWEST_PYTHON)' $(VENV)/lowest
	$(BIN)/uv pip install --quiet --python $(VENV)/lowest --resolution lowest-direct --editable '.[opcua,dask,cross]'
	$(BIN)/uv pip install --quiet --python $(VENV)/lowest --editable '.[test]'
	FMU_OBSERVERS_CACHE=$(abspath $(VENV))/lowest/cache $(VENV)/lowest/bin/$(PYTEST) $(TESTS)

test-newest: $(BIN)/uv
	$(BIN)/uv venv --quiet --clear --python '$(NEWEST_PYTHON)' $(VENV)/newest
	$(BIN)/uv pip install --quiet --python $(VENV)/newest --editable '.[test,cross]'
	FMU_OBSERVERS_CACHE=$(abspath $(VENV))/newest/cache $(VENV)/newest/bin/$(PYTEST) $(TESTS)

lint: $(VENV)/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.peers
	$(BIN)/python -m benchmarks $(PARTS)

fmus: $(VENV)/.product
	for plant in $$($(BIN)/python -c 'from fmu_observers.modelica.plants import plant_names; print(*plant_names())'); do \
		$(BIN)/fmu-observers build $$plant -o fmus/$$plant.fmu && \
		$(BIN)/fmu-observers build $$plant -o fmus/fmi3/$$plant.fmu --fmi 3 || exit 1; \
	done

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(BIN)/uv: | $(BIN)/pip
	$(BIN)/pip install --quiet uv

$(VENV)/.product: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.tools: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[test,lint,cross]'
	touch $@ $(VENV)/.product

$(VENV)/.peers: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[bench]'
	touch $@ $(VENV)/.product
