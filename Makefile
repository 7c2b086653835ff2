# To use an existing DOLFINx install, activate it and pass BIN, as in `make test BIN=$CONDA_PREFIX/bin`.
BIN ?= .venv/bin
READY := $(if $(filter .venv/bin,$(BIN)),.venv/ready)
PYTEST = $(BIN)/python -m pytest -n 2 --dist loadgroup
PIP = $(BIN)/python -m pip install --quiet --constraint constraints.txt
SET ?= quick

.PHONY: demo install test validate validate-long lint bench wheel-test git-test floors-test image-test

demo: $(READY)
	$(BIN)/roomfenicsx run paper -o results/paper

install: $(READY)

test: $(READY)
	$(PYTEST) -m "not slow and not long"

validate: $(READY)
	$(PYTEST) -m "slow and not long"

validate-long: $(READY)
	$(PYTEST) -m long

lint: $(READY)
	$(PIP) --editable ".[lint]"
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(READY)
	$(PIP) --editable ".[bench]"
	$(BIN)/python -m benchmarks $(SET)

wheel-test:
	scripts/test-install.sh wheel

git-test:
	scripts/test-install.sh git

floors-test:
	scripts/test-floors.sh

image-test:
	scripts/test-image.sh

.venv/ready: pyproject.toml constraints.txt
	scripts/system-packages.sh
	test -x .venv/bin/python || { python="$$(scripts/find-python.sh)" && "$$python" -m venv .venv; }
	$(PIP) --editable ".[dolfinx,test]"
	touch $@
