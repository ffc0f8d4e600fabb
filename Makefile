PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-learning lint reference package lowest cortex-m7 cortex-m4f windows clean

demo: $(VENV)/.installed
	$(BIN)/mpec-casadi solve models/stackelberg.py

test: $(VENV)/.installed-dev
	$(BIN)/python -m pytest -q --numprocesses auto --maxprocesses 4

test-learning: $(VENV)/.installed-learning
	$(BIN)/python -m pytest -q tests/learning/with_torch.py tests/learning/with_jax.py

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo

reference: $(VENV)/.installed-dev
	$(BIN)/python docs/reference.py > docs/reference.md

package: $(BIN)/python
	PYTHON=$(abspath $(BIN)/python) bash .ci/package

lowest:
	PYTHON=$(PYTHON) bash .ci/lowest

cortex-m7 cortex-m4f: $(VENV)/.installed-dev
	$(BIN)/python -m pytest -qs tests/codegen/on_cortex_m.py -k test_$(@:cortex-%=%)

windows: $(BIN)/python
	PYTHON=$(abspath $(BIN)/python) bash .ci/windows

clean:
	rm -rf $(VENV) build dist *.egg-info

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[dev]'
	touch $@ $(VENV)/.installed

# The version that the layer is tested with. The package itself asks only for a least one.
$(VENV)/.installed-learning: $(VENV)/.installed-dev
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[torch,jax]' torch==2.13.0
	touch $@
