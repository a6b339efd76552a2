"""These tests run alike on a GPU and on the stand-in: they watch the back end, not the machine under it."""

import sys
from types import SimpleNamespace

import cupy
import numpy as np
import pytest

from gpu_sdft._backends.cuda import device


@pytest.fixture(autouse=True)
def small_gpu(monkeypatch):
    """Two multiprocessors, so that small jobs take the layouts of large ones."""
    monkeypatch.setattr(device, "multiprocessors", lambda: 2)


@pytest.fixture
def launches(monkeypatch):
    seen, launch = [], device.Kernel.launch

    def record(kernel, grid, threads, *arrays, **options):
        where = {"device": cupy.cuda.runtime.getDevice(), "stream": cupy.cuda.get_current_stream().ptr}
        build = {"build": kernel.build, "name": kernel.build.kernel, "chosen": dict(kernel.build.definitions)}
        job = type(kernel.job).from_buffer_copy(kernel.job)
        seen.append(SimpleNamespace(job=job, grid=grid, threads=threads, **build, **where))
        launch(kernel, grid, threads, *arrays, **options)

    monkeypatch.setattr(device.Kernel, "launch", record)
    return seen


@pytest.fixture
def in_every_order(monkeypatch):
    """Call a function with warps and blocks run in several orders. Each result must be the same, to the bit."""

    def call(function):
        results = []
        for order in ("forward", "backward"):
            if standin := sys.modules.get("cupy._machine"):  # a GPU picks its own order
                monkeypatch.setattr(standin, "order", order)
            results.append(function())
        np.testing.assert_array_equal(*(np.frombuffer(result.tobytes(), np.uint8) for result in results))
        return results[0]

    return call
