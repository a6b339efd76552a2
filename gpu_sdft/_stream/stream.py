"""A stream at any stage: before its first block, loaded from a file, or running on a back end."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import _backends
from .._backends.choice import Choice, Route
from .._backends.protocol import REDUCED_OUTPUTS, Engine, Setup, State, remembered
from .._design.design import Design, plan_of
from .._design.synthesis import filter_plan
from .._support import arrays
from .._support.errors import CompilerFailed
from . import levels
from .options import Options


@dataclass(frozen=True)
class Snapshot:
    """A started stream with no back end: what is saved, copied and pickled."""

    shape: tuple[int, ...]
    precision: str
    state: State
    awaiting_level: np.ndarray | None
    """Flat indices of the channels that take their offset from the next block."""

    def of_channel(self, index: int) -> "Snapshot":
        awaits = self.awaiting_level is not None and index in self.awaiting_level
        return Snapshot((), self.precision, self.state.of_channel(index), np.zeros(1, int) if awaits else None)


def setup_for(design: Design, options: Options, shape: tuple[int, ...], precision: str, stored: Any) -> Setup:
    """`stored` is the type that the delay line would hold if it could."""
    plan = filter_plan(design, options.gains) if options.gains else plan_of(design)
    compact = stored in arrays.COMPACT_TYPES and plan.depth and not plan.recurrence.leak
    setup = Setup(
        plan,
        math.prod(shape),
        options.hop,
        options.output,
        np.dtype(np.float32 if precision == "single" else np.float64),
        stored if compact else None,
        options.nonfinite == "zero",
        options.threads,
        options.averaging,
    )
    return setup if stored is None or setup.reads(stored) else setup.widened_for(stored)


def frame_shape(design: Design, options: Options, channels: tuple[int, ...]) -> tuple[int, ...]:
    return channels if options.gains or options.output in REDUCED_OUTPUTS else channels + design.freqs.shape


class _Idle(Engine):
    """Holds a state until the next block shows where it should run."""

    def __init__(self, setup: Setup, state: State) -> None:
        super().__init__(setup, state)
        self._state = state

    def process(self, x: Any, out: Any) -> None:
        raise NotImplementedError("an idle stream must be put on a back end first")

    def restart(self, channels: np.ndarray) -> None:
        engine = _backends.start("numpy", self.setup, self._state, None, Route.RECURSION)
        engine.restart(channels)
        self._state = engine.export()

    def export(self) -> State:
        return self._state


class Stream:
    """Until a first block or a snapshot starts it, `shape` is None and there is no `engine` or `frame_shape`."""

    engine: Engine
    frame_shape: tuple[int, ...]

    def __init__(self, design: Design, options: Options, snapshot: Snapshot | None = None) -> None:
        self.design, self.options = design, options
        self.shape: tuple[int, ...] | None = None
        self.precision = options.precision
        self.awaiting_level: np.ndarray | None = None
        self._backend: str | None = None
        self._choice: Choice | None = None
        if snapshot:
            self.shape, self.precision = snapshot.shape, snapshot.precision
            self.awaiting_level, self.frame_shape = snapshot.awaiting_level, frame_shape(design, options, self.shape)
            setup = setup_for(design, options, snapshot.shape, snapshot.precision, snapshot.state.history.dtype)
            self.engine = _Idle(setup, snapshot.state)

    @property
    def backend(self) -> str:
        """The one in use or asked for; "auto" if the next block decides."""
        return self._backend or _backends.named_backend(self.options.backend)

    @property
    def position(self) -> int:
        return self.options.start if self.shape is None else self.engine.position

    @property
    def algorithm(self) -> str:
        """The one that took the last block, or else the one asked for."""
        return self._choice.route.algorithm if self._choice and self._choice.route else self.options.algorithm

    @property
    def settled(self) -> bool:
        """Whether `ready_for` and `take_levels` have nothing more to do for blocks like the last."""
        return self._choice is not None and self._choice.settled and self.awaiting_level is None

    def check_runnable(self) -> None:
        """Find out before the first block that the back end or the algorithm is not to be had."""
        is_named = self.backend in _backends.NAMES
        if is_named:
            _backends.load(self.backend)
        if self.options.algorithm != "auto":
            setup = setup_for(self.design, self.options, (), "double", None)
            Choice(setup, self.backend if is_named else "cpu", self.options.algorithm)

    def route_for(self, x: Any, precision: str) -> Route:
        """The one that it would start on, if `x` were its first block."""
        setup = setup_for(self.design, self.options, x.shape[1:], precision, x.dtype)
        backend = _backends.resolved(self.backend, arrays.on_device(x))
        return Choice(setup, backend, self.options.algorithm, block=x).cheapest(x.shape[0])

    def snapshot(self) -> Snapshot | None:
        if self.shape is None or self.precision is None:
            return None
        return Snapshot(self.shape, self.precision, self.engine.export(), self.awaiting_level)

    def after(self, failure: CompilerFailed) -> "Stream":
        """This stream on no back end, so that its next block goes to NumPy; unless "cpu" was asked for by name."""
        _backends.fall_back(self.options.backend, failure)
        return Stream(self.design, self.options, self.snapshot())

    def ready_for(self, x: Any, precision: str, backend: str | None = None) -> "Stream":
        """This stream on the engine for `x`: itself, or a new one for the caller to keep if all goes well.

        `backend` is for a stream that must run where another does.
        """
        samples, choice = x.shape[0], self._choice
        if self._backend and not samples:
            return self
        if choice and choice.next(samples) is choice.route and self.engine.setup.reads(x.dtype):
            return self
        ready = Stream(self.design, self.options, self.snapshot() or self._first_snapshot(x, precision))
        ready._backend = backend or _backends.resolved(self.backend, arrays.on_device(x))
        if not samples:
            return ready
        setup, state = ready.engine.setup, ready.engine.export()
        if not setup.reads(x.dtype):
            wide = setup.widened_for(x.dtype)
            wide.check_memory()
            history = remembered(setup, state.history, state.levels).astype(wide.history_type, copy=False)
            setup, state = wide, replace(state, history=history)
        has_fallen_back = ready._backend == "numpy" != _backends.named_backend(self.options.backend)
        algorithm = "auto" if has_fallen_back else self.options.algorithm
        ready._choice = Choice(setup, ready._backend, algorithm, self.options.route, x)
        ready._choice.route = ready._choice.next(samples)
        ready.engine = _backends.start(ready._backend, setup, state, x, ready._choice.route)
        return ready

    @property
    def can_rewind(self) -> bool:
        return self._choice is not None and self.options.offset is None and self.engine.can_rewind

    def rewind(self, samples: int) -> bool:
        """Become a new stream on the engine in hand, if a block of that length would get such an engine."""
        if not (self.can_rewind and self._choice and self._choice.cheapest(samples) is self._choice.route):
            return False
        self.engine.rewind(self.options.start)
        return True

    def _first_snapshot(self, x: Any, precision: str) -> Snapshot:
        """The silent stream that the first block starts."""
        self.options.check_precision(self.design, precision)
        shape, offset = x.shape[1:], self.options.offset
        setup = setup_for(self.design, self.options, shape, precision, x.dtype)
        given = None if offset is None else levels.given(offset, shape, self.design.onesided)
        if setup.compact_type is not None and not levels.fit(given, x.dtype):
            setup = replace(setup, compact_type=None)
        awaiting = np.arange(setup.channels) if isinstance(offset, str) else None
        return Snapshot(shape, precision, State.silent(setup, self.options.start, given), awaiting)

    def take_levels(self, x: Any) -> np.ndarray | None:
        """Give the channels that await an offset theirs from `x`. Returns those that must wait for another block."""
        channels, current = self.awaiting_level, self.engine.levels
        if channels is None or current is None or not len(channels):
            return None
        if not x.shape[0]:
            return channels
        rule, columns = levels.RULES[str(self.options.offset)], x
        if len(channels) < len(current):
            with arrays.device_of(x):
                columns = x.reshape(x.shape[0], -1)[:, arrays.module_of(x).asarray(channels)]
        found = rule(columns).reshape(-1)
        known = np.isfinite(found)
        current[channels[known]] = found[known]
        self.engine.restart(channels[known])
        return None if known.all() else channels[~known]

    def flat_indices(self, channels: Any) -> np.ndarray:
        """Of the channels that a NumPy index picks."""
        chosen = np.zeros(self.shape or (1,), bool)
        try:
            chosen[arrays.to_host(channels)] = True
        except (IndexError, TypeError) as error:
            raise IndexError(f"channels={channels!r} does not index the channel shape {self.shape}: {error}") from None
        return np.flatnonzero(chosen)

    def restart(self, channels: Any) -> None:
        """Silence their past."""
        if self.shape is not None and len(chosen := self.flat_indices(channels)):
            self.engine.restart(chosen)
            if isinstance(self.options.offset, str):
                self.awaiting_level = chosen if self.awaiting_level is None else np.union1d(chosen, self.awaiting_level)
