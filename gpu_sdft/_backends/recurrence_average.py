"""The average of a method that has no window, on the host."""

from dataclasses import replace

import numpy as np

from . import welch
from .averaging import Tally
from .protocol import Engine, Setup, State

BATCH_VALUES = 2**19
_SAMPLES_FOR_EACH_VALUE = 8  # in a batch, as a block with a fault needs a position for each of its samples


def frames_setup(setup: Setup) -> Setup:
    """For the engine that runs the recurrence, which would keep a NaN for ever."""
    return replace(setup, averaging=None, zero_nonfinite=True)


class RecurrenceAverage(Engine):
    """A frame counts once the design has warmed up again after its channel's last non-finite sample.

    The sums here are the NumPy back end's.
    """

    def __init__(self, setup: Setup, state: State, engine: Engine, values_in_a_frame: int) -> None:
        super().__init__(setup, state)
        self._engine, self._last_fault = engine, state.faults(setup)
        self.levels, self.memory_bytes = engine.levels, engine.memory_bytes
        self._most_frames = max(BATCH_VALUES // max(values_in_a_frame, setup.channels), 1)

    def process(self, x: np.ndarray, out: Tally) -> None:
        setup = self.setup
        x = x.reshape(len(x), setup.channels)
        length, done = self._most_frames * setup.hop, 0
        with np.errstate(over="ignore", invalid="ignore"):
            suspect = x.dtype.kind in "fc" and not np.isfinite(x.sum())  # one quick pass clears almost every block
            if suspect:
                length = min(length, max(_SAMPLES_FOR_EACH_VALUE * BATCH_VALUES // setup.channels, 1))
            for first in range(0, len(x), length):
                piece = x[first : first + length]
                counts, last_fault = self._which_count(piece, suspect)
                due = setup.averaged.frames_in(self.position, len(piece), setup.hop)
                early = len(counts) - due
                self._add_frames(piece, out.part(slice(done, done + due)), early, counts[early:])
                self.position, self._last_fault, done = self._engine.position, last_fault, done + due
            if out.ages and setup.averaged.pairing == "all":
                self._add_matrix(out)

    def _which_count(self, x: np.ndarray, suspect: bool) -> tuple[np.ndarray, np.ndarray]:
        """Of the frames that end in `x`, as (frames, channels or 1); and each channel's last fault after it."""
        hop, warmup, position = self.setup.hop, self.setup.averaged.warmup, self.position
        ends = np.arange(position // hop + 1, (position + len(x)) // hop + 1) * hop
        faults, last_fault = self._last_fault, self._last_fault
        if suspect:
            positions = position + np.arange(len(x))[:, None]
            latest = np.maximum.accumulate(np.where(np.isfinite(x), self._last_fault, positions))
            faults, last_fault = latest[ends - 1 - position], latest[-1].copy()
        if position - last_fault.max() >= warmup:
            return np.ones((len(ends), 1), bool), last_fault
        return ends[:, None] - faults > warmup, last_fault

    def _add_frames(self, x: np.ndarray, tally: Tally, early: int, counts: np.ndarray) -> None:
        """Consume `x`, whose first frames are too `early` for the tally."""
        setup = self.setup
        frames = np.empty((early + len(counts), setup.channels, setup.plan.bins), setup.complex_type)
        self._engine.process(x, frames)
        frames = np.where(counts[..., None], frames[early:], np.nan)
        welch.add_frames(setup, tally, frames)
        if tally.frames is not None:
            tally.frames[...] = frames

    def _add_matrix(self, tally: Tally) -> None:
        welch.add_matrix(self.setup, tally)

    def restart(self, channels: np.ndarray) -> None:
        self._engine.restart(channels)

    def export(self) -> State:
        return replace(self._engine.export(), last_fault=self._last_fault.copy())
