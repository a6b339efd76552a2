"""The average of a method that has no window: the serial engine's frames, summed where they are made."""

from dataclasses import replace

import cupy
import numpy as np

from ..._support.arrays import Array
from ..averaging import Tally
from ..protocol import State
from ..recurrence_average import frames_setup
from . import device
from .base import DeviceEngine
from .bins import Batch, Bins
from .device import NEVER, Kernel, Scratch, upload
from .serial import SerialEngine
from .source import Build, ceil_div
from .view import BlockView

PIECE = 64


class RecurrenceAverage(DeviceEngine):
    """A frame counts once the design has warmed up again after its channel's last non-finite sample."""

    def _set_up(self, state: State) -> None:
        setup, bins = self.setup, self.setup.plan.bins
        self._engine = SerialEngine(frames_setup(setup), state, self.device_id)
        self.levels, self.memory_bytes = self._engine.levels, self._engine.memory_bytes
        self._frames, self._bins = (
            Scratch(setup.complex_type),
            Bins(setup, bins, np.arange(bins), np.ones((1, 1, bins))),
        )
        # Threads read the faults before a stretch from one array while others raise the second.
        self._last_fault, self._next_fault = upload(state.faults(setup)), upload(state.faults(setup))
        fields = {"channels": setup.channels, "warmup": setup.averaged.warmup, "hop": min(setup.hop, NEVER)}
        self._spoil = Kernel(Build.of("spoil_frames", setup), bins=bins, **fields)
        self._view = BlockView(self._spoil.job.view)

    def _reserve(self, samples: int) -> int:
        hop, frame_values = self.setup.hop, self.setup.channels * self.setup.plan.bins
        samples = min(samples, max(device.batch_values() // frame_values, 1) * hop, NEVER)
        self._frames.reserve(ceil_div(samples, hop) * frame_values)
        return min(samples, self._engine.longest_stretch(samples))

    def _advance(self, x: Array, out: Tally) -> None:
        setup, job, position, samples = self.setup, self._spoil.job, self.position, x.shape[0]
        made, due = (position + samples) // setup.hop - position // setup.hop, len(out.ages)
        frames = self._frames.array[: made * setup.channels * job.bins].reshape(made, setup.channels, job.bins)
        self._engine.process(x, frames)

        job.position, job.samples, job.frames = position, samples, made
        job.first_wait = min(setup.hop - position % setup.hop, NEVER)
        job.pieces = ceil_div(samples, PIECE) if x.dtype.kind in "fc" else 0
        arrays = self._view.describe(x), self._last_fault, self._next_fault, self._frames.array
        self._spoil.spread((job.pieces + 1) * setup.channels, *arrays)
        self._last_fault, self._next_fault = self._next_fault, self._last_fault

        if due:
            self._bins.emit(frames[made - due :], Batch(range(due), range(setup.channels), 0), out)
        self.position += samples

    def restart(self, channels: np.ndarray) -> None:
        self._engine.restart(channels)

    def export(self) -> State:
        with self.working():
            return replace(self._engine.export(), last_fault=cupy.asnumpy(self._last_fault))
