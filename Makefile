PYTHON ?= python3
BIN := .venv/bin
# For test-lowest and test-newest: where their environments go, and what pytest is given.
ENVIRONMENTS ?= build/environments
TESTS ?= -n auto --maxprocesses 4

.PHONY: demo test test-slow lint docs figures bench bench-all test-avx2 test-lowest test-newest

demo: .venv/installed
	$(BIN)/python examples/demo.py

test: .venv/installed-dev
	$(BIN)/python -m pytest -n auto --maxprocesses 4 -m 'not slow'

test-slow: .venv/installed-dev
	$(BIN)/python -m pytest -n auto --maxprocesses 4 -m slow

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/python tests/lint_design.py
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# The manual as a site, in build/site. The gallery's examples run again only if they, or the
# library, have changed.
docs: .venv/installed-docs
	$(BIN)/python website/build.py

# The table of features, the printed results and the figures that the pages in docs/ show.
figures: .venv/installed-docs
	$(BIN)/python website/features.py
	$(BIN)/python website/figures.py

# The table of docs/performance.md: this processor's column, and then that of AVX2.
AVX2 := NUMBA_CPU_NAME=haswell NUMBA_CPU_FEATURES=+avx2,+fma
bench: .venv/installed
	$(BIN)/python benchmarks/headline.py
	if grep -qs avx512f /proc/cpuinfo; then $(AVX2) $(BIN)/python benchmarks/headline.py; fi

# Every workload against every other tool, for benchmarks/README.md.
bench-all: .venv/installed
	$(BIN)/python benchmarks/run.py

# The numerical tests, compiled for a processor without AVX-512.
test-avx2: .venv/installed-dev
	$(AVX2) $(BIN)/python -m pytest -n auto tests/kernel/steppers tests/kernel/simd \
		tests/kernel/test_fusion.py tests/kernel/test_schedule.py \
		tests/studies/test_loop.py tests/model/test_networks.py tests/test_papers.py

# The tests on the lowest versions that pyproject.toml allows. The second install adds the test
# tools, and leaves the rest as it is.
test-lowest: ENVIRONMENT = $(ENVIRONMENTS)/lowest
test-lowest: $(ENVIRONMENTS)/uv/bin/uv
	$< venv --quiet --clear --python $(PYTHON) $(ENVIRONMENT)
	$< pip install --quiet --python $(ENVIRONMENT) --resolution lowest-direct --editable '.[prove,cluster,formats]'
	$< pip install --quiet --python $(ENVIRONMENT) --editable '.[dev]'
	$(ENVIRONMENT)/bin/python -m pytest $(TESTS)

# The tests on the newest packages, with the newest Python on the PATH or of pyenv or uv. To choose
# another: make test-newest NEWEST_PYTHON=/path/to/python
NEWEST_PYTHON ?= $$( (ls "$$(pyenv root 2>/dev/null)"/versions/3.*/bin/python 2>/dev/null; \
	$< python list --only-installed 2>/dev/null | awk '/^cpython/ {print $$2}') \
	| while read -r path; do echo "$$("$$path" -V) $$path"; done | sort -V | tail -1 | cut -d' ' -f3-)
test-newest: ENVIRONMENT = $(ENVIRONMENTS)/newest
test-newest: $(ENVIRONMENTS)/uv/bin/uv
	$< venv --clear --python "$(NEWEST_PYTHON)" $(ENVIRONMENT)
	$< pip install --quiet --python $(ENVIRONMENT) --editable '.[dev]'
	$(ENVIRONMENT)/bin/python -m pytest $(TESTS)

$(ENVIRONMENTS)/uv/bin/uv:
	$(PYTHON) -m venv $(ENVIRONMENTS)/uv
	$(ENVIRONMENTS)/uv/bin/python -m pip install --quiet uv

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit("Python 3.11 or later is needed: make PYTHON=python3.11" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@ .venv/installed

.venv/installed-docs: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[docs,prove]'
	touch $@ .venv/installed
