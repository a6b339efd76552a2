"""The average of a method that has no window, on the host: its frames are made in batches that fit the cache."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .averaging import Tally
from .protocol import Engine, Setup, State

BATCH_VALUES = 2**19
_SAMPLES_FOR_EACH_VALUE = 8  # in a batch, as a block with a fault needs a position for each of its samples


class Adders(NamedTuple):
    """How a back end adds frames to totals."""

    frames: Callable[[Tally, np.ndarray], None]
    matrix: Callable[[Tally], None]


def frames_setup(setup: Setup) -> Setup:
    """For the engine that makes the frames. These recurrences would keep a NaN for ever."""
    return replace(setup, averaging=None, zero_nonfinite=True)


class RecurrenceAverage(Engine):
    """A frame counts once the design has warmed up again after its channel's last non-finite sample."""

    def __init__(self, setup: Setup, state: State, engine: Engine, adders: Adders) -> None:
        super().__init__(setup, state)
        self._engine, self._adders = engine, adders
        self.levels, self.memory_bytes = engine.levels, engine.memory_bytes
        self._last_fault = state.faults(setup)
        self._most_frames = max(BATCH_VALUES // (setup.channels * setup.plan.bins), 1)
        self._frames = np.empty((self._most_frames, setup.channels, setup.plan.bins), setup.complex_type)

    def process(self, x: np.ndarray, out: Tally) -> None:
        setup = self.setup
        x = x.reshape(len(x), setup.channels)
        length, done = self._most_frames * setup.hop, 0
        with np.errstate(over="ignore", invalid="ignore"):
            suspect = x.dtype.kind in "fc" and not np.isfinite(x.sum())  # one quick pass clears almost every block
            if suspect:
                length = min(length, max(_SAMPLES_FOR_EACH_VALUE * BATCH_VALUES // setup.channels, 1))
            for first in range(0, len(x), length):
                frames = self._frames_that_are_due(x[first : first + length], suspect)
                tally, done = out.part(slice(done, done + len(frames))), done + len(frames)
                if len(frames):
                    self._adders.frames(tally, frames)
                if tally.frames is not None:
                    tally.frames[...] = frames
            if out.ages and setup.averaged.pairing == "all":
                self._adders.matrix(out)

    def _frames_that_are_due(self, x: np.ndarray, suspect: bool) -> np.ndarray:
        """Consume `x`."""
        hop, averaging, position = self.setup.hop, self.setup.averaged, self.position
        ends = np.arange(position // hop + 1, (position + len(x)) // hop + 1) * hop
        faults, last_fault = self._last_fault, self._last_fault
        if suspect:
            positions = position + np.arange(len(x))[:, None]
            latest = np.maximum.accumulate(np.where(np.isfinite(x), self._last_fault, positions))
            faults, last_fault = latest[ends - 1 - position], latest[-1].copy()

        frames = self._frames[: len(ends)]
        self._engine.process(x, frames)
        self.position, self._last_fault = self._engine.position, last_fault
        if len(ends) and ends[0] - last_fault.max() <= averaging.warmup:
            frames[ends[:, None] - faults <= averaging.warmup] = np.nan
        return frames[len(ends) - averaging.frames_in(position, len(x), hop) :]

    def restart(self, channels: np.ndarray) -> None:
        self._engine.restart(channels)

    def export(self) -> State:
        return replace(self._engine.export(), last_fault=self._last_fault.copy())
