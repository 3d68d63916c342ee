PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/pytest --numprocesses 2 --dist loadfile
INSTALLED := .venv/.installed

.PHONY: install demo test test-browser test-deployment test-postgres test-studies bench lint specs lock

install: $(INSTALLED)

$(INSTALLED): pyproject.toml requirements.lock
	@$(PYTHON) -c 'import sys; sys.exit(None if (3, 11) <= sys.version_info < (3, 15) else "flexclear needs Python 3.11 to 3.14: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --requirement requirements.lock
	$(BIN)/python -m pip install --quiet --no-deps --editable .
	$(BIN)/python -m compileall -q services
	@touch $@

demo: install
	@$(BIN)/flexclear demo

test: install
	$(PYTEST) --dist loadgroup --ignore tests/browser --ignore tests/deployment \
		-m "not deployment and not studies"

test-studies: install
	$(PYTEST) tests/studies tests/scenarios tests/iso tests/flex -m studies

test-browser: install
	$(PYTEST) tests/browser

# Platforms that are installed, restarted, restored or broken, and the manual's commands.
test-deployment: install
	$(BIN)/pytest tests/deployment tests/http -m deployment

# The HTTP tests again, on running PostgreSQL and Redis servers. A skip fails the run.
TEST_POSTGRES_URL ?= postgresql://postgres@127.0.0.1:5432/postgres
TEST_REDIS_URL ?= redis://127.0.0.1:6379/0
test-postgres: install
	$(PYTEST) tests/http --no-skips \
		--postgres $(TEST_POSTGRES_URL) --redis $(TEST_REDIS_URL)

# Takes more than an hour. It goes on after a missed target, and then fails.
DATA ?= ../shared/data
BENCHMARKS := power_flow operated_grid large_day portfolios dashboard exchange coupling commitment \
	stochastic_commitment tariffs model_building price_forecast reduction deployment register grid_check \
	need_scan programme_year settlement closing
large_day := --keep build/days
dashboard := build/days/winter
commitment := $(wildcard $(DATA)/pglib-uc/*.json)
stochastic_commitment := $(DATA)/rts-gmlc
tariffs := $(DATA)/rts-gmlc
model_building := $(DATA)
price_forecast := $(DATA)/series/epf-benchmark-de.csv
bench: install
	$(BIN)/python -m pip install --quiet --constraint requirements.lock --editable '.[bench]'
	@$(MAKE) --no-print-directory --keep-going -j1 $(BENCHMARKS:%=bench-%)

bench-%: install
	PYTHONPATH=benchmarks $(BIN)/python -m benchmarks.$* $($*)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/flexclear specs api-specs --check

specs: install
	$(BIN)/flexclear specs api-specs

# Needs uv. Pins that still fit pyproject.toml are kept.
lock:
	uv pip compile pyproject.toml --extra dev --universal --python-version 3.11 \
		--no-header --no-annotate --quiet --output-file requirements.lock
