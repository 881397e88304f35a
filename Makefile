PYTHON ?= python3.11
BIN := .venv/bin
PACKAGES := deployments flows tasks

.PHONY: run test kernels solver-kernels training-kernels lint typecheck install

run: .venv/.runs example/settings.toml
	$(BIN)/dailyopf retrain --config example/settings.toml
	$(BIN)/dailyopf solve --config example/settings.toml --loads example/actual/loads.csv \
		--generators example/actual/generators.parquet --prices --out example/dispatch
	$(BIN)/dailyopf report example/dispatch

example/settings.toml: | .venv/.runs
	$(BIN)/dailyopf example example

# Many tests wait for a server, so a third worker keeps two cores busy. The files with the most
# tests are the quickest, and xdist would otherwise leave the slow ones for last.
test: kernels
	$(BIN)/pytest -n 3 --dist loadfile --no-loadscope-reorder

# Once, or each of the tests' workers would compile them for itself. The halves take about as long,
# and IPOPT makes the labels so that the second does not compile the solver as well.
kernels: solver-kernels training-kernels

solver-kernels: install
	$(BIN)/python -c "import opfcore as o; o.solve(o.read_grid('case30'), secure=True)"

training-kernels: install
	$(BIN)/python -c "import opfcore as o; [o.train(o.read_grid('case30'), samples=64, labels=8, held_out=8, epochs=3, solver='ipopt', switched_shunts=s) for s in (None, 'all')]"

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

# mypy does not read setuptools' package-dir, so it gets the installed layout as symlinks.
typecheck: install
	@mkdir -p .typecheck/dailyopf
	@for path in $(PACKAGES) dailyopf/*; do ln -sfn ../../$$path .typecheck/dailyopf/; done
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
