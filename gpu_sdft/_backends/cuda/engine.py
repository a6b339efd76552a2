"""The cuda back end's engines, by route."""

from typing import Any

from ..._support.arrays import gpu_of
from ..choice import Route
from ..protocol import Engine, Setup, State
from .recursion import RecursionEngine
from .windows import WindowEngine


def start(setup: Setup, state: State, block: Any, route: Route) -> Engine:
    device = gpu_of(block)
    if route is Route.RECURSION:
        return RecursionEngine(setup, state, device)
    return WindowEngine(setup, state, device, route)
