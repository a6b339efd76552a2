"""The one pass: a source's blocks into a running average, which is read out at the end of each interval.

Its windows are Welch's: the first starts at the first sample, and frames are numbered from 0. A whole recording is one
interval. A window that spans a gap is left out, and so is a channel's window that holds a long hole.
"""

import collections
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from .._backends.totals import Totals
from .._design.design import Design, delay_of, plan_of
from .._measure.running import RunningAverage
from .._measure.settings import Reference, averaging_for, checked_percentiles, checked_reference, flat_index
from .._measure.spectrum import Spectrum, independent_frames, mean_spectrum, pair_means, percentiles_in
from .._stream.options import Options
from .._support import validate
from .._support.limits import MAX_POSITION
from .._support.wording import Note, OptionError
from ..io._clock import Clock
from ..io._recording import Recording, counts_of, is_timed
from .budget import Budget
from .defaults import average_setup
from .mean_removal import MeanRemoval
from .source import Block, OnProgress, Source, check_length

_LEAST_COHERENCE_FRAMES = 3
"""Independent ones. One frame gives a coherence of 1 whatever it holds, and two give any value alike."""


def _paired_with(reference: Reference, shape: tuple[int, ...]) -> Reference:
    """As the average takes it. The mean of the channels is an external signal."""
    if isinstance(reference, str):
        validate.choice("reference", reference, ("mean",))
        return "external"
    index = checked_reference(reference)
    return index if isinstance(index, str | None) else flat_index(index, shape)


class Pass:
    def __init__(
        self,
        recording: Recording,
        design: Design,
        options: Options,
        detrend: str | None,
        reference: Reference = None,
        percentiles: Any = None,
        is_whole: bool = False,
    ) -> None:
        """Whatever cannot be done is refused here, before anything is read.

        A pass that `is_whole` can remove the overall "mean", and leaves its last frame in the stream.
        """
        options.check_against(design)
        check_length(recording, recording.samples, design.size, design.size)
        self.recording, self.design, self.hop, self._is_whole = recording, design, options.hop, is_whole
        self.warmup = min(design.warmup, recording.samples or design.warmup)
        self.clock = Clock(counts_of(recording).gaps, design.fs)
        self._delay, has_window = delay_of(design), plan_of(design).windowed is not None

        if detrend is not None:
            validate.choice("detrend", detrend, ("mean", "constant", "linear")[0 if is_whole else 1 :])
        needs_each_frame = reference is not None or checked_percentiles(percentiles)  # to have lost its level
        self.detrend = "constant" if detrend == "mean" and needs_each_frame else detrend
        self.removal = MeanRemoval(design, self.detrend == "mean")
        self._is_centred = is_whole or bool(detrend and not has_window)

        paired, each_window = _paired_with(reference, recording.shape), None if self.detrend == "mean" else self.detrend
        averaging = averaging_for(design, self.hop, each_window, reference=paired, percentiles=percentiles)
        first_due = -(-self.warmup // self.hop) * self.hop
        averaging = replace(averaging, warmup=self.warmup, first_due=first_due, level_bins=self.removal.level_bins)
        if is_whole and not has_window:  # its last frame cannot be made again
            averaging = replace(averaging, keeps_frames=True)
        self.options = replace(options, averaging=averaging, start=first_due - self.warmup)
        self.average = RunningAverage.new(design, self.options, paired)
        self.setup = average_setup(recording, design, self.options)
        self.frames = 0
        """Those that have counted."""

    def allocate(self, writer_bytes: int | None = None) -> Budget:
        budget = Budget.of(self.recording, self.setup, self._is_whole, writer_bytes)
        self.source = Source(self.recording, budget.block_samples, self.design.size, self.options.precision)
        if self.removal.level_bins:
            self.source.watchers.append(lambda block: self.removal.add(block.samples, self.source.mender.levels))
        return budget

    def frames_by(self, position: int) -> int:
        """How many have ended, whether or not they count."""
        return max((position - self.warmup) // self.hop + 1, 0)

    def seconds_of(self, frame: Any) -> Any:
        """The true time of its window's middle."""
        return self.clock.seconds(self.warmup + frame * self.hop - 1 - self._delay)

    def intervals(
        self,
        last_frame_with: Callable[[int], int] | None = None,
        on_progress: OnProgress = None,
        on_block: Callable[[Block], None] | None = None,
    ) -> Iterator[tuple[int, int]]:
        """Yield each interval's last frame and its number of frames, once the average holds them.

        `last_frame_with` gives the last frame of the interval that a frame begins. One with no frame is not yielded.
        """
        last_frame_with = last_frame_with or (lambda _: MAX_POSITION)
        waiting, last, reported = collections.deque[Block](), last_frame_with(0), 0
        with closing(self.source.blocks(on_progress)) as blocks:
            for block in blocks:
                if not block.position and self._is_centred:
                    centred = replace(self.options, offset=self.source.mender.levels)
                    self.average = RunningAverage.new(self.design, centred, self.average.reference)
                waiting.append(block)
                while last < self.frames_by(block.end):
                    self._add_until(self.warmup + last * self.hop, waiting)
                    if self.frames > reported:
                        yield last, self.frames - reported
                    last, reported = last_frame_with(last + 1), self.frames
                # Samples after the latest frame wait for the rest of their hop, which may never come.
                self._add_until(block.end - self._is_whole * ((block.end - self.warmup) % self.hop), waiting)
                if waiting:  # so that the whole block need not be kept
                    waiting[-1] = waiting[-1]._replace(samples=waiting[-1].samples.copy())
                if on_block:
                    on_block(block)
        check_length(self.recording, self.source.samples, self.design.size, self.warmup)
        if not self.frames:
            raise OptionError(f"every window of {self.recording.source} spans a gap; give a smaller --size")
        if self.frames > reported:
            yield self.frames_by(self.source.samples) - 1, self.frames - reported

    def _add_until(self, position: int, waiting: collections.deque[Block]) -> None:
        while waiting and waiting[0].position < position:
            block, rest = waiting.popleft().split(position)
            waiting.extendleft([rest] if len(rest.samples) else [])
            spanning, within = block.split(block.run_start + self.warmup - 1 if block.run_start else 0)
            if len(spanning.samples):
                self.average.pass_over(spanning.samples, self._mean_signal(spanning.samples))
            if len(within.samples):
                self.average.add(within.samples, self._mean_signal(within.samples))
                self.frames += self.frames_by(within.end) - self.frames_by(within.position)

    def _mean_signal(self, samples: np.ndarray) -> np.ndarray | None:
        """For that reference: of the channels that are not in a hole."""
        if self.average.reference != "external":
            return None
        levels = self.source.mender.levels
        if not self.source.has_holes:
            return samples.mean(axis=1, dtype=np.result_type(samples, float)) - levels.mean()
        with np.errstate(invalid="ignore"):
            return np.nansum(samples - levels, axis=1) / np.isfinite(samples).sum(axis=1)

    @np.errstate(all="ignore")
    def spectrum(self, totals: Totals, frames: int) -> Spectrum:
        """The means of an interval of that many frames, in the recording's units. It overwrites `totals`.

        A channel that had no frame has NaN.
        """
        shape, gain = self.recording.shape, self.source.counts.gain
        real = np.dtype(float if self._is_whole else self.average.precision)

        def shaped(values: np.ndarray) -> np.ndarray:
            return values.astype(real, copy=not self._is_whole).reshape(*shape, -1)

        count = totals.count[:, 0].astype(np.int64)
        rounding = gain**2 * (self.source.rounding + totals.rounding[:, 0] / count)
        in_counts = percentiles_in(totals, self.setup.averaged.percentiles)
        percentiles = {each: shaped(gain**2 * values) for each, values in in_counts.items()}
        power = self.removal.power(totals, gain)
        # Without a hole every sample was finite, so a frame that was left out overflowed.
        is_finite = np.isfinite(np.einsum("cb->c", power))
        if not np.all((is_finite | (count == 0)) if self.source.has_holes else (is_finite & (count == frames))):
            precision = self.average.stream.precision
            raise ValueError(f"{self.recording.source} has values too large for {precision} precision; rescale it")
        found = mean_spectrum(
            self.design, shaped(power), count.reshape(shape), self.hop, rounding.reshape(shape), percentiles
        )
        if self.average.reference is None:
            return found
        cross, coherence, response = pair_means(totals, real)
        too_few = independent_frames(totals.pair_weight, self.design, self.hop) < _LEAST_COHERENCE_FRAMES
        pairs = {"cross": cross * gain**2, "coherence": np.where(too_few, np.nan, coherence), "response": response}
        return replace(found, **{name: values.reshape(*shape, -1) for name, values in pairs.items()})

    def notes(self) -> list[str]:
        """Once it has run."""
        found = []
        if not is_timed(self.recording, self.design.fs):
            found.append(
                "the sample rate is unknown, so frequencies are in cycles a sample and times in samples; give --fs"
            )
        if self.warmup < self.design.warmup:
            found.append(f"the design warms up in {self.design.warmup:,} samples, so only the last frame counts")
        return list(map(Note, found + self.source.notes()))
