"""The delay line on the device, and the engines whose only lasting state it is."""

from typing import Any

import cupy
import numpy as np

from ..._support.arrays import SAMPLE_TYPES
from ..protocol import Setup, State, silence
from . import device
from .base import DeviceEngine
from .device import NULL, Kernel, upload
from .source import Build
from .view import BlockView

ROWS_A_THREAD = 4


class Ring:
    """`depth` rows of the past, and spare rows for what a call adds, so that nothing is overwritten in use."""

    def __init__(self, depth: int, spare: int, row_size: int, dtype: np.dtype) -> None:
        self.depth, self.spare, self.head = depth, spare, 0
        self.rows = cupy.empty((depth + spare, row_size), dtype)

    def widen(self, spare: int) -> None:
        """Unless the ring is too large to be held twice."""
        if spare > self.spare and (not self.depth or self.rows.nbytes <= device.installed_bytes() // 8):
            wider, done = cupy.empty((self.depth + spare, self.rows.shape[1]), self.rows.dtype), 0
            for part in self.parts(0, self.depth):
                wider[done : done + len(part)] = part
                done += len(part)
            device.before_freeing()
            self.rows, self.spare, self.head = wider, spare, 0

    def parts(self, first: int, end: int) -> tuple[Any, Any]:
        """Those rows, counted from the oldest, up to the ring's end and then from its start."""
        return self.rows[self.head + first : self.head + end], self.rows[: max(self.head + end - len(self.rows), 0)]

    def past(self) -> np.ndarray:
        """On the host, oldest first."""
        return np.concatenate([part.get() for part in self.parts(0, self.depth)])

    def move_on(self, rows: int) -> None:
        self.head = (self.head + rows) % (self.depth + self.spare)


class DelayLine(Ring):
    """line.cu's Line. Compact samples stay raw; any others are stored less their levels, as values."""

    def __init__(self, setup: Setup, depth: int, levels: Any) -> None:
        self.most_spare = max(device.batch_values() // setup.channels, 1)
        super().__init__(depth, min(depth // 8 + 1, self.most_spare), setup.channels, setup.history_type)
        self._levels, self._channels = levels, setup.channels
        self.raw_levels = NULL if setup.compact_type is None else levels
        """What a kernel that reads the line has still to subtract."""
        self._append = Kernel(Build.of("append", setup.line), depth=depth, zero_nonfinite=setup.zero_nonfinite)
        self._view, self.layout = BlockView(self._append.job.view), self._append.job.line
        self.layout.channels, self.layout.kind = setup.channels, SAMPLE_TYPES.index(setup.history_type)

    def reserve(self, samples: int) -> int:
        """Returns how many of them there is room for."""
        if samples > self.spare:  # at least doubled, as blocks may grow a little at a time
            self.widen(min(max(samples, 2 * self.spare), self.most_spare))
        self.layout.rows, self.layout.head = len(self.rows), self.head
        return min(samples, self.spare)

    def move_on(self, rows: int) -> None:
        self.layout.head = self.head = (self.head + rows) % (self.depth + self.spare)

    def append(self, x: Any, samples: int) -> None:
        """Into the spare rows. They become the past only with `move_on`."""
        job = self._append.job
        job.samples, job.bundles = samples, (bundles := -(-samples // ROWS_A_THREAD))
        self._append.spread(bundles * self._channels, self._view.describe(x), self._levels, self.rows)


class LineEngine(DeviceEngine):
    """Its kernels read the delay line. `refresh` and `dft` can sum whatever else they carry again from that."""

    def _set_up_line(self, state: State, beside: int = 0) -> None:
        self.memory_bytes += beside
        self.setup.check_memory(beside, device.installed_bytes())
        self._levels = upload(self._stored_levels(slice(None)))
        self._line = DelayLine(self.setup, self.setup.plan.depth, self._levels)
        device.fill(self._line.rows[: self._line.depth], state.history)

    def _forget(self, chosen: Any) -> None:
        """Silence these channels in what is carried beside the line."""

    def restart(self, channels: np.ndarray) -> None:
        if len(channels):
            levels = self._stored_levels(channels)
            with self.working():
                chosen = upload(channels)
                self._line.rows[:, chosen] = upload(silence(self.setup, levels).reshape(-1))
                if levels is not None:
                    self._levels[chosen] = upload(levels)
                self._forget(chosen)

    def export(self) -> State:
        with self.working():
            return State.of_delay_line(self.setup, self.position, self._line.past(), self._copied_levels())
