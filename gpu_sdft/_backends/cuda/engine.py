"""The cuda back end's engines, by route."""

from typing import Any

from ..choice import Route
from ..protocol import Engine, Setup, State
from .recursion import RecursionEngine
from .windows import WindowEngine


def start(setup: Setup, state: State, device: Any, route: Route) -> Engine:
    if route is Route.RECURSION:
        return RecursionEngine(setup, state, device)
    return WindowEngine(setup, state, device, route)
