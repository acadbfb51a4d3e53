PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/pip install --disable-pip-version-check --constraint constraints.txt --editable
PRODUCT := $(VENV)/.product
READY := $(VENV)/.ready
RIVALS := $(VENV)/.rivals
STUBS := dsadmm/wire/generated
PROTOC = $(BIN)/python -m grpc_tools.protoc -I$(STUBS)=proto \
	--python_out=$(1) --pyi_out=$(1) --grpc_python_out=$(1) proto/*.proto

.PHONY: install run test test-slow compose-test kubernetes-test lint stubs check-stubs

install: $(RIVALS)

$(PRODUCT): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "dsadmm needs Python 3.11 or later: try make PYTHON=python3.11")'
	@echo "Installing dsadmm and its libraries into $(VENV). This is needed only once."
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(INSTALL) .
	$(BIN)/python -m compileall -q dsadmm peer orchestrator
	@touch $@

$(READY): $(PRODUCT)
	@echo "Installing the development tools."
	$(INSTALL) '.[dev]'
	@touch $@

$(RIVALS): $(READY)
	@echo "Installing the solvers that the tests check against."
	$(INSTALL) '.[rivals]'
	@touch $@

run: $(PRODUCT)
	$(BIN)/dsadmm run --out out

test: $(RIVALS)
	$(BIN)/pytest -m 'not docker and not slow and not kubernetes' --numprocesses 2 --dist worksteal --durations 15

test-slow: $(RIVALS)
	$(BIN)/pytest -m slow --timeout 3600 --numprocesses 2 --dist loadgroup

compose-test: $(RIVALS)
	$(BIN)/pytest -m 'docker and not slow' --timeout 900 --durations 5

kubernetes-test: $(RIVALS)
	$(BIN)/pytest -m kubernetes --timeout 1800 tests/deploy/kubernetes

lint: $(READY) check-stubs
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

stubs: $(READY)
	$(call PROTOC,.)

check-stubs: $(READY)
	fresh=$$(mktemp -d) && trap 'rm -r "$$fresh"' EXIT && $(call PROTOC,"$$fresh") && \
		diff -r -x __init__.py -x __pycache__ "$$fresh/$(STUBS)" $(STUBS)
