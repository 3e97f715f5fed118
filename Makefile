PYTHON ?= python3
BIN := .venv/bin
SOAK_SECONDS ?= 600
FUZZ_SECONDS ?= 60
SENDERS ?= 1000

.PHONY: install demo test senders lint bench soak fuzz docker-test systemd-test vm-test arm-test page-test node-test node-image
install: .venv/has-base

demo: .venv/has-base
	$(BIN)/pixelbridge demo

# Compiled first, or each of the hundreds of processes that the tests start might do it again.
test: .venv/has-test
	$(BIN)/python -m compileall -q bridge tests/support
	$(BIN)/pytest -q -n 3

senders: .venv/has-test
	PIXELBRIDGE_SENDERS=$(SENDERS) $(BIN)/pytest -q -n 3 -k any_mix tests/scheduler

lint: .venv/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict
	$(BIN)/biome lint --error-on-warnings

bench: .venv/has-base
	$(BIN)/python -m benchmarks.bench

soak: .venv/has-base
	$(MAKE) -C firmware host
	$(BIN)/python -m benchmarks.soak --seconds $(SOAK_SECONDS) $(SOAK_FLAGS)

fuzz: .venv/has-test .venv/has-fuzz
	$(MAKE) -C firmware fuzzer
	$(BIN)/python -m fuzz --seconds $(FUZZ_SECONDS)

docker-test: .venv/has-test
	$(BIN)/pytest -q -m image

systemd-test vm-test arm-test: %-test: .venv/has-test
	$(BIN)/pytest -q -x -m host tests/hosts/test_$*.py

page-test: .venv/has-test .venv/has-dev
	$(BIN)/pytest -q -n 2 -m browser

node-test: .venv/has-test .venv/has-emulator
	$(BIN)/pytest -q -n 2 -m largest tests/firmware

node-image: .venv/has-emulator
	$(MAKE) -C firmware image
	cp build/firmware/node-esp32c3.bin bridge/data

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit("pixelbridge needs Python 3.11 or later; name one with PYTHON=" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv .venv || { rm -rf .venv; exit 1; }

# One stamp for each extra of pyproject.toml.
.venv/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable '.$(if $(filter base,$*),,[$*])'
	@touch $@
