"""The back ends. Each reads a plan through `protocol.Setup`, and none knows a method's name."""

import importlib
import os
from types import ModuleType

from .._support import validate
from .._support.arrays import Array
from .._support.errors import BackendUnavailable
from .._support.forking import COMPILER_LOCK
from .._support.gpu import require_gpu
from . import welch
from .choice import Route
from .protocol import Engine, Setup, State
from .recurrence_average import RecurrenceAverage, frames_setup
from .reference import ReferenceEngine
from .reference_filter import ReferenceFilter

NAMES = ("cuda", "cpu", "numpy")


def named_backend(asked: str) -> str:
    """What was asked for, or else what $GPU_SDFT_BACKEND names, or else "auto"."""
    if asked != "auto":
        return validate.choice("backend", asked, ("auto", *NAMES))
    return validate.choice("GPU_SDFT_BACKEND", os.environ.get("GPU_SDFT_BACKEND") or "auto", ("auto", *NAMES))


def load(name: str) -> ModuleType | None:
    """Import a compiled back end, or say why it cannot run."""
    if name == "numpy":
        return None
    if name == "cuda":
        require_gpu()
    try:
        with COMPILER_LOCK:
            return importlib.import_module(f".{name}.engine", __name__)
    except ImportError as error:
        raise BackendUnavailable(
            f"the {name} back end cannot load ({error}); pip install --upgrade numba, or use backend='numpy'"
        ) from error


def start(name: str, setup: Setup, state: State, block: Array, route: Route) -> Engine:
    """An engine with a copy of `state`, for blocks like this one."""
    compiled, windowed = load(name), setup.plan.windowed
    # The compiled transforms taper every bin alike, so the paper's raw edges are averaged by the reference.
    if compiled is not None and not (setup.averaging and windowed and windowed.untapered.any()):
        return compiled.start(setup, state, block, route)
    if setup.plan.synthesis:
        return ReferenceFilter(setup, state)
    if not setup.averaging:
        return ReferenceEngine(setup, state)
    if windowed:
        return welch.WelchEngine(setup, state)
    return RecurrenceAverage(
        setup, state, ReferenceEngine(frames_setup(setup), state), setup.channels * setup.plan.bins
    )
