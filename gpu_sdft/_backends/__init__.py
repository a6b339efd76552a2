"""The back ends. Each reads a plan through `protocol.Setup`, and none knows a method's name."""

import importlib
import os
import warnings
from contextlib import nullcontext
from types import ModuleType

from .._support import validate
from .._support.arrays import Array
from .._support.errors import BackendUnavailable, CompilerFailed, using_the_compiler
from .._support.forking import COMPILER_LOCK
from .._support.gpu import require_gpu
from . import welch
from .choice import Route
from .protocol import Engine, Setup, State
from .recurrence_average import RecurrenceAverage, frames_setup
from .reference import ReferenceEngine
from .reference_filter import ReferenceFilter

NAMES = ("cuda", "cpu", "numpy")
PREFER_CPU = "auto:cpu"
"""What "auto" becomes once a job has chosen the cpu back end. Unlike "cpu", it may fall back on "numpy"."""

_cpu_has_failed = False


def checked(asked: str) -> str:
    return asked if asked == PREFER_CPU else validate.choice("backend", asked, ("auto", *NAMES))


def named_backend(asked: str) -> str:
    """What was asked for, or else what $GPU_SDFT_BACKEND names, or else "auto"."""
    if asked != "auto":
        return checked(asked)
    return validate.choice("GPU_SDFT_BACKEND", os.environ.get("GPU_SDFT_BACKEND") or "auto", ("auto", *NAMES))


def resolved(name: str, on_device: bool) -> str:
    """One of `NAMES`, for data that lives there."""
    if name in NAMES:
        return name
    if on_device:
        return "cuda"
    return "numpy" if _cpu_has_failed else "cpu"


def fall_back(asked: str, failure: CompilerFailed) -> None:
    """From now on "auto" means "numpy" on the host. A caller who named the back end gets the failure instead."""
    global _cpu_has_failed
    if named_backend(asked) in NAMES:
        raise BackendUnavailable(str(failure)) from failure.__cause__
    if not _cpu_has_failed:
        _cpu_has_failed = True
        warnings.warn(f"using the slower numpy back end, because {failure}", RuntimeWarning, stacklevel=2)


def load(name: str, part: str = "engine") -> ModuleType | None:
    """Import a compiled back end, or say why it cannot run."""
    if name == "numpy":
        return None
    if name == "cuda":
        require_gpu()
    with COMPILER_LOCK, using_the_compiler() if name == "cpu" else nullcontext():
        return importlib.import_module(f".{name}.{part}", __name__)


def start(name: str, setup: Setup, state: State, block: Array, route: Route) -> Engine:
    """An engine with a copy of `state`, for blocks like this one."""
    compiled, windowed = load(name), setup.plan.windowed
    # The compiled transforms taper every bin alike, so the paper's raw edges are averaged by the reference.
    if compiled is not None and not (setup.averaging and windowed and windowed.untapered.any()):
        return compiled.start(setup, state, block, route)
    if setup.plan.synthesis:
        from .overlap_save import FftFilter  # whose thread pool would slow every start

        return FftFilter(setup, state) if route is Route.FFT else ReferenceFilter(setup, state)
    if not setup.averaging:
        return ReferenceEngine(setup, state)
    if windowed:
        return welch.WelchEngine(setup, state)
    return RecurrenceAverage(
        setup, state, ReferenceEngine(frames_setup(setup), state), setup.channels * setup.plan.bins
    )
