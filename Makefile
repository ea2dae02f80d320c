# Each target does its own set-up, in .venv. Needs Python 3.11 or later.
PYTHON ?= python3
BIN := .venv/bin

# Tests and benchmarks start hundreds of processes, which should not each compile the source.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test trials study detection service soak bench pictures

demo: .venv/.plain
	$(BIN)/fleetform demo $(ARGS)

test: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/pytest -n 3 --dist worksteal -m 'not trial' $(ARGS)

trials: .venv/.dev
	$(BIN)/pytest -n 2 -m trial $(ARGS)

study: .venv/.dev
	$(BIN)/python benchmarks/paper_study.py $(ARGS)

detection: .venv/.dev
	$(BIN)/python benchmarks/alarms.py $(ARGS)
	$(BIN)/python benchmarks/inputs.py
	$(BIN)/python benchmarks/methods.py

service: .venv/.dev
	$(BIN)/python benchmarks/service.py $(ARGS)

soak: .venv/.dev
	FLEETFORM_SOAK=full $(BIN)/pytest -s --timeout 3000 tests/system/test_soak.py $(ARGS)

# The manual's pictures. Most are of the tutorial's reports and dashboard, which needs Mosquitto and Chromium.
pictures: .venv/.dev
	$(BIN)/python docs/pictures/take_pictures.py
	$(BIN)/python benchmarks/method_picture.py

# pyFRF and pyOMA2 are only baselines. pyFRF's declared dependencies include a linter under the GPL, which it does not need to run.
bench: .venv/.dev
	$(BIN)/pip install --quiet --no-deps pyFRF sdypy-sep005
	$(BIN)/pip install --quiet pyOMA-2
	cd benchmarks && ../$(BIN)/python -m speed $(ARGS)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "fleetform needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.plain: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/.dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet $(PIP_FLAGS) --editable '.[dev]'
	touch $@ .venv/.plain
