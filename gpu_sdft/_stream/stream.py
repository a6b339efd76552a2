"""A started stream: its channel shape, its offsets, and the engine that holds its state."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._backends import engine_type
from .._backends.protocol import Engine, Setup, State, remembered
from .._design.design import Design
from .._support import arrays
from .options import Options


@dataclass(frozen=True)
class Snapshot:
    """A stream with no back end: what is saved, copied and pickled."""

    shape: tuple[int, ...]
    precision: str
    state: State
    awaiting_level: np.ndarray | None
    """Flat indices of the channels whose next sample becomes their offset."""


def setup_for(design: Design, options: Options, shape: tuple[int, ...], precision: str, stored: Any) -> Setup:
    """`stored` is the type that the delay line would hold if it could."""
    plan = design._plan
    compact = stored in arrays.COMPACT_TYPES and plan.depth and not plan.recurrence.leak
    return Setup(
        plan,
        math.prod(shape),
        options.hop,
        options.output,
        np.dtype(np.float32 if precision == "single" else np.float64),
        stored if compact else None,
        options.nonfinite == "zero",
        options.threads,
    )


def _fit(levels: np.ndarray | None, dtype: np.dtype) -> bool:
    if levels is None:
        return True
    bounds = np.iinfo(dtype)
    return np.array_equal(levels, np.clip(np.rint(levels.real), bounds.min, bounds.max))


def first_snapshot(design: Design, options: Options, x: Any, precision: str) -> Snapshot:
    """The silent stream that the first block, `x`, starts."""
    shape, offset = x.shape[1:], options.offset
    setup = setup_for(design, options, shape, precision, x.dtype)
    if not arrays.on_device(x):
        setup.check_memory()
    levels = None
    if offset is not None:
        levels = np.zeros(shape, np.float64 if design.onesided else np.complex128)
        if isinstance(offset, np.ndarray):
            try:
                levels += offset
            except ValueError:
                raise ValueError(
                    f"offset has shape {offset.shape}, which does not broadcast to the channel shape {shape}"
                ) from None
        levels = levels.reshape(-1)
    if setup.compact_type is not None and not _fit(levels, x.dtype):
        setup = replace(setup, compact_type=None)
    awaiting = np.arange(setup.channels) if isinstance(offset, str) else None
    return Snapshot(shape, precision, State.silent(setup, options.start, levels), awaiting)


class Stream:
    def __init__(self, design: Design, options: Options, snapshot: Snapshot, backend: str, x: Any) -> None:
        """Put `snapshot` on a back end, ready for blocks like `x`."""
        state = snapshot.state
        setup = setup_for(design, options, snapshot.shape, snapshot.precision, state.history.dtype)
        if setup.compact_type is not None and setup.compact_type != x.dtype:
            wide = replace(setup, compact_type=None)
            wide.check_memory()
            setup, state = wide, replace(state, history=remembered(setup, state.history, state.levels))
        self.engine: Engine = engine_type(backend)(setup, state, x.device if arrays.on_device(x) else None)
        self.backend, self.shape, self.precision = backend, snapshot.shape, snapshot.precision
        self.awaiting_level = snapshot.awaiting_level

    def reads(self, dtype: np.dtype) -> bool:
        compact = self.engine.setup.compact_type
        return compact is None or compact == dtype

    def snapshot(self) -> Snapshot:
        return Snapshot(self.shape, self.precision, self.engine.export(), self.awaiting_level)

    def take_levels(self, x: Any) -> None:
        """Make the first sample of `x` the offset of the channels that await one."""
        channels, levels = self.awaiting_level, self.engine.levels
        assert channels is not None and levels is not None
        first = np.reshape(arrays.to_host(x[:1]), -1)[channels]
        levels[channels] = np.where(np.isfinite(first), first, 0)
        self.engine.restart(channels)
