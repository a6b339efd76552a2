"""The cpu back end's engines, by route."""

from typing import Any

from ..choice import Route
from ..protocol import Engine, Setup, State
from .recursion.engine import RecursionEngine
from .windows.engine import WindowEngine


def start(setup: Setup, state: State, device: Any, route: Route) -> Engine:
    return RecursionEngine(setup, state) if route is Route.RECURSION else WindowEngine(setup, state, route)
