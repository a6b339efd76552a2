"""The cpu back end's engines, by route."""

from typing import Any

from ..choice import Route
from ..protocol import Engine, Setup, State
from .cross import add_cross
from .matrix import add_matrix
from .recursion.engine import RecursionEngine
from .recursion.split import SplitEngine, ranges_for
from .windows.engine import WindowEngine

__all__ = ["add_cross", "add_matrix", "start"]


def start(setup: Setup, state: State, block: Any, route: Route) -> Engine:
    if route is not Route.RECURSION:
        return WindowEngine(setup, state, route)
    ranges = ranges_for(setup, block.shape[0])
    return SplitEngine(setup, state, ranges) if ranges > 1 else RecursionEngine(setup, state)
