"""The back ends. Each reads a plan through `protocol.Setup`, and none knows a method's name."""

import importlib

from .._support.errors import BackendUnavailable
from .._support.forking import COMPILER_LOCK
from .._support.gpu import require_gpu
from .protocol import Engine

NAMES = ("cuda", "cpu", "numpy")


def engine_type(name: str) -> type[Engine]:
    """Import a back end, or say why it cannot run."""
    if name == "cuda":
        require_gpu()
    module = {"cuda": ".cuda.engine", "cpu": ".cpu.recursion.engine", "numpy": ".reference"}[name]
    try:
        with COMPILER_LOCK:
            return importlib.import_module(module, __name__).ENGINE
    except ImportError as error:
        raise BackendUnavailable(
            f"the {name} back end cannot load ({error}); pip install --upgrade numba, or use backend='numpy'"
        ) from error
