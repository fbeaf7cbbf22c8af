# The first of these that is Python 3.11 or newer; override with make PYTHON=...
PYTHON ?= $(shell for p in python3 python3.13 python3.12 python3.11 python; do \
	$$p -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && echo $$p && break; done)
BIN := .venv/bin

.PHONY: run check test test-oldest lint docs notebooks bench peers install

run: install
	$(BIN)/cellfree run grid-16 $(ARGS)

# The quick checks: all of lint, and the tests that start no Ray and compile few kernels.
QUICK := tests/dsp/test_demapping.py tests/engine/test_placement.py tests/fronthaul/test_codecs.py \
	tests/metrics/test_definitions.py tests/phy/channel tests/phy/waveform/test_constellation.py \
	tests/receiver tests/scenario/test_loading.py tests/topologies

check: lint
	$(BIN)/python -m pytest -q -n 2 $(QUICK) $(ARGS)

# Without bytecode, as under PYTHONDONTWRITEBYTECODE, each actor would compile our source again.
test: install
	$(BIN)/python -m compileall -q topologies cellfree apnode cpu
	$(BIN)/python -m pytest -q -n 2 --dist loadgroup $(ARGS)

# uv can resolve to the lowest versions that pyproject.toml admits, and pip cannot.
test-oldest:
	$(PYTHON) -m venv --clear .oldest
	.oldest/bin/pip install --quiet --disable-pip-version-check uv
	.oldest/bin/uv pip install --quiet --python .oldest --compile-bytecode --resolution lowest-direct \
		-e '.[dev]'
	.oldest/bin/python -m pytest -q -n 2 --dist loadgroup $(ARGS)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/check-jsonschema --builtin-schema vendor.github-workflows .github/workflows/*.yml
	$(BIN)/check-jsonschema --builtin-schema vendor.citation-file-format --force-filetype yaml CITATION.cff

docs: install
	$(BIN)/mkdocs build --strict

notebooks: install
	$(BIN)/python -m tests.notebooks.store $(ARGS)

bench: install
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.cores
	$(BIN)/python -m benchmarks.codecs
	$(BIN)/python -m benchmarks.early_stop
	$(BIN)/python -m benchmarks.peers
	$(BIN)/python -m benchmarks.slot
	$(BIN)/python -m benchmarks.growth

# Sionna gets an environment of its own. IT++ comes from the system: apt install g++ libitpp-dev.
peers:
	test -x .peers/bin/pip || $(PYTHON) -m venv .peers
	.peers/bin/pip install --quiet --disable-pip-version-check torch==2.13.0 sionna-no-rt==2.2.0

install: .venv/installed

.venv/installed: pyproject.toml
	@test -n "$(PYTHON)" || { echo "cellfree needs Python 3.11 or newer." >&2; exit 1; }
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[dev]'
	touch $@
