PYTHON ?= python3
# The CuPy build to install: cuda12 or cuda13. The exhaustive tests need it for NVRTC even with
# no GPU. There is none for macOS, where the CUDA tests skip.
CUDA ?= $(if $(filter Darwin,$(shell uname -s)),,cuda12)
# It is 1.7 GB, so `make test` installs it only where there is a GPU to use it.
GPU ?= $(shell command -v nvidia-smi)
BIN := .venv/bin
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 2
# Modules are byte-compiled as they are first imported, which makes set-up much shorter.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test quick exhaustive lint wheel bench bench-gpu scaling cluster soak paper kernels mutants

demo: .venv/.cli
	$(BIN)/python examples/demo.py

test: .venv/.dev $(if $(GPU),.venv/.cuda)
	$(MAKE) --no-print-directory -j2 lint quick

quick: .venv/.dev
	$(PYTEST) -m "not exhaustive"

exhaustive: .venv/.dev .venv/.cuda .venv/.das
	$(PYTEST) -m exhaustive

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

wheel:
	PYTHON=$(PYTHON) .ci/check-install

bench-gpu: .venv/.bench
	$(BIN)/python -m bench.speed.gpu

bench: bench-gpu
	$(BIN)/python -m bench.speed.compiled
	$(BIN)/python -m bench.speed.live_video
	$(BIN)/python -m bench.speed.whole_jobs
	$(BIN)/python -m bench.speed.waterfall
	$(BIN)/python -m bench.speed.readers
	$(BIN)/python -m bench.speed.widths
	$(BIN)/python -m bench.speed.map
	$(BIN)/python -m bench.speed.cross
	$(BIN)/python -m bench.speed.filters
	$(BIN)/python -m bench.speed.magnify
	$(BIN)/python -m bench.speed.measurements
	$(BIN)/python -m bench.speed.readouts
	$(BIN)/python -m bench.speed.one_shot
	$(BIN)/python -m bench.speed.compare

scaling: .venv/.bench
	$(BIN)/python -m bench.speed.scaling

cluster soak: .venv/.bench
	$(BIN)/python -m bench.endurance.$@

paper: .venv/.cli
	$(BIN)/python -m bench.paper.report

kernels: .venv/.dev .venv/.cuda
	$(BIN)/python -m bench.cuda.kernels

mutants: .venv/.dev .venv/.cuda
	$(BIN)/python -m bench.cuda.mutants $(MUTANTS)

extras_cli = cli
comma := ,
extras_dev = dev
extras_das = das
extras_cuda = $(or $(CUDA),dev)
extras_bench = bench,formats,dask$(if $(CUDA),$(comma)$(CUDA))
PACKAGES = --quiet --editable ".[$(extras_$*)]"

# uv is several times as fast, but only pip reads pip's settings for a mirror.
.venv/.cli .venv/.dev .venv/.cuda .venv/.das .venv/.bench: .venv/.%: pyproject.toml | $(BIN)/uv
	$(BIN)/uv pip install --python $(BIN)/python $(PACKAGES) || $(BIN)/python -m pip install --no-compile $(PACKAGES)
	touch $@

$(BIN)/uv:
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet uv
