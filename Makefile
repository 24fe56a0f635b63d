# Each target sets up what it needs, in .venv (test-lowest in .venv-lowest). PYTHON must be 3.11 or later.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
LOWEST := $(VENV)-lowest
ASSEMBLED := $(VENV)/assembled

.PHONY: demo test test-lowest lint docs tutorials bench clean

demo: $(VENV)/.has-demo
	$(BIN)/python examples/hydrogen_study/demo.py $(ARGS)

# The tests start hundreds of processes. Without bytecode, as under PYTHONDONTWRITEBYTECODE, each would compile the package.
test: $(VENV)/.has-dev
	$(BIN)/python -m compileall -q asktell strategies problems
	$(BIN)/python -m pytest -n auto --maxprocesses 8 --dist worksteal $(ARGS)

# A short suite on the lowest declared versions of the required packages. The first command drives every strategy;
# it is separate so that it fails if its selection is ever empty.
test-lowest: $(LOWEST)/.has-lowest
	$(LOWEST)/bin/python -m pytest tests/testing/test_contract.py -k batches_of_any_size $(ARGS)
	$(LOWEST)/bin/python -m pytest tests/core/test_checkpoint.py tests/running/test_minimize.py \
		tests/fitting/test_fit.py tests/space/test_space.py -k "not nist" $(ARGS)

lint: $(VENV)/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf $(ASSEMBLED) && mkdir -p $(ASSEMBLED) && cp -R asktell $(ASSEMBLED) && cp -R strategies problems $(ASSEMBLED)/asktell
	cd $(ASSEMBLED) && $(abspath $(BIN))/lint-imports --no-cache $(CURDIR)/pyproject.toml
	$(BIN)/mypy --strict asktell strategies problems

# Builds the manual into site/, and runs the tutorials for it. `make docs TUTORIALS=skip` uses their committed output.
docs: $(VENV)/.has-docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/python -m mkdocs build $(ARGS)
	@echo "Open site/index.html in a browser."

# Rewrites the output and pictures that are committed with the tutorials. ARGS="first-fit" does so for one of them.
tutorials: $(VENV)/.has-docs
	$(BIN)/python docs/_site/refresh.py $(ARGS)

# make bench ARGS="static.py asktell:auto"; docs/benchmarks.md has the command for each figure.
bench: $(VENV)/.has-bench
	$(BIN)/python benchmarks/$(or $(ARGS),static.py asktell:auto)

clean:
	rm -rf $(VENV) $(LOWEST) build dist site *.egg-info .mypy_cache .pytest_cache .ruff_cache .hypothesis

# The extra `dev` includes `docs`.
$(VENV)/.has-%: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[$*]"
	@touch $@ $(if $(filter dev,$*),$(VENV)/.has-docs)

$(LOWEST)/.has-lowest: pyproject.toml .ci/lowest_versions.py | $(LOWEST)/bin/pip
	$(LOWEST)/bin/python .ci/lowest_versions.py > $(LOWEST)/lowest.txt
	$(LOWEST)/bin/python -m pip install --quiet --disable-pip-version-check -r $(LOWEST)/lowest.txt --editable ".[test]"
	@touch $@

$(BIN)/pip $(LOWEST)/bin/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "asktell needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(@:/bin/pip=)
