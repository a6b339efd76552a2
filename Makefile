PYTHON ?= python3
# The CuPy build that goes with your driver: cuda12 or cuda13. The tests need it for NVRTC even with no GPU.
CUDA ?= cuda12
BIN := .venv/bin
# Modules are byte-compiled as they are first imported, which makes set-up much shorter.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint wheel bench scaling cluster soak paper kernels mutants

demo: .venv/.cli
	$(BIN)/python examples/demo.py

test: lint
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 2

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

wheel:
	PYTHON=$(PYTHON) .ci/check-install

bench scaling cluster soak: .venv/.bench
	$(BIN)/python -m bench.$(if $(filter bench,$@),compare,$@)

paper: .venv/.cli
	$(BIN)/python -m bench.paper

kernels mutants: .venv/.dev
	$(BIN)/python -m bench.$@

extras_cli = cli
extras_dev = dev,$(CUDA)
extras_bench = bench,cli,dask,$(CUDA)

.venv/.cli .venv/.dev .venv/.bench: .venv/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[$(extras_$*)]"
	touch $@

$(BIN)/python:
	$(PYTHON) -m venv .venv
