PYTHON ?= python3
BIN := .venv/bin
SOAK_SECONDS ?= 600
FUZZ_SECONDS ?= 60
SENDERS ?= 1000
COMMA := ,

.PHONY: install compiled demo test test-interpreted senders lint bench soak fuzz docker-test systemd-test vm-test arm-test page-test node-test node-image
install: .venv/has-base compiled

# A stale compiled module would hide an edited .py file, so all that runs the bridge comes through here.
compiled: | .venv/has-base
	@$(BIN)/python hatch_build.py

demo: .venv/has-base compiled
	$(BIN)/pixelbridge demo

# Bytecode first, or each of the hundreds of processes that the tests start might make it again.
test: export PIXELBRIDGE_BUILD_JOBS ?= 2
test: .venv/has-test compiled
	$(BIN)/python -m compileall -q bridge tests/support
	$(BIN)/pytest -q -n 3

# What runs where there is no compiler, in a copy that lacks the compiled modules.
test-interpreted: .venv/has-test
	rm -rf build/interpreted && mkdir -p build/interpreted
	tar -c --exclude '*.so' bridge configs docs tests pyproject.toml | tar -x -C build/interpreted
	cd build/interpreted && PYTHONPATH=$$PWD ../../$(BIN)/pytest -q -n 3 \
	    tests/receiver tests/scheduler tests/mapping tests/service tests/outputs/test_dpi.py tests/outputs/test_serial_and_ddp.py

senders: .venv/has-test compiled
	PIXELBRIDGE_SENDERS=$(SENDERS) $(BIN)/pytest -q -n 3 -k any_mix tests/scheduler

lint: .venv/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict
	$(BIN)/biome lint --error-on-warnings

bench: .venv/has-base compiled
	$(BIN)/python -m benchmarks.bench

# With bytecode, as an installed bridge has: making it costs a process 3 MB that it never gives back.
soak: .venv/has-base compiled
	$(BIN)/python -m compileall -q bridge
	$(MAKE) -C firmware host
	$(BIN)/python -m benchmarks.soak --seconds $(SOAK_SECONDS) $(SOAK_FLAGS)

fuzz: .venv/has-test .venv/has-fuzz compiled
	$(MAKE) -C firmware fuzzer
	$(BIN)/python -m fuzz --seconds $(FUZZ_SECONDS)

docker-test: .venv/has-test
	$(BIN)/pytest -q -m image

systemd-test vm-test arm-test: %-test: .venv/has-test
	$(BIN)/pytest -q -x -m host tests/hosts/test_$*.py

page-test: .venv/has-test .venv/has-dev compiled
	$(BIN)/pytest -q -n 2 -m browser

node-test: .venv/has-test .venv/has-emulator compiled
	$(BIN)/pytest -q -n 2 -m largest tests/firmware

node-image: .venv/has-emulator
	$(MAKE) -C firmware image
	cp build/firmware/node-esp32c3.bin bridge/data

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit("pixelbridge needs Python 3.11 or later; name one with PYTHON=" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv .venv || { rm -rf .venv; exit 1; }

# One stamp for each extra of pyproject.toml.
.venv/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable '.[compile$(if $(filter base,$*),,$(COMMA)$*)]'
	@touch $@
