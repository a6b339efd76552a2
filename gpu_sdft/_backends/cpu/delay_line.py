"""The delay line and the offsets, with the stages that put a block through them."""

import numpy as np

from ..._support.arrays import aligned_zeros
from ..protocol import Setup, State, silence, stored_levels
from .codegen import compiler
from .codegen.simd import Shape
from .layout import fill_ring, padded
from .samples import SampleJob, Storage, pack, prefilter


class DelayLine:
    def __init__(self, setup: Setup, state: State, shape: Shape) -> None:
        self._setup = setup = setup.line
        self.shape = Shape(setup.real_type.name, shape.lanes)  # these stages have no tiles
        depth, channels, kind = setup.plan.depth, setup.channels, setup.history_type
        levels = stored_levels(setup, state.levels)
        self._levels = padded(() if levels is None else levels, 0 if levels is None else channels, setup.level_type)
        level = None if levels is None else setup.level_type.name
        self.storage = Storage(1 if setup.plan.real else 2, kind.name, level, setup.compact_type is not None)
        # Rows a power of two apart would share cache sets, and a vector may read past the last one.
        pitch = channels + (64 // kind.itemsize if channels * kind.itemsize % 512 == 0 else 0)
        self._rows = aligned_zeros((depth * pitch + 16,), kind)[:-16].reshape(depth, pitch)
        self._history = self._rows[:, :channels]
        if state.has_past or state.history[:1].any():  # fresh pages are zero already
            fill_ring(self._history, state.history, state.position)
        self._leak = np.array([setup.plan.recurrence.leak], setup.real_type)

    def fields(self, dtype: np.dtype, delay: str | None, singly: bool = False) -> dict[str, int]:
        """Of a `SampleJob`, for blocks of this type. `delay` is as `prefilter` takes it.

        A few channels are quicker `singly` than in part of a vector.
        """
        shape = self.shape._replace(lanes=1) if singly else self.shape
        zero = self._setup.zero_nonfinite and dtype.kind in "fc"
        options = {"sample": dtype.name, "storage": self.storage, "delay": delay, "zero_nonfinite": zero}
        return {
            "itemsize": dtype.itemsize,
            "pack": compiler.stage(pack, SampleJob, self.shape, itemsize=dtype.itemsize),
            "prefilter": compiler.stage(prefilter, SampleJob, shape, **options),
        } | self.addresses()

    def addresses(self) -> dict[str, int]:
        return {
            "size": self._setup.plan.size,
            "history": self._rows.ctypes.data,
            "history_pitch": self._rows.shape[1] * self._rows.itemsize,
            "levels": self._levels.ctypes.data,
            "leak": self._leak.ctypes.data,
        }

    def restart(self, channels: np.ndarray, levels: np.ndarray | None) -> None:
        chosen = slice(None) if len(channels) == self._setup.channels else channels  # which is far quicker
        if levels is not None:
            self._levels[chosen] = levels
        self._history[:, chosen] = silence(self._setup, levels)

    def clear(self) -> None:
        """For a stream with no offsets."""
        self._rows.fill(0)

    def export(self, position: int) -> np.ndarray:
        return np.roll(self._history, -position, axis=0)
