PYTHON ?= python3
VENV ?= .venv
TRIALS ?= 20
BIN = $(VENV)/bin

# pip is told not to compile every module, which takes a minute. So Python must cache those that it does load.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test test-quick test-cluster lint docs install

run: install ## A small experiment 8
	$(BIN)/mmpgd run exp8 --trials $(TRIALS)

install: $(VENV)/.installed

test: $(VENV)/.installed-test $(VENV)/.installed-docs
	$(BIN)/python -m pytest -n 2 --dist loadgroup $(TESTS)

test-quick: $(VENV)/.installed-test ## Without the slow tests, and without those that start processes
	$(BIN)/python -m pytest -n 2 --dist loadgroup @tests/quick.txt

test-cluster: $(VENV)/.installed-test $(VENV)/wheels/.complete ## Needs root, and the Debian packages in .ci/run
	$(BIN)/python -m pytest -n 2 --dist worksteal $(or $(TESTS),tests/cluster)

lint: $(VENV)/.installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.installed-docs ## The manual as a site. A broken link, anchor or formula fails it.
	rm -rf build/manual build/doctrees
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs/site --doctree-dir build/doctrees . build/manual
	@echo "Open build/manual/index.html"

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "mmpgd needs Python 3.11 or later: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing into $(VENV); this takes a minute or two, once."
	$(BIN)/python -m pip install --quiet --no-compile -c constraints.txt -e .
	@touch $@

# The test's servers have no route outside, so they install from this folder.
$(VENV)/wheels/.complete: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip wheel --quiet --wheel-dir $(@D) -c constraints.txt setuptools \
		$$($(BIN)/python -c "import tomllib; print(*tomllib.load(open('pyproject.toml', 'rb'))['project']['dependencies'])")
	@touch $@

$(VENV)/.installed-%: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile -c constraints.txt -e '.[$*]'
	@touch $@
