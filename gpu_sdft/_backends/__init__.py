"""The back ends. Each reads a plan through `protocol.Setup`, and none knows a method's name."""

import importlib
from types import ModuleType
from typing import Any

from .._support.errors import BackendUnavailable
from .._support.forking import COMPILER_LOCK
from .._support.gpu import require_gpu
from .choice import Route
from .protocol import Engine, Setup, State
from .reference import ReferenceEngine
from .welch import WelchEngine

NAMES = ("cuda", "cpu", "numpy")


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


def start(name: str, setup: Setup, state: State, block: Any, route: Route) -> Engine:
    """An engine with a copy of `state`, for blocks like this one."""
    compiled, windowed = load(name), setup.plan.windowed
    # The compiled transforms taper every bin alike, so the paper's raw edges are averaged by the reference.
    if setup.averaging and (compiled is None or (windowed and windowed.untapered.any())):
        return WelchEngine(setup, state)
    return ReferenceEngine(setup, state) if compiled is None else compiled.start(setup, state, block, route)


def cpu_add_cross(*arguments: Any) -> None:
    """`cpu.cross.add_cross`, imported only when it is needed."""
    load("cpu").add_cross(*arguments)  # type: ignore[union-attr]


def cpu_add_matrix(*arguments: Any) -> None:
    """`cpu.matrix.add_matrix`, imported only when it is needed."""
    load("cpu").add_matrix(*arguments)  # type: ignore[union-attr]
