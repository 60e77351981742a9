# Every target creates the environment in .venv if it is missing.
BIN := .venv/bin
RUNNABLE := .venv/runnable
READY := .venv/ready
LOWEST := .venv/lowest
PYTHON ?= $(shell for python in python3.12 python3.13 python3 python; do \
	$$python -c 'import sys; sys.exit(sys.version_info < (3, 12))' 2>/dev/null && echo $$python && break; done)

.PHONY: assess install test test-long test-lowest lint reference example benchmark sardine-study validate depm-study fault-study calibration-study \
	skill state-space-study ss3-study

assess: $(RUNNABLE)
	$(BIN)/pilchard assess sardine-2006

install: $(READY)

$(RUNNABLE): pyproject.toml constraints.txt
	@test -n "$(PYTHON)" || { echo "Pilchard needs Python 3.12 or newer, and none was found." \
		"Install one, or name it: make PYTHON=/path/to/python"; exit 1; }
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable .
	touch $@

$(READY): $(RUNNABLE)
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@

test: $(READY)
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder

test-long: $(READY)
	CI=true OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist loadfile -m long

# The lowest version that pyproject.toml allows of each dependency, with the newest of theirs.
test-lowest:
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python -m pip install --quiet uv
	$(LOWEST)/bin/uv pip install --quiet --python $(LOWEST) --resolution lowest-direct --editable '.[cluster]'
	$(LOWEST)/bin/uv pip install --quiet --python $(LOWEST) build hatchling hypothesis playwright pytest pytest-xdist
	OPENBLAS_NUM_THREADS=1 $(LOWEST)/bin/pytest --numprocesses 2 --dist loadfile $(TESTS)

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

reference: $(READY)
	$(BIN)/python docs/make_reference.py > docs/reference.md

example: $(READY)
	$(BIN)/pilchard assess sardine-2006 --out reports/for-example --overwrite
	$(BIN)/pilchard project reports/for-example
	$(BIN)/pilchard review reports/for-example
	$(BIN)/python docs/make_example.py reports/for-example

# The httpstan wheel supplies Stan's compiler and headers, and is never imported.
benchmark: $(READY)
	$(BIN)/python -m pip install --quiet --no-deps httpstan==4.17.0
	$(BIN)/python benchmarks/speed/compare.py

sardine-study: $(READY)
	$(BIN)/python benchmarks/sardine_bridge.py

validate: $(READY)
	$(BIN)/python benchmarks/validate.py

depm-study: $(READY)
	$(BIN)/python benchmarks/egg_surveys.py

fault-study: $(READY)
	$(BIN)/python benchmarks/planted_faults.py

calibration-study: $(READY)
	$(BIN)/python benchmarks/calibration.py

skill: $(READY)
	OPENBLAS_NUM_THREADS=1 $(BIN)/python benchmarks/state_space.py skill

state-space-study: $(READY)
	$(BIN)/python benchmarks/state_space.py sam
	$(BIN)/python benchmarks/state_space.py nuts
	$(BIN)/python benchmarks/state_space.py peer
	$(BIN)/python benchmarks/calibration.py 1 state-space

ss3-study: $(READY)
	OPENBLAS_NUM_THREADS=1 $(BIN)/python benchmarks/ss3.py
