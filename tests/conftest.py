import gc
import importlib
import os
import random
import signal
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from gpu_sdft._backends import choice
from gpu_sdft._backends.choice import Route
from gpu_sdft._stream import spares

EMULATOR = str(Path(__file__).parent / "emulator")
QUICK_CASES = 2  # of each test, on each back end
signal.signal(signal.SIGINT, signal.default_int_handler)  # which a background job starts without
gc.set_threshold(100_000)  # searching the compilers' objects for cycles is slow


def _has_gpu():
    probe = "import cupy; assert cupy.cuda.runtime.getDeviceCount() and 'standin' not in cupy.__version__"
    return subprocess.run([sys.executable, "-c", probe], capture_output=True).returncode == 0


HAS_GPU = _has_gpu()
if not HAS_GPU:
    sys.path.insert(0, EMULATOR)
cupy = importlib.import_module("cupy")  # now, as pytest-xdist resets the path
assert HAS_GPU or "standin" in cupy.__version__, "a pytest plug-in imported CuPy too early"
os.environ.pop("GPU_SDFT_BACKEND", None)

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def _repeats_on_the_stand_in(item):
    """The layers above the engines have no kernels of their own, and compiling for the stand-in is slow."""
    is_above_the_engines = item.path.parent.name in ("cli", "io") or item.path.name == "test_summary.py"
    return not HAS_GPU and is_above_the_engines and item.get_closest_marker("cuda")


def _backend_of(item):
    params = item.callspec.params if hasattr(item, "callspec") else {}
    if "routed" in params:
        return params["routed"][0]
    return params.get("backend", "cuda" if item.get_closest_marker("cuda") else None)


def _beyond_the_sample(items):
    """A matrix of engines and settings compiles many variants, so the quick run takes a seeded sample of it."""
    matrices = defaultdict(list)
    for item in items:
        if (backend := _backend_of(item)) and not item.get_closest_marker("exhaustive"):
            matrices[f"{item.path.name} {item.originalname} {backend}"].append(item)
    for name, cases in matrices.items():
        yield from random.Random(name).sample(cases, len(cases))[QUICK_CASES:]


@pytest.hookimpl(tryfirst=True)  # before `-m` selects
def pytest_collection_modifyitems(items):
    for item in [*filter(_repeats_on_the_stand_in, items), *_beyond_the_sample(items)]:
        item.add_marker(pytest.mark.exhaustive)
    if not HAS_GPU and sys.platform != "linux":
        for item in items:
            if item.get_closest_marker("cuda"):
                item.add_marker(pytest.mark.skip(reason="there is no GPU, and NVRTC and the stand-in GPU need Linux"))


def pytest_terminal_summary(terminalreporter):
    if not HAS_GPU and sys.platform != "linux":
        terminalreporter.write_line("Tests marked cuda were skipped: there is no GPU, and NVRTC needs Linux.")
        return
    where = cupy.cuda.runtime.getDeviceProperties(0)["name"].decode()
    terminalreporter.write_line(f"Tests marked cuda ran on: {where}.")


@pytest.fixture(params=["numpy", "cpu", pytest.param("cuda", marks=pytest.mark.cuda)])
def backend(request):
    return request.param


@pytest.fixture(
    params=[("numpy", Route.RECURSION), *(("cpu", route) for route in Route)]
    + [pytest.param(("cuda", route), marks=pytest.mark.cuda) for route in Route if route is not Route.SLIDE],
    ids=lambda pair: f"{pair[0]}-{pair[1].name.lower()}",
)
def routed(request, monkeypatch):
    """A back end that takes one route wherever it can."""
    (backend, route), possible = request.param, choice.routes
    monkeypatch.setattr(choice, "routes", lambda *stream: [route] if route in possible(*stream) else possible(*stream))
    return backend


@pytest.fixture(autouse=True)
def no_spare_streams():
    """A stream that an earlier test left would keep that test's route and settings."""
    spares.clear()


@pytest.fixture
def machine(monkeypatch):
    """The stand-in's settings and counters, restored afterwards."""
    module = pytest.importorskip("cupy._machine", reason="needs the stand-in GPU")
    monkeypatch.setattr(module, "order", module.order)
    return module


@pytest.fixture
def recordings():
    folder = os.environ.get("GPU_SDFT_RECORDINGS")
    if not folder:
        pytest.skip("GPU_SDFT_RECORDINGS does not name a folder of public recordings")
    return Path(folder)
