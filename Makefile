PYTHON ?= python3
BIN = .venv/bin

# For use between commits: each model's command, and the list, its bound and its warnings.
QUICK = tests/cli tests/models/fit tests/models/*/test_*_command.py tests/test_public_surface.py \
	tests/models/plain/test_level.py tests/models/plain/test_warnings.py \
	tests/models/plain/test_resolution.py tests/estimators/test_decisions.py

# The tests that lean most on other libraries.
LOWEST = tests/tables tests/cli tests/reporting tests/smoothing tests/test_release.py \
	tests/host/test_types.py tests/host/test_values.py tests/host/test_isolation.py \
	tests/models/fit tests/models/*/test_*_command.py jaxfdr \
	tests/estimators/devices/test_devices.py::test_every_estimator_runs_under_shard_map

# The pure functions, without the tests that make CPU devices of their own.
PURE = tests/estimators tests/smoothing tests/solvers tests/simulation tests/models/*/test_pure.py \
	tests/models/covariates/test_covariate_msl.py tests/models/test_pure_models.py \
	tests/models/test_one_fit.py --ignore tests/estimators/devices

.PHONY: demo test test-device test-examples test-quick test-lowest lint

demo: .venv/installed
	$(BIN)/jaxfdr fit notebooks/nci60_melanoma.csv --covariate sd

test: .venv/installed-dev
	$(BIN)/pytest -q -n auto --dist worksteal -m "not examples"

# On JAX's default device. The workers share its memory.
test-device: .venv/installed-dev
	TEST_ON_DEVICE=1 XLA_PYTHON_CLIENT_PREALLOCATE=false $(BIN)/pytest -q -n auto --dist worksteal $(PURE)

test-examples: .venv/installed-dev
	$(BIN)/pytest -q -n auto --dist worksteal -m examples tests/test_manual.py

test-quick: .venv/installed-dev
	$(BIN)/pytest -q -n auto --dist loadfile $(QUICK)

# Old libraries use what newer ones have deprecated.
test-lowest: .venv/lowest/installed
	.venv/lowest/bin/pytest -q -n auto --dist worksteal -W ignore::DeprecationWarning $(LOWEST)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e ".[dev]"
	touch $@ .venv/installed

.venv/lowest/installed: pyproject.toml | $(BIN)/python
	$(PYTHON) -m venv .venv/lowest
	$(BIN)/python -c 'import tomllib; project = tomllib.load(open("pyproject.toml", "rb"))["project"]; \
	print("\n".join(project["dependencies"]).replace(">=", "=="))' > .venv/lowest/pins.txt
	.venv/lowest/bin/pip install -q -c .venv/lowest/pins.txt -e ".[dev]"
	touch $@
