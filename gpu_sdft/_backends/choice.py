"""The choice of algorithm for `refresh` and `dft`: one cost model, of sizes and a GPU's speed in double precision.

Costs are in cycles for the cpu back end, fitted to an AVX2 processor, and in rough nanoseconds for cuda, from
published limits. Only their ratios matter.
"""

import functools
import math
from collections.abc import Callable
from enum import Enum
from typing import Any

from .._support.gpu import double_precision_cost
from .protocol import Setup

ALGORITHMS = ("recursion", "sums", "fft")
LARGEST_RADIX = 13
MOST_SLIDES = 32
"""Frames between seeds. A rounded pole errs by up to 4e-8 a step in single precision."""
LONGEST_SLIDE = 4
LONG_SEGMENT = 4
"""Times the usual length, for a filter by FFTs of a long and steady block."""
MOST_HOPS = 256
"""In a window, for sums by hop. Longer running sums would lose single precision's accuracy."""
MOST_HOP_SUMS = 2**28
"""That cuda keeps between calls."""
_BLUESTEIN_COST = 5
"""Over a smooth size's arithmetic, roughly: it takes two transforms of at least twice the length."""
_LONGEST_FUSED_HOP, _FEWEST_FUSED = 8, 32
"""Beyond that hop, summing samples in pairs saves more. Fewer channels than that are too few to share among threads."""
_OPERATION, _BYTE, _LAUNCH, _STEP = 1 / 8e3, 1 / 1.5e3, 6e3, 40.0
"""An A100's arithmetic less a fifth and its bandwidth; a launch, with the host's share; and one step of a thread."""
_FILTER_CALL_CYCLES, _FILTER_LAUNCHES, _FILTER_PASSES = 4e5, 45, 35
"""Estimates for one call of a filter by FFTs: its Python; and on a GPU, its launches and passes over memory."""
_MOST_PLAIN_BINS = 64
"""In a filter that the numpy back end runs a sample at a time, unless it is told which way."""
_SET_OUT_CYCLES = 3e4
"""What a call on the cpu back end pays for not being the recursion."""


class Route(Enum):
    """A way to the frames, and the algorithm that users know it by."""

    RECURSION = "recursion", "state carried from call to call"
    SLIDE = "recursion", "short stretches of time side by side, each seeded by an FFT"
    HOP_SUMS = "sums", "each hop summed once, and shared by the windows that hold it"
    WINDOW_SUMS = "sums", "each window summed by itself"
    FFT = "fft", "an FFT of each window"

    @property
    def algorithm(self) -> str:
        return self.value[0]


def is_smooth(length: int) -> bool:
    """Whether an FFT of this length needs no radix over the largest."""
    for factor in range(2, LARGEST_RADIX + 1):
        while length % factor == 0:
            length //= factor
    return length == 1


@functools.lru_cache(maxsize=16)
def segment_length(size: int) -> int:
    """For a filter by FFTs: the longest within two windows that is even, and has only small factors."""
    odd_parts = (3**threes * 5**fives for threes in range(4) for fives in range(3))
    halves = (odd << ((size // odd).bit_length() - 1) for odd in odd_parts if odd <= size)  # doubled up to the size
    return 2 * max(halves)


def routes(setup: Setup, backend: str) -> list[Route]:
    """Those that can make this stream's frames."""
    plan, windowed, averaging = setup.plan, setup.plan.windowed, setup.averaging
    if plan.synthesis and plan.depth:
        is_wide = len(plan.analyzers) > _MOST_PLAIN_BINS  # which "dft" never is
        return [Route.FFT, Route.RECURSION] if is_wide else [Route.RECURSION, Route.FFT]
    if windowed is None:
        return [Route.RECURSION]
    hops, on_grid = plan.size // setup.hop, windowed.bins.on_grid
    if backend == "numpy" or windowed.untapered.any():
        return [Route.RECURSION if not averaging else Route.FFT if on_grid else Route.WINDOW_SUMS]
    # An average must detrend each window, and know exactly which ones hold a fault.
    possible = {
        Route.RECURSION: not averaging,
        Route.SLIDE: plan.recurrence.refresh and not averaging and on_grid and setup.hop <= min(LONGEST_SLIDE, hops),
        Route.HOP_SUMS: windowed.neighbours is not None and 2 <= hops <= MOST_HOPS,
        Route.WINDOW_SUMS: True,
        Route.FFT: on_grid,
    }
    possible[Route.HOP_SUMS] &= not (averaging and averaging.detrend)
    if backend == "cuda":  # whose recursion splits time by itself
        possible[Route.SLIDE] = False
        possible[Route.HOP_SUMS] &= plan.size % setup.hop == 0
        possible[Route.HOP_SUMS] &= hops * setup.channels * plan.bins * (1 + 2 * windowed.half_width) <= MOST_HOP_SUMS
    return [route for route in Route if possible[route]]


def is_fused(setup: Setup) -> bool:
    """Whether the cpu back end's recursion makes these frames without leaving its registers."""
    plan, recurrence = setup.plan, setup.plan.recurrence
    is_plain = recurrence.kind == "modulator" and not recurrence.recursive and plan.real and plan.analyzers.on_grid
    is_bare = plan.window.is_identity and plan.mix is None and setup.output in ("power", "magnitude")
    lanes = 64 // setup.real_type.itemsize
    fills_vectors = -len(plan.analyzers) % lanes < lanes // 2  # or else the state would grow, to no use
    return (
        is_plain and is_bare and fills_vectors and setup.hop <= _LONGEST_FUSED_HOP and setup.channels >= _FEWEST_FUSED
    )


def _fft_cycles(setup: Setup) -> float:
    size = setup.plan.size
    points = size // 2 if setup.plan.real and size % 2 == 0 else size
    if is_smooth(points):
        return 1.3 * points * math.log2(2 * points) + 40
    return 6.5 * points * math.log2(4 * points)  # two transforms of twice the length


def cpu_cycles(route: Route, setup: Setup, samples: int) -> float:
    plan, windowed, hop, size = setup.plan, setup.plan.windowed, setup.hop, setup.plan.size
    assert windowed is not None
    lanes, parts = 32 // setup.real_type.itemsize, 1 if plan.real else 2
    frames, tiles = samples / hop, math.ceil(setup.channels / lanes)
    analyzers = len(windowed.with_neighbours[0]) if route in (Route.SLIDE, Route.HOP_SUMS) else len(plan.analyzers)
    if route is Route.RECURSION:
        vectors = math.ceil(2 * analyzers / lanes)
        if is_fused(setup):
            return setup.channels * (samples * (0.9 * vectors + 1.2) + frames * vectors * 2) + tiles * samples * 6
        if plan.recurrence.kind == "direct":
            each = frames * (vectors * (0.4 * size * parts + 5) + size / 2)
        else:
            sums = (0.55 * vectors + 1.2) * parts * (1 if windowed.bins.on_grid else 1.5)
            each = samples * sums + frames * vectors * (8 + 5 * windowed.half_width)
        calls = frames * 100 * (setup.channels if setup.channels < 8 else tiles / 4)
        alone = 2 if setup.channels == 1 else 1  # the others gain more from a second core
        return alone * (setup.channels * each + calls + tiles * samples * (12 if setup.channels < lanes else 6))

    # A lane takes a channel or, where there are few, a stretch of one. A call with no frame costs nothing here.
    steps = math.ceil(max(frames, 1) / max(lanes // setup.channels, 1))
    rows = size + (steps - 1) * min(hop, size)
    emit = 60 + plan.bins * (4 if setup.averaging else {"complex": 14, "band": 3, "peak": 3}.get(setup.output, 6))
    if route is Route.FFT:
        each = steps * (_fft_cycles(setup) + emit)
    elif route is Route.WINDOW_SUMS:
        each = steps * (size * parts * (2 + 0.55 * max(plan.bins, 4)) + emit)
    elif route is Route.HOP_SUMS:
        ring = 12 if analyzers * (size // hop) < 4096 else 24  # in the second-level cache, or beyond it
        each = rows * parts * (1.5 + 0.55 * max(analyzers, 4)) + rows / hop * (100 + ring * analyzers) + steps * emit
    else:
        seeds = math.ceil(steps / min(MOST_SLIDES, size // hop))
        each = seeds * (_fft_cycles(setup) + 6 * analyzers) + steps * (analyzers * (2 + hop * parts) + emit)
    gather = rows * parts * (3 if route.algorithm == "sums" else 5)  # sums prefetch as they go
    return tiles * (min(frames, 1) * (each + gather) + 3 * min(samples, size)) + _SET_OUT_CYCLES


def _cuda_nanoseconds(route: Route, setup: Setup, samples: int, slowdown: int = 1) -> float:
    """What the routes do not share: all of them first copy the block to the delay line.

    `slowdown` is the cost of this precision's arithmetic over that of single.
    """
    plan, windowed, size, hop = setup.plan, setup.plan.windowed, setup.plan.size, setup.hop
    assert windowed is not None
    frames, value, parts = samples / hop, setup.value_type.itemsize, 1 if plan.real else 2
    number, cells = setup.complex_type.itemsize, setup.channels * len(windowed.with_neighbours[0])
    operation, byte, launch, step = slowdown * _OPERATION, _BYTE, _LAUNCH, _STEP
    if route is Route.RECURSION and plan.recurrence.refresh:
        seeds = max(samples / min(size, 4096), samples >= 256)
        summed = 2 * parts * min(seeds * size, size + samples)
        slid = samples * (4 + parts + 2 * parts * (not windowed.bins.on_grid)) + frames * (4 + 5 * windowed.half_width)
        each = (summed + slid) * operation + 2 * number * byte
        return (1 + min(seeds, 1)) * launch + max(cells * each, step * min(samples, 256))
    emit = setup.channels * frames * plan.bins * number * byte
    if route is Route.FFT:
        transform = setup.channels * frames * size * value * byte * (3.3 if is_smooth(size) else 12)
        # Its passes over memory hide the arithmetic, unless that is slow.
        butterflies = setup.channels * frames * size * parts * math.log2(size)
        if not is_smooth(size):
            butterflies *= _BLUESTEIN_COST
        transform = max(transform, butterflies * operation)
        return min(frames, 1) * 6 * launch + transform + emit  # cuFFT's call takes the host several launches' time
    if route is Route.HOP_SUMS:
        summed = max(cells * samples * 2 * parts * operation, min(frames, 1) * hop * step)
        return min(frames, 1) * 2 * launch + summed + emit * (2 + (size // hop) * (1 + 2 * windowed.half_width) / 5)
    summed = setup.channels * frames * size * parts * ((2 - windowed.bins.on_grid) * plan.bins + 12) * operation
    return min(frames, 1) * 2 * launch + max(summed, min(frames, 1) * size * step) + 2 * emit


def _transformed_values(setup: Setup, samples: int) -> int:
    length = segment_length(setup.plan.size)
    return setup.channels * math.ceil(samples / (length - setup.plan.size + 1)) * length


def _cpu_filter_cycles(route: Route, setup: Setup, samples: int) -> float:
    plan, words = setup.plan, setup.value_type.itemsize / 4
    if route is Route.FFT:
        is_long = samples >= LONG_SEGMENT * segment_length(plan.size)
        each_value = (0.6 if is_long else 1) * (14 + math.log2(plan.size))  # long segments overlap less
        return _transformed_values(setup, samples) * words * each_value + _FILTER_CALL_CYCLES
    return (setup.channels + 3) * samples * words * (3 + 0.2 * len(plan.analyzers))


def _cuda_filter_nanoseconds(route: Route, setup: Setup, samples: int, slowdown: int) -> float:
    """One thread of the recursion takes every bin of a stretch of samples in turn."""
    plan = setup.plan
    if route is Route.FFT:
        moved = _transformed_values(setup, samples) * setup.value_type.itemsize * _FILTER_PASSES
        return _FILTER_LAUNCHES * _LAUNCH + moved * _BYTE
    products, stretch = len(plan.analyzers), max(64, math.isqrt(plan.size))
    work = setup.channels * samples * products * 8 * slowdown * _OPERATION
    return 3 * _LAUNCH + max(work, min(samples, stretch) * products * _STEP)


def job_cycles(setup: Setup, samples: int) -> float:
    """For that many samples in long blocks on the cpu back end, by any method."""
    if setup.plan.synthesis:
        return min(_cpu_filter_cycles(route, setup, samples) for route in routes(setup, "cpu"))
    if setup.plan.windowed is None:
        return setup.channels * len(setup.plan.analyzers) * samples * setup.real_type.itemsize / 4 * (1 + 2 / setup.hop)
    return min(cpu_cycles(route, setup, samples) for route in routes(setup, "cpu"))


def _cost_model(setup: Setup, backend: str, block: Any) -> Callable[[Route, Setup, int], float] | None:
    is_filter = setup.plan.synthesis is not None
    if backend == "cuda":
        is_double = setup.real_type.itemsize == 8
        slowdown = double_precision_cost(block) if is_double else 1
        return functools.partial(_cuda_filter_nanoseconds if is_filter else _cuda_nanoseconds, slowdown=slowdown)
    return (_cpu_filter_cycles if is_filter else cpu_cycles) if backend == "cpu" else None


class Choice:
    """The route of one stream. The first block picks it, and later ones change it once that would have paid."""

    def __init__(
        self, setup: Setup, backend: str, algorithm: str, fixed: Route | None = None, block: Any = None
    ) -> None:
        self._setup, self._cost = setup, _cost_model(setup, backend, block)
        possible = routes(setup, backend)
        self._routes = [route for route in possible if algorithm in ("auto", route.algorithm)]
        if not self._routes:
            usable = ", ".join(repr(name) for name in ALGORITHMS if any(route.algorithm == name for route in possible))
            raise ValueError(
                f"algorithm={algorithm!r} cannot run this design on the {backend} back end; use 'auto' or {usable}. "
                "The others are for 'refresh' and 'dft' with edges='guard', and 'fft' is for whole bins"
            )
        if setup.plan.synthesis and setup.plan.recurrence.kind == "direct":
            del self._routes[1:]  # it forgets a fault in one window, and FFTs would take two
        if fixed is not None and fixed in self._routes:
            self._routes = [fixed]
        self.route: Route | None = None
        self.settled = False
        """Whether more blocks like the last would leave the route as it is."""
        self._regret = 0.0
        self._costs: tuple[int, dict[Route, float]] = (-1, {})

    def cheapest(self, samples: int) -> Route:
        """The route that a new stream would take."""
        if len(self._routes) == 1 or self._cost is None:
            return self._routes[0]
        if self._costs[0] != samples:
            self._costs = samples, {route: self._cost(route, self._setup, samples) for route in self._routes}
        costs = self._costs[1]
        return min(costs, key=costs.__getitem__)

    def next(self, samples: int) -> Route:
        """The route for a block of this length. The caller sets `route` once the stream is on it."""
        if len(self._routes) == 1 or self._cost is None:
            self.settled = True
            return self._routes[0]
        best, costs = self.cheapest(samples), self._costs[1]
        # The model is not good to a tenth, so a smaller gain is no reason to move.
        excess = 0.0 if self.route is None else costs[self.route] - 1.1 * costs[best]
        self._regret = max(self._regret + (excess if excess > 0 else -costs[best]), 0)
        if self.route is not None and self._regret <= self._moving_cost():
            self.settled = self._regret == 0
            return self.route
        self.settled = self.route is None
        return best

    def _moving_cost(self) -> float:
        """New tables, and a copy and a transform of the delay line."""
        return 3e6 + 20 * self._setup.plan.size * self._setup.channels
