"""The frames themselves, for a caller who shows or stores them. One follows every whole hop from the first sample."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._stream.bank import bank_with
from .source import Block
from .spectra import Pass

OnFrames = Callable[[np.ndarray, np.ndarray], None]


class EveryFrame:
    def __init__(self, job: Pass, frames_at_once: int, on_settled: OnFrames | None, on_all: OnFrames | None) -> None:
        """`on_settled` gets those after warm-up, less each channel's opening median. `on_all` gets it put back."""
        self._job, self._step, self._on_settled, self._on_all = job, frames_at_once * job.hop, on_settled, on_all
        self._last_missing = np.array(-job.warmup)
        """Each channel's position."""

    def add(self, block: Block) -> None:
        job = self._job
        if not block.position:
            options = replace(job.options, averaging=None, start=0, offset=job.source.mender.levels, nonfinite="zero")
            self._bank = bank_with(job.design, options)
        elif block.position == block.run_start:
            self._bank.reset(slice(None))
        while len(block.samples):
            piece, block = block.split(block.position + self._step)
            self._pass_on(piece)

    def _pass_on(self, piece: Block) -> None:
        job, source = self._job, self._job.source
        frames = self._bank.process(piece.samples)
        newest = np.arange(piece.position // job.hop + 1, piece.end // job.hop + 1) * job.hop - 1
        if source.counts.gain != 1:
            frames *= source.counts.gain
        if source.has_holes:
            positions = np.arange(piece.position, piece.end)[:, None]
            latest = np.maximum.accumulate(np.where(np.isnan(piece.samples), positions, self._last_missing))
            frames[newest[:, None] - latest[newest - piece.position] < job.warmup] = np.nan
            self._last_missing = latest[-1].copy()
        times, warming = job.clock.seconds(newest), np.searchsorted(newest, piece.run_start + job.warmup - 1)
        if self._on_settled and len(frames) > warming:
            self._on_settled(times[warming:], frames[warming:])
        if self._on_all and len(frames):
            restored, bins = frames.copy(), np.flatnonzero(job.removal.response)
            restored[..., bins] += source.counts.gain * source.mender.levels[:, None] * job.removal.response[bins]
            self._on_all(times, restored)
