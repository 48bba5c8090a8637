PYTHON ?= python3
BOARD ?= ulx3s-25f
BENCH ?= demo gradient live_gradient pump pulse_methods keep_eeg quality scalp_beats beats speed live monitor firmware_load \
	clock_lock front_end hardware planted_faults
BIN := .venv/bin
READY := .venv/installed
STUBS := .venv/typings/installed
PEERS := .venv/peers/installed
FIRMWARE := $(filter-out %/hints.py,$(wildcard firmware/*.py firmware/*/*.py))

.PHONY: bench bitstream circuit demo docs test lint pins

demo: $(READY)
	$(BIN)/quietbore demo --overwrite

test: $(READY) $(PEERS)
	$(BIN)/pytest -n auto --dist loadfile

# The references of the commands, the settings and the Python API.
docs: $(READY)
	$(BIN)/python docs/generate

# The analog front end's netlists, drawings, parts list and calculations.
circuit: $(READY)
	$(BIN)/python -m quietbore_boards.circuit boards/front-end

# Every figure in docs/explanation/validation.md. It takes over an hour; BENCH="speed live" picks some.
bench: $(READY)
	$(BIN)/uv pip install --quiet --python $(BIN)/python --constraint requirements-dev.txt -e ".[bench]"
	for name in $(BENCH); do echo "## $$name"; $(BIN)/python benchmarks/$$name.py || exit 1; done

# Fails unless every clock is constrained, and met with 10% to spare.
bitstream: $(READY)
	$(BIN)/quietbore build --board $(BOARD) -o build/$(BOARD) --overwrite

lint: $(READY) $(STUBS)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy --config-file firmware/mypy.ini
	for file in $(FIRMWARE); do $(BIN)/mpy-cross -march=armv6m -o .venv/lint.mpy $$file || exit 1; done

pins: $(READY)
	$(BIN)/uv pip compile pyproject.toml --extra dev --universal --python-version 3.11 \
		--no-header --no-annotate --quiet -o requirements-dev.txt

$(READY): pyproject.toml requirements-dev.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint requirements-dev.txt uv
	$(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python -r requirements-dev.txt -e .
	touch $@

$(STUBS): firmware/requirements-stubs.txt | $(READY)
	$(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python --target $(@D) -r $<
	touch $@

# systole's RDA client checks our server. The package pins an old NumPy, so it is kept apart.
$(PEERS): | $(READY)
	$(BIN)/uv pip install --quiet --no-deps --python $(BIN)/python --target $(@D) systole==0.3.1
	touch $@
