PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint bench fmus

demo: $(VENV)/.product
	$(BIN)/fmu-observers demo

test: $(VENV)/.tools
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile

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

$(VENV)/.product: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.tools: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[test,lint,cross]'
	touch $@ $(VENV)/.product

$(VENV)/.peers: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[bench]'
	touch $@ $(VENV)/.product
