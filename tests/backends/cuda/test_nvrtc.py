"""The kernels through real NVRTC, and the stand-in's interface against real CuPy. Neither needs a GPU."""

import importlib.metadata
import inspect
import json
import re
from types import ModuleType, SimpleNamespace

import cupy
import pytest

from gpu_sdft import Bank, Filter, analyze, average, find_tones
from gpu_sdft._backends.cuda import device, source
from gpu_sdft._cli import check_cases

from ...support import ROOT, python

REAL_CUPY = any(re.match("cupy", each.name or "") for each in importlib.metadata.distributions())
pytestmark = [
    pytest.mark.cuda,
    pytest.mark.skipif(not REAL_CUPY, reason="NVRTC comes with CuPy, which is not installed"),
]

FIND_MISSING = """
import functools, inspect, json, re, sys, cupy
for path, keywords in json.load(sys.stdin).items():
    found = functools.reduce(lambda owner, name: inspect.getattr_static(owner, name), path.split("."), cupy)
    try:
        known = " ".join(inspect.signature(found).parameters)
    except (TypeError, ValueError):
        known = ""
    known += " " + (found.__doc__ or "")[:600] if keywords else ""
    print(*[f"{path}({word})" for word in keywords if not re.search(rf"\\b{word}\\b", known)], end="")
"""


@pytest.mark.exhaustive
@pytest.mark.parametrize("part", range(4))
def test_kernels_compile_within_their_budgets(part):
    """Every build on sm_80, and a representative set on the others."""
    done = python("-m", "bench.cuda.kernels", "--quick", "--part", part, 4, cwd=ROOT)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "sm_120" in done.stdout


def public_interface(owner, prefix=""):
    for name, value in vars(owner).items():
        if name.startswith("_") and name != "__call__":
            continue
        foreign = inspect.ismodule(value) and not value.__name__.startswith("cupy")
        if foreign or (owner is cupy.cuda and name in ("SimpleNamespace", "counts", "current")):
            continue
        ours = getattr(value, "__module__", "").startswith("cupy")
        parameters = (
            inspect.signature(value).parameters.values()
            if ours and callable(value) and not (inspect.isclass(value) and issubclass(value, Exception))
            else ()
        )
        yield (
            prefix + name,
            [p.name for p in parameters if p.default is not p.empty and "<locals>" not in value.__qualname__],
        )
        if isinstance(value, ModuleType | SimpleNamespace) or (ours and inspect.isclass(value)):
            yield from public_interface(value, f"{prefix}{name}.")


@pytest.mark.exhaustive
def test_all_that_the_stand_in_offers_exists_in_cupy(machine):
    """The back end runs on the stand-in, so it uses no name or keyword that CuPy lacks."""
    interface = dict(public_interface(cupy))
    assert interface["RawKernel.__call__"] == ["shared_mem"]
    assert "cuda.runtime.getDeviceCount" in interface
    done = python("-c", FIND_MISSING, input=json.dumps(interface))
    assert (done.returncode, done.stdout) == (0, ""), done.stderr


@pytest.mark.exhaustive
@pytest.mark.parametrize("thorough", [False, True])
def test_check_reaches_every_kernel_and_layout(launches, monkeypatch, thorough):
    """Only the launches are looked at here; nothing is compiled or run."""
    monkeypatch.setattr(device, "_compiled", lambda *_: lambda *_, **__: None)
    for case in check_cases.gpu_cases(2, thorough):
        x = cupy.zeros(case.shape, case.dtype)
        if case.job == "average":
            average(x, case.design, **case.options)
        elif case.job == "tones":
            find_tones(analyze(x, case.design, hop=len(x)), case.design)
        elif case.job == "filter":
            Filter(case.design, **case.options).process(x)
        elif case.job == "peaks":
            spectrum = average(x, case.design)
            spectrum.peaks(), spectrum.band_power((0.1, 0.4))
        else:
            bank = Bank(case.design, **{"algorithm": "recursion"} | case.options)
            bank.process(x[:1]), bank.process(x[len(x) // 3 : -2])
    reached, every = {launch.build for launch in launches}, source.builds(cascades=(2, source.MOST_ROWS))
    assert reached <= set(every)
    assert [
        str(build) for build in every if build not in reached and (thorough or build[1:3] == ("float", False))
    ] == []
