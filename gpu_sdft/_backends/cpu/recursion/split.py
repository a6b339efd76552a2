"""Fewer channels than cores: each thread runs the recursion for its own range of bins."""

from dataclasses import replace

import numpy as np

from ...._design.plan import Plan
from ...._design.window import BinWindow
from ...._support.limits import cores
from ...protocol import REDUCED_OUTPUTS, Engine, Setup, State
from ...reference import analyzers_of
from .. import workers
from .engine import RecursionEngine
from .summing import Summing

LEAST_BINS = 32  # in a range; fewer would not fill a tile of vectors


def ranges_for(setup: Setup, samples: int) -> int:
    """How many ranges repay their threads for blocks of this length. Coupled analyzers cannot be split."""
    plan = setup.plan
    if plan.recurrence.kind == "feedback" or plan.mix is not None or setup.output in REDUCED_OUTPUTS:
        return 1
    useful = samples * len(plan.analyzers) * setup.channels // 2**19
    return max(
        min((setup.threads or workers.default_count()) // setup.channels, cores(), plan.bins // LEAST_BINS, useful), 1
    )


def _part(plan: Plan, bins: slice) -> tuple[Plan, np.ndarray]:
    """The plan for a range of bins, and which of the analyzers it needs."""
    needed, index = np.unique(plan.window.index[bins], return_inverse=True)
    window = BinWindow(index.reshape(-1, plan.window.index.shape[1]), plan.window.mirror[bins], plan.window.taps[bins])
    by_bin = {name: getattr(plan, name)[bins] for name in ("factor", "freqs", "outputs", "scale")}
    origin = None if plan.origin is None else plan.origin[bins]
    recurrence = plan.recurrence.of_analyzers(needed)
    return replace(
        plan, analyzers=plan.analyzers[needed], recurrence=recurrence, window=window, origin=origin, **by_bin
    ), needed


class SplitEngine(Engine):
    """Each part has its own delay line, and neighbours repeat the analyzers that a window needs."""

    def __init__(self, setup: Setup, state: State, summing: Summing | None, ranges: int) -> None:
        super().__init__(setup, state)
        self._parts: list[tuple[RecursionEngine, np.ndarray]] = []
        analyzers, edges = analyzers_of(setup, state), np.arange(ranges + 1) * setup.plan.bins // ranges
        for first, end in zip(edges[:-1].tolist(), edges[1:].tolist(), strict=True):
            plan, needed = _part(setup.plan, slice(first, end))
            share = replace(state, analyzers=analyzers[..., needed])
            engine = RecursionEngine(replace(setup, plan=plan, threads=1), share, summing, first, setup.plan.bins)
            engine.levels = self.levels
            self._parts.append((engine, needed))
        self.memory_bytes = sum(engine.memory_bytes for engine, _ in self._parts)

    def reserve(self, x: np.ndarray) -> None:
        for engine, _ in self._parts:
            engine.reserve(x)

    def process(self, x: np.ndarray, out: np.ndarray, fields: dict[str, int] | None = None) -> None:
        x, position = x.reshape(len(x), -1), self.position
        addresses = np.array([engine.jobs_for_call(x, out, fields).addresses[0] for engine, _ in self._parts])
        with workers.Helpers.free(len(addresses) - 1) as helpers:
            for engine in (self, *(engine for engine, _ in self._parts)):
                engine.position += len(x)
            helpers.run(self._parts[0][0].driver.address, addresses, id(x), id(out), position)

    def restart(self, channels: np.ndarray) -> None:
        for engine, _ in self._parts:
            engine.restart(channels)

    def export(self) -> State:
        setup, states = self.setup, [engine.export() for engine, _ in self._parts]
        analyzers = np.empty(
            (setup.plan.recurrence.rows, setup.channels, len(setup.plan.analyzers)), setup.complex_type
        )
        for state, (_, needed) in zip(states, self._parts, strict=True):
            analyzers[..., needed] = state.analyzers
        return replace(states[0], analyzers=analyzers)
