"""What a bank and a back end agree on."""

from abc import ABC, abstractmethod
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._design.plan import Plan
from .._support import limits
from .._support.arrays import to_host
from .._support.forking import cached_property
from .averaging import Averaging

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
    """If set, `Engine.process` makes the frames of an average, and as a rule adds them to totals."""

    @property
    def complex_type(self) -> np.dtype:
        return np.result_type(self.real_type, np.complex64)

    @property
    def value_type(self) -> np.dtype:
        """A sample in the working precision."""
        return self.real_type if self.plan.real else self.complex_type

    @property
    def history_type(self) -> np.dtype:
        return self.value_type if self.compact_type is None else self.compact_type

    @property
    def level_type(self) -> np.dtype:
        wide = np.dtype(np.float64 if self.plan.real else np.complex128)
        return wide if self.compact_type is None else self.compact_type

    @cached_property
    def output_type(self) -> np.dtype:
        return self.complex_type if self.output == "complex" else self.real_type

    def reads(self, dtype: np.dtype) -> bool:
        """Whether a block of this type fits the delay line."""
        return self.compact_type is None or self.compact_type == dtype

    @property
    def summing(self) -> Averaging | None:
        """The averaging, if the engine is the one to add frames to the totals."""
        return None if self.averaging is None or self.averaging.keeps_frames else self.averaging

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
    """Samples less their levels, rounded to the working precision."""
    with np.errstate(over="ignore", invalid="ignore"):
        values = (samples if levels is None else samples - levels).astype(setup.value_type)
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

    def __init__(self, setup: Setup, state: State) -> None:
        self.setup, self.output_type = setup, setup.output_type
        self.position, self.memory_bytes = state.position, setup.line_bytes
        self.levels = None if state.levels is None else state.levels.copy()

    @abstractmethod
    def process(self, x: Any, out: Any) -> None:
        """Consume `x`, (time >= 1, *channels), into the C-contiguous `out`; or raise and change nothing."""

    @abstractmethod
    def restart(self, channels: np.ndarray) -> None:
        """Silence the past of the channels with these flat indices, and take up their entries in `levels`."""

    @abstractmethod
    def export(self) -> State:
        """A copy of the state, on the host."""

    def working(self) -> AbstractContextManager[Any]:
        """A context for array code on what `placed` returns."""
        return nullcontext()

    def placed(self, array: Any) -> Any:
        """The array, where this engine's state lives."""
        return to_host(array)

    def host_frames(self, shape: tuple[int, ...]) -> np.ndarray | None:
        """A host array that this engine fills faster than an ordinary one, if there is such a thing."""
        return None

    def _copied_levels(self) -> np.ndarray | None:
        return None if self.levels is None else self.levels.copy()

    def _stored_levels(self, channels: Any) -> np.ndarray | None:
        return stored_levels(self.setup, None if self.levels is None else self.levels[channels])
