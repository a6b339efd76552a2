"""The cuda back end's engines, by route."""

from typing import Any

from ..._support.arrays import on_device
from ..choice import Route
from ..protocol import Engine, Setup, State
from .recursion import RecursionEngine
from .windows import WindowEngine


def start(setup: Setup, state: State, block: Any, route: Route) -> Engine:
    device = block.device if on_device(block) else None
    if route is Route.RECURSION:
        return RecursionEngine(setup, state, device)
    return WindowEngine(setup, state, device, route)
