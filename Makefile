PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo develop test lint benchmarks docs site notebooks
.PHONY: check-install check-lowest check-newest gpu-check

demo: $(VENV)/.with-plot
	$(BIN)/shieldjax run sweeps/vented_blankets.toml

# One install for all that a contributor runs, which is quicker than one for each target.
develop: $(VENV)/.with-lint,test,docs,plot
	touch $(addprefix $(VENV)/.with-,lint test docs plot)

test: $(VENV)/.with-test
	$(BIN)/pytest -n auto --dist worksteal

lint: $(VENV)/.with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# One at a time, and with nothing else running.
benchmarks: $(VENV)/.with-benchmarks
	set -e; for name in main_job descents waiting sweeps searches assignment transient slab slab_convergence blanket \
		walls cryostat uncertainty large_runs devices blanket_range; do \
		$(BIN)/python benchmarks/$$name.py; done

docs: $(VENV)/.with-plot
	$(BIN)/python docs/generate.py
	$(MAKE) site

# From scratch, since Sphinx reports a broken link or anchor only in a page that it reads anew.
site: $(VENV)/.with-docs
	rm -rf build/site
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs --doctree-dir build/site/.doctrees . build/site

notebooks: $(VENV)/.with-test
	$(BIN)/jupyter execute --inplace notebooks/*.ipynb

check-install:
	PYTHON=$(PYTHON) bash .ci/check-install

check-lowest:
	PYTHON=$(PYTHON) bash .ci/check-lowest

check-newest:
	bash .ci/check-newest

# ONLY narrows it to some cards, precisions or jobs.
gpu-check: $(VENV)/.with-plot
	VENV=$(VENV) bash .ci/check-gpu $(ONLY)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.with-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
