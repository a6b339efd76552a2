"""What a bank and a back end agree on."""

from abc import ABC, abstractmethod
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._design.plan import Plan, Synthesis
from .._support import limits
from .._support.arrays import Array, fits_single, to_host
from .._support.forking import cached_property
from . import histogram
from .averaging import Averaging
from .totals import Layout

OUTPUTS = ("complex", "magnitude", "power", "band", "peak")
REDUCED_OUTPUTS = ("band", "peak")


@dataclass(frozen=True)
class Setup:
    """All that is fixed for an engine's life."""

    plan: Plan
    channels: int
    hop: int
    output: str
    real_type: np.dtype
    compact_type: np.dtype | None
    """If set, the delay line holds raw samples of this type, and every block and level fits it."""
    zero_nonfinite: bool
    threads: int | None
    averaging: Averaging | None = None
    """If set, `Engine.process` adds its frames to an average's totals."""
    wide_line: bool = False
    """The delay line is in double precision though the work is in single, so that a level goes before rounding."""

    @property
    def complex_type(self) -> np.dtype:
        return np.result_type(self.real_type, np.complex64)

    @property
    def value_type(self) -> np.dtype:
        """A sample in the working precision."""
        return self.real_type if self.plan.real else self.complex_type

    @property
    def line(self) -> "Setup":
        """As the code that fills the delay line sees it."""
        return replace(self, real_type=np.dtype(np.float64), wide_line=False) if self.wide_line else self

    @cached_property
    def resolutions(self) -> tuple[float, float]:
        """The relative spacing of numbers in the delay line, and in the working precision."""
        return float(np.finfo(self.line.real_type).eps), float(np.finfo(self.real_type).eps)

    @property
    def history_type(self) -> np.dtype:
        return self.line.value_type if self.compact_type is None else self.compact_type

    @property
    def level_type(self) -> np.dtype:
        wide = np.dtype(np.float64 if self.plan.real else np.complex128)
        return wide if self.compact_type is None else self.compact_type

    @cached_property
    def output_type(self) -> np.dtype:
        if self.plan.synthesis:
            return self.value_type
        return self.complex_type if self.output == "complex" else self.real_type

    @property
    def synthesis(self) -> Synthesis:
        """Of an engine that is known to be a filter's."""
        assert self.plan.synthesis is not None
        return self.plan.synthesis

    def reads(self, dtype: np.dtype) -> bool:
        """Whether a block of this type fits the delay line."""
        if self.compact_type is not None:
            return self.compact_type == dtype
        return self.wide_line or not self._needs_wide_line(dtype)

    def _needs_wide_line(self, dtype: np.dtype) -> bool:
        detrends = self.averaging is not None and self.averaging.detrend and self.plan.windowed
        return bool(detrends and self.real_type.itemsize == 4 and not fits_single(dtype))

    def widened_for(self, dtype: np.dtype) -> "Setup":
        """With a delay line of values, which such blocks fit."""
        return replace(self, compact_type=None, wide_line=self.wide_line or self._needs_wide_line(dtype))

    @property
    def averaged(self) -> Averaging:
        """The averaging of an engine that is known to have one."""
        assert self.averaging is not None
        return self.averaging

    @property
    def layout(self) -> Layout:
        """Of such an engine's totals."""
        return self.averaged.layout(self.plan.bins)

    @property
    def follows_origin(self) -> bool:
        """An average has no use for that phase: it cancels in power and in every product."""
        return self.output == "complex" and self.plan.origin is not None and not self.averaging

    @cached_property
    def line_bytes(self) -> int:
        """Of the delay line and the predictions, which every algorithm keeps."""
        plan = self.plan
        return self.channels * (
            plan.depth * self.history_type.itemsize + plan.recurrence.horizon * self.value_type.itemsize
        )

    @property
    def analyzer_bytes(self) -> int:
        """Of the recursion's own state, and of its twiddles, which exist several times over as they are laid out."""
        plan, recurrence = self.plan, self.plan.recurrence
        rows = max(recurrence.rows, 1) + recurrence.refresh
        return (rows * self.channels + 4 * plan.twiddle_rows) * len(plan.analyzers) * self.complex_type.itemsize

    def check_memory(self, beside: int = 0, installed: int | None = None) -> None:
        plan = self.plan
        limits.check_memory(
            self.line_bytes + beside,
            f"the state of {self.channels:,} channels at size {plan.size:,} with {plan.bins:,} bins",
            "use fewer bins or channels, a smaller size, or single precision",
            installed,
        )


@dataclass
class State:
    """A stream between two samples, in the form that every back end takes and gives."""

    position: int
    analyzers: np.ndarray | None
    """(rows, channels, analyzers); or None, if they are to be summed from the delay line"""
    history: np.ndarray
    """(depth, channels), oldest first"""
    predictions: np.ndarray
    """(horizon, channels), oldest first"""
    levels: np.ndarray | None
    """(channels,): the offsets"""
    last_fault: np.ndarray | None = None
    """(channels,): in an average of a method with no window, the position of the last non-finite sample"""

    def faults(self, setup: Setup) -> np.ndarray:
        """A copy of `last_fault`. A new stream warms up as if one had just passed."""
        return np.full(setup.channels, self.position - 1) if self.last_fault is None else self.last_fault.copy()

    def of_channel(self, index: int) -> "State":
        one = slice(index, index + 1)
        return State(
            self.position,
            None if self.analyzers is None else self.analyzers[:, one],
            self.history[:, one],
            self.predictions[:, one],
            None if self.levels is None else self.levels[one],
            None if self.last_fault is None else self.last_fault[one],
        )

    @property
    def has_past(self) -> bool:
        """False for the delay line of `silent`, which repeats one row."""
        return self.history.strides[0] != 0

    @classmethod
    def of_delay_line(cls, setup: Setup, position: int, history: np.ndarray, levels: np.ndarray | None) -> "State":
        return cls(position, None, history, np.zeros((0, setup.channels), setup.value_type), levels)

    @classmethod
    def silent(cls, setup: Setup, position: int, levels: np.ndarray | None) -> "State":
        """A stream with nothing before `position`. The arrays are broadcast views and take no memory."""
        plan, recurrence, channels = setup.plan, setup.plan.recurrence, setup.channels
        analyzers = np.zeros((recurrence.rows, 1, len(plan.analyzers)), setup.complex_type)
        if recurrence.recursive:
            analyzers[1] = plan.analyzers.power(1 - position % plan.size)
        return cls(
            position,
            np.broadcast_to(analyzers, (recurrence.rows, channels, len(plan.analyzers))),
            np.broadcast_to(silence(setup, levels), (plan.depth, channels)),
            np.broadcast_to(np.zeros((), setup.value_type), (recurrence.horizon, channels)),
            levels,
        )


def silence(setup: Setup, levels: np.ndarray | None) -> np.ndarray:
    """What the delay line holds for a value of zero."""
    raw = levels is not None and setup.compact_type is not None
    return _cast(np.asarray(levels if raw else 0), setup.history_type)


def stored_levels(setup: Setup, levels: np.ndarray | None) -> np.ndarray | None:
    """In the type that kernels read."""
    return None if levels is None else _cast(levels, setup.level_type)


def _cast(levels: np.ndarray, dtype: np.dtype) -> np.ndarray:
    return (levels if dtype.kind == "c" else levels.real).astype(dtype)


def centred(setup: Setup, samples: np.ndarray, levels: np.ndarray | None) -> np.ndarray:
    """Samples less their levels, rounded to the delay line's precision."""
    with np.errstate(over="ignore", invalid="ignore"):
        values = (samples if levels is None else samples - levels).astype(setup.line.value_type)
    if setup.zero_nonfinite:
        values[~np.isfinite(values)] = 0
    return values


def remembered(setup: Setup, history: np.ndarray, levels: np.ndarray | None) -> np.ndarray:
    """Rows of the delay line as values."""
    if setup.compact_type is None:
        return history
    values = history.astype(setup.value_type)  # which holds these integers, and their differences, exactly
    if levels is not None:
        values -= _cast(levels, setup.value_type)
    return values


class Engine(ABC):
    """One stream on one back end. The bank has checked every argument."""

    position: int
    takes_device_arrays = False
    can_rewind = False
    xp: Any = np
    """The module of the arrays that live with its state."""

    def __init__(self, setup: Setup, state: State) -> None:
        self.setup, self.output_type = setup, setup.output_type
        self.position, self.memory_bytes = state.position, setup.line_bytes
        self.levels = None if state.levels is None else state.levels.copy()

    @abstractmethod
    def process(self, x: Array, out: Any) -> None:
        """Consume `x`, (time >= 1, *channels); or raise and change nothing.

        `out` is a C-contiguous array for the frames or a filter's samples; in an average, it is a `Tally`.
        """

    def reserve(self, x: Array) -> None:  # noqa: B027
        """Find the memory and the code for a block like `x`, or a shorter one, so that `process` cannot fail."""

    def count_frames(self, frames: Array, counts: Array) -> None:
        """Add at least one of the frames that an average has kept to its histogram."""
        histogram.count_frames(frames, counts)

    def rewind(self, position: int) -> None:
        """If `can_rewind`: become a silent stream with no offsets at that position, quicker than a new engine could."""
        raise NotImplementedError

    @abstractmethod
    def restart(self, channels: np.ndarray) -> None:
        """Silence the past of the channels with these flat indices, and take up their entries in `levels`."""

    @abstractmethod
    def export(self) -> State:
        """A copy of the state, on the host."""

    def working(self) -> AbstractContextManager[Any]:
        """A context for array code on what `placed` returns."""
        return nullcontext()

    def placed(self, array: Array) -> Array:
        """The array, where this engine's state lives."""
        return to_host(array)

    def host_frames(self, shape: tuple[int, ...]) -> np.ndarray | None:
        """A host array that this engine fills faster than an ordinary one, if there is such a thing."""
        return None

    def _copied_levels(self) -> np.ndarray | None:
        return None if self.levels is None else self.levels.copy()

    def _stored_levels(self, channels: Any) -> np.ndarray | None:
        return stored_levels(self.setup, None if self.levels is None else self.levels[channels])
