PYTHON ?= python3
VENV ?= .venv
PORT ?= 8000
BIN := $(VENV)/bin
# Without compiled files, each test process starts seconds later.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: setup demo lint test test-long test-postgresql test-postgresql-long test-postgresql-browser bench lock

setup: $(VENV)/.installed

# An environment keeps the Python that made it, since a second one would break it.
# Compiling apart from pip uses every core. A file that does not compile is no reason to stop.
$(VENV)/.installed: requirements.lock pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --disable-pip-version-check --no-compile -r requirements.lock
	$(BIN)/pip install --quiet --disable-pip-version-check --no-deps -e .
	$(BIN)/python -m compileall -qq -j 0 $(VENV)/lib dmp auctions collateral waterfall drills || true
	touch $@

demo: setup
	$(BIN)/dmp demo --port $(PORT)

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Three workers keep two cores busy, since many tests wait for servers.
test: lint
	$(BIN)/pytest -n 3 -m 'not long' $(ARGS)

test-long: setup
	$(BIN)/pytest -n 3 -m long $(ARGS)

test-postgresql: setup
	$(BIN)/python -m tests.on_postgresql -n 3 -m 'uses_database and not long' $(ARGS)

test-postgresql-long: setup
	$(BIN)/python -m tests.on_postgresql -n 3 -m 'uses_database and long' $(ARGS)

# test_hosted.py always brings its own PostgreSQL, and runs with the long tests.
test-postgresql-browser: setup
	$(BIN)/python -m tests.on_postgresql -n 3 tests/browser --ignore tests/browser/test_hosted.py $(ARGS)

bench: setup
	$(BIN)/python -m tests.benchmarks.$(NAME) $(SIZE)

lock:
	uv pip compile -q pyproject.toml --extra dev --universal --python-version 3.11 \
		--no-header --no-annotate -o requirements.lock
