"""The cpu back end's engines, by route."""

from ..._support.arrays import Array
from ..choice import Route
from ..protocol import Engine, Setup, State
from ..recurrence_average import Adders, RecurrenceAverage, frames_setup
from .frame_sums import FrameAdder
from .matrix import MatrixAdder
from .recursion.engine import RecursionEngine
from .recursion.split import SplitEngine, ranges_for
from .windows.engine import WindowEngine


def start(setup: Setup, state: State, block: Array, route: Route) -> Engine:
    if route is not Route.RECURSION:
        return WindowEngine(setup, state, route)
    if setup.averaging:
        adders = Adders(FrameAdder(setup).add, MatrixAdder(setup).add)
        return RecurrenceAverage(setup, state, start(frames_setup(setup), state, block, route), adders)
    ranges = ranges_for(setup, block.shape[0])
    return SplitEngine(setup, state, ranges) if ranges > 1 else RecursionEngine(setup, state)
