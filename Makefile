PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint install driver schema

demo: install
	$(BIN)/rxpipe demo

# Many tests start the command anew, which is much quicker with cached bytecode.
test: .venv/.dev
	PYTHONDONTWRITEBYTECODE= $(BIN)/pytest -q -n 2 --dist loadfile

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy --platform win32
	$(BIN)/lint-imports

schema: install
	$(BIN)/python -m rxpipe.blocks.message_schema >docs/messages.schema.json

driver: build/soapy/librxpipeSim.so

build/soapy/librxpipeSim.so: $(wildcard hardware/driver/*)
	mkdir -p $(@D)
	$(CXX) -std=c++17 -O2 -Wall -shared -fPIC -o $@ hardware/driver/driver.cpp -lSoapySDR
	@echo 'To use it: export SOAPY_SDR_PLUGIN_PATH=$(abspath $(@D))'

install: .venv/.run

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q -e '.[plot,monitor,instruments,sts]'
	touch $@

.venv/.dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q -e '.[dev]'
	touch $@ .venv/.run
