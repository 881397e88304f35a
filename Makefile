PYTHON ?= python3.11
BIN := .venv/bin
PACKAGES := cli dashboard deployments flows store tasks

.PHONY: run test lint typecheck install

run: .venv/.runs
	$(BIN)/dailyopf retrain

test: install
	$(BIN)/pytest -n 2 --dist loadfile

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

# mypy does not read setuptools' package-dir, so it gets the installed layout as symlinks.
typecheck: install
	@mkdir -p .typecheck/dailyopf
	@for path in $(PACKAGES) dailyopf/*.py; do ln -sfn ../../$$path .typecheck/dailyopf/; done
	@for path in opfcore benchmarks; do ln -sfn ../$$path .typecheck/; done
	cd .typecheck && ../$(BIN)/mypy --config-file ../pyproject.toml opfcore dailyopf benchmarks

install: .venv/.tests

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.runs: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --constraint constraints.txt --editable .
	touch $@

.venv/.tests: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --constraint constraints.txt --editable ".[dev]"
	touch $@ .venv/.runs
