"""The cpu back end's engines, by route."""

from ..._support.arrays import Array
from ..choice import Route
from ..overlap_save import FftFilter
from ..protocol import Engine, Setup, State
from ..recurrence_average import frames_setup
from . import workers
from .codegen import compiler
from .filters.engine import FilterEngine
from .histogram import counting_loop
from .recursion.average import FusedAverage
from .recursion.engine import RecursionEngine
from .recursion.split import SplitEngine, ranges_for
from .recursion.summing import Summing
from .team import assist, lead
from .windows.engine import WindowEngine


def _recursion(setup: Setup, state: State, block: Array, summing: Summing | None) -> RecursionEngine | SplitEngine:
    ranges = ranges_for(setup, block.shape[0])
    return SplitEngine(setup, state, summing, ranges) if ranges > 1 else RecursionEngine(setup, state, summing)


def _compile_ahead(setup: Setup) -> None:
    """An average takes a block in several steps, and a failure between two of them would spoil its totals."""
    for function in (lead, assist):
        compiler.driver(function)
    if setup.layout.has_histogram:
        counting_loop()


def start(setup: Setup, state: State, block: Array, route: Route) -> Engine:
    if setup.averaging:
        _compile_ahead(setup)
    if setup.plan.synthesis and route is Route.FFT:
        return FftFilter(setup, state, setup.threads or workers.default_count())
    if setup.plan.synthesis:
        return FilterEngine(setup, state)
    if route is not Route.RECURSION:
        return WindowEngine(setup, state, route)
    if not setup.averaging:
        return _recursion(setup, state, block, None)
    summing = Summing(setup.layout.frame_by_frame, setup.averaging.keeps_frames)
    return FusedAverage(setup, state, _recursion(frames_setup(setup), state, block, summing))
